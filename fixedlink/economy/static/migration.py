"""People who move, with a factor that they own, to where it buys them more, and what that is worth."""

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.blocks import Block, Ledger, index_group
from fixedlink.economy.ces import ratio
from fixedlink.economy.shocks import NO_SHOCKS, Shocks
from fixedlink.economy.static.factors import Holdings
from fixedlink.economy.static.households import subsistence
from fixedlink.exchange import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_MOST_STEPS = 2000


def worth_of_moving(people: Array, gain: Array, elasticity: float) -> Array:
    """Return, by region of origin, what the freedom to move adds to its people's mean `gain`.

    `people` live in each region before, and `gain` is the ratio of a stayer's utility, after over before.
    With Fréchet tastes for places, a share `F(x) = 1 / Σ n max(1, gain / x)^θ` of an origin's people gain
    at most `x`, for any `x` above its own gain. The result is the integral of `1 − F` from there up
    (equation `ev-movers`).
    """
    result, lived_in = np.zeros(people.shape), people > 0
    if lived_in.any():
        share, log_gain = people[lived_in] / people.sum(), np.log(gain[lived_in])
        # `F` is smooth between the regions' gains, on a scale of 1/θ.
        steps = min(int(np.ptp(log_gain) * (1 + elasticity)), _MOST_STEPS)
        edges = np.union1d(log_gain, np.linspace(log_gain.min(), log_gain.max(), steps + 2))
        half = np.diff(edges)[:, None] / 2
        log_x = edges[:-1, None] + half * (1 + _NODES)
        odds = np.expm1(np.clip(elasticity * (log_gain - log_x[..., None]), 0, 600)) @ share
        pieces = (half * np.exp(log_x) * odds / (1 + odds)) @ _WEIGHTS
        above = np.append(np.cumsum(pieces[::-1])[::-1], 0)
        result[lived_in] = above[np.searchsorted(edges, log_gain)]
    return result


class Migration(Block):
    """Spreads each type of household's workers over the regions (equation `migration`).

    Arrays have axes (region, household, factor). A worker is a unit of the factor, worth 1 at the benchmark.
    """

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        assert benchmark.agents.migration is not None
        self._benchmark, self._elasticity = benchmark, benchmark.agents.migration
        self._consumption = benchmark.accounts.consumption.sum(axis=2)
        self._spare = 1 - ratio(subsistence(benchmark).sum(axis=2), self._consumption)[..., None]
        size, axes = Holdings(benchmark).owned * (self._elasticity > 0), ("regions", "households", "factors")
        self.groups = (
            index_group("population", "the migration of {2} ({1}) to {0}", benchmark.labels, axes, size),
            index_group(
                "prospects",
                "the total of {1} ({0}) over all regions",
                benchmark.labels,
                axes[1:],
                size.sum(axis=0),
            ),
        )
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        self._people = Holdings(self._benchmark, shocks).owned * (self._elasticity > 0)

    def quote(self, ledger: Ledger) -> None:
        ledger.add("net_migration", ledger["population"] - 1)

    def act(self, ledger: Ledger) -> None:
        population, elasticity = ledger["population"], self._elasticity
        spare = ledger["net_pay"] - ledger["subsistence_cost"][..., None]
        utility = np.where(self._people > 0, spare / ledger["marginal_price"][..., None], self._spare)
        pull = np.log(utility / (self._spare * ledger["prospects"]))
        ledger.residuals["population"] = (np.log(population) - elasticity * pull) / (1 + elasticity)
        total = ratio(np.sum(self._people * population, axis=0), self._people.sum(axis=0), 1)
        ledger.residuals["prospects"] = np.log(total)
        ledger.add("extra_mouths", ratio(np.sum(self._people * (population - 1), axis=2), self._consumption))
        ledger.add("worker_utility", utility)
        ledger.add("workers", self._people * population)
        ledger.add("migration_elasticity", elasticity)

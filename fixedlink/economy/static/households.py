"""Households, the national basket of what they consume, and their migration between regions."""

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.blocks import Block, Ledger, index_group
from fixedlink.economy.ces import CesTree, CesTreePoint, ratio
from fixedlink.economy.shocks import NO_SHOCKS, Shocks
from fixedlink.economy.static.factors import Holdings
from fixedlink.economy.static.treasury import Levy, net_transfers
from fixedlink.errors import InputError, listing
from fixedlink.exchange import Array


def subsistence(benchmark: Benchmark) -> Array:
    """Return what is bought at any price, by (region, household, good)."""
    part = benchmark.agents.subsistence
    return benchmark.accounts.consumption * (0.0 if part is None else part)


class Households(Block):
    """Pay for fixed demand and subsistence, and spend the rest by a CES tree.

    Equations `income`, `subsistence` and `basket`. `invested` is the part of their base-year purchases that
    another block makes out of their `saving`. It stays in the basket.
    """

    def __init__(
        self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS, invested: Array | None = None
    ) -> None:
        consumption, labels = benchmark.accounts.consumption, benchmark.labels
        self._size, needs = consumption.sum(axis=2), subsistence(benchmark)
        self._needs = ratio(needs, self._size[..., None])
        self._spare = 1 - self._needs.sum(axis=2)
        self._basket = self._tastes = CesTree(benchmark.substitution.households, consumption - needs)
        if invested is not None:
            self._tastes = CesTree(benchmark.substitution.households, consumption - needs - invested)
        self._fixed, self._local_share = benchmark.accounts.fixed_demand, benchmark.local_share
        self._income, self._weight = benchmark.income, benchmark.income / benchmark.income.sum()
        self._names = np.array([[f"{h} in {r}" for h in labels.households] for r in labels.regions])
        self._benchmark = benchmark
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        self._transfers = net_transfers(self._benchmark, shocks)
        self._goods_tax = Levy(self._benchmark, shocks, "consumption")
        self._lump_sum = Levy(self._benchmark, shocks, "lump_sum")

    def quote(self, ledger: Ledger) -> None:
        price = ledger["pool_price"]
        marginal, needs = self._prices(self._basket, price)
        ledger.add("basket_price", (self._weight * (needs + self._spare * marginal)).sum())
        if self._goods_tax.is_levied or self._tastes is not self._basket:
            marginal, needs = self._prices(self._tastes, price * (1 + self._goods_tax.rate(ledger)))
        ledger.add("marginal_price", marginal)
        ledger.add("subsistence_cost", needs)
        ledger.add("consumer_price", needs + self._spare * marginal)

    def act(self, ledger: Ledger) -> None:
        price, tax = ledger["pool_price"], self._goods_tax
        choice = untaxed = self._basket.at(price)
        income = self._disposable_income(ledger)
        mouths = self._size * (1 + ledger.total("extra_mouths"))
        fixed = self._local_share * (price * self._fixed).sum(axis=1, keepdims=True)
        committed = fixed + mouths * ledger["subsistence_cost"] + ledger.total("saving")
        if tax.is_levied or self._tastes is not self._basket:
            choice = self._tastes.at(price * (1 + tax.rate(ledger)))
        if tax.is_levied:
            # The refund is itself spent and taxed, so it is the sum of a geometric series.
            first = tax.refund(price * self._demand(choice, mouths, (income - committed) / choice.price))
            again = tax.refund(price * choice.demand(self._local_share / choice.price))
            income = income + self._local_share * (first / (1 - again))[:, None]
        utility = (income - committed) / choice.price
        bought = self._demand(choice, mouths, utility)
        tax.collect(ledger, price * bought)
        basket = self._weight * (ledger.total("basket_demand") + ledger["project_spending"])
        ledger.add("income", income)
        ledger.add("utility", utility)
        ledger.add("consumption_demand", bought)
        ledger.add("household_names", self._names)
        ledger.add("pool_demand", bought + self._demand(untaxed, basket, basket * self._spare) + self._fixed)

    def check(self, ledger: Ledger) -> None:
        require_solvent(ledger)

    def _prices(self, tastes: CesTree, price: Array) -> tuple[Array, Array]:
        """Return the price above subsistence, and the cost of subsistence per unit of base consumption."""
        return tastes.at(price).price, np.einsum("rhi,ri->rh", self._needs, price)

    def _demand(self, choice: CesTreePoint, mouths: Array, utility: Array) -> Array:
        return np.einsum("rhi,rh->ri", self._needs, mouths) + choice.demand(utility)

    def _disposable_income(self, ledger: Ledger) -> Array:
        basket = ledger["basket_price"]
        local = ledger["local_income"] + self._lump_sum.collect(ledger, basket * self._income)
        return (
            ledger["earnings"]
            + ledger["refunds"]
            + self._local_share * local[:, None]
            + self._weight * ledger.total("national_income")
            + basket * (self._transfers - self._lump_sum.rate(ledger) * self._income)
        )


def require_solvent(ledger: Ledger) -> None:
    """Raise an `InputError` if some household cannot pay for what it is committed to."""
    spare = ledger["utility"] * ledger["marginal_price"] / ledger["basket_price"]
    if (short := spare < 0).any():
        worst, *others = ledger["household_names"][short][np.argsort(spare[short])]
        also = f" The same holds for {listing(others)}." if others else ""
        raise InputError(
            f"The consumption of {worst}, above subsistence, would be negative: income falls "
            f"{-spare[short].min():,.0f} a year short of subsistence and fixed demand. Lower the taxes, "
            f"funding or transfers that they pay, economy.subsistence or economy.fixed_demand.{also}"
        )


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

"""Whether increasing returns may give the economy more than one equilibrium."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from fixedlink.economy.blocks import VectorLayout
from fixedlink.economy.ces import ratio, shares
from fixedlink.economy.data import Benchmark
from fixedlink.economy.solving import FixedSkimsPoint
from fixedlink.economy.static.system import StaticEconomy
from fixedlink.errors import EITHER_WAY, Doubt, Log, listing
from fixedlink.exchange import Array, IntArray
from fixedlink.numerics.nonlinear import newton_direction

_FEW = 30
_STRONG = 0.5  # a feedback at which a region's own growth doubles what a project does to its access
_SUSPECTS = 2


def warn_of_other_equilibria(benchmark: Benchmark, log: Log) -> None:
    """Warn when increasing returns may give the economy more than one equilibrium (`uniqueness`)."""
    reason, unstable = _access_feeds_itself(benchmark)
    if (varieties := benchmark.agents.varieties) is not None:
        reason = (
            reason or _entry_feeds_itself(benchmark, varieties) or _size_feeds_itself(benchmark, varieties)
        )
        unstable = unstable or _is_unstable(benchmark, varieties)
        if benchmark.agents.agglomeration:
            both = (
                "economy.agglomeration and economy.monopolistic both make large markets more productive. "
                "Measured elasticities already hold the gain from variety, so it may be counted twice. Use "
                "one."
            )
            log.doubt(Doubt(both, wider=(0, 1)))
    text = "The economy may have more than one equilibrium, and the results show only one: "
    if reason:
        log.doubt(Doubt(text + reason, wider=(0, 2)))
    if unstable:
        log.doubt(Doubt(text + unstable, npv=EITHER_WAY))


def _feedback_of_access(benchmark: Benchmark) -> Array:
    """Return, by region, how many more jobs 1% more of its own could draw, at given prices of goods."""
    agents, accounts = benchmark.agents, benchmark.accounts
    if (keys := agents.agglomeration) is None or keys.access is None:
        return np.zeros(1)
    supply = 0.0 if agents.migration is None else agents.migration[keys.labour]
    if commuters := agents.commuters:
        staying = np.sum(shares(commuters.workers) * shares(commuters.workers, axis=0), axis=0)
        supply = commuters.elasticity * (1 - staying) + supply * staying
    if keys.labour in agents.mobile:
        supply = benchmark.substitution.origins.max()  # only the fall in its prices then holds a region back
    added = accounts.factors.sum(axis=2)
    return np.asarray(
        np.diag(shares(keys.access)) * ratio(added @ keys.elasticity, added.sum(axis=1)) * supply
    )


def _access_feeds_itself(benchmark: Benchmark) -> tuple[str | None, str | None]:
    """Return why other equilibria may exist, and why this one is unstable, from the likeliest regions."""
    feedback = _feedback_of_access(benchmark)
    suspects = [region for region in np.argsort(-feedback)[:_SUSPECTS] if feedback[region] > _STRONG]
    if not suspects:
        return None, None
    layout, response = _responses(benchmark)
    cells = np.flatnonzero(layout.broadcast({"access": True}))[suspects]
    # Together, since one region's runaway growth turns the sign of another's own multiplier.
    multipliers, patterns = np.linalg.eig(
        np.column_stack([response(cells, unit) for unit in np.eye(cells.size)])
    )
    gains = (1 - 1 / multipliers).real
    gain, region = gains.max(), suspects[np.argmax(np.abs(patterns[:, np.argmax(gains)]))]
    name = benchmark.labels.regions[region]
    text = (
        f"1% better access in {name} draws in the jobs that make it {gain:.2g}% better again. Lower "
        "economy.agglomeration.elasticity, or the elasticities of commuting and migration."
    )
    if gain >= 1:
        return (
            None,
            f"the base year is unstable, since {text} Even the sign of a project's effects may be wrong.",
        )
    return text if gain > _STRONG else None, None


def _responses(benchmark: Benchmark) -> tuple[VectorLayout, Callable[[IntArray, Array], Array]]:
    """Return how some unknowns answer to rewards in their own equations, once all other markets clear."""
    economy = StaticEconomy(benchmark)
    point = economy.at(economy.start(), economy.base_skims)

    def response(cells: IntArray, reward: Array) -> Array:
        residual = np.zeros(economy.layout.size)
        residual[cells] = -reward
        return newton_direction(FixedSkimsPoint(replace(point, residual=residual)), 1e-4)[cells]

    return economy.layout, response


def _entry_feeds_itself(benchmark: Benchmark, varieties: Array) -> str | None:
    strong = (varieties < benchmark.substitution.origins) & (len(benchmark.labels.regions) > 1)
    if not strong.any():
        return None
    return (
        f"in {listing(np.array(benchmark.labels.sectors)[strong])} the elasticity between firms is below "
        "that between origins, so each entrant adds to the sales of its neighbours. Raise "
        "economy.monopolistic to economy.elasticities.origins or above."
    )


def _size_feeds_itself(benchmark: Benchmark, varieties: Array) -> str | None:
    """Follow the returns to scale through the national table, at fixed cost shares and without imports."""
    accounts, agents = benchmark.accounts, benchmark.agents
    costs = np.concatenate([accounts.intermediate, accounts.factors], axis=2).sum(axis=0)
    returns = (1 + 1 / (varieties - 1))[:, None] * shares(costs)
    by_good, by_factor = np.split(returns, [varieties.size], axis=1)
    if (loop := np.abs(np.linalg.eigvals(by_good)).max()) >= 1:
        return (
            f"1% more of the goods that firms buy from each other makes {loop:.3g}% more of those goods. "
            "Raise the elasticities of economy.monopolistic."
        )
    if agents.migration is None:
        return None
    spending = shares(accounts.consumption.sum(axis=(0, 1)))
    by_factor = spending @ np.linalg.solve(np.eye(varieties.size) - by_good, by_factor)
    moves = (agents.migration > 0) | np.isin(np.arange(by_factor.size), agents.mobile)
    pull = by_factor[moves].sum() - 1
    if pull * agents.migration.max() <= 1:
        return None
    return (
        f"1% more people raise a region's real income per head by up to {pull:.3g}%, which draws in more "
        f"than 1% again. Lower economy.migration below {1 / pull:.3g}, or raise the elasticities of "
        "economy.monopolistic."
    )


def _is_unstable(benchmark: Benchmark, varieties: Array) -> str | None:
    """Look for a pattern of entry and migration that rewards itself once all other markets have cleared."""
    layout, respond = _responses(benchmark)
    is_slow = {"activity": np.isfinite(varieties), "population": True, "access": True}
    slow = np.flatnonzero(layout.broadcast(is_slow))
    response = partial(respond, slow)
    if not slow.size:
        return None
    if slow.size <= _FEW:
        values, vectors = np.linalg.eig(np.column_stack([response(unit) for unit in np.eye(slow.size)]))
    else:
        operator = LinearOperator((slow.size, slow.size), response, dtype=np.float64)
        start = np.cos(np.arange(slow.size) ** 2.0)
        try:
            values, vectors = eigs(operator, 1, which="SR", v0=start, ncv=_FEW, maxiter=1, tol=0.3)
        except ArpackNoConvergence as so_far:
            values, vectors = so_far.eigenvalues, so_far.eigenvectors
    if not (values.real < -1e-3).any():
        return None
    place = layout.describe(int(slow[np.argmax(np.abs(vectors[:, np.argmin(values.real)]))]))
    return (
        f"the base year is unstable, since entry or migration rewards itself, above all in {place}. Even the "
        "sign of a project's effects may be wrong. Raise the elasticities of economy.monopolistic."
    )

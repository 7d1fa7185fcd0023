"""Warn when increasing returns may give the economy more than one equilibrium (`uniqueness`)."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.ces import shares
from fixedlink.economy.solving import FixedSkimsPoint
from fixedlink.economy.static.system import StaticEconomy
from fixedlink.errors import EITHER_WAY, Doubt, Log, listing
from fixedlink.exchange import Array
from fixedlink.numerics.newton import newton_direction

_FEW = 30


def warn_of_other_equilibria(benchmark: Benchmark, log: Log) -> None:
    if (varieties := benchmark.agents.varieties) is None:
        return
    reason = _entry_feeds_itself(benchmark, varieties) or _size_feeds_itself(benchmark, varieties)
    unstable = _is_unstable(benchmark, varieties)
    text = "The economy may have more than one equilibrium, and the results show only one: "
    if reason:
        log.doubt(Doubt(text + reason, wider=(0, 2)))
    if unstable:
        log.doubt(Doubt(text + unstable, npv=EITHER_WAY))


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
    economy = StaticEconomy(benchmark)
    point, layout = economy.at(economy.start(), economy.base_skims), economy.layout
    slow = np.flatnonzero(layout.broadcast({"activity": np.isfinite(varieties), "population": True}))

    def response(reward: Array) -> Array:
        residual = np.zeros(layout.size)
        residual[slow] = -reward
        return newton_direction(FixedSkimsPoint(replace(point, residual=residual)), 1e-4)[slow]

    if not slow.size:
        return None
    if slow.size <= _FEW:
        values, vectors = np.linalg.eig(np.column_stack([response(unit) for unit in np.eye(slow.size)]))
    else:
        operator = LinearOperator((slow.size, slow.size), response, dtype=np.float64)
        start = np.cos(np.arange(slow.size) ** 2.0)
        try:
            values, vectors = eigs(operator, 1, which="SR", v0=start, ncv=_FEW, maxiter=1, tol=0.3)
        except ArpackNoConvergence as partial:
            values, vectors = partial.eigenvalues, partial.eigenvectors
    if not (values.real < -1e-3).any():
        return None
    place = layout.describe(int(slow[np.argmax(np.abs(vectors[:, np.argmin(values.real)]))]))
    return (
        f"the base year is unstable, since entry or migration rewards itself, above all in {place}. Even the "
        "sign of a project's effects may be wrong. Raise the elasticities of economy.monopolistic."
    )

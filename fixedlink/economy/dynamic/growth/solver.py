"""Solve for a path with perfect foresight, given each year's conditions, and compare the welfare of two."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from fixedlink.economy.ces import log_price_index, shares
from fixedlink.economy.dynamic.growth.balanced import BalancedPath
from fixedlink.economy.dynamic.growth.equations import Conditions, ConditionsByInstant, Instants
from fixedlink.economy.dynamic.growth.system import (
    HORIZON,
    PER_STEP,
    STEADY,
    BalancedPathInverse,
    EndRule,
    Mesh,
    Modes,
    PathPoint,
    PathSystem,
    Start,
    TerminalCondition,
    crude_terminal_condition,
    linearise,
    stable_terminal_condition,
    unpack,
)
from fixedlink.economy.dynamic.path import Welfare
from fixedlink.errors import ConvergenceError, InputError, listing
from fixedlink.exchange import Array, IntArray
from fixedlink.numerics.newton import newton_with_continuation


@dataclass(frozen=True)
class Trajectory:
    """The first three arrays have a row for each instant, as `Instants` takes them."""

    base: BalancedPath
    mesh: Mesh
    logs: Array
    thrift: Array
    productivity: Array
    assets: Array
    """By (year, region): what households must own to afford the rest of their plan, at nominal prices."""
    slack: float
    """The redundant budget's error, over consumption. It comes from the end condition."""
    residual: float
    errors: dict[str, float]

    @cached_property
    def yearly(self) -> Instants:
        return self.at(self.mesh.whole_years)

    @property
    def trend(self) -> Array:
        return np.exp(self.base.parameters.growth * np.arange(self.mesh.years + 1))

    def at(self, instants: IntArray | slice) -> Instants:
        return Instants(self.base, self.logs[instants], self.thrift[instants], self.productivity[instants])

    def start(self, year: int) -> Start:
        at, n = self.yearly, len(self.base.output)
        loans = self.assets[year] - self.base.capital_owners @ (at.value[year] * at.capital[year])
        loans -= loans.sum() * self.base.weight
        return Start(self.logs[self.mesh.whole_years[year], 2 * n : 3 * n], loans / at.basket_price[year])

    def unknowns(self, first: int, last: int) -> Array:
        """Return a guess for the years from `first` to `last`. Past the horizon, nothing moves."""
        a_year = PER_STEP * self.mesh.steps_a_year
        rows = np.minimum(np.arange(first * a_year, last * a_year + 1), len(self.logs) + HORIZON)
        return np.r_[self.logs[np.r_[rows, -2, -1]].ravel(), self.thrift[-1], self.slack]

    def then(self, year: int, later: "Trajectory") -> "Trajectory":
        """Follow this path until `year`, in which `later` starts."""
        cut = self.mesh.whole_years[year]
        return replace(
            later,
            mesh=replace(later.mesh, years=year + later.mesh.years),
            logs=np.vstack([self.logs[:cut], later.logs]),
            thrift=np.vstack([self.thrift[:cut], later.thrift]),
            productivity=np.vstack([self.productivity[:cut], later.productivity]),
            assets=np.vstack([self.assets[:year], later.assets]),
        )


def identity_errors(at: Instants, mesh: Mesh) -> dict[str, float]:
    """In each step, households must save what capital gains in worth. Only the step's error is left."""
    worth = np.sum(at.value * at.capital, axis=1)[: HORIZON + 1 : PER_STEP]
    spent = (mesh.step_weights @ mesh.by_step(at.dissaving)).sum(axis=1) / mesh.discount_rate
    afforded = worth[:-1] - np.exp(-mesh.discount_rate * mesh.step) * worth[1:]
    return {
        "saving": float(np.max(np.abs(spent - afforded) / worth[:-1], initial=0)),
        "tradables": float(np.max(np.abs(at.sales.sum(axis=1) / at.demand.sum(axis=1) - 1))),
    }


def welfare(before: Trajectory, after: Trajectory, announced: int) -> Welfare:
    """Equation `welfare`."""
    if before.mesh != after.mesh:
        raise ValueError("Welfare compares two paths of one model, with the same horizon.")
    par, mesh = before.base.parameters, replace(before.mesh, years=before.mesh.years - announced)
    later = slice(before.mesh.whole_years[announced], None)
    old, new, trend = before.at(later), after.at(later), before.trend
    discount = mesh.weights / (mesh.discount_rate * old.basket_price[0])
    spending = discount[:, None] * old.price * old.consumption
    gain, curvature = new.log_consumption - old.log_consumption, 1 / par.intertemporal_elasticity
    share = np.expm1(log_price_index(gain, shares(spending, axis=0), curvature, axis=0)[0])
    was, now = before.yearly, after.yearly
    real = (trend / was.basket_price)[:, None]
    return Welfare(
        share=share,
        present_value=share * spending.sum(axis=0) * trend[announced],
        consumed=real * was.price * (now.consumption - was.consumption),
        saved=np.sum(real * was.value * (now.capital - was.capital), axis=1),
        spent=np.zeros(len(trend)),
        perpetuity=float(discount @ old.basket_price),
        discount_factor=float(np.exp(-mesh.discount_rate)),
    )


# The fastest root times the step. Collocation then misses that root by under 1e-8 of itself.
_LONGEST_STEP = 0.3


class GrowthSolver:
    def __init__(
        self, base: BalancedPath, end: EndRule = "stable_subspace", steps_a_year: int | None = None
    ) -> None:
        n, rate = len(base.output), base.parameters.discount_rate
        self.base, self._end = base, end
        self.unchanged = Conditions(np.zeros((n, n)), np.zeros(n))
        linear = linearise(base, self.unchanged, np.zeros(4 * n), np.zeros(n))
        modes, stable = Modes(linear), stable_terminal_condition(linear, rate)
        self.roots = modes.roots
        if stable is None:
            raise InputError(
                f"dynamics.variety_elasticity is {base.parameters.variety_elasticity:g}, at which the "
                f"balanced path has {modes.stable.sum()} stable roots for {n} regions: capital would gather "
                "in some regions without any project. Raise it, or list more dynamics.local_goods."
            )
        self._terminal = stable if end == "stable_subspace" else crude_terminal_condition(end, linear, rate)
        self.steps_a_year = steps_a_year or int(np.ceil(np.abs(self.roots).max() / _LONGEST_STEP))
        self._inverse: Callable[[Mesh], BalancedPathInverse] = cache(
            partial(BalancedPathInverse, base, linear, modes, self._terminal)
        )

    def solve(
        self,
        conditions: Sequence[Conditions],
        announced: int = 0,
        openings: Collection[int] = (),
        baseline: Trajectory | None = None,
        guess: Trajectory | None = None,
        tolerance: float = 1e-11,
    ) -> Trajectory:
        """`conditions` are by year. Until the announcement the economy follows `baseline`, or is balanced."""
        n, horizon = len(self.base.output), len(conditions) - 1
        if announced and baseline is None:
            baseline = self.solve([self.unchanged] * (announced + 1))
        start = baseline.start(announced) if baseline and announced else Start(np.zeros(n), np.zeros(n))
        mesh = Mesh(horizon - announced, self.steps_a_year, self.base.parameters.discount_rate)
        exogenous = self._interpolate(conditions[announced:], [year - announced for year in openings], mesh)
        guess = guess or baseline
        unknowns = (
            guess.unknowns(announced, horizon) if guess else np.zeros((4 * len(mesh.times) + 1) * n + 1)
        )
        trajectory = self._find_path(
            PathSystem(self.base, mesh, exogenous, start), conditions[-1], unknowns, tolerance
        )
        self._require_tradables(trajectory, announced)
        return baseline.then(announced, trajectory) if baseline and announced else trajectory

    def _interpolate(
        self, conditions: Sequence[Conditions], openings: Collection[int], mesh: Mesh
    ) -> ConditionsByInstant:
        """Conditions drift from year to year, but hold through the year before an opening."""
        first: dict[int, int] = {}  # years that share their conditions share a matrix product
        places = np.array([first.setdefault(id(of_year), year) for year, of_year in enumerate(conditions)])
        year = mesh.times.astype(int)
        following = np.where(np.isin(year + 1, [*openings, mesh.years + 1]), year, year + 1)
        return ConditionsByInstant(self.base, conditions, places[year], places[following], mesh.times - year)

    def _find_path(self, system: PathSystem, last: Conditions, guess: Array, tolerance: float) -> Trajectory:
        base, mesh, n = self.base, system.mesh, len(self.base.output)

        def evaluate(unknowns: Array) -> PathPoint:
            with np.errstate(all="ignore"):  # outside the domain the residual is not finite
                terminal = self._terminal_at(last, *unpack(unknowns, n)[:2])
                residual = system.residual(unknowns, terminal) if terminal else np.full(len(unknowns), np.nan)
            return PathPoint(
                system, unknowns, terminal or self._terminal, residual, lambda r: self._inverse(mesh)(r)
            )

        try:
            root = newton_with_continuation(evaluate, guess, tolerance, max_steps=25)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"The growth model found no path to a stable steady state. {error} The change may be large "
                "enough to make capital gather in a few regions. Check its size, or raise "
                "dynamics.variety_elasticity or dynamics.horizon."
            ) from None
        logs, thrift, slack = unpack(root.unknowns, n)
        at = Instants(base, logs, thrift, system.exogenous.productivity)
        return Trajectory(
            base=base,
            mesh=mesh,
            logs=logs,
            thrift=np.tile(thrift, (len(logs), 1)),
            productivity=system.exogenous.productivity,
            assets=mesh.present_values(at.dissaving)[:: mesh.steps_a_year],
            slack=float(slack[0]),
            residual=root.residual,
            errors=identity_errors(at, mesh),
        )

    def _terminal_at(self, last: Conditions, logs: Array, thrift: Array) -> TerminalCondition | None:
        """The stable subspace is that of the path's own steady state, which moves with `m`."""
        if self._end != "stable_subspace" or np.array_equal(logs[HORIZON], logs[STEADY]):
            return self._terminal
        try:
            linear = linearise(self.base, last, logs[STEADY], thrift)
            return stable_terminal_condition(linear, self.base.parameters.discount_rate)
        except ValueError:  # a wild trial's matrix is singular or not finite
            return None

    def _require_tradables(self, trajectory: Trajectory, announced: int) -> None:
        if (short := trajectory.at(slice(None)).sales <= 0).any():
            period = announced + int(trajectory.mesh.times[short.any(axis=1)][0])
            raise InputError(
                f"dynamics: in period {period}, {listing(np.array(self.base.names)[short.any(axis=0)])} "
                "would stop making tradables, which the growth model does not allow for. Check the size of "
                "the change, raise dynamics.adjustment_cost, or list fewer dynamics.local_goods."
            )

"""A path with perfect foresight as one system of equations, its solution, and the welfare of two paths."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Literal

import numpy as np
from scipy.linalg import lu_factor, lu_solve, schur

from fixedlink.economy.blocks import STEP
from fixedlink.economy.ces import log_price_index, shares
from fixedlink.economy.dynamic.growth.equations import BalancedPath, Conditions, ConditionsByInstant, Instants
from fixedlink.economy.dynamic.path import Welfare
from fixedlink.errors import ConvergenceError, InputError, listing
from fixedlink.exchange import Array, IntArray
from fixedlink.numerics.nonlinear import newton_with_continuation

HORIZON, TAIL, STEADY = -3, -2, -1
PER_STEP = 4

_roots, _weights = np.polynomial.legendre.leggauss(3)
_NODES = (_roots + 1) / 2
_POWERS = np.arange(1, 4)
TABLEAU = (np.r_[_NODES, 1][:, None] ** _POWERS / _POWERS) @ np.linalg.inv(_NODES[:, None] ** (_POWERS - 1))
"""Integrates from a step's start to each Gauss point and to its end, given the rates at the Gauss points."""


@dataclass(frozen=True)
class Mesh:
    """Time, cut into equal steps for Gauss collocation of order 6.

    A step has four instants: its start and three Gauss points. Three more follow the last step: the horizon,
    the discounted mean of all later time, and the steady state.
    """

    years: int
    steps_a_year: int
    discount_rate: float

    @property
    def steps(self) -> int:
        return self.years * self.steps_a_year

    @property
    def step(self) -> float:
        return 1 / self.steps_a_year

    @property
    def whole_years(self) -> IntArray:
        return np.arange(self.years + 1) * self.steps_a_year * PER_STEP

    @cached_property
    def times(self) -> Array:
        within = (np.arange(self.steps)[:, None] + np.r_[0, _NODES]) / self.steps_a_year
        return np.r_[within.ravel(), [self.years] * 3]

    @cached_property
    def step_weights(self) -> Array:
        """Give `r` times the discounted integral over a step, exactly so for a constant."""
        weights = np.r_[0, _weights * np.exp(-self.discount_rate * self.step * _NODES)]
        return -np.expm1(-self.discount_rate * self.step) * weights / weights.sum()

    @cached_property
    def weights(self) -> Array:
        """Give the discounted mean over all time. They sum to 1."""
        left = np.exp(-self.discount_rate * self.step * np.arange(self.steps + 1))
        return np.r_[np.outer(left[:-1], self.step_weights).ravel(), 0, left[-1], 0]

    def by_step(self, by_instant: Array) -> Array:
        return by_instant[:HORIZON].reshape(self.steps, PER_STEP, by_instant.shape[1])

    def defects(self, stocks: Array, rates: Array) -> Array:
        """Return, for each instant after the first up to the horizon, its stocks less those implied."""
        implied = self.by_step(stocks)[:, :1] + self.step * TABLEAU @ self.by_step(rates)[:, 1:]
        return stocks[1:TAIL] - implied.reshape(-1, stocks.shape[1])

    def present_values(self, flow: Array) -> Array:
        """Return the worth of all later flow, at the start of each step and at the horizon."""
        worth = np.vstack([self.step_weights @ self.by_step(flow), flow[TAIL]]) / self.discount_rate
        for step in reversed(range(self.steps)):
            worth[step] += np.exp(-self.discount_rate * self.step) * worth[step + 1]
        return worth


EndRule = Literal["stable_subspace", "steady_state", "steady_value", "steady_growth"]


@dataclass(frozen=True)
class Response:
    """Derivatives when markets clear, with a row for each cause."""

    prices: Array
    """Of `(ln p, ln g)`."""
    rates: Array
    dissaving: Array


@dataclass(frozen=True)
class Linearisation:
    to_markets: Response
    """To the residuals that the markets are left with."""
    to_stocks: Response
    """To `(ln K, ln q)`."""
    to_thrift: Response


def linearise(base: BalancedPath, conditions: Conditions, logs: Array, thrift: Array) -> Linearisation:
    n = len(thrift)
    first = np.zeros(5 * n, int)  # an instant for each derivative, all under the same conditions
    exogenous = ConditionsByInstant(base, [conditions], first, first, np.zeros(5 * n))
    moved = np.r_[logs, thrift] + 1j * STEP * np.eye(5 * n)
    at = Instants(base, moved[:, : 4 * n], moved[:, 4 * n :], exogenous.productivity)
    markets, rates, dissaving = (part.imag / STEP for part in (at.markets(exogenous), at.rates, at.dissaving))
    inverse = np.asarray(np.linalg.inv(markets[: 2 * n]), float)
    direct = Response(inverse, inverse @ rates[: 2 * n], inverse @ dissaving[: 2 * n])

    def respond(rows: slice) -> Response:
        gap = markets[rows]
        via_rates, via_dissaving = gap @ direct.rates, gap @ direct.dissaving
        return Response(-gap @ inverse, rates[rows] - via_rates, dissaving[rows] - via_dissaving)

    return Linearisation(direct, respond(slice(2 * n, 4 * n)), respond(slice(4 * n, None)))


@dataclass(frozen=True)
class TerminalCondition:
    """Matrices that a row of `(ln K, ln q)` at the horizon, less the steady state's, is multiplied by."""

    condition: Array
    """Gives what must be zero."""
    tail: Array
    """Gives the discounted mean of the same gap over all later time."""


def stable_terminal_condition(linear: Linearisation, discount_rate: float) -> TerminalCondition | None:
    """Equations `end` and `tail`. Return `None` unless there are as many stable roots as regions."""
    motion = linear.to_stocks.rates.T
    n = len(motion) // 2
    _, basis, stable = schur(motion, sort="lhp")
    if stable != n:
        return None
    # `ln q` as a function of `ln K`, which unlike the basis moves smoothly with the steady state
    arm = np.linalg.solve(basis[:n, :n].T, basis[:, :n].T)
    mean = discount_rate * np.linalg.inv(discount_rate * np.eye(n) - arm @ motion.T[:, :n])
    condition = np.vstack([-arm[:, n:], np.eye(n)])
    return TerminalCondition(condition, np.vstack([mean @ arm, np.zeros((n, 2 * n))]))


def crude_terminal_condition(rule: EndRule, linear: Linearisation, discount_rate: float) -> TerminalCondition:
    """Fix `K`, `q` or the growth of `K` at the steady state's, and stay there from the horizon on."""
    n = len(linear.to_thrift.rates)
    capital, value = np.split(np.eye(2 * n), 2, axis=1)
    growth = linear.to_stocks.rates[:, :n] / discount_rate
    condition = {"steady_state": capital, "steady_value": value, "steady_growth": growth}[rule]
    return TerminalCondition(condition, np.zeros((2 * n, 2 * n)))


def unpack(vector: Array, regions: int) -> tuple[Array, Array, Array]:
    return vector[: -regions - 1].reshape(-1, 4 * regions), vector[-regions - 1 : -1], vector[-1:]


@dataclass(frozen=True)
class Start:
    """What the past leaves at the announcement."""

    log_capital: Array
    loans: Array
    """Households' assets beyond their shares of capital, in national baskets. They sum to 0."""


@dataclass(frozen=True)
class PathSystem:
    """The unknowns are `Instants.logs` at every instant of the mesh, then `ln m`, then a slack in budgets.

    The residuals have the same layout, and each is scaled to be about as large as the error that it causes.
    """

    base: BalancedPath
    mesh: Mesh
    exogenous: ConditionsByInstant
    start: Start

    def residual(self, unknowns: Array, terminal: TerminalCondition) -> Array:
        base, mesh, n = self.base, self.mesh, len(self.base.output)
        logs, thrift, slack = unpack(unknowns, n)
        at = Instants(base, logs, thrift, self.exogenous.productivity)
        stocks, rates = logs[:, 2 * n :], at.rates
        gap = stocks[HORIZON] - stocks[STEADY]
        motion = [
            np.r_[stocks[0, :n] - self.start.log_capital, gap @ terminal.condition],
            mesh.defects(stocks, rates) / (mesh.step * mesh.discount_rate),
            stocks[TAIL] - stocks[STEADY] - gap @ terminal.tail,
            rates[STEADY] / mesh.discount_rate,
        ]
        # Equation `budget`. One is redundant, which the slack takes up, and the scale of `m` is free.
        wealth = base.capital_owners @ (at.value[0] * at.capital[0]) + at.basket_price[0] * self.start.loans
        budgets = (mesh.weights @ at.dissaving - mesh.discount_rate * wealth) / base.consumption - slack
        by_instant = np.hstack([at.markets(self.exogenous), np.vstack(motion)])
        return np.r_[by_instant.ravel(), budgets, base.weight @ thrift]


@dataclass(frozen=True)
class PathPoint:
    """For Newton's method. The terminal condition's derivative is left out: it multiplies a small gap."""

    system: PathSystem
    unknowns: Array
    terminal: TerminalCondition
    residual: Array
    precondition: Callable[[Array], Array]

    def jvp(self, direction: Array) -> Array:
        return self.system.residual(self.unknowns + 1j * STEP * direction, self.terminal).imag / STEP


class Modes:
    """The motion's roots. A row of stocks times `into` gives the modes, and those times `back` the stocks."""

    def __init__(self, linear: Linearisation) -> None:
        self.roots, vectors = np.linalg.eig(linear.to_stocks.rates.T)
        self.back, self.into = vectors.T, np.linalg.inv(vectors.T)
        self.stable = self.roots.real < 0


class BalancedPathInverse:
    """The exact inverse of the system's Jacobian on the balanced path, at a cost linear in the horizon.

    There the Jacobian is the same at all times. Once prices are eliminated, each eigenvector of the motion
    follows a scalar recurrence, which is run forwards if it is stable and backwards if not. One small dense
    system then meets the start, the end and the budgets.
    """

    def __init__(
        self, base: BalancedPath, linear: Linearisation, modes: Modes, terminal: TerminalCondition, mesh: Mesh
    ) -> None:
        self._base, self._linear, self._modes = base, linear, modes
        self._terminal, self._mesh = terminal, mesh
        n, scaled = len(base.output), mesh.step * modes.roots
        # What a step's Gauss points and end become, by (mode, instant, instant that is pushed)
        self._spread = np.linalg.inv(np.eye(PER_STEP) - scaled[:, None, None] * np.c_[TABLEAU, np.zeros(4)])
        self._rest = np.linalg.inv(linear.to_stocks.rates)
        self._settled = -linear.to_thrift.rates @ self._rest
        self._free = self._march(np.zeros((mesh.steps, PER_STEP, 2 * n)), 1)
        summary = (self._free[0], self._free[-1], mesh.weights[:TAIL] @ self._free)
        first, last, total = (part[:, None] * modes.back for part in summary)
        tail = mesh.weights[TAIL] * last @ terminal.tail
        by_thrift = self._ends(self._settled, 0 * self._settled, self._settled)
        by_thrift[:, 2 * n : -1] += linear.to_thrift.dissaving / base.consumption
        by_thrift[:, -1] = base.weight
        by_slack = np.r_[np.zeros(2 * n), -np.ones(n), 0]
        self._factors = lu_factor(np.vstack([self._ends(first, last, total + tail), by_thrift, by_slack]).T)

    def __call__(self, residual: Array) -> Array:
        base, linear, modes, mesh = self._base, self._linear, self._modes, self._mesh
        n = len(base.output)
        by_instant, budgets, scale = unpack(residual, n)
        markets, motion = np.split(by_instant, 2, axis=1)
        rates = markets @ linear.to_markets.rates
        pushes = mesh.discount_rate * motion[1:TAIL].reshape(mesh.steps, PER_STEP, 2 * n)
        pushes = mesh.step * (pushes + TABLEAU @ mesh.by_step(rates)[:, 1:])
        forced = self._march((pushes.reshape(-1, 2 * n) @ modes.into).reshape(pushes.shape), 0)
        steady = (mesh.discount_rate * motion[STEADY] - rates[STEADY]) @ self._rest

        def stocks_of(by_mode: Array) -> Array:
            path = (by_mode @ modes.back).real
            tail = steady + (path[-1] - steady) @ self._terminal.tail + motion[TAIL]
            return np.vstack([path, tail, steady])

        stocks = stocks_of(forced)
        budgets = budgets - mesh.weights @ markets @ linear.to_markets.dissaving / base.consumption
        met = self._ends(stocks[0], stocks[HORIZON] - steady, mesh.weights @ stocks)
        solution = lu_solve(self._factors, np.r_[motion[0], budgets, scale] - met)
        thrift = solution[2 * n : -1].real
        stocks = stocks_of(forced + solution[: 2 * n] * self._free) + thrift @ self._settled
        prices = markets @ linear.to_markets.prices + stocks @ linear.to_stocks.prices
        prices += thrift @ linear.to_thrift.prices
        return np.r_[np.hstack([prices, stocks]).ravel(), solution[2 * n :].real]

    def _march(self, pushes: Array, edge: float) -> Array:
        """Return the modes up to the horizon. The stable start at `edge`, and the others end there."""
        stable, carried = self._modes.stable, self._spread.sum(axis=2).T
        added = np.einsum("mij,sjm->sim", self._spread, pushes)
        starts = np.full((len(pushes) + 1, len(stable)), edge, np.result_type(added))
        for step in range(len(pushes)):
            np.copyto(starts[step + 1], carried[-1] * starts[step] + added[step, -1], where=stable)
        for step in reversed(range(len(pushes))):
            np.copyto(starts[step], (starts[step + 1] - added[step, -1]) / carried[-1], where=~stable)
        return np.vstack([starts[0], (carried * starts[:-1, None] + added).reshape(-1, len(stable))])

    def _ends(self, first: Array, gap: Array, mean: Array) -> Array:
        """Return what the stocks add to the residuals of the start, the end, the budgets and the scale."""
        base, par = self._base, self._base.parameters
        capital, value = np.split(first, 2, axis=-1)
        wealth = ((capital + value) * par.tobin_q * base.capital) @ base.capital_owners.T
        budgets = (mean @ self._linear.to_stocks.dissaving - par.discount_rate * wealth) / base.consumption
        return np.concatenate([capital, gap @ self._terminal.condition, budgets, 0 * first[..., :1]], axis=-1)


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
        guess, size = guess or baseline, (4 * len(mesh.times) + 1) * n + 1
        unknowns = guess.unknowns(announced, horizon) if guess else np.zeros(size)
        system = PathSystem(self.base, mesh, exogenous, start)
        trajectory = self._find_path(system, conditions[-1], unknowns, tolerance)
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

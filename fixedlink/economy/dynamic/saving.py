"""Sundberg's (2005, paper II) economy, whose households save with perfect foresight or myopically.

docs/model/dynamics-saving.md has its equations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from fixedlink.economy.blocks import STEP
from fixedlink.economy.ces import log_price_index
from fixedlink.economy.dynamic import saving_equations as equations
from fixedlink.economy.dynamic.path import ExogenousPath, Path, Welfare
from fixedlink.economy.dynamic.saving_equations import SavingBehaviour, SteadyBase, YearAggregates
from fixedlink.economy.shocks import NO_SHOCKS, Shocks
from fixedlink.economy.static.system import FixedRoutesPoint, settle
from fixedlink.errors import ConvergenceError, InputError
from fixedlink.exchange import Array, Skims
from fixedlink.numerics.nonlinear import chord, largest, newton_direction
from fixedlink.numerics.tridiagonal import Tridiagonal

MOST_DENSE = 5000
"""The most unknowns in a year whose Jacobian is inverted outright."""
_SHIFT = 1e-10  # zero elasticities can leave a price undetermined
_ROUGHLY = 1e-5


def _derivatives(year: FixedRoutesPoint, direction: Array, base: SteadyBase) -> tuple[Array, Array]:
    """Return the change in a year's residual and in its aggregates."""
    step = year.step(direction)
    return year.point.d_residual(step), equations.stack_aggregates(step, base).imag / STEP


class _DenseYear:
    """Returns the changes in unknowns and aggregates that give changes in a year's residual, one to a row."""

    def __init__(self, year: FixedRoutesPoint, base: SteadyBase) -> None:
        size = year.residual.size
        jacobian = np.empty((size, size))
        self._d_aggregates = np.empty((size, len(YearAggregates._fields), len(base.wealth)))
        for row in range(size):
            jacobian[row], self._d_aggregates[row] = _derivatives(year, np.eye(1, size, row)[0], base)
        jacobian[np.diag_indices(size)] += _SHIFT
        self._inverse = np.linalg.inv(jacobian)

    def roughly(self, residuals: Array) -> tuple[Array, Array]:
        change = residuals @ self._inverse
        return change, np.tensordot(change, self._d_aggregates, 1)

    closely = roughly


class _LargeYear:
    """The same from the static model's preconditioner, with no dense matrix."""

    def __init__(self, year: FixedRoutesPoint, base: SteadyBase) -> None:
        self._year, self._base = year, base

    def roughly(self, residuals: Array) -> tuple[Array, Array]:
        return self._with_aggregates([self._year.precondition(row) for row in residuals])

    def closely(self, residuals: Array) -> tuple[Array, Array]:
        aims = (FixedRoutesPoint(replace(self._year.point, residual=-row)) for row in residuals)
        return self._with_aggregates([newton_direction(aim, _ROUGHLY) for aim in aims])

    def _with_aggregates(self, changes: list[Array]) -> tuple[Array, Array]:
        d_aggregates = [_derivatives(self._year, change, self._base)[1] for change in changes]
        return np.array(changes), np.array(d_aggregates)


class StationaryInverse:
    """The inverse Jacobian at the base year's steady state, built when first needed, for any path.

    A year's unknowns start with its capital and its investment, and only these rows link it to other years.
    Eliminating the rest leaves a block-tridiagonal system with two unknowns for each region and year.
    """

    def __init__(self, base: SteadyBase, behaviour: SavingBehaviour) -> None:
        self._base, self._behaviour, self._linked = base, behaviour, 2 * len(base.wealth)
        economy = equations.year_economy(base, behaviour, NO_SHOCKS)
        self._rest = FixedRoutesPoint.at(economy, economy.start(), economy.base_skims)

    def __call__(self, residuals: Array) -> Array:
        """Both the argument and the result are by (year, unknown)."""
        within = residuals.copy()
        within[:, : self._linked] = 0
        change, d_aggregates = self._year.roughly(within)
        moves = self._years.solve(residuals[:, : self._linked] - self._between(d_aggregates))
        return change + moves @ self._response[0]

    @cached_property
    def _year(self) -> _DenseYear | _LargeYear:
        return (_DenseYear if self._rest.residual.size <= MOST_DENSE else _LargeYear)(self._rest, self._base)

    @cached_property
    def _response(self) -> tuple[Array, Array]:
        """How a year's equilibrium moves with each region's capital and investment."""
        return self._year.closely(np.eye(self._linked, self._rest.residual.size))

    @cached_property
    def _years(self) -> Tridiagonal:
        moved = self._response[1]
        still = np.zeros(moved.shape)
        upper, diagonal, lower = self._between(np.array([still, moved, still]))
        return Tridiagonal(lower.T, diagonal.T, upper.T, self._between(np.array([still, moved]))[-1].T)

    def _between(self, d_aggregates: Array) -> Array:
        """Differentiate the equations between years. The last two axes are (aggregate, region)."""
        base = self._base
        moved = equations.stack_aggregates(self._rest.point.ledger, base) + 1j * STEP * d_aggregates
        path = YearAggregates(*np.moveaxis(moved, -2, 0))
        return equations.between_years(path, np.ones(1), base.wealth, base, self._behaviour).imag / STEP


@dataclass(frozen=True)
class Stack:
    """A `newton.Point` for the years from the announcement on."""

    years: Sequence[FixedRoutesPoint]
    base: SteadyBase
    between: Callable[[YearAggregates], Array]
    inverse: StationaryInverse

    @cached_property
    def residual(self) -> Array:
        return self._join([year.residual for year in self.years], self._between(self._aggregates))

    def jvp(self, direction: Array) -> Array:
        pairs = zip(self.years, direction.reshape(len(self.years), -1), strict=True)
        changes = (_derivatives(year, move, self.base) for year, move in pairs)
        within, d_aggregates = zip(*changes, strict=True)
        between = self._between(self._aggregates + 1j * STEP * np.array(d_aggregates))
        return self._join(within, between.imag / STEP)

    def precondition(self, residual: Array) -> Array:
        return self.inverse(residual.reshape(len(self.years), -1)).ravel()

    @cached_property
    def _aggregates(self) -> Array:
        return np.array([equations.stack_aggregates(year.point.ledger, self.base) for year in self.years])

    def _between(self, path: Array) -> Array:
        with np.errstate(all="ignore"):  # outside the domain the residual is not finite, which says enough
            return self.between(YearAggregates(*path.swapaxes(0, 1)))

    @staticmethod
    def _join(within: Sequence[Array], between: Array) -> Array:
        rows = np.array(within)
        rows[:, : between.shape[1]] = between
        return rows.ravel()


Figures = dict[str, Array]
_COLUMNS = (
    *("income", "output", "population", "consumption_per_head", "capital_used"),
    *("rent", "wage", "consumer_price", "investment_price"),
)


class SavingEconomy:
    """A `path.Dynamics`. With `settled_start`, a baseline opens in the steady state of its first year."""

    returns_tolls = True

    def __init__(self, base: SteadyBase, behaviour: SavingBehaviour, *, settled_start: bool = False) -> None:
        self.base, self.behaviour, self._settled_start = base, behaviour, settled_start
        self._inverse = StationaryInverse(base, behaviour)
        self._economy = cache(partial(equations.year_economy, base, behaviour))
        self._population = cache(partial(equations.population, base))

    @property
    def calibration(self) -> dict[str, float]:
        base = self.base
        return {
            "time_preference": float(base.time_preference),
            "depreciation": float(base.depreciation),
            "intertemporal_elasticity": 1 / self.behaviour.curvature,
            "capital": float(base.wealth.sum()),
            "investment": float(base.invested.sum()),
            "moved_to_investment": float(base.moved[base.moved > 0].sum()),
            "moved_to_consumption": float(abs(base.moved[base.moved < 0].sum())),
        }

    def steady_state(self, skims: Skims, shocks: Shocks, tolerance: float = 1e-12) -> Figures:
        """Return the figures of the year that repeats itself by choice (equation `steady-state`)."""
        try:
            point = settle(self._economy(shocks, steady=True), skims, tolerance)
        except ConvergenceError as error:
            common = self.behaviour.common_market
            doubt = ' With dynamics.capital_market = "common" there may be none.' if common else ""
            raise ConvergenceError(f"No steady state was found.{doubt} {error}") from None
        return equations.figures(point, self.base, shocks)

    def solve(
        self,
        exogenous: ExogenousPath,
        baseline: Path | None = None,
        guess: Path | None = None,
        tolerance: float = 1e-11,
    ) -> Path:
        """With no `baseline`, the first year's conditions are expected to last, until the announcement."""
        known, length = exogenous.announced, exogenous.horizon + 1
        if not 0 <= known < length:
            raise InputError(
                f"The announcement is in period {known}, outside the horizon. Raise dynamics.horizon."
            )
        if baseline is None and known:
            unchanged = ExogenousPath([exogenous.skims[0]] * length, [exogenous.shocks[0]] * length)
            baseline = self.solve(unchanged, tolerance=tolerance)
        if baseline:
            opening, start = baseline.capital[known], baseline.state["unknowns"]
        elif self._settled_start:
            steady = self.steady_state(exogenous.skims[0], exogenous.shocks[0])
            opening, start = steady["capital"], steady["unknowns"][None]
        else:
            opening, start = self.base.wealth, self._economy(exogenous.shocks[0]).start()[None]
        start = guess.state["unknowns"] if guess else start
        start = start[np.minimum(np.arange(known, length), len(start) - 1)]
        stack = self._root(exogenous, opening, start, tolerance)
        pairs = zip(stack.years, exogenous.shocks[known:], strict=True)
        distinct = {id(year): (year.point, self.base, shocks) for year, shocks in pairs}
        by_year = {key: equations.figures(*solved_year) for key, solved_year in distinct.items()}
        rows = [by_year[id(year)] for year in stack.years]
        state = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        if baseline:
            state = {name: np.concatenate([baseline.state[name][:known], state[name]]) for name in state}
        return Path(
            consumption=state["consumption"],
            capital=state["capital"],
            investment=state["investment"],
            more={name: state[name] for name in _COLUMNS},
            trend=np.ones(length),
            shipments=state["shipments"],
            carrier_price=state["carrier_price"],
            residual=largest(stack.residual),
            errors={name: largest(state[name]) for name in ("budget", "walras")},
            state=state,
        )

    def welfare(self, before: Path, after: Path, announced: int) -> Welfare:
        """Equation `intertemporal-ev`. Both paths are judged with the baseline's population."""
        old, new, beta, theta = before.state, after.state, self.base.discount_factor, self.behaviour.curvature
        was, now = self._consumption(old)[announced:], self._consumption(new)[announced:]
        years = np.minimum(np.arange(announced, announced + len(was)), len(before.trend) - 1)
        discount = beta ** np.arange(len(was))[:, None]
        discount[-1] /= 1 - beta  # this row stands for all years after the horizon
        heads = old["population"][years] if self.behaviour.per_head else 1.0
        weight = discount * heads**theta * (was / was[0]) ** (1 - theta)
        # The constant share that is as good as each year's gain is a CES mean over the years.
        share = np.expm1(log_price_index(np.log(now / was), weight / weight.sum(axis=0), theta, axis=0)[0])
        return Welfare(
            share=share,
            present_value=share * np.sum(discount * old["consumer_price"][years] * was, axis=0),
            consumed=old["consumer_price"] * (after.consumption - before.consumption),
            saved=np.sum(old["investment_price"] * (after.capital - before.capital), axis=1),
            spent=new["project_spending"] - old["project_spending"],
            perpetuity=1 / (1 - beta),
            discount_factor=beta,
        )

    def _consumption(self, state: Figures) -> Array:
        """Return each year's, and then what lasts after the horizon."""
        path = YearAggregates(*(state[name] for name in YearAggregates._fields))
        return np.r_[path.consumption, equations.lasting_consumption(path, self.base)[-1:]]

    def _root(self, exogenous: ExogenousPath, opening: Array, start: Array, tolerance: float) -> Stack:
        skims, shocks = exogenous.skims[exogenous.announced :], exogenous.shocks[exogenous.announced :]
        people = np.array([self._population(of_year) for of_year in shocks])

        def between(path: YearAggregates) -> Array:
            return equations.between_years(path, people, opening, self.base, self.behaviour)

        nearest, least = start.ravel(), np.inf

        def evaluate(unknowns: Array) -> Stack:
            nonlocal nearest, least
            years = self._years(unknowns.reshape(start.shape), skims, shocks)
            stack = Stack(years, self.base, between, self._inverse)
            if (size := largest(stack.residual)) < least:
                nearest, least = unknowns, size
            return stack

        try:
            stack = chord(evaluate, nearest, tolerance).point
        except ConvergenceError as error:
            diagnosis = self._diagnose(evaluate(nearest), exogenous.announced)
            raise ConvergenceError(f"{error} {diagnosis}") from None
        for year in {id(year): year for year in stack.years}.values():
            year.point.check()
        return stack

    def _years(
        self, unknowns: Array, skims: Sequence[Skims], shocks: Sequence[Shocks]
    ) -> list[FixedRoutesPoint]:
        """Evaluate each year, but only once while nothing changes."""
        years: list[FixedRoutesPoint] = []
        for t, of_year in enumerate(unknowns):
            same = t > 0 and np.array_equal(of_year, unknowns[t - 1]) and shocks[t] == shocks[t - 1]
            same = same and all(map(np.array_equal, vars(skims[t]).values(), vars(skims[t - 1]).values()))
            year = years[-1] if same else FixedRoutesPoint.at(self._economy(shocks[t]), of_year, skims[t])
            years.append(year)
        return years

    def _diagnose(self, stack: Stack, first: int) -> str:
        """Raise an `InputError` if some year is outside the domain, or else name its worst equation."""
        size = np.nan_to_num(np.abs(stack.residual), nan=np.inf).reshape(len(stack.years), -1)
        year, row = map(int, np.unravel_index(np.argmax(size), size.shape))
        for trial in stack.years:
            trial.point.check()
        equation = stack.years[year].point.economy.layout.describe(row)
        common = self.behaviour.common_market
        advice = ' Try dynamics.capital_market = "regional", or a shorter horizon.' if common else ""
        return f"The path is furthest from equilibrium in {equation}, {first + year} years in.{advice}"

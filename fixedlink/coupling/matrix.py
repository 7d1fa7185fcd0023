"""A study without a network: its transport is a matrix of costs, and has no unknowns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fixedlink.coupling.plan import BaseYear, ShocksByProject, only, solve_or_explain, stage_of
from fixedlink.coupling.solvers import TOLERANCE, Solver
from fixedlink.coupling.system import State
from fixedlink.errors import Log
from fixedlink.exchange import Array, EconomyModel, Skims, pair_price

_CHEAPLY_HAD = 1e-10  # without a network a step costs little, and each region's gain then has all its digits


@dataclass(frozen=True)
class CostMatrix:
    """A `Transport` whose times and routes are fixed. Its logsums still follow the price of carriage."""

    skims: Skims
    """At a real carrier price of 1."""
    point_bytes = 0

    def priced(self, carrier_price: Array) -> Skims:
        return replace(
            self.skims, logsum=self.skims.logsum + pair_price(carrier_price - 1) * self.skims.carrier
        )

    def skim(self, unknowns: Array, carrier_price: Array) -> "_PricedMatrix":
        return _PricedMatrix(self.priced(carrier_price), unknowns, unknowns)

    def softened(self, factor: float) -> "CostMatrix":
        return self


def at_base_price(state: State[Any]) -> Skims:
    """Return a state's skims at a real carrier price of 1, with its times, routes and modes held."""
    return CostMatrix(state.transport_point.skims).priced(2 - state.carrier_price)


@dataclass(frozen=True)
class _PricedMatrix:
    """It has nothing to load and is linear in the price, so it serves as every step."""

    skims: Skims
    residual: Array
    potential_gradient: Array

    def load(self, shipments: Array) -> "_PricedMatrix":
        return self

    def linearise(self, *, with_skims: bool = True) -> "_PricedMatrix":
        return self

    def skim(self, d_unknowns: Array, d_carrier_price: Array) -> "_MatrixChange":
        fixed = np.broadcast_to(0.0, self.skims.carrier.shape)
        return _MatrixChange(Skims(pair_price(d_carrier_price) * self.skims.carrier, fixed, fixed))

    def precondition(self, residual: Array) -> Array:
        return residual


@dataclass(frozen=True)
class _MatrixChange:
    skims: Skims

    def load(self, d_shipments: Array) -> Array:
        return np.empty(0)


MatrixState = State[CostMatrix]


@dataclass(frozen=True)
class MatrixPlan:
    base: Skims
    skims: dict[str | None, Skims]
    """Of the baseline, under `None`, and of each project."""
    shocks: ShocksByProject
    solver: Solver

    @property
    def projects(self) -> list[str]:
        return [name for name in self.skims if name is not None]

    @property
    def baseline_differs(self) -> bool:
        return self.skims[None] is not self.base or self.shocks.get(None) is not None

    def base_year(self, economy: EconomyModel, log: Log) -> BaseYear:
        economy = economy.estimate_trade(lambda: (self.base.logsum, self.base.logsum[:0]), log)
        calibrated, prices = economy.calibrate(economy.base_economy.start(), self.base, log)
        return BaseYear(State(CostMatrix(self.base), calibrated, np.empty(0), prices), economy)

    def alone(self, project: str | None) -> "MatrixPlan":
        return replace(self, skims=only(self.skims, project), shocks=only(self.shocks, project))

    def baseline(self, base_year: MatrixState, guess: MatrixState | None, log: Log) -> MatrixState:
        return self.compare(base_year, None, log)[1]

    def compare(self, start: MatrixState, project: str | None, log: Log) -> tuple[MatrixState, MatrixState]:
        after = replace(start, transport=CostMatrix(self.skims[project])).with_shocks(
            self.shocks.get(project)
        )
        return start, self.solve(after, stage_of(project), log)

    def grown(self, state: MatrixState, factor: float, stage: str, log: Log) -> MatrixState:
        return state

    def supplied(
        self, before: MatrixState, after: MatrixState, supplies: Mapping[str, Skims]
    ) -> dict[str, MatrixState]:
        return {when: replace(before, transport=CostMatrix(skims)) for when, skims in supplies.items()}

    def crowded(self, state: MatrixState, factor: float) -> MatrixState:
        return state

    def with_routes_for(self, states: Sequence[MatrixState], *, near_best: bool) -> None:
        return None

    def undo(self, after: MatrixState, before: MatrixState) -> MatrixState:
        return replace(before, prices=after.prices)

    def solve(self, state: MatrixState, stage: str, log: Log, tolerance: float = TOLERANCE) -> MatrixState:
        advice = "Raise solver.max_steps, or try a smaller change."
        return solve_or_explain(self.solver, state, stage, log, min(tolerance, _CHEAPLY_HAD), advice)

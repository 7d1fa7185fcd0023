"""A study without a network: its transport is a matrix of costs, and has no unknowns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fixedlink.coupling.do_minimum import BaseYear, DoSomething, stage_of
from fixedlink.coupling.solvers import TOLERANCE, Solver, solve_or_explain
from fixedlink.coupling.system import State
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import Log
from fixedlink.exchange import Array, EconomyModel, Skims, ZoneCosts, pair_price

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


@dataclass(frozen=True)
class _MatrixChange:
    skims: Skims

    def load(self, d_shipments: Array) -> Array:
        return np.empty(0)


MatrixState = State[CostMatrix]


@dataclass(frozen=True)
class MatrixModel:
    """The `TransportModel` of a study with `[skims]`."""

    base_year: Skims
    do_minimum: Skims
    solver: Solver

    @property
    def do_minimum_differs(self) -> bool:
        return self.do_minimum is not self.base_year

    def solve_base_year(self, economy: EconomyModel, log: Log) -> BaseYear:
        skims = self.base_year
        places = skims.logsum.shape[-1]
        costs = ZoneCosts(np.arange(places), np.ones(places), list(skims.logsum))
        economy = economy.estimate_trade(lambda: costs, log)
        calibrated, prices = economy.calibrate(economy.base_economy.start(), skims, log)
        return BaseYear(State(CostMatrix(skims), calibrated, np.empty(0), prices), economy)

    def solve_do_minimum(
        self, base_year: MatrixState, guess: MatrixState | None, shocks: Shocks | None, log: Log
    ) -> MatrixState:
        guess = replace(base_year, transport=CostMatrix(self.do_minimum))
        return self.solve(guess.with_shocks(shocks), stage_of(None), log)

    def solve_later_year(self, state: MatrixState, demand_factor: float, stage: str, log: Log) -> MatrixState:
        return state

    def compare(
        self, do_minimum: MatrixState, project: DoSomething, log: Log
    ) -> tuple[MatrixState, MatrixState]:
        guess = replace(do_minimum, transport=CostMatrix(project.supply))
        return do_minimum, self.solve(guess.with_shocks(project.shocks), stage_of(project.name), log)

    def solve(self, state: MatrixState, stage: str, log: Log, tolerance: float = TOLERANCE) -> MatrixState:
        advice = "Raise solver.max_steps, or try a smaller change."
        return solve_or_explain(self.solver, state, stage, log, min(tolerance, _CHEAPLY_HAD), advice)

    def scale_demand(self, state: MatrixState, factor: float) -> MatrixState:
        return state

    def with_supplies(
        self, before: MatrixState, after: MatrixState, supplies: Mapping[str, Skims]
    ) -> dict[str, MatrixState]:
        return {when: replace(before, transport=CostMatrix(skims)) for when, skims in supplies.items()}

    def extend_choice_sets(self, states: Sequence[MatrixState], *, near_best: bool) -> None:
        return None

    def undo(self, after: MatrixState, before: MatrixState) -> MatrixState:
        return replace(before, prices=after.prices)

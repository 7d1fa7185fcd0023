"""The two ways to bring a transport and an economy to agree. Both stop on the whole system's residual."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import numpy as np

from fixedlink.coupling.system import FixedShipments, State, T
from fixedlink.errors import ConvergenceError, Log
from fixedlink.exchange import Array, Skims
from fixedlink.network.logit_equilibrium import equilibrate_flows
from fixedlink.numerics.nonlinear import iterate_fixed_point, newton_direction, newton_with_continuation

TOLERANCE = 1e-8
Watch = Callable[[float], None]

_NEAR_ENOUGH_FOR_NEWTON = 0.05
_FINEST = 3e-14  # asked of an inner solver, below which rounding has the last word


@dataclass(frozen=True)
class Solver:
    method: Literal["simultaneous", "iterate"] = "simultaneous"
    max_steps: int = 100

    def solve(self, start: State[T], tolerance: float = TOLERANCE, watch: Watch | None = None) -> State[T]:
        """Return the state whose largest residual is under `tolerance`, or raise `ConvergenceError`."""
        if start.largest_residual < tolerance:
            return start
        if not start.prices.size:  # unless shipments answer to costs, the network's own method is enough
            shipments = start.economy_point.shipments
            assigned = _assign(start, tolerance, self.max_steps, watch)
            if np.array_equal(assigned.economy_point.shipments, shipments):
                return assigned
        method = iterate if self.method == "iterate" else _simultaneous
        return method(start, tolerance, self.max_steps, watch)

    def one_more_step(self, state: State[T]) -> State[T]:
        """Return the state after a Newton step on the whole system: it shows how far off `state` is."""
        return state.moved_to(state.unknowns + newton_direction(state, 1e-3))


def _assign(state: State[T], tolerance: float, max_steps: int, watch: Watch | None) -> State[T]:
    given = state.transport, state.flows, state.carrier_price, state.economy_point.shipments, tolerance
    flows, point = equilibrate_flows(*given, max_steps=max_steps, watch=watch, at_start=state.transport_point)
    return state.with_assignment(flows, point)


def _simultaneous(state: State[T], tolerance: float, max_steps: int, watch: Watch | None) -> State[T]:
    # Far from the answer, only the network's line search copes with steep congestion.
    reach = min(state.economy.newton_range, _NEAR_ENOUGH_FOR_NEWTON if state.flows.size else np.inf)
    if state.largest_residual > reach:
        state = iterate(state, max(tolerance, reach), max_steps, watch)
    return newton_with_continuation(
        state.moved_to, state.unknowns, tolerance, max_steps=max_steps, watch=watch, at_start=state
    ).point


def iterate(
    state: State[T],
    tolerance: float,
    max_steps: int,
    watch: Watch | None,
    assign: Callable[[State[T], float], State[T]] | None = None,
) -> State[T]:
    """Solve the network at given demand, then the economy at its skims, and accelerate the demand.

    `assign` solves a state with fixed shipments to a tolerance, if Newton's method does not suit it.
    """
    economy = state.economy
    shipments, carrier_price = state.economy_point.shipments, state.carrier_price
    if not np.all(np.isfinite(shipments)):
        raise ConvergenceError("Trade has no finite value at the link costs from which the solver starts.")
    demand = economy.coordinates(carrier_price, shipments)
    size = state.largest_residual

    def solve_in_turn(guess: Array) -> Skims:
        nonlocal state
        inner = max(_FINEST, 0.01 * min(size, 1.0) if state.prices.size else tolerance, 0.01 * tolerance)
        carrier_price, shipments = demand.unpack(guess)
        if assign:
            fixed = replace(state, economy=FixedShipments(shipments, carrier_price), prices=state.prices[:0])
            fixed = assign(fixed, inner)
            transport, flows, point = fixed.transport, fixed.flows, fixed.transport_point
        else:
            transport, seen = state.transport, None if state.prices.size else watch
            flows, point = equilibrate_flows(
                transport, state.flows, carrier_price, shipments, inner, max_steps=max_steps, watch=seen
            )
        prices = economy.settle(state.prices, point.skims, max(_FINEST, 0.01 * inner), shipments, max_steps)
        state = replace(state, transport=transport, flows=flows, prices=prices)
        return point.skims

    def image(skims: Skims) -> Array:
        return demand.pack(state.carrier_price, economy.at(state.prices, skims).shipments)

    rounds = iterate_fixed_point(solve_in_turn, image, demand.pack(carrier_price, shipments))
    for _ in islice(rounds, max_steps):
        size = state.largest_residual
        if watch:
            watch(size)
        if size < tolerance:
            return state
    raise ConvergenceError(
        f"The network and the economy still differ after {max_steps} rounds: "
        f"the residual is {size:.1e}, above {tolerance:.0e}."
    )


def solve_or_explain(
    solver: Solver, state: State[T], stage: str, log: Log, tolerance: float, advice: str
) -> State[T]:
    """Solve, showing progress. A failure says where it happened and what to try."""
    try:
        solved = solver.solve(state, tolerance, lambda residual: log.progress(stage, residual))
    except ConvergenceError as error:
        advice = f"{state.economy.diagnose(state.prices, state.transport_point.skims)} {advice}".lstrip()
        raise ConvergenceError(f"{stage}: {error} {advice}") from None
    solved.economy.diagnose(solved.prices, solved.transport_point.skims)  # refuses what has no meaning
    return solved

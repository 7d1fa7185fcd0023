"""Couple an economy to a network whose routes are in Wardrop's user equilibrium.

Those flows have kinks, so Newton's method does not suit them. Each round puts the traffic by mode into exact
equilibrium on the routes, solves the economy at those costs, and takes an Anderson step on the traffic.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from fixedlink.coupling.matrix import CostMatrix, at_base_price
from fixedlink.coupling.routing import NetworkState, loading
from fixedlink.coupling.solvers import TOLERANCE, Solver, Watch, iterate
from fixedlink.coupling.system import State
from fixedlink.errors import ConvergenceError
from fixedlink.exchange import Array
from fixedlink.network.wardrop import balance_fully
from fixedlink.numerics.nonlinear import iterate_fixed_point

_FINEST = 1e-13
_FINEST_WITH_CORNERS = 1e-11
_FINEST_GAP = 2e-15
_ROUNDS_FOR_A_STEP = 12


@dataclass(frozen=True)
class WardropSolver(Solver):
    def solve(
        self, start: State[Any], tolerance: float = TOLERANCE, watch: Watch | None = None
    ) -> State[Any]:
        for state in islice(self._rounds(start, tolerance), self.max_steps + 1):
            if watch:
                watch(state.largest_residual)
            if state.largest_residual < tolerance:
                return state
        raise ConvergenceError(
            f"Traffic and its costs still differ after {self.max_steps} rounds: the residual is "
            f"{state.largest_residual:.1e}, above {tolerance:.0e}."
        )

    def one_more_step(self, state: State[Any]) -> State[Any]:
        """Go on until the residual has fallen a hundredfold, as it would in a Newton step."""
        best, tolerance = state, max(_FINEST, state.largest_residual / 100)
        for later in islice(self._rounds(state, tolerance), _ROUNDS_FOR_A_STEP + self.max_steps):
            best = min(best, later, key=lambda tried: tried.largest_residual)
            if best.largest_residual < tolerance:
                break
        return best

    def _rounds(self, state: NetworkState, tolerance: float) -> Iterator[NetworkState]:
        yield state
        cells = state.transport.cells
        wanted = [loading(state).mode_trips(cell) for cell in cells]
        ends, trips = np.cumsum([part.size for part in wanted])[:-1], np.concatenate(wanted)
        moving = trips > 0

        def equilibrate(guess: Array) -> NetworkState:
            nonlocal state
            trips[moving] = np.exp(guess)
            flows = list(map(loading(state).route_flows, cells, np.split(trips, ends)))
            accuracy = min(max(state.largest_residual / 100, tolerance / 10), 1e-3)
            saturation = balance_fully(flows, state.transport.congestion, max(_FINEST_GAP, accuracy / 1000))
            state = replace(state, transport=state.transport.with_flows(flows), flows=saturation)
            state = replace(state, prices=self._prices(state, max(_FINEST / 3, accuracy / 100)))
            return state

        def image(latest: NetworkState) -> Array:
            chosen = np.concatenate([loading(latest).mode_trips(cell) for cell in cells])[moving]
            return np.log(np.maximum(chosen, np.finfo(float).tiny))

        yield from iterate_fixed_point(equilibrate, image, np.log(trips[moving]))

    def _prices(self, state: NetworkState, tolerance: float) -> Array:
        """Solve the economy at these times and modes, with logsums that follow the price of carriage."""
        if state.prices.size == 0:
            return state.prices
        alone = State(CostMatrix(at_base_price(state)), state.economy, np.empty(0), state.prices)
        return Solver("simultaneous", self.max_steps).solve(alone, tolerance).prices


class AlternatingWardropSolver(WardropSolver):
    """For complementarity. The rounds never start a flow that is zero, so they serve only at fixed trade."""

    def solve(
        self, start: State[Any], tolerance: float = TOLERANCE, watch: Watch | None = None
    ) -> State[Any]:
        if start.prices.size and start.largest_residual >= tolerance:
            return iterate(start, tolerance, self.max_steps, watch, super().solve)
        return super().solve(start, tolerance, watch)

    def one_more_step(self, state: State[Any]) -> State[Any]:
        return self.solve(state, max(_FINEST_WITH_CORNERS, state.largest_residual / 100))

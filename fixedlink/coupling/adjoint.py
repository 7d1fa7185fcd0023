"""The adjoint of the stacked system: how one total answers to every link, for one linear solve.

With residuals `F(x, p) = 0` and a total `W(x, p)`, solve `F_x' λ = −W_x`. Then `dW/dp = W_p + F_p' λ`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from fixedlink.coupling.routing import NetworkState, loading
from fixedlink.errors import ConvergenceError
from fixedlink.exchange import Array, Transposable
from fixedlink.network.adjoint import TransposedLoad
from fixedlink.network.free_flow_slopes import link_slopes
from fixedlink.network.mode_choice import PairCosts
from fixedlink.network.transport import Cell
from fixedlink.numerics.nonlinear import gmres

_ACCURACY = 1e-7
_ACCURACY_UNDER_WARDROP = 1e-10  # whose sharp slopes make the right-hand side large beside its answer
_LEEWAY = 1000
_ROOM_BYTES = 2**30


@dataclass(frozen=True)
class Total:
    """A total's slopes in what a state gives. Whatever is left out has none."""

    logsums: Sequence[Array] = ()
    """By class and OD pair, at a fixed price of carriage."""
    arc_flow: Mapping[Cell, Array] = field(default_factory=dict)
    inner_trips: Sequence[Array] = ()
    """By class and zone."""
    delay_hours: Array | float = 0.0
    """By (period, link)."""
    ev: float = 0.0


@dataclass(frozen=True)
class Gradient:
    """A total's derivatives, once everything has answered."""

    delay_hours: Array
    """By (period, link), for a shift in the curve of congestion."""
    fixed_hours: Array
    toll: Array


class TransposedState:
    """The transpose of `State.jvp`, for a network and an economy that is `Transposable`."""

    def __init__(self, state: NetworkState) -> None:
        self._state, self._linear = state, loading(state).linearise()
        self._economy = cast(Transposable, state.economy_point).transposed()

    def product(self, by_residual: Array) -> Array:
        return self._back(by_residual, Total())[0]

    def gradient(self, total: Total) -> Gradient:
        """Raises `ConvergenceError` if the adjoint is not found."""
        size, congestion = self._state.unknowns.size, self._state.transport.congestion
        by_delay = np.broadcast_to(total.delay_hours, self._linear.loading.delay_hours.shape)
        parts = [self._back(np.zeros(size), total), self._at_fixed_price(total.logsums)]
        slope = parts[0][0] + parts[1][0]
        slope[: self._state.flows.size] += (
            self._linear.loading.delay_slope * by_delay[:, congestion.links].ravel()
        )
        adjoint = self._solve(-slope)
        parts.append(self._back(adjoint, Total()))
        miss = np.linalg.norm(parts[2][0] + slope)
        if not miss <= _LEEWAY * self._accuracy * np.linalg.norm(slope):
            raise ConvergenceError(
                f"The adjoint is still off by {miss / np.linalg.norm(slope):.1e}. Look for links far over "
                "capacity, or choose routes by the logit."
            )
        fixed_hours, toll = np.sum([link_slopes(network) for _, network, _ in parts], axis=0)
        return Gradient(by_delay + sum(delay for _, _, delay in parts), fixed_hours, toll)

    @property
    def _accuracy(self) -> float:
        return _ACCURACY_UNDER_WARDROP if self._state.transport.choice.route == "equilibrium" else _ACCURACY

    def _solve(self, target: Array) -> Array:
        def precondition(by_unknowns: Array) -> Array:
            flows, prices = np.split(by_unknowns, [self._state.flows.size])
            return np.append(flows, self._economy.precondition(prices))

        steps = int(np.clip(_ROOM_BYTES / (8 * target.size + 1), 150, 3000))
        return precondition(
            gmres(lambda by: self.product(precondition(by)), target, self._accuracy, size=steps)
        )

    def _back(self, by_residual: Array, total: Total) -> tuple[Array, TransposedLoad, Array]:
        """Return the derivatives by the unknowns, the transposed network, and the derivatives by delay."""
        by_flows, by_prices = np.split(by_residual, [self._state.flows.size])
        network = TransposedLoad(self._linear, by_flows, (), total.arc_flow, total.inner_trips)
        by_prices, by_skims = self._economy.back(by_prices, network.by_shipments, total.ev)
        by_flows, by_carrier_price, by_delay = network.skim(by_skims)
        by_prices += self._economy.through_carrier_price(by_carrier_price)
        return np.append(by_flows, by_prices), network, by_delay

    def _at_fixed_price(self, by_logsums: Sequence[Array]) -> tuple[Array, TransposedLoad, Array]:
        network = TransposedLoad(self._linear, 0 * self._state.flows)
        by_flows, _, by_delay = network.through_costs([PairCosts(by, 0 * by, 0 * by) for by in by_logsums])
        return np.append(by_flows, 0 * self._state.prices), network, by_delay

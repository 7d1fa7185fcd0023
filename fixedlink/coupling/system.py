"""A transport and an economy, stacked as one system of equations."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar
from weakref import ref

import numpy as np

from fixedlink.economy.solving import SmoothEconomy
from fixedlink.exchange import Array, Economy, EconomyPoint, Skims, Transport, TransportPoint
from fixedlink.network.transport import Network
from fixedlink.numerics.newton import largest

T = TypeVar("T", bound=Transport)

_ROOM_BYTES = 3 * 2**30
_evaluated: list["ref[State[Any]]"] = []


@dataclass(frozen=True)
class State(Generic[T]):
    """A value for every unknown of the two sides. It is evaluated when first asked for more."""

    transport: T
    economy: Economy
    flows: Array
    """The transport's unknowns."""
    prices: Array
    """The economy's unknowns: its outputs and incomes as well."""

    @property
    def unknowns(self) -> Array:
        return np.concatenate([self.flows, self.prices])

    def moved_to(self, unknowns: Array) -> "State[T]":
        flows, prices = np.split(unknowns, [self.flows.size])
        return replace(self, flows=flows, prices=prices)

    def with_shocks(self, shocks: Any) -> "State[T]":
        """Return a first guess at the state under other shocks. `None` keeps those that it has."""
        return self if shocks is None else replace(self, economy=self.economy.with_shocks(shocks))

    @cached_property
    def carrier_price(self) -> Array:
        return self.economy.carrier_price(self.prices)

    @cached_property
    def _points(self) -> tuple[TransportPoint, EconomyPoint]:
        _make_room(self)
        seen: list[EconomyPoint] = []

        def respond(skims: Skims) -> Array:
            seen.append(self.economy.at(self.prices, skims))
            return seen[0].shipments

        return self.transport.at(self.flows, self.carrier_price, respond), seen[0]

    def assigned(self, flows: Array, point: TransportPoint) -> "State[T]":
        """Return the state at other flows, given its transport evaluated there with `FixedShipments`."""
        state = replace(self, flows=flows)
        _make_room(state)
        vars(state)["_points"] = point, self.economy.at(self.prices, point.skims)
        return state

    @property
    def transport_point(self) -> TransportPoint:
        return self._points[0]

    @property
    def economy_point(self) -> EconomyPoint:
        return self._points[1]

    @cached_property
    def residual(self) -> Array:
        return np.concatenate([self.transport_point.residual, self.economy_point.residual])

    @property
    def largest_residual(self) -> float:
        return largest(self.residual)

    def jvp(self, direction: Array) -> Array:
        d_flows, d_prices = np.split(direction, [self.flows.size])
        d_economy: list[Array] = []

        def respond(d_skims: Skims) -> Array:
            d_residual, d_shipments = self.economy_point.jvp(d_prices, d_skims)
            d_economy.append(d_residual)
            return d_shipments

        d_transport = self.transport_point.jvp(d_flows, self.economy_point.d_carrier_price(d_prices), respond)
        return np.concatenate([d_transport, d_economy[0]])

    def precondition(self, residual: Array) -> Array:
        flows, prices = np.split(residual, [self.flows.size])
        return np.concatenate(
            [self.transport_point.precondition(flows), self.economy_point.precondition(prices)]
        )


def _make_room(state: State[Any]) -> None:
    """Free the oldest evaluations of large networks, but for the last. They are made again if asked for."""
    size = state.transport.loading_bytes if isinstance(state.transport, Network) else 0
    if size < _ROOM_BYTES / 100:
        return
    older = [own for held in _evaluated if (own := held()) is not None]
    while len(older) > 1 and (len(older) + 1) * size > _ROOM_BYTES:
        vars(older.pop(0)).pop("_points", None)
    _evaluated[:] = map(ref, [*older, state])


@dataclass(frozen=True)
class FixedShipments(SmoothEconomy):
    """An `Economy` with no unknowns, and its own `EconomyPoint`: trade that responds to nothing."""

    shipments: Array
    price: Array

    @classmethod
    def at_base_prices(cls, shipments: Array) -> "FixedShipments":
        return cls(shipments, np.ones(shipments.shape[1]))

    @property
    def residual(self) -> Array:
        return np.empty(0)

    def start(self) -> Array:
        return np.empty(0)

    def carrier_price(self, unknowns: Array) -> Array:
        return self.price

    def at(self, unknowns: Array, skims: Skims) -> "FixedShipments":
        return self

    def jvp(self, d_unknowns: Array, d_skims: Skims | None) -> tuple[Array, Array]:
        return np.empty(0), np.zeros(self.shipments.shape)

    def d_carrier_price(self, d_unknowns: Array) -> Array:
        return np.zeros(self.price.shape)

    def precondition(self, residual: Array) -> Array:
        return residual

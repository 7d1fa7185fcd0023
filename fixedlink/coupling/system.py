"""A transport and an economy, stacked as one system of equations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from threading import Lock
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from fixedlink.coupling.memory import copy_log
from fixedlink.economy.solving import SmoothEconomy
from fixedlink.errors import Log
from fixedlink.exchange import Array, Economy, EconomyPoint, Skims, Transport, TransportPoint
from fixedlink.numerics.nonlinear import largest
from fixedlink.numerics.threads import side_by_side

T = TypeVar("T", bound=Transport)

R = TypeVar("R")

_ROOM_BYTES = 3 * 2**30
_BYTES_WORTH_A_THREAD = 2**21
Points = tuple[TransportPoint, EconomyPoint]


class Evaluations:
    """Holds the evaluations of a family of states, each while its state lives and there is room.

    Threads may share it: an evaluation is read-only, and one that has been freed is made again alike.
    """

    @cached_property
    def _held(self) -> tuple[Lock, "WeakKeyDictionary[State[Any], Points]"]:
        """Oldest first. The disk cache neither stores nor digests a cached property."""
        return Lock(), WeakKeyDictionary()

    def get(self, state: "State[Any]", evaluate: Callable[[], Points]) -> Points:
        """Return the state's evaluation. To make a large one, free the oldest others, but for the last."""
        lock, held = self._held
        with lock:
            if points := held.get(state):
                return points
            if (size := state.point_bytes) >= _ROOM_BYTES / 100:
                older = [other for other in held if other.point_bytes >= _ROOM_BYTES / 100]
                while len(older) > 1 and (len(older) + 1) * size > _ROOM_BYTES:
                    del held[older.pop(0)]
                del older
        points = evaluate()
        with lock:
            return held.setdefault(state, points)


@dataclass(frozen=True, eq=False)
class State(Generic[T]):
    """A value for every unknown of the two sides. It is evaluated when first asked for more."""

    transport: T
    economy: Economy
    flows: Array
    """The transport's unknowns."""
    prices: Array
    """The economy's unknowns: its outputs and incomes as well."""
    evaluations: Evaluations = field(default_factory=Evaluations, repr=False)
    """Shared with every state that is made from this one."""

    @property
    def unknowns(self) -> Array:
        return np.concatenate([self.flows, self.prices])

    @property
    def point_bytes(self) -> int:
        return self.transport.point_bytes + self.economy.point_bytes

    def moved_to(self, unknowns: Array) -> "State[T]":
        flows, prices = np.split(unknowns, [self.flows.size])
        return replace(self, flows=flows, prices=prices)

    def with_shocks(self, shocks: Any) -> "State[T]":
        """Return a first guess at the state under other shocks. `None` keeps those that it has."""
        return self if shocks is None else replace(self, economy=self.economy.with_shocks(shocks))

    @cached_property
    def carrier_price(self) -> Array:
        return self.economy.carrier_price(self.prices)

    def _evaluate(self) -> Points:
        skimming = self.transport.skim(self.flows, self.carrier_price)
        economy = self.economy.at(self.prices, skimming.skims)
        return skimming.load(economy.shipments), economy

    def with_assignment(self, flows: Array, point: TransportPoint) -> "State[T]":
        """Return the state at other flows, given its transport evaluated there with `FixedShipments`."""
        state = replace(self, flows=flows)
        self.evaluations.get(state, lambda: (point, self.economy.at(self.prices, point.skims)))
        return state

    @property
    def transport_point(self) -> TransportPoint:
        return self.evaluations.get(self, self._evaluate)[0]

    @property
    def economy_point(self) -> EconomyPoint:
        return self.evaluations.get(self, self._evaluate)[1]

    @property
    def residual(self) -> Array:
        return np.concatenate([self.transport_point.residual, self.economy_point.residual])

    @property
    def largest_residual(self) -> float:
        return largest(self.residual)

    @property
    def jvp(self) -> Callable[[Array], Array]:
        """The Jacobian-vector product. The transport's slopes live only as long as it does."""
        transport, economy = self.transport_point.linearise(), self.economy_point

        def product(direction: Array) -> Array:
            d_flows, d_prices = np.split(direction, [self.flows.size])
            change = transport.skim(d_flows, economy.d_carrier_price(d_prices))
            d_economy, d_shipments = economy.jvp(d_prices, change.skims)
            return np.concatenate([change.load(d_shipments), d_economy])

        return product

    def precondition(self, residual: Array) -> Array:
        flows, prices = np.split(residual, [self.flows.size])
        return np.concatenate([flows, self.economy_point.precondition(prices)])


def is_middling(state: State[Any]) -> bool:
    """Whether its kernels outlast the Python around them, while several evaluations take little room."""
    return _BYTES_WORTH_A_THREAD < state.point_bytes < _ROOM_BYTES / 30


def at_once(steps: Sequence[Callable[[Log], R]], like: State[Any], log: Log) -> list[R]:
    """Take steps on states `like` this one, side by side if that pays. `log` ends as if they came in turn."""
    if not is_middling(like):
        return [step(log) for step in steps]
    logs = [*(Log() for _ in steps[1:]), Log(on_progress=log.on_progress)]
    try:
        return side_by_side(list(map(partial, steps, logs)))
    finally:
        for own in logs:
            copy_log(own, log)


@dataclass(frozen=True)
class FixedShipments(SmoothEconomy):
    """An `Economy` with no unknowns, its own point and its own transpose: trade that responds to nothing."""

    shipments: Array
    price: Array

    @classmethod
    def no_trade(cls, classes: int, regions: int) -> "FixedShipments":
        return cls.at_base_prices(np.zeros((classes, regions, regions)))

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

    def transposed(self) -> "FixedShipments":
        return self

    def back(self, by_residual: Array, by_shipments: Array, by_ev: float) -> tuple[Array, Skims]:
        return np.empty(0), Skims(*np.zeros((3, *self.shipments.shape)))

    def through_carrier_price(self, by_carrier_price: Array) -> Array:
        return np.empty(0)

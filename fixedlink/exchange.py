"""What transport and the economy hand each other. Neither knows more of the other than this.

Money is real: it is measured in the national consumption basket, at its base-year price.
Arrays by pair have axes (user class, origin region, destination region), over the classes that trade
generates. Residuals are scaled, each by the size of its own equation.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from fixedlink.errors import Log

Array = NDArray[np.float64]
IntArray = NDArray[np.integer]
BoolArray = NDArray[np.bool_]
Loaded = TypeVar("Loaded", covariant=True)


@dataclass(frozen=True)
class Skims:
    """The cost of moving one tonne or person, by class and pair of regions."""

    logsum: Array
    """Generalised cost `g`, with carriers paid the real price that the transport was given."""
    carrier: Array
    """Expected carrier cost `o`, at a real carrier price of 1."""
    toll: Array
    """Expected toll `u`."""


@dataclass(frozen=True)
class ModalSkims(Skims):
    """What a transport gives for carrier prices by (mode, origin, destination), in place of by region.

    The modes are those of every class, one class after another.
    """

    work: Array
    """`carrier`, split by the mode that does the work."""


@dataclass(frozen=True)
class AccessSkims(Skims):
    """What a network gives if the economy asks for access to jobs, which is no mean of costs."""

    access: Array
    """By (origin region, destination region): the sum of `AccessWeights` over their zones."""


def pair_price(carrier_price: Array) -> Array:
    """Return the real carrier price `P/c` by pair: the mean of the two regions' prices."""
    return (carrier_price[:, None] + carrier_price[None, :]) / 2


class Transport(Protocol):
    """Turns carrier prices into skims, and then loads shipments. A cost matrix is one with no unknowns."""

    @property
    def point_bytes(self) -> int:
        """About how much memory a `TransportPoint` holds."""

    def skim(self, unknowns: Array, carrier_price: Array) -> "SkimStep[TransportPoint]": ...

    def softened(self, factor: float) -> "Transport":
        """Return an easier problem with the same unknowns, which tends to this one as `factor` falls to 1."""


class SkimStep(Protocol[Loaded]):
    """A transport between its two steps: the skims are known, and the economy has yet to answer them."""

    @property
    def skims(self) -> Skims: ...

    def load(self, shipments: Array, /) -> Loaded: ...


class TransportPoint(Protocol):
    """A `Transport` evaluated at one value of its unknowns, with its shipments loaded."""

    @property
    def skims(self) -> Skims: ...

    @property
    def residual(self) -> Array:
        """Its Jacobian must be near enough to the identity to need no preconditioner."""

    @property
    def potential_gradient(self) -> Array:
        """Gradient of a function that is least where the residual is zero, at fixed shipments."""

    def linearise(self, *, with_skims: bool = True) -> "LinearTransport":
        """Without `with_skims`, the change in skims must not be read, which saves work."""


class LinearTransport(Protocol):
    """The same two steps, for small changes."""

    def skim(self, d_unknowns: Array, d_carrier_price: Array) -> SkimStep[Array]:
        """Its `load`, which may be called once, turns a change in shipments into that in the residual."""


class EconomyPoint(Protocol):
    """An `Economy` evaluated, and linearised, at one value of its unknowns and of the skims."""

    @property
    def residual(self) -> Array: ...

    @property
    def shipments(self) -> Array:
        """Tonnes or trips a year, by class and pair."""

    def jvp(self, d_unknowns: Array, d_skims: Skims | None) -> tuple[Array, Array]:
        """Return the change in the residual and in the shipments. `None` holds the skims fixed."""

    def d_carrier_price(self, d_unknowns: Array) -> Array:
        """Return the change in `Economy.carrier_price`."""

    def precondition(self, residual: Array) -> Array:
        """Roughly invert the Jacobian at fixed skims. Must be linear."""


class TransposedEconomy(Protocol):
    """An `EconomyPoint`'s three products in reverse. A name `by_x` is a weighted sum's derivative by `x`."""

    def back(self, by_residual: Array, by_shipments: Array, by_ev: float) -> tuple[Array, Skims]:
        """The transpose of `jvp`, with any weight on the nation's equivalent variation."""

    def through_carrier_price(self, by_carrier_price: Array) -> Array: ...

    @property
    def precondition(self) -> Callable[[Array], Array]: ...


class Transposable(Protocol):
    """An `EconomyPoint` that has link values."""

    def transposed(self) -> TransposedEconomy: ...


class WelfareAccounts(Protocol):
    """What the appraisal reads of a solved economy."""

    @property
    def income(self) -> Array:
        """By region."""

    @property
    def walras_residual(self) -> float:
        """Of the market that is left out of the system."""

    @property
    def carriage_bought(self) -> float:
        """The carriers' bill, summed over trade flows."""

    @property
    def carriage_sales(self) -> float:
        """The same bill, from the carriers' side."""

    @property
    def project_spending(self) -> float: ...

    def equivalent_variation(self, after: Self, /) -> Array:
        """Return each region's gain from a move to `after`, at this state's prices."""


class Solution(NamedTuple):
    """An economy in equilibrium at some skims."""

    unknowns: Array
    skims: Skims
    shipments: Array


class TrafficCoordinates(Protocol):
    """Carrier prices and shipments as one vector, along which an iteration may extrapolate."""

    def pack(self, carrier_price: Array, shipments: Array) -> Array: ...

    def unpack(self, vector: Array) -> tuple[Array, Array]: ...


class Economy(Protocol):
    """Turns skims into shipments and carrier prices. Fixed shipments are one with no unknowns.

    The two classes of `economy.solving` give all but the first three methods.
    """

    def start(self) -> Array:
        """Return the unknowns at the benchmark."""

    def carrier_price(self, unknowns: Array) -> Array:
        """Return each region's price of transport over the price of the basket: 1 at the benchmark.

        An economy whose modes have inputs of their own gives it by mode and pair, and gets `ModalSkims`.
        """

    def at(self, unknowns: Array, skims: Skims) -> EconomyPoint:
        """Evaluate the equations. Outside their domain the residual is not finite."""

    @property
    def newton_range(self) -> float:
        """The largest residual from which Newton's method solves its equations."""

    def settle(
        self, start: Array, skims: Skims, tolerance: float, near: Array | None = None, max_steps: int = 100
    ) -> Array:
        """Return the unknowns that solve it at fixed skims.

        Where shipments jump with the skims, they pay for straying from any guess at them, `near`. That
        removes the jumps, and leaves a correct guess correct.
        """

    def coordinates(self, carrier_price: Array, shipments: Array) -> TrafficCoordinates:
        """Return those that reach all the traffic that it may send, given what it sends at one point."""

    def mean_shipments(self, before: Solution, after: Solution) -> Array | None:
        """Return their mean along the straight path in costs, or `None` to leave it to the two ends."""

    @property
    def point_bytes(self) -> int:
        """About how much memory an `EconomyPoint` holds with its skims, where that may be much."""
        return 0

    def with_shocks(self, shocks: Any) -> "Economy":
        """Return it under these changes from the base year, as its model gave them, and no others."""
        return self

    def diagnose(self, unknowns: Array, skims: Skims) -> str:
        """Raise an `InputError` if the point has no meaning, or else name its worst equation."""
        return ""

    def equilibrium(self, unknowns: Array, skims: Skims) -> WelfareAccounts | None:
        """Return its households' accounts. Without any, a project has no wider impact."""
        return None

    @property
    def trade_classes(self) -> tuple[str, ...]:
        """The names of its classes of shipments, for a transport that has no user classes to name them."""
        return ()

    def iceberg_margins(self, accounts: Any, skims: Skims) -> Iterator[tuple[Array, Array]]:
        """Yield by good the logarithm of what melts at these skims, and trade's value in its `accounts`."""
        return iter(())


@dataclass(frozen=True)
class ZoneCosts:
    """The least free-flow costs by (origin zone, destination zone), with intrazonal trips on the diagonal.

    They are large, so nothing may keep them. Without a network, each region is one zone.
    """

    region: IntArray
    """By zone, or −1 for one outside every region. Gateways count as further regions, after the others."""
    share: Array
    """By zone: its part of its region's weight."""
    by_class: Sequence[Array]
    """For each class of trade."""
    followed: Sequence[Array] = ()
    """For any classes with a demand of their own that the sectors without traffic follow."""
    km: Callable[[int], Array] | None = None
    """Finds the lengths of those paths, for a class of trade."""

    def by_regions(self, costs: Sequence[Array]) -> Array:
        """Return means by (class, origin region, destination region), with zones in their fixed shares."""
        from scipy.sparse import csr_array  # loading stored results needs no scipy

        used = np.flatnonzero((self.region >= 0) & (self.share > 0))
        count = self.region.max() + 1
        weights = csr_array((self.share[used], (self.region[used], used)), (count, self.region.size))
        return np.reshape([(weights @ (weights @ cost).T).T for cost in costs], (len(costs), count, count))


FreeFlowCosts = Callable[[], ZoneCosts]


class TripPattern(Protocol):
    """A class's base-year trips between all zones, held as the few terms from which they follow."""

    def between_zones(self, cost: Array) -> Array:
        """Return a new array by (origin, destination), given the class's costs as in `ZoneCosts`."""


@dataclass(frozen=True)
class AccessWeights:
    """Each pair of zones' part in its origin's access to jobs (equation `access`). Arrays are by zone."""

    origins: Array
    """A zone's share of its region's jobs, over its access at free flow."""
    jobs: Array
    decay: float

    def between_zones(self, cost: Array) -> Array:
        weight = np.outer(self.origins, self.jobs)
        return np.multiply(weight, np.power(cost, -self.decay, where=weight > 0, out=0 * weight), out=weight)


@dataclass(frozen=True)
class ClassPattern:
    """All that an economy says of where one of its classes travels."""

    trips: TripPattern | None
    """`None` gives the zones fixed shares."""
    outward: TripPattern | None = None
    """Of commuters: the trips to work, which are half of `trips`."""
    access: AccessWeights | None = None
    """If this class's costs measure access to jobs."""


class EconomyModel(Protocol):
    """How an economy is calibrated to the base year. No method changes it. See `models.base.Model`."""

    @property
    def base_economy(self) -> Economy:
        """What sends the base year's traffic."""

    def estimate_trade(self, costs: FreeFlowCosts, log: Log) -> Self:
        """Return the model with what it infers from the empty network."""
        return self

    def trade_pattern(self, trade_class: int) -> TripPattern | None:
        """Return how an estimated class of trade is spread over zones, or `None` for their fixed shares.

        Only the shares within each pair of regions count, but the amounts decide which pairs are sampled.
        """
        return None

    def class_pattern(self, trade_class: int) -> ClassPattern:
        return ClassPattern(self.trade_pattern(trade_class))

    def scale_traffic(self, factors: Array) -> Self:
        """Return the model with each class's traffic multiplied by its `level`."""

    def calibrate(self, unknowns: Array, skims: Skims, log: Log) -> tuple[Economy, Array]:
        """Return the economy that meets the projects, and its unknowns, given the solved base year's."""
        return self.base_economy, unknowns

    def recalibrate(self, economy: Economy, unknowns: Array, skims: Skims) -> Economy:
        """Return the calibrated `economy` for base-year logsums at other scales, which are to be no shock."""
        return self.calibrate(unknowns, skims, Log())[0]  # the first calibration has made the notes

"""Travel demand: a class's trips by OD pair, given their costs. `trip_tables.py` builds it from the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy.sparse import csr_array

from fixedlink.errors import InputError, Log
from fixedlink.exchange import Array, IntArray
from fixedlink.network.mode_choice import PairCosts
from fixedlink.network.routes.choice_sets import Pairs
from fixedlink.network.users import UserClass


@dataclass(frozen=True)
class Zones:
    region: IntArray
    """−1 outside every region. Gateways count as further regions, after the others."""
    share: Array
    """Of its region's weight."""
    inner_km: Array
    """The length of a trip within the zone. Only a gateway's is 0."""
    inner_speed_kph: float
    region_count: int
    names: tuple[str, ...] = ()

    def inner_hours(self, users: UserClass) -> Array:
        return self.inner_km / min(self.inner_speed_kph, users.local_vehicle.max_speed_kph)

    def inner_costs(self, users: UserClass) -> PairCosts:
        """Return the cost of a trip within each zone."""
        vehicle, hours = users.local_vehicle, self.inner_hours(users)
        carrier = (vehicle.cost_per_km * self.inner_km + vehicle.cost_per_hour * hours) / vehicle.load
        return PairCosts(carrier + users.value_of_time * hours, carrier, np.zeros(carrier.size))


@dataclass(frozen=True)
class TradeShares:
    """Spreads shipments between regions over OD pairs in their base-year shares, and averages costs back.

    `trips` and `mean` are each other's transposes, and so are `of_pairs` and `total`.
    """

    zones: Zones
    pairs: Pairs
    shares: csr_array
    """By (OD pair, pair of regions flattened)."""
    inner_share: Array
    """By zone: the share of its region's trade with itself that stays within it."""

    @cached_property
    def _cell(self) -> IntArray:
        region = self.zones.region
        return region[self.pairs.origin] * self.zones.region_count + region[self.pairs.destination]

    def of_pairs(self, by_regions: Array) -> Array:
        return by_regions.reshape(*by_regions.shape[:-2], -1)[..., self._cell]

    def total(self, by_pair: Array) -> Array:
        count = self.zones.region_count
        return np.bincount(self._cell, by_pair, count**2).astype(float).reshape(count, count)

    def trips(self, shipments: Array) -> Array:
        """Any first axis is kept."""
        return np.asarray(self.shares @ shipments.reshape(*shipments.shape[:-2], -1).T).T

    def mean(self, by_pair: Array, within: Array | float = 0.0) -> Array:
        """Return the mean by pair of regions. `within` is an `inner_mean`."""
        mean = np.reshape(self.shares.T @ by_pair, (self.zones.region_count, self.zones.region_count))
        mean[np.diag_indices(len(mean))] += within
        return mean

    def inner_mean(self, by_zone: Array | float) -> Array:
        """Return what trips within zones add to the mean, over each region's trade with itself."""
        zones, inside = self.zones, self.zones.region >= 0
        weighted = self.inner_share * by_zone
        return np.bincount(zones.region[inside], weighted[inside], zones.region_count).astype(float)


@dataclass(frozen=True)
class AccessShares:
    """Turns a class's costs by OD pair into access to jobs by pair of regions (equation `access`)."""

    shares: csr_array
    """By (OD pair, pair of regions flattened): the access that it stands for at free flow."""
    within_zones: Array
    """By region."""
    free_cost: Array
    decay: float

    def _by_regions(self, by_pair: Array) -> Array:
        return np.reshape(self.shares.T @ by_pair, (self.within_zones.size, -1))

    def _nearness(self, logsum: Array) -> Array:
        return (self.free_cost / np.where(logsum > 0, logsum, np.nan)) ** self.decay

    def at(self, logsum: Array) -> Array:
        return self._by_regions(self._nearness(logsum)) + np.diag(self.within_zones)

    def change(self, logsum: Array, d_logsum: Array) -> Array:
        return self._by_regions(-self.decay * self._nearness(logsum) / logsum * d_logsum)

    def change_transposed(self, logsum: Array, by_access: Array) -> Array:
        return np.asarray(-self.decay * self._nearness(logsum) / logsum * (self.shares @ by_access.ravel()))


class DemandPoint(Protocol):
    """A `Demand` at some costs and shipments."""

    @property
    def trips(self) -> Array:
        """A year's, by OD pair."""

    @property
    def inner_trips(self) -> Array:
        """A year's, within each zone. Empty if the demand knows no zones."""

    def d_trips(self, d_logsum: Array, d_shipments: Sequence[Array]) -> Array:
        """Return the change in `trips`."""

    def d_trips_transposed(
        self, by_trips: Array, by_inner: Array | float = 0.0
    ) -> tuple[Array, Sequence[Array]]:
        """Return the derivatives of weighted `trips` and `inner_trips`, by the logsums and shipments."""


class Demand(Protocol):
    """A class's trips by OD pair. A pair's trips may depend on the costs of every pair.

    `logsum` is the class's generalised cost by OD pair, and `shipments` has a table by pair of regions
    for each member of `trade`. The methods with a body suit a demand with no base trips of its own.
    """

    @property
    def zones(self) -> Zones | None: ...

    @property
    def trade(self) -> Sequence[TradeShares]:
        """The economy's classes of shipment that it carries, whose skims its costs make: at most one."""
        return ()

    @property
    def access(self) -> AccessShares | None:
        """How its costs measure access to jobs, if they do."""
        return None

    @property
    def compares_pairs(self) -> bool:
        """Whether its trips weigh one OD pair's cost against another's."""
        return False

    def at(self, logsum: Array, shipments: Sequence[Array] = ()) -> DemandPoint: ...

    def mean_trips(self, logsums: tuple[Array, Array], trips: tuple[Array, Array]) -> Array:
        """Return the mean of trips on the way from one state to another.

        A pair's change in consumer surplus is this times its `cost_saving`, plus its `surplus_of_access`.
        """

    def surplus_of_access(self, logsums: tuple[Array, Array]) -> Array:
        """Return the change in consumer surplus of the pairs that have a path in only one of two states."""
        return np.zeros(logsums[0].size)

    def pivot_on(self, base_logsum: Array | None) -> "Demand":
        """Return the demand that has its base trips at these costs. With `None` it has them at any."""
        return self

    def thinned(self, kept: Array) -> "Demand":
        """Return it with a share of its base trips, which is by OD pair and then within each zone."""
        return self

    def refit(self, logsum: Array) -> "Demand":
        """Return the demand that meets its mean trip lengths at these costs, or itself if it does so."""
        return self

    def note_fit(self, log: Log) -> None:
        """Tell what was fitted to mean trip lengths."""
        return

    def continued_by(self, fresh: Self, carry_costs: Callable[[Array], Array]) -> "Demand":
        """Return `fresh`, which is this demand for more pairs, with what this one was fitted and pivoted to.

        `carry_costs` turns base-year logsums by these pairs into those by the others.
        """
        return fresh

    def check_costs(self, logsum: Array, name: str, stage: str) -> None:
        """Raise an `InputError` if the demand of class `name` has no value at these costs."""
        return


def cost_saving(before: Array, after: Array) -> Array:
    """Return the fall in costs, and 0 for a pair that lacks a path in either state."""
    return np.subtract(before, after, out=np.zeros(before.shape), where=(before < np.inf) & (after < np.inf))


def logarithmic_mean(before: Array, after: Array) -> Array:
    """Return `(T1 − T0) / ln(T1 / T0)`, with its limits where the two are equal or one is zero."""
    both = (before > 0) & (after > 0)
    growth = np.log(np.divide(after, before, out=np.ones(before.shape), where=both))
    return both * before * np.divide(np.expm1(growth), growth, out=np.ones(before.shape), where=growth != 0)


def refuse_free_trips(logsum: Array, needs: str, stage: str) -> None:
    """A wide choice of very cheap ways can take the logsum below zero, where it has no power."""
    if (logsum <= 0).any():
        raise InputError(
            f"{needs}, which needs a positive cost, but the logsum of a trip falls to {logsum.min():.4g} "
            f"({stage}). Raise choice.mode_spread and choice.route_spread."
        )


@dataclass(frozen=True)
class _Shipped:
    shares: TradeShares
    shipments: Array

    @cached_property
    def trips(self) -> Array:
        return self.shares.trips(self.shipments)

    @property
    def inner_trips(self) -> Array:
        return self.shares.inner_share * np.diag(self.shipments)[self.shares.zones.region]

    def d_trips(self, d_logsum: Array, d_shipments: Sequence[Array]) -> Array:
        return self.shares.trips(d_shipments[0])

    def d_trips_transposed(
        self, by_trips: Array, by_inner: Array | float = 0.0
    ) -> tuple[Array, Sequence[Array]]:
        return np.zeros(by_trips.size), [self.shares.mean(by_trips, self.shares.inner_mean(by_inner))]


@dataclass(frozen=True)
class TradeDemand(Demand):
    """The trips that the economy's shipments make. It is the economy that pivots."""

    shares: TradeShares
    access: AccessShares | None = None

    @property
    def zones(self) -> Zones:
        return self.shares.zones

    @property
    def trade(self) -> Sequence[TradeShares]:
        return (self.shares,)

    def at(self, logsum: Array, shipments: Sequence[Array] = ()) -> DemandPoint:
        return _Shipped(self.shares, shipments[0])

    def mean_trips(self, logsums: tuple[Array, Array], trips: tuple[Array, Array]) -> Array:
        """Only the two ends of its curve are known, so it is taken to be exponential."""
        return logarithmic_mean(*trips)


@dataclass(frozen=True)
class _PairByPair:
    trips: Array
    inner_trips: Array
    slope: Array | float

    def d_trips(self, d_logsum: Array, d_shipments: Sequence[Array]) -> Array:
        return self.slope * d_logsum

    def d_trips_transposed(
        self, by_trips: Array, by_inner: Array | float = 0.0
    ) -> tuple[Array, Sequence[Array]]:
        return self.slope * by_trips, ()


@dataclass(frozen=True)
class ElasticDemand(Demand):
    """`T = T0 (g / g0)^elasticity` for each OD pair by itself (equation `elastic-demand`)."""

    base_trips: Array
    elasticity: float = 0.0
    base_logsum: Array | None = None
    """`None` until the base year is solved, and the trips are fixed until then."""
    zones: Zones | None = None
    inner_trips: Array = field(default_factory=lambda: np.empty(0))

    def at(self, logsum: Array, shipments: Sequence[Array] = ()) -> DemandPoint:
        if self.base_logsum is None or self.elasticity == 0:
            return _PairByPair(self.base_trips, self.inner_trips, 0.0)
        trips = self.base_trips * (np.where(logsum > 0, logsum, np.nan) / self.base_logsum) ** self.elasticity
        return _PairByPair(trips, self.inner_trips, self.elasticity * trips / logsum)

    def mean_trips(self, logsums: tuple[Array, Array], trips: tuple[Array, Array]) -> Array:
        """Return `∫ T dg / (g0 − g1)`: for a power curve, the logarithmic mean of `T g` over that of `g`."""
        if self.elasticity == 0:
            return logarithmic_mean(*trips)
        spending = (self.at(logsum).trips * logsum for logsum in logsums)
        return logarithmic_mean(*spending) / logarithmic_mean(*logsums)

    def pivot_on(self, base_logsum: Array | None) -> Demand:
        return replace(self, base_logsum=base_logsum)

    def thinned(self, kept: Array) -> Demand:
        between, within = np.split(kept, [self.base_trips.size])
        return replace(self, base_trips=self.base_trips * between, inner_trips=self.inner_trips * within)

    def continued_by(self, fresh: Self, carry_costs: Callable[[Array], Array]) -> Demand:
        pivot = None if self.base_logsum is None else carry_costs(self.base_logsum)
        return fresh.pivot_on(pivot)

    def check_costs(self, logsum: Array, name: str, stage: str) -> None:
        if self.elasticity:
            refuse_free_trips(logsum, f"users.{name}.demand.elasticity is {self.elasticity:g}", stage)

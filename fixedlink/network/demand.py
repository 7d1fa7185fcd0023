"""Travel demand: a class's trips by OD pair, from trade between regions, an OD matrix or a gravity model.

A `DemandSource` is what a study states. Once the class has routes, it builds the `Demand`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from fixedlink.errors import InputError
from fixedlink.exchange import Array, IntArray
from fixedlink.network.mode_choice import PairCosts
from fixedlink.network.routes.choice_sets import ClassRoutes, Pairs
from fixedlink.network.users import UserClass
from fixedlink.numerics.ras import ras


@dataclass(frozen=True)
class Zones:
    region: IntArray
    """−1 outside every region. Gateways count as further regions, after the others."""
    share: Array
    """Of its region's trade."""
    inner_km: Array
    """The length of a trip within the zone. Only a gateway's is 0."""
    inner_speed_kph: float
    region_count: int

    @cached_property
    def trading_pairs(self) -> Pairs:
        trades = (self.region >= 0) & (self.share > 0)
        gateway = self.inner_km == 0
        return Pairs.where(np.outer(trades, trades) & ~np.outer(gateway, gateway))

    def inner_costs(self, users: UserClass) -> PairCosts:
        """Return the cost of a trip within each zone."""
        vehicle = users.local_vehicle
        hours = self.inner_km / min(self.inner_speed_kph, vehicle.max_speed_kph)
        carrier = (vehicle.cost_per_km * self.inner_km + vehicle.cost_per_hour * hours) / vehicle.load
        return PairCosts(carrier + users.value_of_time * hours, carrier, np.zeros(carrier.size))


@dataclass(frozen=True)
class TradeShares:
    """Spreads shipments between regions over OD pairs in fixed shares, and averages costs back.

    `trips` and `mean` are each other's transposes, and so are `of_pairs` and `total`.
    """

    zones: Zones
    pairs: Pairs

    @cached_property
    def _cell(self) -> IntArray:
        region = self.zones.region
        return region[self.pairs.origin] * self.zones.region_count + region[self.pairs.destination]

    @cached_property
    def _share(self) -> Array:
        return self.zones.share[self.pairs.origin] * self.zones.share[self.pairs.destination]

    def of_pairs(self, by_regions: Array) -> Array:
        return by_regions.reshape(*by_regions.shape[:-2], -1)[..., self._cell]

    def total(self, by_pair: Array) -> Array:
        count = self.zones.region_count
        return np.bincount(self._cell, by_pair, count**2).astype(float).reshape(count, count)

    def trips(self, shipments: Array) -> Array:
        return self.of_pairs(shipments) * self._share

    def mean(self, by_pair: Array, within: Array | float = 0.0) -> Array:
        """Return the mean by pair of regions. `within` is an `inner_mean`."""
        mean = self.total(self._share * by_pair)
        mean[np.diag_indices(len(mean))] += within
        return mean

    def inner_mean(self, by_zone: Array) -> Array:
        """Return what trips within zones add to the mean, over each region's trade with itself."""
        zones, inside = self.zones, self.zones.region >= 0
        weighted = zones.share**2 * by_zone
        return np.bincount(zones.region[inside], weighted[inside], zones.region_count).astype(float)


class Demand(Protocol):
    """A class's trips a year by OD pair. A pair's trips may depend on the costs of every pair.

    `logsum` is the class's generalised cost by OD pair, and `shipments` has a table by pair of regions
    for each member of `trade`. The last three methods do nothing for a demand with no base trips.
    """

    @property
    def trade(self) -> Sequence[TradeShares]:
        """The economy's classes of shipment that it carries, whose skims its costs make: at most one."""

    def trips(self, logsum: Array, shipments: Sequence[Array]) -> Array: ...

    def d_trips(self, logsum: Array, d_logsum: Array, d_shipments: Sequence[Array]) -> Array:
        """Return the change in `trips`."""

    def d_trips_transposed(self, logsum: Array, by_trips: Array) -> tuple[Array, Sequence[Array]]:
        """Return the derivatives of `by_trips @ trips` by the logsums and by the shipments."""

    def mean_trips(self, logsums: tuple[Array, Array], trips: tuple[Array, Array]) -> Array:
        """Return the mean of trips on the way from one state to another.

        The change in consumer surplus is this times the fall in the logsums, summed over pairs.
        """

    def pivot_on(self, base_logsum: Array | None) -> "Demand":
        """Return the demand that has its base trips at these costs. With `None` it has them at any."""
        return self

    def scale_trips(self, factor: float) -> "Demand":
        """Return the demand with its base trips multiplied, as a fit to counts asks."""
        return self

    def check_costs(self, logsum: Array, name: str, stage: str) -> None:
        """Raise an `InputError` if the demand of class `name` has no value at these costs."""
        return


def logarithmic_mean(before: Array, after: Array) -> Array:
    """Return `(T1 − T0) / ln(T1 / T0)`, with its limits where the two are equal or one is zero."""
    both = (before > 0) & (after > 0)
    growth = np.log(np.divide(after, before, out=np.ones(before.shape), where=both))
    return both * before * np.divide(np.expm1(growth), growth, out=np.ones(before.shape), where=growth != 0)


@dataclass(frozen=True)
class TradeDemand(Demand):
    """The trips that the economy's shipments make. It is the economy that pivots, and that a fit scales."""

    shares: TradeShares

    @property
    def trade(self) -> Sequence[TradeShares]:
        return (self.shares,)

    def trips(self, logsum: Array, shipments: Sequence[Array]) -> Array:
        return self.shares.trips(shipments[0])

    def d_trips(self, logsum: Array, d_logsum: Array, d_shipments: Sequence[Array]) -> Array:
        return self.shares.trips(d_shipments[0])

    def d_trips_transposed(self, logsum: Array, by_trips: Array) -> tuple[Array, Sequence[Array]]:
        return np.zeros(logsum.size), [self.shares.mean(by_trips)]

    def mean_trips(self, logsums: tuple[Array, Array], trips: tuple[Array, Array]) -> Array:
        """Only the two ends of its curve are known, so it is taken to be exponential."""
        return logarithmic_mean(*trips)


@dataclass(frozen=True)
class ElasticDemand:
    """`T = T0 (g / g0)^elasticity` for each OD pair by itself (equation `elastic-demand`)."""

    base_trips: Array
    elasticity: float = 0.0
    base_logsum: Array | None = None
    """`None` until the base year is solved, and the trips are fixed until then."""
    trade = ()

    def trips(self, logsum: Array, shipments: Sequence[Array] = ()) -> Array:
        if self.base_logsum is None or self.elasticity == 0:
            return self.base_trips
        return self.base_trips * (np.where(logsum > 0, logsum, np.nan) / self.base_logsum) ** self.elasticity

    def d_trips(self, logsum: Array, d_logsum: Array, d_shipments: Sequence[Array] = ()) -> Array:
        if self.base_logsum is None or self.elasticity == 0:
            return np.zeros(logsum.size)
        return self.elasticity * self.trips(logsum) * d_logsum / logsum

    def d_trips_transposed(self, logsum: Array, by_trips: Array) -> tuple[Array, Sequence[Array]]:
        return self.d_trips(logsum, by_trips), ()

    def mean_trips(self, logsums: tuple[Array, Array], trips: tuple[Array, Array]) -> Array:
        """Return `∫ T dg / (g0 − g1)`: for a power curve, the logarithmic mean of `T g` over that of `g`."""
        if self.elasticity == 0:
            return logarithmic_mean(*trips)
        spending = (self.trips(logsum) * logsum for logsum in logsums)
        return logarithmic_mean(*spending) / logarithmic_mean(*logsums)

    def pivot_on(self, base_logsum: Array | None) -> Demand:
        return replace(self, base_logsum=base_logsum)

    def scale_trips(self, factor: float) -> Demand:
        return replace(self, base_trips=factor * self.base_trips)

    def check_costs(self, logsum: Array, name: str, stage: str) -> None:
        """A wide choice of very cheap ways can take the logsum below zero, where it has no power."""
        if self.elasticity and (logsum <= 0).any():
            raise InputError(
                f"users.{name}.demand.elasticity is {self.elasticity:g}, which needs "
                f"a positive cost, but the logsum of a trip falls to {logsum.min():.4g} ({stage}). "
                "Raise choice.mode_spread and choice.route_spread."
            )


class DemandSource(Protocol):
    """Where a class's base-year trips come from."""

    @property
    def stated_trips(self) -> Array:
        """A year's, in as much detail as the study gives them: by OD pair, by origin, or empty."""

    def pairs(self, zones: Zones) -> Pairs:
        """Return the OD pairs that need routes."""

    def build(self, zones: Zones, routes: ClassRoutes) -> Demand:
        """Return the demand, given the free-flow routes of those pairs."""


@dataclass(frozen=True)
class FromTrade:
    """The economy generates the trips."""

    stated_trips = np.empty(0)

    def pairs(self, zones: Zones) -> Pairs:
        return zones.trading_pairs

    def build(self, zones: Zones, routes: ClassRoutes) -> Demand:
        return TradeDemand(TradeShares(zones, routes.pairs))


@dataclass(frozen=True)
class FromMatrix:
    """An OD matrix gives the trips."""

    stated_trips: Array
    elasticity: float = 0.0

    def pairs(self, zones: Zones) -> Pairs:
        return Pairs.where(self.stated_trips > 0)

    def build(self, zones: Zones, routes: ClassRoutes) -> Demand:
        trips = self.stated_trips[routes.pairs.origin, routes.pairs.destination]
        return ElasticDemand(trips, self.elasticity)


@dataclass(frozen=True)
class GravityModel:
    """A doubly constrained gravity model gives one-way trips, at free-flow costs."""

    stated_trips: Array
    """The trip ends: trips a year that start in each zone. As many end there."""
    form: Literal["power", "exponential"]
    decay: float
    elasticity: float = 0.0

    def pairs(self, zones: Zones) -> Pairs:
        return Pairs.where(np.outer(self.stated_trips > 0, self.stated_trips > 0))

    def build(self, zones: Zones, routes: ClassRoutes) -> Demand:
        cost = np.diag(zones.inner_costs(routes.users).logsum)
        cost[routes.pairs.origin, routes.pairs.destination] = routes.reference_cost
        return FromMatrix(self.distribute(cost), self.elasticity).build(zones, routes)

    def distribute(self, cost: Array) -> Array:
        """Return the OD matrix, trips within a zone included, given each pair's cost."""
        used = self.stated_trips > 0
        active, ends, trips = np.ix_(used, used), self.stated_trips[used], np.zeros(cost.shape)
        if ends.size:
            deterrence = self.decay * (np.log(cost[active]) if self.form == "power" else cost[active])
            least = deterrence.min(axis=1)  # the balancing absorbs it, and exp cannot then overflow
            trips[active] = ras(np.exp((least[:, None] + least) / 2 - deterrence), ends, ends)
        return trips

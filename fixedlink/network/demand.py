"""Travel demand."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fixedlink.exchange import Array, IntArray
from fixedlink.network.mode_choice import PairCosts
from fixedlink.network.routes.choice_sets import Pairs
from fixedlink.network.users import UserClass
from fixedlink.numerics.ras import ras


@dataclass(frozen=True)
class GravityModel:
    trip_ends: Array
    """Trips a year that start in each zone. As many end there."""
    form: Literal["power", "exponential"]
    decay: float

    def trips(self, cost: Array) -> Array:
        """Return trips by pair, those within a zone included, given each pair's cost."""
        active = np.ix_(self.trip_ends > 0, self.trip_ends > 0)
        ends, trips = self.trip_ends[self.trip_ends > 0], np.zeros(cost.shape)
        if ends.size:
            deterrence = self.decay * (np.log(cost[active]) if self.form == "power" else cost[active])
            least = deterrence.min(axis=1)  # the balancing absorbs it, and exp cannot then overflow
            trips[active] = ras(np.exp((least[:, None] + least) / 2 - deterrence), ends, ends)
        return trips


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
class TradeDemand:
    """Spreads shipments between regions over their zones in fixed shares, and averages costs back."""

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

    def trips(self, shipments: Array) -> Array:
        return self.of_pairs(shipments) * self._share

    def inner_mean(self, by_zone: Array) -> Array:
        """Return what trips within zones add to the mean, over each region's trade with itself."""
        zones, inside = self.zones, self.zones.region >= 0
        weighted = zones.share**2 * by_zone
        return np.bincount(zones.region[inside], weighted[inside], zones.region_count).astype(float)

    def mean(self, by_pair: Array, within: Array | float = 0.0) -> Array:
        """Return the mean by pair of regions. `within` is an `inner_mean`."""
        count = self.zones.region_count
        mean = np.bincount(self._cell, self._share * by_pair, count**2).astype(float).reshape(count, count)
        mean[np.diag_indices(count)] += within
        return mean


@dataclass(frozen=True)
class ElasticDemand:
    """Trips a year by pair, `T = T0 (g / g0)^elasticity` (equation `elastic-demand`)."""

    base_trips: Array
    inner_trips: float = 0.0
    """Trips within zones, which no project alters."""
    elasticity: float = 0.0
    base_logsum: Array | None = None
    """`None` until the base year is solved, and the trips are fixed until then."""

    def trips(self, logsum: Array) -> Array:
        if self.base_logsum is None or self.elasticity == 0:
            return self.base_trips
        return self.base_trips * (np.where(logsum > 0, logsum, np.nan) / self.base_logsum) ** self.elasticity

    def d_trips(self, logsum: Array, d_logsum: Array) -> Array:
        if self.base_logsum is None or self.elasticity == 0:
            return np.zeros(logsum.size)
        return self.elasticity * self.trips(logsum) * d_logsum / logsum

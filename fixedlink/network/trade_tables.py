"""The trips that an economy generates between all zones, and what they leave of a class that they replace."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fixedlink.errors import Log
from fixedlink.exchange import AccessWeights, Array, BoolArray, ClassPattern
from fixedlink.network.demand import AccessShares, Demand, TradeDemand, TradeShares, Zones
from fixedlink.network.routes.search import Pairs
from fixedlink.network.routes.skims import FreeFlowPaths
from fixedlink.network.sampling import PairSample
from fixedlink.network.trip_tables import DemandSource, TripTable, as_period_shares

_TRACE = 1e-200  # of trade, which gives a skim to a pair of regions that has no other
_LEAST_KEPT = 1e-3  # so that a pair keeps its place in the choice of destination
_NOTABLE_EXCESS = 0.25


@dataclass(frozen=True)
class FromTrade(DemandSource):
    """The economy generates the trips."""

    tides: Array | None = None
    """Of commuters: their trips' shares by (outward or homeward, period)."""
    from_trade = True
    stated_trips = np.empty(0)

    def needs_paths(self, zones: Zones, *, in_base_year: bool) -> BoolArray:
        trades, gateway = (zones.region >= 0) & (zones.share > 0), zones.inner_km == 0
        return np.outer(trades, trades) & ~np.outer(gateway, gateway)

    def table(self, zones: Zones, paths: FreeFlowPaths, pattern: ClassPattern | None, log: Log) -> TripTable:
        return TradeTable(zones, pattern or ClassPattern(None), self.tides)


@dataclass(frozen=True)
class TradeTable(TripTable):
    zones: Zones
    pattern: ClassPattern
    tides: Array | None = None
    by_regions = True

    def _trips(self, cost: Array) -> Array:
        share, gateway = self.zones.share * (self.zones.region >= 0), np.flatnonzero(self.zones.inner_km == 0)
        pattern = self.pattern.trips
        trips = pattern.between_zones(cost) if pattern else np.zeros(cost.shape)
        for origin, weight in enumerate(share * (_TRACE if pattern else 1)):
            trips[origin] += weight * share
        trips[np.ix_(gateway, gateway)] = np.eye(gateway.size)
        return trips

    def between_zones(self, cost: Array) -> Array:
        """A sample is drawn from these. Access reaches farther than trips do, so it claims half the pairs."""
        trips = self._trips(cost)
        if access := self.pattern.access:
            slope = access.between_zones(cost)
            np.divide(slope, cost, out=slope, where=slope > 0)
            root = np.sqrt(np.where(slope > 0, cost, 0))
            np.fill_diagonal(root, 0)
            trips += slope * (np.vdot(trips, root) / (np.vdot(slope, root) or 1))
        return trips

    def pairs(self, cost: Array) -> BoolArray:
        return self.between_zones(cost) > 0

    def period_shares(self, cost: Array, pairs: Pairs) -> Array | None:
        if self.tides is None or self.pattern.outward is None:
            return None
        ends = np.array([pairs.origin, pairs.destination])
        each_way = self.pattern.outward.between_zones(cost)[ends, ends[::-1]]
        return as_period_shares(self.tides.T @ each_way, self.tides.sum(axis=0))

    def demand(self, paths: FreeFlowPaths, pairs: Pairs, sample: PairSample | None) -> Demand:
        trips, region, count = self._trips(paths.cost), self.zones.region, self.zones.region_count
        inside = np.flatnonzero(region >= 0)
        members = csr_array((np.ones(inside.size), (region[inside], inside)), (count, region.size))
        totals = (members @ (members @ trips).T).T
        carried = self._carried(trips, paths.cost, pairs, sample)
        carried.data /= totals.ravel()[carried.indices]
        within = np.diag(trips) * (region >= 0)
        inner_share = np.divide(within, np.diag(totals)[region], out=np.zeros(within.size), where=within > 0)
        access = self._access(self.pattern.access, paths.cost, pairs, sample) if self.pattern.access else None
        return TradeDemand(TradeShares(self.zones, pairs, carried, inner_share), access)

    def _carried(
        self, amounts: Array, cost: Array | None, pairs: Pairs, sample: PairSample | None
    ) -> csr_array:
        region, count = self.zones.region, self.zones.region_count
        if sample:
            carried = sample.carrying(amounts, cost, region, count)
        else:
            places = np.arange(pairs.origin.size), region[pairs.origin] * count + region[pairs.destination]
            carried = csr_array(
                (amounts[pairs.origin, pairs.destination], places), (places[0].size, count**2)
            )
        carried.eliminate_zeros()
        return carried

    def _access(
        self, weights: AccessWeights, cost: Array, pairs: Pairs, sample: PairSample | None
    ) -> AccessShares:
        access, region = weights.between_zones(cost), self.zones.region
        within = np.bincount(region[region >= 0], np.diag(access)[region >= 0], self.zones.region_count)
        shares, free_cost = self._carried(access, None, pairs, sample), cost[pairs.origin, pairs.destination]
        return AccessShares(shares, within.astype(float), free_cost, weights.decay)


@dataclass(frozen=True)
class Replaced(DemandSource):
    """A class with trips of its own, less those that an economy's classes now make between the same zones."""

    whole: DemandSource
    taken: np.ndarray
    """By (origin, destination), in this class's trips."""
    key: str

    @property
    def stated_trips(self) -> Array:
        return self.whole.stated_trips

    def period_shares(self, pairs: Pairs) -> Array | None:
        return self.whole.period_shares(pairs)

    def needs_paths(self, zones: Zones, *, in_base_year: bool) -> BoolArray:
        return self.whole.needs_paths(zones, in_base_year=in_base_year)

    def table(self, zones: Zones, paths: FreeFlowPaths, pattern: ClassPattern | None, log: Log) -> TripTable:
        table = self.whole.table(zones, paths, pattern, log)
        trips = table.between_zones(paths.cost)
        kept = np.maximum(
            1 - np.divide(self.taken, trips, out=np.zeros(trips.shape), where=trips > 0), _LEAST_KEPT
        )
        cost = np.where(paths.cost < np.inf, paths.cost, 0)
        np.fill_diagonal(cost, 0)
        whole, wanted, given = (
            float(np.vdot(each, cost)) for each in (trips, self.taken, trips * (1 - kept))
        )
        if excess := wanted and 1 - given / wanted:
            (log.warn if excess > _NOTABLE_EXCESS else log.note)(
                f"{self.key}: by cost of travel between zones, it gives up {given / whole:.0%} of its "
                f"trips. Of the trips that replace them, {excess:.0%} exceed its own between the same "
                "zones, and add to the traffic."
            )
        return _Remainder(table, kept.astype(np.float32))


@dataclass(frozen=True)
class _Remainder(TripTable):
    whole: TripTable
    kept: np.ndarray[Any, np.dtype[np.float32]]

    @property
    def both_ways(self) -> bool:
        return self.whole.both_ways

    @property
    def kept_zones(self) -> BoolArray | None:
        return self.whole.kept_zones

    def between_zones(self, cost: Array) -> Array:
        return np.asarray(self.whole.between_zones(cost) * self.kept, float)

    def at_lower_cost(self, cost: Array, lower: Array) -> Array:
        return np.asarray(self.whole.at_lower_cost(cost, lower) * self.kept, float)

    def pairs(self, cost: Array) -> BoolArray:
        return self.whole.pairs(cost)

    def period_shares(self, cost: Array, pairs: Pairs) -> Array | None:
        return self.whole.period_shares(cost, pairs)

    def demand(self, paths: FreeFlowPaths, pairs: Pairs, sample: PairSample | None) -> Demand:
        kept = np.append(self.kept[pairs.origin, pairs.destination], np.diag(self.kept))
        return self.whole.demand(paths, pairs, sample).thinned(kept.astype(float))

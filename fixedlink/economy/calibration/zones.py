"""Share each region's sales and purchases among its zones, and hold how trade runs between them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fixedlink.economy.calibration.gravity import ZoneTrade, members, row_blocks
from fixedlink.economy.ces import ratio
from fixedlink.economy.data import EconomyData, RegionalAccounts, TradeZones
from fixedlink.errors import Log, listing
from fixedlink.exchange import Array, IntArray

_MAX_ROUNDS = 5000
_TRACE = 1e-13
"""Of a class's trade between two regions, the part that follows the zones' general weights."""


def zones_of(data: EconomyData) -> TradeZones:
    """Return the zones, which by default are the regions and the gateways themselves."""
    names = data.labels.regions + data.gateways.names
    return data.zones or TradeZones(np.arange(len(names)), np.ones(len(names)), names)


@dataclass(frozen=True)
class ZoneShares:
    region: IntArray
    """By zone, with −1 for a gateway and for a zone that does not trade."""
    gateways: IntArray
    """The zone of each."""
    sellers: Array
    """By (zone, sector): its part of its region's sales."""
    buyers: Array
    """Its part of its region's purchases."""

    @cached_property
    def inland(self) -> IntArray:
        return np.flatnonzero(self.region >= 0)

    @property
    def divides_regions(self) -> bool:
        return len(self.inland) > self.region.max() + 1

    def sold(self, by_region: Array, good: int) -> Array:
        return by_region[self.region] * self.sellers[:, good]

    def bought(self, by_region: Array, good: int) -> Array:
        return by_region[self.region] * self.buyers[:, good]

    def by_region(self, by_zone: Array) -> Array:
        return np.asarray(members(self.region[self.inland], self.region.max() + 1) @ by_zone[self.inland])

    def within_regions(self, weight: Array, otherwise: Array) -> Array:
        """Return each zone's part of its region's weight, or `otherwise` where the region has none."""
        total = self.by_region(weight)[self.region]
        inland = (self.region >= 0).reshape(-1, *[1] * (weight.ndim - 1))
        return np.where(inland & (total > 0), ratio(weight, total), otherwise)


def zone_shares(data: EconomyData, accounts: RegionalAccounts, log: Log) -> ZoneShares:
    """Spread each region's accounts over its zones as the nation's are over regions (`zone-shares`)."""
    zones, regions, sectors = zones_of(data), len(data.labels.regions), len(data.labels.sectors)
    active = np.any([zones.share, *zones.sellers.values(), *zones.buyers.values()], axis=0)
    region = np.where((zones.region < regions) & active, zones.region, -1)
    gateways = [np.argmax(zones.region == regions + at) for at in range(len(data.gateways.names))]
    general = np.tile(np.where(region >= 0, zones.share, 0)[:, None], sectors)
    shares = ZoneShares(region, np.array(gateways, dtype=int), general, general)
    if not (shares.divides_regions and (zones.sellers or zones.buyers)):
        return shares

    def weighted(columns: dict[int, Array], otherwise: Array, amount: Array, who: str) -> Array:
        result = otherwise.copy()
        for good, weight in columns.items():
            result[:, good] = shares.within_regions(weight, general[:, good])
            _report_weights(
                data, shares, weight, amount[:, good], f"{who} of {data.labels.sectors[good]}", log
            )
        return result

    sellers = weighted(zones.sellers, general, accounts.output, "sellers")
    given = weighted(zones.buyers, general, accounts.use, "buyers")
    has_column, local = np.isin(np.arange(sectors), list(zones.buyers)), list(data.estimation.local_sectors)
    for _ in range(_MAX_ROUNDS):  # a local sector makes what its zone uses, and so itself moves that use
        buyers = np.where(has_column, given, _shares_of_use(replace(shares, sellers=sellers), accounts))
        settled = np.allclose(sellers[:, local], buyers[:, local], rtol=1e-13, atol=1e-16)
        sellers[:, local] = buyers[:, local]
        if settled:
            break
    return replace(shares, sellers=sellers, buyers=buyers)


def _shares_of_use(shares: ZoneShares, accounts: RegionalAccounts) -> Array:
    """Firms buy where they produce, and final demand follows value added."""
    added = np.sum(shares.sellers * (accounts.factors.sum(axis=2) + accounts.taxes)[shares.region], axis=1)
    income = shares.within_regions(np.maximum(added, 0), shares.buyers[:, 0])
    use = income[:, None] * (accounts.consumption.sum(axis=1) + accounts.fixed_demand)[shares.region]
    for region, inputs in enumerate(accounts.intermediate):
        use[shares.region == region] += shares.sellers[shares.region == region] @ inputs
    return shares.within_regions(np.maximum(use, 0), shares.buyers)


def _report_weights(
    data: EconomyData, shares: ZoneShares, weight: Array, amount: Array, whose: str, log: Log
) -> None:
    names = np.array(data.labels.regions)
    if (empty := (shares.by_region(weight) == 0) & (amount > 0)).any():
        log.note(
            f"The weights of the {whose} are 0 in every zone of {listing(names[empty])}, so zones.weight "
            "takes their place there."
        )


@dataclass(frozen=True)
class RegionalPattern:
    """A `TripPattern` for regions that each have one zone with trade."""

    shipments: Array
    zones: TradeZones

    def between_zones(self, cost: Array) -> Array:
        region, share = self.zones.region, self.zones.share * (self.zones.region >= 0)
        return self.shipments[np.ix_(region, region)] * np.outer(share, share)


@dataclass(frozen=True)
class GoodPattern:
    """Where one good goes, in money."""

    home: ZoneTrade | Array
    """Or for a local sector, what each zone sells to itself."""
    exports: Array
    """By (zone, gateway), as is the next."""
    imports: Array


@dataclass(frozen=True)
class TradePattern:
    """A `TripPattern`: a class's shipments between zones."""

    goods: tuple[GoodPattern, ...]
    per_money: Array
    """For each of those."""
    shipments: Array
    """By pair of places."""
    place: IntArray
    """By zone, as is the next."""
    share: Array
    gateways: IntArray

    def scaled(self, factor: float) -> "TradePattern":
        return replace(self, per_money=self.per_money * factor, shipments=self.shipments * factor)

    def between_zones(self, cost: Array) -> Array:
        trips = self._traces()
        for good, per_money in zip(self.goods, self.per_money, strict=True):
            trips[:, self.gateways] += per_money * good.exports
            trips[self.gateways] += per_money * good.imports.T
            if not isinstance(good.home, ZoneTrade):
                trips[np.diag_indices(len(trips))] += per_money * good.home
                continue
            market = good.home.market
            place = np.full(len(trips), len(market.buyers))
            place[market.buyers] = np.arange(len(market.buyers))
            for rows, flows in good.home.blocks(cost):
                if len(market.buyers) < len(trips):  # far quicker than scattering the columns
                    flows = np.pad(flows, ((0, 0), (0, 1))).take(place, axis=1)
                trips[market.sellers[rows]] += per_money * flows
        return trips

    def _traces(self) -> Array:
        """Return a trace of trade in fixed shares, so that regions with no other still have a mean cost."""
        trace = _TRACE * np.where(self.shipments > 1e-200, self.shipments, self.shipments.mean() or 1)
        regions = len(trace) - len(self.gateways)
        trace[regions:, regions:] = 0
        share = np.where(self.place >= 0, self.share, 0)
        by_place, trips = trace[:, self.place] * share, np.empty((len(share), len(share)))
        for rows in row_blocks(*trips.shape):
            np.multiply(by_place[self.place[rows]], share[rows, None], out=trips[rows])
        return trips

"""Make the zones and gateways, and connect their centroids to the base year's network."""

from contextlib import suppress
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.spellings import column_key, id_key
from fixedlink.formats.tables import Table, column_ids, match_ids
from fixedlink.gis.density import LineDensity
from fixedlink.gis.features import points_of, refuse_shapes
from fixedlink.gis.land import Land
from fixedlink.gis.zones import (
    are_inhabited,
    centroids_and_areas,
    containing,
    inner_km,
)
from fixedlink.keys.economy import GatewayPoints
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.connectors import Access, Connectors
from fixedlink.supply.lines import NetworkLines
from fixedlink.supply.places import Places, cluster_places
from fixedlink.supply.reading import Geography
from fixedlink.supply.roads import AccessRoads
from fixedlink.supply.source import select_strictly
from fixedlink.supply.stations import station_connectors, with_stations
from fixedlink.supply.zone_connectors import (
    LONG_GIVEN_KM,
    centroids_of,
    external_connectors,
    nearest_connectors,
    neighbour_km,
    node_layers,
    warn_of_long_connectors,
    zone_sites,
)


def gateway_zones(
    study: NetworkStudy,
    keys: GatewayPoints,
    geography: Geography,
    lines: NetworkLines,
    entrances: list[Access],
    zones: pd.DataFrame,
    log: Log,
) -> tuple[pd.DataFrame, Connectors]:
    """Return the rows that follow `zones`, and a connector from each to the nearest connected road."""
    table = geography.table(keys.file)
    names, points = table.ids(keys.id, unique=True), points_of(table)
    table.refuse(match_ids(names, list(zones["zone"])) >= 0, keys.id, "A zone has the same id: rename one.")
    connectors, gap_km = Connectors.none(), np.full(len(names), np.inf)
    for access in entrances:
        hits = lines.finder.nearest(points, access.main)
        gap_km = np.minimum(gap_km, hits.distance_m / 1000)
        hits = hits[hits.distance_m <= study.zones.reach_km * 1000]
        connectors += Connectors.from_centroids(access.layer, len(zones) + hits.point, hits.sites)
    far = gap_km > study.zones.reach_km
    refuse_shapes(
        table,
        far,
        f"the gateway is {gap_km[np.argmax(far)]:,.1f} km from the connected network, beyond zones.reach_km "
        f"({study.zones.reach_km:g}). Move it, add its road or ferry, or raise reach_km.",
    )
    if (long := np.flatnonzero(gap_km > LONG_GIVEN_KM)).size:
        log.warn(
            f"{table.name}: some gateways have a connector over {LONG_GIVEN_KM:g} km long, which is "
            f"never congested: {listing(f'{names[n]} ({gap_km[n]:.0f} km)' for n in long)}. Check where "
            "they lie."
        )
    rows = {
        "zone": names,
        "region": zones["region"].max() + 1 + np.arange(len(names)),  # every region has a zone
        "weight": 0.0,
        "share": 1.0,
        "inner_km": 0.0,
        "lon": points[:, 0],
        "lat": points[:, 1],
        "external": False,
    }
    return pd.DataFrame(rows), connectors


@dataclass(frozen=True)
class _Regions:
    table: Table
    id_column: str
    ids: list[str]
    centroids: Array
    area_km2: Array


@dataclass(frozen=True)
class Zoning:
    zones: pd.DataFrame
    """In the order of their nodes: the study's own, then stations, then gateways."""
    connectors: Connectors
    of_place: IntArray
    of_station: IntArray
    empty: BoolArray
    """The zones that no traffic starts or ends in."""


def make_zones(
    study: NetworkStudy, geography: Geography, lines: NetworkLines, entrances: list[Access], log: Log
) -> Zoning:
    regions = None
    if study.regions:
        table = Table(study.regions.file.name, geography.regions)
        count = len(geography.region_ids)
        unknown = np.zeros((count, 2)), np.zeros(count)
        sizes = unknown if geography.shapes is None else centroids_and_areas(table)
        regions = _Regions(table, study.regions.id, geography.region_ids, *sizes)
    if study.zones.through is not None and not (geography.zone_node or geography.station_node):
        raise InputError(
            "Study file, zones.through is only for zones at nodes. Give zones.node, or delete it."
        )
    source = geography.zones or (regions and regions.table)
    assert source, "reading the study checks that it has zones or regions"
    activity = _activity(study, geography, source)
    land = None if geography.zone_node else Land.of(geography.shapes)
    roads = [AccessRoads(study, lines, access, land) for access in entrances]
    if study.zones.places:
        zones, connectors, of_place = _clustered_zones(study, geography, regions, activity, roads, log)
    else:
        zones = _given_zones(study, geography, regions, activity, lines, log)
        connectors, of_place = _given_connectors(study, geography, roads, zones), np.arange(len(zones))
    of_station: IntArray = np.zeros(0, np.int64)
    if geography.stations:
        zones, of_station = with_stations(study, geography, lines, zones, log)
        connectors = station_connectors(study, geography, lines, entrances, zones, of_station, connectors)
        activity = np.r_[activity, _activity(study, geography, geography.stations, weighted=False)]
    warn_of_long_connectors(study, lines, zones, centroids_of(zones), connectors[~connectors.at_node], log)
    if study.gateways:
        gateways, to_gateways = gateway_zones(study, study.gateways, geography, lines, entrances, zones, log)
        zones, connectors = pd.concat([zones, gateways], ignore_index=True), connectors + to_gateways
    active = np.bincount(np.r_[of_place, of_station], activity, len(zones)) > 0
    active |= _weighs_by_rates(study, geography) & (zones["weight"].to_numpy() > 0)
    return Zoning(zones, connectors, of_place, of_station, _empty_zones(geography, zones, active))


def density_of_people(
    study: NetworkStudy, geography: Geography, lines: NetworkLines, zoning: Zoning
) -> LineDensity | None:
    """People live in the places, or else in the zones, but not in those that stand for the world outside."""
    if geography.crs is None or not study.zones.weight:
        return None
    if study.zones.places and geography.zones:
        points, weight = points_of(geography.zones), geography.zones.numbers(study.zones.weight)
    else:
        zones = zoning.zones.iloc[np.setdiff1d(zoning.of_place, zoning.of_station)]
        points, weight = centroids_of(zones), np.where(zones["external"], 0.0, zones["weight"])
    lived_in = weight > 0
    return LineDensity(lines.shapes, points[lived_in], weight[lived_in]) if lived_in.any() else None


def _activity(study: NetworkStudy, geography: Geography, table: Table, *, weighted: bool = True) -> Array:
    """Sum the columns that make trips, apart from the weight if the table's rows have one."""
    names = {table.column(name) for name in geography.trip_columns}
    if weighted and study.zones.weight:
        names.discard(table.column(study.zones.weight))
    total = np.zeros(len(table.cells))
    for name in sorted(filter(None, names)):
        with suppress(InputError):  # `zone_column` tells of it, and knows which key to blame
            total += table.numbers(name)
    return total


def _weighs_by_rates(study: NetworkStudy, geography: Geography) -> bool:
    return column_key(study.zones.weight or "") in map(column_key, geography.trip_columns)


def _empty_zones(geography: Geography, zones: pd.DataFrame, active: BoolArray) -> BoolArray:
    used = active | ((zones["weight"].to_numpy() != 0) & geography.weights_make_trips)
    used |= zones["inner_km"].to_numpy() == 0  # a gateway
    used |= np.isin(np.arange(len(zones)), match_ids(geography.in_matrices, list(zones["zone"])))
    return np.asarray(~used & used.any())


def _given_connectors(
    study: NetworkStudy, geography: Geography, entrances: list[AccessRoads], zones: pd.DataFrame
) -> Connectors:
    connectors, outer = Connectors.none(), zones["external"].to_numpy()
    for roads in entrances:
        lines, access = roads.lines, roads.access
        if geography.zones and geography.zone_node and access.layer in node_layers(lines):
            sites = zone_sites(
                study,
                lines,
                geography.zones,
                geography.zone_node,
                access.layer,
                islands=geography.allows_islands,
            )
            connectors += Connectors.from_centroids(access.layer, np.arange(len(zones)), sites, at_node=True)
        else:
            nearest = nearest_connectors(study, roads, centroids_of(zones), zones["inner_km"].to_numpy())
            connectors += nearest[~outer[nearest.zone]]
            if outer.any():
                connectors += external_connectors(lines, access, centroids_of(zones), outer)
    return connectors


def _given_zones(
    study: NetworkStudy,
    geography: Geography,
    regions: _Regions | None,
    activity: Array,
    lines: NetworkLines,
    log: Log,
) -> pd.DataFrame:
    sites = None
    if table := geography.zones:
        if not study.zones.id and not table.has("zone"):
            columns = listing(column for column in table.cells.columns if column != "geometry")
            raise InputError(f"{table.name}: zones.id is missing. Name the column of ids, one of: {columns}.")
        ids = table.ids(study.zones.id or "zone", unique=True)
        if drawn := isinstance(table.cells, gpd.GeoDataFrame):
            centroids, area_km2 = centroids_and_areas(table)
        if geography.zone_node:
            sites = zone_sites(
                study, lines, table, geography.zone_node, None, islands=geography.allows_islands
            )
            if not drawn:
                centroids, area_km2 = lines.shapes.locate(sites), np.zeros(len(ids))
        located = geography.shapes is not None and (drawn or geography.crs is not None)
        region = _region_of(study, table, centroids, regions, located) if regions else np.full(len(ids), -1)
        if regions and (region < 0).any():
            outside = np.array(ids)[region < 0]
            log.note(f"{table.name}: {len(outside):,} zones lie outside every region: {listing(outside)}.")
    else:
        assert regions, "reading the study checks that it has zones or regions"
        table, ids, centroids, area_km2 = regions.table, regions.ids, regions.centroids, regions.area_km2
        region = np.arange(len(ids))
    weight = table.numbers(study.zones.weight) if study.zones.weight else np.full(len(ids), np.nan)
    if regions:
        _require_zones(study, table, regions, region, weight)
    inhabited = are_inhabited(weight + activity)
    apart_km = None if sites is None else neighbour_km(lines, sites, inhabited)
    zones = _frame(ids, region, weight, centroids, inner_km(centroids, area_km2, apart_km, inhabited))
    if study.zones.external:
        zones["external"] = select_strictly([table], study.zones.external, "zones.external")
    return zones


def _region_of(
    study: NetworkStudy, table: Table, points: Array, regions: _Regions, located: bool
) -> IntArray:
    """Return the region of each row, by its column or else by where it lies, and -1 for none."""
    column = study.zones.region or (regions.id_column if table.has(regions.id_column) else None)
    if column is None and not located:
        raise InputError(
            f"{table.name}: without coordinates, the zones' regions are unknown. Give a zones.file with a "
            "column of regions, and name that in zones.region."
        )
    if column is None:
        return containing(regions.table, regions.centroids, points)
    ids = column_ids(table, column)
    region = match_ids(ids, regions.ids)
    if located and not study.zones.region and table.column(column) == table.column(study.zones.id or "zone"):
        # Zones and regions may both call their ids `id`, and yet be numbered apart.
        inside = containing(regions.table, regions.centroids, points)
        if set(map(id_key, ids)) != set(map(id_key, regions.ids)) and regions.area_km2.any():
            return inside
        remedy = f"That is the id of a region, but the zone lies in another of {regions.table.name}."
        table.refuse((inside >= 0) & (inside != region), column, f"{remedy} Set zones.region to its column.")
    unknown = (region < 0) & (ids != "")
    if unknown.any():
        hint = suggestion(ids[np.argmax(unknown)], regions.ids)
        remedy = f"It is not in {regions.table.name}: correct it or add it there. {hint}"
        table.refuse(unknown, column, remedy)
    return np.asarray(region)


def _require_zones(
    study: NetworkStudy, table: Table, regions: _Regions, region: IntArray, weight: Array
) -> None:
    if study.economy is None:
        return
    ids, inside = np.array(regions.ids, object), region >= 0
    empty = np.bincount(region[inside], minlength=len(ids)) == 0
    if empty.any():
        raise InputError(
            f"{table.name}: has no row in {listing(map(repr, ids[empty]))} of {regions.table.name}. "
            "The economy needs a zone in every region: add one, or correct the rows' regions."
        )
    weightless = np.bincount(region[inside], weight[inside]) == 0
    if weightless.any():
        raise InputError(
            f"{table.name}: {study.zones.weight} is 0 in all of {listing(map(repr, ids[weightless]))}, so "
            "its trade has nowhere to start. Give some row there a positive weight."
        )


def _clustered_zones(
    study: NetworkStudy,
    geography: Geography,
    regions: _Regions | None,
    activity: Array,
    entrances: list[AccessRoads],
    log: Log,
) -> tuple[pd.DataFrame, Connectors, IntArray]:
    table = geography.zones
    assert table
    points = points_of(table)
    weight = table.numbers(study.zones.weight) if study.zones.weight else np.ones(len(points))
    size = _sizes(weight if study.zones.weight else None, activity)
    if regions:
        region = _region_of(study, table, points, regions, located=True)
        refuse_shapes(
            table,
            region < 0,
            f"the place is in no region of {regions.table.name}. Give its region in a column that "
            "zones.region names, or delete it.",
        )
        _require_zones(study, table, regions, region, weight)
        places = Places(table, points, region, weight, size, regions.ids, regions.area_km2)
    else:
        region = np.full(len(points), -1)
        places = Places(table, points, region + 1, weight, size, ["zone"], np.zeros(1))
    clusters, connectors = cluster_places(study, geography, places, entrances, log)
    zone, of_zone = clusters.of_place, np.zeros(len(clusters.ids), np.int64)
    of_zone[zone] = region
    # Places with no weight have equal shares, so that a region's trade stays put as its zones get finer.
    by_places = study.zones.weight or study.zones.count
    total = np.bincount(zone, weight).astype(np.float64) if by_places else np.ones(len(of_zone))
    zones = _frame(clusters.ids, of_zone, total, clusters.centroids, clusters.inner_km)
    return zones if study.zones.weight else zones.assign(weight=np.nan), connectors, zone


def _sizes(weight: Array | None, activity: Array) -> Array:
    """Return what each place counts for in clustering. Other columns, in any unit, count for half at most."""
    if weight is None or not weight.any():
        return activity if activity.any() else np.ones(len(activity))
    return weight + activity * (weight.sum() / max(activity.sum(), weight.sum()))


def _frame(ids: list[str], region: IntArray, weight: Array, centroids: Array, km: Array) -> pd.DataFrame:
    size = np.where(np.bincount(region + 1, weight)[region + 1] > 0, weight, 1.0)
    return pd.DataFrame(
        {
            "zone": ids,
            "region": region,
            "weight": weight,
            "share": np.where(region < 0, 0.0, size / np.bincount(region + 1, size)[region + 1]),
            "inner_km": km,
            "lon": centroids[:, 0],
            "lat": centroids[:, 1],
            "external": False,
        }
    )

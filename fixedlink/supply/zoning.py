"""Make the zones, and connect them to the base year's network."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import Table, column_ids, match_ids
from fixedlink.gis.features import points_of, refuse_shapes
from fixedlink.gis.zones import centroids_and_areas, cluster, containing, inner_km, nearest_centroid, untied
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.centroids import (
    external_connectors,
    external_zones,
    gateway_zones,
    nearest_connectors,
    neighbour_km,
    node_layers,
    spaced_connectors,
    warn_of_long_connectors,
    zone_sites,
)
from fixedlink.supply.connectors import Access, Connectors
from fixedlink.supply.lines import NetworkLines
from fixedlink.supply.reading import Geography
from fixedlink.supply.spots import mark


@dataclass(frozen=True)
class _Regions:
    table: Table
    id_column: str
    ids: list[str]
    centroids: Array
    area_km2: Array


def make_zones(
    study: NetworkStudy, geography: Geography, lines: NetworkLines, entrances: list[Access], log: Log
) -> tuple[pd.DataFrame, Connectors]:
    """Return the zones, one row for each in the order of their nodes, and their connectors."""
    regions = None
    if study.regions:
        table = Table(study.regions.file.name, geography.regions)
        count = len(geography.region_ids)
        sizes = (
            (np.zeros((count, 2)), np.zeros(count))
            if geography.shapes is None
            else centroids_and_areas(table)
        )
        regions = _Regions(table, study.regions.id, geography.region_ids, *sizes)
    if study.zones.through is not None and not geography.zone_node:
        raise InputError(
            "Study file, zones.through is only for zones at nodes. Give zones.node, or delete it."
        )
    if study.zones.places and regions and geography.zones:
        zones, connectors = _clustered_zones(study, geography.zones, regions, lines, entrances, log)
    else:
        zones, connectors = _given_zones(study, geography, regions, lines, log), Connectors.none()
        for access in entrances:
            if geography.zones and geography.zone_node and access.layer in node_layers(lines):
                sites = zone_sites(study, lines, geography.zones, geography.zone_node, access.layer)
                connectors += Connectors.from_centroids(
                    access.layer, np.arange(len(zones)), sites, at_node=True
                )
            else:
                nearest = nearest_connectors(study, lines, access, centroids_of(zones))
                if study.zones.external and geography.zones:
                    outer = external_zones(geography.zones, study.zones.external)
                    nearest = nearest[~outer[nearest.zone]] + external_connectors(
                        lines, access, centroids_of(zones), outer
                    )
                connectors += nearest
    warn_of_long_connectors(study, lines, zones, centroids_of(zones), connectors[~connectors.at_node], log)
    if study.gateways:
        gateways, to_gateways = gateway_zones(study, study.gateways, geography, lines, entrances, zones, log)
        zones, connectors = pd.concat([zones, gateways], ignore_index=True), connectors + to_gateways
    return zones, connectors


def centroids_of(zones: pd.DataFrame) -> Array:
    return np.asarray(zones[["lon", "lat"]], np.float64)


def empty_zones(geography: Geography, zones: pd.DataFrame) -> BoolArray:
    """Mark the zones that no traffic starts or ends in."""
    used = (zones["weight"].to_numpy() != 0) & geography.weights_make_trips
    used |= zones["inner_km"].to_numpy() == 0  # a gateway
    used |= np.isin(np.arange(len(zones)), match_ids(geography.in_matrices, list(zones["zone"])))
    return np.asarray(~used & used.any())


def _inhabited(weight: Array) -> BoolArray:
    return np.asarray((weight != 0) | ~weight.any())


def _given_zones(
    study: NetworkStudy, geography: Geography, regions: _Regions | None, lines: NetworkLines, log: Log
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
            sites = zone_sites(study, lines, table, geography.zone_node, None)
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
    apart_km = None if sites is None else neighbour_km(lines, sites, _inhabited(weight))
    return _frame(ids, region, weight, centroids, area_km2, apart_km)


def _region_of(
    study: NetworkStudy, table: Table, points: Array, regions: _Regions, located: bool = True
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
        table.refuse(
            unknown, column, f"It is not in {regions.table.name}: correct it or add it there. {hint}"
        )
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
    table: Table,
    regions: _Regions,
    lines: NetworkLines,
    entrances: list[Access],
    log: Log,
) -> tuple[pd.DataFrame, Connectors]:
    points = points_of(table)
    region = _region_of(study, table, points, regions)
    refuse_shapes(
        table,
        region < 0,
        f"the place is in no region of {regions.table.name}. Give its region in a column that zones.region "
        "names, or delete it.",
    )
    weight = table.numbers(study.zones.weight) if study.zones.weight else np.ones(len(points))
    _require_zones(study, table, regions, region, weight)
    nearest = [lines.finder.nearest(points, access.main) for access in entrances]
    gap_km = np.min([hits.distance_m for hits in nearest], axis=0) / 1000
    far = gap_km > study.zones.reach_km
    zone, anchor = np.zeros(len(points), np.int64), np.zeros(len(points), bool)
    ids: list[str] = []
    centroids, zone_region, stranded = [], [], []
    for number in np.unique(region):
        members = np.flatnonzero(region == number)
        size = weight[members] if weight[members].any() else np.ones(len(members))
        usable = ~far[members] & (size > 0)
        if not usable.any():
            stranded.append(f"{regions.ids[number]!r} ({gap_km[members[size > 0]].min():.1f} km)")
            continue
        label, cluster_centroids = cluster(points[members[usable]], size[usable], study.zones.per_region)
        zone[members] = len(ids) + nearest_centroid(points[members], cluster_centroids)
        zone[members[usable]], anchor[members[usable]] = len(ids) + label, True
        name = regions.ids[number]
        ids += (
            [name]
            if study.zones.per_region == 1
            else [f"{name}-{n + 1}" for n in range(len(cluster_centroids))]
        )
        centroids.append(cluster_centroids)
        zone_region += [number] * len(cluster_centroids)
    if stranded:
        raise InputError(
            f"{table.name}: no place is within zones.reach_km ({study.zones.reach_km:g}) of the connected "
            f"network in {listing(stranded)}. Add or join a ferry or road to it, or raise reach_km."
        )
    if far.any():
        texts = [
            f"{table.name}, row {row}, {km:.1f} km"
            for row, km in zip(table.cells.index[far], gap_km[far], strict=True)
        ]
        mark(log, "place far from the network", points[far], texts, repaired=True)
        log.repair(
            f"{table.name}: {far.sum():,} places ({weight[far].sum() / max(weight.sum(), 1e-300):.2%} of the "
            f"weight) are over {study.zones.reach_km:g} km from the connected network, and count with the "
            f"nearest zone of their region: rows {listing(table.cells.index[far])}."
        )
    largest = np.lexsort((-untied(points, np.maximum(weight, 1e-300)), zone))
    largest, connectors = largest[anchor[largest]], Connectors.none()
    for access, hits in zip(entrances, nearest, strict=True):
        # With several layers to enter by, a zone that is beyond the reach of one does without it.
        places = largest[hits.distance_m[largest] <= study.zones.reach_km * 1000]
        if len(places):
            connectors += spaced_connectors(study, lines, access, zone[places], hits[places])
    of_zone, total = np.array(zone_region), np.bincount(zone, weight).astype(np.float64)
    area_km2 = regions.area_km2[of_zone] / np.bincount(of_zone)[of_zone]
    known = total if study.zones.weight else np.full(len(ids), np.nan)
    return _frame(ids, of_zone, known, np.concatenate(centroids), area_km2), connectors


def _frame(
    ids: list[str],
    region: IntArray,
    weight: Array,
    centroids: Array,
    area_km2: Array,
    apart_km: Array | None = None,
) -> pd.DataFrame:
    size = np.where(np.bincount(region + 1, weight)[region + 1] > 0, weight, 1.0)
    return pd.DataFrame(
        {
            "zone": ids,
            "region": region,
            "weight": weight,
            "share": np.where(region < 0, 0.0, size / np.bincount(region + 1, size)[region + 1]),
            "inner_km": inner_km(centroids, area_km2, apart_km, _inhabited(weight)),
            "lon": centroids[:, 0],
            "lat": centroids[:, 1],
        }
    )

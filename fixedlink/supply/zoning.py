"""Make the zones and gateways, and connect their centroids to the base year's network."""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import Table, column_ids, match_ids
from fixedlink.gis.earth import distance_m, position, to_space
from fixedlink.gis.features import points_of, refuse_shapes
from fixedlink.gis.lines import Chords, Hits, LineIndex, Lines, Sites
from fixedlink.gis.topology import components
from fixedlink.gis.zones import (
    centroids_and_areas,
    cluster,
    containing,
    inner_km,
    nearest_centroid,
    untie_weights,
)
from fixedlink.keys.economy import GatewayPoints
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.connectors import Access, Connectors
from fixedlink.supply.layout import sole_turns
from fixedlink.supply.lines import NetworkLines, node_groups
from fixedlink.supply.reading import Geography
from fixedlink.supply.source import select_strictly
from fixedlink.supply.spots import mark

_FARTHER_M = 1000.0  # than the nearest road, at which a dead end is still taken for the zone's own


def external_connectors(
    lines: NetworkLines, access: Access, centroids: Array, external: BoolArray
) -> Connectors:
    """Join each zone to the nearest dead end that leads in and the nearest that leads out.

    Those differ on a dual carriageway. A zone with none near joins the nearest point of any road.
    """
    zone = np.flatnonzero(external)
    roads = lines.base & (lines.layer == access.layer) & np.isin(access.network, access.network[access.main])
    nearest = lines.finder.nearest(centroids[zone], roads)
    road_lines = np.flatnonzero(roads)
    ends, junctions = lines.shapes.ends(road_lines), lines.junctions_of(lines.base)
    pieces = replace(lines, junctions=junctions).cut(ends)
    # A road stored as a row each way has two lines at its dead end, but one neighbour.
    pairs = np.unique(np.sort(pieces.nodes[lines.base[pieces.start.line]]), axis=0)
    dead, connectors = np.bincount(pairs.ravel())[pieces.site_nodes] == 1, Connectors.none()
    for ways in (lines.ways[:, road_lines], lines.ways[::-1, road_lines]):
        sites, at_dead_end = ends[dead & ways.T.ravel()], np.zeros(len(zone), bool)
        if len(sites):
            points = lines.shapes.locate(sites)
            best = KDTree(to_space(points)).query(to_space(centroids[zone]))[1]
            at_dead_end = distance_m(centroids[zone], points[best]) <= nearest.distance_m + _FARTHER_M
            connectors += Connectors.from_centroids(access.layer, zone[at_dead_end], sites[best[at_dead_end]])
        connectors += Connectors.from_centroids(access.layer, zone[~at_dead_end], nearest.sites[~at_dead_end])
    return connectors


def node_layers(lines: NetworkLines) -> list[int]:
    """Return the layers whose nodes have ids."""
    return [source.layer for source in lines.sources if source.named]


def zone_sites(
    study: NetworkStudy, lines: NetworkLines, table: Table, column: str, layer: int | None
) -> Sites:
    """Return the end of a base-year line at each zone's node. The default layer is the first with ids."""
    if not node_layers(lines):
        raise InputError(
            f"Study file, zones.node is {column!r}, but no layer has node ids. Give a layer from_node and "
            "to_node, or delete the key."
        )
    layer = node_layers(lines)[0] if layer is None else layer
    node = lines.nodes.find(table.ids(column), node_groups(study)[layer])
    existing = np.flatnonzero(lines.base)
    end = np.full(len(lines.nodes.id) + 1, -1)
    end[lines.ends[existing].ravel()] = np.arange(2 * len(existing))
    name = lines.sources[layer].table.name
    table.refuse(end[node] < 0, column, f"No link of {name} ends at that node in the base year. Correct it.")
    if not study.zones.through:
        shut = lines.nodes.barred[node] | (study.zones.through is False)
        remedy = "Routes may not pass through that node, so it can hold only one zone. Merge the two."
        table.refuse(shut & (np.bincount(node)[node] > 1), column, remedy)
    return lines.shapes.ends(existing)[end[node]]


def neighbour_km(lines: NetworkLines, sites: Sites, inhabited: BoolArray) -> Array:
    """Return the distance from each zone to the nearest `inhabited` one at another node, along the lines."""
    node, count = lines.node_at(sites), len(lines.nodes.id)
    existing = np.flatnonzero(lines.base)
    km = np.where(lines.ways, lines.length_km, np.inf).min(axis=0)[existing]
    order = np.argsort(km)
    ends, km = lines.ends[existing[order]], km[order]
    shortest: IntArray = np.unique(ends, axis=0, return_index=True)[1]
    matrix = csr_array((km[shortest] + 1e-12, tuple(ends[shortest].T.astype(np.int32))), shape=(count, count))
    sources = np.unique(node[inhabited])
    reach, _, owner = dijkstra(matrix, False, sources, return_predecessors=True, min_only=True)
    # The way to the nearest zone crosses from the nodes nearest to one zone to those nearest to another.
    border = owner[ends[:, 0]] != owner[ends[:, 1]]
    nearest = np.full(count, np.inf)
    np.minimum.at(nearest, owner[ends[border]], (reach[ends].sum(axis=1) + km)[border, None])
    return np.where(np.isin(node, sources), nearest[node], reach[node])


_APART_M = 100.0  # between the ends of one zone's connectors: nearer ones would be twins
_DETOUR_M = (1000.0, 5000.0)  # bounds on how much longer than its first an own zone's connector may be
_LONG_GIVEN_KM = 10.0
_LONG_CLUSTERED_KM = 50.0


def nearest_connectors(
    study: NetworkStudy, lines: NetworkLines, access: Access, centroids: Array
) -> Connectors:
    """Join each zone to its nearest road, and then to others that are near and on the same piece."""
    first = lines.finder.nearest(centroids, access.ordinary)
    if study.zones.connectors == 1:
        return Connectors.from_centroids(access.layer, first.point, first.sites)
    reach_m = first.distance_m + np.clip(first.distance_m, *_DETOUR_M)
    hits = _nearest_on_each_road(lines, access, centroids, reach_m)
    hits = hits[access.piece[hits.sites.line] == access.piece[first.sites.line[hits.point]]]
    return spaced_connectors(study, lines, access, hits.point, hits)


def _nearest_on_each_road(lines: NetworkLines, access: Access, centroids: Array, reach_m: Array) -> Hits:
    """A road runs from one junction to the next, in however many rows it is stored."""
    junctions = lines.junctions[lines.base[lines.junctions.new.line] & lines.base[lines.junctions.onto.line]]
    pieces = replace(lines, junctions=junctions).cut(Sites.nowhere())
    kept = (lines.base & (lines.layer == access.layer))[pieces.start.line]
    start, end, nodes = pieces.start[kept], pieces.end[kept], pieces.nodes[kept]
    runs = lines.ways[:, start.line]
    piece = np.nonzero(runs)[1]
    turns = sole_turns(nodes.T[runs], nodes.T[::-1][runs])
    road = components(len(nodes), piece[turns])
    piece_shapes = Lines.from_vertices(*lines.shapes.stretches(start, end))
    chords = Chords(piece_shapes, np.arange(len(piece_shapes)))
    finder = LineIndex(piece_shapes, piece_shapes.tie_break(), (chords,))
    hits = finder.around(centroids, access.ordinary[start.line], reach_m)
    hits = hits[np.sort(np.unique(hits.point * len(road) + road[hits.sites.line], return_index=True)[1])]
    on, along_m = hits.sites.line, hits.sites.along_m
    along_m = np.where(along_m < piece_shapes.length_m[on], start.along_m[on] + along_m, end.along_m[on])
    return replace(hits, sites=Sites(start.line[on], along_m))


def spaced_connectors(
    study: NetworkStudy, lines: NetworkLines, access: Access, zone: IntArray, hits: Hits
) -> Connectors:
    """Give each zone the first few of its hits that lie apart. Hits are sorted by zone."""
    xyz, kept = to_space(lines.shapes.locate(hits.sites)), []
    for left in np.split(np.arange(len(zone)), np.flatnonzero(np.diff(zone)) + 1):
        for _ in range(study.zones.connectors):
            if len(left):
                kept.append(left[0])
                left = left[np.linalg.norm(xyz[left] - xyz[left[0]], axis=1) > _APART_M * 0.9999]
    return Connectors.from_centroids(access.layer, zone[kept], hits.sites[np.array(kept)])


def warn_of_long_connectors(
    study: NetworkStudy,
    lines: NetworkLines,
    zones: pd.DataFrame,
    centroids: Array,
    connectors: Connectors,
    log: Log,
) -> None:
    limit_km = _LONG_CLUSTERED_KM if study.zones.places else _LONG_GIVEN_KM
    longest_km = np.zeros(len(zones))
    km = distance_m(centroids[connectors.zone], lines.shapes.locate(connectors.end)) / 1000
    np.maximum.at(longest_km, connectors.zone, km)
    long = np.argsort(-longest_km)[: (longest_km > limit_km).sum()]
    if len(long):
        ids = zones.zone.to_numpy()
        mark(log, "long connector", centroids[long], [f"zone {ids[n]}, {longest_km[n]:.1f} km" for n in long])
        places = (f"{ids[n]} ({longest_km[n]:.0f} km, from {position(centroids[n])})" for n in long)
        remedy = (
            "Raise zones.per_region" if study.zones.places else "Check where they lie, or add their roads"
        )
        log.warn(
            f"{len(long):,} of {len(zones):,} zones have a connector over {limit_km:g} km long, which is "
            f"never congested: {listing(places, 4)}. {remedy}."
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
    if (long := np.flatnonzero(gap_km > _LONG_GIVEN_KM)).size:
        log.warn(
            f"{table.name}: some gateways have a connector over {_LONG_GIVEN_KM:g} km long, which is "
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
    }
    return pd.DataFrame(rows), connectors


@dataclass(frozen=True)
class _Regions:
    table: Table
    id_column: str
    ids: list[str]
    centroids: Array
    area_km2: Array


def make_zones(
    study: NetworkStudy, geography: Geography, lines: NetworkLines, entrances: list[Access], log: Log
) -> tuple[pd.DataFrame, Connectors, IntArray]:
    """Return the zones in the order of their nodes, their connectors, and the zone of each place."""
    regions = None
    if study.regions:
        table = Table(study.regions.file.name, geography.regions)
        count = len(geography.region_ids)
        unknown = np.zeros((count, 2)), np.zeros(count)
        sizes = unknown if geography.shapes is None else centroids_and_areas(table)
        regions = _Regions(table, study.regions.id, geography.region_ids, *sizes)
    if study.zones.through is not None and not geography.zone_node:
        raise InputError(
            "Study file, zones.through is only for zones at nodes. Give zones.node, or delete it."
        )
    if study.zones.places and regions and geography.zones:
        zones, connectors, of_place = _clustered_zones(study, geography.zones, regions, lines, entrances, log)
    else:
        zones, connectors = _given_zones(study, geography, regions, lines, log), Connectors.none()
        of_place = np.arange(len(zones))
        for access in entrances:
            if geography.zones and geography.zone_node and access.layer in node_layers(lines):
                sites = zone_sites(study, lines, geography.zones, geography.zone_node, access.layer)
                connectors += Connectors.from_centroids(
                    access.layer, np.arange(len(zones)), sites, at_node=True
                )
            else:
                nearest = nearest_connectors(study, lines, access, centroids_of(zones))
                if study.zones.external and geography.zones:
                    outer = select_strictly([geography.zones], study.zones.external, "zones.external")
                    connectors += nearest[~outer[nearest.zone]]
                    connectors += external_connectors(lines, access, centroids_of(zones), outer)
                else:
                    connectors += nearest
    warn_of_long_connectors(study, lines, zones, centroids_of(zones), connectors[~connectors.at_node], log)
    if study.gateways:
        gateways, to_gateways = gateway_zones(study, study.gateways, geography, lines, entrances, zones, log)
        zones, connectors = pd.concat([zones, gateways], ignore_index=True), connectors + to_gateways
    return zones, connectors, of_place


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
    table: Table,
    regions: _Regions,
    lines: NetworkLines,
    entrances: list[Access],
    log: Log,
) -> tuple[pd.DataFrame, Connectors, IntArray]:
    points = points_of(table)
    region = _region_of(study, table, points, regions, located=True)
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
        label, means = cluster(points[members[usable]], size[usable], study.zones.per_region)
        zone[members] = len(ids) + nearest_centroid(points[members], means)
        zone[members[usable]], anchor[members[usable]] = len(ids) + label, True
        name = regions.ids[number]
        ids += [name] if study.zones.per_region == 1 else [f"{name}-{n + 1}" for n in range(len(means))]
        centroids.append(means)
        zone_region += [number] * len(means)
    if stranded:
        raise InputError(
            f"{table.name}: no place is within zones.reach_km ({study.zones.reach_km:g}) of the connected "
            f"network in {listing(stranded)}. Add or join a ferry or road to it, or raise reach_km."
        )
    if far.any():
        rows = table.cells.index[far]
        texts = [f"{table.name}, row {row}, {km:.1f} km" for row, km in zip(rows, gap_km[far], strict=True)]
        mark(log, "place far from the network", points[far], texts, repaired=True)
        log.repair(
            f"{table.name}: {far.sum():,} places ({weight[far].sum() / max(weight.sum(), 1e-300):.2%} of the "
            f"weight) are over {study.zones.reach_km:g} km from the connected network, and count with the "
            f"nearest zone of their region: rows {listing(rows)}."
        )
    largest = np.lexsort((-untie_weights(points, np.maximum(weight, 1e-300)), zone))
    largest, connectors = largest[anchor[largest]], Connectors.none()
    for access, hits in zip(entrances, nearest, strict=True):
        # With several layers to enter by, a zone that is beyond the reach of one does without it.
        places = largest[hits.distance_m[largest] <= study.zones.reach_km * 1000]
        if len(places):
            connectors += spaced_connectors(study, lines, access, zone[places], hits[places])
    of_zone, total = np.array(zone_region), np.bincount(zone, weight).astype(np.float64)
    area_km2 = regions.area_km2[of_zone] / np.bincount(of_zone)[of_zone]
    known = total if study.zones.weight else np.full(len(ids), np.nan)
    return _frame(ids, of_zone, known, np.concatenate(centroids), area_km2), connectors, zone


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

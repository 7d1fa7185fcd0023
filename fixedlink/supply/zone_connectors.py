"""Connect the centroids of zones to the base year's network."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.tables import Table
from fixedlink.gis.earth import distance_m, position, scatter, to_space
from fixedlink.gis.lines import Hits, Sites
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.connectors import Access, Connectors
from fixedlink.supply.lines import NetworkLines, node_groups
from fixedlink.supply.roads import AccessRoads
from fixedlink.supply.spots import mark

_FARTHER_M = 1000.0  # than the nearest road, at which a dead end is still taken for the zone's own


def centroids_of(zones: pd.DataFrame) -> Array:
    return np.asarray(zones[["lon", "lat"]], np.float64)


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
    study: NetworkStudy,
    lines: NetworkLines,
    table: Table,
    column: str,
    layer: int | None,
    key: str = "zones.node",
    *,
    islands: bool = False,
) -> Sites:
    """Return the end of a base-year line at each zone's node. The default layer is the first with ids.

    With `islands`, that of a planned line will do.
    """
    if not node_layers(lines):
        raise InputError(
            f"Study file, {key} is {column!r}, but no layer has node ids. Give a layer from_node and "
            "to_node, or delete the key."
        )
    layer = node_layers(lines)[0] if layer is None else layer
    node = lines.nodes.find(table.ids(column), node_groups(study)[layer])
    # A base-year line comes last, and so is preferred.
    existing = np.append(np.flatnonzero(~lines.base & islands), np.flatnonzero(lines.base))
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
LONG_GIVEN_KM = 10.0
_LONG_CLUSTERED_KM = 50.0


def nearest_connectors(
    study: NetworkStudy, roads: AccessRoads, centroids: Array, inner_km: Array
) -> Connectors:
    """Join each zone to its best road nearby, and then to others on the same side of the water."""
    access = roads.access
    nearest = roads.nearest(centroids, access.ordinary)
    first = roads.main_roads(centroids, nearest, access.ordinary, inner_km)
    if study.zones.connectors == 1:
        return Connectors.from_centroids(access.layer, first.point, first.sites)
    hits = roads.around(
        centroids, access.ordinary, nearest.distance_m + np.clip(nearest.distance_m, *_DETOUR_M)
    )
    own, landmass = np.split(roads.at(first.sites + hits.sites).landmass, [len(centroids)])
    hits = hits[landmass == own[hits.point]]
    hits = hits[~roads.across_water(centroids[hits.point], hits.sites)]
    tie_break = 0.01 * scatter(to_space(roads.lines.shapes.locate(hits.sites)))
    hits = Hits.chain([first, hits[np.argsort(roads.score_m(hits, inner_km) + tie_break, kind="stable")]])
    hits = hits[np.argsort(hits.point, kind="stable")]
    return spaced_connectors(study, roads.lines, access, hits.point, hits)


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
    limit_km = _LONG_CLUSTERED_KM if study.zones.places else LONG_GIVEN_KM
    longest_km = np.zeros(len(zones))
    km = distance_m(centroids[connectors.zone], lines.shapes.locate(connectors.end)) / 1000
    np.maximum.at(longest_km, connectors.zone, km)
    long = np.argsort(-longest_km)[: (longest_km > limit_km).sum()]
    if len(long):
        ids = zones.zone.to_numpy()
        mark(log, "long connector", centroids[long], [f"zone {ids[n]}, {longest_km[n]:.1f} km" for n in long])
        places = (f"{ids[n]} ({longest_km[n]:.0f} km, from {position(centroids[n])})" for n in long)
        finer = f"Raise zones.{'count' if study.zones.count else 'per_region'}"
        remedy = finer if study.zones.places else "Check where they lie, or add their roads"
        log.warn(
            f"{len(long):,} of {len(zones):,} zones have a connector over {limit_km:g} km long, which is "
            f"never congested: {listing(places, 4)}. {remedy}."
        )

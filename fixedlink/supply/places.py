"""Cluster places into zones, and connect each zone to the roads at its largest places."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fixedlink.errors import WORTH_MORE, Doubt, InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.tables import Table, as_id, match_ids
from fixedlink.gis.clusters import by_spot, first_of_each, merge, nearest_in_group, spread_km
from fixedlink.gis.earth import distance_m, scatter, to_ground, to_space
from fixedlink.gis.features import POLYGONS, points_of, shapes_of
from fixedlink.gis.lines import Hits
from fixedlink.gis.paths import RoadDistances
from fixedlink.gis.topology import components
from fixedlink.gis.zones import (
    are_inhabited,
    centroids_and_areas,
    cluster,
    containing,
    inner_km,
    nearest_centroid,
    totals,
    untie_weights,
    weighted_means,
)
from fixedlink.keys.geography import FocusKeys
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.links import Links
from fixedlink.supply.connectors import Connectors
from fixedlink.supply.layout import GraphLayout
from fixedlink.supply.reading import Geography
from fixedlink.supply.roads import WINDING, AccessRoads, RoadsAt
from fixedlink.supply.spots import mark
from fixedlink.supply.zone_connectors import spaced_connectors

_ROUND_THE_HILL_M = 5000.0  # a detour that is not yet one round an estuary
_OWN_ROAD_M = 1000.0  # nearer than the connected network, at which a road that is cut off is the place's own
_FOR_A_FIRST_LINK = (
    "To appraise a first link to them, let every class choose its destinations, and either draw the link as "
    "a planned line of the roads' layer or give your own zones in zones.file."
)
_ID_COLUMNS = ("place", "zone", "id")


@dataclass(frozen=True)
class Places:
    """Arrays by place, but for the last two."""

    table: Table
    points: Array
    region: IntArray
    """0 for all, in a study without regions."""
    weight: Array
    size: Array
    """What each counts for in clustering."""
    region_ids: list[str]
    region_km2: Array


@dataclass(frozen=True)
class Clusters:
    of_place: IntArray
    anchor: BoolArray
    """The places that shape their zones. The others only count with them."""
    ids: list[str]
    centroids: Array
    inner_km: Array


def cluster_places(
    study: NetworkStudy, geography: Geography, places: Places, entrances: list[AccessRoads], log: Log
) -> tuple[Clusters, Connectors]:
    nearest = [roads.nearest(places.points, roads.access.main) for roads in entrances]
    # A region with nobody in it still has a zone.
    size = np.where(np.bincount(places.region, places.size)[places.region] > 0, places.size, 1.0)
    given, places = places.size, replace(places, size=size)
    near = _within_reach(study, places, np.min([hits.distance_m for hits in nearest], axis=0) / 1000, log)
    cut = [roads.at(hits.sites) for roads, hits in zip(entrances, nearest, strict=True)]
    if study.zones.count:
        best = int(np.argmin([hits.distance_m @ size for hits in nearest]))
        clusters = _by_count(study, geography, places, near, entrances[best], nearest[best], cut[best], log)
    else:
        clusters = _by_region(places, near & (size > 0), given, study.zones.per_region)
    connectors = Connectors.none()
    for roads, hits, roads_at in zip(entrances, nearest, cut, strict=True):
        connectors += _connectors(study, places, clusters, roads, hits, roads_at.landmass)
    return clusters, connectors


def _within_reach(study: NetworkStudy, places: Places, gap_km: Array, log: Log) -> BoolArray:
    table, reach_km, weight = places.table, study.zones.reach_km, places.weight
    far, least_km = gap_km > reach_km, np.full(len(places.region_ids), np.inf)
    np.minimum.at(least_km, places.region[places.size > 0], gap_km[places.size > 0])
    if (stranded := np.flatnonzero(np.isfinite(least_km) & (least_km > reach_km))).size:
        names = (f"{places.region_ids[n]!r} ({least_km[n]:.1f} km)" for n in stranded)
        raise InputError(
            f"{table.name}: no place is within zones.reach_km ({reach_km:g}) of the connected network"
            f"{f' in {listing(names)}' if study.regions else ''}. Add or join a ferry or road to it, or "
            "raise reach_km."
        )
    if far.any():
        rows = table.cells.index[far]
        texts = [f"{table.name}, row {row}, {km:.1f} km" for row, km in zip(rows, gap_km[far], strict=True)]
        mark(log, "place far from the network", places.points[far], texts, repaired=True)
        log.repair(
            f"{table.name}: {far.sum():,} places ({weight[far].sum() / max(weight.sum(), 1e-300):.2%} of the "
            f"weight) are over {reach_km:g} km from the connected network, and count with the "
            f"nearest zone{' of their region' if study.regions else ''}: rows {listing(rows)}."
        )
    return ~far


def _by_region(places: Places, anchor: BoolArray, size: Array, per_region: int) -> Clusters:
    """`size` is 0 where nobody lives, even throughout a region."""
    points, zone = places.points, np.zeros(len(anchor), np.int64)
    ids: list[str] = []
    centroids, area_km2 = [], []
    for number in np.unique(places.region):
        members = np.flatnonzero(places.region == number)
        usable = members[anchor[members]]
        label, means = cluster(points[usable], places.size[usable], per_region)
        zone[members] = len(ids) + nearest_centroid(points[members], means)
        zone[usable] = len(ids) + label
        name = places.region_ids[number]
        ids += [name] if per_region == 1 else [f"{name}-{n + 1}" for n in range(len(means))]
        centroids.append(means)
        area_km2 += [places.region_km2[number] / len(means)] * len(means)
    means = np.concatenate(centroids)
    km = inner_km(means, np.array(area_km2), None, are_inhabited(totals(zone, size)))
    return Clusters(zone, anchor, ids, means, km)


def _by_count(
    study: NetworkStudy,
    geography: Geography,
    places: Places,
    near: BoolArray,
    roads: AccessRoads,
    nearest: Hits,
    cut: RoadsAt,
    log: Log,
) -> Clusters:
    count, points, region = study.zones.count or 0, places.points, places.region
    anchor = near & (places.size > 0)
    # A place with nobody in it is a zone only if there are zones to spare.
    idle = np.flatnonzero(near & ~anchor)
    anchor[idle[np.argsort(scatter(to_space(points[idle])))][: max(count - anchor.sum(), 0)]] = True
    size = np.where(places.size > 0, places.size, 1e-9 * places.size[places.size > 0].min())
    priority = untie_weights(points, size)
    if focus := study.zones.focus:
        # Zones that even out weight times radius are as dense as the weight to the power of two thirds.
        priority[_in_focus(focus, geography, places)] *= focus.finer**1.5
    side = np.column_stack([region, cut.landmass, _cut_off(places, anchor, roads, nearest, log)])
    group = np.unique(side[anchor], axis=0, return_inverse=True)[1].ravel()
    if count <= group.max():
        raise InputError(
            f"Study file, zones.count is {count:,}, but the places need at least {group.max() + 1:,} zones, "
            "since no zone spans two regions, or two pieces of land that no road joins. Raise it"
            f"{', or give zones.per_region instead' if study.regions else ''}."
        )
    label = by_spot(points[anchor], priority[anchor], group, count)
    if label.max() >= count:
        ends = to_space(roads.lines.shapes.locate(nearest.sites[anchor]))
        detour = partial(_detour_m, cut.node[anchor], ends)
        merged = partial(merge, points[anchor], priority[anchor], group, count=count)
        label = merged(label, detour=partial(detour, cut.paths(without=roads.long_crossings(cut)), WINDING))
        if (needed := label.max() + 1) > count:
            label = merged(label, detour=partial(detour, cut.paths(), np.inf))
            log.warn(
                f"zones.count is {count:,}, so some zones span a long bridge or places that are far apart by "
                f"road, and trips between those load no link. About {needed:,} zones would keep them apart."
            )
    zone_region = region[anchor][first_of_each(label, priority[anchor])]
    order = np.lexsort((-np.bincount(label, untie_weights(points, size)[anchor]), zone_region))
    label, zone_region = np.argsort(order)[label], zone_region[order]
    zone = np.zeros(len(points), np.int64)
    zone[anchor] = label
    zone[~anchor] = label[nearest_in_group(points[~anchor], region[~anchor], points[anchor], region[anchor])]
    ids = _own_ids(study, places.table) if count >= len(points) else None
    if ids:
        ids = np.array(ids, object)[anchor][np.argsort(label)].tolist()
    else:
        rank = np.arange(len(order)) - np.searchsorted(zone_region, zone_region) + 1
        ids = [f"{places.region_ids[own]}-{n}" for own, n in zip(zone_region, rank, strict=True)]
    centroids = to_ground(weighted_means(to_space(points[anchor]), size[anchor], label))
    km = spread_km(
        points[anchor], size[anchor], label, places.region_km2[region[anchor]], points[places.size > 0]
    )
    return Clusters(zone, anchor, ids, centroids, km)


def _detour_m(
    node: IntArray, xyz: Array, paths: RoadDistances, winding: float, one: IntArray, other: IntArray
) -> Array:
    straight_m = np.linalg.norm(xyz[one] - xyz[other], axis=1)
    limit_m = winding * np.maximum(straight_m, 1) + _ROUND_THE_HILL_M
    return np.maximum(paths.between_m(node[one], node[other], limit_m) - straight_m, 0)


def _cut_off(places: Places, anchor: BoolArray, roads: AccessRoads, nearest: Hits, log: Log) -> IntArray:
    """Label the places that the connected network does not reach by their island, and the others -1."""
    access, points, table = roads.access, places.points, places.table
    island = np.full(len(points), -1)
    if (unconnected := access.ordinary & ~access.main).any():
        own = roads.lines.finder.nearest(points, unconnected, 1000 * roads.study.zones.reach_km)
        on_it = own.distance_m + _OWN_ROAD_M < nearest.distance_m
        island[on_it] = access.network[own.sites.line[on_it]]
    if roads.land:
        asked = np.flatnonzero(anchor & (island < 0))
        roadless = asked[roads.across_water(points[asked], nearest.sites[asked])]
        island[roadless] = access.network.max() + 1 + roads.land.polygon_at(points[roadless])
    if (found := anchor & (island >= 0)).any():
        rows = table.cells.index[found]
        mark(
            log,
            "place joined across a gap",
            points[found],
            [f"{table.name}, row {row}" for row in rows],
            repaired=True,
        )
        log.repair(
            f"{table.name}: no road or ferry of the connected network reaches {len(rows):,} places, so their "
            f"connectors cross the gap: rows {listing(rows)}. {_FOR_A_FIRST_LINK}"
        )
    return island


def doubt_bypassed_islands(
    table: Table, layout: GraphLayout, before: Links, after: Links, project: str, log: Log
) -> None:
    """Doubt a project that reaches roads on which places lie, but which no zone is connected to."""
    graph, lines = layout.graph, layout.lines
    part = components(graph.node_count, np.column_stack([graph.tail, graph.head])[before.open])
    new = after.open & ~before.open
    reached = np.setdiff1d(part[np.append(graph.tail[new], graph.head[new])], part[: graph.zone_count])
    roads, apart = before.open & (layout.line >= 0), np.isin(part[graph.tail], reached)
    if not (roads & apart).any():
        return
    points, numbers = points_of(table), np.arange(len(lines))
    own_m, other_m = (
        lines.finder.nearest(points, np.isin(numbers, layout.line[roads & side])).distance_m
        for side in (apart, ~apart)
    )
    if (found := own_m + _OWN_ROAD_M < other_m).any():
        text = (
            f"Project {project} reaches the roads of {found.sum():,} places that the model has connected to "
            f"the other side already, so it finds little of their gain: {table.name}, rows "
            f"{listing(table.cells.index[found])}. {_FOR_A_FIRST_LINK}"
        )
        log.doubt(Doubt(text, (project,), npv=WORTH_MORE))


def _in_focus(focus: FocusKeys, geography: Geography, places: Places) -> BoolArray:
    if focus.file:
        table = geography.table(focus.file)
        shapes_of(table, POLYGONS)
        inside = containing(table, centroids_and_areas(table)[0], places.points) >= 0
    elif focus.regions:
        names = [as_id(name) for name in focus.regions]
        if ((region := match_ids(names, places.region_ids)) < 0).any():
            name = names[region.argmin()]
            hint = suggestion(name, places.region_ids)
            raise InputError(f"Study file, zones.focus.regions: there is no region {name!r}. {hint}")
        inside = np.isin(places.region, region)
    else:
        centre = np.tile([focus.lon, focus.lat], (len(places.points), 1))
        inside = distance_m(centre, places.points) <= 1000 * (focus.radius_km or 0)
    if not inside.any():
        raise InputError(
            f"Study file, zones.focus: no place of {places.table.name} lies in it. Move or widen it."
        )
    return inside


def _own_ids(study: NetworkStudy, table: Table) -> list[str] | None:
    if study.zones.id:
        return table.ids(study.zones.id, unique=True)
    for column in _ID_COLUMNS:
        with suppress(InputError):
            return table.ids(column, unique=True)
    return None


def _connectors(
    study: NetworkStudy,
    places: Places,
    clusters: Clusters,
    roads: AccessRoads,
    nearest: Hits,
    landmass: IntArray,
) -> Connectors:
    zone, size = clusters.of_place, untie_weights(places.points, np.maximum(places.size, 1e-300))
    # With several layers to enter by, a zone that is beyond the reach of one does without it.
    usable = np.flatnonzero(clusters.anchor & (nearest.distance_m <= study.zones.reach_km * 1000))
    if not len(usable):
        return Connectors.none()
    sides, side = np.unique(np.column_stack([zone, landmass])[usable], axis=0, return_inverse=True)
    usable = usable[np.isin(side.ravel(), first_of_each(sides[:, 0], -totals(side.ravel(), size[usable])))]
    largest = usable[np.lexsort((-size[usable], zone[usable]))]
    hits = replace(nearest[largest], point=np.arange(len(largest)))
    hits = roads.main_roads(places.points[largest], hits, roads.access.main, clusters.inner_km[zone[largest]])
    return spaced_connectors(study, roads.lines, roads.access, zone[largest], hits)

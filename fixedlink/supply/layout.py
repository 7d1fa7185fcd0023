"""Lay lines and connectors out as a graph of directed links, with their attributes and geometry."""

from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from fixedlink.errors import InputError
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.earth import LONLAT, distance_m, local_order, position, reproject, scatter, to_space
from fixedlink.gis.lines import Sites
from fixedlink.gis.topology import SAME_SPOT_M, Pieces, components
from fixedlink.keys.geography import LinkType
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.delay import FUNCTIONS
from fixedlink.network.extension import GraphExtension
from fixedlink.network.links import Graph, Links
from fixedlink.supply.connectors import CONNECTOR, JOIN, KINDS, LINE, RAMP, TERMINAL, Connectors
from fixedlink.supply.entries import Ramps, entry_systems, find_ramps
from fixedlink.supply.lines import NetworkLines, node_groups
from fixedlink.supply.osm import osm_vehicle
from fixedlink.supply.works import LineState, type_value


def continuations(graph: Graph, present: BoolArray) -> IntArray:
    """Return the pairs of `present` links in which each carries just the traffic of the other.

    A side road that leads to no zone carries nothing, and so parts no pair.
    """
    pairs = []
    for link in map(np.flatnonzero, (present, _without_dead_ends(graph, present))):
        pairs.append(link[sole_turns(graph.tail[link], graph.head[link], graph.zone_count)])
    return np.concatenate(pairs)


def sole_turns(tail: IntArray, head: IntArray, zone_count: int = 0) -> IntArray:
    """Return the pairs of links at nodes that offer no choice of way.

    Turning back is no choice, even where the two directions are cut in different places.
    """
    links = pd.DataFrame({"link": np.arange(len(tail)), "tail": tail, "head": head})
    arriving = links[links["head"] >= zone_count]
    turns = np.asarray(arriving.merge(links, left_on="head", right_on="tail")[["link_x", "link_y"]], np.int64)
    turns = turns[tail[turns[:, 0]] != head[turns[:, 1]]]
    plain = _sole(turns)
    chain = components(len(tail), turns[plain])
    source, sink = np.full((2, len(tail)), -1)
    first, last = (~np.isin(links["link"], turns[plain, side]) for side in (1, 0))
    source[chain[first]], sink[chain[last]] = tail[first], head[last]
    turns = turns[plain | (source[chain[turns[:, 0]]] != sink[chain[turns[:, 1]]])]
    return turns[_sole(turns)]


def _sole(turns: IntArray) -> BoolArray:
    arrives, leaves = (np.bincount(links)[links] == 1 for links in turns.T)
    return np.asarray(arrives & leaves)


def _without_dead_ends(graph: Graph, among: BoolArray) -> BoolArray:
    ends = np.sort(np.column_stack([graph.tail, graph.head]))
    edges = np.unique(ends[among], axis=0)
    while True:
        dead = np.bincount(edges.ravel(), minlength=graph.node_count) <= 1
        dead[: graph.zone_count] = False
        pruned = dead[edges].any(axis=1)
        if not pruned.any():
            return np.asarray(among & ~dead[ends].any(axis=1))
        edges = edges[~pruned]


@dataclass(frozen=True)
class GraphLayout:
    """A graph, and where each of its links comes from.

    An *edge* is a piece of a line, or a connector; the pieces come first, and the ramps last. It gives a
    link each way it runs.
    """

    graph: Graph
    lines: NetworkLines
    pieces: Pieces
    connectors: Connectors
    """All that were asked for, and then the ramps. Those between the same two nodes are one edge."""
    connector_edge: IntArray
    """For each of `connectors`, its place among the edges that are connectors."""
    first_connector: IntArray
    """For each edge that is a connector, the first of `connectors` that asked for it."""
    connector_points: Array
    """The two ends of each edge that is a connector."""
    edge: IntArray
    backward: BoolArray
    node_points: Array
    node_ids: np.ndarray
    """The user's own, or empty texts."""
    shut: BoolArray
    """The links that leave a node which is no zone, and which routes may not pass through."""
    to_empty_zone: BoolArray
    """The connectors of the zones that send and receive nothing."""
    ramps: Ramps

    @cached_property
    def ramp(self) -> IntArray:
        """The ramp of each link, and -1 for any other. Traffic enters forwards, and leaves backwards."""
        first = len(self.pieces.nodes) + len(self.first_connector) - len(self.ramps.outer)
        return np.maximum(self.edge - first, -1)

    @cached_property
    def drawn_graph(self) -> Graph:
        """The graph with each twin back at its node, where a ramp is then a loop."""
        graph, outer = self.graph, self.ramps.outer
        if not len(outer):
            return graph
        node = np.r_[np.arange(graph.node_count - len(outer)), outer]
        return replace(graph, node_count=len(node) - len(outer), tail=node[graph.tail], head=node[graph.head])

    def continuations(self, among: BoolArray) -> IntArray:
        """Return the pairs of links that are one road. Neither a ramp nor an empty zone parts a pair."""
        return continuations(self.drawn_graph, among & ~self.to_empty_zone & (self.ramp < 0))

    @cached_property
    def line(self) -> IntArray:
        """The line of each link, and -1 for a connector."""
        return self.by_link(self.pieces.start.line, -1)

    @cached_property
    def continuing(self) -> IntArray:
        """The pairs of links that are one road, though of two rows. No later line parts an earlier pair."""
        lines, line, connectors = self.lines, self.line, self.connectors[self.first_connector]
        connector_rank = np.maximum(
            lines.rank[connectors.end.line], lines.rank[connectors.start.line] * (connectors.zone < 0)
        )
        rank = self.by_link(lines.rank[self.pieces.start.line], connector_rank)
        by_rank = []
        for newest in np.unique(rank):
            pairs = self.continuations(rank <= newest)
            by_rank.append(pairs[((rank == newest) & (line >= 0))[pairs].all(axis=1)])
        pairs = np.unique(np.concatenate(by_rank), axis=0)
        first, second = line[pairs].T
        alike = (first != second) & (lines.link_type[first] == lines.link_type[second])
        alike &= lines.scheme[first] == lines.scheme[second]
        for key in ("capacity", "lanes", "capacity_per_lane", "alpha"):
            values = np.nan_to_num(self.by_way(lines.column(key), np.nan), nan=-1)[pairs]
            alike &= values[:, 0] == values[:, 1]
        return pairs[alike]

    @cached_property
    def stretch_share(self) -> Array:
        """Each link's share, by length, of its line and those that merely continue it."""
        row = np.where(self.line >= 0, 2 * self.line + self.backward, 2 * len(self.lines))
        stretch, km = components(row.max() + 1, row[self.continuing])[row], self.graph.length_km
        size = np.where(np.bincount(stretch, km)[stretch] > 0, km, 1.0)
        return np.asarray(size / np.bincount(stretch, size)[stretch])

    def by_way(self, of_line: np.ndarray, of_connector: np.ndarray | float) -> np.ndarray:
        """Give each link its line's value, from an array whose last axes are (way, line)."""
        values = of_line[..., self.backward.astype(np.int64), self.line]
        return np.ascontiguousarray(np.where(self.line >= 0, values, of_connector), of_line.dtype)

    def by_link(self, of_piece: np.ndarray, of_connector: np.ndarray | float | str | None) -> np.ndarray:
        shape = (*of_piece.shape[:-1], len(self.first_connector))
        connectors = np.broadcast_to(np.asarray(of_connector, of_piece.dtype), shape)
        return np.take(np.concatenate([of_piece, connectors], axis=-1), self.edge, axis=-1)


def lay_out(
    study: NetworkStudy, lines: NetworkLines, connectors: Connectors, centroids: Array, empty: BoolArray
) -> GraphLayout:
    """The base year's connectors must come first, so that later ones cannot move them."""
    on_line, zones = connectors.kind != CONNECTOR, len(centroids)
    pieces = lines.cut(connectors.end + connectors.start[on_line])
    start, start_point = connectors.zone.copy(), centroids[connectors.zone]
    start[on_line] = pieces.site_nodes[len(connectors) :] + zones
    start_point[on_line] = lines.shapes.locate(connectors.start[on_line])
    connector_nodes = np.column_stack([start, pieces.site_nodes[: len(connectors)] + zones])
    # A terminal has one spur to a layer, and one to its other carriageway: more would be a road through it.
    end = np.where(connectors.kind == TERMINAL, connectors.second, connector_nodes[:, 1])
    identity = np.column_stack([connectors.kind, connectors.layer, start, end])
    _, first, connector_edge = np.unique(identity, axis=0, return_index=True, return_inverse=True)
    connector_points = np.stack([start_point[first], lines.shapes.locate(connectors.end[first])], axis=1)
    connector_m = distance_m(connector_points[:, 0], connector_points[:, 1]) * ~connectors.at_node[first]

    line = pieces.start.line
    number, node_points = _number_nodes(study, lines, pieces, centroids)
    # A zone that routes may not pass through takes the place of its node.
    barred = np.zeros(len(number), bool)
    barred[zones + np.flatnonzero(lines.nodes.barred)] = not study.zones.through
    ending = ~on_line & connectors.at_node & (barred[connector_nodes[:, 1]] | (study.zones.through is False))
    number[connector_nodes[ending, 1]] = connectors.zone[ending]
    named = np.intersect1d(np.flatnonzero(lines.nodes.id != ""), pieces.nodes) if lines.named else line[:0]
    node_ids = np.full(len(node_points), "", object)
    node_ids[number[zones + named]] = lines.nodes.id[named]
    nodes = number[np.r_[pieces.nodes + zones, connector_nodes[first]]]
    system = _systems_of_edges(study, lines, line, connectors[first])
    ramps = find_ramps(nodes, system, zones, number[barred])
    twins, ramp_rows, ramp_of_row = len(node_points), *_ramp_connectors(lines, pieces, ramps)
    nodes = np.where(ramps.at_end < 0, nodes, twins + ramps.at_end)
    nodes = np.r_[nodes, np.column_stack([ramps.outer, twins + np.arange(len(ramps.outer))])]
    terminals = np.unique(number[start[connectors.kind == TERMINAL]])
    needless = (ending | (connectors.second & (connector_nodes[:, 0] == connector_nodes[:, 1])))[first]
    to_empty_zone = (~on_line & empty[connectors.zone])[first]
    # From here on the ramps are connectors like the others.
    connector_edge = np.r_[connector_edge.ravel(), len(first) + ramp_of_row]
    first = np.r_[first, len(connectors) + np.unique(ramp_of_row, return_index=True)[1]]
    connectors += ramp_rows
    connector_points = np.r_[connector_points, np.stack([node_points[ramps.outer]] * 2, axis=1)]
    connector_m, needless, to_empty_zone = (
        np.pad(values, (0, len(ramps.outer))) for values in (connector_m, needless, to_empty_zone)
    )
    node_points, node_ids = (np.r_[values, values[ramps.outer]] for values in (node_points, node_ids))

    layer = np.r_[lines.layer[line], connectors.layer[first]]
    given_km = lines.column("length_km")[:, line]
    piece_km = np.where(np.isnan(given_km), pieces.length_m / 1000, given_km * _parts(lines, pieces))
    connector_km = connector_m * (connector_m > SAME_SPOT_M) / 1000
    length_km = np.hstack([piece_km, np.tile(connector_km, (2, 1))]).ravel()
    runs = np.hstack([lines.ways[:, line], np.tile(~needless, (2, 1))]).ravel()
    middle = (to_space(connector_points[:, 0]) + to_space(connector_points[:, 1])) / 2
    tie_break = np.r_[lines.finder.tie_break[line], scatter(middle)]

    tail, head = nodes.T.ravel(), nodes[:, ::-1].T.ravel()
    order = np.lexsort((length_km, np.tile(tie_break, 2), np.tile(layer, 2), head, tail))
    order = order[runs[order]]
    edge = order % len(nodes)
    graph = Graph(
        node_count=len(node_points),
        zone_count=zones,
        tail=tail[order],
        head=head[order],
        layer=layer[edge],
        length_km=length_km[order],
        tie_break=tie_break[edge],
        terminals=terminals,
    )
    return GraphLayout(
        graph,
        lines,
        pieces,
        connectors,
        connector_edge,
        first,
        connector_points,
        edge,
        order >= len(nodes),
        node_points,
        node_ids,
        np.isin(graph.tail, number[barred]) & (graph.tail >= zones),
        np.r_[np.zeros(len(line), bool), to_empty_zone][edge],
        ramps,
    )


def _systems_of_edges(
    study: NetworkStudy, lines: NetworkLines, line: IntArray, connectors: Connectors
) -> IntArray:
    """A crossover between two lines of a system is part of it. No other connector is."""
    system = entry_systems(study, lines)
    start, end = system[connectors.start.line], system[connectors.end.line]
    return np.r_[
        system[line], np.where((connectors.kind == JOIN) & connectors.at_node & (start == end), end, -1)
    ]


def _ramp_connectors(lines: NetworkLines, pieces: Pieces, ramps: Ramps) -> tuple[Connectors, IntArray]:
    """Return a connector for each end of a piece at a twin, and its ramp, which any of their lines opens."""
    ramp = ramps.at_end[: len(pieces.nodes)].T.ravel()
    sites = (pieces.start + pieces.end)[ramp >= 0]
    connectors = Connectors.between(RAMP, 0, sites, sites)
    return replace(connectors, layer=lines.layer[sites.line]), ramp[ramp >= 0]


def graph_extension(old: GraphLayout, new: GraphLayout) -> GraphExtension:
    """Find the pieces of the old links in a layout whose lines and connectors begin with the old ones."""
    start, end, old_pieces = new.pieces.start, new.pieces.end, len(old.pieces.nodes)
    within = old.pieces.holding(Sites(start.line, (start.along_m + end.along_m) / 2))
    old_edge = np.r_[np.where(start.line < len(old.lines), within, -1), np.full(len(new.first_connector), -1)]
    asked = old.first_connector[: len(old.first_connector) - len(old.ramps.outer)]
    old_edge[len(start) + new.connector_edge[asked]] = old_pieces + np.arange(len(asked))
    # An old ramp is still at the same end of the same old piece, however that has been cut.
    old_piece, end_of_it = np.nonzero(old.ramps.at_end[:old_pieces] >= 0)
    outermost = np.searchsorted(within[start.line < len(old.lines)], old_piece + end_of_it) - end_of_it
    new_ramp_edge = len(old_edge) - len(new.ramps.outer) + new.ramps.at_end[outermost, end_of_it]
    old_edge[new_ramp_edge] = old_pieces + len(asked) + old.ramps.at_end[old_piece, end_of_it]
    link_of = np.full((old_pieces + len(old.first_connector) + 1, 2), -1)
    link_of[old.edge, old.backward.astype(np.int64)] = np.arange(len(old.edge))
    old_link = link_of[old_edge[new.edge], new.backward.astype(np.int64)]
    order = np.lexsort((np.where(new.backward, -new.edge, new.edge), old_link))
    piece = order[old_link[order] >= 0]
    first_piece = np.searchsorted(old_link[piece], np.arange(len(old.edge) + 1))
    if (lost := np.flatnonzero(np.diff(first_piece) == 0)).size:
        raise InputError(
            f"{new.lines.sources[-1].table.name}: its lines would merge two nodes of the network, at "
            f"{position(old.node_points[old.graph.tail[lost[0]]])}. Move the junction there by a few metres."
        )
    return GraphExtension(new.graph, first_piece, piece)


def _parts(lines: NetworkLines, pieces: Pieces) -> Array:
    """Return each piece's share of its line."""
    line_m = lines.shapes.length_m[pieces.start.line]
    return np.asarray(np.divide(pieces.length_m, line_m, out=np.ones(len(line_m)), where=line_m > 0))


def _number_nodes(
    study: NetworkStudy, lines: NetworkLines, pieces: Pieces, centroids: Array
) -> tuple[IntArray, Array]:
    """Number the zones first, then the other nodes so that neighbours are near each other in memory."""
    sites, node = pieces.start + pieces.end, pieces.nodes.T.ravel()
    oldest = np.lexsort((lines.finder.tie_break[sites.line], lines.rank[sites.line]))
    used, first = np.unique(node[oldest], return_index=True)
    sites = sites[oldest[first]]
    points = lines.shapes.locate(sites)
    group = node_groups(study)[lines.layer[sites.line]]
    order = local_order(points, group, lines.finder.tie_break[sites.line])
    number = np.arange(len(centroids) + max(used[-1] + 1, len(lines.nodes.id)))
    number[len(centroids) + used[order]] = len(centroids) + np.arange(len(used))
    return number, np.r_[centroids, points[order]]


def open_links(layout: GraphLayout, built: BoolArray, is_open: BoolArray) -> BoolArray:
    """Mark the open links, given the lines that are built and those that are open."""
    connectors = layout.connectors
    exists = built[connectors.end.line] & ((connectors.kind == CONNECTOR) | built[connectors.start.line])
    return layout.by_link(is_open[layout.pieces.start.line], np.bincount(layout.connector_edge, exists) > 0)


def link_attributes(study: NetworkStudy, layout: GraphLayout, state: LineState) -> Links:
    periods = [_links_in_one_period(study, layout, period) for period in state.periods]
    return periods[0] if len(periods) == 1 else Links.of_periods(periods)


def _links_in_one_period(study: NetworkStudy, layout: GraphLayout, state: LineState) -> Links:
    def of(key: str, of_connector: float = 0.0) -> np.ndarray:
        return layout.by_way(state.values[key], of_connector)

    km, plain, lines = layout.graph.length_km, LinkType(), layout.lines
    part = layout.by_link(_parts(lines, layout.pieces) * lines.share_of_way[layout.pieces.start.line], 0)
    delay, hours = of("delay_function"), of("hours", np.nan)
    by_speed = km / of("speed_kph", study.zones.connector_speed_kph)
    connectors = layout.connectors[layout.first_connector]
    connector_hours = layout.by_link(np.zeros(len(layout.pieces.nodes)), connectors.hours)
    per_stretch = np.array([function.per_stretch for function in FUNCTIONS.values()])[delay]
    share = np.where(per_stretch, layout.stretch_share, 1.0) if per_stretch.any() else 1.0
    return Links(
        open=open_links(layout, state.built, state.open),
        free_hours=np.where(np.isnan(hours), by_speed, part * hours) / of("speed_factor", 1),
        fixed_hours=part * (of("delay_hours") + of("headway_hours") / 2)
        + connector_hours
        + _on_entry(study, layout, "delay_hours"),
        capacity_pce_h=of("capacity", np.inf),
        preload_pce_h=layout.by_way(state.preload_pce_h, 0),
        alpha=share * of("alpha", plain.alpha),
        beta=share * np.choose(delay, [of(function.beta_key, plain.beta) for function in FUNCTIONS.values()]),
        delay_function=delay,
        banned=of("banned") | layout.shut,
        carried=of("carried"),
        cost_factor=of("cost_factor", 1),
        toll=part * of("toll") + km * of("toll_per_km") + _on_entry(study, layout, "toll"),
        fare=part * of("fare") + km * of("fare_per_km"),
        top_speed_kph=_top_speeds(study, layout),
        link_type=layout.by_link(state.link_type[layout.pieces.start.line], -1),
    )


def _on_entry(study: NetworkStudy, layout: GraphLayout, key: str) -> Array:
    """Give each entering ramp a key of its system, and other links 0."""
    types = [*(entry.ramp for entry in study.network.entries.values()), LinkType()]
    system = np.append(layout.ramps.system, -1)[np.where(layout.backward, -1, layout.ramp)]
    return np.take(np.stack([type_value(study, keys, key) for keys in types], axis=-1), system, axis=-1)


def _top_speeds(study: NetworkStudy, layout: GraphLayout) -> Array | None:
    keys = [f"top_speed_kph:{osm_vehicle(study, vehicle)}" for vehicle in study.vehicles]
    if not any(key in source.values for source in layout.lines.sources for key in keys):
        return None
    limits = np.stack([layout.lines.column(key) for key in keys])
    return layout.by_way(np.where(np.isnan(limits), np.inf, limits), np.inf)


def _node_columns(layout: GraphLayout) -> dict[str, object]:
    """Return the user's own node ids if there are any, and then `#` and a number for the other nodes."""
    ends = {"from_node": layout.drawn_graph.tail, "to_node": layout.drawn_graph.head}
    if not layout.lines.named:
        return dict(ends)
    ids = pd.Series(layout.node_ids, dtype=object)
    whole = ids.str.fullmatch(r"0|-?[1-9][0-9]{0,17}").to_numpy(bool)
    if all(whole[nodes[layout.line >= 0]].all() for nodes in ends.values()):
        numbers = [int(text) if is_whole else None for text, is_whole in zip(ids, whole, strict=True)]
        labels = pd.array(numbers, "Int64")
        return {name: labels[nodes] for name, nodes in ends.items()}
    texts = np.array([text or f"#{node}" for node, text in enumerate(ids)], object)
    return {name: texts[nodes] for name, nodes in ends.items()}


def link_table(study: NetworkStudy, layout: GraphLayout, crs: CRS | None) -> pd.DataFrame:
    """Return a row for each link, drawn in the direction of travel if given a `crs`. Only lines have ids."""
    lines, graph, line = layout.lines, layout.graph, layout.pieces.start.line
    codes = layout.by_link(np.full(len(line), LINE), layout.connectors.kind[layout.first_connector])
    kind = np.array(KINDS, object)[codes]
    types = layout.by_link(np.array(list(lines.types), object)[lines.link_type[line]], None)
    ids = np.concatenate([source.link_id.astype(object) for source in lines.sources])
    whole = all(source.link_id.dtype.kind == "i" for source in lines.sources)
    columns = {
        "link_id": pd.Series(layout.by_link(ids[line], None), dtype="Int64" if whole else object),
        "layer": np.array(list(study.network.layers), object)[graph.layer],
        "type": np.where(kind == "line", types, kind),
        "kind": kind,
        **_node_columns(layout),
        "length_km": graph.length_km,
        "backward": layout.backward,
    }
    if any(source.road_name is not None for source in lines.sources):
        names = [
            np.full(len(source.lines), "", object) if source.road_name is None else source.road_name
            for source in lines.sources
        ]
        columns["name"] = layout.by_link(np.concatenate(names)[line], "")
    if crs is None:
        return pd.DataFrame(columns)
    vertices, owner = lines.shapes.stretches(layout.pieces.start, layout.pieces.end)
    vertices = np.r_[vertices, layout.connector_points.reshape(-1, 2)]
    owner = np.r_[owner, len(line) + np.repeat(np.arange(len(layout.first_connector)), 2)]
    shapes = shapely.linestrings(reproject(vertices, LONLAT, crs), indices=owner)[layout.edge]
    shapes[layout.backward] = shapely.reverse(shapes[layout.backward])
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=crs)

"""Join the layers' lines where they nearly meet, share a vertex or, on request, cross.

Whether two lines of the base year meet is decided without a look at any planned line.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fixedlink.errors import Log
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.earth import distance_m, local_order, to_space
from fixedlink.gis.lines import Sites
from fixedlink.gis.topology import (
    SAME_SPOT_M,
    Segments,
    SnappedJunctions,
    beside,
    components,
    touches_and_crossings,
)
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.connectors import Connectors, network_lengths_m, networks
from fixedlink.supply.lines import NetworkLines, layer_numbers, layers_met, node_groups
from fixedlink.supply.spots import record, record_pairs


def flag_duplicates(study: NetworkStudy, lines: NetworkLines, among: BoolArray, log: Log) -> None:
    """Flag stretches that run the same way between the same nodes, by the same middle and as far."""
    if among.sum() < 2:
        return
    within_m = max(study.network.snap_m, SAME_SPOT_M)
    pieces = replace(lines, junctions=lines.junctions_of(among)).cut(Sites.nowhere())
    line, length_m = pieces.start.line, pieces.length_m
    suspect = np.flatnonzero(among[line] & (length_m > 2 * within_m))
    key = pieces.nodes.min(axis=1) * (pieces.nodes.max() + 1) + pieces.nodes.max(axis=1)
    _, group, count = np.unique(key[suspect], return_inverse=True, return_counts=True)
    suspect = suspect[count[group] > 1]
    if not len(suspect):
        return
    middle = Sites(line, pieces.start.along_m + length_m / 2)
    tree = KDTree(to_space(lines.shapes.locate(middle[suspect])))
    a, b = suspect[tree.query_pairs(within_m, output_type="ndarray")].T
    ways_a, ways_b = lines.ways[:, line[a]], lines.ways[:, line[b]]
    same_way = (ways_a & np.where(pieces.nodes[a, 0] == pieces.nodes[b, 0], ways_b, ways_b[::-1])).any(axis=0)
    drawn_m = np.maximum(lines.shapes.length_m[line], 1e-9)
    stated_m = 1000 * length_m / drawn_m * lines.length_km.max(axis=0)[line]
    level = lines.of_source("level")
    twins = (key[a] == key[b]) & same_way & (np.abs(stated_m[a] - stated_m[b]) <= 2 * within_m)
    twins &= (level[line[a]] == level[line[b]]) & (line[a] != line[b])
    a, b = a[twins], b[twins]
    first = np.unique(line[a] * len(lines) + line[b], return_index=True)[1]
    pairs = SnappedJunctions(middle[a[first]], middle[b[first]])
    what = "Pairs of lines that lie on each other, which doubles the capacity there"
    remedy = "If one road is stored twice, delete a copy."
    record_pairs(log, lines, pairs, "duplicate", "warning", what, remedy, gap=False)


def flag_islands(study: NetworkStudy, lines: NetworkLines, joins: Connectors, log: Log) -> None:
    """Flag each piece of network that no vehicle can reach from the largest piece that it runs on."""
    adrift, reached = np.full(len(lines), -1), np.zeros(len(lines), bool)
    uses = {frozenset(layer_numbers(study, vehicle.layers)) for vehicle in study.vehicles.values()}
    for number, layers in enumerate(map(set, sorted(uses, key=lambda use: (len(use), sorted(use))))):
        network, used = networks(lines, layers, joins), lines.base & lines.in_layers(layers)
        reached |= used & (network == network_lengths_m(lines, network, layers).argmax())
        adrift[used] = network[used] * len(uses) + number
    cut_off = np.flatnonzero((adrift >= 0) & ~reached)
    if not len(cut_off):
        return
    cut_off = cut_off[np.argsort(lines.finder.tie_break[cut_off])]
    _, first, island = np.unique(adrift[cut_off], return_index=True, return_inverse=True)
    km = np.bincount(island, lines.shapes.length_m[cut_off]) / 1000
    order = np.argsort(-km)
    shown = cut_off[first[order]]
    names = lines.names(shown)
    texts = [f"{size:,.1f} km around {name}" for size, name in zip(km[order], names, strict=True)]
    what = "Pieces of network cut off from the largest in the base year"
    record(log, "island", "note", lines.shapes.middles(shown), texts, what)


NEAR_M = 10.0
"""A dead end this much beyond `snap_m` from a line is listed."""
_ENDS, _VERTICES, _CROSSINGS = range(3)


@dataclass(frozen=True)
class _Rules:
    """Arrays by line, but for `meets`, which is by pair of layers."""

    layer: IntArray
    meets: BoolArray
    junctions: IntArray
    level: IntArray
    osm: BoolArray

    def allow(self, pairs: SnappedJunctions, junctions: int) -> BoolArray:
        a, b = pairs.new.line, pairs.onto.line
        asked = np.minimum(self.junctions[a], self.junctions[b]) >= junctions
        return np.asarray(self.meets[self.layer[a], self.layer[b]] & asked)

    def level_with(self, pairs: SnappedJunctions) -> BoolArray:
        return np.asarray(self.level[pairs.new.line] == self.level[pairs.onto.line])

    def both_osm(self, pairs: SnappedJunctions) -> BoolArray:
        return np.asarray(self.osm[pairs.new.line] & self.osm[pairs.onto.line])


def node_lines(study: NetworkStudy, lines: NetworkLines, log: Log) -> NetworkLines:
    """Return the layers' lines with their snapped junctions, and record each repair and each near miss."""
    free = ~lines.of_source("named")
    if not free.any():
        return lines
    snap_m, rules = study.network.snap_m, _rules(study, lines)
    first_end = _first_ends(lines, free)
    points = lines.shapes.locate(first_end)
    gaps = _end_gaps(study, lines, first_end, points)
    # Nobody changes ferries at sea.
    open_sided = free & ~lines.of_type("carried")
    segments = Segments.of(lines.finder, open_sided)
    stops, misses = _ends_on_lines(lines, rules, segments, first_end, points, gaps, snap_m)
    shared, crossed = touches_and_crossings(segments)
    del segments
    shared = shared[rules.allow(shared, _VERTICES) & (rules.level_with(shared) | rules.both_osm(shared))]
    noded = _with_junctions(lines, gaps + stops + shared)
    crossed = crossed[rules.allow(crossed, _ENDS) & rules.level_with(crossed)]
    crossed = crossed[~_meet_nearby(noded, crossed, snap_m + NEAR_M)]
    asked = rules.allow(crossed, _CROSSINGS)

    within = f"within network.snap_m ({snap_m:g} m)"
    # An end on a vertex is how OpenStreetMap draws a junction, and no repair.
    drawn = distance_m(lines.shapes.locate(stops.new), lines.shapes.locate(stops.onto)) <= SAME_SPOT_M
    drawn &= lines.shapes.at_vertex(stops.onto, 2 * SAME_SPOT_M)
    stops = stops[~drawn]
    if count := len(shared) + drawn.sum():
        log.note(f"Pairs of lines that meet at an inner vertex: {count:,}.")
    tell = partial(record_pairs, log, lines)
    tell(gaps, "joined gap", "repair", f"Gaps between ends {within}, now joined")
    tell(stops, "end joined to a line", "repair", f"Ends on a line or {within}, now joined")
    tell(crossed[asked], "joined crossing", "repair", "Crossings made junctions", gap=False)
    remedy = 'If all are junctions, give the layer junctions = "crossings".'
    what = "Crossings without a junction"
    tell(crossed[~asked], "crossing without a junction", "note", what, remedy, gap=False)
    what = f"Dead ends within {snap_m + NEAR_M:g} m of another line, not joined"
    remedy = "If they should be, move them or raise network.snap_m."
    tell(misses, "dead end near a road", "warning", what, remedy)
    what = "Spots where lines run through on two levels, and are joined because all of them end there"
    remedy = "If one passes over the other, merge its two lines. If they meet, give them one level."
    flyovers = _levels_that_cross(lines, rules, gaps, free)
    tell(flyovers, "levels joined at ends", "warning", what, remedy, gap=False)
    return _with_junctions(lines, noded.junctions + crossed[asked]) if asked.any() else noded


def _rules(study: NetworkStudy, lines: NetworkLines) -> _Rules:
    layers = study.network.layers
    meets = np.array([np.isin(np.arange(len(layers)), layers_met(study, name)) for name in layers])
    junctions = [("ends", "vertices", "crossings").index(layer.junctions) for layer in layers.values()]
    level = pd.factorize(lines.of_source("level"))[0]
    return _Rules(lines.layer, meets, np.array(junctions)[lines.layer], level, lines.of_source("osm"))


def _levels_that_cross(
    lines: NetworkLines, rules: _Rules, gaps: SnappedJunctions, free: BoolArray
) -> SnappedJunctions:
    """Find nodes with two neighbours on each of two levels, as where a flyover is split at a crossing."""
    levelled = np.flatnonzero(free & ~rules.osm)
    if not rules.level[levelled].any():
        return SnappedJunctions.none()
    label = _nodes_and_dead_ends(lines, gaps, np.ones(len(lines), bool))[0]
    sites, nodes = lines.shapes.ends(levelled), label[lines.ends[levelled]]
    by_end = {"node": nodes.ravel(), "next": nodes[:, ::-1].ravel(), "level": rules.level[sites.line]}
    ends = pd.DataFrame(by_end).drop_duplicates()
    through = ends[ends.duplicated(["node", "level"])].drop_duplicates(["node", "level"])
    by_node = through[through.duplicated("node", keep=False)].groupby("node")
    first, second = (by_node.nth(n).sort_values("node").index for n in range(2))
    return SnappedJunctions(sites[first.to_numpy()], sites[second.to_numpy()])


def _first_ends(lines: NetworkLines, free: BoolArray) -> Sites:
    """Return one end at each node without an id, of the base year if it can, whatever the rows' order."""
    unnamed = np.flatnonzero(free)
    ends = lines.shapes.ends(unnamed[np.lexsort((lines.finder.tie_break[unnamed], ~lines.base[unnamed]))])
    node, first = np.unique(lines.ends[ends.line[::2]], return_index=True)
    return ends[first[lines.nodes.id[node] == ""]]


def _end_gaps(study: NetworkStudy, lines: NetworkLines, ends: Sites, points: Array) -> SnappedJunctions:
    snap_m = study.network.snap_m
    a, b = KDTree(to_space(points), balanced_tree=False).query_pairs(snap_m, output_type="ndarray").T
    pairs, group = SnappedJunctions(ends[a], ends[b]), node_groups(study)[lines.layer]
    pairs = pairs[group[pairs.new.line] == group[pairs.onto.line]]
    # The ends of a very short line are near each other, but no gap.
    short, count = lines.shapes.length_m <= 2 * snap_m, len(lines.nodes.id)
    before, after = (components(count, lines.ends[short & present]) for present in (lines.base, np.True_))
    a, b = lines.node_at(pairs.new), lines.node_at(pairs.onto)
    return pairs[np.where(_in_base(lines, pairs), before[a] != before[b], after[a] != after[b])]


def _in_base(lines: NetworkLines, pairs: SnappedJunctions) -> BoolArray:
    return np.asarray(lines.base[pairs.new.line] & lines.base[pairs.onto.line])


def _nodes_and_dead_ends(
    lines: NetworkLines, gaps: SnappedJunctions, among: BoolArray
) -> tuple[IntArray, BoolArray]:
    """Return, for each node, its label once the gaps are closed, and whether it has only one neighbour."""
    gaps, count = gaps[among[gaps.new.line] & among[gaps.onto.line]], len(lines.nodes.id)
    label = components(count, np.column_stack([lines.node_at(gaps.new), lines.node_at(gaps.onto)]))
    ends = label[lines.ends[among]]
    low, high = np.full(count, count), np.full(count, -1)
    np.minimum.at(low, ends.ravel(), ends[:, ::-1].ravel())
    np.maximum.at(high, ends.ravel(), ends[:, ::-1].ravel())
    return label, ((low == high) & (low != np.arange(count)))[label]


def _ends_on_lines(
    lines: NetworkLines,
    rules: _Rules,
    segments: Segments,
    first: Sites,
    points: Array,
    gaps: SnappedJunctions,
    snap_m: float,
) -> tuple[SnappedJunctions, SnappedJunctions]:
    """Return the ends that join another line part of the way along it, and the dead ends that just miss one.

    A dead end reaches `snap_m`. Any other must lie on the line: near it, it may be passing under a bridge.
    """
    states = [_nodes_and_dead_ends(lines, gaps, among) for among in (np.ones(len(lines), bool), lines.base)]
    label, dead = (np.array(by_state) for by_state in zip(*states, strict=True))
    nodes, place = lines.node_at(first), np.full(len(lines.nodes.id), -1)
    place[nodes] = np.arange(len(nodes))
    end_points = place[lines.ends]
    reach_m = np.where((dead[0] | dead[1])[nodes], snap_m + NEAR_M, SAME_SPOT_M)
    hits = beside(segments, points, reach_m, end_points)
    asked = np.flatnonzero(np.isin(end_points.ravel(), hits.point))
    both = pd.DataFrame({"point": end_points.ravel()[asked], "end": asked}).merge(
        pd.DataFrame({"point": hits.point, "hit": np.arange(len(hits.point))})
    )
    hits, (line, side) = hits[both["hit"].to_numpy()], np.divmod(both["end"].to_numpy(), 2)
    pairs = SnappedJunctions(Sites(line, side * lines.shapes.length_m[line]), hits.sites)
    old, gap_m = _in_base(lines, pairs).astype(np.int64), hits.distance_m
    node, loose = label[old, nodes[hits.point]], dead[old, nodes[hits.point]]
    target, along_m = hits.sites.line, hits.sites.along_m
    to_ends_m = np.column_stack([along_m, lines.shapes.length_m[target] - along_m])
    at_node = label[old[:, None], lines.ends[target]] == node[:, None]
    on = gap_m <= SAME_SPOT_M
    usable = rules.allow(pairs, _ENDS) & (on | loose & (lines.shapes.length_m[line] > 2 * gap_m))
    usable &= ~(at_node & (to_ends_m <= 2 * gap_m[:, None] + 3 * snap_m + SAME_SPOT_M)).any(axis=1)
    usable &= ~lines.of_type("carried")[line]
    # A planned line does not speak for a node of the base year.
    usable &= lines.base[line] | ~lines.base[target] | ~lines.base[first.line[hits.point]]
    # A bridge may end at a vertex of the road that it leads to.
    at_vertex = on & lines.shapes.at_vertex(hits.sites, SAME_SPOT_M * 2)
    usable &= rules.level_with(pairs) | (at_vertex & (loose | rules.both_osm(pairs)))
    tie_break = lines.finder.tie_break
    score = gap_m + SAME_SPOT_M * (tie_break[target] + tie_break[line] / 10)
    order = np.flatnonzero(usable)[np.argsort(score[usable], kind="stable")]
    key = 2 * node + old
    nearest = order[np.unique(key[order], return_index=True)[1]]
    joins = (gap_m <= max(snap_m, SAME_SPOT_M)) & (to_ends_m.min(axis=1) > SAME_SPOT_M)
    joins &= rules.allow(pairs, _VERTICES)
    chosen = order[joins[order] & (on[order] | np.isin(order, nearest))]
    chosen = chosen[np.unique(key[chosen] * len(lines) + target[chosen], return_index=True)[1]]
    missed = nearest[loose[nearest] & ~np.isin(nodes[hits.point[nearest]], nodes[hits.point[chosen]])]
    return pairs[chosen], pairs[missed]


def _with_junctions(lines: NetworkLines, junctions: SnappedJunctions) -> NetworkLines:
    """A junction belongs to its planned line. Of two rivals the first wins, so rows must not order them."""
    junctions = junctions.turned(lines.base[junctions.new.line])
    planned = junctions[~lines.base[junctions.new.line]]
    if len(planned):
        points, tie_break = lines.shapes.locate(planned.new), lines.finder.tie_break
        order = local_order(points, tie_break[planned.onto.line], tie_break[planned.new.line])
        gap_m = distance_m(points, lines.shapes.locate(planned.onto))
        planned = planned[order[np.argsort(np.floor(gap_m[order] / SAME_SPOT_M + 0.381966), kind="stable")]]
    return replace(lines, junctions=junctions[lines.base[junctions.new.line]] + planned)


def _meet_nearby(lines: NetworkLines, pairs: SnappedJunctions, within_m: float) -> BoolArray:
    """Mark the pairs of sites whose lines have a node in common close by, as where one overshoots."""
    meet = np.zeros(len(pairs), bool)
    old = _in_base(lines, pairs)
    for which, junctions in ((old, lines.junctions_of(lines.base)), (~old, lines.junctions)):
        if which.any():
            pieces = replace(lines, junctions=junctions).cut(Sites.nowhere())
            a, b = (pieces.node_near(sites[which], within_m) for sites in (pairs.new, pairs.onto))
            meet[which] = (a == b) & (a >= 0)
    return meet

"""Join the layers' lines where they nearly meet, share a vertex or, on request, cross.

Whether two lines of the base year meet is decided without a look at any planned line.
"""

from dataclasses import dataclass, replace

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


def flag_duplicates(study: NetworkStudy, stock: NetworkLines, among: BoolArray, log: Log) -> None:
    """Flag stretches that run the same way between the same nodes, by the same middle and as far."""
    if among.sum() < 2:
        return
    within_m = max(study.network.snap_m, SAME_SPOT_M)
    pieces = replace(stock, welds=stock.welds[among[stock.welds.new.line]]).cut(Sites.nowhere())
    line, length_m = pieces.start.line, pieces.end.along_m - pieces.start.along_m
    own = np.flatnonzero(among[line] & (length_m > 2 * within_m))
    key = pieces.nodes.min(axis=1) * (pieces.nodes.max() + 1) + pieces.nodes.max(axis=1)
    _, group, count = np.unique(key[own], return_inverse=True, return_counts=True)
    own = own[count[group] > 1]
    if not len(own):
        return
    middle = Sites(line, pieces.start.along_m + length_m / 2)
    tree = KDTree(to_space(stock.lines.locate(middle[own])))
    a, b = own[tree.query_pairs(within_m, output_type="ndarray")].T
    ours, theirs = stock.ways[:, line[a]], stock.ways[:, line[b]]
    same_way = (ours & np.where(pieces.nodes[a, 0] == pieces.nodes[b, 0], theirs, theirs[::-1])).any(axis=0)
    stated_m = (
        1000 * length_m / np.maximum(stock.lines.length_m[line], 1e-9) * stock.length_km.max(axis=0)[line]
    )
    level = np.concatenate([each.level for each in stock.sources])
    twins = (key[a] == key[b]) & same_way & (np.abs(stated_m[a] - stated_m[b]) <= 2 * within_m)
    twins &= (level[line[a]] == level[line[b]]) & (line[a] != line[b])
    a, b = a[twins], b[twins]
    first = np.unique(line[a] * len(stock) + line[b], return_index=True)[1]
    record_pairs(
        log,
        stock,
        SnappedJunctions(middle[a[first]], middle[b[first]]),
        "duplicate",
        "warning",
        "Pairs of lines that lie on each other, which doubles the capacity there",
        "If one road is stored twice, delete a copy.",
        gap=False,
    )


def flag_islands(study: NetworkStudy, stock: NetworkLines, joins: Connectors, log: Log) -> None:
    """Flag each piece of network that no vehicle can reach from the largest piece that it runs on."""
    adrift, reached = np.full(len(stock), -1), np.zeros(len(stock), bool)
    uses = {frozenset(layer_numbers(study, each.layers)) for each in study.vehicles.values()}
    for number, layers in enumerate(map(set, sorted(uses, key=lambda each: (len(each), sorted(each))))):
        network, used = networks(stock, layers, joins), stock.base & stock.in_layers(layers)
        reached |= used & (network == network_lengths_m(stock, network, layers).argmax())
        adrift[used] = network[used] * len(uses) + number
    lines = np.flatnonzero((adrift >= 0) & ~reached)
    if not len(lines):
        return
    lines = lines[np.argsort(stock.finder.tie_break[lines])]
    _, first, island = np.unique(adrift[lines], return_index=True, return_inverse=True)
    km = np.bincount(island, stock.lines.length_m[lines]) / 1000
    order = np.argsort(-km)
    shown = lines[first[order]]
    texts = [
        f"{size:,.1f} km around {name}" for size, name in zip(km[order], stock.names(shown), strict=True)
    ]
    points = stock.lines.locate(Sites(shown, stock.lines.length_m[shown] / 2))
    record(
        log, "island", "note", points, texts, "Pieces of network cut off from the largest in the base year"
    )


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


def node_lines(study: NetworkStudy, stock: NetworkLines, log: Log) -> NetworkLines:
    """Return the layers' stock with its welds, and record each repair and each near miss."""
    free = np.concatenate([np.full(len(each.lines), not each.named) for each in stock.sources])
    if not free.any():
        return stock
    snap_m, rules = study.network.snap_m, _rules(study, stock)
    first_end = _first_ends(stock, free)
    points = stock.lines.locate(first_end)
    gaps = _end_gaps(study, stock, first_end, points)
    # Nobody changes ferries at sea.
    open_sided = free & ~np.array([each.carried for each in stock.types.values()])[stock.link_type]
    segments = Segments.of(stock.finder, open_sided)
    stops, misses = _ends_on_lines(stock, rules, segments, first_end, points, gaps, snap_m)
    shared, crossed = touches_and_crossings(segments)
    del segments
    shared = shared[rules.allow(shared, _VERTICES) & (rules.level_with(shared) | rules.both_osm(shared))]
    noded = _welded(stock, gaps + stops + shared)
    crossed = crossed[rules.allow(crossed, _ENDS) & rules.level_with(crossed)]
    crossed = crossed[~_meet_nearby(noded, crossed, snap_m + NEAR_M)]
    asked = rules.allow(crossed, _CROSSINGS)

    within = f"within network.snap_m ({snap_m:g} m)"
    # An end on a vertex is how OpenStreetMap draws a junction, and no repair.
    drawn = distance_m(stock.lines.locate(stops.new), stock.lines.locate(stops.onto)) <= SAME_SPOT_M
    drawn &= stock.lines.at_vertex(stops.onto, 2 * SAME_SPOT_M)
    stops = stops[~drawn]
    if count := len(shared) + drawn.sum():
        log.note(f"Pairs of lines that meet at an inner vertex: {count:,}.")
    record_pairs(log, stock, gaps, "joined gap", "repair", f"Gaps between ends {within}, now joined")
    record_pairs(
        log, stock, stops, "end joined to a line", "repair", f"Ends on a line or {within}, now joined"
    )
    record_pairs(
        log, stock, crossed[asked], "joined crossing", "repair", "Crossings made junctions", gap=False
    )
    record_pairs(
        log,
        stock,
        crossed[~asked],
        "crossing without a junction",
        "note",
        "Crossings without a junction",
        'If all are junctions, give the layer junctions = "crossings".',
        gap=False,
    )
    record_pairs(
        log,
        stock,
        misses,
        "dead end near a road",
        "warning",
        f"Dead ends within {snap_m + NEAR_M:g} m of another line, not joined",
        "If they should be, move them or raise network.snap_m.",
    )
    record_pairs(
        log,
        stock,
        _levels_that_cross(stock, rules, gaps, free),
        "levels joined at ends",
        "warning",
        "Spots where lines run through on two levels, and are joined because all of them end there",
        "If one passes over the other, merge its two lines. If they meet, give them one level.",
        gap=False,
    )
    return _welded(stock, noded.welds + crossed[asked]) if asked.any() else noded


def _rules(study: NetworkStudy, stock: NetworkLines) -> _Rules:
    layers = study.network.layers
    meets = np.array([np.isin(np.arange(len(layers)), layers_met(study, name)) for name in layers])
    junctions = np.array(
        [("ends", "vertices", "crossings").index(each.junctions) for each in layers.values()]
    )
    level = pd.factorize(np.concatenate([each.level for each in stock.sources]))[0]
    osm = np.concatenate([np.full(len(each.lines), each.osm) for each in stock.sources])
    return _Rules(stock.layer, meets, junctions[stock.layer], level, osm)


def _levels_that_cross(
    stock: NetworkLines, rules: _Rules, gaps: SnappedJunctions, free: BoolArray
) -> SnappedJunctions:
    """Find nodes with two neighbours on each of two levels, as where a flyover is split at a crossing."""
    lines = np.flatnonzero(free & ~rules.osm)
    if not rules.level[lines].any():
        return SnappedJunctions.none()
    label = _nodes_and_dead_ends(stock, gaps, np.ones(len(stock), bool))[0]
    sites, nodes = stock.lines.ends(lines), label[stock.ends[lines]]
    ends = pd.DataFrame(
        {"node": nodes.ravel(), "next": nodes[:, ::-1].ravel(), "level": rules.level[sites.line]}
    )
    ends = ends.drop_duplicates()
    through = ends[ends.duplicated(["node", "level"])].drop_duplicates(["node", "level"])
    first, second = (
        through[through.duplicated("node", keep=False)].groupby("node").nth(n).sort_values("node").index
        for n in range(2)
    )
    return SnappedJunctions(sites[first.to_numpy()], sites[second.to_numpy()])


def _first_ends(stock: NetworkLines, free: BoolArray) -> Sites:
    """Return one end at each node without an id, of the base year if it can, whatever the rows' order."""
    lines = np.flatnonzero(free)
    ends = stock.lines.ends(lines[np.lexsort((stock.finder.tie_break[lines], ~stock.base[lines]))])
    node, first = np.unique(stock.ends[ends.line[::2]], return_index=True)
    return ends[first[stock.nodes.id[node] == ""]]


def _end_gaps(study: NetworkStudy, stock: NetworkLines, ends: Sites, points: Array) -> SnappedJunctions:
    snap_m = study.network.snap_m
    a, b = KDTree(to_space(points), balanced_tree=False).query_pairs(snap_m, output_type="ndarray").T
    pairs, group = SnappedJunctions(ends[a], ends[b]), node_groups(study)[stock.layer]
    pairs = pairs[group[pairs.new.line] == group[pairs.onto.line]]
    # The ends of a very short line are near each other, but no gap.
    short, count = stock.lines.length_m <= 2 * snap_m, len(stock.nodes.id)
    before, after = (components(count, stock.ends[short & own]) for own in (stock.base, np.True_))
    a, b = stock.node_at(pairs.new), stock.node_at(pairs.onto)
    return pairs[np.where(_in_base(stock, pairs), before[a] != before[b], after[a] != after[b])]


def _in_base(stock: NetworkLines, pairs: SnappedJunctions) -> BoolArray:
    return np.asarray(stock.base[pairs.new.line] & stock.base[pairs.onto.line])


def _nodes_and_dead_ends(
    stock: NetworkLines, gaps: SnappedJunctions, lines: BoolArray
) -> tuple[IntArray, BoolArray]:
    """Return, for each node, its label once the gaps are closed, and whether it has only one neighbour."""
    gaps, count = gaps[lines[gaps.new.line] & lines[gaps.onto.line]], len(stock.nodes.id)
    label = components(count, np.column_stack([stock.node_at(gaps.new), stock.node_at(gaps.onto)]))
    ends = label[stock.ends[lines]]
    low, high = np.full(count, count), np.full(count, -1)
    np.minimum.at(low, ends.ravel(), ends[:, ::-1].ravel())
    np.maximum.at(high, ends.ravel(), ends[:, ::-1].ravel())
    return label, ((low == high) & (low != np.arange(count)))[label]


def _ends_on_lines(
    stock: NetworkLines,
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
    states = [_nodes_and_dead_ends(stock, gaps, lines) for lines in (np.ones(len(stock), bool), stock.base)]
    label, dead = (np.array(each) for each in zip(*states, strict=True))
    nodes, place = stock.node_at(first), np.full(len(stock.nodes.id), -1)
    place[nodes] = np.arange(len(nodes))
    own = place[stock.ends]
    hits = beside(segments, points, np.where((dead[0] | dead[1])[nodes], snap_m + NEAR_M, SAME_SPOT_M), own)
    asked = np.flatnonzero(np.isin(own.ravel(), hits.point))
    both = pd.DataFrame({"point": own.ravel()[asked], "end": asked}).merge(
        pd.DataFrame({"point": hits.point, "hit": np.arange(len(hits.point))})
    )
    hits, (line, side) = hits[both["hit"].to_numpy()], np.divmod(both["end"].to_numpy(), 2)
    pairs = SnappedJunctions(Sites(line, side * stock.lines.length_m[line]), hits.sites)
    old, gap_m = _in_base(stock, pairs).astype(np.int64), hits.distance_m
    node, loose = label[old, nodes[hits.point]], dead[old, nodes[hits.point]]
    target, along_m = hits.sites.line, hits.sites.along_m
    to_ends_m = np.column_stack([along_m, stock.lines.length_m[target] - along_m])
    at_node = label[old[:, None], stock.ends[target]] == node[:, None]
    on = gap_m <= SAME_SPOT_M
    usable = rules.allow(pairs, _ENDS) & (on | loose & (stock.lines.length_m[line] > 2 * gap_m))
    usable &= ~(at_node & (to_ends_m <= 2 * gap_m[:, None] + 3 * snap_m + SAME_SPOT_M)).any(axis=1)
    usable &= ~np.array([each.carried for each in stock.types.values()])[stock.link_type[line]]
    # A planned line does not speak for a node of the base year.
    usable &= stock.base[line] | ~stock.base[target] | ~stock.base[first.line[hits.point]]
    # A bridge may end at a vertex of the road that it leads to.
    at_vertex = on & stock.lines.at_vertex(hits.sites, SAME_SPOT_M * 2)
    usable &= rules.level_with(pairs) | (at_vertex & (loose | rules.both_osm(pairs)))
    tie_break = stock.finder.tie_break
    score = gap_m + SAME_SPOT_M * (tie_break[target] + tie_break[line] / 10)
    order = np.flatnonzero(usable)[np.argsort(score[usable], kind="stable")]
    key = 2 * node + old
    nearest = order[np.unique(key[order], return_index=True)[1]]
    joins = (gap_m <= max(snap_m, SAME_SPOT_M)) & (to_ends_m.min(axis=1) > SAME_SPOT_M)
    joins &= rules.allow(pairs, _VERTICES)
    chosen = order[joins[order] & (on[order] | np.isin(order, nearest))]
    chosen = chosen[np.unique(key[chosen] * len(stock) + target[chosen], return_index=True)[1]]
    missed = nearest[loose[nearest] & ~np.isin(nodes[hits.point[nearest]], nodes[hits.point[chosen]])]
    return pairs[chosen], pairs[missed]


def _welded(stock: NetworkLines, welds: SnappedJunctions) -> NetworkLines:
    """A weld belongs to its planned line. Where two compete the first wins, so rows must not order them."""
    welds = welds.turned(stock.base[welds.new.line])
    planned = welds[~stock.base[welds.new.line]]
    if len(planned):
        points, tie_break = stock.lines.locate(planned.new), stock.finder.tie_break
        order = local_order(points, tie_break[planned.onto.line], tie_break[planned.new.line])
        gap_m = distance_m(points, stock.lines.locate(planned.onto))
        planned = planned[order[np.argsort(np.floor(gap_m[order] / SAME_SPOT_M + 0.381966), kind="stable")]]
    return replace(stock, welds=welds[stock.base[welds.new.line]] + planned)


def _meet_nearby(stock: NetworkLines, pairs: SnappedJunctions, within_m: float) -> BoolArray:
    """Mark the pairs of sites whose lines have a node in common close by, as where one overshoots."""
    if not len(pairs):
        return np.zeros(0, bool)
    found = np.zeros(len(pairs), bool)
    old = _in_base(stock, pairs)
    for which, welds in ((old, stock.welds[stock.base[stock.welds.new.line]]), (~old, stock.welds)):
        if which.any():
            pieces = replace(stock, welds=welds).cut(Sites.nowhere())
            a, b = (pieces.node_near(each[which], within_m) for each in (pairs.new, pairs.onto))
            found[which] = (a == b) & (a >= 0)
    return found

"""Least-cost trees from the origins, on all cores. `Finder` stores the routes that are worth keeping.

A small network can also afford searches that find all that competes, for each OD pair by itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from numpy import uint32

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.routes.contraction import (
    UNREACHED,
    Core,
    Paths,
    as_items,
    contract,
    edge_costs,
    empty_paths,
    price,
    raise_prices,
    undominated,
    unpack,
)
from fixedlink.network.routes.legs import Legs
from fixedlink.network.routes.store import TOP_RANK, RouteStore, StoreWriter
from fixedlink.network.routes.trees import (
    bucket_width,
    clear,
    descend,
    empty_tree,
    grow,
    least_cost_tree,
    ways_down,
)
from fixedlink.numerics.kernels import kernel, subroutine
from fixedlink.numerics.threads import in_parallel

LINK_PENALTY = 1.1
_NODES_IN_A_PIECE = 40_000
_PIECES_ON_A_CORE, _MOST_ORIGINS_IN_A_PIECE = 32, 64
_SLACK = 1 + 1e-6  # above any tie-break
_NODES_WORTH_A_CORE = 3000
_MOST_WAYS = 400
_MOST_WAYS_IN_ROUNDS = 16  # each origin then prices the shortcuts for itself, so fewer are better
_MOST_WHOLE_ROUTES = 100_000  # for all pairs together
_LEAST_COST = 1e-9  # of an ordinary arc's: below any tie-break

Routes = tuple[IntArray, IntArray, Array]


@dataclass(frozen=True)
class Pairs:
    """Pairs of different zones, sorted by origin."""

    origin: IntArray
    destination: IntArray

    @classmethod
    def where(cls, wanted: BoolArray) -> "Pairs":
        return cls(*np.nonzero(wanted & ~np.eye(len(wanted), dtype=bool)))


class Arcs(NamedTuple):
    """One mode's arcs, as a search sees them."""

    first_arc: IntArray
    tail: IntArray
    head: IntArray
    guide: Array
    """The cost that the trees minimise."""
    cost: Array
    """The cost by which a route is judged."""
    main_km: Array
    """Length, and 0 off the main leg."""
    length_km: Array
    novel: Array
    """The number of new links of the main leg."""
    width: float
    exact: bool
    """Whether the guide is the cost and every path counts, so that none need be walked."""
    first_down: IntArray = np.empty(0, np.int32)
    """If the arcs are the edges of a `Core`: those that go down, by head."""


class Destinations(NamedTuple):
    """Origin o has pairs `first[o]` to `first[o + 1]`. The others are by pair."""

    first: IntArray
    node: IntArray
    limit: Array
    least_share: Array
    """Of a route's length that its main leg must be, for the route to count."""
    needs_novel: BoolArray
    token: BoolArray
    """Set by the search, where the least-cost path does not count."""


class RouteTrees(NamedTuple):
    """Routes as trees: each entry follows its `parent` (or an origin, −1) by an `arc`."""

    parent: IntArray
    arc: IntArray
    pair: IntArray
    entry: IntArray
    """For each route, its last entry."""
    cost: Array


@kernel
def search_origins(
    arcs: Arcs, core: Core | None, targets: Destinations, start: int, stop: int, rounds: int
) -> RouteTrees:
    """Find the routes from a run of origins that cost less than their pair's limit.

    After an origin's first tree come `rounds` more, each after adding 10% to the arcs of its routes so far.
    Given a `core`, the trees grow on its edges, and the guide holds the costs of all its pieces.
    """
    first, nodes, zone_nodes = targets.first, arcs.first_arc.size - 1, 2 * targets.first.size - 2
    found, entries, routes = _empty_routes(nodes, (rounds + 1) * (first[stop] - first[start])), 0, 0
    tree, paths, guide = empty_tree(nodes), empty_paths(nodes), arcs.guide.copy() if rounds else arcs.guide
    raised = np.empty(rounds * guide.size, uint32)
    if core is None:
        first_up, first_down, tail, head = arcs.first_arc, arcs.first_down, arcs.tail, arcs.head
        edge_cost = guide
    else:
        first_up, first_down, tail, head = core.first_edge, core.first_down, core.tail, core.head
        edge_cost = edge_costs(core, guide)
    for origin in range(start, stop):
        pairs, ends, farthest = _wanted(targets, origin)
        least, count, first_entry, changes = np.empty(pairs.size), pairs.size, entries, 0
        below = ways_down(first_down, tail, ends)
        for turn in range(rounds + 1 if count else 0):
            reached = grow(tree, first_up, head, edge_cost, origin, arcs.width, zone_nodes, farthest * _SLACK)
            descend(tree, first_down, tail, edge_cost, below)
            # A guide is the cost to within its tie-break and its penalties, or has no limit.
            slack, before, count, farthest = _SLACK * LINK_PENALTY**turn, count, 0, 0.0
            for row in range(before):
                spent = tree.least[ends[row]]
                if spent < np.inf and spent <= targets.limit[pairs[row]] * slack:
                    pairs[count], ends[count], least[count] = pairs[row], ends[row], spent
                    count, farthest = count + 1, max(farthest, spent * LINK_PENALTY)
            clear(tree, reached, below)
            if not count:
                break
            paths.entry_at[origin] = -1
            if core is None:
                size = _trace(tail, tree.via, ends[:count], paths)
            else:
                size = unpack(core, guide, tree.via, ends[:count], paths)
            found = _with_room(found, entries + size)
            entries, routes = _add_routes(
                found, entries, routes, arcs, targets, pairs[:count], least, paths, size
            )
            if turn < rounds:
                changes += _penalise(core, guide, edge_cost, found.arc[first_entry:entries], raised[changes:])
        for piece in raised[:changes]:
            guide[piece] = arcs.guide[piece]
            if core is not None:
                edge_cost[core.edge[piece]] = guide[piece]
    parent, arc, pair, entry, cost = found
    return RouteTrees(
        parent[:entries].copy(),
        arc[:entries].copy(),
        pair[:routes].copy(),
        entry[:routes],
        cost[:routes].copy(),
    )


@subroutine
def _empty_routes(entries: int, routes: int) -> RouteTrees:
    parent, arc = np.empty(entries, np.int32), np.empty(entries, np.int32)
    return RouteTrees(parent, arc, np.empty(routes, np.int32), np.empty(routes, np.int32), np.empty(routes))


@subroutine
def _with_room(found: RouteTrees, entries: int) -> RouteTrees:
    parent, arc, pair, entry, cost = found
    while arc.size < entries:
        parent, arc = np.concatenate((parent, parent)), np.concatenate((arc, arc))
    return RouteTrees(parent, arc, pair, entry, cost)


@subroutine
def _wanted(targets: Destinations, origin: int) -> tuple[IntArray, IntArray, float]:
    """Return an origin's pairs that may gain a route, their ends, and the highest of their limits."""
    top, stop, count, highest = targets.first[origin], targets.first[origin + 1], 0, -np.inf
    pairs, ends = np.empty(stop - top, np.int32), np.empty(stop - top, np.int32)
    for pair in range(top, stop):
        if targets.limit[pair] > -np.inf:
            pairs[count], ends[count] = pair, targets.node[pair]
            count, highest = count + 1, max(highest, targets.limit[pair])
    return pairs[:count], ends[:count], highest


@subroutine
def _penalise(core: Core | None, guide: Array, edge_cost: Array, used: IntArray, raised: IntArray) -> int:
    """Add the penalty once to each of the `used` arcs. Lists what is `raised`, and returns how many."""
    stale, count = np.zeros(guide.size // 8 * 8 + 8, np.bool_), 0
    for arc in used:
        stale[uint32(arc)] = True
    if core is not None:
        return raise_prices(core, guide, edge_cost, stale, LINK_PENALTY, raised)
    for arc in used:
        if stale[arc]:
            guide[arc], stale[arc], raised[count], count = guide[arc] * LINK_PENALTY, False, arc, count + 1
    return count


@subroutine
def _trace(tail: IntArray, via: IntArray, ends: IntArray, paths: Paths) -> int:
    """Enter a tree's paths to `ends`, and return the number of entries."""
    (parent, arc, entry_at, pending), size = paths, 0
    for end in ends:
        depth, node = 0, uint32(end)
        while entry_at[node] == UNREACHED:
            pending[depth], node, depth = node, uint32(tail[uint32(via[node])]), depth + 1
        for back in range(depth - 1, -1, -1):
            parent[size], node = entry_at[node], pending[back]
            arc[size], entry_at[node], size = via[node], size, size + 1
    return size


@subroutine
def _path_sums(arcs: Arcs, paths: Paths, size: int) -> Array:
    """Return the cost, main km, km and novel arcs up to each entry, after a row for the origin."""
    sums, cost, main_km, km, novel = (
        np.empty((size + 1, 4)),
        arcs.cost,
        arcs.main_km,
        arcs.length_km,
        arcs.novel,
    )
    sums[0, 0] = sums[0, 1] = sums[0, 2] = sums[0, 3] = 0.0
    for entry in range(size):
        last, step = uint32(paths.parent[entry] + 1), uint32(paths.arc[entry])
        sums[entry + 1, 0], sums[entry + 1, 1] = sums[last, 0] + cost[step], sums[last, 1] + main_km[step]
        sums[entry + 1, 2], sums[entry + 1, 3] = sums[last, 2] + km[step], sums[last, 3] + novel[step]
    return sums


@subroutine
def _add_routes(
    found: RouteTrees,
    entries: int,
    routes: int,
    arcs: Arcs,
    targets: Destinations,
    pairs: IntArray,
    least: Array,
    paths: Paths,
    size: int,
) -> tuple[int, int]:
    """Add those of the paths to `pairs` that count as routes. Returns the new `entries` and `routes`."""
    (parent, arc, entry_at, _), first_route = paths, routes
    sums, kept = _path_sums(arcs, paths, 0 if arcs.exact else size), np.zeros(size + 1, np.int32)
    for place, pair in enumerate(pairs):
        last, total = entry_at[targets.node[pair]] + 1, least[place]
        if not arcs.exact:
            total, main_km, km, novel = sums[last, 0], sums[last, 1], sums[last, 2], sums[last, 3]
            if main_km < targets.least_share[pair] * km or (targets.needs_novel[pair] and not novel):
                targets.token[pair] = True
                continue
        if total < targets.limit[pair]:
            found.pair[routes], found.entry[routes], found.cost[routes] = pair, last, total
            kept[last], routes = 1, routes + 1
    for entry in range(size - 1, -1, -1):
        kept[uint32(parent[uint32(entry)] + 1)] |= kept[uint32(entry + 1)]
    kept[0] = -1  # from here on, each one's place among the entries that are found
    for entry in range(size):
        entry_at[uint32(arcs.head[uint32(arc[entry])])] = UNREACHED
        if kept[entry + 1]:
            found.parent[entries], found.arc[entries] = kept[uint32(parent[entry] + 1)], arc[entry]
            kept[entry + 1], entries = entries, entries + 1
    for route in range(first_route, routes):
        found.entry[route] = kept[found.entry[route]]
    return entries, routes


class LeastCostTree(NamedTuple):
    """By node: its least cost from an origin or to a destination, and the arc of that path which it ends."""

    cost: Array
    arc: IntArray


@kernel
def through_each_arc(
    arcs: Arcs,
    targets: Destinations,
    pair: int,
    origin: int,
    there: LeastCostTree,
    back: LeastCostTree,
    free_cost: Array,
    reach: float,
) -> RouteTrees:
    """Return the best route through each arc, where it competes.

    It does if it costs more than the best by less than `reach` times the `free_cost` of its detour.
    """
    tail, head, end, nodes = arcs.tail, arcs.head, targets.node[pair], there.arc.size
    arc, parent, size = np.empty(nodes, np.int32), np.empty(nodes, np.int32), 0
    entry, cost, count = np.empty(tail.size, np.int32), np.empty(tail.size), 0
    path, seen = np.empty(2 * nodes, np.int32), np.full(nodes, -1)
    on_best, node = np.zeros(tail.size, np.bool_), end
    while there.arc[node] >= 0:
        on_best[there.arc[node]], node = True, tail[there.arc[node]]
    for through in range(tail.size):
        before, after = there.arc[tail[through]], back.arc[head[through]]
        if head[through] != end and (there.arc[head[through]] == through or head[after] == tail[through]):
            continue  # the same route as through the next arc, or a U-turn
        if before >= 0 and tail[before] == head[through]:
            continue
        excess = there.cost[tail[through]] + arcs.guide[through] + back.cost[head[through]] - there.cost[end]
        if not excess <= reach * (there.cost[end] + excess) < np.inf:
            continue
        low, high, path[nodes] = nodes, nodes + 1, through
        while tail[path[low]] != origin:
            path[low - 1], low = there.arc[tail[path[low]]], low - 1
        while head[path[high - 1]] != end:
            path[high], high = back.arc[head[path[high - 1]]], high + 1
        simple, slack = True, 1e-9 * there.cost[end]
        for step in path[low:high]:
            simple, seen[head[step]] = simple and seen[head[step]] != through, through
            slack += 0.0 if on_best[step] else reach * free_cost[step]
        if not (simple and excess <= slack):
            continue
        if size + high - low > arc.size:
            arc, parent = np.concatenate((arc, arc)), np.concatenate((parent, parent))
        for place in range(low, high):
            arc[size + place - low] = path[place]
            parent[size + place - low] = size + place - low - 1 if place > low else -1
        cost[count] = _cost_if_it_counts(arcs, targets, pair, parent, arc, size + high - low - 1)
        if cost[count] < np.inf:
            size += high - low
            entry[count], count = size - 1, count + 1
    return RouteTrees(parent[:size], arc[:size], np.full(count, pair, np.int32), entry[:count], cost[:count])


@kernel
def cheapest_first(
    arcs: Arcs, targets: Destinations, pair: int, origin: int, back: LeastCostTree, most: int
) -> RouteTrees:
    """Return the routes under the pair's limit that pass no node twice: the cheapest `most` of them."""
    room = 4 * most * back.arc.size
    arc, parent, size = np.empty(room, np.int32), np.empty(room, np.int32), 0
    entry, cost, count = np.empty(most, np.int32), np.empty(most), 0
    waiting = [(back.cost[origin], 0.0, -1, -1)]
    while waiting and count < most and size < room:
        _, spent, last, step = heappop(waiting)
        node = origin
        if step >= 0:
            parent[size], arc[size], node, last, size = last, step, arcs.head[step], size, size + 1
        if node == targets.node[pair]:
            entry[count], cost[count] = last, _cost_if_it_counts(arcs, targets, pair, parent, arc, last)
            count += cost[count] < np.inf
        for step in range(np.int64(arcs.first_arc[node]), np.int64(arcs.first_arc[node + 1])):
            reached, earlier = spent + arcs.guide[step], last
            if reached + back.cost[arcs.head[step]] < targets.limit[pair]:
                while earlier >= 0 and arcs.head[arc[earlier]] != arcs.head[step]:
                    earlier = parent[earlier]
                if earlier < 0:
                    heappush(waiting, (reached + back.cost[arcs.head[step]], reached, last, step))
    return RouteTrees(parent[:size], arc[:size], np.full(count, pair, np.int32), entry[:count], cost[:count])


@subroutine
def _cost_if_it_counts(
    arcs: Arcs, targets: Destinations, pair: int, parent: IntArray, arc: IntArray, entry: int
) -> float:
    total = main_km = km = novel = 0.0
    while entry >= 0:
        step, entry = arc[entry], parent[entry]
        total, main_km = total + arcs.cost[step], main_km + arcs.main_km[step]
        km, novel = km + arcs.length_km[step], novel + arcs.novel[step]
    counts = main_km >= targets.least_share[pair] * km and (novel > 0 or not targets.needs_novel[pair])
    return total if counts else np.inf


def core_of(legs: Legs) -> Core | None:
    """Return the core on which a large graph is searched."""
    return contract(legs, _MOST_WAYS) if legs.first_arc.size - 1 > _NODES_WORTH_A_CORE else None


def node_ranks(legs: Legs, core: Core | None) -> IntArray:
    """Zones rank highest. Nodes that a contraction took out rank lowest, so that a shortcut is an item."""
    nodes = legs.first_arc.size - 1
    # Multiplying by an odd constant shuffles the ranks, which keeps the cuts balanced.
    rank = np.arange(nodes, dtype=np.int64) * 2654435761 % TOP_RANK
    if core is not None:
        rank = np.where(core.turn < 0, rank, core.turn - nodes)
    rank[: 2 * legs.graph.zone_count] = TOP_RANK
    return rank


class Finder:
    """Adds routes to a copy of a store. Only a `novel` arc gives one to a pair that `lacked` any.

    A route counts only if its main leg is the pair's `least_share` of its length. With `on_core`, a large
    graph is contracted first. All finders of one store must agree on that.
    """

    def __init__(
        self,
        legs: Legs,
        pairs: Pairs,
        store: RouteStore,
        lacked: BoolArray | None = None,
        novel: BoolArray | None = None,
        least_share: Array | None = None,
        *,
        on_core: bool = False,
        kept_as: IntArray | None = None,
    ) -> None:
        """`kept_as` is the number by which each pair's routes are returned, or −1 to drop them."""
        self._kept_as = kept_as
        zones = legs.graph.zone_count
        self._core = core_of(legs) if on_core else None
        self._rank = node_ranks(legs, self._core)
        self._legs, self._writer = legs, StoreWriter(store)
        self._first = np.searchsorted(pairs.origin, np.arange(zones + 1))
        self._node = (pairs.destination + zones).astype(np.int32)
        self._lacked = np.zeros(pairs.origin.size, bool) if lacked is None else lacked
        self._novel = np.zeros(legs.tail.size) if novel is None else novel.astype(float)
        self._least_share = np.zeros(pairs.origin.size) if least_share is None else least_share
        self._plain = len(legs.mode.vehicles) == 1 and not self._lacked.any()
        self.token = np.zeros(pairs.origin.size, bool)
        """The pairs for which the last search found a path that did not count as a route."""

    def search(self, cost: Array, limit: Array, *, guide: Array | None = None, rounds: int = 0) -> Routes:
        """Return the pair, item and cost of each route that costs less than its pair's limit, by origin.

        The trees minimise `guide`, if one is given, and otherwise the cost.
        """
        legs, exact = self._legs, guide is None and rounds == 0 and self._plain
        arcs, targets = self._arcs(cost, cost if guide is None else guide, exact), self._targets(limit)
        if self._core is None:
            routes = self._on_arcs(arcs, None, targets, rounds)
        elif rounds:
            core = contract(legs, _MOST_WAYS_IN_ROUNDS)
            piece_cost, edge_cost = _prices(core, arcs)
            arcs = arcs._replace(guide=piece_cost, width=_width_across(core, edge_cost))
            routes = self._on_arcs(arcs, core, targets, rounds)
        else:
            routes = self._on_edges(arcs, self._core, targets)
        pair, item, route_cost = map(np.concatenate, zip(*routes, strict=True))
        return pair, item, route_cost

    def search_each_pair(self, cost: Array, limit: Array, free_cost: Array, reach: float | None) -> Routes:
        """Return the best route through each arc whose detour is within `reach`, or else all routes.

        Only pairs with a finite limit are searched, and without a `reach` their routes must be under it.
        """
        legs, zones = self._legs, self._first.size - 1
        arcs, targets = self._arcs(cost, cost * legs.tie_factor, False), self._targets(limit)
        by_head = np.argsort(arcs.head, kind="stable").astype(np.int32)
        first_back = np.searchsorted(arcs.head[by_head], np.arange(arcs.first_arc.size)).astype(np.int32)
        backward, backs = (first_back, arcs.tail[by_head], arcs.guide[by_head]), {}
        for end in np.unique(self._node):
            left, place = least_cost_tree(*backward, int(end), arcs.width, 0)
            backs[end] = LeastCostTree(left, by_head[place])
        rank, most = self._rank[arcs.head], int(np.clip(_MOST_WHOLE_ROUTES / max(limit.size, 1), 20, 2000))
        routes: list[Routes] = [(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))]
        for origin in range(zones):
            tree = least_cost_tree(arcs.first_arc, arcs.head, arcs.guide, origin, arcs.width, 2 * zones)
            there = LeastCostTree(*tree)
            for pair in range(self._first[origin], self._first[origin + 1]):
                if limit[pair] == -np.inf:
                    continue
                back = backs[self._node[pair]]
                if reach is None:
                    trees = cheapest_first(arcs, targets, pair, origin, back, most)
                else:
                    trees = through_each_arc(arcs, targets, pair, origin, there, back, free_cost, reach)
                routes.append(self._keep(trees, rank))
        pair_of, item, route_cost = map(np.concatenate, zip(*routes, strict=True))
        return pair_of, item, route_cost

    def store(self) -> RouteStore:
        return self._writer.store()

    def _arcs(self, cost: Array, guide: Array, exact: bool) -> Arcs:
        legs = self._legs
        sums = (cost, legs.length_km * legs.on_main_leg, legs.length_km, self._novel)
        return Arcs(legs.first_arc, legs.tail, legs.head, guide, *sums, bucket_width(guide), exact)

    def _targets(self, limit: Array) -> Destinations:
        self.token = np.zeros(limit.size, bool)
        return Destinations(self._first, self._node, limit, self._least_share, self._lacked, self.token)

    def _keep(self, trees: RouteTrees, rank: IntArray, item: IntArray | None = None) -> Routes:
        """Store the trees' routes. `rank` is by arc, and so is `item`, if the arcs stand for longer paths."""
        if self._kept_as is not None:
            trees = _pruned(trees, self._kept_as)
        steps = trees.arc if item is None else item[trees.arc]
        return trees.pair, self._writer.add(trees.parent, steps, rank[trees.arc], trees.entry), trees.cost

    def _on_arcs(self, arcs: Arcs, core: Core | None, targets: Destinations, rounds: int) -> list[Routes]:
        rank = self._rank[arcs.head]
        return [self._keep(trees, rank) for trees in _from_all_origins(arcs, core, targets, rounds)]

    def _on_edges(self, arcs: Arcs, core: Core, targets: Destinations) -> list[Routes]:
        """Search the core as a graph in its own right. Each edge that is used is spelt out once for all."""
        edges, piece_cost, edge = as_edges(arcs, core)
        batches = list(_from_all_origins(edges, None, targets, 0))
        used = np.zeros(edge.size, bool)
        item = np.empty(edge.size, np.int32)
        for trees in batches:
            used[trees.arc] = True
        item[used] = self._writer.adopt(*as_items(core, piece_cost, edge[used]))
        rank = self._rank[core.node[edges.head]]
        return [self._keep(trees, rank, item) for trees in batches]


@kernel
def _pruned(trees: RouteTrees, kept_as: IntArray) -> RouteTrees:
    """Return the routes of the pairs that are kept, with only the entries that lead to them."""
    routes, place = np.flatnonzero(kept_as[trees.pair] >= 0), np.zeros(trees.arc.size + 1, np.int32)
    for route in routes:
        place[trees.entry[route]] = 1
    for entry in range(trees.arc.size - 1, -1, -1):
        place[trees.parent[entry]] |= place[entry]
    entries = np.flatnonzero(place[:-1])
    place[entries], place[-1] = np.arange(entries.size), -1
    parent, entry_of = place[trees.parent[entries]], place[trees.entry[routes]]
    return RouteTrees(parent, trees.arc[entries], kept_as[trees.pair[routes]], entry_of, trees.cost[routes])


def as_edges(arcs: Arcs, core: Core) -> tuple[Arcs, Array, IntArray]:
    """Return the edges that a tree can use as arcs, the guide by piece, and the edges' own numbers."""
    piece_cost, edge_cost = _prices(core, arcs)
    edge = np.flatnonzero(undominated(core, edge_cost))
    halves, item = as_items(core, piece_cost, edge)
    along_edges = partial(RouteStore(core.empty, halves).sum_along, item)
    cost, main_km, km, novel = map(along_edges, (arcs.cost, arcs.main_km, arcs.length_km, arcs.novel))
    first, down = np.searchsorted(edge, [core.first_edge, core.first_down]).astype(np.int32)
    tail, head, guide, width = (
        core.tail[edge],
        core.head[edge],
        edge_cost[edge],
        _width_across(core, edge_cost),
    )
    return Arcs(first, tail, head, guide, cost, main_km, km, novel, width, False, down), piece_cost, edge


def _width_across(core: Core, edge_cost: Array) -> float:
    """The long edges of the core set the width of a tree's buckets. A graph may contract to nothing."""
    across = np.flatnonzero(core.turn[core.node] < 0)
    return bucket_width(
        edge_cost[core.first_edge[across[0]] : core.first_edge[across[-1] + 1]]
        if across.size
        else edge_cost[:-1]
    )


def _prices(core: Core, arcs: Arcs) -> tuple[Array, Array]:
    """Return the guide by piece and by edge. No arc is free, or a shortcut might hold a loop."""
    cost = np.pad(np.maximum(arcs.guide, _LEAST_COST * arcs.width), (0, core.end.size - core.empty))
    price(core, cost)
    return cost, edge_costs(core, cost)


def _from_all_origins(
    arcs: Arcs, core: Core | None, targets: Destinations, rounds: int
) -> Iterator[RouteTrees]:
    zones, size = targets.first.size - 1, max(1, _NODES_IN_A_PIECE // arcs.first_arc.size)
    if core or arcs.first_down.size:  # a tree there takes less time than making room for it
        size = min(1 + zones // _PIECES_ON_A_CORE, _MOST_ORIGINS_IN_A_PIECE)

    def from_origins(start: int) -> RouteTrees:
        return search_origins(arcs, core, targets, start, min(start + size, zones), rounds)

    return in_parallel(from_origins, range(0, zones, size), worth_it=zones > size)

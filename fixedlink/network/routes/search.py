"""Least-cost trees from the origins, on all cores. `Finder` stores the routes that are worth keeping.

A small network can also afford searches that find all that competes, for each OD pair by itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from numba import njit

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.routes.contraction import Core, as_items, contract, price, undominated, unpack
from fixedlink.network.routes.legs import Legs
from fixedlink.network.routes.store import TOP_RANK, RouteStore, StoreWriter
from fixedlink.numerics.threads import in_parallel

LINK_PENALTY = 1.1
_NODES_IN_A_PIECE = 40_000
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


def bucket_width(cost: Array) -> float:
    """Return a width for `least_cost_tree`. It bears on speed alone."""
    sample = cost[:: 1 + cost.size // 5000]
    ordinary = sample[np.isfinite(sample) & (sample > 0)]
    return float(np.median(ordinary)) if ordinary.size else 1.0


@njit(cache=True, nogil=True)
def least_cost_tree(
    first_arc: IntArray, head: IntArray, cost: Array, origin: int, width: float, ends: int
) -> tuple[Array, IntArray]:
    """Return each node's least cost from the origin, and the arc by which it is reached (or −1).

    Nodes wait in a ring of buckets, each `width` of cost wide, which is twice as fast as a heap.
    A node that leaves too early is queued again when its cost falls, so the result is exact.
    Nodes below `ends` lead nowhere, and are not queued.
    """
    nodes, buckets = first_arc.size - 1, 1
    while buckets < nodes:
        buckets *= 2
    least, via = np.full(nodes, np.inf), np.full(nodes, -1, np.int32)
    # Each bucket is a circular list through its own marker. A node in no bucket points at itself.
    after = np.arange(nodes + buckets).astype(np.uint32)
    before = after.copy()
    least[origin], after[nodes], before[nodes], after[origin], before[origin] = (
        0.0,
        origin,
        origin,
        nodes,
        nodes,
    )
    waiting, bucket, per_cost = 1, 0, 1 / width
    while waiting:
        marker = np.uint32(nodes + bucket)
        node = after[marker]
        if node == marker:
            bucket = (bucket + 1) & (buckets - 1)
            continue
        after[marker], before[after[node]] = after[node], marker
        after[node] = before[node] = node
        waiting -= 1
        reached = least[node]
        for arc in range(np.uint32(first_arc[node]), np.uint32(first_arc[np.uint32(node + 1)])):
            key, onward = reached + cost[arc], np.uint32(head[arc])
            if key < least[onward]:
                least[onward], via[onward] = key, arc
                if onward < ends:
                    continue
                left, right = before[onward], after[onward]
                waiting += right == onward
                after[left], before[right] = right, left
                marker = np.uint32(nodes + (np.int64(key * per_cost) & (buckets - 1)))
                left = before[marker]
                after[left], before[onward], after[onward], before[marker] = onward, left, marker, onward
    return least, via


@njit(cache=True, nogil=True)
def search_origins(
    arcs: Arcs, core: Core | None, targets: Destinations, start: int, stop: int, rounds: int
) -> RouteTrees:
    """Find the routes from a run of origins that cost less than their pair's limit.

    After an origin's first tree come `rounds` more, each after adding 10% to the arcs of its routes so far.
    Given a `core`, the trees grow on it, and the guide has room for the costs of all its pieces.
    """
    tail, first, limit = arcs.tail, targets.first, targets.limit
    nodes, trees, zone_nodes = arcs.first_arc.size - 1, rounds + 1, 2 * first.size - 2
    most_entries, most_routes = trees * nodes * (stop - start), trees * (first[stop] - first[start])
    parent, arc = np.empty(most_entries, np.int32), np.empty(most_entries, np.int32)
    pairs, entry = np.empty(most_routes, np.int32), np.empty(most_routes, np.int32)
    cost, wanted = np.empty(most_routes), np.empty(first.size, np.int32)
    trail, entry_at = np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    sums, summed = np.empty((nodes, 4)), np.empty(nodes, np.bool_)
    entries = routes = 0
    for origin in range(start, stop):
        if first[origin] == first[origin + 1] or limit[first[origin] : first[origin + 1]].max() == -np.inf:
            continue
        guide, first_entry = arcs.guide.copy() if rounds else arcs.guide, entries
        for tree in range(trees):
            if core is None:
                least, via = least_cost_tree(arcs.first_arc, arcs.head, guide, origin, arcs.width, zone_nodes)
            else:
                edge_cost = price(core, guide) if tree else guide[core.piece]
                least, via = least_cost_tree(
                    core.first_edge, core.head, edge_cost, origin, arcs.width, zone_nodes
                )
            count = 0
            for pair in range(first[origin], first[origin + 1]):
                end = targets.node[pair]
                # A guide is the cost to within its tie-break, or has no limit.
                if (
                    via[end] >= 0
                    and limit[pair] > -np.inf
                    and (rounds or least[end] <= limit[pair] * (1 + 1e-6))
                ):
                    wanted[count], count = pair, count + 1
            if count == 0:
                break
            if core is not None:
                via = unpack(core, guide, via, origin, targets.node[wanted[:count]])
            entry_at[:] = -1
            if not arcs.exact:
                summed[:] = False
                sums[origin], summed[origin] = 0.0, True
            for pair in wanted[:count]:
                end = targets.node[pair]
                total = least[end]
                if not arcs.exact:
                    total, main_km, km, novel = _sums_to(end, arcs, via, sums, summed, trail)
                    if main_km < targets.least_share[pair] * km or (targets.needs_novel[pair] and not novel):
                        targets.token[pair] |= tree == 0
                        continue
                if not total < limit[pair]:
                    continue
                depth, node = 0, end
                while node != origin and entry_at[np.uint32(node)] < 0:
                    trail[depth], node, depth = node, tail[np.uint32(via[np.uint32(node)])], depth + 1
                for back in range(depth - 1, -1, -1):
                    parent[entries], arc[entries] = entry_at[node], via[trail[back]]
                    node = trail[back]
                    entry_at[node], entries = entries, entries + 1
                pairs[routes], entry[routes], cost[routes] = pair, entry_at[end], total
                routes += 1
            if tree < rounds:
                used = arc[first_entry:entries]
                guide[used] = guide[used] * LINK_PENALTY
    return RouteTrees(
        parent[:entries].copy(),
        arc[:entries].copy(),
        pairs[:routes].copy(),
        entry[:routes],
        cost[:routes].copy(),
    )


@njit(cache=True, nogil=True)
def _sums_to(
    end: int, arcs: Arcs, via: IntArray, sums: Array, summed: BoolArray, trail: IntArray
) -> tuple[float, float, float, float]:
    """Return a path's cost, main km, km and novel arcs, going back only to the last node with `sums`."""
    depth, node = 0, np.uint32(end)
    while not summed[node]:
        trail[depth], node, depth = node, np.uint32(arcs.tail[np.uint32(via[node])]), depth + 1
    total, main_km, km, novel = sums[node, 0], sums[node, 1], sums[node, 2], sums[node, 3]
    for back in range(depth - 1, -1, -1):
        node = np.uint32(trail[back])
        step = np.uint32(via[node])
        total, main_km = total + arcs.cost[step], main_km + arcs.main_km[step]
        km, novel = km + arcs.length_km[step], novel + arcs.novel[step]
        sums[node, 0], sums[node, 1], sums[node, 2], sums[node, 3] = total, main_km, km, novel
        summed[node] = True
    return total, main_km, km, novel


class LeastCostTree(NamedTuple):
    """By node: its least cost from an origin or to a destination, and the arc of that path which it ends."""

    cost: Array
    arc: IntArray


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True)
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
    rank[: 2 * legs.graph.zone_count] = TOP_RANK
    return rank if core is None else np.where(core.turn < 0, rank, core.turn - nodes)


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
    ) -> None:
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
        """The pairs whose cheapest path in the last search did not count as a route."""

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
            arcs = arcs._replace(guide=_piece_room(core, arcs))
            edge_cost = price(core, arcs.guide)
            routes = self._on_arcs(arcs._replace(width=bucket_width(edge_cost)), core, targets, rounds)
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
        steps = trees.arc if item is None else item[trees.arc]
        return trees.pair, self._writer.add(trees.parent, steps, rank[trees.arc], trees.entry), trees.cost

    def _on_arcs(self, arcs: Arcs, core: Core | None, targets: Destinations, rounds: int) -> list[Routes]:
        rank = self._rank[arcs.head]
        return [self._keep(trees, rank) for trees in _from_all_origins(arcs, core, targets, rounds)]

    def _on_edges(self, arcs: Arcs, core: Core, targets: Destinations) -> list[Routes]:
        """Search the core as a graph in its own right. Each edge that is used is spelt out once for all."""
        piece_cost = _piece_room(core, arcs)
        edge_cost = price(core, piece_cost)
        edge = np.flatnonzero(undominated(core, edge_cost))
        halves, item = as_items(core, piece_cost, edge)
        tail, head, guide = core.tail[edge], core.head[edge], edge_cost[edge]
        along_edges = partial(RouteStore(core.empty, halves).sum_along, item)
        cost, main_km, km, novel = map(along_edges, (arcs.cost, arcs.main_km, arcs.length_km, arcs.novel))
        first = np.searchsorted(tail, np.arange(core.node.size + 1)).astype(np.int32)
        edges = Arcs(first, tail, head, guide, cost, main_km, km, novel, bucket_width(guide), False)
        batches = list(_from_all_origins(edges, None, targets, 0))
        used = np.zeros(edge.size, bool)
        for trees in batches:
            used[trees.arc] = True
        item[used] = self._writer.adopt(*as_items(core, piece_cost, edge[used]))
        rank = self._rank[core.node[head]]
        return [self._keep(trees, rank, item) for trees in batches]


def _piece_room(core: Core, arcs: Arcs) -> Array:
    """Return the guide, with room for the other pieces. No arc is free, or a shortcut might hold a loop."""
    return np.pad(np.maximum(arcs.guide, _LEAST_COST * arcs.width), (0, core.end.size - core.empty))


def _from_all_origins(
    arcs: Arcs, core: Core | None, targets: Destinations, rounds: int
) -> Iterator[RouteTrees]:
    zones, size = targets.first.size - 1, max(1, _NODES_IN_A_PIECE // arcs.first_arc.size)

    def from_origins(start: int) -> RouteTrees:
        return search_origins(arcs, core, targets, start, min(start + size, zones), rounds)

    return in_parallel(from_origins, range(0, zones, size), worth_it=zones > size)

"""Least-cost trees from the origins, and the routes in them that are worth keeping.

A small network can also afford searches that find all that competes, for each OD pair by itself.
"""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from numba import njit

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.routes.contraction import Core, price, unpack

LINK_PENALTY = 1.1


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

"""Searches that find all that competes, for each pair by itself. Only a small network can afford them."""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from numba import njit

from fixedlink.exchange import Array, IntArray
from fixedlink.network.routes.search import Arcs, Found, Targets


class Tree(NamedTuple):
    """By node: its least cost from an origin or to a destination, and the arc of that path which it ends."""

    cost: Array
    arc: IntArray


@njit(cache=True, nogil=True)
def through_each_arc(
    arcs: Arcs,
    targets: Targets,
    pair: int,
    origin: int,
    there: Tree,
    back: Tree,
    free_cost: Array,
    reach: float,
) -> Found:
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
    return Found(parent[:size], arc[:size], np.full(count, pair, np.int32), entry[:count], cost[:count])


@njit(cache=True, nogil=True)
def cheapest_first(arcs: Arcs, targets: Targets, pair: int, origin: int, back: Tree, most: int) -> Found:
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
    return Found(parent[:size], arc[:size], np.full(count, pair, np.int32), entry[:count], cost[:count])


@njit(cache=True, nogil=True)
def _cost_if_it_counts(
    arcs: Arcs, targets: Targets, pair: int, parent: IntArray, arc: IntArray, entry: int
) -> float:
    total = main_km = km = novel = 0.0
    while entry >= 0:
        step, entry = arc[entry], parent[entry]
        total, main_km = total + arcs.cost[step], main_km + arcs.main_km[step]
        km, novel = km + arcs.length_km[step], novel + arcs.novel[step]
    counts = main_km >= targets.least_share[pair] * km and (novel > 0 or not targets.needs_novel[pair])
    return total if counts else np.inf

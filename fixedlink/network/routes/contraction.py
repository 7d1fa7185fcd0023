"""Contract a graph to a core: take out the nodes with few ways through them, and leave shortcuts.

This is the lower part of a customisable contraction hierarchy (Dibbelt, Strasser and Wagner, 2016).
The core does not depend on the costs. Given costs, its shortcuts are priced and spelt out as arcs.

`search.py` calls these kernels, and numba does not notice a change. After one, delete `__pycache__`.
"""

import heapq
from typing import NamedTuple, cast

import numpy as np
from numba import njit

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.routes.legs import Legs


class Core(NamedTuple):
    """The nodes that are left, of which the zones come first, and the edges between them, by tail.

    A *piece* is an arc of the whole graph, the empty path or a shortcut, in that order.
    """

    first_edge: IntArray
    tail: IntArray
    head: IntArray
    piece: IntArray
    """By edge."""
    node: IntArray
    """Each node's number in the whole graph."""
    end: IntArray
    """By piece, the node of the whole graph at which it ends: one past the last, for the empty path."""
    first_way: IntArray
    ways: IntArray
    """Rows of a shortcut and two earlier pieces that may make it up, in the order of the shortcuts."""
    empty: int
    turn: IntArray
    """By node of the whole graph, when it was taken out: −1 for those of the core."""


def contract(legs: Legs, most_ways: int) -> Core:
    """Return the core. The graph keeps it, for all modes that run on the same arcs."""
    ends, cores = legs.tail.astype(np.int64) << 32 | legs.head, legs.graph.contractions
    if (key := (ends.tobytes(), most_ways)) not in cores:
        cores[key] = _core(legs, most_ways)  # two threads that both get here store equal cores
    return cast(Core, cores[key])


def _core(legs: Legs, most_ways: int) -> Core:
    nodes, kept = legs.first_arc.size - 1, 2 * legs.graph.zone_count
    ends, edge_of_arc = np.unique(legs.tail.astype(np.int64) * nodes + legs.head, return_inverse=True)
    rank, tail, head, triangles = _contract(ends // nodes, ends % nodes, nodes, kept, most_ways)
    node = np.flatnonzero(rank < 0)
    edge = np.flatnonzero((rank[tail] < 0) & (rank[head] < 0))
    edge = edge[np.lexsort((head[edge], tail[edge]))]
    # An edge with one arc and no other way is that arc. Any other is a shortcut, if the core needs it.
    empty, needed = edge_of_arc.size, _needed(triangles, edge, tail.size)
    triangles = triangles[needed[triangles[:, 0]]]
    several = needed & (np.bincount(edge_of_arc, minlength=tail.size) != 1)
    several[triangles[:, 0]] = True
    piece = np.empty(tail.size, np.uint32)
    piece[edge_of_arc] = np.arange(empty)
    shortcut = np.flatnonzero(several)
    turn = np.where(rank < 0, nodes, rank)
    shortcut = shortcut[np.argsort(np.minimum(turn[tail[shortcut]], turn[head[shortcut]]), kind="stable")]
    piece[shortcut] = empty + 1 + np.arange(shortcut.size)
    arc = np.flatnonzero(several[edge_of_arc])
    by_arc = np.column_stack([piece[edge_of_arc[arc]], arc, np.full(arc.size, empty)]).astype(np.uint32)
    ways = np.concatenate([by_arc, piece[triangles]])
    ways = ways[np.argsort(ways[:, 0], kind="stable")]
    start, stop = (np.searchsorted(node, side[edge]).astype(np.int32) for side in (tail, head))
    return Core(
        np.searchsorted(start, np.arange(node.size + 1)).astype(np.int32),
        start,
        stop,
        piece[edge],
        node.astype(np.uint32),
        np.concatenate([head[edge_of_arc], [nodes], head[shortcut]]).astype(np.uint32),
        np.searchsorted(ways[:, 0], np.arange(empty + 1 + shortcut.size)).astype(np.uint32),
        ways,
        empty,
        rank,
    )


@njit(cache=True, nogil=True)
def _needed(triangles: IntArray, wanted: IntArray, edges: int) -> BoolArray:
    """Return the `wanted` edges and those that they may be made of, which leaves out dead ends."""
    needed = np.zeros(edges, np.bool_)
    for edge in wanted:
        needed[edge] = True
    for row in range(len(triangles) - 1, -1, -1):
        if needed[triangles[row, 0]]:
            needed[triangles[row, 1]] = needed[triangles[row, 2]] = True
    return needed


@njit(cache=True, nogil=True)
def _contract(
    tails: IntArray, heads: IntArray, nodes: int, kept: int, most_ways: int
) -> tuple[IntArray, IntArray, IntArray, IntArray]:
    """Take out the node with the fewest ways through it, until all have more than `most_ways`.

    The first `kept` nodes stay. Returns the nodes' ranks (−1 if left), the edges' ends, and the triangles
    in the order found: an edge, and two that span it.
    """
    most = most_ways * nodes
    triangles, count, edges = np.empty((most, 3), np.int32), 0, tails.size
    # Side 0 is an edge's tail and side 1 its head. On each side, a node's edges form a linked list.
    ends, later = np.empty((edges + most, 2), np.int32), np.empty((edges + most, 2), np.int32)
    first, degree = np.full((nodes, 2), -1, np.int32), np.zeros((nodes, 2), np.int64)
    for edge in range(edges):
        _link(edge, tails[edge], heads[edge], ends, later, first, degree)
    rank, edge_to = np.full(nodes, -1, np.int32), np.zeros(nodes, np.int32)
    around, ranked = np.empty((3, nodes), np.int32), 0
    queue = [degree[node, 0] * degree[node, 1] * nodes + node for node in range(nodes)]
    heapq.heapify(queue)
    while queue:
        ways, node = divmod(heapq.heappop(queue), nodes)
        if node < kept or rank[node] >= 0 or ways != degree[node, 0] * degree[node, 1]:
            continue
        if ways > most_ways:
            break
        rank[node], ranked = ranked, ranked + 1
        leaving = _remaining(node, 0, ends, later, first, rank, around[0])
        entering = _remaining(node, 1, ends, later, first, rank, around[1])
        for inward in entering:
            tail = ends[inward, 0]
            for edge in _remaining(tail, 0, ends, later, first, rank, around[2]):
                edge_to[ends[edge, 1]] = edge
            for outward in leaving:
                head = ends[outward, 1]
                if head == tail:
                    continue
                edge = edge_to[head]
                if ends[edge, 0] != tail or ends[edge, 1] != head:
                    edge, edges = edges, edges + 1
                    _link(edge, tail, head, ends, later, first, degree)
                triangles[count, 0], triangles[count, 1], triangles[count, 2] = edge, inward, outward
                count += 1
        for side, lost in ((0, entering), (1, leaving)):
            for edge in lost:
                other = ends[edge, side]
                degree[other, side] -= 1
                heapq.heappush(queue, degree[other, 0] * degree[other, 1] * nodes + other)
    return rank, ends[:edges, 0], ends[:edges, 1], triangles[:count]


@njit(cache=True, nogil=True)
def _link(
    edge: int, tail: int, head: int, ends: IntArray, later: IntArray, first: IntArray, degree: IntArray
) -> None:
    for side, node in ((0, tail), (1, head)):
        ends[edge, side], later[edge, side], first[node, side] = node, first[node, side], edge
        degree[node, side] += 1


@njit(cache=True, nogil=True)
def _remaining(
    node: int, side: int, ends: IntArray, later: IntArray, first: IntArray, rank: IntArray, room: IntArray
) -> IntArray:
    """Return the node's edges to nodes that are not yet ranked, and drop the others from its list."""
    edge, count = first[node, side], 0
    first[node, side] = -1
    while edge >= 0:
        following = later[edge, side]
        if rank[ends[edge, 1 - side]] < 0:
            later[edge, side], first[node, side] = first[node, side], edge
            room[count], count = edge, count + 1
        edge = following
    return room[:count]


@njit(cache=True, nogil=True)
def price(core: Core, cost: Array) -> Array:
    """Fill in the pieces' `cost` from the arcs', with which it starts. Returns the edges' costs."""
    ways, empty = core.ways, core.empty
    cost[empty:], cost[empty] = np.inf, 0.0
    for row in range(len(ways)):
        total, least = cost[ways[row, 1]] + cost[ways[row, 2]], cost[ways[row, 0]]
        cost[ways[row, 0]] = total if total < least else least
    edge_cost = np.empty(core.piece.size)
    for edge in range(core.piece.size):
        edge_cost[edge] = cost[core.piece[edge]]
    return edge_cost


@njit(cache=True, nogil=True)
def undominated(core: Core, edge_cost: Array) -> BoolArray:
    """Return the open edges that cost no more than any two others between the same nodes."""
    first, head = core.first_edge, core.head
    useful, around = np.empty(head.size, np.bool_), np.empty(core.node.size)
    for node in range(core.node.size):
        leaving = range(np.uint32(first[node]), np.uint32(first[node + 1]))
        for edge in leaving:
            around[head[edge]] = np.inf
        for edge in leaving:
            for onward in range(np.uint32(first[head[edge]]), np.uint32(first[head[edge] + 1])):
                total, least = edge_cost[edge] + edge_cost[onward], around[np.uint32(head[onward])]
                around[np.uint32(head[onward])] = total if total < least else least
        for edge in leaving:
            useful[edge] = edge_cost[edge] <= around[head[edge]] and edge_cost[edge] < np.inf
    return useful


@njit(cache=True, nogil=True, inline="always")
def _cheapest(first_way: IntArray, ways: IntArray, cost: Array, piece: int) -> tuple[int, int]:
    row = first_way[piece]
    while cost[ways[row, 1]] + cost[ways[row, 2]] > cost[piece]:
        row = np.uint32(row + 1)
    return ways[row, 1], ways[row, 2]


@njit(cache=True, nogil=True)
def as_items(core: Core, cost: Array, edges: IntArray) -> tuple[IntArray, IntArray]:
    """Return the halves of a `RouteStore` that holds these edges' paths, and each edge's item in it."""
    first_way, ways, empty = core.first_way, core.ways, core.empty
    needed, parts = np.zeros(cost.size, np.bool_), np.empty((cost.size, 2), np.uint32)
    for edge in edges:
        needed[core.piece[edge]] = True
    for piece in range(cost.size - 1, empty, -1):
        if needed[piece]:
            front, back = _cheapest(first_way, ways, cost, piece)
            parts[piece, 0], parts[piece, 1], needed[front], needed[back] = front, back, True, True
    item, halves, count = np.empty(cost.size, np.int32), np.empty((cost.size, 2), np.int32), 0
    for arc in range(empty):
        item[arc] = arc
    for piece in range(empty + 1, cost.size):
        if needed[piece] and parts[piece, 1] == empty:
            item[piece] = parts[piece, 0]
        elif needed[piece]:
            halves[count, 0], halves[count, 1] = item[parts[piece, 0]], item[parts[piece, 1]]
            item[piece], count = empty + count, count + 1
    return halves[:count], item[core.piece[edges]]


@njit(cache=True, nogil=True)
def unpack(core: Core, cost: Array, core_via: IntArray, origin: int, ends: IntArray) -> IntArray:
    """Return the arc by which a tree on the core reaches each node on its paths to `ends` (or −1)."""
    first_way, ways, empty, end = core.first_way, core.ways, core.empty, core.end
    nodes = end[empty]
    via, reached = np.full(nodes, -1, np.int32), np.zeros(nodes + 1, np.bool_)
    pending = np.empty(2 * nodes, np.uint32)
    reached[origin] = reached[nodes] = True
    for node in ends:
        depth = 0
        while not reached[core.node[node]]:
            pending[depth], node, depth = core.piece[core_via[node]], core.tail[core_via[node]], depth + 1
        while depth:
            depth -= 1
            piece = pending[np.uint32(depth)]
            while not reached[end[piece]]:
                if piece < empty:
                    via[end[piece]], reached[end[piece]] = piece, True
                else:
                    piece, pending[np.uint32(depth)] = _cheapest(first_way, ways, cost, piece)
                    depth += 1
    return via

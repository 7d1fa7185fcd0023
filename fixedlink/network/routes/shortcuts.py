"""A core's shortcuts at given costs: what they cost, and which arcs they stand for.

`search.py` calls these kernels, and numba does not notice a change. After one, delete `__pycache__`.
"""

import numpy as np
from numba import njit

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.routes.contraction import Core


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
        own = range(np.uint32(first[node]), np.uint32(first[node + 1]))
        for edge in own:
            around[head[edge]] = np.inf
        for edge in own:
            for onward in range(np.uint32(first[head[edge]]), np.uint32(first[head[edge] + 1])):
                total, least = edge_cost[edge] + edge_cost[onward], around[np.uint32(head[onward])]
                around[np.uint32(head[onward])] = total if total < least else least
        for edge in own:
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
            one, two = _cheapest(first_way, ways, cost, piece)
            parts[piece, 0], parts[piece, 1], needed[one], needed[two] = one, two, True, True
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

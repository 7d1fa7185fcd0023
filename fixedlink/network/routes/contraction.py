"""Contract a graph to a core: take out the nodes with few ways through them, and leave shortcuts.

This is the lower part of a customisable contraction hierarchy (Dibbelt, Strasser and Wagner, 2016).
The core does not depend on the costs. Given costs, its shortcuts are priced and spelt out as arcs.
A node that is taken out keeps its edges to those that are left, so any least-cost path goes up such edges,
across the core, and down. Zones have no way through them and go first, so the core does not grow with them.

`search.py` calls these kernels, and numba does not notice a change. After one, delete `__pycache__`.
"""

import heapq
from threading import Lock
from typing import Any, NamedTuple, cast

import numpy as np
from numpy import uint32

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.routes.legs import Legs
from fixedlink.numerics.kernels import inlined, kernel, subroutine

UNREACHED = -2
_LEVELS = 256


class Core(NamedTuple):
    """The nodes, of which the zones come first and then the core, and the edges between them.

    A *piece* is an arc of the whole graph, the empty path or a shortcut, in that order.
    """

    first_edge: IntArray
    """The edges that go up or across come first, by tail."""
    first_down: IntArray
    """Those that go down follow, by head."""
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
    first_use: IntArray
    uses: IntArray
    """By piece, rows of a shortcut that it may be part of, and the other part."""
    edge: IntArray
    """By piece: the edge that it is, or one past the last."""
    empty: int
    turn: IntArray
    """By node of the whole graph, when it was taken out: −1 for those of the core."""


class Paths(NamedTuple):
    """Room for some paths of one tree. Each entry follows its `parent` (or the origin, −1) by an `arc`."""

    parent: IntArray
    arc: IntArray
    entry_at: IntArray
    """By node: `UNREACHED` between uses."""
    pending: IntArray


@subroutine
def empty_paths(nodes: int) -> Paths:
    parent, arc = np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    return Paths(parent, arc, np.full(nodes, UNREACHED, np.int32), np.empty(2 * nodes, np.uint32))


def contract(legs: Legs, most_ways: int) -> Core:
    """Return the core. The graph keeps it, for all modes that run on the same arcs."""
    ends, cores = legs.tail.astype(np.int64) << 32 | legs.head, legs.graph.contractions
    if (key := (ends.tobytes(), most_ways)) not in cores:
        cores.setdefault(key, [Lock()])
    held = cast(list[Any], cores[key])
    with held[0]:  # so that classes which are searched side by side make it once
        if len(held) == 1:
            held.append(_core(legs, most_ways))
    return cast(Core, held[1])


def _core(legs: Legs, most_ways: int) -> Core:
    nodes, zone_nodes = legs.first_arc.size - 1, 2 * legs.graph.zone_count
    ends, edge_of_arc = np.unique(legs.tail.astype(np.int64) * nodes + legs.head, return_inverse=True)
    rank, tail, head, place, triangles = _contract(ends // nodes, ends % nodes, nodes, most_ways)
    turn, empty = np.where(rank < 0, nodes, rank), edge_of_arc.size
    # An edge with one arc and no other way is that arc. Any other is a shortcut.
    several = np.bincount(edge_of_arc, minlength=tail.size) != 1
    several[triangles[:, 0]] = True
    piece = np.empty(tail.size, np.uint32)
    piece[edge_of_arc] = np.arange(empty)
    shortcut = np.flatnonzero(several)
    for key in (np.minimum(turn[tail], turn[head]), place):  # after its parts, and near them in memory
        shortcut = shortcut[_group(key[shortcut], key.max(initial=0) + 1)[1]]
    pieces, piece[shortcut] = empty + 1 + shortcut.size, empty + 1 + np.arange(shortcut.size)
    arc = np.flatnonzero(several[edge_of_arc])
    by_arc = np.column_stack([piece[edge_of_arc[arc]], arc, np.full(arc.size, empty)]).astype(np.uint32)
    ways = np.concatenate([by_arc, piece.take(triangles)])
    first_way, order = _group(ways[:, 0], pieces)
    ways = ways.take(order, axis=0)
    first_use, order = _group(ways[:, 1:].ravel(), pieces)
    node = np.append(np.arange(zone_nodes), zone_nodes + np.argsort(-turn[zone_nodes:], kind="stable"))
    start, stop = np.argsort(node).astype(np.int32)[np.stack([tail, head])]
    first, edge = _group(np.where(turn[head] < turn[tail], nodes + stop, start), 2 * nodes)
    edge_of_piece = np.full(pieces, edge.size, np.uint32)
    edge_of_piece[piece[edge]] = np.arange(edge.size)
    return Core(
        first[: nodes + 1].astype(np.int32),
        first[nodes:].astype(np.int32),
        start[edge],
        stop[edge],
        piece[edge],
        node.astype(np.uint32),
        np.concatenate([head[edge_of_arc], [nodes], head[shortcut]]).astype(np.uint32),
        first_way,
        ways,
        first_use,
        ways.take([0, 2, 0, 1], axis=1).reshape(-1, 2).take(order, axis=0),
        edge_of_piece,
        empty,
        rank,
    )


def _group(key: IntArray, keys: int) -> tuple[IntArray, IntArray]:
    """Return where each key's rows begin, and the rows in that order."""
    first, rows = np.zeros(keys + 2, np.uint32), np.empty(key.size, np.int32)
    _counting_sort(key.astype(np.uint32), first, rows)
    return first[:-1], rows


@kernel
def _counting_sort(key: IntArray, first: IntArray, rows: IntArray) -> None:
    for own in key:
        first[uint32(own + 2)] += 1
    for place in range(1, first.size):
        first[place] += first[place - 1]
    for row in range(key.size):
        following = uint32(key[row] + 1)
        rows[first[following]] = row
        first[following] += 1


@kernel
def _contract(
    tails: IntArray, heads: IntArray, nodes: int, most_ways: int
) -> tuple[IntArray, IntArray, IntArray, IntArray, IntArray]:
    """Take out the node with the fewest ways through it, until all have more than `most_ways`.

    Of equals, that with the fewest levels below it goes first, which keeps the way up short. Returns the
    nodes' ranks (−1 if left), each edge's ends and the last given edge that it may be made of, and the
    triangles: an edge, and two that span it.
    """
    most = most_ways * nodes
    triangles, count, edges = np.empty((most, 3), np.int32), 0, tails.size
    # Side 0 is an edge's tail and side 1 its head. On each side, a node's edges form a linked list.
    ends, later = np.empty((edges + most, 2), np.int32), np.empty((edges + most, 2), np.int32)
    first, degree = np.full((nodes, 2), -1, np.int32), np.zeros((nodes, 2), np.int64)
    for edge in range(edges):
        _link(edge, tails[edge], heads[edge], ends, later, first, degree)
    rank, edge_to = np.full(nodes, -1, np.int32), np.zeros(nodes, np.int32)
    around, ranked, level = np.empty((3, nodes), np.int32), 0, np.zeros(nodes, np.int64)
    queue = [degree[node, 0] * degree[node, 1] * _LEVELS * nodes + node for node in range(nodes)]
    heapq.heapify(queue)
    while queue:
        key, node = divmod(heapq.heappop(queue), nodes)
        ways = degree[node, 0] * degree[node, 1]
        if rank[node] >= 0 or key != ways * _LEVELS + level[node]:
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
                level[other] = max(level[other], min(level[node] + 1, _LEVELS - 1))
                key = degree[other, 0] * degree[other, 1] * _LEVELS + level[other]
                heapq.heappush(queue, key * nodes + other)
    last = np.zeros(edges, np.int32)
    for edge in range(tails.size):
        last[edge] = edge
    for row in range(count):
        edge = triangles[row, 0]
        last[edge] = max(last[edge], last[triangles[row, 1]], last[triangles[row, 2]])
    return rank, ends[:edges, 0], ends[:edges, 1], last, triangles[:count]


@subroutine
def _link(
    edge: int, tail: int, head: int, ends: IntArray, later: IntArray, first: IntArray, degree: IntArray
) -> None:
    for side, node in ((0, tail), (1, head)):
        ends[edge, side], later[edge, side], first[node, side] = node, first[node, side], edge
        degree[node, side] += 1


@subroutine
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


@kernel
def price(core: Core, cost: Array) -> None:
    """Fill in the pieces' `cost` from the arcs', with which it starts."""
    ways, empty = core.ways, core.empty
    cost[empty:], cost[empty] = np.inf, 0.0
    for row in range(len(ways)):
        total, least = cost[ways[row, 1]] + cost[ways[row, 2]], cost[ways[row, 0]]
        cost[ways[row, 0]] = total if total < least else least


@kernel
def edge_costs(core: Core, cost: Array) -> Array:
    """Return the edges' costs from the pieces', with a spare place for the pieces that are no edge."""
    edge_cost = np.zeros(core.piece.size + 1)
    for edge in range(core.piece.size):
        edge_cost[edge] = cost[core.piece[edge]]
    return edge_cost


@subroutine
def raise_prices(
    core: Core, cost: Array, edge_cost: Array, stale: BoolArray, factor: float, raised: IntArray
) -> int:
    """Make the `stale` arcs dearer by `factor`, and price again the shortcuts whose cheapest way has changed.

    Lists the pieces that are `raised`, and returns their number. `stale` is by piece, in whole eights.
    """
    first_way, ways, first_use, uses, edge = core.first_way, core.ways, core.first_use, core.uses, core.edge
    any_of_eight, count = stale.view(np.uint64), 0
    for eight in range(any_of_eight.size):
        while any_of_eight[eight]:
            # The first that is stale, with no branch: its bit moves a byte of this constant to the top.
            lowest = any_of_eight[eight] & -any_of_eight[eight]
            piece = uint32(8 * eight + np.int64(lowest * np.uint64(0x0001020304050607) >> np.uint64(56)))
            old, stale[piece] = cost[piece], False
            new = old * factor if piece < core.empty else np.inf
            for row in range(first_way[piece], first_way[uint32(piece + 1)]):
                total = cost[ways[row, 1]] + cost[ways[row, 2]]
                new = total if total < new else new
            cost[piece], edge_cost[edge[piece]], raised[count], count = new, new, piece, count + 1
            for row in range(first_use[piece], first_use[uint32(piece + 1)]):
                stale[uses[row, 0]] |= old + cost[uses[row, 1]] <= cost[uses[row, 0]]
    return count


@kernel
def undominated(core: Core, edge_cost: Array) -> BoolArray:
    """Return the open edges that cost no more than two others between the same nodes."""
    useful, around = np.empty(core.head.size, np.bool_), np.empty(core.node.size)
    for first, far in ((core.first_edge, core.head), (core.first_down, core.tail)):
        for node in range(core.node.size):
            leaving = range(uint32(first[node]), uint32(first[node + 1]))
            for edge in leaving:
                around[far[edge]] = np.inf
            for edge in leaving:
                for onward in range(uint32(first[far[edge]]), uint32(first[far[edge] + 1])):
                    total, least = edge_cost[edge] + edge_cost[onward], around[uint32(far[onward])]
                    around[uint32(far[onward])] = total if total < least else least
            for edge in leaving:
                useful[edge] = edge_cost[edge] <= around[far[edge]] and edge_cost[edge] < np.inf
    return useful


@inlined
def _cheapest(first_way: IntArray, ways: IntArray, cost: Array, piece: int) -> tuple[int, int]:
    row = first_way[piece]
    while cost[ways[row, 1]] + cost[ways[row, 2]] > cost[piece]:
        row = uint32(row + 1)
    return ways[row, 1], ways[row, 2]


@kernel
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


@subroutine
def unpack(core: Core, cost: Array, via: IntArray, ends: IntArray, paths: Paths) -> int:
    """Spell out as arcs the paths to `ends` of a tree on the edges. Returns the number of entries."""
    first_way, ways, empty, end = core.first_way, core.ways, core.empty, core.end
    (parent, arc, entry_at, pending), size = paths, 0
    for node in ends:
        depth = 0
        while entry_at[core.node[uint32(node)]] == UNREACHED:
            edge = uint32(via[uint32(node)])
            pending[uint32(depth)], node, depth = core.piece[edge], core.tail[edge], depth + 1
        last = entry_at[core.node[uint32(node)]]
        while depth:
            depth -= 1
            piece = pending[uint32(depth)]
            if piece == empty:
                continue
            while piece > empty and entry_at[end[piece]] == UNREACHED:
                piece, pending[uint32(depth)] = _cheapest(first_way, ways, cost, piece)
                depth += 1
            if entry_at[end[piece]] == UNREACHED:
                parent[uint32(size)], arc[uint32(size)], entry_at[end[piece]] = last, piece, size
                size += 1
            last = entry_at[end[piece]]
    return size

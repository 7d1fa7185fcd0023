"""One least-cost tree, on a graph's arcs or on the edges that its contraction leaves.

Kernels in other files call these, and numba does not notice a change. After one, delete `__pycache__`.
Unsigned indices spare numba its test for a negative one.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint32, uint64

from fixedlink.exchange import Array, IntArray
from fixedlink.numerics.kernels import kernel, subroutine


def bucket_width(cost: Array) -> float:
    """Return a width for a tree's buckets. It bears on speed alone."""
    sample = cost[:: 1 + cost.size // 5000]
    ordinary = sample[np.isfinite(sample) & (sample > 0)]
    return float(np.median(ordinary)) if ordinary.size else 1.0


class Tree(NamedTuple):
    """Room for one tree after another, by node. A small tree then costs little on a large graph."""

    least: Array
    """Infinite between uses."""
    via: IntArray
    buckets: IntArray
    """The last place in the queue of each: 0 between uses."""


@subroutine
def empty_tree(nodes: int) -> Tree:
    buckets = 1
    while buckets < nodes:
        buckets *= 2
    return Tree(np.full(nodes, np.inf), np.full(nodes, -1, np.int32), np.zeros(buckets, np.uint32))


@kernel
def least_cost_tree(
    first_arc: IntArray, head: IntArray, cost: Array, origin: int, width: float, ends: int
) -> tuple[Array, IntArray]:
    """Return each node's least cost from the origin, and the arc by which it is reached (or −1)."""
    tree = empty_tree(first_arc.size - 1)
    grow(tree, first_arc, head, cost, origin, width, ends, np.inf)
    return tree.least, tree.via


@subroutine
def grow(
    tree: Tree,
    first_arc: IntArray,
    head: IntArray,
    cost: Array,
    origin: int,
    width: float,
    ends: int,
    farthest: float,
) -> IntArray:
    """Grow a tree that is exact up to the cost `farthest`. Returns the nodes that it reached, with repeats.

    Nodes wait in a ring of buckets, each `width` of cost wide, and a bucket's nodes leave together, so that
    the loop over their arcs has no branch. A node that leaves too early is queued again when its cost falls.
    Nodes below `ends` lead nowhere, and are not queued.
    """
    least, via, buckets = tree
    # By place in the queue: a node, its cost, and first its arc and then the next place in its bucket.
    room = 2 * head.size + 2
    nodes, keys, link = np.empty(room, uint32), np.empty(room), np.empty(room, uint32)
    leaving, count, size, waiting = np.empty(least.size + 1, uint32), 1, uint64(1), 0
    least[origin], leaving[0], nodes[0], keys[0] = 0.0, 0, origin, 0.0
    bucket, mask, per_cost = 0, buckets.size - 1, 1 / width
    while True:
        if np.int64(size) + head.size >= keys.size:
            nodes, link = np.concatenate((nodes, nodes)), np.concatenate((link, link))
            keys = np.concatenate((keys, keys))
        start = size
        for turn in range(count - 1, -1, -1):  # first in, first out
            node, spent = nodes[leaving[uint64(turn)]], keys[leaving[uint64(turn)]]
            if spent > least[node]:
                continue
            for arc in range(uint32(first_arc[node]), uint32(first_arc[uint32(node + 1)])):
                key, onward = spent + cost[arc], uint32(head[arc])
                known = least[onward]
                least[onward] = key if key < known else known
                nodes[size], keys[size], link[size] = onward, key, arc
                size += uint64(key < known)
        for place in range(start, size):
            via[nodes[place]] = link[place]
            if nodes[place] >= ends and keys[place] <= farthest:
                home = uint64(np.int64(keys[place] * per_cost) & mask)
                link[place], buckets[home], waiting = buckets[home], place, waiting + 1
        if not waiting:
            return nodes[:size]
        while not buckets[uint64(bucket)]:
            bucket = (bucket + 1) & mask
        last, buckets[bucket], count = buckets[bucket], 0, 0
        while last:
            leaving[uint64(count)] = last
            count, waiting, last = count + (keys[last] == least[nodes[last]]), waiting - 1, link[last]


@subroutine
def ways_down(first_down: IntArray, tail: IntArray, ends: IntArray) -> IntArray:
    """Return `ends` and the nodes on the ways down to them, each after those above it, if there is a core."""
    seen, count = np.zeros(first_down.size, np.bool_), 0
    order, trail = np.empty(seen.size, uint32), np.empty(seen.size, uint32)
    next_edge = np.empty(seen.size, uint32)
    for end in ends if first_down.size else ends[:0]:
        node, edge, depth = uint32(end), uint32(first_down[end]), 0
        while depth >= 0:
            if edge == first_down[uint32(node + 1)]:
                order[count], count, depth = node, count + 1, depth - 1
                node, edge = trail[depth], next_edge[depth]
                continue
            higher, edge = uint32(tail[edge]), uint32(edge + 1)
            if not seen[higher]:
                seen[higher], trail[depth], next_edge[depth], depth = True, node, edge, depth + 1
                node, edge = higher, uint32(first_down[higher])
    return order[:count]


@subroutine
def descend(tree: Tree, first_down: IntArray, tail: IntArray, cost: Array, nodes: IntArray) -> None:
    """Carry a tree on from the core, down to each of `nodes` in turn."""
    least, via = tree.least, tree.via
    for node in nodes:
        best, last = least[node], uint32(via[node])
        for edge in range(uint32(first_down[node]), uint32(first_down[uint32(node + 1)])):
            key = least[uint32(tail[edge])] + cost[edge]
            best, last = (key, uint32(edge)) if key < best else (best, last)
        least[node], via[node] = best, last


@subroutine
def clear(tree: Tree, reached: IntArray, below: IntArray) -> None:
    for nodes in (reached, below):
        for node in nodes:
            tree.least[node] = np.inf

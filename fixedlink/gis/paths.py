"""Distances along lines, between many pairs of nodes that lie near each other."""

import heapq
from dataclasses import dataclass
from typing import Self

import numpy as np

from fixedlink.exchange import Array, IntArray
from fixedlink.gis.topology import components
from fixedlink.numerics.kernels import kernel, uncompiled

_WORTH_COMPILING = 100_000  # pairs times nodes


@dataclass(frozen=True)
class RoadDistances:
    """An undirected graph."""

    first: IntArray
    """Where each node's neighbours begin in `neighbour`."""
    neighbour: IntArray
    length_m: Array
    part: IntArray
    """One label for the nodes that are connected."""

    @classmethod
    def of(cls, node_count: int, pairs: IntArray, length_m: Array) -> Self:
        tail, head = pairs.T.ravel(), pairs[:, ::-1].T.ravel()
        order = np.argsort(tail, kind="stable")
        first = np.searchsorted(tail[order], np.arange(node_count + 1))
        return cls(first, head[order], np.tile(length_m, 2)[order], components(node_count, pairs))

    def between_m(self, start: IntArray, end: IntArray, limit_m: Array) -> Array:
        """Return the shortest way for each pair, or infinity if it is longer than the pair's limit."""
        asked = np.flatnonzero(self.part[start] == self.part[end])
        asked = asked[np.argsort(start[asked], kind="stable")]
        metres = np.full(len(start), np.inf)
        if len(asked):
            graph = self.first, self.neighbour, self.length_m
            search = _search if len(asked) * len(self.first) > _WORTH_COMPILING else uncompiled(_search)
            metres[asked] = search(*graph, start[asked], end[asked], limit_m[asked])
        return np.where(metres <= limit_m, metres, np.inf)


@kernel
def _search(
    first: IntArray, neighbour: IntArray, length_m: Array, start: IntArray, end: IntArray, limit_m: Array
) -> Array:
    """Dijkstra's search, which goes on for each pair of a start. scipy's would cost every node each time."""
    metres, reached = np.empty(len(start)), np.empty(len(first))
    reached_from = np.full(len(first), -1)
    heap = [(0.0, start[0])]
    for pair in range(len(start)):
        source, target = start[pair], end[pair]
        if pair == 0 or source != start[pair - 1]:
            heap = [(0.0, source)]
            reached[source], reached_from[source] = 0.0, source
        while len(heap) and heap[0][0] <= limit_m[pair]:
            if reached_from[target] == source and reached[target] <= heap[0][0]:
                break
            so_far, node = heapq.heappop(heap)
            if so_far > reached[node]:
                continue
            for link in range(first[node], first[node + 1]):
                other, further = neighbour[link], so_far + length_m[link]
                if reached_from[other] != source or further < reached[other]:
                    reached[other], reached_from[other] = further, source
                    heapq.heappush(heap, (further, other))
        metres[pair] = reached[target] if reached_from[target] == source else np.inf
    return metres

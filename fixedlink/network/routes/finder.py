"""Search from every origin, on all cores, and store the routes that are found."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.routes.contraction import Core, as_items, contract, price, undominated
from fixedlink.network.routes.legs import Legs
from fixedlink.network.routes.search import (
    Arcs,
    Destinations,
    LeastCostTree,
    RouteTrees,
    bucket_width,
    cheapest_first,
    least_cost_tree,
    search_origins,
    through_each_arc,
)
from fixedlink.network.routes.store import TOP_RANK, RouteStore, StoreWriter
from fixedlink.numerics.threads import in_parallel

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
            there = LeastCostTree(
                *least_cost_tree(arcs.first_arc, arcs.head, arcs.guide, origin, arcs.width, 2 * zones)
            )
            for pair in range(self._first[origin], self._first[origin + 1]):
                if limit[pair] == -np.inf:
                    continue
                if reach is None:
                    trees = cheapest_first(arcs, targets, pair, origin, backs[self._node[pair]], most)
                else:
                    trees = through_each_arc(
                        arcs, targets, pair, origin, there, backs[self._node[pair]], free_cost, reach
                    )
                items = self._writer.add(trees.parent, trees.arc, rank[trees.arc], trees.entry)
                routes.append((trees.pair, items, trees.cost))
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

    def _on_arcs(self, arcs: Arcs, core: Core | None, targets: Destinations, rounds: int) -> list[Routes]:
        rank = self._rank[arcs.head]
        return [
            (trees.pair, self._writer.add(trees.parent, trees.arc, rank[trees.arc], trees.entry), trees.cost)
            for trees in _from_all_origins(arcs, core, targets, rounds)
        ]

    def _on_edges(self, arcs: Arcs, core: Core, targets: Destinations) -> list[Routes]:
        """Search the core as a graph in its own right. Each edge that is used is spelt out once for all."""
        piece_cost = _piece_room(core, arcs)
        guide = price(core, piece_cost)
        edge = np.flatnonzero(undominated(core, guide))
        halves, item = as_items(core, piece_cost, edge)
        paths, tail, head = RouteStore(core.empty, halves), core.tail[edge], core.head[edge]
        cost, main_km, km, novel = (
            paths.sum_along(item, by_arc) for by_arc in (arcs.cost, arcs.main_km, arcs.length_km, arcs.novel)
        )
        first = np.searchsorted(tail, np.arange(core.node.size + 1)).astype(np.int32)
        width = bucket_width(guide[edge])
        edges = Arcs(first, tail, head, guide[edge], cost, main_km, km, novel, width, False)
        batches = list(_from_all_origins(edges, None, targets, 0))
        used = np.zeros(edge.size, bool)
        for trees in batches:
            used[trees.arc] = True
        item[used] = self._writer.adopt(*as_items(core, piece_cost, edge[used]))
        rank = self._rank[core.node[head]]
        return [
            (
                trees.pair,
                self._writer.add(trees.parent, item[trees.arc], rank[trees.arc], trees.entry),
                trees.cost,
            )
            for trees in batches
        ]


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

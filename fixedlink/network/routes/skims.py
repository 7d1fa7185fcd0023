"""Least costs between all zones. They need trees but no routes, and live only as long as one step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy import uint32

from fixedlink.exchange import Array, IntArray
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes.legs import Legs, arc_costs, join_legs
from fixedlink.network.routes.mode_fade import WHOLE_MODE, access_guides, token_penalty
from fixedlink.network.routes.search import Arcs, as_edges, core_of
from fixedlink.network.routes.trees import bucket_width, clear, descend, empty_tree, grow, ways_down
from fixedlink.network.users import Mode, UserClass
from fixedlink.numerics.kernels import kernel
from fixedlink.numerics.threads import in_parallel

_ORIGINS_IN_A_PIECE = 32
_ABREAST = 16
_LINKS_WORTH_THREADS = 10_000
_MOST_ZONES_TO_RETRY = 500


@dataclass(frozen=True)
class FreeFlowPaths:
    """A class's cheapest paths by any mode, by (origin, destination). The diagonal is for trips in a zone."""

    graph: Graph
    links: Links
    users: UserClass
    inner_cost: Array
    inner_km: Array

    @cached_property
    def cost(self) -> Array:
        """`R`, as `first_routes` would find it: infinite where there is no path."""
        return self._skim(False, self.inner_cost)

    @cached_property
    def km(self) -> Array:
        return self._skim(True, self.inner_km)

    def _skim(self, lengths: bool, inner: Array) -> Array:
        skim, large = np.empty((inner.size, inner.size)), self.graph.tail.size > _LINKS_WORTH_THREADS
        modes = sorted(self.users.modes, key=lambda mode: len(mode.vehicles))
        guided = [
            list(in_parallel(partial(_arcs, legs, cost), guides, worth_it=large))
            for legs, cost, guides in list(in_parallel(self._guides, modes, worth_it=large))
        ]
        if len(guided) == len(guided[0]) == 1 and not lengths:  # nothing fades, so no path need be walked
            _by_origins(partial(_costs, guided[0][0], inner.size), skim)
        else:
            _by_origins(partial(_cheapest_mode, guided, inner.size, lengths), skim)
        np.fill_diagonal(skim, inner)
        return skim

    def _guides(self, mode: Mode) -> tuple[Legs, Array, list[Array]]:
        legs = join_legs(self.graph, mode, self.users.value_of_time)
        core_of(legs)  # now, or each guide's thread would contract the graph for itself
        cost = arc_costs(legs, self.links).generalised()
        return legs, cost, [guide * legs.tie_factor for guide in (cost, *access_guides(legs, cost))]


def least_costs(legs: Legs, arc_cost: Array) -> Array:
    """Return the cost of one mode's cheapest paths, however little they use its main leg."""
    arcs, zones = _arcs(legs, arc_cost, arc_cost), legs.graph.zone_count
    skim = np.empty((zones, zones))
    _by_origins(partial(_costs, arcs, zones), skim)
    return skim


def _arcs(legs: Legs, cost: Array, guide: Array) -> Arcs:
    sums = cost, legs.length_km * legs.on_main_leg, legs.length_km, np.zeros(cost.size)
    arcs = Arcs(legs.first_arc, legs.tail, legs.head, guide, *sums, bucket_width(guide), False)
    return as_edges(arcs, core)[0] if (core := core_of(legs)) else arcs


def _by_origins(rows_of: Callable[[IntArray], Array], skim: Array) -> None:
    pieces = np.array_split(np.arange(len(skim)), -(-len(skim) // _ORIGINS_IN_A_PIECE))
    for origins, rows in zip(pieces, in_parallel(rows_of, pieces, worth_it=len(pieces) > 1), strict=True):
        skim[origins] = rows


def _cheapest_mode(guided: list[list[Arcs]], zones: int, lengths: bool, origins: IntArray) -> Array:
    """Return the least cost, raised where a main leg is short (equation `mode-fade`), or that path's km."""
    best = np.full((3, origins.size, zones), np.inf)  # faded cost, cost and km
    modes, ends = np.zeros(best.shape[1:], int), np.arange(zones, 2 * zones, dtype=np.int32)
    for first, *retries in guided:
        cost, main_km, km = _trees(first, origins, ends)
        found = _faded(cost, main_km, km)
        # A longer main leg is worth little beside another mode, so many zones do without that search.
        rival = best[0] if zones <= _MOST_ZONES_TO_RETRY else np.where(best[0] < np.inf, 0, np.inf)
        short = (main_km < WHOLE_MODE * km) & (cost < rival)
        rows = np.flatnonzero(short.any(axis=1))
        for arcs in retries:
            other = _faded(*_trees(arcs, origins[rows], ends))
            found[:, rows] = np.where(short[rows] & (other[0] < found[0, rows]), other, found[:, rows])
        modes += found[0] < np.inf
        best = np.where(found[0] < best[0], found, best)
    return best[2] if lengths else np.where(modes == 1, best[1], best[0])


def _faded(cost: Array, main_km: Array, km: Array) -> Array:
    share = np.divide(main_km, km, out=np.ones(km.shape), where=km > 0)
    return np.array([cost * (1 + token_penalty(share)) if np.any(share < WHOLE_MODE) else cost, cost, km])


@kernel
def _costs(arcs: Arcs, zones: int, origins: IntArray) -> Array:
    """Return the least cost by (origin, zone). Several trees go down from the core abreast, as vectors."""
    nodes, first_down, tail, cost = arcs.first_arc.size - 1, arcs.first_down, arcs.tail, arcs.cost
    tree, skim, least = empty_tree(nodes), np.empty((origins.size, zones)), np.empty((nodes, _ABREAST))
    best = np.empty(_ABREAST)
    for start in range(0, origins.size, _ABREAST):
        some = origins[start : start + _ABREAST]
        least[:] = np.inf
        for lane, origin in enumerate(some):
            reached = grow(tree, arcs.first_arc, arcs.head, cost, origin, arcs.width, 2 * zones, np.inf)
            for node in reached:
                least[node, lane] = tree.least[node]
            clear(tree, reached, reached[:0])
        # A core numbers its nodes from the top down, but for the destinations.
        for turn in range(2 * zones, nodes + zones if first_down.size else 0):
            node = turn if turn < nodes else turn - nodes + zones
            for lane in range(_ABREAST):
                best[lane] = least[node, lane]
            for edge in range(uint32(first_down[node]), uint32(first_down[node + 1])):
                higher, step = uint32(tail[edge]), cost[edge]
                for lane in range(_ABREAST):
                    key = least[higher, lane] + step
                    best[lane] = key if key < best[lane] else best[lane]
            for lane in range(_ABREAST):
                least[node, lane] = best[lane]
        for zone in range(zones):
            for lane in range(some.size):
                skim[start + lane, zone] = least[zones + zone, lane]
    return skim


@kernel
def _trees(arcs: Arcs, origins: IntArray, ends: IntArray) -> Array:
    """Return the cost, the km on the main leg and the km, by (origin, zone). The zones end at `ends`."""
    nodes, zones = arcs.first_arc.size - 1, ends.size
    skims = np.zeros((3, origins.size, zones))
    sums, summed, trail = np.empty((nodes, 3)), np.empty(nodes, np.bool_), np.empty(nodes, np.uint32)
    tree, below = empty_tree(nodes), ways_down(arcs.first_down, arcs.tail, ends)
    via, tail, cost, main_km, km = tree.via, arcs.tail, arcs.cost, arcs.main_km, arcs.length_km
    for row, origin in enumerate(origins):
        reached = grow(tree, arcs.first_arc, arcs.head, arcs.guide, origin, arcs.width, 2 * zones, np.inf)
        descend(tree, arcs.first_down, tail, arcs.guide, below)
        for place in range(nodes):
            summed[place] = False
        sums[origin, 0] = sums[origin, 1] = sums[origin, 2] = 0.0
        summed[origin] = True
        for zone in range(zones):
            depth, node = 0, uint32(ends[zone])
            if tree.least[node] == np.inf:
                skims[0, row, zone] = np.inf
                continue
            while not summed[node]:  # go back only to the last node that has its sums
                trail[depth], node, depth = node, uint32(tail[uint32(via[node])]), depth + 1
            for back in range(depth - 1, -1, -1):
                last, node, step = node, trail[back], uint32(via[trail[back]])
                sums[node, 0], sums[node, 1] = sums[last, 0] + cost[step], sums[last, 1] + main_km[step]
                sums[node, 2], summed[node] = sums[last, 2] + km[step], True
            for column in range(3):
                skims[column, row, zone] = sums[node, column]
        clear(tree, reached, below)
    return skims

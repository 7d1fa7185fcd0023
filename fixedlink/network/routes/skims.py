"""Least costs between all zones. They need trees but no routes, and live only as long as one step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numba import njit

from fixedlink.exchange import Array, IntArray
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes.choice_sets import WHOLE_MODE, access_guides, token_penalty
from fixedlink.network.routes.legs import Legs, arc_costs, join_legs
from fixedlink.network.routes.search import Arcs, _sums_to, bucket_width, least_cost_tree
from fixedlink.network.users import UserClass
from fixedlink.numerics.threads import in_parallel

_ORIGINS_IN_A_PIECE = 32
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
        guided = []
        for mode in sorted(self.users.modes, key=lambda mode: len(mode.vehicles)):
            legs = join_legs(self.graph, mode, self.users.value_of_time)
            cost = arc_costs(legs, self.links).generalised()
            guides = [cost, *access_guides(legs, cost)]
            guided.append([_arcs(legs, cost, guide * legs.tie_factor) for guide in guides])
        skim = np.empty((inner.size, inner.size))
        _by_origins(partial(_cheapest_mode, guided, inner.size, lengths), skim)
        np.fill_diagonal(skim, inner)
        return skim


def least_costs(legs: Legs, arc_cost: Array) -> Array:
    """Return the cost of one mode's cheapest paths, however little they use its main leg."""
    arcs, zones = _arcs(legs, arc_cost, arc_cost)._replace(exact=True), legs.graph.zone_count
    skim = np.empty((zones, zones))
    _by_origins(lambda origins: _trees(arcs, origins, zones)[0], skim)
    return skim


def _arcs(legs: Legs, cost: Array, guide: Array) -> Arcs:
    sums = cost, legs.length_km * legs.on_main_leg, legs.length_km, np.zeros(cost.size)
    return Arcs(legs.first_arc, legs.tail, legs.head, guide, *sums, bucket_width(guide), False)


def _by_origins(rows_of: Callable[[IntArray], Array], skim: Array) -> None:
    pieces = np.array_split(np.arange(len(skim)), -(-len(skim) // _ORIGINS_IN_A_PIECE))
    for origins, rows in zip(pieces, in_parallel(rows_of, pieces, worth_it=len(pieces) > 1), strict=True):
        skim[origins] = rows


def _cheapest_mode(guided: list[list[Arcs]], zones: int, lengths: bool, origins: IntArray) -> Array:
    """Return the least cost, raised where a main leg is short (equation `mode-fade`), or that path's km."""
    best = np.full((3, origins.size, zones), np.inf)  # faded cost, cost and km
    modes = np.zeros(best.shape[1:], int)
    for first, *retries in guided:
        cost, main_km, km = _trees(first, origins, zones)
        found = _faded(cost, main_km, km)
        # A longer main leg is worth little beside another mode, so many zones do without that search.
        rival = best[0] if zones <= _MOST_ZONES_TO_RETRY else np.where(best[0] < np.inf, 0, np.inf)
        short = (main_km < WHOLE_MODE * km) & (cost < rival)
        rows = np.flatnonzero(short.any(axis=1))
        for arcs in retries:
            other = _faded(*_trees(arcs, origins[rows], zones))
            found[:, rows] = np.where(short[rows] & (other[0] < found[0, rows]), other, found[:, rows])
        modes += found[0] < np.inf
        best = np.where(found[0] < best[0], found, best)
    return best[2] if lengths else np.where(modes == 1, best[1], best[0])


def _faded(cost: Array, main_km: Array, km: Array) -> Array:
    share = np.divide(main_km, km, out=np.ones(km.shape), where=km > 0)
    return np.array([cost * (1 + token_penalty(share)) if np.any(share < WHOLE_MODE) else cost, cost, km])


@njit(cache=True, nogil=True)
def _trees(arcs: Arcs, origins: IntArray, zones: int) -> Array:
    """Return the cost, the km on the main leg and the km, by (origin, zone). If `exact`, only the cost."""
    nodes, skims = arcs.first_arc.size - 1, np.zeros((3, origins.size, zones))
    sums, summed, trail = np.empty((nodes, 4)), np.empty(nodes, np.bool_), np.empty(nodes, np.int32)
    for row, origin in enumerate(origins):
        least, via = least_cost_tree(arcs.first_arc, arcs.head, arcs.guide, origin, arcs.width, 2 * zones)
        summed[:] = False
        sums[origin], summed[origin] = 0.0, True
        for zone in range(zones):
            skims[0, row, zone] = least[zones + zone]
            if via[zones + zone] >= 0 and not arcs.exact:
                cost, main_km, km, _ = _sums_to(zones + zone, arcs, via, sums, summed, trail)
                skims[0, row, zone], skims[1, row, zone], skims[2, row, zone] = cost, main_km, km
    return skims

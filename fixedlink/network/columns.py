"""Wardrop's user equilibrium over all paths, by column generation: least-cost trees supply the routes."""

from collections.abc import Callable, Sequence

import numpy as np
from numba import njit

from fixedlink.errors import ConvergenceError
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.delay import Congestion
from fixedlink.network.routes.finder import Finder, Pairs
from fixedlink.network.routes.legs import ArcCosts
from fixedlink.network.routes.store import empty_store
from fixedlink.network.wardrop import RouteFlows, balance, saturations

_ROUNDING = 2e-15
_ROUNDS_WITHOUT_PROGRESS = 60
_SHARE_OF_EXCESS = 0.03  # balancing further is wasted while better routes remain to be found
_VISITS_FOR_AN_ARC = 10  # about the cost of an arc in a tree


class Columns:
    """One class's routes and their flows. The first search loads each pair on its least-cost route."""

    def __init__(self, arcs: ArcCosts, matrix: Array | BoolArray) -> None:
        self.pairs = Pairs.where(matrix > 0)
        self.trips = matrix[self.pairs.origin, self.pairs.destination].astype(float)
        no_rows = np.zeros(self.trips.size + 1, np.int64), np.empty(0, np.int32), np.empty(0)
        self.flows = RouteFlows(arcs, 0, empty_store(arcs.legs), *no_rows)
        self._finder = Finder(arcs.legs, self.pairs, self.flows.store)

    def start_from(self, old: RouteFlows, old_pairs: Pairs) -> None:
        """Split each pair's trips as in an earlier solution, among its routes that are still open."""
        arcs, zones = self.flows.arcs, self.flows.arcs.legs.graph.zone_count
        place = np.full((zones, zones), -1)
        place[self.pairs.origin, self.pairs.destination] = np.arange(self.trips.size)
        pair = np.repeat(place[old_pairs.origin, old_pairs.destination], np.diff(old.first))
        kept = (pair >= 0) & (old.flow > 0) & np.isfinite(old.store.sum_along(old.route, arcs.generalised()))
        pair, flow = pair[kept], old.flow[kept]
        first = np.searchsorted(pair, np.arange(self.trips.size + 1))
        self.flows = RouteFlows(
            arcs,
            0,
            old.store,
            first,
            old.route[kept],
            flow / np.bincount(pair, flow)[pair] * self.trips[pair],
        )
        self._finder = Finder(arcs.legs, self.pairs, old.store)

    def search(self, delay_hours: Array) -> tuple[float, float]:
        """Add each pair's least-cost route, and drop those without flow.

        Returns the cost of all trips, and how much less they would cost on those routes.
        """
        flows = self.flows
        best, spent, excess = flows.price(delay_hours)
        pair, route, cost = self._finder.search(
            flows.arcs.generalised(delay_hours[0]), best * (1 - _ROUNDING)
        )
        *rows, saving = _renewed(
            flows.first, flows.route, flows.flow, flows.cost, best, self.trips, pair, route, cost
        )
        self.flows = RouteFlows(flows.arcs, 0, self._finder.store(), *rows)
        return spent, excess + saving


def converge(
    columns: Sequence[Columns],
    congestion: Congestion,
    gap: float,
    *,
    marginal: bool = False,
    watch: Callable[[float], None] | None = None,
) -> float:
    """Return the relative gap, which is at most `gap`."""
    effort = (
        _VISITS_FOR_AN_ARC
        * sum(np.unique(column.pairs.origin).size * column.flows.store.arc_count for column in columns)
        + 1e6
    )
    least, stalled = np.inf, 0
    while stalled < _ROUNDS_WITHOUT_PROGRESS:
        saturation = saturations([column.flows for column in columns], congestion)
        delay = congestion.by_link(congestion.delay(saturation, marginal=marginal)[0])
        spent, excess = np.sum([column.search(delay) for column in columns], axis=0)
        reached = float(excess / spent) if spent else 0.0
        if watch:
            watch(reached)
        if reached <= gap:
            return reached
        least, stalled = (reached, 0) if reached < 0.9 * least else (least, stalled + 1)
        target = max(_SHARE_OF_EXCESS * excess, 0.3 * gap * spent)
        balance(
            [column.flows for column in columns],
            congestion,
            saturation,
            target,
            effort * (1 + stalled),
            marginal,
        )
    raise ConvergenceError(
        f"The relative gap stopped falling at {least:.1e}, above {gap:.0e}. Ask for a larger one."
    )


@njit(cache=True, nogil=True)
def _renewed(
    first: IntArray,
    route: IntArray,
    flow: Array,
    cost: Array,
    best: Array,
    trips: Array,
    new_pair: IntArray,
    new_route: IntArray,
    new_cost: Array,
) -> tuple[IntArray, IntArray, Array, Array, float]:
    """Return the rows with the new routes, whose pairs are in order, and what those could save."""
    size, rows, new, saving = route.size + new_route.size, 0, 0, 0.0
    starts, routes, flows, costs = (
        np.zeros(first.size, np.int64),
        np.empty(size, np.int32),
        np.empty(size),
        np.empty(size),
    )
    for pair in range(best.size):
        offered = new < new_pair.size and new_pair[new] == pair
        wanted = offered
        for row in range(first[pair], first[pair + 1]):
            wanted = wanted and route[row] != new_route[new]
        for row in range(first[pair], first[pair + 1]):
            if flow[row] > 0 or (cost[row] == best[pair] and not wanted):
                routes[rows], flows[rows], costs[rows], rows = route[row], flow[row], cost[row], rows + 1
        if wanted:
            alone = rows == starts[pair]
            saving += 0.0 if alone else trips[pair] * (best[pair] - new_cost[new])
            routes[rows], flows[rows], costs[rows], rows = (
                new_route[new],
                trips[pair] * alone,
                new_cost[new],
                rows + 1,
            )
        new, starts[pair + 1] = new + offered, rows
    return starts, routes[:rows], flows[:rows], costs[:rows], saving

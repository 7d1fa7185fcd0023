"""Wardrop's user equilibrium: every route in use is its OD pair's cheapest.

`balance_fully` finds it on given choice sets. `converge` finds it over all paths, by column generation:
least-cost trees supply the routes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from fixedlink.errors import ConvergenceError
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.choices import Merged, Stretches, arc_marks, merge, share_out, stretches
from fixedlink.network.delay import Congestion
from fixedlink.network.equalise import LinkState, equalise
from fixedlink.network.routes.legs import ArcCosts
from fixedlink.network.routes.search import Finder, Pairs
from fixedlink.network.routes.store import RouteStore, empty_store
from fixedlink.numerics.kernels import kernel
from fixedlink.numerics.threads import in_parallel

_CHOICES_IN_A_PIECE = 2048
_SHARE_OF_EXCESS = 0.001
_VISITS = 3e7
_MOST_ROUNDS = 40
_ROUNDING = 2e-15
_ROUNDS_WITHOUT_PROGRESS = 60
_SHARE_BETWEEN_SEARCHES = 0.03  # balancing further is wasted while better routes remain to be found
_VISITS_FOR_AN_ARC = 10  # about the cost of an arc in a tree


@dataclass
class RouteFlows:
    """One class's flows by one mode in one period, in tonnes or people a year."""

    arcs: ArcCosts
    period: int
    store: RouteStore
    first: IntArray
    """Pair p has rows `first[p]` to `first[p + 1]`."""
    route: IntArray
    flow: Array
    cost: Array = field(default_factory=lambda: np.empty(0))
    """By route, at the delays last priced."""
    whole_routes: ClassVar[bool] = True

    def price(self, delay_hours: Array) -> tuple[Array, float, float]:
        """Return each pair's least cost, the cost of all flows, and its excess over the least."""
        self.cost = self.store.sum_along(self.route, self.arcs.generalised(delay_hours[self.period]))
        return cheapest(self.first, self.flow, self.cost)

    def arc_flow(self) -> Array:
        return self.store.load(self.route, self.flow)

    def total_by_pair(self, by_route: Array) -> Array:
        """Return each pair's sum of a value over all its travellers."""
        pair = np.repeat(np.arange(self.first.size - 1), np.diff(self.first))
        return np.bincount(pair, self.flow * by_route, self.first.size - 1).astype(float)

    def flow_through(self, selected: BoolArray) -> tuple[Array, Array]:
        """Return the traffic that takes any of the `selected` routes: by pair, and by route."""
        return self.total_by_pair(selected.astype(float)), self.flow * selected


def relative_gap(pair: IntArray, flow: Array, cost: Array) -> float:
    """Return `1 − Σ T_p min_r c_r / Σ f_r c_r`, which is 0 at user equilibrium.

    All three are by route `r`: its OD pair `p`, its flow `f` and its cost `c`. `T` is a pair's trips.
    """
    least = np.full(pair.max() + 1, np.inf)
    np.minimum.at(least, pair, cost)
    used = flow > 0
    return float(1 - flow[used] @ least[pair[used]] / (flow[used] @ cost[used]))


@kernel
def cheapest(first: IntArray, flow: Array, cost: Array) -> tuple[Array, float, float]:
    """Return each pair's least cost, and the denominator and numerator of `relative_gap`."""
    best, spent, excess = np.full(first.size - 1, np.inf), 0.0, 0.0
    for pair in range(best.size):
        for row in range(first[pair], first[pair + 1]):
            best[pair] = min(best[pair], cost[row])
        for row in range(first[pair], first[pair + 1]):
            if flow[row]:  # a closed route has none, at an infinite cost
                spent += flow[row] * cost[row]
                excess += flow[row] * (cost[row] - best[pair])
    return best, spent, excess


def saturations(flows: Sequence[RouteFlows], congestion: Congestion) -> Array:
    """Return the congestion's unknowns at these flows."""
    pce_year = congestion.by_link(congestion.empty())
    for cell in flows:
        pce_year[cell.period] += cell.arcs.legs.to_links(cell.arc_flow() * cell.arcs.legs.pce_per_unit)
    return pce_year[:, congestion.links].ravel() / congestion.capacity_pce_year


def balance_fully(flows: Sequence[RouteFlows], congestion: Congestion, gap: float) -> Array:
    """Balance the flows to a relative gap on their own routes, or as near as a fair effort gets.

    Returns the congestion's unknowns.
    """
    for remaining in range(_MOST_ROUNDS, -1, -1):
        saturation = saturations(flows, congestion)
        delay = congestion.link_delays(saturation)
        spent, excess = np.sum([cell.price(delay)[1:] for cell in flows], axis=0)
        if excess <= gap * spent or remaining == 0:
            break
        balance(flows, congestion, saturation, max(_SHARE_OF_EXCESS * excess, 0.3 * gap * spent), _VISITS)
    return saturation


def balance(
    flows: Sequence[RouteFlows],
    congestion: Congestion,
    saturation: Array,
    target: float,
    budget: float,
    marginal: bool = False,
) -> None:
    """Shift flow among the routes in use and each pair's cheapest, as last priced, towards equilibrium.

    Stops when the excess cost is under `target`, or after `budget` visits to links.
    """
    merged, pieces = [], []
    for cell in flows:
        marks = arc_marks(cell.store.arc_count)
        merged.append(merge(cell.first, cell.flow, cell.cost, cell.store.sum_along(cell.route, marks)))
        pieces += _spell_choices(cell, merged[-1], congestion)
    if not pieces:
        return
    flow = np.concatenate([choices.flow for choices in merged])
    per_pce = 1 / congestion.capacity_pce_year
    links = LinkState(congestion.curves, congestion.preload, per_pce, saturation.copy(), marginal)
    first_option = _end_to_end([choices.first_option for choices in merged])
    equalise(links, _join_stretches(pieces), first_option, flow, target, budget)
    parts = np.split(flow, np.cumsum([choices.flow.size for choices in merged])[:-1])
    for cell, choices, part in zip(flows, merged, parts, strict=True):
        share_out(choices, part, cell.flow)


def _spell_choices(cell: RouteFlows, merged: Merged, congestion: Congestion) -> list[Stretches]:
    legs, slowed = cell.arcs.legs, congestion.links
    place = np.zeros(legs.graph.tail.size, np.int32)
    place[slowed] = 1 + cell.period * slowed.size + np.arange(slowed.size)
    by_arc = (cell.arcs.free_flow, legs.from_links(place) - 1, cell.arcs.per_hour, legs.pce_per_unit)
    route, starts = cell.route[merged.example], range(0, merged.first_option.size - 1, _CHOICES_IN_A_PIECE)

    def spell(start: int) -> Stretches:
        first_option = merged.first_option[start : start + _CHOICES_IN_A_PIECE + 1]
        return stretches(first_option, route, cell.store.halves, *by_arc)

    return list(in_parallel(spell, starts, worth_it=len(starts) > 1))


def _end_to_end(firsts: Sequence[IntArray]) -> IntArray:
    return np.concatenate([[0], *map(np.diff, firsts)]).cumsum()


def _join_stretches(pieces: Sequence[Stretches]) -> Stretches:
    columns = zip(Stretches._fields, zip(*pieces, strict=True), strict=True)
    return Stretches._make(
        _end_to_end(parts) if "first" in name else np.concatenate(parts) for name, parts in columns
    )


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
        flow = flow / np.bincount(pair, flow)[pair] * self.trips[pair]
        self.flows = RouteFlows(arcs, 0, old.store, first, old.route[kept], flow)
        self._finder = Finder(arcs.legs, self.pairs, old.store)

    def search(self, delay_hours: Array) -> tuple[float, float]:
        """Add each pair's least-cost route, and drop those without flow.

        Returns the cost of all trips, and how much less they would cost on those routes.
        """
        flows = self.flows
        best, spent, excess = flows.price(delay_hours)
        cheaper = self._finder.search(flows.arcs.generalised(delay_hours[0]), best * (1 - _ROUNDING))
        rows = flows.first, flows.route, flows.flow, flows.cost
        *renewed, saving = _renew_rows(*rows, best, self.trips, *cheaper)
        self.flows = RouteFlows(flows.arcs, 0, self._finder.store(), *renewed)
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
    tree_arcs = sum(np.unique(column.pairs.origin).size * column.flows.store.arc_count for column in columns)
    effort = _VISITS_FOR_AN_ARC * tree_arcs + 1e6
    least, stalled = np.inf, 0
    while stalled < _ROUNDS_WITHOUT_PROGRESS:
        saturation = saturations([column.flows for column in columns], congestion)
        delay = congestion.link_delays(saturation, marginal=marginal)
        spent, excess = np.sum([column.search(delay) for column in columns], axis=0)
        reached = float(excess / spent) if spent else 0.0
        if watch:
            watch(reached)
        if reached <= gap:
            return reached
        least, stalled = (reached, 0) if reached < 0.9 * least else (least, stalled + 1)
        target = max(_SHARE_BETWEEN_SEARCHES * excess, 0.3 * gap * spent)
        budget = effort * (1 + stalled)
        balance([column.flows for column in columns], congestion, saturation, target, budget, marginal)
    raise ConvergenceError(
        f"The relative gap stopped falling at {least:.1e}, above {gap:.0e}. Ask for a larger one."
    )


@kernel
def _renew_rows(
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

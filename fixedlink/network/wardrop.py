"""Wardrop's user equilibrium on given choice sets: every route in use is its OD pair's cheapest."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numba import njit

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.choices import Merged, Stretches, arc_marks, merge, share_out, stretches
from fixedlink.network.delay import Congestion
from fixedlink.network.equalise import LinkState, equalise
from fixedlink.network.routes.legs import ArcCosts
from fixedlink.network.routes.store import RouteStore
from fixedlink.numerics.threads import in_parallel

_CHOICES_IN_A_PIECE = 2048
_SHARE_OF_EXCESS = 0.001
_VISITS = 3e7
_MOST_ROUNDS = 40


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


@njit(cache=True, nogil=True)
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
        delay = congestion.by_link(congestion.delay(saturation)[0])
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
    merged = [
        merge(
            cell.first,
            cell.flow,
            cell.cost,
            cell.store.sum_along(cell.route, arc_marks(cell.store.arc_count)),
        )
        for cell in flows
    ]
    pieces = [
        piece
        for cell, choices in zip(flows, merged, strict=True)
        for piece in _spell_choices(cell, choices, congestion)
    ]
    if not pieces:
        return
    flow = np.concatenate([choices.flow for choices in merged])
    links = LinkState(
        congestion.curves, congestion.preload, 1 / congestion.capacity_pce_year, saturation.copy(), marginal
    )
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
        return stretches(
            merged.first_option[start : start + _CHOICES_IN_A_PIECE + 1], route, cell.store.halves, *by_arc
        )

    return list(in_parallel(spell, starts, worth_it=len(starts) > 1))


def _end_to_end(firsts: Sequence[IntArray]) -> IntArray:
    return np.concatenate([[0], *map(np.diff, firsts)]).cumsum()


def _join_stretches(pieces: Sequence[Stretches]) -> Stretches:
    columns = zip(Stretches._fields, zip(*pieces, strict=True), strict=True)
    return Stretches._make(
        _end_to_end(parts) if "first" in name else np.concatenate(parts) for name, parts in columns
    )

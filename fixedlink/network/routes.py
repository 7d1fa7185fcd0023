"""The routes that each pair of zones chooses among, and the searches that add to them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.finder import Finder, Pairs
from fixedlink.network.legs import Legs, arc_costs, join_legs
from fixedlink.network.links import Graph, Links
from fixedlink.network.nesting import Forest, empty_forest, grow
from fixedlink.network.search import VARIETY_PENALTY
from fixedlink.network.store import RouteStore, empty_store
from fixedlink.network.users import Choice, UserClass

SETTLED = 0.002
"""Congested trees stop when no pair finds a route this much cheaper than its best."""
SETTLED_EXACTLY = 1e-8
"""The same under Wardrop's rule, by which the least advantage takes all the traffic."""
_VARIETY_REACH = 5.0  # in units of R / route_spread
_ACCESS_PENALTIES = (2.0, 8.0)


@dataclass(frozen=True)
class ModeRoutes:
    legs: Legs
    pairs: Pairs
    store: RouteStore
    forest: Forest
    trunk: Forest
    """The part of the forest that earlier states fixed."""
    overlap_cost: Array
    """The arcs' costs by which routes are nested."""
    lacked: BoolArray
    """Pairs that did not have this mode before. Only a `novel` arc can give it to them."""
    novel: BoolArray

    def best(self, arc_cost: Array) -> Array:
        """Return the cost of each pair's cheapest route: infinite if it has none that is open."""
        first = self.forest.first
        costs = np.append(self.store.sum_along(self.forest.route, arc_cost), np.inf)
        return np.where(np.diff(first) > 0, np.minimum.reduceat(costs, first[:-1]), np.inf)


@dataclass(frozen=True)
class ClassRoutes:
    users: UserClass
    pairs: Pairs
    modes: tuple[ModeRoutes, ...]
    reference_cost: Array
    """`R`: each pair's least free-flow cost in the base year. Infinite where there is no route."""
    variety_delay: Array | None = None
    """By (period, link), the delay at which variety was first sought: NaN on links changed since."""

    def least_cost(self, links: Links) -> Array:
        """Return each pair's least free-flow cost by any mode."""
        return np.min([mode.best(arc_costs(mode.legs, links).generalised()) for mode in self.modes], axis=0)

    @property
    def count(self) -> int:
        return sum(mode.forest.route.size for mode in self.modes)


def first_routes(graph: Graph, base: Links, baseline: Links, users: UserClass, pairs: Pairs) -> ClassRoutes:
    """Return the base year's least-cost routes at free flow, which settle who has which mode."""
    modes = []
    for mode in users.modes:
        legs, bare = join_legs(graph, mode, users.value_of_time), empty_forest(pairs.origin.size)
        overlap_cost = arc_costs(legs, baseline).free_flow
        lacked, novel = np.zeros(pairs.origin.size, bool), np.zeros(legs.tail.size, bool)
        routes = ModeRoutes(legs, pairs, empty_store(legs), bare, bare, overlap_cost, lacked, novel)
        modes.append(_add_free_flow(routes, base))
    found = ClassRoutes(users, pairs, tuple(modes), np.empty(0))
    return replace(found, reference_cost=found.least_cost(base))


def branch(routes: ClassRoutes, before: Links, after: Links) -> ClassRoutes:
    """Fix the trees as they stand, and graft on the least-cost routes of the next state at free flow."""
    modes = []
    for mode in routes.modes:
        old, new = arc_costs(mode.legs, before), arc_costs(mode.legs, after)
        built = new.open & ~old.open
        fixed = replace(
            mode,
            trunk=mode.forest,
            overlap_cost=np.where(built, new.free_flow, mode.overlap_cost),
            lacked=np.isinf(mode.best(old.generalised())),
            novel=built & mode.legs.on_main_leg,
        )
        modes.append(_add_free_flow(fixed, after))
    delay = routes.variety_delay
    delay = None if delay is None else np.where(after.differs_from(before), np.nan, delay)
    return replace(routes, modes=tuple(modes), variety_delay=delay)


def add_congested(
    routes: ClassRoutes, links: Links, delay_hours: Array, settled: float = SETTLED
) -> ClassRoutes:
    """Add the least-cost routes at each period's delays. Returns `routes` itself if all are settled."""
    modes = []
    for mode in routes.modes:
        arcs = arc_costs(mode.legs, links)
        for delay in delay_hours[np.array(routes.users.period_shares) > 0]:
            cost = arcs.generalised(delay)
            best = mode.best(cost)
            growth = _Growth(mode)
            growth.search(cost, _below(best * (1 - settled / 2)))  # taking near misses too saves rounds
            if np.any(growth.least < best * (1 - settled)):
                mode = growth.finish()
        modes.append(mode)
    unchanged = all(new is old for new, old in zip(modes, routes.modes, strict=True))
    return routes if unchanged else replace(routes, modes=tuple(modes))


def add_variety(routes: ClassRoutes, links: Links, delay_hours: Array, choice: Choice) -> ClassRoutes:
    """Add routes that are nearly as good as the best, at each period's delays.

    Links that have not changed keep the delays of the last such search. At other delays a project would find
    other side roads than its baseline did, and be credited with them.
    """
    if choice.route_rounds == 0:
        return routes
    delay = delay_hours[np.array(routes.users.period_shares) > 0]
    if routes.variety_delay is not None:
        delay = np.where(np.isnan(routes.variety_delay), delay, routes.variety_delay)
    reach = _VARIETY_REACH * routes.reference_cost / choice.route_spread
    modes = []
    for mode in routes.modes:
        arcs, growth = arc_costs(mode.legs, links), _Growth(mode)
        for own in {row.tobytes(): row for row in delay}.values():  # without congestion, all are alike
            cost = arcs.generalised(own)
            growth.search(cost, _below(mode.best(cost) + reach), rounds=choice.route_rounds)
        modes.append(growth.finish())
    return replace(routes, modes=tuple(modes), variety_delay=delay)


def rounds_needed(route_spread: float) -> int:
    """Return the fewest rounds whose penalties uncover any detour that would take 2% of a pair's traffic."""
    return math.ceil(math.log1p(4 / route_spread) / math.log(VARIETY_PENALTY))


def _below(limit: Array) -> Array:
    """A pair without the mode has an infinite best cost, and must not gain the mode by these searches."""
    return np.where(np.isfinite(limit), limit, -np.inf)


def _add_free_flow(routes: ModeRoutes, links: Links) -> ModeRoutes:
    cost = arc_costs(routes.legs, links).generalised()
    growth = _Growth(routes)
    token = growth.search(cost, np.full(routes.pairs.origin.size, np.inf))
    # Where the cheapest path barely uses the main leg, a dearer one that does may exist: make access dear.
    for penalty in _ACCESS_PENALTIES if len(routes.legs.mode.vehicles) > 1 else ():
        guide = cost * np.where(routes.legs.on_main_leg | routes.legs.transfer, 1.0, penalty)
        growth.search(cost, np.where(token, np.inf, -np.inf), guide=guide)
    return growth.finish()


class _Growth:
    """Gathers the routes that searches find for one mode, then nests those that are new."""

    def __init__(self, routes: ModeRoutes) -> None:
        self._routes = routes
        self._finder = Finder(
            routes.legs, routes.pairs, routes.store, routes.lacked, routes.novel, on_core=True
        )
        self._pair: list[IntArray] = []
        self._item: list[IntArray] = []
        self.least = np.full(routes.pairs.origin.size, np.inf)

    def search(self, cost: Array, limit: Array, *, rounds: int = 0, guide: Array | None = None) -> BoolArray:
        """Keep routes under their pair's limit. Returns the pairs whose cheapest path did not count."""
        guide = (cost if guide is None else guide) * self._routes.legs.tie_factor
        pair, item, found_cost = self._finder.search(cost, limit, guide=guide, rounds=rounds)
        self._pair.append(pair)
        self._item.append(item)
        np.minimum.at(self.least, pair, found_cost)
        return self._finder.token

    def finish(self) -> ModeRoutes:
        routes = self._routes
        if not any(map(len, self._item)):
            return routes
        store = self._finder.store().succeeding(routes.store)
        del self._finder  # nesting needs the room that its writer takes
        pair_of = np.full(store.size, -1, np.int32)  # a route's ends tell its pair, so repeats agree
        while self._item:
            pair_of[self._item.pop()] = self._pair.pop()
        pair_of[routes.forest.route] = -1
        new, cost = np.flatnonzero(pair_of >= 0).astype(np.int32), routes.overlap_cost
        pair_of = pair_of[new]
        forest = grow(routes.forest, routes.trunk, pair_of, new, store, cost, routes.legs.tie_factor)
        return replace(routes, store=store, forest=forest)

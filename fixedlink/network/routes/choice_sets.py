"""The choice set of each OD pair, and the searches that add to it."""

import math
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import cycle, product
from typing import NamedTuple

import numpy as np

from fixedlink.errors import InputError
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes import forks
from fixedlink.network.routes.knots import NO_KNOTS, Pivots, pivots_of
from fixedlink.network.routes.legs import ArcCosts, Legs, arc_costs, join_legs
from fixedlink.network.routes.mode_fade import HALF_MODE, NO_MODE, WHOLE_MODE, access_guides, token_penalty
from fixedlink.network.routes.nesting import ChoiceSets, Forest, flat_forest, nest, no_routes, with_more
from fixedlink.network.routes.search import LINK_PENALTY, Finder, Pairs
from fixedlink.network.routes.skims import least_costs
from fixedlink.network.routes.store import RouteStore, empty_store
from fixedlink.network.users import Choice, UserClass

SETTLED = 0.002
"""Congested trees stop when no pair finds a route this much cheaper than its best."""
SETTLED_EXACTLY = 1e-8
"""The same under Wardrop's rule, by which the least advantage takes all the traffic."""
_MOST_FOR_EVERY_DETOUR = 300_000  # pairs times junctions
_MOST_JUNCTIONS = 1500
_MOST_ZONES_AS_IF_ALL = 1500  # with more, trees to every zone would take most of a run
_REACH, _REACH_OF_ROUNDS = 10.0, 5.0  # in scales of choice
_SLIGHT = 0.02  # of a link's time
_SHARE_SLACK = 0.1


class Nesting(NamedTuple):
    """The choices among a mode's routes, and the order in which their knots are solved."""

    forest: Forest
    pivots: Pivots


@dataclass(frozen=True)
class ModeRoutes:
    legs: Legs
    pairs: Pairs
    store: RouteStore
    sets: ChoiceSets
    nesting: Nesting | None
    """`None` under the rules that choose between whole routes."""
    least_share: Array
    """By pair: the share of a route's length that its main leg must be, for a search to keep it."""
    lacked: BoolArray
    """Pairs that did not have this mode before. Only a `novel` arc can give it to them."""
    novel: BoolArray
    captive: BoolArray
    """Pairs that have no other mode in one of the states. For them it does not fade."""

    @property
    def shares(self) -> int:
        """How many a loading holds."""
        return self.nesting.forest.child.size if self.nesting else self.sets.route.size

    def best(self, arc_cost: Array) -> Array:
        """Return the cost of each pair's cheapest route: infinite if it has none that is open."""
        if self.nesting is None:
            return self.least(self.store.sum_along(self.sets.route, arc_cost))
        forest, pivots = self.nesting
        return forks.least_cost(forest, pivots, self.store.sum_along(forest.route, arc_cost))[forest.root]

    def faded_best(self, arc_cost: Array) -> Array:
        """Return `best`, raised where the main leg is short, so that `R` does not jump as a mode appears."""
        if len(self.legs.mode.vehicles) == 1:
            return self.best(arc_cost)
        faded = self.least(self.store.sum_along(self.sets.route, arc_cost) * (1 + self.penalty()))
        return np.where(faded < np.inf, faded, self.best(arc_cost))

    def surcharge(self, arcs: ArcCosts, reference_cost: Array) -> Array:
        """Return what each pair's short main leg adds to the mode's cost (equation `mode-fade`)."""
        if len(self.legs.mode.vehicles) == 1:
            return np.zeros(reference_cost.size)
        penalty = self.penalty() * np.repeat(reference_cost, np.diff(self.sets.first))
        cost = self.store.sum_along(self.sets.route, arcs.generalised())
        least = self.least(cost)
        with np.errstate(invalid="ignore"):  # sections of closed routes may still join up
            return np.where(least < np.inf, self.least(cost + penalty) - least, self.least(penalty))

    def penalty(self) -> Array:
        """By whole route, in units of `R`."""
        penalty = token_penalty(_main_share(self.legs, self.store, self.sets.route))
        return np.where(np.repeat(self.captive, np.diff(self.sets.first)), 0, penalty)

    def least(self, by_route: Array) -> Array:
        first = self.sets.first
        least = np.minimum.reduceat(np.append(by_route, np.inf), first[:-1])
        return np.where(np.diff(first) > 0, least, np.inf)


@dataclass(frozen=True)
class ClassRoutes:
    users: UserClass
    pairs: Pairs
    modes: tuple[ModeRoutes, ...]
    """Those of the first segment of the value of time, then those of the next."""
    reference_cost: Array
    """`R` by (segment, pair): the least free-flow cost in the first state with a route, or infinite."""
    searched_delay: Array | None = None
    """By (period, link): the delay at which routes near the best were last sought."""
    is_sample: bool = False
    """Whether its pairs stand for all those between their zones."""
    searches: tuple[tuple[bool, Array], ...] = ()
    """For a sample: whether each search was near the best, and its delays, to repeat for further pairs."""

    @property
    def scaled_modes(self) -> list[tuple[ModeRoutes, Array]]:
        """Each of `modes`, with its segment's `R`."""
        count = len(self.users.modes)
        return [(mode, self.reference_cost[place // count]) for place, mode in enumerate(self.modes)]

    def least_cost(self, links: Links) -> Array:
        """Return each pair's least free-flow cost by any mode, as a mean over the segments."""
        return np.asarray(self.users.segments.share @ self.least_by_segment(links))

    def least_by_segment(self, links: Links) -> Array:
        costs = [mode.faded_best(arc_costs(mode.legs, links).generalised()) for mode in self.modes]
        by_segment = np.min(np.split(np.array(costs), len(self.reference_cost)), axis=1)
        _require_same_pairs(self.users, by_segment)
        return np.asarray(by_segment)

    @property
    def count(self) -> int:
        return sum(mode.sets.route.size for mode in self.modes)


def _require_same_pairs(users: UserClass, cost: Array) -> None:
    """A class has one demand, so a pair cannot have a path for only some segments."""
    if differing := np.count_nonzero(np.isinf(cost).any(axis=0) & np.isfinite(cost).any(axis=0)):
        raise InputError(
            f"users.{users.name}.value_of_time_spread: {differing:,} OD pairs have a route at some values of "
            "time, but at others the main leg is too short to count. Give the class a mode of one vehicle."
        )


def first_routes(graph: Graph, links: Links, users: UserClass, pairs: Pairs, *, nested: bool) -> ClassRoutes:
    """Return the least-cost routes at free flow, which settle who has which mode."""
    modes, no_pairs, none = [], Pairs(pairs.origin[:0], pairs.destination[:0]), np.empty(0, bool)
    values = users.segments.value_of_time.tolist()
    for value_of_time, mode in product(values, users.modes):
        legs, sets = join_legs(graph, mode, value_of_time), no_routes(0)
        nesting = Nesting(flat_forest(sets), NO_KNOTS) if nested else None
        store, no_arcs = empty_store(legs), np.zeros(legs.tail.size, bool)
        modes.append(ModeRoutes(legs, no_pairs, store, sets, nesting, np.empty(0), none, no_arcs, none))
    routes = ClassRoutes(users, no_pairs, tuple(modes), np.empty((len(values), 0)))
    return add_pairs(routes, pairs, np.empty(0, int), links)


def add_pairs(routes: ClassRoutes, pairs: Pairs, place: IntArray, links: Links) -> ClassRoutes:
    """Return the routes of more pairs, among which the old have `place`. The new get their first routes."""

    def placed(by_old_pair: np.ndarray, for_new: float) -> np.ndarray:
        by_pair = np.full(pairs.origin.size, for_new, by_old_pair.dtype)
        by_pair[place] = by_old_pair
        return by_pair

    modes = []
    for mode in routes.modes:
        sets = mode.sets._replace(first=np.append(0, np.cumsum(placed(np.diff(mode.sets.first), 0))))
        if nesting := mode.nesting:
            nesting = nesting._replace(forest=nesting.forest._replace(root=placed(nesting.forest.root, -1)))
        by_pair = {"lacked": placed(mode.lacked, False), "captive": placed(mode.captive, False)}
        by_pair["least_share"] = placed(mode.least_share, HALF_MODE)
        modes.append(replace(mode, pairs=pairs, sets=sets, nesting=nesting, **by_pair))  # type: ignore[arg-type]
    unknown = np.array([placed(cost, np.inf) for cost in routes.reference_cost])
    routes = replace(routes, pairs=pairs, modes=tuple(modes), reference_cost=unknown)
    return _add_free_flow_by_period(routes, links, placed(np.zeros(place.size, bool), True))


def branch(routes: ClassRoutes, before: Links, after: Links) -> ClassRoutes:
    """Share the routes with a further state of the links, and add its least-cost routes at free flow."""
    modes = []
    for mode, reference_cost in routes.scaled_modes:
        old, new = arc_costs(mode.legs, before), arc_costs(mode.legs, after)
        lacked, novel = np.isinf(mode.best(old.generalised())), new.open & ~old.open & mode.legs.on_main_leg
        modes.append(replace(mode, lacked=lacked & (reference_cost < np.inf), novel=novel))
    return _add_free_flow_by_period(
        replace(routes, modes=tuple(modes)), after, np.ones(routes.pairs.origin.size, bool)
    )


def add_congested_routes(
    routes: ClassRoutes,
    links: Links,
    delay_hours: Array,
    *,
    exactly: bool = False,
    only: BoolArray | bool = True,
) -> ClassRoutes:
    """Add the least-cost routes at each period's delays. Returns `routes` itself if all are settled."""
    modes, settled = [], SETTLED_EXACTLY if exactly else SETTLED
    for mode in routes.modes:
        for period in np.flatnonzero(routes.users.period_shares).tolist():
            cost = arc_costs(mode.legs, links.in_period(period)).generalised(delay_hours[period])
            best = np.where(only, mode.best(cost), -np.inf)
            gatherer = _RouteGatherer(mode)
            gatherer.search(cost, _below(best * (1 - settled / 2)))  # taking near misses too saves rounds
            if np.any(gatherer.least < best * (1 - settled)):
                mode = gatherer.finish()
        modes.append(mode)
    unchanged = all(new is old for new, old in zip(modes, routes.modes, strict=True))
    if unchanged:
        return routes
    return replace(routes, modes=tuple(modes), searches=_with_search(routes, False, delay_hours))


def _with_search(routes: ClassRoutes, near_best: bool, delay_hours: Array) -> tuple[tuple[bool, Array], ...]:
    return (*routes.searches, (near_best, delay_hours)) if routes.is_sample else ()


def repeat_searches(routes: ClassRoutes, links: Links, choice: Choice, only: BoolArray) -> ClassRoutes:
    """Give further pairs of a sample the routes that they would have, had they been in it from the start."""
    found = replace(routes, searched_delay=None)
    for near_best, delay in routes.searches:
        if near_best:
            found = add_near_best_routes(found, links, delay, choice, only)
        else:
            found = add_congested_routes(found, links, delay, only=only)
    return replace(routes, modes=found.modes)


def add_near_best_routes(
    routes: ClassRoutes, links: Links, delay_hours: Array, choice: Choice, only: BoolArray | None = None
) -> ClassRoutes:
    """Add routes that are nearly the best at each period's delays. `only` is by pair or (mode, pair)."""
    if choice.route_rounds == 0:
        return routes
    periods = np.flatnonzero(routes.users.period_shares).tolist()
    delays = delay_hours[periods]
    if routes.searched_delay is not None:  # or slight changes would turn up other side roads everywhere
        slight = np.abs(delays - routes.searched_delay) <= _SLIGHT * links.free_hours
        delays = np.where(slight, routes.searched_delay, delays)
    distinct = {  # without congestion, periods with the same links are alike
        (delay.tobytes(), period if period in links.by_period else None): (links.in_period(period), delay)
        for period, delay in zip(periods, delays, strict=True)
    }
    modes = []
    wanted = np.broadcast_to(
        True if only is None else only, (len(routes.users.modes), routes.pairs.origin.size)
    )
    for (mode, reference_cost), sought in zip(routes.scaled_modes, cycle(wanted)):
        if not sought.any():
            modes.append(mode)
            continue
        scale = np.where(sought, reference_cost / choice.route_spread, np.inf)  # which `_below` passes over
        thorough = choice.route != "equilibrium" and _is_small(mode.legs, scale.size)
        as_if_all = routes.is_sample and not thorough and mode.legs.graph.zone_count <= _MOST_ZONES_AS_IF_ALL
        gatherer = _RouteGatherer(mode, among=_all_pairs_from(routes.pairs, sought) if as_if_all else None)
        for links_then, delay in distinct.values():
            arcs = arc_costs(mode.legs, links_then)
            cost = arcs.generalised(delay)
            if thorough:
                reach = None if mode.nesting is None else _REACH / choice.route_spread
                limit = _below(mode.best(cost) + _REACH * scale)
                gatherer.search_each_pair(cost, limit, arcs.free_flow, reach)
            else:
                limit = _below(mode.best(cost) + _REACH_OF_ROUNDS * scale)
                if as_if_all:
                    limit = gatherer.limits_of_all(limit, cost, arcs, _REACH_OF_ROUNDS / choice.route_spread)
                gatherer.search(cost, limit, rounds=choice.route_rounds)
        modes.append(gatherer.finish())
    return replace(
        routes, modes=tuple(modes), searched_delay=delays, searches=_with_search(routes, True, delay_hours)
    )


def _all_pairs_from(sample: Pairs, sought: BoolArray) -> tuple[Pairs, IntArray]:
    """Return every pair from the origins of the `sought` ones, and the place of each among those, or −1.

    A round's penalties fall on an origin's routes to all its destinations. A sample that is searched with the
    other pairs beside it therefore gets the choice sets that it would have among them, whatever its seed.
    """
    zones = 1 + max(sample.origin.max(), sample.destination.max())
    place = np.full((zones, zones), -1, np.int32)
    place[sample.origin[sought], sample.destination[sought]] = np.flatnonzero(sought)
    pairs = Pairs.where(
        np.outer((place >= 0).any(axis=1), np.bincount(sample.destination, minlength=zones) > 0)
    )
    return pairs, place[pairs.origin, pairs.destination]


def _is_small(legs: Legs, pair_count: int) -> bool:
    """Whether each pair can be given every link that competes for its traffic."""
    low, high = np.minimum(legs.tail, legs.head), np.maximum(legs.tail, legs.head)
    joined = np.unique(low.astype(np.int64) << 32 | high)
    # A junction has three neighbours or more, so cutting a line leaves their number alone.
    junctions = int(np.count_nonzero(np.bincount(np.append(joined >> 32, joined & 0xFFFFFFFF)) > 2))
    return junctions <= _MOST_JUNCTIONS and pair_count * junctions <= _MOST_FOR_EVERY_DETOUR


def rounds_needed(route_spread: float) -> int:
    """Return the fewest rounds whose penalties uncover any detour that would take 2% of a pair's traffic."""
    return math.ceil(math.log1p(4 / route_spread) / math.log(LINK_PENALTY))


def _below(limit: Array) -> Array:
    """A pair without the mode has an infinite best cost, and must not gain the mode by these searches."""
    return np.where(np.isfinite(limit), limit, -np.inf)


def _main_share(legs: Legs, store: RouteStore, route: IntArray) -> Array:
    km = store.sum_along(route, legs.length_km * (legs.on_main_leg + 1j))
    return np.asarray(np.divide(km.real, km.imag, out=np.ones(route.size), where=km.imag > 0))


def _add_free_flow_by_period(routes: ClassRoutes, links: Links, wanted: BoolArray) -> ClassRoutes:
    """The links as they usually are come first, and so give `R`."""
    return reduce(
        partial(_add_free_flow, wanted=wanted), (links, *map(links.in_period, links.by_period)), routes
    )


def _add_free_flow(routes: ClassRoutes, links: Links, wanted: BoolArray) -> ClassRoutes:
    modes, costs, count = [], routes.reference_cost.copy(), len(routes.users.modes)
    for segment, known in enumerate(routes.reference_cost):
        found, costs[segment] = _segment_at_free_flow(
            routes.modes[segment * count :][:count], known, links, wanted
        )
        modes += found
    _require_same_pairs(routes.users, costs)
    return replace(routes, modes=tuple(modes), reference_cost=costs)


def _segment_at_free_flow(
    held: tuple[ModeRoutes, ...], reference_cost: Array, links: Links, wanted: BoolArray
) -> tuple[list[ModeRoutes], Array]:
    """Add each pair's best route by each mode, counting the penalty on a short main leg, and find `R`."""
    gatherers = [_search_at_free_flow(mode, links, wanted) for mode in held]
    unknown = np.isinf(reference_cost)
    if unknown.any():
        least = np.min([gatherer.faded_best() for gatherer in gatherers], axis=0)
        reference_cost = np.where(unknown, least, reference_cost)
    modes = []
    while gatherers:
        gatherers[0].keep_best(reference_cost)
        modes.append(gatherers.pop(0).finish())
    if any(len(mode.legs.mode.vehicles) > 1 for mode in modes):
        # With no other mode to turn to, the penalty would count as a cost, and its fall as a benefit.
        best = np.array([mode.best(arc_costs(mode.legs, links).generalised()) for mode in modes])
        captive = np.isfinite(best).sum(axis=0) == 1
        modes = [
            replace(mode, captive=mode.captive | captive & np.isfinite(cost))
            for mode, cost in zip(modes, best, strict=True)
        ]
        reference_cost = np.where(captive & unknown, best.min(axis=0), reference_cost)
    return modes, reference_cost


def _search_at_free_flow(routes: ModeRoutes, links: Links, wanted: BoolArray) -> "_RouteGatherer":
    legs, count = routes.legs, routes.pairs.origin.size
    cost, gatherer = arc_costs(legs, links).generalised(), _RouteGatherer(routes, np.full(count, NO_MODE))
    short = gatherer.search(cost, np.where(wanted, np.inf, -np.inf))
    if len(legs.mode.vehicles) > 1:
        # Where the cheapest path makes little use of the main leg, a dearer one may make more.
        pair, _, share = gatherer.candidates()
        short[pair[share < WHOLE_MODE]] = True
        for guide in access_guides(legs, cost):
            gatherer.search(cost, np.where(short, np.inf, -np.inf), guide=guide)
    return gatherer


class _RouteGatherer:
    """Gathers the routes that searches find for one mode, then nests those that are new."""

    def __init__(
        self,
        routes: ModeRoutes,
        least_share: Array | None = None,
        among: tuple[Pairs, IntArray] | None = None,
    ) -> None:
        """`among` are more pairs to search, and the place of each among those that are kept, or −1."""
        self._routes, self._among = routes, among
        pairs, lacked, place = routes.pairs, routes.lacked, None
        least_share = routes.least_share if least_share is None else least_share
        if among:
            pairs, place = among
            lacked, least_share = np.append(lacked, False)[place], np.append(least_share, HALF_MODE)[place]
        self._finder = Finder(
            routes.legs, pairs, routes.store, lacked, routes.novel, least_share, on_core=True, kept_as=place
        )
        self._pair: list[IntArray] = []
        self._item: list[IntArray] = []
        self._cost: list[Array] = []
        self.least = np.full(routes.pairs.origin.size, np.inf)

    def search(self, cost: Array, limit: Array, *, rounds: int = 0, guide: Array | None = None) -> BoolArray:
        """Keep routes under their pair's limit. Returns the pairs whose cheapest path did not count."""
        guide = (cost if guide is None else guide) * self._routes.legs.tie_factor
        pair, item, route_cost = self._finder.search(cost, limit, guide=guide, rounds=rounds)
        self._pair.append(pair)
        self._item.append(item)
        if not rounds:
            self._cost.append(route_cost)
            np.minimum.at(self.least, pair, route_cost)
        return self._finder.token

    def limits_of_all(self, limit: Array, cost: Array, arcs: ArcCosts, reach: float) -> Array:
        """Return the limits of the pairs that it is `among`: their cost, and `reach` of their free one."""
        assert self._among
        pairs, place = self._among
        best, free = (
            least_costs(arcs.legs, by_arc)[pairs.origin, pairs.destination]
            for by_arc in (cost, arcs.generalised())
        )
        return np.where(place >= 0, limit[place], _below(best + reach * free))

    def search_each_pair(self, cost: Array, limit: Array, free_cost: Array, reach: float | None) -> None:
        pair, item, _ = self._finder.search_each_pair(cost, limit, free_cost, reach)
        self._pair.append(pair)
        self._item.append(item)

    def candidates(self) -> tuple[IntArray, Array, Array]:
        """Return the pair and cost of each route so far, and the share of its length on the main leg."""
        share = _main_share(self._routes.legs, self._finder.store(), np.concatenate(self._item))
        return np.concatenate(self._pair), np.concatenate(self._cost), share

    def faded_best(self) -> Array:
        pair, cost, share = self.candidates()
        least = np.full(self.least.size, np.inf)
        np.minimum.at(least, pair, cost * (1 + token_penalty(share)))
        return least

    def keep_best(self, reference_cost: Array) -> None:
        """Keep one route of each pair. Later searches may keep those whose main leg is not much shorter."""
        if len(self._routes.legs.mode.vehicles) == 1:
            return
        pair, cost, share = self.candidates()
        with np.errstate(invalid="ignore"):
            order = np.lexsort((cost + token_penalty(share) * reference_cost[pair], pair))
        best = order[np.unique(pair[order], return_index=True)[1]]
        self._pair, self._item = [pair[best]], [np.concatenate(self._item)[best]]
        least_share = self._routes.least_share.copy()
        np.minimum.at(least_share, pair[best], np.maximum(share[best] - _SHARE_SLACK, NO_MODE))
        self._routes = replace(self._routes, least_share=least_share)

    def finish(self) -> ModeRoutes:
        routes, store = self._routes, self._finder.store()
        del self._finder, self._cost  # nesting needs their room
        pair_of = np.full(store.size, -1, np.int32)  # a route's ends tell its pair, so repeats agree
        while self._item:
            pair_of[self._item.pop()] = self._pair.pop()
        pair_of[routes.sets.route] = -1
        new = np.flatnonzero(pair_of >= 0).astype(np.int32)
        if not new.size:
            return routes
        pair_of, nesting = pair_of[new], routes.nesting
        sets = with_more(routes.sets, pair_of, new)
        if nesting:
            forest, store = nest(nesting.forest, sets, np.unique(pair_of), store, routes.legs)
            nesting = Nesting(forest, pivots_of(forest))
        return replace(routes, store=store.succeeding(routes.store), sets=sets, nesting=nesting)

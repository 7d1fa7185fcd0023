"""Choose each class's OD pairs: all that it has, or a sample to which a project adds those it touches."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from fixedlink.coupling.routing import NetworkState, Touched, loading, with_traffic
from fixedlink.errors import Doubt, Faults, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, ClassPattern, IntArray
from fixedlink.network.demand import Demand, Zones
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes.choice_sets import (
    ClassRoutes,
    Pairs,
    add_pairs,
    repeat_searches,
)
from fixedlink.network.routes.legs import Legs, arc_costs
from fixedlink.network.routes.skims import FreeFlowPaths, least_costs
from fixedlink.network.sampling import PairSample, Sampling, draw_sample
from fixedlink.network.transport import ClassTraffic, Sampled
from fixedlink.network.trip_tables import DemandSource
from fixedlink.network.users import UserClass

_FEWEST_FOR_AN_ERROR = 200
_NEARLY_USED = 0.7  # of a changed link's cost: a pair that would then take it may give it a share


@dataclass(frozen=True)
class Travellers:
    """A user class and the source of its base-year traffic."""

    users: UserClass
    demand: DemandSource
    source: str
    """The file or key to blame for demand that cannot be met."""
    advice: str = ""
    """Further sentences for demand that has no path, such as on bans that the study does not state."""
    trade_level: float = 1.0
    """Multiplies the traffic that the economy gives it."""
    period_names: tuple[str, ...] = ()
    replaces: str | None = None
    """The class, with trips of its own, among which the economy's trips of this one were counted."""

    def paths(self, zones: Zones, graph: Graph, links: Links) -> FreeFlowPaths:
        return FreeFlowPaths(graph, links, self.users, zones.inner_costs(self.users).logsum, zones.inner_km)

    def lacking_paths(self, zones: Zones, cost: Array, *, in_base_year: bool) -> tuple[Pairs, Array]:
        """Return the pairs whose demand cannot be met at costs between all zones, and their costs."""
        needed = self.demand.needs_paths(zones, in_base_year=in_base_year)
        pairs = Pairs.where((needed & np.isinf(cost)) | (cost == 0) & self._may_travel(zones, needed))
        return pairs, cost[pairs.origin, pairs.destination]

    def _may_travel(self, zones: Zones, needed: BoolArray) -> BoolArray:
        stated = self.demand.stated_trips
        return needed | np.outer(stated > 0, stated > 0) if stated.shape == zones.share.shape else needed

    def require_base_paths(self, zones: Zones, cost: Array) -> None:
        self.require_paths(zones, *self.lacking_paths(zones, cost, in_base_year=True), "the base year")

    def require_paths(self, zones: Zones, pairs: Pairs, cost: Array, when: str) -> None:
        """Refuse any of these pairs that has no path, or costs nothing."""

        def named(marked: BoolArray) -> str:
            return _named(zones, pairs, marked, self.demand.stated_trips)

        if np.isinf(cost).any():
            raise InputError(
                f"{self.source}: {self.users.name} has demand but no path in {when} from zone "
                f"{named(np.isinf(cost))}. Join these zones by links that the class's vehicles may use and "
                f"that are open then, or remove the demand. {self.advice}".rstrip()
            )
        if (cost == 0).any():
            raise InputError(
                f"{self.source}: travel costs {self.users.name} nothing from zone {named(cost == 0)}. Move "
                "these zones apart, or merge them."
            )

    def require_period_paths(self, zones: Zones, graph: Graph, links: Links, when: str) -> None:
        """Refuse, with no search for routes, a closure in some periods that strands trips."""
        if not (periods := links.periods_with_own("open", "banned")):
            return
        pairs = Pairs.where(self.demand.needs_paths(zones, in_base_year=False))
        costs = {
            period: self.paths(zones, graph, links if period is None else links.in_period(period)).cost[
                pairs.origin, pairs.destination
            ]
            for period in (None, *periods)
        }
        self._displaced(zones, pairs, costs, when)

    def require_period_routes(self, zones: Zones, routes: ClassRoutes, links: Links, when: str) -> BoolArray:
        """The same for the pairs that have routes. Marks by (period, pair) the trips that must move."""
        if not (periods := links.periods_with_own("open", "banned")):
            return np.zeros((0, 0), bool)
        costs: dict[int | None, Array] = {at: routes.least_cost(links.in_period(at)) for at in periods}
        return self._displaced(zones, routes.pairs, costs | {None: routes.least_cost(links)}, when)

    def _displaced(self, zones: Zones, pairs: Pairs, costs: dict[int | None, Array], when: str) -> BoolArray:
        """`costs` are by period, and under `None` those of the links at their best."""
        shares, count = self.demand.period_shares(pairs), len(self.users.period_shares)
        wanted = (np.array(self.users.period_shares)[:, None] if shares is None else shares) > 0
        reached = np.array([costs.get(period, costs[None]) < np.inf for period in range(count)])
        lacking, has_another = wanted & ~reached & (costs[None] < np.inf), (wanted & reached).any(axis=0)
        needed = self.demand.needs_paths(zones, in_base_year=False)[pairs.origin, pairs.destination]
        refused, name = (
            lacking & np.where(has_another, not self.users.period_elasticity, needed),
            self.users.name,
        )
        for period in np.flatnonzero(refused.any(axis=1))[:1]:
            remedy = "Keep a way open, or leave those trips out of that period"
            if np.all(has_another, where=refused[period]):
                remedy += f". With users.{name}.period_elasticity, they would move to other periods"
            raise InputError(
                f"{self.source}: {name} has demand but no path in period {self.period_names[period]} of "
                f"{when} from zone {_named(zones, pairs, refused[period], np.empty(0))}. {remedy}."
            )
        return np.asarray(lacking & has_another)


def _named(zones: Zones, pairs: Pairs, marked: BoolArray, stated: Array) -> str:
    names, most = zones.names, 8
    ends = zip(pairs.origin[marked][:most], pairs.destination[marked][:most], strict=True)
    shown = [
        f"{names[o]} to {names[d]}" + (f" ({stated[o, d]:,.10g} trips)" if stated.ndim == 2 else "")
        for o, d in ends
    ]
    return listing(shown) + (f" and {marked.sum() - most:,} more" if marked.sum() > most else "")


def require_routes(
    zones: Zones, classes: tuple[Travellers, ...], routes: list[ClassRoutes], links: Links, when: str
) -> None:
    """Refuse a state after the base year in which some pair that needs a route has none."""
    faults = Faults()
    for travellers, choice_set in zip(classes, routes, strict=True):
        pairs, cost = choice_set.pairs, choice_set.least_cost(links)
        if np.isinf(cost).any():
            needed = travellers.demand.needs_paths(zones, in_base_year=False)[pairs.origin, pairs.destination]
            cost = np.where(needed | (cost == 0), cost, 1.0)
        with faults.gather():
            travellers.require_paths(zones, pairs, cost, when)
            travellers.require_period_routes(zones, choice_set, links, when)
    faults.raise_any()


class ChosenPairs(NamedTuple):
    """The last three are those of `ClassTraffic`."""

    pairs: Pairs
    demand: Demand
    sampled: Sampled | None
    period_shares: Array | None


def choose_pairs(
    travellers: Travellers,
    zones: Zones,
    paths: FreeFlowPaths,
    pattern: ClassPattern | None,
    sampling: Sampling,
    log: Log,
) -> ChosenPairs:
    """Return a class's OD pairs in the base year, and what goes with them."""
    cost, name, graph = paths.cost, travellers.users.name, paths.graph
    travellers.require_base_paths(zones, cost)
    table = travellers.demand.table(zones, paths, pattern, log)
    wanted = table.pairs(cost)
    np.fill_diagonal(wanted, False)
    _warn_of_unjoined_zones(travellers, zones, wanted & np.isinf(cost), log)
    if (count := np.count_nonzero(wanted)) <= sampling.pairs:
        pairs = Pairs.where(wanted)
        return ChosenPairs(pairs, table.demand(paths, pairs, None), None, table.period_shares(cost, pairs))
    del wanted
    region = zones.region * table.by_regions
    tie_break = np.bincount(graph.tail, graph.tie_break, len(cost))[: len(cost)].astype(float)
    sample = draw_sample(
        table.between_zones(cost),
        cost,
        sampling,
        region,
        tie_break,
        both_ways=table.both_ways,
        kept=table.kept_zones,
    )
    log.note(
        f"{name} has {count:,} OD pairs, which is more than solver.pairs, so a weighted sample of "
        f"{sample.pairs.origin.size:,} stands for them. Each project adds more of those that it touches."
    )
    if sampling.size < _FEWEST_FOR_AN_ERROR:
        text = f"solver.pairs is {sampling.pairs:,}, too few for the sampling error to be known. Raise it."
        log.doubt(Doubt(text, benefit=(0.5, 1.5)))
    demand, shares = table.demand(paths, sample.pairs, sample), table.period_shares(cost, sample.pairs)
    return ChosenPairs(sample.pairs, demand, Sampled(sample, table, replace(paths)), shares)


def _warn_of_unjoined_zones(travellers: Travellers, zones: Zones, unjoined: BoolArray, log: Log) -> None:
    if unjoined.any():
        missed = unjoined.sum(axis=0) + unjoined.sum(axis=1)
        apart = (missed > missed[missed > 0].min()) if np.ptp(missed[missed > 0]) else missed > 0
        log.warn(
            f"{travellers.source}: in the base year {travellers.users.name} has no path between zone "
            f"{listing(np.array(zones.names)[apart])} and some others, so none of its trips go between them. "
            "That is right for an island. Otherwise mend the network."
        )


def needs_more_pairs(state: NetworkState, links: Links) -> bool:
    network = state.transport
    return any(sent.sampled for sent in network.traffic) and bool(network.links.differs_from(links).any())


def with_pairs_for(state: NetworkState, other: NetworkState) -> tuple[NetworkState, Touched]:
    """Return a solved state with more of the pairs whose costs differ in a guess at an `other` state."""
    network = state.transport
    old_logsums, old_periods = loading(state).demand_costs, loading(state).periods
    traffic, forerunners, touched = [], [], []
    for sent in network.traffic:
        forerunner = marked = None
        if sent.sampled:
            sent, forerunner, marked = _with_more_pairs(sent, state, other)
        traffic.append(sent)
        forerunners.append(forerunner)
        touched.append(marked)
    skimmed = replace(network, traffic=traffic).skim(state.flows, state.carrier_price)
    for users, (old, forerunner) in enumerate(zip(network.traffic, forerunners, strict=True)):
        if forerunner is None:
            continue
        sent, costs = traffic[users], skimmed.demand_costs[users]
        if old.period_pivot is not None:
            logsums = old_periods[users].logsums, skimmed.periods[users].logsums
            sent = replace(sent, period_pivot=_carry_periods(old.period_pivot, *logsums, forerunner))
            costs = (
                sent.choose_periods(skimmed.modes[users]).costs.logsum - skimmed.network.scale_offsets[users]
            )
        carry = _PivotCarrier(old_logsums[users], costs, forerunner)
        traffic[users] = replace(sent, demand=old.demand.continued_by(sent.demand, carry))
    return with_traffic(state, traffic), touched


def _carry_periods(pivot: Array, old_logsums: Array, logsums: Array, forerunner: IntArray) -> Array:
    """A period that had no path in the base year stays so, whatever has opened since."""
    parts = zip(pivot, old_logsums, logsums, strict=True)
    carried = [_PivotCarrier(old, new, forerunner)(base) for base, old, new in parts]
    return np.where(np.isinf(pivot[:, forerunner]) | (forerunner < 0), np.inf, carried)


@dataclass(frozen=True)
class _PivotCarrier:
    """A new pair's cost has changed since the base year in the same ratio as its forerunner's."""

    old_logsum: Array
    logsum: Array
    forerunner: IntArray

    def __call__(self, base_logsum: Array) -> Array:
        known = (self.old_logsum < np.inf) & (base_logsum < np.inf) & (self.old_logsum != 0)
        ratio = np.divide(base_logsum, self.old_logsum, out=np.ones(known.size), where=known)
        carried = self.logsum * np.append(ratio, 1)[self.forerunner]
        return np.where(np.isinf(carried), np.append(base_logsum, np.inf)[self.forerunner], carried)


def _with_more_pairs(
    sent: ClassTraffic, state: NetworkState, other: NetworkState
) -> tuple[ClassTraffic, IntArray, BoolArray]:
    assert sent.sampled
    old, table, paths = sent.sampled.sample, sent.sampled.table, replace(sent.sampled.paths)
    sample, forerunner, touched = _refine(sent, paths, (state, other))
    demand, pairs, zones = table.demand(paths, sample.pairs, sample), sample.pairs, len(paths.cost)
    shares = table.period_shares(paths.cost, pairs)
    del paths
    keys, old_keys = (some.origin * zones + some.destination for some in (pairs, old.pairs))
    routes = add_pairs(sent.routes, pairs, np.searchsorted(keys, old_keys), state.transport.links)
    routes = repeat_searches(routes, state.transport.links, state.transport.choice, ~np.isin(keys, old_keys))
    return ClassTraffic(routes, demand, replace(sent.sampled, sample=sample), shares), forerunner, touched


def _refine(
    sent: ClassTraffic, paths: FreeFlowPaths, states: tuple[NetworkState, NetworkState]
) -> tuple[PairSample, IntArray, BoolArray]:
    """Guess each pair's gain or loss from the gap between its costs on the dearer and the cheaper links.

    A pair that only passes where delays change counts too, with the change in the delay that it causes.
    """
    assert sent.sampled
    table, lower, change = sent.sampled.table, paths.cost.copy(), np.zeros(paths.cost.shape, np.float32)
    by_mode, users = [], sent.routes.users
    delay, marginal = (
        np.array([state.transport.congestion.link_delays(state.flows, marginal=kind) for state in states])
        for kind in (False, True)
    )
    caused = np.abs(np.diff(marginal - delay, axis=0)[0]).max(axis=0)
    changed = states[0].transport.links.differs_from(states[1].transport.links)
    # Of a spread, the mean stands for most, and the top segment for those who would pay a dear toll.
    values = sorted({users.value_of_time, float(users.segments.value_of_time[-1])})
    for place, value in product(range(len(users.modes)), values):
        legs = replace(sent.routes.modes[place].legs, value_of_time=value)
        costs = _where_they_differ_most(legs, [state.transport.links for state in states], delay.max(axis=1))
        per_hour = legs.value_of_time + legs.carrier_per_hour
        costs.append(np.max(costs, axis=0) + per_hour * legs.from_links(caused))
        differs = legs.from_links(changed)
        by_mode.append((int(differs.any()) + (differs & legs.on_main_leg).any(), place, legs, costs, differs))
    # The modes whose main legs change are enough, or else those that change at all.
    skimmed = [mode[1:] for mode in by_mode if mode[0] == max(other[0] for other in by_mode)]
    for _, legs, costs, differs in skimmed:
        cheaper = least_costs(legs, np.min(costs, axis=0) * np.where(differs, _NEARLY_USED, 1))
        for origin, dearer in enumerate(least_costs(legs, costs[-1])):
            cheap = cheaper[origin]
            touched = (dearer > cheap * (1 + 1e-9)) & (cheap > 0)
            gap = np.minimum(dearer[touched] - cheap[touched], cheap[touched])
            gap *= users.value_of_time / legs.value_of_time
            change[origin, touched] = np.maximum(change[origin, touched], gap)
            lower[origin, touched] = np.minimum(lower[origin, touched], cheap[touched])
        del cheaper, dearer, cheap
    gain = table.at_lower_cost(paths.cost, lower)
    gain *= change
    del lower, change
    sample, forerunner = sent.sampled.sample.refined(table.between_zones(paths.cost), gain)
    return sample, forerunner, np.isin(range(len(users.modes)), [mode[0] for mode in skimmed])[:, None]


def _where_they_differ_most(legs: Legs, states: list[Links], delay_hours: Array) -> list[Array]:
    """Return each arc's cost in two states, in the period in which the two are furthest apart."""
    periods = sorted({period for links in states for period in links.by_period})
    variants = [states, *([links.in_period(period) for links in states] for period in periods)]
    costs = np.array(
        [
            [
                arc_costs(legs, links).generalised(hours)
                for links, hours in zip(pair, delay_hours, strict=True)
            ]
            for pair in variants
        ]
    )
    gap = np.abs(np.diff(np.nan_to_num(costs), axis=1))
    return list(np.take_along_axis(costs, gap.argmax(axis=0, keepdims=True), axis=0)[0])

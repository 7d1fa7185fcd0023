"""Choose each class's OD pairs: all that it has, or a sample to which a project adds those it touches."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fixedlink.coupling.routing import NetworkState, Touched, loading, with_traffic
from fixedlink.errors import Doubt, Faults, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray, TripPattern
from fixedlink.network.demand import Demand, Zones
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes.choice_sets import (
    ClassRoutes,
    Pairs,
    add_pairs,
    repeat_searches,
)
from fixedlink.network.routes.legs import arc_costs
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
            stated, names, most = self.demand.stated_trips, zones.names, 8
            ends = zip(pairs.origin[marked][:most], pairs.destination[marked][:most], strict=True)
            shown = [
                f"{names[o]} to {names[d]}" + (f" ({stated[o, d]:,.10g} trips)" if stated.ndim == 2 else "")
                for o, d in ends
            ]
            return listing(shown) + (f" and {marked.sum() - most:,} more" if marked.sum() > most else "")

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
    faults.raise_any()


def choose_pairs(
    travellers: Travellers,
    zones: Zones,
    paths: FreeFlowPaths,
    pattern: TripPattern | None,
    sampling: Sampling,
    log: Log,
) -> tuple[Pairs, Demand, Sampled | None]:
    """Return a class's OD pairs in the base year, their demand, and how any sample was drawn."""
    cost, name, graph = paths.cost, travellers.users.name, paths.graph
    travellers.require_base_paths(zones, cost)
    table = travellers.demand.table(zones, paths, pattern, log)
    wanted = table.pairs(cost)
    np.fill_diagonal(wanted, False)
    _warn_of_unjoined_zones(travellers, zones, wanted & np.isinf(cost), log)
    if (count := np.count_nonzero(wanted)) <= sampling.pairs:
        pairs = Pairs.where(wanted)
        return pairs, table.demand(paths, pairs, None), None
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
    return sample.pairs, table.demand(paths, sample.pairs, sample), Sampled(sample, table, replace(paths))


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
    old_logsums = loading(state).demand_costs
    traffic, forerunners, touched = [], [], []
    for sent in network.traffic:
        forerunner = marked = None
        if sent.sampled:
            sent, forerunner, marked = _with_more_pairs(sent, state, other)
        traffic.append(sent)
        forerunners.append(forerunner)
        touched.append(marked)
    costs = replace(network, traffic=traffic).skim(state.flows, state.carrier_price).demand_costs
    for users, (old, forerunner) in enumerate(zip(network.traffic, forerunners, strict=True)):
        if forerunner is not None:
            carry = _PivotCarrier(old_logsums[users], costs[users], forerunner)
            traffic[users] = replace(
                traffic[users], demand=old.demand.continued_by(traffic[users].demand, carry)
            )
    return with_traffic(state, traffic), touched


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
    del paths
    keys, old_keys = (some.origin * zones + some.destination for some in (pairs, old.pairs))
    routes = add_pairs(sent.routes, pairs, np.searchsorted(keys, old_keys), state.transport.links)
    routes = repeat_searches(routes, state.transport.links, state.transport.choice, ~np.isin(keys, old_keys))
    return ClassTraffic(routes, demand, replace(sent.sampled, sample=sample)), forerunner, touched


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
        arcs = [arc_costs(legs, state.transport.links) for state in states]
        costs = [each.generalised(hours.max(axis=0)) for each, hours in zip(arcs, delay, strict=True)]
        costs.append(np.max(costs, axis=0) + arcs[0].per_hour * legs.from_links(caused))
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

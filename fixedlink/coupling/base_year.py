"""Solve the base year's network at the traffic that the data imply, and calibrate the model to it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fixedlink.coupling.do_minimum import BaseYear, state_name
from fixedlink.coupling.memory import remembered
from fixedlink.coupling.od_pairs import (
    ChosenPairs,
    Travellers,
    choose_pairs,
    needs_more_pairs,
    require_routes,
    with_pairs_for,
)
from fixedlink.coupling.routing import (
    ROUGH,
    NetworkState,
    explore,
    loading,
    solve_state,
    until_routes_settle,
    with_links,
    with_routes,
    with_traffic,
)
from fixedlink.coupling.solvers import TOLERANCE, Solver
from fixedlink.coupling.system import State
from fixedlink.errors import ConvergenceError, Faults, Log
from fixedlink.exchange import Array, BoolArray, ClassPattern, Economy, EconomyModel, Skims, ZoneCosts
from fixedlink.network.demand import Zones
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes.choice_sets import ClassRoutes, Pairs, first_routes
from fixedlink.network.routes.skims import FreeFlowPaths
from fixedlink.network.sampling import Sampling
from fixedlink.network.trade_tables import FromTrade, Replaced
from fixedlink.network.transport import ClassTraffic, Loading, Network, for_each_class
from fixedlink.network.users import Choice, Periods, UserClass

_EXACT = TOLERANCE / 10
_MOST_REFITS = 100


@dataclass(frozen=True)
class TrafficModel:
    """Who travels between which zones, when, and by which rules they choose: the same in every state."""

    zones: Zones
    classes: tuple[Travellers, ...]
    periods: Periods
    choice: Choice
    cost_shaping_classes: tuple[str, ...]
    """Those with a demand of their own, whose costs may shape trade."""
    solver: Solver
    sampling: Sampling


@dataclass(frozen=True)
class BaseNetwork:
    """The graph that knows no project, and its links in two states."""

    graph: Graph
    base_year: Links
    do_minimum: Links


def solve_traffic(
    model: TrafficModel, economy: EconomyModel, base: BaseNetwork, log: Log, *, rough: bool = False
) -> tuple[EconomyModel, NetworkState]:
    """Return the economy with its trade estimated, and the solved base year, on which nothing pivots yet.

    A `rough` one lacks the last digits of its flows, and the routes that only those would bring.
    """
    log.progress("Base year: demand")
    economy, demands = _choose_pairs(model, economy, base, log)
    log.progress("Base year: routes")
    searches = [
        partial(_first_routes, model, base.graph, base.base_year, sent.users, pairs, bool(sampled), Log())
        for sent, (pairs, _, sampled, _) in zip(model.classes, demands, strict=True)
    ]
    traffic = [
        ClassTraffic(routes, demand, sampled, period_shares)
        for routes, (_, demand, sampled, period_shares) in zip(
            for_each_class(searches, base.graph), demands, strict=True
        )
    ]
    for sent, held in zip(model.classes, traffic, strict=True):
        _note_displaced(
            sent, sent.require_period_routes(model.zones, held.routes, base.base_year, "the base year"), log
        )
    network = Network(base.base_year, traffic, model.periods, model.choice)
    state = State(network, economy.base_economy, network.congestion.empty(), economy.base_economy.start())
    return economy, remembered(_solve, state, model.solver, rough, log=log)


def _note_displaced(sent: Travellers, displaced: BoolArray, log: Log) -> None:
    for period, count in enumerate(displaced.sum(axis=1).tolist()):
        if count:
            log.repair(
                f"{sent.source}: in the base year, {count:,} OD pairs of {sent.users.name} have no path in "
                f"period {sent.period_names[period]}, so those trips are shared among their other periods."
            )


def solve_base_year(model: TrafficModel, economy: EconomyModel, base: BaseNetwork, log: Log) -> BaseYear:
    economy, state = solve_traffic(model, economy, base, log)
    solved = loading(state)
    state = with_traffic(state, _pivoted(state.transport.traffic, solved))
    for sent in state.transport.traffic:
        sent.demand.note_fit(log)
    responsive, prices = economy.calibrate(state.prices, solved.skims, log)
    calibrated, start = replace(state, economy=responsive, prices=prices), None
    if base.do_minimum.differs_from(base.base_year).any():

        def recalibrate(rescaled: Skims) -> Economy:
            moved = {key: value for key, value in vars(rescaled).items() if key in ("logsum", "access")}
            return economy.recalibrate(responsive, state.prices, replace(solved.skims, **moved))

        start = replace(_guess_do_minimum(model, base, state, recalibrate, log), prices=prices)
    return BaseYear(calibrated, economy, start)


def _choose_pairs(
    model: TrafficModel, economy: EconomyModel, base: BaseNetwork, log: Log
) -> tuple[EconomyModel, list[ChosenPairs]]:
    """Estimate trade, and return each class's OD pairs. No cost between all zones outlives this."""
    faults, chosen, trading = Faults(), {}, _paths_of_trade(model, base)
    classes, replaced = list(model.classes), {sent.replaces for sent in model.classes}

    def choose(place: int, paths: FreeFlowPaths, pattern: ClassPattern | None) -> None:
        given = classes[place], model.zones, paths, pattern, model.sampling
        chosen[place] = remembered(choose_pairs, *given, log=log)

    for place, sent in enumerate(model.classes):
        with faults.gather():
            if place in trading:
                sent.require_base_paths(model.zones, trading[place].cost)
            elif sent.users.name not in replaced:
                choose(place, sent.paths(model.zones, base.graph, base.base_year), None)
    faults.raise_any()
    costs = partial(_zone_costs, model, base, trading)
    economy = economy.estimate_trade(costs, log)
    if np.any((levels := np.array([model.classes[place].trade_level for place in trading])) != 1):
        economy = economy.scale_traffic(levels).estimate_trade(costs, log)
    vehicles: dict[str, Array] = {}
    for trade_class, place in enumerate(list(trading)):
        sent, paths, pattern = classes[place], trading.pop(place), economy.class_pattern(trade_class)
        choose(place, paths, pattern)
        if sent.replaces and pattern.trips:
            made = pattern.trips.between_zones(paths.cost) / sent.users.local_vehicle.load
            vehicles[sent.replaces] = made + vehicles.get(sent.replaces, 0)
    for place, sent in enumerate(classes):
        if (name := sent.users.name) in replaced:
            taken = vehicles.pop(name) * sent.users.local_vehicle.load
            classes[place] = replace(sent, demand=Replaced(sent.demand, taken, f"users.{name}"))
            choose(place, sent.paths(model.zones, base.graph, base.base_year), None)
    return economy, [chosen[place] for place in range(len(model.classes))]


def _paths_of_trade(model: TrafficModel, base: BaseNetwork) -> dict[int, FreeFlowPaths]:
    return {
        place: sent.paths(model.zones, base.graph, base.base_year)
        for place, sent in enumerate(model.classes)
        if sent.demand.from_trade
    }


def _zone_costs(model: TrafficModel, base: BaseNetwork, trading: dict[int, FreeFlowPaths]) -> ZoneCosts:
    """A `FreeFlowCosts`."""
    zones, paths = model.zones, list(trading.values())
    costs, followed = [of_class.cost for of_class in paths], stand_in_costs(model, base)
    return ZoneCosts(zones.region, zones.share, costs, followed, lambda trade_class: paths[trade_class].km)


def _guess_do_minimum(
    model: TrafficModel,
    base: BaseNetwork,
    solved: NetworkState,
    recalibrate: Callable[[Skims], Economy],
    log: Log,
) -> NetworkState:
    """Return the do-minimum's links, with routes and scales that owe nothing to the base year's.

    Demand and the economy pivot on the base year's logsums at those scales, so that a new scale is no
    shock.
    """
    log.progress("Baseline: routes")
    if needs_more_pairs(solved, base.do_minimum):
        solved = with_pairs_for(solved, with_links(solved, base.do_minimum))[0]
    held = [traffic.routes for traffic in solved.transport.traffic]
    fresh = [
        _first_routes(model, base.graph, base.do_minimum, old.users, old.pairs, old.is_sample, log)
        for old in held
    ]
    require_routes(model.zones, model.classes, fresh, base.do_minimum, state_name(None))
    rescaled = [
        replace(
            old, reference_cost=np.where(new.reference_cost < np.inf, new.reference_cost, old.reference_cost)
        )
        for old, new in zip(held, fresh, strict=True)
    ]
    unchosen = [replace(sent, period_pivot=None) for sent in solved.transport.traffic]
    pivot = loading(with_routes(with_traffic(solved, unchosen), rescaled))
    traffic = _pivoted([replace(sent, routes=new) for sent, new in zip(unchosen, fresh, strict=True)], pivot)
    network = Network(base.do_minimum, traffic, model.periods, model.choice)
    return replace(
        solved, transport=network, economy=recalibrate(pivot.skims), flows=network.congestion.empty()
    )


def _solve(state: NetworkState, solver: Solver, rough: bool, log: Log) -> NetworkState:
    """Return the base year's routes and traffic, with decays that meet any mean trip lengths."""
    if state.prices.size:  # no data say what it ships, so start from its trade at free flow
        state = replace(state, prices=state.economy.settle(state.prices, state.transport_point.skims, _EXACT))
    shipments = replace(state).economy_point.shipments  # of a copy, so that no loading is held

    def solve_and_fit(guess: NetworkState, log: Log) -> NetworkState:
        for _ in range(_MOST_REFITS):
            guess = solve_state(solver, guess, "Base year", log, ROUGH if rough else _EXACT)
            held = guess.transport.traffic
            demands = [
                sent.demand.refit(cost) for sent, cost in zip(held, loading(guess).demand_costs, strict=True)
            ]
            if all(demand is sent.demand for sent, demand in zip(held, demands, strict=True)):
                return guess
            guess = with_traffic(
                guess, [replace(sent, demand=new) for sent, new in zip(held, demands, strict=True)]
            )
        raise ConvergenceError(
            "Base year: no decay settles on its mean trip length, since the trips that it makes change the "
            "delays so much. Check the capacities and the trip rates, or give the decay's value."
        )

    guesses = [explore(state, shipments, solver, "Base year: routes", log)]
    del state
    return solve_and_fit(guesses.pop(), log) if rough else until_routes_settle(guesses, solve_and_fit, log)[0]


def _first_routes(
    model: TrafficModel, graph: Graph, links: Links, users: UserClass, pairs: Pairs, is_sample: bool, log: Log
) -> ClassRoutes:
    routes = remembered(_search, graph, links, users, pairs, model.choice.route == "logit", log=log)
    return replace(routes, is_sample=is_sample)


def _search(graph: Graph, links: Links, users: UserClass, pairs: Pairs, nested: bool, _: Log) -> ClassRoutes:
    return first_routes(graph, links, users, pairs, nested=nested)


def stand_ins(model: TrafficModel) -> list[Travellers]:
    """Return, as traders, the classes with a demand of their own whose costs may shape trade."""
    return [
        Travellers(travellers.users, FromTrade(), f"users.{travellers.users.name}, whose costs shape trade")
        for travellers in model.classes
        if travellers.users.name in model.cost_shaping_classes
    ]


def stand_in_costs(model: TrafficModel, base: BaseNetwork) -> list[Array]:
    """Return the costs between all zones of those `stand_ins` that join all regions. At least one must."""
    faults, sound = Faults(), []
    for traders in stand_ins(model):
        cost = traders.paths(model.zones, base.graph, base.base_year).cost
        with faults.gather():
            traders.require_base_paths(model.zones, cost)
            sound.append(cost)
    if not sound:
        faults.raise_any()
    return sound


def _pivoted(traffic: Sequence[ClassTraffic], base: Loading) -> list[ClassTraffic]:
    """From here on, a class's own trips and their periods respond to how far costs are from these."""
    return [
        replace(
            sent,
            demand=sent.demand.pivot_on(logsum),
            period_pivot=periods.logsums if sent.routes.users.period_elasticity else None,
        )
        for sent, logsum, periods in zip(traffic, base.demand_costs, base.periods, strict=True)
    ]

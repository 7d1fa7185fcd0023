"""Solve the base year's network at the traffic that the data imply, and calibrate the model to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fixedlink.coupling.do_minimum import BaseYear, state_name
from fixedlink.coupling.fitting import FitTargets, fit
from fixedlink.coupling.memory import remembered
from fixedlink.coupling.routing import (
    NetworkState,
    explore,
    loading,
    solve_state,
    until_routes_settle,
    with_routes,
    with_traffic,
)
from fixedlink.coupling.solvers import TOLERANCE, Solver
from fixedlink.coupling.system import State
from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.exchange import Array, Economy, EconomyModel, ZoneCosts
from fixedlink.network.demand import DemandSource, FromTrade, Zones
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes.choice_sets import ClassRoutes, Pairs, first_routes
from fixedlink.network.transport import ClassTraffic, Network
from fixedlink.network.users import Choice, Periods, UserClass

_EXACT = TOLERANCE / 10


@dataclass(frozen=True)
class Travellers:
    """A user class and the source of its base-year traffic."""

    users: UserClass
    demand: DemandSource
    source: str
    """The file or key to blame for demand that cannot be met."""
    bans: str = ""
    """A sentence on bans that the study does not state, for demand that has no path."""


@dataclass(frozen=True)
class TrafficModel:
    """Who travels between which zones, when, and by which rules they choose: the same in every state."""

    zones: Zones
    zone_names: tuple[str, ...]
    classes: tuple[Travellers, ...]
    periods: Periods
    choice: Choice
    cost_shaping_classes: tuple[str, ...]
    """Those with a demand of their own, whose costs may shape trade."""
    solver: Solver


@dataclass(frozen=True)
class BaseNetwork:
    """The graph that knows no project, its links in two states, and what was observed on it."""

    graph: Graph
    base_year: Links
    do_minimum: Links
    targets: FitTargets


def solve_base_year(model: TrafficModel, economy: EconomyModel, base: BaseNetwork, log: Log) -> BaseYear:
    log.progress("Base year: routes")
    routes = [
        _first_routes(model, base.graph, base.base_year, sent.users, sent.demand.pairs(model.zones), log)
        for sent in model.classes
    ]
    require_paths(model, routes, [choice_set.reference_cost for choice_set in routes], "the base year")
    traffic = [
        ClassTraffic(choice_set, sent.demand.build(model.zones, choice_set))
        for sent, choice_set in zip(model.classes, routes, strict=True)
    ]
    network = Network(base.base_year, traffic, model.periods, model.choice)
    free_costs = partial(_free_costs, model, base, traffic, log)
    economy = economy.estimate_trade(free_costs, log)
    state = State(network, economy.base_economy, network.congestion.empty(), economy.base_economy.start())
    state, factors = remembered(_solve_and_fit, state, base.targets, model.solver, log=log)
    if np.any((by_class := factors[list(network.trade)]) != 1):
        economy = economy.scale_traffic(by_class).estimate_trade(free_costs, log)

    solved = loading(state)
    costs = zip(state.transport.traffic, solved.costs, strict=True)
    state = with_traffic(state, [_pivot_demand(traffic, cost.logsum) for traffic, cost in costs])
    responsive, prices = economy.calibrate(state.prices, solved.skims, log)
    calibrated, start = replace(state, economy=responsive, prices=prices), None
    if base.do_minimum.differs_from(base.base_year).any():

        def recalibrate(logsum: Array) -> Economy:
            return economy.recalibrate(responsive, state.prices, replace(solved.skims, logsum=logsum))

        start = replace(_guess_do_minimum(model, base, state, recalibrate, log), prices=prices)
    return BaseYear(calibrated, economy, tuple(factors.tolist()), start)


def _guess_do_minimum(
    model: TrafficModel,
    base: BaseNetwork,
    solved: NetworkState,
    recalibrate: Callable[[Array], Economy],
    log: Log,
) -> NetworkState:
    """Return the do-minimum's links, with routes and scales that owe nothing to the base year's.

    Demand and the economy pivot on the base year's logsums at those scales, so that a new scale is no
    shock.
    """
    log.progress("Baseline: routes")
    held = [traffic.routes for traffic in solved.transport.traffic]
    fresh = [_first_routes(model, base.graph, base.do_minimum, old.users, old.pairs, log) for old in held]
    require_paths(model, fresh, [routes.reference_cost for routes in fresh], state_name(None))
    rescaled = [replace(old, reference_cost=new.reference_cost) for old, new in zip(held, fresh, strict=True)]
    pivot = loading(with_routes(solved, rescaled))
    traffic = [
        _pivot_demand(ClassTraffic(routes, old.demand), costs.logsum)
        for routes, old, costs in zip(fresh, solved.transport.traffic, pivot.costs, strict=True)
    ]
    network = Network(base.do_minimum, traffic, model.periods, model.choice)
    return replace(
        solved, transport=network, economy=recalibrate(pivot.skims.logsum), flows=network.congestion.empty()
    )


def _solve_and_fit(
    state: NetworkState, targets: FitTargets, solver: Solver, log: Log
) -> tuple[NetworkState, Array]:
    """Return the base year's routes and traffic, and the factor fitted to each class's demand."""
    if state.prices.size:  # no data say what it ships, so start from its trade at free flow
        state = replace(state, prices=state.economy.settle(state.prices, state.transport_point.skims, _EXACT))
    shipments = replace(state).economy_point.shipments  # of a copy, so that no loading is held
    guesses = [explore(state, shipments, solver, "Base year: routes", log)]
    factors = np.ones(len(state.transport.traffic))

    def solve(guess: NetworkState) -> NetworkState:
        return solve_state(solver, guess, "Base year", log, _EXACT)

    def solve_and_fit(guess: NetworkState) -> NetworkState:
        fitted, more = fit(solve(guess), targets, solve)
        factors[:] *= more
        return fitted

    return until_routes_settle(guesses, solve_and_fit)[0], factors


def _first_routes(
    model: TrafficModel, graph: Graph, links: Links, users: UserClass, pairs: Pairs, log: Log
) -> ClassRoutes:
    return remembered(_search, graph, links, users, pairs, model.choice.route == "logit", log=log)


def _search(graph: Graph, links: Links, users: UserClass, pairs: Pairs, nested: bool, _: Log) -> ClassRoutes:
    return first_routes(graph, links, users, pairs, nested=nested)


def require_paths(model: TrafficModel, routes: list[ClassRoutes], least_cost: list[Array], when: str) -> None:
    """Refuse a state in which some pair with demand has no route."""
    faults = Faults()
    for travellers, choice_set, cost in zip(model.classes, routes, least_cost, strict=True):
        with faults.gather():
            _require_path(model, travellers, choice_set.pairs, cost, when)
    faults.raise_any()


def _require_path(model: TrafficModel, travellers: Travellers, pairs: Pairs, cost: Array, when: str) -> None:
    def named(marked: np.ndarray) -> str:
        stated = travellers.demand.stated_trips
        ends = zip(pairs.origin[marked], pairs.destination[marked], strict=True)
        return listing(
            f"{model.zone_names[o]} to {model.zone_names[d]}"
            + (f" ({stated[o, d]:,.10g} trips)" if stated.ndim == 2 else "")
            for o, d in ends
        )

    if np.isinf(cost).any():
        raise InputError(
            f"{travellers.source}: {travellers.users.name} has demand but no path in {when} from zone "
            f"{named(np.isinf(cost))}. Join these zones by links that the class's vehicles may use and that "
            f"are open then, or remove the demand. {travellers.bans}".rstrip()
        )
    if (cost == 0).any():
        raise InputError(
            f"{travellers.source}: travel costs {travellers.users.name} nothing from zone "
            f"{named(cost == 0)}. Move these zones apart, or merge them."
        )


def stand_ins(model: TrafficModel) -> list[Travellers]:
    """Return, as traders, the classes with a demand of their own whose costs may shape trade."""
    return [
        Travellers(travellers.users, FromTrade(), f"users.{travellers.users.name}, whose costs shape trade")
        for travellers in model.classes
        if travellers.users.name in model.cost_shaping_classes
    ]


def stand_in_routes(model: TrafficModel, base: BaseNetwork, log: Log) -> list[ClassRoutes]:
    """Return the routes of those `stand_ins` that join all regions. At least one must."""
    classes = tuple(stand_ins(model))
    routes = [
        _first_routes(model, base.graph, base.base_year, traders.users, model.zones.trading_pairs, log)
        for traders in classes
    ]
    costs = [choice_set.reference_cost for choice_set in routes]
    sound = [
        choice_set
        for choice_set, cost in zip(routes, costs, strict=True)
        if np.all((cost > 0) & (cost < np.inf))
    ]
    if not sound:
        require_paths(replace(model, classes=classes), routes, costs, "the base year")
    return sound


def _free_costs(model: TrafficModel, base: BaseNetwork, traffic: list[ClassTraffic], log: Log) -> ZoneCosts:
    """A `FreeFlowCosts`."""
    zones = model.zones

    def by_zones(routes: ClassRoutes) -> Array:
        cost = np.diag(zones.inner_costs(routes.users).logsum)
        cost[routes.pairs.origin, routes.pairs.destination] = routes.reference_cost
        return cost

    of_trade = [by_zones(sent.routes) for sent in traffic for _ in sent.demand.trade]
    return ZoneCosts(
        zones.region, zones.share, of_trade, list(map(by_zones, stand_in_routes(model, base, log)))
    )


def _pivot_demand(traffic: ClassTraffic, logsum: Array) -> ClassTraffic:
    """From here on, a class's own trips respond to how far its costs are from the base year's."""
    return replace(traffic, demand=traffic.demand.pivot_on(logsum))

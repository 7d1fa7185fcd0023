"""Grow the choice sets of one or more states together, until no traveller could do much better."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import cast

import numpy as np

from fixedlink.coupling.solvers import TOLERANCE, Solver, solve_or_explain
from fixedlink.coupling.system import FixedShipments, State, at_once, is_middling
from fixedlink.errors import ConvergenceError, Log
from fixedlink.exchange import Array, BoolArray
from fixedlink.network.links import Links
from fixedlink.network.routes.choice_sets import ClassRoutes, add_congested_routes, add_near_best_routes
from fixedlink.network.routes.search import LINK_PENALTY
from fixedlink.network.transport import ClassTraffic, Loading, Network, for_each_class

NetworkState = State[Network]
Touched = Sequence[BoolArray | None]
"""By class: the modes whose routes near the best need be sought again, as a column, or `None` for all."""

ROUGH = 1e-3  # flows that only guide the search for routes need be no closer
_MOST_ROUNDS = 200
_OVERLOADED = 5


def loading(state: NetworkState) -> Loading:
    return cast(Loading, state.transport_point)


def with_traffic(state: NetworkState, traffic: Sequence[ClassTraffic]) -> NetworkState:
    return anchored(replace(state, transport=replace(state.transport, traffic=traffic)))


def anchored(guess: NetworkState) -> NetworkState:
    """Return a first guess whose network is quick to evaluate nearby, as its solver is about to."""
    anchor = _delay(guess) if is_middling(guess) else None
    if anchor is None and guess.transport.anchor is None:
        return guess
    return replace(guess, transport=replace(guess.transport, anchor=anchor))


def with_routes(state: NetworkState, routes: Sequence[ClassRoutes]) -> NetworkState:
    traffic = zip(state.transport.traffic, routes, strict=True)
    return with_traffic(state, [replace(sent, routes=new) for sent, new in traffic])


def with_links(state: NetworkState, links: Links) -> NetworkState:
    """Return a first guess at the state with other links: the same flows and prices."""
    network = replace(state.transport, links=links)
    flows = network.congestion.unknowns(state.transport.congestion.flows(state.flows))
    return anchored(replace(state, transport=network, flows=flows))


def solve_state(
    solver: Solver, state: NetworkState, stage: str, log: Log, tolerance: float = TOLERANCE
) -> NetworkState:
    _check_costs(state, stage)
    advice = "Raise solver.max_steps, lower choice.route_spread, or try the other solver.method."
    load = state.transport.congestion.unknowns(loading(state).flow_pce_h).max(initial=0)
    if load > _OVERLOADED:
        advice = f"A link is asked to carry {load:,.0f} times its capacity: check the units of demand, "
        advice += "and that hours_per_year counts a year's hours."
    solved = solve_or_explain(solver, state, stage, log, tolerance, advice)
    _check_costs(solved, stage)
    return solved


def _check_costs(state: NetworkState, stage: str) -> None:
    for sent, costs in zip(state.transport.traffic, loading(state).demand_costs, strict=True):
        sent.demand.check_costs(costs, sent.routes.users.name, stage)


def explore(
    state: NetworkState, shipments: Array, solver: Solver, stage: str, log: Log, only: Touched = ()
) -> NetworkState:
    """Add the congested routes and those near the best, holding trade at `shipments`.

    The economy takes no part, so the routes are the same whichever method couples it.
    """
    economy, prices = state.economy, state.prices
    guesses = [replace(state, economy=FixedShipments(shipments, state.carrier_price), prices=prices[:0])]
    del state  # each set of routes is large, so none is held once it has grown
    # A copy has no loading, which leaves the search more room.
    alone = extend_choice_sets(replace(settle_roughly(guesses, solver, stage, log)), only)
    return replace(solve_state(solver, alone, stage, log, ROUGH), economy=economy, prices=prices)


def settle_roughly(guesses: list[NetworkState], solver: Solver, stage: str, log: Log) -> NetworkState:
    """Solve the one state in `guesses` with its congested routes, only as nearly as a search needs."""
    return until_routes_settle(
        guesses, lambda state, log: solve_state(solver, state, stage, log, ROUGH), log, rough=True
    )[0]


def extend_choice_sets(state: NetworkState, only: Touched = ()) -> NetworkState:
    """Return the state with the routes that are nearly the best at its own delays."""
    links, choice, delay = state.transport.links, state.transport.choice, _delay(state)
    searches = [
        partial(add_near_best_routes, sent.routes, links, delay, choice, pairs)
        for sent, pairs in zip_longest(state.transport.traffic, only)
    ]
    return with_routes(state, for_each_class(searches, state.transport.graph))


def until_routes_settle(
    states: list[NetworkState],
    solve: Callable[[NetworkState, Log], NetworkState],
    log: Log,
    *,
    rough: bool = False,
) -> list[NetworkState]:
    """Solve states that share one set of routes, add the routes that any of them lacks, and repeat.

    `states` is emptied, so that the caller does not hold on to routes that have since grown.
    """
    for _ in range(_MOST_ROUNDS):
        if states[1:] and is_middling(states[0]):
            solved = at_once([partial(solve, state) for state in states], states[0], log)
            states.clear()
        else:
            solved = [solve(states.pop(0), log) for _ in range(len(states))]
        if (routes := more_routes(solved, rough=rough)) is None:
            return solved
        states = [with_routes(state, routes) for state in solved]
        del solved, routes
    raise ConvergenceError(f"After {_MOST_ROUNDS} searches, some pairs still find a cheaper route.")


def more_routes(
    solved: Sequence[NetworkState], *, rough: bool = False, near_best: bool = False
) -> list[ClassRoutes] | None:
    """Return the states' shared routes with those that any of them lacks, or `None` if none does."""
    choice = solved[0].transport.choice
    exactly = choice.route == "equilibrium" and not rough
    had = [traffic.routes for traffic in solved[0].transport.traffic]
    routes, searched = had, list[NetworkState]()
    for state in (state for state in solved if state.flows.size):
        graph, links, delay = state.transport.graph, state.transport.links, _delay(state)
        routes = for_each_class(
            [partial(add_congested_routes, sets, links, delay, exactly=exactly) for sets in routes], graph
        )
        if near_best and choice.route != "equilibrium" and not any(_alike(state, old) for old in searched):
            routes = for_each_class(
                [partial(add_near_best_routes, sets, links, delay, choice) for sets in routes], graph
            )
            searched.append(state)
    return None if all(new.count == old.count for new, old in zip(routes, had, strict=True)) else routes


def _alike(state: NetworkState, other: NetworkState) -> bool:
    """Whether a search at one state's delays reaches the detours that compete at the other's."""
    links = state.transport.links
    if links.differs_from(other.transport.links).any():
        return False
    searched_delay = _delay(other)
    hours = links.free_hours + links.fixed_hours + searched_delay
    return bool(np.all(np.abs(_delay(state) - searched_delay) <= (LINK_PENALTY - 1) * hours))


def _delay(state: NetworkState) -> Array:
    return state.transport.congestion.link_delays(state.flows)

"""A study with a network: solve a state and the one that follows it, on one choice set."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fixedlink.coupling.base_year import BaseNetwork, TrafficModel, solve_base_year
from fixedlink.coupling.do_minimum import BaseYear, DoSomething, stage_of, state_name
from fixedlink.coupling.memory import remembered
from fixedlink.coupling.od_pairs import needs_more_pairs, require_routes, with_pairs_for
from fixedlink.coupling.routing import (
    NetworkState,
    Touched,
    anchored,
    explore,
    extend_choice_sets,
    loading,
    more_routes,
    settle_roughly,
    solve_state,
    until_routes_settle,
    with_links,
    with_routes,
)
from fixedlink.coupling.solvers import TOLERANCE, Solver
from fixedlink.coupling.system import FixedShipments, State, at_once
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import FixedlinkError, Log
from fixedlink.exchange import Array, EconomyModel
from fixedlink.network.extension import GraphExtension
from fixedlink.network.links import Links
from fixedlink.network.routes.choice_sets import branch
from fixedlink.network.transport import Network, for_each_class
from fixedlink.network.users import Periods


@dataclass(frozen=True)
class ProjectLinks:
    """The links without and with a project, both on its graph."""

    do_minimum: Links
    do_something: Links
    extension: GraphExtension | None
    """How that graph extends the do-minimum's, or `None` if it is the same."""


@dataclass(frozen=True)
class NetworkModel:
    """The `TransportModel` of a congested network."""

    traffic: TrafficModel
    network: BaseNetwork

    @property
    def solver(self) -> Solver:
        return self.traffic.solver

    @property
    def do_minimum_differs(self) -> bool:
        return self.network.do_minimum is not self.network.base_year

    def solve_base_year(self, economy: EconomyModel, log: Log) -> BaseYear:
        return solve_base_year(self.traffic, economy, self.network, log)

    def solve_do_minimum(
        self, base_year: NetworkState, guess: NetworkState | None, shocks: Shocks | None, log: Log
    ) -> NetworkState:
        """It is solved as a base year is, so that it matters not in which of the two a scheme is put."""
        state = self._find_routes(guess, base_year, None, None, log) if guess else base_year
        state = self._settle(state.with_shocks(shocks), stage_of(None), log)
        if state.prices.size:  # the search held trade fixed
            state = self._settle(extend_choice_sets(state), stage_of(None), log)
        return state

    def solve_later_year(
        self, state: NetworkState, demand_factor: float, stage: str, log: Log
    ) -> NetworkState:
        state = self._settle(self.scale_demand(state, demand_factor), stage, log)
        return self._settle(extend_choice_sets(state), stage, log)

    def compare(
        self, do_minimum: NetworkState, project: DoSomething, log: Log
    ) -> tuple[NetworkState, NetworkState]:
        """The do-minimum is solved again, with every route that either state needs.

        Otherwise the difference between two choice sets would count as a benefit.
        """
        guesses, stage = self._guesses(do_minimum, project, log), stage_of(project.name)
        before, after = until_routes_settle(guesses, lambda state, log: self.solve(state, stage, log), log)
        return before, after

    def as_compared(self, do_minimum: NetworkState, log: Log) -> NetworkState:
        """Return the do-minimum as `compare` leaves it for a tiny project, with that search's routes."""
        guess = self._find_routes(do_minimum, do_minimum, do_minimum.transport.links, None, log)
        return self._settle(guess, stage_of(None), log)

    def estimate(
        self, do_minimum: NetworkState, project: DoSomething, log: Log
    ) -> tuple[NetworkState, NetworkState]:
        """As `compare`, but with only the project's cheapest routes, and on the do-minimum's OD pairs."""
        before, stage = _on_graph_of(project.supply, do_minimum), stage_of(project.name)
        guesses = [
            _branch(self.traffic, _at_trade_of(before, do_minimum), project.supply.do_something, project.name)
        ]
        rough = settle_roughly(guesses, self.solver, stage, log)
        after = replace(before, transport=rough.transport, flows=rough.flows).with_shocks(project.shocks)
        before = with_routes(before, [sent.routes for sent in rough.transport.traffic])
        before, after = at_once([partial(self.solve, state, stage) for state in (before, after)], after, log)
        return before, after

    def solve(self, state: NetworkState, stage: str, log: Log, tolerance: float = TOLERANCE) -> NetworkState:
        return solve_state(self.solver, state, stage, log, tolerance)

    def scale_demand(self, state: NetworkState, factor: float) -> NetworkState:
        """More of everything, local traffic too, is as congested as today's traffic in fewer hours."""
        old = state.transport
        periods = Periods(old.periods.hours_per_year / factor, old.periods.preload_factor * factor)
        return replace(state, transport=Network(old.links, old.traffic, periods, old.choice, old.flows))

    def with_supplies(
        self, before: NetworkState, after: NetworkState, supplies: Mapping[str, Links]
    ) -> dict[str, NetworkState]:
        routes, nearest = [sent.routes for sent in after.transport.traffic], {}
        for when, links in supplies.items():
            gaps = [links.differs_from(state.transport.links).sum() for state in (before, after)]
            nearest[when] = before if gaps[0] <= gaps[1] else after
            if all(gaps):
                routes = [branch(choice_set, before.transport.links, links) for choice_set in routes]
                require_routes(self.traffic.zones, self.traffic.classes, routes, links, when)
        return {when: with_links(with_routes(nearest[when], routes), supplies[when]) for when in supplies}

    def extend_choice_sets(
        self, states: Sequence[NetworkState], *, near_best: bool
    ) -> list[NetworkState] | None:
        routes = more_routes(states, near_best=near_best)
        return None if routes is None else [with_routes(state, routes) for state in states]

    def undo(self, after: NetworkState, before: NetworkState) -> NetworkState:
        return replace(with_links(after, before.transport.links), economy=before.economy)

    def _settle(self, guess: NetworkState, stage: str, log: Log) -> NetworkState:
        return until_routes_settle([guess], lambda state, log: self.solve(state, stage, log), log)[0]

    def _guesses(self, do_minimum: NetworkState, project: DoSomething, log: Log) -> list[NetworkState]:
        log.progress(f"{stage_of(project.name)}: routes")
        before, links = _on_graph_of(project.supply, do_minimum), project.supply
        touched: Touched = ()
        if needs_more_pairs(before, links.do_something):
            trial = self._try_out(before, do_minimum, project, log)
            found = zip(before.transport.traffic, trial.transport.traffic, strict=True)
            routes = [replace(new.routes, searches=old.routes.searches) for old, new in found]
            before, touched = with_pairs_for(with_routes(before, routes), trial)
            del trial, found, routes
        after = self._find_routes(before, do_minimum, links.do_something, project.name, log, touched)
        routes = [sent.routes for sent in after.transport.traffic]
        return [with_routes(before, routes), after.with_shocks(project.shocks)]

    def _try_out(
        self, before: NetworkState, solved: NetworkState, project: DoSomething, log: Log
    ) -> NetworkState:
        """Solve a project roughly on the do-minimum's sample of pairs, to see where it changes delays."""
        links, stage = project.supply.do_something, f"{stage_of(project.name)}: routes"
        if before.flows.size:
            with suppress(FixedlinkError):  # which the project's own sample may not raise
                guesses = [_branch(self.traffic, _at_trade_of(before, solved), links, project.name)]
                return replace(settle_roughly(guesses, self.solver, stage, log))
        return with_links(before, links)

    def _find_routes(
        self,
        state: NetworkState,
        solved: NetworkState,
        links: Links | None,
        project: str | None,
        log: Log,
        only: Touched = (),
    ) -> NetworkState:
        """Return `state` with any other links and the routes that it needs, at the trade of `solved`.

        The search is handed no economy, so that studies with other economies can share it.
        """
        start, shipments = _at_trade_of(state, solved), _round_off(loading(solved).shipments)
        network, flows = remembered(
            _search_routes, self.traffic, start, shipments, links, project, only, log=log
        )
        return anchored(replace(state, transport=network, flows=flows))


def _on_graph_of(links: ProjectLinks, state: NetworkState) -> NetworkState:
    if not links.extension:
        return state
    network, flows = links.extension.carry(state.transport, state.flows, links.do_minimum)
    return replace(state, transport=network, flows=flows)


def _at_trade_of(state: NetworkState, solved: NetworkState) -> NetworkState:
    trade = FixedShipments(_round_off(loading(solved).shipments), _round_off(solved.carrier_price))
    return State(state.transport, trade, state.flows, state.prices[:0], state.evaluations)


def _search_routes(
    model: TrafficModel,
    start: NetworkState,
    shipments: Array,
    links: Links | None,
    project: str | None,
    only: Touched,
    log: Log,
) -> tuple[Network, Array]:
    stage = f"{stage_of(project)}: routes"
    # The branched routes are given no name here, so that they are freed once they have grown.
    after = explore(
        _branch(model, start, links, project) if links else start, shipments, model.solver, stage, log, only
    )
    return after.transport, after.flows


def _branch(model: TrafficModel, start: NetworkState, links: Links, project: str | None) -> NetworkState:
    network = start.transport
    routes = for_each_class(
        [partial(branch, sent.routes, network.links, links) for sent in network.traffic], network.graph
    )
    require_routes(model.zones, model.classes, routes, links, state_name(project))
    return with_links(with_routes(start, routes), links)


def _round_off(values: Array) -> Array:
    """Drop the last digits, so that economies which differ only in their rounding share one search."""
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(fraction.astype(np.float32).astype(float), exponent))

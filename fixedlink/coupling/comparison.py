"""A study with a network: solve a state and the one that follows it, on one set of routes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fixedlink.coupling.base_year import require_paths, solve_base_year
from fixedlink.coupling.memory import remembered
from fixedlink.coupling.model import Scheme, StudyArrays
from fixedlink.coupling.plan import BaseYear, described, only, stage_of
from fixedlink.coupling.routing import (
    NetworkState,
    explore,
    extend_choice_sets,
    loading,
    more_routes,
    solve_state,
    until_routes_settle,
    with_links,
    with_routes,
)
from fixedlink.coupling.solvers import TOLERANCE, Solver
from fixedlink.coupling.system import FixedShipments, State
from fixedlink.errors import Log
from fixedlink.exchange import Array, EconomyModel
from fixedlink.network.links import Links
from fixedlink.network.routes.choice_sets import branch
from fixedlink.network.transport import Network
from fixedlink.network.users import Periods


def network_plans(model: StudyArrays) -> list["NetworkPlan"]:
    """Return a plan for each graph that the projects need."""
    by_graph: dict[int, list[str]] = {}
    for name, scheme in model.schemes.items():
        by_graph.setdefault(id(scheme.graph), []).append(name)
    return [NetworkPlan(model, names) for names in by_graph.values()]


def _explored(
    model: StudyArrays,
    start: NetworkState,
    trade: FixedShipments,
    links: Links | None,
    project: str | None,
    log: Log,
) -> tuple[Network, Array]:
    """Return the network with any other links and the routes that it needs, and its flows at fixed trade."""
    stage = f"{stage_of(project)}: routes"
    after = explore(
        _branched(model, start, links, project) if links else start, trade.shipments, model.solver, stage, log
    )
    return after.transport, after.flows


def _branched(model: StudyArrays, start: NetworkState, links: Links, project: str | None) -> NetworkState:
    routes = [branch(sent.routes, start.transport.links, links) for sent in start.transport.traffic]
    require_paths(model, routes, [choice_set.least_cost(links) for choice_set in routes], described(project))
    return with_links(with_routes(start, routes), links)


def _rounded(values: Array) -> Array:
    """Drop the last digits, so that economies which differ only in their rounding share one search."""
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(fraction.astype(np.float32).astype(float), exponent))


@dataclass(frozen=True)
class NetworkPlan:
    model: StudyArrays
    projects: list[str]

    @property
    def solver(self) -> Solver:
        return self.model.solver

    @property
    def scheme(self) -> Scheme:
        return self.model.schemes[self.projects[0]]

    @property
    def baseline_differs(self) -> bool:
        return self.scheme.baseline is not self.scheme.base or self.model.shocks.get(None) is not None

    def base_year(self, economy: EconomyModel, log: Log) -> BaseYear:
        return solve_base_year(self.model, economy, self.scheme, log)

    def alone(self, project: str | None) -> "NetworkPlan":
        name = "" if project is None else project
        scheme = (
            replace(self.scheme, project=self.scheme.baseline)
            if project is None
            else self.model.schemes[name]
        )
        model = replace(self.model, schemes={name: scheme}, shocks=only(self.model.shocks, project))
        return NetworkPlan(model, [name])

    def baseline(self, base_year: NetworkState, guess: NetworkState | None, log: Log) -> NetworkState:
        """It is solved as a base year is, so that it matters not in which of the two a scheme is put."""
        state, stage = guess or base_year, stage_of(None)
        if guess:
            network, flows = remembered(
                _explored,
                self._bare_model,
                *self._at_fixed_trade(state, base_year),
                None,
                None,
                log=log,
            )
            state = replace(state, transport=network, flows=flows)
        state = self._settled(state.with_shocks(self.model.shocks.get(None)), stage, log)
        return self._varied(state, stage, log) if state.prices.size else state  # the search held trade fixed

    def compare(self, start: NetworkState, project: str, log: Log) -> tuple[NetworkState, NetworkState]:
        """`start` is solved again, with every route that either state needs.

        Otherwise the difference between two sets of routes would count as a benefit.
        """
        guesses, stage = self._guesses(start, project, log), stage_of(project)
        before, after = until_routes_settle(guesses, lambda state: self.solve(state, stage, log))
        return before, after

    @property
    def _bare_model(self) -> StudyArrays:
        """Only what a search for routes depends on, so that other studies can share it."""
        return replace(self.model, schemes={}, cost_shaping_classes=(), shocks={})

    def _at_fixed_trade(
        self, state: NetworkState, solved: NetworkState
    ) -> tuple[NetworkState, FixedShipments]:
        trade = FixedShipments(_rounded(loading(solved).shipments), _rounded(solved.carrier_price))
        return State(state.transport, trade, state.flows, state.prices[:0], state.evaluations), trade

    def _guesses(self, start: NetworkState, project: str, log: Log) -> list[NetworkState]:
        model = self.model
        log.progress(f"{stage_of(project)}: routes")
        fixed, links = self._at_fixed_trade(start, start), model.schemes[project].project
        network, flows = remembered(_explored, self._bare_model, *fixed, links, project, log=log)
        after = replace(start, transport=network, flows=flows)
        before = with_routes(start, [sent.routes for sent in after.transport.traffic])
        return [before, after.with_shocks(model.shocks.get(project))]

    def supplied(
        self, before: NetworkState, after: NetworkState, supplies: Mapping[str, Links]
    ) -> dict[str, NetworkState]:
        routes, nearest = [sent.routes for sent in after.transport.traffic], {}
        for when, links in supplies.items():
            gaps = [links.differs_from(state.transport.links).sum() for state in (before, after)]
            nearest[when] = before if gaps[0] <= gaps[1] else after
            if all(gaps):
                routes = [branch(choice_set, before.transport.links, links) for choice_set in routes]
                require_paths(
                    self.model, routes, [choice_set.least_cost(links) for choice_set in routes], when
                )
        return {when: with_links(with_routes(nearest[when], routes), supplies[when]) for when in supplies}

    def with_routes_for(
        self, states: Sequence[NetworkState], *, near_best: bool
    ) -> list[NetworkState] | None:
        routes = more_routes(states, near_best=near_best)
        return None if routes is None else [with_routes(state, routes) for state in states]

    def crowded(self, state: NetworkState, factor: float) -> NetworkState:
        """More of everything, local traffic too, is as congested as today's traffic in fewer hours."""
        old = state.transport
        periods = Periods(old.periods.hours_per_year / factor, old.periods.preload_factor * factor)
        return replace(state, transport=Network(old.links, old.traffic, periods, old.choice, old.flows))

    def grown(self, state: NetworkState, factor: float, stage: str, log: Log) -> NetworkState:
        return self._varied(self._settled(self.crowded(state, factor), stage, log), stage, log)

    def _varied(self, state: NetworkState, stage: str, log: Log) -> NetworkState:
        return self._settled(extend_choice_sets(state), stage, log)

    def _settled(self, guess: NetworkState, stage: str, log: Log) -> NetworkState:
        return until_routes_settle([guess], lambda state: self.solve(state, stage, log))[0]

    def undo(self, after: NetworkState, before: NetworkState) -> NetworkState:
        return replace(with_links(after, before.transport.links), economy=before.economy)

    def solve(self, state: NetworkState, stage: str, log: Log, tolerance: float = TOLERANCE) -> NetworkState:
        return solve_state(self.solver, state, stage, log, tolerance)

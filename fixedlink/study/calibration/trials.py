"""The base year at other values of a study's keys, on the zones, OD pairs and routes of a solved one."""

from dataclasses import dataclass, replace

import numpy as np

from fixedlink.coupling.base_year import TrafficModel
from fixedlink.coupling.od_pairs import Travellers
from fixedlink.coupling.routing import ROUGH, NetworkState, loading, solve_state
from fixedlink.coupling.solvers import Solver
from fixedlink.coupling.system import FixedShipments, State
from fixedlink.errors import Log
from fixedlink.keys.study import NetworkStudy
from fixedlink.models.inputs import Inputs
from fixedlink.network.demand import Zones
from fixedlink.network.destination_choice import DestinationDemand
from fixedlink.network.gravity import CostDecay
from fixedlink.network.links import Links
from fixedlink.network.routes.choice_sets import ClassRoutes
from fixedlink.network.routes.skims import FreeFlowPaths
from fixedlink.network.transport import ClassTraffic, Network
from fixedlink.network.trip_tables import GravityModel, GravityTable
from fixedlink.network.users import Choice, UserClass
from fixedlink.study.travellers import travellers
from fixedlink.supply.states import base_links_with
from fixedlink.supply.supply import BaseSupply

SHARP_SPREAD = 300.0
"""Of the logit that stands in for Wardrop's rule, whose flows have kinks."""
_MANY_LINKS = 10_000
_EXACT = 1e-10
_COSTS = ("free_hours", "fixed_hours", "cost_factor", "toll", "fare")


def is_large(links: Links) -> bool:
    """Whether the last digits of an equilibrium cost much. The counts' scatter hides them."""
    return bool(np.isfinite(links.capacity_pce_h).sum() > _MANY_LINKS)


@dataclass(frozen=True)
class Trial:
    """A study, and its base year's equations. The flows are a guess until it is `solved`."""

    study: NetworkStudy
    state: NetworkState
    paths: list[FreeFlowPaths]


class FitTrials:
    """Trade keeps its pattern, and a decay that was fitted to a `mean_km` its value."""

    def __init__(self, inputs: Inputs, supply: BaseSupply, model: TrafficModel, solved: NetworkState) -> None:
        assert isinstance(inputs.study, NetworkStudy)
        self._inputs, self._supply, self._model = inputs, supply, model
        self._traffic, self._trade = solved.transport.traffic, list(solved.transport.trade)
        self._shipments, self._flows = loading(solved).shipments, solved.flows
        self._decays = [
            _fitted_decays(
                sent, held, model.zones, sent.paths(model.zones, supply.graph, solved.transport.links)
            )
            for sent, held in zip(model.classes, self._traffic, strict=True)
        ]

    def at(self, study: NetworkStudy, near: Trial | None = None) -> Trial:
        """Whatever does not differ from `near` is shared with it, and its flows are the first guess."""
        links, zones = self._links(study, near), self._model.zones
        zones = replace(zones, inner_speed_kph=study.zones.connector_speed_kph)
        built = [self._class(study, place, zones, links, near) for place in range(len(study.users))]
        network = Network(
            links, [traffic for traffic, _ in built], study.network.modelled_periods, _choice(study)
        )
        levels = [
            now.level / then.level
            for now, then in zip(study.users.values(), self._inputs.study.users.values(), strict=True)
        ]
        trade = FixedShipments.at_base_prices(np.array(levels)[self._trade, None, None] * self._shipments)
        if near and _cost_alike(links, near.state.transport.links):
            network.share_prices(near.state.transport)
        flows = near.state.flows if near else self._flows
        return Trial(study, State(network, trade, flows, np.empty(0)), [paths for _, paths in built])

    def solved(self, trial: Trial, stage: str, log: Log) -> Trial:
        solver = Solver(max_steps=trial.study.solver.max_steps)
        tolerance = ROUGH if is_large(trial.state.transport.links) else _EXACT
        quiet = Log(on_progress=log.on_progress)  # the trials are no part of the run's convergence
        return replace(trial, state=solve_state(solver, trial.state, stage, quiet, tolerance))

    def _links(self, study: NetworkStudy, near: Trial | None) -> Links:
        if near and (study.network, study.zones) == (near.study.network, near.study.zones):
            return near.state.transport.links
        return base_links_with(study, self._supply)

    def _class(
        self, study: NetworkStudy, place: int, zones: Zones, links: Links, near: Trial | None
    ) -> tuple[ClassTraffic, FreeFlowPaths]:
        name, held, inputs = list(study.users)[place], self._traffic[place], self._inputs
        sent = travellers(study, inputs, self._supply, name, Log())
        given = study.users[name].value_of_goods if study.choice.mode == "delivered_ces" else None
        sent = replace(
            sent, users=replace(sent.users, value_of_goods=given or held.routes.users.value_of_goods)
        )
        if (
            near
            and sent.users == near.paths[place].users
            and study.zones == near.study.zones
            and _cost_alike(links, near.state.transport.links)
        ):
            traffic, paths = near.state.transport.traffic[place], near.paths[place]
            if study.users[name] == near.study.users[name]:
                return traffic, paths
            routes = traffic.routes
        else:
            paths, routes = (
                sent.paths(zones, self._supply.graph, links),
                _repriced(held.routes, sent.users, links),
            )
        return self._traffic_of(place, sent, zones, paths, routes), paths

    def _traffic_of(
        self, place: int, sent: Travellers, zones: Zones, paths: FreeFlowPaths, routes: ClassRoutes
    ) -> ClassTraffic:
        held, source = self._traffic[place], sent.demand
        if source.from_trade:
            return ClassTraffic(routes, held.demand)
        if isinstance(source, GravityModel) and (decays := self._decays[place]):
            purposes = zip(source.purposes, decays, strict=True)
            fixed = (replace(each, decay=decay) if each.decay.mean_km else each for each, decay in purposes)
            source = replace(source, purposes=tuple(fixed))
        sample = held.sampled.sample if held.sampled else None
        table, pairs = source.table(zones, paths, None, Log()), held.routes.pairs
        shares = table.period_shares(paths.cost, pairs)
        return ClassTraffic(routes, table.demand(paths, pairs, sample), period_shares=shares)


def _choice(study: NetworkStudy) -> Choice:
    choice = Choice(**study.choice.model_dump())
    return (
        replace(choice, route="plain_logit", route_spread=SHARP_SPREAD)
        if choice.route == "equilibrium"
        else choice
    )


def _cost_alike(links: Links, other: Links) -> bool:
    """Whether every trip costs the same on the two when they are empty."""
    return links is other or all(np.array_equal(getattr(links, key), getattr(other, key)) for key in _COSTS)


def _repriced(routes: ClassRoutes, users: UserClass, links: Links) -> ClassRoutes:
    """Return the same routes for other values of time and vehicles, at the scales that these give."""
    kinds = [(value, mode) for value in users.segments.value_of_time.tolist() for mode in users.modes]
    modes = [
        replace(old, legs=replace(old.legs, mode=mode, value_of_time=value))
        for old, (value, mode) in zip(routes.modes, kinds, strict=True)
    ]
    routes = replace(routes, users=users, modes=tuple(modes))
    return replace(routes, reference_cost=routes.least_by_segment(links))


def _fitted_decays(
    sent: Travellers, held: ClassTraffic, zones: Zones, paths: FreeFlowPaths
) -> list[CostDecay]:
    """Return each purpose's decay in the solved base year, if any follows from a mean trip length."""
    source = sent.demand
    if not (isinstance(source, GravityModel) and any(each.decay.mean_km for each in source.purposes)):
        return []
    table = held.sampled.table if held.sampled else source.table(zones, paths, None, Log())
    assert isinstance(table, GravityTable)
    choices = held.demand.choices if isinstance(held.demand, DestinationDemand) else ()
    chosen = {(each.purpose.key, each.purpose.homeward): each.purpose for each in choices}
    purposes = (chosen.get((each.purpose.key, each.purpose.homeward), each.purpose) for each in table.terms)
    return [replace(purpose.decay, mean_km=None) for purpose in purposes]

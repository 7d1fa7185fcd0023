"""The nested logit's equilibrium for fixed trip matrices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fixedlink.errors import InputError
from fixedlink.exchange import Array, BoolArray
from fixedlink.network.columns import Columns
from fixedlink.network.demand import OwnDemand
from fixedlink.network.links import Graph, Links
from fixedlink.network.loading import Loading
from fixedlink.network.logit_equilibrium import settle_flows
from fixedlink.network.route_choice import RouteChoice
from fixedlink.network.routes.choice_sets import ClassRoutes, add_congested, add_variety, first_routes
from fixedlink.network.transport import Network, Traffic
from fixedlink.network.users import ONE_PERIOD, Choice, UserClass
from fixedlink.network.wardrop import RouteFlows
from fixedlink.numerics.newton import largest

_ROUGH = 1e-3


@dataclass(kw_only=True)
class _SectionFlows(RouteFlows):
    """Flows on the leaves of a logit's trees, several of which may make up one trip."""

    choice: RouteChoice
    trips: Array
    whole_routes = False

    def total_by_pair(self, by_route: Array) -> Array:
        return self.trips * self.choice.mean(by_route)

    def flow_through(self, selected: BoolArray) -> tuple[Array, Array]:
        return self.choice.flow_through(self.trips, selected)


def assign_by_logit(
    graph: Graph,
    links: Links,
    users: Sequence[UserClass],
    demand: Sequence[Columns],
    spread: float,
    tolerance: float,
    watch: Callable[[float], None] | None,
) -> tuple[list[RouteFlows], float]:
    """Return each class's route flows, and the largest residual of a link's flow over its capacity."""
    choice = Choice(route_spread=spread)
    routes = [
        first_routes(graph, links, who, own.pairs, nested=True)
        for who, own in zip(users, demand, strict=True)
    ]
    # The logit's scales are shares of a trip's cost, so a trip that is free borrows the cheapest other's.
    costs = np.concatenate([own.reference_cost for own in routes])
    if costs.size and not costs.any():
        raise InputError(
            "Every trip is free on the empty network, which leaves the logit no scale. Give times."
        )
    routes = [
        replace(own, reference_cost=np.maximum(own.reference_cost, costs[costs > 0].min(initial=np.inf)))
        for own in routes
    ]

    def settle(
        routes: list[ClassRoutes], last: Loading | None, tolerance: float
    ) -> tuple[list[ClassRoutes], Loading]:
        while True:
            traffic = [
                Traffic(own, OwnDemand(trips.trips)) for own, trips in zip(routes, demand, strict=True)
            ]
            network = Network(links, traffic, ONE_PERIOD, choice)
            start = last.unknowns if last else network.congestion.empty()
            point = settle_flows(network, start, np.empty(0), np.zeros((0, 0, 0)), tolerance, watch=watch)[1]
            assert isinstance(point, Loading)
            last, grown = point, [add_congested(own, links, point.delay_hours) for own in routes]
            if all(new is old for new, old in zip(grown, routes, strict=True)):
                return routes, last
            routes = grown

    routes, loading = settle(routes, None, max(_ROUGH, tolerance))
    _, loading = settle(
        [add_variety(own, links, loading.delay_hours, choice) for own in routes], loading, tolerance
    )
    flows: list[RouteFlows] = [
        _SectionFlows(**vars(loading.route_flows(cell)), choice=choice, trips=loading.mode_trips(cell))
        for cell, choice in loading.routes.items()
    ]
    return flows, largest(loading.residual)

"""The stochastic user equilibrium at fixed shipments and carrier prices, and that of fixed OD matrices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fixedlink.errors import ConvergenceError, InputError
from fixedlink.exchange import Array, BoolArray, Transport, TransportPoint
from fixedlink.network.columns import Columns
from fixedlink.network.demand import ElasticDemand
from fixedlink.network.links import Graph, Links
from fixedlink.network.route_choice import RouteChoice
from fixedlink.network.routes.choice_sets import (
    ClassRoutes,
    add_congested_routes,
    add_near_best_routes,
    first_routes,
)
from fixedlink.network.transport import ClassTraffic, Loading, Network
from fixedlink.network.users import ONE_PERIOD, Choice, UserClass
from fixedlink.network.wardrop import RouteFlows
from fixedlink.numerics.newton import Root, largest, newton

_STEPS_BEFORE_SOFTENING = 25
_SOFTENINGS = 3.0 ** np.arange(9, 0, -1)
_ON_THE_WAY = 1e-4
_ROUGH = 1e-3


@dataclass(frozen=True)
class _FlowEquations:
    point: TransportPoint
    carrier_price: Array
    shipments: Array

    @property
    def residual(self) -> Array:
        return self.point.residual

    @property
    def jvp(self) -> Callable[[Array], Array]:
        linear = self.point.linearise(with_skims=False)
        return lambda direction: linear.skim(direction, 0 * self.carrier_price).load(
            np.zeros(self.shipments.shape)
        )

    def precondition(self, residual: Array) -> Array:
        return self.point.precondition(residual)


def equilibrate_flows(
    transport: Transport,
    start: Array,
    carrier_price: Array,
    shipments: Array,
    tolerance: float,
    *,
    max_steps: int = 100,
    watch: Callable[[float], None] | None = None,
    at_start: TransportPoint | None = None,
) -> tuple[Array, TransportPoint]:
    """Return the unknowns at which the flows that cause delay are the flows that are chosen.

    Sharp choices on badly overloaded links stall Newton's method. It then starts from much vaguer choices,
    and sharpens them by degrees. `at_start` is the transport evaluated at `start`, if the caller has it.
    """

    def solve(
        version: Transport,
        flows: Array,
        tolerance: float,
        max_steps: int,
        known: TransportPoint | None = None,
    ) -> Root[_FlowEquations]:
        return newton(
            lambda at: _FlowEquations(
                version.skim(at, carrier_price).load(shipments), carrier_price, shipments
            ),
            flows,
            tolerance,
            max_steps=max_steps,
            gradient=lambda equations: equations.point.potential_gradient,
            watch=watch,
            at_start=_FlowEquations(known, carrier_price, shipments) if known else None,
        )

    try:
        root = solve(transport, start, tolerance, min(max_steps, _STEPS_BEFORE_SOFTENING), at_start)
    except ConvergenceError:
        for factor in _SOFTENINGS:
            start = solve(transport.softened(factor), start, _ON_THE_WAY, max_steps).unknowns
        root = solve(transport, start, tolerance, max_steps)
    return root.unknowns, root.point.point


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
        first_routes(graph, links, who, column.pairs, nested=True)
        for who, column in zip(users, demand, strict=True)
    ]
    # The logit's scales are shares of a trip's cost, so a trip that is free borrows the cheapest other's.
    costs = np.concatenate([sets.reference_cost for sets in routes])
    if costs.size and not costs.any():
        raise InputError(
            "Every trip is free on the empty network, which leaves the logit no scale. Give times."
        )
    routes = [
        replace(sets, reference_cost=np.maximum(sets.reference_cost, costs[costs > 0].min(initial=np.inf)))
        for sets in routes
    ]

    def settle(
        routes: list[ClassRoutes], last: Loading | None, tolerance: float
    ) -> tuple[list[ClassRoutes], Loading]:
        while True:
            traffic = [
                ClassTraffic(sets, ElasticDemand(trips.trips))
                for sets, trips in zip(routes, demand, strict=True)
            ]
            network = Network(links, traffic, ONE_PERIOD, choice)
            start = last.unknowns if last else network.congestion.empty()
            point = equilibrate_flows(
                network, start, np.empty(0), np.zeros((0, 0, 0)), tolerance, watch=watch
            )[1]
            assert isinstance(point, Loading)
            last, extended = point, [add_congested_routes(sets, links, point.delay_hours) for sets in routes]
            if all(new is old for new, old in zip(extended, routes, strict=True)):
                return routes, last
            routes = extended

    routes, loading = settle(routes, None, max(_ROUGH, tolerance))
    _, loading = settle(
        [add_near_best_routes(sets, links, loading.delay_hours, choice) for sets in routes],
        loading,
        tolerance,
    )
    flows: list[RouteFlows] = [
        _SectionFlows(**vars(loading.route_flows(cell)), choice=choice, trips=loading.mode_trips(cell))
        for cell, choice in loading.routes.items()
    ]
    return flows, largest(loading.residual)

"""The stochastic user equilibrium at fixed shipments and carrier prices, and that of fixed OD matrices."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from fixedlink.errors import ConvergenceError, InputError
from fixedlink.exchange import Array, BoolArray, Transport, TransportPoint
from fixedlink.network.demand import ElasticDemand
from fixedlink.network.links import Graph, Links
from fixedlink.network.route_choice import RouteChoice
from fixedlink.network.routes import choice_sets
from fixedlink.network.transport import ClassTraffic, Loading, Network
from fixedlink.network.users import ONE_PERIOD, Choice, UserClass
from fixedlink.network.wardrop import Columns, RouteFlows
from fixedlink.numerics.nonlinear import largest, newton

_STEPS_BEFORE_SOFTENING = 25
_SOFTENINGS = 3.0 ** np.arange(9, 0, -1)
_ON_THE_WAY = 1e-4
_ROUGH = 1e-3


@dataclass(frozen=True)
class FlowEquations:
    """The flows that cause delay, less those that are chosen."""

    point: TransportPoint
    carrier_price: Array
    shipments: Array

    @property
    def residual(self) -> Array:
        return self.point.residual

    @property
    def jvp(self) -> Callable[[Array], Array]:
        linear = self.point.linearise(with_skims=False)
        d_price, d_shipments = 0 * self.carrier_price, np.zeros(self.shipments.shape)
        return lambda direction: linear.skim(direction, d_price).load(d_shipments)

    def precondition(self, residual: Array) -> Array:
        return residual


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

    def equations(version: Transport, unknowns: Array) -> FlowEquations:
        return FlowEquations(version.skim(unknowns, carrier_price).load(shipments), carrier_price, shipments)

    solve = partial(newton, max_steps=max_steps, gradient=attrgetter("point.potential_gradient"), watch=watch)
    known = FlowEquations(at_start, carrier_price, shipments) if at_start else None
    try:
        steps = min(max_steps, _STEPS_BEFORE_SOFTENING)
        root = solve(partial(equations, transport), start, tolerance, max_steps=steps, at_start=known)
    except ConvergenceError:
        for factor in _SOFTENINGS:
            with suppress(ConvergenceError):  # the vaguest choices are only a way to a start
                start = solve(partial(equations, transport.softened(factor)), start, _ON_THE_WAY).unknowns
        root = solve(partial(equations, transport), start, tolerance)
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
        choice_sets.first_routes(graph, links, who, column.pairs, nested=True)
        for who, column in zip(users, demand, strict=True)
    ]
    # The logit's scales are shares of a trip's cost, so a trip that is free borrows the cheapest other's.
    costs = np.concatenate([sets.reference_cost.ravel() for sets in routes])
    if costs.size and not costs.any():
        raise InputError(
            "Every trip is free on the empty network, which leaves the logit no scale. Give times."
        )
    least = costs[costs > 0].min(initial=np.inf)
    routes = [replace(sets, reference_cost=np.maximum(sets.reference_cost, least)) for sets in routes]
    trips = [ElasticDemand(column.trips) for column in demand]

    def settle(start: Array | None, tolerance: float) -> Loading:
        """Solve, and add congested routes to `routes`, until none is lacking."""
        no_price, no_trade = np.empty(0), np.zeros((0, 0, 0))
        while True:
            network = Network(links, list(map(ClassTraffic, routes, trips)), ONE_PERIOD, choice)
            start = network.congestion.empty() if start is None else start
            start, point = equilibrate_flows(network, start, no_price, no_trade, tolerance, watch=watch)
            assert isinstance(point, Loading)
            extended = [choice_sets.add_congested_routes(sets, links, point.delay_hours) for sets in routes]
            if all(new is old for new, old in zip(extended, routes, strict=True)):
                return point
            routes[:] = extended

    loading = settle(None, max(_ROUGH, tolerance))
    routes = [choice_sets.add_near_best_routes(sets, links, loading.delay_hours, choice) for sets in routes]
    loading = settle(loading.unknowns, tolerance)
    flows: list[RouteFlows] = [
        _SectionFlows(**vars(loading.route_flows(cell)), choice=choice, trips=loading.mode_trips(cell))
        for cell, choice in loading.routes.items()
    ]
    return flows, largest(loading.residual)

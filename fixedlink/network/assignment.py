"""Traffic assignment on its own: a network and OD matrices in, link flows out."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from fixedlink.errors import InputError
from fixedlink.exchange import Array, IntArray
from fixedlink.network.columns import Columns, converge
from fixedlink.network.delay import Congestion, delay_integral
from fixedlink.network.roads import Roads, Trips, check_inputs, require_paths, supply_of
from fixedlink.network.routes.finder import Pairs
from fixedlink.network.routes.legs import arc_costs, join_legs
from fixedlink.network.users import ONE_PERIOD
from fixedlink.network.wardrop import RouteFlows, saturations
from fixedlink.numerics.threads import use_threads


@dataclass(frozen=True, repr=False)
class Assignment:
    """Arrays by link are in the order of the roads. Costs are in their unit of time."""

    flow: Array
    """PCE by link."""
    time: Array
    vehicles: Array
    """By (class, link), as is the next."""
    cost: Array
    marginal_toll: Array
    """The delay that one more PCE would cause the others. At the system optimum, these tolls sustain it."""
    gap: float
    """One less the least cost of all trips over their actual cost. For the logit, its largest residual."""
    objective: float
    """Beckmann's, with each class's costs weighted by its PCE. At the system optimum, the total cost."""
    seconds: float
    """Spent solving, without the loading of the compiled kernels."""
    _roads: Roads
    _classes: Sequence[Trips]
    _routes: Sequence[RouteFlows]
    _delay: Array = field(repr=False)
    """As travellers weigh it."""

    def __repr__(self) -> str:
        return f"Assignment({self.flow.size:,} links, gap={self.gap:.2e}, objective={self.objective:,.6f})"

    def skims(self, users: int = 0) -> dict[str, Array]:
        """Return `time`, `distance`, `toll` and `cost` by pair of zones: infinite where there is no path.

        They are means over the routes in use, or those of the least-cost route for a pair without trips.
        """
        sent, roads = self._classes[users], self._roads
        by_link = {
            "time": self.time,
            "distance": roads.by_link(roads.length),
            "toll": sent.tolls(roads),
            "cost": self.cost[users],
        }
        idle = Columns(self._routes[users].arcs, sent.matrix == 0)
        idle.search(self._delay)
        skims = {name: np.where(np.eye(len(sent.matrix)), 0.0, np.inf) for name in by_link}
        for flows, trips in ((self._routes[users], sent.matrix), (idle.flows, sent.matrix == 0)):
            pairs, has_path = Pairs.where(trips > 0), np.diff(flows.first) > 0
            cells = pairs.origin[has_path], pairs.destination[has_path]
            for name, values in by_link.items():
                skims[name][cells] = flows.total_by_pair(_along(flows, values))[has_path] / trips[cells]
        return skims

    def select_link(self, links: int | Sequence[int] | IntArray, users: int = 0) -> tuple[Array, Array]:
        """Return the vehicles that use any of these links: by pair of zones, and by link."""
        flows, matrix = self._routes[users], self._classes[users].matrix
        selected = np.zeros(self.flow.size)
        selected[np.asarray(links)] = 1
        uses, pairs, by_pair = _along(flows, selected) > 0, Pairs.where(matrix > 0), np.zeros(matrix.shape)
        by_pair[pairs.origin, pairs.destination], by_route = flows.flow_through(uses)
        return by_pair, flows.arcs.legs.to_links(flows.store.load(flows.route, by_route))[: self.flow.size]


def _along(flows: RouteFlows, by_link: Array) -> Array:
    legs = flows.arcs.legs
    return flows.store.sum_along(
        flows.route, legs.from_links(np.pad(by_link, (0, legs.graph.tail.size - by_link.size)))
    )


def assign(
    roads: Roads,
    trips: Array | Trips | Sequence[Trips],
    *,
    gap: float = 1e-8,
    system_optimum: bool = False,
    route_spread: float | None = None,
    start: Assignment | None = None,
    threads: int | None = None,
    progress: Callable[[str, float | None], None] | None = None,
) -> Assignment:
    """Return Wardrop's user equilibrium, to a relative `gap`. Trips within a zone load no link.

    A `route_spread` gives the nested logit's stochastic user equilibrium in its place. `start` is an
    earlier result on the same nodes and links, whose routes are a first guess. `progress` is called with a
    stage and each gap.
    """
    watch = partial(progress, "Assigning") if progress else None
    trips = Trips(trips) if isinstance(trips, np.ndarray) else trips
    classes = [trips] if isinstance(trips, Trips) else list(trips)
    check_inputs(roads, classes, gap, route_spread)
    if route_spread and (system_optimum or start):
        raise InputError("The logit has no system optimum and takes no start. Leave one of them out.")
    if roads is not _TWO_ROADS:
        _load_kernels()
    with use_threads(threads):
        started = time.perf_counter()
        graph, links, users = supply_of(roads, classes)
        congestion = Congestion(links, ONE_PERIOD)
        columns = [
            Columns(arc_costs(join_legs(graph, who.modes[0], who.value_of_time), links), sent.matrix)
            for who, sent in zip(users, classes, strict=True)
        ]
        if start:
            _warm_start(columns, start)
        first_delay = start._delay if start else congestion.by_link(congestion.delay(congestion.empty())[0])
        for sent, column in zip(classes, columns, strict=True):
            column.search(first_delay)
            require_paths(roads, sent, column.pairs, np.diff(column.flows.first) > 0)
        if route_spread:
            from fixedlink.network.logit_equilibrium import assign_by_logit

            routes, reached = assign_by_logit(graph, links, users, columns, route_spread, gap, watch)
        else:
            reached = converge(columns, congestion, gap, marginal=system_optimum, watch=watch)
            routes = [column.flows for column in columns]
        return _result(
            roads, classes, routes, congestion, reached, system_optimum, time.perf_counter() - started
        )


_TWO_ROADS = Roads(
    tail=np.zeros(2, int), head=np.ones(2, int), zones=np.arange(2), free_time=np.ones(2), capacity=1.0
)


@cache
def _load_kernels() -> None:
    """Compile the kernels, or read them from disk, so that `seconds` is the solver's own time."""
    assign(_TWO_ROADS, np.array([[0, 2.0], [0, 0]]), threads=1)


def _warm_start(columns: Sequence[Columns], start: Assignment) -> None:
    old, new = start._routes[0].arcs.legs.graph, columns[0].flows.arcs.legs.graph
    same = old.zone_count == new.zone_count and np.array_equal([old.tail, old.head], [new.tail, new.head])
    if not same or len(columns) != len(start._routes):
        raise InputError(
            "start has other links, zones or classes. To compare networks, list every link in both, and "
            "mark as banned those that one lacks."
        )
    for column, flows, sent in zip(columns, start._routes, start._classes, strict=True):
        if flows.whole_routes:
            column.start_from(flows, Pairs.where(sent.matrix > 0))


def _result(
    roads: Roads,
    classes: Sequence[Trips],
    routes: Sequence[RouteFlows],
    congestion: Congestion,
    gap: float,
    marginal: bool,
    seconds: float,
) -> Assignment:
    count, saturation = roads.tail.size, saturations(routes, congestion)
    delay, slope = congestion.delay(saturation)
    free_time, by_link = roads.by_link(roads.free_time), congestion.by_link(delay)[0, :count]
    vehicles = np.array([flows.arcs.legs.to_links(flows.arc_flow())[:count] for flows in routes])
    fixed = np.array(
        [
            free_time
            + sent.toll_factor * sent.tolls(roads)
            + sent.distance_factor * roads.by_link(roads.length)
            for sent in classes
        ]
    )
    pce = np.array([sent.pce for sent in classes])
    area = (
        delay * saturation if marginal else delay_integral(congestion.curves, congestion.preload, saturation)
    )
    return Assignment(
        flow=pce @ vehicles,
        time=free_time + by_link,
        vehicles=vehicles,
        cost=fixed + by_link,
        marginal_toll=congestion.by_link(slope * saturation)[0, :count],
        gap=gap,
        objective=float(pce @ np.sum(fixed * vehicles, axis=1) + area @ congestion.capacity_pce_year),
        seconds=seconds,
        _roads=roads,
        _classes=classes,
        _routes=routes,
        _delay=congestion.by_link(congestion.delay(saturation, marginal=marginal)[0]),
    )

"""Traffic assignment on its own: a network and OD matrices in, link flows out."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from fixedlink.errors import Faults, InputError, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.delay import DELAYS, Congestion, DelayInputs, delay_integral, unfit_parameters
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes.legs import arc_costs, join_legs
from fixedlink.network.routes.search import Pairs
from fixedlink.network.users import ONE_PERIOD, Mode, UserClass, Vehicle
from fixedlink.network.wardrop import Columns, RouteFlows, converge, saturations
from fixedlink.numerics.threads import use_threads


@dataclass(frozen=True, kw_only=True)
class Roads:
    """Directed links, in any one unit of time. Nodes are numbered from 0, and links keep their order.

    A value by link may be one number for all.
    """

    tail: IntArray
    head: IntArray
    zones: IntArray
    """The node of each zone, in the order of the trip matrix."""
    free_time: Array
    capacity: Array | float = np.inf
    """PCE in the period of the trip matrix."""
    alpha: Array | float = 0.15
    beta: Array | float = 4.0
    delay_function: IntArray | int = 0
    """A place in `DELAYS`."""
    preload: Array | float = 0.0
    length: Array | float = 0.0
    toll: Array | float = 0.0
    through: BoolArray | bool = True
    """By zone: whether routes may pass through its node."""
    zone_ids: Sequence[str] | None = None
    """For messages. By default, zones count from 1."""

    def zone_name(self, zone: int) -> str:
        return str(zone + 1) if self.zone_ids is None else self.zone_ids[zone]

    def by_link(self, values: Array | IntArray | BoolArray | float) -> Array:
        return np.broadcast_to(np.asarray(values, float), self.tail.shape)


@dataclass(frozen=True)
class Trips:
    """One class of vehicles. A link costs it `time + toll_factor × toll + distance_factor × length`."""

    matrix: Array
    """Vehicles, by (origin, destination)."""
    name: str = "all"
    pce: float = 1.0
    toll_factor: float = 0.0
    """One over the value of time."""
    distance_factor: float = 0.0
    toll: Array | float | None = None
    """By link, in place of the roads' own."""
    banned: BoolArray | bool = False

    def tolls(self, roads: Roads) -> Array:
        return roads.by_link(roads.toll if self.toll is None else self.toll)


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
    _delay: Array
    """As travellers weigh it."""

    def __repr__(self) -> str:
        return f"Assignment({self.flow.size:,} links, gap={self.gap:.2e}, objective={self.objective:,.6f})"

    def skims(self, users: int = 0) -> dict[str, Array]:
        """Return `time`, `distance`, `toll` and `cost` by pair of zones: infinite where there is no path.

        They are means over the routes in use, or those of the least-cost route for a pair without trips.
        """
        sent, roads = self._classes[users], self._roads
        length, toll = roads.by_link(roads.length), sent.tolls(roads)
        by_link = {"time": self.time, "distance": length, "toll": toll, "cost": self.cost[users]}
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
    with_connectors = np.pad(by_link, (0, legs.graph.tail.size - by_link.size))
    return flows.store.sum_along(flows.route, legs.from_links(with_connectors))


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
    _check_inputs(roads, classes, gap, route_spread)
    if route_spread and (system_optimum or start):
        raise InputError("The logit has no system optimum and takes no start. Leave one of them out.")
    if roads is not _TWO_ROADS:
        _load_kernels()
    with use_threads(threads):
        started = time.perf_counter()
        graph, links, users = _supply_of(roads, classes)
        congestion = Congestion(links, ONE_PERIOD)
        columns = [
            Columns(arc_costs(join_legs(graph, who.modes[0], who.value_of_time), links), sent.matrix)
            for who, sent in zip(users, classes, strict=True)
        ]
        if start:
            _warm_start(columns, start)
        first_delay = start._delay if start else congestion.link_delays(congestion.empty())
        for sent, column in zip(classes, columns, strict=True):
            column.search(first_delay)
            _require_paths(roads, sent, column.pairs, np.diff(column.flows.first) > 0)
        if route_spread:
            from fixedlink.network.logit_equilibrium import assign_by_logit

            routes, reached = assign_by_logit(graph, links, users, columns, route_spread, gap, watch)
        else:
            reached = converge(columns, congestion, gap, marginal=system_optimum, watch=watch)
            routes = [column.flows for column in columns]
        seconds = time.perf_counter() - started
        return _result(roads, classes, routes, congestion, reached, system_optimum, seconds)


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
    length, pce = roads.by_link(roads.length), np.array([sent.pce for sent in classes])
    fixed = np.array(
        [free_time + sent.toll_factor * sent.tolls(roads) + sent.distance_factor * length for sent in classes]
    )
    curves, preload = congestion.curves, congestion.preload
    area = delay * saturation if marginal else delay_integral(curves, preload, saturation)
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
        _delay=congestion.link_delays(saturation, marginal=marginal),
    )


def _supply_of(roads: Roads, classes: Sequence[Trips]) -> tuple[Graph, Links, list[UserClass]]:
    """Return the same network as the kernels see it. Its first links are the roads', in order.

    Costs are in units of time. A zone that routes may pass through has free connectors to its node.
    """
    zones, count = len(roads.zones), roads.tail.size
    nodes = int(np.concatenate([roads.tail, roads.head, roads.zones]).max()) + 1
    joined = np.flatnonzero(_passable(roads, nodes))
    number = zones + np.arange(nodes)
    alone = np.setdiff1d(np.arange(zones), joined)
    number[roads.zones[alone]] = alone
    tail = np.concatenate([number[roads.tail], joined, number[roads.zones[joined]]])
    head = np.concatenate([number[roads.head], number[roads.zones[joined]], joined])

    def column(values: Array | IntArray | BoolArray | float, fill: float = 0.0) -> Array:
        return np.concatenate([roads.by_link(values), np.full(tail.size - count, fill)])

    zeros = np.zeros(tail.size)
    tie_break = (np.arange(tail.size) * 0.6180339887498949 % 1).astype(float)
    layer, terminals = zeros.astype(int), np.empty(0, int)
    graph = Graph(zones + nodes, zones, tail, head, layer, column(roads.length), tie_break, terminals)
    links = Links(
        open=zeros == 0,
        free_hours=column(roads.free_time),
        fixed_hours=zeros,
        capacity_pce_h=column(roads.capacity, np.inf),
        preload_pce_h=column(roads.preload),
        delay_function=column(roads.delay_function).astype(np.int8),
        alpha=column(roads.alpha),
        beta=column(roads.beta),
        carried=zeros != 0,
        cost_factor=zeros + 1,
        toll=np.array([sent.toll_factor * column(sent.tolls(roads)) for sent in classes]),
        fare=np.zeros((len(classes), tail.size)),
        banned=np.array([column(sent.banned) != 0 for sent in classes]),
    )
    users = []
    for index, sent in enumerate(classes):
        vehicle = Vehicle(index, (0,), pce=sent.pce, cost_per_km=sent.distance_factor)
        users.append(UserClass(sent.name, 1.0, (Mode("road", (vehicle,)),)))
    return graph, links, users


def _passable(roads: Roads, nodes: int) -> BoolArray:
    """No least-cost route passes through a node with one neighbour, so such a zone needs no connectors."""
    ends, others = np.concatenate([roads.tail, roads.head]), np.concatenate([roads.head, roads.tail])
    neighbours = np.bincount(np.unique(ends.astype(np.int64) * nodes + others) // nodes, minlength=nodes)
    shared = np.bincount(roads.zones, minlength=nodes) > 1
    return (roads.through & (neighbours[roads.zones] > 1)) | shared[roads.zones]


def _check_inputs(roads: Roads, classes: Sequence[Trips], gap: float, route_spread: float | None) -> None:
    if not 0 < gap < 1:
        raise InputError(f"gap is {gap:g}. Give a number between 0 and 1, such as 1e-8.")
    if route_spread is not None and not 0 < route_spread < np.inf:
        raise InputError(f"route_spread is {route_spread:g}. Give a spread above 0, such as 30.")
    for name in ("tail", "head", "zones"):
        nodes = getattr(roads, name)
        if nodes.ndim != 1 or nodes.dtype.kind not in "iu" or nodes.size == 0 or nodes.min() < 0:
            raise InputError(f"The roads' {name} must list node numbers: whole, and from 0 upwards.")
    if roads.head.size != roads.tail.size or not classes:
        raise InputError("Give as many heads as tails, and at least one matrix of trips.")
    faults = Faults()
    with faults.gather():
        _check_links(roads)
    for sent in classes:
        with faults.gather():
            _check_class(roads, sent)
    faults.raise_any()


def _column(roads: Roads, name: str, values: Array | BoolArray | float) -> Array:
    if np.shape(values) not in ((), roads.tail.shape):
        raise InputError(
            f"{name} has {np.size(values):,} values for {roads.tail.size:,} links. Give one for each."
        )
    return roads.by_link(values)


def _refuse(bad: BoolArray, name: str, values: Array, remedy: str) -> None:
    if bad.any():
        first, *others = np.flatnonzero(bad)
        also = f" The same holds for links {listing(link + 1 for link in others)}." if others else ""
        raise InputError(f"Link {first + 1}, counting from 1: {name} is {values[first]:g}. {remedy}{also}")


def _check_links(roads: Roads) -> None:
    names = ("free_time", "alpha", "beta", "preload", "length", "capacity", "delay_function")
    *amounts, capacity, kind = (_column(roads, name, getattr(roads, name)) for name in names)
    for name, values in zip(names, amounts, strict=False):
        _refuse(~np.isfinite(values) | (values < 0), name, values, "Give a number that is not negative.")
    _refuse(~(capacity > 0), "capacity", capacity, "Give a capacity above 0, or infinity.")
    _refuse(~np.isin(kind, range(len(DELAYS))), "delay_function", kind, f"Give a place in {DELAYS}.")
    free_time, alpha, beta, *_ = amounts
    given = DelayInputs(free_time, capacity, alpha, beta)
    for bad, key, values, remedy in unfit_parameters(kind.astype(int), given):
        _refuse(bad, key, values, remedy)


def _check_class(roads: Roads, sent: Trips) -> None:
    zones = len(roads.zones)
    if sent.matrix.shape != (zones, zones):
        raise InputError(
            f"The trips of {sent.name!r} have shape {sent.matrix.shape}, but there are {zones} zones."
        )
    if (bad := ~np.isfinite(sent.matrix) | (sent.matrix < 0)).any():
        origin, destination = np.argwhere(bad)[0]
        raise InputError(
            f"The trips of {sent.name!r} from zone {roads.zone_name(origin)} to "
            f"{roads.zone_name(destination)} are {sent.matrix[origin, destination]:g}. Give a number that is "
            "not negative."
        )
    for name in ("pce", "toll_factor", "distance_factor"):
        if not 0 <= (value := getattr(sent, name)) < np.inf:
            raise InputError(f"{name} of {sent.name!r} is {value:g}. Give a number that is not negative.")
    _column(roads, "banned", sent.banned)
    toll = _column(roads, "toll", roads.toll if sent.toll is None else sent.toll)
    bad_toll = ~np.isfinite(toll) | (toll * sent.toll_factor < 0)
    _refuse(bad_toll, "toll", toll, "Give a number that is not negative.")


def _require_paths(roads: Roads, sent: Trips, pairs: Pairs, has_path: BoolArray) -> None:
    if not has_path.all():
        origins, destinations = pairs.origin[~has_path], pairs.destination[~has_path]
        trips = sent.matrix[origins, destinations]
        named = (
            f"{roads.zone_name(origin)} to {roads.zone_name(destination)} ({amount:,.10g} trips)"
            for origin, destination, amount in zip(origins, destinations, trips, strict=True)
        )
        raise InputError(
            f"{trips.sum():,.10g} trips of class {sent.name!r} have no path, from zone {listing(named)}. "
            "Join these zones by links that the class may use, or remove the trips."
        )

"""A network and its OD matrices as plain arrays, for assignment on its own, and the checks on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fixedlink.errors import Faults, InputError, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.delay import DELAYS, DelayInputs, unfit_parameters
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes.finder import Pairs
from fixedlink.network.users import Mode, UserClass, Vehicle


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


def supply_of(roads: Roads, classes: Sequence[Trips]) -> tuple[Graph, Links, list[UserClass]]:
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
    graph = Graph(
        zones + nodes, zones, tail, head, zeros.astype(int), column(roads.length), tie_break, np.empty(0, int)
    )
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
    vehicles = [
        Vehicle(index, (0,), pce=sent.pce, cost_per_km=sent.distance_factor)
        for index, sent in enumerate(classes)
    ]
    return (
        graph,
        links,
        [
            UserClass(sent.name, 1.0, (Mode("road", (car,)),))
            for sent, car in zip(classes, vehicles, strict=True)
        ],
    )


def _passable(roads: Roads, nodes: int) -> BoolArray:
    """No least-cost route passes through a node with one neighbour, so such a zone needs no connectors."""
    ends, others = np.concatenate([roads.tail, roads.head]), np.concatenate([roads.head, roads.tail])
    neighbours = np.bincount(np.unique(ends.astype(np.int64) * nodes + others) // nodes, minlength=nodes)
    shared = np.bincount(roads.zones, minlength=nodes) > 1
    return (roads.through & (neighbours[roads.zones] > 1)) | shared[roads.zones]


def check_inputs(roads: Roads, classes: Sequence[Trips], gap: float, route_spread: float | None) -> None:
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
    for bad, key, values, remedy in unfit_parameters(
        kind.astype(int), DelayInputs(free_time, capacity, alpha, beta)
    ):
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
        if not 0 <= getattr(sent, name) < np.inf:
            raise InputError(
                f"{name} of {sent.name!r} is {getattr(sent, name):g}. Give a number that is not negative."
            )
    _column(roads, "banned", sent.banned)
    toll = _column(roads, "toll", roads.toll if sent.toll is None else sent.toll)
    _refuse(
        ~np.isfinite(toll) | (toll * sent.toll_factor < 0),
        "toll",
        toll,
        "Give a number that is not negative.",
    )


def require_paths(roads: Roads, sent: Trips, pairs: Pairs, has_path: BoolArray) -> None:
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

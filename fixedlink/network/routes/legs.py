"""The graph on which one mode is searched: a copy of the links for each leg, joined at terminals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.links import Graph, Links
from fixedlink.network.users import Mode

_TIE_BREAK = 1e-7  # far above the rounding of a change of CRS, and far below any cost that matters


@dataclass(frozen=True)
class Legs:
    """Arcs, sorted by tail. Each is a link on one leg, or a transfer from a leg to the next.

    With Z zones, node z is where zone z's routes start and node Z + z is where they end.
    """

    graph: Graph
    mode: Mode
    value_of_time: float
    first_arc: IntArray
    tail: IntArray
    head: IntArray
    leg: IntArray
    link: IntArray
    """One past the last link, for a transfer."""

    def from_links(self, values: np.ndarray) -> np.ndarray:
        """Give each arc its link's value, and a transfer zero."""
        return np.append(values, values.dtype.type(0))[self.link]

    def to_links(self, values: Array) -> Array:
        """Sum the arcs' values by link."""
        return np.bincount(self.link, values, self.graph.tail.size + 1)[:-1].astype(float, copy=False)

    def of_vehicle(self, attribute: str) -> np.ndarray:
        return np.array([getattr(vehicle, attribute) for vehicle in self.mode.vehicles])[self.leg]

    @cached_property
    def transfer(self) -> BoolArray:
        return self.link == self.graph.tail.size

    @cached_property
    def on_main_leg(self) -> BoolArray:
        return (self.leg == self.mode.main_leg) & ~self.transfer

    @cached_property
    def length_km(self) -> Array:
        return self.from_links(self.graph.length_km)

    @cached_property
    def tie_factor(self) -> Array:
        """Multiplies costs wherever routes are ranked, so that geometry settles ties."""
        return 1 + _TIE_BREAK * self.from_links(self.graph.tie_break)

    @cached_property
    def pce_per_unit(self) -> Array:
        return self.of_vehicle("pce") / self.of_vehicle("load")

    @cached_property
    def carrier_per_hour(self) -> Array:
        return self.of_vehicle("cost_per_hour") / self.of_vehicle("load") * ~self.transfer


def join_legs(graph: Graph, mode: Mode, value_of_time: float) -> Legs:
    zones, nodes, last = graph.zone_count, graph.node_count, len(mode.vehicles) - 1
    tails, heads, legs, links = [], [], [], []
    for leg, vehicle in enumerate(mode.vehicles):
        usable = np.isin(graph.layer, vehicle.layers) & (graph.tail != graph.head)
        usable &= ((graph.tail >= zones) | (leg == 0)) & ((graph.head >= zones) | (leg == last))
        link = np.flatnonzero(usable)
        tail, head = graph.tail[link].astype(np.int64), graph.head[link].astype(np.int64)
        terminals = np.unique(graph.terminals if leg < last else []).astype(np.int64)
        copy = zones + leg * nodes
        tails += [np.where(tail < zones, tail, tail + copy), terminals + copy]
        heads += [np.where(head < zones, head + zones, head + copy), terminals + copy + nodes]
        links += [link, np.full(terminals.size, graph.tail.size)]
        legs.append(np.full(link.size + terminals.size, leg))
    tail, head = np.concatenate(tails), np.concatenate(heads)
    used = np.bincount(np.concatenate([np.arange(2 * zones), tail, head])) > 0
    order, number = np.argsort(tail, kind="stable"), np.cumsum(used, dtype=np.int32) - 1
    start, end = number[tail[order]], number[head[order]]
    first_arc = np.cumsum(np.bincount(start + 1, minlength=used.sum() + 1), dtype=np.int32)
    arc_leg, arc_link = np.concatenate(legs)[order], np.concatenate(links)[order]
    return Legs(graph, mode, value_of_time, first_arc, start, end, arc_leg, arc_link)


@dataclass(frozen=True)
class ArcCosts:
    """What each arc costs a tonne or a person at free flow, and how that grows with delay."""

    legs: Legs
    open: BoolArray
    carrier: Array
    toll: Array
    """All transfers: tolls, and the surplus in fares."""
    hours: Array

    @cached_property
    def free_flow(self) -> Array:
        """Generalised cost (equation `generalised-cost`), whether or not the arc is open."""
        return self.carrier + self.toll + self.legs.value_of_time * self.hours

    @cached_property
    def per_hour(self) -> Array:
        return self.legs.value_of_time + self.legs.carrier_per_hour

    def generalised(self, delay_hours: Array | None = None) -> Array:
        """Return the generalised cost at the links' delays: infinite on a closed arc."""
        added = 0.0 if delay_hours is None else self.per_hour * self.legs.from_links(delay_hours)
        return np.where(self.open, self.free_flow + added, np.inf)


def arc_costs(legs: Legs, links: Links) -> ArcCosts:
    driven_km = legs.length_km * ~legs.from_links(links.carried)
    vehicle, load, top_kph = (legs.of_vehicle(name) for name in ("index", "load", "max_speed_kph"))
    if links.top_speed_kph is not None:
        limits = np.pad(links.top_speed_kph, ((0, 0), (0, 1)), constant_values=np.inf)
        top_kph = np.minimum(top_kph, limits[vehicle, legs.link])
    running_hours = np.maximum(legs.from_links(links.free_hours), driven_km / top_kph)
    hours = running_hours + legs.from_links(links.fixed_hours)
    charges = links.toll + links.fare_surplus, links.fare - links.fare_surplus
    toll, fare = (np.pad(charge, ((0, 0), (0, 1)))[vehicle, legs.link] for charge in charges)
    running = legs.of_vehicle("cost_per_km") * driven_km * legs.from_links(links.cost_factor)
    carrier = (running + fare) / load + legs.carrier_per_hour * hours
    return ArcCosts(
        legs,
        open=np.pad(links.open & ~links.banned, ((0, 0), (0, 1)), constant_values=True)[vehicle, legs.link],
        carrier=carrier + legs.mode.transfer_cost * legs.transfer,
        toll=toll / load,
        hours=hours + legs.mode.transfer_hours * legs.transfer,
    )

"""The supply side: directed links in one state of the network, and their local traffic."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from fixedlink.exchange import Array, BoolArray, IntArray

_AT_BEST: dict[str, tuple[Callable[..., Any], float]] = {
    "free_hours": (np.min, np.inf),
    "fixed_hours": (np.min, np.inf),
    "toll": (np.min, np.inf),
    "capacity_pce_h": (np.max, 0.0),
    "banned": (np.all, True),
}
"""What may differ by period beside `open`: how to take the best, and what stands for a closed period."""


@dataclass(frozen=True)
class Detour:
    """The way round one stretch of closed links."""

    closed: IntArray
    """The links whose traffic takes it."""
    pce_h: float
    """How much of each one's."""
    part: Array
    """Each one's part of the stretch, and so of the detour."""
    links: IntArray


@dataclass(frozen=True)
class LocalTraffic:
    value_of_time: float | None = None
    """For a PCE-hour. `None` takes the modelled traffic's."""
    detours: tuple[Detour, ...] = ()
    barred: tuple[int, ...] = ()
    """The links from which a ban has driven it, though they are open."""

    def on_detours(self, hours: Array) -> tuple[Array, Array]:
        """Return the flow of each closed link that has a detour, and its time there, by (period, link)."""
        flow, pce_hours = np.zeros(hours.shape[1]), np.zeros(hours.shape)
        for detour in self.detours:
            flow[detour.closed] += detour.pce_h
            pce_hours[:, detour.closed] += detour.pce_h * np.outer(hours[:, detour.links].sum(1), detour.part)
        return flow, pce_hours / np.where(flow > 0, flow, 1)


@dataclass(frozen=True)
class Graph:
    """What is joined to what. The base year, the baseline and a project share one.

    Nodes below `zone_count` are zones: routes start and end there, and never pass through.
    """

    node_count: int
    zone_count: int
    tail: IntArray
    head: IntArray
    layer: IntArray
    length_km: Array
    tie_break: Array
    """Between 0 and 1, from geometry alone: of two routes of one cost, the lower is found first."""
    terminals: IntArray
    """The nodes at which a mode may change from one vehicle to the next."""

    @cached_property
    def contractions(self) -> dict[tuple[bytes, int], object]:
        """The cores that `routes.contraction` has made of this graph, which live as long as it does."""
        return {}


@dataclass(frozen=True)
class Links:
    """The attributes of a graph's links in one state. A link that is not open keeps its own.

    Where periods differ, each is the link's at its best. Traffic meets those of `in_period`.
    """

    open: BoolArray
    free_hours: Array
    """Running time on the empty link: the part of its time that congestion multiplies."""
    fixed_hours: Array
    """Delay and waiting, which congestion leaves alone."""
    capacity_pce_h: Array
    """Infinite where there is no congestion."""
    preload_pce_h: Array
    """The local traffic that belongs to the link, even while it is closed."""
    delay_function: IntArray
    """Its place in `delay.DELAYS`. The next two are its parameters."""
    alpha: Array
    beta: Array
    carried: BoolArray
    """True on a ferry, where a vehicle has no cost per km and its own top speed does not count."""
    cost_factor: Array
    toll: Array
    """For the whole link, with axes (vehicle, link). A transfer to the operator."""
    fare: Array
    """For the whole link, with axes (vehicle, link). It buys transport, but for `fare_surplus`."""
    banned: BoolArray
    """With axes (vehicle, link)."""
    fare_surplus: Array | float = field(default=0.0, compare=False)
    """The part of `fare` beyond the costs that follow traffic, which may be negative. It is a transfer."""
    top_speed_kph: Array | None = field(default=None, compare=False)
    """Limits for some vehicles only, with axes (vehicle, link). They are the same in every state."""
    local: LocalTraffic = field(default_factory=LocalTraffic, compare=False)
    by_period: Mapping[int, Mapping[str, Any]] = field(default_factory=dict, compare=False)
    """The attributes that have other values in a period, by its place and their names."""
    link_type: IntArray | int = field(default=0, compare=False)
    """Its place among the network's link types, or −1 for a connector."""

    @staticmethod
    def of_periods(periods: Sequence["Links"]) -> "Links":
        """Join the links of every period. The result follows from their values, however those were stated."""
        is_open = np.array([links.open for links in periods])
        best: dict[str, Any] = {"open": is_open.any(axis=0)}
        counts = is_open | ~best["open"]
        for name, (choose, if_closed) in _AT_BEST.items():
            values = zip(counts, periods, strict=True)
            best[name] = choose(
                [np.where(used, getattr(links, name), if_closed) for used, links in values], 0
            )
        by_period = (
            {name: own for name in best if not np.array_equal(own := getattr(links, name), best[name])}
            for links in periods
        )
        return replace(periods[0], **best, by_period={at: own for at, own in enumerate(by_period) if own})

    def periods_with_own(self, *attributes: str) -> list[int]:
        """Return the periods in which any of these attributes has other values."""
        return [period for period, own in self.by_period.items() if own.keys() & attributes]

    def in_period(self, period: int) -> "Links":
        """Return the links in a period: this very object if nothing differs, so that work can be shared."""
        return replace(self, by_period={}, **self.by_period[period]) if period in self.by_period else self

    def stack_periods(self, attribute: str, periods: int) -> np.ndarray:
        """Return an attribute with periods on a new first axis."""
        return np.array([getattr(self.in_period(period), attribute) for period in range(periods)])

    @property
    def staying_pce_h(self) -> Array:
        """The local traffic that may still use the link to which it belongs."""
        flow = self.preload_pce_h * self.open
        flow[list(self.local.barred)] = 0
        return flow

    @cached_property
    def local_pce_h(self) -> Array:
        """The local traffic that runs on each link: its own, and any on a detour."""
        diverted = np.zeros(self.open.size)
        for detour in self.local.detours:
            diverted[detour.links] += detour.pce_h * detour.part.sum()
        return self.staying_pce_h + diverted

    def differs_from(self, other: "Links") -> BoolArray:
        differs = [getattr(self, key.name) != getattr(other, key.name) for key in fields(self) if key.compare]
        for period in {*self.by_period, *other.by_period}:
            first, second = (replace(links.in_period(period), by_period={}) for links in (self, other))
            differs.append(first.differs_from(second))
        return (np.vstack(differs).sum(axis=0) > 0) | (self.link_type != other.link_type)

"""A network of numbered links, as every format is read into and written from, and a check of its speeds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from fixedlink.errors import InputError
from fixedlink.exchange import Array, BoolArray
from fixedlink.network.assignment import Roads

SLOWEST_KPH = 2.5
FASTEST_ROAD_KPH = 200.0
_SHORTEST_TIMED_KM = 0.5  # a shorter link's time is often a delay, or nominal
_LONGEST_DELAY_HOURS = 0.25
_LONGEST_FREE_KM = 25.0  # connectors often take no time
_LONGEST_WAIT_HOURS = 4.0
_FEWEST_SHORT_LINKS = 10
LINK_COLUMNS = ("free_time", "capacity", "alpha", "beta", "length", "toll")
_BY_ZONE = ("zones", "through", "zone_ids")


@dataclass(frozen=True, kw_only=True, repr=False)
class LinkNetwork:
    """Directed links in the file's order. A link that is closed to cars has an infinite free time."""

    roads: Roads
    """Its node numbers are places in `node_ids`."""
    node_ids: Sequence[str]
    link_ids: Sequence[str]
    """The two directions of an undirected link follow one another, and share its id."""
    link_types: Sequence[str]
    zones_stated: bool = True
    """If the file names no zones, every node is one until `with_zones` picks some."""
    node_xy: Array | None = None
    """By (node, axis), and NaN for a node that has no place."""
    crs: str | None = None
    geometry: Sequence[Any] | None = None
    """By link: a shapely line from tail to head, or None."""
    km_per_length: float | None = None
    """The unit of `roads.length`, if the format states it. So is the next, of `roads.free_time`."""
    hours_per_time: float | None = None
    distance_factor: float = 0.0
    """The file's own weight of length in a link's cost. So is the next, of toll."""
    toll_factor: float = 0.0

    def __repr__(self) -> str:
        return f"LinkNetwork({len(self.link_ids):,} links, {len(self.zone_ids):,} zones)"

    @property
    def zone_ids(self) -> list[str]:
        return [self.roads.zone_name(zone) for zone in range(len(self.roads.zones))]

    @property
    def closed(self) -> BoolArray:
        return np.isposinf(self.roads.by_link(self.roads.free_time))

    def open_roads(self) -> Roads:
        """Return the roads without the closed links, as `assign` takes them."""
        columns = {key.name: getattr(self.roads, key.name) for key in fields(Roads)}
        by_link = [name for name, column in columns.items() if name not in _BY_ZONE and np.ndim(column)]
        return replace(self.roads, **{name: columns[name][~self.closed] for name in by_link})

    def with_zones(self, zone_ids: Iterable[str]) -> "LinkNetwork":
        """Return the network with only these of its zones, and any that bar through routes."""
        roads, ids, wanted = self.roads, self.zone_ids, set(zone_ids)
        through = np.broadcast_to(roads.through, roads.zones.shape)
        kept = np.flatnonzero(np.array([zone in wanted for zone in ids]) | ~through)
        zone_ids = [ids[zone] for zone in kept]
        roads = replace(roads, zones=roads.zones[kept], through=through[kept], zone_ids=zone_ids)
        return replace(self, roads=roads, zones_stated=True)


def link_columns(roads: Roads) -> dict[str, list[float]]:
    return {name: roads.by_link(getattr(roads, name)).tolist() for name in LINK_COLUMNS}


def from_tail(line: Any, tail_xy: Array, head_xy: Array) -> Any:
    """Return a shapely line, reversed if that puts its ends nearer to their nodes."""
    if line is None or line.is_empty:
        return None
    ends, nodes = np.array(line.coords)[[0, -1], :2], np.array([tail_xy, head_xy])
    return line.reverse() if np.sum((ends - nodes) ** 2) > np.sum((ends[::-1] - nodes) ** 2) else line


def require_writable(roads: Roads, format_name: str) -> None:
    if np.any(roads.delay_function) or np.any(roads.preload):
        raise InputError(
            f"{format_name} holds only BPR delay with no preload, and these roads have more. "
            "Leave out delay_function and preload."
        )
    if np.unique(roads.zones).size < roads.zones.size:
        raise InputError(f"{format_name} cannot hold two zones at one node. Give each zone its own node.")


def implied_kph(km: Array, hours: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(km / hours)


def odd_speeds(km: Array, hours: Array, top_kph: Array | float) -> tuple[BoolArray, BoolArray]:
    """Mark the links of one file whose speed is not credible, and those that no wait or stand-in explains.

    A wrong unit shows in most of a file's links. `hours` is NaN where it is not given.
    """
    kph, timed, long = implied_kph(km, hours), (hours > 0) & (km > 0), km >= _SHORTEST_TIMED_KM
    slow = (hours > 0) & (kph < SLOWEST_KPH)
    outside = timed & (slow | (kph > top_kph))
    too_long_to_be_free = (hours == 0) & (km > _LONGEST_FREE_KM)
    odd = (outside & long) | (slow & (hours > _LONGEST_DELAY_HOURS)) | too_long_to_be_free
    grave = odd & (hours > _LONGEST_WAIT_HOURS)
    if 2 * (outside & long).sum() >= (timed & long).sum():
        grave |= outside & long
    if 2 * outside.sum() >= timed.sum() >= _FEWEST_SHORT_LINKS:
        grave |= outside
    return odd | grave, grave

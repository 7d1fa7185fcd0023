"""Directions, access, times and capacities from the OpenStreetMap tags that OSMnx leaves on edges."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.osm_rules import Way, is_read, read_way, road_class

ByType = float | Mapping[str, float] | None
Edge = dict[str, Any]
Ends = tuple[Hashable, Hashable]


def is_true(value: object) -> bool:
    """GraphML from OSMnx holds every value as text."""
    return str(value).lower() in ("true", "1", "yes")


def highway(edge: Mapping[str, Any]) -> str:
    """An edge that merges several ways lists their tags in no fixed order."""
    return road_class(str(edge.get("highway", "")))


def ways_of(edges: Sequence[Edge], kept: ByType = None) -> list[Way]:
    """Apply the rules to each edge. A class that `kept` gives a speed is a road."""
    known: dict[tuple[tuple[str, str], ...], Way] = {}
    keys = sorted(key for key in {key for edge in edges for key in edge} if is_read(str(key)))
    ways = []
    for edge in edges:
        tags = tuple((key, text) for key in keys if (text := str(edge.get(key))) not in ("None", "nan"))
        if tags not in known:
            roads = list(kept) if isinstance(kept, Mapping) else [str(edge.get("highway"))] if kept else []
            known[tags] = read_way(dict(tags), roads, typed=True)
        ways.append(known[tags])
    return ways


def _side(edge: Edge, way: Way) -> int:
    """Say which direction of its way an edge follows. A one-way edge points the way that it is driven."""
    return int(
        is_true(edge.get("reversed")) if way.two_way else not any(by_vehicle[0] for by_vehicle in way.allowed)
    )


def each_way(links: list[tuple[Ends, Edge]], log: Log) -> list[tuple[Ends, Edge]]:
    """With its setting all_oneway, OSMnx keeps the raw `oneway` tag and draws a two-way road only once."""
    edges = [edge for _, edge in links]
    if not all("highway" in edge or "osmid" in edge for edge in edges) or any(
        "reversed" not in edge
        or "True" in str(edge["reversed"])
        or str(edge.get("oneway")) in ("True", "False")
        for edge in edges
    ):
        return links
    back = [
        ((head, tail), edge | {"reversed": True})
        for ((tail, head), edge), way in zip(links, ways_of(edges), strict=True)
        if way.two_way
    ]
    if back:
        log.repair(f"The graph was made with all_oneway, so {len(back):,} two-way edges get an edge back.")
    return links + back


def closed_to_cars(edges: Sequence[Edge], ways: Sequence[Way], log: Log) -> BoolArray:
    reasons = [
        way.left_out or ("" if way.allowed[0][_side(edge, way)] else "no access")
        for edge, way in zip(edges, ways, strict=True)
    ]
    if counts := Counter(filter(None, reasons)):
        log.repair(
            f"{counts.total():,} edges that cars cannot use are closed: {tallies(counts)}. To keep a class, "
            "name it in speed_kph."
        )
    if counts := Counter(text for way in ways if not way.left_out for text in way.not_understood):
        log.warn(f"These values are not understood, and are read as if absent: {tallies(counts)}.")
    if count := sum(way.unpriced and not way.left_out for way in ways):
        log.warn(f"{count:,} edges are tagged as tolled, and are taken as free. Give toll as a number.")
    return np.array([bool(reason) for reason in reasons])


def tallies(counts: Counter[str]) -> str:
    ranked = sorted(counts.items(), key=lambda entry: (-entry[1], entry[0]))
    return listing((f"{name} ({count:,})" for name, count in ranked), 20)


def _for_type(values: ByType, kind: str) -> float:
    value = values.get(kind) if isinstance(values, Mapping) else values
    if value is not None and not value > 0:
        raise InputError(f"The speed or lane capacity for {kind!r} is {value}. Give a number above 0.")
    return np.nan if value is None else float(value)


def speeds_kph(
    edges: Sequence[Edge], ways: Sequence[Way], needed: Sequence[int], default: ByType, log: Log
) -> Array:
    """Return `maxspeed` for the needed edges, else the default, else the mean on their type of highway."""
    tagged = [way.speed_kph[_side(edge, way)] for edge, way in zip(edges, ways, strict=True)]
    by_type = defaultdict(list)
    for edge, speed in zip(edges, tagged, strict=True):
        if speed > 0:
            by_type[highway(edge)].append(speed)
    speeds, means = np.array(tagged), {kind: fmean(type_speeds) for kind, type_speeds in by_type.items()}
    guessed: Counter[str] = Counter()
    for n in needed:
        if np.isnan(speeds[n]):
            speeds[n] = _for_type(default, highway(edges[n]))
        if np.isnan(speeds[n]):
            speeds[n] = means.get(highway(edges[n]), np.nan)
            guessed[highway(edges[n])] += 1
    if unknown := sorted(set(guessed) - set(means)):
        raise InputError(
            f"Edges whose highway is {listing(map(repr, unknown))} have no travel_time, speed_kph or "
            "maxspeed. Add one, as osmnx.add_edge_speeds does, or give speed_kph to from_networkx."
        )
    if guessed:
        log.repair(
            f"{guessed.total():,} edges have no speed, and take the mean maxspeed of their type of highway."
        )
    return speeds[list(needed)]


def capacities(edges: Sequence[Edge], ways: Sequence[Way], per_lane: ByType, log: Log) -> Array:
    lanes = np.array([way.lanes[_side(edge, way)] for edge, way in zip(edges, ways, strict=True)])
    lane = np.array([_for_type(per_lane, highway(edge)) for edge in edges])
    if count := np.count_nonzero(np.isnan(lanes) & ~np.isnan(lane)):
        log.repair(f"{count:,} edges have no tag for lanes, and take one lane each way.")
    return lane * np.nan_to_num(lanes, nan=1.0)

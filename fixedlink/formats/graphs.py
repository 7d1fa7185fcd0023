"""Networks as networkx graphs and GraphML files, with the OpenStreetMap tags that OSMnx leaves on edges."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from statistics import fmean
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np
import shapely

from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.networks import LINK_COLUMNS, LinkNetwork, from_tail, link_columns, require_writable
from fixedlink.formats.osm_rules import Edge, Way, is_read, read_way, road_class, tallies
from fixedlink.formats.sources import Reading, reading_of
from fixedlink.formats.spellings import float_or_nan
from fixedlink.formats.text import require_file
from fixedlink.network.assignment import Roads

ByType = float | Mapping[str, float] | None
Ends = tuple[Hashable, Hashable]
ZoneNodes = Iterable[Hashable] | Mapping[Any, Hashable] | None
_SETTINGS = ("km_per_length", "hours_per_time", "distance_factor", "toll_factor")


@dataclass(frozen=True)
class _Edges:
    ends: list[Ends]
    data: list[Edge]

    def numbers(self, key: str, *, infinite: bool = False) -> Array:
        """Return NaN where an edge lacks the attribute."""
        cells = [edge.get(key) for edge in self.data]
        values = np.array([float_or_nan(cell) for cell in cells])
        given = np.array([str(cell) not in ("None", "", "nan") for cell in cells])
        good = (values >= 0) & (infinite | np.isfinite(values))
        self.refuse(given & ~good, key, "Give a number that is not negative.")
        return values

    def refuse(self, bad: BoolArray, key: str, remedy: str) -> None:
        if bad.any():
            first = int(bad.argmax())
            (tail, head), value = self.ends[first], self.data[first].get(key)
            others = f" The same holds for {bad.sum() - 1:,} more." if bad.sum() > 1 else ""
            shown = "missing" if value is None else repr(value)
            raise InputError(f"The edge from {tail} to {head}: {key} is {shown}. {remedy}{others}")


def from_networkx(
    graph: nx.Graph,
    zones: ZoneNodes = None,
    *,
    attributes: Mapping[str, str] | None = None,
    speed_kph: ByType = None,
    capacity_per_lane: ByType = None,
    log: Log | None = None,
) -> LinkNetwork:
    """Return a graph's edges as links. An undirected edge runs both ways.

    `zones` lists nodes, or maps zone ids to nodes. By default they are the nodes with a `zone_id`.
    `attributes` names the edges' own attribute for any of `free_time`, `capacity`, `alpha`, `beta`, `length`
    and `toll`. The other two fill in what an OSMnx graph lacks: one number, or one for each `highway`.
    """
    log = log or Log()
    return _network(graph, _edges(graph, log), zones, attributes, speed_kph, capacity_per_lane, log)


def _network(
    graph: nx.Graph,
    edges: _Edges,
    zones: ZoneNodes,
    attributes: Mapping[str, str] | None,
    speed_kph: ByType,
    capacity_per_lane: ByType,
    log: Log,
    *,
    close: bool = True,
) -> LinkNetwork:
    node_ids, place = [str(node) for node in graph], {node: n for n, node in enumerate(graph)}
    if len(set(node_ids)) < len(node_ids):
        raise InputError("Two of the graph's nodes have the same id as text, as 1 and '1' do. Rename one.")
    from_osm = any("osmid" in edge or "highway" in edge for edge in edges.data)
    columns = _columns(_without_toll_tags(edges) if from_osm else edges, attributes or {})
    settings = {key: _setting(graph, key) for key in _SETTINGS if key in graph.graph}
    if from_osm and np.isnan(columns["free_time"]).all():
        ways, capacity = _ways_of(edges.data, speed_kph), columns["capacity"]
        edges.refuse(np.isnan(columns["length"]), "length", "Give each edge its length in metres.")
        columns["length"] = columns["length"] / 1000
        columns["free_time"] = _minutes(edges, ways, columns["length"], speed_kph, log)
        by_lanes = _capacities(edges.data, ways, capacity_per_lane, log)
        columns["capacity"] = np.where(np.isnan(capacity), by_lanes, capacity)
        if close:
            columns["free_time"][_closed_to_cars(edges.data, ways, log)] = np.inf
        settings |= {"km_per_length": 1.0, "hours_per_time": 1 / 60}
    elif speed_kph is not None or capacity_per_lane is not None:
        raise InputError(
            "speed_kph and capacity_per_lane are for OSMnx's graphs without a free_time. Leave them out."
        )
    elif np.isnan(columns["free_time"]).all():
        columns["free_time"] = edges.numbers("travel_time")
    edges.refuse(np.isnan(columns["free_time"]), "free_time", "Give each edge its time on an empty road.")
    edges.refuse(columns["capacity"] == 0, "capacity", "Give a capacity above 0, or remove the edge.")
    if count := np.isnan(columns["capacity"]).sum():
        log.warn(f"{count:,} of {len(edges.ends):,} edges have no capacity, so they are never congested.")
    defaults = {"capacity": np.inf, "alpha": 0.15, "beta": 4.0}
    filled: dict[str, Any] = {
        key: np.where(np.isnan(column), defaults.get(key, 0), column) for key, column in columns.items()
    }
    stated = _zones(graph, zones)
    at = stated or dict(zip(node_ids, graph, strict=True))
    tail, head = np.array([[place[a], place[b]] for a, b in edges.ends]).T
    xy = np.array(
        [[float_or_nan(node.get("x")), float_or_nan(node.get("y"))] for node in graph.nodes.values()]
    )
    lines = list(map(from_tail, _lines(edges), xy[tail], xy[head]))
    return LinkNetwork(
        roads=Roads(
            tail=tail,
            head=head,
            zones=np.array([place[node] for node in at.values()]),
            through=np.array([_is_true(graph.nodes[node].get("through", True)) for node in at.values()]),
            zone_ids=list(at),
            **filled,
        ),
        node_ids=node_ids,
        link_ids=[str(edge["link_id"]) for edge in edges.data],
        link_types=[str(edge.get("link_type", _highway(edge))) for edge in edges.data],
        zones_stated=bool(stated),
        node_xy=xy if np.isfinite(xy).any() else None,
        crs=str(graph.graph["crs"]) if graph.graph.get("crs") else None,
        geometry=lines if any(lines) else None,
        **settings,
    )


def _setting(graph: nx.Graph, key: str) -> Any:
    if not 0 <= (value := float_or_nan(graph.graph[key])) < np.inf:
        raise InputError(f"The graph's {key} is {graph.graph[key]!r}. Give a number that is not negative.")
    return value


def _edges(graph: nx.Graph, log: Log) -> _Edges:
    links = []
    for n, (tail, head, attributes) in enumerate(graph.edges(data=True)):
        edge = {"link_id": n + 1, **graph.graph.get("edge_default", {}), **attributes}
        ways = [(tail, head)] if graph.is_directed() else [(tail, head), (head, tail)]
        if len(ways) == 2 and _is_true(edge.get("oneway")):
            if "from" not in edge:
                raise InputError(
                    f"The edge between {tail} and {head} is oneway, but the graph is undirected and does "
                    "not say which way. Use a directed graph."
                )
            ways = [ways[str(edge["from"]) != str(tail)]]
        if len(ways) == 2 and "from" in edge and "reversed" in edge:
            turned = edge | {"reversed": not _is_true(edge["reversed"])}
            links += [(ends, edge if str(ends[0]) == str(edge["from"]) else turned) for ends in ways]
        else:
            links += [(ends, edge) for ends in ways]
    if not links:
        raise InputError("The graph has no edges. Add one for each link.")
    if graph.is_directed():
        links = _each_way(links, log)
    if all("link_order" in edge for _, edge in links):
        links.sort(key=lambda link: float_or_nan(link[1]["link_order"]))
    return _Edges([ends for ends, _ in links], [edge for _, edge in links])


def _without_toll_tags(edges: _Edges) -> _Edges:
    """OpenStreetMap's `toll` is yes or no, and no amount."""
    data = [
        edge | {"toll": None} if np.isnan(float_or_nan(edge.get("toll", 0))) else edge for edge in edges.data
    ]
    return _Edges(edges.ends, data)


def _columns(edges: _Edges, attributes: Mapping[str, str]) -> dict[str, Array]:
    present = sorted({str(key) for edge in edges.data for key in edge})
    for column, key in attributes.items():
        if column not in LINK_COLUMNS:
            raise InputError(f"attributes has the key {column!r}. {suggestion(column, LINK_COLUMNS)}")
        if key not in present:
            raise InputError(f"No edge has the attribute {key!r}. {suggestion(key, present)}")
    return {
        column: edges.numbers(attributes.get(column, column), infinite=column in ("free_time", "capacity"))
        for column in LINK_COLUMNS
    }


def _minutes(edges: _Edges, ways: list[Way], km: Array, speed_kph: ByType, log: Log) -> Array:
    """OSMnx's `travel_time` is in seconds."""
    minutes, speed = edges.numbers("travel_time") / 60, edges.numbers("speed_kph")
    edges.refuse(speed == 0, "speed_kph", "Give a speed above 0.")
    needed = np.flatnonzero(np.isnan(minutes) & np.isnan(speed)).tolist()
    speed[needed] = _speeds_kph(edges.data, ways, needed, speed_kph, log)
    return np.where(np.isnan(minutes), 60 * km / speed, minutes)


def _zones(graph: nx.Graph, zones: ZoneNodes) -> dict[str, Hashable]:
    if zones is None:
        marks = [(attributes.get("zone_id"), node) for node, attributes in graph.nodes.items()]
        pairs = [(zone, node) for zone, node in marks if str(zone) not in ("None", "", "nan")]
    else:
        pairs = list(zones.items()) if isinstance(zones, Mapping) else [(node, node) for node in zones]
    by_text, zone_nodes = {str(node): node for node in graph}, {}
    if lost := [node for _, node in pairs if str(node) not in by_text]:
        raise InputError(f"zones names {listing(lost)}, which the graph lacks. Give the ids of its nodes.")
    for zone, node in pairs:
        zone = str(int(zone) if isinstance(zone, float) and zone.is_integer() else zone)
        if zone in zone_nodes:
            raise InputError(f"Node {node}: zone {zone!r} already has a node. Give each zone one.")
        zone_nodes[zone] = by_text[str(node)]
    return zone_nodes


def _lines(edges: _Edges) -> Sequence[Any]:
    cells = [edge.get("geometry") or None for edge in edges.data]
    lines = [shapely.from_wkt(cell, on_invalid="ignore") if isinstance(cell, str) else cell for cell in cells]
    is_line = np.array([isinstance(line, shapely.LineString) for line in lines])
    edges.refuse(
        ~is_line & [cell is not None for cell in cells], "geometry", "Give a LineString, or leave it out."
    )
    return lines


def to_networkx(network: LinkNetwork) -> nx.MultiDiGraph:
    """Return a graph with an edge for each link, which `from_networkx` reads back."""
    roads, ids = network.roads, network.node_ids
    require_writable(roads, "A graph")
    settings = {key: setting for key in ("crs", *_SETTINGS) if (setting := getattr(network, key))}
    graph = nx.MultiDiGraph(**settings)
    graph.add_nodes_from(ids)
    if network.node_xy is not None:
        for node, (x, y) in zip(ids, network.node_xy.tolist(), strict=True):
            graph.nodes[node].update(x=x, y=y)
    through = np.broadcast_to(roads.through, roads.zones.shape).tolist()
    for zone, place, passable in zip(network.zone_ids, roads.zones.tolist(), through, strict=True):
        graph.nodes[ids[place]]["through"] = passable
        if network.zones_stated:
            graph.nodes[ids[place]]["zone_id"] = zone
    columns = link_columns(roads)
    for n, link in enumerate(network.link_ids):
        edge: dict[str, Any] = {key: values[n] for key, values in columns.items()}
        if network.geometry and network.geometry[n]:
            edge["geometry"] = network.geometry[n]
        edge |= {"link_id": link, "link_type": network.link_types[n], "link_order": n}
        graph.add_edge(ids[roads.tail[n]], ids[roads.head[n]], **edge)
    return graph


def read_network(path: Path | str, *, log: Log | None = None, **options: Any) -> LinkNetwork:
    """Read a GraphML file, with the options of `from_networkx`."""
    with _graph_in(path) as graph:
        _adapt(graph, reading_of(path), log or Log())
        return from_networkx(graph, log=log, **options)


def _adapt(graph: nx.MultiGraph, reading: Reading, log: Log) -> None:
    """Apply a study's file keys to the edges, as to a table with a column for each attribute."""
    if not (reading.where or reading.columns or reading.missing or reading.concordance):
        return
    import pandas as pd

    from fixedlink.formats.table_files import apply_file_keys
    from fixedlink.formats.tables import Table

    edges, default = list(graph.edges(keys=True, data=True)), graph.graph.pop("edge_default", {})
    rows = [{"link_id": n, **default, **edge[-1]} for n, edge in enumerate(edges, 1)]
    cells = pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object).where(pd.notna, "")
    kept = apply_file_keys(Table("the graph's edges", cells), reading, log).cells.to_dict("index")
    for n, (tail, head, key, attributes) in enumerate(edges, 1):
        if n in kept:
            attributes.clear()
            attributes.update({name: cell for name, cell in kept[n].items() if cell != ""})
        else:
            graph.remove_edge(tail, head, key)


def read_osm_graph(path: Path, log: Log) -> tuple[LinkNetwork, list[Edge]]:
    """Return every link with its edge, for a study to apply the rules and its own defaults."""
    with _graph_in(path) as graph:
        edges = _edges(graph, log)
        return _network(graph, edges, None, None, 1.0, 1.0, Log(), close=False), edges.data


@contextmanager
def _graph_in(path: Path | str) -> Iterator[nx.Graph]:
    path = require_file(path)
    try:
        graph = nx.read_graphml(path, force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, KeyError, OSError) as error:
        raise InputError(f"{path.name}: cannot be read ({error}). Save it again as GraphML.") from None
    try:
        yield graph
    except InputError as error:
        raise InputError(*(f"{path.name}: {fault}" for fault in error.faults)) from None


def write_network(path: Path | str, network: LinkNetwork) -> None:
    graph = to_networkx(network)
    for *_, edge in graph.edges(data=True):
        if "geometry" in edge:
            edge["geometry"] = shapely.to_wkt(edge["geometry"], rounding_precision=-1)
    nx.write_graphml(graph, path)


def _is_true(value: object) -> bool:
    """GraphML from OSMnx holds every value as text."""
    return str(value).lower() in ("true", "1", "yes")


def _highway(edge: Mapping[str, Any]) -> str:
    """An edge that merges several ways lists their tags in no fixed order."""
    return road_class(str(edge.get("highway", "")))


def _ways_of(edges: Sequence[Edge], kept: ByType = None) -> list[Way]:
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
    is_driven_forward = any(by_vehicle[0] for by_vehicle in way.allowed)
    return int(_is_true(edge.get("reversed")) if way.two_way else not is_driven_forward)


def _each_way(links: list[tuple[Ends, Edge]], log: Log) -> list[tuple[Ends, Edge]]:
    """With its setting all_oneway, OSMnx keeps the raw `oneway` tag and draws a two-way road only once."""
    edges = [edge for _, edge in links]
    for edge in edges:
        may_be_raw = ("highway" in edge or "osmid" in edge) and "reversed" in edge
        if not may_be_raw or "True" in str(edge["reversed"]) or str(edge.get("oneway")) in ("True", "False"):
            return links
    two_way = compress(links, (way.two_way for way in _ways_of(edges)))
    back = [((head, tail), edge | {"reversed": True}) for (tail, head), edge in two_way]
    if back:
        log.repair(f"The graph was made with all_oneway, so {len(back):,} two-way edges get an edge back.")
    return links + back


def _closed_to_cars(edges: Sequence[Edge], ways: Sequence[Way], log: Log) -> BoolArray:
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


def _for_type(values: ByType, kind: str) -> float:
    value = values.get(kind) if isinstance(values, Mapping) else values
    if value is not None and not value > 0:
        raise InputError(f"The speed or lane capacity for {kind!r} is {value}. Give a number above 0.")
    return np.nan if value is None else float(value)


def _speeds_kph(edges: list[Edge], ways: list[Way], needed: list[int], default: ByType, log: Log) -> Array:
    """Return `maxspeed` for the needed edges, else the default, else the mean on their type of highway."""
    tagged = [way.speed_kph[_side(edge, way)] for edge, way in zip(edges, ways, strict=True)]
    by_type = defaultdict(list)
    for edge, speed in zip(edges, tagged, strict=True):
        if speed > 0:
            by_type[_highway(edge)].append(speed)
    speeds, means = np.array(tagged), {kind: fmean(type_speeds) for kind, type_speeds in by_type.items()}
    guessed: Counter[str] = Counter()
    for n in needed:
        if np.isnan(speeds[n]):
            speeds[n] = _for_type(default, _highway(edges[n]))
        if np.isnan(speeds[n]):
            speeds[n] = means.get(_highway(edges[n]), np.nan)
            guessed[_highway(edges[n])] += 1
    if unknown := sorted(set(guessed) - set(means)):
        raise InputError(
            f"Edges whose highway is {listing(map(repr, unknown))} have no travel_time, speed_kph or "
            "maxspeed. Add one, as osmnx.add_edge_speeds does, or give speed_kph to from_networkx."
        )
    if guessed:
        log.repair(
            f"{guessed.total():,} edges have no speed, and take the mean maxspeed of their type of highway."
        )
    return speeds[needed]


def _capacities(edges: Sequence[Edge], ways: Sequence[Way], per_lane: ByType, log: Log) -> Array:
    lanes = np.array([way.lanes[_side(edge, way)] for edge, way in zip(edges, ways, strict=True)])
    lane = np.array([_for_type(per_lane, _highway(edge)) for edge in edges])
    if count := np.count_nonzero(np.isnan(lanes) & ~np.isnan(lane)):
        log.repair(f"{count:,} edges have no tag for lanes, and take one lane each way.")
    return lane * np.nan_to_num(lanes, nan=1.0)

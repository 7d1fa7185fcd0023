"""Networks as networkx graphs, OSMnx's among them, and as GraphML files."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np
import shapely

from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats import graphs_osm as osm
from fixedlink.formats.networks import LinkNetwork, from_tail, link_columns, require_plain_bpr
from fixedlink.formats.osm_rules import Way
from fixedlink.formats.sources import Reading, reading_of
from fixedlink.formats.text import require_file
from fixedlink.network.roads import Roads

_COLUMNS = ("free_time", "capacity", "alpha", "beta", "length", "toll")
_SETTINGS = ("km_per_length", "hours_per_time", "distance_factor", "toll_factor")


@dataclass(frozen=True)
class _Edges:
    ends: list[tuple[Hashable, Hashable]]
    data: list[dict[str, Any]]

    def numbers(self, key: str, *, infinite: bool = False) -> Array:
        """Return NaN where an edge lacks the attribute."""
        cells = [edge.get(key) for edge in self.data]
        values = np.array([_number(cell) for cell in cells])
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


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def from_networkx(
    graph: nx.Graph,
    zones: Iterable[Hashable] | Mapping[Any, Hashable] | None = None,
    *,
    attributes: Mapping[str, str] | None = None,
    speed_kph: osm.ByType = None,
    capacity_per_lane: osm.ByType = None,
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
    zones: Iterable[Hashable] | Mapping[Any, Hashable] | None,
    attributes: Mapping[str, str] | None,
    speed_kph: osm.ByType,
    capacity_per_lane: osm.ByType,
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
        ways = osm.ways_of(edges.data, speed_kph)
        columns |= _from_osm(edges, ways, columns, speed_kph, capacity_per_lane, log)
        if close:
            columns["free_time"][osm.closed_to_cars(edges.data, ways, log)] = np.inf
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
    xy = np.array([[_number(node.get("x")), _number(node.get("y"))] for node in graph.nodes.values()])
    lines = [
        from_tail(*line_and_ends) for line_and_ends in zip(_lines(edges), xy[tail], xy[head], strict=True)
    ]
    return LinkNetwork(
        roads=Roads(
            tail=tail,
            head=head,
            zones=np.array([place[node] for node in at.values()]),
            through=np.array([osm.is_true(graph.nodes[node].get("through", True)) for node in at.values()]),
            zone_ids=list(at),
            **filled,
        ),
        node_ids=node_ids,
        link_ids=[str(edge["link_id"]) for edge in edges.data],
        link_types=[str(edge.get("link_type", osm.highway(edge))) for edge in edges.data],
        zones_stated=bool(stated),
        node_xy=xy if np.isfinite(xy).any() else None,
        crs=str(graph.graph["crs"]) if graph.graph.get("crs") else None,
        geometry=lines if any(lines) else None,
        **settings,
    )


def _setting(graph: nx.Graph, key: str) -> Any:
    if not 0 <= (value := _number(graph.graph[key])) < np.inf:
        raise InputError(f"The graph's {key} is {graph.graph[key]!r}. Give a number that is not negative.")
    return value


def _edges(graph: nx.Graph, log: Log) -> _Edges:
    links = []
    for n, (tail, head, attributes) in enumerate(graph.edges(data=True)):
        edge = {"link_id": n + 1, **graph.graph.get("edge_default", {}), **attributes}
        ways = [(tail, head)] if graph.is_directed() else [(tail, head), (head, tail)]
        if len(ways) == 2 and osm.is_true(edge.get("oneway")):
            if "from" not in edge:
                raise InputError(
                    f"The edge between {tail} and {head} is oneway, but the graph is undirected and does "
                    "not say which way. Use a directed graph."
                )
            ways = [ways[str(edge["from"]) != str(tail)]]
        if len(ways) == 2 and "from" in edge and "reversed" in edge:
            turned = edge | {"reversed": not osm.is_true(edge["reversed"])}
            links += [(ends, edge if str(ends[0]) == str(edge["from"]) else turned) for ends in ways]
        else:
            links += [(ends, edge) for ends in ways]
    if not links:
        raise InputError("The graph has no edges. Add one for each link.")
    if graph.is_directed():
        links = osm.each_way(links, log)
    if all("link_order" in edge for _, edge in links):
        links.sort(key=lambda link: _number(link[1]["link_order"]))
    return _Edges([ends for ends, _ in links], [edge for _, edge in links])


def _without_toll_tags(edges: _Edges) -> _Edges:
    """OpenStreetMap's `toll` is yes or no, and no amount."""
    data = [edge | {"toll": None} if np.isnan(_number(edge.get("toll", 0))) else edge for edge in edges.data]
    return _Edges(edges.ends, data)


def _columns(edges: _Edges, attributes: Mapping[str, str]) -> dict[str, Array]:
    present = sorted({str(key) for edge in edges.data for key in edge})
    for column, key in attributes.items():
        if column not in _COLUMNS:
            raise InputError(f"attributes has the key {column!r}. {suggestion(column, _COLUMNS)}")
        if key not in present:
            raise InputError(f"No edge has the attribute {key!r}. {suggestion(key, present)}")
    return {
        column: edges.numbers(attributes.get(column, column), infinite=column in ("free_time", "capacity"))
        for column in _COLUMNS
    }


def _from_osm(
    edges: _Edges,
    ways: list[Way],
    columns: dict[str, Array],
    speed_kph: osm.ByType,
    capacity_per_lane: osm.ByType,
    log: Log,
) -> dict[str, Array]:
    """Turn OSMnx's metres and seconds into km and minutes."""
    edges.refuse(np.isnan(columns["length"]), "length", "Give each edge its length in metres.")
    km, minutes, speed = (
        columns["length"] / 1000,
        edges.numbers("travel_time") / 60,
        edges.numbers("speed_kph"),
    )
    edges.refuse(speed == 0, "speed_kph", "Give a speed above 0.")
    needed = np.flatnonzero(np.isnan(minutes) & np.isnan(speed)).tolist()
    speed[needed] = osm.speeds_kph(edges.data, ways, needed, speed_kph, log)
    capacity = columns["capacity"]
    return {
        "length": km,
        "free_time": np.where(np.isnan(minutes), 60 * km / speed, minutes),
        "capacity": np.where(
            np.isnan(capacity), osm.capacities(edges.data, ways, capacity_per_lane, log), capacity
        ),
    }


def _zones(graph: nx.Graph, zones: Iterable[Hashable] | Mapping[Any, Hashable] | None) -> dict[str, Hashable]:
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
    bad = [
        cell is not None and not isinstance(line, shapely.LineString)
        for cell, line in zip(cells, lines, strict=True)
    ]
    edges.refuse(np.array(bad), "geometry", "Give a LineString, or leave it out.")
    return lines


def to_networkx(network: LinkNetwork) -> nx.MultiDiGraph:
    """Return a graph with an edge for each link, which `from_networkx` reads back."""
    roads, ids = network.roads, network.node_ids
    require_plain_bpr(roads, "A graph")
    if np.unique(roads.zones).size < roads.zones.size:
        raise InputError("A graph cannot hold two zones at one node. Give each zone its own node.")
    graph = nx.MultiDiGraph(
        **{key: setting for key in ("crs", *_SETTINGS) if (setting := getattr(network, key))}
    )
    graph.add_nodes_from(ids)
    if network.node_xy is not None:
        for node, (x, y) in zip(ids, network.node_xy.tolist(), strict=True):
            graph.nodes[node].update(x=x, y=y)
    through = np.broadcast_to(roads.through, roads.zones.shape).tolist()
    for zone, place, passable in zip(network.zone_ids, roads.zones.tolist(), through, strict=True):
        graph.nodes[ids[place]].update(
            {"through": passable} | ({"zone_id": zone} if network.zones_stated else {})
        )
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
        if isinstance(path, Path):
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


def read_osm_graph(path: Path, log: Log) -> tuple[LinkNetwork, list[osm.Edge]]:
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

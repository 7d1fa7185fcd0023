"""Networks in GMNS, the General Modeling Network Specification: a folder of CSV tables."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.gmns_tables import LinkFile, Options, Units, numbers_of, read_units, table_of, texts_of
from fixedlink.formats.networks import LinkNetwork, from_tail, link_columns, require_writable
from fixedlink.formats.sources import reading_of, source
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import Table
from fixedlink.formats.text import write_rows
from fixedlink.network.assignment import Roads

Chooser = Callable[[list[int]], list[int]]
_TYPES = ("facility_type", "link_type_name", "link_type")
_OTHER_TABLES = {
    "link_tod.csv": "values by time of day",
    "segment.csv": "values for parts of a link",
    "segment_tod.csv": "values for parts of a link by time of day",
    "lane_tod.csv": "lanes by time of day",
    "movement.csv": "permitted turns, with their penalties and capacities",
    "movement_tod.csv": "turns by time of day",
    "signal_timing_phase.csv": "signal timings",
}
_SETTINGS = ("settings.yml", "settings.csv")


@dataclass(frozen=True, kw_only=True, repr=False)
class GmnsNetwork(LinkNetwork):
    """With what a study needs to fill in the blanks."""

    units: Units
    cells: pd.DataFrame
    """By link: its row of `link.csv`."""
    stated: dict[str, Array]
    """By link: `lanes`, `alpha` and `beta`, and NaN where the file gives none."""
    twinned: bool
    """Whether rows that are marked as undirected seem to be one direction each."""

    @property
    def currency(self) -> str:
        return self.units.currency


def read_network(
    folder: Path | str, *, log: Log | None = None, options: Options | None = None
) -> GmnsNetwork:
    """Read the roads that cars may use. Times are in minutes, and capacities in PCE an hour."""
    keys = replace(reading_of(folder), crs=None, layer=None, sheet=None, range=None)
    folder, log, options = Path(folder), log or Log(), options or Options()
    nodes, links = table_of(folder / "node.csv", log), table_of(source(folder / "link.csv", keys), log)
    node_ids, faults, ends = nodes.ids("node_id", unique=True), Faults(), []
    link_file = LinkFile(links, options, log)
    with faults.gather():
        link_ids = links.ids("link_id", unique=True)
    with faults.gather():
        xy = np.column_stack([numbers_of(nodes, axis, negative=True) for axis in ("x_coord", "y_coord")])
    with faults.gather():
        both_ways = link_file.is_undirected()
    for end in ("from_node_id", "to_node_id"):
        with faults.gather():
            ends.append(links.positions(end, node_ids, nodes.name))
    link_file.read_numbers(faults)
    numbers, ends_xy = link_file.numbers, xy[np.array(ends)]
    units = read_units(folder, numbers["length"], ends_xy, options, log)
    barred = link_file.bars_cars(folder)
    link_file.measure_blanks(~barred, ends_xy, units)
    twins = link_file.twins(both_ways & ~barred, ends)
    closed = barred | link_file.without_room(barred, twins)
    _warn_of_other_tables(folder, log)
    row = np.repeat(np.arange(both_ways.size), 1 + both_ways)
    back = np.diff(row, prepend=-1) == 0
    tail, head = np.where(back, ends[1][row], ends[0][row]), np.where(back, ends[0][row], ends[1][row])
    central = _central(xy, tail[~closed[row]], head[~closed[row]]) if options.zone_node == "central" else None
    zones = _zones(nodes, node_ids, central, options, log)
    places = np.array(list(zones.values())) if zones else np.arange(len(node_ids))
    lines = _lines(links, folder, log)
    types = next((texts for name in _TYPES if (texts := texts_of(links, name)).any()), texts_of(links, ""))
    hours = None if units.km is None else 1 / 60
    if options.hours and not units.in_config and not np.isnan(numbers["fftt"][~closed]).any():
        hours = options.hours
    return GmnsNetwork(
        roads=Roads(
            tail=tail,
            head=head,
            zones=places,
            free_time=link_file.minutes(closed, units)[row],
            capacity=link_file.capacity(closed, types)[row],
            alpha=np.nan_to_num(numbers["alpha"], nan=0.15)[row],
            beta=np.nan_to_num(numbers["beta"], nan=4.0)[row],
            length=np.nan_to_num(numbers["length"])[row],
            toll=np.nan_to_num(numbers["toll"])[row],
            through=~_centroids(nodes)[places],
            zone_ids=list(zones) or node_ids,
        ),
        node_ids=node_ids,
        link_ids=[link_ids[at] for at in row.tolist()],
        link_types=types[row].tolist(),
        zones_stated=bool(zones),
        node_xy=xy if np.isfinite(xy).any() else None,
        crs=units.crs,
        geometry=lines
        and [from_tail(lines[n], xy[a], xy[b]) for n, a, b in zip(row, tail, head, strict=True)],
        km_per_length=units.km,
        hours_per_time=hours,
        units=units,
        twinned=bool(twins),
        cells=links.cells.drop(columns="geometry", errors="ignore").iloc[row],
        stated={name: numbers[name][row] for name in ("lanes", "alpha", "beta")},
    )


def _centroids(nodes: Table) -> BoolArray:
    marked = np.isin(texts_of(nodes, "is_centroid", lower=True), ["1", "true", "yes"])
    return np.asarray(marked | (texts_of(nodes, "node_type", lower=True) == "centroid"))


def _central(xy: Array, tail: IntArray, head: IntArray) -> Chooser:
    """Return a function that keeps, of a zone's nodes, the one nearest their middle that cars can use."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(tail.size), (tail, head)), shape=(len(xy), len(xy)))
    part = connected_components(graph, connection="strong")[1]
    placed = np.isfinite(xy).all(axis=1) & np.isin(np.arange(len(xy)), [tail, head])
    usable = placed & (part == np.bincount(part).argmax())

    def choose(members: list[int]) -> list[int]:
        candidates = [node for node in members if usable[node]] or [node for node in members if placed[node]]
        if not candidates:
            return []
        return [candidates[np.square(xy[candidates] - np.nanmean(xy[members], axis=0)).sum(axis=1).argmin()]]

    return choose


def _zones(
    nodes: Table, node_ids: list[str], central: Chooser | None, options: Options, log: Log
) -> dict[str, int]:
    """Return each zone's node. A `zone_id` may mark a centroid, or only say where a node lies."""
    members: dict[str, list[int]] = defaultdict(list)
    spellings: dict[str, str] = {}
    centroid = _centroids(nodes)
    for node, zone in enumerate(texts_of(nodes, "zone_id")):
        if zone or centroid[node]:
            name = zone or node_ids[node]
            members[spellings.setdefault(id_key(name), name)].append(node)
    zones, spread, unlinked = {}, [], list[str]()
    for zone, zone_nodes in members.items():
        candidates = [n for n in zone_nodes if centroid[n]] or zone_nodes
        chosen = [n for n in candidates if node_ids[n] == zone] or candidates
        if central and zone != "0" and not centroid[zone_nodes].any():
            chosen = central(zone_nodes)
            spread += [f"{zone} at {node_ids[node]}" for node in chosen if len(zone_nodes) > 1]
            unlinked += [] if chosen else [zone]
        if len(chosen) == 1:
            zones[zone] = chosen[0]
    if unlinked:
        text = f"{nodes.name}: the zones {listing(unlinked)} have no node with coordinates on an open link."
        if not zones:
            raise InputError(f"{text} Give one node of each the node_type centroid.")
        log.warn(f"{text} They are not zones.")
    if spread:
        log.repair(
            f"{nodes.name}: {len(spread):,} zones of several nodes load at the most central, which "
            f"overstates the traffic near it: {listing(spread)}."
        )
    # DTALite writes 0 for a node that is in no zone.
    if unclear := [zone for zone in members if zone not in zones and zone not in ("0", *unlinked)]:
        text = (
            f"{nodes.name}: several nodes share the zone_id {listing(unclear)}, and no single one is its "
            "centroid. Give one node of each zone the node_type centroid"
        )
        text += "." if central else f", or give {options.how('zone_node', 'central')}."
        if not zones:
            raise InputError(text)
        log.warn(f"{text} Until then, these are not zones.")
    return zones


def _lines(links: Table, folder: Path, log: Log) -> Any:
    """Return a line or None for each row, or None if no row has one."""
    lines, shared = _wkt(links), texts_of(links, "geometry_id")
    wanted = shapely.is_missing(lines) & (shared != "")
    if wanted.any() and (folder / "geometry.csv").is_file():
        table = table_of(folder / "geometry.csv", log)
        ids = table.ids("geometry_id", unique=True)
        lines[wanted] = _wkt(table)[links.only(wanted).positions("geometry_id", ids, table.name)]
    return None if shapely.is_missing(lines).all() else lines.tolist()


def _wkt(table: Table) -> Any:
    texts = texts_of(table, "geometry")
    lines = shapely.from_wkt(np.where(texts == "", None, texts), on_invalid="ignore")
    parts = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
    lines[parts] = shapely.line_merge(lines[parts])
    if (bad := (texts != "") & (shapely.get_type_id(lines) != shapely.GeometryType.LINESTRING)).any():
        remedy = "Write one line as WKT, such as LINESTRING (0 0, 1 1), or leave it blank."
        table.refuse(bad, "geometry", remedy)
    return lines


def _warn_of_other_tables(folder: Path, log: Log) -> None:
    for name, what in _OTHER_TABLES.items():
        if (folder / name).is_file() and _has_rows(folder / name):
            log.warn(f"{name}: is not read, so costs take no account of its {what}.")
    if settings := [name for name in _SETTINGS if (folder / name).is_file()]:
        log.warn(
            f"{' and '.join(settings)}: not read, so costs take no account of the values of time, PCEs, "
            "speeds, bans and periods there. Capacities are taken as an hour's, and the trips as cars."
        )


def _has_rows(path: Path) -> bool:
    try:
        return bool(len(table_of(path, Log()).cells))
    except InputError as error:
        return "has no data" not in str(error)


def write_network(folder: Path | str, network: LinkNetwork) -> None:
    """Write `node.csv`, `link.csv` and `config.csv`. Each link has one lane that holds all its capacity."""
    folder, roads = Path(folder), network.roads
    require_writable(roads, "GMNS")
    folder.mkdir(parents=True, exist_ok=True)
    known = network.km_per_length is not None and network.hours_per_time is not None
    config = {
        "dataset_name": folder.resolve().name,
        "long_length": "km" if known else "",
        "speed": "kph" if known else "",
        "crs": network.crs,
        "geometry_field_format": "wkt",
        "version_number": 0.96,
    }
    if currency := getattr(network, "currency", ""):
        config["currency"] = currency
    write_rows(folder / "config.csv", list(config), [config.values()])
    zone_at = dict(zip(roads.zones.tolist(), network.zone_ids, strict=True)) if network.zones_stated else {}
    barred = set(roads.zones[~np.broadcast_to(roads.through, roads.zones.shape)].tolist())
    xy = np.full((len(network.node_ids), 2), np.nan) if network.node_xy is None else network.node_xy
    nodes = (
        [node, *map(_finite, xy[n].tolist()), "centroid" if n in barred else "", zone_at.get(n)]
        for n, node in enumerate(network.node_ids)
    )
    write_rows(folder / "node.csv", ["node_id", "x_coord", "y_coord", "node_type", "zone_id"], nodes)
    rows = _link_rows(network)
    write_rows(folder / "link.csv", list(rows[0]), (row.values() for row in rows))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _link_rows(network: LinkNetwork) -> list[dict[str, Any]]:
    roads, columns = network.roads, link_columns(network.roads)
    km, minutes = network.km_per_length or 1.0, 60 * (network.hours_per_time or 1 / 60)
    lines = network.geometry or [None] * roads.tail.size
    rows: list[dict[str, Any]] = []
    for n, link in enumerate(network.link_ids):
        if n and link == network.link_ids[n - 1] and _mirrors(roads.tail, roads.head, columns, n):
            rows[-1]["directed"] = "false"
            continue
        length, time = km * columns["length"][n], minutes * columns["free_time"][n]
        rows.append(
            {
                "link_id": link,
                "from_node_id": network.node_ids[roads.tail[n]],
                "to_node_id": network.node_ids[roads.head[n]],
                "directed": "true",
                "length": length,
                "facility_type": network.link_types[n],
                "capacity": _finite(columns["capacity"][n]),
                "free_speed": 60 * length / time if 0 < time < math.inf else None,
                "lanes": int(time < math.inf),
                "toll": columns["toll"][n],
                "vdf_fftt": _finite(time),
                "vdf_alpha": columns["alpha"][n],
                "vdf_beta": columns["beta"][n],
                "geometry": lines[n] and shapely.to_wkt(lines[n], rounding_precision=-1),
            }
        )
    if len({row["link_id"] for row in rows}) < len(rows):
        return [row | {"link_id": n + 1} for n, row in enumerate(rows)]
    return rows


def _mirrors(tail: IntArray, head: IntArray, columns: dict[str, list[float]], link: int) -> bool:
    same = all(values[link] == values[link - 1] for values in columns.values())
    return same and (tail[link], head[link]) == (head[link - 1], tail[link - 1])

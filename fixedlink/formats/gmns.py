"""Networks in GMNS, the General Modeling Network Specification: a folder of CSV tables."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from fixedlink.errors import EITHER_WAY, Doubt, Faults, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.gmns_options import Options
from fixedlink.formats.gmns_tables import (
    MILE_KM,
    Units,
    cost_columns,
    numbers_of,
    read_units,
    straight_km,
    table_of,
    texts_of,
    warn_of_other_tables,
    which_links,
)
from fixedlink.formats.networks import LinkNetwork, from_tail, link_columns, require_plain_bpr
from fixedlink.formats.sources import Reading, reading_of, source
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import Table
from fixedlink.formats.text import write_rows
from fixedlink.network.roads import Roads

__all__ = ["GmnsNetwork", "read_network", "write_network"]

_CAR_USES = {"all", "auto", "car", "sov"}
_TYPES = ("facility_type", "link_type_name", "link_type")
_LONGEST_MEASURED_KM = 0.5  # a longer link may be far from straight
_TWINNED_SHARE = 0.25  # of undirected rows. Two roads between the same two nodes are rare.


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
    keys = reading_of(folder) if isinstance(folder, Path) else Reading()
    link_file = source(Path(folder, "link.csv"), replace(keys, crs=None, layer=None, sheet=None, range=None))
    folder, log, options = Path(folder), log or Log(), options or Options()
    nodes, links = table_of(folder / "node.csv", log), table_of(link_file, log)
    node_ids, faults, ends, numbers = nodes.ids("node_id", unique=True), Faults(), [], {}
    columns = cost_columns(links, options, log)
    with faults.gather():
        link_ids = links.ids("link_id", unique=True)
    with faults.gather():
        xy = np.column_stack([numbers_of(nodes, axis, negative=True) for axis in ("x_coord", "y_coord")])
    with faults.gather():
        both_ways = _is_undirected(links, options, log)
    for end in ("from_node_id", "to_node_id"):
        with faults.gather():
            ends.append(links.positions(end, node_ids, nodes.name))
    for quantity in [name for name in columns if name != "uses"]:
        with faults.gather():
            numbers[quantity] = numbers_of(links, columns[quantity])
    faults.raise_any()
    if (numbers["plf"] == 0).any():
        links.refuse(numbers["plf"] == 0, columns["plf"], "Give a factor above 0.")
    units = read_units(folder, numbers["length"], xy[np.array(ends)], options, log)
    barred = _bars_cars(links, columns["uses"], folder, options, log)
    _measure_blanks(links, numbers, ~barred, xy[np.array(ends)], units, options, log)
    twins = _twins(links, both_ways & ~barred, ends, options, log)
    if options.zero == "blank":
        _zeros_as_blanks(links, numbers, log)
    closed = barred | _without_room(links, numbers, barred, twins, options, log)
    warn_of_other_tables(folder, log)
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
            free_time=_minutes(links, numbers, closed, units, options, log)[row],
            capacity=_capacity(links, numbers, closed, types, options, log)[row],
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


def _is_undirected(links: Table, options: Options, log: Log) -> BoolArray:
    texts = texts_of(links, "directed", lower=True)
    if (bad := ~np.isin(texts, ["", "1", "0", "true", "false", "yes", "no"])).any():
        links.refuse(bad, "directed", "Write true (one way) or false (both ways).")
    both_ways = np.isin(texts, ["0", "false", "no"])
    if options.one_way:
        if both_ways.any():
            log.repair(
                f"{links.name}: directed is overruled, and is true, for {which_links(links, both_ways)}."
            )
        return np.zeros_like(both_ways)
    if (blank := texts == "").any():
        log.repair(
            f"{links.name}: directed is not given, and is taken as true, for {which_links(links, blank)}."
        )
    flagged = ~np.isin(texts_of(links, "dir_flag"), ["", "1"])
    if flagged.any() and "directed" not in links.cells:
        log.warn(
            f"{links.name}: dir_flag is not 1 for {which_links(links, flagged)}. It only says how a shape is "
            "drawn, so they run from from_node_id to to_node_id alone. If they run both ways, set directed "
            f"to false. If not, give {options.how('one_way', True)}."
        )
    return both_ways


def _twins(links: Table, both_ways: BoolArray, ends: list[IntArray], options: Options, log: Log) -> list[str]:
    """Warn of undirected rows that seem to be one direction each, and return the warning."""
    tail, head = (nodes.astype(np.int64) for nodes in ends)
    pair, reverse = (tail << 32) + head, (head << 32) + tail
    twinned = both_ways & (tail != head) & np.isin(reverse, pair[both_ways])
    if options.one_way is not None or twinned.sum() <= _TWINNED_SHARE * both_ways.sum():
        return []
    text = (
        f"{links.name}: {twinned.sum():,} of the {both_ways.sum():,} rows that are marked as undirected have "
        "another row for the way back. If each row is one direction, capacities are doubled and one-way "
        f"roads run both ways: give {options.how('one_way', True)}. If directed is right, give false."
    )
    log.doubt(Doubt(text, npv=EITHER_WAY))
    return [text]


def _bars_cars(links: Table, column: str, folder: Path, options: Options, log: Log) -> BoolArray:
    cars, letters = _CAR_USES | {use.lower() for use in options.car_uses}, set[str]()

    def uses(text: str) -> set[str]:
        words = {use.strip() for use in re.split("[,;]", text)}
        return words.union(*(word for word in words if set(word) <= letters))

    if (folder / "use_group.csv").is_file():
        table = table_of(folder / "use_group.csv", log)
        modes, kinds, groups, members = (
            texts_of(table, name, lower=True) for name in ("mode", "type", "use_group", "uses")
        )
        # Emme's table of modes, whose letters allowed_uses runs together.
        letters = {mode for mode in modes if len(mode) == 1}
        cars |= set(modes[kinds == "auto"]) - {""}
        while (
            more := {
                name for name, member_uses in zip(groups, members, strict=True) if uses(member_uses) & cars
            }
            - cars
        ):
            cars |= more
    codes, allowed = pd.factorize(texts_of(links, column, lower=True))
    shut = np.array([bool(text) and not uses(text) & cars for text in allowed])
    if (barred := shut[codes]).any():
        (log.warn if barred.all() else log.note)(
            f"{links.name}: {column} names none of {listing(sorted(cars))}, which closes "
            f"{which_links(links, barred)}. They allow {listing(map(repr, allowed[shut]))}. If cars go "
            f"by another name, give it, as with {options.how('car_uses', 'NAME')}."
        )
    return np.asarray(barred)


def _measure_blanks(
    links: Table,
    numbers: dict[str, Array],
    used: BoolArray,
    ends_xy: Array,
    units: Units,
    options: Options,
    log: Log,
) -> None:
    """Give a link that has no length the distance between its nodes, where its time needs one."""
    blank = used & np.isnan(numbers["length"]) & np.isnan(numbers["fftt"]) & np.isnan(numbers["miles"])
    if blank.any() and units.km and (crs := options.crs or units.crs):
        km = straight_km(ends_xy, crs, log)
        if (blank := blank & (km < _LONGEST_MEASURED_KM)).any():
            log.repair(f"{links.name}: took the distance between the nodes for {which_links(links, blank)}.")
            numbers["length"] = np.where(blank, km / units.km, numbers["length"])


def _zeros_as_blanks(links: Table, numbers: dict[str, Array], log: Log) -> None:
    for quantity in ("capacity", "cap", "lanes", "free_speed"):
        if (zero := numbers[quantity] == 0).any():
            name = "vdf_cap" if quantity == "cap" else quantity
            log.repair(f"{links.name}: {name} is 0, and is taken as blank, for {which_links(links, zero)}.")
            numbers[quantity] = np.where(zero, np.nan, numbers[quantity])


def _without_room(
    links: Table, numbers: dict[str, Array], barred: BoolArray, twins: list[str], options: Options, log: Log
) -> BoolArray:
    by_lanes = (numbers["lanes"] == 0) | (numbers["capacity"] == 0)
    empty = ~barred & np.where(np.isnan(numbers["cap"]), by_lanes, numbers["cap"] == 0)
    if not empty.any():
        return np.asarray(empty)
    text = f"{links.name}: 0 lanes or a capacity of 0 closes {which_links(links, empty)}."
    if options.zero:
        log.note(text)
        return np.asarray(empty)
    text += f" If 0 stands for not known, give {options.how('zero', 'blank')}"
    text += ", and a capacity or capacity_per_lane to each link type." if options.layer else "."
    if (empty | barred).all():
        raise InputError(f"{text} As it is, every link is closed to cars.", *twins)
    log.warn(text)
    return np.asarray(empty)


def _minutes(
    links: Table, numbers: dict[str, Array], closed: BoolArray, units: Units, options: Options, log: Log
) -> Array:
    """Return NaN where a study's link type is to give the speed."""
    length, speed = numbers["length"], numbers["free_speed"] * units.lengths_per_hour
    if units.km:  # DTALite's columns in miles overrule the others
        length = np.where(np.isnan(numbers["miles"]), length, numbers["miles"] * MILE_KM / units.km)
        speed = np.where(np.isnan(numbers["mph"]), speed, numbers["mph"] * MILE_KM / units.km)
    else:
        in_miles = ~np.isnan(numbers["miles"] + numbers["mph"])
        length, speed = np.where(in_miles, [numbers["miles"], numbers["mph"]], [length, speed])
    by_speed, no_length = ~closed & np.isnan(numbers["fftt"]), np.isnan(numbers["length"])
    if (lacking := by_speed & np.isnan(length)).any():
        links.refuse(lacking, "length", "Give a length, or minutes in vdf_fftt.")
    if (stopped := by_speed & ((speed == 0) if options.layer else ~(speed > 0))).any():
        links.refuse(stopped, "free_speed", "Give a speed above 0, or minutes in vdf_fftt.")
    if (no_length & ~closed).any():
        log.repair(f"{links.name}: took a length of 0 for {which_links(links, no_length & ~closed)}.")
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(closed, np.inf, np.where(by_speed, 60 * length / speed, numbers["fftt"]))


def _capacity(
    links: Table, numbers: dict[str, Array], closed: BoolArray, types: Any, options: Options, log: Log
) -> Array:
    capacity, lanes, whole = numbers["capacity"], numbers["lanes"], numbers["cap"] > 0
    by_column = ~closed & ~whole & (capacity > 0)
    if (unlimited := ~closed & ~whole & ~by_column).any():
        meaning = "that of the link type, if it has one" if options.layer else "unlimited"
        log.note(
            f"{links.name}: capacity is not given, and is {meaning}, for {which_links(links, unlimited)}."
        )
    if (options.capacity or _capacity_of(links, numbers, by_column, types, options, log)) == "lane":
        if (no_lanes := by_column & np.isnan(lanes)).any():
            log.repair(
                f"{links.name}: lanes is not given, and is taken as 1, for {which_links(links, no_lanes)}."
            )
        capacity = capacity * np.where(lanes > 0, lanes, 1)
    both = whole & (capacity > 0)
    if options.layer and both.any() and (hours := np.median(numbers["cap"][both] / capacity[both])) > 1.5:
        text = (
            f"{links.name}: vdf_cap is typically {hours:.3g} times capacity × lanes, so it may be that of "
            "several hours. A study takes it for an hour's: divide it by the period's hours, or delete it."
        )
        log.doubt(Doubt(text, npv=EITHER_WAY))
    capacity = np.where(whole, numbers["cap"], np.where(capacity > 0, capacity, np.inf))
    return np.asarray(capacity * np.nan_to_num(numbers["plf"], nan=1.0))


def _capacity_of(
    links: Table, numbers: dict[str, Array], used: BoolArray, types: Any, options: Options, log: Log
) -> str:
    """Tell whether `capacity` is a "lane"'s, as the specification has it, or the whole "link"'s."""
    used = used & (numbers["lanes"] > 0)
    if not (numbers["lanes"][used] > 1).any():
        return "lane"
    rows = pd.DataFrame({name: numbers[name][used] for name in ("capacity", "lanes")})
    kinds = rows.assign(per_lane=(rows["capacity"] / rows["lanes"]).round()).groupby(types[used]).nunique()
    telling = kinds[kinds["lanes"] > 1]
    grows = len(telling) > 0 and (telling["per_lane"] == 1).all()
    # osm2gmns 1.0 multiplies by the lanes. Its earlier versions, which write from_biway, are told by values.
    of_osm2gmns = "osm_way_id" in links.cells
    if of_osm2gmns and (grows or (telling.empty and "from_biway" not in links.cells)):
        log.warn(
            f"{links.name}: capacity is read as that of all lanes together, as osm2gmns writes it. To "
            f"confirm it, give {options.how('capacity', 'link')}, or else lane."
        )
        return "link"
    if grows:
        log.warn(
            f"{links.name}: capacity is read as that of one lane, as GMNS defines it, but it grows in step "
            f"with lanes. If it is that of all lanes, give {options.how('capacity', 'link')}, or else lane."
        )
    return "lane"


def _centroids(nodes: Table) -> BoolArray:
    marked = np.isin(texts_of(nodes, "is_centroid", lower=True), ["1", "true", "yes"])
    return np.asarray(marked | (texts_of(nodes, "node_type", lower=True) == "centroid"))


def _central(xy: Array, tail: IntArray, head: IntArray) -> Callable[[list[int]], list[int]]:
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
    nodes: Table,
    node_ids: list[str],
    central: Callable[[list[int]], list[int]] | None,
    options: Options,
    log: Log,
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
        table.refuse(
            bad, "geometry", "Write one line as WKT, such as LINESTRING (0 0, 1 1), or leave it blank."
        )
    return lines


def write_network(folder: Path | str, network: LinkNetwork) -> None:
    """Write `node.csv`, `link.csv` and `config.csv`. Each link has one lane that holds all its capacity."""
    folder, roads = Path(folder), network.roads
    require_plain_bpr(roads, "GMNS")
    if np.unique(roads.zones).size < roads.zones.size:
        raise InputError("GMNS cannot hold two zones at one node. Give each zone its own node.")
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
    write_rows(
        folder / "node.csv",
        ["node_id", "x_coord", "y_coord", "node_type", "zone_id"],
        (
            [node, *map(_finite, xy[n].tolist()), "centroid" if n in barred else "", zone_at.get(n)]
            for n, node in enumerate(network.node_ids)
        ),
    )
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

"""Draft a study's layers, link types and projects."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log
from fixedlink.formats.files import read_network
from fixedlink.formats.gmns import GmnsNetwork
from fixedlink.formats.gmns import read_network as read_gmns
from fixedlink.formats.gmns_tables import USUAL_SPEED, Options
from fixedlink.formats.networks import SLOWEST_KPH
from fixedlink.formats.osm_rules import ROAD_CLASSES, road_class
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import Table, column_ids, named
from fixedlink.gis.earth import GEOD, LONLAT
from fixedlink.keys.geography import UNITS
from fixedlink.supply.layer_files import is_osm_graph
from fixedlink.supply.osm import is_osm
from fixedlink.supply.source import ways_of
from fixedlink.tools.draft.files import FROM_NODE, TO_NODE, Files, TableFile, columns_of, figures, is_key
from fixedlink.tools.draft.text import Draft, new_name

Keys = dict[str, tuple[Any, str]]
"""Each key's value, and what was assumed in choosing it."""

_IDS = ("link_id", "id", "linkid", "road_id", "osm_id", "fid", "objectid")
_TYPES = ("link_type", "road_class", "fclass", "highway", "class", "type", "road_type", "facility_type")
_MORE_TYPES = r"(?i)class|type|typ$|categor|kind"
_DIRECTIONS = ("oneway", "one_way", "direction", "dir")
_COLUMNS = {
    "speed": r"(free_?|ff_?|max_?)?(speed|spd)(_?limit)?(_?(kph|kmh|mph))?|kph|kmh|mph",
    "time": r"(free_?|ff_?|travel_?)?time(_?(min(ute)?s?|h|hrs?|hours?|s|sec(ond)?s?))?|fft|minutes",
    "length": r"(length|len|dist|distance)(_?(km|m|mi|miles|ft))?|km|miles",
    "capacity": r"cap(acity)?",
    "lanes": r"(n_?|num_?)?lanes",
    "toll": r"toll",
}
_UNITS = {
    "speed": {"mph$": "mph", "": "kph"},
    "time": {r"time_?h": "hours", r"time_?s": "seconds", "": "minutes"},
    "length": {r"mi(les)?$": "miles", "ft$": "feet", r"[^k]m$": "metres", "": "km"},
}
_SAMPLE = 2000
_LONGEST_USUAL_HOURS = 48
_FASTEST_USUAL_KPH = 350
_PLANNED = r"(?i)plan|propos|construction|future"
_GONE = r"(?i)(not|non).?op|abandon|disused|closed|razed"
# By a word in the type's name: km/h, capacity each way, and lanes.
_ROADS = {
    r"_link|ramp|slip": (50, 1500, 1),
    r"motorway|expressway|freeway|interstate|autobahn": (100, 4000, 2),
    r"trunk|bypass|bridge|national": (80, 1800, 1),
    r"primary|main|arterial|major": (60, 1500, 1),
    r"secondary|collector|regional": (50, 1200, 1),
    r"residential|street|local|service|lane": (30, 600, 1),
    r"": (45, 900, 1),
}
_LAYER = "network.layers.road"
HOURS_PER_YEAR = 4000
_MOST_WAYS = 100_000
_NEW_LINES = r"(?i)bypass|project|plan|propos|scheme|option|(^|[^a-z])(new|bridge|tunnel)([^a-z]|$)"


def mode_of(name: str) -> str:
    if re.search(r"(?i)ferr(y|ies)", name):
        return "ferry"
    return "rail" if re.search(r"(?i)(?<!t)rail|train", name) else "road"


def link_type(name: str, mode: str, columns: Iterable[str]) -> dict[str, Any]:
    """Return plausible keys for a type of link, some of whose attributes come from `columns`."""
    if "ferry" in (mode, mode_of(name)):
        return {"speed_kph": 25, "carried": True, "headway_hours": 1}
    if mode == "rail":
        return {"speed_kph": 80}
    speed, capacity, lanes = next(usual for words, usual in _ROADS.items() if re.search(words, name, re.I))
    keys: dict[str, Any] = {"speed_kph": speed}
    by_lane = "lanes" in columns and "capacity" not in columns
    keys |= {"lanes": lanes, "capacity_per_lane": capacity // lanes} if by_lane else {"capacity": capacity}
    return keys | ({"limited_access": True} if lanes > 1 else {})


def layer_keys(file: TableFile) -> Keys:
    table, keys = file.table, Keys()
    if column := next((name for name in filter(None, map(table.column, _IDS)) if is_key(table, name)), None):
        keys["id"] = column, ""
    elif (column := table.column("link_id")) and "" not in column_ids(table, column):
        keys["id"] = column, "rows that share an id are parts of one link"
    if column := table.column("name"):
        keys["name"] = column, ""
    if column := _type_column(table):
        keys["type"] = column, "this column names the link types"
    if (column := named(table, *_DIRECTIONS)) and _are_ways(table, column):
        keys["direction"] = column, "one-way codes; without this key, every line runs both ways"
    for key in ("level", "bridge", "tunnel"):
        if column := table.column(key):
            keys[key] = column, "lines that differ in this do not meet at an inner vertex"
    start, end = named(table, *FROM_NODE), named(table, *TO_NODE)
    if start and end:
        keys["from_node"] = start, "these ids, not the shapes, say which lines meet"
        keys["to_node"] = end, ""
    columns = _attributes(table, file.dimensions is not None)
    units = {key: _unit(key, str(np.ravel(names)[0])) for key, names in columns.items() if key in _UNITS}
    if "time" in columns:
        units["time"] = _unit_of_time(file, columns, units)
        if not units["time"]:
            del columns["time"], units["time"]
    if columns:
        keys["columns"] = columns, "each is for one way, and overrules the link type"
    if units:
        keys["units"] = units, "the file does not state them"
    return keys | _states(table, keys["type"][0] if "type" in keys else None)


def type_names(table: Table, keys: Keys) -> list[str]:
    """Return the types of the rows that the layer keeps, the commonest first."""
    kept = np.ones(len(table.cells), bool)
    for column, values in keys.get("where", ({}, ""))[0].items():
        kept &= np.isin(column_ids(table, column), values)
    names, counts = np.unique(column_ids(table, keys["type"][0])[kept], return_counts=True)
    return list({id_key(name): name for name in names[np.argsort(-counts, kind="stable")]}.values())


def schemes(table: Table, keys: Keys) -> list[str]:
    planned = keys.get("planned", ({}, ""))[0]
    return sorted(set(column_ids(table, planned)) - {""}) if isinstance(planned, str) else list(planned)


def _type_column(table: Table) -> str | None:
    liked = [column for name in _TYPES if (column := table.column(name))]
    for column in liked + [name for name in columns_of(table) if re.search(_MORE_TYPES, name)]:
        if "" not in (values := set(column_ids(table, column))) and len(values) <= 100:
            return column
    return None


def _are_ways(table: Table, column: str) -> bool:
    """A column named oneway is kept whatever it holds, so that a check tells of its odd codes."""
    with suppress(InputError):
        return ways_of(table, column, Log()) is not None
    return "way" in column.casefold()


def _attributes(table: Table, drawn: bool) -> dict[str, str | list[str]]:
    attributes: dict[str, str | list[str]] = {}
    for key, pattern in _COLUMNS.items():
        if key == "length" and drawn:
            continue
        both, forward, backward = (
            next((candidate for candidate in columns_of(table) if re.fullmatch(form, candidate, re.I)), None)
            for form in (pattern, *(f"{way}_?({pattern})|({pattern})_?{way}" for way in ("ab", "ba")))
        )
        if forward and backward and all(figures(table, way) is not None for way in (forward, backward)):
            attributes[key] = [forward, backward]
        elif both and (values := figures(table, both)) is not None and (key != "speed" or values.all()):
            attributes[key] = both
    return attributes


def _unit(key: str, column: str) -> str:
    return next(unit for ending, unit in _UNITS[key].items() if re.search(ending, column, re.I))


def _unit_of_time(file: TableFile, columns: dict[str, str | list[str]], units: dict[str, str]) -> str:
    """Return a unit in which the column makes credible speeds, or nothing if it can be no travel time."""
    table = file.table
    column = str(np.ravel(columns["time"])[0])
    times, km = figures(table, column), None
    if "length" in columns and (lengths := figures(table, str(np.ravel(columns["length"])[0]))) is not None:
        km = lengths * UNITS["length"][units["length"]]
    elif file.dimensions == 1 and not file.lacks_crs:
        shapes = table.cells.geometry.to_crs(LONLAT)[:_SAMPLE]
        km = np.array([GEOD.geometry_length(shape) / 1000 if shape else np.nan for shape in shapes])
    if times is None or (times < 0).any():
        return ""
    times = times[: len(times if km is None else km)]
    named_so = re.search(r"(?i)time_?[mhs]|minutes", column)
    for unit in [units["time"]] if named_so else ["minutes", "seconds", "hours"]:
        hours = times * UNITS["time"][unit]
        used = (hours > 0) & (True if km is None else km > 0)
        if not used.any():
            break
        if km is None and np.median(hours[used]) < _LONGEST_USUAL_HOURS:
            return unit
        if km is not None and SLOWEST_KPH <= np.median(km[used] / hours[used]) <= _FASTEST_USUAL_KPH:
            return unit
    return ""


def _states(table: Table, type_column: str | None) -> Keys:
    """Tell the lines that are open from those that are planned, and from those of no use."""
    keys, where = Keys(), {}
    if column := named(table, "project", "planned", "scheme"):
        values = set(column_ids(table, column))
        no = {value for value in values if value.casefold() in ("0", "no", "false", "none", "existing")}
        if (marked := sorted(values - no - {""})) and len(marked) < len(values):
            planned = {"planned": {column: marked}} if no else column
            keys["planned"] = planned, "these lines are absent until a project builds them"
    for column in filter(None, [named(table, "status", "state"), type_column]):
        values = set(column_ids(table, column))
        future = sorted(value for value in values if re.search(_PLANNED, value))
        dropped = {value for value in values if re.search(_GONE, value)}
        if future and "planned" not in keys and column != type_column and len(future) < len(values):
            keys["planned"] = {"planned": {column: future}}, "these lines are absent until they are built"
        elif "planned" not in keys:
            dropped |= set(future)
        if dropped and values - dropped:
            where[column] = sorted(values - dropped)
    return keys | ({"where": (where, "the other rows are left out")} if where else {})


def read_for_draft(folder: Path) -> tuple[GmnsNetwork, dict[str, Any]]:
    """Return the network, and the keys of `gmns` with which it is read."""
    network = read_gmns(folder, options=Options(layer=_LAYER, zero="blank"))
    amounts = network.cells.reindex(columns=["capacity", "lanes"]).apply(pd.to_numeric, errors="coerce")
    zero = (amounts == 0).any(axis=1).to_numpy()[~network.closed]
    keys: dict[str, Any] = {"one_way": True} if network.twinned else {}
    if 2 * zero.sum() > zero.size:
        keys["zero"] = "blank"
    return read_gmns(folder, options=Options(layer=_LAYER, **keys)), keys


def draft_gmns(draft: Draft, network: GmnsNetwork, keys: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Write the layer's keys, and return the link types that fill in its blanks."""
    reasons = {"one_way": "each row is one direction, as most have a row back", "zero": "0 means not known"}
    for key, value in keys.items():
        draft.set(("gmns", key), value, assumed=reasons[key])
    if not network.units.in_config:
        length = network.units.likely_length
        doubt = "no config.csv states them" + ("; the length fits the coordinates" if length else "")
        draft.set("units", {"length": length or "km", "speed": USUAL_SPEED[length or "km"]}, assumed=doubt)
    roads, is_open = network.roads, ~network.closed
    untimed = np.isnan(roads.free_time[is_open]).any()
    if not (untimed or np.isinf(roads.by_link(roads.capacity)[is_open]).mean() > 0.5):
        return {}
    names = list(dict.fromkeys(np.array(network.link_types, object)[is_open]))
    if all(names):
        draft.set("type", "link_type", assumed="these types fill in the speeds and capacities that are blank")
    types = {name: link_type(name, "road", ["lanes"]) for name in (names if all(names) else ["road"])}
    for name, type_keys in types.items():
        unwanted = ["limited_access"] + ([] if untimed else ["speed_kph"])
        unwanted += ["lanes", "capacity_per_lane"] if "connector" in name.casefold() else []
        types[name] = {key: value for key, value in type_keys.items() if key not in unwanted}
    return types


@dataclass
class Layers:
    """What the rest of the draft needs to know of the network."""

    modes: dict[str, str] = field(default_factory=dict)
    """Road, ferry or rail, by layer."""
    types: dict[str, dict[str, Any]] = field(default_factory=dict)
    schemes: list[str] = field(default_factory=list)
    added: dict[str, dict[str, Any]] = field(default_factory=dict)
    example: dict[str, Any] = field(default_factory=dict)
    """A selector of some roads."""
    zones: list[str] = field(default_factory=list)
    """Those that the network's file names."""

    def of(self, *modes: str) -> list[str]:
        return [name for mode in modes for name, layer_mode in self.modes.items() if layer_mode == mode]


def draft_network(draft: Draft, files: Files) -> Layers:
    layers = Layers()
    draft.table("network")
    draft.set("hours_per_year", HOURS_PER_YEAR, assumed="yearly traffic over this is the modelled hour's")
    lines = sorted(files.lines, key=lambda layer: (mode_of(layer.name) != "road", -len(layer.table.cells)))
    main = [] if files.networks else lines[:1]
    new = [layer for layer in lines[len(main) :] if re.search(_NEW_LINES, layer.name)]
    for path in files.networks[:1]:
        _network_file(draft, path, files.nodes, layers)
    for file in lines:
        if not any(file is addition for addition in new):
            _layer(draft, file, mode_of(file.name) if layers.modes else "road", layers)
    for file in new:
        _addition(file, layers)
    if layers.types:
        remark = "capacity is in passenger-car equivalents an hour, each way"
        draft.table("network", "link_types", remark=remark)
    for name, keys in layers.types.items():
        draft.set(name, keys, assumed="a typical value")
    return layers


def _network_file(draft: Draft, path: Path, nodes: list[Path], layers: Layers) -> None:
    is_tntp = path.suffix.lower() in (".tntp", ".txt")
    options: dict[str, Any] = {"speed_kph": 30.0} if is_osm_graph(path) else {}
    gmns = read_for_draft(path) if path.is_dir() else None
    if is_tntp and nodes:
        network = read_network(path, nodes=nodes[0])
    else:
        network = gmns[0] if gmns else read_network(path, **options)
    layers.modes["road"], layers.zones = "road", network.zone_ids if network.zones_stated else []
    layers.example = {"link_id": list(network.link_ids[:1])}
    draft.table("network", "layers", "road")
    draft.set("file", path)
    if network.node_xy is not None and network.crs is None:
        in_degrees = bool((np.nanmax(np.abs(network.node_xy), axis=0) <= [180, 90]).all())
        if is_tntp:
            (draft.set if in_degrees else draft.example)("nodes", nodes[0])
        if in_degrees:
            draft.set("crs", "EPSG:4326", assumed="the coordinates could be degrees")
        else:
            draft.example("crs", "EPSG:...", "for maps, name the system of the coordinates")
    if gmns:
        layers.types |= draft_gmns(draft, *gmns)
        return
    units = {
        "time": None if network.hours_per_time else "minutes",
        "length": None if network.km_per_length else "miles" if is_tntp else "km",
        "toll": 0.01 if is_tntp and np.any(network.roads.toll) else None,
    }
    if any(units.values()):
        draft.set("units", units, assumed="the file does not state them")


def _layer(draft: Draft, file: TableFile, mode: str, layers: Layers) -> None:
    name = new_name(file.name if mode in layers.modes else mode, [*layers.modes, *layers.types], mode)
    if mode == "road" and is_osm(file.table):
        _osm_layer(draft, file, name, layers)
        return
    keys = layer_keys(file)
    draft.table("network", "layers", name)
    draft.file("file", file)
    for key, (value, assumed) in keys.items():
        draft.set(key, value, assumed=assumed)
    if mode == "ferry":
        joins = {"layer": layers.of("road")[0], "within_km": 2, "hours": 0.25}
        draft.set("joins", joins, assumed="each port joins the nearest road, with this time to board or land")
    if mode == "rail":
        draft.set("terminals", "zones", assumed="a station near each zone; or name a file of points")
    names = type_names(file.table, keys) if "type" in keys else [name]
    types = {kind: link_type(kind, mode, keys.get("columns", ({}, ""))[0]) for kind in names}
    if all(type_keys.get("limited_access") for type_keys in types.values()):  # zones must be able to join
        types = {name: type_keys | {"limited_access": None} for name, type_keys in types.items()}
    if not layers.modes:
        column = next((keys[key][0] for key in ("id", "type") if key in keys), None)
        layers.example = {column: list(column_ids(file.table, column)[:1])} if column else {}
    layers.modes[name] = mode
    layers.types |= {name: type_keys for name, type_keys in types.items() if name not in layers.types}
    layers.schemes += [scheme for scheme in schemes(file.table, keys) if scheme not in layers.schemes]


def _osm_layer(draft: Draft, file: TableFile, name: str, layers: Layers) -> None:
    """Its tags need no keys, and a link type that was written out would overrule them."""
    draft.table("network", "layers", name, remark="OpenStreetMap: its tags give directions, speeds and lanes")
    draft.file("file", file)
    column = named(file.table, "fclass", "highway") or ""
    present = {road_class(text, {}) for text in set(column_ids(file.table, column))}
    (draft.set if len(file.table.cells) > _MOST_WAYS else draft.example)(
        "drop_classes", ["service", "living_street", "residential"], "minor streets make a large network slow"
    )
    draft.comment("ASSUMED where no tag says otherwise. To overrule one, put it in [network.link_types]:")
    for kind, (speed, lanes, per_lane) in ROAD_CLASSES.items():
        if kind in present:
            draft.example(kind, {"speed_kph": speed, "lanes": lanes, "capacity_per_lane": per_lane})
    layers.example = layers.example or {column: [kind for kind in ROAD_CLASSES if kind in present][:1]}
    layers.modes[name] = "road"


def _addition(file: TableFile, layers: Layers) -> None:
    name = new_name(file.name, [*layers.added, *layers.schemes], "project")
    layer = layers.of(mode_of(file.name), "road")[0]
    kind = new_name(name, layers.types, name)
    layers.types[kind] = link_type("trunk", layers.modes[layer], ())
    layers.added[name] = {"file": file.path, "layer": layer, "type": kind}


def draft_projects(draft: Draft, layers: Layers) -> None:
    names = list(layers.added)
    for name, add in layers.added.items():
        draft.table("projects", name)
        draft.set("add", [add], assumed="these lines are a project, and join the network at their ends")
        _costs(draft)
    for scheme in layers.schemes:
        names.append(new_name(scheme, names, "project"))
        draft.table("projects", names[-1])
        draft.set("build", [scheme], assumed="these planned lines are one project")
        _costs(draft)
    if not names:
        road = layers.of("road")[0]
        links = {"layer": road, "where": layers.example or None}
        remark = "ASSUMED: no file shows a project, so this changes nothing"
        draft.table("projects", "no_change", remark=remark)
        draft.example("change", [links | {"set": {"capacity": 4000}}], "widen a road")
        draft.example("close", [links])
        kind = next(iter(layers.types), None)
        draft.example("add", [{"file": "bypass.shp", "layer": road, "type": kind}], "new lines")
        _costs(draft)
    draft.table("appraisal")
    draft.set("discount_rate", 0.035, assumed="use your ministry's")
    draft.set("operating_years", 40, assumed="likewise")


def _costs(draft: Draft) -> None:
    draft.example("cost", 10_000_000, "to build it; a benefit-cost ratio needs this")
    draft.example("maintenance_per_year", 100_000)

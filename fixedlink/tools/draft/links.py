"""Guess what a layer's columns mean, and what its kinds of link are like."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from pyproj import Geod

from fixedlink.errors import InputError, Log
from fixedlink.formats.layouts import named
from fixedlink.formats.speeds import SLOWEST_KPH
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import Table
from fixedlink.gis.earth import LONLAT
from fixedlink.keys.geography import UNITS
from fixedlink.supply.columns import ways_of
from fixedlink.tools.draft.columns import columns_of, figures, is_key, texts
from fixedlink.tools.draft.files import FROM_NODE, TO_NODE, Found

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
_EARTH = Geod(ellps="WGS84")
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
    speed, capacity, lanes = next(own for words, own in _ROADS.items() if re.search(words, name, re.I))
    keys: dict[str, Any] = {"speed_kph": speed}
    by_lane = "lanes" in columns and "capacity" not in columns
    keys |= {"lanes": lanes, "capacity_per_lane": capacity // lanes} if by_lane else {"capacity": capacity}
    return keys | ({"limited_access": True} if lanes > 1 else {})


def layer_keys(found: Found) -> Keys:
    table, keys = found.table, Keys()
    if column := next((own for name in _IDS if (own := table.column(name)) and is_key(table, own)), None):
        keys["id"] = column, ""
    elif (column := table.column("link_id")) and "" not in texts(table, column):
        keys["id"] = column, "rows that share an id are parts of one link"
    if column := _type_column(table):
        keys["type"] = column, "this column names the link types"
    if (column := named(table, *_DIRECTIONS)) and _are_ways(table, column):
        keys["direction"] = column, "one-way codes; without this key, every line runs both ways"
    for key in ("level", "bridge", "tunnel"):
        if column := table.column(key):
            keys[key] = column, "lines that differ in this do not meet at an inner vertex"
    start, end = named(table, *FROM_NODE), named(table, *TO_NODE)
    if start and end:
        keys |= {
            "from_node": (start, "these ids, not the shapes, say which lines meet"),
            "to_node": (end, ""),
        }
    columns = _attributes(table, found.dimensions is not None)
    units = {key: _unit(key, str(np.ravel(own)[0])) for key, own in columns.items() if key in _UNITS}
    if "time" in columns:
        units["time"] = _unit_of_time(found, columns, units)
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
        kept &= np.isin(texts(table, column), values)
    names, counts = np.unique(np.array(texts(table, keys["type"][0]), object)[kept], return_counts=True)
    return list({id_key(name): name for name in names[np.argsort(-counts, kind="stable")]}.values())


def schemes(table: Table, keys: Keys) -> list[str]:
    planned = keys.get("planned", ({}, ""))[0]
    return sorted(set(texts(table, planned)) - {""}) if isinstance(planned, str) else list(planned)


def _type_column(table: Table) -> str | None:
    liked = [column for name in _TYPES if (column := table.column(name))]
    for column in liked + [own for own in columns_of(table) if re.search(_MORE_TYPES, own)]:
        if "" not in (values := set(texts(table, column))) and len(values) <= 100:
            return column
    return None


def _are_ways(table: Table, column: str) -> bool:
    """A column named oneway is kept whatever it holds, so that a check tells of its odd codes."""
    with suppress(InputError):
        return ways_of(table, column, Log()) is not None
    return "way" in column.casefold()


def _attributes(table: Table, drawn: bool) -> dict[str, str | list[str]]:
    found: dict[str, str | list[str]] = {}
    for key, pattern in _COLUMNS.items():
        if key == "length" and drawn:
            continue
        both, forward, backward = (
            next((own for own in columns_of(table) if re.fullmatch(form, own, re.I)), None)
            for form in (pattern, *(f"{way}_?({pattern})|({pattern})_?{way}" for way in ("ab", "ba")))
        )
        if forward and backward and all(figures(table, own) is not None for own in (forward, backward)):
            found[key] = [forward, backward]
        elif both and (values := figures(table, both)) is not None and (key != "speed" or values.all()):
            found[key] = both
    return found


def _unit(key: str, column: str) -> str:
    return next(unit for ending, unit in _UNITS[key].items() if re.search(ending, column, re.I))


def _unit_of_time(found: Found, columns: dict[str, str | list[str]], units: dict[str, str]) -> str:
    """Return a unit in which the column makes credible speeds, or nothing if it can be no travel time."""
    table = found.table
    column = str(np.ravel(columns["time"])[0])
    times, km = figures(table, column), None
    if "length" in columns and (lengths := figures(table, str(np.ravel(columns["length"])[0]))) is not None:
        km = lengths * UNITS["length"][units["length"]]
    elif found.dimensions == 1 and not found.lacks_crs:
        shapes = table.cells.geometry.to_crs(LONLAT)
        km = np.array([_EARTH.geometry_length(own) / 1000 if own else np.nan for own in shapes[:_SAMPLE]])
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
        values = set(texts(table, column))
        no = {value for value in values if value.casefold() in ("0", "no", "false", "none", "existing")}
        if (marked := sorted(values - no - {""})) and len(marked) < len(values):
            planned = {"planned": {column: marked}} if no else column
            keys["planned"] = planned, "these lines are absent until a project builds them"
    for column in filter(None, [named(table, "status", "state"), type_column]):
        values = set(texts(table, column))
        future = sorted(value for value in values if re.search(_PLANNED, value))
        dropped = {value for value in values if re.search(_GONE, value)}
        if future and "planned" not in keys and column != type_column and len(future) < len(values):
            keys["planned"] = {"planned": {column: future}}, "these lines are absent until they are built"
        elif "planned" not in keys:
            dropped |= set(future)
        if dropped and values - dropped:
            where[column] = sorted(values - dropped)
    return keys | ({"where": (where, "the other rows are left out")} if where else {})

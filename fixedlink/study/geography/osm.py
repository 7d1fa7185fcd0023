"""Read a GIS layer of OpenStreetMap roads, as Geofabrik and OSMnx write them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from fixedlink.errors import InputError, Log, listing
from fixedlink.formats import graphs_osm as tags
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import Table
from fixedlink.formats.text import opened
from fixedlink.study.geography.selectors import column_ids
from fixedlink.study.schema.geography import Layer, LinkType

USUAL_LAYERS = ("gis_osm_roads_free_1", "gis_osm_roads_free", "edges")
_CLASS, _SPEED, _LANES, _DIRECTION = "its class", "its speed", "its lanes", "its direction"


def is_osm(table: Table) -> bool:
    return (table.has("osm_id") or table.has("osmid")) and (table.has("fclass") or table.has("highway"))


def graph_options(path: Path, types: Mapping[str, LinkType]) -> dict[str, Any]:
    """Return the defaults by class if a GraphML file is OSMnx's, whose head declares its attributes."""
    if not path.is_file():
        return {}
    with opened(path) as file:
        head = file.read(2**16)
    if b'attr.name="highway"' not in head or b'attr.name="free_time"' in head:
        return {}
    known = {id_key(name): each for name, each in with_defaults(types).items()}
    return {
        # Paths need some speed to be read, and are then left out.
        "speed_kph": dict.fromkeys(tags.NOT_FOR_CARS, 5.0)
        | {name: each.speed_kph for name, each in known.items()},
        "capacity_per_lane": dict.fromkeys(tags.NOT_FOR_CARS, 300.0)
        | {name: each.capacity_per_lane or each.capacity for name, each in known.items()},
    }


def graph_roads(table: Table, layer: Layer, types: Mapping[str, LinkType], log: Log) -> tuple[Table, Layer]:
    """As `as_roads`, for the links of a GraphML file that was read with `graph_options`."""
    own = {id_key(name): each for name, each in types.items()}
    cells, kind = table.cells, table.cells["link_type"]
    timed = kind.isin([name for name, each in own.items() if each.speed_kph])
    limited = kind.isin([name for name, each in own.items() if each.capacity or each.lanes])
    cells = cells.assign(
        time=cells["time"].mask(timed), capacity=cells["capacity"].mask(limited), **{_CLASS: kind}
    )
    columns = layer.columns.model_copy(
        update={
            key: None
            for key in ("alpha", "beta")
            if getattr(layer.columns, key) == key and cells[key].nunique() == 1
        }
    )
    keys = layer.model_copy(update={"type": layer.type or _CLASS, "columns": columns})
    return _without_paths(replace(table, cells=cells), own, log), keys


def with_defaults(types: Mapping[str, LinkType]) -> dict[str, LinkType]:
    """Return the study's link types and the road classes, whose defaults the study overrules key by key."""
    merged, spelt = dict(types), {id_key(name): name for name in types}
    for kind, (speed, lanes, per_lane) in tags.ROAD_CLASSES.items():
        name = spelt.get(kind, kind)
        usual = {"speed_kph": speed, "lanes": lanes, "capacity_per_lane": per_lane}
        given = types[name].model_dump(exclude_unset=True) if name in types else {}
        merged[name] = LinkType.model_validate(
            usual | {"limited_access": kind.startswith("motorway")} | given
        )
    return merged


def as_roads(table: Table, layer: Layer, types: Mapping[str, LinkType], log: Log) -> tuple[Table, Layer]:
    """Return the rows that cars can use, and the keys that the tags imply where the study gives none."""
    own = {id_key(name): each for name, each in types.items()}
    column = "fclass" if table.has("fclass") else "highway"
    kind = _parsed(table, column, lambda text: tags.road_class(text, own), object)
    table = replace(table, cells=table.cells.assign(**{_CLASS: kind}))
    implied: dict[str, Any] = {"type": _CLASS, "id": "osm_id" if table.has("osm_id") else "osmid"}
    implied |= {
        key: name for key, name in (("level", "layer"), ("bridge",) * 2, ("tunnel",) * 2) if table.has(name)
    }
    ends = next((pair for pair in (("from", "to"), ("u", "v")) if all(map(table.has, pair))), None)
    if ends:
        implied |= {"from_node": ends[0], "to_node": ends[1]}
    code = _directions(table)
    more = {
        _DIRECTION: np.full(len(code), "yes", object) if ends and _lists_each_way(table, code, ends) else code
    }
    columns, units = {}, {}
    if table.has("maxspeed") and not layer.columns.time and layer.columns.speed in (None, "maxspeed"):
        stated = [name for name, each in own.items() if each.speed_kph and not layer.columns.speed]
        speed = _parsed(table, "maxspeed", tags.maxspeed_kph, float)
        more[_SPEED] = np.where(_of_types(table, layer, stated), np.nan, speed)
        columns["speed"], units["speed"] = _SPEED, "kph"
    if table.has("lanes") and not layer.type and not (layer.columns.lanes or layer.columns.capacity):
        stated = [
            name for name, each in own.items() if each.capacity or each.lanes or name not in tags.ROAD_CLASSES
        ]
        lanes = _parsed(table, "lanes", tags.lane_count, float) / np.where(_both_ways(code), 2, 1)
        more[_LANES], columns["lanes"] = np.where(_of_types(table, layer, stated), np.nan, lanes), _LANES
    if table.has("oneway"):
        implied["direction"] = _DIRECTION
    keys = {key: value for key, value in implied.items() if getattr(layer, key) is None}
    keys |= {
        "columns": layer.columns.model_copy(update=columns),
        "units": layer.units.model_copy(update=units),
    }
    table = _without_paths(replace(table, cells=table.cells.assign(**more)), own, log)
    return table, layer.model_copy(update=keys)


def for_plain_lines(table: Table, layer: Layer) -> Layer:
    """Lines that are added to an extract may borrow its columns of class and direction."""
    implied = {"type": "fclass" if table.has("fclass") else "highway", "direction": "oneway"}
    return layer.model_copy(update={key: name for key, name in implied.items() if not getattr(layer, key)})


def _parsed(table: Table, column: str, parse: Callable[[str], object], dtype: type) -> np.ndarray:
    codes, texts = pd.factorize(column_ids(table, column))
    return np.array([parse(text) for text in texts], dtype)[codes]


def _of_types(table: Table, layer: Layer, names: list[str]) -> np.ndarray:
    return _parsed(table, layer.type or _CLASS, lambda text: id_key(text) in names, bool)


def _directions(table: Table) -> np.ndarray:
    """Geofabrik's F and T are said in words, since an extract may well hold no two-way road."""
    if not table.has("oneway"):
        return np.full(len(table.cells), "", object)
    words = {"f": "yes", "t": "-1", "reversible": "no", "alternating": "no"}
    code = _parsed(table, "oneway", lambda text: words.get(text.lower(), text.lower()), object)
    if table.has("junction"):
        code[(code == "") & (column_ids(table, "junction") == "roundabout")] = "yes"
    code[(code == "") & (table.cells[_CLASS] == "motorway").to_numpy()] = "yes"
    return code


def _both_ways(code: np.ndarray) -> np.ndarray:
    return pd.Series(code, dtype=object).isin(["no", "false", "0", "b", ""]).to_numpy()


def _lists_each_way(table: Table, code: np.ndarray, ends: tuple[str, str]) -> bool:
    """OSMnx saves a two-way road as one row or, if asked for a directed graph, as a row each way."""
    tail, head = (column_ids(table, end) for end in ends)
    used = _both_ways(code) & (tail != head)
    if not used.any():
        return False
    size = np.round(shapely.length(table.cells.geometry.to_numpy()[used]), 6)
    ours, mirrored = (
        pd.MultiIndex.from_arrays([a[used], b[used], size]) for a, b in ((tail, head), (head, tail))
    )
    return bool(mirrored.isin(ours).mean() > 0.5)


def _without_paths(table: Table, own: Mapping[str, LinkType], log: Log) -> Table:
    log.note(
        f"{table.name}: read as OpenStreetMap. Speeds and capacities that neither its tags nor "
        "network.link_types give are defaults by road class: check them."
    )
    kind = table.cells[_CLASS]
    path = kind.isin(tags.NOT_FOR_CARS - set(own)).to_numpy()
    access = np.full(len(kind), "", object)
    for column in filter(table.has, ("access", "vehicle", "motor_vehicle", "motorcar")):
        access = np.where((cells := column_ids(table, column)) != "", cells, access)
    reason = kind.where(path, "no access")[path | (access == "no") | (access == "private")]
    if len(reason) == len(kind):
        raise InputError(f"{table.name}: cars can use none of its lines. Give a layer of roads.")
    if len(reason):
        counts = sorted(reason.value_counts().items(), key=lambda each: (-each[1], each[0]))
        log.repair(
            f"{table.name}: left out {len(reason):,} of {len(kind):,} lines that cars cannot use: "
            f"{listing(f'{name} ({count:,})' for name, count in counts)}. To keep a class, give it a link "
            "type."
        )
    return replace(table, cells=table.cells.drop(index=reason.index))

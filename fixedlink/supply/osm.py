"""Turn a table of OpenStreetMap ways into a layer of roads, by the rules of `formats/osm_rules.py`."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats import osm_rules as rules
from fixedlink.formats.osm_rules import FERRY, ROAD_CLASSES, VEHICLES, WAYS, Tags, Way, is_read, tallies
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import Table, column_ids, id_keys, select
from fixedlink.gis.earth import GEOD, LONLAT
from fixedlink.gis.osm_extract import Extract, tag_columns
from fixedlink.keys.geography import Layer, LinkType
from fixedlink.keys.study import NetworkStudy

LEVEL_TAGS = {"level": "layer", "bridge": "bridge", "tunnel": "tunnel"}
"""By the layer's key."""
_HSTORE = re.compile(r'"((?:[^"\\]|\\.)*)"\s*=>\s*"((?:[^"\\]|\\.)*)"')


def id_column(table: Table) -> str | None:
    """pyrosm's is `id`, beside `osm_type`, and Overpass's `@id`."""
    names = ["osm_id", "osmid", "@id", *(["id"] if table.has("osm_type") else [])]
    return next(filter(table.has, names), None)


def is_osm(table: Table) -> bool:
    return id_column(table) is not None and (table.has("fclass") or table.has("highway"))


def is_kept(key: str) -> bool:
    """Whether a tag becomes a column, which selectors may name."""
    return is_read(key) or key in ("ref", "service", *LEVEL_TAGS.values())


def unpack_tags(table: Table) -> Table:
    """Give a column to the tags that GDAL packs into `other_tags`, and pyrosm into `tags`."""
    for packed in filter(table.has, ("other_tags", "all_tags", "tags")):
        codes, texts = pd.factorize(table[packed].map(_as_text, "ignore"), use_na_sentinel=False)
        tags = [{key: value for key, value in _pairs(str(text)).items() if is_kept(key)} for text in texts]
        columns = {}
        for key, values in tag_columns(codes, tags).items():
            if name := table.column(key):
                given = column_ids(table, name)
                columns[name] = np.where(given == "", np.asarray(values, object), given)
            else:
                columns[key] = values
        table = replace(table, cells=table.cells.assign(**columns))
    return table


def _as_text(cell: object) -> str:
    return json.dumps(cell) if isinstance(cell, dict) else str(cell)


def _pairs(text: str) -> dict[str, str]:
    if text.startswith("{"):
        with suppress(ValueError):
            return {key: str(value) for key, value in json.loads(text).items() if value is not None}
    return {key: re.sub(r"\\(.)", r"\1", value) for key, value in _HSTORE.findall(text)}


def distinct_tags(table: Table) -> tuple[IntArray, list[Tags]]:
    """Return each row's place among the distinct sets of the tags that the rules read, and those sets."""
    columns = {key: name for name in map(str, table.cells.columns) if (key := _key_of(name))}
    if table.has("fclass"):
        columns["highway"] = "fclass"
    codes = np.zeros(len(table.cells), np.int64)
    for name in columns.values():
        cells = table[name]
        part = pd.factorize(cells if cells.dtype == "category" else column_ids(table, name))[0] + 1
        codes = pd.factorize(codes * (part.max() + 1) + part)[0]
    examples = replace(table, cells=table.cells.iloc[np.unique(codes, return_index=True)[1]])
    rows = zip(*(column_ids(examples, name) for name in columns.values()), strict=True)
    # pyrosm and OSMnx leave the word nan in some empty cells.
    return codes, [
        {key: text for key, text in zip(columns, row, strict=True) if text not in ("", "nan", "None")}
        for row in rows
    ]


def _key_of(column: str) -> str | None:
    """GDAL writes a key's colons as underscores, and a shapefile cuts it to ten letters."""
    name = {"motor_vehi": "motor_vehicle"}.get(column.lower(), column.lower())
    colons = re.sub(r"(?<!motor)(?<!both)_", ":", name)
    return next(filter(is_read, (name, colons)), None)


USUAL_LAYERS = ("gis_osm_roads_free_1", "gis_osm_roads_free", "edges")
_CLASS, _DIRECTION, _WAY = "its class", "its direction", "its way"
_LORRY = re.compile(r"(?i)truck|lorr(y|ies)|hgv|heavy|freight")
_NO_LORRY = re.compile(r"(?i)(?<![a-z])(bus|coach|van|car|lgv|light)(e?s)?(?![a-z])")
_LEAST_PCE_OF_A_LORRY = 1.5
PRICES = {"toll", "toll_per_km", "fare", "fare_per_km"}


@dataclass(frozen=True)
class OsmRoads:
    table: Table
    keys: Layer
    """The study's, and those that the tags imply where it gives none."""
    tagged: dict[str, list[str]]
    """The columns, as drawn and against that, of what the layer has no key for, such as `banned:hgv`."""


def osm_vehicle(study: NetworkStudy, name: str) -> str:
    """Say whose tags hold for one of the study's vehicles."""
    vehicle = study.vehicles[name]
    if vehicle.osm:
        return vehicle.osm
    is_lorry = not _NO_LORRY.search(name) and (_LORRY.search(name) or vehicle.pce >= _LEAST_PCE_OF_A_LORRY)
    return rules.LORRY if is_lorry else rules.CAR


def with_defaults(types: Mapping[str, LinkType], tables: Iterable[Table] = ()) -> dict[str, LinkType]:
    """Return the study's link types and the road classes, whose defaults the study overrules key by key."""
    merged, spelt = dict(types), {id_key(name): name for name in types}
    defaults: dict[str, dict[str, Any]] = {
        kind: {"speed_kph": speed, "lanes": lanes, "capacity_per_lane": per_lane}
        | {"limited_access": kind.startswith("motorway")}
        for kind, (speed, lanes, per_lane) in ROAD_CLASSES.items()
    }
    if any((table.cells[_CLASS] == FERRY).any() for table in tables):
        defaults[FERRY] = {"speed_kph": rules.FERRY_KPH, "carried": True, "limited_access": True}
    for kind, usual in defaults.items():
        name = spelt.get(kind, kind)
        given = types[name].model_dump(exclude_unset=True) if name in types else {}
        merged[name] = LinkType.model_validate(usual | given)
    return merged


def for_plain_lines(table: Table, layer: Layer) -> Layer:
    """Lines that are added to an extract may borrow its columns of class and direction."""
    implied = {"type": "fclass" if table.has("fclass") else "highway", "direction": "oneway"}
    implied |= {"name": "name"} if table.has("name") else {}
    return layer.model_copy(update={key: name for key, name in implied.items() if not getattr(layer, key)})


def drawn_roads(study: NetworkStudy, table: Table, layer: Layer, key: str, log: Log) -> OsmRoads | None:
    """Read the tags of added lines that have no ids, if they have more than a class and a direction."""
    given = {name for tags in distinct_tags(table)[1] for name in tags} - {"highway", "oneway"}
    given -= {name for pair in layer.columns.pairs.values() for name in pair}
    if not given:
        return None
    if not table.has("highway"):
        log.warn(f"{table.name}: {listing(sorted(given))} will not be read without a column highway. Add it.")
        return None
    # One line that is drawn for a motorway stands for both its carriageways.
    oneway = column_ids(table, "oneway") if table.has("oneway") else np.full(len(table.cells), "")
    cells = table.cells.assign(**{table.column("oneway") or "oneway": np.where(oneway == "", "no", oneway)})
    return as_roads(study, replace(table, cells=cells), layer, key, log)


def as_roads(
    study: NetworkStudy,
    table: Table,
    layer: Layer,
    key: str,
    log: Log,
    *,
    extract: Extract | None = None,
    edges: Table | None = None,
) -> OsmRoads:
    """Return the rows that cars or lorries can use.

    `extract` gives the rows their shapes. `edges` holds their tags, if they are the links of a graph.
    """
    types = {id_key(name): link_type for name, link_type in study.network.link_types.items()}
    codes, tags = distinct_tags(edges or table)
    ends = next((pair for pair in (("from", "to"), ("u", "v")) if all(map(table.has, pair))), None)
    if ends and table.has("osmid"):  # OSMnx has already turned such ways round
        tags = [
            {**way_tags, "oneway": "yes"} if way_tags.get("oneway") in ("-1", "reverse") else way_tags
            for way_tags in tags
        ]
    codes, ways = _read_ways(study, table, layer, codes, tags, types)
    each_way = edges is not None or bool(ends and _lists_each_way(table, ways, codes, ends))
    against = _against(edges or table)
    kept = _usable(table, layer, key, ways, codes, log)
    table, codes, against = replace(table, cells=table.cells[kept]), codes[kept], against[kept]
    _report_tags(study, table, layer, ways, codes, log)
    implied: dict[str, Any] = {"type": _CLASS, "id": id_column(table), "direction": _DIRECTION}
    implied |= {key: name for key, name in LEVEL_TAGS.items() if table.has(name)}
    if extract:
        table = extract.between_junctions(replace(table, cells=table.cells.assign(**{_CLASS: codes})), log)
        codes, ends = table.cells[_CLASS].to_numpy(), ("from_node", "to_node")
        against = np.zeros(len(codes), bool)
    if ends:
        implied |= {"from_node": ends[0], "to_node": ends[1]}
    keys = layer.model_copy(update={key: name for key, name in implied.items() if not getattr(layer, key)})
    rows = _Rows(ways, codes, against, each_way)
    if not extract:
        return _with_attributes(table, layer, keys, rows, types)
    table = replace(table, cells=table.cells.assign(**{_WAY: table.cells["osm_id"]}))
    roads = _with_attributes(table, layer, keys, rows, types)
    return replace(roads, tagged=roads.tagged | {"way": [_WAY, _WAY]})


def _read_ways(
    study: NetworkStudy,
    table: Table,
    layer: Layer,
    codes: IntArray,
    tags: list[Tags],
    types: Mapping[str, Any],
) -> tuple[IntArray, list[Way]]:
    """Apply the rules once to each distinct set of tags. A row that the study gives a type needs no class."""
    is_added = all(layer.file != other.file for other in study.network.layers.values())
    typed = np.full(len(codes), is_added)
    if layer.type and table.has(layer.type) and layer.type not in ("highway", "fclass", "link_type"):
        typed |= column_ids(table, layer.type) != ""
    codes, distinct = pd.factorize(2 * codes + typed)
    return codes, [rules.read_way(tags[n // 2], types, study.currency, typed=bool(n % 2)) for n in distinct]


@dataclass(frozen=True)
class _Rows:
    ways: Sequence[Way]
    codes: IntArray
    """Each row's place among the `ways`."""
    against: BoolArray
    """Whether the row runs against the way that it comes from."""
    each_way: bool
    """Whether a two-way road has a row for each direction."""

    def of(self, name: str, dtype: type = float) -> np.ndarray:
        return np.asarray(np.array([getattr(way, name) for way in self.ways], dtype)[self.codes])

    def by_way(self, name: str, dtype: type = float) -> np.ndarray:
        """With the axes (way, row) last."""
        values = np.moveaxis(self.of(name, dtype), 0, -1)
        values[..., self.against] = values[..., self.against][..., ::-1, :]
        return values

    @property
    def allowed(self) -> BoolArray:
        """With axes (vehicle, way, row)."""
        allowed = self.by_way("allowed", bool)
        if self.each_way:  # a one-way row already points the way that it is driven
            allowed[:, 0] |= allowed[:, 1] & ~self.of("two_way", bool) & ~self.against & ~allowed[:, 0].any(0)
            allowed[:, 1] = False
        return allowed


def _with_attributes(
    table: Table, layer: Layer, keys: Layer, rows: _Rows, types: Mapping[str, LinkType]
) -> OsmRoads:
    allowed = rows.allowed
    runs = np.asarray(allowed.any(axis=0))
    kinds = pd.Categorical([way.kind for way in rows.ways]).take(rows.codes)
    more: dict[str, Any] = {_CLASS: kinds}
    more[_DIRECTION] = pd.Categorical.from_codes(runs[0] + 2 * runs[1], ["shut", "yes", "-1", "no"])
    table = replace(table, cells=table.cells.assign(**more))
    type_code, type_names = pd.factorize(id_keys(column_ids(table, keys.type or _CLASS)))
    ferry = np.asarray(kinds == FERRY)

    def column(name: str, values: Array, *overruling: str) -> list[str] | None:
        """Add the columns of what the tags say, except where the study's link type has one of some keys."""
        overruled = {kind for kind, link_type in types.items() if link_type.model_fields_set & {*overruling}}
        stated = [kind in overruled for kind in type_names]
        values = np.where(np.array(stated)[type_code], np.nan, np.broadcast_to(values, runs.shape))
        if np.isnan(values).all():
            return None
        names = [f"its {name} {way}" for way in WAYS]
        more.update(zip(names, values, strict=True))
        return names

    columns, units, tagged = {}, {}, {}
    given = layer.columns
    if given.speed in (None, "maxspeed") and (not given.time or layer.format):
        columns["speed"] = column("speed", rows.by_way("speed_kph"), *([] if given.speed else ["speed_kph"]))
        units["speed"] = "kph"
    if not (layer.type or given.lanes or (given.capacity and not layer.format)):
        lanes = np.where(kinds.isin(list(ROAD_CLASSES)), rows.by_way("lanes"), np.nan)
        columns["lanes"] = column("lanes", lanes, "capacity", "lanes")
    charged = np.array([not np.isnan(way.charge).all() for way in rows.ways])[rows.codes]
    share = _shares(table, rows, ferry | charged)
    tagged["hours"] = column("hours", share * rows.of("hours"), "speed_kph")
    tagged["headway_hours"] = column("headway", share * rows.of("headway_hours"), "headway_hours")
    tagged[f"top_speed_kph:{rules.LORRY}"] = column("limit for lorries", rows.by_way("lorry_kph"))
    if not given.toll:
        tagged["unpriced"] = column("unknown charge", np.where(rows.of("unpriced", bool), 1, np.nan), *PRICES)
    for vehicle, may in zip(VEHICLES, allowed, strict=True):
        if (banned := runs & ~may).any():
            tagged[f"banned:{vehicle}"] = column(f"ban on {vehicle}", banned)
    if charged.any() and not given.toll:
        for vehicle, charge in zip(VEHICLES, share * rows.by_way("charge"), strict=True):
            for name, where in (("toll", ~ferry), ("fare", ferry)):
                amounts = np.where(where, charge, np.nan)
                tagged[f"{name}:{vehicle}"] = column(f"{name} of {vehicle}", amounts, name, f"{name}_per_km")
    keys = keys.model_copy(
        update={"columns": given.model_copy(update=columns), "units": layer.units.model_copy(update=units)}
    )
    cells = table.cells.assign(**more)
    cells = cells if (used := runs.any(axis=0)).all() else cells[used]
    return OsmRoads(replace(table, cells=cells), keys, {key: pair for key, pair in tagged.items() if pair})


def _shares(table: Table, rows: _Rows, among: BoolArray) -> Array:
    """A way's charge, duration and wait are for all of it, however many rows it is cut into."""
    share, name = np.ones(len(among)), id_column(table)
    # `NetworkLines.share_of_way` divides an extract's.
    if among.any() and name and not table.has(_WAY) and isinstance(table.cells, gpd.GeoDataFrame):
        some = replace(table, cells=table.cells[among])
        shapes = some.cells.geometry.to_crs(LONLAT) if some.cells.crs else some.cells.geometry
        size = pd.Series(map(GEOD.geometry_length if shapes.crs else shapely.length, shapes)) + 1e-9
        whole = size.groupby(column_ids(some, name)).transform("sum")
        share[among] = size / whole * np.where(rows.of("two_way", bool)[among] & rows.each_way, 2, 1)
    return np.minimum(share, 1)


def _against(table: Table) -> BoolArray:
    if not table.has("reversed"):
        return np.zeros(len(table.cells), bool)
    return np.asarray(pd.Series(id_keys(column_ids(table, "reversed"))).isin(["true", "1"]))


def _lists_each_way(table: Table, ways: list[Way], codes: IntArray, ends: tuple[str, str]) -> bool:
    """OSMnx saves a two-way road as one row or, if asked for a directed graph, as a row each way."""
    tail, head = (column_ids(table, end) for end in ends)
    used = np.array([way.two_way for way in ways])[codes] & (tail != head)
    if not used.any():
        return False
    size = np.round(shapely.length(table.cells.geometry.to_numpy()[used]), 6)
    drawn, mirrored = (
        pd.MultiIndex.from_arrays([a[used], b[used], size]) for a, b in ((tail, head), (head, tail))
    )
    return bool(mirrored.isin(drawn).mean() > 0.5)


def _tally(names: Iterable[Iterable[str]], codes: IntArray) -> Counter[str]:
    """Count the rows that have each name, given the names of each distinct way."""
    counts: Counter[str] = Counter()
    for some, count in zip(names, np.bincount(codes).tolist(), strict=False):
        counts.update(dict.fromkeys(some if count else (), count))
    return counts


def _usable(table: Table, layer: Layer, key: str, ways: list[Way], codes: IntArray, log: Log) -> BoolArray:
    log.note(
        f"{table.name}: read as OpenStreetMap. Speeds and capacities that neither its tags nor "
        "network.link_types give are defaults by road class: check them."
    )
    known = [*ROAD_CLASSES, FERRY, *(way.kind for way in ways if not way.left_out)]
    for name in set(layer.drop_classes) - {*known, *rules.NOT_FOR_CARS}:
        raise InputError(
            f"Study file, {key}.drop_classes: {name!r} is no road class. {suggestion(name, known)}"
        )
    reasons = [way.left_out for way in ways]
    if isinstance(table.cells, gpd.GeoDataFrame):  # squares, and points such as bus stops
        is_area = np.isin(shapely.get_dimensions(table.cells.geometry.to_numpy()), (0, 2))
        reasons, why = [*reasons, rules.NO_ROAD], np.where(is_area, len(reasons), codes)
    else:
        why = codes
    usable = np.array([not reason for reason in reasons])[why]
    if not usable.all():
        counts = _tally(([reason] for reason in reasons), why[~usable])
        log.repair(
            f"{table.name}: left out {counts.total():,} of {len(codes):,} lines that cars cannot use: "
            f"{tallies(counts)}. To keep a class, give it a link type."
        )
        odd = [way.kind and way.kind == way.left_out and way.kind not in rules.NOT_FOR_CARS for way in ways]
        unknown = ([f"highway={way.kind}"] * bool(is_odd) for way, is_odd in zip(ways, odd, strict=True))
        if counts := _tally(unknown, codes[_rows_in_where(table, layer)]):
            log.warn(
                f"{table.name}: lines of classes that are not understood are left out: {tallies(counts)}. "
                "Correct them, or give each a link type."
            )
    dropped = usable & np.array([way.kind in layer.drop_classes for way in ways])[codes]
    if dropped.any():
        counts = _tally(([way.kind] for way in ways), codes[dropped])
        log.note(f"{key}.drop_classes leaves out {counts.total():,} lines: {tallies(counts)}.")
    if not (usable & ~dropped).any():
        remedy = f"Shorten {key}.drop_classes." if dropped.any() else "Give a layer of roads."
        raise InputError(f"{table.name}: cars can use none of its lines. {remedy}")
    return np.asarray(usable & ~dropped)


def _rows_in_where(table: Table, layer: Layer) -> BoolArray:
    """Mark the rows that `where` will keep. A fault in it is told when it is applied."""
    try:
        return select([table], layer.where, "where")
    except InputError:
        return np.ones(len(table.cells), bool)


def _report_tags(
    study: NetworkStudy, table: Table, layer: Layer, ways: list[Way], codes: IntArray, log: Log
) -> None:
    """Count and name whatever the tags say that the network will not show."""
    codes, name = codes[_rows_in_where(table, layer)], table.name
    named = {column for pair in layer.columns.pairs.values() for column in pair} - {"maxspeed"}
    named |= {layer.direction or ""}
    odd = ([text for text in way.not_understood if text.partition("=")[0] not in named] for way in ways)
    if counts := _tally(odd, codes):
        log.warn(
            f"{name}: these values are not understood, and are read as if absent: {tallies(counts)}. Correct "
            "them, or set those lines' keys by a change in [baseline]."
        )
    if counts := _tally((way.not_applied for way in ways), codes):
        log.note(f"{name}: the model has no place for these rules, which are not applied: {tallies(counts)}.")
    types = study.network.link_types
    priced = {id_key(kind) for kind, link_type in types.items() if link_type.model_fields_set & PRICES}
    by_tags = [way.kind not in priced and not layer.columns.toll for way in ways]
    pairs = list(zip(ways, by_tags, strict=True))
    if counts := _tally(([way.kind] * (way.unpriced and tagged) for way, tagged in pairs), codes):
        log.warn(
            f"{name}: {counts.total():,} lines have a toll or fare, but for cars or lorries no charge in "
            f"{study.currency or 'the currency of the study'}, and are taken as free: {tallies(counts)}. "
            "Set their toll_per_km, toll or fare by a change in [baseline], or for all of a class in its "
            "link type."
        )
    charged = ([way.kind] * (tagged and not np.isnan(way.charge).all()) for way, tagged in pairs)
    if counts := _tally(charged, codes):
        log.note(
            f"{name}: each way with a charge tag levies it in full: {tallies(counts)}. If several share one "
            "toll, give their link type a toll_per_km."
        )
    if counts := _tally(([way.kind] * (way.kind == "motorway" and way.two_way) for way in ways), codes):
        log.note(f"{name}: {counts.total():,} lines of motorway run both ways, as their oneway says.")
    differ = ([way.kind] * (way.allowed[0] != way.allowed[1]) for way in ways)
    if counts := _tally(differ, codes):
        taken = listing(f"{vehicle} as {osm_vehicle(study, vehicle)}" for vehicle in study.vehicles)
        log.note(
            f"{name}: {counts.total():,} lines admit only one of cars (motorcar) and lorries (hgv). Unless "
            f"its key osm says otherwise, a vehicle is known by its name and pce: {taken}."
        )

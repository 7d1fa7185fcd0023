"""The rows of one layer's file as lines: their ids, types, directions and attributes each way."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fixedlink.errors import EITHER_WAY, Doubt, Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.tables import Table, absent_values, as_id, column_ids, id_keys, match_ids, select
from fixedlink.gis.earth import distance_m
from fixedlink.gis.features import line_vertices_of, with_branches_apart
from fixedlink.gis.lines import END_M, Lines
from fixedlink.keys.geography import UNITS, Layer, LinkType, Selector
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.layer_files import LayerFile
from fixedlink.supply.osm import LEVEL_TAGS

_WAYS = {
    **dict.fromkeys(("no", "false", "0", "b", ""), (True, True)),
    **dict.fromkeys(("yes", "true", "1", "f", "ft"), (True, False)),
    **dict.fromkeys(("-1", "t", "tf"), (False, True)),
}
_KEYS = {"speed": "speed_kph", "time": "hours", "length": "length_km"}
_ABOVE_ZERO = ("speed", "capacity", "capacity_per_lane", "lanes")
_LISTED = re.compile(r"""^\[['"](.*)['"]\]$""")
_TOO_FAST_KPH = 990  # 999 and 9999 are common codes for "unknown"


def ways_of(table: Table, column: str | None, log: Log) -> BoolArray:
    """Mark, with axes (way, line), whether each line runs as it is drawn, and whether against that."""
    if column is None or not table.has(column):
        return np.ones((2, len(table.cells)), bool)
    code, spellings = pd.factorize(column_ids(table, column))
    used = [text.lower() for text in spellings]
    table.refuse(
        ~np.isin(used, list(_WAYS))[code],
        column,
        "Write yes, true, 1, F or FT for one way as drawn; -1, T or TF for one way against that; and no, "
        "false, 0, B or nothing for both ways.",
    )
    if set(used) == {"t", "f"}:
        log.warn(
            f"{table.name}: {column} holds only F and T, so every line is one-way: F as drawn, and T against "
            "that. If they mean false and true, write no and yes."
        )
    return np.array([_WAYS[text] for text in used])[code].T


def levels_of(table: Table, layer: Layer) -> np.ndarray:
    """Return a text for each line, the same for lines that are level with each other."""
    level = np.full(len(table.cells), "", object)
    for key in ("level", "bridge", "tunnel"):
        if (column := getattr(layer, key)) and table.has(column):
            cells = id_keys(column_ids(table, column))
            raised = ~pd.Series(cells, dtype=object).isin(["", "0", "f", "false", "n", "no"]).to_numpy()
            level[raised] += cells[raised] if key == "level" else f" {key}"
    return level


def values_of(
    table: Table, layer: Layer, ways: BoolArray, types: list[LinkType], link_type: np.ndarray, log: Log
) -> dict[str, Array]:
    """Return attributes in km and hours, with axes (way, line), and NaN where a cell says nothing."""
    values, faults = {}, Faults()
    for key, pair in layer.columns.pairs.items():
        unit = getattr(layer.units, key, 1.0)
        factor = UNITS[key][unit] if isinstance(unit, str) else 1.0 if unit is None else unit
        if any(map(table.has, pair)):
            with faults.gather():
                both = [_numbers(table, column, key, used) for column, used in zip(pair, ways, strict=True)]
                values[_KEYS.get(key, key)] = factor * np.array(both)
    faults.raise_any()
    if "speed_kph" in values and (fast := (values["speed_kph"] > _TOO_FAST_KPH).any(axis=0)).any():
        log.warn(
            f"{table.name}: the speed is over {_TOO_FAST_KPH} km/h in rows "
            f"{listing(table.cells.index[fast])}. If that is a code for unknown, empty the cells."
        )

    def known(key: str) -> BoolArray:
        by_type = np.array([getattr(keys, key, None) is not None for keys in types])[link_type]
        return np.asarray(by_type | ~np.isnan(values.get(key, np.full(ways.shape, np.nan))))

    timed, limited = known("speed_kph") | known("hours"), known("capacity")
    limited |= known("lanes") & known("capacity_per_lane")
    needed = {"speed": timed, "time": timed} | dict.fromkeys(_ABOVE_ZERO[1:], limited)
    for key, pair in layer.columns.pairs.items():
        if (name := _KEYS.get(key, key)) not in values:
            continue
        empty = np.isnan(values[name]) & ways
        for column, lacking in zip(pair, empty & ~needed.get(key, np.True_), strict=True):
            wanted = "speed_kph" if key in ("speed", "time") else "capacity"
            table.refuse(lacking, column, f"Fill it in, or give its link type a {wanted}.")
        if empty.any():
            log.repair(
                f"{table.name}: {empty.any(axis=0).sum():,} rows give no {key}, which is taken from their "
                f"link type, shape or other columns: rows {listing(table.cells.index[empty.any(axis=0)])}."
            )
    return values


def compare_lengths(name: str, given_km: Array, drawn_m: Array, log: Log) -> None:
    """Warn if a column of lengths, with axes (way, line), seems to be in another unit than is stated."""
    ratio = (1000 * given_km / np.maximum(drawn_m, 1))[(given_km > 0) & (drawn_m > 1)]
    # Roads wind, but miles for km are 0.62 or 1.61.
    if ratio.size and not 0.7 < (usual := float(np.median(ratio))) < 1.55:
        text = (
            f"{name}: its column of lengths is typically {usual:,.4g} times the lines as drawn. Check the "
            "layer's units.length."
        )
        log.doubt(Doubt(text, npv=EITHER_WAY))


def _numbers(table: Table, column: str, key: str, used: BoolArray) -> Array:
    """A cell for a way that its line does not run may hold anything."""
    cells = table[column]
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64, na_value=np.nan).copy()
    given = used & cells.notna().to_numpy()
    if not pd.api.types.is_numeric_dtype(cells):
        given &= column_ids(table, column) != ""
        if (text := given & ~np.isinf(numbers)).any():
            numbers[text] = replace(table, cells=table.cells[text]).numbers(column, negative=True)
    unlimited = np.isposinf(numbers) & key.startswith("capacity")
    table.refuse(given & ~np.isfinite(numbers) & ~unlimited, column, "Write a number, such as 1234.5.")
    table.refuse(given & (numbers < 0), column, "It cannot be negative.")
    if key in _ABOVE_ZERO:
        remedy = "It must be above 0. If the link is one-way, say so in the layer's direction column."
        table.refuse(given & (numbers == 0), column, remedy)
    return np.where(given, numbers, np.nan)


_HAIR_M = 1e-6  # lets a site tell apart the ends of a line whose two nodes lie at one spot


@dataclass(frozen=True)
class LineSource:
    """The rows of one file that are lines of one layer."""

    table: Table
    lines: Lines
    layer: int
    link_id: np.ndarray
    link_type: IntArray
    scheme: np.ndarray
    """The value in the layer's `planned` column, or an empty text."""
    ways: BoolArray
    """With axes (way, line): whether it runs as drawn, and whether against that."""
    values: dict[str, Array]
    """What columns say, with axes (way, line), and NaN where they say nothing."""
    node_ids: np.ndarray
    """With axes (line, end), as is the next. Empty texts, if the file has none."""
    barred: BoolArray
    level: np.ndarray
    """The same text for lines that are level with each other."""
    osm: bool = False
    """Whether a shared vertex is a junction whatever the levels, as a shared node is in OpenStreetMap."""
    road_name: np.ndarray | None = None
    """What people call each line, or an empty text. `None` if the file has no names."""

    @property
    def named(self) -> bool:
        return bool(self.node_ids[0, 0])


def source_of(
    study: NetworkStudy, known: dict[str, LinkType], file: LayerFile, name: str, kind: str | None, log: Log
) -> LineSource:
    """`kind` is the link type of all the lines, if an addition gives one."""
    table, keys = file.table, file.keys
    # A length, time, toll or pair of nodes belongs to a whole line, and cannot be shared among branches.
    if file.placed and not (keys.from_node or keys.columns.pairs.keys() & {"length", "time", "toll"}):
        table = with_branches_apart(table, log)
    timed = any(table.has(pair[0]) for key, pair in keys.columns.pairs.items() if key in ("speed", "time"))
    types = _link_types(known, table, None if kind else keys.type, kind or name, timed)
    ways = ways_of(table, keys.direction, log)
    values = values_of(table, keys, ways, list(known.values()), types, log)
    for key, pair in file.tagged.items():
        tagged = np.array([table[column].to_numpy(float) for column in pair])
        values[key] = np.where(np.isnan(values[key]), tagged, values[key]) if key in values else tagged
    if not file.placed:
        unmeasured = np.isnan(values["length_km"]) & ways
        for column, empty in zip(keys.columns.pairs["length"], unmeasured, strict=True):
            table.refuse(empty, column, "Fill it in: there are no coordinates to measure it by.")
    node_ids = np.full((len(types), 2), "", object)
    if keys.from_node and keys.to_node and table.has(keys.from_node):
        for end, column in enumerate((keys.from_node, keys.to_node)):
            node_ids[:, end] = column_ids(table, column)
            table.refuse(node_ids[:, end] == "", column, "Fill it in, or delete the row.")
    # By type, so that of two lines drawn on top of each other it is not the row that decides which is met.
    order = np.argsort(types, kind="stable")
    link_id, node_ids = _link_ids(table, keys.id)[order], node_ids[order]
    table = replace(table, cells=table.cells.iloc[order])
    lines = Lines.from_vertices(*line_vertices_of(table, ~(ways[0] & ways[1])[order]))
    if "length_km" in values and file.placed and not file.lists_nodes:
        compare_lengths(table.name, values["length_km"][:, order], lines.length_m, log)
    if node_ids[0, 0]:
        node_ids = _node_spellings(table, file, lines, node_ids)
    return LineSource(
        table,
        replace(lines, length_m=np.maximum(lines.length_m, _HAIR_M)) if node_ids[0, 0] else lines,
        list(study.network.layers).index(name),
        link_id,
        types[order],
        np.full(len(order), "", object),
        ways[:, order],
        {key: by_way[:, order] for key, by_way in values.items()},
        node_ids,
        pd.DataFrame(node_ids, dtype=object).isin(file.barred).to_numpy(),
        levels_of(table, keys),
        file.osm and not any(getattr(study.network.layers[name], key) for key in LEVEL_TAGS),
        _road_names(table, file),
    )


def _road_names(table: Table, file: LayerFile) -> np.ndarray | None:
    """OpenStreetMap and GMNS have a column of their own for them."""
    if column := file.keys.name:
        return column_ids(table, column) if table.has(column) else None
    if not ((file.osm or file.keys.format == "gmns") and table.has("name")):
        return None
    code, texts = pd.factorize(column_ids(table, "name"))
    # pyrosm and OSMnx leave a word in some empty cells, and OSMnx lists the names of ways that it merged.
    texts = ["" if text in ("nan", "None") else _LISTED.sub(_unlisted, text) for text in texts]
    return np.array(texts, object)[code] if any(texts) else None


def _unlisted(match: re.Match[str]) -> str:
    return " / ".join(re.split(r"""['"], ['"]""", match[1]))


def _node_spellings(table: Table, file: LayerFile, lines: Lines, ids: np.ndarray) -> np.ndarray:
    """Ids that differ only in case or spacing are one node, unless the file shows them to be two."""
    same = one_spelling(ids)
    if (odd := same != ids).any():
        points = lines.vertices[np.column_stack([lines.first, lines.last])]
        at = dict(zip(ids[~odd], points[~odd], strict=True))
        gap_m = distance_m(points[odd], np.array([at[node_id] for node_id in same[odd]]))
        odd[odd] = (gap_m > END_M) | file.lists_nodes
        remedy = "Another node has that id, apart from case or spaces. Rename one."
        for column, bad in zip((file.keys.from_node, file.keys.to_node), odd.T, strict=True):
            table.refuse(bad, column or "", remedy)
    return same


def select_strictly(tables: list[Table], where: Selector, key: str) -> BoolArray:
    """As `select`, but refuse a value that is in no row."""
    if absent := list(absent_values(tables, where, key)):
        raise InputError(*absent)
    return select(tables, where, key)


def schemes_of(table: Table, keys: Layer, name: str) -> np.ndarray:
    if isinstance(keys.planned, str):
        return column_ids(table, keys.planned)
    schemes = np.full(len(table.cells), "", object)
    for scheme, where in (keys.planned or {}).items():
        key = f"network.layers.{name}.planned.{scheme}"
        chosen = select_strictly([table], where, key)
        if others := set(schemes[chosen]) - {""}:
            raise InputError(f"{key}: some of its lines are in {min(others)!r} too. Keep each in one scheme.")
        schemes[chosen] = scheme
    return schemes


def _link_ids(table: Table, column: str | None) -> np.ndarray:
    if column is None or not table.has(column):
        return np.asarray(table.cells.index)
    cells = table[column]
    table.refuse(cells.isna(), column, "Fill it in, or delete the row.")
    if pd.api.types.is_numeric_dtype(cells) and (cells % 1 == 0).all():
        return np.asarray(cells, np.int64)
    return np.array([as_id(cell) for cell in cells], object)


def _link_types(
    types: dict[str, LinkType], table: Table, column: str | None, default: str, timed: bool
) -> IntArray:
    """Return each row's place among the link types: that which `column` names, or else the `default`."""
    if column and not table.has(column):
        raise InputError(f'{table.name}: no column {column!r}. Add it, or give these lines type = "...".')
    names = column_ids(table, column) if column else np.full(len(table.cells), default, object)
    codes, spelt = pd.factorize(names)
    places = zip(spelt, match_ids(spelt, list(types)), strict=True)
    used = [name if name in types or place < 0 else list(types)[place] for name, place in places]
    faults = []
    usable = {name for name, link_type in types.items() if timed or link_type.speed_kph}
    for code, name in [(code, name) for code, name in enumerate(used) if name not in usable][:20]:
        rows, hint = table.cells.index[codes == code], suggestion(name, types)
        if name in types:
            remedy = f"which has no speed. Add network.link_types.{name}.speed_kph."
        elif name:
            remedy = f"which is not in network.link_types. Add it, with a speed_kph. {hint}"
        else:
            remedy = f"so it has no speed. Fill it in. {hint}"
        others = f" The same holds in rows {listing(rows[1:])}." if len(rows) > 1 else ""
        cell = f"{column or 'the link type'} is {repr(name) if name else 'empty'}"
        faults.append(f"{table.name}, row {rows[0]}: {cell}, {remedy}{others}")
    if faults:
        raise InputError(*faults)
    return np.array([list(types).index(name) for name in used])[codes]


def one_spelling(ids: np.ndarray) -> np.ndarray:
    """Give the ids that differ only in case or spacing one of their spellings, whatever their order."""
    codes, distinct = pd.factorize(ids.ravel(), sort=True)
    _, first, same = np.unique(pd.factorize(id_keys(distinct))[0], return_index=True, return_inverse=True)
    return np.asarray(distinct[first[same]][codes].reshape(ids.shape))

"""What a layer's own columns say of its links: which ways they run, and their attributes each way."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fixedlink.errors import EITHER_WAY, Doubt, Faults, Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.tables import Table
from fixedlink.keys.geography import UNITS, Layer, LinkType
from fixedlink.supply.selectors import column_ids, id_keys

_WAYS = {
    **dict.fromkeys(("no", "false", "0", "b", ""), (True, True)),
    **dict.fromkeys(("yes", "true", "1", "f", "ft"), (True, False)),
    **dict.fromkeys(("-1", "t", "tf"), (False, True)),
}
_KEYS = {"speed": "speed_kph", "time": "hours", "length": "length_km"}
_ABOVE_ZERO = ("speed", "capacity", "capacity_per_lane", "lanes")
_TOO_FAST_KPH = 990  # 999 and 9999 are common codes for "unknown"


def ways_of(table: Table, column: str | None, log: Log) -> BoolArray:
    """Mark, with axes (way, line), whether each line runs as it is drawn, and whether against that."""
    if column is None or not table.has(column):
        return np.ones((2, len(table.cells)), bool)
    code, found = pd.factorize(column_ids(table, column))
    used = [text.lower() for text in found]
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
        by_type = np.array([getattr(each, key, None) is not None for each in types])[link_type]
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

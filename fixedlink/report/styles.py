"""QGIS styles, in the table of a GeoPackage where QGIS looks for them."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.colors import to_hex

from fixedlink.gis.draw import number, round_down
from fixedlink.gis.gain_maps import WELFARE, welfare_column
from fixedlink.gis.maps import IDLE, LAYER_COLOURS, LESS, MORE, ROUTES, Widths

_TABLE = """CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256), f_table_schema TEXT(256),
    f_table_name TEXT(256), f_geometry_column TEXT(256), styleName TEXT(30), styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30),
    update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now')))"""
_ROW = """INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, f_geometry_column,
    styleName, styleQML, styleSLD, useAsDefault, description, owner)
    SELECT '', '', table_name, column_name, ?, ?, '', ?, ?, '' FROM gpkg_geometry_columns"""
_REGISTER = """INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id)
    VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"""
_WIDTHS_MM = (0.1, 0.3, 0.6, 1.0, 1.5, 2.2)
_SYMBOL_LAYERS = {"line": "SimpleLine", "fill": "SimpleFill", "marker": "SimpleMarker"}


@dataclass(frozen=True)
class Band:
    """A class of values, and how it is drawn. Higher levels lie on top."""

    lower: float
    upper: float
    label: str
    options: dict[str, str]
    level: int = 0


@dataclass(frozen=True)
class Style:
    name: str
    description: str
    expression: str
    symbol: str
    bands: Sequence[Band]


def add_styles(frame: gpd.GeoDataFrame, path: Path) -> None:
    """Store styles in the GeoPackage of `frame`. QGIS applies the first when it opens the layer."""
    kinds = (
        _flow_styles if "flow_after" in frame else _route_styles if "selected" in frame else _welfare_styles
    )
    styles = kinds(frame)
    if not styles:
        return
    rows = [(style.name, _qml(style), style is styles[0], style.description) for style in styles]
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("PRAGMA synchronous = OFF")  # no other file of a draft waits for the disk
            database.execute(_TABLE)
            database.execute(_REGISTER)
            database.executemany(_ROW, rows)
    except sqlite3.OperationalError as error:  # such as a full disk
        raise OSError(f"{path.name}: {error}") from error


def _flow_styles(links: gpd.GeoDataFrame) -> list[Style]:
    before, after = (links[f"flow_{state}"].fillna(0).to_numpy(float) for state in ("before", "after"))
    length_km = links["length_km"].to_numpy(float)
    flows = _steps(np.maximum(before, after), length_km)
    traffic = [
        Band(low, high, _span(low, high, flows), _line(LAYER_COLOURS[0] if level else IDLE, level), level)
        for level, (low, high) in enumerate(pairwise([0.0, *flows]))
    ]
    steps = _steps(np.abs(after - before), length_km, noise=1e-6 * flows[-1])
    sizes = list(enumerate(pairwise(steps), 1))
    falls = [Band(-high, -low, _span(low, high, steps, "−"), _line(LESS, n), n) for n, (low, high) in sizes]
    rises = [Band(low, high, _span(low, high, steps, "+"), _line(MORE, n), n) for n, (low, high) in sizes]
    change = [*falls[::-1], Band(-steps[0], steps[0], f"within ±{number(steps[0])}", _line(IDLE, 0)), *rises]
    unit = "PCE an hour in each direction, with the largest period on top"
    old, new = 'coalesce("flow_before", 0)', 'coalesce("flow_after", 0)'
    return [
        Style("flows_after", f"With the project: {unit}", new, "line", traffic),
        Style("flows_before", f"Without the project: {unit}", old, "line", traffic),
        Style("flows_change", f"The change: {unit}", f"{new} - {old}", "line", change),
    ]


def _route_styles(flows: gpd.GeoDataFrame) -> list[Style]:
    steps = _steps(flows["vehicles_per_day"].to_numpy(float), flows["length_km"].to_numpy(float))
    bands = [
        Band(low, high, _span(low, high, steps), _line(ROUTES if level else IDLE, level), level)
        for level, (low, high) in enumerate(pairwise([0.0, *steps]))
    ]
    return [
        Style("select_link", "Vehicles a day that take a selected link", "vehicles_per_day", "line", bands)
    ]


def _steps(size: np.ndarray, length_km: np.ndarray, noise: float = 0.0) -> list[float]:
    """Return the upper bounds of six classes. All but the last are round."""
    top = round_down(Widths.fit(np.where(size > noise, size, 0), length_km).top)
    return [top * share for share in (0.01, 0.1, 0.25, 0.5, 1)] + [2 * float(size.max(initial=top))]


def _span(low: float, high: float, steps: Sequence[float], sign: str = "") -> str:
    return sign + number(low) + (" or more" if high == steps[-1] else f" to {sign}{number(high)}")


def _line(colour: str, level: int) -> dict[str, str]:
    """Each direction lies on its own side of the line."""
    width = _WIDTHS_MM[level]
    return {
        **{"line_color": colour, "line_width": str(width), "line_width_unit": "MM"},
        **{"offset": str(width / 2), "offset_unit": "MM", "capstyle": "round", "joinstyle": "round"},
    }


def _welfare_styles(regions: gpd.GeoDataFrame) -> list[Style]:
    if (column := welfare_column(regions)) is None:
        return []
    unit = {"total_per_head": "a head a year", "total_benefit": "a year"}.get(column, "% of income")
    largest = np.abs(regions[column].fillna(0).to_numpy(float)).max(initial=0)
    top = round_down(largest) if largest > 1e-9 else 1.0
    steps = [top * share for share in (0.02, 0.1, 0.25, 0.5)] + [10 * top]
    sides = [(n / 4, low, high) for n, (low, high) in enumerate(pairwise(steps), 1)]
    classes = [
        *((-shade, -high, -low, _span(low, high, steps, "−")) for shade, low, high in sides[::-1]),
        (0.0, -steps[0], steps[0], f"within ±{number(steps[0])}"),
        *((shade, low, high, _span(low, high, steps, "+")) for shade, low, high in sides),
    ]
    areas = (shapely.get_dimensions(regions.geometry.to_numpy()) == 2).any()
    options = {"outline_color": "#8d969f", "outline_width": "0.15"} | ({} if areas else {"size": "5"})
    bands = [
        Band(low, high, f"{label} ({unit})", {"color": to_hex(WELFARE(0.5 + shade / 2)), **options})
        for shade, low, high, label in classes
    ]
    return [Style("welfare", f"Gain, {unit}", column, "fill" if areas else "marker", bands)]


def _qml(style: Style) -> str:
    root = Element("qgis", version="3.28.0", styleCategories="Symbology")
    graduated = {"type": "graduatedSymbol", "attr": style.expression, "symbollevels": "1"}
    renderer = SubElement(root, "renderer-v2", graduated)
    ranges, symbols = SubElement(renderer, "ranges"), SubElement(renderer, "symbols")
    for index, band in enumerate(style.bands):
        bounds = {"lower": str(band.lower), "upper": str(band.upper)}
        SubElement(ranges, "range", bounds, symbol=str(index), label=band.label, render="true")
        symbol = SubElement(symbols, "symbol", name=str(index), type=style.symbol, alpha="1")
        kind = {"class": _SYMBOL_LAYERS[style.symbol], "pass": str(band.level)}
        options = SubElement(SubElement(symbol, "layer", kind, enabled="1"), "Option", type="Map")
        for name, value in band.options.items():
            SubElement(options, "Option", name=name, value=value, type="QString")
    return tostring(root, encoding="unicode")

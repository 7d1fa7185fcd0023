"""Data frames as CSV files that are safe in a spreadsheet, and as GeoPackages."""

import codecs
import re
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from pydantic_core import to_json
from pyogrio.errors import DataLayerError, DataSourceError

from fixedlink.formats.text import gdal_name, spreadsheet_safe

_CELLS_AT_ONCE = 500_000
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write every column but the geometry, at full precision."""
    names = [name for name, column in frame.items() if column.dtype != "geometry"]
    header = ",".join(map(_field, names))
    columns = [_numbers_or_fields(frame[name]) for name in names]
    # Excel garbles Malmö without a byte-order mark, and plain ASCII needs none.
    texts = ("".join(column) for column in columns if column.dtype == object)
    plain = header.isascii() and all(map(str.isascii, texts))
    step = 1 + _CELLS_AT_ONCE // max(len(names), 1)
    with path.open("wb") as file:
        file.write((b"" if plain else codecs.BOM_UTF8) + f"{header}\r\n".encode())
        for first in range(0, len(frame), step):
            parts = (column[first : first + step] for column in columns)
            fields = (column.tolist() if column.dtype == object else _digits(column) for column in parts)
            # Readers would skip the empty line of a lone missing value.
            rows = [row or '""' for row in map(",".join, zip(*fields, strict=True))]
            file.write("\r\n".join([*rows, ""]).encode())


def write_layer(frame: gpd.GeoDataFrame, path: Path) -> None:
    """Write a GeoPackage with one layer, named after the file."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            frame.to_file(gdal_name(path), layer=path.stem, driver="GPKG", engine="pyogrio", index=False)
    except (DataSourceError, DataLayerError) as error:  # how GDAL reports a full disk
        raise OSError(f"{path.name}: {error}") from error


def _numbers_or_fields(column: pd.Series) -> np.ndarray:
    """Return floats as they are, and anything else as text."""
    if column.dtype == np.float64:
        return column.to_numpy()
    if column.dtype == object:  # 1, 1.0 and True would count as one value
        return np.array([_field(cell) for cell in column.where(column.notna(), "")], object)
    codes, values = column.factorize()
    texts = map(str, values.tolist()) if column.dtype.kind in "iub" else map(_field, values.to_numpy())
    return np.array([*texts, ""], object)[codes]


def _field(cell: object) -> str:
    text = spreadsheet_safe(cell) if isinstance(cell, str) else str(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _digits(numbers: np.ndarray) -> list[str]:
    """Return what `repr` would, and nothing for NaN. The JSON encoder is ten times as quick."""
    texts = to_json(numbers.tolist()).decode().replace("NaN", "")[1:-1].split(",")
    size = np.abs(numbers)
    spelt_otherwise = np.flatnonzero((size > 0) & (size < 1e-4) | (size >= 1e15))
    for place, number in zip(spelt_otherwise.tolist(), numbers[spelt_otherwise].tolist(), strict=True):
        texts[place] = repr(number)
    return texts

"""Data frames exactly as they were. CSV and GeoPackage lose types, and other programs edit them."""

import json
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

Arrays = dict[str, np.ndarray]
"""By their names in the zip."""
_CONTENTS = "contents.json"


@contextmanager
def writing_store(frames: Mapping[str, pd.DataFrame], path: Path) -> Iterator[None]:
    """Write a zip of NumPy arrays and JSON. It holds no pickle, so reading it runs no code.

    It is deflated on another thread while the block runs, and is whole when the block ends.
    """
    arrays: Arrays = {}
    contents = json.dumps({key: _put_frame(arrays, frame) for key, frame in frames.items()}, default=_scalar)
    with ThreadPoolExecutor(1) as pool:
        written = pool.submit(_write_zip, arrays, contents, path)
        yield
        written.result()


def _write_zip(arrays: Arrays, contents: str, path: Path) -> None:
    with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)
        archive.writestr(_CONTENTS, contents)


def read_store(path: Path) -> dict[str, pd.DataFrame]:
    with ZipFile(path) as archive:
        return {key: _get_frame(archive, entry) for key, entry in json.loads(archive.read(_CONTENTS)).items()}


def _put_frame(arrays: Arrays, frame: pd.DataFrame) -> dict[str, Any]:
    return {
        "index": _put_column(arrays, frame.index.to_series()),
        "index_name": frame.index.name,
        "columns": [[name, _put_column(arrays, column)] for name, column in frame.items()],
        "geometry": frame.active_geometry_name if isinstance(frame, gpd.GeoDataFrame) else None,
    }


def _get_frame(archive: ZipFile, entry: dict[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame({name: _get_column(archive, column) for name, column in entry["columns"]})
    frame.index = pd.Index(_get_column(archive, entry["index"])).rename(entry["index_name"])
    return frame if entry["geometry"] is None else gpd.GeoDataFrame(frame, geometry=entry["geometry"])


def _put_column(arrays: Arrays, column: pd.Series) -> dict[str, Any]:
    if column.dtype == "geometry":
        # Each period repeats a link's line.
        codes, shapes = pd.factorize(shapely.to_wkb(column.to_numpy()))
        return {
            "wkb": _put_array(arrays, np.frombuffer(b"".join(shapes), np.uint8)),
            "ends": _put_array(arrays, np.cumsum([0, *map(len, shapes)])),
            "codes": _put_array(arrays, codes),
            "crs": column.array.crs and column.array.crs.to_wkt(),
        }
    if isinstance(column.dtype, pd.CategoricalDtype):
        return {
            "categories": _put_column(arrays, column.cat.categories.to_series()),
            "codes": _put_array(arrays, column.cat.codes.to_numpy()),
            "ordered": column.cat.ordered,
        }
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return {"array": _put_array(arrays, column.to_numpy())}
    return {"values": column.tolist(), "dtype": str(column.dtype)}


def _get_column(archive: ZipFile, entry: dict[str, Any]) -> pd.Series:
    if "wkb" in entry:
        wkb, ends = _get_array(archive, entry["wkb"]).tobytes(), _get_array(archive, entry["ends"])
        shapes = [*(wkb[start:end] for start, end in pairwise(ends)), None]
        shapes = shapely.from_wkb(np.array(shapes, object))
        return gpd.GeoSeries(shapes[_get_array(archive, entry["codes"])], crs=entry["crs"])
    if "categories" in entry:
        codes, categories = _get_array(archive, entry["codes"]), _get_column(archive, entry["categories"])
        return pd.Series(pd.Categorical.from_codes(codes, categories, entry["ordered"]))
    if "array" in entry:
        return pd.Series(_get_array(archive, entry["array"]))
    return pd.Series(entry["values"], dtype=entry["dtype"])


def _put_array(arrays: Arrays, array: np.ndarray) -> str:
    name = f"{len(arrays)}.npy"
    arrays[name] = array
    return name


def _get_array(archive: ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _scalar(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    return None if pd.isna(value) else str(value)

"""Stores results exactly, and reads them back. CSV and GeoPackage lose types, and programs edit them."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fixedlink.appraisal.appraisal import Appraisal, noise
from fixedlink.errors import InputError, Note
from fixedlink.results.folder import FORMAT, STORE, SUMMARY, refuse_unknown_version, write_summary
from fixedlink.results.results import MAIN_TABLES, Description, Outputs, ProjectOutputs, ScenarioOutputs
from fixedlink.results.summary import read_appraisal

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


def read_outputs(folder: str | os.PathLike[str]) -> Outputs:
    """Return what a run wrote to `folder`. Raises `InputError` if they cannot be read."""
    folder = Path(folder)
    summary = read_summary(folder)
    try:
        return _results(summary, read_store(folder / STORE))
    except Exception as error:  # zipfile, its codecs, NumPy and PROJ each have their own kinds for damage
        raise InputError(
            f"{folder}: {STORE} or {SUMMARY} is missing, damaged or from another run ({error}). "
            "Restore them, or run the study again."
        ) from error


def write_run_summary(draft: Path, results: Outputs, run_id: str | None, kept: list[str]) -> None:
    """Write `summary.json`, with the keys that `read_outputs` looks for."""
    entries = {
        "title": results.title,
        "currency": results.currency,
        "version": results.version,
        "run_id": run_id,
        "projects": {name: project.summary for name, project in results.projects.items()},
        "descriptions": {name: asdict(text) for name, text in results.descriptions.items()},
        "scenarios": {name: asdict(scenario) for name, scenario in results.scenarios.items()},
        "calibration": results.calibration,
        "validation": results.validation,
        "notes": [asdict(note) for note in results.notes],
        "overrides": results.overrides,
        "digests": results.digests,
    }
    write_summary(draft, FORMAT, entries, kept)


def frames_of(results: Outputs, run_id: str) -> dict[str, pd.DataFrame]:
    """Return every frame of the results, under the key that `read_outputs` looks for."""
    frames = {f"tables/{name}": table for name, table in results.tables.items()}
    frames["projects"] = pd.DataFrame({"name": list(results.projects)})
    frames["run"] = pd.DataFrame({"id": [run_id]})
    if results.outlines is not None:
        frames["outlines"] = results.outlines.to_frame("geometry")
    for name, project in results.projects.items():
        frames |= {f"projects/{name}/{key}": table for key, table in project.all_tables().items()}
    return frames


def _results(summary: dict[str, Any], frames: dict[str, pd.DataFrame]) -> Outputs:
    def under(prefix: str) -> dict[str, pd.DataFrame]:
        return {key.removeprefix(prefix): frame for key, frame in frames.items() if key.startswith(prefix)}

    if frames["projects"]["name"].tolist() != list(summary["projects"]):
        raise ValueError("their projects differ")
    run_id = summary.get("run_id")
    if run_id and ("run" not in frames or frames["run"]["id"].tolist() != [run_id]):
        raise ValueError("different runs wrote them")
    projects = {}
    for name, entry in summary["projects"].items():
        tables = under(f"projects/{name}/")
        if not run_id:
            _refuse_other_figures(name, read_appraisal(entry), tables)
        main = {key: tables.pop(key, None) for key in MAIN_TABLES}
        projects[name] = ProjectOutputs(entry, **main, tables=tables)
    keys = ("title", "currency", "version", "digests", "overrides", "calibration", "validation")
    return Outputs(
        **{key: summary[key] for key in keys},
        projects=projects,
        notes=[Note(**note) for note in summary["notes"]],
        outlines=frames["outlines"].geometry if "outlines" in frames else None,
        tables=under("tables/"),
        descriptions={name: Description(**text) for name, text in summary.get("descriptions", {}).items()},
        scenarios={
            name: ScenarioOutputs(**entry | {"notes": [Note(**note) for note in entry["notes"]]})
            for name, entry in summary.get("scenarios", {}).items()
        },
    )


def _refuse_other_figures(name: str, appraisal: Appraisal, tables: dict[str, pd.DataFrame]) -> None:
    """Version 0.1.0 gave its runs no id, but a run's tables add up to its summary."""
    sums = {}
    if (flow := tables.get("cash_flow")) is not None:
        sums["NPV"] = flow["discount_factor"] * flow["net_benefit"], appraisal.npv
    if (modes := tables.get("user_benefits")) is not None:
        sums["user benefit"] = modes["user_benefit"], appraisal.all_classes().user_benefit
    if (regions := tables.get("regions")) is not None:
        sums["equivalent variation"] = regions["ev"], appraisal.ev
    slack = noise(appraisal.numerical_error or 0.0) + 1e-9
    for figure, (parts, stated) in sums.items():
        if stated is None or parts.isna().any():
            continue
        if not math.isclose(parts.sum(), stated, abs_tol=1e-6 * parts.abs().sum() + slack):
            amounts = f"{parts.sum():.8g} in one and {stated:.8g} in the other"
            raise ValueError(f"the {figure} of {name} is {amounts}")


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        if any(folder.glob(f".fixedlink-*/old/{SUMMARY}")):
            raise InputError(
                f"{folder}: a run is replacing these results, or was killed as it did. To bring the earlier "
                f'ones back, run: fixedlink report "{folder}"'
            ) from None
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Name the folder that fixedlink run wrote."
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: is damaged ({error}). Restore it, or run the study again.") from None
    if not isinstance(summary, dict) or summary.get("format") != FORMAT:
        raise InputError(
            f"{path}: its format is not {FORMAT!r}. Name a folder that fixedlink run wrote, or run the "
            "study again."
        )
    refuse_unknown_version(folder, summary)
    return summary

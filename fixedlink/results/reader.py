"""Reads a results folder back."""

import json
import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from fixedlink.appraisal.appraisal import Appraisal, noise
from fixedlink.errors import InputError, Note
from fixedlink.results.folder import FORMAT, FORMAT_VERSION, STORE, SUMMARY, refuse_later_version
from fixedlink.results.results import MAIN_TABLES, Outputs, ProjectOutputs
from fixedlink.results.store import read_store
from fixedlink.results.summary import read_appraisal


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


def read_run_id(folder: Path) -> str | None:
    return read_summary(folder).get("run_id")


def run_entry(results: Outputs, run_id: str | None) -> dict[str, Any]:
    """Return what `summary.json` holds of the results, under the keys that `read_outputs` looks for."""
    return {
        "title": results.title,
        "currency": results.currency,
        "version": results.version,
        "run_id": run_id,
        "projects": {name: project.summary for name, project in results.projects.items()},
        "calibration": results.calibration,
        "validation": results.validation,
        "notes": [asdict(note) for note in results.notes],
        "overrides": results.overrides,
        "digests": results.digests,
    }


def stored_frames(results: Outputs, run_id: str) -> dict[str, pd.DataFrame]:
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
    )


def _refuse_other_figures(name: str, appraisal: Appraisal, tables: dict[str, pd.DataFrame]) -> None:
    """Version 0.1.0 gave its runs no id, but a run's tables add up to its summary."""
    sums = {}
    if (flow := tables.get("cash_flow")) is not None:
        sums["NPV"] = flow["discount_factor"] * flow["net_benefit"], appraisal.npv
    if (modes := tables.get("user_benefits")) is not None:
        by_class = (users.user_benefit or 0.0 for users in appraisal.classes.values())
        sums["user benefit"] = modes["user_benefit"], sum(by_class)
    if (regions := tables.get("regions")) is not None:
        sums["equivalent variation"] = regions["ev"], appraisal.ev
    slack = noise(appraisal.numerical_error or 0.0) + 1e-9
    for figure, (parts, stated) in sums.items():
        if stated is None or parts.isna().any():
            continue
        if not math.isclose(parts.sum(), stated, abs_tol=1e-6 * parts.abs().sum() + slack):
            raise ValueError(
                f"the {figure} of {name} is {parts.sum():.8g} in one and {stated:.8g} in the other"
            )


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
    refuse_later_version(folder, summary)
    version = summary.get("format_version")
    if type(version) is not int or version != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version!r}, which is unknown. This fixedlink reads version "
            f"{FORMAT_VERSION}. Run the study again."
        )
    return summary

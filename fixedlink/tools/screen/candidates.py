"""`--candidates`: each line of a file as a project of its own."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, suggestion
from fixedlink.formats.sources import frame_path
from fixedlink.formats.table_files import is_table
from fixedlink.formats.tables import Table, amounts, column_ids
from fixedlink.gis.features import read_shapes
from fixedlink.keys.geography import Add
from fixedlink.keys.study import ProjectKeys
from fixedlink.models.inputs import Inputs
from fixedlink.study.reading import read_projects
from fixedlink.tools.screen.trials import Trials, benefit_of, trial_columns


@dataclass(frozen=True)
class Candidates:
    lines: gpd.GeoDataFrame
    """`candidate`, `row`, `cost` and the geometry."""
    projects: dict[str, ProjectKeys]


def _read_lines(path: Path, log: Log) -> Table:
    if is_table(path):
        raise InputError(
            f"--candidates: {path.name} is a table. Give a GIS file of lines. If the network has no "
            "coordinates, make each candidate a project, and run the study."
        )
    try:
        return read_shapes(path, log)
    except InputError as error:
        if re.search(r"(crs|layer|encoding) key", str(error)):
            raise InputError(
                *error.faults,
                "--candidates takes no such key. Save the lines as a GeoPackage with one layer and a "
                "coordinate system.",
            ) from None
        raise


def _in_the_file(message: str) -> str:
    """A candidate is read as the only row of a table, whose name has its true row."""
    return re.sub(r"(, row \d+), row 1\b", r"\1", message)


def read_candidates(
    inputs: Inputs, path: Path, layer: str | None, link_type: str | None, within_m: float, log: Log
) -> tuple[Candidates, Inputs]:
    """Return them, and the inputs with their lines. Each is read as a project's `add` would be."""
    assert inputs.study.network
    layers = inputs.study.network.layers
    if (layer := layer or next(iter(layers))) not in layers:
        raise InputError(f"--layer: there is no layer {layer!r}. {suggestion(layer, layers)}")
    table = _read_lines(path, log)
    cells, cost = table.cells, np.full(len(table.cells), np.nan)
    names = pd.Series(column_ids(table, "name") if table.has("name") else "", cells.index)
    rows = "row " + cells.index.astype(str)
    names = names.where(names != "", rows)
    while (repeated := names.duplicated(keep=False)).any():
        names = names.mask(repeated, names + ", " + rows)
    if table.has("cost"):
        cost = amounts(table, "cost")
        table.refuse(cost <= 0, "cost", "Give every candidate a cost above 0, or delete the column.")
    keys: dict[str, Any] = {"layer": layer, "type": link_type, "within_m": within_m}
    projects = {
        name: ProjectKeys(
            add=[Add.model_construct(file=frame_path(cells.loc[[row]], f"{path.name}, row {row}"), **keys)]
        )
        for row, name in names.items()
    }
    with_lines = read_projects(inputs, projects, log)
    columns = {"candidate": names.to_numpy(), "row": cells.index.to_numpy(), "cost": cost}
    lines = gpd.GeoDataFrame(columns, geometry=cells.geometry.to_numpy(), crs=cells.crs)
    return Candidates(lines, projects), replace(with_lines, study=inputs.study)


def candidate_table(trials: Trials, candidates: Candidates, best: int, log: Log) -> gpd.GeoDataFrame:
    """Return them by benefit or, if they have costs, by benefit over cost. Those solved exactly lead."""
    lines, projects = candidates.lines, candidates.projects
    quick, cost = trials.solve("Estimating candidates", projects, quick=True), lines["cost"].fillna(1)
    worth = pd.Series(list(map(benefit_of, quick.values()))) / cost
    chosen = lines["candidate"][worth.dropna().nlargest(best).index]
    exact = trials.solve(
        "Solving the best candidates", {name: projects[name] for name in chosen}, quick=False
    )
    table = lines.join(trial_columns(list(projects), quick, exact, _in_the_file, log))
    table["first_year_return"] = table["annual_benefit"].fillna(table["estimate"]) / table["cost"]
    if failed := int((table["failure"] != "").sum()):
        log.warn(f"{failed:,} of {len(table):,} candidates could not be solved. candidates.csv says why.")
    order = np.lexsort((-worth, -table["annual_benefit"] / cost))
    return table.iloc[order].reset_index(drop=True)

"""Read and prepare a study, look for demand with no path, and say all that was found. Nothing is solved."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import geopandas as gpd

from fixedlink.errors import Faults, InputError, Log, Note
from fixedlink.formats.zone_matrix import ZoneMatrix
from fixedlink.keys.economy import EconomyKeys
from fixedlink.keys.files import input_files
from fixedlink.keys.observed import Observed
from fixedlink.keys.study import NetworkStudy, ProjectKeys, Study
from fixedlink.keys.together import with_joint_projects
from fixedlink.keys.users import Users
from fixedlink.models.conventional import NoEconomy
from fixedlink.models.dynamics.timeline import timelines
from fixedlink.models.input_output.accounts import as_read
from fixedlink.models.input_output.roles import NationalTable
from fixedlink.models.inputs import Inputs
from fixedlink.models.kinds import kind_of
from fixedlink.numerics.threads import use_threads
from fixedlink.results.folder import holding
from fixedlink.study.file import read_study
from fixedlink.study.plausibility.inputs import doubt_as_prepared, doubt_as_read
from fixedlink.study.prepare import Prepared, prepare
from fixedlink.study.reading import read_sound_parts
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import prepare_supply
from fixedlink.tools.checking.folder import spot_layer, write_findings
from fixedlink.tools.checking.paths import check_paths


@dataclass(frozen=True)
class Findings:
    faults: tuple[str, ...]
    """What would stop a run."""
    notes: list[Note]
    spots: gpd.GeoDataFrame
    """Points with a `kind`, a `text`, and whether the input was `repaired` there."""
    files: list[Path]
    """Those written."""


def check(
    study: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    progress: Callable[[str, float | None], None] | None = None,
) -> Findings:
    """Check a study file, and write a layer and a map of its spots to the folder `output` if one is given.

    Bad input raises nothing: it is listed in `faults`. The other arguments are those of `run`.
    """
    log, faults = Log(on_progress=progress), Faults()
    tables: list[NationalTable] = []
    try:
        keys = read_study(Path(study), overrides)
    except InputError as error:
        return Findings(error.faults, [], spot_layer([], None), [])
    with use_threads(keys.solver.threads):
        geography = _examine(Path(study).name, keys, faults, log, tables)
    spots, files = spot_layer(log.spots, geography), []
    if output is not None:
        log.progress("Drawing the map")
        with faults.gather(), holding(Path(output), input_files(keys, Path(study)), log):
            files = write_findings(Path(output), keys.title, _listed(faults), spots, geography, tables, log)
    return Findings(_listed(faults), list(dict.fromkeys(log.notes)), spots, files)


def _listed(faults: Faults) -> tuple[str, ...]:
    try:
        faults.raise_any()
    except InputError as error:
        return error.faults
    return ()


def _examine(
    name: str, study: Study, faults: Faults, log: Log, tables: list[NationalTable]
) -> Geography | None:
    """Go as a run does, and on with the sound parts where that would stop. The accounts go in `tables`."""
    log.progress("Reading")
    with faults.gather():
        study = with_joint_projects(study, name)
    if (inputs := read_sound_parts(study, faults, log)) is None:
        return None
    tables += as_read(inputs.accounts)
    for table in tables:
        for line in table.lines(study.economy_as(EconomyKeys).unit):
            log.note(line)
    doubt_as_read(inputs, log)
    prepared = None
    with faults.gather():
        if not _listed(faults):
            prepared = prepare(inputs, log)
        else:
            kind_of(study).check_sound_files(inputs, log)
    if prepared:
        doubt_as_prepared(prepared, log)
        with faults.gather():
            timelines(prepared)
        check_paths(prepared, faults, log)
        return prepared.inputs.geography
    if isinstance(study, NetworkStudy):
        with faults.gather():
            _check_sound_traffic(study, inputs, faults, log)
    return inputs.geography


def _check_sound_traffic(study: NetworkStudy, inputs: Inputs, faults: Faults, log: Log) -> None:
    """Look for paths without the economy, the observations, and the projects and matrices that are faulty."""
    study = study.model_copy(update={"observed": Observed()})
    alone = replace(inputs, study=study)
    trade_is_known = not study.gateways
    users = {
        name: own
        for name, own in study.users.items()
        if name in inputs.matrices or (not own.demand.matrix if own.demand else trade_is_known)
    }
    if not users:
        prepare_supply(study, inputs.geography, log)
        return
    with faults.gather():
        check_paths(_traffic_of(alone, users, log), faults, log)
        return
    projects = {name: own for name, own in study.projects.items() if _is_sound(study, inputs, name)}
    study = study.model_copy(update={"projects": projects or {"none": ProjectKeys()}})
    alone = replace(alone, study=study)
    with faults.gather():
        check_paths(_traffic_of(alone, users, Log()), faults, log)
        return
    supply, *_ = prepare_supply(study, inputs.geography, Log()).values()
    zones = list(supply.zones["zone"])
    if users := {name: own for name, own in users.items() if _fits(inputs.matrices.get(name), zones)}:
        check_paths(_traffic_of(alone, users, Log()), faults, log)


def _traffic_of(inputs: Inputs, users: dict[str, Users], log: Log) -> Prepared:
    return prepare(replace(inputs, study=inputs.study.model_copy(update={"users": users})), log, NoEconomy)


def _fits(matrix: ZoneMatrix | None, zones: list[str]) -> bool:
    with suppress(InputError):
        return matrix is None or matrix.on(zones, Log()) is not None
    return False


def _is_sound(study: NetworkStudy, inputs: Inputs, project: str) -> bool:
    alone = study.model_copy(update={"projects": {project: study.projects[project]}})
    with suppress(InputError):
        return bool(prepare_supply(alone, inputs.geography, Log()))
    return False

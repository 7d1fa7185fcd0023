"""The first stage of a run: read the study and every file that it names."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fixedlink.errors import Faults, Log
from fixedlink.formats.files import read_zone_matrix
from fixedlink.formats.sources import knowing, reading_of
from fixedlink.formats.sums import stated_totals
from fixedlink.formats.table_files import is_table, read_table
from fixedlink.formats.tables import Table, column_ids
from fixedlink.gis.features import read_shapes
from fixedlink.keys.economy import ShockKeys
from fixedlink.keys.files import file_digests, named_files
from fixedlink.keys.projects import with_joint_projects
from fixedlink.keys.study import Changes, NetworkStudy, ProjectKeys, Study
from fixedlink.models.inputs import Inputs, matrix_of
from fixedlink.models.kinds import kind_of
from fixedlink.study.file import read_study
from fixedlink.study.limits import refuse_too_many_zones
from fixedlink.supply.reading import Geography, read_geography, read_project

_AMOUNTS = ("activity", "observed_trade", "observed_output", "interregional_table")


def read(study: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Inputs:
    """Read a study. `overrides` maps dotted keys of the study file to values that replace the file's."""
    path = Path(study)
    keys = with_joint_projects(read_study(path, overrides), path.name)
    inputs = read_files(keys, Log())
    return replace(
        inputs, digests=file_digests(keys, path), overrides=dict(overrides or {}), path=path.absolute()
    )


def read_projects(inputs: Inputs, projects: Mapping[str, ProjectKeys], log: Log) -> Inputs:
    """Return the inputs with other projects, whose files are read afresh. No other file is."""
    study, geography, tables = inputs.study.model_copy(update={"projects": projects}), inputs.geography, {}
    faults, known = Faults(), [*geography.region_ids, *(geography.region_groups or ())]
    for name, project in projects.items():
        if isinstance(study, NetworkStudy):
            with faults.gather():
                geography = read_project(study, geography, name, project, log)
        for file in _tables_of(project):
            with faults.gather():
                tables[file] = read_table(knowing(file, known), log)
        if outcomes := _outcomes_of(project):
            with faults.gather():
                tables[outcomes] = _read_counts(knowing(outcomes, known), log)
    faults.raise_any()
    return replace(inputs, study=study, geography=geography, tables=inputs.tables | tables)


def read_files(study: Study, log: Log) -> Inputs:
    """Read every file, or raise the faults of them all."""
    inputs = read_sound_parts(study, faults := Faults(), log)
    faults.raise_any()
    assert inputs is not None
    return inputs


def read_sound_parts(study: Study, faults: Faults, log: Log) -> Inputs | None:
    """Read every file, and leave out those with faults. Return `None` if the geography has one."""
    geography, accounts, tables, matrices = None, None, {}, {}
    places: list[str] = []
    zones: list[str] = []
    with faults.gather():
        as_read = read_geography(study, log)
        refuse_too_many_zones(study, as_read)
        geography = as_read
        places, zones = [*as_read.region_ids, *(as_read.region_groups or ())], _zone_ids(study, as_read)
        _check_total_weight(study, as_read, log)
        accounts = kind_of(study).read_accounts(_expecting(study, places), geography, log)
    summed = [*study.observed.flows.values(), *_files_of_amounts(study).values()]
    for file in dict.fromkeys(_tables(study)):
        with faults.gather():
            tables[file] = read_table(knowing(file, [*places, *zones], amounts=file in summed), log)
    for file in filter(None, [study.observed.counts, *map(_outcomes_of, study.projects.values())]):
        with faults.gather():
            tables[file] = _read_counts(knowing(file, [*places, *zones]), log)
    if (ports := study.gateways) and not study.network:
        with faults.gather():
            tables[ports.file] = (read_table if is_table(ports.file) else read_shapes)(ports.file, log)
    for name, users in study.users.items():
        for period, keys in users.demand.matrices.items() if users.demand else ():
            assert keys.matrix
            with faults.gather():
                file = knowing(keys.matrix, zones)
                matrices[matrix_of(name, period)] = read_zone_matrix(file, keys.name, keys.lookup, log)
    if geography is None:
        return None
    logged = list(log.notes), list(log.spots), tuple(log.doubts)
    return Inputs(study, geography, accounts, tables, matrices, {}, {}, *logged)


def _zone_ids(study: Study, geography: Geography) -> list[str]:
    """Return none for zones that are yet to be made, or whose ids have a fault that is told later."""
    if (keys := study.zones.stations) and geography.stations:
        stations = list(column_ids(geography.stations, keys.id))
        return [*_zone_ids(study, replace(geography, stations=None)), *stations]
    column = study.zones.id or "zone"
    if geography.zones is None or (
        study.zones.places and not study.zones.count and study.zones.per_region == 1
    ):
        return geography.region_ids
    if study.zones.places or not geography.zones.has(column):
        return []
    return list(column_ids(geography.zones, column))


def _check_total_weight(study: Study, geography: Geography, log: Log) -> None:
    if (table := geography.zones) and (weight := study.zones.weight) and table.totals is not None:
        table.require(weight)
        if fault := stated_totals(table, table.names[:1], [weight], wide=False).fault:
            log.warn(fault)


def _files_of_amounts(study: Study) -> dict[str, Path]:
    files = {key: getattr(study.economy, key, None) for key in _AMOUNTS}
    return {key: file for key, file in files.items() if file}


def _expecting(study: Study, places: list[str]) -> Study:
    """Return the study with the economy's files marked with what the rest of it says of them."""
    if study.economy is None:
        return study
    files: dict[str, Any] = {
        key: knowing(file, places, amounts=True) for key, file in _files_of_amounts(study).items()
    }
    if isinstance(tables := getattr(study.economy, "io_table", None), dict):
        files["io_table"] = {country: _summed(file) for country, file in tables.items()}
    elif tables:
        files["io_table"] = _summed(tables)
    if prices := getattr(study.economy, "factor_prices", None):
        files["factor_prices"] = knowing(prices, places)
    return study.model_copy(update={"economy": study.economy.model_copy(update=files)})


def _summed(file: Path) -> Path:
    return knowing(file, (), amounts=reading_of(file).concordance is not None)


def _tables(study: Study) -> list[Path]:
    """Return the tables that have no reader of their own."""
    observed = [study.observed.flows, study.observed.journey_times]
    growth = [users.demand.growth for users in study.users.values() if users.demand]
    files = named_files([study.skims, observed, growth, kind_of(study).table_files(study)])
    return [*files, *(file for changes in study.all_changes.values() for file in _tables_of(changes))]


def _read_counts(file: Path, log: Log) -> Table:
    return (read_table if is_table(file) else read_shapes)(file, log)


def _outcomes_of(project: ProjectKeys) -> Path | None:
    return project.outcomes.counts if project.outcomes else None


def _tables_of(changes: Changes) -> list[Path]:
    return list(named_files([getattr(changes, key) for key in ("skims", *ShockKeys.model_fields)]))

"""Read and prepare a study, look for demand with no path, and say all that was found. Nothing is solved."""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.coupling.base_year import stand_in_costs, stand_ins
from fixedlink.coupling.do_minimum import state_name
from fixedlink.coupling.network_model import NetworkModel
from fixedlink.coupling.od_pairs import Travellers
from fixedlink.errors import Faults, InputError, Log, Note, Spots
from fixedlink.exchange import Array, IntArray
from fixedlink.formats.zone_matrix import ZoneMatrix
from fixedlink.gis.earth import LONLAT, is_on_earth
from fixedlink.keys.economy import EconomyKeys
from fixedlink.keys.files import input_files
from fixedlink.keys.observed import Observed
from fixedlink.keys.projects import with_joint_projects
from fixedlink.keys.study import NetworkStudy, ProjectKeys, Study
from fixedlink.keys.transport import Users
from fixedlink.models.input_output.accounts import as_read
from fixedlink.models.input_output.io_table import NationalTable
from fixedlink.models.inputs import Inputs
from fixedlink.models.kinds import NoEconomy, kind_of
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes.choice_sets import Pairs
from fixedlink.numerics.threads import use_threads
from fixedlink.report.tables import write_layer
from fixedlink.results.folder import FORMAT, FORMAT_VERSION, SUMMARY, files_in, holding, replacing
from fixedlink.results.parameters import check_sources
from fixedlink.study.calibration.fit import check_calibration
from fixedlink.study.calibration.parameters import asks_for_a_fit
from fixedlink.study.file import read_study
from fixedlink.study.plausibility.inputs import doubt_as_prepared, doubt_as_read
from fixedlink.study.prepare import Prepared, PreparedProject, prepare, prepare_projects, timelines
from fixedlink.study.reading import read_sound_parts
from fixedlink.study.reruns import side_log
from fixedlink.study.scenarios import in_scenario, scenario_studies
from fixedlink.study.years import check_years
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import base_supply, prepare_supply

_FORMAT = f"{FORMAT}, of a check"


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
    try:
        keys = read_study(Path(study), overrides)
    except InputError as error:
        return Findings(error.faults, [], _spot_layer([], None), [])
    with use_threads(keys.solver.threads):
        inputs = _examine(Path(study).name, keys, faults, log)
        scenarios = _examine_scenarios(Path(study), keys, overrides or {}, faults, log)
    spots, files = _spot_layer(log.spots, inputs.geography if inputs else None), []
    if output is not None:
        log.progress("Drawing the map")
        with faults.gather(), holding(Path(output), input_files(keys, *scenarios, Path(study)), log):
            files = _write_findings(Path(output), keys.title, faults, spots, inputs, log)
    return Findings(tuple(faults.texts), list(dict.fromkeys(log.notes)), spots, files)


def _examine(name: str, study: Study, faults: Faults, log: Log) -> Inputs | None:
    with faults.gather():
        study = with_joint_projects(study, name)
    return _examine_joined(study, faults, log)


def _examine_joined(study: Study, faults: Faults, log: Log) -> Inputs | None:
    """Go as a run does, and on with the sound parts where that would stop. Return what was read."""
    log.progress("Reading")
    if (inputs := read_sound_parts(study, faults, log)) is None:
        return None
    for table in as_read(inputs.accounts):
        for line in table.lines(study.economy_as(EconomyKeys).unit):
            log.note(line)
    doubt_as_read(inputs, log)
    projects = None
    with faults.gather():
        if not faults:
            prepared = prepare(inputs, log)
            projects = prepare_projects(prepared, inputs, log)
        else:
            kind_of(study).check_sound_files(inputs, log)
    if projects:
        doubt_as_prepared(inputs, prepared, projects, log)
        with faults.gather():
            timelines(prepared.model, study, projects)
        with faults.gather():
            check_years(inputs, log)
        with faults.gather():
            if asks_for_a_fit(study):
                check_calibration(inputs, prepared, log)
        _check_paths(inputs, prepared, projects, faults, log)
    elif isinstance(study, NetworkStudy):
        with faults.gather():
            _check_sound_traffic(study, inputs, faults, log)
    return inputs


def _examine_scenarios(
    path: Path, study: Study, overrides: Mapping[str, Any], faults: Faults, log: Log
) -> list[Study]:
    """Check the sources and the scenarios' keys. If the study is sound, examine each scenario as it was."""
    is_sound, scenarios = not faults, []
    with faults.gather():
        study = with_joint_projects(study, path.name)
        scenarios = list(scenario_studies(study, path, overrides, faults)) if study.scenarios else []
    with faults.gather():
        check_sources(study, overrides, path.name)
    for name, _, scenario in scenarios if is_sound else ():
        own, of_scenario = Faults(), side_log(f"scenario {name}", log)
        _examine_joined(scenario, own, of_scenario)
        with faults.gather(), in_scenario(name):
            own.raise_any()
        for note in of_scenario.notes:
            if note.kind == "warning" and note not in log.notes:
                log.warn(f"Scenario {name}: {note.text}")
    return [scenario for _, _, scenario in scenarios]


def _check_sound_traffic(study: NetworkStudy, inputs: Inputs, faults: Faults, log: Log) -> None:
    """Look for paths without the economy, the observations, and the projects and matrices that are faulty."""
    study = study.model_copy(update={"observed": Observed()})
    alone = replace(inputs, study=study)
    trade_is_known = not study.gateways
    users = {
        name: user_class
        for name, user_class in study.users.items()
        if name in inputs.matrices or (not user_class.demand.matrix if user_class.demand else trade_is_known)
    }
    if not users:
        prepare_supply(study, inputs.geography, log)
        return
    with faults.gather():
        _check_paths(*_traffic_of(alone, users, log), faults, log)
        return
    projects = {name: project for name, project in study.projects.items() if _is_sound(study, inputs, name)}
    study = study.model_copy(update={"projects": projects or {"none": ProjectKeys()}})
    alone = replace(alone, study=study)
    with faults.gather():
        _check_paths(*_traffic_of(alone, users, Log()), faults, log)
        return
    zones = list(base_supply(study, inputs.geography, Log()).zones["zone"])
    if users := {name: users[name] for name in users if _fits(inputs.matrices.get(name), zones)}:
        _check_paths(*_traffic_of(alone, users, Log()), faults, log)


def _traffic_of(
    inputs: Inputs, users: dict[str, Users], log: Log
) -> tuple[Inputs, Prepared, dict[str, PreparedProject]]:
    inputs = replace(inputs, study=inputs.study.model_copy(update={"users": users}))
    prepared = prepare(inputs, log, NoEconomy)
    return inputs, prepared, prepare_projects(prepared, inputs, log)


def _fits(matrix: ZoneMatrix | None, zones: list[str]) -> bool:
    with suppress(InputError):
        return matrix is None or matrix.on(zones, Log()) is not None
    return False


def _is_sound(study: NetworkStudy, inputs: Inputs, project: str) -> bool:
    alone = study.model_copy(update={"projects": {project: study.projects[project]}})
    with suppress(InputError):
        return bool(prepare_supply(alone, inputs.geography, Log()))
    return False


def _check_paths(
    inputs: Inputs, prepared: Prepared, projects: Mapping[str, PreparedProject], faults: Faults, log: Log
) -> None:
    if not (isinstance(transport := prepared.transport, NetworkModel) and prepared.supply):
        return
    traffic, classes = transport.traffic, transport.traffic.classes
    try:
        stand_in_costs(traffic, transport.network)
    except InputError:  # found again below, where the zones are marked too
        classes += tuple(stand_ins(traffic))
    for travellers in classes:
        log.progress(f"Looking for paths: {travellers.users.name}")
        for when, needed, pairs, cost in _pairs_without_paths(transport, projects, travellers):
            with faults.gather():
                travellers.require_paths(traffic.zones, pairs, cost, when)
            if np.isinf(cost).any() and inputs.geography.crs:
                fault = f"{travellers.users.name} has no path in {when}"
                _mark(prepared.supply.zones, needed, pairs, cost, fault, log)


def _pairs_without_paths(
    transport: NetworkModel, projects: Mapping[str, PreparedProject], travellers: Travellers
) -> Iterator[tuple[str, IntArray, Pairs, Array]]:
    """Yield each state, its zones' numbers of pairs, and the faulty ones with their costs.

    A pair with no path is blamed only on the state that loses it.
    """
    network, zones = transport.network, transport.traffic.zones
    needed = travellers.demand.needs_paths(zones, in_base_year=True)
    counts = needed.sum(axis=0) + needed.sum(axis=1) - 2 * np.diag(needed)
    cost = travellers.paths(zones, network.graph, network.base_year).cost
    yield "the base year", counts, *travellers.lacking_paths(zones, cost, in_base_year=True)
    later: dict[str | None, tuple[Graph, Links]] = {}
    if transport.do_minimum_differs:
        later[None] = network.graph, network.do_minimum
    for name, project in projects.items():
        links = project.do_something.supply
        later[name] = links.extension.graph if links.extension else network.graph, links.do_something
    sound = (cost > 0) & (cost < np.inf)
    for state, supply in later.items():
        cost = np.where(sound, travellers.paths(zones, *supply).cost, 1.0)
        yield state_name(state), counts, *travellers.lacking_paths(zones, cost, in_base_year=False)
        if state is None:
            sound &= (cost > 0) & (cost < np.inf)


def _mark(zones: pd.DataFrame, counts: IntArray, pairs: Pairs, cost: Array, fault: str, log: Log) -> None:
    """Of each pair with no path, mark the zone that has lost the larger share of its pairs."""
    ends = np.array([pairs.origin, pairs.destination])[:, np.isinf(cost)]
    share = np.bincount(ends.ravel())[ends] / counts[ends]
    blamed = zones.iloc[np.unique(ends[share == share.max(axis=0)])]
    texts = [f"zone {zone}: {fault}" for zone in blamed["zone"]]
    log.spots.append(Spots("zone with no path", False, blamed[["lon", "lat"]].to_numpy().tolist(), texts))


def _spot_layer(spots: Sequence[Spots], geography: Geography | None) -> gpd.GeoDataFrame:
    """Return each spot once, the suspect ones first, in the coordinate system of the results."""
    rows = [
        (group.kind, group.repaired, text, float(lon), float(lat))
        for group in sorted(spots, key=lambda group: group.repaired)
        for (lon, lat), text in zip(group.points, group.texts, strict=True)
    ]
    if geography and geography.crs is None:  # nodes without coordinates lie anywhere
        rows = []
    cells = pd.DataFrame(list(dict.fromkeys(rows)), columns=["kind", "repaired", "text", "lon", "lat"])
    points = gpd.points_from_xy(cells.pop("lon"), cells.pop("lat"), crs=LONLAT)
    layer = gpd.GeoDataFrame(cells.astype({"repaired": np.bool_}), geometry=points)
    return layer.to_crs(geography.crs) if geography and is_on_earth(geography.crs) else layer


def _write_findings(
    folder: Path, title: str, faults: Faults, spots: gpd.GeoDataFrame, inputs: Inputs | None, log: Log
) -> list[Path]:
    """Replace an earlier check's files in `folder`, and no others."""
    _refuse_results(folder)
    with replacing(folder) as draft:
        drawn = inputs.geography if inputs and is_on_earth(inputs.geography.crs) else None
        if len(spots) or (drawn and drawn.layers):
            from fixedlink.gis.draw import Lettering
            from fixedlink.gis.maps import spots_map

            lines = [layer.geometry for layer in drawn.layers.values()] if drawn else []
            lines += [addition.table.cells.geometry for addition in drawn.added.values()] if drawn else []
            lettering = Lettering()
            write_layer(spots, draft / "spots.gpkg")
            if sheet := spots_map(spots, lines, drawn.shapes if drawn else None, title, lettering):
                (draft / "spots.png").write_bytes(sheet.png())
            lettering.report(log)
        files = [*files_in(draft), SUMMARY]
        summary = {
            "format": _FORMAT,
            "format_version": FORMAT_VERSION,
            "title": title,
            "faults": faults.texts,
            "notes": [asdict(note) for note in dict.fromkeys(log.notes)],
            "accounts": [_describe_accounts(table) for table in as_read(inputs.accounts)] if inputs else [],
            "files": files,
        }
        (draft / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return [folder / name for name in files]


def _describe_accounts(table: NationalTable) -> dict[str, Any]:
    roles = [asdict(role) for role in table.roles]
    return {"file": table.file, "gdp": table.gdp, "stated_gdp": table.stated_gdp, "roles": roles}


def _refuse_results(folder: Path) -> None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        if json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))["format"] == _FORMAT:
            return
    if os.path.lexists(folder / SUMMARY):
        raise InputError(
            f"{folder} holds a {SUMMARY} that no check wrote, perhaps a run's results. Give the check a "
            "folder of its own with -o."
        )

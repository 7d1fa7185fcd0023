"""A whole run: read, prepare, solve, appraise and write."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import pandas as pd

from fixedlink import __version__
from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.projects import solve_projects
from fixedlink.appraisal.verdict import with_interaction, with_verdict
from fixedlink.errors import ConvergenceError, InputError, Log
from fixedlink.keys.cash_flow import demand_by_year, earlier_phases
from fixedlink.keys.files import input_files
from fixedlink.keys.study import Study
from fixedlink.models.base import Model
from fixedlink.models.input_output.dynamics import appraise_paths
from fixedlink.models.inputs import Inputs
from fixedlink.models.kinds import kind_of
from fixedlink.numerics.threads import use_threads
from fixedlink.report.notebook import Results, as_results
from fixedlink.report.writer import write
from fixedlink.results.appraise import (
    EconomyResults,
    appraise_life,
    appraise_project,
    appraise_year,
    project_outputs,
)
from fixedlink.results.folder import check_folder, holding, map_formats
from fixedlink.results.results import Outputs
from fixedlink.results.summary import Validation, validation_entry
from fixedlink.results.tables import Tables, account_tables, parameter_table
from fixedlink.results.validation import validate
from fixedlink.study.cache import use_cache
from fixedlink.study.plausibility.inputs import doubt_as_prepared, doubt_as_read
from fixedlink.study.plausibility.results import doubts_about_results, doubts_about_wider_impact
from fixedlink.study.prepare import Prepared, prepare
from fixedlink.study.reading import read
from fixedlink.study.reruns import robustness_table, side_log, with_asserted, with_works_alone


@dataclass(frozen=True)
class _Solution:
    """A study's appraisals and tables, and what describes its base year."""

    appraisals: dict[str, Appraisal]
    project_tables: dict[str, Tables]
    tables: Tables = field(default_factory=dict)
    validation: Validation = field(default_factory=Validation)
    calibration: dict[str, Any] | None = None


def run(
    study: str | os.PathLike[str] | Inputs,
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    robustness: bool = False,
    cache: bool = True,
    maps: str | Iterable[str] = "png",
    progress: Callable[[str, float | None], None] | None = None,
) -> Results:
    """Appraise a study's projects, and write the results to the folder `output` if one is given.

    `study` is a study file, or what `read` returned. `overrides` maps dotted keys of the file to values
    that replace its own. `progress` is called with the stage and, while solving, the residual.
    `robustness` solves the study again under other assumptions, into `Results.tables`.
    `cache=False` neither reads nor writes the steps that earlier runs kept on disk.
    `maps` are the formats in which maps are written: any of png, svg and pdf.
    Raises `InputError` for bad input, and `ConvergenceError` when there is no trustworthy answer.
    """
    log = Log(on_progress=progress)
    if isinstance(study, Inputs) and overrides:
        raise TypeError("The study is already read: pass overrides to read().")
    formats = map_formats(maps)
    log.progress("Reading")
    inputs = study if isinstance(study, Inputs) else read(study, overrides)
    log.notes += inputs.notes
    if inputs is study:
        log.note(
            "The inputs came from Python. The digests are the files', and show no change made in memory."
        )
    with ExitStack() as stack, use_threads(inputs.study.solver.threads), use_cache(cache):
        if output is not None:
            files = input_files(inputs.study, None if isinstance(study, Inputs) else Path(study))
            stack.enter_context(holding(Path(output), files, log))
            _check_folder(Path(output), inputs.study, formats, robustness)
        solution, solve = _judge(inputs, log, robustness), partial(_appraise_variant, inputs)
        appraisals = {
            name: with_asserted(inputs.study, name, appraisal, solve, log)
            for name, appraisal in solution.appraisals.items()
        }
        results = _outputs(inputs, replace(solution, appraisals=appraisals), log)
        if output is not None:
            log.progress("Writing")
            write(results, Path(output), log, formats)
    return as_results(results)


def figures(inputs: Inputs, log: Log, *, cache: bool = True) -> Outputs:
    """Solve a study for each project's summary and regions alone, with no geometry: small enough to send.

    The caller chooses the threads, by `use_threads`.
    """
    with use_cache(cache):
        solution = _judge(inputs, log)
    regions = {
        name: {"regions": pd.DataFrame(tables["regions"].drop(columns="geometry", errors="ignore"))}
        for name, tables in solution.project_tables.items()
        if "regions" in tables
    }
    return replace(_outputs(inputs, replace(solution, project_tables=regions, tables={}), log), outlines=None)


def _check_folder(folder: Path, study: Study, maps: list[str], robustness: bool) -> None:
    """Find a user's file that has the name of a result now, and not after an hour of solving."""
    kind, observed = kind_of(study), study.observed
    optional = {"fit_counts": observed.counts, "fit_flows": observed.flows, "robustness": robustness}
    tables = ["parameters", "convergence", *kind.study_tables(study), *filter(optional.get, optional)]
    check_folder(folder, study.projects, maps, tables, kind.project_tables)


def _outputs(inputs: Inputs, solution: _Solution, log: Log) -> Outputs:
    return Outputs(
        title=inputs.study.title,
        currency=inputs.study.currency,
        version=__version__,
        digests=inputs.digests,
        projects={
            name: project_outputs(appraisal, solution.project_tables.get(name, {}))
            for name, appraisal in solution.appraisals.items()
        },
        notes=log.notes,
        overrides=inputs.overrides,
        calibration=solution.calibration,
        outlines=inputs.geography.shapes,
        tables=solution.tables,
        validation=validation_entry(solution.validation),
    )


def _judge(inputs: Inputs, log: Log, robustness: bool = False) -> _Solution:
    """Solve the study, and the variants of it on which its verdicts depend."""
    study, solve = inputs.study, partial(_appraise_variant, inputs)
    try:
        solution = _solve(inputs, log)
    except (InputError, ConvergenceError) as error:
        if hints := [f"Perhaps the cause: {doubt.text}" for doubt in (*inputs.doubts, *log.doubts)]:
            if isinstance(error, InputError):
                raise InputError(*error.faults, *hints) from error
            raise ConvergenceError("\n".join([str(error), *hints])) from error
        raise
    convergence = pd.DataFrame(log.residuals, columns=["stage", "residual"])
    tables = solution.tables | {"parameters": parameter_table(study), "convergence": convergence}
    solved, appraisals = solution.appraisals, {}
    for doubt in doubts_about_results(study, solved, solution.project_tables, solution.validation):
        log.doubt(doubt)
    for name, project in study.projects.items():
        appraisal = with_works_alone(study, name, solved, solve, log)
        appraisals[name] = with_interaction(appraisal, {part: solved[part] for part in project.together})
        for doubt in doubts_about_wider_impact(study, name, appraisal):
            log.doubt(doubt)
    if robustness:
        tables["robustness"] = robustness_table(study, appraisals, solve, log)
    doubts = [*inputs.doubts, *log.doubts]
    judged = {name: with_verdict(name, appraisals[name], doubts, study.currency) for name in appraisals}
    return replace(solution, appraisals=judged, tables=tables)


def _appraise_variant(inputs: Inputs, study: Study, log: Log) -> dict[str, Appraisal]:
    return _solve(replace(inputs, study=study), log).appraisals


def _solve(inputs: Inputs, log: Log) -> _Solution:
    """Appraise each project by itself."""
    log.progress("Preparing")
    doubt_as_read(inputs, log)
    study = inputs.study
    phases = {
        name: [
            appraisal
            for so_far in earlier_phases(study, name)
            for appraisal in _appraise_variant(inputs, so_far, side_log("earlier phase", log)).values()
        ]
        for name in study.projects
    }
    prepared = prepare(inputs, log)
    doubt_as_prepared(prepared, log)
    if prepared.plans:
        return _appraise_plans(prepared, phases, log)
    solution = _Solution({}, {})
    for name, appraisal, tables in prepared.economy.appraise_alone(log):
        solution.appraisals[name] = appraise_life(study, name, appraisal, phases[name], log)
        solution.project_tables[name] = tables | account_tables(solution.appraisals[name])
    return solution


def _appraise_plans(prepared: Prepared, phases: Mapping[str, list[Appraisal]], log: Log) -> _Solution:
    inputs, study, dated = prepared.inputs, prepared.inputs.study, prepared.timelines()
    appraisals: dict[str, Appraisal] = {}
    tables: dict[str, Tables] = {}
    later: dict[str, dict[int, Appraisal]] = {name: {} for name in study.projects}
    for plan in prepared.plans:
        dynamics = None
        for outcome in solve_projects(plan, prepared.economy, demand_by_year(study), log):
            log.progress("Appraising")
            name, supply = outcome.name, prepared.supplies.get(outcome.name)
            if outcome.year is not None:
                later[name][outcome.year] = appraise_year(study, supply, outcome, log)
                continue
            base_year, model = outcome.base_year, cast(Model, outcome.base_year.model)
            if not appraisals:  # the plans' base years differ only in what fares buy
                validation, fit_tables = validate(
                    study, inputs.tables, plan, prepared.observed_flows, base_year, log
                )
                calibration, calibration_tables = model.calibration(base_year.state.economy)
            dynamics, dynamic = dynamics or model.calibrate_dynamics(base_year.pivot.economy, log), None
            if dynamics and (timeline := dated[name]):
                regions = inputs.geography.region_ids
                dynamic = appraise_paths(study, regions, supply, plan, dynamics, timeline, outcome, log)
            settled = outcome.settled
            waterfall = model.waterfall(settled.before, settled.after, settled.account)
            economy = EconomyResults(waterfall, model.tables(plan, outcome, log), dynamic)
            appraisals[name], tables[name] = appraise_project(
                study, inputs.geography, supply, outcome, economy, later[name], phases[name], log
            )
    in_order = {name: appraisals[name] for name in study.projects}
    return _Solution(in_order, tables, fit_tables | calibration_tables, validation, calibration)

"""A whole run: read, prepare, solve, appraise and write."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fixedlink import __version__
from fixedlink.appraisal.cash_flow import Benefits
from fixedlink.appraisal.growth import delay_saved
from fixedlink.appraisal.overloads import Overload, overload
from fixedlink.appraisal.projects import solve_projects
from fixedlink.appraisal.years import YearAccount, year_of
from fixedlink.coupling.routing import loading
from fixedlink.errors import ConvergenceError, InputError, Log
from fixedlink.keys.cash_flow import Solved, demand_by_year, growth_of, with_phases_solved
from fixedlink.keys.files import input_files
from fixedlink.keys.study import Study
from fixedlink.models.input_output.dynamics import appraise_paths, calibrated, timelines
from fixedlink.models.inputs import Inputs
from fixedlink.models.kinds import kind_of
from fixedlink.numerics.threads import use_threads
from fixedlink.report.notebook import Results, as_results
from fixedlink.report.writer import write
from fixedlink.results.appraise import appraise
from fixedlink.results.folder import check_folder, holding, map_formats
from fixedlink.results.project_summary import add_interactions
from fixedlink.results.results import Outputs, ProjectOutputs
from fixedlink.results.tables import parameter_table
from fixedlink.results.validation import validate
from fixedlink.results.verdicts import add_verdicts, overload_doubt
from fixedlink.study.cache import use_cache
from fixedlink.study.plausibility.inputs import doubt_as_prepared, doubt_as_read
from fixedlink.study.plausibility.results import doubts_about_results
from fixedlink.study.prepare import Prepared, prepare
from fixedlink.study.reading import read
from fixedlink.study.reruns import add_asserted, add_works_alone, relay, robustness_table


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
        results = _judged(inputs, log, robustness)
        add_asserted(inputs, results.projects, _solve, log)
        if output is not None:
            log.progress("Writing")
            write(results, Path(output), log, formats)
    return as_results(results)


def figures(inputs: Inputs, log: Log, *, cache: bool = True) -> Outputs:
    """Solve a study for each project's summary and regions alone, with no geometry: small enough to send.

    The caller chooses the threads, by `use_threads`.
    """
    with use_cache(cache):
        results = _judged(inputs, log)
    projects = {}
    for name, own in results.projects.items():
        regions = (
            None
            if own.regions is None
            else pd.DataFrame(own.regions.drop(columns="geometry", errors="ignore"))
        )
        projects[name] = ProjectOutputs(own.summary, regions=regions)
    return replace(results, projects=projects, outlines=None, tables={})


def _check_folder(folder: Path, study: Study, maps: list[str], robustness: bool) -> None:
    """Find a user's file that has the name of a result now, and not after an hour of solving."""
    kind, observed = kind_of(study), study.observed
    optional = {"fit_counts": observed.counts, "fit_flows": observed.flows, "robustness": robustness}
    tables = ["parameters", "convergence", *kind.study_tables(study), *filter(optional.get, optional)]
    check_folder(folder, study.projects, maps, tables, kind.project_tables)


def _judged(inputs: Inputs, log: Log, robustness: bool = False) -> Outputs:
    """Solve the study, and the variants of it on which its verdicts depend."""
    try:
        results = _solve(inputs, log)
    except (InputError, ConvergenceError) as error:
        if hints := [f"Perhaps the cause: {doubt.text}" for doubt in (*inputs.doubts, *log.doubts)]:
            if isinstance(error, InputError):
                raise InputError(*error.faults, *hints) from error
            raise ConvergenceError("\n".join([str(error), *hints])) from error
        raise
    for doubt in doubts_about_results(inputs.study, results.projects, results.validation):
        log.doubt(doubt)
    add_works_alone(inputs, results.projects, _solve, log)
    if robustness:
        results.tables["robustness"] = robustness_table(inputs, results, _solve, log)
    add_verdicts(inputs.study, results.projects, [*inputs.doubts, *log.doubts])
    return results


def _solve(inputs: Inputs, log: Log) -> Outputs:
    log.progress("Preparing")
    doubt_as_read(inputs, log)
    inputs = replace(inputs, study=with_phases_solved(inputs.study, partial(_benefits, inputs, log)))
    prepared = prepare(inputs, log)
    doubt_as_prepared(prepared, log)
    study, about = inputs.study, dict[str, Any](tables={})
    if prepared.plans:
        projects, about = _appraise_plans(prepared, log)
    else:
        projects = prepared.economy.appraise_alone(log)
    add_interactions(study, {name: own.summary for name, own in projects.items()})
    about["tables"] |= {
        "parameters": parameter_table(study),
        "convergence": pd.DataFrame(log.residuals, columns=["stage", "residual"]),
    }
    return Outputs(
        title=study.title,
        currency=study.currency,
        version=__version__,
        digests=inputs.digests,
        projects={name: projects[name] for name in study.projects},
        notes=log.notes,
        overrides=inputs.overrides,
        outlines=inputs.geography.shapes,
        **about,
    )


def _benefits(inputs: Inputs, log: Log, study: Study) -> Solved:
    """Solve a study's only project, which is an earlier phase of another. Its notes are not kept."""
    quiet = Log(on_progress=relay("earlier phase", log))
    assert study.appraisal is not None
    prepared, base_year = prepare(replace(inputs, study=study), quiet), study.appraisal.base_year or 0
    found, saved = {}, None
    for plan in prepared.plans:
        for outcome in solve_projects(plan, demand_by_year(study), quiet):
            if study.dynamics:
                model = calibrated(prepared, outcome.base_year, quiet)
                timeline = timelines(prepared)[outcome.name]
                return appraise_paths(prepared, plan, model, timeline, outcome, quiet).benefits, None
            settled = outcome.settled
            year = year_of(prepared, outcome.name, settled.before, settled.after, settled.account, quiet)
            found[base_year if outcome.year is None else outcome.year] = year.benefits
            if outcome.year is None and study.network and demand_by_year(study):
                loadings = [loading(state) for state in (settled.before, settled.after)]
                saved = delay_saved(loadings, growth_of(study.appraisal))
    if prepared.plans:
        return found, saved
    (summary,) = (project.summary for project in prepared.economy.appraise_alone(quiet).values())
    if summary["annual_benefit"] is None:
        return None, None
    return {base_year: Benefits(0.0, summary["direct_benefit"], 0.0, summary["wider_impact"] or 0.0)}, None


def _appraise_plans(prepared: Prepared, log: Log) -> tuple[dict[str, ProjectOutputs], dict[str, Any]]:
    """Return the projects, and the fields of `Outputs` that describe the base year."""
    inputs, study, dated = prepared.inputs, prepared.inputs.study, timelines(prepared)
    later: dict[str, dict[int, YearAccount]] = {name: {} for name in study.projects}
    projects: dict[str, ProjectOutputs] = {}
    overloads: dict[str, dict[int | None, Overload | None]] = {name: {} for name in study.projects}
    for plan in prepared.plans:
        model = None
        for outcome in solve_projects(plan, demand_by_year(study), log):
            log.progress("Appraising")
            states = outcome.settled.before, outcome.settled.after
            if study.network and study.appraisal:
                overloads[outcome.name][outcome.year] = overload(
                    loading(states[0]), loading(states[1]), outcome.settled.account.mean_trips
                )
            if outcome.year is not None:
                later[outcome.name][outcome.year] = year_of(
                    prepared, outcome.name, *states, outcome.settled.account, log
                )
                continue
            if not projects:  # the plans' base years differ only in what fares buy
                validation, tables = validate(inputs, plan, prepared.observed_flows, outcome.base_year, log)
                calibration, more_tables = prepared.economy.calibration(outcome.base_year)
            if study.dynamics and model is None:
                model = calibrated(prepared, outcome.base_year, log)
            dynamic = (
                appraise_paths(prepared, plan, model, dated[outcome.name], outcome, log) if model else None
            )
            projects[outcome.name] = appraise(prepared, plan, outcome, later[outcome.name], dynamic, log)
    for name, supply in prepared.supplies.items():
        if doubt := overload_doubt(study, name, projects[name], supply, overloads[name]):
            log.doubt(doubt, warn=False)
    return projects, {"calibration": calibration, "validation": validation, "tables": tables | more_tables}

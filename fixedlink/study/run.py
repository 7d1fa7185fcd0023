"""A whole run: read, prepare, solve, appraise and write."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fixedlink.errors import Log
from fixedlink.keys.files import input_files
from fixedlink.keys.study import Study
from fixedlink.models.inputs import Inputs
from fixedlink.models.kinds import kind_of
from fixedlink.numerics.threads import use_threads
from fixedlink.report.notebook import Results, as_results
from fixedlink.report.writer import write
from fixedlink.results.descriptions import describe_projects
from fixedlink.results.folder import check_folder, holding, map_formats
from fixedlink.results.matrices import matrix_file_names
from fixedlink.results.parameters import check_sources, without_replaced_sources
from fixedlink.results.results import Outputs, ScenarioOutputs
from fixedlink.results.scenarios import scenario_table, scenario_warnings
from fixedlink.results.validation import validation_tables
from fixedlink.study.baseline import Baseline, appraise_study, outputs_of, with_assertions
from fixedlink.study.cache import use_cache
from fixedlink.study.calibration.findings import with_fitted_values_marked
from fixedlink.study.calibration.parameters import asks_for_a_fit
from fixedlink.study.reading import read
from fixedlink.study.scenarios import Scenario, is_served, read_scenarios, solve_scenario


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
    """Appraise a study's projects and scenarios, and write the results to the folder `output` if given.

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
    check_sources(inputs.study, inputs.overrides, inputs.path.name if inputs.path else "Study file")
    with ExitStack() as stack, use_threads(inputs.study.solver.threads), use_cache(cache):
        scenarios = read_scenarios(inputs)
        for scenario in scenarios:
            if scenario.is_read_again and inputs is study:
                log.warn(
                    f"Scenario {scenario.name}: it reads the files again, and has no change made in memory."
                )
        if output is not None:
            studies = [inputs.study, *(scenario.inputs.study for scenario in scenarios)]
            files = input_files(*studies, None if isinstance(study, Inputs) else Path(study))
            stack.enter_context(holding(Path(output), files, log))
            _check_folder(Path(output), inputs.study, formats, robustness)
        held = Baseline(inputs)
        solution = with_assertions(held, inputs, appraise_study(held, inputs, log, robustness), log)
        results = _described(outputs_of(inputs, solution, log), inputs)
        solved = {
            own.name: solve_scenario(own, inputs, results, held, log)
            for own in scenarios
            if is_served(own, held)
        }
        del held  # its routes are large, and the rest needs none
        for scenario in scenarios:
            if scenario.name not in solved:
                solved[scenario.name] = solve_scenario(scenario, inputs, results, None, log)
        results = _with_scenarios(results, scenarios, solved)
        if output is not None:
            log.progress("Writing")
            write(results, Path(output), log, formats)
    return as_results(results)


def _described(results: Outputs, inputs: Inputs) -> Outputs:
    """Say what each project is, and what each value rests on, given this run's overrides and its fit."""
    study, overrides = inputs.study, inputs.overrides
    parameters = without_replaced_sources(results.tables["parameters"], study, overrides)
    parameters = with_fitted_values_marked(parameters, study, overrides, results.tables)
    return replace(
        results, descriptions=describe_projects(study), tables=results.tables | {"parameters": parameters}
    )


def _with_scenarios(
    results: Outputs, scenarios: list[Scenario], solved: dict[str, ScenarioOutputs]
) -> Outputs:
    if not scenarios:
        return results
    results = replace(results, scenarios={scenario.name: solved[scenario.name] for scenario in scenarios})
    table = scenario_table(results)
    digests = {file: digest for scenario in scenarios for file, digest in scenario.inputs.digests.items()}
    return replace(
        results,
        digests=results.digests | digests,
        notes=[*results.notes, *scenario_warnings(results, table)],
        tables=results.tables | {"scenarios": table},
    )


def figures(inputs: Inputs, log: Log, held: Baseline | None = None, *, cache: bool = True) -> Outputs:
    """Solve a study for each project's summary and regions alone, with no geometry: small enough to send.

    `held` is a baseline that serves it. The caller chooses the threads, by `use_threads`.
    """
    with use_cache(cache):
        solution = appraise_study(held or Baseline(inputs), inputs, log)
    regions = {
        name: {"regions": pd.DataFrame(tables["regions"].drop(columns="geometry", errors="ignore"))}
        for name, tables in solution.project_tables.items()
        if "regions" in tables
    }
    return replace(
        outputs_of(inputs, replace(solution, project_tables=regions, tables={}, matrices={}), log),
        outlines=None,
    )


def _check_folder(folder: Path, study: Study, maps: list[str], robustness: bool) -> None:
    """Find a user's file that has the name of a result now, and not after an hour of solving."""
    kind = kind_of(study)
    tables = ["parameters", "convergence", *kind.study_tables(study), *["robustness"] * robustness]
    tables += ["options"] * (len(study.projects) > 1) + ["scenarios"] * bool(study.scenarios)
    tables += validation_tables(study, asks_for_a_fit(study))
    check_folder(folder, study.projects, maps, tables, kind.project_tables, matrix_file_names(study))

"""The held baseline: a study's do-minimum, solved once, against which projects are appraised."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar, cast

import pandas as pd

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.benefit_stream import Growth
from fixedlink.appraisal.checks import Outcome, solve_project
from fixedlink.appraisal.verdict import with_interaction, with_verdict
from fixedlink.coupling.do_minimum import DoMinimum, TransportModel
from fixedlink.coupling.memory import copy_log
from fixedlink.coupling.network_model import NetworkModel
from fixedlink.coupling.paths import Timeline
from fixedlink.coupling.routing import loading
from fixedlink.coupling.short_run import in_the_short_run
from fixedlink.errors import ConvergenceError, InputError, Log
from fixedlink.keys.projects import earlier_phases, with_joint_projects
from fixedlink.keys.study import ProjectKeys, Study
from fixedlink.keys.years import modelled_years, stating_years, study_in, trips_ahead
from fixedlink.models.base import Model
from fixedlink.models.input_output.dynamics import appraise_paths
from fixedlink.models.inputs import Inputs
from fixedlink.numerics.threads import use_threads
from fixedlink.report.notebook import ProjectResults, as_results
from fixedlink.results.account_tables import account_tables, option_table
from fixedlink.results.appraise import (
    EconomyResults,
    LaterYears,
    appraise_life,
    appraise_project,
    appraise_year,
    project_outputs,
    warn_of_joint_owner,
)
from fixedlink.results.matrices import MatrixWriters, matrix_writers
from fixedlink.results.outcomes import outcome_table
from fixedlink.results.parameters import parameter_table
from fixedlink.results.results import Outputs
from fixedlink.results.summary import Validation, validation_entry
from fixedlink.results.tables import Tables
from fixedlink.results.validation import validate
from fixedlink.results.valuation import counted_regions
from fixedlink.study.cache import digest, use_cache
from fixedlink.study.calibration.findings import (
    FITTED_STATUS,
    tell_of_reuse,
    trip_length_tables,
    with_findings,
    with_fitted_marked,
)
from fixedlink.study.calibration.fit import fit, with_fitted
from fixedlink.study.calibration.parameters import asks_for_a_fit
from fixedlink.study.file import read_keys, study_from
from fixedlink.study.plausibility.inputs import doubt_as_prepared, doubt_as_read
from fixedlink.study.plausibility.results import doubts_about_results, doubts_about_wider_impact
from fixedlink.study.prepare import Prepared, PreparedProject, prepare, prepare_projects, timelines
from fixedlink.study.reading import read_files, read_projects
from fixedlink.study.reruns import side_log, with_asserted, with_variants, with_works_alone
from fixedlink.study.years import (
    forecast_growth,
    in_year,
    inputs_of,
    stated_vehicles,
    study_at_base_demand,
    vehicles_by_class,
)
from fixedlink.version import __version__

T = TypeVar("T")

_NO_BEARING_ON_THE_DO_MINIMUM = {
    "title",
    "currency",
    "projects",
    "appraisal",
    "externalities",
    "export",
    "sweep",
    "scenarios",
    "sources",
    "years",
    "fuel",
}


@dataclass(frozen=True)
class StudySolution:
    """A study's appraisals and tables, and what describes its base year."""

    appraisals: dict[str, Appraisal]
    project_tables: dict[str, Tables]
    tables: Tables = field(default_factory=dict)
    validation: Validation = field(default_factory=Validation)
    calibration: dict[str, Any] | None = None
    matrices: dict[str, MatrixWriters] = field(default_factory=dict)


class _Steps:
    """Takes each step once, whichever thread asks first, and gives its notes to every log that asks."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._taken: dict[Hashable, tuple[Any, Log]] = {}

    def take(self, key: Hashable, step: Callable[[Log], T], log: Log) -> T:
        with self._lock:
            result, record = self._taken.get(key, (None, Log(on_progress=log.on_progress)))
            try:
                if key not in self._taken:
                    result = step(record)
                    self._taken[key] = result, replace(record, on_progress=None)
            finally:
                told = bool(record.residuals) and record.residuals[-1] in log.residuals
                copy_log(replace(record, residuals=[]) if told else record, log)
        return cast(T, result)


class Baseline:
    """A study's solved base year and do-minimum. `fixedlink.baseline` makes one, and threads may share it."""

    def __init__(self, inputs: Inputs, read_with: Callable[[dict[str, Any]], Study] | None = None) -> None:
        """Nothing is solved until it is needed. `read_with` gives the study file with further overrides."""
        self._inputs, self._read_with = inputs, read_with
        self._steps, self._lock = _Steps(), Lock()
        self._other_fares = b"", _Steps()
        """For the last project that closed services with fares. A do-minimum is too large to hold more."""
        self._other_years: dict[bytes, Baseline] = {}
        """For the last study's modelled years that have keys of their own."""

    def appraise(self, project: Mapping[str, Any]) -> ProjectResults:
        """Appraise a project, given the keys that it would have in the study file.

        The `file` of an `add` may be a GeoDataFrame. Paths are from the study file's folder.
        Raises `InputError` for bad input, and `ConvergenceError` when there is no trustworthy answer.
        """
        if not isinstance(project, Mapping):
            raise TypeError('Give the project\'s keys as a dict, such as {"build": ["bridge"], "cost": 4e8}.')
        assert self._read_with
        name, log = "project", Log(list(self._inputs.notes))
        while name in self._inputs.study.projects:
            name += "_"
        projects = self._read_with({f"projects.{name}": dict(project)}).projects
        needed = {part: projects[part] for part in (*projects[name].together, name)}
        inputs = read_projects(self._inputs, needed, log)
        with use_threads(inputs.study.solver.threads), use_cache(False):
            solution = with_assertions(self, inputs, appraise_study(self, inputs, log), log)
        return as_results(outputs_of(inputs, solution, log)).projects[name]

    def __repr__(self) -> str:
        return f"<Baseline of {self._inputs.study.title!r}>"

    def _fitted(self, inputs: Inputs, log: Log) -> tuple["Baseline", Inputs]:
        """Return the baseline and the inputs of a study that it serves, with their fitted values."""
        if self._inputs.fit_tables is not None or not asks_for_a_fit(self._inputs.study):
            return self, inputs

        def fit_once(log: Log) -> tuple[Baseline, dict[str, Any]]:
            # The notes on the values that are about to be replaced would mislead.
            prepared = prepare(inputs, Log(on_progress=log.on_progress))
            prepare_projects(prepared, inputs, Log())  # so that their faults are not found only after the fit
            values, tables = fit(self._inputs, prepared, log)
            return Baseline(replace(with_fitted(self._inputs, values), fit_tables=tables)), values

        with hinting(inputs, log):
            held, values = self._steps.take("fit", fit_once, log)
        return held, replace(with_fitted(inputs, values), fit_tables=held._inputs.fit_tables)

    def _prepare(self, log: Log) -> Prepared:
        return self._steps.take("prepare", partial(prepare, self._inputs), log)

    def _forecast(self, inputs: Inputs, log: Log) -> "_Forecast | None":
        """Find the growth of a study that it serves, and the baseline of each later modelled year."""
        study, stated, years = inputs.study, {}, {}
        if study.appraisal is None:
            return None
        prepared = self._prepare(log)
        for year in map(int, study.years):
            if year in stating_years(study, year).values():
                with in_year(year, log) as of_year:
                    step = "trips", _do_minimum_digest(study_in(study, year))
                    stated[year] = self._steps.take(
                        step, partial(stated_vehicles, inputs, prepared, year), of_year
                    )
        growth = forecast_growth(study, vehicles_by_class(prepared) if stated else {}, stated)
        others: dict[bytes, Baseline] = {}

        def serving(year: int, trips_of: int | None = None) -> tuple[Baseline, Inputs]:
            later = study_at_base_demand(study, year, growth, trips_of)
            if serves(self, later):
                return self, replace(inputs, study=later)
            with in_year(year, log) as of_year:
                later_inputs, key = inputs_of(inputs, later, of_year), _do_minimum_digest(later)
            return others.setdefault(key, self._other_years.get(key) or Baseline(later_inputs)), later_inputs

        ahead = {}
        for year in modelled_years(study):
            years[year] = serving(year)
            if coming := trips_ahead(study, year):
                with _with_trips_of(coming[0], year, log):
                    ahead[year] = serving(year, coming[0])
        self._other_years = others or self._other_years
        return _Forecast(growth, years, ahead)

    def _solve(
        self,
        transport: TransportModel,
        fare_key: bytes,
        log: Log,
        year: int | None = None,
        demand: float = 1.0,
    ) -> DoMinimum:
        """Return the do-minimum at today's demand, or in a year whose `demand` is some times that."""
        model, steps = self._prepare(log).model, self._steps
        if fare_key:
            with self._lock:
                if self._other_fares[0] != fare_key:
                    self._other_fares = fare_key, _Steps()
                steps = self._other_fares[1]
        today = steps.take("solve", partial(DoMinimum.solve, transport, model, model.baseline_shocks), log)
        if year is None or demand == 1:
            return today
        return steps.take(demand, partial(today.solve_later_year, year, demand), log)


@dataclass(frozen=True)
class _Forecast:
    growth: Growth
    years: Mapping[int, tuple[Baseline, Inputs]]
    """What serves each later modelled year, and that year's inputs."""
    ahead: Mapping[int, tuple[Baseline, Inputs]]
    """The same with the next stated year's pattern of trips, for the years on the way to one."""


@contextmanager
def _with_trips_of(coming: int, year: int, log: Log) -> Iterator[None]:
    """A later year's trips may need a road that is not yet open."""
    try:
        yield
    except InputError as error:
        log.warn(
            f"The trips of {coming} do not fit the network of {year}, which so keeps the earlier pattern of "
            f"trips. Give it its own in [years.{year}]. {error.faults[0]}"
        )


def baseline(study: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Baseline:
    """Read a study and solve its base year and do-minimum, to appraise projects against. It need have none.

    `overrides` maps dotted keys of the study file to values that replace the file's.
    Raises `InputError` for bad input, and `ConvergenceError` when there is no trustworthy answer.
    """
    log, (inputs, read_with) = Log(), read_without_projects(Path(study), overrides)
    held = Baseline(inputs, read_with)
    with use_threads(inputs.study.solver.threads), use_cache(True):
        doubt_as_read(inputs, log)
        fitted, inputs = held._fitted(inputs, log)
        with hinting(inputs, log):
            if transport := (prepared := fitted._prepare(log)).transport:
                fitted._solve(transport, b"", log)
                if forecast := fitted._forecast(inputs, log):
                    for year, (later, _) in forecast.years.items():
                        transport = cast(TransportModel, later._prepare(Log()).transport)
                        later._solve(transport, b"", log, year, float(forecast.growth.of_demand(year)))
            else:
                fitted._steps.take("solve", prepared.model.solve_alone, log)
    return held


def read_without_projects(
    path: Path, overrides: Mapping[str, Any] | None, check: Callable[[Study], None] = lambda _: None
) -> tuple[Inputs, Callable[[dict[str, Any]], Study]]:
    """Return a study's inputs, and what gives its keys with further overrides. `check` sees them first."""
    path, given = path.absolute(), deepcopy(dict(overrides or {}))
    keys = read_keys(path)
    keys["projects"] = keys.get("projects") or {"none": {}}

    def read_with(more: dict[str, Any]) -> Study:
        return with_joint_projects(study_from(keys, path, given | more), path.name)

    check(whole := read_with({}))
    # The projects' files are not read. Their selections say which of OpenStreetMap's tags to keep.
    selections = {
        name: ProjectKeys(close=works.close, change=works.change, select_links=works.select_links)
        for name, works in whole.projects.items()
    }
    return read_files(whole.model_copy(update={"projects": selections}), Log()), read_with


def serves(held: Baseline, study: Study) -> bool:
    """Tell whether a study that is read from the same files has this do-minimum."""
    keys = dict(held._inputs.study)
    differing = {
        key
        for key, value in study
        # Equal keys differ if only one is given: a `change` that sets a toll of 0 is not one that sets none.
        if key not in _NO_BEARING_ON_THE_DO_MINIMUM
        and (value != keys[key] or digest(value) != digest(keys[key]))
    }
    return differing <= ({"dynamics"} if study.dynamics is None else set())


def _do_minimum_digest(study: Study) -> bytes:
    return digest([value for key, value in study if key not in _NO_BEARING_ON_THE_DO_MINIMUM])


def appraise_study(held: Baseline, inputs: Inputs, log: Log, robustness: bool = False) -> StudySolution:
    """Appraise the projects of a study that `held` serves, and the variants that their verdicts need."""
    held, inputs = held._fitted(inputs, log)
    tell_of_reuse(inputs.study, log)
    study, solve = inputs.study, partial(_appraise_variant, held, inputs)
    with hinting(inputs, log):
        solution = _appraise_apart(held, inputs, log)
    convergence = pd.DataFrame(log.residuals, columns=["stage", "residual"])
    parameters = parameter_table(study)
    if inputs.fit_tables:
        parameters = with_fitted_marked(parameters, inputs.fit_tables["fitted"])
    tables = solution.tables | {"parameters": parameters, "convergence": convergence}
    solved, appraisals = solution.appraisals, {}
    for doubt in doubts_about_results(study, solved, solution.project_tables, solution.validation):
        log.doubt(doubt)
    for name, project in study.projects.items():
        appraisal = with_works_alone(study, name, solved, solve, log)
        warn_of_joint_owner(study, name, solved, log)
        appraisals[name] = with_interaction(appraisal, {part: solved[part] for part in project.together})
        for doubt in doubts_about_wider_impact(study, name, appraisal):
            log.doubt(doubt)
    if robustness:
        supply = held._prepare(Log()).supply
        appraisals, tables["robustness"] = with_variants(study, supply, appraisals, solve, log)
    if (options := option_table(appraisals)) is not None:
        tables["options"] = options
    doubts = [*inputs.doubts, *log.doubts]
    judged = {name: with_verdict(name, appraisals[name], doubts, study.currency) for name in appraisals}
    return replace(solution, appraisals=judged, tables=tables)


def with_assertions(held: Baseline, inputs: Inputs, solution: StudySolution, log: Log) -> StudySolution:
    """Add what each project's assertions would bring with none of its works."""
    held, inputs = held._fitted(inputs, Log())
    solve = partial(_appraise_variant, held, inputs)
    appraisals = {
        name: with_asserted(inputs.study, name, appraisal, solve, log)
        for name, appraisal in solution.appraisals.items()
    }
    return replace(solution, appraisals=appraisals)


def outputs_of(inputs: Inputs, solution: StudySolution, log: Log) -> Outputs:
    return Outputs(
        title=inputs.study.title,
        currency=inputs.study.currency,
        version=__version__,
        digests=inputs.digests,
        projects={
            name: project_outputs(
                appraisal, solution.project_tables.get(name, {}), solution.matrices.get(name, {})
            )
            for name, appraisal in solution.appraisals.items()
        },
        notes=log.notes,
        overrides=inputs.overrides,
        calibration=solution.calibration,
        outlines=inputs.geography.shapes,
        tables=solution.tables,
        validation=validation_entry(solution.validation),
    )


@contextmanager
def hinting(inputs: Inputs, log: Log) -> Iterator[None]:
    """Add to a failure the doubts about the inputs, which may explain it."""
    try:
        yield
    except (InputError, ConvergenceError) as error:
        if hints := [f"Perhaps the cause: {doubt.text}" for doubt in (*inputs.doubts, *log.doubts)]:
            if isinstance(error, InputError):
                raise InputError(*error.faults, *hints) from error
            raise ConvergenceError("\n".join([str(error), *hints])) from error
        raise


def _appraise_variant(held: Baseline, inputs: Inputs, study: Study, log: Log) -> dict[str, Appraisal]:
    inputs = replace(inputs, study=study)
    return _appraise_apart(held if serves(held, study) else Baseline(inputs), inputs, log).appraisals


def _appraise_apart(held: Baseline, inputs: Inputs, log: Log) -> StudySolution:
    """Appraise each project by itself, one at a time, since their routes are large."""
    log.progress("Preparing")
    doubt_as_read(inputs, log)
    study, prepared = inputs.study, held._prepare(log)
    projects = prepare_projects(prepared, inputs, log)
    doubt_as_prepared(inputs, prepared, projects, log)
    dated = timelines(prepared.model.with_inputs(inputs), study, projects)
    counted_regions(study, inputs.geography)  # so that its faults are found before anything is solved
    forecast = held._forecast(inputs, log)
    appraisals, tables, matrices, described = {}, {}, {}, None
    for name in sorted(projects, key=lambda name: projects[name].fare_key):
        project = projects[name]
        phases = [
            appraisal
            for so_far in earlier_phases(study, name)
            for appraisal in _appraise_variant(held, inputs, so_far, side_log("earlier phase", log)).values()
        ]
        if project.transport is None:
            appraise_alone = held._steps.take("solve", prepared.model.solve_alone, log)
            appraisal, of_plants = appraise_alone(project.do_something, log)
            appraisals[name] = appraise_life(study, name, appraisal, phases, log)
            tables[name] = of_plants | account_tables(appraisals[name])
            continue
        do_minimum = held._solve(project.transport, project.fare_key, log)
        # Their base years differ only in what fares buy.
        described = described or describe_base_year(inputs, prepared, do_minimum, log)
        appraisals[name], tables[name], matrices[name] = _appraise_coupled(
            held, inputs, do_minimum, project, dated[name], forecast, phases, log
        )
        del do_minimum  # before the next is solved
    in_order = {name: appraisals[name] for name in projects}
    return replace(
        described or StudySolution({}, {}), appraisals=in_order, project_tables=tables, matrices=matrices
    )


def describe_base_year(inputs: Inputs, prepared: Prepared, do_minimum: DoMinimum, log: Log) -> StudySolution:
    base_year = do_minimum.base_year
    validation, fit_tables = validate(
        inputs.study, prepared.observations, prepared.observed_flows, base_year, log
    )
    if isinstance(do_minimum.transport, NetworkModel):
        study, solved = inputs.study, loading(base_year.state)
        fit_tables |= {**trip_length_tables(study, solved), **(inputs.fit_tables or {})}
        if inputs.fit_tables:
            validation = with_findings(validation, study, inputs.fit_tables["fitted"], solved, log)
        elif study.calibration and study.calibration.fitted and fit_tables:
            validation = replace(validation, status=FITTED_STATUS)
    calibration, tables = cast(Model, base_year.model).calibration(base_year.state.economy)
    return StudySolution({}, {}, fit_tables | tables, validation, calibration)


def _solve_project(study: Study, do_minimum: DoMinimum, project: PreparedProject, log: Log) -> Outcome:
    keys = study.projects[project.do_something.name]
    if keys.days:
        trade, destinations = (part not in keys.responds for part in ("trade", "destinations"))
        do_minimum = in_the_short_run(do_minimum, hold_trade=trade, hold_destinations=destinations)
    return solve_project(do_minimum, project.do_something, log)


def _appraise_later_years(
    held: Baseline, project: PreparedProject, forecast: _Forecast, log: Log
) -> LaterYears:
    name = project.do_something.name

    def appraise(year: int, later: Baseline, inputs: Inputs) -> Appraisal:
        study, works, preparing = inputs.study, project, Log()
        with nullcontext(log) if later is held else in_year(year, log) as of_year:
            if later is not held:
                alone = study.model_copy(update={"projects": {name: study.projects[name]}})
                works = prepare_projects(later._prepare(preparing), replace(inputs, study=alone), of_year)[
                    name
                ]
            assert works.transport
            demand = float(forecast.growth.of_demand(year))
            start = later._solve(works.transport, works.fare_key, of_year, year, demand)
            outcome = _solve_project(study, start, works, of_year)
            # The notes on its own trips were told before they were scaled.
            if stating_years(study, year) or (year in appraisals and later is not held):
                of_year.notes[:] = [note for note in of_year.notes if note not in preparing.notes]
        return appraise_year(study, inputs.geography, works.supply, outcome, log)

    appraisals: dict[int, Appraisal] = {}
    ahead = {}
    for year, (later, inputs) in forecast.years.items():
        appraisals[year] = appraise(year, later, inputs)
        if year in forecast.ahead and (coming := trips_ahead(inputs.study, year)):
            with _with_trips_of(coming[0], year, log):
                ahead[year] = coming[1], appraise(year, *forecast.ahead[year])
    return LaterYears(appraisals, forecast.growth, ahead)


def _appraise_coupled(
    held: Baseline,
    inputs: Inputs,
    today: DoMinimum,
    project: PreparedProject,
    timeline: Timeline | None,
    forecast: _Forecast | None,
    phases: list[Appraisal],
    log: Log,
) -> tuple[Appraisal, Tables, MatrixWriters]:
    study, supply = inputs.study, project.supply
    later = _appraise_later_years(held, project, forecast, log) if forecast else None
    outcome = _solve_project(study, today, project, log)
    log.progress("Appraising")
    model, settled, dynamic = cast(Model, today.base_year.model).with_inputs(inputs), outcome.settled, None
    if timeline and (dynamics := model.calibrate_dynamics(today.base_year.pivot.economy, log)):
        regions = inputs.geography.region_ids
        dynamic = appraise_paths(study, regions, supply, today.transport, dynamics, timeline, outcome, log)
    economy = EconomyResults(None, {}, None)
    if settled.before.prices.size == today.state.prices.size:  # or else the project's days hold it fixed
        waterfall = model.waterfall(settled.before, settled.after, settled.account)
        economy = EconomyResults(waterfall, model.tables(today.transport, outcome, log), dynamic)
    appraisal, tables = appraise_project(
        study, inputs.geography, supply, outcome, economy, later, phases, log
    )
    if project.outcomes:
        tables["outcomes"] = outcome_table(project.outcomes, today.base_year, settled.before, settled.after)
    return appraisal, tables, matrix_writers(study, supply, settled, log)

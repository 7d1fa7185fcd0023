"""A study's `[scenarios]`: each is the study with some keys replaced, checked first and solved after it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from fixedlink.errors import ConvergenceError, Faults, InputError, Log, listing
from fixedlink.keys.files import file_digests, named_files
from fixedlink.keys.overrides import dotted_key, key_parts, matching_keys, override, settings_in
from fixedlink.keys.projects import with_joint_projects
from fixedlink.keys.study import Study
from fixedlink.models.inputs import Inputs
from fixedlink.results.results import Outputs, ScenarioOutputs
from fixedlink.results.scenarios import CENTRAL
from fixedlink.study.baseline import Baseline, appraise_study, outputs_of, serves, with_assertions
from fixedlink.study.calibration.findings import fitted_values, reused_values, tell
from fixedlink.study.calibration.fit import with_fitted
from fixedlink.study.calibration.parameters import asks_for_a_fit
from fixedlink.study.file import read_keys, study_from
from fixedlink.study.reading import read_files
from fixedlink.study.rereading import check_prepared, leaves, what_is_read, with_study
from fixedlink.study.reruns import side_log

_SHARED = ("currency", "scenarios", "sources", "sweep", "export", "calibration")


@dataclass(frozen=True)
class Scenario:
    name: str
    title: str
    settings: dict[str, Any]
    """By dotted key."""
    inputs: Inputs
    is_read_again: bool


def scenario_studies(
    central: Study, path: Path, overrides: Mapping[str, Any], faults: Faults
) -> Iterator[tuple[str, dict[str, Any], Study]]:
    """Yield the name, the settings and the study of each scenario whose keys are sound."""
    keys = read_keys(path)
    for key, value in overrides.items():
        override(keys, key, value)

    def study_with(settings: Mapping[str, Any]) -> Study:
        # The last to be set wins, also over a table that holds it.
        kept = {key: value for key, value in overrides.items() if key not in settings}
        return with_joint_projects(study_from(keys, path, kept | dict(settings)), path.name)

    if list(leaves(study_with({}), (), path.parent)) != list(leaves(central, (), path.parent)):
        raise InputError(
            f"{path.name}: its scenarios start from the file, which has changed since it was read. "
            "Read it again."
        )
    for name, table in central.scenarios.items():
        with faults.gather():
            with in_scenario(name):
                settings = _settings(name, table, keys, central)
                study = study_with(settings)
                _refuse_another_study(study, central)
            yield name, settings, study


def read_scenarios(central: Inputs) -> list[Scenario]:
    """Return the scenarios with their inputs, or raise all the faults that need no solving to be found."""
    if not central.study.scenarios:
        return []
    assert central.path is not None
    faults, scenarios = Faults(), []
    for name, settings, study in list(
        scenario_studies(central.study, central.path, central.overrides, faults)
    ):
        with faults.gather(), in_scenario(name):
            title, same = study.title if "title" in settings else "", _reads_the_same(study, central)
            inputs = with_study(central, study) if same else read_files(study, Log())
            if {*named_files(study)} != {*named_files(central.study)}:
                inputs = replace(inputs, digests=file_digests(study, central.path))
            scenarios.append(Scenario(name, title, settings, inputs, not same))
    faults.raise_any()
    for scenario in scenarios:
        with faults.gather(), in_scenario(scenario.name):
            check_prepared(scenario.inputs)
    if faults:
        check_prepared(central)  # whose own faults are no scenario's
    faults.raise_any()
    return scenarios


@contextmanager
def in_scenario(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{dotted_key(['scenarios', name])}: {fault}" for fault in error.faults)) from None


def _settings(name: str, table: Mapping[str, Any], keys: Mapping[str, Any], study: Study) -> dict[str, Any]:
    if name.casefold() == CENTRAL:
        raise InputError("the study as it stands is the central case. Delete this scenario, or rename it.")
    settings: dict[str, Any] = {}
    for parts, value in settings_in(table, keys):
        if parts[0] in _SHARED:
            raise InputError(f"{parts[0]} is the same for all scenarios. Set it in the study itself.")
        if parts[0] != "years":  # a scenario may model a year that the study does not
            matching_keys(study, parts, [], dotted_key(parts))
        # A year's key has one spelling, which takes the place of the year's own.
        dotted = dotted_key(
            [*parts[:2], dotted_key(parts[2:])] if parts[0] == "years" and parts[3:] else parts
        )
        if dotted in settings:
            raise InputError(f"{dotted} is set twice. Keep one.")
        settings[dotted] = value
    if not settings.keys() - {"title"}:
        raise InputError('it sets no key. Give it one, such as "appraisal.demand_growth" = 0.02.')
    return settings


def _refuse_another_study(study: Study, central: Study) -> None:
    if differing := study.projects.keys() ^ central.projects.keys():
        raise InputError(
            f"it would add or remove the project {listing(sorted(differing))}, and the study's are "
            f"{listing(central.projects)}. Set their keys, and check the spelling."
        )
    if asks_for_a_fit(study) and not asks_for_a_fit(central):
        raise InputError("it asks for a fit, and a scenario is never fitted. Fit the study itself.")


def _reads_the_same(study: Study, central: Inputs) -> bool:
    assert central.path is not None
    folder = central.path.resolve().parent
    return what_is_read(study, central, folder) == what_is_read(central.study, central, folder)


def is_served(scenario: Scenario, held: Baseline) -> bool:
    return not scenario.is_read_again and serves(held, scenario.inputs.study)


def solve_scenario(
    scenario: Scenario, central: Inputs, found: Outputs, held: Baseline | None, log: Log
) -> ScenarioOutputs:
    """`found` are the central case's results, and `held` its baseline if the scenario `is_served`.

    A scenario that has no answer is recorded as failed, so that the rest of the run is not lost.
    """
    own, inputs, projects, failure = side_log(f"scenario {scenario.name}", log), scenario.inputs, {}, ""
    own.notes += inputs.notes
    try:
        if held is None:
            inputs = _with_central_fit(scenario, central.study, found.tables, own)
            held = Baseline(inputs)
        solution = with_assertions(held, inputs, appraise_study(held, inputs, own), own)
        projects = {
            name: project.summary for name, project in outputs_of(inputs, solution, own).projects.items()
        }
    except (ConvergenceError, InputError) as error:
        failure = str(error)
    notes = [note for note in dict.fromkeys(own.notes) if note not in found.notes]
    return ScenarioOutputs(scenario.title, scenario.settings, projects, notes, failure)


def _with_central_fit(
    scenario: Scenario, central: Study, tables: Mapping[str, pd.DataFrame], log: Log
) -> Inputs:
    """Give a scenario the fitted values that it does not replace. A new fit would undo what it changes."""
    inputs, study = scenario.inputs, scenario.inputs.study
    is_fitted = asks_for_a_fit(central)
    values = fitted_values(tables) if is_fitted else reused_values(central)
    kept = {}
    for key, fitted in values.items():
        before, now = _value_of(central, key), _value_of(study, key)
        if key not in scenario.settings and now == before:
            kept[key] = fitted
        elif isinstance(fitted, float) and isinstance(now, int | float):
            log.warn(f"It sets {key} to {now:g}, in place of the fitted {fitted:.4g}.")
    if not is_fitted:
        return inputs
    tell(central, tables["fitted"], log)  # the fit's doubts bear on these verdicts too
    # The modes' shares were fitted to the base year as it is, and a scenario is free to move them.
    observed = study.observed.model_copy(update={"mode_shares": {}})
    inputs = replace(inputs, study=study.model_copy(update={"observed": observed}))
    return replace(with_fitted(inputs, kept), fit_tables={"fitted": tables["fitted"]})


def _value_of(study: Study, key: str) -> Any:
    value: Any = study
    for part in key_parts(key):
        value = value.get(part) if isinstance(value, dict) else getattr(value, part, None)
    return value

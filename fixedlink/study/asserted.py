"""Tell what a project merely asserts of the economy from what its works cause, by solving each alone."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from fixedlink.errors import EITHER_WAY, Doubt, FixedlinkError, Log, listing
from fixedlink.keys.economy import ShockKeys
from fixedlink.keys.phases import Phased, phases_of
from fixedlink.keys.study import Changes, ProjectKeys
from fixedlink.models.inputs import Inputs
from fixedlink.results.results import Outputs, ProjectOutputs
from fixedlink.rounding import money
from fixedlink.study.plausibility.results import doubts_about_wider_impact
from fixedlink.study.robustness import relay

Solve = Callable[[Inputs, Log], Outputs]

_ASSERTED = [key for key in ShockKeys.model_fields if key != "funding"]  # paying for works is part of them
_WORKS = [key for key in Changes.model_fields if key not in _ASSERTED]
_YEARLY = ("wider_impact", "annual_benefit")
_WORTH = ("npv", "bcr", "bcr_with_wider")


def add_works_alone(inputs: Inputs, projects: Mapping[str, ProjectOutputs], solve: Solve, log: Log) -> None:
    """Appraise each project without what it asserts, and doubt what either part brings."""
    study = inputs.study
    for name, project in study.projects.items():
        summary = projects[name].summary
        summary["works_alone"] = None
        if not (keys := listing(_given(project, _ASSERTED))):
            continue
        try:
            alone = _works_alone(inputs, name, projects, solve, log)
        except FixedlinkError as error:
            text = f"Project {name} could not be solved without {keys}, to show its works alone: {error}"
            log.doubt(Doubt(text, (name,), npv=EITHER_WAY))
            continue
        summary["works_alone"] = {key: alone[key] for key in (*_YEARLY, *_WORTH)}
        if summary["npv"] is not None:
            change = alone["npv"] - summary["npv"]
            text = (
                f"The project asserts {keys}, which the model takes on trust. Its works alone have an NPV of "
                f"{money(alone['npv'], study.currency)}."
            )
            log.doubt(Doubt(text, (name,), npv=(min(change, 0), max(change, 0))), warn=False)
    for name, results in projects.items():
        for doubt in doubts_about_wider_impact(study, name, results.summary):
            log.doubt(doubt)


def add_asserted(inputs: Inputs, projects: Mapping[str, ProjectOutputs], solve: Solve, log: Log) -> None:
    """Find what each project's assertions would bring in a year with none of its works."""
    for name, project in inputs.study.projects.items():
        alone = summary = projects[name].summary
        summary["asserted"] = None
        if not (keys := _given(project, _ASSERTED)):
            continue
        if _given(project, _WORKS):
            bare = ProjectKeys().model_copy(update={key: getattr(project, key) for key in _ASSERTED})
            study = inputs.study.model_copy(
                update={"projects": {name: bare}, "appraisal": None, "dynamics": None}
            )
            try:
                found = solve(replace(inputs, study=study), Log(on_progress=relay("no works", log)))
            except FixedlinkError as error:
                log.warn(f"Project {name} could not be solved with {listing(keys)} alone: {error}")
                continue
            alone = found.projects[name].summary
        summary["asserted"] = {"keys": keys} | {key: alone[key] for key in _YEARLY}


def _works_alone(
    inputs: Inputs, name: str, projects: Mapping[str, ProjectOutputs], solve: Solve, log: Log
) -> Mapping[str, Any]:
    study, works, summary = inputs.study, _unasserted(inputs.study.projects[name]), projects[name].summary
    if not _given(works, _WORKS):
        nothing = {key: None if summary[key] is None else 0.0 for key in (*_YEARLY, *_WORTH)}
        return nothing | {"npv": None if summary["npv"] is None else 0.0 - summary["present_cost"]}
    for other, project in study.projects.items():
        if vars(project) == vars(works):
            return projects[other].summary
    needed = {part: _unasserted(study.projects[part]) for part in works.together} | {name: works}
    plain = replace(inputs, study=study.model_copy(update={"projects": needed}))
    return solve(plain, Log(on_progress=relay("the works alone", log))).projects[name].summary


def _given(project: ProjectKeys, keys: Iterable[str]) -> list[str]:
    changes = (project, *project.stages)
    return [key for key in keys if any(getattr(each, key) != getattr(Changes(), key) for each in changes)]


def _unasserted(project: ProjectKeys) -> ProjectKeys:
    unset = {key: getattr(Changes(), key) for key in _ASSERTED}
    stages = [stage.model_copy(update=unset) for stage in project.stages]
    works = project.model_copy(update=unset | {"stages": stages})
    phases = [replace(each, so_far=each.so_far and _unasserted(each.so_far)) for each in phases_of(project)]
    return Phased.of(works, tuple(phases)) if phases else works

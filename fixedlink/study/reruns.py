"""Solve a study again: without what a project asserts, without its works, or under other assumptions."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from fixedlink.appraisal import verdict
from fixedlink.appraisal.appraisal import Appraisal, Asserted
from fixedlink.errors import EITHER_WAY, Doubt, FixedlinkError, Log, listing
from fixedlink.keys.economy import EconomyKeys, ShockKeys
from fixedlink.keys.projects import Phased, phases_of
from fixedlink.keys.study import Changes, ProjectKeys, Study

Appraisals = Mapping[str, Appraisal]
Solve = Callable[[Study, Log], Appraisals]
"""Appraises the projects of a changed copy of the study, from the same files."""

_ASSERTED = [key for key in ShockKeys.model_fields if key != "funding"]  # paying for works is part of them
_WORKS = [key for key in Changes.model_fields if key not in _ASSERTED]
_FIGURES = ("annual_benefit", "npv", "bcr")


def side_log(variant: str, log: Log) -> Log:
    """Return a log whose residuals are shown, but which is no part of the main run's record."""
    show = log.on_progress
    return Log(
        on_progress=(lambda stage, residual: show(f"With {variant}: {stage}", residual)) if show else None
    )


def with_works_alone(study: Study, name: str, appraisals: Appraisals, solve: Solve, log: Log) -> Appraisal:
    """Appraise a project without what it asserts, and doubt the difference."""
    appraisal = appraisals[name]
    if not (keys := listing(_given(study.projects[name], _ASSERTED))):
        return appraisal
    try:
        works = _appraise_works(study, name, appraisals, solve, log)
    except FixedlinkError as error:
        text = f"Project {name} could not be solved without {keys}, to show its works alone: {error}"
        log.doubt(Doubt(text, (name,), npv=EITHER_WAY))
        return appraisal
    appraisal = replace(appraisal, works_alone=verdict.works_alone(appraisal, works))
    for doubt in verdict.doubts_about_assertions(name, appraisal, keys, study.currency):
        log.doubt(doubt, warn=False)
    return appraisal


def with_asserted(study: Study, name: str, appraisal: Appraisal, solve: Solve, log: Log) -> Appraisal:
    """Find what a project's assertions would bring in a year with none of its works."""
    project, alone = study.projects[name], appraisal
    if not (keys := _given(project, _ASSERTED)):
        return appraisal
    if _given(project, _WORKS):
        shocks = ProjectKeys().model_copy(update={key: getattr(project, key) for key in _ASSERTED})
        bare = study.model_copy(update={"projects": {name: shocks}, "appraisal": None, "dynamics": None})
        try:
            alone = solve(bare, side_log("no works", log))[name]
        except FixedlinkError as error:
            log.warn(f"Project {name} could not be solved with {listing(keys)} alone: {error}")
            return appraisal
    return replace(appraisal, asserted=Asserted(keys, alone.wider_impact, alone.annual_benefit))


def _appraise_works(
    study: Study, name: str, appraisals: Appraisals, solve: Solve, log: Log
) -> Appraisal | None:
    works = _without_assertions(study.projects[name])
    if not _given(works, _WORKS):
        return None
    for other, project in study.projects.items():
        if vars(project) == vars(works) and other in appraisals:
            return appraisals[other]
    needed = {part: _without_assertions(study.projects[part]) for part in works.together} | {name: works}
    return solve(study.model_copy(update={"projects": needed}), side_log("the works alone", log))[name]


def _given(project: ProjectKeys, keys: Iterable[str]) -> list[str]:
    changes = (project, *project.stages)
    return [key for key in keys if any(getattr(stage, key) != getattr(Changes(), key) for stage in changes)]


def _without_assertions(project: ProjectKeys) -> ProjectKeys:
    unset = {key: getattr(Changes(), key) for key in _ASSERTED}
    stages = [stage.model_copy(update=unset) for stage in project.stages]
    works = project.model_copy(update=unset | {"stages": stages})
    phases = [
        replace(phase, so_far=phase.so_far and _without_assertions(phase.so_far))
        for phase in phases_of(project)
    ]
    return Phased.of(works, tuple(phases)) if phases else works


def robustness_table(study: Study, appraisals: Appraisals, solve: Solve, log: Log) -> pd.DataFrame:
    """Return a row for each project and variant. One that cannot be run has its reason, and no figures."""
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in appraisals}
    solved: dict[str, Appraisals] = {}
    for variant, setting, changed in [("as given", "", study), *_variants(study)]:
        label, remark = f"{variant} ({setting})", ""
        if isinstance(changed, str):
            remark = f"Does not apply: {changed}"
        else:
            try:
                solved[label] = appraisals if changed is study else solve(changed, side_log(variant, log))
            except FixedlinkError as error:
                remark = f"Failed: {error}"
                log.warn(f"The robustness check with {variant} failed: {error}")
        for name, usual in appraisals.items():
            row: dict[str, Any] = {"project": name, "variant": variant, "setting": setting, "remark": remark}
            if other := solved.get(label, {}).get(name):
                row |= {key: getattr(other, key) for key in _FIGURES}
                row["change_percent"] = verdict.percent_change(usual, other)
                if verdict.npv_turns([usual.npv, other.npv]):
                    log.warn(f"Project {name}: the sign of the NPV turns with {label}.")
            rows[name].append(row)
    for name, usual in appraisals.items():
        variants = {label: by_project[name] for label, by_project in solved.items()}
        for doubt in verdict.doubts_about_variants(name, usual, variants):
            log.doubt(doubt, warn=False)
    numbers = [*_FIGURES, "change_percent"]
    columns = ["project", "variant", "setting", *numbers, "remark"]
    table = pd.DataFrame([row for by_variant in rows.values() for row in by_variant], columns=columns)
    return table.astype(dict.fromkeys(numbers, float))


def _variants(study: Study) -> Iterator[tuple[str, str, Study | str]]:
    choice, zones, economy = study.choice, study.zones, study.economy

    def variant(
        name: str, section: str, key: str, value: Any, why_not: str | None
    ) -> tuple[str, str, Study | str]:
        if why_not:
            return name, "", why_not
        changed = study.model_copy(update={section: getattr(study, section).model_copy(update={key: value})})
        return name, f"{section}.{key} = {value}", changed

    no_network = None if study.network else "there is no network."
    wardrop = no_network or ("routes follow Wardrop's rule." if choice.route == "equilibrium" else None)
    one_mode = no_network or (
        None if any(len(users.modes) > 1 for users in study.users.values()) else "no class has two modes."
    )
    yield variant("more routes", "choice", "route_rounds", 2 * choice.route_rounds or 3, wardrop)
    yield variant(
        "more zones",
        "zones",
        "per_region",
        2 * zones.per_region,
        None if zones.places else "zones are not clustered from places.",
    )
    for word, factor in (("vaguer", 0.5), ("sharper", 2.0)):
        yield variant(f"{word} route choice", "choice", "route_spread", factor * choice.route_spread, wardrop)
        yield variant(f"{word} mode choice", "choice", "mode_spread", factor * choice.mode_spread, one_mode)
    yield variant("Wardrop route choice", "choice", "route", "equilibrium", wardrop)
    why_not = None
    if not isinstance(economy, EconomyKeys):
        why_not = f"there is no {'input-output table' if economy else 'economy'}."
    elif economy.trade_cost == "iceberg" or not economy.sectors:
        why_not = "no sector pays freight, or costs melt already."
    yield variant("iceberg trade costs", "economy", "trade_cost", "iceberg", why_not)

"""Solve a study again under other assumptions, and see how far the benefit moves."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from fixedlink.errors import EITHER_WAY, Doubt, FixedlinkError, Log, listing
from fixedlink.keys.cash_flow import Phased, phases_of
from fixedlink.keys.economy import EconomyKeys, ShockKeys
from fixedlink.keys.study import Changes, ProjectKeys, Study
from fixedlink.models.inputs import Inputs
from fixedlink.results.results import Outputs, ProjectOutputs
from fixedlink.rounding import money
from fixedlink.study.plausibility.results import doubts_about_wider_impact

_FIGURES = ("annual_benefit", "npv", "bcr")


def robustness_table(
    inputs: Inputs, results: Outputs, solve: Callable[[Inputs, Log], Outputs], log: Log
) -> pd.DataFrame:
    """Return a row for each project and variant. One that cannot be run has its reason, and no figures."""
    rows = []
    for variant, setting, study in [("as given", "", inputs.study), *_variants(inputs.study)]:
        found, remark = results, ""
        if isinstance(study, str):
            remark = f"Does not apply: {study}"
        elif study is not inputs.study:
            try:
                found = solve(replace(inputs, study=study), Log(on_progress=relay(variant, log)))
            except FixedlinkError as error:
                remark = f"Failed: {error}"
                log.warn(f"The robustness check with {variant} failed: {error}")
        for name, project in found.projects.items():
            figures = {key: None if remark else project.summary[key] for key in _FIGURES}
            usual, benefit = results.projects[name].summary, figures["annual_benefit"]
            change = (
                None
                if benefit is None or usual["within_noise"]
                else 100 * (benefit - usual["annual_benefit"]) / abs(usual["annual_benefit"])
            )
            rows.append(
                {
                    "project": name,
                    "variant": variant,
                    "setting": setting,
                    **figures,
                    "change_percent": change,
                    "remark": remark,
                }
            )
            if figures["npv"] is not None and (figures["npv"] > 0) != (usual["npv"] > 0):
                log.warn(f"Project {name}: the sign of the NPV turns with {variant} ({setting}).")
    table = pd.DataFrame(rows).astype(dict.fromkeys([*_FIGURES, "change_percent"], float))
    for name, project in results.projects.items():
        _doubt(name, project.summary["npv"], table[table["project"] == name].dropna(subset="npv"), log)
    return table.sort_values(
        "project", key=lambda names: names.map(list(results.projects).index), kind="stable", ignore_index=True
    )


def _doubt(name: str, npv: float | None, solved: pd.DataFrame, log: Log) -> None:
    """The variants are alternatives, so only the farthest counts each way."""
    if npv is not None:
        farthest = solved.loc[solved["npv"].idxmin() if npv > 0 else solved["npv"].idxmax()]
        turns = (farthest["npv"] > 0) != (npv > 0)
        text = (
            f"With {farthest['variant']} ({farthest['setting']}), the NPV "
            f"{'changes its sign' if turns else 'is nearer to zero'}."
        )
        log.doubt(
            Doubt(text, (name,), npv=(solved["npv"].min() - npv, solved["npv"].max() - npv)), warn=False
        )


def relay(variant: str, log: Log) -> Callable[[str, float | None], None]:
    """The variant's residuals are shown, but are no part of the main run's record."""
    return lambda stage, residual: (
        log.on_progress(f"With {variant}: {stage}", residual) if log.on_progress else None
    )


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
        None if any(len(own.modes) > 1 for own in study.users.values()) else "no class has two modes."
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


# MERGED Tell what a project merely asserts of the economy from what its works cause, by solving each alone.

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

"""Solve a study again: without what a project asserts, without its works, or under other assumptions."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fixedlink.appraisal import verdict
from fixedlink.appraisal.appraisal import Appraisal, Asserted
from fixedlink.errors import EITHER_WAY, Doubt, FixedlinkError, Log, listing
from fixedlink.keys.economy import EconomyKeys, ShockKeys
from fixedlink.keys.projects import Phased, phases_of
from fixedlink.keys.study import Changes, ProjectKeys, Study
from fixedlink.supply.supply import BaseSupply

Appraisals = Mapping[str, Appraisal]
Solve = Callable[[Study, Log], Appraisals]
"""Appraises the projects of a changed copy of the study, from the same files."""
Variant = tuple[str, str, Study | str]
"""A name, the key that it sets, and the changed study or why there is none."""

_ASSERTED = [key for key in ShockKeys.model_fields if key != "funding"]  # paying for works is part of them
_WORKS = [key for key in Changes.model_fields if key not in _ASSERTED]
_UNNAMED = {"title": "", "description": ""}
_FIGURES = ("annual_benefit", "npv", "bcr")
_ZONINGS = _MORE_ZONES, _FEWER_ZONES = "more zones", "fewer zones"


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
        if vars(project) | _UNNAMED == vars(works) | _UNNAMED and other in appraisals:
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


def with_variants(
    study: Study, supply: BaseSupply | None, appraisals: Appraisals, solve: Solve, log: Log
) -> tuple[dict[str, Appraisal], pd.DataFrame]:
    """Return the appraisals with their errors from zoning, and a row for each project and variant.

    A variant that cannot be run has its reason, and no figures.
    """
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in appraisals}
    solved: dict[str, dict[str, Appraisal]] = {name: {} for name in appraisals}
    measured = dict(appraisals)
    for variant, setting, changed in [("as given", "", study), *_variants(study, supply)]:
        label = f"{variant} ({setting})"
        others, remark = (appraisals, "") if changed is study else _try(variant, changed, solve, log)
        if variant in _ZONINGS and others and _zone_counts(others) == _zone_counts(appraisals):
            others, remark = {}, "Does not apply: it gives as many zones as before."
        for name, usual in appraisals.items():
            row: dict[str, Any] = {"project": name, "variant": variant, "setting": setting, "remark": remark}
            rows[name].append(row)
            if not (other := others.get(name)):
                continue
            solved[name][label] = other
            row |= {key: getattr(other, key) for key in (*_FIGURES, "sampling_error")}
            row["change_percent"] = verdict.percent_change(usual, other)
            if verdict.npv_turns([usual.npv, other.npv]):
                log.warn(f"Project {name}: the sign of the NPV turns with {label}.")
            if variant in _ZONINGS and None not in (usual.annual_benefit, other.annual_benefit):
                error = abs((other.annual_benefit or 0.0) - (usual.annual_benefit or 0.0))
                measured[name] = replace(usual, zoning_error=error)
            if variant == _FEWER_ZONES:
                row["remark"] = "Every place is a zone already, so the zones were halved instead."
                if usual.worth and other.worth:  # finer zones would rather move it the other way
                    mirrored = replace(usual.worth, npv=2 * usual.worth.npv - other.worth.npv)
                    solved[name][f"the opposite of the change from {label}"] = replace(usual, worth=mirrored)
    for name, usual in appraisals.items():
        for doubt in verdict.doubts_about_variants(name, usual, solved[name]):
            log.doubt(doubt, warn=False)
    numbers = [*_FIGURES, "change_percent"]
    columns = ["project", "variant", "setting", *numbers, "remark", "sampling_error"]
    table = pd.DataFrame([row for by_variant in rows.values() for row in by_variant], columns=columns)
    return measured, table.astype(dict.fromkeys([*numbers, "sampling_error"], float))


def _try(variant: str, changed: Study | str, solve: Solve, log: Log) -> tuple[Appraisals, str]:
    if isinstance(changed, str):
        return {}, f"Does not apply: {changed}"
    try:
        return solve(changed, side_log(variant, log)), ""
    except FixedlinkError as error:
        log.warn(f"The robustness check with {variant} failed: {error}")
        return {}, f"Failed: {error}"


def _zone_counts(appraisals: Appraisals) -> set[int | None]:
    return {appraisal.clustered_zones for appraisal in appraisals.values()}


def _variant(study: Study, name: str, section: str, key: str, value: Any, why_not: str | None) -> Variant:
    if why_not:
        return name, "", why_not
    changed = study.model_copy(update={section: getattr(study, section).model_copy(update={key: value})})
    return name, f"{section}.{key} = {value}", changed


def _other_zones(study: Study, supply: BaseSupply | None) -> Variant:
    """Return the study with twice the zones, or with half if its places allow no more."""
    zones = study.zones
    if not (zones.places and supply):
        return _MORE_ZONES, "", "zones are not clustered from places."
    if given := [name for name, users in study.users.items() if users.demand and users.demand.has_matrix]:
        return _MORE_ZONES, "", f"the matrix of {listing(given)} holds only for these zones."
    if fitted := [
        name for name, users in study.users.items() if users.demand and users.demand.trip_end_factors
    ]:
        return _MORE_ZONES, "", f"the trip-end factors of {listing(fitted)} hold only for these zones."
    if grown := [
        name for name, users in study.users.items() if users.demand and isinstance(users.demand.growth, Path)
    ]:
        return _MORE_ZONES, "", f"the growth factors of {listing(grown)} may hold only for these zones."
    # Observed flows may name these zones too, and bear on no benefit.
    study = study.model_copy(update={"observed": study.observed.model_copy(update={"flows": {}})})
    # `count` is of the whole study, and `per_region` of each region.
    key, asked = ("count", zones.count) if zones.count else ("per_region", zones.per_region)
    region = supply.zones["region"].to_numpy()[supply.zone_of_place]
    by_area = pd.Series(supply.zone_of_place).groupby(region * (not zones.count))
    made, places = by_area.nunique(), by_area.size()
    most = int(made.max())
    if ((made >= asked) & (made < places)).any():
        return _variant(study, _MORE_ZONES, "zones", key, 2 * most, None)
    fewer = max(most // 2, len(set(region)) if zones.count else 1)
    if fewer == most:
        return _MORE_ZONES, "", "each region has only one place."
    return _variant(study, _FEWER_ZONES, "zones", key, fewer, None)


def _variants(study: Study, supply: BaseSupply | None) -> Iterator[Variant]:
    choice, economy, variant = study.choice, study.economy, partial(_variant, study)
    no_network = None if study.network else "there is no network."
    wardrop = no_network or ("routes follow Wardrop's rule." if choice.route == "equilibrium" else None)
    one_mode = no_network or (
        None if any(len(users.modes) > 1 for users in study.users.values()) else "no class has two modes."
    )
    yield variant("more routes", "choice", "route_rounds", 2 * choice.route_rounds or 3, wardrop)
    yield _other_zones(study, supply)
    if finer := {
        name: users.model_copy(update={"value_of_time_segments": 2 * users.value_of_time_segments})
        for name, users in study.users.items()
        if users.value_of_time_spread
    }:
        settings = (f"users.{name}.value_of_time_segments = {finer[name].segment_count}" for name in finer)
        yield "more segments", ", ".join(settings), study.model_copy(update={"users": study.users | finer})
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

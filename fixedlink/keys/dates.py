"""When a dynamic study's projects become known, and which of their stages are in force in a year."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

from fixedlink.errors import InputError
from fixedlink.keys.cash_flow import building_years, phases_of
from fixedlink.keys.study import Changes, ProjectKeys, Stage, Study

_FROM_THE_START = -1
_DATE_KEYS = ("announcement_year", "opening_year", "stages")
_SCALED_YEAR_KEYS = ("demand_growth", "value_of_time_growth", "ramp_up", "modelled_years")


@dataclass(frozen=True)
class Dates:
    """One project's, as years."""

    start: int
    announcement_year: int
    opening_year: int
    """Its first stage."""
    changes: tuple[int, ...]
    """Every year after the start in which it, or the baseline, opens a stage."""
    end: int


def with_dated_stages(study: Study, file_name: str) -> Study:
    """Give the baseline and each project all the changes of its stages, which the static model needs.

    What it changed by its own keys becomes one more stage, so that `stages` alone tell its course.
    """
    if faults := _date_faults(study):
        raise InputError(*(f"{file_name}, {fault}" for fault in faults))
    if study.dynamics is None:
        return study
    projects = {
        name: _with_first_stage(project, _opening(study, project)) for name, project in study.projects.items()
    }
    baseline = _with_first_stage(study.baseline, _FROM_THE_START)
    return study.model_copy(update={"baseline": baseline, "projects": projects})


def joint_dates(study: Study, joint: ProjectKeys, parts: Sequence[ProjectKeys], key: str) -> dict[str, Any]:
    """Each part opens when it would alone, and all become known with the first.

    The joint project's own `barrier_kept` or `funding` replaces its parts', as in a static study.
    """
    if joint.opening_year is not None and not joint.stages:
        raise InputError(f"{key}: each part opens in its own year. Delete the joint project's opening_year.")
    first = min(_announcement(study, part) for part in parts)
    given = _merge_changes([joint])
    replaced = {name: unset for name, unset in Changes() if name in given and not isinstance(unset, list)}
    stages = [stage.model_copy(update=replaced) for part in parts for stage in part.stages]
    stages = sorted([*stages, *joint.stages], key=lambda stage: stage.opening_year)
    if (announced := joint.announcement_year) is None:
        announced = min([first, *(stage.opening_year for stage in stages)])
    return _merge_changes(stages) | {"stages": stages, "announcement_year": announced}


def dates_so_far(
    study: Study, joint: ProjectKeys, built: Sequence[ProjectKeys], year: int, key: str
) -> dict[str, Any]:
    """Return the keys of a joint project's `built` parts, with its own stages that are open by `year`."""
    whole = joint_dates(study, joint, [study.projects[part] for part in joint.together], key)
    later = [stage for stage in joint.stages if stage.opening_year > year]
    stages = [stage for stage in joint_dates(study, joint, built, key)["stages"] if stage not in later]
    return _merge_changes(stages) | {"stages": stages, "announcement_year": whole["announcement_year"]}


def in_force(stages: Sequence[Stage], year: int) -> Changes:
    return Changes().model_copy(
        update=_merge_changes([stage for stage in stages if stage.opening_year <= year])
    )


def dates_of(study: Study, name: str) -> Dates:
    assert study.dynamics is not None
    project, key, horizon = study.projects[name], f"projects.{name}", study.dynamics.horizon
    announced, openings = _announcement(study, project), _openings(study, project)
    others = [stage.opening_year for stage in study.baseline.stages if stage.opening_year != _FROM_THE_START]
    start = _first_year(study)
    if start is None:
        start = 0 if max(openings + others) < horizon else min([announced, *others])
    if announced > min(openings):
        raise InputError(
            f"{key}.announcement_year is {announced}, after it opens in {min(openings)}. Announce it sooner."
        )
    if announced < start:
        raise InputError(
            f"{key} becomes known in {announced}, before the paths start in {start}. Give an earlier "
            f"dynamics.start_year, or a later {key}.announcement_year."
        )
    if max(openings + others) >= start + horizon:
        raise InputError(
            f"dynamics.horizon is {horizon}, so the paths of {key} end in {start + horizon}, but a stage "
            f"opens in {max(openings + others)}. Lengthen it, or give a later dynamics.start_year."
        )
    changes = tuple(sorted({year for year in openings + others if year > start}))
    return Dates(start, announced, min(openings), changes, start + horizon)


def doubts_about_dates(study: Study, name: str, *, baseline_moves: bool) -> list[str]:
    """Return the warnings for dates that are allowed, but make an NPV mean less than it seems to."""
    dates, project, doubts = dates_of(study, name), study.projects[name], []
    if baseline_moves and any(dates_of(study, other).start != dates.start for other in study.projects):
        doubts.append(
            f"Project {name}: its paths start from the base year's economy in {dates.start}, and another "
            "project's in another year, so their baselines differ. To compare them, give dynamics.start_year."
        )
    if study.appraisal is None:
        return doubts
    first = building_years(study.appraisal, project)[1] + 1
    last = first + study.appraisal.operating_years - 1
    life = f"its operating_years and running costs go from {first}, the year after building, to {last}"
    if dates.opening_year != first and not phases_of(project):
        doubts.append(
            f"Project {name} opens in {dates.opening_year}, but {life}. So the NPV counts "
            f"{max(last + 1 - dates.opening_year, 0)} years of use against {last + 1 - first} of running "
            "costs. Check construction_years, and put any running costs that are missing in cost_by_year."
        )
    if (latest := max(_openings(study, project))) > last:
        doubts.append(
            f"Project {name}: a stage opens in {latest}, but {life}. So the NPV leaves out that stage's "
            "benefits. Raise appraisal.operating_years."
        )
    return doubts


def _openings(study: Study, project: ProjectKeys) -> list[int]:
    return [stage.opening_year for stage in project.stages] or [_opening(study, project)]


def _announcement(study: Study, project: ProjectKeys) -> int:
    if project.announcement_year is not None:
        return project.announcement_year
    return min([*_openings(study, project), *(_stated_building_years(study, project) or ())])


def _first_year(study: Study) -> int | None:
    assert study.dynamics is not None
    if study.dynamics.start_year is not None or study.appraisal is None:
        return study.dynamics.start_year
    return study.appraisal.base_year


def _stated_building_years(study: Study, project: ProjectKeys) -> tuple[int, int] | None:
    """The years of building, if the study dates them."""
    if study.appraisal and project.opening_year is None and not project.stages:
        return building_years(study.appraisal, project)
    return project.building_years


def _opening(study: Study, project: ProjectKeys) -> int:
    """Return the year in which a project's own keys come into force."""
    if project.opening_year is not None:
        return project.opening_year
    if building := _stated_building_years(study, project):
        return building[1] + 1
    earliest = min((stage.opening_year for stage in project.stages), default=project.announcement_year)
    return (_first_year(study) or 0) if earliest is None else earliest


def _with_first_stage(whole: Any, opens: int) -> Any:
    given = _merge_changes([whole])
    first = [Stage(opening_year=0).model_copy(update=given | {"opening_year": opens})] if given else []
    stages = sorted([*first, *whole.stages], key=lambda stage: stage.opening_year)
    return whole.model_copy(update=_merge_changes(stages) | {"stages": stages})


def _merge_changes(parts: Sequence[Changes]) -> dict[str, Any]:
    """Return the keys that the parts give: lists join, shares multiply, and the last funding holds."""
    merged: dict[str, Any] = {}
    for key, default in Changes():
        if given := [value for part in parts if (value := getattr(part, key)) != default]:
            if isinstance(default, list):
                merged[key] = [item for value in given for item in value]
            else:
                merged[key] = prod(given) if isinstance(default, float) else given[-1]
    return merged


def _date_faults(study: Study) -> list[str]:
    if study.dynamics is None:
        keys = ["baseline.stages"] if study.baseline.stages else []
        for name, project in study.projects.items():
            keys += [f"projects.{name}.{key}" for key in _DATE_KEYS if key in project.model_fields_set]
        return [
            f"{key} needs [dynamics]. Without it, a project opens after its construction_years. "
            "Add [dynamics], or delete the key."
            for key in keys
        ]
    faults = [
        f"appraisal.{key} scales a single year's benefit, but with [dynamics] benefits come from the path. "
        "Delete it. For growth, use the growth model, or endowments in baseline.stages."
        for key in _SCALED_YEAR_KEYS
        if study.appraisal and getattr(study.appraisal, key)
    ]
    for name, project in study.projects.items():
        if project.building_years:
            continue
        if project.together and _merge_changes([project]) and project.opening_year is None:
            faults.append(
                f"projects.{name} has changes beside those of its parts, but no year for them. Give it an "
                "opening_year."
            )
        if study.appraisal and not project.together and (project.opening_year is not None or project.stages):
            faults.append(
                f"projects.{name} has a year of opening but no construction_years, from which [appraisal] "
                "counts its costs and its life. Add them."
            )
    return faults

"""A project that is several others built together."""

from typing import Any

from fixedlink.errors import InputError, suggestion
from fixedlink.keys.appraisal import AppraisalKeys
from fixedlink.keys.cash_flow import (
    RUNNING_KEYS,
    JointPhase,
    Phased,
    building_costs,
    building_years,
    in_study_prices,
)
from fixedlink.keys.dates import dates_so_far, joint_dates
from fixedlink.keys.study import Changes, ProjectKeys, Study


def with_joint_projects(study: Study, file_name: str) -> Study:
    """Give each project with a `together` key the works, shocks and costs of its parts, and then its own."""
    projects = {
        name: _joint(study, name, file_name) if project.together else project
        for name, project in study.projects.items()
    }
    return study.model_copy(update={"projects": projects})


def _joint(study: Study, name: str, file_name: str) -> ProjectKeys:
    joint, key = study.projects[name], f"{file_name}, projects.{name}.together"
    simple = [other for other, project in study.projects.items() if not project.together]
    for part in joint.together:
        if part not in simple or joint.together.count(part) > 1:
            raise InputError(
                f"{key}: list {part!r} once, and only if it is a project of its own. "
                f"{suggestion(part, simple)}"
            )
    parts = [study.projects[part] for part in joint.together]
    merged = _joint_changes(joint, parts, name, key)
    if study.dynamics:
        merged |= joint_dates(study, joint, parts, key)
    if study.appraisal is None:
        return joint.model_copy(update=merged)
    merged |= _joint_building(study.appraisal, joint, parts, key)
    whole = joint.model_copy(update=merged | _joint_running(study.appraisal, joint, parts))
    if joint.building_years:
        return whole
    phases = _phases(study, study.appraisal, name, key)
    return Phased.of(whole, phases) if len(phases) > 1 else whole


def _phases(study: Study, appraisal: AppraisalKeys, name: str, key: str) -> tuple[JointPhase, ...]:
    """The joint project's own works come with its last part. Its own running costs are shared as theirs."""
    joint = study.projects[name]
    parts = {part: study.projects[part] for part in joint.together}
    opening = {part: building_years(appraisal, project)[1] + 1 for part, project in parts.items()}
    years, phases = sorted(set(opening.values())), []
    totals = _joint_running(appraisal, ProjectKeys(), list(parts.values()))
    for year in years:
        names = tuple(part for part in parts if opening[part] == year)
        running = _joint_running(appraisal, ProjectKeys(), [parts[part] for part in names])
        for field in joint.model_fields_set & set(RUNNING_KEYS):
            share = running[field] / totals[field] if totals[field] else float(year == years[-1])
            running[field] = share * getattr(joint, field) * in_study_prices(appraisal, joint)
        built = [project for part, project in parts.items() if opening[part] <= year]
        if study.dynamics:
            changes = dates_so_far(study, joint, built, year, key)
        else:
            # A key that the joint project gives in place of its parts' holds from the first part that has it.
            replacing = {
                field: getattr(joint, field)
                for field, unset in Changes()
                if not isinstance(unset, list) and any(getattr(project, field) != unset for project in built)
            }
            changes = _joint_changes(ProjectKeys().model_copy(update=replacing), built, name, key)
        so_far = ProjectKeys().model_copy(update=changes)
        phases.append(JointPhase(year, names, running, so_far if year < years[-1] else None))
    return tuple(phases)


def _joint_changes(joint: ProjectKeys, parts: list[ProjectKeys], name: str, key: str) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for field in Changes.model_fields:
        values = [getattr(part, field) for part in (*parts, joint)]
        given = [value for value in values if value != getattr(Changes(), field)]
        if isinstance(values[0], list):
            merged[field] = [item for value in values for item in value]
        elif len(given) > 1 and getattr(joint, field) not in given:
            raise InputError(
                f"{key}: more than one of its parts has {field}. Give projects.{name}.{field} itself."
            )
        elif given:
            merged[field] = given[-1]
    return merged


def _joint_building(
    appraisal: AppraisalKeys, joint: ProjectKeys, parts: list[ProjectKeys], key: str
) -> dict[str, Any]:
    """Return the keys of building that the joint project leaves to its parts, in its own prices."""
    given = joint.model_fields_set
    if appraisal.discount_year is None and len({part.building_years is None for part in parts}) > 1:
        raise InputError(f"{key}: only some of its parts have construction_years. Give them to all.")
    years = [year for part in parts for year in building_years(appraisal, part)]
    span = {} if joint.building_years else {"construction_years": [min(years), max(years)]}
    if given & {"cost", "cost_by_year"}:
        if "optimism_bias" not in given and any(part.optimism_bias for part in parts):
            raise InputError(
                f"{key}: its parts have an optimism_bias, and its own cost has none. Give it one, if only 0."
            )
        return span
    by_year: dict[str, float] = {}
    for part in parts:
        priced = part.model_copy(update={"optimism_bias": 0.0}) if "optimism_bias" in given else part
        for year, cost in building_costs(appraisal, priced).items():
            by_year[str(year)] = by_year.get(str(year), 0.0) + cost / in_study_prices(appraisal, joint)
    return {"cost": sum(by_year.values())} if joint.construction_years else span | {"cost_by_year": by_year}


def _joint_running(
    appraisal: AppraisalKeys, joint: ProjectKeys, parts: list[ProjectKeys]
) -> dict[str, float]:
    return {
        field: sum(getattr(part, field) * in_study_prices(appraisal, part) for part in parts)
        / in_study_prices(appraisal, joint)
        for field in RUNNING_KEYS
        if field not in joint.model_fields_set
    }

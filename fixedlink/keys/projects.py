"""What follows from a project's keys: its costs, its dated stages, and its parts if it is a joint one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, inf, prod
from typing import Any

from pydantic import PrivateAttr

from fixedlink.appraisal.benefit_stream import Growth
from fixedlink.appraisal.cash_flow import (
    DiscountBand,
    Discounting,
    PhaseCosts,
    Schedule,
    price_factor,
    spread_cost,
)
from fixedlink.appraisal.finance import FinanceTerms
from fixedlink.errors import InputError, suggestion
from fixedlink.keys.appraisal import AppraisalKeys, FinanceKeys
from fixedlink.keys.observed import DAYS_IN_A_YEAR
from fixedlink.keys.study import BaselineKeys, Changes, ProjectKeys, Stage, Study

RUNNING_KEYS = ("maintenance_per_year", "other_per_year", "residual_value")
_FROM_THE_START = -1
_DATE_KEYS = ("announcement_year", "opening_year", "stages")
_SCALED_YEAR_KEYS = (
    "demand_growth",
    "value_of_time_growth",
    "value_of_time_by_year",
    "ramp_up",
    "modelled_years",
)


@dataclass(frozen=True)
class JointPhase:
    """The parts of a joint project that open in one year."""

    opening_year: int
    parts: tuple[str, ...]
    running: Mapping[str, float]
    """Their yearly costs and residual value, by key and in the study's prices."""
    so_far: ProjectKeys | None = None
    """They and the earlier parts, as one project. The last phase has none: that is the whole."""


class Phased(ProjectKeys):
    """The phases are no keys of the study file, and so are kept apart from them."""

    _phases: tuple[JointPhase, ...] = PrivateAttr(default=())

    @classmethod
    def of(cls, project: ProjectKeys, phases: tuple[JointPhase, ...]) -> "Phased":
        phased = cls.model_construct(project.model_fields_set, **dict(project))
        phased._phases = phases
        return phased


def phases_of(project: ProjectKeys) -> tuple[JointPhase, ...]:
    """Return the phases in order, or none if the project opens all at once."""
    return project._phases if isinstance(project, Phased) else ()


def earlier_phases(study: Study, name: str) -> Iterator[Study]:
    """Yield, for each of a project's phases but the last, a study of the parts that are open by then."""
    parts: list[str] = []
    for phase in phases_of(study.projects[name])[:-1]:
        parts += phase.parts
        yield study.model_copy(update={"projects": {" + ".join(parts): phase.so_far}})


def schedule_of(study: Study, project: ProjectKeys, growth: Growth) -> Schedule:
    appraisal = study.appraisal
    assert appraisal is not None
    if project.days:  # it lasts no longer, and its last year counts in part
        years = ceil(project.days / DAYS_IN_A_YEAR)
        appraisal = appraisal.model_copy(update={"operating_years": years})
        growth = replace(
            growth, ramp_up=[min(project.days / DAYS_IN_A_YEAR - past, 1) for past in range(years)]
        )
    running = {key: getattr(project, key) * in_study_prices(appraisal, project) for key in RUNNING_KEYS}
    built = building_years(appraisal, project)[1]
    phases = []
    for phase in phases_of(project) or [JointPhase(built + 1, (), running)]:
        maintenance, other, residual_value = (phase.running[key] for key in RUNNING_KEYS)
        phases.append(PhaseCosts(phase.opening_year, maintenance + other, residual_value))
    terms = Discounting(
        discount_year=discount_year(appraisal, project),
        opening_year=phases[0].opening_year,
        closing_year=built + appraisal.operating_years,
        discount_rate=appraisal.discount_rate,
        discount_bands=[DiscountBand(band.after_years, band.rate) for band in appraisal.discount_bands],
        operating_years=appraisal.operating_years,
        price_year=appraisal.price_year,
    )
    building = building_costs(appraisal, project)
    base_price = study.externalities.co2_price_per_tonne or 0.0
    rise = {year: price - base_price for year, price in carbon_prices(study).items()}
    return Schedule(
        building, phases, appraisal.cost_of_public_funds, terms, growth, time_indices(study), rise
    )


def time_indices(study: Study) -> dict[str, dict[int, float]]:
    """Return each class's series of values of time over the base year's, if any class has one."""
    if not (study.appraisal and (given := study.appraisal.value_of_time_by_year)):
        return {}
    return {
        name: {study.appraisal.base_year or 0: 1.0}
        | {int(year): value / users.value_of_time for year, value in given.get(name, {}).items()}
        for name, users in study.users.items()
    }


def carbon_prices(study: Study) -> dict[int, float]:
    keys = study.externalities
    if not (study.appraisal and keys.co2_price_by_year):
        return {}
    base = {study.appraisal.base_year or 0: keys.co2_price_per_tonne or 0.0}
    return base | {int(year): price for year, price in keys.co2_price_by_year.items()}


def finance_terms(appraisal: AppraisalKeys, keys: FinanceKeys, terms: Discounting) -> FinanceTerms:
    inflation = (appraisal.inflation or 0.0) if keys.inflation is None else keys.inflation
    years = appraisal.price_year, appraisal.base_year, terms.discount_year
    return FinanceTerms(
        next(year for year in years if year is not None),
        terms.discount_year,
        terms.opening_year,
        keys.discount_rate,
        inflation,
        inflation if keys.indexation is None else keys.indexation,
        *((keys.debt.amount, keys.debt.rate, keys.debt.years) if keys.debt else (0.0, 0.0, 0)),
    )


def growth_of(appraisal: AppraisalKeys) -> Growth:
    rates = appraisal.demand_growth, appraisal.value_of_time_growth
    until = inf if appraisal.demand_growth_until is None else appraisal.demand_growth_until
    return Growth(
        appraisal.base_year or 0, *rates, appraisal.ramp_up, until=until, cap=appraisal.demand_cap or inf
    )


def building_years(appraisal: AppraisalKeys, project: ProjectKeys) -> tuple[int, int]:
    year = (appraisal.base_year or 0) if appraisal.discount_year is None else appraisal.discount_year
    return project.building_years or (year, year)


def discount_year(appraisal: AppraisalKeys, project: ProjectKeys) -> int:
    year = appraisal.discount_year
    return building_years(appraisal, project)[0] if year is None else year


def in_study_prices(appraisal: AppraisalKeys | None, project: ProjectKeys) -> float:
    if appraisal is None or appraisal.price_year is None or project.price_year is None:
        return 1.0
    return price_factor(appraisal.inflation or 0.0, project.price_year, appraisal.price_year)


def building_costs(appraisal: AppraisalKeys, project: ProjectKeys) -> dict[int, float]:
    """By year, in the study's prices and with optimism bias."""
    dated = [(int(year), cost) for year, cost in project.cost_by_year.items()]
    years, prices = building_years(appraisal, project), in_study_prices(appraisal, project)
    return spread_cost(project.cost, years, dated, project.optimism_bias, prices)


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
        base_year = (study.appraisal.base_year if study.appraisal else None) or _FROM_THE_START
        if not (opened := [stage for stage in study.baseline.stages if stage.opening_year <= base_year]):
            return study
        later = [stage for stage in study.baseline.stages if stage.opening_year > base_year]
        baseline = whole_baseline(study.baseline, opened).model_copy(update={"stages": later})
        return study.model_copy(update={"baseline": baseline})
    projects = {name: _with_first_stage(keys, _opening(study, keys)) for name, keys in study.projects.items()}
    baseline = _with_first_stage(study.baseline, _FROM_THE_START)
    return study.model_copy(update={"baseline": baseline, "projects": projects})


def _joint_dates(study: Study, joint: ProjectKeys, parts: Sequence[ProjectKeys], key: str) -> dict[str, Any]:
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


def _dates_so_far(
    study: Study, joint: ProjectKeys, built: Sequence[ProjectKeys], year: int, key: str
) -> dict[str, Any]:
    """Return the keys of a joint project's `built` parts, with its own stages that are open by `year`."""
    whole = _joint_dates(study, joint, [study.projects[part] for part in joint.together], key)
    later = [stage for stage in joint.stages if stage.opening_year > year]
    stages = [stage for stage in _joint_dates(study, joint, built, key)["stages"] if stage not in later]
    return _merge_changes(stages) | {"stages": stages, "announcement_year": whole["announcement_year"]}


def whole_baseline(baseline: BaselineKeys, stages: Sequence[Stage]) -> BaselineKeys:
    """Return the baseline of a study without `[dynamics]`, once these stages are open."""
    in_order = sorted(stages, key=lambda stage: stage.opening_year)
    return BaselineKeys().model_copy(update=_merge_changes([baseline, *in_order]))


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
        keys = []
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


def with_joint_projects(study: Study, file_name: str) -> Study:
    """Give each project with a `together` key the works, shocks and costs of its parts, and then its own."""
    projects = {
        name: _join_parts(study, name, file_name) if project.together else project
        for name, project in study.projects.items()
    }
    return study.model_copy(update={"projects": projects})


def _join_parts(study: Study, name: str, file_name: str) -> ProjectKeys:
    joint, key = study.projects[name], f"{file_name}, projects.{name}.together"
    simple = [other for other, project in study.projects.items() if not project.together]
    for part in joint.together:
        if part not in simple or joint.together.count(part) > 1:
            raise InputError(
                f"{key}: list {part!r} once, and only if it is a project of its own. "
                f"{suggestion(part, simple)}"
            )
    parts = [study.projects[part] for part in joint.together]
    merged = _joint_changes(joint, parts, name, key) | _joint_terms(joint, parts, name, key)
    if study.dynamics:
        merged |= _joint_dates(study, joint, parts, key)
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
            changes = _dates_so_far(study, joint, built, year, key)
        else:
            # A key that the joint project gives in place of its parts' holds from the first part that has it.
            replacing = {
                field: getattr(joint, field)
                for field, unset in Changes()
                if not isinstance(unset, list) and any(getattr(project, field) != unset for project in built)
            }
            changes = _joint_changes(ProjectKeys().model_copy(update=replacing), built, name, key)
        owners = {field: getattr(joint, field) for field in ("toll_owner", "other_toll_owner")}
        so_far = ProjectKeys().model_copy(
            update=changes | owners | _joint_terms(joint, [*parts.values()], name, key)
        )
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


def _joint_terms(joint: ProjectKeys, parts: list[ProjectKeys], name: str, key: str) -> dict[str, Any]:
    """Return the terms on which the parts agree, where the joint project does not state its own."""
    merged = {}
    for field in {"toll_owner", "other_toll_owner", "days", "responds"} - joint.model_fields_set:
        # A part that names no owner may well have no toll.
        stating = [part for part in parts if field in part.model_fields_set or field in ("days", "responds")]
        values = [getattr(part, field) for part in stating]
        if any(value != values[0] for value in values):
            raise InputError(f"{key}: its parts differ in {field}. Give projects.{name}.{field} itself.")
        if values:
            merged[field] = values[0]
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

"""Lay out a project's costs and benefits over the years, as the study asks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from pydantic import PrivateAttr

from fixedlink.appraisal.cash_flow import (
    USUAL_STEEPNESS,
    Benefits,
    CashFlow,
    Course,
    Growth,
    YearlyBenefits,
    discount_factors,
)
from fixedlink.keys.appraisal import AppraisalKeys
from fixedlink.keys.study import ProjectKeys, Study

# MERGED A joint project whose parts open in different years, and what it yields until the last does.

ByYear = Mapping[int, Benefits]
"""Each modelled year's benefits, for each unit of base-year demand."""


@dataclass(frozen=True)
class JointPhase:
    """The parts of a joint project that open in one year."""

    opening_year: int
    parts: tuple[str, ...]
    running: Mapping[str, float]
    """Their yearly costs and residual value, by key and in the study's prices."""
    so_far: ProjectKeys | None = None
    """They and the earlier parts, as one project. The last phase has none: that is the whole."""
    benefits: ByYear | YearlyBenefits | None = None
    """Of `so_far`, once it is solved."""
    delay_saved: Course | None = None
    """Likewise, if there are later modelled years."""


Solved = tuple[ByYear | YearlyBenefits | None, Course | None]
"""A phase's `benefits` and `delay_saved`."""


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


def with_phases_solved(study: Study, solve: Callable[[Study], Solved]) -> Study:
    """Give every phase but the last its benefits. `solve` takes a study of one project."""
    projects = dict(study.projects)
    for name, project in study.projects.items():
        phases, parts = list(phases_of(project)), list[str]()
        for place, phase in enumerate(phases[:-1]):
            parts += phase.parts
            alone = study.model_copy(update={"projects": {" + ".join(parts): phase.so_far}})
            benefits, delay_saved = solve(alone)
            phases[place] = replace(phase, benefits=benefits, delay_saved=delay_saved)
        if phases:
            projects[name] = Phased.of(project, tuple(phases))
    return study.model_copy(update={"projects": projects})


_YEARLY = ("maintenance_per_year", "other_per_year")
RUNNING_KEYS = (*_YEARLY, "residual_value")


def growth_of(appraisal: AppraisalKeys, steepness: float = USUAL_STEEPNESS) -> Growth:
    rates = appraisal.demand_growth, appraisal.value_of_time_growth
    return Growth(appraisal.base_year or 0, *rates, appraisal.ramp_up, steepness)


def demand_by_year(study: Study) -> dict[int, float]:
    """Return the demand of each modelled year, over the base year's."""
    if study.appraisal is None:
        return {}
    growth = growth_of(study.appraisal)
    return {
        year: float(growth.of_demand(year))
        for year in sorted(set(study.appraisal.modelled_years) - {growth.base_year})
    }


def building_years(appraisal: AppraisalKeys, project: ProjectKeys) -> tuple[int, int]:
    year = (appraisal.base_year or 0) if appraisal.discount_year is None else appraisal.discount_year
    return project.building_years or (year, year)


def life(appraisal: AppraisalKeys, project: ProjectKeys) -> tuple[int, int]:
    """Return the first year of use and the last, of any part."""
    phases = _phases(appraisal, project)
    return phases[0].opening_year, phases[-1].opening_year + appraisal.operating_years - 1


def _phases(appraisal: AppraisalKeys, project: ProjectKeys) -> tuple[JointPhase, ...]:
    running = {key: getattr(project, key) * in_study_prices(appraisal, project) for key in RUNNING_KEYS}
    return phases_of(project) or (JointPhase(building_years(appraisal, project)[1] + 1, (), running),)


def discount_year(appraisal: AppraisalKeys, project: ProjectKeys) -> int:
    return (
        building_years(appraisal, project)[0] if appraisal.discount_year is None else appraisal.discount_year
    )


def in_study_prices(appraisal: AppraisalKeys | None, project: ProjectKeys) -> float:
    if appraisal is None or appraisal.price_year is None or project.price_year is None:
        return 1.0
    return (1 + (appraisal.inflation or 0.0)) ** (appraisal.price_year - project.price_year)


def building_costs(appraisal: AppraisalKeys, project: ProjectKeys) -> dict[int, float]:
    """By year, in the study's prices and with optimism bias."""
    first, last = building_years(appraisal, project)
    costs = dict.fromkeys(range(first, last + 1), project.cost / (last - first + 1))
    for year, cost in project.cost_by_year.items():
        costs[int(year)] = costs.get(int(year), 0.0) + cost
    factor = (1 + project.optimism_bias) * in_study_prices(appraisal, project)
    return {year: factor * cost for year, cost in costs.items()}


def _less(course: Course, other: Course) -> Course:
    return lambda years: course(years) - other(years)


def cash_flow(
    appraisal: AppraisalKeys, project: ProjectKeys, modelled: ByYear | YearlyBenefits, growth: Growth
) -> CashFlow:
    """`modelled` holds each modelled year's benefits, for each unit of base-year demand, or is a path.

    Each phase counts what it adds to the earlier ones, and its own running costs, for `operating_years`.
    """
    building, closing = building_costs(appraisal, project), life(appraisal, project)[1]
    first = (
        min(modelled.announcement_year, *building) if isinstance(modelled, YearlyBenefits) else min(building)
    )
    year = np.arange(first, max(closing, *building) + 1)
    benefits, running, residual = np.zeros((4, year.size)), np.zeros(year.size), np.zeros(year.size)
    earlier: ByYear = {}
    saved_earlier: Course | None = None
    earlier_path: YearlyBenefits | None = None
    for phase in _phases(appraisal, project):
        last = phase.opening_year + appraisal.operating_years - 1
        operating = (year >= phase.opening_year) & (year <= last)
        running[operating] += sum(phase.running[key] for key in _YEARLY)
        residual[year == last] += phase.running["residual_value"]
        so_far = modelled if phase.so_far is None else phase.benefits
        assert so_far is not None, "a run solves the earlier phases first"
        if isinstance(so_far, YearlyBenefits):
            benefits[1:] += so_far.until(last, year) - (earlier_path.until(last, year) if earlier_path else 0)
            earlier_path = so_far
        else:
            added = {at: Benefits(*np.subtract(parts, earlier.get(at, 0))) for at, parts in so_far.items()}
            saved = growth.delay_saved if phase.so_far is None else phase.delay_saved
            more_saved = _less(saved, saved_earlier) if saved and saved_earlier else saved
            benefits[:, operating] += replace(growth, delay_saved=more_saved).path(added, year[operating])
            earlier, saved_earlier = so_far, saved
    funds = appraisal.cost_of_public_funds
    bands = [(band.after_years, band.rate) for band in appraisal.discount_bands]
    return CashFlow(
        year=year,
        building=funds * np.array([building.get(each, 0.0) for each in year.tolist()]),
        running=funds * running,
        residual_value=funds * residual,
        direct_benefit=benefits[0] + benefits[1],
        external_benefit=benefits[2],
        wider_impact=benefits[3],
        discount_factor=discount_factors(
            year, discount_year(appraisal, project), appraisal.discount_rate, bands
        ),
    )

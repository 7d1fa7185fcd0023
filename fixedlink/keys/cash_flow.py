"""What a study's keys say of a project's years, costs and phases, as the appraisal takes them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from pydantic import PrivateAttr

from fixedlink.appraisal.cash_flow import (
    DiscountBand,
    Discounting,
    Growth,
    PhaseCosts,
    Schedule,
    price_factor,
    spread_cost,
)
from fixedlink.keys.appraisal import AppraisalKeys
from fixedlink.keys.study import ProjectKeys, Study

RUNNING_KEYS = ("maintenance_per_year", "other_per_year", "residual_value")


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


def schedule_of(appraisal: AppraisalKeys, project: ProjectKeys) -> Schedule:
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
    return Schedule(building, phases, appraisal.cost_of_public_funds, terms, growth_of(appraisal))


def growth_of(appraisal: AppraisalKeys) -> Growth:
    rates = appraisal.demand_growth, appraisal.value_of_time_growth
    return Growth(appraisal.base_year or 0, *rates, appraisal.ramp_up)


def demand_by_year(study: Study) -> dict[int, float]:
    """Return the demand of each modelled year, over the base year's."""
    if study.appraisal is None:
        return {}
    growth = growth_of(study.appraisal)
    years = sorted(set(study.appraisal.modelled_years) - {growth.base_year})
    return {year: float(growth.of_demand(year)) for year in years}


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

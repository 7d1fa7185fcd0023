"""Lay out a project's costs and benefits over the years, as the study asks."""

from collections.abc import Mapping

import numpy as np

from fixedlink.appraisal.discounting import Benefits, CashFlow, Growth, YearlyBenefits, discount_factors
from fixedlink.study.schema import Project, Study
from fixedlink.study.schema.appraisal import Appraisal


def growth_of(appraisal: Appraisal) -> Growth:
    return Growth(
        appraisal.base_year or 0, appraisal.demand_growth, appraisal.value_of_time_growth, appraisal.ramp_up
    )


def demand_by_year(study: Study) -> dict[int, float]:
    """Return the demand of each modelled year, over the base year's."""
    if study.appraisal is None:
        return {}
    growth = growth_of(study.appraisal)
    return {
        year: float(growth.of_demand(year))
        for year in sorted(set(study.appraisal.modelled_years) - {growth.base_year})
    }


def building_years(appraisal: Appraisal, project: Project) -> tuple[int, int]:
    year = (appraisal.base_year or 0) if appraisal.discount_year is None else appraisal.discount_year
    return project.building_years or (year, year)


def discount_year(appraisal: Appraisal, project: Project) -> int:
    return (
        building_years(appraisal, project)[0] if appraisal.discount_year is None else appraisal.discount_year
    )


def in_study_prices(appraisal: Appraisal | None, project: Project) -> float:
    if appraisal is None or appraisal.price_year is None or project.price_year is None:
        return 1.0
    return (1 + (appraisal.inflation or 0.0)) ** (appraisal.price_year - project.price_year)


def building_costs(appraisal: Appraisal, project: Project) -> dict[int, float]:
    """By year, in the study's prices and with optimism bias."""
    first, last = building_years(appraisal, project)
    costs = dict.fromkeys(range(first, last + 1), project.cost / (last - first + 1))
    for year, cost in project.cost_by_year.items():
        costs[int(year)] = costs.get(int(year), 0.0) + cost
    factor = (1 + project.optimism_bias) * in_study_prices(appraisal, project)
    return {year: factor * cost for year, cost in costs.items()}


def cash_flow(
    appraisal: Appraisal, project: Project, modelled: Mapping[int, Benefits] | YearlyBenefits
) -> CashFlow:
    """`modelled` holds each modelled year's benefits, for each unit of base-year demand, or is a path."""
    building, opening = building_costs(appraisal, project), building_years(appraisal, project)[1] + 1
    closing = opening + appraisal.operating_years - 1
    first = (
        min(modelled.announcement_year, *building) if isinstance(modelled, YearlyBenefits) else min(building)
    )
    year = np.arange(first, max(closing, *building) + 1)
    operating, benefits = (year >= opening) & (year <= closing), np.zeros((4, year.size))
    if isinstance(modelled, YearlyBenefits):
        benefits[1:] = modelled.until(closing, year)
    else:
        benefits[:, operating] = growth_of(appraisal).path(modelled, year[operating])
    funds, prices = appraisal.cost_of_public_funds, in_study_prices(appraisal, project)
    bands = [(band.after_years, band.rate) for band in appraisal.discount_bands]
    return CashFlow(
        year=year,
        building=funds * np.array([building.get(each, 0.0) for each in year.tolist()]),
        running=funds
        * prices
        * (project.maintenance_per_year + project.other_per_year)
        * operating.astype(float),
        residual_value=funds * prices * project.residual_value * (year == closing),
        direct_benefit=benefits[0] + benefits[1],
        external_benefit=benefits[2],
        wider_impact=benefits[3],
        discount_factor=discount_factors(
            year, discount_year(appraisal, project), appraisal.discount_rate, bands
        ),
    )

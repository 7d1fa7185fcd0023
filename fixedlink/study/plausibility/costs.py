"""Costs in millions, thousands or cents, judged against the value of time, the works and the economy."""

from collections.abc import Iterator, Mapping

import numpy as np

from fixedlink.errors import WORTH_LESS, WORTH_MORE, Doubt
from fixedlink.keys.study import ProjectKeys, Study
from fixedlink.study.plausibility.yardsticks import usual_hour, with_joint, written
from fixedlink.supply.supply import Supply

IN_FULL = "Write it in full, such as 18e6 for 18 million"
_LEAST_HOURS = 200.0
_HOURS_A_KM = (1e3, 3e8)
_MAINTENANCE_SHARE = (5e-5, 5.0)
_MOST_RESIDUAL = 3.0
_INCOME_SHARE = (1e-9, 2.0)


def cost_of(project: ProjectKeys) -> tuple[str, float]:
    """Return the cost of building as it was written, and how a message begins that tells of it."""
    cost = project.cost + sum(project.cost_by_year.values())
    return f"{'cost_by_year comes to' if project.cost_by_year else 'cost is'} {cost:,.10g}", cost


def doubts_about_costs(study: Study, supplies: Mapping[str, Supply], income: float | None) -> Iterator[Doubt]:
    """`income` is the whole economy's in a year, if that is known."""
    for name, project in study.projects.items():
        (told, cost), projects = cost_of(project), with_joint(study, name)
        if not cost:
            continue
        if fault := _size(study, cost, supplies.get(name), income):
            text, too_low = fault
            if too_low:
                yield Doubt(f"projects.{name}.{told}, {text}. {IN_FULL}.", projects, npv=WORTH_LESS)
            else:
                remedy = "Give it in whole units of the currency, and check the study's other money"
                yield Doubt(f"projects.{name}.{told}, {text}. {remedy}.", projects, cost=(0, 1))
            continue
        upkeep, left = project.maintenance_per_year, project.residual_value
        if upkeep and not _MAINTENANCE_SHARE[0] <= upkeep / cost <= _MAINTENANCE_SHARE[1]:
            text = (
                f"projects.{name}.maintenance_per_year is {upkeep:,.10g}, but its {told}, of which about 1% "
                "is usual. Write both in full, not in millions or thousands."
            )
            # Upkeep of 3% a year comes to nearly the cost again.
            yield (
                Doubt(text, projects, cost=(1, 2)) if upkeep < cost else Doubt(text, projects, npv=WORTH_LESS)
            )
        if 0 < abs(other := project.other_per_year) < _MAINTENANCE_SHARE[0] * cost:
            yield Doubt(
                f"projects.{name}.other_per_year is {other:,.10g}, but its {told}. Write both in full, not "
                "in millions or thousands.",
                projects,
                npv=WORTH_LESS if other > 0 else WORTH_MORE,
            )
        if left > _MOST_RESIDUAL * cost:
            yield Doubt(
                f"projects.{name}.residual_value is {left:,.10g}, but its {told}. Write both in full.",
                projects,
                npv=WORTH_LESS,
            )


def _size(study: Study, cost: float, supply: Supply | None, income: float | None) -> tuple[str, bool] | None:
    """Return what is wrong with a cost, and whether it is too low."""
    if supply:
        hours, km = cost / usual_hour(study), _built_km(supply)
        if km and not _HOURS_A_KM[0] <= hours / km <= _HOURS_A_KM[1]:
            return (
                f"so that each of its {written(km)} km costs as much as {written(hours / km)} hours of a "
                "vehicle's time, where 100,000 to 5 million is usual",
                hours / km < _HOURS_A_KM[0],
            )
        if hours < _LEAST_HOURS:
            return f"as much as {written(hours)} hours of a vehicle's time", True
    if income and not _INCOME_SHARE[0] <= cost / income <= _INCOME_SHARE[1]:
        return f"where the economy's income, by its table and economy.unit, is {income:,.0f}", cost < income
    return None


def _built_km(supply: Supply) -> float:
    """Return the length of way that is built or much widened. A ferry or a service needs none."""
    old, new, layout = supply.baseline, supply.project, supply.layout
    wider = np.isfinite(new.capacity_pce_h) & (new.capacity_pce_h >= 1.5 * old.capacity_pce_h)
    built = new.open & (~old.open | wider) & ~new.carried & (layout.line >= 0)
    service = np.array([keys.headway_hours > 0 for keys in layout.stock.types.values()])
    built &= ~service[layout.stock.link_type[layout.line]]
    once = np.unique(layout.edge[built], return_index=True)[1]
    return float(layout.graph.length_km[built][once].sum())

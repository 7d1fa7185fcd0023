"""A project's cash flow and verdict, and the warnings that its years and costs call for."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.appraisal.cash_flow import Benefits, CashFlow, Worth, YearlyBenefits, worth_of
from fixedlink.appraisal.growth import delay_saved, doubt_unmodelled_growth, steepness
from fixedlink.errors import Doubt, Log, listing
from fixedlink.keys.appraisal import AppraisalKeys
from fixedlink.keys.cash_flow import (
    building_years,
    cash_flow,
    demand_by_year,
    discount_year,
    growth_of,
    life,
    phases_of,
)
from fixedlink.keys.study import Study
from fixedlink.network.transport import Loading

_FAR_YEARS = 100
_LOOSE_INTERPOLATION = 0.05


def over_time(
    study: Study,
    name: str,
    base: Benefits | None,
    later: dict[int, Benefits],
    path: YearlyBenefits | None,
    wider_assessed: bool,
    log: Log,
    loadings: Sequence[Loading] = (),
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    appraisal, project = study.appraisal, study.projects[name]
    unassessed = any(phase.so_far and phase.benefits is None for phase in phases_of(project))
    if appraisal is None or base is None or unassessed:
        if appraisal is None and (project.cost or project.cost_by_year):
            log.note(
                "There is no NPV or BCR, because the study has no [appraisal] with a discount_rate and "
                "operating_years."
            )
        return dict.fromkeys([*Worth.__annotations__, "discounting"]), {}
    modelled = {appraisal.base_year or 0: base} | later
    growth, built = growth_of(appraisal, steepness(loadings)), building_years(appraisal, project)[1]
    saved = delay_saved(loadings, growth) if appraisal.demand_growth else None
    growth = replace(growth, delay_saved=saved)
    flow = cash_flow(appraisal, project, path or modelled, growth)
    opening = path.opening_year if path else life(appraisal, project)[0]
    if project.funding and appraisal.cost_of_public_funds != 1:
        log.warn(
            f"Project {name} has funding, whose excess burden the economy finds, so "
            "appraisal.cost_of_public_funds counts it twice. Use one of them."
        )
    if appraisal.value_of_time_growth and study.network is None:
        log.warn("appraisal.value_of_time_growth has no effect, since [skims] do not show time saved apart.")
    _warn_of_years(study, appraisal, name, log)
    _warn_of_shared_works(study, name, log)
    if saved:
        doubt_unmodelled_growth(study, name, loadings, flow, saved, log)
        if later:
            other = cash_flow(appraisal, project, modelled, replace(growth, as_delay=True))
            _doubt_interpolation(name, sorted(modelled), flow, other, log)
        for first, last in growth.blind_gaps(modelled):
            if last > opening and first < flow.year[-1]:
                log.warn(
                    f"Project {name}: congestion changes routes or trips so much from {first} to {last} that "
                    "the benefit in between is a guess, and may peak there. Add "
                    f"{(max(first, opening) + last) // 2} to appraisal.modelled_years."
                )
    if phases := phases_of(project):
        dates = "; ".join(f"{listing(phase.parts)} in {phase.opening_year}" for phase in phases)
        log.note(
            f"Project {name} opens in phases: {dates}. What each adds to the earlier ones counts for "
            f"{appraisal.operating_years} years."
        )
    tables = {"cash_flow": pd.DataFrame(asdict(flow)).assign(net_benefit=flow.benefit - flow.cost)}
    if later:
        demand = {appraisal.base_year or 0: 1.0, **demand_by_year(study)}
        rows = [(each, demand[each], demand[each] * sum(modelled[each])) for each in sorted(modelled)]
        tables["modelled_years"] = pd.DataFrame(rows, columns=["year", "demand", "annual_benefit"])
    discounting = {
        "discount_year": discount_year(appraisal, project),
        "opening_year": opening,
        "closing_year": built + appraisal.operating_years,
        **appraisal.model_dump(include={"discount_rate", "discount_bands", "operating_years", "price_year"}),
    }
    worth = worth_of(flow, opening, wider_assessed=wider_assessed)
    return asdict(worth) | {"discounting": discounting}, tables


def _doubt_interpolation(name: str, years: list[int], flow: CashFlow, other: CashFlow, log: Log) -> None:
    """`other` follows another curve through the same modelled years."""
    gaps = flow.discount_factor * (other.benefit - flow.benefit)
    size, change = float(flow.discount_factor @ np.abs(flow.benefit)), float(gaps.sum())
    if change and size:
        text = (
            f"Project {name}: its benefit changes so much between the modelled years {listing(years)} that "
            f"another curve through them moves the present benefit by {change / size:+.0%}. Add "
            f"{flow.year[np.abs(gaps).argmax()]} to appraisal.modelled_years."
        )
        doubt = Doubt(text, (name,), npv=(min(change, 0), max(change, 0)))
        log.doubt(doubt, warn=abs(change) > _LOOSE_INTERPOLATION * size)


def _warn_of_years(study: Study, appraisal: AppraisalKeys, name: str, log: Log) -> None:
    project = study.projects[name]
    first = building_years(appraisal, project)[0]
    for key in ("discount_year", "base_year"):
        if (year := getattr(appraisal, key)) is not None and abs(year - first) > _FAR_YEARS:
            log.warn(
                f"Project {name} is built from year {first}, but appraisal.{key} is {year}, so its NPV "
                "means little. Count all years in the same way."
            )
    others = {discount_year(appraisal, own) for own in study.projects.values()}
    if project.building_years is None and len(others) > 1:
        log.warn(
            f"Project {name} has no construction_years, so it is built in and discounted to year {first}, "
            "and its NPV cannot be compared with the others'. Give them, or appraisal.discount_year."
        )


def _warn_of_shared_works(study: Study, name: str, log: Log) -> None:
    parts = [study.projects[part] for part in study.projects[name].together]
    for verb in ("build", "add"):
        works = [getattr(own, verb) for own in parts]
        if any(item in other for one, other in combinations(works, 2) for item in one):
            log.warn(
                f"Project {name}: two of its parts {verb} the same thing, which may be counted twice in its "
                "costs and its interaction. Make what they share a project of its own."
            )

"""Put the user's labels on a project's paths, and find each year's benefits from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.appraisal.cash_flow import YearlyBenefits
from fixedlink.appraisal.checks import Check
from fixedlink.appraisal.paths import PathOutcome, longer_by, solve_paths
from fixedlink.appraisal.projects import Outcome
from fixedlink.coupling.paths import Timeline
from fixedlink.coupling.plan import Plan, stage_of
from fixedlink.economy.dynamic.path import Dynamics, Path
from fixedlink.errors import Log
from fixedlink.exchange import Array
from fixedlink.keys.dates import Dates, dates_of, doubts_about_dates
from fixedlink.report.sections_paths import error_percent
from fixedlink.results.years import year_of
from fixedlink.study.prepare import Prepared

_SETTLED = 0.005


@dataclass(frozen=True)
class Dynamic:
    """What `[dynamics]` adds to a project's results."""

    summary: dict[str, Any]
    checks: dict[str, Check]
    tables: dict[str, pd.DataFrame]
    by_region: dict[str, Array]
    benefits: YearlyBenefits


def appraise_paths(
    prepared: Prepared, plan: Plan, model: Dynamics, timeline: Timeline, outcome: Outcome, log: Log
) -> Dynamic:
    study, name, regions = prepared.inputs.study, outcome.name, tuple(prepared.inputs.geography.region_ids)
    assert study.dynamics is not None
    dates = dates_of(study, name)
    static = outcome.settled.before, outcome.settled.after
    found = solve_paths(plan, model, timeline, static, f"{stage_of(name)}: paths", log)
    welfare, (before, after) = found.welfare, found.last.paths
    benefits = _benefits(prepared, name, timeline, dates, found, log)
    waiting = welfare.discount_factor ** (dates.opening_year - dates.announcement_year)
    lasting = welfare.present_value / (welfare.perpetuity * waiting * before.trend[timeline.announced])
    moves = bool(study.baseline.stages) or before.trend[-1] != 1
    for doubt in doubts_about_dates(study, name, baseline_moves=moves):
        log.warn(doubt)
    if any(own.opening_year > dates.opening_year for own in study.baseline.stages):
        log.note(
            f"Project {name} opens before the baseline's last stage. Its static figures, and any warning "
            "that it adds no benefit, are for the years after that stage. The NPV and the paths count all "
            "years."
        )
    if max(found.horizon_error, found.path_error) > _SETTLED:
        log.warn(
            f"Project {name}: a horizon of {timeline.horizon} years is too short for the economy to settle. "
            f"The estimated error is {error_percent(found.horizon_error)} of the regions' intertemporal "
            f"gains, and {error_percent(found.path_error)} of the effect on consumption in the first half of "
            f"the path, against a horizon {longer_by(timeline.horizon)} years longer. Raise dynamics.horizon."
        )
    summary = {
        "model": study.dynamics.model,
        "announcement_year": dates.announcement_year,
        "opening_year": dates.opening_year,
        "start_year": dates.start,
        "end_year": dates.end,
        "modelled_years": [dates.start + period for period in timeline.model_periods]
        if study.network
        else None,
        "ev_intertemporal": float(welfare.present_value.sum()),
        "ev_lasting": float(lasting.sum()),
        "trend_growth": benefits.growth - 1,
        "numerical_error": found.numerical_error,
        "solver_residual": found.last.residual,
        "horizon_error": found.horizon_error,
        "path_error": found.path_error,
        "calibration": model.calibration,
    }
    by_region = {
        "ev_intertemporal": welfare.present_value,
        "ev_intertemporal_percent": 100 * welfare.share,
        "ev_lasting": lasting,
    }
    paths = _path_table(regions, dates, before, after).assign(gain=welfare.consumed.ravel())
    yearly = pd.DataFrame(benefits.parts.T, columns=["direct_benefit", "external_benefit", "wider_impact"])
    yearly.insert(0, "year", np.arange(dates.start, dates.end + 1))
    tables = {"paths": paths, "path_benefits": yearly.assign(capital_gained=benefits.capital)}
    return Dynamic(summary, found.checks, tables, by_region, benefits)


def _benefits(
    prepared: Prepared, name: str, timeline: Timeline, dates: Dates, found: PathOutcome, log: Log
) -> YearlyBenefits:
    """The economy's gain holds what trade's traffic saves, so only the excess is a wider impact."""
    known = []
    for period, account in found.accounts.items():
        external = year_of(prepared, name, *found.last.states[period], account, log).external_benefit
        of_trade = sum(own.direct_benefit for own in account.classes.values() if own.from_trade)
        known.append((account.direct_benefit, external or 0.0, -of_trade))
    trend, welfare = found.last.paths[0].trend, found.welfare
    parts = (timeline.weights() @ np.array(known)).T * trend
    parts[2] += welfare.consumed.sum(axis=1) + welfare.spent
    return YearlyBenefits(
        dates.start,
        dates.announcement_year,
        dates.opening_year,
        parts,
        welfare.saved,
        float(trend[-1] / trend[-2]),
    )


def _path_table(regions: tuple[str, ...], dates: Dates, before: Path, after: Path) -> pd.DataFrame:
    years = np.arange(dates.start, dates.end + 1)
    table: dict[str, Any] = {"period": np.repeat(years, len(regions)), "region": regions * years.size}
    for path, suffix in ((after, ""), (before, "_before")):
        columns = {"consumption": path.consumption, "capital": path.capital, "investment": path.investment}
        table |= {f"{key}{suffix}": values.ravel() for key, values in (columns | path.more).items()}
    return pd.DataFrame(table)

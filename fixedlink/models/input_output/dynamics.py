"""A project's benefits along its paths, and the paths in the user's labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.appraisal.appraisal import PathWorth
from fixedlink.appraisal.cash_flow import YearlyBenefits
from fixedlink.appraisal.checks import Outcome
from fixedlink.appraisal.paths import PathOutcome, longer_by, solve_paths
from fixedlink.appraisal.years import external_effects
from fixedlink.coupling.do_minimum import TransportModel, stage_of
from fixedlink.coupling.paths import Timeline
from fixedlink.coupling.routing import loading
from fixedlink.economy.dynamic.path import Dynamics, Path
from fixedlink.errors import Log
from fixedlink.keys.dates import Dates, dates_of, doubts_about_dates
from fixedlink.keys.study import Study
from fixedlink.results.appraise import Dynamic, external_rates
from fixedlink.rounding import error_percent
from fixedlink.supply.supply import Supply

_SETTLED = 0.005


def appraise_paths(
    study: Study,
    regions: Sequence[str],
    supply: Supply | None,
    transport: TransportModel,
    model: Dynamics,
    timeline: Timeline,
    outcome: Outcome,
    log: Log,
) -> Dynamic:
    name = outcome.name
    assert study.dynamics is not None
    dates = dates_of(study, name)
    static = outcome.settled.before, outcome.settled.after
    solved = solve_paths(transport, model, timeline, static, f"{stage_of(name)}: paths", log)
    welfare, (before, after) = solved.welfare, solved.last.paths
    benefits = _benefits(study, supply, timeline, dates, solved, log)
    waiting = welfare.discount_factor ** (dates.opening_year - dates.announcement_year)
    lasting = welfare.present_value / (welfare.perpetuity * waiting * before.trend[timeline.announced])
    moves = bool(study.baseline.stages) or before.trend[-1] != 1
    for doubt in doubts_about_dates(study, name, baseline_moves=moves):
        log.warn(doubt)
    if any(stage.opening_year > dates.opening_year for stage in study.baseline.stages):
        log.note(
            f"Project {name} opens before the baseline's last stage. Its static figures, and any warning "
            "that it adds no benefit, are for the years after that stage. The NPV and the paths count all "
            "years."
        )
    if max(solved.horizon_error, solved.path_error) > _SETTLED:
        log.warn(
            f"Project {name}: a horizon of {timeline.horizon} years is too short for the economy to settle. "
            f"The estimated error is {error_percent(solved.horizon_error)} of the regions' intertemporal "
            f"gains, and {error_percent(solved.path_error)} of the effect on consumption in the first half "
            f"of the path, against a horizon {longer_by(timeline.horizon)} years longer. Raise "
            "dynamics.horizon."
        )
    worth = PathWorth(
        model=study.dynamics.model,
        announcement_year=dates.announcement_year,
        opening_year=dates.opening_year,
        start_year=dates.start,
        end_year=dates.end,
        modelled_years=[dates.start + period for period in timeline.model_periods] if study.network else None,
        ev_intertemporal=float(welfare.present_value.sum()),
        ev_lasting=float(lasting.sum()),
        trend_growth=benefits.growth - 1,
        numerical_error=solved.numerical_error,
        solver_residual=solved.last.residual,
        horizon_error=solved.horizon_error,
        path_error=solved.path_error,
        calibration=model.calibration,
    )
    by_region = {
        "ev_intertemporal": welfare.present_value,
        "ev_intertemporal_percent": 100 * welfare.share,
        "ev_lasting": lasting,
    }
    paths = _path_table(tuple(regions), dates, before, after).assign(gain=welfare.consumed.ravel())
    yearly = pd.DataFrame(benefits.parts.T, columns=["direct_benefit", "external_benefit", "wider_impact"])
    yearly.insert(0, "year", np.arange(dates.start, dates.end + 1))
    tables = {"paths": paths, "path_benefits": yearly.assign(capital_gained=benefits.capital)}
    return Dynamic(worth, solved.checks, tables, by_region, benefits)


def _benefits(
    study: Study, supply: Supply | None, timeline: Timeline, dates: Dates, solved: PathOutcome, log: Log
) -> YearlyBenefits:
    """The economy's gain holds what trade's traffic saves, so only the excess is a wider impact."""
    known = []
    rates = external_rates(study, supply) if supply else None
    for period, account in solved.accounts.items():
        before, after = solved.last.states[period]
        external = external_effects(loading(before), loading(after), rates, log).benefit if rates else None
        known.append((account.direct_benefit, external or 0.0, -account.benefit_of_trade))
    trend, welfare = solved.last.paths[0].trend, solved.welfare
    parts = (timeline.weights() @ np.array(known)).T * trend
    parts[2] += welfare.consumed.sum(axis=1) + welfare.spent
    years, growth = (dates.start, dates.announcement_year, dates.opening_year), float(trend[-1] / trend[-2])
    return YearlyBenefits(*years, parts, welfare.saved, growth)


def _path_table(regions: tuple[str, ...], dates: Dates, before: Path, after: Path) -> pd.DataFrame:
    years = np.arange(dates.start, dates.end + 1)
    table: dict[str, Any] = {"period": np.repeat(years, len(regions)), "region": regions * years.size}
    for path, suffix in ((after, ""), (before, "_before")):
        columns = {"consumption": path.consumption, "capital": path.capital, "investment": path.investment}
        table |= {f"{key}{suffix}": values.ravel() for key, values in (columns | path.more).items()}
    return pd.DataFrame(table)

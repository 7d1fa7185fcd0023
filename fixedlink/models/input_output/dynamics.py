"""A study's `[dynamics]`: each project's timeline, the calibrated model, and the benefits along its paths."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.appraisal.appraisal import PathWorth
from fixedlink.appraisal.cash_flow import YearlyBenefits
from fixedlink.appraisal.paths import PathOutcome, longer_by, solve_paths
from fixedlink.appraisal.projects import Outcome
from fixedlink.appraisal.years import external_effects
from fixedlink.coupling.matrix import MatrixPlan
from fixedlink.coupling.paths import Phase, Timeline
from fixedlink.coupling.plan import BaseYear, Plan, stage_of
from fixedlink.coupling.routing import loading
from fixedlink.economy import EconomyData, StaticEconomy
from fixedlink.economy.ces import ratio
from fixedlink.economy.dynamic.path import Dynamics, Path
from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array
from fixedlink.keys.dates import Dates, dates_of, doubts_about_dates, in_force
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.keys.study import Changes, NetworkStudy
from fixedlink.models.input_output.accounts import as_read, with_roles
from fixedlink.models.input_output.io_table import sectors_of
from fixedlink.models.input_output.model import InputOutput
from fixedlink.models.input_output.names import capital_of, spelt
from fixedlink.models.input_output.shocks import shocks_of
from fixedlink.models.input_output.time_models import MODELS
from fixedlink.models.inputs import Inputs
from fixedlink.results.appraise import Dynamic, external_rates
from fixedlink.rounding import error_percent
from fixedlink.study.prepare import Prepared
from fixedlink.supply.states import complete_links
from fixedlink.supply.supply import links_so_far


def timelines(prepared: Prepared) -> dict[str, Timeline]:
    """Return each project's, or raise every fault of `[dynamics]` that shows without solving."""
    inputs, faults, found = prepared.inputs, Faults(), {}
    if inputs.study.dynamics is None:
        return {}
    data = _economy(prepared).data
    with faults.gather():
        capital = capital_factor(inputs, data)
    with faults.gather():
        investment_shares(inputs)
    for name in inputs.study.projects:
        with faults.gather():
            found[name] = _timeline(prepared, name)
    faults.raise_any()
    for name in inputs.study.projects:
        MODELS[inputs.study.dynamics.model].check(inputs, data, capital, shocks_of(inputs.study, data, name))
    return found


def _economy(prepared: Prepared) -> InputOutput:
    assert isinstance(prepared.economy, InputOutput)  # the only kind that takes [dynamics]
    return prepared.economy


def calibrated(prepared: Prepared, base_year: BaseYear, log: Log) -> Dynamics:
    inputs, economy = prepared.inputs, base_year.pivot.economy
    assert inputs.study.dynamics is not None and isinstance(economy, StaticEconomy)
    log.progress("Calibrating the dynamics")
    investment, capital = investment_shares(inputs), capital_factor(inputs, _economy(prepared).data)
    return MODELS[inputs.study.dynamics.model].build(inputs, economy.benchmark, investment, capital, log)


def capital_factor(inputs: Inputs, data: EconomyData) -> int:
    if (capital := capital_of(inputs.study.economy_as(EconomyKeys), data.labels.factors)) is None:
        raise InputError(
            f"economy.capital_factor is missing, and none of {listing(data.labels.factors)} is named "
            "capital. Name the factor that [dynamics] accumulates."
        )
    return capital


def investment_shares(inputs: Inputs) -> Array:
    """Return, by good, the part of households' final demand that lies in the columns of investment."""
    study, faults = inputs.study, Faults()
    assert study.dynamics is not None and inputs.accounts is not None
    table, economy = (
        inputs.accounts.whole_table,
        with_roles(study.economy_as(EconomyKeys), as_read(inputs.accounts)),
    )
    sectors = sectors_of(table)
    taken = [*sectors, *names(economy.exports), *names(economy.imports), *names(economy.fixed_demand)]
    known = [column for column in table.columns if column not in taken]
    chosen = list(dict.fromkeys(spelt(name, known) for name in names(study.dynamics.investment)))
    for name in chosen:
        if name not in known:
            faults.add(
                f"dynamics.investment: {economy.io_name} has no column {name!r} of final demand, apart from "
                f"exports and economy.fixed_demand. {suggestion(name, known)}"
            )
    faults.raise_any()
    invested, whole = (table.loc[sectors, own].to_numpy(float).sum(axis=1) for own in (chosen, known))
    return np.clip(ratio(invested, np.maximum(whole, 0)), 0, 1)


def _timeline(prepared: Prepared, name: str) -> Timeline:
    study, data = prepared.inputs.study, _economy(prepared).data
    assert study.dynamics is not None
    dates, keys = dates_of(study, name), study.dynamics

    @cache
    def phase(baseline_year: int, project_year: int | None) -> Phase:
        baseline = in_force(study.baseline.stages, baseline_year)
        own = Changes() if project_year is None else in_force(study.projects[name].stages, project_year)
        shocks = shocks_of(
            study.model_copy(update={"baseline": baseline, "projects": {name: own}}), data, name
        )
        year = max(baseline_year, project_year or 0)
        label = f"the baseline in {year}" if project_year is None else f"project {name} in {year}"
        return Phase(_supply(prepared, name, baseline, own), shocks, label)

    phases = {}
    for year in sorted({dates.start, dates.announcement_year, *dates.changes}):
        since = max(
            [dates.start, *(own.opening_year for own in study.baseline.stages if own.opening_year <= year)]
        )
        opened = max(
            (own.opening_year for own in study.projects[name].stages if own.opening_year <= year),
            default=None,
        )
        phases[year - dates.start] = phase(since, None), phase(since, opened)
    if outside := [year for year in keys.modelled_years or () if not dates.start <= year <= dates.end]:
        raise InputError(
            f"dynamics.modelled_years has {listing(outside)}, but the paths of project {name} run from "
            f"{dates.start} to {dates.end}. Choose years between them."
        )
    return Timeline(
        phases,
        dates.announcement_year - dates.start,
        keys.horizon,
        None if keys.modelled_years is None else [year - dates.start for year in keys.modelled_years],
        int(np.clip((keys.capacity_fixed_until or 0) - dates.start, 0, keys.horizon)),
    )


def _supply(prepared: Prepared, name: str, baseline: Changes, project: Changes) -> Any:
    study, (plan, *_) = prepared.inputs.study, prepared.plans
    if isinstance(study, NetworkStudy):
        supply = prepared.supplies[name]
        without, links = (
            links_so_far(study, supply, name, baseline, works) for works in (Changes(), project)
        )
        return complete_links(study, supply, without, links, "", Log())  # the whole project has had its say
    assert isinstance(plan, MatrixPlan)
    reader = _economy(prepared).skim_tables
    return reader.changed(
        reader.changed(plan.base, baseline.skims, "baseline"), project.skims, f"projects.{name}"
    )


_SETTLED = 0.005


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
        numerical_error=found.numerical_error,
        solver_residual=found.last.residual,
        horizon_error=found.horizon_error,
        path_error=found.path_error,
        calibration=model.calibration,
    )
    by_region = {
        "ev_intertemporal": welfare.present_value,
        "ev_intertemporal_percent": 100 * welfare.share,
        "ev_lasting": lasting,
    }
    paths = _path_table(regions, dates, before, after).assign(gain=welfare.consumed.ravel())
    yearly = pd.DataFrame(benefits.parts.T, columns=["direct_benefit", "external_benefit", "wider_impact"])
    yearly.insert(0, "year", np.arange(dates.start, dates.end + 1))
    tables = {"paths": paths, "path_benefits": yearly.assign(capital_gained=benefits.capital)}
    return Dynamic(worth, found.checks, tables, by_region, benefits)


def _benefits(
    prepared: Prepared, name: str, timeline: Timeline, dates: Dates, found: PathOutcome, log: Log
) -> YearlyBenefits:
    """The economy's gain holds what trade's traffic saves, so only the excess is a wider impact."""
    supply, known = prepared.supplies.get(name), []
    rates = external_rates(prepared.inputs.study, supply) if supply else None
    for period, account in found.accounts.items():
        before, after = found.last.states[period]
        external = external_effects(loading(before), loading(after), rates, log).benefit if rates else None
        known.append((account.direct_benefit, external or 0.0, -account.benefit_of_trade))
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

"""A study's `[dynamics]`: its model of time (a row of `MODELS`), each project's timeline, and its paths."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fixedlink.appraisal.appraisal import PathWorth
from fixedlink.appraisal.benefit_stream import YearlyBenefits
from fixedlink.appraisal.checks import Outcome
from fixedlink.appraisal.paths import PathOutcome, longer_by, solve_paths
from fixedlink.appraisal.years import Valuation, appraise_pair
from fixedlink.coupling.do_minimum import TransportModel, stage_of
from fixedlink.coupling.paths import Phase, Timeline
from fixedlink.economy import Benchmark, EconomyData
from fixedlink.economy.ces import ratio
from fixedlink.economy.dynamic.growth.model import GrowthOptions, from_benchmark, refuse_shocks
from fixedlink.economy.dynamic.path import Dynamics, Path
from fixedlink.economy.dynamic.saving import MOST_DENSE, SavingEconomy
from fixedlink.economy.dynamic.saving_equations import (
    SavingBehaviour,
    refuse_gifts,
    refuse_options,
    steady_base,
)
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.keys.projects import Dates, dates_of, doubts_about_dates, in_force
from fixedlink.keys.study import Changes, NetworkStudy, Stage, Study
from fixedlink.models.input_output.accounts import AccountTables, as_read, with_roles
from fixedlink.models.input_output.io_table import sectors_of
from fixedlink.models.input_output.names import capital_of, positions, respell
from fixedlink.models.input_output.shocks import read_shocks
from fixedlink.models.inputs import Inputs
from fixedlink.network.links import Links
from fixedlink.results.appraise import Dynamic
from fixedlink.results.valuation import valuation_of
from fixedlink.rounding import error_percent
from fixedlink.supply.states import complete_links
from fixedlink.supply.supply import Supply, links_so_far

# These change the economy that the static model describes, and have no counterpart here.
_REFUSED = ("migration", "unemployment", "subsistence")
# The growth model has its own rule for these.
_REPLACED = {
    "monopolistic": "all tradables are varieties",
    "mobile_factors": "capital moves by investment, and other factors stay",
    "household_types": "each region has one household",
    "fixed_demand": "all final demand is consumed or invested",
}
_SETTLED = 0.005


def _check_growth(inputs: Inputs, data: EconomyData, capital: int, shocks: Shocks) -> None:
    keys, economy, faults = inputs.study.dynamics, inputs.study.economy_as(EconomyKeys), Faults()
    assert keys is not None
    for key in _REFUSED:
        if getattr(economy, key):
            faults.add(
                f'dynamics.model is "growth", which has no counterpart of economy.{key}. Delete it, or '
                "choose another model."
            )
    if keys.portfolio is not None and economy.ownership:
        faults.add("dynamics.portfolio and economy.ownership both say who owns capital. Delete one.")
    with faults.gather():
        refuse_shocks(data, capital, shocks)
    faults.raise_any()


def _growth_bytes(years: int, regions: int, sectors: int, classes: int) -> int:
    return 1_500 * regions**2 + years * (13_000 * regions + 60 * classes * regions**2)


def _build_growth(
    inputs: Inputs, benchmark: Benchmark, investment: Array, capital: int, log: Log
) -> Dynamics:
    keys, economy, faults = inputs.study.dynamics, inputs.study.economy_as(EconomyKeys), Faults()
    assert keys is not None
    goods, portfolio, local_goods = keys.local_goods, keys.portfolio, None
    if goods is not None:
        local_goods = positions(goods, "dynamics.local_goods", "sector", benchmark.labels, faults)
    faults.raise_any()
    choices = GrowthOptions(
        variety_elasticity=keys.variety_elasticity,
        adjustment_cost=keys.adjustment_cost,
        technical_progress=keys.technical_progress,
        intertemporal_elasticity=keys.intertemporal_elasticity,
        time_preference=keys.time_preference,
        depreciation=keys.depreciation,
        local_goods=local_goods,
        local_ownership=float(portfolio == "local") if isinstance(portfolio, str) else portfolio,
        end_condition=keys.end_condition,
    )
    if replaced := [f"economy.{key} ({rule})" for key, rule in _REPLACED.items() if getattr(economy, key)]:
        log.note(
            f"Only the static model uses these, since the growth model has its own rule: {listing(replaced)}."
        )
    return from_benchmark(benchmark, investment, capital, choices, log)


def _check_saving(inputs: Inputs, data: EconomyData, capital: int, shocks: Shocks) -> None:
    keys = inputs.study.dynamics
    assert keys is not None
    if not keys.investment and keys.depreciation is None:
        raise InputError(
            "dynamics.investment is missing, so the accounts give no rate of depreciation. Name the table's "
            "investment columns, or give dynamics.depreciation."
        )
    refuse_gifts(data.labels, capital, shocks)


def _saving_bytes(years: int, regions: int, sectors: int, classes: int) -> int:
    unknowns = 5 * regions * sectors
    once = 24 * min(unknowns, MOST_DENSE) ** 2 + 128 * regions**2 * sectors
    return once + years * (500 * unknowns + (16 * sectors + 170 * classes) * regions**2)


def _build_saving(
    inputs: Inputs, benchmark: Benchmark, investment: Array, capital: int, log: Log
) -> Dynamics:
    keys = inputs.study.dynamics
    assert keys is not None
    habits = SavingBehaviour(
        foresight=keys.model == "foresight",
        per_head=keys.savers == "representative",
        common_market=keys.capital_market == "common",
        curvature=1 / keys.intertemporal_elasticity,
    )
    refuse_options(benchmark, capital, habits)
    base = steady_base(benchmark, investment, capital, keys.time_preference, keys.depreciation, log)
    return SavingEconomy(base, habits, settled_start=keys.start_from == "steady_state")


class TimeModel(NamedTuple):
    check: Callable[[Inputs, EconomyData, int, Shocks], None]
    """Raises what shows before the base year is solved, given the position of capital among the factors."""
    memory: Callable[[int, int, int, int], int]
    """The bytes that a path needs. It is solved as one system, so all its years count."""
    build: Callable[[Inputs, Benchmark, Array, int, Log], Dynamics]
    """Its array is, by good, investment's share of households' demand."""


_SAVING = TimeModel(_check_saving, _saving_bytes, _build_saving)
_GROWTH = TimeModel(_check_growth, _growth_bytes, _build_growth)
MODELS = {"myopic": _SAVING, "foresight": _SAVING, "growth": _GROWTH}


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
    assert study.dynamics is not None and isinstance(inputs.accounts, AccountTables)
    table = inputs.accounts.whole_table
    economy = with_roles(study.economy_as(EconomyKeys), as_read(inputs.accounts))
    sectors = sectors_of(table)
    taken = [*sectors, *names(economy.exports), *names(economy.imports), *names(economy.fixed_demand)]
    known = [column for column in table.columns if column not in taken]
    chosen = list(dict.fromkeys(respell(name, known) for name in names(study.dynamics.investment)))
    for name in chosen:
        if name not in known:
            faults.add(
                f"dynamics.investment: {economy.io_name} has no column {name!r} of final demand, apart from "
                f"exports and economy.fixed_demand. {suggestion(name, known)}"
            )
    faults.raise_any()
    invested, whole = (table.loc[sectors, columns].to_numpy(float).sum(axis=1) for columns in (chosen, known))
    return np.clip(ratio(invested, np.maximum(whole, 0)), 0, 1)


def read_timeline(
    study: Study, data: EconomyData, name: str, supply_under: Callable[[Changes, Changes], Any]
) -> Timeline:
    """`supply_under` gives the links or skims with some stages of the baseline and of the project."""
    assert study.dynamics is not None
    dates, keys = dates_of(study, name), study.dynamics

    @cache
    def phase(baseline_year: int, project_year: int | None) -> Phase:
        baseline = in_force(study.baseline.stages, baseline_year)
        project = Changes() if project_year is None else in_force(study.projects[name].stages, project_year)
        shocks = read_shocks(study, data, baseline, name, project)
        year = max(baseline_year, project_year or 0)
        label = f"the baseline in {year}" if project_year is None else f"project {name} in {year}"
        return Phase(supply_under(baseline, project), shocks, label)

    phases = {}
    for year in sorted({dates.start, dates.announcement_year, *dates.changes}):
        since = max(dates.start, _last_opening(study.baseline.stages, year) or dates.start)
        opened = _last_opening(study.projects[name].stages, year)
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


def _last_opening(stages: Sequence[Stage], year: int) -> int | None:
    return max((stage.opening_year for stage in stages if stage.opening_year <= year), default=None)


def links_under(study: NetworkStudy, supply: Supply, name: str, baseline: Changes, project: Changes) -> Links:
    without, links = (links_so_far(study, supply, name, baseline, works) for works in (Changes(), project))
    return complete_links(study, supply, without, links, "", Log())  # the whole project has had its say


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
    benefits = _benefits(valuation_of(study, name, supply), timeline, dates, solved, log)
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
    valuation: Valuation, timeline: Timeline, dates: Dates, solved: PathOutcome, log: Log
) -> YearlyBenefits:
    """The economy's gain holds what trade's traffic saves, so only the excess is a wider impact."""
    known, items = [], []
    for period, account in solved.accounts.items():
        appraisal = appraise_pair(solved.last.states[period], account, valuation, log)
        known.append((appraisal.direct_benefit, appraisal.external_benefit or 0.0, -account.benefit_of_trade))
        items.append(appraisal.items)
    trend, welfare, weights = solved.last.paths[0].trend, solved.welfare, timeline.weights()
    parts = (weights @ np.array(known)).T * trend
    parts[2] += welfare.consumed.sum(axis=1) + welfare.spent
    years, growth = (dates.start, dates.announcement_year, dates.opening_year), float(trend[-1] / trend[-2])
    by_item = {item: weights @ np.array([each[item] for each in items]) * trend for item in items[0]}
    return YearlyBenefits(*years, parts, welfare.saved, growth, by_item)


def _path_table(regions: tuple[str, ...], dates: Dates, before: Path, after: Path) -> pd.DataFrame:
    years = np.arange(dates.start, dates.end + 1)
    table: dict[str, Any] = {"period": np.repeat(years, len(regions)), "region": regions * years.size}
    for path, suffix in ((after, ""), (before, "_before")):
        columns = {"consumption": path.consumption, "capital": path.capital, "investment": path.investment}
        table |= {f"{key}{suffix}": values.ravel() for key, values in (columns | path.more).items()}
    return pd.DataFrame(table)

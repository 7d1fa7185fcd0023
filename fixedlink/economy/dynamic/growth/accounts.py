"""Sum a study's benchmark into one sector on a balanced path, and say what that changes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.ces import ratio, shares
from fixedlink.economy.data import NO_CLASS
from fixedlink.economy.dynamic.growth.balanced import BalancedPath, Parameters, fit
from fixedlink.economy.dynamic.growth.model import GrowthEconomy, OneSectorCosts, delivered_trade
from fixedlink.economy.dynamic.growth.solver import GrowthSolver
from fixedlink.economy.dynamic.growth.system import EndRule
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray

_TIME_PREFERENCE = 0.03
_DEPRECIATION = 0.05
_ROUNDING = 1e-9


@dataclass(frozen=True)
class GrowthOptions:
    """What the accounts do not tell. docs/model/dynamics-growth.md describes each."""

    variety_elasticity: float
    adjustment_cost: float
    technical_progress: float
    intertemporal_elasticity: float
    time_preference: float | None = None
    depreciation: float | None = None
    local_goods: tuple[int, ...] | None = None
    local_ownership: float | None = None
    """The share of each region's capital that it owns, the rest being pooled. `None` is the benchmark's."""
    end_condition: EndRule = "stable_subspace"


def from_benchmark(
    benchmark: Benchmark, investment: Array, capital: int, choices: GrowthOptions, log: Log
) -> GrowthEconomy:
    """`investment` is the share of each good's price-responsive final demand that is invested."""
    accounts, labels = benchmark.accounts, benchmark.labels
    local, income = (
        _local_goods(benchmark, choices),
        accounts.factors.sum(axis=(1, 2)) + accounts.taxes.sum(axis=1),
    )
    invested = float(accounts.consumption.sum(axis=(0, 1)) @ investment / benchmark.income.sum())
    parameters = _match_investment(_parameters(benchmark, local, capital, choices), invested, choices)
    pattern = delivered_trade(benchmark)[~local].sum(axis=0)
    owners = _owners(benchmark, capital, income, choices.local_ownership)
    base = fit(parameters, labels.regions, income, pattern, *owners)
    solver = GrowthSolver(base, choices.end_condition)
    figures = vars(parameters) | {
        "tradable_input_share": parameters.tradable_input_share,
        "output_growth": parameters.output_growth,
        "consumption_growth": parameters.growth,
        "real_interest_rate": parameters.discount_rate + parameters.growth,
        "half_life_years": np.log(2) / -solver.roots.real[solver.roots.real < 0].max(),
        "steps_a_year": solver.steps_a_year,
        "investment_share_in_table": invested,
        **_adjustments(benchmark, base, pattern),
    }
    _report(figures, listing(np.array(labels.sectors)[local]), log)
    return GrowthEconomy(
        solver,
        OneSectorCosts(benchmark, base, capital),
        {key: float(value) for key, value in figures.items()},
    )


def _local_goods(benchmark: Benchmark, choices: GrowthOptions) -> BoolArray:
    """By default, those that stay in their region or whose trade has no cost that a project can change."""
    trade, margin = benchmark.trade, benchmark.margin
    if choices.local_goods is not None:
        local = np.isin(np.arange(len(trade)), choices.local_goods)
        if not trade[~local].any():
            raise InputError("dynamics.local_goods lists every sector that is sold at home. Leave some out.")
        return local
    crosses = (trade * (1 - np.eye(trade.shape[1]))).any(axis=(1, 2))
    costly = (benchmark.traffic.users != NO_CLASS) | (benchmark.barrier is not None)
    if margin:
        costly |= margin.rate != 0
    for traded in (crosses & costly, crosses):
        if traded.any():
            return np.asarray(~traded)
    return np.zeros(len(trade), bool)


def _parameters(benchmark: Benchmark, local: BoolArray, capital: int, choices: GrowthOptions) -> Parameters:
    """Take the nation's cost shares. Taxes on output go to the factors, in proportion."""
    accounts = benchmark.accounts
    inputs = accounts.intermediate.sum(axis=(0, 1)) / accounts.output.sum()
    factors = shares(accounts.factors.sum(axis=(0, 1))) * (1 - inputs.sum())
    final = shares(accounts.consumption.sum(axis=(0, 1)) + accounts.fixed_demand.sum(axis=0))
    labour = np.delete(factors, capital).sum()
    if min(factors[capital], labour) <= 0:
        raise InputError(
            f"economy.capital_factor is {benchmark.labels.factors[capital]!r}, which earns "
            f"{factors[capital] / factors.sum():.0%} of all factors' income. The growth model needs both "
            "capital and another factor. Check economy.factors."
        )
    return Parameters(
        capital_share=float(factors[capital]),
        labour_share=float(labour),
        local_input_share=float(inputs[local].sum()),
        local_final_share=float(final[local].sum()),
        variety_elasticity=choices.variety_elasticity,
        adjustment_cost=choices.adjustment_cost,
        technical_progress=choices.technical_progress,
        time_preference=choices.time_preference or _TIME_PREFERENCE,
        depreciation=choices.depreciation or _DEPRECIATION,
        intertemporal_elasticity=choices.intertemporal_elasticity,
    )


def _investment_share(par: Parameters) -> float:
    return par.capital_share / par.value_added_share * par.outlay_rate / par.rental


def _match_investment(par: Parameters, invested: float, choices: GrowthOptions) -> Parameters:
    """Choose time preference, or else depreciation, for the balanced path to invest as the table does."""
    free = [key for key in ("time_preference", "depreciation") if getattr(choices, key) is None]
    if not (invested and free):
        return par
    if free[0] == "depreciation":
        par.check()

    def gap(rate: float) -> float:
        trial = replace(par, **{free[0]: rate})
        return trial.capital_share / trial.value_added_share * trial.outlay_rate - invested * trial.rental

    # Below this time preference, wealth is infinite.
    least = max(0, par.time_preference - par.discount_rate) if free[0] == "time_preference" else 0
    if not gap(least) * gap(1) < 0:
        raise InputError(
            f"dynamics.investment is {invested:.1%} of final demand, and capital earns "
            f"{par.capital_share / par.value_added_share:.1%} of income. No {free[0]} between 0 and 1 gives "
            "a balanced path that invests this much. Check the columns, or give both "
            "dynamics.time_preference and dynamics.depreciation."
        )
    return replace(par, **{free[0]: brentq(gap, least, 1, xtol=1e-15)})


def _owners(benchmark: Benchmark, capital: int, income: Array, local: float | None) -> tuple[Array, Array]:
    """Return the shares of capital and of the other factors, each by (owner, place)."""
    n, earned = len(income), benchmark.accounts.factors.sum(axis=1)
    owned = benchmark.ownership.toarray().reshape(n, -1, *earned.shape).sum(axis=1)
    wages = np.delete(owned * earned, capital, axis=2).sum(axis=2)
    labour = np.where(wages.any(axis=0), shares(wages, axis=0), np.eye(n))
    if local is None:
        return owned[:, :, capital], labour
    return local * np.eye(n) + (1 - local) * shares(income)[:, None], labour


def _adjustments(benchmark: Benchmark, base: BalancedPath, pattern: Array) -> dict[str, float]:
    accounts, par = benchmark.accounts, base.parameters
    income = par.value_added_share * base.output
    spending, was = base.consumption + par.outlay_rate * base.capital, benchmark.income.sum(axis=1)
    return {
        "investment_share": _investment_share(par),
        "capital_over_income": base.capital.sum() / income.sum(),
        "exports_share": accounts.exports.sum() / income.sum(),
        "imports_share": accounts.imports.sum() / income.sum(),
        "taxes_share": accounts.taxes.sum() / income.sum(),
        "largest_spending_change": np.abs(ratio(spending - was, was)).max(),
        "largest_output_change": np.abs(ratio(base.output, accounts.output.sum(axis=1)) - 1).max(),
        "trade_moved": np.abs(shares(base.trade.ravel()) - shares(pattern.ravel())).sum() / 2,
    }


def _report(figures: dict[str, float], local: str, log: Log) -> None:
    log.note(
        "The growth model sums the sectors into one, with the nation's cost shares, and has its own "
        f"technology and tastes in place of the economy's elasticities. Local goods: {local or 'none'}. "
        f"Trade responds to its cost with dynamics.variety_elasticity, {figures['variety_elasticity']:g}. "
        f"Consumption grows by {figures['consumption_growth']:.2%} a year, and the real rate of interest is "
        f"{figures['real_interest_rate']:.2%}."
    )
    table = figures["investment_share_in_table"]
    if not table:
        log.note(
            "dynamics.investment names no investment, so the growth model takes "
            f"{figures['investment_share']:.1%} of final demand to be invested, as its balanced path needs."
        )
    texts = {
        "exports_share": "exports of {:.1%} of income are sold at home",
        "imports_share": "imports of {:.1%} of income are made at home",
        "taxes_share": "taxes on output of {:.1%} of income go to the factors",
        "largest_spending_change": "a region's spending moves by up to {:.1%}",
        "largest_output_change": "a region's gross output moves by up to {:.1%}",
        "trade_moved": "{:.1%} of trade moves to other pairs",
    }
    changes = [text.format(figures[key]) for key, text in texts.items() if abs(figures[key]) > _ROUNDING]
    if table and abs(table - figures["investment_share"]) > _ROUNDING:
        changes.append(
            f"investment goes from {table:.1%} to {figures['investment_share']:.1%} of final demand"
        )
    if changes:
        log.repair(f"To put the accounts on the growth model's closed, balanced path, {'; '.join(changes)}.")

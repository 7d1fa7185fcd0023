"""The growth model as a `Dynamics`: a benchmark summed into one sector, and its path for given skims."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from fixedlink.economy.armington import benchmark_markup
from fixedlink.economy.ces import ratio, shares
from fixedlink.economy.data import NO_CLASS, Benchmark, EconomyData, inbound, outbound
from fixedlink.economy.dynamic.growth.equations import BalancedPath, Conditions, Parameters, fit
from fixedlink.economy.dynamic.growth.solver import EndRule, GrowthSolver, Trajectory, welfare
from fixedlink.economy.dynamic.path import ExogenousPath, Path, Welfare
from fixedlink.economy.margins import EmbodiedTolls, barrier_change, iceberg_change, log_margin
from fixedlink.economy.shocks import Shocks, multiplier
from fixedlink.economy.static.system import StaticEconomy
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, Skims


def delivered_trade(benchmark: Benchmark) -> Array:
    """Return the value of each flow with its freight, by (sector, origin, destination)."""
    value, traffic, skims = benchmark.trade.copy(), benchmark.traffic, benchmark.skims
    for users, paid in enumerate(skims.carrier + skims.toll):
        goods = traffic.sectors_of(users)
        value[goods] *= benchmark_markup(traffic.per_money[goods, None, None], paid)
    return value


class OneSectorCosts:
    """Turns a study's skims and shocks into the one sector's iceberg and productivity (`iceberg-change`).

    To first order, each change saves as much money on the base year's flows as in the static model.
    """

    def __init__(self, benchmark: Benchmark, base: BalancedPath, capital: int) -> None:
        self._benchmark, self._base, self._capital = benchmark, base, capital
        self._static, self._regions = StaticEconomy(benchmark), len(base.output)
        self._skims, self._embodied = self._static.base_skims, EmbodiedTolls(benchmark)
        self.shipments = self._static.at(self._static.start(), self._skims).shipments
        """The base year's, between all places."""
        self._value = delivered_trade(benchmark).sum(axis=0)

    def conditions(self, skims: Skims, shocks: Shocks) -> Conditions:
        refuse_shocks(self._benchmark, self._capital, shocks)
        base, skims, n = self._base, self._static.fill_gateway_skims(skims), self._regions
        with np.errstate(all="ignore"):  # a pair that sends nothing need have no path
            change = np.where(self.shipments > 0, skims.logsum - self._skims.logsum, 0)
            freight = np.sum(self.shipments * change, axis=0)
            bill = freight[:n, :n] + self._iceberg_bill(skims, shocks)
            iceberg = np.log1p(ratio(bill, self._value)) * ratio(self._value, base.trade)
            exported, imported = self._foreign_bills(skims, freight)
            iceberg += np.log1p(exported / base.sales)[:, None] + np.log1p(imported / base.demand)
        for origin, destination in np.argwhere(~np.isfinite(iceberg) | ((base.trade == 0) & (bill != 0)))[:1]:
            raise InputError(
                f"dynamics: the growth model cannot bear the change in the cost of trade from "
                f"{base.names[origin]} to {base.names[destination]}. There is no path, the saving is worth "
                "more than the goods, or all are local goods. Check the project's costs, the sectors' "
                "per_unit and dynamics.local_goods."
            )
        return Conditions(iceberg, self._productivity(shocks))

    def _iceberg_bill(self, skims: Skims, shocks: Shocks) -> Array | float:
        benchmark = self._benchmark
        if benchmark.margin is None and barrier_change(benchmark.barrier, shocks) == 1:
            return 0.0
        # These skims are at a real carrier price of 1, which lacks the part that the margin takes out.
        priced = replace(skims, logsum=skims.logsum + self._embodied.at(skims.toll) * skims.carrier)
        melt = np.expm1(log_margin(benchmark, priced, shocks))
        return np.sum(benchmark.trade * melt, axis=0)

    def _foreign_bills(self, skims: Skims, freight: Array) -> list[Array]:
        """Return by region the rise in the cost of carrying its exports, and its imports."""
        benchmark, base, n = self._benchmark, self._skims, self._regions
        flows, margin, traffic = benchmark.gateways.flows, benchmark.margin, benchmark.traffic
        if flows is None or margin is None:
            return [side(freight, n).sum(axis=1) for side in (outbound, inbound)]
        bills, rate, per_money = [], margin.rate[:, None, None], traffic.per_money[:, None, None]
        melts = margin.melts(np.arange(len(rate)))[:, None, None]
        extra_toll = skims.toll - base.toll
        costs = base.logsum - base.toll, skims.logsum - skims.toll, base.carrier + base.toll, extra_toll
        for side, value in ((outbound, flows.exports), (inbound, flows.imports)):
            was, now, paid, charged = (side(cost, n)[traffic.users] for cost in costs)
            rise = np.where(rate != 0, np.expm1(iceberg_change(margin.form, rate, now, was)), 0)
            rise = np.where(melts, benchmark_markup(per_money, paid) * rise, per_money * (now - was))
            bills.append(np.sum(value * (rise + per_money * charged), axis=(0, 2), where=value > 0))
        return bills

    def _productivity(self, shocks: Shocks) -> Array:
        """With a Cobb-Douglas technology, more or better labour acts as higher productivity does."""
        benchmark, n = self._benchmark, self._regions
        if not (shocks.productivity or shocks.endowments):
            return np.zeros(n)
        labels, accounts = benchmark.labels, benchmark.accounts
        of_sectors = [shock for shock in shocks.productivity if not shock.factors]
        of_factors = [shock for shock in shocks.productivity if shock.factors]
        neutral = multiplier(of_sectors, labels, ("regions", "sectors"))
        biased = multiplier(of_factors, labels, ("regions", "sectors", "factors"))
        more = multiplier(shocks.endowments, labels, ("regions", "households", "factors"))
        by_type = benchmark.ownership.toarray().reshape(n, len(labels.households), n, -1).sum(axis=0)
        supply = np.einsum("hrf,rhf->rf", by_type, more - 1)
        gain = np.sum(accounts.output * np.log(neutral), axis=1)
        gain += np.sum(accounts.factors * (np.log(biased) + np.log1p(supply)[:, None]), axis=(1, 2))
        return gain / self._base.output


def refuse_shocks(economy: Benchmark | EconomyData, capital: int, shocks: Shocks) -> None:
    barrier, name = economy.barrier, economy.labels.factors[capital]
    of_capital = any(not shock.factors or capital in shock.factors for shock in shocks.endowments)
    tastes = barrier is not None and barrier.form == "preference" and shocks.barrier_kept != 1
    for given, key, why in (
        (shocks.taxes, "taxes", "it has no government"),
        (shocks.transfers, "transfers", "it has no government"),
        (shocks.funding, "funding", "it has no government"),
        (of_capital, f"endowments of {name}", "capital comes from investment, so name another factor"),
        (tastes, "barrier_kept", 'a barrier of the form "preference" is no cost'),
    ):
        if given:
            raise InputError(
                f'dynamics.model is "growth", which cannot take the {key} of a project or the baseline: '
                f"{why}. Delete it, or choose another model."
            )


@dataclass(frozen=True)
class GrowthEconomy:
    solver: GrowthSolver
    costs: OneSectorCosts
    calibration: dict[str, float]
    returns_tolls: bool = False

    def solve(
        self,
        exogenous: ExogenousPath,
        baseline: Path | None = None,
        guess: Path | None = None,
        tolerance: float = 1e-11,
    ) -> Path:
        conditions, announced = self._conditions(exogenous), exogenous.announced
        past, near = baseline.state if baseline else None, guess.state if guess else None
        trajectory = self.solver.solve(conditions, announced, exogenous.openings, past, near, tolerance)
        shipments = self._shipments(trajectory, conditions)
        shipments[:announced] = baseline.shipments[:announced] if baseline else self.costs.shipments
        at, trend = trajectory.yearly, trajectory.trend[:, None]
        basket = at.basket_price[:, None]
        return Path(
            consumption=trend * at.consumption,
            capital=trend * at.capital,
            investment=trend * at.capital * at.investment_rate,
            more={
                "adjustment_cost": trend * (at.outlay - at.capital * at.investment_rate),
                "value_added": trend * self.solver.base.parameters.value_added_share * at.output / basket,
                "assets": trend * trajectory.assets / basket,
                "tobin_q": at.value / at.price,
                "consumer_price": at.price / basket,
            },
            trend=trajectory.trend,
            shipments=shipments,
            carrier_price=np.ones((len(conditions), shipments.shape[-1])),
            residual=trajectory.residual,
            errors=trajectory.errors,
            state=trajectory,
        )

    def welfare(self, before: Path, after: Path, announced: int) -> Welfare:
        return welfare(before.state, after.state, announced)

    def _conditions(self, exogenous: ExogenousPath) -> list[Conditions]:
        """A year that is like the one before shares its conditions, which the solver makes use of."""
        conditions = [self.costs.conditions(exogenous.skims[0], exogenous.shocks[0])]
        for year in range(1, exogenous.horizon + 1):
            skims, shocks, last = exogenous.skims[year], exogenous.shocks[year], exogenous.skims[year - 1]
            same = np.array_equal(skims.logsum, last.logsum) and np.array_equal(skims.toll, last.toll)
            same = same and shocks == exogenous.shocks[year - 1]
            conditions.append(conditions[-1] if same else self.costs.conditions(skims, shocks))
        return conditions

    def _shipments(self, trajectory: Trajectory, conditions: list[Conditions]) -> Array:
        """Equation `shipments`. What melts sends no traffic."""
        base, at, n = trajectory.base, trajectory.yearly, len(trajectory.base.output)
        offer, wish = at.pulls()
        made = at.sales / base.sales / np.exp(at.log_mill)
        moved = np.ones((len(conditions), *self.costs.shipments.shape[1:]))
        for year, of_year in enumerate(conditions):
            ease = np.exp(-base.parameters.variety_elasticity * of_year.iceberg)
            moved[year, :n, :n] = (made * offer)[year, :, None] * ease * wish[year]
        outbound(moved, n)[:] = made[:, :, None]
        inbound(moved, n)[:] = (at.demand / base.demand / np.exp(at.log_composite))[:, :, None]
        return moved[:, None] * self.costs.shipments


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
    local = _local_goods(benchmark, choices)
    income = accounts.factors.sum(axis=(1, 2)) + accounts.taxes.sum(axis=1)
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
    calibration = {key: float(value) for key, value in figures.items()}
    return GrowthEconomy(solver, OneSectorCosts(benchmark, base, capital), calibration)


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
        "investment_share": par.capital_share / par.value_added_share * par.outlay_rate / par.rental,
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
    table, balanced = figures["investment_share_in_table"], figures["investment_share"]
    if not table:
        log.note(
            "dynamics.investment names no investment, so the growth model takes "
            f"{balanced:.1%} of final demand to be invested, as its balanced path needs."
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
    if table and abs(table - balanced) > _ROUNDING:
        changes.append(f"investment goes from {table:.1%} to {balanced:.1%} of final demand")
    if changes:
        log.repair(f"To put the accounts on the growth model's closed, balanced path, {'; '.join(changes)}.")

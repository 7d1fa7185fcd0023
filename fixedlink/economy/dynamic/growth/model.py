"""The growth model as a `Dynamics`: from each year's skims and shocks to a path."""

from dataclasses import dataclass, replace

import numpy as np

from fixedlink.economy.armington import benchmark_markup
from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.ces import ratio
from fixedlink.economy.data import EconomyData
from fixedlink.economy.dynamic.growth.balanced import BalancedPath
from fixedlink.economy.dynamic.growth.equations import Conditions
from fixedlink.economy.dynamic.growth.solver import GrowthSolver, Trajectory, welfare
from fixedlink.economy.dynamic.path import ExogenousPath, Path, Welfare
from fixedlink.economy.gateways import inbound, outbound
from fixedlink.economy.margins import EmbodiedTolls, barrier_change, iceberg_change, log_margin
from fixedlink.economy.shocks import Shocks, multiplier
from fixedlink.economy.static.system import StaticEconomy
from fixedlink.errors import InputError
from fixedlink.exchange import Array, Skims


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
        for side, value in ((outbound, flows.exports), (inbound, flows.imports)):
            was, now, paid, charged = (
                side(cost, n)[traffic.users]
                for cost in (
                    base.logsum - base.toll,
                    skims.logsum - skims.toll,
                    base.carrier + base.toll,
                    skims.toll - base.toll,
                )
            )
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
        neutral = multiplier(
            (s for s in shocks.productivity if not s.factors), labels, ("regions", "sectors")
        )
        biased = multiplier(
            (s for s in shocks.productivity if s.factors), labels, ("regions", "sectors", "factors")
        )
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
            skims, shocks = exogenous.skims[year], exogenous.shocks[year]
            last = exogenous.skims[year - 1]
            same = (
                shocks == exogenous.shocks[year - 1]
                and np.array_equal(skims.logsum, last.logsum)
                and np.array_equal(skims.toll, last.toll)
            )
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

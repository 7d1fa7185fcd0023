"""What melts on the way: iceberg margins and border barriers. Flows have axes (good, origin, destination)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fixedlink.economy.armington import benchmark_markup
from fixedlink.economy.ces import ratio, shares
from fixedlink.economy.data import NO_CLASS, Barrier, Benchmark, Margin, inbound, outbound
from fixedlink.economy.shocks import Shocks
from fixedlink.exchange import Array, IntArray, Skims
from fixedlink.numerics.derivatives import Value
from fixedlink.numerics.threads import in_parallel


class EmbodiedTolls:
    """How tolls move the real price of carriage (equation `embodied-tolls`).

    A toll raises the price of the basket, and so makes carriage look cheaper. An iceberg's margin follows
    that price, and must leave this part of it out, or a transfer would change what melts. Tolls are by class
    and OD pair of places, or of regions alone.
    """

    def __init__(self, benchmark: Benchmark) -> None:
        self._benchmark, flows = benchmark, benchmark.gateways.flows
        self._base_toll = (flows.skims if flows else benchmark.skims).toll

    def at(self, toll: Array) -> float:
        """Return `π`, the part of `P/c − 1` that is due to the change in tolls since the base year."""
        places = toll.shape[-1]
        return float(self.change(toll - self._base_toll[:, :places, :places]))

    def change(self, d_toll: Array) -> Value:
        if not d_toll.any():
            return 0.0
        weight = self._weight[:, : d_toll.shape[-1], : d_toll.shape[-1]]
        return np.vdot(weight, np.where(weight != 0, d_toll, 0))  # an unused pair need have no path

    @cached_property
    def _weight(self) -> Array:
        """Return `∂π/∂u`, from the nation's input-output price model at fixed factor prices."""
        benchmark, weight = self._benchmark, np.zeros(self._base_toll.shape)
        accounts, traffic, flows = benchmark.accounts, benchmark.traffic, benchmark.gateways.flows
        if traffic.transport_sector is None:
            return weight
        home, imports = benchmark.deliveries.sum(axis=0), accounts.imports.sum(axis=0)
        inputs = ratio(accounts.intermediate.sum(axis=0).T, (accounts.output - accounts.taxes).sum(axis=0))
        passed_on = inputs * ratio(home, home + imports)  # by (good, the pool whose price it enters)
        basket = shares(accounts.consumption.sum(axis=(0, 1)))
        real_price = np.eye(len(home))[traffic.transport_sector] - basket
        by_bill = ratio(np.linalg.solve(np.eye(len(home)) - passed_on, real_price), home + imports)
        # A toll on exports acts as one on all imports would, through the exchange rate.
        by_export_bill = ratio(np.asarray(by_bill @ imports), np.asarray(accounts.exports.sum()))
        regions = len(benchmark.deliveries)
        for good in np.flatnonzero(traffic.users != NO_CLASS):
            of_class, per_money = weight[traffic.users[good]], traffic.per_money[good]
            of_class[:regions, :regions] += per_money * by_bill[good] * benchmark.trade[good]
            if flows:
                inbound(of_class, regions)[:] += per_money * by_bill[good] * flows.imports[good]
                outbound(of_class, regions)[:] += per_money * by_export_bill * flows.exports[good]
        return weight


_BATCH = 200_000  # flows


def log_iceberg(form: str, rate: Array, cost: Array) -> Array:
    """Return `ln τ` (equation `iceberg`). The rate and the cost broadcast."""
    if form == "linear":
        return np.log1p(rate * cost)
    if form == "inverse":
        return -rate / cost
    return rate * (np.log(cost) if form == "power" else cost)


def iceberg_change(form: str, rate: Array, cost: Array, base_cost: Array) -> Array:
    """Return the change in `ln τ` since the base year."""
    if form == "inverse":  # Miyagi (2001), equation 16
        return rate / base_cost * (cost / base_cost - 1)
    return log_iceberg(form, rate, cost) - log_iceberg(form, rate, base_cost)


def iceberg_slope(form: str, rate: Array, cost: Array, base_cost: Array) -> Array:
    """Return the derivative of `iceberg_change` by the cost."""
    if form == "linear":
        return rate / (1 + rate * cost)
    if form == "inverse":
        return rate / base_cost**2
    return rate / cost if form == "power" else rate


def geometric_mean(costs: Array) -> Array:
    """Average over classes, on the first axis. Their units differ, and only this mean allows for that."""
    if len(costs) == 1:
        return costs[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.exp(np.log(costs).mean(axis=0))


def barrier_melt(barrier: Barrier | None, factor: float) -> Array:
    """Return the factor by which a barrier of this size multiplies what each pair must send (`barrier`)."""
    if barrier is None or barrier.form == "preference":
        return np.ones(())
    return np.where(barrier.crosses, factor, 1) / (factor if barrier.form == "subsidy" else 1)


def barrier_taste(barrier: Barrier | None, factor: float, elasticity: Array) -> Array:
    """Return the factor on each flow's CES weight, before the weights are scaled back to a sum of 1."""
    if barrier is None or barrier.form != "preference":
        return np.ones(())
    return np.where(barrier.crosses, factor ** (1 - elasticity[:, None, None]), 1)


def barrier_change(barrier: Barrier | None, shocks: Shocks) -> float:
    """Return `β` over the base year's."""
    if barrier is None or shocks.barrier_kept == 1:
        return 1.0
    assert barrier.factor is not None
    return (1 + shocks.barrier_kept * (barrier.factor - 1)) / barrier.factor


class IcebergCost:
    """The goods that leave the mill for each unit of a flow, `m`, for sectors of one class (`melt`)."""

    def __init__(self, benchmark: Benchmark, goods: IntArray, shocks: Shocks) -> None:
        traffic, skims, regions = benchmark.traffic, benchmark.skims, benchmark.trade.shape[1]
        self._regions, users = regions, int(traffic.users[goods[0]])
        self._used = np.array([benchmark.trade[good] > 0 for good in goods])
        self._barrier = barrier_melt(benchmark.barrier, barrier_change(benchmark.barrier, shocks))
        self._per_money = traffic.per_money[goods, None, None]
        self._bill: Array = np.zeros(())
        if self._per_money.any():
            bill = (skims.carrier[users] + skims.toll[users])[:regions, :regions]
            self._bill = np.where(self._used.any(axis=0), bill, 0)
        self.margin: Margin | None = benchmark.margin if len(skims.logsum) else None
        if self.margin:
            followed = self.margin.default_users if users == NO_CLASS else users
            self._classes = slice(None) if followed is None else slice(followed, followed + 1)
            self._melts = self._used & self.margin.melts(goods)[:, None, None]
            if not self.margin.within_regions:
                self._melts &= ~np.eye(regions, dtype=bool)
            self._embodied = EmbodiedTolls(benchmark)
            self._matters = self._melts.any(axis=0)
            self._rate, self._base_cost = self.margin.rate[goods, None, None], self.cost(skims)

    def cost(self, skims: Skims) -> Array:
        """Return the cost `z` that these goods follow (`margin-cost`), with 0 where none of them melts."""
        return geometric_mean(self._less_tolls(skims)) if self.margin else np.zeros(())

    def d_cost(self, skims: Skims, d_skims: Skims) -> Array:
        d_costs = self._of_pairs(d_skims.logsum) - self._of_pairs(d_skims.toll)
        if embodied := self._embodied.at(skims.toll):
            d_costs -= embodied * self._of_pairs(d_skims.carrier)
        if d_embodied := self._embodied.change(d_skims.toll):
            d_costs -= d_embodied * self._of_pairs(skims.carrier)
        if len(d_costs) == 1:
            return d_costs[0]
        costs = self._less_tolls(skims)
        return geometric_mean(costs) * ratio(d_costs, costs).mean(axis=0)

    def at(self, cost: Array) -> Array:
        """Return `m`."""

        def melt(goods: slice) -> Array:
            markup = benchmark_markup(self._per_money[goods], self._bill)
            fixed = 1 + markup * (self._barrier - 1)
            if self.margin is None:
                return fixed
            freight = self._per_money[goods] * (cost - self._base_cost)
            return np.where(self._melts[goods], self._total(goods, cost) + (1 - markup - freight), fixed)

        return self._by_flow(melt, 1.0)

    def slope(self, cost: Array) -> Array:
        """Return the derivative of `m` by the cost."""

        def slope(goods: slice) -> Array:
            assert self.margin
            rate = self._rate[goods]
            by_cost = np.where(rate != 0, iceberg_slope(self.margin.form, rate, cost, self._base_cost), 0)
            less_freight = self._total(goods, cost) * by_cost - self._per_money[goods]
            return np.where(self._melts[goods], less_freight, 0)

        return self._by_flow(slope, 0.0)

    def _less_tolls(self, skims: Skims) -> Array:
        """A toll is a transfer, and uses up no goods."""
        costs = self._of_pairs(skims.logsum) - self._of_pairs(skims.toll)
        if embodied := self._embodied.at(skims.toll):
            costs -= embodied * self._of_pairs(skims.carrier)
        return costs

    def _of_pairs(self, skim: Array) -> Array:
        return np.where(self._matters, skim[self._classes, : self._regions, : self._regions], 0)

    def _total(self, goods: slice, cost: Array) -> Array:
        """Return the delivered price over the mill's, with freight and the base year's tolls."""
        assert self.margin
        rate, moved = self._rate[goods, 0], cost != self._base_cost
        change = iceberg_change(self.margin.form, rate, cost[moved], self._base_cost[moved])
        growth = np.ones((len(rate), *cost.shape))
        growth[:, moved] = np.exp(np.where(rate != 0, change, 0))
        return benchmark_markup(self._per_money[goods], self._bill) * self._barrier * growth

    def _by_flow(self, formula: Callable[[slice], Array], unused: float) -> Array:
        result = np.full(self._used.shape, unused)

        def fill(goods: slice) -> None:
            with np.errstate(all="ignore"):  # a power of a cost of 0 matters only where goods move and melt
                np.copyto(result[goods], formula(goods), where=self._used[goods])

        # A few goods at a time, so that the temporaries stay small.
        step = max(1, _BATCH // self._regions**2)
        batches = [slice(first, first + step) for first in range(0, len(result), step)]
        list(in_parallel(fill, batches, worth_it=len(batches) > 1))
        return result


def log_margin(benchmark: Benchmark, skims: Skims, shocks: Shocks) -> Array:
    """Return `ln m` by (sector, origin, destination). It is 0 at the benchmark, and where nothing is traded.

    It leaves out what traffic pays in freight and time, and a barrier that is only a preference.
    """
    result, users = np.zeros(benchmark.trade.shape), benchmark.traffic.users
    if benchmark.margin is None and barrier_change(benchmark.barrier, shocks) == 1:
        return result
    for user_class in np.unique(users):
        iceberg = IcebergCost(benchmark, goods := np.flatnonzero(users == user_class), shocks)
        for good, melt in zip(goods, iceberg.at(iceberg.cost(skims)), strict=True):
            np.log(melt, out=result[good], where=melt != 1)
    return result

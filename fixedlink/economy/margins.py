"""What melts on the way: iceberg margins and border barriers. Flows have axes (good, origin, destination)."""

from collections.abc import Callable

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.data import Barrier, Margin
from fixedlink.economy.shocks import Shocks
from fixedlink.exchange import Array, IntArray, Skims
from fixedlink.numerics.threads import in_parallel

_BATCH = 200_000  # flows


def log_iceberg(form: str, rate: Array, cost: Array) -> Array:
    """Return `ln τ` (equation `iceberg`). The rate and the cost broadcast."""
    if form == "linear":
        return np.log1p(rate * cost)
    return rate * (np.log(cost) if form == "power" else cost)


def iceberg_slope(form: str, rate: Array, cost: Array) -> Array:
    """Return the derivative of `ln τ` by the cost."""
    if form == "linear":
        return rate / (1 + rate * cost)
    return rate / cost if form == "power" else rate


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


class Melt:
    """The goods that leave the mill for each unit of a flow, `m`, for sectors of one class (`melt`)."""

    def __init__(self, benchmark: Benchmark, goods: IntArray, shocks: Shocks) -> None:
        traffic, skims, regions = benchmark.traffic, benchmark.skims, benchmark.trade.shape[1]
        self._pairs = (max(int(traffic.users[goods[0]]), 0), slice(regions), slice(regions))
        self._used = np.array([benchmark.trade[good] > 0 for good in goods])
        self._traded = self._used.any(axis=0)
        self._barrier = barrier_melt(benchmark.barrier, barrier_change(benchmark.barrier, shocks))
        self._per_money = traffic.per_money[goods, None, None]
        self._bill = self._own(skims.carrier + skims.toll) if self._per_money.any() else np.zeros(())
        self.margin: Margin | None = benchmark.margin if len(skims.logsum) else None
        if self.margin:
            self._rate, self._base_cost = self.margin.rate[goods, None, None], self.cost(skims)

    def cost(self, skims: Skims) -> Array:
        """Return the logsum that these goods follow, with 0 where they are not traded."""
        return self._own(skims.logsum) if self.margin else np.zeros(())

    def at(self, cost: Array) -> Array:
        """Return `m`."""

        def melt(goods: slice) -> Array:
            markup = 1 + self._per_money[goods] * self._bill
            if self.margin is None:
                return 1 + markup * (self._barrier - 1)
            return self._total(goods, cost) + (1 - markup - self._per_money[goods] * (cost - self._base_cost))

        return self._by_flow(melt, 1.0)

    def slope(self, cost: Array) -> Array:
        """Return the derivative of `m` by the cost."""

        def slope(goods: slice) -> Array:
            assert self.margin
            rate = self._rate[goods]
            by_cost = np.where(rate != 0, iceberg_slope(self.margin.form, rate, cost), 0)
            return self._total(goods, cost) * by_cost - self._per_money[goods]

        return self._by_flow(slope, 0.0)

    def _own(self, cost: Array) -> Array:
        return np.where(self._traded, cost[self._pairs], 0)

    def _total(self, goods: slice, cost: Array) -> Array:
        """Return the delivered price over the mill's, freight included."""
        assert self.margin
        rate, moved = self._rate[goods], cost != self._base_cost
        now, was = (log_iceberg(self.margin.form, rate[:, 0], own[moved]) for own in (cost, self._base_cost))
        growth = np.ones((len(rate), *cost.shape))
        growth[:, moved] = np.exp(np.where(rate[:, 0] != 0, now - was, 0))
        return (1 + self._per_money[goods] * self._bill) * self._barrier * growth

    def _by_flow(self, formula: Callable[[slice], Array], unused: float) -> Array:
        result = np.full(self._used.shape, unused)

        def fill(goods: slice) -> None:
            with np.errstate(all="ignore"):  # a power of a cost of 0 matters only where goods move and melt
                np.copyto(result[goods], formula(goods), where=self._used[goods])

        _in_batches(fill, result.shape)
        return result


def log_margin(benchmark: Benchmark, skims: Skims, shocks: Shocks) -> Array:
    """Return `ln m` by (sector, origin, destination). It is 0 at the benchmark, and where nothing is traded.

    It leaves out what traffic pays in freight and time, and a barrier that is only a preference.
    """
    result, users = np.zeros(benchmark.trade.shape), benchmark.traffic.users
    if benchmark.margin is None and barrier_change(benchmark.barrier, shocks) == 1:
        return result
    for own in np.unique(users):
        law = Melt(benchmark, goods := np.flatnonzero(users == own), shocks)
        for good, melt in zip(goods, law.at(law.cost(skims)), strict=True):
            np.log(melt, out=result[good], where=melt != 1)
    return result


def _in_batches(work: Callable[[slice], None], shape: tuple[int, ...]) -> None:
    """Do work on an array by flow for a few goods at a time, so that its temporaries stay small."""
    step = max(1, _BATCH // (shape[1] * shape[2]))
    batches = [slice(first, first + step) for first in range(0, shape[0], step)]
    list(in_parallel(work, batches, worth_it=len(batches) > 1))

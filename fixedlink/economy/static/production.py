"""Firms, and the markets for what they make."""

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.ces import Tree, ratio
from fixedlink.economy.layout import Group
from fixedlink.economy.shocks import NO_SHOCKS, Shocks, multiplier
from fixedlink.economy.static.base import Block, Ledger
from fixedlink.economy.static.treasury import Levy
from fixedlink.exchange import Array


class Firms(Block):
    """What firms of every kind face: shocks to productivity, and taxes."""

    def __init__(self, benchmark: Benchmark, shocks: Shocks) -> None:
        self._benchmark = benchmark
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        benchmark, labels = self._benchmark, self._benchmark.labels
        of_sectors = [shock for shock in shocks.productivity if shock.factors is None]
        of_factors = [shock for shock in shocks.productivity if shock.factors is not None]
        self._productivity = multiplier(of_sectors, labels, ("regions", "sectors"))
        self._efficiency = multiplier(of_factors, labels, ("regions", "factors"))
        self._output_tax = Levy(benchmark, shocks, "output")
        self._input_tax = Levy(benchmark, shocks, "inputs")
        self._factor_tax = Levy(benchmark, shocks, "factors")


class Production(Firms):
    """Competitive firms set output so that profit is zero (equations `zero-profit`, `productivity`)."""

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        accounts = benchmark.accounts
        purchases = np.concatenate([accounts.intermediate, accounts.factors], axis=2)
        self._technology = Tree(benchmark.substitution.firms, purchases)
        self._output, self._taxes = accounts.output, accounts.taxes
        self._output_per_cost = ratio(self._output, self._technology.value)
        super().__init__(benchmark, shocks)
        self.groups = (Group("activity", "zero profit of {1} in {0}", ("regions", "sectors"), self._output),)

    def act(self, ledger: Ledger) -> None:
        activity, wage, sectors = ledger["activity"], ledger["factor_price"], self._output.shape[1]
        paid = wage * (1 + self._factor_tax.rate(ledger)) / self._efficiency
        goods = ledger["pool_price"] * (1 + self._input_tax.rate(ledger))
        cost = self._technology.at(np.concatenate([goods, paid], axis=1))
        demand = cost.demand(activity * self._technology.value)
        bought, hired = demand[:, :sectors], demand[:, sectors:] / self._efficiency
        yields = self._productivity * self._variety_gain(ledger)
        earns = ledger["price"] * yields
        ledger.add("output", activity * yields * self._output)
        ledger.add("input_demand", bought)
        ledger.add("pool_demand", bought)
        ledger.add("factor_demand", hired)
        ledger.add("local_income", (self._taxes * earns * activity).sum(axis=1))
        ledger.add("local_income", self._output_tax.collect(ledger, self._output * earns * activity))
        ledger.add("local_income", self._factor_tax.collect(ledger, wage * hired))
        ledger.add("local_income", self._input_tax.collect(ledger, ledger["pool_price"] * bought))
        kept = 1 - self._output_tax.rate(ledger) * self._output_per_cost
        ledger.residuals["activity"] = np.log(cost.price / (earns * kept))

    def _variety_gain(self, ledger: Ledger) -> Array | float:
        return 1.0


class MonopolisticProduction(Production):
    """Dixit-Stiglitz firms enter until profit is zero (equation `varieties`).

    The ledger's `price` and `output` are per effective unit: a physical one is `variety_gain` of them.
    """

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        super().__init__(benchmark, shocks)
        assert benchmark.agents.varieties is not None
        self._love_of_variety = 1 / (benchmark.agents.varieties - 1)

    def quote(self, ledger: Ledger) -> None:
        ledger.add("varieties", np.where(self._love_of_variety > 0, ledger["activity"], 1))
        ledger.add("variety_gain", ledger["varieties"] ** self._love_of_variety)

    def _variety_gain(self, ledger: Ledger) -> Array:
        return ledger["variety_gain"]


class GoodsMarkets(Block):
    """Sets mill prices so that output is sold (equation `goods-market`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        output = benchmark.accounts.output
        self.groups = (Group("price", "the market for {1} made in {0}", ("regions", "sectors"), output),)

    def act(self, ledger: Ledger) -> None:
        ledger.residuals["price"] = np.log(ratio(ledger["sales"], ledger["output"], 1))

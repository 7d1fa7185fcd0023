"""Firms (competitive, monopolistic or in vintages), and the markets for what they make."""

import numpy as np

from fixedlink.economy.blocks import Block, Ledger, sector_group
from fixedlink.economy.ces import CesTree, ratio
from fixedlink.economy.data import Benchmark, PlantOutcome, Plants
from fixedlink.economy.shocks import NO_SHOCKS, Shocks, multiplier
from fixedlink.economy.static.households import Holdings, Levy
from fixedlink.exchange import Array
from fixedlink.numerics.complementarity import boxed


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
        self._technology = CesTree(benchmark.substitution.firms, purchases)
        self._output, self._taxes = accounts.output, accounts.taxes
        self._output_per_cost = ratio(self._output, self._technology.value)
        super().__init__(benchmark, shocks)
        self.groups = (sector_group("activity", "zero profit of {1} in {0}", benchmark.labels, self._output),)

    def act(self, ledger: Ledger) -> None:
        activity, wage, sectors = ledger["activity"], ledger["factor_price"], self._output.shape[1]
        paid = wage * (1 + self._factor_tax.rate(ledger)) / self._efficiency
        goods = ledger["pool_price"] * (1 + self._input_tax.rate(ledger))
        cost = self._technology.at(np.concatenate([goods, paid], axis=1))
        demand = cost.demand(activity * self._technology.value)
        bought, hired = demand[:, :sectors], demand[:, sectors:] / self._efficiency
        yields = self._productivity * self._variety_gain(ledger) * np.exp(ledger.total("agglomeration"))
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
        self.groups = (sector_group("price", "the market for {1} made in {0}", benchmark.labels, output),)

    def act(self, ledger: Ledger) -> None:
        ledger.residuals["price"] = np.log(ratio(ledger["sales"], ledger["output"], 1))


_WEIGHT = 5.0  # markets move quantities several times as far as prices; this changes no solution


class VintageProduction(Firms):
    """Plants run in full, in part or not at all, as price compares with cost (`vintage-profit`).

    Sunk capital has no market. Its regional price is an index of the quasi-rents, which so reach its owners.
    Arrays have axes (slot, region, sector), and a plant's level is a share of its market's benchmark output.
    """

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        assert benchmark.vintages is not None
        accounts, vintages = benchmark.accounts, benchmark.vintages
        self._vintages, self._output = vintages, accounts.output
        self._tax_share = ratio(accounts.taxes, self._output)
        self._supply = accounts.factors.sum(axis=1)
        self._sunk = (np.arange(self._supply.shape[1]) == vintages.capital) & (self._supply > 0)
        super().__init__(benchmark, shocks)
        for slot, capacity in enumerate(vintages.capacity):
            equation = (f"the running of plant {slot} of" if slot else "entry into") + " {1} in {0}"
            size = self._output * (capacity > 0)
            self.groups += (sector_group(f"plant_{slot}", equation, benchmark.labels, size),)

    def set_shocks(self, shocks: Shocks) -> None:
        super().set_shocks(shocks)
        self._capital = Holdings(self._benchmark, shocks).supply(1.0) * self._sunk
        # More capital, or more productive capital, enlarges all of a region's plants alike.
        growth = ratio(self._capital, self._supply, 1) * self._efficiency
        self._capacity = self._vintages.capacity * np.prod(growth, axis=1, where=self._sunk, keepdims=True)

    def act(self, ledger: Ledger) -> None:
        vintages, price, wage = self._vintages, ledger["pool_price"], ledger["factor_price"]
        level = vintages.output + np.log([ledger[group.name] for group in self.groups])
        run, sectors = level * self._output, price.shape[1]
        factor_tax = 1 + self._factor_tax.rate(ledger)
        paid = np.hstack([price * (1 + self._input_tax.rate(ledger)), wage * factor_tax / self._efficiency])
        cost = np.einsum("vrsn,rn->vrs", vintages.inputs, paid) + vintages.annuity * ledger["basket_price"]
        earns = ledger["price"] * self._productivity
        keeps = earns * (1 - self._tax_share - self._output_tax.rate(ledger))
        demand = np.einsum("vrs,vrsn->rn", run, vintages.inputs)
        rents = np.sum(run * (keeps - cost), axis=(0, 2))
        bought = demand[:, :sectors]
        # Demand meets supply where the index is the rent on a unit. A trial's rents may be negative.
        excess = (ratio(rents[:, None] / factor_tax, self._capital) - wage) / ledger["basket_price"]
        hired = np.where(self._sunk, self._capital * np.exp(excess), demand[:, sectors:] / self._efficiency)
        sales = earns * run.sum(axis=0)
        ledger.add("output", self._productivity * run.sum(axis=0))
        ledger.add("input_demand", bought)
        ledger.add("pool_demand", bought)
        ledger.add("factor_demand", hired)
        ledger.add("basket_demand", np.sum(vintages.annuity * run))
        ledger.add("local_income", np.where(self._sunk.any(axis=1), 0, rents))  # no capital, so no owners
        ledger.add("local_income", np.sum(self._tax_share * sales, axis=1))
        ledger.add("local_income", self._output_tax.collect(ledger, sales))
        ledger.add("local_income", self._factor_tax.collect(ledger, wage * hired))
        ledger.add("local_income", self._input_tax.collect(ledger, price * bought))
        loss = (cost - keeps) / earns
        for name, entry in (("level", level), ("cost", cost), ("price", keeps), ("loss", loss)):
            ledger.add(f"plant_{name}", entry)
        gaps = boxed(level, _WEIGHT * loss, np.zeros(1), self._capacity)[0]
        ledger.residuals.update((group.name, gap) for group, gap in zip(self.groups, gaps, strict=True))

    def record(self, ledger: Ledger) -> tuple[Plants, PlantOutcome]:
        """Return the plants, with the capacity that the shocks leave them, and how they fare."""
        vintages, sectors = self._vintages, self._output.shape[1]
        cells, market = vintages.cells, vintages.cells[1:]
        level, capacity = ledger["plant_level"][cells], self._capacity[cells]
        wanted = level - ledger["plant_loss"][cells]
        # The solver leaves a plant within its tolerance of a bound, on either side.
        level = np.select([wanted <= 0, wanted >= capacity], [0, capacity], np.clip(level, 0, capacity))
        size, yields = self._output[market], self._productivity[market]
        price = ledger["plant_price"][market] / ledger["basket_price"] / yields
        cost = ledger["plant_cost"][cells] / ledger["basket_price"] / yields
        labour = np.sum(vintages.inputs[cells][:, sectors:] / self._efficiency[market[0]], axis=1)
        plants = Plants(market[0], market[1], vintages.names, capacity * size * yields, cells[0] == 0)
        quasi_rent = np.where(level < capacity, 0, np.maximum(price - cost, 0))
        return plants, PlantOutcome(level * size * yields, price, cost, quasi_rent, level * size * labour)

"""Vintages in place of the static economy's firms (docs/model/vintage-calibrated.md)."""

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.ces import ratio
from fixedlink.economy.layout import Group
from fixedlink.economy.shocks import NO_SHOCKS, Shocks
from fixedlink.economy.static.base import Ledger
from fixedlink.economy.static.factors import Holdings
from fixedlink.economy.static.production import Firms
from fixedlink.economy.vintage.plants import PlantOutcome, Plants
from fixedlink.numerics.complementarity import boxed

_WEIGHT = 5.0  # markets move quantities several times as far as prices; this changes no solution


class VintageProduction(Firms):
    """Plants run in full, in part or not at all, as price compares with cost (`vintage-profit`).

    Sunk capital has no market. Its regional price is an index of the quasi-rents, which so reach its owners.
    Arrays have axes (slot, region, sector), and a plant's level is a share of its market's benchmark output.
    """

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        assert benchmark.vintages is not None
        accounts, own = benchmark.accounts, benchmark.vintages
        self._vintages, self._output = own, accounts.output
        self._tax_share = ratio(accounts.taxes, self._output)
        self._supply = accounts.factors.sum(axis=1)
        self._sunk = (np.arange(self._supply.shape[1]) == own.capital) & (self._supply > 0)
        super().__init__(benchmark, shocks)
        self.groups = tuple(
            Group(
                f"plant_{slot}",
                (f"the running of plant {slot} of" if slot else "entry into") + " {1} in {0}",
                ("regions", "sectors"),
                self._output * (capacity > 0),
            )
            for slot, capacity in enumerate(own.capacity)
        )

    def set_shocks(self, shocks: Shocks) -> None:
        super().set_shocks(shocks)
        self._stock = Holdings(self._benchmark, shocks).supply(1.0) * self._sunk
        # More capital, or more productive capital, enlarges all of a region's plants alike.
        growth = ratio(self._stock, self._supply, 1) * self._efficiency
        self._capacity = self._vintages.capacity * np.prod(growth, axis=1, where=self._sunk, keepdims=True)

    def act(self, ledger: Ledger) -> None:
        own, price, wage = self._vintages, ledger["pool_price"], ledger["factor_price"]
        level = own.output + np.log([ledger[group.name] for group in self.groups])
        run, sectors = level * self._output, price.shape[1]
        factor_tax = 1 + self._factor_tax.rate(ledger)
        paid = np.hstack([price * (1 + self._input_tax.rate(ledger)), wage * factor_tax / self._efficiency])
        cost = np.einsum("vrsn,rn->vrs", own.inputs, paid) + own.annuity * ledger["basket_price"]
        earns = ledger["price"] * self._productivity
        keeps = earns * (1 - self._tax_share - self._output_tax.rate(ledger))
        demand = np.einsum("vrs,vrsn->rn", run, own.inputs)
        rents = np.sum(run * (keeps - cost), axis=(0, 2))
        bought = demand[:, :sectors]
        # Demand meets supply where the index is the rent on a unit. A trial's rents may be negative.
        excess = (ratio(rents[:, None] / factor_tax, self._stock) - wage) / ledger["basket_price"]
        hired = np.where(self._sunk, self._stock * np.exp(excess), demand[:, sectors:] / self._efficiency)
        sales = earns * run.sum(axis=0)
        ledger.add("output", self._productivity * run.sum(axis=0))
        ledger.add("input_demand", bought)
        ledger.add("pool_demand", bought)
        ledger.add("factor_demand", hired)
        ledger.add("basket_demand", np.sum(own.annuity * run))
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
        own, sectors = self._vintages, self._output.shape[1]
        cells, market = own.cells, own.cells[1:]
        level, capacity = ledger["plant_level"][cells], self._capacity[cells]
        wanted = level - ledger["plant_loss"][cells]
        # The solver leaves a plant within its tolerance of a bound, on either side.
        level = np.select([wanted <= 0, wanted >= capacity], [0, capacity], np.clip(level, 0, capacity))
        size, yields = self._output[market], self._productivity[market]
        price = ledger["plant_price"][market] / ledger["basket_price"] / yields
        cost = ledger["plant_cost"][cells] / ledger["basket_price"] / yields
        labour = np.sum(own.inputs[cells][:, sectors:] / self._efficiency[market[0]], axis=1)
        return (
            Plants(market[0], market[1], own.names, capacity * size * yields, cells[0] == 0),
            PlantOutcome(
                output=level * size * yields,
                price=price,
                unit_cost=cost,
                quasi_rent=np.where(level < capacity, 0, np.maximum(price - cost, 0)),
                jobs=level * size * labour,
            ),
        )

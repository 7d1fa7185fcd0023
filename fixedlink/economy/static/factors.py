"""Factor markets, and what their owners earn."""

import numpy as np
from scipy.sparse import csr_array

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.blocks import Block, Ledger, index_group
from fixedlink.economy.ces import ratio, shares
from fixedlink.economy.shocks import NO_SHOCKS, Shock, Shocks, multiplier
from fixedlink.economy.static.treasury import Levy
from fixedlink.exchange import Array
from fixedlink.numerics.complementarity import fischer


class Holdings:
    """Who owns the endowments. Owners have axes (region, household, factor), and places (region, factor)."""

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        supply, cells = benchmark.accounts.factors.sum(axis=1), benchmark.ownership.tocoo()
        (regions, factors), households = supply.shape, benchmark.local_share.shape[1]
        region, factor = np.divmod(cells.col, factors)
        growth = multiplier(shocks.endowments, benchmark.labels, ("regions", "households", "factors"))
        amount = cells.data * supply[region, factor] * growth[region, cells.row % households, factor]
        self._shape = regions, households, factors
        self._matrix = csr_array(
            (amount, (cells.row * factors + factor, cells.col)), (supply.size * households, supply.size)
        )
        self._transpose = self._matrix.T.tocsr()
        self.owned = self.value(np.ones(supply.shape))

    def value(self, price: Array) -> Array:
        """Return what owners hold, at prices by place."""
        return (self._matrix @ price.ravel()).reshape(self._shape)

    def supply(self, population: Array | float) -> Array:
        """Return the endowments by place, given an index of the owners' number."""
        return (self._transpose @ np.full(self._shape, population).ravel()).reshape(self._shape[::2])


def holding_index(ledger: Ledger) -> Array | float:
    """Return what owners hold over their endowment, once they have moved or saved."""
    return 1 + ledger.total("net_migration") + ledger.total("accumulated")


class LocalFactors(Block):
    """Endowments that move between a region's sectors (equation `factor-market`)."""

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        self._benchmark, supply = benchmark, benchmark.accounts.factors.sum(axis=1)
        self.groups = (
            index_group(
                "factor_price", "the market for {1} in {0}", benchmark.labels, ("regions", "factors"), supply
            ),
        )
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        self._holdings = Holdings(self._benchmark, shocks)

    def act(self, ledger: Ledger) -> None:
        ledger.add("factor_supply", self._holdings.supply(holding_index(ledger)))
        excess = ratio(ledger["factor_demand"] / ledger["slack"], ledger["factor_supply"], 1)
        ledger.add("excess_demand", excess)
        ledger.residuals["factor_price"] = np.log(excess)


class MobileFactors(Block):
    """Replaces some factors' regional markets by one for all regions (equation `mobile-factor`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        total = benchmark.accounts.factors.sum(axis=(0, 1))
        self._moves = np.isin(np.arange(total.size), benchmark.agents.mobile)
        self.groups = (
            index_group(
                "common_price", "the market for {0}", benchmark.labels, ("factors",), total * self._moves
            ),
        )

    def act(self, ledger: Ledger) -> None:
        gap = np.log(ledger["common_price"] / ledger["factor_price"])
        ledger.residuals["factor_price"] = np.where(self._moves, gap, ledger.residuals["factor_price"])
        demand = ledger["factor_demand"].sum(axis=0) / ledger["slack"]
        ledger.residuals["common_price"] = np.log(ratio(demand, ledger["factor_supply"].sum(axis=0), 1))


class FixedWages(Block):
    """Lets employment clear some markets, until nobody is left unemployed (equation `fixed-wage`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        assert benchmark.agents.unemployment is not None
        self._employed = 1 - benchmark.agents.unemployment
        self._fixed = (self._employed < 1) & benchmark.accounts.factors.any(axis=1)
        self._weight = shares(benchmark.income)

    def act(self, ledger: Ledger) -> None:
        living = (self._weight * ledger["consumer_price"]).sum(axis=1, keepdims=True)
        employed = self._employed * ledger["excess_demand"]
        premium, room = np.log(ledger["factor_price"] / living), -np.log(employed)
        gap = -fischer(premium, room)  # rises with demand, like the residual that it replaces
        ledger.residuals["factor_price"] = np.where(self._fixed, gap, ledger.residuals["factor_price"])
        ledger.add("extra_employment", np.where(self._fixed, ledger["excess_demand"] - 1, 0))
        ledger.add("unemployment", np.where(self._fixed, 1 - employed, 0))


class Earnings(Block):
    """Pays factors' owners, wherever they live, and takes their income tax (equation `earnings`)."""

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        self._benchmark = benchmark
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        benchmark = self._benchmark
        self._holdings, self._tax = Holdings(benchmark, shocks), Levy(benchmark, shocks, "income")
        people = Shock(1.0, factors=shocks.people).cells(benchmark.labels, ("factors",))
        self._people = self._holdings.owned * people

    def act(self, ledger: Ledger) -> None:
        pay = ledger["factor_price"] * (1 + ledger.total("extra_employment"))
        gross = self._holdings.value(pay) * holding_index(ledger)
        kept = 1 - self._tax.rate(ledger)
        ledger.add("factor_income", pay * ledger["factor_supply"])
        ledger.add("net_pay", pay[:, None] * kept)
        ledger.add("earnings", (gross * kept).sum(axis=2))
        heads = (self._people * (1 + ledger.total("net_migration"))).sum(axis=2)
        ledger.add("refunds", ledger["basket_price"] * ledger["national_refund"] * heads / heads.sum())
        ledger.add("local_income", self._tax.collect(ledger, gross))

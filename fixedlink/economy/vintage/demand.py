"""Blocks for final demand, and for the closures that set households' incomes."""

import numpy as np

from fixedlink.economy.blocks import Block, Group, Ledger
from fixedlink.economy.vintage.data import VintageData, by_market, sizes
from fixedlink.errors import listing
from fixedlink.exchange import Array
from fixedlink.numerics.derivatives import scatter, where


def most_jobs(data: VintageData) -> Array:
    """Return employment with every plant full: (region, skill)."""
    capacity = np.where(data.labour > 0, data.plants.capacity[:, None], 0)
    return by_market(data, capacity * data.labour).sum(axis=1)


class FullEmployment(Block):
    """Closure (i): incomes move until all labour, or all capacity, is used.

    It is an equation here. As a complementarity condition it also has false roots with no income.
    """

    def __init__(self, data: VintageData, national: bool = False) -> None:
        assert data.labour_supply is not None
        self._national, self._wage = national, sizes(data).wage
        supply, most = data.labour_supply, most_jobs(data)
        self._target = np.minimum(supply.sum(), most.sum()) if national else np.minimum(supply, most)

    def clear(self, ledger: Ledger) -> None:
        employed = ledger["employment"].sum() if self._national else ledger["employment"]
        ledger.require("spare", self._wage * (employed - self._target))


class GivenIncomes(Block):
    """Closures (ii) to (iv)."""

    def __init__(self, data: VintageData) -> None:
        assert data.income is not None
        self._income = data.income

    def clear(self, ledger: Ledger) -> None:
        ledger.require("spare", ledger["income"] - self._income)


class PublicDemand(Block):
    """Closure (iv): the state buys what full plants cannot sell, at the least price that keeps all open."""

    def __init__(self, data: VintageData) -> None:
        plants, size = data.plants, sizes(data)
        self._shape, self._open = data.shape, np.flatnonzero(plants.capacity > 0)
        self._market = np.ravel_multi_index((plants.region, plants.sector), data.shape)[self._open]
        label, axes = "the public demand for {1} from {0}", (data.regions, data.sectors)
        self.groups = (Group("public_demand", label, axes, size.quantity, size.price, active=size.made),)

    def act(self, ledger: Ledger) -> None:
        ledger.add("mill_demand", ledger["public_demand"])

    def clear(self, ledger: Ledger) -> None:
        cost = ledger["unit_cost"][self._open]
        order = np.argsort(-cost.real, kind="stable")
        markets, dearest = np.unique(self._market[order], return_index=True)
        highest = scatter(cost[order[dearest]], markets, int(np.prod(self._shape))).reshape(self._shape)
        ledger.require("public_demand", ledger["price"] - highest)


class LocalEarnings(Block):
    """Households earn their wages and their region's rents and annuities.

    Out of these they pay for the region's investment, and for outside demand for its goods.
    """

    def __init__(self, data: VintageData) -> None:
        assert data.labour_supply is not None
        self._data, self._supply, self._share = data, data.labour_supply, data.owners

    def act(self, ledger: Ledger) -> None:
        data, plants = self._data, self._data.plants
        rents = ledger["rent"] * np.where(np.isfinite(plants.capacity), plants.capacity, 0)
        invested = (1 - data.of_new(data.annuity)) * ledger["capital_value"] * ledger["output"]
        left = scatter(rents - invested, plants.region, len(data.regions))
        if data.demand is not None:
            left = left - (ledger["price"] * data.demand).sum(axis=1)
        ledger["net_investment"] = invested.sum()
        ledger.add("earnings", ledger["wage"] * self._supply + left[:, None] * self._share)


class Budgets(Block):
    """Households spend their `earnings`."""

    def clear(self, ledger: Ledger) -> None:
        ledger.require("spare", ledger["income"] - ledger["earnings"])


class PriceNumeraire(Block):
    """Fixes an index of mill prices, since any one price or wage may turn out to be zero.

    No market is dropped. Its unknown is a gift to every household, which Walras' law makes zero.
    """

    def __init__(self, data: VintageData) -> None:
        size = sizes(data)
        self._weight, self._value = size.made / size.price / size.made.sum(), size.value
        self.groups = (Group("walras", "the {}", (("price level",),), free=True),)

    def clear(self, ledger: Ledger) -> None:
        ledger.require("walras", (ledger["price"] * self._weight).sum() - 1)
        ledger.require("spare", -self._value * ledger["walras"])

    def objection(self, ledger: Ledger) -> str | None:
        gap = float(ledger["walras"][0])
        return f"incomes and spending differ by {gap:.1e}, against Walras' law." if abs(gap) > 1e-8 else None


class FixedDemand(Block):
    """Adds given quantities to `mill_demand`, `pool_demand` or `flow`."""

    def __init__(self, entry: str, amount: Array | None) -> None:
        self._entry, self._amount = entry, amount

    def act(self, ledger: Ledger) -> None:
        if self._amount is not None:
            ledger.add(self._entry, self._amount)


class PricedDemand(Block):
    """Inverse demand, `price - P(demand) ⊥ demand` (H6), or ordinary, `demand - y(price) ⊥ demand`."""

    def __init__(self, data: VintageData, inverse: bool) -> None:
        assert data.linear_demand is not None
        self._curve, size = data.linear_demand.turned(inverse), sizes(data)
        label, axes = "the final demand for {1} in {0}", (data.regions, data.sectors)
        self.groups = (Group("demand", label, axes, size.quantity, size.price if inverse else size.quantity),)

    def act(self, ledger: Ledger) -> None:
        ledger.add("pool_demand", ledger["demand"])

    def clear(self, ledger: Ledger) -> None:
        curve, price, demand = self._curve, ledger["pool_price"], ledger["demand"]
        left, right = (price, demand) if curve.inverse else (demand, price)
        ledger.require("demand", left - curve.intercept + (curve.slope * right[:, None]).sum(axis=2))


class Spending(Block):
    """Linear expenditure systems. The unknown is `spare`, income above subsistence: a closure sets it."""

    def __init__(self, data: VintageData) -> None:
        assert data.households is not None
        self._households, size = data.households, sizes(data)
        self.present = data.households.marginal_share.sum(axis=(0, 3)) > 0
        by_region = self.present.shape == (len(data.regions), len(data.skills))
        self._axes = (data.regions, data.skills) if by_region else (("the country",), ("the household",))
        start = 0.3 * size.value * size.made.sum() / max(self.present.sum(), 1)
        self.groups = (
            Group(
                "spare",
                "the income of {1} in {0}",
                self._axes,
                start,
                start,
                start * self.present,
                money=True,
                free=True,
                active=self.present,
            ),
        )

    def act(self, ledger: Ledger) -> None:
        floor, share = self._households.subsistence, self._households.marginal_share
        price = ledger["delivered"][:, :, None]
        # What households want has no equilibrium at a price of zero or less.
        wanted = where(share > 0, where(price.real > 0, price, np.nan), 1.0)
        ledger["consumption"] = floor + share * ledger["spare"][None, :, :, None] / wanted
        ledger["income"] = ledger["spare"] + (price * floor).sum(axis=(0, 3))
        ledger.add("flow", ledger["consumption"].sum(axis=2))

    def objection(self, ledger: Ledger) -> str | None:
        poor = np.argwhere(ledger["spare"] < -1e-10 * self.groups[0].size)
        names = listing(f"{self._axes[1][h]} in {self._axes[0][s]}" for s, h in poor)
        remedy = "Lower subsistence, or raise the income or labour supply."
        return f"consumption is below subsistence for {names}. {remedy}" if poor.size else None

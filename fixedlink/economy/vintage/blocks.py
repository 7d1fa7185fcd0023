"""The blocks of Westin's models: plants and labour, markets and trade, then final demand and its closures.

The ledger's entries (those marked + are sums, to which any block may `add`):

    wage (region, skill)                price (region, good), at the mill
    freight (origin, destination, good) delivered (origin, destination, good), with Armington goods
    pool_price (region, good)           what a region pays for an input, whatever its origin
    input_price, input_use (plant, good)
    output, rent, unit_cost, capital_value (plant)      wage_premium + (plant, skill)
    pool_demand + (region, good)        wanted in a region, from any origin
    flow + (origin, destination, good)  mill_demand + (region, good), bought at the mill and not carried
    supply (region, good)               employment + (region, skill)
    income, earnings + (region, skill)  consumption (origin, destination, skill, good)
"""

from dataclasses import replace

import numpy as np

from fixedlink.economy.blocks import Block, Group, Ledger
from fixedlink.economy.vintage.data import VintageData, by_market, plant_names, sizes
from fixedlink.errors import listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.numerics.derivatives import Value, scatter, where


class FixedPrices(Block):
    """Enters data that do not change, such as fixed wages or freight rates."""

    def __init__(self, **entries: Array) -> None:
        self._entries = entries

    def quote(self, ledger: Ledger) -> None:
        ledger.entries.update(self._entries)


class ZeroProfit(Block):
    """`unit cost + rent - price ⊥ output`. A new technique's cost includes its annuity."""

    def __init__(self, data: VintageData, full: bool = False) -> None:
        self._data, plants, size = data, data.plants, sizes(data)
        price, quantity = size.price[plants.sector], size.quantity[plants.sector]
        most_of_capacity = np.where(plants.new, 0, 0.7 * np.nan_to_num(plants.capacity, posinf=0))
        start = plants.capacity if full else most_of_capacity
        axes, active = (plant_names(data),), (plants.capacity > 0) & (not full)
        self.groups = (Group("output", "the profit of {}", axes, quantity, price, start, active=active),)

    def quote(self, ledger: Ledger) -> None:
        data, price = self._data, ledger["input_price"]
        wage = ledger["wage"][data.plants.region] + ledger.total("wage_premium")
        ledger["capital_value"] = data.of_new(data.capital_cost) + (price * data.investment).sum(axis=1)
        running = (wage * data.labour).sum(axis=1) + (price * data.inputs).sum(axis=1)
        ledger["unit_cost"] = running + data.of_new(data.annuity) * ledger["capital_value"]

    def act(self, ledger: Ledger) -> None:
        data, output = self._data, ledger["output"]
        ledger["supply"] = by_market(data, output)
        ledger["input_use"] = output[:, None] * (data.inputs + data.investment)
        jobs = output[:, None] * data.labour
        ledger.add("employment", scatter(jobs, data.plants.region, len(data.regions)))

    def clear(self, ledger: Ledger) -> None:
        plants = self._data.plants
        ledger.require("output", ledger["unit_cost"] - ledger["price"][plants.region, plants.sector])


class Capacity(Block):
    """`capacity - output ⊥ rent`."""

    def __init__(self, data: VintageData) -> None:
        plants, size = data.plants, sizes(data)
        self._capacity = np.where(np.isfinite(plants.capacity), plants.capacity, 0)
        price, quantity = size.price[plants.sector], size.quantity[plants.sector]
        axes, active = (plant_names(data),), self._capacity > 0
        self.groups = (Group("rent", "the capacity of {}", axes, price, quantity, money=True, active=active),)

    def clear(self, ledger: Ledger) -> None:
        ledger.require("rent", self._capacity - ledger["output"])
        ledger.require("output", ledger["rent"])


class LabourLimit(Block):
    """`limit - employment ⊥ premium`, added to the wage, by (region, skill) or (region, sector, skill)."""

    def __init__(self, data: VintageData, limit: Array) -> None:
        self._data, self._limit, size = data, np.where(np.isfinite(limit), limit, 0), sizes(data)
        self._by_sector = limit.ndim == 3
        self._name = "sector_premium" if self._by_sector else "premium"
        label = "the limit on {2} for {1} in {0}" if self._by_sector else "the supply of {1} in {0}"
        axes = (data.regions, data.sectors, data.skills) if self._by_sector else (data.regions, data.skills)
        active = np.isfinite(limit) & (self._sum_over_plants(data.labour) > 0)
        self.groups = (Group(self._name, label, axes, size.wage, size.labour, money=True, active=active),)

    def _sum_over_plants(self, labour: Value) -> Value:
        total = by_market(self._data, labour)
        return total if self._by_sector else total.sum(axis=1)

    def quote(self, ledger: Ledger) -> None:
        plants = self._data.plants
        place = (plants.region, plants.sector) if self._by_sector else plants.region
        ledger.add("wage_premium", ledger[self._name][place])

    def clear(self, ledger: Ledger) -> None:
        employed = self._sum_over_plants(ledger["output"][:, None] * self._data.labour)
        ledger.require(self._name, self._limit - employed)


class LabourMarket(Block):
    """`labour supply - employment ⊥ wage`."""

    def __init__(self, data: VintageData) -> None:
        assert data.labour_supply is not None
        self._supply, size = data.labour_supply, sizes(data)
        used = by_market(data, data.labour).any(axis=1) | (self._supply > 0)
        label, axes = "the market for {1} in {0}", (data.regions, data.skills)
        wage = Group("wage", label, axes, size.wage, size.labour, data.wages, money=True, active=used)
        self.groups = (wage,)

    def clear(self, ledger: Ledger) -> None:
        ledger.require("wage", self._supply - ledger["employment"])


class LabourCarriers(Block):
    """Transport that uses the origin's labour, and nothing else."""

    def __init__(self, data: VintageData) -> None:
        self._labour, self._skill = data.freight, data.carrier_skill
        self._mask = 1.0 * (np.arange(len(data.skills)) == data.carrier_skill)

    def quote(self, ledger: Ledger) -> None:
        ledger["freight"] = ledger["wage"][:, self._skill, None, None] * self._labour

    def deliver(self, ledger: Ledger) -> None:
        ledger.add("employment", (ledger["flow"] * self._labour).sum(axis=(1, 2))[:, None] * self._mask)


def price_group(data: VintageData, name: str, label: str, active: BoolArray | bool = True) -> Group:
    """Return a price for each region and good, complementary to its excess supply."""
    size, axes = sizes(data), (data.regions, data.sectors)
    return Group(name, label, axes, size.price, size.quantity, size.price, money=True, active=active)


def _net_supply(ledger: Ledger) -> Value:
    return ledger["supply"] - ledger["flow"].sum(axis=1) - ledger.total("mill_demand")


class MillMarkets(Block):
    """`output - all that leaves the mill ⊥ price`, by region and good (W2, H4)."""

    def __init__(self, data: VintageData) -> None:
        self.groups = (price_group(data, "price", "the market for {1} from {0}", sizes(data).made),)

    def clear(self, ledger: Ledger) -> None:
        ledger.require("price", _net_supply(ledger))


class NationalMarkets(Block):
    """One price for each good, and no transport."""

    def __init__(self, data: VintageData) -> None:
        self._shape, size = data.shape, sizes(data)
        name, label, axes = "national_price", "the market for {}", (data.sectors,)
        self.groups = (Group(name, label, axes, size.price, size.quantity, size.price, money=True),)

    def quote(self, ledger: Ledger) -> None:
        ledger["price"] = ledger["pool_price"] = ledger["national_price"] + np.zeros(self._shape)
        ledger["delivered"] = ledger["national_price"][None, None]

    def clear(self, ledger: Ledger) -> None:
        net = (ledger["supply"] - ledger["pool_demand"] - ledger.total("mill_demand")).sum(axis=0)
        ledger.require("national_price", net - (ledger["flow"][0, 0] if "flow" in ledger else 0.0))


class PoolMarkets(Block):
    """`arrivals - use ⊥ demand price`, for homogeneous goods (H3)."""

    def __init__(self, data: VintageData) -> None:
        self.groups = (price_group(data, "pool_price", "the demand for {1} in {0}"),)

    def clear(self, ledger: Ledger) -> None:
        ledger.require("pool_price", ledger["flow"].sum(axis=0) - ledger["pool_demand"])


class TransitMarkets(Block):
    """One price in each region, so that what arrives may be sent on (E:4)."""

    def __init__(self, data: VintageData) -> None:
        self.groups = (price_group(data, "price", "the market for {1} in {0}"),)

    def quote(self, ledger: Ledger) -> None:
        ledger["pool_price"] = ledger["price"]

    def clear(self, ledger: Ledger) -> None:
        ledger.require("price", _net_supply(ledger) + ledger["flow"].sum(axis=0) - ledger["pool_demand"])


def open_links(data: VintageData, transit: bool) -> BoolArray:
    """Return where homogeneous goods can flow: (origin, destination, good)."""
    assert data.transport is not None
    useful = ~np.eye(len(data.regions), dtype=bool)[:, :, None] if transit else sizes(data).made[:, None]
    return np.isfinite(data.transport) & useful


class Arbitrage(Block):
    """`price + freight - demand price ⊥ flow` (H2)."""

    def __init__(self, data: VintageData, links: BoolArray) -> None:
        size, axes = sizes(data), (data.regions, data.regions, data.sectors)
        label = "the trade in {2} from {0} to {1}"
        self.groups = (Group("flow", label, axes, size.quantity, size.price, active=links),)

    def clear(self, ledger: Ledger) -> None:
        ledger.require("flow", ledger["price"][:, None] + ledger["freight"] - ledger["pool_price"][None])


class LinkLimits(Block):
    """`limit - flow ⊥ toll`, which is added to the freight."""

    def __init__(self, data: VintageData, limit: Array, links: BoolArray) -> None:
        size, axes = sizes(data), (data.regions, data.regions, data.sectors)
        self._limit, active = np.where(np.isfinite(limit), limit, 0), np.isfinite(limit) & links
        label = "the limit on {2} from {0} to {1}"
        self.groups = (Group("toll", label, axes, size.price, size.quantity, money=True, active=active),)

    def clear(self, ledger: Ledger) -> None:
        ledger.require("toll", self._limit - ledger["flow"])
        ledger.require("flow", ledger["toll"])


class PooledInputs(Block):
    """Plants buy homogeneous goods in their own region."""

    def __init__(self, data: VintageData) -> None:
        self._region, self._regions = data.plants.region, len(data.regions)

    def quote(self, ledger: Ledger) -> None:
        ledger["input_price"] = ledger["pool_price"][self._region]

    def deliver(self, ledger: Ledger) -> None:
        ledger.add("pool_demand", scatter(ledger["input_use"], self._region, self._regions))


def origin_nest(price: Value, share: Array, sigma: Array | None) -> tuple[Value, Value]:
    """Return a CES nest's price, and what a unit of it takes from each origin (the first axis)."""
    if sigma is None or not sigma.any():
        return (price * share).sum(axis=0), share
    used, power = share > 0, np.where(np.abs(1 - sigma) < 1e-8, 0, 1 - sigma)
    log_price = np.log(where(used, price, 1.0))
    # Measured from the largest term, so that a high elasticity cannot overflow.
    shift = np.max(np.where(used, power * log_price.real, -np.inf), axis=0)
    total = (share * np.exp(where(used, power * log_price - shift, 0.0))).sum(axis=0)
    general = (np.log(total) + shift) / np.where(power == 0, 1, power)
    log_index = (power != 0) * general + (power == 0) * (share * log_price).sum(axis=0)
    return np.exp(log_index), share * np.exp(where(used, sigma * (log_index - log_price), 0.0))


class Origins(Block):
    """Inputs come from each origin in fixed shares, or by a CES nest (Westin 7.2)."""

    def __init__(self, data: VintageData) -> None:
        self._data, regions = data, len(data.regions)
        local = np.broadcast_to(np.eye(regions)[:, :, None], (regions, *data.shape))
        self._share = local if data.origin_share is None else data.origin_share

    def quote(self, ledger: Ledger) -> None:
        data, region = self._data, self._data.plants.region
        delivered = ledger["delivered"] = ledger["price"][:, None] + ledger["freight"]
        ledger["pool_price"], ledger["pool_mix"] = origin_nest(delivered, self._share, data.origin_elasticity)
        ledger["input_price"] = ledger["pool_price"][region]
        if data.plant_origin_share is not None:
            nest = origin_nest(delivered[:, region], data.plant_origin_share, data.origin_elasticity)
            ledger["input_price"], ledger["plant_mix"] = nest

    def deliver(self, ledger: Ledger) -> None:
        region, (regions, goods) = self._data.plants.region, self._data.shape
        if "plant_mix" in ledger:
            pair = (np.arange(regions)[:, None] * regions + region).ravel()
            bought = (ledger["plant_mix"] * ledger["input_use"]).reshape((pair.size, goods))
            ledger.add("flow", scatter(bought, pair, regions**2).reshape((regions, regions, goods)))
        else:
            ledger.add("pool_demand", scatter(ledger["input_use"], region, regions))
        ledger.add("flow", ledger["pool_mix"] * ledger.total("pool_demand"))


class SalesCeiling(Block):
    """`ceiling - net supply ⊥ markdown`, which lowers the price of what is sold and bought (A:VIII)."""

    def __init__(self, data: VintageData) -> None:
        assert data.demand is not None
        self._data, self._ceiling = data, np.where(np.isfinite(data.demand), data.demand, 0)
        label = "the ceiling on sales of {1} from {0}"
        size, axes, active = sizes(data), (data.regions, data.sectors), np.isfinite(data.demand)
        self.groups = (Group("markdown", label, axes, size.price, size.quantity, money=True, active=active),)

    def clear(self, ledger: Ledger) -> None:
        data, plants, markdown = self._data, self._data.plants, ledger["markdown"]
        ledger.require("markdown", self._ceiling - _net_supply(ledger))
        if "plant_mix" in ledger:
            on_inputs = (markdown[:, None] * ledger["plant_mix"]).sum(axis=0)
        else:
            on_inputs = (markdown[:, None] * ledger["pool_mix"]).sum(axis=0)[plants.region]
        ledger["input_markdown"] = (on_inputs * (data.inputs + data.investment)).sum(axis=1)
        ledger.require("output", markdown[plants.region, plants.sector] - ledger["input_markdown"])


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
        self._curve, size = data.linear_demand.in_form(inverse), sizes(data)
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
        spare = Group("spare", "the income of {1} in {0}", self._axes, start, start, start * self.present)
        self.groups = (replace(spare, money=True, free=True, active=self.present),)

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

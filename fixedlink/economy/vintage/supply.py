"""Blocks for plants and their labour: zero profit, capacity, wages and limits."""

import numpy as np

from fixedlink.economy.blocks import Block, Group, Ledger
from fixedlink.economy.vintage.data import VintageData, by_market, plant_names, sizes
from fixedlink.exchange import Array
from fixedlink.numerics.derivatives import Value, scatter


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
        ledger.add(
            "employment", scatter(output[:, None] * data.labour, data.plants.region, len(data.regions))
        )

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
        ledger.require(
            self._name, self._limit - self._sum_over_plants(ledger["output"][:, None] * self._data.labour)
        )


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

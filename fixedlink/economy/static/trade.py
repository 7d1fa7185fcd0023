"""Armington trade between regions. Its work grows with the pairs, so its derivative is written by hand."""

from dataclasses import dataclass

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.ces import ratio
from fixedlink.economy.layout import Group
from fixedlink.economy.shocks import NO_SHOCKS, Shocks
from fixedlink.economy.static.base import STEP, Block, Ledger
from fixedlink.economy.static.trade_costs import Delivery, Entries, TradeCost, by_good
from fixedlink.economy.static.trade_kernels import Market, Sums, allocate, by_strips, d_allocate
from fixedlink.errors import InputError
from fixedlink.exchange import Array


@dataclass(frozen=True)
class Flows:
    """The trade in the goods of one `TradeCost`, with axes (good, origin, destination)."""

    market: Market
    delivery: Delivery
    trade: Array
    spent: Array
    """By (good, destination)."""
    entries: Entries

    @classmethod
    def at(cls, market: Market, cost: TradeCost, ledger: Ledger) -> "Flows":
        delivery, demand, sums = cost.at(ledger), by_good(ledger["home_demand"], cost), _no_sums(cost)
        goods, regions = demand.shape
        trade, spent = np.empty((goods, regions, regions)), np.empty(demand.shape)
        sales = by_strips(allocate, regions, market, delivery.terms, demand, trade, spent, sums)
        needs = delivery.carried.needs(sums.tonnes) if delivery.carried else {}
        entries = {**needs, "sales": sales.T, "log_delivered_price": sums.log_index.T}
        return cls(market, delivery, trade, spent, entries)

    def change(self, step: Ledger) -> Entries:
        """Return the derivative of `entries`."""
        delivery, d_sums = self.delivery, _no_sums(self.delivery.cost)
        d_log_demand = by_good(step.change("home_demand") / step["home_demand"].real, delivery.cost)
        point = self.market, delivery.terms, self.trade, self.spent
        d_sales = by_strips(
            d_allocate, self.spent.shape[1], *point, delivery.change(step), d_log_demand, d_sums
        )
        needs = delivery.carried.d_needs(self.entries, d_sums.tonnes, step) if delivery.carried else {}
        return {**needs, "sales": d_sales.T, "log_delivered_price": d_sums.log_index.T}


def _no_sums(cost: TradeCost) -> Sums:
    return Sums(np.zeros((len(cost.goods), cost.base_bill.shape[1])), np.zeros(cost.base_bill.shape))


class Trade(Block):
    """Each region buys each good from all origins by a CES (equation `origins`)."""

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        self._benchmark = benchmark
        equation = "the price of {1} delivered to {0}"
        self.groups = (Group("home_price", equation, ("regions", "sectors"), benchmark.deliveries),)
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        benchmark = self._benchmark
        # One cost for each class's goods, and one for the goods that send no traffic.
        self._costs = [
            TradeCost(benchmark, int(users), shocks) for users in np.unique(benchmark.traffic.users)
        ]
        self._markets = [_market(benchmark, cost) for cost in self._costs]

    def act(self, ledger: Ledger) -> "LinearTrade":
        flows = [Flows.at(*own, ledger) for own in zip(self._markets, self._costs, strict=True)]
        entries = _gather(flows, [part.entries for part in flows], ledger)
        _post(entries, ledger)
        return LinearTrade(flows, entries)

    def check(self, ledger: Ledger) -> None:
        for cost in self._costs:
            delivery = cost.at(ledger)
            for good in range(len(cost.goods)):
                self._check(delivery, good)

    def _check(self, delivery: Delivery, good: int) -> None:
        labels, cost = self._benchmark.labels, delivery.cost
        sector, used = labels.sectors[cost.goods[good]], self._benchmark.trade[cost.goods[good]] > 0
        melt = np.where(used, delivery.melt(good), 1)
        for origin, destination in np.argwhere(~np.isfinite(melt) | (melt <= 0))[:1]:
            raise InputError(
                f"economy.margin: {sector} from {labels.regions[origin]} to "
                f"{labels.regions[destination]} would need {melt[origin, destination]:.3g} times "
                "the base year's goods for each unit that arrives. The margin needs a cost that, less "
                "tolls, is finite and, for a power or a mean of classes, above zero, and it must cover any "
                "freight bill. Check the project's costs, raise the margin's rate or lower the sector's "
                "per_unit."
            )
        price = np.where(used, delivery.paid(good) / cost.markup(good), 1)
        origin, destination = worst = np.unravel_index(np.argmin(price), price.shape)
        if price[worst] <= 0:
            raise InputError(
                f"economy.sectors.{sector}.per_unit: the saving on {sector} sent from "
                f"{labels.regions[origin]} to {labels.regions[destination]} is worth more than the goods, "
                f"so their delivered price falls to {price[worst]:.3g} times the base year's. Lower "
                "per_unit, or the class's value_of_time."
            )


def _market(benchmark: Benchmark, cost: TradeCost) -> Market:
    trade, goods = benchmark.trade, cost.goods
    elasticity = benchmark.substitution.origins[goods].astype(float)
    if (cost.taste != 1).any():  # tastes change the mix, and not its cost
        value = trade[goods] * cost.markup()
        scale = ratio(value.sum(axis=1, keepdims=True), (value * cost.taste).sum(axis=1, keepdims=True))
        trade, goods = trade[goods] * cost.taste * scale, np.arange(len(goods))
    return Market(np.ascontiguousarray(trade, float), goods, elasticity, cost.per_money, cost.base_bill)


@dataclass(frozen=True)
class LinearTrade(Block):
    """Stands in for `Trade` in a complex step."""

    flows: list[Flows]
    entries: Entries

    def act(self, ledger: Ledger) -> None:
        change = _gather(self.flows, [part.change(ledger) for part in self.flows], ledger)
        _post({name: value + 1j * STEP * change[name] for name, value in self.entries.items()}, ledger)

    def within_regions(self) -> Block:
        own_share, own_sales, by_price = np.zeros((3, *self.entries["sales"].shape))
        for part in self.flows:
            for good, sector in enumerate(part.delivery.cost.goods):
                sent = part.trade[good] * part.delivery.melt(good)
                share = part.trade[good] * part.delivery.paid(good) * ratio(np.ones(1), part.spent[good])
                own_share[:, sector], own_sales[:, sector] = share.diagonal(), sent.diagonal()
                by_price[:, sector] = -part.market.elasticity[good] * np.einsum("rs,rs->r", sent, 1 - share)
        entries = {name: value for name, value in self.entries.items() if name != "shipments"}
        return _OwnTrade(entries, own_share, own_sales, by_price)

    def quantities(self) -> Array:
        """Return all flows as they leave the mill, `x m`, by (sector, origin, destination)."""
        regions, sectors = self.entries["sales"].shape
        trade = np.empty((sectors, regions, regions))
        for part in self.flows:
            for good, sector in enumerate(part.delivery.cost.goods):
                np.multiply(part.trade[good], part.delivery.melt(good), out=trade[sector])
        return trade


@dataclass(frozen=True)
class _OwnTrade(Block):
    """Each region's trade near the benchmark, as if no other region's prices or demand changed."""

    entries: Entries
    own_share: Array
    own_sales: Array
    sales_by_price: Array

    def act(self, ledger: Ledger) -> None:
        d_price, d_demand = ledger["price"] - 1, ledger["home_demand"] - 1
        sales = self.entries["sales"] + self.sales_by_price * d_price + self.own_sales * d_demand
        _post({**self.entries, "sales": sales, "log_delivered_price": self.own_share * d_price}, ledger)


def _gather(flows: list[Flows], parts: list[Entries], ledger: Ledger) -> Entries:
    """Join the costs' entries: those by good side by side, and the others summed."""
    by_good = {name: np.zeros(ledger["price"].shape) for name in ("sales", "log_delivered_price")}
    summed: Entries = {}
    for part, entries in zip(flows, parts, strict=True):
        for name, amount in entries.items():
            if name in by_good:
                by_good[name][:, part.delivery.cost.goods] = amount
            else:
                summed[name] = summed[name] + amount if name in summed else amount
    return by_good | summed


def _post(entries: Entries, ledger: Ledger) -> None:
    for name, amount in entries.items():
        ledger.add(name, amount)
    ledger.residuals["home_price"] = ledger["log_delivered_price"] - np.log(ledger["home_price"])

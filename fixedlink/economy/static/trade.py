"""Armington trade between regions, and what it costs to deliver. `economy/armington.py` states the equations.

Its work grows with the OD pairs, so it runs in kernels, and its derivative is written by hand. Arrays by flow
have axes (good, origin, destination).
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fixedlink.economy.armington import benchmark_markup, delivered_cost
from fixedlink.economy.blocks import STEP, Block, Ledger, sector_group
from fixedlink.economy.ces import ratio
from fixedlink.economy.data import NO_CLASS, Benchmark
from fixedlink.economy.margins import IcebergCost, barrier_change, barrier_taste
from fixedlink.economy.shocks import NO_SHOCKS, Shocks
from fixedlink.economy.static import trade_kernels as kernels
from fixedlink.economy.static.trade_kernels import BenchmarkTrade, DeliveryTerms, FlowSums, by_strips
from fixedlink.economy.static.trade_transposed import tape_allocation
from fixedlink.errors import InputError
from fixedlink.exchange import Array, Skims

Entries = dict[str, Array]


class TradeCost:
    """The cost of trading one class's goods. Flows are measured by their benchmark value at the mill.

    The goods may pay freight (equation `delivered-price`), and may melt as the margin or the barrier changes
    (equation `melt`). With neither, distance is in their benchmark shares alone.
    """

    def __init__(self, benchmark: Benchmark, users: int, shocks: Shocks) -> None:
        self.goods = benchmark.traffic.sectors_of(users)
        self.per_money = benchmark.traffic.per_money[self.goods] * float(users != NO_CLASS)
        self.freight = None if users == NO_CLASS else Freight(benchmark, users)
        self.nothing = np.zeros((1, 1, benchmark.trade.shape[2]))
        self.base_bill = self.freight.base_bill if self.freight else self.nothing[0]
        change = barrier_change(benchmark.barrier, shocks)
        self.taste = barrier_taste(benchmark.barrier, change, benchmark.substitution.origins[self.goods])
        """A factor on each flow's weight in the CES of origins."""
        melts = benchmark.margin is not None or change != 1
        self.iceberg = IcebergCost(benchmark, self.goods, shocks) if melts else None

    @cached_property
    def _recent(self) -> deque[tuple[Array, Array]]:
        """As a cached property, it is no part of what the disk cache digests or keeps."""
        return deque(maxlen=2)

    def markup(self, good: int | slice = slice(None)) -> Array:
        """Return delivered value over mill value at the benchmark, by flow."""
        return benchmark_markup(self.per_money[good, None, None], self.base_bill)

    def at(self, ledger: Ledger) -> "Delivery":
        freight = self.freight.at(ledger) if self.freight else None
        charge = ledger["basket_price"] * freight.charge if freight else self.nothing[0]
        terms = DeliveryTerms(by_good(ledger["price"], self), self._melt(ledger.place_skims), charge)
        return Delivery(self, terms, ledger.place_skims, freight)

    def _melt(self, skims: Skims) -> Array:
        """Without a network a whole solve has one set of costs, so its points share one array."""
        if self.iceberg is None:
            return self.nothing + 1
        cost = self.iceberg.cost(skims)
        for known, melt in tuple(self._recent):  # other threads may add to it
            if np.array_equal(known, cost):
                return melt
        self._recent.append((cost, melt := self.iceberg.at(cost)))
        return melt


def by_good(entry: Array, cost: TradeCost) -> Array:
    """Turn an entry by (region, sector) into one by (good of this cost, region)."""
    return entry.T[cost.goods].copy()


@dataclass(frozen=True)
class Delivery:
    """A `TradeCost` at given prices and skims. In derivatives, `step` is the ledger of a complex step."""

    cost: TradeCost
    terms: DeliveryTerms
    skims: Skims
    freight: "FreightCharge | None"

    def melt(self, good: int) -> Array:
        """Return `m`, what leaves the mill for each unit of a flow. It broadcasts to the pairs."""
        return self.terms.melt[good if self.cost.iceberg else 0]

    def paid(self, good: int) -> Array:
        """Return what a unit of each flow costs its buyer: the delivered price index `v` times the markup."""
        mill = self.terms.mill_price[good, :, None]
        return delivered_cost(mill, self.melt(good), self.cost.per_money[good], self.terms.charge)

    def change(self, step: Ledger) -> DeliveryTerms:
        iceberg, d_melt, d_skims = self.cost.iceberg, self.cost.nothing, step.d_place_skims
        if iceberg and iceberg.margin and d_skims and (d_cost := iceberg.d_cost(self.skims, d_skims)).any():
            d_melt = self._melt_by_cost * d_cost
        d_charge = self.freight.d_charge(step) if self.freight else self.cost.nothing[0]
        return DeliveryTerms(by_good(step.change("price"), self.cost), d_melt, d_charge)

    @cached_property
    def _melt_by_cost(self) -> Array:
        assert self.cost.iceberg
        return self.cost.iceberg.slope(self.cost.iceberg.cost(self.skims))


class Freight:
    """Goods that pay one class's carriers and tolls, and bear its change in time."""

    def __init__(self, benchmark: Benchmark, users: int) -> None:
        skims = benchmark.skims
        self.users, self.classes = users, len(skims.logsum)
        used = np.any([benchmark.trade[good] > 0 for good in benchmark.traffic.sectors_of(users)], axis=0)
        self._used = None if used.all() else used
        self.base_bill = np.ascontiguousarray(skims.carrier[users] + skims.toll[users], float)
        logsum, carrier, toll = self.costs(skims)
        self._base_time = logsum - carrier - toll

    def at(self, ledger: Ledger) -> "FreightCharge":
        logsum, carrier, toll = self.costs(ledger.skims)
        charge = np.ascontiguousarray(logsum - self._base_time)
        return FreightCharge(self, ledger["basket_price"], ledger["carrier_price"], charge, carrier, toll)

    def costs(self, skims: Skims) -> tuple[Array, Array, Array]:
        return self.of_class(skims.logsum), self.of_class(skims.carrier), self.of_class(skims.toll)

    def of_class(self, cost: Array) -> Array:
        """Return this class's part of a skim. A pair that sends nothing need have no path."""
        return cost[self.users] if self._used is None else np.where(self._used, cost[self.users], 0)


@dataclass(frozen=True)
class FreightCharge:
    freight: Freight
    basket_price: Array
    carrier_price: Array
    """Real, by region."""
    charge: Array
    """Real cost per tonne, `g − h0`, which is `(P/c) o + u + h − h0`."""
    carrier: Array
    toll: Array

    def d_charge(self, step: Ledger) -> Array:
        """Return the change in the money that a tonne costs."""
        change = step.change("basket_price") * self.charge
        if step.d_skims:
            change += self.basket_price * self.freight.of_class(step.d_skims.logsum)
        return change

    def needs(self, tonnes: Array) -> Entries:
        """Return what the traffic adds to the ledger (equation `carriage`)."""
        shipments = np.zeros((self.freight.classes, *tonnes.shape), like=tonnes)
        shipments[self.freight.users] = tonnes
        return {"shipments": shipments, **self._bills(tonnes, self.charge, self.carrier, self.toll)}

    def d_needs(self, needs: Entries, d_tonnes: Array, step: Ledger) -> Entries:
        change = self.needs(d_tonnes)
        change["basket_demand"] -= step.change("carrier_price") @ needs["carriage"]
        if step.d_skims:
            d_costs = self.freight.costs(step.d_skims)
            for name, amount in self._bills(needs["shipments"][self.freight.users], *d_costs).items():
                change[name] += amount
        return change

    def _bills(self, tonnes: Array, charge: Array, carrier: Array, toll: Array) -> Entries:
        work, tolls = tonnes * carrier, np.vdot(tonnes, toll)
        carriage = (work.sum(axis=0) + work.sum(axis=1)) / 2
        time = np.vdot(tonnes, charge) - carriage @ self.carrier_price - tolls
        return {"carriage": carriage, "tolls": np.zeros(()) + tolls, "basket_demand": np.zeros(()) + time}


@dataclass(frozen=True)
class ArmingtonFlows:
    """The trade in the goods of one `TradeCost`, with axes (good, origin, destination)."""

    market: BenchmarkTrade
    delivery: Delivery
    trade: Array
    spent: Array
    """By (good, destination)."""
    entries: Entries

    @classmethod
    def at(cls, market: BenchmarkTrade, cost: TradeCost, ledger: Ledger) -> "ArmingtonFlows":
        delivery, demand, sums = cost.at(ledger), by_good(ledger["home_demand"], cost), _no_sums(cost)
        goods, regions = demand.shape
        trade, spent = np.empty((goods, regions, regions)), np.empty(demand.shape)
        sales = by_strips(kernels.allocate, regions, market, delivery.terms, demand, trade, spent, sums)
        needs = delivery.freight.needs(sums.tonnes) if delivery.freight else {}
        entries = {**needs, "sales": sales.T, "log_delivered_price": sums.log_index.T}
        return cls(market, delivery, trade, spent, entries)

    def change(self, step: Ledger) -> Entries:
        """Return the derivative of `entries`."""
        delivery, d_sums = self.delivery, _no_sums(self.delivery.cost)
        d_log_demand = by_good(step.change("home_demand") / step["home_demand"].real, delivery.cost)
        point, regions = (self.market, delivery.terms, self.trade, self.spent), self.spent.shape[1]
        change = delivery.change(step), d_log_demand, d_sums
        if isinstance(d_log_demand, np.ndarray):
            d_sales = by_strips(kernels.d_allocate, regions, *point, *change)
        else:
            d_sales, d_sums = tape_allocation(*point, *change)
        needs = delivery.freight.d_needs(self.entries, d_sums.tonnes, step) if delivery.freight else {}
        return {**needs, "sales": d_sales.T, "log_delivered_price": d_sums.log_index.T}


def _no_sums(cost: TradeCost) -> FlowSums:
    return FlowSums(np.zeros((len(cost.goods), cost.base_bill.shape[1])), np.zeros(cost.base_bill.shape))


class Trade(Block):
    """Each region buys each good from all origins by a CES (equation `origins`)."""

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        self._benchmark = benchmark
        equation = "the price of {1} delivered to {0}"
        self.groups = (sector_group("home_price", equation, benchmark.labels, benchmark.deliveries),)
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        benchmark, classes = self._benchmark, np.unique(self._benchmark.traffic.users)
        # One cost for each class's goods, and one for the goods that send no traffic.
        self._costs = [TradeCost(benchmark, int(users), shocks) for users in classes]
        self._markets = [_market(benchmark, cost) for cost in self._costs]

    def act(self, ledger: Ledger) -> "LinearTrade":
        flows = [ArmingtonFlows.at(*goods, ledger) for goods in zip(self._markets, self._costs, strict=True)]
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
            raise negative_price(sector, labels.regions[origin], labels.regions[destination], price[worst])


def negative_price(sector: str, origin: str, destination: str, price: float) -> InputError:
    return InputError(
        f"economy.sectors.{sector}.per_unit: the saving on {sector} sent from {origin} to {destination} is "
        f"worth more than the goods, so their delivered price falls to {price:.3g} times the base year's. "
        "Lower per_unit, or the class's value_of_time."
    )


def _market(benchmark: Benchmark, cost: TradeCost) -> BenchmarkTrade:
    trade, goods = benchmark.trade, cost.goods
    elasticity = benchmark.substitution.origins[goods].astype(float)
    if (cost.taste != 1).any():  # tastes change the mix, and not its cost
        value = trade[goods] * cost.markup()
        scale = ratio(value.sum(axis=1, keepdims=True), (value * cost.taste).sum(axis=1, keepdims=True))
        trade, goods = trade[goods] * cost.taste * scale, np.arange(len(goods))
    trade = np.ascontiguousarray(trade, float)
    return BenchmarkTrade(trade, goods, elasticity, cost.per_money, cost.base_bill)


@dataclass(frozen=True)
class LinearTrade(Block):
    """Stands in for `Trade` in a complex step."""

    flows: list[ArmingtonFlows]
    entries: Entries

    def act(self, ledger: Ledger) -> None:
        change = _gather(self.flows, [part.change(ledger) for part in self.flows], ledger)
        _post({name: value + 1j * STEP * change[name] for name, value in self.entries.items()}, ledger)

    def within_regions(self) -> Block:
        home_share, home_sales, by_price = np.zeros((3, *self.entries["sales"].shape))
        for part in self.flows:
            for good, sector in enumerate(part.delivery.cost.goods):
                sent = part.trade[good] * part.delivery.melt(good)
                share = part.trade[good] * part.delivery.paid(good) * ratio(np.ones(1), part.spent[good])
                home_share[:, sector], home_sales[:, sector] = share.diagonal(), sent.diagonal()
                by_price[:, sector] = -part.market.elasticity[good] * np.einsum("rs,rs->r", sent, 1 - share)
        entries = {name: value for name, value in self.entries.items() if name != "shipments"}
        return _IntraregionalTrade(entries, home_share, home_sales, by_price)

    def quantities(self) -> Array:
        """Return all flows as they leave the mill, `x m`, by (sector, origin, destination)."""
        regions, sectors = self.entries["sales"].shape
        trade = np.empty((sectors, regions, regions))
        for part in self.flows:
            for good, sector in enumerate(part.delivery.cost.goods):
                np.multiply(part.trade[good], part.delivery.melt(good), out=trade[sector])
        return trade


@dataclass(frozen=True)
class _IntraregionalTrade(Block):
    """Each region's trade near the benchmark, as if no other region's prices or demand changed."""

    entries: Entries
    home_share: Array
    home_sales: Array
    sales_by_price: Array

    def act(self, ledger: Ledger) -> None:
        d_price, d_demand = ledger["price"] - 1, ledger["home_demand"] - 1
        sales = self.entries["sales"] + self.sales_by_price * d_price + self.home_sales * d_demand
        _post({**self.entries, "sales": sales, "log_delivered_price": self.home_share * d_price}, ledger)


def _gather(flows: list[ArmingtonFlows], parts: list[Entries], ledger: Ledger) -> Entries:
    """Join the costs' entries: those by good side by side, and the others summed."""
    shape = ledger["price"].shape
    by_good = {name: np.zeros(shape, like=parts[0][name]) for name in ("sales", "log_delivered_price")}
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

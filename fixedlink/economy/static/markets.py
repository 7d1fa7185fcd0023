"""Where supply meets demand: the regions' pools, foreign trade and its gateways, carriage, the numeraire."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fixedlink.economy.armington import benchmark_markup, delivered_cost
from fixedlink.economy.blocks import STEP, Block, Group, Ledger, sector_group
from fixedlink.economy.ces import ces, ratio, shares
from fixedlink.economy.data import Benchmark, GatewayFlows, inbound, outbound
from fixedlink.economy.margins import EmbodiedTolls, iceberg_change
from fixedlink.economy.static.trade import negative_price
from fixedlink.errors import InputError
from fixedlink.exchange import Array, Skims


class GatewayLeg:
    """Exports or imports, which choose among gateways and pay for their freight as home trade does.

    Flows are by (good, region, gateway).
    """

    def __init__(self, benchmark: Benchmark, flows: GatewayFlows, *, exports: bool) -> None:
        traffic, skims, value = benchmark.traffic, flows.skims, flows.exports if exports else flows.imports
        self._labels, self._gateways = benchmark.labels, benchmark.gateways.names
        self._exports, self._hinterland = exports, flows.hinterland
        self._side: Callable[[Array, int], Array] = outbound if exports else inbound
        self.goods = np.flatnonzero(value.any(axis=(1, 2)))
        self._value, self._class = value[self.goods], traffic.users[self.goods]
        self._per_money = traffic.per_money[self.goods, None, None]
        self._of_class = (self._class == np.arange(len(skims.logsum))[:, None]).astype(float)
        self._used = np.tensordot(self._of_class, self._value, 1) > 0
        logsum, carrier, toll = self._leg_skims(skims)
        self._base_time = logsum - carrier - toll
        self._markup = benchmark_markup(self._per_money, (carrier + toll)[self._class])
        self._margin, self._base_cost = benchmark.margin, (logsum - toll)[self._class]
        self._embodied = EmbodiedTolls(benchmark)
        self._share = shares(self._value * self._markup)
        elasticity = benchmark.gateways.elasticity
        by_good = benchmark.substitution.origins[self.goods, None]
        self._elasticity = by_good if elasticity is None else np.full(by_good.shape, elasticity)
        self.delivered = self._by_sector(np.sum(self._value * self._markup, axis=2), 0)
        """The benchmark's value at the far end, by (region, sector)."""

    def at(self, ledger: Ledger) -> "GatewayChoice":
        price, costs, melt = self._prices(ledger)
        index, per_unit = ces(np.where(price.real > 0, price, np.nan), self._share, self._elasticity)
        return GatewayChoice(self._by_sector(index, 1), per_unit / self._markup, costs, melt)

    def carry(self, choice: "GatewayChoice", quantity: Array, ledger: Ledger) -> Array:
        """Deliver a `quantity` of the composite, and return the goods that it takes (`gateway-carriage`).

        Both are by (region, sector).
        """
        flow = quantity.T[self.goods, :, None] * choice.per_unit
        tonnes = np.tensordot(self._of_class, self._per_money * flow, 1)
        charge, carrier, toll = tonnes * choice.costs
        work = carrier.sum(axis=0)
        carriage = (work.sum(axis=1) + work.sum(axis=0) @ self._hinterland) / 2
        ledger.add("exported" if self._exports else "imported", tonnes)
        ledger.add("carriage", carriage)
        ledger.add("tolls", toll.sum())
        ledger.add("basket_demand", charge.sum() - ledger["carrier_price"] @ carriage - toll.sum())
        return self._by_sector(np.sum(flow * choice.melt, axis=2), 0)

    def check(self, ledger: Ledger) -> None:
        price, _, melt = self._prices(ledger)
        for good, region, gateway in np.argwhere(~(melt > 0))[:1]:
            raise InputError(
                f"economy.margin: {self._labels.sectors[self.goods[good]]} between "
                f"{self._labels.regions[region]} and {self._gateways[gateway]} would need "
                f"{melt[good, region, gateway]:.3g} times the base year's goods for each unit that arrives. "
                "Check the project's costs, raise the margin's rate or lower the sector's per_unit."
            )
        if price.min(initial=1) <= 0:
            good, region, gateway = np.unravel_index(np.argmin(price), price.shape)
            sector = self._labels.sectors[self.goods[good]]
            ends = [self._labels.regions[region], self._gateways[gateway]][:: 1 if self._exports else -1]
            raise negative_price(sector, ends[0], ends[1], price.min())

    def _prices(self, ledger: Ledger) -> tuple[Array, Array, Array]:
        """Return the delivered price of each flow (`gateway-price`), with its costs and melt."""
        costs = self._leg_skims(ledger.place_skims)
        embodied: complex = self._embodied.at(ledger.place_skims.toll) if self._margin else 0.0
        if ledger.d_place_skims:
            costs = costs + 1j * STEP * self._leg_skims(ledger.d_place_skims)
            embodied += 1j * STEP * self._embodied.change(ledger.d_place_skims.toll) if self._margin else 0.0
        melt = self._melt((costs[0] - costs[2] - embodied * costs[1])[self._class])
        costs[0] -= self._base_time
        start = ledger["price"].T[self.goods, :, None] if self._exports else ledger["exchange_rate"]
        charge = (ledger["basket_price"] * costs[0])[self._class]
        paid = delivered_cost(start, np.where(melt.real > 0, melt, np.nan), self._per_money, charge)
        return np.where(self._value > 0, ratio(paid, self._markup), 1), costs, melt

    def _melt(self, cost: Array) -> Array:
        """Equation `melt`, with no barrier."""
        if self._margin is None:
            return np.ones(cost.shape)
        form, rate = self._margin.form, self._margin.rate[self.goods, None, None]
        used = (self._value > 0) & self._margin.melts(self.goods)[:, None, None]
        with np.errstate(all="ignore"):  # a power of a cost of 0 matters only where goods move and melt
            change = iceberg_change(form, rate, cost, self._base_cost)
            growth = np.exp(np.where(used & (rate != 0), change, 0)) - 1
        return np.where(used, 1 + self._markup * growth - self._per_money * (cost - self._base_cost), 1)

    def _leg_skims(self, skims: Skims) -> Array:
        """Stack this direction's part of the skims. A pair that sends nothing need have no path."""
        regions = len(self._labels.regions)
        sides = [self._side(cost, regions) for cost in (skims.logsum, skims.carrier, skims.toll)]
        return np.where(self._used, np.stack(sides), 0)

    def _by_sector(self, by_good: Array, fill: float) -> Array:
        whole = np.full((by_good.shape[1], len(self._labels.sectors)), fill, by_good.dtype, like=by_good)
        whole[:, self.goods] = by_good.T
        return whole


@dataclass(frozen=True)
class GatewayChoice:
    """A `GatewayLeg` at given prices and skims."""

    price: Array
    """The index over gateways, by (region, sector), and 1 where nothing passes."""
    per_unit: Array
    """Each flow, per unit of the composite."""
    costs: Array
    """`g − h0`, `o` and `u`, each by (class, region, gateway)."""
    melt: Array
    """`m`, the goods that set out for each unit of a flow."""


def gateway_leg(benchmark: Benchmark, *, exports: bool) -> GatewayLeg | None:
    flows = benchmark.gateways.flows
    return GatewayLeg(benchmark, flows, exports=exports) if flows else None


class Pools(Block):
    """Meets the demand on each pool from home and abroad (equation `pool`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        home, labels = benchmark.deliveries, benchmark.labels
        inland = gateway_leg(benchmark, exports=False)
        carried = inland.delivered if inland else np.zeros(home.shape)
        self._through_gateways, self._carried = inland is not None, carried > 0
        imports = np.where(self._carried, carried, benchmark.accounts.imports)
        self._share = shares(np.stack([home, imports], -1))
        self._elasticity = benchmark.substitution.imports
        # Carried imports are found from `home_demand`, so a pool with no home goods needs that index too.
        self._size = np.where(home > 0, home, carried)
        self._all_carried = self._carried & ~(home > 0)
        self.groups = (sector_group("home_demand", "the demand for {1} in {0}", labels, self._size),)
        if inland:
            equation = "the price of {1} imported to {0}"
            self.groups += (sector_group("import_price", equation, labels, carried),)

    def quote(self, ledger: Ledger) -> None:
        abroad = ledger["exchange_rate"]
        if self._through_gateways:
            abroad = np.where(self._carried, ledger["import_price"], abroad)
        prices = np.empty(self._share.shape, ledger["home_price"].dtype, like=ledger["home_price"])
        prices[..., 0], prices[..., 1] = ledger["home_price"], abroad
        price, per_unit = ces(prices, self._share, self._elasticity)
        ledger.add("pool_price", price)
        ledger.add("pool_mix", per_unit)

    def act(self, ledger: Ledger) -> None:
        home, imports = ledger["pool_mix"].transpose(2, 0, 1) * ledger["pool_demand"]
        if self._through_gateways:
            home = np.where(self._all_carried, imports, home)
            imports = np.where(self._carried, ledger["carried_imports"], imports)
            ledger.residuals["import_price"] = np.log(ledger["carried_price"] / ledger["import_price"])
        ledger.add("imports", imports)
        ledger.residuals["home_demand"] = ratio(home, self._size * ledger["home_demand"], 1) - 1


class Exports(Block):
    """Foreigners pool each good's origins, and buy at a constant elasticity (equation `exports`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        exports, self._outbound = benchmark.accounts.exports, gateway_leg(benchmark, exports=True)
        if self._outbound:
            self._carried = self._outbound.delivered > 0
            exports = np.where(self._carried, self._outbound.delivered, exports)
        self._total, self._share = exports.sum(axis=0), shares(exports.T)
        self._substitution = benchmark.substitution
        self._foreign_balance = benchmark.accounts.foreign_balance

    def act(self, ledger: Ledger) -> None:
        if self._outbound:
            choice = self._outbound.at(ledger)
            price = np.where(self._carried, choice.price, ledger["price"])
            sold = self._demand(price, ledger)
            exports = np.where(self._carried, self._outbound.carry(choice, sold, ledger), sold)
        else:
            price = ledger["price"]
            exports = sold = self._demand(price, ledger)
        ledger.add("export_earnings", (price * sold).sum())
        ledger.add("exports", exports)
        ledger.add("sales", exports)
        ledger.add("local_income", ledger["exchange_rate"] * self._foreign_balance)

    def check(self, ledger: Ledger) -> None:
        if self._outbound:
            self._outbound.check(ledger)

    def _demand(self, price: Array, ledger: Ledger) -> Array:
        """Return what foreigners buy of each region and sector, at its border price (`gateway-exports`)."""
        index, per_unit = ces(price.T, self._share, self._substitution.origins)
        return per_unit.T * self._total * (index / ledger["exchange_rate"]) ** -self._substitution.exports


class ForeignExchange(Block):
    """Holds the trade deficit fixed in foreign prices (equation `foreign-balance`), if there is trade."""

    def __init__(self, benchmark: Benchmark) -> None:
        accounts = benchmark.accounts
        self._deficit = accounts.foreign_balance.sum()
        size = self._size = np.maximum(accounts.exports.sum(), accounts.imports.sum())
        self.groups = (Group("exchange_rate", "the balance of foreign trade", size=size, active=size > 0),)

    def act(self, ledger: Ledger) -> None:
        earned = ledger["export_earnings"] / ledger["exchange_rate"]
        gap = ledger["imports"].sum() - earned - self._deficit
        ledger.residuals["exchange_rate"] = gap / (self._size or 1.0)


class TransportSector(Block):
    """Buys carriage and the operator's fixed needs from the pools (equations `carriage`, `operator`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        self._operator = benchmark.operator_demand
        self._is_transport = np.arange(self._operator.shape[1]) == benchmark.traffic.transport_sector
        # Without a pool of transport a region has no price for it, and sends nothing that would pay one.
        self._has_pool = (benchmark.deliveries + benchmark.accounts.imports) @ self._is_transport > 0
        self._inland = gateway_leg(benchmark, exports=False)
        self._against_home = benchmark.substitution.imports * (benchmark.deliveries > 0)

    def quote(self, ledger: Ledger) -> None:
        price = (ledger["pool_price"] * self._is_transport).sum(axis=1)
        ledger.add("carrier_price", np.where(self._has_pool, price / ledger["basket_price"], 1))

    def act(self, ledger: Ledger) -> None:
        if self._inland:
            self._carry_imports(self._inland, ledger)
        carriage = (np.zeros(len(self._operator)) + ledger.total("carriage"))[:, None] * self._is_transport
        ledger.add("carriage_demand", carriage)
        ledger.add("pool_demand", ledger["carriage_demand"] + self._operator)
        costs = (ledger["pool_price"] * self._operator).sum()
        ledger.add("national_income", ledger["basket_price"] * ledger.total("tolls") - costs)

    def check(self, ledger: Ledger) -> None:
        if self._inland:
            self._inland.check(ledger)

    def _carry_imports(self, inland: GatewayLeg, ledger: Ledger) -> None:
        """Bring them from the gateways (`gateway-imports`), before the pools that also sell carriage act."""
        choice = inland.at(ledger)
        advantage = np.where(inland.delivered > 0, ledger["home_price"] / ledger["import_price"], 1)
        wanted = inland.delivered * ledger["home_demand"] * advantage**self._against_home
        ledger.add("carried_price", choice.price)
        ledger.add("carried_imports", inland.carry(choice, wanted, ledger))


Numeraire = Callable[[Ledger], Array]
"""Returns the price index that is held at 1, such as `lambda ledger: ledger["factor_price"][0, 0]`."""


def basket_price(ledger: Ledger) -> Array:
    return ledger["basket_price"]


class Closure(Block):
    """Fixes the price level (equation `closure`).

    In return the factor markets need only clear up to a common `slack`, which Walras' law brings to 1.
    Leaving out their sum, and not one region's market, favours no row and magnifies no error.
    """

    groups = (Group("slack", "the price level"),)

    def __init__(self, numeraire: Numeraire) -> None:
        self._numeraire = numeraire

    def act(self, ledger: Ledger) -> None:
        ledger.residuals["slack"] = np.log(self._numeraire(ledger))


def walras_residual(ledger: Ledger) -> float:
    """Return what firms pay for all factors over what their owners receive, less 1."""
    return float(np.sum(ledger["factor_price"] * ledger["factor_demand"]) / ledger["factor_income"].sum() - 1)

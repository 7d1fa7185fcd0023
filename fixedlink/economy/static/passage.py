"""The inland leg of exports or of imports. Flows are by (good, region, gateway)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fixedlink.economy.armington import benchmark_markup, delivered_cost
from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.blocks import STEP, Ledger
from fixedlink.economy.ces import ces, ratio, shares
from fixedlink.economy.gateways import GatewayFlows, inbound, outbound
from fixedlink.economy.margins import EmbodiedTolls, iceberg_change
from fixedlink.errors import InputError
from fixedlink.exchange import Array, Skims


class GatewayLeg:
    """Exports or imports, which choose among gateways and pay for their freight as home trade does."""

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
            raise InputError(
                f"economy.sectors.{sector}.per_unit: the saving on {sector} sent from {ends[0]} to "
                f"{ends[1]} is worth more than the goods, so their delivered price falls to "
                f"{price.min():.3g} times the base year's. Lower per_unit, or the class's value_of_time."
            )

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
        return np.where(self._used, sides, 0)

    def _by_sector(self, by_good: Array, fill: float) -> Array:
        whole = np.full((by_good.shape[1], len(self._labels.sectors)), fill, by_good.dtype)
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

"""Blocks for goods: market balances, arbitrage between regions, and the choice of origins."""

import numpy as np

from fixedlink.economy.blocks import Block, Group, Ledger
from fixedlink.economy.vintage.data import VintageData, sizes
from fixedlink.exchange import Array, BoolArray
from fixedlink.numerics.derivatives import Value, scatter, where


def price_group(data: VintageData, name: str, label: str, active: BoolArray | bool = True) -> Group:
    """Return a price for each region and good, complementary to its excess supply."""
    size, axes = sizes(data), (data.regions, data.sectors)
    return Group(name, label, axes, size.price, size.quantity, size.price, money=True, active=active)


def _net_supply(ledger: Ledger) -> Value:
    return ledger["supply"] - ledger["flow"].sum(axis=1) - ledger.total("mill_demand")


class MillMarkets(Block):
    """`output - all that leaves the mill ⊥ price`, by region and good (W2, H4)."""

    def __init__(self, data: VintageData, active: BoolArray | bool = True) -> None:
        self.groups = (price_group(data, "price", "the market for {1} from {0}", active),)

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

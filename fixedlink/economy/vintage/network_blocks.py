"""E:9's blocks: shippers and carriers, goods of both kinds, and incomes that cross regions.

They read the skims `logsum`, `toll_rate` and `work` from the ledger, in real money.
docs/model/vintage-network.md has their equations.
"""

import numpy as np

from fixedlink.economy.blocks import Block, Group, Ledger
from fixedlink.economy.vintage.data import Carriers, NetworkData, sizes
from fixedlink.economy.vintage.markets import Origins, origin_nest
from fixedlink.exchange import Array
from fixedlink.numerics.derivatives import Value, where


def pair_tariff(carriers: Carriers, tariff: Value) -> tuple[Value, Value]:
    """Return the tariff by (mode, origin, destination), and the work that a unit takes from each region."""
    return origin_nest(tariff[:, :, None, None], carriers.places, carriers.elasticity[:, None, None])


class Shippers(Block):
    """A flow pays its logsum: the mean tariff, the mean toll, and time for the rest (`e9-freight`).

    Time takes labour of every kind in proportion to its supply. The price of that mix, `wage_level`, is
    the unit of real money.
    """

    def __init__(self, network: NetworkData) -> None:
        data, self._carriers = network.data, network.carriers
        assert data.labour_supply is not None
        self._mix = data.labour_supply / np.sum(data.labour_supply * data.wages)

    def quote(self, ledger: Ledger) -> None:
        ledger["wage_level"] = (ledger["wage"] * self._mix).sum()
        real = np.einsum("crs,ci->rsi", ledger["logsum"], self._carriers.load)
        ledger["freight"] = ledger["wage_level"] * real

    def deliver(self, ledger: Ledger) -> None:
        carriers = self._carriers
        sent = ledger["shipments"] = (ledger["flow"][None] * carriers.load[:, None, None]).sum(axis=3)
        work = sent[carriers.users] * ledger["work"]
        tariff, by_region = pair_tariff(carriers, ledger["tariff"])
        ledger["service_demand"] = (by_region * work).sum(axis=(2, 3))
        ledger["carriage"], ledger["tolls"] = (tariff * work).sum(), (sent * ledger["toll_rate"]).sum()
        time = (sent * ledger["logsum"]).sum() - ledger["carriage"] - ledger["tolls"]
        ledger.add("employment", time * self._mix)


class Carriage(Block):
    """`tariff = unit cost` and `service = demand`, for each region's carriers in each mode (`e9-tariff`).

    Service is in money at the network's vehicle costs. Those hold in the base year, whose real prices of
    labour and goods, `base`, turn cost shares into fixed quantities. Without `base`, this is that year.
    """

    def __init__(self, network: NetworkData, base: tuple[Array, Array] | None) -> None:
        self._carriers, self._base = network.carriers, base
        axes, value = (network.data.regions, network.carriers.modes), sizes(network.data).value
        self.groups = (
            Group("tariff", "the tariff for {1} in {0}", axes, 1.0, 1.0, 1.0, free=True),
            Group("service", "the market for carriage by {1} in {0}", axes, value, value, free=True),
        )

    def act(self, ledger: Ledger) -> None:
        real = ledger["wage"] / ledger["wage_level"], ledger["pool_price"] / ledger["wage_level"]
        shares = self._carriers.labour_share, self._carriers.goods_share
        for entry, share, price, base in zip(
            ("employment", "pool_demand"), shares, real, self._base or real, strict=True
        ):
            per_unit = share / where(share[None] > 0, base[:, None], 1.0)
            ledger.add(entry, (ledger["service"][:, :, None] * per_unit).sum(axis=1))
            ledger.add("carrier_cost", (price[:, None] * per_unit).sum(axis=2))

    def clear(self, ledger: Ledger) -> None:
        ledger.require("tariff", ledger["tariff"] - ledger["carrier_cost"])
        ledger.require("service", ledger["service"] - ledger["service_demand"])


_STIFFNESS = 0.05  # of a pair's logsum, for straying by the class's largest shipment


class TwoKindsOfGoods(Origins):
    """Armington goods come from given origins. Homogeneous ones meet in a market in each region (H2, H3).

    If the ledger has shipments to stay `near`, trade in homogeneous goods pays for straying from them.
    """

    def __init__(self, network: NetworkData) -> None:
        super().__init__(data := network.data)
        self._pooled, self._load, size = 1.0 * network.homogeneous, network.carriers.load, sizes(data)
        axes = (data.regions, data.regions, data.sectors)
        self.groups = (
            Group(
                "market_price",
                "the demand for {1} in {0}",
                axes[1:],
                size.price,
                size.quantity,
                size.price,
                money=True,
                active=network.homogeneous,
            ),
            Group(
                "trade",
                "the trade in {2} from {0} to {1}",
                axes,
                size.quantity,
                size.price,
                active=(size.made & network.homogeneous)[:, None],
            ),
        )

    def _either(self, armington: Value, homogeneous: Value) -> Value:
        return (1 - self._pooled) * armington + self._pooled * homogeneous

    def quote(self, ledger: Ledger) -> None:
        super().quote(ledger)
        market = ledger["market_price"]
        ledger["delivered"] = self._either(ledger["delivered"], market[None])
        ledger["pool_price"] = self._either(ledger["pool_price"], market)
        ledger["input_price"] = self._either(ledger["input_price"], market[self._data.plants.region])

    def deliver(self, ledger: Ledger) -> None:
        super().deliver(ledger)
        ledger["use"] = ledger["flow"].sum(axis=0)
        ledger["flow"] = self._either(ledger["flow"], ledger["trade"])

    def clear(self, ledger: Ledger) -> None:
        ledger.require("market_price", ledger["trade"].sum(axis=0) - ledger["use"])
        ledger.require("trade", ledger["price"][:, None] + ledger["freight"] - ledger["market_price"][None])
        if (near := ledger.entries.get("near")) is not None:
            largest = near.max(axis=(1, 2), keepdims=True)
            slope = _STIFFNESS * ledger["logsum"] / np.where(largest > 0, largest, np.inf)
            extra = ledger["wage_level"] * slope * (ledger["shipments"] - near)
            ledger.require("trade", (extra[:, :, :, None] * self._load[:, None, None]).sum(axis=0))


class SharedEarnings(Block):
    """Households earn shares of all wages, rents, annuities and tolls, then save and pay transfers.

    What saving and transfers leave unpaid of investment and outside demand is levied on gross incomes at
    one rate, which may be negative (`e9-budget`).
    """

    def __init__(self, network: NetworkData) -> None:
        self._data, self._incomes = network.data, network.incomes

    def clear(self, ledger: Ledger) -> None:
        data, incomes, level = self._data, self._incomes, ledger["wage_level"]
        capital, annuity = ledger["capital_value"] * ledger["output"], data.of_new(data.annuity)
        rents = ledger["rent"] * np.nan_to_num(data.plants.capacity, posinf=0)
        gross = ledger["gross_income"] = (
            ((ledger["wage"] * data.labour_supply)[:, :, None, None] * incomes.wage_share).sum(axis=(0, 1))
            + ((rents + annuity * capital)[:, None, None] * incomes.capital_share).sum(axis=0)
            + level * ledger["tolls"] * incomes.toll_share
        )
        outside = 0.0 if data.demand is None else (ledger["price"] * data.demand).sum()
        saved, paid, share = incomes.saving_rate * gross, level * incomes.transfer, gross / gross.sum()
        levy = ledger["levy"] = share * (capital.sum() + outside - saved.sum() - paid.sum())
        ledger["earnings"] = gross - saved - paid - levy
        ledger["net_saving"] = saved + share * (((1 - annuity) * capital).sum() - saved.sum())


class WageNumeraire(Block):
    """Fixes the wage level. As in `PriceNumeraire`, the unknown is a gift that Walras' law makes zero."""

    def __init__(self, network: NetworkData) -> None:
        self._value = sizes(network.data).value
        self.groups = (Group("walras", "the {}", (("wage level",),), 1.0, 1.0, free=True),)

    def clear(self, ledger: Ledger) -> None:
        ledger.require("walras", ledger["wage_level"] - 1)
        ledger.require("spare", -self._value * ledger["walras"])

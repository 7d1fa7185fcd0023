"""E:9's blocks for transport: what shippers pay, and what carriers buy (docs/model/vintage-network.md).

They read the skims `logsum`, `toll_rate` and `work` from the ledger, in real money.
"""

import numpy as np

from fixedlink.economy.vintage.markets import origin_nest
from fixedlink.economy.vintage.network_data import Carriers, NetworkData
from fixedlink.economy.vintage.sizes import sizes
from fixedlink.economy.vintage.system import Block, Ledger, Unknown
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

    def prices(self, ledger: Ledger) -> None:
        ledger["wage_level"] = (ledger["wage"] * self._mix).sum()
        real = np.einsum("crs,ci->rsi", ledger["logsum"], self._carriers.load)
        ledger["freight"] = ledger["wage_level"] * real

    def deliveries(self, ledger: Ledger) -> None:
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
        self.unknowns = (
            Unknown("tariff", "the tariff for {1} in {0}", axes, 1.0, 1.0, 1.0, free=True),
            Unknown("service", "the market for carriage by {1} in {0}", axes, value, value, free=True),
        )

    def quantities(self, ledger: Ledger) -> None:
        real = ledger["wage"] / ledger["wage_level"], ledger["pool_price"] / ledger["wage_level"]
        shares = self._carriers.labour_share, self._carriers.goods_share
        for entry, share, price, base in zip(
            ("employment", "pool_demand"), shares, real, self._base or real, strict=True
        ):
            per_unit = share / where(share[None] > 0, base[:, None], 1.0)
            ledger.add(entry, (ledger["service"][:, :, None] * per_unit).sum(axis=1))
            ledger.add("carrier_cost", (price[:, None] * per_unit).sum(axis=2))

    def conditions(self, ledger: Ledger) -> None:
        ledger.require("tariff", ledger["tariff"] - ledger["carrier_cost"])
        ledger.require("service", ledger["service"] - ledger["service_demand"])

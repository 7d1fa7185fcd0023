"""Where supply meets demand: each region's pools, the rest of the world, carriage, and the numeraire."""

from collections.abc import Callable

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.blocks import Block, Group, Ledger, index_group
from fixedlink.economy.ces import ces, ratio, shares
from fixedlink.economy.static.passage import GatewayLeg, gateway_leg
from fixedlink.exchange import Array


class Pools(Block):
    """Meets the demand on each pool from home and abroad (equation `pool`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        home, axes = benchmark.deliveries, ("regions", "sectors")
        inland = gateway_leg(benchmark, exports=False)
        carried = inland.delivered if inland else np.zeros(home.shape)
        self._through_gateways, self._carried = inland is not None, carried > 0
        self._share = shares(
            np.stack([home, np.where(self._carried, carried, benchmark.accounts.imports)], -1)
        )
        self._elasticity = benchmark.substitution.imports
        # Carried imports are found from `home_demand`, so a pool with no home goods needs that index too.
        self._size = np.where(home > 0, home, carried)
        self._all_carried = self._carried & ~(home > 0)
        self.groups = (
            index_group("home_demand", "the demand for {1} in {0}", benchmark.labels, axes, self._size),
        )
        if inland:
            self.groups += (
                index_group(
                    "import_price", "the price of {1} imported to {0}", benchmark.labels, axes, carried
                ),
            )

    def quote(self, ledger: Ledger) -> None:
        abroad = ledger["exchange_rate"]
        if self._through_gateways:
            abroad = np.where(self._carried, ledger["import_price"], abroad)
        prices = np.empty(self._share.shape, ledger["home_price"].dtype)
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
        self._size = np.maximum(accounts.exports.sum(), accounts.imports.sum())
        self.groups = (
            Group("exchange_rate", "the balance of foreign trade", size=self._size, active=self._size > 0),
        )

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
        carriage = np.asarray(ledger.total("carriage"))[..., None] * self._is_transport
        ledger.add("carriage_demand", carriage + np.zeros(self._operator.shape))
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

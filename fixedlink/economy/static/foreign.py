"""The rest of the world: its demand for exports, and the market for its currency."""

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.ces import ces, shares
from fixedlink.economy.layout import Group
from fixedlink.economy.static.base import Block, Ledger
from fixedlink.economy.static.passage import passage
from fixedlink.exchange import Array


class Exports(Block):
    """Foreigners pool each good's origins, and buy at a constant elasticity (equation `exports`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        exports, self._passage = benchmark.accounts.exports, passage(benchmark, exports=True)
        if self._passage:
            self._carried = self._passage.delivered > 0
            exports = np.where(self._carried, self._passage.delivered, exports)
        self._total, self._share = exports.sum(axis=0), shares(exports.T)
        self._substitution = benchmark.substitution
        self._foreign_balance = benchmark.accounts.foreign_balance

    def act(self, ledger: Ledger) -> None:
        if self._passage:
            crossing = self._passage.at(ledger)
            price = np.where(self._carried, crossing.price, ledger["price"])
            sold = self._demand(price, ledger)
            exports = np.where(self._carried, self._passage.carry(crossing, sold, ledger), sold)
        else:
            price = ledger["price"]
            exports = sold = self._demand(price, ledger)
        ledger.add("export_earnings", (price * sold).sum())
        ledger.add("exports", exports)
        ledger.add("sales", exports)
        ledger.add("local_income", ledger["exchange_rate"] * self._foreign_balance)

    def check(self, ledger: Ledger) -> None:
        if self._passage:
            self._passage.check(ledger)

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
        self.groups = (Group("exchange_rate", "the balance of foreign trade", (), self._size),)

    def act(self, ledger: Ledger) -> None:
        earned = ledger["export_earnings"] / ledger["exchange_rate"]
        gap = ledger["imports"].sum() - earned - self._deficit
        ledger.residuals["exchange_rate"] = gap / (self._size or 1.0)

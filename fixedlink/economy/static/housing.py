"""Housing: a local good whose price rises with demand, and whose rent goes to its owners (`housing`).

It is made of the goods that households buy, at a cost that in the base year is its whole price. So the
accounts stay as they are, and only the rise in the owners' surplus is paid here.
"""

import numpy as np

from fixedlink.economy.blocks import Block, Ledger, index_group
from fixedlink.economy.data import Benchmark
from fixedlink.economy.static.households import subsistence


class _OfHousing(Block):
    def __init__(self, benchmark: Benchmark) -> None:
        keys = benchmark.agents.housing
        assert keys is not None
        self._keys = keys
        self._spending = (benchmark.accounts.consumption - subsistence(benchmark)).sum(axis=2)


class Rents(_OfHousing):
    """Takes the owners' surplus from households, and pays it out."""

    def act(self, ledger: Ledger) -> None:
        keys, growth = self._keys, 1 + self._keys.elasticity
        goods_price = ledger["marginal_price"] / np.exp(ledger["log_cost_of_housing"])
        surplus = keys.share * self._spending * goods_price * (ledger["rent"][:, None] ** growth - 1) / growth
        ledger.add("rent_paid", surplus)
        ledger.add("local_income", keys.owned_locally * surplus.sum(axis=1))
        ledger.add("national_income", (1 - keys.owned_locally) * surplus.sum())


class HousingMarkets(_OfHousing):
    """Sets each region's rent, over the price of its households' goods, so that demand meets supply."""

    def __init__(self, benchmark: Benchmark) -> None:
        super().__init__(benchmark)
        size, equation = self._spending.sum(axis=1), "the market for housing in {0}"
        self.groups = (index_group("rent", equation, benchmark.labels, ("regions",), size),)

    def quote(self, ledger: Ledger) -> None:
        ledger.add("log_cost_of_housing", self._keys.share * np.log(ledger["rent"])[:, None])

    def act(self, ledger: Ledger) -> None:
        demand = ledger["spending"].sum(axis=1) / self._spending.sum(axis=1)
        ledger.residuals["rent"] = np.log(ledger["rent"]) - np.log(demand) / (1 + self._keys.elasticity)

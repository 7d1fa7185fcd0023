"""Each region's pool of each good: home deliveries and imports."""

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.ces import ces, ratio, shares
from fixedlink.economy.layout import Group
from fixedlink.economy.static.base import Block, Ledger
from fixedlink.economy.static.passage import passage


class Pools(Block):
    """Meets the demand on each pool from home and abroad (equation `pool`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        home, axes = benchmark.deliveries, ("regions", "sectors")
        inland = passage(benchmark, exports=False)
        carried = inland.delivered if inland else np.zeros(home.shape)
        self._through_gateways, self._carried = inland is not None, carried > 0
        self._share = shares(
            np.stack([home, np.where(self._carried, carried, benchmark.accounts.imports)], -1)
        )
        self._elasticity = benchmark.substitution.imports
        # Carried imports are found from `home_demand`, so a pool with no home goods needs that index too.
        self._size = np.where(home > 0, home, carried)
        self._all_carried = self._carried & ~(home > 0)
        self.groups = (Group("home_demand", "the demand for {1} in {0}", axes, self._size),)
        if inland:
            self.groups += (Group("import_price", "the price of {1} imported to {0}", axes, carried),)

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

"""The transport sector's part in trade: carriers, and the operator who collects the tolls."""

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.static.base import Block, Ledger
from fixedlink.economy.static.passage import Passage, passage


class TransportSector(Block):
    """Buys carriage and the operator's fixed needs from the pools (equations `carriage`, `operator`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        self._operator = benchmark.operator_demand
        self._is_transport = np.arange(self._operator.shape[1]) == benchmark.traffic.transport_sector
        # Without a pool of transport a region has no price for it, and sends nothing that would pay one.
        self._has_pool = (benchmark.deliveries + benchmark.accounts.imports) @ self._is_transport > 0
        self._inland = passage(benchmark, exports=False)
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

    def _carry_imports(self, inland: Passage, ledger: Ledger) -> None:
        """Bring them from the gateways (`gateway-imports`), before the pools that also sell carriage act."""
        crossing = inland.at(ledger)
        advantage = np.where(inland.delivered > 0, ledger["home_price"] / ledger["import_price"], 1)
        wanted = inland.delivered * ledger["home_demand"] * advantage**self._against_home
        ledger.add("carried_price", crossing.price)
        ledger.add("carried_imports", inland.carry(crossing, wanted, ledger))

"""An economy as it stands before the base year is solved, and how it is calibrated to that year."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fixedlink.coupling.memory import remembered
from fixedlink.coupling.system import FixedShipments
from fixedlink.economy import EconomyData, StaticEconomy, TradeEstimate, calibrate, estimate_trade
from fixedlink.economy.margins import geometric_mean
from fixedlink.errors import Log
from fixedlink.exchange import Array, Economy, Skims

FreeCosts = Callable[[], tuple[Array, Array]]
"""Returns the least free-flow costs between regions: by class of trade, and by any class with a demand of
its own that the sectors without traffic follow."""


@dataclass(frozen=True)
class Source:
    """An economy that is complete as it is given."""

    economy: Economy
    """What sends the base year's traffic."""

    def estimated(self, costs: FreeCosts, log: Log) -> "Source":
        """Return the source with what it infers from the empty network."""
        return self

    def scaled(self, factors: Array) -> "Source":
        """Return the source with each class's traffic multiplied, as a fit to counts asks."""
        raise NotImplementedError("A kind of economy that takes observed.fit_demand must scale its traffic.")

    def calibrated(self, prices: Array, skims: Skims, log: Log) -> tuple[Economy, Array]:
        """Return the economy that meets the projects, and its unknowns, given the solved base year's."""
        return self.economy, prices


def no_trade(regions: int, classes: int = 0) -> Source:
    return Source(FixedShipments.at_base_prices(np.zeros((classes, regions, regions))))


@dataclass(frozen=True)
class InputOutputSource(Source):
    """Trade is estimated from the accounts and held while the network is solved. Calibration follows."""

    data: EconomyData
    trade: TradeEstimate | None = None

    @classmethod
    def of(cls, data: EconomyData) -> "InputOutputSource":
        return cls(no_trade(0).economy, data)

    def estimated(self, costs: FreeCosts, log: Log) -> "InputOutputSource":
        log.progress("Estimating trade")
        (by_class, followed), named = costs(), self.data.default_users
        if not len(followed):
            followed = by_class if named is None else by_class[[self.data.labels.users.index(named)]]
        trade = remembered(estimate_trade, self.data, by_class, geometric_mean(followed), log=log)
        return InputOutputSource(FixedShipments.at_base_prices(trade.shipments), self.data, trade)

    def scaled(self, factors: Array) -> "InputOutputSource":
        traffic = self.data.traffic
        per_money = traffic.per_money * np.append(factors, 1)[traffic.users]
        return self.of(replace(self.data, traffic=replace(traffic, per_money=per_money)))

    def calibrated(self, prices: Array, skims: Skims, log: Log) -> tuple[Economy, Array]:
        log.progress("Calibrating the economy")
        economy = StaticEconomy(remembered(calibrate, self.data, self.trade, skims, log=log))
        return economy, economy.start()

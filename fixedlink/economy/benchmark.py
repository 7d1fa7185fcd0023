"""The base year as an equilibrium: every price index is 1 there, and quantities are measured in money."""

from dataclasses import dataclass, field

from scipy.sparse import csr_array

from fixedlink.economy.data import (
    Agents,
    Barrier,
    Gateways,
    Labels,
    Margin,
    RegionalAccounts,
    Substitution,
    Traffic,
)
from fixedlink.economy.plants import Vintages
from fixedlink.exchange import Array, Skims


@dataclass(frozen=True)
class Benchmark:
    """Values that balance in every market and budget, however they were found."""

    labels: Labels
    accounts: RegionalAccounts
    """Purchases are at delivered prices."""
    trade: Array
    """At mill prices, by (sector, origin, destination)."""
    deliveries: Array
    """The same trade at delivered prices, by (destination, sector)."""
    operator_demand: Array
    """The road operator's fixed purchases, by (region, good)."""
    ownership: csr_array
    """Rows are (region, household) and columns (region, factor), flattened. Each column sums to 1."""
    local_share: Array
    """By (region, household): its part of the region's taxes, foreign balance and fixed demand."""
    substitution: Substitution
    traffic: Traffic
    skims: Skims
    margin: Margin | None = None
    barrier: Barrier | None = None
    agents: Agents = field(default_factory=Agents)
    gateways: Gateways = field(default_factory=Gateways)
    vintages: Vintages | None = None

    @property
    def income(self) -> Array:
        """By (region, household)."""
        fixed = self.accounts.fixed_demand.sum(axis=1, keepdims=True)
        return self.accounts.consumption.sum(axis=2) + self.local_share * fixed

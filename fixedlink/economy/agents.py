"""Options for firms, factors and households. docs/model/economy-options.md has their equations."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fixedlink.economy.vintage.split_data import Split
from fixedlink.exchange import Array


@dataclass(frozen=True)
class HouseholdTypes:
    """How each region's households divide what it owns and buys."""

    share: Array
    """By household: its part of the region's taxes, foreign balance and fixed demand."""
    factor_share: Array
    """By (household, factor): its part of what the region's households own."""
    tastes: Array
    """By (household, good): weights that tilt its budget towards some goods."""


@dataclass(frozen=True)
class Agents:
    """An option that is `None` or empty is off."""

    varieties: Array | None = None
    """By sector: the elasticity `σV` between firms, which is infinite under perfect competition."""
    mobile: tuple[int, ...] = ()
    """The factors that move between regions while their owners stay."""
    migration: Array | None = None
    """By factor: the elasticity `θ` of its people to real income, and 0 if they stay."""
    unemployment: Array | None = None
    """By (region, factor): the base year's rate where the real wage is fixed, and 0 elsewhere."""
    types: HouseholdTypes | None = None
    ownership: csr_array | None = None
    """As `Benchmark.ownership`. By default a region's factors belong to its own households."""
    subsistence: Array | None = None
    """By (household, good): the part of the base year's consumption that is bought at any price."""
    vintages: Split | None = None

    def net_receipts(self, earned: Array) -> Array:
        """Return what each region's owners get, less what its factors earn by (region, factor)."""
        if self.ownership is None:
            return np.zeros(len(earned))
        return (self.ownership @ earned.ravel()).reshape(len(earned), -1).sum(axis=1) - earned.sum(axis=1)

"""Options for estimating the base year's trade. docs/model/estimation.md has their equations."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from fixedlink.exchange import Array, IntArray

if TYPE_CHECKING:
    from fixedlink.economy.calibration.regional import RegionalAccounts


@dataclass(frozen=True)
class InterregionalTable:
    """Regions' accounts and the trade between them, balanced, at producers' prices."""

    accounts: "RegionalAccounts"
    trade: Array
    """By (sector, origin, destination)."""


@dataclass(frozen=True)
class ObservedOutput:
    value: Array
    """By (area, sector), and NaN where not observed."""
    area: IntArray
    """The area that each region lies in: itself, or its group."""


@dataclass(frozen=True)
class Estimation:
    groups: IntArray | None = None
    """Each region's group, if trade is estimated in two stages."""
    local_sectors: tuple[int, ...] = ()
    table: InterregionalTable | None = None
    """If given, it is the benchmark."""
    observed_output: ObservedOutput | None = None
    """Only compared with the estimate."""

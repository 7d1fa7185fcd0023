"""What a baseline or a project does to the economy, apart from changing the skims."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fixedlink.economy.data import Labels
from fixedlink.exchange import Array

TaxBase = Literal["output", "inputs", "factors", "consumption", "income", "lump_sum"]

TAX_AXES: dict[TaxBase, tuple[str, ...]] = {
    "output": ("regions", "sectors"),
    "inputs": ("regions", "sectors"),
    "factors": ("regions", "factors"),
    "consumption": ("regions", "sectors"),
    "income": ("regions", "households", "factors"),
    "lump_sum": ("regions", "households"),
}


@dataclass(frozen=True)
class Shock:
    """A number, and the positions along each axis of `Labels` that it applies to. `None` is all of them."""

    size: float
    regions: tuple[int, ...] | None = None
    sectors: tuple[int, ...] | None = None
    factors: tuple[int, ...] | None = None
    households: tuple[int, ...] | None = None

    def cells(self, labels: Labels, axes: tuple[str, ...]) -> Array:
        """Return 1 where it applies and 0 elsewhere."""
        counts = [len(getattr(labels, axis)) for axis in axes]
        chosen = [getattr(self, axis) or range(count) for axis, count in zip(axes, counts, strict=True)]
        cells = np.zeros(counts)
        cells[np.ix_(*chosen)] = 1
        return cells


@dataclass(frozen=True)
class Tax(Shock):
    on: TaxBase = "lump_sum"
    national: bool = False
    """Whether all regions share the revenue by population, or each keeps what is raised there."""


@dataclass(frozen=True)
class Shocks:
    """Changes from the base year. Multipliers compound, and rates and amounts add up."""

    barrier_kept: float = 1.0
    """The share of the base year's border barrier, `β − 1`, that remains."""
    productivity: tuple[Shock, ...] = ()
    """Multipliers of sectors' output from given inputs or, if they name factors, of those factors' work."""
    endowments: tuple[Shock, ...] = ()
    """Multipliers, by the region where the factor lies and the type of household that owns it."""
    taxes: tuple[Tax, ...] = ()
    """Rates. The revenue goes back to households."""
    transfers: tuple[Shock, ...] = ()
    """Real money a year, which all households pay for."""
    funding: Tax | None = None
    """Real money a year that is spent on the project, and the tax whose rate is set to raise it."""
    people: tuple[int, ...] | None = None
    """The factors whose endowments stand for the population in a national refund. `None` is all of them."""


NO_SHOCKS = Shocks()


def multiplier(shocks: Iterable[Shock], labels: Labels, axes: tuple[str, ...]) -> Array:
    result = Shock(1.0).cells(labels, axes)
    for shock in shocks:
        result *= shock.size ** shock.cells(labels, axes)
    return result


def tax_rate(taxes: Iterable[Tax], labels: Labels, on: TaxBase) -> Array:
    """Return the sum of the rates on one base, with the axes `TAX_AXES[on]`."""
    rates = (tax.size * tax.cells(labels, TAX_AXES[on]) for tax in taxes if tax.on == on)
    return sum(rates, 0 * Shock(0.0).cells(labels, TAX_AXES[on]))

"""A plain input-output table, wide or long: its cells, their roles, and how far balancing may move them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.errors import EITHER_WAY, Doubt, Log, listing
from fixedlink.exchange import Array
from fixedlink.keys.economy import EconomyKeys, names

IMPORTED = "imported products"
NEXT_TO_NOTHING = 1e-9
"""Of all output. Offices write such figures in place of 0, so that their tables can be inverted."""
_WARNS, _WITHHOLDS = 0.05, 0.25
_LEAST_TOTAL = 1e-4  # of them all: rounding alone can double a smaller one


def doubt_moves(file: str, totals: Sequence[str], before: Array, change: Array, log: Log) -> None:
    size = np.abs(before)
    moved = np.abs(change) / np.maximum(size, _LEAST_TOTAL * size.sum())
    order = [at for at in np.argsort(-moved, kind="stable") if moved[at] > _WARNS]
    if not order:
        return
    moves = (f"{totals[at]} from {before[at]:,.6g} to {before[at] + change[at]:,.6g}" for at in order)
    withholds = moved.max() > _WITHHOLDS
    text = (
        f"{file}: balancing moved these totals by over {_WARNS:.0%}, and by up to {moved.max():.0%}: "
        f"{listing(moves, 4)}. That is more than rounding explains. Look for a missing or doubled row or "
        "column, in the roles that fixedlink check lists."
    )
    if withholds:
        log.doubt(Doubt(text, npv=EITHER_WAY))
    else:
        log.warn(text)


def sectors_of(io_table: pd.DataFrame) -> list[str]:
    """Return the names that head both a row and a column, in the order of the rows."""
    return [name for name in io_table.index if name in io_table.columns]


def other_labels(cells: pd.DataFrame) -> list[list[str]]:
    """Return the rows and the columns that are no sector."""
    sectors = sectors_of(cells)
    return [[label for label in labels if label not in sectors] for labels in cells.axes]


def factor_rows(economy: EconomyKeys, table: pd.DataFrame) -> dict[str, list[str]]:
    """Return each factor's rows. By default, every row that is no sector or tax is a factor."""
    if economy.factors is not None:
        return {factor: names(rows) for factor, rows in economy.factors.items()}
    return {row: [row] for row in table.index if row not in [*table.columns, *names(economy.taxes)]}


@dataclass(frozen=True)
class Role:
    axis: str
    label: str
    name: str
    role: str


@dataclass(frozen=True)
class NationalTable:
    """A table without totals, with imports in columns, and what was made of its file."""

    file: str
    cells: pd.DataFrame
    keys: dict[str, Any]
    """The keys of `[economy]` that give roles, with those that the study left to their defaults."""
    roles: list[Role]
    gdp: float
    """In the file's unit."""
    stated_gdp: float | None = None

    @property
    def is_published(self) -> bool:
        return "factors" in self.keys

    def lines(self, unit: float) -> Iterator[str]:
        """Say it all, as `check` prints it."""
        for axis in ("row", "column"):
            by_role: dict[str, list[str]] = {}
            for entry in self.roles:
                if entry.axis == axis:
                    by_role.setdefault(entry.role, []).append(entry.label)
            told = "; ".join(f"{role}: {', '.join(labels)}" for role, labels in by_role.items())
            yield f"{self.file}: the roles of the {axis}s are these. {told[0].upper()}{told[1:]}."
        stated = "" if self.stated_gdp is None else f" The table itself gives {self.stated_gdp:,.8g}."
        yield (
            f"{self.file}: GDP comes to {self.gdp:,.8g} in the table's unit, which at economy.unit is "
            f"{self.gdp * unit:,.0f}.{stated}"
        )

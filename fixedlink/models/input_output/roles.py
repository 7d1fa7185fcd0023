"""The role of each row and column of an input-output table, and the GDP that follows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fixedlink.errors import InputError, Log, listing
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.models.input_output.io_table import factor_rows, sectors_of
from fixedlink.models.input_output.published.terms import Heading

_TAXES = ("taxes", "subsidies", "product taxes", "foreign taxes")
_KEY_OF = {
    "row": dict.fromkeys(_TAXES, "taxes") | {"imports": "imports"},
    "column": {"exports": "exports", "visitors": "exports", "imports": "imports", "duties": "imports"},
}
_NO_DEFAULT = ("trade", "exports", "margins", "gdp", *_TAXES)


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
            for own in self.roles:
                if own.axis == axis:
                    by_role.setdefault(own.role, []).append(own.label)
            told = "; ".join(f"{role}: {', '.join(labels)}" for role, labels in by_role.items())
            yield f"{self.file}: the roles of the {axis}s are these. {told[0].upper()}{told[1:]}."
        stated = "" if self.stated_gdp is None else f" The table itself gives {self.stated_gdp:,.8g}."
        yield (
            f"{self.file}: GDP comes to {self.gdp:,.8g} in the table's unit, which at economy.unit is "
            f"{self.gdp * unit:,.0f}.{stated}"
        )


def with_default_roles(economy: EconomyKeys, cells: pd.DataFrame, file: str, log: Log) -> EconomyKeys:
    """Return the keys with the taxes and the trade that a plain table names and the study does not."""
    sectors = sectors_of(cells)
    keys = {key: list(names(getattr(economy, key))) for key in ("taxes", "exports", "imports")}
    paid = [row for rows in (economy.factors or {}).values() for row in names(rows)]
    listed = {*sectors, *paid, *names(economy.fixed_demand), *(own for key in keys.values() for own in key)}
    headings = [Heading("row", (own,)) for own in cells.index] + [Heading("column", (own,)) for own in cells]
    for heading in headings:
        (label,), axis = heading.texts, heading.axis
        if label in listed:
            continue
        # "Taxes on production and imports" is a tax, but "imports and exports" is neither.
        if (key := _KEY_OF[axis].get(heading.role or "")) and not heading.is_ambiguous:
            keys[key].append(label)
            log.note(f"{file}: by its name, the {axis} {label!r} counts in economy.{key}.")
        elif heading.role in _NO_DEFAULT or heading.is_ambiguous:
            default, choices = (
                ("a factor", ["economy.factors", "economy.taxes", "economy.imports"])
                if axis == "row"
                else ("households' demand", ["economy.exports", "economy.imports", "economy.fixed_demand"])
            )
            raise InputError(
                f"{file}: the {axis} {label!r} looks like trade, tax or a total, so it is not taken for "
                f"{default}. List it in one of {listing(choices)}, or rename or delete it."
            )
    return economy.model_copy(update=keys)


def plain_table(file: str, read: pd.DataFrame, cells: pd.DataFrame, economy: EconomyKeys) -> NationalTable:
    """`read` is the table with its totals, and `cells` without."""
    sectors, factors = sectors_of(cells), factor_rows(economy, cells)
    keys = {key: names(getattr(economy, key)) for key in ("taxes", "exports", "imports", "fixed_demand")}
    given = {label: key.replace("_", " ") for key, labels in keys.items() for label in labels}
    given |= dict.fromkeys(sectors, "sector")
    paid = {row: f"factor {name}" for name, rows in factors.items() for row in rows}
    roles = [
        Role("row", row, row, paid.get(row) or given.get(row, "none" if row in cells.index else "total"))
        for row in read.index
    ]
    roles += [Role("column", c, c, given.get(c, "households" if c in cells else "total")) for c in read]
    earned = cells.index.isin([*paid, *keys["taxes"]])
    return NationalTable(file, cells, keys, roles, float(cells.loc[earned, sectors].to_numpy().sum()))

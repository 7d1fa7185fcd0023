"""A plain input-output table, wide or long: its cells, their roles, and how far balancing may move them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.errors import EITHER_WAY, Doubt, InputError, Log, listing
from fixedlink.exchange import Array
from fixedlink.formats.arrays import BUYER, SELLER, Axis, read_array
from fixedlink.formats.grids import Cell
from fixedlink.formats.spellings import column_key, distinct_ids
from fixedlink.formats.table_files import read_table
from fixedlink.formats.tables import Table, as_id, is_label, key_column, match_ids, named
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.models.input_output.names import respell
from fixedlink.models.input_output.terms import Heading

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


_MOST_CELLS = 25_000_000
IMPORTED = "imported products"


def sectors_of(io_table: pd.DataFrame) -> list[str]:
    """Return the names that head both a row and a column, in the order of the rows."""
    return [name for name in io_table.index if name in io_table.columns]


def factor_rows(economy: EconomyKeys, table: pd.DataFrame) -> dict[str, list[str]]:
    """Return each factor's rows. By default, every row that is no sector or tax is a factor."""
    if economy.factors is not None:
        return {factor: names(rows) for factor, rows in economy.factors.items()}
    return {row: [row] for row in table.index if row not in [*table.columns, *names(economy.taxes)]}


def read_cells(path: Path, economy: EconomyKeys, log: Log) -> tuple[pd.DataFrame, str]:
    """Return the cells and the file's name. Listed names take the study's spelling, and sectors the rows'."""
    table, listed = read_table(path, log, keep_totals=True), listed_names(economy)
    cells = long_cells(table)
    cells = respell_labels(_wide(table, listed, log) if cells is None else cells, listed, listed, table.name)
    return respell_labels(cells, [], list(cells.index), table.name), table.name


def listed_names(economy: EconomyKeys) -> list[str]:
    roles = [economy.taxes, economy.exports, economy.imports, economy.fixed_demand]
    return [name for role in [*roles, *(economy.factors or {}).values()] for name in names(role)]


def is_long_header(cells: list[Cell]) -> bool:
    keys = {column_key(str(cell)) for cell in cells}
    return all(keys & set(map(column_key, ends)) for ends in (SELLER, BUYER))


def long_cells(table: Table) -> pd.DataFrame | None:
    seller, buyer = named(table, *SELLER), named(table, *BUYER)
    return _long(table, seller, buyer) if seller and buyer else None


def respell_labels(cells: pd.DataFrame, rows: list[str], columns: list[str], file: str) -> pd.DataFrame:
    for kind, labels in (("rows", cells.index), ("columns", cells.columns)):
        keys = labels.map(column_key)
        if (twice := labels[keys.duplicated(keep=False)]).size:
            raise InputError(
                f"{file}: the {kind} {listing(map(repr, twice))} have the same name. Rename one."
            )
    return cells.rename(index=lambda name: respell(name, rows), columns=lambda name: respell(name, columns))


def _wide(table: Table, listed: list[str], log: Log) -> pd.DataFrame:
    heads = list(table.cells.columns)
    key = key_column(table, heads)
    known = [*listed, *map(as_id, table[key])]
    labels = [c for c in heads if c != key and not (c and respell(c, known) in known) and is_label(table, c)]
    if labels:
        log.repair(f"{table.name}: passed over these columns, as labels: {listing(map(repr, labels))}.")
    cells = table.cells.copy()
    for label in labels:  # value added often has a name and no code, and the study may use either
        cells[key] = [
            other if code == "" or (respell(as_id(other), listed) in listed) else code
            for code, other in zip(cells[key], cells[label], strict=True)
        ]
    keyed, columns = Table(table.name, cells), [head for head in heads if head != key and head not in labels]
    rows, numbers = keyed.ids(key, unique=True), partial(table.numbers, negative=True, blank=0)
    read = read_array(
        keyed, {key: Axis(rows, table.name)}, columns, numbers, across=Axis(columns, table.name)
    )
    figures, blank = pd.DataFrame(read.values, rows, columns), (table.cells[columns] == "").to_numpy()
    is_good = np.array([respell(row, heads) in heads for row in rows])
    if count := int(blank[is_good].sum()):
        log.note(f"{table.name}: {count:,} blank cells in the sectors' rows count as 0.")
    bare = figures.index[blank.all(axis=1) & ~is_good]
    if headings := [row for row in bare if respell(row, listed) not in listed]:
        log.repair(
            f"{table.name}: passed over these rows, which have no figures: {listing(map(repr, headings))}."
        )
    return figures.drop(index=headings)


def _long(table: Table, seller: str, buyer: str) -> pd.DataFrame:
    others = [c for c in table.cells.columns if c not in (seller, buyer) and not is_label(table, c)]
    value = others[0] if len(others) == 1 else named(table, "value", "obs_value", "values") or "value"
    rows, columns = (distinct_ids(table.ids(end), column_key) for end in (seller, buyer))
    axes = {seller: Axis(rows, table.name, column_key), buyer: Axis(columns, table.name, column_key)}
    numbers = partial(table.numbers, negative=True, blank=0)
    cells = read_array(table, axes, [value], numbers, if_repeated="sum the two")
    if len(rows) * len(columns) > _MOST_CELLS:
        raise InputError(
            f"{table.name}: {seller} has {len(rows):,} ids and {buyer} has {len(columns):,}, which is more "
            "than an input-output table has. Check that those columns name sectors."
        )
    return pd.DataFrame(cells.array(0.0), rows, columns)


def distinct(labels: list[str]) -> tuple[np.ndarray, list[str]]:
    """Return each label's place among the distinct ones, and those as they are first spelt."""
    spellings = distinct_ids(labels, column_key)
    return match_ids(labels, spellings, column_key), spellings


def with_imported_products(
    cells: pd.DataFrame, rows: list[str], exports: list[str], file: str, log: Log
) -> pd.DataFrame:
    """Make each buyer's imports a good that nobody makes. Re-exports are left out."""
    bought = cells.loc[rows].sum().where(~cells.columns.isin(exports), 0.0)
    cells = cells.drop(index=rows)
    cells.loc[IMPORTED] = bought
    cells[[IMPORTED, *rows]] = 0.0
    cells.loc[IMPORTED, rows[0]] = -bought.sum()
    log.note(
        f"{file}: {listing(map(repr, rows))} is read as what each buyer imports, which makes the sector "
        f"{IMPORTED!r}."
    )
    return cells


def with_imports_in_columns(cells: pd.DataFrame, imports: list[str], file: str, log: Log) -> pd.DataFrame:
    sectors = sectors_of(cells)
    for name in cells.index:
        if name not in imports:
            continue
        if name in sectors:
            raise InputError(
                f"{file}: the row {name!r} has a column of its own, so it holds what each buyer imports, not "
                "the imports of each good. Use the table of total flows, home and imported, or delete that "
                "column."
            )
        bought = cells.loc[name, sectors]
        positive = cells[[column for column in imports if column in cells.columns]].to_numpy().sum() > 0
        sign = 1 if positive else -1
        if (bought < 0).any():
            raise InputError(
                f"{file}: the row {name!r} has negative imports. In a row, write them as positive."
            )
        cells = cells.drop(index=name)
        cells[name] = sign * bought.reindex(cells.index, fill_value=0.0)
        log.note(
            f"{file}: the row {name!r} is read as the imports of each column's good, which add to its "
            "supply. If it holds each sector's imported inputs, use the table of total flows instead."
        )
    return cells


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


def with_default_roles(economy: EconomyKeys, cells: pd.DataFrame, file: str, log: Log) -> EconomyKeys:
    """Return the keys with the taxes and the trade that a plain table names and the study does not."""
    sectors = sectors_of(cells)
    keys = {key: list(names(getattr(economy, key))) for key in ("taxes", "exports", "imports")}
    paid = [row for rows in (economy.factors or {}).values() for row in names(rows)]
    listed = {*sectors, *paid, *names(economy.fixed_demand), *(name for key in keys.values() for name in key)}
    headings = [Heading("row", (label,)) for label in cells.index] + [
        Heading("column", (label,)) for label in cells
    ]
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

"""Read a plain input-output table, wide or long."""

from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.formats.grids import Cell
from fixedlink.formats.spellings import column_key
from fixedlink.formats.tables import Table, as_id, is_label, key_column, named, read_table
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.models.input_output.names import spelt

_SELLER = ("row", "from", "seller", "supplier", "from_sector", "prod_na", "prd_ava")
_BUYER = ("column", "to", "buyer", "user", "to_sector", "induse", "prd_use", "col")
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
    cells = respelt(_wide(table, listed, log) if cells is None else cells, listed, listed, table.name)
    return respelt(cells, [], list(cells.index), table.name), table.name


def listed_names(economy: EconomyKeys) -> list[str]:
    roles = [economy.taxes, economy.exports, economy.imports, economy.fixed_demand]
    return [name for role in [*roles, *(economy.factors or {}).values()] for name in names(role)]


def is_long_header(cells: list[Cell]) -> bool:
    keys = {column_key(str(cell)) for cell in cells}
    return all(keys & set(map(column_key, ends)) for ends in (_SELLER, _BUYER))


def long_cells(table: Table) -> pd.DataFrame | None:
    seller, buyer = named(table, *_SELLER), named(table, *_BUYER)
    return _long(table, seller, buyer) if seller and buyer else None


def respelt(cells: pd.DataFrame, rows: list[str], columns: list[str], file: str) -> pd.DataFrame:
    for kind, labels in (("rows", cells.index), ("columns", cells.columns)):
        keys = labels.map(column_key)
        if (twice := labels[keys.duplicated(keep=False)]).size:
            raise InputError(
                f"{file}: the {kind} {listing(map(repr, twice))} have the same name. Rename one."
            )
    return cells.rename(index=lambda name: spelt(name, rows), columns=lambda name: spelt(name, columns))


def _wide(table: Table, listed: list[str], log: Log) -> pd.DataFrame:
    heads = list(table.cells.columns)
    key = key_column(table, heads)
    known = [*listed, *map(as_id, table[key])]
    labels = [c for c in heads if c != key and not (c and spelt(c, known) in known) and is_label(table, c)]
    if labels:
        log.repair(f"{table.name}: passed over these columns, as labels: {listing(map(repr, labels))}.")
    cells = table.cells.copy()
    for label in labels:  # value added often has a name and no code, and the study may use either
        cells[key] = [
            other if own == "" or (spelt(as_id(other), listed) in listed) else own
            for own, other in zip(cells[key], cells[label], strict=True)
        ]
    rows, faults, values = Table(table.name, cells).ids(key, unique=True), Faults(), {}
    for column in heads:
        if column != key and column not in labels:
            with faults.gather():
                values[column] = table.numbers(column, negative=True, blank=0)
    faults.raise_any()
    figures, blank = pd.DataFrame(values, rows), (table.cells[list(values)] == "").to_numpy()
    is_good = np.array([spelt(row, heads) in heads for row in rows])
    if count := int(blank[is_good].sum()):
        log.note(f"{table.name}: {count:,} blank cells in the sectors' rows count as 0.")
    bare = figures.index[blank.all(axis=1) & ~is_good]
    if headings := [row for row in bare if spelt(row, listed) not in listed]:
        log.repair(
            f"{table.name}: passed over these rows, which have no figures: {listing(map(repr, headings))}."
        )
    return figures.drop(index=headings)


def _long(table: Table, seller: str, buyer: str) -> pd.DataFrame:
    others = [c for c in table.cells.columns if c not in (seller, buyer) and not is_label(table, c)]
    value = others[0] if len(others) == 1 else named(table, "value", "obs_value", "values") or "value"
    values = table.numbers(value, negative=True, blank=0)
    (row, rows), (column, columns) = (distinct(table.ids(end)) for end in (seller, buyer))
    repeated = pd.Series(row * len(columns) + column).duplicated()
    table.refuse(repeated, buyer, f"An earlier row has the same {seller} and {buyer}: sum the two.")
    if len(rows) * len(columns) > _MOST_CELLS:
        raise InputError(
            f"{table.name}: {seller} has {len(rows):,} ids and {buyer} has {len(columns):,}, which is more "
            "than an input-output table has. Check that those columns name sectors."
        )
    cells = np.zeros((len(rows), len(columns)))
    cells[row, column] = values
    return pd.DataFrame(cells, rows, columns)


def distinct(labels: list[str]) -> tuple[np.ndarray, list[str]]:
    """Return each label's place among the distinct ones, and those as they are first spelt."""
    codes, spellings = pd.factorize(pd.Index(labels))
    place = pd.factorize(spellings.map(column_key))[0]
    return place[codes], list(spellings[np.unique(place, return_index=True)[1]])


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
        positive = cells[[own for own in imports if own in cells.columns]].to_numpy().sum() > 0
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

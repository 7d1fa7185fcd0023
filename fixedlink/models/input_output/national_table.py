"""Read an input-output table, plain or as a statistical office publishes it, and find its totals."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.arrays import BUYER, SELLER, Axis, read_array
from fixedlink.formats.framing import is_total
from fixedlink.formats.grids import Cell, read_grid
from fixedlink.formats.sources import reading_of
from fixedlink.formats.spellings import column_key, distinct_ids
from fixedlink.formats.table_files import read_table
from fixedlink.formats.tables import Table, as_id, is_label, key_column, named
from fixedlink.formats.text import require_file
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.models.input_output.io_table import (
    IMPORTED,
    NationalTable,
    Role,
    factor_rows,
    other_labels,
    sectors_of,
)
from fixedlink.models.input_output.names import respell, respell_labels
from fixedlink.models.input_output.published.blocks import PublishedTable, blocks_in
from fixedlink.models.input_output.published.choice import chosen_flows, is_official
from fixedlink.models.input_output.published.flows import COSTS_GAP, SALES_GAP, close_table
from fixedlink.models.input_output.terms import Heading, headings_of, sector_key, words

_MOST_CELLS = 25_000_000
_TAXES = ("taxes", "subsidies", "product taxes", "foreign taxes")
_KEY_OF = {
    "row": dict.fromkeys(_TAXES, "taxes") | {"imports": "imports"},
    "column": {"exports": "exports", "visitors": "exports", "imports": "imports", "duties": "imports"},
}
_NO_DEFAULT = ("trade", "exports", "margins", "gdp", *_TAXES)
_ROUNDING, _NEAR_BALANCE = 1e-3, 0.05
_MOST_PARTS = 12  # of which every subset is tried
_OUTPUT = re.compile(r"(gross |domestic )?output( at .*)?")
_INPUTS = re.compile(r"total (inputs?|outlays?|costs?)")
_LIKELY = re.compile(r"value added|\bg?va\b|production|intermediate|final (demand|use)|supply")


def read_national_table(path: Path, economy: EconomyKeys, log: Log) -> NationalTable:
    """A plain table is read as it stands, whatever its codes, so that a study can name each row of it."""
    trial = Log()
    has_parts = bool(economy.import_table or economy.supply_table or economy.transformation)
    try:
        plain, is_by_buyer = _read_plain(path, economy, trial)
    except InputError:
        if published := _read_published(path, economy, log, has_parts=has_parts):
            return published
        raise
    fits = not has_parts and _fits_the_model(plain.cells)
    gap = _imbalance(plain)
    if not fits or is_by_buyer or gap > _ROUNDING:
        # With economy.balance, a plain table stays one unless an office's roles bring it nearer to balance.
        may_stay, other = fits and economy.balance and not is_by_buyer, Log()
        try:
            published = _read_published(path, economy, other, has_parts=has_parts, only_official=fits)
        except InputError:
            if not may_stay or (_may_count_twice(plain) and gap > _NEAR_BALANCE):
                raise
            published = None
        if published and (not may_stay or (_may_count_twice(plain) and _imbalance(published) < 0.9 * gap)):
            plain, trial = published, other
    log.notes += [note for note in trial.notes if note not in log.notes]
    log.doubts += trial.doubts
    return plain


def _read_published(
    path: Path, economy: EconomyKeys, log: Log, *, has_parts: bool, only_official: bool = False
) -> NationalTable | None:
    blocks = _some_blocks(path, log) if has_parts else _blocks(path, log)
    if not has_parts and not any(
        is_official(block) or (not only_official and _has_imports_by_buyer(block)) for block in blocks
    ):
        return None
    read = partial(_some_blocks, log=log)
    flows, block = chosen_flows(blocks, economy, lambda other: blocks if other == path else read(other), log)
    return close_table(flows, block, economy, log)


def _read_plain(path: Path, economy: EconomyKeys, log: Log) -> tuple[NationalTable, bool]:
    """Return the table, and whether it shows no sign of an office's layout."""
    read, name = _read_cells(path, economy, log)
    if not sectors_of(read):
        raise InputError(
            f"{name}: no name in the first column is also the name of a column. Give each sector a row "
            "and a column of the same name, or write the columns row, column and value."
        )
    others = read.index.symmetric_difference(read.columns)
    trade = {label: Heading("column", (label,)).role for label in others}
    single = [role for role in ("exports", "imports") if list(trade.values()).count(role) == 1]
    lone = [label for label, role in trade.items() if role in single]
    imports = names(economy.imports) or [label for label, role in trade.items() if role == "imports"]
    listed = _listed_names(economy) + [label for label in lone if not getattr(economy, str(trade[label]))]
    cells = _without_totals(read, listed, imports, name, log)
    if not sectors_of(cells):
        raise InputError(f"{name}: every sector is named as a total. Rename them.")
    keys = _with_default_roles(economy, cells, name, log)
    rows = [row for row in cells.index if row in names(keys.imports) and row not in cells]
    if is_by_buyer := _is_by_buyer(read, cells, rows):
        cells = _with_imported_products(cells, rows, names(keys.exports), name, log)
    cells = _with_imports_in_columns(cells, names(keys.imports), name, log)
    table = _plain_table(name, read, cells, keys)
    if not is_by_buyer:
        return table, False
    told = [replace(role, role="imports by buyer") if role.label in rows else role for role in table.roles]
    return replace(table, roles=told), True


def _without_totals(
    table: pd.DataFrame, listed: Collection[str], imports: Collection[str], file: str, log: Log
) -> pd.DataFrame:
    """Return the table without its totals. Rows and columns that the study has `listed` always stay."""
    rows, columns = _totals_by_name(table, listed), _totals_by_name(table.T, listed)
    table = _drop_totals(table, rows, columns, "are named as", file, log)
    rows, columns = _sums(table, listed, imports), _sums(table.T, listed, imports)
    # What heads both a row and a column is a sector, unless both are sums.
    both = [name for name in rows if name in columns]
    rows = [name for name in rows if name not in table.columns or name in both]
    columns = [name for name in columns if name not in table.index or name in both]
    # A sum may be chance, as when labour earns just what capital and taxes do. Then the table needs it.
    before = imbalance(table, imports)
    after = imbalance(table.drop(index=rows, columns=columns), imports)
    if after < before or after <= _ROUNDING:
        table = _drop_totals(table, rows, columns, "add up others, as", file, log)
    others = [name for name in table.index.symmetric_difference(table.columns) if name not in listed]
    likely = [name for name in others if _LIKELY.search(column_key(name))]
    if likely and min(before, after) > 10 * _ROUNDING:  # which `economy.balance` would hide
        log.warn(
            f"{file} is far from balance, and the figures do not show {listing(map(repr, likely))} to be a "
            "sum of others, so it is counted. If it is a subtotal, delete it."
        )
    return table


def _drop_totals(
    table: pd.DataFrame, rows: list[str], columns: list[str], why: str, file: str, log: Log
) -> pd.DataFrame:
    for kind, labels in (("rows", rows), ("columns", columns)):
        if labels:
            log.repair(f"{file}: passed over these {kind}, which {why} totals: {listing(map(repr, labels))}.")
    return table.drop(index=rows, columns=columns)


def _totals_by_name(table: pd.DataFrame, listed: Collection[str]) -> list[str]:
    unlisted = [name for name in table.index if name not in listed]
    return [name for name in unlisted if is_total(name) or _OUTPUT.fullmatch(column_key(name))]


def imbalance(table: pd.DataFrame, imports: Collection[str]) -> float:
    """Return how far the sectors' rows are from their columns, as a share of them."""
    sectors = sectors_of(table)
    costs = table[sectors].sum().to_numpy()
    sales, bought = table.loc[sectors], table.columns.isin(list(imports))
    net = sales.loc[:, ~bought].sum(axis=1).to_numpy() - np.abs(sales.loc[:, bought].sum(axis=1).to_numpy())
    return float(np.abs(costs - net).sum() / np.abs(costs).sum()) if costs.any() else np.inf


def _sums(table: pd.DataFrame, listed: Collection[str], imports: Collection[str]) -> list[str]:
    """Return the rows that are, in every sector's column, the sum of some other rows."""
    is_sector, bought = table.index.isin(table.columns), table.index.isin(list(imports))
    values = table.loc[:, table.columns.isin(table.index)].to_numpy(float)
    signs = [values, np.where(bought[:, None], -values, values)] if bought.any() else [values]
    kept = values.any(axis=1)
    totals = []
    # The sectors come first, so that the sum of those that remain is right.
    for row in np.argsort(~is_sector, kind="stable"):
        name = table.index[row]
        likely = bool(_LIKELY.search(column_key(name)))
        if name in listed or np.count_nonzero(values[row]) < (1 if likely else 3):
            continue
        kept[row] = False
        if any(_is_sum(signed, row, kept, is_sector, 1 if likely else 2) for signed in signs):
            totals.append(name)
        else:
            kept[row] = True
    return totals


def _is_sum(values: Array, row: int, kept: BoolArray, is_sector: BoolArray, least: int) -> bool:
    size = np.abs(values[row])
    tolerance = _ROUNDING * (size + 0.1 * size.mean())
    groups = _groups(row, kept, is_sector)
    near = np.abs(np.einsum("gr,r->g", groups, values.sum(axis=1)) - values[row].sum()) <= tolerance.sum()
    return any(
        group.sum() >= least and (np.abs(values[group].sum(axis=0) - values[row]) <= tolerance).all()
        for group in groups[near]
    )


def _groups(row: int, kept: BoolArray, is_sector: BoolArray) -> BoolArray:
    """Return the sets of rows that one may add up, by (set, row).

    They are the runs just above and below it, and any of the other rows with a block of sectors.
    """
    at, parts = np.arange(kept.size), np.flatnonzero(kept & ~is_sector)
    runs = (at >= np.minimum(at, row)[:, None]) & (at <= np.maximum(at, row)[:, None]) & kept
    if parts.size <= (_MOST_PARTS // 2 if is_sector[row] else _MOST_PARTS):
        chosen = np.arange(2**parts.size)[:, None] >> np.arange(parts.size) & 1
    else:
        chosen = np.array([[0] * parts.size, [1] * parts.size])
    some = np.zeros((len(chosen), kept.size), bool)
    some[:, parts] = chosen
    blocks = kept & is_sector & np.array([at < 0, at < row, at > row, at >= 0])
    return np.vstack([runs, *(some | block for block in blocks)])


def _is_by_buyer(read: pd.DataFrame, cells: pd.DataFrame, rows: list[str]) -> bool:
    """Rows of imports are each buyer's if final demand has figures in them, or output includes them."""
    sectors = sectors_of(cells)
    if not cells.loc[rows].to_numpy().any():
        return False
    stated = [
        row for row in read.index if Heading("row", (row,)).role == "output" or _INPUTS.fullmatch(words(row))
    ]
    return bool(cells.loc[rows].drop(columns=sectors).to_numpy().any()) or any(
        np.allclose(read.loc[row, sectors], cells[sectors].sum(), rtol=_ROUNDING) for row in stated
    )


def _fits_the_model(cells: pd.DataFrame) -> bool:
    """Return whether no code differs between the axes, and final demand buys only from sectors."""
    rows, columns = other_labels(cells)
    has_corner = cells.loc[rows, columns].to_numpy().any()
    return not has_corner and not set(map(sector_key, rows)) & set(map(sector_key, columns))


def _imbalance(table: NationalTable) -> float:
    cells = table.cells.drop(index=COSTS_GAP, columns=SALES_GAP, errors="ignore")
    return imbalance(cells, table.keys["imports"])


def _may_count_twice(table: NationalTable) -> bool:
    """Return whether an office's word for a total, or for a subtotal beside its parts, is still in it."""
    rows, columns = other_labels(table.cells)
    headings = headings_of("row", rows) + headings_of("column", columns)
    terms = [heading.term for heading in headings if heading.term]
    roles = [role for role, _ in terms]
    doubled = any(whole and roles.count(role) > 1 for role, whole in terms)
    return doubled or bool({"total", "memo", "output", "value added"} & set(roles))


def _has_imports_by_buyer(block: PublishedTable) -> bool:
    """Or taxes by buyer: final demand has figures in such a row, or the table's output counts it."""
    rows = [heading.role in ("imports", "taxes", "product taxes") for heading in block.rows]
    columns = [heading.role in ("households", "investment") for heading in block.columns]
    has_row = any(heading.role == "imports" for heading in block.rows)
    return bool(block.values[rows][:, columns].any()) or (has_row and block.has("row", "output"))


def _blocks(path: Path, log: Log) -> list[PublishedTable]:
    require_file(path)
    grid, reading = read_grid(path, log), reading_of(path)
    is_adapted = reading.where or reading.columns or reading.concordance
    has_long_header = any(_is_long_header(row) for row in islice(grid.rows.values(), 30))
    if is_adapted or isinstance(reading.missing, Mapping) or has_long_header:
        table = read_table(path, log, keep_totals=True)
        if (cells := _long_cells(table)) is not None:
            sellers, buyers = headings_of("row", cells.index), headings_of("column", cells.columns)
            return [PublishedTable(table.name, "", sellers, buyers, cells.to_numpy(float))]
        rows = dict(zip(table.cells.index, table.cells.to_numpy().tolist(), strict=True))
        grid = replace(grid, rows={0: list(table.names), **rows})
    marks = reading.missing if isinstance(reading.missing, list) else []
    rows = {
        at: ["..." if cell != "" and cell in marks else cell for cell in row] for at, row in grid.rows.items()
    }
    return blocks_in(replace(grid, rows=rows), reading.decimal)


def _some_blocks(path: Path, log: Log) -> list[PublishedTable]:
    if blocks := _blocks(path, log):
        return blocks
    raise InputError(
        f"{path.name}: has no table with headings above its columns and beside its rows. Add them."
    )


def _read_cells(path: Path, economy: EconomyKeys, log: Log) -> tuple[pd.DataFrame, str]:
    """Return the cells and the file's name. Listed names take the study's spelling, and sectors the rows'."""
    table, listed = read_table(path, log, keep_totals=True), _listed_names(economy)
    cells = _long_cells(table)
    cells = respell_labels(_wide(table, listed, log) if cells is None else cells, listed, listed, table.name)
    return respell_labels(cells, [], list(cells.index), table.name), table.name


def _listed_names(economy: EconomyKeys) -> list[str]:
    roles = [economy.taxes, economy.exports, economy.imports, economy.fixed_demand]
    return [name for role in [*roles, *(economy.factors or {}).values()] for name in names(role)]


def _is_long_header(cells: list[Cell]) -> bool:
    keys = {column_key(str(cell)) for cell in cells}
    return all(keys & set(map(column_key, ends)) for ends in (SELLER, BUYER))


def _long_cells(table: Table) -> pd.DataFrame | None:
    seller, buyer = named(table, *SELLER), named(table, *BUYER)
    return _long(table, seller, buyer) if seller and buyer else None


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
    down, across = Axis(rows, table.name), Axis(columns, table.name)
    read = read_array(keyed, {key: down}, columns, numbers, across=across)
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


def _with_imported_products(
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


def _with_imports_in_columns(cells: pd.DataFrame, imports: list[str], file: str, log: Log) -> pd.DataFrame:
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


def _with_default_roles(economy: EconomyKeys, cells: pd.DataFrame, file: str, log: Log) -> EconomyKeys:
    """Return the keys with the taxes and the trade that a plain table names and the study does not."""
    sectors = sectors_of(cells)
    keys = {key: list(names(getattr(economy, key))) for key in ("taxes", "exports", "imports")}
    paid = [row for rows in (economy.factors or {}).values() for row in names(rows)]
    listed = {*sectors, *paid, *names(economy.fixed_demand), *(name for key in keys.values() for name in key)}
    for heading in headings_of("row", cells.index) + headings_of("column", cells.columns):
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


def _plain_table(file: str, read: pd.DataFrame, cells: pd.DataFrame, economy: EconomyKeys) -> NationalTable:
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

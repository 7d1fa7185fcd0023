"""Read an input-output table, plain or as a statistical office publishes it, and find its totals."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.framing import is_total
from fixedlink.formats.grids import read_grid
from fixedlink.formats.sources import reading_of
from fixedlink.formats.spellings import column_key
from fixedlink.formats.table_files import read_table
from fixedlink.formats.text import require_file
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.models.input_output.io_table import (
    NationalTable,
    is_long_header,
    listed_names,
    long_cells,
    plain_table,
    read_cells,
    sectors_of,
    with_default_roles,
    with_imported_products,
    with_imports_in_columns,
)
from fixedlink.models.input_output.published.blocks import Block, block_of, blocks_in
from fixedlink.models.input_output.published.choice import chosen_flows, is_official
from fixedlink.models.input_output.published.closing import COSTS_GAP, SALES_GAP, close_table
from fixedlink.models.input_output.terms import Heading, sector_key, words

_SUM_ROUNDING = 1e-3
_MOST_PARTS = 12  # of which every subset is tried
_OUTPUT = re.compile(r"(gross |domestic )?output( at .*)?")
_LIKELY = re.compile(r"value added|\bg?va\b|production|intermediate|final (demand|use)|supply")


def without_totals(
    table: pd.DataFrame, listed: Collection[str], imports: Collection[str], file: str, log: Log
) -> pd.DataFrame:
    """Return the table without its totals. Rows and columns that the study has `listed` always stay."""
    table = _drop_totals(
        table, _totals_by_name(table, listed), _totals_by_name(table.T, listed), "are named as", file, log
    )
    rows, columns = _sums(table, listed, imports), _sums(table.T, listed, imports)
    # What heads both a row and a column is a sector, unless both are sums.
    both = [name for name in rows if name in columns]
    rows = [name for name in rows if name not in table.columns or name in both]
    columns = [name for name in columns if name not in table.index or name in both]
    # A sum may be chance, as when labour earns just what capital and taxes do. Then the table needs it.
    before = imbalance(table, imports)
    after = imbalance(table.drop(index=rows, columns=columns), imports)
    if after < before or after <= _SUM_ROUNDING:
        table = _drop_totals(table, rows, columns, "add up others, as", file, log)
    others = [name for name in table.index.symmetric_difference(table.columns) if name not in listed]
    likely = [name for name in others if _LIKELY.search(column_key(name))]
    if likely and min(before, after) > 10 * _SUM_ROUNDING:  # which `economy.balance` would hide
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
    return [
        name
        for name in table.index
        if name not in listed and (is_total(name) or _OUTPUT.fullmatch(column_key(name)))
    ]


def imbalance(table: pd.DataFrame, imports: Collection[str]) -> float:
    """Return how far the sectors' rows are from their columns, as a share of them."""
    sectors = [name for name in table.index if name in table.columns]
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
    tolerance = _SUM_ROUNDING * (size + 0.1 * size.mean())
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


_ROUNDING, _NEAR_BALANCE = 1e-3, 0.05
_INPUTS = re.compile(r"total (inputs?|outlays?|costs?)")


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
    flows, block = chosen_flows(
        blocks, economy, lambda other: blocks if other == path else _some_blocks(other, log), log
    )
    return close_table(flows, block, economy, log)


def _read_plain(path: Path, economy: EconomyKeys, log: Log) -> tuple[NationalTable, bool]:
    """Return the table, and whether it shows no sign of an office's layout."""
    read, name = read_cells(path, economy, log)
    if not sectors_of(read):
        raise InputError(
            f"{name}: no name in the first column is also the name of a column. Give each sector a row "
            "and a column of the same name, or write the columns row, column and value."
        )
    trade = {
        label: Heading("column", (label,)).role for label in read.index.symmetric_difference(read.columns)
    }
    roles = list(trade.values())
    lone = [
        label for label, role in trade.items() if role in ("exports", "imports") and roles.count(role) == 1
    ]
    imports = names(economy.imports) or [label for label, role in trade.items() if role == "imports"]
    listed = listed_names(economy) + [label for label in lone if not getattr(economy, str(trade[label]))]
    cells = without_totals(read, listed, imports, name, log)
    if not sectors_of(cells):
        raise InputError(f"{name}: every sector is named as a total. Rename them.")
    keys = with_default_roles(economy, cells, name, log)
    rows = [row for row in cells.index if row in names(keys.imports) and row not in cells]
    if is_by_buyer := _is_by_buyer(read, cells, rows):
        cells = with_imported_products(cells, rows, names(keys.exports), name, log)
    cells = with_imports_in_columns(cells, names(keys.imports), name, log)
    table = plain_table(name, read, cells, keys)
    by_buyer = rows if is_by_buyer else []
    told = [
        replace(role, role="imports by buyer") if role.label in by_buyer else role for role in table.roles
    ]
    return replace(table, roles=told), is_by_buyer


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


def _others(cells: pd.DataFrame) -> list[list[str]]:
    """Return the rows and the columns that are no sector."""
    sectors = sectors_of(cells)
    return [[label for label in labels if label not in sectors] for labels in cells.axes]


def _fits_the_model(cells: pd.DataFrame) -> bool:
    """Return whether no code differs between the axes, and final demand buys only from sectors."""
    rows, columns = _others(cells)
    has_corner = cells.loc[rows, columns].to_numpy().any()
    return not has_corner and not set(map(sector_key, rows)) & set(map(sector_key, columns))


def _imbalance(table: NationalTable) -> float:
    cells = table.cells.drop(index=COSTS_GAP, columns=SALES_GAP, errors="ignore")
    return imbalance(cells, table.keys["imports"])


def _may_count_twice(table: NationalTable) -> bool:
    """Return whether an office's word for a total, or for a subtotal beside its parts, is still in it."""
    rows, columns = _others(table.cells)
    headings = [Heading("row", (row,)) for row in rows] + [Heading("column", (c,)) for c in columns]
    terms = [heading.term for heading in headings if heading.term]
    roles = [role for role, _ in terms]
    doubled = any(whole and roles.count(role) > 1 for role, whole in terms)
    return doubled or bool({"total", "memo", "output", "value added"} & set(roles))


def _has_imports_by_buyer(block: Block) -> bool:
    """Or taxes by buyer: final demand has figures in such a row, or the table's output counts it."""
    rows = [heading.role in ("imports", "taxes", "product taxes") for heading in block.rows]
    columns = [heading.role in ("households", "investment") for heading in block.columns]
    has_row = any(heading.role == "imports" for heading in block.rows)
    return bool(block.values[rows][:, columns].any()) or (has_row and block.has("row", "output"))


def _blocks(path: Path, log: Log) -> list[Block]:
    require_file(path)
    grid, reading = read_grid(path, log), reading_of(path)
    is_adapted = (
        reading.where or reading.columns or reading.concordance or isinstance(reading.missing, Mapping)
    )
    if is_adapted or any(is_long_header(row) for row in islice(grid.rows.values(), 30)):
        table = read_table(path, log, keep_totals=True)
        if (cells := long_cells(table)) is not None:
            return [block_of(cells, table.name)]
        rows = dict(zip(table.cells.index, table.cells.to_numpy().tolist(), strict=True))
        grid = replace(grid, rows={0: list(table.names), **rows})
    marks = reading.missing if isinstance(reading.missing, list) else []
    rows = {
        at: ["..." if cell != "" and cell in marks else cell for cell in row] for at, row in grid.rows.items()
    }
    return blocks_in(replace(grid, rows=rows), reading.decimal)


def _some_blocks(path: Path, log: Log) -> list[Block]:
    if blocks := _blocks(path, log):
        return blocks
    raise InputError(
        f"{path.name}: has no table with headings above its columns and beside its rows. Add them."
    )

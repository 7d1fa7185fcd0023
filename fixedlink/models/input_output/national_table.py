"""Read an input-output table, whether it is plain or as a statistical office publishes it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log
from fixedlink.formats.grids import read_grid
from fixedlink.formats.sources import reading_of
from fixedlink.formats.tables import read_table
from fixedlink.formats.text import existing
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.models.input_output.io_table import (
    is_long_header,
    listed_names,
    long_cells,
    read_cells,
    sectors_of,
    with_imported_products,
    with_imports_in_columns,
)
from fixedlink.models.input_output.published.blocks import Block, block_of, blocks_in
from fixedlink.models.input_output.published.choice import chosen_flows, is_official
from fixedlink.models.input_output.published.closing import COSTS_GAP, SALES_GAP, closed
from fixedlink.models.input_output.published.terms import Heading, sector_key, words
from fixedlink.models.input_output.roles import NationalTable, plain_table, with_default_roles
from fixedlink.models.input_output.totals import imbalance, without_totals

_ROUNDING, _NEAR_BALANCE = 1e-3, 0.05
_INPUTS = re.compile(r"total (inputs?|outlays?|costs?)")


def read_national_table(path: Path, economy: EconomyKeys, log: Log) -> NationalTable:
    """A plain table is read as it stands, whatever its codes, so that a study can name each row of it."""
    trial = Log()
    has_parts = bool(economy.import_table or economy.supply_table or economy.transformation)
    try:
        plain, is_by_buyer = _plain(path, economy, trial)
    except InputError:
        if published := _published(path, economy, log, has_parts=has_parts):
            return published
        raise
    fits = not has_parts and _fits_the_model(plain.cells)
    gap = _imbalance(plain)
    if not fits or is_by_buyer or gap > _ROUNDING:
        # With economy.balance, a plain table stays one unless an office's roles bring it nearer to balance.
        may_stay, other = fits and economy.balance and not is_by_buyer, Log()
        try:
            published = _published(path, economy, other, has_parts=has_parts, only_official=fits)
        except InputError:
            if not may_stay or (_may_count_twice(plain) and gap > _NEAR_BALANCE):
                raise
            published = None
        if published and (not may_stay or (_may_count_twice(plain) and _imbalance(published) < 0.9 * gap)):
            plain, trial = published, other
    log.notes += [note for note in trial.notes if note not in log.notes]
    log.doubts += trial.doubts
    return plain


def _published(
    path: Path, economy: EconomyKeys, log: Log, *, has_parts: bool, only_official: bool = False
) -> NationalTable | None:
    blocks = _some_blocks(path, log) if has_parts else _blocks(path, log)
    if not has_parts and not any(
        is_official(own) or (not only_official and _has_imports_by_buyer(own)) for own in blocks
    ):
        return None
    flows, block = chosen_flows(
        blocks, economy, lambda other: blocks if other == path else _some_blocks(other, log), log
    )
    return closed(flows, block, economy, log)


def _plain(path: Path, economy: EconomyKeys, log: Log) -> tuple[NationalTable, bool]:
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
    lone = [own for own, role in trade.items() if role in ("exports", "imports") and roles.count(role) == 1]
    imports = names(economy.imports) or [label for label, role in trade.items() if role == "imports"]
    listed = listed_names(economy) + [own for own in lone if not getattr(economy, str(trade[own]))]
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
    rows = [own.role in ("imports", "taxes", "product taxes") for own in block.rows]
    columns = [own.role in ("households", "investment") for own in block.columns]
    has_row = any(own.role == "imports" for own in block.rows)
    return bool(block.values[rows][:, columns].any()) or (has_row and block.has("row", "output"))


def _blocks(path: Path, log: Log) -> list[Block]:
    existing(path)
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

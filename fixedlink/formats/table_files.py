"""Read a table as people save it, and apply the file keys `columns`, `where`, `missing` and `concordance`."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.formats.arrays import BUYER, DESTINATION, ORIGIN, SELLER
from fixedlink.formats.concordances import Concordance, concordance_from
from fixedlink.formats.framing import frame, is_total
from fixedlink.formats.grids import read_grid
from fixedlink.formats.known import TABLE
from fixedlink.formats.sources import IdMap, Reading, reading_of
from fixedlink.formats.spellings import column_key, id_key
from fixedlink.formats.sums import sum_by_concordance
from fixedlink.formats.tables import Recoded, Table, as_id, column_ids, id_keys, is_label, match_ids, named
from fixedlink.formats.text import require_file

T = TypeVar("T")
HEADINGS = "headings"
"""In a concordance by column, this stands for the names of the columns."""


def is_table(path: Path) -> bool:
    """MapInfo's layers end in .tab too, and have their geometry beside them."""
    suffix = path.suffix.lower()
    is_layer = suffix == ".tab" and any(path.with_suffix(beside).exists() for beside in (".map", ".MAP"))
    return suffix in (*TABLE.suffixes, ".txt") and not is_layer


def read_table(path: Path, log: Log | None = None, *, keep_totals: bool = False) -> Table:
    """Read a text table or a worksheet. What is passed over, such as titles and totals, goes in the log."""
    require_file(path)
    log, reading = log or Log(), reading_of(path)
    grid = read_grid(path, log)
    known = frozenset(id_key(name) for name in (*reading.known, *listed_ids(reading)) if is_total(name))
    header, rows, totals = frame(grid, log, known, keep_totals=keep_totals)
    cells = pd.DataFrame([*rows.values(), *totals.values()], [*rows, *totals], dtype=object)
    names = [as_id(name) for name in header]
    spacers = [at for at, name in enumerate(names) if not name and (cells[at].iloc[: len(rows)] == "").all()]
    cells = cells.drop(columns=spacers)
    cells.columns = names = [name for place, name in enumerate(names) if place not in spacers]
    if "" in names[1:]:
        place = names.index("", 1) + 1
        raise InputError(f"{grid.name}: column {place} has values but no name. Name it, or delete it.")
    if twice := list(compress(names, pd.Series(map(id_key, names)).duplicated())):
        raise InputError(f"{grid.name}: two columns are named {twice[0]!r}. Rename or delete one.")
    passed = cells.iloc[len(rows) :] if totals else None
    table = Table(grid.name, cells.iloc[: len(rows)], reading.decimal, grid.separator, passed, known)
    table = apply_file_keys(table, reading, log)
    return _sum_cells(table) if keep_totals and table.recoded else table


def read_concordance(given: IdMap, log: Log) -> Concordance:
    if not isinstance(given, Path):
        rows = [
            (old, new, share)
            for old, to in given.items()
            for new, share in (to.items() if isinstance(to, Mapping) else [(str(to), 1.0)])
        ]
        return concordance_from("its concordance", rows, None, log)
    table = read_table(given, log, keep_totals=True)
    others = [name for name in table.cells.columns if name not in (table.column("share"), *table.selected_by)]
    if table.has("from") and table.has("to"):
        others = ["from", "to"]
    if len(others) != 2:
        raise InputError(
            f"{table.name}: has the columns {listing(table.cells.columns)}. A concordance has the old ids, "
            "then the new, and perhaps a column named share. With other columns, head those two from and to."
        )
    shares = table.numbers("share", blank=1.0) if table.has("share") else np.ones(len(table.cells))
    rows = list(zip(table.ids(others[0]), table.ids(others[1]), shares.tolist(), strict=True))
    return concordance_from(table.name, rows, others[0], log)


def listed_ids(reading: Reading) -> list[str]:
    """Return the ids, old and new, in a file's concordances."""
    given = reading.concordance
    maps = given.values() if isinstance(given, Mapping) else [given] if given else []
    listed = [read_concordance(id_map, Log()).shares for id_map in maps]
    return [name for shares in listed for old, parts in shares.items() for name in (old, *parts)]


def apply_file_keys(table: Table, reading: Reading, log: Log) -> Table:
    renamed: dict[str, str] = {}
    if reading.columns:
        table, renamed = _rename_columns(table, reading.columns)

    def by_column(given: Mapping[str, T]) -> dict[str, T]:
        """Other keys may call a column by its old name or its new."""
        return {old if table.has(old) else renamed.get(column_key(old), old): given[old] for old in given}

    if reading.where:
        table = table.select_rows(by_column(reading.where), log)
    if isinstance(reading.missing, Mapping):
        table = _blank_missing(table, by_column(reading.missing), log)
    elif reading.missing:
        table = _blank_missing(table, dict.fromkeys(table.names, reading.missing), log)
    if isinstance(reading.concordance, Mapping):
        given = by_column({name: read_concordance(ids, log) for name, ids in reading.concordance.items()})
    elif reading.concordance:
        concordance = read_concordance(reading.concordance, log)
        given = dict.fromkeys(_id_columns(table, concordance), concordance)
    else:
        return table
    return _apply_concordances(table, given, log, reading.amounts)


def _rename_columns(table: Table, columns: Mapping[str, str]) -> tuple[Table, dict[str, str]]:
    names: dict[str, str] = {}
    for new, old in columns.items():
        if (column := table.column(old)) is None:
            hint = f"Write {old} = {new!r}: the new name comes first." if table.has(new) else ""
            raise InputError(
                f"{table.name}, columns.{new}: there is no column {old!r}. "
                f"{hint or suggestion(old, table.names)}"
            )
        if column in names:
            raise InputError(f"{table.name}: columns names {column!r} twice. Keep one.")
        names[column] = new
    # A column that has one of the new names already makes way.
    taken = set(map(column_key, columns))
    displaced = [name for name in table.names if name not in names and column_key(name) in taken]
    cells, totals = (
        None if part is None else part.drop(columns=displaced).rename(columns=names)
        for part in (table.cells, table.totals)
    )
    return replace(table, cells=cells, totals=totals), {column_key(old): new for old, new in names.items()}


def _blank_missing(table: Table, marks: Mapping[str, list], log: Log) -> Table:
    table.require(*marks)
    cells, marked = table.cells.copy(), {}
    for name, given in marks.items():
        column, keys = table.column(name) or name, [id_key(as_id(mark)) for mark in given]
        is_marked = pd.Series(id_keys(column_ids(table, column)), dtype=object).isin(keys).to_numpy()
        if is_marked.any():
            is_layer = "geometry" in cells and cells["geometry"].dtype.name == "geometry"
            cells[column] = cells[column].mask(is_marked, None if is_layer else "")
            marked[column] = cells.index[is_marked].tolist()
    if marked:
        count = sum(map(len, marked.values()))
        log.repair(f"{table.name}: took {count:,} cells as missing, in the columns {listing(marked)}.")
    return replace(table, cells=cells, marked=marked)


def _ends(table: Table) -> tuple[str | None, str | None]:
    """Return the columns of a long matrix's rows and columns, as trips or national accounts name them."""
    return named(table, *ORIGIN, *SELLER), named(table, *DESTINATION, *BUYER)


def _sum_cells(table: Table) -> Table:
    """Sum a matrix of amounts that keeps its totals, such as an input-output table, long or wide."""
    assert table.recoded is not None
    ends = [end for end in _ends(table) if end]
    keys = ends if len(ends) == 2 else list(table.recoded.by_column) or table.names[:1]
    columns = [name for name in table.names if name not in keys and not is_label(table, name)]
    if len(ends) == 2 and (value := named(table, "value", "obs_value", "values")):
        columns = [value]
    return sum_by_concordance(table, keys, columns, blank=0, negative=True)[0]


def _id_columns(table: Table, concordance: Concordance) -> list[str]:
    """Return the columns that a concordance is for, if the study does not say."""
    ends = _ends(table)
    first, *heads = sorted(table.names, key=table.selected_by.__contains__)
    if (match_ids(heads, list(set(column_ids(table, first)))) >= 0).sum() > max(1, len(heads) / 3):
        return [first, HEADINGS]
    if table.has("origin") and table.has("item") and _paired_headings(table, concordance):
        return ["origin", "item", HEADINGS]
    if concordance.column and concordance.column != "from" and table.has(concordance.column):
        return [concordance.column]
    return [end for end in ends if end] if all(ends) else [first]


def _paired_headings(table: Table, concordance: Concordance) -> dict[str, dict[str, float]]:
    """Return the new headings of those, like an interregional table's REGION:BUYER, that hold two ids."""
    headings = {}
    for head in table.names:
        ends = [end.strip() for end in head.split(":")]
        if len(ends) == 2 and any(id_key(end) in concordance.shares for end in ends):
            left, right = (concordance.shares.get(id_key(end), {end: 1.0}) for end in ends)
            headings[head] = {f"{a}:{b}": left[a] * right[b] for a in left for b in right}
    return headings


def _apply_concordances(table: Table, given: Mapping[str, Concordance], log: Log, amounts: bool) -> Table:
    cells, by_column, headings = table.cells.copy(), {}, {}
    across = HEADINGS if HEADINGS in given and not table.has(HEADINGS) else None
    for concordance in given.values():
        names = [name for name, other in given.items() if other is concordance]
        id_lists = [table.names if name == across else column_ids(table, name) for name in names]
        if not (HEADINGS in names and _paired_headings(table, concordance)):
            concordance.require_some(pd.unique(np.concatenate(id_lists)), table.name)
    for name, concordance in given.items():
        if name == across:
            heads = [head for head in table.names if id_key(head) in concordance.shares]
            whole = dict(zip(heads, concordance.parts(heads, table.name, log), strict=True))
            parts = headings = _paired_headings(table, concordance) | whole
        else:
            ids = column_ids(table, name)
            column, distinct = table.column(name) or name, dict.fromkeys(ids)
            olds = [old for old in distinct if id_key(old) in concordance.shares or not table.is_total(old)]
            parts = by_column[column] = dict(zip(olds, concordance.parts(olds, table.name, log), strict=True))
            first = {old: next(iter(shares)) for old, shares in parts.items()}
            cells[column] = pd.Series([first.get(old, old) for old in ids], cells.index, object)
        if not amounts and (split := [old for old, shares in parts.items() if len(shares) > 1]):
            raise InputError(
                f"{table.name}: {concordance.name} splits {listing(map(repr, split))}, but this table does "
                "not hold amounts that can be shared out. Give each id one new id."
            )
    if amounts:
        return replace(table, cells=cells, recoded=Recoded(table.cells[list(by_column)], by_column, headings))
    cells = cells.rename(columns={old: next(iter(shares)) for old, shares in headings.items()})
    if (twice := cells.columns[cells.columns.duplicated()]).size:
        raise InputError(
            f"{table.name}: its concordance merges columns into {twice[0]!r}, but this table does not hold "
            "amounts that can be summed. Give each its own new id."
        )
    return replace(table, cells=cells)

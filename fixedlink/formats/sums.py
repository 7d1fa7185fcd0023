"""Tables of amounts: check the totals that they state, and sum what their concordances merge."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.concordances import spread
from fixedlink.formats.framing import adds_up, is_plain_total, may_be_rounded
from fixedlink.formats.spellings import NOTHING, column_key, places
from fixedlink.formats.tables import Table, as_id, column_ids, figure_columns, id_keys


class StatedTotals(NamedTuple):
    fault: str | None
    """Names those that do not add up."""
    certain: bool
    """Whether one of those is plainly the sum of rows or columns, as `Total North` may not be."""
    whole: bool
    """Whether a total of all the rows adds up, so that none was lost."""
    explained: bool = False
    """Whether rounding, a blank diagonal or formulas that were never worked out would explain the fault."""


def stated_totals(table: Table, keys: Sequence[str], columns: Sequence[str], *, wide: bool) -> StatedTotals:
    """Compare the rows of totals, and a `wide` table's column of them, with the figures in `columns`."""
    across = [name for name in table.names if name not in (*keys, *columns) and table.is_total(name)]
    across = [name for name in across if wide and (len(across) == 1 or is_plain_total(name))][-1:]
    if not columns or (table.totals is None and not across):
        return StatedTotals(None, False, False)
    values = _figures(table, columns, 0.0)
    # What is marked as missing may well be in the total.
    unknown = np.column_stack([table.is_marked(name) for name in columns])
    wrong, whole = [], False
    hidden = _blank_diagonal(table, keys[0], columns) if wide else np.zeros(values.shape, bool)

    def explained(parts: Array, blank: BoolArray, stated: Array) -> BoolArray:
        unworked = not np.nan_to_num(stated).any()
        return may_be_rounded(parts, stated) | (blank.any(axis=0) & (stated > parts.sum(axis=0))) | unworked

    for name in across:
        stated, sums = _figures(table, [name], np.nan)[:, 0], values.sum(axis=1)
        slight = explained(values.T, hidden.T, stated)
        for at in np.flatnonzero(~adds_up(values.T, stated) & ~(unknown.any(axis=1) & (stated > sums))):
            place = f"row {table.cells.index[at]}"
            wrong.append((place, stated[at], sums[at], is_plain_total(name), slight[at]))
    if table.totals is not None:
        heads = [*columns, *across]
        values = np.column_stack([values, *(values.sum(axis=1) for _ in across)])
        unknown = np.column_stack([unknown, *(unknown.any(axis=1) for _ in across)])
        hidden = np.column_stack([hidden, *(hidden.any(axis=1) for _ in across)])
        figures = _figures(replace(table, cells=table.totals), heads, np.nan)
        for row, stated, (plain, spans) in zip(table.totals.index, figures, _spans(table, keys), strict=True):
            fits = [
                adds_up(values[rows], stated) | (unknown[rows].any(axis=0) & (stated > values[rows].sum(0)))
                for rows in spans
            ]
            best = int(np.argmax([fit.sum() for fit in fits]))
            # A total that only a missing figure squares with may just as well hide a lost row.
            if len(spans[best]) == len(values):
                whole |= bool(adds_up(values, stated).all()) and not np.isnan(stated).all()
            slight = explained(values[spans[best]], hidden[spans[best]], stated)
            for at in np.flatnonzero(~fits[best]):
                place = f"row {row}, column {heads[at]}"
                wrong.append((place, stated[at], values[spans[best], at].sum(), plain, slight[at]))
    if not wrong:
        return StatedTotals(None, False, whole)
    named = (f"{place} states {stated:,.10g} for {total:,.10g}" for place, stated, total, *_ in wrong)
    fault = (
        f"{table.name}: its totals do not add up: {listing(named, 4)}. Restore what was lost or, if the "
        "figures are right, correct or delete the totals."
    )
    grave = [plain for *_, plain, slight in wrong if not slight]
    return StatedTotals(fault, any(grave), False, not grave)


def _blank_diagonal(table: Table, key: str, columns: Sequence[str]) -> BoolArray:
    """Mark the cells within a zone that a square table leaves blank, although its totals may count them."""
    is_blank = np.zeros((len(table.cells), len(columns)), bool)
    rows = places(columns, list(column_ids(table, key)))
    if len(rows) == len(is_blank) and min(rows) >= 0:
        for at, (row, name) in enumerate(zip(rows, columns, strict=True)):
            is_blank[row, at] = bool(NOTHING.fullmatch(as_id(table[name].iloc[row])))
    return is_blank


def _figures(table: Table, columns: Sequence[str], blank: float) -> Array:
    """Words in a row or column of totals state nothing."""
    by_column = []
    for name in columns:
        try:
            by_column.append(table.numbers(name, negative=True, blank=blank))
        except InputError:
            if blank == 0:
                raise
            by_column.append(np.full(len(table.cells), np.nan))
    return np.column_stack(by_column)


def _spans(table: Table, keys: Sequence[str]) -> Iterator[tuple[bool, list[np.ndarray]]]:
    """Yield whether each row of totals is plainly one, and the sets of rows that it may be the sum of."""
    assert table.totals is not None
    ids, labels = (
        np.column_stack([id_keys(column_ids(Table(table.name, cells), key)) for key in keys])
        for cells in (table.as_written, table.totals)
    )
    rows, stops = table.cells.index.to_numpy(), table.totals.index.to_numpy()
    free = np.array([[not name or table.is_total(name) for name in label] for label in labels])
    groups: dict[tuple[bool, ...], dict[tuple[str, ...], list[int]]] = {}
    for place, (label, is_free) in enumerate(zip(labels, free, strict=True)):
        if (pattern := tuple(is_free)) not in groups:
            groups[pattern] = {}
            for at, key in enumerate(map(tuple, ids[:, ~is_free])):
                groups[pattern].setdefault(key, []).append(at)
        every = np.array(groups[pattern].get(tuple(label[~is_free]), []), int)
        alike = stops[(free == is_free).all(axis=1)]
        above = rows[every] > alike[alike < stops[place]].max(initial=0)
        below = rows[every] < alike[alike > stops[place]].min(initial=np.iinfo(np.int64).max)
        before = rows[every] < stops[place]
        blocks = [block for block in (every[above & before], every[below & ~before]) if len(block)]
        plain = all(not name or is_plain_total(name) for name in label[is_free])
        yield plain or (len(stops) == 1 and bool(before.all())), [every, *blocks]


def check_and_sum(
    table: Table,
    keys: Sequence[str],
    log: Log,
    keep: Sequence[str] = (),
    *,
    blank: float | None = None,
    wide: bool = True,
) -> tuple[Table, list[str]]:
    """Return a table of amounts with its totals checked and its concordances applied, and its figure columns.

    `keys` name the rows, and `keep` is as for `figure_columns`.
    """
    table = table.without_total_rows(keys, log)
    columns = figure_columns(table, keys, log, keep)
    figures = [name for name in columns if _is_numeric(table, name)]
    fault = stated_totals(table, keys, figures, wide=wide).fault
    # Columns that the reader will not use, such as an area, are no part of a row's total.
    used = [name for name, at in zip(figures, places(figures, keep, column_key), strict=True) if at >= 0]
    if fault and (not used or stated_totals(table, keys, used, wide=wide).fault):
        log.warn(fault)
    return sum_by_concordance(table, keys, columns, blank=blank)


def _is_numeric(table: Table, column: str) -> bool:
    try:
        table.numbers(column, negative=True, blank=0)
    except InputError:  # its reader will say so, if it uses the column
        return False
    return True


def sum_by_concordance(
    table: Table, keys: Sequence[str], columns: Sequence[str], *, blank: float | None, negative: bool = False
) -> tuple[Table, list[str]]:
    """Share out the rows and columns that a concordance splits, and sum those that it merges.

    With a `blank` of NaN, a sum with a blank or missing part is missing. With 0, such a part is 0. With
    `None`, a missing part is 0, and a blank is an error.
    """
    if (recoded := table.recoded) is None:
        return table, list(columns)
    keys = [table.column(key) or key for key in keys]
    if others := [column for column in recoded.by_column if column not in keys]:
        raise InputError(
            f"{table.name}: its concordance is for the column {others[0]!r}, but its rows are named by "
            f"{listing(map(repr, keys))}. Write concordance.COLUMN for one of those."
        )
    written = Table(table.name, table.as_written)
    labels = {key: column_ids(written, key) for key in keys}
    twice = pd.DataFrame({key: id_keys(ids) for key, ids in labels.items()}).duplicated()
    written.refuse(twice, keys[-1], f"An earlier row has the same {' and '.join(keys)}: keep one.")
    values = np.column_stack([table.numbers(name, negative=negative, blank=0) for name in columns])
    for at, name in enumerate(columns):
        if blank is None:
            table.refuse(table.is_blank(name) & ~table.is_marked(name), name, "Write a number, such as 0.")
        values[table.is_blank(name), at] = blank or 0.0
    rows = table.cells.index.to_numpy()
    for key, parts in recoded.by_column.items():
        codes, olds = pd.factorize(labels[key])
        entry, new, share, names = spread([parts.get(old, {old: 1.0}) for old in olds], codes)
        labels = {name: ids[entry] for name, ids in labels.items()} | {key: np.array(names, object)[new]}
        rows, values = rows[entry], values[entry] * share[:, None]
    group = pd.MultiIndex.from_arrays([id_keys(ids) for ids in labels.values()]).factorize()[0]
    first = np.unique(group, return_index=True)[1]
    by_head = [recoded.headings.get(name, {name: 1.0}) for name in columns]
    entry, new, share, heads = spread(by_head, np.arange(len(columns)))
    sums = np.zeros((len(first), len(heads)))
    np.add.at(sums, (group[:, None], new), values[:, entry] * share)
    cells = pd.DataFrame(
        {key: ids[first] for key, ids in labels.items()} | dict(zip(heads, sums.T, strict=True)), rows[first]
    )
    marked = {head: cells.index[cells[head].isna()].tolist() for head in heads}
    return replace(table, cells=cells, totals=None, recoded=None, marked=marked), heads

"""Find an input-output table's totals and subtotals, by their names or by their figures."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from fixedlink.errors import Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.framing import is_total
from fixedlink.formats.spellings import column_key

_ROUNDING = 1e-3
_MOST_PARTS = 12  # of which every subset is tried
_OUTPUT = re.compile(r"(gross |domestic )?output( at .*)?")
_LIKELY = re.compile(r"value added|\bg?va\b|production|intermediate|final (demand|use)|supply")


def without_totals(
    table: pd.DataFrame, listed: Collection[str], imports: Collection[str], file: str, log: Log
) -> pd.DataFrame:
    """Return the table without its totals. Rows and columns that the study has `listed` always stay."""
    table = _dropped(table, _named(table, listed), _named(table.T, listed), "are named as", file, log)
    rows, columns = _sums(table, listed, imports), _sums(table.T, listed, imports)
    # What heads both a row and a column is a sector, unless both are sums.
    both = [name for name in rows if name in columns]
    rows = [name for name in rows if name not in table.columns or name in both]
    columns = [name for name in columns if name not in table.index or name in both]
    # A sum may be chance, as when labour earns just what capital and taxes do. Then the table needs it.
    before = imbalance(table, imports)
    after = imbalance(table.drop(index=rows, columns=columns), imports)
    if after < before or after <= _ROUNDING:
        table = _dropped(table, rows, columns, "add up others, as", file, log)
    others = [name for name in table.index.symmetric_difference(table.columns) if name not in listed]
    likely = [name for name in others if _LIKELY.search(column_key(name))]
    if likely and min(before, after) > 10 * _ROUNDING:  # which `economy.balance` would hide
        log.warn(
            f"{file} is far from balance, and the figures do not show {listing(map(repr, likely))} to be a "
            "sum of others, so it is counted. If it is a subtotal, delete it."
        )
    return table


def _dropped(
    table: pd.DataFrame, rows: list[str], columns: list[str], why: str, file: str, log: Log
) -> pd.DataFrame:
    for kind, names in (("rows", rows), ("columns", columns)):
        if names:
            log.repair(f"{file}: passed over these {kind}, which {why} totals: {listing(map(repr, names))}.")
    return table.drop(index=rows, columns=columns)


def _named(table: pd.DataFrame, listed: Collection[str]) -> list[str]:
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
    found = []
    # The sectors come first, so that the sum of those that remain is right.
    for row in np.argsort(~is_sector, kind="stable"):
        name = table.index[row]
        likely = bool(_LIKELY.search(column_key(name)))
        if name in listed or np.count_nonzero(values[row]) < (1 if likely else 3):
            continue
        kept[row] = False
        if any(_is_sum(own, row, kept, is_sector, 1 if likely else 2) for own in signs):
            found.append(name)
        else:
            kept[row] = True
    return found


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

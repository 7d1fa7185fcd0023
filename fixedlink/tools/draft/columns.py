"""What the columns of an unknown table hold: ids, keys or numbers."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from fixedlink.errors import InputError
from fixedlink.formats.tables import Table, as_id, match_ids


def texts(table: Table, column: str) -> list[str]:
    """Return a column as ids, which may be empty."""
    codes, distinct = pd.factorize(table[column].astype(object), use_na_sentinel=False)
    return list(np.array([as_id(cell) for cell in distinct], object)[codes])


def columns_of(table: Table) -> list[str]:
    return [str(column) for column in table.cells.columns if column != "geometry"]


def is_key(table: Table, column: str) -> bool:
    with suppress(InputError):
        return bool(table.ids(column, unique=True))
    return False


def figures(table: Table, column: str) -> np.ndarray | None:
    """Return a column's numbers, NaN where it is empty, or `None` if it holds anything else or nothing."""
    with suppress(InputError):
        values = table.numbers(column, negative=True, blank=np.nan)
        return values if np.isfinite(values).any() else None
    return None


def best_key(table: Table, ids: Sequence[str], liked: Sequence[str]) -> tuple[float, str | None]:
    """Return the column of unique ids that holds the largest share of `ids`, and that share."""
    first = [column for name in liked if (column := table.column(name))]
    keys = [column for column in dict.fromkeys([*first, *columns_of(table)]) if is_key(table, column)]
    shares = {key: float((match_ids(ids, table.ids(key)) >= 0).mean()) if ids else 0.0 for key in keys}
    return max(((share, key) for key, share in shares.items()), key=lambda own: own[0], default=(0.0, None))

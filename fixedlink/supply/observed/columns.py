"""The optional columns that tables of observations share."""

from collections.abc import Sequence

import numpy as np

from fixedlink.exchange import BoolArray, IntArray
from fixedlink.formats.tables import Table, column_ids, match_ids

_NO, _YES = ("", "0", "no", "false", "n"), ("1", "yes", "true", "y")


def texts(table: Table, column: str) -> np.ndarray:
    """Return a column as ids, which are empty where it is blank or absent."""
    return column_ids(table, column) if table.has(column) else np.full(len(table.cells), "", object)


def optional_positions(table: Table, column: str, known: Sequence[str], everything: str) -> IntArray:
    """Return each row's place in `known`, or −1 where the column is absent, blank, or `everything`."""
    if not table.has(column):
        return np.full(len(table.cells), -1)
    names = texts(table, column)
    places = match_ids(names, known)
    unknown = (places < 0) & (match_ids(names, ["", everything]) < 0)
    table.refuse(unknown, column, f"Use one of {', '.join(known)}, or leave it blank for {everything}.")
    return places


def flags(table: Table, column: str) -> BoolArray:
    places = match_ids(texts(table, column), [*_NO, *_YES])
    table.refuse(places < 0, column, "Write 1 or true for yes, and 0, false or nothing for no.")
    return places >= len(_NO)

"""Matrices by origin and destination, matched by id and never by position."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fixedlink.errors import Faults, InputError, Log, suggestion
from fixedlink.exchange import Array, IntArray
from fixedlink.formats.framing import is_total
from fixedlink.formats.tables import Table, figure_columns, key_column, match_ids, named

ORIGIN = ("origin", "from", "o_zone_id", "from_zone", "origin_id", "orig", "o")
DESTINATION = ("destination", "to", "d_zone_id", "to_zone", "destination_id", "dest", "d")


@dataclass(frozen=True)
class MatrixTable:
    """A table without its totals, and the part that each column plays."""

    table: Table
    origin: str
    destination: str | None
    """A wide table has none."""
    columns: list[str]
    """A long table's matrices, or a wide one's destinations."""

    def values(self, column: str, ids: Sequence[str], source: str) -> Array:
        """Return values by pair, and NaN for a pair that is left out or blank. `source` lists the `ids`."""
        origin, destination, values = self.pairs(column, ids, source)
        matrix = np.full((len(ids), len(ids)), np.nan)
        matrix[origin, destination] = values
        return matrix

    def pairs(self, column: str, ids: Sequence[str], source: str) -> tuple[IntArray, IntArray, Array]:
        """Return the places in `ids` of each cell's origin and destination, and its value or NaN."""
        table, faults, ends = self.table, Faults(), []
        if self.destination is None:
            names = self.columns or [self.origin]
            if ((found := match_ids(names, ids)) < 0).any():
                unknown = names[int(found.argmin())]
                raise InputError(
                    f"{table.name}: column {unknown!r} is not in {source}. {suggestion(unknown, ids)} Or "
                    f"write the columns origin, destination and {column}."
                )
            table.ids(self.origin, unique=True)
            rows = table.positions(self.origin, ids, source)
            if (twice := pd.Series(found).duplicated()).any():
                raise InputError(f"{table.name}: two columns name {names[twice.argmax()]!r}. Keep one.")
            values = np.column_stack([table.numbers(name, blank=np.nan) for name in names]).ravel()
            return np.repeat(rows, len(found)), np.tile(found, len(rows)), values
        table.require(column)
        for end in (self.origin, self.destination):
            with faults.gather():
                ends.append(table.positions(end, ids, source))
        with faults.gather():
            values = table.numbers(column, blank=np.nan)
            blank = table.is_blank(column) & ~table.is_marked(column)
            table.refuse(blank, column, "Write a number, or delete the row.")
        faults.raise_any()
        repeated = pd.Series(ends[0] * len(ids) + ends[1]).duplicated()
        remedy = "An earlier row has the same origin and destination: keep one row."
        table.refuse(repeated, self.destination, remedy)
        return ends[0], ends[1], values


def matrix_table(table: Table, log: Log, keep: Sequence[str] = ()) -> MatrixTable:
    """Tell a long table from a wide one. `keep` names columns that hold figures, whatever they look like."""
    origin, destination = named(table, *ORIGIN), named(table, *DESTINATION)
    # A wide table may have zones called O and D, but then its rows name them too.
    if destination is not None and destination.casefold() != "destination":
        labels = table[key_column(table, list(table.cells.columns))].astype(str)
        if origin is None or (match_ids(labels, [destination]) == 0).any():
            destination = None
    if destination is not None:
        if origin is None:
            table.require("origin")
        assert origin is not None
        table = table.without_total_rows([origin, destination], log)
        keep = [*keep, *filter(is_total, table.cells.columns)]  # a matrix like any other
        return MatrixTable(
            table, origin, destination, figure_columns(table, [origin, destination], log, keep)
        )
    if origin is None or origin.casefold() != "origin":
        origin = key_column(table, list(table.cells.columns))
    table = table.without_total_rows([origin], log)
    return MatrixTable(table, origin, None, figure_columns(table, [origin], log, table.ids(origin)))

"""Read a table, long or wide, whose id columns are the axes of an array. Ids are matched, never positions.

A long table has a column of ids for every axis, and one of figures. In a wide table the ids of the last axis
head the columns of figures.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fixedlink.errors import Faults, InputError, Log, suggestion
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.framing import is_total
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import Table, figure_columns, key_column, match_ids, named

ORIGIN = ("origin", "from", "o_zone_id", "from_zone", "origin_id", "orig", "o")
DESTINATION = ("destination", "to", "d_zone_id", "to_zone", "destination_id", "dest", "d")
SELLER = ("row", "from", "seller", "supplier", "from_sector", "prod_na", "prd_ava")
BUYER = ("column", "to", "buyer", "user", "to_sector", "induse", "prd_use", "col")
_MOST_FAULTY_COLUMNS = 20  # one bad row of a wide table is a fault in every column


class Axis(NamedTuple):
    ids: Sequence[str]
    source: str
    """What lists them, for messages."""
    key: Callable[[str], str] = id_key
    """What two spellings of one id have in common."""

    def find(self, names: Sequence[str]) -> IntArray:
        """Return each name's place on the axis, or −1."""
        return match_ids(names, self.ids, self.key)


@dataclass(frozen=True)
class Cells:
    """A table's figures, and where they lie in the array."""

    axes: tuple[Axis, ...]
    rows: tuple[IntArray, ...]
    """Each row's place, on each axis that has a column of ids."""
    values: Array
    """By row and, if the table is wide, by column."""
    columns: IntArray | None = None
    """Each column's place on the last axis, if the table is wide."""

    @property
    def index(self) -> tuple[IntArray, ...]:
        """The place on each axis of every figure, row by row."""
        if self.columns is None:
            return self.rows
        repeated = (np.repeat(places, len(self.columns)) for places in self.rows)
        return (*repeated, np.tile(self.columns, len(self.values)))

    @property
    def labels(self) -> list[np.ndarray]:
        """The ids at `index`, as the axes spell them."""
        return [np.array(axis.ids, object)[at] for axis, at in zip(self.axes, self.index, strict=True)]

    @property
    def given(self) -> BoolArray:
        """Whether the table has a cell, at each place in the array."""
        given = np.zeros([len(axis.ids) for axis in self.axes], bool)
        given[self.index] = True
        return given

    def array(self, absent: float) -> Array:
        """Return the whole array, with `absent` where the table has no cell."""
        values = self.values if self.columns is None else self.values.ravel()
        array = np.full((*(len(axis.ids) for axis in self.axes), *values.shape[1:]), float(absent))
        array[self.index] = values
        return array


def read_array(
    table: Table,
    axes: Mapping[str, Axis],
    columns: Sequence[str],
    figures: Callable[[str], Array],
    *,
    across: Axis | None = None,
    if_repeated: str = "keep one row",
) -> Cells:
    """Read the `figures` of `columns`, in rows that the columns of ids in `axes` name.

    A long table has one of `columns`. A wide one has any number, whose headings are all on the axis `across`.
    """
    faults, headings = Faults(), None
    values: list[Array] = []
    if across is not None:
        headings = across.find(columns)
        assert (headings >= 0).all(), "Each caller has its own rule for other columns."
        for name in (across.ids[place] for place in headings[pd.Index(headings).duplicated()]):
            faults.add(f"{table.name}: two columns are named for {name!r}. Rename or delete one.")
        if len(axes) == 1:
            with faults.gather():
                table.ids(*axes, unique=True)
    with faults.gather():
        rows = _places(table, axes)
    for count, column in enumerate(columns):
        if count - len(values) < _MOST_FAULTY_COLUMNS:
            with faults.gather():
                values.append(figures(column))
    faults.raise_any()
    _refuse_repeats(table, axes, rows, if_repeated)
    if across is None:
        return Cells(tuple(axes.values()), rows, values[0])
    by_column = np.reshape(values, (len(columns), len(table.cells)))
    return Cells((*axes.values(), across), rows, by_column.T, headings)


def row_places(table: Table, axes: Mapping[str, Axis]) -> tuple[IntArray, ...]:
    """Return each row's place on each axis, for a long table with several columns of figures."""
    rows = _places(table, axes)
    _refuse_repeats(table, axes, rows, "keep one row")
    return rows


def _places(table: Table, axes: Mapping[str, Axis]) -> tuple[IntArray, ...]:
    """The column of an axis with one id may be left out."""
    faults, rows = Faults(), []
    for column, axis in axes.items():
        with faults.gather():
            is_implied = len(axis.ids) == 1 and not table.has(column)
            rows.append(
                np.zeros(len(table.cells), np.int64) if is_implied else table.positions(column, *axis)
            )
    faults.raise_any()
    return tuple(rows)


def _refuse_repeats(table: Table, axes: Mapping[str, Axis], rows: tuple[IntArray, ...], remedy: str) -> None:
    repeated = pd.DataFrame(dict(enumerate(rows))).duplicated()
    *first, last = axes
    names = f"{', '.join(first)} and {last}" if first else last
    column = next(filter(table.has, reversed(list(axes))), table.cells.columns[0])
    table.refuse(repeated, column, f"An earlier row has the same {names}: {remedy}.")


@dataclass(frozen=True)
class MatrixTable:
    """An OD matrix's table without its totals, and the part that each column plays."""

    table: Table
    origin: str
    destination: str | None
    """A wide table has none."""
    columns: list[str]
    """A long table's matrices, or a wide one's destinations."""

    def values(self, column: str, ids: Sequence[str], source: str) -> Array:
        """Return values by OD pair, and NaN for one that is left out or blank. `source` lists the `ids`."""
        return self.cells(column, Axis(ids, source)).array(np.nan)

    def cells(self, column: str, zones: Axis) -> Cells:
        """Read a long table's `column`, or all of a wide table. A blank is NaN."""
        if self.destination is not None:
            self.table.require(column)
            axes = {self.origin: zones, self.destination: zones}
            return read_array(self.table, axes, [column], self._figures)
        headings = self.columns or [self.origin]
        if ((places := zones.find(headings)) < 0).any():
            unknown = headings[int(places.argmin())]
            raise InputError(
                f"{self.table.name}: column {unknown!r} is not in {zones.source}. "
                f"{suggestion(unknown, zones.ids)} Or write the columns origin, destination and {column}."
            )
        return read_array(self.table, {self.origin: zones}, headings, self._figures, across=zones)

    def _figures(self, column: str) -> Array:
        values = self.table.numbers(column, blank=np.nan)
        if self.destination is not None:
            blank = self.table.is_blank(column) & ~self.table.is_marked(column)
            self.table.refuse(blank, column, "Write a number, or delete the row.")
        return values


def matrix_table(table: Table, log: Log, keep: Sequence[str] = ()) -> MatrixTable:
    """Tell a long table from a wide one. `keep` names columns that hold figures, whatever they look like."""
    origin, destination = named(table, *ORIGIN), named(table, *DESTINATION)
    # A wide table may have zones called O and D, but then its rows name them too.
    if destination is not None and destination.casefold() != "destination":
        labels = table[key_column(table, list(table.cells.columns))].astype(str)
        if origin is None or (match_ids(labels, [destination]) == 0).any():
            destination = None
    if destination is not None:
        keys = [origin or "origin", destination]
        table.require(*keys)
        table = table.without_total_rows(keys, log)
        keep = [*keep, *filter(is_total, table.cells.columns)]  # a matrix like any other
        return MatrixTable(table, keys[0], destination, figure_columns(table, keys, log, keep))
    if origin is None or origin.casefold() != "origin":
        origin = key_column(table, list(table.cells.columns))
    table = table.without_total_rows([origin], log)
    return MatrixTable(table, origin, None, figure_columns(table, [origin], log, table.ids(origin)))

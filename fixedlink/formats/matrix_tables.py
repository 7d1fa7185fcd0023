"""A trip matrix as a long or wide table. Only reading needs pandas."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.sources import reading_of, source
from fixedlink.formats.spellings import id_key, places
from fixedlink.formats.text import spreadsheet_safe, write_rows
from fixedlink.formats.zone_matrix import ZoneMatrix, refuse_lookup, refuse_name


def read_matrix(path: Path, name: str | None, lookup: str | None, log: Log) -> ZoneMatrix:
    from fixedlink.formats.grids import sheet_names
    from fixedlink.formats.matrices import matrix_table
    from fixedlink.formats.tables import read_table

    refuse_lookup(path, lookup)
    if name and reading_of(path).sheet is None and places([name], sheet_names(path))[0] >= 0:
        path, name = source(path, replace(reading_of(path), sheet=name)), None
    found = matrix_table(read_table(path, log), log, [name or "trips"])
    table, columns = found.table, found.columns
    named = table.ids(found.origin)
    rows = list(table.cells.index)
    if found.destination is not None:
        if name is None and len(columns) > 1 and not table.has("trips"):
            raise InputError(f"{table.name}: has the columns {listing(columns)}. Name the matrix to use.")
        name = name or (columns[0] if len(columns) == 1 else "trips")
        named, rows, remedy = named + table.ids(found.destination), 2 * rows, ZoneMatrix.remedy
    else:
        refuse_name(path, name)
        remedy = "Head each column by a zone's id, or write the columns origin, destination and trips."
        if len(set(named)) < len(named) and max(places(columns, named), default=-1) < 0:
            raise InputError(f"{table.name}: has the columns {listing(table.cells)}. {remedy}")
        named, rows = named + columns, rows + [1] * len(columns)
    row_of = dict(zip(named[::-1], rows[::-1], strict=True))
    spellings: dict[str, str] = {}
    for zone in dict.fromkeys(named):
        spellings.setdefault(id_key(zone), zone)
    ids = list(spellings.values())
    values = found.values(name or "trips", ids, table.name)
    if found.destination is None:
        _check_blanks(table.name, np.isnan(values), log)
    return ZoneMatrix(table.name, ids, np.nan_to_num(values), lambda place: row_of[ids[place]], remedy)


def _check_blanks(file: str, blank: BoolArray, log: Log) -> None:
    above = np.triu(np.ones_like(blank), 1)
    for half in (above, above.T):
        if len(blank) > 2 and blank[half].all() and not blank[half.T].any():
            raise InputError(
                f"{file}: one half of the matrix is blank, which may mean no trips or the same trips both "
                "ways. Fill it in, with 0 where there are none."
            )
    if blank.any():
        log.note(f"{file}: {blank.sum():,} pairs are blank, a dash or left out, and have no trips.")


def write_matrices(path: Path, matrices: Mapping[str, Array], zone_ids: Sequence[str]) -> None:
    """Write a row for each pair, with a column for each matrix."""
    ids = [spreadsheet_safe(zone) for zone in zone_ids]
    rows = (
        (origin, *cells)
        for place, origin in enumerate(ids)
        for cells in zip(ids, *(matrix[place].tolist() for matrix in matrices.values()), strict=True)
    )
    write_rows(_csv(path), ["origin", "destination", *matrices], rows)


def write_wide(path: Path, matrix: Array, zone_ids: Sequence[str]) -> None:
    ids = [spreadsheet_safe(zone) for zone in zone_ids]
    rows = ([zone, *row] for zone, row in zip(ids, matrix.tolist(), strict=True))
    write_rows(_csv(path), ["origin", *ids], rows)


def _csv(path: Path) -> Path:
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path.name}: a table of trips is written only as CSV. Use .csv.")
    return path

"""A trip matrix as a long or wide table. Only reading needs pandas."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fixedlink.errors import WORTH_MORE, Doubt, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.sources import knowing, reading_of, source
from fixedlink.formats.spellings import distinct_ids, places
from fixedlink.formats.text import open_input, require_file, spreadsheet_safe, write_rows
from fixedlink.formats.zone_matrix import ZoneMatrix, from_pairs, refuse_lookup, refuse_name


def read_matrix(path: Path, name: str | None, lookup: str | None, log: Log) -> ZoneMatrix:
    from fixedlink.formats.arrays import Axis, matrix_table
    from fixedlink.formats.grids import sheet_names
    from fixedlink.formats.sums import stated_totals
    from fixedlink.formats.table_files import listed_ids, read_table

    refuse_lookup(path, lookup)
    if name and reading_of(path).sheet is None and places([name], sheet_names(path))[0] >= 0:
        path, name = source(path, replace(reading_of(path), sheet=name)), None
    _refuse_visum(require_file(path))
    reading = reading_of(path)
    plain = knowing(source(path, replace(reading, concordance=None)), listed_ids(reading))
    layout = matrix_table(read_table(plain, log), log, [name or "trips"])
    table, columns = layout.table, layout.columns
    named = table.ids(layout.origin)
    rows = list(table.cells.index)
    if layout.destination is not None:
        if name is None and not table.has("trips") and table.has("o_zone_id") and table.has("volume"):
            name = "volume"  # GMNS's demand, beside which may stand other figures
            if (unfilled := table.is_blank(name) & ~table.is_marked(name)).any():
                log.repair(f"{table.name}: took a blank volume as no trips, in {unfilled.sum():,} rows.")
                cells = table.cells.assign(**{table.column(name) or name: table[name].mask(unfilled, "0")})
                table = replace(table, cells=cells)
        if name is None and len(columns) > 1 and not table.has("trips"):
            raise InputError(f"{table.name}: has the columns {listing(columns)}. Name the matrix to use.")
        name = name or (columns[0] if len(columns) == 1 else "trips")
        named, rows, remedy = named + table.ids(layout.destination), 2 * rows, ZoneMatrix.remedy
    else:
        refuse_name(path, name)
        remedy = "Head each column by a zone's id, or write the columns origin, destination and trips."
        if len(set(named)) < len(named) and max(places(columns, named), default=-1) < 0:
            raise InputError(f"{table.name}: has the columns {listing(table.cells)}. {remedy}")
        named, rows = named + columns, rows + [1] * len(columns)
    row_of = dict(zip(named[::-1], rows[::-1], strict=True))
    ids = distinct_ids(named)
    trips = replace(layout, table=table).cells(name or "trips", Axis(ids, table.name))
    wide = layout.destination is None
    keys = [key for key in (layout.origin, layout.destination) if key is not None]
    totals = stated_totals(table, keys, columns if wide else [name or "trips"], wide=wide)
    if totals.fault and totals.certain:
        raise InputError(totals.fault)
    if totals.fault and totals.explained:
        log.warn(totals.fault)
    elif totals.fault:
        log.doubt(Doubt(totals.fault, npv=WORTH_MORE))
    if trips.columns is not None and columns:
        blank = np.isnan(trips.values)
        _check_blanks(table.name, ids, trips.rows[0], trips.columns, blank, totals.whole, log)
    origin, destination = trips.index
    matrix = ZoneMatrix(table.name, ids, np.empty(0), lambda place: row_of[ids[place]], remedy, totals.whole)
    return from_pairs(path, matrix, (origin, destination, trips.values.ravel()), log, wide=wide)


def _refuse_visum(path: Path) -> None:
    with open_input(path) as file:
        start = file.read(64).removeprefix(b"\xef\xbb\xbf")
    if re.match(rb"\s*\$[OVES][MNR]*\s*[;\r\n]", start):
        raise InputError(
            f"{path.name}: is in a matrix format of Visum and SUMO, which is not read. Export it as OMX, or "
            "write the columns origin, destination and trips."
        )


def _check_blanks(
    file: str, ids: list[str], rows: IntArray, columns: IntArray, blank: BoolArray, whole: bool, log: Log
) -> None:
    """`blank` is by the rows and columns of a wide table, which stand for these places in `ids`."""
    above, below = rows[:, None] < columns, rows[:, None] > columns
    for half, other in ((above, below), (below, above)):
        is_full = other.sum() == len(ids) * (len(ids) - 1) // 2 and not blank[other].any()
        if len(ids) > 2 and blank[half].all() and is_full:
            raise InputError(
                f"{file}: one half of the matrix is blank, which may mean no trips or the same trips both "
                "ways. Fill it in, with 0 where there are none."
            )
    faults = []
    # A table from some zones to others is whole. One whose rows are only some of its columns is not.
    for kind, have, others in (("row", rows, columns), ("column", columns, rows)):
        if np.isin(have, others).all() and (lost := np.setdiff1d(others, have)).size:
            faults.append(f"it has no {kind} for {listing(ids[at] for at in lost)}")
    gaps = blank & (above | below)
    if len(rows) > 2 and gaps[-1].any() and blank[-1, gaps[-1].argmax() :].all() and not gaps[:-1].any():
        faults.append(f"its last row, for {ids[rows[-1]]}, alone ends in blanks")
    if faults and not whole:
        text = f"{file}: may be cut short, since {faults[0]}. Check that it is whole, with 0 for no trips."
        log.doubt(Doubt(text, npv=WORTH_MORE))
    if count := len(ids) ** 2 - int((~blank).sum()):
        log.note(f"{file}: {count:,} pairs are blank, a dash or left out, and have no trips.")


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

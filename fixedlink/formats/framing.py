"""Find the table among a grid's titles, footnotes and totals."""

import re
from collections import Counter
from collections.abc import Collection
from functools import cache

import numpy as np

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.grids import Cell, Grid
from fixedlink.formats.spellings import column_key, id_key, is_number, number

_ENGLISH_TOTAL = r"((grand|row|column|sub)[ _-]?)?(totals?|sum)"
_OTHER_TOTAL = r"summa|summe|totalt|totale|totaal|gesamt|insgesamt|i alt|合計|総計|小計|合计|总计|計"
_PLAIN_TOTAL = re.compile(f"{_ENGLISH_TOTAL}|{_OTHER_TOTAL}")
_ENDS_IN_TOTAL = r".*([ _(]total\)?|合計|総計|小計|部門計|合计|总计)"
_TOTAL = re.compile(f"{_ENGLISH_TOTAL}([ _].*)?|{_OTHER_TOTAL}|{_ENDS_IN_TOTAL}")
_PLACING = re.compile(r"(.* )?(node|centroid|lon|long|longitude|lat|latitude|x|y)( .*)?")
_REMARK = re.compile(
    r"[#*†`(\[]|\d\)|(sources?|notes?|units?|källa|quelle|kilde)\b|注|出典|資料|出所|単位|\S+ \S+ \S",
    re.IGNORECASE,
)
_MOST_TITLES = 30
_SLACK = 0.002  # for totals that were rounded to a few digits
_MOST_ROUNDING = 0.1


def is_total(name: Cell) -> bool:
    return isinstance(name, str) and bool(_TOTAL.fullmatch(id_key(name).rstrip(":")))


def is_plain_total(name: Cell) -> bool:
    """Whether a name says nothing more, as `Total Refinery` does."""
    return isinstance(name, str) and bool(_PLAIN_TOTAL.fullmatch(id_key(name).rstrip(":")))


def adds_up(parts: Array, totals: Array) -> BoolArray:
    """Whether each column of `parts` sums to its total, as nearly as rounding allows, or has none."""
    return np.asarray(~(np.abs(parts.sum(axis=0) - totals) > _slack(parts, totals, 0)))


def may_be_rounded(parts: Array, totals: Array) -> BoolArray:
    """Whether they would add up if the figures' last zeros come of rounding, as to hundreds."""
    slack = np.minimum(_slack(parts, totals, 6), _MOST_ROUNDING * np.abs(totals))
    return np.asarray(np.abs(parts.sum(axis=0) - totals) <= slack)


def _slack(parts: Array, totals: Array, most_zeros: int) -> Array:
    def last_digit(values: Array) -> Array:
        unit = np.full(values.shape, 0.001)
        for power in 10.0 ** np.arange(-2, most_zeros + 1):
            unit[np.abs(values - power * np.round(values / power)) < 1e-6] = power
        return unit

    unit = last_digit(parts).min(initial=10.0**most_zeros)
    return np.asarray(unit * len(parts) / 2 + last_digit(totals) / 2 + _SLACK * np.abs(totals))


def frame(
    grid: Grid, log: Log, known: Collection[str] = (), *, keep_totals: bool = False
) -> tuple[list[Cell], dict[int, list[Cell]], dict[int, list[Cell]]]:
    """Return the header, the data and the totals. `known` holds the `id_key` of names that are no totals."""
    if len(grid.rows) < 2:
        raise InputError(f"{grid.name}: has no data. Write a row of column names, then the rows.")
    numbers = list(grid.rows)
    sample = [_filled(grid.rows[row]) for row in numbers[:500]]
    widths = Counter(map(len, sample))
    width = max(widths, key=lambda size: (widths[size] * min(size, 3), size))
    top = _header_row(grid, numbers, width)
    left = min(places[0] for places in sample[top : top + 2])
    header = grid.rows[numbers[top]][left : sample[top][-1] + 1]
    bottom = _end_of_data(grid, numbers, top, left, len(header))
    rows, headings, suspects = {}, [], {}
    names_a_total = cache(is_total)  # a long table repeats its labels
    for row in numbers[top + 1 : bottom]:
        cells = grid.rows[row]
        if (outside := cells[:left] + cells[left + len(header) :]) and _filled(outside):
            raise InputError(
                f"{grid.name}, row {row}: has {len(_filled(cells))} cells, but row {numbers[top]} names "
                f"{len(header)} columns. Name every column, and put quotation marks round a cell that holds "
                "the separator."
            )
        cells = cells[left : left + len(header)]
        label = next(cell for cell in cells if cell != "")
        if cells == header:
            headings.append(row)
            continue
        rows[row] = cells + [""] * (len(header) - len(cells))
        if not keep_totals and names_a_total(label) and id_key(str(label)) not in known:
            suspects[row] = label
    totals = {row: rows.pop(row) for row in _totals_among(suspects, header, rows)}
    if len(suspects) == 1 and not totals:
        _warn_of_a_large_row(grid.name, min(suspects), rows, log)
    passed = sorted([*headings, *totals])
    for kind, skipped in [("title", numbers[:top]), ("total", passed), ("footnote", numbers[bottom:])]:
        if skipped:
            noun = "row" if len(skipped) == 1 else "rows"
            log.repair(f"{grid.name}: passed over {len(skipped)} {kind} {noun}: {listing(skipped)}.")
    if not rows:
        raise InputError(
            f"{grid.name}: has no data below its column names, in row {numbers[top]}. Add the rows."
        )
    return header, rows, totals


def _totals_among(suspects: dict[int, Cell], header: list[Cell], rows: dict[int, list[Cell]]) -> list[int]:
    """A row named like a total is data if it is as full as the rest, and has a place or is no sum."""
    if not suspects:
        return []
    others = {row: cells for row, cells in rows.items() if row not in suspects}
    full = [at for at in range(len(header)) if all(cells[at] != "" for cells in others.values())]
    placing = [at for at in full if _PLACING.fullmatch(column_key(str(header[at])))]
    amounts = [at for at in full if at not in placing]

    def figures(row: int, columns: list[int]) -> Array:
        return np.array([_figure(rows[row][at]) for at in columns])

    def is_sum(row: int, columns: list[int]) -> BoolArray:
        start = max((other for other in suspects if other < row), default=0)
        stated, matches = figures(row, columns), np.zeros(len(columns), bool)
        for span in (others, [other for other in others if start < other < row]):
            if len(span) > 1:
                parts = np.array([figures(other, columns) for other in span])
                near = np.isclose(parts.sum(axis=0), stated, _MOST_ROUNDING, 0) & (stated != 0)
                matches[near] |= may_be_rounded(parts[:, near], stated[near])
        return matches

    def is_data(row: int) -> bool:
        if not others or any(rows[row][at] == "" for at in full):
            return False
        place, plain, sums = figures(row, placing), is_plain_total(suspects[row]), is_sum(row, amounts).any()
        if not placing or (plain and np.isnan(place).all()):
            return not (plain or sums)
        # A spreadsheet's row of totals may sum the places too, or average them, or give them as 0.
        places = np.array([figures(other, placing) for other in others])
        summed = np.isclose(places.sum(axis=0), place, 1e-6, 0).all()
        if sums:
            nowhere = not place.any() or np.allclose(places.mean(axis=0), place, 1e-6, 0)
            return not (plain or nowhere or (summed and places.size > 2))
        return not (plain and summed and places.size > 2)  # but nodes 1 and 2 sum to the next by chance

    # A long table's rows of one zone share its name, and are left to the reader that knows the zones.
    counts = Counter(suspects.values())
    shared = {label for label, count in counts.items() if count > 1 and not is_plain_total(label) and others}
    return [row for row, label in suspects.items() if not (label in shared or is_data(row))]


def _warn_of_a_large_row(file: str, row: int, rows: dict[int, list[Cell]], log: Log) -> None:
    """A total that is out of date, or counts rows that are left out, is no sum and so is kept as data."""
    if len(rows) < 3 or row != max(rows):
        return
    *parts, stated = (np.array([_figure(cell) for cell in cells]) for cells in rows.values())
    sums = np.sum(parts, axis=0)
    if (known := sums > 0).any() and (stated[known] > 0.8 * sums[known]).all():
        log.warn(
            f"{file}, row {row}: is named like a total and is as large as one, but is read as data. If "
            "it is a total, delete it."
        )


def _figure(cell: Cell) -> float:
    readings = [cell] if isinstance(cell, float) else [number(cell, "."), number(cell, ",")]
    return next((value for value in readings if value is not None), np.nan)


def _filled(cells: list[Cell]) -> list[int]:
    return [place for place, cell in enumerate(cells) if cell != ""]


def _has_number(cells: list[Cell]) -> bool:
    return any(isinstance(cell, float) or is_number(cell) for cell in cells)


def _header_row(grid: Grid, numbers: list[int], width: int) -> int:
    """Return the place of the first row that is about as full as the data, and is not set apart from it."""
    for place, row in enumerate(numbers[: min(_MOST_TITLES, len(numbers) - 1)]):
        cells, below = grid.rows[row], grid.rows[numbers[place + 1]]
        filled = _filled(cells)
        corner_is_blank = filled[0] > _filled(below)[0] and filled[-1] >= _filled(below)[-1]
        adjoins = numbers[place + 1] == row + 1
        names_numbers = len(filled) == filled[-1] + 1 > 1 and adjoins and _has_number(below)
        if names_numbers and not str(cells[0]).startswith("# "):
            return place
        if len(filled) + corner_is_blank < width and (len(filled) < 3 or len(filled) < len(_filled(below))):
            continue
        numbers_follow = place + 2 < len(numbers) and _has_number(grid.rows[numbers[place + 2]])
        set_apart = not adjoins and not _has_number(below) and numbers_follow
        if not (set_apart or str(cells[filled[0]]).startswith("# ")):
            return place
    return 0


def _end_of_data(grid: Grid, numbers: list[int], top: int, left: int, width: int) -> int:
    """Footnotes are text at the end that reads as a remark, or follows one or a blank row."""
    end = len(numbers)
    for place in range(len(numbers) - 1, top + 1, -1):
        cells = grid.rows[numbers[place]]
        filled = _filled(cells)
        text = str(cells[filled[0]])
        remark = bool(_REMARK.match(text)) and not all(_has_number([word]) for word in text.split())
        alone = len(filled) == 1 and width > 1 and not _has_number(cells)
        is_short = filled[0] == left and len(filled) < width
        if not (alone or (remark and is_short and not _has_number(cells[left + 2 :]))):
            break
        if remark or numbers[place] > numbers[place - 1] + 1:
            end = place
    return end

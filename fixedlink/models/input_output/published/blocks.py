"""Find the tables on a sheet of national accounts, with their codes and names."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from fixedlink.exchange import Array
from fixedlink.formats.grids import Cell, Grid
from fixedlink.formats.spellings import NOTHING, Mark, marks_shown, number
from fixedlink.formats.tables import as_id
from fixedlink.models.input_output.terms import Heading, words

_MISSING = re.compile(r"\.+|…|:")
_CODES = re.compile(r"(io ?|sic |cpa |nace )?codes?|sic|no|コード")
_MOST_LABELS = 3


@dataclass(frozen=True)
class PublishedTable:
    """One table: its figures, in which what is missing is 0, and what heads them."""

    name: str
    title: str
    rows: list[Heading]
    columns: list[Heading]
    values: Array
    missing: int = 0
    faults: tuple[str, ...] = ()
    """Cells that hold no number, which matter only if this table is used."""

    def has(self, axis: str, *roles: str) -> bool:
        headings = self.rows if axis == "row" else self.columns
        return any(heading.term and heading.term[0] in roles for heading in headings)

    def says(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.title))


def blocks_in(grid: Grid, decimal: Mark | None) -> list[PublishedTable]:
    """Return the tables that lie one below the other. Each starts at a row of headings."""
    texts = {""} | {cell for row in grid.rows.values() for cell in row if isinstance(cell, str)}
    mark: Mark = decimal or ("," if grid.separator != "," and marks_shown(texts) == {","} else ".")
    figures = {text: 0.0 if _is_nothing(text) else number(text, mark) for text in texts}
    parts: list[tuple[list[int], list[int]]] = [([], [])]
    for heads, group in groupby(grid.rows, lambda row: _is_heading(grid.rows[row], figures)):
        rows = list(group)
        if not heads and parts[-1][0]:
            parts[-1][1].extend(rows)
            continue
        above, below = parts[-1]
        with_data = [row for row in below if _is_data(grid.rows[row], figures)]
        if with_data:  # the lines after the last figures are the next table's title
            parts[-1] = above, [row for row in below if row <= with_data[-1]]
            parts.append(([row for row in below if row > with_data[-1]] + rows, []))
        else:
            parts[-1] = above + below + rows, []
    blocks = [_block(grid, above, below, figures, len(parts) > 1) for above, below in parts]
    return [block for block in blocks if block]


def _is_nothing(text: str) -> bool:
    return bool(NOTHING.fullmatch(text) or _MISSING.fullmatch(text))


def _is_word(cell: Cell, figures: dict[str, float | None]) -> bool:
    return isinstance(cell, str) and figures[cell] is None


def _is_heading(cells: list[Cell], figures: dict[str, float | None]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    named = {str(cell) for cell in filled if _is_word(cell, figures)}
    count = sum(not _is_word(cell, figures) for cell in filled)
    later = named - set(map(str, filled[:_MOST_LABELS]))
    if not count:
        return len(named) >= _MOST_LABELS
    if filled[0] == 0 and not any(isinstance(cell, float) and cell for cell in filled):
        return bool(named)  # formulas that copy another table's headings show 0 for its blanks
    known = any(Heading("column", (text,)).term for text in later)
    return known or (len(named) >= _MOST_LABELS and bool(later) and len(named) > count)


def _is_data(cells: list[Cell], figures: dict[str, float | None]) -> bool:
    """A row of codes has no label, and a title has a year at most."""
    filled = _filled_places(cells)
    is_labelled = any(_is_word(cells[at], figures) for at in filled[:_MOST_LABELS])
    return is_labelled and sum(not _is_word(cells[at], figures) for at in filled[1:]) > 1


def _block(
    grid: Grid, above: list[int], below: list[int], figures: dict[str, float | None], is_one_of_many: bool
) -> PublishedTable | None:
    ends = Counter(
        max(labels) + 1
        for cells in (grid.rows[row] for row in below)
        if _is_data(cells, figures)
        if (labels := [at for at in _filled_places(cells)[:_MOST_LABELS] if _is_word(cells[at], figures)])
    )
    if not ends:
        return None
    left, width = ends.most_common(1)[0][0], max(len(grid.rows[row]) for row in above + below)
    cells = {row: grid.rows[row] + [""] * (width - len(grid.rows[row])) for row in above + below}

    def labels_of(row: int) -> tuple[str, ...]:
        return tuple(as_id(cell) for cell in cells[row][:left] if cell != "")

    def holds_figures(row: int) -> bool:
        is_labelled = any(not _CODES.fullmatch(words(text)) for text in labels_of(row))
        return is_labelled and any(c != "" and not _is_word(c, figures) for c in cells[row][left:])

    body = list(filter(holds_figures, below))
    if not body:
        return None
    above = above + [row for row in below if row < body[0]]
    heads = [tuple(as_id(cells[row][at]) for row in above if cells[row][at]) for at in range(width)]
    while left < width - 1 and any(_CODES.fullmatch(words(text)) for text in heads[left]):
        left += 1
    name = f"{grid.name}, rows {above[0]} to {body[-1]}" if is_one_of_many else grid.name
    places, columns, faults, missing = [], [], [], 0
    for at in range(left, width):
        column = [cells[row][at] for row in body]
        if all(cell == "" or _is_word(cell, figures) for cell in column) and (any(column) or not heads[at]):
            continue  # a spacer, or the rows' names again
        if not any(column) and not all(cell == 0 for cell in column) and at > left + 2 * len(body):
            continue  # a remark beside the table
        if not heads[at]:
            faults.append(f"{name}: column {at + 1} has values but no name. Name it, or delete it.")
            continue
        faults += [
            f"{grid.name}, row {row}: {heads[at][-1]} is {cell!r}. Write a number, such as 0 or 1234.5."
            for row, cell in zip(body, column, strict=True)
            if _is_word(cell, figures)
        ]
        missing += sum(isinstance(cell, str) and bool(_MISSING.fullmatch(cell)) for cell in column)
        places.append(at)
        columns.append([(figures[cell] or 0.0) if isinstance(cell, str) else cell for cell in column])
    if not columns:
        return None
    title = " ".join(words(text) for texts in heads[:left] for text in texts)
    rows = [Heading("row", labels_of(row)) for row in body]
    headings = [Heading("column", heads[at]) for at in places]
    return PublishedTable(name, title, rows, headings, np.array(columns, float).T, missing, tuple(faults[:3]))


def _filled_places(cells: list[Cell]) -> list[int]:
    return [place for place, cell in enumerate(cells) if cell != ""]

"""The cells of a text file or a worksheet, by the row numbers that its user sees."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.formats.sources import reading_of, refuse_swollen_zip
from fixedlink.formats.spellings import tidy
from fixedlink.formats.text import decode, open_input

_ERROR_CELL = re.compile(rb'<table:table-cell [^>]*calcext:value-type="error"[^>]*?(/?)>')
_KEPT = re.compile(rb' table:number-columns-repeated="\d+"')

_OTHER_WORKBOOKS = (".xls", ".ods")
WORKBOOKS = (".xlsx", ".xlsm", *_OTHER_WORKBOOKS)
Cell = str | float
_SEPARATORS = "\t;|,"  # in order of preference, since a comma may also be part of a number
_MOST_CELLS = 50_000_000
_COMPOUND_FILE, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


class Sheet(NamedTuple):
    size: int
    """Its cells from A1 to the last, so 0 if it is empty."""
    rows: Callable[[], list[list[Any]]]


@dataclass(frozen=True)
class Grid:
    name: str
    rows: dict[int, list[Cell]]
    """Without the blank rows. Only a worksheet's cells can be numbers."""
    separator: str | None


def read_grid(path: Path, log: Log) -> Grid:
    with open_input(path) as file:
        start = file.read(8)
        if start.startswith(_COMPOUND_FILE) or (start.startswith(_ZIP) and not _is_xlsx(path)):
            return _other_worksheet(path)
        return _worksheet(path) if start.startswith(_ZIP) else _text(path, log)


def _text(path: Path, log: Log) -> Grid:
    reading = reading_of(path)
    if reading.sheet or reading.range:
        raise InputError(f"{path.name}: has a sheet or range key, but is no workbook. Delete the key.")
    text, guessed = decode(path.read_bytes(), path.name, reading.encoding)
    if guessed:
        log.note(
            f"{path.name} is not UTF-8, and was read as {guessed}. If that is wrong, save it as UTF-8 or, "
            "in a study file, give it an encoding key."
        )
    text = text.rstrip("\x1a\x00")
    # DOS's end mark, which a spreadsheet has saved again as a row of empty cells.
    if (mark := text.rfind("\x1a")) >= 0 and not text[mark + 1 :].strip(',;|" \t\r\n'):
        text = text[:mark].removesuffix('"') if text[mark + 1 : mark + 2] == '"' else text[:mark]
    stated = re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    separator = stated[1] if stated else max(_SEPARATORS, key=lambda candidate: _regularity(text, candidate))
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows: dict[int, list[Cell]] = {}
    number = 0
    try:
        for number, row in enumerate(reader, 1):
            if any(cells := list(map(tidy, row))):
                rows[number] = list(cells)
    except csv.Error as error:
        raise InputError(
            f"{path.name}, row {number + 1}: cannot be read ({error}). Look for a stray quotation mark, and "
            "save it as CSV."
        ) from None
    return Grid(path.name, rows, separator)


def _regularity(text: str, separator: str) -> int:
    """Return how many of the first rows this separator cuts into one and the same number of cells."""
    try:
        rows = list(islice(csv.reader(io.StringIO(text[:1_000_000], newline=""), delimiter=separator), 200))
    except csv.Error:
        return 0
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


def sheet_names(path: Path) -> list[str]:
    """Return none for a file that is no sound workbook, which `read_grid` will explain."""
    if path.suffix.lower() not in WORKBOOKS:
        return []
    if path.suffix.lower() != ".xls":
        refuse_swollen_zip(path)
    try:
        if path.suffix.lower() in _OTHER_WORKBOOKS:
            return list(_other_sheets(path))
        from openpyxl import load_workbook

        with path.open("rb") as file:
            return list(load_workbook(file, read_only=True).sheetnames)
    except Exception:
        return []


def _is_xlsx(path: Path) -> bool:
    """By its parts, since a suffix may lie."""
    refuse_swollen_zip(path)
    with zipfile.ZipFile(path) as archive:
        return "content.xml" not in archive.namelist()


def _other_sheets(path: Path) -> dict[str, Sheet]:
    with path.open("rb") as file:
        return _ods_sheets(path) if file.read(4) == _ZIP else _xls_sheets(path)


def _other_worksheet(path: Path) -> Grid:
    """Read a sheet of an .xls or .ods workbook."""
    left, top, right, bottom = _bounds(path)
    try:
        sheets = _other_sheets(path)
        title = _chosen_sheet(list(sheets), lambda title: sheets[title].size > 0, path)
        if sheets[title].size > _MOST_CELLS:
            raise InputError(f"{path.name}: has over {_MOST_CELLS:,} cells. Save it as CSV.")
        cells = sheets[title].rows()[:bottom] if sheets[title].size else []
    except (InputError, OSError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of calamine, which is written in Rust, is no Exception
        raise InputError(
            f"{path.name}: cannot be read as a workbook ({error}). Save it as .xlsx, with no password."
        ) from None
    rows = enumerate((list(map(_cell, row[left - 1 : right])) for row in cells[top - 1 :]), top)
    return _sheet_grid(f"{path.name}, sheet {title}" if len(sheets) > 1 else path.name, dict(rows))


def _sheet_grid(name: str, rows: dict[int, list[Cell]]) -> Grid:
    return Grid(name, {number: row for number, row in rows.items() if any(cell != "" for cell in row)}, None)


def _worksheet(path: Path) -> Grid:
    try:
        name, values = _sheet_cells(path, computed=True)
        formulas = _sheet_cells(path, computed=False)[1]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(
            f"{path.name}: cannot be read as a workbook ({error}). Save it again as .xlsx."
        ) from None
    for number, row in formulas.items():
        for cell, value in zip(row, values.get(number, [None] * len(row)), strict=False):
            if value is None and str(cell).startswith("="):
                raise InputError(
                    f"{name}, row {number}: the formula {cell} has no stored value. Open the workbook in a "
                    "spreadsheet and save it."
                )
    rows = {number: ["" if cell is None else cell for cell in row] for number, row in values.items()}
    return _sheet_grid(name, rows)


def _sheet_cells(path: Path, *, computed: bool) -> tuple[str, dict[int, list[Cell | None]]]:
    from openpyxl import load_workbook

    left, top, right, bottom = _bounds(path)
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = load_workbook(file, read_only=True, data_only=computed)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        sheet = sheets[_chosen_sheet(list(sheets), lambda title: _has_cells(sheets[title]), path)]
        sheet.reset_dimensions()  # some programs declare a size that leaves out rows
        rows, count = {}, 0
        in_range = sheet.iter_rows(min_row=top, max_row=bottom, min_col=left, max_col=right)
        for number, row in enumerate(in_range, top):
            rows[number], count = [_value(cell) for cell in row], count + len(row) + 1
            if count > _MOST_CELLS:
                raise InputError(
                    f"{path.name}: has over {_MOST_CELLS:,} cells. Name a range, or save it as CSV."
                )
        return f"{path.name}, sheet {sheet.title}" if len(book.worksheets) > 1 else path.name, rows


def _has_cells(sheet: Any) -> bool:
    return any(cell is not None for row in sheet.values for cell in row)


def _bounds(path: Path) -> tuple[int, int, int | None, int | None]:
    """Return the first column and row of the range, and the last, counted from 1."""
    from openpyxl.utils import range_boundaries

    if not (cells := reading_of(path).range):
        return 1, 1, None, None
    if not re.fullmatch(r"\$?[A-Za-z]{1,3}\$?[1-9]\d*:\$?[A-Za-z]{1,3}\$?[1-9]\d*", cells):
        raise InputError(f'{path.name}: range is {cells!r}. Write one such as "A3:U20".')
    return range_boundaries(cells)


def _chosen_sheet(titles: list[str], has_cells: Callable[[str], bool], path: Path) -> str:
    if (wanted := reading_of(path).sheet) is not None:
        for title in titles:
            if title.strip().casefold() == wanted.strip().casefold():
                return title
        raise InputError(f"{path.name}: has no sheet {wanted!r}. {suggestion(wanted, titles)}")
    used = list(filter(has_cells, titles))
    if len(used) > 1:
        raise InputError(
            f"{path.name}: has the sheets {listing(used)}. Name one: in a study file with a sheet key beside "
            "its file key, or for fixedlink assign with --matrix."
        )
    return (used or titles)[0]


def _value(cell: Any) -> Cell | None:
    value = cell.value
    if value is None:
        return "" if cell.data_type in ("s", "str") else None
    is_whole = type(value) in (int, float) and value == int(value)
    if is_whole and re.fullmatch("00+", cell.number_format or ""):  # a code shown with leading zeros
        return f"{int(value):0{len(cell.number_format)}d}"
    return _cell(value)


def _cell(value: object) -> Cell:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidy(str(value))
    return float(value) if abs(value) < 2**53 else repr(value)


def _xls_sheets(path: Path) -> dict[str, Sheet]:
    """By xlrd, since calamine gives neither errors nor the leading zeros of codes."""
    import xlrd

    book = xlrd.open_workbook(file_contents=path.read_bytes(), formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            if shown and re.fullmatch("00+", shown.format_str or ""):
                return f"{int(cell.value):0{len(shown.format_str)}d}"
        return cell.value

    def rows(sheet: Any) -> list[list[Any]]:
        return [list(map(value, row)) for row in sheet.get_rows()]

    def size(sheet: Any) -> int:
        is_used = any(cell != "" for row in range(sheet.nrows) for cell in sheet.row_values(row))
        return sheet.nrows * sheet.ncols if is_used else 0

    return {sheet.name: Sheet(size(sheet), partial(rows, sheet)) for sheet in book.sheets()}


def _ods_sheets(path: Path) -> dict[str, Sheet]:
    from python_calamine import CalamineWorkbook

    def as_text(cell: re.Match[bytes]) -> bytes:
        """Calamine reads the empty string that is stored beside an error's text."""
        repeats = b"".join(_KEPT.findall(cell[0]))
        return b'<table:table-cell office:value-type="string"' + repeats + cell[1] + b">"

    copy = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy, "w") as mended:
        for name in ("mimetype", "META-INF/manifest.xml", "content.xml"):
            mended.writestr(name, _ERROR_CELL.sub(as_text, archive.read(name)))
    copy.seek(0)
    book = CalamineWorkbook.from_filelike(copy)
    return {
        sheet.name: Sheet(
            (sheet.end[0] + 1) * (sheet.end[1] + 1) if sheet.end else 0,
            partial(sheet.to_python, skip_empty_area=False),
        )
        for sheet in map(book.get_sheet_by_name, book.sheet_names)
    }

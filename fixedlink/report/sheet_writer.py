"""The cells of a worksheet, and their looks."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

_FORMATS: dict[str, dict[str, Any]] = {
    "plain": {},
    "title": {"bold": True, "font_size": 14},
    "remark": {"italic": True, "font_color": "#55606c"},
    "head": {"bold": True, "bg_color": "#e0ebf3", "bottom": 1, "text_wrap": True, "valign": "top"},
    "wrapped": {"text_wrap": True, "valign": "top"},
    "money": {"num_format": "#,##0", "align": "right"},
    "ratio": {"num_format": "0.000", "align": "right"},
    "factor": {"num_format": "0.000000"},
    "percent": {"num_format": "0.00%", "align": "right"},
    "given": {"bg_color": "#fff6c9", "border": 1},
    "given percent": {"bg_color": "#fff6c9", "border": 1, "num_format": "0.00%"},
}


class SheetWriter:
    """A worksheet, in which text is never taken for a formula.

    Rows count from 1, as in its formulas, and columns from 0.
    """

    def __init__(self, book: Workbook, name: str) -> None:
        self.sheet: Worksheet = book.add_worksheet(name)
        self._formats = {key: book.add_format(style) for key, style in _FORMATS.items()}

    def put(self, row: int, column: int, value: Any, look: str = "plain") -> None:
        place, style = (row - 1, column), self._formats[look]
        if isinstance(value, (bool, np.bool_)):
            self.sheet.write_boolean(*place, bool(value), style)
        elif isinstance(value, (float, Real)) and math.isfinite(value):
            self.sheet.write_number(*place, value, style)
        elif pd.isna(value) or value == "":
            self.sheet.write_blank(*place, None, style)
        else:
            text = str(value)
            # XlsxWriter would take <r>…</r> for its own markup.
            self.sheet.write_string(*place, text + " " * text.endswith("</r>"), style)

    def row(self, row: int, values: Iterable[Any], look: str = "plain", first: int = 0) -> None:
        for column, value in enumerate(values, first):
            self.put(row, column, value, look)

    def heading(self, title: str, remark: str) -> None:
        self.put(1, 0, title, "title")
        self.put(2, 0, remark, "remark")

    def formula(self, row: int, column: int, formula: str, value: float | str, look: str) -> None:
        """`value` is what a viewer shows that does not calculate."""
        self.sheet.write_formula(row - 1, column, formula, self._formats[look], value)


def column_range(letter: str, first: int, last: int) -> str:
    return f"${letter}${first}:${letter}${last}"

"""Workbooks other than .xlsx. The two samples were saved by LibreOffice."""

from pathlib import Path

import pytest

from fixedlink.errors import InputError, Log
from fixedlink.formats import read_demand
from fixedlink.formats.grids import read_grid, sheet_names
from fixedlink.formats.sources import Reading, source
from fixedlink.formats.table_files import read_table

BOOKS = Path(__file__).parent / "workbooks"
each_kind = pytest.mark.parametrize("book", [BOOKS / "trips.xls", BOOKS / "trips.ods"], ids=["xls", "ods"])


@each_kind
def test_a_sheet_is_read_with_the_row_numbers_that_its_user_sees(book):
    assert read_demand(book, ["a", "b"], "Trips").tolist() == [[0, 12.5], [7, 0]]
    table = read_table(source(book, Reading(sheet="trips", range="B4:C6")))
    assert table.cells.to_dict("index") == {5: {"zone": "a", "a": 0}, 6: {"zone": "b", "a": 7}}
    with pytest.raises(InputError, match="has the sheets Trips"):
        read_table(book)


@each_kind
def test_an_error_in_a_cell_is_not_read_as_no_trips(book):
    with pytest.raises(InputError, match="row 3: a is '#N/A'"):
        read_demand(book, ["a", "b"], "Faulty")


@each_kind
def test_a_workbook_cut_short_is_refused(book, tmp_path):
    (tmp_path / book.name).write_bytes(book.read_bytes()[:2000])
    with pytest.raises(InputError, match="Save it"):
        read_table(tmp_path / book.name)


def test_every_sheet_of_a_published_xls_is_read(shared):
    book = shared / "published" / "520905500105.xls"
    grids = [read_grid(source(book, Reading(sheet=name)), Log()) for name in sheet_names(book)]
    assert max(len(grid.rows) for grid in grids) > 114  # the ABS has 114 industries

import contextlib
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from fixedlink.errors import InputError, Log
from fixedlink.formats.sources import Reading, source
from fixedlink.formats.table_files import read_table
from fixedlink.formats.tables import figure_columns

CLEAN = "region,people,share\nMalmö,1234567,0.25\nLund,980,-1.5\n"
EXPECTED = (["Malmö", "Lund"], [1234567, 980], [0.25, -1.5])


def table_of(folder, data, log=None, **reading):
    (folder / "t.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table(source(folder / "t.csv", Reading(**reading)), log)


def contents(table):
    return (
        table.ids("region"),
        table.numbers("people").tolist(),
        table.numbers("share", negative=True).tolist(),
    )


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        *(CLEAN.replace(",", separator) for separator in ("\t", ";", "|", ", ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",,\n", "\n\n", "\n,,\n")),
        *(
            CLEAN.encode(codec)
            for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("ö", "o\u0308"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "region;people;share\nMalmö;1.234.567;0,25\nLund;980;-1,5\n",
        "region;people;share\nMalmö;1\xa0234\xa0567;0,25\nLund;980;−1,5\n",
        'region,people,share\nMalmö,"1,234,567",.25\nLund,９８０,(1.5)\n',
        'region,people,share\nMalmö,1234567,"0,25"\nLund,980,"△1,5"\n',
        "region;people;share\nMalmö;1'234'567.00;2.5E-1\nLund;+980;1.5-\n",
        "Share, REGION ,People\n0.25, Malmö ,1234567\n-1.5,Lund,980\n",
        "Table 1\nPeople by region\n\n" + CLEAN,
        "People, by region, in 2020\n\n" + CLEAN,
        "Table 1,,\n,,Unit: persons\n" + CLEAN,
        "# made, by hand, today\n" + CLEAN,
        CLEAN + "Total,1235547,\n\nSource: the census, 2020\nRevised\n",
        CLEAN + "* provisional\n",
        "".join(f",{line}\n" for line in CLEAN.splitlines()),
        "region,,people,share\nMalmö,,1234567,0.25\nregion,,people,share\nLund,,980,-1.5\n",
    ],
)
def test_a_table_as_people_save_it(tmp_path, data):
    assert contents(table_of(tmp_path, data)) == EXPECTED


def test_what_is_passed_over_is_reported_and_rows_keep_their_numbers(tmp_path):
    table = table_of(tmp_path, "Title\n\n" + CLEAN + "Total,1,1\nNote: none\n", log := Log())
    assert list(table.cells.index) == [4, 5]
    assert [note.text.split("over ")[1] for note in log.notes] == [
        "1 title row: 1.",
        "1 total row: 6.",
        "1 footnote row: 7.",
    ]


@pytest.mark.parametrize(
    ("names", "codec"),
    [(["東京都", "北海道"], "cp932"), (["浙江", "云南"], "gbk"), (["Århus", "Genève"], "cp1252")],
)
def test_common_encodings_are_told_apart(tmp_path, names, codec):
    table = table_of(tmp_path, f"region,n\n{names[0]},1\n{names[1]},2\n".encode(codec), log := Log())
    assert table.ids("region") == names
    assert codec in log.notes[0].text


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("Москва", "cp1251"),
        ("서울", "euc-kr"),
        ("Łódź", "cp1250"),
        ("Malmö", "mac-roman"),
        ("Göteborg", "cp850"),
    ],
)
def test_other_encodings_need_the_key(tmp_path, name, codec):
    data = f"region,n\n{name},1\n".encode(codec)
    with pytest.raises(InputError, match="encoding key"):
        table_of(tmp_path, data)
    assert table_of(tmp_path, data, encoding=codec).ids("region") == [name]


@pytest.mark.parametrize("data", ["id;n\na;1.234\nb;7\n", "id;n\na;1,234\nb;7\n", 'id,n\na,"1,234"\nb,7\n'])
def test_three_digits_after_a_mark_are_ambiguous_until_the_key_or_the_file_says(tmp_path, data):
    with pytest.raises(InputError, match=r"row 2: n is '1.234'.*decimal"):
        table_of(tmp_path, data).numbers("n")
    values = {table_of(tmp_path, data, decimal=mark).numbers("n")[0] for mark in ".,"}
    assert values == {1.234, 1234}
    assert table_of(tmp_path, "id;n;m\na;1.234;0,5\n").numbers("n") == [1234]
    assert table_of(tmp_path, "id,n\na,1.234\n").numbers("n") == [1.234]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("id;n\na;1.5\nb;2,5\n", "row 3.*both decimal points and decimal commas"),
        ("id,n\na,1,5\nb,2\nc,3\n", "row 2: has 3 cells"),
        ("id,n\na,1,5\nb,2,5\nc,3,5\n", "row 2: has 3 cells"),
        *(
            (f"id,n\na,{cell}\n", "row 2.*Write a number")
            for cell in ("nan", "inf", "1_000", "5%", "1e999", "#N/A", "-", "1 2")
        ),
        ("id,n\na,1\nb,\n", "row 3: n is empty"),
        ('id,n\n"a,1\nb,2\n', "quotation mark"),
        ("id,n,N\na,1,2\n", "two columns"),
        ("id,n\n", "no data"),
        ("", "no data"),
        (b"\xd0\xcf\x11\xe0....", "Save it as .xlsx"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, data, words):
    with pytest.raises(InputError, match=words):
        table_of(tmp_path, data).numbers("n")


def test_blanks_and_dashes_are_zero_only_on_request(tmp_path):
    assert table_of(tmp_path, "id,n\na,-\nb,\nc,–\nd,3\n").numbers("n", blank=0).tolist() == [0, 0, 0, 3]


def test_ids_match_across_spellings_but_leading_zeros_count(tmp_path):
    table = table_of(tmp_path, 'id,n\n12.0,1\n  NEW  york,1\n="012",1\n')
    assert table.positions("id", ["012", "12", "New York"], "x").tolist() == [1, 2, 0]
    with pytest.raises(InputError, match="Leading zeros count: did you mean '12'"):
        table.positions("id", ["12", "New York"], "x")
    with pytest.raises(InputError, match=r"row 3: id is 'A'.*same id"):
        table_of(tmp_path, "id,n\na,1\nA,2\n").ids("id", unique=True)


def test_a_name_cut_to_ten_letters_matches_only_if_one_fits(tmp_path):
    assert table_of(tmp_path, "id,POPULATION\na,5\n").numbers("population_2020") == [5]
    with pytest.raises(InputError, match="could mean any"):
        table_of(tmp_path, "population,populati_1\n5,6\n").numbers("population_2020")


def test_columns_of_totals_go_only_from_a_wide_table(tmp_path):
    table = table_of(tmp_path, ",a,b,Total\na,1,2,3\nb,3,4,7\nTotal,4,6,10\n")
    assert table.numbers("total").tolist() == [3, 7]
    assert figure_columns(table, [""], Log()) == ["a", "b"]


@pytest.fixture
def workbook(tmp_path):
    book = Workbook()
    book.active.title = "Notes"
    book.active.append(["About these data"])
    sheet = book.create_sheet("Data")
    for row in [
        ["People"],
        [],
        ["region", "people", "share", "code"],
        ["Malmö", 1234567, "0,25", 12],
        ["Lund", 980, -1.5, 7],
    ]:
        sheet.append(row)
    sheet["D4"].number_format = "000"
    sheet["G9"] = "=1+1"
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_a_named_sheet_and_range(workbook):
    path = source(workbook, Reading(sheet="data", range="A1:D8"))
    table = read_table(pickle.loads(pickle.dumps(path)))
    assert contents(table) == EXPECTED
    assert table.ids("code") == ["012", "7"]
    assert len({path, source(workbook, Reading(sheet="Notes")), workbook}) == 3


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        ({}, "sheets Notes, Data"),
        ({"sheet": "Dta"}, "Did you mean 'Data'"),
        ({"sheet": "Data"}, r"row 9: the formula =1\+1 has no stored value"),
        ({"sheet": "Data", "range": "A1-D8"}, "A3:U20"),
    ],
)
def test_faults_of_a_workbook(workbook, reading, words):
    with pytest.raises(InputError, match=words):
        read_table(source(workbook, Reading(**reading)))


def test_a_workbook_that_unpacks_to_an_absurd_size_is_refused(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("x", "w") as entry,
    ):
        for _ in range(300):
            entry.write(bytes(2**20))
    with pytest.raises(InputError, match="would unpack to"):
        read_table(tmp_path / "big.xlsx")


PATCHES = st.binary(max_size=3) | st.sampled_from([b",", b'"', b"\n", b";", b"\n\n"])


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 6), PATCHES), max_size=5))
def test_a_damaged_table_gives_only_our_own_error(tmp_path_factory, damage):
    data = CLEAN.encode()
    for start, length, patch in damage:
        data = data[:start] + patch + data[start + length :]
    with contextlib.suppress(InputError):
        _, people, share = contents(table_of(tmp_path_factory.getbasetemp(), data))
        assert np.isfinite([*people, *share]).all()

"""Matrices and networks as people save them, and damaged."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fixedlink.errors import InputError, Log
from fixedlink.formats.files import read_demand, read_network
from tests.formats.samples import GMNS, NET, TRIPS, gmns, put

ZONES, TRIP_MATRIX = ["a", "12", "D"], [[0, 1500.5, 2], [3, 0, 0], [4, 5, 0]]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("t.tsv", "zone\ta\t12\tD\na\t0\t1500.5\t2\n12\t3\t0\t0\nD\t4\t5\t0\n"),
        ("t.txt", "origin\tD\t12.0\tA\nd\t\t5\t4\n12\t-\t-\t3\na\t2\t1,500.5\t\n"),
        (
            "t.csv",
            "Trips in "
            "2030\n\n;a;12;D;Total\na;0;1.500,5;2;1.502,5\n12;3;0;0;3\nD;4;5;0;9\nTotal;7;1.505,5;2;1.514,5\n",
        ),
        ("t.csv", "name,zone,a,12,D\nAby,a,0,1500.5,2\nBy,12,3,0,0\nDal,D,4,5,0\n"),
        ("t.csv", "Trips,To,From\n1500.5,12.0,A\n2,d,a\n1502.5,Total,a\n3,a,12\n4,a,D\n5,12,D\n"),
    ],
)
def test_a_matrix_as_people_save_it(tmp_path, name, text):
    assert read_demand(put(tmp_path, name, text), ZONES).tolist() == TRIP_MATRIX


def test_a_matrix_is_chosen_by_its_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        for factor, sheet in enumerate(["cars", "trucks"], 1):
            pd.DataFrame(factor * np.array(TRIP_MATRIX), ["a", 12, "D"], ["a", 12, "D"]).to_excel(
                book, sheet_name=sheet
            )
    assert (read_demand(tmp_path / "t.xlsx", ZONES, "Trucks") / 2).tolist() == TRIP_MATRIX
    with pytest.raises(InputError, match="has the sheets cars, trucks"):
        read_demand(tmp_path / "t.xlsx", ZONES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",a,12,D\na,0,1,2\n12,,0,3\nD,,,0\n", "one half of the matrix is blank"),
        ("origin,destination,cars,total\na,D,1,3\n", "Name the matrix"),
        ("origin,destination,trips\na,D,1\nA,d,1\n", "row 3.*same origin and destination"),
        ("origin,destination,trips\na,012,1\n", "zone '012' has trips"),
    ],
)
def test_an_ambiguous_matrix_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_demand(put(tmp_path, "t.csv", text), ZONES)


def test_gmns_from_a_spreadsheet_with_decimal_commas(tmp_path):
    folder, log = gmns(tmp_path), Log()
    put(folder, "config.csv", GMNS["config.csv"].upper())
    links = "Links\nLink ID;From Node ID;To Node ID;Directed;Length;Free Speed\nx;MALMÖ;b;1.0;1.500,5;60\n"
    put(folder, "link.csv", links)
    assert read_network(folder, log=log).roads.free_time.tolist() == pytest.approx([1.5005])
    assert any("title row" in note.text for note in log.notes)


def test_tntp_in_utf_16(tmp_path):
    (tmp_path / "n.tntp").write_text(NET, encoding="utf-16")
    assert read_network(tmp_path / "n.tntp").roads.length.tolist() == [1, 1, 1, 2, 1]


def test_a_space_within_a_tntp_number_does_not_shift_the_fields(tmp_path):
    with pytest.raises(InputError, match=r"row 8.*has 11 fields, not 10"):
        read_network(put(tmp_path, "n.tntp", NET.replace("3 4 1 2", "3 4 1 000 2")))


PATCHES = st.binary(max_size=2) | st.sampled_from(
    [own.encode() for own in [*"\n\t ;:<>~-.0", "nan", "inf", "1e999", "99999999999", "Origin "]]
)


@settings(max_examples=400, derandomize=True, deadline=None)
@given(
    st.booleans(),
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 12), PATCHES), min_size=1, max_size=4),
)
def test_damaged_tntp_gives_only_our_own_error(tmp_path_factory, network, damage):
    data, path = (NET if network else TRIPS).encode(), tmp_path_factory.getbasetemp() / "damaged.tntp"
    for start, length, patch in damage:
        start %= len(data) + 1
        data = data[:start] + patch + data[start + length :]
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        values = read_network(path).roads.free_time if network else read_demand(path, ["1", "2"])
        assert (values >= 0).all()

"""The keys where, columns, missing and concordance, and totals that are stated."""

import numpy as np
import pandas as pd
import pytest

from fixedlink.errors import InputError, Log
from fixedlink.formats import read_demand, write_demand
from fixedlink.formats.sources import Reading, source
from fixedlink.formats.table_files import read_table
from fixedlink.models.input_output.accounts import by_area

JOBS = "county,farms,mines,shops\na,1,2,30\nb,4,5,60\nc,7,8,90\n"


def put(tmp_path, text, name="t.csv", **keys):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return source(tmp_path / name, Reading(**keys))


def jobs(path, areas, sectors=("farms", "mines", "shops"), log=None, blank=None):
    table, log = (
        read_table(source(path, Reading(**vars(getattr(path, "reading", Reading())) | {"amounts": True}))),
        log or Log(),
    )
    key = table.column("county")
    return by_area(table, key, list(areas), "regions.csv", "sector", list(sectors), log, blank=blank)


def test_rows_are_picked_by_a_columns_old_name_or_its_new(tmp_path):
    for column in ("TIME", "year"):
        path = put(
            tmp_path, "geo,TIME,v\na,2020,1\na,2021,2\n", columns={"year": "time"}, where={column: 2021}
        )
        assert read_table(path).cells.to_dict("index") == {3: {"geo": "a", "year": "2021", "v": "2"}}


def test_a_column_that_only_picks_rows_is_no_figure(tmp_path):
    path = put(tmp_path, "year,county,jobs\n2020,a,1\n2021,a,2\n", where={"year": 2021})
    assert jobs(path, "a").to_numpy().tolist() == [[2]]


def test_marks_for_missing_may_be_for_one_column(tmp_path):
    table = read_table(put(tmp_path, "id,v\n-1,-1.0\n2,5\n", missing={"v": [-1]}), log := Log())
    assert table.ids("id") == ["-1", "2"]
    assert table.numbers("v", blank=0).tolist() == [0, 5]
    assert "took 1 cells as missing" in log.notes[0].text


def test_a_concordance_sums_and_shares_out_rows_and_columns_and_keeps_the_total(tmp_path):
    counties = {"a": "west", "b": {"west": 0.25, "east": 0.75}, "c": "east"}
    path = put(
        tmp_path, JOBS, concordance={"county": counties, "headings": {"farms": "goods", "mines": "goods"}}
    )
    found = jobs(path, ["west", "east"], ["goods", "shops"])
    assert found.to_dict("index") == {
        "west": {"goods": 5.25, "shops": 45},
        "east": {"goods": 21.75, "shops": 135},
    }
    long = pd.read_csv(tmp_path / "t.csv").melt("county", var_name="sector").to_csv(index=False)
    path = put(
        tmp_path, long, concordance={"county": counties, "sector": {"farms": "goods", "mines": "goods"}}
    )
    assert jobs(path, ["west", "east"], ["goods", "shops"]).to_dict("index") == found.to_dict("index")


def test_a_sum_with_a_missing_part_is_unknown_among_observations(tmp_path):
    path = put(
        tmp_path, JOBS.replace("30", "x"), missing=["x"], concordance={"county": dict.fromkeys("abc", "all")}
    )
    assert jobs(path, ["all"], blank=np.nan).loc["all"].tolist() == pytest.approx(
        [12, 15, np.nan], nan_ok=True
    )
    assert jobs(path, ["all"]).loc["all"].tolist() == [12, 15, 150]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"where": {"county": "z"}}, "matches no row"),
        ({"columns": {"county": "region"}}, "the new name comes first"),
        ({"missing": {"jobs": ["x"]}}, "no column 'jobs'"),
        ({"concordance": {"county": {"a": {"x": 0.5, "y": 0.4}}}}, "sum to 0.9"),
        ({"concordance": {"county": {"a": {"x": 0.5, "y": 0.5}}}}, "does not hold amounts"),
        ({"concordance": {"headings": {"farms": "x", "mines": "x"}}}, "does not hold amounts"),
        ({"concordance": {"county": {"west": "a"}}}, "lists none of the ids"),
        ({"concordance": {"farms": {"1": 4}}}, "does not list 4"),
    ],
)
def test_faulty_keys_are_named(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        read_table(put(tmp_path, JOBS, **keys))


def test_a_concordance_does_not_hide_a_repeated_row(tmp_path):
    with pytest.raises(InputError, match=r"row 5: .* An earlier row"):
        jobs(put(tmp_path, JOBS + "a,1,2,30\n", concordance={"county": dict.fromkeys("abc", "all")}), ["all"])


@pytest.mark.parametrize("name", ["long.csv", "wide.csv", "t.omx", "t.tntp"])
def test_a_matrix_in_any_format_takes_a_concordance(tmp_path, name):
    trips = np.random.default_rng(1).uniform(1, 9, (3, 3))
    write_demand(tmp_path / name, trips, ["1", "2", "3"], wide=name == "wide.csv")
    zones = put(tmp_path, "old,new,share\n1,x,1\n2,x,0.3\n2,y,0.7\n3,y,\n", "zones.csv")
    shares = np.array([[1, 0], [0.3, 0.7], [0, 1]])
    found = read_demand(source(tmp_path / name, Reading(concordance=zones)), ["x", "y"])
    assert found == pytest.approx(shares.T @ trips @ shares)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (JOBS + "Total,12,15,180\n", None),
        (JOBS + "Total,13,14,180\n", None),  # rounding
        (JOBS + "Total,12,15,280\n", "row 5, column shops states 280 for 180"),
        ("county,shops\na,30\nb,60\nSubtotal,90\nc,90\nSubtotal,90\nTotal,180\n", None),
        ("county,km2,farms,shops,Total\na,500,1,30,31\nb,500,4,60,64\nc,500,7,90,97\n", None),
        ("county,farms,shops,Total\na,1,30,31\nb,4,60,94\nc,7,90,97\n", "row 3 states 94 for 64"),
        ("county,sector,v\na,shops,30\nb,shops,60\nc,shops,9\nTotal,shops,180\n", "states 180 for 99"),
    ],
)
def test_the_totals_of_a_table_by_region_are_checked(tmp_path, text, fault):
    jobs(put(tmp_path, text), "abc", log=(log := Log()))
    warnings = [note.text for note in log.notes if note.kind == "warning"]
    assert fault in warnings[0] if fault else not warnings


def test_a_known_region_or_sector_is_no_total(tmp_path):
    text = "county,shops,Total care\na,1,1\nb,2,2\nSumma,3,3\n"
    found = jobs(put(tmp_path, text, known=("Summa",)), ["a", "b", "Summa"], ["shops", "Total care"])
    assert found.sum().to_dict() == {"shops": 6, "Total care": 6}

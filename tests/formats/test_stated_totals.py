"""Totals that are rounded are no ground for a refusal, and no total becomes a zone."""

import pytest

from fixedlink.errors import InputError, Log
from fixedlink.formats import read_demand
from fixedlink.formats.sources import Reading, source
from fixedlink.formats.table_files import read_table


def trips(folder, text, **keys):
    (folder / "trips.csv").write_text(text, encoding="utf-8")
    log = Log()
    total = read_demand(source(folder / "trips.csv", Reading(**keys)), list("ABC"), log=log).sum()
    return total, " ".join(note.text for note in log.notes if note.kind == "warning"), log.doubts


@pytest.mark.parametrize(
    ("rows", "total", "warned"),
    [
        ("A,0,1.43,2.44,3.9\nB,1,0,3,4\nC,2,3,0,5", 12.87, False),
        ("A,0,110,220,340\nB,110,0,330,440\nC,220,330,0,550", 1320, True),
        ("A,0,1144,2210,3400\nB,1100,0,3300,4400\nC,2200,3300,0,5500", 13254, True),
        ("A,-,10,20,35\nB,10,-,30,47\nC,20,30,-,58", 120, True),
        ("A,0,10,20,0\nB,10,0,30,0\nC,20,30,0,0", 120, True),
    ],
    ids=["fewer decimals", "tens", "two digits", "diagonal not shown", "formulas not worked out"],
)
def test_a_sound_matrix_is_read_whatever_the_precision_of_its_totals(tmp_path, rows, total, warned):
    found, told, doubts = trips(tmp_path, f",A,B,C,Total\n{rows}\n")
    assert found == pytest.approx(total) and ("do not add up" in told) == warned and not doubts


def test_round_figures_and_a_blank_diagonal_do_not_excuse_a_lost_row(tmp_path):
    with pytest.raises(InputError, match="states 300 for 100"):
        trips(tmp_path, ",A,B,C\nA,-,100,200\nB,100,-,300\nTotal,300,400,500\n")


def test_a_missing_figure_does_not_vouch_for_a_matrix(tmp_path):
    text = "origin,destination,trips\nA,B,5\nB,A,:\nTotal,,900\n"
    assert "does not name the zones C" in trips(tmp_path, text, missing=[":"])[1]


@pytest.mark.parametrize(
    ("text", "is_zone"),
    [
        ("zone,node\nA,1\nB,2\nTotal,3", True),
        ("zone,node,people\nA,1,5\nB,2,6\nTotal,3,7", True),
        ("zone,x,y,people\nA,0,1,5\nB,2,2,6\nTotal,2,7,9", True),
        ("zone,node,people\nA,1,5\nB,2,6\nTotal Refinery,3,11", True),
        ("zone,node,people\nA,1,5\nB,2,6\nTotal,3,11", False),
        ("zone,node,people\nA,1,5\nB,2,6\nTotal,0,11", False),
        ("zone,x,y,people\nA,1,1,5\nB,2,2,6\nTotal,1.5,1.5,11", False),
        ("zone,x,y,people\nA,1,1,5\nB,2,2,6\nCounty total,3,3,11", False),
        ("zone,people\nA,5\nB,6\nCounty total,12", False),
        ("zone,people\nA,5100\nB,6200\nCounty total,11400", False),
    ],
)
def test_the_last_row_of_the_zones(tmp_path, text, is_zone):
    (tmp_path / "zones.csv").write_text(text, encoding="utf-8")
    assert len(read_table(tmp_path / "zones.csv").cells) == 2 + is_zone


def test_a_total_that_is_out_of_date_is_not_read_as_a_zone_in_silence(tmp_path):
    (tmp_path / "zones.csv").write_text("zone,people\nA,51\nB,62\nCounty total,150\n", encoding="utf-8")
    read_table(tmp_path / "zones.csv", log := Log())
    assert "row 4: is named like a total" in log.notes[0].text

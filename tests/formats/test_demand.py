import h5py
import numpy as np
import openmatrix
import pytest

from fixedlink.errors import InputError, Log
from fixedlink.formats import read_demand, write_demand
from tests.formats.samples import TRIPS, put


@pytest.mark.parametrize(("name", "wide"), [("t.tntp", 0), ("t.omx", 0), ("t.csv", 0), ("t.csv", 1)])
def test_round_trip_matches_zones_by_id(tmp_path, name, wide):
    matrix = np.random.default_rng(0).random((7, 7)) * (1 - np.eye(7))
    ids, order = ["30", "1", "2146237932", "4", "5", "6", "7"], [2, 0, 1, 6, 5, 4, 3]
    write_demand(tmp_path / name, matrix, ids, wide=wide)
    again = read_demand(tmp_path / name, [*(ids[n] for n in order), "99"])
    assert np.array_equal(again, np.pad(matrix[np.ix_(order, order)], (0, 1)))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("t.tntp", "~ no tags\nOrigin 2\nOrigin\t1\n2:6.0e+000 ~ Origin 9\n1 : 0"),
        ("t.csv", "Destination,Origin,cars\n2,1,6\n"),
        ("t.csv", "o_zone_id,d_zone_id,volume\n1,2,6\n9,9,0\n"),
        ("t.csv", ",2,1\n2,0,0\n1,6,0\n"),
    ],
)
def test_dialects(tmp_path, name, text):
    assert read_demand(put(tmp_path, name, text), ["1", "2"]).tolist() == [[0, 6], [0, 0]]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("t.tntp", TRIPS + "1 : -3;", "row 6: cannot use '1 : -3'"),
        ("t.tntp", TRIPS + "1 : 1,5;", "row 6: cannot use '1 : 1,5'"),
        ("t.tntp", TRIPS + "1 :", "row 6: cannot use '1 :'"),
        ("t.tntp", TRIPS + "1 : nan;", "row 6: cannot use"),
        ("t.tntp", TRIPS + "\n2 : 1;", "row 7: the trips from 1 to 2 are given twice"),
        ("t.tntp", TRIPS + "Origin 2\n1 : 1;\n7 : 1;", "row 8: zone '7' has trips"),
        ("t.tntp", TRIPS + "Origin x", "row 6: the origin is 'x'"),
        ("t.tntp", "\n2 : 6;", "row 2: found '2 : 6;'"),
        ("t.csv", "origin,destination,trips\n1,2,6\n2,7,1\n", "row 3: zone '7' has trips"),
        ("t.csv", "origin,destination,trips\n1,2,6\n1,2,1\n", "row 3: .*same origin and destination"),
        ("t.csv", "origin,destination,trips\n1,2,-6\n", "row 2: trips is '-6'"),
        ("t.csv", "origin,destination,am,pm\n1,2,6,7\n", "am, pm. Name the matrix"),
        ("t.csv", "start,end,n\n1,2,6\n1,1,7\n", "write the columns origin, destination and trips"),
        ("t.omx", "text", "cannot be read"),
        ("t.mtx", "", "Use .tntp, .omx or .csv"),
    ],
)
def test_bad_demand(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_demand(put(tmp_path, name, text), ["1", "2"])


def test_tntp_total_that_differs_is_a_warning(tmp_path):
    read_demand(put(tmp_path, "t.tntp", TRIPS.replace("2 : 6", "2 : 5")), ["1", "2"], log=(log := Log()))
    assert [note.kind for note in log.notes] == ["warning"]


def test_omx_to_and_from_the_reference_library(tmp_path):
    matrix, path = np.array([[0.0, 6], [2, 0]]), tmp_path / "t.omx"
    with openmatrix.open_file(str(path), "w") as file:
        file["am"], file["pm"] = matrix, 2 * matrix
        file.create_mapping("taz", [20, 10])
        file.create_mapping("district", [1, 1])
    assert read_demand(path, ["10", "20"], "pm", "taz").tolist() == [[0, 4], [12, 0]]
    for arguments, message in [
        ((), "more than one matrix: am, pm"),
        (("pm",), "more than one lookup"),
        (("pm", "tax"), "Did you mean 'taz'"),
        (("pm", "district"), "repeats 1"),
    ]:
        with pytest.raises(InputError, match=message):
            read_demand(path, ["10", "20"], *arguments)
    write_demand(path, matrix, ["20", "10"])
    with openmatrix.open_file(str(path)) as file:
        assert file.list_matrices() == ["trips"] and np.array_equal(file["trips"], matrix)
        assert file.mapping("zone") == {20: 0, 10: 1} and tuple(file.shape()) == (2, 2)


def test_omx_with_text_ids_a_lookup_for_each_axis_and_blanks(tmp_path):
    with h5py.File(tmp_path / "t.omx", "w") as file:
        file.create_dataset("data/trips", data=[[1, -1], [3, 4]]).attrs["NA"] = -1
        file.create_dataset("lookup/rows", data=["a", "ö"]).attrs["DIM"] = 0
        file.create_dataset("lookup/columns", data=["ö", "a"]).attrs["DIM"] = 1
    assert read_demand(tmp_path / "t.omx", ["a", "ö"]).tolist() == [[0, 1], [4, 3]]


def test_omx_without_a_lookup_counts_from_one_and_warns(tmp_path):
    with h5py.File(tmp_path / "t.omx", "w") as file:
        file["data/trips"] = [[0, 6], [0, 0]]
    assert read_demand(tmp_path / "t.omx", ["2", "1"], log=(log := Log())).tolist() == [[0, 0], [6, 0]]
    assert "no lookup" in log.notes[0].text


@pytest.mark.parametrize("origin", ["Origin 1", "Origin 1:", "Origin1", "ORIGIN 1 :"])
def test_trips_in_a_txt_file_are_known_by_any_origin_that_tntp_allows(tmp_path, origin):
    text = f"<NUMBER OF ZONES> 2\n<END OF METADATA>\n{origin}\n2 : 50;\n"
    (tmp_path / "trips.txt").write_text(text, encoding="utf-8")
    assert read_demand(tmp_path / "trips.txt", ["1", "2"]).tolist() == [[0, 50], [0, 0]]


@pytest.mark.parametrize("most_digits", [15, 19])
def test_tntp_trips_are_read_to_the_last_bit(tmp_path, most_digits):
    random, zones = np.random.default_rng(0), [str(zone) for zone in range(1, 41)]

    def number():
        digits = "".join(map(str, random.integers(10, size=random.integers(1, most_digits + 1))))
        point = random.integers(len(digits) + 2)
        return digits if point > len(digits) else f"{digits[:point]}.{digits[point:]}"

    texts = [[number() for _ in zones] for _ in zones]
    rows = ["\t".join(f"{zone}:{text};" for zone, text in zip(zones, row, strict=True)) for row in texts]
    lines = [f"Origin {zone} ~ a comment\r\n{row}\r\n" for zone, row in zip(zones, rows, strict=True)]
    (tmp_path / "trips.tntp").write_bytes("".join(lines).encode())
    assert read_demand(tmp_path / "trips.tntp", zones).tolist() == [[*map(float, row)] for row in texts]


@pytest.mark.parametrize("entry", ["2 : 1.2.3;", "2 : .;", "2 :", "2 3;", "2 :: 3;", "2.5 : 1;", "2 : 1é;"])
def test_tntp_trips_that_are_nearly_plain_are_refused(tmp_path, entry):
    (tmp_path / "trips.tntp").write_text(f"Origin 1\n1 : 4; {entry}", encoding="utf-8")
    with pytest.raises(InputError, match="row 2: cannot"):
        read_demand(tmp_path / "trips.tntp", ["1", "2"])

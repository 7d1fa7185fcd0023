"""Matrices that lost a part draw a warning or a refusal, and sound ones draw neither."""

import tracemalloc
from types import SimpleNamespace

import h5py
import numpy as np
import psutil
import pytest

from fixedlink.errors import InputError, Log
from fixedlink.formats import read_demand, read_network, write_demand
from fixedlink.formats.files import read_zone_matrix
from fixedlink.formats.sources import Reading, source
from fixedlink.formats.zone_matrix import doubts_about_skims

IDS = [str(zone) for zone in range(1, 13)]
RANDOM = np.random.default_rng(0)
FULL = RANDOM.integers(1, 99, (12, 12)).astype(float)
each_form = pytest.mark.parametrize("form", ["long.csv", "sparse.csv", "wide.csv", "t.omx", "t.tntp"])


def written(tmp_path, form, trips, ids=IDS):
    path = tmp_path / form
    write_demand(path, trips, ids, wide=form == "wide.csv")
    lines = path.read_text(encoding="utf-8").splitlines(True) if form != "t.omx" else []
    if form in ("sparse.csv", "t.tntp"):
        kept = [line for line in lines if not line.strip().endswith(",0.0") and "TOTAL" not in line]
        path.write_text("".join(kept), encoding="utf-8")
    return path


def warnings(path, ids=IDS):
    read_demand(path, ids, log=(log := Log()))
    return " ".join(doubt.text for doubt in log.doubts)


@each_form
@pytest.mark.parametrize(
    "pairs",
    [
        np.ones((12, 12)),
        1 - np.eye(12),
        np.outer(np.arange(12) < 6, np.arange(12) >= 6),  # from homes to workplaces
        np.roll(np.eye(12), 1, axis=1) + (RANDOM.random((12, 12)) < 0.2),
    ],
)
def test_sound_matrices_draw_no_warning(tmp_path, form, pairs):
    assert warnings(written(tmp_path, form, FULL * pairs)) == ""


@each_form
@pytest.mark.parametrize("half", [np.triu, np.tril])
def test_one_triangle(tmp_path, form, half):
    assert "one triangle" in warnings(written(tmp_path, form, half(FULL)))


@each_form
def test_a_zone_that_is_left_out(tmp_path, form):
    assert "does not name the zones 12" in warnings(written(tmp_path, form, FULL[:-1, :-1], IDS[:-1]))


@pytest.mark.parametrize("form", ["long.csv", "wide.csv", "t.tntp"])
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9, 0.97])
def test_a_file_that_is_cut_short(tmp_path, form, share):
    path = written(tmp_path, form, FULL)
    text = path.read_text(encoding="utf-8")
    end = text.rindex({"long.csv": "\n", "wide.csv": ",", "t.tntp": ";"}[form], 0, int(share * len(text)))
    path.write_text(text[:end], encoding="utf-8")
    assert "cut short" in warnings(path)


def test_empty_matrices(tmp_path):
    assert "no trips at all" in warnings(written(tmp_path, "t.omx", 0 * FULL))
    for text in ("0,100\n50,0\n", "trips\nby pair\n1 2 100\n2 1 50\n"):
        (tmp_path / "t.txt").write_text(text, encoding="utf-8")
        with pytest.raises(InputError):
            read_demand(tmp_path / "t.txt", ["1", "2"])


@pytest.mark.parametrize(
    "text",
    [
        ",1,2,Total\n1,0,50,90\n2,70,0,70\n",
        "origin,destination,trips\n1,2,50\n2,1,70\nTotal,,190\n",
        "origin,destination,trips\n1,2,50\n1,Total,90\n2,1,70\n2,Total,70\n",
    ],
)
def test_totals_of_trips_are_checked(tmp_path, text):
    (path := tmp_path / "t.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match="totals do not add up"):
        read_demand(path, ["1", "2"])
    path.write_text(text.replace("190", "120").replace("90", "50"), encoding="utf-8")
    assert warnings(path, ["1", "2"]) == ""


def test_a_known_zone_is_no_total_in_a_wide_matrix(tmp_path):
    (tmp_path / "t.csv").write_text(",a,b,Total\na,,1,1\nb,2,,2\nTotal,2,1,\n", encoding="utf-8")
    assert read_demand(tmp_path / "t.csv", ["a", "b", "Total"]).sum() == 9


@pytest.mark.parametrize("name", ["t.csv", "t.tntp", "t.omx"])
def test_ids_and_size_are_checked_before_a_matrix_is_dense(tmp_path, monkeypatch, name):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2**30))
    path, zones = tmp_path / name, range(100, 8100)
    if name == "t.omx":
        with h5py.File(path, "w") as file:
            file.create_dataset("data/trips", (8000, 8000), float, chunks=True)
            file["lookup/zone"] = np.array(zones)
    elif name == "t.csv":
        path.write_text("from,to,trips\n" + "".join(f"{n},100,1\n" for n in zones), encoding="utf-8")
    else:
        path.write_text("Origin 100\n" + "".join(f"{n} : 1;\n" for n in zones), encoding="utf-8")
    tracemalloc.start()
    try:
        with pytest.raises(
            InputError, match="8,000 zones needs" if name == "t.omx" else "not among the zones"
        ):
            read_demand(path, IDS)
        with pytest.raises(InputError, match="8,000 zones needs"):
            read_zone_matrix(path, None, None, Log())
        assert tracemalloc.get_traced_memory()[1] < 8000**2 / 2
    finally:
        tracemalloc.stop()


def test_many_small_zones_are_merged_before_the_matrix_is_dense(tmp_path):
    blocks = range(20_000)
    text = "from,to,trips\n" + "".join(f"b{n},b{(n + 1) % len(blocks)},1\n" for n in blocks)
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    reading = Reading(concordance={"zone": {f"b{n}": "xy"[n % 2] for n in blocks}})
    assert read_demand(source(tmp_path / "t.csv", reading), ["x", "y"]).tolist() == [[0, 1e4], [1e4, 0]]


@pytest.mark.parametrize(
    ("costs", "words"),
    [
        (FULL * (1 - np.eye(12)), ""),
        (0 * FULL, "every cost between"),
        (np.triu(FULL), "one triangle"),
        (FULL * (np.arange(12) < 11)[:, None], "from or to 12 is 0"),
    ],
)
def test_skims_with_zeros_for_what_is_lacking(costs, words):
    found = " ".join(doubt.text for doubt in doubts_about_skims("s.csv", IDS, costs))
    assert words in found if words else not found


def test_published_matrices_draw_no_warning(shared):
    files = sorted(shared.glob("tntp/**/*_trips.tntp"))
    assert files
    for file in files:
        network = read_network(file.with_name(file.name.replace("_trips", "_net")))
        assert warnings(file, network.zone_ids) == ""

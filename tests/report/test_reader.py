import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import fixedlink
from fixedlink.errors import InputError, Log
from fixedlink.report import writer
from fixedlink.report.writer import redraw, write
from fixedlink.results.folder import check_folder, files_in, map_formats


def contents(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def test_everything_comes_back_as_it_was(results, tmp_path, blank_maps):
    odd = pd.DataFrame(
        {
            "text": ["", None, "'=1"],
            "mixed": pd.Series([np.int64(12), "012", None], dtype=object),
            "whole": pd.array([2**60 + 1, None, 3], "Int64"),
            "real": [1 / 3, np.inf, np.nan],
            "flag": [True, False, True],
            "kind": pd.Categorical(["b", None, "a"], ["b", "a"]),
        }
    )
    given = results(names=("012", "NA"))
    bridge = given.projects["bridge"]
    bridge.regions.loc[0, "geometry"] = shapely.MultiPolygon([bridge.regions.geometry[0]])
    bridge.tables["odd"] = odd
    outlines = bridge.regions.geometry.to_crs(4326).set_axis([5, 9])
    given = replace(given, outlines=outlines, tables={"empty": odd.iloc[:0]}, overrides={"a.b": [1]})
    write(given, tmp_path, Log())
    found = fixedlink.load(str(tmp_path))
    for key in vars(given).keys() - {"projects", "outlines", "tables"}:
        assert getattr(found, key) == getattr(given, key)
    assert found.projects["bridge"].summary == bridge.summary
    ours, theirs = found.projects["bridge"].all_tables() | found.tables, bridge.all_tables() | given.tables
    assert list(ours) == list(theirs)
    for key, table in theirs.items():
        pd.testing.assert_frame_equal(ours[key], table, check_exact=True)
    for one, other in ((found.outlines, outlines), (ours["regions"].geometry, bridge.regions.geometry)):
        assert one.crs == other.crs
        assert one.to_wkb().equals(other.to_wkb())


def test_redrawing_changes_the_maps_formats_and_leaves_tables_alone(results, tmp_path):
    write(results(), tmp_path, Log())
    (tmp_path / "bridge/regions.csv").write_bytes(b"edited")
    before = contents(tmp_path)
    (tmp_path / "report.html").unlink()
    redraw(tmp_path, Log(), map_formats("svg, PDF"))
    after = contents(tmp_path)
    assert after["report.html"] == before["report.html"]
    assert after["bridge/regions.csv"] == b"edited"
    assert after["bridge/welfare.pdf"].startswith(b"%PDF")
    assert b"<svg" in after["bridge/flows_change.svg"]
    assert "bridge/welfare.png" not in after
    assert sorted(json.loads(after["summary.json"])["files"]) == list(after)


def test_a_redrawing_that_is_stopped_changes_nothing(results, tmp_path, blank_maps, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    write(results(), tmp_path, Log())
    before = contents(tmp_path)
    monkeypatch.setattr(writer, "render_page", stop)
    with pytest.raises(KeyboardInterrupt):
        redraw(tmp_path, Log())
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "is 2, from a later fixedlink"),
        ({"format_version": "1"}, "unknown"),
        ({"format": "other"}, "its format is not"),
        ({"projects": {}}, "from another run"),
    ],
)
def test_another_format_is_refused(results, tmp_path, blank_maps, change, message):
    write(results(), tmp_path, Log())
    path = tmp_path / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | change), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        fixedlink.load(tmp_path)


def test_a_missing_or_damaged_folder_is_bad_input(results, tmp_path, blank_maps):
    with pytest.raises(InputError, match="cannot be read"):
        fixedlink.load(tmp_path)
    write(results(), tmp_path, Log())
    store = tmp_path / "results.fixedlink"
    store.write_bytes(store.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        fixedlink.load(tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        *("results.xlsx", "results.fixedlink", "fit.png", "fit_flows.csv", "residuals.svg", "fitted.toml"),
        *("a/cash_flow.csv", "a/outcomes.csv", "a/welfare.svg"),
    ],
)
def test_the_early_check_knows_every_kind_of_file(tmp_path, name):
    (tmp_path / "a").mkdir()
    (tmp_path / name).touch()
    with pytest.raises(InputError, match=f"holds {name},"):
        check_folder(tmp_path, ["a"], ["svg"], ["fit_flows", "fit_counts", "fitted"])


def test_an_unknown_format_of_maps_is_refused_before_anything_is_read():
    with pytest.raises(InputError, match="'jpg' is not a format"):
        fixedlink.run("no such study.toml", maps="png,jpg")

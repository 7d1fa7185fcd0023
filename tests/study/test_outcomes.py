"""A project's forecast beside counts from after it opened."""

import numpy as np
import pytest
from pytest import approx

import fixedlink
from fixedlink.study import cache
from tests.gis.files import write_lines
from tests.study.counted import lon_lat, saved
from tests.study.generated import write_conventional

TYPES = """
network.link_types.road = { speed_kph = 10, capacity = 365, preload_share = 0.1, alpha = 0 }
network.link_types.fast = { speed_kph = 100 }
"""
BUILD = {"projects.p.build": ["bypass"]}


@pytest.fixture
def study(tmp_path):
    """1,000 cars a day go east, and leave link 2 for link 3. Links 1 and 2 have 100 local ones each way."""
    roads = [([(0, 0), (10, 0)], "road"), ([(10, 0), (18, 0)], "road")]
    roads.append(([(10, 0), (14, 3), (18, 0)], "fast", "bypass"))
    return write_conventional(tmp_path, roads, {"A": (0, 0), "B": (18, 0)}, [("A", "B", 365e3)], TYPES)


def run(study, text, more=BUILD, output=None, **keys):
    outcomes = {"projects.p.outcomes": {"counts": saved(study, text, "after.csv"), **keys}}
    return fixedlink.run(study, output, overrides=more | outcomes).projects["p"]


def test_forecast_and_outcome_by_hand(study, tmp_path):
    before = saved(study, "link_id,direction,count\n1,forward,900\n1,reverse,100\n2,,1000\n2,,2000\n")
    text, keys = "link_id,count\n1,1500\n2,500\n3,1375\n", BUILD | {"observed.counts": before}
    project = run(study, text, keys, tmp_path / "out", growth=1.1)
    table, own, other = project.tables["outcomes"], *project.summary["outcomes"].values()
    assert table.own.tolist() == [False, False, True]
    assert table.forecast.tolist() == approx([1320, 220, 1100], 1e-4)
    assert table.do_minimum.tolist() == approx([1320, 1320, 0])
    assert table.base_count.tolist() == approx([1000, 1500, np.nan], nan_ok=True)
    assert [own["mean_count"], own["forecast_over_count"]] == approx([1375, 0.8], 1e-4)
    assert [own["vehicle_km_counted"], own["vehicle_km_forecast"]] == approx([13750, 11000], 1e-4)
    assert (own["counted_before"], own["observed_change"]) == (0, None)
    assert [other["observed_change"], other["forecast_change"]] == approx([2000 / 2500, 1540 / 2400], 1e-4)
    assert fixedlink.load(tmp_path / "out").projects["p"].summary["outcomes"]["own"] == own
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "0.80 times the counts on its own links (1,100 against 1,375 vehicles a day)" in page


def test_outcomes_have_their_own_day_and_vehicles_and_count_no_km_twice(study):
    keys = BUILD | {"observed.counts": saved(study, "link_id,count\n1,1000\n")}
    text = "link_id,count,cars\n1,1,\n3,1000,900\n3,2000,\n"
    project = run(study, text, keys, day="weekday", days_per_year=250, vehicle_counts={"car": "cars"})
    table = project.tables["outcomes"]
    assert table.vehicle.tolist() == ["", "", "", "car"]
    assert table.forecast.tolist() == approx([1752, 1460, 1460, 1460], 1e-4)
    assert table.base_count[0] == approx(1460)
    assert project.summary["outcomes"]["own"]["vehicle_km_counted"] == approx(15_000, 1e-4)


def test_an_added_line_and_a_changed_link_are_the_projects_own(study):
    write_lines(study.parent / "new.shp", [[(2, 0), (5, -4), (8, 0)]])
    works = {
        "projects.p.add": [{"file": "new.shp", "layer": "road", "type": "fast"}],
        "projects.p.change": [{"layer": "road", "where": {"id": 2}, "set": {"speed_kph": 20}}],
    }
    text = f"link_id,lon,lat,count\n,{lon_lat(3.5, -2)},1\nnew:1,,,1\n2,,,1\n,{lon_lat(5, 0)},1\n1,,,1\n"
    table = run(study, text, works).tables["outcomes"]
    assert table.works.tolist() == ["new", "new", "changed", "", ""]
    assert table.forecast.tolist() == approx([1000, 1000, 1200, 200, 600], 1e-3)


def test_outcomes_touch_no_fit_no_benefit_and_no_cache_key(study, monkeypatch):
    keys = BUILD | {"observed": {"counts": saved(study, "link_id,count\n1,1700\n"), "fit_demand": True}}
    digests, digest = [], cache.digest
    monkeypatch.setenv("FIXEDLINK_CACHE_GIB", "1")
    monkeypatch.setattr(cache, "digest", lambda value: digests.append(digest(value)) or digests[-1])
    plain = fixedlink.run(study, overrides=keys).projects["p"]
    known, digests[:] = set(digests), []
    judged = run(study, "link_id,count\n1,9000\n3,7\n", keys, growth=3)
    assert digests and set(digests) <= known
    assert judged.links.equals(plain.links) and judged.notes == plain.notes
    apart = {"outcomes": None, "seconds": None}
    assert judged.summary | apart == plain.summary | apart


def test_a_link_that_the_project_does_not_have_is_refused(study):
    with pytest.raises(fixedlink.InputError, match=r"after\.csv, row 2: link_id is '3'\. .* with project p"):
        run(study, "link_id,count\n3,5\n", {})

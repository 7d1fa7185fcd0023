"""The figures of the base year's fit, worked out by hand on the road of `counted.write_road`."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fixedlink
from fixedlink.coupling.do_minimum import DoMinimum
from fixedlink.coupling.routing import loading
from fixedlink.errors import Log
from fixedlink.study.prepare import prepare
from tests.study.counted import ROAD, daily, lon_lat, saved, texts, write_dual, write_road
from tests.study.generated import write_conventional


def in_periods(study):
    """Half of the trips fall in a quarter of the hours, which have twice the local traffic."""
    periods = "network.periods.peak = { hours_per_year = 250, share = 0.5, preload_factor = 2 }\n"
    periods += "network.periods.rest = { hours_per_year = 750, share = 0.5 }"
    text = study.read_text(encoding="utf-8").replace("network.hours_per_year = 1000", periods)
    study.write_text(text, encoding="utf-8")
    return study


def run(study, text, output=None, more=None, **keys):
    overrides = {"observed": {"counts": saved(study, text), **keys}, **(more or {})}
    return fixedlink.run(study, output, overrides=overrides)


def test_geh_is_for_hourly_counts_and_the_headline_for_all_vehicles(tmp_path):
    text = "link_id,count,direction,period,vehicle\n1,1460,,,\n1,250,forward,all,\n2,50,reverse,all,\n"
    results = run(write_road(tmp_path), text + "2,100,reverse,all,car\n")
    table, fit = results.tables["fit_counts"], results.validation["counts"]
    assert table.observed.tolist() == approx([1460 * 365 / 1000, 250, 50, 100])
    assert table.modelled.tolist() == approx([500, 300, 200, 100], 1e-5)
    assert table.modelled_count.tolist() == approx([daily(500), 300, 200, 100], 1e-5)
    assert table.local_traffic.tolist() == approx([daily(200), 100, 100, 0])
    assert table.geh.tolist() == approx([np.nan, 50 / 275**0.5, 150 / 125**0.5, 0], abs=1e-4, nan_ok=True)
    assert (fit["observations"], fit["geh_under_5"]) == (3, 0.5)
    assert fit["rmse"] == approx(np.sqrt((32.9**2 + 50**2 + 150**2) / 3), 1e-5)
    assert [fit["trips_share"], fit["local_share"]] == approx([600 / 832.9, 400 / 832.9], 1e-5)
    by = results.validation["counts_by"]
    assert by["vehicle"]["car"]["modelled_over_observed"] == approx(1, 1e-5)
    assert {name: fit["observations"] for name, fit in by["period"].items()} == {"day": 1, "all": 2}
    assert list(by["volume"]) == ["under 2,500 a day", "under 250 an hour", "250 to 700 an hour"]
    assert "50% of the hourly" in texts(results, "warning") and "daily" not in texts(results, "warning")


def test_daily_counts_and_flows_have_no_geh_and_are_judged_by_their_level(tmp_path):
    study = write_road(tmp_path)
    flows = {"private": saved(study, "origin,destination,trips\nA,B,8e5\n", "od.csv")}
    results = run(study, "link_id,count\n1,1200\n", tmp_path / "out", flows=flows)
    validation = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))["validation"]
    for fit in (validation["counts"], validation["flows"]["private"]):
        assert fit["geh_under_5"] is None and fit["mean_geh"] is None
    assert results.tables["fit_flows"].geh.isna().all()
    warnings = texts(results, "warning")
    assert "is 1.14 times the counted" in warnings and "private are 0.25 times the observed" in warnings
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "GEH " not in page and "flows of private 0.25 times the observed" in page
    assert (tmp_path / "out/fit.png").stat().st_size > 5000
    assert (tmp_path / "out/residuals.png").stat().st_size > 5000


def test_the_length_of_the_year_moves_no_statistic(tmp_path):
    study, text = write_road(tmp_path), "link_id,count,period,screenline\n1,1500,,x\n2,1900,,x\n2,400,all,\n"

    def fit(factor):
        year = {"network.hours_per_year": 1000 * factor, "users.private.demand.scale": factor}
        return run(study, text, more=year, day="weekday", days_per_year=250 * factor).tables

    short, long = fit(1), fit(1.3)
    assert short["fit_counts"].modelled_count[0] == approx(500 * 1000 / 250, 1e-5)
    for name in ("fit_counts", "fit_groups", "fit_screenlines"):
        pd.testing.assert_frame_equal(short[name], long[name], rtol=1e-7)


def test_the_held_out_counts_are_the_headline_with_the_others_beside_them(tmp_path):
    text = f"link_id,count,held_out\n1,{daily(400)},yes\n2,{daily(525)},\n"
    validation = run(write_road(tmp_path), text, more={"calibration": {}}).validation
    held, others = validation["counts"], validation["counts_fitted"]
    assert (held["sample"], held["rmse_percent"]) == ("held_out", approx(25, 1e-5))
    assert (others["sample"], others["rmse_percent"]) == ("fitted", approx(0, abs=1e-3))
    assert validation["counts_by"]["type"]["road"] == held


def test_each_road_class_has_its_own_fit(tmp_path):
    roads = [([(0, 0), (10, 0)], "lane"), ([(10, 0), (30, 0)], "main")]
    types = "network.link_types.lane = { speed_kph = 30, capacity = 500, preload_share = 0.1 }\n"
    types += "network.link_types.main = { speed_kph = 90 }\n"
    study = write_conventional(tmp_path, roads, {"A": (0, 0), "B": (30, 0)}, [("A", "B", 2e5)], types)
    groups = run(study, f"link_id,count\n1,{daily(400)}\n2,{daily(100)}\n").tables["fit_groups"]
    figures = ["rmse_percent", "modelled_over_observed", "trips_share", "local_share"]
    by_class = groups[groups.by == "type"].set_index("group")[figures]
    assert by_class.loc["lane"].tolist() == approx([25, 0.75, 0.5, 0.25])
    assert by_class.loc["main"].tolist() == approx([100, 2, 2, 0])


def test_a_screenline_adds_up_counts_of_one_period_and_vehicle(tmp_path):
    text = (
        "link_id,direction,count,period,screenline\n1,forward,320,all,river; east\n1,reverse,80,all,river\n"
    )
    results = run(write_road(tmp_path), text + "2,,1000,,river\n2,,7,,\n")
    lines = {name: list(figures.values()) for name, figures in results.validation["screenlines"].items()}
    assert lines == {
        "east, all": approx([320, 300, -6.25], 1e-4),
        "river": approx([1000, daily(525), daily(52.5) - 100], 1e-4),
        "river, all": approx([400, 500, 25], 1e-4),
    }


def test_aadt_has_local_traffic_and_its_detours_and_adds_up_over_periods(tmp_path):
    roads = [([(0, 0), (10, 0)], "road"), ([(0, 0), (5, 5), (10, 0)], "road")]
    study = write_conventional(tmp_path, roads, {"A": (0, 0), "B": (10, 0)}, [("A", "B", 365e3)], ROAD)
    keys = {"projects.p.close": [{"layer": "road", "where": {"id": 1}}]}
    fixedlink.run(in_periods(study), tmp_path / "out", overrides=keys)
    links = gpd.read_file(tmp_path / "out/p/links.gpkg", layer="links")
    local = 100 * (2 * 250 + 750) / 365
    assert links.aadt_before.sum() == approx(1000 + 4 * local)
    after = links.groupby(["link_id", "from_node"]).aadt_after.sum()
    assert sorted(after) == approx([0, 0, 2 * local, 1000 + 2 * local])


def minutes(km, hourly):
    return 60 * km / 50 * (1 + 0.15 * (hourly / 1000) ** 4)


def timed(study, text, more=None):
    overrides = {"observed.journey_times": saved(study, text, "times.csv"), **(more or {})}
    return fixedlink.run(study, overrides=overrides)


def test_journeys_by_links_zones_and_positions_take_the_time_worked_out_by_hand(tmp_path):
    rows = ["east,36,1 2,,,,,,", "west,20,2;1,,,,,,", "one,12,1,,,,,,", "zones,36,,A,B,,,,"]
    rows += [f"part,20,,,,{lon_lat(25, 0)},{lon_lat(4, 0.01)}", f"short,4,,,,{lon_lat(5, 0)},{lon_lat(2, 0)}"]
    head = "name,minutes,link_ids,from_zone,to_zone,from_lon,from_lat,to_lon,to_lat\n"
    results = timed(write_road(tmp_path), head + "\n".join(rows))
    east = minutes(20, 300) + minutes(10, 350)
    expected = [east, minutes(30, 200), minutes(10, 300), east, minutes(21, 200), minutes(3, 200)]
    assert results.tables["fit_journey_times"].modelled.tolist() == approx(expected, 1e-5)
    assert results.validation["journey_times"]["within_15_percent"] == approx(4 / 6)
    assert "Only 67% of the journey times" in texts(results, "warning")


def test_a_journey_has_its_periods_delays_and_its_vehicles_top_speed(tmp_path):
    text = "name,minutes,from_node,to_node,period,vehicle\na,9,w,m,peak,\nb,9,w,m,,\nc,9,m,w,rest,slow\n"
    slow = {"vehicles.slow": {"layers": ["road"], "max_speed_kph": 25, "pce": 2}}
    study = in_periods(write_dual(tmp_path))
    peak, rest = minutes(10, 400 + 200), minutes(10, 400 / 3 + 100)
    expected = [peak, peak / 4 + 3 * rest / 4, 12 + minutes(10, 200 / 3 + 100)]
    assert timed(study, text, slow).tables["fit_journey_times"].modelled.tolist() == approx(expected)


def test_a_listed_journey_passes_onto_a_system_of_roads_and_waits_to_enter(tmp_path):
    entry = {"network.entries.dual": {"layer": "road", "where": {"id": [2, 3]}, "delay_hours": 0.1}}
    text = "name,minutes,link_ids\non,9,1 2\nfirst,9,1\nsecond,9,2\n"
    on, first, second = timed(write_dual(tmp_path), text, entry).tables["fit_journey_times"].modelled
    assert on == approx(first + 6 + second)


def test_a_journey_keeps_the_path_that_was_quickest_when_it_was_fixed(tmp_path):
    roads = [([(0, 0), (8, 0)], "lane"), ([(0, 0), (4, 3), (8, 0)], "main")]
    types = "network.link_types = { lane = { speed_kph = 30 }, main = { speed_kph = 60 } }\n"
    study = write_conventional(tmp_path, roads, {"A": (0, 0), "B": (8, 0)}, [("A", "B", 1e5)], types)
    file = saved(study, "name,minutes,from_zone,to_zone\nx,10,A,B\n")

    def solve(main_kph):
        keys = {"observed.journey_times": file, "network.link_types.main.speed_kph": main_kph}
        prepared = prepare(fixedlink.read(study, keys), Log())
        solved = DoMinimum.solve(prepared.transport, prepared.model, prepared.model.baseline_shocks, Log())
        return prepared.observations.journeys, loading(solved.base_year.state)

    (journeys, fast), (_, slow) = solve(60), solve(20)
    times = [journeys.along(fixed)(other)[0] for fixed, other in ((fast, fast), (fast, slow), (slow, slow))]
    assert times == approx([10, 30, 16], 1e-4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("link_ids\nx,5,1 9", "row 2: link_ids is '1 9'. No link '9' is open"),
        ("link_ids\nx,5,1 3 2", "row 2: link_ids is '1 3 2'. These links do not lead on"),
        ("link_ids\nx,0,1", "row 2: minutes is '0'. Write the time"),
        ("from_node,to_node\nx,5,w,q", "row 2: to_node is 'q'. The network has no node"),
        ("from_node,to_node\nx,5,w,w", "row 2: ends where it starts"),
        ("from_zone,to_zone\nx,5,A,Z", "row 2: to_zone is 'Z'. It is not in the zones"),
        ("from_zone\nx,5,A", "row 2: does not say where the journey runs. Give link_ids, or"),
        (f"from_zone,to_lon,to_lat\nx,5,A,{lon_lat(5, 1)}", "row 2: no line .* within 100 m of lon"),
    ],
)
def test_a_faulty_journey_is_named(tmp_path, text, words):
    with pytest.raises(fixedlink.InputError, match=words):
        timed(write_dual(tmp_path), f"name,minutes,{text}\n")

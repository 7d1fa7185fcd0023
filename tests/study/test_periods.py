"""Demand and links that differ by period, the choice of period, and a change of a link's type."""

import re

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import fixedlink
from fixedlink.appraisal.account import benefit_account, loadings_of
from fixedlink.appraisal.user_benefits import split_user_benefits
from fixedlink.appraisal.zone_benefits import surplus_by_pair
from tests.gis.files import write_lines
from tests.study.generated import write_conventional, write_coupled
from tests.study.states import compared
from tests.study.towns import DEMAND, write_grid, write_towns

PERIODS = {
    "am": {"hours_per_year": 500, "share": 0.25},
    "pm": {"hours_per_year": 500, "share": 0.25},
    "rest": {"hours_per_year": 4000, "share": 0.5},
}
TYPES, ELASTICITY = "network.link_types", "users.private.period_elasticity"
COST = 7.0  # of the 30 km between the towns: half an hour at 8 and 0.1 a km, with the value of time below
BASE = {"users.private.value_of_time": 8, DEMAND: {"matrix": "day.csv", "scale": 1000}}
TIDAL = {"am": {"matrix": "am.csv", "scale": 250}, "pm": {"matrix": "pm.csv", "scale": 200}}


def with_periods(study):
    study.write_text(
        re.sub(r"(?m)^(network.)?hours_per_year.*", "", study.read_text(encoding="utf-8")), encoding="utf-8"
    )
    return study


def write_trips(study, name, rows):
    pd.DataFrame(rows, columns=["origin", "destination", "trips"]).to_csv(study.with_name(name), index=False)


@pytest.fixture
def study(tmp_path):
    """Two towns with a million trips a year each way on one road, and a planned one beside it."""
    links = [(1, 2, 30, "road", ""), (1, 2, 30, "fast", "x")]
    study = with_periods(write_towns(tmp_path, links, people=[1e4, 2e4], jobs=[0, 100]))
    write_trips(study, "day.csv", [(1, 2, 1000), (2, 1, 1000)])
    write_trips(study, "am.csv", [(1, 2, 2000), (2, 1, 400)])
    write_trips(study, "pm.csv", [(1, 2, 500), (2, 1, 2500)])
    return study


def merged(*settings):
    return {key: value for some in ({"network.periods": PERIODS}, *settings) for key, value in some.items()}


def run(study, *settings):
    return fixedlink.run(study, overrides=merged(BASE, *settings))


def solve(study, *settings):
    return run(study, *settings).projects["p"]


def change(periods=(), where=None, **keys):
    work = {"layer": "road", "where": where or {"id": 0}, "periods": list(periods), "set": keys}
    return {"projects.p": {"change": [work]}}


def close(*periods, key="projects.p"):
    return {key: {"close": [{"layer": "road", "where": {"id": 0}, "periods": list(periods)}]}}


def column(project, name, link=0, start=1):
    """Return one direction's values, by period."""
    links = project.links
    rows = links[(links["link_id"].astype(int) == link) & (links["from_node"] == start)]
    assert rows["period"].tolist() == list(PERIODS)
    return rows[name].tolist()


def by_period(study, *settings):
    """Return the first class's benefit by (period, part), having checked that every split adds up."""
    _, before, after = compared(fixedlink.read(study, merged(*settings)), "p")
    account, loadings = benefit_account(before, after), loadings_of(before, after)
    splits, pairs = split_user_benefits(*loadings, account), surplus_by_pair(*loadings, account)
    for users, split, by_pair in zip(account.classes.values(), splits, pairs, strict=False):
        assert [split.sum(), by_pair.sum()] == pytest.approx([users.user_benefit] * 2, 1e-10)
        assert split[..., -1].sum() == pytest.approx(
            users.variety_benefit, abs=1e-9 * abs(users.user_benefit)
        )
    return splits[0].sum(axis=0)


def texts(results, kind):
    return " ".join(note.text for note in results.notes if note.kind == kind)


def test_a_matrix_for_each_period_makes_flow_tidal(study):
    keys = {DEMAND: {"periods": TIDAL}, f"{TYPES}.road.capacity": 1000}, change(capacity=2000)
    project = solve(study, *keys)
    assert column(project, "flow_before") == pytest.approx([1000, 200, 0])
    assert column(project, "flow_before", start=2) == pytest.approx([200, 1000, 0])
    # Each peak has 500 hours of 1,000 vehicles one way and 200 the other.
    saved = sum(500 * flow * 8 * 0.5 * 0.15 * (flow / 1000) ** 4 * (1 - 1 / 16) for flow in (1000, 200))
    assert project.summary["user_benefit"] == {"private": pytest.approx(2 * saved, 1e-9)}
    assert by_period(study, BASE, *keys)[:, 0] == pytest.approx([saved, saved, 0], 1e-7)
    assert project.tables["trips_by_period"]["traffic_after"].tolist() == pytest.approx([6e5, 6e5, 0])


def test_exports_have_each_periods_trips_and_tolls(study):
    keys = {DEMAND: {"periods": TIDAL}, "export": {"trips": True, "skims": True}}
    solve(study, keys, change(["am"], toll=2)).write_matrices(study.parent)
    with h5py.File(study.with_name("trips_after.omx")) as file:
        trips = {name: matrix[0, 1] for name, matrix in file["data"].items()}
    assert trips == pytest.approx({"private": 6e5, "private_am": 5e5, "private_pm": 1e5, "private_rest": 0})
    with h5py.File(study.with_name("skims_after.omx")) as file:
        assert [file["data"][f"private_{name}_toll"][0, 1] for name in PERIODS] == [2, 0, 0]


def test_periods_take_the_keys_that_they_leave_out_from_the_class(study):
    table = pd.read_csv(study.with_name("am.csv")).rename(columns={"trips": "early"}).assign(late=[500, 2500])
    table.to_csv(study.with_name("both.csv"), index=False)
    periods = {"am": {"name": "early"}, "pm": {"name": "late", "scale": 200}}
    keys = {DEMAND: {"matrix": "both.csv", "scale": 250, "periods": periods, "growth": 1.5}}
    results = run(study, keys, {"network.periods": {k: {"hours_per_year": 500} for k in PERIODS}})
    assert column(results.projects["p"], "flow_before") == pytest.approx([1500, 300, 0])
    assert "leaves out rest" in texts(results, "note")
    assert list(fixedlink.read(study, merged(keys)).matrices) == [("private", "am"), ("private", "pm")]


def test_a_purpose_goes_out_in_the_morning_and_home_in_the_evening(study):
    tides = {"am": {"outward": 0.4, "homeward": 0.05}, "pm": {"homeward": 0.45}, "rest": {"outward": 0.1}}
    work = {"productions": {"people": 1}, "attractions": {"jobs": 1}, "decay": {"value": 2}, "periods": tides}
    other = {"productions": {"people": 0.5}, "attractions": {"jobs": 1}, "decay": {"value": 2}}
    for destinations in ("fixed", "free"):
        demand = {"scale": 100, "purposes": {"work": work, "other": other}, "destinations": destinations}
        project = solve(study, {DEMAND: demand})
        hours, usual = np.array([500, 500, 4000]), 2.5e5 * np.array([0.25, 0.25, 0.5])
        assert column(project, "flow_before") * hours == pytest.approx(np.add([4e5, 0, 1e5], usual))
        assert column(project, "flow_before", start=2) * hours == pytest.approx(
            np.add([5e4, 4.5e5, 0], usual)
        )


def test_a_peak_toll_on_fixed_trips_is_a_transfer(study):
    project = solve(study, change(["am"], toll=2))
    assert project.summary["toll_revenue_change"] == {"private": pytest.approx(1e6, 1e-12)}
    assert project.summary["user_benefit"] == {"private": pytest.approx(-1e6, 1e-9)}
    assert column(project, "works") == ["changed", "", ""]
    assert by_period(study, BASE, change(["am"], toll=2))[:, 2] == pytest.approx([-1e6, 0, 0], abs=1e-3)


def test_links_show_each_periods_capacity_and_time(study):
    road = {"speed_kph": 60, "lanes": 2, "capacity_per_lane": 500}
    road["periods"] = {"am": {"lanes": 1}, "rest": {"speed_kph": 90}}
    project = solve(study, {f"{TYPES}.road": road}, change(capacity_per_lane=1000))
    assert column(project, "capacity_before") == [500, 1000, 1000]
    assert column(project, "capacity") == [1000, 2000, 2000]
    times = [0.5 * 1.15, 0.5 * (1 + 0.15 / 16), (1 + 0.15 / 8**4) / 3]
    assert column(project, "time_before") == pytest.approx(times, 1e-8)


def test_an_overload_in_one_period_is_seen(study):
    results = run(study, change(["pm"], capacity=250))
    assert "road link 0 (2.0 times)" in texts(results, "warning")
    assert results.projects["p"].summary["user_benefit"]["private"] == pytest.approx(
        -5e5 * 4 * 0.15 * 16, 1e-8
    )


def test_the_baselines_overload_is_told_once_and_a_projects_only_if_it_is_worse(study):
    projects = {
        name: {"change": [{"layer": "road", "where": {"id": 0}, "set": keys}]}
        for name, keys in {
            "quicker": {"speed_kph": 70},
            "a little wider": {"capacity": 280},
            "narrower": {"capacity": 200},
        }.items()
    }
    results = run(study, {f"{TYPES}.road.capacity": 250, "projects": projects})
    assert re.findall(r"Traffic (.*?) is over .*?link 0 \((\S+) times", texts(results, "warning")) == [
        ("in the baseline", "2.0"),
        ("with project narrower", "2.5"),
    ]


def test_keys_for_every_period_are_keys_for_none(study):
    built = {f"{TYPES}.road.capacity": 600, "baseline.build": ["x"], f"{TYPES}.fast.toll": 2}
    plain = solve(study, built, change(toll=1, capacity=900)).summary
    for keys in (
        change(PERIODS, toll=1, capacity=900),
        change(periods=(), capacity=900)
        | {"projects.p.change[1].set.periods": {name: {"toll": 1} for name in PERIODS}},
    ):
        assert solve(study, built, keys).summary["user_benefit"] == pytest.approx(
            plain["user_benefit"], 1e-12
        )


@pytest.mark.parametrize("route", ["logit", "equilibrium"])
@pytest.mark.parametrize("elasticity", [0.0, -0.4])
def test_a_peak_toll_moves_trips_by_the_logit(study, route, elasticity):
    keys = (
        {ELASTICITY: -2.0, f"{DEMAND}.elasticity": elasticity, "choice.route": route},
        change(["am"], toll=2),
    )
    project, scale = solve(study, *keys), COST / 2
    odds = np.array([0.25 * np.exp(-2 / scale), 0.25, 0.5])
    cost = COST - scale * np.log(odds.sum())
    trips = 2e6 * (cost / COST) ** elasticity * odds / odds.sum()
    loss = quad(lambda each: 2e6 * (each / COST) ** elasticity, COST, cost)[0]
    assert project.tables["trips_by_period"]["traffic_after"].tolist() == pytest.approx(trips, 1e-9)
    assert project.summary["user_benefit"]["private"] == pytest.approx(-loss, 1e-9)
    assert project.summary["toll_revenue_change"]["private"] == pytest.approx(2 * trips[0], 1e-9)
    expected = np.outer([1, 0, 0], [0, 0, -loss, 0])
    assert by_period(study, BASE, *keys) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("route", ["logit", "equilibrium"])
def test_a_peak_toll_on_a_congested_road_by_a_root_finder(study, route):
    """The two peaks are alike, and the base year has the stated shares at its own delays."""
    keys = {ELASTICITY: -1.5, f"{TYPES}.road.capacity": 400, "choice.route": route}
    project = solve(study, keys, change(["am", "pm"], toll=1))

    def costs(peak):
        return COST + 4 * 0.15 * (1e6 * np.array([peak / 1000, (1 - peak) / 4000]) / 400) ** 4

    scale = costs(0.5).mean() / 1.5

    def odds(peak):
        return 0.5 * np.exp((costs(0.5) - costs(peak) - [1, 0]) / scale)

    peak = brentq(lambda peak: odds(peak)[0] / odds(peak).sum() - peak, 0, 0.5, xtol=1e-14)
    assert column(project, "flow_before") == pytest.approx([500, 500, 125], 1e-7)
    assert column(project, "flow_after")[0] == pytest.approx(1000 * peak, 1e-6)
    benefit = 2e6 * (scale * np.log(odds(peak).sum()) + peak)
    assert benefit > 0 and project.summary["annual_benefit"] == pytest.approx(benefit, 1e-5)


def test_a_closure_that_strands_trips_is_refused_by_run_and_check(study):
    message = "no path in period am of project p from zone 1 to 2, 2 to 1. .*users.private.period_elasticity"
    with pytest.raises(fixedlink.InputError, match=message):
        run(study, close("am"))
    (fault,) = fixedlink.check(study, overrides=merged(BASE, close("am"))).faults
    assert "no path in period am" in fault
    chosen = {DEMAND: {"trips_per_head_per_year": 50, "decay": {"value": 2}, "destinations": "free"}}
    for works, when in ((close("am"), "project p"), ({f"{TYPES}.road.closed_in": ["am"]}, "the base year")):
        with pytest.raises(fixedlink.InputError, match=f"no path in period am of {when}"):
            run(study, chosen, works)
    assert solve(study, {DEMAND: {"periods": TIDAL}}, close("rest")).summary["annual_benefit"] == 0


def test_with_a_choice_of_period_a_closure_is_the_limit_of_a_toll(study):
    project, loss = solve(study, {ELASTICITY: -2.0}, close("am")), -2e6 * COST / 2 * np.log(0.75)
    assert project.summary["annual_benefit"] == pytest.approx(-loss, 1e-9)
    dear = solve(study, {ELASTICITY: -2.0}, change(["am"], toll=100)).summary
    assert dear["annual_benefit"] == pytest.approx(-loss, 1e-9)
    assert column(project, "flow_after") == pytest.approx([0, 2000 / 3, 500 / 3])
    assert column(project, "works") == ["closed", "", ""]
    assert column(project, "time_after") == pytest.approx([np.nan, 0.5, 0.5], nan_ok=True)
    assert by_period(study, BASE, {ELASTICITY: -2.0}, close("am"))[:, 0] == pytest.approx(
        [-loss, 0, 0], abs=1e-3
    )
    with pytest.raises(fixedlink.InputError, match="no path in period am"):
        run(study, {ELASTICITY: -2.0, DEMAND: {"periods": TIDAL}}, close("am", "pm"))


@pytest.mark.parametrize("closed", [close("am", key="baseline"), {f"{TYPES}.road.closed_in": ["am"]}])
def test_opening_a_period_undoes_its_closure(study, closed):
    results = run(study, {ELASTICITY: -2.0}, closed, change(closed_in=[]))
    project = results.projects["p"]
    assert project.summary["annual_benefit"] == pytest.approx(-2e6 * COST / 2 * np.log(0.75), 1e-9)
    assert column(project, "flow_after") == pytest.approx([500, 500, 125])
    assert column(project, "works") == ["new", "", ""]
    assert ("2 OD pairs of private have no path in period am" in texts(results, "repair")) == (
        "baseline" not in closed
    )


def test_a_mode_that_stops_in_one_period_leaves_its_trips_to_the_others(study):
    pd.DataFrame({"a": [1], "b": [2], "km": [30]}).to_csv(study.with_name("rail.csv"), index=False)
    rail = {"file": "rail.csv", "from_node": "a", "to_node": "b", "columns": {"length": "km"}}
    keys = {
        "network.layers.rail": rail | {"units": {"length": "km"}},
        f"{TYPES}.rail.speed_kph": 60,
        "vehicles.train": {"layers": ["rail"], "cost_per_km": 0.1},
        "users.private.modes.rail.vehicles": ["train"],
        "projects.p": {"close": [{"layer": "rail", "periods": ["pm"]}]},
    }
    loss = 5e5 * COST / 4 * np.log(2)
    assert solve(study, keys).summary["annual_benefit"] == pytest.approx(-loss, 1e-9)
    assert by_period(study, BASE, keys).sum(axis=1) == pytest.approx([0, -loss, 0], abs=1e-3)


def test_a_first_link_with_a_peak_toll(tmp_path):
    links = [(1, 2, 10, "road", ""), (3, 4, 10, "road", ""), (2, 3, 20, "fast", "x")]
    study = with_periods(write_towns(tmp_path, links, people=[1e4, 2e4, 2e4, 1e4]))
    decay = {"form": "exponential", "value": 0.3}
    keys = {DEMAND: {"trips_per_head_per_year": 100, "decay": decay, "destinations": "free"}}
    free = solve(study, keys).summary["annual_benefit"]
    assert solve(study, keys, {ELASTICITY: -2.0}).summary["annual_benefit"] == pytest.approx(free, 1e-7)
    tolled = keys, {ELASTICITY: -2.0, f"{TYPES}.fast.periods.am.toll": 2}
    am, pm, _ = column(solve(study, *tolled), "flow_after", link=2, start=2)
    assert 0 < am < 0.7 * pm and 0 < by_period(study, BASE, *tolled).sum() < free


def test_a_drawn_line_extends_a_network_with_periods(tmp_path):
    """It cuts a road that has a peak toll and closes in another period, just as the planned line does."""
    course, study = [(4, 0), (10, 3), (16, 0)], tmp_path / "study.toml"
    roads = [([(0, 0), (20, 0)], "road"), (course, "fast", "x")]
    write_conventional(tmp_path, roads, {"A": (0, 0), "B": (20, 0)}, [("A", "B", 1e6), ("B", "A", 1e6)])
    with_periods(study)
    write_lines(tmp_path / "new.shp", [course])
    road = {"speed_kph": 50, "capacity": 600, "closed_in": ["pm"], "periods": {"am": {"toll": 3}}}
    keys = {TYPES: {"road": road, "fast": {"speed_kph": 100}}, ELASTICITY: -1.0}
    works = {"build": ["x"]}, {"add": [{"file": "new.shp", "layer": "road", "type": "fast"}]}
    built, drawn = (
        fixedlink.run(study, overrides=merged(keys, {"projects.p": each})).projects["p"].summary
        for each in works
    )
    for key in ("user_benefit", "toll_revenue_change"):
        assert drawn[key] == pytest.approx(built[key], 1e-6)


def test_local_traffic_takes_its_detour_only_while_its_link_is_closed(tmp_path):
    links = [(1, 2, 30, "road", ""), (1, 3, 30, "fast", ""), (3, 2, 60, "fast", "")]
    study = with_periods(write_towns(tmp_path, links, people=[1, 1, 1]))
    write_trips(study, "day.csv", [(1, 3, 1000), (3, 1, 1000)])
    road = {"speed_kph": 60, "capacity": 1000, "alpha": 0, "preload_share": 0.1}
    keys = {f"{TYPES}.road": road, "network.local_value_of_time": 10, "network.periods.am.preload_factor": 2}
    for works in (close("am"), change(["am"], banned=["car"])):
        results = run(study, keys, works)
        project = results.projects["p"]
        assert project.summary["user_benefit"]["local_traffic"] == pytest.approx(-2 * 200 * 500 * 0.25 * 10)
        assert (column(project, "preload"), column(project, "preload", link=1)) == (
            [0, 100, 100],
            [200, 0, 0],
        )
        assert "Project p, in period am, closes road link 0" in texts(results, "note")
    km = project.tables["vehicle_km"].query("users == 'local_traffic'")
    assert km["vehicle_km_after"].sum() - km["vehicle_km_before"].sum() == pytest.approx(2 * 200 * 500 * 60)


def test_elastic_demand_with_no_choice_of_period_is_told_of_one(study):
    results = run(study, {f"{DEMAND}.elasticity": -0.5}, change(["am"], toll=2))
    assert "Give users.private.period_elasticity" in texts(results, "warning")
    trips = results.projects["p"].tables["trips_by_period"]
    assert (trips["traffic_after"] / trips["traffic_before"]).tolist() == pytest.approx(
        [(7.5 / 7) ** -0.5] * 3
    )


def test_a_peak_toll_in_cents_is_doubted(study):
    warnings = texts(run(study, {f"{TYPES}.fast.periods.am.toll": 500}), "warning")
    assert "network.link_types.fast.periods.am.toll is 500" in warnings


def test_a_change_of_type_is_a_closure_and_a_new_line(study):
    """Identity 13."""
    fast = {"speed_kph": 120, "lanes": 2, "capacity_per_lane": 300, "periods": {"am": {"toll": 3}}}
    road = {"speed_kph": 60, "capacity": 500, "toll": 0.5, "alpha": 1, "periods": {"pm": {"capacity": 400}}}
    types = {f"{TYPES}.fast": fast, f"{TYPES}.road": road, ELASTICITY: -1.0}
    changed = solve(study, types, change(type="fast"))
    rebuilt = solve(study, types, close(), {"projects.p.build": ["x"]})
    for key in ("user_benefit", "toll_revenue_change"):
        assert changed.summary[key] == pytest.approx(rebuilt.summary[key], 1e-7)
    assert (column(changed, "type_before"), column(changed, "type")) == (["road"] * 3, ["fast"] * 3)
    assert column(changed, "capacity") == [600] * 3 and "type_before" not in rebuilt.links
    km = changed.tables["vehicle_km"].set_index("type")
    assert km.loc[["road", "fast"], "vehicle_km_after"].tolist() == pytest.approx([0, 6e7])


def test_a_new_type_overrules_columns_and_yields_to_the_rest_of_set(study):
    links = pd.read_csv(study.with_name("links.csv")).assign(kph=30, room=5000)
    links.to_csv(study.with_name("links.csv"), index=False)
    layer = "network.layers.road"
    keys = {
        f"{layer}.columns.speed": "kph",
        f"{layer}.columns.capacity": "room",
        f"{layer}.units.speed": "kph",
    }
    keys[f"{TYPES}.toll_road"] = {"toll": 1, "alpha": 0}
    project = solve(study, keys, change(type="fast", alpha=0, delay_hours=0.1))
    assert column(project, "time_after") == pytest.approx([0.35] * 3)
    project = solve(study, keys, change(type="toll_road"))
    assert (column(project, "time_after"), column(project, "capacity")) == ([1.0] * 3, [5000] * 3)


TIDE = {"productions": {"people": 1}, "decay": {"value": 2}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (change(["an"], toll=1), r"change\[1\].periods: there is no period 'an'. Use one of: am, pm, rest"),
        (close("night"), r"close\[1\].periods: there is no period 'night'"),
        ({f"{TYPES}.road.periods.eve.toll": 1}, "link_types.road.periods: there is no period 'eve'"),
        ({f"{TYPES}.road.closed_in": ["eve"]}, "road.closed_in: there is no period 'eve'"),
        ({f"{TYPES}.road.periods.am.toll": {"bus": 1}}, "periods.am.toll: there is no vehicle 'bus'"),
        ({f"{TYPES}.road.periods.am.fare": 1}, "periods.am: unknown key 'fare'"),
        (change(["am"], fare=1, type="fast"), "fare and type cannot be set for some periods only"),
        (change(["am"], lanes=3), "does not have both lanes and capacity_per_lane"),
        (change(type="fats"), "set.type: there is no link type 'fats'. Did you mean 'fast'"),
        (change(type="slow") | {f"{TYPES}.slow": {}}, "has no speed of its own, and nor has 'slow'"),
        ({DEMAND: {"periods": {"eve": TIDAL["am"]}}}, "demand.periods: there is no period 'eve'"),
        ({DEMAND: {"periods": {"am": {"matrix": "am.csv"}}}}, "periods.am has no scale"),
        ({DEMAND: {"periods": {"am": {"scale": 1}}}}, "periods.am has no matrix"),
        ({f"{DEMAND}.periods": TIDAL}, "matrix is not used, since each of the periods has its own"),
        ({DEMAND: {"periods": TIDAL}, "network.periods.am.share": {"private": 1}}, "has periods of its own"),
        ({"network.periods.am": {"hours_per_year": 500}}, "the shares of private come to 0.75"),
        (
            {DEMAND: {"scale": 1, "purposes": {"w": TIDE | {"periods": {"am": {"outward": 0.5}}}}}},
            "come to 0.5",
        ),
        ({"network.periods": {}, ELASTICITY: -1}, "period_elasticity needs two or more network.periods"),
        ({"projects.p.select_links": [{"layer": "road", "periods": ["am"]}]}, "selected in all periods"),
    ],
)
def test_bad_keys_are_refused(study, keys, message):
    with pytest.raises(fixedlink.InputError, match=message):
        run(study, keys)


def test_check_names_a_periods_faulty_matrix_once(study):
    write_trips(study, "pm.csv", [(1, 2, -5)])
    (fault,) = fixedlink.check(study, overrides=merged({DEMAND: {"periods": TIDAL}})).faults
    assert "pm.csv" in fault


@pytest.mark.parametrize("route", ["logit", "equilibrium"])
def test_each_periods_scale_is_fitted_to_its_counts(study, route):
    counts = [(0, "am", 1.2 * 1200), (0, "pm", 0.9 * 1200)]
    table = pd.DataFrame(counts, columns=["link_id", "period", "count"])
    table.to_csv(study.with_name("counts.csv"), index=False)
    fit = {"parameters": {f"{DEMAND}.periods.*.scale": {}}, "hold_out": 0.0}
    keys = {DEMAND: {"periods": TIDAL}, "observed.counts": "counts.csv", "calibration": fit}
    project = solve(study, keys, {ELASTICITY: -1.0, f"{TYPES}.road.capacity": 1500, "choice.route": route})
    assert column(project, "flow_before") == pytest.approx([1200, 180, 0], 1e-4)


def tidal_grid(folder, side):
    study, rng = with_periods(write_grid(folder, side)), np.random.default_rng(0)
    homes, jobs = rng.lognormal(0, 0.8, (2, side**2))
    trips = np.outer(homes, jobs) * 300 / side**2
    for name, matrix in (("am.csv", trips), ("pm.csv", trips.T), ("day.csv", trips + trips.T)):
        write_trips(
            study, name, [(o + 1, d + 1, value) for (o, d), value in np.ndenumerate(matrix) if o != d]
        )
    return study


GRID = {
    f"{TYPES}.road.capacity": 700,
    f"{TYPES}.fast": {"speed_kph": 120, "capacity": 500, "periods": {"am": {"toll": 1}}},
}
MATRICES = TIDAL | {"rest": {"matrix": "day.csv", "scale": 300}}


def test_with_no_response_a_class_by_period_is_a_class_for_each_period(tmp_path):
    study, keys = tidal_grid(tmp_path, 3), {"choice.route": "equilibrium"}
    one = solve(study, GRID, keys, {DEMAND: {"periods": MATRICES}})
    modes = {"road": {"vehicles": ["car"]}}
    users = {
        name: {"value_of_time": 8, "modes": modes, "demand": demand} for name, demand in MATRICES.items()
    }
    shares = {f"network.periods.{name}.share": {name: 1.0} for name in PERIODS}
    three = solve(study, GRID, keys, {"users": users}, shares)
    assert one.links["flow_after"].tolist() == pytest.approx(
        three.links["flow_after"].tolist(), 1e-5, abs=1e-3
    )
    split = by_period(study, BASE, GRID, keys, {DEMAND: {"periods": MATRICES}}).sum(axis=1)
    assert split == pytest.approx(list(three.summary["user_benefit"].values()), 1e-5)


@pytest.mark.parametrize("works", ["build", "toll"])
def test_a_sample_of_pairs_stands_for_them_all(tmp_path, works):
    study = tidal_grid(tmp_path, 6)
    keys = {DEMAND: {"periods": MATRICES, "elasticity": -0.3}, ELASTICITY: -1.0, "choice.route_rounds": 0}
    if works == "toll":
        keys |= {
            "baseline.build": ["x"],
            "projects.p": change(["am"], {"id": [14, 15, 42]}, toll=1)["projects.p"],
        }
    whole, sample = (solve(study, GRID, keys, {"solver.pairs": pairs}) for pairs in (2000, 600))
    error = sample.summary["sampling_error"]
    assert 0 < error < 0.2 * abs(whole.summary["user_benefit"]["private"])
    assert sample.summary["annual_benefit"] == pytest.approx(whole.summary["annual_benefit"], abs=error)
    before, after = (
        [each.tables["trips_by_period"][f"traffic_{when}"].to_numpy() for each in (whole, sample)]
        for when in ("before", "after")
    )
    assert before[1] == pytest.approx(before[0], 0.05)
    assert after[1] / before[1] == pytest.approx(after[0] / before[0], 2e-3)


def test_trade_chooses_its_period_and_the_accounts_still_hold(tmp_path):
    study = write_coupled(tmp_path)
    with_periods(study)
    toll = {"change": [{"layer": "road", "periods": ["am"], "set": {"toll_per_km": 0.3}}]}
    keys = {"projects.p": toll, "users.freight.period_elasticity": -2.0, ELASTICITY: -1.0}
    project = fixedlink.run(study, overrides=merged(keys)).projects["p"]
    trips = project.tables["trips_by_period"].query("users == 'freight'")
    assert (trips["traffic_after"] > trips["traffic_before"]).tolist() == [False, True, True]
    assert {"walras", "carriers_bill"} <= set(project.summary["checks"])
    assert by_period(study, keys)[0].sum() < 0


def test_accidents_follow_each_states_type(study):
    rates = {"accidents_per_million_km": {"road": 0.5, "fast": 0.2}, "cost_per_accident": 1000}
    summary = solve(study, change(type="fast"), {"externalities": rates}).summary
    assert summary["external_benefit"] == pytest.approx(60 * 0.3 * 1000, 1e-9)


def test_a_later_year_has_its_own_matrix_for_one_period(study):
    write_trips(study, "am_later.csv", [(1, 2, 4000), (2, 1, 800)])
    keys = {
        DEMAND: {"periods": TIDAL},
        "appraisal": {"discount_rate": 0.0, "operating_years": 10, "base_year": 2030},
        "years": {"2040": {f"{DEMAND}.periods.am.matrix": "am_later.csv"}},
    }
    flow = solve(study, keys, change(["am"], speed_kph=120)).tables["cash_flow"].set_index("year")
    assert flow.loc[2040, "direct_benefit"] == pytest.approx(1.2e6 * 0.25 * 8, 1e-8)

"""Everyone is counted: local traffic, the operators of services, and trips that a project induces."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import fixedlink
from tests.faults.cases import only_summary, run_case
from tests.study.generated import outcome, write_coupled

STUDY = """
choice.route = "equilibrium"
zones = { file = "zones.csv", id = "zone", node = "node" }
vehicles.car = { layers = ["road"] }
users.private = { value_of_time = 20, demand = { matrix = "trips.csv" }, modes.road = { vehicles = ["car"] } }
network.periods.day = { hours_per_year = 1000, share = 1 }
network.link_types.road = { speed_kph = 60 }
network.link_types.private = { speed_kph = 60, banned = ["car"] }

[network.layers.road]
file = "links.csv"
id = "id"
type = "type"
planned = "project"
direction = "way"
from_node = "a"
to_node = "b"
columns = { length = "km", preload = "local" }
units = { length = "km" }
"""
A_MINUTE = 1000 * 20 / 60
"""What a minute costs a flow of one car an hour, in a year. Every km takes a minute."""


def close(*ids):
    return {"close": [{"layer": "road", "where": {"id": list(ids)}}]}


def change(ids=None, **keys):
    return {"change": [{"layer": "road", "where": {"id": ids} if ids else {}, "set": keys}]}


def run_roads(folder, roads, project, overrides=None):
    """`roads` are (id, from, to, km, local cars an hour), then any other cells. Zones lie off node 1."""
    rows = [
        {"type": "road", "project": "", "way": "no"}
        | dict(zip(("id", "a", "b", "km", "local"), road, strict=False))
        | (road[5] if len(road) > 5 else {})
        for road in [("modelled", 90, 91, 1, 0), ("approach", 91, 1, 1, 0), *roads]
    ]
    pd.DataFrame(rows).to_csv(folder / "links.csv", index=False)
    (folder / "zones.csv").write_text("zone,node\nA,90\nB,91\n", encoding="utf-8")
    (folder / "trips.csv").write_text("origin,destination,trips\nA,B,1000\n", encoding="utf-8")
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    return fixedlink.run(folder / "study.toml", overrides={"projects.p": project} | (overrides or {}))


def local_minutes(results):
    return only_summary(results)["user_benefit"]["local_traffic"] / A_MINUTE


def warned(results, words):
    return [note.text for note in results.notes if note.kind == "warning" and words in note.text]


def bpr_hours(km, kph, saturation):
    return km / kph * (1 + 0.15 * saturation**4)


# 800 cars an hour leave 25 km of old road for a new link and a street, and slow the street's 1,700.
PRELOAD_SIGN = 2000 * (
    800 * (0.2 * (25 - 17.5) + 20 * (25 / 60 - 10 / 100 - bpr_hours(7.5, 30, 1.25)))
    - 1700 * 20 * (bpr_hours(7.5, 30, 1.25) - bpr_hours(7.5, 30, 0.85))
)
# 2,100 cars an hour each way leave a closed bridge, and join the 2,000 on the other.
CLOSED_PRELOAD = (2 * 5000 * 20) * (
    2100 * bpr_hours(10, 100, 0.525) + 2000 * bpr_hours(10.5, 100, 0.5) - 4100 * bpr_hours(10.5, 100, 1.025)
)


@pytest.mark.parametrize(
    ("case", "benefit"),
    [
        ("preload_sign", PRELOAD_SIGN),
        ("preload_not_counted", 2 * 2000 * 2000 * 20 * (bpr_hours(30, 60, 1) - bpr_hours(30, 60, 0.5))),
        ("closed_preload", CLOSED_PRELOAD),
        ("ferry_fares", 0),
        ("elastic_log_mean", 1e6 * 50 * math.log(50 / 6)),
    ],
)
def test_a_case_gives_its_right_value(case, benefit):
    results = run_case(case)
    (project,) = results.projects.values()
    summary = project.summary
    assert summary["annual_benefit"] == pytest.approx(benefit, rel=1e-4, abs=1e-4)
    parts = [*summary["user_benefit"].values(), *summary["toll_revenue_change"].values()]
    assert sum(parts) + summary["operator_change"] == pytest.approx(summary["direct_benefit"])
    table = project.tables["user_benefits"].groupby("users")["user_benefit"].sum()
    assert table.to_dict() == pytest.approx(summary["user_benefit"])


def test_local_traffic_saves_only_time_at_the_value_given():
    project = run_case("preload_not_counted", {"network.local_value_of_time": 5}).projects["widen"]
    local = project.tables["user_benefits"].set_index("users").loc["local_traffic"]
    assert [local.time, local.user_benefit] == pytest.approx([0.7 * 11_250_000 / 4] * 2)


def test_local_traffic_is_valued_by_the_car_equivalent_with_vehicles_hourly_costs():
    vehicle = {"layers": ["road"], "load": 4, "pce": 2, "cost_per_hour": 30}
    summary = only_summary(run_case("preload_not_counted", {"vehicles.car": vehicle}))
    assert summary["user_benefit"]["local_traffic"] / summary["user_benefit"]["private"] == pytest.approx(
        1400 / (600 / 4 * 2)
    )


def test_a_user_class_keeps_the_name_local_traffic():
    users = {"value_of_time": 20, "demand": {"matrix": "trips.csv"}, "modes": {"road": {"vehicles": ["car"]}}}
    summary = only_summary(run_case("preload_not_counted", {"users": {"local_traffic": users}}))
    assert summary["user_benefit"] == pytest.approx(
        {"local_traffic": 3_375_000, "local_traffic_preload": 7_875_000}
    )


def test_local_traffic_grows_in_modelled_years_and_its_hours_grow_dearer():
    growth = {
        "base_year": 2030,
        "demand_growth": 0.02,
        "modelled_years": [2040],
        "value_of_time_growth": 0.01,
    }
    overrides = {f"appraisal.{key}": value for key, value in growth.items()}
    tables = run_case("preload_not_counted", overrides).projects["widen"].tables
    in_2040 = 11_250_000 * (1.02**10) ** 5  # traffic times a delay that grows with its fourth power
    assert tables["modelled_years"].annual_benefit.tolist() == pytest.approx([11_250_000, in_2040])
    assert tables["cash_flow"].set_index("year").direct_benefit[2040] == pytest.approx(in_2040 * 1.01**10)


def test_links_show_the_diverted_traffic_and_no_works_on_the_detour():
    links = run_case("closed_preload").projects["shut"].links.drop_duplicates("link_id").set_index("link_id")
    assert links.preload_before.to_dict() == {"north": 2000, "south": 2000}
    assert links.preload.to_dict() == {"north": 0, "south": 4000}
    assert links.works.fillna("").to_dict() == {"north": "closed", "south": ""}


HALVES = [("x", 1, 3, 4, 100), ("y", 3, 2, 6, 100)]
ROUND = ("round", 1, 2, 15, 0)
FORWARD = {"way": "yes"}


@pytest.mark.parametrize(
    ("roads", "minutes"),
    [
        pytest.param([("x", 1, 2, 10, 100), ("y", 7, 1, 1, 0), ROUND], -2 * 500, id="one line"),
        pytest.param([*HALVES, ROUND], -2 * 500, id="two lines"),
        pytest.param([*HALVES, ROUND, ("idle", 3, 4, 1, 0)], -2 * 500, id="a dead end at the middle"),
        pytest.param([*HALVES, ROUND, ("side", 3, 2, 30, 0)], -2 * 500, id="a side road at the middle"),
        pytest.param([("x", 1, 2, 10, 100, FORWARD), ("y", 2, 1, 11, 50, FORWARD), ROUND], -700, id="dual"),
        pytest.param([("x", 1, 2, 10, 100), ("y", 1, 2, 12, 10), ROUND], -2 * 530, id="side by side"),
        # 60 pass through, and the other 40 of x go round to the middle, 15 + 8 km in place of 4.
        pytest.param(
            [HALVES[0], ("y", 3, 2, 6, 60), ROUND, ("side", 3, 2, 8, 0)], -2 * (300 + 40 * 19), id="unequal"
        ),
        # With no way to the middle, the stretch carries its mean of 76.
        pytest.param([HALVES[0], ("y", 3, 2, 6, 60), ROUND], -2 * 76 * 5, id="unequal and cut off"),
        pytest.param([*HALVES, ROUND, ("drive", 1, 2, 11, 0, {"type": "private"})], -2 * 500, id="a ban"),
        pytest.param([*HALVES, ROUND, ("one", 1, 2, 12, 0, FORWARD)], -200 - 500, id="a one-way detour"),
    ],
)
def test_local_traffic_goes_round_a_closed_stretch(tmp_path, roads, minutes):
    results = run_roads(tmp_path, roads, close("x", "y"))
    assert local_minutes(results) == pytest.approx(minutes)
    assert not warned(results, "local traffic")


def test_a_dual_carriageway_with_junctions_of_its_own_is_two_stretches(tmp_path):
    east = [("e1", 1, 3, 3, 100, FORWARD), ("e2", 3, 4, 4, 100, FORWARD), ("e3", 4, 2, 3, 100, FORWARD)]
    west = [("w1", 2, 5, 3, 100, FORWARD), ("w2", 5, 6, 4, 100, FORWARD), ("w3", 6, 1, 3, 100, FORWARD)]
    bridges = [("b1", 3, 6, 0.1, 0), ("b2", 4, 5, 0.1, 0)]
    results = run_roads(tmp_path, [*east, *west, *bridges, ROUND], close(*(road[0] for road in east + west)))
    assert local_minutes(results) == pytest.approx(-2 * 500)


def test_a_closed_fork_sends_each_branch_round_to_its_own_end(tmp_path):
    fork = [("x", 1, 3, 4, 100), ("y", 3, 2, 6, 70), ("z", 3, 4, 5, 30)]
    results = run_roads(tmp_path, [*fork, ROUND, ("other", 1, 4, 20, 0)], close("x", "y", "z"))
    assert local_minutes(results) == pytest.approx(-2 * (70 * 5 + 30 * 11))


@pytest.mark.parametrize("seed", [8, 22, 25, 39])
def test_cutting_and_reordering_lines_leaves_the_detours_of_branching_closures_alone(tmp_path, seed):
    rng = np.random.default_rng(seed)
    grid = [(n + 1, n + 1 + s) for n in range(16) for s in (1, 4) if n + s < 16 and (s == 4 or n % 4 < 3)]
    flows = [0, 50, 100, 100, 200]
    roads = [(f"r{k}", a, b, rng.uniform(2, 9), rng.choice(flows)) for k, (a, b) in enumerate(grid)]
    shut = [f"r{k}" for k in rng.choice(24, rng.integers(2, 8), replace=False)]
    cut = []
    for k, (name, a, b, km, local) in enumerate(roads):
        part = rng.uniform(0.1, 0.9)
        cut += [(name + "a", a, 100 + k, km * part, local), (name + "b", b, 100 + k, km * (1 - part), local)]
    whole = local_minutes(run_roads(tmp_path, roads, close(*shut)))
    halves = close(*(name + half for name in shut for half in "ab"))
    assert local_minutes(run_roads(tmp_path, cut[::-1], halves)) == pytest.approx(whole)
    assert whole != 0


def test_local_traffic_takes_the_projects_new_road_even_if_the_baseline_closed_its_own(tmp_path):
    roads = [*HALVES, ROUND, ("new", 1, 2, 7, 0, {"project": "new"})]
    at_once = run_roads(tmp_path, roads, close("x", "y") | {"build": ["new"]})
    assert local_minutes(at_once) == pytest.approx(2 * 300)
    later = run_roads(tmp_path, roads, {"build": ["new"]}, {"baseline": close("x", "y")})
    assert local_minutes(later) == pytest.approx(2 * 800)


@pytest.mark.parametrize(("banned", "minutes"), [("car", -2 * 500), ("truck", 0)])
def test_a_ban_on_cars_closes_a_link_to_local_traffic(tmp_path, banned, minutes):
    truck = {"vehicles.truck": {"layers": ["road"], "pce": 2}}
    results = run_roads(tmp_path, [*HALVES, ROUND], change(["x", "y"], banned=[banned]), truck)
    assert local_minutes(results) == pytest.approx(minutes)
    links = results.projects["p"].links
    assert links.preload[links.link_id == "x"].tolist() == [0 if minutes else 100] * 2


def test_a_closure_with_no_detour_is_warned_of_and_is_no_saving(tmp_path):
    results = run_roads(tmp_path, HALVES, close("y"))
    assert local_minutes(results) == 0
    assert "road link y" in warned(results, "has no detour")[0]


def test_a_gain_from_a_detour_that_was_open_before_is_warned_of(tmp_path):
    assert warned(run_roads(tmp_path, [*HALVES, ("short", 1, 2, 2, 0)], close("x", "y")), "far quicker")


def test_local_traffic_bears_free_time_delay_and_waiting_in_each_period(tmp_path):
    periods = {
        "peak": {"hours_per_year": 200, "share": 0.5, "preload_factor": 3},
        "rest": {"hours_per_year": 2800, "share": 0.5, "preload_factor": 0.5},
    }
    works = change(["x"], speed_kph=120, delay_hours=0.1, headway_hours=0.1, toll=9)
    results = run_roads(tmp_path, HALVES, works, {"network.periods": periods})
    assert local_minutes(results) == pytest.approx(2 * 2 * 100 * (2 - 6 - 3))


@pytest.mark.parametrize(("share", "both"), [(0.2, 400), (0.9, 1400)])
def test_of_a_preload_that_a_project_sets_only_what_is_in_both_states_is_valued(share, both):
    results = run_case("preload_not_counted", {"projects.widen": change(preload_share=share)})
    saved = 0.5 * 0.15 * (1 - (share + 0.3) ** 4)
    assert only_summary(results)["user_benefit"]["local_traffic"] == pytest.approx(
        2 * both * 2000 * 20 * saved
    )
    assert warned(results, "sets the local traffic")


@pytest.mark.parametrize(
    ("keys", "share"),
    [({"headway_hours": 0.5}, 0), ({}, 1), ({"headway_hours": 0.5, "avoidable_share": 0.3}, 0.3)],
)
def test_the_operator_keeps_the_fares_less_the_costs_that_follow_traffic(keys, share):
    overrides = {
        "network.link_types": {"ferry": {"speed_kph": 20, "carried": True, "fare": 15, "toll": 2} | keys},
        "users.private.demand.elasticity": -1,
        "projects.free_ferry": change(fare=5),
    }
    project = run_case("ferry_fares", overrides).projects["free_ferry"]
    cost = 10 + 17 + 10 * keys.get("headway_hours", 0)
    before, after = 1e6, 1e6 * cost / (cost - 10)
    fares = 5 * after - 15 * before
    assert project.summary["operator_change"] == pytest.approx(fares - share * 15 * (after - before))
    assert project.summary["fare_revenue_change"]["private"] == pytest.approx(fares)
    assert project.summary["toll_revenue_change"]["private"] == pytest.approx(2 * (after - before))
    (parts,) = project.tables["user_benefits"].itertuples()
    surplus = before * cost * math.log(cost / (cost - 10))
    assert [parts.operating_cost, parts.toll, parts.time] == pytest.approx([surplus, 0, 0], abs=1e-3)


def test_a_service_that_closes_saves_its_costs_and_one_that_runs_empty_does_not():
    overrides = {
        "network.link_types.ferry.headway_hours": 1,
        "users.private.demand.elasticity": 0,
        "projects.keeps": {"build": ["span"]},
        "choice.route": "equilibrium",
    }
    projects = run_case("elastic_log_mean", overrides).projects
    assert [projects[name].summary["operator_change"] for name in ("bridge", "keeps")] == [0, -30e6]
    assert [projects[name].summary["direct_benefit"] for name in ("bridge", "keeps")] == pytest.approx(
        [54e6, 24e6]
    )


def test_a_service_that_opens_costs_what_its_fares_bring_in():
    overrides = {"network.link_types.bridge": {"speed_kph": 50, "headway_hours": 0.1, "fare": 3}}
    assert only_summary(run_case("elastic_log_mean", overrides))["operator_change"] == 0


@pytest.mark.parametrize("elasticity", [-0.5, -1, -1.5])
def test_an_elastic_class_gets_the_area_under_its_curve(elasticity):
    summary = only_summary(run_case("elastic_log_mean", {"users.private.demand.elasticity": elasticity}))
    area = quad(lambda cost: 1e6 * (cost / 50) ** elasticity, 6, 50)[0]
    assert summary["user_benefit"]["private"] == pytest.approx(area, rel=1e-8)


def on_main_roads(**keys):
    return {"change": [{"layer": "road", "where": {"class": "main"}, "set": keys}]}


def test_in_the_economy_a_fare_with_no_avoidable_cost_is_a_toll(tmp_path):
    study, road = write_coupled(tmp_path), {"speed_kph": 70, "capacity": 120}
    tolled, charged = (
        outcome(
            study,
            {"network.link_types.main": road | {key: 4} | more, "projects.link": on_main_roads(**{key: 1})},
        ).summary
        for key, more in (("toll", {}), ("fare", {"avoidable_share": 0}))
    )
    for key in ("ev", "direct_benefit", "wider_impact"):
        assert charged[key] == pytest.approx(tolled[key], rel=1e-6)
    steps = [
        [each["waterfall"][key] for key in ("toll_revenue_change", "operator_change")]
        for each in (tolled, charged)
    ]
    assert steps[0][1] == 0 > steps[1][1]
    assert sum(steps[1]) == pytest.approx(sum(steps[0]))


def test_in_the_economy_a_service_that_closes_frees_all_that_its_fares_bought(tmp_path):
    study = write_coupled(tmp_path)
    shut = {"build": ["link"], "close": [{"layer": "rail"}]}
    found = [
        outcome(
            study,
            {
                "network.link_types.rail": {"speed_kph": 80, "fare": 500, "avoidable_share": share},
                "projects": {"other": on_main_roads(speed_kph=80), "shut": shut},
            },
            "shut",
        ).summary
        for share in (0, 1)
    ]
    assert found[0]["fare_revenue_change"]["freight"] < 0 == found[0]["operator_change"]
    assert found[0]["ev"] == pytest.approx(found[1]["ev"], rel=1e-9)


@pytest.mark.parametrize(("km", "told"), [(30, False), (300, True)])
def test_a_detour_that_no_local_trip_would_make_is_warned_of(tmp_path, km, told):
    results = run_roads(tmp_path, [*HALVES, ("round", 1, 2, km, 0)], close("x", "y"))
    assert bool(warned(results, "hours longer")) == told

"""Faults of the study file and of demand. Those of maps and accounts are tested beside their readers."""

import pytest

import fixedlink
from fixedlink.keys.overrides import parse_setting
from tests.study.generated import write_conventional

ROADS = [([(0, 0), (10, 0)], "road"), ([(10, 0), (20, 0)], "road"), ([(40, 0), (50, 0)], "road")]
ZONES = {"A": (0, 0), "B": (20, 0), "Isle": (50, 0)}


def study_with(folder, trips=(("A", "B", 100),)):
    return write_conventional(folder, ROADS, ZONES, trips, "network.link_types.road.speed_kph = 50\n")


def refusal(study, overrides=None):
    with pytest.raises(fixedlink.InputError) as caught:
        fixedlink.run(study, overrides=overrides)
    return str(caught.value)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (
            {"choice.route_sprad": 3},
            ["study.toml", "choice", "'route_sprad'", "Did you mean 'route_spread'?"],
        ),
        ({"choice.route_spread": -3}, ["choice.route_spread is -3", "greater than 0"]),
        ({"choice.route_spread": "3"}, ["choice.route_spread is '3'", "number"]),
        ({"choice.route_spread": float("nan")}, ["choice.route_spread is nan"]),
        ({"solver.method": "fast"}, ["solver.method is 'fast'", "'iterate'"]),
        ({"network.link_types.road.toll": {"car": -1}}, ["network.link_types.road.toll.car is -1"]),
        ({"projects.p.add": [{"layer": "road"}]}, ["projects.p.add[1].file is missing"]),
        ({"projects.p.construction_years": [2005, 2001]}, ["projects.p", "[2005, 2001]", "[first, last]"]),
        (
            {
                "projects": {str(year): {"construction_years": [year, 2050]} for year in (2025, 2045)},
                "appraisal": {"discount_rate": 0.04, "operating_years": 9},
            },
            ["discount_year is missing", "2025, 2045"],
        ),
        ({"projects": {"../up": {}}}, ["'../up'", "folder"]),
        ({"projects": {"a": {}, "A": {}}}, ["'A'", "case"]),
        ({"vehicles.car.layers": ["raod"]}, ["vehicles.car.layers", "Did you mean 'road'?"]),
        ({"users.private.modes.road.vehicles": ["bus"]}, ["modes.road.vehicles", "'bus'", "car"]),
        ({"users.private.modes.road.vehicles": ["car", "car"]}, ["terminals"]),
        ({"users.private.demand": {}}, ["users.private.demand", "matrix"]),
        ({"users.private.demand.matrix": "trip.csv"}, ["trip.csv", "no such file", "'trips.csv'"]),
        ({"users.private.demand": {"trips_per_head_per_year": 5, "decay": {"value": 2}}}, ["zones.weight"]),
        (
            {"users.cargo": {"value_of_time": 1, "modes": {"m": {"vehicles": ["car"]}}}},
            ["users.cargo.demand"],
        ),
        ({"network.periods.day": {"hours_per_year": 9, "share": 0.9}}, ["come to 0.9", "Delete one"]),
        ({"network.hours_per_year.x": 1}, ["not a table"]),
        ({"projects.p.close": [{"layer": "road", "where": {"id": 2}}]}, ["no path in project p", "A to B"]),
        ({"baseline.close": [{"layer": "road", "where": {"id": 2}}]}, ["no path in the baseline", "A to B"]),
    ],
)
def test_a_fault_of_the_study_is_named(tmp_path, overrides, words):
    message = refusal(study_with(tmp_path), overrides)
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("A", "Isle", 1234), ["trips.csv", "no path in the base year", "A to Isle (1,234 trips)"]),
        (("A", "Ile", 5), ["trips.csv, row 3", "'Ile'", "zones.shp", "'Isle'"]),
        (("B", "A", "many"), ["trips.csv, row 3", "trips is 'many'"]),
        (("B", "A", -1), ["trips.csv, row 3", "negative"]),
        (("A", "B", 5), ["trips.csv, row 3", "same origin and destination"]),
    ],
)
def test_a_fault_of_the_matrix_is_named(tmp_path, row, words):
    message = refusal(study_with(tmp_path, [("A", "B", 100), row]))
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize("trips", [[("A", "B", 100), ("A", "Isle", 0)], [("A", "A", 100)], [("A", "B", 0)]])
def test_pairs_without_demand_need_no_path(tmp_path, trips):
    assert fixedlink.run(study_with(tmp_path, trips)).projects["p"].summary["annual_benefit"] == 0


def test_broken_toml_names_its_line(tmp_path):
    (tmp_path / "study.toml").write_text("title = 'x'\ncurrency = \n", encoding="utf-8")
    assert "line 2" in refusal(tmp_path / "study.toml")


def test_a_link_far_over_capacity_is_warned_of_by_id_and_place(tmp_path):
    results = fixedlink.run(
        study_with(tmp_path, [("A", "B", 3e5)]), overrides={"network.link_types.road.capacity": 100}
    )
    warnings = [note.text for note in results.notes if note.kind == "warning"]
    assert any("road link 1 (3.0 times, at lon 12." in text for text in warnings)


@pytest.mark.parametrize(
    ("setting", "parsed"),
    [
        ("a.b=6", ("a.b", 6)),
        ('a="x=y"', ("a", "x=y")),
        ("a = iterate", ("a", "iterate")),
        ("a=[1]", ("a", [1])),
    ],
)
def test_settings_are_toml(setting, parsed):
    assert parse_setting(setting) == parsed


def test_overrides_are_left_as_they_were_given(tmp_path):
    overrides = {"projects.p": {}, "projects.p.cost": 5}
    fixedlink.read(study_with(tmp_path), overrides)
    assert overrides == {"projects.p": {}, "projects.p.cost": 5}

"""Slips that a study may make and still run, and ways in which users change one."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink.tools.draft.init import init
from tests.gis.files import write_lines
from tests.interface.studies import write_study
from tests.study.generated import outcome, write_conventional
from tests.study.test_by_hand import STRAIT, strait  # noqa: F401

TOLL = "projects.p.change[1].set.toll"
DETOUR = {
    "network.link_types.main": {"speed_kph": 60, "capacity": 1000},
    "network.link_types.detour": {"speed_kph": 40},
    "network.periods.peak": {"hours_per_year": 1000, "share": 0.25},
    "network.periods.rest": {"hours_per_year": 6000, "share": 0.75},
    "projects.p.change": [{"layer": "road", "where": {"id": 1}, "set": {"capacity": 2000, "toll": 0.1}}],
}
NO_FERRY = {
    "vehicles.car.layers": ["road"],
    "network.layers.road": {"file": "roads.shp", "id": "id", "type": "class"},
    "projects.p.build": [],
}


@pytest.fixture
def detour(tmp_path):
    """The detour takes 25 minutes against 10, and the main road nearly as long in the peak."""
    roads = [([(0, 0), (10, 0)], "main"), ([(0, 0), (5, 6.67), (10, 0)], "detour")]
    study = write_conventional(tmp_path, roads, {"A": (0, 0), "B": (10, 0)}, [("A", "B", 7e6)])
    study.write_text(study.read_text("utf-8").replace("network.hours_per_year = 1000", ""), "utf-8")
    return study


def warnings_of(study, overrides):
    notes = fixedlink.run(study, overrides=overrides).notes
    return " ".join(note.text for note in notes if note.kind == "warning")


def test_a_detour_that_competes_only_in_the_peak_is_found(detour):
    links = outcome(detour, DETOUR).links.query("period == 'peak' and flow_before > 0").set_index("type")
    main, other = links.loc["main"], links.loc["detour"]
    assert main["time_before"] < other["time_before"] and other["flow_before"] > 0.01 * main["flow_before"]
    scale = min((10 / 60 + other["time_before"]) / 2 / 30, 10 / 60 / 4)
    odds = np.exp((main["time_before"] - other["time_before"]) / scale)
    assert other["flow_before"] / main["flow_before"] == pytest.approx(odds, rel=1e-4)


def test_a_detour_that_competes_only_in_a_later_year_is_found(detour):
    keys = {"discount_rate": 0, "operating_years": 1, "base_year": 2030, "modelled_years": [2032]}
    halved = {"users.private.demand.scale": 0.5, "appraisal": keys | {"demand_growth": 2**0.5 - 1}}
    later = outcome(detour, DETOUR | halved).tables["modelled_years"]["annual_benefit"].iloc[-1]
    assert later == pytest.approx(outcome(detour, DETOUR).summary["annual_benefit"], rel=1e-5)


def test_a_detour_that_competes_only_once_the_baseline_closes_a_twin_road_is_found(detour):
    """The twins are equally long, so that the detour is nested alike with one and with both."""
    lines = [[(0, 0), (5, bend), (10, 0)] for bend in (1, 6.67, -1)]
    columns = {"id": [1, 2, 3], "class": ["main", "detour", "main"], "project": [""] * 3}
    write_lines(detour.with_name("roads.shp"), lines, **columns)
    never, closed = (
        outcome(detour, DETOUR | keys).summary["annual_benefit"]
        for keys in (
            {"network.layers.road.where": {"id": [1, 2]}},
            {"baseline.close": [{"layer": "road", "where": {"id": 3}}]},
        )
    )
    assert closed == pytest.approx(never, rel=1e-5)


def test_too_few_rounds_for_a_vague_choice_are_warned_of(detour):
    assert "Raise it to 5" in warnings_of(detour, DETOUR | {"choice.route_spread": 7})
    assert "route_rounds" not in warnings_of(detour, DETOUR | {"choice.route_spread": 15})


@pytest.mark.slow
def test_a_toll_is_set_and_swept_by_its_place_in_a_list(detour):
    keys = DETOUR | {"appraisal": {"discount_rate": 0, "operating_years": np.int64(1)}}
    dearer = outcome(detour, keys | {TOLL: 2.5}).summary
    assert dearer["toll_revenue_change"]["private"] > 10 * 0.1 * 7e6
    for values in (np.array([2.5]), {"times": [25]}):
        swept = fixedlink.sweep(detour, vary={TOLL: values}, overrides=keys, workers=1).tables["tornado"]
        assert swept["npv"].tolist() == pytest.approx([dearer["npv"]])


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("projects.p.change[0].set.toll", "change lists 1 entries, which count from 1"),
        ("projects.p.change.set.toll", r"change is a list.*as \[1\]"),
        ("projects.p.close[1].layer", "close lists 0 entries"),
        ("title.size", "not a table"),
    ],
)
def test_a_place_that_a_list_lacks_is_refused(detour, key, message):
    with pytest.raises(fixedlink.InputError, match=message):
        fixedlink.read(detour, DETOUR | {"title": "T", key: 1})


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"network.link_types.bridge.toll": 1e4, "projects.p.close": []}, "builds carry no traffic"),
        (NO_FERRY, "closes carry no traffic"),
        (NO_FERRY, "runs on the layer ferry"),
        (
            {"projects.p.add": [{"file": "ferry.shp", "layer": "road", "type": "bridge"}]},
            "already in the base",
        ),
        ({"projects.q.cost": 1}, "Project q changes nothing"),
    ],
)
def test_works_that_can_have_no_effect_are_warned_of(strait, keys, warning):  # noqa: F811
    assert warning in warnings_of(strait, STRAIT | keys)
    assert warning not in warnings_of(strait, STRAIT)


def test_inputs_take_plain_assignment_and_the_results_say_that_they_may_have_changed(tmp_path):
    inputs = fixedlink.read(write_study(tmp_path, "none"))
    inputs.matrices["freight"].values *= 2
    results = fixedlink.run(inputs)
    assert results.projects["link"].modes["traffic_before"].sum() == pytest.approx(6e5)
    assert any("in memory" in note.text for note in results.notes) and "freight" in repr(inputs)

    inputs = fixedlink.read(write_study(tmp_path, "static"))
    usual = fixedlink.run(inputs).projects["link"].regions["income"].sum()
    inputs.accounts.io_table = 1.5 * inputs.accounts.io_table
    assert fixedlink.run(inputs).projects["link"].regions["income"].sum() == pytest.approx(1.5 * usual)


def test_the_first_year_of_a_path_is_the_year_in_which_it_opens(tmp_path):
    found = outcome(write_study(tmp_path, "myopic"), {"projects.link.opening_year": 2033})
    terms, flow = found.summary["discounting"], found.tables["cash_flow"].set_index("year")
    assert (terms["opening_year"], terms["closing_year"]) == (2033, flow.index[-1])
    first = flow.loc[2033, "net_benefit"] * flow.loc[2033, "discount_factor"]
    assert found.summary["first_year_return"] == pytest.approx(first / found.summary["present_cost"])
    assert first > 0


def test_init_takes_a_bridge_for_a_project_and_guesses_no_factor_in_another_language(tmp_path):
    write_study(tmp_path, "static")
    write_lines(tmp_path / "bridge.shp", [[(0, 0), (30, 0)]], id=[1])
    table = pd.read_csv(tmp_path / "io_table.csv").replace({"labour": "lønn", "capital": "overskudd"})
    table.rename(columns={"investment": "eksport"}).to_csv(tmp_path / "io_table.csv", index=False)
    names = ("roads.geojson", "bridge.shp", "regions.geojson", "io_table.csv", "activity.csv")
    text = init(tmp_path / "draft", [tmp_path / name for name in names], fixedlink.Log()).read_text("utf-8")
    keys = tomllib.loads(text)
    assert "add" in keys["projects"]["bridge"] and list(keys["network"]["layers"]) == ["road"]
    assert "factors" not in keys["economy"] and re.search(r"# exports = .*eksport", text)

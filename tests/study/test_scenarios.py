"""Scenarios, on a road whose benefit is 0.3 hours × 10 an hour × 200,000 trips, for ten years."""

import io
import json

import pandas as pd
import pytest
from rich.console import Console

import fixedlink
from fixedlink import InputError
from fixedlink.coupling.do_minimum import DoMinimum
from fixedlink.report import page, terminal
from fixedlink.study import baseline, scenarios
from tests.study.counted import daily, saved
from tests.study.generated import write_conventional

SETTINGS = """
currency = "EUR"
network.link_types.road = { speed_kph = 50 }
appraisal = { base_year = 2030, discount_year = 2030, discount_rate = 0, operating_years = 10 }
"""
FASTER = 'projects.p = { cost = 5e6, change = [{ layer = "road", set = { speed_kph = 100 } }] }'
LOW_AND_HIGH = """
[scenarios.high]
title = "Twice the <b>trips</b>"
"users.private.demand.scale" = 2
[scenarios.low]
users.private.value_of_time = 5
"""


def write_road(folder, more=""):
    zones, trips = {"A": (0, 0), "B": (30, 0)}, [("A", "B", 2e5)]
    study = write_conventional(folder, [([(0, 0), (30, 0)], "road")], zones, trips, SETTINGS)
    study.write_text(study.read_text("utf-8").replace("projects.p = {}", FASTER) + more, "utf-8")
    return study


def npvs(results):
    return results.tables["scenarios"].set_index("scenario")["npv"].to_dict()


def counting(monkeypatch, owner, name):
    calls, plain = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **more: calls.append(1) or plain(*given, **more))
    return calls


def test_low_central_and_high_by_hand_in_every_view(tmp_path):
    study, out = write_road(tmp_path, LOW_AND_HIGH), tmp_path / "out"
    results = fixedlink.run(study, out, maps=[])
    table = pd.read_csv(out / "scenarios.csv")
    assert table["scenario"].tolist() == ["low", "central", "high"]
    assert table["npv"].tolist() == pytest.approx([-2e6, 1e6, 7e6], rel=1e-4)
    assert table["npv_turns"].tolist() == [True, False, False]
    assert table["verdict"].tolist() == ["do_not_build", "build", "build"]

    stored = json.loads((out / "summary.json").read_text("utf-8"))["scenarios"]["low"]["projects"]["p"]
    alone = fixedlink.run(study, overrides={"users.private.value_of_time": 5, "scenarios": {}}).projects["p"]
    assert stored | {"seconds": 0} == json.loads(json.dumps(alone.summary)) | {"seconds": 0}

    loaded, console = fixedlink.load(out), Console(file=io.StringIO(), width=200)
    assert loaded.scenarios == results.scenarios
    terminal.show(loaded, out, console)
    html = page.render_page(loaded, {})
    assert "turns negative in “Low”" in console.file.getvalue()
    assert html.index("turns negative in “Low”") < html.index("Net present value (NPV)")
    assert "Value of time (private): 5 EUR an hour" in html and "Twice the &lt;b&gt;trips" in html
    assert "Scenario low: It turns the sign of the NPV of project p." in [note.text for note in results.notes]


def test_files_are_read_and_the_baseline_solved_only_where_they_must_be(tmp_path, monkeypatch):
    (tmp_path / "more.csv").write_text("origin,destination,trips\nA,B,3e5\n", "utf-8")
    given = {
        "dear": {"projects.p.cost": 7e6},
        "slow": {"projects.p.change[1].set.speed_kph": 75},
        "rich": {"users.private.value_of_time": 20},
        "busy": {"users": {"private": {"demand": {"matrix": {"file": "more.csv"}}}}},
    }
    reads, solves = (
        counting(monkeypatch, scenarios, "read_files"),
        counting(monkeypatch, DoMinimum, "solve"),
    )
    results = fixedlink.run(write_road(tmp_path), overrides={"scenarios": given})
    assert npvs(results) == pytest.approx(
        {"dear": -1e6, "slow": -1e6, "central": 1e6, "busy": 4e6, "rich": 7e6}, rel=1e-4
    )
    assert (len(reads), len(solves)) == (1, 3)
    assert "more.csv" in results.digests


def test_a_scenario_sets_a_years_keys_in_any_spelling(tmp_path):
    """With no congestion, trips that have doubled by the first year of use double every year's benefit."""
    more = """
[years.2031]
users.private.demand.growth = 1.5
[scenarios.quoted]
years.2031."users.private.demand.growth" = 2
[scenarios.nested]
years.2031.users.private.demand.growth = 3
"""
    found = npvs(fixedlink.run(write_road(tmp_path, more)))
    assert found == pytest.approx({"central": 4e6, "quoted": 7e6, "nested": 13e6}, rel=1e-4)


def test_higher_demand_is_not_fitted_away(tmp_path, monkeypatch):
    """The count is 1.5 times the matrix."""
    study = write_road(tmp_path, LOW_AND_HIGH + '[scenarios.level]\n"users.private.level" = 1.2\n')
    observed = {"counts": saved(study, f"link_id,count\n1,{daily(300)}\n"), "fit_demand": True}
    fits = counting(monkeypatch, baseline, "fit")
    results = fixedlink.run(study, overrides={"observed": observed, "scenarios.dear.projects.p.cost": 6e6})
    expected = {"low": -0.5e6, "level": 2.2e6, "dear": 3e6, "central": 4e6, "high": 13e6}
    assert npvs(results) == pytest.approx(expected, rel=1e-3) and len(fits) == 1
    told = [note.text for note in results.notes if note.kind == "warning"]
    assert "Scenario level: It sets users.private.level to 1.2, in place of the fitted 1.5." in told
    assert any(text.startswith("Scenario high: The daily traffic counts are met poorly") for text in told)


def test_fitted_trip_ends_hold_in_a_scenario(tmp_path):
    study = write_road(tmp_path, LOW_AND_HIGH)
    counts = saved(study, f"link_id,count\n1,{daily(300)}\n")
    keys = {"observed.counts": counts, "calibration": {"trip_ends": {"users": ["private"]}, "hold_out": 0}}
    benefit = fixedlink.run(study, overrides=keys).tables["scenarios"]["annual_benefit"]
    assert benefit[1] > 1.1 * 6e5 and (benefit / benefit[1]).tolist() == pytest.approx([0.5, 1, 2])


def test_one_that_fails_or_moves_nothing_is_told_and_spoils_no_other(tmp_path):
    given = {"cut": {"baseline.close": [{"layer": "road"}]}, "idle": {"choice.mode_spread": 2}}
    results = fixedlink.run(write_road(tmp_path), overrides={"scenarios": given})
    assert results.scenarios["cut"].failure and not results.scenarios["cut"].projects
    told = " ".join(note.text for note in results.notes)
    assert "Scenario cut: It could not be solved" in told and "Scenario idle: It moves no figure" in told
    assert "“Cut” could not be solved" in page.render_page(results, {})


def test_changes_made_in_memory_hold_in_a_scenario(tmp_path):
    inputs = fixedlink.read(write_road(tmp_path, LOW_AND_HIGH))
    inputs.matrices["private"].values[...] *= 2
    assert npvs(fixedlink.run(inputs))["high"] == pytest.approx(19e6, rel=1e-4)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"users.private.value_of_tim": 5}, "Did you mean 'value_of_time'"),
        ({"users.private.value_of_time": -5}, "value_of_time is -5"),
        ({"projects.pp.cost": 5}, "projects has no 'pp'"),
        ({"projects": {"pp": {"cost": 5}}}, "projects has no 'pp'"),
        ({"projects.pp": {"cost": 5}}, "add or remove the project pp"),
        ({"network.link_types.raod.speed_kph": 5}, "Did you mean 'road'"),
        ({"projects.p.build": ["nowhere"]}, "nowhere"),
        ({"users.private.demand.matrix": "none.csv"}, "none.csv"),
        ({"users.*.value_of_time": 5}, "Write a dotted key"),
        ({"projects.p.cost": 1, "projects": {"p": {"cost": 2}}}, "set twice"),
        ({"currency": "USD"}, "the same for all scenarios"),
        ({}, "sets no key"),
    ],
)
def test_faults_are_found_before_anything_is_solved_and_by_check(tmp_path, monkeypatch, scenario, message):
    study, solves = write_road(tmp_path), counting(monkeypatch, DoMinimum, "solve")
    with pytest.raises(InputError, match=f"scenarios.high: .*{message}"):
        fixedlink.run(study, overrides={"scenarios.high": scenario})
    (fault,) = fixedlink.check(study, overrides={"scenarios.high": scenario}).faults
    assert fault.startswith("scenarios.high: ") and message in fault and not solves

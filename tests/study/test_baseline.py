"""A held baseline appraises a project as a run does, and solves its base year once."""

from concurrent.futures import ThreadPoolExecutor

import geopandas as gpd
import pandas as pd
import pytest

import fixedlink
from fixedlink import InputError
from fixedlink.coupling.do_minimum import DoMinimum
from fixedlink.coupling.network_model import NetworkModel
from tests.reference.studies import EXAMPLES, PERIODS, WARDROP, WIDER_BASELINE, town, two_towns

COST = {"cost": 1e6, "construction_years": [2030, 2031]}
SPUR = {"add": [{"file": "spur.geojson", "layer": "road", "type": "new"}], **COST}
GAIN = {"productivity": [{"region": "west", "multiply": 1.01}]}


def drawn(file):
    return {"add": [{"file": file, "layer": "road", "type": "fast"}]}


def figures(results):
    return results.summary | {"seconds": 0}


def assert_as_in_a_run(results, study, overrides, keys):
    run = fixedlink.run(study, overrides=overrides | {"projects.project": keys}).projects["project"]
    assert results.summary["annual_benefit"]
    assert figures(results) == figures(run)
    assert list(results.all_tables()) == list(run.all_tables())
    for name, table in run.all_tables().items():
        pd.testing.assert_frame_equal(results.all_tables()[name], table)


@pytest.fixture
def base_years(monkeypatch):
    """A mark for each base year or later year that is solved."""
    solved = []
    for kind, name in ((NetworkModel, "solve_base_year"), (DoMinimum, "solve_later_year")):
        step = getattr(kind, name)
        monkeypatch.setattr(
            kind, name, lambda *given, step=step: solved.append(step.__name__) or step(*given)
        )
    return solved


@pytest.mark.parametrize(
    ("economy", "overrides", "keys"),
    [
        (
            "none",
            {
                "appraisal.modelled_years": [2034],
                "appraisal.demand_growth": 0.02,
                "appraisal.base_year": 2030,
            },
            SPUR,
        ),
        ("none", WARDROP | PERIODS, SPUR),
        ("static", WIDER_BASELINE, SPUR | GAIN),
        ("static", {"projects.spur": SPUR}, {"together": ["link", "spur"]}),
        pytest.param("plants", {}, SPUR, marks=pytest.mark.slow),
        pytest.param("myopic", {}, SPUR, marks=pytest.mark.slow),
    ],
)
def test_it_agrees_with_a_run(tmp_path, economy, overrides, keys):
    study, overrides = two_towns(tmp_path, economy, overrides)
    assert_as_in_a_run(fixedlink.baseline(study, overrides).appraise(keys), study, overrides, keys)


@pytest.mark.parametrize("study", ["broecker1998/study.toml", "westin/b_spatial_price.toml"])
def test_it_agrees_with_a_run_without_a_network(study):
    keys = {"skims": [{"multiply": 0.9}]}
    assert_as_in_a_run(fixedlink.baseline(EXAMPLES / study).appraise(keys), EXAMPLES / study, {}, keys)


def test_drawn_lines_take_no_base_year_step_and_leave_no_trace(tmp_path, base_years):
    baseline = fixedlink.baseline(town(tmp_path, {})[0])
    assert base_years == ["solve_base_year"]
    first, second, again = (
        baseline.appraise(drawn(f"{name}.geojson")) for name in ("chord", "diagonal", "chord")
    )
    assert base_years == ["solve_base_year"]
    assert figures(first) == figures(again) != figures(second)


def test_a_run_solves_one_base_year_for_its_lines_and_assertions(tmp_path, base_years):
    study, overrides = two_towns(tmp_path, "static", {"projects.spur": SPUR | GAIN})
    assert fixedlink.run(study, overrides=overrides).projects["spur"].summary["asserted"]
    assert base_years == ["solve_base_year"]


def test_a_search_for_the_best_set_solves_one_base_year(tmp_path, base_years):
    keys = {"projects.spur": SPUR, "sweep": {"budget": 1e7, "vary": {"appraisal.discount_rate": [0.07]}}}
    results = fixedlink.sweep(two_towns(tmp_path, "none", {})[0], overrides=keys, workers=0)
    assert results.summary["runs"] == 3
    assert base_years == ["solve_base_year"]


@pytest.mark.parametrize("overrides", [{}, WARDROP])
def test_two_threads_match_a_serial_run(tmp_path, overrides):
    study, projects = town(tmp_path, {})[0], [drawn("chord.geojson"), drawn("diagonal.geojson")] * 2
    serial = list(map(fixedlink.baseline(study, overrides).appraise, projects[:2])) * 2
    with ThreadPoolExecutor(2) as pool:
        threaded = list(pool.map(fixedlink.baseline(study, overrides).appraise, projects))
    assert list(map(figures, threaded)) == list(map(figures, serial))
    assert all(one.links.equals(other.links) for one, other in zip(threaded, serial, strict=True))


def test_a_frame_is_worth_what_its_file_is_and_a_redrawn_file_is_read_again(tmp_path):
    baseline = fixedlink.baseline(town(tmp_path, {})[0])

    def benefit(file):
        return baseline.appraise(drawn(file)).summary["annual_benefit"]

    chord, diagonal = benefit("chord.geojson"), benefit("diagonal.geojson")
    assert benefit(gpd.read_file(tmp_path / "chord.geojson").to_crs(3857)) == pytest.approx(chord, rel=1e-6)
    (tmp_path / "diagonal.geojson").replace(tmp_path / "chord.geojson")
    assert benefit("chord.geojson") == diagonal != chord


def test_a_study_needs_no_project_and_a_bad_one_spoils_nothing(tmp_path):
    study = town(tmp_path, {})[0]
    lines = study.read_text(encoding="utf-8").splitlines()
    study.write_text("\n".join(line for line in lines if not line.startswith("projects")), encoding="utf-8")
    baseline = fixedlink.baseline(study)
    with pytest.raises(InputError, match="Did you mean 'cost'"):
        baseline.appraise({"cots": 1})
    line = gpd.read_file(tmp_path / "chord.geojson")
    with pytest.raises(InputError, match="touches nothing"):
        baseline.appraise(
            drawn(
                line.set_geometry(line.translate(1, 1) if line.crs.is_geographic else line.translate(1e5, 0))
            )
        )
    assert baseline.appraise(drawn(line)).summary["annual_benefit"] > 0
    assert any("changes nothing" in note.text for note in baseline.appraise({}).notes)
    assert not any("changes nothing" in note.text for note in baseline.appraise(drawn(line)).notes)


def test_a_sweep_tells_a_key_that_is_set_to_its_default_from_one_that_is_left_out(tmp_path):
    wider = {"baseline.change": [{"layer": "road", "where": {"id": 1}, "set": {"capacity": 50}}]}
    study, keys = two_towns(tmp_path, "none", wider | {"network.link_types.old.toll": 20})
    untolled = {"baseline.change[1].set.toll": 0}
    runs = fixedlink.sweep(study, vary={key: [0] for key in untolled}, overrides=keys, workers=0).tables[
        "runs"
    ]
    alone = fixedlink.run(study, overrides=keys | untolled).projects["link"].summary["annual_benefit"]
    assert runs["annual_benefit"][1] == pytest.approx(alone, rel=1e-9) != runs["annual_benefit"][0]


def test_a_project_gets_its_warnings_and_none_of_the_studys_projects(tmp_path):
    again = {"add": [{"file": "roads.geojson", "layer": "road", "type": "new"}]}
    missing = {"add": [{"file": "missing.shp", "layer": "road", "type": "new"}]}
    baseline = fixedlink.baseline(*two_towns(tmp_path, "none", {"projects.a": again, "projects.b": missing}))

    def told(keys):
        return [
            note.text for note in baseline.appraise(keys).notes if "already in the base year" in note.text
        ]

    assert told(SPUR) == []
    assert [text.split()[0] for text in told(again)] == ["projects.project"]


def test_keys_may_be_given_as_python_has_them(tmp_path):
    baseline = fixedlink.baseline(*two_towns(tmp_path, "none", {}))
    series = SPUR["add"][0] | {"file": gpd.read_file(tmp_path / "spur.geojson").geometry}
    npv = baseline.appraise({"add": [series], "cost_by_year": {2030: 5e5, 2031: 5e5}}).summary["npv"]
    assert npv == pytest.approx(baseline.appraise(SPUR).summary["npv"], rel=1e-9)


def test_closing_a_service_with_fares_takes_one_more_base_year_and_no_other_project_sees_it(
    tmp_path, base_years
):
    service = {"network.link_types.old.fare": 3, "network.link_types.old.headway_hours": 0.2}
    study, overrides = two_towns(tmp_path, "static", service)
    baseline, instead = (
        fixedlink.baseline(study, overrides),
        {"build": ["link"], "close": [{"layer": "road", "where": {"id": 1}}]},
    )
    closed, beside, closed_again = map(baseline.appraise, (instead, SPUR, instead | COST))
    assert base_years == ["solve_base_year"] * 2
    assert closed.summary["annual_benefit"] == closed_again.summary["annual_benefit"]
    assert_as_in_a_run(closed, study, overrides, instead)
    assert_as_in_a_run(beside, study, overrides, SPUR)

"""The dynamic models, coupled to a network."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink.appraisal import paths as appraisal_paths
from fixedlink.coupling.paths import Timeline
from tests.gis.files import write_lines
from tests.study.generated import outcome, write_coupled

MODELS = ["myopic", "foresight", "growth"]
DATED = {
    "dynamics.investment": "investment",
    "dynamics.horizon": 14,
    "dynamics.modelled_years": [],
    "projects.link.construction_years": [2030, 2033],
    "projects.link.cost": 1e6,
    "appraisal": {"discount_rate": 0.04, "operating_years": 8},
}
MYOPIC = DATED | {"dynamics.model": "myopic"}
SHORT = MYOPIC | {"dynamics.horizon": 7}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = write_coupled(tmp_path_factory.mktemp("dynamic"))
    table = pd.read_csv(path.parent / "io_table.csv")
    table["investment"] = table["households"] * np.r_[0.3, 0.5, 0.2, 0.1, 0, 0, 0]
    table["households"] -= table["investment"]
    table.to_csv(path.parent / "io_table.csv", index=False)
    return path


@pytest.fixture(scope="module", autouse=True)
def _no_second_horizon():
    """It would take most of the time here. test_dynamics_examples.py tests it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(appraisal_paths, "_horizon_errors", lambda *_: (0.0, 0.0))
        yield


@cache
def ran(study, model):
    """With the default modelled years."""
    keys = {key: value for key, value in DATED.items() if key != "dynamics.modelled_years"}
    output = study.parent / "results" if model == "myopic" else None
    return fixedlink.run(study, output, overrides=keys | {"dynamics.model": model}).projects["link"]


@pytest.fixture(params=MODELS)
def solved(request, study):
    return ran(study, request.param)


def effect(project, column):
    sums = project.tables["paths"].groupby("period").sum(numeric_only=True)
    return sums[column] / sums[f"{column}_before"] - 1


def test_costs_are_interpolated_within_a_phase_and_never_across_an_opening():
    timeline = Timeline({0: (), 5: ()}, announced=0, horizon=12, chosen=[4, 9])
    assert timeline.model_periods == [0, 4, 5, 9]
    costs = timeline.weights() @ [10, 14, 2, 6]
    assert costs == pytest.approx([10, 11, 12, 13, 14, 2, 3, 4, 5, 6, 6, 6, 6])


def test_the_lasting_gain_is_of_the_static_gain_s_size(solved):
    paths = solved.summary["dynamics"]
    assert (paths["announcement_year"], paths["opening_year"], paths["end_year"]) == (2030, 2034, 2044)
    assert paths["solver_residual"] < 1e-8
    assert paths["numerical_error"] < 1e-4 * paths["ev_intertemporal"]
    assert 0.7 < paths["ev_lasting"] / solved.summary["ev"] < 2
    assert solved.regions["ev_intertemporal"].sum() == pytest.approx(paths["ev_intertemporal"])


def test_only_foresight_moves_before_the_opening(solved):
    early = effect(solved, "consumption").loc[2030:2033].abs().max()
    assert early < 1e-9 if solved.summary["dynamics"]["model"] == "myopic" else early > 1e-6
    assert effect(solved, "capital")[2030] == pytest.approx(0, abs=1e-12)


def test_the_npv_is_that_of_the_path(solved):
    yearly = solved.tables["path_benefits"].set_index("year")
    benefits = yearly.drop(columns="capital_gained").sum(axis=1).loc[2030:2041]
    benefits[2041] += yearly["capital_gained"][2042]
    worth = benefits @ 1.04 ** (2030.0 - benefits.index) - 250_000 * np.sum(1.04 ** -np.arange(4))
    assert solved.summary["npv"] == pytest.approx(worth, rel=1e-12)
    assert not yearly["direct_benefit"].loc[:2033].abs().max() > 1e-3 * yearly["direct_benefit"][2034]


@pytest.mark.parametrize("model", MODELS)
def test_with_no_shock_nothing_moves(study, model):
    null = outcome(study, SHORT | {"dynamics.model": model, "projects.link.build": []})
    assert effect(null, "consumption").abs().max() < 1e-10
    capital = null.tables["paths"].groupby("period")["capital"].sum()
    assert np.ptp(np.diff(np.log(capital))) < 1e-8


def test_the_myopic_opening_year_is_the_static_result_but_for_saving(study):
    found = ran(study, "myopic")
    direct = found.tables["path_benefits"].set_index("year")["direct_benefit"]
    assert direct[2034] == pytest.approx(found.summary["direct_benefit"], rel=2e-3)


def test_the_default_modelled_years_are_near_solving_every_year(study):
    few = ran(study, "myopic").summary
    every = outcome(study, MYOPIC | {"dynamics.modelled_years": list(range(2030, 2045))}).summary
    assert len(every["dynamics"]["modelled_years"]) == 15
    assert few["present_benefit"] == pytest.approx(every["present_benefit"], rel=1e-4)


def test_each_stage_brings_its_own_benefit_from_its_own_year(study):
    write_lines(study.parent / "spur.shp", [[(90, 50), (120, 0)]], crs="EPSG:4326", id=[1])
    spur = {"add": [{"file": "spur.shp", "layer": "road", "type": "fast", "within_m": 9000}]}
    staged = outcome(study, MYOPIC | {"projects.link.stages": [{"opening_year": 2040, **spur}]})
    first = ran(study, "myopic")
    direct, alone = (
        own.tables["path_benefits"].set_index("year")["direct_benefit"] for own in (staged, first)
    )
    assert direct[2039] == pytest.approx(alone[2039], rel=2e-3)
    assert direct[2040] == pytest.approx(staged.summary["direct_benefit"], rel=5e-3)
    assert direct[2040] > 1.02 * direct[2039]


def test_a_joint_project_opens_its_parts_in_their_own_years(study):
    wider = [{"layer": "road", "where": {"class": "local"}, "set": {"speed_kph": 55}}]
    keys = MYOPIC | {
        "dynamics.horizon": 7,
        "appraisal.discount_year": 2030,
        "projects.wider": {"change": wider, "construction_years": [2034, 2035]},
        "projects.both": {"together": ["link", "wider"]},
        "projects.staged": {"build": ["link"], "construction_years": [2030, 2033]},
        "projects.staged.stages": [{"opening_year": 2036, "change": wider}],
    }
    inputs = fixedlink.read(study, keys)
    two = {name: inputs.study.projects[name] for name in ("both", "staged")}
    two["both"] = two["both"].model_copy(update={"together": []})  # its parts are merged, and need no run
    projects = fixedlink.run(
        replace(inputs, study=inputs.study.model_copy(update={"projects": two}))
    ).projects
    pd.testing.assert_frame_equal(projects["both"].tables["paths"], projects["staged"].tables["paths"])


@pytest.mark.slow
@pytest.mark.parametrize("model", ["myopic", "growth"])
def test_a_path_counts_local_traffic_and_operators_whatever_the_other_projects(study, model):
    keys = SHORT | {
        "dynamics.model": model,
        "network.link_types.rail": {"speed_kph": 80, "fare": 500, "headway_hours": 1},
        "network.link_types.main.fare": 2,
        "network.link_types.main.avoidable_share": 0.2,
        "projects.link.close": [{"layer": "rail"}, {"layer": "road", "where": {"id": [6, 7, 9]}}],
    }
    alone = outcome(study, keys)
    static, path = alone.summary, alone.tables["path_benefits"].set_index("year")
    assert min(abs(static["user_benefit"]["local_traffic"]), abs(static["operator_change"])) > 0.02 * abs(
        static["direct_benefit"]
    )
    assert path.direct_benefit[2034] == pytest.approx(static["direct_benefit"], rel=0.01)
    idle = {"construction_years": [2030, 2033]}
    among = outcome(study, {"projects": {"idle": idle, "link": {"build": ["link"]}}} | keys, "link")
    assert among.summary["npv"] == pytest.approx(static["npv"], rel=1e-6)


def test_a_baseline_stage_moves_the_baseline(study):
    stage = {"opening_year": 2040, "endowments": [{"factor": "labour", "multiply": 1.05}]}
    paths = outcome(study, MYOPIC | {"baseline.stages": [stage]}).tables["paths"]
    baseline = paths.groupby("period")["consumption_before"].sum()
    assert baseline[2039] == pytest.approx(baseline[2030], rel=1e-5)
    assert baseline[2044] > 1.02 * baseline[2030]


def test_growth_on_fixed_capacity_raises_the_benefit_of_relief(study):
    """The crowding also calls for new routes late in the loop, which must then start afresh."""
    keys = {
        "dynamics.model": "growth",
        "dynamics.technical_progress": 0.015,
        "dynamics.modelled_years": [2041],
        "projects.link.change": [{"layer": "road", "where": {"class": "local"}, "set": {"capacity": 90}}],
    }
    keys = DATED | keys | {"dynamics.start_year": 2020, "dynamics.horizon": 24}
    easy, tight = (outcome(study, keys | more) for more in ({}, {"dynamics.capacity_fixed_until": 2044}))
    assert tight.summary["present_benefit"] > 1.01 * easy.summary["present_benefit"]


def test_wardrop_s_rule_couples_too(study):
    found = outcome(study, SHORT | {"choice.route": "equilibrium"}).summary
    assert found["dynamics"]["solver_residual"] < 1e-8
    assert 0.7 < found["dynamics"]["ev_lasting"] / found["ev"] < 2


def test_a_scheme_brought_forward_is_worth_its_early_years(study):
    keys = SHORT | {"baseline.stages": [{"opening_year": 2036, "build": ["link"]}]}
    found = fixedlink.run(study, overrides=keys)
    direct = found.projects["link"].tables["path_benefits"].set_index("year")["direct_benefit"]
    assert direct[2035] == pytest.approx(ran(study, "myopic").summary["direct_benefit"], rel=2e-3)
    assert abs(direct[2036]) < 1e-3 * direct[2035]
    assert any("The NPV and the paths count all years" in note.text for note in found.notes)


def test_paths_are_written_drawn_and_read_back(study):
    ran(study, "myopic")
    folder = study.parent / "results"
    paths = pd.read_csv(folder / "link" / "paths.csv")
    assert list(paths.columns[:5]) == ["period", "region", "consumption", "capital", "investment"]
    assert len(paths) == 15 * 3
    assert "% above the baseline" in (folder / "report.html").read_text(encoding="utf-8")
    assert fixedlink.load(folder).projects["link"].plot_chart("path_capital").axes[0].lines


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"dynamics.investment": "invest"}, "no column 'invest'.*investment"),
        ({"dynamics.investment": "stocks"}, "no column 'stocks'"),
        ({"economy.capital_factor": "machines"}, "no factor 'machines'"),
        ({"dynamics.horizon": 3}, "a stage opens in 2034"),
        ({"dynamics.start_year": 2031}, "before the paths start in 2031"),
        ({"dynamics.modelled_years": [2020]}, "modelled_years has 2020"),
        ({"projects.link.announcement_year": 2040}, "after it opens in 2034"),
        ({"appraisal.ramp_up": [0.5]}, "ramp_up scales a single year"),
        ({"dynamics.capacity_fixed_until": 2050}, "'foresight' does not use capacity_fixed_until"),
        ({"projects.other": {"opening_year": 2035}}, "no construction_years"),
        ({"dynamics.investment": []}, "no rate of depreciation"),
        ({"projects.link.endowments": [{"multiply": 1.1}]}, "multiplies capital"),
        ({"dynamics.model": "growth", "projects.link.funding.amount": 1}, "cannot take the funding"),
        ({"dynamics.adjustment_cost": 1, "dynamics.portfolio": 1}, "adjustment_cost, portfolio. Delete them"),
        ({"projects.all": {"together": ["link"], "build": ["link"]}}, "no year for them"),
        ({"dynamics.model": "growth", "dynamics.capacity_fixed_until": 2040}, "traffic does not grow"),
    ],
)
def test_bad_dynamics_are_named_before_anything_is_solved(study, keys, told):
    with pytest.raises(fixedlink.InputError, match=told):
        fixedlink.run(study, overrides=DATED | keys)
    assert fixedlink.check(study, overrides=DATED | keys).faults


def test_dates_need_dynamics(study):
    with pytest.raises(fixedlink.InputError, match=r"opening_year needs \[dynamics\]"):
        fixedlink.run(study, overrides={"projects.link.opening_year": 2030})

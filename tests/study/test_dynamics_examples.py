"""Dates, horizons and checks of dynamic studies, on the examples that have no network."""

from pathlib import Path

import pytest

import fixedlink
from fixedlink.economy.dynamic import saving_equations
from fixedlink.economy.dynamic.growth.equations import Instants
from fixedlink.errors import ConvergenceError
from fixedlink.keys.projects import doubts_about_dates, in_force
from fixedlink.report.sections import check_table, describe_paths
from fixedlink.results.summary import appraisal_of
from fixedlink.rounding import error_percent

EXAMPLES = Path(__file__).parents[2] / "examples"
GROWTH = EXAMPLES / "broecker_korzhenevych" / "study.toml"
SOON = {"projects.link.announcement_year": 0, "projects.link.opening_year": 2}
SAVING = SOON | {"dynamics": {"investment": "investment", "depreciation": 0.2, "horizon": 4}}
BUILT = {"appraisal": {"discount_rate": 0.04, "operating_years": 20, "discount_year": 0}}


def test_a_short_horizon_is_a_warning_with_its_true_error():
    short, long = (fixedlink.run(GROWTH, overrides=SAVING | {"dynamics.horizon": years}) for years in (4, 40))
    gains = [own.projects["link"].regions["ev_intertemporal"] for own in (short, long)]
    error = (gains[0] - gains[1]).abs().sum() / gains[1].abs().sum()
    assert short.projects["link"].summary["dynamics"]["horizon_error"] == pytest.approx(error, rel=0.1)
    assert [any("too short" in note.text for note in own.notes) for own in (short, long)] == [True, False]
    assert not [row for row in check_table(appraisal_of(long.projects["link"])).rows if "path_" in str(row)]


def test_the_report_says_that_the_lasting_gain_grows_and_shows_no_error_as_nil():
    project = fixedlink.run(GROWTH, overrides={"dynamics.horizon": 40}).projects["link"]
    told, baseline = describe_paths(project, ""), project.tables["paths"]["consumption_before"]
    assert f"grow with it by {baseline[3] / baseline[0] - 1:.2%} a year" in told["lead"]
    assert told["method"].endswith("by under 0.01%.")
    assert error_percent(0.0123) == "1.23%"
    assert not [row for row in check_table(appraisal_of(project)).rows if "path_" in str(row)]


def test_investment_that_nobody_pays_for_fails_a_check(monkeypatch):
    act = saving_equations.Investment.act

    def leaky(self, ledger):
        act(self, ledger)
        ledger.add("saving", 0.1 * (1 - ledger["stock"])[:, None] * self._tree.value)

    monkeypatch.setattr(saving_equations.Investment, "act", leaky)
    with pytest.raises(ConvergenceError, match=r"identity path_(budget|walras)"):
        fixedlink.run(GROWTH, overrides=SAVING)


def test_a_wrong_law_of_motion_fails_a_check(monkeypatch):
    rates = Instants.rates.fget
    monkeypatch.setattr(Instants, "rates", property(lambda at: 1.05 * rates(at)))
    with pytest.raises(ConvergenceError, match="identity path_saving"):
        fixedlink.run(GROWTH, overrides={"dynamics.horizon": 15})


def test_a_joint_project_s_own_barrier_replaces_its_parts_on_the_path_too():
    both = {"together": ["link"], "barrier_kept": 0.3, "opening_year": 12}
    joint = fixedlink.read(GROWTH, {"projects.link.barrier_kept": 0.5, "projects.both": both}).study
    joint = joint.projects["both"]
    assert in_force(joint.stages, 12).barrier_kept == joint.barrier_kept == 0.3


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({}, None),
        ({"projects.link.opening_year": 25}, "counts 5 years of use against 20 of running costs"),
        ({"projects.link.opening_year": 6}, "counts 24 years of use against 20 of running costs"),
        ({"projects.link.stages": [{"opening_year": 30}]}, "leaves out that stage's benefits"),
        ({"projects.late": {"construction_years": [2030, 2031]}}, "their baselines differ"),
    ],
)
def test_dates_that_distort_the_npv_are_warned_of(keys, told):
    study = fixedlink.read(GROWTH, BUILT | {"projects.link.construction_years": [2, 9]} | keys).study
    doubts = doubts_about_dates(study, "link", baseline_moves=True)
    assert [told in doubt for doubt in doubts] == [True] * bool(told)

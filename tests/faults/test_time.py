"""Benefits over the years, and solvers that must not stall."""

import shutil

import numpy as np
import pytest
from scipy.sparse import csr_array

import fixedlink
from fixedlink.appraisal.benefit_stream import Benefits, Growth
from fixedlink.network import equalise
from fixedlink.network import route_swaps as exchanges
from tests.faults.cases import ANSWERS, only_summary, run_case

AHEAD = np.arange(1, 41)


def warnings(results, words):
    return [note.text for note in results.notes if note.kind == "warning" and words in note.text]


def present_benefit(beta):
    demand = 1.02**AHEAD
    return np.sum(2.4e6 * demand * 20 * 0.5 * 0.15 * (0.6 * demand) ** beta * (1 - 0.5**beta) / 1.04**AHEAD)


@pytest.mark.parametrize(("beta", "years"), [(4, [2070]), (2, [2070]), (6.5, [2045, 2070])])
def test_a_saving_of_delay_is_interpolated_exactly(beta, years):
    keys = {"network.link_types.road.beta": beta, "appraisal.modelled_years": years}
    results = run_case("modelled_years_chord", keys)
    assert only_summary(results)["present_benefit"] == pytest.approx(present_benefit(beta), rel=1e-4)
    assert not warnings(results, "modelled_years")


def between(start, end, demand=0.02):
    modelled = {0: Benefits(start, 0, 0, 0), 40: Benefits(end, 0, 0, 0)}
    growth = Growth(0, demand)
    return growth.path(modelled, np.arange(41))[0] / growth.of_demand(np.arange(41))


@pytest.mark.parametrize("demand", [0.02, -0.02, 0.49])
@pytest.mark.parametrize("ends", [(0, 5), (5, 0), (-1, 5), (5, -1), (-2, 2), (-2, -7), (3, 3), (0, 0)])
def test_an_interpolated_benefit_runs_steadily_from_one_year_to_the_next(ends, demand):
    path = between(*ends, demand)
    assert path[[0, -1]] == pytest.approx(ends)
    assert (np.diff(path) * np.sign(ends[1] - ends[0]) >= -1e-12).all()
    for nudge in ((1e-9, 0), (-1e-9, 0), (0, 1e-9), (0, -1e-9)):
        if demand < 0.1:
            assert between(*np.add(ends, nudge), demand) == pytest.approx(path, abs=1e-6)


def test_a_steady_loss_and_a_growing_saving_of_delay_are_interpolated_exactly():
    exact = 1.02 ** (4 * np.arange(41)) - 3
    assert between(exact[0], exact[-1]) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("keys", "last"),
    [
        ({"appraisal.modelled_years": []}, 2030),
        ({"appraisal.modelled_years": [2045]}, 2045),
        ({"appraisal.modelled_years": [2060]}, 2060),
        ({"appraisal.modelled_years": [2068]}, None),
        (
            {"appraisal.modelled_years": [], "users.private.demand.scale": 0.5, "projects.widen.cost": 1e6},
            2030,
        ),
        ({"appraisal.modelled_years": [], "appraisal.demand_growth": 0}, None),
        ({"appraisal.modelled_years": [], "users.private.demand.scale": 0.1}, None),
    ],
)
def test_growth_on_congested_links_needs_a_later_year(keys, last):
    found = warnings(run_case("modelled_years_chord", keys), "on congested links")
    assert [f"no year after {last} is modelled" in text for text in found] == [True] * (last is not None)


@pytest.mark.parametrize(("cost", "verdict"), [(5e6, "build"), (6e7, "withheld"), (8e7, "do_not_build")])
def test_a_verdict_that_unmodelled_congestion_could_turn_is_withheld(cost, verdict):
    """The present benefit is 12 million at the base year's congestion, and 75 million in truth."""
    keys = {"appraisal.modelled_years": [], "projects.widen.cost": cost}
    assert only_summary(run_case("modelled_years_chord", keys))["verdict"] == verdict


def present_value(saved_hours, growth):
    demand = (1 + growth) ** AHEAD
    return np.sum(2.4e6 * demand * 20 * saved_hours(demand) / 1.04**AHEAD)


@pytest.mark.parametrize(("growth", "scale"), [(0.02, 1), (-0.02, 2)])
def test_a_queue_that_forms_or_clears_between_the_modelled_years_is_followed(growth, scale):
    def hours(saturation, capacity):
        return (saturation - 1 + np.sqrt((saturation - 1) ** 2 + 3.2 * saturation / capacity)) / 4

    exact = scale * present_value(
        lambda d: hours(0.6 * scale * d, 2000) - hours(0.3 * scale * d, 4000), growth
    )
    keys = {
        "network.link_types.road.delay_function": "akcelik",
        "network.link_types.road.alpha": 0.4,
        "appraisal.demand_growth": growth,
        "users.private.demand.scale": scale,
    }
    results = run_case("modelled_years_chord", keys)
    assert only_summary(results)["present_benefit"] == pytest.approx(exact, rel=1e-4)
    assert not warnings(results, "another curve")


FASTER = {"projects.widen.change": [{"layer": "road", "set": {"capacity": 4000, "speed_kph": 70}}]}


def test_a_steady_saving_and_a_saving_of_delay_are_interpolated_exactly():
    exact = present_value(
        lambda d: (1 + 0.15 * (0.6 * d) ** 4) / 2 - (1 + 0.15 * (0.3 * d) ** 4) * 3 / 7, 0.02
    )
    found = only_summary(run_case("modelled_years_chord", FASTER))["present_benefit"]
    assert found == pytest.approx(exact, rel=1e-4)


def test_a_year_between_is_asked_for_where_the_curve_matters():
    elastic = FASTER | {"users.private.demand.elasticity": -2}
    assert warnings(run_case("modelled_years_chord", elastic), "another curve")
    close = elastic | {"appraisal.modelled_years": [2040, 2050, 2060, 2070]}
    assert not warnings(run_case("modelled_years_chord", close), "another curve")


def test_a_year_between_is_asked_for_where_traffic_changes_routes(tmp_path):
    """The benefit peaks while only the narrow road overflows onto the longer one."""
    folder = shutil.copytree(ANSWERS / "modelled_years_chord", tmp_path / "case")
    (folder / "links.csv").write_text("id,a,b,km,type,project\n1,1,2,30,road,\n2,1,2,34,road,\n")
    keys = {
        "users.private.demand.scale": 1.5,
        "projects.widen.change": [{"layer": "road", "where": {"id": 1}, "set": {"capacity": 3000}}],
    }
    assert "Add 2050" in warnings(fixedlink.run(folder / "study.toml", overrides=keys), "may peak")[0]
    keys["appraisal.modelled_years"] = [2050, 2070]
    assert not warnings(fixedlink.run(folder / "study.toml", overrides=keys), "may peak")
    assert not warnings(run_case("modelled_years_chord", FASTER), "may peak")


def test_the_best_set_opens_each_part_in_its_own_year():
    design = fixedlink.sweep(ANSWERS / "best_set_dates" / "study.toml", workers=1).summary["design"]
    assert (design["best"], design["proven_best"]) == (["early", "late"], True)
    early = 1e6 * 20 * (25 / 50 - 25 / 100) * np.sum(1 / 1.04**AHEAD) - 60e6
    assert design["npv"] == pytest.approx(early + early / 1.04**10, rel=1e-6)


@pytest.mark.slow
def test_parts_along_a_path_have_lives_and_running_costs_of_their_own():
    """Each part saves under a thousandth of output, so together they are nearly their sum."""
    later = {"change": [{"layer": "road", "where": {"id": 1}, "set": {"speed_kph": 90}}], "cost": 1e6}
    keys = {
        "projects.faster.maintenance_per_year": 1e5,
        "projects.later": later | {"construction_years": [2045, 2045], "announcement_year": 2030},
        "projects.both.together": ["later", "faster"],
        "sweep.budget": 1e8,
    }
    results = run_case("growth_stalls", keys)
    faster, later, both = (results.projects[name].summary for name in ("faster", "later", "both"))
    for key, tolerance in (("present_cost", 1e-9), ("present_benefit", 0.01)):
        assert both[key] == pytest.approx(faster[key] + later[key], rel=tolerance)
    assert not warnings(results, "running costs")
    found = fixedlink.sweep(ANSWERS / "growth_stalls" / "study.toml", overrides=keys, workers=1)
    assert found.summary["design"]["proven_best"]


BOTH = {"projects.both.together": ["late", "early"]}


def test_independent_parts_are_worth_together_what_they_are_apart():
    keys = BOTH | {
        "network.link_types.road.capacity": 700,
        "projects.early.maintenance_per_year": 1e6,
        "projects.early.residual_value": 9e6,
        "projects.late.other_per_year": -1e6,
        "appraisal.base_year": 2030,
        "appraisal.demand_growth": 0.01,
        "appraisal.value_of_time_growth": 0.01,
        "appraisal.ramp_up": [0.5, 0.8],
        "appraisal.modelled_years": [2080],
    }
    npv = {name: each.summary["npv"] for name, each in run_case("best_set_dates", keys).projects.items()}
    assert npv["both"] == pytest.approx(npv["early"] + npv["late"], rel=1e-7)


def test_a_later_part_counts_what_it_adds_to_the_earlier():
    """On the same 25 km, 100 km/h saves 5e6 a year, and 125 km/h 1e6 more."""
    late = [{"layer": "road", "where": {"id": 1}, "set": {"speed_kph": 125}}]
    keys = {"projects.both.together": ["early", "late"], "projects.late.change": late}
    flow = run_case("best_set_dates", keys).projects["both"].tables["cash_flow"].set_index("year")
    assert flow.direct_benefit.tolist() == pytest.approx([0] + [5e6] * 10 + [6e6] * 30 + [1e6] * 10)


def test_a_joint_project_with_its_own_years_opens_at_once():
    keys = BOTH | {"projects.both.construction_years": [2030, 2035]}
    flow = run_case("best_set_dates", keys).projects["both"].tables["cash_flow"]
    assert flow.direct_benefit.tolist() == pytest.approx([0] * 6 + [1e7] * 40)


@pytest.mark.slow
def test_the_growth_model_settles_on_an_uncongested_network():
    project = run_case("growth_stalls", {"solver.max_steps": 30}).projects["faster"]
    summary, road = project.summary, project.links.query("works == 'changed'")
    assert summary["dynamics"]["solver_residual"] < 1e-8
    # The rule of half: a truck of 10 tonnes costs 40 + 10 an hour, and saves 0.2 hours.
    trucks = 365 * (road.vehicles_per_day_before + road.vehicles_per_day_after).sum() / 2
    assert summary["annual_benefit"] == pytest.approx(trucks * 50 * 0.2, rel=1e-4)


@pytest.mark.slow
def test_classes_that_swap_routes_settle_with_little_work(monkeypatch):
    visits, sweeps = [], equalise._until_stalled

    def counted(*arguments):
        least, left = sweeps(*arguments)
        visits.append(arguments[-1] - left)
        return least, left

    monkeypatch.setattr(equalise, "_until_stalled", counted)
    summary = only_summary(fixedlink.run(ANSWERS / "slow_wardrop" / "study.toml", cache=False))
    assert 0 < sum(visits) < 2e9  # by gradient projection alone, over 1e10
    assert summary["numerical_error"] < 1e-6 * summary["annual_benefit"]


def test_an_option_that_is_held_leaves_the_inverse_of_the_others_hessian():
    rng = np.random.default_rng(0)
    shift, slope = rng.integers(-1, 2, (6, 20)).astype(float), rng.uniform(0.1, 100, 20)
    hessian, gradient, moving = shift * slope @ shift.T, rng.normal(size=6), [0, 2, 3, 5]
    inverse = exchanges._Inverse(csr_array(shift), slope, 1 / np.diag(hessian))
    inverse.hold(np.array([1, 4]))
    expected = np.zeros(6)
    expected[moving] = np.linalg.solve(hessian[np.ix_(moving, moving)], gradient[moving])
    assert inverse.times(gradient) == pytest.approx(expected, rel=1e-3)

"""Whole runs with a sample of OD pairs, beside the same with all of them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink.coupling.routing import loading
from fixedlink.network.routes import choice_sets
from tests.faults.cases import run_case
from tests.gis.files import write_points
from tests.study.generated import outcome, write_coupled
from tests.study.towns import DEMAND, solve, write_grid

CONGESTED = {"network.link_types.road.capacity": 400, "network.link_types.fast.toll": 0.2}
BALANCED = {f"{DEMAND}.destinations": "balanced"}
COMMUTERS = {"productions": {"people": 0.3}, "attractions": {"jobs": 1}, "decay": {"value": 2}}
FEW = {"solver.pairs": 700}


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    return write_grid(tmp_path_factory.mktemp("grid"), 6)


def agree(sampled, exact):
    """Allow twice the stated error, which is four standard errors."""
    error, benefit = sampled.summary["sampling_error"], exact.summary["annual_benefit"]
    assert exact.summary["sampling_error"] == 0 < error < 0.05 * abs(benefit)
    return sampled.summary["annual_benefit"] == pytest.approx(benefit, abs=2 * error)


@pytest.mark.parametrize(
    "settings",
    [
        {f"{DEMAND}.elasticity": -0.7},
        BALANCED,
        {DEMAND: {"scale": 365, "destinations": "free", "purposes": {"work": COMMUTERS}}},
        {"choice.route": "equilibrium"},
        {f"{DEMAND}.elasticity": -0.7, "baseline.change": [{"layer": "road", "set": {"capacity": 450}}]},
    ],
)
def test_a_sampled_benefit_is_within_its_error(grid, settings):
    assert agree(solve(grid, CONGESTED, settings, FEW), solve(grid, CONGESTED, settings))


def test_a_matrix_is_sampled_and_pivoted(grid):
    trips = np.random.default_rng(0).lognormal(9, 0.5, (36, 36))
    pd.DataFrame(trips, range(1, 37), range(1, 37)).to_csv(grid.with_name("trips.csv"))
    settings = CONGESTED, {DEMAND: {"matrix": "trips.csv", "decay": {"value": 1}}}, BALANCED
    assert agree(solve(grid, *settings, FEW), solve(grid, *settings))


def test_a_first_link_draws_from_the_pairs_that_it_joins(tmp_path):
    study = write_grid(tmp_path, 6, strait=True)
    sampled, exact = (solve(study, BALANCED, more).summary["annual_benefit"] for more in (FEW, {}))
    assert sampled == pytest.approx(exact, 0.02)


@pytest.mark.slow
def test_over_many_seeds_the_stated_error_covers_the_true_one(grid):
    exact = solve(grid, CONGESTED).summary["annual_benefit"]
    runs = [solve(grid, CONGESTED, {"solver.pairs": 600, "solver.seed": seed}).summary for seed in range(40)]
    misses = np.array([(run["annual_benefit"] - exact) / run["sampling_error"] for run in runs])
    assert np.mean(np.abs(misses) < 1) >= 0.85  # of 40 at 95%, fewer would pass one time in 300
    assert np.mean(np.abs(misses) < 0.25) < 0.6  # and it is no wider than it need be: 38% are expected


def test_the_sampling_error_can_withhold_the_verdict(grid):
    terms = {"discount_year": 2030, "discount_rate": 0, "operating_years": 1}
    summary = solve(grid, CONGESTED, FEW).summary
    for share, verdict in ((0.5, "withheld"), (1.5, "build")):
        cost = summary["annual_benefit"] - share * summary["sampling_error"]
        ruled = solve(grid, CONGESTED, FEW, {"appraisal": terms, "projects.p.cost": cost}).summary
        assert ruled["verdict"] == verdict
        assert ("sample of OD pairs" in ruled["verdict_reasons"][-1]) == (verdict == "withheld")


def with_many_zones(folder, disguise=False):
    study, rng = write_coupled(folder, disguise=disguise), np.random.default_rng(0)
    order = slice(None, None, -1 if disguise else 1)
    homes, people = rng.uniform([0, 0], [120, 50], (14, 2))[order], rng.integers(2000, 8000, 14)[order]
    write_points(folder / "zones.shp", homes.tolist(), zone=list(range(14)), people=people)
    return study


@pytest.mark.parametrize("pairs", [60, 120])
def test_trade_is_sampled_with_or_without_a_pair_for_all_regions(tmp_path, pairs):
    few, study = {"solver.pairs": pairs}, with_many_zones(tmp_path)
    sampled, exact = outcome(study, few).summary, outcome(study).summary
    assert max(check["error"] for check in sampled["checks"].values()) < 1e-7
    assert sampled["annual_benefit"] == pytest.approx(
        exact["annual_benefit"], abs=2 * sampled["sampling_error"]
    )
    renamed = outcome(with_many_zones(tmp_path / "renamed", disguise=True), few).summary
    assert renamed["annual_benefit"] == pytest.approx(sampled["annual_benefit"], 1e-5)


def test_a_line_drawn_on_a_sampled_baseline_agrees_with_a_run(tmp_path):
    few, study = {"solver.pairs": 100}, with_many_zones(tmp_path)
    roads = gpd.read_file(tmp_path / "roads.shp")
    roads[roads["project"] == "link"][["geometry"]].to_file(tmp_path / "drawn.shp")
    drawn = {"add": [{"file": "drawn.shp", "layer": "road", "type": "main"}]}
    run = outcome(study, few | {"projects.drawn": drawn}, "drawn").summary
    held = fixedlink.baseline(study, few).appraise(drawn).summary
    for key in ("annual_benefit", "sampling_error"):
        assert held[key] == pytest.approx(run[key], 1e-9) != 0


def test_a_budget_of_a_few_pairs_is_doubted_whatever_error_it_shows(tmp_path):
    study, terms = write_coupled(tmp_path), {"discount_rate": 0, "operating_years": 1}
    cost = 0.8 * outcome(study, {"solver.pairs": 14}).summary["annual_benefit"]
    summary = outcome(study, {"solver.pairs": 14, "appraisal": terms, "projects.link.cost": cost}).summary
    assert summary["verdict"] == "withheld" and "too few for the sampling error" in " ".join(
        summary["verdict_reasons"]
    )


@pytest.mark.parametrize("settings", [{}, BALANCED])
def test_stations_keep_their_volumes_in_a_sample(tmp_path, settings):
    study, corners = write_grid(tmp_path, 6), {101: 1, 102: 6, 103: 31, 104: 36}
    with (tmp_path / "links.csv").open("a", encoding="utf-8") as file:
        file.writelines(f"{node},{node},{corner},5,road,\n" for node, corner in corners.items())
    volumes = {"node": list(corners), "into": [900, 300, 500, 40], "out": [800, 350, 520, 70]}
    pd.DataFrame(volumes).to_csv(tmp_path / "stations.csv", index=False)
    external = {"entering": "into", "leaving": "out", "through": 0.3, "decay": {"value": 1}}
    keys = {
        "zones.stations": {"file": "stations.csv", "id": "node", "node": "node"},
        DEMAND: {"scale": 365, "purposes": {"work": COMMUTERS}, "external": external},
    }
    links = solve(study, keys, settings, {"solver.pairs": 400}).links
    for end, way in (("from_node", "into"), ("to_node", "out")):
        assert links.groupby(end).vehicles_per_day_after.sum()[list(corners)].tolist() == pytest.approx(
            volumes[way]
        )


def test_regions_of_one_zone_are_sampled_by_their_trade_and_keep_their_tonnes():
    sampled, exact = (
        run_case("trade_within_region/twelve_regions", {"solver.pairs": pairs, "projects.faster": {}})
        .projects["faster"]
        .modes.traffic_before.sum()
        for pairs in (60, 1000)
    )
    assert sampled == pytest.approx(exact, 1e-9)


def test_on_a_large_network_nearly_all_pairs_give_the_answer_of_all(grid, monkeypatch):
    """The pairs that a project adds must get the routes that the base year's searches would have found."""
    monkeypatch.setattr(choice_sets, "_MOST_JUNCTIONS", 0)
    heavy = CONGESTED | {"network.link_types.road.capacity": 150}
    exact, sampled = (solve(grid, heavy, more).summary for more in ({}, {"solver.pairs": 1200}))
    assert sampled["annual_benefit"] == pytest.approx(exact["annual_benefit"], 0.005)


def test_routes_near_the_best_are_sought_at_the_fitted_level_of_demand(grid, monkeypatch):
    monkeypatch.setattr(choice_sets, "_MOST_JUNCTIONS", 0)
    links = solve(grid, CONGESTED).links.groupby("link_id").vehicles_per_day_before.sum()
    links.iloc[:20].rename("count").to_csv(grid.with_name("counts.csv"))
    keys = {f"{DEMAND}.trips_per_head_per_year": 10, "observed": {"counts": "counts.csv", "fit_demand": True}}
    fitted, _ = fixedlink.baseline(grid, CONGESTED | keys)._steps._taken["fit"][0]
    state = fitted._steps._taken["solve"][0].state
    searched, delay = state.transport.traffic[0].routes.searched_delay, loading(state).delay_hours
    assert searched.sum() == pytest.approx(delay.sum(), 0.5)  # at a tenth of the demand there is none

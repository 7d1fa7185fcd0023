"""The Tokai-Hokuriku Expressway, at full size."""

import pytest

import fixedlink

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run(shared):
    return lambda **settings: fixedlink.run(shared / "japan" / "study.toml", overrides=settings)


@pytest.fixture(scope="module")
def results(run):
    return run(**{"observed.flows.freight": "observed_freight_tonnes_2022.csv"})


def summary(results):
    return results.projects["tokai_hokuriku"].summary


def test_it_converges_and_fits_observed_trade(results):
    assert summary(results)["solver_residual"] < 1e-8
    assert results.calibration["correlation"] >= 0.99
    assert results.calibration["correlation_between"] >= 0.90


def test_freight_between_prefectures_is_like_that_observed(results):
    assert results.validation["flows"]["freight"]["correlation"] > 0.8


def test_the_regions_along_the_road_gain_most(results):
    regions = results.projects["tokai_hokuriku"].regions
    assert set(regions.nlargest(5, "ev").region) == {"Aichi", "Gifu", "Toyama", "Ishikawa", "Tokyo"}
    assert regions.nlargest(2, "ev_percent").region.tolist() == ["Toyama", "Ishikawa"]


def test_the_two_methods_agree(run, results):
    iterated = summary(run(**{"solver.method": "iterate"}))
    assert iterated["solver_residual"] < 1e-8
    assert iterated["ev"] == pytest.approx(summary(results)["ev"], 1e-5)


def test_twice_the_rounds_of_routes_hardly_move_the_benefit(run, results):
    richer = summary(run(**{"choice.route_rounds": 6}))
    assert richer["routes"] > summary(results)["routes"]
    assert richer["annual_benefit"] == pytest.approx(summary(results)["annual_benefit"], 0.05)

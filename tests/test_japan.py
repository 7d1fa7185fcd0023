"""The Tokai-Hokuriku Expressway, at full size."""

import geopandas as gpd
import pytest

import fixedlink

pytestmark = pytest.mark.slow
METRES = "EPSG:32653"
TRADE_CLASSES = ("freight", "business")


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


def test_gains_are_greatest_along_the_road_and_fade_with_distance(results, shared):
    """The expressway runs from Ichinomiya in Aichi, through Gifu, to Oyabe-Tonami in Toyama."""
    project = results.projects["tokai_hokuriku"]
    road = project.links[project.links.works == "new"].to_crs(METRES).union_all()
    shapes = gpd.read_file(shared / "japan" / "regions.shp").set_index("region").to_crs(METRES)
    regions = project.regions.set_index("region")
    km = shapes.distance(road)[regions.index] / 1000
    assert set(km.index[km == 0]) == {"Aichi", "Gifu", "Toyama"}

    def gain(chosen):
        return regions.ev[chosen].sum() / regions.income[chosen].sum()

    assert km[regions.ev_percent.idxmax()] == 0
    assert all(gain([name]) > gain(regions.index) > 0 for name in km.index[km == 0])
    assert gain(km == 0) > gain((km > 0) & (km < 200)) > gain(km >= 200)


def test_the_change_in_tolls_is_that_of_the_traffic_on_the_expressways(results):
    """Freight alone goes by truck, at the study's 40 yen a km. A car pays 24."""
    links = results.projects["tokai_hokuriku"].links.query("type == 'expressway'")

    def added_km(vehicle):
        before, after = (links[f"vehicles_per_day_{when}_{vehicle}"] for when in ("before", "after"))
        return 365 * ((after.fillna(0) - before.fillna(0)) * links.length_km).sum()

    tolls = summary(results)["toll_revenue_change"]
    assert tolls["freight"] == pytest.approx(40 * added_km("truck"), 1e-6)
    assert tolls["business"] + tolls["private"] == pytest.approx(24 * added_km("car"), 1e-6)


def test_the_economy_gains_what_the_network_saves_its_traffic(results):
    """The two are equal to first order but for taxes and the terms of trade.

    In the 2005 table, net taxes and exports are together under a quarter of value added.
    """
    figures = summary(results)
    direct = sum(
        figures[part][users] for part in ("user_benefit", "toll_revenue_change") for users in TRADE_CLASSES
    )
    assert results.projects["tokai_hokuriku"].regions.ev.sum() == pytest.approx(direct, 0.25)


def test_the_two_methods_agree(run, results):
    iterated = summary(run(**{"solver.method": "iterate"}))
    assert iterated["solver_residual"] < 1e-8
    assert iterated["ev"] == pytest.approx(summary(results)["ev"], 1e-5)


def test_twice_the_rounds_of_routes_hardly_move_the_benefit(run, results):
    richer = summary(run(**{"choice.route_rounds": 6}))
    assert richer["routes"] > summary(results)["routes"]
    assert richer["annual_benefit"] == pytest.approx(summary(results)["annual_benefit"], 0.05)

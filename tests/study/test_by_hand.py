"""Whole runs whose answer can be worked on paper, and the signs that the coupling is real."""

import geopandas as gpd
import numpy as np
import pytest
from scipy.integrate import quad
from shapely import LineString, MultiLineString, Point

import fixedlink
from tests.gis.files import write_lines, write_points, write_shapes
from tests.study.generated import outcome, write_conventional, write_coupled

STRAIT = {
    "network.layers.ferry": {"file": "ferry.shp", "id": "id", "joins": {"layer": "road", "hours": 0.25}},
    "network.link_types": {
        "road": {"speed_kph": 80},
        "bridge": {"speed_kph": 100, "toll": 12},
        "ferry": {"speed_kph": 20, "carried": True, "headway_hours": 1, "fare": 30},
    },
    "vehicles.car": {"layers": ["road", "ferry"], "load": 2, "cost_per_km": 0.2, "cost_per_hour": 4},
    "projects.p": {"build": ["bridge"], "close": [{"layer": "ferry", "where": {"id": 7}}]},
}
FERRY_HOURS, BRIDGE_HOURS = 0.5 + 0.5 + 0.5 + 2 * 0.25, 0.5 + 0.1
BY_FERRY = 10 * FERRY_HOURS + (0.2 * 40 + 4 * FERRY_HOURS + 30) / 2
BY_BRIDGE = 10 * BRIDGE_HOURS + (0.2 * 50 + 4 * BRIDGE_HOURS + 12) / 2


@pytest.fixture
def strait(tmp_path):
    roads = [
        ([(0, 0), (20, 0)], "road"),
        ([(30, 0), (50, 0)], "road"),
        ([(20, 0), (30, 0)], "bridge", "bridge"),
    ]
    write_lines(tmp_path / "ferry.shp", [[(20, 0), (30, 0)]], id=[7])
    trips = [("A", "B", 730_000), ("B", "A", 270_000), ("A", "A", 5e6)]
    return write_conventional(tmp_path, roads, {"A": (0, 0), "B": (50, 0)}, trips)


def test_a_bridge_that_replaces_a_ferry(strait):
    money = {
        "projects.p.cost": 3e8,
        "projects.p.construction_years": [2030, 2032],
        "projects.p.maintenance_per_year": 3e6,
        "projects.p.other_per_year": -1e6,
        "appraisal": {"discount_year": 2031, "discount_rate": 0.05, "operating_years": 30},
    }
    result = outcome(strait, STRAIT | money)
    summary, benefit = result.summary, 1e6 * (BY_FERRY - BY_BRIDGE + 6)
    assert summary["user_benefit"] == {"private": pytest.approx(1e6 * (BY_FERRY - BY_BRIDGE), 1e-8)}
    assert summary["toll_revenue_change"] == {"private": pytest.approx(6e6, 1e-12)}
    assert summary["annual_benefit"] == pytest.approx(benefit, 1e-8)
    assert summary["variety_benefit"] == pytest.approx(0, abs=1e-3)
    assert [summary[key] for key in ("ev", "wider_impact", "external_benefit", "bcr_with_wider")] == [
        None
    ] * 4

    annuity = (1 - 1.05**-30) / 0.05 / 1.05
    cost = 1e8 * (1.05 + 1 + 1 / 1.05) + 2e6 * annuity
    assert [summary["npv"], summary["bcr"]] == pytest.approx(
        [benefit * annuity - cost, benefit * annuity / cost], 1e-8
    )

    bridge = result.links[result.links.works == "new"].sort_values("flow_after")
    assert bridge.flow_after.tolist() == pytest.approx([135, 365])
    assert bridge.vehicles_per_day_after.tolist() == pytest.approx([135_000 / 365, 1000])
    assert bridge.time_after.tolist() == pytest.approx([0.1, 0.1])
    ferry = result.links[result.links.works == "closed"]
    assert (ferry.link_id.tolist(), ferry.flow_before.sum(), ferry.flow_after.sum()) == (
        [7, 7],
        pytest.approx(500),
        0,
    )


@pytest.mark.parametrize("elasticity", [-0.5, -1.0])
def test_induced_trips_count_by_the_area_under_their_curve(strait, elasticity):
    summary = outcome(strait, STRAIT | {"users.private.demand.elasticity": elasticity}).summary
    growth, saving = (BY_BRIDGE / BY_FERRY) ** elasticity, BY_FERRY - BY_BRIDGE
    area = quad(lambda cost: 1e6 * (cost / BY_FERRY) ** elasticity, BY_BRIDGE, BY_FERRY)[0]
    assert summary["user_benefit"]["private"] == pytest.approx(area, 1e-8)
    assert summary["rule_of_half"]["private"] == pytest.approx(1e6 * saving * (growth + 1) / 2, 1e-8)
    assert summary["toll_revenue_change"]["private"] == pytest.approx(6e6 * growth, 1e-8)


def test_a_project_is_compared_with_the_baseline_not_the_base_year(strait):
    no_toll = {"change": [{"layer": "road", "where": {"class": "bridge"}, "set": {"toll": 0}}]}
    summary = outcome(strait, STRAIT | {"baseline": STRAIT["projects.p"], "projects.p": no_toll}).summary
    assert summary["user_benefit"]["private"] == pytest.approx(6e6, 1e-8)
    assert summary["toll_revenue_change"]["private"] == pytest.approx(-6e6, 1e-8)


@pytest.mark.parametrize("interchange", [False, True])
def test_a_bypass_joins_only_at_its_ends_and_interchanges(tmp_path, interchange):
    """It crosses the road from C at (0, 8), where C may get on only if there is an interchange."""
    roads = [([(-6, 0), (0, 0)], "town"), ([(0, 0), (6, 0)], "town"), ([(0, 0), (0, 20)], "town")]
    zones, trips = {"A": (-6, 0), "B": (6, 0), "C": (0, 20)}, [("A", "B", 1e5), ("C", "B", 1e4)]
    study = write_conventional(tmp_path, roads, zones, trips)
    write_lines(tmp_path / "bypass.shp", [[(-6, 0), (0, 8), (6, 0)]])
    write_points(tmp_path / "ramps.shp", [(0, 8)])
    add = {"file": "bypass.shp", "layer": "road", "type": "fast"} | (
        {"interchanges": "ramps.shp"} if interchange else {}
    )
    types = {"town": {"speed_kph": 20}, "fast": {"speed_kph": 100, "limited_access": True}}
    summary = outcome(study, {"network.link_types": types, "projects.p.add": [add]}).summary

    def saving(old_hours, new_hours):
        scale = (old_hours + new_hours) / 2 / 30
        return 10 * scale * np.logaddexp(0, (old_hours - new_hours) / scale)

    from_c = saving(14 / 20, 10 / 100) if interchange else 0
    assert summary["annual_benefit"] == pytest.approx(1e5 * saving(12 / 20, 20 / 100) + 1e4 * from_c, 1e-5)


def test_induced_trade_congests_the_link_and_lowers_the_benefit(tmp_path):
    study = write_coupled(tmp_path)
    types = {"local": {"speed_kph": 30}, "main": {"speed_kph": 30}, "rail": {"speed_kph": 80}}
    settings = {"users.private.demand.elasticity": 0, "economy.elasticities.origins": 12}

    def run(fast, **more):
        result = outcome(study, settings | more | {"network.link_types": types | {"fast": fast}})
        return result, result.links[result.links.works == "new"]

    narrow = {"speed_kph": 100, "capacity": 3}
    congested, link = run(narrow)
    _, link_without_response = run(narrow, **{"economy.elasticities.origins": 0})
    at_fixed_times, _ = run({"speed_kph": 100})
    assert (link.flow_after > link.capacity).all()
    assert link.time_after.sum() > 1.005 * link_without_response.time_after.sum()
    assert 0 < congested.summary["ev"] < 0.9 * at_fixed_times.summary["ev"]


def test_numerical_error_bounds_the_distance_to_a_much_tighter_solve(tmp_path, monkeypatch):
    study = write_coupled(tmp_path)
    usual = outcome(study, {"solver.method": "iterate"}).summary
    monkeypatch.setattr("fixedlink.appraisal.checks._PRECISION", 1e-10)
    tight = outcome(study).summary
    assert usual["numerical_error"] < 1e-6 * usual["annual_benefit"]
    assert abs(usual["annual_benefit"] - tight["annual_benefit"]) <= 2 * (
        usual["numerical_error"] + tight["numerical_error"]
    )


@pytest.mark.parametrize("elasticity", [-0.5, -1.0])
def test_a_logsum_that_the_project_takes_below_zero_is_refused(strait, elasticity):
    vague = {"choice": {"route_spread": 0.1, "mode_spread": 0.1}, "projects.p": {"build": ["bridge"]}}
    with pytest.raises(fixedlink.InputError, match=r"logsum of a trip falls to -.*Project p"):
        outcome(strait, STRAIT | vague | {"users.private.demand.elasticity": elasticity})


@pytest.mark.parametrize("other", [[(20.2, 0), (24, 9)], [(20.2, 0), (25, 1), (29.8, 0)]])
def test_a_port_that_two_ferries_share_is_joined(strait, other):
    write_lines(strait.parent / "ferry.shp", [[(20.2, 0), (29.8, 0)], other], id=[7, 8])
    links = outcome(strait, STRAIT).links
    assert links[links.layer == "ferry"].flow_before.sum() == pytest.approx(500)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_a_new_line_meets_a_long_straight_one_where_a_gis_shows_it(tmp_path, crs):
    def draw(name, shapes, **columns):
        gpd.GeoDataFrame(columns, geometry=shapes, crs=4326).to_crs(crs).to_file(tmp_path / name)

    study = write_conventional(tmp_path, [([(0, 0), (1, 0)], "road")], {"A": (0, 0)}, [("A", "B", 1000)])
    draw("roads.shp", [LineString([(11, 60), (13, 60)])], id=[1], project=[""], **{"class": ["road"]})
    draw("zones.shp", [Point(11, 60), Point(13, 60)], zone=["A", "B"])
    draw("new.shp", [LineString([(11.8, 60), (12, 60.05), (12.2, 60)])])
    types = {"road": {"speed_kph": 20}, "fast": {"speed_kph": 100}}
    add = [{"file": "new.shp", "layer": "road", "type": "fast"}]
    links = outcome(study, {"network.link_types": types, "projects.p.add": add}).links
    assert links[links.link_id == "new:1"].flow_after.sum() == pytest.approx(1, 1e-6)


def test_a_line_that_forks_is_the_same_network_as_its_parts(tmp_path):
    parts = [[(0, 0), (10, 0)], [(10, 0), (20, 0)], [(10, 0), (10, 9)]]
    zones, trips = {"A": (0, 0), "B": (20, 0), "C": (10, 9)}, [("A", "B", 100), ("C", "B", 50)]
    study = write_conventional(tmp_path, [(part, "road") for part in parts], zones, trips)
    keys = {
        "network.link_types.road.speed_kph": 50,
        "projects.p.change": [{"layer": "road", "set": {"speed_kph": 80}}],
    }
    expected = outcome(study, keys).summary["annual_benefit"]
    write_shapes(
        tmp_path / "roads.shp", [MultiLineString(parts)], id=[1], project=[""], **{"class": ["road"]}
    )
    assert outcome(study, keys).summary["annual_benefit"] == pytest.approx(expected, 1e-12)

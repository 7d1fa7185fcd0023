"""Faults of route and mode choice, and identities 13 to 15."""

import json
import shutil

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.faults.cases import ANSWERS, only_summary, run_case
from tests.faults.grids import DELAYS, Grid, grid_roads, road

BUILD = {"build": ["x"]}
RULES = ["logit", "plain_logit", "equilibrium"]


def benefit(case, overrides=None):
    return only_summary(run_case(case, overrides))["annual_benefit"]


def test_side_roads_elsewhere_leave_a_bypass_its_benefit():
    old, new = 4, 10.2 / 55 * 20
    scale = (old + new) / 2 / 30
    right = 1e6 * (old + scale * np.log(np.exp(-old / scale) + np.exp(-new / scale)))
    assert benefit("side_roads") == pytest.approx(right, 1e-6)


def test_a_detour_that_only_the_projects_congestion_brings_near_the_best_is_found():
    """By hand: the old road forks from the new link, which leads to a narrow road and its detour."""
    old, link, free = 38 * 0.4, 0.4, np.array([20, 25.4]) * (0.2 + 20 / 60)
    new = link + np.average(free, weights=np.exp(-30 * free / free.min()))

    def fork(costs, lengths):
        """Return the logsum, and the first branch's share."""
        scale = np.mean(lengths) / 30
        logsum = -scale * np.logaddexp(-costs[0] / scale, -costs[1] / scale)
        return logsum, np.exp((logsum - costs[0]) / scale)

    def cost_and_flow(flow):
        beyond, narrow_share = fork([free[0] + 20 / 3 * 0.15 * (flow / 1000) ** 4, free[1]], free)
        cost, new_share = fork([link + beyond, old], [new, old])
        return cost, 1350 * new_share * narrow_share

    cost, _ = cost_and_flow(brentq(lambda flow: cost_and_flow(flow)[1] - flow, 0, 1350))
    assert benefit("missed_detour") == pytest.approx(2.7e6 * (old - cost), 1e-6)


def edited(path, *replacements):
    text = path.read_text(encoding="utf-8")
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text, encoding="utf-8")


def railway(tmp_path, km):
    """A railway beside the first `km` of a road of 100 km, which the project extends by 2 km."""
    folder = shutil.copytree(ANSWERS / "half_length_cliff", tmp_path / str(km))
    ends = ("6050979.6", "END"), ("6048980.4", str(6e6 + 999.6 * km)), ("END", str(6e6 + 999.6 * (km + 2)))
    for name in ("rail.geojson", "stations.geojson"):
        edited(folder / name, *ends)
    return folder


@pytest.mark.parametrize("km", [26, 48, 70])
def test_a_class_with_one_mode_gains_only_what_a_longer_railway_saves(tmp_path, km):
    folder = railway(tmp_path, km)
    edited(folder / "study.toml", ('modes.road = { vehicles = ["car"], weight = 0.7 }', ""))
    by_road, by_rail = (2 * (0.2 + 20 / kph) + 20 * 0.1 for kph in (80, 160))  # each with its transfer
    scale = (by_road + by_rail) / 2 / 30
    saved = 1e6 * scale * np.log1p(np.exp((by_road - by_rail) / scale))
    assert benefit(folder, {"network.link_types.rail.speed_kph": 160}) == pytest.approx(saved, 1e-3)


def test_a_bridge_to_where_only_a_shuttle_went_is_not_credited_with_its_short_main_leg(tmp_path):
    folder = railway(tmp_path, 30)
    north = [6e6 + 999.6 * km for km in (0, 1, 29, 100)]
    roads = [
        {"properties": {"project": project, "n": n}, "type": "Feature"}
        | {"geometry": {"type": "LineString", "coordinates": [[5e5, y] for y in north[n : n + 2]]}}
        for n, project in enumerate([None, "bridge", None])
    ]
    layer = json.loads((folder / "roads.geojson").read_text(encoding="utf-8"))

    def with_bridge(planned, works):
        roads[1]["properties"]["project"] = planned
        (folder / "roads.geojson").write_text(json.dumps(layer | {"features": roads}), encoding="utf-8")
        keys = {"network.layers.road.planned": "project", "projects.extension": works}
        return benefit(folder, keys)

    def right(scale):
        return 1e6 * scale * np.log(1 + 0.7 / 0.3 * np.exp((49 - 45) / scale))

    assert with_bridge("bridge", {"build": ["bridge"]}) == pytest.approx(right(49 / 4), 0.01)
    closed = with_bridge(None, {"close": [{"layer": "road", "where": {"n": 1}}]})
    assert closed == pytest.approx(-right(45 / 4), 0.01)


def test_a_railway_that_passes_half_the_trip_is_not_credited_with_the_whole_mode(tmp_path):
    def extended_from(km):
        return benefit(railway(tmp_path, km))

    found = benefit("half_length_cliff")
    assert 0 < found < 600_000
    assert all(0.5 < found / extended_from(km) < 2 for km in (46, 52))


def test_the_same_works_by_change_or_by_build():
    found = [project.summary["annual_benefit"] for project in run_case("change_or_build").projects.values()]
    assert found == pytest.approx([1e6 * 45 / 30 * np.log(2)] * 2, 1e-6)


@pytest.mark.parametrize("case", ["scale_from_base_year", "scale_from_base_year/bridge_in_base_year"])
def test_the_scale_of_choice_is_the_baselines(case):
    assert benefit(case) == pytest.approx(1e6 * 6.75 / 4 * np.log(1 / 0.7), 1e-6)


def test_elastic_demand_pivots_on_the_base_year_at_the_baselines_scale():
    wider = 6.75 / 4 * np.log(1 / 0.7)
    ferry = 25 + 20 * (1 + 0.5) + wider
    right = 1e6 * ferry * np.log((6.75 + wider) / 6.75)
    assert benefit("scale_from_base_year", {"users.private.demand.elasticity": -1}) == pytest.approx(
        right, 1e-6
    )


@pytest.mark.parametrize("factor", [0.01, 1, 10])
def test_mode_weights_count_only_by_their_ratios(factor):
    weights = {
        "users.private.modes.road.weight": 0.7 * factor,
        "users.private.modes.rail.weight": 0.3 * factor,
    }
    before = 45 + 45 / 4 * np.log(1 / 0.7)
    assert benefit("mode_weights_scale", weights) == pytest.approx(1e6 * before * np.log(before / 45), 1e-6)


def each(rules):
    cases = [(rule, delay) for rule in rules for delay in DELAYS]
    return pytest.mark.parametrize(
        ("seed", "rule", "delay"), [(seed, *case) for seed, case in enumerate(cases)]
    )


@each(RULES)
def test_identity_13_change_equals_close_with_build(tmp_path, seed, rule, delay):
    grid = Grid(seed)
    link, kph = grid.links[grid.rng.integers(len(grid.links))], float(grid.rng.choice([45, 70, 90]))
    which = {"layer": "road", "where": {"id": link["id"]}}
    changed = grid.benefit(
        tmp_path, {"change": [which | {"set": {"speed_kph": kph}}]}, rule=rule, delay=delay
    )
    twin = link | {"id": "y", "kph": kph, "project": "y"}
    rebuilt = grid.benefit(tmp_path, {"close": [which], "build": ["y"]}, rule=rule, delay=delay, more=[twin])
    assert abs(changed) > 1000 and rebuilt == pytest.approx(changed, 1e-3)


@each(RULES)
def test_identity_13_a_scheme_in_the_base_year_equals_the_same_in_the_baseline(tmp_path, seed, rule, delay):
    grid, scheme = Grid(seed), road("y", "n0_1", "n1_2", 16, 70, project="y")
    grid.planned["kph"] = 90
    planned = grid.benefit(tmp_path, BUILD, rule=rule, delay=delay, more=[scheme], baseline={"build": ["y"]})
    built = grid.benefit(tmp_path, BUILD, rule=rule, delay=delay, more=[scheme | {"project": ""}])
    assert abs(built) > 100 and planned == pytest.approx(built, 1e-5)


@each(["logit", "equilibrium"])
def test_identity_14_a_network_in_series_leaves_the_benefit_alone(tmp_path, seed, rule, delay):
    grid = Grid(seed)
    grid.trips = [(origin, end, 4 * trips) for origin, end, trips in grid.trips if origin == "A"]
    alone = grid.benefit(tmp_path, BUILD, rule=rule, delay=delay, rail=False)
    grid.zones["A"] = "jn0_0"
    more = [link | {"capacity": 3 * link["capacity"]} for link in grid_roads(grid.rng, 4, "j")]
    more.append(road("j", "jn3_3", "n0_0", 5, capacity=1e4))
    joined = grid.benefit(tmp_path, BUILD, rule=rule, delay=delay, rail=False, more=more)
    assert abs(alone) > 1000 and joined == pytest.approx(alone, 1e-3)


@pytest.mark.slow
@each(RULES)
def test_identity_15_small_changes_in_a_link_make_no_jump(tmp_path, seed, rule, delay):
    grid, key = Grid(seed), ["km", "kph", "toll"][(seed + seed // 3) % 3]
    link = grid.planned if seed % 2 else grid.links[grid.rng.integers(len(grid.links))]
    first, found = link[key], []
    for step in np.linspace(0, 0.06, 7):
        link[key] = first + 4 * step if key == "toll" else first * (1 + step)
        found.append(grid.benefit(tmp_path, BUILD, rule=rule, delay=delay))
    assert np.abs(np.diff(found, 2)).max() < 0.02 * np.mean(np.abs(found))  # a jump, beyond the trend

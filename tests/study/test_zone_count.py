"""Zones by `zones.count`, and the roads that connectors choose."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
from pytest import approx
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fixedlink.errors import InputError, Log
from fixedlink.gis.clusters import merge, spread_km
from fixedlink.gis.earth import travel
from fixedlink.gis.paths import RoadDistances
from fixedlink.results.zone_tables import zone_tables
from fixedlink.study.limits import zone_count
from fixedlink.supply.reading import read_geography
from fixedlink.supply.supply import base_supply
from tests.gis.files import (
    FERRY,
    in_km,
    said,
    study_in,
    supply_in,
    ties,
    write_boxes,
    write_lines,
    write_points,
)

REGIONS = {"regions": {"file": "regions.shp", "id": "name"}}
STEPS = range(-10, 11, 4)
GRID = [(x + 0.5, y + 0.3) for x in STEPS for y in STEPS]


def counted(count, **more):
    return {"zones": {"places": "places.shp", "weight": "people", "count": count, **more}}


def members(supply):
    return sorted(np.flatnonzero(supply.zone_of_place == zone).tolist() for zone in range(len(supply.zones)))


def write_grid(folder, order=slice(None), names=("W", "E"), **where):
    streets = [[(a, y), (b, y)] for a, b in pairwise(STEPS) for y in STEPS]
    write_lines(
        folder / "roads.shp", (streets + [[(y, x) for x, y in line] for line in streets])[order], **where
    )
    ids = [f"p{n}" for n in range(len(GRID))]
    write_points(folder / "places.shp", GRID[order], people=[9] * len(GRID), place=ids[order], **where)
    write_boxes(folder / "regions.shp", [(-12, -12, 0, 12), (0, -12, 12, 12)], name=names, **where)


@pytest.fixture
def grid(tmp_path):
    write_grid(tmp_path)
    return tmp_path


@pytest.mark.parametrize("count", [2, 7, 35])
def test_there_are_as_many_zones_as_asked_for_each_within_a_region(grid, count):
    settings = REGIONS, counted(count, per_region=2)
    supply, study = supply_in(grid, *settings), study_in(grid, *settings)
    assert len(supply.zones) == zone_count(study, read_geography(study, Log())) == count
    assert supply.zones.region[supply.zone_of_place].tolist() == [int(x > 0) for x, _ in GRID]
    assert supply.zones.weight.sum() == 9 * len(GRID)
    assert supply.zones.zone[0] == "W-1"


def test_with_zones_to_spare_each_place_is_one_and_keeps_its_id(grid):
    supply = supply_in(grid, counted(99))
    assert supply.zones.zone[supply.zone_of_place].tolist() == [f"p{n}" for n in range(len(GRID))]
    assert set(supply.zones.region) == {-1}
    assert supply.zones.inner_km[supply.zone_of_place[14]] == approx(2 / 3 * np.sqrt(16 / np.pi), rel=1e-3)


def test_far_empty_and_coincident_places(grid):
    write_points(grid / "places.shp", [(1, 1), (1, 1), (9, 9), (9, 8), (9, 60)], people=[3, 2, 1, 0, 5])
    assert members(supply_in(grid, counted(2))) == [[0, 1], [2, 3, 4]]
    assert members(supply_in(grid, counted(3))) == [[0], [1], [2, 3, 4]]
    assert members(supply_in(grid, counted(5))) == [[0], [1], [2, 4], [3]]


def test_zones_depend_on_neither_order_nor_names_nor_crs(tmp_path):
    write_grid(tmp_path)
    first = supply_in(tmp_path, REGIONS, counted(9, connectors=2))
    write_grid(tmp_path, slice(None, None, -1), ("a", "b"), crs="EPSG:32633")
    second = supply_in(tmp_path, REGIONS, counted(9, connectors=2))
    assert first.zone_of_place.tolist() == second.zone_of_place[::-1].tolist()
    assert ties(first, "connector") == ties(second, "connector")


def test_zones_go_where_the_people_are(grid):
    write_points(grid / "places.shp", GRID, people=[27 if x < 0 else 1 for x, _ in GRID])
    assert np.bincount(supply_in(grid, REGIONS, counted(12)).zones.region)[0] >= 9


@pytest.mark.parametrize(
    "focus", [{"regions": ["e"]}, {"file": "east.shp"}, {"lon": 12.5, "lat": 55.0, "radius_km": 32}]
)
def test_a_focus_is_cut_finer(grid, focus):
    write_boxes(grid / "east.shp", [(0, -12, 12, 12)], crs="EPSG:3857")
    west, east = np.bincount(supply_in(grid, REGIONS, counted(10, focus=focus)).zones.region)
    assert (west + east, east) == (10, approx(8, abs=1))


BANKS = [(0, 1.2), (9, 1.2), (0, -1.2), (9, -1.2)]


@pytest.fixture
def estuary(tmp_path):
    """Two places on each bank, which are nearer to those opposite than to each other."""
    write_points(tmp_path / "places.shp", BANKS, people=[4, 3, 2, 1])
    write_lines(tmp_path / "roads.shp", [[(0, 1), (40, 1)], [(0, -1), (40, -1)]])
    return tmp_path


def test_banks_that_meet_far_upstream_are_merged_only_of_need(estuary):
    write_lines(estuary / "roads.shp", [[(0, 1), (40, 1), (40, -1), (0, -1)]])
    assert members(supply_in(estuary, counted(2), log=(log := Log()))) == [[0, 1], [2, 3]]
    assert "far apart by road" not in said(log, "warning")
    assert len(supply_in(estuary, counted(1), log=log).zones) == 1
    assert "About 2 zones would keep them apart" in said(log, "warning")


def test_a_long_bridge_parts_zones_whether_a_column_or_the_coast_shows_it(estuary):
    lines = [[(0, 1), (40, 1)], [(0, -1), (40, -1)], [(0, -1), (0, 1)]]
    write_lines(estuary / "roads.shp", lines, span=["", "", "yes"])
    assert [0, 2] in members(supply_in(estuary, counted(3)))
    assert members(supply_in(estuary, counted(2), {"network.layers.road.bridge": "span"})) == [[0, 1], [2, 3]]
    write_boxes(estuary / "regions.shp", [(-1, 0.9, 41, 3), (-1, -3, 41, -0.9)], name=["N", "S"])
    write_points(estuary / "places.shp", BANKS, people=[4, 3, 2, 1], name=["N"] * 4)
    assert members(supply_in(estuary, REGIONS, counted(2))) == [[0, 1], [2, 3]]


def test_neither_a_ferry_nor_a_planned_bridge_joins_two_banks(estuary):
    lines = [[(0, 1), (40, 1)], [(0, -1), (40, -1)], [(0, -1), (0, 1)]]
    write_lines(estuary / "roads.shp", lines, plan=["", "", "bridge"])
    write_lines(estuary / "ferry.shp", [[(1, -1), (1, 1)]])
    settings = FERRY, {"network.layers.road.planned": "plan"}
    assert members(supply_in(estuary, *settings, counted(2))) == [[0, 1], [2, 3]]
    with pytest.raises(InputError, match="count is 1, but the places need at least 2 zones"):
        supply_in(estuary, *settings, counted(1))
    write_boxes(estuary / "regions.shp", [(-1, -3, 41, 3)], name=["R"])
    one_zone = {"zones": {"places": "places.shp", "weight": "people", "connectors": 4}}
    connectors = supply_in(estuary, *settings, REGIONS, one_zone).layout.connectors
    assert connectors.end.line[connectors.zone == 0].tolist() == [0, 0]


def test_an_island_that_nothing_reaches_has_its_own_zone_and_is_reported(estuary):
    write_lines(estuary / "roads.shp", [[(0, 1), (40, 1)], [(0, -1), (10, -1)]])
    assert members(supply_in(estuary, counted(2), log=(log := Log()))) == [[0, 1], [2, 3]]
    assert "reaches 2 places, so their connectors cross the gap: rows 3, 4" in said(log, "repair")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"zones.count": 3}, "no zones.places"),
        ({"zones": {"places": "places.shp"}}, r"no \[regions\] to cluster them in"),
        (REGIONS | counted(1), "need at least 2 zones"),
        (counted(3, focus={"lon": 12.0, "radius_km": 3}), "Give one of these"),
        (counted(3, focus={"lon": 55.0, "lat": 12.0, "radius_km": 3}), "no place of places.shp lies in it"),
        (counted(3, focus={"file": "places.shp"}), "row 1: is a Point"),
        (counted(3, focus={"regions": ["E"]}), r"there are no \[regions\]"),
        (REGIONS | counted(3, focus={"regions": ["N"]}), "there is no region 'N'"),
        (REGIONS | {"zones": {"places": "places.shp", "focus": {"regions": ["E"]}}}, "needs zones.count"),
    ],
)
def test_bad_counts(grid, settings, message):
    with pytest.raises(InputError, match=message):
        supply_in(grid, settings)


def test_a_trip_within_evenly_spread_places_is_that_of_their_area():
    east, north = (axis.ravel() for axis in np.mgrid[-20:21, -20:21])
    points = travel(np.zeros((41**2, 2)), np.degrees(np.arctan2(east, north)), 1000 * np.hypot(east, north))
    weight, none = 1 + 1e-6 * np.random.default_rng(0).random(41**2), np.zeros(41**2, np.int64)
    for count in (10, 100, 41**2):
        label = merge(points, weight, none, np.arange(41**2), count, lambda one, _: 0.0 * one)
        km = spread_km(points, weight, label, 0.0 * none, points)
        assert np.median(km / (2 / 3 * np.sqrt(np.bincount(label) / np.pi))) == approx(1, abs=0.1)


@pytest.mark.parametrize("worth_compiling", [0, np.inf])
def test_distances_along_lines_are_those_of_scipy(monkeypatch, worth_compiling):
    monkeypatch.setattr("fixedlink.gis.paths._WORTH_COMPILING", worth_compiling)
    random = np.random.default_rng(1)
    pairs = np.unique(np.sort(random.integers(60, size=(80, 2))), axis=0)
    metres, (start, end), limit = (
        1 + random.random(len(pairs)),
        random.integers(60, size=(2, 500)),
        9 * random.random(500),
    )
    exact = dijkstra(csr_array((metres, tuple(pairs.T.astype(np.int32))), shape=(60, 60)), False)[start, end]
    found = RoadDistances.of(60, pairs, metres).between_m(start, end, limit)
    assert found == approx(np.where(exact <= limit, exact, np.inf))
    assert 50 < np.isfinite(found).sum() < 450


CLASSES = {
    "network.layers.road": {"file": "roads.shp", "type": "kind", "bridge": "span"},
    "network.link_types.lane": {"speed_kph": 15, "capacity": 300},
    "network.link_types.tolled": {"speed_kph": 15, "capacity": 300, "toll": 1},
    "network.link_types.fast": {"speed_kph": 99, "capacity": 4000, "limited_access": True},
}
MAIN_ROAD, LANE = [(-20, 0), (0, 0), (20, 0)], [(0, 0.5), (0, 1), (2, 1)]


def way_in(folder, lines, kinds, *settings, town=(0.5, 1.1), other=(-19, 0.1), span=""):
    """Return where the town enters the network. The last line is a bridge if it has a `span`."""
    write_lines(folder / "roads.shp", lines, kind=kinds, span=[""] * (len(lines) - 1) + [span])
    for name in ("zones.shp", "places.shp"):
        write_points(folder / name, [town, other], zone=[1, 2], people=[9, 1])
    ends = [
        end
        for tie in ties(supply_in(folder, CLASSES, *settings), "connector")
        for end in (tie[:2], tie[2:])
        if town in (tie[:2], tie[2:])
    ]
    return [end for end in ends if end != town]


@pytest.mark.parametrize("zones", [{}, counted(2)])
def test_a_town_is_entered_by_its_main_road_however_that_is_cut(tmp_path, zones):
    lines, kinds = [LANE, [(0, 0), (0, 0.5)], [(-20, 1.3), (20, 1.3)]], ["lane", "lane", "fast"]
    assert way_in(tmp_path, [*lines, MAIN_ROAD], [*kinds, "road"], zones) == [(0.5, 0)]
    parts = [MAIN_ROAD[:2], [(0, 0), (0.7, 0)], [(0.7, 0), (20, 0)]]
    assert way_in(tmp_path, lines + parts, kinds + ["road"] * 3, zones) == [(0.5, 0)]


@pytest.mark.parametrize(
    ("link", "kind", "options"),
    [
        ([(0, 0), (0, 0.5)], "lane", {"other": (1.5, 1.1)}),
        ([(0, 0), (0, 0.5)], "lane", {"span": "yes"}),
        ([(0, 0), (0, 0.5)], "tolled", {}),
        ([(20, 0), (2, 1)], "lane", {}),
    ],
    ids=["a small zone", "a bridge", "a toll", "a river"],
)
def test_a_connector_keeps_to_the_lane_for(tmp_path, link, kind, options):
    assert way_in(tmp_path, [MAIN_ROAD, LANE, link], ["road", "lane", kind], **options) == [(0.5, 1)]


@pytest.mark.parametrize("zones", [{"zones.connectors": 3}, counted(2)])
def test_a_connector_keeps_to_its_own_side_of_the_water(tmp_path, zones):
    write_boxes(tmp_path / "regions.shp", [(-21, 1, 21, 9), (-21, -9, 21, 0.2)], name=["N", "S"])
    lines = [[(-20, 0), (20, 0), (20, 3), (-20, 3)]]
    assert way_in(tmp_path, lines, ["road"], REGIONS, zones) == [(0.5, 3)]


def test_the_tables_of_zones_and_connectors_say_where_traffic_enters(estuary):
    write_lines(estuary / "roads.shp", [[(0, 1), (40, 1)], [(40, 1), (40, -1), (0, -1)]], id=[7, 8])
    write_points(estuary / "stations.shp", [(-1, 1)], name=["out"])
    write_boxes(estuary / "regions.shp", [(-1, -3, 41, 3)], name=["R"])
    zones = counted(2, connectors=2, stations={"file": "stations.shp", "id": "name"})
    study = study_in(estuary, REGIONS, zones, {"network.layers.road.id": "id"})
    geography = read_geography(study, Log())
    zones, connectors = zone_tables(study, geography, base_supply(study, geography, Log())).values()
    rows = zones[["zone", "region", "weight", "places", "external"]].fillna("").to_numpy().tolist()
    assert rows == [["R-1", "R", 7, 2, False], ["R-2", "R", 3, 2, False], ["out", "", 0, 0, True]]
    assert sorted(zip(connectors.zone, connectors.link_id, strict=True)) == [("R-1", 7)] * 2 + [
        ("R-2", 8)
    ] * 2 + [("out", 7)]
    starts = shapely.get_point(in_km(connectors), 0)
    assert shapely.distance(starts, in_km(zones.set_index("zone").loc[connectors.zone])).max() < 1e-6
    assert connectors.length_km.to_numpy() == approx(shapely.length(in_km(connectors)), rel=1e-4)

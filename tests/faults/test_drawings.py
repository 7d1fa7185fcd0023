"""One road, drawn in the ways that planners' files draw it."""

import shutil
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink.errors import Log
from tests.faults.cases import ANSWERS
from tests.gis.files import hours, said, supply_in, ties, write_lines, write_points
from tests.study.states import prepared_project

TYPED = {
    "network.layers.road": {"file": "roads.shp", "direction": "oneway", "type": "kind"},
    "network.link_types.wide": {"speed_kph": 50, "capacity": 1500},
}
BRIDGE = {"projects.p.add": [{"file": "new.shp", "layer": "road", "type": "road"}]}


def both_ways(supply, state):
    return [hours(supply, state, *pair) for pair in ((0, 1), (1, 0))]


def shore(folder, median_km, kinds=("road", "road"), more=()):
    """A dual carriageway along y = 0, a road along y = 5 that it joins at x = 20, and a bridge at x = 5."""
    east, west = [(0, 0), (20, 0)], [(20, 0), (19.7, -median_km), (0.3, -median_km), (0, 0)]
    lines = [east, west, [(20, 0), (20, 5), (0, 5)], *(line for line, *_ in more)]
    oneway, kind = [1, 1, 0, *(row[1] for row in more)], [*kinds, "road", *(row[2] for row in more)]
    write_lines(folder / "roads.shp", lines, oneway=oneway, kind=kind)
    write_lines(folder / "new.shp", [[(5, 0), (5, 5)]], oneway=[0], kind=["road"])
    write_points(folder / "zones.shp", [(2, 0.5), (2, 5.5)], zone=["a", "b"])


@pytest.mark.parametrize("kinds", [("road", "road"), ("road", "wide")])
@pytest.mark.parametrize("median_km", [0.02, 0.06, 0.15])
def test_carriageways_are_joined_whatever_their_types_and_median(tmp_path, median_km, kinds):
    shore(tmp_path, median_km, kinds)
    # 11 km at 50 km/h and two connectors of 500 m at 25, one of which crosses the median on the way back.
    expected = [0.26, 0.26 + median_km / 25]
    assert both_ways(supply_in(tmp_path, TYPED, BRIDGE), "project") == pytest.approx(expected, abs=1e-4)


def test_a_service_road_is_no_carriageway(tmp_path):
    service = [(20, 0), (19.7, 0.02), (0.3, 0.02), (0, 0)]
    shore(tmp_path, 0.04, more=[(service, 1, "wide")])
    supply = supply_in(tmp_path, TYPED)
    assert [tie for tie in ties(supply, "connector") if tie[1] < 1] == [(2, 0.02, 2, 0.5)]


def test_the_one_way_streets_of_a_grid_are_no_carriageways(tmp_path):
    blocks = [([(x, 0), (x, -0.09)], 0, "road") for x in np.arange(0.5, 19.6, 0.2)]
    shore(tmp_path, 0.09, more=blocks)
    supply_in(tmp_path, TYPED, BRIDGE, log=(log := Log()))
    assert "both" not in said(log, "repair")


def test_frontage_roads_are_not_joined_across_a_motorway(tmp_path):
    shore(tmp_path, 0.12, more=[([(1, -0.06), (19, -0.06)], 0, "wide")])
    supply_in(tmp_path, TYPED, BRIDGE, log=(log := Log()))
    assert "both" not in said(log, "repair")


STREET = [(-9, 0), (-1, 0), (0.5, 0), (1.5, 0), (9, 0)]
SIDE_ROAD = [(1.5, 0), (1.5, 1), (1.5, 9)]


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("cut", [False, True])
def test_further_connectors_go_to_other_roads_and_not_to_other_rows(tmp_path, cut, directed):
    lines = [STREET, SIDE_ROAD]
    if cut:
        lines = [line[n : n + 2] for line in lines for n in range(len(line) - 1)]
    if directed:
        lines += [STREET[:2:-1], STREET[3::-1], SIDE_ROAD[::-1]]
    write_lines(
        tmp_path / "roads.shp", lines, oneway=[int(directed)] * len(lines), kind=["road"] * len(lines)
    )
    write_points(tmp_path / "zones.shp", [(0, 1.2)], zone=["a"])
    found = ties(supply_in(tmp_path, TYPED, {"zones.connectors": 4}), "connector")
    assert sorted(set(found)) == [(0, 0, 0, 1.2), (0, 1.2, 1.5, 0), (0, 1.2, 1.5, 1.2)]


def directions_cut_apart(folder, kind):
    """Two carriageways of 10 km touch at 4 km, and one is cut at 2 and 7 as well."""
    points = [(0, 0), (4, 0), (10, 0), (7, 0.03), (4, 0), (2, 0.03), (0, 0)]
    write_lines(folder / "roads.shp", list(pairwise(points)), oneway=[1] * 6, kind=[kind] * 6)
    write_points(folder / "zones.shp", [(-0.1, 0), (10.1, 0)], zone=["a", "b"])


def test_directions_that_are_cut_in_different_places_bear_one_akcelik_delay_each(tmp_path):
    directions_cut_apart(tmp_path, "wide")
    akcelik = {"network.link_types.wide.delay_function": "akcelik", "network.link_types.wide.alpha": 0.4}
    supply = supply_in(tmp_path, TYPED, akcelik)
    assert supply.base.alpha[supply.links.kind == "line"].sum() == pytest.approx(2 * 0.4)


def test_a_toll_is_named_on_all_the_rows_that_repeat_it(tmp_path):
    directions_cut_apart(tmp_path, "wide")
    supply_in(tmp_path, TYPED, {"network.link_types.wide.toll": 3}, log=(log := Log()))
    assert all(f"row {row} " in said(log, "warning") for row in range(1, 7))


def test_a_ferry_whose_toll_is_divided_still_repeats_its_wait(tmp_path):
    write_lines(tmp_path / "roads.shp", [[(0, 0), (4, 0)], [(4, 0), (10, 0)]], toll=[6, 9])
    write_points(tmp_path / "zones.shp", [(-0.1, 0), (10.1, 0)], zone=["a", "b"])
    keys = {
        "network.layers.road.columns.toll": "toll",
        "network.link_types.road": {"speed_kph": 20, "carried": True, "headway_hours": 1},
    }
    supply_in(tmp_path, keys, log=(log := Log()))
    assert "each with headway_hours = 1" in said(log, "warning")


@pytest.mark.parametrize("median_km", [0.02, 0.15])
@pytest.mark.parametrize("zone", [(-0.5, 0), (10, 3)], ids=["at the edge", "beside the road"])
def test_an_external_zone_enters_and_leaves_by_a_dual_carriageway(tmp_path, zone, median_km):
    lines = [[(0, 0), (20, 0)], [(20, 0), (19.7, -median_km), (0, -median_km)], [(20, 0), (30, 0)]]
    write_lines(tmp_path / "roads.shp", lines, oneway=[1, 1, 0], kind=["road"] * 3)
    write_points(tmp_path / "zones.shp", [zone, (30, 0)], zone=["out", "in"])
    supply = supply_in(tmp_path, TYPED, {"zones.external": {"zone": "out"}})
    direct = (30 - max(zone[0], 0)) / 50 + max(-zone[0], zone[1]) / 25
    assert both_ways(supply, "base") == pytest.approx([direct] * 2, abs=median_km / 20)


@pytest.mark.parametrize("median_km", [0.02, 0.15])
def test_a_gateway_is_reached_and_left_by_a_dual_carriageway(tmp_path, median_km):
    folder = shutil.copytree(ANSWERS / "growth_stalls", tmp_path / "case")
    shore(folder, median_km)
    write_points(
        folder / "zones.shp", [(20, 0), (20, 5), (0, 5)], zone=list("abc"), region=["R1", "R2", "R3"]
    )
    write_points(folder / "ports.shp", [(10, 1)], port=["port"])
    (folder / "regions.csv").write_text("region,lon,lat\nR1,12.31,55\nR2,12.31,55.04\nR3,12,55.04\n")
    text = (folder / "study.toml").read_text()
    (folder / "study.toml").write_text(text[: text.index("[dynamics]")])
    table = pd.read_csv(folder / "io.csv")
    table.assign(exports=[50, 0, 0, None, None], imports=[-50, 0, 0, None, None]).to_csv(
        folder / "io.csv", index=False
    )
    keys = {
        "zones": {"file": "zones.shp", "region": "region"},
        "network.layers.road": {"file": "roads.shp", "direction": "oneway"},
        "projects.faster.change": [{"layer": "road", "set": {"speed_kph": 100}}],
        "economy.exports": "exports",
        "economy.imports": "imports",
        "economy.gateways": {"file": "ports.shp", "id": "port"},
    }
    supply = prepared_project(fixedlink.read(folder / "study.toml", keys), "faster").supply
    expected = [10 / 60 + 1 / 25, 10 / 60 + (1 + median_km) / 25]
    assert [hours(supply, "base", 3, 0), hours(supply, "base", 0, 3)] == pytest.approx(expected, abs=1e-3)

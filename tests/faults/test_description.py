"""How a network is described does not change a project's benefit."""

import json
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink.errors import Log
from tests.faults.cases import ANSWERS, only_summary, run_case
from tests.gis.files import FERRY, RAIL, hours, said, supply_in, write_lines, write_points


def benefit(results):
    return only_summary(results)["annual_benefit"]


def akcelik_hours(saturation, capacity):
    return (saturation - 1 + np.sqrt((saturation - 1) ** 2 + 3.2 * saturation / capacity)) / 4


AKCELIK_BENEFIT = 4.4e6 * 20 * (akcelik_hours(1.1, 2000) - akcelik_hours(0.55, 4000))


@pytest.mark.parametrize("case", ["akcelik_split", "akcelik_split/no_lanes"])
def test_the_pieces_of_a_line_share_its_akcelik_delay(case):
    assert benefit(run_case(case)) == pytest.approx(AKCELIK_BENEFIT, rel=1e-4)


@pytest.mark.parametrize("cuts", [[6001999.2, 6003998.4, 6005997.6, 6007996.8], [6000500.0, 6009000.0]])
def test_rows_that_merely_continue_each_other_share_one_akcelik_delay(tmp_path, cuts):
    folder = shutil.copytree(ANSWERS / "akcelik_split", tmp_path / "case")
    roads = json.loads((folder / "roads.geojson").read_text())
    main, *lanes = roads["features"]
    start, end = main["geometry"]["coordinates"]
    points = [start, *([start[0], y] for y in cuts), end]
    rows = [
        main | {"geometry": {"type": "LineString", "coordinates": points[n : n + 2][:: (-1) ** n]}}
        for n in range(len(cuts) + 1)
    ]
    (folder / "roads.geojson").write_text(json.dumps(roads | {"features": rows + lanes}))
    assert benefit(fixedlink.run(folder / "study.toml")) == pytest.approx(AKCELIK_BENEFIT, rel=1e-4)


def test_an_empty_zone_is_no_neighbour():
    assert benefit(run_case("empty_zone")) == pytest.approx(16 * 2e7 / (1 + 36**2 / 400), rel=1e-4)


def test_an_added_line_meets_both_rows_of_a_road():
    two_way = benefit(run_case("one_way_join", {"network.layers.road.file": "twoway.gpkg"}))
    saved_km = (17 - 5) / 0.9996  # UTM's scale on its central meridian
    assert two_way == pytest.approx(2e6 * 15 * saved_km / 60, rel=1e-6)
    assert benefit(run_case("one_way_join")) == pytest.approx(two_way, rel=1e-9)


DIRECTED = {"network.layers.road.direction": "oneway"}
SOUTH, NORTH, EAST = [(0, 0), (20, 0)], [(0, 5), (20, 5)], [(20, 0), (20, 5)]


def write_roads(path, lines, apart_km, **columns):
    """Write each line as one row if `apart_km` is None, or as two carriageways that meet at their ends."""
    if apart_km is None:
        return write_lines(path, lines, oneway=[0] * len(lines), **columns)
    rows = []
    for start, end in [*lines, *(line[::-1] for line in lines)]:
        step = np.subtract(end, start) / np.hypot(*np.subtract(end, start))
        aside = np.array([step[1], -step[0]]) * apart_km / 2
        rows.append([start, start + step / 4 + aside, end - step / 4 + aside, end])
    return write_lines(path, rows, oneway=[1] * len(rows), **{key: 2 * each for key, each in columns.items()})


def tied_network(folder, kind, apart_km):
    """Two zones beside two long roads, and a short way between those by a bridge, a ferry or a train."""
    folder.mkdir()
    write_points(folder / "zones.shp", [(2, -0.5), (2, 5.5)], zone=["a", "b"])
    write_roads(folder / "roads.shp", [SOUTH, NORTH, EAST], apart_km)
    if kind == "planned":
        edge = (apart_km or 0) / 2
        plan = write_lines(folder / "plan.shp", [[(5, edge), (5, 5 - edge)]], oneway=[0], plan=["span"])
        pd.concat(map(gpd.read_file, (folder / "roads.shp", plan))).to_file(folder / "roads.shp")
        return {"network.layers.road.planned": "plan", "projects.p.build": ["span"]}
    if kind.startswith("added"):
        write_roads(folder / "new.shp", [[(5, 0.03), (5, 4.97)]], apart_km if kind == "added apart" else None)
        return {"projects.p.add": [{"file": "new.shp", "layer": "road"}]}
    if kind == "ferry":
        write_lines(folder / "ferry.shp", [[(5, 0.3), (5, 4.7)]])
        return FERRY | {"network.link_types.ferry": {"speed_kph": 200}, "network.layers.ferry.joins.hours": 0}
    if kind == "rail":
        write_roads(folder / "rail.shp", [[(5, -3), (5, 8)]], apart_km)
        write_points(folder / "stations.shp", [(5.1, 0.3), (5.1, 4.7)])
        return RAIL | {
            "network.layers.rail.terminals": "stations.shp",
            "network.layers.rail.direction": "oneway",
        }
    return {}


@pytest.mark.parametrize("apart_km", [0, 0.02])
@pytest.mark.parametrize("kind", ["connectors", "added", "added apart", "planned", "ferry", "rail"])
def test_whatever_joins_a_road_joins_both_its_directions(tmp_path, kind, apart_km):
    found, log = [], Log()
    for name, apart in (("one", None), ("two", apart_km)):
        supply = supply_in(tmp_path / name, DIRECTED, tied_network(tmp_path / name, kind, apart), log=log)
        found.append(
            [hours(supply, state, *pair) for state in ("base", "project") for pair in ((0, 1), (1, 0))]
        )
    # Six ties at the most each differ by half the median, at 25 km/h.
    assert found[1] == pytest.approx(found[0], abs=1e-6 + 3 * apart_km / 25)
    assert (found[0][2] < 0.4) == (kind != "connectors")
    assert ("joined to both" in said(log, "repair")) == (apart_km > 0)


def test_a_slip_road_keeps_to_its_carriageway(tmp_path):
    settings = tied_network(tmp_path / "case", "added", 0.02)
    write_lines(tmp_path / "case" / "new.shp", [[(5, 0.03), (5, 4.97)]], oneway=[1])
    supply = supply_in(tmp_path / "case", DIRECTED, settings)
    assert "join" not in set(supply.links.kind)


def repeated_charges(results):
    return [note.text for note in results.notes if note.kind == "warning" and "in full" in note.text]


def ferry_case(tmp_path, links, overrides=None):
    folder = shutil.copytree(ANSWERS / "split_ferry_line", tmp_path / "case")
    (folder / "links.csv").write_text("id,a,b,km,type,project\n" + "\n".join(links.split()))
    return fixedlink.run(folder / "study.toml", overrides=overrides)


def test_a_crossing_in_two_lines_is_named_and_not_repaired(tmp_path):
    split = run_case("split_ferry_line")
    (warning,) = repeated_charges(split)
    assert all(text in warning for text in ("(link 1)", "(link 2)", "fare = 15", "headway_hours = 1"))
    assert benefit(split) == pytest.approx(56e6, rel=1e-4)
    whole = ferry_case(tmp_path, "1,1,2,10,ferry, 3,1,2,10,bridge,span")
    assert not repeated_charges(whole)
    assert benefit(whole) == pytest.approx(31e6, rel=1e-4)


@pytest.mark.parametrize(("key", "warned"), [("toll", True), ("delay_hours", True), ("toll_per_km", False)])
def test_a_new_bridge_in_two_lines_is_named_unless_it_charges_by_the_km(tmp_path, key, warned):
    links = "1,1,2,10,ferry, 2,1,10,3,bridge,span 3,10,2,7,bridge,span"
    found = repeated_charges(ferry_case(tmp_path, links, {f"network.link_types.bridge.{key}": 0.25}))
    assert [text.startswith("projects.bridge") and f"{key} = 0.25" in text for text in found] == [
        True
    ] * warned


@pytest.mark.parametrize(
    "links",
    ["1,1,10,5,ferry, 2,10,2,5,boat,", "1,1,10,5,ferry, 2,10,2,5,ferry, 4,10,11,5,bridge, 5,11,2,50,bridge,"],
    ids=["two services", "a port on the way"],
)
def test_distinct_crossings_draw_no_warning(tmp_path, links):
    boat = {"speed_kph": 20, "carried": True, "headway_hours": 1, "fare": 9}
    results = ferry_case(tmp_path, f"{links} 3,1,2,10,bridge,span", {"network.link_types.boat": boat})
    assert not repeated_charges(results)

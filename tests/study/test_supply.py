"""Layers, joins and terminals, and what the graph must not depend on."""

from dataclasses import fields

import numpy as np
import pytest
import shapely
from pytest import approx

from fixedlink.errors import InputError, Log
from fixedlink.gis.earth import GEOD
from fixedlink.gis.topology import components
from fixedlink.study.file import read_study
from fixedlink.supply.reading import read_geography
from fixedlink.supply.supply import prepare_supply
from tests.gis.files import (
    FERRY,
    RAIL,
    hours,
    in_km,
    said,
    supply_in,
    ties,
    write_boxes,
    write_lines,
    write_points,
)


@pytest.fixture
def strait(tmp_path):
    """Two shores, 20 km apart, with a zone at the far end of each one's road."""
    write_lines(
        tmp_path / "roads.shp", [[(-30, 0), (-10, 0)], [(10, 0), (30, 0)]], id=[7, 9], kind=["road", "x"]
    )
    write_points(tmp_path / "zones.shp", [(-30, 0), (30, 0)], zone=["W", "E"])
    return tmp_path


def test_loops_parallel_links_and_islands_run_both_ways(strait):
    lines = [[(-30, 0), (30, 0)], [(30, 0.000004), (0, 40), (-30, 0)], [(30, 0), (33, 0), (33, 4), (30, 0)]]
    write_lines(strait / "roads.shp", [*lines, [(0, 9), (0, 8)], [(0, 5), (0, 5)]], crs="EPSG:32633")
    supply = supply_in(strait)
    links = supply.links[supply.links.kind == "line"]
    assert links.groupby("link_id").length_km.sum().tolist() == approx([120, 200, 24, 2, 0], rel=1e-5)
    assert supply.graph.node_count == 2 + 2 + 2 + 1
    assert hours(supply, "base") == hours(supply, "base", 1, 0) == approx(60 / 50)
    assert supply.baseline is supply.base
    assert supply.links.crs == "EPSG:32633"
    assert [GEOD.geometry_length(s) / 1000 for s in supply.links.to_crs(4326).geometry] == approx(
        supply.graph.length_km, abs=1e-5
    )
    starts, ends = (shapely.get_coordinates(shapely.get_point(in_km(supply.links), n)) for n in (0, -1))
    place = dict(zip(supply.graph.tail, starts, strict=True))
    assert np.array([place[node] for node in supply.graph.head]) == approx(ends, abs=1e-5)


@pytest.mark.parametrize(("ids", "expected"), [([7, 9], {7, 9}), (["07", "A9"], {"07", "A9"})])
def test_link_ids_keep_their_type(strait, ids, expected):
    write_lines(strait / "roads.shp", [[(-30, 0), (0, 0)], [(0, 0), (30, 0)]], id=ids)
    assert set(supply_in(strait, {"network.layers.road.id": "id"}).links.link_id.dropna()) == expected


def test_plain_layers_share_nodes_and_zones_skip_one_that_is_all_motorway(strait):
    write_lines(strait / "fast.shp", [[(-10, 0), (10, 0)]])
    fast = {
        "network.layers.fast": {"file": "fast.shp"},
        "network.link_types.fast": {"speed_kph": 100, "limited_access": True},
        "vehicles.car.layers": ["fast", "road"],
    }
    assert hours(supply_in(strait, fast), "base") == approx(40 / 50 + 20 / 100)


def test_a_ferry_joins_at_dead_ends_and_shared_nodes_and_the_rest_are_reported(strait):
    lines = [[(-10, 0), (0, 0)], [(0, 0), (9, 0)], [(0, 0), (0, 20)], [(-10, 0), (-10, 20)]]
    write_lines(strait / "ferry.shp", lines)
    supply = supply_in(strait, FERRY, log=(log := Log()))
    assert ties(supply, "join") == [(-10, 0, -10, 0), (9, 0, 10, 0)]
    assert hours(supply, "base") == approx(40 / 50 + 19 / 20 + 2 * 0.5 + 2 * 0.5 + 1 / 25)
    assert hours(supply, "base", layers=["road"]) == np.inf
    joins = (supply.links.kind == "join").to_numpy()
    assert not supply.base.carried[joins].any() and not supply.base.fare[:, joins].any()
    assert "2 of the 4 dead ends of ferry are over 2 km" in said(log, "warning")
    assert "never congested: ferry" in said(log, "note")


def test_splitting_a_line_keeps_its_whole_charges(strait):
    write_points(strait / "zones.shp", [(-25, 1), (10.002, 1)], zone=["W", "E"])
    charges = {"toll": {"truck": 8}, "toll_per_km": 1, "fare": 4, "delay_hours": 0.2, "headway_hours": 0.4}
    supply = supply_in(strait, {f"network.link_types.road.{key}": value for key, value in charges.items()})
    pieces = np.flatnonzero(supply.links.link_id.isin([1]))
    pieces = pieces[np.argsort(supply.graph.length_km[pieces])][::2]
    assert supply.base.toll[:, pieces] == approx(np.array([[5, 15], [7, 21]]), rel=1e-5)
    assert supply.base.fare[0, pieces] == approx([1, 3], rel=1e-5)
    assert supply.base.fixed_hours[pieces] == approx([0.1, 0.3], rel=1e-5)
    assert len(set(supply.graph.tie_break[pieces])) == 1
    assert supply.links.link_id.isin([2]).sum() == 2, "a spot 2 m from an end is that end"


@pytest.mark.parametrize("how", ["build", "add"])
def test_a_new_ferry_joins_only_once_it_exists(strait, how):
    old, new = [(-10, 1), (10, 1)], [(-20, -1), (20, -1)]
    write_lines(strait / "ferry.shp", [old])
    write_lines(strait / "new.shp", [new])
    before = hours(supply_in(strait, FERRY), "base")
    works = {"projects.p.add": [{"file": "new.shp", "layer": "ferry"}]}
    if how == "build":
        write_lines(strait / "ferry.shp", [old, new], plan=[None, "x"])
        works = {"network.layers.ferry.planned": "plan", "projects.p.build": ["x"]}
    supply = supply_in(strait, FERRY, works, {"projects.p.close": [{"layer": "ferry"}]})
    assert len(ties(supply, "join")) == 2
    assert hours(supply, "base") == approx(before, rel=1e-12)
    assert hours(supply, "project") == approx(20 / 50 + 40 / 20 + 1.5 + 2 / 25, rel=1e-5)


def test_terminals_avoid_small_pieces_and_give_cars_no_shortcut(strait):
    write_lines(strait / "roads.shp", [[(-30, 0), (0, 40), (30, 0)]])
    write_points(strait / "zones.shp", [(-30, 0), (30, 0), (-30, 0), (0, 40)], zone=list("WEXN"))
    write_lines(strait / "rail.shp", [[(-40, -2), (40, -2)], [(-30, -1), (-31, -1)]])
    supply = supply_in(strait, RAIL, log=(log := Log()))
    assert ties(supply, "terminal") == [(-30, -2, -30, 0), (30, -2, 30, 0)]
    assert hours(supply, "base", layers=["road"]) == approx(2, rel=1e-5)
    assert hours(supply, "base", *supply.graph.terminals, layers=["rail"]) == approx(0.6, rel=1e-5)
    on_road = supply.graph.layer == 0
    assert np.bincount(supply.graph.tail[on_road])[supply.graph.terminals].tolist() == [1, 1]
    assert "3 of 4 zones have a rail terminal" in said(log, "note")


def test_terminals_from_a_file_serve_two_road_networks_and_strays_are_reported(strait):
    write_lines(strait / "rail.shp", [[(-40, -2), (40, -2)]])
    write_points(strait / "stations.shp", [(-15, -2.1), (15, -2), (0, 9)])
    supply = supply_in(strait, RAIL, {"network.layers.rail.terminals": "stations.shp"}, log=(log := Log()))
    assert ties(supply, "terminal") == [(-15, -2, -15, 0), (15, -2, 15, 0)]
    assert "stations.shp, rows 3: no terminal" in said(log, "warning")


def test_a_wholly_new_railway_gets_terminals_that_the_base_year_lacks(strait):
    write_lines(strait / "rail.shp", [[(-40, -2), (40, -2)]], plan=["x"])
    supply = supply_in(strait, RAIL, {"network.layers.rail.planned": "plan", "projects.p.build": ["x"]})
    assert ties(supply, "terminal") == []
    assert ties(supply, "terminal", "project") == [(-30, -2, -30, 0), (30, -2, 30, 0)]


def test_an_added_railway_gets_terminals_only_where_it_is_nearer(strait):
    write_lines(strait / "rail.shp", [[(-40, -2), (40, -2)]])
    write_lines(strait / "new.shp", [[(0, -2), (30, -1)]])
    supply = supply_in(strait, RAIL, {"projects.p.add": [{"file": "new.shp", "layer": "rail"}]})
    assert ties(supply, "terminal") == ties(supply_in(strait, RAIL), "terminal")
    assert set(ties(supply, "terminal", "project")) - set(ties(supply, "terminal")) == {(30, -1, 30, 0)}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"network.layers.road.type": "kind"}, r"roads.shp, row 2: kind is 'x', which is not in"),
        ({"network.layers.road.type": "kind", "network.link_types.x": {}}, r"row 2.*link_types.x.speed_kph"),
        ({"network.layers.road.type": "kinds"}, "roads.shp: no column 'kinds'. Did you mean 'kind'"),
        ({"network.layers.road.where": {"id": 8}}, "where: id = '8' matches no row of roads.shp"),
        ({"network.layers.road.joins": {"layer": "raod"}}, "no layer 'raod'. Did you mean 'road'"),
        ({"network.layers.road.joins": {"layer": "road"}}, "the layer itself"),
        ({"network.layers.road.planned": "id"}, "every line is planned or has limited_access"),
        ({"network.link_types.road.toll": {"lorry": 1}}, "road.toll: there is no vehicle 'lorry'"),
        (RAIL | {"vehicles.truck.layers": ["road", "rail"]}, "could drive through the terminals"),
    ],
)
def test_bad_layers(strait, settings, message):
    write_lines(strait / "rail.shp", [[(-40, -2), (40, -2)]])
    with pytest.raises(InputError, match=message):
        supply_in(strait, settings)


def grid_study(folder, crs, seed, origin):
    """A square grid with a ferry, a railway and a bypass, in which nearly everything is a tie."""
    random = np.random.default_rng(seed)

    def shuffled(write, name, shapes, **columns):
        order = random.permutation(len(shapes))
        shapes = [shapes[n][:: random.choice([1, -1]) if write is write_lines else 1] for n in order]
        columns = {key: [values[n] for n in order] for key, values in columns.items()}
        write(folder / name, shapes, crs=crs, origin=origin, **columns)

    steps = range(-20, 21, 10)
    streets = [[(x, y), (x + 10, y)] for x in steps[:-1] for y in steps]
    shuffled(write_lines, "roads.shp", streets + [[(y, x) for x, y in line] for line in streets])
    shuffled(write_lines, "ferry.shp", [[(-1, -1), (-21, 21)], [(1, 1), (20, 20)]])
    shuffled(write_lines, "rail.shp", [[(-20, 3), (0, 3)], [(0, 3), (20, 3)], [(-20, -3), (20, -3)]])
    shuffled(write_lines, "new.shp", [[(0.02, 0.02), (5, 5)], [(5, 5), (5, 20)]])
    shuffled(write_points, "places.shp", [(x, y) for x in (-15, -5, 5, 15) for y in (-15, -5, 5, 15)])
    write_boxes(folder / "regions.shp", [(-20, -20, 20, 20)], crs=crs, origin=origin, name=[f"r{seed}"])
    settings = {
        "regions": {"file": "regions.shp", "id": "name"},
        "zones": {"places": "places.shp", "per_region": 3, "connectors": 3},
        "projects.p.add": [{"file": "new.shp", "layer": "road"}],
    }
    return supply_in(folder, FERRY, RAIL, settings)


@pytest.mark.parametrize(
    ("origin", "crs"),
    [((12, 55), "EPSG:32633"), ((0, 0), "EPSG:3857"), ((-74, 41), "EPSG:2263"), ((180, -17), "EPSG:32760")],
)
def test_nothing_depends_on_the_crs_the_order_of_rows_or_the_direction_of_drawing(tmp_path, origin, crs):
    first, second = grid_study(tmp_path, "EPSG:4326", 1, origin), grid_study(tmp_path, crs, 2, origin)
    for part in ("graph", "base", "project"):
        for field in filter(lambda field: field.compare, fields(getattr(first, part))):
            one, other = (np.asarray(getattr(getattr(s, part), field.name), float) for s in (first, second))
            assert one == approx(other, abs=1e-7), field.name
    assert first.zones.share.tolist() == second.zones.share.tolist()


def test_japan_is_connected_and_its_project_has_the_published_length(shared):
    study, log = read_study(shared / "japan" / "study.toml"), Log()
    (supply,) = prepare_supply(study, read_geography(study, log), log).values()
    graph = supply.graph
    connector = (graph.tail < graph.zone_count) | (graph.head < graph.zone_count)
    by_car = supply.base.open & (supply.links.layer != "rail").to_numpy() & ~connector
    part = components(graph.node_count, np.column_stack([graph.tail, graph.head])[by_car])
    leaving = graph.tail < graph.zone_count
    assert len(set(graph.tail[leaving])) == 141
    assert len(set(part[graph.head[leaving]])) == 1
    assert graph.length_km[supply.project.open & ~supply.base.open].sum() / 2 == approx(185.1, abs=0.05)
    roads = supply.links.query("layer == 'road' and kind == 'line'")
    assert roads.length_km.sum() / 2 == approx(126_944, abs=0.5)
    assert supply.zones.weight.sum() == 128_438_348
    served = supply.zones.lat[graph.tail[leaving]].max()
    stations = supply.links[supply.links.from_node.isin(graph.terminals)]
    assert stations.total_bounds[3] > served - 1, "Hokkaido's railway is large enough for terminals"

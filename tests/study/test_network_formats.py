"""Whole studies on TNTP, GMNS, GraphML and OMX files."""

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from pytest import approx

import fixedlink
from fixedlink.errors import InputError
from fixedlink.formats import tntp
from fixedlink.formats.files import read_demand, write_demand
from fixedlink.gis.maps import two_way_lines
from fixedlink.network import Roads, assign
from tests.study.generated import outcome, write_coupled
from tests.study.states import prepared_project

ROAD = "network.layers.road"
STUDY = """
choice.route = "equilibrium"
network.hours_per_year = 1000
network.layers.road = { file = "net.tntp", units = { time = "minutes", length = "km" } }
vehicles.car = { layers = ["road"] }
projects.p = {}

[users.private]
value_of_time = 60
demand = { matrix = "trips.tntp", scale = 1000 }
modes.road = { vehicles = ["car"] }
"""
BRAESS = [
    "1 3 1 9 1e-8 1e9 1",
    "1 4 1 9 50 0.02 1",
    "3 2 1 9 50 0.02 1",
    "4 2 1 9 1e-8 1e9 1",
    "3 4 1 9 10 0.1 1",
]


def write_tntp(path, rows, zones=2, first_through=1):
    tags = f"<NUMBER OF ZONES> {zones}\n<FIRST THRU NODE> {first_through}\n<END OF METADATA>\n"
    path.write_text(tags + "".join(f"{row} ;\n" for row in rows), encoding="utf-8")


@pytest.fixture
def study(tmp_path):
    write_tntp(tmp_path / "net.tntp", BRAESS)
    (tmp_path / "trips.tntp").write_text("Origin 1\n2 : 6;\n", encoding="utf-8")
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    return tmp_path / "study.toml"


def test_braess_road_costs_each_trip_nine(study):
    keys = {f"{ROAD}.planned": {"cut": {"from_node": 3, "to_node": 4}}, "projects.p.build": ["cut"]}
    built = outcome(study, keys)
    assert built.summary["annual_benefit"] == approx(-9 * 6000, 1e-6)
    links = built.links.sort_values("link_id")
    assert links[["link_id", "from_node", "to_node"]].to_numpy().tolist()[3:] == [[4, 4, 2], [5, 3, 4]]
    assert links.flow_after.tolist() == approx([4, 2, 2, 4, 2], 1e-6)
    for verb, more in [("close", {}), ("change", {"set": {"speed_kph": 1}})]:
        keys = {f"projects.p.{verb}": [{"layer": "road", "where": {"link_id": 5}} | more]}
        assert outcome(study, keys).summary["annual_benefit"] == approx(9 * 6000, 1e-6)


def test_links_may_be_added_by_their_nodes(study):
    write_tntp(study.with_name("net.tntp"), BRAESS[:4])
    table = "from_node,to_node,direction,length,time,capacity,alpha,beta\n3,4,1,9,10,1,0.1,1\n"
    study.with_name("new.csv").write_text(table, encoding="utf-8")
    added = outcome(study, {"projects.p.add": [{"layer": "road", "file": "new.csv"}]})
    assert added.summary["annual_benefit"] == approx(-9 * 6000, 1e-6)


def test_without_coordinates_there_are_tables_and_a_note(study, tmp_path):
    results = fixedlink.run(study, tmp_path / "out")
    assert {path.suffix for path in (tmp_path / "out" / "p").iterdir()} == {".csv"}
    assert any("no maps" in note.text for note in results.notes)


@pytest.mark.parametrize("listed", [False, True])
def test_no_route_passes_through_a_barred_node_be_it_a_zone_or_not(study, listed):
    rows = ["1 3 9 1 1 0 1", "3 2 9 1 1 0 1", "1 4 9 1 5 0 1", "4 2 9 1 5 0 1"]
    write_tntp(study.with_name("net.tntp"), rows, zones=3, first_through=4)
    study.with_name("zones.csv").write_text("zone\n2\n1\n", encoding="utf-8")
    keys = {"zones.file": "zones.csv"} if listed else {}
    assert outcome(study, keys).links.sort_values("link_id").flow_before.tolist() == approx([0, 0, 6, 6])
    links = outcome(study, keys | {"zones.through": True}).links
    assert links.sort_values("link_id").flow_before.tolist() == approx([6, 6, 0, 0])


def test_a_study_lays_out_the_network_that_assignment_reads(study, shared):
    net, trips = (shared / "tntp" / f"Anaheim_{part}.tntp" for part in ("net", "trips"))
    network = tntp.read_network(net)
    matrix = read_demand(trips, network.zone_ids)
    inputs = fixedlink.read(study, {f"{ROAD}.file": str(net), "users.private.demand.matrix": str(trips)})
    supply = prepared_project(inputs, "p").supply
    graph, links = supply.graph, supply.base
    delay = {"capacity": links.capacity_pce_h, "alpha": links.alpha, "beta": links.beta}
    zones = np.arange(graph.zone_count)
    roads = Roads(
        tail=graph.tail, head=graph.head, zones=zones, through=False, free_time=links.free_hours, **delay
    )
    found = assign(roads, matrix, gap=1e-13).flow[np.argsort(supply.links.link_id.to_numpy(int))]
    assert found == approx(assign(network.roads, matrix, gap=1e-13).flow, rel=1e-5, abs=0.01)


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim"])
def test_a_study_gives_the_flows_of_assignment_alone(study, shared, name):
    net, trips = (shared / "tntp" / f"{name}_{part}.tntp" for part in ("net", "trips"))
    network = tntp.read_network(net)
    expected = assign(network.roads, read_demand(trips, network.zone_ids), gap=1e-12).flow
    links = outcome(study, {f"{ROAD}.file": str(net), "users.private.demand.matrix": str(trips)}).links
    assert links.sort_values("link_id").flow_before.to_numpy() == approx(expected, rel=1e-5, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({f"{ROAD}.units": {"time": 0.01}}, "units.length"),
        ({"users.private.demand": {"matrix": "trips.tntp"}}, "Give scale"),
        ({f"{ROAD}.nodes": "nodes.tntp"}, "road.crs"),
        ({f"{ROAD}.crs": "flat"}, "no coordinate system"),
        ({f"{ROAD}.planned": {"a": {"link_id": 5}, "b": {"to_node": 4}}}, "in 'a' too"),
        ({f"{ROAD}.planned": {"a": {"link_id": [5, 6]}}}, "'6' matches no row"),
        ({f"{ROAD}.terminals": "zones"}, "no coordinates.*terminals"),
    ],
)
def test_what_a_format_does_not_state_is_asked_for(study, keys, words):
    with pytest.raises(InputError, match=words):
        outcome(study, keys)


PLACES = {10: (12.0, 55.0), 20: (12.2, 55.0), 31: (12.1, 55.05), 45: (12.1, 54.95)}
TOWN = pd.DataFrame(
    [
        (7, 10, 31, 8.0, 60, 2, 0),
        (8, 31, 20, 9.0, 50, 1, 0),
        (9, 10, 45, 9.5, 70, 1, 0),
        (11, 45, 20, 8.5, 40, 2, 0),
        (12, 31, 45, 3.0, 80, 1, 1),
    ],
    columns=["link_id", "a", "b", "km", "kph", "lanes", "oneway"],
)
DIRECTED = pd.concat([TOWN, TOWN[TOWN.oneway == 0].rename(columns={"a": "b", "b": "a"})], ignore_index=True)


def as_shapefile(folder):
    shapes = [shapely.LineString([PLACES[a], PLACES[b]]) for a, b in zip(TOWN.a, TOWN.b, strict=True)]
    gpd.GeoDataFrame(TOWN.assign(lane=600), geometry=shapes, crs=4326).to_file(folder / "roads.shp")
    columns = {"speed": "kph", "length": "km", "lanes": "lanes", "capacity_per_lane": "lane"}
    keys = {"id": "link_id", "from_node": "a", "to_node": "b", "direction": "oneway", "columns": columns}
    return {"file": "roads.shp", "units": {"speed": "kph", "length": "km"}} | keys


def as_gmns(folder):
    (folder := folder / "gmns").mkdir()
    nodes = [(node, x, y) for node, (x, y) in PLACES.items()]
    pd.DataFrame(nodes, columns=["node_id", "x_coord", "y_coord"]).to_csv(folder / "node.csv", index=False)
    links = TOWN[["link_id", "lanes"]].assign(
        from_node_id=TOWN.a, to_node_id=TOWN.b, directed=TOWN.oneway == 1
    )
    links = links.assign(length=TOWN.km / 1.609344, free_speed=TOWN.kph / 1.609344, capacity=600)
    links.to_csv(folder / "link.csv", index=False)
    (folder / "config.csv").write_text("long_length,speed,crs\nmile,mph,EPSG:4326\n", encoding="utf-8")
    return {"file": "gmns"}


def test_a_node_with_its_coordinates_swapped_is_named(study, tmp_path):
    (tmp_path / "zones.csv").write_text("zone,node\n1,10\n2,20\n", encoding="utf-8")
    keys = {ROAD: as_gmns(tmp_path), "zones": {"file": "zones.csv", "node": "node"}}
    nodes = pd.read_csv(tmp_path / "gmns" / "node.csv", index_col="node_id")
    x, y = nodes.loc[31]
    nodes.loc[31] = y, x
    nodes.to_csv(tmp_path / "gmns" / "node.csv")
    (text,) = (note.text for note in fixedlink.check(study, overrides=keys).notes if "Swap its" in note.text)
    assert text.startswith("gmns, link ") and f"but lon {x:.4f}, lat {y:.4f} is not" in text


def as_graphml(folder):
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from((node, {"x": x, "y": y}) for node, (x, y) in PLACES.items())
    for row in DIRECTED.itertuples():
        graph.add_edge(
            row.a, row.b, highway="primary", length=row.km * 1000, speed_kph=row.kph, capacity=600 * row.lanes
        )
    nx.write_graphml(graph, folder / "roads.graphml")
    return {"file": "roads.graphml"}


def as_tntp(folder):
    rows = [f"{r.a} {r.b} {600 * r.lanes} {r.km} {r.km / r.kph!r} 0.15 4" for r in DIRECTED.itertuples()]
    write_tntp(folder / "net.tntp", rows, zones=0)
    text = "".join(f"{node} {x} {y} ;\n" for node, (x, y) in PLACES.items())
    (folder / "nodes.tntp").write_text(text, encoding="utf-8")
    units = {"time": "hours", "length": "km"}
    return {"file": "net.tntp", "nodes": "nodes.tntp", "crs": "EPSG:4326", "units": units}


@pytest.mark.parametrize("route", ["equilibrium", "logit"])
@pytest.mark.parametrize("write", [as_gmns, as_graphml, as_tntp])
def test_each_format_agrees_with_the_shapefile(study, tmp_path, write, route):
    (tmp_path / "zones.csv").write_text("zone,node\n1,10\n2,20\n", encoding="utf-8")
    (tmp_path / "trips.csv").write_text("origin,destination,trips\n1,2,2e6\n2,1,9e5\n", encoding="utf-8")
    write_demand(tmp_path / "trips.omx", np.array([[0, 900], [2000, 0]]), ["2", "1"], "cars")

    def run(layer, demand, ends):
        keys = {ROAD: layer, "users.private.demand": demand, "choice.route": route}
        keys["zones"] = {"file": "zones.csv", "node": "node"}
        keys["projects.p.close"] = [{"layer": "road", "where": dict(zip(ends, (31, 45), strict=True))}]
        return outcome(study, keys)

    expected = run(as_shapefile(tmp_path), {"matrix": "trips.csv"}, "ab")
    omx = {"matrix": "trips.omx", "name": "cars", "lookup": "zone", "scale": 1000}
    found = run(write(tmp_path), omx, ["from_node", "to_node"])
    assert expected.summary["annual_benefit"] < -1000
    assert found.summary["annual_benefit"] == approx(expected.summary["annual_benefit"], 1e-6)
    ours, theirs = (each.links.set_index(["from_node", "to_node"]).sort_index() for each in (found, expected))
    columns = ["flow_before", "flow_after", "time_before", "capacity", "length_km"]
    pd.testing.assert_frame_equal(ours[columns], theirs[columns], atol=1e-3)
    assert ours.geom_equals_exact(theirs.geometry, 1e-9).all()
    assert sorted(two_way_lines(found.links).before) == approx(sorted(two_way_lines(expected.links).before))


def test_a_gmns_folder_is_still_one_where_it_is_absent(study, tmp_path):
    (tmp_path / "zones.csv").write_text("zone,node\n1,10\n2,20\n", encoding="utf-8")
    inputs = fixedlink.read(study, {ROAD: as_gmns(tmp_path), "zones": {"file": "zones.csv", "node": "node"}})
    layer = inputs.geography.layer_files["road"]
    layer.keys.file.rename(tmp_path / "elsewhere")
    assert layer.lists_nodes


def test_a_coupled_study_runs_without_coordinates_as_with_them(tmp_path):
    study, places = write_coupled(tmp_path), {1: (12, 55), 2: (13, 55), 3: (14, 55), 4: (13, 56)}
    pairs = [(1, 2), (2, 3), (1, 4), (4, 3)]
    write_tntp(
        tmp_path / "net.tntp", [f"{a} {b} 90 50 {40 + a} 0.15 4" for p in pairs for a, b in (p, p[::-1])], 3
    )
    (tmp_path / "nodes.tntp").write_text("".join(f"{n} {x} {y}\n" for n, (x, y) in places.items()), "utf-8")
    (tmp_path / "zones.csv").write_text("zone,region,people\n1,west,9e3\n2,middle,5e3\n3,east,7e3\n", "utf-8")
    (tmp_path / "regions.csv").write_text("region\nwest\nmiddle\neast\n", encoding="utf-8")
    keys = {
        "zones.file": "zones.csv",
        "network.layers": {"road": {"file": "net.tntp", "units": {"time": "minutes", "length": "km"}}},
        "vehicles.train.layers": ["road"],
        "users.freight.modes": {"road": {"vehicles": ["truck"]}},
        "projects.link": {
            "change": [{"layer": "road", "where": {"link_id": [1, 2]}, "set": {"speed_kph": 99}}]
        },
    }
    plain = fixedlink.run(study, tmp_path / "out", overrides=keys | {"regions.file": "regions.csv"})
    drawn = outcome(study, keys | {f"{ROAD}.nodes": "nodes.tntp", f"{ROAD}.crs": "EPSG:4326"})
    assert plain.projects["link"].summary["ev"] == approx(drawn.summary["ev"], 1e-6)
    assert drawn.summary["ev"] > 0

"""OpenStreetMap's roads give one network, whichever file carries them."""

import json

import geopandas as gpd
import networkx as nx
import numpy as np
import osmium
import pyogrio
import pytest
import shapely
from pytest import approx

import fixedlink
from fixedlink.errors import InputError, Log
from fixedlink.tools.draft.init import init
from tests.gis.files import hours, said, supply_in

KM = 11.131949  # in a tenth of a degree of the equator
NODES = {1: (1, 0), 2: (1.1, 0), 3: (1.2, 0), 4: (1.1, 0.1), 5: (1.1, -0.1)}
ROAD = "network.layers.road."
TAGS = {"highway": "primary", "maxspeed": "80", "maxspeed:backward": "40", "lanes": "3", "lanes:forward": "2"}
TAGS |= {"hgv:backward": "no", "toll": "yes", "charge": "2 EUR/motorcar;6 EUR/hgv", "name": "Rue d'Été, 1%"}


def write_osm(folder, ways, nodes=NODES, node_tags=None):
    def tagged(tags):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())

    lines = [
        f'<node id="{n}" lon="{x}" lat="{y:.7f}">{tagged((node_tags or {}).get(n, {}))}</node>'
        for n, (x, y) in nodes.items()
    ]
    for n, (refs, tags) in enumerate(ways, 1):
        lines += [f'<way id="{n}">', *(f'<nd ref="{ref}"/>' for ref in refs), tagged(tags), "</way>"]
    (folder / "a.osm").write_text("\n".join(['<osm version="0.6">', *lines, "</osm>"]), encoding="utf-8")
    return folder / "a.osm"


def network(folder, file="a.osm", keys=None, log=None, zones="a,1,0\nb,1.2,0"):
    (folder / "zones.csv").write_text(f"zone,lon,lat\n{zones}\n", encoding="utf-8")
    usual = {"network.link_types": {}, ROAD + "file": file, "zones.file": "zones.csv", "currency": "EUR"}
    return supply_in(folder, usual, keys or {}, log=log)


def carried_by(folder, carrier):
    """Write the way from node 1 to node 3 in the layout of each program."""
    path = write_osm(folder, [([1, 2, 3], TAGS)])
    pairs = [(1, 2), (2, 3), (2, 1), (3, 2)]
    edges = [
        {"u": u, "v": v, "geometry": shapely.LineString([NODES[u], NODES[v]]), "length": 1000 * KM}
        for u, v in pairs
    ]
    osmnx = [edge | TAGS | {"osmid": 1, "oneway": False, "reversed": edge["u"] > edge["v"]} for edge in edges]
    pyrosm = {"id": 1, "osm_type": "way", "highway": "primary", "tags": json.dumps(TAGS)}
    rows = {
        "osmnx": osmnx[:2],
        "osmnx directed": osmnx,
        "osmnx reversed": osmnx[2:],
        "pyrosm edges": [edge | pyrosm for edge in edges[:2]],
        "pyrosm": [pyrosm | {"geometry": shapely.MultiLineString([edge["geometry"] for edge in edges[:2]])}],
    }
    if carrier == "pbf":
        with osmium.SimpleWriter(str(folder / "a.osm.pbf")) as writer:
            osmium.apply(str(path), writer)
        return "a.osm.pbf"
    if carrier == "graphml":
        graph = nx.MultiDiGraph(crs="epsg:4326")
        graph.add_nodes_from((n, {"x": str(x), "y": str(y)}) for n, (x, y) in NODES.items())
        for edge in osmnx:
            graph.add_edge(edge.pop("u"), edge.pop("v"), **{key: str(value) for key, value in edge.items()})
        nx.write_graphml(graph, folder / "a.graphml")
        return "a.graphml"
    if carrier == "osm":
        return "a.osm"
    gdal = carrier == "other_tags"
    frame = pyogrio.read_dataframe(path, layer="lines") if gdal else gpd.GeoDataFrame(rows[carrier], crs=4326)
    frame.to_file(folder / "a.gpkg")
    return "a.gpkg"


@pytest.mark.parametrize(
    "carrier",
    [
        "osm",
        "pbf",
        "other_tags",
        "osmnx",
        "osmnx directed",
        "osmnx reversed",
        "graphml",
        "pyrosm",
        "pyrosm edges",
    ],
)
def test_every_carrier_gives_the_same_road(tmp_path, carrier):
    supply = network(tmp_path, carried_by(tmp_path, carrier))
    assert (hours(supply, "base"), hours(supply, "base", 1, 0)) == approx((2 * KM / 80, 2 * KM / 40))
    links, line = supply.base, (supply.links.kind == "line").to_numpy()
    fast = line & np.isclose(supply.graph.length_km, 80 * links.free_hours)
    assert set(links.capacity_pce_h[fast]) == {2800} and set(links.capacity_pce_h[line & ~fast]) == {1400}
    assert links.toll[:, fast].sum(axis=1) == approx([2, 6])
    assert not links.banned[:, fast].any() and not links.banned[0].any()
    assert links.banned[1, line & ~fast].all()


def test_the_study_overrules_tags_and_says_which_vehicle_is_a_lorry(tmp_path):
    write_osm(tmp_path, [([1, 2, 3], TAGS)])
    keys = {"network.link_types.primary": {"toll": 1, "speed_kph": 10}, "vehicles.truck.osm": "motorcar"}
    supply = network(
        tmp_path, keys=keys | {"vehicles.car.osm": "hgv", ROAD + "where": {"name": TAGS["name"]}}
    )
    assert hours(supply, "base") == approx(2 * KM / 10) and supply.base.toll.max() == 1
    assert supply.base.banned.any(axis=1).tolist() == [True, False]


@pytest.mark.parametrize(("middle", "meet"), [(2, True), (6, False)])
def test_ways_meet_at_a_shared_node_and_not_at_a_shared_spot(tmp_path, middle, meet):
    bridge = {"highway": "primary", "bridge": "yes", "layer": "1"} if meet else {"highway": "primary"}
    ways = [([1, 2, 3], {"highway": "primary"}), ([4, middle, 5], bridge), ([3, 5], {"highway": "primary"})]
    write_osm(tmp_path, ways, NODES | {6: NODES[2]})
    km = 65 * hours(network(tmp_path, zones="a,1,0\nb,1.1,0.1"), "base")
    assert km == approx(KM * (2 if meet else 4 + 2**0.5), rel=0.005)


def test_a_ferry_has_its_duration_wait_and_fare(tmp_path):
    ferry = {"route": "ferry", "motorcar": "yes", "duration": "00:45", "interval": "30", "charge": "8 EUR"}
    road = {"highway": "primary"}
    write_osm(
        tmp_path,
        [([1, 2, 3], ferry), ([1, 4], road), ([3, 5], road), ([2, 6], road)],
        NODES | {6: (1.1, 0.01)},
    )
    supply = network(tmp_path)
    assert hours(supply, "base") == approx(0.75 + 0.25)
    assert supply.base.fare[0, supply.base.carried].sum() == approx(2 * 8)


def test_what_is_left_out_or_not_understood_is_counted_and_named(tmp_path):
    odd = {"highway": "primary", "maxspeed": "brisk"}
    ways = [([1, 2], odd), ([2, 3], odd | {"toll": "yes"}), ([2, 4], {"highway": "primray"})]
    path = write_osm(tmp_path, [*ways, ([2, 5], {"waterway": "river"})])
    pyogrio.read_dataframe(path, layer="lines").to_file(tmp_path / "a.gpkg")
    assert hours(network(tmp_path, "a.gpkg", log=(log := Log())), "base") == approx(2 * KM / 65)
    for text in ("maxspeed=brisk (2)", "highway=primray (1)", "taken as free: primary (1)"):
        assert text in said(log, "warning")
    assert "no road (1)" in said(log, "repair")


def test_minor_streets_are_dropped_by_class(tmp_path):
    write_osm(tmp_path, [([1, 2, 3], {"highway": "primary"}), ([4, 2], {"highway": "service"})])
    for dropped, links in (([], 6), (["service"], 2)):
        assert (network(tmp_path, keys={ROAD + "drop_classes": dropped}).links.kind == "line").sum() == links
    with pytest.raises(InputError, match="Did you mean 'service'"):
        network(tmp_path, keys={ROAD + "drop_classes": ["servise"]})


def test_a_bollard_closes_its_stretch(tmp_path):
    ways = [([1, 2, 3], {"highway": "primary"}), ([1, 4, 3], {"highway": "primary"})]
    write_osm(tmp_path, ways, node_tags={2: {"barrier": "bollard"}})
    assert hours(network(tmp_path), "base") == approx(2 * 2**0.5 * KM / 65, rel=0.005)


def test_an_edited_and_clipped_extract(tmp_path):
    nodes = {1: NODES[1], -2: NODES[2], 3: NODES[3]}
    write_osm(tmp_path, [([98, 1, -2, -2, 3, 99], {"highway": "primary"})], nodes)
    assert hours(network(tmp_path, log=(log := Log())), "base") == approx(2 * KM / 65)
    assert "1 ways have nodes that it lacks" in said(log, "repair")


def test_a_zone_does_not_join_a_scrap_that_is_cut_off(tmp_path):
    nodes = NODES | {6: (1, 0.002), 7: (1.001, 0.002)}
    write_osm(tmp_path, [([1, 2, 3], {"highway": "primary"}), ([6, 7], {"highway": "service"})], nodes)
    assert hours(network(tmp_path, zones="a,1,0.002\nb,1.2,0"), "base") < 1


def test_a_project_adds_a_road_to_an_extract(tmp_path):
    write_osm(tmp_path, [([1, 2, 3], {"highway": "trunk", "maxspeed": "100"})]).rename(tmp_path / "new.osm")
    write_osm(tmp_path, [([5, 1, 4, 3, 6], {"highway": "primary"})], NODES | {6: (1.3, 0)})
    supply = network(tmp_path, keys={"projects.p.add": [{"file": "new.osm", "layer": "road"}]})
    assert hours(supply, "project") == approx(2 * KM / 100)


@pytest.mark.parametrize("name", ["a.osm", "a.osm.pbf"])
def test_a_damaged_extract_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(b"<osm version='0.6'><node")
    with pytest.raises(InputError, match=f"{name}: cannot be read"):
        network(tmp_path, name)


def test_init_takes_the_towns_of_an_extract_for_zones(tmp_path):
    towns = {
        1: {"place": "town", "name": "Au", "population": "12 500"},
        3: {"place": "village", "name": "Au"},
    }
    path = write_osm(tmp_path, [([1, 2, 3], {"highway": "primary"})], node_tags=towns)
    zones = fixedlink.read(init(tmp_path / "draft", [path], Log())).geography.zones.cells
    assert dict(zip(zones["zone"], zones["population"], strict=True)) == {"Au 1": 12_500, "Au 3": 500}


@pytest.mark.slow
def test_liechtenstein_alone_drafts_a_study_that_runs(tmp_path, shared):
    extract = shared / "published" / "liechtenstein-latest.osm.pbf"
    change = [{"layer": "road", "where": {"highway": "primary"}, "set": {"speed_kph": 90}}]
    study = init(tmp_path, [extract], Log())
    results = fixedlink.run(study, overrides={"projects.no_change.change": change})
    assert results.projects["no_change"].summary["direct_benefit"] > 0
    # GDAL's reader is a second method, which knows no node ids.
    pyogrio.read_dataframe(extract, layer="lines").to_file(tmp_path / "a.gpkg")
    ours, gdal = (
        network(tmp_path, file, zones="a,9.50,47.066\nb,9.526,47.24") for file in (extract, "a.gpkg")
    )
    assert hours(ours, "base") == approx(hours(gdal, "base"), rel=1e-6)

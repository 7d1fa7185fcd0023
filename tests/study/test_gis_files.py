"""GIS files as people have them give the network of a clean one, or an error that names the cause."""

import random
import zipfile

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely
from pytest import approx

from fixedlink.errors import InputError, Log
from fixedlink.formats.sources import Reading, source
from fixedlink.gis import files
from fixedlink.gis.features import read_features
from fixedlink.keys.files import _parts
from tests.gis.files import hours, said, supply_in, write_lines, write_points, write_shapes

LINES = [[(0, 0), (5, 0)], [(5, 0), (10, 0)]]
ROAD = "network.layers.road."
UNTYPED = {"network.link_types": {}}


@pytest.fixture
def town(tmp_path):
    write_lines(tmp_path / "roads.shp", LINES, crs="EPSG:32633", id=[1, 2], kind=["Road", "road "])
    write_points(tmp_path / "zones.shp", [(0, 0), (10, 0)], zone=["W", "E"])
    return tmp_path


def zipped(folder, name, *patterns):
    with zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in [path for pattern in patterns for path in folder.glob(pattern)]:
            archive.write(path, f"data/{path.relative_to(folder).as_posix()}")
    return name


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson", "a.gdb", "shp.zip", "gdb.zip"])
def test_every_format_gives_the_same_network(town, name):
    frame, keys = gpd.read_file(town / "roads.shp").astype({"id": "int32"}), {ROAD + "layer": "roads"}
    if name == "shp.zip":
        zipped(town, name, "roads.*", "zones.*")
    elif name == "a.geojson":
        frame.to_file(town / name, layer="roads")
    else:
        for layer, rows in (("other", frame[:1]), ("roads", frame)):
            rows.to_file(
                town / name.replace("gdb.zip", "a.gdb"),
                layer=layer,
                driver="OpenFileGDB" if "gdb" in name else None,
            )
        if name == "gdb.zip":
            zipped(town, name, "a.gdb/*")
    keys |= {ROAD + "file": name, ROAD + "type": "KIND"}
    assert hours(supply_in(town, keys), "base") == approx(10 / 50)
    with pytest.raises(InputError, match=r"has no layer 'raods'\. Did you mean 'roads'"):
        supply_in(town, keys, {ROAD + "layer": "raods"})


@pytest.mark.parametrize(
    ("suffix", "message"), [("shx", "roads.shx"), ("dbf", "roads.dbf"), ("prj", "roads.prj.*crs key")]
)
def test_a_part_missing_from_a_zip_is_named(town, suffix, message):
    (town / f"roads.{suffix}").unlink()
    with pytest.raises(InputError, match=message):
        read_features(town / zipped(town, "a.zip", "roads.*"))


def test_the_crs_key_serves_any_file(town):
    (town / "roads.prj").unlink()
    (town / "zones.prj").unlink()
    assert hours(supply_in(town, {ROAD + "crs": "EPSG:32633", "zones.crs": "EPSG:4326"}), "base") == approx(
        0.2
    )


@pytest.mark.parametrize("name", ["zones.tsv", "zones.xlsx"])
def test_points_in_any_table(town, name):
    points = gpd.read_file(town / "zones.shp").to_crs(32633)
    table = pd.DataFrame({"Zone": points.zone, "X": points.geometry.x, "Y": points.geometry.y})
    if name.endswith("xlsx"):
        table.to_excel(town / name, index=False)
    else:
        table.to_csv(town / name, sep="\t", decimal=",", index=False)
    assert hours(supply_in(town, {"zones.file": name, "zones.crs": "EPSG:32633"}), "base") == approx(0.2)
    with pytest.raises(InputError, match="crs key"):
        supply_in(town, {"zones.file": name})


@pytest.mark.parametrize(
    ("codec", "names"),
    [
        ("cp932", ["東名高速道路", "国道一号"]),
        ("gbk", ["京沪高速公路", "中山路"]),
        ("cp1252", ["Køge Landevej", "Malmö"]),
        ("utf-8", ["東名", "Køge"]),
    ],
)
def test_text_without_a_cpg_is_right(town, codec, names):
    gpd.read_file(town / "roads.shp").assign(name=names).to_file(town / "a.shp", encoding=codec)
    (town / "a.cpg").unlink(missing_ok=True)
    for path in (
        town / "a.shp",
        source(town / "a.shp", Reading(encoding=codec)),
        town / zipped(town, "b.zip", "a.*"),
    ):
        assert read_features(path)["name"].tolist() == names


def test_unclear_or_misstated_text_names_the_encoding_key(town):
    gpd.read_file(town / "roads.shp").assign(name=["Москва", "Тверь"]).to_file(
        town / "a.shp", encoding="cp1251"
    )
    (town / "a.cpg").write_text("UTF-8", encoding="ascii")
    assert read_features(source(town / "a.shp", Reading(encoding="cp1251")))["name"][1] == "Москва"
    for mend in (lambda: None, (town / "a.cpg").unlink):
        mend()
        with pytest.raises(InputError, match="encoding key"):
            read_features(town / "a.shp")


def test_the_encoding_key_serves_geojson(town):
    text = gpd.read_file(town / "zones.shp").assign(zone=["Køge", "Malmö"]).to_json(ensure_ascii=False)
    (town / "a.geojson").write_bytes(text.encode("cp1252"))
    assert read_features(source(town / "a.geojson", Reading(encoding="cp1252")))["zone"][1] == "Køge"


def test_cut_field_names_and_node_ids_in_two_spellings(town):
    write_lines(
        town / "roads.shp", LINES, free_flow_=[25, 100], a=["n1", "N2"], b=["n2", "n3"], link_numbe=[8, 9]
    )
    keys = {
        "columns": {"speed": "free_flow_speed"},
        "units": {"speed": "kph"},
        "id": "link_number",
        "from_node": "A",
        "to_node": "B",
    }
    close = {"projects.p.close": [{"layer": "road", "where": {"link_number": "9.0"}}]}
    supply = supply_in(town, {ROAD + key: value for key, value in keys.items()}, close)
    assert hours(supply, "base") == approx(5 / 25 + 5 / 100) and hours(supply, "project") == np.inf
    write_lines(town / "roads.shp", LINES, a=["n1", "n2"], b=["n2", "N1"])
    with pytest.raises(InputError, match="apart from case or spaces"):
        supply_in(town, {ROAD + "from_node": "a", ROAD + "to_node": "b"})


def test_measures_are_ignored_and_parts_keep_their_direction(town):
    shape = "MULTILINESTRING M ((12.1 55 1, 12.05 55 2), (12.05 55 2, 12 55 3))"
    measured = shapely.to_wkb([shapely.from_wkt(shape)], output_dimension=4, flavor="iso")
    pyogrio.raw.write(
        town / "a.gpkg", measured, [np.array([1])], ["way"], geometry_type="Unknown", crs="EPSG:4326"
    )
    supply = supply_in(town, {ROAD + "file": "a.gpkg", ROAD + "direction": "way"})
    assert hours(supply, "base") == np.inf and hours(supply, "base", 1, 0) < 1
    write_shapes(town / "roads.shp", [shapely.MultiLineString([LINES[0], LINES[1][::-1]])], way=[1])
    with pytest.raises(InputError, match="row 1: is one-way, but its parts"):
        supply_in(town, {ROAD + "direction": "way"})


def test_too_many_features_and_swollen_zips_are_refused_unread(town, monkeypatch):
    monkeypatch.setattr(files.pyogrio, "read_dataframe", None)
    monkeypatch.setattr(files, "MOST_FEATURES", 1)
    with pytest.raises(InputError, match="has 2 rows, and the limit is 1"):
        read_features(town / "roads.shp")
    monkeypatch.setattr("fixedlink.formats.sources.MOST_UNPACKED_GIB", 1e-7)
    with pytest.raises(InputError, match="would unpack to"):
        read_features(town / zipped(town, "a.zip", "roads.*"))


def test_a_geofabrik_extract_needs_no_keys(town):
    lines = [*LINES, [(10, 0), (5, 1), (0, 0)], [(0, 0), (5, -0.1), (10, 0)]]
    tags = {
        "fclass": ["primary", "residential", "motorway", "footway"],
        "oneway": list("BBFB"),
        "maxspeed": [80, 0, 0, 0],
    }
    write_lines(
        town / "gis_osm_roads_free_1.shp",
        lines,
        osm_id=list("1234"),
        layer=[0] * 4,
        bridge=["F"] * 4,
        tunnel=["F"] * 4,
        **tags,
    )
    keys = UNTYPED | {ROAD + "file": zipped(town, "a.zip", "gis_osm*", "zones.*")}
    supply = supply_in(town, keys, log=(log := Log()))
    assert hours(supply, "base") == approx(5 / 80 + 5 / 30)
    assert hours(supply, "base", 1, 0) == approx(2 * 26**0.5 / 110, rel=1e-5)
    assert set(supply.base.capacity_pce_h) == {1400, 600, 4000, np.inf}
    assert "left out 1 of 4 lines that cars cannot use: footway (1)" in said(log, "repair")
    own = supply_in(
        town, keys, {"network.link_types": {"primary": {"speed_kph": 50}, "residential": {"capacity": 77}}}
    )
    assert hours(own, "base") == approx(5 / 50 + 5 / 30)
    assert set(own.base.capacity_pce_h) == {1400, 77, 4000, np.inf}


@pytest.mark.parametrize("directed", [True, False])
def test_osmnx_edges_count_each_way_once(town, directed):
    rows = slice(None if directed else 2)
    tags = {
        "u": [1, 2, 2],
        "v": [2, 3, 1],
        "osmid": ["7", "[8, 9]", "7"],
        "oneway": [False, True, False],
        "lanes": ["4", "", "4"],
    }
    tags |= {
        "highway": ["primary", "['tertiary', 'secondary']", "primary"],
        "maxspeed": ["50 mph", "", "50 mph"],
    }
    write_lines(
        town / "a.gpkg", [*LINES, LINES[0][::-1]][rows], **{key: own[rows] for key, own in tags.items()}
    )
    supply = supply_in(town, UNTYPED, {ROAD + "file": "a.gpkg"})
    assert hours(supply, "base") == approx(5 / 80.4672 + 5 / 45) and hours(supply, "base", 1, 0) == np.inf
    assert sorted(supply.base.capacity_pce_h[supply.links.kind == "line"]) == [900, 2800, 2800]


def test_osmnx_graphml_takes_the_defaults(town):
    graph = nx.MultiDiGraph(crs="EPSG:4326")
    for node, point in enumerate(gpd.read_file(town / "zones.shp").geometry):
        graph.add_node(node, x=point.x, y=point.y)
    for tail, kind in ((0, "primary"), (1, "footway")):
        graph.add_edge(tail, 1 - tail, osmid=tail, highway=kind, oneway="True", length=10_000.0)
    nx.write_graphml(graph, town / "a.graphml")
    supply = supply_in(town, UNTYPED, {ROAD + "file": "a.graphml"})
    assert hours(supply, "base") == approx(10 / 65) and hours(supply, "base", 1, 0) == np.inf
    assert supply.base.capacity_pce_h.min() == 1400
    own = supply_in(
        town, {ROAD + "file": "a.graphml", "network.link_types.primary": {"speed_kph": 40, "capacity": 9}}
    )
    assert hours(own, "base") == approx(10 / 40) and own.base.capacity_pce_h.min() == 9


def test_damaged_selectors_give_only_our_own_error(town):
    draw, outcomes = random.Random(5), set()
    columns = ["id", "KIND", "id", "kind", "", "geometry", "i\0d", "id == 1 or True", "İ" * 300]
    values = [
        1,
        "2.0",
        " ROAD",
        1,
        "",
        True,
        1e308,
        10**400,
        float("nan"),
        float("inf"),
        "__import__('os')",
        "\ud800",
        "(",
        [],
        {},
        [[1]],
        None,
    ]
    for _ in range(120):
        where = {
            draw.choice(columns): draw.choice([draw.choice(values), draw.sample(values, 2)])
            for _ in range(draw.randint(1, 2))
        }
        where = draw.choice([where] * 9 + [draw.choice(values)])
        try:
            supply_in(
                town,
                draw.choice(
                    [
                        {ROAD + "where": where},
                        {"projects.p.close": [{"layer": "road", "where": where}]},
                        {"zones.external": where},
                    ]
                ),
            )
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_edits_in_a_geopackage_s_log_are_in_its_digest(tmp_path):
    for name in ("roads.gpkg", "roads.gpkg-wal", "other.gpkg-wal"):
        (tmp_path / name).touch()
    assert [part.name for part in _parts(tmp_path / "roads.gpkg")] == ["roads.gpkg", "roads.gpkg-wal"]

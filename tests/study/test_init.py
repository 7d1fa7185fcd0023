import shutil
import tomllib
import zipfile
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fixedlink
from fixedlink.errors import InputError, Log
from fixedlink.formats import read_demand, read_network, write_demand, write_network
from fixedlink.tools.check import check
from fixedlink.tools.draft.init import init
from fixedlink.tools.draft.text import Draft
from tests.interface.studies import write_study

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
TOWN = EXAMPLES / "tutorial"
DEMAND = [TOWN / "zones.geojson", TOWN / "trips.csv"]


def drafted(folder, *files):
    study = init(folder / "draft", files, Log())
    assert check(study).faults == ()
    return study, tomllib.loads(study.read_text(encoding="utf-8"))


def test_a_network_and_a_matrix_run_and_change_nothing_until_an_example_is_used(tmp_path):
    town = shutil.copytree(TOWN, tmp_path / "town")  # the checkout may be on another drive
    study, keys = drafted(tmp_path, town / "roads.shp", *(town / file.name for file in DEMAND))
    assert not Path(keys["zones"]["file"]).is_absolute()
    assert fixedlink.run(study).projects["no_change"].summary["direct_benefit"] == pytest.approx(0, abs=1e-3)
    study.write_bytes(study.read_bytes().replace(b"# change =", b"change ="))
    changed = fixedlink.run(study).projects["no_change"]
    assert changed.summary["direct_benefit"] > 1
    assert "High Street" in set(changed.links["name"])


def test_the_demo_files_give_a_coupled_study(tmp_path):
    study, keys = drafted(tmp_path, EXAMPLES / "oresund")
    assert set(keys["economy"]["io_table"]) == {"Sweden", "Denmark"}
    assert list(keys["economy"]["sectors"]) == ["manufacture_1", "manufacture_2"]
    assert fixedlink.run(study).projects["bridge"].summary["ev"] > 0


def test_an_economy_with_no_sector_named_for_transport(tmp_path):
    folder = shutil.copytree(EXAMPLES / "oresund", tmp_path / "files")
    for file in folder.glob("*.csv"):
        file.write_bytes(file.read_bytes().replace(b"transport", b"s6"))
    study, keys = drafted(tmp_path, folder)
    assert "CORRECT THIS" in study.read_text(encoding="utf-8")
    assert "s6" in keys["economy"]["sectors"]
    assert fixedlink.run(study).projects["bridge"].summary["ev"] > 0


@pytest.mark.slow
def test_japan(tmp_path, shared):
    observations = shutil.ignore_patterns("observed_*trips*", "counts*", "detailed")
    keys = drafted(tmp_path, shutil.copytree(shared / "japan", tmp_path / "files", ignore=observations))[1]
    assert list(keys["users"]) == ["freight", "private"]
    assert keys["regions"]["group"] == "block"
    assert keys["economy"]["taxes"] == ["taxes", "subsidies"]
    assert keys["network"]["layers"]["rail"]["where"] == {"status": ["operational"]}
    assert keys["projects"] == {"tokai_hokuriku": {"build": ["tokai_hokuriku"]}}


@pytest.mark.parametrize(("network", "trips"), [("net.tntp", "trips.tntp"), ("gmns", "peak.omx")])
def test_network_formats(tmp_path, network, trips):
    rows = "".join(f"{a} {b} 900 2 3 0.15 4 ;\n" for a, b in ((1, 2), (2, 1), (2, 3), (3, 2)))
    head = "<NUMBER OF ZONES> 3\n<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 4\n<END OF METADATA>\n"
    (tmp_path / "net.tntp").write_text(head + rows, encoding="utf-8")
    write_network(tmp_path / "gmns", read_network(tmp_path / "net.tntp"))
    write_demand(tmp_path / trips, 100 * (1 - np.eye(3)), ["1", "2", "3"])
    study = drafted(tmp_path, tmp_path / network, tmp_path / trips)[0]
    assert list(fixedlink.run(study).projects["no_change"].links["flow_before"]) == pytest.approx([200] * 4)


def test_layers_of_one_file_and_sheets_of_one_workbook(tmp_path):
    roads = gpd.read_file(TOWN / "roads.shp").assign(SPEED_MPH=30, AB_CAP=800, BA_CAP=700)
    roads.to_file(tmp_path / "town.gpkg", layer="streets")
    gpd.read_file(DEMAND[0]).to_file(tmp_path / "town.gpkg", layer="areas")
    ids = list("123456")
    trips = pd.DataFrame(read_demand(DEMAND[1], ids), ids, ids).rename_axis("zone")
    with pd.ExcelWriter(tmp_path / "trips.xlsx") as book:
        trips.to_excel(book, sheet_name="cars")
        (trips / 10).to_excel(book, sheet_name="trucks")
    keys = drafted(tmp_path, tmp_path / "town.gpkg", tmp_path / "trips.xlsx")[1]
    road = keys["network"]["layers"]["road"]
    assert road["columns"] == {"speed": "SPEED_MPH", "capacity": ["AB_CAP", "BA_CAP"]}
    assert road["units"] == {"speed": "mph"}
    assert keys["users"]["trucks"]["modes"]["road"]["vehicles"] == ["heavy"]


def test_openstreetmap(tmp_path):
    roads = gpd.read_file(TOWN / "roads.shp").to_crs(4326)
    kinds = roads["CLASS"].replace("street", "residential").where(roads["ROAD_ID"] != 117, "footway")
    tags = {"osm_id": roads["ROAD_ID"].astype(str), "fclass": kinds, "oneway": "B", "maxspeed": 0}
    gpd.GeoDataFrame(tags, geometry=roads.geometry).to_file(tmp_path / "gis_osm_roads_free_1.shp")
    roads.to_file(tmp_path / "gis_osm_waterways_free_1.shp")
    study, keys = drafted(tmp_path, tmp_path, *DEMAND, TOWN / "bypass.geojson")
    assert list(keys["network"]["layers"]) == ["road"]
    assert fixedlink.run(study).projects["bypass"].summary["direct_benefit"] > 0


def test_odd_names_stay_text(tmp_path):
    odd = 'a"b\\c\n[solver] # é'
    roads = gpd.read_file(TOWN / "roads.shp").replace({"CLASS": {"street": odd}})
    roads.assign(project=np.where(roads["ROAD_ID"] == 115, "../up", "")).to_file(tmp_path / "o'dd #1.gpkg")
    keys = drafted(tmp_path, tmp_path / "o'dd #1.gpkg", *DEMAND)[1]
    assert odd in keys["network"]["link_types"]
    assert keys["projects"] == {"up": {"build": ["../up"]}}


@given(st.text())
def test_any_text_survives_as_key_value_and_comment(text):
    draft = Draft(Path())
    draft.table(text, remark=text)
    draft.comment(text)
    draft.set(text, {text: [text]}, assumed=text)
    assert tomllib.loads(str(draft)) == {text: {text: {text: [text]}}}


def test_a_missing_coordinate_system_is_left_to_the_user(tmp_path):
    folder = shutil.copytree(TOWN, tmp_path / "town")
    (folder / "roads.prj").unlink()
    study = init(folder, [folder], Log())
    assert any("crs" in fault for fault in check(study).faults)
    study.write_bytes(study.read_bytes().replace(b'# crs = "EPSG:..."', b'crs = "EPSG:25832"'))
    assert check(study).faults == ()


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "study.toml").write_bytes(b"mine")
    with pytest.raises(InputError, match="never overwritten"):
        init(tmp_path, [TOWN], Log())
    assert (tmp_path / "study.toml").read_bytes() == b"mine"


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["trips.csv"], "is a network"),
        (["roads.shp", "trips.csv"], "holds zones"),
        (["roads.shp", "zones.geojson"], "gives traffic"),
        (["road.shp"], "no such file"),
    ],
)
def test_too_few_files(tmp_path, names, message):
    with pytest.raises(InputError, match=message):
        init(tmp_path / "draft", [TOWN / name for name in names], Log())
    assert not (tmp_path / "draft").exists()


@pytest.mark.parametrize("left_out", ["", ".prj"])
def test_each_layer_in_the_folders_of_a_zip_counts_as_a_file(tmp_path, left_out):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in [*TOWN.glob("roads.*"), TOWN / "zones.geojson"]:
            if file.suffix != left_out:
                archive.write(file, f"gis/{file.name}")
    study = init(tmp_path, [tmp_path / "all.zip", TOWN / "trips.csv"], Log())
    assert ("NEEDED" in study.read_text(encoding="utf-8")) == bool(left_out)
    assert len(check(study).faults) == bool(left_out)


def test_the_folder_that_one_is_in_is_named_from_the_draft(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert Draft(tmp_path.resolve() / "study").value(Path()) == '".."'


@pytest.fixture
def two_zones(tmp_path):
    (tmp_path / "zones.csv").write_text("zone,node\n1,10\n2,20\n", encoding="utf-8")
    (tmp_path / "trips.csv").write_text("origin,destination,trips\n1,2,50\n", encoding="utf-8")
    return tmp_path / "zones.csv", tmp_path / "trips.csv"


def test_links_from_a_to_b(tmp_path, two_zones):
    (tmp_path / "links.csv").write_text("A;B;Distance;Time\n10;20;5,5;7\n", encoding="utf-8")
    _, keys = drafted(tmp_path, tmp_path / "links.csv", *two_zones)
    assert keys["network"]["layers"]["road"]["columns"] == {"time": "Time", "length": "Distance"}


def test_an_osmnx_graph_needs_no_speeds(tmp_path, two_zones):
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from([(10, {"x": 12.0, "y": 55.0}), (20, {"x": 12.0, "y": 55.01})])
    graph.add_edges_from([(10, 20), (20, 10)], osmid="1", highway="primary", length="1113", oneway="False")
    nx.write_graphml(graph, tmp_path / "town.graphml")
    drafted(tmp_path, tmp_path / "town.graphml", *two_zones)


def test_a_mapinfo_layer_is_not_taken_for_a_table(tmp_path):
    study = write_study(tmp_path, "none")
    gpd.read_file(tmp_path / "roads.geojson").to_file(tmp_path / "streets.tab", driver="MapInfo File")
    files = [*tmp_path.glob("streets.*"), study.with_name("zones.geojson"), study.with_name("trips.csv")]
    draft = init(tmp_path / "draft", files, Log())
    assert "streets.tab" in draft.read_text(encoding="utf-8")
    assert fixedlink.check(draft).faults == ()


@pytest.mark.parametrize("names", [[""], ["*"], ["*.shp", "*.geojson", "*.cs?"]])
def test_wildcards_are_expanded_and_what_windows_programs_leave_is_passed_over(tmp_path, names):
    folder, log = shutil.copytree(TOWN, tmp_path / "town [2]"), Log()
    for name in ("~$trips.xlsx", "desktop.ini", "Thumbs.db", "roads.shp.PC.4120.7788.sr.lock"):
        (folder / name).write_bytes(b"?")
    text = init(tmp_path, [folder / name for name in names], log).read_text(encoding="utf-8")
    assert all(name in text for name in ("roads.shp", "zones.geojson", "trips.csv"))
    assert "NOT USED" not in text
    with pytest.raises(InputError, match=r"\*\.omx: no such file"):
        init(tmp_path / "other", [folder / "*.omx"], log)

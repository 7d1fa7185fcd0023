import json
import shutil
import sys
from pathlib import Path

import geopandas as gpd
import pytest

import fixedlink
from fixedlink import cli
from fixedlink.errors import InputError, Log
from fixedlink.gis.files import read_frame
from fixedlink.tools.check import check
from fixedlink.tools.draft.init import init
from tests.interface.studies import write_study

TOWN = Path(__file__).resolve().parents[2] / "examples" / "tutorial"
CUT_EAST = [{"layer": "road", "where": {"ROAD_ID": 105}}, {"layer": "road", "where": {"ROAD_ID": 116}}]


@pytest.fixture
def study(tmp_path):
    folder = shutil.copytree(TOWN, tmp_path / "town")
    return init(folder, [folder], Log())


def test_spots_are_written_where_they_lie_and_nothing_is_solved(study, tmp_path, monkeypatch):
    monkeypatch.setattr("fixedlink.coupling.network_model.solve_base_year", None)
    found = check(study, tmp_path / "out")
    assert found.faults == ()
    assert {file.name for file in found.files} == {"spots.gpkg", "spots.png", "summary.json"}
    spots, roads = gpd.read_file(tmp_path / "out" / "spots.gpkg"), gpd.read_file(TOWN / "roads.shp")
    assert spots.crs == roads.crs
    (island,) = spots.geometry[spots["kind"] == "island"]
    assert roads.geometry[roads["NAME"] == "Quarry Track"].distance(island).item() < 0.1


@pytest.mark.parametrize(("key", "when"), [("baseline", "the baseline"), ("projects.cut", "project cut")])
def test_lost_paths_are_found_as_a_run_finds_them(study, key, when):
    overrides = {f"{key}.close": CUT_EAST, "projects.bypass": {}}
    found = check(study, overrides=overrides)
    with pytest.raises(InputError) as run:
        fixedlink.run(study, overrides=overrides)
    assert found.faults == run.value.faults
    (text,) = found.spots["text"][found.spots["kind"] == "zone with no path"]
    assert text == f"zone 5: private has no path in {when}"


def test_a_closure_with_a_detour_is_no_fault(study):
    assert check(study, overrides={"projects.cut.close": CUT_EAST[:1]}).faults == ()


def test_faults_of_every_stage_come_at_once_with_the_map(study, tmp_path):
    (study.parent / "bad.csv").write_text("origin,destination,trips\n1,2,many\n", encoding="utf-8")
    (study.parent / "far.csv").write_text("origin,destination,trips\n1,99,5\n", encoding="utf-8")
    users = {"value_of_time": 9, "modes": {"road": {"vehicles": ["car"]}}}
    overrides = {f"users.{name}": users | {"demand": {"matrix": f"{name}.csv"}} for name in ("bad", "far")}
    overrides |= {"projects.cut.close": CUT_EAST, "projects.odd.build": ["nowhere"]}
    found = check(study, tmp_path / "out", overrides=overrides)
    for word in ("'many'", "'99'", "nowhere", "no path in project cut"):
        assert sum(word in fault for fault in found.faults) == 1, word
    assert "island" in set(gpd.read_file(tmp_path / "out" / "spots.gpkg")["kind"])
    assert json.loads((tmp_path / "out" / "summary.json").read_bytes())["faults"] == list(found.faults)


def test_only_an_earlier_check_is_replaced(study, tmp_path):
    assert check(study, tmp_path / "out").files == check(study, tmp_path / "out").files != []
    results = json.dumps({"format": "fixedlink results 1", "files": ["summary.json"]})
    for name, text in (("summary.json", results), ("spots.gpkg", "mine")):
        (folder := tmp_path / name[:4]).mkdir()
        (folder / name).write_text(text, encoding="utf-8")
        (fault,) = check(study, folder).faults
        assert name in fault
        assert [file.read_text(encoding="utf-8") for file in folder.iterdir()] == [text]


@pytest.mark.parametrize("setting", ["zones.id=nope", "zones.idd=x", "network.layers.road.file=no.shp"])
def test_the_command_exits_with_2_on_a_fault(study, tmp_path, monkeypatch, capsys, setting):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["fixedlink", "check", str(study), "--set", setting])
    with pytest.raises(SystemExit) as stop:
        cli.main()
    assert stop.value.code == 2
    assert "Error: " in capsys.readouterr().err


def test_faulty_files_are_read_once_and_keep_their_notes(study, monkeypatch):
    notes, calls = check(study).notes, []
    monkeypatch.setattr(
        "fixedlink.gis.features.read_frame", lambda path, *rest: calls.append(path) or read_frame(path, *rest)
    )
    (study.parent / "trips.csv").write_text("origin,destination,trips\n1,2,many\n", encoding="utf-8")
    found = check(study)
    assert "many" in found.faults[0]
    assert calls.count(calls[0]) == 1
    assert {note for note in notes if "roads.shp" in note.text} <= set(found.notes)


def test_degrees_that_are_declared_as_metres_are_refused(study):
    roads = study.parent / "roads.shp"
    gpd.read_file(roads).to_crs(4326).set_crs(32633, allow_override=True).to_file(roads)
    assert "roads.shp: holds degrees" in check(study).faults[0]


def test_a_missing_file_hides_no_fault_of_plants_on_a_network(tmp_path):
    keys = {"observed.counts": "none.csv", "economy.sectors.gods": {"users": "freight", "per_unit": 1}}
    faults = " ".join(fixedlink.check(write_study(tmp_path, "plants"), overrides=keys).faults)
    assert "none.csv" in faults and "gods" in faults


def test_a_faulty_table_of_plants_is_listed_beside_a_missing_path(tmp_path):
    study = write_study(tmp_path, "plants")
    (tmp_path / "plants.csv").unlink()
    faults = " ".join(
        fixedlink.check(
            study, overrides={"projects.shut.close": [{"layer": "road"}], "appraisal.discount_year": 2030}
        ).faults
    )
    assert "plants.csv" in faults and "no path" in faults

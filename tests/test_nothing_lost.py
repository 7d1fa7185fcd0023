"""No command loses an input, shares its folder with another, or is held up by one that was killed."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import fixedlink
from fixedlink.errors import InputError, Log
from fixedlink.keys.files import input_files
from fixedlink.report.writer import redraw
from fixedlink.results.folder import holding
from fixedlink.scratch import drafting
from fixedlink.tools.assign import check_outputs, drafts
from fixedlink.tools.demo import copy_demo
from fixedlink.tools.draft.init import init
from tests.report.folders import contents, put

ROOT = Path(__file__).parents[1]
TABLE = "interregional_table.csv"
EXPORTING = {"economy.export_interregional_table": True}
VARY = {"economy.margin.rate": [0.02]}


def link(name, target):
    try:
        name.symlink_to(target, target.is_dir())
    except OSError:
        pytest.skip("needs the right to make symbolic links")
    return name


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = shutil.copytree(ROOT / "tests/faults/files/input_deleted", tmp_path_factory.mktemp("a") / "b")
    fixedlink.run(folder / "export.toml", folder / "results")
    return folder


@pytest.fixture
def case(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "case")


def test_an_earlier_result_that_the_study_reads_is_kept(case):
    results = case / "results"
    table, first = (results / TABLE).read_bytes(), fixedlink.load(results).projects["p"].summary["ev"]
    found = fixedlink.run(case / "reuse.toml", results)
    assert found.projects["p"].summary["ev"] == pytest.approx(first, rel=1e-3)
    assert any(f"the study reads {TABLE}" in note.text for note in found.notes)
    fixedlink.run(fixedlink.read(case / "reuse.toml"), results)
    redraw(results, Log())
    assert (results / TABLE).read_bytes() == table


@pytest.mark.parametrize("spelling", ["plain", "dots", "linked file", "linked folder", "linked output"])
def test_a_run_that_would_replace_its_input_is_refused_before_solving(case, spelling):
    results, name, before, stages = case / "results", f"results/{TABLE}", contents(case / "results"), []
    if spelling == "dots":
        name = f"results\\p\\..\\.\\{TABLE}"
    elif spelling == "linked file":
        name = link(case / "mine.csv", results / TABLE).name
    elif spelling == "linked folder":
        name = f"{link(case / 'data', results).name}/{TABLE}"
    elif spelling == "linked output":
        results = link(case / "out", results)
    keys = EXPORTING | {"economy.interregional_table": name}
    with pytest.raises(InputError, match=f"{TABLE}, which the study reads"):
        fixedlink.run(case / "reuse.toml", results, overrides=keys, progress=lambda at, _: stages.append(at))
    assert (stages, contents(results)) == (["Reading"], before)


def test_the_files_that_go_with_an_input_are_inputs_and_results_beside_a_network_are_not(tmp_path):
    put(tmp_path, ["a/roads.shp", "a/roads.dbf", "a/roads.PRJ", "b/link.csv", "b/node.csv", "b/x.csv"], "old")
    for named in (["a/roads.shp", "b/link.csv"], ["a", "b"]):
        copy = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}-{len(named[0])}"))
        with holding(copy, input_files(*(copy / name for name in named))):
            put(copy, [], "new")
        assert contents(copy).keys() == contents(tmp_path).keys() - {"b/x.csv"}


def test_a_sweep_keeps_a_file_that_only_a_variant_reads(case):
    folder, study = case / "sweep", case / "export.toml"
    fixedlink.sweep(study, folder, vary=VARY, workers=0)
    shutil.copyfile(case / "employment.csv", folder / "tornado.csv")
    (folder / "runs.fixedlink" / f".{'0' * 16}").touch()  # as a killed sweep leaves it
    before = contents(folder)
    with pytest.raises(InputError, match=r"tornado\.csv, which the study reads"):
        fixedlink.sweep(study, folder, vary={"economy.activity": ["sweep/tornado.csv"]}, workers=0)
    assert contents(folder) == before
    fixedlink.sweep(study, folder, vary=VARY, workers=0)
    assert not list(folder.rglob(".*"))


def test_a_check_does_not_replace_a_layer_that_the_study_reads(tmp_path):
    study, folder = copy_demo(tmp_path, Log()), tmp_path / "check"
    fixedlink.check(study, folder)
    regions = fixedlink.read(study).study.regions.file
    (folder / "spots.gpkg").unlink()
    gpd.read_file(regions).to_file(folder / "spots.gpkg")
    before = contents(folder)
    (fault,) = fixedlink.check(study, folder, overrides={"regions.file": "check/spots.gpkg"}).faults
    assert "spots.gpkg, which the study reads" in fault
    assert contents(folder) == before


def test_assign_knows_its_input_under_another_name(tmp_path):
    trips = tmp_path / "trips.csv"
    trips.write_bytes(b"origin,destination,trips\n1,2,3\n")
    os.link(trips, tmp_path / "same.csv")  # as TRIPS.csv is where case is ignored
    for name in (tmp_path / "same.csv", link(tmp_path / "linked.csv", trips)):
        with pytest.raises(InputError, match="also an input"):
            check_outputs({"--select-output": name}, tmp_path / "net.tntp", trips)


def test_init_and_demo_write_through_no_link_and_over_no_file(tmp_path):
    (tmp_path / "roads.prj").write_bytes(b"mine")
    link(tmp_path / "study.toml", tmp_path / "elsewhere")
    with pytest.raises(InputError, match="never overwritten"):
        init(tmp_path, [ROOT / "examples/tutorial/roads.shp"], Log())
    with suppress(InputError):
        copy_demo(tmp_path, Log())
    assert (tmp_path / "roads.prj").read_bytes() == b"mine"
    assert not (tmp_path / "elsewhere").exists()


def test_no_command_writes_a_folder_while_a_run_solves_for_it(case):
    results, study, refused = case / "results", case / "export.toml", []

    def others(stage, _):
        if stage == "Preparing" and not refused:
            for command in (
                lambda: fixedlink.run(study, case / "results/p/.."),
                lambda: fixedlink.sweep(study, results, vary=VARY, workers=0),
                lambda: redraw(results, Log()),
            ):
                with pytest.raises(InputError, match="another fixedlink command") as error:
                    command()
                refused.append(error)
            assert "another fixedlink command" in fixedlink.check(study, results).faults[0]

    fixedlink.run(study, results, progress=others)
    assert len(refused) == 3
    assert fixedlink.load(results).projects["p"].summary["ev"] > 0
    assert not list(results.glob(".*"))


# Loads the folder's code without the libraries of the model, to start quickly.
CHILD = """
import json, os, sys, types
from itertools import count
from pathlib import Path
import fixedlink
sys.modules["fixedlink.report"] = package = types.ModuleType("fixedlink.report")
package.__path__ = [str(Path(fixedlink.__file__).with_name("report"))]
from fixedlink.results.folder import FORMAT, holding, replacing
folder, step, calls, rename = Path(sys.argv[1]), int(sys.argv[2]), count(), Path.rename
def dying(source, target):
    if next(calls) == step:
        os._exit(9)
    rename(source, target)
    if step == 7 and target == folder / "summary.json":
        os._exit(9)
Path.rename = dying
with replacing(folder) as draft:
    if step < 0:
        print("holding", flush=True)
        input()
    files = ["a/links.csv", "b/links.csv", "report.html"]
    for name in files:
        (draft / name).parent.mkdir(exist_ok=True)
        (draft / name).write_bytes(b"new")
    (draft / "summary.json").write_text(json.dumps({"format": FORMAT, "files": ["summary.json", *files]}))
"""


def kill_at(folder, step):
    assert subprocess.run([sys.executable, "-c", CHILD, folder, str(step)], cwd=ROOT).returncode == 9


def test_another_process_holds_the_folder_until_it_is_killed(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", CHILD, tmp_path, "-1"], cwd=ROOT, **pipes) as child:
        assert child.stdout.readline().strip() == b"holding"
        with pytest.raises(InputError, match="another fixedlink command"):
            put(tmp_path, [], "mine")
        child.kill()
    put(tmp_path, [], "mine")
    assert list(contents(tmp_path)) == ["summary.json"]


@pytest.mark.parametrize("step", range(8))
def test_a_run_killed_at_any_move_is_healed_by_the_next(tmp_path, step):
    put(tmp_path, ["a/links.csv", "report.html"], "old")
    (tmp_path / "a/notes.txt").write_bytes(b"mine")
    before = contents(tmp_path)
    kill_at(tmp_path, step)
    with holding(tmp_path):
        pass
    after = contents(tmp_path)
    if step < 7:
        assert after == before
    else:  # its summary had arrived
        assert after.keys() == before.keys() | {"b", "b/links.csv"}
        assert (after["a/links.csv"], after["a/notes.txt"]) == (b"new", b"mine")


@pytest.mark.parametrize("step", range(6))
def test_a_run_killed_as_it_heals_is_healed_too(tmp_path, step):
    put(tmp_path, ["a/links.csv", "report.html"], "old")
    before = contents(tmp_path)
    kill_at(tmp_path, 6)
    kill_at(tmp_path, step)
    with holding(tmp_path):
        pass
    assert contents(tmp_path) == before


def test_healing_takes_no_input_and_overwrites_no_file_made_since(tmp_path):
    put(tmp_path, ["a/links.csv", "report.html"], "old")
    kill_at(tmp_path, 4)
    with pytest.raises(InputError, match="the study reads"), holding(tmp_path, [tmp_path / "a/links.csv"]):
        pass
    (tmp_path / "report.html").write_bytes(b"mine")
    with pytest.raises(InputError, match=r"holds report\.html"):
        put(tmp_path, [], "next")
    assert (tmp_path / "report.html").read_bytes() == b"mine"


def test_report_and_run_heal_real_results(case):
    results = case / "results"
    before = contents(results)
    kill_at(results, 3)
    with pytest.raises(InputError, match="was killed"):
        fixedlink.load(results)
    redraw(results, Log())
    assert contents(results).keys() == before.keys()
    kill_at(results, 3)
    fixedlink.run(case / "export.toml", results)
    assert contents(results).keys() == before.keys()


def test_two_assignments_share_a_folder_but_not_a_file_and_clear_what_killed_ones_left(tmp_path):
    flows = tmp_path / "flows.csv"
    with drafting(flows) as draft:
        left = draft.parent
        with pytest.raises(InputError, match="another fixedlink command"), drafts({"--output": flows}):
            pass
        with drafts({"--output": tmp_path / "other.csv"}) as files:
            files["--output"].touch()
    left.mkdir()
    with drafts({"--output": flows}) as files:
        files["--output"].touch()
    assert sorted(contents(tmp_path)) == ["flows.csv", "other.csv"]


def test_the_store_of_another_run_is_refused(case):
    fixedlink.run(case / "export.toml", case / "other", overrides={"economy.margin.rate": 0.02})
    shutil.copy(case / "other/results.fixedlink", case / "results")
    before = contents(case / "results")
    with pytest.raises(InputError, match="different runs wrote them"):
        redraw(case / "results", Log())
    assert contents(case / "results") == before


def test_the_stores_of_the_first_release_open_with_their_own_summaries_alone(tmp_path):
    folders = sorted((ROOT / "tests/interface/stored").glob("format_1_*/results"))
    for summary in folders:
        for store in folders:
            shutil.copyfile(summary / "summary.json", tmp_path / "summary.json")
            shutil.copyfile(store / "results.fixedlink", tmp_path / "results.fixedlink")
            if summary == store:
                assert list(fixedlink.load(tmp_path).projects) == ["link"]
            else:
                with pytest.raises(InputError, match="in one and"):
                    fixedlink.load(tmp_path)


def test_any_damage_to_the_directory_of_the_store_is_bad_input_or_harmless(case):
    store, refused = case / "results/results.fixedlink", 0
    whole, regions = store.read_bytes(), fixedlink.load(store.parent).projects["p"].regions
    entry = whole.rindex(b"PK\x01\x02")
    for place in range(entry, len(whole)):
        store.write_bytes(whole[:place] + bytes([whole[place] ^ 0xC1]) + whole[place + 1 :])
        try:
            pd.testing.assert_frame_equal(fixedlink.load(store.parent).projects["p"].regions, regions)
        except InputError as error:
            refused += "damaged" in str(error)
    assert refused > 30


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("buffered", ["", "1"])
@pytest.mark.parametrize("name", ["--version", pytest.param("report", marks=pytest.mark.slow)])
def test_a_full_disk_on_standard_output_has_its_own_message(case, name, buffered):
    command = [sys.executable, "-m", "fixedlink", name, case / "results"]
    with Path("/dev/full").open("wb") as full:
        environment = os.environ | {"PYTHONUNBUFFERED": buffered}
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, env=environment, cwd=ROOT)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith(b"Error: standard output cannot be written (No space")
    assert b"Traceback" not in done.stderr

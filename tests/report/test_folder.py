import json
from itertools import count
from pathlib import Path

import pytest

from fixedlink.errors import InputError, Log
from fixedlink.report import writer
from fixedlink.report.writer import write
from fixedlink.results.folder import FORMAT, check_folder, replacing
from tests.report.folders import contents, put


def test_stale_results_go_and_the_users_files_stay(tmp_path):
    put(tmp_path, ["a/links.csv", "b/links.csv", "report.html"], "old")
    (tmp_path / "study.toml").write_bytes(b"mine")
    (tmp_path / "a/notes.txt").write_bytes(b"mine")
    put(tmp_path, ["c/links.csv", "report.html"], "new")
    found = contents(tmp_path)
    del found["summary.json"]
    assert found == {
        **{"study.toml": b"mine", "a": False, "a/notes.txt": b"mine"},
        **{"report.html": b"new", "c": False, "c/links.csv": b"new"},
    }


@pytest.mark.parametrize("name", ["summary.json", "report.html", "bridge", "bridge/links.csv"])
def test_a_file_that_we_did_not_write_is_never_overwritten(results, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(json.dumps({"files": [name]}), encoding="utf-8")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"holds {name},"):
        write(results(), tmp_path, Log())
    assert contents(tmp_path) == before


def test_a_file_that_appears_while_we_write_is_not_overwritten(tmp_path):
    with pytest.raises(InputError, match=r"report\.html"), replacing(tmp_path) as draft:
        (draft / "report.html").write_bytes(b"ours")
        (tmp_path / "report.html").write_bytes(b"mine")
    assert contents(tmp_path) == {"report.html": b"mine"}


def test_a_summary_cannot_claim_files_outside_its_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "mine").write_bytes(b"mine")
    summary = {"format": FORMAT, "files": ["summary.json", "../mine", str(tmp_path / "mine")]}
    (tmp_path / "out/summary.json").write_text(json.dumps(summary), encoding="utf-8")
    put(tmp_path / "out", [], "new")
    assert (tmp_path / "mine").read_bytes() == b"mine"


@pytest.mark.parametrize("step", range(7))
@pytest.mark.parametrize("moved", [False, True])
@pytest.mark.parametrize(("error", "seen"), [(KeyboardInterrupt,) * 2, (PermissionError, InputError)])
def test_a_stop_at_any_move_leaves_the_earlier_results_whole(tmp_path, monkeypatch, step, moved, error, seen):
    put(tmp_path, ["a/links.csv", "report.html"], "old")
    before, rename, calls = contents(tmp_path), Path.rename, count()

    def failing(source, target):
        fails = next(calls) == step
        if moved or not fails:
            rename(source, target)
        if fails:
            raise error

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(seen):
        put(tmp_path, ["a/links.csv", "b/links.csv", "report.html"], "new")
    assert contents(tmp_path) == before


def test_a_first_run_that_is_stopped_leaves_nothing(results, tmp_path, monkeypatch, blank_maps):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(writer, "render_page", stop)
    with pytest.raises(KeyboardInterrupt):
        write(results(), tmp_path / "deep/out", Log())
    assert contents(tmp_path) == {}


def test_checking_makes_no_folder_and_refuses_a_file(tmp_path):
    check_folder(tmp_path / "deep/out", ["bridge", "Öresund 2"])
    assert contents(tmp_path) == {}
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is not a folder"):
        check_folder(tmp_path / "file/out")


@pytest.mark.parametrize("names", [["../up"], ["a/b"], [""], ["NUL"], ["a."], ["report.html"], ["a", "A"]])
def test_a_project_must_have_a_name_that_a_folder_can_take(tmp_path, names):
    with pytest.raises(InputError, match="projects: "):
        check_folder(tmp_path, names)

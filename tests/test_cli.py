import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

MAPS = ["flows_before.png", "flows_after.png", "flows_change.png", "welfare.png"]


def command(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "fixedlink", *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "Öresund results"
    done = command("demo", "-o", folder)
    assert done.returncode == 0, done.stderr
    return folder, done


@pytest.mark.slow
def test_the_demo_writes_every_result_and_they_add_up(demo):
    folder, done = demo
    names = ["regions.csv", "groups.csv", "trade.csv", "links.csv", "links.gpkg", "regions.gpkg", *MAPS]
    assert [name for name in names if not (folder / "bridge" / name).is_file()] == []
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    bridge = summary["projects"]["bridge"]
    assert {"study.toml", "roads.shp", "roads.dbf", "io_sweden.csv"} <= set(summary["digests"])
    assert pd.read_csv(folder / "bridge" / "regions.csv").ev.sum() == pytest.approx(bridge["ev"])
    gains = {
        name: gain + bridge["toll_revenue_change"][name] for name, gain in bridge["user_benefit"].items()
    }
    assert bridge["direct_benefit"] == pytest.approx(sum(gains.values()) + bridge["operator_change"])
    # The regions' gain holds what trade's classes gain, and the part of the operators' loss that they cause.
    outside = gains["private"] + gains["local_traffic"]
    outside += bridge["operator_change"] - bridge["waterfall"]["operator_change"]
    assert bridge["annual_benefit"] == pytest.approx(bridge["ev"] + outside)
    assert set(pd.read_csv(folder / "bridge" / "links.csv").period) == {"peak", "off_peak"}
    assert "BCR" in done.stdout
    assert "residual" in done.stderr


@pytest.mark.parametrize(
    ("setting", "status", "words"),
    [("choice.route_sprad=3", 2, "route_spread"), ("solver.max_steps=1", 3, "residual")],
)
@pytest.mark.slow
def test_a_failure_has_its_status_and_one_message_and_leaves_earlier_results_whole(
    demo, setting, status, words
):
    folder, _ = demo
    earlier = contents(folder)
    done = command("run", folder / "study" / "study.toml", "-o", folder, "--set", setting)
    assert (done.returncode, done.stderr.count("Error:")) == (status, 1)
    assert words in done.stderr
    assert "Traceback" not in done.stderr
    assert contents(folder) == earlier


@pytest.mark.slow
@pytest.mark.slow
def test_report_redraws_the_same_page_from_a_folder_that_has_moved(demo, tmp_path):
    folder = shutil.copytree(demo[0], tmp_path / "moved", ignore=shutil.ignore_patterns("study", "*.html"))
    done = command("report", folder, "--maps", "svg")
    assert done.returncode == 0, done.stderr
    assert (folder / "report.html").read_bytes() == (demo[0] / "report.html").read_bytes()
    assert (folder / "bridge" / "welfare.svg").is_file()

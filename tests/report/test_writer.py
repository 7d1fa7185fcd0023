import csv
import json
import re
import subprocess
import sys

import geopandas as gpd
import pandas as pd
import pytest

from fixedlink.errors import Log
from fixedlink.report.tables import write_csv
from fixedlink.report.writer import write
from fixedlink.results.folder import MAPS, files_in

pytestmark = pytest.mark.filterwarnings("error")


def test_the_folder_holds_the_results_and_lists_its_own_files(results, tmp_path):
    given = results()
    write(given, tmp_path, Log())
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    project_files = [f"{name}.csv" for name in ("links", "regions", "groups", "trade", "modes")]
    project_files += ["links.gpkg", "regions.gpkg", *(f"{name}.png" for name in MAPS[:4])]
    expected = ["report.html", "results.fixedlink", "results.xlsx", "summary.json"]
    expected += [f"bridge/{file}" for file in project_files]
    assert files_in(tmp_path) == sorted(summary["files"]) == sorted(expected)
    project = given.projects["bridge"]
    assert summary["projects"] == {"bridge": project.summary}
    assert summary["notes"][0] == {"kind": "warning", "text": "Link -7 is over capacity."}
    table = pd.read_csv(tmp_path / "bridge/links.csv")
    assert list(table) == list(project.links)[:-1]
    assert table["vehicles_per_day_after"].tolist() == pytest.approx([1000 / 3, 500], rel=1e-14)
    layer = gpd.read_file(tmp_path / "bridge/links.gpkg", layer="links")
    assert layer.crs == project.links.crs
    assert layer.geom_equals_exact(project.links.geometry, 0).all()
    assert (tmp_path / "bridge/welfare.png").read_bytes().startswith(b"\x89PNG")


def test_without_an_economy_nothing_regional_is_written_or_shown_as_zero(results, tmp_path, blank_maps):
    write(results(economy=False), tmp_path, Log())
    assert not {"regions.csv", "regions.gpkg", "trade.csv", "welfare.png"} & set(
        files_in(tmp_path / "bridge")
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Wider economic impact</th><td>not assessed" in page
    assert "Welfare by region" not in page


def test_the_page_shows_names_as_text_and_needs_no_other_file(results, tmp_path):
    write(results(names=("<script>x", r"$\nosuch$"), title="<b>{{ 6 * 7 }}"), tmp_path, Log())
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>x" not in page
    assert "&lt;script&gt;x" in page
    assert "&lt;b&gt;{{ 6 * 7 }}" in page
    assert set(re.findall(r'(?:src|href)="([^"#]{5})', page)) == {"data:"}


def test_the_page_marks_a_check_that_fails(results, tmp_path, blank_maps):
    write(results(checks={"walras": {"error": 1e-3, "tolerance": 1e-8}}), tmp_path, Log())
    assert "FAILED" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_characters_in_no_font_give_one_warning_which_reaches_the_summary(results, tmp_path, caplog):
    log = Log()
    write(results(names=("a\U0003fffd", "b\U0003fffd")), tmp_path, log)
    (note,) = log.notes
    assert "font" in note.text
    assert "findfont" not in caplog.text
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert summary["notes"][-1]["text"] == note.text


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_spreadsheet_reads_text_as_text_and_numbers_as_numbers(tmp_path, dtype):
    unsafe, safe = ["=1+1", "+A1", "-x", "@SUM(A1)", "-1+2", " =1"], ["-12", "007", "-1.5e3", "Malmö"]
    write_csv(pd.DataFrame({"=name": pd.Series(unsafe + safe, dtype=dtype), "ev": -0.5}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        names, values = zip(*csv.reader(file), strict=True)
    assert list(names) == ["'=name", *(f"'{text}" for text in unsafe), *safe]
    assert set(values[1:]) == {"-0.5"}


def test_only_writing_imports_matplotlib():
    code = (
        "import sys, fixedlink.report.terminal, fixedlink.results.results; print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"

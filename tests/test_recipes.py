"""Run the code blocks of docs/guide/recipes.md, and compare with what it says is printed."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import fixedlink
from fixedlink import cli

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]
_, BRIDGE, ALIGNMENTS, WIDENING, NOTEBOOK, REVENUE, BUSINESS_CASE = (
    (ROOT / "docs" / "guide/recipes.md").read_text(encoding="utf-8").split("\n## ")
)


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    def follow(example, recipes):
        monkeypatch.chdir(shutil.copytree(ROOT / "examples" / example, tmp_path / "Öresund études"))
        study, names = Path("study.toml"), {}
        for kind, block in re.findall(r"```(\w+)\n(.*?)\n```", recipes, re.DOTALL):
            if kind == "sh":  # in this process, which has loaded the libraries already
                given = cli._parser().parse_args(shlex.split(block)[1:])
                vars(given).pop("action")(given)
            elif kind == "python":
                exec(block, names)
            elif kind == "toml" and example == "valley":  # whose study is written piece by piece
                with study.open("a", encoding="utf-8") as file:
                    file.write(f"{block}\n\n")
            elif kind == "toml":
                others = re.sub(
                    r"(?m)^\[projects\..*\n([^\[\n].*\n|\n)*", "", study.read_text(encoding="utf-8")
                )
                study.write_text(f"{others}\n{block}\n", encoding="utf-8")
            else:
                lines = (re.escape(" ".join(line.split())) for line in block.splitlines())
                printed = " ".join(capsys.readouterr().out.split())
                assert re.search(".*".join(lines), printed), printed
        for name in re.findall(r"`(results/[\w/.]+)`", recipes):
            assert Path(name).is_file()
        return names

    return follow


def links_of(project, *ids):
    links = pd.read_csv(f"results/{project}/links.csv", dtype={"link_id": str})
    return links[links["link_id"].isin(ids)]


def test_a_bridge_drawn_as_one_line_takes_the_ferrys_traffic(follow):
    follow("oresund", BRIDGE + ALIGNMENTS)
    ferry, bridge = links_of("north", "301"), links_of("north", "bridge:1")
    assert bridge["flow_after"].sum() > ferry["flow_before"].sum() > 0
    assert ferry["flow_after"].sum() == bridge["flow_before"].sum() == 0


def test_a_road_is_widened_and_tolled_and_then_studied_from_python(follow):
    names = follow("tutorial", WIDENING + NOTEBOOK + REVENUE)
    wider, tolled = (links_of(project, "103", "104") for project in ("wider", "tolled"))
    assert wider["flow_after"].sum() > max(wider["flow_before"].sum(), tolled["flow_after"].sum())
    takings = 0.05 * 365 * (tolled["vehicles_per_day_after"] * tolled["length_km"]).sum()
    revenue = names["today"].projects["tolled"].summary["toll_revenue_change"]["private"]
    assert revenue == pytest.approx(takings)

    for bad in (-500, float("nan"), float("inf")):  # which must not count as no trips
        names["trips"].values[0, 4] = bad
        with pytest.raises(fixedlink.InputError, match=f"from '1' to '5' are {bad}"):
            fixedlink.run(names["inputs"])


def test_an_agencys_files_become_a_business_case(follow):
    follow("valley", BUSINESS_CASE)
    results = fixedlink.load("results")
    central = results.projects["parkway"]
    low, high = (results.scenarios[name].projects["parkway"]["npv"] for name in ("low", "high"))
    assert low < 0 < central.summary["npv"] < high
    users = central.tables["select_link"]["trips"].sum()
    assert users == pytest.approx(sum(central.summary["own_links"]["transactions"].values()))
    assert (
        1.5 * users
        < central.summary["parties"]["government"] - central.summary["fuel"]["tax_change"]
        < 2.5 * users
    )

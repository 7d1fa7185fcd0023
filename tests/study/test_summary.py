"""A project's summary is written from its `Appraisal` and read back into one, and nowhere else."""

import ast
import json
import re
from pathlib import Path

import numpy as np
import pytest

import fixedlink
from fixedlink.results.summary import appraisal_of, read_appraisal, summary_of
from fixedlink.study import baseline
from tests.reference.studies import STUDIES

PACKAGE = Path(fixedlink.__file__).parent
STORED = sorted(Path(__file__).parents[1].glob("interface/stored/*/results/summary.json"))
DICTS = {"summary", "validation", "calibration"}
PROJECT_KEYS = set(summary_of(read_appraisal({}))) | {"vintage"}


def indexed(tree):
    """Yield each thing that is subscripted, searched with `in` or asked to `get`, with its key."""
    for node in ast.walk(tree):
        match node:
            case ast.Subscript(value=target, slice=key):
                yield target, key
            case ast.Call(
                func=ast.Attribute(value=target, attr="get" | "pop" | "setdefault"), args=[key, *_]
            ):
                yield target, key
            case ast.Compare(left=key, ops=[ast.In() | ast.NotIn()], comparators=[target]):
                yield target, key


def lines_that_index_a_summary(source):
    tree = ast.parse(source)

    def is_field(node):
        return isinstance(node, ast.Attribute) and node.attr in DICTS

    aliases = {
        target.id
        for node in ast.walk(tree)
        if isinstance(node, ast.Assign) and is_field(node.value)
        for target in node.targets
        if isinstance(target, ast.Name)
    }
    for target, key in indexed(tree):
        name = target.id if isinstance(target, ast.Name) else ""
        by_name = "summar" in name and isinstance(key, ast.Constant) and key.value in PROJECT_KEYS
        if is_field(target) or name in aliases or by_name:
            yield target.lineno


@pytest.mark.parametrize(
    "source",
    [
        "project.summary['npv']",
        "project.summary.get(key)",
        "'vintage' in project.summary",
        "results.validation['status']",
        "figures = project.summary\nfigures[key]",
        "def worth(summary): return summary['npv']",
    ],
)
def test_the_search_sees_each_way_of_indexing_a_summary(source):
    assert list(lines_that_index_a_summary(source))


def test_only_its_writer_and_reader_index_a_summary():
    faults = [
        f"{file.relative_to(PACKAGE)}:{line}"
        for file in PACKAGE.rglob("*.py")
        if file != PACKAGE / "results" / "summary.py"
        for line in lines_that_index_a_summary(file.read_text(encoding="utf-8"))
    ]
    in_template = re.compile(r"project\.summary\b|results\.(validation|calibration)\b")
    faults += [
        file.name for file in PACKAGE.rglob("*.html") if in_template.search(file.read_text(encoding="utf-8"))
    ]
    assert not faults


@pytest.mark.parametrize("file", STORED, ids=lambda file: file.parents[1].name)
def test_a_summary_of_the_first_release_is_read_whole_and_its_later_keys_as_none(file):
    kept = json.loads(file.read_text(encoding="utf-8"))["projects"]["link"]
    appraisal = read_appraisal(kept)
    kept["external"] = kept["external"] and kept["external"] | {"accidents_by_severity": None}
    assert [item for item in summary_of(appraisal).items() if item[0] in kept] == list(kept.items())
    assert appraisal.ruling is appraisal.operator_change is appraisal.works_alone is None


@pytest.mark.parametrize("name", ["periods", "no_network_budgets"])
def test_an_appraisal_is_read_back_as_it_was_written(name, tmp_path, monkeypatch):
    written, outputs = [], baseline.project_outputs
    monkeypatch.setattr(
        baseline, "project_outputs", lambda *given: written.append(given[0]) or outputs(*given)
    )
    write, *arguments = STUDIES[name]
    study, overrides = write(tmp_path, *arguments)
    projects = fixedlink.run(study, overrides=overrides).projects
    assert written == [appraisal_of(project) for project in projects.values()]
    for users in written[0].classes.values() if name == "periods" else ():
        by_mode_period_and_part = np.array(list(users.by_mode.values()))
        assert by_mode_period_and_part.shape[1] == 2
        assert by_mode_period_and_part.sum() == pytest.approx(users.user_benefit)

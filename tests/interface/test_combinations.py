"""Each cell of the table in docs/reference/combinations.md."""

import re
from functools import cache
from itertools import product
from pathlib import Path
from typing import get_args

import pytest

import fixedlink
from fixedlink.keys.appraisal import DynamicsKeys
from fixedlink.keys.study import SolverKeys
from fixedlink.keys.transport import ChoiceKeys
from tests.interface.studies import ECONOMIES, write_study

pytestmark = pytest.mark.slow

PAGE = Path(__file__).parents[2] / "docs" / "reference/combinations.md"
ROUTES = get_args(ChoiceKeys.model_fields["route"].annotation)
METHODS = get_args(SolverKeys.model_fields["method"].annotation)


@cache
def table():
    lines = re.findall(r"^\|(.*)\|$", PAGE.read_text(encoding="utf-8").split("\n## ")[0], re.MULTILINE)
    (_, *heads), _, *rows = ([cell.strip() for cell in line.replace("`", "").split("|")] for line in lines)
    return {
        (economy, *head.split(", ")): cell
        for economy, *cells in rows
        for head, cell in zip(heads, cells, strict=True)
    }


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    studies = {economy: write_study(tmp_path_factory.mktemp("cell"), economy) for economy in ECONOMIES}

    @cache
    def solve(economy, route, method):
        keys = {"choice.route": route, "solver.method": method}
        return fixedlink.run(studies[economy], overrides=keys).projects["link"]

    return solve


def test_the_table_has_a_cell_for_every_choice():
    assert set(get_args(DynamicsKeys.model_fields["model"].annotation)) <= set(ECONOMIES)
    assert set(table()) == set(product(ECONOMIES, ROUTES, METHODS))


@pytest.mark.parametrize(("economy", "route", "method"), list(product(ECONOMIES, ROUTES, METHODS)))
def test_each_cell_is_solved_or_refused_by_name(solved, economy, route, method):
    if table()[economy, route, method] == "refused":
        with pytest.raises(fixedlink.InputError, match=f"solver.method is '{method}'.*route = '{route}'"):
            solved(economy, route, method)
        return
    assert table()[economy, route, method] == "tested"
    project = solved(economy, route, method)
    summary, links = project.summary, project.links.query("from_node < to_node").set_index("type")
    assert summary["method"] == method and summary["solver_residual"] < 1e-8
    assert summary["annual_benefit"] > 1e4 and summary["numerical_error"] < 1e-5 * summary["annual_benefit"]
    assert all(check["error"] <= check["tolerance"] for check in summary["checks"].values())
    assert ("walras" in summary["checks"]) == (economy != "none")
    assert ("vintages" in project.tables) == (economy in ("calibrated vintages", "plants"))
    if "[dynamics]" in ECONOMIES[economy]:
        paths = summary["dynamics"]
        assert paths["model"] == economy and paths["solver_residual"] < 1e-8 and paths["ev_lasting"] > 1e4

    # By hand: a truck pays 1 a km and the toll, and its 10 tonnes lose 3 an hour each.
    cost = links.length_km + 30 * links.time_after + 2 * (links.index == "new")
    assert links.flow_after.min() > 1
    if route == "equilibrium":
        assert cost["new"] == pytest.approx(cost["old"], rel=1e-6)
    else:
        assert (cost["new"] - cost["old"]) * (links.flow_after["new"] - links.flow_after["old"]) < -1e-3
        other = solved(economy, route, next(own for own in METHODS if own != method))
        for key in ("annual_benefit", "npv"):
            assert summary[key] == pytest.approx(other.summary[key], rel=1e-5)
        assert project.links.flow_after.tolist() == pytest.approx(other.links.flow_after.tolist(), rel=1e-5)

"""No result moves unless a correction is meant to move it. After one, delete that study's figures."""

import json
import re

import pytest

from tests.reference.studies import FIGURES, STUDIES, figures

pytestmark = pytest.mark.slow

MONEY = re.compile(r"benefit|_change|rule_of_half|wider_impact|waterfall|interaction|\bev\b|\bev_|npv")
TABLES_OF_MONEY = ("cash_flow.", "user_benefits.")


@pytest.mark.parametrize("name", STUDIES)
def test_results_agree_with_the_reference_to_a_millionth_of_the_benefit(name, tmp_path):
    found = figures(name, tmp_path)
    for project, stored in json.loads((FIGURES / f"{name}.json").read_text(encoding="utf-8")).items():
        benefit = abs(stored["summary"]["annual_benefit"] or 0)
        for key, value in stored["summary"].items():
            if value is None:
                assert found[project]["summary"][key] is None, (project, key)
                continue
            in_money = MONEY.search(key) and not key.startswith("switching")
            close = pytest.approx(value, rel=1e-6, abs=1e-6 * (benefit if in_money else min(benefit, 1)))
            assert found[project]["summary"][key] == close, (project, key)
        for column, size in stored["columns"].items():
            unit = benefit if column.startswith(TABLES_OF_MONEY) and not column.endswith("factor") else 1
            assert found[project]["columns"][column] == pytest.approx(size, rel=1e-5, abs=1e-6 * unit), column

import json
from pathlib import Path

import numpy as np
import pytest

import fixedlink

EXAMPLES = Path(__file__).parents[2] / "examples" / "westin"
BENEFITS = {
    "a1_lp_trade_entry": 228.7245 - 221.6098,
    "a2_lp_given_prices": 76.6722 - 75.5642,
    "b_spatial_price": 162.6185 - 155.5471,
}
CASES = [*BENEFITS, "c1_armington_budget", "c2_armington_fixed_wage"]
COLUMNS = {
    **{key: ("vintages", key) for key in ("output", "quasi_rent", "status")},
    **{key: ("markets", key) for key in ("price", "demand_price", "markdown", "demand")},
    **{key: ("labour", key) for key in ("wage", "income", "employment", "utility")},
    "new_output": ("entry", "output"),
    "supply_price": ("markets", "price"),
    "flow": ("trade", "quantity"),
    "consumption": ("consumption", "quantity"),
}


@pytest.mark.parametrize("case", CASES)
def test_each_case_matches_an_independent_solver(shared, case):
    computed = json.loads((shared / "cases" / "westin.json").read_text("utf-8"))["computed"][case]
    cut = fixedlink.run(EXAMPLES / f"{case}.toml").projects["cut"]
    for when, figures in computed.items():
        del figures["margin"]
        for key, expected in figures.items():
            if key in COLUMNS:
                table, column = COLUMNS[key]
                found = cut.all_tables()[table][f"{column}_{when}"].tolist()
            else:
                found = [cut.summary["vintage"][f"{key if key == 'transport_bill' else 'objective'}_{when}"]]
            assert found == pytest.approx(np.ravel(expected).tolist(), abs=1e-7), (when, key)


@pytest.mark.parametrize("case", BENEFITS)
def test_the_benefit_is_the_change_in_the_objective(case):
    summary = fixedlink.run(EXAMPLES / f"{case}.toml").projects["cut"].summary
    assert summary["annual_benefit"] == pytest.approx(BENEFITS[case], abs=1e-4)
    assert summary["ev"] is None

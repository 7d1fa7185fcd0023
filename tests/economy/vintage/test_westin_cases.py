"""The five cases, against figures from an independent solver."""

import json
from pathlib import Path

import numpy as np
import pytest

from fixedlink.economy.data import Plants
from fixedlink.economy.vintage.data import ExpenditureSystems, LinearDemand, VintageData
from fixedlink.economy.vintage.solve import benefit, solve

FIGURES = json.loads((Path(__file__).parents[2] / "examples/figures/westin.json").read_text("utf-8"))
MODELS = {
    "a1_lp_trade_entry": "B:VII",
    "a2_lp_given_prices": "A:VIII",
    "b_spatial_price": "E:2",
    "c1_armington_budget": "E:8",
    "c2_armington_fixed_wage": "E:6",
}


def case_data(case, state):
    given = {key: np.array(value) for key, value in FIGURES["inputs"][case].items()}
    if state == "after":
        cut = given["cut"].item()
        given["transport"][cut["origin"], cut["destination"], cut["good"]] = cut["to"]
    region, sector, vintage = np.indices(given["capacity"].shape).reshape(3, -1)
    capacity, labour, inputs = (
        given["capacity"].ravel(),
        given["labour"].ravel(),
        given["inputs"][sector, vintage],
    )
    old, extra = (
        region.size,
        {key: given.get(key) for key in ("transport", "origin_share", "demand", "price")},
    )
    if "new_labour" in given:
        r, j = np.indices(given["new_labour"].shape).reshape(2, -1)
        region, sector, capacity = (
            np.r_[region, r],
            np.r_[sector, j],
            np.r_[capacity, np.full(r.size, np.inf)],
        )
        labour, inputs = np.r_[labour, given["new_labour"].ravel()], np.r_[inputs, given["new_inputs"][j]]
        extra["annuity"] = np.full(region.size, given["annuity"])
        if "capital_cost" in given:
            extra["capital_cost"] = given["capital_cost"][region, sector]
        else:
            extra["investment_goods"] = given["investment_goods"][sector]
    extra |= {key: 1.0 * given[key][:, None] for key in ("wage", "labour_supply") if key in given}
    if "demand_slope" in given:
        extra["linear_demand"] = LinearDemand(given["demand_intercept"], given["demand_slope"])
    if "subsistence" in given:
        extra["households"] = ExpenditureSystems(
            given["subsistence"][:, :, None], given["marginal_share"][:, :, None]
        )
    index = np.arange(region.size)
    plants = Plants(region, sector, tuple(map(str, index)), 1.0 * capacity, index >= old)
    return VintageData(tuple("ABC"[: region.max() + 1]), ("x", "y"), plants, labour[:, None], inputs, **extra)


@pytest.mark.parametrize("state", ["before", "after"])
@pytest.mark.parametrize("case", MODELS)
def test_case_matches_the_independent_solver(case, state):
    found = solve(case_data(case, state), MODELS[case])
    new = found.data.plants.new
    ours = (
        vars(found)
        | {
            "output": found.plants.output[~new],
            "new_output": found.plants.output[new],
            "quasi_rent": found.plants.quasi_rent[~new],
            "supply_price": found.price,
            "markdown": found.values.get("markdown"),
        }
        | dict.fromkeys(("total_cost", "total_profit", "net_surplus"), found.objective)
    )
    for key, expected in FIGURES["computed"][case][state].items():
        if key not in ("margin", "status"):
            np.testing.assert_allclose(
                np.ravel(ours[key]), np.ravel(expected), rtol=0, atol=1e-7, err_msg=key
            )
    assert not found.warnings


def gain(case):
    return benefit(*(solve(case_data(case, state), MODELS[case]) for state in ("before", "after")))


def test_each_model_has_its_own_measure_of_benefit():
    assert gain("a1_lp_trade_entry").total == pytest.approx(228.724539416 - 221.609849494)
    assert gain("a2_lp_given_prices").total == pytest.approx(76.6722368646 - 75.5642319774)
    assert gain("b_spatial_price").total == pytest.approx(162.618524252 - 155.547126208)


def test_equivalent_variation_is_spare_income_times_the_rise_in_utility():
    case = "c1_armington_budget"
    before, after = FIGURES["computed"][case].values()
    given = FIGURES["inputs"][case]
    price = np.array(before["price"])[:, None] + np.array(before["wage"])[:, None, None] * given["transport"]
    spare = before["income"] - np.sum(price * given["subsistence"], axis=(0, 2))
    expected = spare * (np.divide(after["utility"], before["utility"]) - 1)
    assert gain(case).by_household[:, 0] == pytest.approx(expected)


def test_transport_that_nobody_earns_gives_no_benefit():
    found = gain("c2_armington_fixed_wage")
    assert found.total is None and "saves nothing real" in found.note

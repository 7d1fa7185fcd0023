"""Taxes on inputs, and national refunds, in the static model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fixedlink
from fixedlink.economy.data import Agents
from fixedlink.economy.shocks import Shock, Tax
from tests.economy.test_agents import shocked, simple
from tests.study.test_skims import write_matrix_study


def test_a_tax_on_inputs_by_hand():
    """Half of cost is the good itself, so a tax of 20% leaves 0.4 of 0.5 to the factors."""
    found = shocked(simple(Agents(), own_use=0.5), taxes=(Tax(0.2, on="inputs"),))
    assert_allclose(found.factor_price, 0.8)
    assert_allclose(found.income, 100)


@pytest.mark.parametrize("on", ["output", "inputs", "factors", "consumption", "income"])
def test_a_national_refund_follows_the_population(on):
    benchmark, more = simple(Agents(), regions=2, own_use=0.5), Shock(1.5, regions=(0,), factors=(0,))
    found = shocked(benchmark, taxes=(Tax(0.1, (1,), on=on, national=True),), endowments=(more,), people=(0,))
    pay = np.sum(found.factor_price * found.factor_use, axis=1)
    base = {
        "output": found.price * found.output,
        "inputs": found.pool_price * found.input_use,
        "consumption": found.pool_price * found.consumption,
    }.get(on, pay)[1].sum()
    kept = pay * [1, 0.9 if on == "income" else 1]
    assert_allclose(found.income - kept, 0.1 * base * np.array([0.6, 0.4]))


@pytest.mark.parametrize("on", ["inputs", "consumption"])
def test_the_waterfall_explains_a_change_in_a_tax_on_purchases(tmp_path, on):
    tax = {"on": on, "sector": "bulk", "refund": "national"}
    keys = {
        "baseline.taxes": [tax | {"rate": 0.3}],
        "projects.p": {"taxes": [tax | {"rate": 0.01}]},
    }
    steps = fixedlink.run(write_matrix_study(tmp_path), overrides=keys).projects["p"].summary["waterfall"]
    assert abs(steps["remainder"]) < 0.01 * abs(steps["taxes"])

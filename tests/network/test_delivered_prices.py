"""Miyagi's (2001) modal split: a CES of the prices at which each mode delivers the goods."""

import numpy as np
import pytest

from fixedlink.network.mode_choice import ModeChoice, PairCosts
from fixedlink.network.users import Choice
from tests.study.generated import outcome, write_coupled

WEIGHT = np.array([0.7, 0.3])


def choose(costs, value, rule="delivered_ces", spread=4.0):
    cost = np.array(costs, float)[:, None]
    modes, choice = (
        PairCosts(cost, 0 * WEIGHT[:, None], 0 * WEIGHT[:, None]),
        Choice(mode=rule, mode_spread=spread),
    )
    return ModeChoice(modes, WEIGHT, cost.min(axis=0), np.zeros(1), choice, value)


def test_his_equations_by_hand():
    """Goods worth 200 a tonne, margins of 10% by road and 25% by rail, and an elasticity of 3."""
    terms = np.array([0.7 / 220**2, 0.3 / 250**2])
    found = choose([20, 50], 200.0, spread=3 - 1)
    assert 200 + found.costs.logsum == pytest.approx([terms.sum() ** -0.5], rel=1e-13)
    assert found.share[:, 0] == pytest.approx(terms / terms.sum(), rel=1e-13)
    assert found.share[0, 0] == pytest.approx(0.75082, abs=1e-5)


def test_it_runs_from_the_ces_of_costs_to_the_weights_as_goods_get_dearer():
    of_costs = choose([20, 50], 200.0, "ces")
    assert choose([20, 50], 0.0).costs.logsum == of_costs.costs.logsum
    assert choose([20, 50], 1e-9).share == pytest.approx(of_costs.share, rel=1e-8)
    dear = choose([20, 50], 1e9)
    assert dear.share[:, 0] == pytest.approx(WEIGHT, rel=1e-6)
    assert dear.costs.logsum == pytest.approx([0.7 * 20 + 0.3 * 50], rel=1e-6)


def test_a_mode_with_no_route_has_no_share_and_a_finite_derivative():
    found, step = choose([20, np.inf], 200.0), np.array([[1.0], [0.0]])
    d_costs, d_share = found.d_choice(PairCosts(step, 0 * step, 0 * step), np.zeros(1))
    assert found.share[:, 0].tolist() == [1, 0] and not d_share.any()
    difference = choose([21, np.inf], 200.0).costs.logsum - found.costs.logsum
    assert d_costs.logsum == pytest.approx(difference, rel=1e-12)


def test_a_study_takes_the_value_of_goods_from_its_sectors(tmp_path):
    study = write_coupled(tmp_path)
    keys = {"choice.mode": "delivered_ces", "economy.sectors.parts.per_unit": 0.012}

    def benefit(more):
        return outcome(study, keys | more).summary["annual_benefit"]

    implied, of_costs = benefit({}), benefit({"choice.mode": "ces"})
    assert implied == pytest.approx(benefit({"users.freight.value_of_goods": 1 / 0.012}), rel=1e-7)
    assert of_costs == pytest.approx(benefit({"users.freight.value_of_goods": 0}), rel=1e-7)
    assert implied != pytest.approx(of_costs, rel=1e-3)

import numpy as np
import pytest

from fixedlink.economy.data import PlantOutcome
from fixedlink.economy.vintage.time import expected_price, first_step, investment_shares, leaving_share


def test_expected_prices_weigh_today_against_the_mean_of_the_past():
    prices = [np.array([price]) for price in (1.0, 3.0, 6.0)]
    assert expected_price(prices, 0.25) == pytest.approx(0.25 * 6 + 0.75 * 2)
    assert expected_price(prices[:1], 0.25) == pytest.approx(1)


def test_exit_rises_with_the_wage_share_up_to_its_rate():
    wages, none = np.array([1.0, 3.0, 6.0]), np.zeros(3)
    plants = PlantOutcome(none, np.full(3, 5.0), wages + 1, none, none)
    assert leaving_share("wage_share", 0.2, plants, wages) == pytest.approx([0.05, 0.15, 0.2])


def test_nothing_is_built_if_nothing_pays():
    assert not investment_shares(np.array([0.5, 0.5]), np.array([0.0, -1.0]), 1.0).any()


def test_a_geometric_step_from_or_to_nothing_is_linear():
    part = first_step(np.array([0.0, 5.0, 5.0, 1.0]), np.array([5.0, 0.0, 5.0, 4.0]), 2, geometric=True)
    assert part == pytest.approx([0.5, 0.5, 0.5, 1 / 3])

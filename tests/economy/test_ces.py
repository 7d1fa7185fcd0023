import numpy as np
import pytest
from numpy.testing import assert_allclose

from fixedlink.economy.blocks import STEP
from fixedlink.economy.ces import CesTree, Nest, ces, price_index, unit_demand

SHARE, PRICE = np.array([0.7, 0.3, 0.0]), np.array([0.8, 1.5, 2.0])


@pytest.mark.parametrize(
    ("elasticity", "index"),
    [
        (0.0, 0.7 * 0.8 + 0.3 * 1.5),
        (1.0, 0.8**0.7 * 1.5**0.3),
        (1 + 1e-13, 0.8**0.7 * 1.5**0.3),
        (3.0, (0.7 / 0.8**2 + 0.3 / 1.5**2) ** -0.5),
    ],
)
def test_closed_forms(elasticity, index):
    found, per_unit = ces(PRICE, SHARE, elasticity)
    assert found == pytest.approx(index, rel=1e-13)
    assert per_unit @ PRICE == pytest.approx(index, rel=1e-13)


def test_a_large_rise_in_all_prices_loses_no_digits():
    assert ces(1e4 * PRICE, SHARE, 12.0)[0] == pytest.approx(1e4 * ces(PRICE, SHARE, 12.0)[0], rel=1e-13)


def deep(a, b, c):
    return Nest(a, (4,), (Nest(b, (0,), (Nest(c, (3, 1)),)), Nest(b, (2,))))


def purchases_and_prices():
    rng = np.random.default_rng(0)
    purchases = rng.uniform(0, 1, (2, 3, 5))
    purchases[0, 0, [1, 3]] = purchases[1, 1] = 0
    return purchases, rng.uniform(0.5, 2, (2, 5))


def test_a_tree_with_one_elasticity_is_a_flat_ces():
    purchases, price = purchases_and_prices()
    nested, flat = (
        CesTree(nest, purchases).at(price) for nest in (deep(2.5, 2.5, 2.5), Nest(2.5, (0, 1, 2, 3, 4)))
    )
    assert_allclose(nested.price, flat.price, rtol=1e-13)
    assert_allclose(nested.demand(np.ones((2, 3))), flat.demand(np.ones((2, 3))), rtol=1e-13)


def test_demand_is_the_slope_of_cost():
    purchases, price = purchases_and_prices()
    tree = CesTree(deep(0.0, np.array([0, 1, 0.4]), 3.0), purchases)
    assert_allclose(tree.at(np.ones((2, 5))).demand(tree.value), purchases.sum(axis=1), rtol=1e-13)
    slopes = [(tree.at(price + d).price - tree.at(price - d).price) / 2e-6 for d in 1e-6 * np.eye(5)]
    assert_allclose(tree.at(price).demand(tree.value), np.einsum("nrb,rb->rn", slopes, tree.value), rtol=1e-7)


def test_the_kernels_match_the_plain_equations_in_value_and_derivative():
    rng, elasticity = np.random.default_rng(0), np.array([0.0, 0.5, 1.0, 1.001, 4.0, 20.0])
    price, d_price = rng.lognormal(0, 0.3, (6, 3)), rng.normal(size=(6, 3))

    def plain(price):
        sigma = elasticity[:, None]
        return price_index(price, SHARE, sigma)[:, 0], unit_demand(price, SHARE, sigma)

    moved = price + 1j * STEP * d_price
    for value, exact in zip(ces(price, SHARE, elasticity), plain(price), strict=True):
        assert_allclose(value, exact, rtol=1e-13)
    for step, exact in zip(ces(moved, SHARE, elasticity), plain(moved), strict=True):
        assert_allclose(step.imag / STEP, exact.imag / STEP, rtol=1e-10, atol=1e-14)

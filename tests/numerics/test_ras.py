import numpy as np
import pytest
from numpy.testing import assert_allclose

from fixedlink.errors import ConvergenceError
from fixedlink.numerics.ras import ras, ras_from, ras_response


def ras_derivative(matrix, d_log_seed):
    """The factors must undo what the seed's change does to the totals."""
    change = matrix * d_log_seed
    rows, columns = ras_response(matrix, -change.sum(axis=1), -change.sum(axis=0), 1e-12)
    return change + matrix * (rows[:, None] + columns)


def problem(power, size=30):
    rng = np.random.default_rng(1)
    places = rng.uniform(0, 1000, size)
    rows = rng.lognormal(0, 1.5, size)
    columns = rows * rng.uniform(0.9, 1.1, size)
    return (np.abs(places[:, None] - places) + 2) ** -power, rows, columns * rows.sum() / columns.sum()


@pytest.mark.parametrize("power", [0.0, 1.0, 6.0, 12.0])
def test_meets_the_totals_and_keeps_the_cross_ratios(power):
    seed, rows, columns = problem(power)
    result = ras(seed, rows, columns)
    assert_allclose(result.sum(axis=1), rows, rtol=1e-12)
    assert_allclose(result.sum(axis=0), columns, rtol=1e-12)
    factor = np.log(result / seed)
    assert_allclose(factor, factor[:, :1] + factor[:1] - factor[0, 0], atol=1e-9)


def test_a_flat_seed_gives_the_outer_product_and_zero_totals_stay_zero():
    rows, columns, seed = np.array([1.0, 0, 3]), np.array([2.0, 2, 0, 0]), np.ones((3, 4))
    assert_allclose(ras(seed, rows, columns), np.outer(rows, columns) / 4)
    assert (seed == 1).all()
    assert not ras(seed, np.zeros(3), np.zeros(4)).any()


@pytest.mark.parametrize(
    ("seed", "columns"),
    [
        ([[1, 0], [0, 1]], [2, 1]),
        ([[1, 1], [0, 0]], [1, 2]),
        ([[1, 1], [1, 1]], [1, 1]),
        ([[1, 1], [0, 1]], [2, 1]),
    ],
)
def test_totals_that_cannot_be_met_are_an_error(seed, columns):
    with pytest.raises(ConvergenceError):
        ras(np.array(seed, float), np.array([1.0, 2.0]), np.array(columns, float))


@pytest.mark.parametrize("power", [1.0, 5.0])
def test_derivative_matches_finite_differences(power):
    seed, rows, columns = problem(power)
    change, step = np.random.default_rng(2).normal(size=seed.shape), 1e-4
    up, down = (ras(seed * np.exp(sign * step * change), rows, columns) for sign in (1, -1))
    assert_allclose(ras_derivative(ras(seed, rows, columns), change), (up - down) / (2 * step), atol=1e-6)


@pytest.mark.parametrize("decay", [1.0, 4.0, 30.0])
def test_a_large_matrix_is_scaled_as_by_dense_solves(decay, monkeypatch):
    rng = np.random.default_rng(0)
    places, rows, columns = rng.random((320, 2)), rng.lognormal(size=320), rng.lognormal(size=320)
    log_cost = np.log(0.02 + np.linalg.norm(places[:, None] - places, axis=2))
    seed, columns = np.exp(-decay * log_cost), columns * rows.sum() / columns.sum()
    found = ras(seed, rows, columns)
    change = ras_derivative(found, log_cost)
    monkeypatch.setattr("fixedlink.numerics.ras._MOST_DENSE", 1000)
    assert_allclose(found, ras(seed, rows, columns), rtol=1e-8)
    assert_allclose(change, ras_derivative(found, log_cost), atol=1e-9)


def test_a_large_seed_is_scaled_in_its_own_memory_to_the_tolerance_asked():
    random = np.random.default_rng(0)
    seed, rows, columns = random.random((400, 350)), random.random(400), random.random(350)
    rows[::7], columns[::5] = 0, 0
    columns *= rows.sum() / columns.sum()
    exact = seed.copy()
    for _ in range(30):
        exact *= (rows / np.maximum(exact.sum(axis=1), 1e-300))[:, None]
        exact *= columns / np.maximum(exact.sum(axis=0), 1e-300)
    scaled, _ = ras_from(seed, rows, columns, np.zeros(350), tolerance=1e-3)
    assert scaled is seed
    assert scaled == pytest.approx(exact, rel=2e-3)
    assert scaled != pytest.approx(exact, rel=1e-9)

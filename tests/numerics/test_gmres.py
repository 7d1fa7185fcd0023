import numpy as np
import pytest

from fixedlink.numerics.nonlinear import gmres


@pytest.mark.parametrize("size", [7, 40])
def test_it_agrees_with_a_direct_solve_with_or_without_restarts(size):
    rng = np.random.default_rng(0)
    matrix, target = 10 * np.eye(30) + rng.normal(size=(30, 30)), rng.normal(size=30)
    found = gmres(lambda v: matrix @ v, target, 1e-12, size=size, cycles=20)
    assert found == pytest.approx(np.linalg.solve(matrix, target), abs=1e-11)


def test_it_takes_one_product_for_each_distinct_eigenvalue():
    diagonal, calls = np.tile([1.0, 2.0, 5.0], 10), []
    found = gmres(lambda v: calls.append(1) or diagonal * v, np.ones(30), 1e-10, size=20, cycles=4)
    assert found == pytest.approx(1 / diagonal) and len(calls) == 3


@pytest.mark.parametrize("diagonal", [[1.0, 0.0], [0.0, 0.0], [1.0, np.nan]])
def test_a_system_with_no_solution_gives_a_finite_step(diagonal):
    assert np.isfinite(gmres(lambda v: v * diagonal, np.ones(2), 1e-10, size=5, cycles=2)).all()

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.sparse import csr_array

from fixedlink.errors import ConvergenceError
from fixedlink.numerics.complementarity import Problem, boxed, fischer, solve_complementarity, undetermined


def problem(function, size, lower=0.0, upper=np.inf):
    def jacobian(z):
        return csr_array(np.array([function(z + 1e-30j * e).imag * 1e30 for e in np.eye(size)]).T)

    return Problem(function, jacobian, np.full(size, lower), np.full(size, upper), "row {}".format)


@pytest.mark.parametrize("smoothing", [0, 0.1])
def test_slopes_match_a_complex_step_even_at_the_kink(smoothing):
    grid = np.meshgrid([-1.0, 0, 1, 2], [-3.0, 0, 1], [-np.inf, 0], [1, np.inf])
    z, f, lower, upper = (axis.ravel() for axis in grid)
    _, by_z, by_f = boxed(z, f, lower, upper, smoothing)
    stepped = boxed(z + 2e-30j, f - 3e-30j, lower, upper, smoothing)[0].imag * 1e30
    assert stepped == pytest.approx(2 * by_z - 3 * by_f)


def test_small_side_keeps_its_digits():
    assert fischer(np.array(1e9), np.array(1e-9)) == pytest.approx(1e-9, abs=0)


def test_bounds_of_every_kind_match_bounded_least_squares():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(20, 12)), 5 * rng.normal(size=20)
    lower, upper = np.tile([0, -np.inf, -0.1, -np.inf], 3), np.tile([np.inf, 0.1, 0.2, np.inf], 3)
    root = solve_complementarity(problem(lambda z: a.T @ (a @ z - b), 12, lower, upper), np.zeros(12))
    assert root.z == pytest.approx(lsq_linear(a, b, (lower, upper), method="bvls").x, abs=1e-9)


@pytest.mark.parametrize("start", [0.0, 1.0, 10.0])
def test_kojima_and_shindo_with_its_degenerate_root(start):
    def function(z):
        a, b, c, d = z
        squares = np.array([[3, 2, 2], [2, 0, 1], [3, 1, 2], [1, 0, 3]]) @ [a * a, a * b, b * b]
        return squares + np.array(
            [c + 3 * d - 6, a + 10 * c + 2 * d - 2, 2 * c + 9 * d - 9, 2 * c + 3 * d - 3]
        )

    z = solve_complementarity(problem(function, 4), np.full(4, start)).z
    assert min(np.abs(z - root).max() for root in ([1, 0, 3, 0], [1.5**0.5, 0, 0, 0.5])) < 1e-9


def test_fallback_leaves_a_false_minimum_of_the_residual():
    root = solve_complementarity(problem(lambda z: (z - 1) ** 2 - 1.01, 1), np.zeros(1))
    assert root.z == pytest.approx(1 + 1.01**0.5)


def test_roots_that_are_not_isolated_are_found_and_named():
    tied = problem(lambda z: np.array([z[0] + z[1] - 1, z[0] + z[1] - 1, z[2] - 2]), 3)
    z = solve_complementarity(tied, np.zeros(3)).z
    assert z[0] + z[1] == pytest.approx(1)
    assert set(undetermined(tied, z, np.ones(3, bool))) == {0, 1}


def test_failure_names_the_worst_condition():
    with pytest.raises(ConvergenceError, match="holding: row 1"):
        solve_complementarity(problem(lambda z: np.array([z[0] - 1, -1 - z[1]]), 2), np.zeros(2))

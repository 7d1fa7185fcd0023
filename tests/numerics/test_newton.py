from dataclasses import dataclass
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import fsolve

from fixedlink.errors import ConvergenceError
from fixedlink.numerics.nonlinear import iterate_fixed_point, newton, newton_with_continuation
from fixedlink.numerics.threads import in_parallel, use_threads


@dataclass
class Dense:
    residual: np.ndarray
    jacobian: np.ndarray

    def jvp(self, direction):
        return self.jacobian @ direction

    def precondition(self, residual):
        return residual


def test_newton_agrees_with_minpack():
    matrix = np.eye(6) * 3 + np.random.default_rng(0).normal(size=(6, 6)) / 2

    def evaluate(x):
        return Dense(matrix @ x + x**3 - 5, matrix + np.diag(3 * x**2))

    expected = fsolve(lambda x: evaluate(x).residual, np.ones(6), xtol=1e-13)
    assert newton(evaluate, np.zeros(6), 1e-12).unknowns == pytest.approx(expected, 1e-10)


def test_the_line_search_saves_steps_that_overshoot_or_leave_the_domain():
    assert (
        newton(lambda x: Dense(np.arctan(x), np.diag(1 / (1 + x**2))), np.array([9.0]), 1e-12).residual
        < 1e-12
    )
    assert newton(
        lambda x: Dense(np.log(x), np.diag(1 / x)), np.array([9.0]), 1e-12
    ).unknowns == pytest.approx(1)


def test_no_root_is_an_error():
    with pytest.raises(ConvergenceError, match="residual"):
        newton(lambda x: Dense(x**2 + 1, np.diag(2 * x)), np.array([0.7]), 1e-8)


def test_anderson_finds_a_fixed_point_from_which_plain_iteration_runs_away():
    def image(x):
        return np.array([2 - 6 * np.tanh(x[0]), 1 + 0.9 * x[1] - x[0]])

    *_, guess = islice(iterate_fixed_point(np.copy, image, np.zeros(2)), 61)
    assert guess == pytest.approx(image(guess), abs=1e-10)


@pytest.mark.parametrize("threads", [1, 3])
def test_parallel_work_keeps_its_order(threads):
    with use_threads(threads):
        assert list(in_parallel(lambda piece: piece**2, range(100))) == [piece**2 for piece in range(100)]


def test_continuation_reaches_a_root_that_is_too_many_steps_away():
    def evaluate(x):
        return Dense(np.sinh(x) - 1, np.diag(np.cosh(x)))

    start = np.array([11.0])
    with pytest.raises(ConvergenceError):
        newton(evaluate, start, 1e-12, max_steps=8)
    assert newton_with_continuation(evaluate, start, 1e-12, max_steps=8).unknowns == pytest.approx(
        np.arcsinh(1)
    )
    with pytest.raises(ConvergenceError, match="of the way"):
        newton_with_continuation(lambda x: Dense(x**2 + 1, np.diag(2 * x)), np.array([0.7]), 1e-8)

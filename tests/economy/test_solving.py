"""What a cold solve costs, and what it does with very large shocks."""

from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fixedlink.economy import StaticEconomy, solve
from fixedlink.economy.static.system import StaticPoint
from fixedlink.errors import ConvergenceError
from fixedlink.exchange import Skims
from fixedlink.numerics import nonlinear as continuation
from tests.economy.generated import random_case


def cut_off(skims, factor):
    remote = np.arange(skims.logsum.shape[1]) == 1
    return Skims(*(cost * np.where(remote[:, None] != remote, factor, 1) for cost in astuple(skims)))


def test_the_preconditioner_takes_fewer_products_than_there_are_kinds(monkeypatch):
    economy, calls, step = StaticEconomy(random_case(0, 6, 24).benchmark), [], StaticPoint.step
    monkeypatch.setattr(StaticPoint, "step", lambda *args: calls.append(1) or step(*args))
    economy.preconditioner(np.ones(economy.layout.size))
    assert 2 * 24 < len(calls) < 3 * 24


@pytest.mark.parametrize("foreign", [False, True])
@pytest.mark.parametrize("factor", [20, 1e4])
def test_a_region_nearly_cut_off_loses_most(foreign, factor):
    case = random_case(0, 5, foreign=foreign)
    after = solve(case.benchmark, cut_off(case.skims, factor))
    kept = after.utility[:, 0] / case.benchmark.accounts.consumption.sum(axis=(1, 2))
    assert abs(after.walras_residual) < 1e-11
    assert kept[1] == kept.min() < 1


@pytest.fixture
def short_of_steps(monkeypatch):
    """Stop Newton's first attempt after one step."""
    newton, attempts = continuation.newton, []

    def limited(*args, **options):
        attempts.append(1)
        return newton(*args, **(options if attempts[1:] else options | {"max_steps": 1}))

    monkeypatch.setattr(continuation, "newton", limited)
    return attempts


def test_continuation_finds_the_same_equilibrium(short_of_steps):
    case = random_case(0, 5)
    by_degrees = solve(case.benchmark, cut_off(case.skims, 100))
    assert len(short_of_steps) > 2
    assert_allclose(by_degrees.utility, solve(case.benchmark, cut_off(case.skims, 100)).utility, rtol=1e-9)


def test_a_failure_is_explained_at_the_best_point_and_not_the_last(monkeypatch):
    def wild(evaluate, start, tolerance):
        evaluate(start)
        with np.errstate(all="ignore"):
            evaluate(start + 1e4)
        raise ConvergenceError("No root.")

    monkeypatch.setattr("fixedlink.economy.static.system.newton_with_continuation", wild)
    case = random_case()
    with pytest.raises(ConvergenceError, match=r"furthest from equilibrium in .* by -?\d"):
        solve(case.benchmark, cut_off(case.skims, 3))

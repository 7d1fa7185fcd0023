"""The statistics and the search, on functions whose answers are known."""

from itertools import combinations

import numpy as np
import pytest

from fixedlink.keys.sweep import Distribution
from fixedlink.tools.sweep.design import SetLimits, search_sets
from fixedlink.tools.sweep.runner import workers_that_fit
from fixedlink.tools.sweep.statistics import chance, interval, quantiles, sobol_points, variance_shares


def test_shares_of_variance_of_the_ishigami_function():
    x = np.pi * (2 * sobol_points(1024, 3, 0) - 1)
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)])
    assert variance_shares(x, y) == pytest.approx(parts / parts.sum(), abs=0.01)


def test_noise_is_left_unexplained_and_too_few_draws_give_no_shares():
    x, noise = sobol_points(128, 5, 0), np.random.default_rng(0).normal(size=128)
    assert variance_shares(x, noise)[-1] > 0.85
    assert variance_shares(x, 2 * x[:, 0] + x[:, 1]) == pytest.approx([0.8, 0.2, 0, 0, 0, 0], abs=0.005)
    assert variance_shares(x[:16], noise[:16]) is None
    assert variance_shares(x, np.ones(128)) is None


@pytest.mark.parametrize(
    ("keys", "mean", "deviation"),
    [
        ({"uniform": [2, 8]}, 5, 3**0.5),
        ({"triangular": [0, 0, 6]}, 2, 2**0.5),
        ({"normal": [3, 2]}, 3, 2),
        ({"lognormal": [1.2, 0.3]}, 1.2, 0.3),
        ({"normal": [0, 1], "within": [0, 99]}, (2 / np.pi) ** 0.5, (1 - 2 / np.pi) ** 0.5),
    ],
)
def test_draws_have_the_declared_moments(keys, mean, deviation):
    values = quantiles("key", Distribution(**keys), sobol_points(4096, 1, 3)[:, 0])
    assert [values.mean(), values.std()] == pytest.approx([mean, deviation], rel=3e-3)


def test_bounds_are_those_of_the_worst_that_failed_draws_could_give():
    values = np.random.default_rng(0).normal(size=100)
    values[:3] = np.nan
    low, high = np.nan_to_num(values, nan=-1e9), np.nan_to_num(values, nan=1e9)
    found = interval(values) | chance(values, 0)
    assert found["p05_lowest"] == pytest.approx(np.quantile(low, 0.05))
    assert found["p95_highest"] == pytest.approx(np.quantile(high, 0.95))
    assert [found["chance_lowest"], found["chance_highest"]] == [np.mean(low > 0), np.mean(high > 0)]
    assert found["chance"] == np.mean(values[3:] > 0)
    values[:6] = np.nan
    assert np.isnan([interval(values)[key] for key in ("p05_lowest", "p95_highest")]).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_heuristic_finds_the_optimum_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    alone, pairs = rng.normal(size=9), np.triu(rng.normal(size=(9, 9)), 1) * (rng.random((9, 9)) < 0.4)
    costs = rng.uniform(1, 3, 9)

    def worth(chosen):
        at = list(chosen)
        return alone[at].sum() + pairs[np.ix_(at, at)].sum() - 0.02 * len(at) ** 3

    every = [chosen for size in range(10) for chosen in combinations(range(9), size)]
    allowed = [chosen for chosen in every if costs[list(chosen)].sum() <= 10 and not {0, 1} <= set(chosen)]
    for most in (1, 512):
        tried, exhaustive = search_sets(
            SetLimits(costs, 10, [{0, 1}]), lambda sets: list(map(worth, sets)), most
        )
        assert next(iter(tried)) == max(allowed, key=worth)
        assert set(tried) <= set(allowed)
        assert exhaustive == (most == 512) == (len(tried) == len(allowed))

    def rough(sets):
        return [0.9 * worth(chosen) + 0.01 * np.cos(sum(chosen)) for chosen in sets]

    limits = SetLimits(costs, 10, [{0, 1}])
    without, guided = (
        search_sets(limits, lambda sets: list(map(worth, sets)), 1, by)[0] for by in (None, rough)
    )
    assert next(iter(guided)) == max(allowed, key=worth)
    assert guided == {chosen: worth(chosen) for chosen in guided}
    assert len(guided) < 0.6 * len(without)


def test_workers_are_limited_by_cores_and_memory():
    assert [workers_that_fit(8, free, 4) for free in (0, 4, 12, 1000)] == [1, 1, 3, 8]

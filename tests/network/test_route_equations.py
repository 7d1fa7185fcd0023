"""The kernels of forks and knots against the equations as they are written plainly."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import null_space
from scipy.optimize import minimize

from fixedlink.network.route_choice import PricedRoutes, RouteChoice
from fixedlink.network.routes.equations import (
    fork_length,
    fork_logsum,
    fork_scale,
    fork_shares,
    knot_cost,
    knot_imbalance,
)
from fixedlink.network.users import Choice
from tests.network.built import free_routes, network_of, one_pair


def by_kernels(rows, delay, spread, closed=()):
    """Return the logsum from node 2 to node 3, and the share of the trips on each row."""
    graph, links = network_of(2, [*((*row, {"capacity": 1.0}) for row in rows), (0, 2, 0), (3, 1, 0)])
    routes = free_routes(graph, links, pairs=one_pair(graph))
    links = replace(links, open=~np.isin(np.arange(len(rows) + 2), closed))
    priced = PricedRoutes(
        routes.modes[0],
        links,
        np.isfinite(links.capacity_pce_h),
        routes.reference_cost[0],
        Choice(route_spread=spread),
    )
    choice = RouteChoice(priced, np.pad(delay, (0, 2)))
    return choice.choose().logsum[0], priced.legs.to_links(choice.load(np.ones(1)))[:-2]


@pytest.mark.parametrize("seed", range(4))
def test_a_fork_within_a_fork(seed):
    rng, spread = np.random.default_rng(seed), 12 + 9 * seed
    length, delay = np.r_[rng.uniform(4, 4.4, 4), 6, rng.uniform(10, 11, 2)], rng.uniform(0, 1, 7)
    ends = [(2, 4)] * 4 + [(4, 3), (2, 3), (2, 3)]
    logsum, flow = by_kernels(
        [(*way, hours) for way, hours in zip(ends, length, strict=True)], delay, spread, [3]
    )
    length[3] = np.inf
    cost, inner_scale = length + delay, fork_scale(length[:4], spread)
    outer_cost = np.r_[fork_logsum(cost[:4], inner_scale) + cost[4], cost[5:]]
    outer_scale = fork_scale(np.r_[fork_length(length[:4]) + length[4], length[5:]], spread)
    outer_shares = fork_shares(outer_cost, outer_scale)
    assert logsum == approx(fork_logsum(outer_cost, outer_scale), 1e-12)
    assert flow == approx(np.r_[outer_shares[0] * fork_shares(cost[:4], inner_scale), outer_shares], 1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_a_knots_shares_give_the_least_cost_of_all_that_balance(seed):
    rng, spread = np.random.default_rng(seed), 12 + 9 * seed
    tail, head = np.array([(0, 2), (0, 3), (2, 3), (2, 1), (3, 1)]).T
    length, delay = np.array([5, 6, 1, 6, 5]) * rng.uniform(1, 1.05, 5), rng.uniform(0, 0.2, 5)
    logsum, share = by_kernels(list(zip(tail + 2, head + 2, length, strict=True)), delay, spread)
    assert knot_imbalance(share, tail, head) == approx(0, abs=1e-12)
    assert logsum == approx(knot_cost(share, length + delay, length, spread), 1e-12)
    loops = null_space(np.eye(4)[:, head] - np.eye(4)[:, tail])
    best = minimize(
        lambda turns: knot_cost(share + loops @ turns, length + delay, length, spread),
        [1e-3, -1e-3],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-14},
    )
    assert best.x == approx(0, abs=1e-6)

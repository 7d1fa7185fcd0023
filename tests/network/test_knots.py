"""Routes in series, and routes that cross."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

from fixedlink.network import Roads, assign
from fixedlink.network.route_choice import PricedRoutes, RouteChoice, RouteSlopes
from fixedlink.network.routes.nesting import KNOT
from fixedlink.network.users import Choice
from tests.network.built import free_loading, free_routes, network_of, one_pair


@pytest.fixture(params=["each pair", "rounds"])
def either_search(request, monkeypatch):
    if request.param == "rounds":
        monkeypatch.setattr("fixedlink.network.routes.choice_sets._MOST_FOR_EVERY_DETOUR", -1)


def loaded(rows):
    graph, links = network_of(2, rows)
    return free_loading(links, free_routes(graph, links, pairs=one_pair(graph)))


def ladder(sections):
    hours = 10 + np.random.default_rng(0).uniform(0, 0.5, (sections, 2))
    rows = [(2 + place, 3 + place, time) for place, both in enumerate(hours) for time in both]
    scale = hours.mean(axis=1) / 30
    return [*rows, (0, 2, 0), (2 + sections, 1, 0)], -scale @ logsumexp(-hours / scale[:, None], axis=1)


def test_the_logsum_of_a_ladder_is_the_sum_of_its_sections(either_search):
    rows, logsum = ladder(40)
    assert loaded(rows).costs[0].logsum == pytest.approx([logsum], 1e-13)


def test_a_road_beside_the_whole_ladder_leaves_its_sections_independent(either_search):
    rows, _ = ladder(8)
    alone, beside = loaded(rows).flow_pce_h[0], loaded([*rows, (2, 10, 82)]).flow_pce_h[0]
    assert 0.1 < beside[-1] < 0.9
    assert beside[:16] == pytest.approx((1 - beside[-1]) * alone[:16], 1e-12)


def grid(rng, side, hours):
    node = 2 + np.arange(side**2).reshape(side, side)
    ends = np.hstack([[node[:-1], node[1:]], [node.T[:-1], node.T[1:]]]).reshape(2, -1).T
    rows = [(*way, time) for both in ends for time in [hours(rng)] for way in (both, both[::-1])]
    return [*rows, (0, 2, 1.0), (node[-1, -1], 1, 1.0)]


def imbalance(rows, flow):
    tail, head = np.array([row[:2] for row in rows]).T
    net = np.bincount(head, flow, head.max() + 1) - np.bincount(tail, flow, head.max() + 1)
    return net - np.r_[-1, 1, np.zeros(net.size - 2)]


@pytest.mark.parametrize("seed", range(3))
def test_a_knot_is_the_least_of_its_programme_by_a_general_solver(seed):
    rows = grid(np.random.default_rng(seed), 3, lambda rng: rng.uniform(9, 11))
    rows = [row for row in rows if row[0] < row[1] or row[1] == 1]
    hours, found = np.array([row[2] for row in rows]), loaded(rows)
    best = minimize(
        lambda x: hours @ (x + x * np.log(x) / 30),
        np.full(hours.size, 0.5),
        jac=lambda x: hours * (1 + (1 + np.log(x)) / 30),
        bounds=[(1e-9, None)] * hours.size,
        constraints={"type": "eq", "fun": lambda x: imbalance(rows, x)[1:]},
        options={"ftol": 1e-14, "maxiter": 500},
    )
    assert found.costs[0].logsum == pytest.approx([best.fun], 1e-10)
    assert found.flow_pce_h[0] == pytest.approx(best.x, abs=1e-5)


@pytest.mark.parametrize("rung_hours", [0.0, 1e-3, 0.1])
@pytest.mark.parametrize("sections", [2, 10, 50])
def test_rungs_between_two_equal_roads_are_worth_nothing_and_carry_no_loop(sections, rung_hours):
    one, two = (np.r_[2, 4 + side + 2 * np.arange(sections - 1), 3] for side in (0, 1))
    rows = [(road[k], road[k + 1], 100 / sections) for road in (one, two) for k in range(sections)]
    rungs = [
        (*way, rung_hours) for ends in zip(one[1:-1], two[1:-1], strict=True) for way in (ends, ends[::-1])
    ]
    found = loaded([*rows, (0, 2, 0), (3, 1, 0), *rungs])
    assert found.costs[0].logsum == pytest.approx([100 - 100 / 30 * np.log(2)], 1e-9)
    assert found.flow_pce_h[0, -len(rungs) :] == pytest.approx(0, abs=1e-6)


def choice_on_a_harsh_grid(seed, jam):
    """Lengths over seven orders of size, some links free or closed, and delays up to `jam` times as long."""
    rng = np.random.default_rng(seed)
    rows = grid(rng, 5, lambda rng: rng.choice([0, 10 ** rng.uniform(-6, 0), *rng.uniform(1, 2, 6)]))
    graph, links = network_of(2, [(*row, {"capacity": 1.0}) for row in rows])
    routes = free_routes(graph, links, choice=Choice(route_spread=3), pairs=one_pair(graph))
    links = replace(links, open=(rng.random(len(rows)) > 0.04) | (np.arange(len(rows)) >= len(rows) - 2))
    priced = PricedRoutes(
        routes.modes[0],
        links,
        np.isfinite(links.capacity_pce_h),
        routes.reference_cost[0],
        Choice(route_spread=[30, 900, 4, 0.02][seed % 4], mode_spread=0.01),
    )
    assert KNOT in priced.forest.kind
    return rows, RouteChoice(priced, jam * rng.random(len(rows)) ** 4 * (links.free_hours + 0.01)), rng


@pytest.mark.parametrize("jam", [0, 1, 1e3, 1e9])
def test_flow_is_conserved_on_harsh_grids(jam):
    for seed in range(100):
        rows, choice, _ = choice_on_a_harsh_grid(seed, jam)
        if choice.choose().logsum[0] != np.inf:
            flow = choice.routes.legs.to_links(choice.load(np.ones(1)))
            assert np.abs(imbalance(rows, flow)).max() < 1e-11, seed


@pytest.mark.parametrize("seed", range(0, 24, 4))
def test_the_derivatives_of_a_knot_are_its_finite_differences(seed):
    rows, choice, rng = choice_on_a_harsh_grid(seed, 0.3)
    one, step = np.ones(1), 1e-6 * rng.normal(size=len(rows)) * [row[2] for row in rows]
    choice.choose()
    slopes = RouteSlopes(choice, one, with_bills=False)
    d_costs, d_share = slopes.d_choice(step)
    up, down = (RouteChoice(choice.routes, choice.delay_hours + way * step) for way in (1, -1))
    assert (up.choose().logsum - down.choose().logsum) / 2 == pytest.approx(d_costs.logsum, 1e-6)
    moved = choice.routes.slowed_pce @ (up.load(one) - down.load(one)) / 2
    assert slopes.d_load(0 * one, d_share) == pytest.approx(moved, abs=1e-5 * np.abs(moved).max())


@pytest.mark.parametrize("move", [0, 1e-6, 1e-2, 1])
def test_knots_that_start_from_a_nearby_solution_end_at_the_same(move):
    for seed in range(20):
        _, anchor, rng = choice_on_a_harsh_grid(seed, 3)
        delay = anchor.delay_hours * (1 + move * rng.random(anchor.delay_hours.size))
        cold, warm = RouteChoice(anchor.routes, delay), RouteChoice(anchor.routes, delay, anchor.delay_hours)
        assert warm.choose().logsum == pytest.approx(cold.choose().logsum, rel=1e-12)
        assert warm.share == pytest.approx(cold.share, abs=1e-7)
        assert len(anchor.routes._anchors) == bool(anchor.routes.pivots.most)


def test_select_link_follows_a_trip_through_sections_and_knots():
    rows = [*grid(np.random.default_rng(0), 3, lambda rng: rng.uniform(9, 11))[:-1], (10, 1, 5), (10, 1, 5.1)]
    tail, head, hours = map(np.array, zip(*rows, strict=True))
    roads = Roads(tail=tail, head=head, zones=np.arange(2), free_time=hours, capacity=np.inf)
    result = assign(roads, np.array([[0, 100.0], [0, 0]]), route_spread=30)
    by_pair, on_links = result.select_link(len(rows) - 1)
    assert on_links[:-2] == pytest.approx(result.flow[:-2] * result.flow[-1] / 100)
    assert result.skims()["time"][0, 1] == pytest.approx(result.flow @ hours / 100)
    into_middle = np.flatnonzero(head == 6)
    by_pair, on_links = result.select_link(into_middle)
    assert by_pair[0, 1] == pytest.approx(result.flow[into_middle].sum())
    assert on_links[tail == 6] == pytest.approx(result.flow[tail == 6], abs=1e-9)
    assert imbalance(rows, on_links / by_pair[0, 1]) == pytest.approx(0, abs=1e-9)

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fixedlink.network.routes.choice_sets import add_near_best_routes, branch
from fixedlink.network.users import Choice, Mode, UserClass, Vehicle
from tests.network.built import (
    CAR,
    RAIL,
    ROAD,
    free_loading,
    free_routes,
    hauliers,
    network_of,
    one_pair,
    opened,
    random_grid,
)

# Two routes that differ on a short piece, and a third that shares nothing with them.
THREE_ROUTES = [(0, 2, 0), (4, 1, 0), (2, 3, 90), (3, 4, 10), (3, 4, 10.4), (2, 4, 103)]


def logsum(costs, scale, weights=1.0):
    return -scale * np.log(np.sum(weights * np.exp(-np.array(costs) / scale)))


def three_routes(choice):
    graph, links = network_of(2, THREE_ROUTES)
    routes = free_routes(graph, links, choice=choice, pairs=one_pair(graph))
    assert routes.count == 3
    return free_loading(links, routes, choice)


def test_nested_logit_by_hand():
    loading = three_routes(Choice())
    inner_span = np.average([10, 10.4], weights=[1, np.exp(-30 * 0.04)])
    inner_scale, outer_scale = 10.2 / 30, (90 + inner_span + 103) / 2 / 30
    inner = logsum([100, 100.4], inner_scale)
    outer = logsum([inner, 103], outer_scale)
    via_three = np.exp((outer - inner) / outer_scale)
    first = np.exp((inner - 100) / inner_scale)
    assert loading.costs[0].logsum == pytest.approx([outer], 1e-13)
    assert loading.flow_pce_h[0] == pytest.approx(
        [1, 1, via_three, via_three * first, via_three * (1 - first), 1 - via_three], 1e-12
    )


def test_plain_logit_by_hand():
    loading = three_routes(Choice(route="plain_logit"))
    costs = np.array([100, 100.4, 103])
    assert loading.costs[0].logsum == pytest.approx([logsum(costs, 100 / 30)], 1e-13)
    assert loading.flow_pce_h[0, 3:] == pytest.approx(
        np.exp(-0.3 * costs) / np.exp(-0.3 * costs).sum(), 1e-12
    )


def test_a_forks_scale_is_at_most_that_of_the_modes():
    loading = three_routes(Choice(route="plain_logit", route_spread=2, mode_spread=4))
    assert loading.costs[0].logsum == pytest.approx([logsum([100, 100.4, 103], 25)], 1e-13)


def test_mode_logit_and_every_part_of_cost_by_hand():
    truck = Vehicle(0, (ROAD,), load=10, pce=2, cost_per_km=5, cost_per_hour=60, max_speed_kph=50)
    train = Vehicle(1, (RAIL,), load=100, cost_per_km=20, cost_per_hour=200)
    users = UserClass(
        "freight", 3, (Mode("road", (truck,), 0.7), Mode("rail", (truck, train, truck), 0.1, 2, 15))
    )
    rows = [
        (0, 2, 0.25, {"km": 10}),
        (2, 3, 0.5, {"km": 50, "toll": 30, "cost_factor": 1.2, "fixed": 0.1}),
        (3, 4, 0.3, {"km": 20, "carried": True, "fare": 80, "fixed": 0.5}),
        (4, 1, 0.0, {"km": 0}),
        (2, 4, 1.0, {"km": 80, "layer": RAIL}),
    ]
    graph, links = network_of(2, rows, terminals=[2, 4])
    loading = free_loading(links, free_routes(graph, links, users, pairs=one_pair(graph)), trips=1000.0)

    road_hours, rail_hours = 0.25 + (1.0 + 0.1) + (0.3 + 0.5), 0.25 + 1 + 2 * 2
    road_carrier = (5 * (10 + 1.2 * 50) + 60 * road_hours + 80) / 10
    rail_carrier = (5 * 10 + 60 * 0.25) / 10 + (20 * 80 + 200) / 100 + 2 * 15
    costs = np.array([road_carrier + 3 + 3 * road_hours, rail_carrier + 3 * rail_hours])
    scale = costs.min() / 4
    odds = np.array([0.7, 0.1]) * np.exp(-costs / scale)
    road, rail = odds / odds.sum()
    expected = [
        logsum(costs, scale, np.array([0.7, 0.1])),
        road * road_carrier + rail * rail_carrier,
        road * 3,
    ]
    assert np.ravel(loading.costs[0]) == pytest.approx(expected, 1e-13)
    assert loading.flow_pce_h[0] == pytest.approx([200, 200 * road, 200 * road, 200, 10 * rail], 1e-13)


def logsums_around_a_new_link(seed, rule):
    """Without the link; without it, but with its routes in the choice set; and with it."""
    graph, links = random_grid(seed, side=4)
    planned = np.flatnonzero((graph.tail >= 4) & (graph.head >= 4))
    planned = np.random.default_rng(seed).choice(planned[planned < 24], 1) // 2 * 2 + [0, 1]
    without = replace(links, open=~np.isin(np.arange(graph.tail.size), [*planned, graph.tail.size - 1]))
    choice = Choice(route=rule)
    trunk = free_routes(graph, without, hauliers(), choice)
    grafted = add_near_best_routes(
        branch(trunk, without, links), links, np.zeros((1, graph.tail.size)), choice
    )
    return [
        free_loading(state, routes, choice).costs[0].logsum
        for state, routes in [(without, trunk), (without, grafted), (links, grafted)]
    ]


def assert_identity_9(seed, rule):
    original, before, after = logsums_around_a_new_link(seed, rule)
    assert np.all(after <= before + 1e-12)
    assert np.all(before <= original + 1e-12)


@given(st.integers(0, 10_000))
def test_identity_9_new_links_never_raise_a_logsum_and_closed_routes_change_nothing(seed):
    assert_identity_9(seed, "plain_logit")


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="a new link can change the nests' scales")
@pytest.mark.parametrize("seed", [233, 3201])
def test_identity_9_under_the_nested_logit(seed):
    assert_identity_9(seed, "logit")


@pytest.mark.slow
def test_the_nested_logit_departs_from_identity_9_no_more_than_the_manual_says():
    rises = []
    for seed in range(300):
        original, before, after = logsums_around_a_new_link(seed, "logit")
        rises.append(max(np.max(after / before), np.max(before / original)) - 1)
    assert np.sum(np.array(rises) > 1e-12) <= 5 and max(rises) < 0.003


def twin_benefit(twin_hours, trip_hours, choice):
    rows = [(0, 2, 0), (4, 1, 0), (2, 3, trip_hours - twin_hours), (3, 4, twin_hours)]
    graph, links = network_of(2, [*rows, (3, 4, twin_hours, {"open": False})])
    users = UserClass("drivers", 1.0, (Mode("road", (CAR,)),))
    routes = branch(free_routes(graph, links, users, choice, one_pair(graph)), links, opened(links))
    routes = add_near_best_routes(routes, opened(links), np.zeros((1, 5)), choice)
    before, after = (
        free_loading(state, routes, choice).costs[0].logsum[0] for state in (links, opened(links))
    )
    return before - after


@pytest.mark.parametrize("trip_hours", [20, 900])
@pytest.mark.parametrize("twin_hours", [2, 4])
def test_identity_11_a_twins_worth_follows_its_own_length(twin_hours, trip_hours):
    assert twin_benefit(twin_hours, trip_hours, Choice()) == pytest.approx(twin_hours / 30 * np.log(2), 1e-9)
    plain = twin_benefit(twin_hours, trip_hours, Choice(route="plain_logit"))
    assert plain == pytest.approx(trip_hours / 30 * np.log(2), 1e-9)


def test_a_tiny_twin_meets_the_floor_on_the_scale():
    assert twin_benefit(0.1, 900, Choice()) == pytest.approx(0.002 * 900 / 30 * np.log(2), 1e-9)


@pytest.mark.parametrize("rail_hours", [10.0, 10.1, 25.0])
def test_ces_modal_split_by_hand_and_near_the_logit_when_costs_are_alike(rail_hours):
    graph, links = network_of(2, [(0, 1, 10), (0, 1, rail_hours, {"layer": RAIL})])
    users = UserClass("all", 1.0, (Mode("road", (CAR,), 0.7), Mode("rail", (Vehicle(1, (RAIL,)),), 0.3)))
    routes = free_routes(graph, links, users, pairs=one_pair(graph))
    ces, logit = (free_loading(links, routes, Choice(mode=rule)) for rule in ("ces", "logit"))
    terms = np.array([0.7, 0.3]) * np.array([10, rail_hours]) ** -4.0
    assert ces.costs[0].logsum == pytest.approx([terms.sum() ** -0.25], 1e-13)
    assert ces.flow_pce_h[0] == pytest.approx(terms / terms.sum(), 1e-13)
    if rail_hours < 11:
        assert ces.flow_pce_h == pytest.approx(logit.flow_pce_h, 1e-3)
    else:
        assert ces.flow_pce_h[0, 1] > 5 * logit.flow_pce_h[0, 1]

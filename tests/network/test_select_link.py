"""The traffic through some links, against a chain solved on the link flows and against listed routes."""

import numpy as np
import pytest

from fixedlink.network.routes.nesting import KNOT
from fixedlink.network.select_link import trips_through
from fixedlink.network.users import Choice
from tests.network.built import free_loading, free_routes, network_of, one_pair, route_links
from tests.network.test_knots import grid

CELL = (0, 0, 0)


def loaded(rows, choice=None):
    graph, links = network_of(2, rows)
    return free_loading(links, free_routes(graph, links, choice=choice, pairs=one_pair(graph)), choice)


def through(found, selected):
    legs = found.routes[CELL].routes.legs
    by_pair, by_arc = trips_through(found, CELL, legs.from_links(selected))
    return by_pair.sum(), legs.to_links(by_arc)


def by_a_chain(rows, flow, selected):
    """One traveller leaves each node in the shares of its flows. Those who meet a selected link are lost."""
    tail, head = np.array([row[:2] for row in rows]).T
    nodes = head.max() + 1
    step = ~selected * flow / np.maximum(np.bincount(tail, flow, nodes), 1e-300)[tail]
    moves = np.zeros((nodes, nodes))
    np.add.at(moves, (tail, head), step)
    visits = np.linalg.inv(np.eye(nodes) - moves)
    return 1 - visits[0, 1], flow - visits[0, tail] * step * visits[head, 1]


def test_two_choices_in_series_by_hand():
    rows = [(0, 2, 0), (2, 3, 10), (2, 3, 10), (3, 4, 10), (3, 4, 10), (4, 1, 0)]
    trips, flows = through(loaded(rows), np.array([0, 1, 0, 1, 0, 0], bool))
    # Only a quarter miss both. Of the half on each other link, half take a selected one too.
    assert trips == pytest.approx(0.75)
    assert flows == pytest.approx([0.75, 0.5, 0.25, 0.5, 0.25, 0.75])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shortest", [9.0, 0.01])
def test_in_knots_it_is_what_a_markov_chain_gives(seed, shortest):
    rng = np.random.default_rng(seed)
    rows = grid(rng, 4, lambda rng: rng.choice([shortest, 10]) * rng.uniform(1, 1.1))
    found = loaded(rows)
    assert shortest < 1 or KNOT in found.routes[CELL].routes.forest.kind
    for count in (0, 1, 3, 8):
        selected = np.isin(np.arange(len(rows)), rng.choice(len(rows) - 2, count, replace=False))
        trips, flows = by_a_chain(rows, found.flow_pce_h[0], selected)
        assert through(found, selected)[0] == pytest.approx(trips, abs=1e-9)
        assert through(found, selected)[1] == pytest.approx(flows, abs=1e-9)


@pytest.mark.parametrize("rung_hours", [1e-3, 0.1])
def test_rungs_that_are_crossed_both_ways(rung_hours):
    one, two = (np.r_[2, 4 + side + 2 * np.arange(5), 3] for side in (0, 1))
    rows = [(way[n], way[n + 1], 10.0) for way in (one, two) for n in range(6)]
    rows += [(*ends, rung_hours) for n in range(1, 6) for ends in ((one[n], two[n]), (two[n], one[n]))]
    rows += [(0, 2, 0), (3, 1, 0)]
    found = loaded(rows)
    assert KNOT in found.routes[CELL].routes.forest.kind
    for chosen in ([], [2], [2, 10], [14]):
        selected = np.isin(np.arange(len(rows)), chosen)
        trips, flows = by_a_chain(rows, found.flow_pce_h[0], selected)
        assert through(found, selected)[0] == pytest.approx(trips, abs=1e-9)
        assert through(found, selected)[1] == pytest.approx(flows, abs=1e-9)


def test_under_a_plain_logit_it_is_the_sum_of_the_routes_that_take_them():
    rows = grid(np.random.default_rng(0), 4, lambda rng: rng.uniform(9, 11))
    found = loaded(rows, Choice(route="plain_logit"))
    routes = route_links(found.network.traffic[0].routes.modes[0], 0)
    uses = np.array([[link in route for link in range(len(rows))] for route in routes])
    hours = uses @ [row[2] for row in rows]
    odds = np.exp(-30 * (hours / hours.min() - 1))
    selected = np.isin(np.arange(len(rows)), np.argsort(np.abs(found.flow_pce_h[0] - 0.3))[:3])
    taken = odds / odds.sum() * uses[:, selected].any(axis=1)
    assert 0.3 < taken.sum() < 0.99
    assert through(found, selected)[0] == pytest.approx(taken.sum())
    assert through(found, selected)[1] == pytest.approx(taken @ uses, abs=1e-12)

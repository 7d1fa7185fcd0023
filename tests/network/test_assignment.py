from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fixedlink import InputError
from fixedlink.network import Roads, Trips, assign, wardrop
from tests.network.oracle import bpr_time, least_costs, relative_gap


def grid(seed, side=6, zones=7, **changes):
    """Return a congested grid with the traps of real files: parallel, free and constant links, odd powers."""
    rng, node = np.random.default_rng(seed), np.arange(side**2).reshape(side, side)
    ones = np.concatenate([node[:-1].ravel(), node[:, :-1].ravel(), node[0, :-1]])
    twos = np.concatenate([node[1:].ravel(), node[:, 1:].ravel(), node[0, 1:]])
    count = 2 * ones.size
    roads = Roads(
        tail=np.append(ones, twos),
        head=np.append(twos, ones),
        zones=rng.choice(side**2, zones, replace=False),
        through=np.arange(zones) != 0,
        free_time=rng.uniform(1, 3, count) * (rng.random(count) > 0.05),
        capacity=rng.uniform(50, 300, count),
        alpha=rng.choice([0, 0.15, 1.0], count),
        beta=rng.choice([0, 1, 2.3, 4, 4, 7], count),
        length=rng.uniform(1, 3, count),
        toll=rng.choice([0, 0, 2.0], count),
    )
    return replace(roads, **changes), rng.uniform(0, 60, (zones, zones)) * (rng.random((zones, zones)) > 0.2)


def braess(**changes):
    links = {
        "tail": [0, 0, 2, 2, 3],
        "head": [2, 3, 1, 3, 1],
        "zones": [0, 1],
        "free_time": [1e-8, 50, 50, 10, 1e-8],
    }
    arrays = {name: np.array(values) for name, values in links.items()}
    roads = Roads(**arrays, capacity=1.0, alpha=np.array([1e9, 0.02, 0.02, 0.1, 1e9]), beta=1.0)
    return replace(roads, **changes), np.array([[0, 6.0], [0, 0]])


def test_braess():
    roads, trips = braess()
    with_link = assign(roads, trips, gap=1e-12)
    without = assign(roads, Trips(trips, banned=np.arange(5) == 3), gap=1e-12)
    assert with_link.flow == pytest.approx([4, 2, 2, 2, 4])
    assert [with_link.skims()["cost"][0, 1], without.skims()["cost"][0, 1]] == pytest.approx([92, 83])
    assert with_link.objective == pytest.approx(386)
    assert assign(roads, trips, system_optimum=True, gap=1e-12).objective == pytest.approx(6 * 83)


@given(st.integers(0, 10_000))
def test_one_class_reaches_a_gap_of_1e_12_by_an_independent_check(seed):
    roads, trips = grid(seed)
    result = assign(roads, trips, gap=1e-12)
    assert result.time == pytest.approx(bpr_time(roads, result.flow), 1e-12)
    gap = relative_gap(roads, [Trips(trips)], result.vehicles, bpr_time(roads, result.flow))
    assert gap == pytest.approx(result.gap, abs=1e-14)
    assert result.gap <= 1e-12


@given(st.integers(0, 10_000), st.sampled_from([1.001, 1.1, 3.0]))
def test_classes_with_their_own_pce_values_of_time_tolls_and_bans(seed, ratio):
    roads, trips = grid(seed, preload=20.0)
    banned = np.arange(roads.tail.size) == roads.tail.size - 1
    classes = [
        Trips(trips, "cars", toll_factor=0.5, distance_factor=0.1),
        Trips(trips.T / 2, "vans", toll_factor=0.5 * ratio, distance_factor=0.1 * ratio),
        Trips(trips / 5, "trucks", pce=2.5, toll_factor=0.2, toll=3 * roads.toll, banned=banned),
    ]
    result = assign(roads, classes, gap=1e-12)
    assert result.flow == pytest.approx(np.array([1, 1, 2.5]) @ result.vehicles)
    assert abs(relative_gap(roads, classes, result.vehicles, bpr_time(roads, result.flow))) < 1.1e-12


@pytest.mark.parametrize(("kind", "alpha", "beta"), [(1, 4.0, 0.0), (2, 0.5, 60.0), (0, 1.0, 0.5)])
@pytest.mark.parametrize("seed", range(3))
def test_other_delay_functions(seed, kind, alpha, beta):
    roads, trips = grid(seed, delay_function=kind, alpha=alpha, beta=beta)
    result = assign(roads, trips, gap=1e-12)
    assert abs(relative_gap(roads, [Trips(trips)], result.vehicles, result.time)) < 1.1e-12
    assert (result.time - roads.free_time).max() > 0.5


def test_a_symmetric_grid_on_which_a_pair_uses_very_many_routes():
    roads, _ = grid(0, side=9, zones=2)
    roads = replace(
        roads, zones=np.array([0, 80]), free_time=np.ones(roads.tail.size), capacity=10.0, alpha=1.0, beta=2.0
    )
    trips = np.array([[0, 100.0], [0, 0]])
    result = assign(roads, trips, gap=1e-12)
    assert abs(relative_gap(roads, [Trips(trips)], result.vehicles, result.time)) < 1.1e-12


@pytest.mark.parametrize("seed", range(4))
def test_marginal_tolls_turn_the_equilibrium_into_the_system_optimum(seed):
    roads, trips = grid(seed, alpha=0.5, beta=4.0, preload=10.0)
    roads = replace(roads, free_time=roads.free_time + 0.1)
    selfish, best = assign(roads, trips, gap=1e-12), assign(roads, trips, gap=1e-12, system_optimum=True)
    tolled = assign(replace(roads, toll=best.marginal_toll), Trips(trips, toll_factor=1), gap=1e-12)
    assert best.objective == pytest.approx(best.flow @ best.time)
    assert best.objective < 0.9999 * selfish.flow @ selfish.time
    assert tolled.flow == pytest.approx(best.flow, abs=1e-5)


def test_a_warm_start_saves_rounds_and_survives_new_demand_and_bans():
    roads, trips = grid(1, side=12, zones=30)
    cold, warm = [], []
    first = assign(roads, trips / 5, gap=1e-12)
    expected = assign(roads, trips / 4.99, gap=1e-12, progress=lambda _, gap: cold.append(gap))
    again = assign(roads, trips / 4.99, gap=1e-12, start=first, progress=lambda _, gap: warm.append(gap))
    assert again.objective == pytest.approx(expected.objective, 1e-11)
    assert len(warm) < len(cold) and warm[0] < cold[0] / 100
    other = Trips(trips.T / 5, banned=first.flow == first.flow.max())
    assert assign(roads, other, gap=1e-12, start=first).objective == pytest.approx(
        assign(roads, other, gap=1e-12).objective, 1e-11
    )
    with pytest.raises(InputError, match="start has other links"):
        assign(*grid(2), start=first)


def test_skims_are_least_costs_and_add_up_to_the_links():
    roads, trips = grid(3)
    result = assign(roads, Trips(trips, toll_factor=0.5, distance_factor=0.2), gap=1e-13)
    skims = result.skims()
    assert skims["cost"] == pytest.approx(least_costs(roads, result.cost[0]), 1e-9)
    assert skims["cost"] == pytest.approx(skims["time"] + 0.5 * skims["toll"] + 0.2 * skims["distance"])
    assert np.sum(trips * skims["distance"]) == pytest.approx(result.flow @ roads.length)
    assert assign(*braess()).skims()["time"][1, 0] == np.inf


def test_select_link_says_who_uses_a_link_and_where_else_they_go():
    by_pair, on_links = assign(*braess(), gap=1e-12).select_link(3)
    assert (by_pair.ravel(), on_links) == (pytest.approx([0, 2, 0, 0]), pytest.approx([2, 0, 0, 2, 2]))
    assert assign(*braess(), gap=1e-12).select_link([0, 3])[0][0, 1] == pytest.approx(4)
    result = assign(*grid(4))
    busiest = int(np.argmax(result.flow))
    by_pair, on_links = result.select_link(busiest)
    assert [by_pair.sum(), on_links[busiest]] == pytest.approx([result.flow[busiest]] * 2)
    assert np.all(by_pair <= grid(4)[1] + 1e-9) and np.all(on_links <= result.flow + 1e-9)


def test_the_logit_approaches_wardrop_as_its_spread_grows():
    roads, trips = grid(5, alpha=0.5, beta=4.0)
    roads = replace(roads, free_time=roads.free_time + 1)
    exact = assign(roads, trips, gap=1e-12).flow
    errors = [
        np.linalg.norm(assign(roads, trips, route_spread=spread).flow - exact) / np.linalg.norm(exact)
        for spread in (10, 100, 1000)
    ]
    assert errors[2] < errors[1] / 4 < errors[0] / 16
    assert errors[2] < 0.01


def test_the_same_flows_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr("fixedlink.network.routes.search._NODES_IN_A_PIECE", 0)
    monkeypatch.setattr("fixedlink.network.wardrop._CHOICES_IN_A_PIECE", 3)
    one, four = (assign(*grid(6), threads=threads) for threads in (1, 4))
    assert np.array_equal(one.flow, four.flow)


def test_no_trips_give_no_flow():
    roads, trips = grid(0)
    assert not assign(roads, np.diag(trips[0])).flow.any()


@pytest.mark.parametrize(
    ("changes", "trips", "words"),
    [
        ({"zone_ids": ["A", "B"]}, [[0, 1], [2.5, 0]], r"2\.5 trips .* from zone B to A \(2\.5 trips\)"),
        ({}, [[0, -1], [0, 0]], "from zone 1 to 2 are -1"),
        ({}, [[0, 1, 2]], "shape"),
        ({"capacity": np.array([1, 0, 1, 1, 1.0])}, None, "Link 2, counting from 1: capacity is 0"),
        ({"free_time": np.array([1, 1, np.nan, 1, 1])}, None, "Link 3.*free_time is nan"),
        ({"length": np.ones(4)}, None, "4 values for 5 links"),
        ({"delay_function": 1}, None, "conical"),
    ],
)
def test_bad_arrays_are_refused(changes, trips, words):
    roads, usual = braess(**changes)
    with pytest.raises(InputError, match=words):
        assign(roads, usual if trips is None else np.array(trips, float))


def test_the_kernel_of_the_gap_agrees_with_its_equation():
    rng, first = np.random.default_rng(0), np.array([0, 3, 4, 9])
    flow, cost = rng.uniform(1, 9, (2, 9))
    flow[[1, 5]], cost[[1, 5]] = 0, (0.5, np.inf)  # an unused cheapest route, and a closed one
    _, spent, excess = wardrop.cheapest(first, flow, cost)
    pair = np.repeat(np.arange(3), np.diff(first))
    assert excess / spent == pytest.approx(wardrop.relative_gap(pair, flow, cost), 1e-13)

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from fixedlink.network.routes import choice_sets
from fixedlink.network.routes.choice_sets import (
    SETTLED,
    Pairs,
    add_congested_routes,
    add_near_best_routes,
    branch,
    first_routes,
)
from fixedlink.network.routes.legs import arc_costs
from fixedlink.network.users import Choice, Mode, UserClass
from tests.network.built import (
    CAR,
    DRIVERS,
    RAIL,
    ROAD,
    TRAIN,
    all_pairs,
    free_loading,
    free_routes,
    network_of,
    one_pair,
    opened,
    random_grid,
    route_links,
)

RIDERS = UserClass("riders", 100.0, (Mode("rail", (CAR, TRAIN, CAR)),))


def least_by_networkx(graph, hours, origin, destination):
    roads = nx.MultiDiGraph()
    for tail, head, layer, time in zip(graph.tail, graph.head, graph.layer, hours, strict=True):
        if layer == ROAD and (tail >= graph.zone_count or tail == origin):
            roads.add_edge(tail, head, weight=time)
    return nx.dijkstra_path_length(roads, origin, destination)


@pytest.mark.parametrize("seed", range(5))
def test_least_costs_are_those_of_networkx(seed):
    graph, links = random_grid(seed, side=9, zone_count=6)
    routes = first_routes(graph, links, DRIVERS, all_pairs(graph), nested=True)
    pairs = list(zip(routes.pairs.origin, routes.pairs.destination, strict=True))
    hours = links.free_hours + links.toll[0]
    assert routes.reference_cost[0] == pytest.approx(
        [least_by_networkx(graph, hours, *pair) for pair in pairs], 1e-12
    )

    delay = np.random.default_rng(seed).exponential(1.0, (1, hours.size))
    (mode,) = add_congested_routes(routes, links, delay).modes
    best = mode.best(arc_costs(mode.legs, links).generalised(delay[0]))
    assert best == pytest.approx(
        [least_by_networkx(graph, hours + delay[0], *pair) for pair in pairs], SETTLED
    )


def test_settled_routes_are_returned_as_they_are():
    graph, links = random_grid(0)
    routes = free_routes(graph, links)
    assert add_congested_routes(routes, links, np.zeros((1, graph.tail.size))) is routes


def test_no_route_passes_through_a_zone():
    graph, links = network_of(3, [(0, 3, 1), (3, 2, 1), (2, 4, 1), (3, 4, 50), (4, 1, 1)])
    assert free_routes(graph, links, pairs=one_pair(graph)).reference_cost[0] == pytest.approx([52])


@pytest.mark.parametrize("seed", range(3))
def test_stored_routes_are_distinct_paths_and_loading_is_the_transpose_of_summing(seed):
    graph, links = random_grid(seed, side=8)
    routes = free_routes(graph, links, choice=Choice(route_spread=5, route_rounds=8))
    (mode,) = routes.modes
    for pair, ends in enumerate(zip(routes.pairs.origin, routes.pairs.destination, strict=True)):
        found = route_links(mode, pair)
        assert len(set(found)) == len(found)
        for route in found:
            path = nx.DiGraph((graph.tail[link], graph.head[link]) for link in route)
            assert nx.shortest_path_length(path, *ends) == len(route)
    rng = np.random.default_rng(seed)
    by_arc, by_route = rng.random(mode.store.arc_count), rng.random(routes.count)
    summed, loaded = (
        mode.store.sum_along(mode.sets.route, by_arc),
        mode.store.load(mode.sets.route, by_route),
    )
    assert routes.count > routes.pairs.origin.size
    assert summed @ by_route == pytest.approx(loaded @ by_arc, 1e-13)


def test_a_detour_is_kept_by_its_own_cost_and_not_the_trips():
    rows = [(0, 2, 900), (3, 1, 0), (2, 3, 100), (2, 3, 105), (2, 3, 149), (2, 3, 151)]
    graph, links = network_of(2, rows)
    routes = free_routes(graph, links, pairs=one_pair(graph))
    assert sorted(map(max, route_links(routes.modes[0], 0))) == [2, 3, 4]  # 49 < 10 × 149 / 30


def test_a_road_is_found_although_trips_to_other_zones_use_all_of_it():
    rows = [(0, 4, 0), (4, 5, 50), (5, 7, 0.5), (4, 6, 52), (6, 7, 0.5), (7, 1, 0), (5, 2, 0), (6, 3, 0)]
    graph, links = network_of(4, rows)
    assert len(route_links(free_routes(graph, links).modes[0], 0)) == 2


def test_on_a_large_network_rounds_keep_the_routes_within_reach_of_the_best(monkeypatch):
    monkeypatch.setattr("fixedlink.network.routes.choice_sets._MOST_FOR_EVERY_DETOUR", -1)
    graph, links = network_of(2, [(0, 2, 0), (3, 1, 0), (2, 3, 100), (2, 3, 105), (2, 3, 116), (2, 3, 117)])
    routes = free_routes(graph, links, choice=Choice(route_rounds=9), pairs=one_pair(graph))
    assert sorted(map(max, route_links(routes.modes[0], 0))) == [2, 3, 4]  # 5 × 100 / 30 = 16.7


@pytest.mark.parametrize("seed", range(3))
def test_the_plain_logit_has_every_simple_path_within_reach(seed):
    graph, links = random_grid(seed, side=4)
    routes = free_routes(graph, links, choice=Choice(route="plain_logit"), pairs=one_pair(graph))
    roads, cost = nx.MultiDiGraph(), links.free_hours + links.toll[0]
    for link in np.flatnonzero((graph.layer == ROAD) & ((graph.tail >= 4) | (graph.tail == 0))):
        roads.add_edge(graph.tail[link], graph.head[link], int(link))
    paths = [frozenset(link for *_, link in path) for path in nx.all_simple_edge_paths(roads, 0, 1)]
    within = {path for path in paths if cost[list(path)].sum() < routes.reference_cost[0, 0] * (1 + 10 / 30)}
    assert set(route_links(routes.modes[0], 0)) == within


def rail_line(rail_km, rail_hours, **rail):
    """Zones 100 km apart by road, with a railway beside the first part of it."""
    rows = [
        (0, 2, 0.0),
        (4, 1, 0.0),
        (2, 3, rail_km / 100, {"km": rail_km}),
        (3, 4, 1 - rail_km / 100, {"km": 100 - rail_km}),
        (2, 3, rail_hours, {"km": rail_km, "layer": RAIL, **rail}),
    ]
    return network_of(2, rows, terminals=[2, 3])


@pytest.mark.parametrize(("rail_km", "fade"), [(24, 0), (30, 0.028), (50, 0.5), (70, 0.972), (76, 1)])
def test_a_mode_fades_in_as_its_main_leg_grows(rail_km, fade):
    graph, links = rail_line(rail_km, 0.1)
    routes = free_routes(graph, links, RIDERS, pairs=one_pair(graph))
    assert routes.count == (fade > 0)
    if fade:
        cost = 100 * (1.1 - rail_km / 100) + 20 * rail_km / 300 + 300 * 0.1 / 300
        cost += (100 + 1) * max(rail_km / 70 - 0.1, 0)  # the train's top speed
        assert routes.reference_cost[0] == pytest.approx([cost])  # with no other mode, it does not fade
        assert free_loading(links, routes).costs[0].logsum == pytest.approx([cost])
        choosers = UserClass("choosers", 100.0, (Mode("road", (CAR,)), *RIDERS.modes))
        routes = free_routes(graph, links, choosers, pairs=one_pair(graph))
        assert routes.reference_cost[0] == pytest.approx([100])
        rail = routes.modes[1]
        surcharge = rail.surcharge(arc_costs(rail.legs, links), routes.reference_cost[0])
        assert surcharge == pytest.approx([100 * (fade**-0.25 - 1)])


def test_a_railway_slower_than_driving_is_still_a_mode():
    graph, links = rail_line(90, 3.0)
    routes = free_routes(graph, links, RIDERS, pairs=one_pair(graph))
    assert routes.reference_cost[0] == pytest.approx([100 * 3.1 + 20 * 90 / 300 + 3.0])


def test_a_new_road_cannot_give_a_pair_a_mode_but_a_new_railway_can():
    graph, links = rail_line(60, 0.5, open=False)
    assert branch(free_routes(graph, links, RIDERS, pairs=one_pair(graph)), links, opened(links)).count == 1

    rows = [(0, 2, 0), (4, 1, 0), (2, 3, 0.1, {"km": 40, "layer": RAIL}), (3, 4, 1, {"km": 160})]
    rows += [(3, 4, 0.2, {"km": 20, "open": False}), (2, 4, 2)]
    graph, links = network_of(2, rows, terminals=[2, 3])
    choosers = UserClass("choosers", 100.0, (Mode("road", (CAR,)), *RIDERS.modes))
    routes = branch(free_routes(graph, links, choosers, pairs=one_pair(graph)), links, opened(links))
    assert routes.modes[1].sets.route.size == 0
    # A pair with no way to go at all takes the first that it is offered.
    assert branch(free_routes(graph, links, RIDERS, pairs=one_pair(graph)), links, opened(links)).count == 1


def test_a_sample_gets_the_choice_sets_that_it_has_among_all_pairs(monkeypatch):
    monkeypatch.setattr(choice_sets, "_MOST_JUNCTIONS", 0)
    graph, links = random_grid(3, side=9, zone_count=20)
    whole, some = free_routes(graph, links), np.arange(0, 380, 7)
    pairs = Pairs(whole.pairs.origin[some], whole.pairs.destination[some])
    first, no_delay = first_routes(graph, links, DRIVERS, pairs, nested=True), np.zeros((1, graph.tail.size))
    among_all = [set(route_links(whole.modes[0], pair)) for pair in some]
    for is_sample in (True, False):
        routes = add_near_best_routes(replace(first, is_sample=is_sample), links, no_delay, Choice())
        assert (
            [set(route_links(routes.modes[0], pair)) for pair in range(some.size)] == among_all
        ) == is_sample

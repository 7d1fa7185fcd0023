from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fixedlink.network.routes.choice_sets import (
    add_congested_routes,
    add_near_best_routes,
    branch,
    first_routes,
)
from fixedlink.network.routes.contraction import contract
from fixedlink.network.routes.legs import arc_costs, join_legs
from fixedlink.network.routes.skims import FreeFlowPaths, least_costs
from fixedlink.network.routes.trees import least_cost_tree
from fixedlink.network.users import Choice, Mode, UserClass
from fixedlink.numerics.threads import use_threads
from tests.network.built import (
    CAR,
    DRIVERS,
    RAIL,
    TRAIN,
    all_pairs,
    free_routes,
    network_of,
    opened,
    route_links,
)

pytestmark = pytest.mark.slow

RIDERS = UserClass("riders", 100.0, (Mode("rail", (CAR, TRAIN, CAR)),))
ZONES, SIDE = 6, 12


def rough_grid(seed, free_share=0.0):
    """Streets with gaps, one-way, doubled and unbuilt links, and a railway round five stations."""
    rng, node = np.random.default_rng(seed), ZONES + np.arange(SIDE**2).reshape(SIDE, SIDE)
    rows = []
    for one, two in np.hstack([[node[:-1], node[1:]], [node.T[:-1], node.T[1:]]]).reshape(2, -1).T:
        hours, extra = rng.uniform(1, 2) * (rng.random() >= free_share), {"open": rng.random() > 0.1}
        for copy, ends in enumerate(
            [(one, two), (two, one), (one, two)][: rng.choice([0, 1, 2, 2, 2, 2, 3])]
        ):
            rows.append((*ends, hours * (1 + 0.01 * copy), {"km": 1.0, **extra}))
    for zone in range(ZONES):
        for place in rng.choice(node.ravel(), 2):
            rows += [(zone, place, rng.random(), {"km": 1.0}), (place, zone, rng.random(), {"km": 1.0})]
    stations = rng.choice(node.ravel(), 5, replace=False)
    for ends in zip(stations, np.roll(stations, 1), strict=True):
        rows += [(*way, rng.uniform(1, 3), {"km": 9.0, "layer": RAIL}) for way in (ends, ends[::-1])]
    graph, links = network_of(ZONES, rows, terminals=stations)
    return replace(graph, tie_break=rng.random(len(rows))), links


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setattr("fixedlink.network.routes.choice_sets._MOST_FOR_EVERY_DETOUR", 0)


def every_search(graph, links, users):
    delay = np.random.default_rng(0).exponential(0.5, (1, graph.tail.size))
    routes = add_congested_routes(
        first_routes(graph, links, users, all_pairs(graph), nested=True), links, delay
    )
    routes = add_near_best_routes(routes, links, delay, Choice(route_spread=5))
    return branch(routes, links, opened(links)).modes[0]


def use_cores(monkeypatch, most_ways=400):
    monkeypatch.setattr("fixedlink.network.routes.search._NODES_WORTH_A_CORE", 0)
    monkeypatch.setattr("fixedlink.network.routes.search._MOST_WAYS", most_ways)
    monkeypatch.setattr("fixedlink.network.routes.search._PIECES_ON_A_CORE", 2)


@pytest.mark.parametrize("users", [DRIVERS, RIDERS], ids=["road", "rail"])
@pytest.mark.parametrize("seed", range(4))
def test_a_core_gives_the_routes_and_nests_of_the_whole_graph(monkeypatch, seed, users):
    graph, links = rough_grid(seed)
    plain = every_search(graph, links, users)
    use_cores(monkeypatch, [400, 4][seed % 2])  # the first leaves no core at all
    with use_threads(1 + seed):
        on_core = every_search(graph, links, users)
    pairs = range(plain.pairs.origin.size)
    assert np.sum(contract(plain.legs, 16).turn < 0) < plain.legs.first_arc.size / 2
    assert np.diff(plain.sets.first).max() > 1
    assert [route_links(on_core, pair) for pair in pairs] == [route_links(plain, pair) for pair in pairs]
    assert np.array_equal(*(mode.nesting.forest.mark[mode.nesting.forest.root] for mode in (on_core, plain)))


@pytest.mark.parametrize("seed", range(4))
def test_links_that_cost_nothing_put_no_loop_in_a_shortcut(monkeypatch, seed):
    graph, links = rough_grid(seed, free_share=0.4)
    plain = free_routes(graph, links)
    use_cores(monkeypatch)
    routes = free_routes(graph, links)
    assert routes.reference_cost == pytest.approx(plain.reference_cost, 1e-6)
    (mode,) = routes.modes
    for node in range(mode.legs.first_arc.size):
        assert mode.store.sum_along(mode.sets.route, 1.0 * (mode.legs.head == node)).max() <= 1


@pytest.mark.parametrize("users", [DRIVERS, RIDERS], ids=["road", "rail"])
@pytest.mark.parametrize("most_ways", [4, 400])
def test_a_core_gives_the_skims_of_the_whole_graph(monkeypatch, most_ways, users):
    graph, links = rough_grid(1)
    legs = join_legs(graph, users.modes[0], users.value_of_time)

    def skims():
        paths = FreeFlowPaths(graph, links, users, np.ones(ZONES), np.ones(ZONES))
        return np.array([paths.cost, paths.km, least_costs(legs, arc_costs(legs, links).generalised())])

    plain = skims()
    use_cores(monkeypatch, most_ways)
    monkeypatch.setattr("fixedlink.network.routes.skims._ORIGINS_IN_A_PIECE", 4)
    assert skims() == pytest.approx(plain, 1e-12)


@pytest.mark.parametrize("width", [1e-3, 1.0, 1e6])
def test_a_tree_is_exact_with_buckets_of_any_width(width):
    """Narrow buckets wrap round their ring, and wide ones queue nodes again until the queue must grow."""
    rng, nodes = np.random.default_rng(0), 60
    ahead = np.subtract.outer(np.arange(nodes), np.arange(nodes))
    cost = csr_array(np.where(ahead > 0, ahead**2 + rng.random(ahead.shape), 0))
    least, via = least_cost_tree(cost.indptr, cost.indices, cost.data, nodes - 1, width, 0)
    assert least == pytest.approx(dijkstra(cost, indices=nodes - 1))
    assert np.array_equal(cost.indices[via[:-1]], np.arange(nodes - 1))

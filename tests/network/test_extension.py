"""Carrying routes to a graph that extends theirs. tests/study/test_extension.py carries whole studies."""

import numpy as np
import pytest

from fixedlink.network.extension import GraphExtension
from tests.network.built import free_loading, free_routes, network_of, one_pair, route_links


def test_carried_routes_use_every_piece_and_keep_their_costs_and_flows():
    """The first of two roads is cut in three, for a closed link, and the links are numbered afresh."""
    graph, links = network_of(2, [(0, 2, 1), (2, 3, 60), (2, 3, 61), (3, 1, 1)])
    old = free_loading(links, free_routes(graph, links, pairs=one_pair(graph)))
    pieces = [(5, 3, 30), (3, 1, 1), (2, 4, 10), (2, 3, 61), (0, 2, 1), (4, 5, 20)]
    graph, links = network_of(2, [*pieces, (4, 3, 5, {"open": False})])
    extension = GraphExtension(graph, np.array([0, 1, 4, 5, 6]), np.array([4, 2, 5, 0, 3, 1]))

    network, unknowns = extension.carry(old.network, old.unknowns, links)
    assert set(route_links(network.traffic[0].routes.modes[0], 0)) == {
        frozenset({4, 2, 5, 0, 1}),
        frozenset({4, 3, 1}),
    }
    new, cut = network.skim(unknowns, np.empty(0)).load(np.zeros((0, 0, 0))), old.flow_pce_h[0, 1]
    assert new.costs[0].logsum == pytest.approx(old.costs[0].logsum, 1e-13)
    assert new.flow_pce_h[0] == pytest.approx([cut, 1, cut, 1 - cut, 1, cut, 0], 1e-12)

"""Check an assignment from its link flows alone, by scipy's Dijkstra."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra


def least_costs(roads, cost):
    """Return the least cost between zones. One that bars through routes is entered at a copy of its node."""
    nodes = int(max(roads.tail.max(), roads.head.max(), roads.zones.max())) + 1
    barred = roads.zones[~np.broadcast_to(roads.through, roads.zones.shape)]
    head = np.where(np.isin(roads.head, barred), roads.head + nodes, roads.head)
    order = np.argsort(cost, kind="stable")
    order = order[np.isfinite(cost[order])]
    cheapest = order[np.unique((roads.tail * 2 * nodes + head)[order], return_index=True)[1]]
    graph = csr_array(
        (cost[cheapest] + 1e-300, (roads.tail[cheapest], head[cheapest])), (2 * nodes, 2 * nodes)
    )
    least = dijkstra(graph, indices=roads.zones)[
        :, np.where(np.isin(roads.zones, barred), roads.zones + nodes, roads.zones)
    ]
    np.fill_diagonal(least, 0)
    return least


def bpr_time(roads, flow):
    return roads.free_time * (1 + roads.alpha * ((flow + roads.preload) / roads.capacity) ** roads.beta)


def relative_gap(roads, classes, vehicles, time):
    """Also asserts that each class's flows meet its demand at every node, and keep off banned links."""
    spent = least = 0.0
    for sent, flow in zip(classes, vehicles, strict=True):
        cost = time + sent.toll_factor * sent.tolls(roads) + sent.distance_factor * roads.length
        net = np.zeros(int(max(roads.tail.max(), roads.head.max(), roads.zones.max())) + 1)
        for nodes, amount in [
            (roads.tail, flow),
            (roads.head, -flow),
            (roads.zones, sent.matrix.sum(0) - sent.matrix.sum(1)),
        ]:
            np.add.at(net, nodes, amount)
        assert np.abs(net).max() <= 1e-11 * sent.matrix.sum()
        assert flow.min() >= 0 and not flow[np.broadcast_to(sent.banned, flow.shape)].any()
        used = sent.matrix > 0
        spent += flow @ cost
        least += sent.matrix[used] @ least_costs(roads, np.where(sent.banned, np.inf, cost))[used]
    return 1 - least / spent

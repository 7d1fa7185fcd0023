"""A first guess at what closing each road would cost, so as to choose which closures to solve."""

import heapq
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fixedlink.exchange import Array, IntArray
from fixedlink.network.transport import Loading


def by_cost_of_detour(solved: Loading, road: IntArray, local_hour_cost: Array) -> Iterator[tuple[int, float]]:
    """Yield the roads, those first whose traffic would pay most in a year to go round them, with that sum.

    `road` numbers the links that follow each other in one direction, and is −1 for others. The two directions
    of a road are `2n` and `2n + 1`, and it is `n` that is yielded. A detour costs its delay to others too,
    with half of the road's traffic on it. No trip loses more than twice what it costs everyone now, since it
    could go another way altogether, or not at all.
    """
    count, hours = 2 * (int(road.max(initial=0)) // 2 + 1), solved.link_hours

    def by_road(by_link: Array) -> Array:
        return np.bincount(road[road >= 0], by_link[road >= 0], count).astype(float)

    congestion = solved.network.congestion
    marginal_delay = congestion.link_delays(solved.unknowns, marginal=True)
    cells, length = list(solved.routes), np.maximum(by_road(np.ones(road.size)), 1)
    costs = [solved.routes[cell].routes.arcs.generalised(solved.delay_hours[cell[1]]) for cell in cells]
    spent, local = np.zeros((len(cells), count)), by_road(np.sum(local_hour_cost * hours, axis=0))
    tolls, whole_trips = np.zeros((2, count))
    for place, (cell, choice) in enumerate(solved.routes.items()):
        arcs, flow = choice.routes.arcs, solved.arc_flow[cell]
        spent[place] = by_road(arcs.legs.to_links(flow * np.nan_to_num(costs[place], posinf=0)))
        tolls += by_road(arcs.legs.to_links(flow * arcs.toll))
        to_everyone = np.nan_to_num(arcs.generalised(marginal_delay[cell[1]]), posinf=0)
        by_trip = choice.mean(choice.routes.sum_along(to_everyone))
        whole_trips += by_road(arcs.legs.to_links(choice.load(solved.mode_trips(cell) * by_trip)))
    total = spent.sum(axis=0) + local
    most = 2 * (whole_trips / length + local)

    def loss(way: int) -> float:
        if not total[way]:
            return 0.0
        place = int(spent[:, way].argmax())  # the traffic that spends most there stands for all
        legs = solved.routes[cells[place]].routes.legs
        closed = np.append(road, -1)[legs.link] == way
        if not (usable := closed & (costs[place] < np.inf)).any():
            return float(most[way])
        leg = np.bincount(legs.leg[usable], solved.arc_flow[cells[place]][usable] + 1e-9).argmax()
        arcs = np.flatnonzero(usable & (legs.leg == leg))
        start, end = (
            np.setdiff1d(legs.tail[arcs], legs.head[arcs]),
            np.setdiff1d(legs.head[arcs], legs.tail[arcs]),
        )
        own, nodes = costs[place][arcs].sum(), legs.first_arc.size - 1
        if not (start.size and end.size and own):
            return float(most[way])
        moved = (solved.flow_pce_h + solved.network.local_pce_h)[:, road == way].mean(axis=1, keepdims=True)
        fuller = congestion.unknowns(solved.flow_pce_h + moved / 2)
        cost = solved.routes[cells[place]].routes.arcs.generalised(
            congestion.link_delays(fuller, marginal=True)[cells[place][1]]
        )
        graph = csr_array((np.where(closed, np.inf, cost), legs.head, legs.first_arc), (nodes, nodes))
        detour = dijkstra(graph, indices=start[0], limit=own * (1 + most[way] / total[way]))[end[0]]
        return float(min(total[way] * max(detour / own - 1, 0), most[way]))

    # Each starts at its bound, and its detours are sought only once that comes to the top.
    of_tolls = tolls.reshape(-1, 2).sum(axis=1)
    bounds = most.reshape(-1, 2).sum(axis=1) + of_tolls
    queue = [(-bound, number, False) for number, bound in enumerate(bounds.tolist()) if bound > 0]
    heapq.heapify(queue)
    while queue:
        figure, number, is_known = heapq.heappop(queue)
        if is_known:
            yield number, -figure
        else:
            heapq.heappush(queue, (-loss(2 * number) - loss(2 * number + 1) - of_tolls[number], number, True))

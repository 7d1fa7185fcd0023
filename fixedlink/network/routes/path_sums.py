"""What the least-cost paths between all zones add up to at given delays, a few origins at a time."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from fixedlink.exchange import Array, IntArray
from fixedlink.network.links import Links
from fixedlink.network.routes.legs import Legs, arc_costs
from fixedlink.network.routes.search import bucket_width, least_cost_tree
from fixedlink.numerics.kernels import kernel
from fixedlink.numerics.threads import in_parallel

_ORIGINS_IN_A_PIECE = 16


def path_sums(modes: Sequence[Legs], links: Links, delay_hours: Array) -> Iterator[Array]:
    """Yield the generalised cost, hours, km and toll of the cheapest path by any of the `modes`.

    Each block has axes (measure, origin, destination), and is infinite where there is no path.
    """
    priced, zones = [], modes[0].graph.zone_count
    for legs in modes:
        arcs = arc_costs(legs, links)
        # Not `arcs.toll`, which holds the surplus in fares too.
        toll = np.pad(links.toll, ((0, 0), (0, 1)))[legs.of_vehicle("index"), legs.link]
        hours, cost = arcs.hours + legs.from_links(delay_hours), arcs.generalised(delay_hours)
        by_arc = np.column_stack([cost, hours, legs.length_km, toll / legs.of_vehicle("load")])
        guide = cost * legs.tie_factor
        priced.append((legs.first_arc, legs.tail, legs.head, guide, bucket_width(guide), by_arc))
    pieces = np.split(np.arange(zones), range(_ORIGINS_IN_A_PIECE, zones, _ORIGINS_IN_A_PIECE))
    yield from in_parallel(partial(_cheapest, priced, zones), pieces, worth_it=len(pieces) > 1)


def _cheapest(
    priced: Sequence[tuple[IntArray, IntArray, IntArray, Array, float, Array]], zones: int, origins: IntArray
) -> Array:
    best = np.full((4, origins.size, zones), np.inf)
    for mode in priced:
        found = _sum_trees(*mode, origins, zones)
        best = np.where(found[0] < best[0], found, best)
    return best


@kernel
def _sum_trees(
    first_arc: IntArray,
    tail: IntArray,
    head: IntArray,
    guide: Array,
    width: float,
    by_arc: Array,
    origins: IntArray,
    zones: int,
) -> Array:
    nodes, measures = first_arc.size - 1, by_arc.shape[1]
    skims = np.full((measures, origins.size, zones), np.inf)
    sums, summed, trail = np.empty((nodes, measures)), np.empty(nodes, np.bool_), np.empty(nodes, np.int64)
    for row, origin in enumerate(origins):
        via = least_cost_tree(first_arc, head, guide, origin, width, 2 * zones)[1]
        summed[:] = False
        sums[origin], summed[origin] = 0.0, True
        for zone in range(zones):
            depth, node = 0, zones + zone
            if via[node] < 0:
                continue
            while not summed[node]:
                trail[depth], node, depth = node, tail[via[node]], depth + 1
            for back in range(depth - 1, -1, -1):
                node = trail[back]
                for measure in range(measures):
                    sums[node, measure] = sums[tail[via[node]], measure] + by_arc[via[node], measure]
                summed[node] = True
            for measure in range(measures):
                skims[measure, row, zone] = sums[zones + zone, measure]
    return skims

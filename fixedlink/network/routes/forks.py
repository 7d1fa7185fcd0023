"""Passes up and down a `Forest` (equations `route-fork` and `route-knot`, written plainly in `equations.py`).

A choice is held as `share`: by member, the share of its part's travellers who take it, which is 1 in series.
Unsigned indices spare numba its test for a negative one.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint32, uint64

from fixedlink.exchange import Array, BoolArray
from fixedlink.network.routes import knots
from fixedlink.network.routes.knots import Chosen, Pivots
from fixedlink.network.routes.nesting import FORK, KNOT, SERIES, Forest
from fixedlink.network.users import USUAL_ROUTE_SPREAD
from fixedlink.numerics.kernels import kernel, subroutine

_SHORTEST_FORK = 0.002  # of R: sharper forks would only slow the solver
_SHORTEST_MEMBER = 1e-7  # of R, in a knot


class Scales(NamedTuple):
    """By member."""

    scale: Array
    pad: Array
    """The cost of the length that a knot's member is lent, without which a free loop would carry traffic."""


class Slopes(NamedTuple):
    slope: Array
    """By member: `share / scale`. The others are from `knots.factorise`."""
    inverse: Array
    passed: Array


@kernel
def scales_of(forest: Forest, free_cost: Array, reference_cost: Array, spread: float) -> tuple[Scales, Array]:
    """Return `s = d / spread` and each part's length, from the leaves' at free flow (`route-distance`)."""
    first, child = forest.first, forest.child
    span, least_trip = _on_leaves(forest, free_cost, np.inf), np.full(forest.kind.size + 1, np.inf)
    scale, pad = np.ones(child.size), np.zeros(child.size)
    for pair in range(forest.root.size):
        least_trip[forest.root[pair]] = min(least_trip[forest.root[pair]], reference_cost[pair])
    for part in range(forest.kind.size - 1, forest.route.size - 1, -1):
        for member in range(first[part], first[part + 1]):
            least_trip[child[member]] = min(least_trip[child[member]], least_trip[part])
    for part in range(forest.route.size, forest.kind.size):
        members = range(first[part], first[part + 1])
        if forest.kind[part] == SERIES:
            span[part] = span[child[first[part]]] + span[child[first[part] + 1]]
        elif forest.kind[part] == KNOT:
            for member in members:
                pad[member] = max(_SHORTEST_MEMBER * least_trip[part] - span[child[member]], 0.0)
                scale[member] = (span[child[member]] + pad[member]) / spread
        else:
            # Branches count by about their odds at free flow, so that one which nobody takes has no say.
            least = np.inf
            for member in members:
                least = min(least, span[child[member]])
            odds = spans = pairs = paired = 0.0
            for member in members:
                length = span[child[member]]
                if length < np.inf:
                    weight = (
                        np.exp(USUAL_ROUTE_SPREAD * max(1 - length / least, -20)) if length > least else 1
                    )
                    pairs, paired = pairs + weight * odds, paired + weight * (odds * length + spans) / 2
                    odds, spans = odds + weight, spans + weight * length
            span[part] = spans / odds if odds else np.inf
            for member in members:
                scale[member] = (
                    max(paired / pairs if pairs else 0, _SHORTEST_FORK * least_trip[part]) / spread
                )
    return Scales(scale, pad), span


@kernel
def choose(
    forest: Forest, pivots: Pivots, scales: Scales, cost: Array, near: Chosen, with_logs: bool
) -> Chosen:
    """Return each part's logsum, and `share`, given the leaves' costs. `near` may be `NOT_CHOSEN`."""
    first, child, room = forest.first, forest.child, knots.room_for(pivots)
    value, share = _on_leaves(forest, cost, np.inf), np.ones(child.size)
    now = Chosen(value, share, np.empty(child.size if with_logs else 0))
    for part in range(forest.route.size, forest.kind.size):
        top, stop = uint64(first[part]), uint64(first[part + 1])
        if forest.kind[part] == SERIES:
            value[part] = value[uint32(child[top])] + value[uint32(child[top + uint64(1)])]
        elif forest.kind[part] == KNOT:
            value[part] = knots.solve(forest, pivots, part, scales.scale, scales.pad, now, near, room)
        else:
            least, total = np.inf, 0.0
            for member in range(top, stop):
                least = min(least, value[uint32(child[member])])
            for member in range(top, stop):
                dearer = value[uint32(child[member])] - least
                share[member] = np.exp(-dearer / scales.scale[top]) if dearer > 0 else 1.0
                total += share[member]
            for member in range(top, stop):
                share[member] /= total
            value[part] = least - scales.scale[top] * np.log(total)
    return now


@kernel
def least_cost(forest: Forest, pivots: Pivots, cost: Array) -> Array:
    """Return the cost of each part's cheapest path."""
    value, room = _on_leaves(forest, cost, np.inf), knots.room_for(pivots)
    for part in range(forest.route.size, forest.kind.size):
        if forest.kind[part] == KNOT:
            junctions = pivots.first[part + 1] - pivots.first[part] + 1
            value[part] = knots.least_costs(forest, part, junctions, value, room)
            continue
        least, total = np.inf, 0.0
        for member in range(uint64(forest.first[part]), uint64(forest.first[part + 1])):
            onward = value[uint32(forest.child[member])]
            least, total = min(least, onward), total + onward
        value[part] = total if forest.kind[part] == SERIES else least
    return value


@kernel
def mean(forest: Forest, share: Array, by_leaf: np.ndarray, d_share: Array, level: np.ndarray) -> np.ndarray:
    """Return each part's mean of a finite value. If given, `d_share` times the parts' `level` is added."""
    first, child, value = forest.first, forest.child, _on_leaves(forest, by_leaf, 0.0)
    for part in range(forest.route.size, forest.kind.size):
        total = value[-1]
        for member in range(uint64(first[part]), uint64(first[part + 1])):
            total += share[member] * value[uint32(child[member])]
            if d_share.size:
                total += d_share[member] * level[uint32(child[member])]
        value[part] = total
    return value


@kernel
def split(forest: Forest, share: Array, trips: Array, d_share: Array, level: Array) -> Array:
    """Return each part's flow. If given, `d_share` times the parts' `level` of flow is added."""
    first, child, flow = forest.first, forest.child, np.zeros(forest.kind.size + 1)
    for pair in range(trips.size):
        flow[forest.root[pair]] += trips[pair]
    for part in range(forest.kind.size - 1, forest.route.size - 1, -1):
        both, moved = flow[uint64(part)], level[uint64(part)] if d_share.size else 0.0
        for member in range(uint64(first[uint64(part)]), uint64(first[uint64(part + 1)])):
            flow[uint32(child[member])] += both * share[member] + (moved * d_share[member] if moved else 0.0)
    return flow


def slopes_of(forest: Forest, pivots: Pivots, scales: Scales, share: Array) -> Slopes:
    slope = share / scales.scale
    return Slopes(slope, *knots.factorise(forest, pivots, slope))


@kernel
def d_choose(
    forest: Forest, pivots: Pivots, share: Array, slopes: Slopes, d_cost: Array
) -> tuple[Array, Array]:
    """Return the change in each part's logsum and in `share`, given that in the leaves' costs."""
    first, child, ends, slope = forest.first, forest.child, forest.ends, slopes.slope
    d_value, d_share, d_potential = (
        _on_leaves(forest, d_cost, 0.0),
        np.zeros(child.size),
        np.empty(pivots.most),
    )
    for part in range(forest.route.size, forest.kind.size):
        members, total = range(uint64(first[part]), uint64(first[part + 1])), 0.0
        for member in members:
            total += share[member] * d_value[uint32(child[member])]
        d_value[part] = total
        if forest.kind[part] == FORK:
            for member in members:
                d_share[member] = slope[member] * (total - d_value[uint32(child[member])])
        elif forest.kind[part] == KNOT:
            for junction in range(pivots.first[part + 1] - pivots.first[part] + 1):
                d_potential[junction] = 0.0
            for member in members:
                d_share[member] = lost = slope[member] * d_value[uint32(child[member])]
                d_potential[uint32(ends[member, 0])] -= lost
                d_potential[uint32(ends[member, 1])] += lost
            knots.d_potentials(pivots, part, slopes.inverse, slopes.passed, d_potential)
            for member in members:
                rise = d_potential[uint32(ends[member, 1])] - d_potential[uint32(ends[member, 0])]
                d_share[member] = slope[member] * rise - d_share[member]
    return d_value, d_share


@kernel
def avoiding(forest: Forest, share: Array, avoided: BoolArray) -> tuple[Array, Array]:
    """Return the share of each part's travellers who take none of the `avoided` leaves, and their `share`.

    In a knot, the way that a traveller leaves a junction does not depend on the way that they came.
    """
    first, child, ends, most = forest.first, forest.child, forest.ends, 0
    clear, among = np.empty(forest.kind.size + 1), np.empty(share.size)
    for part in range(forest.kind.size):
        clear[part] = 0.0 if part < avoided.size and avoided[part] else 1.0
        most = max(most, first[part + 1] - first[part] + 2)
    clear[-1], leaving, reach, last = 0.0, np.empty(most), np.empty((most, 2)), np.empty((most, 2))
    for part in range(forest.route.size, forest.kind.size):
        top, stop, is_knot = first[part], first[part + 1], forest.kind[part] == KNOT
        if forest.kind[part] == SERIES:
            clear[part] = clear[child[top]] * clear[child[top + 1]]
            among[top], among[top + 1] = share[top], share[top + 1]
            continue
        junctions = stop - top + 2 if is_knot else 2
        for junction in range(junctions):
            leaving[junction] = reach[junction, 0] = reach[junction, 1] = 0.0  # from the start, to the end
        for member in range(top, stop):
            leaving[ends[member, 0] if is_knot else 0] += share[member]
        for member in range(top, stop):
            leaves = leaving[ends[member, 0] if is_knot else 0]
            among[member] = share[member] * (clear[child[member]] / leaves) if share[member] else 0.0
        for _ in range(2 * junctions):
            for junction in range(junctions):
                for side in range(2):
                    last[junction, side], reach[junction, side] = reach[junction, side], junction == side
            for member in range(top, stop):
                tail, head = (ends[member, 0], ends[member, 1]) if is_knot else (0, 1)
                reach[head, 0] += last[tail, 0] * among[member]
                reach[tail, 1] += last[head, 1] * among[member]
            moving = False
            for junction in range(junctions):
                moving |= reach[junction, 0] != last[junction, 0] or reach[junction, 1] != last[junction, 1]
            if not moving:
                break
        clear[part] = reach[1, 0]
        for member in range(top, stop):
            through = reach[ends[member, 0], 0] * reach[ends[member, 1], 1] if is_knot else 1.0
            among[member] *= through / clear[part] if through and clear[part] else 0.0
    return clear, among


@subroutine
def _on_leaves(forest: Forest, by_leaf: np.ndarray, no_part: float) -> np.ndarray:
    """Return room for a value by part. Its last place is that of a pair with no route."""
    value = np.empty(forest.kind.size + 1, by_leaf.dtype)
    for leaf in range(by_leaf.size):
        value[leaf] = by_leaf[leaf]
    value[-1] = no_part
    return value

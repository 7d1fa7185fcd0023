"""The choice among routes that cross (equation `route-knot`, written plainly in `equations.py`).

Shares `x` on a knot's members carry one traveller from its junction 0 to its junction 1, at the least
`Σ x (V + s ln x)`. Then `ln x = (λ_head − λ_tail − V) / s − 1`, and Newton's method finds the potentials `λ`
at which each junction's inflow and outflow have the same logarithm, which is nearly linear in them. That can
stall where an idle loop outweighs the traffic through it, and the slower but sure steps on the flows follow.

`forks.py` calls these kernels, and numba does not notice a change. After one, delete `__pycache__`.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint32, uint64

from fixedlink.exchange import Array, IntArray
from fixedlink.network.routes.nesting import KNOT, Forest
from fixedlink.numerics.kernels import inlined, kernel, subroutine

_OUT_OF_REACH = 40.0  # scales, beyond which a member's share is below rounding
_NEAR = 0.3  # scales, by which a knot's costs may move from those at which it starts
_LAST_STEP = 1e-7  # an imbalance from which one more step reaches rounding
_ROUNDING = 1e-14
_STEPS_IN_LOGS, _MOST_STEPS = 40, 2000
_NONE = np.empty(0, np.int32)


class Pivots(NamedTuple):
    """The order in which each knot's junctions leave its linear system, the least connected first."""

    first: IntArray
    """Part n has pivots `first[n]` to `first[n + 1]`: a knot has one for each junction but 0."""
    junction: IntArray
    first_near: IntArray
    near: IntArray
    """For each pivot, the junctions that it is joined to when its turn comes."""
    most: int
    """The members of the largest knot."""


NO_KNOTS = Pivots(_NONE, _NONE, _NONE, _NONE, 0)


class Chosen(NamedTuple):
    """A forest's choices at some costs, from which its knots are solved in fewer steps at costs nearby."""

    value: Array
    """By part: its logsum."""
    share: Array
    log_share: Array
    """Of a knot's members, if it is wanted. A share may be too small to keep its logarithm."""


NOT_CHOSEN = Chosen(np.empty(0), np.empty(0), np.empty(0))


class Room(NamedTuple):
    """Space to work in. `matrix` is all zero between uses."""

    matrix: Array
    by_junction: Array
    by_member: Array


@kernel
def pivots_of(forest: Forest) -> Pivots:
    most, first = 0, np.zeros(forest.kind.size + 1, np.int32)
    for part in range(forest.kind.size):
        last = 0
        for member in range(forest.first[part], forest.first[part + 1] if forest.kind[part] == KNOT else 0):
            last, most = max(last, forest.ends[member, 1]), max(most, member + 1 - forest.first[part])
        first[part + 1] = first[part] + last
    junction, first_near = np.empty(first[-1], np.int32), np.zeros(first[-1] + 1, np.int32)
    near, size = np.empty(4 * first[-1] + most, np.int32), 0
    joined, degree = np.zeros((most, most), np.bool_), np.zeros(most, np.int64)
    for part in range(forest.kind.size):
        count = first[part + 1] - first[part] + 1
        for member in range(forest.first[part], forest.first[part + 1] if count > 1 else 0):
            _join(forest.ends[member, 0], forest.ends[member, 1], joined, degree)
        for pivot in range(first[part], first[part + 1]):
            chosen, start = 1, size
            for other in range(2, count):
                if degree[other] and (degree[other] < degree[chosen] or not degree[chosen]):
                    chosen = other
            if size + count > near.size:
                near = np.concatenate((near, near))
            for other in range(count):
                if joined[chosen, other]:
                    joined[chosen, other] = joined[other, chosen] = False
                    near[size], degree[other] = other, degree[other] - 1
                    for earlier in range(start, size):
                        _join(near[earlier], other, joined, degree)
                    size += 1
            junction[pivot], first_near[pivot + 1], degree[chosen] = chosen, size, 0
    return Pivots(first, junction, first_near, near[:size], most)


@inlined
def _join(junction: int, other: int, joined: np.ndarray, degree: IntArray) -> None:
    if not joined[junction, other]:
        joined[junction, other] = joined[other, junction] = True
        degree[junction], degree[other] = degree[junction] + 1, degree[other] + 1


@subroutine
def room_for(pivots: Pivots) -> Room:
    return Room(np.zeros((pivots.most, pivots.most)), np.empty((pivots.most, 6)), np.empty((pivots.most, 5)))


# The columns of `by_junction`, the first two of which hold least costs to begin with, and of `by_member`.
_TOP_IN, _TOP_OUT, _SUM_IN, _SUM_OUT, _STEP = range(5)
_START, _LOG, _MOVE, _ODDS_IN, _ODDS_OUT = range(5)


@subroutine
def least_costs(forest: Forest, part: int, junctions: int, value: Array, room: Room) -> float:
    """Return the cost of a knot's cheapest path, and leave each junction's from the start and to the end."""
    least, ends, top, stop = room.by_junction, forest.ends, forest.first[part], forest.first[part + 1]
    for junction in range(junctions):
        least[junction, 0] = least[junction, 1] = np.inf
    least[0, 0] = least[1, 1] = 0.0
    for _ in range(junctions):
        falling = False
        for place in range(stop - top):
            for side, member in ((0, uint64(top + place)), (1, uint64(stop - 1 - place))):
                onward = uint32(ends[member, 1 - side])
                # A very vague choice has a negative logsum, round which a path could go for ever.
                cost = least[uint32(ends[member, side]), side] + max(value[uint32(forest.child[member])], 0.0)
                if cost < least[onward, side]:
                    least[onward, side], falling = cost, True
        if not falling:
            break
    return float(least[1, 0])


@subroutine
def solve(
    forest: Forest, pivots: Pivots, part: int, scale: Array, pad: Array, now: Chosen, near: Chosen, room: Room
) -> float:
    """Return a knot's logsum, and fill in its members of `now`. It is NaN if the steps do not settle."""
    top, stop = forest.first[part], forest.first[part + 1]
    junctions, value, total = pivots.first[part + 1] - pivots.first[part] + 1, now.value, 0.0
    ends, scale, share, at, on = forest.ends[top:stop], scale[top:stop], now.share[top:stop], room[1], room[2]
    for member in range(stop - top):
        share[member], on[member, _START] = 0.0, value[uint32(forest.child[uint64(top + member)])]
        total += scale[member] if on[member, _START] < np.inf else 0.0
    least = _start_near(forest, part, scale, total, near, on) if near.log_share.size else np.inf
    if not least < np.inf:
        least = least_costs(forest, part, junctions, value, room)
        if not least < np.inf:
            return np.inf
        for member in range(stop - top):
            tail, head, cost = uint32(ends[member, 0]), uint32(ends[member, 1]), on[member, _START]
            on[member, _START] = -np.inf
            if at[tail, 0] + cost + at[head, 1] - least < _OUT_OF_REACH * total:
                rise = (at[head, 0] - at[tail, 0] + at[tail, 1] - at[head, 1]) / 2
                on[member, _START] = (rise - cost - pad[uint64(top + member)]) / scale[member] - 1
    for member in range(stop - top):
        on[member, _LOG] = on[member, _START]
    potential = _by_logarithms(ends, junctions, pivots, part, scale, total, room)
    if not _excess(ends, junctions, share, room) < 10 * _ROUNDING:
        potential = _by_flows(ends, junctions, pivots, part, scale, total, share, room)
    for member in range(stop - top):
        potential -= scale[member] * share[member] if share[member] else 0.0
        if now.log_share.size:
            now.log_share[top + member] = on[member, _LOG]
    return least + potential


@subroutine
def _start_near(forest: Forest, part: int, scale: Array, total: float, near: Chosen, on: Array) -> float:
    """Turn the members' costs in `_START` into their logarithms at the potentials of `near`.

    Returns the end's potential. If costs have moved too far, it is infinite and nothing is changed.
    """
    top, moved, potential = forest.first[part], 0.0, near.value[part]
    for member in range(scale.size):
        was = near.value[uint32(forest.child[uint64(top + member)])]
        on[member, _MOVE] = on[member, _START] - was if on[member, _START] != was else 0.0
        moved += abs(on[member, _MOVE])
    if not (moved < _NEAR * total and potential < np.inf):
        return np.inf
    for member in range(scale.size):
        on[member, _START] = near.log_share[uint64(top + member)] - on[member, _MOVE] / scale[member]
        potential += scale[member] * near.share[uint64(top + member)] if on[member, _START] > -np.inf else 0.0
    return float(potential)


@subroutine
def _by_logarithms(
    ends: IntArray, junctions: int, pivots: Pivots, part: int, scale: Array, total: float, room: Room
) -> float:
    """Balance the logarithms of the flows, in a few steps or never. Returns the rise in the end's `λ`."""
    (matrix, at, on), last, length, rise, risen = room, np.inf, 0.0, 0.0, 0.0
    for _ in range(_STEPS_IN_LOGS):
        squares, worst = _log_excess(ends, junctions, at, on)
        if squares < last:
            for member in range(len(ends)):
                if on[member, _LOG] > -np.inf:
                    tail, head = uint32(ends[member, 0]), uint32(ends[member, 1])
                    per_cost, least = 1 / scale[member], 1e-12 / total  # which keeps an idle loop tied on
                    matrix[head, tail] += max(on[member, _ODDS_IN] / at[head, _SUM_IN] * per_cost, least)
                    matrix[tail, head] += max(on[member, _ODDS_OUT] / at[tail, _SUM_OUT] * per_cost, least)
            _newton_step(pivots, part, matrix, at)
            step = length = _longest_move(ends, scale, at, on)
            last, rise = squares, at[1, _STEP]
        else:
            length /= 2
            step = -length
        risen += step * rise
        for member in range(len(ends)):
            on[member, _LOG] += step * on[member, _MOVE]
        if worst < _LAST_STEP and step == 1:
            break
    return risen


@subroutine
def _by_flows(
    ends: IntArray,
    junctions: int,
    pivots: Pivots,
    part: int,
    scale: Array,
    total: float,
    share: Array,
    room: Room,
) -> float:
    """Start again, and climb the concave dual along each Newton direction as far as it rises."""
    (matrix, at, on), risen = room, 0.0
    for member in range(len(ends)):
        on[member, _LOG] = on[member, _START]
    for _ in range(_MOST_STEPS):
        worst = _excess(ends, junctions, share, room)
        if worst < _ROUNDING:
            return risen
        for member in range(len(ends)):
            if on[member, _LOG] > -np.inf:
                tail, head = ends[member, 0], ends[member, 1]
                matrix[head, tail] += max(share[member] / scale[member], 1e-17 / total)
                matrix[tail, head] = matrix[head, tail]
        _newton_step(pivots, part, matrix, at)
        low = 0.0
        step = high = _longest_move(ends, scale, at, on)
        for _ in range(60):
            climb = noise = 0.0
            for member in range(len(ends)):
                if on[member, _LOG] > -np.inf:
                    flow = np.exp(on[member, _LOG] + step * on[member, _MOVE])
                    climb -= flow * on[member, _MOVE] * scale[member]
                    noise += _ROUNDING * flow * abs(on[member, _MOVE] * scale[member])
            low, high = (step, high) if climb + at[1, _STEP] >= -noise else (low, step)
            if low == high:
                break
            step = (low + high) / 2
        risen += step * at[1, _STEP]
        for member in range(len(ends)):
            on[member, _LOG] += step * on[member, _MOVE]
    return np.nan


@inlined
def _longest_move(ends: IntArray, scale: Array, at: Array, on: Array) -> float:
    """Turn the junctions' `_STEP` into the members' `_MOVE`. Returns how much of it leaves no share huge."""
    length = 1.0
    for member in range(len(ends)):
        move = (at[uint32(ends[member, 1]), _STEP] - at[uint32(ends[member, 0]), _STEP]) / scale[member]
        on[member, _MOVE], headroom = move, 2 - min(on[member, _LOG], 0.0)
        if move * length > headroom:
            length = headroom / move
    return length


@subroutine
def _excess(ends: IntArray, junctions: int, share: Array, room: Room) -> float:
    """Fill in `share`, and put each junction's outflow less its inflow in `_STEP`. Returns the largest."""
    at, on, worst = room.by_junction, room.by_member, 0.0
    for junction in range(junctions):
        at[junction, _STEP] = junction == 1
    for member in range(len(ends)):
        share[member] = np.exp(on[member, _LOG])
        at[uint32(ends[member, 0]), _STEP] += share[member]
        at[uint32(ends[member, 1]), _STEP] -= share[member]
    for junction in range(1, junctions):
        worst = max(worst, abs(at[junction, _STEP])) if np.isfinite(at[junction, _STEP]) else np.inf
    return worst


@inlined
def _log_excess(ends: IntArray, junctions: int, at: Array, on: Array) -> tuple[float, float]:
    """Put `ln(outflow / inflow)` in each junction's `_STEP`. Returns the sum of squares and the largest."""
    for junction in range(junctions):
        at[junction, _TOP_IN] = at[junction, _TOP_OUT] = -np.inf
        at[junction, _SUM_IN] = at[junction, _SUM_OUT] = at[junction, _STEP] = 0.0
    for member in range(len(ends)):
        tail, head = uint32(ends[member, 0]), uint32(ends[member, 1])
        at[head, _TOP_IN] = max(at[head, _TOP_IN], on[member, _LOG])
        at[tail, _TOP_OUT] = max(at[tail, _TOP_OUT], on[member, _LOG])
    for member in range(len(ends)):
        if on[member, _LOG] > -np.inf:
            for side in range(2):
                end = uint32(ends[member, 1 - side])
                below = on[member, _LOG] - at[end, _TOP_IN + side]
                on[member, _ODDS_IN + side] = odds = np.exp(below) if below else 1.0
                at[end, _SUM_IN + side] += odds
    at[1, _TOP_OUT], at[1, _SUM_OUT], squares, worst = 0.0, 1.0, 0.0, 0.0
    for junction in range(1, junctions):
        if at[junction, _SUM_IN] and at[junction, _SUM_OUT]:
            gap = at[junction, _TOP_OUT] - at[junction, _TOP_IN]
            at[junction, _STEP] = gap = gap + np.log(at[junction, _SUM_OUT] / at[junction, _SUM_IN])
            squares, worst = squares + gap * gap, max(worst, abs(gap))
    return squares, worst


@subroutine
def _newton_step(pivots: Pivots, part: int, matrix: Array, at: Array) -> None:
    """Replace `_STEP` by the `z` with `Σ_j matrix[i, j] (z_i − z_j) = _STEP[i]`, and `z_0 = 0`.

    No pivot is a difference, so shares of any size keep their digits (Grassmann, Taksar and Heyman's rule).
    """
    near, first_near = pivots.near, pivots.first_near
    for pivot in range(uint64(pivots.first[part]), uint64(pivots.first[part + 1])):
        junction, total = uint32(pivots.junction[pivot]), 0.0
        around = range(uint64(first_near[pivot]), uint64(first_near[pivot + uint64(1)]))
        for place in around:
            total += matrix[junction, uint32(near[place])]
        at[junction, _SUM_IN] = inverse = 1 / total if total else 0.0
        for place in around:
            neighbour = uint32(near[place])
            passed, matrix[neighbour, junction] = matrix[neighbour, junction] * inverse, 0.0
            at[neighbour, _STEP] += passed * at[junction, _STEP]
            for other in around:
                matrix[neighbour, uint32(near[other])] += passed * matrix[junction, uint32(near[other])]
            matrix[neighbour, neighbour] = 0.0
    at[0, _STEP] = 0.0
    for pivot in range(pivots.first[part + 1] - 1, pivots.first[part] - 1, -1):
        junction = uint32(pivots.junction[uint64(pivot)])
        total = at[junction, _STEP]
        for place in range(uint64(first_near[uint64(pivot)]), uint64(first_near[uint64(pivot + 1)])):
            neighbour = uint32(near[place])
            total, matrix[junction, neighbour] = (
                total + matrix[junction, neighbour] * at[neighbour, _STEP],
                0.0,
            )
        at[junction, _STEP] = total * at[junction, _SUM_IN]


@kernel
def factorise(forest: Forest, pivots: Pivots, slope: Array) -> tuple[Array, Array]:
    """Return the factors of every knot's Laplacian with weights `slope`: by pivot, and by its `near`."""
    inverse, passed = np.empty(pivots.junction.size), np.empty(pivots.near.size)
    matrix, near = np.zeros((pivots.most, pivots.most)), pivots.near
    for part in range(forest.route.size, forest.kind.size):
        if forest.kind[part] != KNOT:
            continue
        for member in range(forest.first[part], forest.first[part + 1]):
            tail, head = forest.ends[member, 0], forest.ends[member, 1]
            matrix[tail, head] = matrix[head, tail] = matrix[tail, head] + slope[member]
        for pivot in range(pivots.first[part], pivots.first[part + 1]):
            junction, total = pivots.junction[pivot], 0.0
            around = range(pivots.first_near[pivot], pivots.first_near[pivot + 1])
            for place in around:
                total += matrix[junction, near[place]]
            inverse[pivot] = 1 / total if total > 1e-300 else 0.0
            for place in around:
                passed[place] = matrix[junction, near[place]] * inverse[pivot]
                for other in around:
                    matrix[near[place], near[other]] += passed[place] * matrix[junction, near[other]]
                matrix[near[place], near[place]] = 0.0
            for place in around:
                matrix[junction, near[place]] = matrix[near[place], junction] = 0.0
    return inverse, passed


@inlined
def d_potentials(pivots: Pivots, part: int, inverse: Array, passed: Array, by_junction: Array) -> None:
    """Solve a knot's factorised Laplacian for `by_junction`, in place."""
    near, first_near = pivots.near, pivots.first_near
    for pivot in range(uint64(pivots.first[part]), uint64(pivots.first[part + 1])):
        excess = by_junction[uint32(pivots.junction[pivot])]
        for place in range(uint64(first_near[pivot]), uint64(first_near[pivot + uint64(1)])):
            by_junction[uint32(near[place])] += passed[place] * excess
    by_junction[0] = 0.0
    for pivot in range(pivots.first[part + 1] - 1, pivots.first[part] - 1, -1):
        junction = uint32(pivots.junction[uint64(pivot)])
        total = by_junction[junction] * inverse[uint64(pivot)]
        for place in range(uint64(first_near[uint64(pivot)]), uint64(first_near[uint64(pivot + 1)])):
            total += passed[place] * by_junction[uint32(near[place])]
        by_junction[junction] = total

"""Break each pair's routes down into the choices that they offer.

The links of a pair's routes make a small network, any path through which may be taken. It comes apart into
stretches in *series*, *forks* between stretches with the same two ends, and *knots*, where routes cross. A
part that recurs between pairs is held once. The result depends on which links the routes use, and on nothing
else. Unsigned indices spare numba its test for a negative one.
"""

from typing import NamedTuple

import numpy as np

from fixedlink.exchange import BoolArray, IntArray
from fixedlink.network.routes.legs import Legs
from fixedlink.network.routes.store import RouteStore, StoreWriter, spell_out
from fixedlink.numerics.kernels import inlined, kernel, subroutine
from fixedlink.numerics.threads import in_parallel

LEAF, SERIES, FORK, KNOT = range(4)
_PAIRS_IN_A_PIECE = 2048


class ChoiceSets(NamedTuple):
    """Whole routes. Pair p has rows `first[p]` to `first[p + 1]`."""

    first: IntArray
    route: IntArray
    """The route's item in the store."""


class Forest(NamedTuple):
    """The parts of all pairs. The leaves come first, and every other part after its members."""

    root: IntArray
    """By pair: its part, or −1 if it has no route."""
    route: IntArray
    """By leaf: its item in the store."""
    kind: IntArray
    mark: IntArray
    """A number that tells the part from any other."""
    first: IntArray
    """Part n has members `first[n]` to `first[n + 1]`."""
    child: IntArray
    """By member: the part that it is."""
    ends: IntArray
    """By member of a knot: the junctions at its tail and head. The knot starts at 0 and ends at 1."""


def no_routes(pair_count: int) -> ChoiceSets:
    return ChoiceSets(np.zeros(pair_count + 1, np.int64), np.empty(0, np.int32))


def with_more(sets: ChoiceSets, pair: IntArray, route: IntArray) -> ChoiceSets:
    order = np.argsort(pair, kind="stable")
    first = sets.first + np.append(0, np.cumsum(np.bincount(pair, minlength=sets.first.size - 1)))
    return ChoiceSets(first, np.insert(sets.route, sets.first[pair[order] + 1], route[order]))


def flat_forest(sets: ChoiceSets) -> Forest:
    """Return a forest with one fork for each pair, between its whole routes."""
    leaves, served = sets.route.size, np.diff(sets.first) > 0
    return Forest(
        root=np.where(served, leaves + np.cumsum(served) - 1, -1).astype(np.int32),
        route=sets.route,
        kind=np.repeat(np.array([LEAF, FORK], np.int8), [leaves, served.sum()]),
        mark=np.empty(0, np.int64),
        first=np.append(np.zeros(leaves + 1), sets.first[1:][served]).astype(np.int32),
        child=np.arange(leaves, dtype=np.int32),
        ends=np.empty((0, 2), np.int32),
    )


def nest(
    old: Forest, sets: ChoiceSets, pairs: IntArray, store: RouteStore, legs: Legs
) -> tuple[Forest, RouteStore]:
    """Return `old` with `pairs` broken down afresh, and the store with the stretches that they need."""

    def parts_from(start: int) -> tuple[IntArray, IntArray, IntArray]:
        some = pairs[start : start + _PAIRS_IN_A_PIECE]
        return _parts(some, sets, store.halves, legs.head, legs.first_arc.size - 1)

    starts = range(0, pairs.size, _PAIRS_IN_A_PIECE)
    pieces = in_parallel(parts_from, starts, worth_it=len(starts) > 1)
    roots, parts, members = map(np.concatenate, zip(*pieces, strict=True))
    mark, kind = np.append(old.mark, parts[:, _MARK]), np.append(old.kind, parts[:, _KIND].astype(np.int8))
    counts = np.append(np.diff(old.first), parts[:, _COUNT])
    root, child = old.root.copy(), np.append(old.child, _places(mark, members[:, 0].copy()))
    root[pairs] = _places(mark, roots)
    used = _reached(root, counts, child)
    order = np.r_[np.flatnonzero(used & (kind == LEAF)), np.flatnonzero(used & (kind != LEAF))]
    number = np.full(used.size + 1, -1, np.int32)
    number[order] = np.arange(order.size)
    writer, kept = StoreWriter(store), np.repeat(used, counts)
    new_route = writer.slices(parts[(used & (kind == LEAF))[old.mark.size :], _ITEM:])
    forest = Forest(
        number[root],
        np.append(old.route[used[: old.route.size]], new_route),
        kind[order],
        mark[order],
        np.append(0, np.cumsum(counts[order])).astype(np.int32),
        number[child[kept]],
        np.vstack([old.ends, members[:, 1:].astype(np.int32)])[kept],
    )
    return forest, writer.store()


@kernel
def _places(marks: IntArray, wanted: IntArray) -> IntArray:
    """Return where each of `wanted` is first found in `marks`."""
    table = _table_for(marks.size)
    for place in range(marks.size - 1, -1, -1):
        table[_slot(table, marks, marks[place])] = place
    places = np.empty(wanted.size, np.int32)
    for row in range(wanted.size):
        places[row] = table[_slot(table, marks, wanted[row])]
    return places


@subroutine
def _table_for(count: int) -> IntArray:
    slots = 2
    while slots < 2 * count:
        slots *= 2
    return np.full(slots, -1, np.int32)


@inlined
def _slot(table: IntArray, marks: IntArray, mark: int) -> int:
    slot = (mark >> 20) & (table.size - 1)
    while table[slot] >= 0 and marks[table[slot]] != mark:
        slot = (slot + 1) & (table.size - 1)
    return slot


@kernel
def _reached(root: IntArray, counts: IntArray, child: IntArray) -> BoolArray:
    used, member = np.zeros(counts.size + 1, np.bool_), child.size
    for part in root:
        used[part] = True
    for part in range(counts.size - 1, -1, -1):
        for _ in range(counts[part]):
            member -= 1
            used[child[member]] |= used[part]
    return used[:-1]


# The columns of `parts`. A leaf is the arcs of a stored item from one place up to another.
_MARK, _KIND, _COUNT, _ITEM, _FROM, _TO = range(6)
# The further columns of `edges`, the runs of arcs between the junctions at which routes part or meet.
_TAIL, _HEAD = 1, 2


@inlined
def _mixed(number: int) -> np.int64:
    bits = (np.int64(number) + 1) * 0x2545F4914F6CDD1D  # cast, so that it wraps alike when not compiled
    bits = (bits ^ (bits >> 29)) * 0x2545F4914F6CDD1D
    return bits ^ (bits >> 32)


def renumber_forest(forest: Forest, store: RouteStore, leaf_route: IntArray) -> Forest:
    """Return the same choices between the leaves' paths in another store, whose arcs have other numbers."""
    mark = np.zeros(forest.kind.size, np.int64)
    mark[: leaf_route.size] = store.sum_along(leaf_route, _arc_marks(store.arc_count))
    _mark_parts(forest, mark)
    return forest._replace(route=leaf_route, mark=mark)


@kernel
def _arc_marks(arc_count: int) -> IntArray:
    mark = np.empty(arc_count, np.int64)
    for arc in range(arc_count):
        mark[arc] = _mixed(arc)
    return mark


@kernel
def _mark_parts(forest: Forest, mark: IntArray) -> None:
    """Add the marks that `_reduce` would give, from those of the leaves."""
    for part in range(forest.route.size, forest.kind.size):
        kind = forest.kind[part]
        for member in forest.child[forest.first[part] : forest.first[part + 1]]:
            mark[part] += mark[member] if kind == SERIES else _mixed(mark[member] + kind)


@kernel
def _parts(
    pairs: IntArray, sets: ChoiceSets, halves: IntArray, head: IntArray, nodes: int
) -> tuple[IntArray, IntArray, IntArray]:
    """Return the mark of each pair's root, the distinct `parts`, and their members' marks and ends."""
    roots, parts, members = (
        np.empty(pairs.size, np.int64),
        np.empty((0, 6), np.int64),
        np.empty((0, 3), np.int64),
    )
    arcs, pending = np.empty(2 * head.size, np.int32), np.empty(head.size + 1, np.int32)
    at_node, edge_of = np.full((nodes, 3), -1, np.int32), np.full(head.size, -1, np.int32)
    table, filled = _table_for(0), np.zeros(2, np.int64)
    for place in range(pairs.size):
        routes = sets.route[sets.first[pairs[place]] : sets.first[pairs[place] + 1]]
        ends = np.zeros(routes.size + 1, np.int64)
        arcs = spell_out(routes, halves, head.size, arcs, ends, pending)
        edges, section = _as_edges(routes, arcs, ends, head, at_node, edge_of)
        rows = max(filled[0], filled[1])
        if rows + 4 * len(edges) > len(parts):
            parts = _enlarged(parts, 2 * rows + 4 * len(edges))
            members, table = _enlarged(members, len(parts)), _table_for(len(parts))
            for part in range(filled[0]):
                table[_slot(table, parts[:, _MARK], parts[part, _MARK])] = part
        for edge in range(len(edges)):
            if _is_new(edges[edge, _MARK], LEAF, 0, parts, table, filled):
                for column in range(_ITEM, _TO + 1):
                    parts[filled[0] - 1, column] = edges[edge, column]
        roots[place] = _reduce(edges, section, parts, members, table, filled)
    return roots, parts[: filled[0]], members[: filled[1]]


@subroutine
def _enlarged(table: IntArray, rows: int) -> IntArray:
    larger = np.zeros((rows, table.shape[1]), np.int64)
    for row in range(len(table)):
        for column in range(table.shape[1]):
            larger[row, column] = table[row, column]
    return larger


@subroutine
def _is_new(mark: int, kind: int, count: int, parts: IntArray, table: IntArray, filled: IntArray) -> bool:
    """Add a part whose `count` members have just been written, unless it is known."""
    slot, part = _slot(table, parts[:, _MARK], mark), filled[0]
    if table[slot] >= 0:
        return False
    parts[part, _MARK], parts[part, _KIND], parts[part, _COUNT], table[slot] = mark, kind, count, part
    filled[0], filled[1] = part + 1, filled[1] + count
    return True


@subroutine
def _as_edges(
    routes: IntArray, arcs: IntArray, ends: IntArray, head: IntArray, at_node: IntArray, edge_of: IntArray
) -> tuple[IntArray, IntArray]:
    """Return the routes' `edges`, and each junction's section. The last two arguments are left at −1.

    Junction 0 is the origin. A section begins at each junction that all routes pass, in the same order.
    """
    junctions = 1
    for route in range(routes.size):
        for at in range(ends[route], ends[route + 1]):
            arc = arcs[np.uint64(at)]
            onward = arcs[np.uint64(at + 1)] if at + 1 < ends[route + 1] else -1
            node = np.uint32(head[np.uint32(arc)])
            if at_node[node, 0] < 0:
                at_node[node, 0], at_node[node, 1] = arc, onward
            if at_node[node, 2] < 0 and (onward < 0 or at_node[node, 0] != arc or at_node[node, 1] != onward):
                at_node[node, 2], junctions = junctions, junctions + 1
    edges, count = np.empty((min(routes.size * junctions, ends[-1]), 6), np.int64), 0
    passed, steps, visits = np.empty(len(edges), np.int64), 0, np.zeros(junctions, np.int64)
    for route in range(routes.size):
        at, junction = ends[route], 0
        while at < ends[route + 1]:
            if edge_of[arcs[at]] < 0:
                edge_of[arcs[at]], onward, stop, mark = count, -1, at, 0
                while onward < 0:
                    arc = arcs[np.uint64(stop)]
                    onward, stop, mark = (
                        at_node[np.uint32(head[np.uint32(arc)]), 2],
                        stop + 1,
                        mark + _mixed(arc),
                    )
                edges[count, _MARK], edges[count, _TAIL], edges[count, _HEAD] = mark, junction, onward
                edges[count, _ITEM], edges[count, _FROM] = routes[route], at - ends[route]
                edges[count, _TO], count = stop - ends[route], count + 1
            edge = edge_of[arcs[at]]
            passed[steps], steps, visits[junction] = junction, steps + 1, visits[junction] + 1
            at, junction = at + edges[edge, _TO] - edges[edge, _FROM], edges[edge, _HEAD]
    for at in range(ends[-1]):
        arc = np.uint32(arcs[at])
        edge_of[arc] = at_node[np.uint32(head[arc]), 0] = at_node[np.uint32(head[arc]), 2] = -1
    return edges[:count], _sections(passed[:steps], visits, routes.size)


@subroutine
def _sections(passed: IntArray, visits: IntArray, routes: int) -> IntArray:
    """Return the section of the edges that leave each junction, given those that the routes leave in turn."""
    rank, ranks, latest = np.full(visits.size, -1), 0, 0
    low, high = np.full(visits.size, visits.size), np.zeros(visits.size, np.int64)
    for junction in passed:
        if visits[junction] == routes and rank[junction] < 0:
            rank[junction], ranks = ranks, ranks + 1
        latest = max(latest, rank[junction]) if junction else 0
        low[junction], high[junction] = min(low[junction], latest), max(high[junction], latest)
    begins = np.full(visits.size + 1, 1)
    for junction in range(visits.size):  # one that is before a cut on some routes and after it on others
        if low[junction] < high[junction]:
            for cut in range(low[junction] + (rank[junction] < 0), high[junction] + 1):
                begins[cut] = 0
    for cut in range(1, begins.size):
        begins[cut] += begins[cut - 1]
    for junction in range(visits.size):
        low[junction] = begins[low[junction]]
    return low


@subroutine
def _reduce(
    edges: IntArray, section: IntArray, parts: IntArray, members: IntArray, table: IntArray, filled: IntArray
) -> int:
    """Add the parts that the edges make up, and return the mark of the whole. Uses up the edges."""
    beyond = np.empty((section.size, 2), np.int64)
    reducing = True
    while reducing:  # take out a junction that is reached from only one other, and leads to only one
        reducing = False
        for junction in range(section.size):
            beyond[junction, 0] = beyond[junction, 1] = -1
        for edge in range(len(edges)):
            for side in range(2 if edges[edge, _TAIL] >= 0 else 0):
                near, far = edges[edge, _HEAD - side], edges[edge, _TAIL + side]
                beyond[near, side] = far if beyond[near, side] in (-1, far) else -2
        for junction in range(section.size):
            tail, head = beyond[junction, 0], beyond[junction, 1]
            if tail >= 0 and head >= 0:
                inward = _fork(edges, tail, junction, parts, members, table, filled)
                outward = _fork(edges, junction, head, parts, members, table, filled)
                mark = _series(edges[inward, _MARK], edges[outward, _MARK], parts, members, table, filled)
                edges[inward, _MARK], edges[inward, _HEAD], edges[outward, _TAIL], reducing = (
                    mark,
                    head,
                    -1,
                    True,
                )
                beyond[tail, 1] = head if beyond[tail, 1] == junction else beyond[tail, 1]
                beyond[head, 0] = tail if beyond[head, 0] == junction else beyond[head, 0]
    for edge in range(len(edges)):
        if edges[edge, _TAIL] >= 0:
            _fork(edges, edges[edge, _TAIL], edges[edge, _HEAD], parts, members, table, filled)
    whole, start, local = 0, 0, beyond[:, 0]
    while beyond[start, 1] != -1:
        count, mark, junctions, end = 0, 0, 2, start
        for junction in range(section.size):
            local[junction] = 0 if junction == start else -1
        for edge in range(len(edges)):
            if edges[edge, _TAIL] >= 0 and section[edges[edge, _TAIL]] == section[start]:
                head = edges[edge, _HEAD]
                if section[head] != section[start] or beyond[head, 1] == -1:
                    end, local[head] = head, 1
                for side in range(2):
                    junction = edges[edge, _TAIL + side]
                    if local[junction] < 0:
                        local[junction], junctions = junctions, junctions + 1
                    members[filled[1] + count, 1 + side] = local[junction]
                members[filled[1] + count, 0] = edges[edge, _MARK]
                count, mark = count + 1, mark + _mixed(edges[edge, _MARK] + KNOT)
        if count == 1:
            mark = members[filled[1], 0]
        else:
            _is_new(mark, KNOT, count, parts, table, filled)
        whole, start = _series(whole, mark, parts, members, table, filled) if start else mark, end
    return whole


@subroutine
def _fork(
    edges: IntArray,
    tail: int,
    head: int,
    parts: IntArray,
    members: IntArray,
    table: IntArray,
    filled: IntArray,
) -> int:
    """Make all edges between two junctions into one, and return it."""
    count, mark, kept = 0, 0, -1
    for edge in range(len(edges)):
        if edges[edge, _TAIL] == tail and edges[edge, _HEAD] == head:
            members[filled[1] + count, 0], mark = edges[edge, _MARK], mark + _mixed(edges[edge, _MARK] + FORK)
            kept, edges[edge, _TAIL] = (kept, -1) if count else (edge, tail)
            count += 1
    if count > 1:
        _is_new(mark, FORK, count, parts, table, filled)
        edges[kept, _MARK] = mark
    return kept


@subroutine
def _series(
    front: int, back: int, parts: IntArray, members: IntArray, table: IntArray, filled: IntArray
) -> int:
    members[filled[1], 0], members[filled[1] + 1, 0] = front, back
    _is_new(front + back, SERIES, 2, parts, table, filled)
    return front + back

"""Routes, stored so that the pieces which they share are held and summed once.

An *item* is an arc, or two earlier items end to end. Every node has a fixed rank, and a path is always cut
at its highest inner node. So one path is always the same item, and paths that overlap share all but a few
items: a route of 200 links costs about as much as a handful.
"""

from dataclasses import dataclass
from functools import cached_property
from weakref import ref

import numpy as np

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.routes.legs import Legs
from fixedlink.numerics.kernels import inlined, kernel, subroutine

TOP_RANK = 2**32
"""That of a zone. No inner node of a path ranks as high."""
_MOST_RECENT = 2**15


@dataclass(eq=False)
class RouteStore:
    arc_count: int
    halves: IntArray
    """Row i holds the two halves of item `arc_count + i`."""

    @property
    def size(self) -> int:
        return self.arc_count + len(self.halves)

    @cached_property
    def _forerunners(self) -> "list[ref[RouteStore]]":
        """The stores that this one grew from."""
        return []

    def succeeding(self, old: "RouteStore") -> "RouteStore":
        """Return a copy without a writer's spare room. It must have grown from `old`.

        Items keep their numbers, so `old` and its forerunners read their rows from the copy from now on.
        The rows are the same, so another thread may read or succeed `old` meanwhile.
        """
        new = RouteStore(self.arc_count, self.halves.copy())
        earlier = [store for held in old._forerunners if (store := held()) is not None] + [old]
        for store in earlier:
            store.halves = new.halves[: len(store.halves)]
        new._forerunners.extend(map(ref, earlier))
        return new

    def keeping(self, routes: IntArray) -> tuple["RouteStore", IntArray]:
        """Return a store of only what `routes` are made of, and the number there of each item that it has."""
        kept = _in_use(self.halves, self.arc_count, routes)
        number = np.cumsum(kept, dtype=np.int32) - 1
        return RouteStore(self.arc_count, number[self.halves[kept[self.arc_count :]]]), number

    def sum_along(self, routes: IntArray, by_arc: np.ndarray) -> np.ndarray:
        """Return each route's sum of the arcs' values."""
        return _sum_along(self.halves, routes, by_arc)

    def load(self, routes: IntArray, by_route: Array) -> Array:
        """Return each arc's sum of the values of the routes that use it."""
        return _load(self.halves, self.arc_count, routes, by_route)


def empty_store(legs: Legs) -> RouteStore:
    return RouteStore(legs.tail.size, np.empty((0, 2), np.int32))


class StoreWriter:
    """Adds paths to a copy of a store. Items keep their numbers."""

    def __init__(self, store: RouteStore) -> None:
        self._arc_count, self._halves, self._count = store.arc_count, store.halves, len(store.halves)
        self._table = np.empty(0, np.int32)

    def add(self, parent: IntArray, step: IntArray, rank: IntArray, ends: IntArray) -> IntArray:
        """Store trees, each entry of which follows an earlier one (or −1) by an item, to a node of `rank`.

        Returns the items of the routes whose last entries are `ends`.
        """
        self._make_room(step.size)
        while True:
            items, self._count, done = _intern(
                self._halves, self._table, self._count, self._arc_count, rank, parent, step
            )
            if done:
                return items[ends]
            self._make_room(step.size)

    def adopt(self, halves: IntArray, items: IntArray) -> IntArray:
        """Copy in another store's `halves`, and return what its `items` are here."""
        self._make_room(len(halves))
        renumbered, self._count = _adopt(self._halves, self._table, self._count, self._arc_count, halves)
        return renumbered[items]

    def recut(self, other: RouteStore, arc_item: IntArray, arc_rank: IntArray) -> IntArray:
        """Copy in a store of another graph, whose arcs are the paths `arc_item` here. Returns all its items.

        `arc_rank` is the rank of each arc's head in this graph, by which the paths are cut afresh.
        """
        items, done = np.append(arc_item, np.zeros(len(other.halves))).astype(np.int32), 0
        room = len(other.halves)
        while done < len(other.halves):
            self._make_room(room)
            self._count, done = _recut(
                self._halves, self._table, self._count, arc_rank, other.halves, done, items
            )
            room = len(self._halves) - self._count + 1
        return items

    def slices(self, slices: IntArray) -> IntArray:
        """Return parts of paths as items. A row is an item, the first arc to take and the first not to."""
        length, items = (
            _lengths(self._halves[: self._count], self._arc_count),
            np.empty(len(slices), np.int32),
        )
        done, room = 0, len(slices)
        while done < len(slices):
            self._make_room(room)
            self._count, done = _slice(
                self._halves, self._table, self._count, self._arc_count, length, slices, done, items
            )
            room = len(self._halves) - self._count + 1
        return items

    def store(self) -> RouteStore:
        return RouteStore(self._arc_count, self._halves[: self._count])

    def _make_room(self, more: int) -> None:
        if not more or self._count + more < len(self._halves):
            return
        slots = 2 << (self._count + more + more // 2).bit_length()
        halves = np.empty((slots // 2, 2), np.int32)
        halves[: self._count] = self._halves[: self._count]
        self._halves, self._table = halves, _index(halves, self._count, slots)


@inlined
def _slot(halves: IntArray, table: IntArray, first: int, second: int) -> int:
    """Return where the open-addressed table holds this pair, or else the free slot where it belongs."""
    mask = table.size - 1
    slot = ((np.int64(first) * 0x9E3779B1 + second) * 0x2545F4914F6CDD1D >> 30) & mask
    while table[slot] >= 0 and (halves[table[slot], 0] != first or halves[table[slot], 1] != second):
        slot = (slot + 1) & mask
    return int(slot)


@kernel
def _index(halves: IntArray, count: int, size: int) -> IntArray:
    table = np.full(size, -1, np.int32)
    for row in range(count):
        table[_slot(halves, table, halves[row, 0], halves[row, 1])] = row
    return table


@kernel
def _intern(
    halves: IntArray,
    table: IntArray,
    count: int,
    arc_count: int,
    rank: IntArray,
    parent: IntArray,
    step: IntArray,
) -> tuple[IntArray, int, bool]:
    # An entry's item reaches back to the last node of higher rank, which is where entry `before` ends.
    items = np.empty(step.size, np.int32)
    before = np.empty(step.size, np.int32)
    # Trees from one origin or its neighbours repeat their joins, and the whole table is slow to reach.
    recent = np.full((min(step.size // 4 + 1, _MOST_RECENT), 3), -1, np.int32)
    for entry in range(step.size):
        item, earlier = step[entry], parent[entry]
        while earlier >= 0 and rank[earlier] < rank[entry]:
            if count == len(halves):
                return items, count, False
            front, earlier = items[np.uint32(earlier)], before[np.uint32(earlier)]
            mixed = (np.int64(front) * 0x9E3779B1 + np.int64(item) * 0x2545F491) & 0xFFFFFFFF
            row = np.uint32(mixed * len(recent) >> 32)
            if recent[row, 0] != front or recent[row, 1] != item:
                recent[row, 0], recent[row, 1] = front, item
                recent[row, 2], count = _joined(halves, table, count, arc_count, front, item)
            item = recent[row, 2]
        items[entry], before[entry] = item, earlier
    return items, count, True


@kernel
def _adopt(
    halves: IntArray, table: IntArray, count: int, arc_count: int, other: IntArray
) -> tuple[IntArray, int]:
    items = np.arange(arc_count + len(other)).astype(np.int32)
    for row in range(len(other)):
        first, second = items[other[row, 0]], items[other[row, 1]]
        items[arc_count + row], count = _joined(halves, table, count, arc_count, first, second)
    return items, count


@kernel
def _recut(
    halves: IntArray,
    table: IntArray,
    count: int,
    arc_rank: IntArray,
    other: IntArray,
    done: int,
    items: IntArray,
) -> tuple[int, int]:
    """Fill in `items` from row `done` of `other`, as far as there is room. Returns `count` and `done`."""
    arc_count, first_row = arc_rank.size, items.size - len(other)
    end_rank, trail = np.empty(arc_count + len(halves), np.int64), np.empty((arc_count + 1, 2), np.int32)
    for item in range(arc_count + count):
        end_rank[item] = arc_rank[item] if item < arc_count else end_rank[halves[item - arc_count, 1]]
    for row in range(done, len(other)):
        front, back, depth = items[other[row, 0]], items[other[row, 1]], 0
        while True:  # set aside what lies beyond any node that outranks the one at which the halves meet
            in_front = end_rank[halves[front - arc_count, 0]] if front >= arc_count else -TOP_RANK
            in_back = end_rank[halves[back - arc_count, 0]] if back >= arc_count else -TOP_RANK
            if end_rank[front] >= max(in_front, in_back):
                break
            if in_front > in_back:
                trail[depth, 0], trail[depth, 1] = halves[front - arc_count, 0], -1
                front = halves[front - arc_count, 1]
            else:
                trail[depth, 0], trail[depth, 1] = -1, halves[back - arc_count, 1]
                back = halves[back - arc_count, 0]
            depth += 1
        if count + depth + 1 >= len(halves):
            return count, row
        for level in range(depth - 1, -2, -1):
            whole, count = _joined(halves, table, count, arc_count, front, back)
            end_rank[whole], items[first_row + row] = end_rank[back], whole
            if level >= 0:
                front, back = (trail[level, 0], whole) if trail[level, 0] >= 0 else (whole, trail[level, 1])
    return count, len(other)


@kernel
def _in_use(halves: IntArray, arc_count: int, routes: IntArray) -> BoolArray:
    used = np.arange(arc_count + len(halves)) < arc_count
    for route in routes:
        used[route] = True
    for row in range(len(halves) - 1, -1, -1):
        if used[arc_count + row]:
            used[halves[row, 0]] = used[halves[row, 1]] = True
    return used


@kernel
def _lengths(halves: IntArray, arc_count: int) -> IntArray:
    length = np.full(arc_count + len(halves), 1, np.int32)
    for row in range(len(halves)):
        length[arc_count + row] = length[halves[row, 0]] + length[halves[row, 1]]
    return length


@kernel
def _slice(
    halves: IntArray,
    table: IntArray,
    count: int,
    arc_count: int,
    length: IntArray,
    slices: IntArray,
    done: int,
    items: IntArray,
) -> tuple[int, int]:
    """Fill in `items` from row `done`, as far as there is room. Returns the new `count` and `done`."""
    trail = np.empty(arc_count + 1, np.int32)
    for row in range(done, len(slices)):
        item, start, stop = slices[row, 0], slices[row, 1], slices[row, 2]
        while stop - start < length[item]:  # go down to the least item that holds the slice
            middle = length[halves[item - arc_count, 0]]
            if stop <= middle:
                item = halves[item - arc_count, 0]
            elif start >= middle:
                item, start, stop = halves[item - arc_count, 1], start - middle, stop - middle
            else:
                break
        first, second, depth = item, item, 0
        for side in range(2 if stop - start < length[item] else 0):
            # The end of the first half, and the start of the second: whole items, on the way down to the cut.
            part, middle = halves[item - arc_count, side], length[halves[item - arc_count, 0]]
            wanted = stop - middle if side else middle - start
            while wanted < length[part]:
                near = halves[part - arc_count, 1 - side]
                if wanted > length[near]:
                    trail[depth], depth, wanted = near, depth + 1, wanted - length[near]
                    near = halves[part - arc_count, side]
                part = near
            if count + depth + 2 >= len(halves):
                return count, row
            while depth:
                depth -= 1
                front, back = (trail[depth], part) if side else (part, trail[depth])
                part, count = _joined(halves, table, count, arc_count, front, back)
            first, second = (first, part) if side else (part, second)
        if stop - start < length[item]:
            item, count = _joined(halves, table, count, arc_count, first, second)
        items[row] = item
    return count, len(slices)


@inlined
def _joined(
    halves: IntArray, table: IntArray, count: int, arc_count: int, first: int, second: int
) -> tuple[np.int32, int]:
    slot = _slot(halves, table, first, second)
    if table[slot] < 0:
        halves[count, 0], halves[count, 1], table[slot] = first, second, count
        count += 1
    return np.int32(arc_count + table[slot]), count


# Unsigned indices spare numba its test for a negative one.
@kernel
def _sum_along(halves: IntArray, routes: IntArray, by_arc: Array) -> Array:
    total = np.empty(by_arc.size + len(halves), by_arc.dtype)
    for arc in range(by_arc.size):  # assigning to a slice would take a second to compile
        total[arc] = by_arc[arc]
    joined = total[by_arc.size :]
    for row in range(len(halves)):
        joined[row] = total[np.uint32(halves[row, 0])] + total[np.uint32(halves[row, 1])]
    by_route = np.empty(routes.size, by_arc.dtype)
    for route in range(routes.size):
        by_route[route] = total[np.uint32(routes[route])]
    return by_route


@kernel
def _load(halves: IntArray, arc_count: int, routes: IntArray, by_route: Array) -> Array:
    total = np.zeros(arc_count + len(halves))
    for route in range(routes.size):
        total[np.uint32(routes[route])] += by_route[route]
    for row in range(len(halves) - 1, -1, -1):
        value = total[np.uint32(arc_count + row)]
        total[np.uint32(halves[row, 0])] += value
        total[np.uint32(halves[row, 1])] += value
    return total[:arc_count].copy()


@subroutine
def spell_out(
    routes: IntArray, halves: IntArray, arc_count: int, arcs: IntArray, ends: IntArray, pending: IntArray
) -> IntArray:
    """Return the routes' arcs end to end, in `arcs` or a larger array. Route r ends at `ends[r + 1]`.

    Kernels in other files call this, and numba does not notice a change. After one, delete `__pycache__`.
    """
    size = 0
    for row in range(routes.size):
        if size + arc_count > arcs.size:
            arcs = np.concatenate((arcs, arcs))
        pending[0], depth = routes[row], 1
        while depth:
            depth -= 1
            item = pending[np.uint32(depth)]
            while item >= arc_count:
                pending[np.uint32(depth)] = halves[np.uint32(item - arc_count), 1]
                item, depth = halves[np.uint32(item - arc_count), 0], depth + 1
            arcs[np.uint32(size)] = item
            size += 1
        ends[row + 1] = size
    return arcs

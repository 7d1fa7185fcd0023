"""A weighted sample of a class's OD pairs, for studies with more than can be given routes (`pair-sample`).

The OD matrix is cut into *strata*: blocks of neighbouring origins by neighbouring destinations, each about as
large as the others in `trips × √cost`. A stratum of one or two pairs is kept whole. From any other, two pairs
are drawn in proportion to their trips, and each is given half of the stratum's. Any total over the pairs is
then unbiased, and the differences between the two draws give its variance.

Within this file a *cell* is a place in the matrix, flattened, with the zones in the order of a `ZoneTree`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.routes.search import Pairs
from fixedlink.numerics.kernels import kernel

USUAL_PAIRS = 150_000
_FOR_A_PROJECT = 0.25  # of the budget, on top of it
_FOR_PAIRS_OF_REGIONS = 0.25  # of the budget, at most
_UNSEEN = 0.15  # how far true gains vary about a guess that finds them all alike, as a share of it
_ROWS_IN_A_PIECE = 256

Measure = Callable[[IntArray], tuple[Array, IntArray]]
"""Returns each block's claim to be cut, and how many pairs with trips it holds."""


@dataclass(frozen=True)
class Sampling:
    pairs: int = USUAL_PAIRS
    """The most that a class may have without being sampled."""
    seed: int = 0
    classes: int = 1

    @property
    def size(self) -> int:
        """Of a class's sample. The classes' errors are independent, so they can share one budget."""
        return max(self.pairs // self.classes, 1)


class ZoneTree(NamedTuple):
    """The zones with trips, halved again and again. Node n holds `order[start[n]:stop[n]]`."""

    order: IntArray
    start: IntArray
    stop: IntArray
    first_half: IntArray
    """The other half is the next node. It has no meaning for a single zone."""
    width: Array
    """How far apart its zones lie, in cost: −1 for a single zone."""
    mixed: BoolArray
    """Whether it holds several regions."""
    zone_count: int

    def spans(self, blocks: IntArray) -> IntArray:
        """A block is a node of origins and one of destinations. Returns its rows' and its columns' range."""
        return np.column_stack([self.start[blocks], self.stop[blocks]])[:, [0, 2, 1, 3]].copy()

    def halves(self, blocks: IntArray, regions_first: bool) -> IntArray:
        """Cut each block across its wider side. All first halves come before all second ones."""
        wider, mixed = self.width[blocks[:, 1]] > self.width[blocks[:, 0]], self.mixed[blocks]
        side = np.where(regions_first & (mixed[:, 0] != mixed[:, 1]), mixed[:, 1], wider).astype(int)
        first, rows = blocks.copy(), np.arange(len(blocks))
        first[rows, side] = self.first_half[blocks[rows, side]]
        second = first.copy()
        second[rows, side] += 1
        return np.concatenate([first, second])

    def arrange(self, matrix: Array) -> Array:
        """Return a copy in this order, with nothing on the diagonal."""
        arranged = np.empty((self.order.size, self.order.size))
        for row, zone in enumerate(self.order):
            matrix[zone].take(self.order, out=arranged[row])
        np.fill_diagonal(arranged, 0)
        return arranged

    def ends(self, cells: IntArray) -> tuple[IntArray, IntArray]:
        return self.order[cells // self.order.size], self.order[cells % self.order.size]


def zone_tree(cost: Array, weight: Array, region: IntArray, tie_break: Array) -> ZoneTree:
    """Halve the weight along the line between two far zones, between regions before within one.

    Nearness is by cost, so water parts zones, and neither coordinates nor the order of rows count.
    """
    order, spans, halves, widths, mixed = np.flatnonzero(weight > 0), [], [], [], []
    spans.append((0, order.size))
    far = 4 * max(np.max(cost[zone], where=cost[zone] < np.inf, initial=0) for zone in order)

    def distances(zone: int, members: IntArray) -> Array:
        both_ways = np.minimum(cost[zone, members] + cost[members, zone], far) * (members != zone)
        return np.asarray(both_ways + 1e-9 * far * tie_break[members])

    for start, stop in spans:
        members = order[start:stop]
        halves.append(len(spans))
        mixed.append(np.ptp(region[members]) > 0)
        if members.size == 1:
            widths.append(-1.0)
            continue
        mass = weight[members] / weight[members].sum()
        one_end = members[np.argmax(distances(members[np.argmax(tie_break[members])], members))]
        from_one_end = distances(one_end, members)
        along = from_one_end - distances(members[np.argmax(from_one_end)], members)
        widths.append(np.sqrt(mass @ (along - mass @ along) ** 2))
        unit = np.unique(region[members], return_inverse=True)[1] if mixed[-1] else np.arange(members.size)
        ranked = np.lexsort((unit, (np.bincount(unit, mass * along) / np.bincount(unit, mass))[unit]))
        cuts = np.flatnonzero(np.diff(unit[ranked]))
        cut = 1 + cuts[np.argmin(np.abs(np.cumsum(mass[ranked])[cuts] - 0.5 - 1e-9))]
        order[start:stop] = members[ranked]
        spans += [(start, start + cut), (start + cut, stop)]
    starts, stops = np.array(spans).T
    return ZoneTree(order, starts, stops, np.array(halves), np.array(widths), np.array(mixed), weight.size)


class Strata(NamedTuple):
    """The blocks from which pairs were drawn. The other two are by (block, draw)."""

    blocks: IntArray
    cell: IntArray
    weight: Array
    """What the drawn pair's own trips are multiplied by."""


_NO_STRATA = Strata(np.empty((0, 2), int), np.empty((0, 2), int), np.empty((0, 2)))


@dataclass(frozen=True)
class PairSample:
    sampling: Sampling
    tree: ZoneTree
    both_ways: bool
    """Whether a pair and its reverse are drawn as one, as a cell above the diagonal."""
    certain: IntArray
    """The cells that stand for themselves."""
    strata: Strata
    joined: Strata = _NO_STRATA
    """Those of pairs that have no path in the base year."""

    @cached_property
    def _keys(self) -> IntArray:
        cells = np.concatenate([self.certain, self.strata.cell.ravel(), self.joined.cell.ravel()])
        return np.unique(self._keys_of(cells))

    def _keys_of(self, cells: IntArray) -> IntArray:
        """With a first axis for each way."""
        ends = self.tree.ends(cells)
        ways = [ends, ends[::-1]] if self.both_ways else [ends]
        return np.array([origin * self.tree.zone_count + destination for origin, destination in ways])

    def _places(self, cells: IntArray) -> IntArray:
        return np.searchsorted(self._keys, self._keys_of(cells))

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(*np.divmod(self._keys, self.tree.zone_count))

    @cached_property
    def _draws(self) -> tuple[IntArray, Array]:
        """Return each draw's pair and weight, by (way, stratum, draw)."""
        pair = self._places(np.concatenate([self.strata.cell, self.joined.cell]))
        return pair, np.broadcast_to(np.concatenate([self.strata.weight, self.joined.weight]), pair.shape)

    @cached_property
    def weight(self) -> Array:
        """By pair: what its own trips are multiplied by."""
        pair, by_draw = self._draws
        weight = np.bincount(pair.ravel(), by_draw.ravel(), self._keys.size).astype(float)
        weight[self._places(self.certain)] = 1
        return weight

    def differences(self, by_pair: Array) -> Array:
        """Return how each stratum's two draws differ. On average their squares add up to the variance."""
        pair, weight = self._draws
        return np.diff(np.sum(by_pair[pair] * weight / self.weight[pair], axis=0)).ravel()

    def _cells_with_trips(self, trips: Array) -> Array:
        """Return the trips of the cells that are not `certain`."""
        cells = _fold(self.tree.arrange(trips), self.both_ways)
        cells.flat[self.certain] = 0
        return cells

    def with_draws(self, blocks: IntArray, trips: Array, earlier: IntArray | None = None) -> "PairSample":
        """Return it with strata drawn from these blocks. An `earlier` draw is kept where it lies in one."""
        spans = self.tree.spans(blocks)
        total, count = _block_sums(trips, spans).T
        keys = np.random.default_rng(self.sampling.seed).integers(
            2**64, size=(2, 2, self.tree.stop.size), dtype=np.uint64
        )
        # A block's chances depend on nothing but its nodes, so cutting one leaves the others' draws alone.
        chance = ((keys[0][:, blocks[:, 0]] | np.uint64(1)) * keys[1][:, blocks[:, 1]]).T / 2.0**64
        whole = count <= 2
        cell = _draw(trips, spans, np.where(whole[:, None], [0, np.inf], chance * total[:, None]))
        if earlier is not None:
            row, column = np.divmod(earlier, len(trips))
            top, bottom, left, right = spans.T[:, :, None]
            inside = (top <= row) & (row < bottom) & (left <= column) & (column < right)
            cell = np.where(inside & ~whole[:, None], earlier, cell)
        strata = Strata(blocks[~whole], cell[~whole], total[~whole, None] / 2 / trips.flat[cell[~whole]])
        return replace(self, certain=np.union1d(self.certain, cell[whole]), strata=strata)

    def refined(self, trips: Array, gain: Array) -> tuple["PairSample", IntArray]:
        """Return a sample with more pairs where they gain or lose most, and each pair's forerunner here.

        `trips` are those that it was drawn from, and `gain` is a rough guess at each pair's whole gain or
        loss. That guess bears on the precision alone. A pair that had no path has no forerunner, but −1.
        """
        trips, gain = self._cells_with_trips(trips), _fold(self.tree.arrange(gain), self.both_ways)
        gain.flat[self.certain] = 0
        more = max(int(_FOR_A_PROJECT * self.sampling.size) // (1 + self.both_ways), 2)
        sample = self
        if not self.joined.cell.size and np.any(gain, where=trips == 0):
            joining = np.where(trips == 0, gain, 0)
            blocks = _cut(self.tree, np.zeros((1, 2), int), _measure(self.tree, joining), more)[0]
            other = replace(self, sampling=replace(self.sampling, seed=self.sampling.seed + 2**32))
            other = other.with_draws(blocks, joining)
            sample = replace(self, certain=other.certain, joined=other.strata)
            del joining

        def spread(blocks: IntArray) -> tuple[Array, IntArray]:
            """The standard deviation of a block's estimate from one draw, and a little for `_UNSEEN`."""
            total, count, gains, squares = _gain_sums(trips, gain, self.tree.spans(blocks)).T
            return np.sqrt(total * squares - (1 - _UNSEEN**2) * gains**2), count.astype(int)

        blocks, parent = _cut(self.tree, self.strata.blocks, spread, self.strata.cell.size + more)
        earlier = self.strata.cell[parent]
        sample = sample.with_draws(blocks, trips, earlier)
        forerunner = np.full(sample._keys.size, -1)
        ends = _draw(trips, self.tree.spans(blocks), np.tile([0, np.inf], (len(blocks), 1)))
        few = _block_sums(trips, self.tree.spans(blocks))[:, 1] <= 2
        forerunner[sample._places(ends[few])] = self._places(earlier[few])
        forerunner[sample._places(sample.strata.cell)] = self._places(earlier[~few])
        forerunner[np.searchsorted(sample._keys, self._keys)] = np.arange(self._keys.size)
        return sample, forerunner

    def carrying(self, trips: Array, cost: Array | None, region: IntArray, regions: int) -> csr_array:
        """Return the trips that each pair carries for each pair of regions (equation `stand-in`).

        A stratum that spans several pairs of regions carries for each in proportion to its trips times their
        cost, so that a farther pair of regions has a dearer skim, and loads more. `trips` need not be those
        that were drawn from: a stratum's two draws share its total by their weights.
        """
        tree, strata = self.tree, self.strata
        spending = self._cells_with_trips(trips)
        drawn = strata.weight * spending.flat[strata.cell]
        sums = drawn.sum(axis=1, keepdims=True)
        drawn_trips = np.divide(drawn, sums, out=np.full(drawn.shape, 0.5), where=sums > 0)
        drawn_trips *= _block_sums(spending, tree.spans(strata.blocks))[:, :1]
        if cost is not None:
            for row, zone in enumerate(tree.order):
                np.multiply(spending[row], cost[zone, tree.order], out=spending[row], where=spending[row] > 0)
        blocks, stratum = strata.blocks, np.arange(len(strata.blocks))
        while (mixed := tree.mixed[blocks].any(axis=1)).any():
            blocks = np.concatenate([blocks[~mixed], tree.halves(blocks[mixed], regions_first=True)])
            stratum = np.concatenate([stratum[~mixed], stratum[mixed], stratum[mixed]])
        part = _block_sums(spending, tree.spans(blocks))[:, 0]
        part /= np.maximum(np.bincount(stratum, part), np.finfo(float).tiny)[stratum]
        origin, destination = tree.ends(self.certain)
        between = region[tree.order[tree.start[blocks]]] @ [regions, 1]
        entries = (
            np.append(trips[origin, destination], part[:, None] * drawn_trips[stratum]),
            (
                np.append(self._places(self.certain), self._places(strata.cell)[0, stratum]),
                np.append(region[origin] * regions + region[destination], np.repeat(between, 2)),
            ),
        )
        return csr_array(entries, (self._keys.size, regions**2))


def draw_sample(
    trips: Array,
    cost: Array,
    sampling: Sampling,
    region: IntArray,
    tie_break: Array,
    *,
    both_ways: bool,
    kept: BoolArray | None = None,
) -> PairSample:
    """Return about `sampling.size` pairs, among which is the largest from and to each zone.

    `trips` and `cost` are by (origin, destination). Strata keep within a pair of regions, if there is room.
    Every pair among the `kept` zones is kept.
    """
    tree = zone_tree(cost, trips.sum(axis=0) + trips.sum(axis=1), region, tie_break)
    trips = _fold(tree.arrange(trips), both_ways)
    size = tree.arrange(cost)
    size[trips == 0] = 0
    np.multiply(np.sqrt(size, out=size), trips, out=size)
    among = np.flatnonzero(kept[tree.order] if kept is not None else [])
    cells = np.add.outer(among * len(size), among).ravel()
    certain = cells[size.flat[cells] > 0]
    size.flat[certain] = 0  # so that each of those zones keeps a pair with the others too
    certain = np.union1d(certain, _largest_of_each_zone(size))
    trips.flat[certain] = size.flat[certain] = 0
    by_regions = 2 * np.unique(region[tree.order]).size ** 2 <= _FOR_PAIRS_OF_REGIONS * sampling.size

    def measure(blocks: IntArray) -> tuple[Array, IntArray]:
        total, count = _measure(tree, size)(blocks)
        return np.where(by_regions & tree.mixed[blocks].any(axis=1), np.inf, total), count

    # However many zones there are, the strata keep half of the budget.
    budget = sampling.size // (1 + both_ways)
    most = max(budget - certain.size, budget // 2)
    blocks = _cut(tree, np.zeros((1, 2), int), measure, most, regions_first=by_regions)[0]
    return PairSample(sampling, tree, both_ways, certain, _NO_STRATA).with_draws(blocks, trips)


def _fold(cells: Array, both_ways: bool) -> Array:
    """Add each cell below the diagonal to its reverse, in place."""
    for start in range(0, len(cells) * both_ways, _ROWS_IN_A_PIECE):
        rows = slice(start, start + _ROWS_IN_A_PIECE)
        folded = np.triu(cells[rows, start:] + cells[start:, rows].T, 1)
        cells[start:, rows] = 0
        cells[rows, start:] = folded
    return cells


def _largest_of_each_zone(size: Array) -> IntArray:
    zones, largest = np.arange(len(size)), size.max(axis=0)
    origin = np.zeros(len(size), int)
    for row in zones:  # `argmax` down the columns would copy the matrix
        origin[size[row] == largest] = row
    cells = np.union1d(zones * len(size) + size.argmax(axis=1), origin * len(size) + zones)
    return np.asarray(cells[size.flat[cells] > 0])


def _measure(tree: ZoneTree, cells: Array) -> Measure:
    def sums(blocks: IntArray) -> tuple[Array, IntArray]:
        total, count = _block_sums(cells, tree.spans(blocks)).T
        return total, count.astype(int)

    return sums


def _cut(
    tree: ZoneTree, blocks: IntArray, measure: Measure, most: int, *, regions_first: bool = False
) -> tuple[IntArray, IntArray]:
    """Halve the blocks with the greatest claims, until they would give `most` pairs.

    Returns those that hold any, and the place in `blocks` that each came from.
    """
    parent, (claim, count) = np.arange(len(blocks)), measure(blocks)
    while (room := most - np.minimum(count, 2).sum()) > 0:
        claim[count <= 2] = 0
        if not claim.any():
            break
        chosen = np.flatnonzero(claim >= claim.max() / 1.5)
        chosen = chosen[np.argsort(-claim[chosen].astype(np.float32), kind="stable")[: (room + 1) // 2]]
        halves = tree.halves(blocks[chosen], regions_first)
        added = halves, np.tile(parent[chosen], 2), *measure(halves)
        blocks, parent, claim, count = (
            np.concatenate([np.delete(old, chosen, axis=0), new])
            for old, new in zip((blocks, parent, claim, count), added, strict=True)
        )
    return blocks[count > 0], parent[count > 0]


@kernel
def _block_sums(cells: Array, spans: IntArray) -> Array:
    """Return each block's sum, and its number of cells above zero."""
    sums = np.empty((len(spans), 2))
    for block in range(len(spans)):
        total, count = 0.0, 0
        for row in range(spans[block, 0], spans[block, 1]):
            for value in cells[row, spans[block, 2] : spans[block, 3]]:
                total, count = total + value, count + (value > 0)
        sums[block, 0], sums[block, 1] = total, count
    return sums


@kernel
def _gain_sums(trips: Array, gain: Array, spans: IntArray) -> Array:
    """Return each block's sums of trips, 1, gain and gain²/trips, over the cells that have trips."""
    sums = np.empty((len(spans), 4))
    for block in range(len(spans)):
        total = count = gains = squares = 0.0
        for row in range(spans[block, 0], spans[block, 1]):
            for column in range(spans[block, 2], spans[block, 3]):
                if trips[row, column] > 0:
                    total, count, gains = total + trips[row, column], count + 1, gains + gain[row, column]
                    squares += gain[row, column] * (gain[row, column] / trips[row, column])
        sums[block, 0], sums[block, 1], sums[block, 2], sums[block, 3] = total, count, gains, squares
    return sums


@kernel
def _draw(trips: Array, spans: IntArray, marks: Array) -> IntArray:
    """Return the cell in which each block's running total passes each of its two marks, or else its last."""
    cell = np.empty(marks.shape, np.int64)
    for block in range(len(spans)):
        total = 0.0
        for row in range(spans[block, 0], spans[block, 1]):
            for column in range(spans[block, 2], spans[block, 3]):
                if trips[row, column] > 0:
                    for draw in range(2):
                        if total <= marks[block, draw]:
                            cell[block, draw] = row * len(trips) + column
                    total += trips[row, column]
    return cell

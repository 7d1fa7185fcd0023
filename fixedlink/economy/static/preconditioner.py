"""A rough inverse of the economy's Jacobian that knows no block: the nation first, then each region."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fixedlink.economy.blocks import VectorLayout
from fixedlink.exchange import Array, BoolArray, IntArray

Product = Callable[[Array], Array]

_FLOOR = 1e-5
_STRAY = 0.1  # the most of a group's effect that may fall on other sectors, if it is to count as narrow
_WORTH_A_TEST = 16  # kinds in a group: with fewer, the products saved here are lost again in GMRES


class TwoLevels:
    """Solves for changes common to all regions, then for what is left in each region by itself.

    A *kind* of unknown is one cell of a group, such as the price of food, in every region. Building this
    takes a product for each kind, or two for a whole narrow group, and one more for each group. Its memory
    is linear in the regions.
    """

    def __init__(self, layout: VectorLayout, jvp: Product, jvp_within_regions: Product) -> None:
        region, kind, groups = _places(layout)
        kinds, everything = int(kind.max()) + 1, np.arange(layout.size)
        size = layout.gather("size")
        self._kind = kind
        self._average = csr_array((size / np.bincount(kind, size)[kind], (kind, everything)))
        self._response, alone = np.zeros((2, layout.size, kinds))
        for group in groups:
            response = _columns(group, jvp)
            self._response[:, group.kinds] = response
            if (region[group.members] >= 0).all():
                # Other regions reach a region through trade, which links each good only to itself.
                apart = jvp_within_regions(group.members.astype(float)) - response.sum(axis=1)
                alone[:, group.kinds] = response + group.divide(apart)
        self._nation = _inverse(self._average @ self._response)

        self._local = region >= 0
        self._cells = region[self._local], kind[self._local]
        blocks = np.zeros((int(region.max()) + 1, kinds, kinds))
        blocks[self._cells] = alone[self._local]
        present = np.zeros(blocks.shape[:2], dtype=bool)
        present[self._cells] = True
        blocks = np.where(present[:, :, None] & present[:, None, :], blocks, np.eye(kinds))
        # A region that hardly trades has no price level of its own, so its block needs a shift.
        self._regions = np.linalg.inv(blocks + _FLOOR * np.eye(kinds))

    def __call__(self, residual: Array) -> Array:
        common = self._nation @ (self._average @ residual)
        left = np.zeros(self._regions.shape[:2])
        left[self._cells] = (residual - self._response @ common)[self._local]
        step = common[self._kind]
        step[self._local] += (self._regions @ left[:, :, None])[(*self._cells, 0)]
        return step

    def transposed(self, by_step: Array) -> Array:
        by_left, by_residual = np.zeros(self._regions.shape[:2]), np.zeros(by_step.size)
        by_left[self._cells] = by_step[self._local]
        by_residual[self._local] = (by_left[:, None] @ self._regions)[:, 0][self._cells]
        by_common = np.bincount(self._kind, by_step) - by_residual @ self._response
        return np.asarray(by_residual + self._average.T @ (by_common @ self._nation))


@dataclass(frozen=True)
class _Kinds:
    """The kinds of one group."""

    members: BoolArray
    """By unknown."""
    kinds: IntArray
    blame: Array
    """By (equation, kind): 1 for the kind of the equation's own sector, or else shares by size."""

    def direction(self, weight: Array) -> Array:
        """Return the change in which each of the group's kinds moves by its weight."""
        return self.members * (self.blame @ weight)

    def divide(self, response: Array) -> Array:
        """Guess each kind's part in the response to all of them together."""
        return response[:, None] * self.blame


def _columns(group: _Kinds, jvp: Product) -> Array:
    """Return the response to each kind. A group is *narrow* if each acts mostly on its own sector."""
    count = group.kinds.size
    if count >= _WORTH_A_TEST:
        guess = group.divide(jvp(group.direction(np.ones(count))))
        uneven = np.cos(np.arange(count) ** 2)  # as good as random, and the same in every run
        response = jvp(group.direction(uneven))
        if np.linalg.norm(guess @ uneven - response) < _STRAY * np.linalg.norm(response):
            return guess
    return np.column_stack([jvp(group.direction(weight)) for weight in np.eye(count)])


def _places(layout: VectorLayout) -> tuple[IntArray, IntArray, Iterator[_Kinds]]:
    """Return each unknown's region, or −1 if it has none, and its kind; and the kinds by group."""
    parts, count, shapes = [], 0, dict[tuple[str, ...], int]()
    for number, group in enumerate(layout.groups):
        regional = group.dimensions[:1] == ("regions",)
        active = layout.active[group.name].reshape(group.shape[0] if regional else 1, -1)
        region, cell = np.nonzero(active)
        axes = shapes.setdefault(group.dimensions[regional:], len(shapes))
        place = region if regional else region - 1
        parts.append(np.broadcast_arrays(place, count + cell, cell, axes, number))
        count += active.shape[1]
    region, kind, cell, shape, owner = np.concatenate(parts, axis=1)
    kind = np.unique(kind, return_inverse=True)[1]
    size = layout.gather("size")

    def kinds_of(members: BoolArray) -> _Kinds:
        kinds, first = np.unique(kind[members], return_index=True)
        same_cell = (shape == shape[members][0])[:, None] & (cell[:, None] == cell[members][first])
        share = np.bincount(kind, size)[kinds] / size[members].sum()
        return _Kinds(members, kinds, np.where(same_cell.any(axis=1, keepdims=True), same_cell, share))

    return region, kind, (kinds_of(owner == number) for number in np.unique(owner))


def _inverse(matrix: Array) -> Array:
    """Invert with a floor on singular values, since zero elasticities can leave a price undetermined."""
    left, values, right = np.linalg.svd(matrix)
    return (right.T / np.maximum(values, _FLOOR)) @ left.T

"""What a block is, and the ledger through which blocks talk."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fixedlink.economy.data import Labels
from fixedlink.economy.gateways import between_regions
from fixedlink.economy.shocks import Shocks
from fixedlink.exchange import Array, BoolArray, Skims


@dataclass(frozen=True)
class Group:
    """An array of unknown indices, each 1 at the benchmark, with one equation for each."""

    name: str
    equation: str
    """In the user's words, with a `{}` for each axis."""
    axes: tuple[str, ...]
    """Fields of `Labels`. If "regions" is among them, it is first."""
    size: Array
    """Each cell's benchmark value. A cell with none is no unknown, and its index stays at 1."""

    @property
    def active(self) -> BoolArray:
        return np.asarray(self.size > 0)


class VectorLayout:
    """Packs the groups' active cells into one vector. The solver's unknowns are the indices' logs."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self.groups = tuple(groups)
        self._active = [group.active for group in groups]
        self._ends = np.cumsum([0, *(active.sum() for active in self._active)])
        self.size = int(self._ends[-1])
        self._cells = np.flatnonzero(np.concatenate([active.ravel() for active in self._active]))
        edges = np.cumsum([0, *(active.size for active in self._active)]).tolist()
        self._all_cells = edges[-1]
        self._parts = [
            (group.name, slice(first, last), active.shape)
            for group, active, first, last in zip(groups, self._active, edges, edges[1:], strict=False)
        ]

    def pack(self, arrays: Mapping[str, Array]) -> Array:
        cells = np.concatenate([arrays[name] for name, _, _ in self._parts], axis=None)
        assert cells.size == self._all_cells, "each array has its group's shape"
        return cells[self._cells]

    def unpack(self, vector: Array, fill: float = 1.0) -> dict[str, Array]:
        cells = np.full(self._all_cells, fill, vector.dtype)
        cells[self._cells] = vector
        return {name: cells[part].reshape(shape) for name, part, shape in self._parts}

    def describe(self, position: int, labels: Labels) -> str:
        """Name the equation at a position of the residual."""
        place = int(np.searchsorted(self._ends, position, side="right")) - 1
        group = self.groups[place]
        cell = np.argwhere(self._active[place])[position - self._ends[place]]
        return group.equation.format(*(getattr(labels, a)[i] for a, i in zip(group.axes, cell, strict=True)))


STEP = 1e-40
"""The complex step: an entry's imaginary part is this times its derivative."""


@dataclass
class Ledger:
    """The named arrays of one evaluation: first the unknown indices, then what each block adds.

    Prices are indices and quantities are in benchmark money. docs/model/economy.md lists the entries.
    """

    entries: dict[str, Array]
    place_skims: Skims
    """Between regions and gateways. `skims` and `d_skims` are between regions alone."""
    d_place_skims: Skims | None = None
    gateways: int = 0
    residuals: dict[str, Array] = field(default_factory=dict)
    _read: set[str] = field(default_factory=set)

    @cached_property
    def skims(self) -> Skims:
        return self._between_regions(self.place_skims)

    @cached_property
    def d_skims(self) -> Skims | None:
        return self.d_place_skims and self._between_regions(self.d_place_skims)

    def _between_regions(self, skims: Skims) -> Skims:
        return between_regions(skims, skims.logsum.shape[-1] - self.gateways) if self.gateways else skims

    def continued(self, d_place_skims: Skims | None) -> "Ledger":
        """Return a copy of a ledger in which blocks have quoted, for them to act in."""
        return Ledger(dict(self.entries), self.place_skims, d_place_skims, self.gateways, {}, set(self._read))

    def __getitem__(self, name: str) -> Array:
        self._read.add(name)
        return self.entries[name]

    def total(self, name: str) -> Array | float:
        """Return an entry that may have had nothing added to it."""
        self._read.add(name)
        return self.entries.get(name, 0.0)

    def add(self, name: str, amount: Array | np.floating) -> None:
        """Add to an entry, or start it."""
        if name in self._read:
            raise RuntimeError(f"The blocks are out of order: one adds to {name!r} after another read it.")
        self.entries[name] = self.entries[name] + amount if name in self.entries else np.asarray(amount)

    def change(self, name: str) -> Array:
        """Return an entry's derivative in a complex step."""
        return self[name].imag / STEP


class Block(ABC):
    """A part of the model. Blocks run in order, and the complex step differentiates them."""

    groups: tuple[Group, ...] = ()
    """The unknowns that it brings. It sets the residuals of the same names."""

    def set_shocks(self, shocks: Shocks) -> None:  # noqa: B027
        """Bind anew all attributes that depend on the shocks. Copies share the others, so change none."""

    def quote(self, ledger: Ledger) -> None:  # noqa: B027
        """Add the prices that follow from the unknowns alone. Every block quotes before any acts."""

    @abstractmethod
    def act(self, ledger: Ledger) -> "Block | None":
        """Add demands and incomes, and set residuals.

        A block with a hand-written derivative returns a stand-in, which acts for it in complex steps.
        """

    def within_regions(self) -> "Block":
        """Return a stand-in whose derivatives ignore other regions, for the preconditioner."""
        return self

    def check(self, ledger: Ledger) -> None:  # noqa: B027
        """Raise an `InputError` if the quoted prices and the skims lie outside the block's domain."""

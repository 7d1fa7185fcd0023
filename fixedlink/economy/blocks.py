"""What every economy is built of: blocks, their groups of unknowns, and the ledger through which they talk.

`static/system.py` makes a list of blocks a square system of equations, and `vintage/solve.py` makes one a
complementarity problem.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fixedlink.economy.data import Labels, between_regions
from fixedlink.economy.shocks import Shocks
from fixedlink.exchange import Array, BoolArray, IntArray, Skims
from fixedlink.numerics.derivatives import STEP, Value

_NO_SKIMS = Skims(*np.zeros((3, 0, 0, 0)))


@dataclass(frozen=True)
class Group:
    """An array of unknowns, each paired with a residual of the same name. Arrays broadcast to the axes."""

    name: str
    equation: str
    """Names a residual in the user's words, with a `{}` for each axis."""
    axes: tuple[Sequence[str], ...] = ()
    """The names along each axis."""
    size: Array | float = 1.0
    """The benchmark value that an index stands for, or a level's typical value."""
    residual_size: Array | float = 1.0
    """Only a complementarity problem reads this and the next three."""
    start: Array | float = 0.0
    money: bool = False
    """A price or an income: it scales with the numeraire, and is a dual in a programme."""
    free: bool = False
    """Of either sign, so that its residual is an equation. Otherwise `residual >= 0 ⊥ unknown >= 0`."""
    active: BoolArray | bool = True
    """Other cells are no unknowns, and have no residual. An index stays at 1 there, a level at `start`."""
    dimensions: tuple[str, ...] = ()
    """Of indices: the field of `Labels` along each axis. If "regions" is among them, it is first."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)


def index_group(name: str, equation: str, labels: Labels, dimensions: tuple[str, ...], value: Array) -> Group:
    """Return indices that are 1 at the benchmark, for the cells that have a benchmark `value`."""
    axes = tuple(getattr(labels, dimension) for dimension in dimensions)
    return Group(name, equation, axes, value, active=value > 0, dimensions=dimensions)


def sector_group(name: str, equation: str, labels: Labels, value: Array) -> Group:
    """Return an `index_group` by (region, sector)."""
    return index_group(name, equation, labels, ("regions", "sectors"), value)


class VectorLayout:
    """Where the groups' active cells, and their residuals, lie in a solver's vectors."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self.groups = tuple(groups)
        self.active = {group.name: np.broadcast_to(group.active, group.shape) for group in groups}
        masks = self.active.values()
        self._ends = np.cumsum([0, *(mask.sum() for mask in masks)])
        self.size = int(self._ends[-1])
        self._cells = np.flatnonzero(np.concatenate([mask.ravel() for mask in masks]))
        edges = np.cumsum([0, *(mask.size for mask in masks)]).tolist()
        self._all_cells = edges[-1]
        parts = zip(groups, map(slice, edges, edges[1:]), strict=True)
        self._parts = [(group.name, part, group.shape) for group, part in parts]

    def pack(self, arrays: Mapping[str, Array]) -> Array:
        cells = np.concatenate([arrays[name] for name, _, _ in self._parts], axis=None)
        assert cells.size == self._all_cells, "each array has its group's shape"
        return cells[self._cells]

    def broadcast(self, arrays: Mapping[str, Value]) -> Array:
        """As `pack`, for arrays that need only broadcast to their groups. A group without one has zeros."""
        whole = {name: np.broadcast_to(arrays.get(name, 0), shape) for name, _, shape in self._parts}
        return self.pack(whole)

    def gather(self, attribute: str) -> Array:
        """Return a field of `Group` for each unknown."""
        return self.broadcast({group.name: getattr(group, attribute) for group in self.groups})

    def unpack(self, vector: Array, fill: float = 1.0) -> dict[str, Array]:
        cells = np.full(self._all_cells, fill, vector.dtype, like=vector)
        cells[self._cells] = vector
        return {name: cells[part].reshape(shape) for name, part, shape in self._parts}

    def positions(self) -> Iterator[tuple[Group, IntArray, IntArray]]:
        """Yield each group, its active cells as flat indices, and where they lie in the vector."""
        for group, first in zip(self.groups, self._ends, strict=False):
            cells = np.flatnonzero(self.active[group.name])
            yield group, cells, first + np.arange(cells.size)

    def describe(self, position: int) -> str:
        """Name the equation at a position of the residual."""
        place = int(np.searchsorted(self._ends, position, side="right")) - 1
        group = self.groups[place]
        cell = np.argwhere(self.active[group.name])[position - self._ends[place]]
        return group.equation.format(*(axis[i] for axis, i in zip(group.axes, cell, strict=True)))


@dataclass
class Ledger:
    """The named arrays of one evaluation: first the unknowns, then what each block enters.

    They may be complex, or carry a Jacobian. The static economy's entries name the symbols of
    docs/model/notation.md, as `price` (p), `activity` (y), `home_price` (H), `pool_price` (q) and
    `exchange_rate` (e) do. `vintage/blocks.py` lists those of Westin's models.
    """

    entries: dict[str, Array]
    place_skims: Skims = _NO_SKIMS
    """Between regions and gateways. `skims` and `d_skims` are between regions alone."""
    d_place_skims: Skims | None = None
    gateways: int = 0
    residuals: dict[str, Value] = field(default_factory=dict)
    _read: set[str] = field(default_factory=set)

    @cached_property
    def skims(self) -> Skims:
        return self._between_regions(self.place_skims)

    @cached_property
    def d_skims(self) -> Skims | None:
        return self.d_place_skims and self._between_regions(self.d_place_skims)

    def _between_regions(self, skims: Skims) -> Skims:
        return between_regions(skims, skims.logsum.shape[-1] - self.gateways) if self.gateways else skims

    def branch(self, d_place_skims: Skims | None) -> "Ledger":
        """Return a copy of a ledger in which blocks have quoted, for them to act in."""
        entries, read = dict(self.entries), set(self._read)
        return replace(self, entries=entries, d_place_skims=d_place_skims, residuals={}, _read=read)

    def __contains__(self, name: str) -> bool:
        return name in self.entries

    def __getitem__(self, name: str) -> Array:
        self._read.add(name)
        return self.entries[name]

    def __setitem__(self, name: str, value: Value) -> None:
        self.entries[name] = value

    def total(self, name: str) -> Array | float:
        """Return an entry that may have had nothing added to it."""
        self._read.add(name)
        return self.entries.get(name, 0.0)

    def add(self, name: str, amount: Value) -> None:
        """Add to an entry, or start it."""
        if name in self._read:
            raise RuntimeError(f"The blocks are out of order: one adds to {name!r} after another read it.")
        self.entries[name] = self.entries[name] + amount if name in self.entries else amount

    def require(self, name: str, term: Value) -> None:
        """Add a term to the residual of a group of unknowns."""
        self.residuals[name] = self.residuals[name] + term if name in self.residuals else term

    def change(self, name: str) -> Array:
        """Return an entry's derivative in a complex step."""
        return self[name].imag / STEP


class Block:
    """A part of a model. All blocks `quote`, then all `act`, `deliver` and `clear`. Few need all four.

    Formulas must run on complex arrays, and on a `tape.Taped` for `screen`. In a complementarity problem they
    must run on a `derivatives.Traced` too.
    """

    groups: tuple[Group, ...] = ()
    """The unknowns that it brings. Their residuals have the same names."""

    def set_shocks(self, shocks: Shocks) -> None:
        """Bind anew all attributes that depend on the shocks. Copies share the others, so change none."""

    def quote(self, ledger: Ledger) -> None:
        """Enter the prices that follow from the unknowns. Prices pass from markets to agents."""

    def act(self, ledger: Ledger) -> "Block | None":
        """Enter what is made, wanted and earned, and set the residuals that are known by then.

        A block with a hand-written derivative returns a stand-in, which takes its place in complex steps.
        """
        return None

    def deliver(self, ledger: Ledger) -> None:
        """Turn what is wanted into flows, and carry them. This pass runs from the last block to the first."""

    def clear(self, ledger: Ledger) -> None:
        """Set the residuals that need all deliveries."""

    def within_regions(self) -> "Block":
        """Return a stand-in whose derivatives ignore other regions, for the preconditioner."""
        return self

    def check(self, ledger: Ledger) -> None:
        """Raise an `InputError` if the quoted prices and the skims lie outside the block's domain."""

    def objection(self, ledger: Ledger) -> str | None:
        """Say why a root of a complementarity problem is false, if it is, so that the search goes on."""
        return None


def run_blocks(blocks: Collection[Block], ledger: Ledger) -> list[Block]:
    """Run the passes that follow the quotes, and return the blocks that act in a complex step."""
    stand_ins = [block.act(ledger) or block for block in blocks]
    for block in reversed(list(blocks)):
        block.deliver(ledger)
    for block in blocks:
        block.clear(ledger)
    return stand_ins

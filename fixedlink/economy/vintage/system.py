"""Blocks, and the complementarity problem that a list of them makes.

Blocks share a `Ledger`. It starts with the unknowns, and all blocks act on it in four passes: `prices`,
`quantities`, `deliveries`, `conditions`.
Formulas keep to what numerics/derivatives.py allows, so that they run on real,
complex and traced arrays. Entries (those marked + are sums, to which any block may `add`):

    wage (region, skill)                price (region, good), at the mill
    freight (origin, destination, good) delivered (origin, destination, good), with Armington goods
    pool_price (region, good)           what a region pays for an input, whatever its origin
    input_price, input_use (plant, good)
    output, rent, unit_cost, capital_value (plant)      wage_premium + (plant, skill)
    pool_demand + (region, good)        wanted in a region, from any origin
    flow + (origin, destination, good)  mill_demand + (region, good), bought at the mill and not carried
    supply (region, good)               employment + (region, skill)
    income, earnings + (region, skill)  consumption (origin, destination, skill, good)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from fixedlink.exchange import Array, BoolArray
from fixedlink.numerics.complementarity import Problem, boxed
from fixedlink.numerics.derivatives import Traced, Value

_DENSE = 200  # up to this many unknowns, making sparse matrices takes longer than dense arithmetic


@dataclass(frozen=True)
class Unknown:
    """An array of unknowns, each paired with a condition of the same name. Arrays broadcast to the axes."""

    name: str
    label: str
    """Names a condition, with one `{}` for each axis."""
    axes: tuple[Sequence[str], ...]
    size: Array | float
    """Typical of the unknown, and positive."""
    condition_size: Array | float
    start: Array | float = 0.0
    money: bool = False
    """A price or an income: it scales with the numeraire, and is a dual in a programme."""
    free: bool = False
    """Of either sign, so that its condition is an equation. Otherwise `condition >= 0 ⊥ unknown >= 0`."""
    active: BoolArray | bool = True
    """Other cells stay at `start`, and have no condition."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)


class Ledger(dict[str, Value]):
    """Named arrays, and the conditions so far."""

    def __init__(self, entries: Mapping[str, Value]) -> None:
        super().__init__(entries)
        self.conditions: dict[str, Value] = {}

    def add(self, name: str, term: Value) -> None:
        self[name] = self[name] + term if name in self else term

    def total(self, name: str) -> Value:
        """Return an entry, or zero if no block has made it."""
        return self.get(name, 0.0)

    def require(self, name: str, term: Value) -> None:
        """Add a term to the condition of an unknown."""
        self.conditions[name] = self.conditions[name] + term if name in self.conditions else term


class Block:
    """Part of a model. Within a pass, blocks act in the order of their list."""

    unknowns: tuple[Unknown, ...] = ()

    def prices(self, ledger: Ledger) -> None:
        """Enter prices and unit costs."""

    def quantities(self, ledger: Ledger) -> None:
        """Enter what is made and wanted."""

    def deliveries(self, ledger: Ledger) -> None:
        """Turn what is wanted into flows, and carry them. This pass alone runs from last block to first."""

    def conditions(self, ledger: Ledger) -> None:
        """Require what must hold."""

    def objection(self, ledger: Ledger) -> str | None:
        """Say why a root is false, if it is."""
        return None


class ComplementaritySystem:
    """A list of blocks as a function of one vector `z`: the active unknowns, each over its size.

    `given` are further ledger entries, such as skims. They and `z` may be complex.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = tuple(blocks)
        self.unknowns = tuple(unknown for block in blocks for unknown in block.unknowns)
        self._cells = [np.flatnonzero(np.broadcast_to(u.active, u.shape)) for u in self.unknowns]
        self._ends = np.cumsum([0] + [cells.size for cells in self._cells])
        self.size, self.condition_size = self._field("size"), self._field("condition_size")
        self.money: BoolArray = self._field("money") > 0
        self.lower = np.where(self._field("free"), -np.inf, 0.0)
        self.upper = np.full(self.size.size, np.inf)

    def _pack(self, arrays: Sequence[Value]) -> Array:
        parts = zip(arrays, self.unknowns, self._cells, strict=True)
        return np.concatenate([np.broadcast_to(array, u.shape).ravel()[cells] for array, u, cells in parts])

    def _field(self, name: str) -> Array:
        return self._pack([getattr(unknown, name) for unknown in self.unknowns])

    def mask(self, cells: Mapping[str, BoolArray]) -> BoolArray:
        """Return where in `z` the chosen cells of some unknowns are."""
        return self._pack([cells.get(unknown.name, False) for unknown in self.unknowns]) > 0

    def start(self, values: Mapping[str, Array] | None = None) -> Array:
        """Return `z` at the blocks' own start, or at those of `values` that have the right shape."""
        known = values or {}
        arrays = [
            known[u.name] if u.name in known and np.shape(known[u.name]) == u.shape else u.start
            for u in self.unknowns
        ]
        return self._pack(arrays) / self.size

    def label(self, index: int) -> str:
        group = int(np.searchsorted(self._ends, index, side="right")) - 1
        unknown = self.unknowns[group]
        cell = np.unravel_index(self._cells[group][index - self._ends[group]], unknown.shape)
        return unknown.label.format(*(axis[i] for axis, i in zip(unknown.axes, cell, strict=True)))

    def evaluate(self, z: Array, given: Mapping[str, Value] | None = None, traced: bool = False) -> Ledger:
        ledger = Ledger(given or {})
        for unknown, cells, first in zip(self.unknowns, self._cells, self._ends, strict=False):
            columns = first + np.arange(cells.size)
            value = np.full(unknown.shape, unknown.start, np.result_type(z, float))
            value.flat[cells] = z[columns] * self.size[columns]
            ledger[unknown.name] = value
            if traced:
                seed = csr_array((self.size[columns], (cells, columns)), (value.size, z.size))
                ledger[unknown.name] = Traced(value, seed.toarray() if z.size <= _DENSE else seed)
        for stage in ("prices", "quantities", "deliveries", "conditions"):
            for block in self.blocks[:: -1 if stage == "deliveries" else 1]:
                getattr(block, stage)(ledger)
        return ledger

    def conditions(self, ledger: Ledger) -> Array:
        """Return the conditions, each over its size."""
        return self._pack([ledger.conditions[u.name] for u in self.unknowns]) / self.condition_size

    def residual(self, z: Array, ledger: Ledger, smoothing: float = 0.0) -> Array:
        """Return the conditions as equations, for a Newton solver that knows no bounds."""
        return boxed(z, self.conditions(ledger), self.lower, self.upper, smoothing)[0]

    def jacobian(self, z: Array, given: Mapping[str, Value] | None = None) -> csr_array:
        """Return the derivatives of `conditions` by `z`."""
        found = self.evaluate(z, given, traced=True).conditions
        rows = [
            csr_array((found[u.name] + np.zeros(u.shape)).jacobian[cells])
            for u, cells in zip(self.unknowns, self._cells, strict=True)
        ]
        return csr_array(diags_array(1 / self.condition_size) @ vstack(rows))

    def objection(self, z: Array, given: Mapping[str, Value] | None = None) -> str | None:
        ledger = self.evaluate(z, given)
        return next(filter(None, (block.objection(ledger) for block in self.blocks)), None)

    def problem(self, given: Mapping[str, Value] | None = None) -> Problem:
        return Problem(
            lambda z: self.conditions(self.evaluate(z, given)),
            lambda z: self.jacobian(z, given),
            self.lower,
            self.upper,
            self.label,
        )

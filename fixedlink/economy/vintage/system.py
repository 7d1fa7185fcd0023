"""The complementarity problem that a list of blocks makes. Markets come first, and quote in that order.

The ledger's entries (those marked + are sums, to which any block may `add`):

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

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from fixedlink.economy.blocks import Block, Ledger, VectorLayout, run_blocks
from fixedlink.exchange import Array, BoolArray
from fixedlink.numerics.complementarity import Problem, boxed
from fixedlink.numerics.derivatives import Traced, Value

_DENSE = 200  # up to this many unknowns, making sparse matrices takes longer than dense arithmetic


class ComplementaritySystem:
    """A list of blocks as a function of one vector `z`: the active unknowns, each over its size.

    `given` are further ledger entries, such as skims. They and `z` may be complex.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = tuple(blocks)
        layout = self.layout = VectorLayout([group for block in blocks for group in block.groups])
        self._positions = list(layout.positions())
        self.size, self._residual_size = layout.gather("size"), layout.gather("residual_size")
        self.money: BoolArray = layout.gather("money") > 0
        self.lower = np.where(layout.gather("free"), -np.inf, 0.0)
        self.upper = np.full(layout.size, np.inf)

    def mask(self, cells: Mapping[str, BoolArray]) -> BoolArray:
        """Return where in `z` the chosen cells of some unknowns are."""
        return self.layout.broadcast(cells) > 0

    def start(self, values: Mapping[str, Array] | None = None) -> Array:
        """Return `z` at the blocks' start, or at those of `values` that have the right shape."""
        starts = {group.name: group.start for group in self.layout.groups}
        for name, value in (values or {}).items():
            if name in starts and np.shape(value) == self.layout.active[name].shape:
                starts[name] = value
        return self.layout.broadcast(starts) / self.size

    def evaluate(self, z: Array, given: Mapping[str, Value] | None = None, traced: bool = False) -> Ledger:
        ledger = Ledger(dict(given or {}))
        for group, cells, columns in self._positions:
            value = np.full(group.shape, group.start, np.result_type(z, float))
            value.flat[cells] = z[columns] * self.size[columns]
            ledger[group.name] = value
            if traced:
                seed = csr_array((self.size[columns], (cells, columns)), (value.size, z.size))
                ledger[group.name] = Traced(value, seed.toarray() if z.size <= _DENSE else seed)
        for block in self.blocks:
            block.quote(ledger)
        run_blocks(self.blocks, ledger)
        return ledger

    def conditions(self, ledger: Ledger) -> Array:
        """Return the complementarity conditions, each over its size."""
        residuals = {name: ledger.residuals[name] for name in self.layout.active}
        return self.layout.broadcast(residuals) / self._residual_size

    def residual(self, z: Array, ledger: Ledger, smoothing: float = 0.0) -> Array:
        """Return the conditions as equations, for a Newton solver that knows no bounds."""
        return boxed(z, self.conditions(ledger), self.lower, self.upper, smoothing)[0]

    def jacobian(self, z: Array, given: Mapping[str, Value] | None = None) -> csr_array:
        """Return the derivatives of `conditions` by `z`."""
        residuals = self.evaluate(z, given, traced=True).residuals
        rows = [
            csr_array((residuals[group.name] + np.zeros(group.shape)).jacobian[cells])
            for group, cells, _ in self._positions
        ]
        return csr_array(diags_array(1 / self._residual_size) @ vstack(rows))

    def objection(self, z: Array, given: Mapping[str, Value] | None = None) -> str | None:
        ledger = self.evaluate(z, given)
        return next(filter(None, (block.objection(ledger) for block in self.blocks)), None)

    def problem(self, given: Mapping[str, Value] | None = None) -> Problem:
        return Problem(
            lambda z: self.conditions(self.evaluate(z, given)),
            lambda z: self.jacobian(z, given),
            self.lower,
            self.upper,
            self.layout.describe,
        )

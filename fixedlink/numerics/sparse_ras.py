"""RAS on a list of cells, for matrices that are too large to hold whole and are scaled many times.

The rows are scaled exactly. Newton's method finds the columns' factors, by conjugate gradients that are
preconditioned on groups of neighbouring columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from fixedlink.errors import ConvergenceError

Vector = NDArray[np.float64]
Indices = NDArray[np.integer]

_TOLERANCE = 2e-13
_ROUNDING = 1e-10  # a gap that no longer falls is accepted below this
_MAX_STEPS = 200
_LONGEST_STEP = 8.0
_DAMPING = 1e-13
_MOST_GROUPS = 400


@dataclass(frozen=True)
class SparseCells:
    """Sorted by row. Every row and column has one, and neighbouring columns should be alike."""

    row: Indices
    column: Indices

    @cached_property
    def first(self) -> Indices:
        return np.searchsorted(self.row, np.arange(self.row[-1] + 2))

    @cached_property
    def shape(self) -> tuple[int, int]:
        return int(self.row[-1]) + 1, int(self.column.max()) + 1

    def row_sums(self, values: Vector) -> Vector:
        return np.asarray(np.add.reduceat(values, self.first[:-1]))

    def column_sums(self, values: Vector) -> Vector:
        return np.bincount(self.column, values).astype(float, copy=False)

    def matrix(self, values: Vector) -> csr_array:
        return csr_array((values, self.column, self.first), self.shape)

    def parts(self, used: NDArray[np.bool_]) -> tuple[Indices, Indices]:
        """Label the rows and the columns, alike where `used` cells join them."""
        rows, columns = self.shape
        joins = csr_array(
            (np.ones(used.sum()), (self.row[used], rows + self.column[used])), 2 * (rows + columns,)
        )
        label = connected_components(joins, directed=False)[1]
        return label[:rows], label[rows:]


class ScaledRows:
    """The cells `exp(log_seed)`, with each row scaled to its total. Every row needs a finite one."""

    log_factors: Vector | None = None

    def __init__(self, cells: SparseCells, log_seed: Vector, row_totals: Vector) -> None:
        self.cells, self._row_totals = cells, row_totals
        largest = np.maximum.reduceat(log_seed, cells.first[:-1])
        with np.errstate(invalid="ignore"):  # the caller tells of a row that has none
            odds = np.exp(log_seed - largest[cells.row])
        self.values = odds * (row_totals / cells.row_sums(odds))[cells.row]

    def derivative(self, d_log_seed: Vector) -> Vector:
        """Return the change in `values`. Its matrix is symmetric."""
        mean = self.cells.row_sums(self.values * d_log_seed) / self._row_totals
        return np.asarray(self.values * (d_log_seed - mean[self.cells.row]))


class Balanced(ScaledRows):
    """The same with the columns' totals met too, from a guess at their `log_factors`."""

    def __init__(
        self,
        cells: SparseCells,
        log_seed: Vector,
        row_totals: Vector,
        column_totals: Vector,
        log_factors: Vector,
    ) -> None:
        self._coarse: tuple[Vector, bool] | None = None
        last_gap = np.inf
        for _ in range(_MAX_STEPS):
            super().__init__(cells, log_seed + log_factors[cells.column], row_totals)
            self._sums = np.maximum(cells.column_sums(self.values), 1e-300)
            misses = np.log(column_totals / self._sums)
            gap = np.abs(misses).max()
            if gap < _TOLERANCE or last_gap / 2 < gap < _ROUNDING:
                self.log_factors = log_factors
                return
            if last_gap > 0.1:  # the cells have moved too far for the old preconditioner
                self._coarse = None
            # A plain sweep is surer while some column is far out.
            step = misses if 1 < gap < 0.8 * last_gap or gap > 30 else self._newton_step(column_totals, gap)
            log_factors, last_gap = log_factors + step, gap
        raise ConvergenceError("No scaling of rows and columns meets the totals: too many cells are zero.")

    def derivative(self, d_log_seed: Vector) -> Vector:
        d_columns = self.cells.column_sums(super().derivative(d_log_seed))
        return super().derivative(d_log_seed - self._column_step(d_columns, 1e-10)[self.cells.column])

    def _newton_step(self, column_totals: Vector, gap: float) -> Vector:
        """Descend on the convex `Σ rows ln Σ (cells exp(step)) − columns @ step`."""
        step = self._column_step(column_totals - self._sums, min(0.03, max(gap, 0.01 * _TOLERANCE / gap)))
        step *= _LONGEST_STEP / max(_LONGEST_STEP, np.abs(step).max())
        while np.abs(step).max() > 0.5:
            growth = self.cells.matrix(self.values) @ np.expm1(step) / self._row_totals
            if self._row_totals @ np.log1p(growth) < column_totals @ step:
                break
            step /= 2
        return step

    def _column_step(self, d_columns: Vector, accuracy: float) -> Vector:
        """Return the change in `log_factors` that moves the columns' totals so."""
        matrix, sums, rows, size = (
            self.cells.matrix(self.values),
            self._sums,
            self._row_totals,
            self._sums.size,
        )
        transposed, group = matrix.T, np.arange(size) * min(size, _MOST_GROUPS) // size
        coarse = self._coarse = self._coarse or self._factorise(group)
        own = np.maximum(sums - self.cells.column_sums(self.values**2 / rows[self.cells.row]), 1e-9 * sums)
        fine, root = (size > _MOST_GROUPS) / own, np.sqrt(sums)

        def hessian(scaled: Vector) -> Vector:
            step = scaled / root
            linked = transposed @ (matrix @ step / rows)
            return np.asarray((sums * ((1 + _DAMPING) * step + sums @ step / sums.sum()) - linked) / root)

        def precondition(scaled: Vector) -> Vector:
            change = scaled * root
            by_group = cho_solve(coarse, np.bincount(group, change), check_finite=False)
            return np.asarray(root * (by_group[group] + fine * change))

        system, inverse = (
            LinearOperator((size, size), apply, dtype=float) for apply in (hessian, precondition)
        )
        return np.asarray(cg(system, d_columns / root, rtol=accuracy, maxiter=500, M=inverse)[0] / root)

    def _factorise(self, group: Indices) -> tuple[Vector, bool]:
        cells, sums = self.cells, np.bincount(group, self._sums)
        values = self.values / np.sqrt(self._row_totals)[cells.row]
        grouped = csr_array((values, (cells.row, group[cells.column])), (cells.shape[0], sums.size))
        if grouped.nnz > 0.1 * np.prod(grouped.shape):
            grouped = grouped.toarray()
            links = grouped.T @ grouped
        else:
            links = (grouped.T @ grouped).toarray()
        np.fill_diagonal(links, 0)  # the diagonal as a sum of the rest keeps its digits
        # A common factor on all columns changes nothing; the last term pins it.
        hessian = np.diag(links.sum(axis=1) + _DAMPING * sums) - links + np.outer(sums, sums / sums.sum())
        factor, lower = cho_factor(hessian, check_finite=False)
        return factor, lower

"""Scale a matrix's rows and columns to given totals (RAS, Sinkhorn or Furness)."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg

from fixedlink.errors import ConvergenceError

Matrix = NDArray[np.float64]

_TOLERANCE = 1e-13
_MAX_STEPS = 400
_LONGEST_STEP = 8.0
_SLOW = 0.8
_WIDEST = 1e30  # factors beyond this go into the cells, long before they could overflow
_MOST_DENSE = 300  # columns: with more, conjugate gradients are quicker than a dense solve
_MOST_SOLVED = 4000  # columns: with more, a dense solve would take several copies of a huge matrix
_BLOCK = 60_000  # cells that stay in the processor's cache


def ras(seed: Matrix, row_totals: Matrix, column_totals: Matrix) -> Matrix:
    """Return `a[:, None] * seed * b` with the given totals, or raise `ConvergenceError` if there is none.

    Nothing may be negative. Plain sweeps crawl on a nearly diagonal seed, so Newton steps help them there.
    """
    return ras_from(seed.astype(np.float64), row_totals, column_totals, np.zeros(column_totals.shape))[0]


def ras_from(
    seed: Matrix, row_totals: Matrix, column_totals: Matrix, start: Matrix, *, tolerance: float = _TOLERANCE
) -> tuple[Matrix, Matrix]:
    """As `ras`, from a guess at `ln b`. Return the true `ln b` too. The seed is scaled in place.

    The rows meet their totals to rounding, and the columns to the relative `tolerance`.
    """
    if not np.isclose(row_totals.sum(), column_totals.sum(), rtol=1e-9, atol=0):
        raise ConvergenceError("The row totals and the column totals have different sums.")
    log_factors = np.zeros(start.shape)
    if not row_totals.any():
        seed[:] = 0
        return seed, log_factors
    kept = row_totals > 0, column_totals > 0
    rows, columns = row_totals[kept[0]], column_totals[kept[1]]
    seed = np.ascontiguousarray(seed)
    cells, start = _pack(seed, *kept), start[kept[1]]
    start = np.maximum(start - start.max(), -np.log(_WIDEST))
    columns = columns * (rows.sum() / columns.sum())
    log_factors[kept[1]] = _scale(cells, rows, columns, np.exp(start), tolerance)
    _unpack(cells, seed, *kept)
    return seed, log_factors


def ras_response(matrix: Matrix, d_rows: Matrix, d_columns: Matrix, accuracy: float) -> tuple[Matrix, Matrix]:
    """Return the changes in `ln a` and `ln b` that move a matrix's totals so. No row or column is empty."""
    rows = matrix.sum(axis=1)
    d_log_columns = _column_step(matrix, d_columns - (d_rows / rows) @ matrix, 1e-13, accuracy)
    return (d_rows - matrix @ d_log_columns) / rows, d_log_columns


def _pack(matrix: Matrix, rows: NDArray[np.bool_], columns: NDArray[np.bool_]) -> Matrix:
    """Move some rows and columns to the front of the matrix's own memory, since a copy may not fit."""
    if rows.all() and columns.all():
        return matrix
    kept, height = np.flatnonzero(rows), max(1, _BLOCK // len(columns))
    cells = matrix.reshape(-1)[: kept.size * columns.sum()].reshape(kept.size, -1)
    for at in range(0, kept.size, height):
        cells[at : at + height] = matrix[kept[at : at + height]].compress(columns, axis=1)
    return cells


def _unpack(cells: Matrix, matrix: Matrix, rows: NDArray[np.bool_], columns: NDArray[np.bool_]) -> None:
    if cells is matrix:
        return
    kept, height = np.flatnonzero(rows), max(1, _BLOCK // len(columns))
    for at in reversed(range(0, kept.size, height)):
        block = np.zeros((len(kept[at : at + height]), len(columns)))
        block[:, columns] = cells[at : at + height]
        matrix[kept[at : at + height]] = block
    matrix[~rows] = 0


def _scale(cells: Matrix, rows: Matrix, columns: Matrix, factors: Matrix, tolerance: float) -> Matrix:
    """Scale the cells in place, and return the log of all that their columns were multiplied by."""
    previous, slow, applied = np.inf, False, np.zeros(len(columns))
    with np.errstate(all="ignore"):  # totals that cannot be met drive cells to zero, and end in the error
        for _ in range(_MAX_STEPS):
            row_factors = rows / (cells @ factors)
            sums = (row_factors @ cells) * factors
            gap = _gap(sums, columns)
            if not np.isfinite(gap):
                break
            slow, previous = slow or gap > _SLOW * previous, gap
            if slow or gap < tolerance or max(factors.max(), 1 / factors.min(), np.exp(gap)) > _WIDEST:
                cells *= factors
                cells *= row_factors[:, None]
                applied, factors = applied + np.log(factors), np.ones(len(columns))
            if gap < tolerance:
                return applied
            if slow:
                factors, sums = _newton_step(cells, rows, columns, sums, tolerance)
            factors = factors * (columns / sums)
    raise ConvergenceError("No scaling of rows and columns meets the totals: too many cells are zero.")


def _gap(sums: Matrix, columns: Matrix) -> float:
    return float(np.max(np.abs(np.log(sums / columns))))


def _newton_step(
    cells: Matrix, rows: Matrix, columns: Matrix, sums: Matrix, tolerance: float
) -> tuple[Matrix, Matrix]:
    """Descend on the convex `Σ rows ln(cells @ exp(b)) − columns @ b`, whose slope is the columns' gap.

    Return the columns' factors, and their sums once the rows are scaled back.
    """
    gap = _gap(sums, columns)
    accuracy = min(0.03, max(gap, 0.01 * tolerance / gap))
    step = _column_step(cells, columns - sums, 1e-13 + 1e-3 * min(gap, 1), accuracy)
    step *= _LONGEST_STEP / max(_LONGEST_STEP, np.abs(step).max())
    for _ in range(20):
        growth = cells @ np.expm1(step) / rows
        trial = (1 / (1 + growth)) @ cells * np.exp(step)
        if rows @ np.log1p(growth) < columns @ step or _gap(trial, columns) < gap / 2:
            return np.exp(step), trial
        step /= 2
    return np.ones(len(columns)), sums


def _column_step(cells: Matrix, d_columns: Matrix, damping: float, accuracy: float) -> Matrix:
    """Return the change in log column factors that moves the column totals so, at fixed row totals."""
    totals, rows = cells.sum(axis=0), cells.sum(axis=1)
    if len(totals) > _MOST_DENSE:
        step = _by_gradients(cells, rows, totals, d_columns, damping, accuracy)
        if step is not None:
            return step
    links = cells.T @ (cells / rows[:, None])
    np.fill_diagonal(links, 0)  # the diagonal as a sum of the rest keeps its digits
    hessian = np.diag(links.sum(axis=1) + damping * totals) - links
    # A common factor on all columns changes nothing; the last term pins it.
    return np.linalg.solve(hessian / totals[:, None] + totals / totals.sum(), d_columns / totals)


def _by_gradients(
    cells: Matrix, rows: Matrix, totals: Matrix, d_columns: Matrix, damping: float, accuracy: float
) -> Matrix | None:
    """The same by products with the cells, or None if that would take longer than the dense solve."""
    size, height = len(totals), max(1, _BLOCK // len(totals))
    blocks = [(cells[at : at + height], rows[at : at + height]) for at in range(0, len(rows), height)]
    self_linked = np.sum([(1 / total) @ block**2 for block, total in blocks], axis=0)
    scale = 1 / np.sqrt(np.maximum(totals - self_linked, 1e-12 * totals) + damping * totals)

    def hessian(scaled: Matrix) -> Matrix:
        step = scale * scaled
        linked = np.sum([(block @ step / total) @ block for block, total in blocks], axis=0)
        return scale * (totals * ((1 + damping) * step + totals @ step / totals.sum()) - linked)

    operator = LinearOperator((size, size), hessian, dtype=np.float64)
    solution, unfinished = cg(operator, scale * d_columns, rtol=accuracy, maxiter=size // 4)
    return None if unfinished and size <= _MOST_SOLVED else scale * solution

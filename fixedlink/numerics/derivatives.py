"""Arrays that carry their own sparse Jacobian, so that one formula gives values and exact derivatives.

A formula that keeps to arithmetic, `np.log`, `np.exp`, `np.sqrt`, indexing, `.sum`, `.reshape`, `scatter`
and `where` runs on real arrays, on complex ones (for a complex step) and on a `Traced`.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray
from scipy.sparse import csr_array

Value = Any
"""A real or complex array, a `Traced`, or a `tape.Taped`."""

Jacobian: TypeAlias = csr_array | NDArray[np.float64]

STEP = 1e-40
"""The complex step: an entry's imaginary part is this times its derivative."""

SLOPES: dict[np.ufunc, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda a, b: 1.0, lambda a, b: 1.0),
    np.subtract: (lambda a, b: 1.0, lambda a, b: -1.0),
    np.multiply: (lambda a, b: b, lambda a, b: a),
    np.divide: (lambda a, b: 1 / b, lambda a, b: -a / b**2),
    np.power: (lambda a, b: b * a ** (b - 1), lambda a, b: np.log(a) * a**b),
    np.negative: (lambda a: -1.0,),
    np.log: (lambda a: 1 / a,),
    np.log1p: (lambda a: 1 / (1 + a),),
    np.exp: (np.exp,),
    np.expm1: (np.exp,),
    np.sqrt: (lambda a: 0.5 / np.sqrt(a),),
}


class Traced(NDArrayOperatorsMixin):
    """An array, and a Jacobian with one row for each of its cells. The Jacobian may be dense."""

    def __init__(self, real: NDArray[np.float64], jacobian: Jacobian) -> None:
        self.real, self.jacobian = np.asarray(real), jacobian
        self.shape = self.real.shape

    def _cells(self) -> NDArray[np.intp]:
        return np.arange(self.real.size).reshape(self.shape)

    def _rows(self, cells: NDArray[np.intp], weight: Value) -> Jacobian:
        weights = np.broadcast_to(weight, cells.shape).ravel()
        if isinstance(self.jacobian, np.ndarray):
            rows = self.jacobian[cells.ravel()]
            # As in a sparse matrix, a constant stays one under an infinite slope.
            changing = True if np.isfinite(weights).all() else rows != 0
            return np.multiply(rows, weights[:, None], out=rows, where=changing)
        pick = csr_array((weights, cells.ravel(), np.arange(cells.size + 1)), (cells.size, self.real.size))
        return pick @ self.jacobian

    def _spread(self, shape: tuple[int, ...], weight: Value) -> Jacobian:
        """Return the Jacobian of `weight` times this array, broadcast to `shape`."""
        if shape == self.shape and np.ndim(weight) == 0 and weight == 1:
            return self.jacobian
        return self._rows(np.broadcast_to(self._cells(), shape), weight)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **options: Value) -> Value:
        if method != "__call__" or options or ufunc not in SLOPES:
            return NotImplemented
        values = [x.real if isinstance(x, Traced) else x for x in inputs]
        result = ufunc(*values)
        parts = [
            x._spread(result.shape, slope(*values))
            for x, slope in zip(inputs, SLOPES[ufunc], strict=True)
            if isinstance(x, Traced)
        ]
        return Traced(result, sum(parts[1:], parts[0]))

    def __getitem__(self, key: Value) -> "Traced":
        return Traced(self.real[key], self._rows(np.asarray(self._cells()[key]), 1.0))

    def reshape(self, shape: tuple[int, ...] | int) -> "Traced":
        return Traced(self.real.reshape(shape), self.jacobian)

    def sum(self, axis: int | tuple[int, ...] | None = None) -> "Traced":
        kept = self.real.sum(axis=axis, keepdims=True)
        target = np.broadcast_to(np.arange(kept.size).reshape(kept.shape), self.shape)
        return Traced(self.real.sum(axis=axis), _adder(target.ravel(), kept.size) @ self.jacobian)


def _adder(target: NDArray[np.integer], size: int) -> csr_array:
    return csr_array((np.ones(target.size), (target, np.arange(target.size))), (size, target.size))


def scatter(values: Value, index: NDArray[np.integer], size: int) -> Value:
    """Add up the rows of `values` that have the same `index`, into `size` rows."""
    rest = values.shape[1:]
    if not isinstance(values, Traced):
        total = np.zeros((size, *rest), np.result_type(values, float))
        np.add.at(total, index, values)
        return total
    width = int(np.prod(rest))
    adder = _adder((index[:, None] * width + np.arange(width)).ravel(), size * width)
    return Traced(scatter(values.real, index, size), adder @ values.jacobian)


def where(mask: NDArray[np.bool_], values: Value, other: float) -> Value:
    """Return `values` where `mask` holds, and a constant elsewhere."""
    if not isinstance(values, Traced):
        return np.where(mask, values, other)
    result = np.where(mask, values.real, other)
    return Traced(result, values._spread(result.shape, 1.0 * mask))

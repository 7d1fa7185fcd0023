"""Arrays that record a complex step without taking it, so that it can be run backwards.

A formula that runs on `x + i STEP dx` runs on a `Taped` too, and `Tape.back` then gives the transpose of
its derivative. A change `dx` by itself, such as `imag / STEP`, is a `Taped` whose value is zero. To fill an
array in place, make it with `like=`. An operation that is not listed here raises `TypeError`.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from fixedlink.numerics.derivatives import SLOPES, STEP, Value

Array = NDArray[np.float64]
Transpose = Callable[[Array], Array]


class Tape:
    def __init__(self) -> None:
        self._sources: list[list[tuple[int, Transpose]]] = []

    def record(self, value: Value, *sources: tuple[Value, Transpose]) -> "Taped":
        """Return `value`, which depends on each source that is taped. With none it is an input."""
        self._sources.append([(source.place, back) for source, back in sources if isinstance(source, Taped)])
        return Taped(self, len(self._sources) - 1, np.asarray(value, float))

    def back(self, weights: Sequence[tuple[Value, Value]], inputs: Sequence["Taped"]) -> list[Array]:
        """Return the derivatives, by `inputs`, of the sum of some outputs, each times its weights."""
        by: dict[int, Array] = {}

        def add(place: int, amount: Array) -> None:
            by[place] = by[place] + amount if place in by else amount

        for output, weight in weights:
            if isinstance(output, Taped):
                add(output.place, np.broadcast_to(weight, output.shape))
        for place in range(max(by, default=-1), -1, -1):
            if place in by and self._sources[place]:
                weight = by.pop(place)
                for source, back in self._sources[place]:
                    add(source, back(weight))
        return [np.zeros(each.shape) + by.get(each.place, 0.0) for each in inputs]


def value_of(array: Value) -> Value:
    return array.real if isinstance(array, Taped) else array


def sparse_product(matrix: Value, vector: Value) -> Value:
    """Return `matrix @ vector`. scipy would turn a `Taped` into a plain array."""
    if not isinstance(vector, Taped):
        return matrix @ vector
    return vector.tape.record(matrix @ vector.real, (vector, matrix.T.__matmul__))


def _summed_to(shape: tuple[int, ...], weight: Array) -> Array:
    """Undo broadcasting."""
    if weight.shape == shape:
        return weight
    extra = weight.ndim - len(shape)
    axes = (*range(extra), *(extra + axis for axis, size in enumerate(shape) if size == 1))
    return weight.sum(axis=axes).reshape(shape)


class Taped(NDArrayOperatorsMixin):
    dtype = np.dtype(float)

    def __init__(self, tape: Tape, place: int, real: Array) -> None:
        self.tape, self.place, self.real = tape, place, real
        self.shape, self.ndim, self.size = real.shape, real.ndim, real.size

    @property
    def imag(self) -> "Taped":
        return self.tape.record(np.zeros(self.shape), (self, lambda by: STEP * by))

    @property
    def T(self) -> "Taped":
        return self.transpose(*range(self.ndim - 1, -1, -1))

    def transpose(self, *axes: int) -> "Taped":
        undo = np.argsort(axes)
        return self.tape.record(self.real.transpose(axes), (self, lambda by: by.transpose(undo)))

    def swapaxes(self, first: int, second: int) -> "Taped":
        axes = list(range(self.ndim))
        axes[first], axes[second] = axes[second], axes[first]
        return self.transpose(*axes)

    def reshape(self, *shape: Any) -> "Taped":
        return self.tape.record(self.real.reshape(*shape), (self, lambda by: by.reshape(self.shape)))

    def ravel(self) -> "Taped":
        return self.reshape(-1)

    def copy(self) -> "Taped":
        return Taped(self.tape, self.place, self.real)

    def take(self, indices: Value, axis: int) -> "Taped":
        return self[(slice(None),) * axis + (indices,)]

    def sum(self, axis: int | tuple[int, ...] | None = None, keepdims: bool = False) -> "Taped":
        kept = self.real.sum(axis=axis, keepdims=True)
        total = kept if keepdims else kept.squeeze(axis)
        return self.tape.record(total, (self, lambda by: np.broadcast_to(by.reshape(kept.shape), self.shape)))

    def mean(self, axis: int) -> Value:
        return self.sum(axis) / self.shape[axis]

    def any(self) -> bool:
        """A change may be anything, so no shortcut for a zero one may be taken."""
        return True

    __bool__ = any

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Iterator["Taped"]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, key: Value) -> "Taped":
        part = self.real[key]
        may_repeat = any(np.ndim(index) for index in (key if isinstance(key, tuple) else (key,)))

        def back(by: Array) -> Array:
            whole = np.zeros(self.shape)
            if may_repeat:
                np.add.at(whole, key, by)
            else:
                whole[key] = by
            return whole

        return self.tape.record(part, (self, back))

    def __setitem__(self, key: Value, part: Value) -> None:
        def to_the_rest(by: Array) -> Array:
            rest = np.array(by)
            rest[key] = 0
            return rest

        whole, shape = self.real.copy(), np.shape(value_of(part))
        whole[key] = value_of(part)
        filled = self.tape.record(whole, (self, to_the_rest), (part, lambda by: _summed_to(shape, by[key])))
        self.place, self.real = filled.place, whole

    def __array__(self, *_: Value, **__: Value) -> Value:
        raise TypeError("A taped array cannot become a plain one, which would lose its derivative.")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **options: Value) -> Value:
        values = list(map(value_of, inputs))
        if out := options.pop("out", None):
            if not isinstance(out[0], Taped):
                return NotImplemented
            out[0][...] = ufunc(*inputs)
            return out[0]
        if method != "__call__" or options:
            return NotImplemented
        if ufunc in (np.equal, np.not_equal):
            return ufunc(*values)
        if ufunc is np.matmul:
            return _matmul(*inputs)
        if ufunc is np.multiply and isinstance(values[0], complex):  # which turns a change into a step
            return inputs[1] * (values[0].imag / STEP)
        if ufunc not in SLOPES:
            return NotImplemented

        def through(given: Taped, slope: Value) -> tuple[Taped, Transpose]:
            # A cell outside the domain is one that `where` drops, and its weight of 0 must stay so.
            slope = slope if np.isfinite(slope).all() else np.nan_to_num(slope, posinf=0, neginf=0)
            return given, lambda by: _summed_to(given.shape, np.asarray(by * slope))

        pairs = zip(inputs, SLOPES[ufunc], strict=True)
        sources = [through(given, slope(*values)) for given, slope in pairs if isinstance(given, Taped)]
        return self.tape.record(ufunc(*values), *sources)

    def __array_function__(self, function: Value, _: Value, given: Value, options: Value) -> Value:
        if function in (np.zeros, np.empty, np.full):
            return self.tape.record((np.zeros if function is np.empty else function)(*given, **options))
        return _FUNCTIONS[function](*given, **options) if function in _FUNCTIONS else NotImplemented


def _tape_of(*arrays: Value) -> Tape:
    return next(array.tape for array in arrays if isinstance(array, Taped))


def _einsum(subscripts: str, first: Value, second: Value) -> Taped:
    """Each index of an operand must also be in the other, or in the result."""
    operands, result = subscripts.split("->")
    (left, right), a, b = operands.split(","), value_of(first), value_of(second)
    return _tape_of(first, second).record(
        np.einsum(subscripts, a, b),
        (first, lambda by: _summed_to(a.shape, np.einsum(f"{result},{right}->{left}", by, b))),
        (second, lambda by: _summed_to(b.shape, np.einsum(f"{result},{left}->{right}", by, a))),
    )


def _matmul(first: Value, second: Value) -> Taped:
    """The last axis of one meets the first of the other, which is `@` up to two axes."""
    left, right = "abcd"[: first.ndim - 1], "efgh"[: second.ndim - 1]
    return _einsum(f"{left}n,n{right}->{left}{right}", first, second)


def _tensordot(first: Value, second: Value, axes: int) -> Value:
    return _matmul(first, second) if axes == 1 else NotImplemented


def _where(mask: Value, chosen: Value, other: Value) -> Taped:
    shapes = np.shape(value_of(chosen)), np.shape(value_of(other))
    return _tape_of(chosen, other).record(
        np.where(mask, value_of(chosen), value_of(other)),
        (chosen, lambda by: _summed_to(shapes[0], np.where(mask, by, 0))),
        (other, lambda by: _summed_to(shapes[1], np.where(mask, 0, by))),
    )


def _concatenate(arrays: Sequence[Value], axis: int | None = 0) -> Taped:
    if axis is None:
        arrays, axis = [np.ravel(array) for array in arrays], 0
    whole = np.concatenate(list(map(value_of, arrays)), axis)
    ends, before = (
        np.cumsum([0, *(array.shape[axis] for array in arrays)]),
        (slice(None),) * (axis % whole.ndim),
    )

    def part(start: int, stop: int) -> Transpose:
        return lambda by: by[(*before, slice(start, stop))]

    return _tape_of(*arrays).record(whole, *zip(arrays, map(part, ends, ends[1:]), strict=True))


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.broadcast_to: lambda array, shape: array + np.zeros(shape),
    np.concatenate: _concatenate,
    np.einsum: _einsum,
    np.expand_dims: lambda array, axis: array.reshape(np.expand_dims(array.real, axis).shape),
    np.outer: lambda first, second: first[:, None] * second[None, :],
    np.ravel: Taped.ravel,
    np.real: value_of,
    np.result_type: lambda *_: Taped.dtype,
    np.stack: lambda arrays: _concatenate([array[None] for array in arrays]),
    np.sum: Taped.sum,
    np.tensordot: _tensordot,
    np.vdot: lambda first, second: (first * second).sum(),
    np.where: _where,
}

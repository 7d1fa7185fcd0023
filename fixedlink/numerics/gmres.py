"""GMRES that spends no product on checking its answer, as scipy's does: Newton's next step checks it."""

from collections.abc import Callable
from math import hypot

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

Vector = NDArray[np.float64]
Product = Callable[[Vector], Vector]

_EPSILON = float(np.finfo(float).eps)


def gmres(product: Product, target: Vector, accuracy: float, *, size: int, cycles: int) -> Vector:
    """Solve `product(x) = target` to a relative `accuracy`, or as near as `cycles` of `size` products get."""
    solution, enough = np.zeros(target.size), accuracy * float(np.linalg.norm(target))
    for cycle in range(cycles):
        rest = target - product(solution) if cycle else target
        step, finished = _cycle(product, rest, enough, min(size, target.size))
        solution += step
        if finished:
            break
    return solution


def _cycle(product: Product, target: Vector, enough: float, size: int) -> tuple[Vector, bool]:
    """Return the best step in one Krylov space, and whether another cycle would be of no use."""
    misses = [float(np.linalg.norm(target))]
    if not misses[0] > enough:
        return np.zeros(target.size), True
    basis, triangle = np.empty((size + 1, target.size)), np.zeros((size, size))
    basis[0], finished = target / misses[0], False
    rotations: list[tuple[float, float]] = []
    for count in range(1, size + 1):
        column, basis[count] = _orthogonalise(product(basis[count - 1]), basis[:count])
        exhausted = column[-1] == 0
        for row, (cos, sin) in enumerate(rotations):
            upper, lower = column[row : row + 2]
            column[row : row + 2] = cos * upper + sin * lower, cos * lower - sin * upper
        pivot = hypot(*column[-2:])
        if not _EPSILON * hypot(*column) < pivot < np.inf:  # singular, or out of the equations' domain
            finished = True
            break
        cos, sin = column[-2] / pivot, column[-1] / pivot
        rotations.append((cos, sin))
        triangle[:count, count - 1] = [*column[:-2], pivot]
        misses[-1:] = cos * misses[-1], -sin * misses[-1]
        if finished := exhausted or abs(misses[-1]) <= enough:
            break
    if not (count := len(rotations)):
        return np.zeros(target.size), True
    weights = solve_triangular(triangle[:count, :count], misses[:count], check_finite=False)
    return weights @ basis[:count], finished


def _orthogonalise(vector: Vector, basis: Vector) -> tuple[list[float], Vector]:
    """Return a vector's coordinates in the basis and along one more unit vector, and that vector."""
    whole, coordinates = np.linalg.norm(vector), np.zeros(len(basis))
    if not np.isfinite(whole):
        return [np.nan] * (len(basis) + 1), vector
    for _ in range(2):  # the second pass removes what rounding left of the first
        more = basis @ vector
        vector, coordinates = vector - more @ basis, coordinates + more
    rest = float(np.linalg.norm(vector))
    if rest <= _EPSILON * whole:
        return [*coordinates.tolist(), 0.0], vector
    return [*coordinates.tolist(), rest], vector / rest

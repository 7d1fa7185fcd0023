"""A bounded Gauss-Newton step, and what its Jacobian says of the estimates.

Every row is already divided by its standard deviation.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

Vector = NDArray[np.float64]
Indices = NDArray[np.integer]

_DAMPING = 3e-3  # of a column's length, so that a direction which the data do not show is left alone
_RIDGE = 1e-12
_UNSEEN = 1e7  # a variance inflation beyond which the Jacobian's own rounding is all that shows
_ALIKE = 100.0  # the variance inflation at which the others explain 99% of a column
_PARTNER = 0.3
_FEWEST_CLUSTERS = 30


def bounded_step(jacobian: Vector, misses: Vector, low: Vector, high: Vector) -> tuple[Vector, float]:
    """Return the step within bounds that makes `misses + jacobian @ step` least, and its square's fall."""
    length, step = np.linalg.norm(jacobian, axis=0), np.zeros(low.size)
    if (seen := (length > 0) & (low < high)).any():
        design = np.vstack([jacobian[:, seen] / length[seen], _DAMPING * np.eye(seen.sum())])
        bounds = (low * length)[seen], (high * length)[seen]
        step[seen] = lsq_linear(design, np.pad(-misses, (0, seen.sum())), bounds, "bvls").x / length[seen]
    rest = misses + jacobian @ step
    return np.clip(step, low, high), float(misses @ misses - rest @ rest)


def _scaled_inverse(jacobian: Vector) -> tuple[Vector, Vector]:
    """Return the inverse of `JᵀJ` for columns of length 1, and their lengths."""
    length = np.linalg.norm(jacobian, axis=0)
    unit = jacobian / np.where(length > 0, length, 1)
    return np.linalg.inv(unit.T @ unit + _RIDGE * np.eye(length.size)).astype(float), length


def leverage(jacobian: Vector) -> Vector:
    """Return the share of each row's own miss that the fit takes up."""
    inverse, length = _scaled_inverse(jacobian)
    unit = jacobian / np.where(length > 0, length, 1)
    return np.asarray(np.clip(np.einsum("ij,jk,ik->i", unit, inverse, unit, optimize=True), 0, 1))


def standard_errors(jacobian: Vector, misses: Vector, cluster: Indices) -> Vector:
    """Return the larger of the usual errors and those that let the misses of a cluster go together.

    Rows of cluster −1 are independent, with the variance that they state. An error is infinite if nothing
    shows its parameter.
    """
    inverse, length = _scaled_inverse(jacobian)
    unit, variance = jacobian / np.where(length > 0, length, 1), np.diag(inverse)
    names, member = np.unique(cluster[grouped := cluster >= 0], return_inverse=True)
    if names.size >= _FEWEST_CLUSTERS:
        scores = np.zeros((names.size, length.size))
        np.add.at(scores, member, unit[grouped] * misses[grouped, None])
        pulls = np.vstack([scores * np.sqrt(names.size / (names.size - 1)), unit[~grouped]]) @ inverse
        variance = np.maximum(variance, np.sum(pulls**2, axis=0))
    shown = np.diag(inverse) < _UNSEEN
    return np.divide(np.sqrt(variance), length, out=np.full(length.size, np.inf), where=shown)


def confounded(jacobian: Vector) -> list[list[int]]:
    """Return, for each column that the others nearly reproduce, those that do most of it."""
    inverse, length = _scaled_inverse(jacobian)
    partners: list[list[int]] = []
    for column, row in enumerate(inverse):
        weight = np.abs(row) * (np.arange(row.size) != column)  # as in its regression on the others
        alike = length[column] > 0 and row[column] > _ALIKE
        partners.append(np.flatnonzero(weight >= _PARTNER * weight.max()).tolist() if alike else [])
    return partners

"""Block-tridiagonal systems whose blocks repeat, in time linear in their number."""

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]


class Tridiagonal:
    """Solves `lower x[t−1] + diagonal x[t] + upper x[t+1] = b[t]`, with `last` as the final diagonal block.

    It eliminates from the end, so the factors of a short system are the first of a longer one's.
    """

    def __init__(self, lower: Matrix, diagonal: Matrix, upper: Matrix, last: Matrix) -> None:
        self._lower, self._diagonal, self._upper = lower, diagonal, upper
        self._inverses = [np.linalg.inv(last)]

    def solve(self, right: Matrix) -> Matrix:
        """`right` and the result are by (block, entry)."""
        while len(self._inverses) < len(right):
            pivot = self._diagonal - self._upper @ self._inverses[-1] @ self._lower
            self._inverses.append(np.linalg.inv(pivot))
        inverses, solution = self._inverses[: len(right)][::-1], np.zeros((len(right) + 1, right.shape[1]))
        for t in reversed(range(len(right))):
            solution[t] = inverses[t] @ (right[t] - self._upper @ solution[t + 1])
        for t in range(1, len(right)):
            solution[t] -= inverses[t] @ (self._lower @ solution[t - 1])
        return solution[:-1]

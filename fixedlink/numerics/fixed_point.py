"""Fixed-point iteration with Anderson's acceleration, and the chord method that is built on it."""

from collections.abc import Callable

import numpy as np

from fixedlink.numerics.newton import P, Root, Vector, largest, newton_with_continuation


class Anderson:
    """Proposes each next guess at `x = f(x)` from the last few guesses and their images.

    No entry moves by more than `reach`. When a guess turns out worse than the best so far by a wide
    margin, the iteration returns to the best one and takes shorter steps.
    """

    def __init__(self, memory: int = 8, reach: float = 1.0) -> None:
        self._memory, self._reach, self._mixing = memory, reach, 1.0
        self._history: list[tuple[Vector, Vector]] = []

    def next_guess(self, guess: Vector, image: Vector) -> Vector:
        latest = (guess, image - guess)
        best = min([*self._history, latest], key=lambda entry: float(np.linalg.norm(entry[1])))
        if np.linalg.norm(latest[1]) > 2 * np.linalg.norm(best[1]):
            self._history, self._mixing = [best], self._mixing / 2
        else:
            self._history = [*self._history[-self._memory :], latest]
        guesses, gaps = (np.array(column) for column in zip(*self._history, strict=True))
        d_guess, d_gap = np.diff(guesses, axis=0).T, np.diff(gaps, axis=0).T
        size = np.maximum(np.linalg.norm(d_gap, axis=0), np.finfo(float).tiny)
        weights = np.linalg.lstsq(d_gap / size, gaps[-1], rcond=1e-8)[0] / size
        step = self._mixing * (gaps[-1] - d_gap @ weights) - d_guess @ weights
        return guesses[-1] + step / max(1.0, np.max(np.abs(step), initial=0.0) / self._reach)


_GAIN = 0.6
_PATIENCE = 2
_SPARE_DIGITS = 0.03


def chord(evaluate: Callable[[Vector], P], start: Vector, tolerance: float) -> Root[P]:
    """Step by the preconditioner alone, with Anderson's mixing. If that stalls, turn to Newton's."""
    unknowns, point = start, evaluate(start)
    best, mixer, misses = Root(unknowns, point, 0), Anderson(), 0
    if best.residual < tolerance:
        return best
    # Errors add up over a long system, and convergence is only linear, so it aims below the tolerance.
    while best.residual > _SPARE_DIGITS * tolerance and misses < _PATIENCE and largest(point.residual) < 1e3:
        unknowns = mixer.next_guess(unknowns, unknowns - point.precondition(point.residual))
        with np.errstate(all="ignore"):  # a trial may leave the equations' domain
            point = evaluate(unknowns)
        size = largest(point.residual)
        misses = 0 if size < _GAIN * best.residual else misses + 1
        if size < best.residual:
            best = Root(unknowns, point, best.steps + 1)
    return newton_with_continuation(evaluate, best.unknowns, tolerance, at_start=best.point)

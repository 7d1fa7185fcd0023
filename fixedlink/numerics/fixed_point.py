"""Fixed-point iteration with Anderson's acceleration, and the chord method that is built on it."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from fixedlink.numerics.newton import P, Root, Vector, newton_with_continuation

R = TypeVar("R")

_GAIN = 0.6
_PATIENCE = 2
_SPARE_DIGITS = 0.03


class Anderson:
    """Proposes each next guess at `x = f(x)` from the last few guesses and their images.

    No entry moves by more than `reach`. When a guess turns out `setback` times worse than the best so far,
    the iteration returns to the best one and takes shorter steps.
    """

    def __init__(
        self, memory: int = 8, reach: float = 1.0, mixing: float = 1.0, setback: float = 2.0
    ) -> None:
        self._memory, self._reach, self._mixing, self._setback = memory, reach, mixing, setback
        self._history: list[tuple[Vector, Vector]] = []

    def next_guess(self, guess: Vector, image: Vector) -> Vector:
        latest = (guess, image - guess)
        best = min([*self._history, latest], key=lambda entry: float(np.linalg.norm(entry[1])))
        if np.linalg.norm(latest[1]) / self._setback > np.linalg.norm(best[1]):
            self._history, self._mixing = [best], self._mixing / 2
        else:
            self._history = [*self._history[-self._memory :], latest]
        guesses, gaps = (np.array(column) for column in zip(*self._history, strict=True))
        d_guess, d_gap = np.diff(guesses, axis=0).T, np.diff(gaps, axis=0).T
        size = np.maximum(np.linalg.norm(d_gap, axis=0), np.finfo(float).tiny)
        weights = np.linalg.lstsq(d_gap / size, gaps[-1], rcond=1e-8)[0] / size
        step = self._mixing * (gaps[-1] - d_gap @ weights) - d_guess @ weights
        return guesses[-1] + step / max(1.0, np.max(np.abs(step), initial=0.0) / self._reach)


def iterate_fixed_point(
    evaluate: Callable[[Vector], R],
    image: Callable[[R], Vector],
    guess: Vector,
    *,
    restart: Callable[[R], bool] = lambda _: False,
    mixer: Callable[[], Anderson] = Anderson,
) -> Iterator[R]:
    """Yield `evaluate(x)` for ever better guesses at `x = image(evaluate(x))`, until the caller stops asking.

    After a round for which `restart` holds, the earlier rounds are forgotten.
    """
    anderson = mixer()
    while True:
        yield (outcome := evaluate(guess))
        guess = anderson.next_guess(guess, image(outcome))
        if restart(outcome):
            anderson = mixer()
        del outcome  # the next round needs its room


def chord(evaluate: Callable[[Vector], P], start: Vector, tolerance: float) -> Root[P]:
    """Step by the preconditioner alone, for systems whose products are dear. If that stalls, use Newton."""

    def trial(unknowns: Vector) -> Root[P]:
        with np.errstate(all="ignore"):  # it may leave the equations' domain
            return Root(unknowns, evaluate(unknowns), 0)

    trials = iterate_fixed_point(
        trial, lambda at: at.unknowns - at.point.precondition(at.point.residual), start
    )
    best = latest = next(trials)
    if best.residual < tolerance:
        return best
    misses = 0
    # Errors add up over a long system, and convergence is only linear, so it aims below the tolerance.
    while best.residual > _SPARE_DIGITS * tolerance and misses < _PATIENCE and latest.residual < 1e3:
        latest = next(trials)
        misses = 0 if latest.residual < _GAIN * best.residual else misses + 1
        best = latest if latest.residual < best.residual else best
    return newton_with_continuation(evaluate, best.unknowns, tolerance, at_start=best.point)

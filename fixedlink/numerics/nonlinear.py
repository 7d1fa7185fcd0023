"""Nonlinear systems: Newton-GMRES with a line search and continuation, and Anderson's acceleration."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import hypot
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from fixedlink.errors import ConvergenceError

Vector = NDArray[np.float64]
R = TypeVar("R")
Product = Callable[[Vector], Vector]

_EPSILON = float(np.finfo(float).eps)
_HALVINGS = 30
_HARMLESS = 0.05
_STEPS_FOR_A_STRIDE = 15
_ON_THE_WAY = 1e-5
_SHORTEST_STRIDE = 2.0**-10
_GAIN = 0.6
_PATIENCE = 2
_SPARE_DIGITS = 0.03


class LinearisedSystem(Protocol):
    """A system of equations, evaluated and linearised at one value of its unknowns."""

    @property
    def residual(self) -> Vector: ...

    @property
    def jvp(self) -> Callable[[Vector], Vector]:
        """The Jacobian-vector product. It is read once for a linear solve, so it may own large arrays."""

    def precondition(self, residual: Vector, /) -> Vector: ...


P = TypeVar("P", bound=LinearisedSystem)
Evaluate = Callable[[Vector], P]


@dataclass(frozen=True)
class Root(Generic[P]):
    unknowns: Vector
    point: P
    steps: int

    @property
    def residual(self) -> float:
        return largest(self.point.residual)


def largest(residual: Vector) -> float:
    """Return the largest absolute entry: infinity if any is not a number, and 0 if there is none."""
    size = float(np.max(np.abs(residual), initial=0.0))
    return size if np.isfinite(size) else np.inf


def newton_direction(point: LinearisedSystem, accuracy: float) -> Vector:
    """Solve `J d = −residual` to a relative `accuracy`, or as near to it as GMRES gets."""
    size, scale = point.residual.size, largest(point.residual)
    if scale == 0:
        return np.zeros(size)
    jvp = point.jvp
    # Preconditioning on the right keeps `accuracy` a bound on the true residual.
    solution = gmres(lambda v: jvp(point.precondition(v)), -point.residual / scale, accuracy)
    return scale * point.precondition(solution)


def newton(
    evaluate: Evaluate[P],
    start: Vector,
    tolerance: float,
    *,
    max_steps: int = 60,
    gradient: Callable[[P], Vector] | None = None,
    watch: Callable[[float], None] | None = None,
    at_start: P | None = None,
) -> Root[P]:
    """Find unknowns at which the largest residual is under `tolerance`, or raise `ConvergenceError`.

    Steps are shortened until the residual's norm falls. If the system has a potential, pass its
    `gradient`: searching on its slope takes far longer steps through a strongly curved system.
    `at_start` is `evaluate(start)`, if the caller has it.
    """
    unknowns, point = start, at_start or evaluate(start)
    for step in range(max_steps + 1):
        size = largest(point.residual)
        if watch:
            watch(size)
        if size < tolerance:
            return Root(unknowns, point, step)
        if step == max_steps or size == np.inf:
            break
        # Ask no more of GMRES than the step's own curvature, or the tolerance, can use.
        direction = newton_direction(point, min(0.03, max(size, 0.1 * tolerance / size)))
        accepted = _search_potential(evaluate, unknowns, point, direction, gradient) if gradient else None
        accepted = accepted or _search_norm(evaluate, unknowns, point, direction, may_leap=not gradient)
        if accepted is None:
            break
        unknowns, point = accepted
    raise ConvergenceError(
        f"Newton's method stopped after {step} steps at a residual of {size:.1e}, above {tolerance:.0e}."
    )


def _norm(point: LinearisedSystem) -> float:
    return float(np.linalg.norm(point.residual)) if largest(point.residual) < 1e150 else np.inf


def _search_norm(
    evaluate: Evaluate[P], unknowns: Vector, point: P, direction: Vector, may_leap: bool
) -> tuple[Vector, P] | None:
    leap = None
    for halvings in range(_HALVINGS):
        length = 0.5**halvings
        trial = unknowns + length * direction
        with np.errstate(all="ignore"):  # a trial may leave the equations' domain
            at_trial = evaluate(trial)
            norm = _norm(at_trial)
        if norm <= (1 - 1e-4 * length) * _norm(point):
            return trial, at_trial
        # In a curved valley only a crawl lowers the norm, while a whole step does no lasting harm.
        if halvings == 0 and may_leap and norm < _HARMLESS:
            leap = trial, at_trial
        if halvings == 2 and leap:
            return leap
    return None


def _search_potential(
    evaluate: Evaluate[P], unknowns: Vector, point: P, direction: Vector, gradient: Callable[[P], Vector]
) -> tuple[Vector, P] | None:
    """Bisect for a length at which the potential's slope has flattened."""
    descent = -float(gradient(point) @ direction)
    if not descent > 0:
        return None
    short, long, length = 0.0, 1.0, 1.0
    for _ in range(_HALVINGS):
        trial = unknowns + length * direction
        with np.errstate(all="ignore"):
            at_trial = evaluate(trial)
            slope = float(gradient(at_trial) @ direction)
        # The slope also flattens where the potential's curvature vanishes, far past its least value.
        sound = _norm(at_trial) < 2 * _norm(point)
        if _norm(at_trial) < 0.5 * _norm(point):
            return trial, at_trial
        if not (sound and slope <= 0.3 * descent):
            long = length
        elif length == 1 or slope >= -0.7 * descent:
            return trial, at_trial
        else:
            short = length
        if short > 0.75 * long:
            return (trial, at_trial) if length == short else None
        length = (short + long) / 2
    return None


@dataclass(frozen=True)
class _Offset(Generic[P]):
    point: P
    residual: Vector

    @property
    def jvp(self) -> Callable[[Vector], Vector]:
        return self.point.jvp

    def precondition(self, residual: Vector) -> Vector:
        return self.point.precondition(residual)


def newton_with_continuation(
    evaluate: Evaluate[P],
    start: Vector,
    tolerance: float,
    *,
    max_steps: int = 60,
    watch: Callable[[float], None] | None = None,
    at_start: P | None = None,
) -> Root[P]:
    """As `newton`. If that fails, solve `F(x) = share × F(start)` for a share that falls from 1 to 0."""
    first = at_start or evaluate(start)
    try:
        return newton(evaluate, start, tolerance, max_steps=max_steps, watch=watch, at_start=first)
    except ConvergenceError as error:
        if not _ON_THE_WAY < largest(first.residual) < float("inf"):
            raise
        failure = error

    def offset_by(share: float) -> Callable[[Vector], _Offset[P]]:
        return lambda unknowns: _Offset(point := evaluate(unknowns), point.residual - share * first.residual)

    share, stride = 1.0, 0.25
    for _ in range(max_steps):
        target = max(0.0, share - stride)
        try:
            start = newton(offset_by(target), start, _ON_THE_WAY, max_steps=_STEPS_FOR_A_STRIDE).unknowns
        except ConvergenceError:
            stride /= 4
            if stride < _SHORTEST_STRIDE:
                break
            continue
        if target == 0:
            return newton(evaluate, start, tolerance, max_steps=max_steps, watch=watch)
        share, stride = target, 2 * stride
    raise ConvergenceError(f"{failure} Taken by degrees, it got {1 - share:.0%} of the way.")


def gmres(product: Product, target: Vector, accuracy: float, *, size: int = 150, cycles: int = 4) -> Vector:
    """Solve `product(x) = target` to a relative `accuracy`, or as near as `cycles` of `size` products get.

    It spends no product on checking its answer, as scipy's does: Newton's next step checks it.
    """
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


def chord(evaluate: Evaluate[P], start: Vector, tolerance: float) -> Root[P]:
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

"""Newton-GMRES with a line search and continuation, for systems known by Jacobian-vector products."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from fixedlink.errors import ConvergenceError
from fixedlink.numerics.gmres import gmres

Vector = NDArray[np.float64]

_KRYLOV_SIZE = 150
_KRYLOV_RESTARTS = 4
_HALVINGS = 30
_HARMLESS = 0.05
_STEPS_FOR_A_STRIDE = 15
_ON_THE_WAY = 1e-5
_SHORTEST_STRIDE = 2.0**-10


class LinearisedSystem(Protocol):
    """A system of equations, evaluated and linearised at one value of its unknowns."""

    @property
    def residual(self) -> Vector: ...

    @property
    def jvp(self) -> Callable[[Vector], Vector]:
        """The Jacobian-vector product. It is read once for a linear solve, so it may own large arrays."""

    def precondition(self, residual: Vector, /) -> Vector: ...


P = TypeVar("P", bound=LinearisedSystem)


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
    solution = gmres(
        lambda v: jvp(point.precondition(v)),
        -point.residual / scale,
        accuracy,
        size=_KRYLOV_SIZE,
        cycles=_KRYLOV_RESTARTS,
    )
    return scale * point.precondition(solution)


def newton(
    evaluate: Callable[[Vector], P],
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
    evaluate: Callable[[Vector], P], unknowns: Vector, point: P, direction: Vector, may_leap: bool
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
    evaluate: Callable[[Vector], P],
    unknowns: Vector,
    point: P,
    direction: Vector,
    gradient: Callable[[P], Vector],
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
    evaluate: Callable[[Vector], P],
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

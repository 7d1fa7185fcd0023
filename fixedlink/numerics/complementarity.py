"""Mixed complementarity problems, by sparse semismooth Newton with a smoothed, proximal fallback.

The function of Fischer and Burmeister turns each condition into an equation. The optimality conditions of a
linear programme go to HiGHS instead.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, linprog
from scipy.sparse import block_array, csr_array, diags_array, eye_array, hstack
from scipy.sparse.linalg import splu

from fixedlink.errors import ConvergenceError

Vector = NDArray[np.float64]

_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def _root(a: Vector, b: Vector, smoothing: float) -> tuple[Vector, NDArray[np.bool_]]:
    # Not exactly zero, as a complex step leaves its square in the real part.
    kink = np.real(a) ** 2 + np.real(b) ** 2 + smoothing**2 < 1e-34
    return np.sqrt(np.where(kink, 1, a * a + b * b + 2 * smoothing**2)), kink


def fischer(a: Vector, b: Vector, smoothing: float = 0.0) -> Vector:
    """Return `a + b - sqrt(a² + b²)`: zero where neither is negative and one is zero.

    With smoothing it is zero where both are positive and `a b = smoothing²`. A complex step gives
    `fischer_slopes`, also at the kink.
    """
    root, kink = _root(a, b, smoothing)
    cancels = np.real(a + b) > 0
    exact = 2 * (a * b - smoothing**2) / np.where(cancels, a + b + root, 1)
    return np.where(kink, (1 - np.sqrt(0.5)) * (a + b), np.where(cancels, exact, a + b - root))


def fischer_slopes(a: Vector, b: Vector, smoothing: float = 0.0) -> tuple[Vector, Vector]:
    """Return the derivatives by `a` and by `b`. At the kink they are those along `a = b`."""
    root, kink = _root(a, b, smoothing)
    return 1 - np.where(kink, np.sqrt(0.5), a / root), 1 - np.where(kink, np.sqrt(0.5), b / root)


def boxed(
    z: Vector, f: Vector, lower: Vector, upper: Vector, smoothing: float = 0.0
) -> tuple[Vector, Vector, Vector]:
    """Return a residual, and its derivatives by `z` and by `f`. Safe for a complex step.

    It is zero where `f = 0` within the bounds, `f >= 0` at the lower one or `f <= 0` at the upper one.
    """
    capped, floored = np.isfinite(upper), np.isfinite(lower)
    room, height = np.where(capped, upper, 0) - z, z - np.where(floored, lower, 0)
    inner = np.where(capped, -fischer(room, -f, smoothing), f)
    by_room, by_f = fischer_slopes(room, -f, smoothing)
    by_height, by_inner = fischer_slopes(height, inner, smoothing)
    by_inner = np.where(floored, by_inner, 1)
    return (
        np.where(floored, fischer(height, inner, smoothing), inner),
        floored * by_height + by_inner * capped * by_room,
        by_inner * np.where(capped, by_f, 1),
    )


@dataclass(frozen=True)
class Problem:
    """Find `z` within bounds with `F = 0` inside, `F >= 0` at a lower bound and `F <= 0` at an upper one.

    Both `z` and `F` should be of order one. Outside its domain `F` is not finite.
    """

    function: Callable[[Vector], Vector]
    jacobian: Callable[[Vector], csr_array]
    lower: Vector
    upper: Vector
    label: Callable[[int], str]
    """Names a condition for the user."""

    def violation(self, z: Vector) -> Vector:
        """Return how far each condition is from holding."""
        gap = np.abs(np.clip(self.function(z), z - self.upper, z - self.lower))
        return np.where(np.isfinite(gap), gap, np.inf)

    def worst(self, z: Vector) -> str:
        gap = self.violation(z)
        return "; ".join(f"{self.label(int(i))} ({gap[i]:.1e})" for i in np.argsort(-gap)[:3] if gap[i] > 0)


@dataclass(frozen=True)
class ComplementarityRoot:
    z: Vector
    residual: float
    steps: int


def _solve_linear(matrix: csr_array, right: Vector) -> Vector:
    """Solve a linear system. A singular one gives a step that no line search accepts."""
    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-4).solve(right)
    except RuntimeError:
        return np.full(right.size, np.nan)


class _SmoothedNewton:
    """Newton's method on one problem, smoothed to any degree."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.steps = problem, 0

    def _residual(self, z: Vector, anchor: Vector, smoothing: float, pull: float) -> tuple[Vector, ...]:
        f = self.problem.function(z) + pull * (z - anchor)
        return boxed(z, f, self.problem.lower, self.problem.upper, smoothing)

    def newton(
        self, z: Vector, goal: float, steps: int, smoothing: float = 0.0, pull: float = 0.0
    ) -> tuple[Vector, bool]:
        """Return the last point and whether it met `goal`. `pull` draws towards the first point."""
        anchor, short = z, 0
        residual, by_z, by_f = self._residual(z, anchor, smoothing, pull)
        norms = [np.linalg.norm(residual)]
        for _ in range(steps):
            if not np.abs(residual).max() > goal or short > 3:
                break
            self.steps += 1
            # A proximal term that fades with the residual copes with roots that are not isolated.
            ridge = pull + np.clip(1e-2 * norms[-1], 1e-10, 1e-5)
            matrix = diags_array(by_z + ridge * by_f) + diags_array(by_f) @ self.problem.jacobian(z)
            step = -_solve_linear(matrix, residual)
            for length in 0.5 ** np.arange(24):
                trial = self._residual(z + length * step, anchor, smoothing, pull)
                if np.linalg.norm(trial[0]) <= (1 - 1e-4 * length) * max(norms[-3:]):
                    break
            else:
                break
            z, (residual, by_z, by_f) = z + length * step, trial
            norms.append(np.linalg.norm(residual))
            short = short + 1 if length < 0.02 else 0
        return z, bool(np.abs(residual).max() <= goal)

    def descend(self, z: Vector, goal: float, steps: int) -> Vector:
        """Take Levenberg-Marquardt steps, which need the problem to be neither monotone nor regular."""
        (residual, by_z, by_f), damping, unit = self._residual(z, z, 0, 0), 1e-2, eye_array(z.size)
        for _ in range(steps):
            if not np.abs(residual).max() > goal or damping > 1e6:
                break
            self.steps += 1
            matrix = diags_array(by_z) + diags_array(by_f) @ self.problem.jacobian(z)
            while damping <= 1e6:
                weight = np.sqrt(damping * np.linalg.norm(residual)) * unit
                # The augmented form keeps the matrix sparse, and does not square its condition.
                system = block_array([[weight, matrix], [matrix.T, -weight]], format="csc")
                trial = z - _solve_linear(system, np.r_[residual, 0 * z])[z.size :]
                at_trial = self._residual(trial, z, 0, 0)
                if np.linalg.norm(at_trial[0]) < np.linalg.norm(residual):
                    z, (residual, by_z, by_f), damping = trial, at_trial, max(damping / 5, 1e-8)
                    break
                damping *= 4
        return z

    def path(self, z: Vector, goal: float, smoothing: float, pull: float, rate: float) -> Iterator[Vector]:
        """Follow ever less smoothed problems, and try to finish from each point near the end."""
        misses = 0
        while smoothing > 1e-9 and misses < 3:
            z, reached = self.newton(z, smoothing / 3, 15, smoothing, pull * smoothing)
            misses += not reached
            if smoothing < 1e-3:
                end, finished = self.newton(z, goal, 8)
                yield end
                if finished:
                    return
            smoothing *= rate if smoothing > 1e-3 else 0.2
        yield z

    def candidates(self, start: Vector, goal: float) -> Iterator[Vector]:
        """Yield the ends of ever more cautious attempts."""
        yield self.newton(start, goal, 40)[0]
        yield from self.path(start, goal, 0.3, 0.1, 0.3)
        yield self.descend(start, goal, 100)
        yield from self.path(start, goal, 1.0, 1.0, 0.6)


def solve_complementarity(
    problem: Problem,
    start: Vector,
    tolerance: float = 1e-11,
    objection: Callable[[Vector], str | None] = lambda z: None,
) -> ComplementarityRoot:
    """Return a root to which `objection` has none, or raise a `ConvergenceError` that says why not."""
    search, best, least, rejected = _SmoothedNewton(problem), start, np.inf, []
    with np.errstate(all="ignore"):
        for candidate in search.candidates(start, tolerance / 100):
            # Put on its bound what rounding left beside it, so that nothing is reported as 1e-17.
            z = np.where(candidate - problem.lower < tolerance / 100, problem.lower, candidate)
            z = np.where(problem.upper - z < tolerance / 100, problem.upper, z)
            residual = float(problem.violation(z).max())
            if residual <= tolerance:
                if (reason := objection(z)) is None:
                    return ComplementarityRoot(z, residual, search.steps)
                rejected.append(reason)
                if len(rejected) == 4:
                    break
            elif residual < least:
                best, least = z, residual
        if rejected:
            raise ConvergenceError(f"The only solutions found are not valid: {rejected[0]}")
        raise ConvergenceError(
            f"No solution was found in {search.steps} steps. Furthest from holding: {problem.worst(best)}."
        )


def undetermined(problem: Problem, z: Vector, among: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return those of `among` that can move while the binding conditions hold, to first order."""
    binding = np.flatnonzero(among & (np.abs(problem.function(z)) < 1e-9))
    if not binding.size:
        return binding
    # Inverse iteration: the shift leaves a null vector as it is, and shrinks every other.
    shift = 1e-10
    matrix = problem.jacobian(z)[binding][:, binding] + shift * eye_array(binding.size)
    factors, vector = splu(matrix.tocsc()), np.cos(np.arange(binding.size) ** 2)
    vector = np.abs(shift * factors.solve(shift * factors.solve(vector)))
    return binding[np.argsort(-vector)[: np.count_nonzero(vector > max(1e-5, 1e-3 * vector.max()))]]


class NoOptimumError(Exception):
    """`culprits` index the constraints that cannot be met, or else the variables that grow without end."""

    def __init__(self, infeasible: bool, culprits: NDArray[np.intp]) -> None:
        super().__init__(infeasible, culprits)
        self.infeasible, self.culprits = infeasible, culprits


def _least(cost: Vector, matrix: csr_array, offset: Vector, most: float | None = None) -> OptimizeResult:
    """Minimise `cost x` subject to `offset + matrix x >= 0` and `0 <= x <= most`."""
    return linprog(cost, A_ub=-matrix, b_ub=offset, bounds=(0, most), method="highs", options=_HIGHS)


def _largest(values: Vector) -> NDArray[np.intp]:
    return np.argsort(-values, kind="stable")[: np.count_nonzero(values > 1e-9)]


def solve_programme(
    problem: Problem, dual: NDArray[np.bool_], tolerance: float = 1e-9
) -> ComplementarityRoot:
    """Solve conditions `c - A'y ⊥ x`, `b + A x ⊥ y`, in which `dual` marks `y`, and check the answer.

    All unknowns are non-negative. Each condition's scale times that of its unknown must be the same.
    """
    z = np.zeros(dual.size)
    constant, x, y = problem.function(z), np.flatnonzero(~dual), np.flatnonzero(dual)
    cost, matrix, offset = constant[x], problem.jacobian(z)[y][:, x], constant[y]
    result = _least(cost, matrix, offset)
    if result.status != 0:
        # Only a constraint that doing nothing breaks may give way: it is a demand, and the rest are limits.
        give = eye_array(y.size, format="csc")[:, offset < 0]
        relaxed = _least(np.r_[0 * cost, np.ones(give.shape[1])], hstack([matrix, give]), offset)
        if relaxed.status == 0 and (short := _largest(give @ relaxed.x[x.size :])).size:
            raise NoOptimumError(True, y[short])
        ray = _least(cost, matrix, 0 * offset, 1.0)
        if ray.status == 0 and ray.fun < -1e-10:
            raise NoOptimumError(False, x[_largest(ray.x)])
        raise ConvergenceError(f"The linear programme was not solved: {result.message}")
    z[x], z[y] = np.maximum(result.x, 0), np.maximum(-result.ineqlin.marginals, 0)
    residual = float(problem.violation(z).max())
    if residual > tolerance:
        raise ConvergenceError(f"The linear programme's answer breaks its conditions: {problem.worst(z)}.")
    return ComplementarityRoot(z, residual, int(result.nit))

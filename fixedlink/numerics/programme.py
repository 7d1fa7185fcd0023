"""Linear programmes, read from their optimality conditions and solved by HiGHS."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, linprog
from scipy.sparse import csr_array, eye_array, hstack

from fixedlink.errors import ConvergenceError
from fixedlink.numerics.complementarity import ComplementarityRoot, Problem, Vector

_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class NoOptimumError(Exception):
    """`culprits` index the constraints that cannot be met, or else the variables that grow without end."""

    def __init__(self, infeasible: bool, culprits: NDArray[np.intp]) -> None:
        super().__init__(infeasible, culprits)
        self.infeasible, self.culprits = infeasible, culprits


def _least(cost: Vector, matrix: csr_array, offset: Vector, most: float | None = None) -> OptimizeResult:
    """Minimise `cost x` subject to `offset + matrix x >= 0` and `0 <= x <= most`."""
    return linprog(cost, A_ub=-matrix, b_ub=offset, bounds=(0, most), method="highs", options=_OPTIONS)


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

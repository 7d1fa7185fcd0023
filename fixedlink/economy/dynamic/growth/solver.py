"""Solve for a path with perfect foresight, given trade costs and productivity in each year."""

from collections.abc import Callable, Collection, Sequence
from functools import cache, partial

import numpy as np

from fixedlink.economy.dynamic.growth.balanced import Balanced
from fixedlink.economy.dynamic.growth.equations import Conditions, Instants, Setting
from fixedlink.economy.dynamic.growth.linear import Ending, EndRule, crude_ending, linearised, stable_ending
from fixedlink.economy.dynamic.growth.mesh import HORIZON, STEADY, Mesh
from fixedlink.economy.dynamic.growth.preconditioner import Inverse, Modes
from fixedlink.economy.dynamic.growth.system import Point, Start, System, unpack
from fixedlink.economy.dynamic.growth.trajectory import Trajectory, identity_errors
from fixedlink.errors import ConvergenceError, InputError, listing
from fixedlink.exchange import Array
from fixedlink.numerics.newton import newton_with_continuation

# The fastest root times the step. Collocation then misses that root by under 1e-8 of itself.
_LONGEST_STEP = 0.3


class Solver:
    def __init__(
        self, base: Balanced, end: EndRule = "stable_subspace", steps_a_year: int | None = None
    ) -> None:
        n, rate = len(base.output), base.parameters.discount_rate
        self.base, self._end = base, end
        self.unchanged = Conditions(np.zeros((n, n)), np.zeros(n))
        linear = linearised(base, self.unchanged, np.zeros(4 * n), np.zeros(n))
        modes, stable = Modes(linear), stable_ending(linear, rate)
        self.roots = modes.roots
        if stable is None:
            raise InputError(
                f"dynamics.variety_elasticity is {base.parameters.variety_elasticity:g}, at which the "
                f"balanced path has {modes.stable.sum()} stable roots for {n} regions: capital would gather "
                "in some regions without any project. Raise it, or list more dynamics.local_goods."
            )
        self._ending = stable if end == "stable_subspace" else crude_ending(end, linear, rate)
        self.steps_a_year = steps_a_year or int(np.ceil(np.abs(self.roots).max() / _LONGEST_STEP))
        self._inverse: Callable[[Mesh], Inverse] = cache(partial(Inverse, base, linear, modes, self._ending))

    def solve(
        self,
        conditions: Sequence[Conditions],
        announced: int = 0,
        openings: Collection[int] = (),
        baseline: Trajectory | None = None,
        guess: Trajectory | None = None,
        tolerance: float = 1e-11,
    ) -> Trajectory:
        """`conditions` are by year. Until the announcement the economy follows `baseline`, or is balanced."""
        n, horizon = len(self.base.output), len(conditions) - 1
        if announced and baseline is None:
            baseline = self.solve([self.unchanged] * (announced + 1))
        start = baseline.start(announced) if baseline and announced else Start(np.zeros(n), np.zeros(n))
        mesh = Mesh(horizon - announced, self.steps_a_year, self.base.parameters.discount_rate)
        setting = self._setting(conditions[announced:], [year - announced for year in openings], mesh)
        guess = guess or baseline
        unknowns = (
            guess.unknowns(announced, horizon) if guess else np.zeros((4 * len(mesh.times) + 1) * n + 1)
        )
        found = self._solved(System(self.base, mesh, setting, start), conditions[-1], unknowns, tolerance)
        self._require_tradables(found, announced)
        return baseline.then(announced, found) if baseline and announced else found

    def _setting(self, conditions: Sequence[Conditions], openings: Collection[int], mesh: Mesh) -> Setting:
        """Conditions drift from year to year, but hold through the year before an opening."""
        first: dict[int, int] = {}  # years that share their conditions share a matrix product
        places = np.array([first.setdefault(id(own), year) for year, own in enumerate(conditions)])
        year = mesh.times.astype(int)
        following = np.where(np.isin(year + 1, [*openings, mesh.years + 1]), year, year + 1)
        return Setting(self.base, conditions, places[year], places[following], mesh.times - year)

    def _solved(self, system: System, last: Conditions, guess: Array, tolerance: float) -> Trajectory:
        base, mesh, n = self.base, system.mesh, len(self.base.output)

        def evaluate(unknowns: Array) -> Point:
            with np.errstate(all="ignore"):  # outside the domain the residual is not finite
                ending = self._ending_at(last, *unpack(unknowns, n)[:2])
                residual = system.residual(unknowns, ending) if ending else np.full(len(unknowns), np.nan)
            return Point(system, unknowns, ending or self._ending, residual, lambda r: self._inverse(mesh)(r))

        try:
            root = newton_with_continuation(evaluate, guess, tolerance, max_steps=25)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"The growth model found no path to a stable steady state. {error} The change may be large "
                "enough to make capital gather in a few regions. Check its size, or raise "
                "dynamics.variety_elasticity or dynamics.horizon."
            ) from None
        logs, thrift, slack = unpack(root.unknowns, n)
        at = Instants(base, logs, thrift, system.setting.productivity)
        return Trajectory(
            base=base,
            mesh=mesh,
            logs=logs,
            thrift=np.tile(thrift, (len(logs), 1)),
            productivity=system.setting.productivity,
            assets=mesh.present_values(at.dissaving)[:: mesh.steps_a_year],
            slack=float(slack[0]),
            residual=root.residual,
            errors=identity_errors(at, mesh),
        )

    def _ending_at(self, last: Conditions, logs: Array, thrift: Array) -> Ending | None:
        """The stable subspace is that of the path's own steady state, which moves with `m`."""
        if self._end != "stable_subspace" or np.array_equal(logs[HORIZON], logs[STEADY]):
            return self._ending
        try:
            linear = linearised(self.base, last, logs[STEADY], thrift)
            return stable_ending(linear, self.base.parameters.discount_rate)
        except ValueError:  # a wild trial's matrix is singular or not finite
            return None

    def _require_tradables(self, found: Trajectory, announced: int) -> None:
        if (short := found.at(slice(None)).sales <= 0).any():
            period = announced + int(found.mesh.times[short.any(axis=1)][0])
            raise InputError(
                f"dynamics: in period {period}, {listing(np.array(self.base.names)[short.any(axis=0)])} "
                "would stop making tradables, which the growth model does not allow for. Check the size of "
                "the change, raise dynamics.adjustment_cost, or list fewer dynamics.local_goods."
            )

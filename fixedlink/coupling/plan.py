"""What the appraisal needs of a model, with or without a network, and what the two kinds share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from fixedlink.coupling.solvers import TOLERANCE, Solver
from fixedlink.coupling.system import State, T
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import ConvergenceError, Log
from fixedlink.exchange import EconomyModel

V = TypeVar("V")
ShocksByProject = Mapping[str | None, Shocks | None]
"""The baseline's are under `None`, and a project's include them. One that adds none has `None`."""


@dataclass(frozen=True)
class BaseYear:
    state: State[Any]
    model: EconomyModel
    """With its trade estimated, and that traffic fitted to counts."""
    demand_factors: tuple[float, ...] = ()
    baseline_guess: State[Any] | None = None
    """Where the baseline has other links: a first guess at it, which pivots on this year at its scales."""

    @property
    def pivot(self) -> State[Any]:
        """The state whose demand and economy the baseline starts from."""
        return self.baseline_guess or self.state


class Plan(Protocol):
    """Projects that share a base year and a baseline. In its methods, project `None` is the baseline."""

    @property
    def projects(self) -> Sequence[str]: ...

    @property
    def baseline_differs(self) -> bool: ...

    def base_year(self, economy: EconomyModel, log: Log) -> BaseYear: ...

    def alone(self, project: str | None) -> "Plan":
        """Return the plan without the other projects, on which this one's results must not depend."""

    def baseline(self, base_year: State[Any], guess: State[Any] | None, log: Log) -> State[Any]:
        """`guess` is `BaseYear.baseline_guess`."""

    def compare(self, start: State[Any], project: str, log: Log) -> tuple[State[Any], State[Any]]:
        """Return the solved states without and with a project, given the one that comes before it."""

    def grown(self, state: State[Any], factor: float, stage: str, log: Log) -> State[Any]:
        """Return the `crowded` state, solved, with the detours that its own traffic makes compete."""

    def supplied(
        self, before: State[Any], after: State[Any], supplies: Mapping[str, Any]
    ) -> dict[str, State[Any]]:
        """Return first guesses at a project's states with other links or skims, on one set of routes."""

    def crowded(self, state: State[Any], factor: float) -> State[Any]:
        """Return a first guess at the state with all demand multiplied by `factor`, and all amounts divided
        by it."""

    def with_routes_for(self, states: Sequence[State[Any]], *, near_best: bool) -> list[State[Any]] | None:
        """Return the solved states with more routes, or `None` if they lack none.

        Only routes that beat the best are sought, unless `near_best`.
        """

    def undo(self, after: State[Any], before: State[Any]) -> State[Any]:
        """Return the equations of `before`, at the unknowns of `after`."""

    def solve(self, state: State[Any], stage: str, log: Log, tolerance: float = TOLERANCE) -> State[Any]: ...

    @property
    def solver(self) -> Solver: ...


def only(by_project: Mapping[str | None, V], project: str | None) -> dict[str | None, V]:
    """Keep the entries of the baseline and of one project."""
    return {name: entry for name, entry in by_project.items() if name in (None, project)}


def described(project: str | None) -> str:
    return "the baseline" if project is None else f"project {project}"


def stage_of(project: str | None) -> str:
    return "Baseline" if project is None else f"Project {project}"


def solve_or_explain(
    solver: Solver, state: State[T], stage: str, log: Log, tolerance: float, advice: str
) -> State[T]:
    """Solve, showing progress. A failure says where it happened and what to try."""
    try:
        solved = solver.solve(state, tolerance, lambda residual: log.progress(stage, residual))
    except ConvergenceError as error:
        advice = f"{state.economy.diagnose(state.prices, state.transport_point.skims)} {advice}".lstrip()
        raise ConvergenceError(f"{stage}: {error} {advice}") from None
    solved.economy.diagnose(solved.prices, solved.transport_point.skims)  # refuses what has no meaning
    return solved

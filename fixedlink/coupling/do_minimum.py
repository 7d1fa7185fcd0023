"""The states of an appraisal in their order: base year, do-minimum, do-something. With a network or not."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from fixedlink.coupling.memory import remembered
from fixedlink.coupling.solvers import TOLERANCE, Solver
from fixedlink.coupling.system import State
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import Log
from fixedlink.exchange import EconomyModel


@dataclass(frozen=True)
class BaseYear:
    state: State[Any]
    model: EconomyModel
    """With its trade estimated."""
    do_minimum_guess: State[Any] | None = None
    """Where the do-minimum has other links: a first guess at it, which pivots on this year at its scales."""

    @property
    def pivot(self) -> State[Any]:
        """The state whose demand and economy the do-minimum starts from."""
        return self.do_minimum_guess or self.state


@dataclass(frozen=True)
class DoSomething:
    """A project as arrays."""

    name: str
    supply: Any
    """Its `ProjectLinks`, or without a network its `Skims`."""
    shocks: Shocks | None = None
    """The do-minimum's and the project's together, or `None` if the project adds none."""


class TransportModel(Protocol):
    """A study's transport in the base year and the do-minimum, and how to solve it. It knows no project."""

    @property
    def solver(self) -> Solver: ...

    @property
    def do_minimum_differs(self) -> bool:
        """Whether the do-minimum's supply is not the base year's."""

    def solve_base_year(self, economy: EconomyModel, log: Log) -> BaseYear: ...

    def solve_do_minimum(
        self, base_year: State[Any], guess: State[Any] | None, shocks: Shocks | None, log: Log
    ) -> State[Any]:
        """`guess` is `BaseYear.do_minimum_guess`."""

    def solve_later_year(self, state: State[Any], demand_factor: float, stage: str, log: Log) -> State[Any]:
        """Solve `scale_demand`'s state, with the detours that its traffic makes compete."""

    def compare(
        self, do_minimum: State[Any], project: DoSomething, log: Log
    ) -> tuple[State[Any], State[Any]]:
        """Return the solved states without and with a project. `do_minimum` is left as it is."""

    def solve(self, state: State[Any], stage: str, log: Log, tolerance: float = TOLERANCE) -> State[Any]: ...

    def scale_demand(self, state: State[Any], factor: float) -> State[Any]:
        """Guess the state with all demand multiplied by `factor`, and all amounts divided by it."""

    def with_supplies(
        self, before: State[Any], after: State[Any], supplies: Mapping[str, Any]
    ) -> dict[str, State[Any]]:
        """Guess a project's states with other links or skims, on one choice set."""

    def extend_choice_sets(self, states: Sequence[State[Any]], *, near_best: bool) -> list[State[Any]] | None:
        """Return the solved states with more routes, or `None` if they lack none.

        Only routes that beat the best are sought, unless `near_best`.
        """

    def undo(self, after: State[Any], before: State[Any]) -> State[Any]:
        """Return the equations of `before`, at the unknowns of `after`."""


@dataclass(frozen=True)
class DoMinimum:
    """A solved do-minimum. Projects start from it and never change it, so threads may share it."""

    transport: TransportModel
    base_year: BaseYear
    state: State[Any]
    seconds: float

    @classmethod
    def solve(
        cls, transport: TransportModel, economy: EconomyModel, shocks: Shocks | None, log: Log
    ) -> "DoMinimum":
        started = time.perf_counter()
        base_year = transport.solve_base_year(economy, log)
        state, step = base_year.state, type(transport).solve_do_minimum
        if transport.do_minimum_differs or shocks is not None:
            state = remembered(step, transport, state, base_year.do_minimum_guess, shocks, log=log)
        return cls(transport, base_year, state, time.perf_counter() - started)

    def solve_later_year(self, year: int, demand_factor: float, log: Log) -> "DoMinimum":
        step = type(self.transport).solve_later_year
        state = remembered(step, self.transport, self.state, demand_factor, f"Year {year}", log=log)
        return DoMinimum(self.transport, self.base_year, state, self.seconds)


def state_name(project: str | None) -> str:
    """Project `None` is the do-minimum."""
    return "the baseline" if project is None else f"project {project}"


def stage_of(project: str | None) -> str:
    return "Baseline" if project is None else f"Project {project}"

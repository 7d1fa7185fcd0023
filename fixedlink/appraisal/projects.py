"""Solve one project against a solved do-minimum, until its benefit is settled and its identities hold."""

import time
from dataclasses import dataclass
from typing import Any

from fixedlink.appraisal.appraisal import Check
from fixedlink.appraisal.checks import Settled, check_identities, settle_benefit
from fixedlink.coupling.do_minimum import DoMinimum, DoSomething, TransportModel, stage_of
from fixedlink.coupling.memory import remembered
from fixedlink.coupling.system import State
from fixedlink.errors import Log


@dataclass(frozen=True)
class Outcome:
    name: str
    settled: Settled
    checks: dict[str, Check]
    seconds: float
    """Spent on this project and on the base year and do-minimum, which it may share with others."""


def solve_project(do_minimum: DoMinimum, project: DoSomething, log: Log) -> Outcome:
    started, residual = time.perf_counter(), do_minimum.base_year.state.largest_residual
    settled, checks = remembered(
        _solve_and_check, do_minimum.transport, do_minimum.state, project, residual, log=log
    )
    return Outcome(project.name, settled, checks, do_minimum.seconds + time.perf_counter() - started)


def _solve_and_check(
    transport: TransportModel,
    do_minimum: State[Any],
    project: DoSomething,
    base_year_residual: float,
    log: Log,
) -> tuple[Settled, dict[str, Check]]:
    stage = stage_of(project.name)
    settled = settle_benefit(
        transport, *transport.compare(do_minimum, project, log), f"{stage}: precision", log
    )
    return settled, check_identities(transport, base_year_residual, settled, f"{stage}: checks", log)

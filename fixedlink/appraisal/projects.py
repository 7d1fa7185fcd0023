"""Solve and appraise each of a plan's projects against the baseline."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fixedlink.appraisal.appraisal import Check
from fixedlink.appraisal.checks import Settled, check_identities, settle_benefit
from fixedlink.coupling.memory import remembered
from fixedlink.coupling.plan import BaseYear, Plan, stage_of
from fixedlink.coupling.system import State
from fixedlink.errors import Log
from fixedlink.exchange import EconomyModel


@dataclass(frozen=True)
class Outcome:
    name: str
    year: int | None
    """A further modelled year, or `None` at the base year's demand."""
    base_year: BaseYear
    settled: Settled
    checks: dict[str, Check]
    seconds: float
    """Spent on this project and on the base year and baseline, which it may share with others."""


def solve_projects(
    plan: Plan, economy: EconomyModel, demand_by_year: Mapping[int, float], log: Log
) -> Iterator[Outcome]:
    """Yield the projects one at a time, since their routes are large. Further modelled years come first."""
    started = time.perf_counter()
    base_year = plan.base_year(economy, log)
    baseline, common = base_year.state, plan.alone(None)
    if plan.baseline_differs:
        baseline = remembered(_baseline, common, base_year.state, base_year.baseline_guess, log=log)
    shared_seconds = time.perf_counter() - started
    for year in (*demand_by_year, None):
        start = (
            baseline
            if year is None
            else remembered(_grown, common, baseline, demand_by_year[year], year, log=log)
        )
        for name in plan.projects:
            started = time.perf_counter()
            settled, checks = remembered(_project, plan.alone(name), base_year.state, start, name, log=log)
            yield Outcome(
                name, year, base_year, settled, checks, shared_seconds + time.perf_counter() - started
            )


def _baseline(plan: Plan, base_year: State[Any], guess: State[Any] | None, log: Log) -> State[Any]:
    return plan.baseline(base_year, guess, log)


def _grown(plan: Plan, baseline: State[Any], demand: float, year: int, log: Log) -> State[Any]:
    return plan.grown(baseline, demand, f"Year {year}", log)


def _project(
    plan: Plan, base_year: State[Any], start: State[Any], name: str, log: Log
) -> tuple[Settled, dict[str, Check]]:
    settled = settle_benefit(plan, *plan.compare(start, name, log), f"{stage_of(name)}: precision", log)
    return settled, check_identities(plan, base_year, settled, f"{stage_of(name)}: checks", log)

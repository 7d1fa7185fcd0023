"""What a project is worth along a path: solve until that is settled, and account for each year."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fixedlink.appraisal.account import Account, benefit_account, loadings_of
from fixedlink.appraisal.appraisal import Check
from fixedlink.appraisal.checks import require
from fixedlink.coupling.do_minimum import TransportModel
from fixedlink.coupling.paths import Pair, Round, Timeline, lengthened, rounds
from fixedlink.coupling.solvers import TOLERANCE
from fixedlink.coupling.system import State
from fixedlink.economy.dynamic.path import Dynamics, Welfare
from fixedlink.errors import Log
from fixedlink.exchange import Array

_PRECISION = 1e-6
_ROUNDING = 1e-11
_IDENTITY = 1e-6


@dataclass(frozen=True)
class PathOutcome:
    last: Round
    accounts: dict[int, Account]
    """Of each model period, without the trend."""
    welfare: Welfare
    """With any tolls that the model itself does not return."""
    numerical_error: float
    """In the present value: the last round's move, or the economy's residual times all consumption."""
    horizon_error: float
    """How far a longer horizon moves the regions' present values, over their size."""
    path_error: float
    """How far it moves the effect on consumption in the first half of the path, over that effect's size."""
    checks: dict[str, Check]


def solve_paths(
    transport: TransportModel, dynamics: Dynamics, timeline: Timeline, static: Pair, stage: str, log: Log
) -> PathOutcome:
    previous = np.inf
    for last in rounds(transport, dynamics, timeline, static, stage, log):
        welfare = dynamics.welfare(*last.paths, timeline.announced)
        worth, whole = welfare.present_value.sum(), _lifetime_consumption(last, welfare, timeline).sum()
        moved, previous = abs(worth - previous), worth
        settled = moved <= _PRECISION * abs(worth) + _ROUNDING * whole
        if settled and last.routes_settled and last.residual < TOLERANCE:
            break
    errors = {key: max(path.errors[key] for path in last.paths) for key in last.paths[0].errors}
    checks = {f"path_{key}": Check(error, _IDENTITY) for key, error in errors.items()}
    require(checks, stage)
    log.progress(f"{stage}: horizon")
    shortfalls = _horizon_errors(dynamics, last, welfare, timeline.announced, whole)
    accounts = _accounts(transport, timeline, last, static[0], stage)
    if not dynamics.returns_tolls:
        welfare = _with_tolls(welfare, last, timeline, accounts)
    error = max(moved, whole * max(path.residual for path in last.paths))
    return PathOutcome(last, accounts, welfare, float(error), *shortfalls, checks)


def _lifetime_consumption(last: Round, welfare: Welfare, timeline: Timeline) -> Array:
    return last.paths[0].consumption[timeline.announced] * welfare.perpetuity


def longer_by(horizon: int) -> int:
    return min(max(horizon, 40), 100)


def _horizon_errors(
    dynamics: Dynamics, last: Round, welfare: Welfare, announced: int, whole: float
) -> tuple[float, float]:
    """Solve again with a longer horizon, at the same costs."""
    size = np.abs(welfare.present_value).sum()
    if size <= 100 * _ROUNDING * whole:
        return 0.0, 0.0
    tolerance = max(_ROUNDING, 1e-5 * size / whole)
    courses = [lengthened(course, longer_by(course.horizon)) for course in last.courses]
    before = dynamics.solve(courses[0], None, last.paths[0], tolerance)
    longer = dynamics.welfare(before, dynamics.solve(courses[1], before, last.paths[1], tolerance), announced)
    size = np.abs(longer.present_value).sum()
    periods = (len(welfare.consumed) + announced) // 2 + 1
    effect, better = (gain.consumed[:periods] / before.trend[:periods, None] for gain in (welfare, longer))
    largest = np.abs(longer.consumed / before.trend[:, None]).sum(axis=1).max()
    return (
        float(np.abs(longer.present_value - welfare.present_value).sum() / size),
        float(np.abs(better - effect).sum(axis=1).max() / largest),
    )


def _accounts(
    transport: TransportModel, timeline: Timeline, last: Round, static: State[Any], stage: str
) -> dict[int, Account]:
    """Skims do not show all that trade saves, so without a network each phase's static account serves."""
    if loadings_of(static):
        return {period: benefit_account(*states) for period, states in last.states.items()}
    phases = {phase.name: phase for pair in timeline.phases.values() for phase in pair}
    guesses = transport.with_supplies(static, static, {name: phase.supply for name, phase in phases.items()})
    solved = {
        name: transport.solve(guesses[name].with_shocks(phase.shocks), stage, Log())
        for name, phase in phases.items()
    }
    by_phase = {
        start: benefit_account(solved[before.name], solved[after.name])
        for start, (before, after) in timeline.phases.items()
    }
    return {period: by_phase[timeline.start_of(period)] for period in last.states}


def _with_tolls(welfare: Welfare, last: Round, timeline: Timeline, accounts: dict[int, Account]) -> Welfare:
    """Hand the change in trade's tolls and fare surpluses to households, by their do-minimum consumption."""
    known = [
        sum(users.transfers for users in account.classes.values() if users.from_trade)
        for account in accounts.values()
    ]
    tolls, before, start = timeline.weights() @ known, last.paths[0], timeline.announced
    left = welfare.discount_factor ** np.arange(tolls.size - start)
    mean = -np.diff(left, append=0) @ tolls[start:]  # the last period's weight is that of all the tail
    share = mean * before.trend[start] / before.consumption[start].sum()
    received = (tolls * before.trend / before.consumption.sum(axis=1))[:, None] * before.consumption
    return replace(
        welfare,
        share=welfare.share + share,
        present_value=welfare.present_value + share * _lifetime_consumption(last, welfare, timeline),
        consumed=welfare.consumed + received,
    )

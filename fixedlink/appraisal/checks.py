"""Solve a project to the precision, and with the identities, that it needs before it may report a number.

A benefit is a small difference between two large totals, so the states are solved until it is itself settled.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from fixedlink.appraisal.account import Account, benefit_account, books, loadings_of
from fixedlink.appraisal.appraisal import Check
from fixedlink.coupling.do_minimum import DoMinimum, DoSomething, TransportModel, stage_of
from fixedlink.coupling.memory import remembered
from fixedlink.coupling.solvers import TOLERANCE
from fixedlink.coupling.system import State, at_once
from fixedlink.errors import ConvergenceError, Log
from fixedlink.network.audit import carriers_bill, conservation_error

_PRECISION = 1e-6
_ROUNDING = 1e-13
_TIGHTER = (1e-10, 1e-12, 1e-13)


@dataclass(frozen=True)
class Settled:
    before: State[Any]
    after: State[Any]
    account: Account
    numerical_error: float
    """How far one more Newton step on both states would move the benefit."""
    finer_before: State[Any]
    """The do-minimum after that step."""


def allowed_error(account: Account) -> float:
    return max(_PRECISION * abs(account.annual_benefit), _ROUNDING * account.turnover)


def _refine(transport: TransportModel, state: State[Any], log: Log) -> State[Any]:
    finer = transport.solver.one_more_step(state)
    _ = finer.transport_point  # evaluated here, which may be beside another state's
    return finer


def settle_benefit(
    transport: TransportModel, before: State[Any], after: State[Any], stage: str, log: Log
) -> Settled:
    for tolerance in (*_TIGHTER, None):
        log.progress(stage, max(before.largest_residual, after.largest_residual))
        finer_states = at_once([partial(_refine, transport, state) for state in (before, after)], after, log)
        account, finer = (
            benefit_account(before, after),
            benefit_account(finer_states[0], finer_states[1], totals_only=True),
        )
        moves = finer.annual_benefit - account.annual_benefit, (finer.ev or 0) - (account.ev or 0)
        error = max(map(abs, moves))
        if error <= allowed_error(account):
            return Settled(before, after, account, error, finer_states[0])
        if tolerance:
            starts = finer_states if transport.solver.method == "simultaneous" else [before, after]
            steps = [partial(transport.solve, state, stage, tolerance=tolerance) for state in starts]
            before, after = at_once(steps, after, log)
    raise ConvergenceError(
        f"{stage}: the benefit of {account.annual_benefit:.6g} still moves by {error:.2g} at the tightest "
        "tolerance. Look for links far over capacity, or lower choice.route_spread."
    )


def check_identities(
    base_year_residual: float, settled: Settled, undone: State[Any], stage: str
) -> dict[str, Check]:
    """Return each identity's relative error, or raise `ConvergenceError` if one is beyond its tolerance."""
    states = (settled.before, settled.after)
    checks = {
        "benchmark": Check(base_year_residual, TOLERANCE),
        "null_project": Check(_round_trip(settled, undone), 1e-5),
    }
    loadings = loadings_of(*states)
    if loadings:
        checks["flow_conservation"] = Check(max(map(conservation_error, loadings)), 1e-10)
    economies = [economy for state in states if (economy := books(state))]
    if economies:
        checks["walras"] = Check(max(abs(economy.walras_residual) for economy in economies), 1e-6)
        bills = [[economy.carriage_bought, economy.carriage_sales] for economy in economies]
        for bill, by_link in zip(bills, loadings, strict=False):
            bill.append(carriers_bill(by_link))
        if any(map(any, bills)):
            gap = max((max(bill) - min(bill)) / (max(bill) or 1) for bill in bills)
            checks["carriers_bill"] = Check(gap, 1e-7)
    require(checks, stage)
    return checks


def require(checks: dict[str, Check], stage: str) -> None:
    for name, check in checks.items():
        if not check.error <= check.tolerance:
            raise ConvergenceError(
                f"{stage}: the identity {name} is off by {check.error:.1e}, above {check.tolerance:.0e}, so "
                "the result cannot be trusted. Try the other solver.method, and report the study if it "
                "fails too."
            )


def _round_trip(settled: Settled, undone: State[Any]) -> float:
    """Return the worth of building the project and removing it again, as a share of the project's own.

    That project changes nothing, and is solved from far away, so a second equilibrium would show.
    """
    account = benefit_account(settled.finer_before, undone, totals_only=True)
    return abs(account.annual_benefit) / ((1e6 * allowed_error(settled.account)) or 1)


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
    transport: TransportModel, do_minimum: State[Any], project: DoSomething, base_residual: float, log: Log
) -> tuple[Settled, dict[str, Check]]:
    stage = stage_of(project.name)
    before, after = transport.compare(do_minimum, project, log)

    def undo(log: Log) -> State[Any]:
        return _refine(
            transport, transport.solve(transport.undo(after, before), f"{stage}: checks", log), log
        )

    steps: list[Callable[[Log], Any]] = [
        partial(settle_benefit, transport, before, after, f"{stage}: precision"),
        undo,
    ]
    settled, undone = at_once(steps, after, log)
    return settled, check_identities(base_residual, settled, undone, f"{stage}: checks")

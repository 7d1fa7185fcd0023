"""Solve and appraise the projects of a physical study without a network."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np

from fixedlink.appraisal.account import Account, ClassAccount, trade_account
from fixedlink.appraisal.appraisal import Appraisal, Check, ClassBenefit, PlantMeasure
from fixedlink.appraisal.checks import require
from fixedlink.appraisal.years import appraise_account
from fixedlink.coupling.do_minimum import DoSomething, stage_of
from fixedlink.economy.vintage.data import VintageData
from fixedlink.economy.vintage.models import PROGRAMMES
from fixedlink.economy.vintage.outcome import Benefit, VintageOutcome, benefit
from fixedlink.economy.vintage.solve import solve
from fixedlink.errors import Doubt, FixedlinkError, Log
from fixedlink.keys.study import Study
from fixedlink.models.inputs import Inputs
from fixedlink.models.plants.cases import Cases
from fixedlink.models.plants.data import traffic_of
from fixedlink.models.plants.tables import physical_tables
from fixedlink.models.plants.time import Course, course, time_tables
from fixedlink.results.tables import Tables

States = tuple[VintageOutcome, VintageOutcome]
"""The do-minimum and the do-something."""
_TOLERANCE = 1e-8
_FAR = 1.25


def solve_do_minimum(
    inputs: Inputs, cases: Cases, log: Log
) -> Callable[[DoSomething, Log], tuple[Appraisal, Tables]]:
    """Return what appraises a project against it."""
    before = _solve(cases, cases.baseline, None, stage_of(None), log)
    _warn_of_money_unit(before, log)
    old = _course(cases, cases.baseline, stage_of(None), log)

    def appraise(project: DoSomething, log: Log) -> tuple[Appraisal, Tables]:
        started, stage, data = perf_counter(), stage_of(project.name), project.supply
        after = _solve(cases, data, before, stage, log)
        gain = benefit(before, after)
        if gain.note:
            log.warn(f"{stage}: {gain.note}")
        tables = physical_tables(inputs.geography, before, after, gain)
        if old:
            tables |= time_tables(data, old, _course(cases, data, stage, log))
        appraisal = _appraise(inputs.study, cases, (before, after), gain, stage)
        return replace(appraisal, seconds=perf_counter() - started), tables

    return appraise


def _solve(
    cases: Cases, data: VintageData, start: VintageOutcome | None, stage: str, log: Log
) -> VintageOutcome:
    try:
        outcome = solve(data, cases.model, cases.closure, start=start)
    except FixedlinkError as error:
        raise type(error)(f"{stage}: {error}") from None
    log.progress(stage, outcome.residual)
    for warning in outcome.warnings:
        log.warn(f"{stage}: {warning}")
    return outcome


def _warn_of_money_unit(state: VintageOutcome, log: Log) -> None:
    """One wage sets the unit of the benefit, which is then compared with costs in the user's money."""
    if state.closure != "budget":
        return
    data = state.data
    assert data.labour_supply is not None
    level = float(np.sum(state.wage * data.labour_supply) / np.sum(data.wages * data.labour_supply))
    if not 1 / _FAR <= level <= _FAR:
        text = (
            f"The baseline's wage bill is {level:.3g} times that of economy.labour, and all money is on that "
            f"scale, the benefit too. Only the wage of {data.skills[0]} in {data.regions[0]} is held at the "
            "table's. Check the supplies of labour before comparing the benefit with a cost."
        )
        log.doubt(Doubt(text, benefit=(min(1 / level, 1.0), max(1 / level, 1.0))))


def _course(cases: Cases, data: VintageData, stage: str, log: Log) -> Course:
    if cases.rules is None:
        return []
    quiet = Log(on_progress=log.on_progress)

    def solve_period(now: VintageData, last: VintageOutcome | None, number: int) -> VintageOutcome:
        return _solve(cases, now, last, f"{stage}, period {number}", quiet)

    steps = course(data, cases.rules, solve_period)
    log.residuals += quiet.residuals
    if quiet.notes:
        log.warn(f"{quiet.notes[0].text} In all, its periods have {len(quiet.notes)} such warnings.")
    return steps


def _appraise(study: Study, cases: Cases, states: States, gain: Benefit, stage: str) -> Appraisal:
    before, after = states
    account, residual = _account(study, before, after, gain), max(before.residual, after.residual)
    checks, error = {"complementarity": Check(residual, _TOLERANCE)}, max(residual, 1e-14) * account.turnover
    if cases.model not in PROGRAMMES:
        # Solved from the project's state, so that a second equilibrium would show.
        again = _solve(cases, cases.baseline, after, f"{stage}: undone", Log())
        undone = benefit(before, again).total
        if undone is None:
            undone = float(np.abs(again.plants.quasi_rent - before.plants.quasi_rent) @ before.plants.output)
        checks["null_project"] = Check(abs(undone) / account.turnover, _TOLERANCE)
        error = max(error, abs(undone))
    if before.closure == "budget":
        checks["walras"] = Check(max(abs(float(state.values["walras"][0])) for state in states), _TOLERANCE)
    require(checks, stage)
    method = "linear programme" if cases.model in PROGRAMMES else "complementarity"
    appraisal = appraise_account(
        account, error, solver_residual=residual, checks=checks, method=method, seconds=0
    )
    totals = before.objective, after.objective, before.transport_bill, after.transport_bill
    measure = PlantMeasure(before.model, before.closure, gain.measure, *totals)
    appraisal = replace(appraisal, plants=measure, project_spending=None)
    if account.ev is None:
        appraisal = replace(appraisal, classes=dict.fromkeys(study.trade_classes, ClassBenefit()))
    if gain.total is None:
        appraisal = replace(appraisal, direct_benefit=None, annual_benefit=None, within_noise=False)
    return appraisal


def _account(study: Study, before: VintageOutcome, after: VintageOutcome, gain: Benefit) -> Account:
    """The model's own measure is the whole benefit. Only households' can be split into direct and wider."""
    turnover = float(before.plants.output @ np.abs(before.plants.price)) or 1.0
    if gain.by_household is None or gain.total is None:
        whole = ClassAccount(gain.total or 0.0, gain.total or 0.0, None, 0.0, from_trade=False)
        return Account({gain.measure: whole}, None, turnover)
    classes = {}
    if study.skims and before.flow is not None and after.flow is not None:
        saving = before.data.freight - after.data.freight
        if before.closure == "budget":
            saving = saving * before.wage[:, before.data.carrier_skill, None, None]
        flows, users = np.broadcast_arrays(saving, before.flow, after.flow), traffic_of(study, before.data)[0]
        for place, name in enumerate(study.trade_classes):
            saved, old, new = (by_good[..., users == place] for by_good in flows)
            classes[name] = trade_account(saved, old, new)
    return Account(classes, gain.by_household.sum(axis=1), turnover)

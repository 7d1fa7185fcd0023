"""Solve and appraise the projects of a physical study without a network."""

from dataclasses import asdict
from time import perf_counter
from typing import Any

import numpy as np

from fixedlink.appraisal.appraisal import Check
from fixedlink.appraisal.cash_flow import Benefits
from fixedlink.appraisal.checks import require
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
from fixedlink.network.demand import logarithmic_mean
from fixedlink.results.over_time import over_time
from fixedlink.results.results import MAIN_TABLES, ProjectOutputs

_TOLERANCE = 1e-8
_FAR = 1.25
_NOT_ASSESSED = (
    *("fare_revenue_change", "variety_benefit", "project_spending", "waterfall", "external_benefit"),
    *("external", "interaction", "dynamics", "routes", "operator_change"),
)


def appraise_cases(inputs: Inputs, cases: Cases, log: Log) -> dict[str, ProjectOutputs]:
    study, projects = inputs.study, {}
    before = _solved(cases, cases.baseline, None, "Baseline", log)
    _warn_of_money_unit(before, log)
    old = _course(cases, cases.baseline, "Baseline", log)
    for name, data in cases.projects.items():
        started, stage = perf_counter(), f"Project {name}"
        after = _solved(cases, data, before, stage, log)
        gain = benefit(before, after)
        if gain.note:
            log.warn(f"{stage}: {gain.note}")
        tables = physical_tables(inputs.geography, before, after, gain)
        if old:
            tables |= time_tables(data, old, _course(cases, data, stage, log))
        summary = _account(study, before, after, gain) | _trust(cases, before, after, gain, stage, log)
        parts = Benefits(0.0, summary["direct_benefit"], 0.0, summary["wider_impact"] or 0.0)
        wider = summary["wider_impact"] is not None
        worth, flows = over_time(study, name, None if gain.total is None else parts, {}, None, wider, log)
        summary |= worth | {"seconds": perf_counter() - started}
        named = {key: tables.pop(key, None) for key in MAIN_TABLES}
        projects[name] = ProjectOutputs(summary, **named, tables=tables | flows)
    return projects


def _solved(
    cases: Cases, data: VintageData, start: VintageOutcome | None, stage: str, log: Log
) -> VintageOutcome:
    try:
        found = solve(data, cases.model, cases.closure, start=start)
    except FixedlinkError as error:
        raise type(error)(f"{stage}: {error}") from None
    log.progress(stage, found.residual)
    for warning in found.warnings:
        log.warn(f"{stage}: {warning}")
    return found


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
    own = Log(on_progress=log.on_progress)
    steps = course(
        data,
        cases.rules,
        lambda now, last, number: _solved(cases, now, last, f"{stage}, period {number}", own),
    )
    log.residuals += own.residuals
    if own.notes:
        log.warn(f"{own.notes[0].text} In all, its periods have {len(own.notes)} such warnings.")
    return steps


def _account(study: Study, before: VintageOutcome, after: VintageOutcome, gain: Benefit) -> dict[str, Any]:
    """The model's own measure is the whole benefit. Only households' can be split into direct and wider."""
    blank = dict.fromkeys(study.trade_classes)
    account: dict[str, Any] = dict.fromkeys(_NOT_ASSESSED) | {
        **dict.fromkeys(("user_benefit", "toll_revenue_change", "rule_of_half"), blank),
        "direct_benefit": gain.total,
        "ev": None,
        "wider_impact": None,
        "annual_benefit": gain.total,
        "vintage": {
            "model": before.model,
            "closure": before.closure,
            "measure": gain.measure,
            "objective_before": before.objective,
            "objective_after": after.objective,
            "transport_bill_before": before.transport_bill,
            "transport_bill_after": after.transport_bill,
        },
    }
    if gain.by_household is None or gain.total is None:
        return account
    if study.skims and before.flow is not None and after.flow is not None:
        saving = before.data.freight - after.data.freight
        if before.closure == "budget":
            saving = saving * before.wage[:, before.data.carrier_skill, None, None]
        users = traffic_of(study, before.data)[0]
        means = logarithmic_mean(before.flow, after.flow), (before.flow + after.flow) / 2
        for key, mean in zip(("user_benefit", "rule_of_half"), means, strict=True):
            by_class = np.bincount(users, np.sum(saving * mean, axis=(0, 1)), len(blank))
            account[key] = dict(zip(blank, by_class.tolist(), strict=True))
        account["toll_revenue_change"] = dict.fromkeys(blank, 0.0)
    direct = sum(account["user_benefit"].values())
    return account | {"ev": gain.total, "direct_benefit": direct, "wider_impact": gain.total - direct}


def _trust(
    cases: Cases, before: VintageOutcome, after: VintageOutcome, gain: Benefit, stage: str, log: Log
) -> dict[str, Any]:
    states, residual = (before, after), max(before.residual, after.residual)
    turnover = float(before.plants.output @ np.abs(before.plants.price)) or 1.0
    checks, error = {"complementarity": Check(residual, _TOLERANCE)}, max(residual, 1e-14) * turnover
    if cases.model not in PROGRAMMES:
        # Solved from the project's state, so that a second equilibrium would show.
        again = _solved(cases, cases.baseline, after, f"{stage}: undone", Log())
        undone = benefit(before, again).total
        if undone is None:
            undone = float(np.abs(again.plants.quasi_rent - before.plants.quasi_rent) @ before.plants.output)
        checks["null_project"], error = Check(abs(undone) / turnover, _TOLERANCE), max(error, abs(undone))
    if before.closure == "budget":
        checks["walras"] = Check(max(abs(float(own.values["walras"][0])) for own in states), _TOLERANCE)
    require(checks, stage)
    return {
        "numerical_error": error,
        "solver_residual": residual,
        "method": "linear programme" if cases.model in PROGRAMMES else "complementarity",
        "checks": {name: asdict(check) for name, check in checks.items()},
        "within_noise": gain.total is not None and bool(abs(gain.total) <= 10 * error),
    }

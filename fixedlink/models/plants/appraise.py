"""A physical study without a network: its model, the data of each case, and its appraisal."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from fixedlink.appraisal.account import Account, ClassAccount, trade_account
from fixedlink.appraisal.appraisal import Appraisal, Check, ClassBenefit, PlantMeasure
from fixedlink.appraisal.checks import require
from fixedlink.appraisal.years import appraise_account
from fixedlink.coupling.do_minimum import DoSomething, stage_of
from fixedlink.economy.vintage.data import VintageData
from fixedlink.economy.vintage.models import CLOSURES, PROGRAMMES, Closure, Model, check
from fixedlink.economy.vintage.solve import Benefit, VintageOutcome, benefit, solve
from fixedlink.economy.vintage.time import CapacityRules
from fixedlink.errors import Doubt, FixedlinkError, InputError, Log, suggestion
from fixedlink.exchange import Array, Skims
from fixedlink.formats.arrays import Axis
from fixedlink.formats.tables import as_id, match_ids
from fixedlink.keys.economy import Physical, PlantCapacity
from fixedlink.keys.study import Changes, Study
from fixedlink.models.inputs import Inputs
from fixedlink.models.plants.data import place_of, traffic_of
from fixedlink.models.plants.tables import physical_tables
from fixedlink.models.plants.time import Course, course, time_tables
from fixedlink.network.demand import logarithmic_mean
from fixedlink.results.gains import benefits_of_regions
from fixedlink.results.tables import Tables

_MODELS: dict[str, Model] = {
    "least_cost_by_origin": "B:V",
    "given_prices": "A:VI",
    "least_cost": "B:VII",
    "limited_sales": "A:VIII",
    "one_market": "E:1",
    "spatial_prices": "E:2",
    "transit_prices": "E:4",
    "national_household": "E:5",
    "households": "E:6",
}
_FIELDS = {
    "labour_supply": "the column supply of economy.labour",
    "origin_share": "economy.origins",
    "investment_goods": "the columns investment_SECTOR of economy.techniques",
    "capital_cost": "the column capital_cost of economy.techniques",
}
States = tuple[VintageOutcome, VintageOutcome]
"""The do-minimum and the do-something."""
_TOLERANCE = 1e-8
_FAR = 1.25


@dataclass(frozen=True)
class Cases:
    model: Model
    closure: Closure | None
    baseline: VintageData
    rules: CapacityRules | None


def market_of(keys: Physical, data: VintageData) -> tuple[Model, Closure | None]:
    """Return Westin's name for a market, which may also depend on the tables, and its closure."""
    model = _MODELS[keys.market]
    if model == "E:1" and data.linear_demand and not data.linear_demand.inverse:
        model = "E:3"
    elif model == "E:6" and keys.closure == "budget" and len(data.regions) == len(data.skills) == 1:
        model = "E:8"
    elif model == "E:6" and data.plants.new.any():
        model = "E:7"
    return model, keys.closure or CLOSURES.get(model, (None,))[0]


def case_of(study: Study, data: VintageData, changes: Changes, key: str, skims: Skims | None) -> VintageData:
    """Return the data with the baseline's or a project's plant capacities, at its costs."""
    keys, data = study.economy_as(Physical), _with_capacity(data, changes.plant_capacity, key)
    if skims:
        data = _with_transport(study, data, skims)
    elif keys.market in ("least_cost", "spatial_prices", "transit_prices"):
        raise InputError(f"skims is missing, which economy.market = {keys.market!r} needs. Add [skims].")
    try:
        check(data, *market_of(keys, data))
    except InputError as error:
        raise InputError(*(_in_study_words(fault, keys) for fault in error.faults)) from None
    return data


def _in_study_words(fault: str, keys: Physical) -> str:
    fault = re.sub(r"\b\w+\b", lambda word: _FIELDS.get(word[0], word[0]), fault)
    of_labour = r"(?<=needs )income|(?<=use )(income|ownership)"
    fault = re.sub(of_labour, r"the column \g<0> of economy.labour", fault)
    return f"economy.market = {keys.market!r}: {fault}"


def _with_transport(study: Study, data: VintageData, skims: Skims) -> VintageData:
    if skims.toll.any():
        raise InputError(
            "skims: a toll is not supported by an economy of plants without a network, in which nobody "
            "would earn it. Delete the column."
        )
    users, per_unit = traffic_of(study, data)
    cost = np.moveaxis(skims.logsum[users], 0, -1) * per_unit
    if study.economy_as(Physical).closure == "budget":
        # The labour that the money hires, at the table's wages.
        cost = cost / data.wages[:, data.carrier_skill, None, None]
    return replace(data, transport=cost)


def _with_capacity(data: VintageData, changes: Sequence[PlantCapacity], key: str) -> VintageData:
    plants, capacity = data.plants, data.plants.capacity.copy()
    for number, change in enumerate(changes, 1):
        where = f"{key}.plant_capacity[{number}]"
        region = place_of(as_id(change.region), Axis(data.regions, "the regions"), f"{where}.region")
        sector = place_of(as_id(change.sector), Axis(data.sectors, "the plants"), f"{where}.sector")
        rows = np.flatnonzero((plants.region == region) & (plants.sector == sector))
        names, name = [plants.name[row] for row in rows], as_id(change.vintage)
        plant = rows[match_ids(names, [name]) == 0]
        if plant.size != 1:
            raise InputError(f"{where}.vintage: {name!r} is not one plant there. {suggestion(name, names)}")
        capacity[plant] = change.set
    return replace(data, plants=replace(plants, capacity=capacity))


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
        if appraisal.ev is not None and (flows := _flows_by_class(inputs.study, before, after)):
            surplus = {
                name: np.sum(saved * logarithmic_mean(was, now), axis=-1)
                for name, (saved, was, now) in flows.items()
            }
            tables["zone_benefits"] = benefits_of_regions(data.regions, (), surplus)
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
    classes = {
        name: trade_account(saved, was, now)
        for name, (saved, was, now) in _flows_by_class(study, before, after).items()
    }
    return Account(classes, gain.by_household.sum(axis=1), turnover)


def _flows_by_class(study: Study, before: VintageOutcome, after: VintageOutcome) -> dict[str, list[Array]]:
    """Return the saving on a unit and the flows in both states, by (origin, destination, good)."""
    if not study.skims or before.flow is None or after.flow is None:
        return {}
    saving = before.data.freight - after.data.freight
    if before.closure == "budget":
        saving = saving * before.wage[:, before.data.carrier_skill, None, None]
    flows, users = np.broadcast_arrays(saving, before.flow, after.flow), traffic_of(study, before.data)[0]
    return {
        name: [by_good[..., users == place] for by_good in flows]
        for place, name in enumerate(study.trade_classes)
    }

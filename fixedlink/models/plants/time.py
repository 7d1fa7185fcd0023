"""`[economy.time]`: its rules, its periods with or without a network, and their tables."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fixedlink.appraisal.appraisal import Check
from fixedlink.appraisal.checks import Outcome, require
from fixedlink.coupling.do_minimum import TransportModel, stage_of
from fixedlink.coupling.routing import NetworkState, until_routes_settle
from fixedlink.economy.data import PlantOutcome
from fixedlink.economy.vintage.data import VintageData
from fixedlink.economy.vintage.network import NetworkEconomy
from fixedlink.economy.vintage.solve import VintageOutcome
from fixedlink.economy.vintage.time import CapacityRules, CapacityStep, SolvedPeriod, simulate, with_built
from fixedlink.errors import ConvergenceError, InputError, Log
from fixedlink.exchange import Array
from fixedlink.keys.economy import Physical
from fixedlink.models.inputs import Inputs
from fixedlink.results.tables import Tables

Course = Sequence[CapacityStep[VintageOutcome]]
_BY_PLANT = ("labour", "inputs", "annuity", "capital_cost", "investment_goods")
_FIRST_GUESS = 1e-6
_ACCOUNT = ("capacity", "entered", "left", "output", "jobs")


def rules_of(inputs: Inputs, data: VintageData, log: Log) -> CapacityRules | None:
    keys = inputs.study.economy_as(Physical)
    if keys.time is None:
        return None
    time, shares = keys.time, None
    if time.saving_rate is not None and keys.techniques:
        table = inputs.tables[keys.techniques]
        shares = table.numbers("share")
        if abs(shares.sum() - 1) > 1e-9:
            raise InputError(f"{table.name}: share comes to {shares.sum():.10g}. Make it add up to 1.")
        priced = data.of_new(data.capital_cost) + data.investment.sum(axis=1) > 0
        table.refuse(~priced[data.plants.new], "vintage", "Savings cannot buy what is free: give it a cost.")
        log.warn(
            "economy.time.saving_rate: what is built between periods takes no goods from the markets and "
            "nothing from consumption. Put an allowance for it in economy.demand."
        )
    if inputs.study.appraisal:
        log.warn("The NPV rests on the benefit at today's plants, and not on the periods of economy.time.")
    return CapacityRules(**time.model_dump(exclude_none=True), shares=shares)


def course(
    data: VintageData,
    rules: CapacityRules,
    solve: Callable[[VintageData, VintageOutcome | None, int], VintageOutcome],
) -> Course:
    """Follow an economy over time. `solve` is given the last state as a start, and the period's number."""
    plants, rows = with_built(data.plants)
    arrays = {name: values[rows] for name in _BY_PLANT if (values := getattr(data, name)) is not None}
    if data.plant_origin_share is not None:
        arrays["plant_origin_share"] = data.plant_origin_share[:, rows]
    every, last = replace(data, **arrays), None

    def period(capacity: Array, entry: bool, number: int) -> SolvedPeriod[VintageOutcome]:
        nonlocal last
        now = replace(plants, capacity=np.where(plants.new & (not entry), 0.0, capacity))
        last = outcome = solve(replace(every, plants=now), last, number)
        wage_cost = np.sum(outcome.wage[plants.region] * every.labour, axis=1)
        earned = np.sum(outcome.wage * outcome.employment) + outcome.plants.output @ outcome.plants.quasi_rent
        capital_value, savings = outcome.values["capital_value"], rules.saving_rate * float(earned)
        return SolvedPeriod(outcome, _with_offers(outcome), wage_cost, capital_value, savings)

    return simulate(data.plants, period, rules)


def _with_offers(outcome: VintageOutcome) -> PlantOutcome:
    """Where a region has no capacity for a good, investors see the best offer for it, net of transport."""
    data, offer = outcome.data, np.zeros(outcome.price.shape)
    if outcome.model in ("B:VII", "E:2") and data.transport is not None:
        offers = outcome.demand_price - data.transport - outcome.values.get("toll", 0.0)
        offer = np.max(offers, axis=1, initial=0)
    elif outcome.model == "E:9":
        offer = np.max(outcome.values["market_price"] - outcome.values["freight"], axis=1, initial=0)
    market = data.plants.region, data.plants.sector
    price = np.where(np.isnan(outcome.price[market]), offer[market], outcome.plants.price)
    return replace(outcome.plants, price=price)


def time_tables(data: VintageData, before: Course, after: Course) -> Tables:
    """Return `vintage_paths`, and its sums by region and sector, `market_paths`."""
    plants, frames = data.plants, []
    for number, (old, new) in enumerate(zip(before, after, strict=True), 1):
        columns = {
            "period": number,
            "region": np.array(data.regions)[plants.region],
            "sector": np.array(data.sectors)[plants.sector],
            "vintage": plants.name,
            "new": plants.new,
        }
        for name in (*_ACCOUNT, "price"):
            columns |= {f"{name}_before": getattr(old, name), f"{name}_after": getattr(new, name)}
        frames.append(pd.DataFrame(columns))
    table = pd.concat(frames, ignore_index=True)
    how = {f"{name}_{when}": "sum" for name in _ACCOUNT for when in ("before", "after")}
    how |= {"price_before": "first", "price_after": "first"}
    sums = table.groupby(["period", "region", "sector"], sort=False).agg(how).reset_index()
    return {"market_paths": sums, "vintage_paths": table}


def network_time_tables(transport: TransportModel, solved: Outcome, rules: CapacityRules, log: Log) -> Tables:
    before, after = solved.settled.before, solved.settled.after
    assert isinstance(before.economy, NetworkEconomy)
    old = _network_course(transport, before, rules, stage_of(None), log)
    new = _network_course(transport, after, rules, stage_of(solved.name), log)
    return time_tables(before.economy.network.data, old, new)


def _network_course(
    transport: TransportModel, state: NetworkState, rules: CapacityRules, name: str, log: Log
) -> Course:
    today = state.economy
    assert isinstance(today, NetworkEconomy)
    network, rows = today.network, with_built(today.network.data.plants)[1]
    incomes = replace(network.incomes, capital_share=network.incomes.capital_share[rows])
    first = today.equilibrium(state.prices, state.transport_point.skims).outcome

    def solve(data: VintageData, last: VintageOutcome | None, number: int) -> VintageOutcome:
        nonlocal state
        stage, skims = f"{name}, period {number}", state.transport_point.skims
        economy = NetworkEconomy(replace(network, data=data, incomes=incomes), today.base)
        try:
            prices = economy.settle(economy.system.start((last or first).values), skims, _FIRST_GUESS)
        except ConvergenceError as error:
            raise ConvergenceError(f"{stage}: {error}") from None
        guess = replace(state, economy=economy, prices=prices)
        [state] = until_routes_settle([guess], lambda trial, log: transport.solve(trial, stage, log), log)
        accounts = economy.equilibrium(state.prices, state.transport_point.skims)
        require({"walras": Check(abs(accounts.walras_residual), 1e-6)}, stage)
        return accounts.outcome

    return course(network.data, rules, solve)

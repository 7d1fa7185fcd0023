"""A project's tables in an economy with an input-output table, and its waterfall of benefits."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.appraisal.account import Account, margin_savings
from fixedlink.appraisal.checks import Outcome
from fixedlink.coupling.system import State
from fixedlink.economy import EconomyData, Equilibrium, StaticEconomy, TradeEstimate, equivalent_variation
from fixedlink.economy.ces import ratio
from fixedlink.economy.data import NO_CLASS, Countries, inbound, outbound
from fixedlink.economy.margins import log_margin
from fixedlink.economy.shocks import TAX_AXES, TaxBase, multiplier, tax_rate
from fixedlink.economy.static.equilibrium import household_variation
from fixedlink.errors import Log
from fixedlink.exchange import Array, BoolArray, pair_price
from fixedlink.models.input_output.labour_tables import (
    agglomeration_gains,
    cost_of_living_gain,
    labour_columns,
    labour_tables,
    migrants_pay,
    pay_from_moves,
)
from fixedlink.models.tables import long_table, vintage_tables
from fixedlink.network.demand import logarithmic_mean
from fixedlink.results.tables import Tables

Pair = tuple[Equilibrium, Equilibrium]
"""The baseline and the project."""
Melted = tuple[Array, Array]
"""`margins.log_margin` in the two."""
_WHEN = ("before", "after")

#
# Each step is a wedge times a change in quantity, at the mean of the two states' prices.


def trade_table(data: EconomyData, pair: Pair, melted: Melted | None, most_rows: int | None) -> pd.DataFrame:
    """Return each flow's value at mill prices, and the tonnes or trips a year that it sends.

    Beyond `most_rows`, the lesser pairs are summed by origin and sector, in rows with no destination.
    """
    (before, after), labels, margins = pair, data.labels, melted or (0.0, 0.0)
    regions, sectors = len(labels.regions), len(labels.sectors)
    listed = np.ones((regions, regions), bool)
    if most_rows is not None and listed.size * sectors > most_rows:
        listed = _chief_pairs(before.trade_value, after.trade_value, most_rows // sectors - regions)
    # The rest is one more destination.
    origin, destination = np.nonzero(np.column_stack([listed, ~listed.all(axis=1)]))

    def column(by_flow: Array) -> Array:
        values = by_flow[:, origin, np.minimum(destination, regions - 1)]
        rest = destination == regions
        values[:, rest] = by_flow.sum(axis=2, where=~listed)[:, origin[rest]]
        return values.T.ravel()

    names = pd.Index([*labels.regions, None])
    users = np.array([*labels.users, ""], dtype=object)[data.traffic.users]
    columns = {
        "origin": names[origin].repeat(sectors),
        "destination": names[destination].repeat(sectors),
        "sector": np.tile(np.array(labels.sectors, dtype=object), len(origin)),
        "value_before": column(before.trade_value),
        "value_after": column(after.trade_value),
        "users": np.tile(users, len(origin)),
        "shipments_before": column(_shipments(data, before, margins[0])),
        "shipments_after": column(_shipments(data, after, margins[1])),
    }
    return pd.DataFrame(columns)


def note_summed_trade(trade: pd.DataFrame, project: str, log: Log) -> None:
    rest = trade["destination"].isna()
    if rest.any():
        share = trade["value_before"][rest].sum() / trade["value_before"].sum()
        log.note(
            f"{project}/trade.csv lists only the pairs of regions whose trade is largest or changes most. "
            f"The others, with {share:.1%} of the value, are summed by origin and sector in rows with no "
            "destination, so totals by destination fall short. To list more, raise economy.trade_rows."
        )


def _chief_pairs(before: Array, after: Array, count: int) -> BoolArray:
    """Mark each region's own trade and then, in turn, the largest pairs and those that change most."""
    old, new = before.sum(axis=0), after.sum(axis=0)
    rank = np.minimum(_rank(old), _rank(np.abs(new - old)))
    np.fill_diagonal(rank, -1)
    return np.asarray(_rank(-rank) < max(count, len(old)))


def _rank(values: np.ndarray) -> np.ndarray:
    """Return each value's place, from 0 for the largest."""
    rank = np.empty(values.size, np.int64)
    rank[np.argsort(-values, axis=None, kind="stable")] = np.arange(values.size)
    return rank.reshape(values.shape)


def _shipments(data: EconomyData, state: Equilibrium, melted: Array | float) -> Array:
    """Return `κ x` by flow. It is NaN where goods melt by more than `melted`, a logarithm, says."""
    traffic, regions = data.traffic, len(data.labels.regions)
    sent = traffic.per_money[:, None, None] * state.trade / np.exp(melted)
    for users in set(traffic.users) - {NO_CLASS}:
        goods, whole = traffic.sectors_of(users), state.shipments[users, :regions, :regions]
        sent[goods] = np.where(np.isclose(sent[goods].sum(axis=0), whole, 1e-9, 0), sent[goods], np.nan)
    return sent


def economy_tables(
    data: EconomyData, estimate: TradeEstimate, real: Pair, melted: Melted | None, trade_rows: int | None
) -> Tables:
    priced = _in_numeraire(data, estimate, real[0]), _in_numeraire(data, estimate, real[1])
    regions = _region_table(data, estimate, real, priced)
    tables = {
        "regions": regions,
        "sectors": _sector_table(data, estimate, priced),
        "trade": trade_table(data, priced, melted, trade_rows),
    }
    if data.countries:
        tables |= _country_tables(data, data.countries, estimate, regions, priced)
    return tables


def _in_numeraire(data: EconomyData, estimate: TradeEstimate, state: Equilibrium) -> Equilibrium:
    """Return the state with the prices and incomes that the tables show in `economy.numeraire`."""
    base_income = estimate.accounts.consumption.sum() + estimate.accounts.fixed_demand.sum()
    units = {"basket": 1.0, "imports": state.exchange_rate, "income": state.income.sum() / base_income}
    nominal = ("household_income", "consumer_price", "price", "pool_price", "factor_price", "exchange_rate")
    return replace(state, **{name: getattr(state, name) / units[data.numeraire] for name in nominal})


def percent_change(old: Array, new: Array) -> Array:
    return 100 * (new - old) / np.where(old != 0, old, np.nan)


def _region_table(data: EconomyData, estimate: TradeEstimate, real: Pair, priced: Pair) -> pd.DataFrame:
    """Return each region's baseline income, its gain, and the changes, in the input's order."""
    (before, after), ev, levels = priced, equivalent_variation(*real), estimate.price_levels

    def total(weight: Array, old: Array, new: Array) -> Array:
        return percent_change(np.sum(weight * old, axis=1), np.sum(weight * new, axis=1))

    columns = {
        "region": data.labels.regions,
        "income": real[0].income,
        "ev": ev,
        "ev_percent": 100 * ev / real[0].income,
        "income_change_percent": percent_change(before.income, after.income),
        "consumer_price_change_percent": total(before.utility, before.consumer_price, after.consumer_price),
        "output": np.sum(real[0].price * real[0].output, axis=1),
        "output_change_percent": total(before.price, before.output, after.output),
    }
    factor_price = np.where(before.factor_use > 0, before.factor_price, np.nan)
    changes = percent_change(factor_price, after.factor_price)
    for factor, change in zip(data.labels.factors, changes.T, strict=True):
        columns[f"factor_price_change_percent_{factor}"] = change
    if levels:
        index = np.average(before.consumer_price, axis=1, weights=before.utility)
        columns["consumer_price"] = levels["consumer_price"] * index
        for factor, price in zip(data.labels.factors, (levels["factor_price"] * factor_price).T, strict=True):
            columns[f"factor_price_{factor}"] = price
    return pd.DataFrame(columns)


def _sector_table(data: EconomyData, estimate: TradeEstimate, priced: Pair) -> pd.DataFrame:
    """Return quantities and prices. Base-year prices are 1 unless calibration finds their levels."""
    mill, pool = (estimate.price_levels.get(name, 1.0) for name in ("price", "pool_price"))

    def columns(state: Equilibrium) -> dict[str, Array]:
        pooled = state.trade.any(axis=1).T | (state.imports != 0)
        return {
            "output": state.output / mill,
            "price": np.where(state.output > 0, state.price * mill, np.nan),
            "pool_price": np.where(pooled, state.pool_price * pool, np.nan),
            "exports": state.price * state.exports,
            "imports": state.exchange_rate * state.imports,
        }

    both = dict(zip(_WHEN, map(columns, priced), strict=True))
    paired = {f"{name}_{when}": values[name] for name in both["before"] for when, values in both.items()}
    return long_table({"region": data.labels.regions, "sector": data.labels.sectors}, **paired)


def _country_tables(
    data: EconomyData, countries: Countries, estimate: TradeEstimate, regions: pd.DataFrame, priced: Pair
) -> Tables:
    member = countries.of_region == np.arange(len(countries.names))[:, None]
    income, ev = (member @ regions[name].to_numpy() for name in ("income", "ev"))
    old, new = (member @ (state.output / estimate.price_levels.get("price", 1.0)) for state in priced)
    crosses = countries.of_region[:, None] != countries.of_region
    border = {"barrier_factor": estimate.barrier.factor if estimate.barrier else 1.0}
    for when, state in zip(_WHEN, priced, strict=True):
        value = state.trade_value.sum(axis=0)
        abroad = np.sum(state.price * state.exports + state.exchange_rate * state.imports)
        border[f"value_{when}"] = value[crosses].sum()
        border[f"share_{when}"] = value[crosses].sum() / (value.sum() + abroad)
    axis = {"country": countries.names}
    outputs = {"output_before": old, "output_after": new, "output_change_percent": percent_change(old, new)}
    return {
        "countries": long_table(axis, income=income, ev=ev, ev_percent=100 * ev / income),
        "country_sectors": long_table(axis | {"sector": data.labels.sectors}, **outputs),
        "border": pd.DataFrame([border]),
    }


def agent_columns(data: EconomyData, before: Equilibrium, after: Equilibrium) -> dict[str, Array]:
    """Return more columns for the table of regions."""
    agents, columns = data.agents, {}
    use = percent_change(before.factor_use, after.factor_use)
    for place, factor in enumerate(data.labels.factors):
        migrates = agents.migration is not None and agents.migration[place] > 0
        idle = agents.unemployment is not None and agents.unemployment[:, place].any()
        if migrates or idle or place in agents.mobile:
            columns[f"factor_use_change_percent_{factor}"] = use[:, place]
        if migrates:
            people = (state.workers[..., place].sum(1) for state in (before, after))
            columns[f"population_change_percent_{factor}"] = percent_change(*people)
        if idle:
            for when, state in (("before", before), ("after", after)):
                rate = np.round(100 * state.unemployment[:, place], 6) + 0.0  # full employment is exactly 0
                columns[f"unemployment_percent_{when}_{factor}"] = rate
    return columns


def agent_tables(data: EconomyData, before: Equilibrium, after: Equilibrium) -> Tables:
    """Return more of a project's tables, by name."""
    tables = {}
    if data.agents.types:
        tables["households"] = _households(data, before, after)
    if data.agents.varieties is not None:
        tables["varieties"] = _varieties(data, np.isfinite(data.agents.varieties), before, after)
    if before.vintages and after.vintages:
        (plants, old), (later, new) = before.vintages, after.vintages
        tables |= vintage_tables(data.labels.regions, data.labels.sectors, plants, old, new, later.capacity)
    if after.project_spending:
        funding = {"amount": after.project_spending, "tax_rate_percent": 100 * after.funding_rate}
        tables["funding"] = pd.DataFrame([funding])
    return tables


def _households(data: EconomyData, before: Equilibrium, after: Equilibrium) -> pd.DataFrame:
    ev = household_variation(before, after)
    columns = {
        "income": before.household_income,
        "ev": ev,
        "ev_percent": 100 * ev / before.household_income,
        "income_change_percent": percent_change(before.household_income, after.household_income),
        "consumer_price_change_percent": percent_change(before.consumer_price, after.consumer_price),
    }
    return long_table({"region": data.labels.regions, "household": data.labels.households}, **columns)


def _varieties(data: EconomyData, chosen: BoolArray, before: Equilibrium, after: Equilibrium) -> pd.DataFrame:
    effective_prices = (state.price / state.variety_gain for state in (before, after))
    columns = {
        "output": before.price * before.output,
        "varieties_change_percent": percent_change(before.varieties, after.varieties),
        "output_change_percent": percent_change(before.output, after.output),
        "mill_price_change_percent": percent_change(before.price, after.price),
        "effective_price_change_percent": percent_change(*effective_prices),
    }
    table = long_table({"region": data.labels.regions, "sector": data.labels.sectors}, **columns)
    return table[(chosen & (before.output > 0)).ravel()].reset_index(drop=True)


def gateway_tables(data: EconomyData, before: Equilibrium, after: Equilibrium) -> Tables:
    """Return a project's tables by name: the tonnes or trips a year between each region and gateway."""
    labels = data.labels
    if not data.gateways.names:
        return {}
    table = long_table({"gateway": data.gateways.names, "region": labels.regions, "users": labels.users})
    for name, side in (("exports", outbound), ("imports", inbound)):
        for when, state in (("before", before), ("after", after)):
            table[f"{name}_{when}"] = side(state.shipments, len(labels.regions)).T.ravel()
    return {"gateways": table}


def input_output_tables(
    data: EconomyData, estimate: TradeEstimate, outcome: Outcome, trade_rows: int, log: Log
) -> Tables:
    states = outcome.settled.before, outcome.settled.after
    (old_economy, before), (new_economy, after) = map(_equilibrium_of, states)
    melted = (
        log_margin(old_economy.benchmark, states[0].transport_point.skims, old_economy.shocks),
        log_margin(new_economy.benchmark, states[1].transport_point.skims, new_economy.shocks),
    )
    tables = economy_tables(data, estimate, (before, after), melted, trade_rows)
    note_summed_trade(tables["trade"], outcome.name, log)
    tables |= agent_tables(data, before, after) | gateway_tables(data, before, after)
    tables["regions"] = tables["regions"].assign(
        **agent_columns(data, before, after), **labour_columns(before, after)
    )
    tables |= labour_tables(old_economy.benchmark, before, after)
    tables["sector_benefits"] = _sector_benefits(outcome, data, before, after, melted)
    return tables


def _sector_benefits(
    outcome: Outcome, data: EconomyData, before: Equilibrium, after: Equilibrium, melted: Melted
) -> pd.DataFrame:
    """Return what the buyers and sellers of each good save on its trade between regions."""
    old, new = outcome.settled.before, outcome.settled.after
    regions, traffic = len(data.labels.regions), data.traffic
    markup = pair_price(new.carrier_price - old.carrier_price)
    old_skims, new_skims = old.transport_point.skims, new.transport_point.skims
    saving = old_skims.logsum - new_skims.logsum + markup * new_skims.carrier
    saving = np.concatenate([saving[:, :regions, :regions], np.zeros((1, regions, regions))])
    values, saved, margins = (before.trade_value, after.trade_value), [], []
    for good, users in enumerate(traffic.users):  # one at a time, to spare memory
        first, second = melted[0][good], melted[1][good]
        sent = logarithmic_mean(before.trade[good] / np.exp(first), after.trade[good] / np.exp(second))
        saved.append(np.sum(saving[users] * sent))
        margins.append(np.sum(logarithmic_mean(values[0][good], values[1][good]) * (first - second)))
    return long_table(
        {"sector": data.labels.sectors},
        user_benefit=traffic.per_money * np.array(saved),
        trade_margins=np.array(margins),
        output_change=np.sum(before.price * (after.output - before.output), axis=0),
    )


def _equilibrium_of(state: State[Any]) -> tuple[StaticEconomy, Equilibrium]:
    assert isinstance(state.economy, StaticEconomy)
    return state.economy, state.economy.equilibrium(state.prices, state.transport_point.skims)


def waterfall(before: State[Any], after: State[Any], account: Account) -> dict[str, float]:
    """Return steps that add up to `ev`. The last, `remainder`, is what the others leave unexplained.

    Each is a wedge times a change in quantity, at the two states' mean prices (docs/model/appraisal.md).
    """
    (old_economy, old), (new_economy, new) = _equilibrium_of(before), _equilibrium_of(after)
    assert account.ev is not None
    benchmark, labels = old_economy.benchmark, old_economy.benchmark.labels
    of_trade = [users for users in account.classes.values() if users.from_trade]
    states = (old, old_economy.shocks), (new, new_economy.shocks)

    def mean_rate(on: TaxBase) -> Array:
        rates = []
        for state, shocks in states:
            rate = tax_rate(shocks.taxes, labels, on)
            if shocks.funding and shocks.funding.on == on:
                rate = rate + state.funding_rate * shocks.funding.cells(labels, TAX_AXES[on])
            rates.append(rate)
        return np.mean(rates, axis=0)

    output_tax = ratio(benchmark.accounts.taxes, benchmark.accounts.output) + mean_rate("output")
    factor_tax = mean_rate("factors")
    sales = logarithmic_mean(old.price * old.output, new.price * new.output)
    pay = logarithmic_mean(old.factor_price * old.factor_use, new.factor_price * new.factor_use)
    more_factors = _growth(old.factor_use, new.factor_use)
    more_jobs = _growth(1 - old.unemployment, 1 - new.unemployment)
    variety = _growth(old.variety_gain, new.variety_gain)

    def more_productive(axis: str) -> Array:
        by_state = [
            [s for s in shocks.productivity if (s.factors is None) == (axis == "sectors")]
            for _, shocks in states
        ]
        return _growth(*(multiplier(shocks, labels, ("regions", axis)) for shocks in by_state))

    def on_purchases(on: TaxBase, was: Array, now: Array) -> float:
        price = (old.pool_price + new.pool_price) / 2
        return float(np.sum(mean_rate(on) * price * (now - was)))

    exports = logarithmic_mean(old.price * old.exports, new.price * new.exports)
    in_imports = (state.price / state.variety_gain / state.exchange_rate for state in (old, new))
    flows = margin_savings(
        old_economy.iceberg_margins(old, before.transport_point.skims),
        new_economy.iceberg_margins(new, after.transport_point.skims),
    )
    saved = [saving @ logarithmic_mean(was, now) for saving, was, now in flows]
    steps = {
        "user_benefit": sum(users.user_benefit for users in of_trade),
        "toll_revenue_change": sum(users.toll_revenue_change for users in of_trade),
        "operator_change": sum(users.operator_change for users in of_trade),
        # Where nothing is sent, the fall in what melts is the user benefit itself.
        "trade_margins": np.sum(saved) if old.shipments.any() or not of_trade else 0.0,
        "terms_of_trade": np.sum(exports * _growth(*in_imports)),
        "taxes": np.sum(output_tax * sales * (_growth(old.output, new.output) + variety))
        + np.sum(factor_tax * pay * more_factors)
        + on_purchases("inputs", old.input_use, new.input_use)
        + on_purchases("consumption", old.consumption, new.consumption),
        "imperfect_competition": np.sum((1 - output_tax) * sales * variety),
        "employment": np.sum(pay * more_jobs),
        "factor_supply": np.sum(pay * (more_factors - more_jobs)),
        "productivity": np.sum((1 - output_tax) * sales * more_productive("sectors"))
        + np.sum((1 + factor_tax) * pay * more_productive("factors")),
        "project_spending": -account.project_spending,
    }
    if benchmark.agents.agglomeration:
        gains = agglomeration_gains(benchmark, old, new).sum(axis=0)
        steps["agglomeration"] = gains.sum()
        steps["taxes"] -= np.sum(output_tax * gains)  # the step holds the tax on that output too
    if commuters := benchmark.agents.commuters:  # the rest of the better pay only makes up for the journey
        better_pay = pay_from_moves(benchmark, old, new)
        steps["tax_wedge"] = commuters.terms.tax_wedge * better_pay
        steps["factor_supply"] -= better_pay
        steps["taxes"] += np.sum(mean_rate("income") * migrants_pay(benchmark, old, new))
        skims = before.transport_point.skims, after.transport_point.skims
        steps["cost_of_living"] = cost_of_living_gain(old, new, skims)
    steps["remainder"] = account.ev - sum(steps.values())
    return {name: float(step) + 0.0 for name, step in steps.items()}


def _growth(old: Array, new: Array) -> Array:
    return np.log(ratio(new, old, 1))

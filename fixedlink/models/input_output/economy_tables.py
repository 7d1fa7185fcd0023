"""The economy's results as tables in the user's labels."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fixedlink.economy import EconomyData, Equilibrium, TradeEstimate, equivalent_variation
from fixedlink.economy.data import Countries
from fixedlink.exchange import Array
from fixedlink.models.input_output.trade_table import trade_table

Pair = tuple[Equilibrium, Equilibrium]
"""The baseline and the project."""
_WHEN = ("before", "after")


def economy_tables(
    data: EconomyData,
    estimate: TradeEstimate,
    before: Equilibrium,
    after: Equilibrium,
    log_margins: tuple[Array, Array] | None = None,
    trade_rows: int | None = None,
) -> dict[str, pd.DataFrame]:
    """Return a project's tables by name. `log_margins` holds `margins.log_margin` before and after."""
    priced = (_in_numeraire(data, estimate, before), _in_numeraire(data, estimate, after))
    regions = _region_table(data, estimate, (before, after), priced)
    tables = {
        "regions": regions,
        "sectors": _sector_table(data, estimate, priced),
        "trade": trade_table(data, *priced, log_margins, trade_rows),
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
    for factor, change in zip(
        data.labels.factors, percent_change(factor_price, after.factor_price).T, strict=True
    ):
        columns[f"factor_price_change_percent_{factor}"] = change
    if levels:
        index = np.average(before.consumer_price, axis=1, weights=before.utility)
        columns["consumer_price"] = levels["consumer_price"] * index
        for factor, price in zip(data.labels.factors, (levels["factor_price"] * factor_price).T, strict=True):
            columns[f"factor_price_{factor}"] = price
    return pd.DataFrame(columns)


def _keys(**axes: tuple[str, ...]) -> pd.DataFrame:
    return pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)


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
    return _keys(region=data.labels.regions, sector=data.labels.sectors).assign(
        **{f"{name}_{when}": own[name].ravel() for name in both["before"] for when, own in both.items()}
    )


def _country_tables(
    data: EconomyData, countries: Countries, estimate: TradeEstimate, regions: pd.DataFrame, priced: Pair
) -> dict[str, pd.DataFrame]:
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
    return {
        "countries": _keys(country=countries.names).assign(
            income=income, ev=ev, ev_percent=100 * ev / income
        ),
        "country_sectors": _keys(country=countries.names, sector=data.labels.sectors).assign(
            output_before=old.ravel(),
            output_after=new.ravel(),
            output_change_percent=percent_change(old, new).ravel(),
        ),
        "border": pd.DataFrame([border]),
    }

"""Two states of an economy of plants, with or without a network, as tables in the user's labels."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.economy.vintage.data import NetworkData, by_market
from fixedlink.economy.vintage.network import NetworkWelfareAccounts
from fixedlink.economy.vintage.solve import Benefit, VintageOutcome
from fixedlink.exchange import Array
from fixedlink.models.tables import long_table, vintage_tables
from fixedlink.results.tables import Tables
from fixedlink.supply.reading import Geography

Column = Callable[[VintageOutcome], Array | None] | str
"""What gives a state's figures, or their name in its `values`."""


def _compare(
    before: VintageOutcome, after: VintageOutcome, axes: Mapping[str, Sequence[str]], **columns: Column
) -> pd.DataFrame:
    """A column that the model lacks, or has only for the whole country, is left out."""
    frame = long_table(axes)
    for name, column in columns.items():
        for when, state in (("before", before), ("after", after)):
            values = state.values.get(column) if isinstance(column, str) else column(state)
            if values is not None and values.size == len(frame):
                frame[f"{name}_{when}"] = values.ravel()
    return frame


def physical_tables(
    geography: Geography, before: VintageOutcome, after: VintageOutcome, gain: Benefit
) -> Tables:
    data, table = after.data, partial(_compare, before, after)
    regions, sectors, skills = {"region": data.regions}, {"sector": data.sectors}, {"skill": data.skills}
    tables = vintage_tables(
        data.regions, data.sectors, before.data.plants, before.plants, after.plants, data.plants.capacity
    )
    tables["markets"] = table(
        regions | sectors,
        price=lambda state: state.price,
        demand_price=lambda state: state.demand_price,
        output=lambda state: by_market(data, state.plants.output),
        demand=lambda state: state.demand,
        markdown="markdown",
        public_demand="public_demand",
    )
    tables["labour"] = table(
        regions | skills,
        wage=lambda state: state.wage,
        premium="premium",
        employment=lambda state: state.employment,
        income=lambda state: state.income,
        utility=lambda state: state.utility,
    )
    if gain.by_household is not None and gain.by_household.size == len(tables["labour"]):
        tables["labour"]["ev"] = gain.by_household.ravel()
    if "sector_premium" in before.values:
        tables["labour_limits"] = table(regions | sectors | skills, premium="sector_premium")
    if before.flow is not None:
        tables["trade"] = table(
            {"origin": data.regions, "destination": data.regions} | sectors,
            value=lambda state: np.nan_to_num(state.price)[:, None] * state.values["flow"],
            quantity=lambda state: state.flow,
            freight="freight",
            scarcity="toll",
        )
    if before.consumption is not None:
        national = before.model == "E:5"
        axes = sectors if national else {"origin": data.regions} | regions | skills | sectors
        tables["consumption"] = table(axes, quantity=lambda state: state.consumption)
    by_region = table(
        regions,
        output_value=lambda state: by_market(data, state.plants.output * state.plants.price).sum(axis=1),
        quasi_rent=lambda state: by_market(data, state.plants.output * state.plants.quasi_rent).sum(axis=1),
        jobs=lambda state: state.employment.sum(axis=1),
    )
    return tables | _regions(by_region, geography, before, gain)


def _regions(table: pd.DataFrame, geography: Geography, before: VintageOutcome, gain: Benefit) -> Tables:
    """Income and gain are empty unless the model has households by region."""
    income, ev = (
        np.full(len(table), np.nan) if values is None or len(values) != len(table) else values.sum(axis=1)
        for values in (before.income, gain.by_household)
    )
    first = {"income": income, "ev": ev, "ev_percent": 100 * ev / np.where(income > 0, income, np.nan)}
    table = pd.concat([table[["region"]].assign(**first), table.drop(columns="region")], axis=1)
    tables = {"regions": table}
    if geography.region_groups:
        table["group"] = geography.region_groups
        sums = table.drop(columns="region").groupby("group", sort=False).sum(min_count=1).reset_index()
        tables["groups"] = sums.assign(ev_percent=100 * sums["ev"] / sums["income"])
    if geography.shapes is not None and np.isfinite(ev).all():  # the shapes are for maps of welfare
        tables["regions"] = gpd.GeoDataFrame(table, geometry=geography.shapes.reset_index(drop=True))
    return tables


def network_tables(
    network: NetworkData, before: NetworkWelfareAccounts, after: NetworkWelfareAccounts
) -> Tables:
    data, carriers, old, new = network.data, network.carriers, before.outcome, after.outcome
    regions, sectors, table = {"region": data.regions}, {"sector": data.sectors}, partial(_compare, old, new)
    ev = before.equivalent_variation(after)
    ev_percent = 100 * ev / np.where(before.income > 0, before.income, np.nan)
    welfare = long_table(regions, income=before.income, ev=ev, ev_percent=ev_percent)
    return {
        "regions": welfare.assign(ev_from_saving=before.saving_gain(after)),
        "trade": table(
            {"origin": data.regions, "destination": data.regions} | sectors,
            value=lambda state: state.values["price"][:, None] * state.values["flow"],
            quantity="flow",
            shipments=lambda state: state.values["flow"] * carriers.load.sum(axis=0),
            freight="freight",
        ),
        "markets": table(
            regions | sectors, output="supply", price=lambda state: state.price, demand_price="pool_price"
        ),
        "labour": table(
            regions | {"skill": data.skills},
            wage="wage",
            gross_income="gross_income",
            levy="levy",
            income="income",
        ),
        "carriers": table(regions | {"mode": carriers.modes}, tariff="tariff", service="service"),
        **vintage_tables(data.regions, data.sectors, data.plants, old.plants, new.plants),
    }

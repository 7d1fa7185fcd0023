"""Two states of an economy of plants, with or without a network, as tables in the user's labels."""

from collections.abc import Callable, Mapping, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.economy.vintage.data import NetworkData, by_market
from fixedlink.economy.vintage.network import NetworkWelfareAccounts
from fixedlink.economy.vintage.outcome import Benefit, VintageOutcome
from fixedlink.exchange import Array
from fixedlink.models.vintage_tables import vintage_tables
from fixedlink.supply.reading import Geography

Column = Callable[[VintageOutcome], Array | None]


def physical_tables(
    geography: Geography, before: VintageOutcome, after: VintageOutcome, gain: Benefit
) -> dict[str, pd.DataFrame]:
    data = after.data

    def table(axes: Mapping[str, Sequence[str]], **columns: Column) -> pd.DataFrame:
        """A column that the model lacks, or has only for the whole country, is left out."""
        frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
        for name, column in columns.items():
            for when, state in (("before", before), ("after", after)):
                if (values := column(state)) is not None and values.size == len(frame):
                    frame[f"{name}_{when}"] = values.ravel()
        return frame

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
        markdown=_entry("markdown"),
        public_demand=_entry("public_demand"),
    )
    tables["labour"] = table(
        regions | skills,
        wage=lambda state: state.wage,
        premium=_entry("premium"),
        employment=lambda state: state.employment,
        income=lambda state: state.income,
        utility=lambda state: state.utility,
    )
    if gain.by_household is not None and gain.by_household.size == len(tables["labour"]):
        tables["labour"]["ev"] = gain.by_household.ravel()
    if "sector_premium" in before.values:
        tables["labour_limits"] = table(regions | sectors | skills, premium=_entry("sector_premium"))
    if before.flow is not None:
        tables["trade"] = table(
            {"origin": data.regions, "destination": data.regions} | sectors,
            value=lambda state: np.nan_to_num(state.price)[:, None] * state.values["flow"],
            quantity=lambda state: state.flow,
            freight=_entry("freight"),
            scarcity=_entry("toll"),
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


def _entry(name: str) -> Column:
    return lambda state: state.values.get(name)


def _regions(
    table: pd.DataFrame, geography: Geography, before: VintageOutcome, gain: Benefit
) -> dict[str, pd.DataFrame]:
    """Income and gain are empty unless the model has households by region."""
    income, ev = (
        values.sum(axis=1)
        if values is not None and len(values) == len(table)
        else np.full(len(table), np.nan)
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
) -> dict[str, pd.DataFrame]:
    data, carriers, states = network.data, network.carriers, {"before": before, "after": after}

    def table(axes: dict[str, tuple[str, ...]], **pairs: list[Array]) -> pd.DataFrame:
        keys = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
        return keys.assign(
            **{
                f"{name}_{when}": values.ravel()
                for name, pair in pairs.items()
                for when, values in zip(states, pair, strict=True)
            }
        )

    def both(name: str) -> list[Array]:
        return [state.outcome.values[name] for state in states.values()]

    ev, price = before.equivalent_variation(after), both("price")
    regions = {
        "region": data.regions,
        "income": before.income,
        "ev": ev,
        "ev_percent": 100 * ev / np.where(before.income > 0, before.income, np.nan),
        "ev_from_saving": before.saving_gain(after),
    }
    trade = table(
        {"origin": data.regions, "destination": data.regions, "sector": data.sectors},
        value=[mill_price[:, None] * flow for mill_price, flow in zip(price, both("flow"), strict=True)],
        quantity=both("flow"),
        shipments=[flow * carriers.load.sum(axis=0) for flow in both("flow")],
        freight=both("freight"),
    )
    return {
        "regions": pd.DataFrame(regions),
        "trade": trade,
        "markets": table(
            {"region": data.regions, "sector": data.sectors},
            output=both("supply"),
            price=[state.outcome.price for state in states.values()],
            demand_price=both("pool_price"),
        ),
        "labour": table(
            {"region": data.regions, "skill": data.skills},
            wage=both("wage"),
            gross_income=both("gross_income"),
            levy=both("levy"),
            income=both("income"),
        ),
        "carriers": table(
            {"region": data.regions, "mode": carriers.modes}, tariff=both("tariff"), service=both("service")
        ),
        **vintage_tables(
            data.regions, data.sectors, data.plants, before.outcome.plants, after.outcome.plants
        ),
    }

"""Results for households, for varieties and for the factors that move."""

import numpy as np
import pandas as pd

from fixedlink.economy import EconomyData, Equilibrium
from fixedlink.economy.static.equilibrium import household_variation
from fixedlink.exchange import Array, BoolArray
from fixedlink.models.input_output.economy_tables import percent_change
from fixedlink.models.plants.tables import vintage_tables


def agent_columns(data: EconomyData, before: Equilibrium, after: Equilibrium) -> dict[str, Array]:
    """Return more columns for the table of regions."""
    agents, columns = data.agents, {}
    use, people = percent_change(before.factor_use, after.factor_use), (before.workers, after.workers)
    for place, factor in enumerate(data.labels.factors):
        migrates = agents.migration is not None and agents.migration[place] > 0
        idle = agents.unemployment is not None and agents.unemployment[:, place].any()
        if migrates or idle or place in agents.mobile:
            columns[f"factor_use_change_percent_{factor}"] = use[:, place]
        if migrates:
            columns[f"population_change_percent_{factor}"] = percent_change(
                *(n[..., place].sum(1) for n in people)
            )
        if idle:
            for when, state in (("before", before), ("after", after)):
                rate = np.round(100 * state.unemployment[:, place], 6) + 0.0  # full employment is exactly 0
                columns[f"unemployment_percent_{when}_{factor}"] = rate
    return columns


def agent_tables(data: EconomyData, before: Equilibrium, after: Equilibrium) -> dict[str, pd.DataFrame]:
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
        tables["funding"] = pd.DataFrame(
            {"amount": [after.project_spending], "tax_rate_percent": [100 * after.funding_rate]}
        )
    return tables


def _by_region(data: EconomyData, axis: str, columns: dict[str, Array]) -> pd.DataFrame:
    keys = [data.labels.regions, getattr(data.labels, f"{axis}s")]
    table = pd.MultiIndex.from_product(keys, names=["region", axis]).to_frame(index=False)
    return table.assign(**{name: cells.ravel() for name, cells in columns.items()})


def _households(data: EconomyData, before: Equilibrium, after: Equilibrium) -> pd.DataFrame:
    ev = household_variation(before, after)
    columns = {
        "income": before.household_income,
        "ev": ev,
        "ev_percent": 100 * ev / before.household_income,
        "income_change_percent": percent_change(before.household_income, after.household_income),
        "consumer_price_change_percent": percent_change(before.consumer_price, after.consumer_price),
    }
    return _by_region(data, "household", columns)


def _varieties(data: EconomyData, chosen: BoolArray, before: Equilibrium, after: Equilibrium) -> pd.DataFrame:
    columns = {
        "output": before.price * before.output,
        "varieties_change_percent": percent_change(before.varieties, after.varieties),
        "output_change_percent": percent_change(before.output, after.output),
        "mill_price_change_percent": percent_change(before.price, after.price),
        "effective_price_change_percent": percent_change(
            *(own.price / own.variety_gain for own in (before, after))
        ),
    }
    return _by_region(data, "sector", columns)[(chosen & (before.output > 0)).ravel()].reset_index(drop=True)

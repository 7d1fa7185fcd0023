"""The results of E:9 as tables in the user's labels."""

import numpy as np
import pandas as pd

from fixedlink.economy.vintage.network_books import NetworkBooks
from fixedlink.economy.vintage.network_data import NetworkData
from fixedlink.exchange import Array
from fixedlink.models.plants.tables import vintage_tables


def network_tables(
    network: NetworkData, before: NetworkBooks, after: NetworkBooks
) -> dict[str, pd.DataFrame]:
    data, carriers, states = network.data, network.carriers, {"before": before, "after": after}

    def table(axes: dict[str, tuple[str, ...]], **pairs: list[Array]) -> pd.DataFrame:
        keys = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
        return keys.assign(
            **{
                f"{name}_{when}": own.ravel()
                for name, pair in pairs.items()
                for when, own in zip(states, pair, strict=True)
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
        value=[own[:, None] * flow for own, flow in zip(price, both("flow"), strict=True)],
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

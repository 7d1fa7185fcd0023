"""The charts of a vintage economy's course over time."""

import pandas as pd

from fixedlink.report.charts_kinds import GAIN, LOSS, NEUTRAL, PALETTE, Plot, Series
from fixedlink.results.results import ProjectResults

_MOST_MARKETS = 4
_LINES = (
    ("capacity_before", "Capacity without the project", NEUTRAL),
    ("output_before", "Output without the project", PALETTE[1]),
    ("capacity_after", "Capacity with it", GAIN),
    ("output_after", "Output with it", LOSS),
)


def period_charts(project: ProjectResults) -> dict[str, Plot]:
    """Return `market_path` for the market whose course changes most, then `market_path_2`, and so on."""
    if (table := project.tables.get("market_paths")) is None:
        return {}
    moved = sum((table[f"{key}_after"] - table[f"{key}_before"]).abs() for key in ("capacity", "output"))
    # Goods have their own units, so they are compared by value.
    worth = moved * table[["price_before", "price_after"]].abs().max(axis=1)
    markets = table.assign(worth=worth).groupby(["region", "sector"], sort=False)
    ranked = markets["worth"].sum().nlargest(_MOST_MARKETS).index
    return {
        "market_path" + f"_{rank}" * (rank > 1): _course(markets.get_group(market))
        for rank, market in enumerate(ranked, 1)
    }


def _course(rows: pd.DataFrame) -> Plot:
    series = (
        Series(label, mark, rows["period"].to_numpy(float), rows[column].to_numpy(float), colour)
        for column, label, colour in _LINES
        for mark in ("line", "dots")
    )
    title = f"Over time: {rows['sector'].iloc[0]} in {rows['region'].iloc[0]}"
    note = "Capacity is that at the start of a period, so output exceeds it while new plants enter."
    return Plot(title, "units of output", "Period", tuple(series), note)

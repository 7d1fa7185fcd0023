"""The sentences, table and Salter diagrams of a project's plants."""

from typing import Any

import numpy as np
import pandas as pd

from fixedlink.report.account import Row, Table, how_many, scale_for
from fixedlink.report.charts_kinds import GAIN, LOSS, NEUTRAL, PALETTE, Plot, Series
from fixedlink.results.results import ProjectResults

_MOST_MARKETS = 4
_MOST_ROWS = 12
_MARKET = ["region", "sector"]


def described(project: ProjectResults) -> dict[str, Any] | None:
    if (turnover := project.tables.get("turnover")) is None:
        return None
    closed, reopened, entered = (int(turnover[key].sum()) for key in ("closures", "reopenings", "entries"))
    lead = (
        f"Of {len(project.tables['vintages']):,} existing vintages, {how_many(closed, 'close')} and "
        f"{how_many(reopened, 'reopen')} because of the project."
    )
    if "entry" in project.tables:
        lead += f" Of {len(project.tables['entry']):,} new techniques, {how_many(entered, 'enter')}."
    shown = turnover.set_index(_MARKET).loc[_ranked(_plants(project)).index[:_MOST_ROWS]]
    note = f"The {_MOST_ROWS} markets that change most, of {len(turnover):,}. " * (len(turnover) > _MOST_ROWS)
    note += (
        "Figures are changes in a year's output and labour. Labour is in the unit of the study's data: with "
        "an input-output table, jobs are measured by their pay in the base year."
    )
    # Only an input-output table measures all goods in one unit.
    addable = "sectors" in project.tables or turnover["sector"].nunique() == 1
    note += " Each good has its own unit, so output has no total." * (not addable)
    return {"lead": lead, "turnover": _turnover(shown, turnover, addable), "note": note}


def _turnover(shown: pd.DataFrame, whole: pd.DataFrame, addable: bool) -> Table:
    sums = pd.concat([shown, whole.drop(columns=_MARKET).sum().to_frame().T], ignore_index=True)
    figures = {}
    for kind, word in (("output", "Output"), ("jobs", "Labour")):
        parts = {
            "closed": 0.0 - sums[f"{kind}_closed"],
            "entered": sums[f"{kind}_entered"],
            "net": sums[f"{kind}_after"] - sums[f"{kind}_before"],
        }
        largest = max(*(part.abs().max() for part in parts.values()), 1e-5 * sums[f"{kind}_before"].max())
        scale = scale_for([largest], digits=3, least=3)
        for name, part in parts.items():
            head = f"{word} {name}" + f", {scale.word}" * bool(scale.word)
            figures[head] = [scale(value, "+") for value in part]
            if kind == "output" and not addable:
                figures[head][-1] = ""
    counts = {key.capitalize(): [f"{count:,.0f}" for count in sums[key]] for key in ("closures", "entries")}
    labels = [*(f"{sector} in {region}" for region, sector in shown.index), "All markets"]
    columns = counts | figures
    rows = (
        Row(label, tuple(cells), total=place == len(shown))
        for place, (label, *cells) in enumerate(zip(labels, *columns.values(), strict=True))
    )
    return Table("Market", tuple(columns), tuple(rows))


def _plants(project: ProjectResults) -> pd.DataFrame:
    tables = [
        project.tables[key].assign(new=key == "entry")
        for key in ("vintages", "entry")
        if key in project.tables
    ]
    return pd.concat(tables, ignore_index=True)


def _ranked(plants: pd.DataFrame) -> pd.DataFrame:
    """Rank markets: first those where a plant starts or stops, then by the change in sales and rents."""
    moved = (plants["output_after"] - plants["output_before"]).abs() * plants["price_before"].abs()
    rents = (plants["quasi_rent_after"] - plants["quasi_rent_before"]).abs() * plants["output_before"]
    turns = (plants["status_before"] == "idle") != (plants["status_after"] == "idle")
    markets = plants[_MARKET].assign(turns=turns, change=moved + rents).groupby(_MARKET, sort=False)
    found = markets.agg({"turns": "any", "change": "sum"})
    return found.sort_values(["turns", "change"], ascending=False, kind="stable")


def salter_charts(project: ProjectResults) -> dict[str, Plot]:
    """Return `salter` for the market that changes most, `salter_2` for the next, and so on."""
    if "vintages" not in project.tables:
        return {}
    plants = _plants(project)
    markets = plants.groupby(_MARKET, sort=False)
    drawn = (_salter(markets.get_group(market)) for market in _ranked(plants).index[:_MOST_MARKETS])
    return {"salter" + f"_{rank}" * (rank > 1): plot for rank, plot in enumerate(filter(None, drawn), 1)}


def _salter(plants: pd.DataFrame) -> Plot | None:
    series: list[Series] = []
    for state, words, cost_colour, price_colour in (
        ("before", "without the project", NEUTRAL, PALETTE[1]),
        ("after", "with it", GAIN, LOSS),
    ):
        # A new technique has only the capacity that is built.
        capacity = plants[f"capacity_{state}"]
        unbuilt = plants["new"] | capacity.isna()
        own = plants.assign(width=capacity.mask(unbuilt, plants[f"output_{state}"]))
        own = own[(own["width"] > 0) & ~(unbuilt & (own[f"status_{state}"] == "idle"))]
        own = own[np.isfinite(own[f"unit_cost_{state}"])].sort_values(f"unit_cost_{state}", kind="stable")
        if own.empty:
            continue
        edges = np.repeat(np.r_[0.0, own["width"].cumsum()], 2)[1:-1]
        cost, price = (np.repeat(own[f"{key}_{state}"].to_numpy(float), 2) for key in ("unit_cost", "price"))
        made = np.array([own[f"output_{state}"].sum()])
        series += [
            Series(f"Unit cost {words}", "line", edges, cost, cost_colour),
            Series(f"Price {words}", "line", edges, price, price_colour),
            Series(f"Price {words}", "dots", made, np.interp(made, edges, price), price_colour),
        ]
    if not series:
        return None
    title = f"Salter diagram: {plants['sector'].iloc[0]} in {plants['region'].iloc[0]}"
    note = "Each step is a vintage, and the gap up to the price is its quasi-rent. The dots mark output."
    if (plants["new"] & ((plants["status_before"] != "idle") | (plants["status_after"] != "idle"))).any():
        note += " The cost of new capacity includes its annuity."
    return Plot(
        title,
        "for a unit of output",
        "Capacity, cheapest first",
        tuple(series),
        note,
        whole_x=False,
        zero_y=False,
    )

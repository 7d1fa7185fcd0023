"""The sentences, tables and charts of an economy's paths over time, and of its plants and markets."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.appraisal.appraisal import is_noise
from fixedlink.report.exhibits import GAIN, LOSS, NEUTRAL, PALETTE, TOTAL, Plot, Series, TextTable, text_table
from fixedlink.results.results import ProjectOutputs
from fixedlink.results.summary import appraisal_of
from fixedlink.rounding import error_percent, how_many, money, percent_scale, scale_for

MODELS = {
    "myopic": "Households save as if today's prices would last, so nothing moves before the project opens.",
    "foresight": "Households foresee all prices, so saving moves as soon as the project is announced.",
    "growth": "The economy grows, households foresee all prices, and capital is costly to install.",
}
_MOST_LINES = 5
_MOST_MARKETS = 4
_MOST_ROWS = 12
_MARKET = ["region", "sector"]
_LINES = (
    ("capacity_before", "Capacity without the project", NEUTRAL),
    ("output_before", "Output without the project", PALETTE[1]),
    ("capacity_after", "Capacity with it", GAIN),
    ("output_after", "Output with it", LOSS),
)


def describe_paths(project: ProjectOutputs, currency: str) -> dict[str, Any] | None:
    appraisal = appraisal_of(project)
    if not (paths := appraisal.dynamics) or project.regions is None:
        return None
    lead = (
        f"The project is announced in year {paths.announcement_year} and opens in year "
        f"{paths.opening_year}. Its whole future is worth "
        f"{money(paths.ev_intertemporal, currency)} to the regions at the "
        f"announcement. That is as good as {money(paths.ev_lasting, currency)} in every year from the "
        f"opening on, against {money(appraisal.ev, currency)} a year when capital is held fixed."
    )
    if paths.trend_growth:
        lead += (
            f" Both yearly amounts are at the economy's size in year {paths.start_year}, and grow with it "
            f"by {paths.trend_growth:.2%} a year."
        )
    years = paths.modelled_years
    method = (
        f"{MODELS.get(paths.model, '')} These gains are discounted as households do, and not at the "
        "appraisal's rate. "
        + (f"The network was solved for the years {', '.join(map(str, years))}. " if years else "")
        + f"The paths end in year {paths.end_year}, and a longer horizon would move the gains by "
        f"{error_percent(paths.horizon_error)}."
    )
    return {"lead": lead, "method": method, "regions": _path_table(project.regions, currency)}


def _path_table(regions: pd.DataFrame, currency: str) -> TextTable:
    ranked = regions.sort_values("ev_intertemporal", ascending=False, kind="stable")
    whole, yearly = scale_for(ranked["ev_intertemporal"]), scale_for([*ranked["ev_lasting"], *ranked["ev"]])
    percent, unit = percent_scale(ranked["ev_intertemporal_percent"]), yearly.unit(currency, "a year")
    columns = {
        f"Worth, {whole.unit(currency)}": whole.column(ranked["ev_intertemporal"], "+"),
        "% of consumption": percent.column(ranked["ev_intertemporal_percent"], "+"),
        f"Lasting, {unit}": yearly.column(ranked["ev_lasting"], "+"),
        f"Capital fixed, {unit}": yearly.column(ranked["ev"], "+"),
    }
    return text_table("Region", ranked["region"], columns)


def path_charts(project: ProjectOutputs, currency: str) -> dict[str, Plot]:
    """Return nothing for a path that is only numerical noise."""
    dynamics, paths = appraisal_of(project).dynamics, project.tables.get("paths")
    if not dynamics or paths is None or project.regions is None:
        return {}
    gains = project.regions.set_index("region")["ev_intertemporal"].abs()
    if is_noise(gains.sum(), dynamics.numerical_error):
        return {}
    shown = gains.nlargest(_MOST_LINES).index
    note = f"The {len(shown)} regions that gain or lose most, of {len(gains):,}." * (len(gains) > len(shown))
    quantities = ("consumption", "capital", "investment")
    charts = {f"path_{key}": _path_chart(paths, key, shown, note) for key in quantities}
    return charts | {"path_benefit": _benefit_chart(project.tables["path_benefits"], currency)}


def _path_chart(paths: pd.DataFrame, key: str, shown: pd.Index, note: str) -> Plot:
    def line(label: str, rows: pd.DataFrame, colour: str) -> Series:
        sums = rows.groupby("period")[[key, f"{key}_before"]].sum()
        percent = 100 * (sums[key] / sums[f"{key}_before"].where(sums[f"{key}_before"] > 0) - 1).fillna(0)
        return Series(label, "line", sums.index.to_numpy(float), percent.to_numpy(float), colour)

    lines = [
        line(str(name), paths[paths["region"] == name], colour) for name, colour in zip(shown, cycle(PALETTE))
    ]
    lines += [line("All regions", paths, TOTAL)] * (len(shown) > 1)
    return Plot(key.capitalize(), "% above the baseline", "Year", tuple(lines), note)


def _benefit_chart(table: pd.DataFrame, currency: str) -> Plot:
    direct = (table["direct_benefit"] + table["external_benefit"]).to_numpy(float)
    whole, years = direct + table["wider_impact"].to_numpy(float), table["year"].to_numpy(float)
    scale = scale_for(np.r_[direct, whole].tolist(), least=2)
    series = (
        Series("Direct and external benefits", "line", years, direct / scale.size, GAIN),
        Series("With the wider impact", "line", years, whole / scale.size, TOTAL),
    )
    note = "The economy's gain counts when it is consumed: less while capital is built up, and more later."
    return Plot("Benefit by year, not discounted", scale.unit(currency, "a year"), "Year", series, note)


def describe_plants(project: ProjectOutputs) -> dict[str, Any] | None:
    if (turnover := project.tables.get("turnover")) is None:
        return None
    closed, reopened, entered = (int(turnover[key].sum()) for key in ("closures", "reopenings", "entries"))
    lead = (
        f"Of {len(project.tables['vintages']):,} existing vintages, {how_many(closed, 'close')} and "
        f"{how_many(reopened, 'reopen')} because of the project."
    )
    if "entry" in project.tables:
        lead += f" Of {len(project.tables['entry']):,} new techniques, {how_many(entered, 'enter')}."
    shown = turnover.set_index(_MARKET).loc[_rank_markets(_plants(project)).index[:_MOST_ROWS]]
    note = f"The {_MOST_ROWS} markets that change most, of {len(turnover):,}. " * (len(turnover) > _MOST_ROWS)
    note += (
        "Figures are changes in a year's output and labour. Labour is in the unit of the study's data: with "
        "an input-output table, jobs are measured by their pay in the base year."
    )
    # Only an input-output table measures all goods in one unit.
    addable = "sectors" in project.tables or turnover["sector"].nunique() == 1
    note += " Each good has its own unit, so output has no total." * (not addable)
    return {"lead": lead, "turnover": _turnover_table(shown, turnover, addable), "note": note}


def _turnover_table(shown: pd.DataFrame, whole: pd.DataFrame, addable: bool) -> TextTable:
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
            figures[head] = scale.column(part, "+")
            if kind == "output" and not addable:
                figures[head][-1] = ""
    counts = {key.capitalize(): [f"{count:,.0f}" for count in sums[key]] for key in ("closures", "entries")}
    labels = [*(f"{sector} in {region}" for region, sector in shown.index), "All markets"]
    return text_table("Market", labels, counts | figures, [len(shown)])


def _plants(project: ProjectOutputs) -> pd.DataFrame:
    keys = [key for key in ("vintages", "entry") if key in project.tables]
    tables = [project.tables[key].assign(new=key == "entry") for key in keys]
    return pd.concat(tables, ignore_index=True)


def _rank_markets(plants: pd.DataFrame) -> pd.DataFrame:
    """Rank markets: first those where a plant starts or stops, then by the change in sales and rents."""
    moved = (plants["output_after"] - plants["output_before"]).abs() * plants["price_before"].abs()
    rents = (plants["quasi_rent_after"] - plants["quasi_rent_before"]).abs() * plants["output_before"]
    turns = (plants["status_before"] == "idle") != (plants["status_after"] == "idle")
    markets = plants[_MARKET].assign(turns=turns, change=moved + rents).groupby(_MARKET, sort=False)
    totals = markets.agg({"turns": "any", "change": "sum"})
    return totals.sort_values(["turns", "change"], ascending=False, kind="stable")


def salter_charts(project: ProjectOutputs) -> dict[str, Plot]:
    """Return `salter` for the market that changes most, `salter_2` for the next, and so on."""
    if "vintages" not in project.tables:
        return {}
    plants = _plants(project)
    markets = plants.groupby(_MARKET, sort=False)
    ranked = _rank_markets(plants).index[:_MOST_MARKETS]
    drawn = (_salter_chart(markets.get_group(market)) for market in ranked)
    return {"salter" + f"_{rank}" * (rank > 1): plot for rank, plot in enumerate(filter(None, drawn), 1)}


def _salter_chart(plants: pd.DataFrame) -> Plot | None:
    series: list[Series] = []
    for state, words, cost_colour, price_colour in (
        ("before", "without the project", NEUTRAL, PALETTE[1]),
        ("after", "with it", GAIN, LOSS),
    ):
        # A new technique has only the capacity that is built.
        capacity = plants[f"capacity_{state}"]
        unbuilt = plants["new"] | capacity.isna()
        steps = plants.assign(width=capacity.mask(unbuilt, plants[f"output_{state}"]))
        steps = steps[(steps["width"] > 0) & ~(unbuilt & (steps[f"status_{state}"] == "idle"))]
        unit_cost = f"unit_cost_{state}"
        steps = steps[np.isfinite(steps[unit_cost])].sort_values(unit_cost, kind="stable")
        if steps.empty:
            continue
        edges = np.repeat(np.r_[0.0, steps["width"].cumsum()], 2)[1:-1]
        cost, price = np.repeat(steps[[unit_cost, f"price_{state}"]].to_numpy(float), 2, axis=0).T
        made = np.array([steps[f"output_{state}"].sum()])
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
    unit, x_label = "for a unit of output", "Capacity, cheapest first"
    return Plot(title, unit, x_label, tuple(series), note, whole_x=False, zero_y=False)


def period_charts(project: ProjectOutputs) -> dict[str, Plot]:
    """Return `market_path` for the market whose course changes most, then `market_path_2`, and so on."""
    if (table := project.tables.get("market_paths")) is None:
        return {}
    moved = sum((table[f"{key}_after"] - table[f"{key}_before"]).abs() for key in ("capacity", "output"))
    # Goods have their own units, so they are compared by value.
    worth = moved * table[["price_before", "price_after"]].abs().max(axis=1)
    markets = table.assign(worth=worth).groupby(["region", "sector"], sort=False)
    ranked = markets["worth"].sum().nlargest(_MOST_MARKETS).index
    return {
        "market_path" + f"_{rank}" * (rank > 1): _market_chart(markets.get_group(market))
        for rank, market in enumerate(ranked, 1)
    }


def _market_chart(rows: pd.DataFrame) -> Plot:
    series = (
        Series(label, mark, rows["period"].to_numpy(float), rows[column].to_numpy(float), colour)
        for column, label, colour in _LINES
        for mark in ("line", "dots")
    )
    title = f"Over time: {rows['sector'].iloc[0]} in {rows['region'].iloc[0]}"
    note = "Capacity is that at the start of a period, so output exceeds it while new plants enter."
    return Plot(title, "units of output", "Period", tuple(series), note)

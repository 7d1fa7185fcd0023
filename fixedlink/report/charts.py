"""Which charts a study's results allow, and their figures."""

import math
from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd

from fixedlink.appraisal.appraisal import Appraisal, is_noise
from fixedlink.appraisal.cash_flow import CashFlow
from fixedlink.appraisal.verdict import ranking_values
from fixedlink.report.exhibits import (
    GAIN,
    LOSS,
    NEUTRAL,
    PALETTE,
    SKY,
    TOTAL,
    Bar,
    Bars,
    Chart,
    Plot,
    Series,
    Span,
)
from fixedlink.results.results import Outputs, ProjectOutputs, main_counts, mean_trip_km
from fixedlink.results.summary import appraisal_of, cash_flow_of
from fixedlink.rounding import percent_scale, scale_for

MOST_BARS = 16
_MOST_LINES = 5
_MOST_MARKETS = _MOST_CLASSES = 4
MARKET = ["region", "sector"]
_STATES = (("Without the project", NEUTRAL), ("With it", GAIN))
_LINES = (
    ("capacity_before", "Capacity without the project", NEUTRAL),
    ("output_before", "Output without the project", PALETTE[1]),
    ("capacity_after", "Capacity with it", GAIN),
    ("output_after", "Output with it", LOSS),
)
STEPS = {
    "user_benefit": "Consumer surplus of the economy's traffic",
    "toll_revenue_change": "Change in its tolls",
    "operator_change": "Change in its fares, for operators",
    "trade_margins": "Trade margins and barriers",
    "terms_of_trade": "Terms of trade, at foreigners' cost",
    "taxes": "Taxes",
    "imperfect_competition": "Imperfect competition",
    "employment": "Employment",
    "agglomeration": "Agglomeration",
    "tax_wedge": "Tax on work that moves to better pay",
    "cost_of_living": "Commuters' time, at their cost of living",
    "factor_supply": "Supply of factors",
    "productivity": "Productivity",
    "project_spending": "Paid for the project",
    "remainder": "Remainder, unexplained",
}


def project_charts(project: ProjectOutputs, currency: str) -> dict[str, Chart]:
    """Return those of a project's charts for which it has figures, by name."""
    appraisal = appraisal_of(project)
    charts: dict[str, Chart | None] = {"cash_flow": _cash_flow(cash_flow_of(project), currency)}
    # Bars are drawn to the largest value, so they would make rounding errors look like findings.
    if not appraisal.within_noise:
        charts |= {
            "waterfall": _waterfall(appraisal, currency),
            **_regions(project.gains, currency),
            **_sectors(project.tables.get("sector_benefits"), currency),
            "households": _households(project.tables.get("households"), currency),
            "trade": _trade(project.trade, currency),
        }
    charts |= {"modes": _modes(project.modes), **salter_charts(project), **period_charts(project)}
    charts |= _trip_lengths(project.tables.get("trip_lengths"))
    charts["outcomes"] = _outcomes(project.tables.get("outcomes"))
    return {name: chart for name, chart in charts.items() if chart} | path_charts(project, currency)


def ranking_chart(
    appraisals: Mapping[str, Appraisal], currency: str, titles: Mapping[str, str]
) -> Bars | None:
    """A project with no cost is left out beside others' NPVs, and one that asserts effects has its works'."""
    values, discounted = ranking_values(list(appraisals.values()))
    labels, shown = [], []
    for (name, appraisal), value in zip(appraisals.items(), values, strict=True):
        works = appraisal.works_alone
        if not (discounted and appraisal.worth and appraisal.worth.present_cost == 0):
            labels.append(titles[name] + ": its works alone" * bool(works))
            shown.append(value if works is None else works.npv if discounted else works.annual_benefit)
    title, per = ("Net present value", "") if discounted else ("Annual benefit, before costs", "a year")
    return _ranked_bars(title, pd.Series(shown, labels, float), currency, per=per) if shown[1:] else None


def convergence_chart(results: Outputs) -> Plot | None:
    table = results.tables.get("convergence")
    if table is None or table.empty:
        return None
    steps, residual = np.arange(1.0, len(table) + 1), np.maximum(table["residual"].to_numpy(float), 1e-16)
    stage = table["stage"].str.split(":").str[0]
    colours = dict(zip(stage.unique(), cycle(PALETTE), strict=False))
    series = [Series("", "line", steps, residual, NEUTRAL)]
    series += [
        Series(name, "dots", steps[stage == name], residual[stage == name], colour)
        for name, colour in colours.items()
    ]
    note = "The residual jumps whenever routes are added or another solve begins, as for a check."
    return Plot("Convergence", "largest scaled residual", "Step", tuple(series), note, log_y=True)


def fit_charts(tables: dict[str, pd.DataFrame]) -> list[Plot]:
    """Return modelled against observed traffic: for daily and hourly counts, and for each class's flows."""
    charts = []
    if (counts := tables.get("fit_counts")) is not None and "count" not in counts:  # an earlier version's
        charts.append(_fit("Traffic counts", "modelled, vehicles an hour", counts, ["observed", "modelled"]))
    elif counts is not None:
        counts = main_counts(counts)
        for hourly, rows in counts.groupby(counts["period"] != ""):
            unit = f"modelled, vehicles {'an hour' if hourly else 'a day'}"
            marked = rows["held_out"].to_numpy(), "Held out", "Others"
            charts.append(_fit("Traffic counts", unit, rows, ["count", "modelled_count"], marked))
    if "fit_flows" in tables:
        for name, rows in tables["fit_flows"].groupby("users", sort=False):
            unit = "modelled, tonnes or trips a year"
            charts.append(_fit(f"Flows of {name}", unit, rows, ["observed", "modelled"]))
    return charts


def _outcomes(table: pd.DataFrame | None) -> Plot | None:
    if table is None:
        return None
    rows = main_counts(table)
    rows = rows[(rows["period"] == "") == (daily := (rows["period"] == "").any())]
    unit = f"forecast, vehicles {'a day' if daily else 'an hour'}"
    marked = rows["own"].to_numpy(), "The project's own links", "Other links"
    return _fit("Forecast and outcome", unit, rows, ["count", "forecast"], marked)


def _fit(
    title: str,
    unit: str,
    rows: pd.DataFrame,
    axes: list[str],
    marked: tuple[np.ndarray, str, str] | None = None,
) -> Plot:
    """`marked` tells which rows stand out, and names them and the others."""
    values = rows[axes].to_numpy(float)
    positive = values[values > 0] if (values > 0).any() else np.ones(1)
    wide = bool(positive.max() > 1000 * np.quantile(positive, 0.05))
    ends = np.array([np.quantile(positive, 0.01) / 2 if wide else 0, positive.max()])
    values = np.maximum(values, ends[0])
    chosen, label, others = marked if marked and marked[0].any() else (np.zeros(len(rows), bool), "", "")
    dots = (
        Series(others, "dots", values[~chosen, 0], values[~chosen, 1], GAIN),
        Series(label, "squares", values[chosen, 0], values[chosen, 1], LOSS),
    )
    series = Series("", "line", ends, ends, NEUTRAL), *(part for part in dots if part.x.size)
    note = "On the line, the model meets the observation."
    note += " The smallest values are drawn at the edge." if wide else ""
    return Plot(title, unit, "Observed", series, note, log_x=wide, log_y=wide, whole_x=False)


def _ranked_bars(title: str, amounts: pd.Series, currency: str, note: str = "", per: str = "a year") -> Bars:
    """Return bars from the highest to the lowest. Of many, the largest rises and falls are kept."""
    rows = [(str(label), float(value)) for label, value in amounts.items() if math.isfinite(value)]
    rows.sort(key=lambda row: -row[1])
    if len(rows) > MOST_BARS:
        falls = sum(value < 0 for _, value in rows)
        last = min(falls, max(MOST_BARS // 3, MOST_BARS - (len(rows) - falls)))
        shown = f"The {MOST_BARS - last} highest and {last} lowest" if last else f"The {MOST_BARS} highest"
        note = f"{shown} of {len(rows):,}. {note}".strip()
        rows = rows[: MOST_BARS - last] + rows[len(rows) - last :]
    kept = [value for _, value in rows]
    scale = percent_scale(kept) if currency == "%" else scale_for(kept, digits=3, least=3)
    bars = (
        Bar(label, (Span(0, value / scale.size, GAIN if value >= 0 else LOSS),), scale(value, "+"))
        for label, value in rows
    )
    return Bars(title, scale.unit(currency, per), tuple(bars), note)


def _regions(regions: pd.DataFrame | None, currency: str) -> dict[str, Bars]:
    if regions is None:
        return {}
    gains = regions.set_index("region")
    relative = _ranked_bars("Gain by region, for its size", gains["ev_percent"], "%", per="of income")
    return {"regions": _ranked_bars("Gain by region", gains["ev"], currency), "regions_percent": relative}


def _sectors(table: pd.DataFrame | None, currency: str) -> dict[str, Bars]:
    if table is None:
        return {}
    table = table.set_index("sector")
    saving = table["user_benefit"] + table["trade_margins"]
    charts = {}
    if saving.any():
        note = "What is saved on each good's transport and margins. It is already in the regions' gain."
        charts["sectors"] = _ranked_bars("Benefit by sector", saving, currency, note)
    note = "Output is no benefit in itself: what one sector gains in workers and capital, another may lose."
    output = _ranked_bars("Change in output by sector", table["output_change"], currency, note)
    return charts | {"output": output}


def _households(table: pd.DataFrame | None, currency: str) -> Bars | None:
    if table is None:
        return None
    sums = table.groupby("household", sort=False)[["ev", "income"]].sum()
    shares = 100 * sums["ev"] / sums["income"].where(sums["income"] > 0)
    percent = percent_scale(shares)
    labels = [
        f"{name} ({percent(share, '+')}% of income)" if math.isfinite(share) else name
        for name, share in shares.items()
    ]
    return _ranked_bars("Gain by type of household", sums["ev"].set_axis(labels), currency)


def _trade(trade: pd.DataFrame | None, currency: str) -> Bars | None:
    if trade is None or "value_after" not in trade:
        return None
    between = trade[trade["origin"] != trade["destination"]]
    pairs = between.groupby(["origin", "destination"], sort=False)[["value_before", "value_after"]].sum()
    if pairs.empty:
        return None
    labels = [f"{origin} → {destination}" for origin, destination in pairs.index]
    note = "Sales from one region to another, of all sectors, at mill prices."
    note += " Only the pairs that trade most are ranked." * bool(trade["destination"].isna().any())
    change = pairs["value_after"] - pairs["value_before"]
    return _ranked_bars("The largest changes in trade", change.set_axis(labels), currency, note)


def _waterfall(appraisal: Appraisal, currency: str) -> Bars | None:
    steps, ev = appraisal.waterfall, appraisal.ev
    if not steps or ev is None:
        return None
    scale = scale_for([*steps.values(), ev])
    bars, nothing, level = [], [], 0.0
    for key, value in steps.items():
        label, end = STEPS.get(key, key), level + value / scale.size
        if key == "remainder" or scale(value) != scale(0):
            colour = NEUTRAL if key == "remainder" else GAIN if value >= 0 else LOSS
            bars.append(Bar(label, (Span(level, end, colour),), scale(value, "+")))
        else:
            nothing.append(label.lower())
        level = end
    bars.append(Bar("The regions' gain (EV)", (Span(0, ev / scale.size, TOTAL),), scale(ev), total=True))
    note = "Each step is computed from the two equilibria, and the remainder is what they leave unexplained."
    note += f" Steps that round to zero: {', '.join(nothing)}." if nothing else ""
    title = "From consumer surplus to the economy's gain"
    return Bars(title, scale.unit(currency, "a year"), tuple(bars), note)


def _cash_flow(flow: CashFlow | None, currency: str) -> Plot | None:
    if flow is None:
        return None
    parts = {
        ("Direct and external benefits", GAIN): flow.direct_benefit + flow.external_benefit,
        ("Wider impact", SKY): flow.wider_impact,
        ("Costs, less residual value", LOSS): -flow.cost,
    }
    worth = {key: part * flow.discount_factor for key, part in parts.items()}
    scale, years = scale_for(np.concatenate(list(worth.values())).tolist(), least=2), flow.year.astype(float)
    series, above, below = [], np.zeros(years.size), np.zeros(years.size)
    for (label, colour), values in worth.items():
        if values.any():
            height = values / scale.size
            base = np.where(height >= 0, above, below)
            series.append(Series(label, "columns", years, height, colour, base))
            above, below = above + np.maximum(height, 0), below + np.minimum(height, 0)
    if not series:
        return None
    note = "The columns add up to the net present value."
    if flow.payback_year is not None:
        note += f" Discounted benefits have repaid the costs by year {flow.payback_year}."
    return Plot("Cash flow, discounted", scale.unit(currency, "a year"), "Year", tuple(series), note)


def _modes(modes: pd.DataFrame | None) -> Bars | None:
    if modes is None or "traffic_after" not in modes:
        return None
    columns = ["traffic_before", "traffic_after"]
    modes = modes[modes.groupby("users")["mode"].transform("size") > 1]
    if modes.empty:
        return None
    shares = (100 * modes[columns] / modes.groupby("users")[columns].transform("sum")).fillna(0)
    places = 2 if np.ptp(shares.to_numpy(), axis=1).max() < 0.5 else 1
    bars = []
    for users, mode, (old, new) in zip(modes["users"], modes["mode"], shares.to_numpy(), strict=True):
        text = f"{old:.{places}f} → {new:.{places}f}"
        bars.append(Bar(f"{users}: {mode}", (Span(0, old, NEUTRAL), Span(0, new, GAIN)), text))
    return Bars("Mode shares", "% of each class's tonnes or trips between zones", tuple(bars), legend=_STATES)


def _trip_lengths(table: pd.DataFrame | None) -> dict[str, Bars]:
    """Return a chart for each of the first classes that have trips in both states."""
    if table is None:
        return {}
    charts, columns = [], ["trips_before", "trips_after"]
    for users, bands in table.groupby("users", sort=False):
        before, after = mean_trip_km(bands, "before"), mean_trip_km(bands, "after")
        if before is None or after is None:
            continue
        shares, bars = 100 * bands[columns] / bands[columns].sum(), []
        for low, high, (old, new) in zip(bands["from_km"], bands["to_km"], shares.to_numpy(), strict=True):
            label = f"{low:,g} km or more" if math.isnan(high) else f"{low:,g} to {high:,g} km"
            bars.append(Bar(label, (Span(0, old, NEUTRAL), Span(0, new, GAIN)), f"{old:.1f} → {new:.1f}"))
        note = f"The mean is {before:,.2f} km without the project, and {after:,.2f} km with it."
        unit = "% of its trips or tonnes, with those within zones"
        charts.append(Bars(f"Trip lengths of {users}", unit, tuple(bars), note, _STATES))
    numbered = enumerate(charts[:_MOST_CLASSES], 1)
    return {"trip_lengths" + f"_{number}" * (number > 1): chart for number, chart in numbered}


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


def plant_table(project: ProjectOutputs) -> pd.DataFrame:
    keys = [key for key in ("vintages", "entry") if key in project.tables]
    tables = [project.tables[key].assign(new=key == "entry") for key in keys]
    return pd.concat(tables, ignore_index=True)


def rank_markets(plants: pd.DataFrame) -> pd.DataFrame:
    """Rank markets: first those where a plant starts or stops, then by the change in sales and rents."""
    moved = (plants["output_after"] - plants["output_before"]).abs() * plants["price_before"].abs()
    rents = (plants["quasi_rent_after"] - plants["quasi_rent_before"]).abs() * plants["output_before"]
    turns = (plants["status_before"] == "idle") != (plants["status_after"] == "idle")
    markets = plants[MARKET].assign(turns=turns, change=moved + rents).groupby(MARKET, sort=False)
    totals = markets.agg({"turns": "any", "change": "sum"})
    return totals.sort_values(["turns", "change"], ascending=False, kind="stable")


def salter_charts(project: ProjectOutputs) -> dict[str, Plot]:
    """Return `salter` for the market that changes most, `salter_2` for the next, and so on."""
    if "vintages" not in project.tables:
        return {}
    plants = plant_table(project)
    markets = plants.groupby(MARKET, sort=False)
    ranked = rank_markets(plants).index[:_MOST_MARKETS]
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
    markets = table.assign(worth=worth).groupby(MARKET, sort=False)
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

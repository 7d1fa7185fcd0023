"""The tables, charts and sentences on who gains from a project."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.report import link_users
from fixedlink.report.exhibits import GAIN, LOSS, NEUTRAL, SKY, Bar, Bars, Span, TextTable, text_table
from fixedlink.results.results import ProjectOutputs
from fixedlink.results.summary import appraisal_of
from fixedlink.rounding import how_many, money, percent_scale, scale_for, share

_MOST_ROWS, _MOST_LOSERS = 12, 4
_NOISE = 1e-6  # of the largest gain or loss


def page_parts(project: ProjectOutputs, currency: str) -> dict[str, Any]:
    zones, is_drawn = zone_totals(project), isinstance(project.links, gpd.GeoDataFrame)
    has_regions, by_region = _regional_gains(project) is not None, regional_tables(project, currency)
    return {
        "winners": word_winners(project, currency),
        "gains": by_region if project.gains is not None else [],
        "who_gains": {
            "regions": by_region,
            "has_private": _has_private(project.regions),
            "zones": zone_table(zones, currency) if zones is not None else None,
            "unplaced": word_unplaced(project, currency),
            "lacks_people": zones is not None and "per_head" not in zones,
            "time_savings": word_time_savings(project, currency),
            "charts": gain_charts(project, currency),
            "has_map": (has_regions and isinstance(project.regions, gpd.GeoDataFrame))
            or (is_drawn and isinstance(zones, gpd.GeoDataFrame)),
        },
        "has_traffic_map": is_drawn,
        "link_changes": link_users.link_change_table(project.links),
        "link_users": link_users.describe_users(project),
    }


def zone_totals(project: ProjectOutputs) -> pd.DataFrame | None:
    """Return the zones with the `benefit` of all classes, half to each end of a trip, and any `per_head`."""
    zones, benefits = project.tables.get("zones"), project.tables.get("zone_benefits")
    if zones is None or benefits is None:
        return None
    totals = _halves(benefits).groupby(benefits["zone"]).sum()
    zones = zones.assign(benefit=zones["zone"].map(totals).astype(float))
    if "population" in zones and (lived_in := zones["population"] > 0).any():
        zones["per_head"] = zones["benefit"] / zones["population"].where(lived_in)
    return zones


def _halves(benefits: pd.DataFrame) -> pd.Series:
    return (benefits["as_origin"] + benefits["as_destination"]) / 2


def _has_private(regions: pd.DataFrame | None) -> bool:
    return regions is not None and "private_benefit" in regions and bool(regions["private_benefit"].any())


def _regional_gains(project: ProjectOutputs) -> pd.Series | None:
    """Return each region's total, or its `ev` in results that have no totals."""
    if project.regions is None:
        return None
    regions = project.regions.set_index("region")
    gains = regions.get("total_benefit", regions["ev"])
    return gains if gains.notna().any() else None


def word_winners(project: ProjectOutputs, currency: str) -> str:
    """Return who gains and loses most, in a sentence or two."""
    appraisal = appraisal_of(project)
    if appraisal.within_noise:
        return "The total benefit cannot be told from zero, so the figures below may be numerical noise."
    if (values := _regional_gains(project)) is not None:
        kind, named = "regions", "“{}”"
    elif project.regions is not None:
        return "This model does not say what each region gains."
    elif (zones := zone_totals(project)) is not None:
        values, kind, named = zones.set_index("zone")["benefit"], "zones", "Zone “{}”"
    else:
        benefits = {name: users.user_benefit for name, users in appraisal.classes.items()}
        values, kind, named = pd.Series(benefits, dtype=float), "user classes", "“{}”"
    noise = _NOISE * values.abs().max()
    gain, lose = int((values > noise).sum()), int((values < -noise).sum())
    sentences = []
    if len(values) > 1:
        sentences.append(f"Of {len(values):,} {kind}, {how_many(gain, 'gain')} and {how_many(lose, 'lose')}.")
    most = " most:" if len(values) > 1 else ""
    if gain:
        sentences.append(
            f"{named.format(values.idxmax())} gains{most} {money(values.max(), currency)} a year."
        )
    if lose:
        sentences.append(
            f"{named.format(values.idxmin())} loses{most} {money(-values.min(), currency)} a year."
        )
    return " ".join(sentences)


def word_unplaced(project: ProjectOutputs, currency: str) -> str:
    """Return what is in the user benefit, but in no zone or no region."""
    if (benefits := project.tables.get("zone_benefits")) is None:
        return ""
    halves, local = _halves(benefits), benefits["zone"].isna()
    sentences = []
    if (gained := halves[local].sum()) != 0:
        sentences.append(
            f"Local traffic {_gains(gained, currency)}, which is in no zone or region, since the ends of its "
            "trips are not known."
        )
    if project.regions is not None and (gained := halves[benefits["region"].isna() & ~local].sum()) != 0:
        sentences.append(
            f"Zones, stations and gateways outside the regions have {money(gained, currency)} a year."
        )
    return " ".join(sentences)


def _gains(amount: float, currency: str) -> str:
    return f"{'gains' if amount >= 0 else 'loses'} {money(abs(amount), currency)} a year"


def gains_table(title: str, frame: pd.DataFrame, currency: str) -> TextTable:
    """Return the equivalent variation of regions or groups, which the first column names."""
    scale, percent = scale_for(frame["ev"]), percent_scale(frame["ev_percent"])
    columns = {
        f"EV, {scale.unit(currency, 'a year')}": scale.column(frame["ev"], "+"),
        "% of income": percent.column(frame["ev_percent"], "+"),
    }
    if "ev_per_head" in frame:
        per_head = scale_for(frame["ev_per_head"], digits=3, least=1000)
        columns[per_head.unit(currency, "a head")] = per_head.column(frame["ev_per_head"], "+")
    return text_table(title, frame.iloc[:, 0], columns)


def _totals_table(title: str, frame: pd.DataFrame, currency: str) -> TextTable:
    """Return the totals of regions or groups, with their two parts if there is an economy."""
    parts = {"EV": "ev", "Private trips": "private_benefit"} if frame["ev"].notna().any() else {}
    parts["Total" if parts else "Gain"] = "total_benefit"
    scale = scale_for(frame[list(parts.values())].to_numpy().ravel())
    unit = scale.unit(currency, "a year")
    columns = {f"{head}, {unit}": scale.column(frame[column], "+") for head, column in parts.items()}
    if (percent := frame["total_percent"]).notna().any():
        columns["% of income"] = percent_scale(percent).column(percent, "+")
    return text_table(title, frame[title.lower()], columns | _per_head(frame.get("total_per_head"), currency))


def _per_head(amounts: pd.Series | None, currency: str) -> dict[str, list[str]]:
    if amounts is None:
        return {}
    scale = scale_for(amounts, digits=3, least=1000)
    return {
        scale.unit(currency, "a head"): ["–" if np.isnan(value) else scale(value, "+") for value in amounts]
    }


def regional_tables(project: ProjectOutputs, currency: str) -> list[TextTable]:
    """Return the gains of groups or countries, and then of every region."""
    if project.regions is None or (gains := _regional_gains(project)) is None:
        return []
    ranked = project.regions.iloc[np.argsort(-gains.to_numpy(), kind="stable")]
    groups, countries = project.groups, project.tables.get("countries")
    alike = groups is not None and countries is not None and set(groups["group"]) == set(countries["country"])
    if _has_private(project.regions) or project.gains is None:
        tables = [] if countries is None or alike else [gains_table("Country", countries, currency)]
        frames = {"Group": groups, "Region": ranked}
        return tables + [
            _totals_table(title, frame, currency) for title, frame in frames.items() if frame is not None
        ]
    regions = ranked.filter(["region", "ev", "ev_percent", "ev_per_head"])
    frames = {"Country": countries, "Group": None if alike else groups, "Region": regions}
    return [gains_table(title, frame, currency) for title, frame in frames.items() if frame is not None]


def _extremes(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return the rows from the highest to the lowest. Of many, the largest gains and losses are kept."""
    ranked = frame.sort_values(column, ascending=False, kind="stable")
    if len(ranked) <= _MOST_ROWS:
        return ranked
    noise = _NOISE * ranked[column].abs().max()
    gain, lose = int((ranked[column] > noise).sum()), int((ranked[column] < -noise).sum())
    last = min(lose, max(_MOST_LOSERS, _MOST_ROWS - gain))
    return pd.concat([ranked[: min(gain, _MOST_ROWS - last)], ranked[len(ranked) - last :]])


def zone_table(zones: pd.DataFrame, currency: str) -> TextTable | None:
    if (shown := _extremes(zones, "benefit")).empty:
        return None
    scale = scale_for(shown["benefit"])
    columns = {f"User benefit, {scale.unit(currency, 'a year')}": scale.column(shown["benefit"], "+")}
    title = "Zone" if len(shown) == len(zones) else f"Zones that gain or lose most, of {len(zones):,}"
    names = shown["zone"].astype(str) + np.where(shown["external"], " (external)", "")
    if "region_name" in shown:
        names += (", " + shown["region_name"].astype("string")).fillna("")
    return text_table(title, names, columns | _per_head(shown.get("per_head"), currency))


def gain_charts(project: ProjectOutputs, currency: str) -> dict[str, Bars]:
    """Bars are drawn to the largest value, so there are none where that is numerical noise."""
    if appraisal_of(project).within_noise:
        return {}
    charts = {
        "region_totals": _region_chart(project.regions, currency),
        "time_savings": _time_chart(project.tables.get("time_savings"), currency),
    }
    return {name: chart for name, chart in charts.items() if chart and chart.bars}


def _region_chart(regions: pd.DataFrame | None, currency: str) -> Bars | None:
    if regions is None or not _has_private(regions):
        return None
    shown = _extremes(regions, "total_benefit")
    scale, bars = scale_for(shown["total_benefit"], digits=3, least=3), []
    for name, ev, total in zip(shown["region"], shown["ev"], shown["total_benefit"], strict=True):
        part, end = ev / scale.size, total / scale.size
        whole = Span(0, end, GAIN if total >= 0 else LOSS)
        spans = (whole,) if np.isnan(ev) else (Span(0, part, GAIN), Span(part, end, SKY))
        bars.append(Bar(str(name), spans, scale(total, "+")))
    legend = (
        (("Equivalent variation (EV)", GAIN), ("Private trips", SKY)) if shown["ev"].notna().any() else ()
    )
    note = f"The {len(shown)} that gain or lose most, of {len(regions):,}." * (len(shown) < len(regions))
    return Bars("Gain by region", scale.unit(currency, "a year"), tuple(bars), note, legend)


def _time_chart(table: pd.DataFrame | None, currency: str) -> Bars | None:
    if table is None:
        return None
    middle = table[["from_minutes", "to_minutes"]].mean(axis=1)
    bands = (
        table.assign(middle=middle)
        .groupby("band", sort=False)
        .agg({"middle": "first", "user_benefit": "sum"})
    )
    scale, bars = scale_for(bands["user_benefit"], digits=3, least=3), []
    for band, minutes, value in bands.sort_values("middle", ascending=False, kind="stable").itertuples():
        colour = NEUTRAL if np.isnan(minutes) else GAIN if value >= 0 else LOSS
        bars.append(Bar(band.capitalize(), (Span(0, value / scale.size, colour),), scale(value, "+")))
    note = (
        "The time is the mean for an OD pair in a period, over its routes and modes. Each bar is the whole "
        "user benefit of those trips, with tolls and operating costs, and time_savings.csv has it by class."
    )
    return Bars(
        "User benefit by the time that a trip saves", scale.unit(currency, "a year"), tuple(bars), note
    )


def word_time_savings(project: ProjectOutputs, currency: str) -> str:
    """Return how much of the user benefit is made of seconds, and how much of long savings."""
    table = project.tables.get("time_savings")
    if table is None or table.empty or appraisal_of(project).within_noise:
        return ""
    low, high, benefit = table["from_minutes"], table["to_minutes"], table["user_benefit"]
    total = benefit.sum()

    def part(amount: float) -> str:
        of_total = f" ({share(amount / total)})" if total > 0 and amount > 0 else ""
        return f"{'gain' if amount > 0 else 'lose'} {money(abs(amount), currency)}{of_total}"

    sentences = [f"The user benefit is {money(total, currency)} a year."]
    for trips, rows in (
        ("save under a minute", (low == 0) & (high == 1)),
        ("save 5 minutes or more", low >= 5),
        ("take longer", high.le(0) & low.ne(0)),
    ):
        amount = benefit[rows].sum()
        sentences.append(f"Trips that {trips} {part(amount)}." if amount else f"No trips {trips}.")
    if amount := benefit[table["trips"].isna()].sum():
        sentences.append(f"Local trips, whose savings are known only link by link, {part(amount)}.")
    return " ".join(sentences)

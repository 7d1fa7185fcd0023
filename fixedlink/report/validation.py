"""The tables and sentences on how the base year fits what was observed, and on a project's outcomes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fixedlink.report.exhibits import TextRow, TextTable, text_table
from fixedlink.results.fit_statistics import ALL, FITTED, HELD_OUT, FitStatistics
from fixedlink.results.outcome_fit import OutcomeFit, outcome_fits
from fixedlink.results.results import ProjectOutputs, measure_name
from fixedlink.results.summary import Validation
from fixedlink.rounding import ratio, share

_GROUPINGS = {"type": "Road class", "volume": "Counted vehicles", "vehicle": "Vehicle", "period": "Period"}

Tables = Mapping[str, pd.DataFrame]


def _percent(value: float | None, sign: str = "") -> str:
    return share(None if value is None else value / 100, sign)


def _whole(value: float) -> str:
    return f"{value:,.0f}"


def _rest(validation: Validation) -> str:
    """Return the word for the counts that are not held out."""
    return "fitted" if validation.status.startswith("fitted") else "other"


def word_fit(validation: Validation) -> list[str]:
    """Return a phrase for the counts, for each class's flows and for the journey times."""
    phrases = []
    if fit := validation.counts:
        kind = f"{'held-out ' * (fit.sample == HELD_OUT)}count{'s' * (fit.observations != 1)}"
        text = (
            f"RMSE {_percent(fit.rmse_percent)} and modelled over counted {ratio(fit.modelled_over_observed)}"
        )
        phrases.append(f"{text} on {fit.observations:,} {kind}")
        if fit.sample and fit.geh_under_5 is not None:  # earlier versions gave it for daily counts too
            phrases.append(f"GEH under 5 on {share(fit.geh_under_5)} of the hourly ones")
    for name, flows in validation.flows.items():
        phrases.append(f"flows of {name} {ratio(flows.modelled_over_observed)} times the observed")
    if times := validation.journey_times:
        phrases.append(f"{share(times.within_15_percent)} of journey times within 15%")
    return phrases


def fit_table(validation: Validation) -> TextTable | None:
    fits: dict[str, FitStatistics] = {}
    held = bool(validation.counts and validation.counts.sample == HELD_OUT)
    if validation.counts:
        fits["Held-out counts" if held else "Traffic counts"] = validation.counts
    if validation.counts_fitted:
        fits[f"{_rest(validation).capitalize()} counts"] = validation.counts_fitted
    hourly = any(fit.geh_under_5 is not None and getattr(fit, "sample", None) for fit in fits.values())
    fits |= {f"Flows of {name}": statistics for name, statistics in validation.flows.items()}
    columns = {
        "Number": [f"{fit.observations:,}" for fit in fits.values()],
        "RMSE over the mean": [_percent(fit.rmse_percent) for fit in fits.values()],
        "Modelled over observed": [ratio(fit.modelled_over_observed) for fit in fits.values()],
        "Correlation": [ratio(fit.correlation) for fit in fits.values()],
    }
    if hourly:
        shares = (fit.geh_under_5 for fit in fits.values())
        columns["GEH under 5, of hourly counts"] = ["" if part is None else share(part) for part in shares]
    return text_table("Data", fits, columns, [0] if held else []) if fits else None


def group_tables(validation: Validation, tables: Tables) -> list[TextTable]:
    """Return the fit by each grouping that has several groups, and always that by road class."""
    if (groups := tables.get("fit_groups")) is None:
        return []
    held = (groups["sample"] == HELD_OUT).any()
    samples = {HELD_OUT: "Held out: ", FITTED: f"{_rest(validation).capitalize()}: "} if held else {ALL: ""}
    shown = []
    for grouping, title in _GROUPINGS.items():
        rows = groups[groups["by"] == grouping]
        names, columns = rows["group"].unique(), {}
        for sample, lead in samples.items():
            part = rows[rows["sample"] == sample].set_index("group").reindex(names)
            figures = {
                "counts": part["observations"].map(_whole),
                "RMSE": part["rmse_percent"].map(_percent),
                "ratio": part["modelled_over_observed"].map(ratio),
            }
            if rows["geh_under_5"].notna().any():
                figures["GEH under 5"] = part["geh_under_5"].map(share, "ignore").fillna("")
            for head, cells in figures.items():
                head = lead + head if lead else head[0].upper() + head[1:]
                columns[head] = cells.where(part["observations"].notna(), "")
        if len(names) > 1 or grouping == "type":
            shown.append(text_table(title, names, columns))
    return shown


def describe_local_traffic(tables: Tables) -> dict[str, Any] | None:
    """Return how much of all the counted traffic is modelled trips, and how much is local traffic."""
    if (groups := tables.get("fit_groups")) is None:
        return None
    rows = groups[
        (groups["sample"] == ALL) & groups["by"].isin([ALL, "type"]) & groups["trips_share"].notna()
    ]
    if rows.empty:
        return None
    whole, rows = rows.iloc[0], pd.concat([rows[1:], rows[:1]])
    columns = {
        "Modelled trips": rows["trips_share"].map(share),
        "Local traffic": rows["local_share"].map(share),
        "Together": rows["modelled_over_observed"].map(share),
    }
    labels = [*rows["group"][:-1], "All roads"]
    return {
        "lead": f"Modelled trips come to {share(whole['trips_share'])} of the counted traffic, and local "
        f"traffic to {share(whole['local_share'])}.",
        "table": text_table("Share of counted traffic", labels, columns, [len(labels) - 1]),
    }


def screenline_table(tables: Tables) -> TextTable | None:
    if (table := tables.get("fit_screenlines")) is None:
        return None
    columns = {"Counts": table["observations"].map(_whole)}
    if table["held_out"].any():
        columns["Held out"] = table["held_out"].map(_whole)
    columns |= {
        "Counted": table["count"].map(_whole),
        "Modelled": table["modelled_count"].map(_whole),
        "Difference": [_percent(value, "+") for value in table["difference_percent"]],
    }
    return text_table(
        "Screenline", map(measure_name, table["screenline"], table["period"], table["vehicle"]), columns
    )


def journey_table(tables: Tables) -> TextTable | None:
    if (table := tables.get("fit_journey_times")) is None:
        return None
    columns = {
        "Observed, minutes": table["observed"].map("{:,.1f}".format),
        "Modelled": table["modelled"].map("{:,.1f}".format),
        "Difference": [_percent(value, "+") for value in table["difference_percent"]],
    }
    vehicles = table["vehicle"] if table["vehicle"].nunique() > 1 else [""] * len(table)
    return text_table("Journey", map(measure_name, table["name"], table["period"], vehicles), columns)


def trip_length_table(tables: Tables) -> TextTable | None:
    if (table := tables.get("fit_trip_lengths")) is None:
        return None
    columns = {name.capitalize(): table[name].map("{:,.4g}".format) for name in ("observed", "modelled")}
    return text_table("Trip lengths", table["users"] + ": " + table["measure"], columns)


def word_outcomes(project: ProjectOutputs) -> str:
    """Return the forecast beside the outcome, in one line."""
    if (table := project.tables.get("outcomes")) is None:
        return ""
    parts = []
    for own, fits in outcome_fits(table).items():
        for fit in fits[:1]:
            parts.append(
                f"{ratio(fit.forecast_over_count)} times the counts on {'its own' if own else 'other'} links "
                f"({_whole(fit.mean_forecast)} against {_whole(fit.mean_count)} {_unit(fit)})"
            )
    return f"Against what happened, the forecast is {', and '.join(parts)}."


def _unit(fit: OutcomeFit) -> str:
    return f"{fit.vehicle or 'vehicles'} {f'an hour in {fit.period}' if fit.period else 'a day'}"


def outcome_tables(project: ProjectOutputs) -> list[TextTable]:
    if (table := project.tables.get("outcomes")) is None:
        return []
    by_owner = outcome_fits(table).items()
    return [_outcome_table(own, fits) for own, fits in by_owner if fits]


def _outcome_table(own: bool, fits: list[OutcomeFit]) -> TextTable:
    rows: list[TextRow] = []
    for fit in fits:
        level = _whole(fit.mean_count), _whole(fit.mean_forecast), ratio(fit.forecast_over_count)
        cells = f"{fit.observations:,}", *level, ratio(fit.correlation)
        rows.append(TextRow(f"Mean, {_unit(fit)}", cells, total=not rows))
        if own:
            km = _whole(fit.vehicle_km_counted), _whole(fit.vehicle_km_forecast), ratio(fit.vehicle_km_ratio)
            rows.append(TextRow("  vehicle-km", ("", *km, "")))
        if (seen := fit.observed_change) and (forecast := fit.forecast_change) is not None:
            change = ratio(seen), ratio(forecast), ratio(forecast / seen), ratio(fit.change_correlation)
            rows.append(TextRow("  after over before", (f"{fit.counted_before:,}", *change)))
    heads = "Counts", "Counted", "Forecast", "Forecast over counted", "Correlation"
    return TextTable("The project's own links" if own else "Other links", heads, tuple(rows))


def describe_fit(validation: Validation, tables: Tables) -> dict[str, Any]:
    return {
        "phrases": word_fit(validation),
        "table": fit_table(validation),
        "held_out": bool(validation.counts and validation.counts.sample == HELD_OUT),
        "groups": group_tables(validation, tables),
        "local": describe_local_traffic(tables),
        "screenlines": screenline_table(tables),
        "journeys": journey_table(tables),
        "trip_lengths": trip_length_table(tables),
    }

"""The tables on what a calibration changed: the fitted values, the trip ends and the trips' lengths."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fixedlink.report.exhibits import TextRow, TextTable, text_table
from fixedlink.report.wording import in_words, label_for
from fixedlink.results.fit_statistics import over
from fixedlink.rounding import ratio, share


def describe_calibration(tables: Mapping[str, pd.DataFrame]) -> dict[str, object]:
    makers = {"fitted": _values, "trip_end_factors": _trip_ends, "trip_length_change": _lengths}
    given = {name: table for name in makers if (table := tables.get(name)) is not None and len(table)}
    alike = given["fitted"].query("confounded_with != ''") if "fitted" in given else None
    return {name: make(given[name]) if name in given else None for name, make in makers.items()} | {
        "confounded": [] if alike is None else list(map(_word_alike, alike["key"], alike["confounded_with"]))
    }


def _word_alike(key: str, others: str) -> str:
    return in_words(f"{key}, from {others}")


def _figure(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _change(prior: float, fitted: float) -> str:
    factor = over(fitted, prior)
    return share(None if factor is None else factor - 1, "+")


def _values(table: pd.DataFrame) -> TextTable:
    heads = {"prior": "Prior", "value": "Fitted", "standard_error": "Standard error"}
    columns = {head: table[name].astype(float).map(_figure) for name, head in heads.items()}
    return text_table("Value", map(label_for, table["key"]), columns | {"Status": table["status"]})


def _trip_ends(table: pd.DataFrame) -> TextTable:
    """The spread is over the zones that have trips."""
    rows = []
    for users, zones in table.groupby("users", sort=False):
        for end in ("origin", "destination"):
            prior, fitted = zones[f"{end}s_prior"], zones[f"{end}s_fitted"]
            factors = zones.loc[prior > 0, f"{end}_factor"]
            spread = np.quantile(factors, [0, 0.05, 0.5, 0.95, 1]) if len(factors) else np.full(5, np.nan)
            moved = share(over((fitted - prior).abs().sum(), prior.sum()))
            rows.append(
                TextRow(f"{users}: {end}s", (_change(prior.sum(), fitted.sum()), moved, *map(ratio, spread)))
            )
    heads = "Change in total", "Mean change of a zone", "Least factor", "5th percentile", "Median"
    return TextTable("Trip ends", (*heads, "95th percentile", "Greatest"), tuple(rows))


def _lengths(table: pd.DataFrame) -> TextTable:
    rows = []
    for users, bands in table.groupby("users", sort=False):
        totals = bands["trips_prior"].sum(), bands["trips_fitted"].sum()
        rows.append(TextRow(str(users), ("", "", _change(*totals)), total=True))
        for band in bands[bands["trips_prior"] + bands["trips_fitted"] > 0].itertuples():
            reach = f"to {band.to_km:,g} km" if np.isfinite(band.to_km) else "km or more"
            trips = band.trips_prior, band.trips_fitted
            shares = map(share, map(over, trips, totals))
            rows.append(TextRow(f"  {band.from_km:,g} {reach}", (*shares, _change(*trips))))
    return TextTable("Trip length", ("Share before", "Share after", "Change in trips"), tuple(rows))

"""The base year's traffic beside each count, and beside groups of counts and screenlines."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from fixedlink.network.transport import Loading
from fixedlink.results.fit_statistics import (
    ALL,
    FITTED,
    HELD_OUT,
    CountFit,
    count_fit,
    difference_percent,
    geh,
)
from fixedlink.results.results import DAY, main_counts
from fixedlink.supply.observed.counts import CountSheet

GROUPINGS = ("type", "volume", "vehicle", "period")
_KEYS = ["link_id", "layer", "direction", "period", "vehicle"]
_BANDS = {"a day": (0, 2500, 5000, 10_000, 25_000, 50_000, 100_000), "an hour": (0, 250, 700, 1500, 2700)}

GroupFits = dict[tuple[str, str, str], CountFit]
"""By grouping, group and sample."""


def count_table(sheet: CountSheet, solved: Loading) -> pd.DataFrame:
    counts, labels, daily = sheet.counts, sheet.labels, sheet.period < 0
    hourly = np.where(daily, sheet.days_per_year / solved.network.periods.hours_per_year.sum(), 1.0)
    trips, local = counts.parts(solved)
    modelled = trips + local
    figures = labels.filter(_KEYS).assign(
        observed=hourly * counts.observed,
        modelled=hourly * modelled,
        preload=hourly * local,
        geh=np.where(daily, np.nan, geh(modelled, counts.observed)),
        count=counts.observed,
        modelled_count=modelled,
        modelled_trips=trips,
        local_traffic=local,
        difference_percent=difference_percent(modelled, counts.observed),
        held_out=counts.held_out,
    )
    return figures.join(labels.drop(columns=_KEYS, errors="ignore"))


def group_fits(counts: pd.DataFrame) -> GroupFits:
    """Only the groups by vehicle look at the counts of one vehicle, if there are counts of all."""
    fits, splits = {}, counts["held_out"].any()
    for grouping, group, rows in _groups(counts, main_counts(counts)):
        samples = {HELD_OUT: rows[rows["held_out"]], FITTED: rows[~rows["held_out"]]} if splits else {}
        for sample, part in (samples | {ALL: rows}).items():
            if len(part):
                fits[grouping, group, sample] = count_fit(part, sample)
    return fits


def _groups(counts: pd.DataFrame, main: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    yield ALL, ALL, main
    yield from (("type", str(name), rows) for name, rows in main.groupby("type"))
    for (unit, edges), rows in zip(_BANDS.items(), _daily_and_hourly(main), strict=True):
        names = [f"{low:,} to {high:,}" if low else f"under {high:,}" for low, high in pairwise(edges)]
        names.append(f"{edges[-1]:,} or more")
        for band, part in rows.groupby(np.digitize(rows["count"], edges[1:])):
            yield "volume", f"{names[band]} {unit}", part
    by_vehicle = counts.groupby(counts["vehicle"].replace("", ALL), sort=False)
    yield from (("vehicle", str(name), rows) for name, rows in by_vehicle)
    by_period = main.groupby(main["period"].replace("", DAY), sort=False)
    yield from (("period", str(name), rows) for name, rows in by_period)


def _daily_and_hourly(counts: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    return counts[counts["period"] == ""], counts[counts["period"] != ""]


def group_table(fits: GroupFits) -> pd.DataFrame:
    figures = ["rmse_percent", "modelled_over_observed", "trips_share", "local_share", "correlation"]
    figures.append("geh_under_5")
    rows = [(*key, fit.observations, *(getattr(fit, name) for name in figures)) for key, fit in fits.items()]
    table = pd.DataFrame(rows, columns=["by", "group", "sample", "observations", *figures])
    return table.astype(dict.fromkeys(figures, float))


def screenline_table(counts: pd.DataFrame) -> pd.DataFrame | None:
    """Add up the counts of one period and vehicle. A count may be on several screenlines, as in `a; b`."""
    if "screenline" not in counts:
        return None
    crossing = counts.assign(screenline=counts["screenline"].str.split(";")).explode("screenline")
    crossing = crossing.assign(screenline=crossing["screenline"].str.strip(), observations=1)
    groups = crossing[crossing["screenline"] != ""].groupby(["screenline", "period", "vehicle"])
    table = groups[["observations", "held_out", "count", "modelled_count"]].sum().reset_index()
    table["difference_percent"] = difference_percent(table["modelled_count"], table["count"])
    return table if len(table) else None

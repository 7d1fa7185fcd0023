"""How near a project's forecast came to the counts that were taken after it opened."""

from dataclasses import dataclass

import pandas as pd

from fixedlink.numerics.correlation import correlation
from fixedlink.results.fit_statistics import over, rmse_percent


@dataclass(frozen=True)
class OutcomeFit:
    """Of counts of one vehicle and period. Vehicle-km are in a day, or in an hour of the period."""

    observations: int
    vehicle: str
    period: str
    mean_count: float
    mean_forecast: float
    mean_do_minimum: float
    forecast_over_count: float | None
    vehicle_km_counted: float
    vehicle_km_forecast: float
    vehicle_km_ratio: float | None
    rmse_percent: float | None
    correlation: float | None
    counted_before: int
    """How many have a count in the base year. The next three are of those alone."""
    observed_change: float | None
    """Traffic after over traffic before."""
    forecast_change: float | None
    change_correlation: float | None


def outcome_fits(table: pd.DataFrame) -> dict[bool, list[OutcomeFit]]:
    """Return those of the project's own links and of the others. A day's count of all vehicles is first."""
    fits: dict[bool, list[OutcomeFit]] = {True: [], False: []}
    for (own, vehicle, period), rows in table.groupby(["own", "vehicle", "period"]):
        fits[bool(own)].append(_fit(rows, vehicle, period))
    return fits


def _fit(rows: pd.DataFrame, vehicle: str, period: str) -> OutcomeFit:
    count, forecast, km = (rows[name].to_numpy() for name in ("count", "forecast", "length_km"))
    both = rows[rows["base_count"].notna()]
    changes = (both["forecast"] - both["base_modelled"]), (both["count"] - both["base_count"])
    return OutcomeFit(
        observations=len(rows),
        vehicle=vehicle,
        period=period,
        mean_count=float(count.mean()),
        mean_forecast=float(forecast.mean()),
        mean_do_minimum=float(rows["do_minimum"].mean()),
        forecast_over_count=over(forecast.sum(), count.sum()),
        vehicle_km_counted=float(count @ km),
        vehicle_km_forecast=float(forecast @ km),
        vehicle_km_ratio=over(forecast @ km, count @ km),
        rmse_percent=rmse_percent(forecast, count),
        correlation=correlation(forecast, count),
        counted_before=len(both),
        observed_change=over(both["count"].sum(), both["base_count"].sum()),
        forecast_change=over(both["forecast"].sum(), both["base_modelled"].sum()),
        change_correlation=correlation(*(change.to_numpy() for change in changes)),
    )

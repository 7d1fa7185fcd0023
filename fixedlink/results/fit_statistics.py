"""How near modelled figures are to observed ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fixedlink.exchange import Array
from fixedlink.numerics.correlation import correlation

GOOD_GEH = 5.0
HELD_OUT, FITTED, ALL = "held_out", "fitted", "all"
"""The samples of counts. `FITTED` is those that are not held out."""


@dataclass(frozen=True)
class FitStatistics:
    """Of one set of observations. The two figures of GEH are for the hourly counts among them."""

    observations: int
    geh_under_5: float | None
    mean_geh: float | None
    rmse: float
    rmse_percent: float | None
    modelled_over_observed: float | None
    correlation: float | None


@dataclass(frozen=True)
class CountFit(FitStatistics):
    """The two shares are of the counted traffic, and add up to `modelled_over_observed`."""

    sample: str | None
    trips_share: float | None
    local_share: float | None


@dataclass(frozen=True)
class JourneyFit:
    observations: int
    within_15_percent: float
    """The share that are that near, or within a minute."""
    rmse_percent: float | None
    modelled_over_observed: float | None


@dataclass(frozen=True)
class Screenline:
    count: float
    modelled_count: float
    difference_percent: float | None


def geh(modelled: Array, observed: Array) -> Array:
    """Return `√(2 (m − o)² / (m + o))`, which means something only for hourly flows on links."""
    total = modelled + observed
    return np.sqrt(2 * (modelled - observed) ** 2 / np.where(total > 0, total, 1))


def difference_percent(modelled: Array, observed: Array) -> Array:
    return np.asarray(100 * (modelled - observed) / np.where(observed > 0, observed, np.nan))


def over(above: float, below: float) -> float | None:
    return float(above / below) if below > 0 else None


def rmse(modelled: Array, observed: Array) -> float:
    return float(np.sqrt(np.mean((modelled - observed) ** 2)))


def rmse_percent(modelled: Array, observed: Array) -> float | None:
    return over(100 * rmse(modelled, observed), observed.mean())


def statistics(table: pd.DataFrame) -> FitStatistics:
    """Of a table with `observed`, `modelled` and `geh`, which is blank where it does not apply."""
    observed, modelled = table["observed"].to_numpy(), table["modelled"].to_numpy()
    hourly = table["geh"].dropna()
    return FitStatistics(
        observations=len(table),
        geh_under_5=over((hourly < GOOD_GEH).sum(), len(hourly)),
        mean_geh=over(hourly.sum(), len(hourly)),
        rmse=rmse(modelled, observed),
        rmse_percent=rmse_percent(modelled, observed),
        modelled_over_observed=over(modelled.sum(), observed.sum()),
        correlation=correlation(modelled, observed),
    )


def count_fit(counts: pd.DataFrame, sample: str) -> CountFit:
    """Daily and hourly counts are pooled as vehicles in a mean modelled hour."""
    counted, local = counts["observed"].sum(), counts["preload"].sum()
    shares = over(counts["modelled"].sum() - local, counted), over(local, counted)
    return CountFit(**vars(statistics(counts)), sample=sample, trips_share=shares[0], local_share=shares[1])


def journey_fit(journeys: pd.DataFrame) -> JourneyFit:
    observed, modelled = journeys["observed"].to_numpy(), journeys["modelled"].to_numpy()
    near = np.abs(modelled - observed) <= np.maximum(0.15 * observed, 1.0)
    ratio = over(modelled.sum(), observed.sum())
    return JourneyFit(observed.size, float(near.mean()), rmse_percent(modelled, observed), ratio)

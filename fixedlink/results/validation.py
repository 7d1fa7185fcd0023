"""Set the base year's traffic beside what was observed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fixedlink.coupling.do_minimum import BaseYear
from fixedlink.coupling.routing import loading
from fixedlink.errors import Log
from fixedlink.keys.study import Study
from fixedlink.network.transport import Loading
from fixedlink.results.count_tables import GROUPINGS, count_table, group_fits, group_table, screenline_table
from fixedlink.results.fit_statistics import (
    ALL,
    FITTED,
    GOOD_GEH,
    HELD_OUT,
    FitStatistics,
    Screenline,
    difference_percent,
    journey_fit,
    statistics,
)
from fixedlink.results.results import main_counts, measure_name
from fixedlink.results.summary import Validation
from fixedlink.results.tables import Tables
from fixedlink.supply.observed.flows import ObservedFlows
from fixedlink.supply.observed.journeys import Journeys
from fixedlink.supply.observed.observations import Observations

_GOOD_SHARE = 0.85
_DAILY_RMSE_PERCENT, _DAILY_LEVEL, _FLOWS_LEVEL = 40.0, 0.1, 0.25


def validation_tables(study: Study, is_fitted: bool) -> list[str]:
    """Return the names of those that a run of the study may write."""
    observed, by_trip_ends = study.observed, is_fitted and study.calibration and study.calibration.trip_ends
    needs = {
        **dict.fromkeys(["fit_counts", "fit_groups", "fit_screenlines"], observed.counts),
        "fit_flows": observed.flows,
        "fit_journey_times": observed.journey_times,
        "fit_trip_lengths": observed.trip_lengths,
        "fitted": is_fitted,
        **dict.fromkeys(["trip_end_factors", "trip_length_change"], by_trip_ends),
    }
    return [name for name, given in needs.items() if given]


def validate(
    study: Study, observations: Observations, flows: dict[str, ObservedFlows], base_year: BaseYear, log: Log
) -> tuple[Validation, Tables]:
    flows = {name: of_class for name, of_class in flows.items() if of_class.value.size}
    if not (observations.sheet or observations.journeys or flows):
        log.note(
            "This study is not validated: its traffic was compared with no counts or observed flows. See "
            "[observed]."
        )
        return Validation(), {}
    validation, solved = Validation("compared with observations"), loading(base_year.state)
    tables: Tables = {}
    if sheet := observations.sheet:
        validation, tables = _with_counts(validation, count_table(sheet, solved), log)
    if flows:
        by_class = {name: _flow_table(flows[name], solved, list(study.users).index(name)) for name in flows}
        tables["fit_flows"] = pd.concat(by_class.values(), ignore_index=True)
        validation = replace(validation, flows={name: statistics(rows) for name, rows in by_class.items()})
        _warn_of_flows(validation.flows, log)
    if observations.journeys:
        tables["fit_journey_times"] = _journey_table(observations.journeys, solved)
        validation = replace(validation, journey_times=(fit := journey_fit(tables["fit_journey_times"])))
        if fit.within_15_percent < _GOOD_SHARE:
            log.warn(
                f"Only {fit.within_15_percent:.0%} of the journey times are met to 15% or a minute, where "
                f"{_GOOD_SHARE:.0%} is a common aim. fit_journey_times.csv shows which are off."
            )
    return validation, tables


def _with_counts(validation: Validation, counts: pd.DataFrame, log: Log) -> tuple[Validation, Tables]:
    fits = group_fits(counts)
    tables = {"fit_counts": counts, "fit_groups": group_table(fits)}
    headline = HELD_OUT if (ALL, ALL, HELD_OUT) in fits else ALL
    main = main_counts(counts)
    _warn_of_counts(main[main["held_out"]] if headline == HELD_OUT else main, headline, log)
    screenlines = {}
    if (table := screenline_table(counts)) is not None:
        tables["fit_screenlines"] = table
        for row in table.to_dict("records"):
            percent = None if np.isnan(row["difference_percent"]) else row["difference_percent"]
            name = measure_name(row["screenline"], row["period"], row["vehicle"])
            screenlines[name] = Screenline(row["count"], row["modelled_count"], percent)
    by_group = {
        grouping: {
            group: fit for (by, group, sample), fit in fits.items() if (by, sample) == (grouping, headline)
        }
        for grouping in GROUPINGS
    }
    validation = replace(
        validation,
        counts=fits[ALL, ALL, headline],
        counts_fitted=fits.get((ALL, ALL, FITTED)) if headline == HELD_OUT else None,
        counts_by=by_group,
        screenlines=screenlines,
    )
    return validation, tables


def _flow_table(flows: ObservedFlows, solved: Loading, users: int) -> pd.DataFrame:
    return flows.labels.assign(observed=flows.value, modelled=flows.modelled(solved, users), geh=np.nan)


def _journey_table(journeys: Journeys, solved: Loading) -> pd.DataFrame:
    observed, modelled = journeys.observed, journeys.along(solved)(solved)
    percent = difference_percent(modelled, observed)
    return journeys.labels.assign(observed=observed, modelled=modelled, difference_percent=percent)


def _warn_of_counts(counts: pd.DataFrame, sample: str, log: Log) -> None:
    """Hourly counts are judged by GEH, and daily ones by their RMSE and their level."""
    which, hourly = "held-out " * (sample == HELD_OUT), counts["geh"].dropna()
    if len(hourly) and (good := (hourly < GOOD_GEH).mean()) < _GOOD_SHARE:
        log.warn(
            f"Only {good:.0%} of the {which}hourly traffic counts are met with a GEH under 5, where "
            f"{_GOOD_SHARE:.0%} is a common aim. fit_counts.csv shows which links are off."
        )
    if len(hourly) == len(counts):
        return
    fit = statistics(counts[counts["geh"].isna()])
    if fit.rmse_percent is None or fit.modelled_over_observed is None:
        return
    if fit.rmse_percent > _DAILY_RMSE_PERCENT or abs(fit.modelled_over_observed - 1) > _DAILY_LEVEL:
        log.warn(
            f"The {which}daily traffic counts are met poorly: the RMSE is {fit.rmse_percent:.0f}% of their "
            f"mean, and modelled traffic is {fit.modelled_over_observed:.2f} times the counted. Aim for "
            f"under {_DAILY_RMSE_PERCENT:.0f}%, and {1 - _DAILY_LEVEL:g} to {1 + _DAILY_LEVEL:g}. "
            "fit_counts.csv shows which links are off."
        )


def _warn_of_flows(fits: dict[str, FitStatistics], log: Log) -> None:
    for name, fit in fits.items():
        if (level := fit.modelled_over_observed) is not None and abs(level - 1) > _FLOWS_LEVEL:
            log.warn(
                f"The modelled flows of {name} are {level:.2f} times the observed ones. Check the level of "
                "its demand, and the unit of the observations. fit_flows.csv shows which pairs are off."
            )

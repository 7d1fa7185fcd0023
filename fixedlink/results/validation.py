"""Set the base year's traffic beside what was observed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fixedlink.coupling.do_minimum import BaseYear
from fixedlink.coupling.routing import loading
from fixedlink.errors import Log
from fixedlink.exchange import Array
from fixedlink.keys.study import Study
from fixedlink.network.transport import Loading
from fixedlink.results.summary import FitStatistics, Validation
from fixedlink.supply.observed.counts import CountSheet
from fixedlink.supply.observed.flows import ObservedFlows
from fixedlink.supply.observed.observations import Observations

_GOOD_GEH, _GOOD_SHARE = 5.0, 0.85


def geh(modelled: Array, observed: Array) -> Array:
    """Return `√(2 (m − o)² / (m + o))`, which is meant for hourly flows."""
    total = modelled + observed
    return np.sqrt(2 * (modelled - observed) ** 2 / np.where(total > 0, total, 1))


def validate(
    study: Study, observations: Observations, flows: dict[str, ObservedFlows], base_year: BaseYear, log: Log
) -> tuple[Validation, dict[str, pd.DataFrame]]:
    validation, tables = Validation(), {}
    if observations.sheet or flows:
        solved, fit = loading(base_year.state), None
        hours = solved.network.periods.hours_per_year.sum()
        if sheet := observations.sheet:
            tables["fit_counts"] = _count_table(sheet, solved, hours)
            _warn_of_a_poor_fit(fit := _statistics(tables["fit_counts"]), log)
        by_class = {
            name: _flow_table(of_class, solved, list(study.users).index(name), hours)
            for name, of_class in flows.items()
            if of_class.value.size
        }
        if by_class:
            tables["fit_flows"] = pd.concat(by_class.values(), ignore_index=True)
        validation = Validation(counts=fit, flows={name: _statistics(t) for name, t in by_class.items()})
    if not tables:
        log.note(
            "This study is not validated: its traffic was compared with no counts or observed flows. See "
            "[observed]."
        )
        return validation, tables
    return replace(validation, status="compared with observations"), tables


def _count_table(sheet: CountSheet, solved: Loading, hours: float) -> pd.DataFrame:
    hourly = np.where(sheet.period < 0, sheet.days_per_year / hours, 1.0)
    trips, local = sheet.counts.parts(solved)
    observed, modelled = hourly * sheet.counts.observed, hourly * (trips + local)
    return sheet.labels.assign(
        observed=observed, modelled=modelled, preload=hourly * local, geh=geh(modelled, observed)
    )


def _flow_table(flows: ObservedFlows, solved: Loading, users: int, hours: float) -> pd.DataFrame:
    modelled = flows.modelled(solved, users)
    return flows.labels.assign(
        observed=flows.value, modelled=modelled, geh=geh(modelled / hours, flows.value / hours)
    )


def _statistics(table: pd.DataFrame) -> FitStatistics:
    observed, modelled = table["observed"].to_numpy(), table["modelled"].to_numpy()
    rmse, mean = float(np.sqrt(np.mean((modelled - observed) ** 2))), float(observed.mean())
    varies = len(table) > 2 and np.ptp(observed) > 0 and np.ptp(modelled) > 0
    return FitStatistics(
        observations=len(table),
        geh_under_5=float(np.mean(table["geh"] < _GOOD_GEH)),
        mean_geh=float(table["geh"].mean()),
        rmse=rmse,
        rmse_percent=100 * rmse / mean if mean else None,
        modelled_over_observed=float(modelled.mean()) / mean if mean else None,
        correlation=float(np.corrcoef(observed, modelled)[0, 1]) if varies else None,
    )


def _warn_of_a_poor_fit(statistics: FitStatistics, log: Log) -> None:
    if statistics.geh_under_5 < _GOOD_SHARE:
        log.warn(
            f"Only {statistics.geh_under_5:.0%} of the traffic counts are met with a GEH under 5, where "
            f"{_GOOD_SHARE:.0%} is a common aim. fit_counts.csv shows which links are off."
        )

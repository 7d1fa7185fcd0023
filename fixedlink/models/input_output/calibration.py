"""What calibration found, in the user's labels."""

from typing import Any

import numpy as np
import pandas as pd

from fixedlink.economy import Benchmark, EconomyData, TradeEstimate
from fixedlink.economy.calibration.deterrents import decay_form
from fixedlink.economy.calibration.gravity import by_area
from fixedlink.economy.calibration.vintages import UNCHANGED, adjustment, given_and_used
from fixedlink.economy.ces import ratio
from fixedlink.economy.data import InterregionalTable
from fixedlink.exchange import Array
from fixedlink.keys.economy import EconomyKeys
from fixedlink.models.input_output.interregional import interregional_frame
from fixedlink.numerics.correlation import correlation
from fixedlink.results.tables import Tables


def calibration_tables(
    keys: EconomyKeys, data: EconomyData, trade: TradeEstimate, benchmark: Benchmark
) -> Tables:
    """Return the tables that belong to the study, not to a project, by name."""
    tables = {}
    if trade.fitted.any() or trade.margin or data.estimation.seeded or keys.tonnes:
        tables["decay"] = _decay_table(keys, data, trade)
    if not (fit := _fit_table(data, trade)).empty:
        tables["fit"] = fit
    if keys.export_interregional_table:
        estimate = InterregionalTable(trade.accounts, trade.value)
        tables["interregional_table"] = interregional_frame(estimate, data.labels, keys.unit)
    return tables | _adjustment_tables(benchmark, keys.unit)


def _adjustment_tables(benchmark: Benchmark, unit: float) -> Tables:
    """Return every figure of the user's plants that was changed, in the units in which it was given."""
    split, labels = benchmark.agents.vintages, benchmark.labels
    if split is None or split.listed is None or benchmark.vintages is None:
        return {}
    given, used = given_and_used(benchmark, split.listed, benchmark.vintages)
    plant, item = np.nonzero(adjustment(given, used) > UNCHANGED)
    size = np.where(item == 0, unit, 1)
    columns = {
        "region": np.array(labels.regions)[split.listed.region[plant]],
        "sector": np.array(labels.sectors)[split.listed.sector[plant]],
        "vintage": np.array(split.listed.name)[plant],
        "item": np.array(["capacity", *labels.sectors, *labels.factors])[item],
        "given": given[plant, item] / size,
        "used": used[plant, item] / size,
    }
    return {"plant_adjustments": pd.DataFrame(columns)}


def _decay_table(keys: EconomyKeys, data: EconomyData, trade: TradeEstimate) -> pd.DataFrame:
    error = np.full(len(trade.decay), np.nan) if trade.decay_error is None else trade.decay_error
    columns = {
        "sector": data.labels.sectors,
        "form": decay_form(data),
        "decay": trade.decay,
        "decay_standard_error": error,
        "fitted": trade.fitted,
        "at_bound": trade.at_bound,
    }
    if trade.margin:
        columns["margin_rate"] = trade.margin.rate
        columns["margin_standard_error"] = ratio(error, data.substitution.origins - 1, np.nan)
    if trade.haul_km is not None and trade.tonne_km is not None:
        columns |= {"mean_haul_km": trade.haul_km, "tonne_km": trade.tonne_km}
    if keys.tonnes:
        columns["per_unit"] = data.traffic.per_money * keys.unit
    if trade.seed_adjustment is not None:
        columns["seed_adjustment_percent"] = 100 * trade.seed_adjustment
    return pd.DataFrame(columns)


def _fit_table(data: EconomyData, trade: TradeEstimate) -> pd.DataFrame:
    """Compare the estimate with what was observed: first all sectors, with no name, and then each."""
    rows = []
    parts = {None: slice(None)} | {name: slice(at, at + 1) for at, name in enumerate(data.labels.sectors)}
    for quantity, (estimated, observed) in _comparisons(data, trade).items():
        for sector, goods in parts.items():
            seen = np.isfinite(observed[goods])
            if seen.any():
                fit = _fit(estimated[goods][seen], observed[goods][seen])
                rows.append({"quantity": quantity, "sector": sector, **fit})
    return pd.DataFrame(rows)


def _fit(modelled: Array, observed: Array) -> dict[str, float | None]:
    return {
        "cells": observed.size,
        "observed": observed.sum(),
        "modelled": modelled.sum(),
        "correlation": _correlation(modelled, observed),
        "error_percent": 100 * float(ratio(np.abs(modelled - observed).sum(), observed.sum(), np.nan)),
    }


def _comparisons(data: EconomyData, trade: TradeEstimate) -> dict[str, tuple[Array, Array]]:
    """Return the estimated and the observed values of each quantity, with sectors on the first axis."""
    pairs = {}
    if output := data.estimation.observed_output:
        by_sector = [np.bincount(output.area, outputs) for outputs in trade.accounts.output.T]
        pairs["output"] = np.array(by_sector, dtype=float), output.value.T
    if data.observed:
        modelled = np.array([by_area(value, data.observed.area) for value in trade.value])
        observed, apart = data.observed.value, ~np.eye(modelled.shape[1], dtype=bool)
        pairs["home_sales"] = modelled.sum(axis=2), observed.sum(axis=2)
        pairs["home_purchases"] = modelled.sum(axis=1), observed.sum(axis=1)
        pairs["trade"] = modelled, observed
        pairs["trade_between"] = modelled[:, apart], observed[:, apart]
    return pairs


def calibration_summary(data: EconomyData, trade: TradeEstimate) -> dict[str, Any]:
    """Return the decay by sector and its fit to observed trade, with None for what cannot be measured."""
    regions = len(data.labels.regions)
    area = data.observed.area if data.observed else np.zeros(regions, dtype=int)
    fitted = np.array([by_area(value, area) for value in trade.value])
    observed = data.observed.value if data.observed else np.full(fitted.shape, np.nan)
    apart = ~np.eye(fitted.shape[1], dtype=bool)

    def fit(goods: int | slice) -> dict[str, float | None]:
        return {
            "correlation": _correlation(fitted[goods], observed[goods]),
            "correlation_between": _correlation(fitted[goods][..., apart], observed[goods][..., apart]),
        }

    sectors = {
        sector: {
            "decay": _number(trade.decay[good]),
            "decay_standard_error": None if trade.decay_error is None else _number(trade.decay_error[good]),
            "margin_rate": float(trade.margin.rate[good]) if trade.margin else None,
            "fitted": bool(trade.fitted[good]),
            "at_bound": bool(trade.at_bound[good]),
            **fit(good),
        }
        for good, sector in enumerate(data.labels.sectors)
    }
    barrier = trade.barrier.factor if trade.barrier else None
    return {"decay_form": decay_form(data), "barrier": barrier, **fit(slice(None)), "sectors": sectors}


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _correlation(fitted: Array, observed: Array) -> float | None:
    seen = np.isfinite(observed)
    return correlation(fitted[seen], observed[seen])

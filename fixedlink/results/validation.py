"""Set the base year's traffic beside what was observed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.coupling.do_minimum import BaseYear, TransportModel
from fixedlink.coupling.fitting import Counts, level_errors, mode_shares
from fixedlink.coupling.network_model import NetworkModel
from fixedlink.coupling.routing import loading
from fixedlink.errors import InputError, Log
from fixedlink.exchange import Array, IntArray
from fixedlink.formats.sums import stated_totals, sum_by_concordance
from fixedlink.formats.tables import Table, as_id, match_ids
from fixedlink.keys.study import Study
from fixedlink.network.transport import Loading
from fixedlink.results.summary import FitStatistics, Validation
from fixedlink.supply.observed import optional_positions

_GOOD_GEH, _GOOD_SHARE = 5.0, 0.85


@dataclass(frozen=True)
class ObservedFlows:
    """One class's observed traffic a year, between areas that are regions or zones."""

    labels: pd.DataFrame
    area_of_zone: IntArray
    origin: IntArray
    destination: IntArray
    mode: IntArray
    value: Array


def geh(modelled: Array, observed: Array) -> Array:
    """Return `√(2 (m − o)² / (m + o))`, which is meant for hourly flows."""
    total = modelled + observed
    return np.sqrt(2 * (modelled - observed) ** 2 / np.where(total > 0, total, 1))


def observed_flows(
    study: Study, files: Mapping[Path, Table], regions: Sequence[str], zones: pd.DataFrame, log: Log
) -> dict[str, ObservedFlows]:
    flows = {}
    for users, file in study.observed.flows.items():
        table = files[file]
        column = next((name for name in ("tonnes", "trips", "value") if table.has(name)), None)
        if column is None:
            raise InputError(
                f"{table.name}: no column 'tonnes', 'trips' or 'value'. Give the traffic a year one of "
                "those names."
            )
        keys = [table.column(key) or key for key in ("origin", "destination", "mode") if table.has(key)]
        table = table.without_total_rows(keys[:2], log)
        if fault := stated_totals(table, keys, [column], wide=False).fault:
            log.warn(fault)
        table = sum_by_concordance(table.only(~table.is_marked(column)), keys, [column], blank=None)[0]
        origins, zone_ids = table.ids("origin"), list(zones["zone"])
        by_region = np.mean(match_ids(origins, regions) >= 0) > np.mean(match_ids(origins, zone_ids) >= 0)
        areas, source = (regions, "the regions") if by_region else (zone_ids, "the zones")
        origin, destination = (table.positions(end, areas, source) for end in ("origin", "destination"))
        modes = list(study.users[users].modes)
        mode = optional_positions(table, "mode", modes, "all")
        value, apart = table.numbers(column), origin != destination
        if within := (~apart).sum():
            log.note(f"{table.name}: {within:,} flows within one area are left out of the comparison.")
        names, mode_names = np.array(areas, object), np.array([*modes, "all"])
        ends = {"origin": names[origin], "destination": names[destination]}
        labels = pd.DataFrame({"users": users, **ends, "mode": mode_names[mode]})
        area = zones["region"].to_numpy() if by_region else np.arange(len(zones))
        flows[users] = ObservedFlows(
            labels[apart], area, origin[apart], destination[apart], mode[apart], value[apart]
        )
    return flows


def validate(
    study: Study,
    files: Mapping[Path, Table],
    transport: TransportModel,
    flows: dict[str, ObservedFlows],
    base_year: BaseYear,
    log: Log,
) -> tuple[Validation, dict[str, pd.DataFrame]]:
    observed, validation, tables = study.observed, Validation(), {}
    if isinstance(transport, NetworkModel):
        solved, counts, fit = loading(base_year.state), transport.network.targets.counts, None
        hours = solved.network.periods.hours_per_year.sum()
        if counts and observed.counts:
            tables["fit_counts"] = _count_table(files[observed.counts], counts, solved)
            _warn_of_a_poor_fit(fit := _statistics(tables["fit_counts"]), log)
        by_class = {
            name: _flow_table(of_class, solved, list(study.users).index(name), hours)
            for name, of_class in flows.items()
            if of_class.value.size
        }
        if by_class:
            tables["fit_flows"] = pd.concat(by_class.values(), ignore_index=True)
        fits = {name: _statistics(table) for name, table in by_class.items()}
        validation = replace(_fitted_parameters(transport, base_year, solved, log), counts=fit, flows=fits)
    if not tables:
        log.note(
            "This study is not validated: its traffic was compared with no counts or observed flows. See "
            "[observed]."
        )
        return validation, tables
    status = "fitted to observations" if observed.fit_demand else "compared with observations"
    return replace(validation, status=status), tables


def _count_table(table: Table, counts: Counts, solved: Loading) -> pd.DataFrame:
    parts, local = counts.modelled(solved)
    modelled = parts.sum(axis=1) + local
    columns = filter(table.has, ("link_id", "layer", "direction", "period", "vehicle"))
    keys = {name: list(map(as_id, table[name])) for name in columns}
    return pd.DataFrame(keys).assign(
        observed=counts.observed, modelled=modelled, preload=local, geh=geh(modelled, counts.observed)
    )


def _flow_table(flows: ObservedFlows, solved: Loading, users: int, hours: float) -> pd.DataFrame:
    pairs = solved.network.traffic[users].routes.pairs
    size = int(max(flows.area_of_zone.max(), flows.origin.max(), flows.destination.max())) + 2
    observed_cell = (flows.origin + 1) * size + flows.destination + 1
    cell = (flows.area_of_zone[pairs.origin] + 1) * size + flows.area_of_zone[pairs.destination] + 1
    modelled = np.zeros(flows.value.size)
    for mode, trips in enumerate(solved.trips_by_mode(users)):
        modelled += np.bincount(cell, trips, size**2)[observed_cell] * np.isin(flows.mode, (-1, mode))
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


def _fitted_parameters(transport: NetworkModel, base_year: BaseYear, solved: Loading, log: Log) -> Validation:
    targets, classes = transport.network.targets, [traffic.routes.users for traffic in solved.network.traffic]
    factors = {classes[users].name: base_year.demand_factors[users] for users in targets.levels}
    errors = {}
    for (name, factor), relative_error in zip(factors.items(), level_errors(solved, targets), strict=True):
        errors[name] = error = float(factor * relative_error)
        sound = 0.5 < factor < 2 and error < 0.2 * factor
        spread = "too few to show its error" if np.isnan(error) else f"with a standard error of {error:.2g}"
        (log.note if sound else log.warn)(
            f"The demand of {name} was multiplied by {factor:.4g} to fit the counts, {spread}."
        )
    weights = {}
    for users in targets.mode_shares:
        weights[classes[users].name] = {mode.name: mode.weight for mode in classes[users].modes}
        parts = zip(classes[users].modes, mode_shares(solved, users), strict=True)
        told = ", ".join(f"{mode.name} {mode.weight:.4g} for {share:.1%}" for mode, share in parts)
        log.note(f"The weights of the modes of {classes[users].name} were fitted to their shares: {told}.")
    return Validation(demand_factors=factors, demand_errors=errors, mode_weights=weights)

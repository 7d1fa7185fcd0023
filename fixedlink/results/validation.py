"""Set the base year's traffic beside what was observed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.coupling.comparison import NetworkPlan
from fixedlink.coupling.fitting import Counts, level_errors, mode_shares
from fixedlink.coupling.plan import BaseYear, Plan
from fixedlink.coupling.routing import loading
from fixedlink.errors import InputError, Log
from fixedlink.exchange import Array, IntArray
from fixedlink.formats.sums import stated_totals, sum_by_concordance
from fixedlink.formats.tables import Table, as_id, match_ids
from fixedlink.models.inputs import Inputs
from fixedlink.network.transport import Loading
from fixedlink.supply.observed import optional_positions

NOT_VALIDATED = "not validated"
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


def observed_flows(inputs: Inputs, zones: pd.DataFrame, log: Log) -> dict[str, ObservedFlows]:
    found = {}
    for users, file in inputs.study.observed.flows.items():
        table, regions = inputs.tables[file], inputs.geography.region_ids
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
        by_region = np.mean(match_ids(table.ids("origin"), regions) >= 0) > np.mean(
            match_ids(table.ids("origin"), list(zones["zone"])) >= 0
        )
        areas, source = (regions, "the regions") if by_region else (list(zones["zone"]), "the zones")
        origin, destination = (table.positions(end, areas, source) for end in ("origin", "destination"))
        modes = list(inputs.study.users[users].modes)
        mode, value, apart = (
            optional_positions(table, "mode", modes, "all"),
            table.numbers(column),
            origin != destination,
        )
        if not apart.all():
            log.note(
                f"{table.name}: {(~apart).sum():,} flows within one area are left out of the comparison."
            )
        names = np.array(areas, object)
        labels = pd.DataFrame(
            {
                "users": users,
                "origin": names[origin],
                "destination": names[destination],
                "mode": np.array([*modes, "all"])[mode],
            }
        )
        area = zones["region"].to_numpy() if by_region else np.arange(len(zones))
        found[users] = ObservedFlows(
            labels[apart], area, origin[apart], destination[apart], mode[apart], value[apart]
        )
    return found


def validate(
    inputs: Inputs, plan: Plan, flows: dict[str, ObservedFlows], base_year: BaseYear, log: Log
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Return the fit's entry in `summary.json`, and its tables."""
    observed, tables = inputs.study.observed, {}
    summary: dict[str, Any] = {}
    if isinstance(plan, NetworkPlan):
        solved, counts = loading(base_year.state), plan.scheme.targets.counts
        hours = solved.network.periods.hours_per_year.sum()
        if counts and observed.counts:
            tables["fit_counts"] = _count_table(inputs.tables[observed.counts], counts, solved)
            summary["counts"] = _statistics(tables["fit_counts"])
            _warn_of_a_poor_fit(summary["counts"], log)
        by_class = {
            name: _flow_table(own, solved, list(inputs.study.users).index(name), hours)
            for name, own in flows.items()
            if own.value.size
        }
        if by_class:
            tables["fit_flows"] = pd.concat(by_class.values(), ignore_index=True)
            summary["flows"] = {name: _statistics(table) for name, table in by_class.items()}
        summary |= _fitted(plan, base_year, solved, log)
    if not tables:
        log.note(
            "This study is not validated: its traffic was compared with no counts or observed flows. See "
            "[observed]."
        )
        return {"status": NOT_VALIDATED, **summary}, tables
    return {
        "status": "fitted to observations" if observed.fit_demand else "compared with observations",
        **summary,
    }, tables


def _count_table(table: Table, counts: Counts, solved: Loading) -> pd.DataFrame:
    parts, local = counts.modelled(solved)
    modelled = parts.sum(axis=1) + local
    keys = {
        name: list(map(as_id, table[name]))
        for name in ("link_id", "layer", "direction", "period", "vehicle")
        if table.has(name)
    }
    return pd.DataFrame(keys).assign(
        observed=counts.observed, modelled=modelled, preload=local, geh=geh(modelled, counts.observed)
    )


def _flow_table(flows: ObservedFlows, solved: Loading, users: int, hours: float) -> pd.DataFrame:
    pairs, size = (
        solved.network.traffic[users].routes.pairs,
        int(max(flows.area_of_zone.max(), flows.origin.max(), flows.destination.max())) + 2,
    )
    cell = (flows.area_of_zone[pairs.origin] + 1) * size + flows.area_of_zone[pairs.destination] + 1
    modelled = np.zeros(flows.value.size)
    for own, period, mode in solved.routes:
        if own == users:
            by_area = np.bincount(cell, solved.mode_trips((own, period, mode)), size**2)
            modelled += by_area[(flows.origin + 1) * size + flows.destination + 1] * np.isin(
                flows.mode, (-1, mode)
            )
    return flows.labels.assign(
        observed=flows.value, modelled=modelled, geh=geh(modelled / hours, flows.value / hours)
    )


def _statistics(table: pd.DataFrame) -> dict[str, float | None]:
    observed, modelled = table["observed"].to_numpy(), table["modelled"].to_numpy()
    rmse, mean = float(np.sqrt(np.mean((modelled - observed) ** 2))), float(observed.mean())
    varies = len(table) > 2 and np.ptp(observed) > 0 and np.ptp(modelled) > 0
    return {
        "observations": len(table),
        "geh_under_5": float(np.mean(table["geh"] < _GOOD_GEH)),
        "mean_geh": float(table["geh"].mean()),
        "rmse": rmse,
        "rmse_percent": 100 * rmse / mean if mean else None,
        "modelled_over_observed": float(modelled.mean()) / mean if mean else None,
        "correlation": float(np.corrcoef(observed, modelled)[0, 1]) if varies else None,
    }


def _warn_of_a_poor_fit(statistics: dict[str, Any], log: Log) -> None:
    if statistics["geh_under_5"] < _GOOD_SHARE:
        log.warn(
            f"Only {statistics['geh_under_5']:.0%} of the traffic counts are met with a GEH under 5, where "
            f"{_GOOD_SHARE:.0%} is a common aim. fit_counts.csv shows which links are off."
        )


def _fitted(plan: NetworkPlan, base_year: BaseYear, solved: Loading, log: Log) -> dict[str, Any]:
    targets, classes = plan.scheme.targets, [own.routes.users for own in solved.network.traffic]
    factors = {classes[users].name: base_year.demand_factors[users] for users in targets.levels}
    errors = {
        name: float(factors[name] * share)
        for name, share in zip(factors, level_errors(solved, targets), strict=True)
    }
    for name, factor in factors.items():
        sound = 0.5 < factor < 2 and errors[name] < 0.2 * factor
        spread = (
            "too few to show its error"
            if np.isnan(errors[name])
            else f"with a standard error of {errors[name]:.2g}"
        )
        (log.note if sound else log.warn)(
            f"The demand of {name} was multiplied by {factor:.4g} to fit the counts, {spread}."
        )
    weights = {
        classes[users].name: {mode.name: mode.weight for mode in classes[users].modes}
        for users in targets.mode_shares
    }
    for users in targets.mode_shares:
        parts = zip(classes[users].modes, mode_shares(solved, users), strict=True)
        told = ", ".join(f"{mode.name} {mode.weight:.4g} for {share:.1%}" for mode, share in parts)
        log.note(f"The weights of the modes of {classes[users].name} were fitted to their shares: {told}.")
    return {
        key: value
        for key, value in [("demand_factors", factors), ("demand_errors", errors), ("mode_weights", weights)]
        if value
    }

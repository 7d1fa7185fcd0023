"""What a fit found: its table of values, and what a reader must be told of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.errors import EITHER_WAY, Doubt, InputError, Log, listing
from fixedlink.keys.overrides import dotted_key, key_parts
from fixedlink.keys.study import Study
from fixedlink.network.transport import Loading
from fixedlink.results.parameters import with_fitted_basis
from fixedlink.results.summary import Validation
from fixedlink.study.calibration.evidence import length_evidence, length_measures, mode_shares
from fixedlink.study.calibration.gauss_newton import Estimate
from fixedlink.study.calibration.parameters import Parameter, level_key
from fixedlink.study.calibration.trip_ends import factors_key
from fixedlink.study.file import read_keys

FITTED, UNSEEN, BY_PRIOR = "fitted", "no observation depends on it", "held by the prior"
AT_LOW, AT_HIGH, SET_ASIDE = "at its lower bound", "at its upper bound", "replaced by fitted local traffic"
FITTED_STATUS = "fitted to observations"
_COLUMNS = ["key", "prior", "value", "standard_error", "status", "confounded_with"]
_MOSTLY_PRIOR = 0.8  # of the prior's error
_NO_TRAFFIC = 1e-4
_SHARES_MET = 0.01


def fitted_table(
    study: Study, parameters: Sequence[Parameter], estimate: Estimate | None, zeroed: Sequence[str]
) -> pd.DataFrame:
    rows = list(_rows(parameters, estimate)) if estimate else []
    rows += [(key, np.nan, 0.0, np.nan, SET_ASIDE, "") for key in zeroed]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    emptied = [key for keys in _emptied(study, table).values() for key in keys]
    return table.assign(unsettled=_is_vague(table) | table["key"].isin(emptied))


def _is_vague(table: pd.DataFrame) -> pd.Series:
    is_known = table["standard_error"] < table["value"]
    return (table["confounded_with"] != "") & ~is_known & (table["status"] != AT_LOW)


def _emptied(study: Study, table: pd.DataFrame) -> dict[str, list[str]]:
    """Return the classes that were fitted as having no traffic, with the keys that say so."""
    as_none, emptied = set(table.loc[table["value"] < _NO_TRAFFIC * table["prior"], "key"]), {}
    for name, users in study.users.items():
        within = ["users", name, "demand"]
        levels = (
            level_key(name),
            *(dotted_key([*within, key]) for key in ("scale", "trips_per_head_per_year")),
        )
        purposes = users.demand.purposes if users.demand and not users.demand.external else {}
        rates = [
            dotted_key([*within, "purposes", label, "productions", column])
            for label, purpose in purposes.items()
            for column in purpose.productions
        ]
        if keys := [key for key in levels if key in as_none] or rates * as_none.issuperset(rates):
            emptied[name] = keys
    return emptied


def _rows(parameters: Sequence[Parameter], estimate: Estimate) -> Iterator[tuple[Any, ...]]:
    for place, parameter in enumerate(parameters):
        factor, error = parameter.factor(estimate.unknowns[place]), estimate.errors[place]
        status = FITTED
        if not estimate.seen[place]:
            status = UNSEEN
        elif factor <= parameter.low * (1 + 1e-6) or factor >= parameter.high * (1 - 1e-9):
            status = AT_LOW if factor <= parameter.low * (1 + 1e-6) else AT_HIGH
        elif parameter.error and error > _MOSTLY_PRIOR * parameter.error:
            status = BY_PRIOR
        partners = "; ".join(parameters[other].name for other in estimate.confounded[place])
        error = (1.0 if parameter.is_amount else factor) * error if np.isfinite(error) else np.nan
        for key, prior in parameter.priors.items():
            yield key, prior, prior * factor, prior * error, status, partners


def tell(study: Study, table: pd.DataFrame, log: Log) -> None:
    """Warn of the values that the observations do not settle."""
    levels, emptied = {level_key(name): name for name in study.users}, _emptied(study, table)
    others = table[~table["key"].isin([key for keys in emptied.values() for key in keys])]
    if len(emptied) == len(study.users):
        raise InputError(
            f"observed.counts: {listing(study.users)} would have no traffic, since local traffic already "
            "fills the counts. Lower preload_share, or set calibration.local_traffic = true to estimate it."
        )
    for name, keys in emptied.items():
        text = (
            f"The counts do not need the demand of {name}, so it was fitted as none, and gains nothing from "
            f"any project. If it does travel, give {keys[0]} a prior (error) in calibration.parameters, or "
            "counts of its own vehicles."
        )
        log.doubt(Doubt(text, npv=EITHER_WAY))
    for row in others[others["key"].isin(levels) & (others["status"] != UNSEEN)].itertuples():
        _tell_of_level(levels[str(row.key)], row, log)
    _warn_of_reversed_changes(study, table, log)
    if unseen := table.loc[table["status"] == UNSEEN, "key"].tolist():
        log.warn(f"No observation that is fitted depends on {listing(unseen)}, so the study's value stands.")
    bounded = others[others["status"].isin([AT_LOW, AT_HIGH])]
    if len(bounded):
        told = (f"{row.key} = {row.value:.3g}" for row in bounded.itertuples())
        log.note(f"The fit would take these values beyond their bounds, where they stay: {listing(told)}.")
    alike = table[table["confounded_with"] != ""]
    vague = _is_vague(alike)
    if vague.any():
        text = (
            f"{listing(alike.loc[vague, 'key'])} cannot be told from other fitted values by these "
            "observations, and a benefit may depend on which is right. fitted.csv names the others. Give "
            "them priors (error), fit fewer, or add observations of another kind, such as counts by vehicle."
        )
        log.doubt(Doubt(text, npv=EITHER_WAY))
    if not vague.all():
        log.note(
            f"The observations hardly tell {listing(alike.loc[~vague, 'key'])} from other fitted values, "
            "which fitted.csv names. Do not use one of them without the others."
        )


def tell_of_reuse(study: Study, log: Log) -> None:
    if study.calibration and (keys := study.calibration.unsettled):
        text = (
            f"The observations did not settle the fitted {listing(keys)}, and a benefit may depend on it. "
            "Fit again with priors (error), or give values of your own and delete calibration.unsettled."
        )
        log.doubt(Doubt(text, npv=EITHER_WAY))


def _warn_of_reversed_changes(study: Study, table: pd.DataFrame, log: Log) -> None:
    """A value that a change sets may have been a rise from the study's, and be a fall from the fitted one."""
    changes = [(key, change.set) for key, works in study.all_works.items() for change in works.change]
    for row in table[table["key"].str.startswith("network.link_types.")].itertuples():
        name, (low, high) = key_parts(str(row.key))[-1], sorted([row.prior, row.value])
        for key, keys in changes:
            if (
                name in keys.model_fields_set
                and isinstance(value := getattr(keys, name), float)
                and low < value < high
            ):
                log.warn(
                    f"{key}.change sets {name} to {value:g}, and {row.key} was fitted from {row.prior:g} to "
                    f"{row.value:.4g}. If it changes links of that type, it now does the opposite of what it "
                    "did. Set a value that suits the fitted one."
                )


def _tell_of_level(name: str, row: Any, log: Log) -> None:
    factor, error = row.value / row.prior, row.standard_error / row.prior
    spread = "which they cannot settle" if np.isnan(error) else f"with a standard error of {error:.2g}"
    (log.note if 0.5 < factor < 2 and error < 0.2 * factor else log.warn)(
        f"The demand of {name} was multiplied by {factor:.4g} to fit the observations, {spread}."
    )


def with_findings(
    validation: Validation, study: Study, table: pd.DataFrame, solved: Loading, log: Log
) -> Validation:
    """Add the levels and the modes' weights of a fitted study, whose base year is `solved`."""
    rows, weights = table.set_index("key"), {}
    levels = {name: rows.loc[level_key(name)] for name in study.users if level_key(name) in rows.index}
    for name, given in study.observed.mode_shares.items():
        users = list(study.users).index(name)
        modes, shares = solved.network.traffic[users].routes.users.modes, mode_shares(solved, users)
        weights[name] = {mode.name: mode.weight for mode in modes}
        told = ", ".join(
            f"{mode.name} {mode.weight:.4g} for {share:.1%}"
            for mode, share in zip(modes, shares, strict=True)
        )
        wanted = np.array([given[mode.name] for mode in modes]) / sum(given.values())
        if np.abs(shares - wanted).max() > _SHARES_MET:
            text = (
                f"observed.mode_shares.{name} are not met: the weights are {told}. A mode's share may be "
                "more than the pairs that have the mode can give. Check the shares, layers and terminals."
            )
            log.doubt(Doubt(text, npv=EITHER_WAY))
        else:
            log.note(f"The weights of the modes of {name} were fitted to their shares: {told}.")
    return replace(
        validation,
        status=FITTED_STATUS,
        demand_factors={name: float(row["value"] / row["prior"]) for name, row in levels.items()},
        demand_errors={name: float(row["standard_error"] / row["prior"]) for name, row in levels.items()},
        mode_weights=weights,
    )


def trip_length_tables(study: Study, solved: Loading) -> Mapping[str, pd.DataFrame]:
    tables = []
    for name, keys in study.observed.trip_lengths.items():
        evidence = length_evidence(keys, solved, list(study.users).index(name))
        figures = {"observed": evidence.observed, "modelled": evidence.modelled(solved)}
        tables.append(pd.DataFrame({"users": name, "measure": list(length_measures(keys)), **figures}))
    return {"fit_trip_lengths": pd.concat(tables, ignore_index=True)} if tables else {}


def with_fitted_marked(parameters: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table of a study's values with the source of the fitted ones."""
    fitted = parameters["key"].isin(
        [".".join(key_parts(key)) for key in table.loc[table["status"] != UNSEEN, "key"]]
    )
    return parameters.assign(source=parameters["source"].mask(fitted, "fitted"))


def fitted_values(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Return what a run fitted, by dotted key, from the tables that describe it."""
    values: dict[str, Any] = dict(
        zip(tables["fitted"]["key"], tables["fitted"]["value"].tolist(), strict=True)
    )
    if (factors := tables.get("trip_end_factors")) is not None:
        for users, zones in factors.groupby("users", sort=False):
            ends = zones[["origin_factor", "destination_factor"]].to_numpy().tolist()
            values[factors_key(str(users))] = dict(zip(map(str, zones["zone"]), ends, strict=True))
    return values


def reused_values(study: Study) -> dict[str, Any]:
    """Return those that `calibration.fitted` takes from an earlier run."""
    values = read_keys(study.calibration.fitted) if study.calibration and study.calibration.fitted else {}
    return {key: value for key, value in values.items() if not key.startswith("calibration.")}


def with_fitted_values_marked(
    parameters: pd.DataFrame, study: Study, overrides: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    """Give the basis `fitted` to what this run fitted, and to what it reuses of an earlier fit."""
    if (table := tables.get("fitted")) is None:
        return with_fitted_basis(parameters, [key for key in reused_values(study) if key not in overrides])
    unseen = set(table.loc[table["status"] == UNSEEN, "key"])
    return with_fitted_basis(parameters, [key for key in fitted_values(tables) if key not in unseen])

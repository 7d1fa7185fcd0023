"""Fit a study in rounds. Each solves the base year afresh, and then fits on its zones, pairs and routes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.coupling.base_year import solve_traffic
from fixedlink.coupling.network_model import NetworkModel
from fixedlink.coupling.routing import loading
from fixedlink.errors import ConvergenceError, Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array
from fixedlink.keys.calibration import CalibrationKeys
from fixedlink.keys.geography import overruled
from fixedlink.keys.overrides import dotted_key
from fixedlink.keys.study import NetworkStudy
from fixedlink.models.inputs import Inputs
from fixedlink.network.transport import Loading
from fixedlink.study.calibration.evidence import Misfit, count_evidence, evidence_of, require_evidence
from fixedlink.study.calibration.findings import fitted_table, tell
from fixedlink.study.calibration.gauss_newton import Estimate, GaussNewton
from fixedlink.study.calibration.parameters import (
    Parameter,
    conflicts,
    local_traffic_start,
    parameters_of,
    values_of,
    with_values,
)
from fixedlink.study.calibration.trials import FitTrials, is_large
from fixedlink.study.calibration.trip_ends import factors_key, fit_trip_ends
from fixedlink.study.prepare import Prepared, prepare
from fixedlink.supply.states import base_links_with, has_density

_SLIGHT, _SLIGHT_SHARE = 1.0, 0.01  # a fall in the deviance that is not worth new routes
_UNSETTLED_SHARE = 0.1


def with_fitted(inputs: Inputs, values: Mapping[str, Any]) -> Inputs:
    study = with_values(inputs.study, values)
    assert study.network
    geography = inputs.geography
    if study.network.link_types != getattr(inputs.study.network, "link_types", None):
        geography = replace(geography, link_types=overruled(geography.link_types, study.network.link_types))
    return replace(inputs, study=study, geography=geography)


def check_calibration(
    inputs: Inputs, prepared: Prepared, log: Log
) -> tuple[dict[str, float], list[Parameter]]:
    """Return the values that a fit starts from, where they are not the study's, and its parameters."""
    study, faults, start = inputs.study, Faults(), {}
    assert isinstance(study, NetworkStudy) and prepared.supply
    for name in (name for name, users in study.users.items() if users.replaces):
        faults.add(
            f"Study file, users.{name}.replaces cannot be used in a fit. Delete it, and the fit leaves room "
            "for that class by itself. Or name an earlier run's values in calibration.fitted."
        )
    keys, counts = study.calibration or CalibrationKeys(), prepared.observations.counts
    for key in ("local_traffic", "trip_ends"):
        if getattr(keys, key) and (counts is None or "counts" not in (keys.to or ["counts"])):
            faults.add(
                f"Study file, calibration.{key} needs counts. Name them in observed.counts, and in any to."
            )
    for name in keys.trip_ends.users if keys.trip_ends else ():
        own = [name for name, users in study.users.items() if users.demand]
        if name not in own:
            faults.add(
                f"Study file, calibration.trip_ends.users: {name!r} is no class with a demand of its own. "
                f"{suggestion(name, own)}"
            )
    faults.raise_any()
    require_evidence(study, prepared)
    if grown := [name for name, users in study.users.items() if users.demand and users.demand.growth]:
        log.warn(
            f"The trips of {listing(grown)} are fitted with their demand.growth, so the fit may undo it. "
            "Keep it only if it brings them to the year of the observations."
        )
    if keys.local_traffic:
        start = local_traffic_start(
            study, _mean_aadt_by_type(study, prepared), has_density(prepared.supply), log
        )
    parameters, sheet = parameters_of(with_values(study, start), start), prepared.observations.sheet
    if clashes := list(conflicts(study, parameters, bool(sheet and (sheet.period >= 0).any()))):
        raise InputError(*clashes)
    return start, parameters


def fit(inputs: Inputs, prepared: Prepared, log: Log) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Return the fitted values by their dotted keys, and the tables that describe them."""
    keys = inputs.study.calibration or CalibrationKeys()
    start, parameters = check_calibration(inputs, prepared, log)
    values: dict[str, Any] = dict(start)
    if keys.trip_ends:
        values |= {factors_key(name): {} for name in keys.trip_ends.users}
    estimate = (
        _fit_parameters(with_fitted(inputs, values), parameters, keys.rounds, log) if parameters else None
    )
    tables = {
        "fitted": fitted_table(inputs.study, parameters, estimate, [key for key in start if not start[key]])
    }
    tell(inputs.study, tables["fitted"], log)
    values |= values_of(parameters, estimate.unknowns) if estimate else {}
    if keys.trip_ends:
        fitted = with_fitted(inputs, values)
        prepared, trials, solved = _base_year(fitted, "Fitting trip ends", log)
        assert isinstance(fitted.study, NetworkStudy) and prepared.supply and prepared.observations.sheet
        sheet, zones = prepared.observations.sheet, prepared.supply.zones
        exact = count_evidence(sheet).modelled(solved) if fitted.study.choice.route == "equilibrium" else None
        del solved
        ends = fit_trip_ends(fitted.study, trials, sheet, exact, zones, log)
        values, tables = values | ends.values, tables | ends.tables
    return values, tables


def _fit_parameters(inputs: Inputs, parameters: list[Parameter], rounds: int, log: Log) -> Estimate:
    unknowns = np.zeros(len(parameters))
    for number in range(1, rounds + 1):
        estimate = _fit_round(inputs, parameters, unknowns, f"Fitting, round {number}", log)
        unknowns = estimate.unknowns
        if estimate.gain < max(_SLIGHT, _SLIGHT_SHARE * estimate.deviance):
            break
    if not estimate.settled or (
        rounds > 1 and estimate.gain > max(_SLIGHT, _UNSETTLED_SHARE * estimate.deviance)
    ):
        log.warn(
            f"The fitted values were still moving after {rounds} rounds. Raise calibration.rounds, start "
            "from the values in fitted.csv, or give priors to those with the largest errors."
        )
    return estimate


def _fit_round(
    inputs: Inputs, parameters: list[Parameter], unknowns: Array, stage: str, log: Log
) -> Estimate:
    fitted = with_fitted(inputs, values_of(parameters, unknowns))
    prepared, trials, solved = _base_year(fitted, stage, log)
    study = fitted.study
    assert isinstance(study, NetworkStudy)
    misfit = Misfit(evidence_of(study, prepared, solved))
    problem, exact = GaussNewton(study, parameters, trials, misfit, stage, log), misfit.modelled(solved)
    del solved
    start = problem.point(unknowns)
    if study.choice.route == "equilibrium":
        problem, start = replace(problem, offset=exact - start.modelled), replace(start, modelled=exact)
    return problem.solve(start)


def _base_year(inputs: Inputs, stage: str, log: Log) -> tuple[Prepared, FitTrials, Loading]:
    show = log.on_progress
    aside = Log(on_progress=(lambda step, residual: show(f"{stage}: {step}", residual)) if show else None)
    prepared = prepare(inputs, aside)
    assert isinstance(prepared.transport, NetworkModel) and prepared.supply
    model, network = prepared.transport.traffic, prepared.transport.network
    rough = is_large(network.base_year) and model.choice.route != "equilibrium"
    try:
        state = solve_traffic(model, prepared.model, network, aside, rough=rough)[1]
    except ConvergenceError as error:
        raise ConvergenceError(f"{stage}: {error}") from None
    return prepared, FitTrials(inputs, prepared.supply, model, state), loading(state)


def _mean_aadt_by_type(study: NetworkStudy, prepared: Prepared) -> dict[str, float]:
    """Return the mean of the counts of all vehicles that may be fitted, as vehicles a day each way.

    Counts are left out where a type's `local_aadt` does not reach: on a scheme, or where a column gives it.
    """
    counts, supply = prepared.observations.counts, prepared.supply
    assert counts and supply
    used, types = ~counts.held_out & (counts.vehicle < 0), supply.links["type"].to_numpy()
    weights = counts.links[used].tocoo()
    # Each count is spread over its links as if they all carried the same, in periods of equal traffic.
    periods = counts.links.shape[1] // types.size
    yearly = periods * counts.observed[used] / np.bincount(weights.row, weights.data)
    keys = [dotted_key(["network", "link_types", name, "local_aadt"]) for name in supply.layout.lines.types]
    less, more = (
        base_links_with(with_values(study, dict.fromkeys(keys, aadt)), supply) for aadt in (1.0, 2.0)
    )
    link = weights.col % types.size
    reached = (more.local_pce_h > less.local_pce_h)[link]
    by_type = pd.Series(yearly[weights.row][reached] / 365).groupby(types[link][reached]).mean()
    return {str(name): float(aadt) for name, aadt in by_type.items()}

"""Matrix estimation: bounded factors on the zones' trip ends that bring the flows nearer to the counts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, vstack
from scipy.spatial import KDTree

from fixedlink.coupling.counts import Counts
from fixedlink.coupling.routing import loading
from fixedlink.errors import InputError, Log
from fixedlink.exchange import Array
from fixedlink.gis.earth import to_space
from fixedlink.keys.calibration import TripEndKeys
from fixedlink.keys.overrides import dotted_key
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.transport import Loading
from fixedlink.study.calibration.evidence import Misfit, all_trips, count_evidence, trip_km
from fixedlink.study.calibration.parameters import with_values
from fixedlink.study.calibration.trials import FitTrials, Trial
from fixedlink.supply.observed.counts import CountSheet

_MOST_ROUNDS = 8
_MOST_STEPS = 40
_SLIGHT_SHARE = 0.01
_REACH = 3.0  # of `smooth_km`
_BANDS_KM = np.array([0, 2, 5, 10, 25, 50, 100, 250, np.inf])


@dataclass(frozen=True)
class TripEndFit:
    values: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def factors_key(users: str) -> str:
    return dotted_key(["users", users, "demand", "trip_end_factors"])


def fit_trip_ends(
    study: NetworkStudy,
    trials: FitTrials,
    sheet: CountSheet,
    exact: Array | None,
    zones: pd.DataFrame,
    log: Log,
) -> TripEndFit:
    """Fit the factors at given routes, solve the equilibrium at those factors, and repeat.

    `exact` are the counts under the study's own rule of route choice, if another stands in for it.
    """
    keys = study.calibration and study.calibration.trip_ends
    assert keys
    classes, stage = [list(study.users).index(name) for name in keys.users], "Fitting trip ends"
    factors = _Factors(study, keys, zones)
    evidence, unknowns = count_evidence(sheet), np.zeros(factors.size)

    def solved(unknowns: Array, near: Trial | None) -> Trial:
        trial = trials.at(with_values(study, factors.values(unknowns)), near)
        return trials.solved(trial, stage, log)

    def deviance(trial: Trial, unknowns: Array) -> float:
        return misfit.deviance(misfit.modelled(loading(trial.state)), dispersion) + float(unknowns @ unknowns)

    trial = prior = solved(unknowns, None)
    offset = 0.0 if exact is None else exact - evidence.modelled(loading(prior.state))
    misfit = Misfit([replace(evidence, modelled=lambda state: evidence.modelled(state) + offset)])
    for _ in range(_MOST_ROUNDS):
        dispersion = misfit.dispersion(misfit.modelled(loading(trial.state)))
        held = _AtGivenRoutes(
            loading(trial.state), classes, sheet.counts, misfit, dispersion, factors, unknowns
        )
        best = minimize(
            held.deviance, unknowns, jac=True, method="L-BFGS-B", options={"maxiter": _MOST_STEPS}
        ).x
        tried, before = solved(best, trial), deviance(trial, unknowns)
        if (fall := before - deviance(tried, best)) > 0:
            trial, unknowns = tried, best
        if fall < _SLIGHT_SHARE * before:
            break
    states = loading(prior.state), loading(trial.state)
    by_class = list(zip(keys.users, classes, np.exp(factors.logs(unknowns)[0]), strict=True))
    tables = {
        "trip_end_factors": pd.concat([_end_table(*each, zones, states) for each in by_class]),
        "trip_length_change": pd.concat([_length_table(name, users, states) for name, users, _ in by_class]),
    }
    return TripEndFit(
        factors.values(unknowns), {name: table.reset_index(drop=True) for name, table in tables.items()}
    )


class _Factors:
    """Turns unknowns with a standard normal prior into factors by (class, origin or destination, zone)."""

    def __init__(self, study: NetworkStudy, keys: TripEndKeys, zones: pd.DataFrame) -> None:
        self._keys, self._zones, kernel = keys, list(zones["zone"]), _kernel(keys, zones)
        demands = [study.users[name].demand for name in keys.users]
        # A gravity model's trips come back, so a zone has one factor for both ends.
        blocks = [
            block_diag([kernel, kernel]) if demand and demand.has_matrix else vstack([kernel, kernel])
            for demand in demands
        ]
        self._spread = keys.error * csr_array(block_diag(blocks))
        self.size = self._spread.shape[1]

    def logs(self, unknowns: Array) -> tuple[Array, Array]:
        """Return the factors' logarithms, and the slopes of the curve that bounds them."""
        bound = np.log(self._keys.most)
        share = np.tanh(self._spread @ unknowns / bound).reshape(-1, 2, len(self._zones))
        return bound * share, 1 - share**2

    def by_unknowns(self, by_logs: Array) -> Array:
        return np.asarray(self._spread.T @ by_logs.ravel())

    def values(self, unknowns: Array) -> dict[str, Any]:
        return {
            factors_key(name): dict(zip(self._zones, factors.T.tolist(), strict=True))
            for name, factors in zip(self._keys.users, np.exp(self.logs(unknowns)[0]), strict=True)
        }


def _kernel(keys: TripEndKeys, zones: pd.DataFrame) -> csr_array:
    """Return weights that make near zones' factors alike, and leave each one's variance at 1."""
    if not keys.smooth_km:
        return csr_array(eye_array(len(zones)))
    points = zones[["lon", "lat"]].to_numpy(float)
    if np.isnan(points).any():
        raise InputError(
            "Study file, calibration.trip_ends.smooth_km: the zones have no coordinates. Delete it."
        )
    tree = KDTree(to_space(points) / (1000 * keys.smooth_km))
    near = tree.sparse_distance_matrix(tree, _REACH, output_type="ndarray")
    weights = csr_array((np.exp(-(near["v"] ** 2) / 2), (near["i"], near["j"])), 2 * (len(zones),))
    return csr_array(diags_array(1 / np.sqrt((weights * weights).sum(axis=1))) @ weights)


@dataclass(frozen=True)
class _AtGivenRoutes:
    """The counts as the factors move from those of `start`, with every share of route and mode held."""

    solved: Loading
    classes: list[int]
    counts: Counts
    misfit: Misfit
    dispersion: Array
    factors: _Factors
    start: Array

    def deviance(self, unknowns: Array) -> tuple[float, Array]:
        solved, network, (logs, slope) = self.solved, self.solved.network, self.factors.logs(unknowns)
        moved, growth = logs - self.factors.logs(self.start)[0], {}
        pairs = [network.traffic[users].routes.pairs for users in self.classes]
        for users, (origin, destination), ends in zip(self.classes, moved, pairs, strict=True):
            growth[users] = np.exp(origin[ends.origin] + destination[ends.destination])
        trial = solved.with_trips([trips * growth.get(users, 1) for users, trips in enumerate(solved.trips)])
        modelled = self.misfit.modelled(trial)
        by_count = np.zeros(self.counts.observed.size)
        by_count[~self.counts.held_out] = (
            2 * (modelled - self.misfit.observed) / self.misfit.deviation(modelled, self.dispersion) ** 2
        )
        by_pair, by_logs = _by_log_trips(trial, self.counts, by_count), np.zeros(logs.shape)
        for place, (users, ends) in enumerate(zip(self.classes, pairs, strict=True)):
            by_logs[place] = [
                np.bincount(end, by_pair[users], logs.shape[-1]) for end in (ends.origin, ends.destination)
            ]
        total = self.misfit.deviance(modelled, self.dispersion) + float(unknowns @ unknowns)
        return total, self.factors.by_unknowns(slope * by_logs) + 2 * unknowns


def _by_log_trips(solved: Loading, counts: Counts, by_count: Array) -> list[Array]:
    """Return the derivative of `by_count @ counts.modelled` by the logarithm of each class's trips."""
    network = solved.network
    by_link = np.array(
        [
            counts.links.T @ (by_count * np.isin(counts.vehicle, (-1, kind)))
            for kind in range(len(network.links.toll))
        ]
    ).reshape(len(network.links.toll), len(solved.delay_hours), -1)
    by_link = np.pad(by_link, ((0, 0), (0, 0), (0, 1)))  # for transfers

    def of_cell(cell: tuple[int, int, int]) -> Array:
        choice = solved.routes[cell]
        legs = choice.routes.legs
        by_arc = by_link[legs.of_vehicle("index"), cell[1], legs.link] / legs.of_vehicle("load")
        return solved.mode_trips(cell) * choice.mean(choice.routes.sum_along(by_arc))

    by_pair = [np.zeros(trips.size) for trips in solved.trips]
    for (users, _, _), part in network.for_each_cell(of_cell).items():
        by_pair[users] += part
    return by_pair


def _end_table(
    name: str, users: int, factors: Array, zones: pd.DataFrame, states: tuple[Loading, Loading]
) -> pd.DataFrame:
    pairs, every = states[0].network.traffic[users].routes.pairs, np.arange(len(zones))
    totals = {
        f"{label}_{when}": np.bincount(np.append(end, every), all_trips(solved, users))
        for label, end in (("origins", pairs.origin), ("destinations", pairs.destination))
        for when, solved in zip(("prior", "fitted"), states, strict=True)
    }
    ends = {"origin_factor": factors[0], "destination_factor": factors[1]}
    return pd.DataFrame({"users": name, "zone": zones["zone"].to_numpy(), **ends, **totals})


def _length_table(name: str, users: int, states: tuple[Loading, Loading]) -> pd.DataFrame:
    km = trip_km(states[0], users)
    prior, fitted = (np.histogram(km, _BANDS_KM, weights=all_trips(solved, users))[0] for solved in states)
    bands = {"from_km": _BANDS_KM[:-1], "to_km": np.append(_BANDS_KM[1:-1], np.nan)}
    return pd.DataFrame({"users": name, **bands, "trips_prior": prior, "trips_fitted": fitted})

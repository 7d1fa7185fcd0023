"""Each kind of observation as a function of the solved base year, with the scatter that it is allowed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import get_args

import numpy as np
from scipy.special import xlogy

from fixedlink.errors import InputError
from fixedlink.exchange import Array, IntArray
from fixedlink.keys.calibration import EvidenceKind, TripLengthKeys
from fixedlink.keys.study import Study
from fixedlink.network.transport import Loading
from fixedlink.study.prepare import Prepared
from fixedlink.supply.observed.counts import CountSheet

_FLOOR = 0.02  # of the mean: the variance of a count on a link that the model leaves empty is as of this
_USUAL_ERROR = (
    0.1  # of a mean count. It weighs as much as one miss, so that a few counts are not over-trusted.
)
_SHARE_ERROR = 1e-3


@dataclass(frozen=True)
class Evidence:
    observed: Array
    modelled: Callable[[Loading], Array]
    error: float | None = None
    """Relative. Without one, the variance is `dispersion × modelled`, as in Poisson's likelihood."""
    group: IntArray | int = 0
    """Each has a dispersion of its own."""
    area: IntArray | int = -1
    """The misses in one area may go together."""


class Misfit:
    """All the evidence in one vector, and how far modelled values are from it."""

    def __init__(self, evidence: list[Evidence]) -> None:
        def stacked(values: list[Array | IntArray | float]) -> np.ndarray:
            parts = zip(values, evidence, strict=True)
            return np.concatenate([np.broadcast_to(value, each.observed.shape) for value, each in parts])

        self._evidence, self.observed = evidence, stacked([each.observed for each in evidence])
        self._deviation = self.observed * stacked([each.error or np.nan for each in evidence])
        self._is_counted = np.isnan(self._deviation)
        source = stacked(list(range(len(evidence))))
        groups = np.column_stack([source, stacked([each.group for each in evidence])])
        self._group = np.unique(groups, axis=0, return_inverse=True)[1].ravel()
        self._mean = np.maximum(np.bincount(self._group, self.observed) / np.bincount(self._group), 1e-9)
        self._floor = _FLOOR * self._mean[self._group]
        self.area = stacked([each.area for each in evidence])

    def modelled(self, solved: Loading) -> Array:
        return np.concatenate([each.modelled(solved) for each in self._evidence])

    def dispersion(self, modelled: Array, leverage: Array | float = 0.0) -> Array:
        """Return Pearson's estimate for each observation's group."""
        squares = np.bincount(self._group, (modelled - self.observed) ** 2 / self._shifted(modelled))
        freedom = np.bincount(self._group, np.broadcast_to(1 - leverage, modelled.shape))
        return np.asarray(((squares + _USUAL_ERROR**2 * self._mean) / (freedom + 1))[self._group])

    def deviation(self, modelled: Array, dispersion: Array) -> Array:
        return np.where(self._is_counted, np.sqrt(dispersion * self._shifted(modelled)), self._deviation)

    def deviance(self, modelled: Array, dispersion: Array) -> float:
        """Return minus twice the log-likelihood. Its gradient is that of the weighted squares."""
        seen, made = self.observed + self._floor, self._shifted(modelled)
        counted = 2 * (xlogy(seen, seen / made) - seen + made) / dispersion
        return float(
            np.where(self._is_counted, counted, ((modelled - self.observed) / self._deviation) ** 2).sum()
        )

    def _shifted(self, modelled: Array) -> Array:
        return np.maximum(modelled, 0) + self._floor


def kinds_fitted(study: Study) -> Sequence[str]:
    if study.calibration:
        return study.calibration.to or get_args(EvidenceKind)
    return ["counts"] * bool(study.observed.fit_demand)


def require_evidence(study: Study, prepared: Prepared) -> None:
    observed, counts = study.observed, prepared.observations.counts
    given = {
        "counts": counts and not counts.held_out.all(),
        "flows": any(flows.value.size for flows in prepared.observed_flows.values()),
        "trip_lengths": observed.trip_lengths,
        "journey_times": observed.journey_times,
    }
    if not (observed.mode_shares or any(map(given.get, kinds_fitted(study)))):
        raise InputError(
            "Study file, calibration: there is nothing to fit to. Give counts or other observations under "
            "[observed], list their kinds in any calibration.to, and do not hold them all out."
        )


def evidence_of(study: Study, prepared: Prepared, solved: Loading) -> list[Evidence]:
    """Return what may be fitted to. Journeys keep their paths in `solved`, and OD pairs their lengths."""
    observed, classes, kinds = study.observed, list(study.users), kinds_fitted(study)
    sheet, journeys, evidence = prepared.observations.sheet, prepared.observations.journeys, []
    if sheet and "counts" in kinds:
        evidence.append(count_evidence(sheet))
    if journeys and "journey_times" in kinds:
        evidence.append(Evidence(journeys.observed, journeys.along(solved), journeys.error))
    for name, flows in prepared.observed_flows.items() if "flows" in kinds else ():
        evidence.append(Evidence(flows.value, partial(flows.modelled, users=classes.index(name))))
    for name, lengths in observed.trip_lengths.items() if "trip_lengths" in kinds else ():
        evidence.append(length_evidence(lengths, solved, classes.index(name)))
    for name, given in observed.mode_shares.items():
        shares, users = np.array([given[mode] for mode in study.users[name].modes]), classes.index(name)
        _require_every_mode(solved, users)
        evidence.append(Evidence(shares / shares.sum(), partial(mode_shares, users=users), _SHARE_ERROR))
    return [each for each in evidence if each.observed.size]


def count_evidence(sheet: CountSheet) -> Evidence:
    counts, used = sheet.counts, ~sheet.counts.held_out

    def modelled(solved: Loading) -> Array:
        return counts.modelled(solved)[used]

    by_vehicle_and_unit = 2 * counts.vehicle + (sheet.period >= 0)
    return Evidence(counts.observed[used], modelled, None, by_vehicle_and_unit[used], counts.area[used])


def mode_shares(solved: Loading, users: int) -> Array:
    traffic = solved.trips_by_mode(users).sum(axis=1)
    return np.asarray(traffic / (traffic.sum() or 1.0))


def _require_every_mode(solved: Loading, users: int) -> None:
    shares, who = mode_shares(solved, users), solved.network.traffic[users].routes.users
    if not shares.all():
        raise InputError(
            f"observed.mode_shares.{who.name}: no pair with demand has a route by "
            f"{who.modes[int(np.argmin(shares))].name}, so no weight can give it a share. Check its layers "
            "and terminals."
        )


def all_trips(solved: Loading, users: int) -> Array:
    """Return a class's trips by OD pair, and then within each zone."""
    return np.append(solved.trips[users], solved.demand[users].inner_trips)


def trip_km(solved: Loading, users: int) -> Array:
    """Return the mean length of each of `all_trips`."""
    km, zones = np.zeros(solved.trips[users].size), solved.network.traffic[users].demand.zones
    for cell, choice in solved.routes.items():
        if cell[0] == users:
            share = solved.cell_share(cell)
            km += share * np.nan_to_num(choice.mean(choice.routes.sum_along(choice.routes.legs.length_km)))
    assert zones
    return np.append(km, zones.inner_km)


def length_measures(keys: TripLengthKeys) -> Iterator[str]:
    if keys.mean_km:
        yield "mean km"
    yield from (f"share up to {far:g} km, from {near:g}" for near, far in pairwise([0, *keys.up_to_km]))
    yield from (f"share beyond {far:g} km" for far in keys.up_to_km[-1:])


def length_evidence(keys: TripLengthKeys, solved: Loading, users: int) -> Evidence:
    km, shares = trip_km(solved, users), np.array(keys.shares)
    band = np.searchsorted(keys.up_to_km, km)

    def modelled(other: Loading) -> Array:
        trips = all_trips(other, users)
        in_bands = np.bincount(band, trips, shares.size)[: shares.size]
        return np.asarray(np.append([trips @ km] if keys.mean_km else [], in_bands) / trips.sum())

    observed = np.append([keys.mean_km] if keys.mean_km else [], shares / (shares.sum() or 1))
    return Evidence(observed, modelled, keys.error)

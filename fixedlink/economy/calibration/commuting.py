"""The base year's commuting between regions and zones: as observed, or by a gravity model, and its decay."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array

from fixedlink.economy.calibration.gravity import by_area
from fixedlink.economy.ces import ratio
from fixedlink.economy.data import Commuters, CommutingTerms
from fixedlink.errors import ConvergenceError, InputError, Log
from fixedlink.exchange import AccessWeights, Array, IntArray
from fixedlink.numerics.correlation import correlation
from fixedlink.numerics.ras import ras_from, ras_response

_ELASTICITIES = (0.05, 400.0)  # between which one is sought
_LEAST_ODDS = 1e-200


@dataclass(frozen=True)
class LabourZones:
    """By zone: its region, or −1, and its shares of that region's resident workers and jobs."""

    region: IntArray
    homes: Array
    jobs: Array

    def by_regions(self, by_zones: Array) -> Array:
        inside = self.region >= 0
        if not inside.all():
            by_zones = by_zones[np.ix_(inside, inside)]
        return by_area(by_zones, self.region[inside])

    def round_trips(self, cost: Array) -> Array:
        """Return the cost from home to work and back, and 0 where nobody would go."""
        return np.where(np.outer(self.homes, self.jobs) > 0, cost + cost.T, 0)


@dataclass(frozen=True)
class CommutingData:
    terms: CommutingTerms
    mean_pay: float
    residents: Array
    jobs: Array
    observed: Array | None
    """By (home, workplace)."""
    by_gravity: bool
    """Whether the gravity model's flows are the base year's, though some were observed."""
    elasticity: float | None
    border: Array | float
    """A factor on the gravity model's odds, by (home, workplace)."""


@dataclass(frozen=True)
class OutwardTrips:
    """A `TripPattern`: a year's trips from home to work, which a pair of regions' zones share by decay."""

    commuters: Commuters
    zones: LabourZones

    def between_zones(self, cost: Array) -> Array:
        commuters, zones = self.commuters, self.zones
        odds = _odds(zones, commuters.yearly_cost(zones.round_trips(cost)), commuters.slope)
        trips = commuters.base_journeys
        return np.asarray(odds * (trips / zones.by_regions(odds))[np.ix_(zones.region, zones.region)])


@dataclass(frozen=True)
class BothWays:
    """A `TripPattern`."""

    outward: OutwardTrips

    def between_zones(self, cost: Array) -> Array:
        trips = self.outward.between_zones(cost)
        return trips + trips.T


@dataclass(frozen=True)
class CommutingEstimate:
    commuters: Commuters
    standard_error: float | None
    """Of the elasticity, if it was estimated."""
    correlation_between: float | None
    """Of the gravity model's flows with those observed, between different regions."""


def _odds(zones: LabourZones, yearly_cost: Array, slope: float) -> Array:
    return np.outer(zones.homes, zones.jobs) * np.maximum(np.exp(-slope * yearly_cost), _LEAST_ODDS)


def estimate_commuting(data: CommutingData, zones: LabourZones, cost: Array, log: Log) -> CommutingEstimate:
    """`cost` is the least free-flow cost between zones (equation `commuting-gravity`)."""
    commuters = Commuters(data.terms, np.empty(0), np.empty(0), data.mean_pay, 1.0)
    round_trip, per_elasticity, guess = zones.round_trips(cost), commuters.slope, np.zeros(data.jobs.size)
    yearly = commuters.yearly_cost(round_trip)

    def gravity(elasticity: float, by_zones: Array) -> tuple[Array, Array]:
        """Return the flows between regions, and their means of something by pair of zones."""
        nonlocal guess
        odds = _odds(zones, yearly, elasticity * per_elasticity)
        seed = zones.by_regions(odds)
        mean = zones.by_regions(odds * by_zones) / seed
        flows, guess = ras_from(seed * data.border, data.residents, data.jobs, guess)
        return flows, mean

    def score(log_elasticity: float) -> float:
        assert data.observed is not None
        flows, mean_cost = gravity(np.exp(log_elasticity), yearly)
        return float(np.vdot(flows - data.observed, mean_cost))

    try:
        elasticity = data.elasticity or _root(score)
        flows, mean_round_trip = gravity(elasticity, round_trip)
    except ConvergenceError:
        raise InputError(
            "economy.commuting: the gravity model cannot fill every region's jobs. Lower the elasticity, or "
            "check the workers, the jobs and economy.unit."
        ) from None
    error = between = None
    if (observed := data.observed) is not None:
        apart = ~np.eye(len(flows), dtype=bool)
        between = correlation(flows[apart], observed[apart])
        if data.elasticity is None and len(flows) > 2:
            error = _standard_error(observed, flows, per_elasticity * gravity(elasticity, yearly)[1])
        flows = flows if data.by_gravity else _with_unseen_pairs(observed, flows, log)
    commuters = replace(commuters, workers=flows, round_trip=mean_round_trip, elasticity=elasticity)
    return CommutingEstimate(commuters, error, between)


def _root(score: Callable[[float], float]) -> float:
    """Return the elasticity of the highest Poisson likelihood. The `score` falls with its logarithm."""
    (least, most), low = np.log(_ELASTICITIES), np.log(5.0)
    step = np.log(2) * (1 if score(low) > 0 else -1)
    while least < low < most:
        if (score(low + step) > 0) == (step < 0):
            return float(np.exp(brentq(score, *sorted([low, low + step]), xtol=1e-9)))
        low += step
    raise InputError(
        f"economy.commuting.table: no elasticity between {_ELASTICITIES[0]:g} and {_ELASTICITIES[1]:g} "
        "explains how its workers fall with the cost of the journey. Check that it counts people, or give "
        "the elasticity."
    )


def _standard_error(observed: Array, fitted: Array, regressor: Array) -> float:
    """White's, which holds however the flows vary, with the homes' and workplaces' effects taken out."""
    weighted = fitted * regressor
    by_home, by_workplace = ras_response(fitted, -weighted.sum(axis=1), -weighted.sum(axis=0), 1e-8)
    net = regressor + by_home[:, None] + by_workplace
    return float(np.linalg.norm((observed - fitted) * net) / np.vdot(fitted, net**2))


def _with_unseen_pairs(observed: Array, gravity: Array, log: Log) -> Array:
    """Give a pair with no commuters a trace, too small to have been seen, from which it can grow."""
    trace = (observed == 0) * np.minimum(gravity, min(observed[observed > 0].min(), 1.0) / 2)
    if trace.any():
        log.note(
            f"economy.commuting.table has nobody in {np.count_nonzero(trace):,} pairs of regions. So that "
            "they can gain some, they start with the gravity model's workers, but under one each: "
            f"{trace.sum():,.4g} in all."
        )
    workers = observed + trace
    return np.asarray(workers * (observed.sum(axis=1) / workers.sum(axis=1))[:, None])


def ownership_with(commuters: Commuters, ownership: csr_array, factor_share: Array) -> csr_array:
    """Return `ownership` with each region's labour belonging to the households of those who work there."""
    regions, (_, factors), labour = len(commuters.workers), factor_share.shape, commuters.terms.labour
    by_owner = np.kron(commuters.workers / commuters.workers.sum(axis=0), factor_share[:, [labour]])
    rows, workplace = np.indices(by_owner.shape).reshape(2, -1)
    paid = csr_array((by_owner.ravel(), (rows, workplace * factors + labour)), ownership.shape)
    return csr_array(paid + ownership.multiply(np.arange(regions * factors) % factors != labour))


def access_weights(zones: LabourZones, jobs: Array, cost: Array, decay: float) -> AccessWeights:
    """`jobs` are by region."""
    unscaled = AccessWeights(zones.jobs, zones.jobs * jobs[zones.region], decay)
    return replace(unscaled, origins=ratio(zones.jobs**2, unscaled.between_zones(cost).sum(axis=1)))

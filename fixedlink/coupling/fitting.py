"""Fit the base year's levels of demand to traffic counts, and the modes' weights to observed shares."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice
from operator import itemgetter

import numpy as np
from scipy.optimize import nnls
from scipy.sparse import csr_array

from fixedlink.coupling.routing import NetworkState, loading, with_traffic
from fixedlink.coupling.system import FixedShipments
from fixedlink.errors import ConvergenceError, InputError
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.audit import vehicles_per_year
from fixedlink.network.routes.choice_sets import ClassRoutes
from fixedlink.network.transport import ClassTraffic, Loading
from fixedlink.numerics.nonlinear import iterate_fixed_point

_SETTLED = 1e-7
_MOST_ROUNDS = 200
_MOST_ALIKE = 1e3  # the condition number above which counts cannot tell the classes apart


@dataclass(frozen=True)
class Counts:
    """Each count is of vehicles in a mean modelled hour, or an hour of one period."""

    observed: Array
    links: csr_array
    """Turns vehicles a year, by (period, link) flattened, into what each count measures."""
    vehicle: IntArray
    """The kind that each count is of, or −1 for all, local traffic among them."""

    @property
    def weight(self) -> Array:
        return 1 / np.sqrt(np.maximum(self.observed, 1.0))

    def modelled(self, solved: Loading) -> tuple[Array, Array]:
        """Return each class's part of the counts, by (count, class), and the local traffic's."""
        network, periods = solved.network, solved.network.periods
        parts = np.zeros((self.observed.size, len(network.traffic)))
        for users in range(len(network.traffic)):
            for kind, vehicles in enumerate(vehicles_per_year(solved, users).swapaxes(0, 1)):
                parts[:, users] += (self.links @ vehicles.ravel()) * np.isin(self.vehicle, (-1, kind))
        local = np.outer(periods.hours_per_year * periods.preload_factor, network.links.preload_pce_h)
        return parts, (self.links @ local.ravel()) * (self.vehicle < 0)


@dataclass(frozen=True)
class FitTargets:
    counts: Counts | None = None
    levels: tuple[int, ...] = ()
    """The classes whose level of demand is fitted to the counts."""
    mode_shares: dict[int, Array] = field(default_factory=dict)
    """By class: the observed shares of its traffic between zones."""


def mode_shares(solved: Loading, users: int) -> Array:
    traffic = solved.trips_by_mode(users).sum(axis=1)
    return np.asarray(traffic / (traffic.sum() or 1.0))


def fit(
    state: NetworkState, targets: FitTargets, solve: Callable[[NetworkState], NetworkState]
) -> tuple[NetworkState, Array]:
    """Return the fitted state, and the factor on each class's demand. Congestion responds as they change."""
    traffic, shipments = state.transport.traffic, loading(state).shipments
    factors, fitted, trading = np.ones(len(traffic)), list(targets.levels), list(state.transport.trade)
    weights = {
        users: np.array([mode.weight for mode in traffic[users].routes.users.modes])
        for users in targets.mode_shares
    }
    if not (fitted or weights):
        return state, factors
    start = np.log(np.concatenate([factors[fitted], *weights.values()]))
    ends = np.cumsum([len(fitted), *map(len, weights.values())])[:-1]

    def refit(guess: Array) -> tuple[Array, float]:
        """Solve at the logs of the factors and weights. Returns those that fit there, and how far off."""
        nonlocal state
        if guess is not start:
            factors[fitted], *new = np.split(np.exp(guess), ends)
            weights.update(zip(list(weights), new, strict=True))
            routes = [_reweight_modes(sent.routes, weights.get(k)) for k, sent in enumerate(traffic)]
            demands = [sent.demand.scale_trips(factor) for sent, factor in zip(traffic, factors, strict=True)]
            trade = FixedShipments.at_base_prices(factors[trading, None, None] * shipments)
            sampled = [sent.sampled for sent in traffic]
            adjusted = with_traffic(state, list(map(ClassTraffic, routes, demands, sampled)))
            state = solve(replace(adjusted, economy=trade))
        parts = [factors[fitted] * _level_steps(loading(state), targets)]
        for users, observed in targets.mode_shares.items():
            wanted = weights[users] * observed / _reachable_shares(loading(state), users)
            parts.append(wanted / wanted.sum())
        image = np.log(np.concatenate(parts))
        return image, np.abs(image - guess).max()

    rounds = islice(iterate_fixed_point(refit, itemgetter(0), start), _MOST_ROUNDS)
    if any(gap < _SETTLED for _, gap in rounds):
        return state, factors
    raise ConvergenceError(
        "The fit to observations does not settle. A mode's share may be more than the pairs that have the "
        "mode can give: check observed.mode_shares."
    )


def _reweight_modes(routes: ClassRoutes, weights: Array | None) -> ClassRoutes:
    if weights is None:
        return routes
    modes = (replace(mode, weight=float(new)) for mode, new in zip(routes.users.modes, weights, strict=True))
    return replace(routes, users=replace(routes.users, modes=tuple(modes)))


def _reachable_shares(solved: Loading, users: int) -> Array:
    shares, who = mode_shares(solved, users), solved.network.traffic[users].routes.users
    if not shares.all():
        raise InputError(
            f"observed.mode_shares.{who.name}: no pair with demand has a route by "
            f"{who.modes[int(np.argmin(shares))].name}, so no weight can give it a share. Check its layers "
            "and terminals."
        )
    return shares


def _level_steps(solved: Loading, targets: FitTargets) -> Array:
    """Return the factors that best fit the counts at today's routes, weighting each as GEH does."""
    counts, fitted = targets.counts, list(targets.levels)
    if counts is None or not fitted:
        return np.empty(0)
    parts, local = counts.modelled(solved)
    weight = counts.weight
    design = parts[:, fitted] * weight[:, None]
    size = np.linalg.norm(design, axis=0)
    names = np.array([solved.network.traffic[users].routes.users.name for users in fitted])
    _refuse(size == 0, names, "passes no count")
    alike = len(design) < len(fitted) or np.linalg.cond(design / size) > _MOST_ALIKE
    _refuse(np.full(len(fitted), alike), names, "cannot be told from the other classes by these counts")
    rest = counts.observed - local - np.delete(parts, fitted, axis=1).sum(axis=1)
    steps = nnls(design / size, rest * weight)[0] / size
    filled = "would have no traffic, since local traffic and the other classes already fill the counts"
    _refuse(steps == 0, names, filled)
    return np.asarray(steps)


def level_errors(solved: Loading, targets: FitTargets) -> Array:
    """Return the standard errors of the fitted levels, as shares of them, with the routes held fixed."""
    counts, fitted = targets.counts, list(targets.levels)
    if counts is None or not 0 < len(fitted) < counts.observed.size:
        return np.full(len(fitted), np.nan)
    parts, local = counts.modelled(solved)
    design = parts[:, fitted] * counts.weight[:, None]
    misses = (parts.sum(axis=1) + local - counts.observed) * counts.weight
    freedom = misses.size - len(fitted)
    return np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * (misses @ misses) / freedom)


def _refuse(bad: BoolArray, names: np.ndarray, fault: str) -> None:
    if bad.any():
        raise InputError(
            f"observed.fit_demand: {names[bad][0]} {fault}. List only the other classes there, or add "
            "counts, by vehicle if you can."
        )

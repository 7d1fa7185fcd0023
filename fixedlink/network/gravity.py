"""The gravity model of one trip purpose between all zones, at free-flow costs (equation `trip-gravity`)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np
from scipy.optimize import brentq

from fixedlink.errors import ConvergenceError, InputError, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.numerics.ras import ras_from

_LEAST_LOG = -600.0  # above underflow, so that a far pair can still carry what the totals demand
_CELLS_IN_A_PIECE = 500_000
_MANY_ZONES = 1000  # beyond which the last digits of a balance cost much, and a sample hides them
_MOST_DOUBLINGS = 12
MOST_IMBALANCE = 0.02


@dataclass(frozen=True)
class CostDecay:
    """`f = cost^−power × exp(−rate × cost)` (equation `trip-decay`)."""

    power: float = 0.0
    rate: float = 0.0
    fitted: Literal["power", "rate"] | None = None
    """Which of the two follows from `mean_km`."""
    mean_km: float | None = None

    def deterrence(self, cost: Array) -> Array:
        """Return `−ln f`, which is infinite without a path."""
        by_rate = self.rate * cost if self.rate else np.where(cost < np.inf, 0.0, np.inf)
        with np.errstate(
            invalid="ignore"
        ):  # a solver may try a cost below zero, and a gateway has 0 within it
            return by_rate + self.power * np.log(cost + 1e-300) if self.power else by_rate

    def slope(self, cost: Array) -> Array:
        return self.power / cost + self.rate if self.power else np.full(cost.shape, self.rate)

    @property
    def value(self) -> float:
        return self.power if self.fitted == "power" else self.rate

    def with_value(self, value: float) -> "CostDecay":
        return replace(self, power=value) if self.fitted == "power" else replace(self, rate=value)

    def fit(self, mean_km_at: Callable[["CostDecay"], float], key: str, precision: float) -> "CostDecay":
        """Return the decay that gives `mean_km`, searching from its own `value`."""
        assert self.mean_km
        target, mean_km = self.mean_km, cache(lambda value: mean_km_at(self.with_value(value)))
        near = self.value
        factor = 2.0 if mean_km(near) > target else 0.5
        for step in range(_MOST_DOUBLINGS + 1):
            far = near * factor if step < _MOST_DOUBLINGS or factor > 1 else 0.0
            try:
                if (mean_km(far) - target) * (mean_km(near) - target) <= 0:
                    excess = lambda value: np.log(mean_km(value) / target)  # noqa: E731
                    return self.with_value(brentq(excess, near, far, xtol=precision * near))
            except ConvergenceError:
                break
            near = far
        bound, remedy = ("shorter", "Raise it, or use finer zones") if factor > 1 else ("longer", "Lower it")
        raise InputError(
            f"{key}.decay.mean_km is {target:g}, but no decay makes these trips {bound} than "
            f"{mean_km(near):.3g} km on average, with those within a zone. {remedy}."
        )


@dataclass(frozen=True)
class Purpose:
    """Trips a year that are produced in some zones and attracted to others."""

    key: str
    """In the study file."""
    productions: Array
    attractions: Array
    """Only their ratios count."""
    decay: CostDecay
    balanced: bool = True
    """Whether attractions are totals to meet, and not just weights."""
    chosen: bool = False
    """Whether the destinations respond to costs."""
    homeward: float = 0.0
    """The share of the trips that run from the attraction to the production."""
    within_zones: bool = True
    counted: bool = False
    """Whether its productions are volumes at stations, which a sample must keep."""
    factors: Array | None = None
    """Rows by production and by attraction, which multiply its trips once they are distributed."""
    tides: Array | None = None
    """Its trips' shares by (outward or homeward, period), if any purpose of its class has its own."""

    def pairs(self) -> BoolArray:
        """Mark the OD pairs that its trips may take."""
        outward = np.outer(self.productions > 0, self.attractions > 0)
        return (outward & (self.homeward < 1)) | (outward.T & (self.homeward > 0))

    def both_ways(self, outward: Array, homeward: Array) -> Array:
        """Weigh a value for one way against that for the other."""
        if self.homeward in (0, 1):
            return homeward if self.homeward else outward
        return (1 - self.homeward) * outward + self.homeward * homeward

    def rows(self, skim: Array) -> Iterator[tuple[slice, Array]]:
        """Yield a skim by (production, attraction), a few rows at a time."""
        height = max(1, _CELLS_IN_A_PIECE // len(skim))
        for rows in (slice(start, start + height) for start in range(0, len(skim), height)):
            values = self.both_ways(skim[rows], skim[:, rows].T)
            if not self.within_zones:
                values = np.where(np.eye(len(values), len(skim), rows.start, bool), np.inf, values)
            yield rows, values


@dataclass(frozen=True)
class GravityTerms:
    """`T = a b f(cost)`, by production and attraction."""

    purpose: Purpose
    log_a: Array
    log_b: Array
    lopsided: BoolArray | None = None
    """The zones of any parts, joined by no path, whose attractions had to be scaled to their productions."""

    def trips(self, production: IntArray | slice, attraction: IntArray | slice, cost: Array) -> Array:
        return np.exp(self.log_a[production] + self.log_b[attraction] - self.purpose.decay.deterrence(cost))

    def with_factors(self) -> "GravityTerms":
        if (factors := self.purpose.factors) is None:
            return self
        return replace(self, log_a=self.log_a + np.log(factors[0]), log_b=self.log_b + np.log(factors[1]))

    def rows(self, cost: Array) -> Iterator[tuple[slice, Array]]:
        for rows, values in self.purpose.rows(cost):
            yield rows, self.trips(np.arange(len(cost))[rows, None], slice(None), values)

    def add_to(self, trips: Array, cost: Array) -> None:
        """Add its trips to a matrix by (origin, destination)."""
        homeward = self.purpose.homeward
        for rows, produced in self.rows(cost):
            if homeward < 1:
                trips[rows] += (1 - homeward) * produced
            if homeward > 0:
                trips[:, rows] += homeward * produced.T

    def mean_km(self, cost: Array, km: Array) -> float:
        pieces = zip(self.rows(cost), self.purpose.rows(km), strict=True)
        total = sum(np.vdot(trips, np.nan_to_num(lengths, posinf=0)) for (_, trips), (_, lengths) in pieces)
        return float(total / self.purpose.productions.sum())


def distribute(
    purpose: Purpose, cost: Array, km: Callable[[], Array], names: tuple[str, ...]
) -> GravityTerms:
    """Return the terms that meet the purpose's totals, and any mean trip length."""
    decay, latest = purpose.decay, [np.log(np.maximum(purpose.attractions, 1e-300))]
    if not purpose.productions.any():
        return GravityTerms(purpose, *np.full((2, len(cost)), -np.inf))
    parts = _joined_parts(purpose, cost, names)

    def terms_at(trial: CostDecay) -> GravityTerms:
        terms = _terms(replace(purpose, decay=trial), cost, parts, latest[0])
        latest[0] = terms.log_b
        return terms

    if decay.mean_km:
        inside = purpose.productions > 0
        cost_per_km = np.median(np.diag(cost)[inside] / np.diag(km())[inside])
        guess = decay.with_value(2.0 if decay.fitted == "power" else 1 / (cost_per_km * decay.mean_km))
        precision = 1e-4 if len(cost) > _MANY_ZONES else 1e-10
        decay = guess.fit(lambda trial: terms_at(trial).mean_km(cost, km()), purpose.key, precision)
    try:
        return replace(terms_at(decay), lopsided=_lopsided(purpose, parts)).with_factors()
    except ConvergenceError:
        raise InputError(
            f"{purpose.key}: no distribution of its trips meets both the productions and the attractions. "
            "Check that no zone has more of either than the others can match, and that the decay is not too "
            "steep: an exponential one is per unit of money, not per km."
        ) from None


def _lopsided(purpose: Purpose, parts: list[tuple[BoolArray, BoolArray]]) -> BoolArray | None:
    made = purpose.productions
    drawn = purpose.attractions * made.sum() / purpose.attractions.sum()
    lopsided = drawn > 0  # and so they stay, if no trip can reach them
    for rows, columns in parts:
        lopsided[rows | columns] = abs(drawn[columns].sum() / made[rows].sum() - 1) > MOST_IMBALANCE
    return lopsided if purpose.balanced and lopsided.any() else None


def _joined_parts(purpose: Purpose, cost: Array, names: tuple[str, ...]) -> list[tuple[BoolArray, BoolArray]]:
    """Return the productions and the attractions of each part that no path joins to another."""
    reach = np.concatenate([values < np.inf for _, values in purpose.rows(cost)])
    reach &= np.outer(left := purpose.productions > 0, purpose.attractions > 0)
    if (lost := left & ~reach.any(axis=1)).any():
        raise InputError(
            f"{purpose.key}: the trips produced in zone {listing(np.array(names)[lost])} have no path to any "
            "attraction in the base year. Join these zones to the others, or give them attractions."
        )
    parts = []
    while left.any():
        rows = np.arange(left.size) == np.argmax(left)
        while not np.array_equal(rows, more := reach[:, (columns := reach[rows].any(axis=0))].any(axis=1)):
            rows = more
        parts.append((rows, columns))
        left = left & ~rows
    return parts


def _terms(
    purpose: Purpose, cost: Array, parts: list[tuple[BoolArray, BoolArray]], guess: Array
) -> GravityTerms:
    with np.errstate(divide="ignore"):
        log_productions, log_b = np.log(purpose.productions), np.log(purpose.attractions)
    if purpose.balanced:
        log_b = _attraction_factors(purpose, cost, parts, guess)
    log_a = np.full(len(cost), -np.inf)
    for some, values in purpose.rows(cost):
        used = np.flatnonzero(purpose.productions[some])
        pull = log_b - purpose.decay.deterrence(values[used])
        top = pull.max(axis=1, initial=-np.inf)
        log_a[some][used] = (
            log_productions[some][used] - top - np.log(np.exp(pull - top[:, None]).sum(axis=1))
        )
    for rows, columns in parts if purpose.balanced else ():
        # Only `a b` is settled within a part. Even factors give as many trips to another part as from it.
        made, drawn = purpose.productions[rows], purpose.attractions[columns]
        drawn = drawn * made.sum() / drawn.sum()
        uneven = (made @ (log_a[rows] - np.log(made)) - drawn @ (log_b[columns] - np.log(drawn))) / made.sum()
        log_a[rows] -= uneven / 2
        log_b[columns] += uneven / 2
    return GravityTerms(purpose, log_a, log_b)


def _attraction_factors(
    purpose: Purpose, cost: Array, parts: list[tuple[BoolArray, BoolArray]], guess: Array
) -> Array:
    """Return `ln b`. In each part, the attractions are scaled to the productions."""
    log_b = np.log(purpose.attractions, out=np.full(len(cost), -np.inf), where=purpose.attractions > 0)
    for rows, columns in parts:
        made, drawn = purpose.productions[rows], purpose.attractions[columns]
        seed, filled = np.empty((made.size, drawn.size)), 0
        for some, values in purpose.rows(cost):
            piece = purpose.decay.deterrence(values[rows[some]][:, columns])
            seed[filled : (filled := filled + len(piece))] = piece.min(axis=1, keepdims=True) - piece
        seed -= (shift := seed.max(axis=0))
        np.exp(np.maximum(seed, _LEAST_LOG, out=seed, where=seed > -np.inf), out=seed)
        tolerance = 1e-6 if len(cost) > _MANY_ZONES else 1e-13
        totals, start = drawn * made.sum() / drawn.sum(), guess[columns] + shift
        log_b[columns] = ras_from(seed, made, totals, start, tolerance=tolerance)[1] - shift
    return log_b

"""Trips that choose where to go (equation `destination-choice`), and their consumer surplus.

A *cell* is a production and an attraction: an OD pair, or a zone with itself. The attractions' shadow prices
are solved for at every evaluation, and their response is part of every derivative.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fixedlink.errors import ConvergenceError, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.demand import Demand, DemandPoint, Zones, cost_saving, refuse_free_trips
from fixedlink.network.gravity import CostDecay, Purpose
from fixedlink.numerics.sparse_ras import Balanced, ScaledRows, SparseCells

_PRECISION = 1e-7  # that the quadrature is sure of. It is nearer than that.
_SLIGHT = 1e-5  # a change in deterrence over which trips are as good as linear
_MEETS_ITS_LENGTH = 1e-4
_MOST_IMBALANCE = 0.02  # of the trips that a closure cuts, since a sample's two directions never quite match


@dataclass(frozen=True)
class PurposeChoice:
    """One purpose's choice of destination. Its arrays are by cell."""

    purpose: Purpose
    cells: SparseCells
    producers: IntArray
    """The zone of each of their rows."""
    ways: csr_array
    """The share of each cell's trips that takes each OD pair, and then each zone within itself."""
    base_trips: Array
    """Their totals are kept."""
    log_pull: Array
    """`ln (a b)`, with any sample's weight."""
    pivots: bool = False
    """Whether the base trips are given for the base year's costs, from which `log_pull` then follows."""
    km: Array | None = None
    log_factors: Array | None = None
    """A guess at the shadow prices, by attraction."""

    @cached_property
    def _totals(self) -> tuple[Array, Array]:
        return self.cells.row_sums(self.base_trips), self.cells.column_sums(self.base_trips)

    def attractions(self, reached: BoolArray) -> Array:
        """Return their totals, scaled to the productions of each part that the `reached` cells join."""
        made, drawn = self._totals
        if reached.all() or not self.purpose.balanced:
            return drawn
        rows, columns = self.cells.parts(reached)
        by_part = np.bincount(rows, made, rows.size + columns.size)[columns]
        return np.asarray(drawn * by_part / np.bincount(columns, drawn)[columns])

    def choose(self, cost: Array, guess: Array | None = None, totals: Array | None = None) -> ScaledRows:
        """`cost` is by cell."""
        log_seed, made = self.log_pull - self.purpose.decay.deterrence(cost), self._totals[0]
        if not self.purpose.balanced or np.isnan(log_seed).any():
            return ScaledRows(self.cells, log_seed, made)
        guess = self.log_factors if guess is None else guess
        totals = self.attractions(cost < np.inf) if totals is None else totals
        try:
            return Balanced(
                self.cells, log_seed, made, totals, np.zeros(totals.size) if guess is None else guess
            )
        except ConvergenceError:
            raise ConvergenceError(f"{self.purpose.key}: the attractions cannot keep their totals.") from None

    def _trips_along(self, totals: Array) -> Callable[[Array], Array]:
        """Return trips from costs, for costs that follow each other closely."""
        guess = None

        def trips(cost: Array) -> Array:
            nonlocal guess
            chosen = self.choose(cost, guess, totals)
            guess = chosen.log_factors
            return chosen.values

        return trips

    def mean_trips(self, before: Array, after: Array) -> Array:
        """Return the mean along the straight line in costs, with only the cells that both states reach."""
        both, fall = (before < np.inf) & (after < np.inf), cost_saving(before, after)
        start, trips = np.where(both, before, np.inf), self._trips_along(self.attractions(both))
        # Trips change fastest at the cheap end of a deep cut, where an even rule would miss them.
        rates = [
            np.max(sign * fall * self.purpose.decay.slope(cost), where=both, initial=0)
            for sign, cost in ((-1, before), (1, after))
        ]
        if max(rates) < _SLIGHT:
            return trips(start - fall / 2)
        first, last = (4.0 ** np.arange(1, np.log(max(rate, 1)) / np.log(4) - 0.5) / rate for rate in rates)
        return _integral(lambda way: trips(start - way * fall), np.abs(fall), [*first, *(1 - last)])

    def surplus_of_access(self, cost: Array, only_here: BoolArray) -> Array:
        """Return `∫ T dx` for the cells that are reached `only_here`, as `x` is added to their costs."""
        decay, trips = self.purpose.decay, self._trips_along(self.attractions((cost < np.inf) & ~only_here))
        if not decay.rate and decay.power <= 1:
            raise InputError(
                f"{self.purpose.key}.decay is a power of {decay.power:g}, at which a first or last path "
                "between two zones is worth no finite sum. Use a power above 1, or another form."
            )
        # This takes the costs up to infinity in a way that leaves the integrand smooth and bounded.
        reach = 1 / decay.slope(cost[only_here].min(keepdims=True))[0]
        steep = 1.0 if decay.rate else 2 / (decay.power - 1)

        def integrand(way: float) -> Array:
            with np.errstate(over="ignore"):
                stretch = min(np.float64(way) ** -steep, 1e250)
            added = np.where(only_here, reach * (stretch - 1), 0)
            return np.asarray(only_here * trips(cost + added) * reach * steep * stretch / way)

        return _integral(integrand, only_here.astype(float), [])

    def check_paths(self, cost: Array, zone_names: Sequence[str], stage: str) -> None:
        reached, (made, drawn) = cost < np.inf, self._totals
        if reached[self.base_trips > 0].all():
            return
        if (lost := self.cells.row_sums(reached.astype(float)) == 0).any():
            names = listing(np.array(zone_names)[self.producers[lost]])
            raise InputError(
                f"{self.purpose.key}: the trips produced in zone {names} have no path to "
                f"any attraction ({stage}). Keep these zones joined to the others, or remove their demand."
            )
        totals, cut = self.attractions(reached), self.base_trips[~reached].sum()
        unmet = np.abs(totals - drawn).sum() / 2 > _MOST_IMBALANCE * cut + 1e-9 * made.sum()
        if self.purpose.balanced and (unmet or not totals.all()):
            raise InputError(
                f"{self.purpose.key}: zones are cut off from each other ({stage}), and those on one side "
                "attract more trips than they produce, so attractions cannot keep their totals. Set "
                "destinations to 'free'."
            )

    def pivot_on(self, cost: Array) -> "PurposeChoice":
        if not self.pivots:
            return replace(self, log_factors=self.choose(cost).log_factors)
        given, pull = self.base_trips > 0, self.log_pull.copy()
        pull[given] = np.log(self.base_trips[given]) + self.purpose.decay.deterrence(cost[given])
        return replace(self, log_pull=pull)

    def with_decay(self, decay: CostDecay) -> "PurposeChoice":
        return replace(self, purpose=replace(self.purpose, decay=decay))

    def refit(self, cost: Array) -> "PurposeChoice":
        decay, km = self.purpose.decay, self.km
        if km is None or decay.mean_km is None:
            return self

        def mean_km(trial: CostDecay) -> float:
            return float(self.with_decay(trial).choose(cost).values @ km / self.base_trips.sum())

        if abs(mean_km(decay) / decay.mean_km - 1) < _MEETS_ITS_LENGTH:
            return self
        return self.with_decay(decay.fit(mean_km, self.purpose.key, 1e-7))


def _integral(integrand: Callable[[float], Array], worth: Array, breaks: Sequence[float]) -> Array:
    """Integrate from 0 to 1, to the `_PRECISION` of its sum weighted by `worth`."""
    from scipy.integrate import quad_vec  # slow to import, and most studies need none of it

    total, _, outcome = quad_vec(
        integrand,
        0,
        1,
        epsrel=_PRECISION,
        norm=lambda values: np.abs(values) @ worth if np.ndim(values) else abs(values),
        points=sorted(breaks),
        quadrature="gk15",
        limit=200,
        full_output=True,
    )
    if outcome.status not in (0, 2):  # 2 is the limit of rounding
        raise ConvergenceError("The consumer surplus of the choice of destination does not settle.")
    return np.asarray(total)


@dataclass(frozen=True)
class _Chosen:
    demand: "DestinationDemand"
    costs: Sequence[Array]
    chosen: Sequence[ScaledRows]

    @cached_property
    def _all_trips(self) -> Array:
        by_cell = [chosen.values for chosen in self.chosen] or [
            each.base_trips for each in self.demand.choices
        ]
        return np.asarray(self.demand.fixed_trips + self.demand.by_way(by_cell))

    @property
    def trips(self) -> Array:
        return self._all_trips[: self.demand.pair_count]

    @property
    def inner_trips(self) -> Array:
        return self._all_trips[self.demand.pair_count :]

    def d_trips(self, d_logsum: Array, d_shipments: Sequence[Array]) -> Array:
        demand = self.demand
        if not self.chosen:
            return np.zeros(d_logsum.size)
        changes = [
            chosen.derivative(-choice.purpose.decay.slope(cost) * d_cost)
            for choice, chosen, cost, d_cost in self._with_cells(d_logsum)
        ]
        return demand.by_way(changes)[: demand.pair_count]

    def d_trips_transposed(
        self, by_trips: Array, by_inner: Array | float = 0.0
    ) -> tuple[Array, Sequence[Array]]:
        demand = self.demand
        if not self.chosen:
            return np.zeros(by_trips.size), ()
        by_costs = [
            -choice.purpose.decay.slope(cost) * chosen.derivative(by_cell)
            for choice, chosen, cost, by_cell in self._with_cells(by_trips, by_inner)
        ]
        return demand.by_way(by_costs)[: demand.pair_count], ()

    def _with_cells(
        self, by_pair: Array, within: Array | float = 0.0
    ) -> list[tuple[PurposeChoice, ScaledRows, Array, Array]]:
        by_cell = self.demand.by_cell(by_pair, np.zeros(self.demand.inner_cost.size) + within)
        return list(zip(self.demand.choices, self.chosen, self.costs, by_cell, strict=True))


@dataclass(frozen=True)
class DestinationDemand(Demand):
    """The purposes of one class. Trips within a zone keep their cost."""

    choices: tuple[PurposeChoice, ...]
    fixed_trips: Array
    """Of the purposes with no choice: by OD pair, and then within each zone."""
    inner_cost: Array
    zones: Zones | None = None
    refusals: tuple[tuple[IntArray, str], ...] = ()
    """OD pairs to which a state must give no path, and why."""
    responds: bool = True
    base_logsum: Array | None = None
    compares_pairs = True

    @property
    def pair_count(self) -> int:
        return self.fixed_trips.size - self.inner_cost.size

    def by_cell(self, by_pair: Array, within: Array | None = None) -> list[Array]:
        by_way = np.append(by_pair, self.inner_cost if within is None else within)
        return [choice.ways @ by_way for choice in self.choices]

    def by_way(self, by_cell: Sequence[Array]) -> Array:
        parts = (choice.ways.T @ values for choice, values in zip(self.choices, by_cell, strict=True))
        return sum(parts, np.zeros(self.fixed_trips.size))

    def at(self, logsum: Array, shipments: Sequence[Array] = ()) -> DemandPoint:
        costs = self.by_cell(logsum) if self.responds else []
        return _Chosen(self, costs, list(map(PurposeChoice.choose, self.choices, costs)))

    def mean_trips(self, logsums: tuple[Array, Array], trips: tuple[Array, Array]) -> Array:
        """Equation `destination-surplus`."""
        means = list(map(PurposeChoice.mean_trips, self.choices, *map(self.by_cell, logsums)))
        return (self.fixed_trips + self.by_way(means))[: self.pair_count]

    def surplus_of_access(self, logsums: tuple[Array, Array]) -> Array:
        """It is the limit of `mean_trips` for a cost that grows ever higher in the other state."""
        surplus = []
        for choice, before, after in zip(self.choices, *map(self.by_cell, logsums), strict=True):
            surplus.append(np.zeros(before.size))
            for sign, cost, other in ((1, after, before), (-1, before, after)):
                if (only_here := (cost < np.inf) & np.isinf(other)).any():
                    surplus[-1] += sign * choice.surplus_of_access(cost, only_here)
        return self.by_way(surplus)[: self.pair_count]

    def pivot_on(self, base_logsum: Array | None) -> Demand:
        if base_logsum is None:
            return replace(self, responds=False)
        choices = map(PurposeChoice.pivot_on, self.choices, self.by_cell(base_logsum))
        return replace(self, choices=tuple(choices), responds=True, base_logsum=base_logsum)

    def thinned(self, kept: Array) -> Demand:
        """A mean trip length is that of all the trips, so what is left is not fitted to it again."""
        by_cell = [choice.ways @ kept for choice in self.choices]
        choices = (
            replace(
                choice,
                base_trips=choice.base_trips * share,
                log_pull=choice.log_pull + np.log(share),
                km=None,
            )
            for choice, share in zip(self.choices, by_cell, strict=True)
        )
        return replace(self, choices=tuple(choices), fixed_trips=self.fixed_trips * kept)

    def refit(self, logsum: Array) -> Demand:
        choices = tuple(map(PurposeChoice.refit, self.choices, self.by_cell(logsum)))
        same = all(new is old for new, old in zip(choices, self.choices, strict=True))
        return self if same else replace(self, choices=choices)

    def note_fit(self, log: Log) -> None:
        for choice in self.choices:
            note_decay(choice.purpose, log)

    def continued_by(self, fresh: Self, carry_costs: Callable[[Array], Array]) -> Demand:
        choices = zip(fresh.choices, self.choices, strict=True)
        fitted = replace(fresh, choices=tuple(new.with_decay(old.purpose.decay) for new, old in choices))
        pivot = None if self.base_logsum is None else carry_costs(self.base_logsum)
        return fitted.pivot_on(pivot)

    def check_costs(self, logsum: Array, name: str, stage: str) -> None:
        assert self.zones
        for pairs, fault in self.refusals:
            if np.isfinite(logsum[pairs]).any():
                raise InputError(f"{stage}: {fault}")
        for choice, cost in zip(self.choices, self.by_cell(logsum), strict=True):
            if choice.purpose.decay.power:
                refuse_free_trips(cost, f"{choice.purpose.key}.decay has a power", stage)
            choice.check_paths(cost, self.zones.names, stage)


def note_decay(purpose: Purpose, log: Log) -> None:
    if mean_km := purpose.decay.mean_km:
        log.note(
            f"{purpose.key}.decay.value was fitted as {purpose.decay.value:.6g}, for trips of {mean_km:g} km."
        )

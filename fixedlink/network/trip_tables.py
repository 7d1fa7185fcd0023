"""A class's base-year trips between all zones: from an OD matrix or gravity models.

A `DemandSource` is what a study states. At the free-flow costs it becomes a `TripTable`, which holds only the
terms from which every pair's trips follow, and gives the `Demand` of all pairs or of a sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from fixedlink.errors import Log, listing
from fixedlink.exchange import Array, BoolArray, ClassPattern, IntArray, TripPattern
from fixedlink.network.demand import Demand, ElasticDemand, Zones
from fixedlink.network.destination_choice import DestinationDemand, PurposeChoice, note_decay
from fixedlink.network.gravity import GravityTerms, Purpose, distribute
from fixedlink.network.routes.search import Pairs
from fixedlink.network.routes.skims import FreeFlowPaths
from fixedlink.network.sampling import PairSample
from fixedlink.numerics.sparse_ras import SparseCells

_CANNOT_BALANCE = (
    "this joins zones that had no path between them, and one side attracts more trips than it produces. With "
    "attractions that keep their totals, some trips must cross at any cost, so the link has no finite worth. "
    "Set destinations to 'free'."
)


class TripTable(TripPattern, Protocol):
    @property
    def by_regions(self) -> bool:
        """Whether a sample should keep pairs of regions apart."""
        return False

    @property
    def both_ways(self) -> bool:
        """Whether its demand needs the reverse of every pair."""
        return False

    @property
    def kept_zones(self) -> BoolArray | None:
        """A sample keeps every pair among these."""
        return None

    def pairs(self, cost: Array) -> BoolArray:
        """Mark the OD pairs that have trips, or could have."""

    def at_lower_cost(self, cost: Array, lower: Array) -> Array:
        """Return a rough guess at the trips between all zones, if their costs fell."""
        return self.between_zones(cost)

    def demand(self, paths: FreeFlowPaths, pairs: Pairs, sample: PairSample | None) -> Demand: ...

    def period_shares(self, cost: Array, pairs: Pairs) -> Array | None:
        """Return them by (period, pair), or `None` if every pair has the class's."""
        return None


class DemandSource(Protocol):
    """Where a class's base-year trips come from."""

    @property
    def from_trade(self) -> bool:
        return False

    @property
    def stated_trips(self) -> Array:
        """A year's, in as much detail as the study gives them: by OD pair, by origin, or empty."""

    def needs_paths(self, zones: Zones, *, in_base_year: bool) -> BoolArray:
        """Mark the OD pairs that cannot do without a path."""

    def table(self, zones: Zones, paths: FreeFlowPaths, pattern: ClassPattern | None, log: Log) -> TripTable:
        """`pattern` is the economy's, for a class of trade."""

    def period_shares(self, pairs: Pairs) -> Array | None:
        """As `TripTable.period_shares`, but without regard to costs. The same shares are above 0."""
        return None


def as_period_shares(trips: Array, otherwise: Array) -> Array:
    """Divide trips by (period, pair) by each pair's. A pair with none takes `otherwise`."""
    trips = np.where(trips.any(axis=0), trips, otherwise.reshape(len(trips), -1))
    return np.asarray(trips / trips.sum(axis=0))


@dataclass(frozen=True)
class FromMatrix(DemandSource):
    """An OD matrix gives the trips."""

    trips: csr_array
    elasticity: float = 0.0
    choice: Purpose | None = None
    """How they choose their destinations, if they do. Its totals are the matrix's."""
    by_period: tuple[csr_array, ...] = ()
    """A matrix for each period, if they have their own. Only the ratios within a pair count."""

    def period_shares(self, pairs: Pairs) -> Array | None:
        if not (self.by_period and pairs.origin.size):
            return None
        totals = np.array([trips.sum() for trips in self.by_period])
        by_pair = np.array([trips[pairs.origin, pairs.destination] for trips in self.by_period])
        return as_period_shares(by_pair, totals if totals.any() else totals + 1)

    @property
    def stated_trips(self) -> Array:
        return np.asarray(self.trips.toarray())

    def needs_paths(self, zones: Zones, *, in_base_year: bool) -> BoolArray:
        return np.asarray((self.trips > 0).toarray() & (in_base_year or self.choice is None))

    def table(self, zones: Zones, paths: FreeFlowPaths, pattern: ClassPattern | None, log: Log) -> TripTable:
        terms = None
        if self.choice and np.isinf(paths.cost[self.choice.pairs()]).any():
            terms = distribute(self.choice, paths.cost, lambda: paths.km, zones.names)
        return GivenTable(zones, self, terms)


@dataclass(frozen=True)
class GivenTable(TripTable):
    zones: Zones
    source: FromMatrix
    unjoined: GravityTerms | None
    """A gravity model on the matrix's totals, for the pairs that have no path in the base year."""

    def between_zones(self, cost: Array) -> Array:
        return self.source.stated_trips

    def period_shares(self, cost: Array, pairs: Pairs) -> Array | None:
        return self.source.period_shares(pairs)

    def pairs(self, cost: Array) -> BoolArray:
        stated = np.asarray((self.source.trips > 0).toarray())
        return stated | (self.unjoined.purpose.pairs() & np.isinf(cost)) if self.unjoined else stated

    def at_lower_cost(self, cost: Array, lower: Array) -> Array:
        trips = self.source.stated_trips
        if choice := self.source.choice:
            given = self.source.trips.nonzero()
            fall = choice.decay.deterrence(cost[given]) - choice.decay.deterrence(lower[given])
            trips[given] *= np.exp(np.minimum(fall, 100))
        if self.unjoined:
            self.unjoined.add_to(trips, np.where(np.isinf(cost), lower, np.inf))
        return trips

    def demand(self, paths: FreeFlowPaths, pairs: Pairs, sample: PairSample | None) -> Demand:
        ways, source = _Ways.of(self.zones, pairs, sample), self.source
        trips = ways.weight * source.trips[ways.origin, ways.destination]
        if source.choice is None:
            return ways.fixed_demand(trips, source.elasticity)
        log_pull = np.where(trips > 0, 0.0, -np.inf)
        if terms := self.unjoined:
            pull = np.log(ways.weight) + terms.log_a[ways.origin] + terms.log_b[ways.destination]
            log_pull = np.where(np.isinf(paths.cost[ways.origin, ways.destination]), pull, log_pull)
        choices = [replace(choice, pivots=True) for choice in ways.choices(source.choice, trips, log_pull)]
        return DestinationDemand(tuple(choices), 0 * trips, paths.inner_cost, self.zones, responds=False)


@dataclass(frozen=True)
class GravityModel(DemandSource):
    """A gravity model for each purpose gives the trips."""

    purposes: tuple[Purpose, ...]
    elasticity: float = 0.0

    @property
    def stated_trips(self) -> Array:
        return np.sum([purpose.productions for purpose in self.purposes], axis=0)

    def period_shares(self, pairs: Pairs) -> Array | None:
        if not (tidal := [(each, each.tides) for each in self.purposes if each.tides is not None]):
            return None
        ends, trips = np.array([pairs.origin, pairs.destination]), []
        for purpose, tides in tidal:
            drawn = purpose.attractions / (purpose.attractions.sum() or 1)
            trips.append(tides.T @ (purpose.productions[ends] * drawn[ends[::-1]]))
        return as_period_shares(np.sum(trips, axis=0), np.sum([tides for _, tides in tidal], axis=(0, 1)))

    def needs_paths(self, zones: Zones, *, in_base_year: bool) -> BoolArray:
        return _pairs_of([purpose for purpose in self.purposes if not purpose.chosen], zones)

    def table(self, zones: Zones, paths: FreeFlowPaths, pattern: ClassPattern | None, log: Log) -> TripTable:
        terms = [distribute(purpose, paths.cost, lambda: paths.km, zones.names) for purpose in self.purposes]
        for fixed in (each.purpose for each in terms if not each.purpose.chosen):
            note_decay(fixed, log)
        for key, lopsided in ((each.purpose.key, each.lopsided) for each in terms):
            if lopsided is not None:
                log.repair(
                    f"{key}: no path joins some zones, so the attractions of zone "
                    f"{listing(np.array(zones.names)[lopsided])} were scaled to the trips that reach them."
                )
        return GravityTable(zones, tuple(terms), self.elasticity)


@dataclass(frozen=True)
class GravityTable(TripTable):
    zones: Zones
    terms: tuple[GravityTerms, ...]
    elasticity: float

    @property
    def both_ways(self) -> bool:
        return any(terms.purpose.chosen and 0 < terms.purpose.homeward < 1 for terms in self.terms)

    @property
    def kept_zones(self) -> BoolArray | None:
        """The stations with through traffic."""
        ends = [terms.purpose for terms in self.terms if not terms.purpose.within_zones]
        return np.any([each.productions + each.attractions for each in ends], axis=0) if ends else None

    def between_zones(self, cost: Array) -> Array:
        trips = np.zeros(cost.shape)
        for terms in self.terms:
            terms.add_to(trips, cost)
        return trips

    def pairs(self, cost: Array) -> BoolArray:
        return _pairs_of([terms.purpose for terms in self.terms], self.zones)

    def period_shares(self, cost: Array, pairs: Pairs) -> Array | None:
        rough = GravityModel(tuple(terms.purpose for terms in self.terms)).period_shares(pairs)
        if rough is None:
            return None
        ways, trips = _Ways.of(self.zones, pairs, None), np.zeros(rough.shape)
        for terms in self.terms:
            assert terms.purpose.tides is not None
            both = np.array([ways.trips(terms, cost, way)[: pairs.origin.size] for way in (False, True)])
            trips += terms.purpose.tides.T @ both
        return as_period_shares(trips, rough)

    def at_lower_cost(self, cost: Array, lower: Array) -> Array:
        return self.between_zones(lower if any(terms.purpose.chosen for terms in self.terms) else cost)

    def demand(self, paths: FreeFlowPaths, pairs: Pairs, sample: PairSample | None) -> Demand:
        every, choices, refusals = _Ways.of(self.zones, pairs, sample), [], []
        fixed = np.zeros(every.weight.size)
        for terms in self.terms:
            purpose, back = terms.purpose, terms.purpose.homeward == 1
            ways = every.keeping_productions(terms, paths.cost) if sample and purpose.counted else every
            if not purpose.chosen:
                outward, homeward = (ways.trips(terms, paths.cost, way) for way in (False, True))
                fixed += purpose.both_ways(outward, homeward)
                continue
            production, attraction = ways.ends(back)
            log_pull = np.log(ways.weight) + terms.log_a[production] + terms.log_b[attraction]
            km = ways.skim(purpose, paths.km, back) if purpose.decay.mean_km else None
            choices += ways.choices(purpose, ways.trips(terms, paths.cost, back), log_pull, km)
            if terms.lopsided is not None:
                apart = np.isinf(paths.cost[pairs.origin, pairs.destination])
                apart &= terms.lopsided[pairs.origin] | terms.lopsided[pairs.destination]
                refusals.append((np.flatnonzero(apart), f"{purpose.key}: {_CANNOT_BALANCE}"))
        if not choices:
            return every.fixed_demand(fixed, self.elasticity)
        return DestinationDemand(tuple(choices), fixed, paths.inner_cost, self.zones, tuple(refusals))


def _pairs_of(purposes: Sequence[Purpose], zones: Zones) -> BoolArray:
    marked = np.zeros((zones.region.size, zones.region.size), bool)
    for purpose in purposes:
        marked |= purpose.pairs()
    return marked


@dataclass(frozen=True)
class _Ways:
    """The OD pairs of a demand, and then each zone with itself."""

    zones: Zones
    origin: IntArray
    destination: IntArray
    weight: Array
    rank: IntArray
    """By zone: its place in an order that keeps neighbours together, if one is known."""

    @classmethod
    def of(cls, zones: Zones, pairs: Pairs, sample: PairSample | None) -> "_Ways":
        every, weight = np.arange(zones.region.size), np.ones(pairs.origin.size + zones.region.size)
        rank = every.copy()
        if sample:
            weight[: pairs.origin.size] = sample.weight
            rank[sample.tree.order] = every.size + np.arange(sample.tree.order.size)
        return cls(zones, np.append(pairs.origin, every), np.append(pairs.destination, every), weight, rank)

    def ends(self, homeward: bool) -> tuple[IntArray, IntArray]:
        """Return each way's production and attraction."""
        return (self.destination, self.origin) if homeward else (self.origin, self.destination)

    def skim(self, purpose: Purpose, skim: Array, homeward: bool) -> Array:
        production, attraction = self.ends(homeward)
        values = purpose.both_ways(skim[production, attraction], skim[attraction, production])
        return np.where(purpose.within_zones | (production != attraction), values, np.inf)

    def trips(self, terms: GravityTerms, cost: Array, homeward: bool) -> Array:
        return self.weight * terms.trips(*self.ends(homeward), self.skim(terms.purpose, cost, homeward))

    def keeping_productions(self, terms: GravityTerms, cost: Array) -> "_Ways":
        """Return them with a sample's weights scaled, so that each zone produces exactly its trips."""
        production = self.ends(back := terms.purpose.homeward == 1)[0]
        made = np.bincount(production, self.trips(terms, cost, back))
        factor = np.divide(terms.purpose.productions, made, out=np.ones(made.size), where=made > 0)
        return replace(self, weight=self.weight * factor[production])

    def fixed_demand(self, trips: Array, elasticity: float) -> Demand:
        between, within = np.split(trips, [trips.size - self.rank.size])
        return ElasticDemand(between, elasticity, None, self.zones, within)

    def choices(
        self, purpose: Purpose, trips: Array, log_pull: Array, km: Array | None = None
    ) -> list[PurposeChoice]:
        """Return the choice among the ways that have a pull, if there are any. The arrays are by way."""
        production, attraction = self.ends(purpose.homeward == 1)
        used = (log_pull > -np.inf) & (np.bincount(production, trips) > 0)[production]
        used &= (np.bincount(attraction, trips) > 0)[attraction] | (not purpose.balanced)
        way = np.flatnonzero(used)[np.argsort(production[used], kind="stable")]
        if not way.size:
            return []
        producers, row = np.unique(production[way], return_inverse=True)
        cells = SparseCells(row, np.unique(self.rank[attraction[way]], return_inverse=True)[1])
        taken = csr_array((np.ones(way.size), (np.arange(way.size), way)), (way.size, trips.size))
        if 0 < purpose.homeward < 1:
            keys = self.origin * self.rank.size + self.destination
            order = np.argsort(keys)
            back = order[np.searchsorted(keys, (attraction * self.rank.size + production)[way], sorter=order)]
            taken = purpose.both_ways(taken, csr_array((taken.data, back, taken.indptr), taken.shape))
        lengths = None if km is None else np.nan_to_num(km[way], posinf=0)
        return [PurposeChoice(purpose, cells, producers, taken, trips[way], log_pull[way], km=lengths)]

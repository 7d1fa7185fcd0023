"""Commuting: residents choose a workplace, travel there, and bring their pay home."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from fixedlink.economy.blocks import STEP, Block, Ledger
from fixedlink.economy.ces import shares
from fixedlink.economy.data import Benchmark
from fixedlink.economy.shocks import NO_SHOCKS, Shocks
from fixedlink.economy.static.households import Holdings, holding_index
from fixedlink.exchange import Array, BoolArray, Skims, pair_price

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_LONGEST_PIECE = 2.0  # in the logarithm of a workplace's odds
_SAME_COST = 1e-7


def workplace_shares(base_share: Array, gain: Array, slope: float) -> tuple[Array, Array]:
    """Return the shares by (home, workplace), and each home's rise in its logsum (`workplace-choice`)."""
    best = np.max(gain.real, axis=1, keepdims=True, where=base_share > 0, initial=-np.inf)
    odds = base_share * np.exp(slope * np.where(base_share > 0, gain - best, 0))
    total = odds.sum(axis=1, keepdims=True)
    return odds / total, (best + np.log(total) / slope)[:, 0]


class WorkTrips(NamedTuple):
    """A worker's, in a solved economy. Arrays have axes (home, workplace)."""

    users: int
    slope: float
    round_trip: Array
    yearly_cost: Array
    """On the network, beyond the base year's."""
    per_year: Array


def mean_workers(before: Array, after: Array, nearer: Array) -> Array:
    """Return their mean as costs move evenly between two states, adding `nearer` to the odds' logarithms.

    Pay moves evenly too, but for the part that falls where jobs grow: that keeps pace with those jobs.
    """
    both = (before > 0) & (after > 0)
    start, end = (np.log(np.where(both, workers, 1)) for workers in (before, after))
    first, residents = shares(before), (before + after).sum(axis=1, keepdims=True) / 2
    moved = residents * (shares(after) - first)
    growth = moved.sum(axis=0) / ((before + after).sum(axis=0) / 2)
    spread = float(growth @ moved.sum(axis=0)) or 1.0
    crowding = growth * min(float(np.vdot(end - start - nearer, moved)), 0) / spread

    def share_at(way: float, pace: float) -> Array:
        return shares(both * np.exp(start + way * (end - start) + (pace - way) * crowding))

    def lead(pace: float, way: float) -> float:
        return float(np.sum(residents * (share_at(way, pace) - first) * growth)) / spread - pace

    pieces, mean = 1 + int(np.ptp(end - start) / _LONGEST_PIECE), np.zeros(before.shape)
    ways = (np.arange(pieces)[:, None] + (1 + _NODES) / 2) / pieces
    for way, weight in zip(ways.ravel(), np.tile(_WEIGHTS / (2 * pieces), pieces), strict=True):
        pace = 0 if lead(0, way) <= 0 else 1 if lead(1, way) >= 0 else brentq(lead, 0, 1, (way,), xtol=1e-9)
        mean += weight * (before + way * (after - before)).sum(axis=1, keepdims=True) * share_at(way, pace)
    return mean


def mean_journeys(before: WorkTrips, after: WorkTrips) -> Array:
    """Return a worker's mean round trips between two costs: the yearly saving over that of a round trip."""
    saving = before.round_trip - after.round_trip
    differs = np.abs(saving) > _SAME_COST * np.abs(before.round_trip)
    mean = (before.per_year + after.per_year) / 2
    return np.asarray(np.divide(before.yearly_cost - after.yearly_cost, saving, out=mean, where=differs))


def by_ends(amount: Array) -> Array:
    """Give half of each pair's amount to the region at either end."""
    total: Array = amount.sum(axis=0) + amount.sum(axis=1)
    return total / 2


class Commuting(Block):
    """Moves labour from homes to workplaces, and pay back. Arrays have axes (home, workplace).

    Households' consumption already holds the base year's journeys, so only the change in their bill is
    bought here (equation `commuting-bill`).
    """

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        commuters = benchmark.agents.commuters
        assert commuters is not None
        self._benchmark, self._commuters, terms = benchmark, commuters, commuters.terms
        self._residents, self._share = commuters.workers.sum(axis=1), shares(commuters.workers)
        self._pay_at_home = benchmark.pay_by_pair.sum(axis=1)
        self._wage = benchmark.pay_by_pair.sum(axis=0) / commuters.workers.sum(axis=0)
        self._is_labour = np.arange(len(benchmark.labels.factors)) == terms.labour
        self._is_class = (np.arange(len(benchmark.skims.logsum)) == terms.users)[:, None, None]
        self._weight = shares(benchmark.income)
        self._base_cost, carrier, toll = self._round_trip(benchmark.skims)
        journeys = commuters.base_journeys
        self._base_work, self._base_tolls = journeys * carrier, np.sum(journeys * toll, axis=1)
        self._base_yearly = commuters.yearly_cost(commuters.round_trip)
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        self._holdings = Holdings(self._benchmark, shocks)

    def within_regions(self) -> Block:
        return _OwnWage(self._benchmark, self._is_labour)

    def _round_trip(self, skims: Skims) -> list[Array]:
        costs = (cost[self._commuters.terms.users] for cost in (skims.logsum, skims.carrier, skims.toll))
        return [cost + cost.T for cost in costs]

    def act(self, ledger: Ledger) -> None:
        commuters, terms, basket = self._commuters, self._commuters.terms, ledger["basket_price"]
        cost, carrier, toll = costs = self._round_trip(ledger.skims)
        if ledger.d_skims:
            changes = self._round_trip(ledger.d_skims)
            cost, carrier, toll = (now + 1j * STEP * d for now, d in zip(costs, changes, strict=True))
        cost = commuters.round_trip + cost - self._base_cost
        dearer = terms.road_share * (commuters.yearly_cost(cost) - self._base_yearly)
        owned = (self._holdings.owned * holding_index(ledger))[..., terms.labour]
        people, of_types = owned.sum(axis=1) / self._pay_at_home, shares(owned)
        wage, kept = self._wage * ledger["factor_price"][:, terms.labour], 1 - terms.tax_wedge
        living = (self._weight * ledger["consumer_price"]).sum(axis=1)
        rise = kept * (wage / living[:, None] - self._wage)
        share, gain = workplace_shares(self._share, rise - dearer, commuters.slope)
        residents, pay_at_home = people * self._residents, people * self._pay_at_home
        workers = residents[:, None] * share
        each = commuters.journeys(cost)
        journeys, pay = workers * each, workers @ wage

        price, base_work = pair_price(ledger["carrier_price"]), people[:, None] * self._base_work
        work, tolls = (
            journeys * carrier - base_work,
            np.sum(journeys * toll, axis=1) - people * self._base_tolls,
        )
        bill = np.sum(price * work, axis=1) + tolls
        # Pay and bills reach utility through consumption, and the logsum's other terms directly.
        in_money = kept * (pay / living - pay_at_home) - bill
        leisure = residents * gain - in_money + np.sum((price - 1) * base_work, axis=1)
        tax = terms.tax_wedge * (pay - commuters.workers @ wage)

        ledger.add("factor_supply", np.outer(workers.sum(axis=0) * self._wage - pay_at_home, self._is_labour))
        ledger.add("pay_from_commuting", np.outer(pay / pay_at_home - wage / self._wage, self._is_labour))
        ledger.add("commitments", of_types * (basket * bill + tax)[:, None])
        ledger.add("national_income", tax.sum())
        ledger.add("leisure", of_types * leisure[:, None])
        unpaid = (leisure - (basket * bill + terms.tax_wedge * pay) / living) / pay_at_home
        ledger.add("worth_beyond_pay", np.outer(unpaid, self._is_labour)[:, None])
        ledger.add("shipments", self._is_class * (journeys + journeys.T))
        ledger.add("carriage", by_ends(work))
        ledger.add("tolls", tolls.sum())
        ledger.add("carriage_consumed", by_ends(base_work))
        ledger.add("tolls_consumed", people @ self._base_tolls)
        ledger.add("commuters", workers)
        ledger.add("commuters_class", np.asarray(terms.users))
        ledger.add("commuters_slope", np.asarray(commuters.slope))
        ledger.add("round_trip", cost)
        ledger.add("dearer_commuting", dearer)
        ledger.add("journeys_each", each)


class _OwnWage(Block):
    """Each region's commuting near the benchmark, as if no other region's wage changed."""

    def __init__(self, benchmark: Benchmark, is_labour: BoolArray) -> None:
        commuters, pay = benchmark.agents.commuters, benchmark.pay_by_pair
        assert commuters is not None
        wage = pay.sum(axis=0) / commuters.workers.sum(axis=0) / commuters.mean_pay
        self._is_labour, self._inflow = is_labour, pay.sum(axis=0) - pay.sum(axis=1)
        self._supply_slope = (
            commuters.elasticity * wage * np.sum(pay * (1 - shares(commuters.workers)), axis=0)
        )
        self._earned_elsewhere = 1 - np.diag(shares(pay))

    def act(self, ledger: Ledger) -> None:
        rise = ledger["factor_price"] @ self._is_labour - 1
        ledger.add("factor_supply", np.outer(self._inflow + self._supply_slope * rise, self._is_labour))
        ledger.add("pay_from_commuting", np.outer(-self._earned_elsewhere * rise, self._is_labour))

"""What it takes to deliver goods. Arrays by flow have axes (good, origin, destination)."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.data import NO_CLASS
from fixedlink.economy.margins import Melt, barrier_change, barrier_taste
from fixedlink.economy.shocks import Shocks
from fixedlink.economy.static.base import Ledger
from fixedlink.economy.static.trade_kernels import Terms
from fixedlink.exchange import Array, Skims

Entries = dict[str, Array]


class TradeCost:
    """The cost of trading one class's goods. Flows are measured by their benchmark value at the mill.

    The goods may pay freight (equation `delivered-price`), and may melt as the margin or the barrier changes
    (equation `melt`). With neither, distance is in their benchmark shares alone.
    """

    def __init__(self, benchmark: Benchmark, users: int, shocks: Shocks) -> None:
        self.goods = benchmark.traffic.sectors_of(users)
        self.per_money = benchmark.traffic.per_money[self.goods] * float(users != NO_CLASS)
        self.freight = None if users == NO_CLASS else Freight(benchmark, users)
        self.nothing = np.zeros((1, 1, benchmark.trade.shape[2]))
        self.base_bill = self.freight.base_bill if self.freight else self.nothing[0]
        change = barrier_change(benchmark.barrier, shocks)
        self.taste = barrier_taste(benchmark.barrier, change, benchmark.substitution.origins[self.goods])
        """A factor on each flow's weight in the CES of origins."""
        self.law = None if benchmark.margin is None and change == 1 else Melt(benchmark, self.goods, shocks)

    @cached_property
    def _recent(self) -> deque[tuple[Array, Array]]:
        """As a cached property, it is no part of what the disk cache digests or keeps."""
        return deque(maxlen=2)

    def markup(self, good: int | slice = slice(None)) -> Array:
        """Return delivered value over mill value at the benchmark, by flow."""
        return 1 + self.per_money[good, None, None] * self.base_bill

    def at(self, ledger: Ledger) -> "Delivery":
        carried = self.freight.at(ledger) if self.freight else None
        charge = ledger["basket_price"] * carried.charge if carried else self.nothing[0]
        terms = Terms(by_good(ledger["price"], self), self._melt(ledger.place_skims), charge)
        return Delivery(self, terms, ledger.place_skims, carried)

    def _melt(self, skims: Skims) -> Array:
        """Without a network a whole solve has one set of costs, so its points share one array."""
        if self.law is None:
            return self.nothing + 1
        cost = self.law.cost(skims)
        for known, melt in self._recent:
            if np.array_equal(known, cost):
                return melt
        self._recent.append((cost, self.law.at(cost)))
        return self._recent[-1][1]


def by_good(entry: Array, cost: TradeCost) -> Array:
    """Turn an entry by (region, sector) into one by (good of this cost, region)."""
    return np.ascontiguousarray(entry.T[cost.goods])


@dataclass(frozen=True)
class Delivery:
    """A `TradeCost` at given prices and skims. In derivatives, `step` is the ledger of a complex step."""

    cost: TradeCost
    terms: Terms
    skims: Skims
    carried: "Carried | None"

    def melt(self, good: int) -> Array:
        """Return `m`, what leaves the mill for each unit of a flow. It broadcasts to the pairs."""
        return self.terms.melt[good if self.cost.law else 0]

    def paid(self, good: int) -> Array:
        """Return what a unit of each flow costs its buyer: the delivered price index `v` times the markup."""
        mill = self.terms.mill_price[good, :, None]
        return mill * self.melt(good) + self.cost.per_money[good] * self.terms.charge

    def change(self, step: Ledger) -> Terms:
        law, d_melt, d_skims = self.cost.law, self.cost.nothing, step.d_place_skims
        if law and law.margin and d_skims and (d_cost := law.d_cost(self.skims, d_skims)).any():
            d_melt = self._melt_by_cost * d_cost
        d_charge = self.carried.d_charge(step) if self.carried else self.cost.nothing[0]
        return Terms(by_good(step.change("price"), self.cost), d_melt, d_charge)

    @cached_property
    def _melt_by_cost(self) -> Array:
        assert self.cost.law
        return self.cost.law.slope(self.cost.law.cost(self.skims))


class Freight:
    """Goods that pay one class's carriers and tolls, and bear its change in time."""

    def __init__(self, benchmark: Benchmark, users: int) -> None:
        skims = benchmark.skims
        self.users, self.classes = users, len(skims.logsum)
        used = np.any([benchmark.trade[good] > 0 for good in benchmark.traffic.sectors_of(users)], axis=0)
        self._used = None if used.all() else used
        self.base_bill = np.ascontiguousarray(skims.carrier[users] + skims.toll[users], float)
        self._base_time = self.own(skims.logsum) - self.own(skims.carrier) - self.own(skims.toll)

    def at(self, ledger: Ledger) -> "Carried":
        skims = ledger.skims
        logsum, carrier, toll = (self.own(cost) for cost in (skims.logsum, skims.carrier, skims.toll))
        charge = np.ascontiguousarray(logsum - self._base_time)
        return Carried(self, ledger["basket_price"], ledger["carrier_price"], charge, carrier, toll)

    def own(self, cost: Array) -> Array:
        """Return this class's part of a skim. A pair that sends nothing need have no path."""
        own = cost[self.users]
        return own if self._used is None else np.where(self._used, own, 0)


@dataclass(frozen=True)
class Carried:
    freight: Freight
    basket_price: Array
    carrier_price: Array
    """Real, by region."""
    charge: Array
    """Real cost per tonne, `g − h0`, which is `(P/c) o + u + h − h0`."""
    carrier: Array
    toll: Array

    def d_charge(self, step: Ledger) -> Array:
        """Return the change in the money that a tonne costs."""
        change = step.change("basket_price") * self.charge
        if step.d_skims:
            change += self.basket_price * self.freight.own(step.d_skims.logsum)
        return change

    def needs(self, tonnes: Array) -> Entries:
        """Return what the traffic adds to the ledger (equation `carriage`)."""
        shipments = np.zeros((self.freight.classes, *tonnes.shape))
        shipments[self.freight.users] = tonnes
        return {"shipments": shipments, **self._bills(tonnes, self.charge, self.carrier, self.toll)}

    def d_needs(self, needs: Entries, d_tonnes: Array, step: Ledger) -> Entries:
        change = self.needs(d_tonnes)
        change["basket_demand"] -= step.change("carrier_price") @ needs["carriage"]
        if d := step.d_skims:
            d_costs = (self.freight.own(cost) for cost in (d.logsum, d.carrier, d.toll))
            for name, amount in self._bills(needs["shipments"][self.freight.users], *d_costs).items():
                change[name] += amount
        return change

    def _bills(self, tonnes: Array, charge: Array, carrier: Array, toll: Array) -> Entries:
        work, tolls = tonnes * carrier, np.vdot(tonnes, toll)
        carriage = (work.sum(axis=0) + work.sum(axis=1)) / 2
        time = np.vdot(tonnes, charge) - carriage @ self.carrier_price - tolls
        return {"carriage": carriage, "tolls": np.asarray(tolls), "basket_demand": np.asarray(time)}

"""One good's doubly constrained gravity model between zones, and the fit of its decay to observed trade.

Matrices have a row for each zone that sells and a column for each that buys. They may be huge, so there is
one at a time, and all else is worked out by blocks of rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import islice, product
from operator import itemgetter

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array

from fixedlink.economy.ces import ratio
from fixedlink.economy.data import MarginForm
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.numerics.nonlinear import Anderson, iterate_fixed_point
from fixedlink.numerics.ras import ras, ras_from, ras_response

STEEPEST_POWER = 6.0
EXACT = 1e-13
_WIDEST_LINEAR = 100.0  # a margin this wide to a nearest neighbour is as good as a power
_LEAST_LOG = -600.0  # above underflow, so that a far pair can still carry what the totals demand
_BLOCK = 100_000  # cells that stay in the processor's cache
_MOST_SWEEPS = 300


def row_blocks(rows: int, columns: int) -> Iterator[slice]:
    height = max(1, _BLOCK // max(columns, 1))
    return (slice(at, at + height) for at in range(0, rows, height))


def members(area: IntArray, count: int, weight: Array | None = None) -> csr_array:
    """Return the matrix that sums things, with any weights, into the areas that they lie in."""
    weight = np.ones(len(area)) if weight is None else weight
    return csr_array((weight, (area, np.arange(len(area)))), (count, len(area)))


def by_area(trade: Array, area: IntArray) -> Array:
    """Sum a matrix between regions into one between the areas that they lie in."""
    member = members(area, area.max() + 1)
    return np.asarray(member @ (member @ trade).T).T


def deterrence(form: MarginForm, exponent: float, decay: float, cost: Array) -> Array:
    """Return `−ln f` (equation `margin-decay`). `exponent` is `σ − 1`, the power of a linear margin."""
    if form == "linear" and exponent:
        return exponent * np.log1p(decay / exponent * cost)
    return decay * _deterrence_slope(form, exponent, decay, cost)


def _deterrence_slope(form: MarginForm, exponent: float, decay: float, cost: Array) -> Array:
    """Return its derivative by the decay."""
    if form == "linear" and exponent:
        return cost / (1 + decay / exponent * cost)
    if form == "inverse":
        return -1 / cost
    return np.log(cost) if form == "power" else cost


@dataclass(frozen=True)
class Market:
    """The zones that sell and buy a good, and what deters their trade apart from the decay."""

    sellers: IntArray
    buyers: IntArray
    region: IntArray
    """By zone."""
    form: MarginForm
    exponent: float
    log_barrier: Array | float

    def part(self, by_zones: Array, rows: slice) -> Array:
        """Return some sellers' rows of a matrix between all zones. It may be a view."""
        block = by_zones[rows] if len(self.sellers) == len(by_zones) else by_zones[self.sellers[rows]]
        return block if len(self.buyers) == len(by_zones) else block.take(self.buyers, axis=1)

    def blocks(self) -> Iterator[slice]:
        return row_blocks(len(self.sellers), len(self.buyers))

    def of_regions(self, by_regions: Array, rows: slice) -> Array:
        return by_regions[self.region[self.sellers[rows]]].take(self.region[self.buyers], axis=1)

    def log_seed(self, decay: float, cost: Array, rows: slice) -> Array:
        seed = deterrence(self.form, self.exponent, decay, self.part(cost, rows))
        np.negative(seed, out=seed)
        if isinstance(self.log_barrier, np.ndarray):
            seed += self.of_regions(self.log_barrier, rows)
        return seed

    def log_seed_at(self, decay: float, cost: Array, columns: IntArray) -> Array:
        """The same for one buyer of each seller."""
        sellers, buyers, barrier = self.sellers, self.buyers[columns], self.log_barrier
        if isinstance(barrier, np.ndarray):
            barrier = barrier[self.region[sellers], self.region[buyers]]
        return barrier - deterrence(self.form, self.exponent, decay, cost[sellers, buyers])

    def ends(self, area: IntArray) -> tuple[IntArray, IntArray]:
        """Return the sellers' and the buyers' areas, given each region's."""
        return area[self.region[self.sellers]], area[self.region[self.buyers]]

    def by_area(self, trade: Array, area: IntArray) -> Array:
        selling, buying = (members(end, area.max() + 1) for end in self.ends(area))
        return np.asarray(buying @ (selling @ trade).T).T


@dataclass(frozen=True)
class ZoneTrade:
    """A good's trade between zones, as the terms from which it follows. Factors are in logs."""

    market: Market
    decay: float
    shifts: tuple[Array, Array]
    """By seller and by buyer: what was taken from the log of the seed to keep it in range."""
    sales: Array
    """The balancing factors by (seller, group of buyers)."""
    purchases: Array
    """Those by (group of sellers, buyer)."""
    groups: IntArray | None = None
    """By region, unless all are one group."""
    pairs: Array | None = None
    """Any further factors, by pair of regions."""

    def blocks(self, cost: Array) -> Iterator[tuple[slice, Array]]:
        """Yield some of the sellers, and what they send to each buyer."""
        market, ends = self.market, None if self.groups is None else self.market.ends(self.groups)
        for rows in market.blocks():
            logs = market.log_seed(self.decay, cost, rows)
            logs -= self.shifts[0][rows, None]
            logs -= self.shifts[1]
            np.maximum(logs, _LEAST_LOG, out=logs)
            logs += self.sales[rows] if ends is None else self.sales[rows].take(ends[1], axis=1)
            logs += self.purchases if ends is None else self.purchases[ends[0][rows]]
            if self.pairs is not None:
                logs += market.of_regions(self.pairs, rows)
            yield rows, np.exp(logs, out=logs)


def _log(values: Array) -> Array:
    return np.log(values, out=np.full(values.shape, -np.inf), where=values > 0)


@dataclass(frozen=True)
class TradeGravity:
    supply: Array
    """By zone, as is the next."""
    demand: Array
    cost: Array
    form: MarginForm
    exponent: float = 1.0
    """`σ − 1`, the power of a linear margin."""
    log_barrier: Array | float = 0.0
    """By pair of regions: what is added to the log of the seed."""
    region: IntArray | None = None
    """By zone, with −1 for one that takes no part. By default each zone is a region."""
    tolerance: float = EXACT
    """Of each zone's totals."""
    _factors: dict[float, tuple[Array, Array | float]] = field(default_factory=dict, init=False)
    """The buyers' log balancing factors at each decay tried and their slopes, from which the next starts."""
    _predicted: dict[tuple[float, bytes], tuple[Array, Array]] = field(default_factory=dict, init=False)
    """The latest predictions, among which is that of a fit."""

    @cached_property
    def market(self) -> Market:
        region = np.arange(len(self.supply)) if self.region is None else self.region
        sellers, buyers = np.flatnonzero(self.supply > 0), np.flatnonzero(self.demand > 0)
        return Market(sellers, buyers, region, self.form, self.exponent, self.log_barrier)

    @cached_property
    def totals(self) -> tuple[Array, Array]:
        """By seller and by buyer."""
        return self.supply[self.market.sellers], self.demand[self.market.buyers]

    def area_totals(self, area: IntArray) -> tuple[Array, Array]:
        """Return supply and demand by area, given each region's."""
        ends, count = self.market.ends(area), area.max() + 1
        return members(ends[0], count) @ self.totals[0], members(ends[1], count) @ self.totals[1]

    @cached_property
    def steepest_decay(self) -> float:
        """A power of 6, or the other form that is as steep at the usual cost to a nearest neighbour."""
        if self.form == "power":
            return STEEPEST_POWER
        zones = np.flatnonzero(self.market.region >= 0)
        least = np.empty(len(zones))
        for rows in row_blocks(len(zones), len(zones)):
            cost = self.cost[np.ix_(zones[rows], zones)]
            least[rows] = np.min(
                cost, axis=1, where=(zones[rows, None] != zones) & (cost > 0), initial=np.inf
            )
        nearest = float(np.median(least))
        if self.form == "inverse":
            return STEEPEST_POWER * nearest
        return (_WIDEST_LINEAR * self.exponent if self.form == "linear" else STEEPEST_POWER) / nearest

    @property
    def ladder(self) -> Array:
        """The decays between which a fit is sought, from 0 to the steepest."""
        return self.steepest_decay * np.array([0, 1 / 16, 1 / 4, 1 / 2, 1])

    @property
    def precision(self) -> float:
        """Of a fitted decay, as a share of it."""
        return 1e-12 if self.tolerance == EXACT else 1e-6

    def balance(self, decay: float) -> tuple[Array, ZoneTrade]:
        """Return trade by (seller, buyer), and its terms (equation `gravity`)."""
        market, (supply, demand) = self.market, self.totals
        seed = np.empty((len(supply), len(demand)))
        row_shift, shift = np.empty(len(supply)), np.full(len(demand), -np.inf)
        for rows in market.blocks():
            logs = market.log_seed(decay, self.cost, rows)
            row_shift[rows] = logs.max(axis=1)
            np.maximum(shift, np.subtract(logs, row_shift[rows, None], out=seed[rows]).max(axis=0), out=shift)
        for rows in market.blocks():
            logs = seed[rows]
            logs -= shift
            np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)
        start = self._guess(decay) + shift if self._factors else np.log(demand)
        trade, factors = ras_from(seed, supply, demand, start, tolerance=self.tolerance)
        self._factors.setdefault(decay, (factors - shift, 0.0))
        # Each seller's factor follows from its largest flow, which is sure to have all its digits.
        best = trade.argmax(axis=1)
        logs = market.log_seed_at(decay, self.cost, best) - row_shift - shift[best]
        sales = np.log(trade[np.arange(len(supply)), best]) - np.maximum(logs, _LEAST_LOG) - factors[best]
        return trade, ZoneTrade(market, decay, (row_shift, shift), sales[:, None], factors[None])

    def trade(self, decay: float) -> Array:
        """Return trade by (origin, destination), over all zones."""
        whole = np.zeros(self.cost.shape)
        whole[np.ix_(self.market.sellers, self.market.buyers)] = self.balance(decay)[0]
        return whole

    def _guess(self, decay: float) -> Array:
        """Follow the slope of the factors at the nearest decay, or the line to the next nearest's."""
        near, *others = sorted(self._factors, key=lambda tried: abs(tried - decay))
        factors, slope = self._factors[near]
        if not others or isinstance(slope, np.ndarray):
            return factors + (decay - near) * slope
        weight = np.clip((decay - near) / (others[0] - near), -1, 1)
        return (1 - weight) * factors + weight * self._factors[others[0]][0]

    def fit(self, observed: Array, area: IntArray) -> float | None:
        """Return the likeliest decay within its bounds (equation `decay-fit`), or None if any is as likely.

        `observed` is by pair of areas, with NaN where unknown. Its scale does not matter.
        """
        seen = self._seen(observed, area)
        if not observed[seen].any():
            return None
        target = observed[seen] / observed[seen].sum()

        @cache
        def slope(decay: float) -> float:
            fitted, change = self._predict(decay, area, seen)
            return float(target @ ratio(change, fitted) - change.sum() / fitted.sum())

        ladder, noise = self.ladder, 100 * self.tolerance
        if max(abs(slope(0.0)), abs(slope(ladder[1]))) * ladder[-1] < noise:
            return None
        if slope(0.0) <= 0:
            return 0.0
        for low, high in zip(ladder[:-1], ladder[1:], strict=True):  # noqa: RUF007
            # A slope that has faded to rounding has no sign: the likelihood rises for ever.
            if slope(high) * ladder[-1] < -noise:
                return float(brentq(slope, low, high, xtol=self.precision * high) if slope(low) > 0 else low)
        return float(ladder[-1])

    def standard_error(self, decay: float, observed: Array, area: IntArray) -> float:
        """Return the sandwich error of a fitted decay (equation `decay-error`), or NaN from too few flows."""
        seen = self._seen(observed, area)
        fitted, change = self._predict(decay, area, seen)
        share, target = fitted / fitted.sum(), observed[seen] / observed[seen].sum()
        score = ratio(change, fitted) - change.sum() / fitted.sum()
        information = share @ score**2
        unexplained = 1 - share * (1 + score**2 / information)
        if unexplained.min() < 1e-9:  # a flow that the fit must meet exactly shows nothing of its noise
            return np.nan
        return float(np.sqrt(np.sum(((target - share) * score) ** 2 / unexplained)) / information)

    def _seen(self, observed: Array, area: IntArray) -> BoolArray:
        return np.isfinite(observed) & (np.outer(*self.area_totals(area)) > 0)

    def _predict(self, decay: float, area: IntArray, seen: BoolArray) -> tuple[Array, Array]:
        """Return the flows between areas that were seen, and their derivatives by the decay."""
        if (key := (decay, area.tobytes())) not in self._predicted:
            self._predicted[key] = self._with_slope(decay, area)
            for old in list(self._predicted)[:-2]:
                del self._predicted[old]
        flows, change = self._predicted[key]
        return flows[seen], change[seen]

    def _with_slope(self, decay: float, area: IntArray) -> tuple[Array, Array]:
        """Return trade between areas, and its derivative by the decay."""
        market, trade, count = self.market, self.balance(decay)[0], area.max() + 1
        origin, destination = market.ends(area)
        buying = members(destination, count)
        # What would be lost if the balancing factors stood still, which they must make up.
        by_seller, by_buyer = np.empty((len(origin), count)), np.zeros(len(destination))
        for rows in market.blocks():
            slope = _deterrence_slope(self.form, self.exponent, decay, market.part(self.cost, rows))
            lost = trade[rows] * slope
            by_seller[rows] = (buying @ lost.T).T
            by_buyer += lost.sum(axis=0)
        d_sales, d_purchases = ras_response(trade, by_seller.sum(axis=1), by_buyer, 10 * self.tolerance)
        self._factors[decay] = self._factors[decay][0], d_purchases
        selling = members(origin, count)
        bought = selling @ trade
        gained = members(origin, count, d_sales) @ trade + bought * d_purchases
        return (buying @ bought.T).T, (buying @ gained.T).T - selling @ by_seller


def between_groups(model: TradeGravity, groups: IntArray) -> TradeGravity:
    """Return the model of a world in which each group is one region, at the mean costs between them."""
    supply, demand = model.area_totals(groups)
    zones = np.flatnonzero(model.market.region >= 0)
    region = model.market.region[zones]
    group, count = groups[region], len(supply)
    # The zones of a group with nothing to sell or buy count alike.
    sells = np.where(supply[group] > 0, model.supply[zones], 1)
    buys = np.where(demand[group] > 0, model.demand[zones], 1)
    selling, buying = members(group, count, sells), members(group, count, buys)
    selling.eliminate_zeros()  # their costs may be infinite
    buying.eliminate_zeros()
    by_seller = np.empty((len(zones), count))
    for rows in row_blocks(len(zones), len(zones)):
        by_seller[rows] = (buying @ model.cost[np.ix_(zones[rows], zones)].T).T
    weight, barrier = np.outer(selling.sum(axis=1), buying.sum(axis=1)), model.log_barrier
    if isinstance(barrier, np.ndarray):
        of_region = members(region, len(groups)).T
        barrier = np.log((selling @ of_region) @ np.exp(barrier) @ (buying @ of_region).T / weight)
    return TradeGravity(supply, demand, selling @ by_seller / weight, model.form, model.exponent, barrier)


def observed_between_groups(observed: Array, area: IntArray, groups: IntArray) -> Array:
    """Sum trade between areas, which are the regions or the groups. A sum with an unknown part is unknown."""
    group_of_area = np.zeros(len(observed), dtype=groups.dtype)
    group_of_area[area] = groups
    return by_area(observed, group_of_area)


def two_stage_trade(model: TradeGravity, decay: float, groups: IntArray) -> tuple[Array, ZoneTrade]:
    """As `balance`, but it sums to the trade between groups (equation `two-stage`)."""
    totals, (trade, terms) = between_groups(model, groups).trade(decay), model.balance(decay)
    sellers, buyers = (
        [np.flatnonzero(end == g) for g in range(len(totals))] for end in terms.market.ends(groups)
    )
    sales = _by_partner_group(trade, model.totals[0], totals, sellers, buyers)
    purchases = _by_partner_group(trade.T, model.totals[1], totals.T, buyers, sellers)
    rows, columns = np.zeros(sales.shape), np.zeros(purchases.T.shape)
    for (origin, own), (destination, others) in product(enumerate(sellers), enumerate(buyers)):
        block, sold, bought = np.ix_(own, others), sales[own, destination], purchases[others, origin]
        seed = trade[block]
        trade[block], factors = ras_from(
            seed.copy(), sold, bought, np.zeros(len(others)), tolerance=model.tolerance
        )
        factors[bought == 0] = -np.inf
        if bought.any():
            factors -= factors.max()
        rows[own, destination], columns[origin, others] = _log(ratio(sold, seed @ np.exp(factors))), factors
    return trade, replace(terms, sales=terms.sales + rows, purchases=terms.purchases + columns, groups=groups)


def _by_partner_group(
    seed: Array, by_zone: Array, totals: Array, own: Sequence[IntArray], partners: Sequence[IntArray]
) -> Array:
    """Split each zone's total among the groups that it trades with."""
    split = np.column_stack([seed[:, zones].sum(axis=1) for zones in partners])
    for group, zones in enumerate(own):
        split[zones] = ras(split[zones], by_zone[zones], totals[group])
    return split


def meet_totals(
    model: TradeGravity, trade: Array, terms: ZoneTrade, totals: Array, area: IntArray
) -> tuple[Array, ZoneTrade]:
    """Scale what `balance` gave, in place, to `totals` by pair of areas (equation `zone-spread`).

    Those are met exactly, and the zones' own totals as nearly as a limited number of sweeps can.
    """
    (supply, demand), (origin, destination) = model.totals, model.market.ends(area)
    buying, sellers = (
        members(destination, len(totals)),
        [np.flatnonzero(origin == r) for r in range(len(totals))],
    )
    known = (totals > 0) & (np.outer(*model.area_totals(area)) > 0)

    def sweep(logs: Array) -> tuple[Array, float, Array, Array, Array]:
        purchases, pairs = np.exp(logs[: len(demand)]), np.zeros(totals.shape)
        pairs[known] = np.exp(logs[len(demand) :])
        sales, bought = np.empty(len(supply)), np.empty((len(totals), len(demand)))
        for r, own in enumerate(sellers):
            block = trade[own]
            sales[own] = ratio(supply[own], block @ (purchases * pairs[r, destination]))
            bought[r] = sales[own] @ block
        pairs = ratio(totals, (buying @ (bought * purchases).T).T)
        short = ratio(demand, np.einsum("rj,rj->j", bought, pairs[:, destination]) * purchases, 1)
        image = np.log(np.r_[purchases * short, pairs[known]])
        return image, float(np.abs(image - logs).max()), sales, purchases, pairs

    start = np.r_[np.zeros(len(demand)), np.log(totals[known] / model.market.by_area(trade, area)[known])]
    sweeps = iterate_fixed_point(sweep, itemgetter(0), start, mixer=lambda: Anderson(20, setback=np.inf))
    best = next(sweeps)
    for latest in islice(sweeps, _MOST_SWEEPS):
        if best[1] < 100 * model.tolerance:
            break
        best = min(best, latest, key=itemgetter(1))
    sales, purchases, pairs = best[2:]
    pairs = pairs[np.ix_(area, area)]
    for rows in model.market.blocks():
        trade[rows] *= model.market.of_regions(pairs, rows) * purchases * sales[rows, None]
    sales, purchases = terms.sales + _log(sales)[:, None], terms.purchases + _log(purchases)
    return trade, replace(terms, sales=sales, purchases=purchases, pairs=_log(pairs))

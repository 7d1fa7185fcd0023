"""The doubly constrained gravity model of one good's trade, in one stage or two, and the fit of its decay."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array

from fixedlink.economy.ces import ratio
from fixedlink.economy.data import MarginForm
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.numerics.ras import ras, ras_derivative, ras_from

STEEPEST_POWER = 6.0
_WIDEST_LINEAR = 100.0  # a margin this wide to a nearest neighbour is as good as a power
_LEAST_LOG = -600.0  # above underflow, so that a far pair can still carry what the totals demand


@dataclass(frozen=True)
class TradeGravity:
    supply: Array
    demand: Array
    cost: Array
    form: MarginForm
    exponent: float = 1.0
    """`σ − 1`, the power of a linear margin."""
    log_barrier: Array | float = 0.0
    """Added to the log of each pair's seed."""

    @cached_property
    def _cost(self) -> Array:
        used = np.outer(self.supply > 0, self.demand > 0)
        return np.where(used, self.cost, self.cost[used].max(initial=1e-300))

    @cached_property
    def _slope(self) -> Array:
        if self.form == "inverse":
            return -1 / self._cost
        return np.log(self._cost) if self.form == "power" else self._cost

    @cached_property
    def _factors(self) -> dict[float, Array]:
        """The destinations' log balancing factors at each decay tried, from which the next one starts."""
        return {}

    def _deterrence(self, decay: float) -> tuple[Array, Array]:
        """Return `−ln f`, and its derivative by the decay (equation `margin-decay`)."""
        if self.form == "linear" and self.exponent:
            margin = decay / self.exponent * self._cost
            return self.exponent * np.log1p(margin), self._cost / (1 + margin)
        return decay * self._slope, self._slope

    @property
    def steepest_decay(self) -> float:
        """A power of 6, or the other form that is as steep at the usual cost to a nearest neighbour."""
        if self.form == "power":
            return STEEPEST_POWER
        apart = ~np.eye(len(self.cost), dtype=bool) & (self.cost > 0)
        nearest = float(np.median(np.min(self.cost, axis=1, where=apart, initial=np.inf)))
        if self.form == "inverse":
            return STEEPEST_POWER * nearest
        return (_WIDEST_LINEAR * self.exponent if self.form == "linear" else STEEPEST_POWER) / nearest

    def trade(self, decay: float) -> Array:
        """Return trade by (origin, destination) (equation `gravity`)."""
        log_seed = self.log_barrier - self._deterrence(decay)[0]
        log_seed -= log_seed.max(axis=1, keepdims=True)
        log_seed -= (shift := log_seed.max(axis=0))
        seed = np.exp(np.maximum(log_seed, _LEAST_LOG, out=log_seed), out=log_seed)
        start = np.log(np.maximum(self.demand, 1e-300))
        if self._factors:
            start = self._guess(decay) + shift
        trade, factors = ras_from(seed, self.supply, self.demand, start)
        self._factors[decay] = factors - shift
        return trade

    def _guess(self, decay: float) -> Array:
        """Interpolate the factors of the two nearest decays, or take the nearest's."""
        near, *others = sorted(self._factors, key=lambda tried: abs(tried - decay))
        if not others:
            return self._factors[near]
        weight = np.clip((decay - near) / (others[0] - near), -1, 1)
        return (1 - weight) * self._factors[near] + weight * self._factors[others[0]]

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

        ladder = self.steepest_decay * np.array([0, 1 / 16, 1 / 4, 1 / 2, 1])
        if max(abs(slope(0.0)), abs(slope(ladder[1]))) * ladder[-1] < 1e-11:
            return None
        if slope(0.0) <= 0:
            return 0.0
        for low, high in zip(ladder[:-1], ladder[1:], strict=True):  # noqa: RUF007
            # A slope that has faded to rounding has no sign: the likelihood rises for ever.
            if slope(high) * ladder[-1] < -1e-11:
                return float(brentq(slope, low, high, xtol=1e-12 * high)) if slope(low) > 0 else float(low)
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
        return np.isfinite(observed) & (by_area(np.outer(self.supply, self.demand), area) > 0)

    def _predict(self, decay: float, area: IntArray, seen: BoolArray) -> tuple[Array, Array]:
        """Return the flows between areas that were seen, and their derivatives by the decay."""
        if (key := (decay, area.tobytes())) not in self._predicted:
            trade = self.trade(decay)
            slope = self._deterrence(decay)[1] if self.form == "linear" else self._slope
            self._predicted[key] = by_area(trade, area), -by_area(ras_derivative(trade, slope), area)
            for old in list(self._predicted)[:-2]:
                del self._predicted[old]
        flows, change = self._predicted[key]
        return flows[seen], change[seen]

    @cached_property
    def _predicted(self) -> dict[tuple[float, bytes], tuple[Array, Array]]:
        """The latest predictions, among which is that of a fit."""
        return {}


def by_area(trade: Array, area: IntArray) -> Array:
    """Sum a matrix between regions into one between the areas that they lie in."""
    member = csr_array((np.ones(len(area)), (area, np.arange(len(area)))))
    return np.asarray(member @ (member @ trade).T).T


def between_groups(model: TradeGravity, groups: IntArray) -> TradeGravity:
    """Return the model of a world in which each group is one region, at the mean costs between them."""
    supply, demand = (np.bincount(groups, total).astype(float) for total in (model.supply, model.demand))
    # The regions of a group with nothing to sell or buy count alike.
    weight = np.outer(
        np.where(supply[groups] > 0, model.supply, 1), np.where(demand[groups] > 0, model.demand, 1)
    )

    def mean(values: Array | float) -> Array:
        return ratio(by_area(weight * np.where(weight > 0, values, 0), groups), by_area(weight, groups))

    barrier = np.log(mean(np.exp(model.log_barrier)))
    return replace(model, supply=supply, demand=demand, cost=mean(model.cost), log_barrier=barrier)


def observed_between_groups(observed: Array, area: IntArray, groups: IntArray) -> Array:
    """Sum trade between areas, which are the regions or the groups. A sum with an unknown part is unknown."""
    group_of_area = np.zeros(len(observed), dtype=groups.dtype)
    group_of_area[area] = groups
    return by_area(observed, group_of_area)


def two_stage_trade(model: TradeGravity, decay: float, groups: IntArray) -> Array:
    """Return trade that sums to that between groups, and to each region's totals (equation `two-stage`)."""
    totals, seed = between_groups(model, groups).trade(decay), model.trade(decay)
    members: list[IntArray] = [np.flatnonzero(groups == group) for group in range(len(totals))]
    sales = _by_partner_group(seed, model.supply, totals, members)
    purchases = _by_partner_group(seed.T, model.demand, totals.T, members)
    trade = np.zeros(seed.shape)
    for (origin, sellers), (destination, buyers) in product(enumerate(members), repeat=2):
        block = np.ix_(sellers, buyers)
        trade[block] = ras(seed[block], sales[sellers, destination], purchases[buyers, origin])
    return trade


def _by_partner_group(seed: Array, by_region: Array, totals: Array, members: list[IntArray]) -> Array:
    """Split each region's total among the groups that it trades with."""
    split = np.column_stack([seed[:, partners].sum(axis=1) for partners in members])
    for group, regions in enumerate(members):
        split[regions] = ras(split[regions], by_region[regions], totals[group])
    return split

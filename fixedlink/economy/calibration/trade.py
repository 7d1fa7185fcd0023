"""Estimate the base year's trade by a doubly constrained gravity model, and the traffic that it sends.

The iceberg margin, the border barrier and the choice of gateways are tied to the same model.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.special import softmax

from fixedlink.economy.calibration.regional import spread_accounts
from fixedlink.economy.ces import ratio
from fixedlink.economy.data import (
    NO_CLASS,
    Barrier,
    EconomyData,
    Margin,
    MarginForm,
    ObservedTrade,
    RegionalAccounts,
    between_places,
    inbound,
    outbound,
)
from fixedlink.errors import ConvergenceError, Faults, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.numerics.ras import ras, ras_derivative, ras_from
from fixedlink.numerics.threads import in_parallel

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
    _factors: dict[float, Array] = field(default_factory=dict, init=False)
    """The destinations' log balancing factors at each decay tried, from which the next one starts."""
    _predicted: dict[tuple[float, bytes], tuple[Array, Array]] = field(default_factory=dict, init=False)
    """The latest predictions, among which is that of a fit."""

    @cached_property
    def _cost(self) -> Array:
        used = np.outer(self.supply > 0, self.demand > 0)
        return np.where(used, self.cost, self.cost[used].max(initial=1e-300))

    @cached_property
    def _slope(self) -> Array:
        if self.form == "inverse":
            return -1 / self._cost
        return np.log(self._cost) if self.form == "power" else self._cost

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


def by_area(trade: Array, area: IntArray) -> Array:
    """Sum a matrix between regions into one between the areas that they lie in."""
    member = csr_array((np.ones(len(area)), (area, np.arange(len(area)))))
    return np.asarray(member @ (member @ trade).T).T


def between_groups(model: TradeGravity, groups: IntArray) -> TradeGravity:
    """Return the model of a world in which each group is one region, at the mean costs between them."""
    supply, demand = (np.bincount(groups, total).astype(float) for total in (model.supply, model.demand))
    # The regions of a group with nothing to sell or buy count alike.
    sells = np.where(supply[groups] > 0, model.supply, 1)
    weight = np.outer(sells, np.where(demand[groups] > 0, model.demand, 1))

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


_LOG_DETERRENCE = (0.0, 1.0, 2.0, 4.0, 8.0, 16.0)


def decay_form(data: EconomyData) -> MarginForm:
    """Under an iceberg, trade falls with cost in the margin's form."""
    return data.margin.form if data.margin else data.decay_form


def given_decay(data: EconomyData, log: Log) -> Array:
    """Return each sector's decay, with NaN where it is to be fitted (equation `margin-decay`)."""
    margin, sectors = data.margin, np.array(data.labels.sectors)
    if margin is None:
        return data.decay
    exponent, missing, has_decay = data.substitution.origins - 1, np.isnan(margin.rate), ~np.isnan(data.decay)
    traded = ~np.isin(np.arange(len(sectors)), data.estimation.local_sectors)
    if (weak := missing & (exponent <= 0) & (traded | has_decay)).any():
        raise InputError(
            f"economy.elasticities.origins is 1 or less for {listing(sectors[weak])}, so a margin cannot "
            "explain why trade falls with cost. Raise it above 1, or give the rate in economy.margin."
        )
    # A linear margin starts as an exponential does, and has its units.
    alike = "exponential" if margin.form == "linear" else margin.form
    if (other := missing & has_decay).any() and alike != data.decay_form:
        raise InputError(
            f"economy.margin is {margin.form}, so its rate cannot follow from the {data.decay_form} "
            f"economy.decay.value of {listing(sectors[other])}. Give the rate, or change one of the forms."
        )
    if (both := ~missing & has_decay).any():
        log.note(
            f"The rate of economy.margin sets how trade in {listing(sectors[both])} falls with cost, so "
            "economy.decay.value is not used for it."
        )
    return np.where(missing, data.decay, margin.rate * exponent)


def fill_margin(
    data: EconomyData, decay: Array, known: BoolArray, at_bound: BoolArray, log: Log
) -> Margin | None:
    """Return the margin with the missing rates that the decay implies, and 0 where it is not `known`."""
    if data.margin is None:
        return None
    rate, sectors = data.margin.rate.copy(), np.array(data.labels.sectors)
    local = data.estimation.local_sectors
    rate[list(local)] = 0
    if (unknown := np.isnan(rate) & ~known).any():
        log.warn(
            f"Trade in {listing(sectors[unknown])} cannot show a margin, since it has one seller or buyer. "
            "Its rate is 0, so projects do not change its cost. Give a rate in economy.margin."
        )
    if (steep := at_bound & (decay > 0)).any():
        log.warn(
            f"The margin of {listing(sectors[steep])} is a bound, not an estimate. If much of it is traded "
            "on the project's routes, give its rate in economy.margin."
        )
    follows = np.isnan(rate) & known
    rate[follows] = decay[follows] / (data.substitution.origins[follows] - 1)
    return replace(data.margin, rate=np.nan_to_num(rate), local_sectors=local)


def barrier_factor(data: EconomyData, trade_at: Callable[[float], Array], abroad: float) -> float:
    """Return the factor at which the given share of trade crosses a border (equation `border-share`).

    `trade_at` gives all goods' trade by (origin, destination), and `abroad` is exports plus imports.
    """
    barrier, exponent = data.barrier, data.substitution.origins.max() - 1
    assert barrier is not None and barrier.share is not None
    target = barrier.share
    if exponent <= 0:
        raise InputError(
            "economy.barrier.share cannot be met: economy.elasticities.origins is 1 or less, so a barrier "
            "does not lower the value of trade. Raise it above 1, or give the barrier's factor."
        )

    def excess(log_deterrence: float) -> float:
        trade = trade_at(float(np.exp(log_deterrence / exponent)))
        return float(trade[barrier.crosses].sum() / (trade.sum() + abroad) - target)

    if abs(free := excess(0.0)) <= 1e-12 * target:
        return 1.0
    if free < 0:
        raise InputError(
            f"economy.barrier.share is {target:g}, but with no barrier at all only {free + target:.4g} of "
            "trade crosses a border. Lower the share, or let trade fall less steeply with cost."
        )
    for low, high in pairwise(_LOG_DETERRENCE):
        if excess(high) <= 0:
            return float(np.exp(brentq(excess, low, high, xtol=1e-13) / exponent))
    raise InputError(
        f"economy.barrier.share is {target:g}, but {excess(_LOG_DETERRENCE[-1]) + target:.4g} of trade "
        "crosses even a very high barrier, since the countries do not each make what they use, or "
        "economy.elasticities.origins is low. Raise the share."
    )


_FEW_REGIONS = 200


@dataclass(frozen=True)
class TradeEstimate:
    accounts: RegionalAccounts
    value: Array
    """At mill prices, by (sector, origin, destination)."""
    shipments: Array
    """Tonnes or trips a year, by (class, origin, destination)."""
    decay: Array
    """By sector, as are the next two."""
    fitted: BoolArray
    at_bound: BoolArray
    margin: Margin | None = None
    """With every rate filled in, as is the barrier's factor."""
    barrier: Barrier | None = None
    price_levels: Mapping[str, Array] = field(default_factory=dict)
    """The base year's prices by name, if the method finds them."""
    decay_error: Array | None = None
    """By sector: the standard error of a fitted decay, and otherwise NaN."""


class _GoodTrade(NamedTuple):
    """One good's trade, and the decay behind it."""

    value: Array
    decay: float
    error: float = np.nan
    fitted: bool = False
    at_bound: bool = False


def estimate_by_gravity(data: EconomyData, free_cost: Array, default_cost: Array, log: Log) -> TradeEstimate:
    """Spread each good's home sales by a gravity model on the least free-flow costs.

    `free_cost` is per tonne or trip, by (class, origin, destination). `default_cost`, by (origin,
    destination), serves the sectors that send no traffic. The decay is NaN where none is given or needed.
    """
    table, barrier = data.estimation.table, data.barrier
    accounts = table.accounts if table else spread_accounts(data, log)
    if table:  # it gives spending, so earnings from other regions replace part of the fixed transfer
        receipts = data.agents.net_receipts(accounts.factors.sum(axis=1))
        accounts = replace(accounts, foreign_balance=accounts.foreign_balance - receipts)
    if table and data.observed is None:
        data = replace(data, observed=ObservedTrade(table.trade, np.arange(len(data.labels.regions))))
    given, (supply, demand) = given_decay(data, log), home_market(accounts)
    models = {}
    for good in _modelled_goods(data, given):
        users = data.traffic.users[good]
        cost = default_cost if users == NO_CLASS else free_cost[users]
        exponent = data.substitution.origins[good] - 1
        models[good] = TradeGravity(supply[:, good], demand[:, good], cost, decay_form(data), exponent)
        _check_costs(models[good], data, users)

    @cache
    def spread(factor: float) -> list[_GoodTrade]:
        """Return each good's trade at a barrier (equation `border`)."""
        flows = [_GoodTrade(np.diag(sales), decay) for sales, decay in zip(supply.T, given, strict=True)]
        crossing, faults = barrier.crosses * np.log(factor) if barrier else 0.0, Faults()

        def of_good(good: int) -> _GoodTrade | InputError:
            model = replace(models[good], log_barrier=-models[good].exponent * crossing)
            try:
                return _flows(model, given[good], data, good)
            except InputError as fault:
                return fault

        estimates = in_parallel(of_good, models, worth_it=len(supply) > _FEW_REGIONS)
        for good, estimate in zip(models, estimates, strict=True):
            with faults.gather():
                if isinstance(estimate, InputError):
                    raise estimate
                flows[good] = estimate
        faults.raise_any()
        return flows

    if barrier and barrier.factor is None:
        abroad = accounts.exports.sum() + accounts.imports.sum()
        factor = barrier_factor(data, lambda trial: np.sum([good.value for good in spread(trial)], 0), abroad)
        barrier = replace(barrier, factor=factor)
    height = barrier.factor if barrier else 1.0
    value, decay, error, fitted, at_bound = map(np.array, zip(*spread(height), strict=True))
    spread.cache_clear()
    value = table.trade if table else value
    _note_bounds(np.array(data.labels.sectors)[at_bound], decay[at_bound], log)
    margin = fill_margin(data, decay, fitted | ~np.isnan(given), at_bound, log)
    shipments = data.traffic.shipments(value, len(free_cost))
    return TradeEstimate(accounts, value, shipments, decay, fitted, at_bound, margin, barrier, {}, error)


def _modelled_goods(data: EconomyData, given: Array) -> list[int]:
    """Return the goods that need a gravity model. With a table, it only finds decays or a barrier."""
    needed = np.ones(len(given), dtype=bool)
    if data.estimation.table and not (data.barrier and data.barrier.factor is None):
        choose_gateways = len(data.gateways.names) > 1 and data.gateways.decay is None
        sends = data.traffic.users != NO_CLASS
        needed = np.isnan(given) & ((data.margin is not None) | (choose_gateways & sends))
    return [good for good in map(int, np.flatnonzero(needed)) if good not in data.estimation.local_sectors]


def home_market(accounts: RegionalAccounts) -> tuple[Array, Array]:
    """Return the supply of home goods to home buyers and the demand for them, by (region, sector)."""
    supply = np.maximum(accounts.output - accounts.exports, 0)
    demand = np.maximum(accounts.use - accounts.imports, 0)
    # Where all is exported, only rounding is left on either side.
    sold = supply.sum(axis=0) > 1e-12 * (accounts.output + accounts.imports).sum(axis=0)
    scale = supply.sum(axis=0) / np.where(sold, demand.sum(axis=0), np.inf)
    return supply * sold, demand * scale


def _check_costs(model: TradeGravity, data: EconomyData, users: int) -> None:
    used = np.outer(model.supply > 0, model.demand > 0)
    name = data.default_users if users == NO_CLASS else data.labels.users[users]
    who = f"users.{name}" if name else "A user class whose costs the sectors without traffic follow"
    free = (model.cost <= 0) & (model.form in ("power", "inverse"))
    join = "Join them by a link or a ferry that its vehicles can use."
    check = f"The {model.form} decay needs a cost above zero: check the zones and speeds."
    pathless = ~np.isfinite(model.cost)
    for bad, fault, remedy in ((pathless, "has no path", join), (free, "travels at no cost", check)):
        if (pairs := np.argwhere(used & bad)).size:
            names = data.labels.regions
            between = listing((f"{names[r]} to {names[s]}" for r, s in pairs), 4)
            raise InputError(f"{who} {fault} between regions that trade: {between}. {remedy}")


def _flows(model: TradeGravity, decay: float, data: EconomyData, good: int) -> _GoodTrade:
    groups, sector = data.estimation.groups, data.labels.sectors[good]
    flows = _GoodTrade(np.empty(0), float(np.nan_to_num(decay)))
    if np.isnan(decay) and min(map(np.count_nonzero, (model.supply, model.demand))) > 1:
        flows = _fit(model, data, good)
    try:
        value = model.trade(flows.decay) if groups is None else two_stage_trade(model, flows.decay, groups)
        return flows._replace(value=value)
    except ConvergenceError:
        key, scale = "economy.decay.value", 1.0
        if data.margin and not np.isnan(data.margin.rate[good]):
            key, scale = "The rate of economy.margin", model.exponent
        raise InputError(
            f"{key} is {flows.decay / scale:g} for {sector}, so steep that supply cannot reach demand. Lower "
            f"it to {abs(model.steepest_decay / scale):.3g} or less. Unless it is a power, it is per unit of "
            "the skims, which on a network is money, not km."
        ) from None


def _fit(model: TradeGravity, data: EconomyData, good: int) -> _GoodTrade:
    sector, groups, decay = data.labels.sectors[good], data.estimation.groups, None
    if data.observed:
        observed, area = data.observed.value[good], data.observed.area
        if groups is not None:
            model = between_groups(model, groups)
            observed, area = observed_between_groups(observed, area, groups), np.arange(len(model.supply))
        with suppress(ConvergenceError):
            decay = model.fit(observed, area)
    if decay is None:
        raise InputError(
            f"economy.observed_trade does not show how trade in {sector} falls with cost. Give its trade "
            f"between more pairs of regions or groups, or set economy.decay.value.{sector}."
        )
    at_bound = decay in (0, model.steepest_decay)
    error = np.nan if at_bound else model.standard_error(decay, observed, area)
    return _GoodTrade(np.empty(0), decay, error, True, at_bound)


def _note_bounds(sectors: np.ndarray, decay: Array, log: Log) -> None:
    if (decay > 0).any():
        log.note(
            f"Little is traded between regions in {listing(sectors[decay > 0])}, so the fitted decay "
            "stopped at its upper bound."
        )
    if (decay == 0).any():
        log.warn(
            f"Observed trade in {listing(sectors[decay == 0])} does not fall with cost, so the fitted decay "
            "is 0. Check economy.observed_trade."
        )


@dataclass(frozen=True, kw_only=True)
class GatewayTrade(TradeEstimate):
    """An estimate whose `shipments` are between all places."""

    exports: Array
    """By (sector, region, gateway), as is the next. Zero for the goods that send no traffic."""
    imports: Array


def through_gateways(data: EconomyData, trade: TradeEstimate, free_cost: Array, log: Log) -> GatewayTrade:
    """Add foreign trade to an estimate. `free_cost` is by class and pair of places."""
    regions, traffic = len(data.labels.regions), data.traffic
    exports = _divide_among_gateways(data, trade, trade.accounts.exports, outbound(free_cost, regions), "to")
    imports = _divide_among_gateways(data, trade, trade.accounts.imports, inbound(free_cost, regions), "from")
    per_money = (traffic.users == np.arange(len(free_cost))[:, None]) * traffic.per_money
    sent = [np.tensordot(per_money, flows, 1) for flows in (exports, imports)]
    shipments = between_places(trade.shipments, *sent)
    for name, out, back, whole in zip(data.labels.users, *sent, shipments, strict=True):
        if foreign := out.sum() + back.sum():
            log.note(
                f"Exports and imports send {foreign:,.0f} tonnes or trips of {name} a year through "
                f"{len(data.gateways.names)} gateways, which is {foreign / whole.sum():.0%} of its traffic."
            )
    return GatewayTrade(**vars(replace(trade, shipments=shipments)), exports=exports, imports=imports)


def _divide_among_gateways(
    data: EconomyData, trade: TradeEstimate, amount: Array, cost: Array, way: str
) -> Array:
    """Divide `amount`, by (region, sector), among the gateways (equation `gateway-shares`)."""
    gateways = data.gateways
    flows = np.zeros((*amount.T.shape, len(gateways.names)))
    for good in np.flatnonzero(data.traffic.users != NO_CLASS):
        users, active = data.traffic.users[good], np.flatnonzero(amount[:, good] > 0)
        to_gateways = cost[users, active]
        _check_gateway_costs(data, to_gateways, active, f"users.{data.labels.users[users]}", way)
        reached = np.isfinite(to_gateways)
        to_gateways = np.where(reached, to_gateways, 1)
        pull = np.log(gateways.weight) + _log_deterrence(data, trade, int(good), to_gateways)
        flows[good, active] = amount[active, good, None] * softmax(np.where(reached, pull, -np.inf), axis=1)
    return flows


def _log_deterrence(data: EconomyData, trade: TradeEstimate, good: int, cost: Array) -> Array:
    gateways, form = data.gateways, decay_form(data)
    decay = trade.decay[good] if gateways.decay is None else gateways.decay
    if len(gateways.names) == 1 or not cost.size or decay == 0:
        return np.zeros(cost.shape)
    if np.isnan(decay):
        sector = data.labels.sectors[good]
        raise InputError(
            f"economy.gateways.decay is missing, and {sector} is local, so it has no decay of its own by "
            "which its foreign trade could choose a gateway. Give that key, or "
            f"economy.decay.value.{sector}."
        )
    exponent = data.substitution.origins[good] - 1
    if form == "inverse" and gateways.decay is None:
        return decay / cost
    if form != "linear" or gateways.decay is not None:
        return -decay * (np.log(cost) if form == "power" else cost)
    return -exponent * np.log1p(decay / exponent * cost)


def _check_gateway_costs(data: EconomyData, cost: Array, regions: np.ndarray, who: str, way: str) -> None:
    names = np.array(data.labels.regions)[regions]
    if (cut_off := ~np.isfinite(cost).any(axis=1)).any():
        raise InputError(
            f"economy.gateways: {who} has no path {way} any gateway for the foreign trade of "
            f"{listing(names[cut_off])}. Join them to one, or add a gateway there."
        )
    if decay_form(data) in ("power", "inverse") and (free := np.argwhere(cost <= 0)).size:
        pairs = listing((f"{names[r]} {way} {data.gateways.names[g]}" for r, g in free), 4)
        raise InputError(
            f"economy.gateways: {who} travels at no cost between a region and a gateway: {pairs}. "
            f"The {decay_form(data)} form of decay needs a cost above zero."
        )

"""Estimate the base year's trade between regions and through gateways, and the traffic that it sends.

The iceberg margin and the border barrier are tied to the same gravity model.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from fixedlink.economy.calibration.gravity import (
    TradeGravity,
    between_groups,
    observed_between_groups,
    two_stage_trade,
)
from fixedlink.economy.calibration.regional import spread_accounts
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
from fixedlink.exchange import Array, BoolArray
from fixedlink.numerics.threads import in_parallel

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
    accounts = _with_owners(table.accounts, data) if table else spread_accounts(data, log)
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
        factor = barrier_factor(
            data, lambda trial: np.sum([flows.value for flows in spread(trial)], axis=0), abroad
        )
        barrier = replace(barrier, factor=factor)
    value, decay, error, fitted, at_bound = map(
        np.array, zip(*spread(barrier.factor if barrier else 1.0), strict=True)
    )
    spread.cache_clear()
    value = table.trade if table else value
    _note_bounds(np.array(data.labels.sectors)[at_bound], decay[at_bound], log)
    margin = fill_margin(data, decay, fitted | ~np.isnan(given), at_bound, log)
    shipments = data.traffic.shipments(value, len(free_cost))
    return TradeEstimate(
        accounts, value, shipments, decay, fitted, at_bound, margin, barrier, decay_error=error
    )


def _with_owners(accounts: RegionalAccounts, data: EconomyData) -> RegionalAccounts:
    """A table gives spending, so earnings from other regions replace part of the fixed transfer."""
    receipts = data.agents.net_receipts(accounts.factors.sum(axis=1))
    return replace(accounts, foreign_balance=accounts.foreign_balance - receipts)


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
    for bad, fault, remedy in (
        (
            ~np.isfinite(model.cost),
            "has no path",
            "Join them by a link or a ferry that its vehicles can use.",
        ),
        (
            free,
            "travels at no cost",
            f"The {model.form} decay needs a cost above zero: check the zones and speeds.",
        ),
    ):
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
        return flows._replace(
            value=model.trade(flows.decay) if groups is None else two_stage_trade(model, flows.decay, groups)
        )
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

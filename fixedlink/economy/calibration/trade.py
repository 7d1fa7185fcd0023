"""Estimate the base year's trade by a gravity model between zones, and the traffic that it sends."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from fixedlink.economy.calibration.deterrents import (
    barrier_factor,
    decay_form,
    doubt_mean_costs,
    fill_margin,
    given_decay,
)
from fixedlink.economy.calibration.gateways import foreign_trade
from fixedlink.economy.calibration.gravity import (
    EXACT,
    TradeGravity,
    ZoneTrade,
    between_groups,
    meet_totals,
    observed_between_groups,
    two_stage_trade,
)
from fixedlink.economy.calibration.observed import balanced_seed, fit_haul, fit_per_money, report_seed
from fixedlink.economy.calibration.regional import spread_accounts
from fixedlink.economy.calibration.zones import GoodPattern, TradePattern, zone_shares, zones_of
from fixedlink.economy.data import (
    NO_CLASS,
    Barrier,
    EconomyData,
    Haul,
    Margin,
    ObservedTrade,
    RegionalAccounts,
    between_places,
)
from fixedlink.errors import ConvergenceError, Faults, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.numerics.ras import ras
from fixedlink.numerics.threads import in_parallel

_FEW_ZONES = 200
_TOO_MANY_FOR_THREADS = 7000  # zones: each thread holds a matrix of all their pairs
_ZONE_TOLERANCE = 1e-9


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
    per_money: Array | None = None
    """By sector: `κ`, if tables of tonnes have changed it."""
    haul_km: Array | None = None
    """By sector: the mean haul where a target bears on it, and otherwise NaN."""
    tonne_km: Array | None = None
    seed_adjustment: Array | None = None
    """By sector: how far balancing moved a seed's flows, as a share of their sum, and otherwise NaN."""
    patterns: tuple[TradePattern, ...] = ()
    """By class, if any region has several zones."""


@dataclass(frozen=True, kw_only=True)
class GatewayTrade(TradeEstimate):
    """An estimate whose `shipments` are between all places."""

    exports: Array
    """By (sector, region, gateway), as is the next. Zero for the goods that send no traffic."""
    imports: Array


class _GoodTrade(NamedTuple):
    """One good's trade between regions, and the decay behind it."""

    value: Array
    decay: float
    terms: ZoneTrade | None = None
    error: float = np.nan
    fitted: bool = False
    at_bound: bool = False
    unseeded: float = np.nan
    """If it has a seed, what the gravity model gave for the pairs that were observed."""


class _Markets:
    """Every good's market on the zones.

    `costs` are by class, per tonne or trip, and `default_cost` serves the sectors that send no traffic.
    """

    def __init__(
        self,
        data: EconomyData,
        accounts: RegionalAccounts,
        costs: Sequence[Array],
        default_cost: Array,
        log: Log,
    ) -> None:
        self.data, self.accounts, self.zones = data, accounts, zone_shares(data, accounts, log)
        self.supply, self.demand = home_market(accounts)
        self._costs = [default_cost if users == NO_CLASS else costs[users] for users in data.traffic.users]
        self._each = np.arange(len(self.supply))

    def model(self, good: int, barrier: float) -> TradeGravity:
        """Return a good's gravity model at a barrier (equation `border`)."""
        data, zones = self.data, self.zones
        supply, demand = zones.sold(self.supply[:, good], good), zones.bought(self.demand[:, good], good)
        exponent = data.substitution.origins[good] - 1
        log_barrier = -exponent * np.log(barrier) * data.barrier.crosses if data.barrier else 0.0
        tolerance = _ZONE_TOLERANCE if zones.divides_regions and len(supply) > _FEW_ZONES else EXACT
        cost, form = self._costs[good], decay_form(data)
        return TradeGravity(supply, demand, cost, form, exponent, log_barrier, zones.region, tolerance)

    def for_each(self, work: Callable[[int], _GoodTrade], goods: Iterable[int]) -> dict[int, _GoodTrade]:
        """Work on some goods, and raise the faults of them all together."""

        def attempt(good: int) -> tuple[int, _GoodTrade | InputError]:
            try:
                return good, work(good)
            except InputError as fault:
                return good, fault

        faults, results = Faults(), {}
        worth_it = _FEW_ZONES < len(self.zones.region) < _TOO_MANY_FOR_THREADS
        for good, result in in_parallel(attempt, goods, worth_it=worth_it):
            with faults.gather():
                if isinstance(result, InputError):
                    raise result
                results[good] = result
        faults.raise_any()
        return results

    def flows(
        self, model: TradeGravity, good: int, decay: float, known: Array | None, seed: bool
    ) -> _GoodTrade:
        """Return a good's trade at a decay, which keeps any `known` trade between regions, or else a seed."""
        groups, observed, unseeded = self.data.estimation.groups, self.data.observed, np.nan
        if not model.supply.any():
            return _GoodTrade(np.zeros((len(self._each),) * 2) if known is None else known, decay)
        if known is not None:
            on_network = self.zones.divides_regions and self.data.traffic.users[good] != NO_CLASS
            if not (on_network or good in zones_of(self.data).km):
                return _GoodTrade(known, decay)
            return _GoodTrade(known, decay, meet_totals(model, *model.balance(decay), known, self._each)[1])
        trade, terms = model.balance(decay) if groups is None else two_stage_trade(model, decay, groups)
        if seed and observed and (observed.value[good] > 0).any():
            modelled = model.market.by_area(trade, observed.area)
            unseeded = modelled[np.isfinite(observed.value[good])].sum()
            totals = balanced_seed(observed.value[good], modelled)
            trade, terms = meet_totals(model, trade, terms, totals, observed.area)
        value = model.market.by_area(trade, self._each)
        if self.zones.divides_regions or not np.isnan(
            unseeded
        ):  # the accounts need more digits than zones do
            value = ras(value, self.supply[:, good], self.demand[:, good])
        return _GoodTrade(value, decay, terms, unseeded=unseeded)

    def estimate(
        self, decays: Array, goods: Sequence[int], barrier: float, known: Array | None, seed: bool
    ) -> list[_GoodTrade]:
        """Return every good's trade. Those in `goods` have a gravity model, whose missing decay is fitted."""
        data = self.data

        def at(model: TradeGravity, good: int, decay: float) -> _GoodTrade:
            return self.flows(model, good, decay, None if known is None else known[good], seed)

        def of_good(good: int) -> _GoodTrade:
            model, fit = self.model(good, barrier), _Fit(float(np.nan_to_num(decays[good])))
            if np.isnan(decays[good]) and min(map(np.count_nonzero, model.area_totals(self._each))) > 1:
                fit = _fit(model, data, good)
            try:
                return at(model, good, fit.decay)._replace(**fit._asdict())
            except ConvergenceError:
                raise _too_steep(model, fit.decay, data, good) from None

        def of_haul(haul: Haul) -> dict[int, _GoodTrade]:
            models = {good: self.model(good, barrier) for good in haul.fitted}
            others = [self.carried(good, flows[good]) for good in haul.goods if good not in models]

            @cache
            def trial(decay: float) -> dict[int, _GoodTrade]:
                return self.for_each(lambda good: at(models[good], good, decay)._replace(fitted=True), models)

            def measure(decay: float) -> float:
                carried = [self.carried(good, trade) for good, trade in trial(decay).items()]
                tonnes, tonne_km = np.sum(others + carried, axis=0)
                if not tonnes:
                    raise InputError(f"{haul.key}: nothing is traded, so there is no haul. Delete the key.")
                return float(tonne_km / tonnes if haul.mean else tonne_km)

            return trial(fit_haul(haul, models[haul.fitted[0]], measure, seed or known is not None))

        value = [np.diag(sales) for sales in self.supply.T] if known is None else known
        flows = dict(enumerate(map(_GoodTrade, value, decays)))
        by_haul, faults = {good for haul in data.estimation.hauls for good in haul.fitted}, Faults()
        flows |= self.for_each(of_good, [good for good in goods if good not in by_haul])
        for haul in data.estimation.hauls:
            with faults.gather():
                flows |= of_haul(haul)
        faults.raise_any()
        return list(flows.values())

    def pattern(self, good: int, trade: _GoodTrade) -> GoodPattern:
        foreign = foreign_trade(self.data, self.accounts, self.zones, good, trade.decay, self._costs[good])
        return GoodPattern(trade.terms or self.zones.sold(np.diag(trade.value), good), *foreign)

    def carried(self, good: int, trade: _GoodTrade) -> Array:
        """Return a good's tonnes and tonne-km, or its value and value-km if it sends no traffic."""
        km, ports, sent = zones_of(self.data).km[good], self.zones.gateways, self.pattern(good, trade)
        if isinstance(sent.home, ZoneTrade):
            part = partial(sent.home.market.part, km)
            work = sum(_work(flows, part(rows)) for rows, flows in sent.home.blocks(self._costs[good]))
        else:
            work = _work(sent.home, np.diag(km))
        work += _work(sent.exports, km[:, ports]) + _work(sent.imports, km[ports].T)
        value = trade.value.sum() + sent.exports.sum() + sent.imports.sum()
        return (self.data.traffic.per_money[good] or 1) * np.array([value, work])

    def check_costs(self, goods: Iterable[int]) -> None:
        for good in goods:
            _check_costs(self.model(good, 1.0), self.data, self.data.traffic.users[good])

    def with_traffic(self, trade: TradeEstimate, flows: list[_GoodTrade], log: Log) -> TradeEstimate:
        """Return the estimate with its foreign trade, and with all that it sends over the network."""
        data, zones, classes = self.data, self.zones, len(trade.shipments)
        goods = [self.pattern(good, home) for good, home in enumerate(flows)]
        exports = np.array([zones.by_region(good.exports) for good in goods])
        imports = np.array([zones.by_region(good.imports) for good in goods])
        traffic = replace(data.traffic, per_money=fit_per_money(data, trade.value))
        sent = traffic.shipments(exports, classes), traffic.shipments(imports, classes)
        shipments = between_places(traffic.shipments(trade.value, classes), *sent)
        trade = replace(
            trade, shipments=shipments, per_money=traffic.per_money if data.estimation.tonnes else None
        )
        if data.estimation.hauls:
            haul_km, tonne_km = np.full((2, len(goods)), np.nan)
            for good in zones_of(data).km:
                tonnes, work = self.carried(good, flows[good])
                haul_km[good] = work / tonnes if tonnes else np.nan
                if per_money := data.traffic.per_money[good]:
                    tonne_km[good] = work * traffic.per_money[good] / per_money
            trade = replace(trade, haul_km=haul_km, tonne_km=tonne_km)
        if zones.divides_regions:
            doubt_mean_costs(trade.margin, log)
            places = zones_of(data).region, zones_of(data).share, zones.gateways
            patterns = (
                TradePattern(tuple(goods[good] for good in own), traffic.per_money[own], whole, *places)
                for own, whole in zip(map(traffic.sectors_of, range(classes)), shipments, strict=True)
            )
            trade = replace(trade, patterns=tuple(patterns))
        if not data.gateways.names:
            return trade
        for name, out, back, whole in zip(data.labels.users, *sent, shipments, strict=True):
            if foreign := out.sum() + back.sum():
                log.note(
                    f"Exports and imports send {foreign:,.0f} tonnes or trips of {name} a year through "
                    f"{len(data.gateways.names)} gateways, which is {foreign / whole.sum():.0%} of its "
                    "traffic."
                )
        return GatewayTrade(**vars(trade), exports=exports, imports=imports)


def _work(flows: Array, km: Array) -> float:
    """A pair that sends nothing need have no path."""
    return float(np.vdot(flows, np.where(flows > 0, km, 0)))


def estimate_by_gravity(
    data: EconomyData, costs: Sequence[Array], default_cost: Array, log: Log
) -> TradeEstimate:
    """Spread each good's home sales by a gravity model on the least free-flow costs between zones.

    The decay is NaN where none is given or needed.
    """
    table, barrier = data.estimation.table, data.barrier
    accounts = table.accounts if table else spread_accounts(data, log)
    if table:  # it gives spending, so earnings from other regions replace part of the fixed transfer
        receipts = data.agents.net_receipts(accounts.factors.sum(axis=1))
        accounts = replace(accounts, foreign_balance=accounts.foreign_balance - receipts)
    if table and data.observed is None:
        data = replace(data, observed=ObservedTrade(table.trade, np.arange(len(data.labels.regions))))
    markets, given = _Markets(data, accounts, costs, default_cost, log), given_decay(data, log)
    goods = _modelled_goods(data, given, markets.zones.divides_regions)
    markets.check_costs(goods)
    if barrier and barrier.factor is None:

        def trade_at(factor: float) -> Array:
            flows = markets.estimate(given, goods, factor, None, seed=False)
            return np.sum([good.value for good in flows], axis=0)

        abroad = accounts.exports.sum() + accounts.imports.sum()
        barrier = replace(barrier, factor=barrier_factor(data, cache(trade_at), abroad))
    height = barrier.factor if barrier and barrier.factor else 1.0
    flows = markets.estimate(given, goods, height, table.trade if table else None, data.estimation.seeded)
    value, decay, error, fitted, at_bound, unseeded = (
        np.array([getattr(good, name) for good in flows]) for name in _GoodTrade._fields if name != "terms"
    )
    sectors, known = np.array(data.labels.sectors), fitted | ~np.isnan(given)
    _note_bounds(sectors[at_bound], decay[at_bound], log)
    flat = ~known & (decay == 0) & value.any(axis=(1, 2)) & (data.traffic.users != NO_CLASS)
    if markets.zones.divides_regions and flat.any():
        log.note(
            f"Nothing shows how trade in {listing(sectors[flat])} falls with cost, so it is spread over each "
            "region's zones by their weights alone. Give economy.decay.value or economy.decay.mean_haul_km."
        )
    margin = fill_margin(data, decay, known, at_bound, log)
    shipments = data.traffic.shipments(value, len(costs))
    trade = TradeEstimate(accounts, value, shipments, decay, fitted, at_bound, margin, barrier, {}, error)
    if data.estimation.seeded:
        trade = replace(trade, seed_adjustment=report_seed(data, value, unseeded, ~np.isnan(unseeded), log))
    return markets.with_traffic(trade, flows, log)


def spread_over_zones(
    data: EconomyData, trade: TradeEstimate, costs: Sequence[Array], default_cost: Array, log: Log
) -> TradeEstimate:
    """Complete an estimate of trade between regions that another method has made."""
    markets = _Markets(data, trade.accounts, costs, default_cost, log)
    goods = np.flatnonzero((data.traffic.users != NO_CLASS) & markets.zones.divides_regions).tolist()
    markets.check_costs(goods)
    return markets.with_traffic(trade, markets.estimate(trade.decay, goods, 1.0, trade.value, False), log)


def _modelled_goods(data: EconomyData, given: Array, on_zones: bool) -> list[int]:
    """Return the goods that need a gravity model. A table leaves it decays, a barrier and zones to settle."""
    needed = np.ones(len(given), dtype=bool)
    if data.estimation.table and not (data.barrier and data.barrier.factor is None):
        sends = data.traffic.users != NO_CLASS
        needed = (np.isnan(given) & _needs_decay(data)) | (sends & on_zones)
        needed[list(zones_of(data).km)] = True
    return [good for good in map(int, np.flatnonzero(needed)) if good not in data.estimation.local_sectors]


def _needs_decay(data: EconomyData) -> BoolArray:
    """Return by sector whether more depends on the decay than how its trade is spread over zones."""
    choose_gateways = len(data.gateways.names) > 1 and data.gateways.decay is None
    all_do = not data.estimation.table or data.margin or (data.barrier and data.barrier.factor is None)
    return bool(all_do) | (choose_gateways & (data.traffic.users != NO_CLASS))


def home_market(accounts: RegionalAccounts) -> tuple[Array, Array]:
    """Return the supply of home goods to home buyers and the demand for them, by (region, sector)."""
    supply = np.maximum(accounts.output - accounts.exports, 0)
    demand = np.maximum(accounts.use - accounts.imports, 0)
    # Where all is exported, only rounding is left on either side.
    sold = supply.sum(axis=0) > 1e-12 * (accounts.output + accounts.imports).sum(axis=0)
    scale = supply.sum(axis=0) / np.where(sold, demand.sum(axis=0), np.inf)
    return supply * sold, demand * scale


def _check_costs(model: TradeGravity, data: EconomyData, users: int) -> None:
    market, positive = model.market, model.form in ("power", "inverse")
    name = data.default_users if users == NO_CLASS else data.labels.users[users]
    who = f"users.{name}" if name else "A user class whose costs the sectors without traffic follow"

    def refuse(is_bad: Callable[[Array], BoolArray], fault: str, remedy: str) -> None:
        names, pairs = zones_of(data).names, list[str]()
        for rows in market.blocks():
            if (bad := is_bad(market.part(model.cost, rows))).any() and len(pairs) < 10_000:
                sellers = market.sellers[rows]
                pairs += [f"{names[sellers[i]]} to {names[market.buyers[j]]}" for i, j in np.argwhere(bad)]
        if pairs:
            kind = "regions" if set(data.labels.regions) <= set(names) else "zones"
            raise InputError(f"{who} {fault} between {kind} that trade: {listing(pairs, 4)}. {remedy}")

    refuse(
        lambda cost: ~np.isfinite(cost),
        "has no path",
        "Join them by a link or a ferry that its vehicles can use.",
    )
    if positive:
        remedy = f"The {model.form} decay needs a cost above zero: check the zones and speeds."
        refuse(lambda cost: cost <= 0, "travels at no cost", remedy)


def _too_steep(model: TradeGravity, decay: float, data: EconomyData, good: int) -> InputError:
    key, scale = "economy.decay.value", 1.0
    if data.margin and not np.isnan(data.margin.rate[good]):
        key, scale = "The rate of economy.margin", model.exponent
    return InputError(
        f"{key} is {decay / scale:g} for {data.labels.sectors[good]}, so steep that supply cannot reach "
        f"demand. Lower it to {abs(model.steepest_decay / scale):.3g} or less. Unless it is a power, it is "
        "per unit of the skims, which on a network is money, not km."
    )


class _Fit(NamedTuple):
    decay: float
    error: float = np.nan
    fitted: bool = False
    at_bound: bool = False


def _fit(model: TradeGravity, data: EconomyData, good: int) -> _Fit:
    sector, groups, decay = data.labels.sectors[good], data.estimation.groups, None
    if data.observed:
        observed, area = data.observed.value[good], data.observed.area
        if groups is not None:
            model = between_groups(model, groups)
            observed, area = observed_between_groups(observed, area, groups), np.arange(len(model.supply))
        with suppress(ConvergenceError):
            decay = model.fit(observed, area)
    if decay is None and not _needs_decay(data)[good]:
        return _Fit(0.0)
    if decay is None:
        raise InputError(
            f"economy.observed_trade does not show how trade in {sector} falls with cost. Give its trade "
            f"between more pairs of regions or groups, or set economy.decay.value.{sector}."
        )
    at_bound = decay in (0, model.steepest_decay)
    return _Fit(decay, np.nan if at_bound else model.standard_error(decay, observed, area), True, at_bound)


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

"""Calibration with one technology in all of a country's regions (docs/model/estimation.md).

It is the fixed point of prices, outputs and trade at which the regions add up to their countries' tables.
Here prices are levels, not indices, and a CES weight is an input's quantity when every price is 1.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from operator import itemgetter

import numpy as np

from fixedlink.economy.calibration.deterrents import barrier_factor
from fixedlink.economy.calibration.regional import require_income, require_positive, require_use
from fixedlink.economy.calibration.trade import TradeEstimate
from fixedlink.economy.ces import CesTree, Nest, ces, log_price_index, ratio, shares
from fixedlink.economy.data import NO_CLASS, EconomyData, NationalAccounts, RegionalAccounts
from fixedlink.economy.margins import barrier_melt, barrier_taste, log_iceberg
from fixedlink.errors import ConvergenceError, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.numerics.nonlinear import Anderson, iterate_fixed_point
from fixedlink.numerics.ras import ras

_TOLERANCE = 5e-13
_MAX_ROUNDS = 1000
_MEMORY = 11
_DAMPING = 0.5
_LONGEST_MOVE = 2.0
_NOTHING = 1e-12
"""The share of a total below which a difference is only rounding."""


@dataclass(frozen=True)
class _Guess:
    price: Array
    """At the mill, by (region, sector)."""
    technology: Array
    """By (country, sector, input): goods and then factors."""
    tastes: Array
    """By (country, 1, good)."""
    origins: Array
    """`μ`, by (sector, origin)."""
    sources: Array
    """By (sector, 2): the weights of home goods and of imports."""

    def flatten(self) -> Array:
        return np.concatenate([part.ravel() for part in vars(self).values()])

    def unflatten(self, flat: Array) -> "_Guess":
        parts = list(vars(self).values())
        pieces = np.split(flat, np.cumsum([part.size for part in parts])[:-1])
        price, technology, tastes, origins, sources = map(np.reshape, pieces, map(np.shape, parts))
        return _Guess(price, technology, shares(tastes), shares(origins), shares(sources))


@dataclass(frozen=True)
class TechnologyBaseYear:
    """The base year at a guess, which is an equilibrium once the guess stops moving."""

    accounts: RegionalAccounts
    trade: Array
    price_levels: dict[str, Array]


class Nations:
    """The data, with the countries' tables stacked on a first axis."""

    def __init__(self, data: EconomyData, cost: Array) -> None:
        assert data.factor_prices is not None
        countries = data.countries if data.countries and data.countries.accounts else None
        tables = countries.accounts if countries and countries.accounts else (data.accounts,)
        self._data, self._factor_prices = data, data.factor_prices
        self.country = countries.of_region if countries else np.zeros(len(data.activity), dtype=int)
        self._member = (self.country == np.arange(len(tables))[:, None]).astype(float)
        self.tables = NationalAccounts(*map(np.array, zip(*(vars(t).values() for t in tables), strict=True)))
        self._inputs = np.concatenate([self.tables.intermediate, self.tables.factors], axis=1).swapaxes(1, 2)
        self._output = self._inputs.sum(axis=2) + self.tables.taxes
        self._made: BoolArray = (data.activity > 0) & (self._output[self.country] > 0)
        whole = data.accounts
        home = whole.output - whole.exports
        self._home_sales = np.where(home > _NOTHING * whole.output, home, 0)
        self._by_source = np.c_[self._home_sales, whole.imports]
        self._log_margin = _log_margin(data, cost, self._made.T[:, :, None])

    def total(self, by_region: Array) -> Array:
        return np.tensordot(self._member, by_region, 1)

    def spread(self, by_country: Array, weight: Array) -> Array:
        return by_country[self.country] * ratio(weight, self.total(weight)[self.country])

    def first_guess(self) -> _Guess:
        return _Guess(
            price=np.ones(self._made.shape),
            technology=ratio(self._inputs, self._output[..., None]),
            tastes=shares(self.tables.consumption)[:, None],
            origins=shares(self.spread(self._output, self._data.activity).T),
            sources=shares(self._by_source),
        )

    def settle(self, guess: _Guess, barrier: float) -> tuple[_Guess, TechnologyBaseYear]:
        """Repeat `_round` in logs with Anderson's mixing, since steep margins make plain rounds swing."""
        used = guess.flatten() > 0

        def improve(logs: Array) -> tuple[Array, Array, _Guess, TechnologyBaseYear]:
            values = np.zeros(used.shape)
            with np.errstate(all="ignore"):  # a guess that runs away ends in the error
                values[used] = np.exp(logs)
                year, better = self._round(guess.unflatten(values), barrier)
                return logs, np.log(better.flatten()[used]), better, year

        mixer = partial(Anderson, _MEMORY, _LONGEST_MOVE, _DAMPING, setback=np.inf)
        rounds = iterate_fixed_point(improve, itemgetter(1), np.log(guess.flatten()[used]), mixer=mixer)
        for logs, image, better, year in islice(rounds, _MAX_ROUNDS):
            if not np.isfinite(image - logs).all():
                break
            if np.abs(image - logs).max() < _TOLERANCE:
                return better, year
        raise ConvergenceError(
            "No single technology was found that gives economy.io_table at economy.factor_prices. "
            "Lower the rates of economy.margin, or check the prices' units."
        )

    def _round(self, guess: _Guess, barrier: float) -> tuple[TechnologyBaseYear, _Guess]:
        data, sectors = self._data, self._made.shape[1]
        home_price, origin_share = self._home_market(guess, barrier)
        prices = np.stack([home_price, np.ones(home_price.shape)], axis=-1)
        pool_price, mix = ces(prices, guess.sources, data.substitution.imports)
        source_share = mix * prices / pool_price[..., None]

        input_price = np.c_[pool_price, self._factor_prices]
        per_unit = _unit_inputs(data.substitution.firms, guess.technology[self.country], input_price)
        # A sector that pays nothing to the first factor is spread by its activity alone.
        labour = per_unit[..., sectors]
        output = self.spread(self._output, data.activity / np.where(labour > 0, labour, 1))
        bought = per_unit * input_price[:, None] * output[..., None]
        correction = ratio(self._inputs, self.total(bought))
        bought *= correction[self.country]
        basket = _unit_inputs(data.substitution.households, guess.tastes[self.country], pool_price)[:, 0]
        basket *= pool_price
        accounts, taste_correction = self._accounts(bought, shares(basket))

        use = require_use(data, accounts)
        imports = shares(use * source_share[..., 1], axis=0) * data.accounts.imports
        demand = shares(use * source_share[..., 0], axis=0) * self._home_sales
        source_correction = ratio(self._by_source, np.einsum("si,sik->ik", use, source_share))
        trade, exports, origins = self._trade(guess, origin_share, accounts.output, demand)
        price = np.where(self._made, ratio(accounts.output, output), 1)
        levels = {
            "price": price,
            "pool_price": pool_price,
            "factor_price": self._factor_prices,
            "consumer_price": basket.sum(axis=1),
        }
        better = _Guess(
            price,
            guess.technology * correction,
            shares(guess.tastes * taste_correction[:, None]),
            shares(origins * (guess.price / price).T ** (1 - data.substitution.origins[:, None])),
            shares(guess.sources * source_correction),
        )
        return TechnologyBaseYear(replace(accounts, exports=exports, imports=imports), trade, levels), better

    def _home_market(self, guess: _Guess, barrier: float) -> tuple[Array, Array]:
        """Return the price of home deliveries by (region, sector), and each flow's share of them."""
        data, sigma = self._data, self._data.substitution.origins
        log_price = np.log(guess.price.T[:, :, None] * barrier_melt(data.barrier, barrier)) + self._log_margin
        weight = guess.origins[:, :, None] * barrier_taste(data.barrier, barrier, sigma)
        weight = shares(np.broadcast_to(weight, log_price.shape), axis=1)
        log_index = log_price_index(log_price, weight, sigma[:, None, None], axis=1)
        share = weight * np.exp((1 - sigma[:, None, None]) * (log_price - log_index))
        return np.exp(log_index[:, 0].T), share

    def _accounts(self, bought: Array, budget_share: Array) -> tuple[RegionalAccounts, Array]:
        """Return the regions' accounts without foreign trade, and the factor that tastes are short by."""
        tables, sectors = self.tables, bought.shape[1]
        intermediate, factors = bought[..., :sectors], bought[..., sectors:]
        taxes = self.spread(tables.taxes, bought.sum(axis=2))
        earnings = factors.sum(axis=(1, 2)) + taxes.sum(axis=1)
        require_positive(earnings, self._data, "earn nothing from their activity")
        receipts = self._data.agents.net_receipts(factors.sum(axis=1))
        income = earnings + receipts
        require_income(income, self._data)
        balance = self.spread((tables.imports - tables.exports).sum(axis=1) - self.total(receipts), income)
        # Stocks are run down where the good is used, so that no region's use turns negative.
        use = np.maximum(intermediate.sum(axis=1) + self.spread(tables.consumption, income[:, None]), 0)
        weight = np.where(tables.fixed_demand[self.country] < 0, use, income[:, None])
        fixed = self.spread(tables.fixed_demand, weight)
        spending = income + balance - fixed.sum(axis=1)
        require_positive(spending, self._data, "have nothing left to spend after their fixed demand")
        consumption, none = spending[:, None] * budget_share, np.zeros(taxes.shape)
        by_household = consumption[:, None]
        accounts = RegionalAccounts(intermediate, factors, taxes, by_household, fixed, none, none, balance)
        return accounts, ratio(tables.consumption, self.total(consumption))

    def _trade(self, guess: _Guess, share: Array, supply: Array, demand: Array) -> tuple[Array, Array, Array]:
        """Return the trade and exports that clear the markets, and the origins' weights that give them."""
        data, origins = self._data, np.zeros(guess.origins.shape)
        abroad = shares(guess.origins * guess.price.T ** (1 - data.substitution.origins[:, None]))
        seeds = np.concatenate([share, abroad[..., None]], axis=2)
        flows = np.zeros(seeds.shape)
        for good in np.flatnonzero(data.accounts.output > 0):
            totals = np.r_[demand[:, good], data.accounts.exports[good]]
            try:
                flows[good] = ras(seeds[good] * totals, supply[:, good], totals)
            except ConvergenceError:
                raise InputError(
                    f"economy.margin: the rate of {data.labels.sectors[good]} is so steep that supply cannot "
                    "reach demand. Lower it. Unless it is a power, it is per unit of the skims."
                ) from None
            largest = int(np.argmax(totals))
            origins[good] = guess.origins[good] * ratio(flows[good, :, largest], seeds[good, :, largest])
        return flows[..., :-1], flows[..., -1].T, origins


def _unit_inputs(nest: Nest, weights: Array, price: Array) -> Array:
    """Return the inputs for a unit of each buyer's output, by (region, buyer, input)."""
    tree = CesTree(nest, weights)
    return tree.at(price).demand_by_buyer(tree.value)


def _log_margin(data: EconomyData, cost: Array, sent: BoolArray) -> Array:
    assert data.margin is not None
    rate = data.margin.rate[:, None, None]
    with np.errstate(all="ignore"):
        log_margin = np.where(sent & (rate != 0), log_iceberg(data.margin.form, rate, cost), 0)
    for good, origin, destination in np.argwhere(~np.isfinite(log_margin))[:1]:
        raise InputError(
            f"economy.margin: {data.labels.sectors[good]} costs {cost[good, origin, destination]:g} from "
            f"{data.labels.regions[origin]} to {data.labels.regions[destination]}. Every pair needs a path, "
            "and a power needs a cost above zero."
        )
    return log_margin


def estimate_from_technology(
    data: EconomyData, free_cost: Array, default_cost: Array, log: Log
) -> TradeEstimate:
    """Find the prices, outputs and trade at which the regions add up to their tables (`one-technology`)."""
    assert data.margin is not None
    local = data.estimation.local_sectors
    if local or data.estimation.groups is not None:
        option = "economy.local_sectors" if local else "estimation in two stages"
        raise InputError(
            f"economy.factor_prices cannot go with {option}, since with one technology the margin alone "
            "decides who trades with whom. Delete one of them."
        )
    cost = np.array([default_cost if c == NO_CLASS else free_cost[c] for c in data.traffic.users])
    nations, barrier = Nations(data, cost), data.barrier
    guess = nations.first_guess()

    def year_at(factor: float) -> TechnologyBaseYear:
        nonlocal guess
        guess, year = nations.settle(guess, factor)
        return year

    if barrier and barrier.factor is None:
        abroad = data.accounts.exports.sum() + data.accounts.imports.sum()
        factor = barrier_factor(data, lambda trial: year_at(trial).trade.sum(axis=0), abroad)
        barrier = replace(barrier, factor=factor)
    year = year_at(barrier.factor if barrier and barrier.factor else 1.0)
    _note_changes(data, nations, log)
    shipments = data.traffic.shipments(year.trade, len(free_cost))
    decay, no = data.margin.rate * (data.substitution.origins - 1), np.zeros(len(cost), dtype=bool)
    return TradeEstimate(
        year.accounts, year.trade, shipments, decay, no, no, data.margin, barrier, year.price_levels
    )


def _note_changes(data: EconomyData, nations: Nations, log: Log) -> None:
    labels, paid = data.labels, nations.tables.factors[:, 0]
    if (idle := ((paid == 0) & nations.tables.factors.any(axis=1)).any(axis=0)).any():
        log.note(
            f"{listing(np.array(labels.sectors)[idle])} pay nothing to {labels.factors[0]}, so "
            "economy.activity spreads their output, not their employment."
        )
    if len(paid) > 1 and (data.accounts.exports.any() or data.accounts.imports.any()):
        log.note(
            "With economy.factor_prices, each good's exports and imports match the sum of the countries' "
            "tables. Prices decide how they divide between countries."
        )

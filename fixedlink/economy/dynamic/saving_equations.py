"""The saving model's steady base year, and its equations: the static blocks with capital that is bought.

In the equations between years, arrays have time on the first axis and regions on the last.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fixedlink.economy.blocks import Block, Ledger, index_group
from fixedlink.economy.ces import CesTree, ratio
from fixedlink.economy.data import Benchmark, Labels
from fixedlink.economy.shocks import Shocks
from fixedlink.economy.static.households import Holdings, Households, Levy
from fixedlink.economy.static.markets import walras_residual
from fixedlink.economy.static.system import StaticEconomy, StaticPoint, standard_blocks
from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.exchange import Array

_TIME_PREFERENCE = 0.04
_ROUNDING = 1e-9
_MUCH = 0.25


@dataclass(frozen=True)
class SavingBehaviour:
    """How households save."""

    foresight: bool = True
    per_head: bool = True
    """Whether utility is that of a representative member, or of the region's whole consumption."""
    common_market: bool = False
    curvature: float = 2.0
    """`θ`, one over the intertemporal elasticity."""


@dataclass(frozen=True)
class SteadyBase:
    """A benchmark that is a steady state. A unit of capital costs 1 there."""

    benchmark: Benchmark
    capital: int
    """Its position among the factors."""
    time_preference: float
    depreciation: float
    invested: Array
    """By (region, good): the part of households' purchases that is investment."""
    moved: Array
    """By region: what was moved from consumption to investment."""

    @property
    def wealth(self) -> Array:
        """The capital that each region owns."""
        return self.invested.sum(axis=1) / self.depreciation

    @property
    def rent(self) -> float:
        return self.time_preference + self.depreciation

    @property
    def discount_factor(self) -> float:
        return 1 / (1 + self.time_preference)

    @property
    def people(self) -> tuple[int, ...]:
        """The factors that stand for the population."""
        return tuple(f for f in range(len(self.benchmark.labels.factors)) if f != self.capital)


def steady_base(
    benchmark: Benchmark,
    investment: Array,
    capital: int,
    time_preference: float | None,
    depreciation: float | None,
    log: Log,
) -> SteadyBase:
    """Equation `steady-base`. `investment` is, by good, the table's share of investment in final demand."""
    bought, regions = benchmark.accounts.consumption.sum(axis=1), np.array(benchmark.labels.regions)
    earned, listed = Holdings(benchmark).owned[..., capital].sum(axis=1), bought * investment
    rho, delta = _rates(listed.sum() / earned.sum(), time_preference, depreciation)
    needed, had = delta / (rho + delta) * earned, listed.sum(axis=1)
    if (poor := needed >= bought.sum(axis=1)).any():
        raise InputError(
            f"dynamics: keeping up their capital would leave nothing to consume in {listing(regions[poor])}. "
            "Lower dynamics.depreciation, raise dynamics.time_preference, or merge them with neighbours."
        )
    moved = np.where(np.abs(needed - had) > 1e-14 * needed, needed - had, 0)
    source = np.where(moved[:, None] > 0, bought - listed, listed)
    invested = listed + source * ratio(moved, source.sum(axis=1))[:, None]
    base = SteadyBase(benchmark, capital, rho, delta, invested, moved)
    _report(base, had, log)
    return base


def _rates(share: float, rho: float | None, delta: float | None) -> tuple[float, float]:
    """Complete `ρ` and `δ`, given that investment is the `share` `δ / (ρ + δ)` of capital's earnings."""
    if rho is not None and delta is not None:
        return rho, delta
    if share <= 0:
        if delta is None:
            raise InputError(
                "dynamics.investment names no column with any demand, so the accounts give no rate of "
                "depreciation. Name the table's investment columns, or give dynamics.depreciation."
            )
        return _TIME_PREFERENCE, delta
    if share < 1:
        rho = delta * (1 / share - 1) if delta is not None else rho or _TIME_PREFERENCE
        delta = delta or rho * share / (1 - share)
        if max(rho, delta) < 1:
            return rho, delta
    raise InputError(
        f"dynamics.investment comes to {share:.1%} of what economy.capital_factor earns, which no steady "
        "state with rates between 0 and 1 gives. Check both keys, or give both dynamics.time_preference and "
        "dynamics.depreciation, and demand will be moved between investment and consumption."
    )


def _report(base: SteadyBase, had: Array, log: Log) -> None:
    moved, total = base.moved, base.invested.sum()
    log.note(
        f"The base year is taken as a steady state, with a time preference of {base.time_preference:.2%}, "
        f"depreciation of {base.depreciation:.2%} and capital worth {base.wealth.sum():,.0f}."
    )
    if np.abs(moved).sum() > _ROUNDING * total:
        log.repair(
            f"For a steady state, {moved[moved > 0].sum():,.0f} a year was moved from consumption to "
            f"investment in {np.sum(moved > 0)} of {moved.size} regions, and "
            f"{abs(moved[moved < 0].sum()):,.0f} the other way in {np.sum(moved < 0)}: together "
            f"{np.abs(moved).sum() / total:.1%} of investment. "
            "Each region's demand for each good is unchanged."
        )
    if had.any() and abs(moved.sum()) > _MUCH * had.sum():
        log.warn(
            f"dynamics.time_preference and dynamics.depreciation need {total / had.sum():.0%} of the table's "
            "investment. Delete one of them, and it will follow from the accounts."
        )


def refuse_options(benchmark: Benchmark, capital: int, behaviour: SavingBehaviour) -> None:
    """Raise an `InputError` that names each static option for which saving is not defined."""
    agents, labels, faults = benchmark.agents, benchmark.labels, Faults()
    name, model = labels.factors[capital], "foresight" if behaviour.foresight else "myopic"
    for key, given, why in (
        ("household_types", benchmark.local_share.shape[1] > 1, "each region has one saver"),
        ("subsistence", agents.subsistence is not None, "welfare is a share of all consumption"),
        ("migration", agents.migration is not None, "nothing says what capital a migrant takes along"),
        ("unemployment", agents.unemployment is not None, "at a fixed wage, capital has no steady state"),
    ):
        if given:
            faults.add(f"economy.{key} cannot go with dynamics.model = {model!r}: {why}. Delete one of them.")
    owned, used = Holdings(benchmark).owned.sum(axis=1), benchmark.accounts.factors.sum(axis=1)
    cells, (_, households), factors = benchmark.ownership.tocoo(), benchmark.local_share.shape, used.shape[1]
    away = (cells.col % factors == capital) & (cells.col // factors != cells.row // households)
    for key, given in (("mobile_factors", capital in agents.mobile), ("ownership", cells.data[away].any())):
        if given and not behaviour.common_market:
            faults.add(
                f"economy.{key} lets {name} work outside its owners' region, but dynamics.capital_market is "
                f'"regional". Set it to "common", or take {name} out of economy.{key}.'
            )
    for lacking, what in (
        (np.minimum(owned, used)[:, capital] <= 0, f"own or use no {name}"),
        (np.delete(owned, capital, axis=1).sum(axis=1) <= 0, f"own no factor but {name}, so have no people"),
    ):
        if lacking.any():
            faults.add(
                f"economy.capital_factor: {listing(np.array(labels.regions)[lacking])} {what}. "
                "Name another factor, or merge them with neighbours."
            )
    faults.raise_any()


class YearAggregates(NamedTuple):
    """All that the equations between years need of a year. Regions are on the last axis."""

    consumption: Array
    capital: Array
    investment: Array
    consumer_price: Array
    investment_price: Array
    rent: Array
    """What a unit of capital brings its owner, after tax."""


def stack_aggregates(ledger: Ledger, base: SteadyBase) -> Array:
    """Return the fields of `YearAggregates`, stacked."""
    year = YearAggregates(
        consumption=ledger["utility"][:, 0],
        capital=base.wealth * ledger["stock"],
        investment=ledger["investment"],
        consumer_price=ledger["marginal_price"][:, 0],
        investment_price=ledger["investment_price"],
        rent=base.rent * ledger["net_pay"][:, 0, base.capital],
    )
    return np.array(year)


class Investment(Block):
    """Households own a stock of capital, and buy more by a CES tree of their own (equation `budget`).

    Its two equations hold the stock and the purchases at the benchmark. A path puts its own in their place.
    """

    def __init__(self, base: SteadyBase) -> None:
        self._base, self._tree = base, CesTree(base.benchmark.substitution.households, base.invested[:, None])
        self._is_capital = np.arange(len(base.benchmark.labels.factors)) == base.capital
        self.groups = (
            index_group("stock", "the capital of {0}", base.benchmark.labels, ("regions",), base.wealth),
            index_group("thrift", "the saving of {0}", base.benchmark.labels, ("regions",), base.wealth),
        )

    def quote(self, ledger: Ledger) -> None:
        ledger.add("accumulated", (ledger["stock"] - 1)[:, None, None] * self._is_capital)
        # The unknown is a level, since a region may sell off capital.
        ledger.add("investment", self._tree.value[:, 0] * (1 + np.log(ledger["thrift"])))

    def act(self, ledger: Ledger) -> None:
        choice, amount = self._tree.at(ledger["pool_price"]), ledger["investment"][:, None]
        ledger.add("investment_price", choice.price[:, 0])
        ledger.add("saving", choice.price * amount)
        ledger.add("investment_demand", choice.demand(amount))
        ledger.add("pool_demand", ledger["investment_demand"])
        ledger.residuals.update(stock=np.log(ledger["stock"]), thrift=np.log(ledger["thrift"]))


class SteadyState(Block):
    """Capital earns the time preference, and investment replaces what wears out (equation `steady-state`)."""

    def __init__(self, base: SteadyBase) -> None:
        self._base = base

    def act(self, ledger: Ledger) -> None:
        base, now = self._base, YearAggregates(*stack_aggregates(ledger, self._base))
        ledger.residuals["stock"] = np.log(base.rent * now.investment_price / now.rent)
        ledger.residuals["thrift"] = now.investment / (base.depreciation * now.capital) - 1


def refuse_gifts(labels: Labels, capital: int, shocks: Shocks) -> None:
    if any(shock.factors is None or capital in shock.factors for shock in shocks.endowments):
        name = labels.factors[capital]
        raise InputError(
            f"endowments: an entry multiplies {name}, which with [dynamics] only saving can change. "
            "Name the other factors with factor, or use productivity."
        )


def year_economy(
    base: SteadyBase, behaviour: SavingBehaviour, shocks: Shocks, *, steady: bool = False
) -> StaticEconomy:
    benchmark = base.benchmark
    refuse_gifts(benchmark.labels, base.capital, shocks)
    if behaviour.common_market:
        mobile = tuple({*benchmark.agents.mobile, base.capital})
        benchmark = replace(benchmark, agents=replace(benchmark.agents, mobile=mobile))
    # Investment acts first, so its unknowns lead the vector.
    static = standard_blocks(benchmark, shocks=replace(shocks, people=base.people))
    blocks = {"investment": Investment(base)} | static
    blocks["households"] = Households(benchmark, shocks, base.invested[:, None])
    if steady:
        blocks["steady_state"] = SteadyState(base)
    return StaticEconomy(benchmark, blocks)


def population(base: SteadyBase, shocks: Shocks) -> Array:
    """Return an index by region: what its households own of the factors other than capital."""
    now, then = Holdings(base.benchmark, shocks).owned, Holdings(base.benchmark).owned
    return now[:, 0, base.people].sum(axis=1) / then[:, 0, base.people].sum(axis=1)


def figures(point: StaticPoint, base: SteadyBase, shocks: Shocks) -> dict[str, Array]:
    """Return a solved year in real terms, with the errors in the identities that it does not impose."""
    ledger, benchmark, people = point.ledger, base.benchmark, population(base, shocks)
    now = YearAggregates(*stack_aggregates(ledger, base))
    basket, price = ledger["basket_price"], ledger["pool_price"]
    taxed = ledger["consumption_demand"] * (1 + Levy(benchmark, shocks, "consumption").rate(ledger))
    spent = np.sum(price * (taxed + ledger["investment_demand"] + benchmark.accounts.fixed_demand), axis=1)
    work = benchmark.accounts.factors.sum(axis=1)[:, base.people]
    wage = np.sum(work * ledger["factor_price"][:, base.people], axis=1) / np.sum(work, axis=1)
    return {
        "consumption": now.consumption,
        "capital": now.capital,
        "investment": now.investment,
        "income": ledger["income"][:, 0] / basket,
        "population": people,
        "consumption_per_head": now.consumption / people,
        "output": np.sum(ledger["output"] / ledger.entries.get("variety_gain", 1.0), axis=1),
        "capital_used": ledger["factor_demand"][:, base.capital] / base.rent,
        "rent": now.rent / basket,
        "wage": wage / basket,
        "consumer_price": now.consumer_price / basket,
        "investment_price": now.investment_price / basket,
        "unknowns": point.unknowns,
        "shipments": point.shipments,
        "carrier_price": point.economy.by_place(ledger["carrier_price"]),
        "project_spending": ledger["project_spending"],
        "budget": spent / ledger["income"][:, 0] - 1,
        "walras": np.asarray(walras_residual(ledger)),
    }


def between_years(
    path: YearAggregates, people: Array, opening: Array, base: SteadyBase, behaviour: SavingBehaviour
) -> Array:
    """Return each year's residuals: those of capital, and then those of saving."""
    if behaviour.foresight:
        saving = np.concatenate([euler(path, people, base, behaviour), end_condition(path, base)])
    else:
        saving = myopic(path, base, behaviour)
    return np.concatenate([accumulation(path, opening, base), saving], axis=-1)


def net_investment(path: YearAggregates, base: SteadyBase) -> Array:
    return path.investment - base.depreciation * path.capital


def payoff(path: YearAggregates, base: SteadyBase) -> Array:
    """Return the consumption that a unit of opening capital buys: its rent, and what is left of it."""
    return (path.rent + (1 - base.depreciation) * path.investment_price) / path.consumer_price


def lasting_consumption(path: YearAggregates, base: SteadyBase) -> Array:
    """Return `c̃`, what could be consumed for ever from next year on, at this year's prices."""
    return path.consumption + net_investment(path, base) * payoff(path, base)


def accumulation(path: YearAggregates, opening: Array, base: SteadyBase) -> Array:
    """Equation `accumulation`."""
    closing = path.capital + net_investment(path, base)
    inherited = np.concatenate([np.broadcast_to(opening, closing[:1].shape), closing[:-1]])
    return (path.capital - inherited) / base.wealth


def euler(path: YearAggregates, people: Array, base: SteadyBase, behaviour: SavingBehaviour) -> Array:
    """Equation `euler`, for all years but the last."""
    enjoyed = path.consumption / people if behaviour.per_head else path.consumption
    cost = path.investment_price / path.consumer_price
    reward = base.discount_factor * payoff(path, base)[1:] / cost[:-1]
    return np.log(reward) - behaviour.curvature * np.log(enjoyed[1:] / enjoyed[:-1])


def end_condition(path: YearAggregates, base: SteadyBase) -> Array:
    """Equation `end`: the last year can be repeated for ever."""
    return net_investment(path, base)[-1:] / base.wealth


def myopic(path: YearAggregates, base: SteadyBase, behaviour: SavingBehaviour) -> Array:
    """Equation `myopic`."""
    interest = path.rent / path.investment_price - base.depreciation
    growth = lasting_consumption(path, base) / path.consumption
    return np.log(interest / base.time_preference) - behaviour.curvature * np.log(growth)

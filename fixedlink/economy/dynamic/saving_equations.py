"""The saving model's equations: a year is the static blocks with capital that is owned and bought.

In the equations between years, arrays have time on the first axis and regions on the last.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fixedlink.economy.blocks import Block, Ledger, index_group
from fixedlink.economy.ces import CesTree
from fixedlink.economy.data import Labels
from fixedlink.economy.dynamic.saving_calibration import SavingBehaviour, SteadyBase
from fixedlink.economy.shocks import Shocks
from fixedlink.economy.static.factors import Holdings
from fixedlink.economy.static.households import Households
from fixedlink.economy.static.markets import walras_residual
from fixedlink.economy.static.system import StaticEconomy, StaticPoint, standard_blocks
from fixedlink.economy.static.treasury import Levy
from fixedlink.errors import InputError
from fixedlink.exchange import Array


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
    return np.array(
        YearAggregates(
            ledger["utility"][:, 0],
            base.stock * ledger["stock"],
            ledger["investment"],
            ledger["marginal_price"][:, 0],
            ledger["investment_price"],
            base.rent * ledger["net_pay"][:, 0, base.capital],
        )
    )


class Investment(Block):
    """Households own a stock of capital, and buy more by a CES tree of their own (equation `budget`).

    Its two equations hold the stock and the purchases at the benchmark. A path puts its own in their place.
    """

    def __init__(self, base: SteadyBase) -> None:
        self._base, self._tree = base, CesTree(base.benchmark.substitution.households, base.invested[:, None])
        self._is_capital = np.arange(len(base.benchmark.labels.factors)) == base.capital
        self.groups = (
            index_group("stock", "the capital of {0}", base.benchmark.labels, ("regions",), base.stock),
            index_group("thrift", "the saving of {0}", base.benchmark.labels, ("regions",), base.stock),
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
    blocks = {"investment": Investment(base)} | standard_blocks(
        benchmark, shocks=replace(shocks, people=base.people)
    )
    blocks["households"] = Households(benchmark, shocks, base.invested[:, None])
    if steady:
        blocks["steady_state"] = SteadyState(base)
    return StaticEconomy(benchmark, blocks)


def population(base: SteadyBase, shocks: Shocks) -> Array:
    """Return an index by region: what its households own of the factors other than capital."""
    now, then = (
        holdings.owned[:, 0, base.people].sum(axis=1)
        for holdings in (Holdings(base.benchmark, shocks), Holdings(base.benchmark))
    )
    return now / then


def figures(point: StaticPoint, base: SteadyBase, shocks: Shocks) -> dict[str, Array]:
    """Return a solved year in real terms, with the errors in the identities that it does not impose."""
    ledger, benchmark = point.ledger, base.benchmark
    now, basket, price = (
        YearAggregates(*stack_aggregates(ledger, base)),
        ledger["basket_price"],
        ledger["pool_price"],
    )
    taxed = ledger["consumption_demand"] * (1 + Levy(benchmark, shocks, "consumption").rate(ledger))
    spent = np.sum(price * (taxed + ledger["investment_demand"] + benchmark.accounts.fixed_demand), axis=1)
    work = benchmark.accounts.factors.sum(axis=1)[:, base.people]
    wage = np.sum(work * ledger["factor_price"][:, base.people], axis=1) / np.sum(work, axis=1)
    return {
        "consumption": now.consumption,
        "capital": now.capital,
        "investment": now.investment,
        "income": ledger["income"][:, 0] / basket,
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
    return (path.capital - inherited) / base.stock


def euler(path: YearAggregates, people: Array, base: SteadyBase, behaviour: SavingBehaviour) -> Array:
    """Equation `euler`, for all years but the last."""
    enjoyed = path.consumption / people if behaviour.per_head else path.consumption
    cost = path.investment_price / path.consumer_price
    reward = base.discount_factor * payoff(path, base)[1:] / cost[:-1]
    return np.log(reward) - behaviour.curvature * np.log(enjoyed[1:] / enjoyed[:-1])


def end_condition(path: YearAggregates, base: SteadyBase) -> Array:
    """Equation `end`: the last year can be repeated for ever."""
    return net_investment(path, base)[-1:] / base.stock


def myopic(path: YearAggregates, base: SteadyBase, behaviour: SavingBehaviour) -> Array:
    """Equation `myopic`."""
    interest = path.rent / path.investment_price - base.depreciation
    growth = lasting_consumption(path, base) / path.consumption
    return np.log(interest / base.time_preference) - behaviour.curvature * np.log(growth)

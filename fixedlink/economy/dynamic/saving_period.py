"""One year of the saving model: the static blocks, with capital that is owned and bought."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fixedlink.economy.ces import Tree
from fixedlink.economy.data import Labels
from fixedlink.economy.dynamic.saving_calibration import Habits, SteadyBase
from fixedlink.economy.layout import Group
from fixedlink.economy.shocks import Shocks
from fixedlink.economy.static import standard_blocks
from fixedlink.economy.static.base import Block, Ledger
from fixedlink.economy.static.closure import walras_residual
from fixedlink.economy.static.factors import Holdings
from fixedlink.economy.static.households import Households
from fixedlink.economy.static.system import StaticEconomy, StaticPoint
from fixedlink.economy.static.treasury import Levy
from fixedlink.errors import InputError
from fixedlink.exchange import Array


class Links(NamedTuple):
    """All that the equations between years need of a year. Regions are on the last axis."""

    consumption: Array
    capital: Array
    investment: Array
    consumer_price: Array
    investment_price: Array
    rent: Array
    """What a unit of capital brings its owner, after tax."""


def links(ledger: Ledger, base: SteadyBase) -> Array:
    """Return the fields of `Links`, stacked."""
    return np.array(
        Links(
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
        self._base, self._tree = base, Tree(base.benchmark.substitution.households, base.invested[:, None])
        self._is_capital = np.arange(len(base.benchmark.labels.factors)) == base.capital
        self.groups = (
            Group("stock", "the capital of {0}", ("regions",), base.stock),
            Group("thrift", "the saving of {0}", ("regions",), base.stock),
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
        base, now = self._base, Links(*links(ledger, self._base))
        ledger.residuals["stock"] = np.log(base.rent * now.investment_price / now.rent)
        ledger.residuals["thrift"] = now.investment / (base.depreciation * now.capital) - 1


def refuse_gifts(labels: Labels, capital: int, shocks: Shocks) -> None:
    if any(shock.factors is None or capital in shock.factors for shock in shocks.endowments):
        name = labels.factors[capital]
        raise InputError(
            f"endowments: an entry multiplies {name}, which with [dynamics] only saving can change. "
            "Name the other factors with factor, or use productivity."
        )


def year_economy(base: SteadyBase, habits: Habits, shocks: Shocks, *, steady: bool = False) -> StaticEconomy:
    benchmark = base.benchmark
    refuse_gifts(benchmark.labels, base.capital, shocks)
    if habits.common_market:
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
        own.owned[:, 0, base.people].sum(axis=1)
        for own in (Holdings(base.benchmark, shocks), Holdings(base.benchmark))
    )
    return now / then


def figures(point: StaticPoint, base: SteadyBase, shocks: Shocks) -> dict[str, Array]:
    """Return a solved year in real terms, with the errors in the identities that it does not impose."""
    ledger, benchmark = point.ledger, base.benchmark
    now, basket, price = Links(*links(ledger, base)), ledger["basket_price"], ledger["pool_price"]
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

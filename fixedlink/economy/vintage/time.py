"""Plants over time (Westin 1990, section 8.3): solve a period, update the capacities, and repeat.

Numbers in brackets are Westin's equations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Literal, TypeVar

import numpy as np

from fixedlink.economy.data import PlantOutcome, Plants
from fixedlink.exchange import Array, BoolArray, IntArray

_ROUNDING = 1e-7


def expected_price(prices: Sequence[Array], weight: float) -> Array:
    """Return `weight · p + (1 − weight) · the mean of earlier p` [8.3.3]. The last of `prices` is today's."""
    return np.asarray(weight * prices[-1] + (1 - weight) * np.mean(prices[:-1] or prices, axis=0))


def leaving_share(rule: str, rate: float, plants: PlantOutcome, wage_cost: Array) -> Array:
    """Return the share of each plant's capacity that is scrapped. A plant that breaks even is profitable."""
    if rule == "unprofitable":
        return rate * (plants.unit_cost > plants.price * (1 + _ROUNDING)).astype(float)
    if rule == "wage_share":
        return rate * wage_share(plants.price - plants.unit_cost + wage_cost, wage_cost)
    return np.full(wage_cost.size, rate if rule == "fixed_rate" else 0.0)


def wage_share(value_added: Array, wage_cost: Array) -> Array:
    """Return wages over value added, and 1 where value added does not exceed them."""
    return np.divide(wage_cost, value_added, out=np.ones(wage_cost.size), where=value_added > wage_cost)


def investment_shares(base: Array, rate_of_return: Array, elasticity: float) -> Array:
    """Return shares in proportion to `base · return ^ elasticity` [8.3.1-2], or none if nothing pays."""
    weight = base * np.maximum(rate_of_return, 0) ** elasticity
    return np.asarray(weight / (weight.sum() or 1.0))


def first_step(now: Array, planned: Array, years: int, *, geometric: bool) -> Array:
    """Return the part of a planned change that its first year carries out.

    It is `1 / years` [8.3.4], or `((planned / now)^(1 / years) − 1) / (planned / now − 1)` [8.3.5-7].
    Nothing grows geometrically from zero or to it, so such a step is linear.
    """
    linear = np.full(now.size, 1 / years)
    if not geometric:
        return linear
    ratio = np.divide(planned, now, out=np.ones(now.size), where=(now > 0) & (planned > 0))
    return np.divide(np.expm1(np.log(ratio) / years), ratio - 1, out=linear, where=ratio != 1)


T = TypeVar("T")


@dataclass(frozen=True)
class CapacityRules:
    horizon: int
    plan_years: int | None = None
    """Nested: how far ahead each year's plan looks. Without it, time is recursive."""
    steps: Literal["linear", "geometric"] = "linear"
    exit: Literal["none", "unprofitable", "wage_share", "fixed_rate"] = "none"
    exit_rate: float = 1.0
    saving_rate: float = 0.0
    shares: Array | None = None
    """Each new technique's base share of savings. Without them, entry is within the period."""
    return_elasticity: float = 0.0
    price_weight: float = 1.0
    """Of the present price in the expected one."""


@dataclass(frozen=True)
class SolvedPeriod(Generic[T]):
    """One solved period. The arrays are by plant, and for each unit of output or capacity."""

    state: T
    plants: PlantOutcome
    wage_cost: Array
    capital_cost: Array
    """Of a new technique."""
    savings: float
    """What is to be invested before the next period."""


@dataclass(frozen=True)
class CapacityStep(Generic[T]):
    """A period and its capacity account, by plant. A technique's row holds what has been built of it."""

    period: SolvedPeriod[T]
    """Its equilibrium or, if time is nested, its plan."""
    capacity: Array
    """At the start."""
    entered: Array
    left: Array
    output: Array
    jobs: Array
    price: Array


Solve = Callable[[Array, bool, int], SolvedPeriod[T]]
"""Solves a period, from the capacities of `with_built`'s plants, whether entry is open, and its number."""


def with_built(plants: Plants) -> tuple[Plants, IntArray]:
    """Return the plants and then, for each technique, an empty vintage; and the row that each one copies.

    Capacity that is built in different periods has the same inputs, so one vintage holds it all.
    """
    count = plants.capacity.size
    rows = np.concatenate([np.arange(count), np.flatnonzero(plants.new)])
    original = np.arange(rows.size) < count
    names = tuple(plants.name[row] for row in rows)
    capacity = np.where(original, plants.capacity[rows], 0.0)
    new = plants.new[rows] & original
    return Plants(plants.region[rows], plants.sector[rows], names, capacity, new), rows


def simulate(plants: Plants, solve: Solve[T], rules: CapacityRules) -> list[CapacityStep[T]]:
    """Return each period's step. A technique's ceiling limits what is built of it in each period or plan."""
    every, rows = with_built(plants)
    new, count = every.new, plants.capacity.size
    market = np.unique(np.stack([every.region, every.sector]), axis=1, return_inverse=True)[1].ravel()
    installed, prices, steps = np.where(new, 0.0, every.capacity), [], list[CapacityStep[T]]()
    last: PlantOutcome | None = None

    def by_plant(values: Array) -> Array:
        return np.asarray(np.bincount(rows, values, count), float)

    for number in range(1, rules.horizon + 1):
        period = solve(np.where(new, every.capacity, installed), rules.shares is None, number)
        solved = period.plants
        prices.append(solved.price)
        expected = replace(solved, price=expected_price(prices, rules.price_weight))
        left = installed * leaving_share(rules.exit, rules.exit_rate, expected, period.wage_cost)
        entered = np.zeros(installed.size)
        entered[count:] = _entry(every, period, expected, rules)
        year = solved
        if rules.plan_years:
            now = np.bincount(market, installed).astype(float)
            plan = np.bincount(market, installed + entered - left).astype(float)
            part = first_step(now, plan, rules.plan_years, geometric=rules.steps == "geometric")[market]
            entered, left = part * entered, part * left
            year = _between(last or solve(installed, False, 0).plants, solved, part)
        capacity, added, scrapped = map(by_plant, (installed, entered, left))
        output, jobs = by_plant(year.output), by_plant(year.jobs)
        steps.append(CapacityStep(period, capacity, added, scrapped, output, jobs, year.price[:count]))
        installed = installed + entered - left
        last = _carry_over(year, new, installed)
    return steps


def _entry(plants: Plants, period: SolvedPeriod[T], expected: PlantOutcome, rules: CapacityRules) -> Array:
    """Return the capacity that each technique adds."""
    new = plants.new
    if rules.shares is None:
        return period.plants.output[new]
    cost = period.capital_cost[new]
    # The vintage that a technique becomes has its running costs, without the annuity.
    profit = (expected.price - expected.unit_cost)[new.size - cost.size :]
    shares = investment_shares(rules.shares, profit / cost, rules.return_elasticity)
    return np.minimum(shares * period.savings / cost, plants.capacity[new])


def _carry_over(year: PlantOutcome, new: BoolArray, installed: Array) -> PlantOutcome:
    """Return a year as the next one finds it: what entered is a vintage, and what left makes nothing."""
    moved = np.where(new, 0.0, [year.output, year.jobs])
    moved[:, new.size - new.sum() :] += [year.output[new], year.jobs[new]]
    kept = np.divide(installed, moved[0], out=np.ones(installed.size), where=moved[0] > installed)
    return replace(year, output=kept * moved[0], jobs=kept * moved[1])


def _between(last: PlantOutcome, plan: PlantOutcome, part: Array) -> PlantOutcome:
    """Return the year that lies a `part` of the way from the last one to the plan."""
    return PlantOutcome(**{key: old + part * (vars(plan)[key] - old) for key, old in vars(last).items()})

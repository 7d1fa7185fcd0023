"""Calibrate a balanced path to regional income and trade costs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fixedlink.economy.dynamic.growth.parameters import Parameters
from fixedlink.errors import ConvergenceError, InputError, listing
from fixedlink.exchange import Array
from fixedlink.numerics.ras import ras


@dataclass(frozen=True)
class Balanced:
    """The start of a balanced path, by region and in money: `p`, `g` and `c` are indices of 1 there."""

    parameters: Parameters
    names: Sequence[str]
    output: Array
    capital: Array
    consumption: Array
    sales: Array
    """`S`, of tradables, as is the next."""
    demand: Array
    trade: Array
    """At delivered prices, by (origin, destination)."""
    capital_owners: Array
    """By (owner, place), as is the next. Each column sums to 1."""
    labour_owners: Array

    @property
    def weight(self) -> Array:
        """Each region's part in the national basket."""
        return self.consumption / self.consumption.sum()


def calibrate(
    parameters: Parameters, income: Array, iceberg: Array, capital_owners: Array | None = None
) -> Balanced:
    """`income` is each region's value added, and `iceberg` is `τ` by (origin, destination)."""
    names, own = [f"region {place + 1}" for place in range(len(income))], np.eye(len(income))
    pattern = iceberg ** (1 - parameters.variety_elasticity)
    return fit(parameters, names, income, pattern, own if capital_owners is None else capital_owners, own)


def fit(
    parameters: Parameters,
    names: Sequence[str],
    income: Array,
    pattern: Array,
    capital_owners: Array,
    labour_owners: Array,
) -> Balanced:
    """`pattern` is `τ^(1−σ)` up to a factor on each row and column, as any table of trade is."""
    par = parameters
    par.check()
    output = income / par.value_added_share
    capital = par.capital_share * output / par.rental
    dividends = par.discount_rate * par.tobin_q * capital
    consumption = labour_owners @ (par.labour_share * output) + capital_owners @ dividends
    final = consumption + par.outlay_rate * capital
    sales, demand = tradable_sales(par, output, final), tradable_demand(par, output, final)
    if (short := (sales <= 0) | (consumption <= 0)).any():
        raise InputError(
            f"dynamics: on a balanced path, {listing(np.array(names)[short])} would consume nothing, or "
            "need more local goods than its whole output. List fewer dynamics.local_goods, or bring "
            "ownership closer to where the factors lie."
        )
    try:
        trade = ras(pattern, sales, demand)
    except ConvergenceError:
        raise InputError(
            "dynamics: too few pairs of regions trade for each to pay for its tradables on a balanced path. "
            'List fewer dynamics.local_goods, or set dynamics.portfolio = "local".'
        ) from None
    return Balanced(
        par, names, output, capital, consumption, sales, demand, trade, capital_owners, labour_owners
    )


def tradable_sales(par: Parameters, output: Array, final: Array) -> Array:
    """Equation `sales`."""
    return (1 - par.local_input_share) * output - par.local_final_share * final


def tradable_demand(par: Parameters, output: Array, final: Array) -> Array:
    """Equation `demand`."""
    return par.tradable_input_share * output + (1 - par.local_final_share) * final

"""The parameters that regions share, their balanced path, and the economy at an instant, without its trend.

The equations of an instant are analytic, for derivatives by the complex step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fixedlink.errors import ConvergenceError, InputError, listing
from fixedlink.exchange import Array, IntArray
from fixedlink.numerics.ras import ras


@dataclass(frozen=True)
class Parameters:
    """Its properties are the balanced path's rates (equation `growth`)."""

    capital_share: float
    """`χ`, of gross output, as are the next two. Tradable inputs have the rest."""
    labour_share: float
    """`θ`."""
    local_input_share: float
    """`β`."""
    local_final_share: float
    """`ε`: local goods in consumption and investment."""
    variety_elasticity: float
    """`σ`."""
    adjustment_cost: float
    """`ζ`, in years."""
    technical_progress: float
    """`ξ̃`."""
    time_preference: float
    """`ρ`."""
    depreciation: float
    """`δ`."""
    intertemporal_elasticity: float
    """`ϑ`."""

    @property
    def value_added_share(self) -> float:
        return self.capital_share + self.labour_share

    @property
    def tradable_input_share(self) -> float:
        """`γ`."""
        return 1 - self.value_added_share - self.local_input_share

    @property
    def least_variety_elasticity(self) -> float:
        """The `σ` at which the gains from variety alone would sustain growth."""
        traded = self.tradable_input_share + self.capital_share * (1 - self.local_final_share)
        return 1 + traded / self.labour_share

    @property
    def output_growth(self) -> float:
        """`ξ`."""
        sigma, least = self.variety_elasticity, self.least_variety_elasticity
        if sigma <= least:
            raise InputError(
                f"dynamics.variety_elasticity is {sigma:g}. With these cost shares the gains from variety "
                f"then feed on themselves, and there is no balanced path. Raise it well above {least:.3g}."
            )
        return self.technical_progress * (sigma - 1) / (sigma - least)

    @property
    def growth(self) -> float:
        """`ξC`, of capital and consumption."""
        return self.output_growth * (1 + (1 - self.local_final_share) / (self.variety_elasticity - 1))

    @property
    def discount_rate(self) -> float:
        """`r`, for values without their trend. It is the real rate of interest less growth."""
        return self.time_preference - self.growth * (1 - 1 / self.intertemporal_elasticity)

    @property
    def investment_rate(self) -> float:
        """`I/K`."""
        return self.depreciation + self.growth

    @property
    def tobin_q(self) -> float:
        return 1 + self.adjustment_cost * self.investment_rate

    @property
    def outlay_rate(self) -> float:
        """What investment costs, per unit of capital."""
        return self.investment_rate * (1 + self.adjustment_cost * self.investment_rate / 2)

    @property
    def rental(self) -> float:
        """What a unit of capital earns: it pays for investment and for the owners' dividend."""
        return self.outlay_rate + self.discount_rate * self.tobin_q

    def check(self) -> None:
        if self.discount_rate <= 0:
            raise InputError(
                f"dynamics.time_preference is {self.time_preference:g}. With growth of {self.growth:.2%} a "
                f"year and an intertemporal_elasticity of {self.intertemporal_elasticity:g}, wealth is then "
                f"infinite. Raise it above {self.time_preference - self.discount_rate:.3g}."
            )


@dataclass(frozen=True)
class BalancedPath:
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


def fit(
    par: Parameters,
    names: Sequence[str],
    income: Array,
    pattern: Array,
    capital_owners: Array,
    labour_owners: Array,
) -> BalancedPath:
    """`pattern` is `τ^(1−σ)` up to a factor on each row and column, as any table of trade is."""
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
    return BalancedPath(
        par, names, output, capital, consumption, sales, demand, trade, capital_owners, labour_owners
    )


def tradable_sales(par: Parameters, output: Array, final: Array) -> Array:
    """Equation `sales`."""
    return (1 - par.local_input_share) * output - par.local_final_share * final


def tradable_demand(par: Parameters, output: Array, final: Array) -> Array:
    """Equation `demand`."""
    return par.tradable_input_share * output + (1 - par.local_final_share) * final


@dataclass(frozen=True)
class Conditions:
    """The logarithms of changes from the balanced path."""

    iceberg: Array
    """Of `τ`, by (origin, destination)."""
    productivity: Array
    """Of `φ E^θ`, by region."""


class ConditionsByInstant:
    """The conditions at many instants, each `part` of the way from those at `early` to those at `late`."""

    def __init__(
        self,
        base: BalancedPath,
        conditions: Sequence[Conditions],
        early: IntArray,
        late: IntArray,
        part: Array,
    ) -> None:
        self.productivity = np.zeros((len(part), len(base.output)))
        self._pieces = []
        for place in np.union1d(early, late):
            weight = (early == place) * (1 - part) + (late == place) * part
            rows, of_year = np.flatnonzero(weight), conditions[place]
            self.productivity[rows] += weight[rows, None] * of_year.productivity
            flows = base.trade * np.exp((1 - base.parameters.variety_elasticity) * of_year.iceberg)
            self._pieces.append((rows, weight[rows, None], flows))

    def sums(self, by_origin: Array, by_destination: Array) -> tuple[Array, Array]:
        """Weigh the base year's trade by the change in `τ^(1−σ)`, and sum over origins and destinations."""
        bought, sold = np.zeros((2, *by_origin.shape), by_origin.dtype)
        for rows, weight, flows in self._pieces:
            bought[rows] += weight * (by_origin[rows] @ flows)
            sold[rows] += weight * (by_destination[rows] @ flows.T)
        return bought, sold


class Instants:
    """`logs` holds the changes in `ln p`, `ln g`, `ln K` and `ln q`, side by side, with a row an instant.

    `thrift` is the change in `ln m`. Other arrays are by (instant, region), and values are nominal.
    """

    def __init__(self, base: BalancedPath, logs: Array, thrift: Array, productivity: Array) -> None:
        par = base.parameters
        self.base = base
        self.log_mill, self.log_composite, log_capital, log_value = np.split(logs, 4, axis=1)
        # Equation `final-price`
        log_price = par.local_final_share * self.log_mill + (1 - par.local_final_share) * self.log_composite
        self.price = np.exp(log_price)
        self.capital = base.capital * np.exp(log_capital)
        self.value = par.tobin_q * np.exp(log_value)
        # Equation `technology`, with both inputs at their best
        margin = (1 - par.local_input_share) * self.log_mill - par.tradable_input_share * self.log_composite
        log_output = (productivity + par.capital_share * log_capital + margin) / par.value_added_share
        self.output = base.output * np.exp(log_output)
        # Equation `consumption`
        self.log_consumption = thrift - par.intertemporal_elasticity * log_price
        self.consumption = base.consumption * np.exp(self.log_consumption)
        # Equation `investment`
        self.investment_rate = (self.value / self.price - 1) / par.adjustment_cost
        self._installing = par.adjustment_cost / 2 * self.investment_rate**2
        self.outlay = self.capital * (self.investment_rate + self._installing)
        final = self.price * (self.consumption + self.outlay)
        self.sales = tradable_sales(par, self.output, final)
        self.demand = tradable_demand(par, self.output, final)

    @property
    def basket_price(self) -> Array:
        return self.price @ self.base.weight

    @cached_property
    def dissaving(self) -> Array:
        """What households spend beyond their wages."""
        wages = self.base.parameters.labour_share * self.output
        return self.price * self.consumption - wages @ self.base.labour_owners.T

    @property
    def rates(self) -> Array:
        """The growth of `K` and of `q`, side by side (equations `capital` and `arbitrage`)."""
        par = self.base.parameters
        earned = par.capital_share * self.output / self.capital + self.price * self._installing
        required = par.discount_rate + par.investment_rate
        return np.hstack([self.investment_rate - par.investment_rate, required - earned / self.value])

    def pulls(self) -> tuple[Array, Array]:
        """Return the factors by which origin and destination move a flow's value, but for `S` itself."""
        power = self.base.parameters.variety_elasticity - 1
        level = self.log_mill.real.mean(axis=1, keepdims=True)  # cancels, and keeps a high power finite
        offer = np.exp(power * (level - self.log_mill) - self.log_mill)
        return offer, self.demand / self.base.demand * np.exp(power * (self.log_composite - level))

    def markets(self, conditions: ConditionsByInstant) -> Array:
        """The residuals of `composite-price` and of `market`, side by side."""
        base, (offer, wish) = self.base, self.pulls()
        bought, sold = conditions.sums(offer * self.sales / base.sales, wish)
        spent = bought / base.trade.sum(axis=0) * wish * base.demand / self.demand
        return np.log(np.hstack([spent, sold / base.trade.sum(axis=1) * offer]))

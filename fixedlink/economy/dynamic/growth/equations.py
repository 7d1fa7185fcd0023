"""The economy at an instant, without its trend. All is analytic, for derivatives by the complex step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fixedlink.economy.dynamic.growth.balanced import BalancedPath, tradable_demand, tradable_sales
from fixedlink.exchange import Array, IntArray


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

    @classmethod
    def constant(cls, base: BalancedPath, conditions: Conditions, instants: int) -> "ConditionsByInstant":
        first = np.zeros(instants, int)
        return cls(base, [conditions], first, first, np.zeros(instants))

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

"""The parameters that all regions share, and the balanced path that fits regional income and trade costs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fixedlink.errors import ConvergenceError, InputError, listing
from fixedlink.exchange import Array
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
    parameters: Parameters,
    names: Sequence[str],
    income: Array,
    pattern: Array,
    capital_owners: Array,
    labour_owners: Array,
) -> BalancedPath:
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
    return BalancedPath(
        par, names, output, capital, consumption, sales, demand, trade, capital_owners, labour_owners
    )


def tradable_sales(par: Parameters, output: Array, final: Array) -> Array:
    """Equation `sales`."""
    return (1 - par.local_input_share) * output - par.local_final_share * final


def tradable_demand(par: Parameters, output: Array, final: Array) -> Array:
    """Equation `demand`."""
    return par.tradable_input_share * output + (1 - par.local_final_share) * final

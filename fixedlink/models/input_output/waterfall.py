"""Why the economy's gain differs from what the users of the network save (docs/model/appraisal.md).

Each step is a wedge times a change in quantity, at the mean of the two states' prices.
"""

from typing import Any

import numpy as np

from fixedlink.appraisal.account import Account, margin_savings
from fixedlink.coupling.system import State
from fixedlink.economy import Equilibrium, StaticEconomy
from fixedlink.economy.ces import ratio
from fixedlink.economy.shocks import TAX_AXES, TaxBase, multiplier, tax_rate
from fixedlink.exchange import Array
from fixedlink.network.demand import logarithmic_mean


def solved_economy(state: State[Any]) -> tuple[StaticEconomy, Equilibrium]:
    assert isinstance(state.economy, StaticEconomy)
    return state.economy, state.economy.equilibrium(state.prices, state.transport_point.skims)


def waterfall(before: State[Any], after: State[Any], account: Account) -> dict[str, float]:
    """Return steps that add up to `ev`. The last, `remainder`, is what the others leave unexplained."""
    (old_economy, old), (new_economy, new) = solved_economy(before), solved_economy(after)
    assert account.ev is not None
    benchmark, labels = old_economy.benchmark, old_economy.benchmark.labels
    of_trade = [users for users in account.classes.values() if users.from_trade]
    states = (old, old_economy.shocks), (new, new_economy.shocks)

    def mean_rate(on: TaxBase) -> Array:
        rates = []
        for state, shocks in states:
            rate = tax_rate(shocks.taxes, labels, on)
            if shocks.funding and shocks.funding.on == on:
                rate = rate + state.funding_rate * shocks.funding.cells(labels, TAX_AXES[on])
            rates.append(rate)
        return np.mean(rates, axis=0)

    output_tax = ratio(benchmark.accounts.taxes, benchmark.accounts.output) + mean_rate("output")
    factor_tax = mean_rate("factors")
    sales = logarithmic_mean(old.price * old.output, new.price * new.output)
    pay = logarithmic_mean(old.factor_price * old.factor_use, new.factor_price * new.factor_use)
    more_factors = _growth(old.factor_use, new.factor_use)
    more_jobs = _growth(1 - old.unemployment, 1 - new.unemployment)
    variety = _growth(old.variety_gain, new.variety_gain)

    def more_productive(axis: str) -> Array:
        by_state = [
            [s for s in shocks.productivity if (s.factors is None) == (axis == "sectors")]
            for _, shocks in states
        ]
        return _growth(*(multiplier(shocks, labels, ("regions", axis)) for shocks in by_state))

    def on_purchases(on: TaxBase, was: Array, now: Array) -> float:
        price = (old.pool_price + new.pool_price) / 2
        return float(np.sum(mean_rate(on) * price * (now - was)))

    exports = logarithmic_mean(old.price * old.exports, new.price * new.exports)
    in_imports = (state.price / state.variety_gain / state.exchange_rate for state in (old, new))
    flows = margin_savings(
        old_economy.iceberg_margins(old, before.transport_point.skims),
        new_economy.iceberg_margins(new, after.transport_point.skims),
    )
    saved = [saving @ logarithmic_mean(was, now) for saving, was, now in flows]
    steps = {
        "user_benefit": sum(users.user_benefit for users in of_trade),
        "toll_revenue_change": sum(users.toll_revenue_change for users in of_trade),
        "operator_change": sum(users.operator_change for users in of_trade),
        # Where nothing is sent, the fall in what melts is the user benefit itself.
        "trade_margins": np.sum(saved) if old.shipments.any() or not of_trade else 0.0,
        "terms_of_trade": np.sum(exports * _growth(*in_imports)),
        "taxes": np.sum(output_tax * sales * (_growth(old.output, new.output) + variety))
        + np.sum(factor_tax * pay * more_factors)
        + on_purchases("inputs", old.input_use, new.input_use)
        + on_purchases("consumption", old.consumption, new.consumption),
        "imperfect_competition": np.sum((1 - output_tax) * sales * variety),
        "employment": np.sum(pay * more_jobs),
        "factor_supply": np.sum(pay * (more_factors - more_jobs)),
        "productivity": np.sum((1 - output_tax) * sales * more_productive("sectors"))
        + np.sum((1 + factor_tax) * pay * more_productive("factors")),
        "project_spending": -account.project_spending,
    }
    steps["remainder"] = account.ev - sum(steps.values())
    return {name: float(step) + 0.0 for name, step in steps.items()}


def _growth(old: Array, new: Array) -> Array:
    return np.log(ratio(new, old, 1))

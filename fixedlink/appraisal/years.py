"""The `Appraisal` of one modelled year: its account by class, mode and period, and its totals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fixedlink.appraisal.account import Account, loadings_of
from fixedlink.appraisal.appraisal import NOISE_MARGIN, Appraisal, ClassBenefit, External, Fuel, is_noise
from fixedlink.appraisal.checks import Outcome
from fixedlink.appraisal.externalities import ExternalRates, external_effects, fuel_change
from fixedlink.appraisal.local_traffic import local_class, local_time_costs
from fixedlink.appraisal.overloads import overload
from fixedlink.appraisal.own_links import own_links
from fixedlink.appraisal.sampling_error import sampling_error
from fixedlink.appraisal.user_benefits import PARTS, split_user_benefits
from fixedlink.coupling.routing import loading
from fixedlink.coupling.system import State
from fixedlink.errors import Log
from fixedlink.network.audit import charges_paid
from fixedlink.network.transport import Loading

_NOTABLE_SAMPLING_ERROR = 0.05
_ROUNDING = 1e-14  # of the turnover


@dataclass(frozen=True)
class Valuation:
    """What a study and a project say of how a year is valued."""

    rates: ExternalRates | None
    """`None` if there is no network."""
    own_tolls_public: bool = False
    other_tolls_public: bool = False


def appraise_account(
    account: Account,
    numerical_error: float,
    external: External | None = None,
    fuel: Fuel | None = None,
    **solver_figures: Any,
) -> Appraisal:
    """Return the totals of any model's account. `solver_figures` are the other fields on trust."""
    external_benefit = external.benefit if external else None
    of_fuel = fuel.saving + fuel.tax_change if fuel else 0.0
    annual_benefit = account.annual_benefit + of_fuel + (external_benefit or 0.0)
    return Appraisal(
        classes={
            name: ClassBenefit(users.user_benefit, users.toll_revenue_change, users.rule_of_half)
            for name, users in account.classes.items()
        },
        fuel=fuel,
        direct_benefit=account.direct_benefit + of_fuel,
        variety_benefit=account.variety_benefit,
        ev=account.ev,
        project_spending=account.project_spending,
        wider_impact=account.wider_impact,
        external=external,
        external_benefit=external_benefit,
        annual_benefit=annual_benefit,
        numerical_error=numerical_error,
        within_noise=is_noise(annual_benefit, max(numerical_error, _ROUNDING * account.turnover)),
        **solver_figures,
    )


def appraise_pair(
    states: Sequence[State[Any]], account: Account, valuation: Valuation, log: Log, **trust: Any
) -> Appraisal:
    """Return the totals of the `account` between two states, and who gets their tolls."""
    external = fuel = own = None
    if rates := valuation.rates:
        before, after = loadings_of(*states)
        fuel, own = fuel_change(before, after, rates), own_links(before, after)
        external = external_effects(before, after, rates, fuel, log)
    tolls = sum(users.toll_revenue_change for users in account.classes.values())
    on_own = own.revenue_change if own else tolls
    public = valuation.own_tolls_public * on_own + valuation.other_tolls_public * (tolls - on_own)
    unknown: dict[str, Any] = {
        "numerical_error": 0.0,
        "solver_residual": 0.0,
        "checks": {},
        "method": "",
        "seconds": 0.0,
    }
    appraisal = appraise_account(account, external=external, fuel=fuel, **unknown | trust)
    return replace(appraisal, own_links=own, public_tolls=public + 0.0)


def appraise_states(outcome: Outcome, valuation: Valuation, method: str, log: Log) -> Appraisal:
    """Money is for each unit of base-year demand."""
    settled = outcome.settled
    states, account = (settled.before, settled.after), settled.account
    appraisal = appraise_pair(
        states,
        account,
        valuation,
        log,
        numerical_error=settled.numerical_error,
        solver_residual=max(state.largest_residual for state in states),
        checks=outcome.checks,
        method=method,
        seconds=outcome.seconds,
    )
    if not valuation.rates:
        return appraisal
    before, after = map(loading, states)
    # Where the economy only answers to costs, its gain errs in step with the direct benefit of trade.
    follows = settled.after.economy is settled.before.economy and account.benefit_of_trade
    wider_factor = 1 + (account.wider_impact or 0.0) / account.benefit_of_trade if follows else 1.0
    error = sampling_error(before, after, account, wider_factor)
    return replace(_with_network(appraisal, account, before, after), sampling_error=error)


def _with_network(appraisal: Appraisal, account: Account, before: Loading, after: Loading) -> Appraisal:
    """Add what only links and routes show: modes, periods, fares, local traffic and overloads."""
    classes, local_benefit = dict(appraisal.classes), 0.0
    old_fares, new_fares = (charges_paid(state, state.network.links.fare) for state in (before, after))
    splits = split_user_benefits(before, after, account)
    for traffic, split, fares in zip(before.network.traffic, splits, new_fares - old_fares, strict=True):
        users = traffic.routes.users
        by_mode = {mode.name: parts for mode, parts in zip(users.modes, split, strict=True)}
        classes[users.name] = replace(classes[users.name], fare_revenue_change=float(fares), by_mode=by_mode)
    if time_costs := local_time_costs(before, after):
        local = local_class(before)
        parts = np.outer(time_costs[1], [part == "time" for part in PARTS]) + 0.0
        classes[local] = replace(classes[local], fare_revenue_change=0.0, by_mode={"road": parts})
        local_benefit = account.classes[local].user_benefit
    return replace(
        appraisal,
        classes=classes,
        operator_change=account.operator_change,
        routes=sum(traffic.routes.count for traffic in after.network.traffic),
        local_benefit=local_benefit,
        overload=overload(before, after, account),
    )


def warn_of_frail_benefit(name: str, appraisal: Appraisal, account: Account, log: Log) -> None:
    gain, variety = account.direct_benefit, account.variety_benefit
    if appraisal.within_noise:
        log.warn(
            f"Project {name}: its benefit is under {NOISE_MARGIN} times the numerical error, so it cannot be "
            "told from zero."
        )
    elif appraisal.sampling_error > _NOTABLE_SAMPLING_ERROR * abs(appraisal.annual_benefit or 0.0):
        log.warn(
            f"Project {name}: the sample of OD pairs leaves its benefit uncertain by "
            f"{appraisal.sampling_error / abs(appraisal.annual_benefit or 1.0):.0%}. Raise solver.pairs."
        )
    elif variety and abs(gain) > 1e-12 * account.turnover and abs(variety / gain) > 0.5:
        if (share := variety / gain) > 0:
            finding = f"{share:.0%} of the direct benefit is wider choice, not a saving of time or money"
        else:
            finding = f"a change in choice offsets {share / (share - 1):.0%} of the effect on time and money"
        log.warn(
            f"Project {name}: {finding}. It rests on choice.route_spread and choice.mode_spread: try other "
            "values. On a large network it also rests on which routes the search finds."
        )

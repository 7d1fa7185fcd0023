"""The `Appraisal` of one modelled year: its account by class, mode and period, and its external effects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fixedlink.appraisal.account import Account
from fixedlink.appraisal.appraisal import NOISE_MARGIN, Appraisal, ClassBenefit, External, is_noise
from fixedlink.appraisal.checks import Outcome
from fixedlink.appraisal.local_traffic import local_class, local_time_costs
from fixedlink.appraisal.overloads import overload
from fixedlink.appraisal.own_links import own_links
from fixedlink.appraisal.sampling_error import sampling_error
from fixedlink.appraisal.user_benefits import PARTS, split_user_benefits
from fixedlink.coupling.routing import loading
from fixedlink.errors import Log, listing
from fixedlink.exchange import Array
from fixedlink.network.audit import charges_paid, vehicle_km
from fixedlink.network.transport import Loading

ACCESS = "connector"
"""Stands for a link type on connectors, joins and terminals' spurs, and within zones."""
_NOTABLE_SAMPLING_ERROR = 0.05
_ROUNDING = 1e-14  # of the turnover


@dataclass(frozen=True)
class ExternalRates:
    """What a vehicle-km does to everyone else, on a network with these vehicles and a type for each link."""

    vehicles: Sequence[str]
    link_types: Sequence[str]
    co2_grams_per_km: float | Mapping[str, float] | None
    co2_price_per_tonne: float | None
    accidents_per_million_km: float | Mapping[str, float] | None
    cost_per_accident: float | None


def appraise_account(
    account: Account, numerical_error: float, external: External | None = None, **solver_figures: Any
) -> Appraisal:
    """Return the totals of any model's account. `solver_figures` are the other fields on trust."""
    external_benefit = external.benefit if external else None
    annual_benefit = account.annual_benefit + (external_benefit or 0.0)
    return Appraisal(
        classes={
            name: ClassBenefit(users.user_benefit, users.toll_revenue_change, users.rule_of_half)
            for name, users in account.classes.items()
        },
        direct_benefit=account.direct_benefit,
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


def appraise_states(outcome: Outcome, rates: ExternalRates | None, method: str, log: Log) -> Appraisal:
    """Money is for each unit of base-year demand. `rates` is `None` if there is no network."""
    settled = outcome.settled
    states, account = (settled.before, settled.after), settled.account
    appraisal = appraise_account(
        account,
        settled.numerical_error,
        external_effects(loading(settled.before), loading(settled.after), rates, log) if rates else None,
        solver_residual=max(state.largest_residual for state in states),
        checks=outcome.checks,
        method=method,
        seconds=outcome.seconds,
    )
    if not rates:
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
        own_links=own_links(before, after),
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
    elif variety and abs(gain) > 1e-12 * account.turnover and variety / gain > 0.5:
        log.warn(
            f"Project {name}: {variety / gain:.0%} of the direct benefit is wider choice, not a saving of "
            "time or money. It rests on choice.route_spread and choice.mode_spread: try other values."
        )


def external_effects(before: Loading, after: Loading, rates: ExternalRates, log: Log) -> External:
    """Return carbon dioxide and accidents, from the change in vehicle-km."""
    more_km = vehicle_km(after) - vehicle_km(before)  # by (vehicle, link), and last within zones
    types, place = np.unique([*rates.link_types, ACCESS], return_inverse=True)
    by_vehicle, by_type = more_km.sum(axis=1), np.bincount(place, more_km.sum(axis=0)).astype(float)
    tonnes = _total(rates.co2_grams_per_km, rates.vehicles, by_vehicle, "co2_grams_per_km", log)
    accident_rate = rates.accidents_per_million_km
    accidents = _total(accident_rate, types.tolist(), by_type, "accidents_per_million_km", log)
    return External(
        dict(zip(rates.vehicles, by_vehicle.tolist(), strict=True)),
        tonnes,
        _worth(tonnes, rates.co2_price_per_tonne),
        accidents,
        _worth(accidents, rates.cost_per_accident),
    )


def _total(
    rate: float | Mapping[str, float] | None, names: Sequence[str], km: Array, key: str, log: Log
) -> float | None:
    """Both rates are per million: grams to a tonne, or km."""
    if not isinstance(rate, Mapping):
        return None if rate is None else rate * float(km.sum()) / 1e6
    if missing := [name for name, change in zip(names, km, strict=True) if change and name not in rate]:
        log.warn(
            f"externalities.{key} does not list {listing(missing)}, whose traffic changes. That part is not "
            "assessed."
        )
    return float(km @ [rate.get(name, 0.0) for name in names]) / 1e6


def _worth(amount: float | None, price: float | None) -> float | None:
    return None if amount is None or price is None else 0.0 - amount * price

"""Every party's account: the annual benefit by who gains it, with each transfer on both sides."""

from typing import NamedTuple

from fixedlink.appraisal.appraisal import Appraisal


class Parties(NamedTuple):
    """What each gains in a year."""

    users: float = 0.0
    local_traffic: float = 0.0
    operators: float = 0.0
    government: float = 0.0
    everyone_else: float = 0.0


TRANSFERS = ("tolls", "fares", "fuel_tax")


def party_accounts(appraisal: Appraisal) -> dict[str, Parties]:
    """Return the rows that are assessed. They add up to `annual_benefit`, and each of `TRANSFERS` to zero."""
    if appraisal.annual_benefit is None:
        return {}
    rows = _travel(appraisal)
    if (external := appraisal.external) and external.co2_benefit is not None:
        rows["carbon_dioxide"] = Parties(everyone_else=external.co2_benefit)
    if external and external.accident_benefit is not None:
        rows["accidents"] = Parties(everyone_else=external.accident_benefit)
    if appraisal.wider_impact is not None:
        rows["wider_impact"] = Parties(everyone_else=appraisal.wider_impact)
    return rows


def party_totals(appraisal: Appraisal) -> Parties | None:
    rows = party_accounts(appraisal).values()
    return Parties(*map(sum, zip(*rows, strict=True))) if rows else None


def _travel(appraisal: Appraisal) -> dict[str, Parties]:
    classes, fuel, local = appraisal.all_classes(), appraisal.fuel, appraisal.local_benefit
    if not appraisal.classes or any(users.user_benefit is None for users in appraisal.classes.values()):
        return {"surplus": Parties(users=appraisal.direct_benefit or 0.0)}
    tolls, fares = classes.toll_revenue_change or 0.0, classes.fare_revenue_change or 0.0
    tax, public = fuel.tax_change if fuel else 0.0, appraisal.public_tolls
    before_charges = (
        (classes.user_benefit or 0.0) - local + tolls + fares + tax + (fuel.saving if fuel else 0)
    )
    if by_class := appraisal.time_benefits:
        time = sum(by_class.values()) - local
        rows = {"time": Parties(time, local), "other_travel": Parties(before_charges - time)}
    else:
        rows = {"travel": Parties(before_charges)}
    rows["tolls"] = Parties(0.0 - tolls, operators=tolls - public, government=public)
    if fares or appraisal.operator_change:
        rows["fares"] = Parties(0.0 - fares, operators=fares)
        rows["running_services"] = Parties(operators=(appraisal.operator_change or 0.0) - fares)
    if fuel:
        rows["fuel_tax"] = Parties(0.0 - tax, government=tax)
    return rows

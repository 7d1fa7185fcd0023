"""Results that no real study has: empty or impossible roads, and benefits out of all proportion."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.cash_flow import CashFlow
from fixedlink.errors import EITHER_WAY, WORTH_LESS, WORTH_MORE, Doubt
from fixedlink.keys.economy import EconomyKeys
from fixedlink.keys.study import BaselineKeys, Study
from fixedlink.results.summary import Validation
from fixedlink.results.tables import Tables
from fixedlink.study.plausibility.inputs import remedy_for
from fixedlink.study.plausibility.keys import (
    IN_FULL,
    cost_of,
    numeral,
    smallest_vehicle,
    vehicle_hour,
    with_joint,
)

_MOST_BCR = 100.0
_MOST_OVER_BUILDING = 300.0
_MOST_HOURS_A_TRIP = 48.0
_MOST_WIDER = 10.0
_MOSTLY = 0.5
_LEAST_SATURATION = 0.006  # a day's traffic at twice capacity, spread over a year
_VEHICLES_A_DAY = (30.0, 500_000.0)
_OVER_COUNTS = (0.02, 10.0)


def doubts_about_results(
    study: Study, appraisals: Mapping[str, Appraisal], tables: Mapping[str, Tables], validation: Validation
) -> Iterator[Doubt]:
    ratio = validation.counts.modelled_over_observed if validation.counts else None
    if ratio and not _OVER_COUNTS[0] <= ratio <= _OVER_COUNTS[1]:
        remedy = remedy_for(study, list(study.users), too_few=ratio < 1)
        yield Doubt(
            f"Modelled traffic is {numeral(ratio)} times the counts. Check their period. {remedy}",
            npv=WORTH_MORE if ratio < 1 else EITHER_WAY,
        )
    for name, appraisal in appraisals.items():
        if study.network:
            if len(links := tables[name]["links"]):
                yield from _traffic(study, name, links)
            yield from _benefit_a_trip(study, name, appraisal, tables[name]["modes"])
        if appraisal.lifetime:
            yield from _returns(study, name, appraisal.lifetime.cash_flow)


def _traffic(study: Study, name: str, links: pd.DataFrame) -> Iterator[Doubt]:
    """The baseline's traffic is judged, unless it has none to speak of without the project."""
    by_link = links.groupby(["layer", "link_id", "from_node", "to_node"], dropna=False)
    daily = {when: by_link[f"vehicles_per_day_{when}"].sum() for when in ("before", "after")}
    layer, link, *_ = daily["before"].idxmax()
    most, classes = daily["before"].max(), list(study.users)
    told = f"The busiest link, {layer} link {link}, carries {numeral(most)} vehicles a day in one direction"
    if most > _VEHICLES_A_DAY[1]:
        yield Doubt(f"{told}. {remedy_for(study, classes, too_few=False)}", (name,), npv=EITHER_WAY)
        return
    flow = links[["flow_before", "flow_after"]].max(axis=1)
    busiest_is_limited = bool(np.isfinite(links["capacity"][flow.idxmax()]))
    capacity = links["capacity"].where(links["capacity"] < 20_000)  # more stands for "no limit"
    idle = busiest_is_limited and (flow / capacity).max() < _LEAST_SATURATION
    if most and (idle or max(most, daily["after"].max()) < _VEHICLES_A_DAY[0]):
        share = f", and none reaches {_LEAST_SATURATION:.1%} of its capacity" if idle else ""
        yield Doubt(f"{told}{share}. {remedy_for(study, classes, too_few=True)}", (name,), npv=WORTH_MORE)


def _benefit_a_trip(study: Study, name: str, appraisal: Appraisal, modes: pd.DataFrame) -> Iterator[Doubt]:
    trips = modes.groupby("users")[["traffic_before", "traffic_after"]].sum().max(axis=1)
    for users, count in trips[trips > 0].items():
        vehicle = smallest_vehicle(study, str(users))
        saving = (appraisal.classes[str(users)].user_benefit or 0.0) / count
        hours = abs(saving) * study.vehicles[vehicle].load / vehicle_hour(study, str(users), vehicle)
        if hours > _MOST_HOURS_A_TRIP:
            yield Doubt(
                f"Project {name}: the average trip of {users} {'gains' if saving > 0 else 'loses'} "
                f"{numeral(abs(saving))}, as much as {numeral(hours)} hours. Check the units of the links' "
                f"times, tolls and capacities, and users.{users}.value_of_time.",
                (name,),
                npv=WORTH_LESS if saving > 0 else WORTH_MORE,
            )


def doubts_about_wider_impact(study: Study, name: str, appraisal: Appraisal) -> Iterator[Doubt]:
    """Gains and losses are added by their size, since in a transfer they cancel."""
    if not (appraisal.wider_impact and study.network) or appraisal.within_noise:
        return
    project, wider = study.projects[name], (appraisal.works_alone or appraisal).wider_impact or 0.0
    has_works = project.build or project.add or project.close or project.change
    if not isinstance(study.economy, EconomyKeys) or not has_works:
        return
    gross = sum(abs(users.user_benefit or 0.0) for users in appraisal.classes.values())
    iceberg = study.economy.trade_cost == "iceberg"
    if wider > _MOST_WIDER * gross > 0:
        cause = "It rests on the iceberg: see economy.margin" if iceberg else "Check economy.sectors"
        yield Doubt(
            f"Project {name}: the wider impact of its works is {numeral(wider / gross)} times what its "
            f"users gain and lose. {cause} and economy.elasticities.",
            (name,),
            wider=(0, 1),
        )
    direct = abs(appraisal.direct_benefit or 0.0)
    if (
        iceberg
        and (vars(study.baseline) != vars(BaselineKeys()) or study.base_year.has_works)
        and direct < _MOSTLY * abs(appraisal.transfers)
        and abs(wider) > direct
    ):
        yield Doubt(
            f"Project {name} mostly changes tolls or fares. The iceberg leaves those out by the base year's "
            "trade, which the baseline alters, so the wider impact may be spurious. Compare it with "
            'economy.trade_cost = "freight".',
            (name,),
            wider=(0, 1),
        )


def _returns(study: Study, name: str, flow: CashFlow) -> Iterator[Doubt]:
    """Savings and residual value are left out, since they may rightly bring the costs near to zero."""
    building, running = (flow.present_value(costs.clip(0)) for costs in (flow.building, flow.running))
    benefit = flow.present_value(flow.benefit)
    if 0 < _MOST_BCR * (building + running) < benefit:
        told = f"{numeral(benefit / (building + running))} times its costs"
    elif 0 < _MOST_OVER_BUILDING * building < benefit - running:
        told = f"{numeral(benefit / building)} times the cost of building"
    else:
        return
    given, cost = cost_of(study.projects[name])
    if not cost:
        yearly = max(("maintenance_per_year", "other_per_year"), key=vars(study.projects[name]).__getitem__)
        given = f"{yearly} is {getattr(study.projects[name], yearly):,.10g}"
    yield Doubt(
        f"Project {name}: its benefits are {told}, where 10 is rare. projects.{name}.{given}. {IN_FULL}, and "
        "check the units of demand and of money.",
        with_joint(study, name),
        npv=WORTH_LESS,
    )

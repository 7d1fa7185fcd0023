"""The checks that need no solving, which `check` therefore makes too."""

from collections.abc import Iterator

from fixedlink.coupling.comparison import NetworkPlan
from fixedlink.errors import Doubt, Log
from fixedlink.keys.study import NetworkStudy
from fixedlink.models.inputs import Inputs
from fixedlink.study.plausibility.demand import (
    doubts_about_demand,
    doubts_about_income,
    doubts_about_matrices,
)
from fixedlink.study.plausibility.keys import doubts_about_costs, doubts_about_keys
from fixedlink.study.plausibility.links import doubts_about_currency, doubts_about_links
from fixedlink.study.plausibility.places import doubts_about_places
from fixedlink.study.plausibility.yardsticks import usual_hour
from fixedlink.study.prepare import Prepared


def doubt_as_read(inputs: Inputs, log: Log) -> None:
    """These come first, since they may explain a fault that stops the preparing."""
    study, geography = inputs.study, inputs.geography
    for doubt in (
        *doubts_about_keys(study),
        *doubts_about_places(study, geography),
        *doubts_about_currency(study, geography),
    ):
        log.doubt(doubt)


def doubt_as_prepared(prepared: Prepared, log: Log) -> None:
    for doubt in _doubts(prepared):
        log.doubt(doubt)


def _doubts(prepared: Prepared) -> Iterator[Doubt]:
    study, economy, supplies = prepared.inputs.study, prepared.economy, prepared.supplies
    income = economy.income
    yield from doubts_about_costs(study, supplies, income)
    if isinstance(study, NetworkStudy) and isinstance(plan := prepared.plans[0], NetworkPlan):
        supply, hours = supplies[plan.projects[0]], float(plan.model.periods.hours_per_year.sum())
        yield from doubts_about_links(study, supplies)
        yield from doubts_about_demand(study, plan.model.classes, supply, hours)
        yield from doubts_about_matrices(study, plan.model.classes, supply, prepared.inputs.matrices)
        if income:
            yield from doubts_about_income(study, income, supply, usual_hour(study))

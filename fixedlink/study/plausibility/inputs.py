"""The checks that need no solving, which `check` therefore makes too."""

from collections.abc import Mapping

from fixedlink.coupling.network_model import NetworkModel
from fixedlink.errors import Log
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
from fixedlink.study.prepare import Prepared, PreparedProject


def doubt_as_read(inputs: Inputs, log: Log) -> None:
    """These come first, since they may explain a fault that stops the preparing."""
    study, geography = inputs.study, inputs.geography
    for doubt in (
        *doubts_about_keys(study),
        *doubts_about_places(study, geography),
        *doubts_about_currency(study, geography),
    ):
        log.doubt(doubt)


def doubt_as_prepared(
    inputs: Inputs, prepared: Prepared, projects: Mapping[str, PreparedProject], log: Log
) -> None:
    study, income = inputs.study, prepared.model.income
    supplies = {name: project.supply for name, project in projects.items() if project.supply}
    doubts = list(doubts_about_costs(study, supplies, income))
    if isinstance(study, NetworkStudy) and isinstance(prepared.transport, NetworkModel):
        supply, traffic = next(iter(supplies.values())), prepared.transport.traffic
        doubts += doubts_about_links(study, supplies)
        doubts += doubts_about_demand(
            study, traffic.classes, supply, float(traffic.periods.hours_per_year.sum())
        )
        doubts += doubts_about_matrices(study, traffic.classes, supply, inputs.matrices)
        if income:
            doubts += doubts_about_income(study, income, supply, usual_hour(study))
    for doubt in doubts:
        log.doubt(doubt)

"""What a held baseline can say short of an appraisal: its own state, and quick estimates of projects."""

from dataclasses import dataclass, replace

from fixedlink.appraisal.account import benefit_account
from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.years import appraise_pair
from fixedlink.coupling.network_model import NetworkModel
from fixedlink.coupling.routing import NetworkState
from fixedlink.errors import Log
from fixedlink.keys.projects import earlier_phases
from fixedlink.keys.study import ProjectKeys, Study
from fixedlink.models.inputs import Inputs
from fixedlink.models.kinds import kind_of
from fixedlink.models.plants.model import PhysicalEconomy
from fixedlink.results.appraise import appraise_life
from fixedlink.results.valuation import valuation_of
from fixedlink.study.baseline import Baseline, describe_base_year, hinting
from fixedlink.study.plausibility.inputs import doubt_as_prepared, doubt_as_read
from fixedlink.study.prepare import prepare_projects
from fixedlink.supply.supply import BaseSupply


@dataclass(frozen=True)
class SolvedBaseline:
    held: Baseline
    inputs: Inputs
    """With any fitted values, as `held` has them."""
    supply: BaseSupply
    state: NetworkState
    """On the choice sets with which a run would appraise a small change."""
    validation: str


def beyond_estimates(study: Study) -> list[str]:
    """Return the parts of a study for which there are neither link values nor quick estimates."""
    parts = {
        "[skims] in place of a [network]": study.network is None,
        "an economy of plants": kind_of(study) is PhysicalEconomy,
        "economy.vintages": bool(getattr(study.economy, "vintages", None)),
        "[dynamics]": study.dynamics is not None,
    }
    return [name for name, is_there in parts.items() if is_there]


def solve_baseline(inputs: Inputs, log: Log) -> SolvedBaseline:
    """Solve the do-minimum at the base year's demand."""
    doubt_as_read(inputs, log)
    held, inputs = Baseline(inputs)._fitted(inputs, log)
    with hinting(inputs, log):
        prepared = held._prepare(log)
        assert isinstance(prepared.transport, NetworkModel) and prepared.supply
        idle = replace(inputs, study=inputs.study.model_copy(update={"projects": {"none": ProjectKeys()}}))
        doubt_as_prepared(idle, prepared, prepare_projects(prepared, idle, Log()), log)
        do_minimum = held._solve(prepared.transport, b"", log)
        state = prepared.transport.as_compared(do_minimum.state, log)
    status = describe_base_year(inputs, prepared, do_minimum, log).validation.status
    return SolvedBaseline(held, inputs, prepared.supply, state, status)


def estimate_projects(held: Baseline, inputs: Inputs, log: Log) -> dict[str, Appraisal]:
    """Return the totals of each project from `NetworkModel.estimate`, in the base year, with no checks."""
    held, inputs = held._fitted(inputs, log)
    study, appraisals = inputs.study, {}
    for name, project in prepare_projects(held._prepare(log), inputs, log).items():
        phases = [
            appraisal
            for so_far in earlier_phases(study, name)
            for appraisal in estimate_projects(held, replace(inputs, study=so_far), Log()).values()
        ]
        assert isinstance(project.transport, NetworkModel)
        do_minimum = held._solve(project.transport, project.fare_key, log)
        states = project.transport.estimate(do_minimum.state, project.do_something, log)
        account, valuation = benefit_account(*states), valuation_of(study, name, project.supply)
        appraisal = appraise_pair(states, account, valuation, log)
        appraisals[name] = appraise_life(study, name, appraisal, phases, Log())
    return appraisals

"""From a study's `[dynamics]` to a calibrated model, and each project's timeline."""

from functools import cache
from typing import Any

import numpy as np

from fixedlink.coupling.matrix import MatrixPlan
from fixedlink.coupling.paths import Phase, Timeline
from fixedlink.coupling.plan import BaseYear
from fixedlink.economy import EconomyData, StaticEconomy
from fixedlink.economy.ces import ratio
from fixedlink.economy.dynamic.path import Dynamics
from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array
from fixedlink.keys.dates import dates_of, in_force
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.keys.study import Changes, NetworkStudy
from fixedlink.models.dynamics.models import MODELS
from fixedlink.models.input_output.accounts import as_read, with_roles
from fixedlink.models.input_output.io_table import sectors_of
from fixedlink.models.input_output.model import InputOutput
from fixedlink.models.input_output.names import capital_of, spelt
from fixedlink.models.input_output.shocks import shocks_of
from fixedlink.models.inputs import Inputs
from fixedlink.study.prepare import Prepared
from fixedlink.supply.states import completed
from fixedlink.supply.supply import links_so_far


def timelines(prepared: Prepared) -> dict[str, Timeline]:
    """Return each project's, or raise every fault of `[dynamics]` that shows without solving."""
    inputs, faults, found = prepared.inputs, Faults(), {}
    if inputs.study.dynamics is None:
        return {}
    data = _economy(prepared).data
    with faults.gather():
        capital = capital_factor(inputs, data)
    with faults.gather():
        investment_shares(inputs)
    for name in inputs.study.projects:
        with faults.gather():
            found[name] = _timeline(prepared, name)
    faults.raise_any()
    for name in inputs.study.projects:
        MODELS[inputs.study.dynamics.model].check(inputs, data, capital, shocks_of(inputs.study, data, name))
    return found


def _economy(prepared: Prepared) -> InputOutput:
    assert isinstance(prepared.economy, InputOutput)  # the only kind that takes [dynamics]
    return prepared.economy


def calibrated(prepared: Prepared, base_year: BaseYear, log: Log) -> Dynamics:
    inputs, economy = prepared.inputs, base_year.pivot.economy
    assert inputs.study.dynamics is not None and isinstance(economy, StaticEconomy)
    log.progress("Calibrating the dynamics")
    investment, capital = investment_shares(inputs), capital_factor(inputs, _economy(prepared).data)
    return MODELS[inputs.study.dynamics.model].build(inputs, economy.benchmark, investment, capital, log)


def capital_factor(inputs: Inputs, data: EconomyData) -> int:
    if (capital := capital_of(inputs.study.economy_as(EconomyKeys), data.labels.factors)) is None:
        raise InputError(
            f"economy.capital_factor is missing, and none of {listing(data.labels.factors)} is named "
            "capital. Name the factor that [dynamics] accumulates."
        )
    return capital


def investment_shares(inputs: Inputs) -> Array:
    """Return, by good, the part of households' final demand that lies in the columns of investment."""
    study, faults = inputs.study, Faults()
    assert study.dynamics is not None and inputs.accounts is not None
    table, economy = (
        inputs.accounts.whole_table,
        with_roles(study.economy_as(EconomyKeys), as_read(inputs.accounts)),
    )
    sectors = sectors_of(table)
    taken = [*sectors, *names(economy.exports), *names(economy.imports), *names(economy.fixed_demand)]
    known = [column for column in table.columns if column not in taken]
    chosen = list(dict.fromkeys(spelt(name, known) for name in names(study.dynamics.investment)))
    for name in chosen:
        if name not in known:
            faults.add(
                f"dynamics.investment: {economy.io_name} has no column {name!r} of final demand, apart from "
                f"exports and economy.fixed_demand. {suggestion(name, known)}"
            )
    faults.raise_any()
    invested, whole = (table.loc[sectors, own].to_numpy(float).sum(axis=1) for own in (chosen, known))
    return np.clip(ratio(invested, np.maximum(whole, 0)), 0, 1)


def _timeline(prepared: Prepared, name: str) -> Timeline:
    study, data = prepared.inputs.study, _economy(prepared).data
    assert study.dynamics is not None
    dates, keys = dates_of(study, name), study.dynamics

    @cache
    def phase(baseline_year: int, project_year: int | None) -> Phase:
        baseline = in_force(study.baseline.stages, baseline_year)
        own = Changes() if project_year is None else in_force(study.projects[name].stages, project_year)
        shocks = shocks_of(
            study.model_copy(update={"baseline": baseline, "projects": {name: own}}), data, name
        )
        year = max(baseline_year, project_year or 0)
        label = f"the baseline in {year}" if project_year is None else f"project {name} in {year}"
        return Phase(_supply(prepared, name, baseline, own), shocks, label)

    phases = {}
    for year in sorted({dates.start, dates.announcement_year, *dates.changes}):
        since = max(
            [dates.start, *(own.opening_year for own in study.baseline.stages if own.opening_year <= year)]
        )
        opened = max(
            (own.opening_year for own in study.projects[name].stages if own.opening_year <= year),
            default=None,
        )
        phases[year - dates.start] = phase(since, None), phase(since, opened)
    if outside := [year for year in keys.modelled_years or () if not dates.start <= year <= dates.end]:
        raise InputError(
            f"dynamics.modelled_years has {listing(outside)}, but the paths of project {name} run from "
            f"{dates.start} to {dates.end}. Choose years between them."
        )
    return Timeline(
        phases,
        dates.announcement_year - dates.start,
        keys.horizon,
        None if keys.modelled_years is None else [year - dates.start for year in keys.modelled_years],
        int(np.clip((keys.capacity_fixed_until or 0) - dates.start, 0, keys.horizon)),
    )


def _supply(prepared: Prepared, name: str, baseline: Changes, project: Changes) -> Any:
    study, (plan, *_) = prepared.inputs.study, prepared.plans
    if isinstance(study, NetworkStudy):
        supply = prepared.supplies[name]
        without, links = (
            links_so_far(study, supply, name, baseline, works) for works in (Changes(), project)
        )
        return completed(study, supply, without, links, "", Log())  # the whole project has had its say
    assert isinstance(plan, MatrixPlan)
    reader = _economy(prepared).skim_tables
    return reader.changed(
        reader.changed(plan.base, baseline.skims, "baseline"), project.skims, f"projects.{name}"
    )

"""What commuting, agglomeration and housing add to a project's tables, and to its waterfall."""

from typing import Any

import numpy as np
import pandas as pd

from fixedlink.economy import Benchmark, Equilibrium
from fixedlink.economy.calibration.commuting import CommutingEstimate
from fixedlink.economy.ces import shares
from fixedlink.economy.static.agglomeration import output_elasticity
from fixedlink.economy.static.commuting import mean_workers
from fixedlink.exchange import Array, Skims, pair_price
from fixedlink.models.tables import long_table
from fixedlink.network.demand import logarithmic_mean
from fixedlink.results.tables import Tables

_FEWEST_LISTED = 1e-6  # workers


def commuting_summary(estimate: CommutingEstimate) -> dict[str, Any]:
    commuters = estimate.commuters
    figures = {
        "elasticity": commuters.elasticity,
        "elasticity_standard_error": estimate.standard_error,
        "correlation_between": estimate.correlation_between,
        "workers": float(commuters.workers.sum()),
        "mean_pay": commuters.mean_pay,
    }
    return {"commuting": figures}


def agglomeration_gains(benchmark: Benchmark, before: Equilibrium, after: Equilibrium) -> Array:
    """Return the gain by (cause, region, sector): from costs with jobs held, and from jobs that move."""
    keys, old, new = benchmark.agents.agglomeration, before.access, after.access
    assert keys and old and new
    steps = np.diff(np.log([old.reach @ old.jobs, new.reach @ old.jobs, new.reach @ new.jobs]), axis=0)
    sales = logarithmic_mean(before.price * before.output, after.price * after.output)
    return np.asarray(steps[..., None] * output_elasticity(benchmark, keys) * sales)


def _mean_wage(benchmark: Benchmark, before: Equilibrium, after: Equilibrium) -> Array:
    """By workplace."""
    commuters = benchmark.agents.commuters
    assert commuters
    index = (before.factor_price + after.factor_price)[:, commuters.terms.labour] / 2
    return np.asarray(index * benchmark.pay_by_pair.sum(axis=0) / commuters.workers.sum(axis=0))


def pay_from_moves(benchmark: Benchmark, before: Equilibrium, after: Equilibrium) -> float:
    """Return how much more the same workers earn by working elsewhere, at the two states' mean wages."""
    commuters, old, new = benchmark.agents.commuters, before.commuters, after.commuters
    assert commuters and old is not None and new is not None
    wage, residents = _mean_wage(benchmark, before, after), old.sum(axis=1)
    if not before.workers[..., commuters.terms.labour].any():  # without migration, only a shock adds people
        return float((new * (residents / new.sum(axis=1))[:, None] - old).sum(axis=0) @ wage)
    unmoved = (after.workers * before.population / after.population)[..., commuters.terms.labour].sum(axis=1)
    unmoved = old * (unmoved / residents)[:, None]  # with those whom a shock adds, where it adds them
    return float((new - unmoved * (new.sum() / unmoved.sum())).sum(axis=0) @ wage)


def migrants_pay(benchmark: Benchmark, before: Equilibrium, after: Equilibrium) -> Array:
    """Return, by (region, household, factor), the pay that commuters who move house bring to a region."""
    commuters = benchmark.agents.commuters
    assert commuters and before.commuters is not None and after.commuters is not None
    labour, workers = commuters.terms.labour, before.commuters + after.commuters
    by_head = shares(workers) @ _mean_wage(benchmark, before, after)
    newcomers = after.workers * (1 - before.population / after.population) / commuters.mean_pay
    return np.asarray(newcomers * by_head[:, None, None] * (np.arange(newcomers.shape[2]) == labour))


def cost_of_living_gain(before: Equilibrium, after: Equilibrium, skims: tuple[Skims, Skims]) -> float:
    """Return what `ev` adds to commuters' time by valuing it at their own prices, and not the basket's."""
    old, new, was, now = before.journeys, after.journeys, before.commuters, after.commuters
    assert old and new and was is not None and now is not None

    def bill_by_head(state: Equilibrium, costs: Skims, journeys: Array) -> Array:
        regions = len(journeys)
        carrier, toll = (part[old.users, :regions, :regions] for part in (costs.carrier, costs.toll))
        one_way = pair_price(state.carrier_price[:regions]) * carrier + toll
        return np.asarray(np.sum(journeys * np.where(journeys > 0, one_way + one_way.T, 0), axis=1))

    saving = old.yearly_cost - new.yearly_cost
    workers = mean_workers(was, now, old.slope * saving)
    dearer = bill_by_head(after, skims[1], shares(now) * new.per_year)
    dearer -= bill_by_head(before, skims[0], shares(was) * old.per_year)
    in_time = np.sum(workers * saving, axis=1) + workers.sum(axis=1) * dearer
    return float((np.average(before.marginal_price, axis=1, weights=before.household_income) - 1) @ in_time)


def labour_columns(before: Equilibrium, after: Equilibrium) -> dict[str, Array]:
    """Return more columns for the table of regions."""
    columns = {}
    if before.commuters is not None and after.commuters is not None:
        for name, axis in (("jobs", 0), ("resident_workers", 1)):
            columns[f"{name}_before"] = before.commuters.sum(axis=axis)
            columns[f"{name}_after"] = after.commuters.sum(axis=axis)
    if (old := before.access) and (new := after.access):
        columns["access_change_percent"] = 100 * ((new.reach @ new.jobs) / (old.reach @ old.jobs) - 1)
    if before.rent is not None and after.rent is not None:
        assert before.owners_surplus is not None and after.owners_surplus is not None
        columns["rent_change_percent"] = 100 * (after.rent / before.rent - 1)
        columns["rent_gain"] = after.owners_surplus - before.owners_surplus
    return columns


def labour_tables(benchmark: Benchmark, before: Equilibrium, after: Equilibrium) -> Tables:
    tables: dict[str, pd.DataFrame] = {}
    labels, old, new = benchmark.labels, before.commuters, after.commuters
    if old is not None and new is not None:
        ends = {"origin": labels.regions, "destination": labels.regions}
        table = long_table(ends, workers_before=old, workers_after=new)
        tables["commuting"] = table[np.maximum(old, new).ravel() > _FEWEST_LISTED].reset_index(drop=True)
    if benchmark.agents.agglomeration:
        from_costs, from_jobs = agglomeration_gains(benchmark, before, after)
        axes = {"region": labels.regions, "sector": labels.sectors}
        tables["agglomeration"] = long_table(axes, from_costs=from_costs, from_jobs=from_jobs)
    return tables

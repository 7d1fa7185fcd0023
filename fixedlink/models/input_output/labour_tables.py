"""What commuting, agglomeration and housing add to a project's tables, and to its waterfall."""

from typing import Any

import numpy as np
import pandas as pd

from fixedlink.economy import Benchmark, Equilibrium
from fixedlink.economy.calibration.commuting import CommutingEstimate
from fixedlink.economy.static.agglomeration import output_elasticity
from fixedlink.exchange import Array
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


def pay_from_moves(benchmark: Benchmark, before: Equilibrium, after: Equilibrium) -> float:
    """Return how much more the same workers earn by working elsewhere, at the two states' mean wages."""
    commuters, old, new = benchmark.agents.commuters, before.commuters, after.commuters
    assert commuters and old is not None and new is not None
    index = (before.factor_price + after.factor_price)[:, commuters.terms.labour] / 2
    wage = index * benchmark.pay_by_pair.sum(axis=0) / commuters.workers.sum(axis=0)
    residents = old.sum(axis=1)
    if not before.workers[..., commuters.terms.labour].any():  # without migration, only a shock adds people
        return float((new * (residents / new.sum(axis=1))[:, None] - old).sum(axis=0) @ wage)
    unmoved = (after.workers * before.population / after.population)[..., commuters.terms.labour].sum(axis=1)
    unmoved = old * (unmoved / residents)[:, None]  # with those whom a shock adds, where it adds them
    return float((new - unmoved * (new.sum() / unmoved.sum())).sum(axis=0) @ wage)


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

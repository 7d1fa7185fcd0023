"""The tables that kinds of economy share: long ones, and those of plants, techniques and their turnover."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fixedlink.economy.data import PlantOutcome, Plants
from fixedlink.exchange import Array

_NIL = 1e-7
"""The share of a plant's size under which an output, or spare capacity, is the solver's rounding."""


def long_table(axes: Mapping[str, Sequence[str]], **columns: Array) -> pd.DataFrame:
    """Return a row for each combination of the axes' labels, and a column for each array along them."""
    keys = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    return keys.assign(**{name: values.ravel() for name, values in columns.items()})


def vintage_tables(
    regions: Sequence[str],
    sectors: Sequence[str],
    plants: Plants,
    before: PlantOutcome,
    after: PlantOutcome,
    capacity_after: Array | None = None,
) -> dict[str, pd.DataFrame]:
    """Return `vintages`, `entry` if there are new techniques, and `turnover`.

    `capacity_after` is for a project that changes the plants' capacity.
    """
    later = plants.capacity if capacity_after is None else capacity_after

    def both(name: str) -> dict[str, Array]:
        return {f"{name}_before": getattr(before, name), f"{name}_after": getattr(after, name)}

    size = _size(plants, np.maximum(before.output, after.output))
    columns = {
        "region": [regions[index] for index in plants.region],
        "sector": [sectors[index] for index in plants.sector],
        "vintage": list(plants.name),
        **both("output"),
        **both("quasi_rent"),
        "capacity_before": np.where(np.isfinite(plants.capacity), plants.capacity, np.nan),
        "capacity_after": np.where(np.isfinite(later), later, np.nan),
        **both("unit_cost"),
        **both("price"),
        "status_before": _status(before.output, plants.capacity, size),
        "status_after": _status(after.output, later, size),
        **both("jobs"),
    }
    table = pd.DataFrame(columns)
    tables = {"vintages": table[~plants.new].reset_index(drop=True)}
    if plants.new.any():
        tables["entry"] = table[plants.new].reset_index(drop=True)
    return tables | {"turnover": _turnover(table, plants)}


def _size(plants: Plants, output: Array) -> Array:
    """Return each plant's capacity or, if it has no limit, the output of its market or else its sector."""
    market = pd.Series(output).groupby([plants.region, plants.sector]).transform("sum").to_numpy()
    sector = pd.Series(output).groupby(plants.sector).transform("sum").to_numpy()
    return np.where(np.isfinite(plants.capacity), plants.capacity, np.maximum(market, 1e-3 * sector))


def _status(output: Array, capacity: Array, size: Array) -> list[str]:
    idle, full = output <= _NIL * size, output >= capacity - _NIL * size
    return list(np.select([idle, full], ["idle", "full"], "marginal"))


def _turnover(table: pd.DataFrame, plants: Plants) -> pd.DataFrame:
    was_idle, is_idle = table["status_before"] == "idle", table["status_after"] == "idle"
    closes, starts = ~plants.new & ~was_idle & is_idle, was_idle & ~is_idle
    more, hired = table["output_after"] - table["output_before"], table["jobs_after"] - table["jobs_before"]
    built = plants.new & ~(was_idle & is_idle)
    sums = {
        "closures": closes,
        "reopenings": starts & ~plants.new,
        "entries": starts & plants.new,
        "output_closed": table["output_before"].where(closes, 0.0),
        "output_entered": more.where(built, 0.0),
        "output_before": table["output_before"],
        "output_after": table["output_after"],
        "jobs_closed": table["jobs_before"].where(closes, 0.0),
        "jobs_entered": hired.where(built, 0.0),
        "jobs_before": table["jobs_before"],
        "jobs_after": table["jobs_after"],
    }
    return pd.DataFrame(sums).groupby([table["region"], table["sector"]], sort=False).sum().reset_index()

"""Reconcile a user's plants with the benchmark (docs/model/vintage-calibrated.md)."""

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.ces import ratio
from fixedlink.economy.vintage.split_data import ListedPlants, Market, Vintages
from fixedlink.errors import InputError, Log
from fixedlink.exchange import Array

RESERVE = "(reserve)"
UNCHANGED = 1e-9
"""The relative adjustment that is only rounding."""
_MOST_STRETCH = 1.5
_LARGE = 0.25
_ROUNDING = 1e-12


def reconciled(given: Market, mean: Array, break_even: Array, spare: float, where: str) -> Market:
    """Return plants that make one unit from the inputs `mean`, with a marginal one that earns no rent.

    `break_even` holds the inputs of a plant that just covers its costs.
    """
    inputs = np.where(np.isnan(given.inputs) | (mean <= 0), mean, given.inputs)
    if break_even.sum() - mean.sum() < _ROUNDING and len(inputs) > 1:
        raise InputError(
            f"{where} has no capital income, so its plants cannot differ in cost. List only one of them."
        )
    found = _in_merit_order(given, inputs, mean, break_even.sum(), spare)
    found = found or _with_reserve(given, inputs, mean, break_even, spare)
    if not _is_equilibrium(found, break_even.sum()):
        raise InputError(
            f"{where}: the plants change rank when their inputs are scaled to the base year's. Give inputs "
            "as money for each unit of money of output, near those of economy.io_table."
        )
    return found


def _scaled(inputs: Array, output: Array, total: Array) -> Array:
    """Scale each input so that the plants use `total`. If no running plant uses it, all use it alike."""
    used = output @ inputs
    return np.where(used != 0, inputs * ratio(total, used), total / output.sum())


def _dispatched(capacity: Array, cost: Array) -> Array:
    """Return the outputs that make one unit at least cost."""
    order, output = np.argsort(cost, kind="stable"), np.zeros(cost.size)
    output[order] = np.clip(1 - (np.cumsum(capacity[order]) - capacity[order]), 0, capacity[order])
    return np.where(output > _ROUNDING, output, 0)


def _in_merit_order(given: Market, inputs: Array, mean: Array, price: float, spare: float) -> Market | None:
    """Run the cheapest plants, and scale the differences between all until the last breaks even."""
    scaled = _scaled(inputs, given.capacity / given.capacity.sum(), mean)
    capacity = given.capacity / min(1.0, given.capacity.sum())
    for _ in inputs:  # scaling may change the ranks
        output = _dispatched(capacity, scaled.sum(axis=1))
        scaled = _scaled(inputs, output, mean)
        if np.array_equal(output, _dispatched(capacity, scaled.sum(axis=1))):
            break
    last = int(np.argmax(np.where(output > 0, scaled.sum(axis=1), -np.inf)))
    rent, gap = price - mean.sum(), scaled[last].sum() - mean.sum()
    if rent > _ROUNDING:
        if rent > _MOST_STRETCH * gap:
            return None
        scaled = mean + rent / gap * (scaled - mean)
    if capacity[last] - output[last] < UNCHANGED:  # or supply would have a corner at the base year
        capacity[last] += spare
    found = Market(given.names, capacity, output, scaled)
    return found if (scaled[:, mean > 0] > -_ROUNDING).all() and _is_equilibrium(found, price) else None


def _with_reserve(given: Market, inputs: Array, mean: Array, break_even: Array, spare: float) -> Market:
    """No listed plant is dear enough to set the price, so add a small one that is. The others run in full."""
    reserve = min(spare, 0.5 * float(np.min(ratio(mean, break_even, 1))))
    runs = np.ones(len(inputs), bool)
    while True:
        capacity = given.capacity * (1 - reserve) / given.capacity[runs].sum()
        scaled = _scaled(inputs, capacity * runs, mean - reserve * break_even)
        cost = np.where(runs, scaled.sum(axis=1), -np.inf)
        if cost.max() <= break_even.sum() or runs.sum() == 1:
            break
        runs[np.argmax(cost)] = False
    return Market(
        (*given.names, RESERVE),
        np.r_[capacity, reserve + spare],
        np.r_[capacity * runs, reserve],
        np.vstack([scaled, break_even]),
    )


def _is_equilibrium(market: Market, price: float) -> bool:
    margin = price - market.inputs.sum(axis=1)
    best = np.clip(market.output + margin, 0, market.capacity)
    return bool(np.abs(best - market.output).max() < 100 * _ROUNDING)


def given_and_used(benchmark: Benchmark, listed: ListedPlants, vintages: Vintages) -> tuple[Array, Array]:
    """Return the listed plants' figures, by (plant, capacity and then inputs). NaN is not given."""
    cells = tuple(axis[: len(listed.name)] for axis in vintages.cells)
    capacity = vintages.capacity[cells] * benchmark.accounts.output[cells[1:]]
    return np.column_stack([listed.capacity, listed.inputs]), np.column_stack(
        [capacity, vintages.inputs[cells]]
    )


def adjustment(given: Array, used: Array) -> Array:
    """Return the change as a share of the larger figure, and 0 where none was given."""
    return np.nan_to_num(ratio(np.abs(used - given), np.maximum(np.abs(used), np.abs(given))))


def report_adjustments(benchmark: Benchmark, listed: ListedPlants, vintages: Vintages, log: Log) -> None:
    labels, (given, used) = benchmark.labels, given_and_used(benchmark, listed, vintages)
    change = adjustment(given, used)
    if (changed := change > UNCHANGED).any():
        plant, item = np.unravel_index(np.argmax(change), change.shape)
        (log.warn if change.max() > _LARGE else log.repair)(
            f"{listed.file}: {changed[:, 0].sum():,} capacities and {changed[:, 1:].sum():,} inputs were "
            "adjusted to reproduce the base year, and plant_adjustments.csv lists them. The largest change "
            f"is in {('capacity', *labels.sectors, *labels.factors)[item]} of {listed.name[plant]!r} "
            f"({labels.sectors[listed.sector[plant]]} in {labels.regions[listed.region[plant]]}), from "
            f"{given[plant, item]:.4g} to {used[plant, item]:.4g}."
        )
    if reserves := vintages.names.count(RESERVE):
        log.repair(
            f"{listed.file}: in {reserves:,} of the regions' sectors no plant is dear enough to set the "
            f"price, so one named {RESERVE} was added, which just covers its costs."
        )
    markets = np.count_nonzero(vintages.capacity[0])
    if others := markets - len(set(zip(listed.region, listed.sector, strict=True))):
        log.note(
            f"{listed.file} has no plant in {others:,} of the regions' {markets:,} sectors. Those were split "
            "into vintages by economy.productivity_spread."
        )

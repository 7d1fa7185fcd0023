"""Divide sectors into vintages that add up to the benchmark, or reconcile a user's plants with it.

docs/model/vintage-calibrated.md has the equations.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from fixedlink.economy.ces import ratio
from fixedlink.economy.data import Benchmark, ListedPlants, MarketPlants, Split, Vintages
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array

RESERVE = "(reserve)"
UNCHANGED = 1e-9
"""The relative adjustment that is only rounding."""
_MOST_STRETCH = 1.5
_LARGE = 0.25
_ROUNDING = 1e-12


def reconcile_plants(
    given: MarketPlants, mean: Array, break_even: Array, spare: float, where: str
) -> MarketPlants:
    """Return plants that make one unit from the inputs `mean`, with a marginal one that earns no rent.

    `break_even` holds the inputs of a plant that just covers its costs.
    """
    inputs = np.where(np.isnan(given.inputs) | (mean <= 0), mean, given.inputs)
    if break_even.sum() - mean.sum() < _ROUNDING and len(inputs) > 1:
        raise InputError(
            f"{where} has no capital income, so its plants cannot differ in cost. List only one of them."
        )
    market = _in_merit_order(given, inputs, mean, break_even.sum(), spare)
    market = market or _with_reserve(given, inputs, mean, break_even, spare)
    if not _is_equilibrium(market, break_even.sum()):
        raise InputError(
            f"{where}: the plants change rank when their inputs are scaled to the base year's. Give inputs "
            "as money for each unit of money of output, near those of economy.io_table."
        )
    return market


def _scale_inputs(inputs: Array, output: Array, total: Array) -> Array:
    """Scale each input so that the plants use `total`. If no running plant uses it, all use it alike."""
    used = output @ inputs
    return np.where(used != 0, inputs * ratio(total, used), total / output.sum())


def _dispatch(capacity: Array, cost: Array) -> Array:
    """Return the outputs that make one unit at least cost."""
    order, output = np.argsort(cost, kind="stable"), np.zeros(cost.size)
    output[order] = np.clip(1 - (np.cumsum(capacity[order]) - capacity[order]), 0, capacity[order])
    return np.where(output > _ROUNDING, output, 0)


def _in_merit_order(
    given: MarketPlants, inputs: Array, mean: Array, price: float, spare: float
) -> MarketPlants | None:
    """Run the cheapest plants, and scale the differences between all until the last breaks even."""
    scaled = _scale_inputs(inputs, given.capacity / given.capacity.sum(), mean)
    capacity = given.capacity / min(1.0, given.capacity.sum())
    for _ in inputs:  # scaling may change the ranks
        output = _dispatch(capacity, scaled.sum(axis=1))
        scaled = _scale_inputs(inputs, output, mean)
        if np.array_equal(output, _dispatch(capacity, scaled.sum(axis=1))):
            break
    last = int(np.argmax(np.where(output > 0, scaled.sum(axis=1), -np.inf)))
    rent, gap = price - mean.sum(), scaled[last].sum() - mean.sum()
    if rent > _ROUNDING:
        if rent > _MOST_STRETCH * gap:
            return None
        scaled = mean + rent / gap * (scaled - mean)
    if capacity[last] - output[last] < UNCHANGED:  # or supply would have a corner at the base year
        capacity[last] += spare
    market = MarketPlants(given.names, capacity, output, scaled)
    return market if (scaled[:, mean > 0] > -_ROUNDING).all() and _is_equilibrium(market, price) else None


def _with_reserve(
    given: MarketPlants, inputs: Array, mean: Array, break_even: Array, spare: float
) -> MarketPlants:
    """No listed plant is dear enough to set the price, so add a small one that is. The others run in full."""
    reserve = min(spare, 0.5 * float(np.min(ratio(mean, break_even, 1))))
    runs = np.ones(len(inputs), bool)
    while True:
        capacity = given.capacity * (1 - reserve) / given.capacity[runs].sum()
        scaled = _scale_inputs(inputs, capacity * runs, mean - reserve * break_even)
        cost = np.where(runs, scaled.sum(axis=1), -np.inf)
        if cost.max() <= break_even.sum() or runs.sum() == 1:
            break
        runs[np.argmax(cost)] = False
    return MarketPlants(
        (*given.names, RESERVE),
        np.r_[capacity, reserve + spare],
        np.r_[capacity * runs, reserve],
        np.vstack([scaled, break_even]),
    )


def _is_equilibrium(market: MarketPlants, price: float) -> bool:
    margin = price - market.inputs.sum(axis=1)
    best = np.clip(market.output + margin, 0, market.capacity)
    return bool(np.abs(best - market.output).max() < 100 * _ROUNDING)


def given_and_used(benchmark: Benchmark, listed: ListedPlants, vintages: Vintages) -> tuple[Array, Array]:
    """Return the listed plants' figures, by (plant, capacity and then inputs). NaN is not given."""
    cells = tuple(axis[: len(listed.name)] for axis in vintages.cells)
    capacity = vintages.capacity[cells] * benchmark.accounts.output[cells[1:]]
    given = np.column_stack([listed.capacity, listed.inputs])
    return given, np.column_stack([capacity, vintages.inputs[cells]])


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


_NO_RENT = 1e-12
_LITTLE_LABOUR = 0.1  # of capital income: with less, the vintages differ in all their inputs
_NEWEST_AT_MOST = 0.75  # of the sector's mean use, or the oldest vintage would make next to nothing


@dataclass(frozen=True)
class _Sector:
    """A region's sector as one, for each unit of output."""

    inputs: Array
    rent: float
    varying: Array
    """The part of `inputs` in which vintages differ."""

    def at_rent(self, rent: Array) -> Array:
        """Return, by (plant, input), the inputs of plants that earn these rents (`vintage-inputs`)."""
        return self.inputs + np.outer(self.rent - rent, self.varying / self.varying.sum())

    def stated_rent(self, spread: float) -> float:
        """Return the newest vintage's rent, if the oldest earns none."""
        return float((self.varying.sum() + self.rent) * (1 - 1 / spread))

    @property
    def least_rent(self) -> float:
        """The newest vintage must earn more than the mean, to make up for the oldest."""
        return float(self.rent + (1 - _NEWEST_AT_MOST) * self.varying.sum())


def split_benchmark(benchmark: Benchmark, split: Split, log: Log) -> Vintages:
    """Return vintages whose inputs and quasi-rents are the benchmark's inputs and capital income."""
    labels, output, listed = benchmark.labels, benchmark.accounts.output, split.listed
    markets, entrants, widened, whole = {}, {}, [], []
    for region, sector in np.argwhere(output > 0).tolist():
        name = f"{labels.sectors[sector]} in {labels.regions[region]}"
        mean = _sector(benchmark, region, sector, split.capital, name)
        top = max(mean.stated_rent(split.spread), mean.least_rent)
        if listed and (rows := np.flatnonzero((listed.region == region) & (listed.sector == sector))).size:
            names = tuple(listed.name[row] for row in rows)
            capacity = listed.capacity[rows] / output[region, sector]
            given = MarketPlants(names, capacity, capacity, listed.inputs[rows])
            break_even, where = mean.at_rent(np.zeros(1))[0], f"{listed.file}: {name}"
            market = reconcile_plants(given, mean.inputs, break_even, split.spare_capacity, where)
            best = market.inputs[np.argmin(market.inputs.sum(axis=1))]
        else:
            market, best = _ladder(mean, top, split), mean.at_rent(np.array([top]))[0]
            if mean.rent == 0:
                whole.append(sector)
            elif top > mean.stated_rent(split.spread):
                widened.append(sector)
        annuity = (1 + split.entry_margin) * (mean.inputs.sum() + mean.rent) - best.sum()
        markets[region, sector], entrants[region, sector] = market, (best, annuity)
    for sectors, what in (
        (widened, "capital income is too high for economy.productivity_spread, which was widened"),
        (whole, "there is no capital income to set vintages apart, so each has only one"),
    ):
        if sectors:
            named = listing(labels.sectors[sector] for sector in sorted(set(sectors)))
            log.repair(f"economy.vintages: in {len(sectors):,} of the regions' sectors ({named}), {what}.")
    vintages = _stack_markets(benchmark, split, markets, entrants)
    if listed:
        report_adjustments(benchmark, listed, vintages, log)
    return vintages


def _sector(benchmark: Benchmark, region: int, sector: int, capital: int | None, name: str) -> _Sector:
    accounts, goods = benchmark.accounts, len(benchmark.labels.sectors)
    inputs = np.r_[accounts.intermediate[region, sector], accounts.factors[region, sector]]
    inputs, rent = inputs / accounts.output[region, sector], 0.0
    if capital is not None:
        rent, inputs[goods + capital] = float(inputs[goods + capital]), 0.0
    if rent < -_NO_RENT or inputs.sum() <= 0:
        fault = "negative capital income" if rent < 0 else "no input but capital"
        raise InputError(
            f"economy.vintages: {name} has {fault}, which no vintages can reproduce. Merge it with another "
            "sector of economy.io_table."
        )
    varying = np.maximum(inputs, 0)
    if varying[goods:].sum() > _LITTLE_LABOUR * max(rent, 0):
        varying[:goods] = 0
    return _Sector(inputs, rent if rent > _NO_RENT else 0.0, varying)


def _ladder(sector: _Sector, top: float, split: Split) -> MarketPlants:
    """Return vintages whose rents fall in even steps from `top` to nothing. The last has spare capacity."""
    if sector.rent == 0:
        return MarketPlants(("1",), np.array([1 + split.spare_capacity]), np.ones(1), sector.inputs[None])
    height = np.linspace(1, 0, split.count)
    output = geometric_shares(height, sector.rent / top)
    capacity = output + split.spare_capacity * (height == 0)
    names = tuple(str(place + 1) for place in range(split.count))
    return MarketPlants(names, capacity, output, sector.at_rent(top * height))


def geometric_shares(height: Array, mean: float) -> Array:
    """Return the most even shares, by entropy, under which `height` has this mean (`vintage-shares`)."""
    bound = 50.0 * len(height)
    tilt = brentq(lambda tilt: softmax(tilt * height) @ height - mean, -bound, bound, xtol=1e-15)
    return softmax(tilt * height)


def _stack_markets(
    benchmark: Benchmark,
    split: Split,
    markets: dict[tuple[int, int], MarketPlants],
    entrants: dict[tuple[int, int], tuple[Array, float]],
) -> Vintages:
    labels, listed = benchmark.labels, split.listed
    shape = (1 + max(len(market.names) for market in markets.values()), *benchmark.accounts.output.shape)
    capacity, output, annuity = np.zeros((3, *shape))
    inputs = np.zeros((*shape, len(labels.sectors) + len(labels.factors)))
    plants: dict[tuple[int, int, int], str] = {}
    for (region, sector), market in markets.items():
        old, new = np.s_[1 : 1 + len(market.names), region, sector], (0, region, sector)
        capacity[old], output[old], inputs[old] = market.capacity, market.output, market.inputs
        capacity[new], (inputs[new], annuity[new]) = np.inf, entrants[region, sector]
        plants |= {(slot, region, sector): name for slot, name in enumerate(["new", *market.names])}
    first = []
    if listed:
        rows = zip(listed.name, listed.region.tolist(), listed.sector.tolist(), strict=True)
        for name, region, sector in rows:
            if (region, sector) not in markets:
                raise InputError(
                    f"{listed.file} lists {name!r} in {labels.sectors[sector]} in {labels.regions[region]}, "
                    "which makes nothing in the base year. Give it activity, or delete the row."
                )
            first.append((1 + markets[region, sector].names.index(name), region, sector))
    order = list(dict.fromkeys([*first, *plants]))
    slots, regions, sectors = np.array(order).T
    names = tuple(plants[cell] for cell in order)
    return Vintages(split.capital, capacity, output, inputs, annuity, (slots, regions, sectors), names)

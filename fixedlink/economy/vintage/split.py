"""Divide sectors into vintages that add up to the benchmark (docs/model/vintage-calibrated.md)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.vintage.split_data import Market, Split, Vintages
from fixedlink.economy.vintage.split_listed import reconciled, report_adjustments
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array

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
        own = _sector(benchmark, region, sector, split.capital, name)
        top = max(own.stated_rent(split.spread), own.least_rent)
        if listed and (rows := np.flatnonzero((listed.region == region) & (listed.sector == sector))).size:
            names = tuple(listed.name[row] for row in rows)
            capacity = listed.capacity[rows] / output[region, sector]
            given = Market(names, capacity, capacity, listed.inputs[rows])
            break_even = own.at_rent(np.zeros(1))[0]
            market = reconciled(given, own.inputs, break_even, split.spare_capacity, f"{listed.file}: {name}")
            best = market.inputs[np.argmin(market.inputs.sum(axis=1))]
        else:
            market, best = _ladder(own, top, split), own.at_rent(np.array([top]))[0]
            if own.rent == 0:
                whole.append(sector)
            elif top > own.stated_rent(split.spread):
                widened.append(sector)
        annuity = (1 + split.entry_margin) * (own.inputs.sum() + own.rent) - best.sum()
        markets[region, sector], entrants[region, sector] = market, (best, annuity)
    for sectors, what in (
        (widened, "capital income is too high for economy.productivity_spread, which was widened"),
        (whole, "there is no capital income to set vintages apart, so each has only one"),
    ):
        if sectors:
            named = listing(labels.sectors[sector] for sector in sorted(set(sectors)))
            log.repair(f"economy.vintages: in {len(sectors):,} of the regions' sectors ({named}), {what}.")
    found = _stacked(benchmark, split, markets, entrants)
    if listed:
        report_adjustments(benchmark, listed, found, log)
    return found


def _sector(benchmark: Benchmark, region: int, sector: int, capital: int | None, name: str) -> _Sector:
    accounts, goods = benchmark.accounts, len(benchmark.labels.sectors)
    inputs = np.r_[accounts.intermediate[region, sector], accounts.factors[region, sector]]
    inputs, rent = inputs / accounts.output[region, sector], 0.0
    if capital is not None:
        rent, inputs[goods + capital] = float(inputs[goods + capital]), 0.0
    if rent < -_NO_RENT or inputs.sum() <= 0:
        raise InputError(
            f"economy.vintages: {name} has "
            + ("negative capital income" if rent < 0 else "no input but capital")
            + ", which no vintages can reproduce. Merge it with another sector of economy.io_table."
        )
    varying = np.maximum(inputs, 0)
    if varying[goods:].sum() > _LITTLE_LABOUR * max(rent, 0):
        varying[:goods] = 0
    return _Sector(inputs, rent if rent > _NO_RENT else 0.0, varying)


def _ladder(sector: _Sector, top: float, split: Split) -> Market:
    """Return vintages whose rents fall in even steps from `top` to nothing. The last has spare capacity."""
    if sector.rent == 0:
        return Market(("1",), np.array([1 + split.spare_capacity]), np.ones(1), sector.inputs[None])
    height = np.linspace(1, 0, split.count)
    output = geometric_shares(height, sector.rent / top)
    capacity = output + split.spare_capacity * (height == 0)
    names = tuple(str(place + 1) for place in range(split.count))
    return Market(names, capacity, output, sector.at_rent(top * height))


def geometric_shares(height: Array, mean: float) -> Array:
    """Return the most even shares, by entropy, under which `height` has this mean (`vintage-shares`)."""
    bound = 50.0 * len(height)
    tilt = brentq(lambda tilt: softmax(tilt * height) @ height - mean, -bound, bound, xtol=1e-15)
    return softmax(tilt * height)


def _stacked(
    benchmark: Benchmark,
    split: Split,
    markets: dict[tuple[int, int], Market],
    entrants: dict[tuple[int, int], tuple[Array, float]],
) -> Vintages:
    labels, listed = benchmark.labels, split.listed
    shape = (1 + max(len(own.names) for own in markets.values()), *benchmark.accounts.output.shape)
    capacity, output, annuity = np.zeros((3, *shape))
    inputs = np.zeros((*shape, len(labels.sectors) + len(labels.factors)))
    plants: dict[tuple[int, int, int], str] = {}
    for (region, sector), own in markets.items():
        old, new = np.s_[1 : 1 + len(own.names), region, sector], (0, region, sector)
        capacity[old], output[old], inputs[old] = own.capacity, own.output, own.inputs
        capacity[new], (inputs[new], annuity[new]) = np.inf, entrants[region, sector]
        plants |= {(slot, region, sector): name for slot, name in enumerate(["new", *own.names])}
    first = []
    if listed:
        for name, region, sector in zip(
            listed.name, listed.region.tolist(), listed.sector.tolist(), strict=True
        ):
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

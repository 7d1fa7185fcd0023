"""Put a benchmark on a steady state, by dividing households' purchases into consumption and investment."""

from dataclasses import dataclass

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.ces import ratio
from fixedlink.economy.static.factors import Holdings
from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.exchange import Array

_TIME_PREFERENCE = 0.04
_ROUNDING = 1e-9
_MUCH = 0.25


@dataclass(frozen=True)
class SavingBehaviour:
    """How households save."""

    foresight: bool = True
    per_head: bool = True
    """Whether utility is that of a representative member, or of the region's whole consumption."""
    common_market: bool = False
    curvature: float = 2.0
    """`θ`, one over the intertemporal elasticity."""


@dataclass(frozen=True)
class SteadyBase:
    """A benchmark that is a steady state. A unit of capital costs 1 there."""

    benchmark: Benchmark
    capital: int
    """Its position among the factors."""
    time_preference: float
    depreciation: float
    invested: Array
    """By (region, good): the part of households' purchases that is investment."""
    moved: Array
    """By region: what was moved from consumption to investment."""

    @property
    def stock(self) -> Array:
        """The capital that each region owns."""
        return self.invested.sum(axis=1) / self.depreciation

    @property
    def rent(self) -> float:
        return self.time_preference + self.depreciation

    @property
    def discount_factor(self) -> float:
        return 1 / (1 + self.time_preference)

    @property
    def people(self) -> tuple[int, ...]:
        """The factors that stand for the population."""
        return tuple(f for f in range(len(self.benchmark.labels.factors)) if f != self.capital)


def steady_base(
    benchmark: Benchmark,
    investment: Array,
    capital: int,
    time_preference: float | None,
    depreciation: float | None,
    log: Log,
) -> SteadyBase:
    """Equation `steady-base`. `investment` is, by good, the table's share of investment in final demand."""
    bought, regions = benchmark.accounts.consumption.sum(axis=1), np.array(benchmark.labels.regions)
    earned, listed = Holdings(benchmark).owned[..., capital].sum(axis=1), bought * investment
    rho, delta = _rates(listed.sum() / earned.sum(), time_preference, depreciation)
    needed, had = delta / (rho + delta) * earned, listed.sum(axis=1)
    if (poor := needed >= bought.sum(axis=1)).any():
        raise InputError(
            f"dynamics: keeping up their capital would leave nothing to consume in {listing(regions[poor])}. "
            "Lower dynamics.depreciation, raise dynamics.time_preference, or merge them with neighbours."
        )
    moved = np.where(np.abs(needed - had) > 1e-14 * needed, needed - had, 0)
    source = np.where(moved[:, None] > 0, bought - listed, listed)
    invested = listed + source * ratio(moved, source.sum(axis=1))[:, None]
    base = SteadyBase(benchmark, capital, rho, delta, invested, moved)
    _report(base, had, log)
    return base


def _rates(share: float, rho: float | None, delta: float | None) -> tuple[float, float]:
    """Complete `ρ` and `δ`, given that investment is the `share` `δ / (ρ + δ)` of capital's earnings."""
    if rho is not None and delta is not None:
        return rho, delta
    if share <= 0:
        if delta is None:
            raise InputError(
                "dynamics.investment names no column with any demand, so the accounts give no rate of "
                "depreciation. Name the table's investment columns, or give dynamics.depreciation."
            )
        return _TIME_PREFERENCE, delta
    if share < 1:
        rho = delta * (1 / share - 1) if delta is not None else rho or _TIME_PREFERENCE
        delta = delta or rho * share / (1 - share)
        if max(rho, delta) < 1:
            return rho, delta
    raise InputError(
        f"dynamics.investment comes to {share:.1%} of what economy.capital_factor earns, which no steady "
        "state with rates between 0 and 1 gives. Check both keys, or give both dynamics.time_preference and "
        "dynamics.depreciation, and demand will be moved between investment and consumption."
    )


def _report(base: SteadyBase, had: Array, log: Log) -> None:
    moved, total = base.moved, base.invested.sum()
    log.note(
        f"The base year is taken as a steady state, with a time preference of {base.time_preference:.2%}, "
        f"depreciation of {base.depreciation:.2%} and capital worth {base.stock.sum():,.0f}."
    )
    if np.abs(moved).sum() > _ROUNDING * total:
        log.repair(
            f"For a steady state, {moved[moved > 0].sum():,.0f} a year was moved from consumption to "
            f"investment in {np.sum(moved > 0)} of {moved.size} regions, and "
            f"{abs(moved[moved < 0].sum()):,.0f} the other way in {np.sum(moved < 0)}: together "
            f"{np.abs(moved).sum() / total:.1%} of investment. "
            "Each region's demand for each good is unchanged."
        )
    if had.any() and abs(moved.sum()) > _MUCH * had.sum():
        log.warn(
            f"dynamics.time_preference and dynamics.depreciation need {total / had.sum():.0%} of the table's "
            "investment. Delete one of them, and it will follow from the accounts."
        )


def refuse_options(benchmark: Benchmark, capital: int, behaviour: SavingBehaviour) -> None:
    """Raise an `InputError` that names each static option for which saving is not defined."""
    agents, labels, faults = benchmark.agents, benchmark.labels, Faults()
    name, model = labels.factors[capital], "foresight" if behaviour.foresight else "myopic"
    for key, given, why in (
        ("household_types", benchmark.local_share.shape[1] > 1, "each region has one saver"),
        ("subsistence", agents.subsistence is not None, "welfare is a share of all consumption"),
        ("migration", agents.migration is not None, "nothing says what capital a migrant takes along"),
        ("unemployment", agents.unemployment is not None, "at a fixed wage, capital has no steady state"),
    ):
        if given:
            faults.add(f"economy.{key} cannot go with dynamics.model = {model!r}: {why}. Delete one of them.")
    owned, used = Holdings(benchmark).owned.sum(axis=1), benchmark.accounts.factors.sum(axis=1)
    cells, (_, households), factors = benchmark.ownership.tocoo(), benchmark.local_share.shape, used.shape[1]
    away = (cells.col % factors == capital) & (cells.col // factors != cells.row // households)
    for key, given in (("mobile_factors", capital in agents.mobile), ("ownership", cells.data[away].any())):
        if given and not behaviour.common_market:
            faults.add(
                f"economy.{key} lets {name} work outside its owners' region, but dynamics.capital_market is "
                f'"regional". Set it to "common", or take {name} out of economy.{key}.'
            )
    for lacking, what in (
        (np.minimum(owned, used)[:, capital] <= 0, f"own or use no {name}"),
        (np.delete(owned, capital, axis=1).sum(axis=1) <= 0, f"own no factor but {name}, so have no people"),
    ):
        if lacking.any():
            faults.add(
                f"economy.capital_factor: {listing(np.array(labels.regions)[lacking])} {what}. "
                "Name another factor, or merge them with neighbours."
            )
    faults.raise_any()

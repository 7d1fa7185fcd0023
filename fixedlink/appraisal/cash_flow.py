"""A project's cash flow: its costs and benefits by year, their discounting, and their worth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fixedlink.appraisal.benefit_stream import (
    CARBON,
    PUBLIC_REVENUE,
    Benefits,
    BenefitStream,
    Course,
    Growth,
    Item,
    YearlyBenefits,
    series_in,
)
from fixedlink.exchange import Array, IntArray

_RATES_TO_TRY = np.expm1(np.linspace(np.log(0.05), np.log(101), 2000))


def price_factor(inflation: float, from_year: int, to_year: int) -> float:
    return (1 + inflation) ** (to_year - from_year)


def spread_cost(
    cost: float,
    years: tuple[int, int],
    dated: Sequence[tuple[int, float]],
    optimism_bias: float,
    prices: float,
) -> dict[int, float]:
    """Spread `cost` evenly over the first to the last of `years`, add the dated costs, and scale them all."""
    costs = dict.fromkeys(range(years[0], years[1] + 1), cost / (years[1] - years[0] + 1))
    for year, amount in dated:
        costs[year] = costs.get(year, 0.0) + amount
    return {year: (1 + optimism_bias) * prices * amount for year, amount in costs.items()}


def discount_factors(
    years: IntArray, discount_year: int, rate: float, bands: Sequence[tuple[int, float]] = ()
) -> Array:
    """A band (n, rate) gives the rate from n years after `discount_year` onwards."""
    ahead = (years - discount_year).astype(float)
    log_factor, previous = -ahead * np.log1p(rate), rate
    for start, band_rate in sorted(bands):
        log_factor -= np.maximum(ahead - start, 0) * (np.log1p(band_rate) - np.log1p(previous))
        previous = band_rate
    return np.exp(log_factor)


@dataclass(frozen=True)
class DiscountBand:
    """The rate from `after_years` after the discount year onwards."""

    after_years: int
    rate: float


@dataclass(frozen=True)
class Discounting:
    """The terms on which a project's present values were reached."""

    discount_year: int
    opening_year: int
    closing_year: int
    discount_rate: float
    discount_bands: list[DiscountBand]
    operating_years: int
    price_year: int | None

    @property
    def last_opening_year(self) -> int:
        """That of the last phase."""
        return self.closing_year - self.operating_years + 1


class PhaseCosts(NamedTuple):
    opening_year: int
    running_per_year: float
    residual_value: float


@dataclass(frozen=True)
class Schedule:
    """When a project is built and used, what it costs in the study's prices, and how years are weighed."""

    building: Mapping[int, float]
    phases: Sequence[PhaseCosts]
    """In order. A project that opens all at once has one."""
    cost_of_public_funds: float
    discounting: Discounting
    growth: Growth
    time_index: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    """Series of the value of time over the base year's, by user class."""
    carbon_price_rise: Mapping[int, float] = field(default_factory=dict)
    """A series of the price of a tonne, less the base year's."""

    def index_of_time(self, users: str, years: IntArray | int) -> Array:
        """Local traffic has no series, and follows the mean of the classes'."""
        series = [self.time_index[users]] if users in self.time_index else self.time_index.values()
        return np.asarray(np.mean([series_in(years, each) for each in series or [{0: 1.0}]], axis=0))

    def dearer_carbon(self, years: IntArray | int) -> Array:
        return series_in(years, self.carbon_price_rise or {0: 0.0})


@dataclass(frozen=True)
class CashFlow:
    """By year. Costs are positive, and include optimism bias and the cost of public funds."""

    year: IntArray
    building: Array
    running: Array
    residual_value: Array
    direct_benefit: Array
    external_benefit: Array
    wider_impact: Array
    discount_factor: Array
    public_revenue: Array | float = 0.0
    """The change in public tolls and in fuel tax, which is part of the direct benefit."""
    public_funds_saved: Array | float = 0.0
    """The cost of the public funds that this revenue spares."""

    @property
    def cost(self) -> Array:
        return self.building + self.running - self.residual_value - self.public_funds_saved

    @property
    def benefit(self) -> Array:
        return self.direct_benefit + self.external_benefit + self.wider_impact

    @property
    def payback_year(self) -> int | None:
        """The year from which discounted benefits have repaid the costs for good, if they ever do."""
        balance = np.cumsum((self.benefit - self.cost) * self.discount_factor)
        repaid = balance[-1] > 0 > balance.min()
        return int(self.year[np.flatnonzero(balance < 0)[-1] + 1]) if repaid else None

    def present_value(self, amounts: Array | float) -> float:
        return float(np.sum(self.discount_factor * amounts))


def cash_flow(schedule: Schedule, streams: Sequence[BenefitStream], growth: Growth) -> CashFlow:
    """`streams` has one for each phase: that of the phase together with the earlier ones.

    Each phase counts what it adds to the earlier ones, and its own running costs, for `operating_years`.
    """
    building, terms, whole = schedule.building, schedule.discounting, streams[-1].benefits
    first = min(whole.announcement_year, *building) if isinstance(whole, YearlyBenefits) else min(building)
    year = np.arange(first, max(terms.closing_year, *building) + 1)
    benefits, running, residual = np.zeros((4, year.size)), np.zeros(year.size), np.zeros(year.size)
    for phase, stream, earlier in zip(schedule.phases, streams, [None, *streams[:-1]], strict=True):
        last = phase.opening_year + terms.operating_years - 1
        operating = (year >= phase.opening_year) & (year <= last)
        running[operating] += phase.running_per_year
        residual[year == last] += phase.residual_value
        if isinstance(stream.benefits, YearlyBenefits):
            benefits[1:] += stream.benefits.until(last, year)
            if earlier and isinstance(earlier.benefits, YearlyBenefits):
                benefits[1:] -= earlier.benefits.until(last, year)
        else:
            added, saved = _increment(stream.benefits, stream.delay_saved, earlier)
            benefits[:, operating] += replace(growth, delay_saved=saved).path(added, year[operating])
    items = item_paths(schedule, streams, growth, year)
    for item, amounts in items.items():
        if item.kind == "time":
            benefits[0] += amounts * (schedule.index_of_time(item.users, year) - 1)
    benefits[2] -= items.get(CARBON, 0) * schedule.dearer_carbon(year)
    public = items.get(PUBLIC_REVENUE, np.zeros(year.size))
    funds, bands = schedule.cost_of_public_funds, [(b.after_years, b.rate) for b in terms.discount_bands]
    return CashFlow(
        year=year,
        building=funds * np.array([building.get(number, 0.0) for number in year.tolist()]),
        running=funds * running,
        residual_value=funds * residual,
        direct_benefit=benefits[0] + benefits[1],
        external_benefit=benefits[2],
        wider_impact=benefits[3],
        discount_factor=discount_factors(year, terms.discount_year, terms.discount_rate, bands),
        public_revenue=public,
        public_funds_saved=(funds - 1) * public + 0.0,
    )


def item_paths(
    schedule: Schedule, streams: Sequence[BenefitStream], growth: Growth, year: IntArray
) -> dict[Item, Array]:
    """Return each item by year, with its phases counted as `cash_flow` counts their benefits."""
    whole = streams[-1].benefits
    known = whole.items if isinstance(whole, YearlyBenefits) else streams[-1].items
    paths = {item: np.zeros(year.size) for item in known}
    for phase, stream, earlier in zip(schedule.phases, streams, [None, *streams[:-1]], strict=True):
        last = phase.opening_year + schedule.discounting.operating_years - 1
        operating = (year >= phase.opening_year) & (year <= last)
        for item, path in paths.items():
            if isinstance(stream.benefits, YearlyBenefits):
                path += stream.benefits.item_until(item, last, year)
                if earlier and isinstance(earlier.benefits, YearlyBenefits):
                    path -= earlier.benefits.item_until(item, last, year)
                continue
            now, before = stream.items.get(item, {}), earlier.items.get(item, {}) if earlier else {}
            added = {at: Benefits(0, now.get(at, 0) - before.get(at, 0), 0, 0) for at in stream.benefits}
            saved = _increment(stream.benefits, stream.delay_saved, earlier)[1]
            curve = replace(growth, delay_saved=saved if item.kind == "time" else None)
            path[operating] += curve.path(added, year[operating])[1]
    return paths


def _increment(
    modelled: Mapping[int, Benefits], saved: Course | None, earlier: BenefitStream | None
) -> tuple[Mapping[int, Benefits], Course | None]:
    """Return what a phase adds to the `earlier` ones' benefits, and to the delay that they save."""
    if earlier is None:
        return modelled, saved
    before, saved_before, _ = earlier
    assert not isinstance(before, YearlyBenefits)
    added = {year: Benefits(*np.subtract(parts, before[year])) for year, parts in modelled.items()}
    return added, (lambda years: saved(years) - saved_before(years)) if saved and saved_before else saved


@dataclass(frozen=True)
class Worth:
    """A ratio is `None` where its denominator is not positive, since it then means nothing."""

    npv: float
    bcr: float | None
    bcr_with_wider: float | None
    present_cost: float
    present_benefit: float
    irr: float | None
    first_year_return: float | None
    switching_cost: float | None
    """The relative change in all costs that brings the NPV to zero."""
    switching_benefit: float | None
    bcr_net_of_running: float | None = None
    """With the running costs taken from the benefits, and not added to the costs."""
    bcr_to_budget: float | None = None
    """With the public revenue taken from the costs, and not added to the benefits."""


def worth_of(flow: CashFlow, opening_year: int, *, wider_assessed: bool) -> Worth:
    parts = flow.cost, flow.benefit, flow.wider_impact, flow.building
    cost, benefit, wider, building = map(flow.present_value, parts)

    def bcr_without(amounts: Array | float) -> float | None:
        moved = flow.present_value(amounts)
        return (benefit - wider - moved) / (cost - moved) if cost - moved > 1e-12 * abs(cost) else None

    first_year = float(np.sum((flow.discount_factor * flow.benefit)[flow.year == opening_year]))
    return Worth(
        npv=benefit - cost,
        bcr=(benefit - wider) / cost if cost > 0 else None,
        bcr_with_wider=benefit / cost if cost > 0 and wider_assessed else None,
        present_cost=cost,
        present_benefit=benefit,
        irr=internal_rate(flow.year, flow.benefit - flow.cost),
        first_year_return=first_year / building if building > 0 else None,
        switching_cost=benefit / cost - 1 if cost > 0 and benefit > 0 else None,
        switching_benefit=cost / benefit - 1 if cost > 0 and benefit > 0 else None,
        bcr_net_of_running=bcr_without(flow.running),
        bcr_to_budget=bcr_without(flow.public_revenue),
    )


def internal_rate(years: IntArray, net: Array) -> float | None:
    """Return the rate between −95% and 10,000% at which the flows are worth nothing, if there is just one."""
    from scipy.optimize import brentq  # slow to import, and reading results needs none of it

    def worth(rate: float) -> float:
        exponent = -(years - years[0]) * np.log1p(rate)
        return float(net @ np.exp(exponent - exponent[net != 0].max(initial=0)))

    signs = np.sign([worth(rate) for rate in _RATES_TO_TRY])
    crossings = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    if crossings.size != 1:
        return None
    return float(brentq(worth, _RATES_TO_TRY[crossings[0]], _RATES_TO_TRY[crossings[0] + 1], xtol=1e-14))

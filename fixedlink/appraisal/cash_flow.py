"""A project's costs and benefits year by year, and what they come to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fixedlink.appraisal.growth import Benefits, Course, Growth
from fixedlink.exchange import Array, IntArray

_RATES_TO_TRY = np.expm1(np.linspace(np.log(0.05), np.log(101), 2000))


@dataclass(frozen=True)
class YearlyBenefits:
    """Benefits along a dynamic path. After its end they grow by the factor `growth` a year."""

    first_year: int
    announcement_year: int
    opening_year: int
    parts: Array
    """The direct benefit, the external benefit and the wider impact, by (part, year)."""
    capital: Array
    """The value of the extra capital at the start of each year."""
    growth: float

    def until(self, closing: int, years: IntArray) -> Array:
        """Return them by (part, year). The capital that is left at the close counts as a wider impact."""
        parts = self._in(self.parts, years) * ((years >= self.announcement_year) & (years <= closing))
        parts[2] += (years == closing) * self._in(self.capital, np.array(closing + 1))
        return parts

    def _in(self, values: Array, years: IntArray) -> Array:
        period = np.maximum(years - self.first_year, 0)
        known = np.minimum(period, self.capital.size - 1)
        return values[..., known] * self.growth ** (period - known)


class BenefitStream(NamedTuple):
    """What a project yields, or the phases of one that are open so far."""

    benefits: Mapping[int, Benefits] | YearlyBenefits
    """Each modelled year's, for each unit of base-year demand, or those along a path."""
    delay_saved: Course | None = None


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

    @property
    def cost(self) -> Array:
        return self.building + self.running - self.residual_value

    @property
    def benefit(self) -> Array:
        return self.direct_benefit + self.external_benefit + self.wider_impact

    @property
    def payback_year(self) -> int | None:
        """The year from which discounted benefits have repaid the costs for good, if they ever do."""
        balance = np.cumsum((self.benefit - self.cost) * self.discount_factor)
        return (
            int(self.year[np.flatnonzero(balance < 0)[-1] + 1]) if balance[-1] > 0 > balance.min() else None
        )

    def present_value(self, amounts: Array) -> float:
        return float(self.discount_factor @ amounts)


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
    )


def _increment(
    modelled: Mapping[int, Benefits], saved: Course | None, earlier: BenefitStream | None
) -> tuple[Mapping[int, Benefits], Course | None]:
    """Return what a phase adds to the `earlier` ones' benefits, and to the delay that they save."""
    if earlier is None:
        return modelled, saved
    before, saved_before = earlier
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


def worth_of(flow: CashFlow, opening_year: int, *, wider_assessed: bool) -> Worth:
    parts = flow.cost, flow.benefit, flow.wider_impact, flow.building
    cost, benefit, wider, building = map(flow.present_value, parts)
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

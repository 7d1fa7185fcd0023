"""A project's costs and benefits year by year, and what they come to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from fixedlink.exchange import Array, IntArray

_RATES_TO_TRY = np.expm1(np.linspace(np.log(0.05), np.log(101), 2000))
USUAL_STEEPNESS = 4.0
_UNEXPLAINED = (
    0.05,
    0.25,
)  # of a change: up to the first it follows the delay saved, and from the second not
_FAR_DEMAND = 1.5  # its ratio between two modelled years

Course = Callable[[IntArray], Array]


class Benefits(NamedTuple):
    """In one year."""

    time: float
    """The part of the direct benefit that grows with values of time."""
    other_direct: float
    external: float
    wider: float


@dataclass(frozen=True)
class Growth:
    base_year: int
    demand: float = 0.0
    value_of_time: float = 0.0
    ramp_up: Sequence[float] = ()
    steepness: float = USUAL_STEEPNESS
    """The highest power of traffic by which delay grows."""
    delay_saved: Course | None = None
    """The value of the delay saved in any years if traffic kept its routes, for each unit of demand."""
    as_delay: bool = False
    """Follow `delay_saved` even where it does not explain a change, to see how much the curve matters."""

    def of_demand(self, years: IntArray | int) -> Array:
        return (1 + self.demand) ** np.asarray(years - self.base_year, float)

    def path(self, modelled: Mapping[int, Benefits], years: IntArray) -> Array:
        """Return benefits by (part, year), from the modelled years' for each unit of base-year demand.

        Between modelled years they are interpolated, and beyond them they grow with demand alone.
        """
        known = sorted(modelled)
        by_part = np.array([modelled[year] for year in known], float).T
        parts = np.where(years <= known[0], by_part[:, :1], by_part[:, -1:])
        for place, (first, last) in enumerate(pairwise(known)):
            inside = (years >= first) & (years < last)
            starts, ends = by_part[:, place], by_part[:, place + 1]
            trust, share = self._along_delay(first, last, years[inside], float((ends - starts)[:2].sum()))
            for part, start, end in zip(parts, starts, ends, strict=True):
                steady = self._between(start, end, last - first, years[inside] - first)
                part[inside] = steady + trust * (start + (end - start) * share - steady)
        parts[0] *= (1 + self.value_of_time) ** (years - self.base_year).astype(float)
        ramp = np.append(self.ramp_up, np.ones(years.size))[: years.size]
        return parts * self.of_demand(years) * ramp

    def blind_gaps(self, modelled: Mapping[int, Benefits]) -> list[tuple[int, int]]:
        """Return the pairs of modelled years between which routes or trips change too much for any curve."""
        if self.delay_saved is None:
            return []
        gaps = []
        for first, last in pairwise(sorted(modelled)):
            start, end = (sum(modelled[year][:2]) for year in (first, last))
            growing = np.diff(self.delay_saved(np.array([first, last]))).item()
            unexplained = abs(growing - (end - start)) / max(abs(growing), abs(start), abs(end), 1e-300)
            if unexplained > _UNEXPLAINED[1] and abs(np.log1p(self.demand)) * (last - first) > np.log(
                _FAR_DEMAND
            ):
                gaps.append((first, last))
        return gaps

    def _along_delay(self, first: int, last: int, years: IntArray, change: float) -> tuple[float, Array]:
        """Return how well delay explains the `change` in direct benefit, and its share by each year."""
        if self.delay_saved is None:
            return 0.0, np.zeros(years.size)
        start, end = self.delay_saved(np.array([first, last]))
        if start == end:
            return 0.0, np.zeros(years.size)
        unexplained = abs(end - start - change) / max(abs(end - start), abs(change))
        trust = float(np.interp(unexplained, _UNEXPLAINED, (1, 0)))
        share = (self.delay_saved(years) - start) / (end - start)
        # On fixed routes the saving may well peak between the years. Otherwise that is too bold a guess.
        bounded = np.clip(share, 0, 1)
        return 1.0 if self.as_delay else trust, bounded + trust * (share - bounded)

    def _between(self, start: float, end: float, span: int, elapsed: IntArray) -> Array:
        """Follow `a + b exp(rate t)`, with `a = 0` if delay can grow that fast: a constant rate of growth.

        Otherwise, as from zero or across it, the rate is that of delay. So the curve never jumps as an end
        passes through zero.
        """
        most = self.steepness * np.log1p(self.demand) * span
        tiny = np.finfo(float).tiny
        log_ratio = np.log(abs(end) + tiny) - np.log(abs(start) + tiny)
        bend = np.clip(log_ratio * (1 if start * end >= 0 else abs(most)), -abs(most), abs(most))
        share = elapsed / span
        # This is expm1(bend share) / expm1(bend), in a form that neither overflows nor fails at zero.
        weight = share * exprel(-abs(bend) * share) / exprel(-abs(bend)) * np.exp(max(bend, 0) * (share - 1))
        return np.asarray(start + (end - start) * weight)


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


def discount_factors(
    years: IntArray, discount_year: int, rate: float, bands: Sequence[tuple[int, float]] = ()
) -> Array:
    """A band (n, rate) gives the rate from n years after `discount_year` onwards."""
    ahead = (years - discount_year).astype(float)
    log_factor, previous = -ahead * np.log1p(rate), rate
    for start, own in sorted(bands):
        log_factor -= np.maximum(ahead - start, 0) * (np.log1p(own) - np.log1p(previous))
        previous = own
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
    cost, benefit, wider, building = (
        float(flow.discount_factor @ part)
        for part in (flow.cost, flow.benefit, flow.wider_impact, flow.building)
    )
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

    def worth(rate: float) -> float:
        exponent = -(years - years[0]) * np.log1p(rate)
        return float(net @ np.exp(exponent - exponent[net != 0].max(initial=0)))

    signs = np.sign([worth(rate) for rate in _RATES_TO_TRY])
    crossings = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    if crossings.size != 1:
        return None
    return float(brentq(worth, _RATES_TO_TRY[crossings[0]], _RATES_TO_TRY[crossings[0] + 1], xtol=1e-14))

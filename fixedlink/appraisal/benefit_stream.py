"""A project's benefits year by year: between and beyond the modelled years, or along a dynamic path."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from fixedlink.exchange import Array, IntArray

USUAL_STEEPNESS = 4.0
_UNEXPLAINED = (0.05, 0.25)  # of a change: up to the first it follows delay, and from the second not
_FAR_DEMAND = 1.5  # its ratio between two modelled years

Course = Callable[[IntArray], Array]
"""An amount in each of the years that it is given."""


class Item(NamedTuple):
    """An amount that is followed over the years apart from the benefit of which it may be a part."""

    kind: Literal["time", "co2_tonnes", "public_revenue", "revenue", "revenue_before", "transactions"]
    users: str = ""


CARBON, PUBLIC_REVENUE = Item("co2_tonnes"), Item("public_revenue")


def series_in(years: IntArray | int, series: Mapping[int, float]) -> Array:
    """Return its values, on straight lines between its years and constant beyond them."""
    known = sorted(series)
    return np.asarray(np.interp(years, known, [series[year] for year in known]))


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
    until: float = np.inf
    """The last year in which `demand` applies."""
    cap: float = np.inf
    stated: Mapping[int, float] = field(default_factory=dict)
    """The demand of the years that have their own, over the base year's."""

    @property
    def demand_varies(self) -> bool:
        return bool(self.demand or self.stated)

    def at_the_rate(self, years: IntArray | int) -> Array:
        """Return demand over the base year's, if no year had its own."""
        grown = (1 + self.demand) ** (np.minimum(years, self.until) - self.base_year)
        return np.asarray(np.minimum(grown, self.cap))

    def of_demand(self, years: IntArray | int) -> Array:
        """Return demand over the base year's. It meets each stated year's at a constant further rate."""
        gaps = {year: float(np.log(level / self.at_the_rate(year))) for year, level in self.stated.items()}
        further = np.exp(series_in(years, {self.base_year: 0.0, **gaps}))
        return np.asarray(np.minimum(self.at_the_rate(years) * further, self.cap))

    def _log_growth(self, first: int, last: int) -> float:
        return float(np.log(self.of_demand(last) / self.of_demand(first)))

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
                steady = self._between(start, end, first, last, years[inside])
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
            far = abs(self._log_growth(first, last)) > np.log(_FAR_DEMAND)
            if far and unexplained > _UNEXPLAINED[1]:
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

    def _between(self, start: float, end: float, first: int, last: int, years: IntArray) -> Array:
        """Follow `a + b exp(rate t)`, with `a = 0` if delay can grow that fast: a constant rate of growth.

        Otherwise, as from zero or across it, the rate is that of delay. So the curve never jumps as an end
        passes through zero.
        """
        from scipy.special import exprel  # slow to import, and reading results needs none of it

        most = self.steepness * self._log_growth(first, last)
        tiny = np.finfo(float).tiny
        log_ratio = np.log(abs(end) + tiny) - np.log(abs(start) + tiny)
        bend = np.clip(log_ratio * (1 if start * end >= 0 else abs(most)), -abs(most), abs(most))
        share = (years - first) / (last - first)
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
    items: Mapping[Item, Array] = field(default_factory=dict)

    def item_until(self, item: Item, closing: int, years: IntArray) -> Array:
        amounts = self._in(self.items.get(item, 0 * self.capital), years)
        return amounts * ((years >= self.opening_year) & (years <= closing))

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
    items: Mapping[Item, Mapping[int, float]] = {}
    """By modelled year, for each unit of base-year demand. A path has its own."""

"""How a benefit grows with demand, values of time and congestion, between and beyond the modelled years."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fixedlink.exchange import Array, IntArray

USUAL_STEEPNESS = 4.0
_UNEXPLAINED = (0.05, 0.25)  # of a change: up to the first it follows delay, and from the second not
_FAR_DEMAND = 1.5  # its ratio between two modelled years

Course = Callable[[IntArray], Array]
"""An amount in each of the years that it is given."""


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

    def annual_benefits(self, modelled: Mapping[int, Benefits]) -> list[tuple[int, float, float]]:
        """Return each modelled year with its demand, and its benefit at that demand."""
        demand = {year: float(self.of_demand(year)) for year in sorted(modelled)}
        return [(year, level, level * sum(modelled[year])) for year, level in demand.items()]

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
        from scipy.special import exprel  # slow to import, and reading results needs none of it

        most = self.steepness * np.log1p(self.demand) * span
        tiny = np.finfo(float).tiny
        log_ratio = np.log(abs(end) + tiny) - np.log(abs(start) + tiny)
        bend = np.clip(log_ratio * (1 if start * end >= 0 else abs(most)), -abs(most), abs(most))
        share = elapsed / span
        # This is expm1(bend share) / expm1(bend), in a form that neither overflows nor fails at zero.
        weight = share * exprel(-abs(bend) * share) / exprel(-abs(bend)) * np.exp(max(bend, 0) * (share - 1))
        return np.asarray(start + (end - start) * weight)

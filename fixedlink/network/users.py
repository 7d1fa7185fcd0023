"""Who travels, in what, when, and by which rules they choose."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from fixedlink.exchange import Array

USUAL_ROUTE_SPREAD = 30.0
USUAL_SEGMENTS = 6
_TOWN_KPH = 30.0  # only ranks modes that are otherwise tied


@dataclass(frozen=True)
class Vehicle:
    index: int
    """Its row in the links' tolls and fares."""
    layers: tuple[int, ...]
    load: float = 1.0
    """Tonnes or people."""
    pce: float = 1.0
    cost_per_km: float = 0.0
    cost_per_hour: float = 0.0
    max_speed_kph: float = np.inf


@dataclass(frozen=True)
class Mode:
    """A chain of vehicles, one for each leg. A transfer is paid per tonne or person at each change."""

    name: str
    vehicles: tuple[Vehicle, ...]
    weight: float = 1.0
    transfer_hours: float = 0.0
    transfer_cost: float = 0.0

    @property
    def main_leg(self) -> int:
        return len(self.vehicles) // 2


class ClassSegments(NamedTuple):
    """The parts of a class, from the lowest value of time to the highest."""

    share: Array
    value_of_time: Array


def lognormal_segments(mean: float, spread: float, count: int) -> ClassSegments:
    """Cut a lognormal value of time into slices, each at its own mean (equation `value-of-time-segments`).

    The slices thin out towards the top, which alone pays a dear toll and holds much of the value.
    """
    if spread == 0:
        return ClassSegments(np.ones(1), np.array([mean], float))
    cuts = NormalDist(spread / 2, np.sqrt(2)).quantiles(count)  # scipy's is slow to import

    def between_cuts(centre: float) -> Array:
        return np.diff([0, *map(NormalDist(centre).cdf, cuts), 1])

    share = between_cuts(0)
    return ClassSegments(share, mean * between_cuts(spread) / share)


@dataclass(frozen=True)
class UserClass:
    name: str
    value_of_time: float
    """The mean, per hour, for a tonne or a person."""
    modes: tuple[Mode, ...]
    period_shares: tuple[float, ...] = (1.0,)
    """Of all its trips. An OD pair's may differ: see `Skimming.periods`."""
    value_of_goods: float = 0.0
    """At the mill, for a tonne or a trip. Only a choice of mode by delivered prices needs it."""
    value_of_time_spread: float = 0.0
    """The standard deviation of its logarithm."""
    value_of_time_segments: int = USUAL_SEGMENTS
    period_elasticity: float = 0.0
    """Of the ratio of two periods' trips, to the gap between their costs as a share of the mean cost."""

    @property
    def segments(self) -> ClassSegments:
        return lognormal_segments(self.value_of_time, self.value_of_time_spread, self.value_of_time_segments)

    @property
    def local_mode(self) -> int:
        """The one used within a zone: by the fewest legs, then the most weight, then the least cost."""

        def rank(place: int) -> tuple[int, float, float, str]:
            mode = self.modes[place]
            vehicle = mode.vehicles[0]
            per_hour = vehicle.cost_per_hour / vehicle.load + self.value_of_time
            cost = vehicle.cost_per_km / vehicle.load + per_hour / min(vehicle.max_speed_kph, _TOWN_KPH)
            return len(mode.vehicles), -mode.weight, cost, mode.name

        return min(range(len(self.modes)), key=rank)

    @property
    def local_vehicle(self) -> Vehicle:
        return self.modes[self.local_mode].vehicles[0]


@dataclass(frozen=True)
class Periods:
    hours_per_year: Array
    preload_factor: Array


ONE_PERIOD = Periods(np.ones(1), np.ones(1))
"""For flows in the period that capacities are given for."""


@dataclass(frozen=True)
class Choice:
    route: Literal["logit", "plain_logit", "equilibrium"] = "logit"
    mode: Literal["logit", "ces", "delivered_ces"] = "logit"
    route_spread: float = USUAL_ROUTE_SPREAD
    mode_spread: float = 4.0
    route_rounds: int = 3

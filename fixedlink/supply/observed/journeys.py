"""Timed journeys, and how long the same take on a solved network."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from fixedlink.errors import InputError
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes.legs import Legs, arc_costs, join_legs
from fixedlink.network.transport import Loading
from fixedlink.network.users import Mode, Vehicle
from fixedlink.supply.states import QuickestPaths

_LEAST_HOURS = 1e-12  # scipy reads a weight of zero as no link


class JourneyEnd(NamedTuple):
    """A node, or a spot on the link that joins the journey to that node."""

    node: int
    link: int = -1
    part: float = 0.0
    """How much of the link lies between the spot and the node."""


class Course(NamedTuple):
    links: IntArray
    part: Array
    """How much of each is driven."""


@dataclass(frozen=True)
class Journey:
    """It follows a given `course`, or else the quickest path from any of `starts` to any of `ends`."""

    where: str
    """Its file and row."""
    vehicle: Vehicle
    period: int
    """−1 for the mean of all periods, by their hours."""
    course: Course | None = None
    starts: tuple[JourneyEnd, ...] = ()
    ends: tuple[JourneyEnd, ...] = ()

    def quickest(self, search: QuickestPaths, hours: Array, usable: BoolArray) -> Course:
        courses = []
        for start, end in product(self.starts, self.ends):
            spots = [spot for spot in (start, end) if spot.link >= 0]
            if not all(usable[spot.link] for spot in spots):
                continue
            if start.link == end.link >= 0 and start.part + end.part >= 1:
                courses.append(Course(np.array([start.link]), np.array([start.part + end.part - 1])))
                continue
            way = np.empty(0, np.int64) if start.node == end.node else search.path(start.node, end.node)
            if way is not None:
                links = np.array([*way, *(spot.link for spot in spots)], np.int64)
                courses.append(Course(links, np.r_[np.ones(len(way)), [spot.part for spot in spots]]))
        if not courses:
            raise InputError(
                f"{self.where}: no path that is open to its vehicle joins its two ends. Correct them, or "
                "name another vehicle."
            )
        return min(courses, key=lambda course: hours[course.links] @ course.part)


@dataclass(frozen=True)
class Journeys:
    observed: Array
    """Minutes."""
    error: float
    """As a share of the time."""
    labels: pd.DataFrame
    graph: Graph
    journeys: tuple[Journey, ...]

    def along(self, solved: Loading) -> Callable[[Loading], Array]:
        """Fix the paths at these delays. Returns what gives their minutes in any loading of the graph."""
        vehicles = {journey.vehicle for journey in self.journeys}
        legs = {vehicle: join_legs(self.graph, Mode("", (vehicle,)), 0.0) for vehicle in vehicles}
        courses = self._courses(legs, solved.network.links, solved.delay_hours)

        def minutes(loading: Loading) -> Array:
            links, weight = loading.network.links, loading.network.periods.hours_per_year

            @cache
            def hours(vehicle: Vehicle, period: int) -> Array:
                free = _free_hours(_as_driven(legs[vehicle], loading), links.in_period(period))[0]
                return np.asarray(free + loading.delay_hours[period])

            def mean(vehicle: Vehicle, by_period: dict[int, Course]) -> float:
                times = [hours(vehicle, period)[way.links] @ way.part for period, way in by_period.items()]
                return float(np.average(times, weights=weight[list(by_period)]))

            return 60 * np.array(list(map(mean, (journey.vehicle for journey in self.journeys), courses)))

        return minutes

    def require_paths(self, links: Links, periods: int) -> None:
        """Raise now what would otherwise show only after the base year is solved."""
        vehicles = {journey.vehicle for journey in self.journeys}
        legs = {vehicle: join_legs(self.graph, Mode("", (vehicle,)), 0.0) for vehicle in vehicles}
        self._courses(legs, links, np.zeros((periods, links.open.size)))

    def _courses(
        self, legs: dict[Vehicle, Legs], links: Links, delay_hours: Array
    ) -> list[dict[int, Course]]:
        """Return each journey's course in each of its periods."""

        @cache
        def roads(vehicle: Vehicle, period: int) -> tuple[QuickestPaths, Array, BoolArray]:
            free, usable = _free_hours(legs[vehicle], links.in_period(period))
            hours = np.maximum(free + delay_hours[period], _LEAST_HOURS)
            return QuickestPaths(self.graph, usable, hours), hours, usable

        return [
            {
                period: journey.course or journey.quickest(*roads(journey.vehicle, period))
                for period in (range(len(delay_hours)) if journey.period < 0 else [journey.period])
            }
            for journey in self.journeys
        ]


def _free_hours(legs: Legs, links: Links) -> tuple[Array, BoolArray]:
    """Return a vehicle's time on each empty link, and whether it may use it."""
    arcs = arc_costs(legs, links)
    return legs.to_links(arcs.hours), legs.to_links(arcs.open.astype(float)) > 0


def _as_driven(legs: Legs, loading: Loading) -> Legs:
    """A loading's own vehicle may have another top speed than the study's."""
    modes = (mode for sent in loading.network.traffic for mode in sent.routes.users.modes)
    same = (v for mode in modes for v in mode.vehicles if v.index == legs.mode.vehicles[0].index)
    return replace(legs, mode=Mode("", (next(same, legs.mode.vehicles[0]),)))

"""Draft the trips by car of a study that has people but no trip matrix."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fixedlink.errors import InputError
from fixedlink.gis.zones import are_inhabited, centroids_and_areas, inner_km
from fixedlink.tools.draft.files import TableFile, figures
from fixedlink.tools.draft.text import Draft

OCCUPANCY = 1.55
"""People in a car, from the same survey as the trips."""
_SOURCE = (
    "ASSUMED: gravity models, for want of a trip matrix. England's National Travel Survey of 2019",
    f"found about 580 trips and 8,000 km a head a year by car, at {OCCUPANCY:g} people a car.",
    "Their split by length is a guess. To fit a decay to a survey, give mean_km in place of its value.",
)
# An exponential decay's value times the mean cost is 1 for people along a line, and 2 on a plane.
_DIMENSIONS = 1.5
_PEOPLE_PER_KM2 = 250  # for zones that have no coordinates


class _CarTrips(NamedTuple):
    a_head: int
    mean_km: int
    speed_kph: int


_PURPOSES = {
    "local": _CarTrips(420, 6, 40),
    "regional": _CarTrips(145, 25, 60),
    "long": _CarTrips(15, 130, 90),
}


@dataclass(frozen=True)
class Population:
    column: str
    inner_km: float
    """About the length of the average person's trip within a zone."""

    @classmethod
    def of(cls, file: TableFile, column: str, zones: int | None = None) -> "Population":
        """`zones` is how many the file's rows are clustered into, if they are."""
        people = figures(file.table, column)
        assert people is not None
        km = inner_km(np.empty(0), people / _PEOPLE_PER_KM2, np.zeros(people.size))
        if file.dimensions is not None and not file.lacks_crs:
            with suppress(InputError):  # a run tells of faulty shapes
                km = inner_km(*centroids_and_areas(file.table), None, are_inhabited(people))
        return cls(
            column, float(np.average(km, weights=people) * np.sqrt(people.size / (zones or people.size)))
        )


def draft_gravity(draft: Draft, population: Population, cost_per_km: float, value_of_time: float) -> None:
    """Write a class's `demand`, at a car's cost per km and a person's value of time.

    Decays are given and not fitted, since a fit fails if the study area or its islands are small.
    """
    draft.comment(*_SOURCE)
    draft.set(("demand", "destinations"), "balanced", "trips go elsewhere when costs change")
    draft.set(("demand", "scale"), 1, "the rates are a year's")
    for name, trips in _PURPOSES.items():
        mean_cost = trips.mean_km * (cost_per_km / OCCUPANCY + value_of_time / trips.speed_kph)
        decay = {"form": "exponential", "value": float(f"{_DIMENSIONS / mean_cost:.2g}")}
        key, keys = (
            ("demand", "purposes", name),
            {"productions": {population.column: trips.a_head}, "decay": decay},
        )
        if trips.mean_km > population.inner_km or name == "long":
            draft.set(key, keys, assumed=f"about {trips.mean_km} km")
        else:  # they would be stretched to the next zone, and swamp the roads
            draft.example(key, keys, f"LEFT OUT: these zones are too coarse for trips of {trips.mean_km} km")

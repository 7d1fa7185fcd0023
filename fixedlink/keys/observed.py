"""The study file's `[observed]`, and a project's `outcomes`."""

from typing import Literal, Self

from pydantic import model_validator

from fixedlink.keys.base import File, Positive, Section
from fixedlink.keys.calibration import TripLengthKeys

DAYS_IN_A_YEAR = 365


class CountKeys(Section):
    """A file of counts, and how to read it. The two tables give a column of the file for a vehicle."""

    counts: File | None = None
    day: Literal["average", "weekday"] = "average"
    days_per_year: Positive | None = None
    vehicle_counts: dict[str, str] = {}
    vehicle_shares: dict[str, str] = {}
    reach_m: Positive = 100.0

    @model_validator(mode="after")
    def _says_what_was_counted(self) -> Self:
        if self.day == "weekday" and self.days_per_year is None:
            raise ValueError(
                "day is 'weekday', so give days_per_year: how many such days make a year's traffic, such "
                "as 330."
            )
        if twice := [name for name in self.vehicle_counts if name in self.vehicle_shares]:
            raise ValueError(f"{twice[0]!r} is in both vehicle_counts and vehicle_shares. Delete one.")
        if (self.vehicle_counts or self.vehicle_shares) and self.counts is None:
            raise ValueError("vehicle_counts and vehicle_shares name columns of counts. Name that file.")
        return self

    @property
    def days(self) -> float:
        """How many of the counted days make a year's traffic."""
        return self.days_per_year or DAYS_IN_A_YEAR


class Observed(CountKeys):
    flows: dict[str, File] = {}
    journey_times: File | None = None
    journey_time_error: Positive = 0.1
    fit_demand: bool | list[str] = False
    mode_shares: dict[str, dict[str, Positive]] = {}
    trip_lengths: dict[str, TripLengthKeys] = {}

    @model_validator(mode="after")
    def _has_counts_to_fit_to(self) -> Self:
        if self.fit_demand and self.counts is None:
            raise ValueError("fit_demand needs counts. Name their file.")
        return self


class Outcomes(CountKeys):
    """Counts from after a project opened. They are never fitted."""

    counts: File
    growth: Positive = 1.0

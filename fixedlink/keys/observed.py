"""The study file's `[observed]`, and a project's `outcomes`."""

from typing import Self

from pydantic import model_validator

from fixedlink.keys.base import File, Positive, Section
from fixedlink.keys.calibration import TripLengthKeys


class Observed(Section):
    counts: File | None = None
    flows: dict[str, File] = {}
    fit_demand: bool | list[str] = False
    mode_shares: dict[str, dict[str, Positive]] = {}
    trip_lengths: dict[str, TripLengthKeys] = {}

    @model_validator(mode="after")
    def _has_counts_to_fit_to(self) -> Self:
        if self.fit_demand and self.counts is None:
            raise ValueError("fit_demand needs counts. Name their file.")
        return self


class Outcomes(Section):
    """Counts from after a project opened. They are never fitted."""

    counts: File

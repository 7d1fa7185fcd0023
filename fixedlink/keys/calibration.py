"""The study file's `[calibration]`: which values are fitted to what was observed, and how freely."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from fixedlink.keys.base import Count, File, NotNegative, Positive, Section

EvidenceKind = Literal["counts", "flows", "trip_lengths", "journey_times"]


class TripLengthKeys(Section):
    """A class's mean trip length, or its `shares` up to each of `up_to_km` and then beyond the last."""

    mean_km: Positive | None = None
    up_to_km: list[Positive] = []
    shares: list[Positive] = []
    error: Positive = 0.05

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not (self.mean_km or self.shares):
            raise ValueError("Give mean_km, or up_to_km and shares.")
        if (self.shares or self.up_to_km) and len(self.shares) != max(len(self.up_to_km), 1) + 1:
            raise ValueError("Give one share for each of up_to_km, and one more for the trips beyond.")
        if any(near >= far for near, far in pairwise(self.up_to_km)):
            raise ValueError("List up_to_km in rising order.")
        return self


class ParameterKeys(Section):
    """The prior is the study's own value, and `error` the standard deviation of its logarithm."""

    error: Positive | None = None
    low: NotNegative | None = None
    high: Positive | None = None
    together: bool = False

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError("low must be under high. To hold a value, do not list its key.")
        if self.together and (self.low is not None or self.high is not None):
            raise ValueError("Values that move together share no bounds. Limit them by error.")
        return self


class TripEndKeys(Section):
    """Matrix estimation. No factor leaves the range from `1 / most` to `most`."""

    users: list[str] = Field(min_length=1)
    most: float = Field(default=2.0, gt=1)
    error: Positive = 0.2
    smooth_km: NotNegative = 0.0


class CalibrationKeys(Section):
    parameters: dict[str, ParameterKeys] = {}
    local_traffic: bool = False
    trip_ends: TripEndKeys | None = None
    to: list[EvidenceKind] | None = Field(default=None, min_length=1)
    hold_out: float = Field(default=0.2, ge=0, lt=1)
    area_km: Positive = 20.0
    seed: int = Field(default=0, ge=0)
    held_out_areas: list[str] | None = None
    rounds: Count = 4
    fitted: File | None = None
    unsettled: list[str] = []
    """The keys whose fitted values left the verdict of the run that fitted them in doubt."""

"""The economy's keys for commuting, agglomeration and housing."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from fixedlink.keys.base import File, NotNegative, Positive, Section
from fixedlink.keys.transport import TideKeys


class CommutingKeys(Section):
    users: str
    table: File | None = None
    workers: File | None = None
    base: Literal["table", "gravity"] | None = None
    elasticity: Positive | None = None
    border_factor: float = Field(default=1.0, gt=0, le=1)
    road_share: float = Field(gt=0, le=1)
    days_per_year: float = Field(default=220.0, gt=0, le=366)
    daily_limit: Positive = 0.25
    tax_wedge: float = Field(default=0.0, ge=0, le=0.9)
    periods: dict[str, TideKeys] = {}

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.table is None) == (self.workers is None):
            raise ValueError(
                "Give either a table of workers by origin and destination, or a file of workers with each "
                "region's residents and jobs."
            )
        if self.workers and (self.elasticity is None or self.base == "table"):
            raise ValueError("Without a table, give the elasticity, and leave base out.")
        for way in ("outward", "homeward") if self.periods else ():
            if not math.isclose(total := sum(getattr(tide, way) for tide in self.periods.values()), 0.5):
                raise ValueError(
                    f"the {way} shares of its periods come to {total:.10g}. Half of the trips run each way: "
                    "make them add up to 0.5."
                )
        return self


class AgglomerationKeys(Section):
    elasticity: float | dict[str, float]
    decay: float = Field(gt=0, le=5)
    users: str | None = None

    @model_validator(mode="after")
    def _is_no_percentage(self) -> Self:
        for value in self.elasticity.values() if isinstance(self.elasticity, dict) else [self.elasticity]:
            if not 0 <= value < 1:
                raise ValueError(f"elasticity is {value:g}. Write one from 0 to under 1, such as 0.04.")
        return self


class HousingKeys(Section):
    share: float = Field(gt=0, lt=1)
    elasticity: NotNegative
    owned_locally: float = Field(default=1.0, ge=0, le=1)


class LabourKeys(Section):
    commuting: CommutingKeys | None = None
    agglomeration: AgglomerationKeys | None = None
    housing: HousingKeys | None = None
    labour_factor: str | None = None
    homes_weight: str | None = None
    jobs_weight: str | None = None

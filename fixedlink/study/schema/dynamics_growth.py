"""The keys of `[dynamics]` that only the growth model reads."""

from typing import Annotated, Literal

from pydantic import Field

from fixedlink.study.schema.base import Section
from fixedlink.study.schema.economy import Names


class GrowthKeys(Section):
    variety_elasticity: float = Field(default=12.0, gt=1, le=1000)
    adjustment_cost: float = Field(default=4.0, ge=0.1)
    technical_progress: float = Field(default=0.0, ge=0, le=0.1)
    local_goods: Names | None = None
    portfolio: Literal["local", "national"] | Annotated[float, Field(ge=0, le=1)] | None = None
    end_condition: Literal["stable_subspace", "steady_state", "steady_value", "steady_growth"] = (
        "stable_subspace"
    )

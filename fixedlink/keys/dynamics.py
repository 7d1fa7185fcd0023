"""The study file's `[dynamics]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fixedlink.keys.appraisal import Year
from fixedlink.keys.base import Positive, Section
from fixedlink.keys.economy import Names


class GrowthKeys(Section):
    variety_elasticity: float = Field(default=12.0, gt=1, le=1000)
    adjustment_cost: float = Field(default=4.0, ge=0.1)
    technical_progress: float = Field(default=0.0, ge=0, le=0.1)
    local_goods: Names | None = None
    portfolio: Literal["local", "national"] | Annotated[float, Field(ge=0, le=1)] | None = None
    end_condition: Literal["stable_subspace", "steady_state", "steady_value", "steady_growth"] = (
        "stable_subspace"
    )


class SavingKeys(Section):
    savers: Literal["representative", "aggregate"] = "representative"
    capital_market: Literal["regional", "common"] = "regional"
    start_from: Literal["accounts", "steady_state"] = "accounts"


class DynamicsKeys(SavingKeys, GrowthKeys):
    model: Literal["myopic", "foresight", "growth"] = "foresight"
    investment: Names = []
    start_year: Year | None = None
    horizon: int = Field(default=100, ge=2, le=2000)
    modelled_years: list[Year] | None = None
    capacity_fixed_until: Year | None = None
    time_preference: float | None = Field(default=None, gt=0, lt=1)
    depreciation: float | None = Field(default=None, gt=0, lt=1)
    intertemporal_elasticity: Positive = 0.5

    @model_validator(mode="after")
    def _keys_suit_the_model(self) -> Self:
        others = [*SavingKeys.model_fields] if self.model == "growth" else [*GrowthKeys.model_fields]
        others += [] if self.model == "growth" else ["capacity_fixed_until"]
        if unused := [key for key in others if key in self.model_fields_set]:
            them = "them" if unused[1:] else "it"
            raise ValueError(f"The model {self.model!r} does not use {', '.join(unused)}. Delete {them}.")
        if self.capacity_fixed_until is not None and not self.technical_progress:
            raise ValueError(
                "capacity_fixed_until has no effect, since without technical_progress traffic does not grow. "
                "Give that too, or delete it."
            )
        return self

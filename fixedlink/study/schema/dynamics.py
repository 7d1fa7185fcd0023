"""The study file's `[dynamics]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fixedlink.study.schema.appraisal import Year
from fixedlink.study.schema.base import Positive
from fixedlink.study.schema.dynamics_growth import GrowthKeys
from fixedlink.study.schema.dynamics_saving import SavingKeys
from fixedlink.study.schema.economy import Names


class Dynamics(SavingKeys, GrowthKeys):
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

"""The keys of `[economy]` for firms, factors and households, and those of shocks."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fixedlink.keys.base import File, NotNegative, Positive, Section

Share = Annotated[float, Field(ge=0, le=1)]
Part = Annotated[float, Field(ge=0, lt=1)]
Rate = Annotated[float, Field(gt=0, lt=1)]
Ids = str | int | Annotated[list[str | int], Field(min_length=1)]

_TAX_SELECTORS = {
    "output": ("region", "sector"),
    "inputs": ("region", "sector"),
    "factors": ("region", "factor"),
    "consumption": ("region", "sector"),
    "income": ("region", "household", "factor"),
    "lump_sum": ("region", "household"),
}


class HouseholdType(Section):
    share: Share
    factors: dict[str, Share] = {}
    tastes: dict[str, Positive] = {}
    subsistence: Part | dict[str, Part] | None = None


class VintageKeys(Section):
    model: Literal["static", "vintage"] | None = None
    vintages: Annotated[int, Field(ge=2, le=20)] | File | None = None
    productivity_spread: float = Field(default=3.0, gt=1)
    spare_capacity: Rate = 0.05
    entry_margin: Positive = 0.02

    @model_validator(mode="after")
    def _has_vintages(self) -> Self:
        given = [key for key in VintageKeys.model_fields if key in self.model_fields_set and key != "model"]
        if given and (self.model == "static" or (self.model is None and self.vintages is None)):
            raise ValueError(f'{given[0]} belongs to a vintage economy. Delete it, or set model = "vintage".')
        return self


class AgentKeys(VintageKeys):
    monopolistic: str | list[str] | dict[str, Annotated[float, Field(gt=1)]] = []
    mobile_factors: str | list[str] = []
    migration: dict[str, Positive] = {}
    unemployment: dict[str, Rate | dict[str, Rate]] = {}
    ownership: File | None = None
    household_types: dict[str, HouseholdType] = {}
    subsistence: Part | dict[str, Part] | None = None


class Selection(Section):
    """What a shock applies to. A key that is left out selects everything."""

    region: Ids | None = None
    sector: Ids | None = None
    factor: Ids | None = None
    household: Ids | None = None

    def _allow(self, what: str, *allowed: str) -> None:
        for key in Selection.model_fields:
            if key not in allowed and getattr(self, key) is not None:
                raise ValueError(f"{what} cannot be chosen by {key}. Choose by {' or '.join(allowed)}.")


class Productivity(Selection):
    multiply: Positive

    @model_validator(mode="after")
    def _selects_its_own(self) -> Self:
        if self.factor is None:
            self._allow("Productivity", "region", "sector", "factor")
        else:
            self._allow("A factor's productivity", "region", "factor")
        return self


class Endowment(Selection):
    multiply: Positive

    @model_validator(mode="after")
    def _selects_its_own(self) -> Self:
        self._allow("An endowment", "region", "factor", "household")
        return self


class TaxKeys(Selection):
    on: Literal["output", "inputs", "factors", "consumption", "income"]
    rate: float = Field(gt=-1, lt=1)
    refund: Literal["local", "national"] = "local"

    @model_validator(mode="after")
    def _selects_its_own(self) -> Self:
        self._allow(f"A tax on {self.on}", *_TAX_SELECTORS[self.on])
        return self


class Transfer(Selection):
    amount: float

    @model_validator(mode="after")
    def _selects_its_own(self) -> Self:
        self._allow("A transfer", "region", "household")
        if self.region is None and self.household is None:
            raise ValueError("All households pay for a transfer. Name the region or household that gets it.")
        return self


class Funding(Selection):
    amount: NotNegative
    on: Literal["output", "inputs", "factors", "consumption", "income", "lump_sum"] = "lump_sum"

    @model_validator(mode="after")
    def _selects_its_own(self) -> Self:
        self._allow(f"Funding by a tax on {self.on}", *_TAX_SELECTORS[self.on])
        return self


class ShockKeys(Section):
    """The keys of a baseline or a project that act on the economy."""

    barrier_kept: NotNegative = 1.0
    productivity: list[Productivity] = []
    endowments: list[Endowment] = []
    taxes: list[TaxKeys] = []
    transfers: list[Transfer] = []
    funding: Funding | None = None

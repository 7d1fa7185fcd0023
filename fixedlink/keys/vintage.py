"""The `[economy]` of a physical study, which has tables of plants and demand, and no input-output table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fixedlink.keys.base import Count, File, NotNegative, Section
from fixedlink.keys.economy import BySector, SectorTraffic

ByRegion = dict[str, NotNegative]


class Carrier(Section):
    labour: NotNegative | dict[str, NotNegative] = 1.0
    inputs: dict[str, NotNegative] = {}
    place: Literal["origin", "destination", "both"] | ByRegion = "origin"
    elasticity: NotNegative = 0.0


class IncomeFlows(Section):
    wages: dict[str, ByRegion] = {}
    capital: dict[str, ByRegion] = {}
    tolls: ByRegion | None = None
    saving_rate: float | dict[str, float] = 0.0
    transfers: dict[str, float] = {}


class PlantNetworkKeys(Section):
    homogeneous: list[str] = []
    carriers: dict[str, dict[str, Carrier]] = {}
    """By user class and mode."""
    incomes: IncomeFlows = IncomeFlows()


class PlantCapacity(Section):
    region: str | int
    sector: str | int
    vintage: str | int
    set: NotNegative


class PlantElasticities(Section):
    origins: BySector


class Time(Section):
    horizon: Count
    plan_years: Count | None = None
    steps: Literal["linear", "geometric"] = "linear"
    exit: Literal["none", "unprofitable", "wage_share", "fixed_rate"] = "none"
    exit_rate: float | None = Field(default=None, ge=0, le=1)
    saving_rate: float | None = Field(default=None, ge=0, le=1)
    return_elasticity: NotNegative = 0.0
    price_weight: float = Field(default=1.0, ge=0, le=1)

    @model_validator(mode="after")
    def _every_key_acts(self) -> Self:
        if self.exit in ("wage_share", "fixed_rate") and self.exit_rate is None:
            raise ValueError(f"exit_rate is missing, which exit = {self.exit!r} needs. Add it, such as 0.05.")
        expects = self.exit in ("unprofitable", "wage_share") or self.return_elasticity > 0
        for key, acts, needs in (
            ("steps", self.plan_years is not None, "plan_years"),
            ("exit_rate", self.exit != "none", "exit"),
            ("return_elasticity", self.saving_rate is not None, "saving_rate"),
            ("price_weight", expects, "an exit that follows prices, or return_elasticity"),
        ):
            if key in self.model_fields_set and not acts:
                raise ValueError(f"{key} has no effect without {needs}. Add that, or delete {key}.")
        if self.plan_years and self.saving_rate is not None:
            raise ValueError("plan_years and saving_rate are two rules of entry. Delete one.")
        return self


class Physical(PlantNetworkKeys):
    model: Literal["vintage"]
    market: Literal[
        "least_cost",
        "least_cost_by_origin",
        "given_prices",
        "limited_sales",
        "one_market",
        "spatial_prices",
        "transit_prices",
        "national_household",
        "households",
    ]
    closure: Literal["employment", "income", "wage_floor", "public_demand", "budget"] | None = None
    vintages: File
    techniques: File | None = None
    demand: File | None = None
    labour: File | None = None
    labour_limits: File | None = None
    consumption: File | None = None
    origins: File | None = None
    elasticities: PlantElasticities | None = None
    link_limits: File | None = None
    carrier_skill: str | None = None
    sectors: dict[str, SectorTraffic] = {}
    time: Time | None = None

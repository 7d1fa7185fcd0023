"""The study file's costs and finance, `[appraisal]`, `[externalities]`, `[fuel]` and `[dynamics]`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from fixedlink.keys.base import Count, NotNegative, Positive, Section
from fixedlink.keys.economy import Names

Rate = Annotated[float, Field(ge=0, lt=1)]
GrowthRate = Annotated[float, Field(gt=-0.5, lt=0.5)]
Year = Annotated[int, Field(ge=0, le=9999)]
Owner = Literal["private", "public"]


def is_year(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 5


def _by_year(series: dict[str, float]) -> dict[str, float]:
    for year in series:
        if not is_year(year):
            raise ValueError(
                f"{year!r} is no year. Write years and values, as in {{ 2030 = 20, 2050 = 26 }}."
            )
    return series


class DebtKeys(Section):
    amount: Positive
    rate: Rate
    years: Count


class FinanceKeys(Section):
    discount_rate: Rate
    inflation: GrowthRate | None = None
    indexation: GrowthRate | None = None
    debt: DebtKeys | None = None


class CostKeys(Section):
    cost: NotNegative = 0.0
    construction_years: list[Year] | None = Field(default=None, min_length=2, max_length=2)
    cost_by_year: dict[str, NotNegative] = {}
    price_year: Year | None = None
    maintenance_per_year: NotNegative = 0.0
    other_per_year: float = 0.0
    residual_value: float = 0.0
    optimism_bias: NotNegative = 0.0
    toll_owner: Owner = "private"
    other_toll_owner: Owner | None = None
    finance: FinanceKeys | None = None

    @model_validator(mode="after")
    def _years_make_sense(self) -> Self:
        if self.construction_years and self.construction_years[0] > self.construction_years[1]:
            raise ValueError(f"construction_years is {self.construction_years}. Write [first, last].")
        for year in self.cost_by_year:
            if not is_year(year):
                raise ValueError(f"cost_by_year has the key {year!r}. Write years, as in {{ 2030 = 4e6 }}.")
        return self

    @property
    def building_years(self) -> tuple[int, int] | None:
        """Without `construction_years`, building lasts as long as `cost_by_year`."""
        years = self.construction_years or [int(year) for year in self.cost_by_year]
        return (min(years), max(years)) if years else None


class BandKeys(Section):
    after_years: Count
    rate: Rate


class AppraisalKeys(Section):
    discount_year: Year | None = None
    discount_rate: Rate
    discount_bands: list[BandKeys] = []
    operating_years: int = Field(ge=1, le=1000)
    price_year: Year | None = None
    inflation: GrowthRate | None = None
    cost_of_public_funds: float = Field(default=1.0, ge=1)
    base_year: Year | None = None
    demand_growth: GrowthRate = 0.0
    demand_growth_until: Year | None = None
    demand_cap: float | None = Field(default=None, ge=1)
    value_of_time_growth: GrowthRate = 0.0
    value_of_time_by_year: dict[str, Annotated[dict[str, Positive], AfterValidator(_by_year)]] = {}
    ramp_up: list[Annotated[float, Field(ge=0, le=1)]] = []
    modelled_years: list[Year] = []
    regions: list[str | int] = []

    @model_validator(mode="after")
    def _growth_has_a_start(self) -> Self:
        grows = self.demand_growth or self.value_of_time_growth or self.value_of_time_by_year
        if grows and self.base_year is None:
            raise ValueError(
                "base_year is missing. Give the year that the data describe, from which growth counts."
            )
        if self.value_of_time_growth and self.value_of_time_by_year:
            raise ValueError("value_of_time_growth and value_of_time_by_year say the same. Delete one.")
        if (until := self.demand_growth_until) is not None and until < (self.base_year or 0):
            raise ValueError(f"demand_growth_until is {until}, before base_year. Give a later year.")
        starts = [band.after_years for band in self.discount_bands]
        if len(set(starts)) < len(starts):
            raise ValueError(f"discount_bands start after {starts} years. Give each a start of its own.")
        return self


class Severity(Section):
    per_million_km: NotNegative | dict[str, NotNegative]
    cost: NotNegative


class Externalities(Section):
    co2_grams_per_km: NotNegative | dict[str, NotNegative] | None = None
    co2_price_per_tonne: NotNegative | None = None
    accidents_per_million_km: NotNegative | dict[str, NotNegative] | None = None
    cost_per_accident: NotNegative | None = None
    co2_price_by_year: Annotated[dict[str, NotNegative], AfterValidator(_by_year)] = {}
    severities: dict[str, Severity] = {}

    @model_validator(mode="after")
    def _has_one_of_each(self) -> Self:
        if self.severities and (self.accidents_per_million_km, self.cost_per_accident) != (None, None):
            raise ValueError(
                "severities give each its own rate and cost. Delete accidents_per_million_km and "
                "cost_per_accident, or the severities."
            )
        if self.co2_price_by_year and self.co2_price_per_tonne is None:
            raise ValueError("co2_price_by_year needs co2_price_per_tonne, the base year's price. Add it.")
        return self


class FuelKeys(Section):
    """One vehicle's. `price` and `tax` are a litre's, and the price includes the tax."""

    litres_per_100km: NotNegative | Annotated[dict[str, NotNegative], Field(min_length=2)]
    price: NotNegative | None = None
    tax: NotNegative = 0.0
    co2_kg_per_litre: NotNegative | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        by_speed = self.litres_per_100km if isinstance(self.litres_per_100km, dict) else {}
        for speed in by_speed:
            if not (speed.isascii() and speed.isdigit()):
                raise ValueError(
                    f"litres_per_100km has the key {speed!r}. Write whole km/h, as in {{ 20 = 11, 80 = 6 }}."
                )
        if by_speed and self.price is None:
            raise ValueError("price is missing, at which users value the fuel that speed saves. Add it.")
        if self.price is not None and self.tax > self.price:
            raise ValueError(f"tax is {self.tax:g}, above the price of {self.price:g}, which includes it.")
        return self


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

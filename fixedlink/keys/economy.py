"""The study file's `[economy]`, for an SCGE model or for tables of plants, and the keys of shocks."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from fixedlink.keys.base import Count, File, FileKeys, NotNegative, Positive, Section
from fixedlink.keys.labour import LabourKeys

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
    def _check_selectors(self) -> Self:
        if self.factor is None:
            self._allow("Productivity", "region", "sector", "factor")
        else:
            self._allow("A factor's productivity", "region", "factor")
        return self


class Endowment(Selection):
    multiply: Positive

    @model_validator(mode="after")
    def _check_selectors(self) -> Self:
        self._allow("An endowment", "region", "factor", "household")
        return self


class TaxKeys(Selection):
    on: Literal["output", "inputs", "factors", "consumption", "income"]
    rate: float = Field(gt=-1, lt=1)
    refund: Literal["local", "national"] = "local"

    @model_validator(mode="after")
    def _check_selectors(self) -> Self:
        self._allow(f"A tax on {self.on}", *_TAX_SELECTORS[self.on])
        return self


class Transfer(Selection):
    amount: float

    @model_validator(mode="after")
    def _check_selectors(self) -> Self:
        self._allow("A transfer", "region", "household")
        if self.region is None and self.household is None:
            raise ValueError("All households pay for a transfer. Name the region or household that gets it.")
        return self


class Funding(Selection):
    amount: NotNegative
    on: Literal["output", "inputs", "factors", "consumption", "income", "lump_sum"] = "lump_sum"

    @model_validator(mode="after")
    def _check_selectors(self) -> Self:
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


class EstimationKeys(Section):
    estimation: Literal["direct", "two_stage", "seeded"] = "direct"
    local_sectors: list[str] = []
    observed_output: File | None = None
    tonnes: dict[str, File] = {}
    interregional_table: File | None = None
    export_interregional_table: bool = False
    aggregate: File | dict[str, str | list[str]] | None = Field(default=None, union_mode="left_to_right")

    @field_validator("aggregate", mode="before")
    @classmethod
    def _file_is_no_sector(cls, value: object) -> object:
        if isinstance(value, dict) and "file" in value:
            FileKeys.model_validate(value)
        return value


class GatewayPoints(Section):
    """Ports and border posts."""

    file: File
    id: str = "gateway"
    weight: str | None = None
    decay: NotNegative | None = None
    elasticity: NotNegative | None = None


class GatewayKeys(Section):
    gateways: GatewayPoints | None = None


BySector = NotNegative | dict[str, NotNegative]
Names = str | list[str]


class Decay(Section):
    """How trade falls with cost. Sectors with no value or target are fitted to `observed_trade`."""

    form: Literal["power", "exponential"] = "power"
    value: BySector | None = None
    mean_haul_km: dict[str, Positive] = {}
    tonne_km: dict[str, Positive] = {}

    @property
    def has_targets(self) -> bool:
        return bool(self.mean_haul_km or self.tonne_km)


class ZoneWeights(Section):
    """Columns of the zones or places, for all sectors or by sector."""

    sellers: str | dict[str, str] = {}
    buyers: str | dict[str, str] = {}


class Elasticities(Section):
    origins: BySector = 4.0
    imports: BySector = 2.0
    exports: BySector = 4.0
    factors: BySector = 1.0
    household: NotNegative = 1.0


class Branch(Section):
    """A CES of sectors, factors and other branches."""

    elasticity: BySector
    inputs: list["str | Branch"] = Field(min_length=1)


class MarginKeys(Section):
    """The iceberg factor. Sectors with no `rate` take it from the decay, given or fitted."""

    form: Literal["power", "exponential", "linear", "inverse"] | None = None
    rate: BySector | None = None
    within_regions: bool = True


class BarrierKeys(Section):
    form: Literal["tariff", "subsidy", "preference"] = "tariff"
    factor: Positive | None = None
    share: float | None = Field(default=None, gt=0, lt=1)

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.factor is None) == (self.share is None):
            raise ValueError(
                "Give either factor, such as 1.2, or the share of trade that crosses borders, such as 0.05."
            )
        return self


class SectorTraffic(Section):
    users: str
    per_unit: Positive | None = None


def _require_per_unit(sectors: dict[str, SectorTraffic], from_tables: Collection[str] = ()) -> None:
    for name, sends in sectors.items():
        if sends.per_unit is None and sends.users not in from_tables:
            raise ValueError(
                f"sectors.{name}.per_unit is missing. Give the tonnes or trips that a unit of it sends."
            )


class EconomyKeys(AgentKeys, LabourKeys, EstimationKeys, GatewayKeys):
    io_table: File | dict[str, File] | None = None
    import_table: File | None = None
    supply_table: File | None = None
    transformation: Literal["industry_technology", "fixed_product_sales"] | None = None
    balance: bool = False
    unit: Positive = 1.0
    activity: File | None = None
    factor_prices: File | None = None
    country: str | None = None
    barrier: BarrierKeys | None = None
    trade_cost: Literal["freight", "iceberg"] | None = None
    margin: MarginKeys | None = None
    numeraire: Literal["basket", "income", "imports"] = "basket"
    firms: Branch | None = None
    households: Branch | None = None
    factors: dict[str, Names] | None = None
    capital_factor: str | None = None
    taxes: Names = []
    exports: Names = []
    imports: Names = []
    fixed_demand: Names = []
    transport_sector: str | None = None
    decay: Decay = Decay()
    zone_weights: ZoneWeights = ZoneWeights()
    observed_trade: File | None = None
    elasticities: Elasticities = Elasticities()
    sectors: dict[str, SectorTraffic] = {}
    default_users: str | None = None
    trade_rows: Count = 1_000_000

    @property
    def io_files(self) -> list[Path]:
        """The tables that name the sectors."""
        if isinstance(self.io_table, dict):
            return list(self.io_table.values())
        return [file for file in [self.io_table or self.interregional_table] if file]

    @property
    def io_name(self) -> str:
        """What messages call the table, or the countries' tables together."""
        return self.io_files[0].name if len(self.io_files) == 1 else "economy.io_table"

    @property
    def estimates_trade(self) -> bool:
        return self.interregional_table is None

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if not self.io_files:
            raise ValueError(
                "io_table is missing or empty. Name a file, or one for each country, or give an "
                "interregional_table."
            )
        for key, given in (("io_table", isinstance(self.io_table, dict)), ("barrier", self.barrier)):
            if given and self.country is None:
                raise ValueError(
                    f"country is missing, which {key} needs. Name the column of the regions' file that "
                    "holds each region's country."
                )
        for key in ("import_table", "supply_table"):
            if getattr(self, key) and not isinstance(self.io_table, Path):
                raise ValueError(f"{key} goes with one io_table. Name one file there, or delete {key}.")
        for tree, key in (("firms", "factors"), ("households", "household")):
            if getattr(self, tree) and key in self.elasticities.model_fields_set:
                raise ValueError(f"{tree} and elasticities.{key} both set an elasticity. Delete the second.")
        if self.factor_prices and not self.estimates_trade:
            raise ValueError(
                "factor_prices estimates the trade that interregional_table already gives. Delete one."
            )
        if self.factor_prices and (self.margin is None or self.margin.rate is None):
            raise ValueError(
                "factor_prices needs an iceberg with known rates, from which it finds the regions' prices. "
                'Give one, such as margin = { form = "exponential", rate = 0.001 }.'
            )
        return self

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.activity is None and self.estimates_trade:
            raise ValueError("activity is missing. Name the file that spreads each sector over the regions.")
        rate = self.margin.rate if self.margin else None
        has_decay = self.decay.value is not None or self.decay.has_targets
        if self.estimates_trade and not has_decay and self.observed_trade is None and rate is None:
            raise ValueError(
                "Nothing says how trade falls with cost. Give observed_trade to fit it to, or a value, "
                'such as decay = { form = "power", value = 1.5 }.'
            )
        if self.estimation == "seeded" and self.observed_trade is None:
            raise ValueError(
                'observed_trade is missing, which estimation = "seeded" starts from. Name a file.'
            )
        if self.estimation == "seeded" and (self.factor_prices or not self.estimates_trade):
            other = "factor_prices" if self.factor_prices else "interregional_table"
            raise ValueError(f'estimation = "seeded" and {other} both settle trade. Delete one.')
        _require_per_unit(self.sectors, self.tonnes)
        if self.sectors and self.transport_sector is None:
            raise ValueError("transport_sector is missing. Name the sector that carries the traffic.")
        if self.transport_sector in self.sectors:
            raise ValueError(
                f"sectors lists {self.transport_sector!r}, the transport_sector, which carries the others' "
                "traffic and sends none of its own. Delete it from sectors."
            )
        return self


def names(value: Names) -> list[str]:
    return [value] if isinstance(value, str) else value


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

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        _require_per_unit(self.sectors)
        return self

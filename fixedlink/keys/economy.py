"""The study file's `[economy]`."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from fixedlink.keys.agents import AgentKeys
from fixedlink.keys.base import Count, File, FileKeys, NotNegative, Positive, Section


class EstimationKeys(Section):
    estimation: Literal["direct", "two_stage"] = "direct"
    local_sectors: list[str] = []
    observed_output: File | None = None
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
    """How trade falls with cost. Sectors with no `value` are fitted to `observed_trade`."""

    form: Literal["power", "exponential"] = "power"
    value: BySector | None = None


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
    per_unit: Positive


class EconomyKeys(AgentKeys, EstimationKeys, GatewayKeys):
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
        if self.estimates_trade and self.decay.value is None and self.observed_trade is None and rate is None:
            raise ValueError(
                "Nothing says how trade falls with cost. Give observed_trade to fit it to, or a value, "
                'such as decay = { form = "power", value = 1.5 }.'
            )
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

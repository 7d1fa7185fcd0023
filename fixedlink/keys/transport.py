"""The study file's vehicles, user classes and rules of choice, its `[skims]` and its `[observed]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fixedlink.formats.known import MATRICES, TABLE, format_of
from fixedlink.keys.base import File, NotNegative, Positive, Section
from fixedlink.network.users import USUAL_ROUTE_SPREAD


class VehicleKeys(Section):
    layers: list[str] = Field(min_length=1)
    load: Positive = 1.0
    pce: NotNegative = 1.0
    cost_per_km: NotNegative = 0.0
    cost_per_hour: NotNegative = 0.0
    max_speed_kph: Positive | None = None
    osm: Literal["motorcar", "hgv"] | None = None


class ModeKeys(Section):
    vehicles: list[str] = Field(min_length=1)
    weight: Positive = 1.0
    transfer_hours: NotNegative = 0.0
    transfer_cost: NotNegative = 0.0


class TripDecay(Section):
    form: Literal["power", "exponential"] = "power"
    value: NotNegative


class DemandKeys(Section):
    """Base-year trips, from a `matrix` or from a gravity model."""

    matrix: File | None = None
    name: str | None = None
    lookup: str | None = None
    scale: Positive | None = None
    trips_per_head_per_year: NotNegative | None = None
    decay: TripDecay | None = None
    elasticity: float = Field(default=0.0, le=0)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        gravity = [self.trips_per_head_per_year is not None, self.decay is not None]
        if any(gravity) if self.matrix else not all(gravity):
            raise ValueError("Give either matrix, or both trips_per_head_per_year and decay.")
        if not self.matrix and (self.name or self.lookup or self.scale):
            raise ValueError("name, lookup and scale describe a matrix. Give matrix, or delete them.")
        if self.matrix and self.scale is None and format_of(self.matrix, MATRICES) not in (TABLE, None):
            raise ValueError(
                f"{self.matrix.name} does not state its period. Give scale, which turns its trips into trips "
                "a year: such as 365 for a day's, or 1 for a year's."
            )
        return self


class Users(Section):
    """A user class. Without `demand`, trade generates its traffic."""

    value_of_time: Positive
    modes: dict[str, ModeKeys] = Field(min_length=1)
    demand: DemandKeys | None = None
    value_of_goods: NotNegative | None = None


class ChoiceKeys(Section):
    route: Literal["logit", "plain_logit", "equilibrium"] = "logit"
    mode: Literal["logit", "ces", "delivered_ces"] = "logit"
    route_spread: Positive = USUAL_ROUTE_SPREAD
    mode_spread: Positive = 4.0
    route_rounds: int = Field(default=3, ge=0)


Ids = str | int | list[str | int]


class ClassSkims(Section):
    file: File


class SkimKeys(Section):
    file: File | None = None
    coordinates: bool = False
    users: dict[str, ClassSkims] = {}

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if [self.file is not None, self.coordinates, bool(self.users)].count(True) != 1:
            raise ValueError("Give one of file, coordinates = true and users.")
        return self


class SkimChange(Section):
    """Without `origin` or `destination`, it reaches every one."""

    users: str | None = None
    origin: Ids | None = None
    destination: Ids | None = None
    both_ways: bool = False
    multiply: NotNegative | None = None
    add: float | None = None
    set: float | None = Field(default=None, ge=0)
    file: File | None = None

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        if sum(value is not None for value in (self.multiply, self.add, self.set, self.file)) != 1:
            raise ValueError("Give one of multiply, add, set and file.")
        if self.file and (self.origin is not None or self.destination is not None or self.both_ways):
            raise ValueError("A file names its own pairs. Delete origin, destination and both_ways.")
        return self


class Observed(Section):
    counts: File | None = None
    flows: dict[str, File] = {}
    fit_demand: bool | list[str] = False
    mode_shares: dict[str, dict[str, Positive]] = {}

    @model_validator(mode="after")
    def _has_counts_to_fit_to(self) -> Self:
        if self.fit_demand and self.counts is None:
            raise ValueError("fit_demand needs counts. Name their file.")
        return self

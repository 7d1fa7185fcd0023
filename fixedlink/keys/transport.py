"""The study file's vehicles, user classes and rules of choice, its `[skims]` and its `[observed]`."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fixedlink.formats.known import MATRICES, TABLE, format_of
from fixedlink.keys.base import File, NotNegative, Positive, Section
from fixedlink.network.users import USUAL_ROUTE_SPREAD, USUAL_SEGMENTS

WIDEST_SPREAD = 2.0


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
    """`value` is a power, or a rate per unit of money. The combined form has a `power` beside its rate."""

    form: Literal["power", "exponential", "combined"] = "power"
    value: NotNegative | None = None
    mean_km: Positive | None = None
    power: NotNegative | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.value is None) == (self.mean_km is None):
            raise ValueError("Give either value, or the mean_km to which it is to be fitted.")
        if (self.form == "combined") == (self.power is None):
            raise ValueError("Give power with form = 'combined', and not with another form.")
        return self


Rates = Annotated[dict[str, NotNegative], Field(min_length=1)]
"""Trips for each unit of some columns of the zones or places."""


class TideKeys(Section):
    """The shares of all a purpose's trips that run in one period: from their production, and back to it."""

    outward: NotNegative = 0.0
    homeward: NotNegative = 0.0


class PurposeKeys(Section):
    """Without `attractions`, each zone attracts as many trips as it produces."""

    productions: Rates
    attractions: Rates | None = None
    decay: TripDecay
    returns: bool | None = None
    periods: dict[str, TideKeys] = {}

    @model_validator(mode="after")
    def _shares_are_whole(self) -> Self:
        total = sum(tide.outward + tide.homeward for tide in self.periods.values())
        if self.periods and not math.isclose(total, 1, abs_tol=1e-9):
            raise ValueError(
                f"the outward and homeward shares of its periods come to {total:.10g}. Make them add up to "
                "1, all together."
            )
        if self.periods and self.returns is not None:
            raise ValueError("periods say how many of its trips run home. Delete returns.")
        return self


class ExternalTrips(Section):
    """`entering` and `leaving` are the stations' columns of vehicles. `through` is a share or a column."""

    entering: str
    leaving: str
    through: Annotated[float, Field(ge=0, le=1)] | str = 0.0
    attractions: Rates | None = None
    decay: TripDecay


class MatrixKeys(Section):
    matrix: File | None = None
    name: str | None = None
    lookup: str | None = None
    scale: Positive | None = None


class DemandKeys(MatrixKeys):
    """Base-year trips, from a `matrix`, from one for each of some `periods`, or from gravity models."""

    periods: dict[str, MatrixKeys] = {}
    """What one leaves out is the class's."""
    trips_per_head_per_year: NotNegative | None = None
    decay: TripDecay | None = None
    purposes: dict[str, PurposeKeys] = {}
    external: ExternalTrips | None = None
    destinations: Literal["fixed", "free", "balanced"] = "fixed"
    elasticity: float = Field(default=0.0, le=0)
    trip_end_factors: dict[str, Annotated[list[Positive], Field(min_length=2, max_length=2)]] = {}
    growth: Positive | File | None = Field(default=None, union_mode="left_to_right")

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        by_head, by_rates = self.by_head, bool(self.purposes or self.external)
        if self.has_matrix:
            self._check_matrix(by_head or by_rates)
        elif by_head != (self.decay is not None) or not (by_head or by_rates):
            raise ValueError(
                "Give either matrix, or both trips_per_head_per_year and decay, or purposes that each have "
                "their own decay."
            )
        elif self.name or self.lookup:
            raise ValueError("name and lookup describe a matrix. Give matrix, or delete them.")
        elif self.scale and by_head:
            raise ValueError("trips_per_head_per_year is a year's already. Delete scale, or use purposes.")
        elif by_rates and not (self.scale or by_head):
            raise ValueError(
                "Rates and volumes do not state their period. Give scale, which turns their trips into trips "
                "a year: such as 365 for a day's, or 1 for a year's."
            )
        if by_head and by_rates:
            raise ValueError("Give trips_per_head_per_year, or purposes and external, but not both.")
        return self

    def _check_matrix(self, has_rates: bool) -> None:
        if has_rates or (self.decay and self.destinations == "fixed"):
            raise ValueError(
                "Give either matrix, or the keys of a gravity model. With a matrix, decay is only for "
                "destinations that are 'free' or 'balanced'."
            )
        if self.destinations != "fixed" and self.decay is None:
            raise ValueError(
                f"destinations is {self.destinations!r}, so give the decay by which the matrix's trips "
                "respond to costs."
            )
        if self.decay and self.decay.mean_km:
            raise ValueError("The matrix has trip lengths of its own. Give decay.value, not mean_km.")
        if self.periods:
            self._check_periods()
        elif self.matrix and self.scale is None and format_of(self.matrix, MATRICES) not in (TABLE, None):
            raise ValueError(
                f"{self.matrix.name} does not state its period. Give scale, which turns its trips into trips "
                "a year: such as 365 for a day's, or 1 for a year's."
            )

    def _check_periods(self) -> None:
        for period, keys in self.matrices.items():
            if keys.matrix is None:
                raise ValueError(
                    f"periods.{period} has no matrix. Give one there, or one for all the periods."
                )
            if keys.scale is None:
                raise ValueError(
                    f"periods.{period} has no scale. Give the number that turns its matrix into that "
                    "period's trips a year: such as 250 for a working day's, or 1 for a year's."
                )
        for key in MatrixKeys.model_fields:
            if all(getattr(keys, key) is not None for keys in (self, *self.periods.values())):
                raise ValueError(f"{key} is not used, since each of the periods has its own. Delete it.")

    @property
    def has_matrix(self) -> bool:
        return bool(self.matrix or self.periods)

    @property
    def matrices(self) -> dict[str | None, MatrixKeys]:
        """The whole keys of each period's matrix. One for all periods stands under `None`."""
        usual = MatrixKeys.model_construct(**{key: getattr(self, key) for key in MatrixKeys.model_fields})
        by_period: dict[str | None, MatrixKeys] = {
            period: usual.model_copy(update={key: value for key, value in keys if value is not None})
            for period, keys in self.periods.items()
        }
        return by_period or ({None: usual} if self.matrix else {})

    @property
    def files(self) -> list[Path]:
        """Those of its matrices."""
        return list(dict.fromkeys(keys.matrix for keys in self.matrices.values() if keys.matrix))

    @property
    def has_own_periods(self) -> bool:
        """Whether none of its trips follow the shares of `network.periods`."""
        tidal = [bool(purpose.periods) for purpose in self.purposes.values()]
        return bool(self.periods or (tidal and all(tidal) and not self.external))

    @property
    def by_head(self) -> bool:
        """Whether it takes the zones' weights for people."""
        return self.trips_per_head_per_year is not None

    @property
    def decays(self) -> list[TripDecay]:
        parts = self, *self.purposes.values(), self.external
        return [part.decay for part in parts if part and part.decay]

    @property
    def uses_weight(self) -> bool:
        return self.by_head or bool(self.external and not (self.external.attractions or self.purposes))

    @property
    def columns(self) -> list[str]:
        """Those of the zones, places or stations that make trips."""
        rates = [rates for keys in self.purposes.values() for rates in (keys.productions, keys.attractions)]
        if external := self.external:
            rates += [{external.entering: 1.0, external.leaving: 1.0}, external.attractions]
        return [column for by_column in rates for column in by_column or ()]


class Users(Section):
    """A user class. Without `demand`, trade generates its traffic."""

    value_of_time: Positive
    modes: dict[str, ModeKeys] = Field(min_length=1)
    demand: DemandKeys | None = None
    level: Positive = 1.0
    replaces: str | None = None
    value_of_goods: NotNegative | None = None
    value_of_time_spread: NotNegative = 0.0
    value_of_time_segments: int = Field(default=USUAL_SEGMENTS, ge=2, le=50)
    period_elasticity: float = Field(default=0.0, le=0)

    @model_validator(mode="after")
    def _spread_is_of_the_logarithm(self) -> Self:
        if self.value_of_time_spread > WIDEST_SPREAD:
            raise ValueError(
                f"value_of_time_spread is {self.value_of_time_spread:g}, and at most {WIDEST_SPREAD:g} is "
                "allowed. Give the standard deviation of the logarithm, such as 0.6, and not one in money."
            )
        return self

    @property
    def segment_count(self) -> int:
        return self.value_of_time_segments if self.value_of_time_spread else 1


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

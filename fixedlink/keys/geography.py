"""The study file's regions, zones, layers and link types, and the works that alter the links."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from fixedlink.errors import suggestion
from fixedlink.formats.known import NETWORKS, format_of
from fixedlink.formats.sources import frame_path, reading_of
from fixedlink.keys.base import Count, File, NotNegative, Positive, Section
from fixedlink.network.delay import DELAYS, FUNCTIONS
from fixedlink.network.users import Periods

Cell = str | int | float | bool
Selector = dict[str, Cell | list[Cell]]
ByVehicle = NotNegative | dict[str, NotNegative]
ByWay = str | Annotated[list[str], Field(min_length=2, max_length=2)]

UNITS = {
    "length": {"km": 1.0, "metres": 1e-3, "miles": 1.609344, "feet": 0.0003048},
    "time": {"hours": 1.0, "minutes": 1 / 60, "seconds": 1 / 3600},
    "speed": {"kph": 1.0, "mph": 1.609344},
}
_HOURS_IN_A_YEAR = 8760.0


class RegionKeys(Section):
    file: File
    id: str
    group: str | None = None
    name: str | None = None


class StationKeys(Section):
    """External stations, where traffic enters and leaves the study area."""

    file: File
    id: str
    node: str | None = None


class FocusKeys(Section):
    """An area to cut finer: polygons, regions, or a circle."""

    file: File | None = None
    regions: list[str | int] = []
    lon: float | None = Field(default=None, ge=-180, le=360)
    lat: float | None = Field(default=None, ge=-90, le=90)
    radius_km: Positive | None = None
    finer: float = Field(default=4.0, ge=1, le=1e6)

    @model_validator(mode="after")
    def _names_one_area(self) -> Self:
        circle = [value is not None for value in (self.lon, self.lat, self.radius_km)]
        if bool(self.file) + bool(self.regions) + any(circle) != 1 or any(circle) != all(circle):
            raise ValueError("Give one of these: file; regions; or lon, lat and radius_km.")
        return self


class ZoneKeys(Section):
    """Either the user's own zones (`file`), or `places` to cluster."""

    file: File | None = None
    id: str | None = None
    node: str | None = None
    through: bool | None = None
    external: Selector = {}
    stations: StationKeys | None = None
    places: File | None = None
    region: str | None = None
    weight: str | None = None
    per_region: Count = 1
    count: Count | None = None
    focus: FocusKeys | None = None
    connectors: Count = 1
    connector_speed_kph: Positive = 25.0
    reach_km: Positive = 20.0


class Joins(Section):
    layer: str
    within_km: Positive = 1.0
    hours: NotNegative = 0.0


class ColumnKeys(Section):
    """The columns that overrule a link's type: one for both ways, or [as drawn, against that]."""

    speed: ByWay | None = None
    time: ByWay | None = None
    length: ByWay | None = None
    capacity: ByWay | None = None
    capacity_per_lane: ByWay | None = None
    lanes: ByWay | None = None
    toll: ByWay | None = None
    preload: ByWay | None = None
    alpha: ByWay | None = None
    beta: ByWay | None = None

    @property
    def pairs(self) -> dict[str, list[str]]:
        return {key: [value] * 2 if isinstance(value, str) else value for key, value in self if value}


class UnitKeys(Section):
    """A number is the km, hours, km/h or money that one unit stands for."""

    length: Literal["km", "metres", "miles", "feet"] | Positive | None = None
    time: Literal["hours", "minutes", "seconds"] | Positive | None = None
    speed: Literal["kph", "mph"] | Positive | None = None
    toll: NotNegative | None = None


class Gmns(Section):
    """What a GMNS network's own files get wrong, or leave open."""

    one_way: bool | None = None
    zero: Literal["closed", "blank"] | None = None
    capacity: Literal["lane", "link"] | None = None
    zone_node: Literal["centroid", "central"] | None = None
    period: Count | None = None
    car_uses: list[str] = []


class Layer(Section):
    file: File
    id: str | None = None
    name: str | None = None
    type: str | None = None
    direction: str | None = None
    from_node: str | None = None
    to_node: str | None = None
    columns: ColumnKeys = ColumnKeys()
    units: UnitKeys = UnitKeys()
    nodes: File | None = None
    level: str | None = None
    bridge: str | None = None
    tunnel: str | None = None
    junctions: Literal["ends", "vertices", "crossings"] = "vertices"
    osm: bool = True
    drop_classes: list[str] = []
    gmns: Gmns = Gmns()
    planned: str | dict[str, Selector] | None = None
    where: Selector = {}
    joins: Joins | None = None
    terminals: Literal["zones"] | File | None = Field(default=None, union_mode="left_to_right")

    @model_validator(mode="after")
    def _has_both_nodes(self) -> Self:
        if (self.from_node is None) != (self.to_node is None):
            raise ValueError("Give both from_node and to_node, or neither.")
        return self

    @property
    def crs(self) -> str | None:
        return reading_of(self.file).crs

    @property
    def format(self) -> str | None:
        """The format of a file that lists nodes and links, and `None` for a plain table or GIS layer."""
        if known := format_of(self.file, NETWORKS):
            return known.name
        suffix = self.file.suffix.lower()
        return (
            "gmns" if suffix != ".gdb" and self.file.is_dir() and not any(self.file.glob("*.shp")) else None
        )


class PeriodValues(Section):
    """The keys of a link type that may have other values in a period."""

    speed_kph: Positive | None = None
    speed_factor: Positive | None = None
    capacity: Positive | None = None
    capacity_per_lane: Positive | None = None
    lanes: Positive | None = None
    banned: list[str] | None = None
    headway_hours: NotNegative | None = None
    delay_hours: NotNegative | None = None
    toll_per_km: ByVehicle | None = None
    toll: ByVehicle | None = None

    @property
    def as_type(self) -> "LinkType":
        """A link type in which just these keys are set."""
        return LinkType.model_construct(**{key: value for key, value in self if value is not None})


class LinkType(Section):
    speed_kph: Positive | None = None
    speed_factor: Positive = 1.0
    capacity: Positive | None = None
    capacity_per_lane: Positive | None = None
    lanes: Positive | None = None
    preload_share: NotNegative = 0.0
    local_aadt: NotNegative | None = None
    local_density_power: NotNegative = 0.0
    delay_function: Literal[DELAYS] = "bpr"  # type: ignore[valid-type]
    alpha: NotNegative = 0.15
    beta: float = Field(default=4.0, ge=1)
    period_hours: Positive = 1.0
    banned: list[str] = []
    limited_access: bool = False
    carried: bool = False
    headway_hours: NotNegative = 0.0
    delay_hours: NotNegative = 0.0
    cost_factor: NotNegative = 1.0
    toll_per_km: ByVehicle = 0.0
    toll: ByVehicle = 0.0
    fare_per_km: ByVehicle = 0.0
    fare: ByVehicle = 0.0
    avoidable_share: float | None = Field(default=None, ge=0, le=1)
    closed_in: list[str] = []
    periods: dict[str, PeriodValues] = {}

    def with_periods(self, key: str) -> dict[str, "LinkType"]:
        """Return these keys and each period's, by where they stand, if these stand at `key`."""
        return {key: self} | {f"{key}.periods.{name}": keys.as_type for name, keys in self.periods.items()}

    @model_validator(mode="after")
    def _has_its_parameter(self) -> Self:
        if not FUNCTIONS[self.delay_function].has_usual_alpha and "alpha" not in self.model_fields_set:
            raise ValueError(
                f"delay_function is {self.delay_function!r}, for which alpha has no default. Give it."
            )
        return self

    @model_validator(mode="after")
    def _has_one_local_traffic(self) -> Self:
        if self.preload_share and self.local_aadt:
            raise ValueError("preload_share and local_aadt both give the local traffic. Delete one of them.")
        return self


def overruled(types: Mapping[str, LinkType], given: Mapping[str, LinkType]) -> dict[str, LinkType]:
    """Return `types` with the keys that are `given`. A class of OpenStreetMap keeps its other defaults."""
    stated = {
        name: {key: getattr(keys, key) for key in keys.model_fields_set} for name, keys in given.items()
    }
    return {name: keys.model_copy(update=stated.get(name, {})) for name, keys in types.items()}


class PeriodKeys(Section):
    hours_per_year: Positive
    share: NotNegative | dict[str, NotNegative] = 0.0
    preload_factor: NotNegative = 1.0


class Entry(Section):
    """What a vehicle pays each time that it passes onto some lines from any other link."""

    layer: str
    where: Selector | Annotated[list[Selector], Field(min_length=1)] = {}
    toll: ByVehicle = 0.0
    delay_hours: NotNegative = 0.0

    @property
    def selectors(self) -> list[Selector]:
        return self.where if isinstance(self.where, list) else [self.where]

    @property
    def ramp(self) -> LinkType:
        """The keys of the link by which traffic enters."""
        return LinkType.model_construct(toll=self.toll, delay_hours=self.delay_hours)


class NetworkKeys(Section):
    hours_per_year: Positive | None = None
    local_value_of_time: NotNegative | None = None
    local_radius_km: Positive = 2.0
    snap_m: float = Field(default=1.0, ge=0, le=100)
    periods: dict[str, PeriodKeys] = {}
    layers: dict[str, Layer] = Field(min_length=1)
    link_types: dict[str, LinkType] = {}
    entries: dict[str, Entry] = {}

    @model_validator(mode="after")
    def _own_speeds_need_no_type(self) -> Self:
        for name, layer in self.layers.items():
            if layer.type is None and (layer.format or layer.columns.speed or layer.columns.time):
                self.link_types.setdefault(name, LinkType())
        return self

    def unknown_periods(self, key: str, names: Iterable[str]) -> Iterator[str]:
        """Yield a fault for each of the names at `key` that is no period's."""
        for name in names:
            if name not in self.periods:
                hint = suggestion(name, self.periods) if self.periods else "Define it in network.periods."
                yield f"{key}: there is no period {name!r}. {hint}"

    @property
    def modelled_periods(self) -> Periods:
        periods = [[period.hours_per_year, period.preload_factor] for period in self.periods.values()]
        return Periods(*np.array(periods or [[self.hours_per_year or _HOURS_IN_A_YEAR, 1.0]]).T)

    @property
    def preload_hours_per_year(self) -> float:
        """A year's local traffic over that of an hour whose `preload_factor` is 1."""
        periods = self.modelled_periods
        return float(periods.hours_per_year @ periods.preload_factor)


class Add(Section):
    file: File
    layer: str
    type: str | None = None
    interchanges: File | None = None
    within_m: Positive = 50.0


class Close(Section):
    layer: str
    where: Selector = {}
    periods: list[str] = []
    """Without any, it holds in all."""


class CloseLine(Close):
    """No study file has one: a screen names a line by its place, since its file may have no ids."""

    line: int


class SetKeys(LinkType):
    type: str | None = None


class Change(Close):
    set: SetKeys

    @model_validator(mode="after")
    def _may_differ_by_period(self) -> Self:
        if self.periods and (fixed := sorted(self.set.model_fields_set - set(PeriodValues.model_fields))):
            raise ValueError(
                f"{' and '.join(fixed)} cannot be set for some periods only. Delete periods, or set only "
                f"these: {', '.join(PeriodValues.model_fields)}."
            )
        return self

    @field_validator("set")
    @classmethod
    def _leaves_local_aadt(cls, keys: SetKeys) -> SetKeys:
        if given := sorted(keys.model_fields_set & {"local_aadt", "local_density_power"}):
            raise ValueError(
                f"works cannot set {' or '.join(given)}, which only a link type has. To alter these lines' "
                "local traffic, set preload_share."
            )
        return keys


class Works(Section):
    """What a base year, a baseline or a project does to the links."""

    build: list[str | int] = []
    add: list[Add] = []
    close: list[Close] = []
    change: list[Change] = []

    @property
    def has_works(self) -> bool:
        return any(getattr(self, verb) for verb in Works.model_fields)

    @field_validator("add", mode="before")
    @classmethod
    def _name_frames(cls, adds: object) -> object:
        """From Python, a `file` may be a GeoDataFrame."""
        if not isinstance(adds, list):
            return adds
        return [
            add | {"file": frame_path(add["file"], "drawn" if number == 1 else f"drawn_{number}")}
            if isinstance(add, dict) and hasattr(add.get("file"), "iloc")
            else add
            for number, add in enumerate(adds, 1)
        ]

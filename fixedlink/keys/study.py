"""Every key of the study file, with its type and default, and what to say of one that is wrong."""

import re
from typing import Any, Literal, TypeVar

from pydantic import Field, SerializeAsAny
from pydantic_core import ErrorDetails

from fixedlink.keys.appraisal import AppraisalKeys, CostKeys, DynamicsKeys, Externalities, FuelKeys, Year
from fixedlink.keys.base import Count, Positive, Section
from fixedlink.keys.calibration import CalibrationKeys
from fixedlink.keys.economy import GatewayKeys, GatewayPoints, PlantCapacity, ShockKeys
from fixedlink.keys.geography import Close, NetworkKeys, RegionKeys, Works, ZoneKeys
from fixedlink.keys.labour import CommutingKeys, LabourKeys
from fixedlink.keys.observed import Observed, Outcomes
from fixedlink.keys.sweep import Sweep
from fixedlink.keys.transport import ChoiceKeys, SkimChange, SkimKeys, Users, VehicleKeys
from fixedlink.network.sampling import USUAL_PAIRS

Keys = TypeVar("Keys", bound=Section)


class Changes(Works, ShockKeys):
    """What a baseline or a project does to the links, the skims and the economy."""

    skims: list[SkimChange] = []
    plant_capacity: list[PlantCapacity] = []

    @property
    def shock_keys(self) -> list[str]:
        return [key for key in ShockKeys.model_fields if getattr(self, key) != getattr(Changes(), key)]

    @property
    def has_shocks(self) -> bool:
        return bool(self.shock_keys)


class Stage(Changes):
    opening_year: Year


class BaselineKeys(Changes):
    stages: list[Stage] = []


class ProjectKeys(Changes, CostKeys):
    title: str = ""
    description: str = ""
    select_links: list[Close] = []
    together: list[str] = []
    announcement_year: Year | None = None
    opening_year: Year | None = None
    stages: list[Stage] = []
    outcomes: Outcomes | None = None
    days: Positive | None = None
    responds: list[Literal["trade", "destinations"]] = []


class SolverKeys(Section):
    method: Literal["simultaneous", "iterate"] = "simultaneous"
    max_steps: Count = 100
    threads: Count | None = None
    memory_gib: Positive | None = None
    pairs: Count = USUAL_PAIRS
    seed: int = Field(default=0, ge=0)


class ExportKeys(Section):
    """Which OMX files each project writes."""

    trips: bool = False
    skims: bool = False


class Study(Section):
    title: str = ""
    currency: str = ""
    regions: RegionKeys | None = None
    zones: ZoneKeys = ZoneKeys()
    economy: SerializeAsAny[Section] | None = None
    """The `keys` of its kind, which `models/kinds` chooses."""
    network: NetworkKeys | None = None
    skims: SkimKeys | None = None
    vehicles: dict[str, VehicleKeys] = {}
    users: dict[str, Users] = {}
    choice: ChoiceKeys = ChoiceKeys()
    solver: SolverKeys = SolverKeys()
    baseline: BaselineKeys = BaselineKeys()
    projects: dict[str, ProjectKeys] = Field(min_length=1)
    base_year: Works = Works()
    appraisal: AppraisalKeys | None = None
    dynamics: DynamicsKeys | None = None
    externalities: Externalities = Externalities()
    fuel: dict[str, FuelKeys] = {}
    years: dict[str, dict[str, Any]] = {}
    """By year and dotted key. `study/file.py` checks them, and leaves only the values that differ."""
    observed: Observed = Observed()
    calibration: CalibrationKeys | None = None
    export: ExportKeys = ExportKeys()
    sweep: Sweep | None = None
    scenarios: dict[str, dict[str, Any]] = {}
    sources: dict[str, Any] = {}

    def economy_as(self, keys: type[Keys]) -> Keys:
        """For code that serves one kind of economy."""
        assert isinstance(self.economy, keys)
        return self.economy

    @property
    def gateways(self) -> GatewayPoints | None:
        return self.economy.gateways if isinstance(self.economy, GatewayKeys) else None

    @property
    def commuting(self) -> CommutingKeys | None:
        return self.economy.commuting if isinstance(self.economy, LabourKeys) else None

    @property
    def weights_are_people(self) -> bool:
        """The zones' weights count heads if they are named so, or a gravity model takes them to."""
        by_head = any(users.demand and users.demand.by_head for users in self.users.values())
        return by_head or "pop" in (self.zones.weight or "").lower()

    @property
    def method(self) -> Literal["simultaneous", "iterate"]:
        return "iterate" if self.choice.route == "equilibrium" else self.solver.method

    @property
    def all_changes(self) -> dict[str, Changes]:
        """The baseline's and each project's, by their keys in the study file."""
        projects = {f"projects.{name}": project for name, project in self.projects.items()}
        return {"baseline": self.baseline, **projects}

    @property
    def all_works(self) -> dict[str, Works]:
        """The base year's as well."""
        return {"base_year": self.base_year, **self.all_changes}

    @property
    def trade_classes(self) -> list[str]:
        """The user classes whose traffic trade generates, in the order of the skims."""
        if self.skims:
            return list(self.skims.users) or ["trade"]
        return [name for name, users in self.users.items() if users.demand is None]


class NetworkStudy(Study):
    """A study that has a network, and so needs vehicles and users."""

    network: NetworkKeys
    vehicles: dict[str, VehicleKeys] = Field(min_length=1)
    users: dict[str, Users] = Field(min_length=1)


def explain(errors: list[ErrorDetails], data: Any, table: str) -> list[str]:
    """Return one sentence for each faulty key of a table, though pydantic reports each branch of a union."""
    by_key: dict[str, list[ErrorDetails]] = {}
    for error in errors:
        by_key.setdefault(_key(error, data, table), []).append(error)
    faults = []
    for key, key_errors in by_key.items():
        telling = [error for error in key_errors if not error["type"].endswith("_type")]
        if not telling and any(other.startswith(f"{key}.") for other in by_key):
            continue  # the other branch got further
        telling = telling or key_errors
        first = telling[0]
        if first["type"] == "missing":
            faults.append(f"{key} is missing. Add it.")
        elif first["type"] in ("unknown_key", "value_error"):
            faults.append(f"{key or 'top level'}: {first['msg'].removeprefix('Value error, ')}")
        else:
            wants = " or ".join(dict.fromkeys(_requirement(error) for error in telling))
            faults.append(f"{key} is {first['input']!r}. It should {wants}.")
    return faults


def _requirement(error: ErrorDetails) -> str:
    if error["type"] in ("dict_type", "model_type"):
        return "be a table"
    if error["type"] == "path_type":
        return "be a file's name"
    wanted = re.sub(r"^\w+ should | after validation.*", "", error["msg"])
    return wanted.replace("a valid i", "an i").replace("a valid ", "a ")


def _key(error: ErrorDetails, data: Any, table: str) -> str:
    """Return the dotted key of an error, without the names that pydantic gives a union's branches."""
    key = f".{table}" if table else ""
    for depth, part in enumerate(error["loc"], 1):
        if isinstance(data, dict) and part in data:
            key, data = f"{key}.{part}", data[part]
        elif key in (".sweep.vary", ".sweep.uncertain"):  # a dotted key that TOML has nested
            key, data = f"{key}.{part}", None
        elif isinstance(data, list) and isinstance(part, int):
            key, data = f"{key}[{part + 1}]", data[part]
        elif error["type"] == "missing" and depth == len(error["loc"]):
            key += f".{part}"
    return key.removeprefix(".")

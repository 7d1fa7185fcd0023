"""Every key of the study file, with its type and default."""

from typing import Literal, TypeVar

from pydantic import Field, SerializeAsAny

from fixedlink.keys.agents import ShockKeys
from fixedlink.keys.appraisal import AppraisalKeys, CostKeys, Externalities, Year
from fixedlink.keys.base import Count, Positive, Section
from fixedlink.keys.dynamics import DynamicsKeys
from fixedlink.keys.economy import GatewayKeys, GatewayPoints
from fixedlink.keys.geography import NetworkKeys, RegionKeys, Works, ZoneKeys
from fixedlink.keys.observed import Observed
from fixedlink.keys.skims import SkimChange, SkimKeys
from fixedlink.keys.sweep import Sweep
from fixedlink.keys.users import ChoiceKeys, Users, VehicleKeys
from fixedlink.keys.vintage import PlantCapacity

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
    together: list[str] = []
    announcement_year: Year | None = None
    opening_year: Year | None = None
    stages: list[Stage] = []


class SolverKeys(Section):
    method: Literal["simultaneous", "iterate"] = "simultaneous"
    max_steps: Count = 100
    threads: Count | None = None
    memory_gib: Positive | None = None


class Study(Section):
    title: str = ""
    currency: str = ""
    regions: RegionKeys | None = None
    zones: ZoneKeys = ZoneKeys()
    economy: SerializeAsAny[Section] | None = None
    """The `keys` of its kind, which `study/kinds` chooses."""
    network: NetworkKeys | None = None
    skims: SkimKeys | None = None
    vehicles: dict[str, VehicleKeys] = {}
    users: dict[str, Users] = {}
    choice: ChoiceKeys = ChoiceKeys()
    solver: SolverKeys = SolverKeys()
    baseline: BaselineKeys = BaselineKeys()
    projects: dict[str, ProjectKeys] = Field(min_length=1)
    appraisal: AppraisalKeys | None = None
    dynamics: DynamicsKeys | None = None
    externalities: Externalities = Externalities()
    observed: Observed = Observed()
    sweep: Sweep | None = None

    def economy_as(self, keys: type[Keys]) -> Keys:
        """For code that serves one kind of economy."""
        assert isinstance(self.economy, keys)
        return self.economy

    @property
    def gateways(self) -> GatewayPoints | None:
        return self.economy.gateways if isinstance(self.economy, GatewayKeys) else None

    @property
    def method(self) -> Literal["simultaneous", "iterate"]:
        return "iterate" if self.choice.route == "equilibrium" else self.solver.method

    @property
    def all_changes(self) -> dict[str, Changes]:
        """The baseline's and each project's, by their keys in the study file."""
        return {"baseline": self.baseline} | {f"projects.{name}": own for name, own in self.projects.items()}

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

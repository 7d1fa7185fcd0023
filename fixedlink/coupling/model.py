"""A study as arrays: all that the solvers need, and no file or geometry."""

from dataclasses import dataclass

from fixedlink.coupling.fitting import FitTargets
from fixedlink.coupling.plan import ShocksByProject
from fixedlink.coupling.solvers import Solver
from fixedlink.network.demand import DemandSource, Zones
from fixedlink.network.links import Graph, Links
from fixedlink.network.users import Choice, Periods, UserClass


@dataclass(frozen=True)
class Travellers:
    """A user class and the source of its base-year traffic."""

    users: UserClass
    demand: DemandSource
    source: str
    """The file or key to blame for demand that cannot be met."""
    bans: str = ""
    """A sentence on bans that the study does not state, for demand that has no path."""


@dataclass(frozen=True)
class Scheme:
    """A graph in its three states."""

    graph: Graph
    base: Links
    baseline: Links
    project: Links
    targets: FitTargets


@dataclass(frozen=True)
class StudyArrays:
    zones: Zones
    zone_names: tuple[str, ...]
    classes: tuple[Travellers, ...]
    periods: Periods
    choice: Choice
    schemes: dict[str, Scheme]
    cost_shaping_classes: tuple[str, ...]
    """Those with a demand of their own, whose costs may shape trade."""
    shocks: ShocksByProject
    solver: Solver

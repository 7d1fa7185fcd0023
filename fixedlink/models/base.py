"""All that a run asks of a kind of economy, stage by stage."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, TypeVar

from fixedlink.appraisal.account import Account
from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.checks import Outcome
from fixedlink.coupling.do_minimum import DoSomething, TransportModel
from fixedlink.coupling.matrix import MatrixModel
from fixedlink.coupling.paths import Timeline
from fixedlink.coupling.solvers import Solver
from fixedlink.coupling.system import FixedShipments, State
from fixedlink.coupling.wardrop import WardropSolver
from fixedlink.economy.dynamic.path import Dynamics
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import Faults, Log
from fixedlink.exchange import Array, Economy, EconomyModel
from fixedlink.keys.base import Section
from fixedlink.keys.files import named_files
from fixedlink.keys.study import Changes, Study
from fixedlink.models.inputs import Accounts, Inputs
from fixedlink.models.skims import SkimTables
from fixedlink.results.tables import Tables
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import BaseSupply, Supply

V = TypeVar("V")
Option = Literal["no network", "shocks", "plant capacity", "dynamics", "scaled years", "fitting"]
NO_TRANSPORT = "network is missing. Add [network], or [skims] with a matrix of distances, times or costs."


class Model(EconomyModel):
    """A kind of economy. The class judges a study's keys and reads its files; an instance is that study's.

    Only `name`, `keys`, `claims` and `build` must be given. The rest defaults to an economy that runs on a
    network, reads each of its files as a table, needs no calibration, takes no option, and reports only the
    account. Once built it never changes, and knows a project only by the keys that it is handed.
    """

    name: ClassVar[str]
    """As in "not supported by an economy of plants"."""
    keys: ClassVar[type[Section]]
    """Of `[economy]`."""
    takes: ClassVar[frozenset[Option]] = frozenset()
    """The other options are refused by name. Shocks and dynamics are written for `StaticEconomy` alone."""
    project_tables: ClassVar[tuple[str, ...]] = ()
    """Those that `tables` may return, so that a user's file of such a name is found before solving."""
    wardrop_solver: ClassVar[type[Solver]] = WardropSolver
    """What couples it to a user equilibrium."""
    base_economy: Economy = FixedShipments.no_trade(0, 0)
    income: float | None = None
    """Of all factors in the base year, where its data say so."""
    cost_shaping_classes: tuple[str, ...] = ()
    """The user classes with a demand of their own, whose costs `estimate_trade` may follow."""
    zone_columns: Sequence[str] = ()
    """The columns of the zones or places that may place its trade."""
    baseline_shocks: Shocks | None = None

    @classmethod
    @abstractmethod
    def claims(cls, economy: Mapping[str, Any]) -> bool:
        """Tell whether an `[economy]`, as it is written, is of this kind."""

    @classmethod
    def faults(cls, study: Study) -> list[str]:
        """Return what is wrong with the study's keys for this kind."""
        faults = [cls.refusal(option, key) for option, key in _options(study) if option not in cls.takes]
        if study.economy and study.regions is None:
            faults.append("regions is missing, and [economy] needs it. Add [regions] with a file and an id.")
        if not study.network and "no network" not in cls.takes:
            faults.append(f"network is missing, which {cls.name} needs. Add [network].")
        return faults

    @classmethod
    def refusal(cls, option: Option, key: str) -> str:
        if option == "plant capacity":
            return f"{key} needs an economy of plants in physical units. Delete it."
        return f"{key} is not supported by {cls.name}. Delete it."

    @classmethod
    def table_files(cls, study: Study) -> list[Path]:
        """Return the files to be read into `Inputs.tables`."""
        return list(named_files(study.economy))

    @classmethod
    def read_accounts(cls, study: Study, geography: Geography, log: Log) -> Accounts | None:
        """Read the files that need readers of their own, into `Inputs.accounts`."""
        return None

    @classmethod
    def check_sound_files(cls, inputs: Inputs, log: Log) -> None:
        """Raise the faults of the files that were read, in a study of which some could not be."""
        if set(cls.table_files(inputs.study)) <= set(inputs.tables):
            cls(inputs, log)

    @classmethod
    def study_tables(cls, study: Study) -> list[str]:
        """Return the names of the tables that `calibration` may return."""
        return []

    @classmethod
    def memory(cls, study: Study, regions: int, sectors: int) -> dict[str, int]:
        """Return the bytes that it needs, by what to have fewer of."""
        return {}

    def __init__(self, inputs: Inputs, log: Log) -> None:
        """Turn its keys and tables into arrays. Large ones wait for `build`, once memory is known to do."""
        self.inputs = inputs
        self.sectors = 0
        self.places = len(inputs.geography.region_ids)
        """The regions, and then any gateways: the origins and destinations of its skims."""
        self.values_of_goods: dict[str, float] = {}
        """What a tonne or trip of each class of trade delivers, at the mill, where its data say so."""

    @abstractmethod
    def build(self, log: Log) -> None:
        """Set `base_economy`, or without a network call `read_skims`."""

    def read_zones(self, supply: BaseSupply, log: Log) -> None:
        """Take what it needs of a network's zones. This is the last step in building it."""

    def scale_traffic(self, factors: Array) -> Self:
        raise NotImplementedError(f"{self.name} can be fitted, and must then scale its traffic.")

    def read_skims(self, places: Sequence[str], log: Log) -> None:
        study, self._place_names = self.inputs.study, places
        reader = SkimTables(study, self.inputs.tables, places)
        self.base_skims = reader.base(self.inputs.geography, log)
        self.baseline_skims = reader.apply_changes(self.base_skims, study.baseline.skims, "baseline", log)

    def with_inputs(self, inputs: Inputs) -> Self:
        """Return the same model in a study with other projects, whose files are in `inputs`."""
        model = copy(self)
        model.inputs = inputs
        return model

    def supply_of(self, name: str, project: Changes, log: Log) -> Any:
        """Return a project's `DoSomething.supply`, without a network: its skims."""
        reader = SkimTables(self.inputs.study, self.inputs.tables, self._place_names)
        return reader.apply_changes(self.baseline_skims, project.skims, f"projects.{name}", log)

    def shocks_of(self, name: str, project: Changes) -> Shocks | None:
        """Return the baseline's shocks and a project's, for `Economy.with_shocks`. `None` if it adds none."""
        return None

    def timeline_of(self, study: Study, name: str, supply: Supply | None) -> Timeline | None:
        """Return the timeline of a project in `study`, or raise the faults that show without solving."""
        return None

    def calibrate_dynamics(self, economy: Economy, log: Log) -> Dynamics | None:
        """Return the model of time, if the study has one, whose base year is that of `economy`."""
        return None

    def transport_without_network(self) -> TransportModel | None:
        """If it has nothing to couple, it returns `None`, and `solve_alone` is called."""
        keys = self.inputs.study.solver
        return MatrixModel(self.base_skims, self.baseline_skims, Solver(keys.method, keys.max_steps))

    def solve_alone(self, log: Log) -> Callable[[DoSomething, Log], tuple[Appraisal, Tables]]:
        """Solve the do-minimum, and return what gives a project's appraisal for one year, and its tables."""
        raise NotImplementedError(f"{self.name} takes a study with no network, and must then appraise it.")

    def calibration(self, economy: Economy) -> tuple[dict[str, Any] | None, Tables]:
        """Return the `calibration` of `summary.json`, and the tables that describe the base year."""
        return None, {}

    def waterfall(self, before: State[Any], after: State[Any], account: Account) -> dict[str, float] | None:
        """Return steps from what the network's users save to what households gain."""
        return None

    def tables(self, transport: TransportModel, outcome: Outcome, log: Log) -> Tables:
        """Return a project's tables. Any `regions` has the columns region, income, ev and ev_percent."""
        return {}


def by_project(study: Study, find: Callable[[str, Changes], V]) -> dict[str, V]:
    """Ask for something of every project, and raise the faults of them all together."""
    faults, answers = Faults(), {}
    for name, project in study.projects.items():
        with faults.gather():
            answers[name] = find(name, project)
    faults.raise_any()
    return answers


def _options(study: Study) -> Iterator[tuple[Option, str]]:
    """Yield each key of the study that only some kinds can honour."""
    for key, changes in study.all_changes.items():
        yield from (("shocks", f"{key}.{name}") for name in changes.shock_keys)
        if changes.plant_capacity:
            yield "plant capacity", f"{key}.plant_capacity"
    if study.dynamics:
        yield "dynamics", "dynamics"
    if study.years:
        yield "scaled years", "years"
    if study.baseline.stages and not study.dynamics:
        yield "scaled years", "baseline.stages"
    for key in ("modelled_years", "value_of_time_growth", "value_of_time_by_year", "regions"):
        if getattr(study.appraisal, key, None):
            yield "scaled years", f"appraisal.{key}"
    for key in ("flows", "fit_demand", "mode_shares"):
        if study.network and getattr(study.observed, key):  # without one, all of [observed] is refused
            yield "fitting", f"observed.{key}"
    if study.network and study.calibration:
        yield "fitting", "calibration"
    for name, users in study.users.items():
        if users.level != 1 and users.demand is None:
            yield "fitting", f"users.{name}.level"

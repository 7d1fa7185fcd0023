"""All that a run asks of a kind of economy, stage by stage."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal

from fixedlink.appraisal.account import Account
from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.projects import Outcome
from fixedlink.coupling.plan import BaseYear, Plan, ShocksByProject
from fixedlink.coupling.solvers import Solver
from fixedlink.coupling.sources import Source
from fixedlink.coupling.system import State
from fixedlink.coupling.wardrop import WardropSolver
from fixedlink.errors import Log
from fixedlink.keys.base import Section
from fixedlink.keys.files import named_files
from fixedlink.keys.study import Study
from fixedlink.models.input_output.accounts import AccountTables
from fixedlink.models.inputs import Inputs
from fixedlink.results.tables import Tables
from fixedlink.supply.reading import Geography

Option = Literal["no network", "shocks", "plant capacity", "dynamics", "scaled years", "fitting"]
NO_TRANSPORT = "network is missing. Add [network], or [skims] with a matrix of distances, times or costs."


class Kind(ABC):
    """The class judges a study's keys and reads its files. An instance is that study's economy, prepared.

    Only `name`, `keys`, `claims` and `source` must be given. The rest defaults to an economy that runs on a
    network, reads each of its files as a table, takes no option, and reports only the account.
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
    def read_accounts(cls, study: Study, geography: Geography, log: Log) -> AccountTables | None:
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
        """Turn its keys and tables into arrays. Large ones wait for `source`, once memory is known to do."""
        self.inputs = inputs
        self.sectors = 0
        self.places = len(inputs.geography.region_ids)
        """The regions, and then any gateways: the origins and destinations of its skims."""
        self.shocks: ShocksByProject = {}
        self.values_of_goods: dict[str, float] = {}
        """What a tonne or trip of each class of trade delivers, at the mill, where its data say so."""

    @abstractmethod
    def source(self, log: Log) -> Source:
        """Return the economy to be coupled to the network."""

    def plans_without_network(self, log: Log) -> Sequence[Plan]:
        """If there are none, `appraise_alone` is called in their place."""
        return []

    def appraise_alone(self, log: Log) -> Iterator[tuple[str, Appraisal, Tables]]:
        """Yield each project's name, its appraisal for one year, and its tables."""
        raise NotImplementedError(f"{self.name} takes a study with no network, and must then appraise it.")

    def calibration(self, base_year: BaseYear) -> tuple[dict[str, Any] | None, Tables]:
        """Return the `calibration` of `summary.json`, and the tables that describe the base year."""
        return None, {}

    def waterfall(self, before: State[Any], after: State[Any], account: Account) -> dict[str, float] | None:
        """Return steps from what the network's users save to what households gain."""
        return None

    def tables(self, plan: Plan, outcome: Outcome, log: Log) -> Tables:
        """Return a project's tables. Any `regions` has the columns region, income, ev and ev_percent."""
        return {}


def _options(study: Study) -> Iterator[tuple[Option, str]]:
    """Yield each key of the study that only some kinds can honour."""
    for key, changes in study.all_changes.items():
        yield from (("shocks", f"{key}.{name}") for name in changes.shock_keys)
        if changes.plant_capacity:
            yield "plant capacity", f"{key}.plant_capacity"
    if study.dynamics:
        yield "dynamics", "dynamics"
    for key in ("modelled_years", "value_of_time_growth"):
        if getattr(study.appraisal, key, None):
            yield "scaled years", f"appraisal.{key}"
    for key in ("flows", "fit_demand", "mode_shares"):
        if study.network and getattr(study.observed, key):  # without one, all of [observed] is refused
            yield "fitting", f"observed.{key}"

"""Westin's economies of plants in physical units: E:9 on a network, and the others without one."""

from collections.abc import Mapping, Sequence
from typing import Any

from fixedlink.appraisal.projects import Outcome
from fixedlink.coupling.plan import Plan
from fixedlink.coupling.sources import Source
from fixedlink.economy.vintage.network import NetworkEconomy
from fixedlink.errors import Log
from fixedlink.keys.economy import Physical
from fixedlink.keys.study import Study
from fixedlink.models.base import Kind, Option, Tables
from fixedlink.models.inputs import Inputs
from fixedlink.models.plants.appraise import appraise_cases
from fixedlink.models.plants.cases import prepare_cases
from fixedlink.models.plants.data import physical_data
from fixedlink.models.plants.network import network_economy
from fixedlink.models.plants.network_tables import network_tables
from fixedlink.models.plants.references import physical_faults
from fixedlink.models.plants.time import rules_of
from fixedlink.models.plants.time_network import network_time_tables
from fixedlink.results.results import ProjectResults


class PhysicalEconomy(Kind):
    name = "an economy of plants in physical units"
    keys = Physical
    takes = frozenset({"no network", "plant capacity"})
    project_tables = (
        *("vintages", "entry", "turnover", "markets", "labour", "labour_limits", "consumption", "carriers"),
        *("market_paths", "vintage_paths"),
    )

    @classmethod
    def claims(cls, economy: Mapping[str, Any]) -> bool:
        if economy.keys() & {"io_table", "interregional_table"}:
            return False
        return economy.get("model") == "vintage" or "market" in economy

    @classmethod
    def faults(cls, study: Study) -> list[str]:
        return physical_faults(study) + super().faults(study)

    @classmethod
    def refusal(cls, option: Option, key: str) -> str:
        if option == "dynamics":
            return f"dynamics is not supported by {cls.name}. Use [economy.time] in its place."
        return super().refusal(option, key)

    @classmethod
    def check_sound_files(cls, inputs: Inputs, log: Log) -> None:
        if set(cls.table_files(inputs.study)) <= set(inputs.tables):
            data = physical_data(inputs)
            if inputs.study.network:
                network_economy(inputs.study, data, log)

    @classmethod
    def memory(cls, study: Study, regions: int, sectors: int) -> dict[str, int]:
        """In E:9's Jacobian, every flow and every pair's carriage may answer to prices in every region."""
        if study.network is None:
            return {}
        modes = sum(len(study.users[name].modes) for name in study.trade_classes)
        return {"regions or sectors": regions**3 * (600 * sectors + (450 + 20 * regions) * modes)}

    def __init__(self, inputs: Inputs, log: Log) -> None:
        super().__init__(inputs, log)
        self._data = physical_data(inputs)
        self._rules = rules_of(inputs, self._data, log)
        self.sectors = len(self._data.sectors)

    def source(self, log: Log) -> Source:
        return Source(network_economy(self.inputs.study, self._data, log))

    def plans_without_network(self, log: Log) -> Sequence[Plan]:
        self._cases = prepare_cases(self.inputs, self._data, self._rules, log)
        return []

    def appraise_alone(self, log: Log) -> dict[str, ProjectResults]:
        return appraise_cases(self.inputs, self._cases, log)

    def tables(self, plan: Plan, outcome: Outcome, log: Log) -> Tables:
        states, economy = (outcome.settled.before, outcome.settled.after), outcome.settled.before.economy
        assert isinstance(economy, NetworkEconomy)
        before, after = (economy.equilibrium(own.prices, own.transport_point.skims) for own in states)
        tables = network_tables(economy.network, before, after)
        return tables | network_time_tables(plan, outcome, self._rules, log) if self._rules else tables

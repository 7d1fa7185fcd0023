"""Westin's economies of plants in physical units: E:9 on a network, and the others without one."""

from collections.abc import Callable, Mapping
from typing import Any

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.checks import Outcome
from fixedlink.coupling.do_minimum import DoSomething, TransportModel
from fixedlink.coupling.wardrop import AlternatingWardropSolver
from fixedlink.economy.vintage.data import VintageData
from fixedlink.economy.vintage.network import NetworkEconomy
from fixedlink.errors import Log
from fixedlink.exchange import Array, Economy, Skims
from fixedlink.keys.economy import Physical, PlantNetworkKeys
from fixedlink.keys.study import Changes, Study
from fixedlink.models.base import Model, Option, Tables
from fixedlink.models.inputs import Inputs
from fixedlink.models.plants.appraise import Cases, case_of, market_of, solve_do_minimum
from fixedlink.models.plants.data import physical_data
from fixedlink.models.plants.network import network_economy
from fixedlink.models.plants.tables import network_tables
from fixedlink.models.plants.time import network_time_tables, rules_of

_HOUSEHOLDS = ("national_household", "households")
_BY_ORIGIN = ("least_cost_by_origin", "given_prices", "limited_sales", "households")


def _transport_faults(study: Study, keys: Physical) -> list[str]:
    if not (study.skims or study.network):
        wanting = [f"{key}.skims" for key, changes in study.all_changes.items() if changes.skims]
        wanting += [f"economy.{key}" for key in ("sectors", "carrier_skill") if getattr(keys, key)]
        return [f"{key} needs [skims], the costs of transport. Add them, or delete it." for key in wanting]
    if keys.market not in ("one_market", "national_household"):
        return []
    return [
        f"economy.market is {keys.market!r}, which has no transport. Delete "
        f"{'[skims]' if study.skims else '[network]'}, or choose another market."
    ]


def _network_faults(study: Study, keys: Physical) -> list[str]:
    if study.network is None:
        given = [key for key in PlantNetworkKeys.model_fields if key in keys.model_fields_set]
        return [f"economy.{key} needs a [network]. Add one, or delete the key." for key in given]
    unsupported = ["economy.carrier_skill"] if keys.carrier_skill else []
    unsupported += [f"{key}.plant_capacity" for key, case in study.all_changes.items() if case.plant_capacity]
    faults = [
        f"{key} is not supported by an economy of plants on a [network]. Delete it." for key in unsupported
    ]
    if (keys.market, keys.closure) != ("households", "budget"):
        faults.append(
            'economy: on a [network] somebody must pay the carriers. Write market = "households" and '
            'closure = "budget", or use [skims].'
        )
    return faults


def _market_faults(keys: Physical) -> list[str]:
    market = keys.market
    households = market in _HOUSEHOLDS
    takes = {
        "closure": households,
        "consumption": households,
        "labour_limits": not households,
        "origins": market in _BY_ORIGIN,
        "elasticities": market == "households",
        "link_limits": market in ("least_cost", "spatial_prices", "transit_prices"),
        "carrier_skill": keys.closure == "budget",
    }
    faults = [
        f"economy.{key} has no meaning with market = {market!r}"
        f"{' and this closure' if key == 'carrier_skill' and households else ''}. Delete it."
        for key, taken in takes.items()
        if getattr(keys, key) is not None and not taken
    ]
    faults += [
        f"economy.{key} is missing, which market = {market!r} needs. Name the table."
        for key in (("consumption", "labour") if households else ("demand",))
        if getattr(keys, key) is None
    ]
    if keys.time and keys.techniques is None and keys.time.saving_rate is not None:
        faults.append("economy.time.saving_rate has nothing to build. Add economy.techniques.")
    return faults


class PhysicalEconomy(Model):
    name = "an economy of plants in physical units"
    wardrop_solver = AlternatingWardropSolver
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
        keys = study.economy_as(Physical)
        faults = _market_faults(keys) + _network_faults(study, keys) + _transport_faults(study, keys)
        return faults + super().faults(study)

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

    def build(self, log: Log) -> None:
        study = self.inputs.study
        if study.network:
            self.base_economy = network_economy(study, self._data, log)
            return
        if study.skims:
            self.read_skims(self._data.regions, log)
        skims = self.baseline_skims if study.skims else None
        baseline = case_of(study, self._data, study.baseline, "baseline", skims)
        self._cases = Cases(*market_of(study.economy_as(Physical), baseline), baseline, self._rules)

    def calibrate(self, unknowns: Array, skims: Skims, log: Log) -> tuple[Economy, Array]:
        assert isinstance(self.base_economy, NetworkEconomy)
        return self.base_economy.calibrated(unknowns, skims), unknowns

    def recalibrate(self, economy: Economy, unknowns: Array, skims: Skims) -> Economy:
        """Only its carriers are calibrated, and not to logsums."""
        return economy

    def supply_of(self, name: str, project: Changes, log: Log) -> VintageData:
        """Return a project's plants and costs."""
        skims = super().supply_of(name, project, log) if self.inputs.study.skims else None
        return case_of(self.inputs.study, self._cases.baseline, project, f"projects.{name}", skims)

    def transport_without_network(self) -> None:
        return None

    def solve_alone(self, log: Log) -> Callable[[DoSomething, Log], tuple[Appraisal, Tables]]:
        return solve_do_minimum(self.inputs, self._cases, log)

    def tables(self, transport: TransportModel, outcome: Outcome, log: Log) -> Tables:
        states, economy = (outcome.settled.before, outcome.settled.after), outcome.settled.before.economy
        assert isinstance(economy, NetworkEconomy)
        before, after = (economy.equilibrium(state.prices, state.transport_point.skims) for state in states)
        tables = network_tables(economy.network, before, after)
        return tables | network_time_tables(transport, outcome, self._rules, log) if self._rules else tables

"""The economy that is calibrated to an input-output table, with or without vintages and dynamics."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fixedlink.appraisal.account import Account
from fixedlink.appraisal.paths import longer_by
from fixedlink.appraisal.projects import Outcome
from fixedlink.coupling.matrix import MatrixPlan
from fixedlink.coupling.plan import BaseYear, Plan
from fixedlink.coupling.solvers import Solver
from fixedlink.coupling.sources import InputOutputSource
from fixedlink.coupling.system import State
from fixedlink.economy import EconomyData, StaticEconomy
from fixedlink.errors import InputError, Log
from fixedlink.exchange import Skims
from fixedlink.keys.economy import AgentKeys, EconomyKeys, EstimationKeys
from fixedlink.keys.files import named_files
from fixedlink.keys.study import Changes, Study
from fixedlink.models.base import NO_TRANSPORT, Kind, Tables
from fixedlink.models.input_output.accounts import AccountTables, read_accounts
from fixedlink.models.input_output.agents import with_agents
from fixedlink.models.input_output.calibration import calibration_summary, calibration_tables
from fixedlink.models.input_output.data import prepare_economy
from fixedlink.models.input_output.estimation import with_estimation
from fixedlink.models.input_output.gateways import with_gateways
from fixedlink.models.input_output.shocks import shocks_of
from fixedlink.models.input_output.tables import input_output_tables
from fixedlink.models.input_output.time_models import MODELS
from fixedlink.models.input_output.vintages import vintage_count
from fixedlink.models.input_output.waterfall import waterfall
from fixedlink.models.inputs import Inputs
from fixedlink.models.skims import SkimTables
from fixedlink.supply.reading import Geography

_BYTES_FOR_A_FLOW = 110  # fitted to the peaks of benchmarks/scale.py
_BYTES_FOR_TWO_UNKNOWNS = 48  # of one region: the preconditioner holds six dense arrays of them


class InputOutput(Kind):
    name = "an economy with an input-output table"
    keys = EconomyKeys
    takes = frozenset({"no network", "shocks", "dynamics", "scaled years", "fitting"})
    project_tables = (
        *("sectors", "sector_benefits", "countries", "country_sectors", "border", "households", "varieties"),
        *("funding", "gateways", "vintages", "entry", "turnover", "paths", "path_benefits"),
    )

    @classmethod
    def claims(cls, economy: Mapping[str, Any]) -> bool:
        return True

    @classmethod
    def faults(cls, study: Study) -> list[str]:
        if study.network or study.skims:
            return super().faults(study)
        return [NO_TRANSPORT, *super().faults(study)]

    @classmethod
    def table_files(cls, study: Study) -> list[Path]:
        """The accounts and the gateways have readers of their own."""
        options = [*AgentKeys.model_fields, *EstimationKeys.model_fields]
        return list(named_files([getattr(study.economy, key) for key in options]))

    @classmethod
    def read_accounts(cls, study: Study, geography: Geography, log: Log) -> AccountTables:
        return read_accounts(study, geography.region_ids, geography.region_groups, log, geography=geography)

    @classmethod
    def check_sound_files(cls, inputs: Inputs, log: Log) -> None:
        if inputs.accounts:
            prepare_economy(inputs.study, inputs.accounts, log)

    @classmethod
    def study_tables(cls, study: Study) -> list[str]:
        keys, names = study.economy_as(EconomyKeys), ["decay", "fit"]
        names += ["interregional_table"] if keys.export_interregional_table else []
        return [*names, "plant_adjustments"] if isinstance(keys.vintages, Path) else names

    @classmethod
    def memory(cls, study: Study, regions: int, sectors: int) -> dict[str, int]:
        paths = 0
        if keys := study.dynamics:
            years = keys.horizon + longer_by(keys.horizon)
            paths = MODELS[keys.model].memory(years, regions, sectors, len(study.trade_classes) or 1)
        # Output, its price, and the pool's price and demand; then the price of imports, and each plant.
        unknowns = sectors * (4 + bool(study.gateways) + vintage_count(study.economy_as(EconomyKeys)))
        return {
            "regions or sectors": _BYTES_FOR_A_FLOW * regions**2 * sectors,
            "sectors": _BYTES_FOR_TWO_UNKNOWNS * regions * unknowns**2,
            "regions, or a shorter dynamics.horizon": paths,
        }

    def __init__(self, inputs: Inputs, log: Log) -> None:
        super().__init__(inputs, log)
        study = inputs.study
        assert inputs.accounts is not None
        data = prepare_economy(study, inputs.accounts, log)
        for option in (with_estimation, with_gateways, with_agents):
            data = option(data, study, inputs.tables, inputs.geography, log)
        if data.margin and not study.trade_classes:
            raise InputError(
                "economy.trade_cost is 'iceberg', but every user class has a demand of its own, so no costs "
                "reach the economy. Name a class in economy.sectors."
            )
        changes: dict[str | None, Changes] = {None: study.baseline}
        changes.update(study.projects.items())
        self.data, self.sectors = data, len(data.labels.sectors)
        self.values_of_goods = _values_of_goods(data)
        self.places += len(data.gateways.names)
        self.shocks = {name: shocks_of(study, data, name) for name, own in changes.items() if own.has_shocks}

    @property
    def skim_tables(self) -> SkimTables:
        places = [*self.data.labels.regions, *self.data.gateways.names]
        return SkimTables(self.inputs.study, self.inputs.tables, places)

    def source(self, log: Log) -> InputOutputSource:
        return InputOutputSource.of(self.data)

    def plans_without_network(self, log: Log) -> list[MatrixPlan]:
        study, reader = self.inputs.study, self.skim_tables
        if self.data.margin is None and not self.data.traffic.per_money.any():
            raise InputError(
                "economy.trade_cost is 'freight', but no sector sends traffic, so the skims would change "
                "nothing. Add economy.sectors, or use 'iceberg'."
            )
        base = reader.base(self.inputs.geography, log)
        skims: dict[str | None, Skims] = {None: reader.changed(base, study.baseline.skims, "baseline")}
        for name, project in study.projects.items():
            skims[name] = reader.changed(skims[None], project.skims, f"projects.{name}")
        solver = Solver(study.solver.method, study.solver.max_steps)
        return [MatrixPlan(self.source(log), base, skims, self.shocks, solver)]

    def calibration(self, base_year: BaseYear) -> tuple[dict[str, Any], Tables]:
        source, economy = base_year.source, base_year.state.economy
        assert isinstance(source, InputOutputSource) and source.trade and isinstance(economy, StaticEconomy)
        tables = calibration_tables(self.inputs.study, source.data, source.trade, economy.benchmark)
        return calibration_summary(source.data, source.trade), tables

    def waterfall(self, before: State[Any], after: State[Any], account: Account) -> dict[str, float]:
        return waterfall(before, after, account)

    def tables(self, plan: Plan, outcome: Outcome, log: Log) -> Tables:
        return input_output_tables(outcome, self.inputs.study.economy_as(EconomyKeys).trade_rows, log)


def _values_of_goods(data: EconomyData) -> dict[str, float]:
    """Return each class's sectors' output over the tonnes or trips that it would send."""
    values, output = {}, data.accounts.output
    for users, name in enumerate(data.labels.users):
        goods = data.traffic.sectors_of(users)
        if sent := output[goods] @ data.traffic.per_money[goods]:
            values[name] = float(output[goods].sum() / sent)
    return values

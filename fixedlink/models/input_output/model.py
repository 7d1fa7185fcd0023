"""The economy that is calibrated to an input-output table, with or without vintages and dynamics."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from fixedlink.appraisal.account import Account
from fixedlink.appraisal.checks import Outcome
from fixedlink.appraisal.paths import longer_by
from fixedlink.coupling.do_minimum import TransportModel
from fixedlink.coupling.memory import remembered
from fixedlink.coupling.paths import Timeline
from fixedlink.coupling.system import FixedShipments, State
from fixedlink.economy import EconomyData, StaticEconomy, TradeEstimate, calibrate, estimate_trade
from fixedlink.economy.calibration.commuting import (
    BothWays,
    CommutingEstimate,
    LabourZones,
    OutwardTrips,
    access_weights,
    estimate_commuting,
)
from fixedlink.economy.calibration.gravity import row_blocks
from fixedlink.economy.calibration.zones import RegionalPattern, zones_of
from fixedlink.economy.dynamic.path import Dynamics
from fixedlink.economy.margins import geometric_mean
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.exchange import (
    AccessWeights,
    Array,
    ClassPattern,
    Economy,
    FreeFlowCosts,
    Skims,
    TripPattern,
    ZoneCosts,
)
from fixedlink.keys.economy import AgentKeys, EconomyKeys, EstimationKeys
from fixedlink.keys.files import named_files
from fixedlink.keys.study import Changes, NetworkStudy, Study
from fixedlink.models.base import NO_TRANSPORT, Model, Tables
from fixedlink.models.input_output.accounts import AccountTables, read_accounts
from fixedlink.models.input_output.agents import vintage_count, with_agents
from fixedlink.models.input_output.calibration import calibration_summary, calibration_tables
from fixedlink.models.input_output.data import prepare_economy, with_estimation, with_gateways
from fixedlink.models.input_output.dynamics import (
    MODELS,
    capital_factor,
    investment_shares,
    links_under,
    read_timeline,
)
from fixedlink.models.input_output.freight import read_zones, weight_columns, with_tonnes
from fixedlink.models.input_output.labour import (
    doubt_cheap_journeys,
    labour_faults,
    labour_zones,
    read_commuting,
    with_labour,
)
from fixedlink.models.input_output.labour_tables import commuting_summary
from fixedlink.models.input_output.shocks import read_shocks
from fixedlink.models.input_output.tables import input_output_tables, waterfall
from fixedlink.models.inputs import Inputs
from fixedlink.models.skims import SkimTables
from fixedlink.network.links import Links
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import BaseSupply, Supply

_BYTES_FOR_A_FLOW = 110  # fitted to the peaks of benchmarks/scale.py
_BYTES_FOR_TWO_UNKNOWNS = 48  # of one region: the preconditioner holds six dense arrays of them


class InputOutput(Model):
    name = "an economy with an input-output table"
    keys = EconomyKeys
    takes = frozenset({"no network", "shocks", "dynamics", "scaled years", "fitting"})
    project_tables = (
        *("sectors", "sector_benefits", "countries", "country_sectors", "border", "households", "varieties"),
        *("funding", "gateways", "vintages", "entry", "turnover", "paths", "path_benefits"),
        *("commuting", "agglomeration"),
    )

    @classmethod
    def claims(cls, economy: Mapping[str, Any]) -> bool:
        return True

    @classmethod
    def faults(cls, study: Study) -> list[str]:
        faults = [*super().faults(study), *labour_faults(study)]
        if study.skims and study.economy_as(EconomyKeys).zone_weights.model_fields_set and not study.network:
            return ["economy.zone_weights needs the zones of a network. Delete it.", *faults]
        return faults if study.network or study.skims else [NO_TRANSPORT, *faults]

    @classmethod
    def table_files(cls, study: Study) -> list[Path]:
        """The accounts and the gateways have readers of their own."""
        options = [*AgentKeys.model_fields, *EstimationKeys.model_fields, "commuting"]
        return list(named_files([getattr(study.economy, key) for key in options]))

    @classmethod
    def read_accounts(cls, study: Study, geography: Geography, log: Log) -> AccountTables:
        return read_accounts(study, geography.region_ids, geography.region_groups, log, geography=geography)

    @classmethod
    def check_sound_files(cls, inputs: Inputs, log: Log) -> None:
        if isinstance(inputs.accounts, AccountTables):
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
        assert isinstance(inputs.accounts, AccountTables)
        data = prepare_economy(study, inputs.accounts, log)
        for option in (with_estimation, with_gateways, with_tonnes, with_agents, with_labour):
            data = option(data, inputs, log)
        if data.margin and not study.trade_classes:
            raise InputError(
                "economy.trade_cost is 'iceberg', but every user class has a demand of its own, so no costs "
                "reach the economy. Name a class in economy.sectors."
            )
        self.data, self.sectors = data, len(data.labels.sectors)
        self.values_of_goods = _values_of_goods(data)
        keys = study.economy_as(EconomyKeys)
        self.zone_columns = [
            *weight_columns(study, data),
            *filter(None, [keys.homes_weight, keys.jobs_weight]),
        ]
        self.places += len(data.gateways.names)
        self.income = float(data.accounts.factors.sum())
        self.trade: TradeEstimate | None = None
        self._zones = zones_of(data)
        self._commuting = read_commuting(data, inputs, log)
        self._labour_zones: LabourZones | None = None
        self.commuting: CommutingEstimate | None = None
        self._access: AccessWeights | None = None
        if data.default_users is None:
            self.cost_shaping_classes = () if data.labels.users else tuple(study.users)
        elif data.default_users not in data.labels.users:
            self.cost_shaping_classes = (data.default_users,)
        if study.baseline.has_shocks:
            self.baseline_shocks = read_shocks(study, data, study.baseline)

    def build(self, log: Log) -> None:
        """Its `base_economy` waits for `estimate_trade`."""
        if self.inputs.study.network:
            return
        has_labour = self._commuting or self.data.agents.agglomeration
        if self.data.margin is None and not self.data.traffic.per_money.any() and not has_labour:
            raise InputError(
                "economy.trade_cost is 'freight', but no sector sends traffic, so the skims would change "
                "nothing. Add economy.sectors, or use 'iceberg'."
            )
        self._labour_zones = labour_zones(self._zones, len(self.data.labels.regions), self.inputs, None)
        self.read_skims([*self.data.labels.regions, *self.data.gateways.names], log)

    def read_zones(self, supply: BaseSupply, log: Log) -> None:
        self._zones = read_zones(self.data, self.inputs, supply, log)
        self._labour_zones = labour_zones(self._zones, len(self.data.labels.regions), self.inputs, supply)

    def estimate_trade(self, costs: FreeFlowCosts, log: Log) -> Self:
        """Trade is estimated from the accounts, and held while the network is solved."""
        if self.trade:  # `scale_traffic` has left nothing to estimate
            return self
        log.progress("Estimating trade")
        zones = costs()
        model = self._with_commuters(zones, log)
        data, of_commuters = model.data, self._commuting and self._commuting.terms.users
        followed = zones.followed or [cost for at, cost in enumerate(zones.by_class) if at != of_commuters]
        followed = followed or zones.by_class
        if not zones.followed and data.default_users is not None:
            followed = [zones.by_class[data.labels.users.index(data.default_users)]]
        layout = replace(self._zones, km=self._lengths(zones))
        arguments = replace(data, zones=layout), list(zones.by_class), _geometric_mean(followed)
        model.trade = remembered(estimate_trade, *arguments, log=log)
        if model.trade.per_money is not None:
            model.data = replace(data, traffic=replace(data.traffic, per_money=model.trade.per_money))
        model.base_economy = model._base_traffic()
        _note_per_unit(self.inputs.study.economy_as(EconomyKeys), model.data, log)
        if (keys := data.agents.agglomeration) and self.inputs.study.network:
            assert self._labour_zones
            commuters, pay = data.agents.commuters, model.trade.accounts.factors[..., keys.labour].sum(axis=1)
            jobs = commuters.workers.sum(axis=0) if commuters else pay
            model._access = access_weights(self._labour_zones, jobs, zones.by_class[keys.users], keys.decay)
        return model

    def _with_commuters(self, zones: ZoneCosts, log: Log) -> Self:
        model = copy(self)
        if self._commuting:
            cost = zones.by_class[self._commuting.terms.users]
            model.commuting = remembered(
                estimate_commuting, self._commuting, self._labour_zones, cost, log=log
            )
            doubt_cheap_journeys(model.commuting.commuters, self.inputs.study, log)
            model.data = replace(
                self.data, agents=replace(self.data.agents, commuters=model.commuting.commuters)
            )
        return model

    def _base_traffic(self) -> FixedShipments:
        assert self.trade
        shipments = self.trade.shipments.copy()
        if commuters := self.data.agents.commuters:
            outward, regions = commuters.base_journeys, len(commuters.workers)
            shipments[commuters.terms.users, :regions, :regions] = outward + outward.T
        return FixedShipments.at_base_prices(shipments)

    def class_pattern(self, trade_class: int) -> ClassPattern:
        agents = self.data.agents
        access = self._access if agents.agglomeration and agents.agglomeration.users == trade_class else None
        if not (agents.commuters and agents.commuters.terms.users == trade_class):
            return ClassPattern(self.trade_pattern(trade_class), access=access)
        assert self._labour_zones
        outward = OutwardTrips(agents.commuters, self._labour_zones)
        return ClassPattern(BothWays(outward), outward, access)

    def _lengths(self, zones: ZoneCosts) -> dict[int, Array]:
        """Return the km between zones for each sector that counts towards a haul."""
        goods = [good for haul in self.data.estimation.hauls for good in haul.goods]
        if not goods:
            return {}
        if not self.inputs.study.network:  # the skims are then themselves in km
            return dict.fromkeys(goods, zones.by_class[0])
        assert zones.km
        of_class = cache(zones.km)
        return {good: of_class(int(self.data.traffic.users[good])) for good in goods}

    def trade_pattern(self, trade_class: int) -> TripPattern | None:
        assert self.trade
        if self.trade.patterns:
            return self.trade.patterns[trade_class]
        return RegionalPattern(self.trade.shipments[trade_class], self._zones)

    def scale_traffic(self, factors: Array) -> Self:
        """Trade stays as it was estimated, since the base year's traffic was fitted on that pattern."""
        assert self.trade
        model, traffic, trade = copy(self), self.data.traffic, self.trade
        by_sector = np.append(factors, 1)[traffic.users]
        model.data = replace(self.data, traffic=replace(traffic, per_money=traffic.per_money * by_sector))
        model.trade = replace(
            trade,
            shipments=trade.shipments * factors[:, None, None],
            tonne_km=None if trade.tonne_km is None else trade.tonne_km * by_sector,
            patterns=tuple(pattern.scaled(factors[at]) for at, pattern in enumerate(trade.patterns)),
        )
        if commuters := self.data.agents.commuters:
            terms = replace(
                commuters.terms, road_share=commuters.terms.road_share * factors[commuters.terms.users]
            )
            model.data = replace(
                model.data, agents=replace(self.data.agents, commuters=replace(commuters, terms=terms))
            )
        model.base_economy = model._base_traffic()
        return model

    def calibrate(self, unknowns: Array, skims: Skims, log: Log) -> tuple[Economy, Array]:
        log.progress("Calibrating the economy")
        economy = StaticEconomy(remembered(calibrate, self.data, self.trade, skims, log=log))
        return economy, economy.start()

    def shocks_of(self, name: str, project: Changes) -> Shocks | None:
        study = self.inputs.study
        return read_shocks(study, self.data, study.baseline, name, project) if project.has_shocks else None

    def timeline_of(self, study: Study, name: str, supply: Supply | None) -> Timeline | None:
        if study.dynamics is None:
            return None

        def supply_under(baseline: Changes, project: Changes) -> Links | Skims:
            if supply and isinstance(study, NetworkStudy):
                return links_under(study, supply, name, baseline, project)
            reader = SkimTables(study, self.inputs.tables, self._place_names)
            skims = reader.apply_changes(self.base_skims, baseline.skims, "baseline", Log())
            return reader.apply_changes(skims, project.skims, f"projects.{name}", Log())

        faults = Faults()
        with faults.gather():
            capital = capital_factor(self.inputs, self.data)
        with faults.gather():
            investment_shares(self.inputs)
        with faults.gather():
            timeline = read_timeline(study, self.data, name, supply_under)
        faults.raise_any()
        shocks = read_shocks(study, self.data, study.baseline, name, study.projects[name])
        MODELS[study.dynamics.model].check(self.inputs, self.data, capital, shocks)
        return timeline

    def calibrate_dynamics(self, economy: Economy, log: Log) -> Dynamics | None:
        if (keys := self.inputs.study.dynamics) is None:
            return None
        assert isinstance(economy, StaticEconomy)
        log.progress("Calibrating the dynamics")
        investment, capital = investment_shares(self.inputs), capital_factor(self.inputs, self.data)
        return MODELS[keys.model].build(self.inputs, economy.benchmark, investment, capital, log)

    def calibration(self, economy: Economy) -> tuple[dict[str, Any], Tables]:
        assert self.trade and isinstance(economy, StaticEconomy)
        keys = self.inputs.study.economy_as(EconomyKeys)
        tables = calibration_tables(keys, self.data, self.trade, economy.benchmark)
        summary = calibration_summary(self.data, self.trade)
        return summary | (commuting_summary(self.commuting) if self.commuting else {}), tables

    def waterfall(self, before: State[Any], after: State[Any], account: Account) -> dict[str, float]:
        return waterfall(before, after, account)

    def tables(self, transport: TransportModel, outcome: Outcome, log: Log) -> Tables:
        assert self.trade
        trade_rows = self.inputs.study.economy_as(EconomyKeys).trade_rows
        return input_output_tables(self.data, self.trade, outcome, trade_rows, log)


def _geometric_mean(costs: Sequence[Array]) -> Array:
    """By blocks, since a stack of the zones' costs may not fit in memory."""
    if len(costs) == 1:
        return costs[0]
    mean = np.empty(costs[0].shape)
    for rows in row_blocks(len(mean), len(mean)):
        mean[rows] = geometric_mean(np.array([cost[rows] for cost in costs]))
    return mean


def _note_per_unit(keys: EconomyKeys, data: EconomyData, log: Log) -> None:
    for users, file in keys.tonnes.items():
        goods, per_unit = (
            data.traffic.sectors_of(data.labels.users.index(users)),
            data.traffic.per_money * keys.unit,
        )
        found = listing(
            (f"{per_unit[good]:.4g} for {data.labels.sectors[good]}" for good in goods), len(goods)
        )
        log.note(f"With {file.name}, per_unit of {users} is {found}.")


def _values_of_goods(data: EconomyData) -> dict[str, float]:
    """Return each class's sectors' output over the tonnes or trips that it would send."""
    values, output = {}, data.accounts.output
    for users, name in enumerate(data.labels.users):
        goods = data.traffic.sectors_of(users)
        if any(table.goods[0] in goods for table in data.estimation.tonnes):  # not known before trade is
            continue
        if sent := output[goods] @ data.traffic.per_money[goods]:
            values[name] = float(output[goods].sum() / sent)
    return values

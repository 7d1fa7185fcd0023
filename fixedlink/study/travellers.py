"""Turn the study's vehicles and user classes into the network's, each with the source of its demand."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fixedlink.coupling.od_pairs import Travellers
from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.formats.files import read_zone_matrix
from fixedlink.keys.geography import Change
from fixedlink.keys.study import NetworkStudy
from fixedlink.keys.transport import DemandKeys
from fixedlink.models.inputs import Inputs, matrix_of
from fixedlink.network.gravity import Purpose
from fixedlink.network.trade_tables import FromTrade
from fixedlink.network.trip_tables import FromMatrix, GravityModel
from fixedlink.network.users import Mode, UserClass, Vehicle
from fixedlink.study.growth import grown, growth_factors
from fixedlink.study.trip_ends import matrix_purpose, tides_of, trip_end_factors, trip_purposes
from fixedlink.supply.supply import BaseSupply


def _vehicle(study: NetworkStudy, name: str) -> Vehicle:
    vehicle, layers = study.vehicles[name], list(study.network.layers)
    return Vehicle(
        index=list(study.vehicles).index(name),
        layers=tuple(layers.index(layer) for layer in vehicle.layers),
        **vehicle.model_dump(exclude={"layers", "osm"}, exclude_none=True),
    )


def _user_class(study: NetworkStudy, name: str) -> UserClass:
    users = study.users[name]
    total_weight = sum(mode.weight for mode in users.modes.values())  # only their ratios count
    modes = tuple(
        Mode(
            key,
            tuple(_vehicle(study, vehicle) for vehicle in mode.vehicles),
            weight=mode.weight / total_weight,
            **mode.model_dump(exclude={"vehicles", "weight"}),
        )
        for key, mode in users.modes.items()
    )
    shares = [
        period.share.get(name, 0.0) if isinstance(period.share, dict) else period.share
        for period in study.network.periods.values()
    ] or [1.0]
    return UserClass(
        name,
        users.value_of_time,
        modes,
        _as_shares(shares),
        value_of_time_spread=users.value_of_time_spread,
        value_of_time_segments=users.value_of_time_segments,
        period_elasticity=users.period_elasticity,
    )


def _as_shares(amounts: Sequence[float]) -> tuple[float, ...]:
    return tuple(float(amount / sum(amounts)) if any(amounts) else 1 / len(amounts) for amount in amounts)


def travellers(study: NetworkStudy, inputs: Inputs, supply: BaseSupply, name: str, log: Log) -> Travellers:
    """`study` may have other numbers than that of the `inputs`."""
    users, demand, key = _user_class(study, name), study.users[name].demand, f"users.{name}.demand"
    if "value_of_time_segments" in study.users[name].model_fields_set and not users.value_of_time_spread:
        log.note(f"users.{name}.value_of_time_segments is not used, since it has no value_of_time_spread.")
    periods = tuple(study.network.periods)
    if demand is None:
        return _generated(study, users)
    elasticity = demand.elasticity if demand.destinations == "fixed" else 0.0
    if elasticity != demand.elasticity:
        log.warn(
            f"{key}.elasticity is not used, since destinations is {demand.destinations!r}: each zone keeps "
            "its number of trips, and the decay says how they respond. Delete it."
        )
    if elasticity and not users.period_elasticity and _links_differ_by_period(study):
        log.warn(
            f"{name} has an elasticity but no choice of period, so what one period costs deters the trips of "
            f"all periods alike. Give users.{name}.period_elasticity: at {elasticity:g}, each period answers "
            "to its own cost, and below that trips move between them."
        )
    growth = growth_factors(study, inputs, supply, name, log)
    if demand.has_matrix:
        ids = list(supply.zones["zone"])
        matrices = _matrices(study, inputs, ids, name, demand, log)
        trips = sum(matrices[1:], matrices[0])
        if (factors := trip_end_factors(key, demand, supply)) is not None:
            trips = csr_array(trips * factors[0][:, None] * factors[1])
        trips = grown(trips, growth, f"{key}.growth", ids, log)
        source = FromMatrix(
            trips, elasticity, matrix_purpose(key, demand, trips.sum(axis=1), trips.sum(axis=0))
        )
        if demand.periods:
            source = replace(source, by_period=tuple(matrices))
            users = replace(users, period_shares=_as_shares([matrix.sum() for matrix in matrices]))
        return Travellers(users, source, listing(file.name for file in demand.files), period_names=periods)
    purposes = trip_purposes(study, inputs.geography, supply, name, users.local_vehicle.load, growth, log)
    if any(purpose.tides is not None for purpose in purposes):
        users, purposes = _all_tidal(users, purposes)
    advice = f"If they are an island, set {key}.destinations to 'balanced'." * (
        demand.destinations == "fixed"
    )
    return Travellers(users, GravityModel(purposes, elasticity), key, advice, period_names=periods)


def _generated(study: NetworkStudy, users: UserClass) -> Travellers:
    keys, periods, tides = study.users[users.name], tuple(study.network.periods), None
    commuting = study.commuting if study.commuting and study.commuting.users == users.name else None
    if commuting and commuting.periods:
        tides = tides_of(study, commuting.periods)
        users = replace(users, period_shares=_as_shares(tides.sum(axis=0).tolist()))
    source = "economy.commuting" if commuting else "economy.sectors"
    return Travellers(users, FromTrade(tides), source, "", keys.level, periods, keys.replaces)


def _links_differ_by_period(study: NetworkStudy) -> bool:
    works = [work for each in study.all_works.values() for work in (*each.close, *each.change)]
    types = [*study.network.link_types.values(), *(work.set for work in works if isinstance(work, Change))]
    return any(work.periods for work in works) or any(keys.periods or keys.closed_in for keys in types)


def _matrices(
    study: NetworkStudy, inputs: Inputs, zone_ids: list[str], name: str, demand: DemandKeys, log: Log
) -> list[csr_array]:
    """Return a class's yearly trips: one matrix, or one for each of the network's periods."""
    trips = {}
    for period, keys in demand.matrices.items():
        assert keys.matrix
        # `check` goes on without a matrix that has a fault, which reading it again then names.
        matrix = inputs.matrices.get(matrix_of(name, period))
        matrix = matrix or read_zone_matrix(keys.matrix, keys.name, keys.lookup, log)
        if study.zones.file and (unknown := sorted(set(matrix.ids) - set(zone_ids))):
            hint = f"The zones are those of {study.zones.file.name}. {suggestion(unknown[0], zone_ids)}"
            matrix = replace(matrix, remedy=f"{matrix.remedy} {hint}")
        trips[period] = csr_array(matrix.on(zone_ids, log)) * (study.users[name].level * (keys.scale or 1.0))
    if not demand.periods:
        return [trips[None]]
    if idle := [period for period in study.network.periods if period not in trips]:
        log.note(f"users.{name}.demand.periods leaves out {listing(idle)}, so {name} has no trips then.")
    none = csr_array((len(zone_ids), len(zone_ids)))
    return [trips.get(period, none) for period in study.network.periods]


def _all_tidal(users: UserClass, purposes: Sequence[Purpose]) -> tuple[UserClass, tuple[Purpose, ...]]:
    """Give the class's shares to the purposes that have none, and those of all its trips to the class."""
    tidal, by_period = [], np.zeros(len(users.period_shares))
    for purpose in purposes:
        usual = np.outer([1 - purpose.homeward, purpose.homeward], users.period_shares)
        tides = usual if purpose.tides is None else purpose.tides
        tidal.append(replace(purpose, tides=tides))
        by_period += purpose.productions.sum() * tides.sum(axis=0)
    return replace(users, period_shares=_as_shares(by_period.tolist())), tuple(tidal)


def with_goods(
    study: NetworkStudy, travellers: Travellers, implied: Mapping[str, float], log: Log
) -> Travellers:
    """Give a class the value of its goods, if modes are chosen by delivered prices (`mode-delivered`)."""
    users = travellers.users
    key, value = f"users.{users.name}.value_of_goods", study.users[users.name].value_of_goods
    if study.choice.mode != "delivered_ces":
        if value is not None:
            log.note(f"{key} is not used, since choice.mode is not 'delivered_ces'.")
        return travellers
    if value is None and users.name in study.trade_classes and len(users.modes) > 1:
        if users.name not in implied:
            raise InputError(
                f"{key} is missing, which choice.mode = 'delivered_ces' needs where no input-output table "
                "implies it. Give the value at the mill of a tonne, or of what a trip delivers."
            )
        value = implied[users.name]
        log.note(f"{key} is taken as {value:,.6g}, from its sectors' output and per_unit.")
    return replace(travellers, users=replace(users, value_of_goods=value or 0.0))

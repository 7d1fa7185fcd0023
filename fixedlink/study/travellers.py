"""Turn the study's vehicles and user classes into the network's, each with the source of its demand."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from fixedlink.coupling.base_year import Travellers
from fixedlink.errors import InputError, Log, suggestion
from fixedlink.formats.zone_matrix import ZoneMatrix
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.demand import FromMatrix, FromTrade, GravityModel
from fixedlink.network.users import Mode, UserClass, Vehicle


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
    return UserClass(name, users.value_of_time, modes, tuple(share / sum(shares) for share in shares))


def travellers(
    study: NetworkStudy, matrices: Mapping[str, ZoneMatrix], name: str, zones: pd.DataFrame, log: Log
) -> Travellers:
    users, demand = _user_class(study, name), study.users[name].demand
    if demand is None:
        return Travellers(users, FromTrade(), "economy.sectors")
    if demand.matrix:
        matrix, ids = matrices[name], list(zones["zone"])
        if study.zones.file and (unknown := sorted(set(matrix.ids) - set(ids))):
            hint = suggestion(unknown[0], ids)
            matrix = replace(
                matrix, remedy=f"{matrix.remedy} The zones are those of {study.zones.file.name}. {hint}"
            )
        trips = matrix.on(ids, log) * (demand.scale or 1.0)
        return Travellers(users, FromMatrix(trips, demand.elasticity), demand.matrix.name)
    assert demand.decay is not None and demand.trips_per_head_per_year is not None
    if zones["weight"].isna().any():
        raise InputError(
            f"users.{name}.demand.trips_per_head_per_year is {demand.trips_per_head_per_year:g}, but the "
            "zones have no population. Name its column in zones.weight."
        )
    trip_ends = demand.trips_per_head_per_year * zones["weight"].to_numpy(float)
    gravity = GravityModel(trip_ends, demand.decay.form, demand.decay.value, demand.elasticity)
    return Travellers(users, gravity, f"users.{name}.demand")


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

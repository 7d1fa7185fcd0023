"""Turn the study's vehicles and user classes into the network's, each with the source of its demand."""

from collections.abc import Mapping
from dataclasses import replace

from scipy.sparse import csr_array

from fixedlink.coupling.od_pairs import Travellers
from fixedlink.errors import InputError, Log, suggestion
from fixedlink.keys.study import NetworkStudy
from fixedlink.models.inputs import Inputs
from fixedlink.network.trip_tables import FromMatrix, FromTrade, GravityModel
from fixedlink.network.users import Mode, UserClass, Vehicle
from fixedlink.study.growth import grown, growth_factors
from fixedlink.study.trip_ends import matrix_purpose, trip_end_factors, trip_purposes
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
        tuple(share / sum(shares) for share in shares),
        value_of_time_spread=users.value_of_time_spread,
        value_of_time_segments=users.value_of_time_segments,
    )


def travellers(study: NetworkStudy, inputs: Inputs, supply: BaseSupply, name: str, log: Log) -> Travellers:
    """`study` may have other numbers than that of the `inputs`."""
    users, demand, key = _user_class(study, name), study.users[name].demand, f"users.{name}.demand"
    level = study.users[name].level
    if "value_of_time_segments" in study.users[name].model_fields_set and not users.value_of_time_spread:
        log.note(f"users.{name}.value_of_time_segments is not used, since it has no value_of_time_spread.")
    if demand is None:
        return Travellers(users, FromTrade(), "economy.sectors", trade_level=level)
    elasticity = demand.elasticity if demand.destinations == "fixed" else 0.0
    if elasticity != demand.elasticity:
        log.warn(
            f"{key}.elasticity is not used, since destinations is {demand.destinations!r}: each zone keeps "
            "its number of trips, and the decay says how they respond. Delete it."
        )
    growth = growth_factors(study, inputs, supply, name, log)
    if demand.matrix and (matrix := inputs.matrices.get(name)):
        ids = list(supply.zones["zone"])
        if study.zones.file and (unknown := sorted(set(matrix.ids) - set(ids))):
            hint = suggestion(unknown[0], ids)
            matrix = replace(
                matrix, remedy=f"{matrix.remedy} The zones are those of {study.zones.file.name}. {hint}"
            )
        trips = csr_array(matrix.on(ids, log)) * (level * (demand.scale or 1.0))
        if (factors := trip_end_factors(key, demand, supply)) is not None:
            trips = csr_array(trips * factors[0][:, None] * factors[1])
        trips = grown(trips, growth, f"{key}.growth", ids, log)
        choice = matrix_purpose(key, demand, trips.sum(axis=1), trips.sum(axis=0))
        return Travellers(users, FromMatrix(trips, elasticity, choice), demand.matrix.name)
    gravity = GravityModel(
        trip_purposes(study, inputs.geography, supply, name, users.local_vehicle.load, growth, log),
        elasticity,
    )
    advice = f"If they are an island, set {key}.destinations to 'balanced'." * (
        demand.destinations == "fixed"
    )
    return Travellers(users, gravity, key, advice)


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

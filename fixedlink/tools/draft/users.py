"""Draft a study's vehicles and user classes."""

import re
from typing import Any

from fixedlink.errors import listing
from fixedlink.formats.known import GMNS_FILES
from fixedlink.tools.draft.economy import TRUCK
from fixedlink.tools.draft.files import Trips, name_of
from fixedlink.tools.draft.network import HOURS_PER_YEAR, Layers
from fixedlink.tools.draft.text import Draft, new_name

_VEHICLES: dict[str, dict[str, float]] = {
    "car": {"load": 1, "cost_per_km": 0.15},
    "heavy": {"load": 1, "pce": 2, "cost_per_km": 0.6},
    "truck": TRUCK,
    "passenger_train": {"load": 150, "cost_per_km": 12},
    "freight_train": {"load": 500, "cost_per_km": 15, "cost_per_hour": 300},
}
# By the vehicle on the road: what a trip is, its value of time, and the train that it may change to.
_USERS = {
    "car": ("trip by car", 15, "passenger_train", 0.25),
    "heavy": ("heavy vehicle", 35, None, 0),
    "truck": ("tonne", 1, "freight_train", 2),
}
_PERIODS = {
    r"year|annual": ("a year's", 1),
    r"hour|peak|(^|[\W_])[ap]m($|[\W_])": ("an hour's", HOURS_PER_YEAR),
    r"day|daily": ("a day's", 365),
}
_MOST_DAILY_TRIPS_OF_A_ZONE = 100_000


def draft_users(draft: Draft, layers: Layers, trips: list[Trips], *, freight: bool, gravity: bool) -> None:
    classes: dict[str, tuple[str, dict[str, Any] | None, str]] = {}
    if freight:
        classes["freight"] = "truck", None, ""
    for own in trips:
        words = f"{name_of(own.path)} {own.name or ''}"
        heavy = re.search(r"(?i)truck|lorr(y|ies)|hgv|freight|heavy", words)
        name = new_name(words if len(trips) > 1 else "heavy" if heavy else "private", classes, "trips")
        period, scale = _period(own, words)
        demand: dict[str, Any] = {"matrix": own.path, "name": own.name, "lookup": own.lookup, "scale": scale}
        doubt = f"these are {period} trips by vehicle, and scale makes them a year's"
        doubt += f". The file's other matrices are not used: {listing(own.others)}" if own.others else ""
        classes[name] = "heavy" if heavy else "car", demand, doubt
    if gravity:
        demand = {"trips_per_head_per_year": 20, "decay": {"form": "power", "value": 2.0}}
        classes["private"] = "car", demand, "a gravity model, for want of a trip matrix"
    # A matrix counts vehicles, which stay on the road.
    trains = {
        name: train
        for name, (vehicle, demand, _) in classes.items()
        if layers.of("rail") and (train := _USERS[vehicle][2]) and not (demand and "matrix" in demand)
    }
    draft.table("vehicles", remark="load in tonnes or trips; costs for a vehicle")
    for name in dict.fromkeys([*(own[0] for own in classes.values()), *trains.values()]):
        on = layers.of("rail") if name in trains.values() else layers.of("road", "ferry")
        draft.set(name, {"layers": on, **_VEHICLES[name]}, assumed="typical, in euros")
    for name, (vehicle, own_demand, doubt) in classes.items():
        unit, value, _, hours = _USERS[vehicle]
        draft.table("users", name, remark="" if own_demand else "trade generates its traffic")
        draft.set("value_of_time", value, assumed=f"an hour, for each {unit}")
        draft.set("demand", own_demand, assumed=doubt)
        modes: dict[str, Any] = {"road": {"vehicles": [vehicle]}}
        if name in trains:
            modes["road"]["weight"] = 0.9
            chain = [vehicle, trains[name], vehicle]
            modes["rail"] = {"vehicles": chain, "weight": 0.1, "transfer_hours": hours}
        for mode, keys in modes.items():
            draft.set(("modes", mode), keys, assumed="its weight" if name in trains else "")


def _period(trips: Trips, words: str) -> tuple[str, int]:
    yearly, hourly, daily = _PERIODS.values()
    for pattern, period in _PERIODS.items():
        if re.search(pattern, words, re.IGNORECASE):
            return period
    if trips.path.suffix.lower() == ".tntp" or trips.path.with_name(GMNS_FILES[0]).is_file():
        return hourly
    return (
        yearly if trips.matrix.values.sum() > _MOST_DAILY_TRIPS_OF_A_ZONE * len(trips.matrix.ids) else daily
    )

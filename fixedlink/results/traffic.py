"""How far trips go, and how far and how long vehicles run, before and after."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fixedlink.appraisal.appraisal import TrafficTotals
from fixedlink.appraisal.local_traffic import local_class
from fixedlink.exchange import Array
from fixedlink.network.transport import Loading
from fixedlink.results.results import LOCAL, mean_trip_km
from fixedlink.supply.supply import BaseSupply

_STATES = ("before", "after")
_BANDS_FROM_KM = np.array([0.0, 2, 5, 10, 20, 50, 100, 200, 500, 1000])
_LABELS = ["users", "vehicle", "part", "type"]


def trip_length_table(before: Loading, after: Loading) -> pd.DataFrame:
    """Return each class's trips or tonnes a year by band of length, up to the last band that has any."""
    tables = []
    for users, sent in enumerate(before.network.traffic):
        table = pd.DataFrame({"users": sent.routes.users.name, "from_km": _BANDS_FROM_KM})
        table["to_km"] = table["from_km"].shift(-1)
        for when, state in zip(_STATES, (before, after), strict=True):
            trips, km = _trips_and_lengths(state, users)
            band = np.digitize(km.round(6), _BANDS_FROM_KM[1:])  # so that rounding moves no trip over an edge
            table[f"trips_{when}"] = in_band = np.bincount(band, trips, len(table)).astype(float)
            trip_km = np.bincount(band, trips * km, len(table))
            table[f"mean_km_{when}"] = trip_km / np.where(in_band > 0, in_band, np.nan)
        used = np.flatnonzero(table["trips_before"] + table["trips_after"])
        tables.append(table[: used.max(initial=0) + 1])
    figures = [f"{figure}_{when}" for figure in ("trips", "mean_km") for when in _STATES]
    return pd.concat(tables, ignore_index=True)[["users", "from_km", "to_km", *figures]]


def _trips_and_lengths(state: Loading, users: int) -> tuple[Array, Array]:
    """Return them by OD pair, as the mean over its routes, modes and periods, and then within each zone."""
    trips = state.trips[users]
    trip_km = np.zeros(trips.size)
    for cell, choice in state.routes.items():
        if cell[0] == users:
            by_mode = state.mode_trips(cell)
            km = choice.mean(choice.routes.sum_along(choice.routes.legs.length_km))
            trip_km += by_mode * np.where(by_mode != 0, km, 0)  # a pair with no open route has no mean
    km = np.divide(trip_km, trips, out=np.zeros(trips.size), where=trips != 0)
    if zones := state.network.traffic[users].demand.zones:
        return np.append(trips, state.demand[users].inner_trips), np.append(km, zones.inner_km)
    return trips, km


def vehicle_km_table(
    supply: BaseSupply, vehicles: Sequence[str], before: Loading, after: Loading
) -> pd.DataFrame:
    """Return the km driven and the hours spent in a year, by class, vehicle and part of the network."""
    is_line = (supply.links["kind"] == "line").to_numpy()
    sums: dict[tuple[str, ...], Array] = {}
    for column, state in enumerate((before, after)):
        group, types = pd.factorize(pd.Series(supply.types_of(state.network.links)).where(is_line), sort=True)
        places = [("connectors", ""), *(("links", name) for name in types)]
        for labels, km, hours in _travel(state, vehicles, group + 1, places):
            if km or hours:
                sums.setdefault(labels, np.zeros((2, 2)))[:, column] += km, hours
    figures = [f"vehicle_{figure}_{when}" for figure in ("km", "hours") for when in _STATES]
    classes = [*(sent.routes.users.name for sent in before.network.traffic), local_class(before)]
    in_order = sorted(sums, key=lambda labels: (classes.index(labels[0]), labels))
    table = pd.DataFrame([(*labels, *sums[labels].ravel()) for labels in in_order], columns=_LABELS + figures)
    return table.astype(dict.fromkeys(figures, float))


def _travel(
    state: Loading, vehicles: Sequence[str], place: Array, places: list[tuple[str, str]]
) -> Iterator[tuple[tuple[str, ...], float, float]]:
    """Yield labels, km and hours. `place` is each link's among `places`. Aboard a ferry no km are driven."""
    network, links = state.network, state.network.links
    driven_km = network.priced[0][0].legs.graph.length_km * ~links.carried

    def by_place(by_link: Array) -> Array:
        return np.bincount(place, by_link, len(places)).astype(float)

    for cell, choice in state.routes.items():
        name, legs = network.traffic[cell[0]].routes.users.name, choice.routes.legs
        arc_hours = choice.routes.arcs.hours + legs.from_links(choice.delay_hours)
        for leg, vehicle in enumerate(legs.mode.vehicles):
            flow = state.arc_flow[cell] * (legs.leg == leg) / vehicle.load
            sums = by_place(legs.to_links(flow) * driven_km), by_place(legs.to_links(flow * arc_hours))
            for where, km, hours in zip(places, *sums, strict=True):
                yield (name, vehicles[vehicle.index], *where), km, hours
    for sent, demand in zip(network.traffic, state.demand, strict=True):
        if zones := sent.demand.zones:
            users = sent.routes.users
            flow = demand.inner_trips / users.local_vehicle.load
            labels = users.name, vehicles[users.local_vehicle.index], "within_zones", ""
            yield labels, float(flow @ zones.inner_km), float(flow @ zones.inner_hours(users))
    pce = network.local_pce_year
    sums = by_place(pce.sum(axis=0) * driven_km), by_place((pce * state.link_hours).sum(axis=0))
    for (_, link_type), km, hours in zip(places, *sums, strict=True):
        yield (local_class(state), "", LOCAL, link_type), km, hours


def traffic_totals(trip_lengths: pd.DataFrame, vehicle_km: pd.DataFrame) -> TrafficTotals:
    """Local traffic is left out, since it is in PCE."""
    modelled = vehicle_km[vehicle_km["part"] != LOCAL].drop(columns=_LABELS)
    means = {
        f"mean_km_{when}": {
            str(users): mean_trip_km(bands, when)
            for users, bands in trip_lengths.groupby("users", sort=False)
        }
        for when in _STATES
    }
    return TrafficTotals(**(modelled.sum().to_dict() | means))

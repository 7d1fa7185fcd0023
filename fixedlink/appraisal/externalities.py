"""What traffic does beyond its users' time and fares: fuel, carbon dioxide and accidents."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fixedlink.appraisal.appraisal import External, Fuel
from fixedlink.errors import Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.network.audit import vehicle_km
from fixedlink.network.transport import Cell, Loading

ACCESS = "connector"
"""Stands for a link type on connectors, joins and terminals' spurs, and within zones."""

_STEP_KPH = 1e-4

Rate = float | Mapping[str, float]


class FuelUse(NamedTuple):
    """One vehicle's, on straight lines between the speeds and constant beyond them."""

    speed_kph: Sequence[float]
    litres_per_km: Sequence[float]
    price: float
    tax: float
    co2_kg_per_litre: float | None

    def at(self, speed_kph: Array | float) -> Array:
        return np.asarray(np.interp(speed_kph, self.speed_kph, self.litres_per_km))

    def slope(self, speed_kph: Array) -> Array:
        """At one of the given speeds, it is the mean of the two sides'."""
        return (self.at(speed_kph + _STEP_KPH) - self.at(speed_kph - _STEP_KPH)) / (2 * _STEP_KPH)


@dataclass(frozen=True)
class ExternalRates:
    """What a vehicle-km does to everyone else, on a network with these vehicles."""

    vehicles: Sequence[str]
    link_types: tuple[Sequence[str], Sequence[str]]
    """By link, without and with the project."""
    co2_grams_per_km: Rate | None
    co2_price_per_tonne: float | None
    accidents_per_million_km: Rate | None
    cost_per_accident: float | None
    severities: Mapping[str, tuple[Rate, float]] = field(default_factory=dict)
    """Each one's accidents in a million km, and the cost of one."""
    fuel: Mapping[str, FuelUse] = field(default_factory=dict)


class MarginalRates(NamedTuple):
    """What a little more traffic is worth."""

    per_km: Array
    """By (vehicle, link), and last within zones."""
    per_litre: Array
    """By vehicle."""


def running(state: Loading, cell: Cell, vehicle: int) -> tuple[BoolArray, Array]:
    """Return the arcs on which a vehicle is driven, and its speed on each. Waiting does not count."""
    routes, links = state.routes[cell].routes, state.network.links.in_period(cell[1])
    legs = routes.legs
    driven = (legs.of_vehicle("index") == vehicle) & (legs.length_km > 0) & ~legs.from_links(links.carried)
    hours = routes.arcs.hours + legs.from_links(state.delay_hours[cell[1]] - links.fixed_hours)
    return driven, legs.length_km[driven] / np.maximum(hours[driven], 1e-12)


def litres_burnt(state: Loading, vehicle: int, use: FuelUse) -> float:
    """Return a year's, at each link's running speed in each period. Waiting burns nothing."""
    litres, network = 0.0, state.network
    for cell, choice in state.routes.items():
        legs, (driven, speed) = choice.routes.legs, running(state, cell, vehicle)
        litres += float(
            (state.arc_flow[cell] / legs.of_vehicle("load") * legs.length_km)[driven] @ use.at(speed)
        )
    for sent, demand in zip(network.traffic, state.demand, strict=True):
        local = sent.routes.users.local_vehicle
        if (zones := sent.demand.zones) and local.index == vehicle:
            per_km = use.at(min(zones.inner_speed_kph, local.max_speed_kph))
            litres += float(per_km * (demand.inner_trips @ zones.inner_km)) / local.load
    return litres


def fuel_change(before: Loading, after: Loading, rates: ExternalRates) -> Fuel | None:
    """`cost_per_km` is taken to hold the do-minimum's mean use of fuel. Users pay for the rest unawares."""
    if not rates.fuel:
        return None
    by_vehicle = [vehicle_km(state).sum(axis=1) for state in (before, after)]
    litres, saving, tax = {}, 0.0, 0.0
    for name, use in rates.fuel.items():
        vehicle = list(rates.vehicles).index(name)
        old, new = (litres_burnt(state, vehicle, use) for state in (before, after))
        old_km, new_km = (float(km[vehicle]) for km in by_vehicle)
        litres[name] = new - old
        tax += use.tax * (new - old)
        if old_km and len(use.speed_kph) > 1:
            saving += use.price * (old / old_km * new_km - new)
    return Fuel(litres, saving, tax)


def fuel_rates_at_margin(state: Loading, rates: ExternalRates) -> MarginalRates:
    """Return the slopes of `fuel_change`'s saving and tax together."""
    km = vehicle_km(state)
    worth = MarginalRates(np.zeros(km.shape), np.zeros(len(km)))
    for name, use in rates.fuel.items():
        vehicle = list(rates.vehicles).index(name)
        worth.per_litre[vehicle] = use.tax
        if km[vehicle].any() and len(use.speed_kph) > 1:
            worth.per_km[vehicle] = use.price * litres_burnt(state, vehicle, use) / km[vehicle].sum()
            worth.per_litre[vehicle] -= use.price
    return worth


def external_rates_at_margin(state: Loading, rates: ExternalRates, log: Log) -> MarginalRates | None:
    """Return the slopes of `external_effects`, which is linear, or `None` if nothing has a price."""
    types, place = np.unique([*rates.link_types[0], ACCESS], return_inverse=True)
    km, no_fuel = vehicle_km(state), dict.fromkeys(rates.fuel, 0.0)
    by_vehicle = dict(zip(rates.vehicles, km.sum(axis=1).tolist(), strict=True))
    by_type = dict(zip(types.tolist(), np.bincount(place, km.sum(axis=0)).tolist(), strict=True))
    if _external(rates, by_vehicle, by_type, no_fuel, log).benefit is None:
        return None

    def worth(by_vehicle: dict[str, float], by_type: dict[str, float], litres: dict[str, float]) -> float:
        return _external(rates, by_vehicle, by_type, no_fuel | litres, Log()).benefit or 0.0

    of_vehicles = np.array([worth({name: 1.0}, {}, {}) for name in rates.vehicles])
    of_types = np.array([worth({}, {name: 1.0}, {}) for name in by_type])
    per_litre = np.array([worth({}, {}, {name: 1.0}) for name in rates.vehicles])
    return MarginalRates(of_vehicles[:, None] + of_types[place], per_litre)


def external_effects(
    before: Loading, after: Loading, rates: ExternalRates, fuel: Fuel | None, log: Log
) -> External:
    """Return carbon dioxide and accidents, from the changes in vehicle-km and in fuel."""
    km = np.array([-vehicle_km(before), vehicle_km(after)])  # by (state, vehicle, link), last within zones
    types, place = np.unique([[*names, ACCESS] for names in rates.link_types], return_inverse=True)
    by_type = np.bincount(place.ravel(), km.sum(axis=1).ravel()).astype(float)
    by_vehicle = dict(zip(rates.vehicles, km.sum(axis=0).sum(axis=1).tolist(), strict=True))
    by_link_type = dict(zip(types.tolist(), by_type.tolist(), strict=True))
    return _external(rates, by_vehicle, by_link_type, fuel.litres if fuel else {}, log)


def _external(
    rates: ExternalRates,
    by_vehicle: dict[str, float],
    by_link_type: Mapping[str, float],
    litres: Mapping[str, float],
    log: Log,
) -> External:
    tonnes = _carbon(rates, by_vehicle, litres, log)
    accidents = _total(rates.accidents_per_million_km, by_link_type, "accidents_per_million_km", log)
    worth, by_severity = _worth(accidents, rates.cost_per_accident), None
    if rates.severities:
        by_severity = {
            name: _total(rate, by_link_type, f"severities.{name}.per_million_km", log) or 0.0
            for name, (rate, _) in rates.severities.items()
        }
        accidents = sum(by_severity.values())
        worth = 0.0 - sum(count * rates.severities[name][1] for name, count in by_severity.items())
    return External(
        by_vehicle, tonnes, _worth(tonnes, rates.co2_price_per_tonne), accidents, worth, by_severity
    )


def _carbon(
    rates: ExternalRates, km: Mapping[str, float], litres: Mapping[str, float], log: Log
) -> float | None:
    burnt = {
        name: use.co2_kg_per_litre * litres[name] / 1000
        for name, use in rates.fuel.items()
        if name in litres and use.co2_kg_per_litre is not None
    }
    per_km = {} if burnt and rates.co2_grams_per_km is None else rates.co2_grams_per_km
    others = _total(per_km, {name: km[name] for name in km if name not in burnt}, "co2_grams_per_km", log)
    return None if others is None else others + sum(burnt.values())


def _total(rate: Rate | None, km: Mapping[str, float], key: str, log: Log) -> float | None:
    """Both rates are per million: grams to a tonne, or km."""
    if not isinstance(rate, Mapping):
        return None if rate is None else rate * sum(km.values()) / 1e6
    if missing := [name for name, change in km.items() if abs(change) > 1e-6 and name not in rate]:
        log.warn(
            f"externalities.{key} does not list {listing(missing)}, whose traffic changes. That part is not "
            "assessed."
        )
    return sum(change * rate.get(name, 0.0) for name, change in km.items()) / 1e6


def _worth(amount: float | None, price: float | None) -> float | None:
    return None if amount is None or price is None else 0.0 - amount * price

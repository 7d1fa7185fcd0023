"""What a small change to each link is worth a year: the derivatives of the account in `account.py`."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fixedlink.appraisal.externalities import (
    ExternalRates,
    MarginalRates,
    external_rates_at_margin,
    fuel_rates_at_margin,
    running,
)
from fixedlink.appraisal.local_traffic import local_hour_cost
from fixedlink.coupling.adjoint import Total, TransposedState
from fixedlink.coupling.routing import NetworkState, loading
from fixedlink.errors import Log
from fixedlink.exchange import Array
from fixedlink.network.audit import vehicles_per_year
from fixedlink.network.delay import Congestion
from fixedlink.network.transport import Loading

PARTS = ("direct", "wider", "external")
_MINUTES_IN_AN_HOUR = 60
_STEP = 1e-6


class LinkValues(NamedTuple):
    """By link, for a change in every period."""

    per_minute: Array
    """Of fixed delay saved."""
    per_capacity: Array
    """For a car-equivalent more an hour."""
    per_toll: Array
    """For a unit of money more on every vehicle."""
    per_lane: Array
    """For a whole lane: the fall in delay at today's flow, at the worth of a small one."""


@dataclass(frozen=True)
class _Part:
    """One part of the benefit: its slopes in the state, and in the links themselves at that state."""

    total: Total
    by_fixed_hours: Array | float = 0.0
    by_toll: Array | float = 0.0


def link_values(
    state: NetworkState, rates: ExternalRates, lane_pce_h: Array, log: Log
) -> dict[str, LinkValues]:
    """Return the `direct` part, and the `wider` and `external` ones if the study assesses them."""
    solved = loading(state)
    direct, local = _direct(solved, range(len(solved.trips)), 1), local_hour_cost(solved, solved)
    fuel = _by_distance_and_fuel(solved, rates, fuel_rates_at_margin(solved, rates))
    flows = {cell: by_toll + fuel.arc_flow[cell] for cell, by_toll in direct.total.arc_flow.items()}
    total = Total(direct.total.logsums, flows, fuel.inner_trips, fuel.delay_hours - local)
    parts = {"direct": _Part(total, -local.sum(axis=0), direct.by_toll)}
    if state.prices.size:
        of_trade = _direct(solved, solved.network.trade, -1)
        parts["wider"] = replace(of_trade, total=replace(of_trade.total, ev=1.0))
    if external := external_rates_at_margin(solved, rates, log):
        parts["external"] = _Part(_by_distance_and_fuel(solved, rates, external))
    transposed, values = TransposedState(state), {}
    step = _STEP * np.nan_to_num(solved.network.by_period("capacity_pce_h").min(axis=0), posinf=1)
    by_capacity = (_delay_with(solved, step) - _delay_with(solved, -step)) / (2 * step)  # for any function
    by_lane = _delay_with(solved, lane_pce_h) - solved.delay_hours
    for name, part in parts.items():
        log.progress(f"Link values: {name}")
        gradient = transposed.gradient(part.total)
        values[name] = LinkValues(
            -(gradient.fixed_hours + part.by_fixed_hours) / _MINUTES_IN_AN_HOUR,
            np.sum(gradient.delay_hours * by_capacity, axis=0),
            gradient.toll + part.by_toll,
            np.sum(gradient.delay_hours * by_lane, axis=0),
        )
    return values


def _direct(solved: Loading, classes: Collection[int], sign: float) -> _Part:
    """Return some classes' consumer surplus, and their tolls and fares beyond the costs of the service."""
    logsums = [-sign * (users in classes) * trips for users, trips in enumerate(solved.trips)]
    flows = {
        cell: sign * (cell[0] in classes) * each.routes.arcs.toll for cell, each in solved.routes.items()
    }
    vehicles = sum(vehicles_per_year(solved, users).sum(axis=(0, 1)) for users in classes)
    return _Part(Total(logsums, flows), by_toll=sign * vehicles)


def _by_distance_and_fuel(solved: Loading, rates: ExternalRates, worth: MarginalRates) -> Total:
    network, by_delay, by_flow = solved.network, np.zeros(solved.delay_hours.shape), {}
    fuels = {list(rates.vehicles).index(name): use for name, use in rates.fuel.items()}
    for cell, choice in solved.routes.items():
        legs = choice.routes.legs
        vehicle, km = legs.of_vehicle("index"), legs.length_km * ~legs.from_links(network.links.carried)
        by_km = worth.per_km[vehicle, legs.link]
        for burner, use in fuels.items():
            driven, speed = running(solved, cell, burner)
            by_km[driven] += worth.per_litre[burner] * use.at(speed)
            by_hour = np.zeros(km.size)
            by_hour[driven] = -worth.per_litre[burner] * use.slope(speed) * speed**2
            by_delay[cell[1]] += legs.to_links(by_hour * solved.arc_flow[cell] / legs.of_vehicle("load"))
        by_flow[cell] = by_km * km / legs.of_vehicle("load")
    by_inner = []
    for sent, demand in zip(network.traffic, solved.demand, strict=True):
        by_inner.append(np.zeros(demand.inner_trips.size))
        if zones := sent.demand.zones:
            local = sent.routes.users.local_vehicle
            by_km = worth.per_km[local.index, -1]
            if burnt := fuels.get(local.index):
                by_km += worth.per_litre[local.index] * burnt.at(
                    min(zones.inner_speed_kph, local.max_speed_kph)
                )
            by_inner[-1] = by_km * zones.inner_km / local.load
    return Total((), by_flow, by_inner, by_delay)


def _delay_with(solved: Loading, more_capacity: Array) -> Array:
    """Return the delay at the same flows, by (period, link)."""
    network, links = solved.network, solved.network.links
    by_period = {
        period: {**own, "capacity_pce_h": links.in_period(period).capacity_pce_h + more_capacity}
        for period, own in links.by_period.items()
    }
    wider = replace(links, capacity_pce_h=links.capacity_pce_h + more_capacity, by_period=by_period)
    congestion = Congestion(wider, network.periods)
    return congestion.link_delays(congestion.unknowns(network.congestion.flows(solved.unknowns)))

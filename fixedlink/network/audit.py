"""Totals of a loading that are counted link by link, to set beside those counted pair by pair."""

import numpy as np

from fixedlink.exchange import Array
from fixedlink.network.transport import Loading


def vehicles_per_year(loading: Loading, only_class: int | None = None) -> Array:
    """Return the modelled vehicles, with axes (period, vehicle, link)."""
    vehicles = np.zeros((len(loading.delay_hours), *loading.network.links.toll.shape))
    for (users, period, mode), units in loading.arc_flow.items():
        if only_class not in (None, users):
            continue
        legs = loading.network.priced[users][mode].legs
        for leg, vehicle in enumerate(legs.mode.vehicles):
            vehicles[period, vehicle.index] += legs.to_links(units * (legs.leg == leg)) / vehicle.load
    return vehicles


def conservation_error(loading: Loading) -> float:
    """Return the largest imbalance at a node, as a share of its class's traffic.

    What leaves and enters each zone is compared with demand, and no flow may use a closed link.
    """
    worst = 0.0
    for users, traffic in enumerate(loading.network.traffic):
        graph, pairs, trips = traffic.routes.modes[0].legs.graph, traffic.routes.pairs, loading.trips[users]
        by_period = np.zeros(loading.delay_hours.shape)
        for (sender, period, mode), units in loading.arc_flow.items():
            if sender == users:
                by_period[period] += traffic.routes.modes[mode].legs.to_links(units)
        flow, nodes = by_period.sum(axis=0), graph.node_count
        leaving, entering = (np.bincount(end, flow, nodes) for end in (graph.tail, graph.head))
        sent, received = (np.bincount(end, trips, nodes) for end in (pairs.origin, pairs.destination))
        gaps = [
            leaving - sent - entering + received,
            (leaving - sent)[: graph.zone_count],
            by_period[~loading.network.by_period("open")],
        ]
        worst = max(worst, float(np.max(np.abs(np.concatenate(gaps)))) / (float(trips.sum()) or 1.0))
    return worst


def carriers_bill(loading: Loading) -> float:
    """Return what trade pays carriers in a year, summed over links, transfers and zones."""
    network, bill = loading.network, 0.0
    prices, shipments = network.trade_prices(loading.carrier_price), network.by_class(loading.shipments)
    for cell, choice in loading.routes.items():
        users, period, _ = cell
        if users in network.trade:
            legs, arcs = choice.routes.legs, choice.routes.arcs
            per_unit = arcs.carrier + legs.carrier_per_hour * legs.from_links(loading.delay_hours[period])
            price = prices[users][network.mode_of(cell)] if prices[users].ndim > 2 else prices[users]
            paid = network.trade[users].trips(price * shipments[users][0])
            bill += float(per_unit @ choice.load(loading.cell_share(cell) * paid))
    for users, inner in network.inner_costs.items():
        price = network.inner_price(loading.carrier_price, users)
        bill += float((price * np.diag(shipments[users][0])) @ inner.carrier)
    return bill


def vehicle_km(loading: Loading) -> Array:
    """Return the km driven in a year, by (vehicle, link). The last column is the trips within zones."""
    network = loading.network
    length_km = network.priced[0][0].legs.graph.length_km
    km = np.pad(vehicles_per_year(loading).sum(axis=0) * length_km * ~network.links.carried, ((0, 0), (0, 1)))
    for sent, demand in zip(network.traffic, loading.demand, strict=True):
        if zones := sent.demand.zones:
            vehicle = sent.routes.users.local_vehicle
            km[vehicle.index, -1] += demand.inner_trips @ zones.inner_km / vehicle.load
    return km


def charges_paid(loading: Loading, charge: Array | float) -> Array:
    """Return what each class pays in a year of a charge by (vehicle, link), or by (period, vehicle, link)."""
    paid = np.zeros(len(loading.trips))
    if np.any(charge):
        shape = len(loading.delay_hours), *loading.network.links.toll.shape
        charge = np.pad(np.broadcast_to(charge, shape), ((0, 0), (0, 0), (0, 1)))
        for (users, period, mode), units in loading.arc_flow.items():
            legs = loading.network.priced[users][mode].legs
            by_arc = charge[period, legs.of_vehicle("index"), legs.link]
            paid[users] += units @ (by_arc / legs.of_vehicle("load"))
    return paid

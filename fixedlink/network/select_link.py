"""The traffic that uses any of some links."""

import numpy as np

from fixedlink.exchange import Array, BoolArray
from fixedlink.network.transport import Cell, Loading


def trips_through(loading: Loading, cell: Cell, selected: BoolArray) -> tuple[Array, Array]:
    """Return a cell's yearly trips that take any `selected` arc: by OD pair, and on every arc."""
    choice = loading.routes[cell]
    routes = choice.routes
    by_pair, by_leaf = choice.flow_through(loading.mode_trips(cell), routes.sum_along(selected * 1.0) > 0)
    return by_pair, routes.store.load(routes.forest.route, by_leaf)


def vehicles_through(loading: Loading, selected: BoolArray) -> Array:
    """Return each class's vehicles a year that take any link `selected` by (period, vehicle, link).

    A vehicle counts once, however many of them it takes.
    """
    vehicles = np.zeros(len(loading.trips))
    for cell, choice in loading.routes.items():
        legs = choice.routes.legs
        for vehicle in dict.fromkeys(legs.mode.vehicles):
            arcs = legs.from_links(selected[cell[1], vehicle.index])
            arcs &= legs.of_vehicle("index") == vehicle.index
            if arcs.any():
                vehicles[cell[0]] += trips_through(loading, cell, arcs)[0].sum() / vehicle.load
    return vehicles

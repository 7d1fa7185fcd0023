"""Place the terminals at which a mode changes vehicle, each with a spur to the roads."""

from dataclasses import dataclass
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.gis.features import points_of
from fixedlink.gis.nearest import END_M, Hits
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.access import Access, entrances, network_lengths_m, networks
from fixedlink.supply.reading import Geography
from fixedlink.supply.stock import Stock, layer_numbers
from fixedlink.supply.ties import CONNECTOR, JOIN, TERMINAL, Ties

_POINT_REACH_KM = 2.0  # a terminal that the user placed is not moved farther than this
_LARGE_PIECE_M = 200_000.0
_LARGE_PIECE_SHARE = 0.1


@dataclass(frozen=True)
class Catchment:
    """The points that one layer's terminals serve, and how well the base year serves them."""

    layer: int
    points: Array
    reach_m: float
    roads: dict[int, BoolArray]
    """By road-side layer, the lines on which a spur may end."""
    served_m: Array
    """From each point to its terminal in the base year, and infinite if it has none."""


def base_terminals(
    study: NetworkStudy, geography: Geography, stock: Stock, centres: Array, ties: Ties, log: Log
) -> tuple[list[Catchment], Ties]:
    """Return what later lines need to get terminals, and the base year's spurs.

    `ties` holds the base year's joins and connectors.
    """
    catchments, spurs, joins = [], Ties.none(), ties[ties.kind == JOIN]
    for number, (name, layer) in enumerate(study.network.layers.items()):
        sides = entrances(study, stock, joins, _feeders(study, name)) if layer.terminals else []
        if not sides:
            continue
        _refuse_shortcuts(study, name, sides)
        points, reach_km = centres, study.zones.reach_km
        if isinstance(layer.terminals, Path):
            points, reach_km = points_of(geography.table(layer.terminals)), _POINT_REACH_KM
        roads = {side.layer: _connected(side, ties) for side in sides}
        hits = stock.finder.nearest(points, _large_pieces(study, stock, joins, name), reach_km * 1000)
        found, served = _spurs(study, stock, hits, roads)
        catchments.append(
            Catchment(number, points, reach_km * 1000, roads, np.where(served, hits.distance_m, np.inf))
        )
        spurs += found
        if not isinstance(layer.terminals, Path):
            log.note(f"{served.sum():,} of {len(points):,} zones have a {name} terminal in the base year.")
        elif not served.all():
            rows = listing(geography.files[layer.terminals].index[~served])
            log.warn(
                f"{layer.terminals.name}, rows {rows}: no terminal in the base year. A point must be within "
                f"{reach_km:g} km of a large connected part of {name}, and that within zones.reach_km of "
                f"{sides[0].name}."
            )
    return catchments, spurs


def new_terminals(study: NetworkStudy, stock: Stock, catchments: list[Catchment], new: BoolArray) -> Ties:
    """Return spurs to `new` lines, for the points to which they are nearer than the base year's terminals."""
    spurs = Ties.none()
    for each in catchments:
        among = new & (stock.layer == each.layer)
        if among.any():
            hits = stock.finder.nearest(each.points, among, each.reach_m)
            spurs += _spurs(study, stock, hits[hits.distance_m + END_M < each.served_m], each.roads)[0]
    return spurs


def _spurs(
    study: NetworkStudy, stock: Stock, hits: Hits, roads: dict[int, BoolArray]
) -> tuple[Ties, BoolArray]:
    """Return spurs from the sites found to the nearest roads, and which of the hits got one."""
    sites, spurs, served = hits.sites[hits.found], Ties.none(), np.zeros(len(hits.point), bool)
    for layer, among in roads.items():
        among = np.pad(among, (0, len(stock) - len(among)))
        road = stock.finder.nearest(stock.lines.locate(sites), among, study.zones.reach_km * 1000)
        spurs += Ties.between(TERMINAL, layer, sites[road.found], road.sites[road.found])
        served[hits.found] |= road.found
    return spurs, served


def _feeders(study: NetworkStudy, layer: str) -> list[str]:
    """Return the vehicles that some mode changes to or from, on leaving or entering a layer."""
    feeders = []
    for users in study.users.values():
        for mode in users.modes.values():
            for legs in pairwise(mode.vehicles):
                off = [vehicle for vehicle in legs if layer not in study.vehicles[vehicle].layers]
                feeders += off if len(off) == 1 else []
    return list(dict.fromkeys(feeders))


def _refuse_shortcuts(study: NetworkStudy, layer: str, sides: list[Access]) -> None:
    """A spur must be a dead end to every vehicle, or it would be a way round the roads or the transfer."""
    for name, vehicle in study.vehicles.items():
        for pair in combinations([layer, *(side.name for side in sides)], 2):
            if set(pair) <= set(vehicle.layers):
                raise InputError(
                    f"Study file, vehicles.{name}.layers has both {pair[0]!r} and {pair[1]!r}, so it could "
                    f"drive through the terminals of {layer}. Keep one of them, and list first the same "
                    "layer for every vehicle that feeds those terminals; or use joins instead of terminals."
                )


def _connected(side: Access, ties: Ties) -> BoolArray:
    """Mark the ordinary lines that some zone can reach or, if none enters by this layer, the main ones."""
    entered = ties.end.line[(ties.kind == CONNECTOR) & (ties.layer == side.layer)]
    return side.ordinary & np.isin(side.network, side.network[entered]) if len(entered) else side.main


def _large_pieces(study: NetworkStudy, stock: Stock, joins: Ties, name: str) -> BoolArray:
    names = {other for each in study.vehicles.values() if name in each.layers for other in each.layers}
    layers = set(layer_numbers(study, names))
    network = networks(stock, layers, joins)
    own = stock.base & stock.in_layers(layer_numbers(study, [name]))
    size_m = network_lengths_m(stock, network, layers)[network] * own
    return own & (size_m >= min(_LARGE_PIECE_M, _LARGE_PIECE_SHARE * size_m.max()))

"""External zones, whose traffic enters where roads leave the study area, motorways included."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fixedlink.errors import InputError
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.tables import Table
from fixedlink.gis.earth import distance_m, to_space
from fixedlink.keys.geography import Selector
from fixedlink.supply.access import Access
from fixedlink.supply.selectors import absent_values, select
from fixedlink.supply.stock import Stock
from fixedlink.supply.ties import Ties

_FARTHER_M = 1000.0  # than the nearest road, at which a dead end is still taken for the zone's own


def external_zones(table: Table, where: Selector) -> BoolArray:
    if absent := list(absent_values([table], where, "zones.external")):
        raise InputError(*absent)
    return select([table], where, "zones.external")


def external_connectors(stock: Stock, access: Access, centres: Array, external: BoolArray) -> Ties:
    """Join each zone to the nearest dead end that leads in and the nearest that leads out.

    Those differ on a dual carriageway. A zone with none near joins the nearest point of any road.
    """
    zone = np.flatnonzero(external)
    roads = stock.base & (stock.layer == access.layer) & np.isin(access.network, access.network[access.main])
    nearest = stock.finder.nearest(centres[zone], roads)
    lines = np.flatnonzero(roads)
    ends, welds = stock.lines.ends(lines), stock.welds[stock.base[stock.welds.new.line]]
    pieces = replace(stock, welds=welds).cut(ends)
    # A road stored as a row each way has two lines at its dead end, but one neighbour.
    pairs = np.unique(np.sort(pieces.nodes[stock.base[pieces.start.line]]), axis=0)
    dead, ties = np.bincount(pairs.ravel())[pieces.site_nodes] == 1, Ties.none()
    for ways in (stock.ways[:, lines], stock.ways[::-1, lines]):
        sites, found = ends[dead & ways.T.ravel()], np.zeros(len(zone), bool)
        if len(sites):
            points = stock.lines.locate(sites)
            best = KDTree(to_space(points)).query(to_space(centres[zone]))[1]
            found = distance_m(centres[zone], points[best]) <= nearest.distance_m + _FARTHER_M
            ties += Ties.connectors(access.layer, zone[found], sites[best[found]])
        ties += Ties.connectors(access.layer, zone[~found], nearest.sites[~found])
    return ties

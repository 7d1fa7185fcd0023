"""Zones that sit at nodes of the network, which their traffic enters at no cost."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fixedlink.errors import InputError
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.tables import Table
from fixedlink.gis.lines import Sites
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.stock import Stock, node_groups


def node_layers(stock: Stock) -> list[int]:
    """Return the layers whose nodes have ids."""
    return [source.layer for source in stock.sources if source.named]


def zone_sites(study: NetworkStudy, stock: Stock, table: Table, column: str, layer: int | None) -> Sites:
    """Return the end of a base-year line at each zone's node. The default layer is the first with ids."""
    if not node_layers(stock):
        raise InputError(
            f"Study file, zones.node is {column!r}, but no layer has node ids. Give a layer from_node and "
            "to_node, or delete the key."
        )
    layer = node_layers(stock)[0] if layer is None else layer
    node = stock.nodes.find(table.ids(column), node_groups(study)[layer])
    lines = np.flatnonzero(stock.base)
    end = np.full(len(stock.nodes.id) + 1, -1)
    end[stock.ends[lines].ravel()] = np.arange(2 * len(lines))
    name = stock.sources[layer].table.name
    table.refuse(end[node] < 0, column, f"No link of {name} ends at that node in the base year. Correct it.")
    if not study.zones.through:
        shut = stock.nodes.barred[node] | (study.zones.through is False)
        remedy = "Routes may not pass through that node, so it can hold only one zone. Merge the two."
        table.refuse(shut & (np.bincount(node)[node] > 1), column, remedy)
    return stock.lines.ends(lines)[end[node]]


def neighbour_km(stock: Stock, sites: Sites, inhabited: BoolArray) -> Array:
    """Return the distance from each zone to the nearest `inhabited` one at another node, along the lines."""
    node, count = stock.node_at(sites), len(stock.nodes.id)
    lines = np.flatnonzero(stock.base)
    km = np.where(stock.ways, stock.length_km, np.inf).min(axis=0)[lines]
    order = np.argsort(km)
    ends, km = stock.ends[lines[order]], km[order]
    shortest: IntArray = np.unique(ends, axis=0, return_index=True)[1]
    matrix = csr_array((km[shortest] + 1e-12, tuple(ends[shortest].T.astype(np.int32))), shape=(count, count))
    sources = np.unique(node[inhabited])
    reach, _, owner = dijkstra(matrix, False, sources, return_predecessors=True, min_only=True)
    # The way to the nearest zone crosses from the nodes nearest to one zone to those nearest to another.
    border = owner[ends[:, 0]] != owner[ends[:, 1]]
    nearest = np.full(count, np.inf)
    np.minimum.at(nearest, owner[ends[border]], (reach[ends].sum(axis=1) + km)[border, None])
    return np.where(np.isin(node, sources), nearest[node], reach[node])

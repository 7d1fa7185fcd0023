"""Which lines of the base year's network traffic may enter by, and which of them hang together."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fixedlink.errors import InputError
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.osm_rules import VEHICLES
from fixedlink.gis.topology import components
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.stock import Stock, layer_numbers
from fixedlink.supply.ties import Ties

_SCRAP_M = 2000.0


@dataclass(frozen=True)
class Access:
    """A layer by which some vehicles enter the network. Arrays cover the lines of the layers."""

    layer: int
    name: str
    ordinary: BoolArray
    """Lines of this layer that exist in the base year, and whose access is not limited."""
    network: IntArray
    """One label for all the lines between which these vehicles can travel, by ferry too."""
    piece: IntArray
    """The same without the joins between layers: an island's roads are a piece of their own."""
    main: BoolArray
    """The ordinary lines of the largest network."""


def entrances(study: NetworkStudy, stock: Stock, joins: Ties, vehicles: Iterable[str]) -> list[Access]:
    """Return the layers by which vehicles enter: for each its first, if possible one without `joins`."""
    layers = study.network.layers
    limited = np.array([each.limited_access for each in stock.types.values()])
    ordinary = stock.base & ~limited[stock.link_type]
    usable = set(np.unique(stock.layer[ordinary]).tolist())
    runs_on: dict[int, set[int]] = {}
    for vehicle in vehicles:
        names = sorted(study.vehicles[vehicle].layers, key=lambda name: layers[name].joins is not None)
        names = [name for name in names if bool(layers[name].joins) == bool(layers[names[0]].joins)]
        first = next((layer for layer in layer_numbers(study, names) if layer in usable), None)
        if first is None:
            raise InputError(
                f"{layers[names[0]].file.name}: every line is planned or has limited_access, so {vehicle} "
                "cannot enter the network in the base year. Add ordinary lines, or correct "
                f"network.layers.{names[0]}.planned or the link types."
            )
        runs_on.setdefault(first, set()).update(layer_numbers(study, study.vehicles[vehicle].layers))
    found = []
    for layer, used in sorted(runs_on.items()):
        network, piece = (networks(stock, used, ties) for ties in (joins, Ties.none()))
        own = ordinary & (stock.layer == layer) & ~stock.nodes.barred[stock.ends].any(axis=1)
        own = _fit_for_zones(stock, own, network, network_lengths_m(stock, network, used))
        size_m = np.where(np.bincount(network, own) > 0, network_lengths_m(stock, network, used), -1)
        found.append(
            Access(layer, list(layers)[layer], own, network, piece, own & (network == size_m.argmax()))
        )
    return found


def _fit_for_zones(stock: Stock, lines: BoolArray, network: IntArray, length_m: Array) -> BoolArray:
    """An extract is full of scraps that gates and private roads cut off, and of streets that bar lorries."""
    osm = np.concatenate([np.full(len(each.lines), each.osm) for each in stock.sources])
    if not osm.any():
        return lines
    unfit = length_m[network] < min(_SCRAP_M, length_m.max() / 100)
    for vehicle in VEHICLES:
        unfit |= (stock.column(f"banned:{vehicle}") == 1).any(axis=0)
    fit = lines & ~(osm & unfit)
    return fit if fit.any() else lines


def networks(stock: Stock, layers: set[int], joins: Ties) -> IntArray:
    """Label each line by the connected part that it belongs to, of some layers in the base year."""
    used = stock.base & stock.in_layers(layers)
    joined = np.column_stack([joins.start.line, joins.end.line])
    welds = stock.welds[stock.base[stock.welds.new.line]]
    # An end stands for its node, which lines of other layers may share.
    for side in ("new", "onto"):
        sites = getattr(welds, side)
        welds = welds[
            used[sites.line] | (sites.along_m == 0) | (sites.along_m == stock.lines.length_m[sites.line])
        ]
    welded = np.column_stack([stock.node_at(welds.new), stock.node_at(welds.onto)])
    pairs = np.r_[stock.ends[used], stock.ends[joined[used[joined].all(axis=1)], 0], welded]
    return components(stock.ends.max() + 1, pairs)[stock.ends[:, 0]]


def network_lengths_m(stock: Stock, network: IntArray, layers: set[int]) -> Array:
    """Return the length of each network, never quite the same for two of them."""
    length_m = stock.lines.length_m * (1 + 1e-6 * stock.finder.tie_break)
    return np.bincount(network, length_m * (stock.base & stock.in_layers(layers))).astype(np.float64)

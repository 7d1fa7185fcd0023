"""Faults of the base year's network that only its user can judge: roads stored twice, and islands."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fixedlink.errors import Log
from fixedlink.exchange import BoolArray
from fixedlink.gis.earth import to_space
from fixedlink.gis.lines import Sites
from fixedlink.gis.topology import SAME_SPOT_M, Welds
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.access import network_lengths_m, networks
from fixedlink.supply.spots import record, record_pairs
from fixedlink.supply.stock import Stock, layer_numbers
from fixedlink.supply.ties import Ties


def flag_duplicates(study: NetworkStudy, stock: Stock, among: BoolArray, log: Log) -> None:
    """Flag stretches that run the same way between the same nodes, by the same middle and as far."""
    if among.sum() < 2:
        return
    within_m = max(study.network.snap_m, SAME_SPOT_M)
    pieces = replace(stock, welds=stock.welds[among[stock.welds.new.line]]).cut(Sites.nowhere())
    line, length_m = pieces.start.line, pieces.end.along_m - pieces.start.along_m
    own = np.flatnonzero(among[line] & (length_m > 2 * within_m))
    key = pieces.nodes.min(axis=1) * (pieces.nodes.max() + 1) + pieces.nodes.max(axis=1)
    _, group, count = np.unique(key[own], return_inverse=True, return_counts=True)
    own = own[count[group] > 1]
    if not len(own):
        return
    middle = Sites(line, pieces.start.along_m + length_m / 2)
    tree = KDTree(to_space(stock.lines.locate(middle[own])))
    a, b = own[tree.query_pairs(within_m, output_type="ndarray")].T
    ours, theirs = stock.ways[:, line[a]], stock.ways[:, line[b]]
    same_way = (ours & np.where(pieces.nodes[a, 0] == pieces.nodes[b, 0], theirs, theirs[::-1])).any(axis=0)
    stated_m = (
        1000 * length_m / np.maximum(stock.lines.length_m[line], 1e-9) * stock.length_km.max(axis=0)[line]
    )
    level = np.concatenate([each.level for each in stock.sources])
    twins = (key[a] == key[b]) & same_way & (np.abs(stated_m[a] - stated_m[b]) <= 2 * within_m)
    twins &= (level[line[a]] == level[line[b]]) & (line[a] != line[b])
    a, b = a[twins], b[twins]
    first = np.unique(line[a] * len(stock) + line[b], return_index=True)[1]
    record_pairs(
        log,
        stock,
        Welds(middle[a[first]], middle[b[first]]),
        "duplicate",
        "warning",
        "Pairs of lines that lie on each other, which doubles the capacity there",
        "If one road is stored twice, delete a copy.",
        gap=False,
    )


def flag_islands(study: NetworkStudy, stock: Stock, joins: Ties, log: Log) -> None:
    """Flag each piece of network that no vehicle can reach from the largest piece that it runs on."""
    adrift, reached = np.full(len(stock), -1), np.zeros(len(stock), bool)
    uses = {frozenset(layer_numbers(study, each.layers)) for each in study.vehicles.values()}
    for number, layers in enumerate(map(set, sorted(uses, key=lambda each: (len(each), sorted(each))))):
        network, used = networks(stock, layers, joins), stock.base & stock.in_layers(layers)
        reached |= used & (network == network_lengths_m(stock, network, layers).argmax())
        adrift[used] = network[used] * len(uses) + number
    lines = np.flatnonzero((adrift >= 0) & ~reached)
    if not len(lines):
        return
    lines = lines[np.argsort(stock.finder.tie_break[lines])]
    _, first, island = np.unique(adrift[lines], return_index=True, return_inverse=True)
    km = np.bincount(island, stock.lines.length_m[lines]) / 1000
    order = np.argsort(-km)
    shown = lines[first[order]]
    texts = [
        f"{size:,.1f} km around {name}" for size, name in zip(km[order], stock.names(shown), strict=True)
    ]
    points = stock.lines.locate(Sites(shown, stock.lines.length_m[shown] / 2))
    record(
        log, "island", "note", points, texts, "Pieces of network cut off from the largest in the base year"
    )

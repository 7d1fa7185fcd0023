"""Connect zones to the nearest lines, and warn of connectors that are long."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fixedlink.errors import Log, listing
from fixedlink.exchange import Array, IntArray
from fixedlink.gis.earth import distance_m, position, to_space
from fixedlink.gis.lines import Lines, Sites
from fixedlink.gis.nearest import Chords, Finder, Hits
from fixedlink.gis.topology import components
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.access import Access
from fixedlink.supply.spots import mark
from fixedlink.supply.stock import Stock
from fixedlink.supply.stretches import sole_turns
from fixedlink.supply.ties import Ties

_APART_M = 100.0  # between the ends of one zone's connectors: nearer ones would be twins
_DETOUR_M = (1000.0, 5000.0)  # bounds on how much longer than its first an own zone's connector may be
_LONG_OWN_KM = 10.0
_LONG_CLUSTERED_KM = 50.0


def own_connectors(study: NetworkStudy, stock: Stock, access: Access, centres: Array) -> Ties:
    """Join each zone to its nearest road, and then to others that are near and on the same piece."""
    first = stock.finder.nearest(centres, access.ordinary)
    if study.zones.connectors == 1:
        return Ties.connectors(access.layer, first.point, first.sites)
    reach_m = first.distance_m + np.clip(first.distance_m, *_DETOUR_M)
    hits = _nearest_on_each_road(stock, access, centres, reach_m)
    hits = hits[access.piece[hits.sites.line] == access.piece[first.sites.line[hits.point]]]
    return spaced_connectors(study, stock, access, hits.point, hits)


def _nearest_on_each_road(stock: Stock, access: Access, centres: Array, reach_m: Array) -> Hits:
    """A road runs from one junction to the next, in however many rows it is stored."""
    welds = stock.welds[stock.base[stock.welds.new.line] & stock.base[stock.welds.onto.line]]
    pieces = replace(stock, welds=welds).cut(Sites.nowhere())
    kept = (stock.base & (stock.layer == access.layer))[pieces.start.line]
    start, end, nodes = pieces.start[kept], pieces.end[kept], pieces.nodes[kept]
    runs = stock.ways[:, start.line]
    piece = np.nonzero(runs)[1]
    turns = sole_turns(nodes.T[runs], nodes.T[::-1][runs])
    road = components(len(nodes), piece[turns])
    lines = Lines.from_vertices(*stock.lines.stretches(start, end))
    finder = Finder(lines, lines.tie_break(), (Chords(lines, np.arange(len(lines))),))
    hits = finder.around(centres, access.ordinary[start.line], reach_m)
    hits = hits[np.sort(np.unique(hits.point * len(road) + road[hits.sites.line], return_index=True)[1])]
    on, along_m = hits.sites.line, hits.sites.along_m
    along_m = np.where(along_m < lines.length_m[on], start.along_m[on] + along_m, end.along_m[on])
    return replace(hits, sites=Sites(start.line[on], along_m))


def spaced_connectors(study: NetworkStudy, stock: Stock, access: Access, zone: IntArray, hits: Hits) -> Ties:
    """Give each zone the first few of its hits that lie apart. Hits are sorted by zone."""
    xyz, kept = to_space(stock.lines.locate(hits.sites)), []
    for left in np.split(np.arange(len(zone)), np.flatnonzero(np.diff(zone)) + 1):
        for _ in range(study.zones.connectors):
            if len(left):
                kept.append(left[0])
                left = left[np.linalg.norm(xyz[left] - xyz[left[0]], axis=1) > _APART_M * 0.9999]
    return Ties.connectors(access.layer, zone[kept], hits.sites[np.array(kept)])


def warn_of_long_connectors(
    study: NetworkStudy, stock: Stock, zones: pd.DataFrame, centres: Array, ties: Ties, log: Log
) -> None:
    limit_km = _LONG_CLUSTERED_KM if study.zones.places else _LONG_OWN_KM
    longest_km = np.zeros(len(zones))
    np.maximum.at(longest_km, ties.zone, distance_m(centres[ties.zone], stock.lines.locate(ties.end)) / 1000)
    long = np.argsort(-longest_km)[: (longest_km > limit_km).sum()]
    if len(long):
        mark(
            log,
            "long connector",
            centres[long],
            [f"zone {zones.zone.iloc[n]}, {longest_km[n]:.1f} km" for n in long],
        )
        places = (f"{zones.zone.iloc[n]} ({longest_km[n]:.0f} km, from {position(centres[n])})" for n in long)
        remedy = (
            "Raise zones.per_region" if study.zones.places else "Check where they lie, or add their roads"
        )
        log.warn(
            f"{len(long):,} of {len(zones):,} zones have a connector over {limit_km:g} km long, which is "
            f"never congested: {listing(places, 4)}. {remedy}."
        )

"""Join a layer, such as ferries, to another, such as roads."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fixedlink.errors import Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.earth import position
from fixedlink.gis.topology import coinciding
from fixedlink.keys.geography import Joins
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.spots import mark
from fixedlink.supply.stock import Stock, layer_numbers
from fixedlink.supply.ties import JOIN, Ties

_RUNS_ON_DEGREES = 135


def join_dead_ends(study: NetworkStudy, stock: Stock, new: BoolArray, present: BoolArray, log: Log) -> Ties:
    """Join the dead ends of `new` lines to the nearest points of the lines that are `present` with them."""
    ties = Ties.none()
    for name, layer, target, joins in _joining_layers(study):
        if not (new & (stock.layer == layer)).any():
            continue
        lines = np.flatnonzero((stock.layer == layer) & (present | stock.base))
        ends = stock.lines.ends(lines)
        welds = stock.welds[np.isin(stock.welds.new.line, lines) & np.isin(stock.welds.onto.line, lines)]
        sites = welds.new + welds.onto
        inner = sites[
            (sites.along_m > 0) & (sites.along_m < stock.lines.length_m[sites.line]) & stock.base[sites.line]
        ]
        node, passed = np.split(stock.cut(ends + inner).site_nodes, [len(ends)])
        stops = _leads_nowhere(node, stock.lines.end_bearings(lines)) & ~np.isin(node, passed)
        candidates = np.flatnonzero(stops & new[ends.line])
        dead = ends[candidates[np.unique(node[candidates], return_index=True)[1]]]
        points = stock.lines.locate(dead)
        hits = stock.finder.nearest(points, present & (stock.layer == target), joins.within_km * 1000)
        ties += Ties.between(JOIN, layer, dead[hits.found], hits.sites[hits.found], joins.hours)
        what = f"dead ends of {name}" if stock.base[new].any() else f"dead ends of new {name} lines"
        if hits.found.any():
            log.note(
                f"Joined {hits.found.sum():,} of the {len(dead):,} {what} to {joins.layer}, "
                f"over at most {hits.distance_m[hits.found].max() / 1000:.2f} km."
            )
        if not hits.found.all():
            loose = np.flatnonzero(~hits.found)
            mark(log, f"unjoined end of {name}", points[loose], stock.names(dead.line[loose]))
            places = listing((f"{stock.name(dead.line[n])} at {position(points[n])}" for n in loose), 2)
            log.warn(
                f"{len(loose):,} of the {len(dead):,} {what} are over {joins.within_km:g} km from "
                f"{joins.layer}, and are not joined: {places}. If they should be, "
                f"raise network.layers.{name}.joins.within_km."
            )
    return ties


def _leads_nowhere(node: IntArray, bearing: Array) -> BoolArray:
    """Mark the line ends at whose node no line runs on: a lone end, or a port from which several set out."""
    ends = pd.DataFrame({"node": node, "bearing": bearing})
    pairs = ends.merge(ends, on="node")
    angle = np.abs((pairs["bearing_x"] - pairs["bearing_y"] + 180) % 360 - 180)
    return ~np.isin(node, pairs["node"][angle > _RUNS_ON_DEGREES])


def join_shared_nodes(study: NetworkStudy, stock: Stock) -> Ties:
    """Join every node of a joining layer that lies on a node of its target, be the lines built or not."""
    ties = Ties.none()
    for _, layer, target, joins in _joining_layers(study):
        ours, theirs = (stock.lines.ends(np.flatnonzero(stock.layer == each)) for each in (layer, target))
        our, their = coinciding(stock.lines.locate(ours), stock.lines.locate(theirs))
        ties += Ties.between(JOIN, layer, ours[our], theirs[their], joins.hours)
    return ties


def _joining_layers(study: NetworkStudy) -> Iterator[tuple[str, int, int, Joins]]:
    for number, (name, layer) in enumerate(study.network.layers.items()):
        if layer.joins:
            yield name, number, layer_numbers(study, [layer.joins.layer])[0], layer.joins

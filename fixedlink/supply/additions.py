"""Snap the lines that works add to the rest of the network, at their ends and interchanges only."""

from dataclasses import replace

import numpy as np

from fixedlink.errors import Faults, Log, listing
from fixedlink.exchange import BoolArray
from fixedlink.formats.tables import Table
from fixedlink.gis.earth import distance_m, local_order, position
from fixedlink.gis.features import points_of, refuse_shapes
from fixedlink.gis.nearest import END_M, Hits
from fixedlink.gis.topology import SAME_SPOT_M, Welds
from fixedlink.keys.geography import Add
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.reading import Geography
from fixedlink.supply.spots import mark
from fixedlink.supply.stock import Stock, layers_met, with_added


def add_lines(
    study: NetworkStudy,
    geography: Geography,
    before: Stock,
    adds: list[Add],
    age: int,
    present: BoolArray,
    log: Log,
) -> Stock:
    """Return the stock with the lines of `adds`, welded to each other and to those that are `present`."""
    if not adds:
        return before
    stock = with_added(study, geography, before, adds, age, log)
    old, new = np.pad(present, (0, len(stock) - len(before))), stock.age == age
    source = np.repeat(np.arange(len(stock.sources)), [len(each.lines) for each in stock.sources])
    welds, faults = Welds.none(), Faults()
    for number, add in enumerate(adds, len(before.sources)):
        own, meets = source == number, stock.in_layers(layers_met(study, add.layer))
        found = Welds.none()
        if not stock.sources[number].named:
            found = _snap_ends(stock, own, old & meets, new & meets, add.within_m)
        if add.interchanges:
            with faults.gather():
                table = geography.table(add.interchanges)
                found += _snap_interchanges(stock, table, add, own, old & meets, new & meets)
        _report(stock, add, found, log)
        welds += found
    faults.raise_any()
    if len(welds.new):
        # Where two welds compete for one node the first wins, so their order must not be that of the rows.
        order = local_order(stock.lines.locate(welds.new), stock.finder.tie_break[welds.onto.line])
        welds = Welds(welds.new[order], welds.onto[order])
    return replace(stock, welds=stock.welds + welds)


def _snap_ends(stock: Stock, own: BoolArray, old: BoolArray, new: BoolArray, within_m: float) -> Welds:
    ends, node = stock.lines.ends(np.flatnonzero(own)), stock.ends[own].ravel()
    points, degree = stock.lines.locate(ends), stock.roads_at_nodes(np.ones(len(stock), bool))
    # Where new lines merely continue each other, a road that passes nearby is no junction.
    reach_m = np.where(degree[node] == 1, within_m, min(within_m, END_M))
    to_old = stock.finder.around(points, old, reach_m).best(len(ends))
    hits = stock.finder.around(points, new, reach_m)
    to_new = hits[(stock.ends[hits.sites.line] != node[hits.point, None]).all(axis=1)].best(len(ends))
    use_new = to_new.distance_m < to_old.distance_m + SAME_SPOT_M
    # Two loose ends that find each other beside an older line were both meant for it.
    meets_loose_end = _at_end(stock, to_new) & (degree[_end_node(stock, to_new)] == 1)
    use_old = to_old.found & ((to_old.distance_m < to_new.distance_m + SAME_SPOT_M) | meets_loose_end)
    return Welds(ends[use_old] + ends[use_new], to_old.sites[use_old] + to_new.sites[use_new])


def _at_end(stock: Stock, hits: Hits) -> BoolArray:
    along_m = hits.sites.along_m
    return np.asarray(hits.found & ((along_m == 0) | (along_m == stock.lines.length_m[hits.sites.line])))


def _end_node(stock: Stock, hits: Hits) -> np.ndarray:
    return stock.node_at(hits.sites)


def _snap_interchanges(
    stock: Stock, table: Table, add: Add, own: BoolArray, old: BoolArray, new: BoolArray
) -> Welds:
    """Weld all the new lines that pass an interchange to each other, and to the nearest older line."""
    points = points_of(table)
    remedy = "Move the point to where the lines cross, or raise within_m."
    on = stock.finder.nearest(points, own, add.within_m)
    refuse_shapes(
        table, ~on.found, f"the interchange is over {add.within_m:g} m from {add.file.name}. {remedy}"
    )
    to_old = stock.finder.nearest(points, old, add.within_m)
    hits = stock.finder.around(points, new, add.within_m)
    line = on.sites.line[hits.point]
    continues = _at_end(stock, hits) & (stock.ends[line] == _end_node(stock, hits)[:, None]).any(axis=1)
    to_new = hits[(hits.sites.line != line) & ~continues]
    alone = ~to_old.found & ~np.isin(on.point, to_new.point)
    refuse_shapes(table, alone, f"no other line is within {add.within_m:g} m of the interchange. {remedy}")
    return Welds(on.sites[to_old.found] + on.sites[to_new.point], to_old.sites[to_old.found] + to_new.sites)


def _report(stock: Stock, add: Add, welds: Welds, log: Log) -> None:
    points = stock.lines.locate(welds.new)
    gap_m = distance_m(points, stock.lines.locate(welds.onto))
    moved = np.flatnonzero(gap_m > SAME_SPOT_M)
    if len(moved):
        gaps = listing((f"{gap_m[n]:.2f} m at {position(points[n])}" for n in moved), 4)
        log.repair(f"{add.file.name}: joined to the nearest line across a gap of {gaps}.")
        texts = [
            f"{stock.name(welds.new.line[n])}, {gap_m[n]:.2f} m from {stock.name(welds.onto.line[n])}"
            for n in moved
        ]
        mark(log, "added line joined", points[moved], texts, repaired=True)

"""The links that nobody drew: centroid connectors, joins, the spurs of terminals, and crossovers.

A crossover joins the carriageways of a road that is drawn as two one-way lines side by side. Rows that lie on
each other need none: `NetworkLines.cut` cuts them as one.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from itertools import combinations, pairwise
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.osm_rules import VEHICLES
from fixedlink.gis.earth import bearing_and_distance_m, distance_m, position, travel
from fixedlink.gis.features import points_of
from fixedlink.gis.lines import END_M, Hits, Sites
from fixedlink.gis.topology import SAME_SPOT_M, SnappedJunctions, coinciding, components
from fixedlink.keys.geography import Joins
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.lines import NetworkLines, layer_numbers, layers_travelled_with
from fixedlink.supply.reading import Geography
from fixedlink.supply.spots import mark, record_pairs

KINDS = ("line", "connector", "join", "terminal", "ramp")
LINE, CONNECTOR, JOIN, TERMINAL, RAMP = range(5)


@dataclass(frozen=True)
class Connectors:
    """Straight two-way links to sites on lines. Each exists when the lines at both its ends do."""

    kind: IntArray
    layer: IntArray
    zone: IntArray
    """Where a connector starts. It is -1 for the other kinds, which have a `start`."""
    start: Sites
    end: Sites
    hours: Array
    at_node: BoolArray
    """True if it has no length: the connector of a zone that sits at its end, and a crossover."""
    second: BoolArray
    """True if it ends on the farther carriageway of a road."""

    @classmethod
    def between(cls, kind: int, layer: int, start: Sites, end: Sites, hours: float = 0.0) -> Self:
        kinds, layers, zone = (np.full(len(end), value) for value in (kind, layer, -1))
        at_node, second = np.zeros((2, len(end)), bool)
        return cls(kinds, layers, zone, start, end, np.full(len(end), hours), at_node, second)

    @classmethod
    def from_centroids(cls, layer: int, zone: IntArray, end: Sites, *, at_node: bool = False) -> Self:
        connectors = cls.between(CONNECTOR, layer, Sites.nowhere(len(end)), end)
        return replace(connectors, zone=zone, at_node=np.full(len(end), at_node))

    @classmethod
    def none(cls) -> Self:
        return cls.between(JOIN, 0, Sites.nowhere(), Sites.nowhere())

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, which: IntArray | BoolArray) -> "Connectors":
        return Connectors(*(getattr(self, field.name)[which] for field in fields(self)))

    def __add__(self, other: "Connectors") -> "Connectors":
        pairs = [(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)]
        return Connectors(*(a + b if isinstance(a, Sites) else np.r_[a, b] for a, b in pairs))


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
    main: BoolArray
    """The ordinary lines of the largest network, and of any islands that keep their own roads."""


def entrances(
    study: NetworkStudy,
    lines: NetworkLines,
    joins: Connectors,
    vehicles: Iterable[str],
    *,
    islands: bool = False,
) -> list[Access]:
    """Return the layers by which vehicles enter: for each its first, if possible one without `joins`.

    With `islands`, a network that only planned lines join to the largest counts with it.
    """
    layers = study.network.layers
    ordinary = lines.base & ~lines.of_type("limited_access")
    usable = set(np.unique(lines.layer[ordinary]).tolist())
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
    accesses = []
    for layer, used in sorted(runs_on.items()):
        network = networks(lines, used, joins)
        fit = ordinary & (lines.layer == layer) & ~lines.nodes.barred[lines.ends].any(axis=1)
        length_m = network_lengths_m(lines, network, used)
        fit = _fit_for_zones(lines, fit, network, length_m)
        largest = np.where(np.bincount(network, fit) > 0, length_m, -1).argmax()
        main = network == largest
        if islands:
            planned = networks(lines, used, joins, np.ones(len(lines), bool))
            main = np.isin(planned, planned[main & fit])
        accesses.append(Access(layer, list(layers)[layer], fit, network, fit & main))
    return accesses


def _fit_for_zones(lines: NetworkLines, ordinary: BoolArray, network: IntArray, length_m: Array) -> BoolArray:
    """An extract is full of scraps that gates and private roads cut off, and of streets that bar lorries."""
    osm = lines.of_source("osm")
    if not osm.any():
        return ordinary
    unfit = length_m[network] < min(_SCRAP_M, length_m.max() / 100)
    for vehicle in VEHICLES:
        unfit |= (lines.column(f"banned:{vehicle}") == 1).any(axis=0)
    fit = ordinary & ~(osm & unfit)
    return fit if fit.any() else ordinary


def networks(
    lines: NetworkLines, layers: set[int], joins: Connectors, among: BoolArray | None = None
) -> IntArray:
    """Label each line by its connected part of some layers, `among` some lines or in the base year."""
    among = lines.base if among is None else among
    used = among & lines.in_layers(layers)
    joined = np.column_stack([joins.start.line, joins.end.line])
    junctions = lines.junctions_of(among)
    # An end stands for its node, which lines of other layers may share.
    for side in ("new", "onto"):
        sites = getattr(junctions, side)
        junctions = junctions[used[sites.line] | ~lines.shapes.is_inner(sites)]
    snapped = np.column_stack([lines.node_at(junctions.new), lines.node_at(junctions.onto)])
    pairs = np.r_[lines.ends[used], lines.ends[joined[used[joined].all(axis=1)], 0], snapped]
    return components(lines.ends.max() + 1, pairs)[lines.ends[:, 0]]


def network_lengths_m(lines: NetworkLines, network: IntArray, layers: set[int]) -> Array:
    """Return the length of each network, never quite the same for two of them."""
    length_m = lines.shapes.length_m * (1 + 1e-6 * lines.finder.tie_break)
    return np.bincount(network, length_m * (lines.base & lines.in_layers(layers))).astype(np.float64)


_RUNS_ON_DEGREES = 135


def join_dead_ends(
    study: NetworkStudy, lines: NetworkLines, new: BoolArray, present: BoolArray, log: Log
) -> Connectors:
    """Join the dead ends of `new` lines to the nearest points of the lines that are `present` with them."""
    connectors = Connectors.none()
    for name, layer, target, joins in _joining_layers(study):
        if not (new & (lines.layer == layer)).any():
            continue
        in_layer = np.flatnonzero((lines.layer == layer) & (present | lines.base))
        ends = lines.shapes.ends(in_layer)
        junctions = lines.junctions
        junctions = junctions[np.isin(junctions.new.line, in_layer) & np.isin(junctions.onto.line, in_layer)]
        sites = junctions.new + junctions.onto
        inner = sites[lines.shapes.is_inner(sites) & lines.base[sites.line]]
        node, passed = np.split(lines.cut(ends + inner).site_nodes, [len(ends)])
        stops = _leads_nowhere(node, lines.shapes.end_bearings(in_layer)) & ~np.isin(node, passed)
        candidates = np.flatnonzero(stops & new[ends.line])
        dead = ends[candidates[np.unique(node[candidates], return_index=True)[1]]]
        points = lines.shapes.locate(dead)
        hits = lines.finder.nearest(points, present & (lines.layer == target), joins.within_km * 1000)
        connectors += Connectors.between(JOIN, layer, dead[hits.found], hits.sites[hits.found], joins.hours)
        what = f"dead ends of {name}" if lines.base[new].any() else f"dead ends of new {name} lines"
        if hits.found.any():
            log.note(
                f"Joined {hits.found.sum():,} of the {len(dead):,} {what} to {joins.layer}, "
                f"over at most {hits.distance_m[hits.found].max() / 1000:.2f} km."
            )
        if not hits.found.all():
            loose = np.flatnonzero(~hits.found)
            mark(log, f"unjoined end of {name}", points[loose], lines.names(dead.line[loose]))
            places = listing((f"{lines.name(dead.line[n])} at {position(points[n])}" for n in loose), 2)
            log.warn(
                f"{len(loose):,} of the {len(dead):,} {what} are over {joins.within_km:g} km from "
                f"{joins.layer}, and are not joined: {places}. If they should be, "
                f"raise network.layers.{name}.joins.within_km."
            )
    return connectors


def _leads_nowhere(node: IntArray, bearing: Array) -> BoolArray:
    """Mark the line ends at whose node no line runs on: a lone end, or a port from which several set out."""
    ends = pd.DataFrame({"node": node, "bearing": bearing})
    pairs = ends.merge(ends, on="node")
    angle = np.abs((pairs["bearing_x"] - pairs["bearing_y"] + 180) % 360 - 180)
    return ~np.isin(node, pairs["node"][angle > _RUNS_ON_DEGREES])


def join_shared_nodes(study: NetworkStudy, lines: NetworkLines) -> Connectors:
    """Join every node of a joining layer that lies on a node of its target, be the lines built or not."""
    connectors = Connectors.none()
    for _, layer, target, joins in _joining_layers(study):
        ends = lines.shapes.ends(np.flatnonzero(lines.layer == layer))
        target_ends = lines.shapes.ends(np.flatnonzero(lines.layer == target))
        end, target_end = coinciding(lines.shapes.locate(ends), lines.shapes.locate(target_ends))
        connectors += Connectors.between(JOIN, layer, ends[end], target_ends[target_end], joins.hours)
    return connectors


def _joining_layers(study: NetworkStudy) -> Iterator[tuple[str, int, int, Joins]]:
    for number, (name, layer) in enumerate(study.network.layers.items()):
        if layer.joins:
            yield name, number, layer_numbers(study, [layer.joins.layer])[0], layer.joins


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
    study: NetworkStudy,
    geography: Geography,
    lines: NetworkLines,
    centroids: Array,
    connectors: Connectors,
    log: Log,
) -> tuple[list[Catchment], Connectors]:
    """Return what later lines need to get terminals, and the base year's spurs.

    `connectors` holds the base year's joins and connectors.
    """
    catchments, spurs, joins = [], Connectors.none(), connectors[connectors.kind == JOIN]
    for number, (name, layer) in enumerate(study.network.layers.items()):
        sides = entrances(study, lines, joins, _feeders(study, name)) if layer.terminals else []
        if not sides:
            continue
        _refuse_shortcuts(study, name, sides)
        points, reach_km = centroids, study.zones.reach_km
        if isinstance(layer.terminals, Path):
            points, reach_km = points_of(geography.table(layer.terminals)), _POINT_REACH_KM
        roads = {side.layer: _reachable_lines(side, connectors) for side in sides}
        hits = lines.finder.nearest(points, _large_pieces(study, lines, joins, name), reach_km * 1000)
        layer_spurs, served = _spurs(study, lines, hits, roads)
        served_m = np.where(served, hits.distance_m, np.inf)
        catchments.append(Catchment(number, points, reach_km * 1000, roads, served_m))
        spurs += layer_spurs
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


def new_terminals(
    study: NetworkStudy, lines: NetworkLines, catchments: list[Catchment], new: BoolArray
) -> Connectors:
    """Return spurs to `new` lines, for the points to which they are nearer than the base year's terminals."""
    spurs = Connectors.none()
    for catchment in catchments:
        among = new & (lines.layer == catchment.layer)
        if among.any():
            hits = lines.finder.nearest(catchment.points, among, catchment.reach_m)
            nearer = hits[hits.distance_m + END_M < catchment.served_m]
            spurs += _spurs(study, lines, nearer, catchment.roads)[0]
    return spurs


def _spurs(
    study: NetworkStudy, lines: NetworkLines, hits: Hits, roads: dict[int, BoolArray]
) -> tuple[Connectors, BoolArray]:
    """Return spurs from the sites found to the nearest roads, and which of the hits got one."""
    sites, spurs, served = hits.sites[hits.found], Connectors.none(), np.zeros(len(hits.point), bool)
    for layer, among in roads.items():
        among = np.pad(among, (0, len(lines) - len(among)))
        road = lines.finder.nearest(lines.shapes.locate(sites), among, study.zones.reach_km * 1000)
        spurs += Connectors.between(TERMINAL, layer, sites[road.found], road.sites[road.found])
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


def _reachable_lines(side: Access, connectors: Connectors) -> BoolArray:
    """Mark the ordinary lines that some zone can reach or, if none enters by this layer, the main ones."""
    entered = connectors.end.line[(connectors.kind == CONNECTOR) & (connectors.layer == side.layer)]
    return side.ordinary & np.isin(side.network, side.network[entered]) if len(entered) else side.main


def _large_pieces(study: NetworkStudy, lines: NetworkLines, joins: Connectors, name: str) -> BoolArray:
    layers = layers_travelled_with(study, name)
    network = networks(lines, layers, joins)
    in_layer = lines.base & lines.in_layers(layer_numbers(study, [name]))
    size_m = network_lengths_m(lines, network, layers)[network] * in_layer
    return in_layer & (size_m >= min(_LARGE_PIECE_M, _LARGE_PIECE_SHARE * size_m.max()))


MEDIAN_M = 50.0
"""Opposed one-way lines that lie nearer than this are one road, whatever is between them."""
_WIDEST_MEDIAN_M = 200.0
_BLOCK_M = 300.0  # one-way streets have a cross street within this, both ahead and behind
_OPPOSED_DEGREES = 150


def opposite(lines: NetworkLines, sites: Sites) -> Hits:
    """Return, for each site on a carriageway, the spot abreast of it on the other. The rest find none."""
    hits, alike = _abreast(lines, sites)
    # A slip road or a service road is of another type, and the carriageway beside it has a better partner.
    unlike = hits[~alike]
    partners, partner_alike = _abreast(lines, unlike.sites)
    free = ~np.isin(np.arange(len(unlike.point)), partners.point[partner_alike])
    limited = lines.of_type("limited_access")
    free &= limited[unlike.sites.line] == limited[sites.line[unlike.point]]
    return hits[np.r_[np.flatnonzero(alike), np.flatnonzero(~alike)[free]]].best(len(sites))


def _abreast(lines: NetworkLines, sites: Sites) -> tuple[Hits, BoolArray]:
    """Return the spots abreast of each site on lines that run the other way, and which are of its type."""
    alone = lines.one_way & (lines.reverse_row < 0)
    asked = np.flatnonzero(alone[sites.line])
    if not len(asked):
        return Hits(asked, sites[asked], np.zeros(0)), np.zeros(0, bool)
    points = lines.shapes.locate(sites[asked])
    hits = lines.finder.around(points, alone, _WIDEST_MEDIAN_M)
    here, line = sites[asked][hits.point], hits.sites.line
    heading = _heading(lines, here)
    across, gap_m = bearing_and_distance_m(points[hits.point], lines.shapes.locate(hits.sites))
    ahead_m = np.abs(gap_m * np.cos(np.radians(across - heading)))
    fits = np.abs((_heading(lines, hits.sites) - heading + 180) % 360 - 180) > _OPPOSED_DEGREES
    fits &= (ahead_m <= np.maximum(2 * END_M, gap_m / 2)) & (line != here.line)
    for values in (lines.layer, lines.rank, lines.scheme):
        fits &= values[line] == values[here.line]
    if (wide := fits & (gap_m > MEDIAN_M)).any():
        middles = travel(points[hits.point[wide]], across[wide], gap_m[wide] / 2)
        fits[wide] = _open_median(lines, here[wide], middles, gap_m[wide])
    alike = (lines.link_type[line] == lines.link_type[here.line]) | (gap_m <= END_M)
    return Hits(asked[hits.point], hits.sites, gap_m)[fits], alike[fits]


def _open_median(lines: NetworkLines, sites: Sites, middles: Array, gap_m: Array) -> BoolArray:
    """Mark the gaps beside `sites` that are neither a block of a street grid nor hold a third road."""
    hits = lines.finder.around(middles, lines.base, _BLOCK_M)
    hits = hits[lines.layer[hits.sites.line] == lines.layer[sites.line[hits.point]]]
    heading, width_m = _heading(lines, sites)[hits.point], gap_m[hits.point]
    towards, metres = bearing_and_distance_m(middles[hits.point], lines.shapes.locate(hits.sites))
    angle = np.radians(towards - heading)
    crosses = np.abs(np.sin(np.radians(_heading(lines, hits.sites) - heading))) > np.sqrt(0.5)
    street, ahead_m = crosses & (np.abs(metres * np.sin(angle)) < width_m / 4), metres * np.cos(angle)
    ahead, behind, road_between = (
        np.bincount(hits.point[which], minlength=len(sites)) > 0
        for which in (
            street & (ahead_m > -END_M),
            street & (ahead_m < END_M),
            ~crosses & (metres < width_m / 3),
        )
    )
    return np.asarray(~(ahead & behind) & ~road_between)


def _heading(lines: NetworkLines, sites: Sites) -> Array:
    return np.asarray(lines.shapes.bearing_at(sites) + 180 * ~lines.ways[0, sites.line])


def to_both_carriageways(lines: NetworkLines, connectors: Connectors, log: Log) -> Connectors:
    """Return the connectors, and a second for each that ends on one carriageway of two."""
    with_length = connectors[~connectors.at_node]
    other = opposite(lines, with_length.end)
    wanted = other.found & ~_already_connected(lines, with_length, other)
    seconds = replace(with_length, end=other.sites, second=np.ones(len(with_length), bool))[wanted]
    stations = connectors[connectors.kind == TERMINAL].start
    track = opposite(lines, stations)
    across = SnappedJunctions(stations, track.sites)[track.found]
    pairs = SnappedJunctions(with_length.end[wanted], seconds.end) + across
    what = "Connectors, joins and terminals that meet one carriageway of two, and are joined to both"
    record_pairs(log, lines, pairs, "joined to both carriageways", "repair", what)
    return connectors + seconds + _crossovers(lines, across)


def _already_connected(lines: NetworkLines, connectors: Connectors, other: Hits) -> BoolArray:
    """Mark the connectors whose zone has another near the spot on the `other` carriageway."""
    asked = np.flatnonzero(other.found & (connectors.zone >= 0))
    place, rival = _equal(connectors.zone[asked], connectors.zone)
    connector = asked[place]
    spots, ends = other.sites[connector], connectors.end[rival]
    gap_m = distance_m(lines.shapes.locate(spots), lines.shapes.locate(ends))
    near = (spots.line == ends.line) & (gap_m <= other.distance_m[connector])
    return np.isin(np.arange(len(connectors)), connector[near])


def crossovers(study: NetworkStudy, lines: NetworkLines, new: BoolArray, log: Log) -> Connectors:
    """Return links from the junctions of `new` lines with one carriageway to the other carriageway.

    A lone one-way line is a slip road, and keeps to its side. So does a side road of the base year, unless it
    stops within `snap_m` of both.
    """
    if not (lines.one_way & (lines.reverse_row < 0)).any():
        return Connectors.none()
    junctions = lines.junctions_of(new)
    drawn = junctions + _shared_ends(lines, new & ~lines.base)
    of_base = lines.base[drawn.new.line]
    gap_m = distance_m(lines.shapes.locate(drawn.new), lines.shapes.locate(drawn.onto))
    meetings = drawn[~of_base | (gap_m > SAME_SPOT_M)]
    meetings += SnappedJunctions(drawn.onto, drawn.new)[~of_base]
    other = opposite(lines, meetings.onto)
    meetings, pairs = meetings[other.found], SnappedJunctions(meetings.new, other.sites)[other.found]
    line, target = pairs.new.line, pairs.onto.line
    partner = opposite(lines, pairs.new)
    wanted = ~lines.one_way[line] | (lines.reverse_row[line] >= 0) | partner.found
    # A carriageway that runs on into its own next row meets no other road.
    wanted &= (line != target) & ~(partner.found & _in_line(lines, meetings))
    reach_m = distance_m(lines.shapes.locate(pairs.new), lines.shapes.locate(pairs.onto))
    wanted &= ~(lines.base[line] & lines.base[target]) | (reach_m <= study.network.snap_m)
    pairs = pairs[wanted & ~_already_meet(lines, pairs, drawn)]
    what = "Lines that meet one carriageway of two, and are joined to both"
    remedy = "To keep a line to one side, draw it as a one-way slip road, or give it node ids."
    record_pairs(log, lines, pairs, "joined to both carriageways", "repair", what, remedy)
    return _crossovers(lines, pairs)


def _crossovers(lines: NetworkLines, pairs: SnappedJunctions) -> Connectors:
    every, joins = np.ones(len(pairs), bool), Connectors.between(JOIN, 0, pairs.new, pairs.onto)
    return replace(joins, layer=lines.layer[pairs.onto.line], at_node=every, second=every)


def _in_line(lines: NetworkLines, pairs: SnappedJunctions) -> BoolArray:
    turn = (_heading(lines, pairs.new) - _heading(lines, pairs.onto) + 180) % 360 - 180
    return np.asarray(np.abs(turn) < 180 - _OPPOSED_DEGREES)


def _shared_ends(lines: NetworkLines, new: BoolArray) -> SnappedJunctions:
    """Return the ends of `new` lines without node ids, each with the others' ends at its node."""
    free = ~lines.of_source("named")
    new_ends = lines.shapes.ends(np.flatnonzero(new & free))
    other_ends = lines.shapes.ends(np.flatnonzero(np.isin(lines.ends, lines.node_at(new_ends)).any(axis=1)))
    new_end, other_end = _equal(lines.node_at(new_ends), lines.node_at(other_ends))
    pairs = SnappedJunctions(new_ends[new_end], other_ends[other_end])
    return pairs[(pairs.new.line != pairs.onto.line) & (new | lines.base)[pairs.onto.line]]


def _already_meet(lines: NetworkLines, pairs: SnappedJunctions, drawn: SnappedJunctions) -> BoolArray:
    """Mark the pairs whose lines have a junction close by, as where a line runs on across the median."""
    both = drawn + SnappedJunctions(drawn.onto, drawn.new)
    pair, junction = _equal(*(meeting.new.line * len(lines) + meeting.onto.line for meeting in (pairs, both)))
    near = np.abs(pairs.new.along_m[pair] - both.new.along_m[junction]) <= _WIDEST_MEDIAN_M
    return np.isin(np.arange(len(pairs)), pair[near])


def _equal(keys: IntArray, others: IntArray) -> tuple[IntArray, IntArray]:
    """Return the places in each of every pair that is equal."""
    left, right = (pd.DataFrame({"key": values}).reset_index() for values in (keys, others))
    pairs = left.merge(right, on="key")
    return pairs["index_x"].to_numpy(), pairs["index_y"].to_numpy()

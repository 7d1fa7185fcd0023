"""Join both carriageways of a road that is drawn as two one-way lines side by side.

Rows that lie on each other need none of this: `NetworkLines.cut` cuts them as one.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from fixedlink.errors import Log
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.earth import bearing_and_distance_m, distance_m, travel
from fixedlink.gis.lines import Sites
from fixedlink.gis.nearest import END_M, Hits
from fixedlink.gis.topology import SAME_SPOT_M, SnappedJunctions
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.connectors import TERMINAL, Connectors
from fixedlink.supply.lines import NetworkLines
from fixedlink.supply.spots import record_pairs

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
    pairs = (
        SnappedJunctions(with_length.end[wanted], seconds.end)
        + SnappedJunctions(stations, track.sites)[track.found]
    )
    what = "Connectors, joins and terminals that meet one carriageway of two, and are joined to both"
    record_pairs(log, lines, pairs, "joined to both carriageways", "repair", what)
    return connectors + seconds + _crossovers(lines, SnappedJunctions(stations, track.sites)[track.found])


def _already_connected(lines: NetworkLines, connectors: Connectors, other: Hits) -> BoolArray:
    """Mark the connectors whose zone has another near the spot on the `other` carriageway."""
    asked = np.flatnonzero(other.found & (connectors.zone >= 0))
    place, rival = _equal(connectors.zone[asked], connectors.zone)
    connector = asked[place]
    gap_m = distance_m(
        lines.shapes.locate(other.sites[connector]), lines.shapes.locate(connectors.end[rival])
    )
    near = (other.sites.line[connector] == connectors.end.line[rival]) & (
        gap_m <= other.distance_m[connector]
    )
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
    return Connectors.crossovers(lines.layer[pairs.onto.line], pairs.new, pairs.onto)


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
    pairs = (
        pd.DataFrame({"key": keys}).reset_index().merge(pd.DataFrame({"key": others}).reset_index(), on="key")
    )
    return pairs["index_x"].to_numpy(), pairs["index_y"].to_numpy()

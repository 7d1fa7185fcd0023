"""Find the road at a point: one direction of it or both, even where those are drawn as two lines."""

from dataclasses import dataclass

import numpy as np

from fixedlink.exchange import Array, BoolArray
from fixedlink.gis.lines import Hits
from fixedlink.supply.layout import GraphLayout
from fixedlink.supply.lines import NetworkLines

ALONG_DEGREES = 60.0
"""A road that is within this of a bearing runs that way."""


@dataclass(frozen=True)
class Snapped:
    nearest: Hits
    """One for each point."""
    opposite: Hits
    """The other carriageway, where the nearest line is one-way and no bearing picks a direction."""


def open_lines(layout: GraphLayout, is_open: BoolArray) -> BoolArray:
    return np.isin(np.arange(len(layout.lines)), layout.line[is_open])


def runs_along(heading: Array, bearing: Array) -> BoolArray:
    return np.asarray(np.abs((heading - bearing + 180) % 360 - 180) <= ALONG_DEGREES)


def headings(lines: NetworkLines, hits: Hits) -> Array:
    """Return the direction of travel on one-way lines, and that of the drawing on the others."""
    return np.asarray(lines.shapes.bearing_at(hits.sites) + 180 * ~lines.ways[0, hits.sites.line])


def snap(lines: NetworkLines, points: Array, among: BoolArray, bearing: Array, reach_m: float) -> Snapped:
    """`bearing` is in degrees from north, and NaN for both directions."""
    hits = lines.finder.around(points, among, reach_m)
    heading, wanted = headings(lines, hits), bearing[hits.point]
    back = ~lines.one_way[hits.sites.line] & runs_along(heading + 180, wanted)
    nearest = hits[np.isnan(wanted) | runs_along(heading, wanted) | back].best(len(points))
    half = nearest[nearest.found & lines.one_way[nearest.sites.line] & np.isnan(bearing)]
    others = lines.finder.around(lines.shapes.locate(half.sites), among & lines.one_way, reach_m)
    first = half[others.point]
    # A slip road or a side street beside the road is of another type.
    pairs = lines.link_type[others.sites.line] == lines.link_type[first.sites.line]
    pairs &= runs_along(headings(lines, others) + 180, headings(lines, first))
    return Snapped(nearest, Hits(first.point, others.sites, others.distance_m)[pairs].best(len(points)))

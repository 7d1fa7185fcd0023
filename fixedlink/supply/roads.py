"""The base year's roads as zones see them: which lie on one side of the water, and which are main roads."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.earth import distance_m, scatter, to_space
from fixedlink.gis.land import Land
from fixedlink.gis.lines import END_M, Chords, Hits, LineIndex, Lines, Sites, spread
from fixedlink.gis.paths import RoadDistances
from fixedlink.gis.topology import Pieces, components
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.connectors import Access
from fixedlink.supply.layout import sole_turns
from fixedlink.supply.lines import NetworkLines, layers_met
from fixedlink.supply.works import line_values

WINDING = 3.0
"""Two spots are on opposite banks if the road between them is over this many times the straight line."""
_LONG_BRIDGE_M = 1000.0
_SAMPLE_M = 500.0
_BEARINGS = 24
_AMPLE_PCE_H = 4000.0  # more capacity than this makes no road a better way in
_WORTH_OF_CLASS = 0.25  # of the length of a trip within the zone, for a road that is e times as good
_MOST_WORTH_M = 1000.0
_MOST_DETOUR_M = 3000.0
_ROUND_THE_BLOCK_M = 1000.0


@dataclass(frozen=True)
class RoadsAt:
    """The roads, cut at some sites. Ferries and planned lines are no part of them."""

    node: IntArray
    """At each site."""
    pieces: Pieces
    by_road: BoolArray
    """By piece."""

    def paths(self, without: BoolArray | None = None) -> RoadDistances:
        kept = self.by_road if without is None else self.by_road & ~without
        return RoadDistances.of(
            self.pieces.nodes.max() + 1, self.pieces.nodes[kept], self.pieces.length_m[kept]
        )

    @cached_property
    def landmass(self) -> IntArray:
        """One label for the sites between which one can drive."""
        return components(self.pieces.nodes.max() + 1, self.pieces.nodes[self.by_road])[self.node]


@dataclass(frozen=True)
class AccessRoads:
    study: NetworkStudy
    lines: NetworkLines
    access: Access
    land: Land | None

    def at(self, sites: Sites) -> RoadsAt:
        lines = self.lines
        pieces = lines.cut(sites)
        by_road = (
            lines.base & ~lines.of_type("carried") & lines.in_layers(layers_met(self.study, self.access.name))
        )
        return RoadsAt(pieces.site_nodes, pieces, by_road[pieces.start.line])

    def long_crossings(self, roads: RoadsAt) -> BoolArray:
        """Mark the pieces of long bridges and tunnels, by the layer's columns or the regions' coasts."""
        pieces = roads.pieces
        marked = roads.by_road & self._bridges[pieces.start.line]
        run = components(pieces.nodes.max() + 1, pieces.nodes[marked])[pieces.nodes[:, 0]]
        # The two carriageways of a bridge may meet at its ends, and are not twice as long.
        length_m = pieces.length_m * marked * np.where(self.lines.one_way[pieces.start.line], 0.5, 1)
        long = marked & (np.bincount(run, length_m)[run] >= _LONG_BRIDGE_M)
        if self.land:
            samples = np.ceil(pieces.length_m / _SAMPLE_M).astype(np.int64) * roads.by_road
            piece, step = spread(samples)
            along_m = pieces.start.along_m[piece] + (step + 0.5) / samples[piece] * pieces.length_m[piece]
            points = self.lines.shapes.locate(Sites(pieces.start.line[piece], along_m))
            long[piece[self.land.offshore(points)]] = True
        return long

    def across_water(self, points: Array, sites: Sites) -> BoolArray:
        if self.land is None:
            return np.zeros(len(points), bool)
        return self.land.across_water(points, self.lines.shapes.locate(sites))

    def nearest(self, points: Array, among: BoolArray) -> Hits:
        """Return the nearest road to each point, on its own side of the water if one is within reach."""
        hits, reach_m = self.lines.finder.nearest(points, among), 1000 * self.study.zones.reach_km
        wet = np.flatnonzero(hits.distance_m <= reach_m)
        wet = wet[self.across_water(points[wet], hits.sites[wet])]
        if not len(wet):
            return hits
        # What lies behind water is across it too, so the nearest in each direction is enough.
        others = self.lines.finder.all_round(points[wet], among, reach_m, _BEARINGS)
        others = others[~self.across_water(points[wet][others.point], others.sites)]
        return Hits.chain([replace(others, point=wet[others.point]), hits]).best(len(points))

    def around(self, points: Array, among: BoolArray, reach_m: Array) -> Hits:
        """Return the nearest spot on each road within reach, by point and nearest first."""
        start, end, road, finder = self._roads
        hits = finder.around(points, among[start.line], reach_m)
        hits = hits[np.sort(np.unique(hits.point * len(road) + road[hits.sites.line], return_index=True)[1])]
        on, along_m = hits.sites.line, hits.sites.along_m
        along_m = np.where(along_m < finder.lines.length_m[on], start.along_m[on] + along_m, end.along_m[on])
        return replace(hits, sites=Sites(start.line[on], along_m))

    def score_m(self, hits: Hits, inner_km: Array) -> Array:
        """Return each connector's length, less what its road's class is worth to a zone of that size."""
        return hits.distance_m - _worth_m(inner_km)[hits.point] * self._class[hits.sites.line]

    def main_roads(self, points: Array, nearest: Hits, among: BoolArray, inner_km: Array) -> Hits:
        """Move each point's connector from its `nearest` road to a better one, if that is worth the detour.

        It must be easy to drive from the one to the other, by no bridge and for no toll, lest the connector
        become a way round those. A point that lies on a road stays there.
        """
        lines, own = self.lines, self._class[nearest.sites.line]
        among = among & ~lines.of_type("carried") & ~self._barriers
        found, to_beat = [nearest[:0]], self.score_m(nearest, inner_km)
        for grade in np.unique(self._class[among]):
            if (asked := np.flatnonzero((own < grade) & (nearest.distance_m > END_M))).size:
                within_m = nearest.distance_m[asked] + _MOST_DETOUR_M
                hits = lines.finder.nearest(points[asked], among & (self._class == grade), within_m.max())
                found.append(replace(hits, point=asked)[hits.distance_m <= within_m])
        hits = Hits.chain(found)
        hits = hits[self.score_m(hits, inner_km) < to_beat[hits.point]]
        hits = hits[~self.across_water(points[hits.point], hits.sites)]
        if not len(hits.point):
            return nearest
        start = nearest.sites[hits.point]
        roads, ends = self.at(start + hits.sites), lines.shapes.locate(hits.sites)
        limit_m = WINDING * distance_m(lines.shapes.locate(start), ends) + _ROUND_THE_BLOCK_M
        paths = roads.paths(without=self._barriers[roads.pieces.start.line])
        near = np.isfinite(paths.between_m(roads.node[: len(start)], roads.node[len(start) :], limit_m))
        order = np.argsort(self.score_m(hits, inner_km) + 0.01 * scatter(to_space(ends)))
        return Hits.chain([hits[order[near[order]]], nearest]).best(len(points))

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        return line_values(self.study, self.lines, self.lines.types)

    @cached_property
    def _class(self) -> Array:
        """The logarithm of each line's speed times its capacity, in steps of about two fifths."""
        values = self._values
        with np.errstate(divide="ignore", invalid="ignore"):
            kph = np.where(
                np.isnan(values["hours"]), values["speed_kph"], self.lines.length_km / values["hours"]
            )
        # A link that takes no time is a dummy, and no main road.
        kph = np.where(np.isfinite(kph) & self.lines.ways, kph, 0)
        merit = (kph * np.minimum(values["capacity"], _AMPLE_PCE_H)).max(axis=0)
        return np.asarray(np.round(3 * np.log(np.maximum(merit, 1))) / 3)

    @cached_property
    def _bridges(self) -> BoolArray:
        levels, level = np.unique(self.lines.of_source("level").astype(str), return_inverse=True)
        return np.array([text.endswith((" bridge", " tunnel")) for text in levels])[level]

    @cached_property
    def _barriers(self) -> BoolArray:
        charged = (self._values["toll"] + self._values["fare"]).any(axis=(0, 1))
        at_times = [any(own.toll for own in keys.periods.values()) for keys in self.lines.types.values()]
        return np.asarray(self._bridges | charged | np.array(at_times)[self.lines.link_type])

    @cached_property
    def _roads(self) -> tuple[Sites, Sites, IntArray, LineIndex]:
        """A road runs from one junction to the next, in however many rows it is stored."""
        lines = self.lines
        junctions = lines.junctions[
            lines.base[lines.junctions.new.line] & lines.base[lines.junctions.onto.line]
        ]
        pieces = replace(lines, junctions=junctions).cut(Sites.nowhere())
        kept = (lines.base & (lines.layer == self.access.layer))[pieces.start.line]
        start, end, nodes = pieces.start[kept], pieces.end[kept], pieces.nodes[kept]
        runs = lines.ways[:, start.line]
        piece = np.nonzero(runs)[1]
        turns = sole_turns(nodes.T[runs], nodes.T[::-1][runs])
        shapes = Lines.from_vertices(*lines.shapes.stretches(start, end))
        finder = LineIndex(shapes, shapes.tie_break(), (Chords(shapes, np.arange(len(shapes))),))
        return start, end, components(len(nodes), piece[turns]), finder


def _worth_m(inner_km: Array) -> Array:
    return np.minimum(1000 * _WORTH_OF_CLASS * inner_km, _MOST_WORTH_M)

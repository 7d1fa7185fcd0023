"""Find the nearest spots on lines, by distance on the ground."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.earth import distance_m, scatter, to_space, travel
from fixedlink.gis.lines import Lines, Sites, spread

END_M = 3.0
"""A spot this near the end of its line is taken to be the end."""
_CHORD_M = 1000.0  # no chord is longer, so none lies more than 2 cm below the ground
_TIE_M = 0.01


@dataclass(frozen=True)
class Hits:
    """Spots found for points. Where a point has none, the line is -1 and the distance infinite."""

    point: IntArray
    sites: Sites
    distance_m: Array

    def __getitem__(self, which: IntArray | BoolArray) -> "Hits":
        return Hits(self.point[which], self.sites[which], self.distance_m[which])

    @property
    def found(self) -> BoolArray:
        return self.sites.line >= 0

    def best(self, point_count: int) -> "Hits":
        """Return one hit for every point: its first, or none."""
        point, first = np.unique(self.point, return_index=True)
        sites, metres = Sites.nowhere(point_count), np.full(point_count, np.inf)
        sites.line[point], sites.along_m[point] = self.sites.line[first], self.sites.along_m[first]
        metres[point] = self.distance_m[first]
        return Hits(np.arange(point_count), sites, metres)


class Chords:
    """Some lines, cut into short straight chords in space, with a search tree for each subset asked for."""

    def __init__(self, lines: Lines, members: IntArray) -> None:
        member, place = spread(lines.last[members] - lines.first[members])
        vertex = lines.first[members][member] + place
        parts = np.maximum(np.ceil(lines.step_m[vertex] / _CHORD_M), 1).astype(np.int64)
        step, part = spread(parts)
        self.vertex = vertex = vertex[step]
        self.line = members[member[step]]
        self.length_m = lines.step_m[vertex] / parts[step]
        offset_m = part * self.length_m
        self.along_m = lines.run_m[vertex] - lines.run_m[lines.first[self.line]] + offset_m
        start, inner = lines.vertices[vertex], part > 0
        start[inner] = travel(start[inner], lines.bearing[vertex[inner]], offset_m[inner])
        self.start = to_space(start)
        self.span = np.roll(self.start, -1, axis=0)
        self.span[np.diff(self.line, append=-1) != 0] = to_space(lines.vertices[lines.last[members]])
        self.span -= self.start
        self._members = members
        self._trees: dict[bytes, tuple[KDTree, IntArray]] = {}

    def tree(self, among: BoolArray) -> tuple[KDTree, IntArray]:
        """Return a tree of the midpoints of the chords of the lines marked, and those chords."""
        key = np.packbits(among[self._members]).tobytes()
        if key not in self._trees:
            chords = np.flatnonzero(among[self.line])
            middle = self.start[chords] + self.span[chords] / 2
            self._trees[key] = KDTree(middle, 64, compact_nodes=False, balanced_tree=False), chords
        return self._trees[key]

    def feet(self, xyz: Array, among: BoolArray, radius_m: Array) -> tuple[IntArray, Sites, Array]:
        """Return the point, the nearest site and its position, for each chord that may be within a radius."""
        tree, chords = self.tree(among)
        lists = tree.query_ball_point(xyz, radius_m + _CHORD_M / 2)
        point = np.repeat(np.arange(len(xyz)), [len(chords) for chords in lists] or 0)
        chord = chords[np.fromiter(chain.from_iterable(lists), np.int64)]
        start, span = self.start[chord], self.span[chord]
        square = np.maximum((span**2).sum(axis=1), 1e-12)
        fraction = np.clip(((xyz[point] - start) * span).sum(axis=1) / square, 0, 1)
        sites = Sites(self.line[chord], self.along_m[chord] + fraction * self.length_m[chord])
        return point, sites, start + fraction[:, None] * span


@dataclass(frozen=True)
class LineIndex:
    """Searches lines. They are held in batches, so that a few new ones cost no new tree of all the rest."""

    lines: Lines
    tie_break: Array
    batches: tuple[Chords, ...]

    def nearest(self, points: Array, among: BoolArray, within_m: float = np.inf) -> Hits:
        """Return the nearest spot to each point on the lines marked in `among`."""
        xyz = to_space(points)
        bound_m = np.min([batch.tree(among)[0].query(xyz)[0] for batch in self.batches], axis=0)
        radius_m = np.minimum(
            np.where(np.isfinite(bound_m), bound_m + 1, 0), within_m + self.lines.bow_m.max()
        )
        hits = self._search(xyz, among, radius_m)
        hits = self._measure(points, hits[np.unique(hits.point, return_index=True)[1]])
        return hits[hits.distance_m <= within_m + self.lines.bow_m[hits.sites.line]].best(len(points))

    def around(self, points: Array, among: BoolArray, within_m: Array | float) -> Hits:
        """Return the nearest spot on every line within reach of each point, by point and nearest first."""
        radius_m = np.broadcast_to(within_m, len(points))
        hits = self._search(to_space(points), among, radius_m + self.lines.bow_m.max())
        _, first = np.unique(hits.point * len(self.lines) + hits.sites.line, return_index=True)
        hits = self._measure(points, hits[np.sort(first)])
        return hits[hits.distance_m <= radius_m[hits.point] + self.lines.bow_m[hits.sites.line]]

    def _search(self, xyz: Array, among: BoolArray, radius_m: Array) -> Hits:
        points, batch_sites, feet = zip(
            *(batch.feet(xyz, among, radius_m) for batch in self.batches), strict=True
        )
        point, sites, foot = np.concatenate(points), sum(batch_sites, Sites.nowhere()), np.concatenate(feet)
        metres = np.linalg.norm(foot - xyz[point], axis=1)
        score = metres + _TIE_M * (scatter(foot) + self.tie_break[sites.line])
        return Hits(point, sites, metres)[np.lexsort((sites.line, score, point))]

    def _measure(self, points: Array, hits: Hits) -> Hits:
        """Replace straight distances by geodesic ones, and move spots to the ends that they nearly are."""
        line, along_m = hits.sites.line, hits.sites.along_m
        metres = distance_m(points[hits.point], self.lines.locate(hits.sites))
        length_m = self.lines.length_m[line]
        end_m = np.where(along_m > length_m / 2, length_m, 0)
        return Hits(hits.point, Sites(line, np.where(abs(along_m - end_m) <= END_M, end_m, along_m)), metres)

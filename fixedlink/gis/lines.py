"""Lines on the ground as flat arrays, and the search for the nearest spots on them.

From each vertex to the next a line follows the geodesic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.earth import GEOD, bearing_and_distance_m, distance_m, scatter, to_space, travel


@dataclass(frozen=True)
class Sites:
    """Spots on lines: which line (-1 for none), and how far along it."""

    line: IntArray
    along_m: Array

    def __getitem__(self, which: IntArray | BoolArray | slice) -> "Sites":
        return Sites(self.line[which], self.along_m[which])

    def __add__(self, other: "Sites") -> "Sites":
        return Sites(np.r_[self.line, other.line], np.r_[self.along_m, other.along_m])

    def __len__(self) -> int:
        return len(self.line)

    @classmethod
    def chain(cls, parts: Sequence["Sites"]) -> Self:
        return cls(np.concatenate([p.line for p in parts]), np.concatenate([p.along_m for p in parts]))

    @classmethod
    def nowhere(cls, count: int = 0) -> Self:
        return cls(np.full(count, -1), np.zeros(count))


@dataclass(frozen=True)
class Lines:
    vertices: Array
    bearing: Array
    """From each vertex to the next."""
    step_m: Array
    """From each vertex to the next, and zero at the end of a line."""
    run_m: Array
    """The sum of all the steps before a vertex, over all lines."""
    first: IntArray
    last: IntArray
    length_m: Array

    @classmethod
    def from_vertices(cls, vertices: Array, owner: IntArray) -> Self:
        """`owner` numbers the line of each vertex, from zero upwards."""
        last = np.flatnonzero(np.diff(owner, append=-1))
        first = np.r_[0, last[:-1] + 1]
        bearing, step_m = bearing_and_distance_m(vertices, np.roll(vertices, -1, axis=0))
        step_m[last] = 0
        run_m = np.r_[0, np.cumsum(step_m[:-1])]
        return cls(vertices, bearing, step_m, run_m, first, last, np.add.reduceat(step_m, first))

    def __len__(self) -> int:
        return len(self.first)

    def __add__(self, other: "Lines") -> "Lines":
        return Lines(
            np.r_[self.vertices, other.vertices],
            np.r_[self.bearing, other.bearing],
            np.r_[self.step_m, other.step_m],
            np.r_[self.run_m, other.run_m + self.run_m[-1]],
            np.r_[self.first, other.first + len(self.vertices)],
            np.r_[self.last, other.last + len(self.vertices)],
            np.r_[self.length_m, other.length_m],
        )

    def ends(self, lines: IntArray) -> Sites:
        """Return the start and then the end of each line in turn."""
        return Sites(np.repeat(lines, 2), np.outer(self.length_m[lines], [0, 1]).ravel())

    def middles(self, lines: IntArray) -> Array:
        return self.locate(Sites(lines, self.length_m[lines] / 2))

    def is_inner(self, sites: Sites) -> BoolArray:
        return (sites.along_m > 0) & (sites.along_m < self.length_m[sites.line])

    def locate(self, sites: Sites) -> Array:
        """Return the longitude and latitude of sites."""
        first, last = self.first[sites.line], self.last[sites.line]
        points = self.vertices[np.where(sites.along_m > 0, last, first)]
        inner = self.is_inner(sites)
        run_m = self._run_m(sites[inner])
        before = np.clip(np.searchsorted(self.run_m, run_m, "right") - 1, first[inner], last[inner] - 1)
        points[inner] = travel(self.vertices[before], self.bearing[before], run_m - self.run_m[before])
        return points

    def bearing_at(self, sites: Sites) -> Array:
        """Return the direction in which the line is drawn at each site."""
        before = np.searchsorted(self.run_m, self._run_m(sites), "right") - 1
        return self.bearing[np.clip(before, self.first[sites.line], self.last[sites.line] - 1)]

    def end_bearings(self, lines: IntArray) -> Array:
        """Return the direction in which each line leaves each of its `ends`."""
        last = self.last[lines]
        back = bearing_and_distance_m(self.vertices[last], self.vertices[last - 1])[0]
        return np.column_stack([self.bearing[self.first[lines]], back]).ravel()

    @cached_property
    def bow_m(self) -> Array:
        """How far each line may lie from where a GIS shows it, which draws its steps straight on a map."""
        return np.maximum.reduceat(self.step_bow_m(slice(None)), self.first)

    def step_bow_m(self, vertex: IntArray | slice) -> Array:
        tangent = np.abs(np.tan(np.radians(np.clip(self.vertices[vertex, 1], -85, 85))))
        return np.asarray(self.step_m[vertex] ** 2 * (0.2 + 1.3 * tangent) / (8 * GEOD.a))

    def at_vertex(self, sites: Sites, within_m: float) -> BoolArray:
        run_m = self._run_m(sites)
        return np.searchsorted(self.run_m, run_m - within_m) < np.searchsorted(self.run_m, run_m + within_m)

    def tie_break(self) -> Array:
        """Return a number between 0 and 1 for each line, whichever way it was drawn."""
        return scatter(to_space(self.middles(np.arange(len(self)))))

    def stretches(self, start: Sites, end: Sites) -> tuple[Array, IntArray]:
        """Return the vertices of the stretches between pairs of sites, and the stretch of each."""
        first, last = self.first[start.line], self.last[start.line]
        low = np.clip(np.searchsorted(self.run_m, self._run_m(start), "right"), first + 1, last)
        high = np.clip(np.searchsorted(self.run_m, self._run_m(end), "left"), low, last)
        owner, place = spread(high - low + 2)
        vertices = self.vertices[low[owner] - 1 + place]
        vertices[place == 0] = self.locate(start)
        vertices[np.roll(place == 0, -1)] = self.locate(end)
        return vertices, owner

    def _run_m(self, sites: Sites) -> Array:
        return self.run_m[self.first[sites.line]] + sites.along_m


def spread(counts: IntArray) -> tuple[IntArray, IntArray]:
    """For groups of the given sizes laid end to end, return each member's group and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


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

    def __getitem__(self, which: IntArray | BoolArray | slice) -> "Hits":
        return Hits(self.point[which], self.sites[which], self.distance_m[which])

    @classmethod
    def chain(cls, parts: Sequence["Hits"]) -> Self:
        point, metres = (
            np.concatenate([p.point for p in parts]),
            np.concatenate([p.distance_m for p in parts]),
        )
        return cls(point, Sites.chain([p.sites for p in parts]), metres)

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
        radius_m = np.where(np.isfinite(bound_m), bound_m + 1, 0)
        hits = self._search(xyz, among, np.minimum(radius_m, within_m + self.lines.bow_m.max()))
        hits = self._measure(points, hits[np.unique(hits.point, return_index=True)[1]])
        return hits[hits.distance_m <= within_m + self.lines.bow_m[hits.sites.line]].best(len(points))

    def around(self, points: Array, among: BoolArray, within_m: Array | float) -> Hits:
        """Return the nearest spot on every line within reach of each point, by point and nearest first."""
        radius_m = np.broadcast_to(within_m, len(points))
        hits = self._search(to_space(points), among, radius_m + self.lines.bow_m.max())
        _, first = np.unique(hits.point * len(self.lines) + hits.sites.line, return_index=True)
        hits = self._measure(points, hits[np.sort(first)])
        return hits[hits.distance_m <= radius_m[hits.point] + self.lines.bow_m[hits.sites.line]]

    def all_round(self, points: Array, among: BoolArray, within_m: float, sectors: int) -> Hits:
        """Return the nearest spot within reach in each of some directions, by point and nearest first."""
        hits = self._search(to_space(points), among, np.full(len(points), within_m))
        bearing = bearing_and_distance_m(points[hits.point], self.lines.locate(hits.sites))[0]
        # The odd offset keeps north and east away from the edges of the sectors.
        sector = np.floor(bearing / 360 * sectors + 0.381966).astype(np.int64) % sectors
        hits = self._measure(
            points, hits[np.sort(np.unique(hits.point * sectors + sector, return_index=True)[1])]
        )
        return hits[hits.distance_m <= within_m]

    def _search(self, xyz: Array, among: BoolArray, radius_m: Array) -> Hits:
        points, spots, feet = zip(*(batch.feet(xyz, among, radius_m) for batch in self.batches), strict=True)
        point, sites, foot = np.concatenate(points), Sites.chain(spots), np.concatenate(feet)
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

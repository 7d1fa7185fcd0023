"""From lines to nodes: where lines meet, cross or nearly meet, and the pieces left when they are cut."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.earth import GEOD, to_space
from fixedlink.gis.lines import Hits, LineIndex, Lines, Sites
from fixedlink.numerics.threads import in_parallel

SAME_SPOT_M = 0.01


def components(node_count: int, pairs: IntArray) -> IntArray:
    """Label the nodes, so that those which rows of `pairs` connect have one label."""
    matrix = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(node_count, node_count))
    return np.asarray(connected_components(matrix, directed=False)[1], np.int64)


def end_nodes(lines: Lines, group: IntArray) -> IntArray:
    """Return the nodes at the start and end of each line. Only lines of one `group` share nodes."""
    xyz = to_space(lines.locate(lines.ends(np.arange(len(lines)))))
    tree = KDTree(np.column_stack([xyz, np.repeat(group, 2) * 2 * SAME_SPOT_M]), balanced_tree=False)
    return components(len(xyz), tree.query_pairs(SAME_SPOT_M, output_type="ndarray")).reshape(-1, 2)


def coinciding(points: Array, others: Array) -> tuple[IntArray, IntArray]:
    """Return the places in `points` and in `others` of every pair that is at one spot."""
    tree, other_tree = (KDTree(to_space(lonlat), balanced_tree=False) for lonlat in (points, others))
    pairs = tree.sparse_distance_matrix(other_tree, SAME_SPOT_M, output_type="ndarray")
    return pairs["i"], pairs["j"]


@dataclass(frozen=True)
class SnappedJunctions:
    """Pairs of sites that are to be one node: a site on a new line, and the site that it snaps to."""

    new: Sites
    onto: Sites

    def __add__(self, other: "SnappedJunctions") -> "SnappedJunctions":
        return SnappedJunctions(self.new + other.new, self.onto + other.onto)

    def __len__(self) -> int:
        return len(self.new)

    def __getitem__(self, which: IntArray | BoolArray | slice) -> "SnappedJunctions":
        return SnappedJunctions(self.new[which], self.onto[which])

    def turned(self, which: BoolArray) -> "SnappedJunctions":
        """Swap the two sites of the pairs marked."""
        both, place, count = self.new + self.onto, np.arange(len(self)), len(self)
        return SnappedJunctions(both[place + count * which], both[place + count * ~which])

    @classmethod
    def chain(cls, parts: Sequence["SnappedJunctions"]) -> Self:
        return cls(Sites.chain([part.new for part in parts]), Sites.chain([part.onto for part in parts]))

    @classmethod
    def none(cls) -> Self:
        return cls(Sites.nowhere(), Sites.nowhere())


@dataclass(frozen=True)
class Pieces:
    """Lines cut at sites. Pieces are listed line by line, and node numbers may have gaps."""

    start: Sites
    end: Sites
    nodes: IntArray
    """At the start and end of each piece."""
    site_nodes: IntArray
    """At each of the sites that were asked for."""

    @property
    def length_m(self) -> Array:
        return self.end.along_m - self.start.along_m

    def holding(self, sites: Sites) -> IntArray:
        """Return the piece on which each site lies."""
        # Complex numbers sort by their real part and then their imaginary one.
        starts = self.start.line + 1j * self.start.along_m
        return np.searchsorted(starts, sites.line + 1j * sites.along_m, "right") - 1

    def snap(self, sites: Sites) -> Sites:
        """Move the sites that are at one spot with an end of a piece exactly onto the nearer end."""
        piece = self.holding(sites)
        start_m, end_m = self.start.along_m[piece], self.end.along_m[piece]
        nearer_m = np.where(sites.along_m > (start_m + end_m) / 2, end_m, start_m)
        near = (self.start.line[piece] == sites.line) & (np.abs(nearer_m - sites.along_m) <= SAME_SPOT_M)
        return Sites(sites.line, np.where(near, nearer_m, sites.along_m))

    def node_near(self, sites: Sites, within_m: float) -> IntArray:
        """Return the nearest node along the line from each site, or -1 if none is within reach."""
        piece = self.holding(sites)
        back_m, on_m = sites.along_m - self.start.along_m[piece], self.end.along_m[piece] - sites.along_m
        node = self.nodes[piece, (on_m < back_m).astype(np.int64)]
        return np.where(np.minimum(back_m, on_m) <= within_m, node, -1)


def cut(lines: Lines, ends: IntArray, sites: Sites, junctions: SnappedJunctions, age: IntArray) -> Pieces:
    """Cut lines at sites and junctions. Of two sites at one spot, the one listed first decides where.

    `ends` holds each line's nodes. `age` is higher for newer lines: snapping never merges two nodes that
    are both older than its line, since that would join them in states in which the line is absent.
    """
    every = sites + junctions.new + junctions.onto
    node = ends[every.line, (every.along_m > 0).astype(np.int64)]
    inner = np.flatnonzero(lines.is_inner(every))
    inner = inner[np.lexsort((every.along_m[inner], every.line[inner]))]
    apart = np.diff(every.line[inner], prepend=-1) != 0
    apart |= np.diff(every.along_m[inner], prepend=0) > SAME_SPOT_M
    first_cut = ends.max() + 1
    node[inner] = first_cut + np.cumsum(apart) - 1
    cuts = every[np.minimum.reduceat(inner, np.flatnonzero(apart))]

    marks = lines.ends(np.arange(len(lines))) + cuts
    mark_node = np.r_[ends.ravel(), first_cut + np.arange(len(cuts))]
    node_age = np.full(first_cut + len(cuts), age.max())
    np.minimum.at(node_age, mark_node, age[marks.line])
    merged = _merge(node_age, node[len(sites) :].reshape(2, -1).T, age[junctions.new.line])

    order = np.lexsort((marks.along_m, marks.line))
    same_line = np.diff(marks.line[order]) == 0
    start, end = order[:-1][same_line], order[1:][same_line]
    nodes = merged[np.column_stack([mark_node[start], mark_node[end]])]
    return Pieces(marks[start], marks[end], nodes, merged[node[: len(sites)]])


def _merge(node_age: IntArray, pairs: IntArray, pair_age: IntArray) -> IntArray:
    """Return the node that stands for each node: the oldest of those snapped to it."""
    parent, oldest = np.arange(len(node_age)), pair_age == 0
    if oldest.any():
        label = components(len(node_age), pairs[oldest])
        parent = np.unique(label, return_index=True)[1][label]
        pairs, pair_age = pairs[~oldest], pair_age[~oldest]

    def root(node: int) -> int:
        while parent[node] != node:
            node = parent[node]
        return node

    for pair, age in zip(pairs.tolist(), pair_age.tolist(), strict=True):
        older, newer = sorted(map(root, pair), key=lambda node: node_age[node])
        if node_age[newer] >= age:
            parent[newer] = older
    while (parent[parent] != parent).any():
        parent = parent[parent]
    return parent


_BLOCK = 50_000
_MOST_BOW_M = 500.0
_PARALLEL = 1e-4  # the sine of an angle below which two chords run together, and do not cross


@dataclass(frozen=True)
class Segments:
    """The chords of some lines."""

    lines: Lines
    line: IntArray
    vertex: IntArray
    """The vertex that begins the step of which each is a part."""
    along_m: Array
    length_m: Array
    start: Array
    span: Array

    @classmethod
    def of(cls, finder: LineIndex, among: BoolArray) -> Self:
        def column(name: str) -> np.ndarray:
            return np.concatenate([getattr(batch, name)[among[batch.line]] for batch in finder.batches])

        return cls(finder.lines, *map(column, ("line", "vertex", "along_m", "length_m", "start", "span")))

    def sites(self, chord: IntArray, fraction: Array | float) -> Sites:
        line = self.line[chord]
        along_m = self.along_m[chord] + fraction * self.length_m[chord]
        return Sites(line, np.clip(along_m, 0, self.lines.length_m[line]))

    def groups(self, radius_m: Array) -> list[tuple[IntArray, KDTree, float]]:
        """Return groups of like radius, as members, tree and radius: long chords then widen no search."""
        size = np.ceil(np.log2(np.maximum(radius_m, 4))).astype(np.int64)
        members = [np.flatnonzero(size == power) for power in np.unique(size)]

        def group(chords: IntArray) -> tuple[IntArray, KDTree, float]:
            return chords, _tree(self.start[chords] + self.span[chords] / 2), radius_m[chords].max()

        return list(in_parallel(group, members, worth_it=len(size) > _BLOCK))


def _tree(xyz: Array) -> KDTree:
    return KDTree(xyz, 16, balanced_tree=False)


def _blocks(tree: KDTree) -> Iterator[tuple[IntArray, KDTree]]:
    """Yield neighbouring points a block at a time, which bounds the memory that their pairs take."""
    for first in range(0, tree.n, _BLOCK):
        members = tree.indices[first : first + _BLOCK]
        yield members, _tree(tree.data[members])


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", a, b))


def touches_and_crossings(segments: Segments) -> tuple[SnappedJunctions, SnappedJunctions]:
    """Return the inner vertices that lines share, and the other spots at which two lines cross."""
    lines, radius_m = segments.lines, segments.length_m / 2 + SAME_SPOT_M
    run_m = lines.run_m[segments.vertex] - lines.run_m[lines.first[segments.line]]
    inner = (segments.along_m == run_m) & (run_m > SAME_SPOT_M)
    inner &= run_m < lines.length_m[segments.line] - SAME_SPOT_M
    groups = segments.groups(radius_m)

    def search(piece: tuple[int, IntArray, KDTree, int]) -> tuple[SnappedJunctions, SnappedJunctions]:
        number, in_block, block, other = piece
        (members, _, reach_m), (others, other_tree, other_m) = groups[number], groups[other]
        pairs = block.sparse_distance_matrix(other_tree, reach_m + other_m, output_type="ndarray")
        a, b = members[in_block[pairs["i"]]], others[pairs["j"]]
        kept = (pairs["v"] <= radius_m[a] + radius_m[b]) & ((a < b) | (other != number))
        a, b = a[kept], b[kept]
        apart = segments.line[a] != segments.line[b]
        both = inner[a] & inner[b]
        both &= apart | (np.abs(run_m[a] - run_m[b]) > 2 * SAME_SPOT_M)
        offset = segments.start[a[both]] - segments.start[b[both]]
        both[both] = _dot(offset, offset) <= SAME_SPOT_M**2
        touches = SnappedJunctions(segments.sites(a[both], 0), segments.sites(b[both], 0))
        return touches, _crossings(segments, a[apart], b[apart])

    pieces = (
        (number, in_block, block, other)
        for number, (_, tree, _) in enumerate(groups)
        for in_block, block in _blocks(tree)
        for other in range(number + 1)
    )
    contacts = in_parallel(search, pieces, worth_it=len(radius_m) > _BLOCK)
    shared, crossed = zip((SnappedJunctions.none(), SnappedJunctions.none()), *contacts, strict=True)
    return SnappedJunctions.chain(shared), _once(SnappedJunctions.chain(crossed))


def _crossings(segments: Segments, a: IntArray, b: IntArray) -> SnappedJunctions:
    start, span_a, span_b = segments.start[a], segments.span[a], segments.span[b]
    offset, up = segments.start[b] - start, start / GEOD.a
    across_a, across_b = np.cross(up, span_a), np.cross(up, span_b)
    turn, a_m, b_m = _dot(span_a, across_b), segments.length_m[a], segments.length_m[b]
    turn[np.abs(turn) <= _PARALLEL * a_m * b_m] = np.nan
    on_a, on_b = _dot(offset, across_b) / turn, _dot(offset, across_a) / turn
    hit = (np.abs(on_a - 0.5) - 0.5) * a_m <= SAME_SPOT_M
    hit &= (np.abs(on_b - 0.5) - 0.5) * b_m <= SAME_SPOT_M
    crossings = SnappedJunctions(segments.sites(a[hit], on_a[hit]), segments.sites(b[hit], on_b[hit]))
    at_end = [
        np.minimum(sites.along_m, segments.lines.length_m[sites.line] - sites.along_m) <= SAME_SPOT_M
        for sites in (crossings.new, crossings.onto)
    ]
    return crossings[~(at_end[0] & at_end[1])]


def _once(pairs: SnappedJunctions) -> SnappedJunctions:
    """A crossing at the end of a chord is found on the next chord too."""
    pairs = pairs.turned(pairs.new.line > pairs.onto.line)
    pairs = pairs[np.lexsort((pairs.new.along_m, pairs.onto.line, pairs.new.line))]
    fresh = (np.diff(pairs.new.line, prepend=-1) != 0) | (np.diff(pairs.onto.line, prepend=-1) != 0)
    return pairs[fresh | (np.diff(pairs.new.along_m, prepend=0) > 10 * SAME_SPOT_M)]


def beside(segments: Segments, points: Array, within_m: Array, end_points: IntArray) -> Hits:
    """Return the nearest spot on each chord within reach of each point, but for the ends of its own lines.

    `end_points` holds the points, or -1, at each line's two ends. A long step is as near as the nearest of
    its geodesic and the straight lines that a GIS draws for it, in degrees or in Web Mercator.
    """
    lines, xyz = segments.lines, to_space(points)
    bow_m = np.minimum(lines.step_bow_m(segments.vertex), _MOST_BOW_M)
    groups = segments.groups(segments.length_m / 2 + bow_m + 3 * SAME_SPOT_M)
    near_spots = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))]
    for reach_m in np.unique(within_m):
        asked = np.flatnonzero(within_m == reach_m)
        for some, block in _blocks(_tree(xyz[asked])):
            for members, tree, radius_m in groups:
                pairs = block.sparse_distance_matrix(tree, reach_m + radius_m, output_type="ndarray")
                point, chord = asked[some[pairs["i"]]], members[pairs["j"]]
                line, along_m = segments.line[chord], segments.along_m[chord]
                last = along_m + segments.length_m[chord] >= lines.length_m[line] - SAME_SPOT_M
                at_start = (end_points[line, 0] == point) & (along_m == 0)
                at_end = (end_points[line, 1] == point) & last
                point, chord = point[~(at_start | at_end)], chord[~(at_start | at_end)]
                offset, span = xyz[point] - segments.start[chord], segments.span[chord]
                fraction = np.clip(_dot(offset, span) / np.maximum(_dot(span, span), 1e-12), 0, 1)
                gap_m = np.linalg.norm(
                    np.cross(offset - fraction[:, None] * span, xyz[point] / GEOD.a), axis=1
                )
                near = gap_m <= reach_m + bow_m[chord]
                near_spots.append((point[near], chord[near], fraction[near], gap_m[near]))
    point, chord, fraction, gap_m = map(np.concatenate, zip(*near_spots, strict=True))
    # Of the chords of one step, only the nearest.
    step = segments.vertex[chord]
    order = np.lexsort((gap_m, step, point))
    fresh = (np.diff(point[order], prepend=-1) != 0) | (np.diff(step[order], prepend=-1) != 0)
    point, chord, fraction, gap_m = (column[order[fresh]] for column in (point, chord, fraction, gap_m))
    vertex = segments.vertex[chord]
    gap_m = np.minimum(gap_m, _drawn_gap_m(points[point], lines.vertices[vertex], lines.vertices[vertex + 1]))
    return Hits(point, segments.sites(chord, fraction), gap_m)[gap_m <= within_m[point]]


def _drawn_gap_m(points: Array, start: Array, end: Array) -> Array:
    lat = np.radians(np.clip([points[:, 1], start[:, 1], end[:, 1]], -89.9, 89.9))
    east = np.radians((np.array([start[:, 0], end[:, 0]]) - points[:, 0] + 180) % 360 - 180) * np.cos(lat[0])
    gaps = []
    for north in (lat, np.arcsinh(np.tan(lat)) * np.cos(lat[0])):
        first, last = east + 1j * (north[1:] - north[0])
        span = last - first
        fraction = np.clip(-(first * span.conj()).real / np.maximum(np.abs(span) ** 2, 1e-30), 0, 1)
        gaps.append(np.abs(first + fraction * span) * GEOD.a)
    return np.asarray(np.minimum(*gaps))

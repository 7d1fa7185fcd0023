"""The geometry of zones: centroids and areas, clusters of places, and trips within a zone."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.tables import Table
from fixedlink.gis.earth import (
    LONLAT,
    bearing_and_distance_m,
    reproject,
    scatter,
    to_ground,
    to_space,
    travel,
)
from fixedlink.gis.features import POINTS, POLYGONS, shapes_of, vertices_of

LEAST_INNER_KM = 0.1
LONE_INNER_KM = 1.0
_STARTS = 8
_MOST_STEPS = 200


def centroids_and_areas(table: Table) -> tuple[Array, Array]:
    """Return a centroid for each point or polygon, and its area in km², which is zero for a point.

    A polygon's is its centre of area or, if that lies outside it, a point inside its largest part.
    """
    shapes = shapes_of(table, POINTS, POLYGONS)
    vertices, owner = vertices_of(table, shapes)
    xyz, first = to_space(vertices), np.flatnonzero(np.diff(owner, prepend=-1))
    origin = to_ground((np.minimum.reduceat(xyz, first) + np.maximum.reduceat(xyz, first)) / 2)
    # Each shape is measured on an equidistant map about its own middle, whatever its file's projection.
    bearing, metres = bearing_and_distance_m(origin[owner], vertices)
    plane = metres[:, None] * np.column_stack([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
    flat = shapely.set_coordinates(shapely.force_2d(shapes), plane)
    centre, area_km2 = shapely.centroid(flat), shapely.area(flat) / 1e6
    for outside in np.flatnonzero((area_km2 > 0) & ~shapely.intersects_xy(flat, *_xy(centre))):
        largest = max(shapely.get_parts(flat[outside]), key=shapely.area)
        inside = shapely.intersects_xy(largest, *_xy(largest.centroid))
        centre[outside] = largest.centroid if inside else largest.point_on_surface()
    east, north = _xy(centre)
    centroids = travel(origin, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    return np.where((shapely.get_dimensions(shapes) == 0)[:, None], vertices[first], centroids), area_km2


def _xy(points: np.ndarray) -> tuple[Array, Array]:
    return shapely.get_x(points), shapely.get_y(points)


def containing(table: Table, centroids: Array, points: Array) -> IntArray:
    """Return the shape in which each point lies, or -1. On a border, the nearer of the `centroids` wins."""
    crs = table.cells.crs
    shapes, spots = table.cells.geometry.to_numpy().copy(), reproject(points, LONLAT, crs)
    if crs.is_geographic:
        # A shape may run across the date line, or count its longitudes up to 360.
        west, _, east, _ = shapely.bounds(shapes).T
        for number in np.flatnonzero(east - west > 180):
            shapes[number] = _across_the_date_line(shapes[number])
        spots = np.concatenate([spots + np.array([turn, 0]) for turn in (0, 360, -360)])
    hair = 1e-7 if crs.is_geographic else 0.01
    shape, point = shapely.STRtree(shapely.points(spots)).query(shapes, "dwithin", hair)
    point %= len(points)
    xyz = to_space(centroids)[shape]
    order = np.argsort(np.linalg.norm(xyz - to_space(points)[point], axis=1) + scatter(xyz))
    inside, first = np.unique(point[order], return_index=True)
    shape_of = np.full(len(points), -1)
    shape_of[inside] = shape[order][first]
    return shape_of


def _across_the_date_line(shape: shapely.Geometry) -> shapely.Geometry:
    rings = shapely.get_rings(shapely.get_parts(shape))
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    if not (abs(np.diff(vertices[:, 0])) > 180)[np.diff(ring) == 0].any():
        return shape
    return shapely.transform(shape, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))


def inner_km(
    centroids: Array, area_km2: Array, neighbour_km: Array | None = None, inhabited: BoolArray | None = None
) -> Array:
    """Return the length of a trip within each zone.

    That is two thirds of the radius of a disc of its area or, with no area, half the way to its neighbour.
    Only an `inhabited` zone is a neighbour.
    """
    if neighbour_km is None:
        xyz = to_space(centroids)
        inhabited = np.ones(len(xyz), bool) if inhabited is None else inhabited
        nearest_m = KDTree(xyz[inhabited]).query(xyz, k=2)[0]
        neighbour_km = np.where(inhabited, nearest_m[:, 1], nearest_m[:, 0]) / 1000
    by_neighbour = np.where(np.isfinite(neighbour_km), neighbour_km / 2, LONE_INNER_KM)
    by_area = np.sqrt(area_km2 / np.pi) * 2 / 3
    return np.maximum(np.where(area_km2 > 0, by_area, by_neighbour), LEAST_INNER_KM)


def are_inhabited(size: Array) -> BoolArray:
    return np.asarray((size != 0) | ~size.any())


def untie_weights(points: Array, weight: Array) -> Array:
    """Return weights that differ by position where they were equal, and are otherwise all but the same."""
    return weight * (1 + 1e-6 * scatter(to_space(points)))


def cluster(points: Array, weight: Array, count: int) -> tuple[IntArray, Array]:
    """Return each point's cluster and the clusters' centroids, heaviest first, by weighted k-means.

    Weights are positive. There are fewer than `count` clusters if there are fewer distinct points.
    No random numbers are used: the best of several starts is kept, each from one of the heaviest points.
    Starts are made and judged by distance, not its square, or a far islet would take a cluster from a city.
    """
    xyz, uneven = to_space(points), untie_weights(points, weight)
    starts = np.argsort(-uneven)[:_STARTS]
    tries = [_settle(xyz, uneven, _seeds(xyz, uneven, first, count)) for first in starts]
    label = min(tries, key=lambda label: uneven @ _length(xyz - weighted_means(xyz, uneven, label)[label]))
    label = np.argsort(np.argsort(-np.bincount(label, uneven)))[label]
    return label, to_ground(weighted_means(xyz, weight, label))


def nearest_centroid(points: Array, centroids: Array) -> IntArray:
    return _nearest(to_space(points), to_space(centroids))


def _seeds(xyz: Array, weight: Array, first: int, count: int) -> Array:
    """Add, one by one, the point that is worst served by the seeds so far."""
    seeds, metres = [first], _length(xyz - xyz[first])
    while len(seeds) < count and metres.max() > 1:
        seeds.append(int(np.argmax(weight * metres * (metres > 1))))
        metres = np.minimum(metres, _length(xyz - xyz[seeds[-1]]))
    return xyz[seeds]


def _settle(xyz: Array, weight: Array, centroids: Array) -> IntArray:
    label = np.full(len(xyz), -1)
    for _ in range(_MOST_STEPS):
        previous, label = label, np.unique(_nearest(xyz, centroids), return_inverse=True)[1]
        if np.array_equal(previous, label):
            break
        centroids = weighted_means(xyz, weight, label)
    return label


def _nearest(xyz: Array, centroids: Array) -> IntArray:
    return np.argmin(_length(xyz[:, None] - centroids) + 0.1 * scatter(centroids), axis=1)


def totals(label: IntArray, values: Array) -> Array:
    return np.asarray(np.bincount(label, values), np.float64)


def weighted_means(xyz: Array, weight: Array, label: IntArray) -> Array:
    sums = np.column_stack([np.bincount(label, weight * axis) for axis in xyz.T])
    return sums / np.bincount(label, weight)[:, None]


def _length(vectors: Array) -> Array:
    return np.asarray(np.linalg.norm(vectors, axis=-1))

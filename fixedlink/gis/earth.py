"""Positions and distances on the ground. Points are rows of longitude and latitude on WGS 84."""

from collections.abc import Callable

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Geod, Transformer

from fixedlink.exchange import Array, IntArray
from fixedlink.numerics.threads import in_parallel

_POINTS_IN_A_PIECE = 50_000
GEOD = Geod(ellps="WGS84")
LONLAT = CRS.from_epsg(4326)


def is_on_earth(crs: CRS | None) -> bool:
    """A plan may have no coordinate system, or only a grid of its own."""
    return crs is not None and crs.geodetic_crs is not None


def reproject(points: Array, source: CRS, target: CRS) -> Array:
    if source == target:
        return points
    transformer = Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))


def bearing_and_distance_m(start: Array, end: Array) -> tuple[Array, Array]:
    def measure(first: int) -> tuple[Array, Array, Array]:
        some = slice(first, first + _POINTS_IN_A_PIECE)
        return GEOD.inv(*_columns(start[some]), *_columns(end[some]))

    firsts = range(0, max(len(start), len(end), 1), _POINTS_IN_A_PIECE)
    bearings, _, distances_m = zip(*in_parallel(measure, firsts, worth_it=len(firsts) > 1), strict=True)
    return np.concatenate(bearings), np.concatenate(distances_m)


def distance_m(start: Array, end: Array) -> Array:
    return bearing_and_distance_m(start, end)[1]


def travel(start: Array, bearing: Array, distance_m: Array) -> Array:
    """Return the points reached along geodesics."""
    lon, lat, _ = GEOD.fwd(*_columns(start), *_columns(np.column_stack([bearing, distance_m])))
    return np.column_stack([lon, lat])


def _columns(pairs: Array) -> list:
    """pyproj mistakes an array of one element for a number, but not a list."""
    return pairs.T.tolist() if len(pairs) == 1 else list(pairs.T)


def to_space(points: Array) -> Array:
    """Return geocentric x, y and z in metres, in which nearness knows no projection and no date line."""
    lon, lat = np.radians(points).T
    sine = np.sin(lat)
    radius = GEOD.a / np.sqrt(1 - GEOD.es * sine**2)
    across = radius * np.cos(lat)
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), radius * (1 - GEOD.es) * sine])


def to_ground(xyz: Array) -> Array:
    """Return the points at which rays from the Earth's centre through `xyz` meet the ground."""
    x, y, z = xyz.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, (1 - GEOD.es) * np.hypot(x, y))]))


def scatter(xyz: Array) -> Array:
    """Return a number between 0 and 1 that breaks ties by position.

    It looks random from one street to the next, but is smooth, so that the noise of a reprojection barely
    moves it: a hash of rounded coordinates would now and then jump.
    """
    x, y, z = xyz.T
    first, second = np.sin(x / 61.3 + y / 97.1 + z / 139.7), np.sin(x / 173.9 - y / 53.9 + z / 79.3)
    return np.asarray(0.5 + 0.25 * (first + second))


def local_order(points: Array, *ties: Array | IntArray) -> IntArray:
    """Return the order of points along a Hilbert curve. Those at one spot are ordered by `ties`."""
    # The odd offset keeps round coordinates away from the edges of the cells, where noise would tip them.
    x, y = np.floor(points * 1e6 + 0.381966).T
    curve = gpd.GeoSeries.from_xy(x, y).hilbert_distance().to_numpy()
    return np.lexsort((*reversed(ties), y, x, curve))


def position(point: Array) -> str:
    """Say where a point is, for a message."""
    return f"lon {point[0]:.4f}, lat {point[1]:.4f}"


def local_plane(lines: gpd.GeoSeries, length_km: np.ndarray) -> Callable[[gpd.GeoSeries], np.ndarray]:
    """Return a projection to km that is true to shape and scale at the middle of the lines."""
    if not is_on_earth(lines.crs):  # a plan's own grid: lengths give its unit
        km_per_unit = length_km.sum() / shapely.length(lines.to_numpy()).sum()
        return lambda shapes: shapely.transform(shapes.to_numpy(), lambda xy: xy * km_per_unit)
    sample = lines.iloc[:: 1 + len(lines) // 1000].to_crs(4326)
    lon, lat = shapely.get_coordinates(sample.to_numpy()).T
    middle_lon = np.angle(np.exp(1j * np.radians(lon)).mean(), deg=True)  # also across 180 degrees
    plane = CRS(proj="stere", lon_0=float(middle_lon), lat_0=float(lat.mean()), datum="WGS84", units="km")
    return lambda shapes: (shapes if shapes.crs else shapes.set_crs(lines.crs)).to_crs(plane).to_numpy()

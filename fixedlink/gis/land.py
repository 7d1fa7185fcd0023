"""Tell land from water by the regions' polygons: whatever lies outside them all may be water."""

from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.earth import LONLAT, reproject, to_ground, to_space
from fixedlink.gis.lines import spread

# Coastlines are generalised, and neighbouring polygons leave slivers, so a little water counts as none.
_OFFSHORE_M = 500.0
_WATER_M = 200.0
_STEP_M = 50.0


@dataclass(frozen=True)
class Land:
    polygons: np.ndarray
    plane: CRS

    @classmethod
    def of(cls, shapes: gpd.GeoSeries | None) -> Self | None:
        """Return `None` unless every shape is a polygon."""
        if shapes is None or (shapely.get_dimensions(shapes.to_numpy()) != 2).any():
            return None
        inside = shapes.representative_point().to_crs(LONLAT).get_coordinates().to_numpy()
        lon, lat = to_ground(to_space(inside).mean(axis=0, keepdims=True))[0]
        plane = CRS(proj="stere", lon_0=float(lon), lat_0=float(lat), datum="WGS84")
        polygons = shapely.get_parts(shapes.to_crs(plane).to_numpy())
        return cls(polygons, plane) if np.isfinite(shapely.bounds(polygons)).all() else None

    def offshore(self, points: Array) -> BoolArray:
        """Mark the points in the midst of water that is at least a kilometre wide."""
        spots = shapely.points(reproject(points, LONLAT, self.plane))
        outside = ~self._meets(spots, "intersects")
        outside[outside] = ~self._meets(spots[outside], "dwithin", _OFFSHORE_M)
        return outside

    def across_water(self, start: Array, end: Array) -> BoolArray:
        """Mark the straight lines that leave the land and come to it again."""
        wet = np.zeros(len(start), bool)
        if not len(start):
            return wet
        ends = np.stack([reproject(points, LONLAT, self.plane) for points in (start, end)], axis=1)
        span = ends[:, 1] - ends[:, 0]
        steps = (np.hypot(*span.T) / _STEP_M).astype(np.int64)
        asked = np.flatnonzero(steps * _STEP_M > _WATER_M)
        asked = asked[~self._meets(shapely.linestrings(ends[asked]), "covers")]
        line, step = spread(steps[asked] + 1)
        line = asked[line]
        dry = self._meets(
            shapely.points(ends[line, 0] + (step / steps[line])[:, None] * span[line]), "intersects"
        )
        line, step = line[dry], step[dry]
        wet[line[1:][(np.diff(line) == 0) & (np.diff(step) * _STEP_M > _WATER_M)]] = True
        return wet

    def polygon_at(self, points: Array) -> IntArray:
        """Return the nearest polygon to each point."""
        spots = shapely.points(reproject(points, LONLAT, self.plane))
        return np.asarray(shapely.STRtree(self.polygons).nearest(spots))

    def _meets(self, shapes: np.ndarray, predicate: str, distance_m: float | None = None) -> BoolArray:
        met = np.zeros(len(shapes), bool)
        met[shapely.STRtree(shapes).query(self.polygons, predicate, distance_m)[1]] = True
        return met

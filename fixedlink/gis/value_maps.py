"""The maps of a screen: what improving each corridor is worth, and the lines that were tried."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import shapely

from fixedlink.gis.draw import Lettering, MapSheet, round_down
from fixedlink.gis.earth import local_plane
from fixedlink.gis.gain_maps import GAINING, LOSING, amount
from fixedlink.gis.maps import IDLE, Widths

_MOST_NUMBERS = 10


class CorridorMaps:
    def __init__(
        self, corridors: gpd.GeoDataFrame, outlines: gpd.GeoSeries | None, lettering: Lettering
    ) -> None:
        self._km, self._lettering = corridors["length_km"].to_numpy(), lettering
        self._to_km = local_plane(corridors.geometry, self._km)
        self._shapes = self._to_km(corridors.geometry)
        land = shapely.get_parts(np.empty(0, object) if outlines is None else self._to_km(outlines))
        self._land = land[shapely.get_type_id(land) == shapely.GeometryType.POLYGON]

    def of_corridors(self, title: str, caption: str, unit: str, worth: np.ndarray) -> MapSheet:
        """Draw a figure of each corridor, and number the highest."""
        return self._draw((title, caption, unit), self._shapes, self._km, np.nan_to_num(worth), None)

    def of_lines(
        self, title: str, caption: str, unit: str, lines: gpd.GeoSeries, worth: np.ndarray
    ) -> MapSheet:
        """Draw other lines over the network, and number them in their order."""
        known = ~np.isnan(worth)
        shapes = self._to_km(lines)[known]
        return self._draw(
            (title, caption, unit), shapes, np.ones(len(shapes)), worth[known], np.flatnonzero(known)
        )

    def _draw(
        self,
        texts: Sequence[str],
        shapes: np.ndarray,
        km: np.ndarray,
        worth: np.ndarray,
        rows: np.ndarray | None,
    ) -> MapSheet:
        bounds = tuple(shapely.total_bounds(np.concatenate([self._shapes, shapes])))
        sheet, size = MapSheet(texts[0], texts[1], bounds, self._lettering), np.abs(worth)
        widths = Widths.fit(size, km)
        sheet.land(self._land)
        sheet.lines(self._shapes, IDLE, 0.4 if len(self._shapes) < 2000 else 0.2)
        sheet.heading(texts[2])
        least = 0.01 * widths.top if rows is None else 0.0
        for text, colour, shown in (("a gain", GAINING, worth > least), ("a loss", LOSING, worth < -least)):
            if shown.any():
                sheet.lines(shapes[shown], colour, widths(size[shown]) + (rows is not None))
                sheet.key(text, (colour, 2, False))
        for step in (1, 2.5, 10) if size.any() else ():
            sample = round_down(widths.top / step)
            text = amount(sample, "") + " or more" * (step == 1 and widths.capped)
            sheet.key(text, ("#55606c", float(widths(np.array(sample))) + (rows is not None), False))
        first = np.argsort(-worth, kind="stable") if rows is None else np.arange(len(shapes))
        first = first[size[first] > 0][:_MOST_NUMBERS]
        numbers = np.arange(len(first)) if rows is None else rows[first]
        if len(first):
            sheet.remark("Numbers are rows of the table.")
            points = shapely.line_interpolate_point(shapes[first], 0.5, normalized=True)
            colours = np.where(worth[first] > 0, GAINING, LOSING)
            sheet.callouts(points, [[str(number + 1)] for number in numbers], colours, shapes[first])
        return sheet

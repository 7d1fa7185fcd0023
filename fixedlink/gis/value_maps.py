"""The maps of a screen: what improving each corridor is worth, and the lines that were tried."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import shapely

from fixedlink.gis.draw import Bounds, Lettering, MapSheet, round_down
from fixedlink.gis.earth import local_plane
from fixedlink.gis.gain_maps import GAINING, LOSING, amount
from fixedlink.gis.maps import IDLE, quantile

_MOST_NUMBERS = 10
_BEYOND = 0.002  # of the worth, past each side of the frame
_SHADES, _WIDTHS = ("#b5e0d9", "#74c4b6", GAINING, "#003c30"), np.array([0.7, 1.0, 1.9, 3.6])


def _floors(size: np.ndarray, km: np.ndarray, *, every_line: bool) -> list[float]:
    """Return where each shade begins. The darkest has about the top twentieth of the worth."""
    top = quantile(size, size * np.maximum(km, 1e-6), 0.95) if size.any() else 1.0
    floors = [round_down(round_down(top) / step) for step in (10, 5, 2, 1)]
    return [0.0, *floors[1:]] if every_line else floors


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

    def _frame(self, shapes: np.ndarray, weight: np.ndarray | None) -> Bounds:
        """Frame what is numbered, and nearly all of the `weight` or, without one, the network."""
        if weight is None or not weight.any():
            return tuple(shapely.total_bounds(np.concatenate([self._shapes, shapes])))
        bounds = shapely.bounds(shapes)
        sides = [quantile(bounds[:, side], weight, _BEYOND if side < 2 else 1 - _BEYOND) for side in range(4)]
        numbered = shapes[np.argsort(-weight / np.maximum(self._km, 1e-9))[:_MOST_NUMBERS]]
        return tuple(shapely.total_bounds([shapely.box(*sides), *numbered]))

    def _draw(
        self,
        texts: Sequence[str],
        shapes: np.ndarray,
        km: np.ndarray,
        worth: np.ndarray,
        rows: np.ndarray | None,
    ) -> MapSheet:
        size = np.abs(worth)
        sheet = MapSheet(
            texts[0], texts[1], self._frame(shapes, size * km if rows is None else None), self._lettering
        )
        sheet.land(self._land)
        fine = 1.0 if len(self._shapes) < 2000 else 0.55
        sheet.lines(self._shapes, IDLE, 0.4 * fine)
        sheet.heading(texts[2])
        floors = _floors(size, km, every_line=rows is not None)
        grades = np.searchsorted(floors, size, side="right") - 1
        for grade in np.unique(grades[(grades >= 0) & (worth > 0)]):
            sheet.lines(shapes[(grades == grade) & (worth > 0)], _SHADES[grade], _WIDTHS[grade] * fine)
        for grade in np.unique(grades[(grades >= 0) & (worth != 0)])[::-1]:
            lead = "from" if (worth > 0).any() else "loss from"
            text = f"{lead} {amount(floors[grade], '')}" if floors[grade] else "less"
            sheet.key(text, (_SHADES[grade] if (worth > 0).any() else LOSING, _WIDTHS[grade] * fine, False))
        if (losing := (grades >= 0) & (worth < 0)).any():
            sheet.lines(shapes[losing], LOSING, _WIDTHS[grades[losing]] * fine)
            if (worth > 0).any():
                sheet.key("a loss, by width", (LOSING, 2, False))
        first = np.argsort(-worth, kind="stable") if rows is None else np.arange(len(shapes))
        first = first[size[first] > 0][:_MOST_NUMBERS]
        numbers = np.arange(len(first)) if rows is None else rows[first]
        if len(first):
            sheet.remark("Numbers are rows of the table.")
            points = shapely.line_interpolate_point(shapes[first], 0.5, normalized=True)
            colours = np.where(worth[first] > 0, GAINING, LOSING)
            sheet.callouts(points, [[str(number + 1)] for number in numbers], colours, shapes[first])
        return sheet

"""The map of how far the modelled traffic is from each count."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fixedlink.gis.draw import INK, MUTED, Lettering, MapSheet
from fixedlink.gis.earth import LONLAT
from fixedlink.gis.maps import IDLE, make_scene

# The upper end of each class of the difference, in percent of the count.
_CLASSES = (
    (-50, "over 50% too low", "#08457e"),
    (-20, "20 to 50% too low", "#56b4e9"),
    (20, "within 20%", "#b9b39f"),
    (50, "20 to 50% too high", "#f0a030"),
    (np.inf, "over 50% too high", "#b03000"),
)


def residual_map(
    counts: pd.DataFrame,
    links: gpd.GeoDataFrame,
    outlines: gpd.GeoSeries | None,
    caption: str,
    lettering: Lettering,
) -> MapSheet:
    """`counts` have `lon`, `lat`, `held_out`, `observed` and `modelled`. Those at one spot are added up."""
    spots = [counts["lon"].round(6), counts["lat"].round(6), "held_out"]
    sites = counts.groupby(spots)[["observed", "modelled"]].sum().reset_index()
    sites = sites.sort_values("observed", ascending=False, kind="stable")  # so that the small lie on top
    scene = make_scene(links, None, outlines)
    points = scene.to_km(gpd.GeoSeries.from_xy(sites["lon"], sites["lat"], crs=LONLAT))
    roads = scene.lines["shape"].to_numpy()[scene.lines["works"] != "new"]
    framed = points if len(points) > 20 else np.r_[points, roads]
    sheet = MapSheet(
        "Modelled traffic against the counts", caption, tuple(shapely.total_bounds(framed)), lettering
    )
    sheet.land(scene.land)
    sheet.lines(roads, IDLE, 0.6 if len(roads) < 2000 else 0.25)

    observed, modelled, held = (sites[name].to_numpy() for name in ("observed", "modelled", "held_out"))
    percent = 100 * (modelled - observed) / np.maximum(observed, 1e-9)
    level = np.searchsorted([end for end, _, _ in _CLASSES], percent)
    colours = np.array([colour for _, _, colour in _CLASSES])[level]
    largest = float(np.clip(16_000 / len(sites) ** 0.85, 7, 70))  # in square points
    size = largest * np.clip(observed / (np.quantile(observed, 0.98) or 1.0), 0.15, 1)
    x, y = shapely.get_coordinates(points).T
    for chosen, marker, edge in ((~held, "o", 0.0), (held, "s", largest**0.5 / 14)):
        style: dict[str, Any] = {"marker": marker, "edgecolors": INK, "linewidths": edge, "zorder": 3}
        sheet.map.scatter(x[chosen], y[chosen], size[chosen], colours[chosen], **style)

    sheet.heading("The model is")
    for place, (_, text, colour) in reversed(list(enumerate(_CLASSES))):
        sheet.symbol(f"{text} ({np.sum(level == place):,})", ls="", marker="o", ms=6.5, mew=0, color=colour)
    sheet.remark("A larger mark is a larger count. Counts at one spot are added up.")
    if held.any():
        sheet.heading("Spots")
        sheet.symbol(f"held out ({held.sum():,})", ls="", marker="s", ms=5.5, mfc="white", mec=INK, mew=1)
        sheet.symbol(f"others ({(~held).sum():,})", ls="", marker="o", ms=6, mew=0, color=MUTED)
    return sheet

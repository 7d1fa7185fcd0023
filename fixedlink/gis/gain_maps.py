"""The maps of who gains and who loses: by region, and by zone."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.colors import LinearSegmentedColormap

from fixedlink.formats.text import shorten
from fixedlink.gis.draw import HALF, Lettering, MapSheet, label_points, number, round_down
from fixedlink.gis.maps import IDLE, MOST_LABELS, Scene, mark_project, quantile, regions_area, weighty_area

WELFARE = LinearSegmentedColormap.from_list(
    "welfare", ["#a6611a", "#dfc27d", "#f7f7f5", "#80cdc1", "#018571"], 255
)
GAINING, LOSING = "#018571", "#a6400a"
_MEASURES = ("total_percent", "ev_percent", "total_per_head", "total_benefit")
_ROUNDING = 1e-9
_LISTED = 6
_SMALL_INCHES = 0.2


def welfare_column(regions: pd.DataFrame) -> str | None:
    """Return the column to map: the gain for a region's size, as far as that is known."""
    return next((name for name in _MEASURES if name in regions and regions[name].notna().any()), None)


def welfare_basis(regions: pd.DataFrame) -> str:
    if "ev" in regions and regions["ev"].isna().all():
        return "What its trips gain, counted half to each end."
    if "private_benefit" in regions and regions["private_benefit"].any():
        return "Equivalent variation, and private trips counted half to each end."
    return "Equivalent variation from the traffic that trade generates."


def amount(value: float, sign: str = "+") -> str:
    size, word = next(
        (unit for unit in ((1e9, " billion"), (1e6, " million")) if abs(value) >= unit[0]), (1, "")
    )
    return number(value / size, sign) + word


def welfare_map(
    scene: Scene, regions: pd.DataFrame, caption: str, lettering: Lettering, currency: str = ""
) -> MapSheet:
    column = welfare_column(regions) or "ev_percent"
    unit = "%" * column.endswith("percent")
    heading = "Gain, % of income" if unit else "Gain a head" if column == "total_per_head" else "Gain"
    remark = f"{'' if unit else _yearly(currency)} {welfare_basis(regions)}".strip()
    sheet = MapSheet("Welfare by region", caption, regions_area(scene), lettering)
    gain = _shade_regions(sheet, scene, regions, regions[column].to_numpy(float), (heading, remark, unit))
    _mark_losers(sheet, regions["shape"].to_numpy()[gain < 0])
    _state_figures(sheet, scene, regions, gain, unit, ("Largest gains", "Largest losses"))
    return sheet


def change_map(scene: Scene, title: str, percent: np.ndarray, caption: str, lettering: Lettering) -> MapSheet:
    """Draw the change in a figure of the regions, such as their jobs. Of many, frame those that change."""
    assert scene.regions is not None
    regions, size = scene.regions, np.abs(np.nan_to_num(percent))
    shapes, is_local = regions["shape"].to_numpy(), len(regions) > MOST_LABELS and size.max() > _ROUNDING
    area = weighty_area(scene, shapes, size**2, 0.02) if is_local else regions_area(scene)
    sheet = MapSheet(f"Change in {title.lower()}", caption, area, lettering)
    change = _shade_regions(
        sheet, scene, regions, percent, (title, "With the project, against without.", "%")
    )
    _state_figures(sheet, scene, regions, change, "%", ("Largest rises", "Largest falls"))
    if is_local:
        most = np.argsort(-size, kind="stable")[:_LISTED]
        sheet.labels(shapes[most], map(str, regions["region"].iloc[most]), _LISTED)
    return sheet


def _shade_regions(
    sheet: MapSheet,
    scene: Scene,
    regions: pd.DataFrame,
    gain: np.ndarray,
    legend: tuple[str, str, str],
) -> np.ndarray:
    """Return the figures as they are drawn."""
    (heading, remark, unit), shapes = legend, regions["shape"].to_numpy()
    gain = np.where(np.abs(gain) <= _ROUNDING, 0.0, gain)  # rounding must not fill the colour scale
    limit = np.abs(np.nan_to_num(gain)).max() or 1.0
    colours = WELFARE.with_extremes(bad=IDLE)(0.5 + gain / (2 * limit))
    sheet.land(scene.land)
    areas = shapely.get_dimensions(shapes) == 2
    for index in np.flatnonzero(areas):
        sheet.polygons(shapes[index : index + 1], colours[index], "#8d969f")
    if not areas.all():
        sheet.lines(scene.lines["shape"].to_numpy(), IDLE, 0.4)
        sheet.dots(shapes[~areas], colours[~areas], 11)
    sheet.heading(heading)
    sheet.remark(remark)
    step = round_down(limit / 1.5)
    ticks = [step * k for k in range(-4, 5) if abs(step * k) <= limit]
    sheet.colour_bar(WELFARE, limit, [(tick, amount(tick) + unit) for tick in ticks])
    if np.isnan(gain).any():
        sheet.swatch("no figure", fc=IDLE)
    return gain


def _yearly(currency: str) -> str:
    return f"{currency or 'Money'} a year."


def _figure(value: float, unit: str) -> str:
    return "–" if np.isnan(value) else amount(float(f"{value:.2g}")) + unit


def _mark_losers(sheet: MapSheet, shapes: np.ndarray) -> None:
    """A loss is often so much smaller than the largest gain that its colour would be that of zero."""
    wide = np.sqrt(shapely.area(shapes)) > _SMALL_INCHES * sheet.km_per_inch
    if wide.any():
        hatched: dict[str, Any] = {"hatch": "////", "lw": 0.8}
        sheet.polygons(shapes[wide], "none", LOSING, **hatched)
        sheet.swatch("loses", fc="white", ec=LOSING, **hatched)
    if not wide.all():
        sheet.dots(label_points(shapes[~wide]), LOSING, 5, marker="v", edgecolors="white")
        sheet.symbol(
            "loses (a small region)" if wide.any() else "loses", ls="", marker="v", ms=5, mew=0, color=LOSING
        )


def _state_figures(
    sheet: MapSheet,
    scene: Scene,
    regions: pd.DataFrame,
    gain: np.ndarray,
    unit: str,
    headings: tuple[str, str],
) -> None:
    """Mark the project, and write the figures on a few regions. Of many, list the largest instead."""
    mark_project(sheet, scene.lines, np.zeros(len(scene.lines)), core=True)
    figures, gain = [_figure(value, unit) for value in gain], np.nan_to_num(gain)
    names = [str(name) for name in regions["region"]]
    if len(regions) <= MOST_LABELS:
        order = np.lexsort((-np.abs(gain), gain >= 0))  # where two labels meet, a loser keeps its own
        texts = [f"{shorten(names[n], 30)} {figures[n]}" for n in order]
        sheet.labels(regions["shape"].to_numpy()[order], texts, MOST_LABELS)
        return
    for heading, size in zip(headings, (gain, -gain), strict=True):
        if largest := [n for n in np.argsort(-size, kind="stable")[:_LISTED] if size[n] > 0]:
            sheet.heading(heading)
            sheet.figures((names[n], figures[n]) for n in largest)


def dot_scale(values: np.ndarray, people: np.ndarray | None = None) -> tuple[float, float]:
    """Return the value of the largest dot, and the least that is drawn as a gain or a loss.

    Per head, a hundredth of the `people` may lie above the top, lest a hamlet shrink all the others.
    """
    size = np.abs(np.nan_to_num(values))
    top = size.max() if people is None else quantile(size, np.nan_to_num(people), 0.99) or size.max()
    top = float(top) if top > _ROUNDING else 1.0
    return top, round_down(top / 500)


def zone_benefit_map(
    scene: Scene, zones: gpd.GeoDataFrame, column: str, caption: str, lettering: Lettering, currency: str
) -> MapSheet:
    """Draw the zones' `benefit` or `per_head` on half a page, with the area of a mark in proportion."""
    points, values = scene.to_km(zones.geometry), zones[column].to_numpy(float)
    per_head = column == "per_head"
    area = weighty_area(scene, points, np.abs(zones["benefit"].to_numpy()), 0.01)
    sheet = MapSheet(
        f"User benefit by zone, {'per head' if per_head else 'in total'}", caption, area, lettering, HALF
    )
    top, least = dot_scale(values, zones["population"].to_numpy() if per_head else None)
    # The marks share a fixed amount of ink, so one huge gain does not leave all the others as specks.
    ink = np.nansum(np.minimum(np.abs(values) / top, 1)[sheet.in_sight(points)])
    largest_pt = float(np.clip(60 / np.sqrt(max(ink, 1)), 5, 22))

    def across(size: Any) -> Any:
        return np.maximum(largest_pt * np.sqrt(np.minimum(size / top, 1)), 1.5)

    sheet.land(scene.land)
    sheet.lines(scene.lines["shape"].to_numpy(), IDLE, 0.3 if len(scene.lines) < 2000 else 0.15)
    sheet.heading("Gain a head" if per_head else "Gain")
    sheet.remark(f"{_yearly(currency)} A trip counts half to each end.")
    for place, sample in enumerate(round_down(top / step) for step in (1, 5, 25)):
        is_capped = not place and np.nanmax(np.abs(values)) > top
        text, size = (amount(top) + " or more", top) if is_capped else (amount(sample), sample)
        sheet.symbol(text, ls="", marker="o", ms=across(size), mew=0, color=GAINING, alpha=0.75)
    sheet.next_column()
    mark_project(sheet, scene.lines, np.zeros(len(scene.lines)), core=True)
    order = np.argsort(-np.abs(values), kind="stable")  # so that the small lie on top
    points, values = points[order], values[order]
    gains, losses, small = values >= least, values <= -least, np.abs(values) < least
    sheet.dots(points[small], "#8d969f", 1, linewidths=0)
    sheet.dots(points[gains], GAINING, across(values[gains]), edgecolors="white", linewidths=0.25, alpha=0.75)
    losing_pt = np.maximum(across(-values[losses]) * 1.25, 3.5)  # a triangle of the circle's area
    sheet.dots(points[losses], LOSING, losing_pt, marker="v", edgecolors="white", linewidths=0.25)
    sheet.heading("Zones")
    for text, chosen, marker, size, colour in (
        ("gain", gains, "o", 5, GAINING),
        ("lose", losses, "v", 5, LOSING),
        (f"within ±{amount(least, '')}", small, "o", 1.5, "#8d969f"),
    ):
        sheet.symbol(f"{text} ({chosen.sum():,})", ls="", marker=marker, ms=size, mew=0, color=colour)
    return sheet

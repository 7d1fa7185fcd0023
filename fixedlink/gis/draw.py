"""A map sheet: a title, a frame in km with its scale bar, a legend, and text in fonts that can show it."""

import math
import struct
import textwrap
import zlib
from collections.abc import Iterable, Iterator, Sequence
from io import BytesIO
from typing import Any

import numpy as np
import shapely
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from fixedlink.errors import Log, listing
from fixedlink.formats.text import shorten

Bounds = tuple[float, float, float, float]

INK = "#1d2733"
MUTED = "#55606c"
NO_FONT = "No installed font has all the characters of"
_BUNDLED = "DejaVu Sans"


class Lettering:
    """Writes on maps, turns to installed fonts for other scripts, and remembers what none could draw."""

    def __init__(self) -> None:
        self._families = [_BUNDLED]
        self._drawable = _characters(_BUNDLED)
        self._missing: set[str] = set()
        self._spoilt: dict[str, None] = {}

    def write(self, axes: Axes, x: float, y: float, text: str, size: float = 9, **style: Any) -> Text:
        text = " ".join(text.split())
        self._find_fonts(set(text) - self._drawable - self._missing)
        if self._missing & set(text):
            self._spoilt[text] = None
            text = "".join("□" if character in self._missing else character for character in text)
        # Headings are bold and plain ASCII, and matplotlib complains of any listed font that has no bold.
        families = [_BUNDLED] if text.isascii() else list(self._families)
        style = {"color": INK, "va": "center", "fontfamily": families, **style}
        return axes.text(x, y, text, fontsize=size, parse_math=False, usetex=False, **style)

    def report(self, log: Log) -> None:
        if self._spoilt:
            log.warn(
                f"{NO_FONT} {listing(map(repr, self._spoilt), 3)}, so the "
                "maps show boxes for them. Install a font for that script (Noto Sans CJK for Japanese, "
                "Chinese or Korean), and delete matplotlib's font cache."
            )

    def _find_fonts(self, wanted: set[str]) -> None:
        for family in _installed_families() if wanted else ():
            characters = _characters(family)
            if wanted & characters:
                self._families.append(family)
                self._drawable |= characters
                wanted -= characters
            if not wanted:
                return
        self._missing |= wanted


def _installed_families() -> Iterator[str]:
    """Yield the regular families, sans-serif first. Last Resort has only a placeholder for each script."""
    fonts = font_manager.fontManager.ttflist
    names = {font.name for font in fonts if font.style == "normal" and font.weight in (400, "normal")}
    for name in sorted(names, key=lambda name: ("Sans" not in name and "Gothic" not in name, name)):
        if not name.replace(" ", "").lstrip(".").startswith("LastResort"):
            yield name


def _characters(family: str) -> set[str]:
    try:
        path = font_manager.findfont(font_manager.FontProperties(family=[family]), fallback_to_default=False)
        font = font_manager.get_font(path)
    except (OSError, RuntimeError, ValueError):  # a font that was removed, or that FreeType cannot read
        return set()
    return set(map(chr, font.get_charmap())) if font.scalable else set()


_INCHES_IN_A_METRE = 1 / 0.0254


def encode_png(pixels: np.ndarray, dpi: float) -> bytes:
    """Return an opaque picture, given its bytes by (row, column, RGBA)."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 3 * width), np.uint8)  # each begins with its filter: none
    for channel in range(3):
        rows[:, 1 + channel :: 3] = pixels[:, :, channel]
    per_metre = round(dpi * _INCHES_IN_A_METRE)
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0),  # 8 bits each of RGB
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(rows.data, 3),
        b"IEND",
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )


DPI = 160
SEA, LAND, BORDER = "#e0ebf3", "#fbfaf6", "#d9d0bb"
# The layout, in inches.
_MAP_WIDTH, _LEGEND_WIDTH, _MARGIN, _HEADER, _ROW = 8.0, 2.3, 0.25, 0.9, 0.24
_HALO = [withStroke(linewidth=2.5, foreground="white", alpha=0.9)]


def round_down(value: float) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten that is at most `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return next((step * power for step in (5, 2) if step * power <= value), power)


def number(value: float, sign: str = "") -> str:
    """Return three significant digits, with separators and no exponent."""
    if not value:
        return "0"
    decimals = min(max(2 - math.floor(math.log10(abs(value))), 0), 12)
    text = f"{float(f'{value:.3g}'):{sign},.{decimals}f}"
    return (text.rstrip("0").rstrip(".") if decimals else text).replace("-", "−")


def largest_parts(shapes: np.ndarray) -> list[shapely.Geometry]:
    return [max(shapely.get_parts(shape), key=shapely.area) for shape in shapes]


def label_points(shapes: np.ndarray) -> np.ndarray:
    """Return a point inside the largest part of each shape."""
    largest = largest_parts(shapes)
    centres = shapely.centroid(largest)
    return np.where(shapely.intersects(largest, centres), centres, shapely.point_on_surface(largest))


class MapSheet:
    """Marks go on the map in the order of the calls, and legend entries from the top down."""

    def __init__(self, title: str, caption: str, bounds: Bounds, lettering: Lettering) -> None:
        self._lettering = lettering
        self._has_scale_bar = False
        self._frame, map_height = _fit(bounds)
        width, height = _MAP_WIDTH + _LEGEND_WIDTH + 2 * _MARGIN, map_height + _HEADER + _MARGIN
        self.figure = Figure((width, height), DPI, facecolor="white")
        self.figure.set_layout_engine("none")
        self._canvas = FigureCanvasAgg(self.figure)
        self.map = self.figure.add_axes(
            (_MARGIN / width, _MARGIN / height, _MAP_WIDTH / width, map_height / height),
            xlim=self._frame[::2],
            ylim=self._frame[1::2],
        )
        self._page = self.figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
        self.map.set_axis_off()
        self._page.set_axis_off()
        self._km_per_inch = (self._frame[2] - self._frame[0]) / _MAP_WIDTH
        self._left, self._top = _MAP_WIDTH + 2 * _MARGIN, _MARGIN + map_height + 0.1
        border = Rectangle((_MARGIN, _MARGIN), _MAP_WIDTH, map_height, fill=False, ec=MUTED, lw=0.5)
        self._page.add_artist(border)
        lettering.write(self._page, _MARGIN, height - 0.35, title, 15, fontweight="bold")
        lettering.write(self._page, _MARGIN, height - 0.66, shorten(caption, 125), 10, color=MUTED)

    def land(self, polygons: np.ndarray) -> None:
        if len(polygons):
            self.polygons(np.array([shapely.box(*self._frame)]), SEA)
            self.polygons(polygons, LAND)

    def polygons(self, shapes: np.ndarray, colour: Any, edge: str = BORDER) -> None:
        rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shapes)))
        self.map.add_artist(PathPatch(_path(rings), fc=colour, ec=edge, lw=0.5, joinstyle="round"))

    def lines(self, shapes: np.ndarray, colour: str, width: float | np.ndarray, dashed: bool = False) -> None:
        """Draw lines with widths in points. One path for each width is far quicker than one a line."""
        widths = np.round(np.broadcast_to(width, len(shapes)), 1)
        for stroke in np.unique(widths):
            path = _path(shapely.get_parts(shapes[widths == stroke]))
            style: dict[str, Any] = {"ls": (0, (2.5, 2))} if dashed else {"capstyle": "round"}
            self.map.add_artist(
                PathPatch(path, fill=False, ec=colour, lw=stroke, joinstyle="round", snap=False, **style)
            )

    def dots(self, points: np.ndarray, colours: np.ndarray) -> None:
        x, y = shapely.get_coordinates(shapely.centroid(points)).T
        self.map.scatter(x, y, s=220, c=colours, edgecolors=MUTED, linewidths=0.6, zorder=2)

    def labels(self, shapes: np.ndarray, texts: Iterable[str], most: int, colour: str = INK) -> None:
        """Label the first `most` shapes in the frame whose texts do not run into an earlier one."""
        renderer = self._canvas.get_renderer()
        taken: list[Bbox] = []
        places = shapely.get_coordinates(label_points(shapes))
        places[shapely.get_dimensions(shapes) == 0, 1] += 0.22 * self._km_per_inch  # clear of a region's dot
        for (x, y), text in zip(places, texts, strict=True):
            if len(taken) == most or not shapely.contains_xy(shapely.box(*self._frame), x, y):
                continue
            label = self._lettering.write(
                self.map, x, y, shorten(text, 40), 8.5, ha="center", color=colour, path_effects=_HALO
            )
            box, frame = label.get_window_extent(renderer).padded(2), self.map.bbox
            inwards = max(frame.x0 - box.x0, 0) + min(frame.x1 - box.x1, 0)
            label.set_x(x + inwards / DPI * self._km_per_inch)
            box = box.translated(inwards, 0)
            if box.count_overlaps(taken):
                label.remove()
            else:
                taken.append(box)

    def heading(self, text: str) -> None:
        self._top -= 0.2
        self._lettering.write(self._page, self._left, self._top, text, 9.5, fontweight="bold")
        self._top -= _ROW

    def remark(self, text: str) -> None:
        self._top += 0.04
        for line in textwrap.wrap(text, 36):
            self._lettering.write(self._page, self._left, self._top, line, 8, color=MUTED)
            self._top -= 0.16
        self._top -= 0.08

    def key(self, text: str, *strokes: tuple[str, float, bool]) -> None:
        """Add a legend entry, whose sample is strokes (colour, width, dashed) one over another."""
        for colour, width, dashed in strokes:
            style: dict[str, Any] = {"ls": (0, (2.5, 2)) if dashed else "-", "solid_capstyle": "butt"}
            ends = [self._left, self._left + 0.42]
            self._page.add_artist(Line2D(ends, [self._top] * 2, color=colour, lw=width, snap=False, **style))
        self._lettering.write(self._page, self._left + 0.52, self._top, shorten(text, 25))
        self._top -= _ROW

    def symbol(self, text: str, **style: Any) -> None:
        """Add a legend entry whose sample is a marker."""
        self._page.plot([self._left + 0.08], [self._top], **style)
        for line in textwrap.wrap(text, 29):
            self._lettering.write(self._page, self._left + 0.26, self._top, line, 8.5)
            self._top -= 0.16
        self._top -= 0.07

    def figures(self, rows: Iterable[tuple[str, str]]) -> None:
        """Add as many rows of a name and a figure as fit above the scale bar."""
        for name, figure in rows:
            if self._top > _MARGIN + 0.5:
                self._lettering.write(self._page, self._left, self._top, shorten(name, 18), 8.5)
                self._lettering.write(self._page, self._left + 2.1, self._top, figure, 8.5, ha="right")
                self._top -= 0.19

    def colour_bar(self, colours: Colormap, limit: float, ticks: Sequence[float], unit: str) -> None:
        """Add a legend for colours that run from `-limit` to `limit`."""
        half = 1.0
        middle = self._top - half
        extent = (self._left, self._left + 0.25, middle - half, middle + half)
        ramp = np.linspace(0, 1, 256)[:, None]
        self._page.imshow(ramp, colours, extent=extent, origin="lower", aspect="auto")
        for tick in ticks:
            y = middle + half * tick / limit
            self._page.add_artist(Line2D([extent[1], extent[1] + 0.05], [y, y], color=INK, lw=0.6))
            self._lettering.write(self._page, extent[1] + 0.1, y, number(tick, "+") + unit)
        self._top -= 2 * half + 0.15

    def finished(self) -> Figure:
        if not self._has_scale_bar:
            self._scale_bar()
            self._has_scale_bar = True
        return self.figure

    def vector(self, kind: str) -> bytes:
        """Return an `svg` or a `pdf`."""
        self.finished().savefig(image := BytesIO(), format=kind)
        return image.getvalue()

    def png(self) -> bytes:
        self.finished()
        self._canvas.draw()
        return encode_png(np.asarray(self._canvas.buffer_rgba()), DPI)

    def _scale_bar(self) -> None:
        length_km = round_down(1.7 * self._km_per_inch)
        left, y = self._left, _MARGIN + 0.03
        right = left + length_km / self._km_per_inch
        self._page.add_artist(Line2D([left, left, right, right], [y + 0.07, y, y, y + 0.07], color=INK, lw=1))
        text = f"{number(length_km)} km"
        self._lettering.write(self._page, (left + right) / 2, y + 0.16, text, ha="center")


def _fit(bounds: Bounds) -> tuple[Bounds, float]:
    """Return a frame around `bounds`, and the height in inches at which a km is as long up as across."""
    west, south, east, north = bounds
    margin = 0.05 * max(east - west, north - south) or 1.0
    wide, high = east - west + 2 * margin, north - south + 2 * margin
    height = float(np.clip(_MAP_WIDTH * high / wide, 5.5, 8.5))
    half = max(wide / _MAP_WIDTH, high / height) / 2
    x, y = (west + east) / 2, (south + north) / 2
    return (x - half * _MAP_WIDTH, y - half * height, x + half * _MAP_WIDTH, y + half * height), height


def _path(lines: np.ndarray) -> Path:
    xy, line = shapely.get_coordinates(lines, return_index=True)
    return Path(xy, np.where(np.diff(line, prepend=-1) != 0, Path.MOVETO, Path.LINETO))

"""A map sheet: a title, a frame in km with its scale bar, a legend, and text in fonts that can show it.

A sheet is drawn at the size at which the report prints it, so its points are those of the paper.
"""

import math
import struct
import textwrap
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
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

    def write(
        self, axes: Axes, x: float, y: float, text: str | list[str], size: float = 9, **style: Any
    ) -> Text:
        """Only a list of texts makes several lines."""
        text = "\n".join(" ".join(line.split()) for line in ([text] if isinstance(text, str) else text))
        self._find_fonts(set(text) - {"\n"} - self._drawable - self._missing)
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


# Nothing says whether what lies outside the regions is land or water, so it has the colour of neither.
OUTSIDE, LAND, BORDER = "#e7e7e7", "#fdfcf9", "#c4bca9"
SMALL_PT = 7.5
_HALO = [withStroke(linewidth=2, foreground="white", alpha=0.9)]
_DASHES = (0, (2.5, 2))


@dataclass(frozen=True)
class SheetSize:
    """In inches."""

    width: float
    map_width: float
    map_heights: tuple[float, float]
    dpi: int


# The text of an A4 page is 7.09 inches wide. A half sheet has its legend beneath, in two columns.
WIDE, HALF = SheetSize(7.05, 5.1, (3.4, 5.0), 200), SheetSize(3.45, 3.33, (2.6, 3.6), 240)
_MARGIN, _GAP, _ROW, _LINE, _COLUMN, _LETTER = 0.06, 0.12, 0.165, 0.125, 1.7, 0.06
_DIRECTIONS = ((0, 1), (0, -1), (1, 1), (-1, -1), (-1, 1), (1, -1), (1, 0), (-1, 0))
_BESIDE = [(x * inches, y * inches) for inches in (0.12, 0.25, 0.5) for x, y in _DIRECTIONS]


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
    """Marks go on the map in the order of the calls, and legend entries from the top down.

    The page's coordinates are inches from its top left corner, and it grows to hold its legend.
    """

    def __init__(
        self, title: str, caption: str, bounds: Bounds, lettering: Lettering, size: SheetSize = WIDE
    ) -> None:
        self._lettering, self._size, self._is_finished = lettering, size, False
        self.frame, self._map_height = _fit(bounds, size)
        self.km_per_inch = (self.frame[2] - self.frame[0]) / size.map_width
        self.figure = Figure(dpi=size.dpi, facecolor="white")
        self.figure.set_layout_engine("none")
        self._canvas = FigureCanvasAgg(self.figure)
        self.map = self.figure.add_axes((0, 0, 1, 1), xlim=self.frame[::2], ylim=self.frame[1::2])
        self._page = self.figure.add_axes((0, 0, 1, 1), xlim=(0, size.width))
        self.map.set_axis_off()
        self._page.set_axis_off()
        lettering.write(self._page, _MARGIN, -0.14, title, 10.5, fontweight="bold")
        self._map_top = -0.33
        for line in textwrap.wrap(caption, int(size.map_width / _LETTER), max_lines=2, placeholder="…"):
            lettering.write(self._page, _MARGIN, self._map_top, line, SMALL_PT, color=MUTED)
            self._map_top -= _LINE
        self._foot = self._lowest = self._map_top - self._map_height
        border = Rectangle(
            (_MARGIN, self._foot), size.map_width, self._map_height, fill=False, ec=MUTED, lw=0.5
        )
        self._page.add_artist(border)
        beside = _MARGIN + size.map_width + _GAP, self._map_top + 0.04
        self._left, self._top = beside if size is WIDE else (_MARGIN, self._foot - 0.02)
        self._has_outside = False
        self._resize()
        # The scale bar's corner is kept clear of labels.
        self._taken = [Bbox([self.map.bbox.p0, self.map.bbox.p0 + np.multiply((1.15, 0.3), size.dpi)])]

    def land(self, polygons: np.ndarray) -> None:
        if len(polygons):
            self.polygons(np.array([shapely.box(*self.frame)]), OUTSIDE)
            self.polygons(polygons, LAND)
            self._has_outside = True

    def polygons(self, shapes: np.ndarray, colour: Any, edge: str = BORDER, **style: Any) -> None:
        parts = shapely.get_parts(shapes)
        rings = shapely.get_rings(shapely.orient_polygons(parts[self.in_sight(parts)]))
        style = {"lw": 0.4, "joinstyle": "round", **style}
        self.map.add_artist(PathPatch(_path(rings), fc=colour, ec=edge, **style))

    def lines(self, shapes: np.ndarray, colour: str, width: float | np.ndarray, dashed: bool = False) -> None:
        """Draw lines with widths in points. One path for each width is far quicker than one a line."""
        seen = self.in_sight(shapes)
        shapes, widths = shapes[seen], np.round(np.broadcast_to(width, len(seen))[seen], 1)
        for stroke in np.unique(widths):
            path = _path(shapely.get_parts(shapes[widths == stroke]))
            style: dict[str, Any] = {"ls": _DASHES} if dashed else {"capstyle": "round"}
            self.map.add_artist(
                PathPatch(path, fill=False, ec=colour, lw=stroke, joinstyle="round", snap=False, **style)
            )

    def in_sight(self, shapes: np.ndarray) -> np.ndarray:
        """Mark the shapes whose bounds meet the frame."""
        bounds = shapely.bounds(shapes)
        return np.asarray(((bounds[:, :2] < self.frame[2:]) & (bounds[:, 2:] > self.frame[:2])).all(axis=1))

    def dots(self, shapes: np.ndarray, colour: Any, size_pt: float | np.ndarray, **style: Any) -> None:
        x, y = shapely.get_coordinates(shapely.centroid(shapes)).T
        style = {"edgecolors": MUTED, "linewidths": 0.4, "zorder": 2, **style}
        self.map.scatter(x, y, s=np.square(size_pt), facecolors=colour, **style)

    def labels(self, shapes: np.ndarray, texts: Iterable[str], most: int, colour: str = INK) -> None:
        """Label the first `most` shapes in the frame whose texts do not run into an earlier one."""
        places = shapely.get_coordinates(label_points(shapes))
        places[shapely.get_dimensions(shapes) == 0, 1] += 0.16 * self.km_per_inch  # clear of a region's dot
        inside, full = shapely.contains_xy(shapely.box(*self.frame), places), len(self._taken) + most
        for (x, y), text, seen in zip(places, texts, inside, strict=True):
            if seen and len(self._taken) < full:
                style: dict[str, Any] = {"ha": "center", "color": colour, "path_effects": _HALO}
                label = self._lettering.write(self.map, x, y, shorten(text, 40), SMALL_PT, **style)
                self._settle(label, [(0, 0), *_BESIDE[:2]])

    def callouts(
        self, points: np.ndarray, texts: Iterable[list[str]], edges: Iterable[str], spared: np.ndarray
    ) -> None:
        """Write each text in a box beside its point, clear of others and, if it can be, of `spared`."""
        places, dpi = shapely.get_coordinates(points), self._size.dpi
        self._taken += [
            Bbox([pixel, pixel]).padded(0.06 * dpi) for pixel in self.map.transData.transform(places)
        ]
        along = shapely.get_coordinates(shapely.segmentize(spared, 0.08 * self.km_per_inch))
        for (x, y), text, edge in zip(places, texts, edges, strict=True):
            box = {"fc": "white", "ec": edge, "lw": 0.7, "pad": 1.2}
            style: dict[str, Any] = {"ha": "center", "zorder": 5, "bbox": box, "linespacing": 1.1}
            label = self._lettering.write(self.map, x, y, text, SMALL_PT, **style)
            if self._settle(label, _BESIDE, self.map.transData.transform(along)):
                x, y = np.transpose([(x, y), label.get_position()])
                self.map.add_artist(
                    Line2D(x, y, color=INK, lw=0.5, marker="o", ms=2, markevery=[0], zorder=4)
                )

    def _settle(
        self, label: Text, gaps: Sequence[tuple[float, float]], spared: np.ndarray | None = None
    ) -> bool:
        """Move a label to a free place at one of these gaps from where it is, or else remove it.

        The place is the first that covers none of the `spared` pixels, or failing that the first of all.
        """
        dpi, frame, free = self._size.dpi, self.map.bbox, []
        box = label.get_window_extent(self._canvas.get_renderer()).padded(0.03 * dpi)
        for gap in np.array(gaps):
            step = gap * dpi + np.sign(gap) * box.size / 2
            step += np.maximum(frame.p0 - box.p0 - step, 0) + np.minimum(frame.p1 - box.p1 - step, 0)
            if not (moved := box.translated(*step)).count_overlaps(self._taken):
                free.append(step)
                if spared is None or not moved.count_contains(spared):
                    free = [step]
                    break
        if not free:
            label.remove()
            return False
        x, y = label.get_position() + free[0] / dpi * self.km_per_inch
        label.set_position((x, y))
        self._taken.append(box.translated(*free[0]))
        return True

    def next_column(self) -> None:
        """Go on in the second column of the legend, if it has two."""
        if self._size is HALF:
            self._lowest = min(self._lowest, self._top)
            self._left, self._top = _MARGIN + _COLUMN + 0.05, self._foot - 0.02

    def heading(self, text: str) -> None:
        self._top -= 0.11
        for line in textwrap.wrap(text, 22):
            self._lettering.write(self._page, self._left, self._top, line, 8, fontweight="bold")
            self._top -= _LINE
        self._top -= _ROW - _LINE

    def remark(self, text: str) -> None:
        self._top += 0.02
        for line in textwrap.wrap(text, 29):
            self._write(0, line, color=MUTED)
            self._top -= _LINE
        self._top -= 0.04

    def key(self, text: str, *strokes: tuple[str, float, bool]) -> None:
        """Add a legend entry, whose sample is strokes (colour, width, dashed) one over another."""
        for colour, width, dashed in strokes:
            style: dict[str, Any] = {"ls": _DASHES if dashed else "-", "solid_capstyle": "butt"}
            ends = [self._left, self._left + 0.28]
            self._page.add_artist(Line2D(ends, [self._top] * 2, color=colour, lw=width, snap=False, **style))
        self._write_within(0.36, text, 21, self._size.width - self._left - 0.02)
        self._top -= _ROW

    def swatch(self, text: str, **style: Any) -> None:
        """Add a legend entry whose sample is an area."""
        self._page.add_artist(Rectangle((self._left, self._top - 0.055), 0.28, 0.11, **style))
        self.key(text)

    def symbol(self, text: str, **style: Any) -> None:
        """Add a legend entry whose sample is a marker."""
        spare = max(style["ms"] / 72 - _LINE, 0) / 2
        self._top -= spare
        self._page.add_artist(Line2D([self._left + 0.11], [self._top], **style))
        for line in textwrap.wrap(text, 24 if self._size is WIDE else 20):
            self._write(0.28, line)
            self._top -= _LINE
        self._top -= _ROW - _LINE + spare

    def figures(self, rows: Iterable[tuple[str, str]]) -> None:
        """Add rows of a name and a figure."""
        for name, figure in rows:
            self._write_within(0, name, max(28 - len(figure), 6), _COLUMN - 0.072 * len(figure) - 0.04)
            self._write(_COLUMN, figure, ha="right")
            self._top -= _LINE + 0.01
        self._top -= 0.02

    def colour_bar(self, colours: Colormap, limit: float, ticks: Iterable[tuple[float, str]]) -> None:
        """Add a legend for colours that run from `-limit` to `limit`."""
        half = 0.6
        middle = self._top - half
        extent = (self._left, self._left + 0.2, middle - half, middle + half)
        ramp = np.linspace(0, 1, 256)[:, None]
        self._page.imshow(ramp, colours, extent=extent, origin="lower", aspect="auto")
        for tick, text in ticks:
            self._top = middle + half * tick / limit
            self._page.add_artist(Line2D([extent[1], extent[1] + 0.04], [self._top] * 2, color=INK, lw=0.6))
            self._write(0.28, text)
        self._top = middle - half - 0.18

    def finished(self) -> Figure:
        if not self._is_finished:
            if self._has_outside:
                self._top -= 0.06
                self.swatch("outside the regions", fc=OUTSIDE, ec=BORDER, lw=0.4)
            self._scale_bar()
            self._resize()
            self._is_finished = True
        return self.figure

    def vector(self, kind: str) -> bytes:
        """Return an `svg` or a `pdf`."""
        self.finished().savefig(image := BytesIO(), format=kind)
        return image.getvalue()

    def png(self) -> bytes:
        self.finished()
        self._canvas.draw()
        return encode_png(np.asarray(self._canvas.buffer_rgba()), self._size.dpi)

    def _write(self, indent: float, text: str, **style: Any) -> Text:
        return self._lettering.write(self._page, self._left + indent, self._top, text, SMALL_PT, **style)

    def _write_within(self, indent: float, text: str, most_letters: int, end: float) -> None:
        """Cut a user's text until it stops `end` inches into the column, however wide its letters are."""
        room = (end - indent) * self._size.dpi
        for letters in range(min(most_letters, len(text)), 1, -1):
            written = self._write(indent, shorten(text, letters))
            if written.get_window_extent(self._canvas.get_renderer()).width <= room:
                return
            written.remove()
        self._write(indent, text[:1])

    def _resize(self) -> None:
        width, height = self._size.width, -min(self._foot - _MARGIN, self._lowest + 0.04, self._top + 0.04)
        self.figure.set_size_inches(width, height)
        self._page.set_ylim(-height, 0)
        place = (
            _MARGIN / width,
            1 + self._foot / height,
            self._size.map_width / width,
            self._map_height / height,
        )
        self.map.set_position(place)

    def _scale_bar(self) -> None:
        length_km = round_down(self.km_per_inch)
        left, y = _MARGIN + 0.1, self._foot + 0.08
        right = left + length_km / self.km_per_inch
        backing = Rectangle((left - 0.06, y - 0.04), right - left + 0.12, 0.24, fc="white", alpha=0.8, lw=0)
        self._page.add_artist(backing)
        self._page.add_artist(
            Line2D([left, left, right, right], [y + 0.05, y, y, y + 0.05], color=INK, lw=0.8)
        )
        text = f"{number(length_km)} km"
        self._lettering.write(self._page, (left + right) / 2, y + 0.11, text, SMALL_PT, ha="center")


def _fit(bounds: Bounds, size: SheetSize) -> tuple[Bounds, float]:
    """Return a frame around `bounds`, and the height in inches at which a km is as long up as across."""
    west, south, east, north = bounds
    margin = 0.05 * max(east - west, north - south) or 1.0
    wide, high, width = east - west + 2 * margin, north - south + 2 * margin, size.map_width
    height = float(np.clip(width * high / wide, *size.map_heights))
    half = max(wide / width, high / height) / 2
    x, y = (west + east) / 2, (south + north) / 2
    return (x - half * width, y - half * height, x + half * width, y + half * height), height


def _path(lines: np.ndarray) -> Path:
    xy, line = shapely.get_coordinates(lines, return_index=True)
    return Path(xy, np.where(np.diff(line, prepend=-1) != 0, Path.MOVETO, Path.LINETO))

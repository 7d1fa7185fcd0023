"""The maps of a project's flows, their change and its users' routes, and of the network's suspect spots.

They show two-way lines and shapes, in km on a local plane.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fixedlink.formats.text import shorten
from fixedlink.gis.draw import (
    HALF,
    INK,
    MUTED,
    Bounds,
    Lettering,
    MapSheet,
    largest_parts,
    number,
    round_down,
)
from fixedlink.gis.earth import LONLAT, is_on_earth, local_plane
from fixedlink.gis.link_names import link_names
from fixedlink.gis.region_names import region_names


@dataclass(frozen=True)
class Scene:
    lines: pd.DataFrame
    """By line: `layer`, `name`, `works`, `one_way`, `length_km`, `shape`, and AADT `before` and `after`."""
    regions: pd.DataFrame | None
    """Their table, with a `shape` that is a polygon or a point."""
    land: np.ndarray
    """Polygons to draw beneath everything."""
    to_km: Callable[[gpd.GeoSeries], np.ndarray]


def make_scene(
    links: gpd.GeoDataFrame | None, regions: gpd.GeoDataFrame | None, outlines: gpd.GeoSeries | None
) -> Scene:
    if links is None:
        assert regions is not None
        columns = {name: np.empty(0) for name in ("layer", "name", "works", "length_km", "before", "after")}
        lines = gpd.GeoDataFrame(columns, geometry=[], crs=regions.crs)
    else:
        lines = two_way_lines(links)
    frame = regions if links is None and regions is not None else lines
    to_km = local_plane(frame.geometry, lines["length_km"].to_numpy())
    areas = None
    if regions is not None and (drawn := _drawable(regions.geometry)).any():
        areas = pd.DataFrame(regions.assign(region=region_names(regions))[drawn].drop(columns="geometry"))
        areas["shape"] = to_km(regions.geometry[drawn])
    if outlines is None and regions is not None:
        outlines = regions.geometry
    land = shapely.get_parts(to_km(outlines) if outlines is not None else np.empty(0, object))
    flat = pd.DataFrame(lines.drop(columns="geometry")).assign(shape=to_km(lines.geometry))
    return Scene(flat, areas, land[shapely.get_type_id(land) == shapely.GeometryType.POLYGON], to_km)


def two_way_lines(links: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Sum vehicles a day over directions and periods. The pieces of a split line stay apart."""
    links = links[_drawable(links.geometry)]
    ends = np.sort(pd.factorize(links[["from_node", "to_node"]].to_numpy().ravel())[0].reshape(-1, 2))
    keys = [links["layer"], links["link_id"], ends[:, 0], ends[:, 1], links["length_km"].round(6)]
    line = links.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    # Opposite one-way links between two nodes would be drawn one over the other.
    one_way = (links["from_node"].groupby(line).transform("nunique") == 1).to_numpy()
    if one_way.any():
        works = pd.Series(pd.factorize(links["works"])[0]).groupby(line).transform("max")
        keys = [keys[0], *keys[2:], np.where(one_way, -1, line), np.where(one_way, works, 0)]
        line = links.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    first = links.iloc[np.unique(line, return_index=True)[1]]
    columns = {name: first[name].to_numpy() for name in ("layer", "works", "length_km")}
    # A line that is closed in one period or direction alone is a changed one.
    is_mixed = links["works"].fillna("").groupby(line).nunique().to_numpy() > 1
    columns["works"] = np.where(is_mixed, "changed", columns["works"])
    columns["name"] = link_names(first).to_numpy()
    columns["one_way"] = links["from_node"].groupby(line).nunique().to_numpy() == 1
    for state in ("before", "after"):
        columns[state] = np.bincount(line, links[f"vehicles_per_day_{state}"].fillna(0).to_numpy(float))
    return gpd.GeoDataFrame(columns, geometry=first.geometry.to_numpy(), crs=links.crs)


def whole_area(scene: Scene) -> Bounds:
    """Frame the network and the regions, without the specks of land that lie far out at sea."""
    return tuple(shapely.total_bounds(np.concatenate([scene.lines["shape"].to_numpy(), _main_land(scene)])))


def regions_area(scene: Scene) -> Bounds:
    """Frame the regions and the project."""
    project = scene.lines["shape"].to_numpy()[_in_project(scene.lines)]
    return tuple(shapely.total_bounds(np.concatenate([project, _main_land(scene)])))


def busy_area(scene: Scene, flow: np.ndarray, beyond: float) -> Bounds:
    """Frame the project and the vehicle-km of `flow`, of which a share `beyond` may lie past each side."""
    weight = np.abs(flow) * np.maximum(scene.lines["length_km"].to_numpy(), 1e-6)
    return weighty_area(scene, scene.lines["shape"].to_numpy(), weight, beyond)


def weighty_area(scene: Scene, shapes: np.ndarray, weight: np.ndarray, beyond: float) -> Bounds:
    """Frame the project and some shapes, of whose weight a share `beyond` may lie past each side."""
    bounds = shapely.bounds(shapes)
    whole = _around(np.vstack([whole_area(scene), bounds]))
    if not weight.any():
        return whole
    sides = [quantile(bounds[:, side], weight, beyond if side < 2 else 1 - beyond) for side in range(4)]
    busy = _around(np.vstack([sides, _project_bounds(scene)]))
    # Cutting a little off gains nothing, and looks like a mistake.
    return whole if _span(busy) > 0.75 * _span(whole) else busy


def project_area(scene: Scene) -> Bounds:
    """Frame the project with the roads around it, or the traffic if it has no links."""
    if not len(bounds := _project_bounds(scene)):
        return busy_area(scene, scene.lines[["before", "after"]].max(axis=1).to_numpy(), beyond=0.005)
    own, whole = _around(bounds), whole_area(scene)
    margin = max(0.3 * _span(own), 0.01 * _span(whole), 0.5)
    return (
        *np.maximum(np.subtract(own[:2], margin), whole[:2]),
        *np.minimum(np.add(own[2:], margin), whole[2:]),
    )


def _project_bounds(scene: Scene) -> np.ndarray:
    return np.asarray(shapely.bounds(scene.lines["shape"].to_numpy()[_in_project(scene.lines)]))


def _around(boxes: np.ndarray) -> Bounds:
    return (*boxes[:, :2].min(axis=0), *boxes[:, 2:].max(axis=0))


def _span(bounds: Bounds) -> float:
    return max(bounds[2] - bounds[0], bounds[3] - bounds[1])


def _in_project(lines: pd.DataFrame) -> np.ndarray:
    return lines["works"].isin(["new", "closed", "changed"]).to_numpy()


def _main_land(scene: Scene) -> np.ndarray:
    """Return the largest part of each region, and every other part that holds 1% of the land."""
    area = shapely.area(scene.land)
    regions = [] if scene.regions is None else largest_parts(scene.regions["shape"].to_numpy())
    return np.array([*scene.land[area > 0.01 * area.sum()], *regions], dtype=object)


def quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def _drawable(shapes: gpd.GeoSeries) -> np.ndarray:
    return shapely.get_num_coordinates(shapes.to_numpy()) > 0


_LINES = "#aab1b9"
# Warm and filled for what needs a look, cool and hollow for what is mended. Shapes tell the kinds apart too.
_GROUPS = {
    False: ("Suspect", ("#d55e00", "#000000", "#cc79a7", "#e69f00", "#8c2d04"), "o^sDv*P"),
    True: ("Repaired", ("#0072b2", "#009e73", "#56b4e9", "#33567d"), "osD^v"),
}


def spots_map(
    spots: gpd.GeoDataFrame,
    layers: Sequence[gpd.GeoSeries],
    outlines: gpd.GeoSeries | None,
    caption: str,
    lettering: Lettering,
) -> MapSheet | None:
    """Draw `spots` by `kind` and `repaired`. The shapes may be faulty: `None` if none can be placed."""
    lines, areas = _shapes_on_earth(layers, 1), _shapes_on_earth([] if outlines is None else [outlines], 2)
    if lines.empty and spots.empty:
        return None
    to_km = local_plane(spots.geometry if lines.empty else lines, np.empty(0))
    shapes, points = to_km(lines), to_km(spots.geometry)
    bounds = tuple(shapely.total_bounds(np.concatenate([shapes, points])))
    sheet = MapSheet("Repairs and suspect spots", caption, bounds, lettering)
    sheet.land(to_km(areas))
    sheet.lines(shapes, _LINES, 1.0 if len(shapes) < 2000 else 0.3)
    for repaired, (heading, colours, markers) in _GROUPS.items():
        sheet.heading(heading)
        counts = spots["kind"][spots["repaired"] == repaired].value_counts()
        if counts.empty:
            sheet.remark("Nothing.")
        for (kind, count), colour, marker in zip(counts.items(), cycle(colours), cycle(markers)):
            of_kind = ((spots["kind"] == kind) & (spots["repaired"] == repaired)).to_numpy()
            style: dict[str, Any] = {"marker": marker, "mec": colour, "mfc": "none" if repaired else colour}
            size = 6 if count < 30 else 3.5 if count < 300 else 1.5
            x, y = shapely.get_coordinates(points[of_kind]).T
            # The rarer kinds come later, and so lie on top.
            sheet.map.plot(x, y, ls="", ms=size, mew=size / 6, zorder=4 - repaired, **style)
            sheet.symbol(f"{kind} ({count:,})", ls="", ms=6, mew=1, **style)
    return sheet


def _shapes_on_earth(layers: Sequence[gpd.GeoSeries], dimensions: int) -> gpd.GeoSeries:
    """Return the lines or the polygons that lie on the Earth, in degrees."""
    known = [layer.to_crs(LONLAT).to_numpy() for layer in layers if is_on_earth(layer.crs)]
    shapes = shapely.get_parts(np.concatenate([np.empty(0, object), *known]))
    sound = (np.abs(shapely.bounds(shapes)) <= [360, 90, 360, 90]).all(axis=1)
    return gpd.GeoSeries(shapes[sound & (shapely.get_dimensions(shapes) == dimensions)], crs=LONLAT)


# All can be told apart with the common kinds of colour blindness.
LAYER_COLOURS = ("#33567d", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#000000")
MORE, LESS, IDLE = "#d55e00", "#0072b2", "#c3c8ce"
ZONES = ROUTES = "#7b3294"
WORKS = {
    "new": ("new link", "#ffe14d"),
    "changed": ("changed link", "#c9ec9b"),
    "closed": ("closed link", "#dcc9ee"),
}
MOST_LABELS = 12
_MOST_NAMED = 60  # of more regions, the few names that fit would hide thin routes and tell little
_AADT = "AADT (vehicles a day)"
_BOTH_WAYS = "Both ways, without local traffic. A train is one."
_MOST_OWN_FLOWS, _MOST_OTHER_FLOWS = 6, 3
_FLOWS_APART_INCHES = 0.4


@dataclass(frozen=True)
class Widths:
    """Line width grows evenly with flow up to `top`, so that one busy junction does not thin all else."""

    top: float
    thinnest_pt: float
    widest_pt: float
    capped: bool

    @classmethod
    def fit(cls, flow: np.ndarray, length_km: np.ndarray) -> "Widths":
        range_pt = (0.4, 6.0) if len(flow) < 2000 else (0.2, 3.5)
        used = flow > 0
        if not used.any():
            return cls(1.0, *range_pt, False)
        # A hundredth of the vehicle-km may lie above the top.
        top = quantile(flow[used], flow[used] * np.maximum(length_km[used], 1e-6), 0.99)
        top = top if flow.max() <= top else round_down(top * 1.5)
        return cls(top, *range_pt, bool(flow.max() > top))

    def __call__(self, flow: np.ndarray) -> np.ndarray:
        return self.thinnest_pt + (self.widest_pt - self.thinnest_pt) * np.minimum(flow / self.top, 1)

    def samples(self, sign: str = "") -> list[tuple[str, float]]:
        """Return the legend's texts and widths."""
        flows = np.array([round_down(self.top / step) for step in (1, 2.5, 10)])
        texts = [sign + number(flow) for flow in flows]
        texts[0] += " or more" if self.capped else ""
        return list(zip(texts, self(flows), strict=True))


def flow_map(scene: Scene, state: str, caption: str, lettering: Lettering) -> MapSheet:
    """Draw the flows `before` or `after` on half a page, with a frame, a scale and labels that both share."""
    title = f"Traffic {'without' if state == 'before' else 'with'} the project"
    sheet = MapSheet(title, caption, project_area(scene), lettering, HALF)
    lines = scene.lines[sheet.in_sight(scene.lines["shape"].to_numpy())]
    shapes, flow = lines["shape"].to_numpy(), lines[state].to_numpy()
    most = lines[["before", "after"]].max(axis=1).to_numpy()
    widths = Widths.fit(most, lines["length_km"].to_numpy())
    sheet.land(scene.land)
    sheet.heading(_AADT)
    sheet.remark(_BOTH_WAYS)
    for text, width in widths.samples():
        sheet.key(text, (MUTED, width, False))
    sheet.key("none", (IDLE, 0.4, False))
    sheet.next_column()
    absent = "new" if state == "before" else "closed"
    mark_project(sheet, lines, widths(flow), absent)
    used, is_absent = flow > 1e-6 * widths.top, (lines["works"] == absent).to_numpy()
    sheet.lines(shapes[~used & ~is_absent], IDLE, 0.4)
    sheet.heading("Layer")
    longest_first = scene.lines.groupby("layer")["length_km"].sum().sort_values(ascending=False).index
    for layer, colour in zip(longest_first, cycle(LAYER_COLOURS)):
        if (mine := (lines["layer"] == layer).to_numpy()).any():
            sheet.lines(shapes[mine & used], colour, widths(flow[mine & used]))
            sheet.key(str(layer), (colour, 2, False))
    change = np.abs(lines["after"] - lines["before"]).to_numpy()
    own = _in_project(lines)
    others = change * ~own * (change > max(0.1 * change.max(initial=0), 1e-6 * widths.top))
    ranks = [(own * (1 + most), _MOST_OWN_FLOWS), (others, _MOST_OTHER_FLOWS)]
    _print_flows(sheet, lines, ranks, np.where(is_absent, np.nan, flow))
    if scene.regions is not None and len(scene.regions) <= MOST_LABELS:
        name_regions(sheet, scene.regions)
    return sheet


def _print_flows(
    sheet: MapSheet, lines: pd.DataFrame, ranks: Sequence[tuple[np.ndarray, int]], flow: np.ndarray
) -> None:
    """Write names and flows on some lines of each ranking: the highest of each name, if others are far.

    A rank of 0 is never labelled, and a flow of NaN is that of a line which is not open.
    """
    shapes, kinds = (
        lines["shape"].to_numpy(),
        (lines["layer"].astype(str) + lines["works"].fillna("")).to_numpy(),
    )
    frame, apart_km = shapely.box(*sheet.frame), _FLOWS_APART_INCHES * sheet.km_per_inch
    chosen: dict[int, shapely.Point] = {}
    for rank, most in ranks:
        # Of equal flows the longest, since a short piece is hidden by its neighbours.
        order = np.lexsort((-lines["length_km"].to_numpy(), -rank.round()))
        order, full = order[rank[order] > 0], len(chosen) + most
        order = order[
            ~pd.DataFrame({"kind": kinds[order], "name": lines["name"].to_numpy()[order]}).duplicated()
        ]
        for line in order[:200].tolist():
            if len(chosen) == full:
                break
            for share in (0.5, 0.25, 0.75):
                point = shapely.line_interpolate_point(shapes[line], share, normalized=True)
                # A railway beside a road, or a ferry beside a bridge, may have its figure close by.
                gaps = [
                    point.distance(at) * (1 if kinds[n] == kinds[line] else 2.5) for n, at in chosen.items()
                ]
                if frame.contains(point) and min(gaps, default=np.inf) > apart_km:
                    chosen[line] = point
                    break
    rows = lines.iloc[list(chosen)]
    figures = ("not open" if np.isnan(value) else number(round(value, 1)) for value in flow[list(chosen)])
    # One carriageway's flow must not be read as the whole road's.
    texts = [
        [shorten(name, 20), figure + " one way" * bool(one_way and figure != "not open")]
        for name, figure, one_way in zip(rows["name"], figures, rows["one_way"], strict=True)
    ]
    edges = np.where(_in_project(rows), INK, IDLE)
    sheet.callouts(np.array(list(chosen.values()), object), texts, edges, shapes[_in_project(lines)])


def select_link_map(scene: Scene, flows: gpd.GeoDataFrame, caption: str, lettering: Lettering) -> MapSheet:
    """Draw the routes of the traffic that uses the `selected` links of `flows`."""
    marks = {"works": np.where(flows["selected"], "changed", ""), "vehicles_per_day_before": 0.0}
    lines = two_way_lines(flows.assign(**marks, vehicles_per_day_after=flows["vehicles_per_day"]))
    lines = pd.DataFrame(lines.drop(columns="geometry")).assign(shape=scene.to_km(lines.geometry))
    shapes, flow, selected = lines["shape"].to_numpy(), lines["after"].to_numpy(), _in_project(lines)
    area = weighty_area(scene, shapes, flow * np.maximum(lines["length_km"].to_numpy(), 1e-6), 0.05)
    area = _around(np.vstack([area, shapely.bounds(shapes[selected])]))
    when = "without" if flows["state"].iloc[0] == "before" else "with"
    sheet = MapSheet(f"Routes over the selected links, {when} the project", caption, area, lettering)
    widths = Widths.fit(flow, lines["length_km"].to_numpy())
    least = round_down(widths.top / 200)
    sheet.land(scene.land)
    sheet.heading(_AADT)
    sheet.remark(f"Only the trips that take a selected link. {_BOTH_WAYS}")
    for text, width in widths.samples():
        sheet.key(text, (ROUTES, width, False))
    sheet.key(f"less than {number(least)}", (IDLE, 0.4, False))
    sheet.key("selected link", (WORKS["new"][1], 6, False))
    sheet.lines(scene.lines["shape"].to_numpy(), IDLE, 0.4 if len(scene.lines) < 2000 else 0.2)
    sheet.lines(shapes[selected], WORKS["new"][1], widths(flow[selected]) + 5)
    sheet.lines(shapes[flow >= least], ROUTES, widths(flow[flow >= least]))
    _print_flows(sheet, lines, [(selected * (1 + flow), _MOST_OTHER_FLOWS)], flow)
    if scene.regions is not None and sheet.in_sight(scene.regions["shape"].to_numpy()).sum() <= _MOST_NAMED:
        name_regions(sheet, scene.regions)
    return sheet


def change_map(scene: Scene, caption: str, lettering: Lettering) -> MapSheet:
    lines = scene.lines
    shapes, change = lines["shape"].to_numpy(), (lines["after"] - lines["before"]).to_numpy()
    noise = 1e-6 * max(lines["before"].max(), lines["after"].max())
    least = round_down(np.abs(change).max() / 200) if np.abs(change).max() > noise else np.inf
    change = np.where(np.abs(change) >= least, change, 0.0)
    widths = Widths.fit(np.abs(change[change != 0]), lines["length_km"].to_numpy()[change != 0])
    sheet = MapSheet("Change in traffic", caption, busy_area(scene, change, beyond=0.03), lettering)
    sheet.land(scene.land)
    sheet.heading(_AADT)
    if change.any():
        sheet.remark("With the project minus without it, both directions together.")
        for sign, colour, order in (("+", MORE, 1), ("−", LESS, -1)):
            for text, width in widths.samples(sign)[::order]:
                sheet.key(text, (colour, width, False))
            if order == 1:
                sheet.key(f"less than {number(least)}", (IDLE, 0.4, False))
    else:
        sheet.key("no change on any link", (IDLE, 0.4, False))
    mark_project(sheet, lines, widths(np.abs(change)))
    sheet.lines(shapes[change == 0], IDLE, 0.4)
    sheet.lines(shapes[change < 0], LESS, widths(-change[change < 0]))
    sheet.lines(shapes[change > 0], MORE, widths(change[change > 0]))
    if scene.regions is not None:
        name_regions(sheet, scene.regions)
    return sheet


def zone_map(
    links: gpd.GeoDataFrame,
    zones: gpd.GeoDataFrame,
    connectors: gpd.GeoDataFrame,
    outlines: gpd.GeoSeries | None,
    caption: str,
    lettering: Lettering,
) -> MapSheet:
    scene = make_scene(links, None, outlines)
    points, spokes = scene.to_km(zones.geometry), scene.to_km(connectors.geometry)
    shapes, many = scene.lines["shape"].to_numpy(), len(zones) > 500
    sheet = MapSheet(
        "Zones and connectors", caption, tuple(shapely.total_bounds(np.r_[shapes, points])), lettering
    )
    sheet.land(scene.land)
    sheet.heading(f"{len(zones):,} zones")
    style: dict[str, Any] = {"ls": "", "marker": "o", "color": ZONES, "mew": 0}
    sheet.symbol("centroid", ms=6, **style)
    sheet.key("connector", (ZONES, 0.8, False))
    sheet.key("link", (_LINES, 0.8, False))
    mark_project(sheet, scene.lines, np.zeros(len(shapes)))
    sheet.lines(shapes, _LINES, 0.8 if len(shapes) < 2000 else 0.3)
    sheet.lines(spokes, ZONES, 0.25 if many else 0.8)
    sheet.map.plot(*shapely.get_coordinates(points).T, ms=1 if many else 3.5, zorder=3, **style)
    if len(zones) <= 3 * MOST_LABELS:
        sheet.labels(points, map(str, zones["zone"]), len(zones))
    return sheet


def mark_project(
    sheet: MapSheet, lines: pd.DataFrame, width: np.ndarray, absent: str = "", core: bool = False
) -> None:
    """Lay a band of colour under the project's links, with dashes on the `absent` kind or a `core` on all."""
    kinds = [kind for kind in WORKS if (lines["works"] == kind).any()]
    if kinds:
        sheet.heading("The project")
    shapes = lines["shape"].to_numpy()
    members = {kind: (lines["works"] == kind).to_numpy() for kind in kinds}
    for kind in reversed(kinds):
        sheet.lines(shapes[members[kind]], WORKS[kind][1], width[members[kind]] + (3 if core else 5))
    for kind in kinds:
        (text, colour), dashed = WORKS[kind], kind == absent
        if dashed or core:
            sheet.lines(shapes[members[kind]], INK, 0.7, dashed)
        sheet.key(text, (colour, 6, False), *([(INK, 0.7, dashed)] if dashed or core else []))


def name_regions(sheet: MapSheet, regions: pd.DataFrame) -> None:
    names = (str(name).upper() for name in regions["region"])  # in capitals, lest they be read as towns
    sheet.labels(regions["shape"].to_numpy(), names, 25, MUTED)

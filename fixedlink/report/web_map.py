"""The report's interactive map: each project's texts, scales and figures, packed for our canvas script."""

import json
import zlib
from base64 import b64encode
from collections.abc import Callable
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from markupsafe import Markup
from matplotlib.colors import to_hex

from fixedlink.gis.draw import OUTSIDE, label_points, round_down
from fixedlink.gis.earth import local_plane
from fixedlink.gis.gain_maps import GAINING, LOSING, WELFARE, dot_scale, welfare_basis
from fixedlink.gis.link_names import given_names
from fixedlink.gis.maps import (
    IDLE,
    LAYER_COLOURS,
    LESS,
    MORE,
    WORKS,
    ZONES,
    Scene,
    Widths,
    busy_area,
    regions_area,
    weighty_area,
    whole_area,
)
from fixedlink.gis.region_names import region_names
from fixedlink.report.gains import zone_totals
from fixedlink.results.results import Outputs, ProjectOutputs, volume_over_capacity

Header = dict[str, Any]
Columns = dict[str, np.ndarray]

_STATES = ("before", "after")
_GRID = 400_000  # steps across the whole map: 5 m in 2,000 km
_PER_DAY = "vehicles_per_day_"
_TOTALS = {"share": "total_percent", "total": "total_benefit", "per_head": "total_per_head"}
_EV_ALONE = {"share": "ev_percent", "total": "ev", "per_head": "ev_per_head"}
_MOST_VERTICES = 300_000  # on a page, for its lines and again for its land: about 4 bytes each


def project_map(results: Outputs, name: str) -> Markup | None:
    """Return the data of one project's maps, or `None` if neither its links nor its regions have shapes."""
    data = map_data(results.projects[name], results.outlines, _MOST_VERTICES // len(results.projects))
    if data is None:
        return None
    header, columns = data
    packed = pack(header | {"currency": results.currency}, columns)
    return Markup('<script type="application/octet-stream">{}</script>').format(packed)


def pack(header: dict[str, Any], columns: dict[str, np.ndarray]) -> str:
    """Return a line of JSON and the columns as float32, deflated, in base64: no text of a user is markup."""
    sizes = {name: column.size for name, column in columns.items()}
    text = json.dumps(header | {"sizes": sizes}, separators=(",", ":"), allow_nan=False)
    numbers = np.concatenate([column.ravel() for column in columns.values()]).astype("<f4")
    # Like bytes side by side deflate far better.
    planes = numbers.view(np.uint8).reshape(-1, 4).T.tobytes()
    return b64encode(zlib.compress(text.encode("ascii") + b"\n" + planes, 4)).decode("ascii")


def map_data(
    project: ProjectOutputs, outlines: gpd.GeoSeries | None, vertices: int
) -> tuple[Header, Columns] | None:
    links, regions = _with_shapes(project.links), _with_shapes(project.regions)
    if links is not None:
        line = line_numbers(links)
        lines = _lines(links, line)
        to_km = local_plane(lines.geometry, lines["length_km"].to_numpy())
    elif regions is not None:
        empty = {name: np.empty(0) for name in ("works", "length_km", *_STATES)}
        lines = gpd.GeoDataFrame(empty, geometry=[], crs=regions.crs)
        to_km = local_plane(regions.geometry, np.empty(0))
    else:
        return None
    areas = None if regions is None else pd.DataFrame({"shape": to_km(regions.geometry)})
    if areas is not None:
        shapes = areas["shape"].to_numpy()
    else:
        shapes = np.empty(0, object) if outlines is None else to_km(outlines)
    parts, owner = shapely.get_parts(shapes, return_index=True)
    is_land = shapely.get_type_id(parts) == shapely.GeometryType.POLYGON
    flat = pd.DataFrame(lines.drop(columns="geometry")).assign(shape=to_km(lines.geometry))
    scene = Scene(flat, areas, parts[is_land], to_km)

    whole = whole_area(scene)
    step_km = max(whole[2] - whole[0], whole[3] - whole[1], 1.0) / _GRID
    rings, part = shapely.get_rings(_simplify(scene.land, 4 * step_km, vertices), return_index=True)
    columns = _paths("line", _simplify(flat["shape"].to_numpy(), 2 * step_km, vertices), step_km)
    columns |= _paths("ring", rings, step_km) | {"ring_area": owner[is_land][part]}
    header: Header = {
        "stepKm": step_km,
        "frames": {"whole": whole},
        "colours": {"more": MORE, "less": LESS, "idle": IDLE, "layers": LAYER_COLOURS}
        | {"outside": OUTSIDE, "gain": GAINING, "loss": LOSING},
        "works": [{"kind": kind, "text": text, "colour": colour} for kind, (text, colour) in WORKS.items()],
    }
    if links is not None:
        header["links"], figures = _traffic(links, line, flat)
        columns |= figures
        header["frames"]["traffic"] = busy_area(scene, (flat["after"] - flat["before"]).to_numpy(), 0.03)
        if (zones := _with_shapes(project.tables.get("zones"))) is not None:
            header["zones"], figures = _zones(zones, project.tables["connectors"], to_km, step_km)
            columns |= figures
            if (gains := _with_shapes(zone_totals(project))) is not None:
                header["zones"]["scales"], figures = _zone_gains(gains)
                columns |= figures
                size = gains["benefit"].abs().to_numpy()
                header["frames"]["zone_gains"] = weighty_area(scene, to_km(gains.geometry), size, 0.01)
    if regions is not None:
        header["regions"] = _welfare(regions, shapes)
        header["frames"]["welfare"] = regions_area(scene)
        header["colours"]["welfare"] = [to_hex(colour) for colour in WELFARE(np.linspace(0, 1, 101))]
    return header, columns


def line_numbers(links: gpd.GeoDataFrame) -> np.ndarray:
    """Number the lines. Links of a layer that lie on one another are one line, since a pointer finds one."""
    course = pd.factorize(shapely.to_wkb(shapely.normalize(links.geometry.to_numpy())))[0]
    by_line = links.groupby([links["layer"], course], sort=False, dropna=False, observed=True)
    return by_line.ngroup().to_numpy()


def _with_shapes(table: pd.DataFrame | None) -> gpd.GeoDataFrame | None:
    if not isinstance(table, gpd.GeoDataFrame):
        return None
    drawn = shapely.get_num_coordinates(table.geometry.to_numpy()) > 0
    return table[drawn].reset_index(drop=True) if drawn.any() else None


def _lines(links: gpd.GeoDataFrame, line: np.ndarray) -> gpd.GeoDataFrame:
    first = links.iloc[np.unique(line, return_index=True)[1]].reset_index(drop=True)
    mixed = links["works"].fillna("").groupby(line).nunique().to_numpy() > 1
    return first.filter(["layer", "type", "length_km", "geometry"]).assign(
        works=np.where(mixed, "changed", first["works"].fillna("")),
        **{state: np.bincount(line, links[_PER_DAY + state].fillna(0)) for state in _STATES},
    )


def _simplify(shapes: np.ndarray, tolerance_km: float, vertices: int) -> np.ndarray:
    """Drop the vertices that matter least, until at most `vertices` are left besides each shape's ends."""
    while True:
        simple = shapely.simplify(shapes, tolerance_km, preserve_topology=False)
        if shapely.get_num_coordinates(simple).sum() <= vertices + 2 * len(shapes):
            return simple
        tolerance_km *= 2


def _paths(name: str, shapes: np.ndarray, step_km: float) -> Columns:
    """Return each path's number of vertices, and the steps on the grid from each vertex to the next."""
    steps = np.diff(np.rint(shapely.get_coordinates(shapes) / step_km), axis=0, prepend=0)
    counts = shapely.get_num_coordinates(shapes)
    return {f"{name}_count": counts, f"{name}_dx": steps[:, 0], f"{name}_dy": steps[:, 1]}


def _traffic(links: pd.DataFrame, line: np.ndarray, lines: pd.DataFrame) -> tuple[Header, Columns]:
    """Vehicles add up over directions and periods. Loads and times are those of the worse direction."""
    length_km = lines["length_km"].to_numpy()
    layers = lines.groupby("layer", observed=True)["length_km"].sum().sort_values(ascending=False).index
    kind, types = pd.factorize(lines.get("type", pd.Series(None, lines.index, object)))
    columns = {
        "layer": layers.get_indexer(lines["layer"]),
        "type": kind,
        "works": pd.Index(list(WORKS)).get_indexer(lines["works"]),
        "metres": np.rint(1000 * length_km),
    }
    given = given_names(links)
    columns["name"], names_of_lines = pd.factorize(np.array(_by_line(given.where(given != ""), line), object))
    prefix = f"{_PER_DAY}before_"
    names = [column.removeprefix(prefix) for column in links if column.startswith(prefix)]
    vehicles = []
    for place, name in enumerate([None, *names]):
        suffix = "" if name is None else f"_{name}"
        before, after = (np.bincount(line, links[_PER_DAY + state + suffix].fillna(0)) for state in _STATES)
        vehicles.append({"name": name, **_scales(before, after, length_km)})
        columns[f"tenths_before_{place}"] = np.rint(10 * before)
        columns[f"tenths_after_{place}"] = np.rint(10 * after)
    period, periods = pd.factorize(links["period"] if "time_after" in links else np.empty(0))
    for state in _STATES if len(periods) else ():
        figures = {
            "permille": 1000 * volume_over_capacity(links, state),
            "seconds": 3600 * links[f"time_{state}"],
        }
        for figure, values in figures.items():
            worst = np.full((len(periods), len(lines)), np.nan)
            np.fmax.at(worst, (period, line), values.to_numpy(float))
            columns |= {f"{figure}_{state}_{place}": np.rint(row) for place, row in enumerate(worst)}
    header = {
        "ids": _by_line(links["link_id"], line),
        "names": [str(name) for name in names_of_lines],
        "layers": [str(name) for name in layers],
        "types": [str(name) for name in types],
        "periods": [str(name) for name in periods],
        "vehicles": vehicles,
    }
    return header, columns


def _scales(before: np.ndarray, after: np.ndarray, length_km: np.ndarray) -> dict[str, float]:
    """Return the flow and the change that are drawn widest, and the least change that is drawn at all."""
    change = np.abs(after - before)
    least = round_down(max(change.max() / 200, 0.2))
    return {
        "top": Widths.fit(np.maximum(before, after), length_km).top,
        "topChange": Widths.fit(change * (change >= least), length_km).top,
        "least": least,
    }


def _by_line(of_links: pd.Series, line: np.ndarray) -> list[str]:
    """Join the ids or the names of each line's links."""
    named = pd.DataFrame({"line": line, "id": of_links}).dropna().drop_duplicates()
    ids: list[list[str]] = [[] for _ in range(line.max() + 1)]
    for place, link_id in zip(named["line"].tolist(), named["id"].tolist(), strict=True):
        ids[place].append(str(link_id))
    return [", ".join(line_ids) for line_ids in ids]


def _zones(
    zones: gpd.GeoDataFrame,
    connectors: gpd.GeoDataFrame,
    to_km: Callable[[gpd.GeoSeries], np.ndarray],
    step_km: float,
) -> tuple[Header, Columns]:
    """Connectors are in the order of their zones, and hold only the step from the centroid to the road."""
    owner = pd.Index(zones["zone"]).get_indexer(connectors["zone"])
    centroids = np.rint(shapely.get_coordinates(to_km(zones.geometry)) / step_km)
    ends = np.rint(shapely.get_coordinates(shapely.get_point(to_km(connectors.geometry), -1)) / step_km)
    steps, spokes = np.diff(centroids, axis=0, prepend=0), (ends - centroids[owner])[np.argsort(owner)]
    columns = {
        "zone_dx": steps[:, 0],
        "zone_dy": steps[:, 1],
        "zone_weight": zones["weight"].to_numpy(float),
        "zone_places": zones["places"].to_numpy(),
        "zone_connectors": np.bincount(owner, minlength=len(zones)),
        "connector_dx": spokes[:, 0],
        "connector_dy": spokes[:, 1],
    }
    return {"names": [str(name) for name in zones["zone"]], "colour": ZONES}, columns


def _zone_gains(zones: pd.DataFrame) -> tuple[Header, Columns]:
    columns = {"total": zones["benefit"].to_numpy()}
    scales = {"total": dot_scale(columns["total"])}
    if "per_head" in zones:
        columns["per_head"] = zones["per_head"].to_numpy()
        scales["per_head"] = dot_scale(columns["per_head"], zones["population"].to_numpy())
    return scales, {f"zone_{name}": values for name, values in columns.items()}


def _welfare(regions: pd.DataFrame, shapes: np.ndarray) -> Header:
    names = _TOTALS if "total_benefit" in regions else _EV_ALONE
    # Rounding error must not fill the colour scale.
    is_noise = regions[names["share"]].abs() <= 1e-9
    gains = {
        gain: [float(value) if np.isfinite(value) else None for value in regions[name] * ~is_noise]
        for gain, name in names.items()
        if name in regions and regions[name].notna().any()
    }
    return {
        "names": [str(name) for name in region_names(regions)],
        "points": shapely.get_coordinates(label_points(shapes)).round(3).tolist(),
        "gains": gains,
        "basis": welfare_basis(regions),
    }

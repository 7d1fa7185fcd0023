"""Read files of points, lines and polygons, and check their geometry."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError, ProjError

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.sources import FramePath, reading_of
from fixedlink.formats.table_files import apply_file_keys, is_table, read_table
from fixedlink.formats.tables import Table
from fixedlink.gis.earth import LONLAT, reproject
from fixedlink.gis.files import read_frame
from fixedlink.gis.osm_extract import PLACE_LAYERS, is_extract, read_settlements

_DEGREES = (("lon", "lat"), ("longitude", "latitude"), ("lng", "lat"), ("long", "lat"))
_PLANE = (("x", "y"), ("easting", "northing"))
POINTS = ("Point", "MultiPoint")
LINES = ("LineString", "MultiLineString")
POLYGONS = ("Polygon", "MultiPolygon")


def crs_named(text: str | None, where: str) -> CRS | None:
    try:
        return CRS.from_user_input(text) if text else None
    except CRSError:
        raise InputError(
            f'{where} is {text!r}, which is no coordinate system. Write one as "EPSG:4326".'
        ) from None


def read_features(path: Path, log: Log | None = None, usual: Sequence[str] = ()) -> gpd.GeoDataFrame:
    """Read a GIS layer, or a table of points. The index is the row number that users see.

    Of several layers, one with a `usual` name needs no `layer` key.
    """
    return read_shapes(path, log, usual).cells


def read_shapes(path: Path, log: Log | None = None, usual: Sequence[str] = ()) -> Table:
    """As `read_features`, with what the study says of the file's numbers."""
    log = log or Log()
    if isinstance(path, FramePath):
        return _given_shapes(path.name, path.frame)
    if is_table(path):
        return as_points(read_table(path, log), path)
    if is_extract(path) and (layer := reading_of(path).layer or "") in PLACE_LAYERS:
        places = read_settlements(path, layer, log)
        return apply_file_keys(Table(path.name, places.set_axis(places.index + 1)), reading_of(path), log)
    crs = crs_named(reading_of(path).crs, f"{path.name}: its crs")
    frame, in_file = read_frame(path, log, usual)
    if not isinstance(frame, gpd.GeoDataFrame) or frame.empty:
        raise InputError(f"{path.name}: holds no shapes. Give a GIS layer with at least one feature.")
    stated = None if frame.crs is None or frame.crs.name.lower().startswith("undefined") else frame.crs
    # GeoJSON is taken for degrees when it says nothing, as files in metres often do.
    is_json = path.suffix.lower().endswith("json")
    if crs and stated == LONLAT and is_json and abs(frame.total_bounds).max() > 360:
        stated = None
    if crs and stated and not stated.equals(crs, ignore_axis_order=True):
        raise InputError(f"{path.name}: is in {stated.name!r}, not {crs.name!r}. Delete its crs key.")
    if stated is None:
        if crs is None:
            remedy = f"Put its {in_file.layer}.prj beside it, or give" if in_file.shapefile else "Give"
            raise InputError(
                f'{path.name}: has no coordinate system. {remedy} it a crs key, such as crs = "EPSG:4326" '
                "for degrees."
            )
        frame = frame.set_crs(crs, allow_override=True)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return apply_file_keys(Table(path.name, frame, reading_of(path).decimal), reading_of(path), log)


def _given_shapes(name: str, shapes: pd.DataFrame | pd.Series) -> Table:
    frame = shapes.to_frame("geometry") if isinstance(shapes, gpd.GeoSeries) else shapes
    if not isinstance(frame, gpd.GeoDataFrame) or frame.empty or not hasattr(frame, "geometry"):
        raise InputError(
            f"{name}: holds no shapes. Give a GeoDataFrame with at least one row and a geometry."
        )
    if frame.crs is None:
        raise InputError(
            f'{name}: has no coordinate system. Set one, such as set_crs("EPSG:4326") for degrees.'
        )
    if frame.geometry.name != "geometry":
        frame = frame.drop(columns="geometry", errors="ignore").rename_geometry("geometry")
    return Table(name, frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).rename(columns=str))


def has_points(table: Table, path: Path) -> bool:
    """Whether a table is meant to hold coordinates."""
    return bool(reading_of(path).crs) or any(table.has(name) for pair in _DEGREES for name in pair)


def as_points(table: Table, path: Path) -> Table:
    """Give a table the points of its `lon` and `lat` or, with a `crs` key, of its `x` and `y`."""
    crs = crs_named(reading_of(path).crs, f"{path.name}: its crs")
    pairs = (*_PLANE, *_DEGREES) if crs and not crs.is_geographic else (*_DEGREES, *_PLANE)
    names = next((pair for pair in pairs if all(map(table.has, pair))), pairs[0])
    table.require(*names)
    if names in _PLANE and crs is None:
        raise InputError(
            f"{table.name}: {names[0]} and {names[1]} do not say their coordinate system. Give the file a "
            'crs key, such as crs = "EPSG:4326" for degrees.'
        )
    x, y = (table.numbers(name, negative=True) for name in names)
    if crs is None or crs.is_geographic:
        table.refuse(np.abs(x) > 360, names[0], "Write degrees of longitude, between -180 and 180.")
        table.refuse(np.abs(y) > 90, names[1], "Write degrees of latitude, between -90 and 90.")
    elif names in _DEGREES and max(np.abs(x).max(), np.abs(y).max()) <= 360:
        raise InputError(f"{table.name}: holds degrees, but its crs is {crs.name!r}. Delete that key.")
    cells = gpd.GeoDataFrame(table.cells, geometry=shapely.points(x, y), crs=crs or LONLAT)
    return replace(table, cells=cells)


def refuse_shapes(table: Table, bad: BoolArray, fault: str) -> None:
    """Raise an error that names the first row marked `bad`, and lists the others."""
    rows = table.cells.index[bad]
    if len(rows):
        others = f" The same holds in rows {listing(rows[1:])}." if len(rows) > 1 else ""
        raise InputError(f"{table.name}, row {rows[0]}: {fault}{others}")


def shapes_of(table: Table, *kinds: tuple[str, str]) -> np.ndarray:
    """Return a table's shapes, each of which must be of one of the `kinds`."""
    shapes = table.cells.geometry.to_numpy()
    absent = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    refuse_shapes(table, absent, "has no geometry. Draw it, or delete the row.")
    geom_type = table.cells.geom_type
    wrong = ~geom_type.isin([name for kind in kinds for name in kind]).to_numpy()
    if wrong.any():
        wanted = " or ".join(kind[0] for kind in kinds)
        refuse_shapes(table, wrong, f"is a {geom_type[wrong].iloc[0]}. Give a layer of {wanted} features.")
    scattered = (geom_type == "MultiPoint").to_numpy() & (shapely.get_num_geometries(shapes) > 1)
    refuse_shapes(table, scattered, "holds several points. Give each its own row.")
    return np.asarray(shapes)


def vertices_of(table: Table, shapes: np.ndarray) -> tuple[Array, IntArray]:
    """Return the longitude and latitude of every vertex of a table's shapes, and the shape of each."""
    crs = table.cells.crs
    if crs is None:
        raise InputError(f"{table.name}: has no coordinate system. Set one.")
    xy, owner = shapely.get_coordinates(shapes, return_index=True)
    _refuse_degrees_as_metres(table.name, xy, crs)
    try:
        points = reproject(xy, crs, LONLAT)
    except ProjError:
        raise InputError(
            f"{table.name}: its coordinate system, {crs.name!r}, is not tied to the Earth. "
            "Save it in one that is, such as WGS 84."
        ) from None
    astray = ~((np.abs(points[:, 0]) <= 360) & (np.abs(points[:, 1]) <= 90))
    if astray.any():
        x, y = xy[np.argmax(astray)]
        refuse_shapes(
            table,
            np.bincount(owner[astray], minlength=len(shapes)) > 0,
            f"({x:g}, {y:g}) is not on the Earth in {crs.name!r}. Correct the file's coordinate system, or "
            "its crs key.",
        )
    return points, owner


def _refuse_degrees_as_metres(name: str, xy: Array, crs: CRS) -> None:
    """A whole layer within a few hundred metres of a projection's origin is in degrees."""
    fine_units = crs.is_projected and crs.axis_info[0].unit_conversion_factor <= 1
    if fine_units and np.abs(xy).max(initial=0) > 1e-3 and (np.abs(xy) <= [360, 90]).all():
        raise InputError(
            f"{name}: holds degrees, such as ({xy[0, 0]:g}, {xy[0, 1]:g}), but its coordinate system is "
            f'{crs.name!r}. Correct its .prj file or its crs key: "EPSG:4326" is for degrees.'
        )


def points_of(table: Table) -> Array:
    return vertices_of(table, shapes_of(table, POINTS))[0]


def with_branches_apart(table: Table, log: Log) -> Table:
    """Give each branch of a line that forks a row of its own, under the same row number."""
    shapes = table.cells.geometry.to_numpy()
    forks = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
    forks[forks] = [
        shapely.get_num_geometries(shapely.line_merge(shape)) > 1 and _is_joined(shape)
        for shape in shapes[forks]
    ]
    if not forks.any():
        return table
    log.repair(
        f"{table.name}: {forks.sum():,} lines fork, and were split into their parts: rows "
        f"{listing(table.cells.index[forks])}."
    )
    cells = pd.concat([table.cells[~forks], table.cells[forks].explode(index_parts=False)])
    return replace(table, cells=cells.sort_index(kind="stable"))


def _is_joined(shape: shapely.MultiLineString) -> bool:
    import networkx as nx  # slow to import, and seldom needed

    parts = nx.Graph()
    for part in shape.geoms:
        nx.add_path(parts, map(tuple, shapely.get_coordinates(part).tolist()))
    return bool(nx.is_connected(parts))


def line_vertices_of(table: Table, one_way: BoolArray | None = None) -> tuple[Array, IntArray]:
    """As `vertices_of`, for lines. The parts of a line must run on from one another."""
    shapes = shapes_of(table, LINES).copy()
    several = shapely.get_num_geometries(shapes) > 1
    # The way that a line is drawn says which way it runs, so parts are turned round only if they must be.
    shapes[several] = shapely.line_merge(shapes[several], directed=True)
    several = shapely.get_num_geometries(shapes) > 1
    if one_way is not None:
        remedy = "Redraw it, or split it into single parts."
        fault = f"is one-way, but its parts do not follow one another. {remedy}"
        refuse_shapes(table, several & one_way, fault)
    shapes[several] = shapely.line_merge(shapes[several])
    broken = shapely.get_num_geometries(shapes) != 1
    refuse_shapes(table, broken, "its parts do not form one line. Split it into single parts.")
    return vertices_of(table, shapes)

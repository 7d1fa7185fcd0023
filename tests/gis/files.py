"""Write small shapefiles and studies for tests.

Coordinates are kilometres east and north of `ORIGIN`, on an equidistant map: lengths along lines through
(0, 0) are exact, and others within 100 km of it are right to about 1 part in 20,000.
"""

import copy

import geopandas as gpd
import networkx as nx
import numpy as np
import shapely
from pyproj import CRS

from fixedlink.errors import Log
from fixedlink.study.file import read_study
from fixedlink.supply.reading import read_geography
from fixedlink.supply.supply import prepare_supply

ORIGIN = (12.0, 55.0)


def plane(origin=ORIGIN):
    return CRS.from_proj4(f"+proj=aeqd +lon_0={origin[0]} +lat_0={origin[1]} +datum=WGS84 +units=m")


def write_shapes(path, shapes, crs="EPSG:4326", origin=ORIGIN, **columns):
    """Write shapely shapes, drawn in kilometres, to a file in `crs`."""
    metres = shapely.transform(np.array(shapes, dtype=object), lambda xy: xy * 1000)
    gpd.GeoDataFrame(columns, geometry=metres, crs=plane(origin)).to_crs(crs).to_file(path)
    return path


def write_lines(path, lines, **options):
    """Each line is a list of (x, y)."""
    return write_shapes(path, [shapely.LineString(line) for line in lines], **options)


def write_points(path, points, **options):
    return write_shapes(path, [shapely.Point(point) for point in points], **options)


def write_boxes(path, boxes, **options):
    """Each box is (west, south, east, north)."""
    return write_shapes(path, [shapely.box(*box) for box in boxes], **options)


def in_km(frame, origin=ORIGIN):
    """Return a frame's geometry in the coordinates in which the tests draw."""
    return shapely.transform(frame.geometry.to_crs(plane(origin)).to_numpy(), lambda xy: xy / 1000)


ROAD_STUDY = """
zones = { file = "zones.shp" }
network.layers.road = { file = "roads.shp" }
network.link_types.road = { speed_kph = 50, capacity = 1000, preload_share = 0.2 }
vehicles.car = { layers = ["road"] }
vehicles.truck = { layers = ["road"] }
projects.p = {}

[users.private]
value_of_time = 10
demand = { matrix = "trips.csv" }
modes.road = { vehicles = ["car"] }
"""

FERRY = {
    "network.layers.ferry": {"file": "ferry.shp", "joins": {"layer": "road", "within_km": 2, "hours": 0.5}},
    "network.link_types.ferry": {"speed_kph": 20, "carried": True, "headway_hours": 1, "fare": 30},
    "vehicles.car.layers": ["ferry", "road"],
}

RAIL = {
    "network.layers.rail": {"file": "rail.shp", "terminals": "zones"},
    "network.link_types.rail": {"speed_kph": 100},
    "vehicles.train": {"layers": ["rail"]},
    "users.private.modes.rail": {"vehicles": ["car", "train", "car"]},
}


def study_in(folder, *settings):
    """Return the study of `roads.shp` and `zones.shp`, altered by tables of dotted keys."""
    (folder / "study.toml").write_text(ROAD_STUDY, encoding="utf-8")
    overrides = {key: copy.deepcopy(value) for each in settings for key, value in each.items()}
    return read_study(folder / "study.toml", overrides)


def supplies_in(folder, *settings, log=None):
    study, log = study_in(folder, *settings), log or Log()
    return prepare_supply(study, read_geography(study, log), log)


def supply_in(folder, *settings, log=None):
    return supplies_in(folder, *settings, log=log)["p"]


def hours(supply, state, origin=0, destination=1, layers=None):
    """Return the least free-flow time between two nodes, through no other zone, or infinity."""
    graph, links, network = supply.graph, getattr(supply, state), nx.MultiDiGraph()
    usable = links.open & ((graph.tail >= graph.zone_count) | (graph.tail == origin))
    if layers:
        usable &= supply.links.layer.isin(layers).to_numpy()
    time = links.free_hours + links.fixed_hours
    network.add_node(origin)
    network.add_weighted_edges_from(zip(graph.tail[usable], graph.head[usable], time[usable], strict=True))
    return nx.single_source_dijkstra_path_length(network, origin).get(destination, np.inf)


def ties(supply, kind, state="base"):
    """Return the open links of a kind, one way only, as sorted (x0, y0, x1, y1) to the nearest 10 m."""
    chosen = supply.links[(supply.links.kind == kind) & getattr(supply, state).open]
    ends = np.round(shapely.get_coordinates(in_km(chosen)), 2).reshape(-1, 2, 2).tolist()
    return sorted(tuple(np.ravel(sorted(pair)).tolist()) for pair in ends)[::2]


def said(log, kind):
    return "\n".join(note.text for note in log.notes if note.kind == kind)

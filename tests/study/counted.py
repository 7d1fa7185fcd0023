"""Small studies with observations, whose traffic can be worked out by hand."""

import numpy as np
import pandas as pd
from pyproj import Transformer

from fixedlink.errors import Log
from fixedlink.study.prepare import prepare
from fixedlink.study.reading import read
from tests.gis.files import ORIGIN, plane, write_lines
from tests.study.generated import write_conventional

ROAD = "network.link_types.road = { speed_kph = 50, capacity = 1000, preload_share = 0.1 }\n"


def write_road(folder):
    """Link 1 runs 10 km east from A, and link 2 on for 20 km to B. Zone C splits link 2 in the middle.

    In each of 1,000 hours, 200 cars go from A to B, 100 come back and 50 go from C to B. Each direction also
    has 100 local ones.
    """
    roads = [([(0, 0), (10, 0)], "road"), ([(10, 0), (30, 0)], "road")]
    trips = [("A", "B", 2e5), ("B", "A", 1e5), ("C", "B", 5e4)]
    return write_conventional(folder, roads, {"A": (0, 0), "B": (30, 0), "C": (20, 1)}, trips, ROAD)


def write_dual(folder):
    """A and B again, with named nodes. Beyond link 1, link 2 runs east and link 3 west, 40 m apart."""
    study = write_conventional(
        folder,
        [([(0, 0), (1, 0)], "road")],
        {"A": (0, 0), "B": (30, 0)},
        [("A", "B", 2e5), ("B", "A", 1e5)],
        ROAD,
    )
    east, west = [(10, 0), (11, 0.02), (29, 0.02), (30, 0)], [(30, 0), (29, -0.02), (11, -0.02), (10, 0)]
    nodes = {"a": ["w", "m", "e"], "b": ["m", "e", "m"], "class": ["road"] * 3, "project": [""] * 3}
    write_lines(folder / "roads.shp", [[(0, 0), (10, 0)], east, west], id=[1, 2, 3], way=[0, 1, 1], **nodes)
    keys = 'from_node = "a", to_node = "b", direction = "way", planned'
    study.write_text(study.read_text(encoding="utf-8").replace("planned", keys), encoding="utf-8")
    return study


def write_long_road(folder, zones=None):
    """Sixty links of 5 km in a row."""
    roads = [([(5 * n, 0), (5 * n + 5, 0)], "road") for n in range(60)]
    return write_conventional(folder, roads, zones or {"A": (0, 0), "B": (300, 0)}, [("A", "B", 2e5)], ROAD)


def lon_lat(x_km, y_km):
    to_degrees = Transformer.from_crs(plane(ORIGIN), "EPSG:4326", always_xy=True)
    return ",".join(f"{part:.8f}" for part in to_degrees.transform(1000 * x_km, 1000 * y_km))


def saved(study, table, name="counts.csv"):
    """Save a text or a data frame beside the study, and return its name."""
    text = table.to_csv(index=False) if isinstance(table, pd.DataFrame) else table
    (study.parent / name).write_text(text, encoding="utf-8", newline="")
    return name


def observations(study, overrides, log=None):
    return prepare(read(study, overrides), log or Log()).observations


def texts(results, kind):
    return " ".join(note.text for note in results.notes if note.kind == kind)


def daily(hourly):
    return np.multiply(hourly, 1000 / 365)

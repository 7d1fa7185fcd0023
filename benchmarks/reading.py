"""Time reading and noding a shapefile of streets: python benchmarks/reading.py [LINKS ...]

The streets form a grid. Each has a bend, a tenth run through a junction at an inner vertex, and one in a
hundred stops 20 cm short. The time is that of a whole process, up to the finished graph and table of links.
"""

import sys
import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from timing import measure

from fixedlink.errors import Log
from fixedlink.keys.study import NetworkStudy
from fixedlink.study.file import read_study
from fixedlink.supply.reading import read_geography
from fixedlink.supply.supply import prepare_supply

BLOCK_M = 150.0
CORNER = np.array([400_000.0, 6_000_000.0])
MOST_SECONDS, MOST_GIB = 60, 4
STUDY = """
zones = { file = "zones.shp" }
network.layers.road = { file = "roads.shp", id = "id", type = "class" }
network.link_types.street = { speed_kph = 40, capacity = 900 }
vehicles.car = { layers = ["road"] }
users.private = { value_of_time = 10, demand = { matrix = "trips.csv" }, modes.road = { vehicles = ["car"] } }
projects.p = {}
"""


def write_study(folder: Path, links: int) -> None:
    random, side = np.random.default_rng(1), int(np.ceil(np.sqrt(links / 1.8))) + 1
    corners = np.stack(np.mgrid[:side, :side], axis=-1) * BLOCK_M + random.uniform(-30, 30, (side, side, 2))
    parts = []
    for grid in (corners, corners.transpose(1, 0, 2)):
        for column in range(side - 1):
            if column % 10 == 0 and column + 2 < side:
                parts.append(grid[:, column : column + 3])
            elif column % 10 != 1:
                start, end = grid[:, column], grid[:, column + 1]
                parts.append(np.stack([start, (start + end) / 2 + random.uniform(-9, 9, end.shape), end], 1))
    vertices = random.permutation(np.concatenate(parts))[:links] + CORNER
    vertices[::100, 2] += 0.14
    columns = {"id": np.arange(len(vertices)), "class": "street"}
    gpd.GeoDataFrame(columns, geometry=shapely.linestrings(vertices), crs=32633).to_file(folder / "roads.shp")
    centres = shapely.points(CORNER + random.uniform(0, side * BLOCK_M, (200, 2)))
    gpd.GeoDataFrame({"zone": range(200)}, geometry=centres, crs=32633).to_file(folder / "zones.shp")
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")


def load(path: Path) -> None:
    study, log, started = read_study(path, None), Log(), time.perf_counter()
    assert isinstance(study, NetworkStudy)
    geography = read_geography(study, log)
    reading = time.perf_counter() - started
    graph = prepare_supply(study, geography, log)["p"].graph
    spots = ", ".join(f"{len(each.texts):,} x {each.kind}" for each in log.spots)
    print(
        f"{len(geography.layers['road']):,} lines read in {reading:.1f} s; {graph.node_count:,} nodes; "
        f"{spots}"
    )


def main(sizes: list[int]) -> None:
    for links in sizes:
        with tempfile.TemporaryDirectory() as folder:
            write_study(Path(folder), links)
            run = measure([sys.executable, __file__, str(Path(folder) / "study.toml")])
        print(f"{links:,} links: {run.seconds:.1f} s, {run.peak_gib:.2f} GiB ({run.output.strip()})")
        if links <= 1_000_000 and (run.seconds > MOST_SECONDS or run.peak_gib > MOST_GIB):
            sys.exit(f"That is over {MOST_SECONDS} s or {MOST_GIB} GiB.")


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].endswith(".toml"):
        load(Path(sys.argv[1]))
    else:
        main([int(size) for size in sys.argv[1:]] or [100_000, 1_000_000])

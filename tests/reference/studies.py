"""The reference studies. `python -m tests.reference.studies` stores the figures of any that has none.

The figures are the product's own, so they are no evidence that it is right. They show that a change of the
code's shape moved no result.
"""

import json
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import fixedlink
from tests.gis.files import write_lines, write_points
from tests.interface.outputs import AGENTS, CONVENTIONAL, FILES, TRADE, TWO_MODES
from tests.interface.studies import ECONOMIES, write_study

FIGURES = Path(__file__).with_name("figures")
EXAMPLES = Path(__file__).parents[2] / "examples"
OF_THE_SOLVER = {"seconds", "routes", "checks", "numerical_error", "solver_residual", "steps", "iterations"}

WARDROP = {"choice.route": "equilibrium"}
PERIODS = {
    "network.hours_per_year": None,
    "network.periods": {
        "peak": {"hours_per_year": 200, "share": {"freight": 0.4}, "preload_factor": 1.5},
        "rest": {"hours_per_year": 900, "share": {"freight": 0.6}},
    },
}
WIDER_BASELINE = {"baseline.change": [{"layer": "road", "where": {"id": 1}, "set": {"capacity": 50}}]}
DRAWN = {
    "projects.link.build": [],
    "projects.link.add": [{"file": "spur.geojson", "layer": "road", "type": "new"}],
}
TWO_TOWNS = {
    **{economy.replace(" ", "_"): (economy, {}) for economy in ECONOMIES},
    **{f"drawn_{economy}": (economy, DRAWN) for economy in ("none", "static", "plants", "foresight")},
    "drawn_after_works": ("static", DRAWN | WIDER_BASELINE),
    "years_and_fitting": ("none", CONVENTIONAL),
    "two_modes": ("none", TWO_MODES),
    "wardrop": ("static", WARDROP),
    "iterated": ("static", {"solver.method": "iterate"}),
    "periods": ("static", PERIODS),
    "periods_wardrop": ("none", PERIODS | WARDROP),
    "iceberg_and_gateways": ("static", TRADE),
    "agents": ("static", AGENTS),
    "plants_in_time": ("plants", {"economy.time": {"horizon": 2}}),
}
TOWN = """
zones = { file = "zones.geojson", id = "zone" }
vehicles.car = { layers = ["road"], cost_per_km = 0.1 }
projects.diagonal.add = [{ file = "diagonal.geojson", layer = "road", type = "fast" }]
projects.chord.add = [{ file = "chord.geojson", layer = "road", type = "fast" }]

[users.private]
value_of_time = 20
demand = { matrix = "trips.csv", elasticity = -0.4 }
modes.road = { vehicles = ["car"] }

[network]
hours_per_year = 1000
layers.road = { file = "roads.geojson", id = "id", type = "class" }
link_types.street = { speed_kph = 50, capacity = 900, preload_share = 0.2 }
link_types.fast = { speed_kph = 90, capacity = 1500, toll_per_km = 0.02 }
"""


def two_towns(folder, economy, overrides):
    study = write_study(folder, economy)
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    write_points(folder / "ports.geojson", [(0, -1)], gateway=["port"])
    write_lines(folder / "spur.geojson", [[(3.75, 2), (26.25, 2)]], id=[1])
    if "network.periods" in overrides:
        text = study.read_text(encoding="utf-8").replace("hours_per_year = 1000\n", "")
        study.write_text(text, encoding="utf-8")
    return study, {key: value for key, value in overrides.items() if value is not None}


def town(folder, overrides):
    """A congested grid, and two drawn lines that end in the middle of its links."""
    rng = np.random.default_rng(0)
    at = 8.0 * np.mgrid[:4, :4].transpose(1, 2, 0) + rng.uniform(-1, 1, (4, 4, 2))
    roads = [[grid[i, j], grid[i + 1, j]] for grid in (at, at.swapaxes(0, 1)) for i, j in np.ndindex(3, 4)]
    write_lines(folder / "roads.geojson", roads, **{"id": range(24), "class": ["street"] * 24})
    for name, (first, last) in {"diagonal": (0, 11), "chord": (13, 22)}.items():
        line = [np.mean(roads[first], axis=0), np.mean(roads[last], axis=0)]
        write_lines(folder / f"{name}.geojson", [line], id=[1])
    write_points(
        folder / "zones.geojson", [at[0, 0], at[3, 3], at[0, 3], at[3, 0], at[1, 2]], zone=[*"ABCDE"]
    )
    trips = [(o, d, rng.uniform(1e5, 4e5)) for o in "ABCDE" for d in "ABCDE" if o != d]
    pd.DataFrame(trips, columns=["origin", "destination", "trips"]).to_csv(folder / "trips.csv", index=False)
    (folder / "study.toml").write_text(TOWN, encoding="utf-8")
    return folder / "study.toml", overrides


def example(_, file):
    return EXAMPLES / file, {}


def demo_without_commuting(folder):
    study = EXAMPLES / "oresund" / "study.toml"
    users = tomllib.loads(study.read_text(encoding="utf-8"))["users"]
    del users["commuters"]
    return study, {"users": users, "economy.commuting": None, "economy.agglomeration": None, "sources": {}}


STUDIES = {
    **{name: (two_towns, *case) for name, case in TWO_TOWNS.items()},
    "town": (town, {}),
    "town_wardrop": (town, WARDROP),
    "no_network_static": (example, "broecker1998/study.toml"),
    "no_network_foresight": (example, "sundberg_dynamic/study.toml"),
    "no_network_growth": (example, "broecker_korzhenevych/study.toml"),
    "no_network_programme": (example, "westin/a1_lp_trade_entry.toml"),
    "no_network_spatial_prices": (example, "westin/b_spatial_price.toml"),
    "no_network_budgets": (example, "westin/c1_armington_budget.toml"),
    "demo": (demo_without_commuting,),
}


def _leaves(value, path=""):
    if not isinstance(value, dict):
        if value is None or isinstance(value, bool | int | float):
            yield path[1:], value
        return
    for key, inner in value.items():
        if key not in OF_THE_SOLVER:
            yield from _leaves(inner, f"{path}.{key}")


def figures(name, folder):
    """By project: the summary's figures, and the size of each column, whatever the order of its rows."""
    write, *arguments = STUDIES[name]
    study, overrides = write(folder, *arguments)
    return {
        project: {
            "summary": dict(_leaves(results.summary)),
            "columns": {
                f"{table_name}.{column}": float(np.linalg.norm(values[np.isfinite(values)]))
                for table_name, table in results.all_tables().items()
                for column, values in table.select_dtypes(float).items()
            },
        }
        for project, results in fixedlink.run(study, overrides=overrides).projects.items()
    }


if __name__ == "__main__":
    FIGURES.mkdir(exist_ok=True)
    for name in STUDIES:
        if not (file := FIGURES / f"{name}.json").exists():
            with TemporaryDirectory() as folder:
                file.write_text(json.dumps(figures(name, Path(folder)), indent=0) + "\n", encoding="utf-8")

"""Conventional studies on tables of links, whose zones sit at nodes."""

import numpy as np
import pandas as pd

import fixedlink

STUDY = """
zones = { file = "zones.csv", id = "zone", node = "node", weight = "people" }
vehicles.car = { layers = ["road"], cost_per_km = 0.1 }
projects.p = { build = ["x"] }

[users.private]
value_of_time = 12
demand = { trips_per_head_per_year = 100, decay = { value = 2 } }
modes.road = { vehicles = ["car"] }

[network]
hours_per_year = 4000
link_types = { road = { speed_kph = 60 }, fast = { speed_kph = 120 }, ferry = { speed_kph = 20 } }

[network.layers.road]
file = "links.csv"
id = "id"
type = "type"
planned = "project"
from_node = "a"
to_node = "b"
columns = { length = "km" }
units = { length = "km" }
"""
DEMAND = "users.private.demand"


def write_towns(folder, links, **columns):
    """`links` are (a, b, km, type, project), and zone n sits at node n."""
    folder.mkdir(exist_ok=True)
    pd.DataFrame(links, columns=["a", "b", "km", "type", "project"]).to_csv(
        folder / "links.csv", index_label="id"
    )
    zones = pd.DataFrame(columns)
    zones.assign(zone=zones.index + 1, node=zones.index + 1).to_csv(folder / "zones.csv", index=False)
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    return folder / "study.toml"


def write_grid(folder, side, seed=0, strait=False):
    """Write uneven towns on a grid, with a planned fast road. A `strait` parts the last two columns."""
    rng, node = np.random.default_rng(seed), 1 + np.arange(side**2).reshape(side, side)
    links = [
        (a, b, rng.uniform(6, 14), "road", "")
        for ones, twos in ((node[:-1], node[1:]), (node[:, :-1], node[:, 1:]))
        for a, b in zip(ones.ravel(), twos.ravel(), strict=True)
        if not (strait and a % side == side - 2 and b == a + 1)
    ]
    links.append((node[side // 3, side // 3], node[side // 2, side - 2], 4 * side, "fast", "x"))
    people, jobs = rng.lognormal(9, 0.8, (2, side**2)).round()
    return write_towns(folder, links, people=people, jobs=jobs)


def solve(study, *settings):
    overrides = {key: value for some in settings for key, value in some.items()}
    return fixedlink.run(study, overrides=overrides).projects["p"]


def benefit(study, *settings):
    return solve(study, *settings).summary["annual_benefit"]

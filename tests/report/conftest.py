import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from fixedlink.errors import Note
from fixedlink.gis import maps
from fixedlink.report.notebook import as_results
from fixedlink.results.results import Outputs, ProjectOutputs


def make_results(names=("West", "East"), project="bridge", economy=True, title="A strait", **summary):
    line = shapely.LineString([(500_000, 6_100_000), (520_000, 6_100_000)])
    links = gpd.GeoDataFrame(
        {
            "link_id": "-7",
            "layer": "road",
            "from_node": [0, 1],
            "to_node": [1, 0],
            "period": "all",
            "length_km": 20.0,
            "capacity": np.nan,
            "vehicles_per_day_before": 0.0,
            "vehicles_per_day_after": [1000 / 3, 500.0],
            "works": "new",
        },
        geometry=[line, line.reverse()],
        crs=25833,
    )
    regions = gpd.GeoDataFrame(
        {"region": list(names), "income": 1e10, "ev": [-2e6, 52e6], "ev_percent": [-0.02, 0.52]},
        geometry=[shapely.box(x, 6_090_000, x + 15_000, 6_110_000) for x in (490_000, 515_000)],
        crs=25833,
    )
    summary = {
        "user_benefit": {"freight": 40e6, "private": np.float64(25e6)},
        "toll_revenue_change": {"freight": 7e6, "private": -1e6},
        "rule_of_half": {"freight": 41e6, "private": 26e6},
        "direct_benefit": 71e6,
        "variety_benefit": 2e6,
        "ev": 50e6 if economy else None,
        "wider_impact": 3e6 if economy else None,
        "external_benefit": None,
        "annual_benefit": 74e6 if economy else 71e6,
        "npv": -1.25e9,
        "bcr": 0.5,
        "bcr_with_wider": 0.52 if economy else None,
        "numerical_error": 0.3,
        "solver_residual": 1e-10,
        "seconds": 1.0,
        "method": "simultaneous",
        "routes": np.int64(2),
        "checks": {"flow_conservation": {"error": 1e-14, "tolerance": 1e-9}},
        **summary,
    }
    tables = {}
    if economy:
        trade = pd.DataFrame({"origin": names, "destination": names[::-1], "value_before": [1.0, 2.0]})
        groups = pd.DataFrame({"group": ["All"], "income": 2e10, "ev": 50e6, "ev_percent": 0.25})
        tables = {"regions": regions, "trade": trade, "groups": groups}
    modes = pd.DataFrame({"users": ["freight"], "mode": "road", "before": 1.0, "after": 2.0})
    projects = {project: ProjectOutputs(summary, links, modes=modes, **tables)}
    notes = [Note("warning", "Link -7 is over capacity."), Note("repair", "Joined 2 ends.")]
    return as_results(Outputs(title, "SEK", "0.1.0", {"study.toml": "ab12"}, projects, notes))


@pytest.fixture
def results():
    """Makes the results of a study with one link and two regions."""
    return make_results


@pytest.fixture
def blank_maps(monkeypatch):
    """Skips the drawing, in tests of everything else."""
    monkeypatch.setattr(maps.MapSheet, "png", lambda sheet: b"png")

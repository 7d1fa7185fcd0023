"""The results of a study, as data frames keyed by the user's own ids.

Users get them as `Results` and `ProjectResults` (report/notebook.py), which can also draw themselves.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.errors import Note

MAIN_TABLES = ("regions", "groups", "modes", "links", "trade")
LOCAL = "local_traffic"
"""The `part` of the table of vehicle-km that is in PCE."""
DAY = "day"


@dataclass(frozen=True, repr=False)
class ProjectOutputs:
    """One project against its baseline. Money is per year, in the study's currency."""

    summary: dict[str, Any]
    """The project's entry in `summary.json`: the benefit account, the solver's figures and the checks."""
    links: gpd.GeoDataFrame | None = None
    """One row for each direction of each link in each period, in the user's CRS. `None` without a network.

    A plain data frame, if the network has no coordinates.
    """
    regions: gpd.GeoDataFrame | None = None
    """Income and equivalent variation by region, and its total gain. `None` without `[regions]`."""
    groups: pd.DataFrame | None = None
    """Totals of `regions` by `regions.group`."""
    trade: pd.DataFrame | None = None
    """Trade by origin, destination and sector."""
    modes: pd.DataFrame | None = None
    """Tonnes or trips a year by user class and mode."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Further tables, by the names of their files."""
    _matrix_writers: Mapping[str, Callable[[Path], None]] = field(default_factory=dict, compare=False)
    """What writes each OMX file that the study asks for, by its name. They are not stored."""

    @property
    def gains(self) -> pd.DataFrame | None:
        """`regions`, if the model says what each of them gains."""
        return self.regions if self.regions is not None and self.regions["ev"].notna().any() else None

    def all_tables(self) -> dict[str, pd.DataFrame]:
        """Return every table that the project has, by the name of its file."""
        main = {name: table for name in MAIN_TABLES if (table := getattr(self, name)) is not None}
        return main | self.tables


@dataclass(frozen=True)
class Description:
    """What a project is, for a reader."""

    title: str
    description: str = ""


@dataclass(frozen=True, repr=False)
class ScenarioOutputs:
    """The study with some keys replaced."""

    title: str
    overrides: dict[str, Any]
    """The dotted keys that it sets."""
    projects: dict[str, dict[str, Any]]
    """Each project's entry, as in `ProjectOutputs.summary`. There are none if it failed."""
    notes: list[Note]
    """Those that the central case lacks."""
    failure: str = ""


@dataclass(frozen=True, repr=False)
class Outputs:
    """Everything that a run found."""

    title: str
    currency: str
    version: str
    digests: dict[str, str]
    """SHA-256 of each input file, by its path from the study file."""
    projects: Mapping[str, ProjectOutputs]
    notes: list[Note] = field(default_factory=list)
    overrides: dict[str, Any] = field(default_factory=dict)
    """Keys of the study file that this run replaced."""
    calibration: dict[str, Any] | None = None
    """Fitted distance decay by sector, and the fit to observed trade. `None` without an economy."""
    outlines: gpd.GeoSeries | None = None
    """The regions' shapes, to draw beneath the links."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The tables of the study as a whole, by the names of their files."""
    validation: dict[str, Any] = field(default_factory=lambda: {"status": "not validated"})
    """How well the base year's traffic fits what was observed."""
    descriptions: dict[str, Description] = field(default_factory=dict)
    """By project. Results of earlier versions have none."""
    scenarios: dict[str, ScenarioOutputs] = field(default_factory=dict)

    @property
    def titles(self) -> dict[str, str]:
        """What to call each project."""
        return {name: self.descriptions.get(name, Description(name)).title for name in self.projects}


def mean_trip_km(bands: pd.DataFrame, state: str) -> float | None:
    """Return the mean over some rows of the table of trip lengths, if they have any trips."""
    trips = bands[f"trips_{state}"]
    return float((bands[f"mean_km_{state}"] * trips).sum() / trips.sum()) if trips.any() else None


def main_counts(counts: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a table of counts that are of all vehicles, or every row if none is."""
    of_all = counts[counts["vehicle"] == ""]
    return of_all if len(of_all) else counts


def measure_name(name: str, period: str, vehicle: str) -> str:
    return ", ".join(filter(None, [name, period, vehicle]))


def volume_over_capacity(links: pd.DataFrame, state: str) -> pd.Series:
    """Return modelled and local traffic over capacity: NaN where the link is unlimited or not open."""
    suffix = "_before" if state == "before" else ""
    ratio = (links[f"flow_{state}"] + links[f"preload{suffix}"]) / links[f"capacity{suffix}"]
    return ratio.where(links[f"time_{state}"].notna() & np.isfinite(ratio))

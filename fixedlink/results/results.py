"""The results of a study, as data frames keyed by the user's own ids."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from fixedlink.errors import Note, listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAIN_TABLES = ("regions", "groups", "modes", "links", "trade")


@dataclass(frozen=True, repr=False)
class ProjectResults:
    """One project against its baseline. Money is per year, in the study's currency."""

    summary: dict[str, Any]
    """The project's entry in `summary.json`: the benefit account, the solver's figures and the checks."""
    links: gpd.GeoDataFrame | None = None
    """One row for each direction of each link in each period, in the user's CRS. `None` without a network.

    A plain data frame, if the network has no coordinates.
    """
    regions: gpd.GeoDataFrame | None = None
    """Income and equivalent variation by region, in the input's order. `None` without an economy."""
    groups: pd.DataFrame | None = None
    """Totals of `regions` by `regions.group`."""
    trade: pd.DataFrame | None = None
    """Trade by origin, destination and sector."""
    modes: pd.DataFrame | None = None
    """Tonnes or trips a year by user class and mode."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Further tables, by the names of their files."""

    @property
    def gains(self) -> pd.DataFrame | None:
        """`regions`, if the model says what each of them gains."""
        return self.regions if self.regions is not None and self.regions["ev"].notna().any() else None

    def all_tables(self) -> dict[str, pd.DataFrame]:
        """Return every table that the project has, by the name of its file."""
        return {
            name: table for name in MAIN_TABLES if (table := getattr(self, name)) is not None
        } | self.tables

    def plot_map(self, kind: str | None = None) -> "Figure":
        """Draw `flows_change` (the default), `flows_before`, `flows_after` or `welfare`."""
        return self._alone().plot_map(kind)

    def plot_chart(self, kind: str | None = None) -> "Figure":
        """Draw one of the report's charts, by default the first."""
        return self._alone().plot_chart(kind)

    def __repr__(self) -> str:
        figures = {key: self.summary.get(key) for key in ("annual_benefit", "npv", "bcr")}
        texts = [f"{key}={value:.4g}" for key, value in figures.items() if value is not None]
        return f"<ProjectResults {', '.join(texts)}>"

    def _repr_html_(self) -> str:
        return self._alone()._repr_html_()

    def _alone(self) -> "Results":
        """Return the study's results with this project only."""
        unnamed = "project", {"title": "", "currency": "money", "version": "", "digests": {}}
        name, study = vars(self).get("_study", unnamed)
        return Results(**study, projects={name: self})


@dataclass(frozen=True, repr=False)
class Results:
    """Everything that a run found."""

    title: str
    currency: str
    version: str
    digests: dict[str, str]
    """SHA-256 of each input file, by its path from the study file."""
    projects: dict[str, ProjectResults]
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

    def __post_init__(self) -> None:
        # A project's plots need its name, the currency and the outlines. Holding `self` would be a cycle.
        study = {key: value for key, value in vars(self).items() if key != "projects"}
        for name, project in self.projects.items():
            vars(project)["_study"] = name, study

    def plot_map(self, kind: str | None = None, project: str | None = None) -> "Figure":
        """As `ProjectResults.plot_map`. Name the `project` if there are several."""
        from fixedlink.report.notebook import plot_map

        return plot_map(self, kind, project)

    def plot_chart(self, kind: str | None = None, project: str | None = None) -> "Figure":
        """As `ProjectResults.plot_chart`. Name the `project` if there are several."""
        from fixedlink.report.notebook import plot_chart

        return plot_chart(self, kind, project)

    def __repr__(self) -> str:
        return f"<Results {self.title!r}: {listing(self.projects)}>"

    def _repr_html_(self) -> str:
        from fixedlink.report.notebook import results_html

        return results_html(self)

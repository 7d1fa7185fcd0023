"""The pictures of a results folder. matplotlib holds the GIL, so a second process may draw them."""

import pickle
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from subprocess import Popen
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
from markupsafe import Markup

from fixedlink.errors import Log, Note
from fixedlink.numerics.processes import second_process
from fixedlink.numerics.threads import thread_count
from fixedlink.report.gains import zone_totals
from fixedlink.report.labour import MAP_TITLES, percent_changes
from fixedlink.results.folder import FIT_PLOT, MAPS, RESIDUAL_MAP
from fixedlink.results.results import Outputs, ProjectOutputs, main_counts

if TYPE_CHECKING:  # matplotlib is slow to import, so each function imports what needs it
    from fixedlink.gis.draw import Lettering, MapSheet

_FITS = ("fit_counts", "fit_flows")
_MAPPED = ("zones", "connectors", "zone_benefits", "select_link_flows")
_waiting: ContextVar["Popen[bytes] | None"] = ContextVar("drawing process", default=None)


@dataclass
class Pictures:
    files: dict[str, bytes] = field(default_factory=dict)
    """By their paths in the folder."""
    maps: dict[str, dict[str, bytes]] = field(default_factory=dict)
    """Each project's maps as PNG, which the page needs whatever is written."""
    web_maps: dict[str, Markup | None] = field(default_factory=dict)
    residuals: bytes = b""
    """The map of the counts as PNG, if they have positions."""
    notes: list[Note] = field(default_factory=list)


def project_maps(results: Outputs, name: str, lettering: "Lettering") -> dict[str, Callable[[], "MapSheet"]]:
    """Return what draws each map. Flows and zones need drawn links, and `welfare` drawn regions."""
    from fixedlink.gis import gain_maps, maps

    project, currency = results.projects[name], results.currency
    links, regions = (
        t if isinstance(t, gpd.GeoDataFrame) else None for t in (project.links, project.regions)
    )
    if links is None and regions is None:
        return {}
    scene = maps.make_scene(links, regions, results.outlines)
    title = results.titles[name]
    texts = f"{results.title} · project: {title}" if results.title else f"Project: {title}", lettering
    sheets: dict[str, Callable[[], MapSheet]] = {}
    if links is not None:
        sheets["flows_before"] = partial(maps.flow_map, scene, "before", *texts)
        sheets["flows_after"] = partial(maps.flow_map, scene, "after", *texts)
        sheets["flows_change"] = partial(maps.change_map, scene, *texts)
    if scene.regions is not None and gain_maps.welfare_column(scene.regions):
        sheets["welfare"] = partial(gain_maps.welfare_map, scene, scene.regions, *texts, currency)
    for key, change in percent_changes(regions).items() if regions is not None else ():
        sheets[key] = partial(gain_maps.change_map, scene, MAP_TITLES[key], change.to_numpy(float), *texts)
    if links is None:
        return sheets
    if isinstance(gains := zone_totals(project), gpd.GeoDataFrame):
        for key, column in (("zone_benefits", "benefit"), ("zone_benefits_per_head", "per_head")):
            if column in gains:
                sheets[key] = partial(gain_maps.zone_benefit_map, scene, gains, column, *texts, currency)
    if isinstance(flows := project.tables.get("select_link_flows"), gpd.GeoDataFrame):
        sheets["select_link"] = partial(maps.select_link_map, scene, flows, *texts)
    if isinstance(zones := project.tables.get("zones"), gpd.GeoDataFrame):
        sheets["zones"] = partial(
            maps.zone_map, links, zones, project.tables["connectors"], results.outlines, *texts
        )
    return sheets


def study_maps(results: Outputs, lettering: "Lettering") -> dict[str, Callable[[], "MapSheet"]]:
    from fixedlink.gis.residuals import residual_map

    counts, links = results.tables.get("fit_counts"), next(iter(results.projects.values())).links
    if counts is None or "lon" not in counts or not isinstance(links, gpd.GeoDataFrame):
        return {}
    caption = f"{results.title} · base year" if results.title else "Base year"
    return {
        RESIDUAL_MAP: partial(residual_map, main_counts(counts), links, results.outlines, caption, lettering)
    }


def draw(results: Outputs, formats: Collection[str]) -> Pictures:
    from fixedlink.gis.draw import Lettering
    from fixedlink.report.figures import fit_plot
    from fixedlink.report.web_map import project_map

    lettering, log = Lettering(), Log()
    drawn = Pictures(maps={name: {} for name in results.projects})
    for name in results.projects:
        drawn.web_maps[name] = project_map(results, name)
        for key, make in project_maps(results, name, lettering).items():
            if key not in MAPS:  # the zones are drawn only on request
                continue
            sheet = make()
            png = drawn.maps[name][key] = sheet.png()
            for kind in formats:
                drawn.files[f"{name}/{key}.{kind}"] = png if kind == "png" else sheet.vector(kind)
    if results.tables.keys() & _FITS:
        drawn.files[FIT_PLOT] = fit_plot(results.tables, lettering)
    for key, make in study_maps(results, lettering).items():
        sheet = make()
        drawn.residuals = sheet.png()
        for kind in formats:
            drawn.files[f"{key}.{kind}"] = drawn.residuals if kind == "png" else sheet.vector(kind)
    lettering.report(log)
    return replace(drawn, notes=log.notes)


@contextmanager
def drawing_process() -> Iterator[None]:
    """Start a process that loads matplotlib now, and draws the first results that the block writes."""
    process = second_process(_serve)
    token = _waiting.set(process)
    try:
        yield
    finally:
        _waiting.reset(token)
        if process:
            with suppress(OSError), process:  # which closes its pipes, and waits for it
                process.kill()


def begin_drawing(results: Outputs, formats: Collection[str]) -> Callable[[], Pictures]:
    """Return what gives the pictures. They are drawn meanwhile, if a process waits for them."""
    process, here = _waiting.get(), partial(draw, results, formats)
    if not (process and process.stdin and process.stdout) or process.stdin.closed or thread_count() == 1:
        return here
    projects = {
        name: ProjectOutputs({}, project.links, project.regions, tables=_only(project.tables, _MAPPED))
        for name, project in results.projects.items()
    }
    tables = _only(results.tables, _FITS)
    with suppress(OSError), process.stdin as request:
        request.write(pickle.dumps((replace(results, projects=projects, tables=tables), list(formats))))
    reply = process.stdout

    def collect() -> Pictures:
        try:
            drawn: Pictures = pickle.load(reply)
        except (EOFError, pickle.UnpicklingError):  # whatever stopped it will be raised here, or not matter
            return here()
        return drawn

    return collect


def _only(tables: dict[str, pd.DataFrame], names: Collection[str]) -> dict[str, pd.DataFrame]:
    return {name: table for name, table in tables.items() if name in names}


def _serve() -> None:
    """Answer one request. The pipe closes if the run is killed, so the process never outlives it long."""
    reply, sys.stdout = sys.stdout.buffer, sys.stderr
    _warm_up()
    reply.write(pickle.dumps(draw(*pickle.loads(sys.stdin.buffer.read()))))
    reply.flush()


def _warm_up() -> None:
    """Load the libraries, fonts and projections while the run is still solving."""
    from fixedlink.gis.draw import Lettering, MapSheet
    from fixedlink.gis.earth import LONLAT, local_plane

    for name in ("figures", "web_map"):
        import_module(f"fixedlink.report.{name}")
    point = gpd.GeoSeries.from_xy([0], [0], crs=LONLAT)
    local_plane(point, np.empty(0))(point)
    MapSheet("Title", "Caption", (0, 0, 1, 1), Lettering()).png()

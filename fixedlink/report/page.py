"""`report.html`: the results as one page that needs no other file."""

import math
import re
from base64 import b64encode
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from fixedlink.exchange import Array
from fixedlink.report import charts, sections, verdict
from fixedlink.report.exhibits import Bars, Chart, Plot, Series
from fixedlink.report.sections_economy import describe_paths, describe_plants
from fixedlink.results.results import Outputs
from fixedlink.rounding import money, scale_for

_POWERS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_DOTS = 5000


@dataclass(frozen=True)
class ChartAxis:
    low: float
    high: float
    log: bool = False
    ticks: tuple[tuple[float, str], ...] = ()

    def __call__(self, value: Any) -> Any:
        """Return how far along the axis values lie, in percent."""
        along = ((np.log10(value) if self.log else value) - self.low) / (self.high - self.low)
        return np.round(100 * along, 2)


def layout(chart: Chart) -> dict[str, Any]:
    """Return what the template needs to draw a chart."""
    return _bars(chart) if isinstance(chart, Bars) else _plot(chart)


def _bars(chart: Bars) -> dict[str, Any]:
    axis = ChartAxis(*chart.limits)
    rows = [
        [
            (axis(min(span.start, span.end)), abs(axis(span.end) - axis(span.start)), span.colour)
            for span in bar.spans
        ]
        for bar in chart.bars
    ]
    return {"rows": list(zip(chart.bars, rows, strict=True)), "zero": axis(0.0)}


def _plot(chart: Plot) -> dict[str, Any]:
    across = np.concatenate([own.x for own in chart.series])
    x = _years(across) if chart.whole_x else _axis(across, chart.log_x)
    y = _axis(np.concatenate([own.y + own.base for own in chart.series]), chart.log_y, chart.zero_y)
    return {
        "paths": [(own, _path(own, x, y)) for own in chart.series if own.x.size],
        "x_ticks": [(x(value), text) for value, text in x.ticks],
        "y_ticks": [(round(100 - y(value), 2), text) for value, text in y.ticks],
    }


def _path(series: Series, x: ChartAxis, y: ChartAxis) -> str:
    top = 100 - y(series.y + series.base)
    if series.mark == "columns":
        corners = zip(
            x(series.x - 0.42), x(series.x + 0.42), top, 100 - y(0 * series.y + series.base), strict=True
        )
        return "".join(
            f"M{left:g} {base:g}V{end:g}H{right:g}V{base:g}Z" for left, right, end, base in corners
        )
    points = np.column_stack([x(series.x), top])
    if series.mark == "line":
        return "M" + "L".join(f"{a:g} {b:g}" for a, b in points)
    if len(points) > _MOST_DOTS:  # those that would cover each other are drawn once
        points = np.unique(np.round(2 * points) / 2, axis=0)
    return "".join(f"M{a:g} {b:g}h.001" for a, b in points)


def _step(length: float) -> float:
    """Return the round step that cuts a length into five parts at most."""
    power = 10.0 ** math.floor(math.log10(length / 5))
    return next(factor * power for factor in (1, 2, 5, 10) if 5 * factor * power >= length)


def _years(values: Array) -> ChartAxis:
    low, high = values.min() - 0.6, values.max() + 0.6
    step = max(_step(high - low), 1)
    ticks = np.arange(math.ceil(low / step) * step, high, step)
    return ChartAxis(low, high, ticks=tuple((tick, f"{tick:.0f}") for tick in ticks))


def _axis(values: Array, log: bool, zero: bool = True) -> ChartAxis:
    if log:
        first = math.floor(math.log10(values.min()))
        last = max(math.ceil(math.log10(values.max())), first + 1)
        powers = range(last, first - 1, -math.ceil((last - first) / 6))
        return ChartAxis(
            first, last, True, tuple((10.0**n, f"10{str(n).translate(_POWERS)}") for n in powers)
        )
    low, high = min(values.min(), 0), max(values.max(), 0)
    if not zero:
        low = max(low, values.min() - 0.02 * (high - low))
    step = _step(0.75 * (high - low) or 1.0)
    start = math.floor(low / step)
    ticks = step * np.arange(start, max(math.ceil(high / step), start + 1) + 1)
    scale = scale_for([step], digits=1, least=1)
    suffix = {"": "", "thousand": "k", "million": "m", "billion": "bn", "trillion": "tn"}[scale.word]
    return ChartAxis(
        ticks[0], ticks[-1], ticks=tuple((tick, scale(tick) + (suffix if tick else "")) for tick in ticks)
    )


MAPS = {
    "flows_change": "The change in traffic",
    "welfare": "Welfare by region",
    "flows_after": "Traffic with the project",
    "flows_before": "Traffic without the project",
}
"""In the order in which they are kept when the page grows large."""
_MAP_SCRIPTS = ("web_map_views.js", "web_map_canvas.js", "web_map.js")
_ROOM_FOR_MAPS = 12_000_000
_HYPHEN_AS_MINUS = re.compile(r"(?<![^\s(])-(?=\d)")


def templates() -> Environment:
    jinja = Environment(
        loader=PackageLoader("fixedlink.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.globals["layout"] = layout
    jinja.filters["minus"] = lambda text: _HYPHEN_AS_MINUS.sub("−", text)
    return jinja


def render_page(
    results: Outputs, maps: dict[str, dict[str, bytes]], blocks: dict[str, Markup | None] | None = None
) -> str:
    """Return the page, given each project's PNG images by name, and its interactive map if that is made."""
    if not blocks:
        from fixedlink.report.web_map import project_map  # it imports matplotlib, which is slow

        blocks = {name: project_map(results, name) for name in results.projects}
    images = _images(maps, _ROOM_FOR_MAPS - sum(len(block or "") for block in blocks.values()))
    several, parameters = len(results.projects) > 1, results.tables.get("parameters")
    page = templates().get_template("page.html")
    return page.render(
        results=results,
        projects={
            name: _project(results, name) | {"map": blocks[name], "images": images.get(name, {})}
            for name in results.projects
        },
        map_assets=_map_assets() if any(blocks.values()) else "",
        captions=MAPS,
        several=several,
        comparison=verdict.comparison(results) if several else None,
        ranking=charts.comparison(results) if several else None,
        notes={
            kind: [note.text for note in results.notes if note.kind == kind]
            for kind in ("warning", "repair", "note")
        },
        fit=sections.fit(results.validation),
        fit_charts=charts.fit_charts(results.tables),
        convergence=charts.convergence(results),
        parameters=[] if parameters is None else parameters.fillna("").to_dict("records"),
    )


def _project(results: Outputs, name: str) -> dict[str, Any]:
    project, currency = results.projects[name], results.currency
    summary = project.summary
    return {
        "summary": summary,
        "verdict": verdict.verdict(summary, currency),
        "asserted": verdict.asserted(summary, currency),
        "figures": verdict.figures(summary, currency),
        "basis": verdict.basis(summary, currency),
        "interaction": verdict.interaction(name, summary, currency),
        "account": sections.benefit_account(summary, currency),
        "user_benefits": sections.user_benefits(project, currency),
        "revenue": sections.revenue(summary, currency),
        "externalities": sections.externalities(summary, currency),
        "modelled_years": sections.modelled_years(project, currency),
        "winners": sections.winners(project, currency),
        "gains": sections.gains(project, currency),
        "paths": describe_paths(project, currency),
        "vintages": describe_plants(project),
        "has_links": project.links is not None,
        "link_changes": sections.link_changes(project.links),
        "vehicle_km": sections.vehicle_km(summary),
        "charts": charts.project_charts(project, currency),
        "checks": sections.checks(summary),
        "robustness": sections.robustness(results, name),
        "numerical_error": money(summary["numerical_error"], currency),
    }


def _images(maps: dict[str, dict[str, bytes]], room: int) -> dict[str, dict[str, str]]:
    """Return the maps as base64, as many kinds of them as there is room for."""
    kept: dict[str, dict[str, str]] = {name: {} for name in maps}
    for kind in MAPS:
        encoded = {name: b64encode(own[kind]).decode("ascii") for name, own in maps.items() if kind in own}
        room -= sum(map(len, encoded.values()))
        if room < 0:
            break
        for name, image in encoded.items():
            kept[name][kind] = image
    return kept


def _map_assets() -> Markup:
    """Return the interactive map's style and script, which a page needs once, anywhere."""
    style, *scripts = (
        files(__package__).joinpath(name).read_text(encoding="utf-8")
        for name in ("web_map.css", *_MAP_SCRIPTS)
    )
    script = "\n".join(scripts)
    return Markup(f'<style>{style}</style>\n<script>(() => {{\n"use strict";\n{script}}})();</script>')

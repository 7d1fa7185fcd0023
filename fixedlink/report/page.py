"""`report.html`: the results as one page that needs no other file, with its charts laid out as SVG.

Across a chart, every position is a percentage, so it fills any width while its text keeps its size.
"""

import math
import re
from base64 import b64encode
from dataclasses import dataclass
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from markupsafe import Markup

from fixedlink.exchange import Array
from fixedlink.report import business_case, charts, errors, gains, labour, page_maps, sections, verdict
from fixedlink.report.calibration import describe_calibration
from fixedlink.report.contents import contents_of
from fixedlink.report.exhibits import Bars, Chart, Plot, Series, Span
from fixedlink.report.inputs import input_groups
from fixedlink.report.named import with_region_names
from fixedlink.report.options import options_of, word_best_option
from fixedlink.report.scenarios import describe_scenarios
from fixedlink.report.validation import describe_fit, outcome_tables, word_outcomes
from fixedlink.report.wording import advice_for, for_client
from fixedlink.results.results import Outputs
from fixedlink.results.summary import appraisal_of, trade_correlation, validation_of
from fixedlink.rounding import money, scale_for

_HYPHEN_AS_MINUS = re.compile(r"(?<![^\s(])-(?=\d)")
_POWERS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_DOTS = 5000


def templates() -> Environment:
    jinja = Environment(
        loader=PackageLoader("fixedlink.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.globals["layout"] = lay_out_chart
    jinja.filters["minus"] = lambda text: _HYPHEN_AS_MINUS.sub("−", text)
    jinja.filters["for_client"] = pass_context(lambda context, text: for_client(text, context.get("titles")))
    jinja.filters["contents"] = contents_of
    return jinja


def render_page(
    results: Outputs,
    maps: dict[str, dict[str, bytes]],
    blocks: dict[str, Markup | None] | None = None,
    residuals: bytes = b"",
) -> str:
    """Return the page, given each project's PNG images by name, and its interactive map if that is made.

    `residuals` is the map of the counts.
    """
    if not blocks:
        from fixedlink.report.web_map import project_map  # it imports matplotlib, which is slow

        blocks = {name: project_map(results, name) for name in results.projects}
    images = page_maps.images(maps, page_maps.ROOM - sum(len(block or "") for block in blocks.values()))
    several, parameters = len(results.projects) > 1, results.tables.get("parameters")
    appraisals = {name: appraisal_of(project) for name, project in results.projects.items()}
    validation, titles, currency = validation_of(results), results.titles, results.currency
    page = templates().get_template("page.html")
    return page.render(
        results=results,
        projects={
            name: _project_parts(results, name)
            | {"map": blocks[name], "images": images.get(name, {}), "drawn": maps.get(name, {})}
            for name in results.projects
        },
        map_assets=page_maps.map_assets() if any(blocks.values()) else "",
        captions=page_maps.MAPS,
        several=several,
        titles=titles,
        best=word_best_option(options_of(appraisals, titles), currency) if several else None,
        comparison=verdict.comparison_table(appraisals, currency, titles) if several else None,
        ranking=charts.ranking_chart(appraisals, currency, titles) if several else None,
        increments=business_case.option_table(results.tables.get("options"), titles, currency),
        scenarios=describe_scenarios(results),
        advice=advice_for(appraisals),
        inputs=input_groups(parameters),
        notes={
            kind: [note.text for note in results.notes if note.kind == kind]
            for kind in ("warning", "repair", "note")
        },
        validation=validation,
        fit=describe_fit(validation, results.tables),
        calibrated=describe_calibration(results.tables),
        residual_map=b64encode(residuals).decode("ascii"),
        trade_correlation=trade_correlation(results),
        fit_charts=charts.fit_charts(results.tables),
        convergence=charts.convergence_chart(results),
        parameters=[] if parameters is None else parameters.fillna("").to_dict("records"),
    )


def _project_parts(results: Outputs, name: str) -> dict[str, Any]:
    project, currency = with_region_names(results.projects[name]), results.currency
    appraisal = appraisal_of(project)
    return {
        "appraisal": appraisal,
        "description": results.descriptions[name].description if name in results.descriptions else "",
        "verdict": verdict.word_verdict(appraisal, currency),
        "asserted": verdict.word_asserted(appraisal, currency),
        "figures": verdict.key_figures(appraisal, currency),
        "basis": verdict.word_discounting(appraisal, currency),
        "interaction": verdict.word_interaction(name, appraisal, currency, results.titles),
        "account": sections.benefit_account(appraisal, currency),
        "user_benefits": sections.user_benefit_table(project, currency),
        "revenue": sections.revenue_table(appraisal, currency),
        "externalities": sections.externality_table(appraisal, currency),
        "modelled_years": sections.modelled_year_table(project, currency),
        **gains.page_parts(project, currency),
        **labour.page_parts(project, currency),
        **business_case.page_parts(project, currency),
        "paths": sections.describe_paths(project, currency),
        "vintages": sections.describe_plants(project),
        "has_links": project.links is not None,
        "outcome": word_outcomes(project),
        "outcomes": outcome_tables(project),
        "vehicle_km": sections.travel_table(project) or sections.vehicle_km_table(appraisal),
        "charts": charts.project_charts(project, currency),
        "checks": sections.check_table(appraisal),
        "robustness": sections.describe_robustness(results, name),
        "largest_error": errors.word_largest_error(appraisal, currency),
        "errors": errors.error_table(appraisal, currency),
        "numerical_error": money(appraisal.numerical_error, currency),
    }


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


def lay_out_chart(chart: Chart) -> dict[str, Any]:
    """Return what the template needs to draw a chart."""
    return _lay_out_bars(chart) if isinstance(chart, Bars) else _lay_out_plot(chart)


def _lay_out_bars(chart: Bars) -> dict[str, Any]:
    axis = ChartAxis(*chart.limits)

    def place(span: Span) -> tuple[float, float, str]:
        return axis(min(span.start, span.end)), abs(axis(span.end) - axis(span.start)), span.colour

    return {"rows": [(bar, list(map(place, bar.spans))) for bar in chart.bars], "zero": axis(0.0)}


def _lay_out_plot(chart: Plot) -> dict[str, Any]:
    across = np.concatenate([series.x for series in chart.series])
    x = _year_axis(across) if chart.whole_x else _value_axis(across, chart.log_x)
    heights = np.concatenate([series.y + series.base for series in chart.series])
    y = _value_axis(heights, chart.log_y, chart.zero_y)
    return {
        "paths": [(series, _path(series, x, y)) for series in chart.series if series.x.size],
        "x_ticks": [(x(value), text) for value, text in x.ticks],
        "y_ticks": [(round(100 - y(value), 2), text) for value, text in y.ticks],
    }


def _path(series: Series, x: ChartAxis, y: ChartAxis) -> str:
    top = 100 - y(series.y + series.base)
    if series.mark == "columns":
        bases = 100 - y(0 * series.y + series.base)
        corners = zip(x(series.x - 0.42), x(series.x + 0.42), top, bases, strict=True)
        columns = (f"M{left:g} {base:g}V{end:g}H{right:g}V{base:g}Z" for left, right, end, base in corners)
        return "".join(columns)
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


def _year_axis(values: Array) -> ChartAxis:
    low, high = values.min() - 0.6, values.max() + 0.6
    step = max(_step(high - low), 1)
    ticks = np.arange(math.ceil(low / step) * step, high, step)
    return ChartAxis(low, high, ticks=tuple((tick, f"{tick:.0f}") for tick in ticks))


def _value_axis(values: Array, log: bool, zero: bool = True) -> ChartAxis:
    if log:
        first = math.floor(math.log10(values.min()))
        last = max(math.ceil(math.log10(values.max())), first + 1)
        powers = range(last, first - 1, -math.ceil((last - first) / 6))
        labels = tuple((10.0**n, f"10{str(n).translate(_POWERS)}") for n in powers)
        return ChartAxis(first, last, True, labels)
    low, high = min(values.min(), 0), max(values.max(), 0)
    if not zero:
        low = max(low, values.min() - 0.02 * (high - low))
    step = _step(0.75 * (high - low) or 1.0)
    start = math.floor(low / step)
    ticks = step * np.arange(start, max(math.ceil(high / step), start + 1) + 1)
    scale = scale_for([step], digits=1, least=1)
    suffix = {"": "", "thousand": "k", "million": "m", "billion": "bn", "trillion": "tn"}[scale.word]
    labels = tuple((tick, scale(tick) + (suffix if tick else "")) for tick in ticks)
    return ChartAxis(ticks[0], ticks[-1], ticks=labels)

"""The report's charts as matplotlib figures: for notebooks and papers, and the plot of the fit."""

from io import BytesIO

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from fixedlink.formats.text import shorten
from fixedlink.gis.draw import MUTED, Lettering
from fixedlink.report.charts import convergence_chart, fit_charts, project_charts
from fixedlink.report.exhibits import TOTAL, Bars, Chart, Plot
from fixedlink.report.gains import gain_charts
from fixedlink.results.results import Outputs


def project_figures(results: Outputs, name: str) -> dict[str, Figure]:
    """Return those of a project's charts for which it has figures.

    They are among `cash_flow`, `waterfall`, `regions`, `regions_percent`, `sectors`, `output`, `households`,
    `trade`, `modes`, `path_consumption`, `path_capital`, `path_investment`, `path_benefit`, `salter`,
    `salter_2` to `salter_4`, `market_path` to `market_path_4`, `trip_lengths` to `trip_lengths_4`,
    `outcomes`, `convergence`, `region_totals` and `time_savings`.
    """
    project = results.projects[name]
    charts = {**project_charts(project, results.currency), "convergence": convergence_chart(results)}
    charts |= gain_charts(project, results.currency)
    lettering = Lettering()
    return {key: _figure(chart, lettering) for key, chart in charts.items() if chart}


def fit_plot(tables: dict[str, pd.DataFrame], lettering: Lettering) -> bytes:
    """Return a PNG with a panel for the counts, and one for each class's flows."""
    charts = fit_charts(tables)
    figure = Figure(figsize=(4.6 * len(charts), 5.2), layout="constrained")
    for axes, chart in zip(figure.subplots(1, len(charts), squeeze=False)[0], charts, strict=True):
        _draw(axes, chart, lettering)
    figure.savefig(image := BytesIO(), format="png", dpi=130)
    return image.getvalue()


def _figure(chart: Chart, lettering: Lettering) -> Figure:
    height = 1.3 + 0.3 * (len(chart.bars) + len(chart.legend)) if isinstance(chart, Bars) else 4.4
    drawn = Figure(figsize=(7.5, height), layout="constrained")
    _draw(drawn.subplots(), chart, lettering)
    return drawn


def _draw(axes: Axes, chart: Chart, lettering: Lettering) -> None:
    if isinstance(chart, Bars):
        _bars(axes, chart, lettering)
    else:
        _plot(axes, chart)
    axes.spines[["top", "right"]].set_visible(False)

    def write(text: str, y: int, points: float, size: float, colour: str) -> None:
        place = axes.transAxes + ScaledTranslation(0, points / 72, axes.figure.dpi_scale_trans)
        lettering.write(axes, 0, y, text, size, transform=place, color=colour)

    write(chart.title, 1, 28, 12, TOTAL)
    write(chart.unit, 1, 12, 9, MUTED)
    # Not matplotlib's legend, which would read users' names as mathematics and know only one font.
    for row, (label, colour) in enumerate(chart.legend):
        write(f"■ {label}", 0, -44 - 13 * row, 9, colour)


def _bars(axes: Axes, chart: Bars, lettering: Lettering) -> None:
    rows = axes.get_yaxis_transform()
    for row, bar in enumerate(chart.bars):
        height = 0.7 / len(bar.spans)
        for lane, span in enumerate(bar.spans):
            top = row - 0.35 + lane * height
            axes.barh(top, span.end - span.start, height, span.start, align="edge", color=span.colour)
        lettering.write(axes, -0.02, row, shorten(bar.label, 48), ha="right", transform=rows)
        lettering.write(axes, 1.02, row, bar.text, transform=rows)
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.set(yticks=[], ylim=(len(chart.bars) - 0.4, -0.6), xlim=chart.limits)
    axes.spines["left"].set_visible(False)


def _plot(axes: Axes, chart: Plot) -> None:
    for series in chart.series:
        if series.mark == "columns":
            axes.bar(series.x, series.y, bottom=series.base, color=series.colour)
        elif series.mark == "line":
            axes.plot(series.x, series.y, color=series.colour, linewidth=1, zorder=1)
        else:
            size, marker = 20 if series.x.size < 200 else 6, "o" if series.mark == "dots" else "s"
            axes.scatter(series.x, series.y, size, series.colour, marker=marker, alpha=0.7, linewidths=0)
    xscale, yscale = ("log" if log else "linear" for log in (chart.log_x, chart.log_y))
    axes.set(xlabel=chart.x_label, xscale=xscale, yscale=yscale)
    if chart.whole_x:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))

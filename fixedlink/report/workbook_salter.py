"""The workbook's Salter diagrams, each beside its figures."""

from xlsxwriter import Workbook

from fixedlink.report.charts_kinds import Plot
from fixedlink.report.sections_vintages import salter_charts
from fixedlink.report.workbook_cells import Page
from fixedlink.results.results import Results

_SHEET = "Salter diagrams"
_CHART_ROWS = 18


def salter_sheet(book: Workbook, results: Results) -> None:
    """Add the sheet, if any project has plants."""
    plots = [(name, plot) for name, own in results.projects.items() for plot in salter_charts(own).values()]
    if not plots:
        return
    page, row = Page(book, _SHEET), 1
    page.sheet.set_column(0, 0, 32)
    page.sheet.set_column(1, 2, 18)
    for name, plot in plots:
        page.put(row, 0, f"{plot.title} ({name})", "title")
        page.row(row + 1, ["Line", "Capacity", "For a unit"], "head")
        row = max(_draw(book, page, plot, row + 2), row + _CHART_ROWS) + 2


def _draw(book: Workbook, page: Page, plot: Plot, top: int) -> int:
    """Write the points from the row `top` on, chart them, and return the first free row."""
    chart, row = book.add_chart({"type": "scatter", "subtype": "straight"}), top
    for own in plot.series:
        first, dots = row, own.mark == "dots"
        for x, y in zip(own.x.tolist(), own.y.tolist(), strict=True):
            page.row(row, [own.label.replace("Price", "Output") if dots else own.label, x, y], "plain")
            row += 1
        marker = {"type": "circle", "fill": {"color": own.colour}, "border": {"none": True}}
        chart.add_series(
            {  # the library counts rows from 0
                "name": [_SHEET, first - 1, 0],
                "categories": [_SHEET, first - 1, 1, row - 2, 1],
                "values": [_SHEET, first - 1, 2, row - 2, 2],
                "line": {"color": own.colour, "width": 1.25},
                "marker": marker if dots else {"type": "none"},
            }
        )
    chart.set_x_axis({"name": plot.x_label})
    chart.set_size({"width": 720, "height": 320})
    page.sheet.insert_chart(top - 2, 4, chart)
    return row

"""`results.xlsx`: a summary, each project's cash flow and finance in live formulas, and the tables."""

import math
import re
from collections.abc import Iterable, Iterator
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.cash_flow import CashFlow, Discounting
from fixedlink.report.business_case import OTHER_RATIOS
from fixedlink.report.charts import salter_charts
from fixedlink.report.exhibits import Plot
from fixedlink.report.finance_sheet import write_finance
from fixedlink.report.sheet_writer import SheetWriter, column_range
from fixedlink.report.verdict import NO_VALUE, WORTH_LABELS, headline_values, verdict_remarks, word_verdict
from fixedlink.results.results import Outputs
from fixedlink.results.summary import appraisal_of, cash_flow_of

MOST_ROWS = 5000
_GIVEN = {
    "building": "Building",
    "running": "Running",
    "residual_value": "Residual value",
    "direct_benefit": "Direct benefit",
    "external_benefit": "External benefit",
    "wider_impact": "Wider impact",
}
_DERIVED = ("Cost", "Benefit", "Net benefit", "Discount factor", "Present net benefit")
_RATE, _YEAR, _FIRST_BAND, _SPARE_BANDS = "$F$5", "$F$6", 9, 3
_SALTER_SHEET = "Salter diagrams"
_CHART_ROWS = 18


def workbook(results: Outputs) -> bytes:
    tables = _tables(results)
    large = [name for name, table in tables.items() if len(table) > MOST_ROWS]
    with Workbook(file := BytesIO(), {"in_memory": True}) as book:
        _write_summary(SheetWriter(book, "Summary"), results, large)
        flows = {name: flow for name, project in results.projects.items() if (flow := cash_flow_of(project))}
        for (name, flow), sheet in zip(flows.items(), _sheet_names("Cash flow", flows), strict=True):
            title = f"Cash flow of {name}, in {results.currency}"
            _write_cash_flow(SheetWriter(book, sheet), title, appraisal_of(results.projects[name]), flow)
        financed = [name for name, project in results.projects.items() if "finance" in project.tables]
        for name, sheet in zip(financed, _sheet_names("Finance", financed), strict=True):
            write_finance(
                SheetWriter(book, sheet),
                f"Toll finance of {name}, in {results.currency}",
                results.projects[name],
            )
        _write_salter_sheet(book, results)
        for name, table in tables.items():
            if name not in large:
                _write_table(SheetWriter(book, name), table)
    return file.getvalue()


def _write_summary(page: SheetWriter, results: Outputs, large: list[str]) -> None:
    page.sheet.set_column(0, 0, 28)
    page.sheet.set_column(1, len(results.projects), 24)
    currency = results.currency or "the study's currency"
    page.heading(
        results.title,
        f"Each project (do-something) against the baseline (do-minimum). In {currency}, as fixedlink "
        f"{results.version} found them. To try another discount rate, use a cash-flow sheet.",
    )
    page.row(4, ["Project", *results.projects], "head")
    appraisals = {name: appraisal_of(project) for name, project in results.projects.items()}
    headlines = [headline_values(appraisal) | _traffic_values(appraisal) for appraisal in appraisals.values()]
    for row, (label, look) in enumerate(headlines[0], 5):
        values = [headline[label, look] for headline in headlines]
        page.put(row, 0, label)
        page.row(row, [NO_VALUE if value is None else value for value in values], look, 1)
    row = len(headlines[0]) + 5
    page.put(row, 0, "Verdict")
    page.row(row, [word_verdict(appraisal, "").answer for appraisal in appraisals.values()], "wrapped", 1)
    remarks = verdict_remarks(appraisals, results.currency)
    remarks.append(f"{NO_VALUE}: not assessed or not defined, which is not zero.")
    if large:
        remarks.append(f"Over {MOST_ROWS:,} rows, and so only in the CSV files: {', '.join(large)}.")
    remarks += [f"Warning: {note.text}" for note in results.notes if note.kind == "warning"]
    for line, remark in enumerate(remarks, row + 2):
        page.put(line, 0, remark, "remark")


def _traffic_values(appraisal: Appraisal) -> dict[tuple[str, str], float | None]:
    return {
        (f"Vehicle-{figure} a year, {when}", "money"): getattr(appraisal.traffic, f"vehicle_{figure}_{when}")
        for figure in ("km", "hours")
        for when in ("before", "after")
        if appraisal.traffic
    }


def _tables(results: Outputs) -> dict[str, pd.DataFrame]:
    """Return each sheet's table. Projects lie one below another."""
    parts: dict[str, dict[str, pd.DataFrame]] = {}
    for name, project in results.projects.items():
        for key, table in project.all_tables().items():
            parts.setdefault(key, {})[name] = pd.DataFrame(table.select_dtypes(exclude="geometry"))
    for has_sheets in ("cash_flow", "finance"):
        parts.pop(has_sheets, None)
    figures = [
        (name, *figure) for name, project in results.projects.items() for figure in _flatten(project.summary)
    ]
    stacked = {key: pd.concat(by_project, names=["project"]) for key, by_project in parts.items()}
    return {
        "figures": pd.DataFrame(figures, columns=["project", "key", "value"], dtype=object),
        **{key: table.reset_index("project") for key, table in stacked.items()},
        **results.tables,
        "notes": pd.DataFrame([(note.kind, note.text) for note in results.notes], columns=["kind", "text"]),
        "inputs": pd.DataFrame(results.digests.items(), columns=["file", "sha256"]),
    }


def _flatten(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list | tuple):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _flatten(item, f"{key}.{name}" if key else str(name))
    else:
        yield key, NO_VALUE if value is None else value


def _write_table(page: SheetWriter, table: pd.DataFrame) -> None:
    page.row(1, table.columns, "head")
    for column, (name, cells) in enumerate(table.items()):
        values = cells.tolist()
        longest = 15 if cells.dtype.kind == "f" else max((len(str(value)) for value in values), default=0)
        page.sheet.set_column(column, column, min(max(longest, len(str(name))) + 3, 100))
        for row, value in enumerate(values, 2):
            big = isinstance(value, float) and abs(value) >= 10_000
            page.put(row, column, value, "money" if big else "wrapped" if longest > 100 else "plain")
    page.sheet.freeze_panes(1, 0)
    page.sheet.autofilter(0, 0, len(table), max(len(table.columns) - 1, 0))


def _sheet_names(kind: str, projects: Iterable[str]) -> Iterator[str]:
    """Excel allows 31 UTF-16 units, few signs, and no two names that differ only in case."""
    taken = set()
    for number, project in enumerate(projects, 1):
        name = f"{kind} " + re.sub(r"[\[\]:*?/\\'~\U00010000-\U0010ffff]", "_", project)
        if len(name) > 31 or name.casefold() in taken:
            name = f"{name[:26]}~{number}"
        taken.add(name.casefold())
        yield name


def _write_cash_flow(page: SheetWriter, title: str, appraisal: Appraisal, flow: CashFlow) -> None:
    page.sheet.set_column(0, 0, 26)
    page.sheet.set_column(1, 13, 19)
    page.heading(
        title,
        "Change the yellow cells or any year's figures, and the live column follows. Costs include "
        "optimism bias and the cost of public funds.",
    )
    assert appraisal.discounting is not None
    last_band = _write_discounting(page, appraisal.discounting)
    first = last_band + 4
    _write_years(page, first, last_band, flow)
    _write_worth(page, first, first + flow.year.size - 1, appraisal)


def _write_discounting(page: SheetWriter, discounting: Discounting) -> int:
    """Write the cells to change, and return the row of the last band."""
    page.row(4, ["Discounting", ""], "head", 4)
    page.row(5, ["Discount rate"], first=4)
    page.put(5, 5, discounting.discount_rate, "given percent")
    page.row(6, ["Discount year"], first=4)
    page.put(6, 5, discounting.discount_year, "given")
    page.row(_FIRST_BAND - 1, ["Band: after years", "Band: rate", "Step in ln(1 + rate)"], "head", 4)
    bands = dict(sorted((band.after_years, band.rate) for band in discounting.discount_bands))
    last = _FIRST_BAND + len(bands) + _SPARE_BANDS - 1
    starts, rates = column_range("E", _FIRST_BAND, last), column_range("F", _FIRST_BAND, last)
    previous: Any = discounting.discount_rate
    for row, (start, rate) in enumerate([*bands.items(), *[(None, None)] * _SPARE_BANDS], _FIRST_BAND):
        page.put(row, 4, start, "given")
        page.put(row, 5, rate, "given percent")
        # Bands may come in any order. One that is half filled in, or repeated, gives an error and no NPV.
        earlier = f'COUNTIF({starts},"<"&E{row})'
        before = f"IF({earlier}=0,{_RATE},SUMIF({starts},SMALL({starts},{earlier}),{rates}))"
        sound = f"AND(COUNT(E{row}:F{row})=2,COUNTIF({starts},E{row})=1)"
        step = f"=IF(COUNTA(E{row}:F{row})=0,0,IF({sound},LN(1+F{row})-LN(1+{before}),NA()))"
        page.formula(row, 6, step, 0 if rate is None else math.log1p(rate) - math.log1p(previous), "factor")
        previous = rate
    return last


def _write_years(page: SheetWriter, first: int, last_band: int, flow: CashFlow) -> None:
    page.row(first - 1, ["Year", *_GIVEN.values(), *_DERIVED, "Public revenue", "Public funds saved"], "head")
    starts, steps = column_range("E", _FIRST_BAND, last_band), column_range("G", _FIRST_BAND, last_band)
    columns = [flow.year, flow.cost, flow.benefit, flow.discount_factor]
    columns += [amounts + 0 * flow.year for amounts in (flow.public_revenue, flow.public_funds_saved)]
    columns += [getattr(flow, key) for key in _GIVEN]
    for row, (year, cost, benefit, discount, public, saved, *given) in enumerate(
        np.transpose(columns).tolist(), first
    ):
        page.put(row, 0, int(year))
        page.row(row, given, "money", 1)
        page.row(row, [public, saved], "money", 12)
        ahead = f"(A{row}-{_YEAR})"
        factor = f"=(1+{_RATE})^(-{ahead})*EXP(-SUMPRODUCT(({ahead}>{starts})*({ahead}-{starts})*{steps}))"
        page.formula(row, 7, f"=B{row}+C{row}-D{row}-N{row}", cost, "money")
        page.formula(row, 8, f"=E{row}+F{row}+G{row}", benefit, "money")
        page.formula(row, 9, f"=I{row}-H{row}", benefit - cost, "money")
        page.formula(row, 10, factor, discount, "factor")
        page.formula(row, 11, f"=J{row}*K{row}", (benefit - cost) * discount, "money")


def _write_worth(page: SheetWriter, first: int, last: int, appraisal: Appraisal) -> None:
    worth, terms = appraisal.worth, appraisal.discounting
    assert worth is not None and terms is not None

    def years(letter: str) -> str:
        return column_range(letter, first, last)

    def present(letter: str) -> str:
        return f"SUMPRODUCT({years(letter)},{years('K')})"

    def ratio(above: str, below: str) -> str:
        return f'=IF({below}>0,({above})/{below},"{NO_VALUE}")'

    benefit, cost = (f"B{5 + list(WORTH_LABELS).index(key)}" for key in ("present_benefit", "present_cost"))
    opening = f"SUMPRODUCT(({years('A')}={terms.opening_year})*{years('I')}*{years('K')})"
    formulas = {
        "npv": f"={benefit}-{cost}",
        "bcr": ratio(f"{benefit}-{present('G')}", cost),
        "first_year_return": ratio(opening, present("B")),
        "present_benefit": f"={present('I')}",
        "present_cost": f"={present('H')}",
    }
    if appraisal.wider_impact is not None:
        formulas["bcr_with_wider"] = ratio(benefit, cost)
    if worth.irr is not None:  # where there are several, a spreadsheet would show one as the answer
        formulas["irr"] = f'=IFERROR(IRR({years("J")},{worth.irr:.4f}),"{NO_VALUE}")'
    page.row(4, ["Verdict", "Live", "As run"], "head")
    for row, (key, (label, look)) in enumerate(WORTH_LABELS.items(), 5):
        value = NO_VALUE if getattr(worth, key) is None else getattr(worth, key)
        page.put(row, 0, label)
        page.row(row, [value, value], look, 1)
        if key in formulas:
            page.formula(row, 1, formulas[key], value, look)
    page.row(4, ["Other ratios", "", "Live", "As run"], "head", 8)
    for row, ((key, (label, _)), moved) in enumerate(zip(OTHER_RATIOS.items(), "CM", strict=True), 5):
        if (value := getattr(worth, key)) is not None:
            page.row(row, [label, "", value, value], "ratio", 8)
            page.put(row, 8, label)
            formula = ratio(f"{benefit}-{present('G')}-{present(moved)}", f"({cost}-{present(moved)})")
            page.formula(row, 10, formula, value, "ratio")


def _write_salter_sheet(book: Workbook, results: Outputs) -> None:
    """Add the sheet, if any project has plants."""
    plots = [
        (name, plot) for name, project in results.projects.items() for plot in salter_charts(project).values()
    ]
    if not plots:
        return
    page, row = SheetWriter(book, _SALTER_SHEET), 1
    page.sheet.set_column(0, 0, 32)
    page.sheet.set_column(1, 2, 18)
    for name, plot in plots:
        page.put(row, 0, f"{plot.title} ({name})", "title")
        page.row(row + 1, ["Line", "Capacity", "For a unit"], "head")
        row = max(_write_salter_chart(book, page, plot, row + 2), row + _CHART_ROWS) + 2


def _write_salter_chart(book: Workbook, page: SheetWriter, plot: Plot, top: int) -> int:
    """Write the points from the row `top` on, chart them, and return the first free row."""
    chart, row = book.add_chart({"type": "scatter", "subtype": "straight"}), top
    for series in plot.series:
        first, dots = row, series.mark == "dots"
        for x, y in zip(series.x.tolist(), series.y.tolist(), strict=True):
            page.row(row, [series.label.replace("Price", "Output") if dots else series.label, x, y], "plain")
            row += 1
        marker = {"type": "circle", "fill": {"color": series.colour}, "border": {"none": True}}
        chart.add_series(
            {  # the library counts rows from 0
                "name": [_SALTER_SHEET, first - 1, 0],
                "categories": [_SALTER_SHEET, first - 1, 1, row - 2, 1],
                "values": [_SALTER_SHEET, first - 1, 2, row - 2, 2],
                "line": {"color": series.colour, "width": 1.25},
                "marker": marker if dots else {"type": "none"},
            }
        )
    chart.set_x_axis({"name": plot.x_label})
    chart.set_size({"width": 720, "height": 320})
    page.sheet.insert_chart(top - 2, 4, chart)
    return row

"""`results.xlsx`: a summary, each project's cash flow in live formulas, and the tables."""

import re
from collections.abc import Iterable, Iterator
from io import BytesIO
from typing import Any

import pandas as pd
from xlsxwriter import Workbook

from fixedlink.report import verdict
from fixedlink.report.workbook_cash_flow import NO_VALUE, VERDICT, cash_flow_sheet
from fixedlink.report.workbook_cells import Page
from fixedlink.report.workbook_salter import salter_sheet
from fixedlink.results.results import Results

MOST_ROWS = 5000
HEADLINE = {
    **VERDICT,
    "direct_benefit": ("Direct benefit, a year", "money"),
    "wider_impact": ("Wider impact, a year", "money"),
    "external_benefit": ("External benefit, a year", "money"),
    "annual_benefit": ("Total benefit, a year", "money"),
    "numerical_error": ("Numerical error, a year", "money"),
}


def workbook(results: Results) -> bytes:
    tables = _tables(results)
    large = [name for name, table in tables.items() if len(table) > MOST_ROWS]
    with Workbook(file := BytesIO(), {"in_memory": True}) as book:
        _summary(Page(book, "Summary"), results, large)
        flows = [name for name, project in results.projects.items() if "cash_flow" in project.tables]
        for name, sheet in zip(flows, _sheet_names(flows), strict=True):
            project, title = results.projects[name], f"Cash flow of {name}, in {results.currency}"
            cash_flow_sheet(Page(book, sheet), title, project.summary, project.tables["cash_flow"])
        salter_sheet(book, results)
        for name, table in tables.items():
            if name not in large:
                _table(Page(book, name), table)
    return file.getvalue()


def _summary(page: Page, results: Results, large: list[str]) -> None:
    page.sheet.set_column(0, 0, 28)
    page.sheet.set_column(1, len(results.projects), 24)
    page.put(1, 0, results.title, "title")
    currency = results.currency or "the study's currency"
    page.put(
        2,
        0,
        f"In {currency}, as fixedlink {results.version} found them. To try another discount rate, use a "
        "cash-flow sheet.",
        "remark",
    )
    page.row(4, ["Project", *results.projects], "head")
    for row, (key, (label, look)) in enumerate(HEADLINE.items(), 5):
        values = [project.summary.get(key) for project in results.projects.values()]
        page.put(row, 0, label)
        page.row(row, [NO_VALUE if value is None else value for value in values], look, 1)
    summaries, row = [project.summary for project in results.projects.values()], len(HEADLINE) + 5
    page.put(row, 0, "Verdict")
    page.row(row, [verdict.verdict(summary, results.currency).answer for summary in summaries], "wrapped", 1)
    remarks = [*verdict.remarks(results), f"{NO_VALUE}: not assessed or not defined, which is not zero."]
    if large:
        remarks.append(f"Over {MOST_ROWS:,} rows, and so only in the CSV files: {', '.join(large)}.")
    remarks += [f"Warning: {note.text}" for note in results.notes if note.kind == "warning"]
    for row, remark in enumerate(remarks, len(HEADLINE) + 7):
        page.put(row, 0, remark, "remark")


def _tables(results: Results) -> dict[str, pd.DataFrame]:
    """Return each sheet's table. Projects lie one below another."""
    parts: dict[str, dict[str, pd.DataFrame]] = {}
    for name, project in results.projects.items():
        for key, table in project.all_tables().items():
            parts.setdefault(key, {})[name] = pd.DataFrame(table.select_dtypes(exclude="geometry"))
    parts.pop("cash_flow", None)
    figures = [
        (name, *figure) for name, project in results.projects.items() for figure in _flat(project.summary)
    ]
    return {
        "figures": pd.DataFrame(figures, columns=["project", "key", "value"], dtype=object),
        **{key: pd.concat(own, names=["project"]).reset_index("project") for key, own in parts.items()},
        **results.tables,
        "notes": pd.DataFrame([(note.kind, note.text) for note in results.notes], columns=["kind", "text"]),
        "inputs": pd.DataFrame(results.digests.items(), columns=["file", "sha256"]),
    }


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list | tuple):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _flat(item, f"{key}.{name}" if key else str(name))
    else:
        yield key, NO_VALUE if value is None else value


def _table(page: Page, table: pd.DataFrame) -> None:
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


def _sheet_names(projects: Iterable[str]) -> Iterator[str]:
    """Excel allows 31 UTF-16 units, few signs, and no two names that differ only in case."""
    taken = set()
    for number, project in enumerate(projects, 1):
        name = "Cash flow " + re.sub(r"[\[\]:*?/\\'~\U00010000-\U0010ffff]", "_", project)
        if len(name) > 31 or name.casefold() in taken:
            name = f"{name[:26]}~{number}"
        taken.add(name.casefold())
        yield name

"""A sweep as one page that needs no other file, and in the terminal."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console

from fixedlink.report import sweep_sections as sections
from fixedlink.report.account import Row, Table
from fixedlink.report.console import console_table, console_text
from fixedlink.report.page import templates
from fixedlink.results.folder import PAGE

_MOST_FAILURES = 50


def render_page(summary: dict[str, Any], tables: dict[str, pd.DataFrame]) -> str:
    design, currency, failures = summary["design"], summary["currency"], tables["failures"]
    page = templates().get_template("sweep.html")
    return page.render(
        summary=summary,
        failed=sections.failed(summary),
        projects={name: sections.project(summary, tables, name) for name in summary["projects"]},
        choice=sections.choice(design, currency) if design else None,
        sets=sections.sets(tables["sets"], currency) if design else None,
        failures=failures.head(_MOST_FAILURES).to_dict("records"),
        warnings=[note["text"] for note in summary["notes"] if note["kind"] == "warning"],
        others=[note["text"] for note in summary["notes"] if note["kind"] != "warning"],
        uncertain={key: json.dumps(own) for key, own in summary["sweep"]["uncertain"].items()},
    )


def show(summary: dict[str, Any], tables: dict[str, pd.DataFrame], folder: Path, console: Console) -> None:
    def say(text: str, style: str = "") -> None:
        console.print(console_text(text, console, style), soft_wrap=True)

    for name in summary["projects"]:
        own = sections.project(summary, tables, name)
        say(f"\n{name}", "bold underline")
        console.print(console_table(own["ranges"], console))
        if own["verdict"]:
            say(" ".join(own["verdict"][1:]), "bold")
        if own["odds"]:
            say(own["odds"], "bold")
        for chart in filter(None, (own["tornado"], own["variance"])):
            rows = tuple(Row(bar.label, (bar.text,)) for bar in chart.bars)
            console.print(
                console_table(Table(chart.title, (chart.unit.replace("the line is ", ""),), rows), console)
            )
    if summary["design"]:
        console.print(console_table(sections.sets(tables["sets"], summary["currency"], most=5), console))
        say(" ".join(sections.choice(summary["design"], summary["currency"])), "bold")
    say(f"\nRuns: {summary['runs']:,}. Failed: {summary['failed']:,}. Found stored: {summary['resumed']:,}.")
    for row in tables["failures"].head(3).itertuples():
        say(f"Run {row.run} failed ({row.settings}): {row.failure}")
    for note in summary["notes"]:
        if note["kind"] == "warning":
            say(f"Warning: {note['text']}")
    if failed := sections.failed(summary):
        say(" ".join(failed), "bold red")
    say(f"Results are in {folder}. Open {folder / PAGE}")

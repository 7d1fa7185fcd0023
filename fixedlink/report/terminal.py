"""What a run shows in the terminal: its progress, and then its answer, in text that any terminal can show."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.report import sections
from fixedlink.report.business_case import word_scope
from fixedlink.report.errors import word_largest_error
from fixedlink.report.exhibits import TextTable
from fixedlink.report.gains import gains_table
from fixedlink.report.options import options_of, word_best_option
from fixedlink.report.scenarios import describe_scenarios
from fixedlink.report.validation import word_fit, word_outcomes
from fixedlink.report.verdict import word_asserted, word_verdict
from fixedlink.report.wording import advice_for
from fixedlink.results.folder import PAGE
from fixedlink.results.results import Outputs
from fixedlink.results.summary import appraisal_of, validation_of
from fixedlink.rounding import Scale, money

MOST_REGIONS = 5
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def show(results: Outputs, folder: Path, console: Console) -> None:
    """Print each project's account, regions and verdict, then the warnings and where the files are."""
    say, scenarios = partial(print_line, console), describe_scenarios(results)
    appraisals = {name: appraisal_of(project) for name, project in results.projects.items()}
    for name, project in results.projects.items():
        appraisal, title = appraisals[name], titled(name, results.titles)
        console.print()
        say(f"{results.title}: {title}" if results.title else title, "bold underline")
        if name in results.descriptions:
            say(results.descriptions[name].description)
        console.print("The project (do-something) against the baseline (do-minimum)")
        console.print()
        console.print(console_table(sections.benefit_account(appraisal, results.currency), console))
        if project.gains is not None:
            for table in _extremes(project.gains, results.currency):
                console.print(console_table(table, console))
        for label, value in _headline(appraisal, results.currency).items():
            console.print(console_text(f"  {label:<27}", console) + console_text(value, console, "bold"))
        verdict = word_verdict(appraisal, results.currency)
        console.print()
        say(f" {verdict.reason}", lead=console_text(verdict.answer, console, "bold"))
        asserted, error = (word(appraisal, results.currency) for word in (word_asserted, word_largest_error))
        scope = word_scope(appraisal, results.currency) if appraisal.scope else ""
        for line in filter(None, (*verdict.caveats, scope, asserted, error, word_outcomes(project))):
            say(f"  - {line}")
        if scenarios:
            console.print(console_table(scenarios.tables[name], console))
            say(scenarios.ranges[name], "bold")
    console.print()
    if len(appraisals) > 1:
        best = word_best_option(options_of(appraisals, results.titles), results.currency)
        say(f" {best.reason}", lead=console_text(best.answer, console, "bold"))
        for line in filter(None, (*best.caveats, scenarios.choice if scenarios else "")):
            say(f"  - {line}")
    for line in advice_for(appraisals):
        say(line)
    validation = validation_of(results)
    fit = "; ".join(word_fit(validation))
    say(f"This study is {validation.status}{f': {fit}' if fit else ''}.")
    warnings = [note.text for note in results.notes if note.kind == "warning"]
    for warning in warnings:
        say(warning, lead=Text.assemble(("Warning: ", "bold yellow")))
    if others := len(results.notes) - len(warnings):
        repairs = sum(note.kind == "repair" for note in results.notes)
        counts = f"Repairs to the input: {repairs}. Notes: {others - repairs}."
        console.print(Text(f"{counts} The report lists them."))
    say(f"Results are in {folder}. Open {folder / PAGE}")


def titled(name: str, titles: Mapping[str, str]) -> str:
    """The modeller needs a project's name as well, which is that of its keys and its folder."""
    return name if titles.get(name, name) == name else f"{titles[name]} ({name})"


def print_line(console: Console, text: str, style: str = "", lead: Text | None = None) -> None:
    line = console_text(text, console, style)
    console.print(lead + line if lead else line, soft_wrap=True)


@contextmanager
def progress(console: Console) -> Iterator[Callable[[str, float | None], None]]:
    """Yield a callback for `Log.on_progress`: one live line in a terminal, and plain lines elsewhere."""
    if not console.is_terminal or console.is_dumb_terminal:
        yield lambda stage, residual: console.print(_status(stage, residual, console), soft_wrap=True)
        return
    spinner = SpinnerColumn("dots" if console.encoding.startswith("utf") else "line")
    columns = (spinner, TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as live:
        task = live.add_task("Starting", total=None)
        yield lambda stage, residual: live.update(
            task, description=_status(stage, residual, console).plain, refresh=True
        )


def _status(stage: str, residual: float | None, console: Console) -> Text:
    return console_text(stage if residual is None else f"{stage}: residual {residual:.1e}", console)


def _headline(appraisal: Appraisal, currency: str) -> dict[str, str]:
    """Return the figures that answer whether the project is worth building, by their labels."""
    amounts = {"Annual benefit": appraisal.annual_benefit}
    if paths := appraisal.dynamics:
        amounts["Intertemporal EV"] = paths.ev_intertemporal
        amounts["  as a lasting yearly gain"] = paths.ev_lasting
    amounts["Net present value (NPV)"] = appraisal.npv
    two_places = Scale(decimals=2)
    return {label: money(amount, currency) for label, amount in amounts.items()} | {
        "Benefit-cost ratio (BCR)": two_places(appraisal.bcr),
        "BCR with wider impact": two_places(appraisal.bcr_with_wider),
    }


def _extremes(regions: pd.DataFrame, currency: str) -> Iterator[TextTable]:
    ranked = regions[["region", "ev", "ev_percent"]].sort_values("ev", ascending=False, kind="stable")
    table = gains_table("", ranked, currency)  # of all, so that gains and losses share a unit
    gaining, losing = table.rows[: (ranked["ev"] > 0).sum()], table.rows[::-1][: (ranked["ev"] < 0).sum()]
    for title, rows in (("Regions that gain most", gaining), ("Regions that lose most", losing)):
        if rows:
            yield replace(table, title=title, rows=rows[:MOST_REGIONS])


def console_table(table: TextTable, console: Console) -> Table:
    shown = Table(box=box.SIMPLE_HEAD if console.encoding.startswith("utf") else None, padding=(0, 1))
    # Folding, since a figure cut short with an ellipsis is a wrong figure.
    shown.add_column(console_text(table.title, console), overflow="fold")
    for head in table.heads:
        shown.add_column(console_text(head, console), justify="right", overflow="fold")
    for row in table.rows:
        cells = (console_text(cell, console) for cell in (row.label, *row.cells))
        shown.add_row(*cells, style="bold" if row.total else None)
    return shown


def console_text(text: str, console: Console, style: str = "") -> Text:
    """Return text that is never markup or a control code, and that the console can encode."""
    printable = _CONTROL.sub(" ", text).encode(console.encoding, "replace").decode(console.encoding)
    return Text(printable, style=style)

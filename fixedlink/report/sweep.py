"""A sweep's folder, and its tables, charts and sentences for the page and the terminal."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console

from fixedlink.appraisal.appraisal import Ruling
from fixedlink.errors import InputError
from fixedlink.formats.text import shorten
from fixedlink.report.exhibits import (
    GAIN,
    LOSS,
    NEUTRAL,
    SKY,
    Bar,
    Bars,
    Plot,
    Series,
    Span,
    TextRow,
    TextTable,
)
from fixedlink.report.page import templates
from fixedlink.report.tables import write_csv
from fixedlink.report.terminal import console_table, print_line
from fixedlink.report.verdict import VerdictText
from fixedlink.results.folder import FORMAT, PAGE, check_folder, replacing, stored_format, write_summary
from fixedlink.results.sweep import BestSet, FigureRange, SweepResults, SweepSummary, read_sweep_summary
from fixedlink.rounding import money, ratio, scale_for

_FORMAT = f"{FORMAT}, of a sweep"
TITLES = {"annual_benefit": "Annual benefit", "npv": "Net present value", "bcr": "Benefit-cost ratio"}
MOST_ROWS = 20
_MOST_REASONS = 5
_MOST_FAILURES = 50
_ANSWERS = {
    "build": ("yes", "Worth building, on the central figures."),
    "do_not_build": ("no", "Not worth building, on the central figures."),
    "withheld": ("withheld", "Verdict withheld."),
}


@dataclass(frozen=True)
class _ProjectSection:
    """What is shown of one project. Charts are of its NPV, or without one of its annual benefit."""

    verdict: VerdictText
    odds: str
    errors: str
    ranges: TextTable
    tornado: Bars | None
    grid: TextTable | None
    spread: Plot | None
    variance: Bars | None
    regions: Bars | None


def check_sweep_folder(folder: Path, tables: Collection[str]) -> None:
    """Raise `InputError` if a sweep could not be written there, or would replace what is not a sweep."""
    check_folder(folder, tables=tables)
    if stored_format(folder) not in (None, _FORMAT):  # ours, or the folder would have been refused
        raise InputError(
            f"{folder} holds the results of a run or a check. Give the sweep a folder of its own with -o."
        )


def write_sweep(results: SweepResults, folder: Path) -> None:
    check_sweep_folder(folder, results.tables)
    with replacing(folder) as draft:
        for name, table in results.tables.items():
            write_csv(table, draft / f"{name}.csv")
        (draft / PAGE).write_text(_render_page(results), encoding="utf-8")
        write_summary(draft, _FORMAT, results.summary)


def _render_page(results: SweepResults) -> str:
    summary, tables = read_sweep_summary(results.summary), results.tables
    page = templates().get_template("sweep.html")
    return page.render(
        summary=summary,
        failed=_failure_notice(summary),
        projects={name: _project_section(summary, tables, name) for name in summary.projects},
        choice=summary.design and _word_best_set(summary.design, summary.currency),
        sets=summary.design and _set_table(tables["sets"], summary.currency),
        failures=tables["failures"].head(_MOST_FAILURES).to_dict("records"),
        warnings=[note.text for note in summary.notes if note.kind == "warning"],
        others=[note.text for note in summary.notes if note.kind != "warning"],
        uncertain={key: json.dumps(given) for key, given in summary.sweep["uncertain"].items()},
    )


def show_sweep(results: SweepResults, folder: Path, console: Console) -> None:
    say = partial(print_line, console)
    summary, tables = read_sweep_summary(results.summary), results.tables
    for name in summary.projects:
        section = _project_section(summary, tables, name)
        say(f"\n{name}", "bold underline")
        console.print(console_table(section.ranges, console))
        say(f"{section.verdict.answer} {section.verdict.reason}", "bold")
        if section.odds:
            say(section.odds, "bold")
        if section.errors:
            say(section.errors)
        for chart in filter(None, (section.tornado, section.variance)):
            rows = tuple(TextRow(bar.label, (bar.text,)) for bar in chart.bars)
            heads = (chart.unit.replace("the line is ", ""),)
            console.print(console_table(TextTable(chart.title, heads, rows), console))
    if summary.design:
        console.print(console_table(_set_table(tables["sets"], summary.currency, most=5), console))
        choice = _word_best_set(summary.design, summary.currency)
        say(f"{choice.answer} {choice.reason}", "bold")
    say(f"\nRuns: {summary.runs:,}. Failed: {summary.failed:,}. Found stored: {summary.resumed:,}.")
    for row in tables["failures"].head(3).itertuples():
        say(f"Run {row.run} failed ({row.settings}): {row.failure}")
    for note in summary.notes:
        if note.kind == "warning":
            say(f"Warning: {note.text}")
    if notice := _failure_notice(summary):
        say(" ".join(notice), "bold red")
    say(f"Results are in {folder}. Open {folder / PAGE}")


def _project_section(summary: SweepSummary, tables: dict[str, pd.DataFrame], name: str) -> _ProjectSection:
    figures, currency = summary.projects[name], summary.currency
    key = "annual_benefit" if figures["npv"].central is None else "npv"
    rows = {title: table[table["project"] == name] for title, table in tables.items() if "project" in table}
    runs, central = rows["runs"], figures[key].central
    tornado, variance = rows.get("tornado"), rows.get("variance")
    return _ProjectSection(
        verdict=_word_central_verdict(summary.verdicts[name], runs),
        odds=_word_odds(figures),
        errors=_word_errors(runs, currency),
        ranges=_range_table(figures, currency),
        tornado=None if tornado is None else _tornado_chart(tornado, key, central, currency),
        grid=_grid_table(runs[runs["kind"] == "grid"], currency),
        spread=_spread_chart(runs.loc[runs["kind"] == "draw", key], key, currency),
        variance=None if variance is None else _variance_chart(variance[variance["figure"] == key], key),
        regions=_region_chart(rows["regions"], currency) if "regions" in rows else None,
    )


def _word_central_verdict(ruling: Ruling, runs: pd.DataFrame) -> VerdictText:
    reasons = " ".join(ruling.reasons[:_MOST_REASONS])
    if ruling.verdict != "withheld" and (withheld := int((runs["verdict"] == "withheld").sum())):
        counts = f"{withheld:,} of {len(runs):,} runs"
        reasons += f" That is the central case: the verdict is withheld in {counts}."
    return VerdictText(*_ANSWERS[ruling.verdict], reasons)


def _word_errors(runs: pd.DataFrame, currency: str) -> str:
    if runs["numerical_error"].isna().all():
        return ""
    numerical, sampling = (money(runs[key].max(), currency) for key in ("numerical_error", "sampling_error"))
    text = f"The numerical error of a run's annual benefit is at most {numerical}."
    if runs["sampling_error"].any():
        text += f" Its sampling error is at most {sampling}, and differences between runs include such noise."
    if runs["clustered_zones"].any():
        text += " The error from zoning was not measured, and may be large."
    return text


def _word_best_set(design: BestSet, currency: str) -> VerdictText:
    """Say which set is best, and how sure that is."""
    budget, count = money(design.budget, currency), f"{design.sets:,}"
    best = " + ".join(design.best) or "nothing"
    reason = (
        f"It costs {money(design.cost, currency)} of a budget of {budget}, for an NPV of "
        f"{money(design.npv, currency)}."
        if design.best
        else f"No set that was solved within the budget of {budget} has a positive NPV."
    )
    reason += (
        f" Every allowed set was tried: {count} in all."
        if design.method == "exhaustive"
        else f" This is a heuristic's answer, from {count} of the allowed sets: a better one may exist."
    )
    reason += f" {design.failed:,} failed, and may be better." if design.failed else ""
    if design.ruling.verdict == "withheld":
        doubts = " ".join(design.ruling.reasons[:_MOST_REASONS])
        return VerdictText(*_ANSWERS["withheld"], f"On these figures, {best} is best. {reason} {doubts}")
    reasons = " ".join([reason, *design.ruling.reasons[1:]])
    return VerdictText("yes" if design.best else "no", f"Build {best}.", reasons)


def _word_odds(figures: dict[str, FigureRange]) -> str:
    """Return the chance that a project pays, in a sentence."""
    for key, claim in (("bcr", "The BCR exceeds 1"), ("annual_benefit", "The annual benefit is positive")):
        if not np.isnan((span := figures[key]).chance):
            text = f"{claim} in {_percent(span.chance)} of {span.draws - span.missing:,} draws."
            bounds = f"between {_percent(span.chance_lowest)} and {_percent(span.chance_highest)}"
            doubt = f" Counting the {span.missing:,} that gave no figure, the chance lies {bounds}."
            return text + doubt if span.missing else text
    return ""


def _failure_notice(summary: SweepSummary) -> tuple[str, str] | None:
    """Return that runs failed, and what that means for the figures."""
    if not summary.failed:
        return None
    return (
        f"Incomplete: {summary.failed:,} of {summary.runs:,} runs failed.",
        "The figures leave them out, so a range may be too narrow or biased, and a better set may be missed. "
        "failures.csv has the causes.",
    )


def _percent(share: float) -> str:
    """Rounding must not turn a small chance into none, or a large one into certainty."""
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def _chance(row: Any) -> str:
    if np.isnan(row["chance"]):
        return "unknown"
    bounds = f" ({_percent(row['chance_lowest'])} to {_percent(row['chance_highest'])})"
    return _percent(row["chance"]) + (bounds if row["missing"] else "")


def _range_table(figures: dict[str, FigureRange], currency: str) -> TextTable:
    """Return a project's central figures and, if it has draws, their range."""
    columns = {"central": "Central"}
    if any(span.draws for span in figures.values()):
        columns |= {"mean": "Mean", "p05": "5%", "median": "Median", "p95": "95%"}
    if any(span.missing for span in figures.values()):
        columns |= {"p05_lowest": "5%, lowest", "p95_highest": "95%, highest"}
    rows = []
    for key, span in figures.items():
        if span.central is None:
            continue
        values = [getattr(span, column) for column in columns]
        scale = scale_for(values)
        show = ratio if key == "bcr" else scale
        cells = ["unknown" if np.isnan(value) else show(value) for value in values]
        unit = "" if key == "bcr" else scale.unit(currency)
        rows.append(TextRow(TITLES[key] + (f" ({unit})" if unit else ""), tuple(cells)))
    return TextTable("", tuple(columns.values()), tuple(rows))


def _set_table(rows: pd.DataFrame, currency: str, most: int = MOST_ROWS) -> TextTable:
    rows = rows.dropna(subset="npv").head(most)
    scale = scale_for(rows[["cost", "npv", "npv_apart"]].to_numpy().ravel())
    title = f"The best sets ({scale.unit(currency)})" if scale.unit(currency) else "The best sets"
    sets = (
        TextRow(row.projects, (*map(scale, (row.cost, row.npv, row.npv_apart)), ratio(row.bcr)), total=not at)
        for at, row in enumerate(rows.itertuples())
    )
    return TextTable(title, ("Cost", "NPV", "Sum of NPVs apart", "BCR"), tuple(sets))


def _grid_table(rows: pd.DataFrame, currency: str, most: int = 200) -> TextTable | None:
    """`rows` are those of `runs`."""
    if rows.empty:
        return None
    keys = [key for key in rows.columns[2 : rows.columns.get_loc("project")] if rows[key].notna().any()]
    scales = {key: scale_for(rows[key]) for key in ("annual_benefit", "npv")}
    heads = [f"{TITLES[key]} {scale.unit(currency)}" for key, scale in scales.items()]
    lines = []
    for row in rows.head(most).to_dict("records"):
        cells = [f"{row[key]:.10g}" if isinstance(row[key], float) else str(row[key]) for key in keys]
        figures = [*(scale(row[key]) for key, scale in scales.items()), ratio(row["bcr"])]
        lines.append(TextRow(str(row["run"]), (*cells, *(["failed"] * 3 if row["failure"] else figures))))
    title = "Run" if len(rows) <= most else f"Run (the first {most}; runs.csv has all)"
    return TextTable(title, (*keys, *heads, "BCR"), tuple(lines))


def _tornado_chart(rows: pd.DataFrame, key: str, central: float | None, currency: str) -> Bars | None:
    if central is None:
        return None
    change, scale = f"{key}_change", scale_for([central, *rows[key]], digits=3)
    bars = []
    for label, changes in rows.groupby("key", sort=False):
        solved = changes.dropna(subset=change).sort_values(change, kind="stable")
        ends = solved.iloc[sorted({0, len(solved) - 1})] if len(solved) else solved
        sign = "× " if str(label).endswith(" ×") else ""
        texts = [f"{scale(end[key])} at {sign}{shorten(end['value'], 16)}" for end in ends.to_dict("records")]
        texts += [f"{len(changes) - len(solved)} failed"] if len(solved) < len(changes) else []
        spans = tuple(Span(0, end, GAIN if end > 0 else LOSS) for end in ends[change])
        swing = np.ptp([0, *ends[change]])
        name = str(label).removesuffix(" ×")
        bars.append((swing, Bar(name, spans or (Span(0, 0, NEUTRAL),), "; ".join(texts))))
    return Bars(
        f"{TITLES[key]}, with one key changed at a time",
        f"{scale.unit(currency)}; the line is the central case, {scale(central)}".removeprefix("; "),
        tuple(bar for _, bar in sorted(bars, key=lambda entry: -entry[0])),
        "Each key has a bar for its lowest result and one for its highest, with the values that gave them.",
    )


def _spread_chart(values: pd.Series, key: str, currency: str) -> Plot | None:
    ordered = np.sort(values.dropna().to_numpy(float))
    if ordered.size < 2:
        return None
    line = Series("", "line", ordered, 100 * (np.arange(ordered.size) + 0.5) / ordered.size, GAIN)
    label = TITLES[key] + (f", {currency}" if currency else "")
    return Plot(f"{TITLES[key]} over the draws", "% of solved draws below", label, (line,), whole_x=False)


def _variance_chart(rows: pd.DataFrame, key: str) -> Bars | None:
    if rows.empty:
        return None
    bars = [
        Bar(label.removesuffix(" ×"), (Span(0, share, GAIN),), f"{share:.1%}")
        for label, share in rows.iloc[:-1].sort_values("share", ascending=False)[["key", "share"]].to_numpy()
    ]
    rest = rows["share"].iloc[-1]
    bars.append(Bar("Unexplained", (Span(0, rest, NEUTRAL),), f"{rest:.1%}"))
    note = "Each share is what a key explains alone. What keys do only together is left unexplained."
    return Bars("What drives the range", f"share of the variance: {TITLES[key].lower()}", tuple(bars), note)


def _region_chart(rows: pd.DataFrame, currency: str) -> Bars | None:
    rows = rows.dropna(subset="median")
    if rows.empty:
        return None
    shown = rows.loc[rows["median"].abs().nlargest(MOST_ROWS).index].sort_values("median", ascending=False)
    scale = scale_for([*shown["p05"], *shown["p95"]], digits=3)
    bars = [
        Bar(
            row["region"],
            (Span(row["p05"], row["p95"], GAIN if row["p05"] > 0 else LOSS if row["p95"] < 0 else SKY),),
            f"{scale(row['p05'])} to {scale(row['p95'])}; gains in {_chance(row)}",
        )
        for row in shown.to_dict("records")
    ]
    note = f"The {len(shown)} regions most affected. regions.csv has all." if len(shown) < len(rows) else ""
    note += " Brackets allow for the draws that failed." if rows["missing"].any() else ""
    unit = f"{scale.unit(currency, 'a year')}, from 5% to 95% of the draws"
    return Bars("Each region's gain", unit, tuple(bars), note.strip())

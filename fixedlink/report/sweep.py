"""A sweep's folder, and its tables, charts and sentences for the page and the terminal."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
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
from fixedlink.keys.meanings import unit_of
from fixedlink.keys.overrides import key_parts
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
    text_table,
)
from fixedlink.report.page import templates
from fixedlink.report.sweep_answers import (
    WITHHELD,
    input_label,
    input_value,
    percent,
    sweep_answers,
    word_set,
)
from fixedlink.report.tables import write_csv
from fixedlink.report.terminal import console_table, console_text, print_line, titled
from fixedlink.report.verdict import VerdictText
from fixedlink.results.folder import FORMAT, PAGE, check_folder, replacing, stored_format, write_summary
from fixedlink.results.sweep import (
    FigureRange,
    SweepResults,
    SweepSummary,
    read_sweep_summary,
    swept_key,
)
from fixedlink.rounding import Scale, money, ratio, scale_for

_FORMAT = f"{FORMAT}, of a sweep"
TITLES = {
    "annual_benefit": "Annual benefit",
    "npv": "Net present value",
    "bcr": "Benefit-cost ratio",
    "vehicles_per_day": "Its traffic",
    "revenue": "Its revenue",
    "toll_revenue_change": "Change in all tolls",
}
MOST_ROWS = 20
_MOST_RUNS = 200
_MOST_FAILURES = 50
_ANSWERS = {
    "build": ("yes", "Worth building, on the central figures."),
    "do_not_build": ("no", "Not worth building, on the central figures."),
    "withheld": WITHHELD,
}
_SHAPES = {
    "uniform": "evenly between {} and {}",
    "triangular": "between {0} and {2}, most likely {1}",
    "normal": "normal, with a mean of {} and a standard deviation of {}",
    "lognormal": "lognormal, with a mean of {} and a standard deviation of {}",
    "within": "kept between {} and {}",
}


@dataclass(frozen=True)
class _ProjectSection:
    """What is shown of one project. Charts are of its NPV, or without one of its annual benefit."""

    verdict: VerdictText
    errors: str
    ranges: TextTable
    tornado: Bars | None
    tolls: list[Plot]
    tried: TextTable | None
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
    warnings = [note.text for note in summary.notes if note.kind == "warning"]
    reasons = [
        f"{name}: {reason}"
        for name, ruling in summary.verdicts.items()
        for reason in ruling.reasons[1:]
        if reason not in warnings
    ]
    page = templates().get_template("sweep.html")
    return page.render(
        summary=summary,
        titles=summary.titles,
        failed=_failure_notice(summary),
        answers=list(sweep_answers(summary, tables)),
        inputs=list(_word_inputs(summary)),
        projects={name: _project_section(summary, tables, name) for name in summary.projects},
        sets=summary.design and _set_table(tables["sets"], summary),
        failures=tables["failures"].head(_MOST_FAILURES).to_dict("records"),
        warnings=warnings,
        advice=[*warnings, *reasons],
        others=[note.text for note in summary.notes if note.kind != "warning"],
        keys=[
            (key, json.dumps(given, ensure_ascii=False, default=str))
            for part in ("vary", "uncertain")
            for key, given in summary.sweep[part].items()
        ],
    )


def show_sweep(results: SweepResults, folder: Path, console: Console) -> None:
    """The answers come last, where they are seen, and after them only that runs failed."""
    say = partial(print_line, console)
    summary, tables = read_sweep_summary(results.summary), results.tables
    for name in summary.projects:
        section = _project_section(summary, tables, name)
        say(f"\n{titled(name, summary.titles)}", "bold underline")
        if name in summary.descriptions:
            say(summary.descriptions[name].description)
        console.print(console_table(section.ranges, console))
        say(f"{section.verdict.answer} {section.verdict.reason}", "bold")
        for line in filter(None, (*section.verdict.caveats, section.errors)):
            say(f"  - {line}")
        for chart in filter(None, (section.tornado, section.variance)):
            rows = tuple(TextRow(bar.label, (bar.text,)) for bar in chart.bars)
            heads = (chart.unit.replace("the line is ", ""),)
            console.print(console_table(TextTable(chart.title, heads, rows), console))
    if summary.design:
        console.print(console_table(_set_table(tables["sets"], summary, most=5), console))
    say(f"\nRuns: {summary.runs:,}. Failed: {summary.failed:,}. Found stored: {summary.resumed:,}.")
    for row in tables["failures"].head(3).itertuples():
        say(f"Run {row.run} failed ({row.settings}): {row.failure}")
    for note in summary.notes:
        if note.kind == "warning":
            say(f"Warning: {note.text}")
    say(f"Results are in {folder}. Open {folder / PAGE}\n")
    for answer in reversed(list(sweep_answers(summary, tables))):
        say(" ".join(["", answer.reason, *answer.caveats]), lead=console_text(answer.answer, console, "bold"))
    if notice := _failure_notice(summary):
        say(" ".join(notice), "bold red")


def _project_section(summary: SweepSummary, tables: dict[str, pd.DataFrame], name: str) -> _ProjectSection:
    figures, currency = summary.projects[name], summary.currency
    key = "annual_benefit" if figures["npv"].central is None else "npv"
    rows = {title: table[table["project"] == name] for title, table in tables.items() if "project" in table}
    runs, central = rows["runs"], figures[key].central
    tornado, variance = rows.get("tornado"), rows.get("variance")
    shown = [own for own in TITLES if own in figures and figures[own].central is not None]
    return _ProjectSection(
        verdict=_word_central_verdict(summary.verdicts[name], summary.unranked.get(name, ""), runs),
        errors=_word_errors(runs, currency),
        ranges=_range_table(figures, currency),
        tornado=None if tornado is None else _tornado_chart(tornado, key, central, summary),
        tolls=list(_toll_charts(runs, summary, name)),
        tried=None if tornado is None else _tried_table(runs, shown, summary),
        grid=_grid_table(runs[runs["kind"] == "grid"], shown, summary),
        spread=_spread_chart(runs.loc[runs["kind"] == "draw", key], key, currency),
        variance=None
        if variance is None
        else _variance_chart(variance[variance["figure"] == key], key, summary),
        regions=_region_chart(rows["regions"], currency) if "regions" in rows else None,
    )


def _word_inputs(summary: SweepSummary) -> Iterator[tuple[str, str]]:
    """Yield each input that was varied, and the values that it took."""
    for key, given in summary.sweep["vary"].items():
        label, values = (f"{key} ×", given["times"]) if isinstance(given, dict) else (key, given)
        text = "; ".join(input_value(label, value, summary.currency) for value in values)
        if label == key and (usual := summary.central_values.get(key)) is not None:
            text += f". The study has {input_value(key, usual, summary.currency)}"
        yield input_label(key, summary), text
    for key, given in summary.sweep["uncertain"].items():
        label, shapes = (f"{key} ×", given["times"]) if "times" in given else (key, given)
        phrases = (
            _SHAPES[shape].format(*(input_value(label, value, summary.currency) for value in values))
            for shape, values in shapes.items()
        )
        yield input_label(key, summary), f"drawn {', '.join(phrases)}"


def _word_central_verdict(ruling: Ruling, unranked: str, runs: pd.DataFrame) -> VerdictText:
    (tone, answer), (lead, *caveats) = _ANSWERS[ruling.verdict], ruling.reasons
    if runs["npv"].isna().all():
        lead = "Its costs were not appraised, so there is no NPV."
    elif unranked and ruling.verdict == "build":
        tone = "open"
        caveats.append(f"These figures are not those of its works alone, since {unranked}.")
    if ruling.verdict != "withheld" and (withheld := int((runs["verdict"] == "withheld").sum())):
        caveats.append(
            f"That is the central case: the verdict is withheld in {withheld:,} of {len(runs):,} runs."
        )
    return VerdictText(tone, answer, lead, tuple(caveats))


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


def _failure_notice(summary: SweepSummary) -> tuple[str, str] | None:
    """Return that runs failed, and what that means for the figures."""
    if not summary.failed:
        return None
    return (
        f"Incomplete: {summary.failed:,} of {summary.runs:,} runs failed.",
        "The figures leave them out, so a range may be too narrow or biased, and a better set may be missed. "
        "failures.csv has the causes.",
    )


def _chance(row: Any) -> str:
    if np.isnan(row["chance"]):
        return "unknown"
    bounds = f" ({percent(row['chance_lowest'])} to {percent(row['chance_highest'])})"
    return percent(row["chance"]) + (bounds if row["missing"] else "")


def _range_table(figures: dict[str, FigureRange], currency: str) -> TextTable:
    """Return a project's central figures and, if it has draws, their range."""
    columns = {"central": "Central"}
    if any(span.draws for span in figures.values()):
        columns |= {"mean": "Mean", "p05": "5%", "median": "Median", "p95": "95%"}
    if any(span.missing for span in figures.values()):
        columns |= {"p05_lowest": "5%, lowest", "p95_highest": "95%, highest"}
    rows = []
    for key in TITLES:
        if (span := figures.get(key)) is None or span.central is None:
            continue
        values = [getattr(span, column) for column in columns]
        show, unit = _look(key, values, currency)
        cells = ["unknown" if np.isnan(value) else show(value) for value in values]
        rows.append(TextRow(TITLES[key] + (f" ({unit})" if unit else ""), tuple(cells)))
    return TextTable("", tuple(columns.values()), tuple(rows))


def _look(key: str, values: Iterable[float], currency: str) -> tuple[Callable[[float], str], str]:
    """Return how to show a figure, and its unit."""
    if key in ("bcr", "vehicles_per_day"):
        return (ratio, "") if key == "bcr" else (Scale(), "vehicles a day")
    scale = scale_for(values)
    return scale, scale.unit(currency, "a year" if "revenue" in key else "")


def _set_table(rows: pd.DataFrame, summary: SweepSummary, most: int = MOST_ROWS) -> TextTable:
    rows, sets = rows.dropna(subset="npv").head(most), []
    scale = scale_for(rows[["cost", "npv", "npv_apart"]].to_numpy().ravel())
    unit = scale.unit(summary.currency)
    for place, row in enumerate(rows.itertuples()):
        names = row.projects.split(" + ")
        is_ranked = summary.unranked.keys().isdisjoint(names)
        cells = *map(scale, (row.cost, row.npv, row.npv_apart)), ratio(row.bcr)
        sets.append(
            TextRow(
                word_set(names, summary) + " (not ranked)" * (not is_ranked), cells, is_ranked and not place
            )
        )
    return TextTable(
        "The best sets" + f" ({unit})" * bool(unit), ("Cost", "NPV", "Sum of NPVs apart", "BCR"), tuple(sets)
    )


def _swept_labels(rows: pd.DataFrame) -> list[str]:
    """`rows` are those of `runs`, as below."""
    return [key for key in rows.columns[2 : rows.columns.get_loc("project")] if rows[key].notna().any()]


def _cell_value(label: str, cell: Any, currency: str) -> str:
    """The tables keep any value but a number as text, which is JSON unless it was text."""
    with suppress(ValueError):
        cell = json.loads(cell) if isinstance(cell, str) else cell
    return shorten(input_value(label, cell, currency), 40)


def _figure_columns(rows: pd.DataFrame, keys: list[str], currency: str) -> dict[str, list[str]]:
    columns = {}
    for key in keys:
        show, unit = _look(key, rows[key], currency)
        head = {"npv": "NPV", "bcr": "BCR"}.get(key, TITLES[key]) + f", {unit}" * bool(unit)
        columns[head] = [
            "failed" if failure else show(value)
            for value, failure in zip(rows[key], rows["failure"], strict=True)
        ]
    return columns


def _tried_table(runs: pd.DataFrame, keys: list[str], summary: SweepSummary) -> TextTable:
    rows = runs[runs["kind"].isin(["central", "one_at_a_time"])].head(_MOST_RUNS)
    swept, labels = _swept_labels(rows), ["The central case"]
    for row in rows[1:].to_dict("records"):
        label = next(own for own in swept if pd.notna(row[own]))
        labels.append(f"{input_label(label, summary)}: {_cell_value(label, row[label], summary.currency)}")
    title = "Input" if len(rows) < _MOST_RUNS else f"Input (the first {_MOST_RUNS} runs)"
    return text_table(title, labels, _figure_columns(rows, keys, summary.currency), [0])


def _grid_table(rows: pd.DataFrame, keys: list[str], summary: SweepSummary) -> TextTable | None:
    if rows.empty:
        return None
    title, rows = "Run" if len(rows) <= _MOST_RUNS else f"Run (the first {_MOST_RUNS})", rows.head(_MOST_RUNS)
    # Two keys may have the same words, so they are no keys of a dict.
    columns = [
        *(
            (
                input_label(label, summary),
                [_cell_value(label, cell, summary.currency) for cell in rows[label]],
            )
            for label in _swept_labels(rows)
        ),
        *_figure_columns(rows, keys, summary.currency).items(),
    ]
    lines = zip(rows["run"], *(cells for _, cells in columns), strict=True)
    return TextTable(
        title,
        tuple(head for head, _ in columns),
        tuple(TextRow(str(run), tuple(cells)) for run, *cells in lines),
    )


def _toll_charts(runs: pd.DataFrame, summary: SweepSummary, name: str) -> Iterator[Plot]:
    """Yield revenue and benefit against each toll that is a number, with the others as in the study."""
    tolls, solved = summary.best_tolls.get(name), runs[runs["failure"] == ""]
    for label in tolls.revenue.settings if tolls else ():
        rows = solved[solved["kind"].isin(["central", "one_at_a_time"])]
        given = (
            rows[label]
            .astype(object)
            .where(rows["kind"] != "central", str(summary.central_values.get(label)))
        )
        rows = (
            rows.assign(toll=pd.to_numeric(given, errors="coerce")).dropna(subset="toll").sort_values("toll")
        )
        if len(rows) < 2:
            continue
        scale, x = (
            scale_for([*rows["revenue"], *rows["annual_benefit"]], least=2),
            rows["toll"].to_numpy(float),
        )
        series = (
            Series(TITLES[key], mark, x, rows[key].to_numpy(float) / scale.size, colour)
            for key, colour in (("annual_benefit", GAIN), ("revenue", LOSS))
            for mark in ("line", "dots")
        )
        unit = (
            unit_of(key_parts(label), summary.currency)
            if label == swept_key(label)
            else "Factor on the study's toll"
        )
        title = f"{input_label(label, summary)}: revenue and benefit"
        yield Plot(title, scale.unit(summary.currency, "a year"), unit, tuple(series), whole_x=False)


def _tornado_chart(rows: pd.DataFrame, key: str, central: float | None, summary: SweepSummary) -> Bars | None:
    if central is None:
        return None
    change, scale, currency = f"{key}_change", scale_for([central, *rows[key]], digits=3), summary.currency
    bars = []
    for label, changes in rows.groupby("key", sort=False):
        solved = changes.dropna(subset=change).sort_values(change, kind="stable")
        ends = solved.iloc[sorted({0, len(solved) - 1})] if len(solved) else solved
        texts = [
            f"{scale(end[key])} at {_cell_value(str(label), end['value'], currency)}"
            for end in ends.to_dict("records")
        ]
        texts += [f"{len(changes) - len(solved)} failed"] if len(solved) < len(changes) else []
        spans = tuple(Span(0, end, GAIN if end > 0 else LOSS) for end in ends[change])
        bar = Bar(input_label(str(label), summary), spans or (Span(0, 0, NEUTRAL),), "; ".join(texts))
        bars.append((np.ptp([0, *ends[change]]), bar))
    return Bars(
        f"{TITLES[key]}, with one input changed at a time",
        f"{scale.unit(currency)}; the line is the central case, {scale(central)}".removeprefix("; "),
        tuple(bar for _, bar in sorted(bars, key=lambda entry: -entry[0])),
        "Each input has a bar for its lowest result and one for its highest, with the values that gave them.",
    )


def _spread_chart(values: pd.Series, key: str, currency: str) -> Plot | None:
    ordered = np.sort(values.dropna().to_numpy(float))
    if ordered.size < 2:
        return None
    line = Series("", "line", ordered, 100 * (np.arange(ordered.size) + 0.5) / ordered.size, GAIN)
    label = TITLES[key] + (f", {currency}" if currency else "")
    return Plot(f"{TITLES[key]} over the draws", "% of solved draws below", label, (line,), whole_x=False)


def _variance_chart(rows: pd.DataFrame, key: str, summary: SweepSummary) -> Bars | None:
    if rows.empty:
        return None
    bars = [
        Bar(input_label(label, summary), (Span(0, share, GAIN),), f"{share:.1%}")
        for label, share in rows.iloc[:-1].sort_values("share", ascending=False)[["key", "share"]].to_numpy()
    ]
    rest = rows["share"].iloc[-1]
    bars.append(Bar("Unexplained", (Span(0, rest, NEUTRAL),), f"{rest:.1%}"))
    note = "Each share is what an input explains alone. What inputs do only together is left unexplained."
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
    note = f"The {len(shown)} regions most affected." if len(shown) < len(rows) else ""
    note += " Brackets allow for the draws that failed." if rows["missing"].any() else ""
    unit = f"{scale.unit(currency, 'a year')}, from 5% to 95% of the draws"
    return Bars("Each region's gain", unit, tuple(bars), note.strip())

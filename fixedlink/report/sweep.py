"""The results of a sweep, and their folder."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console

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
from fixedlink.report.tables import json_text, write_csv
from fixedlink.report.terminal import console_table, console_text
from fixedlink.results.folder import FORMAT, FORMAT_VERSION, PAGE, SUMMARY, check_folder, files_in, replacing
from fixedlink.rounding import money, ratio, scale_for

TITLES = {"annual_benefit": "Annual benefit", "npv": "Net present value", "bcr": "Benefit-cost ratio"}
MOST_ROWS = 20
_MOST_REASONS = 5
_ANSWERS = {
    "build": ("yes", "Worth building, on the central figures."),
    "do_not_build": ("no", "Not worth building, on the central figures."),
    "withheld": ("withheld", "Verdict withheld."),
}


def _percent(share: float) -> str:
    """Rounding must not turn a small chance into none, or a large one into certainty."""
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def _chance(row: Any) -> str:
    if np.isnan(row["chance"]):
        return "unknown"
    bounds = f" ({_percent(row['chance_lowest'])} to {_percent(row['chance_highest'])})"
    return _percent(row["chance"]) + (bounds if row["missing"] else "")


def failed(summary: dict[str, Any]) -> tuple[str, str] | None:
    """Return that runs failed, and what that means for the figures."""
    if not summary["failed"]:
        return None
    return (
        f"Incomplete: {summary['failed']:,} of {summary['runs']:,} runs failed.",
        "The figures leave them out, so a range may be too narrow or biased, and a better set may be missed. "
        "failures.csv has the causes.",
    )


def odds(figures: dict[str, Any]) -> str:
    """Return the chance that a project pays, in a sentence."""
    for key, claim in (("bcr", "The BCR exceeds 1"), ("annual_benefit", "The annual benefit is positive")):
        if "chance" in (row := figures[key]) and not np.isnan(row["chance"]):
            text = f"{claim} in {_percent(row['chance'])} of {row['draws'] - row['missing']:,} draws."
            return text + (
                f" Counting the {row['missing']:,} that gave no figure, the chance lies between "
                f"{_percent(row['chance_lowest'])} and {_percent(row['chance_highest'])}."
                if row["missing"]
                else ""
            )
    return ""


def ranges(figures: dict[str, Any], currency: str) -> TextTable:
    """Return a project's central figures and, if it has draws, their range."""
    columns = {"central": "Central"}
    if any("mean" in row for row in figures.values()):
        columns |= {"mean": "Mean", "p05": "5%", "median": "Median", "p95": "95%"}
    if any(row.get("missing") for row in figures.values()):
        columns |= {"p05_lowest": "5%, lowest", "p95_highest": "95%, highest"}
    rows = []
    for key, row in figures.items():
        if row["central"] is None:
            continue
        values = [row[column] for column in columns]
        scale = scale_for(values)
        cells = ["unknown" if np.isnan(own) else ratio(own) if key == "bcr" else scale(own) for own in values]
        unit = "" if key == "bcr" else scale.unit(currency)
        rows.append(TextRow(TITLES[key] + (f" ({unit})" if unit else ""), tuple(cells)))
    return TextTable("", tuple(columns.values()), tuple(rows))


def tornado(rows: pd.DataFrame, key: str, central: float, currency: str) -> Bars:
    change, scale = f"{key}_change", scale_for([central, *rows[key]], digits=3)
    bars = []
    for label, own in rows.groupby("key", sort=False):
        solved = own.dropna(subset=change).sort_values(change, kind="stable")
        ends = solved.iloc[sorted({0, len(solved) - 1})] if len(solved) else solved
        sign = "× " if str(label).endswith(" ×") else ""
        texts = [f"{scale(end[key])} at {sign}{shorten(end['value'], 16)}" for end in ends.to_dict("records")]
        texts += [f"{len(own) - len(solved)} failed"] if len(solved) < len(own) else []
        spans = tuple(Span(0, end, GAIN if end > 0 else LOSS) for end in ends[change])
        swing = np.ptp([0, *ends[change]])
        name = str(label).removesuffix(" ×")
        bars.append((swing, Bar(name, spans or (Span(0, 0, NEUTRAL),), "; ".join(texts))))
    return Bars(
        f"{TITLES[key]}, with one key changed at a time",
        f"{scale.unit(currency)}; the line is the central case, {scale(central)}".removeprefix("; "),
        tuple(bar for _, bar in sorted(bars, key=lambda own: -own[0])),
        "Each key has a bar for its lowest result and one for its highest, with the values that gave them.",
    )


def spread(values: pd.Series, key: str, currency: str) -> Plot | None:
    ordered = np.sort(values.dropna().to_numpy(float))
    if ordered.size < 2:
        return None
    line = Series("", "line", ordered, 100 * (np.arange(ordered.size) + 0.5) / ordered.size, GAIN)
    label = TITLES[key] + (f", {currency}" if currency else "")
    return Plot(f"{TITLES[key]} over the draws", "% of solved draws below", label, (line,), whole_x=False)


def variance(rows: pd.DataFrame, key: str) -> Bars | None:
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


def region_chart(rows: pd.DataFrame, currency: str) -> Bars | None:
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


def choice(design: dict[str, Any], currency: str) -> tuple[str, str]:
    """Return which set is best, and how sure that is."""
    budget, count = money(design["budget"], currency), f"{design['sets']:,}"
    answer = f"Build {' + '.join(design['best'])}." if design["best"] else "Build nothing."
    reason = (
        f"It costs {money(design['cost'], currency)} of a budget of {budget}, for an NPV of "
        f"{money(design['npv'], currency)}."
        if design["best"]
        else f"No set that was solved within the budget of {budget} has a positive NPV."
    )
    reason += (
        f" Every allowed set was tried: {count} in all."
        if design["method"] == "exhaustive"
        else f" This is a heuristic's answer, from {count} of the allowed sets: a better one may exist."
    )
    reason += f" {design['failed']:,} failed, and may be better." if design["failed"] else ""
    if design.get("verdict") == "withheld":
        best = " + ".join(design["best"]) or "nothing"
        doubts = " ".join(design["verdict_reasons"][:_MOST_REASONS])
        return "Verdict withheld.", f"On these figures, {best} is best. {reason} {doubts}"
    return answer, " ".join([reason, *design.get("verdict_reasons", [])[1:]])


def verdict(summary: dict[str, Any], name: str, runs: pd.DataFrame) -> tuple[str, str, str] | None:
    """Return the tone, answer and reasons of the central case, unless the sweep was stored without them."""
    if not (found := summary.get("verdicts", {}).get(name)):
        return None
    reasons = " ".join(found["verdict_reasons"][:_MOST_REASONS])
    if found["verdict"] != "withheld" and (withheld := int((runs["verdict"] == "withheld").sum())):
        reasons += (
            f" That is the central case: the verdict is withheld in {withheld:,} of {len(runs):,} runs."
        )
    return *_ANSWERS[found["verdict"]], reasons


def sets(rows: pd.DataFrame, currency: str, most: int = MOST_ROWS) -> TextTable:
    rows = rows.dropna(subset="npv").head(most)
    scale = scale_for(rows[["cost", "npv", "npv_apart"]].to_numpy().ravel())
    return TextTable(
        f"The best sets ({scale.unit(currency)})" if scale.unit(currency) else "The best sets",
        ("Cost", "NPV", "Sum of NPVs apart", "BCR"),
        tuple(
            TextRow(
                row.projects, (*map(scale, (row.cost, row.npv, row.npv_apart)), ratio(row.bcr)), total=not at
            )
            for at, row in enumerate(rows.itertuples())
        ),
    )


def grid(rows: pd.DataFrame, currency: str, most: int = 200) -> TextTable | None:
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


def project(summary: dict[str, Any], tables: dict[str, pd.DataFrame], name: str) -> dict[str, Any]:
    """Return what is shown of one project. Charts are of its NPV, or without one of its annual benefit."""
    figures, currency, runs = summary["projects"][name], summary["currency"], tables["runs"]
    key = "annual_benefit" if figures["npv"]["central"] is None else "npv"
    own = {title: rows[rows["project"] == name] for title, rows in tables.items() if "project" in rows}
    runs, central = own["runs"], figures[key]["central"]
    return {
        "verdict": verdict(summary, name, runs),
        "odds": odds(figures),
        "ranges": ranges(figures, currency),
        "tornado": tornado(own["tornado"], key, central, currency)
        if "tornado" in own and central is not None
        else None,
        "grid": grid(runs[runs["kind"] == "grid"], currency),
        "spread": spread(runs.loc[runs["kind"] == "draw", key], key, currency),
        "variance": variance(own["variance"].query("figure == @key"), key) if "variance" in own else None,
        "regions": region_chart(own["regions"], currency) if "regions" in own else None,
    }


_MOST_FAILURES = 50


def render_sweep_page(summary: dict[str, Any], tables: dict[str, pd.DataFrame]) -> str:
    design, currency, failures = summary["design"], summary["currency"], tables["failures"]
    page = templates().get_template("sweep.html")
    return page.render(
        summary=summary,
        failed=failed(summary),
        projects={name: project(summary, tables, name) for name in summary["projects"]},
        choice=choice(design, currency) if design else None,
        sets=sets(tables["sets"], currency) if design else None,
        failures=failures.head(_MOST_FAILURES).to_dict("records"),
        warnings=[note["text"] for note in summary["notes"] if note["kind"] == "warning"],
        others=[note["text"] for note in summary["notes"] if note["kind"] != "warning"],
        uncertain={key: json.dumps(own) for key, own in summary["sweep"]["uncertain"].items()},
    )


def show_sweep(
    summary: dict[str, Any], tables: dict[str, pd.DataFrame], folder: Path, console: Console
) -> None:
    def say(text: str, style: str = "") -> None:
        console.print(console_text(text, console, style), soft_wrap=True)

    for name in summary["projects"]:
        own = project(summary, tables, name)
        say(f"\n{name}", "bold underline")
        console.print(console_table(own["ranges"], console))
        if own["verdict"]:
            say(" ".join(own["verdict"][1:]), "bold")
        if own["odds"]:
            say(own["odds"], "bold")
        for chart in filter(None, (own["tornado"], own["variance"])):
            rows = tuple(TextRow(bar.label, (bar.text,)) for bar in chart.bars)
            console.print(
                console_table(
                    TextTable(chart.title, (chart.unit.replace("the line is ", ""),), rows), console
                )
            )
    if summary["design"]:
        console.print(console_table(sets(tables["sets"], summary["currency"], most=5), console))
        say(" ".join(choice(summary["design"], summary["currency"])), "bold")
    say(f"\nRuns: {summary['runs']:,}. Failed: {summary['failed']:,}. Found stored: {summary['resumed']:,}.")
    for row in tables["failures"].head(3).itertuples():
        say(f"Run {row.run} failed ({row.settings}): {row.failure}")
    for note in summary["notes"]:
        if note["kind"] == "warning":
            say(f"Warning: {note['text']}")
    if words := failed(summary):
        say(" ".join(words), "bold red")
    say(f"Results are in {folder}. Open {folder / PAGE}")


_FORMAT = f"{FORMAT}, of a sweep"


@dataclass(frozen=True, repr=False)
class SweepResults:
    summary: dict[str, Any]
    """As in `summary.json`."""
    tables: dict[str, pd.DataFrame]
    """By the names of their files."""

    def __repr__(self) -> str:
        counts = f"{self.summary['runs']:,} runs, {self.summary['failed']:,} failed"
        return f"<SweepResults {self.summary['title']!r}: {counts}; tables {', '.join(self.tables)}>"


def check_sweep_folder(folder: Path, tables: Collection[str]) -> None:
    """Raise `InputError` if a sweep could not be written there, or would replace what is not a sweep."""
    check_folder(folder, tables=tables)
    if (folder / SUMMARY).exists():  # ours, or the folder would have been refused
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
        if summary["format"] != _FORMAT:
            raise InputError(
                f"{folder} holds the results of a run or a check. Give the sweep a folder of its own with -o."
            )


def write_sweep(results: SweepResults, folder: Path) -> None:
    check_sweep_folder(folder, results.tables)
    with replacing(folder) as draft:
        for name, table in results.tables.items():
            write_csv(table, draft / f"{name}.csv")
        (draft / PAGE).write_text(render_sweep_page(results.summary, results.tables), encoding="utf-8")
        files = [SUMMARY, *files_in(draft)]
        summary = {"format": _FORMAT, "format_version": FORMAT_VERSION, **results.summary, "files": files}
        text = json_text(summary)
        (draft / SUMMARY).write_text(text + "\n", encoding="utf-8")

"""A screen's folder, and its rankings for the page and the terminal."""

from base64 import b64encode
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from rich.console import Console

from fixedlink.errors import InputError, Log
from fixedlink.gis.link_names import layers_and_ids
from fixedlink.report.exhibits import TextTable, text_table
from fixedlink.report.page import templates
from fixedlink.report.tables import write_csv, write_layer
from fixedlink.report.terminal import console_table, print_line
from fixedlink.results.folder import FORMAT, PAGE, check_folder, replacing, stored_format, write_summary
from fixedlink.results.screen import TABLES, ScreenResults, read_screen_summary, screen_entry
from fixedlink.rounding import money, scale_for, share

_FORMAT = f"{FORMAT}, of a screen"
MOST_ROWS = 15
_IN_THE_TERMINAL = 5
_ON_THE_PAGE = ("km", "Vehicles a day", "Volume over capacity", "Direct", "External")
_TRIED = {
    "candidates": ("Which new line is best?", "{0}, with a benefit of {1} a year{3}."),
    "closures": (
        "Which link would be missed most?",
        "Of those with a figure, {0}, whose loss would cost {2} a year.",
    ),
}
_MAPS = ("per_minute", "per_capacity", "wider", "candidates", "closures")


@dataclass(frozen=True)
class _Ranking:
    """A section of the page. Its map is of `worth`, which is by corridor, or by row of `lines`."""

    name: str
    question: str
    answer: str
    table: TextTable | None
    unit: str = ""
    worth: pd.Series | None = None
    lines: pd.DataFrame | None = None
    warnings: tuple[tuple[str, str], ...] = ()
    """Those of the table's own lines, each after its label."""


def check_screen_folder(folder: Path) -> None:
    """Raise `InputError` if a screen could not be written there, or would replace what is not a screen."""
    files = [*(f"{name}.gpkg" for name in TABLES), *(f"{name}.png" for name in _MAPS)]
    check_folder(folder, tables=TABLES, other_files=files)
    if stored_format(folder) not in (None, _FORMAT):
        raise InputError(f"{folder} holds the results of another command. Give the screen its own with -o.")


def write_screen(results: ScreenResults, outlines: gpd.GeoSeries | None, folder: Path) -> None:
    check_screen_folder(folder)
    rankings, log = list(_rankings(results, MOST_ROWS)), Log()
    pictures = _draw(results, rankings, outlines, log)
    summary = read_screen_summary(results.summary)
    summary = replace(summary, notes=[*summary.notes, *log.notes])
    failures = {
        name: table[table["failure"] != ""] for name, table in results.tables.items() if "failure" in table
    }
    page = (
        templates()
        .get_template("screen.html")
        .render(
            summary=summary,
            rankings=rankings,
            images={name: b64encode(png).decode("ascii") for name, png in pictures.items()},
            failures={
                name: list(zip(_labels(rows, False), rows["failure"].map(_first_line), strict=True))
                for name, rows in failures.items()
            },
            warnings=[note.text for note in summary.notes if note.kind == "warning"],
            others=[note.text for note in summary.notes if note.kind != "warning"],
        )
    )
    with replacing(folder) as draft:
        for name, table in results.tables.items():
            write_csv(table, draft / f"{name}.csv")
            if isinstance(table, gpd.GeoDataFrame) and len(table):
                write_layer(table, draft / f"{name}.gpkg")
        for name, png in pictures.items():
            (draft / f"{name}.png").write_bytes(png)
        (draft / PAGE).write_text(page, encoding="utf-8")
        write_summary(draft, _FORMAT, screen_entry(summary))


def _first_line(failure: str) -> str:
    """Each user class would repeat it."""
    return failure.partition("\n")[0]


def show_screen(results: ScreenResults, folder: Path, console: Console) -> None:
    for ranking in _rankings(results, _IN_THE_TERMINAL):
        print_line(console, f"\n{ranking.question}", "bold underline")
        print_line(console, ranking.answer)
        if ranking.table:
            heads, rows = ranking.table.heads, ranking.table.rows
            columns = {
                head: [row.cells[at] for row in rows]
                for at, head in enumerate(heads)
                if head not in _ON_THE_PAGE
            }
            console.print(
                console_table(text_table(ranking.table.title, [row.label for row in rows], columns), console)
            )
        for label, text in ranking.warnings[:1]:
            print_line(console, f"Warning on {label}: {text}")
        if len(ranking.warnings) > 1:
            print_line(console, "The page has the warnings on the other lines.")
    for note in read_screen_summary(results.summary).notes:
        if note.kind == "warning":
            print_line(console, f"Warning: {note.text}")
    print_line(console, f"Results are in {folder}. Open {folder / PAGE}")


def _draw(
    results: ScreenResults, rankings: list[_Ranking], outlines: gpd.GeoSeries | None, log: Log
) -> dict[str, bytes]:
    if not isinstance(corridors := results.tables["corridors"], gpd.GeoDataFrame):
        return {}
    from fixedlink.gis.draw import Lettering
    from fixedlink.gis.value_maps import CorridorMaps

    lettering, pictures, title = Lettering(), {}, read_screen_summary(results.summary).title
    maps = CorridorMaps(corridors, outlines, lettering)
    for ranking in rankings:
        if ranking.worth is not None:
            texts, worth = (ranking.question, title, ranking.unit), ranking.worth.to_numpy(float)
            if ranking.lines is None:
                pictures[ranking.name] = maps.of_corridors(*texts, worth).png()
            else:
                pictures[ranking.name] = maps.of_lines(*texts, ranking.lines.geometry, worth).png()
    lettering.report(log)
    return pictures


def _rankings(results: ScreenResults, most: int) -> Iterator[_Ranking]:
    summary = read_screen_summary(results.summary)
    corridors, currency = results.tables["corridors"], summary.currency
    yield _by_time(corridors, currency, most)
    if corridors["benefit_per_minute_wider"].notna().any():
        yield _by_wider_part(corridors, currency, most)
    yield _by_capacity(corridors, currency, summary.lane_km_cost, most)
    if "candidates" in results.tables:
        yield _tried("candidates", results.tables["candidates"], currency, most)
    if "closures" in results.tables:
        yield _tried("closures", results.tables["closures"], currency, most)


def _labels(rows: pd.DataFrame, numbered: bool = True) -> list[str]:
    """A name may be that of a long road, so the link is given too."""
    if "candidate" in rows:
        names = rows["candidate"].tolist()
    else:
        links = zip(rows["name"], layers_and_ids(rows), strict=True)
        names = [name if name == link else f"{name} ({link})" for name, link in links]
    return [f"{number}. {name}" if numbered else name for number, name in enumerate(names, 1)]


def _amounts(rows: pd.DataFrame, heads: dict[str, str], currency: str) -> dict[str, list[str]]:
    """Return the columns that have figures, at one scale, which the first head states."""
    heads = {column: head for column, head in heads.items() if rows[column].notna().any()}
    scale = scale_for(rows[list(heads)].to_numpy(float).ravel().tolist())
    unit = scale.unit(currency)
    return {
        head + f", {unit}" * (bool(unit) and not place): [
            "–" if np.isnan(value) else scale(value) for value in rows[column]
        ]
        for place, (column, head) in enumerate(heads.items())
    }


def _described(rows: pd.DataFrame) -> dict[str, list[str]]:
    return {
        "km": [f"{km:,.1f}" for km in rows["length_km"]],
        "Vehicles a day": [f"{vehicles:,.0f}" for vehicles in rows["vehicles_per_day"]],
    }


def _by_time(corridors: pd.DataFrame, currency: str, most: int) -> _Ranking:
    rows, worth = corridors.head(most), corridors["benefit_per_minute"]
    heads = {"benefit_per_minute": "A minute saved"}
    if corridors[["benefit_per_minute_wider", "benefit_per_minute_external"]].notna().any(axis=None):
        heads |= {f"benefit_per_minute_{part}": part.capitalize() for part in ("direct", "wider", "external")}
    answer = (
        f"On {_labels(rows, False)[0]}, where a minute saved each way is worth "
        f"{money(worth.iloc[0], currency)} a year. That is also the worth of each km, if every km is made a "
        "minute quicker."
    )
    if losing := int((worth < -1e-4 * worth.abs().max()).sum()):
        answer += f" On {losing:,} of the {len(corridors):,} corridors it is a loss, by the traffic drawn."
    table = text_table("Corridor", _labels(rows), _described(rows) | _amounts(rows, heads, currency))
    unit = f"A minute saved, {currency or 'money'} a year"
    return _Ranking("per_minute", "Where is time worth most?", answer, table, unit, worth)


def _by_wider_part(corridors: pd.DataFrame, currency: str, most: int) -> _Ranking:
    leading = corridors[corridors[["rank", "rank_without_wider"]].min(axis=1) <= MOST_ROWS]
    rise = (leading["rank_without_wider"] - leading["rank"]).abs()
    rows = leading.loc[rise[rise > 0].nlargest(most).index].sort_values("rank")
    question, top = "Does the wider economy change the order?", min(MOST_ROWS, len(corridors))
    if rows.empty:
        return _Ranking(
            "wider", question, f"No. The first {top} corridors have the same order without it.", None
        )
    entered = int((leading["rank_without_wider"] > MOST_ROWS).sum())
    answer = f"Yes. Of the first {top} corridors, {entered or 'none'} would not be among them without it."
    if not entered:
        answer = f"A little. The same {top} corridors come first, in another order."
    heads = {"benefit_per_minute": "A minute saved", "benefit_per_minute_wider": "Wider"}
    ranks = {"Rank": list(map(str, rows["rank"])), "Without it": list(map(str, rows["rank_without_wider"]))}
    table = text_table("Corridor", _labels(rows), ranks | _amounts(rows, heads, currency))
    unit = f"Wider part of a minute saved, {currency or 'money'} a year"
    return _Ranking("wider", question, answer, table, unit, rows["benefit_per_minute_wider"], rows)


def _by_capacity(corridors: pd.DataFrame, currency: str, lane_km_cost: float | None, most: int) -> _Ranking:
    question, unit = "Where is capacity worth most?", f"{currency or 'Money'} a year for each km"
    if lane_km_cost:
        worth, unit = corridors["lane_return"] * lane_km_cost, f"A lane-km, {currency or 'money'} a year"
    else:
        worth = corridors["benefit_per_capacity_km"]
    rows = corridors.loc[worth[worth > 0].nlargest(most).index]
    if rows.empty:
        return _Ranking("per_capacity", question, "Nowhere. No corridor would gain from more.", None)
    columns = _described(rows) | {"Volume over capacity": [f"{load:.2f}" for load in rows["saturation"]]}
    if lane_km_cost:
        columns |= _amounts(rows, {"lane_benefit": "Benefit a year"}, currency)
        columns |= _amounts(rows, {"lane_cost": "Cost"}, currency)
        columns["Return"] = list(map(share, rows["lane_return"]))
        gain = f"a lane more each way would return about {columns['Return'][0]} of its cost a year, at "
        gain += f"{money(lane_km_cost, currency)} a lane-km. That is an estimate: run it as a project."
    else:
        columns |= _amounts(rows, {"benefit_per_capacity_km": "For each km"}, currency)
        gain = f"room for one more car an hour each way is worth {money(worth.max(), currency)} a km a year."
    answer, table = (
        f"On {_labels(rows, False)[0]}, where {gain}",
        text_table("Corridor", _labels(rows), columns),
    )
    return _Ranking("per_capacity", question, answer, table, unit, worth)


def _tried(name: str, table: pd.DataFrame, currency: str, most: int) -> _Ranking:
    (question, answer), table = _TRIED[name], table[table["estimate"].notna()]
    if table.empty:
        return _Ranking(name, question, "None has a figure.", None)
    rows, worth = (
        table.head(max(most, table["annual_benefit"].count())),
        table["annual_benefit"].fillna(table["estimate"]),
    )
    columns = _amounts(rows, {"estimate": "Quick estimate", "annual_benefit": "Solved exactly"}, currency)
    by_return = ""
    if "cost" in rows and rows["cost"].notna().any():
        by_return = f", which at {share(rows['first_year_return'].iloc[0])} of its cost is the highest return"
        columns |= _amounts(rows, {"cost": "Cost"}, currency) | {
            "Return": list(map(share, rows["first_year_return"]))
        }
    answer = answer.format(
        _labels(rows, False)[0], money(worth.iloc[0], currency), money(-worth.iloc[0], currency), by_return
    )
    if np.isnan(rows["annual_benefit"].iloc[0]):
        answer += " That is only an estimate."
    if rows["warnings"].iloc[0]:
        answer += " Read the warning on it, below."
    shown = text_table("Line", _labels(rows), columns)
    warnings = tuple(own for own in zip(_labels(rows), rows["warnings"], strict=True) if own[1])
    return _Ranking(
        name, question, answer, shown, f"Benefit, {currency or 'money'} a year", worth, table, warnings
    )

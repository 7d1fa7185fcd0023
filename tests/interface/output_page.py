"""The page that lists every output file's columns, and the pages that must explain them."""

import re
from collections import defaultdict

from tests.interface.pages import link_from_reference

_PLANTS = "vintage vintage-network"
# Where a file is explained, if not in results.md alone.
PAGES = {
    **dict.fromkeys(["sectors", "countries", "country_sectors", "border"], "economy"),
    **dict.fromkeys(["households", "varieties", "funding"], "economy-options"),
    **dict.fromkeys(["markets", "labour"], _PLANTS),
    **dict.fromkeys(["labour_limits", "consumption", "market_paths", "vintage_paths"], "vintage"),
    **dict.fromkeys(["decay", "fit", "interregional_table"], "estimation"),
    **dict.fromkeys(["fit_counts", "fit_groups", "fit_screenlines", "fit_flows"], "observed"),
    **dict.fromkeys(["fit_journey_times", "fit_trip_lengths", "outcomes"], "observed"),
    **dict.fromkeys(["fitted", "trip_end_factors", "trip_length_change"], "calibration results"),
    "regions": f"results economy-options commuting dynamics {_PLANTS}",
    "trade": f"results {_PLANTS}",
    **dict.fromkeys(["parties", "toll_revenue", "finance"], "business-case"),
    "options": "appraisal",
    "period_benefits": "results appraisal",
    "cash_flow": "results appraisal business-case",
    "modelled_years": "results years",
    **dict.fromkeys(["commuting", "agglomeration"], "commuting"),
    "scenarios": "usage",
    "trips_by_period": "results network",
    "carriers": "vintage-network",
    "gateways": "gateways",
    "paths": "dynamics dynamics-saving dynamics-growth",
    "path_benefits": "dynamics",
    "plant_adjustments": "vintage-calibrated",
    "summary": "results appraisal business-case commuting usage validation observed vintage "
    "dynamics dynamics-saving dynamics-growth",
}
_BY_COMMAND = {"assign": "formats", "check": "usage", "sweep": "sweep", "screen": "screen"}
_INTRODUCTION = """# Every column of the results

Each row links to the pages that say what its columns mean. A study writes only the files and columns that its
model has. `NAME`, `VEHICLE`, `FACTOR` and `KEY` stand for each of yours, and `CHECK` for each
[identity](../validation.md#identities). A column that ends in `_*` comes twice, with `_before` and `_after`.
A JSON file has a row for each table within it.

<!-- Generated from runs of small studies by: python -m tests.interface.generated -->
"""


def by_file(lines):
    files = defaultdict(dict)
    for file, _, column in (line.partition(": ") for line in lines):
        column = re.sub(r"(?<=before|_after)_(truck|van)$", "_VEHICLE", column)
        column = re.sub(r"(?<=.)_(labour|capital)$", "_FACTOR", column) if "regions" in file else column
        column = re.sub(r"\.checks\.\w+", ".checks.CHECK", column)
        column = "KEY" if file == "sweep/runs.csv" and "." in column else column
        if column and column != "geometry" and not file.startswith("plot_"):
            files[file][column] = None
    return {file: list(columns) for file, columns in files.items()}


def command_of(file):
    return next((command for command in _BY_COMMAND if file.startswith(command)), "run")


def pages_of(file):
    stem = file.removeprefix("NAME/").partition(".")[0]
    return (_BY_COMMAND.get(command_of(file)) or PAGES.get(stem, "results")).split()


def _paired(columns):
    twice = {own[:-7] for own in columns if own.endswith("_before") and f"{own[:-7]}_after" in columns}
    stems = ((re.sub(r"_(before|after)$", "", own), own) for own in columns)
    return dict.fromkeys(f"{stem}_*" if stem in twice and stem != own else own for stem, own in stems)


def _rows(file, columns):
    """A JSON file has a row for each of its tables."""
    tables = defaultdict(list)
    for column in columns:
        table, _, key = column.rpartition(".") if file.endswith(".json") else ("", "", column)
        table, key = (
            (table, key) if key != "NAME" else (table.rpartition(".")[0], ".".join(column.split(".")[-2:]))
        )
        tables[table].append(key)
    links = ", ".join(map(link_from_reference, pages_of(file)))
    name = re.sub(r"^(check/|sweep/|screen/|assign )", "", file)
    for table, keys in sorted(tables.items()):
        place, see = (f"&emsp;`{table}`", "") if table else (f"`{name}`", links)
        yield f"| {place} | {', '.join(f'`{key}`' for key in _paired(keys))} | {see} |"


def page(lines):
    files, parts = by_file(lines), [_INTRODUCTION]
    for command in ("run", "sweep", "screen", "check", "assign"):
        parts += [f"## `{command}`\n", "| File | Columns | See |", "| --- | --- | --- |"]
        for file in sorted(files, key=lambda own: (own.endswith(".json"), own.startswith("NAME"), own)):
            parts += _rows(file, files[file]) if command_of(file) == command else []
        parts.append("")
    return "\n".join(parts)


def unexplained(lines, read):
    """Return the columns that none of their pages names. `read` gives a page's text."""
    missing = []
    for file, columns in by_file(lines).items():
        named = set(
            re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", "\n".join(map(read, pages_of(file))))))
        )
        for column in columns:
            key = [part for part in column.split(".") if not part.isupper()][-1:]
            stems = [re.sub(r"_(before|after)$", "", own) for own in key]
            if key and not {*key, *stems, f"{stems[0]}_"} & named:
                missing.append(f"{file}: {column}")
    return missing

"""The results of a sweep, and their folder."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fixedlink.errors import InputError
from fixedlink.report.strict_json import json_text
from fixedlink.report.sweep_page import render_page
from fixedlink.report.tables import write_csv
from fixedlink.results.folder import FORMAT, FORMAT_VERSION, PAGE, SUMMARY, check_folder, files_in, replacing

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
        (draft / PAGE).write_text(render_page(results.summary, results.tables), encoding="utf-8")
        files = [SUMMARY, *files_in(draft)]
        summary = {"format": _FORMAT, "format_version": FORMAT_VERSION, **results.summary, "files": files}
        text = json_text(summary)
        (draft / SUMMARY).write_text(text + "\n", encoding="utf-8")

"""The results of a sweep, and the only writer and reader of the keys of its `summary.json`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from math import nan
from typing import Any

import pandas as pd

from fixedlink.appraisal.appraisal import Ruling
from fixedlink.errors import Note


@dataclass(frozen=True)
class FigureRange:
    """A figure in the central case, and over the draws if there are any. NaN is unknown."""

    central: float | None
    mean: float = nan
    p05: float = nan
    median: float = nan
    p95: float = nan
    p05_lowest: float = nan
    p95_highest: float = nan
    chance: float = nan
    """That a ratio exceeds 1, or an amount 0."""
    chance_lowest: float = nan
    chance_highest: float = nan
    draws: int = 0
    missing: int = 0
    """The draws that gave no figure. The bounds called lowest and highest hold whatever those would be."""


@dataclass(frozen=True)
class BestSet:
    """The projects to build within a budget, and how many `sets` were tried to find them."""

    budget: float
    method: str
    proven_best: bool
    best: list[str]
    cost: float
    npv: float
    sets: int
    failed: int
    ruling: Ruling


@dataclass(frozen=True)
class SweepSummary:
    title: str
    currency: str
    version: str
    runs: int
    failed: int
    resumed: int
    projects: dict[str, dict[str, FigureRange]]
    """By project and figure."""
    verdicts: dict[str, Ruling]
    design: BestSet | None
    validation: str
    sweep: dict[str, Any]
    """The keys of `[sweep]`."""
    notes: list[Note]
    overrides: dict[str, Any]
    digests: dict[str, str]


@dataclass(frozen=True, repr=False)
class SweepResults:
    summary: dict[str, Any]
    """As in `summary.json`."""
    tables: dict[str, pd.DataFrame]
    """By the names of their files."""

    def __repr__(self) -> str:
        summary = read_sweep_summary(self.summary)
        counts = f"{summary.runs:,} runs, {summary.failed:,} failed"
        return f"<SweepResults {summary.title!r}: {counts}; tables {', '.join(self.tables)}>"


def sweep_entry(summary: SweepSummary) -> dict[str, Any]:
    def ruling_entry(ruling: Ruling) -> dict[str, Any]:
        return {"verdict": ruling.verdict, "verdict_reasons": list(ruling.reasons)}

    design = vars(summary.design).copy() if summary.design else {}
    return vars(summary) | {
        "projects": {
            name: {
                key: asdict(span) if span.draws else {"central": span.central} for key, span in ranges.items()
            }
            for name, ranges in summary.projects.items()
        },
        "verdicts": {name: ruling_entry(ruling) for name, ruling in summary.verdicts.items()},
        "design": design | ruling_entry(ruling) if (ruling := design.pop("ruling", None)) else None,
        "validation": {"status": summary.validation},
        "notes": [asdict(note) for note in summary.notes],
    }


def read_sweep_summary(entry: Mapping[str, Any]) -> SweepSummary:
    def with_ruling(keys: Mapping[str, Any]) -> dict[str, Any]:
        others = {key: value for key, value in keys.items() if not key.startswith("verdict")}
        return others | {"ruling": Ruling(keys["verdict"], keys["verdict_reasons"])}

    typed = {
        "projects": {
            name: {key: FigureRange(**span) for key, span in ranges.items()}
            for name, ranges in entry["projects"].items()
        },
        "verdicts": {name: with_ruling(keys)["ruling"] for name, keys in entry["verdicts"].items()},
        "design": entry["design"] and BestSet(**with_ruling(entry["design"])),
        "validation": entry["validation"]["status"],
        "notes": [Note(**note) for note in entry["notes"]],
    }
    return SweepSummary(**{key: typed.get(key, entry[key]) for key in SweepSummary.__annotations__})

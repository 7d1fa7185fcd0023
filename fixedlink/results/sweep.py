"""The results of a sweep, and the only writer and reader of the keys of its `summary.json`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from math import nan
from typing import Any, ClassVar

import pandas as pd

from fixedlink.appraisal.appraisal import Ruling
from fixedlink.errors import Note
from fixedlink.results.results import Description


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
class TollRun:
    FIGURES: ClassVar = (
        "revenue",
        "vehicles_per_day",
        "toll_revenue_change",
        "annual_benefit",
        "npv",
        "verdict",
    )

    run: int
    settings: dict[str, Any]
    """By the label of each toll that was varied. `None` is the study's own, where that is no one value."""
    at_edge: bool
    """Whether one of them is the highest that was solved, or the lowest and above 0."""
    revenue: float | None
    vehicles_per_day: float | None
    toll_revenue_change: float | None
    annual_benefit: float | None
    npv: float | None
    verdict: str


@dataclass(frozen=True)
class BestTolls:
    """Of the `runs` that differ in tolls alone, those that give a project most revenue and most worth."""

    revenue: TollRun
    welfare: TollRun
    runs: int
    failed: int
    baseline_moves: bool
    """Whether the tolls also move the do-minimum's traffic."""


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
    # Earlier versions wrote none of the rest.
    descriptions: dict[str, Description] = field(default_factory=dict)
    unranked: dict[str, str] = field(default_factory=dict)
    """Why each of these projects cannot be named best."""
    central_values: dict[str, Any] = field(default_factory=dict)
    """By the label of each key of `vary`."""
    best_tolls: dict[str, BestTolls] = field(default_factory=dict)

    @property
    def titles(self) -> dict[str, str]:
        return {name: self.descriptions.get(name, Description(name)).title for name in self.projects}


def swept_key(label: str) -> str:
    """The label of a factor is its key and a sign."""
    return label.removesuffix(" ×")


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
        "descriptions": {name: asdict(text) for name, text in summary.descriptions.items()},
        "best_tolls": {name: asdict(tolls) for name, tolls in summary.best_tolls.items()},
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
        "descriptions": {name: Description(**text) for name, text in entry.get("descriptions", {}).items()},
        "best_tolls": {
            name: BestTolls(**tolls | {aim: TollRun(**tolls[aim]) for aim in ("revenue", "welfare")})
            for name, tolls in entry.get("best_tolls", {}).items()
        },
    }
    return SweepSummary(
        **{key: typed.get(key, entry[key]) for key in SweepSummary.__annotations__ if key in entry}
    )

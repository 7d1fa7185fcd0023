"""What a screen finds."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from fixedlink.errors import Note

TABLES = ("link_values", "corridors", "candidates", "closures")


@dataclass(frozen=True)
class ScreenSummary:
    title: str
    currency: str
    version: str
    validation: str
    lane_km_cost: float | None
    notes: list[Note]
    overrides: dict[str, Any]
    digests: dict[str, str]


@dataclass(frozen=True, repr=False)
class ScreenResults:
    summary: dict[str, Any]
    """As in `summary.json`."""
    tables: dict[str, pd.DataFrame]
    """By the names of their files. They have geometry if the network has."""

    def __repr__(self) -> str:
        return f"<ScreenResults {read_screen_summary(self.summary).title!r}: tables {', '.join(self.tables)}>"


def screen_entry(summary: ScreenSummary) -> dict[str, Any]:
    notes = [asdict(note) for note in summary.notes]
    return vars(summary) | {"validation": {"status": summary.validation}, "notes": notes}


def read_screen_summary(entry: dict[str, Any]) -> ScreenSummary:
    typed: dict[str, Any] = {
        "validation": entry["validation"]["status"],
        "notes": [Note(**note) for note in entry["notes"]],
    }
    return ScreenSummary(**entry | typed)

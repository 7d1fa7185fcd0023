"""What a screen finds."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

TABLES = ("link_values", "corridors", "candidates", "closures")


@dataclass(frozen=True, repr=False)
class ScreenResults:
    summary: dict[str, Any]
    """As in `summary.json`."""
    tables: dict[str, pd.DataFrame]
    """By the names of their files. They have geometry if the network has."""

    def __repr__(self) -> str:
        return f"<ScreenResults {self.summary['title']!r}: tables {', '.join(self.tables)}>"

"""The list of a study's values for a reader: each with its unit, grouped by what it rests on."""

from dataclasses import dataclass

import pandas as pd

from fixedlink.report.wording import capitalised
from fixedlink.results.parameters import ASSUMED, DEFAULT, FITTED, SETTING, SOURCED

_BASES = {
    SOURCED: "The study names a source for each of these.",
    FITTED: "These were fitted to observations.",
    ASSUMED: "These are the modeller's own judgement, or the study names no source for them.",
    DEFAULT: "The study does not give these, so they have the program's defaults.",
}


@dataclass(frozen=True)
class InputGroup:
    basis: str
    meaning: str
    count: int
    by_reference: dict[str, list[tuple[str, str, str]]]
    """Each value's name, figure and unit."""


def input_groups(parameters: pd.DataFrame | None) -> list[InputGroup]:
    """Return the numbers and the files. Results of earlier versions do not say what those rest on."""
    if parameters is None or "basis" not in parameters:
        return []
    is_setting = (parameters["basis"] == SETTING) | (
        (parameters["basis"] == DEFAULT) & (parameters["unit"] == "")
    )
    groups = []
    for basis, meaning in _BASES.items():
        rows = parameters[(parameters["basis"] == basis) & ~is_setting]
        count, rows = len(rows), _merged(rows) if basis == DEFAULT else rows
        # A fitted value's reference is that of where the fit began.
        references = rows["reference"].where(rows["basis"] != FITTED, "")
        by_reference = {
            str(reference): [
                (capitalised(row.name), _figure(row.value, row.unit), row.unit) for row in own.itertuples()
            ]
            for reference, own in sorted(rows.groupby(references, sort=False), key=lambda group: not group[0])
        }
        groups.append(InputGroup(basis, meaning, count, by_reference))
    return groups


def _merged(rows: pd.DataFrame) -> pd.DataFrame:
    """Give one row for a default that many tables share, as link types do."""
    words = rows["name"].str.replace(r" \(.*", "", regex=True)
    groups = rows.groupby([words, "value", "unit"], sort=False)
    counts = groups["key"].transform("size")
    names = rows["name"].where(counts == 1, words + " (in " + counts.astype(str) + " places)")
    return rows.assign(name=names)[groups.cumcount() == 0]


def _figure(text: str, unit: str) -> str:
    if not unit:
        return text
    try:
        value = float(text)
    except ValueError:
        return text.strip("[]")
    return text if unit.startswith("calendar") else f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"

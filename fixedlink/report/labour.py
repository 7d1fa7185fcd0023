"""What the page says of jobs, commuting, rents and the sources of the wider impact."""

from typing import Any

import pandas as pd

from fixedlink.report.exhibits import TextTable, text_table
from fixedlink.results.results import ProjectOutputs
from fixedlink.results.summary import appraisal_of
from fixedlink.rounding import money, percent_scale, scale_for

MAP_TITLES = {"jobs": "Jobs", "resident_workers": "Resident workers", "rents": "Rents"}
_MOST_ROWS = 10


def percent_changes(regions: pd.DataFrame) -> dict[str, pd.Series]:
    """Return those that the regions have, by their maps' names."""
    changes = {
        name: 100 * (regions[f"{name}_after"] / regions[f"{name}_before"] - 1)
        for name in ("jobs", "resident_workers")
        if f"{name}_after" in regions
    }
    return changes | ({"rents": regions["rent_change_percent"]} if "rent_change_percent" in regions else {})


def page_parts(project: ProjectOutputs, currency: str) -> dict[str, Any]:
    regions, tables = project.regions, project.tables
    if regions is None or not ((changes := percent_changes(regions)) or "agglomeration" in tables):
        return {"labour": None}
    moved = [name for name, change in changes.items() if change.abs().max() > 1e-9]
    shown = [
        _region_table(regions, moved),
        _commuting_table(tables["commuting"]) if "commuting" in tables else None,
    ]
    parts = {
        "lead": _word_changes(project, regions, currency),
        "tables": list(filter(None, shown)),
        "maps": moved,
    }
    return {"labour": parts}


def _word_changes(project: ProjectOutputs, regions: pd.DataFrame, currency: str) -> str:
    sentences, steps = [], appraisal_of(project).waterfall or {}

    def moves(amount: float, up: str, down: str) -> str:
        return f"{up if amount >= 0 else down} {money(abs(amount), currency)}"

    if "jobs_after" in regions:
        moved = round((regions["jobs_after"] - regions["jobs_before"]).clip(lower=0).sum())
        jobs = "no job moves" if not moved else "1 job moves" if moved == 1 else f"{moved:,} jobs move"
        sentences.append(f"On balance, {jobs} from one region to another.")
    if (gains := project.tables.get("agglomeration")) is not None:
        sentences.append(
            "With jobs where they were, the change in access to them "
            f"{moves(gains['from_costs'].sum(), 'raises output by', 'lowers output by')} a year. The jobs "
            f"that move {moves(gains['from_jobs'].sum(), 'add', 'take away')}."
        )
    if wedge := steps.get("tax_wedge"):
        pay = "better" if wedge > 0 else "lower"
        tax = moves(wedge, "rises by", "falls by")
        sentences.append(f"Work moves to {pay} pay on the whole, so the tax on it {tax} a year.")
    if "rent_gain" in regions:
        rents = moves(regions["rent_gain"].sum(), "gain", "lose")
        sentences.append(f"Through rents, the owners of housing {rents} a year, which is a transfer.")
    return " ".join(sentences)


def _region_table(regions: pd.DataFrame, moved: list[str]) -> TextTable | None:
    changes = {
        f"{MAP_TITLES[name]}, %": change for name, change in percent_changes(regions).items() if name in moved
    }
    if "access_change_percent" in regions:
        changes["Access to jobs, %"] = regions["access_change_percent"]
    if not changes:
        return None
    rows = next(iter(changes.values())).abs().nlargest(_MOST_ROWS).index
    columns = {
        head: percent_scale(change[rows]).column(change[rows], "+") for head, change in changes.items()
    }
    return text_table("Regions that change most", regions.loc[rows, "region"], columns)


def _commuting_table(commuting: pd.DataFrame) -> TextTable | None:
    between = commuting[commuting["origin"] != commuting["destination"]]
    change = between["workers_after"] - between["workers_before"]
    if not len(rows := change.abs().nlargest(_MOST_ROWS).index):
        return None
    shown = between.loc[rows]
    scale = scale_for(change[rows], digits=2, least=float("inf"))
    columns = {"Without": scale.column(shown["workers_before"]), "With": scale.column(shown["workers_after"])}
    labels = shown["origin"].astype(str) + " to " + shown["destination"].astype(str)
    return text_table(
        "Commuters, from home to work", labels, columns | {"Change": scale.column(change[rows], "+")}
    )

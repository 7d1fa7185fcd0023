"""The tables and sentences on who gains from a project, and on who uses it."""

from typing import Any

import pandas as pd

from fixedlink.report.exhibits import TextRow, TextTable, text_table
from fixedlink.results.results import ProjectOutputs
from fixedlink.results.summary import appraisal_of
from fixedlink.rounding import how_many, money, percent_scale, scale_for

_MOST_LINKS = 8


def page_parts(project: ProjectOutputs, currency: str) -> dict[str, Any]:
    return {
        "winners": word_winners(project, currency),
        "gains": regional_tables(project, currency),
        "link_changes": link_change_table(project.links),
    }


def word_winners(project: ProjectOutputs, currency: str) -> str:
    """Return who gains and loses most, in a sentence or two."""
    appraisal = appraisal_of(project)
    if appraisal.within_noise:
        return "The total benefit cannot be told from zero, so the figures below may be numerical noise."
    if project.regions is not None and project.gains is None:
        return "This model does not say what each region gains."
    if project.regions is None:
        benefits = {name: users.user_benefit for name, users in appraisal.classes.items()}
        values, kind = pd.Series(benefits, dtype=float), "user classes"
    else:
        values, kind = project.regions.set_index("region")["ev"], "regions"
    gain, lose = int((values > 0).sum()), int((values < 0).sum())
    sentences = []
    if len(values) > 1:
        sentences.append(f"Of {len(values):,} {kind}, {how_many(gain, 'gain')} and {how_many(lose, 'lose')}.")
    most = " most:" if len(values) > 1 else ""
    if gain:
        sentences.append(f"“{values.idxmax()}” gains{most} {money(values.max(), currency)} a year.")
    if lose:
        sentences.append(f"“{values.idxmin()}” loses{most} {money(-values.min(), currency)} a year.")
    return " ".join(sentences)


def gains_table(title: str, frame: pd.DataFrame, currency: str) -> TextTable:
    """Return the equivalent variation of regions or groups, which the first column names."""
    scale, percent = scale_for(frame["ev"]), percent_scale(frame["ev_percent"])
    columns = {
        f"EV, {scale.unit(currency, 'a year')}": scale.column(frame["ev"], "+"),
        "% of income": percent.column(frame["ev_percent"], "+"),
    }
    if "ev_per_head" in frame:
        per_head = scale_for(frame["ev_per_head"], digits=3, least=1000)
        columns[per_head.unit(currency, "a head")] = per_head.column(frame["ev_per_head"], "+")
    return text_table(title, frame.iloc[:, 0], columns)


def regional_tables(project: ProjectOutputs, currency: str) -> list[TextTable]:
    """Return the gains of groups or countries, and then of every region."""
    if project.regions is None or project.gains is None:
        return []
    groups, countries = project.groups, project.tables.get("countries")
    if groups is not None and countries is not None and set(groups["group"]) == set(countries["country"]):
        groups = None
    ranked = project.regions.sort_values("ev", ascending=False, kind="stable")
    regions = ranked.filter(["region", "ev", "ev_percent", "ev_per_head"])
    frames = {"Country": countries, "Group": groups, "Region": regions}
    return [gains_table(title, frame, currency) for title, frame in frames.items() if frame is not None]


def link_change_table(links: pd.DataFrame | None) -> TextTable | None:
    """Return the links whose traffic rises and falls most. A split one shows its piece that changes most."""
    if links is None:
        return None
    before, after = "vehicles_per_day_before", "vehicles_per_day_after"
    ends = links[["from_node", "to_node"]]
    piece = [links["layer"], links["link_id"].astype(str), ends.min(axis=1), ends.max(axis=1)]
    sums = links[[before, after]].groupby(piece, sort=False, observed=True).sum()
    sums["change"] = sums[after] - sums[before]
    sums = sums[sums["change"].abs() >= 0.5].sort_values("change", key=abs, ascending=False, kind="stable")
    sums = sums.groupby(level=[0, 1], observed=True).head(1)
    rises, falls = sums[sums["change"] > 0], sums[sums["change"] < 0]
    shown = pd.concat([rises[: _MOST_LINKS // 2], falls[: _MOST_LINKS // 2]])
    rows = tuple(
        TextRow(f"{layer} {link}", (f"{old:,.0f}", f"{new:,.0f}", f"{change:+,.0f}"))
        for (layer, link, *_), old, new, change in shown.itertuples()
    )
    return TextTable("Layer and link", ("Without", "With", "Change"), rows) if rows else None

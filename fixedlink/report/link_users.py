"""The tables and sentences on where the traffic goes, and on who uses a project's links."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fixedlink.errors import listing
from fixedlink.gis.link_names import given_names, layers_and_ids, link_names
from fixedlink.report.exhibits import TextRow, TextTable
from fixedlink.results.results import ProjectOutputs
from fixedlink.results.summary import appraisal_of
from fixedlink.rounding import share

_MOST_LINKS = 8
_MOST_PAIRS = 4


def link_change_table(links: pd.DataFrame | None) -> TextTable | None:
    """Return the links whose traffic rises and falls most. A named road or a split link is listed once."""
    if links is None:
        return None
    before, after = "vehicles_per_day_before", "vehicles_per_day_after"
    ends = links[["from_node", "to_node"]]
    piece = [links["layer"], given_names(links), layers_and_ids(links), ends.min(axis=1), ends.max(axis=1)]
    sums = links[[before, after]].groupby([part.to_numpy() for part in piece], sort=False).sum()
    sums = sums.rename_axis(["layer", "name", "link", "start", "end"]).reset_index()
    sums["change"] = sums[after] - sums[before]
    sums = sums[sums["change"].abs() >= 0.5].sort_values("change", key=abs, ascending=False, kind="stable")
    sums = sums.drop_duplicates("link").assign(rises=sums["change"] > 0)
    sums = sums[(sums["name"] == "") | ~sums.duplicated(["layer", "name", "rises"])]
    shown = pd.concat([sums[sums["rises"] == rises][: _MOST_LINKS // 2] for rises in (True, False)])
    rows = tuple(
        TextRow(f"{name} ({link})" if name else link, (f"{old:,.0f}", f"{new:,.0f}", f"{change:+,.0f}"))
        for name, link, old, new, change in shown[["name", "link", before, after, "change"]].to_numpy()
    )
    return TextTable("Link", ("Without", "With", "Change"), rows) if rows else None


@dataclass(frozen=True)
class LinkUsers:
    heading: str
    lead: str
    table: TextTable | None
    note: str


def describe_users(project: ProjectOutputs) -> LinkUsers | None:
    """Return `None` if no link is selected."""
    flows, pairs = project.tables.get("select_link_flows"), project.tables.get("select_link")
    if flows is None or pairs is None or project.links is None or flows.empty:
        return None
    selected = flows[flows["selected"]].sort_values("vehicles_per_day", ascending=False, kind="stable")
    works = project.links[project.links["works"] != ""]
    was = flows["state"].iloc[0] == "before"
    altered = works if was else works[works["works"] != "closed"]
    if set(layers_and_ids(selected)) != set(layers_and_ids(altered)):
        heading = f"Who {'used' if was else 'uses'} the selected links?"
    else:
        heading = "Who used the links that it closes?" if was else "Who uses it?"
    names = link_names(selected.iloc[np.argsort(given_names(selected) == "", kind="stable")]).unique()
    lead = f"The {'link is' if len(names) == 1 else 'links are'} {listing(names, 3)}."
    if pairs.empty:
        return LinkUsers(heading, f"{lead} There is no modelled traffic there.", None, "")
    zones = project.tables["zones"]
    kind = "regions" if zones["region"].nunique() > 1 else "zones"
    trips = _by_places(
        pairs, zones, zones["region"].fillna(zones["zone"]) if kind == "regions" else zones["zone"]
    )
    totals, rows = trips.groupby(level=0, sort=False).sum(), []
    for users, total in totals.items():
        rows.append(TextRow(str(users), (f"{total:,.0f}", ""), total=True))
        main = trips.xs(users).nlargest(_MOST_PAIRS)
        for (one, other), amount in main[main > 0.5].items():  # a logit leaves no route quite empty
            label = f"within {one}" if one == other else f"{one} ↔ {other}"
            rows.append(TextRow(f"  {label}", (f"{amount:,.0f}", share(amount / total))))
    users, one, other = trips.idxmax()
    where = (
        f"within “{one}”" if one == other else f"between {'zones ' * (kind == 'zones')}“{one}” and “{other}”"
    )
    lead += (
        f" The largest flow is {where}: {share(trips.max() / totals[users])} of the “{users}” traffic there."
    )
    note = (
        f"These are the trips {'without' if was else 'with'} the project, in both directions. Each counts "
        "once, however many of the links it takes, and local traffic is left out. select_link.csv lists "
        "every OD pair."
    )
    if appraisal_of(project).sampling_error:
        note += " The pairs are a weighted sample, so only sums over many of them estimate real trips."
    heads = "Trips or tonnes a year", "Share of the class"
    table = TextTable(f"User class, and its main pairs of {kind}", heads, tuple(rows))
    return LinkUsers(heading, lead, table, note)


def _by_places(pairs: pd.DataFrame, zones: pd.DataFrame, places: pd.Series) -> pd.Series:
    """Return the trips by class and by pair of the zones' `places`, in both directions together."""
    place, names = pd.factorize(places)
    ids = pd.Index(zones["zone"])
    ends = np.sort([place[ids.get_indexer(pairs[end])] for end in ("origin", "destination")], axis=0)
    return pairs["trips"].groupby([pairs["users"], *(names[end] for end in ends)], sort=False).sum()

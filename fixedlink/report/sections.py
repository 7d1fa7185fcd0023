"""The tables and sentences of one project: its account, its winners and losers, and its traffic."""

from typing import Any

import pandas as pd

from fixedlink.report import account
from fixedlink.report.account import NOT_ASSESSED, Row, Table, how_many, money, scale_for
from fixedlink.results.results import ProjectResults

_PARTS = {
    "time": "Time",
    "operating_cost": "Operating cost",
    "toll": "Tolls",
    "variety": "Wider choice",
    "user_benefit": "User benefit",
}
_MOST_LINKS = 8


def user_benefits(project: ProjectResults, currency: str) -> Table | None:
    """Return each class's benefit by part, with its modes beneath it."""
    if (table := project.tables.get("user_benefits")) is None:
        return None
    half, parts = project.summary["rule_of_half"], list(_PARTS)
    scale = scale_for([*table[parts].to_numpy().ravel(), *table[parts].sum()])
    rows = []
    for users, own in table.groupby("users", sort=False):
        several = len(own) > 1
        label = str(users) if several else f"{users}: {own['mode'].iloc[0]}"
        rows.append(Row(label, (*map(scale, own[parts].sum()), scale(half.get(users)))))
        if several:
            rows += [Row(f"  by {row['mode']}", (*map(scale, row[parts]), "")) for _, row in own.iterrows()]
    rows.append(Row("All users", (*map(scale, table[parts].sum()), scale(sum(half.values()))), total=True))
    return Table(scale.unit(currency, "a year"), (*_PARTS.values(), "Rule of a half"), tuple(rows))


def revenue(summary: dict[str, Any], currency: str) -> Table | None:
    tolls, fares = summary["toll_revenue_change"], summary.get("fare_revenue_change")
    if not fares:
        return None
    totals = sum(tolls.values()), sum(fares.values())
    scale = scale_for([*tolls.values(), *fares.values(), *totals])
    rows = [Row(name, (scale(toll, "+"), scale(fares.get(name), "+"))) for name, toll in tolls.items()]
    rows.append(Row("All users", tuple(scale(total, "+") for total in totals), total=True))
    return Table(f"Change, {scale.unit(currency, 'a year')}", ("Tolls", "Fares"), tuple(rows))


def externalities(summary: dict[str, Any], currency: str) -> Table:
    found = summary.get("external") or {}
    rows = (
        Row(label, (_amount(found.get(quantity), unit), money(found.get(worth), currency)))
        for label, quantity, unit, worth in (
            ("Carbon dioxide", "co2_tonnes", "tonnes", "co2_benefit"),
            ("Accidents", "accidents", "", "accident_benefit"),
        )
    )
    return Table("A year", ("Change", "Benefit"), tuple(rows))


def _amount(value: float | None, unit: str) -> str:
    scale = scale_for([value], digits=3, least=1)
    return NOT_ASSESSED if value is None else f"{scale(value, '+')} {scale.unit(unit)}".strip()


def modelled_years(project: ProjectResults, currency: str) -> Table | None:
    if (table := project.tables.get("modelled_years")) is None:
        return None
    scale = scale_for(table["annual_benefit"])
    rows = (
        Row(str(row.year), (f"{row.demand:.2f}", scale(row.annual_benefit))) for row in table.itertuples()
    )
    return Table(
        "Modelled year", ("Demand, base year = 1", f"Benefit, {scale.unit(currency, 'a year')}"), tuple(rows)
    )


def winners(project: ProjectResults, currency: str) -> str:
    """Return who gains and loses most, in a sentence or two."""
    if project.summary.get("within_noise"):
        return "The total benefit cannot be told from zero, so the figures below may be numerical noise."
    if project.regions is not None and project.gains is None:
        return "This model does not say what each region gains."
    if project.regions is None:
        values, kind = pd.Series(project.summary["user_benefit"], dtype=float), "user classes"
    else:
        values, kind = project.regions.set_index("region")["ev"], "regions"
    gain, lose = int((values > 0).sum()), int((values < 0).sum())
    told = []
    if len(values) > 1:
        told.append(f"Of {len(values):,} {kind}, {how_many(gain, 'gain')} and {how_many(lose, 'lose')}.")
    most = " most:" if len(values) > 1 else ""
    if gain:
        told.append(f"“{values.idxmax()}” gains{most} {money(values.max(), currency)} a year.")
    if lose:
        told.append(f"“{values.idxmin()}” loses{most} {money(-values.min(), currency)} a year.")
    return " ".join(told)


def gains(project: ProjectResults, currency: str) -> list[Table]:
    """Return the gains of groups or countries, and then of every region."""
    if project.regions is None or project.gains is None:
        return []
    groups, countries = project.groups, project.tables.get("countries")
    if groups is not None and countries is not None and set(groups["group"]) == set(countries["country"]):
        groups = None
    tables = [
        account.gains(title, frame, currency)
        for title, frame in (("Country", countries), ("Group", groups))
        if frame is not None
    ]
    ranked = project.regions.sort_values("ev", ascending=False, kind="stable")
    regions = account.gains("Region", ranked[["region", "ev", "ev_percent"]], currency)
    if "ev_per_head" in ranked:
        scale = scale_for(ranked["ev_per_head"], digits=3, least=1000)
        rows = (
            Row(row.label, (*row.cells, scale(each, "+")))
            for row, each in zip(regions.rows, ranked["ev_per_head"], strict=True)
        )
        regions = Table("Region", (*regions.heads, scale.unit(currency, "a head")), tuple(rows))
    return [*tables, regions]


def vehicle_km(summary: dict[str, Any]) -> Table | None:
    if not (found := summary.get("external")):
        return None
    rows = (Row(name, (_amount(km, "km"),)) for name, km in found["vehicle_km"].items())
    return Table("Vehicle", ("Change in distance driven, a year",), tuple(rows))


def link_changes(links: pd.DataFrame | None) -> Table | None:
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
    shown = pd.concat(
        [sums[sums["change"] > 0][: _MOST_LINKS // 2], sums[sums["change"] < 0][: _MOST_LINKS // 2]]
    )
    rows = tuple(
        Row(f"{layer} {link}", (f"{old:,.0f}", f"{new:,.0f}", f"{change:+,.0f}"))
        for (layer, link, *_), old, new, change in shown.itertuples()
    )
    return Table("Layer and link", ("Without", "With", "Change"), rows) if rows else None

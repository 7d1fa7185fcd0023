"""The tables and sentences of one project: its account, its winners and losers, and its traffic."""

from typing import Any

import pandas as pd

from fixedlink.report.exhibits import TextRow, TextTable
from fixedlink.report.verdict import MEASURES
from fixedlink.results.results import Outputs, ProjectOutputs
from fixedlink.rounding import NOT_ASSESSED, Scale, how_many, money, percent_scale, ratio, scale_for, share


def headline(summary: dict[str, Any], currency: str) -> dict[str, str]:
    """Return the figures that answer whether the project is worth building, by their labels."""
    two, paths = Scale(decimals=2), summary.get("dynamics")
    over_time = {"Intertemporal EV": "ev_intertemporal", "  as a lasting yearly gain": "ev_lasting"}
    return {
        "Annual benefit": money(summary["annual_benefit"], currency),
        **{label: money(paths[key], currency) for label, key in over_time.items() if paths},
        "Net present value (NPV)": money(summary["npv"], currency),
        "Benefit-cost ratio (BCR)": two(summary["bcr"]),
        "BCR with wider impact": two(summary["bcr_with_wider"]),
    }


def benefit_account(summary: dict[str, Any], currency: str) -> TextTable:
    """Return the account, whose rows add up to each total below them."""
    users, tolls, half = summary["user_benefit"], summary["toll_revenue_change"], summary["rule_of_half"]
    if measure := MEASURES.get(summary.get("vintage", {}).get("measure")):
        return _objective(summary, measure, currency)
    totals = [summary[key] for key in ("direct_benefit", "wider_impact", "annual_benefit")]
    operator = summary.get("operator_change")
    scale = scale_for([*users.values(), *tolls.values(), operator, *totals])
    rows = [TextRow(f"User benefit: {name}", (scale(users[name]), scale(half.get(name)))) for name in users]
    rows += [TextRow(f"Change in tolls: {name}", (scale(value), "")) for name, value in tolls.items()]
    if operator:
        rows.append(TextRow("Change for operators of services", (scale(operator), "")))
    rows += [
        TextRow("Direct benefit", (scale(summary["direct_benefit"]), ""), total=True),
        TextRow("Wider economic impact", (scale(summary["wider_impact"]), "")),
        *(TextRow(label, (scale(value), "")) for label, value in _parts_of_wider(summary).items()),
        TextRow("External benefit", (scale(summary["external_benefit"]), "")),
        TextRow("Annual benefit", (scale(summary["annual_benefit"]), ""), total=True),
        *(
            TextRow(label, (scale(value), ""))
            for label, value in _by_cause(summary, "annual_benefit").items()
        ),
        TextRow("  of which wider choice", (scale(summary["variety_benefit"]), "")),
        TextRow("  of which the regions' gain (EV)", (scale(summary["ev"]), "")),
    ]
    if spending := summary.get("project_spending"):
        rows.append(
            TextRow("  and what they pay for the project, which is no loss of benefit", (scale(spending), ""))
        )
    return TextTable("Benefit account", (scale.unit(currency, "a year"), "by rule of a half"), tuple(rows))


def _by_cause(summary: dict[str, Any], key: str) -> dict[str, float]:
    works, asserted = summary.get("works_alone"), summary.get("asserted")
    if not (works and asserted):
        return {}
    return {
        "  of which from the works alone": works[key],
        "  of which asserted, with no works": asserted[key],
        "  of which from the two together": summary[key] - works[key] - asserted[key],
    }


def _parts_of_wider(summary: dict[str, Any]) -> dict[str, float]:
    parts = _by_cause(summary, "wider_impact")
    terms = (summary.get("waterfall") or {}).get("terms_of_trade")
    if terms and not summary.get("within_noise"):
        whose = "a gain at foreigners' cost" if terms > 0 else "a loss that foreigners gain"
        parts[f"  {'within these,' if parts else 'of which'} terms of trade, {whose}"] = terms
    return parts


def _objective(summary: dict[str, Any], meaning: str, currency: str) -> TextTable:
    found = summary["vintage"]
    values = [found["objective_before"], found["objective_after"], summary["annual_benefit"]]
    labels = [f"Total {found['measure']} {word} the project" for word in ("without", "with")] + [meaning]
    scale = scale_for(values, digits=6)
    rows = (
        TextRow(label, (scale(own),), label == meaning) for label, own in zip(labels, values, strict=True)
    )
    return TextTable("Benefit account", (scale.unit(currency, "a year"),), tuple(rows))


def gains_table(title: str, frame: pd.DataFrame, currency: str) -> TextTable:
    """Return the equivalent variation of regions or groups, which the first column names."""
    scale, percent = scale_for(frame["ev"]), percent_scale(frame["ev_percent"])
    rows = (
        TextRow(str(name), (scale(ev, "+"), percent(part, "+")))
        for name, ev, part in zip(frame.iloc[:, 0], frame["ev"], frame["ev_percent"], strict=True)
    )
    return TextTable(title, (f"EV, {scale.unit(currency, 'a year')}", "% of income"), tuple(rows))


CHECKS = {
    "benchmark": "The base year solves the model",
    "null_project": "A project that changes nothing is worth nothing",
    "complementarity": "Every plant, market and route meets its condition",
    "walras": "The market left out of the system clears (Walras' law)",
    "flow_conservation": "Flow is conserved at every node",
    "carriers_bill": "The carriers' bill is the same by trade, by link and as sales",
    "path_budget": "Households spend just their income, in every year of the paths",
    "path_walras": "The market left out of the system clears, in every year of the paths",
    "path_saving": "Households save what capital gains in worth, all along the paths",
    "path_tradables": "As many tradables are sold as are bought, all along the paths",
}


def checks(summary: dict[str, Any]) -> TextTable:
    rows = []
    for name, check in summary["checks"].items():
        error, tolerance = check["error"], check["tolerance"]
        passed = abs(error) <= tolerance
        rows.append(
            TextRow(
                CHECKS.get(name, name),
                (f"{error:.1e}", f"{tolerance:.0e}", "passed" if passed else "FAILED"),
                total=not passed,
            )
        )
    return TextTable("Identity", ("Error", "Tolerance", "Result"), tuple(rows))


def fit(validation: dict[str, Any]) -> TextTable | None:
    found = {"Traffic counts": validation["counts"]} if "counts" in validation else {}
    found |= {f"Flows of {name}": own for name, own in validation.get("flows", {}).items()}
    rows = tuple(
        TextRow(
            name,
            (
                f"{own['observations']:,}",
                share(own["geh_under_5"]),
                share(None if own["rmse_percent"] is None else own["rmse_percent"] / 100),
                ratio(own["modelled_over_observed"]),
                ratio(own["correlation"]),
            ),
        )
        for name, own in found.items()
    )
    heads = ("Number", "GEH under 5", "RMSE over the mean", "Modelled over observed", "Correlation")
    return TextTable("Data", heads, rows) if rows else None


def robustness(results: Outputs, name: str) -> dict[str, Any] | None:
    """Return the variants that were solved, those that were not, and what they come to."""
    if (table := results.tables.get("robustness")) is None:
        return None
    own = table[table["project"] == name]
    solved, unsolved = own[own["annual_benefit"].notna()], own[own["annual_benefit"].isna()]
    yearly, present = scale_for(solved["annual_benefit"]), scale_for(solved["npv"])
    percent = percent_scale([*solved["change_percent"], 10])
    heads = (
        f"Benefit, {yearly.unit(results.currency, 'a year')}",
        "Change, %",
        f"NPV, {present.unit(results.currency)}",
        "BCR",
    )
    columns = 4 if solved["npv"].notna().any() else 2
    rows = tuple(
        TextRow(
            f"{row.variant} ({row.setting})" if isinstance(row.setting, str) and row.setting else row.variant,
            (yearly(row.annual_benefit), percent(row.change_percent, "+"), present(row.npv), ratio(row.bcr))[
                :columns
            ],
            total=row.variant == "as given",
        )
        for row in solved.itertuples()
    )
    return {
        "table": TextTable("Variant", heads[:columns], rows),
        "unsolved": list(zip(unsolved["variant"], unsolved["remark"], strict=True)),
        "sentence": _spread(solved),
    }


def _spread(solved: pd.DataFrame) -> str:
    change = solved["change_percent"].dropna() / 100
    if len(change) < 2:
        return ""
    low, high = share(change.min(), "+"), share(change.max(), "+")
    told = f"Under the other assumptions tried, the benefit moves by between {low} and {high}"
    if solved["npv"].isna().all():
        return f"{told}."
    return f"{told}, and the NPV {'changes' if (solved['npv'] > 0).nunique() > 1 else 'keeps'} its sign."


_PARTS = {
    "time": "Time",
    "operating_cost": "Operating cost",
    "toll": "Tolls",
    "variety": "Wider choice",
    "user_benefit": "User benefit",
}
_MOST_LINKS = 8


def user_benefits(project: ProjectOutputs, currency: str) -> TextTable | None:
    """Return each class's benefit by part, with its modes beneath it."""
    if (table := project.tables.get("user_benefits")) is None:
        return None
    half, parts = project.summary["rule_of_half"], list(_PARTS)
    scale = scale_for([*table[parts].to_numpy().ravel(), *table[parts].sum()])
    rows = []
    for users, own in table.groupby("users", sort=False):
        several = len(own) > 1
        label = str(users) if several else f"{users}: {own['mode'].iloc[0]}"
        rows.append(TextRow(label, (*map(scale, own[parts].sum()), scale(half.get(users)))))
        if several:
            rows += [
                TextRow(f"  by {row['mode']}", (*map(scale, row[parts]), "")) for _, row in own.iterrows()
            ]
    rows.append(
        TextRow("All users", (*map(scale, table[parts].sum()), scale(sum(half.values()))), total=True)
    )
    return TextTable(scale.unit(currency, "a year"), (*_PARTS.values(), "Rule of a half"), tuple(rows))


def revenue(summary: dict[str, Any], currency: str) -> TextTable | None:
    tolls, fares = summary["toll_revenue_change"], summary.get("fare_revenue_change")
    if not fares:
        return None
    totals = sum(tolls.values()), sum(fares.values())
    scale = scale_for([*tolls.values(), *fares.values(), *totals])
    rows = [TextRow(name, (scale(toll, "+"), scale(fares.get(name), "+"))) for name, toll in tolls.items()]
    rows.append(TextRow("All users", tuple(scale(total, "+") for total in totals), total=True))
    return TextTable(f"Change, {scale.unit(currency, 'a year')}", ("Tolls", "Fares"), tuple(rows))


def externalities(summary: dict[str, Any], currency: str) -> TextTable:
    found = summary.get("external") or {}
    rows = (
        TextRow(label, (_amount(found.get(quantity), unit), money(found.get(worth), currency)))
        for label, quantity, unit, worth in (
            ("Carbon dioxide", "co2_tonnes", "tonnes", "co2_benefit"),
            ("Accidents", "accidents", "", "accident_benefit"),
        )
    )
    return TextTable("A year", ("Change", "Benefit"), tuple(rows))


def _amount(value: float | None, unit: str) -> str:
    scale = scale_for([value], digits=3, least=1)
    return NOT_ASSESSED if value is None else f"{scale(value, '+')} {scale.unit(unit)}".strip()


def modelled_years(project: ProjectOutputs, currency: str) -> TextTable | None:
    if (table := project.tables.get("modelled_years")) is None:
        return None
    scale = scale_for(table["annual_benefit"])
    rows = (
        TextRow(str(row.year), (f"{row.demand:.2f}", scale(row.annual_benefit))) for row in table.itertuples()
    )
    return TextTable(
        "Modelled year", ("Demand, base year = 1", f"Benefit, {scale.unit(currency, 'a year')}"), tuple(rows)
    )


def winners(project: ProjectOutputs, currency: str) -> str:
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


def gains(project: ProjectOutputs, currency: str) -> list[TextTable]:
    """Return the gains of groups or countries, and then of every region."""
    if project.regions is None or project.gains is None:
        return []
    groups, countries = project.groups, project.tables.get("countries")
    if groups is not None and countries is not None and set(groups["group"]) == set(countries["country"]):
        groups = None
    tables = [
        gains_table(title, frame, currency)
        for title, frame in (("Country", countries), ("Group", groups))
        if frame is not None
    ]
    ranked = project.regions.sort_values("ev", ascending=False, kind="stable")
    regions = gains_table("Region", ranked[["region", "ev", "ev_percent"]], currency)
    if "ev_per_head" in ranked:
        scale = scale_for(ranked["ev_per_head"], digits=3, least=1000)
        rows = (
            TextRow(row.label, (*row.cells, scale(each, "+")))
            for row, each in zip(regions.rows, ranked["ev_per_head"], strict=True)
        )
        regions = TextTable("Region", (*regions.heads, scale.unit(currency, "a head")), tuple(rows))
    return [*tables, regions]


def vehicle_km(summary: dict[str, Any]) -> TextTable | None:
    if not (found := summary.get("external")):
        return None
    rows = (TextRow(name, (_amount(km, "km"),)) for name, km in found["vehicle_km"].items())
    return TextTable("Vehicle", ("Change in distance driven, a year",), tuple(rows))


def link_changes(links: pd.DataFrame | None) -> TextTable | None:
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
        TextRow(f"{layer} {link}", (f"{old:,.0f}", f"{new:,.0f}", f"{change:+,.0f}"))
        for (layer, link, *_), old, new, change in shown.itertuples()
    )
    return TextTable("Layer and link", ("Without", "With", "Change"), rows) if rows else None

"""The tables and sentences of a project: its account, winners and losers, traffic and trustworthiness."""

from typing import Any

import pandas as pd

from fixedlink.appraisal.appraisal import Appraisal, Causes, External
from fixedlink.report.exhibits import TextRow, TextTable
from fixedlink.report.verdict import word_measure
from fixedlink.results.results import Outputs, ProjectOutputs
from fixedlink.results.summary import Validation, appraisal_of
from fixedlink.rounding import NOT_ASSESSED, how_many, money, percent_scale, ratio, scale_for, share

_CAUSES = (
    "  of which from the works alone",
    "  of which asserted, with no works",
    "  of which from the two together",
)
_PARTS = {
    "time": "Time",
    "operating_cost": "Operating cost",
    "toll": "Tolls",
    "variety": "Wider choice",
    "user_benefit": "Consumer surplus",
}
_MOST_LINKS = 8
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


def benefit_account(appraisal: Appraisal, currency: str) -> TextTable:
    """Return the account, whose rows add up to each total below them."""
    if measure := word_measure(appraisal):
        return _objective_account(appraisal, measure, currency)
    classes, operator = appraisal.classes, appraisal.operator_change
    amounts = [
        amount for users in classes.values() for amount in (users.user_benefit, users.toll_revenue_change)
    ]
    scale = scale_for(
        [*amounts, operator, appraisal.direct_benefit, appraisal.wider_impact, appraisal.annual_benefit]
    )

    def row(label: str, value: float | None, total: bool = False) -> TextRow:
        return TextRow(label, (scale(value), ""), total)

    def by_cause(causes: Causes | None) -> list[TextRow]:
        return list(map(row, _CAUSES, causes or ()))

    rows = [
        TextRow(f"Consumer surplus: {name}", (scale(users.user_benefit), scale(users.rule_of_half)))
        for name, users in classes.items()
    ]
    rows += [row(f"Change in tolls: {name}", users.toll_revenue_change) for name, users in classes.items()]
    if operator:
        rows.append(row("Change for operators of services", operator))
    rows += [
        row("Direct benefit", appraisal.direct_benefit, total=True),
        row("Wider economic impact", appraisal.wider_impact),
        *(causes := by_cause(appraisal.causes("wider_impact"))),
    ]
    if (terms := appraisal.terms_of_trade) and not appraisal.within_noise:
        whose = "a gain at foreigners' cost" if terms > 0 else "a loss that foreigners gain"
        rows.append(row(f"  {'within these,' if causes else 'of which'} terms of trade, {whose}", terms))
    rows += [
        row("External benefit", appraisal.external_benefit),
        row("Annual benefit", appraisal.annual_benefit, total=True),
        *by_cause(appraisal.causes("annual_benefit")),
        row("  of which wider choice", appraisal.variety_benefit),
        row("  of which the regions' gain (EV)", appraisal.ev),
    ]
    if spending := appraisal.project_spending:
        rows.append(row("  and what they pay for the project, which is no loss of benefit", spending))
    return TextTable("Benefit account", (scale.unit(currency, "a year"), "by rule of a half"), tuple(rows))


def _objective_account(appraisal: Appraisal, meaning: str, currency: str) -> TextTable:
    plants = appraisal.plants
    assert plants is not None
    values = {
        f"Total {plants.measure} without the project": plants.objective_before,
        f"Total {plants.measure} with the project": plants.objective_after,
        meaning: appraisal.annual_benefit,
    }
    scale = scale_for(values.values(), digits=6)
    rows = (TextRow(label, (scale(value),), label == meaning) for label, value in values.items())
    return TextTable("Benefit account", (scale.unit(currency, "a year"),), tuple(rows))


def user_benefit_table(project: ProjectOutputs, currency: str) -> TextTable | None:
    """Return each class's benefit by part, with its modes beneath it."""
    if (table := project.tables.get("user_benefits")) is None:
        return None
    appraisal, parts = appraisal_of(project), list(_PARTS)
    halves = {name: users.rule_of_half for name, users in appraisal.classes.items()}
    scale = scale_for([*table[parts].to_numpy().ravel(), *table[parts].sum()])
    rows = []
    for users, modes in table.groupby("users", sort=False):
        several = len(modes) > 1
        label = str(users) if several else f"{users}: {modes['mode'].iloc[0]}"
        rows.append(TextRow(label, (*map(scale, modes[parts].sum()), scale(halves.get(users)))))
        if several:
            rows += [
                TextRow(f"  by {row['mode']}", (*map(scale, row[parts]), "")) for _, row in modes.iterrows()
            ]
    rows.append(
        TextRow(
            "All users",
            (*map(scale, table[parts].sum()), scale(appraisal.all_classes().rule_of_half)),
            total=True,
        )
    )
    return TextTable(scale.unit(currency, "a year"), (*_PARTS.values(), "Rule of a half"), tuple(rows))


def revenue_table(appraisal: Appraisal, currency: str) -> TextTable | None:
    if all(users.fare_revenue_change is None for users in appraisal.classes.values()):
        return None
    classes = [*appraisal.classes.items(), ("All users", appraisal.all_classes())]
    changes = [(name, users.toll_revenue_change, users.fare_revenue_change) for name, users in classes]
    scale = scale_for(amount for _, *amounts in changes for amount in amounts)
    rows = (
        TextRow(name, (scale(tolls, "+"), scale(fares, "+")), total=place == len(changes))
        for place, (name, tolls, fares) in enumerate(changes, 1)
    )
    return TextTable(f"Change, {scale.unit(currency, 'a year')}", ("Tolls", "Fares"), tuple(rows))


def externality_table(appraisal: Appraisal, currency: str) -> TextTable:
    effects = appraisal.external or External({}, None, None, None, None)
    rows = (
        TextRow(
            "Carbon dioxide", (_amount(effects.co2_tonnes, "tonnes"), money(effects.co2_benefit, currency))
        ),
        TextRow("Accidents", (_amount(effects.accidents, ""), money(effects.accident_benefit, currency))),
    )
    return TextTable("A year", ("Change", "Benefit"), rows)


def _amount(value: float | None, unit: str) -> str:
    scale = scale_for([value], digits=3, least=1)
    return NOT_ASSESSED if value is None else f"{scale(value, '+')} {scale.unit(unit)}".strip()


def modelled_year_table(project: ProjectOutputs, currency: str) -> TextTable | None:
    if (table := project.tables.get("modelled_years")) is None:
        return None
    scale = scale_for(table["annual_benefit"])
    rows = (
        TextRow(str(row.year), (f"{row.demand:.2f}", scale(row.annual_benefit))) for row in table.itertuples()
    )
    return TextTable(
        "Modelled year", ("Demand, base year = 1", f"Benefit, {scale.unit(currency, 'a year')}"), tuple(rows)
    )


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
    rows = (
        TextRow(str(name), (scale(ev, "+"), percent(part, "+")))
        for name, ev, part in zip(frame.iloc[:, 0], frame["ev"], frame["ev_percent"], strict=True)
    )
    return TextTable(title, (f"EV, {scale.unit(currency, 'a year')}", "% of income"), tuple(rows))


def regional_tables(project: ProjectOutputs, currency: str) -> list[TextTable]:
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
            TextRow(row.label, (*row.cells, scale(per_head, "+")))
            for row, per_head in zip(regions.rows, ranked["ev_per_head"], strict=True)
        )
        regions = TextTable("Region", (*regions.heads, scale.unit(currency, "a head")), tuple(rows))
    return [*tables, regions]


def vehicle_km_table(appraisal: Appraisal) -> TextTable | None:
    if not appraisal.external:
        return None
    rows = (TextRow(name, (_amount(km, "km"),)) for name, km in appraisal.external.vehicle_km.items())
    return TextTable("Vehicle", ("Change in distance driven, a year",), tuple(rows))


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
    shown = pd.concat(
        [sums[sums["change"] > 0][: _MOST_LINKS // 2], sums[sums["change"] < 0][: _MOST_LINKS // 2]]
    )
    rows = tuple(
        TextRow(f"{layer} {link}", (f"{old:,.0f}", f"{new:,.0f}", f"{change:+,.0f}"))
        for (layer, link, *_), old, new, change in shown.itertuples()
    )
    return TextTable("Layer and link", ("Without", "With", "Change"), rows) if rows else None


def check_table(appraisal: Appraisal) -> TextTable:
    rows = (
        TextRow(
            CHECKS.get(name, name),
            (f"{check.error:.1e}", f"{check.tolerance:.0e}", "passed" if check.passed else "FAILED"),
            total=not check.passed,
        )
        for name, check in appraisal.checks.items()
    )
    return TextTable("Identity", ("Error", "Tolerance", "Result"), tuple(rows))


def fit_table(validation: Validation) -> TextTable | None:
    fits = {"Traffic counts": validation.counts} if validation.counts else {}
    fits |= {f"Flows of {name}": statistics for name, statistics in validation.flows.items()}
    rows = tuple(
        TextRow(
            name,
            (
                f"{statistics.observations:,}",
                share(statistics.geh_under_5),
                share(None if statistics.rmse_percent is None else statistics.rmse_percent / 100),
                ratio(statistics.modelled_over_observed),
                ratio(statistics.correlation),
            ),
        )
        for name, statistics in fits.items()
    )
    heads = ("Number", "GEH under 5", "RMSE over the mean", "Modelled over observed", "Correlation")
    return TextTable("Data", heads, rows) if rows else None


def describe_robustness(results: Outputs, name: str) -> dict[str, Any] | None:
    """Return the variants that were solved, those that were not, and what they come to."""
    if (table := results.tables.get("robustness")) is None:
        return None
    variants = table[table["project"] == name]
    solved, unsolved = (
        variants[variants["annual_benefit"].notna()],
        variants[variants["annual_benefit"].isna()],
    )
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
        "sentence": _word_spread(solved),
    }


def _word_spread(solved: pd.DataFrame) -> str:
    change = solved["change_percent"].dropna() / 100
    if len(change) < 2:
        return ""
    low, high = share(change.min(), "+"), share(change.max(), "+")
    text = f"Under the other assumptions tried, the benefit moves by between {low} and {high}"
    if solved["npv"].isna().all():
        return f"{text}."
    return f"{text}, and the NPV {'changes' if (solved['npv'] > 0).nunique() > 1 else 'keeps'} its sign."

"""The tables and sentences of a project: its account, paths, plants, traffic and trustworthiness."""

from dataclasses import replace
from typing import Any

import pandas as pd

from fixedlink.appraisal.appraisal import Appraisal, Causes, External
from fixedlink.appraisal.verdict import npv_turns
from fixedlink.keys.meanings import words_for
from fixedlink.keys.overrides import key_parts
from fixedlink.report.charts import MARKET, plant_table, rank_markets
from fixedlink.report.exhibits import TextRow, TextTable, text_table
from fixedlink.report.verdict import word_measure
from fixedlink.results.results import LOCAL, Outputs, ProjectOutputs
from fixedlink.results.summary import appraisal_of
from fixedlink.rounding import error_percent, how_many, money, percent_scale, ratio, scale_for, share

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
_SAMPLING_NOISE = " OD pairs are sampled, so these differences include sampling noise."
_MOST_MARKETS = 12
MODELS = {
    "myopic": "Households save as if today's prices would last, so nothing moves before the project opens.",
    "foresight": "Households foresee all prices, so saving moves as soon as the project is announced.",
    "growth": "The economy grows, households foresee all prices, and capital is costly to install.",
}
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
    amounts = [operator, appraisal.direct_benefit, appraisal.wider_impact, appraisal.annual_benefit]
    for users in classes.values():
        amounts += [users.user_benefit, users.toll_revenue_change]
    scale = scale_for(amounts)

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
    if fuel := appraisal.fuel:
        rows += [
            row("Fuel saved by the change in speeds", fuel.saving),
            row("Change in fuel tax", fuel.tax_change),
        ]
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
            for _, row in modes.iterrows():
                rows.append(TextRow(f"  by {row['mode']}", (*map(scale, row[parts]), "")))
    totals = [*table[parts].sum(), appraisal.all_classes().rule_of_half]
    rows.append(TextRow("All users", tuple(map(scale, totals)), total=True))
    return TextTable(scale.unit(currency, "a year"), (*_PARTS.values(), "Rule of a half"), tuple(rows))


def revenue_table(appraisal: Appraisal, currency: str) -> TextTable | None:
    if all(users.fare_revenue_change is None for users in appraisal.classes.values()):
        return None
    classes = [*appraisal.classes.values(), appraisal.all_classes()]
    tolls = [users.toll_revenue_change for users in classes]
    fares = [users.fare_revenue_change for users in classes]
    scale, labels = scale_for(tolls + fares), [*appraisal.classes, "All users"]
    columns = {"Tolls": scale.column(tolls, "+"), "Fares": scale.column(fares, "+")}
    return text_table(f"Change, {scale.unit(currency, 'a year')}", labels, columns, [len(labels) - 1])


def externality_table(appraisal: Appraisal, currency: str) -> TextTable:
    effects = appraisal.external or External({}, None, None, None, None)
    changes = money(effects.co2_tonnes, "tonnes", "+"), money(effects.accidents, "", "+")
    benefits = money(effects.co2_benefit, currency), money(effects.accident_benefit, currency)
    table = text_table("A year", ("Carbon dioxide", "Accidents"), {"Change": changes, "Benefit": benefits})
    severities = (effects.accidents_by_severity or {}).items()
    parts = (TextRow(f"  {name}", (money(change, "", "+"), "")) for name, change in severities)
    return replace(table, rows=(*table.rows, *parts))


def modelled_year_table(project: ProjectOutputs, currency: str) -> TextTable | None:
    if (table := project.tables.get("modelled_years")) is None:
        return None
    scale = scale_for(table["annual_benefit"])
    columns = {
        "Demand, base year = 1": [f"{demand:.2f}" for demand in table["demand"]],
        f"Benefit, {scale.unit(currency, 'a year')}": scale.column(table["annual_benefit"]),
    }
    return text_table("Modelled year", table["year"], columns)


def describe_paths(project: ProjectOutputs, currency: str) -> dict[str, Any] | None:
    appraisal = appraisal_of(project)
    if not (paths := appraisal.dynamics) or project.regions is None:
        return None
    lead = (
        f"The project is announced in year {paths.announcement_year} and opens in year "
        f"{paths.opening_year}. Its whole future is worth "
        f"{money(paths.ev_intertemporal, currency)} to the regions at the "
        f"announcement. That is as good as {money(paths.ev_lasting, currency)} in every year from the "
        f"opening on, against {money(appraisal.ev, currency)} a year when capital is held fixed."
    )
    if paths.trend_growth:
        lead += (
            f" Both yearly amounts are at the economy's size in year {paths.start_year}, and grow with it "
            f"by {paths.trend_growth:.2%} a year."
        )
    years = paths.modelled_years
    method = (
        f"{MODELS.get(paths.model, '')} These gains are discounted as households do, and not at the "
        "appraisal's rate. "
        + (f"The network was solved for the years {', '.join(map(str, years))}. " if years else "")
        + f"The paths end in year {paths.end_year}, and a longer horizon would move the gains by "
        f"{error_percent(paths.horizon_error)}."
    )
    return {"lead": lead, "method": method, "regions": _path_table(project.regions, currency)}


def _path_table(regions: pd.DataFrame, currency: str) -> TextTable:
    ranked = regions.sort_values("ev_intertemporal", ascending=False, kind="stable")
    whole, yearly = scale_for(ranked["ev_intertemporal"]), scale_for([*ranked["ev_lasting"], *ranked["ev"]])
    percent, unit = percent_scale(ranked["ev_intertemporal_percent"]), yearly.unit(currency, "a year")
    columns = {
        f"Worth, {whole.unit(currency)}": whole.column(ranked["ev_intertemporal"], "+"),
        "% of consumption": percent.column(ranked["ev_intertemporal_percent"], "+"),
        f"Lasting, {unit}": yearly.column(ranked["ev_lasting"], "+"),
        f"Capital fixed, {unit}": yearly.column(ranked["ev"], "+"),
    }
    return text_table("Region", ranked["region"], columns)


def describe_plants(project: ProjectOutputs) -> dict[str, Any] | None:
    if (turnover := project.tables.get("turnover")) is None:
        return None
    closed, reopened, entered = (int(turnover[key].sum()) for key in ("closures", "reopenings", "entries"))
    lead = (
        f"Of {len(project.tables['vintages']):,} existing vintages, {how_many(closed, 'close')} and "
        f"{how_many(reopened, 'reopen')} because of the project."
    )
    if "entry" in project.tables:
        lead += f" Of {len(project.tables['entry']):,} new techniques, {how_many(entered, 'enter')}."
    shown = turnover.set_index(MARKET).loc[rank_markets(plant_table(project)).index[:_MOST_MARKETS]]
    is_cut = len(turnover) > _MOST_MARKETS
    note = f"The {_MOST_MARKETS} markets that change most, of {len(turnover):,}. " if is_cut else ""
    note += (
        "Figures are changes in a year's output and labour. Labour is in the unit of the study's data: with "
        "an input-output table, jobs are measured by their pay in the base year."
    )
    # Only an input-output table measures all goods in one unit.
    addable = "sectors" in project.tables or turnover["sector"].nunique() == 1
    note += " Each good has its own unit, so output has no total." * (not addable)
    return {"lead": lead, "turnover": _turnover_table(shown, turnover, addable), "note": note}


def _turnover_table(shown: pd.DataFrame, whole: pd.DataFrame, addable: bool) -> TextTable:
    sums = pd.concat([shown, whole.drop(columns=MARKET).sum().to_frame().T], ignore_index=True)
    figures = {}
    for kind, word in (("output", "Output"), ("jobs", "Labour")):
        parts = {
            "closed": 0.0 - sums[f"{kind}_closed"],
            "entered": sums[f"{kind}_entered"],
            "net": sums[f"{kind}_after"] - sums[f"{kind}_before"],
        }
        largest = max(*(part.abs().max() for part in parts.values()), 1e-5 * sums[f"{kind}_before"].max())
        scale = scale_for([largest], digits=3, least=3)
        for name, part in parts.items():
            head = f"{word} {name}" + f", {scale.word}" * bool(scale.word)
            figures[head] = scale.column(part, "+")
            if kind == "output" and not addable:
                figures[head][-1] = ""
    counts = {key.capitalize(): [f"{count:,.0f}" for count in sums[key]] for key in ("closures", "entries")}
    labels = [*(f"{sector} in {region}" for region, sector in shown.index), "All markets"]
    return text_table("Market", labels, counts | figures, [len(shown)])


def vehicle_km_table(appraisal: Appraisal) -> TextTable | None:
    """For stored results that have no table of vehicle-km."""
    if not appraisal.external:
        return None
    rows = (TextRow(name, (money(km, "km", "+"),)) for name, km in appraisal.external.vehicle_km.items())
    return TextTable("Vehicle", ("Change in distance driven, a year",), tuple(rows))


def travel_table(project: ProjectOutputs) -> TextTable | None:
    """Return vehicle-km and vehicle-hours by vehicle, with local traffic apart."""
    if (table := project.tables.get("vehicle_km")) is None or table.empty:
        return None
    is_local = table["part"] == LOCAL
    modelled = table[~is_local]
    parts = {f"  by {name}": rows for name, rows in modelled.groupby("vehicle", sort=False)}
    parts = {"Modelled traffic": modelled} | (parts if len(parts) > 1 else {})
    parts["  of which within zones"] = modelled[modelled["part"] == "within_zones"]
    if is_local.any():
        parts["Local traffic, in PCE"] = table[is_local]
    sums, columns = pd.DataFrame([rows.sum(numeric_only=True) for rows in parts.values()]), {}
    for figure in ("km", "hours"):
        old, new = sums[f"vehicle_{figure}_before"], sums[f"vehicle_{figure}_after"]
        scale = scale_for([*old, *new], digits=6, least=100)
        columns[f"Without, {scale.unit(figure)}"] = scale.column(old)
        columns[f"With, {scale.unit(figure)}"] = scale.column(new)
        columns[f"Change, {scale.unit(figure)}"] = scale.column(new - old, "+")
    return text_table("A year", parts, columns, [0])


def check_table(appraisal: Appraisal) -> TextTable:
    rows = []
    for name, check in appraisal.checks.items():
        cells = f"{check.error:.1e}", f"{check.tolerance:.0e}", "passed" if check.passed else "FAILED"
        rows.append(TextRow(CHECKS.get(name, name), cells, total=not check.passed))
    return TextTable("Identity", ("Error", "Tolerance", "Result"), tuple(rows))


def describe_robustness(results: Outputs, name: str) -> dict[str, Any] | None:
    """Return the variants that were solved, those that were not, and what they come to."""
    if (table := results.tables.get("robustness")) is None:
        return None
    variants = table[table["project"] == name]
    solved = variants[variants["annual_benefit"].notna()]
    remarked = variants[variants["remark"].fillna("") != ""]
    yearly, present = scale_for(solved["annual_benefit"]), scale_for(solved["npv"])
    percent = percent_scale([*solved["change_percent"], 10])
    columns = {
        f"Benefit, {yearly.unit(results.currency, 'a year')}": yearly.column(solved["annual_benefit"]),
        "Change, %": percent.column(solved["change_percent"], "+"),
    }
    if sampled := bool(solved.filter(["sampling_error"]).any(axis=None)):
        columns["Sampling error, ±"] = yearly.column(solved["sampling_error"])
    if solved["npv"].notna().any():
        columns[f"NPV, {present.unit(results.currency)}"] = present.column(solved["npv"])
        columns["BCR"] = list(map(ratio, solved["bcr"]))
    labels = [
        f"{row.variant} ({_word_setting(row.setting)})"
        if isinstance(row.setting, str) and row.setting
        else row.variant
        for row in solved.itertuples()
    ]
    as_given = [place for place, variant in enumerate(solved["variant"]) if variant == "as given"]
    return {
        "table": text_table("Variant", labels, columns, as_given),
        "remarks": list(zip(remarked["variant"], remarked["remark"], strict=True)),
        "sentence": _word_spread(solved) + _SAMPLING_NOISE * (sampled and len(solved) > 1),
    }


def _word_setting(setting: str) -> str:
    pairs = (part.partition(" = ") for part in setting.split(", "))
    return ", ".join(f"{words_for(key_parts(key))}: {value.removesuffix('.0')}" for key, _, value in pairs)


def _word_spread(solved: pd.DataFrame) -> str:
    change = solved["change_percent"].dropna() / 100
    if len(change) < 2:
        return ""
    low, high = share(change.min(), "+"), share(change.max(), "+")
    text = f"Under the other assumptions tried, the benefit moves by between {low} and {high}"
    if solved["npv"].isna().all():
        return f"{text}."
    return f"{text}, and the NPV {'changes' if npv_turns(solved['npv'].dropna()) else 'keeps'} its sign."

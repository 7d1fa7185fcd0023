"""The tables and sentences that say how far a study can be trusted."""

from typing import Any

import pandas as pd

from fixedlink.report.account import Row, Table, percent_scale, ratio, scale_for, share
from fixedlink.results.results import Results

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


def checks(summary: dict[str, Any]) -> Table:
    rows = []
    for name, check in summary["checks"].items():
        error, tolerance = check["error"], check["tolerance"]
        passed = abs(error) <= tolerance
        rows.append(
            Row(
                CHECKS.get(name, name),
                (f"{error:.1e}", f"{tolerance:.0e}", "passed" if passed else "FAILED"),
                total=not passed,
            )
        )
    return Table("Identity", ("Error", "Tolerance", "Result"), tuple(rows))


def fit(validation: dict[str, Any]) -> Table | None:
    found = {"Traffic counts": validation["counts"]} if "counts" in validation else {}
    found |= {f"Flows of {name}": own for name, own in validation.get("flows", {}).items()}
    rows = tuple(
        Row(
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
    return Table("Data", heads, rows) if rows else None


def robustness(results: Results, name: str) -> dict[str, Any] | None:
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
        Row(
            f"{row.variant} ({row.setting})" if isinstance(row.setting, str) and row.setting else row.variant,
            (yearly(row.annual_benefit), percent(row.change_percent, "+"), present(row.npv), ratio(row.bcr))[
                :columns
            ],
            total=row.variant == "as given",
        )
        for row in solved.itertuples()
    )
    return {
        "table": Table("Variant", heads[:columns], rows),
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

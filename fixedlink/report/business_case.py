"""The tables and sentences of a business case: every party's account, further ratios, and toll finance."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.parties import Parties
from fixedlink.errors import listing
from fixedlink.report.exhibits import GAIN, LOSS, NEUTRAL, Plot, Series, TextTable, text_table
from fixedlink.results.results import ProjectOutputs
from fixedlink.results.summary import appraisal_of
from fixedlink.rounding import money, ratio, scale_for, share

OTHER_RATIOS = {
    "bcr_net_of_running": (
        "BCR net of running costs",
        "Direct and external benefits less the running costs, over the other costs.",
    ),
    "bcr_to_budget": (
        "BCR to the budget",
        "Direct and external benefits to all but the government, over the net cost to its budget: all costs, "
        "less public tolls and fuel tax. It is not defined if those repay the costs.",
    ),
}
"""The label and the meaning of fields of `Worth`."""
_ITEMS = {
    "surplus": "Surplus of buyers and plants",
    "travel": "Travel, before charges",
    "time": "Time saved",
    "other_travel": "Running costs, wider choice, and trips made or given up",
    "tolls": "Tolls (a transfer)",
    "fares": "Fares (a transfer)",
    "running_services": "Cost of running services",
    "fuel_tax": "Fuel tax (a transfer)",
    "carbon_dioxide": "Carbon dioxide",
    "accidents": "Accidents",
    "wider_impact": "Wider economic impact",
}
_YEARS_SHOWN = 6


def page_parts(project: ProjectOutputs, currency: str) -> dict[str, Any]:
    appraisal, tables = appraisal_of(project), project.tables
    return {
        "parties": _party_table(tables["parties"], currency) if "parties" in tables else None,
        "by_period": _period_table(tables["period_benefits"], currency)
        if "period_benefits" in tables
        else None,
        "other_ratios": _other_ratios(appraisal) if "parties" in tables else [],
        "scope": word_scope(appraisal, currency),
        "finance": _describe_finance(appraisal, tables, currency),
    }


def _party_table(parties: pd.DataFrame, currency: str) -> TextTable:
    amounts = parties[list(Parties._fields)].assign(all=lambda frame: frame.sum(axis=1))
    amounts.loc[len(amounts)] = amounts.sum()
    scale, last = scale_for(amounts.to_numpy().ravel()), len(amounts) - 1
    columns = {
        str(party).replace("_", " ").capitalize(): [
            scale(amount) if amount or party == "all" or row == last else ""
            for row, amount in enumerate(column)
        ]
        for party, column in amounts.items()
    }
    labels = [*(_ITEMS.get(item, item) for item in parties["item"]), "Annual benefit"]
    return text_table(scale.unit(currency, "a year"), labels, columns, [last])


def _period_table(benefits: pd.DataFrame, currency: str) -> TextTable:
    sums = benefits.groupby("period", sort=False).sum(numeric_only=True)
    sums.loc[" All periods "] = sums.sum()  # a name that no period has
    scale = scale_for(sums.to_numpy().ravel())
    heads = ("Time", "Operating cost", "Tolls", "Wider choice", "Consumer surplus")
    columns = {head: scale.column(column) for head, (_, column) in zip(heads, sums.items(), strict=True)}
    return text_table(scale.unit(currency, "a year"), sums.index, columns, [len(sums) - 1])


def _other_ratios(appraisal: Appraisal) -> list[tuple[str, str, str]]:
    if not (worth := appraisal.worth) or not worth.present_cost:
        return []
    return [(label, ratio(getattr(worth, key)), meaning) for key, (label, meaning) in OTHER_RATIOS.items()]


def word_scope(appraisal: Appraisal, currency: str) -> str:
    """Say whose value the present values count."""
    if not (scope := appraisal.scope):
        return "Gains and losses count alike throughout the study area." * bool(appraisal.worth)
    amount = money(abs(scope.benefit_elsewhere), currency)
    return (
        f"The NPV and the ratios count only the travellers and households of {listing(scope.regions)}. They "
        f"leave out {'a gain' if scope.benefit_elsewhere >= 0 else 'a loss'} of {amount} a year elsewhere, "
        "which the annual benefit includes. Costs, other tolls, local traffic and external effects count in "
        "full."
    )


def word_closure(appraisal: Appraisal, currency: str) -> str:
    if not (closure := appraisal.closure):
        return ""
    return (
        f"It {'costs' if closure.cost >= 0 else 'saves'} {money(abs(closure.cost_per_day), currency)} a day, "
        f"and {money(abs(closure.cost), currency)} over its {closure.days:g} day{'s' * (closure.days != 1)}, "
        "at the base year's traffic. Its yearly figures are what it would come to if it lasted a year."
    )


def _describe_finance(
    appraisal: Appraisal, tables: Mapping[str, pd.DataFrame], currency: str
) -> dict[str, Any] | None:
    own, finance, tolls = appraisal.own_links, appraisal.finance, tables.get("toll_revenue")
    if not own or not (finance or any(own.revenue.values())):
        return None
    lead = (
        f"At the base year's demand, {money(sum(own.transactions.values()), '')} vehicles a year pay "
        f"{money(sum(own.revenue.values()), currency)} on its links."
    )
    if before := sum(own.revenue_before.values()):
        lead += f" Without it, those links collect {money(before, currency)}."
    parts: dict[str, Any] = {"lead": lead, "figures": [], "terms": "", "chart": None}
    parts |= {"years": None if tolls is None else _revenue_table(tolls, currency)}
    if not finance:
        return parts
    terms, cash = finance.terms, tables["finance"]
    figures = [
        (
            "Financial NPV",
            money(finance.npv, currency),
            "Added revenue less the costs of building and running.",
        ),
        (
            "Financial IRR",
            share(finance.irr),
            "The nominal rate at which that is zero, if there is just one.",
        ),
    ]
    words = (
        f"In the money of each year: from {terms.price_year}, tolls rise by {100 * terms.indexation:g}% a "
        f"year and costs by {100 * terms.inflation:g}%. Discounted at {100 * terms.discount_rate:g}%, with "
        "no tax and no residual value."
    )
    lines = {"Added revenue": (cash["revenue"], GAIN), "Running costs": (cash["running"], NEUTRAL)}
    if terms.debt:
        figures += [
            (
                "Least debt cover",
                ratio(finance.least_cover),
                "Revenue less running costs, over the debt's service, in the worst year.",
            ),
            (
                "Loan-life cover",
                ratio(finance.loan_life_cover),
                "The same over the debt's whole life, discounted at its rate.",
            ),
        ]
        words += (
            f" A debt of {money(terms.debt, currency)} at {100 * terms.debt_rate:g}% is repaid in "
            f"{terms.debt_years} equal yearly sums."
        )
        lines["Running costs and debt service"] = cash["running"] + cash["debt_service"], LOSS
    is_open = (cash["year"] >= terms.opening_year).to_numpy()
    series = tuple(
        Series(label, "line", cash["year"].to_numpy(float)[is_open], amounts.to_numpy(float)[is_open], colour)
        for label, (amounts, colour) in lines.items()
    )
    chart = Plot("Revenue and outgoings", f"{currency} of each year".strip(), "Year", series)
    return parts | {"figures": figures, "terms": words, "chart": chart}


def _revenue_table(tolls: pd.DataFrame, currency: str) -> TextTable:
    """A few years, from the first to the last."""
    revenue = tolls.pivot(index="year", columns="users", values="revenue")
    paying = tolls.groupby("year")["transactions"].sum()
    years = paying.index[paying != 0]
    years = (
        years[sorted({round(step * (len(years) - 1) / (_YEARS_SHOWN - 1)) for step in range(_YEARS_SHOWN)})]
        if len(years)
        else years
    )
    scale, count = scale_for(revenue.sum(axis=1)), scale_for(paying)
    columns = {", ".join(filter(None, ["Transactions", count.word])): count.column(paying[years])}
    columns[f"Revenue, {scale.unit(currency)}"] = scale.column(revenue.loc[years].sum(axis=1))
    if revenue.shape[1] > 1:
        columns |= {f"from {name}": scale.column(revenue.loc[years, name]) for name in revenue}
    return text_table("Year, in the study's prices", years, columns)


def option_table(options: pd.DataFrame | None, titles: Mapping[str, str], currency: str) -> TextTable | None:
    if options is None:
        return None
    scale = scale_for(options[["extra_cost", "extra_benefit", "extra_npv"]].to_numpy().ravel())
    unit = scale.unit(currency)
    columns = {
        "Against": [titles.get(name, "doing nothing") for name in options["against"]],
        f"Extra cost, {unit}": scale.column(options["extra_cost"]),
        f"Extra NPV, {unit}": scale.column(options["extra_npv"], "+"),
        "Incremental BCR": list(map(ratio, options["incremental_bcr"])),
    }
    if options["incremental_bcr_with_wider"].notna().any():
        columns["With wider impact"] = list(map(ratio, options["incremental_bcr_with_wider"]))
    return text_table("Option, cheapest first", map(titles.get, options["project"]), columns)

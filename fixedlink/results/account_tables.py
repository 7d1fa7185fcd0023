"""The tables that follow from appraisals alone: by party, class, period and year, and between options."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Literal

import numpy as np
import pandas as pd

from fixedlink.appraisal.appraisal import Appraisal, Lifetime
from fixedlink.appraisal.benefit_stream import Item
from fixedlink.appraisal.parties import Parties, party_accounts
from fixedlink.appraisal.user_benefits import PARTS
from fixedlink.results.ranking import why_unranked
from fixedlink.results.tables import Tables

_OF_TOLLS: tuple[Literal["transactions", "revenue", "revenue_before"], ...] = (
    "transactions",
    "revenue",
    "revenue_before",
)


def account_tables(appraisal: Appraisal, periods: Sequence[str] = ()) -> Tables:
    tables = _yearly_tables(appraisal.lifetime) if appraisal.lifetime else {}
    split = {name: users.by_mode for name, users in appraisal.classes.items() if users.by_mode}
    by_mode = [(name, mode, parts.sum(axis=0)) for name in split for mode, parts in split[name].items()]
    by_period = [
        (name, period, sum(parts[place] for parts in split[name].values()))
        for name in split
        for place, period in enumerate(periods)
    ]
    for table, column, rows in (("user_benefits", "mode", by_mode), ("period_benefits", "period", by_period)):
        if rows:
            cells = [(name, label, *np.asarray(parts), np.sum(parts)) for name, label, parts in rows]
            tables[table] = pd.DataFrame(cells, columns=["users", column, *PARTS, "user_benefit"])
    if accounts := party_accounts(appraisal):
        parties = [(item, *amounts) for item, amounts in accounts.items()]
        tables["parties"] = pd.DataFrame(parties, columns=["item", *Parties._fields])
    return tables


def _yearly_tables(lifetime: Lifetime) -> Tables:
    flow, items = lifetime.cash_flow, lifetime.items
    cash_flow = pd.DataFrame(asdict(flow))
    cash_flow.insert(cash_flow.columns.get_loc("public_revenue"), "net_benefit", flow.benefit - flow.cost)
    tables = {"cash_flow": cash_flow}
    if len(modelled := lifetime.annual_benefits) > 1:
        rows = [(year, float(lifetime.growth.of_demand(year)), benefit) for year, benefit in modelled.items()]
        tables["modelled_years"] = pd.DataFrame(rows, columns=["year", "demand", "annual_benefit"])
    paying = dict.fromkeys(
        item.users for item, path in items.items() if item.kind in _OF_TOLLS and path.any()
    )
    if paying:
        by_class = [
            pd.DataFrame(
                {"year": flow.year, "users": name} | {kind: items[Item(kind, name)] for kind in _OF_TOLLS}
            )
            for name in paying
        ]
        tables["toll_revenue"] = pd.concat(by_class).sort_values("year", kind="stable", ignore_index=True)
    if cash := lifetime.owners_cash:
        tables["finance"] = pd.DataFrame(asdict(cash)).assign(
            net_cash=cash.net_cash, debt_cover=cash.debt_cover
        )
    return tables


def option_table(appraisals: Mapping[str, Appraisal]) -> pd.DataFrame | None:
    """Set each option against the cheaper one with the highest NPV, which may be to do nothing."""
    worths = {
        name: worth
        for name, appraisal in appraisals.items()
        if (worth := appraisal.worth) and worth.bcr is not None and not why_unranked(appraisal)
    }
    if len(worths) < 2:
        return None
    rows, defender, held = [], "", np.zeros(3)
    for name, worth in sorted(worths.items(), key=lambda entry: (entry[1].present_cost, -entry[1].npv)):
        amounts = np.array(
            [worth.present_cost, (worth.bcr or 0.0) * worth.present_cost, worth.present_benefit]
        )
        cost, benefit, with_wider = amounts - held
        ratios = np.array([benefit, np.nan if worth.bcr_with_wider is None else with_wider]) / (
            cost or np.nan
        )
        rows.append((name, defender, cost, benefit, with_wider - cost, *ratios))
        if with_wider > cost:
            defender, held = name, amounts
    columns = ["project", "against", "extra_cost", "extra_benefit", "extra_npv", "incremental_bcr"]
    return pd.DataFrame(rows, columns=[*columns, "incremental_bcr_with_wider"])

"""The tables that follow from an `Appraisal` alone."""

from collections.abc import Mapping
from dataclasses import asdict

import pandas as pd

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.user_benefits import PARTS
from fixedlink.results.tables import Tables


def account_tables(appraisal: Appraisal) -> Tables:
    tables = {}
    if appraisal.lifetime:
        flow, (modelled, _), growth = appraisal.lifetime
        tables["cash_flow"] = pd.DataFrame(asdict(flow)).assign(net_benefit=flow.benefit - flow.cost)
        if isinstance(modelled, Mapping) and len(modelled) > 1:
            rows = growth.annual_benefits(modelled)
            tables["modelled_years"] = pd.DataFrame(rows, columns=["year", "demand", "annual_benefit"])
    splits = [
        (name, mode, *by_period.sum(axis=0), by_period.sum())
        for name, users in appraisal.classes.items()
        for mode, by_period in users.by_mode.items()
    ]
    if splits:
        tables["user_benefits"] = pd.DataFrame(splits, columns=["users", "mode", *PARTS, "user_benefit"])
    return tables

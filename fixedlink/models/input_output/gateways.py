"""Read and check the gateways, and tabulate their traffic."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.economy import EconomyData, Equilibrium
from fixedlink.economy.data import NO_CLASS, Gateways, inbound, outbound
from fixedlink.errors import Faults, InputError, Log
from fixedlink.formats.tables import Table, match_ids
from fixedlink.keys.study import Study
from fixedlink.supply.reading import Geography


def with_gateways(
    data: EconomyData, study: Study, tables: Mapping[Path, Table], geography: Geography, log: Log
) -> EconomyData:
    keys = study.gateways
    if keys is None:
        return data
    _refuse_if_idle(data)
    table = geography.table(keys.file) if study.network else tables[keys.file]
    names, faults = table.ids(keys.id, unique=True), Faults()
    weight = np.ones(len(names))
    with faults.gather():
        table.refuse(
            match_ids(names, data.labels.regions) >= 0, keys.id, "A region has the same id: rename one."
        )
    if keys.weight:
        with faults.gather():
            weight = table.numbers(keys.weight)
            table.refuse(weight == 0, keys.weight, "Give it a weight above 0, or delete the row.")
    faults.raise_any()
    return replace(data, gateways=Gateways(tuple(names), weight, keys.decay, keys.elasticity))


def _refuse_if_idle(data: EconomyData) -> None:
    foreign = data.accounts.exports + data.accounts.imports
    if not foreign[data.traffic.users != NO_CLASS].any():
        raise InputError(
            "economy.gateways is given, but no sector that sends traffic has exports or imports. Name their "
            "columns in economy.exports and economy.imports and the sectors in economy.sectors, or delete it."
        )


def gateway_tables(data: EconomyData, before: Equilibrium, after: Equilibrium) -> dict[str, pd.DataFrame]:
    """Return a project's tables by name: the tonnes or trips a year between each region and gateway."""
    labels = data.labels
    if not data.gateways.names:
        return {}
    keys = [data.gateways.names, labels.regions, labels.users]
    table = pd.MultiIndex.from_product(keys, names=["gateway", "region", "users"]).to_frame(index=False)
    for name, side in (("exports", outbound), ("imports", inbound)):
        for when, state in (("before", before), ("after", after)):
            table[f"{name}_{when}"] = side(state.shipments, len(labels.regions)).T.ravel()
    return {"gateways": table}

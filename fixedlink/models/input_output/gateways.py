"""Read and check the gateways, make them zones, and tabulate their traffic."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.economy import EconomyData, Equilibrium
from fixedlink.economy.data import NO_CLASS
from fixedlink.economy.gateways import Gateways, inbound, outbound
from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.formats.tables import Table, match_ids
from fixedlink.gis.features import points_of, refuse_shapes
from fixedlink.keys.economy import GatewayPoints
from fixedlink.keys.study import NetworkStudy, Study
from fixedlink.supply.access import Access
from fixedlink.supply.reading import Geography
from fixedlink.supply.stock import Stock
from fixedlink.supply.ties import Ties

_LONG_CONNECTOR_KM = 10.0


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


def gateway_zones(
    study: NetworkStudy,
    keys: GatewayPoints,
    geography: Geography,
    stock: Stock,
    entrances: list[Access],
    zones: pd.DataFrame,
    log: Log,
) -> tuple[pd.DataFrame, Ties]:
    """Return the rows that follow `zones`, and a connector from each to the nearest connected road."""
    table = geography.table(keys.file)
    names, points = table.ids(keys.id, unique=True), points_of(table)
    table.refuse(match_ids(names, list(zones["zone"])) >= 0, keys.id, "A zone has the same id: rename one.")
    ties, gap_km = Ties.none(), np.full(len(names), np.inf)
    for access in entrances:
        hits = stock.finder.nearest(points, access.main)
        gap_km = np.minimum(gap_km, hits.distance_m / 1000)
        hits = hits[hits.distance_m <= study.zones.reach_km * 1000]
        ties += Ties.connectors(access.layer, len(zones) + hits.point, hits.sites)
    far = gap_km > study.zones.reach_km
    refuse_shapes(
        table,
        far,
        f"the gateway is {gap_km[np.argmax(far)]:,.1f} km from the connected network, beyond zones.reach_km "
        f"({study.zones.reach_km:g}). Move it, add its road or ferry, or raise reach_km.",
    )
    if (long := np.flatnonzero(gap_km > _LONG_CONNECTOR_KM)).size:
        log.warn(
            f"{table.name}: some gateways have a connector over {_LONG_CONNECTOR_KM:g} km long, which is "
            f"never congested: {listing(f'{names[n]} ({gap_km[n]:.0f} km)' for n in long)}. Check where "
            "they lie."
        )
    rows = {
        "zone": names,
        "region": zones["region"].max() + 1 + np.arange(len(names)),  # every region has a zone
        "weight": 0.0,
        "share": 1.0,
        "inner_km": 0.0,
        "lon": points[:, 0],
        "lat": points[:, 1],
    }
    return pd.DataFrame(rows), ties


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

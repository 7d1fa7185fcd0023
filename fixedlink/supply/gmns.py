"""A GMNS network as a study's layer: the keys say what its files do not, and link types fill its blanks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fixedlink.errors import Log
from fixedlink.formats.gmns import GmnsNetwork, read_network
from fixedlink.formats.gmns_tables import Options, money_per_toll
from fixedlink.formats.tables import Table, column_ids, match_ids
from fixedlink.keys.geography import UNITS, Layer, LinkType


def read_gmns(layer: Layer, key: str, log: Log) -> GmnsNetwork:
    def unit(name: str) -> float | None:
        given: str | float | None = getattr(layer.units, name)
        return UNITS[name][given] if isinstance(given, str) else given

    options = Options(
        **layer.gmns.model_dump(),
        km=unit("length"),
        kph=unit("speed"),
        hours=unit("time"),
        crs=layer.crs,
        layer=key,
    )
    return read_network(layer.file, log=log, options=options)


def as_layer(
    network: GmnsNetwork,
    table: Table,
    keys: Layer,
    layer: Layer,
    key: str,
    types: Mapping[str, LinkType],
    log: Log,
) -> tuple[Table, Layer]:
    """Add the file's own columns to `table`, which has the open links. `layer` is as the study gives it."""
    kept, cells = ~network.closed, table.cells.copy()
    for name in network.cells.columns.difference(cells.columns):
        cells[name] = network.cells[name].to_numpy()[kept]
    for name, values in network.stated.items():
        cells[name] = values[kept]
    table = replace(table, cells=cells)
    names = (
        column_ids(table, layer.type) if layer.type else [key.removeprefix("network.layers.")] * len(cells)
    )
    kinds, kind = [*types.values(), LinkType()], match_ids(names, list(types))
    per_lane = np.array([link_type.capacity_per_lane is not None for link_type in kinds])[kind]
    per_lane |= layer.columns.capacity_per_lane is not None
    by_type = per_lane | np.array([link_type.capacity is not None for link_type in kinds])[kind]
    cells["capacity"] = cells["capacity"].mask(np.isinf(cells["capacity"]) & by_type)
    for name in ("alpha", "beta"):
        of_type = np.array([getattr(link_type, name) for link_type in kinds])[kind]
        cells[name] = np.where(cells[name].isna(), of_type, cells[name])
    columns: dict[str, str] = {}
    if per_lane.any() and cells["lanes"].notna().any():
        columns |= {"lanes": "lanes", "capacity": "capacity"}
    columns |= layer.columns.model_dump(exclude_none=True)
    units = keys.units
    if units.toll is None and cells["toll"].any():
        units = units.model_copy(update={"toll": money_per_toll(network.currency)})
        unit = "hundredths" if units.toll != 1 else "whole units"
        source = f"config.csv gives its tolls in {network.currency}" if network.currency else ""
        (log.note if source else log.warn)(
            f"{table.name}: {source or 'states no currency for its tolls'}. They are read as {unit} of the "
            f"study's currency. Otherwise give {key}.units.toll, such as 0.01 for cents."
        )
    return table, keys.model_copy(update={"columns": keys.columns.model_copy(update=columns), "units": units})

"""The columns of the files that the zones come from, with a value for each zone."""

import numpy as np

from fixedlink.errors import InputError, suggestion
from fixedlink.exchange import Array
from fixedlink.formats.tables import Table
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import BaseSupply


def has_zone_column(study: NetworkStudy, geography: Geography, column: str) -> bool:
    return any(table.has(column) for table in _tables(study, geography))


def zone_column(
    study: NetworkStudy, geography: Geography, supply: BaseSupply, column: str, key: str
) -> Array:
    """Return a column that is not negative, by row of `supply.zones`. Places are summed.

    Zones whose file lacks the column have 0, as gateways do. A station overrules the zone that it marks.
    `key` is the study's key that names the column.
    """
    tables, values = _tables(study, geography), np.zeros(len(supply.zones))
    if not has_zone_column(study, geography, column):
        files = " or ".join(table.name for table in tables)
        hint = suggestion(column, [name for table in tables for name in table.names])
        raise InputError(f"Study file, {key}: there is no column {column!r} in {files}. {hint}")
    for table, zone in zip(tables, (supply.zone_of_place, supply.zone_of_station), strict=False):
        if table.has(column):
            try:
                values[zone] = np.bincount(zone, table.numbers(column))[zone]
            except InputError as error:
                raise InputError(f"{error} The study reads this column for {key}.") from None
    return values


def _tables(study: NetworkStudy, geography: Geography) -> list[Table]:
    zones = geography.zones or (study.regions and Table(study.regions.file.name, geography.regions))
    return [table for table in (zones, geography.stations) if table]

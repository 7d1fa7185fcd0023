"""The columns of the files that the zones come from, with a value for each zone."""

import numpy as np

from fixedlink.errors import InputError, suggestion
from fixedlink.exchange import Array
from fixedlink.formats.tables import Table
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import BaseSupply


def has_zone_column(study: NetworkStudy, geography: Geography, column: str) -> bool:
    return _table(study, geography).has(column)


def zone_column(
    study: NetworkStudy, geography: Geography, supply: BaseSupply, column: str, key: str
) -> Array:
    """Return a column that is not negative, by row of `supply.zones`. Places are summed, and gateways have 0.

    `key` is the study's key that names the column.
    """
    table = _table(study, geography)
    if not table.has(column):
        raise InputError(
            f"Study file, {key}: {table.name} has no column {column!r}. {suggestion(column, table.names)}"
        )
    try:
        values = table.numbers(column)
    except InputError as error:
        raise InputError(f"{error} The study reads this column for {key}.") from None
    return np.bincount(supply.zone_of_place, values, len(supply.zones)).astype(np.float64)


def _table(study: NetworkStudy, geography: Geography) -> Table:
    if geography.zones:
        return geography.zones
    assert study.regions, "reading the study checks that it has zones or regions"
    return Table(study.regions.file.name, geography.regions)

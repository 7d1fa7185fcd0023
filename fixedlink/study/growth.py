"""Growth factors on a class's given trips: one number, or factors on the trip ends of zones or regions."""

from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from fixedlink.economy.ces import ratio
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, IntArray
from fixedlink.formats.table_files import read_table
from fixedlink.formats.tables import Table, named
from fixedlink.keys.study import NetworkStudy
from fixedlink.models.inputs import Inputs
from fixedlink.supply.supply import BaseSupply

_ENDS = ("origin_factor", "destination_factor")
_SWEEPS, _MOST_BATCHES = 20, 200
_SETTLED = 1e-12
_NOTABLE_MISS, _GRAVE_MISS = 1e-3, 0.05


def growth_factors(study: NetworkStudy, inputs: Inputs, supply: BaseSupply, name: str, log: Log) -> Array:
    """Return a row for origins and one for destinations, by zone."""
    demand, key, zones = study.users[name].demand, f"users.{name}.demand.growth", supply.zones
    assert demand
    if not isinstance(file := demand.growth, Path):
        return np.full((2, len(zones)), file or 1.0)
    table = inputs.tables.get(file) or read_table(file, log)
    row = _row_of_each_zone(study, inputs, supply, table, key)
    if (row < 0).any():
        log.note(
            f"{table.name}: gives no factor to {(row < 0).sum():,} of the {row.size:,} zones, which keep 1: "
            f"{listing(zones['zone'][row < 0])}."
        )
    return np.array([np.append(_factors(table, column), 1.0)[row] for column in _columns(table, key)])


def _row_of_each_zone(
    study: NetworkStudy, inputs: Inputs, supply: BaseSupply, table: Table, key: str
) -> IntArray:
    """It is −1 for a zone that the table leaves out."""
    by_zone, by_region = named(table, "zone"), named(table, "region")
    if by_zone is None and by_region is None:
        by_zone = named(table, study.zones.id or "zone")
        by_region = named(table, study.regions.id) if study.regions else None
    if by_zone is not None:
        column, known, source = by_zone, list(supply.zones["zone"]), "the zones"
        area = np.arange(len(known))
    elif by_region is not None and study.regions:
        column, known, source = by_region, inputs.geography.region_ids, "the regions"
        area = supply.zones["region"].to_numpy()
    else:
        wanted = "'zone' or 'region'" if study.regions else "'zone', and the study has no [regions]"
        raise InputError(f"{table.name}: no column {wanted}. Add the ids to which {key} applies.")
    table.ids(column, unique=True)
    row = np.full(len(known) + 1, -1)  # the last is for gateways, and zones outside every region
    row[table.positions(column, known, source)] = np.arange(len(table.cells))
    return np.asarray(row[np.minimum(area, len(known))])


def _columns(table: Table, key: str) -> tuple[str, str]:
    given = [column for column in ("factor", *_ENDS) if table.has(column)]
    if given not in (["factor"], list(_ENDS)):
        raise InputError(
            f"{table.name}: has the columns {listing(table.names)}. For {key}, give either factor, or both "
            f"{' and '.join(_ENDS)}."
        )
    return given[0], given[-1]


def _factors(table: Table, column: str) -> Array:
    factors = table.numbers(column)
    table.refuse(factors == 0, column, "A factor must be above 0. Write 1 for no growth, and 1.2 for 20%.")
    return factors


def grown(trips: csr_array, factors: Array, key: str, zone_ids: list[str], log: Log) -> csr_array:
    """Return the matrix whose totals by origin and destination have grown by `factors` (`furness`)."""
    if not np.ptp(factors) or not trips.sum():
        return csr_array(trips * factors[0, 0])
    wanted = factors * [trips.sum(axis=1), trips.sum(axis=0)]
    trips = furness(trips, *wanted)
    sums = np.array([trips.sum(axis=1), trips.sum(axis=0)])
    miss = ratio(sums, wanted, 1) - 1
    end, zone = np.unravel_index(np.abs(miss).argmax(), miss.shape)
    if abs(miss[end, zone]) > _NOTABLE_MISS:
        (log.warn if abs(miss[end, zone]) > _GRAVE_MISS else log.repair)(
            f"{key}: no matrix with these OD pairs meets the factors at both ends, so it lies half way "
            f"between. Origins ask for {wanted[0].sum():,.0f} trips and destinations for "
            f"{wanted[1].sum():,.0f}. The largest miss is {miss[end, zone]:+.1%}, in the trips "
            f"{('from', 'to')[end]} zone {zone_ids[zone]}."
        )
    return trips


def furness(trips: csr_array, origins: Array, destinations: Array) -> csr_array:
    """Scale rows and columns in turn, and return the mean of the last two matrices.

    Where no matrix meets both totals the turns settle on two, so `numerics.ras`, which would fail, is no use.
    """
    by_column, reached = np.ones(destinations.size), np.zeros(destinations.size)
    for _ in range(_MOST_BATCHES):
        for _ in range(_SWEEPS):
            by_row = ratio(origins, trips @ by_column, 1)
            earlier, reached = reached, by_column * (by_row @ trips)
            by_column = by_column * ratio(destinations, reached, 1)
        # The factors may grow without bound, so they go into the cells before they could overflow.
        trips, by_column = csr_array(trips * by_row[:, None] * by_column), np.ones(destinations.size)
        if np.allclose(reached, earlier, rtol=_SETTLED, atol=0):
            break
    return csr_array(trips * ((1 + ratio(origins, trips.sum(axis=1), 1)) / 2)[:, None])

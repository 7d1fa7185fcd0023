"""Read observed flows between regions or zones, and find the modelled ones beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log
from fixedlink.exchange import Array, IntArray
from fixedlink.formats.sums import stated_totals, sum_by_concordance
from fixedlink.formats.tables import Table, match_ids
from fixedlink.keys.study import Study
from fixedlink.network.transport import Loading
from fixedlink.supply.observed.columns import optional_positions


@dataclass(frozen=True)
class ObservedFlows:
    """One class's observed traffic a year, between areas that are regions or zones."""

    labels: pd.DataFrame
    area_of_zone: IntArray
    origin: IntArray
    destination: IntArray
    mode: IntArray
    value: Array

    def modelled(self, solved: Loading, users: int) -> Array:
        """Return the same flows of the class in that place."""
        pairs, area = solved.network.traffic[users].routes.pairs, self.area_of_zone + 1
        size = int(max(area.max(), self.origin.max(initial=0), self.destination.max(initial=0))) + 2
        cells, place = np.unique((self.origin + 1) * size + self.destination + 1, return_inverse=True)
        cell = area[pairs.origin].astype(np.int64) * size + area[pairs.destination]
        listed = np.isin(cell, cells)
        at, modelled = np.searchsorted(cells, cell[listed]), np.zeros(self.value.size)
        for mode, trips in enumerate(solved.trips_by_mode(users)):
            modelled += np.bincount(at, trips[listed], cells.size)[place] * np.isin(self.mode, (-1, mode))
        return modelled


def observed_flows(
    study: Study, files: Mapping[Path, Table], regions: Sequence[str], zones: pd.DataFrame, log: Log
) -> dict[str, ObservedFlows]:
    flows = {}
    for users, file in study.observed.flows.items():
        table = files[file]
        column = next((name for name in ("tonnes", "trips", "value") if table.has(name)), None)
        if column is None:
            raise InputError(
                f"{table.name}: no column 'tonnes', 'trips' or 'value'. Give the traffic a year one of "
                "those names."
            )
        keys = [table.column(key) or key for key in ("origin", "destination", "mode") if table.has(key)]
        table = table.without_total_rows(keys[:2], log)
        if fault := stated_totals(table, keys, [column], wide=False).fault:
            log.warn(fault)
        table = sum_by_concordance(table.only(~table.is_marked(column)), keys, [column], blank=None)[0]
        origins, zone_ids = table.ids("origin"), list(zones["zone"])
        by_region = np.mean(match_ids(origins, regions) >= 0) > np.mean(match_ids(origins, zone_ids) >= 0)
        areas, source = (regions, "the regions") if by_region else (zone_ids, "the zones")
        origin, destination = (table.positions(end, areas, source) for end in ("origin", "destination"))
        modes = list(study.users[users].modes)
        mode = optional_positions(table, "mode", modes, "all")
        value, apart = table.numbers(column), origin != destination
        if within := (~apart).sum():
            log.note(f"{table.name}: {within:,} flows within one area are left out of the comparison.")
        names, mode_names = np.array(areas, object), np.array([*modes, "all"])
        ends = {"origin": names[origin], "destination": names[destination]}
        labels = pd.DataFrame({"users": users, **ends, "mode": mode_names[mode]})
        area = zones["region"].to_numpy() if by_region else np.arange(len(zones))
        flows[users] = ObservedFlows(
            labels[apart], area, origin[apart], destination[apart], mode[apart], value[apart]
        )
    return flows

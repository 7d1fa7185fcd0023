"""Read a table of traffic counts, each in its own unit, and say what each one measures on a network."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array, hstack

from fixedlink.coupling.counts import Counts
from fixedlink.errors import Faults, Log, suggestion
from fixedlink.exchange import Array, IntArray
from fixedlink.formats.tables import Table, as_id
from fixedlink.gis.lines import Sites
from fixedlink.keys.calibration import CalibrationKeys
from fixedlink.keys.observed import CountKeys
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.links import Links
from fixedlink.supply.observed.columns import optional_positions, texts
from fixedlink.supply.observed.hold_out import area_names, held_out, site_lines
from fixedlink.supply.observed.matching import CountMatcher
from fixedlink.supply.supply import BaseSupply, Supply

_AS_WRITTEN = ("layer", "direction", "from_node", "to_node", "bearing", "screenline")


@dataclass(frozen=True)
class CountSheet:
    """Counts with what a report says of them. A row with columns by vehicle gives several."""

    counts: Counts
    labels: pd.DataFrame
    """The columns that say which count it is, its `row` in the file, and its link's `type`."""
    period: IntArray
    """Its place among the periods, or −1 for a day."""
    on_links: csr_array
    """The share of each directed link in each count."""
    ways: list[frozenset[int]]
    """The directions of lines that each counts, as twice the line plus 1 if against its drawing."""
    days_per_year: float

    @classmethod
    def of_base_year(
        cls, study: NetworkStudy, table: Table, supply: BaseSupply, hours_per_year: Array, log: Log
    ) -> Self:
        matcher = CountMatcher(study, supply, supply.base.open, "in the base year", "observed", log)
        keys = study.observed
        return cls._read(
            study,
            keys,
            "observed",
            table,
            supply,
            supply.base,
            matcher,
            hours_per_year,
            study.calibration,
            log,
        )

    @classmethod
    def of_outcomes(
        cls, study: NetworkStudy, name: str, table: Table, supply: Supply, hours_per_year: Array, log: Log
    ) -> Self:
        keys, key = study.projects[name].outcomes, f"projects.{name}.outcomes"
        assert keys
        matcher = CountMatcher(study, supply, supply.project.open, f"with project {name}", key, log)
        return cls._read(study, keys, key, table, supply, supply.project, matcher, hours_per_year, None, log)

    @classmethod
    def _read(
        cls,
        study: NetworkStudy,
        keys: CountKeys,
        key: str,
        table: Table,
        supply: BaseSupply,
        state: Links,
        matcher: CountMatcher,
        hours_per_year: Array,
        calibration: CalibrationKeys | None,
        log: Log,
    ) -> Self:
        assert keys.counts
        row, vehicle, observed = _by_vehicle(study, keys, key, table)
        periods = list(study.network.periods) or ["all"]
        period = optional_positions(table, "period", periods, "day")[row]
        matched = matcher.match(table, keys.counts, keys.reach_m)
        site = site_lines(supply, matched)
        area = area_names(table, supply, site, (calibration or CalibrationKeys()).area_km)
        held = held_out(table, site, area, calibration or CalibrationKeys(hold_out=0.0), log)
        places, shape = (matched["row"], matched["link"]), (site.size, len(supply.links))
        on_links = csr_array((matched["share"], places), shape)[row]
        links = _per_unit(on_links, period, hours_per_year, keys.days)
        counts = Counts(observed, links, vehicle, np.unique(area, return_inverse=True)[1][row], held[row])
        labels = _labels(table, supply, state, matched).assign(area=area).iloc[row].reset_index(drop=True)
        labels["period"] = np.array([*periods, ""], object)[period]
        labels["vehicle"] = np.array([*study.vehicles, ""], object)[vehicle]
        return cls(counts, labels, period, on_links, _ways(supply, matched)[row].tolist(), keys.days)


def _per_unit(
    on_links: csr_array, period: IntArray, hours_per_year: Array, days_per_year: float
) -> csr_array:
    """Return what turns a year's vehicles by (period, link) into a day's, or an hour's of one period."""
    units = np.where(period < 0, days_per_year, hours_per_year[period])
    by_period = [np.isin(period, (-1, number)) / units for number in range(hours_per_year.size)]
    return csr_array(hstack([diags_array(weight) @ on_links for weight in by_period]))


def _by_vehicle(
    study: NetworkStudy, keys: CountKeys, key: str, table: Table
) -> tuple[IntArray, IntArray, Array]:
    """Return each count's row, vehicle and value: first the rows' own, then those of the wide columns."""
    table.require("count")
    names, faults, total = list(study.vehicles), Faults(), table.numbers("count")
    own = optional_positions(table, "vehicle", names, "all")
    parts = [(np.arange(total.size), own, total)]
    for kind, columns in (("vehicle_counts", keys.vehicle_counts), ("vehicle_shares", keys.vehicle_shares)):
        for name, column in columns.items():
            if name not in names:
                faults.add(f"{key}.{kind}: there is no vehicle {name!r}. {suggestion(name, names)}")
                continue
            with faults.gather():
                values = table.numbers(column, blank=np.nan)
                if kind == "vehicle_shares":
                    table.refuse(values > 1, column, "Write a share between 0 and 1, such as 0.25 for 25%.")
                    values = values * total
                table.refuse(values > total, column, "It is part of the row's count, so cannot exceed it.")
                given = ~np.isnan(values)
                table.refuse(
                    given & (own >= 0), column, "The row counts one vehicle already. Leave it blank."
                )
                parts.append((np.flatnonzero(given), np.full(given.sum(), names.index(name)), values[given]))
    faults.raise_any()
    row, vehicle, observed = map(np.concatenate, zip(*parts, strict=True))
    return row, vehicle, observed


def _labels(table: Table, supply: BaseSupply, state: Links, matched: pd.DataFrame) -> pd.DataFrame:
    first = matched.drop_duplicates("row")
    links, written = supply.links.iloc[first["link"]], texts(table, "link_id")
    labels = {"link_id": np.where(written != "", written, [as_id(name) for name in links["link_id"]])}
    labels |= {name: texts(table, name) for name in _AS_WRITTEN if table.has(name)}
    labels |= {"row": table.cells.index.to_numpy(), "type": supply.types_of(state)[first["link"]]}
    if first["snap_m"].notna().any():
        labels["snap_m"] = first["snap_m"].to_numpy()
    if "geometry" in supply.links:
        shapes, line = supply.layout.lines.shapes, first["line"].to_numpy()
        along_m = np.where(first["along_m"].isna(), shapes.length_m[line] / 2, first["along_m"])
        labels["lon"], labels["lat"] = shapes.locate(Sites(line, along_m)).T
    return pd.DataFrame(labels)


def _ways(supply: BaseSupply, matched: pd.DataFrame) -> np.ndarray:
    way = 2 * matched["line"] + supply.layout.backward[matched["link"]]
    return np.asarray(way.groupby(matched["row"]).agg(frozenset), object)

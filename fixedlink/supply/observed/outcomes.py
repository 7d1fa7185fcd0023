"""Counts from after a project opened, on its own network, and the base year's counts of the same links."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, lil_array

from fixedlink.coupling.counts import Counts
from fixedlink.errors import Log
from fixedlink.exchange import Array
from fixedlink.formats.tables import Table
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.observed.counts import CountSheet
from fixedlink.supply.supply import Supply


@dataclass(frozen=True)
class OutcomeCounts:
    sheet: CountSheet
    growth: float
    works: np.ndarray
    """What the project does to each count's link: `new`, `changed`, or nothing."""
    length_km: Array
    """Of the road that each stands for. Counts of the same thing share it."""
    earlier: Counts | None
    from_earlier: csr_array
    """Turns the base year's counts into counts of the same links, vehicles and hours, where it has them."""


def outcome_counts(
    study: NetworkStudy, name: str, table: Table, supply: Supply, base: CountSheet | None, log: Log
) -> OutcomeCounts:
    keys, hours = study.projects[name].outcomes, study.network.modelled_periods.hours_per_year
    assert keys
    sheet = CountSheet.of_outcomes(study, name, table, supply, hours, log)
    new, changed = ~supply.baseline.open, supply.project.differs_from(supply.baseline)
    works = np.select([sheet.on_links @ new > 0, sheet.on_links @ changed > 0], ["new", "changed"], "")
    earlier = base.counts if base else None
    return OutcomeCounts(
        sheet,
        keys.growth,
        works.astype(object),
        _length_km(sheet, supply),
        earlier,
        _from_earlier(sheet, base),
    )


def _measures(sheet: CountSheet) -> list[tuple[int, int, frozenset[int]]]:
    return list(zip(sheet.counts.vehicle.tolist(), sheet.period.tolist(), sheet.ways, strict=True))


def _length_km(sheet: CountSheet, supply: Supply) -> Array:
    """Return the mean over a count's directions, so that count times length is vehicle-km."""
    layout, measures = supply.layout, _measures(sheet)
    on_line = layout.line >= 0
    way_km = np.bincount((2 * layout.line + layout.backward)[on_line], supply.graph.length_km[on_line])
    sharing = Counter((vehicle, period, way) for vehicle, period, ways in measures for way in ways)
    km = [
        sum(way_km[way] / sharing[vehicle, period, way] for way in ways) for vehicle, period, ways in measures
    ]
    return np.asarray(km / sheet.on_links.sum(axis=1))


def _from_earlier(sheet: CountSheet, base: CountSheet | None) -> csr_array:
    """Take the mean of the counts of the same thing, or else add up those of its two directions."""
    if base is None:
        return csr_array((sheet.period.size, 0))
    places, weights = defaultdict(list), lil_array((sheet.period.size, base.period.size))
    for place, measure in enumerate(_measures(base)):
        places[measure].append(place)
    for row, (vehicle, period, ways) in enumerate(_measures(sheet)):
        parts = [ways] if (vehicle, period, ways) in places else [frozenset([way]) for way in ways]
        if all((vehicle, period, part) in places for part in parts):
            to_this_day = base.days_per_year / sheet.days_per_year if period < 0 else 1.0
            for same in (places[vehicle, period, part] for part in parts):
                weights[row, same] = to_this_day / len(same)
    return csr_array(weights)

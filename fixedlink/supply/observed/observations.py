"""Everything that was observed on the base year's links."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from fixedlink.coupling.counts import Counts
from fixedlink.errors import Faults, Log, suggestion
from fixedlink.exchange import Array
from fixedlink.formats.tables import Table
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.observed.counts import CountSheet
from fixedlink.supply.observed.journey_table import read_journeys
from fixedlink.supply.observed.journeys import Journeys
from fixedlink.supply.supply import BaseSupply


@dataclass(frozen=True)
class Observations:
    sheet: CountSheet | None = None
    journeys: Journeys | None = None

    @property
    def counts(self) -> Counts | None:
        return self.sheet.counts if self.sheet else None


def observations_of(
    study: NetworkStudy, files: Mapping[Path, Table], supply: BaseSupply, hours_per_year: Array, log: Log
) -> Observations:
    observed, faults, sheet, journeys = study.observed, Faults(), None, None
    _check_names(study, faults)
    if observed.counts:
        with faults.gather():
            sheet = CountSheet.of_base_year(study, files[observed.counts], supply, hours_per_year, log)
    if observed.journey_times:
        with faults.gather():
            journeys = read_journeys(study, files[observed.journey_times], supply, log)
    faults.raise_any()
    return Observations(sheet, journeys)


def _check_names(study: NetworkStudy, faults: Faults) -> None:
    observed, classes = study.observed, list(study.users)
    by_key = {key: getattr(observed, key) for key in ("fit_demand", "mode_shares", "flows", "trip_lengths")}
    for key, names in by_key.items():
        for name in () if isinstance(names, bool) else names:
            if name not in classes:
                faults.add(f"observed.{key}: there is no user class {name!r}. {suggestion(name, classes)}")
    for name, given in observed.mode_shares.items():
        if name in classes and set(given) != set(modes := study.users[name].modes):
            faults.add(
                f"observed.mode_shares.{name} lists {', '.join(given)}. Give a share for each of its modes: "
                f"{', '.join(modes)}."
            )

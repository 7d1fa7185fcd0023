"""Say what OpenStreetMap's tags have to do with demand that has no path, and with a verdict."""

import numpy as np

from fixedlink.errors import EITHER_WAY, Doubt, Log, listing
from fixedlink.exchange import Array
from fixedlink.keys.study import NetworkStudy, Study
from fixedlink.supply.entries import entry_systems
from fixedlink.supply.lines import BY_BASELINE, BY_PROJECT
from fixedlink.supply.osm import PRICES, osm_vehicle
from fixedlink.supply.supply import BaseSupply, Supply
from fixedlink.supply.works import selected_lines

_NO_TRAFFIC = 1e-6  # of the busiest link's: a logit leaves no route quite empty


def bans_on(study: NetworkStudy, supply: BaseSupply, users: str) -> str:
    """Return a sentence on the lines whose tags bar a user class's vehicles, or an empty text."""
    lines, told = supply.layout.lines, []
    for vehicle in dict.fromkeys(leg for mode in study.users[users].modes.values() for leg in mode.vehicles):
        kind = osm_vehicle(study, vehicle)
        if count := ((lines.column(f"banned:{kind}") == 1) & lines.ways).any(axis=0).sum():
            told.append(
                f"OpenStreetMap's tags of access, weight or size bar {vehicle}, as {kind}, from {count:,} "
                f"lines. If they are the cause, vehicles.{vehicle}.osm says whose tags hold for it."
            )
    return " ".join(told)


def doubt_unknown_charges(study: Study, supply: Supply, flow: Array, project: str, log: Log) -> None:
    """Withhold the verdict if traffic, before or after, runs free on a line that is tagged as tolled."""
    lines, line = supply.layout.lines, supply.layout.line
    unknown = (lines.column("unpriced") == 1).any(axis=0)
    if not unknown.any() or not isinstance(study, NetworkStudy):
        return
    priced = ["toll" in entry.model_fields_set for entry in study.network.entries.values()]
    unknown &= ~np.array([*priced, False])[entry_systems(study, lines)]
    for works, age, among in ((study.baseline, BY_BASELINE, True), (supply.works, BY_PROJECT, ~lines.base)):
        for change in works.change:
            if change.set.model_fields_set & PRICES:
                unknown &= ~(among & selected_lines(study, lines, change, age, "change"))
    used = np.unique(line[(line >= 0) & unknown[line] & (flow > _NO_TRAFFIC * flow.max())])
    if len(used):
        text = (
            f"Traffic pays nothing on {len(used):,} lines that are tagged with a toll or fare but no usable "
            f"charge: {listing(lines.names(used), 3)}. Set their toll_per_km, toll or fare, if only to 0, "
            "by a change in [baseline] or in their link type."
        )
        log.doubt(Doubt(text, (project,), npv=EITHER_WAY))

"""Who uses a project's links, or any that it names, and which ways they come."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.appraisal.own_links import is_own
from fixedlink.exchange import Array, BoolArray
from fixedlink.keys.observed import DAYS_IN_A_YEAR
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.select_link import trips_through
from fixedlink.network.transport import Cell, Loading
from fixedlink.results.tables import Tables
from fixedlink.supply.selection import named_links
from fixedlink.supply.supply import Supply

_NEGLIGIBLE = 1e-9  # of a pair's trips, or of the busiest link's: a logit leaves no route quite empty
_OF_LINES = ["link_id", "layer", "name", "from_node", "to_node", "length_km"]


def select_link_tables(
    study: NetworkStudy, supply: Supply, name: str, before: Loading, after: Loading
) -> Tables:
    """The traffic is that with the project, unless it closes every one of the links."""
    is_line, periods = (supply.links["kind"] == "line").to_numpy(), len(after.delay_hours)
    was_open, is_open = (state.network.by_period("open") for state in (before, after))
    if study.projects[name].select_links:
        selected = np.tile(named_links(study, supply, name), (periods, 1))
    elif _only_closes(before, after, is_line):
        selected = was_open & ~is_open & is_line
    else:
        selected = np.tile(is_own(before, after), (periods, 1))
    is_lost = selected.any() and not (selected & is_open).any()
    when, state, selected = ("before", before, selected) if is_lost else ("after", after, selected & is_open)
    trips, vehicles = _through(state, selected)
    marked = np.asarray(selected.any(axis=0))
    kept = is_line & (marked | (vehicles > _NEGLIGIBLE * vehicles.max()))
    lines = supply.links[kept].reset_index(drop=True)
    flows = pd.DataFrame(lines.filter(_OF_LINES)).assign(
        selected=marked[kept], state=when, vehicles_per_day=vehicles[kept] / DAYS_IN_A_YEAR
    )
    if "geometry" in lines and kept.any():
        flows = gpd.GeoDataFrame(flows, geometry=lines.geometry)
    return {"select_link": _pairs(state, trips, supply.zones["zone"]), "select_link_flows": flows}


def _only_closes(before: Loading, after: Loading, is_line: BoolArray) -> bool:
    """Tell whether every line that is open in a period is as it was then."""
    for period in range(len(after.delay_hours)):
        was, now = (replace(state.network.links.in_period(period), by_period={}) for state in (before, after))
        if (is_line & now.open & now.differs_from(was)).any():
            return False
    return True


def _through(state: Loading, selected: BoolArray) -> tuple[list[Array], Array]:
    """Return each class's yearly trips over any `selected` (period, link) by pair, and vehicles by link."""

    def of_cell(cell: Cell) -> tuple[Array, Array] | None:
        legs = state.routes[cell].routes.legs
        arcs = legs.from_links(selected[cell[1]])
        if not state.arc_flow[cell][arcs].any():
            return None
        by_pair, by_arc = trips_through(state, cell, arcs)
        return by_pair, legs.to_links(by_arc / legs.of_vehicle("load"))

    trips, vehicles = [np.zeros(sent.size) for sent in state.trips], np.zeros(selected.shape[1])
    for cell, found in state.network.for_each_cell(of_cell).items():
        if found:
            trips[cell[0]] += found[0]
            vehicles += found[1]
    return trips, vehicles


def _pairs(state: Loading, trips: list[Array], zones: pd.Series) -> pd.DataFrame:
    tables = []
    for sent, through, of_all in zip(state.network.traffic, trips, state.trips, strict=True):
        pairs, used = sent.routes.pairs, np.flatnonzero(through > _NEGLIGIBLE * np.abs(of_all))
        used = used[np.lexsort((pairs.destination[used], pairs.origin[used]))]
        ends = {
            "origin": zones.array[pairs.origin[used]],
            "destination": zones.array[pairs.destination[used]],
        }
        tables.append(pd.DataFrame({**ends, "users": sent.routes.users.name, "trips": through[used]}))
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)

"""The links' values as tables: by link, and by corridor, which is a road from one junction to the next."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fixedlink.appraisal.link_values import PARTS, LinkValues
from fixedlink.exchange import Array, IntArray
from fixedlink.gis.link_names import link_names
from fixedlink.gis.topology import components
from fixedlink.keys.observed import DAYS_IN_A_YEAR
from fixedlink.network.audit import vehicles_per_year
from fixedlink.network.transport import Loading
from fixedlink.supply.layout import sole_turns
from fixedlink.supply.supply import BaseSupply

_MEASURES = ("per_minute", "per_capacity", "per_toll")


def corridors_of(supply: BaseSupply) -> IntArray:
    """Return each link's corridor, or −1. Only other lines and the joins between layers make a junction."""
    graph = supply.layout.drawn_graph
    links = np.flatnonzero(supply.baseline.open & supply.links["kind"].isin(["line", "join"]).to_numpy())
    return roads_of(supply, links[sole_turns(graph.tail[links], graph.head[links])]) // 2


def roads_of(supply: BaseSupply, pairs: IntArray) -> IntArray:
    """Number the runs of open lines that `pairs` join, as `2n` one way and `2n + 1` the other, or else −1."""
    layout, count = supply.layout, len(supply.links)
    is_line = supply.baseline.open & (layout.line >= 0)
    pairs = pairs[is_line[pairs].all(axis=1) & (np.diff(supply.graph.layer[pairs])[:, 0] == 0)]
    way, links = components(count, pairs), np.flatnonzero(is_line)
    links = links[np.argsort(layout.edge[links], kind="stable")]
    opposite = np.column_stack([links[:-1], links[1:]])[np.diff(layout.edge[links]) == 0]
    _, first, corridor = np.unique(
        components(count, np.vstack([pairs, opposite]))[links], return_index=True, return_inverse=True
    )
    road = np.full(count, -1)
    road[links] = 2 * corridor + (way[links] != way[links[first]][corridor])
    return road


def _with_parts(values: Mapping[str, LinkValues], measure: str) -> dict[str, Array]:
    """A part that the study does not assess is missing."""
    parts = {part: getattr(own, measure) + 0.0 for part, own in values.items()}
    total, name = np.sum(list(parts.values()), axis=0), f"benefit_{measure}"
    return {name: total} | {f"{name}_{part}": parts.get(part, np.nan * total) for part in PARTS}


def link_value_table(supply: BaseSupply, solved: Loading, values: Mapping[str, LinkValues]) -> pd.DataFrame:
    """Return a row for each direction of each open line, with the link as its index."""
    links, corridor = supply.links, corridors_of(supply)
    by_measure = [_with_parts(values, measure) for measure in _MEASURES]
    totals = {name: column for columns in by_measure for name, column in list(columns.items())[:1]}
    network = solved.network
    saturation = (solved.flow_pce_h + network.local_pce_h) / network.by_period("capacity_pce_h")
    table = links[["link_id", "layer", "from_node", "to_node"]].assign(
        **totals | {name: column for columns in by_measure for name, column in columns.items()},
        corridor=corridor + 1,
        length_km=links["length_km"],
        vehicles_per_day=vehicles_per_year(solved).sum(axis=(0, 1)) / DAYS_IN_A_YEAR,
        saturation=saturation.max(axis=0),
        name=link_names(links),
    )
    return (gpd.GeoDataFrame(table, geometry=links.geometry) if "geometry" in links else table)[corridor >= 0]


def corridor_table(
    supply: BaseSupply, links: pd.DataFrame, values: Mapping[str, LinkValues], lane_km_cost: float | None
) -> pd.DataFrame:
    """Return the corridors, by the worth of saving a minute on each of their km. Both directions gain."""
    link, corridor, km = (
        links.index.to_numpy(),
        links["corridor"].to_numpy() - 1,
        links["length_km"].to_numpy(),
    )
    once = ~pd.Series(supply.layout.edge[link]).duplicated().to_numpy()
    weight = np.maximum(km, 1e-9)  # a line may have no length
    length = np.bincount(corridor, weight * once)
    longest = links.iloc[np.lexsort((-km, corridor))].drop_duplicates("corridor")

    def mean(by_link: Array) -> Array:
        return np.asarray(np.bincount(corridor, by_link * weight) / length)

    table = pd.DataFrame(longest[["corridor", "name", "layer", "link_id"]]).reset_index(drop=True)
    table["length_km"] = np.bincount(corridor, km * once)
    table["vehicles_per_day"] = mean(links["vehicles_per_day"].to_numpy())
    table["saturation"] = links.groupby("corridor")["saturation"].max().to_numpy()
    for name, column in _with_parts(values, "per_minute").items():
        table[name] = mean(column[link])
    worth, wider = table["benefit_per_minute"], table["benefit_per_minute_wider"]
    table["rank"] = worth.rank(method="first", ascending=False).astype(int)
    table["rank_without_wider"] = (worth - wider.fillna(0)).rank(method="first", ascending=False).astype(int)
    table["benefit_per_capacity_km"] = np.bincount(corridor, links["benefit_per_capacity"]) / length
    if lane_km_cost:
        limited = np.isfinite(supply.baseline.capacity_pce_h[link])
        cost = lane_km_cost * np.bincount(corridor, km * limited)
        benefit = np.bincount(corridor, _with_parts(values, "per_lane")["benefit_per_lane"][link])
        table["lane_benefit"], table["lane_cost"] = np.where(cost > 0, [benefit, cost], np.nan)
        table["lane_return"] = table["lane_benefit"] / table["lane_cost"]
    if isinstance(links, gpd.GeoDataFrame):
        order = np.flatnonzero(once)[np.argsort(corridor[once], kind="stable")]
        shapes = shapely.multilinestrings(links.geometry.to_numpy()[order], indices=corridor[order])
        table = gpd.GeoDataFrame(table, geometry=shapes, crs=links.crs)
    return table.sort_values("rank", ignore_index=True)


def lanes_of(supply: BaseSupply, otherwise: float) -> Array:
    """Return what a lane adds to each link: its own `capacity_per_lane`, if it has one."""
    own = supply.layout.by_way(supply.baseline_state.values["capacity_per_lane"], np.inf)
    return np.where(np.isfinite(own), own, otherwise)

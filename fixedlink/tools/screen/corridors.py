"""The links' values as tables: by link, and by corridor, which is a road from one junction to the next."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fixedlink.appraisal.link_values import PARTS, LinkValues
from fixedlink.appraisal.overloads import saturation
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.lines import Sites
from fixedlink.gis.link_names import link_names
from fixedlink.gis.topology import components
from fixedlink.keys.observed import DAYS_IN_A_YEAR
from fixedlink.network.audit import vehicles_per_year
from fixedlink.network.transport import Loading
from fixedlink.supply.connectors import opposite
from fixedlink.supply.layout import sole_turns
from fixedlink.supply.supply import BaseSupply

_MEASURES = ("per_minute", "per_capacity", "per_toll")


def corridors_of(supply: BaseSupply) -> tuple[IntArray, Array]:
    """Return each link's corridor, or −1, and how much of its length counts: half, if it has a way back.

    Only other lines and the joins between layers make a junction.
    """
    graph = supply.layout.drawn_graph
    links = np.flatnonzero(supply.baseline.open & supply.links["kind"].isin(["line", "join"]).to_numpy())
    corridor = roads_of(supply, links[sole_turns(graph.tail[links], graph.head[links])]) // 2
    two_way = np.isin(np.arange(corridor.size), ways_back(supply))
    duals = _dual_carriageways(supply, corridor, (corridor >= 0) & ~two_way)
    joined = np.append(components(corridor.max() + 1, duals), -1)[corridor]
    return joined, np.where(two_way | np.isin(corridor, duals), 0.5, 1.0)


def ways_back(supply: BaseSupply) -> IntArray:
    """Return the pairs of open links that are one piece of road: of one line, or of a row for each way."""
    layout, graph = supply.layout, supply.layout.drawn_graph
    link = np.flatnonzero(supply.baseline.open & (layout.line >= 0))
    line = layout.line[link]
    reverse = layout.lines.reverse_row[line]
    # The pieces of a ring may have the same two nodes, so those of one line are told by their edge.
    road = np.where(reverse < 0, -1 - layout.edge[link], np.minimum(line, reverse))
    rows = pd.DataFrame({"link": link, "road": road, "tail": graph.tail[link], "head": graph.head[link]})
    both = rows.merge(rows, left_on=["road", "tail", "head"], right_on=["road", "head", "tail"])
    pairs = both[["link_x", "link_y"]].to_numpy(np.int64)
    return np.asarray(pairs[pairs[:, 0] < pairs[:, 1]])


def _dual_carriageways(supply: BaseSupply, corridor: IntArray, one_way: BoolArray) -> IntArray:
    """Pair each one-way corridor with any that runs back beside the middle of its longest piece."""
    layout, links = supply.layout, np.flatnonzero(one_way)
    if not links.size or "geometry" not in supply.links:
        return np.empty((0, 2), np.int64)
    links = links[np.argsort(-supply.graph.length_km[links], kind="stable")]
    longest = links[np.unique(corridor[links], return_index=True)[1]]
    start, end = layout.pieces.start[layout.edge[longest]], layout.pieces.end[layout.edge[longest]]
    abreast = opposite(layout.lines, Sites(start.line, (start.along_m + end.along_m) / 2))
    of_piece = np.full(len(layout.pieces.nodes), -1)
    of_piece[layout.edge[links]] = corridor[links]
    other = of_piece[layout.pieces.holding(abreast.sites[abreast.found])]
    return np.column_stack([corridor[longest[abreast.found]], other])[other >= 0]


def roads_of(supply: BaseSupply, pairs: IntArray) -> IntArray:
    """Number the runs of open lines that `pairs` join, as `2n` one way and `2n + 1` the other, or else −1."""
    count, is_line = len(supply.links), supply.baseline.open & (supply.layout.line >= 0)
    pairs = pairs[is_line[pairs].all(axis=1) & (np.diff(supply.graph.layer[pairs])[:, 0] == 0)]
    way, links = components(count, pairs), np.flatnonzero(is_line)
    _, first, corridor = np.unique(
        components(count, np.vstack([pairs, ways_back(supply)]))[links],
        return_index=True,
        return_inverse=True,
    )
    road = np.full(count, -1)
    road[links] = 2 * corridor + (way[links] != way[links[first]][corridor])
    return road


def _with_parts(values: Mapping[str, LinkValues], measure: str) -> dict[str, Array]:
    """A part that the study does not assess is missing."""
    parts = {part: getattr(own, measure) + 0.0 for part, own in values.items()}
    total, name = np.sum(list(parts.values()), axis=0), f"benefit_{measure}"
    return {name: total} | {f"{name}_{part}": parts.get(part, np.nan * total) for part in PARTS}


def link_value_table(
    supply: BaseSupply, solved: Loading, values: Mapping[str, LinkValues], corridor: IntArray
) -> pd.DataFrame:
    """Return a row for each direction of each open line, with the link as its index."""
    links = supply.links
    by_measure = [_with_parts(values, measure) for measure in _MEASURES]
    totals = {name: column for columns in by_measure for name, column in list(columns.items())[:1]}
    table = links[["link_id", "layer", "from_node", "to_node"]].assign(
        **totals | {name: column for columns in by_measure for name, column in columns.items()},
        corridor=corridor + 1,
        length_km=links["length_km"],
        vehicles_per_day=vehicles_per_year(solved).sum(axis=(0, 1)) / DAYS_IN_A_YEAR,
        saturation=saturation(solved).max(axis=0),
        name=link_names(links),
    )
    return (gpd.GeoDataFrame(table, geometry=links.geometry) if "geometry" in links else table)[corridor >= 0]


def corridor_table(
    supply: BaseSupply,
    links: pd.DataFrame,
    counted: Array,
    values: Mapping[str, LinkValues],
    lane_km_cost: float | None,
) -> pd.DataFrame:
    """Return the corridors, by the worth of saving a minute on each of their km. Both directions gain."""
    link, corridor, km = (
        links.index.to_numpy(),
        links["corridor"].to_numpy() - 1,
        links["length_km"].to_numpy(),
    )
    weight = np.maximum(km, 1e-9)  # a line may have no length
    length = np.bincount(corridor, weight * counted[link])
    longest = links.iloc[np.lexsort((-km, corridor))].drop_duplicates("corridor")

    def mean(by_link: Array) -> Array:
        return np.asarray(np.bincount(corridor, by_link * weight) / length)

    table = pd.DataFrame(longest[["corridor", "name", "layer", "link_id"]]).reset_index(drop=True)
    table["length_km"] = np.bincount(corridor, km * counted[link])
    table["vehicles_per_day"] = mean(links["vehicles_per_day"].to_numpy())
    table["saturation"] = links.groupby("corridor")["saturation"].max().to_numpy()
    for name, column in _with_parts(values, "per_minute").items():
        table[name] = mean(column[link])
    worth, wider = table["benefit_per_minute"], table["benefit_per_minute_wider"]
    table["rank"] = worth.rank(method="first", ascending=False).astype(int)
    table["rank_without_wider"] = (worth - wider.fillna(0)).rank(method="first", ascending=False).astype(int)
    table["benefit_per_capacity_km"] = np.bincount(corridor, links["benefit_per_capacity"]) / length
    if lane_km_cost:
        limited = (np.isfinite(supply.baseline.capacity_pce_h) & ~supply.baseline.carried)[link]
        cost = lane_km_cost * np.bincount(corridor, km * limited)
        benefit = np.bincount(corridor, _with_parts(values, "per_lane")["benefit_per_lane"][link] * limited)
        table["lane_benefit"], table["lane_cost"] = np.where(cost > 0, [benefit, cost], np.nan)
        table["lane_return"] = table["lane_benefit"] / table["lane_cost"]
    if isinstance(links, gpd.GeoDataFrame):
        once = ~pd.Series(supply.layout.edge[link]).duplicated().to_numpy()
        order = np.flatnonzero(once)[np.argsort(corridor[once], kind="stable")]
        shapes = shapely.multilinestrings(links.geometry.to_numpy()[order], indices=corridor[order])
        table = gpd.GeoDataFrame(table, geometry=shapes, crs=links.crs)
    return table.sort_values("rank", ignore_index=True)


def lanes_of(supply: BaseSupply, otherwise: float) -> Array:
    """Return what a lane adds to each link: its own `capacity_per_lane`, if it has one."""
    own = supply.layout.by_way(supply.baseline_state.values["capacity_per_lane"], np.inf)
    return np.where(np.isfinite(own), own, otherwise)

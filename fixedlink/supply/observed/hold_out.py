"""Group counts into sites and areas, and draw the areas that no fit may see."""

import hashlib

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from fixedlink.errors import Log
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.tables import Table, id_keys
from fixedlink.gis.earth import GEOD, to_space
from fixedlink.gis.lines import Hits, Sites
from fixedlink.gis.topology import components
from fixedlink.keys.calibration import CalibrationKeys
from fixedlink.supply.lines import NetworkLines
from fixedlink.supply.observed.columns import flags
from fixedlink.supply.observed.snapping import headings, runs_along
from fixedlink.supply.supply import BaseSupply

_CARRIAGEWAYS_APART_M = 300.0
_ODD = 0.381966  # keeps round coordinates away from the edges of the squares


def site_lines(supply: BaseSupply, matched: pd.DataFrame) -> IntArray:
    """Return for each row one line that stands for its site, whatever the order of rows and the zones."""
    lines = supply.layout.lines
    counted = np.unique(matched["line"])
    by_row = matched.groupby("row")["line"]
    one_way = counted[lines.one_way[counted]]
    ends = pd.DataFrame(np.sort(lines.ends[one_way])).assign(line=one_way)
    together = [
        np.column_stack([matched["line"], by_row.transform("first")]),
        np.column_stack([one_way, ends.groupby([0, 1])["line"].transform("first")]),
    ]
    if "geometry" in supply.links:
        together.append(_carriageways(lines, one_way))
    site = components(len(lines), np.concatenate(together).astype(np.int64))
    ranked = counted[np.argsort(lines.finder.tie_break[counted], kind="stable")]
    leader = pd.Series(ranked).groupby(site[ranked]).first()
    return np.asarray(leader[site[by_row.first()]])


def _carriageways(lines: NetworkLines, one_way: IntArray) -> IntArray:
    """Pair the lines that are each other's nearest in the opposite direction."""
    if not one_way.size:
        return np.empty((0, 2), np.int64)
    middles = Sites(one_way, lines.shapes.length_m[one_way] / 2)
    xyz = to_space(lines.shapes.locate(middles))
    heading = headings(lines, Hits(np.arange(one_way.size), middles, np.zeros(one_way.size)))
    pairs = KDTree(xyz).query_pairs(_CARRIAGEWAYS_APART_M, output_type="ndarray")
    pairs = pairs[runs_along(heading[pairs[:, 0]] + 180, heading[pairs[:, 1]])]
    pairs = np.r_[pairs, pairs[:, ::-1]]
    pairs = pairs[np.argsort(np.linalg.norm(xyz[pairs[:, 0]] - xyz[pairs[:, 1]], axis=1), kind="stable")]
    pairs = pairs[np.unique(pairs[:, 0], return_index=True)[1]]
    nearest = np.full(one_way.size, -1)
    nearest[pairs[:, 0]] = pairs[:, 1]
    return np.asarray(one_way[pairs[nearest[pairs[:, 1]] == pairs[:, 0]]])


def area_names(table: Table, supply: BaseSupply, site: IntArray, area_km: float) -> np.ndarray:
    """Return each row's area: the user's own, or a square, or without coordinates a group of near links."""
    if table.has("area"):
        names = pd.Series(table.ids("area"))
        keys = pd.Series(id_keys(names.to_numpy(object)))
        remedy = "An earlier count on the same road has another area. Give them the same."
        table.refuse(keys != keys.groupby(site).transform("first"), "area", remedy)
        return np.asarray(names.groupby(keys).transform("min"), object)
    if "geometry" in supply.links:
        return squares(supply.layout.lines.shapes.middles(site), area_km)
    return _neighbourhoods(supply, site, area_km)


def squares(points: Array, side_km: float) -> np.ndarray:
    """Name each point's square in a grid that covers the Earth, and so owes nothing to the other points."""
    side = 1000 * side_km / GEOD.a
    lon, lat = np.radians(points).T
    north = np.floor(lat / side + _ODD)
    east = np.floor(lon * np.cos((north + 0.5 - _ODD) * side) / side + _ODD)
    return np.array([f"E{x:.0f} N{y:.0f}" for x, y in zip(east, north, strict=True)], object)


def _neighbourhoods(supply: BaseSupply, site: IntArray, across_km: float) -> np.ndarray:
    """Each site in turn that has no area yet takes those within half of `across_km` by road."""
    graph, line, lines = supply.graph, supply.layout.line, supply.layout.lines
    road = (supply.links["kind"] != "connector").to_numpy() & supply.base.open
    arcs = pd.Series(graph.length_km[road] + 1e-9).groupby([graph.tail[road], graph.head[road]]).min()
    ends = tuple(arcs.index.get_level_values(end).to_numpy(np.int32) for end in (0, 1))
    km = csr_array((arcs.to_numpy(), ends), (graph.node_count,) * 2)
    link = np.flatnonzero(np.isin(line, site))
    owner, node = np.tile(line[link], 2), np.r_[graph.tail[link], graph.head[link]]
    names, sites, groups = np.full(len(lines), "", object), np.unique(site), 0
    for centre in sites[np.argsort(lines.finder.tie_break[sites], kind="stable")]:
        if not names[centre]:
            reached = dijkstra(km, False, node[owner == centre], limit=across_km / 2, min_only=True)
            groups += 1
            names[owner[np.isfinite(reached[node]) & (names[owner] == "")]] = f"group {groups}"
    return np.asarray(names[site])


def held_out(table: Table, site: IntArray, area: np.ndarray, keys: CalibrationKeys, log: Log) -> BoolArray:
    """Mark the rows that are held out: the user's own choice, or else whole areas drawn by lot."""
    if table.has("held_out"):
        marked = flags(table, "held_out")
        held = np.isin(site, site[marked])
        if more := int((held & ~marked).sum()):
            log.repair(f"{table.name}: {more:,} more counts are held out, as others on the same road are.")
        return held
    named = keys.held_out_areas
    held = np.isin(area, drawn_areas(area, keys.hold_out, keys.seed) if named is None else named)
    if held.any():
        log.note(
            f"{table.name}: {held.sum():,} of {held.size:,} counts are held out of the fit, in "
            f"{len(set(area[held])):,} of {len(set(area)):,} areas."
        )
    elif keys.hold_out and named is None:
        remedy = (
            "Give more areas" if table.has("area") else f"Lower calibration.area_km from {keys.area_km:g}"
        )
        log.note(
            f"{table.name}: no count is held out, since they lie in too few areas ({len(set(area)):,}) to "
            f"spare {keys.hold_out:.0%} of them. {remedy}, or add a column named held_out."
        )
    return held


def drawn_areas(area: np.ndarray, share: float, seed: int) -> list[str]:
    """Go through the areas in the order of their lots, and take each that brings the share nearer."""
    sizes = pd.Series(area).value_counts().to_dict()
    taken, total, wanted = [], 0, share * area.size
    for name in sorted(sizes, key=lambda name: hashlib.sha256(f"{seed} {name}".encode()).digest()):
        if total + sizes[name] / 2 < wanted and total + sizes[name] < area.size:
            taken.append(name)
            total += sizes[name]
    return taken

"""Points and lines whose two coordinates are swapped."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fixedlink.errors import EITHER_WAY, Doubt, InputError, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.earth import LONLAT, distance_m, position, reproject
from fixedlink.keys.study import Study
from fixedlink.supply.layer_files import LayerFile
from fixedlink.supply.reading import Geography

_ASTRAY_M = 20_000.0
_TIMES_NEARER = 10.0
_SMALL_PLACE = 0.02  # of the average region


@dataclass(frozen=True)
class _Vertices:
    """Of one file of lines, in degrees."""

    file: LayerFile
    line: IntArray
    given: Array
    swapped: Array


def doubts_about_places(study: Study, geography: Geography) -> Iterator[Doubt]:
    files = (*geography.layer_files.values(), *geography.added.values())
    network = [_vertices(file) for file in files if file.placed and _on_earth(file.table.cells)]
    corners = None
    if network := [vertices for vertices in network if vertices.line.size]:
        astray, corners = _astray(network)
        for vertices, wrong in zip(network, astray, strict=True):
            if wrong.any():
                yield _doubt_about_lines(vertices, wrong, corners, geography)
    yield from _doubts_about_points(study, geography, corners)


def _vertices(file: LayerFile) -> _Vertices:
    frame = file.table.cells
    xy, line = shapely.get_coordinates(frame.geometry.to_numpy(), return_index=True)
    return _Vertices(file, line, *(reproject(pairs, frame.crs, LONLAT) for pairs in (xy, xy[:, ::-1].copy())))


def _astray(network: list[_Vertices]) -> tuple[list[BoolArray], Array]:
    """Return each file's swapped vertices, and two corners of the box that holds all the others.

    Where longitude is near latitude, a sound network overlaps its own mirror image. So a vertex must also be
    further from the rest than that is wide.
    """
    given = np.concatenate([vertices.given for vertices in network])
    swapped = np.concatenate([vertices.swapped for vertices in network])
    distinct = np.unique(given[:: 1 + len(given) // 10_000], axis=0)
    middle = np.quantile(distinct, 0.5, axis=0, method="nearest")
    wrong = np.abs(given - middle).max(axis=1) > 2 * np.abs(swapped - middle).max(axis=1)
    if wrong.any() and not wrong.all():
        rest = _box(given[~wrong])
        gap_m, swapped_m = (_outside_m(pairs[wrong], rest) for pairs in (given, swapped))
        least_m = max(_ASTRAY_M, distance_m(rest[:1], rest[1:])[0])
        wrong[wrong] = (gap_m > least_m) & (gap_m > _TIMES_NEARER * swapped_m)
    else:
        wrong[:] = False
    return np.split(wrong, np.cumsum([vertices.line.size for vertices in network])[:-1]), _box(given[~wrong])


def _doubt_about_lines(vertices: _Vertices, wrong: BoolArray, corners: Array, geography: Geography) -> Doubt:
    file, first = vertices.file, np.argmax(wrong)
    lines = file.table.cells.iloc[np.unique(vertices.line[wrong])]
    # A format that lists nodes has no rows that the user would know.
    word, names = (
        ("link", list(dict.fromkeys(lines["link_id"]))) if file.lists_nodes else ("row", list(lines.index))
    )
    more = f" The same holds for {word}s {listing(names[1:])}." if names[1:] else ""
    gap_km = _outside_m(vertices.given[[first]], corners)[0] / 1000
    text = (
        f"{file.table.name}, {word} {names[0]}: its point at {position(vertices.given[first])} is "
        f"{gap_km:,.0f} km from the rest of the network, but {position(vertices.swapped[first])} is not. "
        f"Swap its two coordinates.{more}"
    )
    only_drawn = file.keys.from_node and file.keys.columns.length and geography.zone_node
    return Doubt(text) if only_drawn else Doubt(text, npv=EITHER_WAY)


def _doubts_about_points(study: Study, geography: Geography, corners: Array | None) -> Iterator[Doubt]:
    """A point is suspect if it lies far outside the network, and would lie by it the other way round."""
    files = {path.name: frame for path, frame in geography.files.items()}
    if study.regions:
        files[study.regions.file.name] = geography.regions
    if geography.zones:
        files[geography.zones.name] = geography.zones.cells
    for name, frame in files.items():
        if not _on_earth(frame) or not (points := frame[(frame.geom_type == "Point") & ~frame.is_empty]).size:
            continue
        xy = points.get_coordinates().to_numpy()
        given, swapped = (reproject(pairs, frame.crs, LONLAT) for pairs in (xy, xy[:, ::-1].copy()))
        # With no network, the bulk of the points says where the study is.
        around = np.quantile(given, [0.25, 0.75], 0, method="nearest") if corners is None else corners
        gap_m, swapped_m = (_outside_m(pairs, around) for pairs in (given, swapped))
        wrong = (gap_m > _ASTRAY_M) & (gap_m > _TIMES_NEARER * swapped_m)
        if wrong.any():
            first, rows = np.argmax(wrong), points.index[wrong]
            more = f" The same holds in rows {listing(rows[1:])}." if rows[1:].size else ""
            yield Doubt(
                f"{name}, row {rows[0]}: {position(given[first])} is {gap_m[first] / 1000:,.0f} km from the "
                f"rest of the study, but {position(swapped[first])} is not. Swap its two coordinates.{more}",
                **_stakes(study, geography, name, rows),
            )


def _stakes(study: Study, geography: Geography, name: str, rows: pd.Index) -> dict[str, Any]:
    """A small place only counts with the wrong zone of its region, at both ends of its trips."""
    table, weight = geography.zones, study.zones.weight
    if study.zones.places and weight and table and table.name == name:
        with suppress(InputError):
            weights = table.numbers(weight)
            share = (
                weights[table.cells.index.isin(rows)].sum() * len(geography.region_ids) / (weights.sum() or 1)
            )
            if share < _SMALL_PLACE:
                return {"benefit": (1 - 2 * share, 1 + 2 * share)}
    return {"npv": EITHER_WAY}


def _on_earth(frame: object) -> bool:
    return (
        isinstance(frame, gpd.GeoDataFrame) and frame.crs is not None and frame.crs.geodetic_crs is not None
    )


def _box(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _outside_m(points: Array, around: Array) -> Array:
    """Return each point's distance from the box that holds `around`, or NaN if it is not on the Earth."""
    points = np.where(np.abs(points) <= [360, 90], points, np.nan)
    return distance_m(points, np.clip(points, around.min(axis=0), around.max(axis=0)))

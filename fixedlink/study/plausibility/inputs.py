"""The checks that need no solving, which `check` therefore makes too.

Those here find trips for the wrong period, zones without trips, and swapped coordinates.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fixedlink.coupling.network_model import NetworkModel
from fixedlink.coupling.od_pairs import Travellers
from fixedlink.errors import EITHER_WAY, WORTH_MORE, Doubt, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.zone_matrix import ZoneMatrix, doubts_about_zones
from fixedlink.gis.earth import LONLAT, distance_m, is_on_earth, position, reproject
from fixedlink.keys.observed import DAYS_IN_A_YEAR
from fixedlink.keys.study import NetworkStudy, Study
from fixedlink.models.inputs import Inputs, MatrixOf, users_of
from fixedlink.study.plausibility.keys import (
    doubts_about_costs,
    doubts_about_keys,
    numeral,
    smallest_vehicle,
    usual_hour,
    warn_of_settings,
)
from fixedlink.study.plausibility.links import doubts_about_currency, doubts_about_links
from fixedlink.study.prepare import Prepared, PreparedProject
from fixedlink.supply.layer_files import LayerFile
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import Supply

_FEWEST_A_DAY = 100.0
_FEWEST_FROM_A_ZONE = 10.0
_MOST_FOR_A_PAIR = 750_000.0
_FEWEST_HEADS = 10_000  # fewer are likely to be thousands, or mere proportions
_FEWEST_A_HEAD, _MOST_A_HEAD = 5.0, 3000.0
_MOST_CAPACITIES = 20.0
_LEAST_INCOME_HOURS, _MOST_INCOME_HOURS = 20.0, 200_000.0


def remedy_for(study: Study, classes: Sequence[str], *, too_few: bool) -> str:
    """Return how to mend the level of these classes' traffic."""
    parts = []
    for name in classes:
        demand, key = study.users[name].demand, f"users.{name}.demand"
        if demand is None:
            parts.append("Check economy.unit, and per_unit in economy.sectors.")
        elif demand.trips_per_head_per_year is not None:
            parts.append(
                f"{key}.trips_per_head_per_year is {demand.trips_per_head_per_year:g}: give a year's."
            )
        elif demand.periods:
            scales = listing(f"{keys.scale:g} for {period}" for period, keys in demand.matrices.items())
            parts.append(f"The scale of {key}.periods is {scales}: each must give its period's trips a year.")
        else:
            period, scale = ("a day's", DAYS_IN_A_YEAR) if too_few else ("a year's", 1)
            given = "not given" if demand.scale is None else f"{demand.scale:g}"
            source = f"{demand.matrix.name} holds" if demand.matrix else "its rates give"
            parts.append(f"{key}.scale is {given}: if {source} {period} trips, write {scale}.")
    return " ".join(dict.fromkeys(parts))


def population(study: Study, supply: Supply) -> float | None:
    heads = float(supply.zones["weight"].sum())
    return heads if heads >= _FEWEST_HEADS and study.weights_are_people else None


def doubts_about_demand(
    study: NetworkStudy, classes: Sequence[Travellers], supply: Supply, hours_per_year: float
) -> Iterator[Doubt]:
    fitted, daily, total = study.observed.fit_demand, {}, 0.0
    for travellers in classes:
        name, yearly = travellers.users.name, travellers.demand.stated_trips
        if not yearly.size or fitted is True or name in (fitted or ()):
            continue
        total += float(yearly.sum())
        daily[name] = yearly / study.vehicles[smallest_vehicle(study, name)].load / DAYS_IN_A_YEAR
        if fault := _too_many(study, float(yearly.sum()), daily[name], supply, hours_per_year):
            remedy = remedy_for(study, [name], too_few=False)
            yield Doubt(f"The trips of {name} come to {fault}. {remedy}", npv=EITHER_WAY)
    by_zone = {name: trips.reshape(len(trips), -1).sum(axis=1) for name, trips in daily.items()}
    unstated = [name for name in daily if daily[name].ndim == 2 and not _has_scale(study, name)]
    if unstated and (heads := population(study, supply)) and 0 < total / heads < _FEWEST_A_HEAD:
        yield Doubt(
            f"The trips of {' and '.join(daily)} come to {numeral(total / heads)} a head in a year, as many "
            f"as people make in a day. {remedy_for(study, unstated, too_few=True)} If they are a year's, "
            "write 1.",
            npv=WORTH_MORE,
        )
        return
    groups = [list(daily)] if len(daily) == len(classes) else []
    # One class among several may well be small, so it is asked only to state its period.
    groups += [[name] for name in unstated]
    for names in groups:
        leaving = np.sum([by_zone[name] for name in names], axis=0)
        if 0 < leaving.sum() < _FEWEST_A_DAY or 0 < leaving.max() < _FEWEST_FROM_A_ZONE:
            yield Doubt(
                f"The trips of {' and '.join(names)} fill only {numeral(leaving.sum())} vehicles a day, and "
                f"{numeral(leaving.max())} from the busiest zone. {remedy_for(study, names, too_few=True)}",
                npv=WORTH_MORE,
            )
            if len(names) == len(classes):
                return


def doubts_about_matrices(
    classes: Sequence[Travellers],
    supply: Supply,
    matrices: Mapping[MatrixOf, ZoneMatrix],
) -> Iterator[Doubt]:
    """A class may keep to a few zones, as through traffic does. One that has most should have all."""
    of_class: dict[str, list[ZoneMatrix]] = {}
    for key, matrix in matrices.items():
        of_class.setdefault(users_of(key), []).append(matrix)
    given = {sent.users.name: sent.demand.stated_trips for sent in classes if sent.users.name in of_class}
    used = {name: trips.any(axis=0) | trips.any(axis=1) for name, trips in given.items()}
    unused = ~np.any(list(used.values()), axis=0) & (len(given) == len(classes))
    peopled = (supply.zones["weight"] != 0).to_numpy()
    for name, trips in given.items():
        own, count = of_class[name], used[name].sum()
        is_general = count > max(2, 0.75 * len(trips)) and np.count_nonzero(trips) > count * (count - 1) / 2
        expected = (unused | is_general) & peopled & (not all(matrix.whole for matrix in own))
        source = listing(dict.fromkeys(matrix.source for matrix in own))
        named = list(dict.fromkeys(zone for matrix in own for zone in matrix.ids))
        yield from doubts_about_zones(source, trips, list(supply.zones["zone"]), named, expected)
        for matrix in own if trips.any() else ():
            if not matrix.values.any():
                yield Doubt(f"{matrix.source}: has no trips for a period of {name}. Check that it is right.")


def _has_scale(study: Study, name: str) -> bool:
    demand = study.users[name].demand
    return bool(demand and (demand.scale or demand.periods))


def _too_many(study: Study, trips: float, daily: Array, supply: Supply, hours_per_year: float) -> str | None:
    """`daily` is vehicles by pair or, from a gravity model, by zone."""
    if (heads := population(study, supply)) and trips / heads > _MOST_A_HEAD:
        return f"{numeral(trips / heads)} a head in a year, where people make about 1,000"
    if daily.ndim == 1:
        return None
    between, zones = daily - np.diag(np.diag(daily)), supply.zones["zone"]
    capacity = supply.base.capacity_pce_h[supply.base.open & (supply.layout.line >= 0)]
    leaving = between.sum(axis=1) * DAYS_IN_A_YEAR / hours_per_year
    if leaving.max() > _MOST_CAPACITIES * capacity.max(initial=0):
        return (
            f"{numeral(leaving.max())} vehicles an hour from zone {zones.iloc[np.argmax(leaving)]}, where no "
            f"link takes over {numeral(capacity.max())}"
        )
    if between.max() > _MOST_FOR_A_PAIR:
        origin, destination = zones.iloc[list(divmod(int(between.argmax()), len(zones)))]
        return f"{numeral(between.max())} vehicles a day from zone {origin} to {destination}"
    return None


def doubts_about_income(study: Study, income: float, supply: Supply, hour: float) -> Iterator[Doubt]:
    heads = population(study, supply)
    if heads and not _LEAST_INCOME_HOURS <= income / heads / hour <= _MOST_INCOME_HOURS:
        yield Doubt(
            f"The economy's income is {numeral(income / heads)} a head, as much as "
            f"{numeral(income / heads / hour)} hours of a vehicle's time, where about 1,000 is usual. Check "
            f"that economy.unit is the money in one unit of the table, and that {study.zones.weight} counts "
            "single people.",
            npv=EITHER_WAY,
        )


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
            misplaced = weights[table.cells.index.isin(rows)].sum()
            share = misplaced * len(geography.region_ids) / (weights.sum() or 1)
            if share < _SMALL_PLACE:
                return {"benefit": (1 - 2 * share, 1 + 2 * share)}
    return {"npv": EITHER_WAY}


def _on_earth(frame: object) -> bool:
    return isinstance(frame, gpd.GeoDataFrame) and is_on_earth(frame.crs)


def _box(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _outside_m(points: Array, around: Array) -> Array:
    """Return each point's distance from the box that holds `around`, or NaN if it is not on the Earth."""
    points = np.where(np.abs(points) <= [360, 90], points, np.nan)
    return distance_m(points, np.clip(points, around.min(axis=0), around.max(axis=0)))


def doubt_as_read(inputs: Inputs, log: Log) -> None:
    """These come first, since they may explain a fault that stops the preparing."""
    study, geography = inputs.study, inputs.geography
    warn_of_settings(study, log)
    for doubt in (
        *doubts_about_keys(study),
        *doubts_about_places(study, geography),
        *doubts_about_currency(study, geography),
    ):
        log.doubt(doubt)


def doubt_as_prepared(
    inputs: Inputs, prepared: Prepared, projects: Mapping[str, PreparedProject], log: Log
) -> None:
    study, income = inputs.study, prepared.model.income
    supplies = {name: project.supply for name, project in projects.items() if project.supply}
    doubts = list(doubts_about_costs(study, supplies, income))
    if isinstance(study, NetworkStudy) and isinstance(prepared.transport, NetworkModel):
        supply, traffic = next(iter(supplies.values())), prepared.transport.traffic
        doubts += doubts_about_links(study, supplies)
        hours_per_year = float(traffic.periods.hours_per_year.sum())
        doubts += doubts_about_demand(study, traffic.classes, supply, hours_per_year)
        doubts += doubts_about_matrices(traffic.classes, supply, inputs.matrices)
        if income:
            doubts += doubts_about_income(study, income, supply, usual_hour(study))
    for doubt in doubts:
        log.doubt(doubt)

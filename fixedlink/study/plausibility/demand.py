"""Trips for the wrong period, such as a day's read as a year's, and zones that have none."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fixedlink.coupling.base_year import Travellers
from fixedlink.errors import EITHER_WAY, WORTH_MORE, Doubt
from fixedlink.exchange import Array
from fixedlink.formats.zone_matrix import ZoneMatrix, doubts_about_zones
from fixedlink.keys.study import NetworkStudy, Study
from fixedlink.study.plausibility.yardsticks import DAYS_IN_A_YEAR, smallest_vehicle, written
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
        elif demand.matrix is None:
            parts.append(
                f"{key}.trips_per_head_per_year is {demand.trips_per_head_per_year:g}: give a year's."
            )
        else:
            period, scale = ("a day's", DAYS_IN_A_YEAR) if too_few else ("a year's", 1)
            given = "not given" if demand.scale is None else f"{demand.scale:g}"
            parts.append(
                f"{key}.scale is {given}: if {demand.matrix.name} holds {period} trips, write {scale}."
            )
    return " ".join(dict.fromkeys(parts))


def population(study: Study, supply: Supply) -> float | None:
    """The zones' weights count heads if they are named so, or a gravity model takes them to."""
    gravity = any(users.demand and users.demand.decay for users in study.users.values())
    heads = float(supply.zones["weight"].sum())
    return (
        heads if heads >= _FEWEST_HEADS and (gravity or "pop" in (study.zones.weight or "").lower()) else None
    )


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
    unstated = [name for name in daily if daily[name].ndim == 2 and not _scale_of(study, name)]
    if unstated and (heads := population(study, supply)) and 0 < total / heads < _FEWEST_A_HEAD:
        yield Doubt(
            f"The trips of {' and '.join(daily)} come to {written(total / heads)} a head in a year, as many "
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
                f"The trips of {' and '.join(names)} fill only {written(leaving.sum())} vehicles a day, and "
                f"{written(leaving.max())} from the busiest zone. {remedy_for(study, names, too_few=True)}",
                npv=WORTH_MORE,
            )
            if len(names) == len(classes):
                return


def doubts_about_matrices(
    study: NetworkStudy, classes: Sequence[Travellers], supply: Supply, matrices: Mapping[str, ZoneMatrix]
) -> Iterator[Doubt]:
    """A class may keep to a few zones, as through traffic does. One that has most should have all."""
    given = {sent.users.name: sent.demand.stated_trips for sent in classes if sent.users.name in matrices}
    used = {name: trips.any(axis=0) | trips.any(axis=1) for name, trips in given.items()}
    unused = ~np.any(list(used.values()), axis=0) & (len(given) == len(classes))
    peopled = (supply.zones["weight"] != 0).to_numpy()
    for name, trips in given.items():
        matrix, count = matrices[name], used[name].sum()
        is_general = count > max(2, 0.75 * len(trips)) and np.count_nonzero(trips) > count * (count - 1) / 2
        expected = (unused | is_general) & peopled & (not matrix.whole)
        yield from doubts_about_zones(matrix.source, trips, list(supply.zones["zone"]), matrix.ids, expected)


def _scale_of(study: Study, name: str) -> float | None:
    demand = study.users[name].demand
    return demand.scale if demand else None


def _too_many(study: Study, trips: float, daily: Array, supply: Supply, hours_per_year: float) -> str | None:
    """`daily` is vehicles by pair or, from a gravity model, by zone."""
    if (heads := population(study, supply)) and trips / heads > _MOST_A_HEAD:
        return f"{written(trips / heads)} a head in a year, where people make about 1,000"
    if daily.ndim == 1:
        return None
    between, zones = daily - np.diag(np.diag(daily)), supply.zones["zone"]
    capacity = supply.base.capacity_pce_h[supply.base.open & (supply.layout.line >= 0)]
    leaving = between.sum(axis=1) * DAYS_IN_A_YEAR / hours_per_year
    if leaving.max() > _MOST_CAPACITIES * capacity.max(initial=0):
        return (
            f"{written(leaving.max())} vehicles an hour from zone {zones.iloc[np.argmax(leaving)]}, where no "
            f"link takes over {written(capacity.max())}"
        )
    if between.max() > _MOST_FOR_A_PAIR:
        origin, destination = zones.iloc[list(divmod(int(between.argmax()), len(zones)))]
        return f"{written(between.max())} vehicles a day from zone {origin} to {destination}"
    return None


def doubts_about_income(study: Study, income: float, supply: Supply, hour: float) -> Iterator[Doubt]:
    heads = population(study, supply)
    if heads and not _LEAST_INCOME_HOURS <= income / heads / hour <= _MOST_INCOME_HOURS:
        yield Doubt(
            f"The economy's income is {written(income / heads)} a head, as much as "
            f"{written(income / heads / hour)} hours of a vehicle's time, where about 1,000 is usual. Check "
            f"that economy.unit is the money in one unit of the table, and that {study.zones.weight} counts "
            "single people.",
            npv=EITHER_WAY,
        )

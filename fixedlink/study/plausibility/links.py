"""Speeds, waits, capacities and charges that no real link has, in the study's keys or a layer's columns."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fixedlink.errors import EITHER_WAY, Doubt, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.networks import FASTEST_ROAD_KPH, SLOWEST_KPH, implied_kph, odd_speeds
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import as_id, select
from fixedlink.keys.geography import Close, LinkType
from fixedlink.keys.study import NetworkStudy, Study
from fixedlink.study.plausibility.keys import dearest_hours, minutes, numeral, projects_of, usual_hour
from fixedlink.supply.entries import entry_systems
from fixedlink.supply.lines import NetworkLines, layer_numbers
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import Supply
from fixedlink.supply.works import named_type, planned_lines

_Finding = tuple[Doubt, BoolArray]
"""With the lines that it is about."""

_FASTEST_KPH = {"road": FASTEST_ROAD_KPH, "rail": 450.0, "air": 990.0}
_SHORTEST_FLIGHT_KM = 80.0
_TIMETABLES = (12, 24, 48, 72, 84, 168)  # hours between sailings that are unlikely to be minutes
_MOST_HOURS = {"headway_hours": 9.0, "delay_hours": 4.0, "period_hours": 14.0}
_MOST_CHARGED_HOURS = {"toll": 8.0, "fare": 15.0}
_MOST_CHARGED_HOURS_A_KM = 0.25
_DAILY_CAPACITY = {"capacity": (20_000, 90_000), "capacity_per_lane": (4_000, 90_000)}  # more is "no limit"
_MOST = {
    "preload_share": (3.0, "For 30% of capacity, write 0.3"),
    "cost_factor": (20.0, "For 20% more, write 1.2"),
}
_MOST_BPR_ALPHA = 10.0
_MOST_IN_A_ROAD_VEHICLE = 45  # tonnes or people
_CURRENCIES = {
    "USD": r"\bu\.?s\b|^\$$|^(dollar|cent)s?$",
    "EUR": r"euro|€|^cents?$",
    "GBP": r"pound|pence|sterling|£",
    "JPY": r"yen|¥|円",
}


def doubts_about_currency(study: Study, geography: Geography) -> Iterator[Doubt]:
    """A file's tolls may be in other money than the study's."""
    if not isinstance(study, NetworkStudy) or not study.currency:
        return
    for name, file in geography.layer_files.items():
        if not file.currency or study.network.layers[name].units.toll is not None:
            continue
        of_file, of_study = (
            {code for code, words in _CURRENCIES.items() if re.search(words, text, re.I)}
            | set(re.findall(r"\b[A-Z]{3}\b", text.upper()))
            | {text.casefold()}
            for text in (file.currency, study.currency)
        )
        if not of_file & of_study and file.table.cells["toll"].any():
            yield Doubt(
                f"{file.table.name}: its tolls are in {file.currency}, and the study is in {study.currency}. "
                f"Give network.layers.{name}.units.toll: the {study.currency} in one unit of toll.",
                npv=EITHER_WAY,
            )


def doubts_about_links(study: NetworkStudy, supplies: Mapping[str, Supply]) -> Iterator[Doubt]:
    concerns: dict[Doubt, list[str]] = {}
    by_graph: dict[int, list[_Finding]] = {}
    for name, supply in supplies.items():
        lines = supply.layout.lines
        if id(supply.layout) not in by_graph:
            by_graph[id(supply.layout)] = [*_of_types(study, lines), *_of_columns(study, lines)]
        built = lines.base | (lines.age > 0)
        for key in ("base_year", "baseline", f"projects.{name}"):
            built = built | planned_lines(lines, study.all_works[key], key)
        for doubt, chosen in by_graph[id(supply.layout)]:
            if (chosen & built).any():
                concerns.setdefault(doubt, []).append(name)
    for doubt, projects in concerns.items():
        yield replace(doubt, projects=tuple(projects))
    for key, changes in study.all_works.items():
        if getattr(changes, "together", None):  # it holds its parts' changes, which are told of there
            continue
        lines = _lines_of(supplies, key)
        for number, change in enumerate(changes.change, 1):
            chosen = _changed_lines(study, lines, change)
            tables = change.set.with_periods(at := f"{key}.change[{number}].set")
            if change.set.type is not None:
                name = list(lines.types)[named_type(lines, change.set.type, at)]
                tables |= lines.types[name].with_periods(f"network.link_types.{name}")
            for where, keys in tables.items():
                for text in _of_keys(study, lines, keys, chosen, where):
                    yield Doubt(text, projects_of(study, key), npv=EITHER_WAY)
    if undone := list(_never_repeated(study, supplies)):
        yield Doubt(
            f"Neither the baseline nor any project has the works of {listing(undone)}, so every state that "
            "is appraised lacks them. To keep them, repeat them in [baseline], and to appraise them, in a "
            "project."
        )


def _lines_of(supplies: Mapping[str, Supply], key: str) -> NetworkLines:
    return supplies.get(key.removeprefix("projects."), next(iter(supplies.values()))).layout.lines


def _never_repeated(study: NetworkStudy, supplies: Mapping[str, Supply]) -> Iterator[str]:
    """Name the works of the base year whose like no later works do to any of their lines."""
    later = study.all_changes
    built = {id_key(as_id(name)) for works in later.values() for name in works.build}
    for name in study.base_year.build:
        if id_key(as_id(name)) not in built:
            yield f"base_year.build ({name})"

    def touched(key: str, work: Close) -> set[int]:
        return set(np.flatnonzero(_changed_lines(study, _lines_of(supplies, key), work)).tolist())

    for verb in ("close", "change"):
        for number, work in enumerate(getattr(study.base_year, verb), 1):
            lines = touched("base_year", work)
            if not any(
                lines & touched(key, other)
                for key, works in later.items()
                for other in getattr(works, verb)
                if verb == "close" or work.set.model_fields_set & other.set.model_fields_set
            ):
                yield f"base_year.{verb}[{number}]"


def _changed_lines(study: NetworkStudy, lines: NetworkLines, change: Close) -> BoolArray:
    known = lines.layer == list(study.network.layers).index(change.layer)
    chosen = np.zeros(len(lines), bool)
    chosen[known] = select(lines.tables(known), change.where, "where")
    return chosen


def _of_types(study: NetworkStudy, lines: NetworkLines) -> Iterator[_Finding]:
    for number, (name, keys) in enumerate(lines.types.items()):
        chosen = lines.link_type == number
        for where, own in keys.with_periods(f"network.link_types.{name}").items():
            for text in _of_keys(study, lines, own, chosen, where):
                yield Doubt(text, npv=EITHER_WAY), chosen
    system = entry_systems(study, lines)
    for number, (name, entry) in enumerate(study.network.entries.items()):
        for text in _of_keys(study, lines, entry.ramp, system == number, f"network.entries.{name}"):
            yield Doubt(text, npv=EITHER_WAY), system == number


def _of_keys(
    study: NetworkStudy, lines: NetworkLines, keys: LinkType, chosen: BoolArray, where: str
) -> Iterator[str]:
    if not chosen.any():
        return
    speed, km = keys.speed_kph, float(lines.length_km[:, chosen].max())
    if speed and not SLOWEST_KPH <= speed <= _top_speed(study, lines)[chosen].max():
        yield f"{where}.speed_kph is {speed:g}, which no traffic on such a link keeps. Give km an hour."
    for key, most in _MOST_HOURS.items():
        if (hours := getattr(keys, key)) > most and hours not in _TIMETABLES:
            yield minutes(f"{where}.{key}", hours)
    for key, (least, unlimited) in _DAILY_CAPACITY.items():
        if least < (capacity := getattr(keys, key) or 0) < unlimited:
            yield f"{where}.{key} is {capacity:g}, which looks like a day's. Give an hour's, each way."
    for key, (most, remedy) in _MOST.items():
        if (value := getattr(keys, key)) > most:
            yield f"{where}.{key} is {value:g}, which is {value:,.0%}. {remedy}."
    if keys.delay_function == "bpr" and keys.alpha >= _MOST_BPR_ALPHA:
        yield (
            f"{where}.alpha is {keys.alpha:g}, which adds {keys.alpha:,.0%} to the time at capacity. For "
            f"{keys.alpha:g}%, write {keys.alpha / 100:g}."
        )
    limits = {key: most + _MOST_CHARGED_HOURS_A_KM * km for key, most in _MOST_CHARGED_HOURS.items()}
    limits |= {f"{key}_per_km": _MOST_CHARGED_HOURS_A_KM for key in _MOST_CHARGED_HOURS}
    if keys.carried:  # a short crossing's fare is high for its length
        limits["fare_per_km"] += _MOST_CHARGED_HOURS["fare"] / max(km, 1)
    for key, most in limits.items():
        given = getattr(keys, key)
        for vehicle, hour in dearest_hours(study).items():
            charge = given.get(vehicle, 0.0) if isinstance(given, dict) else given
            if charge > most * hour and (chosen & _may_use(study, lines, vehicle)).any():
                yield (
                    f"{where}.{key} is {charge:g} for {vehicle}, as much as {numeral(charge / hour)} hours "
                    "of its time. Give it in whole units of the currency, not cents."
                )
                break


def _may_use(study: NetworkStudy, lines: NetworkLines, vehicle: str) -> BoolArray:
    layers = layer_numbers(study, study.vehicles[vehicle].layers)
    allowed = np.array([vehicle not in keys.banned for keys in lines.types.values()])
    return np.asarray(lines.in_layers(layers) & allowed[lines.link_type])


def _top_speed(study: NetworkStudy, lines: NetworkLines) -> Array:
    """Return the most that is credible on each line: a road's, if a car or truck can start on it."""
    first = {mode.vehicles[0] for users in study.users.values() for mode in users.modes.values()}
    road = np.zeros(len(lines), bool)
    for vehicle in first:
        if study.vehicles[vehicle].load <= _MOST_IN_A_ROAD_VEHICLE:
            road |= _may_use(study, lines, vehicle)
    far = lines.length_km.max(axis=0) >= _SHORTEST_FLIGHT_KM
    return np.select([road, far], [_FASTEST_KPH["road"], _FASTEST_KPH["air"]], _FASTEST_KPH["rail"])


def _of_columns(study: NetworkStudy, lines: NetworkLines) -> Iterator[_Finding]:
    km, top, hour = lines.length_km, _top_speed(study, lines), usual_hour(study)
    speed, hours, toll = (lines.column(key) for key in ("speed_kph", "hours", "toll"))
    timed, odd, grave = implied_kph(km, hours), np.zeros(km.shape, bool), np.zeros(km.shape, bool)
    for chosen in (lines.source == number for number in range(len(lines.sources))):
        odd[:, chosen], grave[:, chosen] = odd_speeds(km[:, chosen], hours[:, chosen], top[chosen])
    dear = toll > hour * (_MOST_CHARGED_HOURS["toll"] + _MOST_CHARGED_HOURS_A_KM * km)
    for unit, bad, values, fault, npv in (
        ("speed", (speed < SLOWEST_KPH) | (speed > top), speed, "its speed is {} km/h", EITHER_WAY),
        ("time", grave, timed, "its time and length make a speed of {} km/h", EITHER_WAY),
        # One link's time may be a wait, or a stand-in for none, so this only warns.
        ("time", odd & ~grave, timed, "its time and length make a speed of {} km/h", (0.0, 0.0)),
        ("toll", dear, toll / hour, "its toll is as much as {} hours of a vehicle's time", EITHER_WAY),
    ):
        for layer in np.unique(lines.layer[(bad & lines.ways).any(axis=0)]):
            chosen = (bad & lines.ways).any(axis=0) & (lines.layer == layer)
            first, *others = np.flatnonzero(chosen).tolist()
            value = values[np.argmax((bad & lines.ways)[:, first]), first]
            more = f" So it is with {listing(lines.names(np.array(others)), 2)}." if others else ""
            name, keys = list(study.network.layers.items())[layer]
            remedy = f"network.layers.{name}.units.{unit}"
            if unit == "time" and keys.format == "gmns":
                remedy = "the units of length and speed"
            shown = numeral(value) if np.isfinite(value) else "infinitely many"
            text = f"{lines.name(first)}: {fault.format(shown)}. Correct it, or {remedy}.{more}"
            yield Doubt(text, npv=npv), chosen

"""A study in a later year: its own keys, the committed schemes that are open, and its values of time."""

from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from pydantic import BaseModel

from fixedlink.appraisal.benefit_stream import series_in
from fixedlink.errors import InputError, suggestion
from fixedlink.keys.appraisal import is_year
from fixedlink.keys.overrides import dotted_key, key_parts, with_value
from fixedlink.keys.projects import carbon_prices, time_indices, whole_baseline
from fixedlink.keys.study import Study
from fixedlink.keys.transport import TripDecay, Users

_OF_ZONES = ("zones.file", "zones.places", "zones.weight", "zones.stations.file")
_MAY_DIFFER = (
    "users.*.demand.*",
    *_OF_ZONES,
    "economy.activity",
    "network.link_types.*.toll*",
    "fuel.*",
    "externalities.co2_grams_per_km*",
)
_BEHAVIOUR = {"decay", "destinations", "elasticity"}


def differences(first: Any, second: Any, above: Sequence[str] = ()) -> Iterator[tuple[str, Any]]:
    """Yield the dotted keys at which two checked studies differ, with the values of the second."""
    tables = isinstance(first, BaseModel | dict) and type(first) is type(second)
    if tables and dict(first).keys() == dict(second).keys():
        for (name, old), new in zip(dict(first).items(), map(dict(second).get, dict(first)), strict=True):
            yield from differences(old, new, [*above, name])
    elif first != second:
        yield dotted_key(above), second


def refuse_unfit_keys(year: str, changed: Mapping[str, Any]) -> None:
    faults = [
        f"{key} cannot differ by year. A year may have its own trips (users.NAME.demand, but not how they "
        "respond), zones' files, economy.activity, link types' tolls, fuel and carbon a km. For works, use "
        "baseline.stages, and for values of time appraisal.value_of_time_by_year."
        for key in changed
        if not any(fnmatchcase(key, pattern) for pattern in _MAY_DIFFER) or _BEHAVIOUR & {*key_parts(key)[3:]}
    ]
    if not is_year(year):
        faults.append(f"{year!r} is no year. Write one, as in [years.2040].")
    if faults:
        raise InputError(*faults)


def year_faults(study: Study) -> list[str]:
    keys, staged = study.appraisal, study.baseline.stages and not study.dynamics
    given: dict[str, object] = {"years": study.years, "baseline.stages": staged}
    given["externalities.co2_price_by_year"] = study.externalities.co2_price_by_year
    varies = keys and (keys.demand_growth or keys.value_of_time_by_year or study.years or staged)
    if keys and keys.modelled_years and not varies:
        return [
            "appraisal: modelled_years would all be alike, since demand_growth is 0. Give it, or delete them."
        ]
    if keys is None or (base := keys.base_year) is None:
        return [
            f"{key} needs an [appraisal] with a base_year, the year that the data describe. Add it."
            for key, value in given.items()
            if value
        ]
    faults = [
        f"years.{year} is not after appraisal.base_year, {base}. Give its keys in the study itself."
        for year in study.years
        if int(year) <= base
    ]
    if study.years and study.dynamics:
        faults.append("years is not supported with [dynamics], whose paths give each year. Delete one.")
    prices = study.externalities
    starts = {"externalities.co2_price_by_year": (prices.co2_price_by_year, prices.co2_price_per_tonne)}
    for name, series in keys.value_of_time_by_year.items():
        if name in study.users:
            starts[f"appraisal.value_of_time_by_year.{name}"] = series, study.users[name].value_of_time
        else:
            faults.append(
                f"appraisal.value_of_time_by_year: there is no user class {name!r}. "
                + suggestion(name, study.users)
            )
    for key, (series, start) in starts.items():
        if (stated := {int(year): value for year, value in series.items()}).get(base, start) != start:
            faults.append(
                f"{key} is {stated[base]:g} in the base year, whose value is {start:g}. Make them agree."
            )
        elif start and stated and key.startswith("appraisal") and not 1 / 3 < stated[min(stated)] / start < 3:
            faults.append(
                f"{key} starts at {stated[min(stated)]:g}, against {start:g} in the base year. Give money an "
                "hour in the study's prices, and not an index."
            )
    return faults


def modelled_years(study: Study) -> list[int]:
    """Return those to solve beside the base year. A committed scheme adds its first, and the one before."""
    if (keys := study.appraisal) is None or study.dynamics:
        return []
    years = {*keys.modelled_years, *map(int, study.years)}
    for stage in study.baseline.stages:
        years |= {stage.opening_year, stage.opening_year - 1}
    return sorted(years - {keys.base_year or 0})


def stating_years(study: Study, year: int) -> dict[str, int]:
    """Return, for each class that has trips of its own by then, the last year that gave them."""
    stated: dict[str, int] = {}
    for earlier in sorted(earlier for earlier in map(int, study.years) if earlier <= year):
        changed = study.years[str(earlier)]
        of_zones = any(key in _OF_ZONES for key in changed)
        named = {parts[1] for key in changed if (parts := key_parts(key))[0] == "users"}
        for name, users in study.users.items():
            if name in named or (
                of_zones and users.demand and (users.demand.by_head or users.demand.columns)
            ):
                stated[name] = earlier
    return stated


def _bears_on_trips(key: str) -> bool:
    return key_parts(key)[0] in ("users", "zones", "economy")


def trips_ahead(study: Study, year: int) -> tuple[int, float] | None:
    """For a year between two that give trips, return the later of them, and the share of the way to it."""
    assert study.appraisal is not None
    giving = [int(at) for at, changed in study.years.items() if any(map(_bears_on_trips, changed))]
    last = max((at for at in giving if at <= year), default=study.appraisal.base_year or 0)
    coming = min((at for at in giving if at > year), default=None)
    return None if coming is None or last >= year else (coming, (year - last) / (coming - last))


def study_in(study: Study, year: int, trips_of: int | None = None) -> Study:
    """Return the study as it is in a year, with no growth. What a year gives holds until another does.

    `trips_of` is a later year, whose trips, zones and activity it takes.
    """
    assert study.appraisal is not None
    for earlier in sorted(study.years, key=int):
        for key, value in study.years[earlier].items():
            if int(earlier) <= year or (int(earlier) == trips_of and _bears_on_trips(key)):
                study = with_value(study, key_parts(key), value)
    if stages := [stage for stage in study.baseline.stages if stage.opening_year <= year]:
        study = with_value(study, ["baseline"], whole_baseline(study.baseline, stages))
    if study.externalities.co2_price_by_year:
        price = float(series_in(year, carbon_prices(study)))
        study = with_value(study, ["externalities", "co2_price_per_tonne"], price)
    indices = {name: float(series_in(year, series)) for name, series in time_indices(study).items()}
    if any(index != 1 for index in indices.values()):
        assert study.network is not None
        users = {name: _with_dearer_time(keys, indices[name]) for name, keys in study.users.items()}
        local = study.network.local_value_of_time
        study = _with_dearer_commuting(with_value(study, ["users"], users), indices)
        if local:
            index = sum(indices.values()) / len(indices)
            study = with_value(study, ["network", "local_value_of_time"], local * index)
    return study


def _with_dearer_time(users: Users, index: float) -> Users:
    """A decay is by the unit of money. It is held for an hour, or richer people would travel less far."""
    users = with_value(users, ["value_of_time"], users.value_of_time * index)
    if demand := users.demand:
        for place in ([], ["external"], *(["purposes", name] for name in demand.purposes)):
            part: Any = demand.purposes[place[1]] if place[1:] else demand.external if place else demand
            decay: TripDecay | None = part and part.decay
            if decay and decay.form != "power" and decay.value:
                users = with_value(users, ["demand", *place, "decay", "value"], decay.value / index)
    return users


def _with_dearer_commuting(study: Study, indices: Mapping[str, float]) -> Study:
    """Pay stays the base year's, so commuting's terms in money are held for an hour, as a decay is."""
    if (keys := study.commuting) is None:
        return study
    index = indices[keys.users]
    held = {
        "daily_limit": keys.daily_limit * index,
        "elasticity": keys.elasticity and keys.elasticity / index,
    }
    return with_value(study, ["economy", "commuting"], keys.model_copy(update=held))

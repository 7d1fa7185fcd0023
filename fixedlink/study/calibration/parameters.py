"""The keys that a study asks to have fitted, as unknowns with priors and bounds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.exchange import Array
from fixedlink.keys.calibration import ParameterKeys
from fixedlink.keys.geography import LinkType
from fixedlink.keys.overrides import dotted_key, key_parts, matching_keys, with_value
from fixedlink.keys.study import NetworkStudy, Study
from fixedlink.keys.transport import WIDEST_SPREAD

S = TypeVar("S", bound=Study)

_FITTED_TABLES = [
    ["users"],
    ["vehicles"],
    ["choice"],
    *(["network", key] for key in ("link_types", "entries", "periods", "hours_per_year", "local_radius_km")),
    ["zones", "connector_speed_kph"],
]
"""Those whose numbers change no graph."""
_AMOUNTS = {"level", "scale", "trips_per_head_per_year", "local_aadt", "preload_share"}
_LEAVE_LENGTHS = {"weight", "local_density_power"}
_LIMITS = {
    "beta": (1.0, np.inf),
    "value_of_time_spread": (0.0, WIDEST_SPREAD),
    "through": (0.0, 1.0),
    "avoidable_share": (0.0, 1.0),
}
_NOTHING = 1e-6  # of the starting value: an amount that stands for none, and still leaves its class routes
_WIDEST = 1e3  # a factor that no other value passes, so that one which the data let go stays a number
_LONGEST_STEP = 0.7  # in a logarithm
_FIRST_LOCAL_SHARE, _FIRST_POWER, _POWER_ERROR = 0.3, 0.4, 0.5


@dataclass(frozen=True)
class Parameter:
    """A factor on one or more keys. Its unknown is the factor's logarithm, or for an amount itself less 1."""

    priors: dict[str, float]
    error: float | None = None
    low: float = 1 / _WIDEST
    """A bound on the factor, as is the next."""
    high: float = _WIDEST
    is_amount: bool = False
    """Traffic is about proportional to it, and it may be none."""

    @property
    def name(self) -> str:
        return next(iter(self.priors))

    def factor(self, unknown: float) -> float:
        return float(np.clip(1 + unknown if self.is_amount else np.exp(unknown), self.low, self.high))

    @property
    def bounds(self) -> tuple[float, float]:
        return (self.low - 1, self.high - 1) if self.is_amount else (np.log(self.low), np.log(self.high))

    def room(self, unknown: float) -> tuple[float, float]:
        """Return how far one step may go."""
        (low, high), longest = self.bounds, np.inf if self.is_amount else _LONGEST_STEP
        return min(max(low - unknown, -longest), 0), max(min(high - unknown, longest), 0)


def values_of(parameters: Sequence[Parameter], unknowns: Array) -> dict[str, float]:
    return {
        key: prior * parameter.factor(unknown)
        for parameter, unknown in zip(parameters, unknowns, strict=True)
        for key, prior in parameter.priors.items()
    }


def with_values(study: S, values: Mapping[str, Any]) -> S:
    for key, value in values.items():
        parts = key_parts(key)
        if parts[1] == "link_types" and study.network and parts[2] not in study.network.link_types:
            study = with_value(study, parts[:3], LinkType())  # a road class that has only its defaults
        study = with_value(study, parts, value)
    return study


def asks_for_a_fit(study: Study) -> bool:
    keys, observed = study.calibration, study.observed
    if not study.network or (keys and keys.fitted):
        return False
    listed = keys and (keys.parameters or keys.local_traffic or keys.trip_ends)
    return bool(listed or observed.fit_demand or observed.mode_shares)


def fitted_keys(study: Study) -> list[str]:
    """Return those that a run would fit, and those whose effect a fitted level would undo."""
    if not (asks_for_a_fit(study) and study.network):
        return []
    keys = [key for parameter in parameters_of(study) for key in parameter.priors]
    if study.calibration is None:  # a sweep of the release's keys has never been refused
        return [key for key in keys if key_parts(key)[-1] == "level"]
    undone = [
        dotted_key(["users", name, "demand", key])
        for name in study.users
        for key in ("scale", "trips_per_head_per_year")
        if level_key(name) in keys
    ]
    local = [
        dotted_key(["network", "link_types", name, key])
        for name, link_type in study.network.link_types.items()
        for key in ("local_aadt", "preload_share")
        if study.calibration.local_traffic and link_type.local_aadt != 0
    ]
    return keys + undone + local


def conflicts(study: Study, parameters: Sequence[Parameter], has_hourly_counts: bool) -> Iterator[str]:
    """Yield the faults of parameters whose slopes would leave out something else that follows them."""
    keys = [key for parameter in parameters for key in parameter.priors]
    if has_hourly_counts and (hours := [key for key in keys if key_parts(key)[-1] == "hours_per_year"]):
        yield (
            f"Study file, calibration.parameters: {listing(hours)} cannot be fitted beside hourly counts, "
            "whose unit it is. Fit the classes' levels, or give only daily counts."
        )
    of_costs = [key for key in keys if not _is_amount(key) and key_parts(key)[-1] not in _LEAVE_LENGTHS]
    of_costs += ["calibration.trip_ends"] * bool(study.calibration and study.calibration.trip_ends)
    for name, users in study.users.items():
        if of_costs and users.demand and any(decay.mean_km for decay in users.demand.decays):
            yield (
                f"Study file, users.{name}.demand has a decay.mean_km, which would be met afresh after each "
                f"fit of {listing(of_costs, 3)}, and undo part of it. Give decay.value instead, which a run "
                f"without [calibration] notes. Then fit it, with observed.trip_lengths.{name}.mean_km."
            )


def level_key(users: str) -> str:
    return dotted_key(["users", users, "level"])


def weight_key(users: str, mode: str) -> str:
    return dotted_key(["users", users, "modes", mode, "weight"])


def local_traffic_start(
    study: NetworkStudy, counted: Mapping[str, float], has_density: bool, log: Log
) -> dict[str, float]:
    """Return first guesses at the local traffic of the link types that are `counted`, by their mean AADT."""
    start = {}
    for name, link_type in (dict.fromkeys(counted, LinkType()) | study.network.link_types).items():
        keys = {key: dotted_key(["network", "link_types", name, key]) for key in type(link_type).model_fields}
        if link_type.local_aadt == 0 or not counted.get(name):
            continue
        if link_type.preload_share:
            log.note(f"{keys['preload_share']} is not used: the local traffic of {name} is fitted instead.")
            start[keys["preload_share"]] = 0.0
        start[keys["local_aadt"]] = link_type.local_aadt or _FIRST_LOCAL_SHARE * counted[name]
        if has_density and "local_density_power" not in link_type.model_fields_set:
            start[keys["local_density_power"]] = _FIRST_POWER
    guessed = [name for name, keys in study.network.link_types.items() if keys.preload_share]
    if left := [name for name in guessed if not counted.get(name)]:
        log.warn(f"No count that is fitted lies on a link of type {listing(left)}, so preload_share stands.")
    if not start:
        log.warn(
            "calibration.local_traffic has nothing to estimate. It needs counts of all vehicles, on a type "
            "of link whose local_aadt is not 0 and whose local traffic no column gives."
        )
    return start


def parameters_of(study: Study, local_start: Mapping[str, float] | None = None) -> list[Parameter]:
    """Those that are listed come first, and overrule those that other keys imply."""
    faults, listed = Faults(), list[Parameter]()
    for key, keys in study.calibration.parameters.items() if study.calibration else ():
        with faults.gather():
            listed += _listed(study, key, keys)
    taken = [key for parameter in listed for key in parameter.priors]
    if twice := sorted({key for key in taken if taken.count(key) > 1}):
        faults.add(f"Study file, calibration.parameters: {listing(twice)} is named twice. Keep one.")
    faults.raise_any()
    return listed + [each for each in _implied(study, local_start or {}) if each.name not in taken]


def _implied(study: Study, local_start: Mapping[str, float]) -> Iterator[Parameter]:
    observed = study.observed
    for name, users in study.users.items():
        if observed.fit_demand is True or name in (observed.fit_demand or ()):
            yield _parameter({level_key(name): users.level}, ParameterKeys())
        if name in observed.mode_shares:  # only the weights' ratios count
            for mode in sorted(users.modes, key=lambda mode: -users.modes[mode].weight)[1:]:
                weight = _parameter({weight_key(name, mode): users.modes[mode].weight}, ParameterKeys())
                yield replace(weight, low=_NOTHING**2, high=_NOTHING**-2)
    for key, value in local_start.items():
        if value:
            is_power = key_parts(key)[-1] == "local_density_power"
            yield _parameter({key: value}, ParameterKeys(error=_POWER_ERROR if is_power else None))


def _listed(study: Study, key: str, keys: ParameterKeys) -> list[Parameter]:
    at, parts = f"Study file, calibration.parameters: {key}", key_parts(key)
    if not any(parts[: len(table)] == table for table in _FITTED_TABLES):
        tables = listing(map(dotted_key, _FITTED_TABLES), len(_FITTED_TABLES))
        raise InputError(f"{at} cannot be fitted. Choose a number under {tables}.")
    found = matching_keys(study, parts, [], at)
    priors = {name: value for name, value in found.items() if type(value) is float and value > 0}
    if not priors:
        fault = "matches no number above 0" if "*" in parts else f"is {next(iter(found.values()))!r}"
        raise InputError(f"{at} {fault}. Give the study a value above 0 to start from, which is no count.")
    if parts[1] == "periods" and any(key_parts(name)[-1] == "share" for name in priors):
        raise InputError(f"{at} cannot be fitted, since a class's shares must add up to 1. Delete it.")
    if any(key_parts(name)[-1] in ("outward", "homeward") for name in priors):
        raise InputError(f"{at} cannot be fitted, since a purpose's shares must add up to 1. Delete it.")
    if parts[-1] == "mean_km":
        raise InputError(f"{at} is met exactly. Fit decay.value, and give observed.trip_lengths.")
    for name, value in priors.items():
        if not (keys.low or 0) <= value <= (keys.high or np.inf):
            raise InputError(f"{at}: {name} is {value:g}, outside its low and high. Start between them.")
    if keys.together:
        return [_parameter(priors, keys)]
    return [_parameter({name: value}, keys) for name, value in priors.items()]


def _is_amount(key: str) -> bool:
    parts = key_parts(key)
    return parts[-1] in _AMOUNTS or parts[-2] == "productions"


def _parameter(priors: dict[str, float], keys: ParameterKeys) -> Parameter:
    is_amount = keys.error is None and _is_amount(next(iter(priors)))
    low, high = (_NOTHING, np.inf) if is_amount else (1 / _WIDEST, _WIDEST)
    for key, prior in priors.items():
        least, most = _LIMITS.get(key_parts(key)[-1], (0.0, np.inf))
        low = max(low, max(least, keys.low or 0) / prior)
        high = min(high, min(most, keys.high or np.inf) / prior)
    return Parameter(priors, keys.error, low, high, is_amount)

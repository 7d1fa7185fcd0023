"""What a car or a lorry may do on an OpenStreetMap way, whichever file carries its tags.

The `_parse` functions raise `ValueError` for a tag's value that they cannot read.
"""

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from math import inf, isnan, nan
from statistics import fmean
from typing import Any, TypeVar

from fixedlink.errors import listing

_NUMBER = r"(\d+(?:\.\d+)?)"
MILE_KM = 1.609344
_KPH = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": MILE_KM, "knots": 1.852}
_METRES_OR_TONNES = {"": 1.0, "m": 1.0, "ft": 0.3048, "t": 1.0, "kg": 1e-3, "st": 0.907185, "lbs": 4.53592e-4}
_FASTEST_KPH, _MOST_LANES = 200, 30
_NO_NUMBER = ("0", "none", "signals", "variable", "unposted", "default", "de:motorway")
_BY_ZONE = {"walk": 5.0, "living_street": 10.0, "bicycle_road": 30.0, "urban": 50.0}
_BY_COUNTRY: dict[str, dict[float, str]] = {
    "urban": {60: "ru by", 30: "be-bru"},
    "rural": {
        100: "de at",
        90: "be-wal cz ee hu it pl pt ro ru sk",
        80: "ch dk fi fr li nl no",
        70: "be-vlg",
    },
    "trunk": {110: "cz", 100: "at ch nl ro"},
    "motorway": {
        140: "pl",
        130: "at cz dk fr hu it ro",
        120: "be ch es pt",
        110: "by ru",
        70 * MILE_KM: "gb uk",
    },
    "nsl_single": {60 * MILE_KM: "gb uk"},
    "nsl_dual": {70 * MILE_KM: "gb uk"},
    "nsl_restricted": {30 * MILE_KM: "gb uk"},
}
_LEGAL_KPH = {
    f"{country}:{zone}": float(kph)
    for zone, limits in _BY_COUNTRY.items()
    for kph, countries in limits.items()
    for country in countries.split()
}

T = TypeVar("T")
Tags = Mapping[str, str]
Edge = dict[str, Any]
"""The attributes of a graph's edge."""

ROAD_CLASSES = {
    "motorway": (110, 2, 2000),
    "motorway_link": (60, 1, 1500),
    "trunk": (85, 1, 1800),
    "trunk_link": (50, 1, 1400),
    "primary": (65, 1, 1400),
    "primary_link": (45, 1, 1200),
    "secondary": (55, 1, 1100),
    "secondary_link": (40, 1, 1000),
    "tertiary": (45, 1, 900),
    "tertiary_link": (35, 1, 800),
    "unclassified": (40, 1, 700),
    "residential": (30, 1, 600),
    "road": (30, 1, 600),
    "unknown": (30, 1, 600),
    "service": (20, 1, 300),
    "living_street": (10, 1, 300),
}
"""Round figures for a first run: km/h, lanes each way, and passenger cars an hour in a lane."""
FERRY, FERRY_KPH = "ferry", 20
FERRY_ROUTES = ("ferry", "shuttle_train")
_OPENED_BY_A_TAG = {"track", "path", "pedestrian", "footway", "cycleway", "bridleway", "busway"}
NOT_FOR_CARS = {
    *_OPENED_BY_A_TAG,
    *("steps", "corridor", "elevator", "escalator", "platform", "bus_guideway", "bus_stop", "raceway"),
    *("escape", "via_ferrata", "ladder", "crossing", "traffic_island", "emergency_bay", "services"),
    *("construction", "proposed", "planned", "abandoned", "disused", "razed", "no", "rest_area"),
    *(f"track_grade{grade}" for grade in range(1, 6)),
}
NO_ROAD = "no road"

CAR, LORRY = VEHICLES = ("motorcar", "hgv")
WAYS = ("forward", "backward")
_GROUPS = ("motor_vehicle", "vehicle")
_SIZES = {
    "maxweight": (2, 26),
    "maxweightrating": (2, 26),
    "maxaxleload": (1, 10),
    "maxheight": (1.6, 3.8),
    "maxwidth": (1.8, 2.5),
    "maxlength": (4.5, 12),
}
"""The tonnes or metres of a car and of a lorry."""
_OPEN, _LOCAL, _SHUT = range(3)
_ACCESS = {
    **dict.fromkeys(("yes", "designated", "permissive", "official", "public", "discouraged"), _OPEN),
    **dict.fromkeys(("destination", "customers", "delivery"), _LOCAL),
    **dict.fromkeys(("no", "private", "permit", "residents", "agricultural", "forestry"), _SHUT),
    **dict.fromkeys(("emergency", "military", "psv", "bus", "taxi", "restricted"), _SHUT),
}
# Geofabrik writes F, T and B, and OSMnx True and False.
_ONE_WAY = {
    **dict.fromkeys(("yes", "true", "1", "f"), (True, False)),
    **dict.fromkeys(("-1", "reverse", "t"), (False, True)),
    **dict.fromkeys(("no", "false", "0", "b", "alternating", "reversible"), (True, True)),
}
_TOLLED = {"yes": True, "no": False}
_ZONE_KEYS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")
_BLOCKS = {"bollard", "block", "cycle_barrier", "bus_trap", "sump_buster", "jersey_barrier", "debris"}
_BLOCKS |= {"turnstile", "full-height_turnstile", "stile", "kissing_gate", "chain", "log", "fence", "wall"}

_WHO = "(:(motorcar|hgv|motor_vehicle|vehicle))?"
_KEYS = re.compile(
    rf"highway|route|ferry|area|junction|smoothness|duration|interval|fee|{'|'.join(_ZONE_KEYS)}|"
    rf"((access|oneway|toll|charge|maxspeed|{'|'.join(_SIZES)}){_WHO}|motorcar|hgv|motor_vehicle|vehicle|"
    r"toll:[nN]3|maxspeed:(advisory|practical)|(max(height|width)):physical|lanes(:bus|:psv|:both_ways)?|"
    r"(access|vehicle|motor_vehicle|bus|psv):lanes)(:forward|:backward)?(:conditional)?"
)


def _split_values(value: str) -> list[str]:
    """An edge that merges several ways lists their values, as in `['50', '30']`."""
    if not (value.startswith("[") and value.endswith("]")):
        return [value]
    matches = re.findall(r"'([^']*)'|\"([^\"]*)\"|([^\s,'\"]+)", value[1:-1])
    return [part for groups in matches if (part := "".join(groups)) not in ("", "nan", "none")]


def _parse_kph(value: str) -> float:
    """The mean of several. NaN for a limit that is no number, such as `none` or Geofabrik's 0."""
    speeds = [_one_speed(speed.strip()) for part in _split_values(value) for speed in re.split(r"[;|]", part)]
    return fmean([speed for speed in speeds if speed > 0] or [nan])


def _one_speed(text: str) -> float:
    if text in _NO_NUMBER or not text:
        return nan
    if text in _LEGAL_KPH:
        return _LEGAL_KPH[text]
    if (zone := text.rpartition(":")[2]) in _BY_ZONE:
        return _BY_ZONE[zone]
    if match := re.fullmatch(r"([a-z-]+):(?:zone:?)?(\d+)", text):
        speed = float(match[2]) * (MILE_KM if match[1] in ("gb", "uk", "us") else 1)
    else:
        speed = _amount(text, _KPH)
    if speed > _FASTEST_KPH:
        raise ValueError(text)
    return speed


def _amount(text: str, units: dict[str, float]) -> float:
    match = re.fullmatch(_NUMBER + r"\s*(\S*)", text)
    if not match or match[2] not in units:
        raise ValueError(text)
    return float(match[1]) * units[match[2]]


def _parse_lanes(value: str) -> float:
    """A road is as wide as its narrowest part."""
    count = min(_amount(text.strip(), {"": 1.0}) for part in _split_values(value) for text in part.split(";"))
    if count > _MOST_LANES:
        raise ValueError(value)
    return count


def _parse_limit(value: str) -> float:
    """A limit of size or weight, in metres or tonnes."""

    def limit(text: str) -> float:
        if text in ("none", "default", "unsigned", "no_sign", "no_indications"):
            return inf
        if match := re.fullmatch(r"(\d+)'\s*(?:(\d+)\")?", text):
            return 0.3048 * int(match[1]) + 0.0254 * int(match[2] or 0)
        return _amount(text, _METRES_OR_TONNES) or inf

    return min(map(limit, _split_values(value)))


def _parse_hours(value: str) -> float:
    """A `duration` or `interval`: minutes, hh:mm, hh:mm:ss, or ISO 8601's PT1H30M."""
    match = (
        re.fullmatch(rf"(){_NUMBER}()", value)
        or re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", value)
        or re.fullmatch(r"pt(?:(\d+)h)?(?:(\d+)m)?(?:(\d+)s)?", value)
    )
    total = sum(float(digits or 0) / 60**place for place, digits in enumerate(match.groups())) if match else 0
    if not total:
        raise ValueError(value)
    return total


def _parse_charges(value: str, currency: str) -> dict[str, float]:
    """Return the amounts by kind of vehicle, or under an empty text for all. NaN is for another currency."""
    amounts: dict[tuple[str, str], float] = {}
    for text in value.split(";"):
        match = re.fullmatch(_NUMBER + r"\s*([a-z]{3})(?:\s*/\s*([a-z_]+))?", text.strip())
        if not match or amounts.setdefault((match[3] or "", match[2]), float(match[1])) != float(match[1]):
            raise ValueError(value)
    return {who: amounts.get((who, currency.lower()), nan) for who, _ in amounts}


def is_read(key: str) -> bool:
    return _KEYS.fullmatch(key) is not None


@dataclass(frozen=True)
class Way:
    """Pairs are by direction: as drawn, and against that. NaN is for what the tags do not say."""

    kind: str
    """Its link type."""
    left_out: str
    """Why neither vehicle may use it, if so."""
    allowed: tuple[tuple[bool, ...], ...]
    """By vehicle, and then by direction, as is `charge`."""
    charge: tuple[tuple[float, ...], ...]
    two_way: bool
    speed_kph: tuple[float, ...]
    lorry_kph: tuple[float, ...]
    """The limit for lorries alone."""
    lanes: tuple[float, ...]
    hours: float
    headway_hours: float
    unpriced: bool
    """Whether it is tolled, and its tags give no amount in the currency asked for."""
    not_understood: tuple[str, ...]
    not_applied: tuple[str, ...]
    """Tags that are understood, but for which the model has no place."""


class _TagReader:
    """One way's tags, and a record of those that were of no use."""

    def __init__(self, tags: Tags) -> None:
        self.tags = {key: text for key, value in tags.items() if (text := value.strip().lower())}
        self.not_understood: set[str] = set()
        self.not_applied = {key for key in self.tags if key.endswith(":conditional")}

    def first(self, keys: Iterable[str], parse: Callable[[str], T], default: T, way: str = "") -> T:
        """Return the value of the first key that can be read. One for this direction comes first."""
        for general in keys:
            for key in (f"{general}:{way}", general):
                if key in self.tags:
                    try:
                        return parse(self.tags[key])
                    except (ValueError, KeyError):
                        self.not_understood.add(f"{key}={self.tags[key]}")
        return default


def road_class(tag: str, kept: Container[str] = ()) -> str:
    """An edge that merges several ways is a path if any of them is, and else of their least class."""
    kinds = sorted(kind.strip() for part in _split_values(tag.lower()) for kind in part.split(";"))
    order = list(ROAD_CLASSES)
    if paths := [kind for kind in kinds if kind in NOT_FOR_CARS and kind not in kept]:
        return paths[0]
    return max(kinds, key=lambda kind: order.index(kind) if kind in order else len(order), default="")


def read_way(tags: Tags, kept: Container[str] = (), currency: str = "", *, typed: bool = False) -> Way:
    """`kept` are further classes to take for roads. A `typed` line needs no class, having a link type."""
    reader = _TagReader(tags)
    kind, left_out = _kind(reader, kept, typed)
    runs = [_runs(reader, vehicle, kind) for vehicle in VEHICLES]
    allowed = tuple(
        tuple(runs[n][side] and _may_enter(reader, vehicle, way) for side, way in enumerate(WAYS))
        for n, vehicle in enumerate(VEHICLES)
    )
    charge = tuple(tuple(_charge(reader, vehicle, way, currency) for way in WAYS) for vehicle in VEHICLES)
    unpriced = any(
        may and isnan(amount) and _is_tolled(reader, vehicle, way, kind)
        for vehicle, *by_way in zip(VEHICLES, allowed, charge, strict=True)
        for way, may, amount in zip(WAYS, *by_way, strict=True)
    )
    if reader.tags.get("oneway") == "reversible":
        reader.not_applied.add("oneway=reversible")
    return Way(
        kind=kind,
        left_out=left_out or ("" if any(map(any, allowed)) else "no access"),
        allowed=allowed,
        charge=charge,
        two_way=all(runs[0]),
        speed_kph=tuple(_speed_kph(reader, way) for way in WAYS),
        lorry_kph=tuple(reader.first([f"maxspeed:{LORRY}"], _parse_kph, nan, way) for way in WAYS),
        lanes=tuple(_lanes(reader, side, all(runs[0])) for side in range(2)),
        hours=reader.first(["duration"], _parse_hours, nan) if kind == FERRY else nan,
        headway_hours=reader.first(["interval"], _parse_hours, nan) if kind == FERRY else nan,
        unpriced=unpriced,
        not_understood=tuple(sorted(reader.not_understood)),  # last, once every tag has been read
        not_applied=tuple(sorted(reader.not_applied)),
    )


def blocks(tags: Tags) -> bool:
    """Whether a node's `barrier` stops cars. A gate is open unless its access tags shut it."""
    usual = _SHUT if tags.get("barrier") in _BLOCKS and tags.get("bollard") != "rising" else _OPEN
    return _TagReader(tags).first([CAR, *_GROUPS, "access"], _access, usual) == _SHUT


def unapplied_at_barrier(tags: Tags) -> str:
    """Name what a barrier that lets cars pass does to traffic, if anything."""
    reader = _TagReader(tags)
    if not all(_may_enter(reader, vehicle, WAYS[0]) for vehicle in VEHICLES):
        return "a limit on size or on lorries"
    return "a charge" if any(key.startswith("charge") for key in tags) else ""


def _kind(reader: _TagReader, kept: Container[str], typed: bool) -> tuple[str, str]:
    """Return the class, and why it is no road, if so."""
    tags = reader.tags
    kind = road_class(tags.get("highway", ""), kept)
    invited = reader.first([CAR, *_GROUPS, LORRY], _access, _SHUT) == _OPEN
    if kind not in ROAD_CLASSES and road_class(tags.get("route", "")) in FERRY_ROUTES:
        # Most ferries take passengers only.
        for_cars = invited or tags.get("ferry") in ROAD_CLASSES or tags["route"] == "shuttle_train"
        return FERRY, "" if for_cars else "ferry not tagged for cars"
    if tags.get("area") == "yes":
        return kind, "area"
    if tags.get("smoothness") == "impassable":
        return kind, "impassable"
    if kind in ROAD_CLASSES or kind in kept or (typed and kind not in NOT_FOR_CARS):
        return kind, ""
    if invited and tags.get("highway") in _OPENED_BY_A_TAG:
        return "service", ""
    return kind, kind or NO_ROAD


def _runs(reader: _TagReader, vehicle: str, kind: str) -> tuple[bool, bool]:
    def parse(value: str) -> tuple[bool, bool]:
        directions = {_ONE_WAY[part] for part in _split_values(value)}
        # OSMnx merges ways only in the direction in which they are driven.
        return directions.pop() if len(directions) == 1 else (True, False)

    implied = kind == "motorway" or reader.tags.get("junction") in ("roundabout", "circular")
    keys = [*(f"oneway:{who}" for who in (vehicle, *_GROUPS)), "oneway"]
    return reader.first(keys, parse, (True, not implied))


def _access(value: str) -> int:
    """A way is open if it is for any of the purposes listed, and a merged edge if all its ways are."""
    return max(min(_ACCESS[word.strip()] for word in part.split(";")) for part in _split_values(value))


def _may_enter(reader: _TagReader, vehicle: str, way: str) -> bool:
    def level(*whom: str) -> int | None:
        keys = [key for who in whom for key in (who, f"access:{who}")]
        return reader.first(keys, _access, None, way)

    # A sign that bars cars bars lorries too, but one that admits cars does not admit them.
    barred_with_cars = _SHUT if level(CAR) == _SHUT else None
    levels = (level(vehicle), barred_with_cars, level(*_GROUPS, "access"))
    access = next((level for level in levels if level is not None), _OPEN)
    if access == _LOCAL:
        reader.not_applied.add("no through traffic")
    fits = all(
        size[VEHICLES.index(vehicle)] <= reader.first(keys, _parse_limit, float("inf"), way)
        for key, size in _SIZES.items()
        for keys in ([f"{key}:{vehicle}", key], [f"{key}:physical"])
    )
    return access != _SHUT and fits


def _speed_kph(reader: _TagReader, way: str) -> float:
    speed = reader.first([f"maxspeed:{CAR}", "maxspeed"], _parse_kph, nan, way)
    if isnan(speed) and reader.first(["maxspeed"], str, "", way) != "none":
        # These keys also hold words such as "sign", which name no limit.
        zones = [key for key in _ZONE_KEYS if re.match(r"[a-z]{2}(-\w+)?:|\d+$", reader.tags.get(key, ""))]
        speed = reader.first(zones, _parse_kph, nan)
    advised = reader.first(["maxspeed:practical", "maxspeed:advisory"], _parse_kph, nan, way)
    return advised if isnan(speed) or advised < speed else speed


def _lanes(reader: _TagReader, side: int, two_way: bool) -> float:
    """`lanes` counts both directions, bus lanes, and a centre lane for turning."""

    def count(key: str, default: float = nan) -> float:
        return reader.first([key], _parse_lanes, default)

    way, sides = WAYS[side], 2 if two_way else 1
    total = count("lanes") - count("lanes:both_ways", 0)
    this_way, other_way = count(f"lanes:{way}"), count(f"lanes:{WAYS[1 - side]}")
    lanes = next((estimate for estimate in (this_way, total - other_way, total / sides) if estimate > 0), nan)
    reserved = [count(f"lanes:{who}:{way}", count(f"lanes:{who}", 0) / sides) for who in ("bus", "psv")]
    for whom, word in ((("bus", "psv"), "designated"), (("access", *_GROUPS), "no")):
        for who in whom:
            undirected = "" if two_way else reader.tags.get(f"{who}:lanes", "")
            marks = reader.tags.get(f"{who}:lanes:{way}", undirected)
            # Marks beyond the count of lanes are for cycle lanes, which it leaves out.
            reserved.append(marks.split("|").count(word) - max(marks.count("|") + 1 - lanes, 0))
    return lanes if isnan(lanes) else max(lanes - max(reserved), min(lanes, 1))


def _charge_keys(vehicle: str) -> list[str]:
    return [*(f"charge:{who}" for who in (vehicle, *_GROUPS)), "charge"]


def _is_tolled(reader: _TagReader, vehicle: str, way: str, kind: str) -> bool:
    whom = (vehicle, *(["n3"] if vehicle == LORRY else []), *_GROUPS)  # N3 is the EU's class over 12 tonnes
    keys = [*(f"toll:{who}" for who in whom), "toll", "fee"]
    implied = kind == FERRY or reader.first(_charge_keys(vehicle), bool, False, way)
    return reader.first(keys, lambda value: any(_TOLLED[part] for part in _split_values(value)), implied, way)


def _charge(reader: _TagReader, vehicle: str, way: str, currency: str) -> float:
    parse = partial(_parse_charges, currency=currency)
    by_vehicle: dict[str, float] = reader.first(_charge_keys(vehicle), parse, {}, way)
    amount = next((by_vehicle[who] for who in (vehicle, *_GROUPS, "") if who in by_vehicle), nan)
    return amount if _is_tolled(reader, vehicle, way, "") else nan


def tallies(counts: Counter[str]) -> str:
    ranked = sorted(counts.items(), key=lambda entry: (-entry[1], entry[0]))
    return listing((f"{name} ({count:,})" for name, count in ranked), 20)

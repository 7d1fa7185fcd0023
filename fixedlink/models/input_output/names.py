"""The study file's mentions of sectors, factors and regions, matched across spellings."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from fixedlink.errors import Faults, InputError, suggestion
from fixedlink.formats.spellings import column_key, id_key, places
from fixedlink.keys.economy import EconomyKeys

Value = TypeVar("Value")


def respell(name: str, known: Sequence[str], kind: str = "sector") -> str:
    """Return a name as `known` spells it, or as it is. Only in a region's id do `_` and `-` count."""
    place = places([name], known, id_key if kind == "region" else column_key)[0]
    return name if place < 0 else known[place]


def by_name(
    values: Mapping[str, Value], key: str, kind: str, known: Sequence[str], faults: Faults
) -> dict[str, Value]:
    """Return a table of the study file with its keys as `known` spells them, and without the unknown."""
    matched: dict[str, Value] = {}
    for given, value in values.items():
        name = respell(given, known, kind)
        if name not in known:
            faults.add(f"{key}: there is no {kind} {given!r}. {suggestion(given, known)}")
        elif name in matched:
            faults.add(f"{key} names {name!r} twice, in different spellings. Keep one.")
        else:
            matched[name] = value
    return matched


def left_out(sectors: list[str], value: Mapping[str, float]) -> list[str]:
    """Return the sectors that a table by sector does not name."""
    given = {respell(name, sectors) for name in value}
    return [sector for sector in sectors if sector not in given]


def capital_of(economy: EconomyKeys, factors: Sequence[str]) -> int | None:
    """Return the position of the factor that is capital, or `None` if the study names none."""
    if (name := respell(economy.capital_factor or "capital", factors)) in factors:
        return factors.index(name)
    if economy.capital_factor:
        raise InputError(f"economy.capital_factor: there is no factor {name!r}. {suggestion(name, factors)}")
    return None

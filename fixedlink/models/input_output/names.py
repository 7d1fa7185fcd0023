"""Sectors, factors and regions, matched across spellings, and as `economy.aggregate` merges sectors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from fixedlink.economy.data import Labels
from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array
from fixedlink.formats.spellings import column_key, distinct_ids, id_key, places
from fixedlink.formats.tables import (
    Table,
    match_ids,
    named,
)
from fixedlink.keys.economy import EconomyKeys, names

Value = TypeVar("Value")
ByName = float | Mapping[str, float] | None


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


def values_along(
    value: ByName, key: str, known: Sequence[str], default: float, faults: Faults, kind: str = "sector"
) -> Array:
    """Return the value of `economy.KEY` for every one of `known`."""
    if not isinstance(value, Mapping):
        return np.full(len(known), default if value is None else value, dtype=float)
    value = by_name(value, f"economy.{key}", kind, known, faults)
    return np.array([value.get(name, default) for name in known], dtype=float)


def positions(
    ids: str | int | Iterable[str | int], key: str, kind: str, labels: Labels, faults: Faults
) -> tuple[int, ...]:
    """Return the places of some regions, sectors, factors or households, leaving out the unknown."""
    known = getattr(labels, f"{kind}s")
    names = [respell(str(name), known, kind) for name in ([ids] if isinstance(ids, str | int) else ids)]
    for name in names:
        if name not in known:
            faults.add(f"{key}: there is no {kind} {name!r}. {suggestion(name, known)}")
    return tuple(dict.fromkeys(known.index(name) for name in names if name in known))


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


def distinct(labels: list[str]) -> tuple[np.ndarray, list[str]]:
    """Return each label's place among the distinct ones, and those as they are first spelt."""
    spellings = distinct_ids(labels, column_key)
    return match_ids(labels, spellings, column_key), spellings


def respell_labels(cells: pd.DataFrame, rows: list[str], columns: list[str], file: str) -> pd.DataFrame:
    for kind, labels in (("rows", cells.index), ("columns", cells.columns)):
        keys = labels.map(column_key)
        if (twice := labels[keys.duplicated(keep=False)]).size:
            raise InputError(
                f"{file}: the {kind} {listing(map(repr, twice))} have the same name. Rename one."
            )
    return cells.rename(index=lambda name: respell(name, rows), columns=lambda name: respell(name, columns))


def kinds_in(table: Table, column: str, known: Sequence[str], source: str) -> np.ndarray:
    """Return a column of sectors or factors as `known` spells them."""
    return np.array(known, object)[table.positions(table.column(column) or column, known, source, column_key)]


@dataclass(frozen=True)
class Sectors:
    parts: dict[str, list[str]]
    """Each of the model's sectors, and those of the tables that it is made of."""

    @property
    def names(self) -> list[str]:
        """All that a table may use."""
        return list(dict.fromkeys([*self.parts, *(part for parts in self.parts.values() for part in parts)]))

    @property
    def whole(self) -> dict[str, str]:
        return {part: sector for sector, parts in self.parts.items() for part in parts}

    def sources(self, given: Iterable[str], file: str) -> dict[str, list[str]]:
        """Return the names that make up each sector, in a table that has the names `given`."""
        given, sources = set(given), {}
        detailed = given - set(self.parts)
        for sector, parts in self.parts.items():
            both = [part for part in parts if part in given]
            if both and sector in given and sector not in parts:
                raise InputError(
                    f"{file}: has {sector!r} and also its parts {listing(both)}, which would be counted "
                    "twice. Keep one or the other."
                )
            sources[sector] = parts if detailed and (sector in parts or sector not in given) else [sector]
        return sources

    def sum_parts(self, cells: pd.DataFrame, file: str, log: Log) -> pd.DataFrame:
        """Return observations with a column for each sector. A sum with an unknown part is unknown."""
        sums = {}
        for sector, columns in self.sources(cells.columns, file).items():
            parts = cells.reindex(columns=columns)
            sums[sector] = parts.sum(axis=1, skipna=False)
            if partly := int((sums[sector].isna() & parts.notna().any(axis=1)).sum()):
                log.warn(
                    f"{file}: {partly:,} values of {sector} count as unknown, since only some of "
                    f"{listing(columns)} are given. Write 0 where there is none."
                )
        return pd.DataFrame(sums)


def mapping_of(economy: EconomyKeys, tables: Mapping[Path, Table]) -> list[tuple[str, str]]:
    """Return each sector that `economy.aggregate` lists, and what it becomes."""
    if not isinstance(economy.aggregate, Path):
        return [(part, name) for name, parts in (economy.aggregate or {}).items() for part in names(parts)]
    table = tables[economy.aggregate]
    part, whole = named(table, "sector", "from"), named(table, "aggregate", "group", "to")
    if len(table.cells.columns) == 2:
        first, second = table.cells.columns
        part, whole = (second, first) if part == second or whole == first else (first, second)
    place, wholes = distinct(table.ids("aggregate" if whole is None else whole))
    parts = table.ids("sector" if part is None else part, unique=True)
    return list(zip(parts, (wholes[at] for at in place), strict=True))


def merged_sectors(mapping: list[tuple[str, str]], sectors: Sequence[str], file: str) -> Sectors:
    """Sectors that the mapping leaves out stay as they are."""
    faults, whole = Faults(), {}
    for given, name in mapping:
        part = respell(given, sectors)
        if part not in sectors:
            faults.add(f"economy.aggregate: {file} has no sector {given!r}. {suggestion(given, sectors)}")
        elif part in whole:
            faults.add(f"economy.aggregate lists {part!r} more than once. Give each sector one place.")
        whole[part] = respell(name, sectors)
    for name in whole.values():
        if name in sectors and whole.get(name) != name:
            faults.add(
                f"economy.aggregate: {name!r} is also a sector of {file}. List it among its own parts, or "
                "choose another name."
            )
    if len(distinct(list(whole.values()))[1]) < len(set(whole.values())):
        faults.add("economy.aggregate spells one name in two ways. Keep one.")
    faults.raise_any()
    parts: dict[str, list[str]] = {}
    for sector in sectors:
        parts.setdefault(whole.get(sector, sector), []).append(sector)
    return Sectors(parts)


def sectors_for(mapping: list[tuple[str, str]], merged: Sequence[str]) -> Sectors:
    """Return the model's sectors with their parts, from a mapping that `merged_sectors` has accepted."""
    parts: dict[str, list[str]] = {}
    for part, name in mapping:
        sector = respell(name, merged)
        parts.setdefault(sector, []).append(respell(part, [sector]))
    return Sectors({sector: parts.get(sector, [sector]) for sector in merged})

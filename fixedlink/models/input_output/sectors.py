"""Sectors as the tables name them, and as `economy.aggregate` merges them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.formats.tables import Table, named
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.models.input_output.io_table import distinct, sectors_of
from fixedlink.models.input_output.names import spelt


@dataclass(frozen=True)
class Sectors:
    parts: dict[str, list[str]]
    """Each of the model's sectors, and those of the tables that it is made of."""

    @property
    def names(self) -> list[str]:
        """All that a table may use."""
        return list(dict.fromkeys([*self.parts, *(part for own in self.parts.values() for part in own)]))

    @property
    def whole(self) -> dict[str, str]:
        return {part: sector for sector, own in self.parts.items() for part in own}

    def sources(self, given: Iterable[str], file: str) -> dict[str, list[str]]:
        """Return the names that make up each sector, in a table that has the names `given`."""
        given, found = set(given), {}
        detailed = given - set(self.parts)
        for sector, own in self.parts.items():
            if sector in given and sector not in own and (both := [part for part in own if part in given]):
                raise InputError(
                    f"{file}: has {sector!r} and also its parts {listing(both)}, which would be counted "
                    "twice. Keep one or the other."
                )
            found[sector] = own if detailed and (sector in own or sector not in given) else [sector]
        return found

    def summed(self, cells: pd.DataFrame, file: str, log: Log) -> pd.DataFrame:
        """Return observations with a column for each sector. A sum with an unknown part is unknown."""
        sums = {}
        for sector, own in self.sources(cells.columns, file).items():
            parts = cells.reindex(columns=own)
            sums[sector] = parts.sum(axis=1, skipna=False)
            if partial := int((sums[sector].isna() & parts.notna().any(axis=1)).sum()):
                log.warn(
                    f"{file}: {partial:,} values of {sector} count as unknown, since only some of "
                    f"{listing(own)} are given. Write 0 where there is none."
                )
        return pd.DataFrame(sums)


def mapping_of(economy: EconomyKeys, tables: Mapping[Path, Table]) -> list[tuple[str, str]]:
    """Return each sector that `economy.aggregate` lists, and what it becomes."""
    if not isinstance(economy.aggregate, Path):
        return [(part, name) for name, own in (economy.aggregate or {}).items() for part in names(own)]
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
        part = spelt(given, sectors)
        if part not in sectors:
            faults.add(f"economy.aggregate: {file} has no sector {given!r}. {suggestion(given, sectors)}")
        elif part in whole:
            faults.add(f"economy.aggregate lists {part!r} more than once. Give each sector one place.")
        whole[part] = spelt(name, sectors)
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
        sector = spelt(name, merged)
        parts.setdefault(sector, []).append(spelt(part, [sector]))
    return Sectors({sector: parts.get(sector, [sector]) for sector in merged})


def merged_table(table: pd.DataFrame, sectors: Sectors, file: str) -> pd.DataFrame:
    """Sum the rows and columns of an input-output table."""
    others = [name for name in [*table.index, *table.columns] if name not in sectors_of(table)]
    if taken := [name for name in sectors.parts if spelt(name, others) in others]:
        raise InputError(
            f"economy.aggregate: {taken[0]!r} is also a row or column of {file}. Choose another name."
        )
    table = table.rename(index=sectors.whole, columns=sectors.whole)
    return table.groupby(level=0, sort=False).sum().T.groupby(level=0, sort=False).sum().T

"""Read the economy's files."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.formats.table_files import read_table
from fixedlink.formats.tables import Table
from fixedlink.keys.economy import EconomyKeys
from fixedlink.keys.study import Study
from fixedlink.models.input_output.interregional import interregional_names
from fixedlink.models.input_output.io_table import IMPORTED, NationalTable, factor_rows, sectors_of
from fixedlink.models.input_output.names import (
    Sectors,
    distinct,
    mapping_of,
    merged_sectors,
    respell,
    respell_labels,
)
from fixedlink.models.input_output.national_table import read_national_table
from fixedlink.models.input_output.regional import (
    ALL,
    area_column,
    by_area,
    is_by_group,
    merged_table,
    observed_trade,
)
from fixedlink.models.inputs import Accounts
from fixedlink.supply.reading import Geography


@dataclass
class AccountTables:
    """The economy's tables, in the files' own units. Not frozen, since users change them in memory."""

    regions: list[str]
    groups: list[str] | None
    io_table: pd.DataFrame
    """By the names of rows and columns, after any aggregation. Countries' tables are summed."""
    activity: pd.DataFrame | None
    """Indexed by region, with a column for each sector or one for all."""
    observed_trade: pd.DataFrame | None
    """Columns origin, destination, sector and value."""
    observed_by_group: bool
    countries: list[str] | None = None
    """Each region's."""
    country_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    factor_prices: pd.DataFrame | None = None
    """By region and factor, in their order."""
    _sum_as_read: pd.DataFrame | None = None
    _as_read: tuple[NationalTable, ...] = ()

    @property
    def whole_table(self) -> pd.DataFrame:
        """`io_table`, or the sum of the countries' tables as they now stand."""
        if not self.country_tables:
            return self.io_table
        if self._sum_as_read is not None and not self.io_table.equals(self._sum_as_read):
            raise InputError(
                "accounts.io_table was changed, but it is only the sum of the countries' tables. "
                f"Change accounts.country_tables[{next(iter(self.country_tables))!r}] or another in its "
                "place."
            )
        first, *others = self.country_tables.values()
        return sum(others, first)


def as_read(tables: Accounts | None) -> tuple[NationalTable, ...]:
    """Return what was made of each file."""
    return tables._as_read if isinstance(tables, AccountTables) else ()


def with_roles(economy: EconomyKeys, read: Sequence[NationalTable]) -> EconomyKeys:
    """Return the keys with the roles that the tables' own codes and names gave, besides the study's."""
    return economy.model_copy(update=read[0].keys) if read else economy


def read_accounts(
    study: Study, regions: list[str], groups: list[str] | None, log: Log, geography: Geography | None = None
) -> AccountTables:
    """Read the files of `[economy]`. `groups` holds each region's group."""
    economy, source = study.economy_as(EconomyKeys), study.regions
    assert source is not None
    countries, detailed = None, {}
    read: list[NationalTable] = []
    if economy.country:
        assert geography is not None and geography.regions is not None
        place, spellings = distinct(Table(source.file.name, geography.regions).ids(economy.country))
        countries = [spellings[at] for at in place]
    if isinstance(economy.io_table, dict):
        by_country = _read_country_tables(economy, economy.io_table, countries or [], source.file.name, log)
        read, detailed = list(by_country.values()), {name: table.cells for name, table in by_country.items()}
        first, *others = detailed.values()
        whole = sum(others, first)
    elif economy.io_table:
        read = [read_national_table(economy.io_table, economy, log)]
        whole = read[0].cells
    else:
        whole = interregional_names(read_table(economy.io_files[0], log), log)
    economy = with_roles(economy, read)
    files = [economy.aggregate] if isinstance(economy.aggregate, Path) else []
    mapping = mapping_of(economy, {file: read_table(file, log) for file in files})
    sectors = merged_sectors(mapping, sectors_of(whole), economy.io_name)
    io_table = merged_table(whole, sectors, economy.io_name)
    if mapping:
        log.note(f"economy.aggregate merges {len(sectors.whole)} sectors into {len(sectors.parts)}.")
    faults, observed, by_group = Faults(), None, False
    activity = factor_prices = None
    if economy.activity and economy.estimates_trade:
        with faults.gather():
            activity = _by_region(economy.activity, study, regions, "sector", sectors.names, log)
            tables = {name: (np.array(countries) == name, cells) for name, cells in detailed.items()}
            everywhere = np.ones(len(regions), bool), whole
            activity = _merged_activity(activity, economy, sectors, [*tables.values()] or [everywhere])
    if economy.factor_prices:
        with faults.gather():
            factors = list(factor_rows(economy, io_table))
            factor_prices = _by_region(economy.factor_prices, study, regions, "factor", factors, log)
            factor_prices = _checked_prices(factor_prices, factors, economy.factor_prices.name)
    if economy.observed_trade:
        with faults.gather():
            table = read_table(economy.observed_trade, log)
            by_group = groups is not None and is_by_group(table, regions, groups, source.group)
            areas = list(dict.fromkeys(groups)) if groups and by_group else regions
            where = f"the {source.group} column of {source.file.name}" if by_group else source.file.name
            observed = observed_trade(table, areas, where, sectors, economy.io_name, log)
    faults.raise_any()
    return AccountTables(
        list(regions),
        groups,
        io_table,
        activity,
        observed,
        by_group,
        countries,
        {name: merged_table(cells, sectors, economy.io_name) for name, cells in detailed.items()},
        factor_prices,
        io_table.copy() if detailed else None,
        tuple(read),
    )


def _read_country_tables(
    economy: EconomyKeys, given: dict[str, Path], countries: list[str], source: str, log: Log
) -> dict[str, NationalTable]:
    """Return the tables in the order in which the countries first appear, all laid out as the first."""
    faults, read, known = Faults(), {}, list(dict.fromkeys(countries))
    files = {respell(name, known): file for name, file in given.items()}
    if len(files) < len(given):
        faults.add("economy.io_table names a country twice, in different spellings. Keep one.")
    for name in files:
        if name not in known:
            faults.add(
                f"economy.io_table.{name}: no region of {source} lies there. {suggestion(name, known)}"
            )
    for name in known:
        if name not in files:
            faults.add(f"economy.io_table has no file for {name!r}, a country of {source}. Add one.")
            continue
        with faults.gather():
            read[name] = read_national_table(files[name], economy, log)
    faults.raise_any()
    first = read[known[0]].cells
    for name in known:
        table = respell_labels(read[name].cells, [*first.index], [*first.columns], files[name].name)
        read[name] = replace(read[name], cells=table.reindex_like(first))
        if odd := sorted({*first.index} ^ {*table.index} | {*first.columns} ^ {*table.columns}):
            faults.add(
                f"{files[name].name} and {files[known[0]].name} differ in the rows or columns "
                f"{listing(odd)}. Give every country's table the same ones, with zeros if need be."
            )
    faults.raise_any()
    return read


def _by_region(
    path: Path, study: Study, regions: list[str], kind: str, known: list[str], log: Log
) -> pd.DataFrame:
    """Return a table that must have every region, in their order."""
    assert study.regions is not None
    table, source = read_table(path, log), study.regions.file.name
    cells = by_area(table, area_column(table, study.regions.id, regions), regions, source, kind, known, log)
    if kind == "sector" and (absent := int(cells.isna().to_numpy().sum())):
        log.note(f"{table.name}: {absent:,} pairs of region and {kind} have no row, and count as 0.")
    return cells.loc[regions].fillna(0.0)


def _checked_prices(prices: pd.DataFrame, factors: list[str], file: str) -> pd.DataFrame:
    prices = prices.rename(columns={ALL: factors[0]}) if len(factors) == 1 else prices
    if missing := [factor for factor in factors if factor not in prices]:
        raise InputError(*(f"{file}: no column {name!r}. Give each factor's prices." for name in missing))
    for row, column in np.argwhere(prices.to_numpy() == 0)[:1]:
        raise InputError(
            f"{file}: no row for {prices.columns[column]} in {prices.index[row]}. Add its price."
        )
    return prices[factors]


def _merged_activity(
    cells: pd.DataFrame, economy: EconomyKeys, sectors: Sectors, tables: list[tuple[np.ndarray, pd.DataFrame]]
) -> pd.DataFrame:
    """Put a merged sector's output where its parts' would be. `tables` holds each table and its regions."""
    assert economy.activity is not None
    file, merged = economy.activity.name, {}
    if ALL in cells:
        return cells
    if cells.columns.empty:
        raise InputError(
            f"{file}: no column is named for a sector. Beside the regions' ids, give one column for all "
            f"sectors, or one for each of {listing(sectors.parts)}."
        )
    sources = sectors.sources(cells.columns, file)
    if IMPORTED in sectors.whole and IMPORTED not in cells:  # which no region makes
        cells = cells.assign(**{IMPORTED: 0.0})
    if missing := [part for parts in sources.values() for part in parts if part not in cells]:
        raise InputError(*(f"{file}: no column {name!r}. Give weights for every sector." for name in missing))
    for sector, columns in sources.items():
        weights = cells[columns].to_numpy(copy=True)
        # With factor prices they are employment, which adds up. Otherwise each may have its own unit.
        for within, table in tables if len(columns) > 1 and not economy.factor_prices else []:
            output, total = table[columns].sum().to_numpy(), weights[within].sum(axis=0)
            if (nowhere := (output > 0) & (total == 0)).any():
                raise InputError(
                    f"{file}: every region has 0 for {listing(np.array(columns)[nowhere])}, to which "
                    f"{economy.io_name} gives output. Give a weight to the regions that make it."
                )
            weights[within] *= output / np.where(total > 0, total, 1)
        merged[sector] = weights.sum(axis=1)
    return pd.DataFrame(merged, cells.index)

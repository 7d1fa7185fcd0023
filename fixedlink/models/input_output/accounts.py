"""Read the economy's files: its input-output tables, and those by region and by sector or factor."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.formats.arrays import DESTINATION, ORIGIN, Axis, read_array
from fixedlink.formats.spellings import column_key, id_key
from fixedlink.formats.sums import check_and_sum
from fixedlink.formats.table_files import read_table
from fixedlink.formats.tables import Table, amounts, figure_columns, key_column, named
from fixedlink.keys.economy import EconomyKeys
from fixedlink.keys.study import Study
from fixedlink.models.input_output.interregional import interregional_names
from fixedlink.models.input_output.io_table import (
    IMPORTED,
    NationalTable,
    factor_rows,
    other_labels,
    sectors_of,
)
from fixedlink.models.input_output.names import (
    Sectors,
    distinct,
    mapping_of,
    merged_sectors,
    respell,
    respell_labels,
)
from fixedlink.models.input_output.national_table import read_national_table
from fixedlink.models.inputs import Accounts
from fixedlink.supply.reading import Geography

ALL = ""
"""The name of a lone column that serves every sector."""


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
    io_table = _merge_sectors(whole, sectors, economy.io_name)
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
            by_group = groups is not None and _is_by_group(table, regions, groups, source.group)
            areas = list(dict.fromkeys(groups)) if groups and by_group else regions
            where = f"the {source.group} column of {source.file.name}" if by_group else source.file.name
            observed = _observed_trade(table, areas, where, sectors, economy.io_name, log)
    faults.raise_any()
    return AccountTables(
        list(regions),
        groups,
        io_table,
        activity,
        observed,
        by_group,
        countries,
        {name: _merge_sectors(cells, sectors, economy.io_name) for name, cells in detailed.items()},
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


def _merge_sectors(table: pd.DataFrame, sectors: Sectors, file: str) -> pd.DataFrame:
    """Sum the rows and columns of an input-output table."""
    others = [label for labels in other_labels(table) for label in labels]
    if taken := [name for name in sectors.parts if respell(name, others) in others]:
        raise InputError(
            f"economy.aggregate: {taken[0]!r} is also a row or column of {file}. Choose another name."
        )
    table = table.rename(index=sectors.whole, columns=sectors.whole)
    return table.groupby(level=0, sort=False).sum().T.groupby(level=0, sort=False).sum().T


def area_column(table: Table, id_column: str, areas: Sequence[str]) -> str:
    return named(table, id_column) or key_column(table, areas)


def by_area(
    table: Table,
    key: str,
    areas: Sequence[str],
    source: str,
    kind: str,
    known: Sequence[str],
    log: Log,
    *,
    blank: float | None = None,
) -> pd.DataFrame:
    """Return a row for each area that the table has, and a column for each of `known` that it has.

    `kind` is the column that names them in a long table. Its absent cells are NaN. Without a value for
    `blank`, every area needs a row.
    """
    if (across := named(table, kind)) == key:
        raise InputError(f"{table.name}: beside {key!r}, no column holds the ids in {source}. Add one.")
    table, keys = table.knowing([*areas, *known]), [key, across] if across else [key]
    if kind == "factor":  # prices do not add up
        table = table.without_total_rows(keys, log)
        columns = figure_columns(table, keys, log, known)
    else:
        table, columns = check_and_sum(table, keys, log, known, blank=blank, wide=not across)

    def figures(column: str) -> np.ndarray:
        values = amounts(table, column, blank=blank)
        if kind == "factor":
            table.refuse(values == 0, column, "A price must be above zero.")
        return values

    regions, kinds = Axis(areas, source), Axis(known, f"the economy's {kind}s", column_key)
    faults, present = Faults(), set(regions.find(table.ids(key)))
    if blank is None and (missing := [area for at, area in enumerate(areas) if at not in present]):
        faults.add(
            f"{table.name}: no row for {listing(missing)}, which {source} has. Add one for each region."
        )
    if across:
        with faults.gather():
            value = columns if len(columns) == 1 else ["value"]
            cells = read_array(table, {key: regions, across: kinds}, value, figures, if_repeated="keep one")
        faults.raise_any()
        return pd.Series(cells.values, pd.MultiIndex.from_arrays(cells.labels)).unstack()
    meant = {column: known[at] for column, at in zip(columns, kinds.find(columns), strict=True) if at >= 0}
    if len(columns) == 1 and not meant:
        meant, kinds = {columns[0]: ALL}, Axis(columns, table.name)
    elif unused := [column for column in columns if column not in meant]:
        log.note(f"{table.name}: these columns name no {kind}, and are not used: {listing(unused)}.")
    with faults.gather():
        cells = read_array(table, {key: regions}, list(meant), figures, across=kinds)
    faults.raise_any()
    return pd.DataFrame(cells.values, np.array(areas, object)[cells.rows[0]], list(meant.values()))


def _end_column(table: Table, names: Sequence[str]) -> str | None:
    """Return the column of origins or destinations, whose name may go on, as in `origin_block`."""
    longer = [c for c in table.cells.columns if id_key(c).startswith((f"{names[0]}_", f"{names[0]} "))]
    return named(table, *names[:-1]) or (longer[0] if len(longer) == 1 else None)


def _is_by_group(table: Table, regions: list[str], groups: list[str], group_column: str | None) -> bool:
    origin, destination = _end_column(table, ORIGIN) or "origin", _end_column(table, DESTINATION)
    if origin == table.column(f"origin_{group_column}"):
        return True
    ids = set(map(id_key, [*table.ids(origin), *(table.ids(destination) if destination else [])]))

    def misfit(known: list[str]) -> tuple[int, int]:
        keys = set(map(id_key, known))
        return len(ids - keys), len(keys - ids)

    # Ids may serve both, as numbers do: take the list that they match more nearly.
    return misfit(groups) < misfit(regions)


def _observed_trade(
    table: Table, areas: list[str], where: str, sectors: Sectors, io_name: str, log: Log
) -> pd.DataFrame:
    """Return the columns origin, destination, sector and value. Sectors or destinations may head columns."""
    origin, destination = _end_column(table, ORIGIN) or "origin", _end_column(table, DESTINATION)
    sector = named(table, "sector")
    if not destination and not sector:
        table.require("destination", "sector")
    regions, goods = Axis(areas, where), Axis(sectors.names, io_name, column_key)
    axes = {key: axis for key, axis in ((origin, regions), (destination, regions), (sector, goods)) if key}
    heading, across = ("sector", goods) if destination else ("destination", regions)
    table = table.knowing([*areas, *sectors.names])
    table, columns = check_and_sum(table, list(axes), log, across.ids, blank=np.nan, wide=len(axes) < 3)
    if len(axes) == 3:
        cells = read_array(table, axes, ["value"], partial(amounts, table), if_repeated="sum the two")
    else:
        meant = across.find(columns).tolist()
        odd = [column for column, at in zip(columns, meant, strict=True) if at < 0 or meant.count(at) > 1]
        if odd or not columns:
            raise InputError(
                f"{table.name}: no column {heading!r}, and {listing(map(repr, odd)) or 'the others'} do not "
                f"each name a {heading}. Write the columns origin, destination, sector and value."
            )
        figures = partial(amounts, table, blank=np.nan)
        cells = read_array(table, axes, columns, figures, across=across, if_repeated="sum the two")
    names = ["origin", "destination", "sector"] if destination else ["origin", "sector", "destination"]
    trade = pd.DataFrame(dict(zip(names, cells.labels, strict=True))).assign(value=cells.values.ravel())
    wide = trade.pivot(index=["origin", "destination"], columns="sector", values="value")
    sums = sectors.sum_parts(wide, table.name, log).rename_axis(columns="sector")
    return sums.melt(ignore_index=False).dropna().reset_index()

"""Read tables by region and by sector or factor, with the sectors as `economy.aggregate` merges them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.formats.arrays import DESTINATION, ORIGIN, Axis, read_array
from fixedlink.formats.spellings import column_key, id_key
from fixedlink.formats.sums import check_and_sum
from fixedlink.formats.tables import Table, amounts, figure_columns, key_column, named
from fixedlink.models.input_output.io_table import other_labels
from fixedlink.models.input_output.names import Sectors, respell


def merged_table(table: pd.DataFrame, sectors: Sectors, file: str) -> pd.DataFrame:
    """Sum the rows and columns of an input-output table."""
    others = [label for labels in other_labels(table) for label in labels]
    if taken := [name for name in sectors.parts if respell(name, others) in others]:
        raise InputError(
            f"economy.aggregate: {taken[0]!r} is also a row or column of {file}. Choose another name."
        )
    table = table.rename(index=sectors.whole, columns=sectors.whole)
    return table.groupby(level=0, sort=False).sum().T.groupby(level=0, sort=False).sum().T


ALL = ""
"""The name of a lone column that serves every sector."""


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


def is_by_group(table: Table, regions: list[str], groups: list[str], group_column: str | None) -> bool:
    origin, destination = _end_column(table, ORIGIN) or "origin", _end_column(table, DESTINATION)
    if origin == table.column(f"origin_{group_column}"):
        return True
    ids = set(map(id_key, [*table.ids(origin), *(table.ids(destination) if destination else [])]))

    def misfit(known: list[str]) -> tuple[int, int]:
        keys = set(map(id_key, known))
        return len(ids - keys), len(keys - ids)

    # Ids may serve both, as numbers do: take the list that they match more nearly.
    return misfit(groups) < misfit(regions)


def observed_trade(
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
    sums = sectors.summed(wide, table.name, log).rename_axis(columns="sector")
    return sums.melt(ignore_index=False).dropna().reset_index()

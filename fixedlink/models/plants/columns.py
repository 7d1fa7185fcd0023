"""Long tables whose id columns are the axes of an array, and the tables of plants and new techniques."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fixedlink.economy.plants import Plants
from fixedlink.economy.vintage.data import VintageData
from fixedlink.errors import Faults, InputError, suggestion
from fixedlink.exchange import Array
from fixedlink.formats.arrays import Axis, Cells, row_places
from fixedlink.formats.spellings import distinct_ids
from fixedlink.formats.tables import Table

_PLAIN = ["region", "sector", "vintage", "capacity", "labour"]


def family(table: Table, prefix: str) -> dict[str, str]:
    """Return the columns named `prefix_NAME`, by NAME."""
    start = f"{prefix}_"
    return {name[len(start) :]: name for name in table.cells.columns if name.casefold().startswith(start)}


def family_values(table: Table, prefix: str, axis: Axis, *, negative: bool = False) -> Array:
    """Return those columns by (row, place on the axis). A missing column or an empty cell is zero."""
    values = np.zeros((len(table.cells), len(axis.ids)))
    for name, column in family(table, prefix).items():
        if (place := axis.find([name])[0]) < 0:
            raise InputError(
                f"{table.name}: column {column!r} names {name!r}, which is not in {axis.source}. "
                + suggestion(name, axis.ids)
            )
        values[:, place] = table.numbers(column, blank=0.0, negative=negative)
    return values


def refuse_other_columns(table: Table, plain: Sequence[str], prefixes: Sequence[str] = ()) -> None:
    """A misspelt column of figures would otherwise count as zero."""
    used = {table.column(name) for name in (*plain, *table.selected_by)}
    used |= {column for prefix in prefixes for column in family(table, prefix).values()}
    known = [*plain, *(f"{prefix}_NAME" for prefix in prefixes)]
    if unused := [name for name in table.cells.columns if name not in used and not table.is_text(name)]:
        raise InputError(
            f"{table.name}: column {unused[0]!r} has no meaning in this model. Delete or rename it. "
            + suggestion(unused[0], known)
        )


def spread(table: Table, axes: Mapping[str, Axis], values: Array, missing: float | None = None) -> Array:
    """Return the rows' `values` along the axes. With no value for what is `missing`, each needs a row."""
    cells = Cells(tuple(axes.values()), row_places(table, axes), values)
    if missing is None and (absent := np.argwhere(~cells.given)).size:
        raise InputError(f"{table.name}: has no row for {named(axes, absent[0])}. Add it.")
    return cells.array(missing or 0.0)


def named(axes: Mapping[str, Axis], place: Sequence[int]) -> str:
    return ", ".join(f"{name} {axis.ids[at]!r}" for (name, axis), at in zip(axes.items(), place, strict=True))


def require_shares(table: Table, column: str, axes: Mapping[str, Axis], totals: Array) -> None:
    if (off := np.argwhere(np.abs(totals - 1) > 1e-9)).size:
        raise InputError(
            f"{table.name}: {column} comes to {totals[tuple(off[0])]:.10g} for {named(axes, off[0])}. "
            "Make it add up to 1."
        )


def read_plants(old: Table, new: Table | None, regions: Axis, *, saves: bool = False) -> VintageData:
    """Return the plants and then the techniques. A study that `saves` may give techniques a `share`."""
    tables, faults = [old, *([new] if new else [])], Faults()
    for table in tables:
        with faults.gather():
            table.require("region", "sector", "vintage", *(["capacity"] if table is old else ["annuity"]))
            if table.cells.empty:
                raise InputError(f"{table.name}: has no rows. Add one for each plant.")
    with faults.gather():
        refuse_other_columns(old, _PLAIN, ["labour", "input"])
    if new:
        with faults.gather():
            plain = [*_PLAIN, "annuity", "capital_cost", *(["share"] if saves else [])]
            refuse_other_columns(new, plain, ["labour", "input", "investment"])
    faults.raise_any()
    goods = Axis(distinct_ids([name for table in tables for name in table.ids("sector")]), old.name)
    skills = Axis(distinct_ids([name for table in tables for name in _skills(table)]), old.name)
    rows = pd.concat([_plant_ids(table, regions, goods) for table in tables])

    def of_new(values: Array) -> Array:
        return np.concatenate([np.zeros((len(old.cells), *values.shape[1:])), values])

    capacity = np.concatenate([old.numbers("capacity"), _ceilings(new)])
    is_new = np.arange(capacity.size) >= len(old.cells)
    plants = Plants(np.array(rows["region"]), np.array(rows["sector"]), tuple(rows["name"]), capacity, is_new)
    if new:
        new.refuse(new.numbers("annuity") > 1, "annuity", "It is a share, at most 1: write 0.1 for 10%.")
    builds = new is not None and bool(family(new, "investment"))
    if new and not (builds or new.has("capital_cost")):
        raise InputError(f"{new.name}: new capacity costs nothing. Add capital_cost, or investment_SECTOR.")
    return VintageData(
        tuple(regions.ids),
        tuple(goods.ids),
        plants,
        np.concatenate([_labour(table, skills) for table in tables]),
        np.concatenate([family_values(table, "input", goods) for table in tables]),
        tuple(skills.ids),
        annuity=of_new(new.numbers("annuity")) if new else None,
        capital_cost=of_new(new.numbers("capital_cost")) if new and new.has("capital_cost") else None,
        investment_goods=of_new(family_values(new, "investment", goods)) if new and builds else None,
    )


def _plant_ids(table: Table, regions: Axis, goods: Axis) -> pd.DataFrame:
    region, sector = table.positions("region", *regions), table.positions("sector", *goods)
    rows = pd.DataFrame({"region": region, "sector": sector, "name": table.ids("vintage")})
    remedy = "An earlier row has the same region, sector and vintage: give each plant its own name."
    table.refuse(rows.duplicated(), "vintage", remedy)
    return rows


def _ceilings(new: Table | None) -> Array:
    if new is None or not new.has("capacity"):
        return np.full(len(new.cells) if new else 0, np.inf)
    return new.numbers("capacity", blank=np.inf)


def _skills(table: Table) -> list[str]:
    if not (skills := list(family(table, "labour"))):
        table.require("labour")
    return ["labour"] * table.has("labour") + skills


def _labour(table: Table, skills: Axis) -> Array:
    values = family_values(table, "labour", skills)
    if table.has("labour"):
        values[:, skills.ids.index("labour")] = table.numbers("labour")
    return values

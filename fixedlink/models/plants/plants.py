"""Read the tables of plants and new techniques, which also name the goods and the skills."""

import numpy as np
import pandas as pd

from fixedlink.economy.vintage.data import VintageData
from fixedlink.economy.vintage.plants import Plants
from fixedlink.errors import Faults, InputError
from fixedlink.exchange import Array
from fixedlink.formats.tables import Table
from fixedlink.models.plants.columns import Axis, distinct, family, family_values, refuse_other_columns

_PLAIN = ["region", "sector", "vintage", "capacity", "labour"]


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
    goods = Axis(distinct([name for own in tables for name in own.ids("sector")]), old.name)
    skills = Axis(distinct([name for own in tables for name in _skills(own)]), old.name)
    for table in tables:
        rows = zip(
            table.positions("region", *regions),
            table.positions("sector", *goods),
            table.ids("vintage"),
            strict=True,
        )
        remedy = "An earlier row has the same region, sector and vintage: give each plant its own name."
        table.refuse(pd.DataFrame(rows).duplicated(), "vintage", remedy)

    def of_new(values: Array) -> Array:
        return np.concatenate([np.zeros((len(old.cells), *values.shape[1:])), values])

    capacity = np.concatenate([old.numbers("capacity"), _ceilings(new)])
    plants = Plants(
        np.concatenate([own.positions("region", *regions) for own in tables]),
        np.concatenate([own.positions("sector", *goods) for own in tables]),
        tuple(name for own in tables for name in own.ids("vintage")),
        capacity,
        np.arange(capacity.size) >= len(old.cells),
    )
    if new:
        new.refuse(new.numbers("annuity") > 1, "annuity", "It is a share, at most 1: write 0.1 for 10%.")
    builds = new is not None and bool(family(new, "investment"))
    if new and not (builds or new.has("capital_cost")):
        raise InputError(f"{new.name}: new capacity costs nothing. Add capital_cost, or investment_SECTOR.")
    return VintageData(
        tuple(regions.ids),
        tuple(goods.ids),
        plants,
        np.concatenate([_labour(own, skills) for own in tables]),
        np.concatenate([family_values(own, "input", goods) for own in tables]),
        tuple(skills.ids),
        annuity=of_new(new.numbers("annuity")) if new else None,
        capital_cost=of_new(new.numbers("capital_cost")) if new and new.has("capital_cost") else None,
        investment_goods=of_new(family_values(new, "investment", goods)) if new and builds else None,
    )


def _ceilings(new: Table | None) -> Array:
    if new is None or not new.has("capacity"):
        return np.full(len(new.cells) if new else 0, np.inf)
    return new.numbers("capacity", blank=np.inf)


def _skills(table: Table) -> list[str]:
    if not (named := list(family(table, "labour"))):
        table.require("labour")
    return ["labour"] * table.has("labour") + named


def _labour(table: Table, skills: Axis) -> Array:
    values = family_values(table, "labour", skills)
    if table.has("labour"):
        values[:, skills.ids.index("labour")] = table.numbers("labour")
    return values

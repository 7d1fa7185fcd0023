"""From the long tables of a physical study to the data of one of Westin's models."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.economy.data import Plants
from fixedlink.economy.vintage.data import ExpenditureSystems, LinearDemand, VintageData
from fixedlink.errors import Faults, InputError, listing, suggestion
from fixedlink.exchange import Array, IntArray
from fixedlink.formats.arrays import Axis, Cells, row_places
from fixedlink.formats.spellings import distinct_ids
from fixedlink.formats.tables import Table, match_ids
from fixedlink.keys.economy import Physical
from fixedlink.keys.study import Study
from fixedlink.models.inputs import Inputs

_PLAIN = ["region", "sector", "vintage", "capacity", "labour"]
Fields = dict[str, Any]
_CURVES = ("one_market", "spatial_prices", "transit_prices")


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
        raise InputError(f"{table.name}: has no row for {_name_place(axes, absent[0])}. Add it.")
    return cells.array(missing or 0.0)


def _name_place(axes: Mapping[str, Axis], place: Sequence[int]) -> str:
    return ", ".join(f"{name} {axis.ids[at]!r}" for (name, axis), at in zip(axes.items(), place, strict=True))


def require_shares(table: Table, column: str, axes: Mapping[str, Axis], totals: Array) -> None:
    if (off := np.argwhere(np.abs(totals - 1) > 1e-9)).size:
        raise InputError(
            f"{table.name}: {column} comes to {totals[tuple(off[0])]:.10g} for {_name_place(axes, off[0])}. "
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

    is_new, capacity = np.arange(len(rows)) >= len(old.cells), np.full(len(rows), np.inf)
    capacity[~is_new] = old.numbers("capacity")
    if new and new.has("capacity"):
        capacity[is_new] = new.numbers("capacity", blank=np.inf)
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


def _skills(table: Table) -> list[str]:
    if not (skills := list(family(table, "labour"))):
        table.require("labour")
    return ["labour"] * table.has("labour") + skills


def _labour(table: Table, skills: Axis) -> Array:
    values = family_values(table, "labour", skills)
    if table.has("labour"):
        values[:, skills.ids.index("labour")] = table.numbers("labour")
    return values


def physical_data(inputs: Inputs) -> VintageData:
    """Return everything but the costs of transport."""
    study, faults = inputs.study, Faults()
    keys = study.economy_as(Physical)
    assert study.regions is not None
    regions = Axis(inputs.geography.region_ids, study.regions.file.name)
    techniques = inputs.tables[keys.techniques] if keys.techniques else None
    saves = keys.time is not None and keys.time.saving_rate is not None
    data = read_plants(inputs.tables[keys.vintages], techniques, regions, saves=saves)
    reader, fields = _Reader(keys, data, regions), Fields()
    readers: dict[str, Callable[[Table], Fields]] = {
        "demand": reader.curves if keys.market in _CURVES else reader.demand,
        "labour": reader.labour,
        "labour_limits": reader.labour_limits,
        "consumption": reader.consumption,
        "origins": reader.origins,
        "link_limits": reader.link_limits,
    }
    for key, read in readers.items():
        if file := getattr(keys, key):
            with faults.gather():
                fields |= read(inputs.tables[file])
    with faults.gather():
        fields |= reader.options()
    faults.raise_any()
    return replace(data, **fields)


def traffic_of(study: Study, data: VintageData) -> tuple[IntArray, Array]:
    """Return each good's place in `study.trade_classes`, and its tonnes or trips for a unit.

    A good that `economy.sectors` leaves out goes one for one by the class of its name, or by the only class.
    """
    keys = study.economy_as(Physical)
    classes, goods = study.trade_classes, Axis(data.sectors, keys.vintages.name)
    given = {place_of(name, goods, "economy.sectors"): traffic for name, traffic in keys.sectors.items()}
    by_good = []
    for good, name in enumerate(data.sectors):
        sector_keys = given.get(good)
        users = sector_keys.users if sector_keys else classes[0] if len(classes) == 1 else name
        if users not in classes:
            raise InputError(
                f"economy.sectors.{name}: there is no class {users!r} to carry it. Give it as "
                f'{{ users = "...", per_unit = 1 }}, with one of {listing(classes)}. '
                f"If {name!r} is a slip in the column sector of the plants or techniques, correct it there."
            )
        by_good.append((classes.index(users), (sector_keys and sector_keys.per_unit) or 1.0))
    return np.array([row[0] for row in by_good]), np.array([row[1] for row in by_good])


def place_of(name: str, axis: Axis, key: str) -> int:
    if (place := int(match_ids([name], axis.ids)[0])) < 0:
        raise InputError(f"{key}: {name!r} is not in {axis.source}. {suggestion(name, axis.ids)}")
    return place


class _Reader:
    """Each method turns a table into fields of `VintageData`."""

    def __init__(self, keys: Physical, data: VintageData, regions: Axis) -> None:
        self._keys, self._data, self._regions = keys, data, regions
        self._goods, self._skills = (Axis(ids, keys.vintages.name) for ids in (data.sectors, data.skills))
        self._markets = {"region": regions, "sector": self._goods}
        self._flows = {"origin": regions, "destination": regions, "sector": self._goods}

    def demand(self, table: Table) -> Fields:
        market = self._keys.market
        columns = {"quantity": "demand"} if market != "given_prices" else {}
        columns |= {"price": "price"} if market in ("given_prices", "limited_sales") else {}
        refuse_other_columns(table, [*self._markets, *columns])
        missing = None if "price" in columns else 0.0
        markets = self._markets
        return {key: spread(table, markets, table.numbers(name), missing) for name, key in columns.items()}

    def curves(self, table: Table) -> Fields:
        refuse_other_columns(table, [*self._markets, "price", "quantity", "slope"], ["slope"])
        if table.has("price") == table.has("quantity") or table.has("slope") == bool(family(table, "slope")):
            raise InputError(
                f"{table.name}: give the intercept of demand as one of the columns price and quantity, and "
                "either slope or a column slope_SECTOR for each good."
            )
        slope = family_values(table, "slope", self._goods, negative=True)
        good = row_places(table, self._markets)[1]
        diagonal = np.arange(good.size), good
        if table.has("slope"):
            slope[diagonal] = table.numbers("slope")
        remedy = "The slope for its own good is not above zero. Write how much is taken off, without a sign."
        blamed = "sector" if table.has("sector") else table.cells.columns[0]
        table.refuse(slope[diagonal] <= 0, blamed, remedy)
        intercept = table.numbers("price" if table.has("price") else "quantity")
        arrays = [spread(table, self._markets, values) for values in (intercept, slope)]
        return {"linear_demand": LinearDemand(arrays[0], arrays[1], inverse=table.has("price"))}

    def labour(self, table: Table) -> Fields:
        axes = {"region": self._regions, "skill": self._skills}
        columns = {"wage": "wage", "supply": "labour_supply", "income": "income", "ownership": "ownership"}
        refuse_other_columns(table, [*axes, *columns])
        # Without households a supply is only a limit, which may be left empty.
        unlimited = np.inf if self._keys.consumption is None else None
        fields = {
            key: spread(table, axes, table.numbers(column, blank=unlimited if column == "supply" else None))
            for column, key in columns.items()
            if table.has(column)
        }
        if "wage" in fields:
            table.refuse(table.numbers("wage") == 0, "wage", "Write a wage above zero.")
        if "income" in fields and self._keys.market == "national_household":
            fields["income"] = fields["income"].sum(keepdims=True)
        return fields

    def labour_limits(self, table: Table) -> Fields:
        axes = self._markets | {"skill": self._skills}
        refuse_other_columns(table, [*axes, "limit"])
        return {"labour_limit": spread(table, axes, table.numbers("limit"), np.inf)}

    def link_limits(self, table: Table) -> Fields:
        refuse_other_columns(table, [*self._flows, "limit"])
        return {"link_limit": spread(table, self._flows, table.numbers("limit"), np.inf)}

    def consumption(self, table: Table) -> Fields:
        homes = {"region": self._regions, "skill": self._skills}
        axes = {"origin": self._regions, **homes, "sector": self._goods}
        if national := self._keys.market == "national_household":
            axes = {"sector": self._goods}
        refuse_other_columns(table, [*axes, "subsistence", "marginal_share"])
        least = table.numbers("subsistence") if table.has("subsistence") else np.zeros(len(table.cells))
        marginal = table.numbers("marginal_share")
        floor, share = spread(table, axes, least, 0.0), spread(table, axes, marginal, 0.0)
        if national:
            household = {"the": Axis(["household"], "")}
            require_shares(table, "marginal_share", household, share.sum(keepdims=True))
            return {"households": ExpenditureSystems(floor[None, None, None], share[None, None, None])}
        present = (floor + share).any(axis=(0, 3))
        require_shares(table, "marginal_share", homes, np.where(present, share.sum(axis=(0, 3)), 1))
        return {"households": ExpenditureSystems(floor, share)}

    def origins(self, table: Table) -> Fields:
        """A row that names a `buyer` (a sector) and a `vintage` holds for that plant alone."""
        refuse_other_columns(table, [*self._flows, "share", "buyer", "vintage"])
        has_buyer = ~table.is_blank("buyer") if table.has("buyer") else np.zeros(len(table.cells), bool)
        if table.has("vintage") or has_buyer.any():
            table.require("buyer", "vintage")
            half_named = has_buyer == table.is_blank("vintage")
            table.refuse(half_named, "vintage", "Give buyer and vintage, or neither.")
        common = table.only(~has_buyer)
        share = spread(common, self._flows, common.numbers("share"), 0.0)
        buyers = {"destination": self._regions, "sector": self._goods}
        pooled = np.isin(self._goods.ids, self._keys.homogeneous)
        remedy = "economy.homogeneous lists this good, so it comes from the cheapest origins. Delete the row."
        if pooled.any() and table.has("sector"):
            table.refuse(pooled[table.positions("sector", *self._goods)], "sector", remedy)
        require_shares(table, "share", buyers, share.sum(axis=0) + pooled)
        if not has_buyer.any():
            return {"origin_share": share}
        plants, rows = self._data.plants, table.only(has_buyer)
        homes = rows.positions("destination", *self._regions), rows.positions("buyer", *self._goods)
        labels = [self._plant(*key) for key in zip(plants.region, plants.sector, plants.name, strict=True)]
        wanted = [self._plant(*key) for key in zip(*homes, rows.ids("vintage"), strict=True)]
        rows.refuse(match_ids(wanted, labels) < 0, "vintage", "The buyer has no such vintage there.")
        rows = replace(rows, cells=rows.cells.assign(plant=wanted))
        axes = {"origin": self._regions, "plant": Axis(labels, self._goods.source), "sector": self._goods}
        by_plant = spread(rows, axes, rows.numbers("share"), 0.0)
        by_plant = np.where(by_plant.any(axis=0), by_plant, share[:, plants.region])
        require_shares(table, "share", dict(list(axes.items())[1:]), by_plant.sum(axis=0) + pooled)
        return {"origin_share": share, "plant_origin_share": by_plant}

    def _plant(self, region: int, sector: int, name: str) -> str:
        return f"{name} of {_name_place(self._markets, (region, sector))}"

    def options(self) -> Fields:
        keys, fields = self._keys, Fields()
        if keys.carrier_skill is not None:
            fields["carrier_skill"] = place_of(keys.carrier_skill, self._skills, "economy.carrier_skill")
        if keys.elasticities:
            given = keys.elasticities.origins
            values = fields["origin_elasticity"] = np.zeros(len(self._goods.ids))
            by_good = given if isinstance(given, dict) else dict.fromkeys(self._goods.ids, given)
            for name, value in by_good.items():
                values[place_of(name, self._goods, "economy.elasticities.origins")] = value
        return fields

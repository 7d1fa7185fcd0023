"""Match traffic counts and observed shares to the model's links, classes and modes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from fixedlink.coupling.fitting import Counts, FitTargets
from fixedlink.errors import Faults, InputError, suggestion
from fixedlink.exchange import Array, IntArray
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import Table, as_id, column_ids, id_keys, match_ids
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.supply import BaseSupply

DAYS_IN_A_YEAR = 365
DIRECTIONS = ("forward", "reverse")
_ID_COLUMNS = ("link_id", "linkid", "id", "road_id")


def targets_of(
    study: NetworkStudy, counts: Table | None, supply: BaseSupply, hours_per_year: Array
) -> FitTargets:
    observed, classes, faults = study.observed, list(study.users), Faults()
    wanted = classes if observed.fit_demand is True else observed.fit_demand or []
    by_key = {"fit_demand": wanted, "mode_shares": observed.mode_shares, "flows": observed.flows}
    for key, names in by_key.items():
        for name in set(names) - set(classes):
            faults.add(f"observed.{key}: there is no user class {name!r}. {suggestion(name, classes)}")
    faults.raise_any()
    return FitTargets(
        counts=_counts(study, counts, supply, hours_per_year) if counts else None,
        levels=tuple(place for place, name in enumerate(classes) if name in wanted),
        mode_shares={classes.index(name): _shares(study, name) for name in observed.mode_shares},
    )


def _shares(study: NetworkStudy, users: str) -> Array:
    given, modes = study.observed.mode_shares[users], list(study.users[users].modes)
    if set(given) != set(modes):
        raise InputError(
            f"observed.mode_shares.{users} lists {', '.join(given)}. Give a share for each of its modes: "
            f"{', '.join(modes)}."
        )
    shares = np.array([given[mode] for mode in modes])
    return shares / shares.sum()


def optional_positions(table: Table, column: str, known: Sequence[str], everything: str) -> IntArray:
    """Return each row's place in `known`, or −1 where the column is absent, blank, or `everything`."""
    if not table.has(column):
        return np.full(len(table.cells), -1)
    names = [as_id(cell) for cell in table[column]]
    places = match_ids(names, known)
    unknown = (places < 0) & (match_ids(names, ["", everything]) < 0)
    table.refuse(unknown, column, f"Use one of {', '.join(known)}, or leave it blank for {everything}.")
    return places


def _refuse_row_numbers(study: NetworkStudy, table: Table, rows: pd.DataFrame, supply: BaseSupply) -> None:
    """A layer without the key `id` numbers its links by row, although the counts may mean a column's ids."""
    for (name, layer), source in zip(study.network.layers.items(), supply.layout.lines.sources, strict=False):
        counted = set(rows["key"][rows["wanted"].isin([-1, source.layer])])
        by_row = source.link_id.astype(str)
        if layer.id or layer.format or not counted or (by_row != source.table.cells.index.astype(str)).any():
            continue
        for column in filter(None, map(source.table.column, _ID_COLUMNS)):
            ids = id_keys(column_ids(source.table, column))
            meant = bool(counted & set(ids)) if column.casefold() == "link_id" else counted <= set(ids)
            if meant and (ids != by_row).any():
                raise InputError(
                    f"{table.name}: its link_id would be matched to the row numbers of {source.table.name}, "
                    f"which has a column {column!r} but no key id. Give network.layers.{name}.id = "
                    f'"{column}". If the counts do mean rows, give it a column that holds their numbers.'
                )


def _counts(study: NetworkStudy, table: Table, supply: BaseSupply, hours_per_year: Array) -> Counts:
    table.require("link_id", "count")
    values, periods = table.numbers("count"), list(study.network.periods) or ["all"]
    period = optional_positions(table, "period", periods, "day")
    lines = supply.links.assign(link=np.arange(len(supply.links)), layer=supply.graph.layer)
    columns = ["link", "link_id", "layer", "backward", "length_km"]
    lines = pd.DataFrame(lines.loc[(lines["kind"] == "line") & supply.base.open, columns])
    lines["key"] = [id_key(as_id(name)) for name in lines["link_id"]]
    rows = pd.DataFrame(
        {
            "key": [id_key(name) for name in table.ids("link_id")],
            "wanted": optional_positions(table, "layer", list(study.network.layers), "any"),
            "direction": optional_positions(table, "direction", DIRECTIONS, "both"),
        }
    )
    _refuse_row_numbers(study, table, rows, supply)
    matched = rows.reset_index(names="row").merge(lines, on="key")
    matched = matched[(matched["wanted"] < 0) | (matched["wanted"] == matched["layer"])]
    matched = matched[(matched["direction"] < 0) | (matched["direction"] == matched["backward"])]
    layers = matched.groupby("row")["layer"].nunique().reindex(rows.index, fill_value=0)
    remedy = "No such link is open in the base year, in that layer and direction. Correct it."
    table.refuse(layers == 0, "link_id", remedy)
    table.refuse(layers > 1, "link_id", "Several layers have a link of that id. Add a column named layer.")

    # A line that junctions have split counts as the mean of its pieces, by length.
    length = matched["length_km"] + 1e-12
    share = (length / length.groupby([matched["row"], matched["backward"]]).transform("sum")).to_numpy()
    row, link, count = matched["row"].to_numpy(), matched["link"].to_numpy(), len(supply.links)
    hours = np.where(period < 0, hours_per_year.sum(), hours_per_year[period])
    weights = [share * np.isin(period[row], (-1, number)) / hours[row] for number in range(len(periods))]
    places = np.tile(row, len(periods)), np.add.outer(count * np.arange(len(periods)), link).ravel()
    return Counts(
        observed=values * np.where(period < 0, DAYS_IN_A_YEAR / hours, 1.0),
        links=csr_array((np.concatenate(weights), places), (len(values), len(periods) * count)),
        vehicle=optional_positions(table, "vehicle", list(study.vehicles), "all"),
    )

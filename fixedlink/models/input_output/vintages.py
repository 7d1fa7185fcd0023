"""Read and check the vintages of a study that has an input-output table."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.economy import Benchmark, EconomyData
from fixedlink.economy.calibration.vintages import RESERVE, UNCHANGED, adjustment, given_and_used
from fixedlink.economy.data import Agents, Labels
from fixedlink.economy.plants import ListedPlants, Split
from fixedlink.errors import Faults, InputError, Log, suggestion
from fixedlink.formats.tables import Table
from fixedlink.keys.economy import EconomyKeys
from fixedlink.keys.study import Study
from fixedlink.models.input_output.names import capital_of, spelt
from fixedlink.models.input_output.regional import kinds_in

_USUAL_COUNT = 3


def vintage_count(keys: EconomyKeys) -> int:
    """Return how many plants a sector is split into, where no file lists them."""
    if keys.vintages is None and keys.model != "vintage":
        return 0
    return keys.vintages if isinstance(keys.vintages, int) else _USUAL_COUNT


def split_of(
    study: Study, data: EconomyData, agents: Agents, tables: Mapping[Path, Table], log: Log
) -> Split | None:
    keys, labels = study.economy_as(EconomyKeys), data.labels
    if keys.vintages is None and keys.model != "vintage":
        return None
    capital = _capital(keys, labels, log)
    _refuse_options(study, agents, labels, capital)
    if keys.firms or "factors" in keys.elasticities.model_fields_set:
        key = "firms" if keys.firms else "elasticities.factors"
        log.note(f"economy.{key} does not act on vintages, whose inputs per unit are fixed.")
    log.note(
        "Which vintages close, and where capacity enters, follows from economy.productivity_spread, "
        "spare_capacity and entry_margin, which the accounts do not determine. Try other values."
    )
    listed = isinstance(keys.vintages, Path) and _listed(
        tables[keys.vintages], labels, capital, keys.unit, log
    )
    count = vintage_count(keys)
    return Split(
        count, capital, keys.productivity_spread, keys.spare_capacity, keys.entry_margin, listed or None
    )


def _capital(keys: EconomyKeys, labels: Labels, log: Log) -> int | None:
    factors = labels.factors
    if (capital := capital_of(keys, labels.factors)) is not None:
        return capital
    if len(factors) == 1:
        return None
    log.warn(
        "No factor is named capital, so the vintages' quasi-rents are the income of the last, "
        f"{factors[-1]!r}. Name the right one in economy.capital_factor."
    )
    return len(factors) - 1


def _refuse_options(study: Study, agents: Agents, labels: Labels, capital: int | None) -> None:
    faults, sunk = Faults(), "" if capital is None else labels.factors[capital]
    migrates = capital is not None and agents.migration is not None and agents.migration[capital] > 0
    for key, given, why in (
        ("[dynamics]", study.dynamics, "its capital moves between sectors, and theirs is sunk"),
        ("economy.monopolistic", agents.varieties is not None, "plants take the price as given"),
        (
            "economy.unemployment",
            agents.unemployment is not None,
            "with fixed real wages and spare capacity, nothing would set the economy's size",
        ),
        (f"{sunk} in economy.mobile_factors", capital in agents.mobile, "it is sunk in the plants"),
        (f"{sunk} in economy.migration", migrates, "it is sunk in the plants"),
    ):
        if given:
            faults.add(f"{key} cannot be used with economy.vintages: {why}. Delete one of them.")
    faults.raise_any()


def _listed(table: Table, labels: Labels, capital: int | None, unit: float, log: Log) -> ListedPlants:
    table.require("region", "sector", "capacity")
    table = table.without_total_rows(["region", "sector"], log)
    if table.cells.empty:
        raise InputError(f"{table.name} lists no plant. Add some, or set economy.vintages = 3.")
    region = table.positions("region", labels.regions, "the regions")
    kinds = kinds_in(table, "sector", labels.sectors, "economy.io_table")
    sector = np.array([labels.sectors.index(name) for name in kinds])
    capacity = table.numbers("capacity")
    table.refuse(capacity == 0, "capacity", "Write a positive number, or delete the row.")
    rows = pd.DataFrame({"region": region, "sector": sector})
    if table.has("vintage"):
        rows["name"] = table.ids("vintage")
        taken = rows.duplicated() | (rows["name"] == RESERVE)
        table.refuse(taken, "vintage", "That name is taken in this region and sector. Choose another.")
    else:
        rows["name"] = (rows.groupby(["region", "sector"]).cumcount() + 1).astype(str)
    inputs = _inputs(table, labels, capital)
    return ListedPlants(table.name, region, sector, tuple(rows["name"]), unit * capacity, inputs)


def _inputs(table: Table, labels: Labels, capital: int | None) -> np.ndarray:
    """Return inputs by (plant, goods and then factors), and NaN where the table gives none."""
    known, faults = [*labels.sectors, *labels.factors], Faults()
    keys = [table.column(key) for key in ("region", "sector", "vintage", "capacity")]
    inputs = np.full((len(table.cells), len(known)), np.nan)
    for column in (column for column in table.cells.columns if column not in keys):
        if (name := spelt(str(column), known)) not in known:
            faults.add(f"{table.name}: column {column!r} is no sector or factor. {suggestion(name, known)}")
        elif capital is not None and name == labels.factors[capital]:
            faults.add(f"{table.name}: {column!r} is sunk, and earns what is left of the price. Delete it.")
        else:
            with faults.gather():
                inputs[:, known.index(name)] = table.numbers(column, blank=np.nan)
    faults.raise_any()
    return inputs


def adjustment_tables(benchmark: Benchmark, unit: float) -> dict[str, pd.DataFrame]:
    """Return every figure of the user's plants that was changed, in the units in which it was given."""
    split, labels = benchmark.agents.vintages, benchmark.labels
    if split is None or split.listed is None or benchmark.vintages is None:
        return {}
    given, used = given_and_used(benchmark, split.listed, benchmark.vintages)
    plant, item = np.nonzero(adjustment(given, used) > UNCHANGED)
    size = np.where(item == 0, unit, 1)
    columns = {
        "region": np.array(labels.regions)[split.listed.region[plant]],
        "sector": np.array(labels.sectors)[split.listed.sector[plant]],
        "vintage": np.array(split.listed.name)[plant],
        "item": np.array(["capacity", *labels.sectors, *labels.factors])[item],
        "given": given[plant, item] / size,
        "used": used[plant, item] / size,
    }
    return {"plant_adjustments": pd.DataFrame(columns)}

"""Read and check the options for firms, their vintages, factors and households."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from fixedlink.economy import EconomyData
from fixedlink.economy.calibration.stages import local_ownership
from fixedlink.economy.calibration.vintages import RESERVE
from fixedlink.economy.data import Agents, HouseholdTypes, Labels, ListedPlants, Split
from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array, IntArray
from fixedlink.formats.tables import Table, is_label
from fixedlink.keys.economy import AgentKeys, EconomyKeys, names
from fixedlink.keys.study import Study
from fixedlink.models.input_output.names import (
    by_name,
    capital_of,
    kinds_in,
    positions,
    respell,
    values_along,
)
from fixedlink.models.inputs import Inputs

_USUAL_COUNT = 3
_ROUNDING = 1e-3


def vintage_count(keys: EconomyKeys) -> int:
    """Return how many plants a sector is split into, where no file lists them."""
    if keys.vintages is None and keys.model != "vintage":
        return 0
    return keys.vintages if isinstance(keys.vintages, int) else _USUAL_COUNT


def _split(inputs: Inputs, labels: Labels, agents: Agents, log: Log) -> Split | None:
    keys = inputs.study.economy_as(EconomyKeys)
    if not (count := vintage_count(keys)):
        return None
    capital = _capital(keys, labels, log)
    _refuse_options(inputs.study, agents, labels, capital)
    if keys.firms or "factors" in keys.elasticities.model_fields_set:
        key = "firms" if keys.firms else "elasticities.factors"
        log.note(f"economy.{key} does not act on vintages, whose inputs per unit are fixed.")
    log.note(
        "Which vintages close, and where capacity enters, follows from economy.productivity_spread, "
        "spare_capacity and entry_margin, which the accounts do not determine. Try other values."
    )
    listed = None
    if isinstance(keys.vintages, Path):
        listed = _read_plants(inputs.tables[keys.vintages], labels, capital, keys.unit, log)
    return Split(count, capital, keys.productivity_spread, keys.spare_capacity, keys.entry_margin, listed)


def _capital(keys: EconomyKeys, labels: Labels, log: Log) -> int | None:
    factors = labels.factors
    if (capital := capital_of(keys, factors)) is not None or len(factors) == 1:
        return capital
    log.warn(
        "No factor is named capital, so the vintages' quasi-rents are the income of the last, "
        f"{factors[-1]!r}. Name the right one in economy.capital_factor."
    )
    return len(factors) - 1


def _refuse_options(study: Study, agents: Agents, labels: Labels, capital: int | None) -> None:
    faults, sunk = Faults(), "" if capital is None else labels.factors[capital]
    migrates = capital is not None and agents.migration is not None and agents.migration[capital] > 0
    unbounded = "with fixed real wages and spare capacity, nothing would set the economy's size"
    for key, given, why in (
        ("[dynamics]", study.dynamics, "its capital moves between sectors, and theirs is sunk"),
        ("economy.monopolistic", agents.varieties is not None, "plants take the price as given"),
        ("economy.unemployment", agents.unemployment is not None, unbounded),
        (f"{sunk} in economy.mobile_factors", capital in agents.mobile, "it is sunk in the plants"),
        (f"{sunk} in economy.migration", migrates, "it is sunk in the plants"),
    ):
        if given:
            faults.add(f"{key} cannot be used with economy.vintages: {why}. Delete one of them.")
    faults.raise_any()


def _read_plants(table: Table, labels: Labels, capital: int | None, unit: float, log: Log) -> ListedPlants:
    table.require("region", "sector", "capacity")
    table = table.without_total_rows(["region", "sector"], log)
    if table.cells.empty:
        raise InputError(f"{table.name} lists no plant. Add some, or set economy.vintages = 3.")
    region = table.positions("region", labels.regions, "the regions")
    sector = _places(table, "sector", labels.sectors, "economy.io_table")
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
        if (name := respell(str(column), known)) not in known:
            faults.add(f"{table.name}: column {column!r} is no sector or factor. {suggestion(name, known)}")
        elif capital is not None and name == labels.factors[capital]:
            faults.add(f"{table.name}: {column!r} is sunk, and earns what is left of the price. Delete it.")
        else:
            with faults.gather():
                inputs[:, known.index(name)] = table.numbers(column, blank=np.nan)
    faults.raise_any()
    return inputs


def with_agents(data: EconomyData, inputs: Inputs, log: Log) -> EconomyData:
    keys, faults = inputs.study.economy_as(EconomyKeys), Faults()
    labels = replace(data.labels, households=tuple(keys.household_types) or data.labels.households)
    agents = Agents(
        varieties=_varieties(keys, data, faults),
        mobile=positions(keys.mobile_factors, "economy.mobile_factors", "factor", labels, faults),
        migration=values_along(keys.migration, "migration", labels.factors, 0, faults, "factor")
        if keys.migration
        else None,
        unemployment=_unemployment(keys, labels, faults),
        types=_types(keys, labels, faults, log),
        subsistence=_subsistence(keys, labels, faults),
    )
    _check_factors(keys, labels, faults)
    faults.raise_any()
    if keys.ownership:
        agents = replace(agents, ownership=_ownership(inputs.tables[keys.ownership], agents, labels, log))
    agents = replace(agents, vintages=_split(inputs, data.labels, agents, log))
    return replace(data, labels=labels, agents=agents)


def _varieties(keys: AgentKeys, data: EconomyData, faults: Faults) -> Array | None:
    given, labels = keys.monopolistic, data.labels
    if not given:
        return None
    if isinstance(given, dict):
        return values_along(given, "monopolistic", labels.sectors, np.inf, faults)
    elasticity = np.full(len(labels.sectors), np.inf)
    for place in positions(given, "economy.monopolistic", "sector", labels, faults):
        elasticity[place], sector = data.substitution.origins[place], labels.sectors[place]
        if elasticity[place] <= 1:
            faults.add(
                f"economy.monopolistic lists {sector}, whose elasticities.origins is {elasticity[place]:g}, "
                "and firms have no finite markup at 1 or less. Give the elasticity between firms, as in "
                f"monopolistic = {{ {sector} = 5 }}."
            )
    return elasticity


def _unemployment(keys: AgentKeys, labels: Labels, faults: Faults) -> Array | None:
    if not keys.unemployment:
        return None
    rates = by_name(keys.unemployment, "economy.unemployment", "factor", labels.factors, faults)
    columns = [
        values_along(rates.get(factor), f"unemployment.{factor}", labels.regions, 0, faults, "region")
        for factor in labels.factors
    ]
    return np.column_stack(columns)


def _check_factors(keys: AgentKeys, labels: Labels, faults: Faults) -> None:
    def factors_in(key: str) -> list[str]:
        return [respell(name, labels.factors) for name in names(getattr(keys, key))]

    for factor in factors_in("mobile_factors"):
        for key, why in (
            ("migration", "it moves either with its owners or without them"),
            ("unemployment", "it cannot have one price everywhere and a fixed real price in each region"),
        ):
            if factor in factors_in(key):
                faults.add(
                    f"economy.mobile_factors and economy.{key} both list {factor}, but {why}. Delete one."
                )
    if set(labels.factors) <= set(factors_in("unemployment")):
        faults.add(
            "economy.unemployment fixes the real price of every factor, so nothing limits the size of the "
            "economy. Leave one out, such as capital."
        )


def _types(keys: AgentKeys, labels: Labels, faults: Faults, log: Log) -> HouseholdTypes | None:
    if not keys.household_types:
        return None
    parts, tastes = [], []
    for name, household in keys.household_types.items():
        key, share = f"household_types.{name}", household.share
        owned = values_along(household.factors, f"{key}.factors", labels.factors, share, faults, "factor")
        parts.append([share, *owned])
        tastes.append(values_along(household.tastes, f"{key}.tastes", labels.sectors, 1, faults))
    totals = np.sum(parts, axis=0)
    for key, total in zip(["share", *(f"factors.{name}" for name in labels.factors)], totals, strict=True):
        if abs(total - 1) > _ROUNDING * (1 + 1e-9):
            faults.add(f"economy.household_types: the types' {key} sum to {total:g}. Make them sum to 1.")
            return None
        if abs(total - 1) > 1e-12:
            log.repair(f"economy.household_types: the types' {key} sum to {total:g}, and were scaled to 1.")
    shares = np.array(parts) / totals
    return HouseholdTypes(shares[:, 0], shares[:, 1:], np.array(tastes))


def _subsistence(keys: AgentKeys, labels: Labels, faults: Faults) -> Array | None:
    common = values_along(keys.subsistence, "subsistence", labels.sectors, 0, faults)
    rows = []
    for name, household in keys.household_types.items():
        given, key = household.subsistence, f"household_types.{name}.subsistence"
        rows.append(common if given is None else values_along(given, key, labels.sectors, 0, faults))
    rows = rows or [common]
    return np.array(rows) if np.any(rows) else None


def _places(table: Table, column: str, known: tuple[str, ...], source: str) -> IntArray:
    return np.array([known.index(name) for name in kinds_in(table, column, known, source)])


def _ownership(table: Table, agents: Agents, labels: Labels, log: Log) -> csr_array:
    """Replace local ownership, for each factor of a region that the file lists."""
    regions, households, factors = len(labels.regions), len(labels.households), len(labels.factors)
    factor_share = agents.types.factor_share if agents.types else np.ones((1, factors))
    table.require("region", "factor", "owner", "share")
    id_columns = [table.column(name) for name in ("region", "factor", "owner", "share", "household")]
    table = table.without_total_rows(["region", "factor", "owner"], log)
    extra = [column for column in table.cells.columns if column not in id_columns]
    if extra and not table.has("household") and (agents.types or not all(is_label(table, c) for c in extra)):
        raise InputError(f"{table.name}: column {extra[0]!r} is unknown. Name it household, or delete it.")
    region, owner = (table.positions(key, labels.regions, "the regions") for key in ("region", "owner"))
    factor, share = _places(table, "factor", labels.factors, "economy.factors"), table.numbers("share")
    split = factor_share.T[factor]
    if table.has("household"):
        split = np.eye(households)[_places(table, "household", labels.households, "economy.household_types")]
    if agents.migration is not None:
        remedy = "It is in economy.migration, so its owners live where it works: make owner equal to region."
        table.refuse((agents.migration[factor] > 0) & (owner != region) & (share > 0), "factor", remedy)
    place = region * factors + factor
    total = np.bincount(place, share, regions * factors)
    if (wrong := np.abs(total[place] - 1) > _ROUNDING * (1 + 1e-9)).any():
        first = int(np.argmax(wrong))
        raise InputError(
            f"{table.name}, rows {listing(table.cells.index[place == place[first]])}: the shares of "
            f"{labels.factors[factor[first]]} in {labels.regions[region[first]]} sum to "
            f"{total[place[first]]:g}. List all its owners, the region itself too, so that they sum to 1."
        )
    if rounded := np.unique(place[np.abs(total[place] - 1) > 1e-12]).size:
        log.repair(f"{table.name}: {rounded:,} sets of shares were within 0.1% of 1, and were scaled to it.")
    rows = owner[:, None] * households + np.arange(households)
    values = split * (share / total[place])[:, None]
    local = local_ownership(regions, factor_share)
    listed = csr_array((values.ravel(), (rows.ravel(), np.repeat(place, households))), local.shape)
    return csr_array(listed + local.multiply(total == 0))

"""A physical study without a network: its model, and the data of its baseline or of a project."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fixedlink.economy.vintage.data import VintageData
from fixedlink.economy.vintage.models import CLOSURES, Closure, Model, check
from fixedlink.economy.vintage.time import CapacityRules
from fixedlink.errors import InputError, suggestion
from fixedlink.exchange import Skims
from fixedlink.formats.arrays import Axis
from fixedlink.formats.tables import as_id, match_ids
from fixedlink.keys.economy import Physical, PlantCapacity
from fixedlink.keys.study import Changes, Study
from fixedlink.models.plants.data import place_of, traffic_of

_MODELS: dict[str, Model] = {
    "least_cost_by_origin": "B:V",
    "given_prices": "A:VI",
    "least_cost": "B:VII",
    "limited_sales": "A:VIII",
    "one_market": "E:1",
    "spatial_prices": "E:2",
    "transit_prices": "E:4",
    "national_household": "E:5",
    "households": "E:6",
}
_FIELDS = {
    "labour_supply": "the column supply of economy.labour",
    "origin_share": "economy.origins",
    "investment_goods": "the columns investment_SECTOR of economy.techniques",
    "capital_cost": "the column capital_cost of economy.techniques",
}


@dataclass(frozen=True)
class Cases:
    model: Model
    closure: Closure | None
    baseline: VintageData
    rules: CapacityRules | None


def market_of(keys: Physical, data: VintageData) -> tuple[Model, Closure | None]:
    """Return Westin's name for a market, which may also depend on the tables, and its closure."""
    model = _MODELS[keys.market]
    if model == "E:1" and data.linear_demand and not data.linear_demand.inverse:
        model = "E:3"
    elif model == "E:6" and keys.closure == "budget" and len(data.regions) == len(data.skills) == 1:
        model = "E:8"
    elif model == "E:6" and data.plants.new.any():
        model = "E:7"
    return model, keys.closure or CLOSURES.get(model, (None,))[0]


def case_of(study: Study, data: VintageData, changes: Changes, key: str, skims: Skims | None) -> VintageData:
    """Return the data with the baseline's or a project's plant capacities, at its costs."""
    keys, data = study.economy_as(Physical), _with_capacity(data, changes.plant_capacity, key)
    if skims:
        data = _with_transport(study, data, skims)
    elif keys.market in ("least_cost", "spatial_prices", "transit_prices"):
        raise InputError(f"skims is missing, which economy.market = {keys.market!r} needs. Add [skims].")
    try:
        check(data, *market_of(keys, data))
    except InputError as error:
        raise InputError(*(_in_study_words(fault, keys) for fault in error.faults)) from None
    return data


def _in_study_words(fault: str, keys: Physical) -> str:
    fault = re.sub(r"\b\w+\b", lambda word: _FIELDS.get(word[0], word[0]), fault)
    of_labour = r"(?<=needs )income|(?<=use )(income|ownership)"
    fault = re.sub(of_labour, r"the column \g<0> of economy.labour", fault)
    return f"economy.market = {keys.market!r}: {fault}"


def _with_transport(study: Study, data: VintageData, skims: Skims) -> VintageData:
    if skims.toll.any():
        raise InputError(
            "skims: a toll is not supported by an economy of plants without a network, in which nobody "
            "would earn it. Delete the column."
        )
    users, per_unit = traffic_of(study, data)
    cost = np.moveaxis(skims.logsum[users], 0, -1) * per_unit
    if study.economy_as(Physical).closure == "budget":
        # The labour that the money hires, at the table's wages.
        cost = cost / data.wages[:, data.carrier_skill, None, None]
    return replace(data, transport=cost)


def _with_capacity(data: VintageData, changes: Sequence[PlantCapacity], key: str) -> VintageData:
    plants, capacity = data.plants, data.plants.capacity.copy()
    for number, change in enumerate(changes, 1):
        where = f"{key}.plant_capacity[{number}]"
        region = place_of(as_id(change.region), Axis(data.regions, "the regions"), f"{where}.region")
        sector = place_of(as_id(change.sector), Axis(data.sectors, "the plants"), f"{where}.sector")
        rows = np.flatnonzero((plants.region == region) & (plants.sector == sector))
        names, name = [plants.name[row] for row in rows], as_id(change.vintage)
        plant = rows[match_ids(names, [name]) == 0]
        if plant.size != 1:
            raise InputError(f"{where}.vintage: {name!r} is not one plant there. {suggestion(name, names)}")
        capacity[plant] = change.set
    return replace(data, plants=replace(plants, capacity=capacity))

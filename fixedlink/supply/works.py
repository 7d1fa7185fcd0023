"""The state of every line, and what the works of a baseline or a project do to it."""

from dataclasses import dataclass, replace

import numpy as np

from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import BoolArray
from fixedlink.formats.tables import as_id, match_ids
from fixedlink.keys.geography import Change, Close, LinkType, Works
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.delay import DELAYS
from fixedlink.supply.osm import osm_vehicle
from fixedlink.supply.reading import CHARGES
from fixedlink.supply.selectors import absent_values, select
from fixedlink.supply.stock import Stock, layer_numbers


@dataclass(frozen=True)
class LineState:
    """Arrays whose last axis is the lines of a stock. From `values` on, the axis before it is the way."""

    built: BoolArray
    """Whether the line exists or once did."""
    open: BoolArray
    values: dict[str, np.ndarray]
    """By the keys of a link type, and `hours`, which is NaN where speed gives the time.

    Tolls, fares and bans have the vehicle as their first axis.
    """
    preload_pce_h: np.ndarray
    first_capacity: np.ndarray
    """Before any change."""


def base_state(study: NetworkStudy, stock: Stock) -> LineState:
    types = stock.types.values()
    values, given = (
        {"hours": stock.column("hours")},
        {key for source in stock.sources for key in source.values},
    )
    for key in LinkType.model_fields:
        by_line = np.stack([_value(study, each, key) for each in types], axis=-1)[..., None, stock.link_type]
        values[key] = np.broadcast_to(by_line, (*by_line.shape[:-2], *stock.ways.shape))
        if key in given:
            values[key] = np.where(np.isnan(own := stock.column(key)), by_line, own)
    for key in ("banned", "toll", "fare"):
        tags = [f"{key}:{osm_vehicle(study, vehicle)}" for vehicle in study.vehicles]
        if given.intersection(tags):
            tagged = np.stack([stock.column(each) for each in tags])
            by_tags = np.where(np.isnan(tagged), values[key], tagged)
            values[key] = values[key] | (tagged == 1) if key == "banned" else by_tags
    by_lanes = values["lanes"] * values["capacity_per_lane"]
    # Columns overrule the type, and in either a whole capacity overrules one by lanes.
    own_lanes = ~np.isnan(stock.column("lanes")) | ~np.isnan(stock.column("capacity_per_lane"))
    use_lanes = np.isnan(stock.column("capacity")) & (own_lanes | np.isinf(values["capacity"]))
    values["capacity"] = np.where(use_lanes & np.isfinite(by_lanes), by_lanes, values["capacity"])
    own = stock.column("preload")
    preload = np.where(
        np.isnan(own), values["preload_share"] * np.nan_to_num(values["capacity"], posinf=0), own
    )
    return LineState(stock.base, stock.base, values, preload * stock.base, values["capacity"])


def _value(study: NetworkStudy, link_type: LinkType, key: str) -> np.ndarray:
    value = getattr(link_type, key)
    if key in CHARGES:
        return np.array(
            [value.get(v, 0.0) if isinstance(value, dict) else value for v in study.vehicles], float
        )
    if key == "banned":
        return np.array([vehicle in value for vehicle in study.vehicles])
    if key == "delay_function":
        return np.array(DELAYS.index(value))
    return np.array(np.inf if value is None else value)


def note_unlimited(study: NetworkStudy, stock: Stock, state: LineState, log: Log) -> None:
    limited = stock.link_type[(np.isfinite(state.first_capacity) & stock.ways).any(axis=0)]
    unlimited = [list(stock.types)[number] for number in np.setdiff1d(stock.link_type, limited)]
    if unlimited:
        log.note(f"These link types have no capacity, and so are never congested: {listing(unlimited)}.")


def planned_lines(stock: Stock, works: Works, key: str) -> BoolArray:
    """Mark the lines that `build` names."""
    schemes, chosen = sorted(set(stock.scheme[~stock.base]) - {""}), np.zeros(len(stock), bool)
    faults = Faults()
    for value in map(as_id, works.build):
        if (place := match_ids([value], schemes)[0]) >= 0:
            chosen |= stock.scheme == schemes[place]
        else:
            hint = suggestion(value, schemes) if schemes else "Name that column in the layer's key planned."
            faults.add(f"{key}.build: no line has {value!r} in its layer's planned column. {hint}")
    faults.raise_any()
    return chosen


def apply_works(
    study: NetworkStudy,
    stock: Stock,
    before: LineState,
    works: Works,
    age: int,
    key: str,
    log: Log,
    added: BoolArray | bool = True,
) -> LineState:
    """Return the state after works, whose added lines are those of this `age`, or those among `added`."""
    planned = planned_lines(stock, works, key)
    if (planned & before.built).any():
        again = listing(sorted(set(stock.scheme[planned & before.built])))
        log.warn(f"{key}.build: the baseline already builds {again}, so it adds no benefit here.")
    new = (planned | ((stock.age == age) & added)) & ~before.built
    is_open, faults = before.open | new, Faults()
    for number, close in enumerate(works.close, 1):
        with faults.gather():
            # Only what was open before: a ferry can be replaced by closing its layer and adding a line.
            chosen = selected_lines(study, stock, close, age, f"{key}.close[{number}]") & before.open
            if not chosen.any():
                log.warn(f"{key}.close[{number}] does nothing: none of its lines is open before these works.")
            is_open &= ~chosen
    state = replace(before, built=before.built | new, open=is_open)
    for number, change in enumerate(works.change, 1):
        with faults.gather():
            chosen = selected_lines(study, stock, change, age, f"{key}.change[{number}]")
            if not (chosen & is_open).any():
                log.warn(f"{key}.change[{number}]: none of its lines is open after these works.")
            state = _changed(study, stock, state, change, chosen, f"{key}.change[{number}]")
    faults.raise_any()
    return state


def selected_lines(study: NetworkStudy, stock: Stock, choice: Close, age: int, key: str) -> BoolArray:
    """Mark the lines that a selector matches, among those that works of this age can know of."""
    (layer,) = layer_numbers(study, [choice.layer])
    known = (stock.layer == layer) & (stock.age <= age)
    starts = np.cumsum([0, *(len(source.lines) for source in stock.sources[:-1])])
    tables = [source.table for source, start in zip(stock.sources, starts, strict=True) if known[start]]
    absent = list(absent_values(tables, choice.where, f"{key}.where"))
    if absent:
        raise InputError(*absent)
    chosen = np.zeros(len(stock), bool)
    chosen[known] = select(tables, choice.where, f"{key}.where")
    return chosen


def _changed(
    study: NetworkStudy, stock: Stock, state: LineState, change: Change, chosen: BoolArray, key: str
) -> LineState:
    given = change.set.model_fields_set
    if not given:
        raise InputError(f"{key}.set is empty. Give the keys to change, such as capacity = 4000.")
    values, preload = dict(state.values), state.preload_pce_h
    for name in given:
        where, value = chosen, getattr(change.set, name)
        if isinstance(value, dict):
            where = np.outer([vehicle in value for vehicle in study.vehicles], chosen)[:, None]
        values[name] = np.where(where, _value(study, change.set, name)[..., None, None], values[name])
    if "speed_kph" in given:
        values["hours"] = np.where(chosen, np.nan, values["hours"])
    if given & {"lanes", "capacity_per_lane"} and "capacity" not in given:
        by_lanes = values["lanes"] * values["capacity_per_lane"]
        if (unknown := chosen & (np.isinf(by_lanes) & stock.ways).any(axis=0)).any():
            raise InputError(
                f"{key}.set: {stock.name(int(np.argmax(unknown)))} does not have both lanes and "
                "capacity_per_lane. Set both, or set capacity."
            )
        values["capacity"] = np.where(chosen, by_lanes, values["capacity"])
    if "preload_share" in given:
        capacity = np.where(np.isfinite(state.first_capacity), state.first_capacity, values["capacity"])
        preload = np.where(chosen, change.set.preload_share * np.nan_to_num(capacity, posinf=0), preload)
    return replace(state, values=values, preload_pce_h=preload)

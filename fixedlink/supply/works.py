"""What the works of a do-minimum or a project do: add and snap lines, and build, close and change them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.tables import Table, as_id, match_ids
from fixedlink.gis.earth import distance_m, local_order, position
from fixedlink.gis.features import points_of, refuse_shapes
from fixedlink.gis.lines import END_M, Hits
from fixedlink.gis.topology import SAME_SPOT_M, SnappedJunctions
from fixedlink.keys.geography import Add, Change, Close, CloseLine, LinkType, SetKeys, Works
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.delay import DELAYS
from fixedlink.supply.lines import IN_LAYER, NetworkLines, layer_numbers, layers_met, with_added
from fixedlink.supply.osm import osm_vehicle
from fixedlink.supply.reading import CHARGES, Geography
from fixedlink.supply.source import select_strictly
from fixedlink.supply.spots import mark

_DAYS_IN_A_YEAR = 365
_USUAL_PER_KM2 = 1000.0
_LEAST_PER_KM2 = 1.0  # added, so that an empty moor has some traffic and the sum is smooth
_VALUES = tuple(key for key in LinkType.model_fields if key != "periods")

LineValues = dict[str, np.ndarray]


def add_lines(
    study: NetworkStudy,
    geography: Geography,
    before: NetworkLines,
    adds: list[Add],
    age: int,
    present: BoolArray,
    log: Log,
) -> NetworkLines:
    """Return the lines with those of `adds`, snapped to each other and to those that are `present`."""
    if not adds:
        return before
    lines = with_added(study, geography, before, adds, age, log)
    old, new = np.pad(present, (0, len(lines) - len(before))), lines.age == age
    junctions, faults = SnappedJunctions.none(), Faults()
    for number, add in enumerate(adds, len(before.sources)):
        in_file, meets = lines.source == number, lines.in_layers(layers_met(study, add.layer))
        snapped = SnappedJunctions.none()
        if not lines.sources[number].named:
            snapped = _snap_ends(lines, in_file, old & meets, new & meets, add.within_m)
        if add.interchanges:
            with faults.gather():
                table = geography.table(add.interchanges)
                snapped += _snap_interchanges(lines, table, add, in_file, old & meets, new & meets)
        _report(lines, add, snapped, log)
        junctions += snapped
    faults.raise_any()
    if len(junctions):
        # Of two junctions that compete for a node the first wins, so the rows must not order them.
        order = local_order(lines.shapes.locate(junctions.new), lines.finder.tie_break[junctions.onto.line])
        junctions = junctions[order]
    return replace(lines, junctions=lines.junctions + junctions)


def _snap_ends(
    lines: NetworkLines, in_file: BoolArray, old: BoolArray, new: BoolArray, within_m: float
) -> SnappedJunctions:
    ends, node = lines.shapes.ends(np.flatnonzero(in_file)), lines.ends[in_file].ravel()
    points, degree = lines.shapes.locate(ends), lines.roads_at_nodes(np.ones(len(lines), bool))
    # Where new lines merely continue each other, a road that passes nearby is no junction.
    reach_m = np.where(degree[node] == 1, within_m, min(within_m, END_M))
    to_old = lines.finder.around(points, old, reach_m).best(len(ends))
    hits = lines.finder.around(points, new, reach_m)
    to_new = hits[(lines.ends[hits.sites.line] != node[hits.point, None]).all(axis=1)].best(len(ends))
    use_new = to_new.distance_m < to_old.distance_m + SAME_SPOT_M
    # Two loose ends that find each other beside an older line were both meant for it.
    meets_loose_end = _at_end(lines, to_new) & (degree[lines.node_at(to_new.sites)] == 1)
    use_old = to_old.found & ((to_old.distance_m < to_new.distance_m + SAME_SPOT_M) | meets_loose_end)
    return SnappedJunctions(ends[use_old] + ends[use_new], to_old.sites[use_old] + to_new.sites[use_new])


def _at_end(lines: NetworkLines, hits: Hits) -> BoolArray:
    along_m = hits.sites.along_m
    return np.asarray(hits.found & ((along_m == 0) | (along_m == lines.shapes.length_m[hits.sites.line])))


def _snap_interchanges(
    lines: NetworkLines, table: Table, add: Add, in_file: BoolArray, old: BoolArray, new: BoolArray
) -> SnappedJunctions:
    """Snap all the new lines that pass an interchange to each other, and to the nearest older line."""
    points = points_of(table)
    remedy = "Move the point to where the lines cross, or raise within_m."
    on = lines.finder.nearest(points, in_file, add.within_m)
    refuse_shapes(
        table, ~on.found, f"the interchange is over {add.within_m:g} m from {add.file.name}. {remedy}"
    )
    to_old = lines.finder.nearest(points, old, add.within_m)
    hits = lines.finder.around(points, new, add.within_m)
    line = on.sites.line[hits.point]
    continues = _at_end(lines, hits) & (lines.ends[line] == lines.node_at(hits.sites)[:, None]).any(axis=1)
    to_new = hits[(hits.sites.line != line) & ~continues]
    alone = ~to_old.found & ~np.isin(on.point, to_new.point)
    refuse_shapes(table, alone, f"no other line is within {add.within_m:g} m of the interchange. {remedy}")
    return SnappedJunctions(
        on.sites[to_old.found] + on.sites[to_new.point], to_old.sites[to_old.found] + to_new.sites
    )


def _report(lines: NetworkLines, add: Add, junctions: SnappedJunctions, log: Log) -> None:
    points = lines.shapes.locate(junctions.new)
    gap_m = distance_m(points, lines.shapes.locate(junctions.onto))
    moved = np.flatnonzero(gap_m > SAME_SPOT_M)
    if len(moved):
        gaps = listing((f"{gap_m[n]:.2f} m at {position(points[n])}" for n in moved), 4)
        log.repair(f"{add.file.name}: joined to the nearest line across a gap of {gaps}.")
        texts = [
            f"{lines.name(junctions.new.line[n])}, {gap_m[n]:.2f} m from {lines.name(junctions.onto.line[n])}"
            for n in moved
        ]
        mark(log, "added line joined", points[moved], texts, repaired=True)


@dataclass(frozen=True)
class LineState:
    """Arrays whose last axis is the network's lines. From `values` on, the axis before it is the way."""

    built: BoolArray
    """Whether the line exists or once did."""
    open: BoolArray
    """Whether it does now, though it may be `closed_in` some periods."""
    link_type: IntArray
    values: LineValues
    """By the keys of a link type, and `hours`, which is NaN where speed gives the time.

    Tolls, fares and bans have the vehicle as their first axis, and `closed_in` the period.
    """
    preload_pce_h: np.ndarray
    first_capacity: np.ndarray
    """Before any change."""
    by_period: Mapping[int, LineValues] = field(default_factory=dict)
    """The `values` of the periods that have their own, of which `closed_in` is not read."""

    def in_period(self, period: int) -> "LineState":
        is_open = self.open & ~self.values["closed_in"][period, 0]
        return replace(self, open=is_open, values=self.by_period.get(period, self.values), by_period={})

    @property
    def periods(self) -> list["LineState"]:
        """The state in each period, or just this one if they are all alike."""
        closed = self.values["closed_in"]
        return list(map(self.in_period, range(len(closed)))) if self.by_period or closed.any() else [self]


def base_state(
    study: NetworkStudy, lines: NetworkLines, types: dict[str, LinkType] | None = None
) -> LineState:
    """Return the state before any works. `types` have the names of the lines' own, and replace them."""
    values = line_values(study, lines, types or lines.types)
    stated = lines.column("preload")
    by_share = values["preload_share"] * np.nan_to_num(values["capacity"], posinf=0)
    preload = np.where(np.isnan(stated), by_share + _local_pce_h(study, lines, values), stated)
    state = LineState(
        lines.base, lines.base, lines.link_type, values, preload * lines.base, values["capacity"]
    )
    for number, (name, keys) in enumerate((types or lines.types).items()):
        if keys.periods:
            chosen = lines.link_type == number
            state = _with_own_periods(study, lines, state, keys, chosen, f"network.link_types.{name}")
    return state


def _local_pce_h(study: NetworkStudy, lines: NetworkLines, values: dict[str, np.ndarray]) -> Array:
    """Return `local_aadt × (density / 1000) ^ local_density_power` as an hour's flow, by (way, line)."""
    aadt, power = np.nan_to_num(values["local_aadt"], posinf=0), values["local_density_power"] * lines.base
    if power.any():
        if lines.density is None:
            name = list(lines.types)[lines.link_type[power.any(axis=0).argmax()]]
            raise InputError(
                f"Study file, network.link_types.{name}.local_density_power needs the density of people, and "
                "so a network with coordinates and a zones.weight that is not all 0. Give those, or delete "
                "the key."
            )
        density = lines.density.per_km2(study.network.local_radius_km)
        density = np.pad(density, (0, len(lines) - len(density))) + _LEAST_PER_KM2
        aadt = aadt * (density / _USUAL_PER_KM2) ** power
    hours = study.network.preload_hours_per_year
    return np.asarray(aadt * (_DAYS_IN_A_YEAR / hours if hours else 0.0))


def line_values(
    study: NetworkStudy, lines: NetworkLines, types: dict[str, LinkType]
) -> dict[str, np.ndarray]:
    """Return the `values` of a state before any works: the types' keys, as the columns overrule them."""
    values = {"hours": lines.column("hours")}
    given = {key for source in lines.sources for key in source.values}
    for key in _VALUES:
        by_type = np.stack([type_value(study, link_type, key) for link_type in types.values()], axis=-1)
        by_line = by_type[..., None, lines.link_type]
        values[key] = np.broadcast_to(by_line, (*by_line.shape[:-2], *lines.ways.shape))
        if key in given:
            values[key] = np.where(np.isnan(stated := lines.column(key)), by_line, stated)
    for key in ("banned", "toll", "fare"):
        tags = [f"{key}:{osm_vehicle(study, vehicle)}" for vehicle in study.vehicles]
        if given.intersection(tags):
            tagged = np.stack([lines.column(tag) for tag in tags])
            by_tags = np.where(np.isnan(tagged), values[key], tagged)
            values[key] = values[key] | (tagged == 1) if key == "banned" else by_tags
    by_lanes = values["lanes"] * values["capacity_per_lane"]
    # Columns overrule the type, and in either a whole capacity overrules one by lanes.
    states_lanes = ~np.isnan(lines.column("lanes")) | ~np.isnan(lines.column("capacity_per_lane"))
    use_lanes = np.isnan(lines.column("capacity")) & (states_lanes | np.isinf(values["capacity"]))
    values["capacity"] = np.where(use_lanes & np.isfinite(by_lanes), by_lanes, values["capacity"])
    return values


def type_value(study: NetworkStudy, link_type: LinkType, key: str) -> np.ndarray:
    """Return a key of a link type as numbers, by vehicle if it is a charge or a ban, or by period."""
    value = getattr(link_type, key)
    if key in CHARGES:
        by_vehicle = value if isinstance(value, dict) else dict.fromkeys(study.vehicles, value)
        return np.array([by_vehicle.get(vehicle, 0.0) for vehicle in study.vehicles], float)
    if key == "banned":
        return np.array([vehicle in value for vehicle in study.vehicles])
    if key == "closed_in":
        return np.array([period in value for period in study.network.periods] or [False])
    if key == "delay_function":
        return np.array(DELAYS.index(value))
    return np.array(np.inf if value is None else value)


def planned_lines(lines: NetworkLines, works: Works, key: str) -> BoolArray:
    """Mark the lines that `build` names."""
    schemes, chosen = sorted(set(lines.scheme[~lines.base]) - {""}), np.zeros(len(lines), bool)
    faults = Faults()
    for value in map(as_id, works.build):
        if (place := match_ids([value], schemes)[0]) >= 0:
            chosen |= lines.scheme == schemes[place]
        else:
            hint = suggestion(value, schemes) if schemes else "Name that column in the layer's key planned."
            faults.add(f"{key}.build: no line has {value!r} in its layer's planned column. {hint}")
    faults.raise_any()
    return chosen


def apply_works(
    study: NetworkStudy,
    lines: NetworkLines,
    before: LineState,
    works: Works,
    age: int,
    key: str,
    log: Log,
    added: BoolArray | bool = True,
) -> LineState:
    """Return the state after works, whose added lines are those of this `age`, or those among `added`."""
    planned = planned_lines(lines, works, key)
    if (planned & before.built).any():
        again = listing(sorted(set(lines.scheme[planned & before.built])))
        log.warn(f"{key}.build: the baseline already builds {again}, so it adds no benefit here.")
    new = (planned | ((lines.age == age) & added)) & ~before.built
    is_open, faults, closed_in = before.open | new, Faults(), []
    for number, close in enumerate(works.close, 1):
        with faults.gather():
            # Only what was open before: a ferry can be replaced by closing its layer and adding a line.
            chosen = selected_lines(study, lines, close, age, f"{key}.close[{number}]") & before.open
            if not chosen.any():
                log.warn(f"{key}.close[{number}] does nothing: none of its lines is open before these works.")
            if close.periods:
                closed_in.append(np.outer(np.isin(list(study.network.periods), close.periods), chosen))
            else:
                is_open &= ~chosen
    state = replace(before, built=before.built | new, open=is_open)
    for number, change in enumerate(works.change, 1):
        with faults.gather():
            chosen = selected_lines(study, lines, change, age, f"{key}.change[{number}]")
            if not (chosen & is_open).any():
                log.warn(f"{key}.change[{number}]: none of its lines is open after these works.")
            state = _apply_change(study, lines, state, change, chosen, f"{key}.change[{number}]")
    faults.raise_any()
    if closed_in:  # last, so that a new type does not open them again
        closed = state.values["closed_in"] | np.any(closed_in, axis=0)[:, None]
        state = replace(state, values=state.values | {"closed_in": closed})
    return state


def base_year_state(study: NetworkStudy, lines: NetworkLines, unworked: LineState, log: Log) -> LineState:
    """Return the state after the base year's own works, which is `unworked` itself if it has none."""
    if not study.base_year.has_works:
        return unworked
    return apply_works(study, lines, unworked, study.base_year, IN_LAYER, "base_year", log, added=False)


def selected_lines(study: NetworkStudy, lines: NetworkLines, choice: Close, age: int, key: str) -> BoolArray:
    """Mark the lines that a selector matches, among those that works of this age can know of."""
    if isinstance(choice, CloseLine):
        return np.arange(len(lines)) == choice.line
    (layer,) = layer_numbers(study, [choice.layer])
    known = (lines.layer == layer) & (lines.age <= age)
    chosen = np.zeros(len(lines), bool)
    chosen[known] = select_strictly(lines.tables(known), choice.where, f"{key}.where")
    return chosen


def _apply_change(
    study: NetworkStudy, lines: NetworkLines, state: LineState, change: Change, chosen: BoolArray, key: str
) -> LineState:
    keys, key = change.set, f"{key}.set"
    if not keys.model_fields_set:
        raise InputError(f"{key} is empty. Give the keys to change, such as capacity = 4000.")
    if change.periods:
        for period in change.periods:
            state = _set_in_period(study, lines, state, keys, chosen, key, period)
        return state
    if keys.type is not None:
        state = _with_type(study, lines, state, keys, chosen, key)
    state = _in_every_period(state, lambda values: _set_values(study, lines, values, keys, chosen, key))
    if "preload_share" in keys.model_fields_set:
        capacity = np.where(np.isfinite(state.first_capacity), state.first_capacity, state.values["capacity"])
        preload = keys.preload_share * np.nan_to_num(capacity, posinf=0)
        state = replace(state, preload_pce_h=np.where(chosen, preload, state.preload_pce_h))
    return _with_own_periods(study, lines, state, keys, chosen, key)


def _in_every_period(state: LineState, alter: Callable[[LineValues], LineValues]) -> LineState:
    by_period = {period: alter(values) for period, values in state.by_period.items()}
    return replace(state, values=alter(state.values), by_period=by_period)


def _with_own_periods(
    study: NetworkStudy, lines: NetworkLines, state: LineState, keys: LinkType, chosen: BoolArray, key: str
) -> LineState:
    for period, own in keys.periods.items():
        state = _set_in_period(study, lines, state, own.as_type, chosen, f"{key}.periods.{period}", period)
    return state


def _set_in_period(
    study: NetworkStudy,
    lines: NetworkLines,
    state: LineState,
    keys: LinkType,
    chosen: BoolArray,
    key: str,
    name: str,
) -> LineState:
    period = list(study.network.periods).index(name)
    values = _set_values(study, lines, state.by_period.get(period, state.values), keys, chosen, key)
    return replace(state, by_period={**state.by_period, period: values})


def _set_values(
    study: NetworkStudy, lines: NetworkLines, values: LineValues, keys: LinkType, chosen: BoolArray, key: str
) -> LineValues:
    given, values = keys.model_fields_set.intersection(_VALUES), dict(values)
    for name in given:
        where, value = chosen, getattr(keys, name)
        if isinstance(value, dict):
            where = np.outer([vehicle in value for vehicle in study.vehicles], chosen)[:, None]
        values[name] = np.where(where, type_value(study, keys, name)[..., None, None], values[name])
    if "speed_kph" in given:
        values["hours"] = np.where(chosen, np.nan, values["hours"])
    if given & {"lanes", "capacity_per_lane"} and "capacity" not in given:
        by_lanes = values["lanes"] * values["capacity_per_lane"]
        if (unknown := chosen & (np.isinf(by_lanes) & lines.ways).any(axis=0)).any():
            raise InputError(
                f"{key}: {lines.name(int(np.argmax(unknown)))} does not have both lanes and "
                "capacity_per_lane. Set both, or set capacity."
            )
        values["capacity"] = np.where(chosen, by_lanes, values["capacity"])
    return values


def named_type(lines: NetworkLines, name: str, key: str) -> int:
    """Return the place among the link types of the one that `key` names."""
    if (number := int(match_ids([name], list(lines.types))[0])) < 0:
        raise InputError(f"{key}: there is no link type {name!r}. {suggestion(name, lines.types)}")
    return number


def _with_type(
    study: NetworkStudy, lines: NetworkLines, state: LineState, keys: SetKeys, chosen: BoolArray, key: str
) -> LineState:
    """Give lines every key of another type. Their columns serve only where it has no speed or capacity."""
    assert keys.type is not None
    number = named_type(lines, keys.type, f"{key}.type")
    name, link_type = list(lines.types.items())[number]
    new = {each: type_value(study, link_type, each)[..., None, None] for each in _VALUES}
    for each in ("speed_kph", "capacity", "lanes", "capacity_per_lane"):
        if getattr(link_type, each) is None:
            new[each] = np.where(np.isnan(stated := lines.column(each)), np.inf, stated)
    new["hours"] = np.array(np.nan) if link_type.speed_kph else lines.column("hours")
    if link_type.capacity is None:
        by_lanes = new["lanes"] * new["capacity_per_lane"]
        use_lanes = bool(link_type.lanes or link_type.capacity_per_lane) | np.isinf(new["capacity"])
        new["capacity"] = np.where(use_lanes & np.isfinite(by_lanes), by_lanes, new["capacity"])
    untimed = chosen & (np.isnan(new["hours"]) & np.isinf(new["speed_kph"]) & lines.ways).any(axis=0)
    if untimed.any() and keys.speed_kph is None:
        raise InputError(
            f"{key}.type: {lines.name(int(np.argmax(untimed)))} has no speed of its own, and nor has "
            f"{name!r}. Add network.link_types.{name}.speed_kph."
        )
    state = _in_every_period(
        state, lambda old: {each: np.where(chosen, new[each], old[each]) for each in old}
    )
    state = replace(state, link_type=np.where(chosen, number, state.link_type))
    return _with_own_periods(study, lines, state, link_type, chosen, f"network.link_types.{name}")

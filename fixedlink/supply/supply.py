"""From a study's geography to the graph and the links that the network model runs on."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pyproj import CRS

from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.earth import position
from fixedlink.gis.topology import components
from fixedlink.keys.geography import Works
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.extension import GraphExtension
from fixedlink.network.links import Graph, Links
from fixedlink.supply.connectors import (
    RAMP,
    Catchment,
    Connectors,
    base_terminals,
    crossovers,
    entrances,
    join_dead_ends,
    join_shared_nodes,
    new_terminals,
    to_both_carriageways,
)
from fixedlink.supply.layout import (
    GraphLayout,
    graph_extension,
    lay_out,
    link_attributes,
    link_table,
    open_links,
)
from fixedlink.supply.lines import BY_BASELINE, BY_PROJECT, NetworkLines, layer_lines
from fixedlink.supply.noding import flag_duplicates, flag_islands, node_lines
from fixedlink.supply.places import doubt_bypassed_islands
from fixedlink.supply.reading import Geography
from fixedlink.supply.spots import mark
from fixedlink.supply.works import (
    LineState,
    add_lines,
    apply_works,
    base_state,
    base_year_state,
    planned_lines,
)
from fixedlink.supply.zone_connectors import centroids_of
from fixedlink.supply.zoning import density_of_people, make_zones

_BY_LINE = ("fare", "toll", "headway_hours", "delay_hours")
_SHOWN = 3

Runs = dict[tuple[int, ...], str]
"""What each line of a run charges, by the run's lines."""


@dataclass(frozen=True)
class BaseSupply:
    """The network in the base year and the do-minimum. Preloads are those of a `preload_factor` of 1."""

    unworked: Links
    """The layers before any works. The next two each start from it, and local traffic belongs to it."""
    base: Links
    """The base year. It is `unworked` itself, if the base year has no works."""
    baseline: Links
    """The do-minimum. It is `unworked` itself, if the study's baseline has no works."""
    zones: pd.DataFrame
    """By zone node: zone, region, weight, share, inner_km, lon, lat, external."""
    links: pd.DataFrame
    """By link: link_id, layer, type, kind, from_node, to_node, length_km, and any name and geometry."""
    layout: GraphLayout
    avoidable_share: Array
    """By link: the part of a fare that pays for costs which follow traffic."""
    baseline_state: LineState
    catchments: list[Catchment]
    empty_zones: BoolArray
    charged_again: Runs
    """The repeated charges of which the user has been warned."""
    zone_of_place: IntArray
    """By row of the places, or of the file whose rows are the zones."""
    zone_of_station: IntArray

    @property
    def graph(self) -> Graph:
        return self.layout.graph

    def types_of(self, links: Links) -> np.ndarray:
        """Return the column `type` of the table of links as it is in a state, whose works may set it."""
        names = np.array(list(self.layout.lines.types), object)[links.link_type]
        return np.where(self.layout.line >= 0, names, self.links["type"].to_numpy(object))

    def with_fares_of(self, supply: "Supply") -> "BaseSupply":
        """Return this supply with the avoidable shares of a project's, which was made from it."""
        share, extension = supply.avoidable_share, supply.extension
        return replace(self, avoidable_share=extension.on_old_links(share) if extension else share)

    @property
    def fare_key(self) -> bytes:
        """The economy is calibrated to what fares buy, so supplies with other keys share no base year."""
        return self.avoidable_share[(self.base.fare + self.baseline.fare).any(axis=0)].tobytes()


@dataclass(frozen=True)
class Supply(BaseSupply):
    """The same on one project's graph, with its do-something."""

    project: Links
    works: Works
    extension: GraphExtension | None
    """`None` if the project adds no lines, and so has the base supply's graph."""


def prepare_supply(study: NetworkStudy, geography: Geography, log: Log) -> dict[str, Supply]:
    """Return the network of each of the study's projects."""
    base, supplies, faults = base_supply(study, geography, log), {}, Faults()
    for name, project in study.projects.items():
        with faults.gather():
            supplies[name] = project_supply(study, geography, base, name, project, log)
    faults.raise_any()
    return supplies


def base_supply(study: NetworkStudy, geography: Geography, log: Log) -> BaseSupply:
    """Return the network of the layers' lines, planned or not, and the do-minimum's. It knows no project."""
    log.progress("Preparing the network")
    lines = node_lines(study, layer_lines(study, geography, log), log)
    joins = join_dead_ends(study, lines, lines.base, lines.base, log) + join_shared_nodes(study, lines)
    if geography.crs is not None:
        flag_duplicates(study, lines, lines.base, log)
        flag_islands(study, lines, joins, log)
    modes = [mode for users in study.users.values() for mode in users.modes.values()]
    outer_legs = dict.fromkeys(mode.vehicles[end] for mode in modes for end in (0, -1))
    accesses = entrances(study, lines, joins, outer_legs, islands=geography.allows_islands)
    zoning = make_zones(study, geography, lines, accesses, log)
    lines = replace(lines, density=density_of_people(study, geography, lines, zoning))
    zones, to_zones, empty = zoning.zones, zoning.connectors, zoning.empty
    centroids = centroids_of(zones)
    in_use = joins + to_zones[~empty[to_zones.zone]]
    catchments, spurs = base_terminals(study, geography, lines, centroids[~empty], in_use, log)
    connectors = to_both_carriageways(lines, to_zones + spurs + joins, log)
    connectors += crossovers(study, lines, lines.base, log)

    present = lines.base | planned_lines(lines, study.baseline, "baseline")
    lines = add_lines(study, geography, lines, study.baseline.add, BY_BASELINE, present, log)
    before, today, state = _line_states(study, lines, log)
    # Each scheme is connected by itself, so that it makes no difference which others some project builds.
    schemes = [lines.scheme == scheme for scheme in sorted(set(lines.scheme[~lines.base]) - {""})]
    for new in [*schemes, lines.age == BY_BASELINE]:
        # One that the base year has cannot hang on a later line.
        present = state.open & today.built if (new & today.built).any() else state.open
        connectors += _connect_new_lines(study, lines, catchments, new, present | new, log)
    if study.baseline.add:
        connectors += join_shared_nodes(study, lines)

    layout = lay_out(study, lines, connectors, centroids, empty)
    _note_unlimited(_unlimited_types(lines, before), log)
    unworked, base, baseline = _links_of_states(study, layout, before, today, state)
    runs = _warn_of_repeated_charges(layout, before, unworked, {}, "network", geography.crs, log)
    for key, after, worked in (("base_year", today, base), ("baseline", state, baseline)):
        if worked is not unworked:
            _check_new_lines(study, geography, layout, before, after, key, log)
            runs |= _warn_of_repeated_charges(layout, after, worked, runs, key, geography.crs, log)
    if base is not unworked:
        _note_lacking_works(layout, base.differs_from(unworked) & base.differs_from(baseline), log)
    links = link_table(study, layout, geography.crs)
    share = _avoidable_share(layout, state, state, baseline.open)
    return BaseSupply(
        unworked,
        base,
        baseline,
        zones,
        links,
        layout,
        share,
        state,
        catchments,
        empty,
        runs,
        zoning.of_place,
        zoning.of_station,
    )


def project_supply(
    study: NetworkStudy, geography: Geography, base: BaseSupply, name: str, works: Works, log: Log
) -> Supply:
    """Return the network of a project, which need not be one of the study's. `base` is left unchanged."""
    key, extension = f"projects.{name}", None
    if works.add:
        base, extension = _with_added_lines(study, geography, base, works, key, log)
    layout, before = base.layout, base.baseline_state
    state = apply_works(study, layout.lines, before, works, BY_PROJECT, key, log)
    _check_new_lines(study, geography, layout, before, state, key, log)
    if geography.crs is not None:
        flag_duplicates(study, layout.lines, state.open & ~layout.lines.base, log)
    links = link_attributes(study, layout, state)
    if study.zones.places and geography.zones:
        doubt_bypassed_islands(geography.zones, layout, base.baseline, links, name, log)
    _warn_of_repeated_charges(layout, state, links, base.charged_again, key, geography.crs, log)
    share = _avoidable_share(layout, before, state, base.baseline.open & links.open)
    base = replace(base, avoidable_share=share)
    return Supply(**vars(base), project=links, works=works, extension=extension)


def links_so_far(study: NetworkStudy, supply: Supply, name: str, baseline: Works, project: Works) -> Links:
    """Return the links when only these parts of the do-minimum and of project `name` are in force."""
    lines, adds = supply.layout.lines, [*study.baseline.add, *supply.works.add]
    in_force = [True] * (len(lines.sources) - len(adds)) + [add in baseline.add + project.add for add in adds]
    added = np.array(in_force)[lines.source]
    state = base_state(study, lines)
    for works, age, key in ((baseline, BY_BASELINE, "baseline"), (project, BY_PROJECT, f"projects.{name}")):
        state = apply_works(study, lines, state, works, age, key, Log(), added)  # the whole has had its say
    return link_attributes(study, supply.layout, state)


def _with_added_lines(
    study: NetworkStudy, geography: Geography, base: BaseSupply, works: Works, key: str, log: Log
) -> tuple[BaseSupply, GraphExtension]:
    """Return the same base year and do-minimum on a graph that holds a project's lines, not yet open."""
    old = base.layout
    present = base.baseline_state.open | planned_lines(old.lines, works, key)
    lines = add_lines(study, geography, old.lines, works.add, BY_PROJECT, present, log)
    new = lines.age == BY_PROJECT
    present = np.pad(present, (0, new.sum())) | new
    connectors = _connect_new_lines(study, lines, base.catchments, new, present, log)
    # A new cut between two old ones, and at one spot with both, would merge them. It takes the nearer.
    snap, junctions = old.pieces.snap, lines.junctions[len(old.lines.junctions) :]
    lines = replace(lines, junctions=old.lines.junctions + replace(junctions, onto=snap(junctions.onto)))
    connectors = replace(connectors, start=snap(connectors.start), end=snap(connectors.end))
    connectors = old.connectors[old.connectors.kind != RAMP] + connectors
    connectors += join_shared_nodes(study, lines)
    layout = lay_out(study, lines, connectors, centroids_of(base.zones), base.empty_zones)
    before, today, state = _line_states(study, lines, Log())  # the base supply has had its say
    noted = _unlimited_types(old.lines, base.baseline_state)
    _note_unlimited([name for name in _unlimited_types(lines, before) if name not in noted], log)
    unworked, base_year, baseline = _links_of_states(study, layout, before, today, state)
    links = link_table(study, layout, geography.crs)
    extended = replace(
        base,
        unworked=unworked,
        base=base_year,
        baseline=baseline,
        links=links,
        layout=layout,
        baseline_state=state,
    )
    return extended, graph_extension(old, layout)


def _line_states(
    study: NetworkStudy, lines: NetworkLines, log: Log
) -> tuple[LineState, LineState, LineState]:
    """Return the state of the lines before any works, in the base year, and in the do-minimum."""
    do_minimum = unworked = base_state(study, lines)
    base_year = base_year_state(study, lines, unworked, log)
    if study.baseline.has_works:
        do_minimum = apply_works(study, lines, unworked, study.baseline, BY_BASELINE, "baseline", log)
    return unworked, base_year, do_minimum


def _links_of_states(study: NetworkStudy, layout: GraphLayout, *states: LineState) -> list[Links]:
    """States that are one object get links that are one object, so that they are solved once."""
    first = link_attributes(study, layout, states[0])
    return [first if state is states[0] else link_attributes(study, layout, state) for state in states]


def _note_lacking_works(layout: GraphLayout, lacking: BoolArray, log: Log) -> None:
    if len(lines := np.unique(layout.line[lacking & (layout.line >= 0)])):
        log.note(
            f"The do-minimum lacks the works of [base_year] on {len(lines):,} lines: "
            f"{listing(layout.lines.names(lines), 3)}. Demand is calibrated with them, and projects are "
            "compared with a network without them."
        )


def _unlimited_types(lines: NetworkLines, state: LineState) -> list[str]:
    capacities = [state.first_capacity, *(values["capacity"] for values in state.by_period.values())]
    limited = lines.link_type[(np.isfinite(capacities) & lines.ways).any(axis=(0, 1))]
    return [list(lines.types)[number] for number in np.setdiff1d(lines.link_type, limited)]


def _note_unlimited(unlimited: list[str], log: Log) -> None:
    if unlimited:
        log.note(f"These link types have no capacity, and so are never congested: {listing(unlimited)}.")


def _avoidable_share(layout: GraphLayout, before: LineState, after: LineState, kept_open: BoolArray) -> Array:
    """A service that opens or closes costs what its fares bring in, so all of that is avoidable."""
    given, on_demand = after.values["avoidable_share"], before.values["headway_hours"] == 0
    return np.where(kept_open, layout.by_way(np.where(np.isfinite(given), given, on_demand), 1), 1)


def _connect_new_lines(
    study: NetworkStudy,
    lines: NetworkLines,
    catchments: list[Catchment],
    new: BoolArray,
    present: BoolArray,
    log: Log,
) -> Connectors:
    connectors = join_dead_ends(study, lines, new, present, log)
    connectors += new_terminals(study, lines, catchments, new)
    return to_both_carriageways(lines, connectors, log) + crossovers(study, lines, new, log)


def _check_new_lines(
    study: NetworkStudy,
    geography: Geography,
    layout: GraphLayout,
    before: LineState,
    after: LineState,
    key: str,
    log: Log,
) -> None:
    """Refuse new lines that no traffic could reach, and warn of those that lead nowhere."""
    graph, lines, line = layout.drawn_graph, layout.lines, layout.line
    new = (line >= 0) & (after.built & ~before.built)[line]
    if not new.any():
        return
    present = open_links(layout, after.built, before.open | after.open) & (layout.ramp < 0)
    part = components(graph.node_count, np.column_stack([graph.tail, graph.head])[present])[graph.tail]
    adrift = np.unique(line[new & ~np.isin(part, part[present & ~new & (line >= 0)])])
    if len(adrift):
        others = f" The same holds for {listing(map(lines.name, adrift[1:]), 3)}." if len(adrift) > 1 else ""
        raise InputError(
            f"{lines.name(adrift[0])}: this new link of {key} touches nothing, so no traffic could use it. "
            "Draw a planned line to within network.snap_m of another, and an added one to within its "
            "within_m (by default 50 m) of another, or raise that; or "
            f"bring it within reach of its layer's joins or terminals.{others}"
        )
    # A railway may well run on beyond its last terminal.
    railway = np.array([bool(layer.terminals) for layer in study.network.layers.values()])[graph.layer]
    once = np.flatnonzero(present)[np.unique(layout.edge[present], return_index=True)[1]]
    link, node = np.tile(once, 2), np.r_[graph.tail[once], graph.head[once]]
    loose = (new & ~railway)[link] & (np.bincount(node)[node] == 1) & (node >= graph.zone_count)
    if loose.any():
        if geography.crs is not None:
            names = lines.names(line[link[loose]])
            mark(log, "loose end of a new line", layout.node_points[node[loose]], names)
        ends = (
            f"{lines.name(line[n])} at "
            + (f"node {layout.node_ids[at]}" if layout.node_ids[at] else position(layout.node_points[at]))
            for n, at in zip(link[loose], node[loose], strict=True)
        )
        log.warn(
            f"{key}: new lines end without meeting another, so no traffic passes there: {listing(ends, 3)}. "
            "If they should join, move their ends or, for added lines, raise within_m."
        )


def _repeated_charges(layout: GraphLayout, state: LineState, links: Links) -> Runs:
    """Find the runs of lines that charge alike, with no way on or off between them."""
    if not any(state.values[key].any() for key in _BY_LINE):
        return {}
    lines, line = layout.lines, layout.line
    pairs = layout.continuations(links.open)
    pairs = pairs[(line[pairs] >= 0).all(axis=1) & (np.diff(lines.way[line[pairs]])[:, 0] != 0)]
    line_pairs, ways = line[pairs], layout.backward[pairs].astype(np.int64)
    # Each has axes (vehicle, pair, its two lines).
    charges = {key: state.values[key][..., ways, line_pairs] for key in _BY_LINE}
    charges = {key: values if values.ndim == 3 else values[None] for key, values in charges.items()}
    equal = {key: (values[..., 0] == values[..., 1]).all(axis=0) for key, values in charges.items()}
    repeated = {key: equal[key] & values.any(axis=(0, 2)) for key, values in charges.items()}
    # Ferries of two types, or with two timetables, are two services.
    alike = equal["headway_hours"] & (np.diff(state.link_type[line_pairs])[:, 0] == 0)
    twice = np.any(list(repeated.values()), axis=0) & (alike | ~links.carried[pairs].any(axis=1))
    label, runs = components(len(lines), line_pairs[twice]), {}
    pairs_of: dict[int, list[int]] = {}
    for pair in np.flatnonzero(twice).tolist():
        pairs_of.setdefault(label[line_pairs[pair, 0]], []).append(pair)
    for run in pairs_of.values():
        runs[tuple(np.unique(line_pairs[run]).tolist())] = " and ".join(
            f"{key} = {'/'.join(f'{value:g}' for value in dict.fromkeys(values[:, run[0], 0]) if value)}"
            for key, values in charges.items()
            if repeated[key][run[0]]
        )
    return runs


def _warn_of_repeated_charges(
    layout: GraphLayout, state: LineState, links: Links, known: Runs, when: str, crs: CRS | None, log: Log
) -> Runs:
    """Warn of a crossing that is drawn as several lines, each of which charges. Returns those not `known`."""
    runs: Runs = {}
    for period, of_lines in enumerate(state.periods):
        runs = _repeated_charges(layout, of_lines, links.in_period(period)) | runs
    runs = {run: fee for run, fee in runs.items() if known.get(run) != fee}
    if not runs:
        return runs
    lines = layout.lines
    texts = [
        f"{' and '.join(lines.names(np.array(run[:6])))}"
        f"{f' and {len(run) - 6} more' if len(run) > 6 else ''}, each with {charge}"
        for run, charge in runs.items()
    ]
    if crs is not None:
        middles = lines.shapes.middles(np.array([run[0] for run in runs]))
        mark(log, "charge repeated along a crossing", middles, texts)
    rest = f"; and {len(texts) - _SHOWN:,} more such runs" if len(texts) > _SHOWN else ""
    log.warn(
        f"{when}: lines that follow each other, with no way on or off between them, each charge a trip in "
        f"full: {'; '.join(texts[:_SHOWN])}{rest}. If they are one crossing, draw it as one line, or "
        "divide the charge among them."
    )
    return runs

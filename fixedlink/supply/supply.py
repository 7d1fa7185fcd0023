"""From a study's geography to the graph and the links that the network model runs on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.earth import position
from fixedlink.gis.lines import Sites
from fixedlink.gis.topology import components
from fixedlink.keys.geography import Works
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.links import Graph, Links
from fixedlink.supply.carriageways import crossovers, to_both_carriageways
from fixedlink.supply.connectors import (
    Catchment,
    Connectors,
    base_terminals,
    entrances,
    join_dead_ends,
    join_shared_nodes,
    new_terminals,
)
from fixedlink.supply.layout import (
    GraphLayout,
    continuations,
    lay_out,
    link_attributes,
    link_table,
    open_links,
)
from fixedlink.supply.lines import BY_BASELINE, BY_PROJECT, NetworkLines, layer_stock
from fixedlink.supply.noding import flag_duplicates, flag_islands, node_lines
from fixedlink.supply.reading import Geography
from fixedlink.supply.spots import mark
from fixedlink.supply.works import (
    LineState,
    add_lines,
    apply_works,
    base_state,
    note_unlimited,
    planned_lines,
)
from fixedlink.supply.zoning import centroids_of, empty_zones, make_zones

_BY_LINE = ("fare", "toll", "headway_hours", "delay_hours")
_SHOWN = 3

Runs = dict[tuple[int, ...], str]
"""What each line of a run charges, by the run's lines."""


def repeated_charges(layout: GraphLayout, state: LineState, links: Links) -> Runs:
    """Find the runs of lines that charge alike, with no way on or off between them."""
    if not any(state.values[key].any() for key in _BY_LINE):
        return {}
    stock, line = layout.stock, layout.line
    pairs = continuations(layout.graph, links.open & ~layout.to_empty_zone)
    pairs = pairs[(line[pairs] >= 0).all(axis=1) & (np.diff(stock.way[line[pairs]])[:, 0] != 0)]
    lines, ways = line[pairs], layout.backward[pairs].astype(np.int64)
    # Each has axes (vehicle, pair, its two lines).
    charges = {key: state.values[key][..., ways, lines] for key in _BY_LINE}
    charges = {key: values if values.ndim == 3 else values[None] for key, values in charges.items()}
    equal = {key: (values[..., 0] == values[..., 1]).all(axis=0) for key, values in charges.items()}
    repeated = {key: equal[key] & values.any(axis=(0, 2)) for key, values in charges.items()}
    # Ferries of two types, or with two timetables, are two services.
    alike = equal["headway_hours"] & (np.diff(stock.link_type[lines])[:, 0] == 0)
    twice = np.any(list(repeated.values()), axis=0) & (alike | ~links.carried[pairs].any(axis=1))
    label, found = components(len(stock), lines[twice]), {}
    members: dict[int, set[int]] = {}
    examples: dict[int, int] = {}
    for pair in np.flatnonzero(twice).tolist():
        members.setdefault(run := label[lines[pair, 0]], set()).update(lines[pair].tolist())
        examples.setdefault(run, pair)
    for run, pair in examples.items():
        found[tuple(sorted(members[run]))] = " and ".join(
            f"{key} = {'/'.join(f'{value:g}' for value in dict.fromkeys(values[:, pair, 0]) if value)}"
            for key, values in charges.items()
            if repeated[key][pair]
        )
    return found


def warn_of_repeated_charges(
    layout: GraphLayout, runs: Runs, known: Runs, when: str, geography: Geography, log: Log
) -> None:
    runs = {lines: charge for lines, charge in runs.items() if known.get(lines) != charge}
    if not runs:
        return
    stock = layout.stock
    texts = [
        f"{' and '.join(stock.names(np.array(lines[:6])))}"
        f"{f' and {len(lines) - 6} more' if len(lines) > 6 else ''}, each with {charge}"
        for lines, charge in runs.items()
    ]
    if geography.crs is not None:
        first: IntArray = np.array([lines[0] for lines in runs])
        middles = stock.lines.locate(Sites(first, stock.lines.length_m[first] / 2))
        mark(log, "charge repeated along a crossing", middles, texts)
    rest = f"; and {len(texts) - _SHOWN:,} more such runs" if len(texts) > _SHOWN else ""
    log.warn(
        f"{when}: lines that follow each other, with no way on or off between them, each charge a trip in "
        f"full: {'; '.join(texts[:_SHOWN])}{rest}. If they are one crossing, draw it as one line, or "
        "divide the charge among them."
    )


@dataclass(frozen=True)
class Supply:
    """One project's network in the three states. Preloads are those of a `preload_factor` of 1."""

    graph: Graph
    base: Links
    baseline: Links
    project: Links
    zones: pd.DataFrame
    """By zone node: zone, region, weight, share, inner_km, lon, lat."""
    links: pd.DataFrame
    """By link: link_id, layer, type, kind, from_node, to_node, length_km and, given coordinates, geometry."""
    layout: GraphLayout
    avoidable_share: Array
    """By link: the part of a fare that pays for costs which follow traffic."""


@dataclass(frozen=True)
class _Common:
    """What all projects have in common: the layers' lines and the baseline's, with their ties."""

    stock: NetworkLines
    ties: Connectors
    zones: pd.DataFrame
    empty_zones: BoolArray
    catchments: list[Catchment]
    open_in_baseline: BoolArray


@dataclass(frozen=True)
class _Shared:
    """What the projects on one graph have in common."""

    layout: GraphLayout
    base: Links
    baseline: Links
    baseline_state: LineState
    links: pd.DataFrame
    charged_again: Runs


def prepare_supply(study: NetworkStudy, geography: Geography, log: Log) -> dict[str, Supply]:
    """Return each project's network. Projects that add the same lines share a graph, base and baseline."""
    log.progress("Preparing the network")
    common = _common(study, geography, log)
    graphs: dict[tuple[str | bytes, ...], _Shared] = {}
    supplies, faults = {}, Faults()
    for name, project in study.projects.items():
        with faults.gather():
            key = f"projects.{name}"
            stock, ties = _with_project(study, geography, common, project, key, log)
            # Equal lists still differ if one project builds a planned line for them to snap to.
            sites = stock.welds.new + stock.welds.onto + ties.start + ties.end
            identity = (repr(project.add), sites.line.tobytes(), sites.along_m.tobytes())
            if identity not in graphs:
                graphs[identity] = _shared(study, geography, common, stock, ties, log)
            shared = graphs[identity]
            state = apply_works(study, stock, shared.baseline_state, project, BY_PROJECT, key, log)
            _check_new_lines(study, geography, shared.layout, shared.baseline_state, state, key, log)
            if geography.crs is not None:
                flag_duplicates(study, stock, state.open & ~stock.base, log)
            links = link_attributes(study, shared.layout, state)
            warn_of_repeated_charges(
                shared.layout,
                repeated_charges(shared.layout, state, links),
                shared.charged_again,
                key,
                geography,
                log,
            )
            supplies[name] = Supply(
                shared.layout.graph,
                shared.base,
                shared.baseline,
                links,
                common.zones,
                shared.links,
                shared.layout,
                _avoidable_share(shared, state, links),
            )
    faults.raise_any()
    return supplies


def _avoidable_share(shared: _Shared, state: LineState, project: Links) -> Array:
    """A service that opens or closes costs what its fares bring in, so all of that is avoidable."""
    given, on_demand = state.values["avoidable_share"], shared.baseline_state.values["headway_hours"] == 0
    share = shared.layout.by_way(np.where(np.isfinite(given), given, on_demand), 1)
    return np.where(shared.baseline.open & project.open, share, 1)


def links_so_far(study: NetworkStudy, supply: Supply, name: str, baseline: Works, project: Works) -> Links:
    """Return the links when only these parts of the baseline and of project `name` are in force."""
    stock, adds = supply.layout.stock, [*study.baseline.add, *study.projects[name].add]
    in_force = [True] * (len(stock.sources) - len(adds)) + [add in baseline.add + project.add for add in adds]
    added = np.repeat(in_force, [len(source.lines) for source in stock.sources])
    state = base_state(study, stock)
    for works, age, key in ((baseline, BY_BASELINE, "baseline"), (project, BY_PROJECT, f"projects.{name}")):
        state = apply_works(study, stock, state, works, age, key, Log(), added)  # the whole has had its say
    return link_attributes(study, supply.layout, state)


def _common(study: NetworkStudy, geography: Geography, log: Log) -> _Common:
    stock = node_lines(study, layer_stock(study, geography, log), log)
    ties = join_dead_ends(study, stock, stock.base, stock.base, log) + join_shared_nodes(study, stock)
    if geography.crs is not None:
        flag_duplicates(study, stock, stock.base, log)
        flag_islands(study, stock, ties, log)
    modes = [mode for users in study.users.values() for mode in users.modes.values()]
    outer_legs = dict.fromkeys(mode.vehicles[end] for mode in modes for end in (0, -1))
    zones, connectors = make_zones(study, geography, stock, entrances(study, stock, ties, outer_legs), log)
    empty = empty_zones(geography, zones)
    catchments, spurs = base_terminals(
        study, geography, stock, centroids_of(zones)[~empty], ties + connectors[~empty[connectors.zone]], log
    )
    ties = to_both_carriageways(stock, connectors + spurs + ties, log) + crossovers(
        study, stock, stock.base, log
    )

    present = stock.base | planned_lines(stock, study.baseline, "baseline")
    stock = add_lines(study, geography, stock, study.baseline.add, BY_BASELINE, present, log)
    state = apply_works(study, stock, base_state(study, stock), study.baseline, BY_BASELINE, "baseline", log)
    # Each scheme is tied in by itself, so that it makes no difference which others some project builds.
    groups = [stock.scheme == scheme for scheme in sorted(set(stock.scheme[~stock.base]) - {""})]
    for new in [*groups, stock.age == BY_BASELINE]:
        ties += _new_ties(study, stock, catchments, new, state.open | new, log)
    return _Common(stock, ties, zones, empty, catchments, state.open)


def _new_ties(
    study: NetworkStudy,
    stock: NetworkLines,
    catchments: list[Catchment],
    new: BoolArray,
    present: BoolArray,
    log: Log,
) -> Connectors:
    ties = join_dead_ends(study, stock, new, present, log) + new_terminals(study, stock, catchments, new)
    return to_both_carriageways(stock, ties, log) + crossovers(study, stock, new, log)


def _with_project(
    study: NetworkStudy, geography: Geography, common: _Common, project: Works, key: str, log: Log
) -> tuple[NetworkLines, Connectors]:
    if not project.add:
        return common.stock, common.ties
    present = common.open_in_baseline | planned_lines(common.stock, project, key)
    stock = add_lines(study, geography, common.stock, project.add, BY_PROJECT, present, log)
    new = stock.age == BY_PROJECT
    present = np.pad(present, (0, new.sum())) | new
    return stock, common.ties + _new_ties(study, stock, common.catchments, new, present, log)


def _shared(
    study: NetworkStudy,
    geography: Geography,
    common: _Common,
    stock: NetworkLines,
    ties: Connectors,
    log: Log,
) -> _Shared:
    if stock.age.any():
        ties += join_shared_nodes(study, stock)
    layout = lay_out(study, stock, ties, centroids_of(common.zones), common.empty_zones)
    state = before = base_state(study, stock)
    note_unlimited(study, stock, state, log)
    baseline = base = link_attributes(study, layout, state)
    runs = repeated_charges(layout, state, base)
    warn_of_repeated_charges(layout, runs, {}, "network", geography, log)
    if any(getattr(study.baseline, verb) for verb in Works.model_fields):
        state = apply_works(study, stock, before, study.baseline, BY_BASELINE, "baseline", log)
        _check_new_lines(study, geography, layout, before, state, "baseline", log)
        baseline = link_attributes(study, layout, state)
        later = repeated_charges(layout, state, baseline)
        warn_of_repeated_charges(layout, later, runs, "baseline", geography, log)
        runs |= later
    return _Shared(layout, base, baseline, state, link_table(study, layout, geography.crs), runs)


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
    graph, stock, line = layout.graph, layout.stock, layout.line
    new = (line >= 0) & (after.built & ~before.built)[line]
    if not new.any():
        return
    present = open_links(layout, after.built, before.open | after.open)
    part = components(graph.node_count, np.column_stack([graph.tail, graph.head])[present])[graph.tail]
    adrift = np.unique(line[new & ~np.isin(part, part[present & ~new & (line >= 0)])])
    if len(adrift):
        others = f" The same holds for {listing(map(stock.name, adrift[1:]), 3)}." if len(adrift) > 1 else ""
        raise InputError(
            f"{stock.name(adrift[0])}: this new link of {key} touches nothing, so no traffic could use it. "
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
            mark(
                log,
                "loose end of a new line",
                layout.node_points[node[loose]],
                stock.names(line[link[loose]]),
            )
        ends = (
            f"{stock.name(line[n])} at "
            + (f"node {layout.node_ids[at]}" if layout.node_ids[at] else position(layout.node_points[at]))
            for n, at in zip(link[loose], node[loose], strict=True)
        )
        log.warn(
            f"{key}: new lines end without meeting another, so no traffic passes there: {listing(ends, 3)}. "
            "If they should join, move their ends or, for added lines, raise within_m."
        )

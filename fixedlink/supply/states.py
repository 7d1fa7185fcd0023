"""Complete the states of the links with what depends on the states beside them.

That is where the local traffic of closed links goes, and which part of each fare is a transfer.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fixedlink.errors import Doubt, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.links import Graph, Links, LocalTraffic
from fixedlink.supply.detours import Diversion, divert
from fixedlink.supply.stock import layer_numbers
from fixedlink.supply.supply import Supply

_FAR_QUICKER = 0.75


def completed_states(
    study: NetworkStudy, supplies: Mapping[str, Supply], log: Log
) -> Iterator[tuple[str, tuple[Graph, Links, Links, Links]]]:
    """Yield each project's name, with its graph, base year, baseline and own links.

    The economy is calibrated to what fares buy, so projects that close different services share no base year.
    Each such group gets a graph of its own, by which plans are told apart.
    """
    shared: dict[tuple[int, bytes], tuple[Graph, Links, Links]] = {}
    for name, supply in supplies.items():
        charged = (supply.base.fare + supply.baseline.fare).any(axis=0)
        key = id(supply.graph), supply.avoidable_share[charged].tobytes()
        if key not in shared:
            base = baseline = completed(study, supply, supply.base, supply.base, "The base year", log)
            if supply.baseline is not supply.base:
                baseline = completed(study, supply, supply.baseline, supply.baseline, "The baseline", log)
            shared[key] = replace(supply.graph), base, baseline
        project = completed(study, supply, supply.baseline, supply.project, f"Project {name}", log, name)
        _warn_of_set_preloads(supply, name, log)
        yield name, (*shared[key], project)


def completed(
    study: NetworkStudy,
    supply: Supply,
    baseline: Links,
    links: Links,
    when: str,
    log: Log,
    project: str | None = None,
) -> Links:
    """`baseline` is the state that `links` are compared with, or `links` again."""
    earlier = supply.base.open | baseline.open
    diversions = list(_diversions(study, supply, links, earlier))
    previous = supply.base if baseline is links else baseline
    altered = (previous.open != links.open) | (previous.banned != links.banned).any(axis=0)
    fresh = [each for each in diversions if altered[each.stretch].any()]
    _report(fresh, supply, links, previous.open, when, project, log)
    barred = {link for each in diversions for link in each.stretch.tolist() if links.open[link]}
    detours = tuple(each.detour for each in diversions if each.detour)
    return replace(
        links,
        fare_surplus=fare_surplus(supply.avoidable_share, baseline, links),
        local=LocalTraffic(study.network.local_value_of_time, detours, tuple(sorted(barred))),
    )


def fare_surplus(avoidable_share: Array, baseline: Links, links: Links) -> Array:
    """Return `f − a f0`, by (vehicle, link). A service that opens costs what its fares bring in."""
    return np.where(baseline.open, links.fare - avoidable_share * baseline.fare, 0)


def _diversions(study: NetworkStudy, supply: Supply, links: Links, earlier: BoolArray) -> Iterator[Diversion]:
    """A link is closed to its local traffic also when the works ban that traffic's vehicles."""
    graph, base = supply.graph, supply.base
    touched = earlier & (links.preload_pce_h > 0) & (~links.open | (links.banned & ~base.banned).any(axis=0))
    if not touched.any():
        return
    on_layers = np.array(
        [np.isin(graph.layer, layer_numbers(study, vehicle.layers)) for vehicle in study.vehicles.values()]
    )
    by_vehicles: dict[tuple[int, ...], list[int]] = {}
    for link in np.flatnonzero(touched).tolist():
        allowed = on_layers[:, link] & ~base.banned[:, link]
        by_vehicles.setdefault(_most_like_a_car(study, allowed), []).append(link)
    passable = (supply.links["kind"] != "connector").to_numpy()
    for vehicles, its_links in by_vehicles.items():
        same_layer = np.isin(graph.layer, graph.layer[its_links])
        was, now = (
            passable & ((on_layers & ~state.banned)[list(vehicles)].any(axis=0) if vehicles else same_layer)
            for state in (base, links)
        )
        roads = now & links.open
        closed, waiting = was & earlier & ~roads, np.zeros(roads.size)
        waiting[its_links] = (links.preload_pce_h * closed)[its_links]
        if waiting.any():
            yield from divert(graph, links, roads, closed, was & earlier, waiting)


def _most_like_a_car(study: NetworkStudy, allowed: BoolArray) -> tuple[int, ...]:
    """Return the vehicles whose layers and bans a link's local traffic follows."""
    unlike = {
        index: (abs(vehicle.pce - 1), vehicle.load)
        for index, vehicle in enumerate(study.vehicles.values())
        if allowed[index]
    }
    return tuple(index for index in unlike if unlike[index] == min(unlike.values()))


def _named(supply: Supply, links: IntArray) -> str:
    rows = supply.links.iloc[links].drop_duplicates(["layer", "link_id"])
    return listing((f"{row.layer} link {row.link_id}" for row in rows.itertuples()), 3)


def _report(
    diversions: list[Diversion],
    supply: Supply,
    links: Links,
    was_open: BoolArray,
    when: str,
    project: str | None,
    log: Log,
) -> None:
    hours = links.free_hours + links.fixed_hours
    stranded = [each.stretch for each in diversions if each.detour is None]
    diverted = [(each.stretch, each.detour.links) for each in diversions if each.detour]
    quicker = [
        stretch
        for stretch, way in diverted
        if was_open[way].all() and hours[way].sum() < _FAR_QUICKER * hours[stretch].sum()
    ]
    if diverted:
        names = _named(supply, np.concatenate([stretch for stretch, _ in diverted]))
        log.note(f"{when} closes {names}, whose local traffic takes the quickest detour at free flow.")
    if stranded:
        log.warn(
            f"{when} closes {_named(supply, np.concatenate(stranded))}, whose local traffic has no detour. "
            "That traffic vanishes, and its loss is not counted. Add the road that it would take, or give it "
            "as a user class."
        )
    if quicker:
        text = (
            f"{when} closes {_named(supply, np.concatenate(quicker))}, whose local traffic gains by a detour "
            "that is far quicker and was open before. If that traffic has business along the way, the gain "
            "is false: give it as a user class."
        )
        # A closure in the baseline gives the same gain with and without any project.
        log.doubt(Doubt(text, (project,) if project else (), local=(0, 1)))


def _warn_of_set_preloads(supply: Supply, name: str, log: Log) -> None:
    old, new = supply.baseline, supply.project
    changed = old.preload_pce_h * old.open != new.preload_pce_h * (old.open | new.open)
    if changed.any():
        log.warn(
            f"Project {name} sets the local traffic of {_named(supply, np.flatnonzero(changed))}. What it "
            "adds or removes changes others' delays, but its own gain or loss is not counted."
        )

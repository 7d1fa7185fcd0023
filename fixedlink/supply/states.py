"""Complete the states of the links with what depends on the states beside them.

That is the detour which the local traffic of closed links takes, and which part of each fare is a transfer.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fixedlink.errors import Doubt, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.topology import components
from fixedlink.keys.geography import overruled
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.links import Detour, Graph, Links, LocalTraffic
from fixedlink.supply.layout import link_attributes
from fixedlink.supply.lines import layer_numbers
from fixedlink.supply.supply import BaseSupply, Supply
from fixedlink.supply.works import base_state, base_year_state

_BACK, _ON = 0, 1
_TIE_BREAK = 1e-7
_LEAST = 1e-12  # scipy reads a weight of zero as no link


@dataclass(frozen=True)
class Diversion:
    """A closed stretch, in the order of travel, and what becomes of its traffic."""

    stretch: IntArray
    detour: Detour | None


def divert(
    graph: Graph, links: Links, roads: BoolArray, closed: BoolArray, earlier: BoolArray, waiting: Array
) -> Iterator[Diversion]:
    """Yield the diversions of the flow that is `waiting` on `closed` links, over the open `roads`.

    `earlier` are the roads before the works. The busiest link is followed both ways for as long as closed
    links with traffic lead further off. What they all carry is through traffic; the rest waits its turn.
    """
    hours = np.maximum(links.free_hours + links.fixed_hours, _LEAST)
    stretches = _Stretches(graph, roads, closed, earlier, waiting.copy())
    search = QuickestPaths(graph, roads, hours * (1 + _TIE_BREAK * graph.tie_break))
    left, shut = stretches.waiting, stretches.longest_first(np.flatnonzero(waiting))
    while left[seed := int(shut[np.argmax(left[shut])])] > 0:
        stretch = stretches.through(seed)
        loaded = stretch[left[stretch] > 0]
        flow = float(left[loaded].min())
        left[loaded] = np.where(left[loaded] > flow * (1 + 1e-9), left[loaded] - flow, 0)
        way = search.path(graph.tail[stretch[0]], graph.head[stretch[-1]])
        part = hours[loaded] / hours[stretch].sum()
        yield Diversion(stretch, None if way is None else Detour(loaded, flow, part, way))


def _least_links(tail: IntArray, head: IntArray, weight: Array, nodes: int) -> tuple[csr_array, IntArray]:
    """Return a matrix of the least weight from node to node, and the place of the link behind each entry."""
    order = np.lexsort((weight, head, tail))
    order = order[np.unique(tail[order].astype(np.int64) * nodes + head[order], return_index=True)[1]]
    first = np.searchsorted(tail[order], np.arange(nodes + 1)).astype(np.int32)
    return csr_array((weight[order], head[order].astype(np.int32), first), (nodes, nodes)), order


class QuickestPaths:
    """Quickest paths, which may start or end at a zone but not pass through one."""

    def __init__(self, graph: Graph, roads: BoolArray, hours: Array) -> None:
        self._arrival = np.arange(graph.node_count)
        self._arrival[: graph.zone_count] += graph.node_count
        used = np.flatnonzero(roads)
        tail, head = graph.tail[used], self._arrival[graph.head[used]]
        self._hours, order = _least_links(tail, head, hours[used], graph.node_count + graph.zone_count)
        self._link = used[order]

    def path(self, start: int, end: int) -> IntArray | None:
        previous = dijkstra(self._hours, indices=start, return_predecessors=True)[1]
        nodes = [self._arrival[end]]
        while previous[nodes[-1]] >= 0:
            nodes.append(previous[nodes[-1]])
        if len(nodes) == 1:
            return None
        first, heads = self._hours.indptr, self._hours.indices
        return self._link[
            [first[a] + np.searchsorted(heads[first[a] : first[a + 1]], b) for a, b in pairwise(nodes[::-1])]
        ]


class _Stretches:
    def __init__(
        self, graph: Graph, roads: BoolArray, closed: BoolArray, earlier: BoolArray, waiting: Array
    ) -> None:
        self._graph, self._earlier, self.waiting = graph, earlier | closed, waiting
        self._ends = graph.tail, graph.head
        self._next: tuple[dict[int, list[int]], ...] = defaultdict(list), defaultdict(list)
        for link in np.flatnonzero(closed).tolist():
            self._next[_BACK][graph.head[link]].append(link)
            self._next[_ON][graph.tail[link]].append(link)
        # A detour can start only where open roads lead to another node of the closed links.
        piece = components(graph.node_count, np.column_stack(self._ends)[roads])
        touched = np.union1d(graph.tail[closed], graph.head[closed])
        self._junction = np.bincount(piece[touched], minlength=graph.node_count)[piece] > 1

    @cached_property
    def _km(self) -> csr_array:
        """Of the earlier roads, in either direction: the far side of a dual carriageway is near."""
        tail, head = (ends[self._earlier] for ends in self._ends)
        km = np.tile(np.maximum(self._graph.length_km[self._earlier], _LEAST), 2)
        return _least_links(np.r_[tail, head], np.r_[head, tail], km, self._graph.node_count)[0]

    def longest_first(self, links: IntArray) -> IntArray:
        """Order links by the distance between their junctions, which no cutting of lines alters."""
        km: dict[int, float] = {}
        for link in links.tolist():
            if link not in km:
                section = self._section(link)
                section_km = self._graph.length_km[section].sum()
                for member in section:
                    km.setdefault(member, section_km)
        return links[np.argsort([-km[link] for link in links.tolist()], kind="stable")]

    def through(self, seed: int) -> IntArray:
        """Return the stretch that holds this link: at each junction the busiest way on, or the farthest."""
        stretch = self._section(seed)
        for way in (_BACK, _ON):
            km = None
            while options := self._to_junctions(stretch, way, with_traffic=True):
                if km is None:
                    km = dijkstra(self._km, indices=self._end(stretch, 1 - way))
                reached = km[self._end(stretch, way)]
                further = [
                    (self.waiting[more].min(), km[self._end(more, way)], more)
                    for more in options
                    if km[self._end(more, way)] > reached
                ]
                if not further:
                    break
                stretch = _extend(stretch, max(further)[2], way)
        return np.array(stretch)

    def _section(self, seed: int) -> list[int]:
        """Return the closed links from junction to junction, as far as any can be reached."""
        section = [seed]
        for way in (_BACK, _ON):
            if not self._junction[self._end(section, way)]:
                options = [
                    (self.waiting[more].min(), -self._graph.length_km[more].sum(), more)
                    for more in self._to_junctions(section, way, with_traffic=False)
                ]
                section = _extend(section, max(options)[2], way) if options else section
        return section

    def _end(self, links: list[int], way: int) -> int:
        return int(self._ends[way][links[-1 if way == _ON else 0]])

    def _to_junctions(self, stretch: list[int], way: int, *, with_traffic: bool) -> list[list[int]]:
        """Return the closed links between one end of a stretch and each junction next to it."""
        start, came_by, paths = self._end(stretch, way), {}, []
        passed = {node for ends in self._ends for node in ends[stretch].tolist()}

        def leaving(node: int) -> list[int]:
            links = self._next[way][node] if node >= self._graph.zone_count else []
            links = [link for link in links if self.waiting[link] > 0 or not with_traffic]
            return sorted(links, key=lambda link: self.waiting[link])

        stack = leaving(start)
        while stack:
            node = int(self._ends[way][link := stack.pop()])
            if node in passed or node in came_by:
                continue
            if not self._junction[node]:
                came_by[node] = link
                stack += leaving(node)
                continue
            path = [link]
            while (node := int(self._ends[1 - way][path[-1]])) != start:
                path.append(came_by[node])
            paths.append(path[::-1] if way == _ON else path)
        return paths


def _extend(stretch: list[int], more: list[int], way: int) -> list[int]:
    return stretch + more if way == _ON else more + stretch


_FAR_QUICKER = 0.75
_FAR_LONGER_HOURS = 1.0


def do_minimum_links(study: NetworkStudy, supply: BaseSupply, log: Log) -> tuple[Links, Links]:
    """Return the complete links of the base year and of the do-minimum, at the supply's avoidable shares.

    They are one object if neither has works. Given a project's supply, they are on its graph.
    """
    base = _base_year_links(study, supply, log)
    if supply.baseline is supply.base:
        return base, base
    return base, complete_links(study, supply, supply.baseline, supply.baseline, "The baseline", log)


def _base_year_links(study: NetworkStudy, supply: BaseSupply, log: Log) -> Links:
    base, baseline = supply.base, supply.baseline
    links = complete_links(study, supply, base, base, "The base year", log)
    # A fare that the base year's works set buys what it would in a project that sets it again.
    if (refared := (base.fare != supply.unworked.fare) & baseline.open).any():
        costed = replace(base, fare=np.where(refared, baseline.fare, base.fare))
        links = replace(links, fare_surplus=fare_surplus(supply.avoidable_share, costed, base))
    return links


def base_links_with(study: NetworkStudy, supply: BaseSupply) -> Links:
    """Return the base year's complete links on the supply's graph, at another study's numbers.

    The study may differ from the supply's in the numbers of its link types, entries, periods and hours, its
    local radius and its connectors' speed. The connectors stay where they are, as do the avoidable shares.
    """
    lines = supply.layout.lines
    before = base_state(study, lines, overruled(lines.types, study.network.link_types))
    base = unworked = link_attributes(study, supply.layout, before)
    if (state := base_year_state(study, lines, before, Log())) is not before:
        base = link_attributes(study, supply.layout, state)
    return _base_year_links(study, replace(supply, unworked=unworked, base=base), Log())


def has_density(supply: BaseSupply) -> bool:
    """Say whether a link type may have a `local_density_power`."""
    return supply.layout.lines.density is not None


def do_something_links(study: NetworkStudy, supply: Supply, name: str, log: Log) -> Links:
    """Return the complete links of project `name`."""
    links = complete_links(study, supply, supply.baseline, supply.project, f"Project {name}", log, name)
    _warn_of_set_preloads(supply, name, log)
    return links


def complete_links(
    study: NetworkStudy,
    supply: BaseSupply,
    baseline: Links,
    links: Links,
    when: str,
    log: Log,
    project: str | None = None,
) -> Links:
    """`baseline` is the state that `links` are compared with, or `links` again."""
    earlier, is_first = supply.unworked.open | baseline.open, baseline is links

    def local_traffic(now: Links, previous: Links, untold: BoolArray | bool, when: str) -> LocalTraffic:
        diversions, altered = (
            list(_diversions(study, supply, now, earlier)),
            _access_differs(previous, now) & untold,
        )
        fresh = [diversion for diversion in diversions if altered[diversion.stretch].any()]
        _report(fresh, supply, now, previous.open, when, project, log)
        barred = {link for diversion in diversions for link in diversion.stretch.tolist() if now.open[link]}
        detours = tuple(diversion.detour for diversion in diversions if diversion.detour)
        return LocalTraffic(study.network.local_value_of_time, detours, tuple(sorted(barred)))

    local = local_traffic(links, supply.unworked if is_first else baseline, True, when)
    by_period, names = dict(links.by_period), list(study.network.periods)
    for period in links.periods_with_own("open", "banned", "free_hours", "fixed_hours"):
        now, previous = links.in_period(period), supply.unworked if is_first else baseline.in_period(period)
        own = local_traffic(now, previous, _access_differs(links, now), f"{when}, in period {names[period]},")
        by_period[period] = {**by_period[period], "local": own}
    surplus = fare_surplus(supply.avoidable_share, baseline, links)
    return replace(links, fare_surplus=surplus, local=local, by_period=by_period)


def _access_differs(previous: Links, links: Links) -> BoolArray:
    """Mark the links that are open to other vehicles than before."""
    return np.asarray((previous.open != links.open) | (previous.banned != links.banned).any(axis=0))


def fare_surplus(avoidable_share: Array, baseline: Links, links: Links) -> Array:
    """Return `f − a f0`, by (vehicle, link). A service that opens costs what its fares bring in."""
    return np.where(baseline.open, links.fare - avoidable_share * baseline.fare, 0)


def _diversions(
    study: NetworkStudy, supply: BaseSupply, links: Links, earlier: BoolArray
) -> Iterator[Diversion]:
    """A link is closed to its local traffic also when the works ban that traffic's vehicles."""
    graph, base = supply.layout.drawn_graph, supply.unworked  # local traffic takes no ramp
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
    passable = ~supply.links["kind"].isin(["connector", "ramp"]).to_numpy()
    for vehicles, followed in by_vehicles.items():
        same_layer = np.isin(graph.layer, graph.layer[followed])
        was, now = (
            passable & ((on_layers & ~state.banned)[list(vehicles)].any(axis=0) if vehicles else same_layer)
            for state in (base, links)
        )
        roads = now & links.open
        closed, waiting = was & earlier & ~roads, np.zeros(roads.size)
        waiting[followed] = (links.preload_pce_h * closed)[followed]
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


def _names(supply: BaseSupply, links: IntArray) -> str:
    rows = supply.links.iloc[links].drop_duplicates(["layer", "link_id"])
    return listing((f"{row.layer} link {row.link_id}" for row in rows.itertuples()), 3)


def _report(
    diversions: list[Diversion],
    supply: BaseSupply,
    links: Links,
    was_open: BoolArray,
    when: str,
    project: str | None,
    log: Log,
) -> None:
    hours = links.free_hours + links.fixed_hours
    stranded = [diversion.stretch for diversion in diversions if diversion.detour is None]
    diverted = [(diversion.stretch, diversion.detour.links) for diversion in diversions if diversion.detour]
    quicker = [
        stretch
        for stretch, way in diverted
        if was_open[way].all() and hours[way].sum() < _FAR_QUICKER * hours[stretch].sum()
    ]
    if diverted:
        names = _names(supply, np.concatenate([stretch for stretch, _ in diverted]))
        log.note(f"{when} closes {names}, whose local traffic takes the quickest detour at free flow.")
    if stranded:
        log.warn(
            f"{when} closes {_names(supply, np.concatenate(stranded))}, whose local traffic has no detour. "
            "That traffic vanishes, and its loss is not counted. Add the road that it would take, or give it "
            "as a user class."
        )
    added = [float(hours[way].sum() - hours[stretch].sum()) for stretch, way in diverted]
    if far := [
        stretch for (stretch, _), more in zip(diverted, added, strict=True) if more > _FAR_LONGER_HOURS
    ]:
        log.warn(
            f"{when} closes {_names(supply, np.concatenate(far))}, whose local traffic all takes a detour "
            f"that is up to {max(added):.1f} hours longer. Few local trips would, so the loss is "
            "overstated. Add the road that it would take, or give it as a user class."
        )
    if quicker:
        text = (
            f"{when} closes {_names(supply, np.concatenate(quicker))}, whose local traffic gains by a detour "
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
            f"Project {name} sets the local traffic of {_names(supply, np.flatnonzero(changed))}. What it "
            "adds or removes changes others' delays, but its own gain or loss is not counted."
        )

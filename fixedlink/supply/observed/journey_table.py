"""Read a table of timed journeys, each along listed links or between two nodes, zones or positions."""

import re
from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pandas as pd

from fixedlink.errors import Faults, InputError, Log
from fixedlink.exchange import BoolArray
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import Table, id_keys
from fixedlink.gis.earth import position
from fixedlink.gis.features import as_points, points_of
from fixedlink.gis.lines import Hits
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.users import Vehicle
from fixedlink.supply.lines import layer_numbers
from fixedlink.supply.observed.columns import optional_positions, texts
from fixedlink.supply.observed.journeys import Course, Journey, JourneyEnd, Journeys
from fixedlink.supply.observed.matching import line_links
from fixedlink.supply.observed.snapping import open_lines, snap
from fixedlink.supply.spots import mark
from fixedlink.supply.states import QuickestPaths
from fixedlink.supply.supply import BaseSupply

_AXES = (("lon", "lat"), ("x", "y"))
_REMEDY = (
    "Give link_ids, or both ends: from_node and to_node, from_zone and to_zone, or from_lon, from_lat, "
    "to_lon and to_lat."
)


def read_journeys(study: NetworkStudy, table: Table, supply: BaseSupply, log: Log) -> Journeys:
    table.require("name", "minutes")
    minutes, periods = table.numbers("minutes"), list(study.network.periods) or ["all"]
    table.refuse(minutes == 0, "minutes", "Write the time that the journey took, above 0.")
    period, vehicles = optional_positions(table, "period", periods, "day"), _vehicles(study)
    like_a_car = min(study.vehicles, key=lambda n: (abs(vehicles[n].pce - 1), vehicles[n].load, n))
    place = optional_positions(table, "vehicle", list(vehicles), like_a_car)
    vehicle = np.array([*vehicles, like_a_car], object)[place]
    reader, journeys, faults = _Reader(study, supply, log), [], Faults()
    for row, number in enumerate(table.cells.index):
        with faults.gather():
            journey = Journey(f"{table.name}, row {number}", vehicles[vehicle[row]], int(period[row]))
            journeys.append(reader.placed(journey, table.only(np.arange(minutes.size) == row)))
    faults.raise_any()
    if reader.moved_m:
        log.repair(
            f"{table.name}: {len(reader.moved_m):,} ends of journeys were moved onto the nearest line, by at "
            f"most {max(reader.moved_m):.0f} m."
        )
    names = {
        "name": table.ids("name"),
        "period": np.array([*periods, ""], object)[period],
        "vehicle": vehicle,
    }
    error = study.observed.journey_time_error
    read = Journeys(minutes, error, pd.DataFrame(names), supply.graph, tuple(journeys))
    read.require_paths(supply.base, len(periods))
    return read


def _vehicles(study: NetworkStudy) -> dict[str, Vehicle]:
    """Return them with what bears on their time, and on which is most like a car."""
    return {
        name: Vehicle(
            index,
            tuple(layer_numbers(study, keys.layers)),
            keys.load,
            keys.pce,
            max_speed_kph=keys.max_speed_kph or np.inf,
        )
        for index, (name, keys) in enumerate(study.vehicles.items())
    }


class _Reader:
    """Its methods take a table of one row."""

    def __init__(self, study: NetworkStudy, supply: BaseSupply, log: Log) -> None:
        self._keys, self._supply, self._log = study.observed, supply, log
        self._links, self._node_keys = line_links(supply, supply.base.open), id_keys(supply.layout.node_ids)
        self.moved_m: list[float] = []

    def placed(self, journey: Journey, row: Table) -> Journey:
        base, vehicle = self._supply.base, journey.vehicle
        usable = base.open & ~base.banned[vehicle.index] & np.isin(self._supply.graph.layer, vehicle.layers)
        if listed := texts(row, "link_ids")[0]:
            return replace(journey, course=self._course(row, listed, usable))
        starts, ends = (self._ends(journey, row, end, usable) for end in ("from", "to"))
        if {end.node for end in starts if end.link < 0} & {end.node for end in ends if end.link < 0}:
            raise InputError(f"{journey.where}: ends where it starts. Correct an end, or give its link_ids.")
        return replace(journey, starts=starts, ends=ends)

    def _course(self, row: Table, listed: str, usable: BoolArray) -> Course:
        """Return the longest way over these lines in this order. A single line is driven as it is drawn."""
        ids = [name.strip() for name in re.split(r"[;|,]" if re.search(r"[;|,]", listed) else r"\s+", listed)]
        ids, graph = list(filter(None, ids)), self._supply.graph
        keys = list(map(id_key, ids))
        links = self._links[self._links["key"].isin(keys) & usable[self._links["link"]]]
        for name, key in zip(ids, keys, strict=True):
            remedy = f"No link {name!r} is open to its vehicle in the base year. Correct it."
            row.refuse([key not in set(links["key"])], "link_ids", remedy)
        roads = usable & ~self._supply.links["kind"].isin(["line", "connector"]).to_numpy()
        roads[links["link"]] = True
        search, key_of = QuickestPaths(graph, roads, graph.length_km + 1e-9), links.set_index("link")["key"]
        ends = [self._end_nodes(links[links["key"] == key]) for key in keys[:1] + keys[-1:]]
        ways = [
            way
            for start, end in (product(*ends) if keys else ())
            if start != end and (way := search.path(start, end)) is not None
            if [key for key, _ in groupby(key_of.reindex(way).dropna())] == keys
        ]
        remedy = "These links do not lead on from one another. List every link, in the order of travel."
        row.refuse([not ways], "link_ids", remedy)
        way = max(ways, key=lambda way: round(graph.length_km[way].sum(), 6))
        return Course(way, np.ones(way.size))

    def _end_nodes(self, links: pd.DataFrame) -> list[int]:
        """Return the nodes at which lines start as they are drawn, and then those at which they end."""
        graph, pieces = self._supply.graph, links.sort_values("edge").groupby("line")
        nodes = []
        for piece, at_head in ((pieces.head(1), False), (pieces.tail(1), True)):
            link = piece["link"].to_numpy()
            nodes += np.where(piece["backward"] != at_head, graph.head[link], graph.tail[link]).tolist()
        return list(dict.fromkeys(nodes))

    def _ends(self, journey: Journey, row: Table, end: str, usable: BoolArray) -> tuple[JourneyEnd, ...]:
        if name := texts(row, f"{end}_node")[0]:
            nodes = np.flatnonzero(self._node_keys == id_key(name))
            row.refuse([not nodes.size], f"{end}_node", "The network has no node of that id. Correct it.")
            return tuple(map(JourneyEnd, nodes.tolist()))
        if texts(row, f"{end}_zone")[0]:
            zones = list(self._supply.zones["zone"])
            return (JourneyEnd(int(row.positions(f"{end}_zone", zones, "the zones")[0])),)
        for axes in _AXES:
            if texts(row, f"{end}_{axes[0]}")[0]:
                cells = {axis: row.numbers(f"{end}_{axis}", negative=True) for axis in axes}
                return self._spots(
                    journey, Table(row.name, pd.DataFrame(cells, row.cells.index)), end, usable
                )
        raise InputError(f"{journey.where}: does not say where the journey runs. {_REMEDY}")

    def _spots(self, journey: Journey, row: Table, end: str, usable: BoolArray) -> tuple[JourneyEnd, ...]:
        layout, graph, reach_m = self._supply.layout, self._supply.graph, self._keys.reach_m
        if "geometry" not in self._supply.links:
            raise InputError(
                f"{journey.where}: the network has no coordinates. Give nodes, zones or link_ids."
            )
        assert self._keys.journey_times
        point = points_of(as_points(row, self._keys.journey_times))
        snapped = snap(layout.lines, point, open_lines(layout, usable), np.array([np.nan]), reach_m)
        hits = Hits.chain([snapped.nearest, snapped.opposite])
        if not (hits := hits[hits.found]).point.size:
            raise InputError(
                f"{journey.where}: no line that is open to its vehicle is within {reach_m:g} m of "
                f"{position(point[0])}. Correct that end, or raise observed.reach_m."
            )
        self.moved_m.append(metres := float(hits.distance_m[0]))
        told = f"{journey.where}, {metres:.0f} m from {layout.lines.name(hits.sites.line[0])}"
        mark(self._log, "end of a journey moved onto a line", point, [told], repaired=True)
        pieces, spots = layout.pieces, []
        for edge, along_m in zip(pieces.holding(hits.sites), hits.sites.along_m, strict=True):
            drawn = np.clip((along_m - pieces.start.along_m[edge]) / max(pieces.length_m[edge], 1e-9), 0, 1)
            for link in np.flatnonzero(usable & (layout.edge == edge)).tolist():
                done = float(1 - drawn if layout.backward[link] else drawn)
                node, part = (graph.head, 1 - done) if end == "from" else (graph.tail, done)
                spots.append(JourneyEnd(int(node[link]), link, part))
                if part == 1:  # it is at the link's other node, and need not use the link at all
                    spots.append(JourneyEnd(int((graph.tail if end == "from" else graph.head)[link])))
        return tuple(spots)

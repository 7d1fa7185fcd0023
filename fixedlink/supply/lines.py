"""The network's lines and their nodes: those of the layers, planned or not, then any that works add."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import chain
from operator import add
from typing import Self

import numpy as np
import pandas as pd

from fixedlink.errors import Faults, Log
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.tables import Table, absent_values, match_ids, select
from fixedlink.gis.density import LineDensity
from fixedlink.gis.earth import distance_m
from fixedlink.gis.lines import Chords, LineIndex, Lines, Sites
from fixedlink.gis.topology import Pieces, SnappedJunctions, cut, end_nodes
from fixedlink.keys.geography import Add, LinkType
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.reading import Geography
from fixedlink.supply.source import LineSource, one_spelling, schemes_of, source_of


@dataclass(frozen=True)
class Nodes:
    """Arrays by node, as the lines' ends number them."""

    id: np.ndarray
    """An empty text for a node that only geometry makes."""
    group: IntArray
    """Layers of one group share their nodes, and so their ids."""
    barred: BoolArray
    """Whether the network's file forbids routes to pass through."""

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, object), np.empty(0, np.int64), np.empty(0, bool))

    def find(self, ids: Sequence[str] | np.ndarray, group: int) -> IntArray:
        """Return the node with each id, or -1."""
        named = np.flatnonzero((self.id != "") & (self.group == group))
        if not len(named):
            return np.full(len(ids), -1)
        return np.append(named, -1)[match_ids(ids, list(self.id[named]))]


def name_nodes(
    before: Nodes, spots: IntArray, ids: np.ndarray, group: IntArray, barred: BoolArray
) -> tuple[Nodes, IntArray]:
    """Return the nodes after some more lines, and those at the ends of these lines.

    `spots`, `ids` and `barred` have axes (line, end). Ends with one id are one node, wherever they lie. An
    end without an id meets the others at its spot and, if those have several ids, the first of them.
    """
    node, ids, group = spots.ravel() + len(before.id), ids.ravel(), np.repeat(group, 2)
    named = ids != ""
    count = node.max() + 1
    for node_group in np.unique(group[named]):
        in_group = np.flatnonzero(named & (group == node_group))
        code, distinct = pd.factorize(ids[in_group], sort=True)
        old = before.find(distinct, node_group)
        number = np.where(old >= 0, old, count + np.arange(len(distinct)))
        count += len(distinct)
        at_spot = np.full(count, count)
        np.minimum.at(at_spot, node[in_group], number[code])
        node = np.where(~named & (at_spot[node] < count), at_spot[node], node)
        node[in_group] = number[code]
    more = max(node.max() + 1 - len(before.id), 0)
    after = Nodes(
        np.r_[before.id, np.full(more, "", object)],
        np.pad(before.group, (0, more)),
        np.pad(before.barred, (0, more)),
    )
    after.id[node[named]], after.group[node] = ids[named], group
    after.barred[node[barred.ravel()]] = True
    return after, node.reshape(-1, 2)


IN_LAYER, BY_BASELINE, BY_PROJECT = range(3)
"""Where a line comes from. Later lines snap to earlier ones."""
_SAME_COURSE_M = 1.0


@dataclass(frozen=True)
class NetworkLines:
    """Arrays have one element for each line, source after source."""

    sources: tuple[LineSource, ...]
    finder: LineIndex
    layer: IntArray
    link_type: IntArray
    scheme: np.ndarray
    age: IntArray
    base: BoolArray
    """Whether the line exists before any works, even those of the base year."""
    ends: IntArray
    """The nodes at each line's start and end, before any is snapped."""
    junctions: SnappedJunctions
    nodes: Nodes
    types: dict[str, LinkType]
    """What `link_type` counts through."""
    density: LineDensity | None = None
    """Of people along the layers' lines, once the zones are made, if they have weights and coordinates."""

    @cached_property
    def rank(self) -> IntArray:
        """As `age`, but a planned line is newer than the base year's."""
        return np.where(self.base, 0, self.age + 1)

    @cached_property
    def source(self) -> IntArray:
        """Each line's place among the `sources`."""
        return np.repeat(np.arange(len(self.sources)), [len(source.lines) for source in self.sources])

    @cached_property
    def ways(self) -> BoolArray:
        return np.concatenate([source.ways for source in self.sources], axis=1)

    @cached_property
    def one_way(self) -> BoolArray:
        return np.asarray(self.ways[0] != self.ways[1])

    @cached_property
    def travelled_ends(self) -> IntArray:
        """As `ends`, but in the order in which a one-way line is driven."""
        return np.where(self.ways[0, :, None], self.ends, self.ends[:, ::-1])

    @cached_property
    def reverse_row(self) -> IntArray:
        """The line that lies on each one-way line and runs the other way, or -1."""
        line, reverse = np.flatnonzero(self.one_way), np.full(len(self), -1)
        rows = pd.DataFrame(self.travelled_ends[line], columns=["tail", "head"]).assign(
            line=line, layer=self.layer[line], rank=self.rank[line], scheme=self.scheme[line]
        )
        alike = ["layer", "rank", "scheme"]
        pairs = rows.merge(rows, left_on=["tail", "head", *alike], right_on=["head", "tail", *alike])
        forward, backward = pairs["line_x"].to_numpy(), pairs["line_y"].to_numpy()
        same = forward != backward
        for share in (0.25, 0.5, 0.75):
            sites = Sites(forward, share * self.shapes.length_m[forward])
            spots = self.shapes.locate(sites), self.shapes.locate(self._mirrored(sites, backward))
            same &= distance_m(*spots) <= _SAME_COURSE_M
        reverse[forward[same]] = backward[same]
        return reverse

    def _mirrored(self, sites: Sites, onto: IntArray) -> Sites:
        """Return the same spots on one-way lines that run the other way."""
        share = sites.along_m / np.maximum(self.shapes.length_m[sites.line], 1e-9)
        drawn_back = self.ways[0, sites.line] == self.ways[0, onto]
        return Sites(onto, np.where(drawn_back, 1 - share, share) * self.shapes.length_m[onto])

    @property
    def named(self) -> bool:
        """Whether any nodes have ids."""
        return any(source.named for source in self.sources)

    def of_type(self, key: str) -> np.ndarray:
        """Give each line a key of its link type."""
        return np.array([getattr(keys, key) for keys in self.types.values()])[self.link_type]

    def of_source(self, name: str) -> np.ndarray:
        """Give each line an attribute of its source."""
        parts = [np.broadcast_to(getattr(source, name), len(source.lines)) for source in self.sources]
        return np.concatenate(parts)

    def tables(self, among: BoolArray) -> list[Table]:
        return [self.sources[number].table for number in np.unique(self.source[among])]

    def junctions_of(self, among: BoolArray) -> SnappedJunctions:
        return self.junctions[among[self.junctions.new.line]]

    def column(self, key: str) -> Array:
        """Return what the files' columns say, with axes (way, line), and NaN where they say nothing."""
        parts = [source.values.get(key, np.full(source.ways.shape, np.nan)) for source in self.sources]
        return np.concatenate(parts, axis=1)

    @cached_property
    def way(self) -> IntArray:
        """A label for each line, the same for those that were cut from one way of an extract."""
        labels, first = np.arange(len(self)), 0
        for source in self.sources:
            if "way" in source.values:
                labels[first : first + len(source.lines)] = first + pd.factorize(source.values["way"][0])[0]
            first += len(source.lines)
        return labels

    @cached_property
    def share_of_way(self) -> Array:
        """A charge, time or wait is for a whole way, however many junctions cut it."""
        length_m = self.shapes.length_m
        whole_m = np.bincount(self.way, length_m)[self.way]
        return np.asarray(np.divide(length_m, whole_m, out=np.ones(len(self)), where=whole_m > 0))

    @cached_property
    def length_km(self) -> Array:
        """With axes (way, line)."""
        given = self.column("length_km")
        return np.where(np.isnan(given), self.shapes.length_m / 1000, given)

    def roads_at_nodes(self, among: BoolArray) -> IntArray:
        """Count the lines that end at each node. Two one-way lines there and back are one road."""
        count, ends = len(self.nodes.id), self.travelled_ends
        one_way = among & self.one_way
        back = one_way & np.isin(ends @ [1, count], ends[one_way] @ [count, 1]) & (ends[:, 0] > ends[:, 1])
        return np.bincount(self.ends[among & ~back].ravel(), minlength=count)

    def node_at(self, ends: Sites) -> IntArray:
        return self.ends[ends.line, (ends.along_m > 0).astype(np.int64)]

    @property
    def shapes(self) -> Lines:
        return self.finder.lines

    def __len__(self) -> int:
        return len(self.layer)

    def in_layers(self, layers: Iterable[int]) -> BoolArray:
        return np.isin(self.layer, list(layers))

    def cut(self, sites: Sites) -> Pieces:
        """Cut the lines at sites and junctions. A road stored as a row each way is cut as one line."""
        every = sites + self.junctions.new + self.junctions.onto
        every = every[self.shapes.is_inner(every) & (self.reverse_row[every.line] >= 0)]
        both_ways = SnappedJunctions(every, self._mirrored(every, self.reverse_row[every.line]))
        return cut(self.shapes, self.ends, sites, both_ways + self.junctions, self.rank)

    def name(self, line: int) -> str:
        """Say which line this is, for a message."""
        return self.names(np.array([line]))[0]

    def names(self, numbers: IntArray) -> list[str]:
        names, first = np.empty(len(numbers), object), 0
        for source in self.sources:
            in_source = (numbers >= first) & (numbers < first + len(source.lines))
            place, file = numbers[in_source] - first, source.table.name
            pairs = zip(source.table.cells.index[place].tolist(), source.link_id[place].tolist(), strict=True)
            names[in_source] = [f"{file}, row {row} (link {link})" for row, link in pairs]
            first += len(source.lines)
        return list(names)


def layer_numbers(study: NetworkStudy, names: Iterable[str]) -> list[int]:
    return [list(study.network.layers).index(name) for name in names]


def node_groups(study: NetworkStudy) -> IntArray:
    """Return a number for each layer, the same for layers that share nodes."""
    layers = study.network.layers.values()
    return np.array([n if layer.joins or layer.terminals else 0 for n, layer in enumerate(layers, 1)])


def layers_travelled_with(study: NetworkStudy, name: str) -> set[int]:
    """Return this layer, and those that share a vehicle with it."""
    shared = [vehicle.layers for vehicle in study.vehicles.values() if name in vehicle.layers]
    return set(layer_numbers(study, chain([name], *shared)))


def layers_met(study: NetworkStudy, name: str) -> list[int]:
    """Return the layers that share both nodes and a vehicle with this one."""
    group, (number,) = node_groups(study), layer_numbers(study, [name])
    return [layer for layer in layers_travelled_with(study, name) if group[layer] == group[number]]


def layer_lines(study: NetworkStudy, geography: Geography, log: Log) -> NetworkLines:
    faults, sources = Faults(), []
    for name, layer in study.network.layers.items():
        with faults.gather():
            file, key = geography.layer_files[name], f"network.layers.{name}.where"
            table, keys = replace(file.table, cells=geography.layers[name]), file.keys
            if layer.where:
                kept = select([table], layer.where, key)
                for text in absent_values([table], layer.where, key):
                    log.warn(text)
                if not kept.all():
                    log.note(f"{key} leaves out {(~kept).sum():,} of the {len(kept):,} rows of {table.name}.")
                table = replace(table, cells=table.cells[kept])
            named = (keys.id, keys.type, keys.planned, keys.direction, keys.from_node, keys.to_node)
            levels = (keys.level, keys.bridge, keys.tunnel)
            columns = (*named, keys.name, *levels, *chain(*keys.columns.pairs.values()))
            table.require(*dict.fromkeys(column for column in columns if isinstance(column, str)))
            source = source_of(study, geography.link_types, replace(file, table=table), name, None, log)
            sources.append(replace(source, scheme=schemes_of(source.table, keys, name)))
    faults.raise_any()
    return _join_sources(study, geography.link_types, sources, None, IN_LAYER)


def with_added(
    study: NetworkStudy, geography: Geography, lines: NetworkLines, adds: Sequence[Add], age: int, log: Log
) -> NetworkLines:
    """Return the lines with one more source for each of `adds`, which is not yet joined to the rest."""
    faults, sources = Faults(), []
    for addition in adds:
        with faults.gather():
            file = geography.added[addition.layer, addition.file]
            source = source_of(study, geography.link_types, file, addition.layer, addition.type, log)
            # Row numbers would collide.
            if file.keys.id is None or not source.table.has(file.keys.id) or file.keys.format == "tntp":
                names = [f"{addition.file.stem}:{row}" for row in source.link_id]
                source = replace(source, link_id=np.array(names, object))
            sources.append(source)
    faults.raise_any()
    return _join_sources(study, geography.link_types, sources, lines, age)


def _join_sources(
    study: NetworkStudy,
    types: dict[str, LinkType],
    sources: list[LineSource],
    before: NetworkLines | None,
    age: int,
) -> NetworkLines:
    shapes = reduce(add, [source.lines for source in sources])
    layer = np.concatenate([np.full(len(source.lines), source.layer) for source in sources])
    scheme = one_spelling(np.concatenate([source.scheme for source in sources]))
    group = node_groups(study)[layer]
    nodes, ends = name_nodes(
        before.nodes if before else Nodes.none(),
        end_nodes(shapes, group),
        np.concatenate([source.node_ids for source in sources]),
        group,
        np.concatenate([source.barred for source in sources]),
    )
    base = (scheme == "") & (age == IN_LAYER)
    by_line = {"layer": layer, "scheme": scheme, "age": np.full(len(shapes), age), "base": base, "ends": ends}
    by_line["link_type"] = np.concatenate([source.link_type for source in sources])
    if before is None:
        batches = tuple(Chords(shapes, np.flatnonzero(part)) for part in (base, ~base) if part.any())
        finder, junctions = LineIndex(shapes, shapes.tie_break(), batches), SnappedJunctions.none()
    else:
        every = before.shapes + shapes
        batches = (*before.finder.batches, Chords(every, np.arange(len(before), len(every))))
        finder = LineIndex(every, np.r_[before.finder.tie_break, shapes.tie_break()], batches)
        sources, junctions = [*before.sources, *sources], before.junctions
        by_line = {name: np.r_[getattr(before, name), values] for name, values in by_line.items()}
    density = before.density if before else None
    return NetworkLines(
        tuple(sources), finder, junctions=junctions, nodes=nodes, types=types, density=density, **by_line
    )

"""Read OpenStreetMap's own files, `.osm.pbf` and `.osm`, with the node ids that GDAL's driver loses."""

import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.osm_rules import FERRY_ROUTES, Tags, blocks, unapplied_at_barrier
from fixedlink.formats.tables import Table
from fixedlink.formats.text import require_file
from fixedlink.gis.earth import LONLAT

_SUFFIXES = (".pbf", ".osm", ".osm.bz2", ".osm.gz")
PLACE_LAYERS = {"places": ("city", "town", "village"), "towns": ("city", "town")}
_USUAL_POPULATION = {"city": 100_000, "town": 10_000, "village": 500}
_BATCH_BYTES = 2**24
_BATCH_LINES = 2**18
_APART = bytes.maketrans(b"Nnxy,", b"     ")


def is_extract(path: Path) -> bool:
    return path.name.lower().endswith(_SUFFIXES)


def tag_columns(codes: IntArray, tags: Sequence[Tags]) -> dict[str, pd.Categorical]:
    """Return a column for each key, given each row's place among the distinct sets of tags."""
    keys = sorted({key for way_tags in tags for key in way_tags})
    return {key: pd.Categorical([way_tags.get(key) for way_tags in tags]).take(codes) for key in keys}


@dataclass(frozen=True)
class Extract:
    """The ways that have a `highway` or are ferries."""

    table: Table
    """A row for each, counted from 1, without shapes."""
    way: IntArray
    """By vertex, as are the next two: its way's row."""
    node: IntArray
    xy: Array
    """NaN for a node that the file lacks."""
    barriers: IntArray
    """The nodes that cars cannot pass."""
    unapplied: dict[int, str]
    """What other barriers do, by node."""

    def between_junctions(self, table: Table, log: Log) -> Table:
        """Cut some rows at the nodes that they share, and give them shapes, `from_node` and `to_node`."""
        place = np.full(len(self.table.cells) + 1, -1, np.int32)
        place[table.cells.index] = np.arange(len(table.cells))
        row = place[self.way]
        joined = (row[1:] == row[:-1]) & (row[1:] >= 0)
        placed = ~np.isnan(self.xy[:, 0])
        if (clipped := joined & ~(placed[1:] & placed[:-1])).any():
            ids = table.cells["osm_id"].to_numpy()[np.unique(row[1:][clipped])]
            log.repair(
                f"{table.name}: {len(ids):,} ways have nodes that it lacks, and are cut short there: "
                f"{listing(ids)}."
            )
        start = np.flatnonzero(joined & ~clipped & (self.node[1:] != self.node[:-1]))
        if not len(start):
            raise InputError(f"{table.name}: lacks the nodes of its roads. Export it again with them.")
        opens = self._opens_a_line(start, row)
        line = np.cumsum(opens, dtype=np.int32) - 1
        at_barrier = self._at_barrier(start, table.name, log)
        if len(shut := np.unique(line[at_barrier[start] | at_barrier[start + 1]])):
            ids = table.cells["osm_id"].to_numpy()[row[start[opens][shut]]]
            log.repair(
                f"{table.name}: left out {len(shut):,} stretches between junctions on which a barrier stops "
                f"cars: ways {listing(dict.fromkeys(ids))}."
            )
            passable = ~np.isin(line, shut)
            start, opens = start[passable], opens[passable]
            if not len(start):
                raise InputError(f"{table.name}: cars can use none of its lines. Give a layer of roads.")
        first = np.flatnonzero(opens)
        bounds = np.r_[first, len(start)]
        cells = table.cells.iloc[row[start[first]]].assign(
            from_node=self.node[start[first]], to_node=self.node[start[bounds[1:] - 1] + 1]
        )
        cells.index = pd.RangeIndex(1, len(cells) + 1)
        return replace(table, cells=gpd.GeoDataFrame(cells, geometry=self._shapes(start, bounds), crs=LONLAT))

    def _at_barrier(self, start: IntArray, name: str, log: Log) -> BoolArray:
        """Mark the vertices that cars cannot pass. A gate at which a road ends is in nobody's way."""
        tail, head = self.node[start], self.node[start + 1]
        known = np.r_[self.barriers, np.array([*self.unapplied], np.int64)]
        met = np.r_[tail[np.isin(tail, known)], head[np.isin(head, known)]]
        nodes, segments = np.unique(met, return_counts=True)
        passed = nodes[segments > 1]
        named = [f"{node} ({self.unapplied[node]})" for node in passed.tolist() if node in self.unapplied]
        if named:
            log.warn(
                f"{name}: the rules of {len(named):,} barriers that cars may pass are not applied: nodes "
                f"{listing(named)}. If they matter, give their ways those tags."
            )
        return np.isin(self.node, np.intersect1d(passed, self.barriers))

    def _opens_a_line(self, start: IntArray, row: IntArray) -> BoolArray:
        """Mark the segments, given by their first vertices, that begin at a junction or a way's end."""
        tail, head = self.node[start], self.node[start + 1]
        opens = np.r_[True, (row[start[1:]] != row[start[:-1]]) | (tail[1:] != head[:-1])]
        visits = np.r_[tail, head[np.r_[opens[1:], True]]]
        visits.sort()
        return np.asarray(opens | pd.Series(tail).isin(visits[1:][visits[1:] == visits[:-1]]).to_numpy())

    def _shapes(self, start: IntArray, bounds: IntArray) -> np.ndarray:
        shapes = []
        for batch in range(0, len(bounds) - 1, _BATCH_LINES):
            edges = bounds[batch : batch + _BATCH_LINES + 1]
            vertices = np.insert(start[edges[0] : edges[-1]] + 1, edges[:-1] - edges[0], start[edges[:-1]])
            line = np.repeat(np.arange(len(edges) - 1), np.diff(edges) + 1)
            shapes.append(shapely.linestrings(self.xy[vertices], indices=line))
        return np.concatenate(shapes)


def read_extract(path: Path, wanted: Callable[[str], bool]) -> Extract:
    """Keep the tags whose keys are `wanted`, and each way's `name` and `ref`."""
    is_wanted = cache(lambda key: wanted(_unescape(key)))
    labels: dict[bytes, list[bytes]] = {b"name": [], b"ref": []}
    sets: dict[tuple[bytes, ...], int] = {}
    routes = {f"route={route}".encode() for route in FERRY_ROUTES}
    ids, codes, counts, barriers, nodes, points = [], [], [], [], [], []
    unapplied = {}
    with _as_text(path) as batches:
        for lines in batches:
            refs = []
            for line in lines:
                name, tags, *rest = line.split()
                pairs = tags[1:].split(b",")
                if name.startswith(b"n"):
                    if blocks(of_node := _tags_of(pairs)):
                        barriers.append(int(name[1:]))
                    elif len(of_node) > 1 and (rule := unapplied_at_barrier(of_node)):
                        unapplied[int(name[1:])] = rule
                    continue
                by_key = {pair.partition(b"=")[0]: pair for pair in pairs}
                if rest[0] == b"N" or (b"highway" not in by_key and by_key.get(b"route") not in routes):
                    continue
                for key, column in labels.items():
                    column.append(by_key.pop(key, b""))
                kept = tuple(pair for key, pair in by_key.items() if is_wanted(key))
                codes.append(sets.setdefault(kept, len(sets)))
                ids.append(int(name[1:]))
                counts.append(rest[0].count(b"n"))
                refs.append(rest[0])
            if refs:
                # A node without a place is written n12xy.
                text = b" ".join(refs).replace(b"xy", b" ? ?").translate(_APART).replace(b"?", b"nan")
                numbers = np.fromstring(text, sep=" ").reshape(-1, 3)
                nodes.append(numbers[:, 0].astype(np.int64))
                points.append(numbers[:, 1:].copy())
    if not ids:
        raise InputError(f"{path.name}: holds no roads. Give an extract with ways that are tagged highway.")
    columns: dict[str, Any] = {"osm_id": np.array(ids), "highway": None}
    for key, column in labels.items():
        code, distinct = pd.factorize(np.array(column, object))
        texts = [_unescape(pair.partition(b"=")[2]) or None for pair in distinct]
        columns[key.decode()] = pd.Categorical(texts).take(code)
    columns |= tag_columns(np.array(codes), [_tags_of(pairs) for pairs in sets])
    cells = pd.DataFrame(columns, pd.RangeIndex(1, len(ids) + 1))
    node, xy = np.concatenate(nodes), np.concatenate(points)
    _find_lost_nodes(path, node, xy)
    way = np.repeat(np.arange(1, len(ids) + 1, dtype=np.int32), counts)
    return Extract(Table(path.name, cells), way, node, xy, np.array(barriers, np.int64), unapplied)


def read_settlements(path: Path, layer: str, log: Log) -> gpd.GeoDataFrame:
    """Return the named places of one of the `PLACE_LAYERS`, each with a `zone` id and a `population`."""
    import osmium

    rows, kinds = [], [("place", kind) for kind in PLACE_LAYERS[layer]]
    with _reading(path) as file:
        for node in osmium.FileProcessor(file, osmium.osm.NODE).with_filter(osmium.filter.TagFilter(*kinds)):
            assert isinstance(node, osmium.osm.Node)
            digits = re.sub(r"[\s,.'](?=\d{3}(\D|$))", "", node.tags.get("population") or "")
            people = float(digits) if digits.isdecimal() else np.nan
            if node.location.valid():
                name = node.tags.get("name") or str(node.id)
                rows.append((node.id, name, node.tags["place"], people, shapely.Point(node.lon, node.lat)))
    if not rows:
        raise InputError(
            f"{path.name}: has no node whose place is {listing(PLACE_LAYERS[layer])}. Give zones."
        )
    frame = gpd.GeoDataFrame(rows, columns=["osm_id", "name", "place", "population", "geometry"], crs=LONLAT)
    if (unknown := frame["population"].isna()).any():
        usual = listing(f"{people:,} for a {kind}" for kind, people in _USUAL_POPULATION.items())
        log.warn(
            f"{path.name}: {unknown.sum():,} of {len(frame):,} places state no population, and are given "
            f"{usual}: {listing(frame['name'][unknown])}. For an appraisal, give zones of your own."
        )
    frame["population"] = frame["population"].fillna(frame["place"].map(_USUAL_POPULATION))
    twice = frame["name"].str.casefold().duplicated(keep=False)
    frame.insert(0, "zone", frame["name"].mask(twice, frame["name"] + " " + frame["osm_id"].astype(str)))
    return frame


@contextmanager
def _reading(path: Path) -> Iterator[Any]:
    import osmium

    kind = next(suffix for suffix in _SUFFIXES if path.name.lower().endswith(suffix))[1:]
    try:
        # An absolute path, since osmium would fetch a name that looks like a web address.
        yield osmium.io.File(str(require_file(path).resolve()), kind)
    except (RuntimeError, OSError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{path.name}: cannot be read ({error}). Download it again, and see that the folder for "
            "temporary files has room."
        ) from None


@contextmanager
def _as_text(path: Path) -> Iterator[Iterable[list[bytes]]]:
    """Yield barriers and ways as lines of osmium's OPL, far quicker than an object for each node."""
    import osmium

    with _reading(path) as file, tempfile.TemporaryDirectory() as folder:
        text = Path(folder, "ways.opl")
        locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        locations.ignore_errors()
        barriers, roads = osmium.filter.KeyFilter("barrier"), osmium.filter.KeyFilter("highway", "route")
        barriers.enable_for(osmium.osm.NODE)
        roads.enable_for(osmium.osm.WAY)
        opl = osmium.io.File(str(text), "opl,add_metadata=false,locations_on_ways=true")
        entities = osmium.osm.NODE | osmium.osm.WAY
        with osmium.io.Reader(file, entities) as reader, osmium.SimpleWriter(opl) as out:
            osmium.apply(reader, locations, barriers, roads, out)
        del locations
        with text.open("rb") as lines:
            yield iter(lambda: lines.readlines(_BATCH_BYTES), [])


def _find_lost_nodes(path: Path, node: IntArray, xy: Array) -> None:
    """osmium's index misses nodes that follow their ways, and the negative ids that editors give new ones."""
    import osmium

    lost = np.flatnonzero(np.isnan(xy[:, 0]))
    if not len(lost):
        return
    ids, place_of = set(node[lost].tolist()), {}
    with _reading(path) as file:
        nodes = osmium.FileProcessor(file, osmium.osm.NODE)
        for osm_node in nodes.with_filter(osmium.filter.IdFilter(ids)) if min(ids) > 0 else nodes:
            if isinstance(osm_node, osmium.osm.Node) and osm_node.id in ids and osm_node.location.valid():
                place_of[osm_node.id] = osm_node.lon, osm_node.lat
    xy[lost] = [place_of.get(node_id, (np.nan, np.nan)) for node_id in node[lost].tolist()]


def _unescape(text: bytes) -> str:
    return re.sub(r"%([0-9a-f]+)%", lambda match: chr(int(match[1], 16)), text.decode(errors="replace"))


def _tags_of(pairs: Iterable[bytes]) -> dict[str, str]:
    return {_unescape(key): _unescape(value) for key, _, value in (pair.partition(b"=") for pair in pairs)}

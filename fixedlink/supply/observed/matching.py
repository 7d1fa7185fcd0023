"""Match each row of a table of counts to directed links: by its link id, its two nodes or its position."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.tables import Table, column_ids, id_keys, match_ids
from fixedlink.gis.earth import position
from fixedlink.gis.features import as_points, has_points, points_of
from fixedlink.gis.lines import Hits, Sites
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.observed.columns import optional_positions, texts
from fixedlink.supply.observed.snapping import ALONG_DEGREES, open_lines, runs_along, snap
from fixedlink.supply.spots import mark
from fixedlink.supply.supply import BaseSupply

DIRECTIONS = ("forward", "reverse")
_ID_COLUMNS = ("link_id", "linkid", "id", "road_id")


def line_links(supply: BaseSupply, is_open: BoolArray) -> pd.DataFrame:
    """Return the open links that are pieces of lines. `key` is what a link id is matched by."""
    layout = supply.layout
    link = np.flatnonzero((layout.line >= 0) & is_open)
    ids = column_ids(Table("", supply.links[["link_id"]].iloc[link].astype(object)), "link_id")
    columns: dict[str, np.ndarray] = {"line": layout.line, "edge": layout.edge, "backward": layout.backward}
    columns |= {"layer": supply.graph.layer, "length_km": supply.graph.length_km}
    return pd.DataFrame({"link": link, "key": id_keys(ids)} | {k: v[link] for k, v in columns.items()})


class CountMatcher:
    """Matches one table to the links that are open in one state."""

    def __init__(
        self, study: NetworkStudy, supply: BaseSupply, is_open: BoolArray, when: str, key: str, log: Log
    ) -> None:
        """For messages, `when` names the state and `key` the table of the study that names the file."""
        self._study, self._supply, self._lines = study, supply, supply.layout.lines
        self._links, self._open = line_links(supply, is_open), open_lines(supply.layout, is_open)
        self._when, self._key, self._log = when, key, log

    def match(self, table: Table, path: Path, reach_m: float) -> pd.DataFrame:
        """Return each `row`'s `link`s, with their `line` and their `share` in the count.

        A row that is placed by its position also has how far it was moved, `snap_m`, and to where, `along_m`.
        """
        by_id = texts(table, "link_id") != ""
        by_nodes = ~by_id & ((texts(table, "from_node") != "") | (texts(table, "to_node") != ""))
        by_point = ~by_id & ~by_nodes
        if by_point.any() and not _has_positions(table, path):
            remedy = "Give each count a link_id, or from_node and to_node, or lon and lat."
            for column in filter(table.has, ("link_id", "from_node")):
                table.refuse(by_point, column, remedy)
            raise InputError(f"{table.name}: no column 'link_id' among {listing(table.names)}. {remedy}")
        rows = pd.DataFrame(
            {
                "row": np.arange(len(table.cells)),
                "wanted": optional_positions(table, "layer", list(self._study.network.layers), "any"),
                "direction": optional_positions(table, "direction", DIRECTIONS, "both"),
                "bearing": self._bearings(table),
            }
        )
        parts, faults = [], Faults()
        for chosen, method in ((by_id, self._by_id), (by_nodes, self._by_nodes)):
            if chosen.any():
                with faults.gather():
                    parts.append(
                        method(table.only(chosen), rows[chosen]).assign(snap_m=np.nan, along_m=np.nan)
                    )
        if by_point.any():
            with faults.gather():
                parts.append(self._by_point(table.only(by_point), rows[by_point], path, reach_m))
        faults.raise_any()
        matched = pd.concat(parts).sort_values("row", kind="stable", ignore_index=True)
        # A line that junctions have split counts as the mean of its pieces, by length.
        length = matched["length_km"] + 1e-12
        share = length / length.groupby([matched["row"], matched["way"]]).transform("sum")
        return matched[["row", "link", "line", "snap_m", "along_m"]].assign(share=share)

    def _bearings(self, table: Table) -> Array:
        if not table.has("bearing"):
            return np.full(len(table.cells), np.nan)
        bearing = table.numbers("bearing", blank=np.nan)
        table.refuse(bearing > 360, "bearing", "Write degrees clockwise from north, from 0 to 360.")
        if "geometry" not in self._supply.links:
            table.refuse(bearing >= 0, "bearing", "The network has no coordinates. Use direction instead.")
        return bearing

    def _in_direction(self, matched: pd.DataFrame, along_m: Array) -> pd.DataFrame:
        drawn = self._lines.shapes.bearing_at(Sites(matched["line"].to_numpy(), along_m))
        bearing, backward = matched["bearing"].to_numpy(), matched["backward"].to_numpy()
        kept = np.isnan(bearing) | runs_along(drawn + 180 * backward, bearing)
        return matched[kept & ((matched["direction"] < 0) | (matched["direction"] == backward))]

    def _by_id(self, table: Table, rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.assign(key=id_keys(texts(table, "link_id")))
        self._refuse_row_numbers(table, rows)
        matched = _in_layer(rows.merge(self._links, on="key"))
        matched = self._in_direction(matched, self._lines.shapes.length_m[matched["line"]] / 2)
        matched = matched.assign(way=matched["backward"], source=self._lines.source[matched["line"]])
        layers, sources = (_distinct(matched, column, rows) for column in ("layer", "source"))
        remedy = f"No such link is open {self._when}, in that layer and direction. Correct it."
        table.refuse(layers == 0, "link_id", remedy)
        table.refuse(
            layers > 1, "link_id", "Several layers have a link of that id. Add a column named layer."
        )
        remedy = "Several files give the layer a link of that id. Give lon and lat in its place."
        table.refuse(sources > 1, "link_id", remedy)
        return matched

    def _by_nodes(self, table: Table, rows: pd.DataFrame) -> pd.DataFrame:
        table.require("from_node", "to_node")
        lines, links = self._lines, self._links
        if not lines.named:
            remedy = "The network's nodes have no ids. Give its layer from_node and to_node, or use link_id."
            table.refuse(np.ones(len(rows), bool), "from_node", remedy)
        start, end = (id_keys(np.array(table.ids(column), object)) for column in ("from_node", "to_node"))
        ends, way = id_keys(lines.nodes.id)[lines.ends[links["line"]]], links["backward"].to_numpy()
        links = links.assign(start=np.where(way, *ends.T[::-1]), end=np.where(way, *ends.T))
        reverse, both = rows["direction"] == 1, match_ids(texts(table, "direction"), ["both"]) == 0
        asked = [rows.assign(start=start, end=end, way=False)[~reverse]]
        asked.append(rows.assign(start=end, end=start, way=True)[reverse | both])
        matched = _in_layer(pd.concat(asked).merge(links, on=["start", "end"]))
        remedy = f"No link that is open {self._when} leads from this row's from_node to it. Correct them."
        table.refuse(_distinct(matched, "line", rows) == 0, "to_node", remedy)
        most = matched.groupby(["row", "way"])["line"].nunique().groupby("row").max()
        table.refuse(most > 1, "to_node", "Several links join these nodes. Give a link_id, or a layer.")
        return matched

    def _by_point(self, table: Table, rows: pd.DataFrame, path: Path, reach_m: float) -> pd.DataFrame:
        if "geometry" not in self._supply.links:
            raise InputError(
                f"{table.name}, row {table.cells.index[0]}: has only a position, but the network has no "
                "coordinates. Give a link_id, or from_node and to_node."
            )
        points = points_of(table if isinstance(table.cells, gpd.GeoDataFrame) else as_points(table, path))
        nearest, opposite = self._snap(table, rows, points, reach_m)
        hits = Hits.chain([nearest, opposite])
        spots = rows.iloc[hits.point].assign(
            edge=self._supply.layout.pieces.holding(hits.sites),
            along_m=hits.sites.along_m,
            snap_m=nearest.distance_m[hits.point],
        )
        matched = spots.merge(self._links, on="edge")
        matched = self._in_direction(matched, matched["along_m"].to_numpy())
        if (lost := _distinct(matched, "link", rows) == 0).any():
            table.refuse(lost, "direction", "The nearest line does not run that way. Give a bearing instead.")
        self._report(table, rows, points, nearest, opposite)
        return matched.assign(way=matched["link"])

    def _snap(self, table: Table, rows: pd.DataFrame, points: Array, reach_m: float) -> tuple[Hits, Hits]:
        """Return each point's line, and the other carriageways of those that have one."""
        lines, wanted, bearing = self._lines, rows["wanted"].to_numpy(), rows["bearing"].to_numpy()
        found, opposite = [], []
        for layer in np.unique(lines.layer[self._open]):
            snapped = snap(lines, points, self._open & (lines.layer == layer), bearing, reach_m)
            asked = np.isin(wanted, (-1, layer))
            found.append(snapped.nearest[snapped.nearest.found & asked])
            opposite.append(snapped.opposite[snapped.opposite.found & asked & (rows["direction"] < 0).values])
        hits = Hits.chain(found)
        layers, numbers = np.bincount(hits.point, minlength=len(points)), table.cells.index
        for bad, fault in (
            (layers == 0, self._too_far(points, layers == 0, wanted, bearing, reach_m)),
            (layers > 1, "has lines of several layers within reach. Add a column named layer."),
        ):
            if bad.any():
                others = f" The same holds in rows {listing(numbers[bad][1:])}." if bad.sum() > 1 else ""
                where = position(points[bad][0])
                raise InputError(f"{table.name}, row {numbers[bad][0]}: the count at {where} {fault}{others}")
        return hits.best(len(points)), Hits.chain(opposite)

    def _too_far(self, points: Array, far: BoolArray, layer: IntArray, bearing: Array, reach_m: float) -> str:
        first = int(np.argmax(far))
        among = self._open & ((self._lines.layer == layer[first]) | (layer[first] < 0))
        metres = self._lines.finder.nearest(points[[first]], among).distance_m[0]
        if metres <= reach_m:
            return (
                f"has no line within {reach_m:g} m that runs within {ALONG_DEGREES:g}° of its bearing, "
                f"{bearing[first]:g}. Correct the bearing, or raise {self._key}.reach_m."
            )
        return (
            f"is {metres:,.0f} m from the nearest line that is open {self._when}. Correct its position, "
            f"give its link_id, or raise {self._key}.reach_m from {reach_m:g}."
        )

    def _report(self, table: Table, rows: pd.DataFrame, points: Array, nearest: Hits, opposite: Hits) -> None:
        lines, numbers, metres = self._lines, table.cells.index, nearest.distance_m
        other = dict(zip(opposite.point.tolist(), lines.names(opposite.sites.line), strict=True))
        told = [
            f"{table.name}, row {numbers[n]}, {metres[n]:.0f} m from {name}"
            + (f", with {other[n]} opposite" if n in other else "")
            for n, name in enumerate(lines.names(nearest.sites.line))
        ]
        mark(self._log, "count moved onto a line", points, told, repaired=True)
        paired = f" {len(other):,} of them count both halves of a dual carriageway." if other else ""
        self._log.repair(
            f"{table.name}: {len(points):,} counts were moved onto the nearest line, by at most "
            f"{metres.max():.0f} m (row {numbers[metres.argmax()]}).{paired}"
        )
        alone = lines.one_way[nearest.sites.line] & rows["bearing"].isna() & (rows["direction"] < 0)
        if (alone := alone.to_numpy() & ~np.isin(nearest.point, opposite.point)).any():
            self._log.warn(
                f"{table.name}, rows {listing(numbers[alone])}: the nearest line is one-way, and none of its "
                "type runs the other way within reach, so only one direction is compared. If that is right, "
                f"give the count a bearing. If not, raise {self._key}.reach_m."
            )

    def _refuse_row_numbers(self, table: Table, rows: pd.DataFrame) -> None:
        """A layer without the key `id` numbers its links by row, although counts may mean a column's ids."""
        for (name, layer), source in zip(
            self._study.network.layers.items(), self._lines.sources, strict=False
        ):
            counted = set(rows["key"][rows["wanted"].isin([-1, source.layer])])
            by_row = source.link_id.astype(str)
            if (
                layer.id
                or layer.format
                or not counted
                or (by_row != source.table.cells.index.astype(str)).any()
            ):
                continue
            for column in filter(None, map(source.table.column, _ID_COLUMNS)):
                ids = id_keys(column_ids(source.table, column))
                meant = bool(counted & set(ids)) if column.casefold() == "link_id" else counted <= set(ids)
                if meant and (ids != by_row).any():
                    raise InputError(
                        f"{table.name}: its link_id would be matched to the row numbers of "
                        f"{source.table.name}, which has a column {column!r} but no key id. Give "
                        f'network.layers.{name}.id = "{column}". If the counts do mean rows, give it a '
                        "column that holds their numbers."
                    )


def _has_positions(table: Table, path: Path) -> bool:
    return isinstance(table.cells, gpd.GeoDataFrame) or has_points(table, path) or table.has("x")


def _in_layer(matched: pd.DataFrame) -> pd.DataFrame:
    return matched[(matched["wanted"] < 0) | (matched["wanted"] == matched["layer"])]


def _distinct(matched: pd.DataFrame, column: str, rows: pd.DataFrame) -> IntArray:
    """Count the values that each of `rows` has been matched to."""
    return np.asarray(matched.groupby("row")[column].nunique().reindex(rows["row"], fill_value=0))

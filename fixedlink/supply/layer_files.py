"""Read a layer's file, whatever its format, as one table of lines and the keys that describe it."""

import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array
from fixedlink.formats.files import read_network
from fixedlink.formats.gmns import GmnsNetwork
from fixedlink.formats.gmns import read_network as read_gmns_tables
from fixedlink.formats.gmns_tables import Options, money_per_toll
from fixedlink.formats.networks import LinkNetwork
from fixedlink.formats.osm_rules import Edge
from fixedlink.formats.sources import reading_of, source
from fixedlink.formats.spellings import id_key
from fixedlink.formats.table_files import apply_file_keys, is_table, read_table
from fixedlink.formats.tables import Table, column_ids, id_keys, match_ids
from fixedlink.formats.text import open_input
from fixedlink.gis.earth import LONLAT
from fixedlink.gis.features import as_points, crs_named, has_points, read_shapes
from fixedlink.gis.files import layer_names, refuse_too_many
from fixedlink.gis.osm_extract import is_extract, read_extract
from fixedlink.keys.files import named_files, spill_over_files
from fixedlink.keys.geography import UNITS, ColumnKeys, Gmns, Layer, LinkType, UnitKeys
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.osm import USUAL_LAYERS, OsmRoads, as_roads, is_kept, is_osm, unpack_tags


def read_gmns(layer: Layer, key: str, log: Log) -> GmnsNetwork:
    def unit(name: str) -> float | None:
        given: str | float | None = getattr(layer.units, name)
        return UNITS[name][given] if isinstance(given, str) else given

    options = Options(
        **layer.gmns.model_dump(),
        km=unit("length"),
        kph=unit("speed"),
        hours=unit("time"),
        crs=layer.crs,
        layer=key,
    )
    return read_gmns_tables(layer.file, log=log, options=options)


def as_layer(
    network: GmnsNetwork,
    table: Table,
    keys: Layer,
    layer: Layer,
    key: str,
    types: Mapping[str, LinkType],
    log: Log,
) -> tuple[Table, Layer]:
    """Add the file's own columns to `table`, which has the open links. `layer` is as the study gives it."""
    kept, cells = ~network.closed, table.cells.copy()
    for name in network.cells.columns.difference(cells.columns):
        cells[name] = network.cells[name].to_numpy()[kept]
    for name, values in network.stated.items():
        cells[name] = values[kept]
    table = replace(table, cells=cells)
    default = key.removeprefix("network.layers.")
    names = column_ids(table, layer.type) if layer.type else [default] * len(cells)
    kinds, kind = [*types.values(), LinkType()], match_ids(names, list(types))
    per_lane = np.array([link_type.capacity_per_lane is not None for link_type in kinds])[kind]
    per_lane |= layer.columns.capacity_per_lane is not None
    by_type = per_lane | np.array([link_type.capacity is not None for link_type in kinds])[kind]
    cells["capacity"] = cells["capacity"].mask(np.isinf(cells["capacity"]) & by_type)
    for name in ("alpha", "beta"):
        of_type = np.array([getattr(link_type, name) for link_type in kinds])[kind]
        cells[name] = np.where(cells[name].isna(), of_type, cells[name])
    columns: dict[str, str] = {}
    if per_lane.any() and cells["lanes"].notna().any():
        columns |= {"lanes": "lanes", "capacity": "capacity"}
    columns |= layer.columns.model_dump(exclude_none=True)
    units = keys.units
    if units.toll is None and cells["toll"].any():
        units = units.model_copy(update={"toll": money_per_toll(network.currency)})
        unit = "hundredths" if units.toll != 1 else "whole units"
        source = f"config.csv gives its tolls in {network.currency}" if network.currency else ""
        (log.note if source else log.warn)(
            f"{table.name}: {source or 'states no currency for its tolls'}. They are read as {unit} of the "
            f"study's currency. Otherwise give {key}.units.toll, such as 0.01 for cents."
        )
    return table, keys.model_copy(update={"columns": keys.columns.model_copy(update=columns), "units": units})


_ONLY_BY_GDAL = {"railway", "waterway", "aerialway", "barrier", "man_made", "z_order", "other_tags"}


def _columns_named(study: NetworkStudy, layer: Layer) -> set[str]:
    """Return the columns that the layer's keys name, and any works."""
    selectors = [layer.where, *(layer.planned.values() if isinstance(layer.planned, dict) else ())]
    selectors += [
        choice.where for works in study.all_works.values() for choice in (*works.close, *works.change)
    ]
    selectors += [choice.where for project in study.projects.values() for choice in project.select_links]
    selectors += [where for entry in study.network.entries.values() for where in entry.selectors]
    keys = (layer.id, layer.type, layer.direction, layer.planned, layer.level, layer.bridge, layer.tunnel)
    names = [
        *keys,
        layer.name,
        *(name for some in (*selectors, *layer.columns.pairs.values()) for name in some),
    ]
    return {name.lower() for name in names if isinstance(name, str)}


def is_road_extract(study: NetworkStudy, layer: Layer) -> bool:
    """GDAL is left to read an extract for its other lines, such as railways."""
    plain = reading_of(layer.file).layer in (None, "lines")
    return is_extract(layer.file) and plain and not _columns_named(study, layer) & _ONLY_BY_GDAL


def extract_roads(study: NetworkStudy, layer: Layer, key: str, log: Log) -> OsmRoads:
    named = _columns_named(study, layer) - {"name", "osm_id", "geometry"}
    extract = read_extract(layer.file, lambda tag: is_kept(tag) or tag in named)
    return as_roads(study, extract.table, layer, key, log, extract=extract)


def is_osm_graph(path: Path) -> bool:
    """Whether a GraphML file is OSMnx's, whose head declares its attributes."""
    if path.suffix.lower() != ".graphml" or not path.is_file():
        return False
    with open_input(path) as file:
        head = file.read(2**16)
    return b'attr.name="highway"' in head and b'attr.name="free_time"' not in head


def graph_roads(
    study: NetworkStudy, table: Table, keys: Layer, edges: list[Edge], key: str, log: Log
) -> OsmRoads:
    """As `as_roads`, for the links of a graph and the edges that they were made from."""
    edge_rows = pd.DataFrame(edges, pd.RangeIndex(1, len(edges) + 1)).loc[table.cells.index]
    kept = [name for name in edge_rows.columns if is_kept(name) or name in ("osmid", "name", "reversed")]
    tags = edge_rows[kept]
    cells, unused = table.cells, {}
    for column, attributes, overruling in (
        ("time", ["travel_time", "speed_kph"], {"speed_kph"}),
        ("capacity", ["capacity"], {"capacity", "lanes"}),
    ):
        types = study.network.link_types.items()
        stated = [id_key(name) for name, link_type in types if link_type.model_fields_set & overruling]
        given = edge_rows.reindex(columns=attributes).notna().any(axis=1) & ~cells["link_type"].isin(stated)
        cells = cells.assign(**{column: np.where(given, cells[column], np.nan)})
        unused[column] = not given.any()
    unused |= {name: cells[name].nunique() == 1 for name in ("alpha", "beta")}
    silent = {name: None for name in unused if unused[name] and getattr(keys.columns, name) == name}
    keys = keys.model_copy(update={"columns": keys.columns.model_copy(update=silent)})
    cells = cells.assign(**{name: tags[name] for name in tags.columns if name not in cells.columns})
    return as_roads(study, replace(table, cells=cells), keys, key, log, edges=Table(table.name, tags))


def with_spill_over(study: NetworkStudy, table: Table, path: Path, log: Log) -> Table:
    """Geofabrik continues a layer that is too large for one shapefile in `_2`, `_3` and so on."""
    if not (parts := _further_parts(path, list(named_files(study)))):
        return table
    frames = [read_shapes(part, log, USUAL_LAYERS).cells.to_crs(table.cells.crs) for part in parts]
    names = [reading_of(part).layer or part.name for part in parts]
    log.note(f"{table.name}: its roads continue in {listing(names)}, whose rows are counted on from its own.")
    cells = pd.concat([table.cells, *frames], ignore_index=True)
    return replace(table, cells=cells.set_axis(cells.index + 1))


def _further_parts(path: Path, named: Container[Path]) -> list[Path]:
    """Leave out a part that the study names itself."""
    reading = reading_of(path)
    parts = [source(part, replace(reading, layer=None)) for part in spill_over_files(path)]
    if path.suffix.lower() == ".zip":
        names, chosen = layer_names(path), (reading.layer or USUAL_LAYERS[0]).removesuffix(".shp")
        if chosen in names and re.search(r"osm_roads\w*_1$", chosen):
            pattern = re.escape(chosen[:-1]) + r"\d+"
            further = [name for name in names if name != chosen and re.fullmatch(pattern, name)]
            parts = [source(path, replace(reading, layer=name)) for name in further]
    return [part for part in parts if part not in named]


@dataclass(frozen=True)
class LayerFile:
    table: Table
    keys: Layer
    """The study's own, and those that the format implies."""
    placed: bool = True
    """If not, the file has no coordinates, and its shapes serve only to order links and break ties."""
    zones: dict[str, str] = field(default_factory=dict)
    """The node of each zone that the file names."""
    barred: tuple[str, ...] = ()
    """The nodes that routes may not pass through."""
    osm: bool = False
    """Whether its link types are OpenStreetMap's road classes, which have defaults."""
    lists_nodes: bool = False
    """Whether its format does, and so states its own ids and lengths."""
    tagged: dict[str, list[str]] = field(default_factory=dict)
    """The columns of what OpenStreetMap's tags say, and the layer has no key for."""
    currency: str = ""
    """That of its tolls, if it states one."""


def read_layer(study: NetworkStudy, layer: Layer, key: str, log: Log) -> LayerFile:
    """`key` is the layer's in the study file."""
    if layer.nodes and layer.format != "tntp":
        raise InputError(f"Study file, {key}.nodes: only TNTP has a separate file of nodes. Delete the key.")
    if layer.gmns != Gmns() and layer.format != "gmns":
        raise InputError(f"Study file, {key}.gmns: {layer.file.name} is no GMNS folder. Delete the key.")
    crs = crs_named(layer.crs, f"Study file, {key}.crs")
    if layer.osm and is_osm_graph(layer.file):
        from fixedlink.formats.graphs import read_osm_graph  # networkx is slow to import

        network, edges = read_osm_graph(layer.file, log)
        file = _of_network(network, layer, crs, key, log)
        file = _with_roads(file, graph_roads(study, file.table, file.keys, edges, key, log))
    elif layer.osm and is_road_extract(study, layer):
        roads = extract_roads(study, layer, key, log)
        file = _with_roads(LayerFile(roads.table, layer), roads)
    elif layer.format == "gmns":
        gmns = read_gmns(layer, key, log)
        file = _of_network(gmns, layer, crs, key, log)
        table, keys = as_layer(gmns, file.table, file.keys, layer, key, study.network.link_types, log)
        file = replace(file, table=table, keys=keys, currency=gmns.currency)
    elif layer.format:
        file = _of_network(_read_network(layer, key, log), layer, crs, key, log)
    elif is_table(layer.file) and layer.from_node:
        if not layer.columns.length:
            raise InputError(f"{layer.file.name}: has no shapes to measure. Give {key}.columns.length.")
        file = LayerFile(_with_dummy_shapes(read_table(layer.file, log), layer), layer, placed=False)
    else:
        file = LayerFile(read_shapes(layer.file, log, USUAL_LAYERS), layer)
        if layer.osm and is_osm(file.table):
            table = unpack_tags(with_spill_over(study, file.table, layer.file, log))
            file = _with_roads(file, as_roads(study, table, layer, key, log))
    # The readers of tables, of GIS layers, of GMNS and of plain graphs have done this themselves.
    of_osm = file.osm and (layer.format == "graphml" or is_road_extract(study, layer))
    if layer.format == "tntp" or of_osm:
        file = replace(file, table=apply_file_keys(file.table, reading_of(layer.file), log))
    if layer.drop_classes and not file.osm:
        raise InputError(f"Study file, {key}.drop_classes: is for OpenStreetMap's roads. Use where instead.")
    refuse_too_many(layer.file.name, len(file.table.cells))
    missing = [
        f"{layer.file.name}: does not state its unit of {name}. Give {key}.units.{name}: "
        f"{listing(map(repr, units))}, or the number of {next(iter(units))} in one unit."
        for name, units in UNITS.items()
        if getattr(file.keys.columns, name) and getattr(file.keys.units, name) is None
    ]
    if layer.format == "tntp" and layer.units.toll is None and file.table.cells["toll"].any():
        missing.append(
            f"{layer.file.name}: does not state its unit of toll. Give {key}.units.toll: the money in one "
            "unit, such as 0.01 for cents."
        )
    if missing:
        raise InputError(*missing)
    return replace(file, lists_nodes=layer.format is not None)


def _with_roads(file: LayerFile, roads: OsmRoads) -> LayerFile:
    return replace(file, table=roads.table, keys=roads.keys, tagged=roads.tagged, osm=True)


def _read_network(layer: Layer, key: str, log: Log) -> LinkNetwork:
    if layer.nodes and not layer.crs:
        raise InputError(
            f"{layer.nodes.name}: does not state its coordinate system. Give {key}.crs, such as "
            '"EPSG:4326" for degrees, or delete the key nodes to run without maps.'
        )
    return read_network(layer.file, log=log, **({"nodes": layer.nodes} if layer.nodes else {}))


def _of_network(network: LinkNetwork, layer: Layer, crs: CRS | None, key: str, log: Log) -> LayerFile:
    roads, name, node_ids = network.roads, layer.file.name, np.array(network.node_ids, object)
    amounts = {column: getattr(roads, column) for column in ("length", "capacity", "alpha", "beta", "toll")}
    amounts["time"] = roads.free_time
    cells = pd.DataFrame(
        {
            "link_id": _as_numbers(np.array(network.link_ids, object)),
            "from_node": node_ids[roads.tail],
            "to_node": node_ids[roads.head],
            "link_type": np.array(network.link_types, object),
            "direction": 1,
            **{column: roads.by_link(values) for column, values in amounts.items()},
        },
        pd.RangeIndex(1, roads.tail.size + 1),
    )
    if network.closed.all():
        raise InputError(f"{name}: every link is closed to cars. Give a network of roads.")
    if network.closed.any():
        shut = listing(dict.fromkeys(cells["link_id"][network.closed]))
        log.note(f"{name}: {network.closed.sum():,} closed links are left out of the study: {shut}.")
    if network.distance_factor or network.toll_factor:
        log.warn(
            f"{name}: its own weights of distance and toll are not used. A study weighs them by "
            "cost_per_km and value_of_time."
        )
    # What a file does not give is left to the link types, and its lengths to the shapes.
    shapes = _shapes(network, crs := crs or crs_named(network.crs, f"{name}: its crs"), name, key, log)
    silent = {
        "toll": not np.any(roads.toll),
        "capacity": np.isinf(roads.capacity).all(),
        "length": shapes is not None and not np.any(roads.length),
        "time": layer.columns.speed is not None,
    }
    columns = {column: column for column in amounts if not silent.get(column)}
    stated = {"length": network.km_per_length, "time": network.hours_per_time}
    implied = {
        "id": layer.id or "link_id",
        "direction": "direction",
        "from_node": "from_node",
        "to_node": "to_node",
        "columns": ColumnKeys(**columns | layer.columns.model_dump(exclude_none=True)),
        "units": UnitKeys(**stated | layer.units.model_dump(exclude_none=True)),
    }
    keys = layer.model_copy(update=implied)
    for column, unit in stated.items():
        given = getattr(layer.units, column)
        if unit and given and not np.isclose(UNITS[column].get(given, given), unit):
            raise InputError(
                f"{name}: states its own unit of {column}. Delete {key}.units.{column}, or correct the file."
            )
    if shapes is not None:
        cells = gpd.GeoDataFrame(cells, geometry=shapes, crs=crs)
    table, zone_nodes = Table(name, cells[~network.closed]), node_ids[roads.zones]
    return LayerFile(
        _with_dummy_shapes(table, keys) if shapes is None else table,
        keys,
        shapes is not None,
        dict(zip(network.zone_ids, zone_nodes, strict=True)) if network.zones_stated else {},
        tuple(zone_nodes[~np.broadcast_to(roads.through, zone_nodes.shape)]),
    )


def _as_numbers(ids: np.ndarray) -> np.ndarray:
    return ids.astype(np.int64) if pd.Series(ids).str.fullmatch(r"0|[1-9][0-9]{0,17}").all() else ids


def _shapes(network: LinkNetwork, crs: CRS | None, name: str, key: str, log: Log) -> np.ndarray | None:
    roads = network.roads
    shapes = np.full(roads.tail.size, None, object)
    if network.node_xy is not None:
        ends = network.node_xy[np.column_stack([roads.tail, roads.head])]
        known = np.isfinite(ends).all(axis=(1, 2))
        shapes[known] = shapely.linestrings(ends[known])
    if network.geometry is not None:
        drawn = np.array(network.geometry, object)
        shapes = np.where(shapely.is_missing(drawn), shapes, drawn)
    lacking = shapely.is_missing(shapes) & ~network.closed
    if shapely.is_missing(shapes).all():
        return None
    if crs is None:
        log.note(f"{name}: does not state the system of its coordinates. To use them, give {key}.crs.")
    elif lacking.any():
        links = listing(np.array(network.link_ids, object)[lacking])
        log.warn(f"{name}: no coordinates are used, since the nodes of links {links} have none. Add them.")
    return None if crs is None or lacking.any() else shapes


def _with_dummy_shapes(table: Table, keys: Layer) -> Table:
    assert keys.from_node and keys.to_node
    ids = (id_keys(column_ids(table, end)) for end in (keys.from_node, keys.to_node))
    ends = np.stack([_anywhere(nodes) for nodes in ids], axis=1)
    cells = table.cells.drop(columns="geometry", errors="ignore")
    return replace(table, cells=gpd.GeoDataFrame(cells, geometry=shapely.linestrings(ends), crs=LONLAT))


def _anywhere(ids: np.ndarray) -> Array:
    """Scatter nodes over a square kilometre, by their ids alone."""
    return np.column_stack(divmod(pd.util.hash_array(ids), np.uint64(2**32))) / 2**32 / 100


def read_places(path: Path, log: Log) -> Table:
    """Read zones or regions: a GIS layer, or a table, which need not have coordinates."""
    if not is_table(path):
        return read_shapes(path, log)
    table = read_table(path, log)
    return as_points(table, path) if has_points(table, path) else table

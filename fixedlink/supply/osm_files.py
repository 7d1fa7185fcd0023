"""Open the carriers of OpenStreetMap's roads: its extracts, Geofabrik's shapefiles and OSMnx's graphs."""

import re
from collections.abc import Container
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.errors import Log, listing
from fixedlink.formats.osm_rules import Edge
from fixedlink.formats.sources import reading_of, source
from fixedlink.formats.spellings import id_key
from fixedlink.formats.tables import Table
from fixedlink.formats.text import open_input
from fixedlink.gis.features import read_shapes
from fixedlink.gis.files import layer_names
from fixedlink.gis.osm_extract import is_extract, read_extract
from fixedlink.keys.files import named_files, spill_over_files
from fixedlink.keys.geography import Layer
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.osm import USUAL_LAYERS, OsmRoads, as_roads, is_kept

_ONLY_BY_GDAL = {"railway", "waterway", "aerialway", "barrier", "man_made", "z_order", "other_tags"}


def _columns_named(study: NetworkStudy, layer: Layer) -> set[str]:
    """Return the columns that the layer's keys name, and any works."""
    selectors = [layer.where, *(layer.planned.values() if isinstance(layer.planned, dict) else ())]
    selectors += [
        choice.where for works in study.all_changes.values() for choice in (*works.close, *works.change)
    ]
    keys = (layer.id, layer.type, layer.direction, layer.planned, layer.level, layer.bridge, layer.tunnel)
    names = [*keys, *(name for some in (*selectors, *layer.columns.pairs.values()) for name in some)]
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
    tags = edge_rows[
        [name for name in edge_rows.columns if is_kept(name) or name in ("osmid", "name", "reversed")]
    ]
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
            further = [
                name
                for name in names
                if name != chosen and re.fullmatch(re.escape(chosen[:-1]) + r"\d+", name)
            ]
            parts = [source(path, replace(reading, layer=name)) for name in further]
    return [part for part in parts if part not in named]

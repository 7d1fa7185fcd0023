"""Read the files that say where things are."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

import geopandas as gpd
import pandas as pd
from pyproj import CRS

from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.formats.sources import reading_of, source
from fixedlink.formats.tables import Table, match_ids
from fixedlink.gis.features import POINTS, POLYGONS, read_shapes, shapes_of
from fixedlink.gis.osm_extract import is_extract
from fixedlink.keys.geography import LinkType, RegionKeys, StationKeys, Works
from fixedlink.keys.study import NetworkStudy, Study
from fixedlink.supply.layer_files import LayerFile, read_layer, read_places
from fixedlink.supply.osm import drawn_roads, for_plain_lines, with_defaults

CHARGES = ("toll_per_km", "toll", "fare_per_km", "fare")


@dataclass(frozen=True)
class Geography:
    """The files as they were read, each in its own coordinate system and indexed by row number."""

    crs: CRS | None
    """That of the first layer, or else of the regions, for the results. `None` if a layer has none."""
    layers: dict[str, gpd.GeoDataFrame]
    regions: gpd.GeoDataFrame | None
    """A plain data frame, if the regions have no coordinates."""
    region_ids: list[str]
    region_groups: list[str] | None
    zones: Table | None
    """The user's own zones or the network's, or the places to cluster."""
    files: dict[Path, gpd.GeoDataFrame]
    """Terminals, interchanges, gateways and the area to cut finer."""
    layer_files: dict[str, LayerFile] = field(default_factory=dict)
    """How to understand each of `layers`."""
    added: dict[tuple[str, Path], LayerFile] = field(default_factory=dict)
    """The lines that works add, by layer and file."""
    zone_node: str | None = None
    """The column of `zones` that holds their nodes, if they sit at nodes."""
    link_types: dict[str, LinkType] = field(default_factory=dict)
    """The study's, and the road classes if a layer comes from OpenStreetMap."""
    in_matrices: tuple[str, ...] = ()
    """The zones that have trips in some matrix. `prepare` fills in this and the next three."""
    weights_make_trips: bool = True
    """Whether trade or a gravity model gives traffic to every zone that has a weight."""
    trip_columns: tuple[str, ...] = ()
    """The columns of the zones, places or stations that make trips. A zone is in use where one is not 0."""
    allows_islands: bool = False
    """Whether every class chooses its destinations, and so can do without a path between some zones."""
    stations: Table | None = None
    station_node: str | None = None
    """The column of `stations` that holds their nodes, if they sit at nodes."""

    @property
    def shapes(self) -> gpd.GeoSeries | None:
        return self.regions.geometry if isinstance(self.regions, gpd.GeoDataFrame) else None

    def table(self, path: Path) -> Table:
        return Table(path.name, self.files[path])


def read_geography(study: Study, log: Log) -> Geography:
    log.progress("Reading the network")
    if not isinstance(study, NetworkStudy):
        return _regions_alone(study, log)
    faults = Faults()
    all_works = study.all_works
    for fault in (
        *_check_layers(study, all_works),
        *_check_zones(study),
        *_check_link_keys(study, all_works),
    ):
        faults.add(f"Study file, {fault}")
    layers, read, types = {}, {}, study.network.link_types
    for name, layer in study.network.layers.items():
        with faults.gather():
            layers[name] = read_layer(study, layer, f"network.layers.{name}", log)
    added = _read_all_added(study, layers, all_works.values(), faults, log)
    others, zones_file = _other_files(study), study.zones.file or study.zones.places
    # A network that could not be read may name zones, which then need no coordinates.
    named = any(layers[n].zones if n in layers else layer.format for n, layer in study.network.layers.items())
    at_nodes = not study.zones.places and (study.zones.node or named)
    for file in dict.fromkeys([study.regions.file if study.regions else None, zones_file, *others]):
        if file:
            with faults.gather():
                read[file] = (read_places if at_nodes and file not in others else read_shapes)(file, log)
    stations, station_node = None, None
    if keys := study.zones.stations:
        with faults.gather():
            stations = read_places(keys.file, log)
    ids: list[str] = []
    regions, groups = None, None
    if study.regions and study.regions.file in read:
        table = read[study.regions.file]
        regions = table.cells
        with faults.gather():
            ids, groups = _region_names(table, study.regions)
    faults.raise_any()
    zones, zone_node = _zones(study, read[zones_file] if zones_file else None, layers)
    if stations and keys:
        stations, station_node = _stations(keys, stations, layers)
    crs, line_files = next(iter(layers.values())).table.cells.crs, [*layers.values(), *added.values()]
    if not _have_coordinates(study, line_files, zone_node, all_works.values(), log):
        crs = None
    files = {path: read[path].cells for path in others}
    frames = {name: file.table.cells for name, file in layers.items()}
    if of_osm := [file.table for file in line_files if file.osm]:
        types = with_defaults(types, of_osm)
    geography = Geography(crs, frames, regions, ids, groups, zones, files, layers, added, zone_node, types)
    return replace(geography, stations=stations, station_node=station_node)


def read_project(study: NetworkStudy, geography: Geography, name: str, works: Works, log: Log) -> Geography:
    """Return the geography with the added lines and interchanges of one more project, its keys checked.

    These are read afresh, since they may have been redrawn, and nothing else is.
    """
    faults, files, by_key = Faults(), dict(geography.files), {f"projects.{name}": works}
    for fault in (*_check_layers(study, by_key), *_check_link_keys(study, by_key)):
        faults.add(fault)
    added = _read_all_added(study, geography.layer_files, [works], faults, log)
    for path in dict.fromkeys(add.interchanges for add in works.add if add.interchanges):
        with faults.gather():
            files[path] = read_shapes(path, log).cells
    faults.raise_any()
    line_files, types = [*geography.layer_files.values(), *added.values()], geography.link_types
    crs = geography.crs if _have_coordinates(study, line_files, geography.zone_node, [works], log) else None
    if of_osm := [file.table for file in added.values() if file.osm]:
        types = with_defaults(types, of_osm) | types  # those of the do-minimum must stay as they are
    return replace(geography, crs=crs, files=files, added=geography.added | added, link_types=types)


def _read_all_added(
    study: NetworkStudy, layers: dict[str, LayerFile], all_works: Iterable[Works], faults: Faults, log: Log
) -> dict[tuple[str, Path], LayerFile]:
    added = {}
    for name, path in dict.fromkeys((add.layer, add.file) for works in all_works for add in works.add):
        if name in layers:
            with faults.gather():
                added[name, path] = _read_added(study, layers[name], name, path, log)
    return added


def _read_added(study: NetworkStudy, layer_file: LayerFile, name: str, path: Path, log: Log) -> LayerFile:
    """Lines in the layer's own format are read as it was. Others are read by the keys that it ended with."""
    layer = study.network.layers[name]
    keys = layer.model_copy(update={"file": path, "drop_classes": []})
    if keys.format:
        reading = replace(reading_of(path), crs=keys.crs or layer.crs)
        keys = keys.model_copy(update={"file": source(path, reading)})
    elif not layer_file.osm:
        keys = layer_file.keys.model_copy(update={"file": path, "nodes": None})
    file = read_layer(study, keys, f"network.layers.{name}", log)
    if file.osm and is_extract(path):  # its ends may lie part of the way along the layer's lines
        file = replace(file, keys=file.keys.model_copy(update={"from_node": None, "to_node": None}))
    if file.osm or not layer_file.osm:
        return file
    if not keys.format and (roads := drawn_roads(study, file.table, keys, f"network.layers.{name}", log)):
        return replace(file, table=roads.table, keys=roads.keys, tagged=roads.tagged)
    return replace(file, keys=for_plain_lines(file.table, file.keys))


def _zones(
    study: NetworkStudy, table: Table | None, layers: dict[str, LayerFile]
) -> tuple[Table | None, str | None]:
    """Return the table of zones, and its column of nodes if they sit at nodes."""
    if table and (study.zones.node or isinstance(table.cells, gpd.GeoDataFrame)):
        return table, study.zones.node
    zoned = next((file for file in layers.values() if file.zones), None)
    if zoned is None:
        if study.regions is None:
            raise InputError(
                "Study file, zones.file is missing, and there are no [regions] to make zones in. Add one or "
                "the other."
            )
        return None, None
    nodes = pd.Series(zoned.zones, dtype=object)
    if table is None:
        cells = pd.DataFrame({study.zones.id or "zone": nodes.index, "node": nodes.to_numpy()})
        return Table(f"the zones of {zoned.table.name}", cells.set_axis(cells.index + 1)), "node"
    place = table.positions(study.zones.id or "zone", list(nodes.index), f"the zones of {zoned.table.name}")
    return replace(table, cells=table.cells.assign(**{"its node": nodes.to_numpy()[place]})), "its node"


def _stations(keys: StationKeys, table: Table, layers: dict[str, LayerFile]) -> tuple[Table, str | None]:
    """As `_zones`. Stations with neither nodes nor points may be zones that a network's file names."""
    table.require(*filter(None, (keys.id, keys.node)))
    zoned = next((file.zones for file in layers.values() if file.zones), None)
    if zoned and not (keys.node or isinstance(table.cells, gpd.GeoDataFrame)):
        place = match_ids(table.ids(keys.id), list(zoned))
        if (place >= 0).all():
            nodes = pd.Series(zoned, dtype=object).to_numpy()[place]
            return replace(table, cells=table.cells.assign(**{"its node": nodes})), "its node"
    return table, keys.node


def _have_coordinates(
    study: NetworkStudy, files: list[LayerFile], zone_node: str | None, all_works: Iterable[Works], log: Log
) -> bool:
    """Say whether all files of lines do. If not, refuse what needs them."""
    name = next((file.table.name for file in files if not file.placed), None)
    if name is None:
        return True
    needs = {
        "zones that are not at nodes (see zones.node)": zone_node is None,
        "joins or terminals": any(file.keys.joins or file.keys.terminals for file in files),
        "lines without from_node and to_node": any(
            not (file.keys.from_node and file.table.has(file.keys.from_node)) for file in files
        ),
        "interchanges": any(add.interchanges for works in all_works for add in works.add),
        "gateways": bool(study.gateways),
    }
    if faults := [what for what, needed in needs.items() if needed]:
        raise InputError(
            f"{name}: has no coordinates, so the study cannot have {listing(faults)}. Give it coordinates "
            "and a crs, or do without."
        )
    log.note(f"{name} has no coordinates, so there are no maps or GeoPackage of the links.")
    return False


def _regions_alone(study: Study, log: Log) -> Geography:
    assert study.regions is not None
    table = read_places(study.regions.file, log)
    crs = table.cells.crs if isinstance(table.cells, gpd.GeoDataFrame) else None
    return Geography(crs, {}, table.cells, *_region_names(table, study.regions), None, {})


def _region_names(table: Table, regions: RegionKeys) -> tuple[list[str], list[str] | None]:
    """Return the regions' ids and groups, and check their shapes if they have any."""
    if isinstance(table.cells, gpd.GeoDataFrame):
        shapes_of(table, POLYGONS, POINTS)
    if regions.name:
        table.ids(regions.name)  # the results read them, long after a fault should have been told
    return table.ids(regions.id, unique=True), table.ids(regions.group) if regions.group else None


def _other_files(study: NetworkStudy) -> list[Path]:
    files = [layer.terminals for layer in study.network.layers.values()]
    for works in study.all_changes.values():
        files += [add.interchanges for add in works.add]
    if study.zones.focus:
        files.append(study.zones.focus.file)
    if study.gateways:
        files.append(study.gateways.file)
    return [file for file in files if isinstance(file, Path)]


def _check_layers(study: NetworkStudy, all_works: Mapping[str, Works]) -> Iterator[str]:
    layers = study.network.layers
    named = {}
    for name, layer in layers.items():
        if layer.joins:
            named[f"network.layers.{name}.joins"] = layer.joins.layer
            if layer.joins.layer == name:
                yield f"network.layers.{name}.joins.layer is {name!r}, the layer itself. Name another."
    named |= {f"network.entries.{name}": entry.layer for name, entry in study.network.entries.items()}
    for key, works in all_works.items():
        for verb in ("add", "close", "change"):
            named |= {f"{key}.{verb}[{n}]": item.layer for n, item in enumerate(getattr(works, verb), 1)}
    for key, name in named.items():
        if name not in layers:
            yield f"{key}.layer: there is no layer {name!r}. {suggestion(name, layers)}"


def _check_zones(study: NetworkStudy) -> Iterator[str]:
    zones = study.zones
    if zones.file and zones.places:
        yield "zones: file and places are both given. Keep file for your own zones, or places to cluster."
    if zones.external and (zones.node or not zones.file):
        yield "zones.external needs a zones.file whose zones are not at nodes. Give one, or delete the key."
    if zones.node and not zones.file:
        yield f"zones.node is {zones.node!r}, but there is no zones.file to hold that column. Add it."
    if zones.places and not (study.regions or zones.count):
        yield "zones.places are given, but no [regions] to cluster them in. Add those, or zones.count."
    if zones.count and not zones.places:
        yield f"zones.count is {zones.count}, but there are no zones.places to cluster. Add them."
    if zones.focus and not zones.count:
        yield "zones.focus needs zones.count, the number of zones to share out. Add it."
    if zones.focus and zones.focus.regions and not study.regions:
        yield "zones.focus.regions is given, but there are no [regions]. Add them, or give a file."
    if not (
        zones.file
        or zones.places
        or study.regions
        or any(layer.format for layer in study.network.layers.values())
    ):
        yield "zones.file is missing, and there are no [regions] to make zones in. Add one or the other."
    if zones.per_region > 1 and not zones.places:
        yield f"zones.per_region is {zones.per_region}, but there are no zones.places to cluster. Add them."
    if zones.region and not study.regions:
        yield f"zones.region is {zones.region!r}, but there are no [regions]. Add them, or delete the key."


def _check_link_keys(study: NetworkStudy, all_works: Mapping[str, Works]) -> Iterator[str]:
    """Yield the vehicles and periods that they name in vain."""
    types: dict[str, LinkType] = {f"network.link_types.{n}": t for n, t in study.network.link_types.items()}
    types |= {f"network.entries.{name}": entry.ramp for name, entry in study.network.entries.items()}
    named: dict[str, Iterable[str]] = {}
    for key, works in all_works.items():
        types |= {f"{key}.change[{n}].set": change.set for n, change in enumerate(works.change, 1)}
        for verb in ("close", "change"):
            named |= {
                f"{key}.{verb}[{n}].periods": work.periods for n, work in enumerate(getattr(works, verb), 1)
            }
    for at, link_type in types.items():
        named |= {f"{at}.periods": link_type.periods, f"{at}.closed_in": link_type.closed_in}
        for (key, keys), charge in product(link_type.with_periods(at).items(), (*CHARGES, "banned")):
            value = getattr(keys, charge)
            for name in value if isinstance(value, dict | list) else ():
                if name not in study.vehicles:
                    yield f"{key}.{charge}: there is no vehicle {name!r}. {suggestion(name, study.vehicles)}"
    for key, names in named.items():
        yield from study.network.unknown_periods(key, names)

"""Tell what each of a user's files is, by what it holds."""

import glob
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from pyogrio.errors import DataLayerError, DataSourceError

from fixedlink.errors import Faults, InputError, Log
from fixedlink.formats.arrays import DESTINATION, ORIGIN, matrix_table
from fixedlink.formats.files import read_zone_matrix
from fixedlink.formats.grids import sheet_names
from fixedlink.formats.known import GMNS_FILES, MATRICES, NETWORKS, TABLE, format_of
from fixedlink.formats.sources import Reading, reading_of, source
from fixedlink.formats.table_files import is_table, read_table
from fixedlink.formats.tables import Table, column_ids, match_ids, named
from fixedlink.formats.text import read_text
from fixedlink.formats.tntp import HAS_TRIPS
from fixedlink.formats.zone_matrix import ZoneMatrix
from fixedlink.gis.features import as_points, has_points, read_features
from fixedlink.gis.files import layer_names
from fixedlink.gis.osm_extract import PLACE_LAYERS, is_extract, read_extract
from fixedlink.keys.economy import EconomyKeys
from fixedlink.keys.files import BESIDE, spill_over_files
from fixedlink.models.input_output.io_table import sectors_of
from fixedlink.models.input_output.national_table import read_national_table
from fixedlink.supply.osm import USUAL_LAYERS

FROM_NODE = ("from_node", "from_node_id", "a_node", "anode", "from_id", "fnode", "init_node", "u", "a")
TO_NODE = ("to_node", "to_node_id", "b_node", "bnode", "to_id", "tnode", "term_node", "v", "b")
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qmd", ".qml", ".xml", ".md", ".toml")
_MOST_VILLAGES = 500
_BESIDE_GMNS = re.compile(r"(?i)(\w*(demand|trips)\w*|zones|counts)\.(csv|omx)")
_OF_MAPINFO = BESIDE[".tab"] + BESIDE[".mif"]
# What Excel, ArcGIS and Explorer leave beside a user's files, and what is hidden.
_LITTER = re.compile(r"(?i)(\.|~\$).*|.*\.lock|desktop\.ini|thumbs\.db")

_OBSERVED = r"observ|survey|validat|(^|[\W_])(obs|counts?|counted)($|[\W_])"
_SKIM = r"skim|(^|[\W_])((travel_?)?times?|minutes|costs?|dist|distances?|km|tolls?|fares?)($|[\W_])"
_DEMAND = r"trip|demand|volume|flow"


def columns_of(table: Table) -> list[str]:
    return [str(column) for column in table.cells.columns if column != "geometry"]


def is_key(table: Table, column: str) -> bool:
    with suppress(InputError):
        return bool(table.ids(column, unique=True))
    return False


def figures(table: Table, column: str) -> np.ndarray | None:
    """Return a column's numbers, NaN where it is empty, or `None` if it holds anything else or nothing."""
    with suppress(InputError):
        values = table.numbers(column, negative=True, blank=np.nan)
        return values if np.isfinite(values).any() else None
    return None


def best_key(table: Table, ids: Sequence[str], liked: Sequence[str]) -> tuple[float, str | None]:
    """Return the column of unique ids that holds the largest share of `ids`, and that share."""
    first = [column for name in liked if (column := table.column(name))]
    keys = [column for column in dict.fromkeys([*first, *columns_of(table)]) if is_key(table, column)]
    shares = {key: float((match_ids(ids, table.ids(key)) >= 0).mean()) if ids else 0.0 for key in keys}
    best = max(shares, key=shares.__getitem__, default=None)
    return (0.0, None) if best is None else (shares[best], best)


@dataclass(frozen=True)
class TableFile:
    path: Path
    table: Table
    lacks_crs: bool = False

    @property
    def name(self) -> str:
        return name_of(self.path)

    @property
    def dimensions(self) -> int | None:
        """0 for points, 1 for lines and 2 for polygons."""
        if not isinstance(self.table.cells, gpd.GeoDataFrame):
            return None
        commonest = "".join(self.table.cells.geom_type.mode())
        return next((n for n, kind in enumerate(("Point", "Line", "Polygon")) if kind in commonest), None)


@dataclass(frozen=True)
class MatrixFile:
    path: Path
    matrix: ZoneMatrix
    name: str | None = None
    lookup: str | None = None
    others: tuple[str, ...] = ()
    """The file's other matrices."""


@dataclass
class Files:
    lines: list[TableFile] = field(default_factory=list)
    networks: list[Path] = field(default_factory=list)
    """TNTP, GMNS and GraphML."""
    nodes: list[Path] = field(default_factory=list)
    """TNTP's coordinates."""
    areas: list[TableFile] = field(default_factory=list)
    """Points and polygons."""
    trips: list[MatrixFile] = field(default_factory=list)
    io_tables: dict[Path, pd.DataFrame] = field(default_factory=dict)
    trade: list[Path] = field(default_factory=list)
    counts: list[Path] = field(default_factory=list)
    tables: list[TableFile] = field(default_factory=list)
    """The rest, among which may be activity, or zones at nodes."""
    unread: list[str] = field(default_factory=list)

    @property
    def paths(self) -> list[Path]:
        read: list[TableFile | MatrixFile] = [*self.lines, *self.areas, *self.trips, *self.tables]
        plain = [*self.networks, *self.nodes, *self.io_tables, *self.trade, *self.counts]
        return [*(file.path for file in read), *plain]


def name_of(path: Path) -> str:
    return reading_of(path).layer or reading_of(path).sheet or path.stem


def classify_files(paths: Iterable[Path]) -> Files:
    files, faults = Files(), Faults()
    matched = [match for given in paths for match in _matches(given)]
    for path in dict.fromkeys(file for match in matched for file in _whole_files(match)):
        with faults.gather():
            for part in _parts(path):
                with faults.gather():
                    _classify(part, files)
    files.unread += faults.texts
    if not (files.areas or files.trips):
        for extract in filter(is_extract, (layer.path for layer in files.lines)):
            files.areas += _places(extract)
    return files


def _places(extract: Path) -> list[TableFile]:
    """Villages are zones too, unless there are too many for a quick first run."""
    layers = []
    for layer in PLACE_LAYERS:
        with suppress(InputError):
            layers = [_layer(source(extract, Reading(layer=layer)))]
        if not layers or len(layers[0].table.cells) <= _MOST_VILLAGES:
            break
    return layers


def _matches(path: Path) -> list[Path]:
    """Expand `*` and `?`, which the shells of Windows leave to the program."""
    if path.exists():
        return [path]
    matches = map(Path, sorted(glob.glob(str(path).replace("[", "[[]"))))  # noqa: PTH207
    return [match for match in matches if not _LITTER.fullmatch(match.name)] or [path]


def _whole_files(path: Path) -> Iterator[Path]:
    """A folder stands for its files, and a part of a shapefile or of GMNS for the whole."""
    if not path.exists():
        raise InputError(f"{path}: no such file. Correct its name.")
    if _is_gmns(path):
        yield path
        yield from (entry for entry in sorted(path.iterdir()) if _BESIDE_GMNS.fullmatch(entry.name))
    elif path.suffix.lower() == ".gdb":
        yield path
    elif path.is_dir():
        for entry in sorted(path.iterdir()):
            is_data = entry.is_file() or _is_gmns(entry) or entry.suffix == ".gdb"
            if is_data and not _LITTER.fullmatch(entry.name):
                yield from _whole_files(entry)
    elif path.name in GMNS_FILES and _is_gmns(path.parent):
        yield path.parent
    elif not _is_sidecar(path):
        yield path


def _is_sidecar(path: Path) -> bool:
    if path.suffix.lower() in _OF_MAPINFO:
        return any(path.with_suffix(suffix).exists() for suffix in (".tab", ".TAB", ".mif", ".MIF"))
    return path.suffix.lower() in _SIDECARS


def _is_gmns(path: Path) -> bool:
    return all((path / name).is_file() for name in GMNS_FILES[:2])


def _is_gis(path: Path) -> bool:
    plain = format_of(path, NETWORKS) or format_of(path, MATRICES) not in (TABLE, None)
    return not (plain or is_table(path) or _is_gmns(path))


def _parts(path: Path) -> list[Path]:
    """Return a source for each sheet or layer."""
    if is_extract(path):
        return [path]
    key, names = "sheet", sheet_names(path)
    if _is_gis(path):
        with suppress(DataSourceError, DataLayerError, UnicodeDecodeError):
            key, names = "layer", layer_names(path)
    names = [name for name in names if name in USUAL_LAYERS][:1] or names
    if len(names) == 1 and names[0] in USUAL_LAYERS:  # the other layers of an extract are no roads
        return [path]
    readings = [replace(reading_of(path), **{key: name}) for name in names]  # type: ignore[arg-type]
    return [source(path, reading) for reading in readings] if len(names) > 1 else [path]


def _classify(path: Path, files: Files) -> None:
    if re.match(r"gis_osm_(?!roads)", path.name):
        raise InputError(f"{path.name}: of an OpenStreetMap extract, only the roads are drafted.")
    if is_extract(path):
        files.lines.append(TableFile(path, read_extract(path, {"highway"}.__contains__).table))
        return
    if any(path in spill_over_files(lines.path) for lines in files.lines):
        return
    suffix = path.suffix.lower()
    head = read_text(path)[:5000] if suffix in (".tntp", ".txt") else ""
    network, matrix = format_of(path, NETWORKS), format_of(path, MATRICES)
    # TNTP's suffixes serve its links, trips and nodes alike, so what it holds must tell.
    is_matrix = matrix not in (TABLE, None) and not network
    if _is_gmns(path) or (network and not matrix) or "<NUMBER OF LINKS>" in head:
        files.networks.append(path)
    elif suffix == ".omx":
        files.trips.append(_omx(path))
    elif is_matrix or HAS_TRIPS.search(head):
        files.trips.append(MatrixFile(path, read_zone_matrix(path, None, None, Log())))
    elif re.match(r"(?i)\W*node\w*\s+x\w*\s+y", head):
        files.nodes.append(path)
    elif suffix == ".tntp":
        raise InputError(f"{path.name}: holds no TNTP links, nodes or trips.")
    elif _is_gis(path):
        layer = _layer(path)
        (files.lines if layer.dimensions == 1 else files.areas).append(layer)
    else:
        try:
            table = read_table(path)
        except InputError:  # national accounts may have several rows of headings
            if (accounts := _io_table(path)) is None:
                raise
            files.io_tables[path] = accounts
        else:
            _classify_table(path, table, files)


def _layer(path: Path) -> TableFile:
    try:
        return TableFile(path, Table(path.name, read_features(path)))
    except InputError:
        with suppress(InputError):  # a file that states another system refuses this one
            return TableFile(path, Table(path.name, read_features(_anywhere(path))), lacks_crs=True)
        raise


def _anywhere(path: Path) -> Path:
    """Any system will do to see a file's columns. The draft leaves the true one to the user."""
    return source(path, replace(reading_of(path), crs="EPSG:3857"))


def _omx(path: Path) -> MatrixFile:
    import h5py

    names: list[str] = []
    lookups: list[str] = []
    with suppress(OSError, TypeError), h5py.File(path, "r") as file:
        names, lookups = (list(file.get(group, [])) for group in ("data", "lookup"))
    name, lookup = (keys[0] if len(keys) > 1 else None for keys in (names, lookups))
    return MatrixFile(path, read_zone_matrix(path, name, lookup, Log()), name, lookup, tuple(names[1:]))


def _classify_table(path: Path, table: Table, files: Files) -> None:
    has_origin = any(column.casefold().startswith("origin") for column in columns_of(table))
    if table.has("link_id") and table.has("count"):
        files.counts.append(path)
    elif has_origin and table.has("sector") and table.has("value"):
        files.trade.append(path)
    elif _is_links(table):
        files.lines.append(TableFile(path, table))
    elif has_points(table, path):
        files.areas.append(TableFile(path, as_points(table, path)))
    elif (table.has("x") and table.has("y")) or (table.has("easting") and table.has("northing")):
        files.areas.append(TableFile(path, as_points(table, _anywhere(path)), lacks_crs=True))
    elif (accounts := _io_table(path)) is not None:
        files.io_tables[path] = accounts
    elif (named(table, *ORIGIN) and named(table, *DESTINATION)) or _is_square(table):
        files.trips.append(_trips(path, table))
    else:
        files.tables.append(TableFile(path, table))


def _is_links(table: Table) -> bool:
    """Columns A and B may also be zones of a matrix, so they count only beside a length."""
    measured = any(re.match(r"(?i)length|dist(ance)?(_|$)", column) for column in columns_of(table))
    starts, ends = (names if measured else names[:-2] for names in (FROM_NODE, TO_NODE))
    return bool(named(table, *starts) and named(table, *ends))


def _io_table(path: Path) -> pd.DataFrame | None:
    """Unlike a matrix of trips, it has rows of value added and columns of final demand."""
    with suppress(InputError):
        table = read_national_table(path, EconomyKeys.model_construct(), Log()).cells
        sectors = sectors_of(table)
        rows, columns = ([name for name in names if name not in sectors] for names in table.axes)
        if all(any(not name.isdigit() for name in names) for names in (rows, columns)):
            return table
    return None


def _is_square(table: Table) -> bool:
    first, *heads = columns_of(table)
    return len(heads) > 1 and (match_ids(heads, list(column_ids(table, first))) >= 0).mean() >= 0.5


def _trips(path: Path, table: Table) -> MatrixFile:
    layout = matrix_table(table, Log(), ["trips"])
    sign = named(table, "mode", "sector", "tonnes", "tons", "km", "distance", "time", "minutes", "cost")
    trips = table.column("trips") or (table.column("volume") if table.has("o_zone_id") else None)
    if layout.destination and sign and not trips:
        raise InputError(f"{table.name}: by its column {sign!r}, it is no matrix of trips by vehicle.")
    names = layout.columns if layout.destination and len(layout.columns) > 1 else []
    name = trips or names[0] if names else None
    matrix = read_zone_matrix(path, name, None, Log())
    return MatrixFile(path, matrix, name, None, tuple(other for other in names if other != name))


def set_aside_matrices(files: Files, *, other_traffic: bool) -> None:
    """Keep skims out of the demand, and observed trips too if the same traffic has another source."""

    def says(pattern: str, trips: MatrixFile) -> bool:
        return bool(re.search(pattern, f"{name_of(trips.path)} {trips.name or ''}", re.IGNORECASE))

    skims = [matrix for matrix in files.trips if says(_SKIM, matrix) and not says(_DEMAND, matrix)]
    rest = [matrix for matrix in files.trips if not any(matrix is skim for skim in skims)]
    demand = [matrix for matrix in rest if not says(_OBSERVED, matrix)]
    for skim in skims:
        files.unread.append(f"{_label(skim.path)}: by its name, it holds times or costs, not trips.")
    if demand or other_traffic:
        files.unread += [
            f"{_label(matrix.path)}: by its name, it holds observed trips. As one more user class they could "
            "count traffic twice. Name it in observed.flows to compare, or as a class's demand.matrix."
            for matrix in rest
            if says(_OBSERVED, matrix)
        ]
    files.trips = demand if demand or other_traffic else rest


def roles(files: Files) -> Iterator[str]:
    """Say what each file was taken for, where there is no draft to show it."""
    tables = [file.path for file in files.tables]
    kinds = {
        "a layer of links": [file.path for file in files.lines],
        "a network": files.networks,
        "the coordinates of a network's nodes": files.nodes,
        "zones, regions or places": [file.path for file in files.areas],
        "a matrix of trips": [file.path for file in files.trips],
        "an input-output table": list(files.io_tables),
        "observed trade": files.trade,
        "traffic counts": files.counts,
        "a table with no coordinates, such as activity or zones at nodes": tables,
    }
    for kind, paths in kinds.items():
        yield from (f"{_label(path)} was taken for {kind}." for path in paths)


def _label(path: Path) -> str:
    part = reading_of(path).layer or reading_of(path).sheet
    return f"{path.name} ({part})" if part else path.name or str(path)

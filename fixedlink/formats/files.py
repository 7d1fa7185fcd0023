"""Networks and OD matrices in any format, told apart by their paths. A format's libraries load when used."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fixedlink.errors import InputError, Log
from fixedlink.exchange import Array
from fixedlink.formats.known import GMNS, GMNS_FILES, MATRICES, NETWORKS, TABLE, format_of, usual_suffixes
from fixedlink.formats.networks import LinkNetwork
from fixedlink.formats.sources import knowing, reading_of, source
from fixedlink.formats.text import read_text, require_file
from fixedlink.formats.tntp import HAS_TRIPS
from fixedlink.formats.zone_matrix import ZoneMatrix, doubts_about_zones


def _matrix_module(path: Path) -> Any:
    if file_format := format_of(path, MATRICES):
        return file_format.load()
    raise InputError(f"{path.name}: its suffix names no format of matrix. Use {usual_suffixes(MATRICES)}.")


def _network_module(path: Path) -> Any:
    file_format = GMNS if path.is_dir() or not path.suffix else format_of(path, NETWORKS)
    if file_format is None:
        raise InputError(
            f"{path.name}: its suffix names no format of network. Give a {usual_suffixes(NETWORKS)} file, or "
            "the folder that holds GMNS's node.csv and link.csv."
        )
    return file_format.load()


def read_network(path: Path | str, *, log: Log | None = None, **options: Any) -> LinkNetwork:
    """Read a TNTP file, a GMNS folder or a GraphML file. `log` is told of every repair.

    TNTP takes `nodes`, a file of coordinates. GraphML takes the options of `from_networkx`.
    """
    reading = reading_of(path)
    path = Path(path) if Path(path).is_dir() else require_file(path)
    if path.name in GMNS_FILES[:2]:
        path = path.parent
    return _network_module(path).read_network(source(path, reading), log=log, **options)


def write_network(path: Path | str, network: LinkNetwork, **options: Any) -> list[str]:
    """Write in the format of the suffix, or GMNS if there is none. TNTP takes `nodes`, as in reading.

    Return the zones' ids as written, for the demand that goes with the file: TNTP may renumber them.
    """
    return _network_module(Path(path)).write_network(path, network, **options) or network.zone_ids


def read_demand(
    path: Path | str,
    zone_ids: Sequence[str],
    name: str | None = None,
    lookup: str | None = None,
    *,
    log: Log | None = None,
) -> Array:
    """Return trips by (origin, destination), in the order of `zone_ids`. A pair that is left out has none.

    `name` picks an OMX file's matrix, a sheet or a long table's column, and `lookup` an OMX file's zone ids.
    """
    log = log or Log()
    ids = [str(zone) for zone in zone_ids]
    file = knowing(path if isinstance(path, Path) else Path(path), ids)
    return on_zones(read_zone_matrix(file, name, lookup, log), ids, log)


def on_zones(matrix: ZoneMatrix, zone_ids: Sequence[str], log: Log) -> Array:
    """Return the only matrix of these zones in their order, and warn of those that have no trips."""
    trips = matrix.on(zone_ids, log)
    expected = np.full(len(zone_ids), not matrix.whole)
    for doubt in doubts_about_zones(matrix.source, trips, zone_ids, matrix.ids, expected):
        log.doubt(doubt)
    return trips


def read_zone_matrix(path: Path, name: str | None, lookup: str | None, log: Log) -> ZoneMatrix:
    is_table = require_file(path).suffix.lower() == ".txt" and not HAS_TRIPS.search(read_text(path))
    return (TABLE.load() if is_table else _matrix_module(path)).read_matrix(path, name, lookup, log)


def write_demand(
    path: Path | str, matrix: Array, zone_ids: Sequence[str], name: str = "trips", *, wide: bool = False
) -> None:
    """Write trips in the format of the suffix. A CSV file has a row for each pair, unless `wide`."""
    path, matrix, ids = Path(path), np.asarray(matrix, float), [str(zone) for zone in zone_ids]
    if matrix.shape != (len(ids), len(ids)):
        raise InputError(f"The matrix has shape {matrix.shape}, for {len(ids)} zones. Give a row for each.")
    if wide and format_of(path, MATRICES) is TABLE:
        TABLE.load().write_wide(path, matrix, ids)
    else:
        write_matrices(path, {name: matrix}, ids)


def write_matrices(path: Path, matrices: Mapping[str, Array], zone_ids: Sequence[str]) -> None:
    _matrix_module(path).write_matrices(path, matrices, zone_ids)

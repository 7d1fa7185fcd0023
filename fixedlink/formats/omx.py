"""Open Matrix (OMX 0.2): an HDF5 file with matrices under `/data` and zone ids under `/lookup`."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.exchange import Array
from fixedlink.formats.sources import reading_of, refuse_table_keys
from fixedlink.formats.spellings import places, whole_numbers
from fixedlink.formats.text import require_file
from fixedlink.formats.zone_matrix import (
    MatrixBlocks,
    ZoneMatrix,
    from_pairs,
    refuse_strangers,
    refuse_too_large,
)

Datasets = dict[str, h5py.Dataset]
_COMPRESSION = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_ROWS_IN_A_CHUNK = 16


def read_matrix(path: Path, name: str | None, lookup: str | None, log: Log) -> ZoneMatrix:
    """Read a matrix of trips. `name` and `lookup` may be left out where the file has only one."""
    refuse_table_keys(path, "where", "columns")
    try:
        with h5py.File(require_file(path), "r") as file:
            matrices, lookups = _datasets(file, "data"), _datasets(file, "lookup")
            name = _choose(path, "matrix", name, matrices)
            data = matrices[name]
            if data.ndim != 2 or data.dtype.kind not in "iuf":
                raise InputError(f"{path.name}: {name!r} is not a matrix of numbers. Choose another.")
            refuse_too_large(path.name, max(data.shape))
            origins, destinations = (
                _ids(path, lookups, lookup, axis, data.shape[axis], log) for axis in (0, 1)
            )
            place = {zone: n for n, zone in enumerate(dict.fromkeys([*origins, *destinations]))}
            remedy = "Check its lookup, or add the zone to the network."
            matrix = ZoneMatrix(path.name, list(place), np.empty(0), remedy=remedy)
            refuse_strangers(path, matrix, log)
            stored, blank = data[()], np.ravel(data.attrs.get("NA", []))
    except OSError as error:
        raise InputError(f"{path.name}: cannot be read ({error}). Export it again as OMX.") from None
    values = stored.astype(float)
    if blank.size == 1 and blank.dtype.kind in "iuf" and blank[0] != 0:
        missing = np.isnan(values) if np.isnan(blank[0]) else stored == blank[0]
        if missing.any():
            log.repair(f"{path.name}: took {missing.sum():,} cells of {name!r} marked NA as no trips.")
            values[missing] = 0
    if marks := reading_of(path).missing:
        if isinstance(marks, Mapping):
            raise InputError(f"{path.name}: has no columns. Write missing as a list, such as [-1].")
        missing = np.isin(stored, np.array([mark for mark in marks if not isinstance(mark, str)]))
        missing |= np.isnan(values) & ("nan" in [str(mark).lower() for mark in marks])
        if missing.any():
            log.repair(f"{path.name}: took {missing.sum():,} cells of {name!r} as missing, with no trips.")
            values[missing] = 0
    if (bad := ~np.isfinite(values) | (values < 0)).any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"{path.name}, matrix {name!r}: the trips from {origins[row]} to {destinations[column]} are "
            f"{values[row, column]:g}. Write a number that is not negative."
        )
    row, column = np.nonzero(values)
    rows, columns = (np.array([place[zone] for zone in ids], np.int64) for ids in (origins, destinations))
    return from_pairs(path, matrix, (rows[row], columns[column], values[row, column]), log, lists_zeros=True)


def _datasets(file: h5py.File, group: str) -> Datasets:
    node = file.get(group)
    items = node.items() if isinstance(node, h5py.Group) else ()
    return {name: item for name, item in items if isinstance(item, h5py.Dataset)}


def _choose(path: Path, kind: str, wanted: str | None, known: Mapping[str, object]) -> str:
    if wanted in known:
        return str(wanted)
    if not known:
        raise InputError(f"{path.name}: holds no {kind} that fits. Export it again as OMX, with one.")
    if wanted is not None:
        raise InputError(f"{path.name}: has no {kind} {wanted!r}. {suggestion(wanted, known)}")
    if len(known) > 1:
        names = listing(known, 20)
        raise InputError(f"{path.name}: has more than one {kind}: {names}. Name the {kind} to use.")
    return next(iter(known))


def _ids(path: Path, lookups: Datasets, wanted: str | None, axis: int, size: int, log: Log) -> list[str]:
    if not lookups and wanted is None:
        ids, reading = [str(zone + 1) for zone in range(size)], reading_of(path)
        zones = () if reading.concordance else reading.known
        if zones and ("0" in zones or min(places(ids, zones), default=0) < 0):
            raise InputError(
                f"{path.name}: has no lookup, and the zones {listing(zones)} are not numbered from 1 to "
                f"{size}, so its rows cannot be matched to them. Export it again with a lookup."
            )
        log.warn(f"{path.name}: has no lookup, so its zones are taken to be numbered from 1.")
        return ids
    fitting = {
        name: dataset
        for name, dataset in lookups.items()
        if dataset.shape == (size,) and axis in np.ravel(dataset.attrs.get("DIM", [0, 1]))
    }
    # A lookup that serves only the other axis leaves this one to its own.
    name = _choose(path, "lookup", None if wanted in lookups and wanted not in fitting else wanted, fitting)
    ids = [_as_id(value) for value in fitting[name][()].tolist()]
    if repeated := [zone for zone, count in Counter(ids).items() if count > 1]:
        raise InputError(
            f"{path.name}: lookup {name!r} repeats {listing(repeated)}. Use one that lists zone ids."
        )
    return ids


def _as_id(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace").strip()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def is_ours(path: Path) -> bool:
    """Whether `write_matrices` wrote the file."""
    try:
        with h5py.File(path, "r") as file:
            return _as_id(file.attrs.get("OMX_CREATED_WITH")) == "fixedlink"
    except OSError:
        return False


def write_matrices(path: Path, matrices: Mapping[str, Array], zone_ids: Sequence[str]) -> None:
    """Write the matrices, with the zones' ids as the lookup `zone`."""
    with _new_file(path, zone_ids) as data:
        for name, matrix in matrices.items():
            _new_matrix(data, name, data=matrix)


def write_blocks(path: Path, contents: Sequence[MatrixBlocks], zone_ids: Sequence[str]) -> None:
    """As `write_matrices`, a few rows at a time. A name that is unfit for HDF5, or taken, is changed."""
    zones = len(zone_ids)
    layout = {"shape": (zones, zones), "chunks": (min(zones, _ROWS_IN_A_CHUNK), zones)}
    with _new_file(path, zone_ids) as data:
        for group in contents:
            stored, first = [], 0
            for wanted, attributes in group.matrices:
                name = re.sub(r"[/\0]|^\.?$", "_", wanted)
                while name in data:
                    name += "_"
                stored.append(_new_matrix(data, name, dtype=float, **layout))
                for key, value in attributes.items():
                    stored[-1].attrs[key] = np.bytes_(value.encode()) if isinstance(value, str) else value
            for block in group.blocks():
                for matrix, rows in zip(stored, block, strict=True):
                    matrix[first : first + len(rows)] = rows
                first += block.shape[1]


@contextmanager
def _new_file(path: Path, zone_ids: Sequence[str]) -> Iterator[h5py.Group]:
    """Yield the group of its matrices."""
    numbers = whole_numbers(zone_ids)
    with h5py.File(path, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["OMX_CREATED_WITH"] = np.bytes_("fixedlink")
        file.attrs["SHAPE"] = np.array([len(zone_ids)] * 2, np.int32)
        yield file.create_group("data")
        file.create_group("lookup")["zone"] = (
            np.array([zone.encode() for zone in zone_ids])
            if numbers is None
            else np.array(numbers, np.int32 if max(numbers) < 2**31 else np.int64)
        )


def _new_matrix(group: h5py.Group, name: str, **layout: object) -> h5py.Dataset:
    matrix = group.create_dataset(name, **layout, **_COMPRESSION)
    matrix.attrs["CLASS"] = np.bytes_("CARRAY")  # readers built on PyTables list only these
    return matrix

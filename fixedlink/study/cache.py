"""Keep the slow steps of a run on disk, each under a digest of its arguments and of the code.

The folder has one file for each entry, written whole or not at all. The least used are dropped first.
"""

import copyreg
import hashlib
import os
import pickle
import platform
import re
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path, PurePath
from types import FunctionType
from typing import IO, Any, TypeVar

import numpy as np
import pandas as pd
import pyproj
import shapely
from pydantic import BaseModel
from scipy.sparse import issparse

from fixedlink.coupling.memory import copy_log, use_memory
from fixedlink.errors import InputError, Log
from fixedlink.folders import usual_cache_folder
from fixedlink.keys.base import Section
from fixedlink.keys.geography import Works
from fixedlink.keys.study import NetworkStudy
from fixedlink.source import is_as_imported, source_digest
from fixedlink.supply.osm import osm_vehicle

_LIBRARIES = ("geopandas", "llvmlite", "numba", "numpy", "pandas", "pydantic", "pyproj", "scipy", "shapely")
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice)

_DEFAULT_GIB = "4"
_ENTRY = re.compile(r"[0-9a-f]{64}\.entry(\..*\.part)?")
_ABANDONED_SECONDS = 3600
_CHUNK = 1 << 20

S = TypeVar("S", bound=Section)


class UnknownKindError(TypeError):
    """A value that might hide something from its digest. What depends on it is not kept."""


def use_cache(wanted: bool) -> AbstractContextManager[None]:
    """Run the block with the user's cache, or with none."""
    folder = users_folder() if wanted else None
    return use_memory(partial(_recall, folder) if folder else None)


def _recall(folder: "Folder", step: Callable[..., Any], arguments: tuple[Any, ...], log: Log) -> Any:
    try:
        key = digest((code_digest(), step, arguments)) if is_as_imported() else None
    except (UnknownKindError, RecursionError):
        key = None
    if key is None:
        return step(*arguments, log)
    if (entry := folder.read(key)) is not None:
        copy_log(entry[1], log)
        return entry[0]
    step_log = Log(on_progress=log.on_progress)
    try:
        result = step(*arguments, step_log)
    finally:
        copy_log(step_log, log)
    if is_as_imported():
        folder.write(key, (result, replace(step_log, on_progress=None)))
    return result


@cache
def code_digest() -> bytes:
    """Of the package's source, and of all else that may change a result's last digit."""
    versions = [__import__(name).__version__ for name in _LIBRARIES]
    system = [sys.version, platform.machine(), shapely.geos_version, pyproj.proj_version_str]
    return digest([versions, system, source_digest()])


def is_ours(value: object) -> bool:
    """Say whether this is a plain object of the package, which holds nothing but its attributes."""
    homes = {kind.__module__.partition(".")[0] for kind in type(value).__mro__[:-1]}
    return homes - {"abc", "typing"} == {"fixedlink"} and hasattr(value, "__dict__")


def stored_attributes(value: object) -> dict[str, Any]:
    """Return an object's attributes, without those that it works out again when asked."""
    kind = type(value)
    return {
        name: part
        for name, part in vars(value).items()
        if not isinstance(getattr(kind, name, None), cached_property)
    }


def digest(value: object) -> bytes:
    """Return a digest of all that a value holds, however its parts are shared or laid out in memory."""
    seen: dict[int, tuple[object, bytes]] = {}  # holds each part, so that its id is not used again

    def of(part: Any) -> bytes:
        if id(part) not in seen:
            sha = hashlib.sha256(f"{type(part).__module__}.{type(part).__qualname__}:".encode())
            if type(part) in _PLAIN or isinstance(part, np.generic | np.dtype):
                sha.update(part if type(part) is bytes else ascii(part).encode())
            elif type(part) is np.ndarray and not part.dtype.hasobject:
                sha.update(f"{part.dtype}{part.shape}".encode())
                sha.update(part.ravel().view(np.uint8).data)
            elif type(part) is list and set(map(type, part)).issubset(_PLAIN):
                sha.update(ascii(part).encode())
            else:
                sha.update(b"".join(map(of, _parts(part))))
            seen[id(part)] = part, sha.digest()
        return seen[id(part)][1]

    try:
        return of(value)
    finally:
        seen.clear()  # `of` refers to itself, and would keep large arrays until the next collection


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return [list(value), list(value.values())]
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if isinstance(value, PurePath):
        return [str(value), getattr(value, "reading", None)]
    if isinstance(value, BaseModel):
        return [dict(value), value.model_fields_set]
    if isinstance(value, FunctionType) and "<" not in value.__qualname__:
        return [value.__module__, value.__qualname__]
    if is_ours(value):
        return [dict(sorted(stored_attributes(value).items()))]
    return _library_parts(value)


def _library_parts(value: Any) -> list[Any]:
    if type(value) is np.ndarray:
        return [value.shape, value.ravel().tolist()]
    if isinstance(value, pd.DataFrame):
        columns = [column.array for _, column in value.items()]
        return [value.index, value.columns, columns, value.attrs, vars(value).get("_geometry_column_name")]
    if isinstance(value, pd.Series):
        return [value.index, value.name, value.array]
    if isinstance(value, pd.Index):
        return [list(value.names), value.to_numpy()]
    if isinstance(value, pd.api.extensions.ExtensionArray):
        if value.dtype.name == "geometry":
            shapes = shapely.to_wkb(np.asarray(value))  # each says its own length
            return [value.crs, b"".join(shape or b"-" for shape in shapes)]
        return [repr(value.dtype), np.asarray(value)]
    if isinstance(value, pyproj.CRS):
        return [value.to_wkt()]
    if isinstance(value, shapely.Geometry):
        return [value.wkb]
    if issparse(value):
        return [value.shape, *value.tocoo().coords, value.tocoo().data]
    if value is pd.NA or value is pd.NaT or hasattr(value, "isoformat"):
        return [repr(value)]
    raise UnknownKindError(type(value))


@dataclass(frozen=True)
class Folder:
    """Any fault of the disk or of an entry is a miss: the caller then works the result out."""

    path: Path
    most_bytes: float

    def read(self, key: bytes) -> Any | None:
        with suppress(Exception), self._file(key).open("rb") as file:
            # Loading a pickle runs code, so it must be one that nobody else could have written.
            if _is_private(os.fstat(file.fileno())) and file.read(32) == _seal(key, file):
                file.seek(32)
                value = pickle.load(file)
                with suppress(OSError):
                    os.utime(self._file(key))
                return value
        return None

    def write(self, key: bytes, value: object) -> None:
        with suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
            self.path.mkdir(0o700, parents=True, exist_ok=True)
            handle, part = tempfile.mkstemp(".part", f"{self._file(key).name}.", self.path)
            try:
                with os.fdopen(handle, "w+b") as file:
                    file.seek(32)
                    _Pickler(_Bounded(file, self.most_bytes / 4), 5).dump(value)
                    seal = _seal(key, file)
                    file.seek(0)
                    file.write(seal)
                Path(part).replace(self._file(key))
            finally:
                Path(part).unlink(missing_ok=True)
            self._trim()

    def _file(self, key: bytes) -> Path:
        return self.path / f"{key.hex()}.entry"

    def _trim(self) -> None:
        entries, size = [], 0
        for file in self.path.iterdir():
            with suppress(OSError):  # another process may be trimming too
                if _ENTRY.fullmatch(file.name):
                    entries.append((file.stat().st_mtime, file.stat().st_size, file))
        for used, file_size, file in sorted(entries, reverse=True):
            size += file_size
            if time.time() - used > _ABANDONED_SECONDS if file.suffix == ".part" else size > self.most_bytes:
                with suppress(OSError):
                    file.unlink()


def users_folder() -> Folder | None:
    """Return the folder that the environment names, or the system's usual one. `None` if there is no room."""
    size, named = os.environ.get("FIXEDLINK_CACHE_GIB") or _DEFAULT_GIB, os.environ.get("FIXEDLINK_CACHE")
    if not re.fullmatch(r"\d+\.?\d*|\.\d+", size):
        raise InputError(f"FIXEDLINK_CACHE_GIB is {size!r}. Give a number such as 4, or 0 for no cache.")
    path = Path(named) if named else usual_cache_folder()
    with suppress(RuntimeError):  # there may be no home
        path = path.expanduser()
    if named and not path.is_absolute():  # or a study that someone sent could bring its own entries
        raise InputError(f"FIXEDLINK_CACHE is {named!r}. Give the folder's whole path.")
    return Folder(path, float(size) * 2**30) if float(size) and path.is_absolute() else None


def _is_private(status: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _seal(key: bytes, file: IO[bytes]) -> bytes:
    """Return an entry's first 32 bytes, which tie the rest of it to its key."""
    file.seek(32)
    checksum = 0
    while chunk := file.read(_CHUNK):
        checksum = zlib.crc32(chunk, checksum)
    return hashlib.sha256(key + f"{checksum} {file.tell()}".encode()).digest()


@dataclass(frozen=True)
class _Bounded:
    file: IO[bytes]
    most_bytes: float

    def write(self, data: Any) -> int:
        view = pickle.PickleBuffer(data).raw()
        if self.file.tell() + view.nbytes > self.most_bytes:
            raise OSError("The entry would crowd out the others.")
        return self.file.write(view)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Leave out loadings and the like, which are far larger than what they are worked out from."""
        if type(value) is np.ndarray and value.ndim > 1 and not value.flags.forc:
            # The order of the axes in memory is the order of sums, and so sets their last digits.
            if 0 in value.strides and not value.flags.writeable:
                once = value[tuple(slice(None if stride else 1) for stride in value.strides)]
                return np.broadcast_to, (once.copy("K"), value.shape)
            order = np.argsort(-np.abs(value.strides), kind="stable")
            return np.transpose, (value.transpose(order).copy(), np.argsort(order).tolist())
        if not is_ours(value):
            return NotImplemented
        return copyreg.__newobj__, (type(value),), stored_attributes(value)  # type: ignore[attr-defined]


def network_keys(study: NetworkStudy) -> NetworkStudy:
    """Cut a study down to the keys that its base network is made from, so that the others may change.

    The other keys are absent, not at their defaults: code that needs one fails, and is never stale.
    """
    users = {
        name: _only(
            user_class, modes={key: _only(mode, "vehicles") for key, mode in user_class.modes.items()}
        )
        for name, user_class in study.users.items()
    }
    return _only(
        study,
        "regions",
        "zones",
        "network",
        "base_year",
        economy=study.economy and _only(study.economy, *{"gateways"} & {*vars(study.economy)}),
        vehicles={
            name: _only(vehicle, "layers", osm=osm_vehicle(study, name))
            for name, vehicle in study.vehicles.items()
        },
        users=users,
        baseline=_only(study.baseline, *Works.model_fields),
    )


def _only(section: S, *keys: str, **others: Any) -> S:
    kept = {key: getattr(section, key) for key in keys} | others
    cut = type(section).model_construct(set(kept))
    vars(cut).clear()
    vars(cut).update(kept)
    return cut

"""The files that a study names, and their digests."""

import hashlib
import re
from collections.abc import Iterator
from itertools import count, takewhile
from pathlib import Path

from pydantic import BaseModel

from fixedlink.formats.known import GMNS_FILES
from fixedlink.formats.sources import reading_of
from fixedlink.formats.text import open_input
from fixedlink.keys.study import Study

BESIDE = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".tab": (".dat", ".map", ".id"), ".mif": (".mid",)}
BESIDE[".gpkg"] = (".gpkg-wal",)  # where QGIS keeps saved edits until it closes the file


def file_digests(study: Study, path: Path) -> dict[str, str]:
    path, digests = path.resolve(), {}
    for named in [path, *_with_concordances(study)]:
        for part in filter(Path.is_file, _parts(named)):
            name = part.relative_to(path.parent) if part.is_relative_to(path.parent) else part
            with open_input(part) as file:
                digests[name.as_posix()] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


def input_files(*studies: object) -> set[Path]:
    """Return the files that are read for these studies and paths, with those that go with them."""
    files = set()
    for named in set(_with_concordances(list(studies))):
        if named.is_dir() and named.suffix.lower() != ".gdb":  # it may hold results too, which are not read
            files |= {named / name for name in GMNS_FILES}
            files |= {part for shapefile in named.glob("*.[sS][hH][pP]") for part in _parts(shapefile)}
        else:
            files |= set(_parts(named))
    return files


def _parts(named: Path) -> list[Path]:
    """Return the files that may be read for one name."""
    if named.is_dir():
        inside = named.glob("*" if named.suffix.lower() == ".gdb" else "*.csv")
        return sorted(file for file in inside if file.suffix != ".lock")  # ArcGIS's, which none may open
    if named.name in GMNS_FILES[:2]:  # either stands for its GMNS folder
        return list(map(named.with_name, GMNS_FILES))
    beside = BESIDE.get(named.suffix.lower(), ())
    spellings = (map(named.with_suffix, (suffix, suffix.upper())) for suffix in beside)
    sidecars = [next(filter(Path.is_file, files), None) for files in spellings]
    further = [part for file in spill_over_files(named) for part in _parts(file)]
    return [named, *filter(None, sidecars), *further]


def spill_over_files(path: Path) -> list[Path]:
    """Return the shapefiles in which the first of Geofabrik's for roads continues."""
    if not re.fullmatch(r".*osm_roads\w*_1\.shp", path.name):
        return []
    files = (path.with_name(f"{path.stem[:-1]}{number}.shp") for number in count(2))
    return list(takewhile(Path.is_file, files))


def _with_concordances(value: object) -> Iterator[Path]:
    for named in named_files(value):
        yield named
        yield from _with_concordances(reading_of(named).files)


def named_files(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | dict | list):
        for item in value if isinstance(value, list) else dict(value).values():
            yield from named_files(item)

"""A path that also says how to read its file, and the limits on what a file may unpack to."""

import uuid
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fixedlink.errors import InputError
from fixedlink.formats.spellings import Mark

MOST_UNPACKED_GIB = 16
_MOST_SWELLING = 500  # real data pack at under 100 to 1, and padded .dbf files at a few hundred
_ALWAYS_FINE_BYTES = 2**28

SystemPath = Path if TYPE_CHECKING else type(Path())
Cell = str | int | float | bool
Selector = dict[str, Cell | list[Cell]]
IdMap = Path | Mapping[str, str | int | Mapping[str, float]]
"""A concordance: its file, or each id's new id, or its new ids with their shares."""


@dataclass(frozen=True)
class Reading:
    """What a file cannot say for itself."""

    encoding: str | None = None
    decimal: Mark | None = None
    sheet: str | None = None
    range: str | None = None
    crs: str | None = None
    layer: str | None = None
    where: Selector | None = None
    columns: Mapping[str, str] | None = None
    """The file's name for a column, by its new one."""
    missing: list[str | float] | Mapping[str, list[str | float]] | None = None
    concordance: Path | Mapping[str, IdMap] | None = None
    known: tuple[str, ...] = ()
    """The ids that the file is expected to name. The study's other files give them, and no key does."""
    amounts: bool = False
    """Whether its figures add up, so that a concordance may split and merge them. Its reader sums them."""

    @property
    def files(self) -> list[Path]:
        """The concordances that are read with the file."""
        given = self.concordance.values() if isinstance(self.concordance, Mapping) else [self.concordance]
        return [id_map for id_map in given if isinstance(id_map, Path)]


class SourcePath(SystemPath):  # type: ignore[valid-type, misc]
    """Two sheets of one workbook are different sources. Paths derived from one have no `reading`."""

    reading = Reading()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Path) and super().__eq__(other) and self.reading == reading_of(other)

    def __hash__(self) -> int:
        return int(super().__hash__())

    def __reduce__(self) -> tuple[Any, ...]:
        return source, (Path(self), self.reading)


class FramePath(SystemPath):  # type: ignore[valid-type, misc]
    """Stands for a data frame given from Python in place of a file. Its name is for messages and ids."""

    frame: Any
    token: str

    def is_dir(self, **_: bool) -> bool:
        return False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FramePath) and self.token == other.token

    def __hash__(self) -> int:
        return hash(self.token)

    def __reduce__(self) -> tuple[Any, ...]:
        return frame_path, (self.frame, self.name, self.token)


def frame_path(frame: Any, name: str, token: str = "") -> Path:
    """The frame is copied, so that its owner may go on editing it."""
    path = FramePath(name)
    path.frame, path.token = frame.copy(), token or uuid.uuid4().hex
    return path


def source(path: Path, reading: Reading) -> Path:
    if reading == Reading():
        return Path(path)
    marked = SourcePath(path)
    marked.reading = reading
    return marked


def reading_of(path: Path | str) -> Reading:
    return path.reading if isinstance(path, SourcePath) else Reading()


def knowing(path: Path, ids: Iterable[str], *, amounts: bool = False) -> Path:
    """Return the path with ids that its file is expected to name, none of which is a total."""
    reading = reading_of(path)
    return source(path, replace(reading, known=(*reading.known, *ids), amounts=amounts))


def refuse_table_keys(path: Path, *keys: str) -> None:
    for key in keys:
        if getattr(reading_of(path), key):
            raise InputError(f"{path.name}: has a {key} key, but is no table. Delete the key.")


def refuse_swollen_zip(path: Path) -> None:
    """Refuse an archive by the sizes that it declares, before anything is unpacked."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{path.name}: cannot be opened ({error}). Save it again.") from None
    if size > min(MOST_UNPACKED_GIB * 2**30, max(_ALWAYS_FINE_BYTES, _MOST_SWELLING * path.stat().st_size)):
        raise InputError(
            f"{path.name}: would unpack to {size / 2**30:,.1f} GiB from {path.stat().st_size / 2**20:,.1f} "
            "MiB, which is more than real data do. If it is sound, unpack it and name the file inside."
        )

"""Write TOML with comments. Whatever a user's file holds stays a string, a key or a comment."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import dropwhile
from pathlib import Path

from fixedlink.formats.sources import reading_of
from fixedlink.keys.base import is_mark
from fixedlink.keys.overrides import CONTROL_CHARACTER, toml_string
from fixedlink.tools.draft.files import TableFile


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_string(name)


def _dotted(name: str | tuple[str, ...]) -> str:
    return ".".join(map(key, [name] if isinstance(name, str) else name))


def new_name(text: str, taken: Iterable[str], default: str) -> str:
    """Return a name that is fit for a folder on any system, and is not taken."""
    letters = "".join(sign if sign.isalnum() or is_mark(sign) else " " for sign in text)
    stem = "".join(dropwhile(lambda sign: not sign.isalnum(), "_".join(letters.split())))
    stem = stem[:60].strip("_") or default
    used = {name.casefold() for name in taken}
    stem += "_1" if re.fullmatch(r"(?i)con|prn|aux|nul|com\d|lpt\d", stem) else ""
    names = (stem, *(f"{stem}_{n}" for n in range(2, len(used) + 2)))
    return next(name for name in names if name.casefold() not in used)


def _paths(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths(item)


class Draft:
    """The lines of a study file that will lie in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()
        self._lines: list[str] = []
        self._table = ""
        self.used: dict[Path, str] = {}
        """The key that names each file."""

    def __str__(self) -> str:
        return "\n".join(self._lines) + "\n"

    def table(self, *names: str, remark: str = "") -> None:
        self._lines.append("")
        self._table = ".".join(map(key, names))
        self._add(f"[{self._table}]", remark)

    def set(self, name: str | tuple[str, ...], value: object, remark: str = "", *, assumed: str = "") -> None:
        """`None` writes nothing."""
        if value is not None:
            dotted = _dotted(name)
            self._add(f"{dotted} = {self.value(value)}", f"ASSUMED: {assumed}" if assumed else remark)
            self.used |= dict.fromkeys(_paths(value), f"{self._table}.{dotted}")

    def file(self, name: str, file: TableFile) -> None:
        self.set(name, file.path)
        if file.lacks_crs:
            self.example("crs", "EPSG:...", "NEEDED: the file does not state its coordinate system")

    def example(self, name: str | tuple[str, ...], value: object, remark: str = "") -> None:
        self._add(f"# {_dotted(name)} = {self.value(value)}", remark)

    def comment(self, *lines: str) -> None:
        self._lines += [f"# {CONTROL_CHARACTER.sub(' ', line)}" if line else "" for line in lines]

    def value(self, value: object) -> str:
        match value:
            case Path():
                reading = {name: item for name, item in asdict(reading_of(value)).items() if item}
                name = self._relative(value)
                return self.value({"file": name, **reading} if reading else name)
            case str():
                return toml_string(value)
            case dict():
                given = {key(name): item for name, item in value.items() if item is not None}
                return "{ " + ", ".join(f"{name} = {self.value(item)}" for name, item in given.items()) + " }"
            case list():
                return "[" + ", ".join(map(self.value, value)) + "]"
        return str(value).lower()

    def _relative(self, path: Path) -> str:
        whole = Path(path.absolute().parent.resolve(), path.absolute().name)
        try:
            return Path(os.path.relpath(whole, self._folder)).as_posix()
        except ValueError:  # on another drive
            return whole.as_posix()

    def _add(self, line: str, remark: str) -> None:
        self._lines.append(f"{line:<34} # {CONTROL_CHARACTER.sub(' ', remark)}" if remark else line)

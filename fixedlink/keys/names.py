"""The user's names that become those of folders and columns, in any script and on any system."""

import re
import unicodedata
from collections.abc import Callable, Iterable

_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
_JOINERS = "\u200c\u200d"  # part of the spelling in Hindi, Persian and Sinhala


def is_mark(sign: str) -> bool:
    """The vowels and tones of Hindi or Thai, and accents stored apart, are no letters to `re`."""
    return unicodedata.category(sign) in ("Mn", "Mc") or sign in _JOINERS


def folder_name_faults(key: str, names: Iterable[str]) -> list[str]:
    names, faults = list(names), []
    for name in names:
        letters = name[:1] + "".join("a" if is_mark(sign) else sign for sign in name[1:])
        if not re.fullmatch(r"\w([\w -]{0,78}\w)?", letters) or _WINDOWS_DEVICES.fullmatch(name):
            faults.append(f"{key}: {name!r} cannot name a folder. Use letters, digits, spaces, _ and -.")
    return faults + _clashes(key, names, "folders", lambda name: name.upper().casefold())


def column_name_faults(key: str, names: Iterable[str]) -> list[str]:
    """A GeoPackage ignores the case of a column's name, and ends it at a null."""
    names = list(names)
    faults = [f"{key}: {name!r} cannot name a column. Take out its null." for name in names if "\0" in name]
    return faults + _clashes(key, names, "columns", str.lower)


def _clashes(key: str, names: list[str], what: str, fold: Callable[[str], str]) -> list[str]:
    faults, seen = [], dict[str, str]()
    for name in names:
        first = seen.setdefault(fold(unicodedata.normalize("NFD", name)), name)
        if first != name:
            faults.append(
                f"{key}: {name!r} differs from {first!r} only by case, or by how an accent is stored, so "
                f"their {what} in the results would clash. Rename one."
            )
    return faults

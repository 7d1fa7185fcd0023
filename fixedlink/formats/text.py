"""Plain files, read and written without pandas."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path

from fixedlink.errors import InputError, suggestion
from fixedlink.formats.encodings import marked_encoding

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def existing(path: Path | str) -> Path:
    path = Path(path)
    if not Path(path).is_file():  # which, unlike the method, takes a name that is too long
        suffix = path.suffix.lower()
        beside = sorted(other.name for other in path.parent.glob("*") if other.suffix.lower() == suffix)
        hint = suggestion(path.name, beside) if beside else "In a study, paths start from the study file."
        raise InputError(f"{path}: no such file. {hint}")
    return path


@contextmanager
def opened(path: Path) -> Iterator[BufferedReader]:
    """Open an input. On Windows, a program that has it open may forbid that."""
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(
            f"{path.name}: cannot be read ({error.strerror}). Close it in other programs, and check its "
            "permissions."
        ) from None


def gdal_name(path: Path) -> str:
    """Return a path as pyogrio must be given it, or refuse one that it would take for another."""
    whole = path.absolute()
    # Unless it starts with a drive's letter, pyogrio reads a path as a URL. It then keeps only what follows
    # a "!", and drops a ";" after the last forward slash with all that follows it.
    if not re.match("[A-Za-z]:", str(whole)) and (mark := re.search("!|;(?!.*/)", str(whole))):
        remedy = ", or work on a local drive" if whole.drive else ""
        raise InputError(
            f"{whole}: a GIS file cannot have {mark[0]!r} in its path. Rename the file or folder{remedy}."
        )
    return utf8_name(whole)


def utf8_name(whole: Path) -> str:
    """GDAL takes paths in UTF-8, whatever the locale."""
    try:
        return os.fsencode(whole).decode()
    except UnicodeDecodeError:
        raise InputError(f"{whole}: a GIS file's path must be in UTF-8. Rename the file or folder.") from None


def read_text(path: Path) -> str:
    """For formats whose data are ASCII, so that a comment may be in any encoding."""
    try:
        with existing(path).open("rb") as file:
            encoding = marked_encoding(file.read(200))
        return path.read_text(encoding=encoding or "utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None


def spreadsheet_safe(text: str) -> str:
    """Return text that a spreadsheet will not run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a CSV file, with numbers at full precision."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"

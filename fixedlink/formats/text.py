"""Plain files, read and written without pandas. An unstated encoding is told rightly, or not at all."""

import codecs
import csv
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path

from fixedlink.errors import InputError, suggestion

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PUNCTUATION = "€‘’“”–—…•°±²³·½£¥§©®\xa0"

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """Return the text, and the encoding if it had to be told from the look of the text."""
    stated = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), encoding)
    chosen = stated or guess_encoding(data, name)
    try:
        return data.decode(chosen), None if stated or chosen == "utf-8" else chosen
    except LookupError:
        raise InputError(
            f'{name}: encoding is {chosen!r}, which is not known. Use one such as "cp1252".'
        ) from None
    except UnicodeError as error:
        row = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"{name}, row {row}: the text is not {chosen}. Save it as UTF-8 or, in a study file, correct "
            "its encoding key."
        ) from None


def _marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
    unmarked = None
    if len(data) > 3 and 0 in data[:200] and not (0 in data[0:200:2] and 0 in data[1:200:2]):
        unmarked = "utf-16-le" if 0 in data[1:200:2] else "utf-16-be"
    return next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), unmarked)


def guess_encoding(data: bytes, name: str) -> str:
    """Return the one common encoding in which the bytes are ordinary text, or raise an error."""
    if marked := _marked_encoding(data):
        return marked
    if _try_decoding(data, "utf-8") is not None:
        return "utf-8"
    texts = {codec: _try_decoding(data, codec) for codec in _LOOKS}
    fitting = [codec for codec, text in texts.items() if text is not None and _LOOKS[codec](text)]
    if len(fitting) == 1:
        return fitting[0]
    odd = re.search(rb"[A-Za-z]{0,12}[\x80-\xff][^,;\t\r\n\x00]{0,16}", data)
    assert odd is not None
    readings = [f"{text.strip()!r} in {codec}" for codec in _LOOKS if (text := _try_decoding(odd[0], codec))]
    row = data[: odd.start()].count(b"\n") + 1
    raise InputError(
        f"{name}: the text is not UTF-8, and its encoding is not clear. Row {row} has "
        f"{' or '.join(readings) or odd[0]!s}. Save it as UTF-8 or, in a study file, give it an "
        "encoding key, such as 'cp1252'."
    )


def _try_decoding(data: bytes, codec: str) -> str | None:
    try:
        return data.decode(codec)
    except UnicodeError:
        return None


def _western(text: str) -> bool:
    """Accented letters come singly or in pairs, beside plain ones. Rare ones point to another code page."""
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        letters = run[0].strip(_PUNCTUATION)
        beside = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        if len(run[0]) > 3 or not re.fullmatch(r"[À-ÏÑ-ÖØ-Üß-ïñ-öø-ü]{0,2}", letters):
            return False
        if not (re.search("[A-Za-z]", beside) if letters else len(run[0]) == 1):
            return False
    return not re.search(r"[a-z][–—•…€”“][a-z]", text)  # letters of the Macintosh and DOS code pages


def _first_bytes(text: str, codec: str) -> list[int]:
    """Return the first byte of each distinct character that takes two, and 0 for other odd ones."""
    coded = [letter.encode(codec, "replace") for letter in set(text) if not letter.isascii()]
    return [code[0] if len(code) == 2 else 0 for code in coded]


def _japanese(text: str) -> bool:
    """Kana and the common kanji, and none in the middle of a Latin word."""
    first = _first_bytes(text, "cp932")
    common = sum(0x81 <= byte <= 0x98 for byte in first)
    return all(first) and common >= 0.8 * len(first) and not re.search(r"[a-z][^\x00-\x7f][a-z,;\t]", text)


def _chinese(text: str) -> bool:
    """The common characters, with some from the rows that Korean and Japanese codes hardly use."""
    first = _first_bytes(text, "gb2312")
    common = sum(0xB0 <= byte <= 0xD7 or byte in (0xA1, 0xA3) for byte in first)
    return common >= 0.9 * len(first) and any(0xD0 <= byte <= 0xD7 for byte in first)


_LOOKS: dict[str, Callable[[str], bool]] = {"cp1252": _western, "cp932": _japanese, "gbk": _chinese}


def require_file(path: Path | str) -> Path:
    path = Path(path)
    if not Path(path).is_file():  # which, unlike the method, takes a name that is too long
        suffix = path.suffix.lower()
        beside = sorted(other.name for other in path.parent.glob("*") if other.suffix.lower() == suffix)
        hint = suggestion(path.name, beside) if beside else "In a study, paths start from the study file."
        raise InputError(f"{path}: no such file. {hint}")
    return path


@contextmanager
def open_input(path: Path) -> Iterator[BufferedReader]:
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
        with require_file(path).open("rb") as file:
            encoding = _marked_encoding(file.read(200))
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

"""Ids and numbers, however they are spelt."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

Mark = Literal[".", ","]

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WHOLE = re.compile(r"(0|-?[1-9]\d*)[.,]0+", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(([, '’])\d{2,3})*[, '’]\d{3}(\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?", re.ASCII),
}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u2060\ufeff"))
_NEGATIVE = re.compile(r"\((.+)\)|[−–△▲] ?(.+)|(\d.*)-")
NOTHING = re.compile(r"[-–—−]*")
"""How tables show a zero."""


def tidy(text: str) -> str:
    """Return a cell without its stray spaces, or the quoting that keeps it text in a spreadsheet."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    text = text.strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


def id_key(name: str) -> str:
    """Return what two spellings of one id have in common. `12.0` is `12`, but `012` is not."""
    key = " ".join(unicodedata.normalize("NFKC", name).translate(_INVISIBLE).casefold().split())
    whole = _WHOLE.fullmatch(key)
    return whole[1] if whole and not (key.endswith("000") and len(key) == len(whole[1]) + 4) else key


def column_key(name: str) -> str:
    return re.sub(r"[ _-]+", " ", id_key(name))


def distinct_ids(ids: Iterable[str], key: Callable[[str], str] = id_key) -> list[str]:
    """Return the ids in order of appearance, each in its first spelling."""
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(ids):
        spellings.setdefault(key(name), name)
    return list(spellings.values())


def places(names: Iterable[str], known: Sequence[str], key: Callable[[str], str] = id_key) -> list[int]:
    """Return each name's place in `known`, or −1 if it fits none, or fits several and is none of them."""
    exact = {name: place for place, name in enumerate(known)}
    names = list(names)
    if all(name in exact for name in names):
        return [exact[name] for name in names]
    loose: dict[str, int] = {}
    for name, place in exact.items():
        loose[key(name)] = -1 if key(name) in loose else place
    return [exact[name] if name in exact else loose.get(key(name), -1) for name in names]


def whole_numbers(ids: Sequence[str]) -> list[int] | None:
    """Return the ids as numbers, if each would be written back as it is."""
    plain = all(re.fullmatch("0|[1-9][0-9]{0,14}", name) for name in ids)
    return [int(name) for name in ids] if plain else None


def float_or_nan(value: Any) -> float:
    """Read a number as programs write it."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def is_number(text: str) -> bool:
    return number(text, ".") is not None or number(text, ",") is not None


def number(text: str, mark: Mark) -> float | None:
    """Return the value of a cell with this decimal mark, or `None` if it is no such number."""
    text, sign = text if text.isascii() else unicodedata.normalize("NFKC", text), 1
    if negative := _NEGATIVE.fullmatch(text):
        text, sign = negative[negative.lastindex or 0], -1
        if text[0] in "+-":
            return None
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(f"[{other} '’]", "", text)
    if other in text or not _PLAIN.fullmatch(text := text.replace(mark, ".")):
        return None
    return sign * float(text)


def marks_shown(texts: Iterable[str]) -> set[Mark]:
    """Return the decimal marks that some cell needs in order to be a number."""
    shown: set[Mark] = set()
    for text in texts:
        if "." in text or "," in text:
            point, comma = number(text, "."), number(text, ",")
            if (point is None) != (comma is None):
                shown.add("," if point is None else ".")
    return shown

"""Replace dotted keys of a study file, as `--set` does."""

import json
import re
import tomllib
from collections.abc import Sequence
from typing import Any

from fixedlink.errors import InputError


def parse_setting(setting: str, option: str = "--set") -> tuple[str, Any]:
    """Split `KEY=VALUE` into a dotted key and a TOML value. A bare word is text, as a shell leaves it."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not (key and equals and text):
        raise InputError(f"{option} {setting!r}: write KEY=VALUE, such as choice.route_rounds=6.")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text[0] in "[{\"'":
            raise InputError(
                f"{option} {key}: {text} is not a TOML value. Check its quotes and brackets."
            ) from None
        return key, text


def key_parts(key: str) -> list[str]:
    """Split a dotted key by TOML's rules. `change[1]` gives "change" and "[1]". No key gives nothing."""
    marked = re.sub(r""""[^"]*"|'[^']*'|(\[\d+\]|(?<![^.])\*(?![^.]))""", _quote_part, key)
    try:
        nested: Any = tomllib.loads(f"{marked} = 0")
    except tomllib.TOMLDecodeError:
        return []
    parts = []
    while isinstance(nested, dict) and len(nested) == 1:
        part, nested = next(iter(nested.items()))
        parts.append(part)
    return parts if nested == 0 else []


def _quote_part(match: re.Match[str]) -> str:
    return match[0] if match[1] is None else '"*"' if match[1] == "*" else f'."{match[1]}"'


def key_part(name: str) -> str:
    """Return a name as it is written in a dotted key."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+|\*", name) else json.dumps(name, ensure_ascii=False)


def is_place(part: str) -> bool:
    return re.fullmatch(r"\[\d+\]", part) is not None


def dotted_key(parts: Sequence[str]) -> str:
    return "".join(part if is_place(part) else f".{key_part(part)}" for part in parts).removeprefix(".")


def override(data: dict[str, Any], key: str, value: Any) -> None:
    parts = key_parts(key)
    if not parts or "*" in parts:
        raise InputError(f"Cannot set {key!r}. Write a dotted key, such as choice.route_rounds.")
    within: Any = data
    for depth, part in enumerate(parts):
        place = _place(within, part, f"Cannot set {key}: {dotted_key(parts[:depth])}")
        if depth == len(parts) - 1:
            within[place] = _plain(value)
        else:
            within = within[place] if isinstance(within, list) else within.setdefault(place, {})


def _place(within: Any, part: str, fault: str) -> Any:
    if not is_place(part):
        if isinstance(within, list):
            raise InputError(f"{fault} is a list. Set it as a whole, or follow its name by a place, as [1].")
        if not isinstance(within, dict):
            raise InputError(f"{fault} is {within!r}, not a table. Set it as a whole.")
        return part
    count = len(within) if isinstance(within, list) else 0
    if not 1 <= int(part[1:-1]) <= count:
        raise InputError(
            f"{fault} lists {count} entries, which count from 1. Choose one, or set it as a whole."
        )
    return int(part[1:-1]) - 1


def _plain(value: Any) -> Any:
    """Return a copy, with numpy's numbers and arrays as Python's, and years that are keys as text."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return value.tolist() if hasattr(value, "tolist") and not hasattr(value, "crs") else value

"""Replace dotted keys of a study file, as `--set` does."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from fixedlink.errors import InputError, suggestion
from fixedlink.keys.transport import DemandKeys

CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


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


def toml_string(text: str) -> str:
    """TOML's escapes are JSON's, but it needs them for more of the control characters."""
    return CONTROL_CHARACTER.sub(
        lambda match: f"\\u{ord(match[0]):04x}", json.dumps(text, ensure_ascii=False)
    )


def key_part(name: str) -> str:
    """Return a name as it is written in a dotted key."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+|\*", name) else toml_string(name)


def is_place(part: str) -> bool:
    return re.fullmatch(r"\[\d+\]", part) is not None


def dotted_key(parts: Sequence[str]) -> str:
    return "".join(part if is_place(part) else f".{key_part(part)}" for part in parts).removeprefix(".")


def settings_in(table: Mapping[str, Any], keys: Mapping[str, Any]) -> Iterator[tuple[list[str], Any]]:
    """Yield the parts and value of each dotted key in a table, whether it is quoted or TOML has nested it.

    `keys` are the study file's as written. A table takes the place of a number or a file there whole.
    """

    def nested(parts: list[str], value: Any, given: Any) -> Iterator[tuple[list[str], Any]]:
        is_whole_key = parts[0] == "years" and "." in parts[-1]
        if isinstance(value, dict) and value and isinstance(given, dict | None) and not is_whole_key:
            for name, inner in value.items():
                yield from nested([*parts, str(name)], inner, (given or {}).get(str(name)))
        else:
            yield parts, value

    for key, value in table.items():
        parts = key_parts(key)
        if not parts or "*" in parts:
            raise InputError(f"cannot set {key!r}. Write a dotted key, such as appraisal.demand_growth.")
        yield from [(parts, value)] if parts[1:] else nested(parts, value, keys.get(parts[0]))


def matching_keys(value: Any, parts: list[str], above: list[str], key: str) -> dict[str, Any]:
    """Return the keys of a checked study that `parts` name, where `*` is any. `key` is for messages."""
    here = dotted_key(above)
    if not parts:
        return {here: value}
    part, rest = parts[0], parts[1:]
    if isinstance(value, list) and is_place(part):
        value = {f"[{place}]": item for place, item in enumerate(value, 1)}
    if not isinstance(value, BaseModel | dict):  # whether such a key can be set is for the schema to say
        return {} if "*" in parts else {dotted_key(above + parts): None}
    entries = dict(value)
    if isinstance(value, DemandKeys) and value.matrix:
        entries["scale"] = value.scale or 1.0
    # A misspelt name would add a project or a link type, and leave the intended one as it was.
    if part not in (*entries, "*") and isinstance(value, dict) and rest:
        raise InputError(f"{key}: {here} has no {part!r}. {suggestion(part, entries)}")
    if part not in (*entries, "*") and isinstance(value, BaseModel) and not {"file", "places"} & {*entries}:
        raise InputError(f"{key}: unknown key {part!r}. {suggestion(part, entries)}")
    return {
        name: item
        for entry in (entries if part == "*" else [part])
        for name, item in matching_keys(entries.get(entry), rest, [*above, entry], key).items()
    }


def with_value(keys: Any, parts: Sequence[str], value: Any) -> Any:
    """Return a copy of a checked study with one key replaced. The value is not checked."""
    if not parts:
        return value
    if isinstance(keys, dict):
        return keys | {parts[0]: with_value(keys.get(parts[0]), parts[1:], value)}
    return keys.model_copy(update={parts[0]: with_value(getattr(keys, parts[0]), parts[1:], value)})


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

"""Replace dotted keys of a study file, as `--set` does."""

import tomllib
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


def override(data: dict[str, Any], key: str, value: Any) -> None:
    try:
        nested = tomllib.loads(f"{key} = 0")  # TOML's own rules for quoted parts of a key
    except tomllib.TOMLDecodeError:
        raise InputError(f"Cannot set {key!r}. Write a dotted key, such as choice.route_rounds.") from None
    while True:
        part, nested = next(iter(nested.items()))
        if not isinstance(nested, dict):
            data[part] = value
            return
        data = data.setdefault(part, {})
        if not isinstance(data, dict):
            raise InputError(f"Cannot set {key}: {part} is {data!r}, not a table. Set {part} as a whole.")

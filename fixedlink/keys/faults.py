"""Say what is wrong with a study's keys, from pydantic's errors."""

import re
from typing import Any

from pydantic_core import ErrorDetails


def explain(errors: list[ErrorDetails], data: Any, table: str) -> list[str]:
    """Return one sentence for each faulty key of a table, though pydantic reports each branch of a union."""
    by_key: dict[str, list[ErrorDetails]] = {}
    for error in errors:
        by_key.setdefault(_key(error, data, table), []).append(error)
    faults = []
    for key, found in by_key.items():
        if all(e["type"].endswith("_type") for e in found) and any(k.startswith(f"{key}.") for k in by_key):
            continue  # the other branch got further
        telling = [error for error in found if not error["type"].endswith("_type")] or found
        first = telling[0]
        if first["type"] == "missing":
            faults.append(f"{key} is missing. Add it.")
        elif first["type"] in ("unknown_key", "value_error"):
            faults.append(f"{key or 'top level'}: {first['msg'].removeprefix('Value error, ')}")
        else:
            wants = " or ".join(dict.fromkeys(_wanted(error) for error in telling))
            faults.append(f"{key} is {first['input']!r}. It should {wants}.")
    return faults


def _wanted(error: ErrorDetails) -> str:
    if error["type"] in ("dict_type", "model_type"):
        return "be a table"
    if error["type"] == "path_type":
        return "be a file's name"
    return (
        re.sub(r"^\w+ should | after validation.*", "", error["msg"])
        .replace("a valid i", "an i")
        .replace("a valid ", "a ")
    )


def _key(error: ErrorDetails, data: Any, table: str) -> str:
    """Return the dotted key of an error, without the names that pydantic gives a union's branches."""
    key = f".{table}" if table else ""
    for depth, part in enumerate(error["loc"], 1):
        if isinstance(data, dict) and part in data:
            key, data = f"{key}.{part}", data[part]
        elif key in (".sweep.vary", ".sweep.uncertain"):  # a dotted key that TOML has nested
            key, data = f"{key}.{part}", None
        elif isinstance(data, list) and isinstance(part, int):
            key, data = f"{key}[{part + 1}]", data[part]
        elif error["type"] == "missing" and depth == len(error["loc"]):
            key += f".{part}"
    return key.removeprefix(".")

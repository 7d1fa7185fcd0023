"""The table of every value that a run used."""

import json
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from fixedlink.keys.economy import VintageKeys
from fixedlink.keys.study import Study


def parameter_table(study: Study) -> pd.DataFrame:
    """Keys that are switched off, by an empty default, are left out."""
    rows = _rows(study.model_copy(update={"sweep": None}), "", True)
    return pd.DataFrame(rows, columns=["key", "value", "source"])


def _rows(value: object, key: str, given: bool) -> Iterator[tuple[str, str, str]]:
    if isinstance(value, BaseModel):
        # Only the keys that a change sets have any effect.
        is_change, were_set = key.endswith("].set"), value.model_fields_set
        names = [name for name in type(value).model_fields if name in were_set or not is_change]
        if isinstance(value, VintageKeys) and value.vintages is None and value.model != "vintage":
            names = [name for name in names if name not in VintageKeys.model_fields]
        for name in names:
            yield from _rows(getattr(value, name), f"{key}.{name}" if key else name, name in were_set)
    elif isinstance(value, dict) and value and key.endswith(".demand.trip_end_factors"):
        yield key, f"for {len(value):,} zones", "given"
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _rows(item, f"{key}.{name}", given)
    elif isinstance(value, list) and any(isinstance(item, BaseModel) for item in value):
        for number, item in enumerate(value, 1):
            yield from _rows(item, f"{key}[{number}]", given)
    elif value not in (None, []):
        yield key, _as_text(value), "given" if given else "default"


def _as_text(value: object) -> str:
    if isinstance(value, Path):
        return value.name
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return text.removesuffix(".0") if isinstance(value, float) else text

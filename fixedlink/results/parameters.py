"""The table of every value that a run used, with its unit and what it rests on."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from pydantic import BaseModel

from fixedlink.errors import InputError, suggestion
from fixedlink.keys.economy import VintageKeys
from fixedlink.keys.meanings import is_id, unit_of, words_for
from fixedlink.keys.overrides import dotted_key, is_place, key_parts
from fixedlink.keys.study import Study

Key = tuple[str, ...]
SOURCED, FITTED, ASSUMED, DEFAULT, SETTING = "sourced", "fitted", "assumed", "default", "setting"
_COLUMNS = ["key", "value", "source", "name", "unit", "basis", "reference"]
_REPLACED = "Given for this run alone."


class _Value(NamedTuple):
    key: Key
    text: str
    given: bool
    is_number: bool = False
    is_file: bool = False


def parameter_table(study: Study) -> pd.DataFrame:
    """Keys that are switched off, by an empty default, are left out."""
    sources, rows = dict(_sources(study.sources)), []
    titles = {name: project.title or name for name, project in study.projects.items()}
    for value in _values(study.model_copy(update={"sweep": None, "sources": {}}), (), True):
        unit = unit_of(value.key, study.currency) if value.is_number else ""
        named = _plain_key(value.key), value.text, "given" if value.given else "default"
        rows.append((*named, words_for(value.key, titles), unit, *_basis(value, sources)))
    return pd.DataFrame(rows, columns=_COLUMNS)


def without_replaced_sources(
    parameters: pd.DataFrame, study: Study, overrides: Mapping[str, Any]
) -> pd.DataFrame:
    """The file's source does not vouch for a value that an override replaced."""
    (replaced, sources), parameters = _replaced(overrides), parameters.copy()
    for value in _values(study, (), True) if replaced else ():
        if any(_covers(key, value.key) for key in replaced):
            basis, reference = _basis(value, sources)
            row = parameters["key"] == _plain_key(value.key)
            parameters.loc[row, ["basis", "reference"]] = basis, reference or _REPLACED * value.given
    return parameters


def with_fitted_basis(parameters: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Mark the values of these dotted keys as fitted. Any reference is then that of where the fit began."""
    fitted = parameters["key"].isin([_plain_key(key_parts(key)) for key in keys])
    return parameters.assign(basis=parameters["basis"].mask(fitted, FITTED))


def check_sources(study: Study, overrides: Mapping[str, Any], file_name: str) -> None:
    """Raise `InputError` for a source that is no text, or is for nothing that the study has."""
    values = [value.key for value in _values(study.model_copy(update={"sources": {}}), (), True)]
    replaced, resourced = _replaced(overrides)
    faults = []
    for key, text in _sources(study.sources):
        at = f"{file_name}, sources: {dotted_key(key)}"
        is_gone = key not in resourced and any(
            _covers(key[: len(table)], table) for table in replaced if len(table) <= len(key)
        )
        if not (isinstance(text, str) and text.strip()):
            faults.append(f'{at} is {text!r}. Say in words where the value comes from, as in "Census 2020".')
        elif not (is_gone or any(_covers(key, own) for own in values)):
            known = dict.fromkeys(dotted_key(own[: len(key)]) for own in values)
            faults.append(
                f"{at} is no value or table that this study has. {suggestion(dotted_key(key), known)}"
            )
    if faults:
        raise InputError(*faults)


def _replaced(overrides: Mapping[str, Any]) -> tuple[list[Key], dict[Key, Any]]:
    """Return the keys that overrides replace, and the sources that they give."""
    by_key = {tuple(key_parts(key)): value for key, value in overrides.items()}
    sources: dict[Key, Any] = {}
    for key, value in by_key.items():
        if key[:1] == ("sources",):
            sources |= dict(_sources(value, tuple(part for rest in key[1:] for part in _split(rest))))
    return list(by_key), sources


def _sources(given: Any, above: Key = ()) -> Iterator[tuple[Key, Any]]:
    """TOML makes nested tables of a dotted key that is not in quotation marks."""
    if isinstance(given, dict) and (given or not above):
        for key, inner in given.items():
            yield from _sources(inner, (*above, *_split(key)))
    else:
        yield above, given


def _split(key: str) -> list[str]:
    return key_parts(key) or [key]


def _covers(table: Key, key: Key) -> bool:
    """A table of dotted keys, such as a scenario, holds them whole, so parts are compared when split."""
    if any("." in part or "[" in part[1:] for part in (*table, *key)):
        table, key = (tuple(own for part in parts for own in _split(part)) for parts in (table, key))
    return len(table) <= len(key) and all(ours in ("*", its) for ours, its in zip(table, key, strict=False))


def _basis(value: _Value, sources: Mapping[Key, Any]) -> tuple[str, str]:
    """Return it with the nearest source. That of a table says nothing of its defaults or settings."""
    is_input = value.is_number or value.is_file
    covering = [
        key for key in sources if key == value.key or (value.given and is_input and _covers(key, value.key))
    ]
    if not covering:
        return DEFAULT if not value.given else ASSUMED if is_input else SETTING, ""
    text = str(sources[max(covering, key=lambda key: (len(key), -key.count("*")))])
    return ASSUMED if re.match(r"(?i)\W*assum(ed|ption)\b", text) else SOURCED, text


def _plain_key(key: Sequence[str]) -> str:
    return "".join(part if is_place(part) else f".{part}" for part in key).removeprefix(".")


def _values(value: object, key: Key, given: bool) -> Iterator[_Value]:
    if isinstance(value, BaseModel):
        # Only the keys that a change sets have any effect.
        is_change, were_set = key[-1:] == ("set",) and is_place(key[-2]), value.model_fields_set
        names = [name for name in type(value).model_fields if name in were_set or not is_change]
        if isinstance(value, VintageKeys) and value.vintages is None and value.model != "vintage":
            names = [name for name in names if name not in VintageKeys.model_fields]
        for name in names:
            if name in were_set or not key or getattr(value, name) != "":
                yield from _values(getattr(value, name), (*key, name), name in were_set)
    elif isinstance(value, dict) and value and key[-2:] == ("demand", "trip_end_factors"):
        yield _Value(key, f"for {len(value):,} zones", True, is_number=True)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _values(item, (*key, str(name)), given)
    elif isinstance(value, list) and any(isinstance(item, BaseModel) for item in value):
        for number, item in enumerate(value, 1):
            yield from _values(item, (*key, f"[{number}]"), given)
    elif value not in (None, []):
        first = value[0] if isinstance(value, list) else value
        is_number = isinstance(first, int | float) and not isinstance(first, bool)
        yield _Value(key, _as_text(value), given, is_number and not is_id(key), isinstance(value, Path))


def _as_text(value: object) -> str:
    if isinstance(value, Path):
        return value.name
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return text.removesuffix(".0") if isinstance(value, float) else text

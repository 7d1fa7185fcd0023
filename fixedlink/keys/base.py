"""The kinds of table, value and name that every part of the study file is made of."""

import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationInfo, model_validator
from pydantic_core import PydanticCustomError

from fixedlink.errors import suggestion
from fixedlink.formats.sources import FramePath, Reading, Selector, source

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


def _with_file_keys(data: Any, fields: Collection[str]) -> Any:
    """Keys such as `crs` and `encoding` may stand beside `file`, as well as inside it."""
    given = data if isinstance(data, dict) else {}
    name = next((key for key in ("file", "places", "matrix") if key in fields and key in given), None)
    if name is None or not isinstance(data[name], str):
        return data
    beside = {key: data[key] for key in FileKeys.model_fields if key in data and key not in (*fields, "file")}
    rest = {key: value for key, value in data.items() if key not in beside}
    return rest | {name: {"file": data[name], **beside}} if beside else data


class Section(BaseModel):
    """A table of the study file. Values are never coerced, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        data = _with_file_keys(data, cls.model_fields)
        known = list(cls.model_fields)
        unknown = [key for key in data if key not in known] if isinstance(data, dict) else []
        if unknown:
            faults = [f"unknown key {key!r}. {suggestion(key, known)}" for key in unknown]
            raise PydanticCustomError("unknown_key", "{faults}", {"faults": " Also, ".join(faults)})
        return data


class FileKeys(Section):
    """The long way to name a file, with what it cannot say for itself."""

    file: str
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    range: str | None = None
    crs: str | None = None
    layer: str | None = None
    where: Selector | None = None
    columns: dict[str, str] | None = None
    missing: list[str | float] | dict[str, list[str | float]] | None = None
    concordance: "File | dict[str, File | dict[str, str | int | dict[str, NotNegative]]] | None" = Field(
        default=None, union_mode="left_to_right"
    )


def _locate(value: object, info: ValidationInfo) -> Path:
    is_long = isinstance(value, dict) and "file" in value
    keys = FileKeys.model_validate(value, context=info.context) if is_long else None
    if keys is None and not isinstance(value, str | Path):
        raise PydanticCustomError("path_type", "Input should be a file's name")
    if isinstance(value, FramePath) or (isinstance(value, Path) and value.is_absolute()):
        return value
    name = keys.file if keys else str(value)
    if not name or "\0" in name:
        raise ValueError(f"{name!r} is no file's name. Write the path from the study file.")
    path = Path(name.replace("\\", "/"))  # so that a study written on Windows runs anywhere
    path = info.context["folder"] / path if info.context else path
    if re.search(r"[\b\t\n\f\r]", name) and not os.path.lexists(path):  # as in "data\roads.shp"
        raise ValueError(
            f"in {name!r}, TOML took a backslash and the letter after it for a control character. Write "
            "the path with forward slashes, or in single quotation marks."
        )
    return source(path, Reading(**{key: given for key, given in keys if key != "file"})) if keys else path


# Only the JSON Schema needs this, which pydantic takes from version 2.9.
_AS_WRITTEN: dict[str, Any] = {"json_schema_input_type": str | FileKeys}
if "json_schema_input_type" not in PlainValidator.__annotations__:
    _AS_WRITTEN = {}
File = Annotated[Path, PlainValidator(_locate, **_AS_WRITTEN)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
FileKeys.model_rebuild()

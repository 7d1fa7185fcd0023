"""Read a study file, apply overrides to it, and check its keys."""

import re
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fixedlink.errors import InputError
from fixedlink.formats.osm_rules import ROAD_CLASSES
from fixedlink.formats.text import decode, require_file
from fixedlink.keys.business_case import business_case_faults
from fixedlink.keys.overrides import dotted_key, key_parts, matching_keys, override, settings_in
from fixedlink.keys.projects import with_dated_stages
from fixedlink.keys.references import check_references
from fixedlink.keys.study import NetworkStudy, Study, explain
from fixedlink.keys.years import (
    differences,
    modelled_years,
    refuse_unfit_keys,
    study_in,
    year_faults,
)
from fixedlink.models.kinds import kind_claiming, kind_of

_SLIPS = {
    "[“”‘’]": "Use straight quotation marks.",
    r"\\": "Write a path with forward slashes, or in single quotation marks.",
    r"= *-?\d+,\d": "Write numbers with a decimal point, and no separator for thousands.",
    "[\xa0\u3000]": "Replace its special spaces by plain ones.",
}


def read_study(path: Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """Return the study in a TOML file. `overrides` maps dotted keys to values that replace the file's."""
    return study_from(read_keys(path), path, overrides)


def read_keys(path: Path) -> dict[str, Any]:
    require_file(path)
    try:
        text = decode(path.read_bytes(), path.name)[0]
        return tomllib.loads(re.sub(r"\r(?!\n)", "\n", text.rstrip("\x1a")))
    except OSError as error:
        raise InputError(f"{path.name}: cannot be read ({error.strerror}). Check its permissions.") from None
    except RecursionError:
        raise InputError(
            f"{path.name}: its brackets are nested too deeply. Check that each closes."
        ) from None
    except ValueError as error:  # TOML's own, or a number with thousands of digits
        raise InputError(f"{path.name}: {error}. {_toml_hint(text, str(error))}") from None


def study_from(keys: dict[str, Any], path: Path, overrides: Mapping[str, Any] | None = None) -> Study:
    written = as_written(keys, path, overrides)
    if written.years:
        written = written.model_copy(update={"years": _checked_years(written, keys, path, overrides or {})})
    study = with_dated_stages(written, path.name)
    faults = [*kind_of(study).faults(study), *year_faults(study), *business_case_faults(study)]
    check_references(study, path.name, faults)
    for year in modelled_years(study) if study.years or study.baseline.stages else ():
        later = study_in(study, year)
        check_references(later, f"{path.name} in {year}", kind_of(later).faults(later))
    return study


def _checked_years(
    written: Study, keys: dict[str, Any], path: Path, overrides: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Return the checked values that each year gives, by their dotted keys."""
    so_far, earlier, years = dict(overrides), written, {}
    for year in sorted(written.years, key=lambda year: year.zfill(4)):
        try:
            given = {dotted_key(parts): value for parts, value in settings_in(written.years[year], keys)}
            for key in given:
                matching_keys(written, key_parts(key), [], key)
            so_far = {key: value for key, value in so_far.items() if key not in given} | given
            study = as_written(keys, path, so_far)
            changed = dict(differences(earlier, study))
            refuse_unfit_keys(year, changed)
        except InputError as error:
            faults = (fault.removeprefix(f"{path.name}, ") for fault in error.faults)
            raise InputError(*(f"{path.name}, years.{year}: {fault}" for fault in faults)) from None
        # A year that repeats its trips holds them there, where they would otherwise grow.
        repeated = [key_parts(key) for key in given if key.startswith(("users.", "zones."))]
        for parts in repeated:
            if not any(key_parts(key)[:2] == parts[:2] for key in changed):
                changed |= matching_keys(study, parts[:3] if parts[0] == "users" else parts[:2], [], year)
        years[str(int(year))], earlier = changed, study
    return years


def as_written(keys: dict[str, Any], path: Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """Return the study with each key checked alone, and none yet derived from others."""
    data = deepcopy(keys)
    for key, value in (overrides or {}).items():
        override(data, key, value)
    data.setdefault("title", path.stem)
    study = _validated(deepcopy(data) if "calibration" in data else data, path)
    if not (study.calibration and (file := study.calibration.fitted)):
        return study
    # An override of a whole table is part of the study, and must not undo what was fitted within it.
    single = {key: value for key, value in (overrides or {}).items() if not isinstance(value, dict)}
    fitted = _fitted_values(file, study)
    held_out = {key: value for key, value in fitted.items() if key.startswith("calibration.")}
    for key, value in [*fitted.items(), *single.items(), *held_out.items()]:
        override(data, key, value)
    return _validated(data, path)


def _fitted_values(file: Path, study: Study) -> dict[str, Any]:
    values = read_keys(file)
    for key in values:
        if len(parts := key_parts(key)) < 2:
            raise InputError(
                f"{file.name}: {key!r} is no dotted key. Name the fitted.toml of an earlier run."
            )
        # The road classes of OpenStreetMap need not be listed, and may have been given local traffic.
        is_implied = len(parts) == 4 and parts[2] in ROAD_CLASSES and parts[3].startswith("local_")
        if parts[0] != "calibration" and not is_implied:
            matching_keys(study, parts, [], f"{file.name}: {key}")
    return values


def _validated(data: dict[str, Any], path: Path) -> Study:
    economy, faults = data.pop("economy", None), []

    def validated(keys: type[Any], given: Any, within: str = "") -> Any:
        try:
            return keys.model_validate(given, context={"folder": path.resolve().parent})
        except ValidationError as error:
            faults.extend(explain(error.errors(), given, within))

    study: Study = validated(NetworkStudy if "network" in data else Study, data)
    keys = None if economy is None else validated(kind_claiming(economy).keys, economy, "economy")
    if faults:
        raise InputError(*(f"{path.name}, {fault}" for fault in faults))
    return study if keys is None else study.model_copy(update={"economy": keys})


def _toml_hint(text: str, error: str) -> str:
    row = re.search(r"line (\d+)", error)
    line = text.splitlines()[int(row[1]) - 1 :][:1] if row else []
    for sign, hint in _SLIPS.items():
        if line and re.search(sign, line[0]):
            return f"The line is {line[0].strip()!r}. {hint}"
    return "Correct the TOML there."

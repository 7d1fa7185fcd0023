"""A study with some keys changed: what identifies it, and its inputs, read again only if need be."""

import hashlib
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from fixedlink.errors import Faults, InputError, Log
from fixedlink.formats.sources import reading_of
from fixedlink.keys.cash_flow import phases_of
from fixedlink.keys.files import file_digests, named_files
from fixedlink.keys.study import Study
from fixedlink.keys.together import with_joint_projects
from fixedlink.models.input_output.io_table import sectors_of
from fixedlink.models.inputs import Inputs
from fixedlink.study.file import as_written, read_keys, study_from
from fixedlink.study.prepare import prepare, prepare_projects, timelines
from fixedlink.study.reading import read_sound_parts
from fixedlink.tools.sweep.worker import code_stamp

Key = tuple[str, ...]
_NO_BEARING_ON_RESULTS = {("title",), ("currency",), ("sweep",), ("solver", "threads")}
# Reading the files looks at the names and the files in these tables, but at none of their numbers.
_NUMBERS_NOT_READ: list[Key] = [
    *((key,) for key in ("users", "vehicles", "choice", "solver", "baseline", "projects", "appraisal")),
    *((key,) for key in ("externalities", "dynamics")),
    *(("economy", key) for key in ("elasticities", "sectors", "decay", "barrier", "margin")),
    *(("network", key) for key in ("hours_per_year", "periods")),
]


@dataclass(frozen=True)
class Variant:
    study: Study
    digest: str
    """Of all that its results depend on: its keys, the bytes of its files, and the code."""
    reading: str
    """Variants that share this share their inputs, but for `study`."""
    whole: Study
    """The study whose files it needs."""


class Variants:
    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        self.path, self._overrides, self._keys = path, dict(overrides), read_keys(path)
        self.written = as_written(self._keys, path, overrides)
        # Every run would otherwise check and carry the whole sweep.
        self._keys.pop("sweep", None)
        self._overrides = {
            key: value for key, value in overrides.items() if key.split(".")[0].strip() != "sweep"
        }
        self._digests: dict[tuple[Path, ...], dict[str, str]] = {}
        self._packed: dict[str, bytes] = {}
        study = self._study({})
        self.inputs = self._read(study)
        geography, accounts = self.inputs.geography, self.inputs.accounts
        self.sectors = sectors_of(accounts.io_table) if accounts else []
        # OpenStreetMap's roads are read by their link types.
        self._osm = any(file.osm for file in (*geography.layer_files.values(), *geography.added.values()))
        self.central = self.with_overrides({})

    def with_overrides(self, overrides: Mapping[str, Any]) -> Variant:
        study = self._study(overrides)
        if list(study.projects) != list(self.written.projects):
            raise InputError(f"sweep: {', '.join(overrides)} would add or remove projects. Vary their keys.")
        return self._variant(study, study)

    def with_joint_project(self, names: list[str]) -> Variant:
        """Return the study whose one project is these, built together."""
        name = "set" + "_" * max(map(len, self.written.projects))  # longer than any name that is taken
        study = self._study({f"projects.{name}": {"together": names}})
        joint = study.projects[name].model_copy(update={"together": []})
        alone = study.model_copy(update={"projects": {" + ".join(names): joint}})
        return self._variant(alone, self.central.study)

    def check(self, variant: Variant) -> None:
        """Raise the faults that only its files show."""
        inputs = replace(self._read(variant.whole), study=variant.study)
        prepared = prepare(inputs, Log())
        timelines(prepared.model, inputs.study, prepare_projects(prepared, inputs, Log()))

    def pickled_inputs(self, variant: Variant) -> bytes:
        """Return its inputs, for a worker. Only the central case's and the latest are kept."""
        if variant.reading not in self._packed:
            central = self.central.reading
            inputs = self.inputs if variant.reading == central else self._read(variant.whole)
            self._packed = {central: self._packed[central]} if central in self._packed else {}
            self._packed[variant.reading] = pickle.dumps(inputs)
        return self._packed[variant.reading]

    def _study(self, overrides: Mapping[str, Any]) -> Study:
        # The last to be set wins, also over a table that holds it.
        kept = {key: value for key, value in self._overrides.items() if key not in overrides}
        return with_joint_projects(study_from(self._keys, self.path, kept | dict(overrides)), self.path.name)

    def _read(self, study: Study) -> Inputs:
        digests, faults = self._file_digests(study), Faults()
        inputs = read_sound_parts(study, faults, Log())
        faults.raise_any()
        assert inputs is not None
        now = self._data_digests(study)
        if changed := [name for name in digests | now if digests.get(name) != now.get(name)]:
            raise InputError(f"{changed[0]} changed during the sweep. Start the sweep again.")
        return replace(inputs, digests=digests)

    def _file_digests(self, study: Study) -> dict[str, str]:
        files = tuple(named_files(study))
        if files not in self._digests:
            self._digests[files] = self._data_digests(study)
        return self._digests[files]

    def _data_digests(self, study: Study) -> dict[str, str]:
        """Without the study file's own, so that a comment or a longer sweep spoils no stored run."""
        digests = file_digests(study, self.path)
        return {name: digest for name, digest in digests.items() if name != self.path.resolve().name}

    def _variant(self, study: Study, whole: Study) -> Variant:
        files, folder = self._file_digests(whole), self.path.resolve().parent
        unread = [*_NUMBERS_NOT_READ, *([] if self._osm else [("network", "link_types")])]
        unread += [] if self.inputs.accounts else [("economy",)]  # whose files are plain tables
        read = [
            (
                key,
                None if type(value) in (int, float) and any(key[: len(at)] == at for at in unread) else value,
            )
            for key, value, _ in _leaves(whole, (), folder)
        ]
        phases = [
            (phase.opening_year, phase.running, list(_leaves(phase.so_far, (), folder)))
            for project in study.projects.values()
            for phase in phases_of(project)
        ]
        everything = code_stamp(), files, list(_leaves(study, (), folder)), phases
        return Variant(study, _digest(everything), _digest((files, read)), whole)


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


def _leaves(value: object, key: Key, folder: Path, given: bool = True) -> Iterator[tuple[Key, object, bool]]:
    """Yield each key with its value, and whether it was given, which matters to what a change sets."""
    if key in _NO_BEARING_ON_RESULTS:
        return
    if isinstance(value, BaseModel):
        for name, item in value:
            yield from _leaves(item, (*key, name), folder, name in value.model_fields_set)
    elif isinstance(value, dict | list) and value:
        for place, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, (*key, str(place)), folder, given)
    elif isinstance(value, Path):
        path = value.relative_to(folder) if value.is_relative_to(folder) else value
        reading = reading_of(value)
        yield key, (path.as_posix(), replace(reading, concordance=None)), given
        yield from _leaves(reading.concordance, (*key, "concordance"), folder, given)
    else:
        yield key, value, given

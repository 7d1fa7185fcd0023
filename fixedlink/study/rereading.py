"""A study with some keys replaced: whether its files must be read again, and the faults that they show."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pydantic import BaseModel

from fixedlink.errors import Log
from fixedlink.formats.sources import reading_of
from fixedlink.keys.study import Study
from fixedlink.models.inputs import Inputs
from fixedlink.study.prepare import prepare, prepare_projects, timelines
from fixedlink.study.years import check_years

Key = tuple[str, ...]
_NO_BEARING_ON_RESULTS = {
    *((key,) for key in ("title", "currency", "sweep", "scenarios", "sources")),
    ("solver", "threads"),
}
# Reading the files looks at the names and the files in these tables, but at none of their numbers.
_NUMBERS_NOT_READ: list[Key] = [
    *((key,) for key in ("users", "vehicles", "choice", "solver", "baseline", "projects", "appraisal")),
    *((key,) for key in ("externalities", "dynamics", "fuel")),
    *(("economy", key) for key in ("elasticities", "sectors", "decay", "barrier", "margin")),
    *(("network", key) for key in ("hours_per_year", "periods")),
]


def what_is_read(study: Study, inputs: Inputs, folder: Path) -> list[tuple[Key, object]]:
    """Return the keys that bear on reading a study like that of `inputs`, whose file is in `folder`."""
    geography = inputs.geography
    # OpenStreetMap's roads are read by their link types.
    has_osm = any(file.osm for file in (*geography.layer_files.values(), *geography.added.values()))
    unread = [*_NUMBERS_NOT_READ, *([] if has_osm else [("network", "link_types")])]
    unread += [] if inputs.accounts else [("economy",)]  # whose files are plain tables
    read = []
    for key, value, _ in leaves(study, (), folder):
        is_unread = type(value) in (int, float) and any(key[: len(at)] == at for at in unread)
        if key[0] != "years":  # a later year reads its own files, when it is solved
            read.append((key, None if is_unread else value))
    return read


def with_study(inputs: Inputs, study: Study) -> Inputs:
    """Return the inputs of another study, for which the same is read."""
    geography, network = inputs.geography, inputs.study.network
    if study.network and network and study.network.link_types != network.link_types:
        geography = replace(geography, link_types=study.network.link_types)
    return replace(inputs, study=study, geography=geography)


def check_prepared(inputs: Inputs) -> None:
    """Raise the faults that show once a study is prepared. Nothing is solved."""
    prepared = prepare(inputs, Log())
    timelines(prepared.model, inputs.study, prepare_projects(prepared, inputs, Log()))
    check_years(inputs, Log())


def leaves(value: object, key: Key, folder: Path, given: bool = True) -> Iterator[tuple[Key, object, bool]]:
    """Yield each key with its value, and whether it was given, which matters to what a change sets."""
    if key in _NO_BEARING_ON_RESULTS or (
        key[:1] == ("projects",) and key[2:] in [("title",), ("description",)]
    ):
        return
    if isinstance(value, BaseModel):
        for name, item in value:
            yield from leaves(item, (*key, name), folder, name in value.model_fields_set)
    elif isinstance(value, dict | list) and value:
        for place, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*key, str(place)), folder, given)
    elif isinstance(value, Path):
        path = value.relative_to(folder) if value.is_relative_to(folder) else value
        reading = reading_of(value)
        yield key, (path.as_posix(), replace(reading, concordance=None)), given
        yield from leaves(reading.concordance, (*key, "concordance"), folder, given)
    else:
        yield key, value, given

"""The results folder changes as a whole or not at all, and only in the files that fixedlink wrote."""

import json
import math
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.scratch import Scratch, discard, identity, remove_if_empty

SUMMARY = "summary.json"
PAGE = "report.html"
WORKBOOK = "results.xlsx"
STORE = "results.fixedlink"
FIT_PLOT = "fit.png"
RESIDUAL_MAP = "residuals"
FITTED_VALUES = "fitted.toml"
FORMAT = "fixedlink results"
FORMAT_VERSION = 1
_GAIN_MAPS = ("welfare", "zone_benefits", "zone_benefits_per_head")
_LABOUR_MAPS = ("jobs", "resident_workers", "rents")
MAPS = ("flows_before", "flows_after", "flows_change", *_GAIN_MAPS, "select_link", *_LABOUR_MAPS)
MAP_FORMATS = ("png", "svg", "pdf")
_ACCOUNT_TABLES = (
    "user_benefits",
    "cash_flow",
    "modelled_years",
    "period_benefits",
    "parties",
    "toll_revenue",
    "finance",
)
_NETWORK_TABLES = ("links", "modes", "trip_lengths", "vehicle_km", "trips_by_period", "outcomes")
_GAIN_TABLES = ("regions", "groups", "zone_benefits", "time_savings", "select_link", "select_link_flows")
PROJECT_TABLES = (*_NETWORK_TABLES, "zones", "connectors", *_GAIN_TABLES, "trade", *_ACCOUNT_TABLES)
_LAYERS = ("links", "regions", "zones", "connectors", "select_link_flows")
# What Windows refuses is refused everywhere, so that a folder can be handed on.
_UNFIT_NAME = re.compile(r'[\x00-\x1f<>:"/\\|?*]|^$|^\.|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.I)
_MOVES = "moves.json"


@dataclass(frozen=True)
class _Hold:
    work: Path
    inputs: frozenset[object]
    """Their identities."""


_HOLDS: ContextVar[dict[str, _Hold]] = ContextVar("holds")


def map_formats(given: str | Iterable[str]) -> list[str]:
    """Return the formats in a list, or in a text such as "png,svg"."""
    words = given.split(",") if isinstance(given, str) else given
    kinds = list(dict.fromkeys(str(word).strip().lower() for word in words))
    for kind in kinds:
        if kind not in MAP_FORMATS:
            raise InputError(f"maps: {kind!r} is not a format of maps. Use any of: {listing(MAP_FORMATS)}.")
    return kinds


def check_folder(
    folder: Path,
    projects: Iterable[str] = (),
    maps: Collection[str] = ("png",),
    tables: Collection[str] = (),
    project_tables: Collection[str] = (),
    matrix_files: Collection[str] = (),
    other_files: Collection[str] = (),
) -> None:
    """Raise `InputError` if the results of these projects could not be written there. Change nothing.

    `maps` are formats, `tables` the study's own, and `project_tables` those beyond the usual ones.
    """
    names = list(projects)
    shared = [SUMMARY, PAGE, WORKBOOK, STORE, *(f"{table}.csv" for table in tables), *other_files]
    shared += [FIT_PLOT] if {"fit_counts", "fit_flows"} & set(tables) else []
    shared += [f"{RESIDUAL_MAP}.{kind}" for kind in maps] if "fit_counts" in tables else []
    shared += [FITTED_VALUES] if "fitted" in tables else []
    project_files = [f"{table}.csv" for table in (*PROJECT_TABLES, *project_tables)]
    project_files += [f"{layer}.gpkg" for layer in _LAYERS]
    project_files += [f"{name}.{kind}" for name in MAPS for kind in maps]
    project_files += matrix_files
    _check_project_names(names, shared)
    with _as_input_error(folder):
        nearest = _nearest_folder(folder)
        # Not tempfile: on Windows it tries name after name in a folder that it may not write to.
        probe = nearest / f".fixedlink-probe-{os.urandom(6).hex()}"
        probe.mkdir()
        probe.rmdir()
        wanted = [*shared, *(f"{name}/{file}" for name in names for file in project_files)]
        _refuse_inputs(folder, wanted)
        _refuse_others_files(folder, wanted, our_files(folder))


def _nearest_folder(folder: Path) -> Path:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder, so it cannot hold results. Choose another with -o.")
    return nearest


def refuse_unknown_version(folder: Path, summary: dict[str, Any]) -> None:
    _refuse_later_version(folder, summary)
    version = summary.get("format_version")
    if type(version) is not int or version != FORMAT_VERSION:
        raise InputError(
            f"{folder / SUMMARY}: format_version is {version!r}, which is unknown. This fixedlink reads "
            f"version {FORMAT_VERSION}. Run the study again."
        )


def _refuse_later_version(folder: Path, summary: dict[str, Any]) -> None:
    version = summary.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{folder / SUMMARY}: format_version is {version}, from a later fixedlink. This one knows "
            f"version {FORMAT_VERSION}. Upgrade fixedlink, or run the study into another folder."
        )


def write_summary(draft: Path, kind: str, entries: Mapping[str, Any], kept: Collection[str] = ()) -> None:
    """Write the summary last, since it lists the files of `draft`, and those that are `kept` beside them."""
    files = [SUMMARY, *sorted({*files_in(draft), *kept})]
    summary = _strict_json({"format": kind, "format_version": FORMAT_VERSION, **entries, "files": files})
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    (draft / SUMMARY).write_text(text + "\n", encoding="utf-8")


def _strict_json(value: Any) -> Any:
    """Return `value` in the types of strict JSON, which has no NaN, array, date or path."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def stored_format(folder: Path) -> str | None:
    """Return the kind of results in a folder that `check_folder` has passed, if it holds any."""
    path = folder / SUMMARY
    return json.loads(path.read_text(encoding="utf-8-sig"))["format"] if path.exists() else None


def files_in(folder: Path) -> list[str]:
    """Return the files under `folder`, as sorted relative paths with forward slashes."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


@contextmanager
def holding(folder: Path, inputs: Iterable[Path] = (), log: Log | None = None) -> Iterator[None]:
    """Keep other commands out of `folder`, and put right what killed ones left there.

    Within the block, no file of `inputs` is removed or replaced.
    """
    log = log or Log()
    with _as_input_error(folder):
        _nearest_folder(folder)
        scratch = Scratch(folder, folder)
    hold = _Hold(scratch.path, frozenset(map(identity, inputs)))
    token = _HOLDS.set(_HOLDS.get({}) | {os.path.realpath(folder): hold})
    try:
        with _as_input_error(folder):
            for work in scratch.abandoned:
                _heal(folder, work)
            if read := _inputs_among(folder, our_files(folder)):
                log.note(
                    f"Of the earlier results in the folder, the study reads {listing(read)}. Such a file is "
                    "kept, and counts as yours from here on."
                )
        yield
    finally:
        _HOLDS.reset(token)
        scratch.close(keep=(scratch.path / _MOVES).exists())  # a swap that could not be undone


@contextmanager
def replacing(folder: Path, keep: Collection[str] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the earlier results in `folder` if the block ends well.

    Those of the earlier files that are in `keep` stay.
    """
    with nullcontext() if _hold_on(folder) else holding(folder), _as_input_error(folder):
        hold = _hold_on(folder)
        assert hold is not None
        # Inside `folder`, so that moving a file is a rename within one file system.
        (hold.work / "new").mkdir()
        yield hold.work / "new"
        _swap(folder, hold.work, keep)


def _hold_on(folder: Path) -> _Hold | None:
    return _HOLDS.get({}).get(os.path.realpath(folder))


def _inputs_among(folder: Path, names: Iterable[str]) -> list[str]:
    hold = _hold_on(folder)
    present = (name for name in names if (folder / name).exists())
    return [name for name in present if hold and identity(folder / name) in hold.inputs]


def _refuse_inputs(folder: Path, names: Iterable[str]) -> None:
    if read := _inputs_among(folder, names):
        raise InputError(
            f"{folder} holds {listing(read)}, which the study reads as an input and the results would "
            "replace. Choose another folder with -o, or copy the input elsewhere and name the copy."
        )


def _swap(folder: Path, work: Path, keep: Collection[str]) -> None:
    """Move the earlier results to `old` in `work` and the files of its `new` in, or put everything back."""
    earlier = our_files(folder)
    staying = {*keep, *_inputs_among(folder, earlier)}
    # The summary leaves first and arrives last, so it is only ever beside a whole set of its own files.
    leaving = sorted((name for name in earlier if name not in staying), key=lambda name: name != SUMMARY)
    arriving = sorted(files_in(work / "new"), key=lambda name: name == SUMMARY)
    _refuse_inputs(folder, arriving)
    _refuse_others_files(folder, arriving, leaving)
    try:
        (work / _MOVES).write_text(json.dumps([leaving, arriving]), encoding="utf-8")
        for name in leaving:
            _move(folder / name, work / "old" / name)
        for name in arriving:
            _move(work / "new" / name, folder / name)
    except BaseException:
        _undo(folder, work, leaving, arriving)
        _end_swap(folder, work, leaving + arriving)
        raise
    _end_swap(folder, work, leaving + arriving)


def _undo(folder: Path, work: Path, leaving: list[str], arriving: list[str]) -> None:
    """Take back the moves that were made. If this is stopped too, it can be done again."""
    arrived = [name for name in reversed(arriving) if not (work / "new" / name).exists()]
    _refuse_inputs(folder, arrived)
    for name in arrived:
        if (folder / name).is_file():
            _move(folder / name, work / "new" / name)
        else:  # deleted since: the earlier file of that name must never be taken for it
            (work / "new" / name).touch()
    left = [name for name in reversed(leaving) if os.path.lexists(work / "old" / name)]
    _refuse_others_files(folder, left, [])
    for name in left:
        _move(work / "old" / name, folder / name)


def _end_swap(folder: Path, work: Path, moved: list[str]) -> None:
    discard(work / "old")
    (work / _MOVES).unlink(missing_ok=True)
    remove_if_empty({(folder / name).parent for name in moved} - {folder})


def _heal(folder: Path, work: Path) -> None:
    """Bring back the earlier results if a command was killed while it swapped them, and clear its drafts."""
    if _inputs_among(folder, [f"{work.name}/{name}" for name in files_in(work)]):
        raise InputError(f"{work} holds the drafts of a killed run, and the study reads one. Move it out.")
    try:
        moves = json.loads((work / _MOVES).read_text(encoding="utf-8"))
        leaving, arriving = ([name for name in names if _stays_inside(name)] for names in moves)
    except (FileNotFoundError, ValueError, TypeError):
        if files_in(work / "old") and not our_files(folder):  # version 0.1.0 kept no list of its moves
            return
    else:
        if (work / "new" / SUMMARY).exists() and not our_files(folder):
            _undo(folder, work, leaving, arriving)
        _end_swap(folder, work, leaving + arriving)
    discard(work)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)


def our_files(folder: Path) -> list[str]:
    """Return the files of the earlier results, as their summary lists them."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
        if not summary["format"].startswith(FORMAT):
            return []
        _refuse_later_version(folder, summary)
        listed = summary["files"]
        return [name for name in dict.fromkeys(listed) if _stays_inside(name) and (folder / name).is_file()]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []


def _stays_inside(name: str) -> bool:
    path = PureWindowsPath(name)  # reads both kinds of slash, and drives
    return not path.anchor and ".." not in path.parts


def _refuse_others_files(folder: Path, wanted: list[str], ours: list[str]) -> None:
    # Where the file system ignores case, a project may have been renamed by case alone.
    by_folded = {name.casefold(): folder / name for name in ours}
    in_the_way = []
    for name in wanted:
        path, our_path = folder / name, by_folded.get(name.casefold())
        if os.path.lexists(path.parent) and not path.parent.is_dir():
            in_the_way.append(path.parent.name)
        elif os.path.lexists(path) and not (our_path and path.exists() and path.samefile(our_path)):
            in_the_way.append(name)
    if in_the_way:
        raise InputError(
            f"{folder} holds {listing(dict.fromkeys(in_the_way))}, which the results would overwrite and "
            f"which no {SUMMARY} of fixedlink lists. Move what is there, or choose another folder with -o."
        )


def _check_project_names(names: list[str], files: list[str]) -> None:
    faults = Faults()
    taken = {file: file for file in files}
    for name in names:
        if _UNFIT_NAME.search(name) or len(name.encode()) > 255:
            faults.add(f"projects: {name!r} cannot name a folder. Use letters, digits, spaces, _ and -.")
        elif other := taken.get(name.casefold()):
            faults.add(f"projects: the folder of {name!r} would clash with {other!r}. Rename the project.")
        taken[name.casefold()] = name
    faults.raise_any()


@contextmanager
def _as_input_error(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: the results cannot be written ({error.strerror or error}). Close any program that "
            "has them open, check the folder's permissions and free space, or choose another with -o."
        ) from error

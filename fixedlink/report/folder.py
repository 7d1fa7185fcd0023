"""The results folder changes as a whole or not at all, and only in the files that fixedlink wrote."""

import json
import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from fixedlink.errors import Faults, InputError, listing

SUMMARY = "summary.json"
PAGE = "report.html"
WORKBOOK = "results.xlsx"
STORE = "results.fixedlink"
FIT_PLOT = "fit.png"
FORMAT = "fixedlink results"
FORMAT_VERSION = 1
MAPS = ("flows_before", "flows_after", "flows_change", "welfare")
MAP_FORMATS = ("png", "svg", "pdf")
PROJECT_TABLES = (
    "links",
    "modes",
    "regions",
    "groups",
    "trade",
    "user_benefits",
    "cash_flow",
    "modelled_years",
)
# What Windows refuses is refused everywhere, so that a folder can be handed on.
_UNFIT_NAME = re.compile(r'[\x00-\x1f<>:"/\\|?*]|^$|^\.|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.I)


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
) -> None:
    """Raise `InputError` if the results of these projects could not be written there. Change nothing.

    `maps` are formats, `tables` the study's own, and `project_tables` those beyond the usual ones.
    """
    names = list(projects)
    shared = [SUMMARY, PAGE, WORKBOOK, STORE, *(f"{table}.csv" for table in tables)]
    shared += [FIT_PLOT] if {"fit_counts", "fit_flows"} & set(tables) else []
    own = [*(f"{table}.csv" for table in (*PROJECT_TABLES, *project_tables)), "links.gpkg", "regions.gpkg"]
    own += [f"{name}.{kind}" for name in MAPS for kind in maps]
    _check_project_names(names, shared)
    with _as_input_error(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder, so it cannot hold results. Choose another with -o.")
        # Not tempfile: on Windows it tries name after name in a folder that it may not write to.
        probe = nearest / f".fixedlink-{os.urandom(6).hex()}"
        probe.mkdir()
        probe.rmdir()
        wanted = [*shared, *(f"{name}/{file}" for name in names for file in own)]
        _refuse_others_files(folder, wanted, our_files(folder))


def refuse_later_version(folder: Path, summary: dict[str, Any]) -> None:
    version = summary.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{folder / SUMMARY}: format_version is {version}, from a later fixedlink. This one knows "
            f"version {FORMAT_VERSION}. Upgrade fixedlink, or run the study into another folder."
        )


def files_in(folder: Path) -> list[str]:
    """Return the files under `folder`, as sorted relative paths with forward slashes."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


@contextmanager
def replacing(folder: Path, keep: Collection[str] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the earlier results in `folder` if the block ends well.

    Those of the earlier files that are in `keep` stay.
    """
    with _as_input_error(folder):
        made = [path for path in (folder, *folder.parents) if not path.exists()]
        work = None
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # Inside `folder`, so that moving a file is a rename within one file system.
            work = folder / f".fixedlink-{os.urandom(6).hex()}"
            (work / "new").mkdir(parents=True)
            yield work / "new"
            _swap(folder, work / "new", work / "old", keep)
            shutil.rmtree(work, ignore_errors=True)
        finally:
            if work and not files_in(work / "old"):  # earlier results that could not be put back are kept
                shutil.rmtree(work, ignore_errors=True)
            _remove_if_empty(made)


def _swap(folder: Path, new: Path, old: Path, keep: Collection[str]) -> None:
    """Move the earlier results to `old` and the files of `new` in, or else put everything back."""
    # The summary leaves first and arrives last, so it is only ever beside a whole set of its own files.
    leaving = sorted(
        (name for name in our_files(folder) if name not in keep), key=lambda name: name != SUMMARY
    )
    arriving = sorted(files_in(new), key=lambda name: name == SUMMARY)
    _refuse_others_files(folder, arriving, leaving)
    moves = [(folder / name, old / name) for name in leaving]
    moves += [(new / name, folder / name) for name in arriving]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            _move(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                _move(target, source)
        raise
    finally:
        _remove_if_empty({(folder / name).parent for name in leaving + arriving} - {folder})


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def our_files(folder: Path) -> list[str]:
    """Return the files of the earlier results, as their summary lists them."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
        if not summary["format"].startswith(FORMAT):
            return []
        refuse_later_version(folder, summary)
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
        path, own = folder / name, by_folded.get(name.casefold())
        if os.path.lexists(path.parent) and not path.parent.is_dir():
            in_the_way.append(path.parent.name)
        elif os.path.lexists(path) and not (own and path.exists() and path.samefile(own)):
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

"""Draft a commented study file from a user's own files."""

import os
from collections.abc import Iterable
from pathlib import Path

from fixedlink.errors import InputError, Log
from fixedlink.tools.draft.economy import draft_economy
from fixedlink.tools.draft.files import Files, look_at
from fixedlink.tools.draft.network import draft_network, draft_projects
from fixedlink.tools.draft.roles import roles, set_aside_matrices
from fixedlink.tools.draft.text import Draft
from fixedlink.tools.draft.users import draft_users
from fixedlink.tools.draft.zones import draft_regions, draft_zones, find_regions


def init(folder: Path, paths: Iterable[Path], log: Log) -> Path:
    """Write `study.toml` in `folder`, unless there is one. `log` is told what became of each file."""
    study = folder / "study.toml"
    if os.path.lexists(study):
        raise InputError(f"{study} exists, and is never overwritten. Move it, or choose another folder.")
    files = look_at(paths)
    try:
        draft = _draft(folder, files)
    except InputError as error:
        raise InputError(*dict.fromkeys([*error.faults, *files.unread, *roles(files)])) from None
    for path, role in draft.used.items():
        log.note(f"{draft.value(path)} is {role}")
    unused = [
        f"{draft.value(path)}: no place was found for it." for path in files.paths if path not in draft.used
    ]
    if unused or files.unread:
        draft.comment("")
    for text in [*unused, *files.unread]:
        draft.comment(f"NOT USED: {text}")
        log.warn(f"Not used: {text}")
    try:
        content = str(draft).encode()
        folder.mkdir(parents=True, exist_ok=True)
        with study.open("xb") as file:
            file.write(content)
    except UnicodeEncodeError:
        raise InputError("The name of a file or folder is not valid Unicode. Rename it.") from None
    except OSError as error:
        raise InputError(f"{study}: cannot be written ({error.strerror}). Choose another folder.") from None
    return study


def _draft(folder: Path, files: Files) -> Draft:
    if not (files.lines or files.networks):
        raise InputError(
            "None of these files is a network. Add a layer of lines, or a TNTP, GMNS or GraphML network.",
            *files.unread,
        )
    draft, regions = Draft(folder), find_regions(files)
    set_aside_matrices(files, other_traffic=bool(regions and regions.activity))
    draft.comment(
        "Drafted by fixedlink init. What is marked ASSUMED is a guess: correct it before you trust a result.",
        "Paths are relative to this file. Money is in `currency`, length in km and time in hours.",
        "",
    )
    draft.set("title", folder.resolve().name or "Study")
    draft.set("currency", "EUR", assumed="every cost and value of time below is in it")
    layers = draft_network(draft, files)
    has_economy = bool(regions and regions.activity)
    if regions and not has_economy:
        draft_regions(draft, regions, None)
    peopled = draft_zones(draft, files, regions, layers.zones)
    if regions and has_economy:
        draft_economy(draft, files, regions)
    elif files.io_tables:
        files.unread.append("[economy] also needs a layer of regions, and a table of activity by region.")
    if not (files.trips or has_economy or peopled):
        raise InputError(
            "None of these files gives traffic. Add a trip matrix, a column named population to the zones, "
            "or an input-output table with regions and their activity.",
            *files.unread,
        )
    draft_users(draft, layers, files.trips, freight=has_economy, gravity=peopled and not files.trips)
    if files.counts:
        draft.table("observed")
        draft.set("counts", files.counts[0], assumed="vehicles a day, both ways together")
        draft.example("fit_demand", True, "scale the demand to the counts")
    draft_projects(draft, layers)
    return draft

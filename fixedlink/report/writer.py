"""Writes the results folder."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import geopandas as gpd

from fixedlink.errors import Log
from fixedlink.report.fitted_file import fitted_toml
from fixedlink.report.page import render_page
from fixedlink.report.pictures import Pictures, begin_drawing
from fixedlink.report.tables import write_csv, write_layer
from fixedlink.report.workbook import workbook
from fixedlink.results.folder import (
    FITTED_VALUES,
    PAGE,
    STORE,
    WORKBOOK,
    check_folder,
    holding,
    our_files,
    replacing,
)
from fixedlink.results.results import Outputs
from fixedlink.results.store import frames_of, read_outputs, read_summary, write_run_summary, writing_store


def write(results: Outputs, folder: Path, log: Log, maps: Collection[str] = ("png",)) -> None:
    """Write the whole folder, with maps in the formats `maps`. On any failure, it stays as it was."""
    check_folder(folder, results.projects, maps, results.tables)
    with replacing(folder) as draft:
        log.progress("Writing the tables")
        pictures = begin_drawing(results, maps)
        run_id = uuid4().hex
        with writing_store(frames_of(results, run_id), draft / STORE):
            _write_data(results, draft)
            _write_matrices(results, draft, log)
            _present(results, draft, pictures, [STORE], run_id, log)


def redraw(folder: Path, log: Log, maps: Collection[str] = ("png",)) -> Outputs:
    """Draw the maps, page and workbook again from the stored results. Tables and layers are not touched."""
    from fixedlink.gis.draw import NO_FONT

    if not folder.is_dir():
        read_summary(folder)  # which says what to name
    with holding(folder):
        results, run_id = read_outputs(folder), read_summary(folder).get("run_id")
        check_folder(folder, results.projects, maps, results.tables)
        # The font may have been installed since. If not, the warning comes again.
        notes = [note for note in results.notes if not note.text.startswith(NO_FONT)]
        results = replace(results, notes=notes)
        kept = [
            name for name in our_files(folder) if name.endswith((".csv", ".gpkg", ".omx", ".toml", STORE))
        ]
        with replacing(folder, kept) as draft:
            return _present(results, draft, begin_drawing(results, maps), kept, run_id, log)


def _write_data(results: Outputs, draft: Path) -> None:
    from fixedlink.report.styles import add_styles

    for name, table in results.tables.items():
        write_csv(table, draft / f"{name}.csv")
    if "fitted" in results.tables:
        (draft / FITTED_VALUES).write_text(fitted_toml(results.tables), encoding="utf-8")
    for name, project in results.projects.items():
        (draft / name).mkdir()
        for key, frame in project.all_tables().items():
            write_csv(frame, draft / name / f"{key}.csv")
            if isinstance(frame, gpd.GeoDataFrame):
                write_layer(frame, draft / name / f"{key}.gpkg")
                add_styles(frame, draft / name / f"{key}.gpkg")


def _write_matrices(results: Outputs, draft: Path, log: Log) -> None:
    for name, project in results.projects.items():
        for file, write_file in project._matrix_writers.items():
            log.progress(f"Writing {name}/{file}")
            write_file(draft / name / file)


def _present(
    results: Outputs,
    draft: Path,
    pictures: Callable[[], Pictures],
    kept: list[str],
    run_id: str | None,
    log: Log,
) -> Outputs:
    """Write the pictures, workbook, page and summary. Return the results with any new notes.

    The summary also lists the files `kept`, which need not be in `draft`.
    """
    log.progress("Drawing the maps")
    results = _with_notes(results, log)
    book = workbook(results)  # while another process may still be drawing
    drawn = pictures()
    for name, content in drawn.files.items():
        (draft / name).parent.mkdir(exist_ok=True)
        (draft / name).write_bytes(content)
    log.progress("Writing the report")
    if drawn.notes:
        log.notes += drawn.notes
        results = _with_notes(results, log)
        book = workbook(results)
    (draft / WORKBOOK).write_bytes(book)
    page = render_page(results, drawn.maps, drawn.web_maps, drawn.residuals)
    (draft / PAGE).write_text(page, encoding="utf-8")
    write_run_summary(draft, results, run_id, kept)
    return results


def _with_notes(results: Outputs, log: Log) -> Outputs:
    return replace(results, notes=list(dict.fromkeys([*results.notes, *log.notes])))

"""A whole sweep: check every case, solve the central one, solve the rest, and sum them up."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from fixedlink import __version__
from fixedlink.errors import ConvergenceError, Faults, InputError, Log, Note
from fixedlink.keys.files import input_files
from fixedlink.keys.sweep import Sweep
from fixedlink.report.sweep import SweepResults, check_sweep_folder, write_sweep
from fixedlink.results.folder import holding
from fixedlink.tools.sweep import tables as sweep_tables
from fixedlink.tools.sweep.cases import Case, check_files, drawn_cases, varied_cases
from fixedlink.tools.sweep.design import Design
from fixedlink.tools.sweep.pools import ClusterPool, LocalPool
from fixedlink.tools.sweep.runner import Runner, Store
from fixedlink.tools.sweep.variants import Variants
from fixedlink.tools.sweep.worker import FIGURES, VERDICT, Record


def sweep(
    study: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    vary: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, float | None], None] | None = None,
) -> SweepResults:
    """Run what a study's `[sweep]` asks for. With a folder `output`, write to it, and resume from it.

    `vary` maps dotted keys to lists of values, and takes the place of the whole `[sweep]`.
    `workers` is how many runs are solved at a time: 0 solves them in this process.
    `scheduler` is the address of a Dask scheduler. `overrides` and `progress` are as for `run`.
    Raises `InputError` for bad input, and `ConvergenceError` if the central case has no answer. Any other
    run that fails is listed in the results.
    """
    if workers is not None and (workers < 0 or (scheduler and not workers)):
        raise InputError(f"--workers is {workers}. Give 1 or more, or leave it out.")
    log, folder = Log(on_progress=progress), None if output is None else Path(output)
    log.progress("Reading")
    overrides = ({"sweep": {"vary": dict(vary)}} if vary else {}) | dict(overrides or {})
    variants, store = Variants(Path(study), overrides), Store(folder)
    asked, cases, design = _planned(variants, store, log)
    with ExitStack() as stack:
        if folder:
            studies = [variants.central.whole, *(case.variant.whole for case in cases)]
            stack.enter_context(holding(folder, input_files(variants.path, *studies), log))
            check_sweep_folder(folder, sweep_tables.NAMES)
            store.clear_drafts()
        pool = ClusterPool(scheduler, workers, log) if scheduler else LocalPool(workers)
        summary, tables = _solved(variants, pool, store, cases, design, log)
        summary |= {
            "sweep": asked.model_dump(exclude_none=True),
            "notes": [asdict(note) for note in dict.fromkeys(log.notes)],
            "overrides": overrides,
            "digests": variants.inputs.digests,
        }
        results = SweepResults(summary, tables)
        if folder:
            log.progress("Writing")
            write_sweep(results, folder)
    return results


def _solved(
    variants: Variants,
    pool: LocalPool | ClusterPool,
    store: Store,
    cases: list[Case],
    design: Design | None,
    log: Log,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the summary's figures, and the tables."""
    with closing(pool):
        run = Runner(variants, pool, store, log)
        # Alone and first: it fills the cache, shows how much memory a run takes, and fails early.
        central = Case("central", {}, variants.central, _sound(*run("Central case", [variants.central])))
        log.notes += [Note(*note) for note in central.record["notes"]]
        pool.allow_for(central.record["memory"], log)
        records = run("Variants", [case.variant for case in cases]) if cases else []
        cases = [central, *(replace(case, record=own) for case, own in zip(cases, records, strict=True))]
        best, sets, joint = design.solve(run, central.record) if design else (None, None, [])
    cases += joint
    tables = sweep_tables.run_tables(cases)
    if changes := [case for case in cases if case.kind == "one_at_a_time"]:
        tables["tornado"] = sweep_tables.tornado(central, changes, log)
    if draws := [case for case in cases if case.kind == "draw"]:
        tables |= sweep_tables.draw_tables(central, draws, log)
    if sets is not None:
        tables["sets"] = sets
    _warn_of_runs(cases, log)
    summary = {
        "title": variants.written.title,
        "currency": variants.written.currency,
        "version": __version__,
        "runs": len(cases),
        "failed": len(tables["failures"]),
        "resumed": store.resumed,
        "projects": {name: _project(name, central, tables) for name in central.record["projects"]},
        "verdicts": {
            name: {key: project[key] for key in VERDICT}
            for name, project in central.record["projects"].items()
        },
        "design": best,
        "validation": {"status": central.record["validation"]},
    }
    return summary, tables


def _planned(variants: Variants, store: Store, log: Log) -> tuple[Sweep, list[Case], Design | None]:
    asked, faults, cases, design = variants.written.sweep, Faults(), [], None
    if asked is None or not (asked.vary or asked.uncertain or asked.budget is not None):
        raise InputError(
            f"{variants.path.name}: there is nothing to sweep. Give it a [sweep] with vary, uncertain or "
            'budget, or try --vary "choice.route_spread=[15,60]".'
        )
    log.progress("Checking the variants")
    for make in (varied_cases, drawn_cases):
        with faults.gather():
            cases += make(variants, asked, log)
    with faults.gather():
        design = None if asked.budget is None else Design(variants, asked, log)
    faults.raise_any()
    check_files(variants, [case for case in cases if not store.has(case.variant.digest)])
    return asked, cases, design


def _sound(central: Record) -> Record:
    if "failure" in central:
        kind = InputError if central.get("bad_input") else ConvergenceError
        raise kind(f"The study as it stands failed, so nothing was swept. {central['failure']}")
    return central


def _project(name: str, central: Case, tables: Mapping[str, Any]) -> dict[str, Any]:
    rows = tables["intervals"].to_dict("records") if "intervals" in tables else []
    drawn = {row.pop("figure"): row for row in rows if row.pop("project") == name}
    return {key: drawn.get(key, {"central": central.record["projects"][name][key]}) for key in FIGURES}


def _warn_of_runs(cases: Sequence[Case], log: Log) -> None:
    """Pass on one of each kind of warning that the central case lacks, whatever its figures and project."""

    def kinds(case: Case) -> dict[str, str]:
        texts = [text for kind, text in case.record.get("notes", []) if kind == "warning"]
        return {re.sub(r"^Project [^:]*:|[^A-Za-z]", "", text)[:40]: text for text in texts}

    if failed := sum(bool(case.failure) for case in cases):
        log.warn(f"{failed:,} of {len(cases):,} runs failed. failures.csv has their causes.")
    usual, found = kinds(cases[0]), dict[str, list[tuple[int, str]]]()
    for number, case in enumerate(cases):
        for kind, text in kinds(case).items():
            if kind not in usual:
                found.setdefault(kind, []).append((number, text))
    for (number, text), *others in found.values():
        log.warn(f"Run {number}{f', and {len(others):,} more like it' if others else ''}: {text}")

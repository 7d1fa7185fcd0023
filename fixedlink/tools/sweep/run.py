"""A whole sweep: check every case, solve the central one, solve the rest, and sum them up."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fixedlink import __version__
from fixedlink.errors import ConvergenceError, Faults, InputError, Log, Note, listing
from fixedlink.keys.files import input_files
from fixedlink.keys.sweep import Sweep
from fixedlink.report.sweep import SweepResults, check_sweep_folder, write_sweep
from fixedlink.results.folder import holding
from fixedlink.tools.sweep.cases import Case, check_files, drawn_cases, value_text, varied_cases
from fixedlink.tools.sweep.design import Design
from fixedlink.tools.sweep.runner import ClusterPool, LocalPool, Runner, Store
from fixedlink.tools.sweep.statistics import chance, interval, variance_shares
from fixedlink.tools.sweep.variants import Variants
from fixedlink.tools.sweep.worker import FIGURES, VERDICT, Record

NAMES = ("runs", "failures", "tornado", "intervals", "regions", "variance", "sets")
UNEXPLAINED = "(unexplained)"


def run_tables(cases: Sequence[Case]) -> dict[str, pd.DataFrame]:
    """`runs` has a row for each run and project, failed or not."""
    rows, failures = [], []
    labels = list(dict.fromkeys(key for case in cases if case.kind != "set" for key in case.settings))
    for number, case in enumerate(cases):
        settings = {
            key: own if type(own) in (int, float) else value_text(own) for key, own in case.settings.items()
        }
        warnings = " ".join(text for kind, text in case.record.get("notes", []) if kind == "warning")
        rows += [
            {"run": number, "kind": case.kind, **settings, "project": name}
            | {key: case.figure(name, key) for key in FIGURES}
            | {"failure": case.failure, "warnings": warnings}
            | {"verdict": case.record.get("projects", {}).get(name, {}).get("verdict", "")}
            for name in case.variant.study.projects
        ]
        if case.failure:
            failures.append((number, case.kind, case.label, case.failure))
    columns = ["run", "kind", *labels, "project", *FIGURES, "failure", "warnings", "verdict"]
    return {
        "runs": pd.DataFrame(rows, columns=columns),
        "failures": pd.DataFrame(failures, columns=["run", "kind", "settings", "failure"]),
    }


def tornado(central: Case, cases: Sequence[Case], log: Log) -> pd.DataFrame:
    """Return each change of one key, with how far it moves each figure from the central case."""
    rows, moves = [], dict[str, bool]()
    for name in central.variant.study.projects:
        for case in cases:
            ((label, value),) = case.settings.items()
            changes = {f"{key}_change": case.figure(name, key) - central.figure(name, key) for key in FIGURES}
            rows.append(
                {"project": name, "key": label, "value": value_text(value)}
                | {key: case.figure(name, key) for key in FIGURES}
                | changes
                | {"failure": case.failure}
            )
            moved = bool(case.failure or np.nan_to_num(list(changes.values())).any())
            moves[label] = moves.get(label, False) or moved
    for label in (label for label, moved in moves.items() if not moved):
        log.warn(f"{label.removesuffix(' ×')} moves no figure at all. Check that the study uses it.")
    return pd.DataFrame(rows)


def draw_tables(central: Case, draws: Sequence[Case], log: Log) -> dict[str, pd.DataFrame]:
    labels, points = list(draws[0].settings), np.array([list(own.settings.values()) for own in draws], float)
    intervals, regions, variance = [], [], list[tuple[str, str, str, float]]()
    for name, own in central.record["projects"].items():
        for key in FIGURES:
            values = np.array([case.figure(name, key) for case in draws])
            if own[key] is None and np.isnan(values).all():
                continue
            row = _described(central.figure(name, key), values, above=1 if key == "bcr" else 0)
            intervals.append({"project": name, "figure": key} | row)
            known = ~np.isnan(values)
            shares = variance_shares(points[known], values[known])
            if shares is not None:
                variance += [(name, key, *pair) for pair in zip([*labels, UNEXPLAINED], shares, strict=True)]
            elif known.any() and np.ptp(values[known]) > 1e-9 * np.abs(values[known]).max():
                log.warn(f"There are too few draws to share variance among {len(labels)} keys. Raise draws.")
        gains = [case.record.get("projects", {}).get(name, {}).get("regions", {}) for case in draws]
        for region, gain in own["regions"].items():
            values = np.array([each.get(region, np.nan) for each in gains])
            regions.append({"project": name, "region": region} | _described(gain, values, above=0))
    solved = [case.record["projects"] for case in draws if not case.failure]
    if len(solved) > 1 and all(own == solved[0] for own in solved):
        keys = listing(label.removesuffix(" ×") for label in labels)
        log.warn(
            f"Every draw gives the same figures, so there is no range. Check that the study uses {keys}."
        )
    if failed := sum(bool(case.failure) for case in draws):
        log.warn(
            f"{failed:,} of {len(draws):,} draws failed. Means, intervals, chances and shares of variance "
            "are of the rest, and are biased if the failures lie at one end, as is likely. The figures "
            "called lowest and highest hold whatever the failed draws would have given."
        )
    tables = {
        "intervals": pd.DataFrame(intervals),
        "regions": pd.DataFrame(regions),
        "variance": pd.DataFrame(variance, columns=["project", "figure", "key", "share"]),
    }
    return {name: table for name, table in tables.items() if len(table)}


def _described(central: float, values: np.ndarray, above: float) -> dict[str, Any]:
    counts = {"draws": values.size, "missing": int(np.isnan(values).sum())}
    return {"central": central} | interval(values) | chance(values, above) | counts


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
            check_sweep_folder(folder, NAMES)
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
    tables = run_tables(cases)
    if changes := [case for case in cases if case.kind == "one_at_a_time"]:
        tables["tornado"] = tornado(central, changes, log)
    if draws := [case for case in cases if case.kind == "draw"]:
        tables |= draw_tables(central, draws, log)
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

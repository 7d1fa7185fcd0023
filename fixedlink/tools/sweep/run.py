"""A whole sweep: check every case, solve the central one, solve the rest, and sum them up in tables."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.appraisal.appraisal import Ruling
from fixedlink.errors import ConvergenceError, Faults, InputError, Log, Note, listing
from fixedlink.keys.files import input_files
from fixedlink.keys.sweep import Sweep
from fixedlink.report.sweep import check_sweep_folder, write_sweep
from fixedlink.results.descriptions import describe_projects
from fixedlink.results.folder import holding
from fixedlink.results.sweep import FigureRange, SweepResults, SweepSummary, sweep_entry
from fixedlink.tools.sweep.design import NetworkDesign
from fixedlink.tools.sweep.runner import ClusterPool, LocalPool, Runner, RunStore, check_workers
from fixedlink.tools.sweep.statistics import chance, interval, variance_shares
from fixedlink.tools.sweep.tolls import best_tolls
from fixedlink.tools.sweep.variants import (
    Case,
    Variants,
    central_values,
    check_files,
    draw_cases,
    value_text,
    vary_cases,
)
from fixedlink.tools.sweep.worker import ERRORS, FIGURES, OF_LINKS, RunRecord
from fixedlink.version import __version__

_TABLES = ("runs", "failures", "tornado", "intervals", "regions", "variance", "sets")
_UNEXPLAINED = "(unexplained)"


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
    check_workers(workers, scheduler)
    log, folder = Log(on_progress=progress), None if output is None else Path(output)
    log.progress("Reading")
    overrides = ({"sweep": {"vary": dict(vary)}} if vary else {}) | dict(overrides or {})
    variants, store = Variants(Path(study), overrides), RunStore(folder)
    asked, cases, design = _plan_cases(variants, store, log)
    with ExitStack() as stack:
        if folder:
            studies = [variants.central.whole, *(case.variant.whole for case in cases)]
            stack.enter_context(holding(folder, input_files(variants.path, *studies), log))
            check_sweep_folder(folder, _TABLES)
            store.clear_drafts()
        pool = ClusterPool(scheduler, workers, log) if scheduler else LocalPool(workers)
        with closing(pool):
            run = Runner(variants.pickled_inputs, pool, store, log)
            central = _solve_central(run, variants, log)
            pool.allow_for(central.memory, log)
            records = run("Variants", [case.variant for case in cases]) if cases else []
            best, sets, joint = design.solve(run, central) if design else (None, None, [])
        solved = [replace(case, record=record) for case, record in zip(cases, records, strict=True)]
        cases = [Case("central", {}, variants.central, central), *solved, *joint]
        tables = _run_tables(cases)
        if changes := [case for case in cases if case.kind == "one_at_a_time"]:
            tables["tornado"] = _tornado(cases[0], changes, log)
        if draws := [case for case in cases if case.kind == "draw"]:
            tables |= _draw_tables(cases[0], draws, log)
        tables |= {} if sets is None else {"sets": sets}
        _warn_of_runs(cases, log)
        if variants.written.scenarios:
            log.note("The sweep varies the central case. Only a run solves the study's scenarios.")
        usual = central_values(variants, asked)
        summary = SweepSummary(
            title=variants.written.title,
            currency=variants.written.currency,
            version=__version__,
            runs=len(cases),
            failed=len(tables["failures"]),
            resumed=store.resumed,
            projects={name: _project_ranges(name, cases) for name in central.projects},
            verdicts={
                name: Ruling(project.verdict, project.verdict_reasons)
                for name, project in central.projects.items()
            },
            design=best,
            validation=central.validation,
            sweep=asked.model_dump(exclude_none=True),
            notes=list(dict.fromkeys(log.notes)),
            overrides=overrides,
            digests=variants.inputs.digests,
            descriptions=describe_projects(variants.central.study),
            unranked={
                name: project.unranked for name, project in central.projects.items() if project.unranked
            },
            central_values=usual,
            best_tolls={
                name: tolls for name in central.projects if (tolls := best_tolls(name, cases, usual))
            },
        )
        results = SweepResults(sweep_entry(summary), tables)
        if folder:
            log.progress("Writing")
            write_sweep(results, folder)
    return results


def _plan_cases(
    variants: Variants, store: RunStore, log: Log
) -> tuple[Sweep, list[Case], NetworkDesign | None]:
    asked, faults, cases, design = variants.written.sweep, Faults(), [], None
    if asked is None or not (asked.vary or asked.uncertain or asked.budget is not None):
        raise InputError(
            f"{variants.path.name}: there is nothing to sweep. Give it a [sweep] with vary, uncertain or "
            'budget, or try --vary "choice.route_spread=[15,60]".'
        )
    log.progress("Checking the variants")
    for make in (vary_cases, draw_cases):
        with faults.gather():
            cases += make(variants, asked, log)
    with faults.gather():
        design = None if asked.budget is None else NetworkDesign(variants, asked, log)
    faults.raise_any()
    check_files(variants, [case for case in cases if not store.has(case.variant.digest)])
    return asked, cases, design


def _solve_central(run: Runner, variants: Variants, log: Log) -> RunRecord:
    """Alone and first: it fills the cache, shows how much memory a run takes, and fails early."""
    (central,) = run("Central case", [variants.central])
    if central.failure:
        kind = InputError if central.bad_input else ConvergenceError
        raise kind(f"The study as it stands failed, so nothing was swept. {central.failure}")
    log.notes += [Note(*note) for note in central.notes]
    return central


def _run_tables(cases: Sequence[Case]) -> dict[str, pd.DataFrame]:
    """`runs` has a row for each run and project, failed or not."""
    rows, failures = [], []
    labels = list(dict.fromkeys(key for case in cases if case.kind != "set" for key in case.settings))
    for number, case in enumerate(cases):
        settings = {
            key: value if type(value) in (int, float) else value_text(value)
            for key, value in case.settings.items()
        }
        rows += [
            {"run": number, "kind": case.kind, **settings, "project": name}
            | {key: case.figure(name, key) for key in FIGURES}
            | {"failure": case.failure, "warnings": " ".join(case.record.warnings)}
            | {"verdict": case.project(name).verdict}
            | {key: case.figure(name, key) for key in (*ERRORS, *OF_LINKS)}
            for name in case.variant.study.projects
        ]
        if case.failure:
            failures.append((number, case.kind, case.label, case.failure))
    columns = ["run", "kind", *labels, "project", *FIGURES, "failure", "warnings", "verdict", *ERRORS]
    return {
        "runs": pd.DataFrame(rows, columns=[*columns, *OF_LINKS]),
        "failures": pd.DataFrame(failures, columns=["run", "kind", "settings", "failure"]),
    }


def _tornado(central: Case, cases: Sequence[Case], log: Log) -> pd.DataFrame:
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
                | {key: case.figure(name, key) for key in OF_LINKS}
            )
            revenue = case.figure(name, "revenue") - central.figure(name, "revenue")
            moved = bool(case.failure or np.nan_to_num([*changes.values(), revenue]).any())
            moves[label] = moves.get(label, False) or moved
    for label in (label for label, moved in moves.items() if not moved):
        log.warn(f"{label.removesuffix(' ×')} moves no figure at all. Check that the study uses it.")
    return pd.DataFrame(rows)


def _draw_tables(central: Case, draws: Sequence[Case], log: Log) -> dict[str, pd.DataFrame]:
    labels = list(draws[0].settings)
    points = np.array([list(case.settings.values()) for case in draws], float)
    intervals, regions, variance = [], [], list[tuple[str, str, str, float]]()
    for name, project in central.record.projects.items():
        for key, span in _project_ranges(name, [central, *draws]).items():
            if not span.draws:
                continue
            intervals.append({"project": name, "figure": key} | asdict(span))
            values = np.array([case.figure(name, key) for case in draws])
            known = ~np.isnan(values)
            shares = variance_shares(points[known], values[known])
            if shares is not None:
                variance += [(name, key, *pair) for pair in zip([*labels, _UNEXPLAINED], shares, strict=True)]
            elif known.any() and np.ptp(values[known]) > 1e-9 * np.abs(values[known]).max():
                log.warn(f"There are too few draws to share variance among {len(labels)} keys. Raise draws.")
        for region, gain in project.regions.items():
            values = np.array([case.project(name).regions.get(region, np.nan) for case in draws])
            regions.append({"project": name, "region": region} | asdict(_figure_range(gain, values, above=0)))
    solved = [case.record.projects for case in draws if not case.failure]
    if len(solved) > 1 and all(projects == solved[0] for projects in solved):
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


def _project_ranges(name: str, cases: Sequence[Case]) -> dict[str, FigureRange]:
    """The central case comes first. A figure that no run gave has no draws."""
    ranges = {}
    of_links = [key for key in OF_LINKS if any(getattr(case.project(name), key) for case in cases)]
    for key in (*FIGURES, *of_links):
        central = getattr(cases[0].project(name), key)
        values = np.array([case.figure(name, key) for case in cases if case.kind == "draw"])
        if values.size and not (central is None and np.isnan(values).all()):
            ranges[key] = _figure_range(cases[0].figure(name, key), values, above=1 if key == "bcr" else 0)
        else:
            ranges[key] = FigureRange(central)
    return ranges


def _figure_range(central: float, values: np.ndarray, above: float) -> FigureRange:
    statistics = interval(values) | chance(values, above)
    return FigureRange(central, **statistics, draws=values.size, missing=int(np.isnan(values).sum()))


def _warn_of_runs(cases: Sequence[Case], log: Log) -> None:
    """Pass on each kind of warning that the central case lacks, once for each project that it is about."""
    names = {name: re.compile(rf"(?<![\w-]){re.escape(name)}(?![\w-])") for name in cases[0].record.projects}

    def kinds(case: Case) -> dict[tuple[str, ...], list[str]]:
        found: dict[tuple[str, ...], list[str]] = {}
        for text in case.record.warnings:
            # The sets would each repeat their members' warnings.
            about = [name for name, pattern in names.items() if case.kind != "set" and pattern.search(text)]
            found.setdefault((re.sub(r"^Project [^:]*:|[^A-Za-z]", "", text)[:40], *about), []).append(text)
        return found

    if failed := sum(bool(case.failure) for case in cases):
        log.warn(f"{failed:,} of {len(cases):,} runs failed. failures.csv has their causes.")
    usual, unusual = kinds(cases[0]), dict[tuple[str, ...], list[tuple[int, list[str]]]]()
    for number, case in enumerate(cases):
        for kind, texts in kinds(case).items():
            is_known = case.kind == "set" and any(kind[0] == own[0] for own in usual)
            # A warning need not name its project, so a second of one kind is news too.
            if len(texts) > len(usual.get(kind, ())) and not is_known:
                unusual.setdefault(kind, []).append((number, texts))
    for kind, runs in unusual.items():
        number, texts = max(runs, key=lambda run: len(run[1]))
        others = f", and {len(runs) - 1:,} more like it" if runs[1:] else ""
        for text in texts:
            if text not in usual.get(kind, ()):
                log.warn(f"Run {number}{others}: {text}")

"""The command line. Each command imports what it needs, so that the others start quickly."""

import atexit
import errno
import gc
import os
import re
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from fixedlink.errors import ConvergenceError, InputError, Log
from fixedlink.formats.known import MATRICES, NETWORKS, usual_suffixes
from fixedlink.numerics.stack import on_roomy_stack
from fixedlink.version import __version__

AddArgument = Callable[..., object]


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="fixedlink",
        description="What is an expressway or a bridge worth, and to whom?",
        epilog="Exit status: 0 done, 2 bad input, 3 not converged.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fixedlink {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, action, declare, text in [
        ("demo", _demo, _demo_options, "Run the bundled Öresund study, and leave a copy of it to edit."),
        ("init", _init, _init_options, "Draft a commented study file from your own files."),
        ("check", _check, _check_options, "List a study's faults and map its suspect spots. Solve nothing."),
        ("run", _run, _run_options, "Appraise a study's projects."),
        ("sweep", _sweep, _sweep_options, "Vary a study's keys, or choose among its projects."),
        ("screen", _screen, _screen_options, "Find the worth of improving every link, and try new lines."),
        ("report", _report, _report_options, "Redraw the maps, page and workbook. Solve nothing."),
        ("assign", _assign, _assign_options, "Assign an OD matrix to a network, at user equilibrium."),
    ]:
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        command.set_defaults(action=action)
        declare(command.add_argument)
    return parser


def _folder_option(add: AddArgument, default: str) -> None:
    text = f"The folder for the results (default: {default})."
    add("-o", "--output", type=Path, default=default, metavar="DIR", help=text)


def _demo_options(add: AddArgument) -> None:
    _folder_option(add, "fixedlink-demo")


def _demo(given: Namespace) -> None:
    from fixedlink.tools.demo import copy_demo

    log = Log()
    study = copy_demo(given.output / "study", log)
    for note in log.notes:
        print(note.text)
    _appraise(study, given.output)
    print(f'To try a change, edit {study} and run: fixedlink run "{study}" -o "{given.output}"')


def _init_options(add: AddArgument) -> None:
    add("folder", type=Path, metavar="DIR", help="The folder for study.toml.")
    add("files", type=Path, nargs="+", metavar="FILE", help="Networks, zones, matrices and other tables.")


def _init(given: Namespace) -> None:
    from fixedlink.tools.draft.init import init

    log = Log()
    study = init(given.folder, given.files, log)
    _print_lines(note.text for note in log.notes)
    print(f'Wrote {study}. Correct the lines marked ASSUMED, and run: fixedlink check "{study}"')


def _print_lines(lines: Iterable[str]) -> None:
    """Text from a user's files must not steer the terminal."""
    for line in lines:
        print(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line))


def _check_options(add: AddArgument) -> None:
    _study_options(add, "fixedlink-check")


def _check(given: Namespace) -> None:
    from rich.console import Console

    from fixedlink.keys.overrides import parse_setting
    from fixedlink.report import terminal
    from fixedlink.tools.check import check

    overrides = dict(map(parse_setting, given.set or []))
    with terminal.progress(Console(stderr=True)) as progress:
        findings = check(given.study, given.output, overrides=overrides, progress=progress)
    notes = sorted(findings.notes, key=lambda note: note.kind)  # the warnings last, where they are seen
    _print_lines(f"{note.kind.capitalize()}: {note.text}" for note in notes)
    for (repaired, kind), count in findings.spots.groupby(["repaired", "kind"]).size().items():
        print(f"{'Repaired' if repaired else 'Suspect'} spots: {kind} ({count:,})")
    if findings.files:
        print(f"Wrote {', '.join(map(str, findings.files))}", flush=True)
    if len(findings.faults) > 1:
        raise InputError(f"{len(findings.faults)} faults.", *(f"- {fault}" for fault in findings.faults))
    if findings.faults:
        raise InputError(*findings.faults)
    print("No faults found.")


def _study_options(add: AddArgument, folder: str) -> None:
    add("study", type=Path, metavar="STUDY", help="The study file.")
    _folder_option(add, folder)
    add("--set", action="append", metavar="KEY=VALUE", help="Replace a dotted key by a TOML value.")


def _maps_option(add: AddArgument) -> None:
    add("--maps", default="png", metavar="FORMATS", help="Any of png,svg,pdf (default: png).")


def _run_options(add: AddArgument) -> None:
    _study_options(add, "results")
    _maps_option(add)
    add("--robustness", action="store_true", help="Solve again under other assumptions. Ten times as slow.")
    add("--no-cache", action="store_true", help="Neither use nor keep the steps that runs store on disk.")


def _run(given: Namespace) -> None:
    from fixedlink.keys.overrides import parse_setting

    overrides = dict(map(parse_setting, given.set or []))
    options = {"robustness": given.robustness, "cache": not given.no_cache, "maps": given.maps}
    _appraise(given.study, given.output, overrides=overrides, **options)


def _appraise(study: Path, output: Path, **options: Any) -> None:
    from fixedlink.tools.precompile import compiling_ahead

    with compiling_ahead():
        from rich.console import Console

        from fixedlink.report import terminal
        from fixedlink.report.pictures import drawing_process

        with drawing_process(), terminal.progress(Console(stderr=True)) as progress:
            from fixedlink.study import run as stages

            results = stages.run(study, output, progress=progress, **options)
    terminal.show(results, output, Console())


def _sweep_options(add: AddArgument) -> None:
    _study_options(add, "fixedlink-sweep")
    add("--vary", action="append", metavar="KEY=[...]", help="Try these values, in place of the [sweep].")
    _worker_options(add)


def _worker_options(add: AddArgument) -> None:
    add("--workers", type=int, metavar="N", help="Runs at a time (default: what cores and memory allow).")
    add("--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster with this scheduler.")


def _sweep(given: Namespace) -> None:
    from rich.console import Console

    from fixedlink.keys.overrides import parse_setting
    from fixedlink.report import terminal
    from fixedlink.report.sweep import show_sweep
    from fixedlink.tools.sweep.run import sweep

    vary = dict(parse_setting(setting, "--vary") for setting in given.vary or [])
    if len(vary) < len(given.vary or []):
        raise InputError("--vary names a key twice. Give all its values in one list.")
    overrides = dict(map(parse_setting, given.set or []))
    options = {"vary": vary, "overrides": overrides, "workers": given.workers, "scheduler": given.scheduler}
    with terminal.progress(Console(stderr=True)) as progress:
        results = sweep(given.study, given.output, progress=progress, **options)
    show_sweep(results, given.output, Console())


def _screen_options(add: AddArgument) -> None:
    _study_options(add, "fixedlink-screen")
    add("--lane-km-cost", type=float, metavar="X", help="Rank widenings by return, at this cost.")
    lane = "What a lane adds to a link with no capacity_per_lane (default: 1800)."
    add("--lane-capacity", type=float, default=1800, metavar="X", help=lane)
    add("--candidates", type=Path, metavar="LINES", help="Estimate each line of this file as a project.")
    add("--layer", metavar="NAME", help="The candidates' layer (default: the first).")
    add("--type", dest="link_type", metavar="NAME", help="Their link type (default: their column's).")
    add("--within-m", type=float, default=50, metavar="X", help="Join their ends this far off (default: 50).")
    add("--best", type=int, default=3, metavar="N", help="How many to solve exactly (default: 3).")
    add("--closures", type=int, default=0, metavar="N", help="Find and solve the N dearest losses of a link.")
    _worker_options(add)


def _screen(given: Namespace) -> None:
    from fixedlink.tools.precompile import compiling_ahead

    with compiling_ahead():
        from rich.console import Console

        from fixedlink.keys.overrides import parse_setting
        from fixedlink.report import terminal
        from fixedlink.report.screen import show_screen
        from fixedlink.tools.screen.run import screen

        options = vars(given)
        overrides = dict(map(parse_setting, options.pop("set") or []))
        with terminal.progress(Console(stderr=True)) as progress:
            results = screen(**options, overrides=overrides, progress=progress)
    show_screen(results, given.output, Console())


def _report_options(add: AddArgument) -> None:
    add("folder", type=Path, metavar="DIR", help="The folder of a run's results.")
    _maps_option(add)


def _report(given: Namespace) -> None:
    from rich.console import Console

    from fixedlink.report import terminal
    from fixedlink.report.writer import redraw
    from fixedlink.results.folder import map_formats

    with terminal.progress(Console(stderr=True)) as progress:
        results = redraw(given.folder, Log(on_progress=progress), map_formats(given.maps))
    terminal.show(results, given.folder, Console())


def _assign_options(add: AddArgument) -> None:
    add("network", type=Path, metavar="NETWORK", help=f"A {usual_suffixes(NETWORKS)} file, or a GMNS folder.")
    add("demand", type=Path, metavar="DEMAND", help=f"Trips, as {usual_suffixes(MATRICES)}.")
    add("-o", "--output", type=Path, default="flows.csv", metavar="FILE", help="Flows (default: flows.csv).")
    add("--gap", type=float, default=1e-8, metavar="G", help="The relative gap to reach (default: 1e-8).")
    for unit, name in (("length", "distance"), ("toll", "toll")):
        add(f"--{name}-factor", type=float, metavar="X", help=f"Time per {unit} (default: the file's, or 0).")
    logit = "Choose routes by the nested logit (stochastic user equilibrium)."
    add("--logit", action="store_true", help=logit)
    add("--route-spread", type=float, metavar="X", help="The logit's route spread (default: 30).")
    add("--system-optimum", action="store_true", help="Find the least total cost, and its tolls.")
    add("--skims", type=Path, metavar="FILE", help="Write time, distance, toll and cost, as .csv or .omx.")
    add("--select-link", action="append", metavar="FROM,TO", help="Trace a link's trips. May be repeated.")
    add("--select-output", type=Path, metavar="FILE", help="Write those trips here, as .csv or .omx.")
    add("--matrix", metavar="NAME", help="The matrix or column of DEMAND to use.")
    add("--gmns", action="append", metavar="KEY=VALUE", help="How to read a GMNS folder. May be repeated.")
    add("--lookup", metavar="NAME", help="The OMX lookup that holds the zone ids.")
    add("--threads", type=int, metavar="N", help="How many to use (default: one for each core).")


def _load_numba_without_blas() -> None:
    """Spare a short run BLAS's threads and `scipy.linalg`, which numba imports only to tune `correlate`."""
    blas = "scipy.linalg.cython_blas"
    if "numpy" in sys.modules:  # the process is not ours alone
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.modules[blas] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError):
            import_module("numba.np.arraymath")
    finally:
        del sys.modules[blas]


def _assign(given: Namespace) -> None:
    _load_numba_without_blas()
    from fixedlink.tools import assign

    log = Log()
    try:
        result = assign.run(given, log)
    finally:  # a repair may explain a failure
        for note in log.notes:
            print(f"{note.kind.capitalize()}: {note.text}", file=sys.stderr)
    print(f"gap: {result.gap:.3e}" + (" (the logit's largest residual)" if given.logit else ""))
    print(f"objective: {result.objective!r}")
    print(f"seconds: {result.seconds:.4f}")
    print(f"Wrote {', '.join(map(str, assign.output_files(given).values()))}")


def _explain_write_faults(send: Callable[..., Any], stream: Any) -> Callable[..., Any]:
    """Windows calls a closed pipe an invalid argument, which any other file's fault could be too."""

    def sending(*text: str) -> Any:
        try:
            return send(*text)
        except OSError as error:
            if error.errno in (errno.EINVAL, errno.EPIPE):
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # or it would fail again at exit
            if stream is not sys.stdout:  # word of progress is not worth a run
                return send(*text)
            raise InputError(
                f"standard output cannot be written ({error.strerror}). Free some space, or send it "
                "elsewhere. Any results that were written to files are whole."
            ) from None

    return sending


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the console cannot show must not end the run
            stream.reconfigure(errors="backslashreplace")
            for name in ("write", "flush"):
                setattr(stream, name, _explain_write_faults(getattr(stream, name), stream))
    # Importing numba makes many objects that last. Searching them for garbage, as they load and again
    # at exit, would be a large part of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        try:
            given = _parser().parse_args(sys.argv[1:] or ["--help"])
        finally:  # it exits once it has printed the help
            print(end="", flush=True)
        on_roomy_stack(vars(given).pop("action"), given)
        print(end="", flush=True)
    except (InputError, ConvergenceError) as error:
        print(f"Error: {error}", file=sys.stderr)
        with suppress(InputError):  # what was printed before it may not fit either
            print(end="", flush=True)
        sys.exit(2 if isinstance(error, InputError) else 3)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # the reader has left, as `head` and `more` do
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would complain as it flushes at exit
        sys.exit(141)

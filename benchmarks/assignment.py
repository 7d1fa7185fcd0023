"""Time traffic assignment beside tap-b and AequilibraE on two cores, and print Markdown tables.

FOLDER holds NAME_net.tntp and NAME_trips.tntp. A link costs its time alone. The parts are:

  tap-b        solving time to a gap of 1e-10
  aequilibrae  solving time to 1e-6, against bi-conjugate Frank-Wolfe
  whole        whole processes against tap-b, with their reading and writing, less the time that each solver
               takes on Braess's five links: ChicagoSketch to 1e-10, and Austin to 1e-6
  startup      whole processes: `fixedlink --help`, and `fixedlink assign` on SiouxFalls

Solving time leaves out reading and writing files, and loading our compiled kernels. It includes building
graphs and computing gaps. Times are medians, and a peer is judged by the best of its settings. Each run's
gap is recomputed from its link flows, and the worst is shown. A peer that is not given is left out,
and one that has had a minute on a network is not run on it again.
"""

import argparse
import csv
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from assignment_check import checked_gap
from peers import Case, Run, aequilibrae, tap_b
from peers_launch import NoResultError, launch
from timing import FIXEDLINK

from fixedlink.errors import FixedlinkError
from fixedlink.formats.files import read_demand
from fixedlink.formats.tntp import read_network
from fixedlink.network.assignment import assign

THREADS = 2
PARTS = {
    "tap-b": "Solving time",
    "aequilibrae": "Solving time",
    "whole": "Whole process, less the same on Braess",
    "startup": "Whole process",
}
TINY = "Braess"
ENOUGH_S = 60
Solver = Callable[[Case, float, float], Run]


@dataclass
class Entry:
    name: str
    solve: Solver
    runs: list[Run] = field(default_factory=list)
    gaps: list[float] = field(default_factory=list)
    on_tiny: list[float] = field(default_factory=list)
    """The seconds of each run on the tiny network, if they are to be taken off."""
    failure: str = ""

    @property
    def times(self) -> list[float]:
        return [run.seconds - median(self.on_tiny or [0.0]) for run in self.runs]

    @property
    def seconds(self) -> float:
        return median(self.times) if self.runs and not self.failure else np.inf


def files_of(folder: Path, name: str) -> tuple[Path, Path]:
    return folder.resolve() / f"{name}_net.tntp", folder.resolve() / f"{name}_trips.tntp"


def read_case(folder: Path, name: str, scratch: Path) -> Case:
    scratch.mkdir()
    files = files_of(folder, name)
    network = read_network(files[0])
    trips = read_demand(files[1], network.zone_ids)
    return Case(name, files, network.open_roads(), network.closed, trips, scratch)


def in_process(case: Case, gap: float, limit_s: float) -> Run:
    started = time.perf_counter()
    result = assign(case.roads, case.trips, gap=gap, threads=THREADS)
    return Run(result.flow, time.perf_counter() - started)


def whole_process(case: Case, gap: float, limit_s: float) -> Run:
    options = ["--gap", str(gap), "--threads", str(THREADS), "-o", "flows.csv"]
    options += ["--distance-factor", "0", "--toll-factor", "0"]
    process = launch([*FIXEDLINK, "assign", *map(str, case.files), *options], case.scratch, limit_s)
    with (case.scratch / "flows.csv").open(encoding="utf-8-sig", newline="") as file:
        flow = np.array([row["flow"] for row in csv.DictReader(file)], float)
    return Run(flow[~case.closed], process.seconds, process.peak_gib)


def entries_of(part: str, options: argparse.Namespace) -> list[Entry]:
    whole = part in ("whole", "startup")
    entries = [Entry("fixedlink", whole_process if whole else in_process)]
    if options.tap_b and part in ("tap-b", "whole"):
        for threads, name in ((1, "tap-b, 1 thread"), (THREADS, f"tap-b, {THREADS} threads")):
            entries.append(Entry(name, partial(tap_b, options.tap_b, threads=threads, whole=whole)))
    if options.aequilibrae and part == "aequilibrae":
        for kind in ("approximate", "exact"):
            solve = partial(aequilibrae, options.aequilibrae, conjugacy=kind)
            entries.append(Entry(f"AequilibraE, {kind} conjugacy", solve))
    return entries


def race(
    entries: list[Entry], case: Case, tiny: Case | None, gap: float, repeats: int, limit_s: float
) -> None:
    """Solvers take turns, so that a busy spell of the machine slows all of them."""
    ours = entries[0]
    for turn in range(repeats):
        for entry in entries:
            if entry.failure or (entry is not ours and sum(entry.times) > ENOUGH_S):
                continue
            try:
                if entry is ours and turn == 0:
                    entry.solve(case, gap, max(limit_s, 900))  # warms the caches
                run = entry.solve(case, gap, limit_s)
                entry.gaps.append(checked_gap(case, run, gap))
                entry.runs.append(run)
                if tiny:
                    entry.on_tiny.append(entry.solve(tiny, gap, limit_s).seconds)
            except (NoResultError, FixedlinkError) as error:
                entry.failure = " ".join(str(error).replace("|", " ").split())
            print(f"{case.name}, {entry.name}: {entry.failure or f'{run.seconds:.3f} s'}", file=sys.stderr)


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def report(network: str, entries: list[Entry]) -> None:
    ours, best = entries[0], min(entries[1:], key=lambda entry: entry.seconds, default=None)
    for entry in entries:
        if entry.failure:
            row(network, entry.name, entry.failure, "", "", "", "")
            continue
        times, first, ratio = entry.times, entry.runs[0], ""
        if entry is best and not ours.failure:
            ratio = f"**{entry.seconds / ours.seconds:.1f}**" if ours.seconds > 0 else "too small to tell"
            if first.own_seconds is not None:
                own = min(median(run.own_seconds for run in e.runs) for e in entries[1:] if not e.failure)
                ratio += f" ({own / ours.seconds:.1f} by its own clock)"
        peak = f"{max(run.peak_gib for run in entry.runs):.2f}" if first.peak_gib else ""
        spread, gap = f"{min(times):.3f}–{max(times):.3f}", f"{max(entry.gaps, key=abs):.2e}"
        row(network, entry.name, f"{entry.seconds:.3f}", spread, gap, peak, ratio)


def cases_of(part: str, options: argparse.Namespace) -> list[tuple[str, float]]:
    """Return the networks, each with its gap."""
    solving = [(name, 1e-10 if part == "tap-b" else 1e-6) for name in options.networks]
    return {"whole": options.whole, "startup": [("SiouxFalls", 1e-8)]}.get(part, solving)


def run_part(part: str, options: argparse.Namespace) -> bool:
    """Return whether all our own runs passed the check."""
    repeats, passed = options.repeats or (3 if part == "aequilibrae" else 5), True
    print(f"\n{PARTS[part]}, median of up to {repeats}:\n")
    row("network", "solver", "seconds", "range", "checked gap", "peak GiB", "its time over ours")
    row(*["---"] * 7)
    for name, gap in cases_of(part, options):
        with tempfile.TemporaryDirectory() as scratch:
            entries = entries_of(part, options)
            case = read_case(options.folder, name, Path(scratch, "case"))
            tiny = read_case(options.folder, TINY, Path(scratch, "tiny")) if part == "whole" else None
            race(entries, case, tiny, gap, repeats, options.limit)
        report(f"{name}, to {gap:g}", entries)
        passed &= not entries[0].failure
    if part == "startup":
        times = [launch([*FIXEDLINK, "--help"], Path(), options.limit).seconds for _ in range(repeats)]
        row(
            "", "`fixedlink --help`", f"{median(times):.3f}", f"{min(times):.3f}–{max(times):.3f}", "", "", ""
        )
    if part == "tap-b" and options.tap_b:
        print("\ntap-b's own clock stops while it computes the gap; ours never does. It writes flows to six")
        print("decimals, which blurs its checked gap, and the check allows for that.")
    return passed


def program(text: str) -> str:
    if not (found := shutil.which(text)):
        raise argparse.ArgumentTypeError(f"{text} is not a program")
    return str(Path(found).absolute())  # not resolved: a virtual environment's Python is a link


def network_and_gap(text: str) -> tuple[str, float]:
    name, _, gap = text.partition("=")
    return name, float(gap)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER")
    add("--tap-b", type=program, metavar="BINARY")
    add("--aequilibrae", type=program, metavar="PYTHON", help="a Python that has AequilibraE 2")
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    add("--networks", nargs="+", default=["Barcelona", "Winnipeg", "ChicagoSketch"], help="for solving time")
    whole = [("ChicagoSketch", 1e-10), ("Austin", 1e-6)]
    add("--whole", nargs="+", type=network_and_gap, default=whole, metavar="NAME=GAP", help="for that part")
    add("--repeats", type=int, help="default: 5, but 3 for aequilibrae")
    add("--limit", type=float, default=900, metavar="SECONDS", help="for each process (default: 900)")
    options = parser.parse_args()
    if options.limit <= 0 or (options.repeats is not None and options.repeats < 1):
        parser.error("--repeats and --limit must be above zero")
    names = {name for part in options.parts for name, _ in cases_of(part, options)}
    names |= {TINY} if "whole" in options.parts else set()
    if lost := [str(f) for name in sorted(names) for f in files_of(options.folder, name) if not f.is_file()]:
        parser.error(f"cannot find {', '.join(lost)}")
    return options


if __name__ == "__main__":
    chosen = parse()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:THREADS])
    try:
        results = [run_part(part, chosen) for part in chosen.parts]
    except (FixedlinkError, NoResultError) as error:
        sys.exit(str(error))
    sys.exit(not all(results))

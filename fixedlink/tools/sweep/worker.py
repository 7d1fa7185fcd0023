"""Solve runs in child processes, so that a run which dies takes nothing with it.

A child is a new interpreter that runs this module. Unlike one of `multiprocessing`, it does not import the
caller's script, which so needs no main guard. It ends when its parent does, as its input then closes.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from fixedlink.errors import ConvergenceError, FixedlinkError, Log
from fixedlink.source import source_digest
from fixedlink.version import __version__

if TYPE_CHECKING:  # a child loads the model only once it has a run
    from fixedlink.results.results import Outputs
    from fixedlink.study.baseline import Baseline

FIGURES = ("annual_benefit", "npv", "bcr")
OF_LINKS = ("revenue", "vehicles_per_day", "toll_revenue_change")
ERRORS = ("numerical_error", "sampling_error", "clustered_zones")
_POOLS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_CODE_DIGEST = source_digest()  # now, since the files may change while a worker lives


@dataclass(frozen=True)
class ProjectFigures:
    annual_benefit: float | None = None
    npv: float | None = None
    bcr: float | None = None
    verdict: Any = ""
    """As `Ruling.verdict`, or empty if the run failed."""
    verdict_reasons: list[str] = field(default_factory=list)
    regions: dict[str, float] = field(default_factory=dict)
    """Each region's equivalent variation."""
    numerical_error: float | None = None
    sampling_error: float | None = None
    clustered_zones: int | None = None
    revenue: float | None = None
    """A year's tolls on the project's own links, whose traffic is the next."""
    vehicles_per_day: float | None = None
    toll_revenue_change: float | None = None
    """On all links."""
    baseline_hours: float | None = None
    """The do-minimum's vehicle-hours, which tell whether a key moves it."""
    unranked: str = ""
    """Why it cannot be named best."""


@dataclass(frozen=True)
class RunRecord:
    """What a sweep keeps of one run, in the types of JSON."""

    projects: dict[str, ProjectFigures] = field(default_factory=dict)
    notes: list[list[Any]] = field(default_factory=list)
    """Each note's kind and text."""
    validation: str = ""
    seconds: float = 0.0
    memory: int = 0
    """The peak, in bytes."""
    failure: str = ""
    lasting: bool = False
    """Whether the failure would come again."""
    bad_input: bool = False

    @property
    def only_project(self) -> ProjectFigures:
        """Its figures are empty if the run failed."""
        return next(iter(self.projects.values()), ProjectFigures())

    @property
    def warnings(self) -> list[str]:
        return [text for kind, text in self.notes if kind == "warning"]


@dataclass(frozen=True)
class RunTask:
    """The study is pickled, so that a worker can compare versions before it meets any class."""

    stamp: str
    study: bytes
    reading: str
    threads: int
    quick: bool = False


def code_stamp() -> str:
    """Return the version, and a digest of the code, which may change while the version does not."""
    return f"{__version__} ({_CODE_DIGEST[:12]})"


class Worker:
    """Solves runs in turn, and holds the last baseline for any that have the same do-minimum."""

    def __init__(self, held: "Baseline | None" = None, reading: str = "") -> None:
        self._held, self._reading = held, reading

    def solve(self, task: RunTask, packed: bytes) -> RunRecord:
        if task.stamp != code_stamp():
            return RunRecord(
                failure=f"Its worker has fixedlink {code_stamp()}, and the sweep has {task.stamp}."
            )
        try:
            return self._run(task, packed)
        except FixedlinkError as error:
            lasting = isinstance(error, ConvergenceError)
            return RunRecord(failure=str(error), lasting=lasting, bad_input=not lasting)
        except Exception as error:
            return RunRecord(failure=f"{type(error).__name__}: {error}")

    def _run(self, task: RunTask, packed: bytes) -> RunRecord:
        from fixedlink.numerics.threads import use_threads
        from fixedlink.study.baseline import Baseline, serves
        from fixedlink.study.cache import use_cache
        from fixedlink.study.estimates import estimate_projects
        from fixedlink.study.rereading import with_study
        from fixedlink.study.run import figures

        started = time.perf_counter()
        inputs, study = pickle.loads(packed), pickle.loads(task.study)
        inputs = with_study(inputs, study)
        if not (self._held and task.reading == self._reading and serves(self._held, study)):
            self._held, self._reading = Baseline(inputs), task.reading
        with use_threads(min(task.threads, study.solver.threads or task.threads)):
            log = Log(list(inputs.notes))
            if not task.quick:
                return _record(figures(inputs, log, self._held), started)
            with use_cache(True):
                found = estimate_projects(self._held, inputs, log)
        projects = {name: ProjectFigures(own.annual_benefit, own.npv) for name, own in found.items()}
        return RunRecord(projects, [[note.kind, note.text] for note in log.notes])


def _record(results: "Outputs", started: float) -> RunRecord:
    from fixedlink.results.ranking import why_unranked
    from fixedlink.results.summary import appraisal_of, validation_of

    projects = {}
    for name, project in results.projects.items():
        appraisal, gains = appraisal_of(project), project.gains
        links, traffic = appraisal.own_links, appraisal.traffic
        assert appraisal.ruling is not None
        regions = () if gains is None else zip(gains["region"], gains["ev"], strict=True)
        projects[name] = ProjectFigures(
            annual_benefit=None if appraisal.annual_benefit is None else float(appraisal.annual_benefit),
            npv=appraisal.npv,
            bcr=appraisal.bcr,
            verdict=appraisal.ruling.verdict,
            verdict_reasons=list(appraisal.ruling.reasons),
            regions={str(region): float(ev) for region, ev in regions},
            numerical_error=float(appraisal.numerical_error),
            sampling_error=float(appraisal.sampling_error),
            clustered_zones=appraisal.clustered_zones,
            revenue=float(sum(links.revenue.values())) if links else None,
            vehicles_per_day=float(links.vehicles_per_day) if links else None,
            toll_revenue_change=float(appraisal.all_classes().toll_revenue_change or 0) if links else None,
            baseline_hours=float(traffic.vehicle_hours_before) if traffic else None,
            unranked=why_unranked(appraisal),
        )
    notes = [[note.kind, note.text] for note in results.notes]
    seconds = time.perf_counter() - started
    return RunRecord(projects, notes, validation_of(results).status, seconds, _peak_bytes())


def _peak_bytes() -> int:
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


class WorkerProcesses:
    """Any number of threads may call `solve`. Each takes an idle child, or starts one."""

    def __init__(self) -> None:
        self._idle: list[tuple[subprocess.Popen[bytes], str]] = []
        self._all: set[subprocess.Popen[bytes]] = set()

    def solve(self, task: RunTask, packed: bytes) -> RunRecord:
        child, reading = self._take()
        assert child.stdin and child.stdout
        try:
            pickle.dump((task, None if reading == task.reading else packed), child.stdin)
            child.stdin.flush()
            record: RunRecord = pickle.load(child.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                child.wait(5)
            return RunRecord(failure=_cause_of_death(self._end(child)))
        self._idle.append((child, task.reading))
        return record

    def end(self, *, busy_too: bool) -> None:
        with suppress(IndexError):
            while True:
                self._end(self._idle.pop()[0])
        for child in list(self._all) if busy_too else []:
            child.kill()

    def _take(self) -> tuple["subprocess.Popen[bytes]", str]:
        with suppress(IndexError):
            while (idle := self._idle.pop())[0].poll() is not None:  # no fault of the next run
                self._end(idle[0])
            return idle
        places = os.pathsep.join(str(Path(place).absolute()) for place in sys.path)
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_POOLS, "1") | {"PYTHONPATH": places},
        )
        self._all.add(child)
        return child, ""

    def _end(self, child: "subprocess.Popen[bytes]") -> int:
        child.kill()
        for pipe in (child.stdin, child.stdout):
            with suppress(OSError):
                pipe.close()  # type: ignore[union-attr]
        self._all.discard(child)
        return child.wait()


def _cause_of_death(status: int) -> str:
    if status == -9:
        return "Its process was killed, perhaps for want of memory. Try fewer workers."
    return f"Its process died ({signal.strsignal(-status) if status < 0 else f'exit status {status}'})."


_ON_CLUSTER = WorkerProcesses()


def solve_on_cluster(task: RunTask, packed: bytes) -> RunRecord:
    return _ON_CLUSTER.solve(task, packed)


def rest_on_cluster() -> None:
    """Free the memory of the children that no other sweep is using."""
    _ON_CLUSTER.end(busy_too=False)


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    gc.set_threshold(50_000)
    answers, packed, worker = os.fdopen(os.dup(1), "wb"), b"", Worker()
    os.dup2(2, 1)  # whatever a library prints must not be taken for an answer
    with suppress(EOFError, OSError, pickle.UnpicklingError):  # on Windows a closed pipe is a plain OSError
        while True:
            task, sent = pickle.load(sys.stdin.buffer)
            packed = sent or packed
            pickle.dump(worker.solve(task, packed), answers)
            answers.flush()
    os._exit(0)

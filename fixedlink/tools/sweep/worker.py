"""Solve runs in child processes, so that a run which dies takes nothing with it.

A child is a new interpreter that runs this module. Unlike one of `multiprocessing`, it does not import the
caller's script, which so needs no main guard. It ends when its parent does, as its input then closes.
"""

import gc
import hashlib
import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import psutil

import fixedlink
from fixedlink.errors import ConvergenceError, FixedlinkError, Log

FIGURES = ("annual_benefit", "npv", "bcr")
VERDICT = ("verdict", "verdict_reasons")
_POOLS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

Record = dict[str, Any]
"""A run's `projects`, `notes` and `memory`, or its `failure` and whether that is `lasting`. As JSON."""


@dataclass(frozen=True)
class Task:
    """The study is pickled, so that a worker can compare versions before it meets any class."""

    stamp: str
    study: bytes
    reading: str
    threads: int


@cache
def code_stamp() -> str:
    """Return the version, and a digest of the code, which may change while the version does not."""
    digest, package = hashlib.sha256(), Path(fixedlink.__file__).parent
    for file in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{fixedlink.__version__} ({digest.hexdigest()[:12]})"


def failure(cause: str, *, lasting: bool = False) -> Record:
    return {"failure": cause, "lasting": lasting}


def solve(task: Task, packed: bytes) -> Record:
    if task.stamp != code_stamp():
        return failure(f"Its worker has fixedlink {code_stamp()}, and the sweep has {task.stamp}.")
    try:
        return _figures(task, packed)
    except FixedlinkError as error:
        lasting = isinstance(error, ConvergenceError)
        return failure(str(error), lasting=lasting) | {"bad_input": not lasting}
    except Exception as error:
        return failure(f"{type(error).__name__}: {error}")


def _figures(task: Task, packed: bytes) -> Record:
    from fixedlink.numerics.threads import use_threads
    from fixedlink.study.run import figures

    started, inputs, study = time.perf_counter(), pickle.loads(packed), pickle.loads(task.study)
    geography = inputs.geography
    if study.network and study.network.link_types != inputs.study.network.link_types:
        geography = replace(geography, link_types=study.network.link_types)
    log = Log(list(inputs.notes))
    with use_threads(min(task.threads, study.solver.threads or task.threads)):
        results = figures(replace(inputs, study=study, geography=geography), log)
    projects: dict[str, dict[str, Any]] = {}
    for name, own in results.projects.items():
        gains = [] if own.gains is None else zip(own.gains["region"], own.gains["ev"], strict=True)
        projects[name] = {
            key: None if own.summary[key] is None else float(own.summary[key]) for key in FIGURES
        }
        projects[name] |= {key: own.summary[key] for key in VERDICT}
        projects[name]["regions"] = {str(region): float(gain) for region, gain in gains}
    return {
        "projects": projects,
        "notes": [[note.kind, note.text] for note in results.notes],
        "validation": results.validation["status"],
        "seconds": time.perf_counter() - started,
        "memory": _peak_bytes(),
    }


def _peak_bytes() -> int:
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


class Children:
    """Any number of threads may call `solve`. Each takes an idle child, or starts one."""

    def __init__(self) -> None:
        self._idle: list[tuple[subprocess.Popen[bytes], str]] = []
        self._all: set[subprocess.Popen[bytes]] = set()

    def solve(self, task: Task, packed: bytes) -> Record:
        child, reading = self._take()
        assert child.stdin and child.stdout
        try:
            pickle.dump((task, None if reading == task.reading else packed), child.stdin)
            child.stdin.flush()
            record: Record = pickle.load(child.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                child.wait(5)
            return failure(_cause_of_death(self._end(child)))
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


_ON_CLUSTER = Children()


def solve_on_cluster(task: Task, packed: bytes) -> Record:
    return _ON_CLUSTER.solve(task, packed)


def rest_on_cluster() -> None:
    """Free the memory of the children that no other sweep is using."""
    _ON_CLUSTER.end(busy_too=False)


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    gc.set_threshold(50_000)
    answers, packed = os.fdopen(os.dup(1), "wb"), b""
    os.dup2(2, 1)  # whatever a library prints must not be taken for an answer
    with suppress(EOFError, OSError, pickle.UnpicklingError):  # on Windows a closed pipe is a plain OSError
        while True:
            task, sent = pickle.load(sys.stdin.buffer)
            packed = sent or packed
            pickle.dump(solve(task, packed), answers)
            answers.flush()
    os._exit(0)

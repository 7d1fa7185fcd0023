"""Solve variants in this machine's processes or on a Dask cluster, and store each run so as to resume."""

import json
import os
import pickle
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import psutil

from fixedlink.errors import InputError, Log
from fixedlink.numerics.threads import thread_count
from fixedlink.tools.sweep import worker
from fixedlink.tools.sweep.variants import Variant
from fixedlink.tools.sweep.worker import ProjectFigures, RunRecord, RunTask, code_stamp

STORED_RUNS = "runs.fixedlink"
_HEADROOM = 1.25
_CONNECT_SECONDS = 20


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and (workers < 0 or (scheduler and not workers)):
        raise InputError(f"--workers is {workers}. Give 1 or more, or leave it out.")


class Runner:
    def __init__(
        self,
        pickled_inputs: Callable[[Variant], bytes],
        pool: "LocalPool | ClusterPool",
        store: "RunStore",
        log: Log,
    ) -> None:
        self._pickled_inputs, self._pool, self._store, self._log = pickled_inputs, pool, store, log

    def __call__(self, stage: str, variants: Sequence[Variant]) -> list[RunRecord]:
        """Return a record for each variant, in order."""
        wanted = {variant.digest: variant for variant in variants}
        waiting = [variant for variant in wanted.values() if not self._store.has(variant.digest)]
        waiting.sort(key=lambda variant: variant.reading)  # so that each set of files is read once
        threads, done = self._pool.threads(len(waiting) or 1), len(wanted) - len(waiting)
        running: dict[Future[RunRecord], str] = {}
        self._log.progress(f"{stage}: {done:,} of {len(wanted):,} runs")
        while waiting or running:
            room = self._pool.room()
            while waiting and len(running) < room and not any(future.done() for future in running):
                variant = waiting.pop()
                running[self._start(variant, threads)] = variant.digest
            for future in _wait_for_any(running):
                self._store.keep(running.pop(future), self._record(future))
                done += 1
                self._log.progress(f"{stage}: {done:,} of {len(wanted):,} runs")
        return [self._store.records[variant.digest] for variant in variants]

    def _start(self, variant: Variant, threads: int) -> Future[RunRecord]:
        try:
            packed = self._pickled_inputs(variant)
        except InputError as error:
            return _finished_future(RunRecord(failure=str(error)))
        task = RunTask(code_stamp(), pickle.dumps(variant.study), variant.reading, threads, variant.quick)
        return self._pool.submit(task, packed)

    def _record(self, future: Future[RunRecord]) -> RunRecord:
        try:
            return future.result()
        except Exception as error:  # such as Dask's, when several workers have died under one run
            if isinstance(error, CancelledError) and isinstance(self._pool, ClusterPool):
                raise self._pool.lost() from None
            return RunRecord(failure=f"{type(error).__name__}: {error}")


def _finished_future(record: RunRecord) -> Future[RunRecord]:
    future: Future[RunRecord] = Future()
    future.set_result(record)
    return future


def _wait_for_any(running: Collection[Future[RunRecord]]) -> set[Future[RunRecord]]:
    """Wait for a run to end, but only for ten seconds, so that a cluster's new workers are given runs."""
    for _ in range(50):  # in short spells, since on Windows Ctrl-C does not end a wait
        if done := wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
            break
    return done


class RunStore:
    """A file for each run, named by its digest. Without a folder, runs are kept in memory alone."""

    def __init__(self, output: Path | None) -> None:
        self._folder = None if output is None else output / STORED_RUNS
        self.records: dict[str, RunRecord] = {}
        self.resumed = 0

    def has(self, digest: str) -> bool:
        if digest not in self.records and self._folder:
            # If it is damaged, the run is solved again.
            with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
                stored = json.loads((self._folder / f"{digest}.json").read_text(encoding="utf-8"))
                if stored["digest"] == digest:
                    projects = stored["run"].pop("projects", {})
                    figures = {name: ProjectFigures(**keys) for name, keys in projects.items()}
                    self.records[digest] = RunRecord(figures, **stored["run"])
                    self.resumed += 1
        return digest in self.records

    def clear_drafts(self) -> None:
        """Remove what a killed sweep was writing. Call it only while the folder is held."""
        for draft in self._folder.glob("." + "[0-9a-f]" * 16) if self._folder else ():
            with suppress(OSError):
                draft.unlink()

    def keep(self, digest: str, record: RunRecord) -> None:
        """A failure that may be the machine's is not stored, so that the run is tried again on resuming."""
        self.records[digest] = record
        if self._folder is None or (record.failure and not record.lasting):
            return
        draft = self._folder / f".{os.urandom(8).hex()}"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            draft.write_text(json.dumps({"digest": digest, "run": asdict(record)}), encoding="utf-8")
            draft.replace(self._folder / f"{digest}.json")
        except OSError as error:
            raise InputError(
                f"{self._folder}: a run cannot be stored ({error.strerror}). Check the folder's permissions "
                "and free space, and start the sweep again to resume."
            ) from error


class LocalPool:
    """With no workers, runs are solved in this process."""

    def __init__(self, workers: int | None, in_process: worker.Worker | None = None) -> None:
        self._asked, self._workers, self._children = workers, workers or 1, worker.WorkerProcesses()
        self._waiters = ThreadPoolExecutor(workers or thread_count())
        self._in_process = in_process or worker.Worker()

    def allow_for(self, run_bytes: int, log: Log) -> None:
        if self._asked is None:
            self._workers = workers_that_fit(thread_count(), _free_bytes(), run_bytes)
            if self._workers < thread_count():
                log.note(f"A run takes {run_bytes / 2**30:.1f} GiB, so only {self._workers} ran at a time.")

    def room(self) -> int:
        return self._workers

    def threads(self, runs: int) -> int:
        return max(1, thread_count() // min(runs, self._workers))

    def submit(self, task: RunTask, packed: bytes) -> Future[RunRecord]:
        if self._asked != 0:
            return self._waiters.submit(self._children.solve, task, packed)
        return _finished_future(self._in_process.solve(task, packed))

    def close(self) -> None:
        self._waiters.shutdown(wait=False, cancel_futures=True)
        self._children.end(busy_too=True)


def workers_that_fit(cores: int, free_bytes: int, run_bytes: int) -> int:
    """One run is allowed for beyond the free memory, since the central case's process holds that already."""
    return max(1, min(cores, 1 + int(free_bytes / (_HEADROOM * max(run_bytes, 1)) - 0.25)))


def _free_bytes() -> int:
    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # a container's limit, which psutil does not see
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text(encoding="ascii"))
        parent = psutil.Process()
        with suppress(psutil.Error):
            used = sum(process.memory_info().rss for process in (parent, *parent.children()))
            free = min(free, limit - used)
    return int(free)


class ClusterPool:
    """Each of a Dask worker's threads solves one run at a time, on one core, in a child process."""

    def __init__(self, address: str, most: int | None, log: Log) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask. Install it with: python -m pip install "fixedlink[cluster]"'
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({error}). Start one with `dask "
                "scheduler`, and give the address that it prints."
            ) from None
        self._most, self._log, self._address = most, log, address
        self._threads: dict[str, int] = {}
        self._running: dict[Future[RunRecord], str] = {}
        self._sent: dict[str, Any] = {}
        for name, stamp in self._client.run(worker.code_stamp, on_error="return").items():
            if stamp != code_stamp() and not isinstance(stamp, OSError):  # one that has just left
                self._client.close()
                raise InputError(
                    f"The worker at {name} has "
                    f"{f'fixedlink {stamp}' if isinstance(stamp, str) else f'no working fixedlink ({stamp})'}"
                    f", and this machine has {code_stamp()}. Install the same on both, and restart it."
                )

    def allow_for(self, run_bytes: int, log: Log) -> None:
        """Whoever starts a worker says how many runs it holds."""

    def room(self) -> int:
        try:
            self._threads = self._client.nthreads()
        except Exception as error:  # Dask has several ways to say so
            raise self.lost() from error
        if not self._threads:
            self._log.progress(f"Waiting for a worker to join {self._address}")
        threads = max(1, sum(self._threads.values()))
        return min(threads, self._most or threads)

    def threads(self, runs: int) -> int:
        return 1

    def submit(self, task: RunTask, packed: bytes) -> Future[RunRecord]:
        if task.reading not in self._sent:
            # As a task, and not scattered, so that the scheduler can send it again when a worker is lost.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                sent = self._client.submit(bytes, packed, pure=False)
            self._sent = dict(list(self._sent.items())[:1]) | {task.reading: sent}
        # Left to itself, Dask queues every run on the one worker that already holds the inputs.
        self._running = {future: name for future, name in self._running.items() if not future.done()}
        busy = Counter(self._running.values())
        idlest = min(self._threads, key=lambda name: busy[name] / self._threads[name], default="")
        where = {"workers": [idlest], "allow_other_workers": True} if idlest else {}
        executor = self._client.get_executor(pure=False, **where)
        future = executor.submit(worker.solve_on_cluster, task, self._sent[task.reading])
        self._running[future] = idlest
        return future

    def lost(self) -> InputError:
        return InputError(
            f"--scheduler {self._address}: the connection was lost. The finished runs are stored: start the "
            "sweep again to resume."
        )

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.run(worker.rest_on_cluster, on_error="ignore")
        self._client.close()

"""Solve variants on a pool, and store each run as it ends, so that a sweep can resume."""

import json
import os
import pickle
from collections.abc import Collection, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import suppress
from pathlib import Path

from fixedlink.errors import InputError, Log
from fixedlink.tools.sweep.pools import ClusterPool, LocalPool
from fixedlink.tools.sweep.variants import Variant, Variants
from fixedlink.tools.sweep.worker import Record, Task, code_stamp, failure

STORED_RUNS = "runs.fixedlink"


class Store:
    """A file for each run, named by its digest. Without a folder, runs are kept in memory alone."""

    def __init__(self, output: Path | None) -> None:
        self._folder = None if output is None else output / STORED_RUNS
        self.records: dict[str, Record] = {}
        self.resumed = 0

    def has(self, digest: str) -> bool:
        if digest not in self.records and self._folder:
            with suppress(OSError, ValueError, KeyError, TypeError):  # a damaged run is solved again
                stored = json.loads((self._folder / f"{digest}.json").read_text(encoding="utf-8"))
                if stored["digest"] == digest:
                    self.records[digest] = stored["run"]
                    self.resumed += 1
        return digest in self.records

    def clear_drafts(self) -> None:
        """Remove what a killed sweep was writing. Call it only while the folder is held."""
        for draft in self._folder.glob("." + "[0-9a-f]" * 16) if self._folder else ():
            with suppress(OSError):
                draft.unlink()

    def keep(self, digest: str, record: Record) -> None:
        """A failure that may be the machine's is not stored, so that the run is tried again on resuming."""
        self.records[digest] = record
        if self._folder is None or not record.get("lasting", True):
            return
        draft = self._folder / f".{os.urandom(8).hex()}"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            draft.write_text(json.dumps({"digest": digest, "run": record}), encoding="utf-8")
            draft.replace(self._folder / f"{digest}.json")
        except OSError as error:
            raise InputError(
                f"{self._folder}: a run cannot be stored ({error.strerror}). Check the folder's permissions "
                "and free space, and start the sweep again to resume."
            ) from error


def _finished(running: Collection["Future[Record]"]) -> set["Future[Record]"]:
    """Wait for a run to end, but only for ten seconds, so that a cluster's new workers are given runs."""
    for _ in range(50):  # in short spells, since on Windows Ctrl-C does not end a wait
        if done := wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
            break
    return done


class Runner:
    def __init__(self, variants: Variants, pool: LocalPool | ClusterPool, store: Store, log: Log) -> None:
        self._variants, self._pool, self._store, self._log = variants, pool, store, log

    def __call__(self, stage: str, variants: Sequence[Variant]) -> list[Record]:
        """Return a record for each variant, in order."""
        wanted = {own.digest: own for own in variants}
        waiting = [own for own in wanted.values() if not self._store.has(own.digest)]
        waiting.sort(key=lambda own: own.reading)  # so that each set of files is read once
        threads, done = self._pool.threads(len(waiting) or 1), len(wanted) - len(waiting)
        running: dict[Future[Record], str] = {}
        self._log.progress(f"{stage}: {done:,} of {len(wanted):,} runs")
        while waiting or running:
            room = self._pool.room()
            while waiting and len(running) < room and not any(own.done() for own in running):
                variant = waiting.pop()
                running[self._start(variant, threads)] = variant.digest
            for future in _finished(running):
                self._store.keep(running.pop(future), self._record(future))
                done += 1
                self._log.progress(f"{stage}: {done:,} of {len(wanted):,} runs")
        return [self._store.records[own.digest] for own in variants]

    def _start(self, variant: Variant, threads: int) -> "Future[Record]":
        try:
            packed = self._variants.packed(variant)
        except InputError as error:
            failed: Future[Record] = Future()
            failed.set_result(failure(str(error)))
            return failed
        task = Task(code_stamp(), pickle.dumps(variant.study), variant.reading, threads)
        return self._pool.submit(task, packed)

    def _record(self, future: "Future[Record]") -> Record:
        try:
            return future.result()
        except Exception as error:  # such as Dask's, when several workers have died under one run
            if isinstance(error, CancelledError) and isinstance(self._pool, ClusterPool):
                raise self._pool.lost() from None
            return failure(f"{type(error).__name__}: {error}")

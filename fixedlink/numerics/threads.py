"""Run kernels that release the GIL on a pool of threads.

Callers cut their work into pieces that do not depend on the number of threads, and combine the results
in order, so that every sum is the same on any machine.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from threading import Lock
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")

_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _threads.get() or cores or 1


class _Workers:
    """What belongs to the whole process, and so to every run in it: its pools, and its limit on BLAS."""

    def __init__(self) -> None:
        self._lock, self._runs, self._limit = Lock(), 0, ExitStack()
        self._pools: dict[tuple[int, int], ThreadPoolExecutor] = {}

    def pool(self, count: int) -> ThreadPoolExecutor:
        """Keyed by process too, because a forked child inherits a pool without its threads."""
        with self._lock:
            if (key := (count, os.getpid())) not in self._pools:
                self._pools[key] = ThreadPoolExecutor(count, thread_name_prefix="fixedlink")
            return self._pools[key]

    def __enter__(self) -> None:
        """Runs may overlap and end in any order, so only the last to end lifts the limit."""
        with self._lock:
            self._limit.enter_context(threadpool_limits(1))
            self._runs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._limit.close()


_WORKERS = _Workers()


@contextmanager
def use_threads(count: int | None) -> Iterator[None]:
    """Run the block on `count` threads, or on every core. BLAS gets one, as it would spin against ours."""
    token = _threads.set(count)
    try:
        with _WORKERS:
            yield
    finally:
        _threads.reset(token)


def in_parallel(work: Callable[[T], R], pieces: Iterable[T], *, worth_it: bool = True) -> Iterator[R]:
    """Yield `work(piece)` for each piece, in order. `work` must not itself call this function."""
    count = thread_count()
    if count == 1 or not worth_it:
        yield from map(work, pieces)
        return
    pool = _WORKERS.pool(count)
    running: deque[Future[R]] = deque()
    try:
        for piece in pieces:
            running.append(pool.submit(work, piece))
            if len(running) > 8 * count:  # bounds the memory of results that wait their turn
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


def side_by_side(tasks: Sequence[Callable[[], R]], *, worth_it: bool = True) -> list[R]:
    """Run a few long tasks at once, and return their results in order. The last runs in this thread.

    Each may call `in_parallel`, whose pool then has work while another task is in Python. Of several
    errors, the first task's is raised, as if they had run in turn.
    """
    if thread_count() == 1 or len(tasks) < 2 or not worth_it:
        return [task() for task in tasks]
    others = ThreadPoolExecutor(len(tasks) - 1, thread_name_prefix="fixedlink-task")
    running = [others.submit(copy_context().run, task) for task in tasks[:-1]]
    others.shutdown(wait=False)
    try:
        last = tasks[-1]()
    except Exception:
        for future in running:
            future.result()
        raise
    return [*(future.result() for future in running), last]

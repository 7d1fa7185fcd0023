"""Lets a caller keep the results of the slow steps, without their knowing where or how."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from fixedlink.errors import Log

R = TypeVar("R")
Memory = Callable[[Callable[..., Any], tuple[Any, ...], Log], Any]
"""Returns `step(*arguments, log)`, and leaves the log as that call would."""

_memory: ContextVar[Memory | None] = ContextVar("memory", default=None)


@contextmanager
def use_memory(memory: Memory | None) -> Iterator[None]:
    token = _memory.set(memory)
    try:
        yield
    finally:
        _memory.reset(token)


def remembered(step: Callable[..., R], *arguments: Any, log: Log) -> R:
    """Return `step(*arguments, log)`. The step must depend on nothing else, and change none of them."""
    memory = _memory.get()
    return step(*arguments, log) if memory is None else cast(R, memory(step, arguments, log))


def copy_log(step_log: Log, log: Log) -> None:
    """Leave `log` as if the step had been taken with it."""
    log.notes += [note for note in step_log.notes if note not in log.notes]
    log.doubts += [doubt for doubt in step_log.doubts if doubt not in log.doubts]
    log.spots += step_log.spots
    log.residuals += step_log.residuals[step_log.residuals[:1] == log.residuals[-1:] :]

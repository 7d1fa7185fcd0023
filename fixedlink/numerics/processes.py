"""A second Python process, for work that holds the GIL. The first must be able to do without it."""

import gc
import os
import sys
from collections.abc import Callable
from importlib import import_module
from subprocess import DEVNULL, PIPE, Popen

from fixedlink.numerics.stack import on_roomy_stack
from fixedlink.numerics.threads import thread_count


def second_process(function: Callable[[], None]) -> "Popen[bytes] | None":
    """Start `function`, with pipes as its input and output, if there is a core for it."""
    if thread_count() == 1:
        return None
    # It imports from where this process does, and (-P) from nowhere else.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    call = f"from {__name__} import _call; _call({function.__module__!r}, {function.__name__!r})"
    try:
        return Popen(
            [sys.executable, "-P", "-c", call], stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment
        )
    except OSError:
        return None


def _call(module: str, function: str) -> None:
    gc.set_threshold(50_000)
    on_roomy_stack(lambda: getattr(import_module(module), function)())
    gc.freeze()  # or the exit would search all that was imported for garbage

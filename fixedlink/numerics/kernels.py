"""How kernels are compiled. Dividing by zero gives what it gives in numpy, and raises nothing.

numba compiles `np.empty` and its like again for each set of options, so all kernels share these few.
"""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted, register_jitable

from fixedlink.numerics.stack import on_roomy_stack

_PATIENCE_S = 30  # far longer than any kernel takes to compile


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, on first use, and keep it on disk. It releases the GIL."""
    compiled = njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    if is_jitted(compiled):
        lock = Path(compiled.stats.cache_path, f"{function.__module__}.{function.__name__}.lock")
        compiled.compile = partial(_in_turn, compiled.compile, lock)
    return compiled


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function only as part of the kernels that call it. From Python, it runs uncompiled.

    It needs no wrapper for Python's objects, nor a version for each constant that it is called with.
    """
    return register_jitable(error_model="numpy")(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `subroutine` of an inner loop, in which a call would cost more than the work."""
    return register_jitable(error_model="numpy", forceinline=True)(function)


def uncompiled(function: Any) -> Any:
    """Return a kernel as plain Python, for work that takes less time than compiling would."""
    return function.py_func if is_jitted(function) else function


def _in_turn(compile_or_load: Callable[[Any], Any], lock: Path, signature: Any) -> Any:
    """Wait for any other process that is compiling the kernel, and so read its work whole, from disk."""
    from filelock import FileLock  # slow to import

    with global_compiler_lock, ExitStack() as stack:  # in this order, or two threads could each hold one
        with suppress(OSError, NotImplementedError):  # it timed out, or the folder takes no locks
            stack.enter_context(FileLock(lock).acquire(_PATIENCE_S, poll_interval=0.01))
        return on_roomy_stack(compile_or_load, signature)

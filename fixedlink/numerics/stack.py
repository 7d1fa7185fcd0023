"""Room on Python's stack for deep calls.

CPython keeps frames in blocks of 16 kB, which it asks of the system, and gives back, whenever calls cross the
edge of one. That is a sixth of numba's time. One huge frame gets a larger block, and leaves half of it free.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


def on_roomy_stack(function: Callable[P, R], *arguments: P.args, **options: P.kwargs) -> R:
    return function(*arguments, **options)


on_roomy_stack.__code__ = on_roomy_stack.__code__.replace(co_stacksize=2**15)

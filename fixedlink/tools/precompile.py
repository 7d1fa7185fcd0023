"""On first use, a second process compiles the kernels that a run needs last, until the two meet."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fixedlink.folders import kernels_folder
from fixedlink.numerics.processes import second_process


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Compile kernels beside the block, unless that has been done since fixedlink was installed."""
    process = None if _is_done() else second_process(_compile)
    try:
        yield
    finally:
        if process:
            # Closing its pipes stops it between kernels. Killed, it might leave one half saved.
            with suppress(OSError), process:
                pass


def _marker() -> Path:
    return kernels_folder() / "fixedlink-precompiled"


def _stamp() -> bytes:
    return ascii((__file__, Path(__file__).stat().st_mtime, sys.version)).encode()


def _is_done() -> bool:
    try:
        return _marker().read_bytes() == _stamp()
    except OSError:
        return False


def _compile() -> None:
    for kernel, signature in signatures():
        os.write(1, b".")  # fails once the run has ended
        kernel.compile(signature)
    _marker().write_bytes(_stamp())


def signatures() -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Yield kernels with the types of their arguments, in the reverse of the order of a run's needs."""
    import numpy as np
    from numba import typeof

    from fixedlink.economy import ces
    from fixedlink.economy.static import trade_kernels as trade
    from fixedlink.network import delay
    from fixedlink.network.routes import forks, knots, nesting, store

    row, table, cube = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))
    bills, items, halves = np.empty(0, complex), np.empty(0, np.int32), np.empty((0, 2), np.int32)
    sets, places = nesting.no_routes(0), np.empty(0, np.int64)
    forest, pivots, sums = nesting.flat_forest(sets), knots.NO_KNOTS, trade.FlowSums(table, table)
    market, terms = (
        trade.BenchmarkTrade(cube, places, row, row, table),
        trade.DeliveryTerms(table, cube, table),
    )
    for kernel, *arguments in [
        (trade.d_allocate, 0, 0, market, terms, cube, table, terms, table, sums),
        (ces._complex_step, cube, row, table, table),
        (trade.allocate, 0, 0, market, terms, table, cube, table, sums),
        (ces._ces, cube),
        (forks.d_choose, forest, pivots, row, forks.Slopes(row, row, row), row),
        (knots.factorise, forest, pivots, row),
        (store._load, halves, 0, items, row),
        (forks.split, forest, row, row, row, row),
        (forks.mean, forest, row, bills, row, bills),
        (forks.choose, forest, pivots, forks.Scales(row, row), row, knots.NOT_CHOSEN, False),
        (forks.scales_of, forest, row, row, 0.0),
        (delay.delays, delay.Curves(np.empty(0, np.int8), row, row), row, row, False),
        (forks.least_cost, forest, pivots, row),
        (store._sum_along, halves, items, row),
        (knots.pivots_of, forest),
        (nesting._parts, items, sets, halves, items, 0),
        # The run solves for a while before it needs these.
        (forks.mean, forest, row, row, row, row),
        (forks.avoiding, forest, row, np.empty(0, bool)),
    ]:
        yield kernel, tuple(map(typeof, arguments))

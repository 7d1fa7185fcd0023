import gc
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import fixedlink
from fixedlink.coupling import system
from fixedlink.coupling.routing import with_links
from fixedlink.coupling.solvers import Solver
from fixedlink.network.transport import Loading
from fixedlink.numerics.threads import use_threads
from tests.coupling.test_system import solved
from tests.study.generated import write_coupled


def test_a_run_short_of_room_holds_fewer_loadings_and_gives_the_same_figures(tmp_path, monkeypatch):
    inputs = fixedlink.read(write_coupled(tmp_path))

    def run():
        alive = []

        def count(stage, _):
            if stage.endswith("checks") and not alive:
                gc.collect()
                alive.append(sum(type(held) is Loading for held in gc.get_objects()))

        summary = fixedlink.run(inputs, progress=count).projects["link"].summary
        return summary | {"seconds": 0}, alive[0]

    usual, held = run()
    monkeypatch.setattr(system, "_ROOM_BYTES", 1)
    cramped, fewer = run()
    assert cramped == usual and fewer <= held - 2


def test_threads_that_free_each_others_evaluations_match_a_serial_run(tmp_path, monkeypatch):
    _, shared = solved(write_coupled(tmp_path))
    monkeypatch.setattr(system, "_ROOM_BYTES", 1)

    def solve(factor):
        links = shared.transport.links
        faster = with_links(shared, replace(links, free_hours=factor * links.free_hours))
        return np.r_[Solver().solve(faster).unknowns, shared.jvp(shared.unknowns)]

    factors = [0.6, 0.7, 0.8, 0.9]
    serial = list(map(solve, factors))
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(solve, factors)), serial)


def test_the_limit_on_blas_lasts_until_the_last_of_overlapping_runs_ends():
    def limits():
        return {library["num_threads"] for library in threadpool_info()}

    with threadpool_limits(2):
        before, runs = limits(), [(copy_context(), use_threads(1)) for _ in range(2)]
        for context, run in runs:
            context.run(run.__enter__)
        seen = []
        for context, run in runs:
            context.run(run.__exit__, None, None, None)
            seen.append(limits())
    assert seen == [{1}, before]

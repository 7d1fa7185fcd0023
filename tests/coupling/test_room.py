import gc
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fixedlink
from fixedlink.coupling import system
from fixedlink.coupling.routing import with_links
from fixedlink.coupling.solvers import Solver
from fixedlink.network import transport
from fixedlink.network.transport import Loading
from fixedlink.numerics.threads import side_by_side, use_threads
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


def test_states_side_by_side_and_from_anchors_give_the_same_benefit_on_any_threads(tmp_path, monkeypatch):
    study = write_coupled(tmp_path)

    def run(threads):
        results = fixedlink.run(study, overrides={"solver.threads": threads}, cache=False)
        return results.projects["link"].summary | {"seconds": 0}, results.tables["convergence"].to_dict()

    in_turn = run(1)[0]
    monkeypatch.setattr(system, "_BYTES_WORTH_A_THREAD", 0)
    monkeypatch.setattr(transport, "_FEWEST_ZONES", 0)
    at_once = run(2)
    assert at_once == run(1)
    assert at_once[0]["annual_benefit"] == pytest.approx(in_turn["annual_benefit"], rel=1e-8)


def test_of_tasks_side_by_side_the_first_to_be_listed_raises():
    def fail(kind):
        raise kind

    with use_threads(2), pytest.raises(KeyError):
        side_by_side([lambda: 1, lambda: fail(KeyError), lambda: fail(ValueError)])

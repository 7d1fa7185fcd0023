"""The first run compiles its kernels in two processes."""

import subprocess
import sys
from pathlib import Path

import pytest
from numba import config

import fixedlink
from fixedlink.numerics.threads import use_threads
from fixedlink.tools import precompile

pytestmark = pytest.mark.skipif(config.DISABLE_JIT, reason="nothing is compiled")
DEMO = Path(__file__).resolve().parents[1] / "examples" / "oresund" / "study.toml"
KERNEL = "from fixedlink.numerics.kernels import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"
USE = (
    "import sys; from doubling import twice; print(flush=True); sys.stdin.read();"
    "print(twice(2), twice(0.25), len(twice.stats.cache_misses))"
)


@pytest.fixture
def started(tmp_path, monkeypatch):
    """The processes that are started, which find no kernel compiled."""
    processes, start = [], precompile.second_process
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(
        precompile, "second_process", lambda job: processes.append(start(job)) or processes[-1]
    )
    return processes


def test_what_is_compiled_ahead_is_what_the_demo_uses():
    fixedlink.run(DEMO, cache=False)
    unused = [kernel.__name__ for kernel, types in precompile.signatures() if types not in kernel.signatures]
    assert unused == []


def test_a_run_that_ends_early_stops_the_second_process_and_the_next_starts_another(started, tmp_path):
    for _ in range(2):
        with use_threads(2), precompile.compiling_ahead():
            pass
    assert [process.returncode for process in started] == [1, 1]
    assert not list(tmp_path.rglob("*.nbc"))


def test_once_all_are_compiled_no_process_is_started(started, monkeypatch):
    monkeypatch.setattr(precompile, "signatures", list)
    precompile._compile()
    with use_threads(2), precompile.compiling_ahead():
        assert started == []
    monkeypatch.setattr(precompile, "_stamp", lambda: b"installed again")
    with use_threads(2), precompile.compiling_ahead():
        assert len(started) == 1


def test_two_processes_that_need_a_kernel_at_once_compile_it_once(tmp_path, monkeypatch):
    (tmp_path / "doubling.py").write_text(KERNEL, encoding="utf-8")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(Path(fixedlink.__file__).parents[1]))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", USE]
    with (
        subprocess.Popen(command, cwd=tmp_path, **pipes) as first,
        subprocess.Popen(command, cwd=tmp_path, **pipes) as second,
    ):
        for process in (first, second):
            process.stdout.readline()
        for process in (first, second):
            process.stdin.close()
        answers = [process.stdout.read().split() for process in (first, second)]
    assert [answer[:2] for answer in answers] == [[b"4", b"0.5"]] * 2
    assert sum(int(answer[2]) for answer in answers) == 2

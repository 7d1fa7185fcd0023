"""Sweeps in other processes, some of which are killed."""

import json
import os
import shutil
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

import fixedlink
from fixedlink.tools.sweep import runner, worker
from tests.study.sweep.corridor import write_corridor

pytestmark = pytest.mark.slow

SWEEP = "[sweep.vary]\nusers.private.value_of_time = [4, 6, 8, 12, 14, 16]\n"
SCRIPT = """
import sys, fixedlink
def progress(stage, residual):
    if stage.startswith("Variants: 2 "):
        import psutil
        print(*(child.pid for child in psutil.Process().children()), flush=True)
        psutil.Process().kill()
fixedlink.sweep(sys.argv[1], sys.argv[2], workers=1, progress=progress)
"""


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return fixedlink.sweep(write_corridor(tmp_path_factory.mktemp("serial"), SWEEP), workers=0).tables["runs"]


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def interpreter(started):
    """In a virtual environment on Windows, `sys.executable` only launches Python, as its child."""
    process = psutil.Process(started.pid)
    return process.children()[0] if sys.platform == "win32" and sys.prefix != sys.base_prefix else process


def test_a_killed_script_without_a_main_guard_resumes(tmp_path, serial):
    study, out = write_corridor(tmp_path, SWEEP), tmp_path / "out"
    (tmp_path / "script.py").write_text(SCRIPT, "utf-8")
    killed = subprocess.run([sys.executable, tmp_path / "script.py", study, out], capture_output=True)
    assert killed.returncode and not (out / "summary.json").exists()
    (child,) = map(int, killed.stdout.split())
    eventually(lambda: has_ended(child))
    resumed = fixedlink.sweep(study, out, workers=0)
    assert resumed.summary["resumed"] == 3
    pd.testing.assert_frame_equal(resumed.tables["runs"], serial, check_exact=True)


def test_a_run_that_kills_its_process_is_listed_and_tried_again_on_resuming(tmp_path, serial, monkeypatch):
    study, out, take, taken = (
        write_corridor(tmp_path, SWEEP),
        tmp_path / "out",
        worker.WorkerProcesses._take,
        [],
    )
    fixedlink.sweep(study, out, vary={"users.private.value_of_time": [4, 6, 8, 12]}, workers=0)

    def doomed(children):
        taken.append(take(children))
        if len(taken) == 1:
            taken[0][0].kill()
        return taken[-1]

    monkeypatch.setattr(worker.WorkerProcesses, "_take", doomed)
    results = fixedlink.sweep(study, out, workers=1)
    assert (results.summary["runs"], results.summary["failed"]) == (7, 1)
    assert results.tables["failures"]["failure"][0].startswith("Its process")
    eventually(lambda: all(child.poll() is not None for child, _ in taken))
    pd.testing.assert_frame_equal(fixedlink.sweep(study, out, workers=0).tables["runs"], serial)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, each in a folder of its own."""
    pytest.importorskip("distributed")
    from distributed import Client

    file, started = tmp_path / "scheduler.json", []

    def start(kind, *words):
        folder = tmp_path / f"process{len(started)}"
        folder.mkdir()
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *common, "--scheduler-file", file]
        started.append(subprocess.Popen([*command, *words], cwd=folder))

    try:
        start("scheduler", "--port", "0")
        for name in "01":
            start("worker", "--nthreads", "1", "--no-nanny", "--name", f"w{name}", "--local-directory", ".")
        eventually(lambda: file.exists() and file.read_text("utf-8").endswith("}"))
        with Client(json.loads(file.read_text("utf-8"))["address"], set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_serial_results(tmp_path, serial, cluster, monkeypatch):
    (client, workers), folder, killed = cluster, tmp_path / "study", []
    folder.mkdir()
    study = write_corridor(folder, SWEEP)
    with monkeypatch.context() as patch:
        patch.setattr(runner, "code_stamp", lambda: "0.0.1")
        with pytest.raises(fixedlink.InputError, match=r"this machine has 0\.0\.1"):
            fixedlink.sweep(study, scheduler=client.scheduler.address)

    def progress(stage, residual):
        if stage.startswith("Central case: 0"):  # so that no worker can read the files
            shutil.rmtree(folder)
        if stage.startswith("Variants: 1 "):  # one worker is done, and the other is still starting its child
            (busy,) = (address for address, runs in client.processing().items() if runs)
            pid = client.run(os.getpid, workers=[busy])[busy]
            killed.extend(process for process in workers if interpreter(process).pid == pid)
            killed[0].kill()

    results = fixedlink.sweep(study, scheduler=client.scheduler.address, progress=progress)
    assert killed and len(client.nthreads()) == 1
    pd.testing.assert_frame_equal(results.tables["runs"], serial, check_exact=True)
    (left,) = (process for process in workers if process not in killed)
    assert not interpreter(left).children()

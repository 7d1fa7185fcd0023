"""Run every command and Python block of the manual, as processes.

The tutorial and the recipes, whose printed figures are compared too, have tests of their own.
"""

import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.test_docs import FENCE, PAGES, ROOT, prose

pytestmark = pytest.mark.slow

ELSEWHERE = ("tutorial.md", "recipes.md")
# What .ci/run and .ci/wheel do themselves.
OF_CI = re.compile(r"python -m (pip|pytest) |\.ci/run")


def steps(page):
    """Yield the arguments of Python for each block, and each command in the text that names an example."""
    lines = re.findall(r"`(fixedlink \w+ examples/[^`]+)`", prose(page))
    for kind, block in FENCE.findall(page.read_text(encoding="utf-8")):
        if kind == "python":
            yield ["-c", block]
        elif kind == "sh":
            lines += re.split(r"\n| && ", block.replace("\\\n", " ").strip())
    for line in lines:
        if not OF_CI.match(line):
            yield ["-m", *shlex.split(line, comments=True)]


WITH_STEPS = [page for page in PAGES if page.name not in ELSEWHERE and any(steps(page))]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def start_beside(command, folder, stack):
    """Dask's scheduler and worker run until they are stopped. Here they listen on loopback alone."""
    local = ["--dashboard-address", "127.0.0.1:0", *(["--host", "127.0.0.1"] if "worker" in command else [])]
    process = stack.enter_context(subprocess.Popen([*command, *local], cwd=folder))
    stack.callback(process.terminate)


@pytest.mark.parametrize("page", WITH_STEPS, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_page_can_be_followed(page, tmp_path, request):
    """`study.toml` is the demo's, with fewer zones because no figure is compared."""
    folder = shutil.copytree(ROOT / "examples" / "oresund", tmp_path / "Öresund études")
    study = folder / "study.toml"
    text, found = re.subn(r"(?m)^count = \d+", "count = 15", study.read_text(encoding="utf-8"))
    assert found == 1
    if page.name == "vintage-calibrated.md":  # as the page tells its reader to
        labour = r"(?:economy\.commuting|economy\.agglomeration|users\.commuters)"
        text = re.sub(rf'(?m)^\[{labour}\].*\n(?:.+\n)*|^"{labour}" = .*\n', "", text)
    study.write_text(text, encoding="utf-8")
    shutil.copytree(ROOT / "examples", folder / "examples")
    if "SiouxFalls_net" in page.read_text(encoding="utf-8"):
        for file in (request.getfixturevalue("shared") / "tntp").glob("SiouxFalls_*"):
            shutil.copyfile(file, folder / file.name)
    port = free_port()
    with ExitStack() as stack:
        for words in steps(page):
            command = [
                sys.executable,
                *(own.replace("HOST", "127.0.0.1").replace("8786", port) for own in words),
            ]
            if words[1] == "dask":
                start_beside(command, folder, stack)
                continue
            done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", timeout=600)
            assert done.returncode == 0, f"{words}\n{done.stderr}"
            assert "Traceback" not in done.stderr
            assert not re.search(r"Failed: [1-9]", done.stdout), done.stdout


def test_no_command_hides_in_a_block_without_a_language():
    blocks = [own for page in PAGES for own in FENCE.findall(page.read_text(encoding="utf-8"))]
    assert [text for kind, text in blocks if not kind and re.search(r"(?m)^(fixedlink|python) ", text)] == []
